"""Standby groups by quadrature, of units that are singular, cancel or oscillate."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym import t
from tests.support.systems import E, close

pytestmark = pytest.mark.usefixtures("as_printed")


def C(reliability):
    return rs.Custom(reliability=reliability)


def powered(x, factor):
    return x.improve(rs.Reduction(factor, of="hazard"))


@pytest.mark.parametrize("factor", [0.05, 0.01, 0.001])
def test_a_singular_end_is_not_also_a_jump(factor):
    unit = powered(C(sp.Piecewise((sp.cos(sp.pi * t / 4), t < 2), (0, True))), factor)
    pair = rs.standby(unit, E(1), dormancy=0.5)
    assert pair.sf(3) + pair.cdf(3) == close(1, 1e-10)


UNIFORM = sp.Piecewise((1 - t / 2, t < 2), (0, True))


@pytest.mark.parametrize("factor", [0.05, 0.002])
def test_a_small_hazard_factor_on_a_standby_group(factor):
    # The sum of two gamma lives of the shapes 1/2 and 3/2 has the reliability (1 + t) exp(-t).
    group = rs.standby(rs.Gamma(shape=0.5, rate=1), rs.Gamma(shape=1.5, rate=1))
    mean = mp.exp(factor) * mp.gammainc(1 + factor, factor) / mp.mpf(factor) ** (1 + factor)
    assert rs.mref(group, E(float(1 / mean)), of="hazard") == close(factor, 1e-10)


def test_a_small_hazard_factor_on_a_finite_support_in_a_group():
    group = rs.standby(C(UNIFORM).named("a"), E(1), dormancy=0.5)
    # The spare adds exp(-X/2), and X = 2 (1 - u**20).
    mean = 2 / 1.05 + mp.quad(lambda u: mp.exp(u**20 - 1), [0, 0.8, 1])
    assert rs.mref(group, E(float(1 / mean)), reduce="a", of="hazard") == close(0.05, 1e-9)
    assert np.isnan(rs.mref(group, E(0.01), reduce="a", of="hazard"))


def test_a_formula_that_cancels_twice_in_a_standby_group():
    unit = C(1 - (1 - (1 + t + t**2 / 2) * sp.exp(-t)) ** Q(3, 2))

    def integrand(x):
        first, second = (mp.gammainc(3, 0, u, regularized=True) for u in (x, 0.01 - x))
        return 0.75 * mp.sqrt(first) * x**2 * mp.exp(-x) * second**1.5 * 1e28

    exact = float(mp.quad(integrand, [0, 0.01])) / 1e28
    assert rs.standby(unit, unit).cdf(0.01) == close(exact, 1e-10)


def test_a_hazard_that_oscillates_in_a_standby_group():
    unit = rs.Custom(hazard=1 + sp.sin(10 * t))
    x, weights = np.polynomial.legendre.leggauss(200)

    def sf(u):
        return np.exp((np.cos(10 * u) - 1) / 10 - u)

    median = rs.standby(unit, unit).isf(0.5)
    x = (x + 1) * median / 2
    later = weights @ ((1 + np.sin(10 * x)) * sf(x) * sf(median - x)) * median / 2
    assert sf(median) + later == close(0.5, 1e-10)
