"""The life that is left at an age."""

import math

import mpmath as mp
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close

a, b = sp.symbols("a b", positive=True)


@pytest.mark.parametrize("unit", [W(3, 100), rs.from_scipy(st.weibull_min(3, scale=100))])
@pytest.mark.parametrize("age", [50, 700, 10**4])
def test_short_times_and_great_ages(unit, age):
    times, used = [1e-200, 1e-9, 1e-3, 0.5], unit.aged(age)
    gains = [(3 * age**2 * x + 3 * age * x**2 + x**3) / 1e6 for x in times]
    rel = 1e-10 if "scipy" in repr(unit) else 1e-12
    assert used.cdf(times) == close([-math.expm1(-x) for x in gains], rel)
    assert used.sf(times) == close([math.exp(-x) for x in gains], rel)
    assert used.pdf(times[2]) == close(3e-6 * (age + 1e-3) ** 2 * math.exp(-gains[2]), rel)
    assert used.logsf(1e4) == close((age**3 - (age + 10**4) ** 3) / 1e6, rel)
    with mp.workdps(30):
        total = (mp.mpf(age) / 100) ** 3
        mean = 100 * mp.exp(total) * mp.gammainc(mp.mpf(1) / 3, total) / 3
    assert used.mean() == close(float(mean), 1e-10)
    assert used.median() == close(age * math.expm1(math.log1p(math.log(2) / total) / 3), 1e-10)


def test_digits_survive_a_difference_that_cancels():
    with mp.workdps(40):
        found = W(3, 100).aged(50).cdf(sp.Rational(1, 10**80), digits=30)
        assert abs(found / mp.mpf("7.5e-83") - 1) < 1e-30


def test_a_flat_stretch_and_masses_at_single_times():
    timer = rs.Fixed(reliability=0).delayed
    used = rs.Mixture([timer(0.1), timer(0.3), W(50, 100)], weights=[0.5, 1e-9, 0.5 - 1e-9]).aged(
        0.2
    )
    share = 2e-9
    assert used.cdf([0.05, 0.1]) == close([(1 - share) * (0.0025**50 - 0.002**50), share], 1e-10)
    assert used.ppf(1e-9) == close(0.1)
    assert E(1).delayed(3).aged(1).cdf([2, 2.5]) == close([0, -math.expm1(-0.5)])
    assert rs.Fixed(reliability=0.5).aged(0).sf(1) == 1


def test_formulas():
    assert E(a).aged(b).reliability() == sp.exp(-a * t)
    assert E(1).delayed(3).aged(1).mttf() == 3
    stages = rs.Gamma(shape=2, rate=a).aged(b)
    assert sp.cancel(stages.mttf() - (2 + a * b) / (a * (1 + a * b))) == 0
    pair = E(1).improve(rs.Hot()).aged(2)
    both = 1 / (2 * math.exp(2) - 1)
    assert float(pair.mttf()) == close(1 + both / 2)
    assert float(pair.improve(rs.Cold()).variance()) == close(2 * pair.var(), 1e-10)
    assert float(W(2, 3).aged(1).density(2)) == close(2 / 3 * math.exp(-8 / 9))
    assert rs.Custom(reliability=1 / (1 + t)).aged(2).mttf() == sp.oo
    assert rs.derivation(stages, "mttf").result == stages.mttf()
    assert "R_{1}(b + t)" in rs.latex(stages)
    assert "aged" in stages._repr_svg_()


def test_reductions_and_factors():
    used = W(2, 3).aged(1)
    expected = {"rate": (4 - 1) / 36, "hazard": (4 - 1) / 18, "time": (2.25 - 1) / 9}
    for of, total in expected.items():
        assert used.improve(rs.Reduction(0.5, of=of)).chf(1) == close(total)
        better = used.improve(rs.Reduction(0.4, of=of))
        assert rs.mref(used, better, of=of) == close(0.4, 1e-9)
    study = rs.Study(used.named("u"), [rs.Cold()], duplicate=["u"], of="time")
    assert study.mref().values.ravel() == close([0.5], 1e-9)


def test_symbols_and_draws():
    assert W(2, 1).aged(a).sf(1, params={a: [0.5, 100]}) == close([math.exp(-2), math.exp(-201)])
    draws = W(2, 1).aged(30).rvs(2000, rng=0)
    assert st.kstest(draws * (draws + 60), "expon").pvalue > 1e-3
    assert W(2, 1).aged(1).aged(2) == W(2, 1).aged(3)


def test_names_inside_and_outside():
    unit = E(1).named("u")
    used = rs.series(unit, E(2)).named("line").aged(1)
    assert rs.parallel(used, E(1)).min_cuts() == [{"line", "#1"}]
    assert used.improve(rs.Cold(), on="u").sf(1) == close(1.5 * math.exp(-3))
    with pytest.raises(rs.RelsymError, match="shared between a subsystem that has aged"):
        rs.parallel(used, unit)


def test_something_must_survive():
    timer = rs.Fixed(reliability=0).delayed(a)
    for call in (
        lambda: timer.subs({a: 5}).aged(5),
        lambda: timer.aged(1).sf(0, params={a: [2, 0.5]}),
        lambda: rs.from_scipy(st.uniform(0, 2)).aged(3),
    ):
        with pytest.raises(rs.RelsymError, match="nothing survives to the age"):
            call()
    with pytest.raises(rs.RelsymError, match="age must be finite and not negative"):
        E(1).aged(-1)
