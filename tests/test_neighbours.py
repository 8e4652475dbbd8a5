"""Neighbours of inputs that once went wrong, against closed forms, mpmath and SciPy."""

import math
import sys
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from systems import E, W, close

import relsym as rs
from relsym import t

pytestmark = pytest.mark.usefixtures("as_printed")

a, b, c, k = sp.symbols("a b c k", positive=True)


def hot(x):
    return x.improve(rs.Hot())


@pytest.mark.parametrize(
    "units", [[(1.5, 800), (4, 1200)], [(2, 1000), (3, 1500), (5, 700)]], ids=str
)
def test_the_mean_of_unlike_weibulls_in_parallel(units):
    with mp.workdps(20):
        mean = mp.quad(
            lambda x: 1 - mp.fprod(-mp.expm1(-((x / scale) ** shape)) for shape, scale in units),
            [0, 500, 1000, 2000, 4000, 15000],
        )
    formula = rs.parallel(*[W(*unit) for unit in units]).mttf()
    assert [float(formula), float(sp.N(formula))] == close([float(mean)] * 2, 1e-11)


@pytest.mark.parametrize(("sigma", "late"), [(0.3, 1e5), (0.2, 1e3)])
def test_a_level_between_two_distant_modes(sigma, late):
    """By symmetry in log t, the median is the geometric mean of the two scales."""
    exact = rs.Mixture([rs.LogNormal(mu=sp.log(int(m)), sigma=sigma) for m in (10, late)])
    assert exact.ppf(0.5) == close(math.sqrt(10 * late), 1e-10)
    modes = [st.lognorm(sigma, scale=m) for m in (10, late)]
    floats = rs.Mixture([rs.from_scipy(mode) for mode in modes])
    with pytest.warns(rs.AccuracyWarning, match="relative error is unknown"):
        floats.ppf(0.5)
    assert floats.ppf([0.45, 0.55]) == close([modes[0].ppf(0.9), modes[1].ppf(0.1)], 1e-10)


@pytest.mark.parametrize(
    "base", [1 / (1 + t), 1 / (1 + (t / k) ** c), sp.exp(-(t**c))], ids=["Lomax", "Burr", "Weibull"]
)
def test_proportional_hazards_share_the_failures_whatever_the_tail(base):
    stress, strength = (rs.Custom(reliability=base**power) for power in (b, a))
    derived = rs.StressStrength(stress=stress, strength=strength).reliability()
    assert rs.check(b / (a + b), derived).verdict == "proved"
    assert rs.check(a / (a + b), derived).verdict == "refuted"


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


RATES = [1 + Fraction(n**7, 10**17 + n) for n in range(1, 9)]


@pytest.mark.parametrize("needed", [1, 2, 3])
def test_every_digit_of_a_long_exact_mean_is_printed(needed):
    mean = sum(
        (-1) ** (size - needed) * math.comb(size - 1, needed - 1) / sum(subset)
        for size in range(needed, 9)
        for subset in combinations(RATES, size)
    )
    # Decimal is not subject to Python's limit on the digits of an int.
    top, bottom = (str(Decimal(part)) for part in mean.as_integer_ratio())
    assert len(bottom) > sys.int_info.default_max_str_digits
    found = rs.k_out_of_n(needed, *[E(sp.Rational(rate)) for rate in RATES]).mttf()
    assert str(found) == f"{top}/{bottom}"
    assert sp.latex(found) == rf"\frac{{{top}}}{{{bottom}}}"


@pytest.mark.parametrize(
    ("needed", "size", "index", "time"), [(8, 12, 0, 100), (6, 11, 4, 100), (9, 12, 11, 2000)]
)
def test_an_importance_in_a_large_vote_of_unlike_units(needed, size, index, time):
    parameters = [((15 + i) / 10, 900 + 37 * i) for i in range(size)]
    units = [W(*pair).named(f"u{i}") for i, pair in enumerate(parameters)]
    found = rs.k_out_of_n(needed, *units).importance(f"u{index}", t=time)
    # A unit is critical when exactly needed - 1 of the others work.
    others = [math.exp(-((time / scale) ** shape)) for shape, scale in parameters]
    del others[index]
    assert float(found) == close(st.poisson_binom(others).pmf(needed - 1), 1e-10)


@pytest.mark.parametrize(("shape", "factor"), [(1, 0.08), (2, 0.05), (3, 0.04)])
def test_a_factor_is_found_though_the_next_one_tried_is_out_of_reach(shape, factor):
    """The search steps from exp(-2.2) to exp(-5), where SciPy's tail underflows too early."""
    with mp.workdps(20):
        mean = mp.quad(
            lambda x: mp.gammainc(shape, x, regularized=True) ** factor, [0, 10, 100, 2000]
        )
    unit = rs.from_scipy(st.gamma(shape))
    assert rs.mref(unit, E(float(1 / mean)), of="hazard") == close(factor, 1e-10)


def test_a_hazard_at_infinity_is_its_limit():
    wear, tail = rs.Weibull(shape=2, scale=100), rs.Lomax(shape=2, scale=1)
    lasting = rs.parallel(wear, rs.Fixed(reliability=0.5))
    limits = [x.hazard(sp.oo) for x in (wear, tail, rs.Gamma(shape=2.5, rate=2), lasting)]
    assert limits == [sp.oo, 0, 2, 0]
    assert lasting.mean_residual_life(sp.oo) == sp.oo


def test_a_density_at_0_tells_unlike_parts_apart():
    parts = rs.Weibull(shape=1, scale=2), rs.Lomax(shape=3, scale=1)
    assert rs.series(*parts).density(0) == sp.Rational(7, 2)
