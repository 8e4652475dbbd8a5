"""Close rates, tails, delays and units of time, against values from mpmath at 30 digits or more."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from benchmarks.models import grid, triples, vote
from tests.support.systems import E, L, S, W, close


def test_equal_rates_found_late():
    a, b = sp.symbols("a b")
    pair = rs.standby(E(a), E(b))
    assert pair.subs({a: 2, b: 2}).reliability(1) == 3 * sp.exp(-2)
    assert pair.sf(1, params={a: 2, b: 2}) == close(3 * math.exp(-2))
    expected = [2 * math.exp(-1) - math.exp(-2), 3 * math.exp(-2), 3 * math.exp(-2)]
    assert pair.sf(1, params={a: [1, 2, 2 + 1e-14], b: 2}) == close(expected)
    assert pair.mean(params={a: 2, b: 2}) == close(1)
    with mp.workdps(60):
        assert abs(pair.sf(1, params={a: 2, b: 2}, digits=50) - 3 * mp.exp(-2)) < 1e-50


def test_nearly_equal_rates():
    pair = rs.standby(E(0.001), E(0.001000000001))
    assert pair.sf(1000) == close(0.7357588821589449)
    assert pair.cdf(1) == close(4.996667921328405e-7)


@pytest.mark.parametrize("rates", [(1e-9, 5e-9), (5e-9, 1e-9)])
def test_small_rates_are_not_taken_as_equal(rates):
    pair = rs.standby(*map(E, rates))
    assert pair.mean() == close(1.2e9)
    assert pair.mttf() == 1_200_000_000


def test_nearly_perfect_switch():
    switch = rs.Lindley3(alpha=0.1, beta=0.2, theta=1e-7)
    assert L.improve(rs.Imperfect(switch)).sf(3) == close(0.7351921118447435)


def test_lower_tails():
    assert rs.parallel(*[E(1e-9)] * 4).cdf(1) == close(9.99999998e-37)
    assert rs.standby(E(1), E(1)).cdf(1e-12) == close(4.999999999996667e-25)
    assert L.cdf(1e-12) == close(1.814814814815994e-13)


def test_upper_tail_and_overflow():
    pair = rs.parallel(E(1), E(1))
    assert pair.sf(300) == close(1.029640044482403e-130)
    assert pair.sf([1e6, np.inf, -1]).tolist() == [0, 0, 1]


def test_delays_in_a_convolution():
    pair = rs.standby(E(1).delayed(0.5), E(2).delayed(1))
    assert pair.sf(1.5) == 1
    assert pair.sf(4) == close(0.1574320502487121)
    assert float(pair.reliability(4)) == close(0.1574320502487121)
    assert pair.mttf() == 3


def test_delays_in_a_product():
    system = rs.series(E(1).delayed(2), E(3).delayed(0.5))
    assert float(system.mttf()) == close(0.8324075836218131)
    assert system.mean() == close(0.8324075836218131)


@pytest.mark.parametrize(
    ("shape", "early", "late"),
    [
        (0.5, 7.646341782654878e-4, [0.7790560163915503, 0.4762254187549575, 0.196419761811002]),
        (
            1.5,
            2.945194926099409e-10,
            [0.9692692511909711, 0.3657776575454058, 2.078511272297803e-4],
        ),
    ],
)
def test_weibull_standby(shape, early, late):
    pair = W(shape, 1000).improve(rs.Cold())
    assert pair.cdf(1) == close(early)
    assert pair.sf([500, 2000, 6000]) == close(late)


def _timed(unit):
    """A system with every kind of time in it, measured in ``unit``."""
    a = rs.Lindley3(alpha=0.1, beta=0.2 / unit, theta=0.7 / unit).delayed(0.25 * unit)
    b = rs.standby(W(0.7, 2 * unit), E(1 / unit), switch=E(0.2 / unit))
    c = rs.LogNormal(mu=1 + math.log(unit), sigma=0.5)
    return rs.parallel(a.named("a"), rs.series(b, c.named("c")))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_unit_of_time(unit):
    def answers(system):
        better = system.improve(rs.Cold(), on="a")
        factors = [
            rs.sref(system, better, reduce="a", level=0.7),
            rs.mref(system, better, reduce="a"),
        ]
        return np.array([system.mean(), system.isf(0.9)]), factors

    (times, factors), (scaled, same) = answers(_timed(1)), answers(_timed(unit))
    assert scaled == close(times * unit, 1e-10)
    assert same == close(factors, 1e-10)


@pytest.mark.parametrize("unit", [rs.Custom(reliability=1 / (1 + rs.t)), rs.Fixed(reliability=0.9)])
def test_infinite_mean(unit):
    assert unit.mean() == math.inf
    assert unit.mean(digits=20) == mp.inf
    assert unit.mttf() == sp.oo
    assert rs.parallel(unit, E(1)).mean() == math.inf


def test_weights_typed_as_floats():
    modes = [E(1), E(2), E(4)]
    assert rs.Mixture(modes, weights=[1 / 3] * 3).mttf() == sp.Rational(7, 12)
    assert rs.Mixture(modes, weights=[0.7, 0.2, 0.1]).mttf() == sp.Rational(33, 40)
    with pytest.raises(rs.RelsymError, match=r"sum.*0\.9"):
        rs.Mixture(modes[:2], weights=[0.5, 0.4])


def test_far_apart_scales():
    model = rs.StressStrength(stress=rs.LogNormal(mu=4, sigma=1), strength=W(2, 100))
    assert model.probability(cycles=3) == close(0.4310218478145303)


def test_false_root_near_zero():
    assert math.isnan(rs.sref(S, S.improve(rs.Hot(), on="a"), reduce="b", level=0.1))


def test_fifty_digits():
    fractile = S.isf(0.9, digits=50)
    factor = rs.sref(S, S.improve(rs.Cold(), on="a"), reduce="a", level=0.9, digits=50)
    assert mp.mp.dps == 15
    assert mp.nstr(fractile, 50) == "0.97160921514102254084260782163612879837857667829588"
    assert mp.nstr(factor, 50) == "0.35754380664692926291411549972761514788187557386925"


@pytest.mark.parametrize(
    ("build", "mean"),
    [
        (lambda: triples(10), 827.933498963197),
        (lambda: triples(100), 714.156321028892),
        (vote, 480.117893582422),
        (grid, 688.349890927578),
    ],
)
def test_benchmark_systems(build, mean):
    assert build().mean() == close(mean, 1e-11)
