"""Logs, hazards, residual lives and variances, against their definitions in mpmath."""

import math

import mpmath as mp
import numpy as np
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, bridge, close

INF = math.inf


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(60):
        yield


def hot(x):
    return x.improve(rs.Hot())


def point(time):
    return rs.Fixed(reliability=0).delayed(time)


def weibull(x, shape=3, scale=100):
    return mp.exp(-((x / scale) ** shape))


def either(p, q):
    return p + q - p * q


def gamma(x, shape=2.5):
    return mp.gammainc(shape, x, regularized=True)


def lognormal(x):
    return mp.ncdf(-mp.log(x) * 4)


def in_bridge(p):
    return 2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5


GAMMA, SCIPY_GAMMA = rs.Gamma(shape=2.5, rate=1), rs.from_scipy(st.gamma(2.5))
SCIPY_WEIBULL = rs.from_scipy(st.weibull_min(3, scale=100))
TAILS = {
    "hot": (hot(W(3, 100)), lambda x: either(weibull(x), weibull(x))),
    "series": (
        rs.series(W(3, 100), W(2, 8), GAMMA),
        lambda x: weibull(x) * weibull(x, 2, 8) * gamma(x),
    ),
    "vote": (rs.k_out_of_n(2, *[GAMMA] * 3), lambda x: gamma(x) ** 2 * (3 - 2 * gamma(x))),
    "bridge": (bridge([W(3, 100)] * 5), lambda x: in_bridge(weibull(x))),
    "lognormal": (rs.LogNormal(mu=0, sigma=0.25), lognormal),
    "mixture": (
        rs.Mixture([GAMMA.delayed(2), E(1)], weights=[0.25, 0.75]),
        lambda x: gamma(x - 2) / 4 + 3 * mp.exp(-x) / 4,
    ),
    "powered": (
        hot(GAMMA).improve(rs.Reduction(0.25, of="hazard")),
        lambda x: either(gamma(x), gamma(x)) ** 0.25,
    ),
    "custom": (
        rs.Custom(reliability=(1 + t) * sp.exp(-(t**2) - t)),
        lambda x: (1 + x) * mp.exp(-x * x - x),
    ),
    "exact standby": (rs.standby(E(1), E(2)), lambda x: 2 * mp.exp(-x) - mp.exp(-2 * x)),
    "standby": (rs.standby(GAMMA, rs.Gamma(shape=1.25, rate=1)), lambda x: gamma(x, 3.75)),
    "scipy": (hot(SCIPY_WEIBULL.delayed(1)), lambda x: either(*[weibull(x - 1)] * 2)),
    "scipy with no logsf": (SCIPY_GAMMA, gamma),
    "scipy standby": (rs.standby(SCIPY_GAMMA, E(1)), lambda x: gamma(x, 3.5)),
    "timed switch": (
        rs.standby(*[rs.from_scipy(st.expon())] * 3, switch=E(1)),
        lambda x: mp.exp(-x) * (3 - (2 + x) * mp.exp(-x)),
    ),
    "standby after a point mass": (
        rs.standby(rs.Mixture([point(1), E(2)]), rs.from_scipy(st.expon())),
        lambda x: mp.exp(1 - x) / 2 + mp.exp(-x) - mp.exp(-2 * x) / 2,
    ),
    "warm standby": (
        rs.standby(rs.from_scipy(st.expon()), E(1), dormancy=0.5, switch=0.75),
        lambda x: mp.exp(-x) * (1 + 1.5 * (1 - mp.exp(-x / 2))),
    ),
}


@pytest.mark.parametrize("name", TAILS)
def test_logs_and_hazards_where_the_reliability_underflows(name):
    model, sf = TAILS[name]
    times = [3, 700, 1e4, 1e6]
    rel = 1e-10 if "scipy" in repr(model) or name == "standby" else 1e-12
    logs = [float(mp.log(sf(mp.mpf(x)))) for x in times]
    assert model.logsf(times) == close(logs, rel)
    assert -model.chf(times) == close(logs, rel)
    assert model.hf(times) == close(
        [float(-mp.diff(lambda y: mp.log(sf(y)), x)) for x in times], rel
    )


