"""The built-in laws of failure, whose last argument is the time, and the means of the deviates."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import sympy as sp
from sympy import Expr, S

from relsym.formats.open_psa.periodic import complete, instant_repair, instant_test
from relsym.formats.open_psa.values import (
    UNARY,
    Value,
    chosen,
    clock_speed,
    compared,
    maintenance_of,
    power,
    require,
)
from relsym.models.distributions.exponential import Exponential
from relsym.models.distributions.fixed import Fixed
from relsym.models.distributions.weibull import Weibull
from relsym.models.structures.mixture import Mixture

_exp = UNARY["exp"]


def _exponential(rate: Expr, time: Expr) -> Value:
    require("nonnegative", failure_rate=rate, time=time)
    law = Exponential(rate=rate * speed) if (speed := clock_speed(time, rate)) else None
    return Value(1 - _exp(-rate * time), law)


def _repairable(demand: Expr, rate: Expr, repair: Expr, time: Expr) -> Value:
    require("probability", probability_of_failure_on_demand=demand)
    require("nonnegative", failure_rate=rate, repair_rate=repair, time=time)
    if repair == 0:
        running = _exponential(rate, time)
        if (law := running.law) and demand != 0:
            modes = [Fixed(reliability=0), law]
            law = Mixture(modes, [demand, 1 - demand]) if demand.is_number else None
        return Value(demand + (1 - demand) * running.expr, law)
    left = _exp(-(rate + repair) * time)
    failed = rate / (rate + repair) * (1 - left) + demand * left
    process = maintenance_of(time, failure_on_demand=demand, failure_rate=rate, repair_rate=repair)
    return Value(failed, repaired=True, maintenance=process)


def _weibull(scale: Expr, shape: Expr, shift: Expr, time: Expr) -> Value:
    require("positive", scale=scale, shape=shape)
    require("nonnegative", time_shift=shift, time=time)
    law = None
    if speed := clock_speed(time, scale, shape, shift):
        law = Weibull(shape=shape, scale=scale / speed).delayed(shift / speed)
    if (early := compared(sp.Le, time, shift)) is sp.true:
        return Value(S.Zero)
    failed = 1 - _exp(-power((time - shift) / scale, shape))
    return Value(failed if shift == 0 else chosen([(S.Zero, early)], failed), law)


def _uniform(low: Expr, high: Expr) -> Value:
    require("nonnegative", upper_bound_less_the_lower=high - low)
    return Value((low + high) / 2)


def _normal(mean: Expr, deviation: Expr) -> Value:
    require("nonnegative", standard_deviation=deviation)
    return Value(mean)


def _lognormal(mean: Expr, error_factor: Expr, level: Expr) -> Value:
    require("positive", mean=mean, confidence_level=level, complement_of_the_level=1 - level)
    require("nonnegative", error_factor_less_1=error_factor - 1)
    return Value(mean)


def _lognormal_by_logarithm(mu: Expr, sigma: Expr) -> Value:
    require("nonnegative", standard_deviation=sigma)
    return Value(_exp(mu + sigma**2 / 2))


def _gamma(shape: Expr, scale: Expr) -> Value:
    require("positive", shape=shape, scale=scale)
    return Value(shape * scale)


def _beta(a: Expr, b: Expr) -> Value:
    require("positive", first_shape=a, second_shape=b)
    return Value(a / (a + b))


def histogram(bounds: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """Each value counts by the width of its bin."""
    widths = [b - a for a, b in pairwise(bounds)]
    for width in widths:
        require("positive", width_of_each_bin=width)
    return sp.Add(*[w * x for w, x in zip(widths, values, strict=True)]) / sp.Add(*widths)


BUILT_INS: dict[str, dict[int, Callable[..., Value]]] = {
    "exponential": {2: _exponential, 4: _repairable},
    "glm": {4: _repairable},
    "weibull": {4: _weibull},
    "periodic-test": {4: instant_repair, 5: instant_test, 11: complete},
    "uniform-deviate": {2: _uniform},
    "normal-deviate": {2: _normal},
    "lognormal-deviate": {2: _lognormal_by_logarithm, 3: _lognormal},
    "gamma-deviate": {2: _gamma},
    "beta-deviate": {2: _beta},
}
"""By tag, and by the number of arguments."""
