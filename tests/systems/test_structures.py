"""Random structures against the enumeration of all their states."""

import random
from fractions import Fraction
from itertools import combinations, pairwise, permutations, product
from math import prod

import pytest
import sympy as sp

import relsym as rs
from tests.support.systems import E, W, bridge, close


def draw(seed):
    """A structure as a function of the working set, its builder, and the names that it uses."""
    rng = random.Random(seed)
    pool, used = [f"u{i}" for i in range(rng.randint(3, 10))], set()

    def node(depth):
        kind = (
            rng.choice(["vote", "vote", "network", "unit"][: 3 + (depth < 2)]) if depth else "unit"
        )
        if kind == "unit":
            used.add(name := rng.choice(pool))
            return (lambda up: name in up), (lambda units: units[name])
        if kind == "vote":
            parts = [node(depth - 1) for _ in range(rng.randint(2, 4))]
            k = rng.randint(1, len(parts))
            return (
                lambda up: sum(works(up) for works, _ in parts) >= k,
                lambda units: rs.k_out_of_n(k, *[build(units) for _, build in parts]),
            )
        size, directed = rng.randint(3, 6), rng.random() < 0.5
        ends = [(v, v + 1) for v in range(size - 1)]
        ends += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(1, 6))]
        links = [node(depth - 1 if rng.random() < 0.2 else 0) for _ in ends]
        perfect = rng.randrange(1, len(ends) * 2)
        keys = {v: f"n{rng.random()}" for v in range(size)}
        failing = {v: node(0) for v in range(size) if rng.random() < 0.25}

        def works(up):
            alive = {v for v in range(size) if v not in failing or failing[v][0](up)}
            arcs = [e for i, e in enumerate(ends) if i == perfect or links[i][0](up)]
            arcs += [] if directed else [(v, u) for u, v in arcs]
            reached = {0} & alive
            for _ in range(size):
                reached |= {v for u, v in arcs if u in reached and v in alive}
            return size - 1 in reached

        def build(units):
            edges = [
                (keys[u], keys[v], *[links[i][1](units)] * (i != perfect))
                for i, (u, v) in enumerate(ends)
            ]
            nodes = {keys[v]: part[1](units) for v, part in failing.items()}
            return rs.network(
                edges, source=keys[0], sink=keys[size - 1], nodes=nodes, directed=directed
            )

        return works, build

    works, build = node(2)
    present = build({name: E(1).named(name) for name in used}).names
    return works, build, sorted(used & set(present)), used


def states(names):
    return [frozenset(c) for n in range(len(names) + 1) for c in combinations(names, n)]


def chance(event, p):
    return sum(
        prod(p[n] if n in up else 1 - p[n] for n in p) for up in states(list(p)) if event(up)
    )


@pytest.mark.parametrize("seed", range(60))
def test_random_structures_match_enumeration(seed):
    works, build, names, drawn = draw(seed)
    rng = random.Random(seed)
    p = {name: Fraction(rng.randint(1, 19), 20) for name in names}
    system = build({name: rs.Fixed(reliability=p.get(name, 1)).named(name) for name in drawn})
    assert system.reliability() == chance(works, p)
    assert system.sf(1) == close(float(chance(works, p)))
    assert system.cdf(1) == close(float(1 - chance(works, p)))

    every = states(names)
    paths = {s for s in every if works(s) and not any(works(s - {n}) for n in s)}
    fails = {s for s in every if not works(set(names) - s)}
    cuts = {s for s in fails if not any(s - {n} in fails for n in s)}
    assert set(system.min_paths()) == paths
    assert set(system.min_cuts()) == cuts

    types = [names[::2], names[1::2]]
    for counts, value in system.survival_signature(types).items():
        alike = [s for s in every if tuple(len(s & set(group)) for group in types) == counts]
        assert value == Fraction(sum(map(works, alike)), len(alike))

    # The density, with rates so far apart that subtracting probabilities would lose it.
    rates = {name: 10.0 ** rng.randint(-9, 0) for name in drawn}
    timed = build({name: E(rates[name]).named(name) for name in drawn})
    up = {name: Fraction(str(sp.exp(-sp.Float(repr(rates[name]), 40)))) for name in names}
    density = sum(
        Fraction(rates[n]) * chance(lambda s, n=n: n in s and works(s) and not works(s - {n}), up)
        for n in names
    )
    assert timed.pdf(1) == close(float(density))


@pytest.mark.parametrize("seed", [1, 4, 6, 9, 13, 14, 21, 30])
def test_importance_matches_its_definitions(seed):
    works, build, names, drawn = draw(seed)
    p = {name: Fraction(3 + i, 15) for i, name in enumerate(names)}
    system = build({name: rs.Fixed(reliability=p.get(name, 1)).named(name) for name in drawn})
    name, r = names[0], chance(works, p)
    high, low = chance(works, p | {name: 1}), chance(works, p | {name: 0})
    cuts = [cut for cut in system.min_cuts() if name in cut]
    half = dict.fromkeys(names, Fraction(1, 2))
    expected = {
        "birnbaum": high - low,
        "criticality": (high - low) * (1 - p[name]) / (1 - r),
        "improvement_potential": high - r,
        "risk_achievement_worth": (1 - low) / (1 - r),
        "risk_reduction_worth": (1 - r) / (1 - high) if high < 1 else sp.oo,
        "fussell_vesely": chance(lambda up: any(not cut & up for cut in cuts), p) / (1 - r),
        "structural": chance(works, half | {name: 1}) - chance(works, half | {name: 0}),
    }
    assert {kind: system.importance(name, kind) for kind in expected} == expected