@pytest.mark.parametrize("name", ["hot", "lognormal", "powered", "scipy", "exact standby"])
@pytest.mark.parametrize("x", [3, 10**4])
def test_the_residual_life_in_the_bulk_and_far_out(name, x):
    model, sf = TAILS[name]
    with mp.workdps(22):
        step, start = min(-1 / mp.diff(lambda y: mp.log(sf(y)), x), 30), sf(mp.mpf(x))
        area = mp.quad(lambda u: sf(x + u * step) / start, [0, 4, 16, 100], method="gauss-legendre")
    assert model.mrl(x) == close(float(area * step), 1e-10)


def test_the_hazard_of_a_hot_pair_and_its_plot():
    pair = hot(W(3, 100))
    assert pair.hf([700, 1e4, 1e30]) == close([1.47, 300, 3e54])
    (line,) = rs.plot.curves(pair, quantity="hazard", t=[700, 2000]).lines
    assert line.get_ydata() == close([1.47, 12])


def test_a_hazard_whose_logs_are_past_the_whole_floats():
    model = rs.series(W(3, 100), W(2, 7), W(2.5, 3), E(1))
    x = np.geomspace(1e8, 1e14, 40)
    assert model.hf(x) == close(3e-6 * x**2 + 2 * x / 49 + 2.5 / 3 * (x / 3) ** 1.5 + 1)
    assert rs.series(W(10**4, 1), W(60, 1e3)).hf(1.05) == close(
        float(10**4 * mp.mpf("1.05") ** 9999)
    )


def test_long_arrays_are_interpolated_to_the_same_accuracy():
    times = np.geomspace(800, 1e9, 2000)
    some = slice(None, None, 333)
    expected = [float(x**1.5 * mp.exp(-x) / mp.gammainc(2.5, x)) for x in map(mp.mpf, times[some])]
    assert GAMMA.hf(times)[some] == close(expected)
    assert rs.standby(E(1), E(1)).mrl(times) == close((2 + times) / (1 + times), 1e-10)


def test_logs_near_0_and_in_the_lower_tail():
    pair = hot(W(3, 100))
    assert pair.logsf(1e-9) == close(-1e-66)
    assert pair.logcdf([1e-200, 600]) == close([-1212 * math.log(10), -2 * math.exp(-216)])
    expected = float(2.5 * mp.log(1e-200) - mp.loggamma(3.5))
    assert [x.logcdf(1e-200) for x in (GAMMA, SCIPY_GAMMA)] == close([expected] * 2)
    assert rs.LogNormal(mu=0, sigma=0.25).logcdf(1e-9) == close(float(mp.log(lognormal(1e9))))
    cold = rs.standby(GAMMA, SCIPY_GAMMA)
    assert cold.logcdf(1e-100) == close(-500 * math.log(10) - math.log(120), 1e-10)


def test_params_and_digits():
    k = sp.Symbol("k", positive=True)
    pair = hot(W(k, 100))
    assert pair.hf([[1e4], [2e4]], params={k: [2, 3]}) == close(np.array([[2, 300], [4, 1200]]))
    assert abs(pair.hf(10**12, params={k: 3}, digits=30) / (3 * mp.mpf(10) ** 18) - 1) < 1e-30
    assert abs(pair.chf(10**4, params={k: 3}, digits=30) - (10**6 - mp.log(2))) < 1e-24
    assert abs(rs.standby(E(1), E(1)).mrl(10**6, digits=20) - 1 - mp.mpf(1) / (10**6 + 1)) < 1e-20
    assert E(k).std(params={k: [1, 4]}) == close([1, 0.25])
    assert abs(E(1).median(digits=30) - mp.log(2)) < 1e-30


@pytest.mark.parametrize(
    "unit",
    [
        rs.Custom(reliability=sp.Piecewise((1 - t / 2, t < 2), (0, True))),
        rs.from_scipy(st.uniform(0, 2)),
    ],
)
def test_the_ends(unit):
    times, nan = [-1, 0, 1, 2, 3, INF, math.nan], math.nan
    np.testing.assert_allclose(unit.hf(times), [0, 0.5, 1, nan, nan, nan, nan], 1e-12)
    np.testing.assert_allclose(unit.mrl(times), [2, 1, 0.5, nan, nan, nan, nan], 1e-10)
    np.testing.assert_allclose(unit.chf(times), [0, 0, math.log(2), INF, INF, INF, nan], 1e-12)
    np.testing.assert_allclose(unit.logcdf(times), [-INF, -INF, -math.log(2), 0, 0, 0, nan], 1e-12)


