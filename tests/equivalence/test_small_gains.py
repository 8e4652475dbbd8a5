"""A factor whose gain is lost in the totals is found or refused, and nan is shown to be right."""

import math

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close


def plant(scale, shape=3.5):
    return rs.series(W(shape, scale).named("a"), E(0.001))


def sref(system, method, **options):
    return rs.sref(system, system.improve(method, on="a"), reduce="a", **options)


def mref(system, method, **options):
    return rs.mref(system, system.improve(method, on="a"), reduce="a", **options)


def early(spares, time, scale, shape=3.5):
    """Early on, the sum of n Weibull lives has the cdf x**(nk) gamma(k + 1)**n / gamma(nk + 1)."""
    n = spares + 1
    logs = n * math.lgamma(shape + 1) - math.lgamma(n * shape + 1)
    return math.exp(logs / shape) * (time / scale) ** spares


def test_a_cold_spare_for_a_unit_that_hardly_matters():
    system = plant(5000)
    assert sref(system, rs.Cold(), level=0.9, strict=True) == close(0.00749566431821, 1e-11)
    assert float(sref(system, rs.Cold(), level=0.9, digits=20)) == close(0.00749566431821, 1e-11)


@pytest.mark.parametrize(("spares", "shape"), [(1, 3.5), (3, 3.5), (1, 400)])
def test_gains_under_the_rounding_and_under_the_range_of_floats(spares, shape):
    levels = np.array([0.999, 0.99999])
    expected = early(spares, -1000 * np.log(levels), 5000, shape)
    assert sref(plant(5000, shape), rs.Cold(spares), level=levels) == close(expected, 1e-10)


def test_without_digits():
    unit = rs.from_scipy(scipy.stats.weibull_min(3.5, scale=5000))
    system = rs.series(unit.named("a"), E(0.001))
    assert sref(system, rs.Cold(), level=0.9, of="time") == close(0.00749566431821, 1e-10)


def test_in_more_digits_where_no_part_is_in_series():
    system = rs.k_out_of_n(2, W(3.5, 5e6).named("a"), E(0.001), E(0.001))
    # With a perfect, the two others are in parallel.
    time = -1000 * math.log(1 - math.sqrt(0.1))
    assert sref(system, rs.Cold(), level=0.9) == close(early(1, time, 5e6), 1e-10)


@pytest.mark.parametrize("method", [rs.Hot(), rs.Cold()])
def test_a_mean_factor(method):
    """Each loses the mean of the first term of its cdf over an exponential time."""
    share = math.gamma(8) if method == rs.Hot() else math.gamma(4.5) ** 2
    expected = (share / math.gamma(4.5)) ** (1 / 3.5) * 1e-4
    assert mref(plant(1e7), method) == close(expected, 1e-10)


def test_a_mean_factor_of_a_short_life_in_parallel():
    """It adds half its second moment, times the other's rate."""
    system = rs.parallel(W(2, 1e-12).named("a"), E(1))
    assert mref(system, rs.Cold()) == close((2 + math.pi / 2) ** -0.5, 1e-10)


def test_a_study_and_its_report(tmp_path):
    study = rs.Study(plant(5000), [rs.Cold()], ["a"], ["a"])
    assert study.sref([0.9]).values.ravel() == close([0.00749566431821], 1e-10)
    text = study.report(tmp_path / "study.tex", levels=[0.9, 0.999]).read_text(encoding="utf-8")
    assert "A factor exists in every case" in text


def test_what_cannot_be_settled_is_refused():
    system = rs.k_out_of_n(2, W(3.5, 5e7).named("a"), E(0.001), E(0.001))
    with pytest.raises(rs.AccuracyError, match="differs too little"):
        mref(system, rs.Cold(), strict=True)
    with pytest.raises(rs.AccuracyError, match="differs too little"):
        rs.Study(system, [rs.Cold()], ["a"], ["a"]).mref()


def test_no_reduction_makes_a_unit_perfect_unless_it_has_a_safe_life():
    assert math.isnan(rs.sref(plant(5000), E(0.001), reduce="a", level=0.9))
    assert math.isnan(rs.mref(plant(5000), E(0.001), reduce="a"))
    safe = rs.series(rs.Uniform(low=1, high=3).named("a"), E(0.5))
    assert sref(safe, rs.Cold(), level=[0.9, 0.5]) == close([1, 1 / math.log(4)], 1e-10)


def test_a_part_that_cannot_matter_any_more_has_the_factor_1():
    branch = rs.series(rs.Deterministic(time=0.15), rs.LogNormal(mu=0, sigma=0.2).named("a"))
    assert sref(rs.parallel(E(0.02), branch), rs.Cold(), level=0.9) == 1


@pytest.mark.parametrize("factor", [1e-31, 1e-60])
def test_an_availability_factor_that_is_lost_in_the_total(factor):
    line = rs.Repairable(rs.series(E(1e-6).named("a"), E(1e-3)), E(1))
    assert rs.aref(line, line.improve(rs.Reduction(factor), on="a"), "a") == close(factor, 1e-10)


def test_an_availability_factor_past_the_grid():
    unit = rs.Repairable(E(1), E(1000))
    assert rs.aref(unit, unit.improve(rs.Hot(20))) == close(1000 / (1001**21 - 1), 1e-10)
    with pytest.raises(rs.AccuracyError, match="under 1e-200"):
        rs.aref(unit, unit.improve(rs.Hot(80)))


@pytest.mark.parametrize(("kind", "shape"), [(rs.Lomax, 0.001), (rs.Weibull, 0.01)])
def test_a_fractile_past_the_floats_still_has_its_factor(kind, shape):
    one, two = (kind(shape=shape, scale=scale) for scale in (1, 2))
    assert rs.sref(one, two, level=0.1 if kind is rs.Lomax else 0.99999) == close(0.5, 1e-10)


s = sp.Symbol("s", positive=True)
LOG_LINDLEY = s**2 / (1 + s) * (1 - sp.log(t)) * t ** (s - 1)


@pytest.mark.parametrize("density", [LOG_LINDLEY, s * (s + 1) * t ** (s - 1) * (1 - t)])
def test_a_rate_that_shortens_the_life_gives_no_factor(density):
    unit = rs.Custom(density=sp.Piecewise((density, t < 1)), rate=s).subs({s: 2})
    assert math.isnan(rs.mref(unit, unit.improve(rs.Hot())))
    assert math.isnan(mref(rs.series(unit.named("a"), E(1)), rs.Hot()))
    with pytest.raises(rs.NoEquivalence, match="closest"):
        rs.mref(unit, unit.improve(rs.Hot()), strict=True)
    worse = mpmath.quad(sp.lambdify(t, t * density.subs(s, 0.2), "mpmath"), [0, 1])
    assert rs.mref(unit, E(1 / float(worse))) == close(0.1, 1e-10)
