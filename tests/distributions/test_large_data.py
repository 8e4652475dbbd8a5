"""``Empirical`` lifetimes of many rows, in systems and with spares, against direct sums."""

import tracemalloc

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special
from scipy.integrate import quad

import relsym as rs

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0, 0.01, 7.5, 40, 93.25, 180, 260])
ROOT_PI = np.sqrt(np.pi)


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0, nan_ok=True)


class Data:
    """Right-censored rows with a last time that is a failure, and their product-limit estimate."""

    def __init__(self, rows, seed=0, decimals=None):
        rng = np.random.default_rng(seed)
        times, failed = np.sort(100 * rng.weibull(1.5, rows)), rng.random(rows) < 0.7
        failed[-1] = True
        if decimals is not None:
            times, failed = times.round(decimals), np.full(rows, True)
        self.times, self.failed, self.unit = times, failed, rs.Empirical(times, failed)
        with mpmath.workdps(30):
            left, masses = mpmath.mpf(1), []
            for at_risk in (rows - np.flatnonzero(failed)).tolist():
                masses.append(float(left / at_risk))
                left -= left / at_risk
        self.x, self.p = times[failed], np.array(masses)


class Rayleigh:
    """A Weibull unit of shape 2, with the integrals of its reliability."""

    def __init__(self, scale):
        self.scale, self.unit = scale, rs.Weibull(shape=2, scale=scale)

    def sf(self, t):
        return np.exp(-((np.maximum(t, 0) / self.scale) ** 2))

    def cdf(self, t):
        return -np.expm1(-((np.maximum(t, 0) / self.scale) ** 2))

    def pdf(self, t):
        return 2 * np.maximum(t, 0) / self.scale**2 * self.sf(t)

    def beyond(self, t):
        """The area under ``sf`` from a time on."""
        return ROOT_PI / 2 * self.scale * special.erfc(t / self.scale)

    def mrl(self, t):
        return ROOT_PI / 2 * self.scale * special.erfcx(t / self.scale)


A, B, W = Data(1500), Data(600, seed=1), Rayleigh(150)


def series_mrl(x, p, other, t):
    """For atoms in series with a Weibull unit, with no number that underflows."""
    x, p = x[x > t], p[x > t]
    ratio = np.exp(-(x - t) * (x + t) / other.scale**2)
    return p @ (other.mrl(t) - ratio * other.mrl(x)) / p.sum()


@pytest.mark.parametrize("scale", [150, 4, 0.3])
def test_mrl_in_series_also_where_the_reliability_underflows(scale):
    other, ages = Rayleigh(scale), np.r_[TIMES, A.x[:-1:200], 40]
    expected = [series_mrl(A.x, A.p, other, t) for t in ages]
    assert rs.series(A.unit, other.unit).mrl(ages) == close(expected)


def test_mrl_in_parallel_and_of_two_sets_of_data():
    ages = np.r_[TIMES, 600]
    ends = [np.maximum(A.x, t) for t in ages]
    areas = [A.p @ (end - t + W.beyond(end)) for t, end in zip(ages, ends, strict=True)]
    sf = [A.p @ np.where(A.x > t, 1, W.sf(t)) for t in ages]
    assert rs.parallel(A.unit, W.unit).mrl(ages) == close(np.divide(areas, sf))
    x, p = np.minimum.outer(A.x, B.x), np.outer(A.p, B.p)
    expected = [np.average(x[x > t] - t, weights=p[x > t]) for t in TIMES]
    assert rs.series(A.unit, B.unit).mrl(np.r_[TIMES, 900]) == close([*expected, np.nan])


def test_sweeps_and_reductions():
    s, rho = sp.symbols("s rho", positive=True)
    system = rs.series(A.unit.improve(rs.Reduction(rho)), rs.Weibull(shape=2, scale=s))
    params = {s: np.array([50, 150, 150.0]), rho: np.array([1, 1, 0.5])}
    cases = [(A.x / r, A.p, Rayleigh(scale)) for scale, r in zip(*params.values(), strict=True)]
    assert system.mrl(30, params=params) == close([series_mrl(*case, 30) for case in cases])
    assert system.mean(params=params) == close([series_mrl(*case, 0) for case in cases])


