"""The limit of a density from the right, where its formula is zero times infinity.

It is read at four times that are evenly spaced in the log of the distance. A limit is given only if
the readings follow a law that has one: a power, a log, or a constant with a power that dies away.
"""

from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.accuracy import CLOSED_FORM_PROMISE, PROMISE, USELESS, check_accuracy
from relsym.numeric.arithmetic import EPS, FLOAT, PRECISE, SAME_TIME, Arithmetic, Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.leaves import Constant, Leaves
from relsym.numeric.kernels.program import Program
from relsym.numeric.kernels.transforms import (
    Bound,
    Clock,
    Delay,
    KnownMean,
    Mixed,
    ProportionalHazards,
)
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp
from relsym.numeric.sizes.copies import Vote

_RUNGS = np.arange(1, 5)[:, None]

_STRIDE, _CLOSER_POWER, _EARLIEST = 69.0, 2, -690.0
"""The step in log time, from the first scale down; in mpmath it grows by the log of this power of
the rounding unit. Empirical. And the log of the least time for floats."""

_ROUNDED_SHARES, _ROUNDED_UNIT = np.exp2(-16.0 - 6 * _RUNGS), 2.0**-7
"""A group with no closed form rounds its times, so after a breakpoint the distances are powers of
two: these shares of the first scale, or of this share of the time if that is more."""

_DEEP_STRIDE, _DEEP_BITS = 1e15, 120
"""A step that leaves only the leading power of a sum, and the extra bits that it takes."""

_UNCANCELLED = (
    Leaves,
    Constant,
    Program,
    Bound,
    Clock,
    Delay,
    KnownMean,
    Mixed,
    ProportionalHazards,
    Vote,
)
"""Kernels that keep their digits at any distance, however small, if their parts do."""

_FAR_APART = np.log(1e9)
"""With scales so far apart, a term that leads in the end may not yet show in floats. Empirical."""

_FADING, _SAME_POWER = 0.8, 0.1
"""A bend in the logs fades if it shrinks by this factor in a step, where a lognormal's stays. Two
fits that differ by this share have found the same power. Empirical."""

_VANISHED = np.log(1e-12)
"""A steady fall by this much in the log is that of a sum of powers. Empirical."""

_WHAT = "the limit of the density at time 0, or at a breakpoint,"
_SLOW = "It is approached too slowly to be found; ask for a time just after"


def density_after(kernel: Kernel, t: Array, env: Env) -> Array:
    """The limit at each time, which is 0 or a breakpoint."""
    xp, scales = env.xp, kernel.scales(env.using(FLOAT))
    first, last = scales[[0, -1], 0] if len(scales) else (0.0, 0.0)
    noise = PROMISE if kernel.nested_quadratures else CLOSED_FORM_PROMISE
    if xp.precise:
        noise = noise / EPS * xp.eps
        stride = _STRIDE - _CLOSER_POWER * mp.log(xp.eps)
    else:
        stride = np.clip((first - _EARLIEST) / len(_RUNGS), 1, _STRIDE)
    gaps = xp.exp(first - xp.array(_RUNGS) * stride)
    if kernel.nested_quadratures and (t > 0).any():
        unit = np.maximum(np.exp(first), t.astype(float) * _ROUNDED_UNIT)
        shares = _ROUNDED_SHARES * np.exp2(np.ceil(np.log2(unit)))
        gaps = np.where(t > 0, xp.array(shares), gaps)
    alike = last - first < _FAR_APART
    limits, errors = _limit(_readings(kernel, t, gaps, env), noise, alike, xp)
    if (rows := (errors > float(noise)) | (not alike)).any() and _is_uncancelled(kernel):
        limits[rows], errors[rows] = _deep_limit(kernel, t[rows], env.take(rows), noise)
    if not (errors <= USELESS).all():
        raise AccuracyError(f"{_WHAT} could not be computed. {_SLOW}")
    return check_accuracy(_WHAT, limits, errors)


def _is_uncancelled(kernel: Kernel) -> bool:
    return isinstance(kernel, _UNCANCELLED) and all(map(_is_uncancelled, kernel.parts))


