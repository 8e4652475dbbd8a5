"""The node of a series, parallel or k-out-of-n system whose parts are listed.

With independent parts, its reliability is a product, a binomial sum, or the recurrence on the
number of working parts. With a shared unit it falls back on the decision diagram of ``Structure``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, reduce
from math import comb
from operator import mul

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.bdd.diagram import at_least
from relsym.core.description import Description, Parallel, Series
from relsym.core.gates import Gates, WorkingEvent
from relsym.core.node import Draws, Node
from relsym.lifetime.structure_function import Ring, blend, product
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.program import Builder
from relsym.symbolic.summation import merged
from relsym.symbolic.work_limits import spend
from relsym.systems.structure import Structure

_STEPS_PER_STATE = 30
"""What one entry of the k-out-of-n recurrence is charged, in steps of algebra. Empirical."""

_MOST_NESTED = 6
"""The parts of a k-out-of-n formula that is still nested part by part, which reads best."""


def is_series(x: Node) -> bool:
    return isinstance(x, KOutOfN) and x._k == len(x.parts)


class KOutOfN(Structure, tag="k_out_of_n"):
    """A system that works while at least ``k`` of its listed parts do."""

    _traits = replace(Structure._traits, symmetric=True)

    def __init__(self, k: int, parts: Iterable[Node]) -> None:
        self._build(parts=parts, options={"k": k})

    @property
    def _k(self) -> int:
        return int(self._options["k"])

    def _structure_function(self, gates: Gates) -> WorkingEvent:
        return gates.at_least(self._k, map(gates.works, range(len(self.parts))))

    def _threshold(self) -> int:
        return self._k

    def _inputs(self) -> Sequence[Node]:
        return super()._inputs() if self._shares else self.parts

    def _combine(self, reliabilities: Sequence[Ring], one: Ring) -> Ring:
        if self._shares:
            return super()._combine(reliabilities, one)
        return at_least_k(self._k, reliabilities, one)

    def _has_atoms(self) -> bool:
        return Node._has_atoms(self)

    def _sample(self, draws: Draws) -> Array:
        return np.sort([draws(part) for part in self.parts], axis=0)[-self._k]

    def _describe(self) -> Description:
        k, n = self._k, len(self.parts)
        if n <= 2:
            needed = {(1, 1): "its one part does", (1, 2): "either of its parts does"}
            which = needed.get((k, n), "both its parts do")
        else:
            count = "all" if k == n else "any" if k == 1 else f"at least {k}"
            which = f"{count} of its {n} parts {'does' if k == 1 else 'do'}"
        which += " (conditioning on each shared unit)" if self._shares else ""
        figure = Series() if k == n else Parallel((f"{k} of {n}",) if k > 1 else ())
        return Description(f"works while {which}", figure, inline=k in (1, n))

    def _call(self) -> str:
        parts = ", ".join(map(repr, self.parts))
        if is_series(self):
            return f"series({parts})"
        return f"parallel({parts})" if self._k == 1 else f"k_out_of_n({self._k}, {parts})"

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int:
        if self._shares:
            return super()._compile(program, slot_of)
        slots = list(map(slot_of, self.parts))
        return slots[0] if len(slots) == 1 else program.k_out_of_n(self._k, slots)


def at_least_k(k: int, reliabilities: Sequence[Ring], one: Ring) -> Ring:
    """The probability that at least ``k`` independent parts work."""
    n = len(reliabilities)
    if k == n:
        return _product(reliabilities)
    failed = [one - value for value in reliabilities]
    if k == 1:
        return one - _product(failed)
    if isinstance(one, Expr) and len(set(reliabilities)) == 1:
        p, q = reliabilities[0], failed[0]
        return sp.Add(*[comb(n, j) * p**j * q ** (n - j) for j in range(k, n + 1)])
    spend(_STEPS_PER_STATE * k * (n - k + 1))
    pairs = list(zip(reliabilities, failed, strict=True))
    if isinstance(one, Expr) and n > _MOST_NESTED:
        return _by_halves(k, pairs)
    return at_least(k, pairs, one - one, one, lambda pq, a, b: blend(pq[0], a, pq[1], b))


def _product(factors: Sequence[Ring]) -> Ring:
    return merged(sp.Mul(*factors)) if isinstance(factors[0], Expr) else reduce(mul, factors)


def _by_halves(k: int, pairs: Sequence[tuple[Expr, Expr]]) -> Expr:
    """The probability that at least ``k`` parts work, by divide and conquer to limit nesting.

    SymPy evaluates each factor of a product twice, so its time doubles with each level.
    """

    @cache
    def share(low: int, high: int, count: int, or_more: bool) -> Expr:
        if high - low == 1 or (or_more and count == 0):
            return sp.S.One if or_more and count == 0 else pairs[low][1 - count]
        middle = (low + high) // 2
        fewest, most = max(0, count - (high - middle)), min(count, middle - low)
        terms = []
        for j in range(fewest, most + 1):
            first = share(low, middle, j, or_more and j == count)
            second = share(middle, high, count - j, or_more)
            terms.append(product(first, second))
        return sp.Add(*terms)

    return share(0, len(pairs), k, True)
