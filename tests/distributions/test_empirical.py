"""The lifetimes that fall only by jumps: Deterministic, and the Kaplan-Meier estimate."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from tests.support.systems import E, close

R = sp.Rational
# At risk and failing: 7 and 1 at time 0; 6 and 2 at 2; 2 and 1 at 5; 1 and 1 at 8.
TIMES, FAILED = [5, 2, 2, 0, 8, 3, 2], [1, 0, 1, 1, 1, 0, 1]
SMALL = rs.Empirical(TIMES, FAILED)


def test_a_deterministic_unit():
    unit = rs.Deterministic(time=0.3)
    assert unit.sf([0, 0.29999999999999993, 0.3, 1]).tolist() == [1, 1, 0, 0]
    assert (unit.mttf(), unit.var(), unit.isf(0.5), unit.pdf(0.3)) == (R(3, 10), 0, 0.3, 0)
    assert unit.rvs(2).tolist() == [0.3, 0.3]
    for of in ("rate", "time"):
        assert unit.improve(rs.Reduction(0.5, of=of)) == rs.Deterministic(time=0.6)
    assert unit.improve(rs.Warm(0.5)).mean() == close(0.45)


@pytest.mark.parametrize(("stress", "chance"), [(0.2, 1), (0.3, 0), (0.4, 0)])
def test_a_stress_must_be_strictly_less(stress, chance):
    pair = rs.StressStrength(
        stress=rs.Deterministic(time=stress), strength=rs.Deterministic(time=0.3)
    )
    assert (pair.reliability(), pair.probability()) == (chance, chance)


def test_the_estimate_by_hand():
    times, levels = [0, 1, 2, 4, 5, 8], [R(n, 7) for n in (6, 6, 4, 4, 2, 0)]
    assert [SMALL.reliability(t) for t in times] == levels
    assert SMALL.sf(times) == close(list(map(float, levels)))
    assert SMALL.cdf(times) == close([float(1 - level) for level in levels])
    assert abs(sp.Float(SMALL.sf(2, digits=40), 40) - R(4, 7)) < 1e-40
    assert (SMALL.mttf(), SMALL.variance()) == (R(30, 7), R(402, 49))
    assert SMALL.isf([1, 0.9, 0.8, Fraction(4, 7), 0.57, 0]).tolist() == [0, 0, 2, 2, 5, 8]
    assert SMALL.mrl([0, 2, 7, 8]) == pytest.approx([5, 4.5, 1, np.nan], rel=1e-12, nan_ok=True)
    slower = SMALL.improve(rs.Reduction(0.5))
    assert (slower.mttf(), slower.sf(9), slower.mrl(4)) == (R(60, 7), close(4 / 7), close(9))
    assert set(slower.rvs(200, rng=0)) == {0, 4, 10, 16}
    assert rs.Empirical(**slower.parameters) == rs.Empirical(2 * np.array(TIMES), FAILED)


def test_a_flat_tail_leaves_some_for_ever():
    unit = rs.Empirical([1, 2, 2, 2], [True, True, False, False], tail="flat")
    assert (unit.sf(np.inf), unit.reliability(sp.oo), unit.mttf()) == (0.5, R(1, 2), sp.oo)
    assert unit.mean() == unit.var() == unit.mrl(1) == unit.isf(0.4) == np.inf
    assert np.isinf(unit.rvs(4000, rng=0)).mean() == pytest.approx(0.5, abs=0.03)
    never = rs.Empirical([3], [False], tail="flat")
    assert (never.sf(9), never.reliability(), never.mean(), never.rvs(1)[0]) == (
        1,
        1,
        *[np.inf] * 2,
    )


def test_data_come_in_any_container_and_order():
    frame = pd.DataFrame({"time": TIMES, "failed": FAILED}).sort_values("time")
    assert rs.Empirical(frame.time, frame.failed.astype("boolean")) == SMALL
    assert rs.Empirical(np.float32(TIMES), np.float64(FAILED)) == SMALL
    assert eval(repr(SMALL), {"Empirical": rs.Empirical}) == SMALL


@pytest.mark.parametrize(
    ("times", "failed", "message"),
    [
        ([], None, "one or more"),
        ([[1, 2]], None, "flat list"),
        ([1, -2], None, "not negative, but has -2 at index 1"),
        ([1, np.nan], None, "has nan at index 1"),
        ([np.inf], None, "must be finite"),
        (["1"], None, "array of numbers"),
        ([1, 2], [True], "each of 2 times, not 1"),
        ([1, 2], True, "flat list of flags"),
        ([1, 2], [1, 2], "booleans, or 0 and 1, but has 2 at index 1"),
        ([1, 2], ["1", "0"], "booleans"),
        ([1, 2], pd.array([True, None]), "booleans"),
    ],
)
def test_bad_data_are_refused(times, failed, message):
    with pytest.raises(rs.RelsymError, match=message):
        rs.Empirical(times, failed)


def test_ten_thousand_observations_against_scipy():
    rng = np.random.default_rng(0)
    times, failed = rng.weibull(1.5, 10_000).round(5), rng.random(10_000) < 0.7
    failed[times.argmax()] = True
    unit, theirs = (
        rs.Empirical(times, failed),
        st.ecdf(st.CensoredData(times[failed], right=times[~failed])).sf,
    )
    at, masses = theirs.quantiles, -np.diff(theirs.probabilities, prepend=1)
    points = np.r_[times[:300], np.nextafter(times[:300], 0), rng.random(10_000)]
    assert unit.sf(points) == close(theirs.evaluate(points))
    levels = np.r_[0, rng.random(10_000)]
    assert (unit.isf(levels) == at[np.searchsorted(-theirs.probabilities, -levels)]).all()
    mean = masses @ at
    assert (unit.mean(), unit.var()) == close((mean, masses @ (at - mean) ** 2), 1e-10)
    assert unit.rvs(100_000, rng=0).mean() == close(mean, 0.01)
    assert rs.series(unit, E(1)).mean() == close(masses @ -np.expm1(-at), 1e-10)
    pair = rs.StressStrength(stress=unit, strength=E(1))
    assert pair.probability() == close(masses @ np.exp(-at), 1e-10)
    assert float(unit.mttf()) == close(mean, 1e-10)
    assert float(unit.reliability(times[failed][0])) == close(theirs.evaluate(times[failed][0]))
    assert len(repr(unit)) < 200
    for call in (
        unit.reliability,
        lambda: unit.moment(900),
        lambda: unit.improve(rs.Cold(2)).sf(1),
    ):
        with pytest.raises(rs.LimitError):
            call()
