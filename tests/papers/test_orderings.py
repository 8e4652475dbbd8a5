"""Each recorded verdict on an ordering, against quadrature of the definitions.

A trial draws one instance of the whole statement, and says whether it holds. It uses neither relsym
nor the steps of the proof. With ``met``, the instance meets the recorded condition.
"""

import math
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest

from derivations import recompute, run
from derivations.recompute import designs, exponential, isf, lindley, mean, mixture, series, standby

PARTIAL = [(0, 1), (1, 3), (0, 2), (2, 3)]
MIXTURE = (0.4, 0.35, 0.25), (0.09, 0.07, 0.08), (0, 0, 0), 0.04
DELAY = (0.35, 0.25, 0.4), (0.07, 0.08, 0.09), (0, 0.03, 0.06), 0.03
SETS = [(1, 0), (0, 1), (1, 1), (0, 2), (1, 2)]


def rises(values):
    return all(low < high for low, high in pairwise(values))


def in_partial_order(values):
    return all(values[low] <= values[high] + 1e-12 for low, high in PARTIAL)


def spread(rng, size=None):
    return np.exp(rng.uniform(-1.5, 1.5, size))


def modes(rng, delayed=False, count=None):
    count = count or rng.integers(1, 4)
    delays = rng.uniform(0, 1.5, count) * delayed
    return rng.dirichlet(np.ones(count)), spread(rng, count), delays, spread(rng)


def printed(weights, rates, delays, switch):
    unit = mixture(weights, list(map(exponential, rates, delays)))
    return list(designs(unit, standby(series(unit, exponential(switch)), unit)).values())


def printed_means(weights, rates, delays, switch):
    """The mean of a convolution is each factor's mean times the other's mass."""
    sf, hot, *_ = printed(weights, rates, delays, switch)
    first = mean(lambda t: sf(t) * math.exp(-switch * t))
    return [mean(sf), mean(hot), sf(0) * (first + mean(sf)), 2 * sf(0) * mean(sf)]


def real(weights, rates, delays, switch):
    def sf(t):
        return float(
            np.dot(weights, np.exp(-np.multiply(rates, np.maximum(np.subtract(t, delays), 0))))
        )

    def pdf(t):
        started = (x for x in zip(weights, rates, delays, strict=True) if t >= x[2])
        return sum(w * r * math.exp(-r * (t - d)) for w, r, d in started)

    def spared(b):
        def curve(t):
            def taken_over(x):
                return (pdf(x) + b * sf(x)) * math.exp(-b * x) * sf(t - x)

            cuts = sorted({0, t, *(x for d in delays for x in (d, t - d) if 0 < x < t)})
            parts = (
                recompute.integral(lambda x, a=a: taken_over(a + x), z - a)
                for a, z in pairwise(cuts)
            )
            return sf(t) * math.exp(-b * t) + sum(parts)

        return curve

    return [sf, lambda t: sf(t) * (2 - sf(t)), spared(switch), spared(0)]


def means_rise(*places, delayed=False):
    def trial(rng, met):
        weights, rates, delays, switch = modes(rng, delayed)
        if met and places == (0, 1):
            delays = rng.uniform(0, math.log(2), len(rates)) / rates
        if met and places == (1, 2):
            switch = rng.uniform(0.9, 1) * min(rates) ** 2 / max(rates)
        means = printed_means(weights, rates, delays, switch)
        return rises(means[place] for place in places)

    return trial


def reduction_helps(delayed):
    def trial(rng, met):
        weights, rates, delays, switch = modes(rng, delayed)
        delays = np.minimum(delays, 1 / rates) if met else delays
        factors = rng.uniform(0.2, 1, len(rates))
        factors[rng.integers(1, len(rates) + 1) :] = 1
        return rises(mean(printed(weights, x, delays, switch)[0]) for x in (rates, rates * factors))

    return trial


def fractiles_rise(curves, rng, top):
    level = rng.uniform(0.01, top)
    return rises(isf(sf, level) for sf in curves)


