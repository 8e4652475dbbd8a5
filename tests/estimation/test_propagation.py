"""``propagate`` and its sample, against closed forms and the draws themselves."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import relsym as rs
from relsym.estimation import estimand
from relsym.numeric.samples import Sample
from tests.support.systems import E, close

a, b = sp.symbols("a b", positive=True)
PRIORS = {a: rs.Uniform(low=1, high=2), b: rs.Gamma(shape=9, rate=3)}
PAIR = rs.series(E(a).named("a"), E(b).named("b"))


def drawn(samples=50):
    return [rs.propagate(symbol, PRIORS, samples=samples, rng=1).values for symbol in (a, b)]


def test_a_gamma_rate_gives_a_lomax_lifetime():
    priors = {"a": rs.Gamma(shape=3, rate=2), "t": 1}
    sample = rs.propagate(E(a).reliability(), priors, samples=40_000, rng=1)
    mean, square = 1.5**-3, 2.0**-3
    assert abs(sample.mean - mean) < 4 * sample.stderr
    assert sample.stderr == pytest.approx(math.sqrt((square - mean**2) / 40_000), rel=0.02)
    exact = np.exp(-stats.gamma(3, scale=0.5).isf([0.1, 0.9]))
    assert sample.quantile([0.1, 0.9]) == pytest.approx(exact, rel=0.03)
    assert sample.quantile(0.3) == np.quantile(sample.values, 0.3) and sample.undefined == 0


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (rs.Normal(mu=-1, sigma=2), stats.norm(-1, 2)),
        (rs.parallel(rs.Uniform(low=0, high=1), n=2), stats.beta(2, 1)),
        (stats.t(3, loc=-1), stats.t(3, loc=-1)),
        (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (stats.rv_histogram(([1], [2, 3])), stats.uniform(2, 1)),
    ],
)
def test_each_kind_of_distribution_is_drawn(distribution, reference):
    values = rs.propagate(lambda params: params["x"], {"x": distribution}, rng=1).values
    assert stats.kstest(values, reference.cdf).pvalue > 0.001


def test_a_size_may_have_a_discrete_distribution():
    n = sp.Symbol("n", integer=True, positive=True)
    sizes = stats.rv_discrete(values=([1, 3], [0.5, 0.5]))
    sample = rs.propagate(rs.series(E(a), n=n).mean, {n: sizes, a: 2}, samples=20, rng=1)
    assert np.unique(sample.values) == close([1 / 6, 1 / 2])


def test_symbols_are_independent():
    priors = dict.fromkeys([a, b], rs.Uniform(low=0, high=1))
    values = rs.propagate((a + b) / 2, priors, rng=1).values
    assert stats.kstest(values, stats.triang(0.5).cdf).pvalue > 0.001


TIMES = np.array([0.1, 0.2, 0.3])
QUANTITIES = [
    (PAIR.mean, lambda x, y: 1 / (x + y)),
    (lambda p: PAIR.sf(TIMES, params=p), lambda x, y: np.exp(-np.outer(x + y, TIMES))),
    (lambda p: [p[a], PAIR.mean(params=p), p[b]], lambda x, y: np.c_[x, 1 / (x + y), y]),
]


@pytest.mark.parametrize(("function", "expected"), QUANTITIES)
def test_a_function_gets_arrays_of_draws(function, expected, monkeypatch):
    calls = []

    def counted(*, params):
        calls.append(params)
        return function(params=params) if function == PAIR.mean else function(params)

    monkeypatch.setattr(estimand, "_CELLS_AT_ONCE", 600)
    sample = rs.propagate(counted, PRIORS, samples=601, rng=1)
    np.testing.assert_allclose(sample.values, expected(*drawn(601)), rtol=1e-10)
    assert len(calls) <= 10


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        (sp.Array([a, 2, a * b]), lambda x, y: np.c_[x, 0 * x + 2, x * y]),
        (lambda p: math.log(p[a]), lambda x, y: np.log(x)),
        (lambda p: np.max([p[a], p[b]]), np.maximum),
        (lambda p: np.any(p[a] > 1.97), lambda x, y: x > 1.97),
        (lambda p: PAIR.subs(p).mttf(), lambda x, y: 1 / (x + y)),
    ],
)
def test_any_quantity_has_its_value_at_each_draw(quantity, expected):
    values = rs.propagate(quantity, PRIORS, samples=50, rng=1).values
    np.testing.assert_allclose(values, expected(*drawn()), rtol=1e-10)
    assert np.ptp(values) > 0


def test_a_dict_stays_a_dict():
    sample = rs.propagate(
        lambda p: PAIR.importances(TIMES, "criticality", params=p), PRIORS, samples=50, rng=1
    )
    x, y = (np.outer(column, TIMES) for column in drawn())
    expected = np.exp(-y) * np.expm1(-x) / np.expm1(-x - y)
    np.testing.assert_allclose(sample.values["a"], expected, rtol=1e-10)
    low, high = sample.quantile([0, 1])
    assert [*low["a"], *high["a"]] == close([*expected.min(axis=0), *expected.max(axis=0)])


def test_a_table_stays_a_table_and_pickles():
    study = rs.Study(PAIR, [rs.Hot(), rs.Cold()])
    sample = pickle.loads(pickle.dumps(rs.propagate(study.mttf, PRIORS, samples=50, rng=1)))
    means = 1 / np.add(*drawn())
    np.testing.assert_allclose(sample.values[:, 0], np.outer(means, [1.5, 2]), rtol=1e-10)
    assert sample.mean.axes["method"] == ("Hot", "Cold") and "Cold" in repr(sample)
    assert sample.quantile(0.5).original == close(np.median(means))


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("bound", [2.5, 4])
def test_draws_with_no_factor_are_kept_and_reported(strict, bound):
    def factor(params):
        return rs.mref(PAIR, E(bound), reduce="a", strict=strict, params=params)

    sample = rs.propagate(factor, PRIORS, samples=30, rng=1)
    x, y = drawn(30)
    exists = (y < bound) & (x + y >= bound)
    np.testing.assert_allclose(sample.values, np.where(exists, (bound - y) / x, np.nan), rtol=1e-9)
    assert 0 < sample.undefined == np.mean(~exists) < 1
    assert np.isnan([sample.mean, sample.stderr, sample.quantile(0.5)]).all()
    assert f"does not exist at {np.sum(~exists)} of the draws" in repr(sample)


def test_statistics_hold_at_the_ends_of_the_floats():
    assert Sample(np.array([1e-200, 3e-200])).stderr == close(1e-200)
    sample = Sample(np.array([1, 2, np.inf, np.inf, np.inf]))
    assert sample.quantile([0.125, 0.25, 0.3, 0.9]).tolist() == [1.5, 2, np.inf, np.inf]
    assert sample.mean == sample.stderr == np.inf


def test_numbers_alone_give_equal_draws():
    assert rs.propagate(PAIR.mttf(), {a: 1, b: 3}, samples=3).values.tolist() == [0.25] * 3


WIDE = rs.Normal(mu=1, sigma=0.5)


@pytest.mark.parametrize(
    ("quantity", "priors", "options", "message"),
    [
        (
            PAIR.mean,
            PRIORS | {b: WIDE},
            {},
            r"the draw b = -[\d.]+ is refused: rate of Exponential",
        ),
        (PAIR.mttf(), PRIORS | {a: WIDE}, {}, r"the draw a = -[\d.]+ is refused: rate of"),
        (PAIR.mttf(), {a: WIDE}, {}, "^a number needs values for the free symbols b"),
        (PAIR.mttf(), PRIORS | {"c": WIDE}, {}, "^'c' in params names no symbol"),
        (a, {a: E(b)}, {}, "the distribution of a has the symbols b"),
        (a, {a: [1, 2]}, {}, "the distribution of a must be a lifetime"),
        (a, {a: b}, {}, "the distribution of a must be a lifetime"),
        (a, {a: stats.norm}, {}, "must be a frozen SciPy distribution"),
        (a, [a], {}, "distributions must be a dict"),
        ("a", PRIORS, {}, "quantity must be a formula"),
        (lambda p: "1", PRIORS, {}, "must give a number"),
        (lambda p: [1] * int(p[b]), PRIORS, {}, "same shape"),
        (a, PRIORS, {"samples": 1}, "samples must be an integer of at least 2"),
        (a, PRIORS, {"samples": 10**12}, "past the limit of 10,000,000 draws"),
        (lambda p: np.ones(5000), PRIORS, {}, "past the limit of 4,000 draws of 5,000 numbers"),
        (a, PRIORS, {"rng": "1"}, "rng must be a seed"),
    ],
)
def test_bad_input_is_refused(quantity, priors, options, message):
    with pytest.raises(rs.RelsymError, match=message):
        rs.propagate(quantity, priors, **{"rng": 1} | options)


def test_a_quantile_is_a_probability():
    with pytest.raises(rs.RelsymError, match="q must be a probability from 0 to 1"):
        rs.propagate(a, PRIORS, samples=2).quantile(95)
