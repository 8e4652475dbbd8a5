"""The built-in laws of failure, whose last argument is the time, and the means of the deviates.

The unavailability of a unit whose failure stays hidden until the next of its periodic tests.

At the very time of a test, the value is that from just before it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr, S

from relsym.distributions.exponential import Exponential
from relsym.distributions.fixed import Fixed
from relsym.distributions.weibull import Weibull
from relsym.errors import InputError
from relsym.faulttree.open_psa.values import (
    UNARY,
    Value,
    chosen,
    clock_speed,
    compared,
    maintenance_of,
    power,
    require,
    rough,
)
from relsym.numeric.evaluation.constants import number
from relsym.numeric.inputs import binary_fraction
from relsym.numeric.precision import mp
from relsym.systems.mixture import Mixture

_BITS, _APART = 700, 2.0**-170
"""Eigenvalues are moved this far apart, so that one formula also serves where they coincide."""

_exp = UNARY["exp"]

# --- Periodic tests


def _periodic(
    rate: Expr,
    interval: Expr,
    first: Expr,
    time: Expr,
    down: Callable[[Expr, Expr], Expr],
    **more: Expr,
) -> Value:
    """``down`` takes the whole periods since the first test, and the time since the last.

    ``more`` has the other parameters of its ``PeriodicallyTestedUnit``.
    """
    require("nonnegative", failure_rate=rate, time_of_the_first_test=first, time=time)
    require("positive", time_between_tests=interval)
    before = 1 - _exp(-rate * time)
    if (early := compared(sp.Le, time, first)) is sp.true:
        return Value(before)
    periods = UNARY["ceil"]((time - first) / interval) - 1
    later = down(periods, time - first - periods * interval)
    process = maintenance_of(time, failure_rate=rate, interval=interval, first=first, **more)
    return Value(chosen([(before, early)], later), repaired=True, maintenance=process)


def _require_constants(*values: Expr) -> None:
    if not all(x.is_number for x in values):
        raise InputError("only its last argument may depend on the time")


def _repaired(rate: Expr, repair: Expr, age: Expr) -> Expr:
    """The chance that a repair has ended within some time, and the unit has not failed again."""
    if rough(repair - rate) == 0:
        return rate * age * _exp(-rate * age)
    return repair * (_exp(-rate * age) - _exp(-repair * age)) / (repair - rate)


def _to_the(ratio: Expr, periods: Expr) -> Expr:
    if (size := rough(ratio)) == 0:
        return chosen([(S.One, compared(sp.Le, periods, S.Half))], S.Zero)
    sign = 1 if size > 0 else 1 - 2 * periods + 4 * UNARY["floor"](periods / 2)
    return sign * power(ratio if size > 0 else -ratio, periods)


def instant_repair(rate: Expr, interval: Expr, first: Expr, time: Expr) -> Value:
    _require_constants(rate, interval, first)
    return _periodic(rate, interval, first, time, lambda _, since: 1 - _exp(-rate * since))


def instant_test(rate: Expr, repair: Expr, interval: Expr, first: Expr, time: Expr) -> Value:
    _require_constants(rate, repair, interval, first)
    require("nonnegative", repair_rate=repair)

    def worse(age: Expr) -> Expr:
        """How much likelier it is to be down at this age, if the last test found it so."""
        return _exp(-rate * age) - _repaired(rate, repair, age)

    def down(periods: Expr, since: Expr) -> Expr:
        if rough(rate) == 0:
            return S.Zero
        # The chance that a test finds it down tends to a limit, as a geometric series.
        limit = (1 - _exp(-rate * interval)) / (1 - worse(interval))
        found = limit + (1 - _exp(-rate * first) - limit) * _to_the(worse(interval), periods)
        return 1 - _exp(-rate * since) + found * worse(since)

    return _periodic(rate, interval, first, time, down, repair_rate=repair)


def complete(*arguments: Expr) -> Value:
    """A test takes time, may cause a failure and may miss one. A restart never fails."""
    rate, in_test, repair, interval, first, caused, length, serves, found, _, time = arguments
    _require_constants(*arguments[:-1])
    require("nonnegative", repair_rate=repair, failure_rate_in_a_test=in_test, length=length)
    require("nonnegative", time_between_tests_less_their_length=interval - length)
    require("probability", probability_of_failing_by_a_test=caused, coverage=found)
    if serves not in (0, 1):
        raise InputError("the availability during a test must be 0 or 1")

    def passed(age: Expr) -> Expr:
        return (1 - caused) * _exp(-in_test * age)

    repaired = partial(_repaired, rate, repair)

    def after_test(up: Expr, in_repair: Expr) -> tuple[Expr, Expr]:
        failed = 1 - in_repair - up * passed(length)
        return (
            up * passed(length) + in_repair * repaired(length),
            in_repair * _exp(-repair * length) + found * failed,
        )

    def later(age: Expr, up: Expr, in_repair: Expr) -> tuple[Expr, Expr]:
        return up * _exp(-rate * age) + in_repair * repaired(age), in_repair * _exp(-repair * age)

    def down(periods: Expr, since: Expr) -> Expr:
        corners = [(S.One, S.Zero), (S.Zero, S.One), (S.Zero, S.Zero)]
        rows = [later(interval - length, *after_test(*corner)) for corner in corners]
        up, in_repair = _after_periods(rows, _exp(-rate * first), periods)
        testing = in_repair * repaired(since) + (up * passed(since) if serves else 0)
        # It is linear in the state, so each function of the periods is written only once.
        by_up, by_in_repair, by_none = (later(since - length, *after_test(*c))[0] for c in corners)
        running = by_none + up * (by_up - by_none) + in_repair * (by_in_repair - by_none)
        return chosen([(1 - testing, compared(sp.Le, since, length))], 1 - running)

    test = {"duration": length, "failure_rate_in_test": in_test, "failure_by_test": caused}
    test |= {"coverage": found, "available_in_test": serves}
    return _periodic(rate, interval, first, time, down, repair_rate=repair, **test)


def _after_periods(rows: list[tuple[Expr, Expr]], up: Expr, periods: Expr) -> list[Expr]:
    """The chances of working and of being in repair, by Sylvester's formula for a matrix power.

    ``rows`` has those two a period after it works, is in repair, or has failed unseen.
    """

    def fraction(x: Any) -> Expr:
        return binary_fraction(mp.mpf(x)._mpf_) if abs(x) > _APART**3 else S.Zero

    with mp.workprec(_BITS):
        (a, b), (c, d), (e, f) = [map(number, row) for row in rows]
        a, b, c, d = a - e, b - f, c - e, d - f
        states = [(number(up), mp.zero)]
        for _ in range(2):
            x, y = states[-1]
            states.append((a * x + c * y + e, b * x + d * y + f))
        gap = mp.sqrt((a - d) ** 2 + 4 * b * c)
        gap = gap if abs(gap) > _APART else mp.mpf(_APART)
        roots = [mp.one, *((a + d + sign * gap) / 2 - 2 * _APART for sign in (1, -1))]
        sums = [S.Zero, S.Zero]
        for i, root in enumerate(roots):
            p, q = roots[:i] + roots[i + 1 :]
            size, angle = _to_the(fraction(abs(root)), periods), fraction(mp.arg(root)) * periods
            for j, (x0, x1, x2) in enumerate(zip(*states, strict=True)):
                weight = (x2 - (p + q) * x1 + p * q * x0) / ((root - p) * (root - q))
                real, imaginary = fraction(mp.re(weight)), fraction(mp.im(weight))
                sums[j] += size * (real * sp.cos(angle) - imaginary * sp.sin(angle))
    return sums


# --- The other built-ins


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
