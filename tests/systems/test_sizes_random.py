"""Random systems of symbolic size, held against the same systems written out unit by unit.

`python -m tests.systems.test_sizes_random 0 500` runs more of them.
"""

import random
import sys
import warnings
from collections import Counter

import numpy as np
import pytest
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.routes import SHARES, changed, edges, gives, outcome, printed
from tests.support.systems import E, W

n, k = sp.symbols("n k", integer=True, positive=True)
m, plain = sp.Symbol("m", integer=True, nonnegative=True), sp.Symbol("q")
i, rate = sp.Symbol("i", integer=True, positive=True), sp.Symbol("a", positive=True)
widths = sp.IndexedBase("w", integer=True, positive=True)
LEAST = {n: 1, m: 0, plain: 0}
ALWAYS, NEVER = rs.Fixed(reliability=1), rs.Fixed(reliability=0)
UNITS = [
    lambda r: E(r),
    lambda r: E(r),
    lambda r: rs.Lindley(theta=r),
    lambda r: W(2, 1 / r),
    lambda r: W(sp.Rational(3, 2), 1 / r),
    lambda r: rs.Gamma(shape=2, rate=r),
    lambda r: rs.Lomax(shape=sp.Rational(7, 2), scale=1 / r),
    lambda r: rs.Uniform(low=0, high=2 / r),
    lambda r: E(r).delayed(sp.Rational(1, 4)),
    lambda r: rs.Mixture([E(r), E(3 * r)], weights=[0.25, 0.75]),
    lambda r: rs.series(E(r), rs.Fixed(reliability=0.9)),
]


def listed(rule, parts, least=None):
    if not parts:
        return ALWAYS if rule is rs.series else NEVER
    return rule(*parts) if least is None else rule(least, *parts)


def design(rng, depth, speed=sp.S.One, indexed=False):
    """A system of symbolic size, and the function from sizes to the same system unit by unit."""
    way = rng.choice(["copies", "copies", "vote", "over", "spares", "beside"]) if depth else "unit"
    size, rule = rng.choice([n, n, m, plain]), rng.choice([rs.series, rs.parallel])
    if indexed and rng.random() < 0.4:
        size = widths[i]
    if way == "unit" or (way == "over" and indexed):
        make, r = rng.choice(UNITS), speed * rng.choice([rate, rate, 2 * rate, sp.Rational(3, 2)])
        return make(r), lambda at: make(r.subs(at))
    if way == "spares":
        make = rng.choice(UNITS[:6])
        methods = [rs.Hot, rs.Cold, lambda spares: rs.Imperfect(0.75, spares=spares)]
        if make in UNITS[:2]:
            methods += [lambda spares: rs.Warm(0.4, spares)]
            methods += [lambda spares: rs.Imperfect(E(0.5), spares=spares)]
        method, r = rng.choice(methods[:1] if make in UNITS[3:5] else methods), speed * rate

        def spared(at):
            unit, count = make(r.subs(at)), size.subs(at).subs(at)
            return unit.improve(method(int(count))) if count else unit

        return make(r).improve(method(size)), spared
    if way == "over":
        part, of = design(rng, depth - 1, speed * rng.choice([i, (i + 1) / 2]), True)
        return rule(part, over=(i, 1, size)), lambda at: listed(
            rule, [of(at | {i: j}) for j in range(1, at[size] + 1)]
        )
    part, of = design(rng, depth - 1, speed, indexed)
    if way == "beside":
        other, also = design(rng, depth - 1, speed, indexed)
        return rule(part, other), lambda at: rule(of(at), also(at))
    if way == "vote":
        whole = rs.k_out_of_n(k, part, n=n)
        return whole, lambda at: listed(rs.k_out_of_n, [of(at)] * at[n], at[k])
    return rule(part, n=size), lambda at: listed(rule, [of(at)] * int(size.subs(at).subs(at)))


def trial(seed):
    """The outcome of each comparison. A formula may be refused, but may not be wrong."""
    rng = random.Random(seed)
    system, written = design(rng, rng.choice([1, 2, 2]))
    formulas = {"sf": system.reliability(), "pdf": system.density(), "mean": system.mttf()}
    if not (spread := system.variance()).has(sp.Integral):
        formulas["var"] = spread
    points = []
    for turn in (0, rng.randint(1, 3), rng.randint(4, 6)):
        at = {size: max(least, turn - rng.choice([0, 0, 1])) for size, least in LEAST.items()}
        at |= {k: rng.randint(1, at[n]), rate: sp.Rational(rng.randint(5, 20), 10)}
        points.append(at | {widths[j]: rng.randint(1, 3) for j in range(1, 7)})
    swept = {key: np.array([float(at[key]) for at in points]) for key in points[0]}
    time = rng.choice([0.01, 0.3, 0.3, 1.1])
    for name, formula in formulas.items():
        args = [time] if name in ("sf", "pdf") else []
        together = getattr(system, name)(*args, params=swept)
        for at, number in zip(points, together, strict=True):
            expected = pytest.approx(getattr(written(at), name)(*args), rel=1e-9, abs=1e-200)
            label = f"{seed}: {name} of {system} at {time}, {at}"
            assert number == expected, label
            assert getattr(system.subs(at), name)(*args) == expected, label
            try:
                assert rs.evaluate(printed(formula), params=at | {t: time}) == expected, label
                assert rs.evaluate(formula, params=at | {t: time}) == expected, label
                yield "integral" if formula.has(sp.Integral) else "closed"
            except rs.RelsymError as error:
                yield f"refused {label}: {error}"
    at = {s: float(value) for s, value in points[1].items()}
    given = [s for s in at if s.is_Symbol]
    function = sp.lambdify([*given, widths, t], formulas["sf"], docstring_limit=0)
    times, table = (
        SHARES * min(written(points[1]).mean(), 1e3),
        {j: at[widths[j]] for j in range(1, 7)},
    )
    expected = pytest.approx(written(points[1]).sf(times), rel=1e-9, abs=1e-200)
    assert function(*map(at.get, given), table, times) + 0 * times == expected, (seed, system)
    for edge in edges([*system.conditions(), k <= n], at | {t: time}):
        if all(map(formulas["sf"].has, changed(edge, at | {t: time}))):
            expected = outcome(system.sf, time, params=edge)
            gives(formulas["sf"], edge, expected, 1e-9, ["evaluate"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_system_of_symbolic_size_is_the_system_written_out(seed):
    assert set(trial(seed)) <= {"closed", "integral"}


if __name__ == "__main__":
    warnings.simplefilter("error")
    tally = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            tally.update(trial(seed))
        except Exception as error:
            tally[f"FAILED {seed} {type(error).__name__}: {error}"] += 1
    print(*[f"{count} {outcome[:900]}" for outcome, count in tally.items()], sep="\n")