def test_an_exponential_tail():
    failed = np.append(A.failed[:-1], False)
    unit, last, left = rs.Empirical(A.times, failed, "exponential"), A.x[-1], A.p[-1]
    rate = -np.log(left) / last
    x = np.append(A.x[:-1], last + 1 / rate)  # the tail's share at its mean
    expected = [np.average(x[x > t] - t, weights=A.p[x > t]) for t in TIMES]
    assert unit.mrl([*TIMES, 1e6]) == close([*expected, 1 / rate])
    assert rs.series(unit, W.unit).hf(1e6) == close(rate + 2e6 / 150**2, 1e-12)
    assert unit.logsf(1e6) == close(-rate * 1e6, 1e-12)
    t = last + 100
    tail = quad(lambda u: rate * np.exp(-rate * u) * W.sf(t - u), last, t, epsrel=1e-13)[0]
    expected = A.p[:-1] @ W.sf(t - A.x[:-1]) + tail + np.exp(-rate * t)
    assert rs.standby(unit, W.unit).sf(t) == close(expected)


def test_an_aged_system():
    aged, times = rs.series(A.unit, W.unit).aged(50), np.array([1e-9, 0.05, 0.3, 5, 100, 2000])
    p = A.p[A.x > 50] / A.p[A.x > 50].sum()
    passed, gains = (A.x[A.x > 50] <= 50 + times[:, None]) @ p, times * (100 + times) / 150**2
    assert aged.cdf(times) == close(passed - (1 - passed) * np.expm1(-gains), 1e-12)
    assert aged.mrl([0, 40]) == close([series_mrl(A.x, A.p, W, t) for t in (50, 90)])


def test_an_aged_group_whose_spare_may_last_for_ever():
    spare = rs.Empirical([100, 110, 120, 130], [True, True, True, False], "flat")
    assert rs.standby(B.unit, spare).aged(30).sf(np.inf) == close(0.25)


def test_a_time_is_on_the_right_side_of_its_step():
    sf = 1 - np.cumsum(A.p)[:500]
    system = rs.series(A.unit, W.unit)
    assert system.sf(A.x[:500]) == close(sf * W.sf(A.x[:500]), 1e-12)
    assert A.unit.sf(np.nextafter(A.x[1:5], 0)) == close(sf[:4], 1e-12)
    unit = rs.Empirical([sp.Rational(1, 3), 0.3, 0.1 + 0.2, 1])
    assert list(unit.sf([0.3, 0.1 + 0.2, 1 / 3])) == [0.75, 0.5, 0.5]
    assert unit.sf(sp.Rational(3, 10) - sp.Rational(1, 10**20)) == 1


def lives(first, second, dormancy, switched):
    """The atoms of a unit and a spare, where a changeover at each time has a probability."""
    x, y = first.x[:, None], second.x
    weights = np.outer(first.p, second.p)
    alive = switched * np.ones_like(weights)
    life = np.r_[(x + np.maximum(y - dormancy * x, 0)).ravel(), (x + 0 * y).ravel()]
    return life, np.r_[(weights * alive).ravel(), (weights * (1 - alive)).ravel()]


SWITCHES = {
    "cold": (0, None, lambda x: 1),
    "warm": (0.3, None, lambda x: 1),
    "imperfect": (0, 0.9, lambda x: 0.9),
    "timed": (0.5, W.unit, W.sf),
}


@pytest.mark.parametrize("kind", SWITCHES)
def test_data_with_a_spare_from_data(kind):
    (d, switch, switched), first = SWITCHES[kind], Data(450, seed=2)
    group = rs.standby(first.unit, B.unit, switch=switch, dormancy=d)
    x, p = lives(first, B, d, switched(first.x[:, None]))
    x, p = x[p > 0], p[p > 0]
    assert group.sf(TIMES) == close([p[x > t].sum() for t in TIMES])
    assert group.cdf(TIMES) == close([p[x <= t].sum() for t in TIMES])
    assert group.mrl(TIMES) == close([np.average(x[x > t] - t, weights=p[x > t]) for t in TIMES])
    assert (group.mean(), group.var()) == close((p @ x, p @ (x - p @ x) ** 2))
    assert (group.pdf(40), group.logsf(5000), group.logcdf(1e-3)) == (0, -np.inf, -np.inf)
    order, levels = np.argsort(x), np.array([0.001, 0.5, 0.93])
    expected = x[order][np.searchsorted(np.cumsum(p[order]), levels)]
    assert group.ppf([0, *levels, 1]) == close([x.min(), *expected, x.max()], 1e-14)
    system = rs.series(group, W.unit)
    assert system.mean() == close(p @ (W.beyond(0) - W.beyond(x)))
    assert rs.parallel(group, W.unit).mean() == close(p @ (x + W.beyond(x)))
    assert system.mrl(93.25) == close(series_mrl(x, p, W, 93.25))
    many = np.linspace(0, 400, 5000)
    assert group.cdf(many)[::500] == close([p[x <= t].sum() for t in many[::500]])


