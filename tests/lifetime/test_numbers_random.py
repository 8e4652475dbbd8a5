"""Random nested models against an independent evaluation, and the laws that factors obey.

``python -m tests.lifetime.test_numbers_random 0 1000`` runs the same checks on many more seeds. It
counts the wrong answers apart from those that relsym refuses or warns of.
"""

import math
import random
import sys
import warnings
from decimal import Decimal
from functools import cache, partial

import mpmath
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from tests.support import families, reference
from tests.support.families import M
from tests.support.reference import D
from tests.support.routes import QUICK, ROUTES, SHARES, printed
from tests.support.systems import E

SIDES = "reliability", "unreliability", "density"


def questions_at(model, t, sf, cdf, pdf, rel):
    """Each way to a function of time, with its right value and the error allowed."""
    numbers = {"sf": sf, "cdf": cdf, "pdf": pdf}
    formulas = {"reliability": sf, "unreliability": cdf, "density": pdf}
    if sf and cdf:
        logs = [mpmath.log(p) if p < 0.5 else mpmath.log1p(-q) for p, q in ((sf, cdf), (cdf, sf))]
        numbers |= {"logsf": logs[0], "logcdf": logs[1], "chf": -logs[0], "hf": pdf / sf}
        formulas["hazard"] = pdf / sf
    for name, value in numbers.items():
        yield f"{name}({t})", partial(getattr(model, name), t), value, rel
    for name, value in formulas.items():
        formula = getattr(model, name)
        yield f"{name}({t})", partial(formula, t), value, rel
        yield f"{name}().subs({t})", lambda f=formula: f().subs(rs.t, t), value, rel
        for route in QUICK:
            call = partial(lambda f, way: ROUTES[way](f(), {rs.t: t}), formula, route)
            yield f"{name}() by {route} at {t}", call, value, rel
        yield f"{name}() as printed at {t}", partial(as_printed, formula, {rs.t: t}), value, rel


def as_printed(formula, point=None):
    return rs.evaluate(printed(formula()), point)


def questions_of_families(seed):
    spec, rng = families.draw(seed), random.Random(seed)
    parts = [families.build(part).named(str(i)) for i, part in enumerate(spec[2])]
    model, marks = rs.k_out_of_n(spec[1], *parts), [x for x in families.landmarks(spec) if x]
    rel = 1e-10 if "gammas" in str(spec) else 1e-12
    for span in ((-8, -1), (-0.3, 0.3), (0.3, 1.5)):
        t = rng.choice(marks) * 10 ** rng.uniform(*span)
        yield from questions_at(model, t, *families.sides(spec, M(t)), rel)

    def side(which):
        return lambda x: families.sides(spec, x)[which]

    mean = families.area(side(0), spec, 0)
    times = float(mean) * SHARES
    for name, *values in zip(SIDES, *[families.sides(spec, M(x)) for x in times], strict=True):
        function = cache(lambda name=name: sp.lambdify(rs.t, getattr(model, name)())(times))
        for i, value in enumerate(values):
            yield f"{name} lambdified at {times[i]}", lambda f=function, i=i: f()[i], value, rel
    variance = 2 * families.area(lambda x: (x - mean) * side(0)(x), spec, mean)
    variance += 2 * families.area(lambda x: (mean - x) * side(1)(x), spec, 0, mean)
    age, step = mean * rng.uniform(0.2, 1), mean * 10 ** rng.uniform(-9, 0)
    (alive, dead, _), (later, then, _) = (families.sides(spec, M(age) + x) for x in (0, M(step)))
    left = families.area(side(0), spec, age) / alive
    for name, call, value in [
        ("mean", model.mean, mean),
        ("mttf", model.mttf, mean),
        ("mttf as printed", partial(as_printed, model.mttf), mean),
        ("mttf lambdified", lambda: sp.lambdify([], model.mttf())(), mean),
        ("var", model.var, variance),
        ("std", model.std, math.sqrt(variance)),
        ("variance", model.variance, variance),
        ("variance as printed", partial(as_printed, model.variance), variance),
        (f"mrl({age})", partial(model.mrl, age), left),
        (f"mean_residual_life({age})", partial(model.mean_residual_life, age), left),
        ("that as printed", partial(as_printed, partial(model.mean_residual_life, age)), left),
        (f"aged({age}).sf({step})", lambda: model.aged(age).sf(step), later / alive),
        (f"aged({age}).cdf({step})", lambda: model.aged(age).cdf(step), (then - dead) / alive),
    ]:
        yield name, call, value, 1e-10
    each = [families.sides(part, M(age)) for part in spec[2]]
    decides = families.deciding(spec[1], each, 0)
    yield f"importance({age})", lambda: model.importance("0", t=age), decides, rel
    if spec[2][0][0] != "vote" and dead:
        for kind, value in (("birnbaum", decides), ("criticality", decides * each[0][1] / dead)):
            yield f"{kind}({age})", lambda k=kind: model.importances(age, k)["0"], value, rel

    def brackets_the_median():
        t = M(model.median())
        before, after = (families.sides(spec, t * (1 + M(e)))[:2] for e in (-1e-10, 1e-10))
        return before[0] >= before[1] and after[0] <= after[1]

    yield "median", brackets_the_median, 1, 0


def check_families(seed, refused=None):
    """With a list to note them in, refusals and warnings are not failures."""
    with mpmath.workdps(120):
        for name, call, value, rel in questions_of_families(seed):
            try:
                found = float(call())
            except (rs.RelsymError, rs.AccuracyWarning) as error:
                if refused is None:
                    raise
                refused.append(f"{seed} {name}: {str(error)[:90]}")
                continue
            floor = 1e-290 if abs(value) < 1e-290 else 0
            expected = pytest.approx(float(value), rel=rel, abs=floor)
            assert found == expected, (name, found, float(value), families.draw(seed))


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
        if len(rates) <= 6:
            formulas = [model.reliability(), model.unreliability(), model.density()]
            values = [float(formula.subs(rs.t, t)) for formula in formulas]
            values += [rs.evaluate(printed(formula), {rs.t: t}) for formula in formulas]
            assert values == pytest.approx(2 * expected, rel=1e-12, abs=1e-302), (spec, t)
    if len(rates) <= 6:
        function = sp.lambdify(rs.t, formulas, docstring_limit=0)
        times = model.mean() * SHARES
        for t, together in zip(times.tolist(), np.transpose(function(times)), strict=True):
            expected = [float(x) for x in reference.sides(spec, D(t))]
            values = [*together, *function(t)]
            assert values == pytest.approx(2 * expected, rel=1e-12, abs=1e-302), (spec, t)
    if "delay" not in str(spec) and len(rates) <= 6:
        mean = pytest.approx(float(reference.mean(spec)), rel=1e-10, abs=0)
        assert [model.mean(), float(model.mttf())] == [mean, mean], spec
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


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_every_call_and_formula_matches_the_definitions_in_any_family(seed):
    check_families(seed)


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
    failed, refused = 0, []
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        print(f"seed {seed}: {failed} failed, {len(refused)} refused so far", flush=True)
        checks = [check_sides, partial(check_families, refused=refused)]
        for check in checks if seed % 10 else [*checks, check_factors]:
            try:
                check(seed)
            except (rs.RelsymError, rs.AccuracyWarning) as error:
                refused.append(f"{seed}: {str(error)[:90]}")
            except Exception as error:
                failed += 1
                print(seed, type(error).__name__, str(error)[:900], flush=True)
    print(*refused, f"{failed} failed, {len(refused)} refused or warned of", sep="\n")
