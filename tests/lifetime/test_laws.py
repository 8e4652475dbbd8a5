"""One harness for every kind of lifetime. A new kind needs one more row in MODELS."""

import pickle
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
import sympy as sp

import relsym as rs
from tests.support.systems import E, L, S, W, bridge

t = rs.t
theta = sp.Symbol("theta", positive=True)
A, B, C = E(1).named("a"), W(2, 1.5).named("b"), L.named("c")
UNIFORM = rs.Custom(density=sp.Piecewise((0.5, t < 2), (0, True)))
# An atom at 0, another at 1, and none at infinity.
JUMPY = rs.Custom(reliability=sp.Piecewise((0.9 * sp.exp(-t), t < 1), (sp.exp(-t) / 2, True)))
JUMPY_WEIBULL = rs.Custom(reliability=sp.Piecewise((sp.exp(-(t**2)), t < 1), (0, True)))

MODELS = {
    "exponential": E(0.7),
    "lindley": rs.Lindley(theta=1.3),
    "lindley3": L,
    "lindley3 with alpha 0": rs.Lindley3(alpha=0, beta=2, theta=0.7),
    "lindley3 with beta 0": rs.Lindley3(alpha=2, beta=0, theta=0.7),
    "erlang": rs.Gamma(shape=3, scale=0.5),
    "gamma": rs.Gamma(shape=0.6, rate=0.4),
    "weibull": W(1.5, 2),
    "fitted weibull": W(1.2345678901234567, 12.345678901234567 / 6),
    "lognormal": rs.LogNormal(mu=0.2, sigma=0.8),
    "exponentiated weibull": rs.ExponentiatedWeibull(shape=2.5, scale=2, power=0.3),
    "linear failure rate": rs.LinearFailureRate(a=0.2, b=0.5),
    "rayleigh": rs.Rayleigh(scale=1.3),
    "lomax": rs.Lomax(shape=4.5, scale=4),
    "burr": rs.BurrXII(c=2.5, k=1.5, scale=2),
    "log-logistic": rs.LogLogistic(shape=3.5, scale=2),
    "gompertz": rs.Gompertz(a=0.2, b=0.5),
    "modified weibull": rs.ModifiedWeibull(a=0.2, b=0.5, shape=0.7),
    "inverse gaussian": rs.InverseGaussian(mean=2, shape=0.7),
    "truncated normal": rs.TruncatedNormal(mu=1, sigma=2),
    "uniform": rs.Uniform(low=0.25, high=3),
    "deterministic": rs.Deterministic(time=1.5),
    "empirical": rs.Empirical([0.25, 1, 1, 1.5, 2.5, 3], failed=[1, 1, 0, 1, 0, 1]),
    "fixed in series": rs.series(rs.Fixed(reliability=0.8), E(0.5)),
    "custom reliability": rs.Custom(reliability=(1 + t) ** -4),
    "custom exponential polynomial": rs.Custom(density=(1 + t**2) * sp.exp(-t) / 3),
    "custom density": rs.Custom(density=sp.sqrt(2 / sp.pi) * sp.exp(-(t**2) / 2)),
    "custom hazard": rs.Custom(hazard=theta * sp.exp(t), rate=theta).subs({theta: 0.3}),
    "custom hazard with no rule": rs.Custom(hazard=sp.log(1 + t)),
    "custom piecewise hazard": rs.Custom(hazard=sp.Piecewise((0.2, t < 1), (t - 0.8, True))),
    "custom finite support": UNIFORM,
    "custom jumps": JUMPY,
    "scipy frozen": rs.from_scipy(scipy.stats.gamma(2.5, loc=0.25, scale=0.5)),
    "scipy variable": rs.from_scipy(scipy.stats.Uniform(a=0.25, b=3)),
    "mixture": rs.Mixture([E(2), W(3, 2).delayed(0.5)], weights=[0.3, 0.7]),
    "delay": L.delayed(0.25),
    "series and parallel": S,
    "delays in a structure": rs.parallel(E(1).delayed(0.5), rs.series(E(2).delayed(1), L)),
    "vote": rs.k_out_of_n(2, A, B, C, E(0.3)),
    "bridge": bridge([W(2, 1 + i / 4) for i in range(5)]),
    "directed nodes": bridge([E(0.2)] * 5, directed=True, nodes={"a": L, "t": E(0.1)}),
    "shared unit": rs.parallel(rs.series(A, B), rs.series(A, C)),
    "shared mode": rs.parallel(rs.Mixture([A, C], weights=[0.25, 0.75]), rs.series(A, B)),
    "cold": rs.standby(E(1), L, E(2)),
    "cold weibull": W(0.7, 1).improve(rs.Cold()),
    "warm": rs.standby(L, E(2), rs.Lindley(theta=2), dormancy=0.4, switch=0.8),
    "warm with a timed switch": rs.standby(E(1), L, E(2), dormancy=0.4, switch=L),
    "warm weibull": W(2, 1).improve(rs.Warm(0.5)),
    "warm delayed spare": rs.standby(E(1), E(2).delayed(0.5), dormancy=0.25),
    "three weibull": rs.standby(W(2, 1), W(0.8, 1), W(3, 1), dormancy=0.3, switch=0.9),
    "three weibull, timed switch": rs.standby(W(2, 1), W(1.5, 1), W(3, 1), switch=W(2, 3)),
    "imperfect": L.improve(rs.Imperfect(rs.Lindley3(alpha=0.1, beta=0.2, theta=0.3))),
    "renewal": rs.Mixture([E(1), E(2)]).improve(rs.Imperfect(E(0.5), convention="renewal")),
    "delayed switch": rs.standby(E(1).delayed(0.5), E(2).delayed(1), switch=E(1).delayed(1)),
    "uniform spares": UNIFORM.improve(rs.Cold(spares=2)),
    "jumps in standby": rs.standby(JUMPY, JUMPY, JUMPY, switch=0.75),
    "jumps, no closed form": rs.standby(JUMPY_WEIBULL, JUMPY, switch=E(0.5), dormancy=0.25),
    "hazard reduced": S.improve(rs.Reduction(0.3, of="hazard")),
    "time reduced": rs.series(L.delayed(0.25), W(2, 3)).improve(rs.Reduction(0.5, of="time")),
}
NESTED = {"three weibull", "three weibull, timed switch"}
"""Two quadratures deep: too slow to take through mpmath here."""

