"""Stresses and strengths that may be negative, or that lie past the range of floats."""

import math

import mpmath as mp
import pytest
import scipy.integrate
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close


def N(mu, sigma):
    return rs.Normal(mu=mu, sigma=sigma)


def pair(stress, strength):
    return rs.StressStrength(stress=stress, strength=strength)


def test_normal_against_normal():
    m, n, s = sp.symbols("m n s", positive=True)
    model = pair(N(m, 3 * s), N(n, 4 * s))
    assert model.reliability() == sp.erfc(sp.sqrt(2) * (m - n) / (10 * s), evaluate=False) / 2
    found = model.probability(params={m: [1, 160, 1e9 + 0.1], n: [6, 10, 1e9 + 5.2], s: 1})
    assert found == close(st.norm.cdf([1, -30, 1.02]), 1e-10)
    assert pair(N(-2, 3), N(-2, 3)).probability([2, 10**9]) == close(
        [1 / 3, 1 / (10**9 + 1)], 1e-10
    )
    with mp.workdps(30):
        assert abs(pair(N(43, 1), N(0, 1)).probability(digits=20) / mp.erfc(21.5) - 0.5) < 1e-20


LOADS = {
    "normal": (N(1, 2), st.norm(1, 2)),
    "other normal": (N(-1, 0.5), st.norm(-1, 0.5)),
    "exponential": (E(2), st.expon(scale=0.5)),
    "weibull": (W(2, 3), st.weibull_min(2, scale=3)),
    "gumbel": (st.gumbel_r(-1, 2),) * 2,
    "scipy lifetime": (st.gamma(3),) * 2,
}


@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize("other", list(LOADS)[1:])
def test_any_mix_either_way_round(other, cycles):
    for (stress, x), (strength, y) in (
        (LOADS["normal"], LOADS[other]),
        (LOADS[other], LOADS["normal"]),
    ):
        halves = scipy.integrate.tanhsinh(
            lambda v, x=x, y=y: x.pdf(v) * y.sf(v) ** cycles,
            [-30, 0],
            [0, 60],
            rtol=1e-13,
        )
        model, expected = pair(stress, strength), halves.integral.sum()
        assert model.probability(cycles) == close(expected, 1e-10)
        if other in ("gumbel", "scipy lifetime"):
            with pytest.raises(rs.NoClosedForm):
                model.reliability(cycles)
        else:
            value = sp.lambdify([], model.reliability(cycles), "mpmath")()
            assert float(value) == close(expected, 1e-9)


@pytest.mark.parametrize(
    "load",
    [
        st.laplace(-3),
        st.cauchy(),
        st.uniform(-1, 3),
        st.gamma(0.5, -1),
        st.gamma(0.1, loc=-5),
        st.dweibull(0.2, loc=5),
        st.weibull_max(0.2, loc=-3),
        st.beta(2, 0.05, loc=-1, scale=3),
        st.beta(2, 0.05, loc=1, scale=3),
        st.genhyperbolic(0.5, 1.5, -0.5),
        st.Normal(mu=-1e6, sigma=2),
        st.rv_histogram(([1, 0, 3], [-2, -1, 0.5, 1]), density=False),
    ],
)
def test_the_least_of_four_like_values(load):
    assert pair(load, load).probability(3) == close(0.25, 1e-10)


def test_a_pole_that_floats_cannot_approach_is_refused():
    load = rs.from_scipy(st.dgamma(0.2, loc=1000))
    with pytest.raises(rs.AccuracyError, match="closer to one point than floats"):
        pair(load, load).probability()


def test_a_far_tail_with_scipy():
    assert pair(st.norm(-957, 1), N(-1000, 1)).probability() == close(math.erfc(21.5) / 2, 1e-10)


def burr(s):
    return rs.Custom(reliability=(1 + t**0.00036) ** -s)


@pytest.mark.parametrize(
    ("stress", "strength", "expected"),
    [
        (burr(560000), burr(123), 560000 / 560123),
        (W(0.002, 1), W(0.002, 1e10), 1 / (1 + 10**-0.02)),
        (rs.LogNormal(mu=-2000, sigma=1), rs.LogNormal(mu=-2001, sigma=1), math.erfc(0.5) / 2),
        (st.gamma(0.01), E(1), 2**-0.01),
        (st.gamma(0.01), st.gamma(0.02), st.beta(0.01, 0.02).cdf(0.5)),
        (st.lomax(0.01), st.lomax(0.02), 1 / 3),
    ],
)
def test_mass_past_the_range_of_floats(stress, strength, expected):
    assert pair(stress, strength).probability() == close(expected, 1e-10)


def test_such_mass_is_refused_where_scipy_cannot_follow_it():
    with pytest.raises(rs.AccuracyError, match="where floats end"):
        pair(st.weibull_min(0.002), st.weibull_min(0.003)).probability()


def test_a_normal_is_no_lifetime():
    for call in (
        lambda: rs.series(N(9, 1)),
        lambda: rs.standby(E(1), N(9, 1)),
        lambda: N(9, 1).mttf(),
    ):
        with pytest.raises(rs.RelsymError, match="only be the stress or the strength"):
            call()
    with pytest.raises(rs.RelsymError, match="sigma of Normal must be positive"):
        N(0, 0)
    with pytest.raises(rs.RelsymError, match="a Normal or a SciPy distribution"):
        pair(3, N(0, 1))
    assert N(1, 2).cdf([-59, 1]) == close(st.norm.cdf([-30, 0]))


def test_presentation():
    s = sp.Symbol("s")
    model = pair(N(-1, s), W(2, 3))
    assert "s > 0" in rs.latex(model)
    assert r"\int_{-\infty}^{\infty}" in rs.derivation(model, cycles=2).to_latex()
    assert rs.derivation(pair(E(1), N(1, 1))).result == pair(E(1), N(1, 1)).reliability()
    x, y = rs.plot.stress_strength(model, params={s: 2}).lines[0].get_data()
    assert x[0] < -7
    assert y == close(st.norm(-1, 2).pdf(x))
