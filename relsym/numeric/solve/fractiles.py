"""The generalised inverse: the first time at which ``sf`` is at or under a level.

Equations are solved for the log of the cumulative hazard against the log of time, where a Weibull
lifetime is a straight line and both tails keep their digits.
"""

from typing import NamedTuple

import numpy as np

from relsym.numeric.arithmetic import FLOAT, Array
from relsym.numeric.kernels.base import Kernel, columns
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.scales import LOG_RANGE
from relsym.numeric.solve import roots

_FROM_CDF = 0.95
"""Above this ``sf`` its log would magnify an error twentyfold, so ``cdf`` is used."""

_CDF_NOISE, _LOG_NOISE, _SF_NOISE = 10, 6, 4
"""Units of rounding: in all by way of ``cdf``; else in the logs, and in ``sf`` itself.
Empirical."""

_ERROR_SAFETY = 4
"""The safety factor on the error of a fractile. Empirical."""

_LOG_BOUND, _LOG_BOUND_PRECISE = 708.0, 1e9
"""The largest log of a time: that of the normal floats, and an arbitrary one for mpmath."""

_SNAP = 2 * roots.RESOLUTION
"""A root within twice the solver's resolution of a breakpoint is that breakpoint."""

_SCALE_ROWS, _WORTH_A_CURVE = 8, 4
"""About how many rows give the scales, and how many levels pay for a look at the curve.
Empirical."""

_CURVE, _CURVE_FLOOR, _CURVE_STEP = np.sinh(np.linspace(-3, 2, 41)), 1e-30, 0.01
"""That look: logs of times about the centre, the error ignored, and the step after. Empirical."""

_END_ERROR = 1e-9
"""Over the promised error, so that an end of the support is confirmed in mpmath."""

_LEVEL_SLACK = 8
"""The units of rounding within which ``sf`` at a breakpoint meets a level. Empirical."""


class Level:
    """The levels in the columns ``"sf"`` and ``"cdf"``, each used where it has more digits."""

    def __init__(self, env: Env, size: int) -> None:
        xp = self._xp = env.xp
        sf, cdf = env.columns["sf"], env.columns["cdf"]
        early = sf > _FROM_CDF
        hazard = np.where(early, -xp.log1p(-cdf), -xp.log(sf)) if early.any() else -xp.log(sf)
        noise = np.where(early, _CDF_NOISE, _LOG_NOISE + _SF_NOISE * xp.divide(1, hazard)) * xp.eps
        self.sf, self.cdf, self._early = spread(sf, size), spread(cdf, size), spread(early, size)
        self.hazard = spread(hazard, size)
        self.noise = spread(noise, size)
        """The rounding error of ``excess``."""
        smaller = np.minimum(sf, cdf)
        self._floor = np.where(smaller > 0, smaller, 1).min() * xp.eps

    def excess(self, kernel: Kernel, t: Array, rows: Array, env: Env) -> Array:
        """The log of the cumulative hazard at ``t`` over that of the level in each row."""
        xp, early = self._xp, self._early[rows]
        env = env.asking(self._floor)
        if not early.any():
            hazard = -xp.log(abs(kernel.values("sf", Time(t), env)))
        else:
            hazard = xp.full(len(t), 0)
            cdf = kernel.values("cdf", Time(t[early]), env.take(early))
            hazard[early] = -xp.log1p(-np.minimum(cdf, 1))
            if (late := ~early).any():
                hazard[late] = -xp.log(abs(kernel.values("sf", Time(t[late]), env.take(late))))
        return xp.log(xp.divide(np.maximum(hazard, xp.full(1, 0)), self.hazard[rows]))


class Fractiles(NamedTuple):
    times: Array
    errors: Array
    slopes: Array
    """How steeply ``Level.excess`` rises with the log of time, just before each time."""


