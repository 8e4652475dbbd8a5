"""Intervals against closed forms, a profile found by direct search, and their coverage."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import relsym as rs
from tests.estimation.test_fit import COUNTS, FAILED, TIMES, WORN
from tests.support.systems import E, close

a, b, p, q = sp.symbols("a b p q")
DEVIANCE = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def fit():
    return rs.fit(rs.Weibull, TIMES, FAILED, counts=COUNTS)


def pair(unit):
    return rs.series(unit.named("a"), unit.named("b"))


def weibull_loglik(shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return COUNTS @ np.where(FAILED, law.logpdf(TIMES), law.logsf(TIMES))


def profile_ends(loglik, low, estimate, high, nuisance, deviance=DEVIANCE):
    """Where the maximum of ``loglik(value, x)`` over x has fallen by half the deviance."""

    def profile(value):
        options = {"xatol": 1e-9}
        return -optimize.minimize_scalar(
            lambda x: -loglik(value, x), bounds=nuisance, options=options
        ).fun

    floor = profile(estimate) - deviance / 2
    return [
        optimize.brentq(lambda x: profile(x) - floor, estimate, end, xtol=1e-300, rtol=1e-10)
        for end in (low, high)
    ]


def hot_factor(shape):
    """The mean factor of a hot spare in a pair: (1 + ρ^k)^(-1/k) = 2·2^(-1/k) - 3^(-1/k)."""
    return ((2 * 2 ** (-1 / shape) - 3 ** (-1 / shape)) ** -shape - 1) ** (1 / shape)


def ends(interval):
    return [interval.low, interval.high]


def test_the_factor_of_a_hot_spare(fit):
    system = pair(fit.model)
    better = system.improve(rs.Hot(), on="a")

    def factor(params):
        return rs.mref(system, better, reduce="a", params=params)

    delta = rs.interval(factor, fit, method="delta")
    assert [delta.estimate, delta.stderr] == close([0.494313467493, 0.0655978881732], 1e-9)
    assert ends(delta) == close(
        [delta.estimate + z * delta.stderr for z in (-1.959964, 1.959964)], 1e-7
    )
    shapes = profile_ends(weibull_loglik, 0.2, fit.params["shape"], 3, (2, 100))
    profile = rs.interval(factor, fit)
    assert ends(profile) == close(list(map(hot_factor, shapes)), 1e-7)
    assert (profile.stderr, profile.notes) == (None, ())


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_fractile_has_one_interval_however_the_model_is_written(unit):
    def loglik(life, shape):
        return weibull_loglik(shape, life / (-math.log(0.9)) ** (1 / shape))

    fit = rs.fit(
        rs.Custom(reliability=sp.exp(-a * rs.t**b)), np.multiply(TIMES, unit), FAILED, counts=COUNTS
    )
    life = (-sp.log(sp.Rational(9, 10)) / a) ** (1 / b) / unit
    interval = rs.interval(life, fit, confidence=0.9)
    expected = profile_ends(loglik, 0.01, interval.estimate, 6, (0.2, 4), stats.chi2.ppf(0.9, 1))
    assert ends(interval) == close(expected, 1e-6)


def test_a_tail_probability_keeps_its_relative_accuracy(fit):
    def loglik(hazard, shape):
        return weibull_loglik(shape, 100 / hazard ** (1 / shape))

    interval = rs.interval(fit.model.reliability(100), fit)
    hazards = profile_ends(loglik, 0.5, -math.log(interval.estimate), 500, (0.2, 3))
    assert interval.low < 1e-30
    assert ends(interval) == close(np.exp(-np.array(hazards[::-1])), 1e-5)


def test_an_extreme_inside_the_region(fit):
    shapes = profile_ends(weibull_loglik, 0.2, fit.params["shape"], 3, (2, 100))
    interval = rs.interval(1 + (fit.symbols[0] - 1.2) ** 2, fit)
    assert ends(interval) == close([1, 1 + (shapes[0] - 1.2) ** 2], 1e-7)


def test_independent_fits_share_the_deviance():
    first, second = rs.fit(E(a), [40], counts=3), rs.fit(E(b), [10], counts=5)

    def loglik(total, share):
        return (
            3 * math.log(total * share)
            - 120 * total * share
            + 5 * math.log(total * (1 - share))
            - 50 * total * (1 - share)
        )

    assert ends(rs.interval(a + b, first, second)) == close(
        profile_ends(loglik, 0.01, 0.125, 1, (0.001, 0.999)), 1e-7
    )
    assert rs.interval(a + b, first, second, method="delta").stderr == close(
        math.hypot(0.025 / 3**0.5, 0.1 / 5**0.5), 1e-8
    )


def test_a_table_has_the_intervals_of_its_cells(fit):
    system = pair(fit.model)
    study = rs.Study(system, [rs.Hot(), rs.Imperfect(0)], duplicate=["a", None], reduce=["a"])
    interval = rs.interval(study.mttf, fit)
    hot = system.improve(rs.Hot())
    assert [interval.low.values[1, 0], interval.high.values[1, 0]] == close(
        ends(rs.interval(hot.mean, fit)), 1e-6
    )
    assert [interval.low.original, interval.high.original] == close(
        ends(rs.interval(system.mttf(), fit)), 1e-6
    )
    assert interval.estimate.axes == study.mttf(params=fit.params).axes
    assert "6.14 (3.24, 23.15)" in repr(interval)
    assert interval.to_csv().splitlines()[0] == "duplicate,method,estimate,low,high"


def test_a_model_that_holds_the_estimates_as_numbers_is_pointed_out(fit):
    assert "build it from fit.model" in rs.interval(fit.lifetime.mean, fit).notes[0]


def test_a_function_of_floats_and_a_dict(fit):
    shape = fit.symbols[0]
    interval = rs.interval(lambda params: {"log": math.log(params[shape]), "one": 1}, fit)
    assert [interval.low["log"], interval.high["log"]] == close(
        np.log(ends(rs.interval(shape, fit))), 1e-7
    )
    assert interval.low["one"] == interval.high["one"] == 1


@pytest.mark.parametrize("method", ["profile", "delta", "bootstrap"])
def test_a_factor_that_exists_over_part_of_the_region(method):
    """A perfect unit matches a spare for the other only if its rate is over half of the other's."""
    fit = rs.fit(E(a), WORN[:15] / WORN[:15].mean() / 0.45 * np.linspace(0.1, 1.9, 15) ** 2)
    system = rs.series(E(fit.symbols[0]).named("a"), E(fit.params[a] * 1.1).named("b"))
    better = system.improve(rs.Cold(), on="b")
    options = {"samples": 200, "rng": 1} if method == "bootstrap" else {}
    interval = rs.interval(
        lambda x: rs.mref(system, better, reduce="a", params=x), fit, method=method, **options
    )
    assert math.isnan(interval.low) and 0 < interval.estimate < interval.high < 1
    assert "does not exist over part of the confidence region" in repr(interval)


