"""Fractiles at jumps, on flat parts of the reliability, and past the range of floats."""

import math

import mpmath
import pytest
import scipy.stats as st
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym import t
from tests.support.systems import W, close

pytestmark = pytest.mark.usefixtures("as_printed")


def LN(mu, sigma):
    return rs.LogNormal(mu=mu, sigma=sigma)


def C(reliability):
    return rs.Custom(reliability=reliability)


def at(time):
    return rs.Fixed(reliability=0).delayed(time)


def test_a_fractile_past_the_floats_is_said_to_be():
    for call in (W(0.001).isf, W(0.001).ppf, rs.Gamma(shape=1e-9, rate=1).ppf):
        with pytest.warns(rs.AccuracyWarning, match="past the range of floats"):
            call(0.01)


def test_a_level_at_the_foot_of_a_jump():
    assert rs.Mixture([at(i + 1) for i in range(300)]).ppf(0.5) == 150
    levels = [0.3, 0.30000000000000004, 0.29999999999999993, 0.7, 0.75]
    assert rs.Mixture([at(i + 1) for i in range(10)]).ppf(levels).tolist() == [3, 4, 3, 7, 8]


def test_a_level_between_two_supports():
    unit = C(sp.Piecewise((1 - t, t < 1), (0, True)))
    three = rs.Mixture([unit, unit.delayed(5), unit.delayed(7)])
    assert three.ppf([Q(1, 3), Q(2, 3), Q(1, 2)]) == close([1, 6, 5.5], 1e-10)
    assert rs.Mixture([rs.from_scipy(st.uniform(start, 1)) for start in (0, 5)]).ppf(0.5) == 1


def test_a_level_between_two_distant_modes():
    assert rs.Mixture([LN(sp.log(m), 0.3) for m in (10, 10**4)]).ppf(0.5) == close(10**2.5, 1e-10)
    floats = rs.Mixture([rs.from_scipy(st.lognorm(0.3, scale=m)) for m in (10, 1e4)])
    with pytest.warns(rs.AccuracyWarning, match="relative error is unknown"):
        floats.ppf(0.5)


def test_a_level_that_is_missed_by_1e_40_at_a_breakpoint_is_not_met_there():
    """After t = 1 the reliability is (1 + exp(-90 t) - F(t))/2, where F(t) is about t**2 / 1e90."""
    modes = [rs.Exponential(rate=90), rs.Weibull(shape=2, scale=10**45)]
    system = rs.parallel(rs.Uniform(low=0, high=1), rs.Mixture(modes))
    root = mpmath.findroot(lambda u: 90 * u + 2 * mpmath.log(u) - 90 * mpmath.log(10), 2)
    assert system.median() == pytest.approx(float(root), rel=1e-10)


@pytest.mark.parametrize(("sigma", "late"), [(0.3, 1e5), (0.2, 1e3)])
def test_a_level_between_two_modes_of_any_width_and_distance(sigma, late):
    """By symmetry in log t, the median is the geometric mean of the two scales."""
    exact = rs.Mixture([rs.LogNormal(mu=sp.log(int(m)), sigma=sigma) for m in (10, late)])
    assert exact.ppf(0.5) == close(math.sqrt(10 * late), 1e-10)
    modes = [st.lognorm(sigma, scale=m) for m in (10, late)]
    floats = rs.Mixture([rs.from_scipy(mode) for mode in modes])
    with pytest.warns(rs.AccuracyWarning, match="relative error is unknown"):
        floats.ppf(0.5)
    assert floats.ppf([0.45, 0.55]) == close([modes[0].ppf(0.9), modes[1].ppf(0.1)], 1e-10)
