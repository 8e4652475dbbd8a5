"""Outside its conditions a formula gives what the model's numeric call gives."""

import copy
import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import relsym as rs
from relsym import t
from tests.support.routes import QUICK, REFUSED, ROUTES, edges, gives, printed
from tests.support.systems import E, W, close

a, b, c, q = sp.symbols("a b c q", positive=True)
k, n = sp.symbols("k n", positive=True, integer=True)
LINE = rs.series(E(a).named("a"), E(b).named("b"))
SPARED = LINE.improve(rs.Cold(), on="b")
PLANT = rs.Repairable(LINE, E(10))


def covered(c):
    moves = [(2, 1, c / 500), (2, "lost", (1 - c) / 500), (1, 0, 0.001), (1, 2, 0.1), (0, 1, 0.1)]
    return rs.MarkovChain(moves, start=2, up=[1, 2])


def mean_factor():
    return rs.mref_formula(LINE, SPARED, reduce="a")


def beside_a_weibull(k):
    """A moment of the first failure of an Erlang and a Weibull unit."""
    return mpmath.quad(lambda x: k * x ** (k - 1) * (1 + x) * mpmath.exp(-x - x**1.5), [0, 2, 30])


MEETING = rs.series(rs.standby(E(a), E(b)), W(1.5, 1))
SWITCHED = E(1).improve(rs.Imperfect(c))
RISING = rs.Custom(reliability=(1 + b * t) * sp.exp(-t))
CASES = {
    # No factor exists.
    "a mean factor": (mean_factor, {a: 1, b: 10}, math.nan),
    "one that exists": (mean_factor, {a: 10, b: 1}, 109 / 120),
    "its complement": (lambda: 1 - mean_factor(), {a: 1, b: 10}, math.nan),
    "its derivative": (lambda: mean_factor().diff(b), {a: 1, b: 10}, math.nan),
    "a factor over 1": (lambda: rs.mref_formula(E(a), E(b)), {a: 1, b: 2}, math.nan),
    "a factor of 1": (lambda: rs.mref_formula(E(a), E(b)), {a: 0.1, b: 0.1}, 1),
    "a factor at a time": (
        lambda: rs.sref_formula(LINE, SPARED, reduce="a"),
        {a: 1, b: 10, t: 1},
        math.nan,
    ),
    "a factor at a level": (
        lambda: rs.sref_formula(E(a), E(b), level=q),
        {a: 1, b: 2},
        math.nan,
    ),
    "an availability factor": (
        lambda: rs.aref_formula(PLANT, PLANT.improve(rs.Hot(), on="b"), "a"),
        {a: 0.01, b: 1},
        math.nan,
    ),
    # There is no such model.
    "5 out of 3": (rs.k_out_of_n(k, E(a), n=n).mttf, {k: 5, n: 3, a: 1}, REFUSED),
    "3 out of 3": (rs.k_out_of_n(k, E(a), n=n).mttf, {k: 3, n: 3, a: 1}, 1 / 3),
    "half a unit": (rs.parallel(E(a), n=n).reliability, {n: 1.5, a: 1, t: 1}, REFUSED),
    "a switch in per cent": (SWITCHED.reliability, {c: 95, t: 1}, REFUSED),
    "a perfect switch": (SWITCHED.reliability, {c: 1, t: 1}, 2 / math.e),
    "arithmetic on it": (lambda: 2 * SWITCHED.reliability() ** 2, {c: 95, t: 1}, REFUSED),
    "a derivative of it": (lambda: SWITCHED.reliability().diff(t), {c: 95, t: 1}, REFUSED),
    "a bare symbol": (rs.Fixed(reliability=c).reliability, {c: 95}, REFUSED),
    "a rate under 0": (lambda: E(a).reliability().diff(a), {a: -1, t: 1}, REFUSED),
    "weights over 1": (rs.Mixture([E(1), E(2)], [a, b]).mttf, {a: 0.5, b: 0.6}, REFUSED),
    "ends out of order": (rs.Uniform(low=a, high=b).mttf, {a: 3, b: 1}, REFUSED),
    "a formula that rises": (RISING.reliability, {b: 2, t: 1}, REFUSED),
    "a level over 1": (
        lambda: rs.sref_formula(E(1), E(1).improve(rs.Hot()), level=q),
        {q: 2},
        REFUSED,
    ),
    "a stress": (
        rs.StressStrength(stress=E(1), strength=SWITCHED).reliability,
        {c: 95},
        REFUSED,
    ),
    "a hazard ratio": (lambda: rs.hazard_ratio(rs.Lindley(theta=1), c), {c: -1, t: 1}, REFUSED),
    # The model has a value where its formula does not.
    "a time under 0": (W(2, a).reliability, {a: 1, t: -2}, 1),
    "a unit that never fails": (E(a).mttf, {a: 0}, math.inf),
    # A rate vanishes.
    "full coverage": (lambda: covered(c).unavailability(t), {c: 1, t: 100}, 1.95936748032825e-4),
    "the long run then": (covered(c).unavailability, {c: 1}, 1 / 5101),
    "the long run otherwise": (covered(c).unavailability, {c: 0.999}, 1),
    "arithmetic on that": (lambda: 8760 * (1 - covered(c).availability()), {c: 1}, 8760 / 5101),
    "coverage over 1": (lambda: covered(c).availability(t), {c: 2, t: 100}, REFUSED),
    "a way to safety": (
        rs.MarkovChain([(0, 1, 2), (0, 2, 1 - c)], start=0, up=[0, 2]).first_failure().mttf,
        {c: 1},
        1 / 2,
    ),
    # A limit is not taken.
    "rates that meet in an integral": (MEETING.mttf, {a: 1, b: 1}, 0.759526549016891),
    "twice that": (lambda: 2 * MEETING.mttf(), {a: 1, b: 1}, 2 * 0.759526549016891),
    "its second moment": (lambda: MEETING.moment(2), {a: 1, b: 1}, beside_a_weibull(2)),
}


