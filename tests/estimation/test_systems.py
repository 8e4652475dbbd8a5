"""Fits of mixtures and of whole systems, whose likelihoods have several maxima.

``python -m`` this file with two seeds runs that range, at several units of time.
"""

import sys

import numpy as np
import pytest
import sympy as sp
from sympy import exp

import relsym as rs
from tests.support.life_data import Reference, t
from tests.support.systems import E, W

a, b, c, d, p = sp.symbols("a b c d p")
first, second = exp(-((t / b) ** a)), exp(-((t / d) ** c))
lognormal = sp.erfc((sp.log(t) - c) / (d * sp.sqrt(2))) / 2

# The model, its reliability, and its true values at a unit of time u.
CASES = {
    "two Weibull modes": (
        rs.Mixture([W(a, b), W(c, d)], weights=[p, 1 - p]),
        p * first + (1 - p) * second,
        lambda u: {a: 1.5, b: u, c: 5, d: 6 * u, p: 0.3},
    ),
    "Weibull and lognormal modes": (
        rs.Mixture([W(a, b), rs.LogNormal(mu=c, sigma=d)], weights=[p, 1 - p]),
        p * first + (1 - p) * lognormal,
        lambda u: {a: 0.9, b: u, c: np.log(20 * u), d: 0.3, p: 0.25},
    ),
    "two exponential modes": (
        rs.Mixture([E(a), E(b)], weights=[p, 1 - p]),
        p * exp(-a * t) + (1 - p) * exp(-b * t),
        lambda u: {a: 1 / u, b: 20 / u, p: 0.6},
    ),
    "some never fail": (
        rs.Mixture([E(0), W(a, b)], weights=[p, 1 - p]),
        p + (1 - p) * first,
        lambda u: {a: 2, b: u, p: 0.0005},
    ),
    "competing risks": (
        rs.series(W(a, b), W(c, d)),
        first * second,
        lambda u: {a: 0.7, b: 3 * u, c: 5, d: u},
    ),
    "wear and accidents": (
        rs.series(W(a, b), E(c)),
        first * exp(-c * t),
        lambda u: {a: 4, b: u, c: 0.5 / u},
    ),
    "two out of three": (
        rs.k_out_of_n(2, W(a, b), n=3),
        3 * first**2 - 2 * first**3,
        lambda u: {a: 1.6, b: u},
    ),
    "a cold spare of another rate": (
        rs.standby(E(a), E(b)),
        (b * exp(-a * t) - a * exp(-b * t)) / (b - a),
        lambda u: {a: 1 / u, b: 6 / u},
    ),
    "a failure-free time": (
        W(a, b).delayed(d),
        sp.Piecewise((1, t < d), (first.subs(t, t - d), True)),
        lambda u: {a: 2.5, b: u, d: u / 2},
    ),
}


def check(name, seed, unit):
    model, formula, values = CASES[name]
    symbols, truth = list(values(unit)), np.array(list(values(unit).values()), float)
    reference = Reference(formula, symbols)
    data = reference.sample(truth, "right", 500, np.random.default_rng(seed))
    fit = rs.fit(model, **data)
    estimates = np.array([fit.params[symbol] for symbol in symbols])
    assert fit.loglik == pytest.approx(reference.loglik(estimates, **data), abs=1e-7)
    assert fit.loglik >= reference.maximum(truth, data) - 1e-5, fit.params


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_highest_maximum_is_found(name):
    check(name, 0, 1e4)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        for name in CASES:
            try:
                check(name, seed, 10.0 ** [0, 7, -7, 3][seed % 4])
            except (AssertionError, rs.RelsymError) as error:
                print(seed, name, repr(error), flush=True)
