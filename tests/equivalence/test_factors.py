"""Equivalence factors, as numbers and as formulas."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq

import relsym as rs
from tests.support.systems import E, S, W, bridge, close

a, b, level = sp.symbols("a b gamma", positive=True)


def test_tiny_factors_are_found():
    assert rs.sref(E(1), E(1e-9), level=0.5) == close(1e-9)
    assert rs.mref(E(1), E(1e-30)) == close(1e-30)
    system = rs.series(E(1).named("a"), E(1))
    # So near the limit that floats alone would give few of its digits.
    assert rs.mref(system, E(1.000000001), reduce="a") == close(1e-9, 1e-10)
    assert rs.sref(system, E(1.000000001), reduce="a", level=0.9) == close(1e-9, 1e-10)


def test_existence_is_decided_at_the_limit():
    system = rs.series(E(1).named("a"), E(1))
    for rate in (1, 0.999999999999):
        assert math.isnan(rs.mref(system, E(rate), reduce="a"))
        assert math.isnan(rs.sref(system, E(rate), reduce="a", level=0.5))
    with pytest.raises(rs.NoEquivalence, match=r"mean life 2, and the closest .* is 1$"):
        rs.mref(system, E(0.5), reduce="a", strict=True)
    with pytest.raises(rs.NoEquivalence, match=r"closest .* is 0\.25$"):
        rs.sref(system, E(0.5), reduce="a", level=[0.5], strict=True)


def test_a_better_system_that_is_not():
    assert rs.sref(S, S, reduce="a", level=0.5) == 1
    assert rs.mref(E(1), W(1, 1)) == 1
    assert rs.sref(E(1), W(1, 1), level=0.3, digits=30) == 1
    assert math.isnan(rs.mref(E(1), E(2)))
    with pytest.raises(rs.NoEquivalence, match="worse than the original"):
        rs.sref(E(1), E(2), level=0.5, strict=True)
    with pytest.raises(rs.NoEquivalence, match="infinite"):
        rs.mref(E(1), rs.Fixed(reliability=0.5), strict=True)


def test_of_two_factors_the_larger_is_returned():
    # A longer first life leaves less chance that the switch is alive for the far better spare.
    group = rs.standby(E(1).named("first"), E(0.01), switch=E(1))
    # Its mean is 1/x + 100 x/(x + 1), which is 30 where 70 x**2 - 29 x + 1 = 0.
    assert rs.mref(group, E(sp.Rational(1, 30)), reduce="first") == close(
        (29 + 561**0.5) / 140, 1e-10
    )
    # The least mean is 19, at x = 1/9; a dip this narrow falls between the points of a coarse grid.
    assert rs.mref(group, E(1 / sp.Rational("19.0001")), reduce="first") == pytest.approx(
        1 / 9, rel=0.01
    )
    assert math.isnan(rs.mref(group, E(sp.Rational(1, 18)), reduce="first"))


@pytest.mark.parametrize("switch_rate", [0, 2e-4])
def test_a_weibull_bridge(switch_rate):
    scales = [1000, 1100, 1200, 1300, 1400]
    system = bridge(
        [W(1.5, scale).named(name) for scale, name in zip(scales, "abcde", strict=True)]
    )
    better = system.improve(rs.Imperfect(E(switch_rate)) if switch_rate else rs.Cold(), on="a")

    def unit(x, scale=1000):
        return math.exp(-((x / scale) ** 1.5))

    def whole(first, x):
        b, c, d, e = (unit(x, scale) for scale in scales[1:])
        joined = (1 - (1 - first) * (1 - b)) * (1 - (1 - d) * (1 - e))
        return c * joined + (1 - c) * (1 - (1 - first * d) * (1 - b * e))

    def spared(x):
        def taking_over(u):
            return 1.5e-3 * (u / 1000) ** 0.5 * unit(u) * math.exp(-switch_rate * u) * unit(x - u)

        return whole(unit(x) + quad(taking_over, 0, x, epsabs=1e-13, epsrel=1e-13)[0], x)

    def mean(sf):
        return quad(sf, 0, 2e4, points=[100, 1000, 4000], epsrel=1e-12)[0]

    time, target = brentq(lambda x: spared(x) - 0.5, 1, 5000), mean(spared)
    survival = brentq(lambda rho: whole(unit(rho * time), time) - 0.5, 1e-6, 1)
    by_mean = brentq(lambda rho: mean(lambda x: whole(unit(rho * x), x)) - target, 0.01, 1)
    assert rs.sref(system, better, reduce="a", level=0.5) == close(survival, 1e-9)
    assert rs.mref(system, better, reduce="a") == close(by_mean, 1e-9)


def test_a_small_hazard_factor_reaches_past_underflow():
    assert rs.mref(W(2, 1), W(2, 1000), of="hazard") == close(1e-6, 1e-10)
    pair = rs.parallel(E(1), E(1)).improve(rs.Reduction(0.001, of="hazard"))
    assert pair.sf(5000) == close(2**0.001 * math.exp(-5))


def test_levels_and_params_broadcast():
    system = rs.series(E(a).named("a"), E(1))
    rates = np.linspace(0.5, 50, 3000)
    better = rs.series(E(a / 2), E(0.25))
    found = rs.sref(system, better, reduce="a", level=[[0.2], [0.999]], params={a: rates})
    expected = np.where(rates > 1.5, 0.5 - 0.75 / rates, np.nan)
    np.testing.assert_allclose(found, [expected, expected], rtol=1e-10)
    shuffled = np.random.default_rng(0).permutation(3000)
    found = rs.mref(system, better, reduce="a", params={a: rates[shuffled]})
    np.testing.assert_allclose(found, expected[shuffled], rtol=1e-10)


def test_digits():
    with mp.workdps(60):
        factor = rs.sref(E(3), E(3).improve(rs.Hot()), level=0.9, digits=50)
        assert abs(factor - mp.log("0.9") / mp.log(1 - mp.sqrt("0.1"))) < 1e-50
        factor = rs.mref(W(2, 1), W(2, 1).improve(rs.Hot()), digits=50)
        assert abs(factor - 1 / (2 - mp.sqrt(0.5))) < 1e-50


def test_the_mean_factor_formula_of_mixture_2011():
    p, lam = sp.symbols("p1:4", positive=True), sp.symbols("l1:4", positive=True)
    unit = rs.Mixture([E(rate).named(str(n)) for n, rate in enumerate(lam)], weights=p)
    better, share = unit.improve(rs.Hot()), p[0] / lam[0] + p[1] / lam[1]
    formula = rs.mref_formula(unit, better, reduce=["0", "1"])
    assert sp.cancel(formula - share / (better.mttf() - unit.mttf() + share)) == 0


@pytest.mark.parametrize(
    ("method", "on"),
    [(rs.Hot(), None), (rs.Hot(2), None), (rs.Cold(), None), (rs.Cold(), "a")],
    ids=str,
)
def test_survival_factor_formulas_in_series(method, on):
    system = rs.series(E(a).named("a"), E(b))
    better = system.improve(method, on=on)
    values = {a: 3, b: 0.5, level: 0.4}
    rho = float(rs.sref_formula(system, better, reduce="a", level=level).subs(values))
    time = -math.log(0.4) / (3 * rho + 0.5)
    assert better.sf(time, params=values) == close(0.4)
    at_time = rs.sref_formula(system, better, reduce="a")
    assert float(at_time.subs(values).subs(rs.t, time)) == close(rho)


def test_a_cubic_gives_a_real_formula():
    system = rs.series(E(a).named("a"), E(a))
    formula = rs.sref_formula(system, system.improve(rs.Hot(), on="a"), reduce="a", level=level)
    x = brentq(lambda x: 2 * x**2 - x**3 - 0.9, 0, 1, xtol=1e-15)
    assert float(formula.subs(level, 0.9)) == close(math.log(0.9) / math.log(x) - 1, 1e-10)


def test_no_closed_form_points_to_the_numbers():
    better = S.improve(rs.Hot(), on="a")
    with pytest.raises(rs.NoClosedForm, match=r"use sref\(\)"):
        rs.sref_formula(S, better, reduce="a", level=0.9)
    mixed = rs.series(W(2, 1).named("a"), W(3, 1))
    with pytest.raises(rs.NoClosedForm, match=r"use mref\(\)"):
        rs.mref_formula(mixed, mixed.improve(rs.Hot()), reduce="a")
    with pytest.raises(rs.NoEquivalence):
        rs.mref_formula(S, better, reduce="b")


def test_the_hazard_ratio():
    rho = sp.Symbol("rho", positive=True)
    assert rs.hazard_ratio(E(a), rho) == rho
    assert rs.hazard_ratio(W(2, 3), rho) == rho**2
    assert sp.simplify(rs.hazard_ratio(S, rho, of="hazard")) == rho


@pytest.mark.parametrize("order", ["rising", "shuffled", "blocks"])
def test_a_long_sweep_is_right_whether_or_not_its_roots_lie_on_a_curve(order):
    x = sp.Symbol("x", positive=True)
    rates = np.geomspace(1e-3, 10, 3000)
    if order == "shuffled":
        np.random.default_rng(0).shuffle(rates)
    elif order == "blocks":
        rates = rates.reshape(-1, 30).T.ravel()
    system = rs.series(E(1).named("a"), E(x))
    better = rs.series(E(0.3), E(x / 2))
    assert better.isf(0.9, params={x: rates}) == pytest.approx(
        -np.log(0.9) / (0.3 + rates / 2), rel=1e-12, abs=0
    )
    # rho + x = 0.3 + x/2, which has no positive root once x is past 0.6.
    expected = np.where(rates < 0.6, 0.3 - rates / 2, np.nan)
    found = rs.sref(system, better, reduce="a", level=0.9, params={x: rates})
    assert found == pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)


@pytest.mark.parametrize("life", [rs.Exponential(rate=0.2), rs.Custom(hazard=sp.Rational(1, 5))])
def test_a_fractile_on_a_jump_is_matched_from_the_left(life):
    """With its spare the system falls to 0.9 in the jump at 1, and so once exp(-rho/5) is 0.9."""
    system = rs.series(rs.Empirical([1, 2, 3]).named("a"), life.named("b"))
    better, factor = system.improve(rs.Cold(), on="b"), -5 * np.log(0.9)
    assert rs.sref(system, better, reduce="b", level=0.9, of="time") == close(factor, 1e-10)
    assert np.isnan(rs.sref(system, better, reduce="a", level=0.9, of="time"))
    # Both fall through 0.7 in that jump.
    assert rs.sref(system, better, reduce="b", level=0.7, of="time") == 1
    study = rs.Study(system, [rs.Cold()], ["b"], ["b"], of="time")
    assert study.sref([0.9, 0.7]).values.ravel() == close([factor, 1], 1e-10)