def test_a_factor_that_exists_only_away_from_the_estimate():
    fit = rs.fit(E(a), [2], counts=10)
    system = rs.series(E(a).named("a"), E(1).named("b"))
    better = system.improve(rs.Cold(), on="b")
    interval = rs.interval(lambda x: rs.mref(system, better, reduce="a", params=x), fit)
    rate = optimize.brentq(lambda r: 20 * (2 * r - 1 - math.log(2 * r)) - DEVIANCE, 0.5, 2)
    assert np.isnan([interval.estimate, interval.low]).all()
    assert interval.high == close(((rate + 1) ** 2 / (rate + 2) - 1) / rate, 1e-6)
    assert interval.notes == ("The quantity does not exist at the estimates.",)


def test_a_region_without_bound():
    """The exponential, which is the Lomax's limit, lies within the region."""
    times = stats.lomax(8).ppf((np.arange(40) + 0.5) / 40)
    fit = rs.fit(rs.Lomax, times)
    assert 2 * (fit.loglik - rs.fit(rs.Exponential, times).loglik) < DEVIANCE
    shape = fit.symbols[0]
    assert rs.interval(shape, fit).high == math.inf
    assert rs.interval(1 / shape, fit).low == 0


@pytest.mark.parametrize("fleet", [1000, 200_000])
def test_three_failures_in_a_fleet_leave_a_wide_but_bounded_region(fleet):
    times, failed, counts = np.array([120, 800, 2100, 8760]), np.arange(4) < 3, [1, 1, 1, fleet]
    fit = rs.fit(rs.Weibull, times, failed, counts=counts)

    def loglik(log_life, shape):
        logs = math.log(-math.log(0.99)) + shape * (np.log(times) - log_life)
        return counts @ (failed * (np.log(shape / times) + logs) - np.exp(logs))

    interval = rs.interval(lambda params: fit.model.isf(0.99, params=params), fit)
    logs = profile_ends(loglik, 5, math.log(interval.estimate), 150, (0.01, 2))
    assert ends(interval) == close(np.exp(logs), 1e-5)


@pytest.mark.parametrize("share", [0.06, 0.12])
def test_a_fractile_that_is_infinite_over_part_of_the_region(share):
    """Only a share p of the units can fail, and its estimate of 0.1 lies between the two cases."""
    model = rs.Mixture([E(a), rs.Fixed(reliability=1)], weights=[p, 1 - p])
    fit = rs.fit(model, [1, 20], [1, 0], counts=[10, 90])

    def loglik(life, weight):
        rate = -math.log1p(-share / weight) / life
        alive = 1 - weight + weight * math.exp(-20 * rate)
        return 10 * (math.log(weight * rate) - rate) + 90 * math.log(alive)

    def fall(life):
        best = optimize.minimize_scalar(lambda x: -loglik(life, x), bounds=(share, 0.5))
        return 2 * (fit.loglik + best.fun) - DEVIANCE

    interval = rs.interval(lambda params: model.isf(1 - share, params=params), fit)
    assert ends(interval) == close([optimize.brentq(fall, 0.1, 30 * share), math.inf], 1e-5)
    assert rs.interval(model.mean, fit).notes == ()


