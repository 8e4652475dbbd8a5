"""SciPy distributions whose own functions have corners, lose digits, or do not survive a copy."""

import copy
import math
import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from scipy.integrate import IntegrationWarning

import relsym as rs
from relsym import t
from relsym.caching import clear_caches
from tests.support.systems import W, close

HEIGHTS = [1, 3, 2, 5]
STEPS = [(sp.Rational(2 * h, 11), t < sp.Rational(i, 2)) for i, h in enumerate(HEIGHTS, 1)]
CORNERED = {
    "triangle": (st.triang(0.3, 0, 2), [(t * 5 / 3, 5 * t < 3), ((2 - t) * 5 / 7, t < 2)]),
    "histogram": (st.rv_histogram((HEIGHTS, np.arange(5) / 2), density=False)(), STEPS),
    "corner at the median": (st.loglaplace(3), [(3 * t**2 / 2, t < 1), (3 / (2 * t**4), t >= 1)]),
}


@pytest.mark.parametrize("name", CORNERED)
def test_a_standby_group_sees_the_corners_of_a_density(name):
    distribution, pieces = CORNERED[name]
    written = rs.Custom(density=sp.Piecewise(*pieces, (0, True)))
    ours, exact = (rs.standby(x, W(2, 1)) for x in (rs.from_scipy(distribution), written))
    times = np.linspace(0.01, 5, 300)
    assert ours.sf(times) == close(exact.sf(times), 1e-10)
    assert ours.cdf(times) == close(exact.cdf(times), 1e-10)


def test_the_end_of_a_support_keeps_its_digits():
    gap = 2.0**-30
    assert rs.from_scipy(st.triang(0.3, 0, 2)).sf(2 - gap) == close(gap**2 / 2.8, 1e-10)
    unit = rs.from_scipy(st.uniform(0, 2))
    # The spare adds the mean of max(0, Y - 0.3 X), which is that of (2 - 0.3 X)^2 / 4.
    assert rs.standby(unit, unit, dormancy=0.3).mean() == close(1 + (4 - 1.2 + 0.12) / 4, 1e-10)


def test_a_poor_tail_is_taken_from_the_density():
    times = np.array([0.5, 1e3, 1e9, 1e30])
    assert rs.from_scipy(st.fisk(3)).sf(times) == close(1 / (1 + times**3), 1e-10)
    wide = st.rel_breitwigner(36.5)
    assert rs.from_scipy(wide).mean() == close(wide.mean(), 1e-10)


def test_a_distribution_with_only_a_density():
    class Parabola(st.rv_continuous):
        def _pdf(self, x):
            return 6 * x * (1 - x)

    unit = rs.from_scipy(Parabola(a=0, b=1)())
    assert unit.cdf(0.3) == close(3 * 0.3**2 - 2 * 0.3**3, 1e-10)
    assert rs.standby(unit, unit).sf(1) == close(0.5, 1e-10)


def test_a_variable_built_on_a_normal_keeps_its_parameters():
    normal = st.Normal(mu=5, sigma=0.5)
    assert rs.from_scipy(st.exp(normal)).mean() == close(math.exp(5.125), 1e-10)
    unit = rs.from_scipy(st.truncate(normal, lb=0))
    twins = [unit, copy.deepcopy(unit), pickle.loads(pickle.dumps(unit))]
    for twin in twins:
        clear_caches()
        assert twin.sf(5.5) == close(math.erfc(0.5**0.5) / 2, 1e-10)


def test_draws_follow_a_reduction():
    unit = rs.from_scipy(st.gamma(2, loc=1)).improve(rs.Reduction(0.5))
    assert st.kstest(unit.rvs(2000, rng=0), st.gamma(2, loc=1, scale=2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        (st.truncnorm(-1000 / 30, np.inf, loc=1000, scale=30), 1000),
        (st.truncnorm(-0.7 / 0.3, np.inf, loc=0.7, scale=0.3), None),
        (st.norm(1000, 10), 1000),
        (st.norm(1000, 100), 1000),
        (st.Normal(mu=50, sigma=2), 50),
        (st.gumbel_r(100, 10), 100 + 10 * np.euler_gamma),
    ],
)
def test_a_mass_below_0_that_is_nil(distribution, mean):
    unit = rs.from_scipy(distribution)
    assert unit.mean() == close(mean or distribution.mean(), 1e-10)
    assert unit.cdf(0.25) == close(distribution.cdf(0.25), 1e-10)
    assert rs.standby(unit, unit).mean() == close(2 * unit.mean(), 1e-10)