@pytest.mark.parametrize(("derive", "point", "expected"), CASES.values(), ids=CASES)
def test_every_route_gives_what_the_model_does(derive, point, expected):
    formula = derive()
    rel = 1e-10 if formula.has(sp.Integral) else 1e-12
    gives(formula, point, expected, rel)
    gives(pickle.loads(pickle.dumps(formula)), point, expected, rel, QUICK)


def test_each_point_of_an_array_has_its_own_outcome():
    found = sp.lambdify([a, b], mean_factor())(np.array([1, 10]), np.array([10, 1]))
    assert found == pytest.approx([math.nan, 109 / 120], rel=1e-12, nan_ok=True)
    assert rs.evaluate(covered(c).unavailability(), {c: [0.5, 1]}) == close([1, 1 / 5101])
    with pytest.raises(rs.RelsymError, match=r"from 0 to 1, but is 1\.5"):
        rs.evaluate(SWITCHED.reliability(), {c: [0.5, 1.5], t: 1})


def test_subs_refuses_as_soon_as_it_can_and_shows_the_right_formula():
    with pytest.raises(rs.RelsymError, match="k must be at most n"):
        rs.k_out_of_n(k, E(a), n=n).mttf().subs({k: 5, n: 3})
    shown = printed(covered(c).unavailability(t).subs(c, 1))
    assert rs.evaluate(shown, {t: 100}) == close(1.95936748032825e-4)
    assert covered(c).unavailability().subs(c, 1) == sp.Rational(1, 5101)
    shown = printed(MEETING.mttf().subs(b, a))
    assert rs.evaluate(shown, {a: 1}) == close(0.759526549016891, 1e-10)


