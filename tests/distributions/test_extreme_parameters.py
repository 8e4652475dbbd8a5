"""Huge shapes, times far from the scale, and units that never fail."""

from math import exp, gamma, inf, sqrt

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from relsym.errors import InputError
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")


a, b = sp.symbols("a b", positive=True)


def gamma_cdf(shape, x):
    front = mp.exp(shape * mp.log(x) - x - mp.loggamma(shape + 1))
    return front * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)


@pytest.mark.parametrize("shape", [1000, 200_000.25, 1e7 + 0.5])
def test_a_gamma_of_large_shape(shape):
    unit = rs.Gamma(shape=shape, rate=1)
    times = np.round(shape + sqrt(shape) * np.array([-20, -4.75, -4.1, 0, 4.1, 7]))
    with mp.workdps(40):
        k, x = mp.mpf(shape), mp.mpf(unit.ppf(1e-6))
        density = mp.exp((k - 1) * mp.log(x) - x - mp.loggamma(k))
        assert abs(gamma_cdf(k, x) - mp.mpf("1e-6")) < 1e-13 * x * density
        below = [gamma_cdf(k, mp.mpf(u)) for u in times]
        assert unit.cdf(times) == close([float(p) for p in below], 1e-12)
        assert unit.sf(times) == close([float(1 - p) for p in below], 1e-12)
        assert abs(unit.cdf(times[1], digits=30) / below[1] - 1) < 1e-29


def test_the_density_of_a_large_shape_serves_a_quadrature():
    pair = rs.standby(rs.Gamma(shape=1e7 + 0.5, rate=1), rs.Gamma(shape=1e7 + 0.25, rate=1))
    with mp.workdps(40):
        exact = float(gamma_cdf(mp.mpf(2e7 + 0.75), mp.mpf(2e7 - 2.5e4)))
    assert pair.cdf(2e7 - 2.5e4) == close(exact, 1e-10)


def test_a_time_over_scale_that_leaves_the_floats():
    assert W(0.005, 1e-200).sf(1e200) == close(exp(-100), 1e-12)
    assert W(0.02, 1e200).cdf(1e-200) == close(-np.expm1(-1e-8), 1e-12)
    assert rs.Gamma(shape=0.02, rate=1e-250).cdf(1e-150) == close(1e-8 / gamma(1.02), 1e-12)
    assert E(1e30).pdf(7.3e-28) == close(float(mp.exp(-730) * 10**30), 1e-12)
    many = rs.ExponentiatedWeibull(shape=1, scale=1, power=1e100)
    assert [many.sf(800), many.pdf(800)] == close([float(mp.exp(-800) * 10**100)] * 2, 1e-12)


NEVER = {
    "alone": (lambda z: z, inf, 1),
    "series": (lambda z: rs.series(z, E(2)), 0.5, 0),
    "parallel": (lambda z: rs.parallel(z, W(2)), inf, 1),
    "primary": (lambda z: rs.standby(z, E(1)), inf, 1),
    "spare": (lambda z: rs.standby(E(1), z, switch=0.25), inf, 0.25),
    "warm spare": (lambda z: rs.standby(W(2), z, dormancy=0.5), inf, 1),
    "switch": (lambda z: rs.standby(E(1), E(1), switch=z), 2, 0),
    "mode": (lambda z: rs.Mixture([z, E(1)]), inf, 0.5),
}


@pytest.mark.parametrize("name", NEVER)
@pytest.mark.parametrize(
    "unit", [E(a), rs.Gamma(shape=2, rate=a), rs.LinearFailureRate(a=a, b=a)], ids=repr
)
def test_a_unit_that_never_fails(unit, name):
    build, mean, lasting = NEVER[name]
    general = build(unit)
    perfect, both = general.subs({a: 0}), {a: [0, 1]}
    assert [float(perfect.mttf()), perfect.mean()] == close([mean] * 2, 1e-10)
    assert general.mean(params=both) == close([mean, general.subs({a: 1}).mean()], 1e-10)
    assert perfect.sf(inf) == close(lasting, 1e-10)
    assert general.sf(inf, params=both) == close([lasting, 0], 1e-10)
    assert general.sf(1.5, params=both)[0] == close(float(perfect.reliability(1.5)), 1e-10)
    assert (general.isf(0.1, params=both) == inf).tolist() == [lasting > 0, False]
    for draws in (perfect.rvs(2000, rng=1), general.rvs(2000, rng=1, params={a: 0})):
        assert np.mean(draws == inf) == pytest.approx(lasting, abs=0.04)


def test_a_rate_of_0_leaves_symbols_and_the_other_ranges_as_they_were():
    rate = sp.Symbol("rate")
    assert E(rate).conditions() == [rate > 0]
    assert (E(0).reliability(), E(0).hazard(), E(0).conditions()) == (1, 0, [])
    assert E(0).improve(rs.Reduction(0.5)) == E(0)
    for call in (lambda: E(-1), lambda: E(a).mean(params={a: [0, -1e-300]})):
        with pytest.raises(InputError, match="0 is allowed too"):
            call()
