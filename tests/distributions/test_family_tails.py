"""Both tails of the smooth families, against their textbook formulas in mpmath.

``python -m tests.distributions.test_family_tails 300`` draws so many parameters for each, and
prints the worst errors.
"""

import random
import sys

import mpmath
import numpy as np
import pytest

import relsym as rs
from tests.support.systems import close

mp = mpmath.mp.clone()
mp.dps = 60
exp, sqrt, ncdf = mp.exp, mp.sqrt, mp.ncdf


def M(x):
    return mp.mpf(repr(float(x)))


def by_hazard(total, hazard):
    return exp(-total), -mp.expm1(-total), hazard * exp(-total)


def burr(t, c, k, scale):
    x = (t / scale) ** c
    return by_hazard(k * mp.log1p(x), k * c * x / (t * (1 + x)))


def inverse_gaussian(t, mean, shape):
    u, v = (sqrt(shape / t) * (t / mean + way) for way in (-1, 1))
    second = exp(2 * shape / mean) * ncdf(-v)
    return ncdf(-u) - second, ncdf(u) + second, sqrt(shape / t**3) * mp.npdf(u)


def truncated_normal(t, mu, sigma):
    with mp.extradps(max(0, int(mp.log10(sigma / t)))):
        cut, z = -mu / sigma, (t - mu) / sigma
        failed = ncdf(z) - ncdf(cut) if cut < 0 else ncdf(-cut) - ncdf(-z)
        return [x / ncdf(-cut) for x in (ncdf(-z), failed, mp.npdf(z) / sigma)]


# sf, cdf and pdf.
TEXTBOOK = {
    rs.Rayleigh: lambda t, scale: by_hazard(t**2 / (2 * scale**2), t / scale**2),
    rs.Lomax: lambda t, shape, scale: burr(t, 1, shape, scale),
    rs.BurrXII: burr,
    rs.LogLogistic: lambda t, shape, scale: burr(t, shape, 1, scale),
    rs.Gompertz: lambda t, a, b: by_hazard(a * mp.expm1(b * t) / b, a * exp(b * t)),
    rs.ModifiedWeibull: lambda t, a, b, shape: by_hazard(
        a * t + b * t**shape, a + b * shape * t ** (shape - 1)
    ),
    rs.InverseGaussian: inverse_gaussian,
    rs.TruncatedNormal: truncated_normal,
}

# Each with times from where cdf underflows to where sf does, as far as floats reach.
CASES = [
    (rs.Rayleigh(scale=3e-170), [1e-300, 1e-175, 4e-170, 1.08e-168, 1e-160]),
    (rs.Lomax(shape=1e-3, scale=1e-20), [1e-305, 1e-30, 1, 1e305]),
    (rs.Lomax(shape=1e8, scale=7), [1e-305, 1e-20, 3e-7, 4.6e-5, 1, 1e300]),
    (rs.BurrXII(c=40, k=0.01, scale=3), [1e-20, 2e-7, 2.9, 3.3, 1e9, 1e300]),
    (rs.BurrXII(c=0.3, k=1e6, scale=1e20), [1e-300, 1e-9, 1, 2e9, 1e30]),
    (rs.LogLogistic(shape=2500, scale=0.7), [0.1, 0.55, 0.7001, 0.9, 5]),
    (rs.Gompertz(a=0.3, b=1e-12), [1e-305, 1e-280, 1, 2200, 1e9, 1e14]),
    (rs.Gompertz(a=1e-200, b=3), [1e-200, 1e-80, 100, 154, 156.04, 300]),
    (rs.ModifiedWeibull(a=1e-3, b=1e-30, shape=11.3), [1e-300, 1, 400, 800, 1e28]),
    (rs.ModifiedWeibull(a=2, b=0, shape=300), [1e-300, 0.1, 300, 1e9]),
    (rs.ModifiedWeibull(a=0, b=2, shape=0.1), [1e-300, 0.1, 1e25, 1e200]),
    (rs.InverseGaussian(mean=3, shape=3e-6), [1e-12, 2.4e-9, 1e-5, 3, 1e6, 1e8, 3.7e9, 1e20]),
    (rs.InverseGaussian(mean=3, shape=5), [1e-4, 0.004, 1, 2.9, 9, 40, 70, 2300, 1e7]),
    (rs.InverseGaussian(mean=0.3, shape=3e5), [0.1, 0.2895, 0.2999, 0.3002, 0.311, 0.4, 1e4]),
    (rs.TruncatedNormal(mu=-80, sigma=2), [1e-300, 1e-12, 0.01, 0.02, 1, 28, 1e5]),
    (rs.TruncatedNormal(mu=0.7, sigma=2), [1e-300, 1e-12, 0.3, 0.5, 5, 73, 1e5]),
    (rs.TruncatedNormal(mu=30, sigma=1), [1e-200, 1e-12, 0.008, 0.01, 29, 66, 99]),
    (rs.TruncatedNormal(mu=3000, sigma=0.3), [1e-9, 2980, 2989.3, 3000.1, 3010.7, 3020]),
    (rs.TruncatedNormal(mu=0.7, sigma=1e-8), [0.6999993, 0.70000001, 0.70000011, 0.7000007]),
]


def textbook(model, t):
    return TEXTBOOK[type(model)](t, **{key: M(value) for key, value in model.parameters.items()})


