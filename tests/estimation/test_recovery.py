"""Every named family and ten typed ones are fitted to seeded samples, under each censoring.

The samples and the likelihoods come from the formulas below. ``python -m`` this file with two
seeds runs that range, at several units of time.
"""

import sys
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import erfc, exp, log, sqrt

import relsym as rs
from tests.support.life_data import CENSORINGS, Reference, t

a, b, c = sp.symbols("a b c")


def normal_sf(z):
    return erfc(z / sqrt(2)) / 2


# The model, its reliability, true values, and the power of the unit of time in each.
NAMED = {
    "Exponential": (exp(-a * t), [2], [-1]),
    "Weibull": (exp(-((t / b) ** a)), [2.5, 3], [0, 1]),
    "Gamma": (sp.uppergamma(a, b * t) / sp.gamma(a), [2.5, 0.7], [0, -1]),
    "LogNormal": (normal_sf((log(t) - a) / b), [0.8, 0.6], None),
    "Lindley": ((1 + a * t / (1 + a)) * exp(-a * t), [0.7], None),
    "ExponentiatedWeibull": (1 - (1 - exp(-((t / b) ** a))) ** c, [1.5, 2, 0.6], [0, 1, 0]),
    "LinearFailureRate": (exp(-a * t - b * t**2 / 2), [0.5, 1], [-1, -2]),
    "Rayleigh": (exp(-(t**2) / (2 * a**2)), [3], [1]),
    "Lomax": ((1 + t / b) ** -a, [1.5, 2], [0, 1]),
    "LogLogistic": (1 / (1 + (t / b) ** a), [3, 2], [0, 1]),
    "BurrXII": ((1 + (t / c) ** a) ** -b, [2, 0.8, 2], [0, 0, 1]),
    "Gompertz": (exp(-a / b * (exp(b * t) - 1)), [0.2, 1], [-1, -1]),
    "ModifiedWeibull": (exp(-a * t - b * t**c), [0.4, 0.2, 4], [-1, -4, 0]),
    "InverseGaussian": (
        normal_sf(sqrt(b / t) * (t / a - 1))
        - exp(2 * b / a) * normal_sf(sqrt(b / t) * (t / a + 1)),
        [1, 2],
        [1, 1],
    ),
    "TruncatedNormal": (normal_sf((t - a) / b) / normal_sf(-a / b), [1, 0.8], [1, 1]),
    "Uniform": (sp.Piecewise((1, t < a), ((b - t) / (b - a), t < b), (0, True)), [1, 3], [1, 1]),
    "Lindley3": ((1 + a * b * t / (a + b)) * exp(-b * t), [4, 0.7], [-1, -1]),
}
TYPED = {
    "power of the time": (exp(-a * t**b), [0.3, 2], [-2, 0]),
    "Frechet": (1 - exp(-((b / t) ** a)), [2, 3], [0, 1]),
    "exponentiated exponential": (1 - (1 - exp(-b * t)) ** a, [3, 0.5], [0, -1]),
    "Chen": (exp(a * (1 - exp(t**b))), [0.3, 0.7], None),
    "transmuted exponential": ((1 - a) * exp(-b * t) + a * exp(-2 * b * t), [-0.6, 1], [0, -1]),
    "Marshall-Olkin": (a / (exp(b * t) - 1 + a), [4, 2], [0, -1]),
    "Nadarajah-Haghighi": (exp(1 - (1 + b * t) ** a), [0.5, 3], [0, -1]),
    "Birnbaum-Saunders": (normal_sf((sqrt(t / b) - sqrt(b / t)) / a), [0.6, 2], [0, 1]),
    "quadratic hazard": (exp(-a * t - b * t**2 / 2 - c * t**3 / 3), [1, -1, 1], [-1, -2, -3]),
    "Dagum": (1 - (1 + (t / c) ** -a) ** -b, [3, 0.6, 2], [0, 0, 1]),
}
CASES = NAMED | TYPED


@cache
def model_and_reference(name):
    formula, values, _ = CASES[name]
    reference = Reference(formula, [a, b, c][: len(values)])
    if name == "Lindley3":  # Only the ratio of alpha and beta counts.
        return rs.Lindley3(alpha=1, beta=a, theta=b), reference
    if name == "quadratic hazard":
        return rs.Custom(hazard=a + b * t + c * t**2), reference
    return getattr(rs, name) if name in NAMED else rs.Custom(reliability=formula), reference


def check(name, censoring, seed, unit=1.0):
    (model, reference), (_, values, powers) = model_and_reference(name), CASES[name]
    truth = np.array(values, float) * unit ** np.array(powers or 0)
    data = reference.sample(truth, censoring, 600, np.random.default_rng(seed))
    fit = rs.fit(model, **data)
    estimates = np.array(list(fit.params.values()))
    assert fit.loglik == pytest.approx(reference.loglik(estimates, **data), abs=1e-7)
    assert fit.loglik >= reference.maximum(truth, data) - 1e-5, fit.params
    # A threshold that a single failure sets has two degrees of freedom.
    freedom = len(truth) + len(fit.boundary)
    assert 2 * (fit.loglik - reference.loglik(truth, **data)) < stats.chi2.isf(1e-4, freedom)


@pytest.mark.parametrize("name", NAMED)
def test_a_named_family_under_right_censoring_at_a_large_unit(name):
    check(name, "right", 0, 1e6)


def test_a_spike_at_the_last_failure_gives_way_to_a_maximum():
    model, reference = model_and_reference("ModifiedWeibull")
    truth = np.array([0.4e-3, 0.2e-12, 4])
    data = reference.sample(truth, "none", 15, np.random.default_rng(5))
    assert rs.fit(model, **data).loglik == pytest.approx(reference.maximum(truth, data), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("censoring", CENSORINGS)
@pytest.mark.parametrize("name", CASES)
def test_a_family_recovers_its_parameters(name, censoring):
    check(name, censoring, 1, {"left": 1e-5, "interval": 1e4}.get(censoring, 1.0))


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        for name in CASES:
            for censoring in CENSORINGS:
                try:
                    check(name, censoring, seed, 10.0 ** [0, 7, -7, 3][seed % 4])
                except (AssertionError, rs.RelsymError) as error:
                    print(seed, name, censoring, repr(error), flush=True)
