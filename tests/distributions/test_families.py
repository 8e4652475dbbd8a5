"""Every distribution against SciPy, as it is and under each reduction. A new one needs a row."""

import inspect
from itertools import pairwise

import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from scipy.integrate import quad
from scipy.special import beta

import relsym as rs
from relsym.distributions.base import Distribution
from tests.support.systems import close

FACTOR = 0.4
TIMES = np.array([0.003, 0.31, 1.7, 4.9])


def lindley(alpha, beta, theta):
    """An exponential and a gamma of shape 2, mixed."""
    share, one, two = (
        alpha * theta / (alpha * theta + beta),
        *(st.gamma(k, scale=1 / theta) for k in (1, 2)),
    )

    class Mixed(st.rv_continuous):
        def _pdf(self, x):
            return share * one.pdf(x) + (1 - share) * two.pdf(x)

        def _cdf(self, x):
            return share * one.cdf(x) + (1 - share) * two.cdf(x)

        def _sf(self, x):
            return share * one.sf(x) + (1 - share) * two.sf(x)

    return Mixed(a=0)


def linear_failure_rate(a, b):
    return first(st.expon(scale=1 / a), st.rayleigh(scale=b**-0.5))


def modified_weibull(a, b, shape):
    return first(st.expon(scale=1 / a), st.weibull_min(shape, scale=b ** (-1 / shape)))


def first(one, two):
    """The earlier of two lifetimes."""

    class First(st.rv_continuous):
        def _pdf(self, x):
            return one.pdf(x) * two.sf(x) + two.pdf(x) * one.sf(x)

        def _cdf(self, x):
            return one.cdf(x) + one.sf(x) * two.cdf(x)

        def _sf(self, x):
            return one.sf(x) * two.sf(x)

    return First(a=0)


# Each model, and SciPy's distribution of it once its rate is multiplied by r.
ROWS = [
    (rs.Exponential(rate=0.7), lambda r: st.expon(scale=1 / (0.7 * r))),
    (rs.Weibull(shape=1.5, scale=2), lambda r: st.weibull_min(1.5, scale=2 / r)),
    (rs.Gamma(shape=2.5, rate=1.3), lambda r: st.gamma(2.5, scale=1 / (1.3 * r))),
    (rs.Gamma(shape=3, scale=0.5), lambda r: st.gamma(3, scale=0.5 / r)),
    (rs.LogNormal(mu=0.2, sigma=0.8), lambda r: st.lognorm(0.8, scale=np.exp(0.2) / r)),
    (
        rs.ExponentiatedWeibull(shape=1.5, scale=2, power=0.3),
        lambda r: st.exponweib(0.3, 1.5, scale=2 / r),
    ),
    (
        rs.ExponentiatedWeibull(shape=1.5, scale=2, power=3),
        lambda r: st.exponweib(3, 1.5, scale=2 / r),
    ),
    (rs.Lindley(theta=1.3), lambda r: lindley(1, 1, 1.3 * r)),
    (rs.Lindley3(alpha=0.1, beta=0.2, theta=0.7), lambda r: lindley(0.1, 0.2, 0.7 * r)),
    (rs.LinearFailureRate(a=0.2, b=0.5), lambda r: linear_failure_rate(0.2 * r, 0.5 * r)),
    (rs.Rayleigh(scale=1.3), lambda r: st.rayleigh(scale=1.3 / r)),
    (rs.Lomax(shape=7.5, scale=4), lambda r: st.lomax(7.5, scale=4 / r)),
    (rs.BurrXII(c=2.5, k=3, scale=2), lambda r: st.burr12(2.5, 3, scale=2 / r)),
    (rs.LogLogistic(shape=6.5, scale=2), lambda r: st.burr12(6.5, 1, scale=2 / r)),
    (rs.Gompertz(a=0.2, b=0.5), lambda r: st.gompertz(0.2 * r / 0.5, scale=1 / 0.5)),
    (
        rs.ModifiedWeibull(a=0.2, b=0.5, shape=1.5),
        lambda r: modified_weibull(0.2 * r, 0.5 * r, 1.5),
    ),
    (rs.InverseGaussian(mean=2, shape=0.7), lambda r: st.invgauss(2 / 0.7, scale=0.7 / r)),
    (rs.TruncatedNormal(mu=1, sigma=2), lambda r: st.truncnorm(-0.5, np.inf, 1 / r, 2 / r)),
    (rs.TruncatedNormal(mu=-3, sigma=2), lambda r: st.truncnorm(1.5, np.inf, -3 / r, 2 / r)),
    (rs.Uniform(low=0.25, high=6), lambda r: st.uniform(0.25 / r, 5.75 / r)),
]
FAMILIES = [
    kind
    for kind in map(rs.__dict__.get, rs.__all__)
    if inspect.isclass(kind) and issubclass(kind, Distribution)
]


def test_every_distribution_has_a_row():
    """But for the one with no density, which is in test_empirical.py."""
    assert {type(model) for model, _ in ROWS} == set(FAMILIES) - {rs.Deterministic}


def expected(reference, of):
    """sf, cdf and pdf after a reduction, from its definition."""
    x, r = reference(FACTOR if of == "rate" else 1), FACTOR
    if of == "time":
        return lambda u: x.sf(r * u), lambda u: x.cdf(r * u), lambda u: r * x.pdf(r * u)
    if of == "hazard":
        return (
            lambda u: x.sf(u) ** r,
            lambda u: -np.expm1(r * np.where(u < 1, np.log1p(-x.cdf(u)), np.log(x.sf(u)))),
            lambda u: r * x.pdf(u) * x.sf(u) ** (r - 1),
        )
    return x.sf, x.cdf, x.pdf


