"""The plots of fits: what is drawn is held against SciPy, and against intervals found by hand."""

import io

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import brentq

import relsym as rs
from tests.support.systems import E

TIMES, FAILED = np.array([1.0, 2, 2.5, 4, 7, 8]), np.array([1, 0, 1, 1, 1, 0])
FIT = rs.fit(rs.Exponential, TIMES, FAILED)


def axes():
    return Figure().add_subplot()


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def rates(failures, exposure, confidence):
    """The profile-likelihood interval on an exponential rate."""

    def excess(ratio):
        return 2 * failures * (ratio - 1 - np.log(ratio)) - stats.chi2.ppf(confidence, 1)

    return np.array([brentq(excess, 1e-6, 1), brentq(excess, 1, 50)]) * failures / exposure


def edges(ax):
    """The times of the first band, and its low and its high edge."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    times = np.unique(x)
    return times, *np.array([(y[x == time].min(), y[x == time].max()) for time in times]).T


def test_a_fit_against_kaplan_meier():
    ax = rs.plot.fit(FIT, confidence=0.9, ax=axes())
    drawn = lines(ax)
    estimate = stats.ecdf(stats.CensoredData.right_censored(TIMES, FAILED == 0)).sf
    between = np.array([0.5, 1.5, 3, 5, 7.5])
    assert np.interp(between, *drawn["Kaplan–Meier"]) == pytest.approx(estimate.evaluate(between))
    assert drawn["censored"] == pytest.approx(np.array([[2, 8], estimate.evaluate([2, 8])]))
    times, curve = drawn["Exponential"]
    assert curve == pytest.approx(np.exp(-4 / 24.5 * times))
    (times, low, high), (slow, fast) = edges(ax), rates(4, 24.5, 0.9)
    assert low == pytest.approx(np.exp(-fast * times), abs=1e-3)
    assert high == pytest.approx(np.exp(-slow * times), abs=1e-3)
    assert not rs.plot.fit(FIT, confidence=None, ax=axes()).collections


def test_late_entry_is_conditional_and_paper_allows_for_it():
    fit = rs.fit(rs.Exponential, [6, 7, 9, 14], entered=5)
    times, curve = lines(rs.plot.fit(fit, confidence=None, ax=axes()))["Exponential"]
    assert times[0] == 5
    assert curve == pytest.approx(np.exp(-(times - 5) / 4))
    _, points = lines(rs.plot.probability(fit, confidence=None, ax=axes()))["Kaplan–Meier"]
    assert points == pytest.approx(1 - np.exp(-5 / 4) * np.array([7, 5, 3, 1]) / 8)


def test_inspections_stand_at_the_ends_of_their_intervals():
    fit = rs.fit(rs.Exponential, [0, 1, 2, 3], upper=[1, 2, 3, np.inf], counts=[2, 3, 1, 4])
    points = lines(rs.plot.probability(fit, confidence=None, ax=axes()))["Turnbull"]
    assert points == pytest.approx(np.array([[1, 2, 3], [0.2, 0.5, 0.6]]), abs=1e-6)


@pytest.mark.parametrize("family", [rs.Weibull, rs.LogNormal, rs.Exponential, rs.LogLogistic])
def test_a_family_is_straight_on_its_own_paper(family):
    ax = rs.plot.probability(rs.fit(family, TIMES), confidence=None, ax=axes())
    drawn = lines(ax)
    assert drawn["Kaplan–Meier"] == pytest.approx(np.array([TIMES, (np.arange(6) + 0.5) / 6]))
    x, y = ax.transData.transform(drawn[family.__name__].T).T
    assert y == pytest.approx(np.polyval(np.polyfit(x, y, 1), x), abs=1e-6)
    labels = [float(label.get_text()) for label in ax.get_yticklabels()]
    assert len(labels) > 3
    assert labels == pytest.approx(100 * ax.get_yticks())


def test_the_band_on_paper():
    ax = rs.plot.probability(FIT, paper="lognormal", ax=axes())
    (times, low, high), (slow, fast) = edges(ax), rates(4, 24.5, 0.95)
    assert low == pytest.approx(-np.expm1(-slow * times), rel=2e-3)
    assert high == pytest.approx(-np.expm1(-fast * times), rel=2e-3)


def test_the_band_of_a_system_with_another_symbol():
    system = rs.series(FIT.model, FIT.model, E(sp.Symbol("c", positive=True)))
    ax = rs.plot.curves(system, quantity="hazard", params={"c": 1}, fits=FIT, ax=axes())
    (_, low, high), (slow, fast) = edges(ax), rates(4, 24.5, 0.95)
    assert low == pytest.approx(1 + 2 * slow, rel=1e-6)
    assert high == pytest.approx(1 + 2 * fast, rel=1e-6)


def test_fits_share_only_the_same_data_and_names_are_text():
    name = r"_pump & $\bad{"
    other = rs.fit(E(sp.Symbol("a")).named(name), TIMES[::-1], FAILED[::-1])
    for plot in (rs.plot.fit, rs.plot.probability):
        ax = plot(FIT, other, confidence=None, ax=axes())
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert labels.count("Kaplan–Meier") == 1
        assert "pump" in labels[-1]
    ax.figure.savefig(io.BytesIO(), format="svg")
    apart = rs.plot.fit(FIT, rs.fit(rs.Exponential, TIMES), confidence=None, ax=axes())
    assert {"data of Exponential 1", "data of Exponential 2"} < lines(apart).keys()


def test_many_rows_give_few_marks():
    rng = np.random.default_rng(0)
    fit = rs.fit(rs.Exponential, rng.exponential(size=100_000), rng.random(100_000) < 0.5)
    assert len(lines(rs.plot.fit(fit, confidence=None, ax=axes()))["censored"].T) < 100
    points = lines(rs.plot.probability(fit, confidence=None, ax=axes()))["Kaplan–Meier"]
    assert 50 < len(points.T) < 300


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rs.plot.fit(), "results of fit"),
        (lambda: rs.plot.fit(FIT.model), "results of fit"),
        (lambda: rs.plot.fit(FIT, confidence=95), "confidence"),
        (lambda: rs.plot.probability(FIT, paper="normal"), "paper"),
        (lambda: rs.plot.curves(FIT.lifetime, fits=[FIT]), r"fit\.model"),
        (lambda: rs.plot.curves(FIT.model, fits=[FIT], params={"rate": 1}), "params gives rate"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rs.RelsymError, match=message):
        call()
