"""Means and higher moments of wide and heavy tails, against closed forms."""

from math import exp, factorial, gamma, inf, pi, sqrt

import numpy as np
import pytest
import scipy.stats as st
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym import t
from relsym.lifetime.compilation import kernel_of
from relsym.numeric.points import Env
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")


def LN(mu, sigma):
    return rs.LogNormal(mu=mu, sigma=sigma)


def C(reliability):
    return rs.Custom(reliability=reliability)


def hot(x):
    return x.improve(rs.Hot())


def powered(x, factor):
    return x.improve(rs.Reduction(factor, of="hazard"))


def lomax(power):
    return C((1 + t) ** -power)


MEANS = {
    "Weibull pair": (lambda: hot(W(0.025)), factorial(40) * (2 - 2.0**-40)),
    "wider Weibull": (lambda: rs.parallel(W(0.01), E(1)), float(factorial(100))),
    "time over scale overflows": (lambda: hot(W(0.005, 1e-200)), 2 * factorial(200) / 10**200),
    "scaled hazard": (lambda: powered(W(0.03), 0.1), gamma(1 + 1 / 0.03) * 10 ** (1 / 0.03)),
    "lognormal": (lambda: hot(LN(0, 20)), 2 * exp(200)),
    "mass past the floats": (lambda: hot(LN(0, 30)), 2 * exp(450)),
    "Lomax just over the limit": (lambda: lomax(1 + Q(1, 10**10)), 1e10),
    "Lomax at the limit": (lambda: lomax(1), inf),
    "Lomax just under the limit": (lambda: lomax(1 - Q(1, 10**10)), inf),
    "a trace of a heavy tail": (lambda: C(((1 + t) ** -3 + 1e-40 / sp.sqrt(1 + t)) / 2), inf),
    "a late cut-off": (lambda: C(sp.exp(-t / 10**200) / sp.sqrt(1 + t)), sqrt(pi) * 1e100),
    "a slow tail cut off": (
        lambda: C(sp.exp(-t / 10**200) * (1 + t) ** Q(-101, 100)),
        100 - gamma(0.99),
    ),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_mean_of_a_wide_or_heavy_tail(name):
    build, mean = MEANS[name]
    assert build().mean() == close(mean, 1e-10)


@pytest.mark.parametrize(
    ("build", "order", "moment"),
    [
        (lambda: lomax(2), 2, inf),
        (lambda: lomax(Q(7, 2)), 4, inf),
        (lambda: lomax(2 + Q(1, 10**9)), 2, 2e9 / (1 + 1e-9)),
        (lambda: LN(0, 12), 3, exp(648)),
        (lambda: E(1), 150, float(factorial(150))),
    ],
)
def test_a_higher_moment_where_the_reliability_underflows(build, order, moment):
    with np.errstate(all="ignore"):
        assert kernel_of(build()).moment(order, Env(), 1)[0] == close(moment, 1e-10)


@pytest.mark.parametrize("model", [W(0.001), hot(LN(0, 60)), hot(rs.from_scipy(st.lognorm(30)))])
def test_a_finite_mean_that_floats_cannot_reach_is_not_called_infinite(model):
    with pytest.raises(rs.AccuracyError):
        model.mean()


@pytest.mark.parametrize(
    ("reliability", "limit"),
    [
        (Q(3, 10) + Q(7, 10) / sp.log(sp.E + t), 0.3),
        ((1 + (1 + t) ** Q(-1, 1000)) / 2, 0.5),
        ((2 + sp.log(1 + t)) / (2 + 2 * sp.log(1 + t)), 0.5),
        (1 / sp.log(sp.E + sp.log(1 + t)), 0),
    ],
    ids=str,
)
def test_a_slow_limit_at_infinity(reliability, limit):
    assert C(reliability).sf(inf) == close(limit, 1e-12)


def test_a_heavy_tail_outlasts_its_density():
    assert rs.Custom(density=2 / sp.pi / (1 + t**2)).sf(1e200) == close(2e-200 / pi, 1e-10)


@pytest.mark.parametrize("sigma", [27, 37])
def test_a_deviation_past_the_floats_is_refused(sigma):
    with pytest.raises(rs.AccuracyError, match="past the range of floats"):
        rs.LogNormal(mu=0, sigma=sigma).std()