@pytest.mark.parametrize("of", [None, "rate", "hazard", "time"])
@pytest.mark.parametrize(("model", "reference"), ROWS, ids=[repr(model) for model, _ in ROWS])
def test_numbers_formulas_and_draws_match_scipy(model, reference, of):
    model = model.improve(rs.Reduction(FACTOR, of=of)) if of else model
    sf, cdf, pdf = expected(reference, of)
    for number, formula, theirs in (
        (model.sf, model.reliability(), sf),
        (model.cdf, model.unreliability(), cdf),
        (model.pdf, model.density(), pdf),
    ):
        assert number(TIMES) == close(theirs(TIMES), 1e-11)
        assert float(number(1.7, digits=20)) == close(theirs(1.7), 1e-11)
        assert float(formula.subs(rs.t, sp.Rational(17, 10))) == close(theirs(1.7), 1e-11)
    assert sf(model.isf([0.9, 0.01])) == close([0.9, 0.01], 1e-10)
    corners = np.array(reference(FACTOR if of in ("rate", "time") else 1).support())
    corners = corners[(corners > 1e-9) & (corners < np.inf)]
    for k in (1, 2):
        moment = sum(
            quad(lambda u, k=k: k * u ** (k - 1) * sf(u), *ends, epsrel=1e-11)[0]
            for ends in pairwise([0, *corners, np.inf])
        )
        if not (formula := model.moment(k)).has(sp.Integral):
            assert float(formula) == close(moment, 1e-9)
        if k == 1:
            assert model.mean() == close(moment, 1e-9)
    assert st.kstest(model.rvs(4000, rng=0), lambda u: 1 - sf(u)).pvalue > 1e-3


def test_a_fixed_unit_under_each_reduction():
    unit = rs.Fixed(reliability=0.81)
    assert (unit.sf(5), unit.cdf(0), unit.pdf(5)) == close((0.81, 0.19, 0))
    assert unit.improve(rs.Reduction(0.5, of="hazard")).reliability() == sp.Rational(9, 10)
    assert np.isinf(unit.rvs(4000, rng=0)).mean() == pytest.approx(0.81, abs=0.02)
    for of in ("rate", "time"):
        system = rs.series(unit, rs.Exponential(rate=2)).improve(rs.Reduction(0.5, of=of))
        assert system == rs.series(unit, rs.Exponential(rate=1))


@pytest.mark.parametrize(("model", "_"), ROWS, ids=[repr(model) for model, _ in ROWS])
def test_the_formula_in_the_docstring_is_the_reliability(model, _):
    doc = type(model).__doc__
    printed = doc.partition("``R(t) = ")[2].partition("``")[0].replace("\n", " ")
    formula = sp.parse_expr(printed, {**model.parameters, "t": sp.Rational(17, 10)})
    assert float(formula) == close(model.sf(1.7))
    assert "References" in doc


SCALE_FAMILIES = [rs.Exponential, rs.Weibull, rs.Gamma, rs.LogNormal, rs.Rayleigh, rs.Lomax]
SCALE_FAMILIES += [rs.BurrXII, rs.LogLogistic, rs.InverseGaussian, rs.TruncatedNormal, rs.Uniform]


@pytest.mark.parametrize("kind", SCALE_FAMILIES)
def test_a_slower_clock_keeps_a_scale_family(kind):
    model = next(model for model, _ in ROWS if type(model) is kind)
    assert rs.Reduction(FACTOR, of="time")(model) == rs.Reduction(FACTOR)(model)
    assert kind(**model.parameters) == model


@pytest.mark.parametrize(
    ("family", "mean"),
    [
        (lambda a: rs.Lomax(shape=a, scale=2), lambda a: 2 / (a - 1)),
        (lambda a: rs.LogLogistic(shape=a, scale=2), lambda a: 2 / np.sinc(1 / a)),
        (lambda a: rs.BurrXII(c=4, k=a / 4, scale=2), lambda a: a / 2 * beta((a - 1) / 4, 1.25)),
    ],
    ids=["Lomax", "LogLogistic", "BurrXII"],
)
def test_only_the_moments_under_the_power_of_a_tail_are_finite(family, mean):
    a, powers = sp.Symbol("a", positive=True), np.array([0.001, 1, 1.001, 2, 2.5])
    means, variances = family(a).mean(params={a: powers}), family(a).var(params={a: powers})
    assert means == close([np.inf, np.inf, *mean(powers[2:])], 1e-10)
    assert np.isinf(variances).tolist() == [True] * 4 + [False]
    assert (family(1).mttf(), family(2).variance()) == (sp.oo, sp.oo)
    assert family(1).mean() == family(1).mrl(3) == family(2).var() == np.inf


def test_a_modified_weibull_unit_with_a_term_or_both_at_0():
    a, b = sp.symbols("a b", nonnegative=True)
    means = rs.ModifiedWeibull(a=a, b=b, shape=2).mean(params={a: [4, 0, 0], b: [0, 1, 0]})
    assert means == close([0.25, np.sqrt(np.pi) / 2, np.inf], 1e-10)
    assert rs.ModifiedWeibull(a=0, b=0, shape=2).reliability() == 1


def test_a_uniform_unit_needs_room():
    for low in (2, 3):
        with pytest.raises(rs.RelsymError, match="high - low of Uniform must be positive"):
            rs.Uniform(low=low, high=2)
