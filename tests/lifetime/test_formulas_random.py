"""Random systems of many families: each formula, as printed, against the numeric calls.

Those never use it. Lambdified, it must do as they do, also on and past the edge of each condition.

``python -m tests.lifetime.test_formulas_random 0 1000`` runs those seeds and prints what it finds.
"""

import math
import random
import sys
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest
import sympy as sp
from sympy import erf, exp, log

import relsym as rs
from relsym import t
from tests.support.routes import SHARES, follows_at_the_edges, printed
from tests.support.systems import close

a, b, c, d = SYMBOLS = sp.symbols("a b c d", positive=True)
SLOW = pytest.mark.slow
VALUES = (0.3, 0.5, 0.75, 1, 1, 1.5, 2, 2, 2.5, 3, 4, 1.2345678901234567, 0.987654321, 7.3)


def typed(**formula):
    """The family of a formula in two symbols."""
    x, y = sp.symbols("x y", positive=True)
    ((what, write),) = formula.items()
    general = rs.Custom(**{what: write(x, y)})
    return lambda k, s: general.subs(
        {z: v for z, v in ((x, k), (y, s)) if z in general.free_symbols}
    )


def until(end, formula):
    return sp.Piecewise((formula, t < end), (0, True))


FAMILIES = {
    "exponential": lambda k, s: rs.Exponential(rate=s),
    "Lindley": lambda k, s: rs.Lindley(theta=s),
    "Weibull": lambda k, s: rs.Weibull(shape=k, scale=s),
    "Rayleigh": lambda k, s: rs.Rayleigh(scale=s),
    "gamma": lambda k, s: rs.Gamma(shape=k, rate=s),
    "lognormal": lambda k, s: rs.LogNormal(mu=k - 1, sigma=s),
    "Lomax": lambda k, s: rs.Lomax(shape=k, scale=s),
    "Burr": lambda k, s: rs.BurrXII(c=k, k=s, scale=2),
    "log-logistic": lambda k, s: rs.LogLogistic(shape=k, scale=s),
    "Gompertz": lambda k, s: rs.Gompertz(a=s, b=k),
    "linear": lambda k, s: rs.LinearFailureRate(a=k, b=s),
    "modified Weibull": lambda k, s: rs.ModifiedWeibull(a=s, b=1, shape=k),
    "exponentiated": lambda k, s: rs.ExponentiatedWeibull(shape=1, scale=k, power=s),
    "inverse Gaussian": lambda k, s: rs.InverseGaussian(mean=k, shape=s),
    "truncated normal": lambda k, s: rs.TruncatedNormal(mu=k - 1, sigma=s),
    "uniform": lambda k, s: rs.Uniform(low=k, high=k + s),
    "deterministic": lambda k, s: rs.Deterministic(time=s),
    "Frechet": typed(reliability=lambda k, s: 1 - exp(-((s / t) ** k))),
    "Dagum": typed(reliability=lambda k, s: 1 - (1 + t**-k) ** -s),
    "Kumaraswamy": typed(reliability=lambda k, s: until(1, (1 - t**k) ** s)),
    "Pareto": typed(reliability=lambda k, s: sp.Min(1, (s / t) ** k)),
    "Marshall-Olkin": typed(reliability=lambda k, s: s / (exp(k * t) - 1 + s)),
    "half-normal": typed(reliability=lambda k, s: 1 - erf(s * t)),
    "Makeham": typed(hazard=lambda k, s: s + exp(k * t)),
    "Haghighi": typed(reliability=lambda k, s: exp(1 - (1 + s * t) ** k)),
    "inverse gamma": typed(density=lambda k, s: s**k * t ** (-k - 1) * exp(-s / t) / sp.gamma(k)),
    "power": typed(density=lambda k, s: until(s, k * t ** (k - 1) / s**k)),
    "log-Gompertz": typed(reliability=lambda k, s: exp(-s * log(1 + t) - k * log(1 + t) ** 2)),
}

SYSTEMS = {
    "alone": lambda x, y: x,
    "hot": lambda x, y: x.improve(rs.Hot()),
    "series": rs.series,
    "parallel": rs.parallel,
    "vote": lambda x, y: rs.k_out_of_n(2, x, x, y),
    "cold": rs.standby,
    "switch": lambda x, y: rs.standby(x, x, switch=y),
    "warm": lambda x, y: rs.standby(x, y, dormancy=0.5),
    "delayed": lambda x, y: rs.series(x.delayed(0.5), y),
    "aged": lambda x, y: x.aged(0.25),
    "mixture": lambda x, y: rs.series(rs.Mixture([x, y], [0.25, 0.75]), y),
    "hazard": lambda x, y: rs.series(x.improve(rs.Reduction(0.4, of="hazard")), y),
}


