"""``sf``, ``cdf`` and ``pdf`` at any times, with an estimate of the rounding error of each."""

import numpy as np

from relsym.numeric.arithmetic import EPS, FLOAT, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, spread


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
        for start in [xp.full(1, 0), *kernel.breakpoints(env)]:
            unknown = (Time(t).since(start, xp).base == 0) & (
                xp.isnan(values) | (kernel.nested_quadratures > 0)
            )
            if unknown.any():
                values[unknown] = _density_after(kernel, t[unknown], env.take(unknown))
    values = np.where(values < 0, xp.full(1, 0), values)
    if which != "pdf":
        values = np.where(values > 1, xp.full(1, 1), values)
    if xp.precise or not kernel.has_digits:
        return values, np.zeros(size)
    return values, _rounding(kernel, which, t, values, env) * usual


def _density_after(kernel: Kernel, t: Array, env: Env) -> Array:
    """The limit from the right, where the formula itself is zero times infinity."""
    xp = env.xp
    scales = kernel.scales(env.using(FLOAT))
    scale = xp.array(np.exp(scales[0, 0]) if len(scales) else 1.0)
    tiny = xp.full(1, 1e-60) * (xp.eps**4 if xp.precise else 1)
    if kernel.nested_quadratures:
        # The times of a group with no closed form are rounded, and cannot come as close.
        tiny = np.where(t > 0, xp.full(1, 1e-6), tiny)
    near, nearer = (
        kernel.values("pdf", Time(t, spread(scale * step, len(t))), env) for step in (tiny, tiny**2)
    )
    return np.where(nearer > 2 * near, xp.full(1, np.inf), np.where(2 * nearer < near, 0, nearer))


def _rounding(
    kernel: Kernel, which: DistributionFunction, t: Array, values: Array, env: Env
) -> Array:
    """The error from rounding the time and parameters: large in a steep tail or by a breakpoint."""
    scaled = values * t if which == "pdf" else values
    seen = (scaled > 1e-295) & (scaled < np.inf)
    minus_log = np.where(seen, abs(np.log(scaled)), 0)
    errors = np.where(seen, kernel.rounding(minus_log, env) * EPS, 0)
    near = np.zeros(len(t), dtype=bool)
    for point in kernel.breakpoints(env):
        gap = abs(t - point)
        near |= (gap < point * (1 + minus_log) * 1e-3) & (
            (gap > 0) | (kernel.nested_quadratures == 0)
        )
    if near.any():
        # There the time since the breakpoint has few digits, so try what they are worth.
        here = values[near]
        for nudge in (-16 * EPS, 16 * EPS):
            moved = kernel.values(which, Time(t[near] * (1 + nudge)), env.take(near))
            change = abs(moved - here) / np.maximum(moved, here)
            errors[near] += np.nan_to_num(change) / 8
    return errors