@pytest.mark.parametrize("kind", SWITCHES)
def test_data_with_a_weibull_spare(kind):
    d, switch, switched = SWITCHES[kind]
    group, q = rs.standby(A.unit, W.unit, switch=switch, dormancy=d), switched(A.x)
    t = np.r_[TIMES, A.x[300], 900][:, None]
    age, late = np.maximum(t, A.x) - (1 - d) * A.x, A.x > t
    sf = np.where(late, 1, q * W.sf(age)) @ A.p
    assert group.sf(t[:, 0]) == close(sf)
    assert group.cdf(t[:, 0]) == close(np.where(late, 0, 1 - q + q * W.cdf(age)) @ A.p)
    assert group.hf(t[:, 0]) == close(np.where(late, 0, q * W.pdf(age)) @ A.p / sf)
    areas = (np.maximum(A.x - t, 0) + q * W.beyond(age)) @ A.p
    assert group.mrl(t[:, 0]) == close(areas / sf)
    assert group.mean() == close(areas[0])
    assert group.isf(sf[4]) == close(t[4, 0])
    logs = np.log(A.p * q) - ((1e4 - (1 - d) * A.x) / 150) ** 2
    assert group.logsf(1e4) == close(special.logsumexp(logs))
    assert group.logcdf(A.x[0] / 2) == -np.inf
    # Against a constant hazard r, the square in the exponent is completed.
    r = 0.01
    gap, system = np.maximum(A.x - t, 0), rs.series(group, rs.Exponential(rate=r))
    spare = np.exp(-r * gap) * W.sf(age) * W.mrl(age + r * 150**2 / 2)
    expected = (-np.expm1(-r * gap) / r + q * spare) @ A.p / sf
    assert system.mean() == close(expected[0])
    assert system.mrl(t[3:6, 0]) == close(expected[3:6])


@pytest.mark.parametrize(("d", "q"), [(0, 1), (0.3, 1), (0, 0.9)])
def test_a_weibull_unit_with_a_spare_from_data(d, q):
    group = rs.standby(W.unit, A.unit, switch=q, dormancy=d)
    t = TIMES[:, None]
    since, dead = np.minimum(np.maximum(t - A.x, 0) / (1 - d), t), A.x <= d * t
    sf = W.sf(TIMES) + q * (W.sf(since) - W.sf(t)) @ A.p
    assert group.sf(TIMES) == close(sf)
    rates = np.where(dead, W.pdf(t), W.pdf(since) / (1 - d)) @ A.p
    assert group.pdf(TIMES) == close((1 - q) * W.pdf(TIMES) + q * rates)
    # The spare adds its life, less what it has lost by waiting.
    lost = d * (W.beyond(0) - W.beyond(A.x / d)) if d else 0
    mean = W.beyond(0) + q * A.p @ (A.x - lost)
    assert (group.mean(), group.mrl(0), group.mrl(1e-9)) == close((mean, mean, mean - 1e-9))


def test_several_spares():
    unit, t = rs.Exponential(rate=0.02), TIMES[:, None]
    group = rs.standby(unit, A.unit, unit)
    assert group.sf(TIMES) == close(special.gammaincc(2, 0.02 * np.maximum(t - A.x, 0)) @ A.p)
    small = Data(60)
    x = (small.x[:, None, None] + small.x[:, None] + small.x).ravel()
    p = np.einsum("i,j,k", *[small.p] * 3).ravel()
    group = small.unit.improve(rs.Cold(2))
    assert group.sf(TIMES) == close([p[x > t].sum() for t in TIMES])
    assert rs.series(group, W.unit).mean() == close(p @ (W.beyond(0) - W.beyond(x)))


@pytest.mark.parametrize("switch", [1, 0.9])
@pytest.mark.parametrize("spares", [1, 2])
def test_hot_spares_from_data_in_a_system(spares, switch):
    first, *others = (Data(30, seed, decimals=0) for seed in range(1 + spares))
    group = rs.standby(first.unit, *[spare.unit for spare in others], switch=switch, dormancy=1)
    x, p, stopped = first.x, first.p, []
    for spare in others:
        weights, called = np.outer(p, spare.p), spare.x > x[:, None]
        stopped.append((x, (1 - switch) * (weights * called).sum(axis=1)))
        x, p = np.maximum.outer(x, spare.x).ravel(), (weights * np.where(called, switch, 1)).ravel()
    x, p = np.hstack([(x, p), *stopped])
    assert group.sf(first.x) == close([p[x > t].sum() for t in first.x])
    assert rs.series(group, W.unit).mean() == close(p @ (W.beyond(0) - W.beyond(x)))
    assert rs.series(group, W.unit).mrl(40) == close(series_mrl(x, p, W, 40))


def test_a_hot_spare_from_data_between_densities_is_refused():
    with pytest.raises(rs.LimitError, match="behind a unit with a density"):
        rs.standby(W.unit, Data(5).unit, W.unit, switch=0.9, dormancy=1).sf(100)