def questions(rng, x, y):
    """A name, a formula, and the numeric call that gives the same."""
    name = rng.choice(list(SYSTEMS))
    model, when, cycles = SYSTEMS[name](x, y), rng.choice([0.2, 0.9, 2.6]), rng.choice([1, 1, 3])
    loads = rs.StressStrength(stress=x, strength=y)
    pair = rs.parallel(x.named("x"), y.named("y"))
    yield f"{name} mean", model.mttf, model.mean
    yield rng.choice(
        [
            (f"{name} variance", model.variance, model.var),
            (
                f"{name} residual",
                model.mean_residual_life,
                lambda params: model.mrl(when, params=params),
            ),
            (
                f"{name} reliability",
                model.reliability,
                lambda params: model.sf(when, params=params),
            ),
            (f"{name} density", model.density, lambda params: model.pdf(when, params=params)),
            (
                "stress",
                lambda: loads.reliability(cycles),
                lambda params: loads.probability(cycles, params=params),
            ),
            (
                "importance",
                lambda: pair.importance("x", "barlow_proschan"),
                lambda params: pair.importances(kind="barlow_proschan", params=params)["x"],
            ),
        ]
    )
    yield when


def trial(seed):
    """For each question: its name, the outcome, and the seconds spent on the formula."""
    rng = random.Random(seed)
    first = rng.choice(list(FAMILIES))
    second = rng.choice([first, first, first, "exponential", "Lindley", rng.choice(list(FAMILIES))])
    point = {s: rng.choice(VALUES) for s in SYMBOLS}
    k, s, m, r = [symbol if rng.random() < 0.6 else point[symbol] for symbol in SYMBOLS]
    x, y = FAMILIES[first](k, s), FAMILIES[second](rng.choice([k, k, m]), rng.choice([s, r, r]))
    try:
        *asked, when = questions(rng, x, y)
    except rs.RelsymError:  # nothing survives to that age
        return
    for name, derive, compute in asked:
        label, start = f"{seed}: {name} of {x}, {y} at {point}, {when}", time.process_time()
        try:
            formula = derive()
        except rs.RelsymError as error:
            yield f"{label}: {error}", "refused", 0
            continue
        took = time.process_time() - start
        assert not formula.has(sp.I, sp.meijerg, sp.exp_polar), label
        if any(own.function.has(sp.Integral) for own in formula.atoms(sp.Integral)):
            yield label, "nested", took
        else:
            yield (*compared(label, formula, compute, point, when), took)


def compared(label, formula, compute, point, when):
    with warnings.catch_warnings():
        warnings.simplefilter("error", rs.AccuracyWarning)
        try:
            expected = compute(params=point)
        except (rs.RelsymError, rs.AccuracyWarning):
            return label, "no number"
        if expected != expected:
            return label, "no number"
        try:
            got = rs.evaluate(printed(formula), point | {t: when})
        except (rs.RelsymError, rs.AccuracyWarning) as error:
            return f"{label}: {expected}: {str(formula)[:300]}: {error}", "no value"
    if got == pytest.approx(expected, rel=3e-10, abs=1e-280):
        return label, "partly" if formula.has(sp.Integral) else "closed"
    return f"{label}: {got} for {expected}: {str(formula)[:300]}", "WRONG"


def test_formulas_agree_with_numbers():
    found = [own for seed in range(40) for own in trial(seed)]
    assert [label for label, outcome, _ in found if outcome == "WRONG"] == []
    assert sum(outcome == "closed" for _, outcome, _ in found) >= len(found) / 2


@pytest.mark.parametrize("seed", [*range(8), *[pytest.param(n, marks=SLOW) for n in range(8, 60)]])
def test_a_lambdified_formula_follows_its_model(seed):
    rng = random.Random(seed)
    x, y = (FAMILIES[rng.choice(list(FAMILIES))](*own) for own in ((a, b), (a, c)))
    way = rng.choice(["alone", "hot", "series", "parallel", "vote", "delayed", "mixture", "hazard"])
    model, point = SYSTEMS[way](x, y), {s: rng.choice([1.5, 2, 2.5, 3]) for s in (a, b, c)}
    mean = model.mean(params=point)
    times = SHARES * (mean if mean < math.inf else 1)
    for formula, call in ((model.unreliability(), model.cdf), (model.density(), model.pdf)):
        function = partial(sp.lambdify([*point, t], formula), *point.values())
        expected = call(times, params=point)
        together = np.broadcast_to(function(times), len(times))
        assert [*together, *map(function, times)] == close([*expected] * 2, 2e-12)
        follows_at_the_edges(
            formula, partial(call, 0.9), model.conditions(), point | {t: 0.9}, 1e-10
        )
    follows_at_the_edges(model.mttf(), model.mean, model.conditions(), point, 3e-10)


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for label, outcome, took in trial(seed):
            tally[outcome] += 1
            if outcome in ("WRONG", "no value", "refused") or took > 1:
                print(f"{outcome} in {took:.1f} s, {label}", flush=True)
    print(dict(tally))