def _readings(kernel: Kernel, t: Array, gaps: Array, env: Env) -> Array:
    """The density, with a row for each distance."""
    shape = len(_RUNGS), len(t)
    rows = np.tile(np.arange(len(t)), len(_RUNGS))
    time = Time(t[rows], np.broadcast_to(gaps, shape).ravel())
    return kernel.values("pdf", time, env.take(rows)).reshape(shape)


def _deep_limit(kernel: Kernel, t: Array, env: Env, noise: Any) -> tuple[Array, Array]:
    """From times that only mpmath can hold."""
    slack = SAME_TIME * env.xp.eps
    with mp.workprec((mp.prec if env.xp.precise else 53) + _DEEP_BITS):
        t, env = PRECISE.array(t), env.using(PRECISE)
        for point in kernel.breakpoints(env):
            t = np.where(abs(t - point) <= point * slack, point, t)
        gaps = PRECISE.exp(PRECISE.array(_RUNGS) * -_DEEP_STRIDE)
        return _limit(_readings(kernel, t, gaps, env), noise * slack, True, PRECISE)


def _limit(readings: Array, noise: Any, alike: bool, xp: Arithmetic) -> tuple[Array, Array]:
    """Where the readings tend, and a relative error, which is infinite if they follow no law."""
    last, steps = readings[-1], np.diff(readings, axis=0)
    settled = (abs(steps[1:]) <= last * noise).all(axis=0) & (last < np.inf)
    settled |= (last == 0) | ((last == np.inf) & (readings[0] < readings[1]))
    settled |= (readings == np.inf).all(axis=0)
    if settled.all():
        return last, np.zeros(len(last))
    way = _trend(xp.log(readings), noise, alike)
    # Equal steps are those of a log.
    straight = (abs(np.diff(steps, axis=0)) <= last * noise).all(axis=0)
    way[straight & (steps[-1] * np.sqrt(PROMISE) > last * noise)] = 1
    limits, errors = _extrapolated(readings, steps, noise, xp)
    limits = np.where(way == 0, limits, np.where(way > 0, xp.full(1, np.inf), xp.full(1, 0)))
    return np.where(settled, last, limits), np.where(settled | (way != 0), 0, errors)


def _trend(logs: Array, noise: Any, alike: bool) -> Array:
    """1 where the logs rise without bound, -1 where they fall so, and 0 if neither is plain."""
    slopes = np.diff(logs, axis=0)
    bends = np.diff(slopes, axis=0)
    way = np.where(slopes[-1] > 0, 1, -1)
    steady = (slopes * way > noise).all(axis=0)
    # Each three readings fix the two powers in ``t**a * log(t)**b``.
    own = np.diff(np.log(_RUNGS), axis=0)
    powers = slopes[1:] - bends * (own[1:] / np.diff(own, axis=0))
    is_power = abs(powers[1] - powers[0]) < _SAME_POWER * powers[1] * way
    is_log = (abs(powers) <= np.maximum(noise, CLOSED_FORM_PROMISE)).all(axis=0)
    fades = abs(bends[1]) <= _FADING * abs(bends[0]) + noise
    quickens = (bends * way > noise).all(axis=0) & (abs(bends[1]) >= _FADING * abs(bends[0]))
    vanishes = (logs[-1] - logs[0] < _VANISHED) & (2 * slopes[-1] < slopes[0]) & alike
    return np.where(steady & (((is_power | is_log) & fades) | quickens | vanishes), way, 0)


def _extrapolated(readings: Array, steps: Array, noise: Any, xp: Arithmetic) -> tuple[Array, Array]:
    """Sum the steps that are left as a geometric series, which is Aitken's method."""
    last, ratios = readings[-1], xp.divide(steps[1:], steps[:-1])
    rough, fine = readings[2:] + xp.divide(steps[1:] * ratios, 1 - ratios)
    ratio = abs(ratios[1])
    doubt = xp.divide(abs(fine - rough) * ratio + last * (xp.eps * SAME_TIME), (1 - ratio) ** 2)
    errors = np.where((ratio < 1) & (fine > 0), xp.divide(doubt, fine).astype(float), np.inf)
    # A last step that is lost in the noise has no ratio.
    arrived = (abs(steps[-1]) <= last * noise) & (2 * abs(steps[-1]) <= abs(steps[-2]))
    return np.where(arrived, last, fine), np.where(arrived, 0, np.nan_to_num(errors, nan=np.inf))
