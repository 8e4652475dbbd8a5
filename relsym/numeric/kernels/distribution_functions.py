"""Evaluate a kernel at any times, with error estimates, for the numeric calls of a lifetime.

The functions are ``sf``, ``cdf``, ``pdf``, their logs, the hazard and the mean
residual life. Where a density is zero times infinity, its right-hand limit is extrapolated from
four times evenly spaced in the log of the distance. A limit is given only if those readings follow
a power, a log, or a constant plus a decaying power (Aitken's method).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.accuracy import CLOSED_FORM_PROMISE, PROMISE, USELESS, check_accuracy
from relsym.numeric.arithmetic import (
    EPS,
    FLOAT,
    PRECISE,
    SAME_TIME,
    SMALLEST_PROMISED,
    Arithmetic,
    Array,
)
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.kernels.binomial import BinomialKernel
from relsym.numeric.kernels.families import Constant, Leaves
from relsym.numeric.kernels.program import Program
from relsym.numeric.kernels.transforms import (
    AcceleratedKernel,
    Delay,
    KnownMean,
    MixtureKernel,
    ProportionalHazards,
    SubstitutedKernel,
)
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.precision import mp
from relsym.numeric.tails.log_tails import STEEP, precise_hazard
from relsym.numeric.tails.residual_life import (
    hazard_beyond,
    mean_left,
    mean_left_beyond,
    overflowed,
    refuse_overflow,
)
from relsym.numeric.tails.rules import far_hazard, log_of, require_known

_READINGS = np.arange(1, 5)[:, None]

_STRIDE, _CLOSER_POWER, _EARLIEST = 69.0, 2, -690.0
"""The step in log time, from the first scale down; in mpmath it grows by the log of this power of
the rounding unit. Empirical. And the log of the least time for floats."""

_ROUNDED_SHARES, _ROUNDED_UNIT = np.exp2(-16.0 - 6 * _READINGS), 2.0**-7
"""A group with no closed form rounds its times, so after a breakpoint the distances are powers of
two: these shares of the first scale, or of this share of the time if that is more."""

_DEEP_STRIDE, _DEEP_BITS = 1e15, 120
"""A step that leaves only the leading power of a sum, and the extra bits that it takes."""

_UNCANCELLED = (
    Leaves,
    Constant,
    Program,
    SubstitutedKernel,
    AcceleratedKernel,
    Delay,
    KnownMean,
    MixtureKernel,
    ProportionalHazards,
    BinomialKernel,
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
        stride = np.clip((first - _EARLIEST) / len(_READINGS), 1, _STRIDE)
    gaps = xp.exp(first - xp.array(_READINGS) * stride)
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
    shape = len(_READINGS), len(t)
    rows = np.tile(np.arange(len(t)), len(_READINGS))
    time = Time(t[rows], np.broadcast_to(gaps, shape).ravel())
    return kernel.values("pdf", time, env.take(rows)).reshape(shape)


def _deep_limit(kernel: Kernel, t: Array, env: Env, noise: Any) -> tuple[Array, Array]:
    """The limit from times that only mpmath can represent."""
    slack = SAME_TIME * env.xp.eps
    with mp.workprec((mp.prec if env.xp.precise else 53) + _DEEP_BITS):
        t, env = PRECISE.array(t), env.using(PRECISE)
        for point in kernel.neighbours(t, env):
            t = np.where(abs(t - point) <= point * slack, point, t)
        gaps = PRECISE.exp(PRECISE.array(_READINGS) * -_DEEP_STRIDE)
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
    log_steps = np.diff(np.log(_READINGS), axis=0)
    powers = slopes[1:] - bends * (log_steps[1:] / np.diff(log_steps, axis=0))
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


_LEAST_JUDGED = 1e-295
"""Smaller values get no estimate of their error; the promise ends at 1e-290."""

_TINY_TIME, _UNDERFLOW_ERROR = 1e-15, 1
"""Before this time, a density that is promised can have a factor that underflows."""

_NEAR = 1e-3
"""Within this share of a breakpoint, a rounding of the time grows a thousandfold in the gap."""

_NUDGE, _NUDGE_DIVISOR = 16 * EPS, 8
"""The time is moved this much each way; each change over the divisor is an error. Empirical."""


def evaluate(
    kernel: Kernel, which: DistributionFunction, env: Env, size: int
) -> tuple[Array, Array]:
    """One distribution function at the times in the column ``"t"``."""
    xp, t = env.xp, spread(env.columns["t"], size)
    usual = t >= 0
    values: Array
    if usual.all():
        values = kernel.values(which, Time(t), env)
    else:
        values = np.where(t < 0, xp.full(1, which == "sf"), xp.full(1, np.nan))
        if usual.any():
            values[usual] = kernel.values(which, Time(t[usual]), env.take(usual))
    if which == "pdf":
        for start in [xp.full(1, 0), *kernel.neighbours(t, env)]:
            unknown = Time(t).since(start, xp).base == 0
            unknown &= xp.isnan(values) | (kernel.nested_quadratures > 0)
            if unknown.any():
                values[unknown] = density_after(kernel, t[unknown], env.take(unknown))
    values = np.where(values < 0, xp.full(1, 0), values)
    if which != "pdf":
        values = np.where(values > 1, xp.full(1, 1), values)
    if xp.precise or not kernel.has_digits:
        return values, np.zeros(size)
    return values, np.where(usual, _rounding(kernel, which, t, values, env), 0)


def _rounding(
    kernel: Kernel, which: DistributionFunction, t: Array, values: Array, env: Env
) -> Array:
    """The error from rounding the time and parameters: large in a steep tail or by a breakpoint."""
    scaled = values * t if which == "pdf" else values
    seen = (scaled > _LEAST_JUDGED) & (scaled < np.inf)
    minus_log = np.where(seen, abs(np.log(scaled)), 0)
    errors = np.where(seen, kernel.rounding(minus_log, env) * EPS, 0)
    if which == "pdf" and not kernel.nested_quadratures and t.min() < _TINY_TIME:
        errors[(scaled <= _LEAST_JUDGED) & (t < _TINY_TIME) & (t > 0)] = _UNDERFLOW_ERROR
    near = np.zeros(len(t), dtype=bool)
    for point in kernel.neighbours(t, env):
        gap = abs(t - point)
        counts = (gap > 0) | (kernel.nested_quadratures == 0)
        near |= (gap < point * (1 + minus_log) * _NEAR) & counts
    if near.any():
        # There the time since the breakpoint has few digits, so measure the effect of rounding.
        here = values[near]
        for nudge in (-_NUDGE, _NUDGE):
            moved = kernel.values(which, Time(t[near] * (1 + nudge)), env.take(near))
            change = abs(moved - here) / np.maximum(moved, here)
            errors[near] += np.nan_to_num(change) / _NUDGE_DIVISOR
    return errors


def beside_breakpoints(kernel: Kernel, t: Array, env: Env) -> Array:
    """The times whose distance from a breakpoint has few digits."""
    near = np.full(len(t), False)
    for point in kernel.neighbours(t, env.only(kernel.symbols)):
        near |= (t != point) & (abs(t - point) < point * _NEAR)
    return near


def _is_sensitive(kernel: Kernel, t: Array, env: Env) -> Array:
    """Where rounding the time may show in a far tail, as it does all over a narrow lifetime."""
    narrow = kernel.rounding(np.zeros(len(t)), env) * _NEAR > 1
    return beside_breakpoints(kernel, t, env) | narrow


def sensitivity(
    function: Callable[[Time, Env], Array], t: Array, values: Array, rows: Array, env: Env
) -> Array:
    """The relative change that a rounding of the time can make, at some of the rows."""
    errors = np.zeros(values.shape)
    if not env.xp.precise and rows.any():
        moved = function(Time(t[rows] * (1 + _NUDGE)), env.take(rows))
        change = abs(moved - values[..., rows]) / np.maximum(abs(moved), SMALLEST_PROMISED)
        errors[..., rows] = np.where(np.isfinite(change), change, 0) / _NUDGE_DIVISOR
    return errors


def log_function(
    kernel: Kernel, which: DistributionFunction, env: Env, size: int
) -> tuple[Array, Array]:
    """The log of a function at the times in the column ``"t"``, and its relative error."""
    xp, t = env.xp, spread(env.columns["t"], size)
    values, errors = evaluate(kernel, which, env, size)
    logs = xp.log(values)
    errors = errors / np.maximum(abs(logs.astype(float)), np.log(2))
    if which != "pdf" and (high := values > 0.5).any():
        other: DistributionFunction = "cdf" if which == "sf" else "sf"
        rest, errors[high] = evaluate(kernel, other, env.take(high), int(high.sum()))
        logs[high] = xp.log1p(-rest) + 0  # the sum has no negative zero
    least = SMALLEST_PROMISED if kernel.has_digits else STEEP
    # At time 0 a density is a limit, which ``evaluate`` has taken.
    if not xp.precise and (lost := (values < least) & (t > 0 if which == "pdf" else t >= 0)).any():

        def far(time: Time, local: Env) -> Array:
            return log_of(kernel, which, time, local)

        logs[lost] = require_known(far(Time(t[lost]), env.take(lost)))
        if kernel.has_digits:
            errors += sensitivity(far, t, logs, lost & _is_sensitive(kernel, t, env), env)
    if xp.precise and which == "sf":
        refuse_overflow(overflowed(kernel, t, logs == -np.inf, env), t)
    return logs, errors


def hazard(kernel: Kernel, env: Env, size: int) -> tuple[Array, Array]:
    xp, t = env.xp, spread(env.columns["t"], size)
    sf, errors = evaluate(kernel, "sf", env, size)
    hazards, far = xp.full(size, 0), (sf < STEEP) & (t > 0)
    if (near := ~far).any():
        pdf, more = evaluate(kernel, "pdf", env.take(near), int(near.sum()))
        hazards[near], errors[near] = xp.divide(pdf, sf[near]), errors[near] + more
    if far.any() and xp.precise:
        hazards[far] = precise_hazard(kernel, Time(t[far]), env.take(far))
        refuse_overflow(overflowed(kernel, t, sf == 0, env), t)
    elif far.any():
        hazards[far], logs = far_hazard(kernel, Time(t[far]), env.take(far))
        require_known(np.where(logs > -np.inf, hazards[far], logs))
        errors[far] = 0
        hazards[far] = np.where(logs > -np.inf, hazards[far], np.nan)
        if (beyond := overflowed(kernel, t, far & np.isnan(hazards), env)).any():
            hazards[beyond] = hazard_beyond(kernel, t[beyond], env.take(beyond))
        if kernel.has_digits:
            rows = far & _is_sensitive(kernel, t, env)
            errors += sensitivity(lambda x, e: far_hazard(kernel, x, e)[0], t, hazards, rows, env)
    return hazards, errors


def mean_residual_life(kernel: Kernel, env: Env, size: int) -> tuple[Array, Array]:
    xp, t = env.xp, spread(env.columns["t"], size)
    result, errors = xp.full(size, np.nan), np.zeros(size)
    if (before := t < 0).any():
        local = env.take(before).only(kernel.symbols)
        result[before] = kernel.mean(local, int(before.sum()) if local.varies else 1) - t[before]
    if (rows := t >= 0).any():
        result[rows] = mean_left(kernel, t[rows], env.take(rows))
        if (beyond := overflowed(kernel, t, xp.isnan(result), env)).any():
            refuse_overflow(beyond & xp.precise, t)
            result[beyond] = mean_left_beyond(kernel, t[beyond], env.take(beyond))
    if kernel.has_digits and not xp.precise:
        near = beside_breakpoints(kernel, t, env)
        errors = sensitivity(lambda x, e: mean_left(kernel, x.base, e), t, result, near, env)
    return result, errors
