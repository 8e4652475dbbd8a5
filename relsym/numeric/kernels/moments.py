"""The mean and higher moments of a kernel, by quadrature of ``sf``, however heavy the tail.

The *height* is the log of ``t**order * sf(t)``, whose exponential is integrated over log time.
Where the height is straight, the tail is a power law; but it may bend later, unseen by quadrature.
So unless ``sf`` has plainly ended, the height is *surveyed*: sampled to the end of the floats, and
then in mpmath. A kernel that sets ``moments_by_density`` has its density integrated instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol

import numpy as np

from relsym.errors import AccuracyError, InputError
from relsym.numeric.accuracy import PROMISE, USELESS, muted
from relsym.numeric.arithmetic import EPS, FLOAT, PRECISE, SMALLEST_PROMISED, UNDERFLOW, Array
from relsym.numeric.points import Env, Time, columns
from relsym.numeric.precision import mp
from relsym.numeric.quadrature import integrate
from relsym.numeric.scales import LOG_RANGE, make_scales, merge_scales

_SPAN_MARGIN = 12
"""Added to the span of the scales, in log time, to set the error in ``sf`` that a moment ignores.
Empirical."""

_UNSEEN = 1e-14
"""A share of the moment that may be left out."""

_NEAR, _FAR = np.array([-3.0, 0.1, 1, 2, 3, 4, 5.5, 8]), np.array([12.0, 16, 24, 32, 48, 64])
"""The places of the survey, in log time after the last scale. The far ones are taken only if
something is left, and go on evenly. Empirical."""

_FAR_STEP = 40.0
"""The even step. Empirical."""

_STRAIGHT = 1e-11
"""Slopes of the height that differ by less are the same: ten times the noise in ``sf``."""

_BEYOND = (np.arange(12.0), np.arange(12.0, 60, 3), np.array([60.0, 100, 300, 1000]))
"""Past the floats, log time is surveyed at these powers of 2, each group at its own precision."""

_BEYOND_BITS = 70
"""The bits after the binary point to which a height is computed in that survey."""

_FALLEN = 1e6
"""A fall in height over that survey which tells a power of t (far more) from one of log t."""

_ENOUGH = ContextVar("relsym_enough", default=np.inf)


class _HasDistributionFunctions(Protocol):
    """What is needed of a kernel."""

    open_tail: bool
    has_atoms: bool
    has_digits: bool
    nested_quadratures: int
    moments_by_density: bool

    def values(self, which: Any, time: Time, env: Env) -> Array: ...
    def scales(self, env: Env) -> Array: ...
    def breakpoints(self, env: Env) -> list[Array]: ...
    def neighbours(self, t: Array, env: Env) -> list[Array]: ...


class _Survey(NamedTuple):
    places: Array
    heights: Array
    """A row for each set of values, with minus infinity where ``sf`` underflows."""
    cuts: Array
    """For each row, the log of a time after which nothing counts, or infinity."""


@contextmanager
def infinite_past(enough: float) -> Iterator[None]:
    """Let a moment that is surely larger than this be given as infinite, to save the work."""
    token = _ENOUGH.set(enough)
    try:
        yield
    finally:
        _ENOUGH.reset(token)


def area(kernel: _HasDistributionFunctions, order: int, env: Env, size: int) -> tuple[Array, Array]:
    """The moments of a lifetime with no mass at infinity, and their relative errors."""
    moment = _MomentQuadrature(kernel, order, env, size)
    if env.xp.precise:
        return moment.integrate(moment.usual_floor)
    if kernel.open_tail:
        return moment.surveyed(moment.survey())
    values, errors = moment.integrate(floor := moment.usual_floor)
    sound = (values < np.inf) & (errors <= USELESS) & moment.ignorable(floor, values)
    if (sound & moment.ended).all():
        return values, errors
    survey = moment.survey()
    rising = (np.diff(survey.heights) > 0) & (survey.places[1:] > np.log(moment.last)[:, None])
    if len(rows := np.flatnonzero(~sound | (~moment.ended & rising.any(axis=1)))):
        again = _MomentQuadrature(kernel, order, env.take(rows), len(rows))
        part = _Survey(survey.places, survey.heights[rows], survey.cuts[rows])
        values[rows], errors[rows] = again.surveyed(part)
    return values, errors


class _MomentQuadrature:
    def __init__(self, kernel: _HasDistributionFunctions, order: int, env: Env, size: int) -> None:
        self.kernel, self.order, self.env, self.size = kernel, order, env, size
        self.scales = kernel.scales(env.using(FLOAT))
        self.which = "pdf" if kernel.moments_by_density else "sf"
        self.power = order + 1 if kernel.moments_by_density else order
        self.last, self._furthest = np.zeros((2, size))
        """The latest node of a quadrature at which something was left, and the latest of all."""

    @property
    def ended(self) -> Array:
        return self._furthest > self.last

    @property
    def usual_floor(self) -> Any:
        if not len(self.scales) or self.kernel.open_tail or self.kernel.has_atoms:
            return 0.0
        span = self.scales[-1, 0] - self.scales[0, 0] + _SPAN_MARGIN
        return self.env.xp.eps * np.exp(-self.order * span)

    def ignorable(self, floor: float, values: Array) -> Array:
        """Whether what lies under the floor, or has underflowed, is too little to matter."""
        hidden = self.power * np.log(self.last) + np.log(max(floor, UNDERFLOW))
        return (hidden <= np.log(values * _UNSEEN)) | (self.last == 0) | (~self.ended & (not floor))

    def integrate(
        self, floor: Any, cuts: Array | None = None, end: float = np.inf
    ) -> tuple[Array, Array]:
        """The integral from 0 to the end, with nothing after the cuts."""
        env, xp = self.env, self.env.xp
        inner = env.asking(floor, nested=True)

        def integrand(time: Time, rows: Array) -> Array:
            t, values = time.value, xp.full(time.size, 0)
            if cuts is None:
                values = self.kernel.values(self.which, time, inner.take(rows))
            elif (kept := t <= cuts[rows]).any():
                local = inner.take(rows[kept])
                values[kept] = self.kernel.values(self.which, time.take(kept), local)
            if not xp.precise:
                np.maximum.at(self._furthest, rows, t)
                np.maximum.at(self.last, rows, t * (values > UNDERFLOW))
            if (n := self.power - 1) == 0:
                return values
            weighted = t**n * values
            if not xp.precise and not np.isfinite(weighted.sum()):
                weighted = np.where(np.isfinite(weighted), weighted, (t * values ** (1 / n)) ** n)
            factor = self.order if self.which == "sf" else 1
            return np.where(values > 0, weighted * factor, values)

        breakpoints = [xp.full(1, 0), *self.kernel.breakpoints(env), xp.full(1, end)]
        return integrate(integrand, columns(breakpoints, self.size), self.scales, env)

    def _heights(self, places: Array, rows: Array) -> Array:
        times, env = np.tile(np.exp(places), len(rows)), self.env.take(rows.repeat(len(places)))
        with muted():
            sf = self.kernel.values("sf", Time(times), env.asking(0.0, nested=True))
        logs = np.where(sf > SMALLEST_PROMISED, np.log(sf), -np.inf)
        return logs.reshape(len(rows), -1) + self.order * places

    @property
    def _start(self) -> float:
        """The log of a time by which every scale and breakpoint has passed."""
        last = self.kernel.neighbours(self.env.xp.full(self.size, np.inf), self.env)
        ends = [np.log(float(times.max())) for times in last]
        return float(max([*ends, self.scales[-1, 0] if len(self.scales) else 0.0]))

    def survey(self) -> _Survey:
        start = np.clip(self._start, -LOG_RANGE, LOG_RANGE - _FAR_STEP)
        places = start + _NEAR
        heights = self._heights(places, np.arange(self.size))
        if len(rows := np.flatnonzero(heights[:, -1] > -np.inf)):
            far = np.append(start + _FAR, np.arange(start + _FAR[-1], LOG_RANGE, _FAR_STEP)[1:])
            more = np.full((self.size, len(far := far[far < LOG_RANGE])), -np.inf)
            with suppress(AccuracyError):  # the quadrature need not go as far
                more[rows] = self._heights(far, rows)
                places, heights = np.append(places, far), np.hstack([heights, more])
        # As sf falls, the area up to the next place is bounded by the value at this one.
        steps = self.order * np.diff(places)
        gone = np.maximum.accumulate(heights == -np.inf, axis=1)
        horizon = np.where(gone, places, np.inf).min(axis=1, keepdims=True)
        hidden = np.log(SMALLEST_PROMISED) + self.order * horizon
        bounds = np.where(gone, hidden, heights + np.append(steps, np.inf))
        later = np.maximum.accumulate(bounds[:, ::-1], axis=1)[:, ::-1]
        small = later < heights.max(axis=1, keepdims=True) + np.log(_UNSEEN)
        return _Survey(places, heights, np.where(small, places, np.inf).min(axis=1))

    def surveyed(self, survey: _Survey) -> tuple[Array, Array]:
        places, heights, cuts = survey
        top = heights.max(axis=1)
        if (enough := top > np.log(_ENOUGH.get())).any():
            values, errors = np.full(self.size, np.inf), np.zeros(self.size)
            if len(rows := np.flatnonzero(~enough)):
                rest = _MomentQuadrature(self.kernel, self.order, self.env.take(rows), len(rows))
                part = _Survey(places, heights[rows], cuts[rows])
                values[rows], errors[rows] = rest.surveyed(part)
            return values, errors
        slopes = np.diff(heights) / np.diff(places)
        bent = ~(abs(np.diff(slopes)) < _STRAIGHT) & (places[1:-1] > places[len(_NEAR) - 1])
        bent &= heights[:, 1:-1] > top[:, None] + np.log(_UNSEEN * EPS) / 2
        self.scales = merge_scales([self.scales, make_scales(places[1:-1][bent.any(axis=0)], 1.0)])
        floor = float(np.exp(top - self.order * cuts).min()) * _UNSEEN
        values, errors = self.integrate(floor, np.exp(cuts))
        # Where the survey ends, does the height still rise, or bend?
        count = (heights > -np.inf).sum(axis=1)
        before, final = (slopes[np.arange(self.size), np.maximum(count - i, 0)] for i in (3, 2))
        falls = (final < -_STRAIGHT) | (count < len(_NEAR))
        sound = (values < np.inf) & (errors <= USELESS)
        sound &= (cuts < np.inf) | (falls & self.ignorable(0.0, values))
        kernel = self.kernel
        precise = kernel.has_digits and (self.which == "pdf" or not kernel.nested_quadratures)
        if precise:
            sound &= (cuts < np.inf) | (errors <= PROMISE)
        for row in np.flatnonzero(~sound):
            if precise:
                one = _MomentQuadrature(self.kernel, self.order, self.env.take([row]), 1)
                if (beyond := one.past_the_floats()) is not None:
                    values[row], errors[row] = beyond
                elif values[row] == np.inf or errors[row] <= PROMISE:
                    errors[row] = np.inf
            elif not falls[row] and final[row] > before[row] - _STRAIGHT:
                values[row], errors[row] = np.inf, 0
            else:
                errors[row] = np.inf
        return values, errors

    def _precise_heights(self, start: float, gaps: Array) -> Array:
        """The heights at these logs of time after the start."""
        with mp.workprec(_BEYOND_BITS + int(np.log2(gaps.max() + LOG_RANGE))):
            places = PRECISE.array(gaps) + mp.mpf(start)
            env = self.env.using(PRECISE).asking(0.0, nested=False)
            values = self.kernel.values(self.which, Time(PRECISE.exp(places)), env)
            return (PRECISE.log(abs(values)) + places * self.power).astype(float)

    def past_the_floats(self) -> tuple[float, float] | None:
        """One moment, whose tail is taken from mpmath and integrated over the log of time.

        ``None`` if the height falls more slowly than any power of the time: no survey can then
        tell whether the area is finite.
        """
        start = min(self._start + 1, LOG_RANGE)
        gaps = heights = np.empty(0)
        with suppress(InputError):  # a formula may have no value that late
            for group in map(np.exp2, _BEYOND):
                heights = np.append(heights, self._precise_heights(start, group))
                gaps = np.append(gaps, group)
        if len(heights) < len(_BEYOND[0]) or np.isnan(heights).any():
            return None
        if heights[-1] > -np.inf and heights[-1] >= heights[-2] - _STRAIGHT:
            return np.inf, 0.0
        if heights[-1] > heights.max() - _FALLEN:
            return None
        heights += np.log(gaps)
        value, error, top = np.inf, 0.0, heights.max()
        if top < LOG_RANGE + _NEAR[-1]:
            (value,), (error,) = self.integrate(0.0, end=np.exp(start))
        if value < np.inf and top > -np.inf:

            def tail(gap: Time, _: Array) -> Array:
                return np.exp(self._precise_heights(start, gap.value) - top)

            seen = gaps[heights > top + np.log(_UNSEEN)]
            scales = make_scales(np.log(seen[:: len(_BEYOND)]), 1.0)
            (rest,), (doubt,) = integrate(tail, np.array([[0, np.inf]]), scales, Env())
            rest *= np.exp(top) * (self.order if self.which == "sf" else 1)
            value, error = value + rest, (value * error + rest * doubt) / (value + rest)
        if value == np.inf and _ENOUGH.get() == np.inf:
            raise AccuracyError(
                "the mean, or the moment, is finite but past the range of floats, 1e308; "
                "choose another unit of time, or use a formula"
            )
        return value, error if value < np.inf else 0.0