def one_switch_fractiles(rng, met):
    weights, rates, delays, switch = modes(rng, count=1 if met else None)
    switch = rng.uniform(0.1, 1) * rates[0] if met else switch
    return fractiles_rise(printed(weights, rates, delays, switch)[1:3], rng, 0.99)


def real_fractiles(*_):
    curves = real(*DELAY)
    return rises(isf(sf, curves[1](0.03)) for sf in curves)


def any_modes(delayed):
    def trial(rng, _):
        time = spread(rng)
        return in_partial_order([sf(time) for sf in real(*modes(rng, delayed))])

    return trial


@cache
def real_means():
    """The kinks all lie before the time 0.12."""
    return [
        sum(recompute.integral(lambda x, a=a, f=f: f(a + x), 0.03) for a in (0, 0.03, 0.06, 0.09))
        + recompute.integral(lambda x, f=f: f(0.12 + x), 600)
        for f in real(*DELAY)
    ]


def lindley_units(alpha=0.1, beta=0.2, theta=0.7, nu=0.3):
    unit = lindley(theta, alpha, beta)
    return list(designs(unit, standby(unit, unit, lindley(nu, alpha, beta).sf)).values())


def at_a_time(rng, slow_switch=False):
    alpha, beta, theta, nu = spread(rng, 4)
    nu = theta * rng.uniform(0.5, 1) if slow_switch else nu
    time = rng.uniform(0.2, 2) / theta
    return [sf(time) for sf in lindley_units(alpha, beta, theta, nu)]


def system(old, new, counts, sizes=(1, 2)):
    return 1 - math.prod(1 - new**k * old ** (m - k) for k, m in zip(counts, sizes, strict=True))


def any_system(rng, units):
    sizes = rng.integers(1, 5, rng.integers(1, 4))
    counts = rng.integers(0, sizes + 1)
    return [system(units[0], new, counts, sizes) for new in units]


def hazard(life, time):
    return life.pdf(time) / life.sf(time)


def hazard_rises(rng, _):
    life = lindley(*spread(rng, 3))
    return rises(hazard(life, time) for time in sorted(spread(rng, 5)))


def ratio_is_proper(rng, _):
    theta, alpha, beta, time = spread(rng, 4)
    new, old = (hazard(lindley(x, alpha, beta), time) for x in (theta * rng.uniform(), theta))
    return 0 < new / old < 1


def lindley_example(rng, _):
    time = 3 * spread(rng)
    units = [sf(time) for sf in lindley_units()]
    return all(rises(system(units[0], new, counts) for new in units) for counts in SETS)


def any_switch(rng, met):
    _, hot, imperfect, _ = any_system(rng, at_a_time(rng, met))
    return hot <= imperfect


def place_matters(worse, better):
    def trial(rng, _):
        (old, *improved), sizes = at_a_time(rng), np.cumsum(rng.integers(1, 4, 2))
        return all(system(old, x, worse, sizes) < system(old, x, better, sizes) for x in improved)

    return trial


def all_units_are_best(rng, _):
    (old, *improved), sizes = at_a_time(rng), rng.integers(1, 4, 3)
    return all(
        system(old, new, counts, sizes) <= system(old, new, sizes, sizes)
        for new, counts in product(improved, product(*(range(m + 1) for m in sizes)))
    ) and all(system(old, new, x) < system(old, new, (1, 2)) for new in improved for x in SETS[:-1])


def withstands(weights, rates, mu, cycles):
    stress = mixture(weights, list(map(exponential, rates)))
    return recompute.integral(lambda x: stress.pdf(x) * math.exp(-mu * x) ** cycles)


def one_mode(rng, met):
    cycles = rng.integers(1, 6)
    return rises(
        withstands([2 * mu if met else 1], [0.5], mu, cycles) for mu in sorted(spread(rng, 2))
    )


def moves(what):
    def trial(rng, _):
        (weights, rates, _, mu), cycles, step = modes(rng), rng.integers(1, 9), spread(rng)
        now = withstands(weights, rates, mu, cycles)
        if what == "stress":
            rates[rng.integers(len(rates))] += step
            return now < withstands(weights, rates, mu, cycles)
        more = (mu + step, cycles) if what == "strength" else (mu, cycles + 1)
        return withstands(weights, rates, *more) < now

    return trial


