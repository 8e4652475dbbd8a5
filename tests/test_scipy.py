"""SciPy distributions whose own functions have corners, lose digits, or do not survive a copy."""

import copy
import math
import pickle

import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from systems import W, close

import relsym as rs
from relsym import t
from relsym.caching import clear_caches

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
