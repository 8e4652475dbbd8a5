"""Fits and intervals: the cases with a peer, and the maxima of each family beside SurPyval's."""

import warnings
from functools import cache

import numpy as np
from scipy import optimize, stats

import relsym as rs

TIMES = np.array([0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35, 0.96, 2.78, 7.35])
FAILED, COUNTS = np.arange(11) < 8, np.array([1] * 8 + [3, 3, 5])


@cache
def censored(rows, seed=1):
    """Weibull lives, about a third of them right-censored."""
    rng = np.random.default_rng(seed)
    lives, stops = 100 * rng.weibull(1.7, rows), rng.uniform(0, 250, rows)
    return np.minimum(lives, stops), lives <= stops


def weibull(data):
    return rs.fit(rs.Weibull, *data).loglik


def surpyval_weibull(data):
    import surpyval

    return -surpyval.Weibull.fit(data[0], c=1 - data[1]).neg_ll()


def after_another_fit(work, rows):
    """The data, once other data have been fitted, so that the family is compiled."""

    def prepare():
        work(censored(30, seed=2))
        return censored(rows)

    return prepare


def factor_interval(_):
    fit = rs.fit(rs.Weibull, TIMES, FAILED, counts=COUNTS)
    system = rs.series(fit.model.named("a"), fit.model.named("b"))
    better = system.improve(rs.Hot(), on="a")
    interval = rs.interval(lambda params: rs.mref(system, better, reduce="a", params=params), fit)
    return interval.low, interval.high


def scipy_factor_interval(_):
    """By hand, this factor is a known function of the shape alone, which makes it much easier."""

    def profile(shape):
        def cost(scale):
            law = stats.weibull_min(shape, scale=scale)
            return -COUNTS @ np.where(FAILED, law.logpdf(TIMES), law.logsf(TIMES))

        return optimize.minimize_scalar(cost, bounds=(2, 100)).fun

    best = optimize.minimize_scalar(profile, bounds=(0.2, 3))
    ceiling = best.fun + stats.chi2.ppf(0.95, 1) / 2
    k = np.array([optimize.brentq(lambda x: profile(x) - ceiling, best.x, end) for end in (0.2, 3)])
    return ((2 * 2 ** (-1 / k) - 3 ** (-1 / k)) ** -k - 1) ** (1 / k)


_FAMILIES = {
    "Exponential": rs.Exponential(rate=0.01),
    "Weibull": rs.Weibull(shape=1.7, scale=100),
    "Gamma": rs.Gamma(shape=3, scale=30),
    "LogNormal": rs.LogNormal(mu=4, sigma=0.7),
    "LogLogistic": rs.LogLogistic(shape=3, scale=100),
    "Rayleigh": rs.Rayleigh(scale=80),
    "ExpoWeibull": rs.ExponentiatedWeibull(shape=1.5, scale=100, power=0.7),
}


def _censorings(unit, rng):
    """For each kind, the lower and upper ends of 300 rows, and their entries."""
    lives, seen, new = unit.rvs(300, rng=rng), unit.rvs(300, rng=rng), np.zeros(300)
    yield lives, lives, new
    yield np.minimum(lives, seen), np.where(lives < seen, lives, np.inf), new
    yield np.where(lives < seen / 2, 0, lives), np.maximum(lives, seen / 2), new
    yield lives // 20 * 20, lives // 20 * 20 + 20, new
    yield lives[lives > seen / 3], lives[lives > seen / 3], (seen / 3)[lives > seen / 3]


def compare():
    """Print relsym's gain in log-likelihood over SurPyval, and return whether it never loses."""
    try:
        import surpyval
    except ImportError:
        print('SurPyval is not installed: see the "bench" extra')
        return True
    print("\n| family | fits | least gain over SurPyval | most |\n|---|--:|--:|--:|")
    rng, lowest = np.random.default_rng(0), 0
    for name, unit in _FAMILIES.items():
        gains = []
        for lower, upper, entered in (data for _ in range(3) for data in _censorings(unit, rng)):
            flags = np.select([lower == upper, upper == np.inf, lower == 0], [0, 1, -1], 2)
            ends = np.column_stack(
                [np.where(flags == -1, upper, lower), np.where(flags == 1, lower, upper)]
            )
            with warnings.catch_warnings(action="ignore"):
                late = {"tl": entered} if entered.any() else {}
                theirs = getattr(surpyval, name).fit(ends, c=flags, **late)
            gains.append(
                rs.fit(type(unit), lower, upper=upper, entered=entered).loglik + theirs.neg_ll()
            )
        print(f"| {type(unit).__name__} | {len(gains)} | {min(gains):.0e} | {max(gains):.0e} |")
        lowest = min(lowest, *gains)
    return lowest > -1e-7
