"""Accuracy outside the algebra, digits, fractiles, and input as people bring it."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from fractions import Fraction
from operator import methodcaller

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, S, W, close

UNIFORM = rs.Custom(reliability=sp.Max(0, 1 - t))


def _gamma(a):
    return lambda x: mp.gammainc(a, x, regularized=True), lambda x: mp.gammainc(
        a, 0, x, regularized=True
    )


def _weibull(k):
    return lambda x: mp.exp(-((x / 3) ** mp.mpf(k))), lambda x: -mp.expm1(-((x / 3) ** mp.mpf(k)))


def _normal(mu, sigma):
    return [lambda x, s=s: mp.ncdf(s * (mp.log(x) - mu) / mp.mpf(sigma)) for s in (-1, 1)]


def _powered(x):
    return mp.mpf("0.2") * (mp.log(-mp.expm1(-(x**5))) if x < 1 else mp.log1p(-mp.exp(-(x**5))))


TAILS = {
    "weibull": (W(1.7, 3), *_weibull("1.7")),
    "steep weibull": (W(60.3, 3), *_weibull("60.3")),
    "gamma": (rs.Gamma(shape=2.5, rate=1), *_gamma(2.5)),
    "large gamma": (rs.Gamma(shape=900.5, rate=1), *_gamma(900.5)),
    "lognormal": (rs.LogNormal(mu=2, sigma=1.5), *_normal(2, "1.5")),
    "narrow lognormal": (rs.LogNormal(mu=20, sigma=0.01), *_normal(20, "0.01")),
    "exponentiated weibull": (
        rs.ExponentiatedWeibull(shape=5, scale=1, power=0.2),
        lambda x: -mp.expm1(_powered(x)),
        lambda x: mp.exp(_powered(x)),
    ),
    "custom": (rs.Custom(reliability=(1 + t + t**2 / 2) * sp.exp(-t)), *_gamma(3)),
    "a hundred spares": (E(1).improve(rs.Cold(100)), *_gamma(101)),
    "quadrature": (rs.Gamma(shape=0.6, rate=1).improve(rs.Cold()), *_gamma(mp.mpf(12) / 10)),
    "nested quadrature": (rs.Gamma(shape=1.5, rate=1).improve(rs.Cold(4)), *_gamma(7.5)),
}


@pytest.mark.parametrize("name", TAILS)
def test_both_tails(name):
    model, sf, cdf = TAILS[name]
    target = 1e-10 if "quadrature" in name else 1e-12
    levels = [1e-285, 1e-100, 1e-12, 0.3]
    with mp.workdps(40):
        for times, ours, exact in (
            (model.isf(levels), model.sf, sf),
            (model.ppf(levels), model.cdf, cdf),
        ):
            points = [mp.mpf(repr(x)) for x in times.tolist()]
            expected = [float(exact(x)) for x in points]
            assert ours(times) == close(expected, target)
            assert expected == close(levels, 1e-9)
            slopes = [abs(mp.diff(lambda u, f=exact: f(mp.exp(u)), mp.log(x))) / x for x in points]
            assert model.pdf(times) == pytest.approx(
                list(map(float, slopes)), rel=target, abs=1e-302
            )


def test_many_times_at_once_keep_their_accuracy():
    times = np.geomspace(1e-30, 600, 5000)
    pair = rs.Gamma(shape=0.75, rate=1).improve(rs.Cold())
    assert pair.sf(times) == close(scipy.stats.gamma(1.5).sf(times), 1e-10)
    assert pair.cdf(times) == close(scipy.stats.gamma(1.5).cdf(times), 1e-10)
    units = [W(1 + i % 3 / 2, 1000 + i) for i in range(30)]
    expected = np.prod([unit.sf(times) for unit in units], axis=0)
    assert rs.series(*units).sf(times) == close(expected)
    binomial = scipy.stats.binom(60, -np.expm1(-times[4500:4700]))
    assert rs.k_out_of_n(25, *[E(1)] * 60).cdf(times[4500:4700]) == close(binomial.sf(35))


def test_a_time_just_after_a_delay_is_a_decimal():
    assert E(1).delayed(0.1).cdf(0.100000000001) == close(9.999999999995e-13)
    assert E(1).delayed(0.1).delayed(0.2).cdf(0.3) == 0
    assert UNIFORM.sf(0.999999999999) == close(1e-12)


def test_the_density_at_zero_is_its_limit():
    assert W(0.5, 1000).improve(rs.Cold()).pdf(0) == close(math.pi / 4000)
    assert W(0.5, 1000).improve(rs.Hot()).pdf(0) == close(1e-3)
    assert [x.pdf(0) for x in (W(0.5, 1), W(1, 2), W(2, 1))] == [math.inf, 0.5, 0]


def test_heavy_tails_and_narrow_peaks():
    assert rs.Custom(reliability=(1 + t) ** -1.01).mean() == close(100, 1e-10)
    assert rs.series(*[rs.Custom(reliability=1 / (1 + t))] * 2).mean() == close(1, 1e-10)
    cut = rs.Custom(reliability=sp.exp(-t / 10**9) / (1 + t))
    assert cut.mean() == close(float(mp.exp(1e-9) * mp.e1(1e-9)), 1e-10)
    assert rs.from_scipy(scipy.stats.pareto(1)).mean() == math.inf
    sure = rs.Fixed(reliability=1)
    for peak in (rs.LogNormal(mu=5, sigma=1e-5), W(5000, 3), rs.Gamma(shape=0.01, rate=1)):
        assert rs.StressStrength(stress=peak, strength=sure).probability() == close(1, 1e-10)
    bell = rs.Custom(density=sp.exp(-((t - 1000) ** 2) / 2) / sp.sqrt(2 * sp.pi))
    assert bell.isf(0.1) == close(scipy.stats.norm(1000).isf(0.1), 1e-10)


def test_what_cannot_be_reached_is_said():
    with pytest.raises(rs.AccuracyError, match="relative error reached"):
        rs.Custom(reliability=1 / ((1 + t) * sp.log(sp.E + t))).mean()
    level = (
        rs.from_scipy(scipy.stats.expon(scale=1e-9)),
        rs.from_scipy(scipy.stats.expon(scale=1e9)),
    )
    with pytest.warns(rs.AccuracyWarning, match="ill-conditioned"):
        rs.Mixture(level).isf(0.5)


def test_the_generalised_inverse():
    assert E(1).isf([1 - 1e-12, 1e-200]) == close([1.0000000000005e-12, 200 * math.log(10)])
    assert E(1).delayed(2).isf([1, 0]).tolist() == [2, math.inf]
    assert rs.Fixed(reliability=0.9).isf([0.5, 0.9, 0.95]).tolist() == [math.inf, 0, 0]
    assert rs.parallel(rs.Fixed(reliability=0.5), E(1)).isf([0.5, 0.75]) == close(
        [math.inf, math.log(2)]
    )
    assert rs.series(rs.Fixed(reliability=0.5).delayed(3), E(1e-3)).isf(0.7) == 3
    gap = rs.Mixture([UNIFORM, UNIFORM.delayed(5)])
    assert gap.isf([0.75, 0.5, 0.25, 0]) == close([0.5, 1, 5.5, 6])
    assert gap.ppf(0.5) == 1
    # Floats see a plateau at one half between these two modes.
    apart = rs.Mixture([E(1e9), E(1e-9)])
    root = mp.findroot(lambda x: -1e9 * x - mp.log(-mp.expm1(-x / 1e9)), 4e-8)
    assert apart.isf(0.5) == close(float(root), 1e-10)


def test_digits_are_correct_and_leave_mpmath_alone():
    pair = rs.Gamma(shape=0.75, rate=1).improve(rs.Cold())
    found = [
        pair.sf(2, digits=40),
        E(0.1).cdf(1e-30, digits=40),
        rs.series(W(2, 1), E(1)).mean(digits=40),
    ]
    found.append(E(1).fractile(0.1, scale=0.1, digits=40))
    assert mp.mp.prec == 53
    with mp.workdps(80):
        gamma = mp.gammainc(1.5, 2, regularized=True)
        mean = mp.sqrt(mp.pi) / 2 * mp.exp(0.25) * mp.erfc(0.5)
        expected = [gamma, -mp.expm1(mp.mpf("-1e-31")), mean, mp.log(10) / 10]
        assert all(abs(x / y - 1) < mp.mpf("1e-40") for x, y in zip(found, expected, strict=True))
    assert S.sf([[1, 2]], digits=20).shape == (1, 2)


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        Fraction(1, 10),
        Decimal("0.1"),
        np.float64(0.1),
        np.float32(0.1),
        mp.mpf("0.1"),
        sp.Float(0.1),
        np.array(0.1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_kind_of_number(tenth):
    assert E(tenth).mttf() == 10
    assert type(E(1).sf(tenth)) is float
    assert E(1).sf(tenth) == close(math.exp(-0.1))
    assert E(1).isf(tenth) == close(math.log(10))
    rate = sp.Symbol("rate")
    assert E(rate).mean(params={rate: tenth}) == close(10)


def test_every_kind_of_array():
    expected = np.exp([-1.0, -2.0])
    for times in (
        [1, 2],
        (1, 2),
        range(1, 3),
        pd.Series([1, 2]),
        np.array([1, 2], np.uint8),
        [Fraction(1), 2],
    ):
        assert E(np.int64(1)).sf(times) == close(expected)
    assert S.sf([]).shape == (0,)
    assert S.isf(np.empty((0, 3))).shape == (0, 3)
    assert S.pdf(np.ones((2, 3, 4))).shape == (2, 3, 4)
    assert np.isnan(S.cdf([np.nan, 1])).tolist() == [True, False]
    assert S.rvs((2, 3), rng=0).tolist() == S.rvs((2, 3), rng=np.random.default_rng(0)).tolist()


def test_seventeen_digit_floats():
    unit = W(1.2345678901234567, 987.65432109876543)
    system = rs.parallel(unit, W(1.2345678901234567, 123.45678901234567))
    assert float(system.reliability().subs(t, 500)) == close(system.sf(500))
    assert float(system.mttf()) == close(system.mean())
    assert E(0.12345678901234566).mttf() == sp.Rational(10**17, 12345678901234566)


@pytest.mark.parametrize(
    "name", ["lambda", "λ_1", "E", "beta", "gamma", "exp", "a b; import os", "t"]
)
def test_symbols_of_any_name(name):
    rate = sp.Symbol(name)
    pair = rs.standby(E(rate), E(2))
    assert pair.mttf() == 1 / rate + sp.Rational(1, 2)
    assert pair.sf(1, params={rate: 1}) == close(2 * math.exp(-1) - math.exp(-2))
    assert pair.mean(params={rate: [1, 2]}) == close([1.5, 1])


def test_two_symbols_of_one_name():
    plain, positive = sp.Symbol("a"), sp.Symbol("a", positive=True)
    assert rs.series(E(plain), E(2 * positive)).mean(params={plain: 1, positive: 2}) == close(0.2)
    with pytest.raises(rs.RelsymError, match="another symbol of that name"):
        E(plain).mean(params={positive: 1})


def test_a_scaled_hazard_reaches_past_underflow_in_a_standby_group():
    unit = rs.Gamma(shape=2.5, rate=1).improve(rs.Reduction(0.01, of="hazard"))
    pair = rs.standby(unit, unit)
    exact = mp.quad(
        lambda u: mp.gammainc(2.5, u, regularized=True) ** mp.mpf("0.01"), [0, 1, 10, 100, 1e3, 5e3]
    )
    assert rs.series(pair, pair).mean() + rs.parallel(pair, pair).mean() == close(
        4 * float(exact), 1e-10
    )


def test_a_probability_near_one_in_params():
    p = sp.Symbol("p")
    assert rs.Fixed(reliability=p).cdf(1, params={p: [0.999999999999, 0.5]}) == close([1e-12, 0.5])


def test_a_process_pool():
    models = [S, rs.Custom(hazard=2 * t), rs.from_scipy(scipy.stats.expon(scale=2))]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        means = list(pool.map(methodcaller("mean"), models))
        back = pool.submit(methodcaller("named", "x"), S).result()
    assert means == close([10713845 / 3720087, math.sqrt(math.pi) / 2, 2])
    assert {back: 1}[S.named("x")] == 1