def test_a_long_ridge_is_followed_to_a_delay_of_zero():
    """At the other end of the ridge the model is the plain Weibull, whose region is then a face."""
    times = np.array([599, 649, 716, 732, 737, 745, 768, 775, 800, 813, 816, 848, 865, 903, 953])
    fit = rs.fit(rs.Weibull(shape=a, scale=b).delayed(p), times)

    def loglik(shape, scale):
        return stats.weibull_min(shape, scale=scale).logpdf(times).sum()

    best = optimize.minimize(lambda x: -loglik(*x), [9, 800], method="Nelder-Mead", tol=1e-10)
    left = DEVIANCE - 2 * (fit.loglik + best.fun)
    highest = profile_ends(loglik, 2, best.x[0], 30, (700, 900), left)[1]
    assert rs.interval("a", fit).high == close(highest, 1e-5)
    assert rs.interval("p", fit).low == 0
    # Before the estimated delay the reliability is 1, but not in all of the region.
    early = rs.interval(lambda params: fit.model.cdf(400, params=params), fit)
    hazard = (400 / best.x[1]) ** best.x[0]
    most = profile_ends(
        lambda h, k: loglik(k, 400 / h ** (1 / k)), 1e-9, hazard, 0.5, (2, 30), left
    )[1]
    assert fit.params[p] > 400
    assert ends(early) == close([0, -math.expm1(-most)], 1e-4)


@pytest.mark.slow
def test_the_region_of_a_delayed_weibull_ends_at_the_shape_one():
    """Under that the likelihood has no bound. At it the model is a delayed exponential."""
    times = np.array([631, 657, 659, 659, 730, 747, 762, 818, 850, 899, 924, 934, 973, 1035, 1045])
    fit = rs.fit(rs.Weibull(shape=a, scale=b).delayed(p), times)
    total = (times - 631).sum()
    least = optimize.brentq(
        lambda x: 2 * (fit.loglik + 15 * math.log(x) + total / x) - DEVIANCE, 10, total / 15
    )
    interval = rs.interval(sp.Array([a, b]), fit)
    assert interval.low == close([1, least], 1e-3)

    # Far along the ridge, at a shape of 4 and a delay of 410, a unit may well fail before 581.
    law = stats.weibull_min(4, 410, 470)
    assert 2 * (fit.loglik - law.logpdf(times).sum()) < DEVIANCE
    assert rs.interval(lambda params: fit.model.sf(581, params=params), fit).low < law.sf(581) < 1


@pytest.mark.slow
def test_the_scale_of_a_delayed_gamma_is_highest_in_the_corner_beside_the_pole():
    lives = rs.Weibull(shape=2.5, scale=100).delayed(50).rvs(25, rng=2)
    times = np.minimum(lives, np.quantile(lives, 0.85))
    fit = rs.fit(rs.Gamma(shape=a, scale=b).delayed(p), times, times == lives)
    failures, total = (times == lives).sum(), (times - times.min()).sum()
    most = optimize.brentq(
        lambda x: 2 * (fit.loglik + failures * math.log(x) + total / x) - DEVIANCE,
        total / failures,
        total,
    )
    interval = rs.interval(sp.Array([b, fit.model.mttf()]), fit)
    assert interval.high == close([most, times.min() + most], 1e-3)


def test_a_refusal_in_the_region_is_not_taken_for_a_missing_factor(fit):
    def quantity(params):
        if params["shape"] > 1.3:
            raise rs.LimitError("too steep")
        return params["shape"]

    interval = rs.interval(quantity, fit)
    assert math.isnan(interval.high)
    assert interval.low == close(rs.interval("shape", fit).low, 1e-7)
    assert "too steep" in interval.notes[0]


def test_an_estimate_on_a_boundary():
    times = (WORN / 100) ** 2.3
    fit = rs.fit(rs.LinearFailureRate(a=a, b=b), times)

    def loglik(slope, rate):
        return np.log(rate + slope * times).sum() - rate * times.sum() - slope * times @ times / 2

    assert fit.boundary == (b,)
    assert ends(rs.interval(b, fit)) == close([0, profile_ends(loglik, 5, 0, 5, (0.1, 3))[1]], 1e-6)
    with pytest.raises(rs.RelsymError, match="b has none"):
        rs.interval(a + b, fit, method="delta")
    assert rs.interval(a, fit, method="delta").stderr == close(fit.stderr[a], 1e-8)


