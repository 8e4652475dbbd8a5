"""Wide and heavy tails, flat stretches, extreme parameters, and units that never fail."""

from math import exp, factorial, gamma, inf, pi, sqrt

import mpmath
import mpmath as mp
import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from sympy import Rational as Q
from systems import E, close

import relsym as rs
from relsym import t
from relsym.errors import InputError
from relsym.lifetime.compilation import kernel_of
from relsym.numeric.points import Env

pytestmark = pytest.mark.usefixtures("as_printed")

a, b = sp.symbols("a b", positive=True)


def W(shape, scale=1):
    return rs.Weibull(shape=shape, scale=scale)


def LN(mu, sigma):
    return rs.LogNormal(mu=mu, sigma=sigma)


def C(reliability):
    return rs.Custom(reliability=reliability)


def hot(x):
    return x.improve(rs.Hot())


def at(time):
    return rs.Fixed(reliability=0).delayed(time)


def powered(x, factor):
    return x.improve(rs.Reduction(factor, of="hazard"))


def lomax(power):
    return C((1 + t) ** -power)


MEANS = {
    "Weibull pair": (lambda: hot(W(0.025)), factorial(40) * (2 - 2.0**-40)),
    "wider Weibull": (lambda: rs.parallel(W(0.01), E(1)), float(factorial(100))),
    "time over scale overflows": (lambda: hot(W(0.005, 1e-200)), 2 * factorial(200) / 10**200),
    "scaled hazard": (lambda: powered(W(0.03), 0.1), gamma(1 + 1 / 0.03) * 10 ** (1 / 0.03)),
    "lognormal": (lambda: hot(LN(0, 20)), 2 * exp(200)),
    "mass past the floats": (lambda: hot(LN(0, 30)), 2 * exp(450)),
    "Lomax just over the limit": (lambda: lomax(1 + Q(1, 10**10)), 1e10),
    "Lomax at the limit": (lambda: lomax(1), inf),
    "Lomax just under the limit": (lambda: lomax(1 - Q(1, 10**10)), inf),
    "a trace of a heavy tail": (lambda: C(((1 + t) ** -3 + 1e-40 / sp.sqrt(1 + t)) / 2), inf),
    "a late cut-off": (lambda: C(sp.exp(-t / 10**200) / sp.sqrt(1 + t)), sqrt(pi) * 1e100),
    "a slow tail cut off": (
        lambda: C(sp.exp(-t / 10**200) * (1 + t) ** Q(-101, 100)),
        100 - gamma(0.99),
    ),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_mean_of_a_wide_or_heavy_tail(name):
    build, mean = MEANS[name]
    assert build().mean() == close(mean, 1e-10)


@pytest.mark.parametrize(
    ("build", "order", "moment"),
    [
        (lambda: lomax(2), 2, inf),
        (lambda: lomax(Q(7, 2)), 4, inf),
        (lambda: lomax(2 + Q(1, 10**9)), 2, 2e9 / (1 + 1e-9)),
        (lambda: LN(0, 12), 3, exp(648)),
        (lambda: E(1), 150, float(factorial(150))),
    ],
)
def test_a_higher_moment_where_the_reliability_underflows(build, order, moment):
    with np.errstate(all="ignore"):
        assert kernel_of(build()).moment(order, Env(), 1)[0] == close(moment, 1e-10)


@pytest.mark.parametrize("model", [W(0.001), hot(LN(0, 60)), hot(rs.from_scipy(st.lognorm(30)))])
def test_a_finite_mean_that_floats_cannot_reach_is_not_called_infinite(model):
    with pytest.raises(rs.AccuracyError):
        model.mean()


def test_a_fractile_past_the_floats_is_said_to_be():
    for call in (W(0.001).isf, W(0.001).ppf, rs.Gamma(shape=1e-9, rate=1).ppf):
        with pytest.warns(rs.AccuracyWarning, match="past the range of floats"):
            call(0.01)


@pytest.mark.parametrize(
    ("reliability", "limit"),
    [
        (Q(3, 10) + Q(7, 10) / sp.log(sp.E + t), 0.3),
        ((1 + (1 + t) ** Q(-1, 1000)) / 2, 0.5),
        ((2 + sp.log(1 + t)) / (2 + 2 * sp.log(1 + t)), 0.5),
        (1 / sp.log(sp.E + sp.log(1 + t)), 0),
    ],
    ids=str,
)
def test_a_slow_limit_at_infinity(reliability, limit):
    assert C(reliability).sf(inf) == close(limit, 1e-12)


def test_a_heavy_tail_outlasts_its_density():
    assert rs.Custom(density=2 / sp.pi / (1 + t**2)).sf(1e200) == close(2e-200 / pi, 1e-10)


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


def gamma_cdf(shape, x):
    front = mp.exp(shape * mp.log(x) - x - mp.loggamma(shape + 1))
    return front * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)


@pytest.mark.parametrize("shape", [1000, 200_000.25, 1e7 + 0.5])
def test_a_gamma_of_large_shape(shape):
    unit = rs.Gamma(shape=shape, rate=1)
    times = np.round(shape + sqrt(shape) * np.array([-20, -4.75, -4.1, 0, 4.1, 7]))
    with mp.workdps(40):
        k, x = mp.mpf(shape), mp.mpf(unit.ppf(1e-6))
        density = mp.exp((k - 1) * mp.log(x) - x - mp.loggamma(k))
        assert abs(gamma_cdf(k, x) - mp.mpf("1e-6")) < 1e-13 * x * density
        below = [gamma_cdf(k, mp.mpf(u)) for u in times]
        assert unit.cdf(times) == close([float(p) for p in below], 1e-12)
        assert unit.sf(times) == close([float(1 - p) for p in below], 1e-12)
        assert abs(unit.cdf(times[1], digits=30) / below[1] - 1) < 1e-29


