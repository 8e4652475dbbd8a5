"""Kernels of ``Empirical`` lifetimes: a step function with up to hundreds of thousands of jumps.

Its values are the product-limit (Kaplan-Meier) products, in a table. After a censored last time
comes an exponential tail, or a refusal.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from relsym.caching import BoundedCache
from relsym.errors import InputError
from relsym.numeric.arithmetic import EPS, FLOAT, Arithmetic, Array, to_mpf
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.inputs import exact
from relsym.numeric.kernels.atoms import Atoms
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import DECIMAL_TIMES, Env, Time, spread
from relsym.numeric.precision import charge, mp
from relsym.numeric.scales import make_scales, merge_scales

_FLOAT_BITS, _GUARD_BITS = 53, 100
"""The guard covers the smallest step, and the truncations of all the steps before it."""

_MOST_TABLES = 6
"""Floats, and the precisions through which one answer is confirmed."""

_CLOSE = 64 * EPS
"""Further than this share of its time from a step, no rounding puts a time on its other side."""

UNKNOWN_TAIL = (
    "this depends on what follows the last time of an Empirical lifetime, which is censored, so "
    'the data do not say; give it tail="zero", "exponential" or "flat"'
)


class Jump(NamedTuple):
    time: Expr
    survivors: int
    at_risk: int

    @property
    def kept(self) -> Fraction:
        """The share of those alive just before the time that outlive it."""
        return Fraction(self.survivors, self.at_risk)


class _LazyColumn:
    """A column in mpmath whose entries are made as they are read, as most calls read few."""

    def __init__(self, size: int, entry: Callable[[int], Any]) -> None:
        self._size, self.entry = size, cache(entry)

    def __getitem__(self, rows: Any) -> Array:
        places = range(self._size)[rows] if isinstance(rows, slice) else rows.tolist()
        charge(len(places))
        return np.fromiter(map(self.entry, places), dtype=object)


class _StepTable(NamedTuple):
    times: Array
    sf: Array
    """Before the first time, and from each on."""
    cdf: Array
    masses: Array


class StepFunction(Kernel):
    """A reliability that falls by jumps, which are given in order of time."""

    def __init__(self, steps: Sequence[Jump]) -> None:
        super().__init__()
        self.has_atoms, self.steps_in_data, self._steps = True, len(steps), steps
        self._tables = BoundedCache[int, _StepTable](_MOST_TABLES)

    def _table(self, xp: Arithmetic) -> _StepTable:
        key = mp.prec if xp.precise else 0
        if (table := self._tables.get(key)) is None:
            table = self._tables[key] = self._built(xp)
        return table

    def _built(self, xp: Arithmetic) -> _StepTable:
        """In fixed point, since the exact fractions grow with every censored time."""
        one, steps = 1 << ((mp.prec if xp.precise else _FLOAT_BITS) + _GUARD_BITS), self._steps
        left = list(accumulate(steps, lambda n, s: n * s.survivors // s.at_risk, initial=one))
        if xp.precise:
            return _StepTable(
                _LazyColumn(len(steps), lambda i: to_mpf(steps[i].time)),
                _LazyColumn(len(left), lambda i: mp.mpf(left[i]) / one),
                _LazyColumn(len(left), lambda i: mp.mpf(one - left[i]) / one),
                _LazyColumn(len(steps), lambda i: mp.mpf(left[i] - left[i + 1]) / one),
            )
        for step in (*steps[:2], steps[-1]):
            Quantity(step.time).at(Env())  # refuses a time past the range of floats
        sf = np.array(left, dtype=object)
        columns = [(n / one).astype(float) for n in (sf, one - sf, -np.diff(sf))]
        return _StepTable(np.array([step.time.p / step.time.q for step in steps]), *columns)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if which == "pdf":
            return env.xp.full(time.size, 0)
        return getattr(self._table(env.xp), which)[self._passed(time, env.xp)]

    def _count_before(self, t: Array, xp: Arithmetic) -> Array:
        """How many steps lie before each time."""
        times = self._table(xp).times
        if not xp.precise:
            return np.searchsorted(times, t)
        places = range(len(self._steps))
        return np.array([bisect_left(places, x, key=times.entry) for x in t], dtype=int)

    def _nearest(self, t: Array, xp: Arithmetic) -> Array:
        """The step that is closest to each time."""
        if not xp.precise:
            return np.searchsorted(self._middles, t)
        times, count = self._table(xp).times, self._count_before(t, xp)
        before, after = np.maximum(count - 1, 0), np.minimum(count, len(self._steps) - 1)
        return np.where(2 * t <= times[before] + times[after], before, after)

    @cached_property
    def _middles(self) -> Array:
        times = self._table(FLOAT).times
        return (times[1:] + times[:-1]) / 2

    def _passed(self, time: Time, xp: Arithmetic) -> Array:
        """How many steps lie at or before each time."""
        closest = self._nearest(time.value, xp)
        return closest + (time.since(self._table(xp).times[closest], xp).value >= 0)

    def mean_left(self, age: Array, env: Env) -> Array:
        table, passed = self._table(env.xp), self._passed(Time(age), env.xp)
        areas = self._float_areas if not env.xp.precise else self._areas(passed.min(), env.xp)
        later = areas[len(self._steps) - 1 - passed]
        return table.times[passed] - age + later / table.sf[passed]

    def _areas(self, first: int, xp: Arithmetic) -> Array:
        """The areas under ``sf`` from each step to the last, backwards as far as the first."""
        table = self._table(xp)
        areas = np.diff(table.times[first:]) * table.sf[first + 1 : -1]
        return np.cumsum(np.append(areas, xp.full(1, 0))[::-1])

    @cached_property
    def _float_areas(self) -> Array:
        return self._areas(0, FLOAT)

    def inverse(self, levels: Array) -> Array:
        """The first times at which ``cdf`` is over these floats."""
        table = self._table(FLOAT)
        return np.append(table.times, np.inf)[np.searchsorted(table.cdf[1:], levels, side="right")]

    def scales(self, env: Env) -> Array:
        times = self._table(env.xp).times
        return make_scales(np.log(times[-1:] if times[-1] else np.ones(1)), np.ones(1))

    def breakpoints(self, env: Env) -> list[Array]:
        return list(self._table(env.xp).times[int(self._steps[0].time == 0) :][:, None])

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        if self._steps[-1].time == 0:
            return []
        times, count = self._table(env.xp).times, self._count_before(t, env.xp)
        last = len(self._steps) - 1
        before, after = times[np.maximum(count - 1, 0)], times[np.minimum(count, last)]
        if DECIMAL_TIMES not in env.columns or env.xp.precise:
            return [before, after]
        # Only a time next to a step is in doubt, and not even that if it is the step's own decimal.
        following = np.append(times, np.inf)[np.minimum(count, last) + 1]
        crowded = ((t <= before * (1 + _CLOSE)) & (count > 0)) | (following <= t * (1 + _CLOSE))
        close = abs(t - after) <= after * _CLOSE
        for row in np.flatnonzero((t == after) & ~crowded):
            close[row] = exact(t[row], "t") != self._steps[count[row]].time
        return [np.where(close | crowded, times[self._nearest(t, FLOAT)], 0)]

    def atoms(self, env: Env, size: int) -> Atoms:
        table = self._table(env.xp)
        return Atoms(table.times[:][:, None], table.masses[:][:, None])

    def density_start(self, env: Env) -> Array:
        return env.xp.full(1, np.inf)

    def nested_quadratures_of_mean(self) -> int:
        return 0

    def moment(self, order: int, env: Env, size: int) -> Array:
        return self._moment_about(0, order, env.xp).repeat(size)

    def variance(self, env: Env, size: int) -> tuple[Array, Array]:
        """The variance, and the relative error that the rounding of the times leaves in it."""
        mean = self._moment_about(0, 1, env.xp)
        values = self._moment_about(mean, 2, env.xp)
        spread = len(self._steps) > 1 and not env.xp.precise and mean[0] < np.inf
        errors = 4 * env.xp.eps * mean / np.sqrt(values) if spread else np.zeros(1)
        return values.repeat(size), errors.repeat(size)

    def _moment_about(self, centre: Array, order: int, xp: Arithmetic) -> Array:
        if self._steps[-1].kept:
            return xp.full(1, np.inf)
        table = self._table(xp)
        return (table.masses[:] * (table.times[:] - centre) ** order).sum(keepdims=True)


class _Tail(Kernel):
    """Steps that never reach 0, up to a last time."""

    def __init__(self, steps: Kernel, last: Expr) -> None:
        super().__init__([steps])
        self._last = Quantity(last)

    def breakpoints(self, env: Env) -> list[Array]:
        times, last = self.parts[0].breakpoints(env), self._last.at(env)
        return times if times and times[-1] == last else [*times, last]

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        return [*self.parts[0].neighbours(t, env), self._last.at(env)]

    def density_start(self, env: Env) -> Array:
        return self._last.at(env)


class UnknownTail(_Tail):
    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if (time.since(self._last.at(env), env.xp).value > 0).any():
            raise InputError(UNKNOWN_TAIL)
        return self.parts[0].values(which, time, env)


class ExponentialTail(_Tail):
    """From the last time T on, the reliability is ``R(T) ** (t / T)``."""

    def __init__(self, steps: StepFunction, last: Expr) -> None:
        super().__init__(steps, last)
        self._steps = steps

    def _start(self, env: Env) -> tuple[Array, Array, Array]:
        """The reliability and the unreliability at the last time, and the hazard from then on."""
        xp, table = env.xp, self._steps._table(env.xp)
        sf, cdf = table.sf[-1:], table.cdf[-1:]
        return sf, cdf, -(xp.log1p(-cdf) if cdf < sf else xp.log(sf)) / self._last.at(env)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, (sf, cdf, rate) = env.xp, self._start(env)
        since = time.since(self._last.at(env), xp).value
        values, late = self._steps.values(which, time, env), since >= 0
        if which == "cdf":
            values[late] = cdf - sf * xp.expm1(-rate * since[late])
        else:
            values[late] = sf * xp.exp(-rate * since[late]) * (rate if which == "pdf" else 1)
        return values

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array]:
        rate = self._start(env)[2]
        return -rate * time.value, spread(rate, time.size)

    def atoms(self, env: Env, size: int) -> Atoms:
        return self._steps.atoms(env, size)

    def mean_left(self, age: Array, env: Env) -> Array:
        xp, (sf, _, rate), last = env.xp, self._start(env), self._last.at(env)
        result, table = xp.full(len(age), 1) / rate, self._steps._table(xp)
        if (early := age < last).any():
            passed, age = self._steps._passed(Time(age[early]), xp), age[early]
            ends = np.append(table.times[:], last)
            areas = np.append(np.diff(ends) * table.sf[1:], sf / rate)
            later = np.cumsum(areas[::-1])[::-1][passed]
            result[early] = ends[passed] - age + later / table.sf[passed]
        return result

    def scales(self, env: Env) -> Array:
        tail = make_scales(-np.log(self._start(env)[2]), np.ones(1))
        return merge_scales([self._steps.scales(env), tail])

    def nested_quadratures_of_mean(self) -> int:
        return 0

    def moment(self, order: int, env: Env, size: int) -> Array:
        table, (sf, _, rate), beyond = self._steps._table(env.xp), self._start(env), 1
        for k in range(1, order + 1):
            beyond = self._last.at(env) ** k + k * beyond / rate
        return ((table.masses[:] * table.times[:] ** order).sum() + sf * beyond).repeat(size)

    def inverse(self, levels: Array) -> Array:
        early = self._steps.inverse(levels)
        return np.where(early < np.inf, early, -np.log1p(-levels) / self._start(Env())[2])
