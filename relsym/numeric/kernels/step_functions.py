"""Kernels of ``Empirical`` lifetimes: a step function with up to many thousands of jumps.

Its values are the product-limit (Kaplan-Meier) products, in a table. After a censored last time
comes an exponential tail, or a refusal.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from sympy import Expr

from relsym.caching import BoundedCache
from relsym.errors import InputError
from relsym.numeric.arithmetic import FLOAT, Arithmetic, Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.kernels.base import DistributionFunction, Kernel, distinct
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp
from relsym.numeric.scales import make_scales, merge_scales

_FLOAT_BITS, _GUARD_BITS = 53, 100
"""The guard covers the smallest step, and the truncations of all the steps before it."""

_MOST_TABLES = 6
"""Floats, and the precisions through which one answer is confirmed."""

UNKNOWN_TAIL = (
    "this depends on what follows the last time of an Empirical lifetime, which is censored, so "
    'the data do not say; give it tail="zero", "exponential" or "flat"'
)


class Jump(NamedTuple):
    time: Expr
    kept: Fraction
    """The share of those alive just before the time that outlive it."""


class _StepTable(NamedTuple):
    times: Array
    middles: Array
    sf: Array
    """Before the first time, and from each on."""
    cdf: Array
    masses: Array


class StepFunction(Kernel):
    """A reliability that falls by jumps, which are given in order of time."""

    def __init__(self, steps: Sequence[Jump]) -> None:
        super().__init__()
        self.has_atoms, self._steps = True, steps
        self._tables = BoundedCache[int, _StepTable](_MOST_TABLES)

    def _table(self, xp: Arithmetic) -> _StepTable:
        key = mp.prec if xp.precise else 0
        if (table := self._tables.get(key)) is None:
            table = self._tables[key] = self._built(xp)
        return table

    def _built(self, xp: Arithmetic) -> _StepTable:
        """In fixed point, since the exact fractions grow with every censored time."""
        one = 1 << ((mp.prec if xp.precise else _FLOAT_BITS) + _GUARD_BITS)
        shares = [step.kept for step in self._steps]
        left = accumulate(shares, lambda n, q: n * q.numerator // q.denominator, initial=one)
        sf = np.array(list(left), dtype=object)
        if xp.precise:
            times, unit = xp.array([step.time for step in self._steps]), mp.mpf(one)
        else:
            times, unit = xp.array([Quantity(step.time).number for step in self._steps]), one
        columns = [(n / unit).astype(times.dtype) for n in (sf, one - sf, -np.diff(sf))]
        return _StepTable(times, (times[1:] + times[:-1]) / 2, *columns)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if which == "pdf":
            return env.xp.full(time.size, 0)
        return getattr(self._table(env.xp), which)[self._passed(time, env.xp)]

    def _passed(self, time: Time, xp: Arithmetic) -> Array:
        """How many steps lie at or before each time."""
        table = self._table(xp)
        nearest = np.searchsorted(table.middles, time.value)
        return nearest + (time.since(table.times[nearest], xp).value >= 0)

    def mean_left(self, age: Array, env: Env) -> Array:
        table, passed = self._table(env.xp), self._passed(Time(age), env.xp)
        areas = np.append(np.diff(table.times) * table.sf[1:-1], env.xp.full(1, 0))
        return table.times[passed] - age + np.cumsum(areas[::-1])[::-1][passed] / table.sf[passed]

    def inverse(self, levels: Array) -> Array:
        """The first times at which ``cdf`` is over these floats."""
        table = self._table(FLOAT)
        return np.append(table.times, np.inf)[np.searchsorted(table.cdf[1:], levels, side="right")]

    def scales(self, env: Env) -> Array:
        times = self._table(env.xp).times
        return make_scales(np.log(times[-1:] if times[-1] else np.ones(1)), np.ones(1))

    def breakpoints(self, env: Env) -> list[Array]:
        return list(self._table(env.xp).times[int(self._steps[0].time == 0) :, None])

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
        return (table.masses * (table.times - centre) ** order).sum(keepdims=True)


class _Tail(Kernel):
    """Steps that never reach 0, up to a last time."""

    def __init__(self, steps: Kernel, last: Expr) -> None:
        super().__init__([steps])
        self._last = Quantity(last)

    def breakpoints(self, env: Env) -> list[Array]:
        return distinct([*super().breakpoints(env), self._last.at(env)])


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

    def scales(self, env: Env) -> Array:
        tail = make_scales(-np.log(self._start(env)[2]), np.ones(1))
        return merge_scales([self._steps.scales(env), tail])

    def nested_quadratures_of_mean(self) -> int:
        return 0

    def moment(self, order: int, env: Env, size: int) -> Array:
        table, (sf, _, rate), beyond = self._steps._table(env.xp), self._start(env), 1
        for k in range(1, order + 1):
            beyond = self._last.at(env) ** k + k * beyond / rate
        return ((table.masses * table.times**order).sum() + sf * beyond).repeat(size)

    def inverse(self, levels: Array) -> Array:
        early = self._steps.inverse(levels)
        return np.where(early < np.inf, early, -np.log1p(-levels) / self._start(Env())[2])
