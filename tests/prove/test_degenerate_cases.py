"""Claims at the points where a formula does not give its model's value."""

import pytest
import sympy as sp
from sympy import Rational

import relsym as rs
from tests.support.systems import E

c, d = sp.symbols("c d", positive=True)
MOVES = [(2, 1, c / 500), (2, "lost", (1 - c) / 500), (1, 0, 0.001), (1, 2, 0.1), (0, 1, 0.1)]
CHAIN = rs.MarkovChain(MOVES, start=2, up=[1, 2])
DOWN, COVERED = CHAIN.unavailability(), Rational(1, 5101)
"""With c = 1 it is a birth-death chain, whose states have the weights 5000, 100 and 1."""


def at_least(a, b):
    return sp.Ge(a, b, evaluate=False)


@pytest.mark.parametrize("given", [[c <= 1], [], [sp.Eq(c, 1)], [sp.Symbol("c") <= 1]], ids=str)
def test_a_claim_that_fails_only_where_a_rate_is_zero_is_refuted_there(given):
    for claim, level in ((at_least(DOWN, 0.5), 0.5), (sp.Eq(DOWN, 1, evaluate=False), 1)):
        found = rs.check(claim, given)
        assert (found.verdict, found.counterexample[c]) == ("refuted", 1)
        assert float(found.difference) == pytest.approx(float(COVERED - level), rel=1e-12)


def test_a_claim_is_proved_off_that_edge_or_on_it_or_both():
    assert rs.check(at_least(DOWN, 0.5), [c < 1]).verdict == "proved"
    assert rs.check(DOWN, 1, [c < 1]).verdict == "proved"
    assert rs.check(DOWN, COVERED, [sp.Eq(c, 1)]).verdict == "proved"
    assert rs.check(at_least(DOWN, COVERED), [c <= 1]).verdict == "proved"


def test_sympy_does_not_settle_a_relation_by_the_general_formula():
    for claim in (DOWN >= 0.5, sp.Lt(1, 2 * DOWN), sp.Ne(DOWN, COVERED)):
        assert rs.check(claim, [c <= 1]).counterexample == {c: 1}
        assert rs.check(claim, [c < 1]).verdict == "proved"
    assert rs.check(sp.Eq(DOWN, COVERED), [sp.Eq(c, 1)]).verdict == "proved"


def test_an_edge_may_tie_two_symbols():
    point = rs.check(DOWN.subs(c, c * d), 1).counterexample
    assert point[c] * point[d] == 1


def test_a_positive_rate_may_vanish_after_subs():
    chain = rs.MarkovChain([(0, "lost", d), (0, "safe", d**2)], start=0, up=[0, "safe"])
    down = chain.unavailability().subs(d, 1 - c)
    assert rs.check(down, 1 / (2 - c), [c < 1]).verdict == "proved"
    assert rs.check(down, 1 / (2 - c), [c <= 1]).counterexample == {c: 1}


def test_an_edge_that_is_not_solved_is_undecided_until_the_conditions_are_given():
    chain = CHAIN.subs({c: c**2})
    found = rs.check(chain.unavailability(), 1, [c <= 1])
    assert found.verdict == "undecided"
    assert "1 - c**2 is 0" in found.reason
    assert rs.check(chain.unavailability(), 1, chain.conditions()).verdict == "proved"


@pytest.mark.parametrize("names", ["x y", "y x"])
def test_a_formula_is_not_refuted_where_it_is_undefined(names):
    fails, repairs = sp.symbols(names)
    unit = rs.MarkovChain([(0, 1, fails), (1, 0, repairs)], start=0, up=[0])
    assert rs.check(repairs / (fails + repairs), unit.availability()).verdict == "proved"
    lost = rs.MarkovChain([(0, 1, fails), (0, 2, repairs)], start=0, up=[0, 1])
    assert rs.check(fails / (fails + repairs), lost.availability()).verdict == "proved"
    assert rs.check(repairs / (fails + repairs), lost.unavailability()).verdict == "proved"