def test_what_is_infinite():
    heavy, lighter = (rs.Custom(reliability=(1 + t) ** -s) for s in (1, 2))
    assert (heavy.mrl(3), heavy.var(), lighter.std(), rs.from_scipy(st.pareto(2)).var()) == (
        INF,
    ) * 4
    assert lighter.mrl([0, 1e200]) == close([1, 1e200], 1e-10)
    immortal = rs.parallel(rs.Fixed(reliability=0.5), E(1))
    assert (immortal.mrl(1), immortal.mrl(INF), immortal.var(), immortal.hf(INF)) == (
        INF,
        INF,
        INF,
        0,
    )


def test_a_tail_that_scipy_lacks_is_refused():
    unit = rs.from_scipy(st.pareto(3))
    assert unit.logsf(1e80) == close(-240 * math.log(10))
    for call in (unit.logsf, unit.hf, hot(unit).chf, unit.mrl):
        with pytest.raises(rs.AccuracyError, match="SciPy cannot supply"):
            call(1e200)


@pytest.mark.parametrize("shape", [2, 10**4, 10**8])
def test_the_variance_of_a_narrow_lifetime(shape):
    first, second = (mp.gamma(1 + mp.mpf(n) / shape) for n in (1, 2))
    assert W(shape, 1).var() == close(float(second - first**2), 1e-10)
    first, second = (m * (2 - 2 ** (-mp.mpf(n) / shape)) for n, m in ((1, first), (2, second)))
    assert hot(W(shape, 1)).var() == close(float(second - first**2), 1e-10)


def test_the_variance_after_a_long_delay_and_of_point_masses():
    assert E(0.5).delayed(1e18).var() == close(4)
    assert hot(E(1).delayed(1e12)).var() == close(1.25, 1e-10)
    assert rs.standby(SCIPY_GAMMA.delayed(1e9), W(2, 1)).var() == close(3.5 - math.pi / 4, 1e-10)
    assert rs.Mixture([point(1e9), point(1e9 + 1)]).std() == close(0.5, 1e-10)
    assert (point(0.1).var(), rs.series(point(5), point(7)).var()) == (0, 0)
    assert rs.from_scipy(st.norm(1000, 10)).std() == close(10, 1e-10)


@pytest.mark.parametrize("rate", [1e-200, 1e200])
def test_a_deviation_whose_square_is_no_float(rate):
    assert (E(rate).std(), hot(E(rate)).std()) == close((1 / rate, 1.25**0.5 / rate), 1e-10)


def test_a_tail_that_would_take_minutes_is_refused():
    with pytest.raises(rs.AccuracyError, match="would take minutes"):
        rs.standby(*[W(2, 1)] * 3, switch=0.9, dormancy=0.5).hf(100)


@pytest.mark.parametrize(
    ("shape", "hot_limit", "cold_limit"),
    [(0.499, INF, INF), (0.5, 1, math.pi / 4), (0.501, 0, 0)],
)
def test_the_density_of_a_pair_at_0_is_a_limit_however_slowly_approached(
    shape, hot_limit, cold_limit
):
    """They start as 2k t**(2k - 1) and as k**2 B(k, k) t**(2k - 1)."""
    unit = rs.Weibull(shape=shape, scale=1)
    for pair, limit, rel in (
        (hot(unit), hot_limit, 1e-12),
        (rs.standby(unit, unit), cold_limit, 1e-10),
    ):
        assert [pair.pdf(0), pair.hf(0)] == close([limit, limit], rel)
    assert hot(unit).delayed(2).pdf(2) == close(hot_limit)


@pytest.mark.parametrize("sigma", [1, 15, 100])
def test_a_wide_lognormal_density_starts_at_0(sigma):
    unit = rs.LogNormal(mu=0, sigma=sigma)
    assert unit.pdf(0) == unit.hf(0) == 0


def test_a_limit_of_the_density_that_cannot_be_read_is_refused():
    half, less = rs.Weibull(shape=0.5, scale=1), rs.Weibull(shape=0.499, scale=1e9)
    with pytest.raises(rs.AccuracyError, match="too slowly"):
        rs.series(rs.standby(half, half), hot(less)).pdf(0)
