"""The Kaplan-Meier and Turnbull estimates, the distance from them, and the tables of fits."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import relsym as rs
from tests.support.systems import close

RNG = np.random.default_rng(4)
LIVES, STOPS = np.round(100 * RNG.weibull(2, (2, 80))) + 1


def test_the_distance_of_complete_data_is_scipys():
    fit = rs.fit(rs.LogNormal, LIVES)
    assert fit.ks == close(stats.kstest(LIVES, fit.lifetime.cdf).statistic, 1e-10)


def test_the_distance_of_censored_data_is_from_the_product_limit():
    times, failed = np.minimum(LIVES, STOPS), LIVES <= STOPS
    fit = rs.fit(rs.Exponential, times, failed)
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf
    grid = np.append(times, times - 1e-9)
    assert fit.ks == close(abs(curve.evaluate(grid) - fit.lifetime.sf(grid)).max(), 1e-8)


def test_late_entries_are_at_risk_only_once_they_have_entered():
    fit = rs.fit(rs.Exponential, [3, 4, 6, 7, 9], [1, 1, 1, 0, 1], entered=[1, 2, 4, 2, 5])
    assert fit.nonparametric.levels == close([2 / 3, 1 / 3, 2 / 9, 0])
    # The rate is 4/15, and the largest gap is just before the first failure, two after the start.
    assert fit.ks == close(1 - np.exp(-2 * 4 / 15), 1e-9)


def test_a_failure_before_the_others_enter_does_not_end_the_curve():
    fit = rs.fit(rs.Exponential, [1, 3, 4, 6, 9], entered=[0, 2, 2, 2, 2])
    assert (fit.nonparametric.start, fit.nonparametric.levels.tolist()) == (
        2,
        close([0.75, 0.5, 0.25, 0]),
    )
    assert fit.ks == close(stats.kstest([1, 2, 4, 7], stats.expon(scale=3).cdf).statistic, 1e-8)


def test_one_inspection_each_gives_the_isotonic_regression():
    visits = np.sort(STOPS + RNG.random(80))
    broken = visits >= LIVES
    fit = rs.fit(rs.Weibull, np.where(broken, 0, visits), upper=np.where(broken, visits, np.inf))
    expected = 1 - optimize.isotonic_regression(broken).x
    assert fit.ks == pytest.approx(abs(expected - fit.lifetime.sf(visits)).max(), abs=1e-6)


def test_turnbulls_estimate_is_self_consistent_with_all_kinds_of_row():
    rng = np.random.default_rng(5)
    lower = np.floor(LIVES / 10) * 10
    upper = lower + rng.choice([0, 10, 30, np.inf], 80)
    entered = np.where(rng.random(80) < 0.3, np.floor(lower / 20) * 10, 0)
    curve = rs.fit(rs.Weibull, lower + 10, upper=upper + 10, entered=entered).nonparametric
    # Turnbull's own iteration, on a grid that has a place in and between all the ends.
    grid = np.arange(5, 400, 5)
    within = np.where(
        (lower == upper)[:, None],
        grid == upper[:, None] + 10,
        (grid > lower[:, None] + 10) & (grid <= upper[:, None] + 10),
    )
    seen, masses = grid > entered[:, None], np.full(len(grid), 1 / len(grid))
    for _ in range(3000):
        expected = masses * (within.T @ (1 / (within @ masses)) + (~seen).T @ (1 / (seen @ masses)))
        masses = expected / expected.sum()
    levels = [masses[grid > time].sum() for time in curve.upper]
    assert curve.levels == pytest.approx(levels, abs=1e-5)


def test_fits_are_ranked_by_aic():
    fits = [rs.fit(family, LIVES) for family in (rs.Exponential, rs.Weibull, rs.Rayleigh)]
    ranking = rs.compare_fits(*fits)
    assert list(ranking) == sorted(fits, key=lambda fit: fit.aic) != fits
    frame = ranking.to_pandas()
    assert frame.loc["Exponential"].tolist() == close(
        [1, fits[0].loglik, fits[0].aic, fits[0].aic - ranking[0].aic, fits[0].bic, fits[0].ks]
    )
    assert f"{fits[1].aic:.2f}" in repr(ranking)


def test_only_fits_of_the_same_data_are_compared():
    fit = rs.fit(rs.Exponential, [1, 2, 2])
    assert len(rs.compare_fits(fit, rs.fit(rs.Rayleigh, [2, 1], counts=[2, 1]))) == 2
    with pytest.raises(rs.RelsymError, match="different data"):
        rs.compare_fits(fit, rs.fit(rs.Exponential, [1, 2]))
    with pytest.raises(rs.RelsymError, match="each as an argument"):
        rs.compare_fits([fit])


def test_a_users_names_stay_text_in_the_table_of_a_fit():
    fit = rs.fit(rs.LinearFailureRate(a=1, b=sp.Symbol("=<b>&")).named("<i>"), [1, 9])
    assert fit._repr_html_().count("=&lt;b&gt;&amp;") == 2
    assert "<i>" not in fit._repr_html_()
    assert fit.to_latex().count("\\&") == 2
    assert "\n=<b>" not in fit.to_csv()