@cache
def columns_rise(tables, cycles="1234", way=1):
    rows = run.PAPERS["stress-strength"].rows()
    return all(
        rises(way * recompute.stress_strength(r) for r in rows if (r["table"], r["cycles"]) == key)
        for key in product(tables, cycles)
    )


TRIALS = {
    "mixture-2011": {
        "After Eq. 3.3": reduction_helps(delayed=False),
        "After Eq. 3.5": means_rise(0, 1),
        "After Eq. 3.7": means_rise(0, 3),
        "After Eq. 3.9": means_rise(0, 2),
        "Table 1": lambda *_: rises(printed_means(*MIXTURE)),
        "Table 2": lambda rng, _: fractiles_rise(printed(*MIXTURE), rng, 0.999),
        "Tables 1 and 2 for any modes": any_modes(delayed=False),
        "Table 1 for any switch": means_rise(1, 2),
        "Table 2 for any switch": one_switch_fractiles,
    },
    "delay-2014": {
        "Section 3.1": reduction_helps(delayed=True),
        "After Eq. 3.4": means_rise(0, 1, delayed=True),
        "After Eq. 3.6": means_rise(0, 3, delayed=True),
        "After Eq. 3.8": means_rise(0, 2, delayed=True),
        "Table 1": lambda *_: rises(printed_means(*DELAY)),
        "Table 2": lambda rng, _: fractiles_rise(printed(*DELAY), rng, 0.9),
        "Table 1 with real delays": lambda *_: rises(real_means()),
        "Table 2 with real delays": real_fractiles,
        "Table 1 for any modes": means_rise(2, 3, delayed=True),
        "Table 1 for any switch": means_rise(1, 2, delayed=True),
        "Tables 1 and 2 for any real delays": any_modes(delayed=True),
    },
    "lindley-2024": {
        "Section 1": hazard_rises,
        "Section 3.1": ratio_is_proper,
        "Conclusions 1 to 3": lindley_example,
        "Conclusions 1 to 3 and 5 for any size": lambda rng, _: in_partial_order(
            any_system(rng, at_a_time(rng))
        ),
        "Conclusions 1 to 3 for any switch": any_switch,
        "Conclusion 4 (i)": place_matters((0, 1), (1, 0)),
        "Conclusion 4 (ii)": place_matters((0, 2), (1, 1)),
        "Conclusion 4 (iii)": all_units_are_best,
        "Conclusion 5 read with reduction": lambda rng, _: (
            mean(lindley(0.7 * rng.uniform(0.1, 1)).sf) <= 2 * mean(lindley(0.7).sf)
        ),
    },
    "stress-strength": {
        "Conclusion, one mode": one_mode,
        "Conclusion, strength": moves("strength"),
        "Conclusion, stress": moves("stress"),
        "Tables 2 and 3": lambda *_: columns_rise("23", way=-1),
        "Tables 4, 6 and 7": lambda *_: columns_rise("467"),
        "Table 5": lambda _, met: any(columns_rise("5", n) for n in ("1" if met else "234")),
        "Tables 1 to 7, along the rows": moves("cycles"),
    },
}


@cache
def recorded(key):
    return run.PAPERS[key].orderings()


@pytest.mark.parametrize("key", run.PAPERS)
def test_every_ordering_has_a_trial(key):
    assert [ordering.label for ordering in recorded(key)] == list(TRIALS[key])


@pytest.mark.parametrize(("key", "label"), [(key, x) for key in TRIALS for x in TRIALS[key]])
def test_the_definitions_bear_out_the_recorded_verdict(key, label):
    (ordering,) = (x for x in recorded(key) if x.label == label)
    trial, rng = TRIALS[key][label], np.random.default_rng(1)
    if ordering.case is None:
        assert all(trial(rng, False) for _ in range(20))
    else:
        assert not all(trial(rng, False) for _ in range(500))
    if ordering.condition:
        assert all(trial(rng, True) for _ in range(20))