def test_a_positive_symbol_at_0_is_the_models_affair():
    at_once = [name for name in ROUTES if name != "subs in turn"]
    gives(rs.Mixture([E(a), E(1)], [c, 1 - c]).variance(), {a: 0, c: 0}, 1, routes=at_once)
    factor = rs.mref_formula(LINE, LINE.improve(rs.Imperfect(c), on="a"), reduce=iter("a"))
    gives(factor, {a: 0, b: 1, c: 0.5}, 1, routes=at_once)


def test_other_ways_to_substitute():
    pair = rs.standby(E(a), E(b)).reliability()
    assert float(sp.N(pair, subs={a: 1, b: 1}).subs(t, 1)) == close(2 / math.e)
    assert float(sp.log(pair).subs({a: 1, b: 1 + 1e-13, t: 1})) == close(math.log(2) - 1)
    assert rs.mref_formula(E(a), E(b)).subs(b, 2 * a) is sp.nan
    assert copy.copy(pair).subs({a: 1, b: 1, t: 1}) == 2 / sp.E
    for refused in (lambda x: x.subs({c: 95, a * b: 1}), lambda x: sp.sqrt(x).subs(c, 95)):
        with pytest.raises(rs.RelsymError, match="from 0 to 1"):
            refused(SWITCHED.mttf())
    assert float(rs.Gompertz(a=a, b=b).variance().subs({a: 1, b: 1e-9})) == close(1 - 4e-9, 1e-10)


def test_entries_of_an_indexed_symbol_reach_into_a_product():
    r = sp.IndexedBase("r", positive=True)
    failed = rs.parallel(E(r[k]), over=(k, 1, n)).unreliability()
    point, expected = {r[1]: 1, r[2]: 2, t: 1e-9}, math.expm1(-1e-9) * math.expm1(-2e-9)
    gives(failed, {n: 2} | point, expected, routes=[*QUICK, "subs", "subs in turn"])
    with pytest.raises(rs.RelsymError, match="give the size a value"):
        failed.subs(point)


@pytest.mark.parametrize("order", [1, -1])
def test_sympys_cache_gives_no_expression_the_model_of_another(order):
    sp.core.cache.clear_cache()
    twins = [SWITCHED.mttf(), rs.standby(E(1), E(1 / c)).mttf(), c + 1][::order]
    switched, *others = [b * sp.log(twin) for twin in twins][::order]
    gives(switched, {b: 1, c: 95}, REFUSED, routes=[*QUICK, "subs"])
    for other in others:
        gives(other, {b: 1, c: 95}, math.log(96), routes=[*QUICK, "subs"])


def test_a_derivative_where_a_rate_vanishes():
    formula, rates = covered(c).unavailability(t), [[-2, 2, 0], [100, -101, 1], [0, 100, -100]]
    rates = np.array(rates) / 1000
    gives(formula.diff(t), {c: 1, t: 100}, (expm(100 * rates) @ rates)[0, 2], 1e-10)
    gives(formula.diff(c), {c: 1, t: 100}, REFUSED)


def test_a_value_at_which_a_custom_formula_has_other_pieces():
    x = sp.Symbol("x")
    mean = rs.Custom(reliability=sp.Max(1 + x * t, 0) ** 2 * sp.exp(-3 * t)).mttf()
    assert float(mean.subs(x, -1)) == close((5 - 2 * math.exp(-3)) / 27)
    gives(mean, {x: -1}, REFUSED, routes=QUICK)


def test_sympys_own_algorithms_may_try_any_values():
    assert sp.solve(SWITCHED.mttf() ** 2 - 9, c) == [2]
    assert sp.limit(SWITCHED.mttf() / c, c, sp.oo) == 1
    assert SWITCHED.reliability().is_constant() is False
    assert float(sp.nsolve(W(2, 1).reliability() - 0.5, t, 1)) == close(math.log(2) ** 0.5)