def test_barlow_proschan_is_the_chance_of_causing_the_failure():
    rates = {"a": 1, "b": 2, "c": 5}
    system = rs.parallel(E(1).named("a"), rs.series(E(2).named("b"), E(5).named("c")))
    causes = dict.fromkeys(rates, 0)
    for order in permutations(rates):
        weight = prod(
            Fraction(rates[n], sum(rates[k] for k in order[i:])) for i, n in enumerate(order)
        )
        causes[order[2] if order[2] == "a" else order[1]] += weight
    assert {name: system.importance(name, "Barlow-Proschan") for name in rates} == causes
    weibull = rs.series(W(2, 1).named("a"), W(2, 2))
    assert float(weibull.importance("a", "barlow_proschan")) == close(0.8, 1e-9)


def test_the_signature_of_the_bridge():
    fifth = sp.Rational(1, 5)
    assert bridge([E(1)] * 5).signature() == (0, fifth, 3 * fifth, fifth, 0)
    assert frozenset({"s-a", "a-b", "b-t"}) in bridge([E(1)] * 5).min_paths()


def test_large_structures_are_not_enumerated():
    units = [E(1).named(str(i)) for i in range(300)]
    line = rs.series(*[rs.parallel(a, b) for a, b in pairwise(units)])
    # No two neighbours have failed: at p = 1/2 that is a Fibonacci number of the states.
    assert line.sf(sp.log(2)) == close(float(sp.fibonacci(302) / 2**300))
    assert rs.k_out_of_n(30, *units[:60]).signature()[30] == 1
    spokes = [edge for i in range(200) for edge in (("s", i, E(1)), (i, "t", E(1)))]
    assert rs.network(spokes, source="s", sink="t").mean() == close(float(sp.harmonic(200) / 2))


def test_names_decide_what_is_shared():
    unit = E(1)
    assert rs.parallel(unit, unit).mttf() == sp.Rational(3, 2)
    assert rs.parallel(unit.named("a"), unit.named("a")).mttf() == 1
    pair = rs.parallel(unit, unit).named("pair")
    assert rs.series(pair, pair).mttf() == sp.Rational(3, 2)
    modes = rs.Mixture([E(1).named("early"), E(2).named("late")])
    assert rs.parallel(modes, modes).mttf() == modes.improve(rs.Hot()).mttf()


def test_a_shared_unit_is_improved_everywhere_and_copied_whole():
    a, b, c = (E(rate).named(name) for rate, name in ((1, "a"), (2, "b"), (3, "c")))
    shared = rs.parallel(rs.series(a, b).named("top"), rs.series(a, c))
    plain = rs.series(a, rs.parallel(b, c))
    for method, on in product([rs.Hot(), rs.Cold(2), rs.Reduction(0.5)], ["a", None]):
        assert shared.improve(method, on=on).mttf() == plain.improve(method, on=on).mttf()
    reduced = plain.improve(rs.Reduction(0.5), on=["a", "b"])
    assert shared.improve(rs.Reduction(0.5), on="top").mttf() == reduced.mttf()


def test_the_two_arrays_of_units():
    unit = rs.series(E(1).named("motor"), E(1))
    system = rs.series_parallel(unit, [1, 2])
    assert system.names == ("1.1.motor", "1.1", "2.1.motor", "2.1", "2.2.motor", "2.2")
    assert system.mttf() == sp.Rational(2, 4) - sp.Rational(1, 6)
    assert rs.parallel_series(E(1), [1, 2]).min_paths() == [{"1.1"}, {"2.1", "2.2"}]


def test_a_mode_that_is_also_a_unit_outside_its_mixture():
    a, b = E(1).named("a"), E(2).named("b")
    mixture = rs.Mixture([a, b, E(3)], weights=[0.25, 0.25, 0.5])
    # In series with a, the three modes leave the rates 1, 1 + 2 and 1 + 3.
    mean = sp.Rational(1, 4) + sp.Rational(1, 12) + sp.Rational(1, 8)
    for system in (rs.series(a, mixture), rs.series(mixture, a)):
        assert system.mttf() == mean
        assert system.mean() == close(float(mean), 1e-10)


def test_a_scaled_hazard_keeps_a_shared_unit_whole():
    a, b, c = (E(rate).named(name) for rate, name in ((1, "a"), (2, "b"), (3, "c")))
    system = rs.series(rs.parallel(a, b), rs.parallel(a, c))
    sf = 1 - (1 - sp.exp(-1)) * (1 - sp.exp(-5))
    assert system.improve(rs.Reduction(0.5, of="hazard")).sf(1) == close(float(sp.sqrt(sf)))


def test_models_whose_hashes_collide_differ():
    first, second = (rs.LogNormal(mu=mu, sigma=1) for mu in (-1, -2))
    assert hash(first) == hash(second)
    assert first != second
    assert rs.Mixture([first, second]).mttf() == (sp.exp(-sp.S.Half) + sp.exp(-3 * sp.S.Half)) / 2