def test_a_weight_whose_region_meets_the_sum_of_the_weights():
    modes = [rs.Uniform(low=i, high=i + 1) for i in range(3)]
    fit = rs.fit(rs.Mixture(modes, weights=[p, q, 1 - p - q]), [0.5, 1.5], counts=[3, 7])
    expected = profile_ends(
        lambda x, _: 3 * math.log(x) + 7 * math.log(1 - x), 0.01, 0.3, 0.9, (0, 1)
    )
    assert ends(rs.interval(p, fit)) == close(expected, 1e-6)


def test_a_threshold_gets_its_exact_interval():
    """With a known rate, n times the gap from the threshold to the first failure is exponential."""
    fit = rs.fit(E(1).delayed(a), [5.3, 5.9, 6.4, 8])
    interval = rs.interval(a, fit)
    assert ends(interval) == close([5.3 + math.log(0.05) / 4, 5.3], 1e-7)
    with pytest.raises(rs.RelsymError, match="bootstrap fails"):
        rs.interval(a, fit, method="bootstrap")


def test_the_bootstrap_gives_the_percentiles_of_the_mean():
    fit = rs.fit(E(1 / a), WORN)
    interval = rs.interval(a, fit, confidence=0.8, method="bootstrap", samples=500, rng=1)
    means = np.random.default_rng(2).choice(WORN, (100_000, 50)).mean(axis=1)
    # The standard error of each end is 0.077 deviations.
    assert ends(interval) == pytest.approx(np.quantile(means, [0.1, 0.9]), abs=0.25 * means.std())


def test_draws_with_no_failure_are_not_dropped():
    fit = rs.fit(E(a), [1, 2], [1, 0], counts=[3, 97])  # One draw in 21 has no failure.
    with pytest.raises(rs.RelsymError, match="too many for the bootstrap"):
        rs.interval(a, fit, method="bootstrap", samples=200, rng=1)
    interval = rs.interval(a, fit, confidence=0.6, method="bootstrap", samples=200, rng=1)
    assert "no maximum for" in interval.notes[0]
    assert interval.low <= 2 / 198 * (1 + 1e-9) < 4 / 197 <= interval.high


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: rs.interval(fit.symbols[0]), "one or more results of fit"),
        (lambda fit: rs.interval(fit.symbols[0], fit.params), "one or more results of fit"),
        (lambda fit: rs.interval(fit.symbols[0], fit, fit), "two of the fits estimate scale and"),
        (lambda fit: rs.interval(fit.model.reliability(), fit), "none of the fits estimates t"),
        (
            lambda fit: rs.interval(lambda x: x["shape"], fit, rs.fit(rs.Weibull, WORN)),
            "2 symbols are named 'shape'",
        ),
        (lambda fit: rs.interval(lambda _: {}, fit), "empty dict"),
        (lambda fit: rs.interval("eta", fit), "names no symbol"),
        (lambda fit: rs.interval(fit.model.mttf, fit), "function of params"),
        (lambda fit: rs.interval(fit.model.sf, fit), "function of params"),
        (lambda fit: rs.interval(0.5, fit), "function of params"),
        (lambda fit: rs.interval(fit.model.mean, fit, confidence=95), "write 0.95"),
        (lambda fit: rs.interval(fit.model.mean, fit, method="wald"), "one of 'profile'"),
        (lambda fit: rs.interval(fit.model.mean, fit, samples=100), "bootstrap"),
        (lambda fit: rs.interval(fit.model.mean, fit, method="bootstrap", samples=10), "least 40"),
        (lambda fit: rs.interval(fit.model.mean, fit, method="bootstrap", samples=10**6), "limit"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(rs.RelsymError, match=message):
        call(fit)


def coverage(runs):
    """How often 90 % intervals hold the true B10 life and factor, with 15 failures of 20."""
    unit = rs.Weibull(shape=a, scale=b)
    system, rng = pair(unit), np.random.default_rng(0)
    better = system.improve(rs.Hot(), on="a")
    truth = np.array([1000 * (-math.log(0.9)) ** (1 / 1.8), hot_factor(1.8)])

    def quantities(params):
        return [unit.isf(0.9, params=params), rs.mref(system, better, reduce="a", params=params)]

    covered = np.zeros(2)
    for _ in range(runs):
        lives = np.sort(1000 * rng.weibull(1.8, 20))
        fit = rs.fit(unit, np.minimum(lives, lives[14]), lives <= lives[14])
        interval = rs.interval(quantities, fit, confidence=0.9)
        covered += (interval.low <= truth) & (truth <= interval.high)
    return covered / runs


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_say():
    assert coverage(600) == pytest.approx(0.9, abs=0.04)