TIMES = np.array([0.11, 0.57, 1.31, 2.83])
KINKS = np.arange(0, 6.1, 0.25)

every = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS.keys())


@every
def test_sides_sum_to_one_and_are_monotone(model):
    times = np.concatenate([[-1, 0], np.geomspace(1e-9, 1e3, 70), [np.inf]])
    sf, cdf = model.sf(times), model.cdf(times)
    assert sf + cdf == pytest.approx(1, abs=1e-12)
    assert (sf[0], sf[-1]) == (1, 0)
    assert (np.diff(sf) <= 1e-13 * sf[:-1]).all()
    assert (np.diff(cdf) >= -1e-13 * cdf[1:]).all()
    assert (model.pdf(times) >= 0).all()


@every
def test_density_is_the_derivative(model):
    h = 1e-3
    cdf = model.cdf(TIMES + h * np.array([[-2], [-1], [1], [2]]))
    slope = np.array([1, -8, 8, -1]) @ cdf / (12 * h)
    assert model.pdf(TIMES) == pytest.approx(slope, rel=1e-6, abs=1e-11)


@every
def test_fractiles_invert(model):
    levels = np.array([1e-12, 0.05, 0.45, 0.85])
    times = model.isf(levels)
    assert (model.sf(times * (1 + 1e-10)) <= levels).all()
    assert (model.sf(times * (1 - 1e-10) - 1e-300) >= levels).all()
    early = model.ppf(1e-9)
    assert model.cdf(early * (1 - 1e-10) - 1e-300) <= 1e-9 <= model.cdf(early * (1 + 1e-10))
    assert model.ppf(0.55) == pytest.approx(times[2], rel=1e-12)


@pytest.mark.parametrize("name", [n for n in MODELS if "scipy" not in n and n not in NESTED])
def test_sympy_numpy_and_mpmath_agree(name):
    model, time = MODELS[name], sp.Rational(131, 100)
    pairs = [
        (model.reliability, model.sf),
        (model.unreliability, model.cdf),
        (model.density, model.pdf),
    ]
    for formula, number in pairs:
        assert float(number(time, digits=16)) == pytest.approx(number(1.31), rel=1e-12, abs=0)
        assert evaluate(formula(time)) == pytest.approx(number(1.31), rel=1e-9, abs=0)
    assert evaluate(model.hazard(), 1.31) == pytest.approx(model.pdf(1.31) / model.sf(1.31))


def evaluate(expr, time=0):
    """A number from SymPy, with any integral done by mpmath between the kinks."""

    def area(integral):
        ((x, low, high),) = integral.limits
        f = sp.lambdify(x, integral.function, "mpmath")
        low, high = float(low), float(high)
        kinks = {*KINKS, *(1.31 - KINKS), *((1.31 - KINKS) / 0.75)}
        cuts = [low, *sorted(k for k in kinks if low < k < high), high]
        return sp.Float(sum(mp.quad(f, pair, maxdegree=4).real for pair in pairwise(cuts)))

    expr = expr.xreplace({t: sp.Float(time, 30)})
    return float(expr.xreplace({i: area(i) for i in expr.atoms(sp.Integral)}))


@every
def test_mean_is_the_integral(model):
    edges = np.append(np.unique([*KINKS, *(KINKS[:9] * 0.75 + 1)]), np.inf)
    result = scipy.integrate.tanhsinh(model.sf, edges[:-1], edges[1:], rtol=1e-11, maxlevel=6)
    assert model.mean() == pytest.approx(result.integral.sum(), rel=1e-9)
    if "scipy" not in repr(model) and not (mttf := model.mttf()).has(sp.Integral):
        assert float(mttf) == pytest.approx(model.mean(), rel=1e-11)
        assert float(model.mean(digits=25)) == pytest.approx(model.mean(), rel=1e-11)


@every
def test_simulation_agrees(model):
    n = 40_000
    sample = model.rvs(n, rng=1)
    observed = (sample[:, None] > TIMES).mean(axis=0)
    expected = model.sf(TIMES)
    assert (abs(observed - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()
    assert sample.mean() == pytest.approx(model.mean(), abs=4.5 * sample.std() / np.sqrt(n))


@every
def test_is_a_value(model):
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert hash(copy) == hash(model)
    assert model != model.named("other")
    with pytest.raises(AttributeError):
        model.name = "other"


@every
def test_every_method_and_both_factors_work(model):
    better = model.improve(rs.Hot())
    assert better.cdf(TIMES) == pytest.approx(model.cdf(TIMES) ** 2, rel=1e-10)
    # Slowing the clock by a factor divides every fractile and the mean by it.
    ratio = model.isf(0.6) / better.isf(0.6)
    assert rs.sref(model, better, level=0.6, of="time") == pytest.approx(ratio, rel=1e-9)
    ratio = model.mean() / better.mean()
    assert rs.mref(model, better, of="time") == pytest.approx(ratio, rel=1e-9)
    assert model.improve(rs.Cold()).sf(1.31) >= model.sf(1.31)
