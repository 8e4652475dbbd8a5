"""Series, parallel and k-out-of-n systems."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from math import comb
from operator import mul
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.algebra.bdd import Diagram
from relsym.algebra.effort import spend
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.errors import InputError
from relsym.models.lifetime import Lifetime
from relsym.models.node import lifetime, restore, rewrite, sequence
from relsym.models.numbers import Compiler
from relsym.models.simulation import Draws
from relsym.models.structure import Ring, Structure
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import whole


def series(*parts: Lifetime) -> Lifetime:
    """Works while all the parts do.

    >>> rs.series(rs.Exponential(rate=1), rs.Exponential(rate=2)).reliability()
    exp(-3*t)
    """
    merged = _merged(_read(parts, "series"), lambda vote: vote.k == len(vote._parts))
    return _vote(len(merged), merged)


def parallel(*parts: Lifetime) -> Lifetime:
    """Works while any of the parts does.

    >>> rs.parallel(rs.Exponential(rate=1), rs.Exponential(rate=1)).mttf()
    3/2
    """
    return _vote(1, _merged(_read(parts, "parallel"), lambda vote: vote.k == 1))


def k_out_of_n(k: int, *parts: Lifetime) -> Lifetime:
    """Works while at least ``k`` of the parts do. The parts need not be alike.

    >>> rs.k_out_of_n(2, *[rs.Exponential(rate=1)] * 3).mttf()
    5/6
    """
    given = _read(parts, "k_out_of_n")
    return _vote(whole(k, "k", most=len(given)), given)


def parallel_series(unit: Lifetime, sizes: Iterable[int]) -> Lifetime:
    """Parallel branches, each a series of independent copies of ``unit``.

    Unit ``j`` of branch ``i`` is named ``"i.j"``, and a unit ``"x"`` inside it ``"i.j.x"``.

    >>> rs.parallel_series(rs.Exponential(rate=1), [1, 2]).names
    ('1.1', '2.1', '2.2')
    """
    return parallel(*[series(*group) for group in _copies(unit, sizes)])


def series_parallel(unit: Lifetime, sizes: Iterable[int]) -> Lifetime:
    """Stages in series, each of parallel copies of ``unit``, named as in ``parallel_series``."""
    return series(*[parallel(*group) for group in _copies(unit, sizes)])


def _copies(unit: Lifetime, sizes: Iterable[int]) -> list[list[Lifetime]]:
    unit = lifetime(unit, "unit")._renamed(None)
    counts = [whole(n, "each of sizes", most=limits.UNITS) for n in sequence(sizes, "sizes")]
    if not counts:
        raise InputError("sizes must hold at least one size, but is empty")

    def copy(name: str) -> Lifetime:
        inner = unit._units
        own = rewrite(unit, lambda x: x._renamed(f"{name}.{x.name}") if x.name in inner else x)
        return own._renamed(name)

    return [[copy(f"{i}.{j}") for j in range(1, n + 1)] for i, n in enumerate(counts, 1)]


def _read(parts: Sequence[Any], what: str) -> list[Lifetime]:
    if len(parts) == 1 and isinstance(parts[0], list | tuple):
        parts = parts[0]
    if not parts:
        raise InputError(f"{what} needs at least one part, but has none")
    return [lifetime(part, f"each part of {what}") for part in parts]


def _merged(parts: list[Lifetime], alike: Callable[[Vote], bool]) -> list[Lifetime]:
    """Open unnamed parts of the same kind, so that building in a loop does not nest."""
    return [
        inner
        for x in parts
        for inner in (x._parts if isinstance(x, Vote) and x.name is None and alike(x) else [x])
    ]


def _vote(k: int, parts: list[Lifetime]) -> Lifetime:
    return restore(Vote, (), parts, (k,), None)  # type: ignore[no-any-return]


class Vote(Structure):
    @property
    def k(self) -> int:
        return int(self._options[0])

    def _call(self) -> str:
        parts = ", ".join(map(repr, self._parts))
        if self.k == len(self._parts):
            return f"series({parts})"
        return f"parallel({parts})" if self.k == 1 else f"k_out_of_n({self.k}, {parts})"

    def _decide(self, diagram: Diagram, build: Callable[[int], int], order: Sequence[int]) -> int:
        return diagram.at_least(self.k, [build(i) for i in order])

    def _inputs(self) -> Sequence[Lifetime]:
        return super()._inputs() if self._shares else self._parts

    def _combine(self, values: Sequence[Ring], one: Ring) -> Ring:
        if self._shares:
            return super()._combine(values, one)
        k, n = self.k, len(values)
        if k == n:
            return _product(values)
        failed = [one - value for value in values]
        if k == 1:
            return one - _product(failed)
        if isinstance(one, Expr) and len(set(values)) == 1:
            p, q = values[0], failed[0]
            return sp.Add(*[comb(n, j) * p**j * q ** (n - j) for j in range(k, n + 1)])
        spend(30 * k * (n - k + 1))
        needing = {0: one}
        for done, (p, q) in enumerate(zip(reversed(values), reversed(failed), strict=True), 1):
            needs = range(max(1, k - n + done), min(k, done) + 1)
            needing = {0: one} | {
                j: p * needing[j - 1] + q * needing[j] if j in needing else p * needing[j - 1]
                for j in needs
            }
        return needing[k]

    def _emit(self, compiler: Compiler) -> int:
        if self._shares:
            return super()._emit(compiler)
        slots = [compiler.slot(part) for part in self._parts]
        return slots[0] if len(slots) == 1 else compiler.k_out_of_n(self.k, slots)

    def _sample(self, draws: Draws) -> Array:
        return np.sort([draws(part) for part in self._parts], axis=0)[-self.k]


def _product(factors: Sequence[Ring]) -> Ring:
    return reduce(mul, factors) if isinstance(factors[0], PiecewiseExpPoly) else sp.Mul(*factors)