def fractiles(kernel: Kernel, env: Env, size: int) -> Fractiles:
    xp, level = env.xp, Level(env, size)
    result = Fractiles(xp.full(size, 0), np.zeros(size), np.zeros(size))

    def excess(t: Array, rows: Array) -> Array:
        # A level that is met to within rounding counts as met, so a flat stretch gives its start.
        return level.excess(kernel, t, rows, env.take(rows)) + level.noise[rows]

    first, endless = level.cdf == 0, level.sf == 0
    rows = np.flatnonzero(~first & ~endless)
    if kernel.has_atoms and len(rows):
        rows = rows[excess(xp.full(len(rows), 0), rows) < 0]
    if kernel.has_atoms and len(rows):
        endless[rows] = excess(xp.full(len(rows), np.inf), rows) <= 2 * level.noise[rows]
        rows = rows[~endless[rows]]
    result.times[endless] = xp.full(1, np.inf)
    breakpoints = kernel.breakpoints(env)
    if breakpoints and (first | endless).any():
        _ends_of_support(
            kernel, level, env, result, np.sort(columns(breakpoints, size)), first, endless
        )
    if not len(rows):
        return result

    def f(z: Array, some: Array) -> Array:
        return excess(xp.exp(z), rows[some])

    start, step = _start(kernel, level, env, rows)
    bracket = roots.expand(f, start, step, _LOG_BOUND_PRECISE if xp.precise else _LOG_BOUND, xp)
    found = np.flatnonzero(xp.finite(bracket.low) & xp.finite(bracket.high))
    result.times[rows[bracket.high == np.inf]] = xp.full(1, np.inf)
    if not len(found):
        return result
    z, slopes = roots.solve(f, bracket, found, xp, smooth=not breakpoints)
    rows, times = rows[found], xp.exp(z)
    for point in columns(breakpoints, size)[rows].T if breakpoints else []:
        reach = point * (abs(z) + roots.LEAST_SIZE) * (_SNAP * xp.eps)
        times = np.where(abs(times - point) <= reach, point, times)
    result.times[rows], result.slopes[rows] = times, slopes
    if not xp.precise:
        result.errors[rows] = _ERROR_SAFETY * level.noise[rows] / slopes
    return result


def _start(kernel: Kernel, level: Level, env: Env, rows: Array) -> tuple[Array, Array]:
    """Logs of times to start from, and the first steps from there."""
    xp = env.xp
    if xp.precise:
        rough = fractiles(kernel, env.take(rows).using(FLOAT), len(rows)).times
        start = np.nan_to_num(np.log(rough), posinf=LOG_RANGE, neginf=-LOG_RANGE)
        return xp.array(start), xp.full(len(rows), roots.POLISH_STEP)
    if env.varies and (sample := roots.sample_rows(len(rows))) is not None:
        known = np.log(fractiles(kernel, env.take(rows[sample]), len(sample)).times)
        if np.isfinite(known).all():
            return roots.between(sample, known, len(rows))
    scales = kernel.scales(env.take(rows[:: max(1, len(rows) // _SCALE_ROWS)]))
    centre = scales[len(scales) // 2, 0] if len(scales) else 0.0
    if env.varies or kernel.nested_quadratures or len(rows) < _WORTH_A_CURVE:
        return np.full(len(rows), centre), np.ones(len(rows))
    # One look at the curve places all the levels to a few per cent.
    z = centre + _CURVE
    curve = np.log(
        -np.log(kernel.values("sf", Time(np.exp(z)), env.take(rows[:1]).asking(_CURVE_FLOOR)))
    )
    known = np.isfinite(curve)
    if not known.any():
        return np.full(len(rows), centre), np.ones(len(rows))
    return np.interp(np.log(level.hazard[rows]), curve[known], z[known]), np.full(
        len(rows), _CURVE_STEP
    )


def _ends_of_support(
    kernel: Kernel,
    level: Level,
    env: Env,
    result: Fractiles,
    breakpoints: Array,
    first: Array,
    last: Array,
) -> None:
    """Levels that are met only at an end of the support: a breakpoint, if not 0 or infinity."""
    before = 0 * breakpoints[:, 0]
    for point in breakpoints.T:
        if len(rows := np.flatnonzero(first)):
            cdf = kernel.values("cdf", Time((before + point)[rows] / 2), env.take(rows))
            result.times[rows] = np.where(cdf == 0, point[rows], result.times[rows])
        if len(rows := np.flatnonzero(last & (result.times == np.inf))):
            sf = kernel.values("sf", Time(point[rows]), env.take(rows))
            met = sf <= level.sf[rows] * (1 + _LEVEL_SLACK * env.xp.eps)
            result.times[rows] = np.where(met, point[rows], result.times[rows])
        before = point
    if not env.xp.precise:
        result.errors[first | last] = _END_ERROR  # a float 0 may be an underflow
