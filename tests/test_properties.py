"""Random nested models against an independent evaluation, and the laws that factors obey.

``python tests/test_properties.py 0 10000`` runs the same checks on many more seeds.
"""

import math
import random
import sys
import warnings
from decimal import Decimal

import numpy as np
import pytest
import reference
import sympy as sp
from reference import D
from systems import E

import relsym as rs


def check_sides(seed):
    spec, rates = reference.draw(seed)
    model, rng = reference.build(spec), random.Random(seed)
    times = [
        10 ** rng.uniform(*span) / rng.choice(rates) for span in ((-14, -2), (-2, 1), (1, 2.9))
    ]
    found = np.array([model.sf(times), model.cdf(times), model.pdf(times)]).T
    for t, values in zip(times, found, strict=True):
        expected = [float(x) for x in reference.sides(spec, D(t))]
        assert values == pytest.approx(expected, rel=1e-12, abs=1e-302), (spec, t)
    if "delay" not in str(spec) and len(rates) <= 6:
        assert model.mean() == pytest.approx(float(reference.mean(spec)), rel=1e-10, abs=0), spec
    # The true fractile lies within 1e-10 of the one found.
    level = rng.choice([1e-200, 1e-9, 0.3, 0.5, 0.9, 1 - 1e-12])
    t = model.isf(level)
    before, after = (reference.sides(spec, D(t) * (1 + Decimal(e)))[0] for e in ("-1e-10", "1e-10"))
    assert after <= D(level) <= before, (spec, level)


def check_factors(seed):
    (first, _), (second, _) = reference.draw(seed), reference.draw(seed + 10**6)
    rng = random.Random(seed)
    join, level = rng.choice([rs.series, rs.parallel]), rng.choice([0.01, 0.5, 0.9, 0.999999])
    of, mean = rng.choice(["rate", "time", "hazard"]), rng.random() < 0.3
    if mean and of == "hazard":
        of = "time"

    def factor(unit):
        # An exact unit, so that nearly equal rates keep their ratio.
        parts = reference.build(first), reference.build(second)
        system = join(_in_unit(parts[0], unit).named("a"), _in_unit(parts[1], unit))
        better = system.improve(rs.Hot(), on="a")
        # A mean that the spare hardly moves leaves the factor to rounding; relsym warns of that.
        if mean and not better.mean() / system.mean() - 1 > 1e-6:
            return system, better, math.nan
        if mean:
            return system, better, rs.mref(system, better, reduce="a", of=of)
        return system, better, rs.sref(system, better, reduce="a", level=level, of=of)

    system, better, rho = factor(1)
    if math.isnan(rho):
        return
    reduced = system.improve(rs.Reduction(rho, of=of), on="a")
    reached = [x.mean() if mean else x.isf(level) for x in (reduced, better)]
    assert reached[0] == pytest.approx(reached[1], rel=1e-9, abs=0), (system, level, of, mean)
    if of != "rate" or "lindley" not in str(first):
        assert factor(rng.choice([10**-9, 10**6]))[2] == pytest.approx(rho, rel=1e-8), (system, of)


def _in_unit(model, unit):
    """The model on a clock ``unit`` times slower, for a unit on either side of 1."""
    speed = sp.Symbol("speed", positive=True)
    return model.improve(rs.Reduction(speed, of="time")).subs({speed: 1 / sp.Rational(str(unit))})


@pytest.mark.parametrize("seed", range(40))
def test_values_match_the_markov_chain(seed):
    check_sides(seed)


@pytest.mark.parametrize("seed", range(12))
def test_factors_reach_the_target_in_any_unit_of_time(seed):
    check_factors(seed)


@pytest.mark.parametrize("seed", range(10))
def test_cold_beats_warm_beats_hot_beats_none(seed):
    rng = random.Random(seed)
    scale = 10 ** rng.uniform(-9, 9)
    units = [E(scale * 10 ** rng.uniform(-1, 1)).named(name) for name in "abcd"]
    system = rs.k_out_of_n(rng.randint(1, 4), *units)
    methods = [rs.Cold(), rs.Warm(rng.uniform(0.05, 0.95)), rs.Hot()]
    designs = [system.improve(method, on=["a", "c"]) for method in methods] + [system]
    times = np.array([1e-6, 0.01, 0.5]) / scale
    assert (np.diff([x.cdf(times) for x in designs], axis=0) > 0).all()
    assert (np.diff([x.mean() for x in designs]) < 0).all()


if __name__ == "__main__":
    warnings.simplefilter("error")
    failed = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        for check in [check_sides] + [check_factors] * (seed % 10 == 0):
            try:
                check(seed)
            except Exception as error:
                failed += 1
                print(seed, check.__name__, type(error).__name__, str(error)[:600], flush=True)
    print(failed, "failed")
