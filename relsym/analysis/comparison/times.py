"""Hold two kernels against each other at one set of parameters, far into both tails."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from sympy import Expr

from relsym.errors import AccuracyWarning, RelsymError
from relsym.numeric.accuracy import USELESS, muted
from relsym.numeric.arithmetic import SMALLEST_PROMISED, Array
from relsym.numeric.inputs import exact
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp, within
from relsym.numeric.scales import panel_edges
from relsym.numeric.tails.wide import hazard_of, log_of

Order: TypeAlias = Literal["stochastic", "mean", "hazard"]

Shortfall: TypeAlias = tuple[Expr | None, Any]
"""When the better design is worse by far more than any error, and by how much."""

_EARLY = 10.0 ** -np.array([3, 8, 20, 60]), 10.0 ** -np.array([120, 280])
_LATE = np.array([1.5, 3, 10, 100, 1e4, 1e8, 1e20, 1e100])
_BETWEEN, _SLOW_BETWEEN = 8, 2
"""Times as multiples of the first and the last that matter, and those between two that do."""

STRETCHES = range(len(_EARLY) + len(_LATE))
NEARER = STRETCHES[:-2]
"""The stretches of the tails, and those without the furthest on each side."""

_EARLIEST, _LATEST = 1e-300, 1e300
"""The range of those times."""

_MARGIN, _BESIDE = 1e-8, 1e-4
"""The share by which a value must fall short, a hundred times the promised error; and the share of
its time by which a jump is approached."""

_INSTANT = 1e-13
"""The share of its time within which a jump lies, however that time was rounded."""

_FOREIGN_MARGIN = 10 * USELESS
"""The share by which a value must fall short in a far tail of SciPy's, where it may be rough."""

_SECONDS = 0.4
"""The work in mpmath on each stretch of a tail. Empirical."""


def is_slow(kernels: list[Kernel]) -> bool:
    return any(kernel.nested_quadratures or not kernel.has_digits for kernel in kernels)


class Race:
    """The worse kernel and the better."""

    def __init__(self, kernels: list[Kernel], order: Order, env: Env) -> None:
        self._kernels, self._order, self._env = kernels, order, env
        self._in_floats = is_slow(kernels)
        self._foreign = False
        """Whether the values are SciPy's far tails, where a 0 may be a mere underflow."""
        self.compared = 0
        """The times at which both had a value, or 1 for the means."""
        self.stretch: int | None = None
        """Which stretch of the tails showed a shortfall, if one did."""

    def shortfall(self, stretches: Iterable[int] = STRETCHES) -> Shortfall | None:
        kernels = self._kernels
        if self._order == "mean":
            low, high = (kernel.mean(self._env, 1)[0] for kernel in kernels)
            self.compared = 1
            return (None, mp.mpf(high) - low) if high < low * (1 - _MARGIN) else None
        near, far = self._times()
        found = self._at(near)
        if found is not None:
            return found
        nested = any(kernel.nested_quadratures for kernel in kernels)
        self._foreign, self._in_floats = self._in_floats and not nested, nested
        quietly = muted if self._foreign else nullcontext
        if self._order == "hazard":
            with suppress(RelsymError, AccuracyWarning), quietly():
                found = self._at_jumps()
        if found is None and not nested:
            # Each tail is tried as far as it can be computed.
            for stretch in stretches:
                with suppress(RelsymError, AccuracyWarning), quietly():
                    if found := within(_SECONDS, partial(self._at, far[stretch])):
                        self.stretch = stretch
                        break
        return found

    def _breakpoints(self) -> Array:
        found = (x for kernel in self._kernels for x in kernel.breakpoints(self._env))
        return np.unique(np.concatenate([[0.0], *found]))

    def _times(self) -> tuple[Array, list[Array]]:
        """The times at which either design changes much, and those further out in each tail."""
        scales = np.concatenate([np.zeros((0, 2)), *(k.scales(self._env) for k in self._kernels)])
        edges = panel_edges(scales if len(scales) else np.array([[0.0, 1.0]]))
        between = _SLOW_BETWEEN if self._in_floats else _BETWEEN
        logs = np.interp(np.arange(0, len(edges) - 1, 1 / between), np.arange(len(edges)), edges)
        near = np.array([float(f"{time:.4g}") for time in np.exp(logs)])
        beside = np.outer(self._breakpoints(), [1 - _BESIDE, 1 + _BESIDE]).ravel()
        far = [near[0] * _EARLY[0], *(near[-1] * _LATE[:, None]), near[0] * _EARLY[1]]
        return np.unique([*near, *beside]), [np.clip(x, _EARLIEST, _LATEST) for x in far]

    def _logs(self, which: Any, time: Time) -> list[Array]:
        if not self._in_floats:
            return [log_of(kernel, which, time, self._env) for kernel in self._kernels]
        values = (kernel.values(which, time, self._env) for kernel in self._kernels)
        return [np.log(np.maximum(own, SMALLEST_PROMISED)) for own in values]

    def _at(self, times: Array) -> Shortfall | None:
        logs = self._logs("sf", Time(times))
        if self._order == "stochastic":
            early = np.minimum(*logs) > np.log(0.5)
            low, high = logs
            if early.any():
                high[early], low[early] = self._logs("cdf", Time(times[early]))
            return self._worst(times, low, self._trusted(high))
        points = self._breakpoints()
        smooth = times[np.isfinite(logs[0] + logs[1]) & ~np.isin(times, points)]
        with muted():
            high, low = (np.log(hazard_of(k, Time(smooth), self._env)) for k in self._kernels)
        # A hazard that underflows is not known to be the smaller.
        return self._worst(smooth, low, np.maximum(self._trusted(high), np.log(SMALLEST_PROMISED)))

    def _trusted(self, logs: Array) -> Array:
        return np.where(logs == -np.inf, np.nan, logs) if self._foreign else logs

    def _worst(self, times: Array, low: Array, high: Array) -> Shortfall | None:
        """From the logs of what should be the lower and the higher. The plainest case is given."""
        self.compared += int((~np.isnan(low) & ~np.isnan(high)).sum())
        margin = _FOREIGN_MARGIN if self._foreign else _MARGIN
        short = (low > high + margin * (1 + abs(low))) & np.isfinite(low)
        if not short.any():
            return None
        sizes = np.where(short, low + np.log(-np.expm1(high - low)), -np.inf)
        place = int(np.argmax(sizes))
        return exact(times[place], "t"), -mp.exp(sizes[place])

    def _at_jumps(self) -> Shortfall | None:
        """At a jump the hazard is the share of those still alive that fail just then.

        It is all of them where a life ends for certain, with a jump or without.
        """
        points = self._breakpoints()
        before = np.where(points > 0, self._logs("sf", Time(points, -points * _INSTANT)), 0)
        after = np.array(self._logs("sf", Time(points, points * _INSTANT)))
        if self._in_floats:
            before[before <= np.log(SMALLEST_PROMISED)] = np.nan
            after[0, after[0] <= np.log(SMALLEST_PROMISED)] = np.nan
        low, high = after - before
        # Each share is a difference of logs, and is only as close as those are.
        noise = _MARGIN * np.nan_to_num(abs(before), posinf=0).sum(axis=0)
        return self._worst(points, low, np.where(high + noise < low, high, np.maximum(high, low)))
