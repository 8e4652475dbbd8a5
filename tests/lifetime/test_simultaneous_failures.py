"""The Barlow-Proschan importance takes failures at one instant in random order."""

from fractions import Fraction
from itertools import permutations, product

import pytest
import sympy as sp

import relsym as rs
from tests.support.systems import E, bridge, close

KIND = "barlow_proschan"


def by_enumeration(data, works):
    """Over every combination of the times, and every order of the units."""
    n, counts = len(data), [0] * len(data)
    for times, order in product(product(*data), permutations(range(n))):
        alive = set(range(n))
        for i in sorted(order, key=times.__getitem__):
            alive.remove(i)
            if not works(alive):
                counts[i] += 1
                break
    return [Fraction(count, sum(counts)) for count in counts]


@pytest.mark.parametrize(
    ("data", "build", "works"),
    [
        ([[1, 2, 3]] * 2, rs.parallel, bool),
        (
            [[0, 1, 2], [1, 2, 2], [0, 2]],
            lambda a, b, c: rs.series(a, rs.parallel(b, c)),
            lambda up: 0 in up and len(up) > 1,
        ),
        (
            [[1, 2], [2], [1, 3], [1, 2], [2, 3]],
            lambda *units: bridge(units),
            lambda up: any(path <= up for path in ({0, 3}, {1, 4}, {0, 2, 4}, {1, 2, 3})),
        ),
    ],
)
def test_against_enumeration(data, build, works):
    names = "abcde"[: len(data)]
    system = build(*[rs.Empirical(own).named(n) for own, n in zip(data, names, strict=True)])
    expected = by_enumeration(data, works)
    assert [system.importance(name, KIND) for name in names] == expected
    floats, precise = system.importances(kind=KIND), system.importances(kind=KIND, digits=25)
    assert [floats[name] for name in names] == close(list(map(float, expected)))
    assert abs(sp.Float(precise["a"], 30) - sp.Rational(expected[0])) < 1e-25


def test_units_that_are_dead_on_arrival():
    p, q = (rs.Fixed(reliability=r).named(name) for r, name in ((0.5, "p"), (0.8, "q")))
    system = rs.series(p, q, E(1).named("e"))
    assert system.importance("p", KIND) == sp.Rational(9, 20)
    assert dict(system.importances(kind=KIND)) == close({"p": 0.45, "q": 0.15, "e": 0.4})


def test_times_that_tie_only_at_some_values():
    x = sp.Symbol("x", positive=True)
    system = rs.parallel(rs.Deterministic(time=0.3).named("a"), rs.Deterministic(time=3 * x))
    formula, values = system.importance("a", KIND), [sp.Rational(n, 20) for n in (1, 2, 3)]
    assert [formula.subs(x, value) for value in values] == [1, sp.S.Half, 0]
    assert system.importances(kind=KIND, params={x: [0.05, 0.1, 0.15]})["a"] == close([1, 0.5, 0])


def test_a_subsystem_and_copies():
    unit, n = rs.Deterministic(time=1), sp.Symbol("n", integer=True, positive=True)
    system = rs.series(unit, rs.parallel(unit, unit).named("pair"))
    assert system.importance("pair", KIND) == sp.Rational(1, 3)
    assert rs.parallel(unit.named("u"), n=n).importance("u", KIND).subs(n, 7) == sp.Rational(1, 7)
    assert list(rs.series(unit, n=200).importances(kind=KIND).values()) == close(
        [0.005] * 200, 1e-10
    )