@pytest.mark.parametrize("distribution", [st.norm(5, 1), st.uniform(-1e-9, 1), st.cauchy(1e6)])
def test_a_mass_below_0_that_is_not(distribution):
    with pytest.raises(rs.RelsymError, match=r"cannot be negative.*StressStrength"):
        rs.from_scipy(distribution)


def test_objects_that_are_not_frozen():
    class Ramp(st.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    assert rs.from_scipy(Ramp(a=0, b=1)).mean() == close(2 / 3, 1e-10)
    unit = rs.from_scipy(st.rv_histogram(([0, 1, 0, 3, 0], [0, 1, 2, 3, 5, 6]), density=False))
    assert unit.sf([1, 2.5, 5 - 2.0**-40, 5]) == close([1, 0.75, 0.375 * 2.0**-40, 0])
    assert (unit.mean(), unit.ppf(0.25)) == close((3.375, 2), 1e-10)
    assert pickle.loads(pickle.dumps(unit)) == unit


@pytest.mark.parametrize("spares", [1, 2])
def test_a_histogram_in_a_standby_group(spares):
    counts, edges = np.histogram(
        np.random.default_rng(0).weibull(2, 2000) * 100, bins=40 // spares**2
    )
    unit = rs.from_scipy(st.rv_histogram((counts, edges), density=False))
    # Against a constant hazard, the mean follows from the Laplace transform of one unit.
    transform = counts / counts.sum() @ (-np.diff(np.exp(-edges / 100)) / np.diff(edges / 100))
    system = rs.series(unit.improve(rs.Cold(spares)), rs.Exponential(rate=0.01))
    assert system.mean() == close(100 * (1 - transform ** (spares + 1)), 1e-10)


def test_a_histogram_with_a_spare_that_is_not_smooth_at_0():
    counts, edges = 1 + np.arange(12) % 5, np.arange(13.0)
    unit = rs.from_scipy(st.rv_histogram((counts, edges), density=False))
    # The integral of the gamma cdf is x P(a, x) - a P(a + 1, x).
    left = np.maximum(7.5 - edges, 0)
    areas = left * st.gamma(1.5).cdf(left) - 1.5 * st.gamma(2.5).cdf(left)
    group = rs.standby(unit, rs.Gamma(shape=1.5, rate=1))
    assert group.cdf(7.5) == close(counts / counts.sum() @ -np.diff(areas), 1e-10)


def test_a_histogram_that_would_take_minutes_is_refused():
    unit = rs.from_scipy(st.rv_histogram((1 + np.arange(80) % 7, np.arange(81.0)), density=False))
    with pytest.raises(rs.LimitError, match="fewer bins"):
        rs.series(rs.standby(unit, W(0.5, 0.1)), W(2, 50)).mean()


def test_no_quadrature_of_scipy_is_used_and_no_filter_is_touched(monkeypatch):
    class Rough(st.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

    wanted = st.geninvgauss(2.3, 1.5).mean()
    with monkeypatch.context() as patch:
        patch.setattr("scipy.integrate.quad", None)
        patch.setattr("warnings.catch_warnings", None)
        assert rs.from_scipy(st.geninvgauss(2.3, 1.5)).mean() == close(wanted, 1e-10)
        assert rs.from_scipy(Rough(a=0)).isf(1e-30) == close(30 * math.log(10), 1e-10)


def test_a_warning_from_inside_scipy_is_not_hidden():
    class Doubtful(st.rv_continuous):
        def _pdf(self, x):
            warnings.warn("the integral is probably divergent", IntegrationWarning, stacklevel=1)
            return np.exp(-x)

    with pytest.raises(rs.AccuracyError, match="probably divergent"):
        rs.from_scipy(Doubtful(a=0)).mean()
    with pytest.warns(IntegrationWarning):
        rs.from_scipy(Doubtful(a=0)).pdf(1)


def test_a_factor_just_short_of_those_that_scipy_cannot_follow():
    unit = rs.from_scipy(st.gamma(2))
    found = rs.mref(unit, unit.improve(rs.Cold(spares=9)), of="hazard")
    area = mp.quad(lambda x: ((1 + x) * mp.exp(-x)) ** found, [0, 10, 100, mp.inf])
    assert float(area) == close(20, 1e-10)
