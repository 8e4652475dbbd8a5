"""What ``fit`` gives and what it refuses, against closed forms, SciPy and direct search."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import optimize, stats

import relsym as rs
from tests.support.life_data import Reference, t
from tests.support.systems import E, W, close

a, b, c, p, q = sp.symbols("a b c p q")

TIMES = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35, 0.96, 2.78, 7.35]
FAILED, COUNTS = [1] * 8 + [0] * 3, [1] * 8 + [3, 3, 5]
WORN = 100 * np.random.default_rng(1).weibull(2, 50)


def estimates(fit):
    return list(fit.params.values())


def test_a_progressively_censored_weibull_sample():
    fit = rs.fit(rs.Weibull, TIMES, FAILED, counts=COUNTS)
    shape = fit.model.parameters["shape"]
    assert fit.params[shape] == fit.params["shape"] == close(0.974323357027, 1e-10)
    assert fit.stderr[shape] == close(0.293102170069, 1e-10)
    assert np.sqrt(fit.cov.diagonal()) == close(list(fit.stderr.values()))
    assert fit.lifetime.sf(3) == close(fit.model.sf(3, params=fit.params))
    assert (fit.aic, fit.bic) == close((4 - 2 * fit.loglik, 2 * math.log(19) - 2 * fit.loglik))
    assert fit.boundary == ()


def test_each_fit_of_a_family_has_its_own_symbols():
    first, second = (rs.fit(rs.Weibull, WORN) for _ in range(2))
    assert not first.params.keys() & second.params.keys()
    assert estimates(first) == estimates(second)
    assert first.model.free_symbols == set(first.params)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_exponential_rate_is_failures_over_time_at_risk(unit):
    times, entered = np.array([3, 5, 8, 13.0]) * unit, np.array([0, 1, 2, 10.0]) * unit
    fit = rs.fit(E(1 / a), times, [1, 0, 1, 1], counts=[2, 1, 1, 1], entered=entered)
    assert [fit.params[a], fit.stderr[a]] == close([19 * unit / 4, 19 * unit / 8], 1e-9)
    assert fit.loglik == close(-4 * math.log(19 * unit / 4) - 4)


@pytest.mark.parametrize(
    ("family", "theirs", "convert"),
    [
        (rs.Weibull, stats.weibull_min, lambda k, scale: (k, 0, scale)),
        (rs.Gamma, stats.gamma, lambda k, rate: (k, 0, 1 / rate)),
        (rs.LogNormal, stats.lognorm, lambda mu, sigma: (sigma, 0, math.exp(mu))),
        (rs.LogLogistic, stats.fisk, lambda k, scale: (k, 0, scale)),
        (rs.InverseGaussian, stats.invgauss, lambda mean, k: (mean / k, 0, k)),
    ],
)
def test_all_kinds_of_censoring_together_agree_with_scipy(family, theirs, convert):
    exact, right, left, lower = WORN[:20], WORN[20:30], WORN[30:35], WORN[35:]
    data = stats.CensoredData(exact, right=right, left=left, interval=np.c_[lower, lower + 20])
    times = np.concatenate([exact, right, 0 * left, lower])
    fit = rs.fit(family, times, upper=np.concatenate([exact, right + np.inf, left, lower + 20]))
    assert convert(*estimates(fit)) == close(theirs.fit(data, floc=0), 1e-4)


def test_the_information_without_formulas_is_that_of_the_definition():
    """The derivative of the incomplete gamma function by its shape has no formula here."""
    failed = WORN < 120
    fit = rs.fit(rs.Gamma, np.minimum(WORN, 120), failed)
    assert fit.likelihood.formulas is None

    def loglik(k, rate):
        law = stats.gamma(k, scale=1 / rate)
        return law.logpdf(WORN[failed]).sum() + (~failed).sum() * law.logsf(120)

    point, steps = np.array(estimates(fit)), np.diag(estimates(fit)) * 3e-4
    hessian = [
        [
            sum(i * j * loglik(*(point + i * u + j * v)) for i in (1, -1) for j in (1, -1))
            / (4 * u.sum() * v.sum())
            for v in steps
        ]
        for u in steps
    ]
    assert fit.cov == close(np.linalg.inv(-np.array(hessian)), 1e-5)


def test_many_rows_reach_the_root_of_the_likelihood_equation():
    lives = 1e4 * np.random.default_rng(2).weibull(1.3, 20_000)
    times, failed = np.minimum(lives, 9000), lives < 9000
    assert rs.fit(rs.Weibull, times, failed).params["shape"] == close(
        weibull_shape(times, failed, 1), 1e-10
    )


def test_an_outlier_whose_density_underflows():
    times = np.append(np.ones(1999), 1e6)
    fit = rs.fit(rs.from_scipy(stats.expon()).improve(rs.Reduction(a)), times)
    assert fit.params[a] == close(2000 / times.sum(), 1e-7)


def test_a_cold_spare_with_no_closed_form():
    """A gamma pair of shape k is a gamma of shape 2k; ``from_scipy`` hides that from relsym."""
    unit = rs.from_scipy(stats.gamma(1.5)).improve(rs.Reduction(a))
    fit = rs.fit(unit.improve(rs.Cold()), WORN[:12] / 10)
    rate = 30 / WORN[:12].mean()
    assert [fit.params[a], fit.stderr[a]] == close([rate, rate / 6], 1e-5)


def weibull_shape(times, failed, counts):
    """The root of the likelihood equation that is left once the scale is solved for."""
    logs = np.log(times)
    mean = np.average(logs, weights=np.multiply(failed, counts))
    return optimize.brentq(
        lambda k: 1 / k + mean - np.average(logs, weights=counts * np.power(times, k)),
        0.1,
        9,
        xtol=1e-14,
    )


def test_a_few_failures_in_a_huge_fleet():
    data = {
        "times": [120, 340, 410, 730, 900, 1e3],
        "failed": [1] * 5 + [0],
        "counts": np.array([1] * 5 + [1e9]),
    }
    assert rs.fit(rs.Weibull, **data).params["shape"] == close(weibull_shape(**data), 1e-8)
    # So early in life, a gamma density is the same power of the time.
    assert rs.fit(rs.Gamma, **data).params["shape"] == close(weibull_shape(**data), 1e-5)


def test_a_hopeless_start_is_passed_over():
    fit = rs.fit(rs.Weibull, WORN, start={"shape": 800, "scale": 1.5})
    assert fit.params["shape"] == close(weibull_shape(WORN, 1 + 0 * WORN, 1), 1e-9)


def test_a_narrow_maximum_between_two_limits():
    """The Marshall-Olkin Weibull tends to the log-logistic both as a grows and as it vanishes."""
    times = stats.fisk(6).ppf(np.linspace(0.02, 0.93, 20))
    weibull = sp.exp(-((rs.t / c) ** b))
    formula = a * weibull / (1 - (1 - a) * weibull)
    data = {"times": times, "upper": times, "entered": 0 * times}
    best = Reference(formula.subs(rs.t, t), [a, b, c]).maximum(np.array([0.05, 6, 1.6]), data)
    assert rs.fit(rs.Custom(reliability=formula), times).loglik == pytest.approx(best, abs=1e-5)


def test_a_delay_that_is_long_beside_the_spread_of_the_failures():
    shape, delay, scale = stats.weibull_min.fit(WORN, 2, loc=0, scale=100)
    fit = rs.fit(W(a, b).delayed(c), 1e6 + WORN)
    found = [fit.params[a], fit.params[c] - 1e6, fit.params[b]]
    assert found == close([shape, delay, scale], 1e-4)


def test_the_higher_of_two_maxima_is_chosen():
    """Two narrow modes must share three clusters, and do best to join the two earlier ones."""
    modes = [rs.LogNormal(mu=a, sigma=0.3), rs.LogNormal(mu=b, sigma=0.3)]
    fit = rs.fit(rs.Mixture(modes), [1, 20, 400], counts=[3, 20, 20])
    assert sorted(estimates(fit)) == close([20 * math.log(20) / 23, math.log(400)], 1e-7)


def test_a_formula_that_overflows_at_most_exponents():
    times = 1e4 * WORN[:8]

    def profile(k):
        rate = 8 / np.expm1(times**k).sum()
        return np.log(rate * k * times ** (k - 1)).sum() + (times**k).sum() - 8

    best = optimize.minimize_scalar(
        lambda k: -profile(k), bounds=(0.01, 0.3), options={"xatol": 1e-9}
    )
    chen = rs.Custom(reliability=sp.exp(a * (1 - sp.exp(rs.t**b))))
    assert rs.fit(chen, times).params[b] == close(best.x, 1e-6)


def test_a_name_finds_an_estimate():
    params = rs.fit(rs.Exponential, [2, 6]).params
    assert "rate" in params and "mean" not in params
    assert (params.get("rate"), params.get("mean")) == (close(0.25, 1e-9), None)


def test_a_start_chooses_between_equal_maxima():
    lives = rs.standby(E(1), E(8)).rvs(300, rng=1)
    one, other = (
        rs.fit(rs.standby(E(a), E(b)), lives, start=s) for s in ({a: 1, b: 8}, {"a": 8, "b": 1})
    )
    assert estimates(one) == close(estimates(other)[::-1], 1e-6)
    assert one.params[a] < one.params[b]


# --- Boundaries and point masses


def test_an_estimate_of_zero_is_on_the_boundary():
    times = (WORN / 100) ** 4
    fit = rs.fit(rs.LinearFailureRate, times)
    assert estimates(fit) == close([1 / times.mean(), 0], 1e-9)
    assert fit.stderr["a"] == close(1 / times.mean() / math.sqrt(50), 1e-8)
    assert [s.name for s in fit.boundary] == ["b"]
    assert np.isnan(fit.cov).tolist() == [[False, True], [True, True]]
    assert "On a boundary, and so with no standard error: b." in repr(fit)


def test_the_unstated_range_of_a_typed_formula_is_kept():
    transmuted = rs.Custom(reliability=(1 - a) * sp.exp(-b * rs.t) + a * sp.exp(-2 * b * rs.t))
    times = 100 + WORN
    fit = rs.fit(transmuted, times)
    rate = optimize.brentq(lambda r: (1 / r - times + times / np.expm1(r * times)).sum(), 1e-4, 1)
    assert (estimates(fit), fit.boundary) == (close([-1, rate], 1e-8), (a,))


def test_a_threshold_lies_at_the_first_failure():
    fit = rs.fit(E(a).delayed(b), WORN + 500)
    assert estimates(fit) == close([1 / (WORN - WORN.min()).mean(), WORN.min() + 500], 1e-8)
    assert fit.boundary == (b,)


def test_a_uniform_in_its_start_and_its_width():
    fit = rs.fit(rs.Uniform(low=a, high=a + b), WORN[:10])
    assert estimates(fit) == close([WORN[:10].min(), np.ptp(WORN[:10])], 1e-11)
    assert fit.boundary == (a, b)


@pytest.mark.slow
def test_a_change_point_is_the_best_of_all_the_failures():
    model = rs.Custom(hazard=sp.Piecewise((a, rs.t < c), (b, True)))
    times = np.sort(model.subs({a: 0.3, b: 2, c: 1}).rvs(120, rng=3))

    def loglik(change, before):
        exposures = np.minimum(times, change).sum(), np.maximum(times - change, 0).sum()
        return sum(
            n * math.log(n / x) - n for n, x in zip((before, 120 - before), exposures, strict=True)
        )

    best = max(loglik(times[i], i + j) for i in range(1, 118) for j in (0, 1))
    assert rs.fit(model, times).loglik == close(best, 1e-9)


def test_weights_that_must_sum_to_one_count_once():
    modes = [rs.Uniform(low=0, high=1), rs.Uniform(low=1, high=2), rs.Uniform(low=2, high=3)]
    fit = rs.fit(rs.Mixture(modes[:2], weights=[p, q]), [0.5, 1.5], counts=[3, 7])
    assert estimates(fit) == close([0.3, 0.7], 1e-8)
    assert fit.cov.ravel() == close([0.021, -0.021, -0.021, 0.021], 1e-6)
    assert fit.aic == close(2 - 2 * fit.loglik)
    fit = rs.fit(rs.Mixture(modes, weights=[p, q, 1 - p - q]), [0.5, 1.5], counts=[3, 7])
    assert (estimates(fit), fit.boundary) == (close([0.3, 0.7], 1e-8), (p, q))


def test_failures_at_a_point_mass_count_by_their_probability():
    fit = rs.fit(
        rs.series(rs.Fixed(reliability=p), E(a), rs.Deterministic(time=9)),
        [0, 2, 4, 9],
        counts=[2, 1, 1, 4],
    )
    assert estimates(fit) == close([0.75, 2 / 42], 1e-8)
    assert fit.loglik == close(
        2 * math.log(0.25) + 6 * math.log(0.75) + 2 * math.log(2 / 42) - 2, 1e-10
    )


# --- No maximum


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (rs.Weibull, {"times": [1, 2], "failed": [0, 0]}, "no failures.* in shape and scale"),
        (rs.series(E(a), E(b), W(3, c)), {"times": WORN}, "cannot tell a and b apart"),
        (rs.Lindley3, {"times": WORN}, "cannot tell alpha and beta apart"),
        (rs.series(E(a), rs.Exponential(mean=b)), {"times": WORN}, "a and b apart: different"),
        (E(a * b), {"times": WORN}, "cannot tell a and b apart"),
        (rs.Weibull, {"times": [0, 5], "upper": [5, np.inf]}, "cannot tell shape and scale"),
        (rs.Mixture([E(a), E(b)], weights=[p, 1 - p]), {"times": WORN}, "flat there"),
        (rs.Weibull, {"times": [3, 3, 3]}, "no bound.* shape grows"),
        (rs.Weibull, {"times": [1, 2, 3], "failed": [0, 0, 1]}, "no bound.* shape grows"),
        (rs.LogNormal, {"times": [2]}, "no bound.* sigma tends to 0"),
        (W(a, b).delayed(c), {"times": 1 + (WORN / 100) ** 4}, "no bound.* as c moves"),
        (rs.series(W(0.5, b).delayed(c), E(a)), {"times": 1 + (WORN / 100) ** 4}, "as c moves"),
        (rs.Lomax, {"times": WORN}, "no maximum.* shape grows and scale grows"),
        (rs.Gompertz, {"times": (WORN / 100) ** 4}, "no maximum.* b tends to 0"),
        (rs.TruncatedNormal, {"times": (WORN / 100) ** 4}, "mu falls and sigma grows"),
        (rs.Exponential, {"times": [0, 0], "upper": [1, 2]}, "no maximum.* rate grows"),
        (rs.Weibull, {"times": [0, 1, 2]}, "failure at time 0"),
        (rs.Deterministic, {"times": [2, 2]}, "point mass"),
        (E(a).delayed(5), {"times": [1, 7]}, "no values of the symbols"),
        (E(1), {"times": [1]}, "no symbols"),
        (rs.parallel(E(a), n=b), {"times": [1]}, "cannot estimate a size.* b"),
        (rs.series(E(a), rs.Empirical([1], [0])), {"times": [1]}, "tail="),
        (E(a), {"times": [1], "start": {b: 1}}, "not one of the model's symbols"),
        (rs.Gompertz, {"times": 1e4 + WORN[:6] / 10}, "still rises as a tends to 0"),
        (E(a), {"times": [1], "start": {a: b}}, "start of a must be from 0"),
        (E(a), {"times": [1], "start": {a: -1}}, "start of a must be from 0"),
        ("Weibull", {"times": [1]}, "such as rs.Weibull"),
        (rs.Weibull, {"times": [1, 2, 3], "entered": [1, 2, 3]}, "none was ever at risk"),
    ],
)
def test_what_has_no_maximum_is_refused_with_its_cause(model, data, message):
    with pytest.raises(rs.RelsymError, match=message):
        rs.fit(model, **data)


# --- The data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"times": [1, np.nan, 3]}, r"times must have no missing value, but row 1 \(from 0\)"),
        ({"times": [1, None, 3]}, "row 1 .* has None"),
        ({"times": np.ma.masked_equal([1, 9, 3], 9)}, "missing value, but row 1"),
        ({"times": pd.Series([1, pd.NA, 3], dtype="Int64", index=list("xyz"))}, "row 'y'"),
        ({"times": [1, 2, "3,5"]}, "be a number, but row 2 .* has '3,5'"),
        ({"times": [1, [2, 3], 4]}, "be a number, but row 1"),
        ({"times": [1, -2, -3]}, "not negative, but row 1 .* has -2; 1 more"),
        ({"times": [1, 10**400, 3]}, "row 1"),
        ({"times": [1, 2, np.inf]}, "finite.* row 2"),
        ({"times": pd.to_timedelta([1, 2], unit="h")}, "divide by a unit of time"),
        ({"times": [True, False, True]}, "must be numbers"),
        ({"times": []}, "one or more rows"),
        ({"times": [[1, 2]]}, "flat list"),
        ({"failed": [1, 2, 0]}, "failed must be true or false.* row 1 .* has 2"),
        ({"failed": ["F", "S", "F"]}, "failed must be.* row 0 .* has 'F'"),
        ({"failed": [1, np.nan, 0]}, "failed must have no missing value, but row 1"),
        ({"failed": [1, 0]}, "failed has 2 rows, but times has 3"),
        ({"counts": [1, 1.5, 1]}, "counts must be an integer.* row 1"),
        ({"counts": [1, 1, -1]}, "row 2"),
        ({"upper": [1, 1, 4]}, "upper must not be before the time, but row 1"),
        ({"upper": [1, 5, 3], "failed": [1, 0, 1]}, "inf where failed is false.* row 1"),
        ({"entered": [0, 0, 4]}, "entered must not be after the time, but row 2"),
        ({"times": pd.Series([1, 2]), "failed": pd.Series([1, 0], index=[1, 0])}, "labels differ"),
    ],
)
def test_a_wrong_row_is_named(data, message):
    with pytest.raises(rs.RelsymError, match=message):
        rs.fit(rs.Exponential, **{"times": [1, 2, 3]} | data)


def test_the_same_data_in_any_form_give_one_fit():
    expected = estimates(rs.fit(rs.Weibull, TIMES, FAILED, counts=COUNTS))
    frame = pd.DataFrame({"t": TIMES, "f": FAILED, "n": COUNTS}).convert_dtypes()[::-1]
    times, failed = np.repeat(TIMES, COUNTS), np.repeat(FAILED, COUNTS).astype(bool)
    for fit in (
        rs.fit(rs.Weibull, frame.t, frame.f == 1, counts=frame.n),
        rs.fit(rs.Weibull, times, failed, entered=0),
        rs.fit(rs.Weibull, times, upper=np.where(failed, times, np.inf)),
        rs.fit(rs.Weibull, [*TIMES, 0, 99], [*FAILED, 0, 1], counts=[*COUNTS, 0, 0]),
    ):
        assert estimates(fit) == close(expected, 1e-9)


def test_a_fit_keeps_its_own_copy_of_the_data():
    times = WORN.copy()
    fit = rs.fit(rs.Weibull, times)
    times[:] = 1
    assert fit.ks == close(rs.fit(rs.Weibull, WORN).ks)


def test_a_unit_that_is_found_failed_has_failed_since_it_entered():
    fit = rs.fit(rs.Exponential, [0, 7], upper=[7, np.inf], entered=5, counts=[1, 3])
    assert fit.params["rate"] == close(-math.log(0.75) / 2, 1e-9)


def test_a_narrow_sample_whose_formulas_cancel():
    times = 1000 + WORN / 100
    gap = math.log(times.mean()) - np.log(times).mean()
    assert rs.fit(rs.Gamma, times).params["shape"] == close(1 / (2 * gap), 1e-6)
