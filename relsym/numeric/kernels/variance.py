"""The variance and standard deviation of a kernel, without cancellation.

A broad lifetime takes the difference of its moments. A narrow one is integrated about its mean.
"""

from functools import singledispatch

import numpy as np
import sympy as sp

from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import FLOAT, Array
from relsym.numeric.kernels.base import Kernel, at_once, chunks
from relsym.numeric.kernels.step_functions import StepFunction
from relsym.numeric.kernels.transforms import AcceleratedKernel, Delay, KnownMean, SubstitutedKernel
from relsym.numeric.points import Env, Time, columns, spread
from relsym.numeric.precision import mp
from relsym.numeric.quadrature import integrate

_UNIT, _EXTREME = sp.Dummy("unit"), 250
"""Time is counted in means if the log of the mean is past this, as its square nears the range."""

_LAST = np.finfo(float).max / 2

_BROAD = 1.25
"""A second moment of this many squared means loses under a digit to their difference."""

_FAIRLY_BROAD = 1.01
"""This loses two, which is all that can be spared. It serves where little else would."""

_SAME_CENTRE = 0.75
"""A mean that shares this part of its digits with a breakpoint is moved onto it. Empirical."""

_FLANK = 200
"""In mpmath a narrow lifetime gets cuts so many of its widths from the mean. Empirical."""

_ROUNDING = 4
"""Units of rounding by which a time near the mean may be off. Empirical."""


@singledispatch
def variance(kernel: Kernel, env: Env, size: int) -> tuple[Array, Array]:
    """The variances, and estimates of the relative errors that rounding leaves in them."""
    xp, env = env.xp, env.only(kernel.symbols)
    second, errors = kernel.moment(2, env.using(FLOAT), size), np.zeros(size)
    result = xp.full(size, np.inf)
    if len(rows := np.flatnonzero(second < np.inf)):
        mean = spread(kernel.mean(env.take(rows).using(FLOAT), len(rows)), len(rows))
        least = _FAIRLY_BROAD if kernel.sums_over_data else _BROAD
        broad = (second[rows] > least * mean**2) & (not xp.precise)
        result[rows[broad]] = (second[rows] - mean**2)[broad]
        for some in chunks(np.flatnonzero(~broad), at_once(kernel.steps_in_data)):
            narrow = rows[some]
            result[narrow], errors[narrow] = _about_mean(kernel, mean[some], env.take(narrow))
    return result, errors


def deviation(kernel: Kernel, env: Env, size: int) -> tuple[Array, Array]:
    """The root of the variance, which may be a float where the variance is not."""
    mean = spread(kernel.mean(env.using(FLOAT), size), size)
    if (extreme := (abs(np.log(mean)) > _EXTREME) & np.isfinite(np.log(mean))).any():
        # In a longer unit, a tail that is left at the end of the floats would seem to stop there.
        left = kernel.values("sf", Time(np.full(size, _LAST)), env.using(FLOAT))
        extreme &= (left == 0) | (mean < 1) | env.xp.precise
    if not extreme.any():
        values, errors = variance(kernel, env, size)
        return values**0.5, errors
    unit, scaled = env.xp.array(np.where(extreme, mean, 1)), AcceleratedKernel(kernel, _UNIT)
    values, errors = variance.dispatch(Kernel)(scaled, env.adding({_UNIT: unit}), size)
    return values**0.5 * unit, errors


def _about_mean(kernel: Kernel, mean: Array, env: Env) -> tuple[Array, Array]:
    """From the moments about a time near the mean: integrals of ``cdf`` below, and ``sf`` above."""
    xp, size, inner = env.xp, len(mean), env.asking(0.0, nested=True)
    centre, points = xp.array(mean), kernel.breakpoints(env)
    for point in kernel.neighbours(centre, env):
        centre = np.where(abs(centre - point) <= point * FLOAT.eps**_SAME_CENTRE, point, centre)
    scales = kernel.scales(env.using(FLOAT))
    if xp.precise and (reach := _FLANK * scales[:, 1].min(initial=1)) < 1:
        points = [*points, centre * (1 - reach), centre * (1 + reach)]
    steepness = int(-np.log2(scales[:, 1].min(initial=1)))  # the bits that a narrow rise costs
    cuts = columns([xp.full(1, 0), xp.full(1, np.inf), centre, *points], size)

    def area(order: int, late: bool) -> tuple[Array, Array]:
        def integrand(x: Time, rows: Array) -> Array:
            with mp.extraprec(steepness):
                tail = kernel.values("sf" if late else "cdf", x, inner.take(rows))
            gap = abs(x.base - centre[rows] + (0 if x.offset is None else x.offset))
            return tail if order == 1 else np.where(tail > 0, 2 * gap * tail, tail)

        ends = (np.maximum if late else np.minimum)(cuts, centre[:, None])
        areas, errors = integrate(integrand, ends, scales, inner)
        return areas, errors * areas.astype(float)

    (below, first), (above, second) = area(2, False), area(2, True)
    shift = area(1, True)[0] - area(1, False)[0]
    result = np.maximum(below + above - shift**2, xp.full(1, 0))
    rough = result.astype(float)
    reached = np.where(rough > 0, (first + second) / rough, 0)
    if xp.precise:
        return check_accuracy("the variance", result, reached), np.zeros(size)
    # A narrow lifetime far from 0 shows the rounding of its times and of its parameters.
    rounding = _ROUNDING * FLOAT.eps * (mean / np.sqrt(rough) + shift**2 / rough)
    return result, reached + np.where(rough > 0, rounding, 0)


variance.register(StepFunction, StepFunction.variance)


@variance.register(KnownMean)
@variance.register(Delay)
def _unchanged(kernel: Kernel, env: Env, size: int) -> tuple[Array, Array]:
    return variance(kernel.parts[0], env, size)


@variance.register
def _substituted(kernel: SubstitutedKernel, env: Env, size: int) -> tuple[Array, Array]:
    return variance(kernel.parts[0], kernel.inside(env), size)


@variance.register
def _clock(kernel: AcceleratedKernel, env: Env, size: int) -> tuple[Array, Array]:
    values, errors = variance(kernel.parts[0], env, size)
    return values / kernel._amount.at(env) ** 2, errors
