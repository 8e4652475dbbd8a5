"""Hold two designs against each other at points, by their numeric calls, far into both tails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import symbols_in
from relsym.analysis import sampling
from relsym.analysis.claims import Check, check_order
from relsym.analysis.sampling import Point
from relsym.errors import AccuracyWarning, InputError, RelsymError
from relsym.models.lifetime import Lifetime
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import SMALLEST_PROMISED, Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.inputs import exact
from relsym.numeric.integrals import unrolled
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import exported, mp, within
from relsym.numeric.scales import panel_edges
from relsym.numeric.tails.wide import hazard_of, log_of
from relsym.protocol.parameters import t
from relsym.queries.inspection import size_symbols
from relsym.queries.kernels import kernel_of
from relsym.queries.numbers import bind

Order: TypeAlias = Literal["stochastic", "mean", "hazard"]

_SIZES = (1, 2, 3, 0, 5, 8)
_POINTS, _SLOW_POINTS, _ENOUGH = 12, 6, 4
"""The sizes that are tried; the sets of parameters, without a quadrature and with one; and how many
of them make a verdict. Empirical."""

_EARLY, _LATE = 10.0 ** -np.array([3, 8, 20, 60]), np.array([1.5, 3, 10, 100, 1e4, 1e8, 1e20])
_BETWEEN, _SLOW_BETWEEN = 8, 2
"""Times as multiples of the first and the last that matter, and those between two that do."""

_MARGIN, _BESIDE = 1e-8, 1e-4
"""The share by which a value must fall short, a hundred times the promised error; and the share of
its time by which a jump is approached."""

_SECONDS = 0.4
"""The work in mpmath on the tails of one set of parameters. Empirical."""


class Trials:
    def __init__(self, worse: Lifetime, better: Lifetime, order: Order, given: list[Any]) -> None:
        self._pair, self._order, self._given = (worse, better), order, given

    def allows(self, point: Point) -> bool:
        """Whether the two are lifetimes at a point. Symbols that it lacks are left open."""
        with suppress(RelsymError):
            return all(x.subs(point) for x in self._pair)
        return False

    def has_a_point(self) -> bool:
        """A proof says nothing unless some values meet the relations."""
        if next(self._points(1), None) is not None:
            return True
        return check_order(0, 1, given=self._given).verdict == "refuted"

    def _points(self, count: int) -> Iterator[tuple[Point, list[Lifetime]]]:
        """Values for the sizes first, since those decide which other symbols there are."""
        sized = any(map(size_symbols, self._pair))
        for turn in range(2 * len(_SIZES) if sized else 1):
            with suppress(InputError, TypeError):
                sizes, pair = self._sized(turn)
                symbols = list(sp.ordered({s for x in pair for s in x.free_symbols}))
                relations = [own for r in self._given for own in _instances(r, sizes, symbols)]
                points = sampling.points(symbols, relations, count if not sized else 2 + turn // 3)
                for point in islice(points, turn // 3 if sized else 0, None):
                    with suppress(RelsymError):
                        bind(pair, point)
                        yield sizes | point, pair

    def _sized(self, turn: int) -> tuple[Point, list[Lifetime]]:
        sizes: Point = {}
        pair = list(self._pair)
        while waiting := [
            s
            for s in sp.ordered({s for x in pair for s in size_symbols(x)})
            if all(index.is_Integer for index in getattr(s, "indices", ()))
        ]:
            for symbol in waiting:
                place = turn + len(sizes) * (turn // 3) * (-1) ** turn
                value = sp.Integer(_SIZES[place % len(_SIZES)])
                sizes[symbol] = value if sampling.fits(value, symbol) else value + 1
                if not sampling.fits(sizes[symbol], symbol):
                    raise InputError(f"{symbol} cannot be {value}")
            pair = [x.subs({s: sizes[s] for s in waiting}) for x in pair]
        return sizes, pair

    def run(self) -> Check:
        """Refuted, or numerical, or undecided."""
        count, spent, wanted = 0, 0.0, _ENOUGH
        if not any(x.free_symbols for x in self._pair):
            wanted = 1
        for point, pair in self._points(_POINTS):
            with suppress(RelsymError, AccuracyWarning), np.errstate(all="ignore"):
                kernels = list(map(kernel_of, pair))
                spent += 1 / (_SLOW_POINTS if _is_slow(kernels) else _POINTS)
                env = Env({s: Quantity(value).at(Env()) for s, value in point.items()})
                if (found := self._shortfall(kernels, env)) is not None:
                    time, difference = found
                    point = point if time is None else point | {t: time}
                    return Check("refuted", point, exported(difference))
                count += 1
            if spent >= 1:
                break
        if count >= wanted:
            return Check("numerical", points=count)
        reason = "no proof was found, and too few points could be compared"
        return Check("undecided", points=count, reason=reason)

    def _shortfall(self, kernels: list[Kernel], env: Env) -> tuple[Expr | None, Any] | None:
        """Where the better design is worse by far more than any error, and by how much."""
        if self._order == "mean":
            low, high = (kernel.mean(env, 1)[0] for kernel in kernels)
            return (None, mp.mpf(high) - low) if high < low * (1 - _MARGIN) else None
        near, far = _times(kernels, env)
        found = self._at(kernels, near, env)
        if found is None and not _is_slow(kernels):
            # Each tail is tried as far as it can be computed.
            for times in far:
                with suppress(RelsymError, AccuracyWarning):
                    found = found or within(_SECONDS, partial(self._at, kernels, times, env))
        return found

    def _at(self, kernels: list[Kernel], times: Array, env: Env) -> tuple[Expr, Any] | None:
        logs = [_logs(kernel, "sf", times, env, _is_slow(kernels)) for kernel in kernels]
        if self._order == "stochastic":
            failed = [_logs(kernel, "cdf", times, env, _is_slow(kernels)) for kernel in kernels]
            early = np.minimum(*logs) > np.log(0.5)
            low, high = np.where(early, failed[::-1], logs)
            return _worst(times, low, high)
        alive = np.isfinite(logs[0] + logs[1])
        points = np.concatenate([[0.0], *(x for k in kernels for x in k.breakpoints(env))])
        smooth = times[alive & ~np.isin(times, points)]
        with muted():
            high, low = (np.log(hazard_of(kernel, Time(smooth), env)) for kernel in kernels)
        # A hazard that underflows is not known to be the smaller.
        found = _worst(smooth, low, np.maximum(high, np.log(SMALLEST_PROMISED)))
        if found is None and any(kernel.has_atoms for kernel in kernels):
            return _at_jumps(kernels, points, env)
        return found


def _is_slow(kernels: list[Kernel]) -> bool:
    return any(kernel.nested_quadratures or not kernel.has_digits for kernel in kernels)


def _instances(relation: Any, sizes: Point, symbols: list[Expr]) -> list[Any]:
    """A relation such as ``p[i] < 1`` holds for each ``i`` that the designs have."""
    relation = substitute(unrolled(relation, sizes), sizes)
    loose = [s for s in symbols_in(relation) if s.is_Indexed and sp.Tuple(*s.indices).free_symbols]
    if not loose:
        return [relation]
    general = next(sp.ordered(loose))
    place, index = next((n, i) for n, i in enumerate(general.indices) if i.free_symbols)
    known = [s for s in (*symbols, *sizes) if s.is_Indexed and s.base == general.base]
    values = sp.ordered({s.indices[place] for s in known})
    if not index.is_Symbol:
        raise InputError(f"the index of {general} is no symbol")
    own = (substitute(relation, {index: value}) for value in values)
    return [r for each in own for r in _instances(each, sizes, symbols)]


def _times(kernels: list[Kernel], env: Env) -> tuple[Array, list[Array]]:
    """The times at which either design changes much, and those further out in each tail."""
    scales = np.concatenate([np.zeros((0, 2)), *(kernel.scales(env) for kernel in kernels)])
    edges = panel_edges(scales if len(scales) else np.array([[0.0, 1.0]]))
    between = _SLOW_BETWEEN if _is_slow(kernels) else _BETWEEN
    logs = np.interp(np.arange(0, len(edges) - 1, 1 / between), np.arange(len(edges)), edges)
    near = np.array([float(f"{time:.4g}") for time in np.exp(logs)])
    points = np.concatenate([[0.0], *(x for kernel in kernels for x in kernel.breakpoints(env))])
    beside = np.outer(points, [1 - _BESIDE, 1 + _BESIDE]).ravel()
    return np.unique([*near, *beside]), [near[0] * _EARLY, *(near[-1] * _LATE[:, None])]


def _logs(kernel: Kernel, which: Any, times: Array, env: Env, in_floats: bool) -> Array:
    if not in_floats:
        return log_of(kernel, which, Time(times), env)
    values = kernel.values(which, Time(times), env)
    return np.log(np.maximum(values, SMALLEST_PROMISED))


def _worst(times: Array, low: Array, high: Array) -> tuple[Expr, Any] | None:
    """From the logs of what should be the lower and the higher. The plainest case is given."""
    short = (low > high + _MARGIN * (1 + abs(low))) & np.isfinite(low)
    if not short.any():
        return None
    sizes = np.where(short, low + np.log(-np.expm1(high - low)), -np.inf)
    place = int(np.argmax(sizes))
    return exact(times[place], "t"), -mp.exp(sizes[place])


def _at_jumps(kernels: list[Kernel], points: Array, env: Env) -> tuple[Expr, Any] | None:
    """At a jump the hazard is the share of those still alive that fail just then."""
    points = np.unique(points)
    kept = []
    for kernel in kernels:
        before = kernel.values("sf", Time(points, -points * 1e-200), env)
        kept.append(kernel.values("sf", Time(points), env) / np.where(points > 0, before, 1))
    known = ~np.isnan(kept[0] + kept[1])
    return _worst(points[known], *(np.log(share[known]) for share in kept))