def test_a_tied_fractile_is_the_same_by_every_route():
    rng = np.random.default_rng(2)
    a, b = np.rint(1e5 * rng.weibull(2, 600)), np.rint(8e4 * rng.weibull(1.5, 500))
    sums = np.sort(np.add.outer(a, b).ravel()) / 1e4
    group = rs.standby(rs.Empirical(a / 1e4), rs.Empirical(b / 1e4))
    median, sf = group.isf(0.5), group.sf(sums[5000::10_000])
    assert median == close(sums[149_999], 1e-14)
    times = sums[::100]
    passed = np.searchsorted(sums, times, side="right")
    assert group.sf(times) == close((len(sums) - passed) / len(sums), 1e-15)
    assert group.cdf(times) == close(passed / len(sums), 1e-15)
    assert group.isf(0.5) == median
    assert list(group.sf(sums[5000::10_000])) == list(sf)


def test_a_switch_whose_reliability_underflows():
    x, y = np.arange(100, 600) / 10, np.arange(50, 550) / 10
    group = rs.standby(rs.Empirical(x), rs.Empirical(y), switch=rs.Exponential(rate=100))
    counts = (x[:, None] + y > 59.95).sum(axis=1)
    assert group.logsf(59.95) == close(special.logsumexp(-100 * x, b=counts / 500**2))
    assert rs.series(group, W.unit).hf(59.95) == close(2 * 59.95 / 150**2)


def test_rounded_times_meet_their_sums():
    data = Data(2000, decimals=1)
    masses = np.bincount(np.rint(10 * data.x).astype(int), data.p)
    masses = np.convolve(masses, masses)
    group, tenths = data.unit.improve(rs.Cold()), np.arange(300, 3000, 7)
    assert group.cdf(tenths / 10) == close(np.cumsum(masses)[tenths])
    assert group.median() == close(np.searchsorted(np.cumsum(masses), 0.5) / 10, 1e-15)


def test_a_system_that_has_a_group_twice():
    data = Data(25)
    x, p = lives(data, data, 0, 1)
    pair = rs.series(*[data.unit.improve(rs.Cold())] * 2)
    assert pair.mean() == close(p @ np.minimum.outer(x, x) @ p)


def test_the_factors_of_a_cold_spare():
    system = rs.series(B.unit.named("data"), W.unit)
    better = system.improve(rs.Cold(), on="data")
    x, p = lives(B, B, 0, 1)
    factor = rs.mref(system, better, reduce="data")
    assert B.p @ W.beyond(B.x / factor) == close(p @ W.beyond(x))
    assert rs.mref(B.unit, B.unit.improve(rs.Cold())) == close(0.5)


def test_the_best_design():
    system = rs.series(A.unit.named("data"), W.unit.named("wear"))
    costs = {"data": 1, "wear": 1}
    ranking = rs.best_designs(system, methods=[rs.Hot()], costs=costs, budget=1, top=1)
    doubled = np.diff(np.cumsum(A.p) ** 2, prepend=0)
    assert ranking[0].value == close(doubled @ (W.beyond(0) - W.beyond(A.x)))


def test_digits():
    with mpmath.workdps(30):
        x = [mpmath.mpf(repr(time)) for time in B.times.tolist()]
        expected = mpmath.fsum(mpmath.exp(-((max(90 - u, 0) / 150) ** 2)) for u in x) / len(x)
        value = rs.standby(W.unit, rs.Empirical(B.times)).sf(90, digits=25)
        assert abs(value / expected - 1) < 1e-24


@pytest.mark.parametrize(
    "call",
    [
        lambda unit: unit.improve(rs.Cold(2)).sf(100),
        lambda unit: rs.series(unit.improve(rs.Cold()), W.unit).mrl(TIMES),
        lambda unit: rs.parallel(rs.standby(unit, W.unit), n=2).mean(),
    ],
)
def test_what_would_take_minutes_is_refused(call):
    with pytest.raises(rs.LimitError, match=r"Round the times.*rvs\(\)"):
        call(Data(5000).unit)


@pytest.mark.parametrize("rows", [10_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_memory_does_not_grow_with_rows_times_queries(rows):
    data, ages = Data(rows), np.linspace(1, 250, 300)
    system, group = rs.series(data.unit, W.unit), rs.standby(data.unit, W.unit)
    tracemalloc.start()
    try:
        left, sf = system.mrl(ages), group.sf(ages)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert left[::50] == close([series_mrl(data.x, data.p, W, t) for t in ages[::50]])
    assert sf[::50] == close(W.sf(ages[::50, None] - data.x) @ data.p)
    assert peak < 5e6 + 1000 * rows