def test_an_order_of_means_is_tried_where_a_rate_is_zero():
    """A rare state that lasts long adds to the mean, 2/(2 - c), until it cannot be reached."""
    moves = [("new", "failed", 1), ("new", "idle", 1 - c), ("idle", "failed", 1 - c)]
    life = rs.MarkovChain(moves, start="new", up=["new", "idle"]).first_failure()
    unit = rs.Exponential(rate=Rational(2, 3))
    assert rs.compare(unit, life, "mean", [c >= 0.9, c < 1]).verdict == "proved"
    assert rs.compare(unit, life, "mean", [c >= 0.9]).counterexample == {c: 1}
    point = rs.compare(unit, life.subs({c: c * d}), "mean", [c * d >= 0.9]).counterexample
    assert point[c] * point[d] == 1


def test_a_counterexample_on_an_edge_keeps_the_signs_of_its_symbols():
    p = sp.Symbol("p", nonnegative=True)
    rate = 2 * d + p - 1
    moves = [("new", "failed", 1), ("new", "idle", rate), ("idle", "failed", rate)]
    life = rs.MarkovChain(moves, start="new", up=["new", "idle"]).first_failure()
    point = rs.compare(rs.Exponential(rate=(1 + rate) / 2), life, "mean").counterexample
    assert rate.subs(point) == 0
    assert point[p] >= 0
    assert point[d] > 0


@pytest.mark.parametrize("names", ["x y", "y x"])
def test_a_unit_that_is_never_repaired_is_up_if_it_never_fails(names):
    fails, repairs = sp.symbols(names, nonnegative=True)
    up = rs.Repairable(E(fails), E(repairs)).availability()
    assert [up.subs(repairs, 0).subs(fails, rate) for rate in (2, 0)] == [0, 1]
    assert rs.check(up <= 0, [repairs <= 0]).counterexample == {fails: 0, repairs: 0}
    assert rs.check(up <= 0, [repairs <= 0, fails > 0]).verdict == "proved"
    assert rs.check(up, repairs / (fails + repairs)).verdict == "proved"
    tied = rs.Repairable(E(fails), E(9 * fails)).availability()
    assert rs.check(tied, 0.9).counterexample == {fails: 0}


def test_a_weak_bound_is_tried_at_a_size_that_makes_two_rates_equal():
    """There the life is Erlang's, and survives to 1 with probability 2/e = 0.7358."""
    n, k = sp.symbols("n k", positive=True, integer=True)
    survives = rs.standby(E(n), E(1)).reliability(1)
    assert rs.check(survives <= 0.65).counterexample == {n: 1}
    assert rs.check(survives <= 0.74).verdict == "proved"
    assert rs.check(rs.standby(E(n), E(k)).reliability(1) <= 0.7).counterexample == {n: 1, k: 1}
    assert rs.compare(rs.standby(E(n), E(1)), rs.standby(E(2), E(1))).counterexample[n] == 1


def test_a_strict_bound_is_tried_where_its_formula_is_zero_over_zero():
    survives, z = rs.standby(E(c), E(1)).reliability(1), sp.Symbol("z", nonnegative=True)
    assert rs.check(survives > 2 / sp.E, [c <= 1]).counterexample == {c: 1}
    assert rs.check(survives > 2 / sp.E, [c < 1]).verdict == "proved"
    assert rs.check(rs.LinearFailureRate(a=1, b=z).mttf() < 1).counterexample == {z: 0}


def test_an_inequality_is_taken_where_its_model_exists():
    mean = rs.standby(E(1), E(1), switch=c).mttf()  # 1 + c
    assert rs.check(mean <= 2).verdict == "proved"
    assert rs.check(mean >= 2.5, [c >= 2]).verdict == "undecided"


def test_no_formula_speaks_for_a_negative_time():
    x = sp.Symbol("x", real=True)
    survives = E(1).reliability(x)
    assert rs.check(survives >= 1.5, [x <= -1]).verdict == "undecided"
    assert "x >= 0" in rs.check(survives <= 1).reason
    assert rs.check(survives <= 1, [x >= 0]).verdict == "proved"
    assert rs.check(survives >= 0.5).counterexample[x] > 0