def errors(model, times):
    """The worst relative error of each function, where the promise holds."""
    rows = []
    for sf, cdf, pdf in (textbook(model, M(t)) for t in times):
        logs = [mp.log(p) if p < 0.5 else mp.log1p(-q) for p, q in ((sf, cdf), (cdf, sf))]
        rows.append([sf, cdf, pdf, *logs, -logs[0], pdf / sf])
    found, names = {}, ["sf", "cdf", "pdf", "logsf", "logcdf", "chf", "hf"]
    for name, expected in zip(names, np.array(rows, dtype=float).T, strict=True):
        values, seen = getattr(model, name)(times), (abs(expected) > 1e-290)
        assert (abs(values[~seen]) < 1e-289).all(), (model, name)
        seen &= values != expected
        found[name] = abs(values[seen] / expected[seen] - 1).max(initial=0)
    return found


every = pytest.mark.parametrize(("model", "times"), CASES, ids=[repr(x) for x, _ in CASES])


@every
def test_both_tails_keep_their_digits(model, times):
    assert {name: e for name, e in errors(model, times).items() if not e < 1e-12} == {}


@every
def test_many_digits(model, times):
    for t in times[1:-1]:
        for name, expected in zip(("sf", "cdf", "pdf"), textbook(model, M(t)), strict=True):
            assert abs(mp.mpf(getattr(model, name)(t, digits=25)) / expected - 1) < 1e-25


@every
def test_the_ends_of_time(model, times):
    assert model.sf([0, np.inf]).tolist() == model.cdf([np.inf, 0]).tolist() == [1, 0]
    assert [model.sf(t, digits=20) for t in (0, np.inf)] == [1, 0]
    assert model.pdf(np.inf) == 0 <= model.pdf(0)


def excess(z):
    """The mean of a standard normal variable beyond z, less z."""
    return mp.npdf(z) / ncdf(-z) - z


def passage_left(t, mean, shape):
    u, v = (sqrt(shape / t) * (t / mean + way) for way in (-1, 1))
    second = exp(2 * shape / mean) * ncdf(-v)
    return ((mean - t) * ncdf(-u) + (mean + t) * second) / (ncdf(-u) - second)


LEFT = {
    rs.Rayleigh: lambda t, scale: scale * ncdf(-t / scale) / mp.npdf(t / scale),
    rs.Lomax: lambda t, shape, scale: (scale + t) / (shape - 1),
    rs.LogLogistic: lambda t, shape, scale: (1 + (t / scale) ** 2) * scale * mp.atan2(scale, t),
    rs.Gompertz: lambda t, a, b: exp(x := a * exp(b * t) / b) * mp.e1(x) / b,
    rs.InverseGaussian: passage_left,
    rs.TruncatedNormal: lambda t, mu, sigma: sigma * excess((t - mu) / sigma),
}


@pytest.mark.parametrize(
    ("model", "times"),
    [
        (rs.Rayleigh(scale=2), [1, 1e4]),
        (rs.Lomax(shape=1e8, scale=7), [1e-7, 1e3]),
        (rs.Lomax(shape=1.01, scale=7), [1, 1e100]),
        (rs.LogLogistic(shape=2, scale=7), [1, 1e200]),
        (rs.Gompertz(a=0.3, b=1e-12), [1, 1e13]),
        (rs.Gompertz(a=1e-40, b=3), [30, 40]),
        (rs.InverseGaussian(mean=3, shape=3e-6), [1, 1e11]),
        (rs.InverseGaussian(mean=0.3, shape=3e5), [0.3, 0.4]),
        (rs.TruncatedNormal(mu=-80, sigma=2), [1, 1e3]),
        (rs.TruncatedNormal(mu=3000, sigma=0.3), [3000, 3020]),
    ],
    ids=repr,
)
def test_the_life_that_is_left(model, times):
    values = {key: M(value) for key, value in model.parameters.items()}
    expected = [float(LEFT[type(model)](M(t), **values)) for t in [1e-40, *times]]
    assert model.mrl([0, *times]) == close(expected, 1e-10)
    assert rs.Mixture([model, model.named("twin")]).aged(0).mean() == close(expected[0], 1e-10)


def drawn(kind, rng):
    def between(low, high):
        return float(f"{low * (high / low) ** rng.random():.{rng.choice([2, 15])}g}")

    unit, shape = between(1e-9, 1e9), between(0.05, 200)
    place = rng.choice([-between(0.01, 40), between(0.01, 40), between(1, 1e4)])
    return kind(
        **{
            rs.Rayleigh: {"scale": unit},
            rs.Lomax: {"shape": between(1e-3, 1e8), "scale": unit},
            rs.BurrXII: {"c": shape, "k": between(1e-3, 1e8), "scale": unit},
            rs.LogLogistic: {"shape": shape, "scale": unit},
            rs.Gompertz: {"a": unit, "b": between(1e-12, 1e6)},
            rs.ModifiedWeibull: {"a": unit, "b": between(1e-30, 1e9), "shape": shape},
            rs.InverseGaussian: {"mean": unit, "shape": unit * between(1e-6, 1e6)},
            rs.TruncatedNormal: {"mu": unit * place, "sigma": unit},
        }[kind]
    )


if __name__ == "__main__":
    import warnings

    for kind in TEXTBOOK:
        rng, worst = random.Random(0), (0, "", None)
        for _ in range(int(sys.argv[1])):
            model = drawn(kind, rng)
            levels = [10 ** -rng.uniform(0.1, top) for top in (1, 3, 10, 30, 100, 289, 289)]
            with warnings.catch_warnings(action="ignore"):  # a fractile may be past the floats
                early, late = model.ppf(levels), model.isf(levels)
            times = np.r_[early, late, early.min() / 3, late.max() * 3]
            found = errors(model, times[(times > 1e-300) & (times < 1e300)])
            for name, error in found.items():
                worst = worst if error <= worst[0] else (error, name, model)
        print(f"{worst[0]:.1e} in {worst[1]} of {worst[2]}", flush=True)
