"""Equivalence factors of standby pairs with no closed form, against quadrature in mpmath."""

from fractions import Fraction

import mpmath as mp
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")


a, b, c, k = sp.symbols("a b c k", positive=True)


@pytest.mark.parametrize(("shape", "time"), [(2, 3), (0.5, 1), (3.5, 4)])
def test_the_factors_of_a_cold_weibull_pair_of_symbolic_shape(shape, time):
    unit = W(k, b)
    pair = unit.improve(rs.Cold())
    with mp.workdps(25):
        # In units of the scale, with the first unit's cumulative hazard as the variable.
        n, x = mp.mpf(shape), mp.mpf(time) / 2
        later = mp.quad(lambda h: mp.exp(-h - abs(x - h ** (1 / n)) ** n), [0, x**n / 2, x**n])
        factor = (-mp.log(mp.exp(-(x**n)) + later)) ** (1 / n) / x
    found = rs.evaluate(rs.sref_formula(unit, pair), {k: shape, b: 2, t: time})
    assert found == close(float(factor), 1e-10)
    assert rs.mref_formula(unit, pair) == sp.S.Half


RATES = [1 + Fraction(n**7, 10**17 + n) for n in range(1, 9)]


@pytest.mark.parametrize(("shape", "factor"), [(1, 0.08), (2, 0.05), (3, 0.04)])
def test_a_factor_is_found_though_the_next_one_tried_is_out_of_reach(shape, factor):
    """The search steps from exp(-2.2) to exp(-5), where SciPy's tail underflows too early."""
    with mp.workdps(20):
        mean = mp.quad(
            lambda x: mp.gammainc(shape, x, regularized=True) ** factor, [0, 10, 100, 2000]
        )
    unit = rs.from_scipy(st.gamma(shape))
    assert rs.mref(unit, E(float(1 / mean)), of="hazard") == close(factor, 1e-10)
