"""Hazard rates and residual lives where the reliability underflows, or even its log overflows."""

from math import exp, pi, sqrt

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")


def C(reliability):
    return rs.Custom(reliability=reliability)


@pytest.mark.parametrize(
    ("hazard", "mean"),
    [
        (2 * sp.exp(-(t**2)) / sp.sqrt(sp.pi) / (1 - sp.erf(t)), 1 / sqrt(pi)),
        (t ** Q(13, 10) * sp.exp(-t) / sp.uppergamma(Q(23, 10), t), 2.3),
        (2 * (sp.exp(-t) - sp.exp(-2 * t)) / (1 - (1 - sp.exp(-t)) ** 2), 1.5),
    ],
    ids=str,
)
def test_a_hazard_that_is_a_ratio_of_two_tails(hazard, mean):
    assert rs.Custom(hazard=hazard).mean() == close(mean, 1e-10)


@pytest.mark.parametrize("age", [170, 180, 300, 700])
def test_a_typed_gompertz_lives_on_under_a_huge_cumulative_hazard(age):
    unit, pace = C(sp.exp(1 - sp.exp(t))), exp(age)
    assert [unit.chf(age), unit.hf(age)] == close([pace - 1, pace])
    assert unit.mrl(age) == close(1 / pace, 1e-10)


@pytest.mark.parametrize("age", [170, 200, 300])
def test_a_typed_gompertz_can_be_aged_far_out(age):
    assert C(sp.exp(1 - sp.exp(t))).aged(age).sf(exp(-age)) == close(exp(-1), 1e-10)


@pytest.mark.parametrize("time", [30.0, 100.0, 1e5])
def test_a_typed_steep_weibull_lives_on(time):
    unit = C(sp.exp(-(t**50)))
    assert [unit.chf(time), unit.hf(time)] == close([time**50, 50 * time**49])


@pytest.mark.parametrize(("shape", "time"), [(2, 1e150), (2, 1e200), (3, 1e120)])
def test_a_hazard_stays_in_range_where_its_integral_does_not(shape, time):
    hazard = shape * time ** (shape - 1)
    assert W(shape).hf(time) == close(hazard)
    assert W(shape).mrl(time) == close(1 / hazard, 1e-10)


def test_a_tail_past_any_log_is_told_from_the_end_of_a_life():
    with pytest.raises(rs.AccuracyError, match="is not 0"):
        C(sp.exp(1 - sp.exp(t))).hf(3000)
    with pytest.raises(rs.AccuracyError, match="is not 0"):
        W(2).aged(1e200).sf(1)
    ended = C(sp.Piecewise((1 - t, t < 1), (0, True)))
    assert np.isnan([ended.hf(1), ended.hf(1e200), ended.mrl(2)]).all()


def test_a_unit_that_is_dead_from_the_start_ends_at_zero():
    assert rs.Empirical([0]).isf(0) == rs.Empirical([0, 0]).ppf(1) == 0
    assert rs.Empirical([0, 3]).isf([0, 0.5]).tolist() == [3, 0]


def test_an_overflow_that_rounded_exponents_cause_is_not_a_value():
    """The hazard is 9.4e38, as the quotient of two exponentials of 4e41 that differ by rounding."""
    late = rs.Weibull(shape=26.1220443879, scale=273.98995481).delayed(306.074250268)
    system = rs.series(late, rs.Gamma(shape=0.793142499904, scale=277.970919693))
    with pytest.raises(rs.AccuracyError):
        rs.evaluate(system.hazard(), {rs.t: 11014.38790841429})
    assert rs.evaluate(system.reliability(), {rs.t: 11014.38790841429}) == 0


def hot(x):
    return x.improve(rs.Hot())


@pytest.mark.parametrize(
    ("model", "hazard"),
    [
        (W(2, 10), lambda x: x / 50),
        (rs.standby(E(1), E(1)), lambda x: x / (1 + x)),
        (rs.series(hot(W(2, 10)), E(3)), lambda x: x / 50 + 3),
    ],
    ids=["unit", "cold pair", "series"],
)
def test_a_hazard_is_plotted_where_the_reliability_underflows(model, hazard):
    times = np.array([800.0, 5000.0])
    assert not model.sf(times).any()
    (line,) = rs.plot.curves(model, quantity="hazard", t=times).lines
    assert line.get_ydata() == close(hazard(times))


def test_a_hazard_at_infinity_is_its_limit():
    wear, tail = rs.Weibull(shape=2, scale=100), rs.Lomax(shape=2, scale=1)
    lasting = rs.parallel(wear, rs.Fixed(reliability=0.5))
    limits = [x.hazard(sp.oo) for x in (wear, tail, rs.Gamma(shape=2.5, rate=2), lasting)]
    assert limits == [sp.oo, 0, 2, 0]
    assert lasting.mean_residual_life(sp.oo) == sp.oo


def test_a_density_at_0_tells_unlike_parts_apart():
    parts = rs.Weibull(shape=1, scale=2), rs.Lomax(shape=3, scale=1)
    assert rs.series(*parts).density(0) == sp.Rational(7, 2)
