"""Studies against the single calls, and the best designs against exhaustive search."""

import io
import random
import sys
from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from tests.support.systems import E, L, S, W, bridge, close

METHODS = [rs.Hot(), rs.Cold(), rs.Imperfect(0.9)]
DUPLICATE, REDUCE, LEVELS = ["a", ["b", "c"]], ["b", ["a", "c"], None], [0.1, 0.5, 0.99, 0.999]
WEIBULL = rs.parallel(
    W(2, 1).named("a"), rs.series(W(0.8, 3).named("b"), L.delayed(0.5).named("c"))
)
DELAYED = rs.series(E(1).delayed(1).named("a"), rs.parallel(L.named("b"), E(2).named("c")))


@pytest.mark.parametrize("system", [S, WEIBULL, DELAYED], ids=["closed", "quadrature", "delays"])
def test_every_cell_is_that_of_the_single_call(system):
    study = rs.Study(system, methods=METHODS, duplicate=DUPLICATE, reduce=REDUCE)
    designs = [[system.improve(method, on=on) for method in METHODS] for on in DUPLICATE]

    def each(answer):
        return np.array([[answer(x) for x in row] for row in designs])

    def check(table, expected):
        np.testing.assert_allclose(table.values, expected, rtol=1e-10)

    check(study.mttf(), each(lambda x: x.mean()))
    check(study.fractiles(LEVELS, scale=2), np.moveaxis(each(lambda x: 2 * x.isf(LEVELS)), 2, 0))
    check(study.mref(), [each(lambda x, r=r: rs.mref(system, x, reduce=r)) for r in REDUCE])
    cells = [each(lambda x, r=r: rs.sref(system, x, reduce=r, level=LEVELS)) for r in REDUCE]
    check(study.sref(LEVELS), np.moveaxis(cells, 3, 0))
    assert study.mttf().original == close(system.mean())
    assert study.fractiles(LEVELS).original == close(system.isf(LEVELS))
    assert list(study.sref(0.5).axes) == ["level", "reduce", "duplicate", "method"]


def test_params_add_axes_and_digits_give_mpmath_numbers():
    rate = sp.Symbol("rate")
    study = rs.Study(E(rate), [rs.Hot(), rs.Cold()])
    assert study.mttf(params={rate: 2}).values == close(np.array([[0.75, 1]]))
    assert study.mttf(params={rate: [1, 2]}).values == close(np.array([[[1.5, 0.75], [2, 1]]]))
    assert study.mref(params={rate: [1, 2, 4]}).axes["rate"] == ("1", "2", "4")
    times = study.fractiles([0.75], scale=rate, params={rate: [1, 5]})
    assert times.values[0, 0, 0] == close([np.log(2)] * 2)
    exact = study.mref(params={rate: 3}, digits=40)
    with mp.workdps(50):
        assert abs(exact.values[0, 0, 0] - mp.mpf(2) / 3) < 1e-40
    assert "0." + "6" * 39 + "7" in repr(exact)


def test_an_ill_conditioned_cell_is_redone():
    system = rs.series(E(1).named("a"), E(1).named("b"))
    study = rs.Study(system, {"bought": lambda _: E(1e-9), "same": lambda x: x}, ["b"], ["a"])
    assert study.mref().values.ravel() == close([1e-9, 1], 1e-10)


def test_progress_shows_only_on_slow_work_that_is_watched(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def shown(stream, patience):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr("relsym.equivalence.designs._PATIENCE", patience)
        rs.Study(S, [rs.Hot()]).mref()
        return "relsym" in stream.getvalue()

    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert [shown(Terminal(), 0), shown(Terminal(), 1e6), shown(io.StringIO(), 0)] == [
        True,
        False,
        False,
    ]


def small_system(seed):
    rng = random.Random(seed)
    kinds = [E, lambda rate: rs.Lindley(theta=rate), lambda rate: W(2, 1 / rate)][: 2 + seed % 2]
    a, b, c, d, e = units = [rng.choice(kinds)(rng.uniform(0.3, 3)).named(name) for name in "abcde"]
    shapes = [
        rs.series(a, rs.parallel(b, c), rs.parallel(d, e)),
        rs.k_out_of_n(3, *units),
        bridge(units),
        rs.parallel(rs.series(a, b), rs.series(a, c), rs.series(d, e, E(0.2))),
    ]
    costs = {
        name: [round(rng.uniform(0.5, 3), 2), rng.choice([1.5, 2.25, None])] for name in "abcde"
    }
    return shapes[seed % 4], costs, round(rng.uniform(2, 7), 1)


@pytest.mark.parametrize(("seed", "mission"), list(product(range(8), [None, 0.01, 1.5])))
def test_the_best_designs_match_exhaustive_search(seed, mission):
    (system, costs, budget), methods = small_system(seed), [rs.Hot(), rs.Cold()]

    def worth(x):
        return x.mean() if mission is None else -x.cdf(mission)

    values = []
    for picks in product([None, 0, 1], repeat=5):
        chosen = {name: i for name, i in zip(costs, picks, strict=True) if i is not None}
        prices = [costs[name][i] for name, i in chosen.items()]
        if None not in prices and sum(prices) <= budget + 1e-9:
            design = system
            for name, i in chosen.items():
                design = design.improve(methods[i], on=name)
            values.append(worth(design))
    ranking = rs.best_designs(
        system, methods=methods, costs=costs, budget=budget, mission=mission, top=4
    )
    assert [worth(design.system) for design in ranking] == close(sorted(values)[::-1][:4], 1e-10)
    best = ranking[0]
    assert best.cost <= budget
    twin = system.improve(rs.Reduction(best.factor))
    assert worth(twin) == close(worth(best.system), 1e-9)


def test_twenty_components():
    # Identical units in series: one hot spare each for as many as the money buys, listed once.
    system = rs.series(*[E(1).named(f"u{i}") for i in range(20)])
    ranking = rs.best_designs(
        system, methods=[rs.Hot()], costs=dict.fromkeys(system.names, 0.1), budget=0.7, top=2
    )
    assert [len(design.spares) for design in ranking] == [7, 6]
    x = sp.Symbol("x")
    assert ranking[0].value == close(float(sp.integrate(x**19 * (2 - x) ** 7, (x, 0, 1))))
    # Unlike units at one price: the spares go to the seven worst.
    system = rs.series(*[E(1 + i / 10).named(f"u{i}") for i in range(20)])
    costs = dict.fromkeys(system.names, 1)
    best = rs.best_designs(system, methods=[rs.Hot(), rs.Cold()], costs=costs, budget=7)[0]
    assert best.spares == {f"u{i}": "Cold" for i in range(13, 20)}


def test_like_units_at_unlike_prices_are_not_swapped():
    system = rs.series(E(1).named("dear"), E(1).named("cheap"))
    best = rs.best_designs(system, methods=[rs.Hot()], costs={"dear": 5, "cheap": 1}, budget=1)[0]
    assert best.spares == {"cheap": "Hot"}