def test_the_density_of_a_large_shape_serves_a_quadrature():
    pair = rs.standby(rs.Gamma(shape=1e7 + 0.5, rate=1), rs.Gamma(shape=1e7 + 0.25, rate=1))
    with mp.workdps(40):
        exact = float(gamma_cdf(mp.mpf(2e7 + 0.75), mp.mpf(2e7 - 2.5e4)))
    assert pair.cdf(2e7 - 2.5e4) == close(exact, 1e-10)


def test_a_time_over_scale_that_leaves_the_floats():
    assert W(0.005, 1e-200).sf(1e200) == close(exp(-100), 1e-12)
    assert W(0.02, 1e200).cdf(1e-200) == close(-np.expm1(-1e-8), 1e-12)
    assert rs.Gamma(shape=0.02, rate=1e-250).cdf(1e-150) == close(1e-8 / gamma(1.02), 1e-12)
    assert E(1e30).pdf(7.3e-28) == close(float(mp.exp(-730) * 10**30), 1e-12)
    many = rs.ExponentiatedWeibull(shape=1, scale=1, power=1e100)
    assert [many.sf(800), many.pdf(800)] == close([float(mp.exp(-800) * 10**100)] * 2, 1e-12)


@pytest.mark.parametrize("factor", [0.05, 0.01, 0.001])
def test_a_singular_end_is_not_also_a_jump(factor):
    unit = powered(C(sp.Piecewise((sp.cos(sp.pi * t / 4), t < 2), (0, True))), factor)
    pair = rs.standby(unit, E(1), dormancy=0.5)
    assert pair.sf(3) + pair.cdf(3) == close(1, 1e-10)


NEVER = {
    "alone": (lambda z: z, inf, 1),
    "series": (lambda z: rs.series(z, E(2)), 0.5, 0),
    "parallel": (lambda z: rs.parallel(z, W(2)), inf, 1),
    "primary": (lambda z: rs.standby(z, E(1)), inf, 1),
    "spare": (lambda z: rs.standby(E(1), z, switch=0.25), inf, 0.25),
    "warm spare": (lambda z: rs.standby(W(2), z, dormancy=0.5), inf, 1),
    "switch": (lambda z: rs.standby(E(1), E(1), switch=z), 2, 0),
    "mode": (lambda z: rs.Mixture([z, E(1)]), inf, 0.5),
}


@pytest.mark.parametrize("name", NEVER)
@pytest.mark.parametrize(
    "unit", [E(a), rs.Gamma(shape=2, rate=a), rs.LinearFailureRate(a=a, b=a)], ids=repr
)
def test_a_unit_that_never_fails(unit, name):
    build, mean, lasting = NEVER[name]
    general = build(unit)
    perfect, both = general.subs({a: 0}), {a: [0, 1]}
    assert [float(perfect.mttf()), perfect.mean()] == close([mean] * 2, 1e-10)
    assert general.mean(params=both) == close([mean, general.subs({a: 1}).mean()], 1e-10)
    assert perfect.sf(inf) == close(lasting, 1e-10)
    assert general.sf(inf, params=both) == close([lasting, 0], 1e-10)
    assert general.sf(1.5, params=both)[0] == close(float(perfect.reliability(1.5)), 1e-10)
    assert (general.isf(0.1, params=both) == inf).tolist() == [lasting > 0, False]
    for draws in (perfect.rvs(2000, rng=1), general.rvs(2000, rng=1, params={a: 0})):
        assert np.mean(draws == inf) == pytest.approx(lasting, abs=0.04)


def test_a_rate_of_0_leaves_symbols_and_the_other_ranges_as_they_were():
    rate = sp.Symbol("rate")
    assert E(rate).conditions() == [rate > 0]
    assert (E(0).reliability(), E(0).hazard(), E(0).conditions()) == (1, 0, [])
    assert E(0).improve(rs.Reduction(0.5)) == E(0)
    for call in (lambda: E(-1), lambda: E(a).mean(params={a: [0, -1e-300]})):
        with pytest.raises(InputError, match="0 is allowed too"):
            call()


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


@pytest.mark.parametrize("sigma", [27, 37])
def test_a_deviation_past_the_floats_is_refused(sigma):
    with pytest.raises(rs.AccuracyError, match="past the range of floats"):
        rs.LogNormal(mu=0, sigma=sigma).std()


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


def test_a_level_that_is_missed_by_1e_40_at_a_breakpoint_is_not_met_there():
    """After t = 1 the reliability is (1 + exp(-90 t) - F(t))/2, where F(t) is about t**2 / 1e90."""
    modes = [rs.Exponential(rate=90), rs.Weibull(shape=2, scale=10**45)]
    system = rs.parallel(rs.Uniform(low=0, high=1), rs.Mixture(modes))
    root = mpmath.findroot(lambda u: 90 * u + 2 * mpmath.log(u) - 90 * mpmath.log(10), 2)
    assert system.median() == pytest.approx(float(root), rel=1e-10)