def test_a_result_that_is_a_bare_symbol_still_acts_as_that_symbol():
    rate = E(a).hazard()
    assert (rate, hash(rate), str(rate), rate.is_positive) == (a, hash(a), "a", True)
    assert [sp.log(rate).subs(a, 1), sp.log(rate).diff(a), rate - a] == [0, 1 / a, 0]
    assert [type(symbol) for symbol in rate.free_symbols] == [sp.Symbol]
    assert W(2, rate) == W(2, a)
    assert sp.solve(sp.Eq(rate**2, 4), a) == [2]


def test_the_conditions_of_plants_and_chains():
    x, y = sp.symbols("x y")
    assert covered(c).conditions() == [c < 1]
    assert set(rs.Repairable(E(x), E(y)).conditions()) == {x > 0, y > 0}
    assert rs.Repairable(SWITCHED, E(b)).conditions() == [c <= 1]
    assert PLANT.conditions() == []
    assert r"\text{provided} &\quad c < 1" in rs.latex(covered(c))
    assert "c < 1" in rs.derivation(covered(c)).to_latex()


def test_latex_and_derivations_state_the_proviso_of_a_factor():
    better, proviso = PLANT.improve(rs.Hot(), on="b"), r"0 < \rho \leq 1"
    assert proviso in rs.latex(mean_factor(), "rho")
    assert r"lies in } (0, 1]" in rs.latex(mean_factor())
    assert proviso in rs.derivation(LINE, "mref", better=SPARED, reduce="a").to_latex()
    assert proviso in rs.derivation(E(a), "sref", better=E(b), level=0.5).to_latex()
    assert proviso in rs.derivation(PLANT, "aref", better=better, reduce="a").to_latex()
    assert "provided" not in rs.latex(mean_factor().subs({a: 10, b: 1}), "rho")
    assert "provided" not in rs.latex(LINE.mttf())


@pytest.mark.parametrize(
    ("strength", "cycles", "words"),
    [
        (rs.k_out_of_n(2, E(a), n=4), 1, "at least $2$ of its $4$"),
        (rs.parallel(E(a), E(b)), 1, "under the strength:"),
        (rs.parallel(E(a), E(b)), 3, "under the strength in every cycle:"),
    ],
    ids=range(3),
)
def test_a_derivation_of_a_stress_claims_no_more_than_it_computes(strength, cycles, words):
    model = rs.StressStrength(stress=E(1), strength=strength)
    text = rs.derivation(model, cycles=cycles).to_latex()
    assert words in text
    assert "every one" not in text


@pytest.mark.parametrize("seed", range(12))
def test_a_random_chain_on_and_past_the_edge_of_each_condition(seed):
    rng = random.Random(seed)
    pairs = [
        (0, 1),
        (0, 2),
        (rng.randrange(3), 3),
        *rng.sample([(1, 0), (2, 0), (3, 1), (2, 1)], 2),
    ]
    rates = [rng.choice([c, 1 - c, 2 - 2 * c, a, 3, sp.S.Half]) for _ in pairs]
    chain = rs.MarkovChain([(*p, r) for p, r in zip(pairs, rates, strict=True)], start=0, up=[0, 1])
    now, later, inside = chain.availability(t), chain.availability(), {a: 0.7, c: 0.25}
    for point in [inside, *edges([*chain.conditions(), c <= 1], inside)]:
        generator = np.zeros((4, 4))
        for pair, rate in zip(pairs, rates, strict=True):
            generator[pair] += float(sp.S(rate).subs(point))
        negative = (generator < 0).any()
        generator -= np.diag(generator.sum(axis=1))
        for formula, time in ((now, 1.5), (later, 2000)):
            if negative and formula.free_symbols >= chain.free_symbols:
                gives(formula, point | {t: time}, REFUSED, routes=[*QUICK, "subs"])
            elif not negative and (time < 2 or point[a] * point[c]):
                expected = round(expm(time * generator)[0, :2].sum(), 30)
                expected *= expected > 1e-11
                gives(formula, point | {t: time}, expected, 1e-9, [*QUICK, "subs"])
