"""Prove a bound over a box, with the monotonicity of the models behind its formulas.

The terms of a mean cancel, which hides its monotonicity. But a model that is stochastically smaller
at one end of a symbol's range has its least reliability and mean there, whatever their formulas.
"""

from __future__ import annotations

from contextlib import suppress

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.effort import afford, allowance
from relsym.algebra.normal.polynomial import Unknown
from relsym.algebra.normal.signs import NEGATIVE, NIL, NONNEGATIVE
from relsym.analysis.claims.cases import as_fact
from relsym.analysis.claims.order import bounds
from relsym.analysis.claims.order.box import Box, box_of
from relsym.analysis.claims.statement import Statement
from relsym.errors import LimitError, RelsymError
from relsym.models import dominance
from relsym.models.lifetime import Lifetime
from relsym.protocol.parameters import t
from relsym.queries import inspection
from relsym.queries.results import roots
from relsym.queries.results.questions import Answer, Question, answers_in
from relsym.queries.results.values import Source

_ALL_STEPS, _MODEL_STEPS, _SYMBOL_STEPS = 3_000_000, 1_000_000, 400_000
"""The work on one bound, on its models, and on those in one symbol, at about 250,000 steps a
second. ``python tests/test_box_bounds.py 0 300`` shows what they prove."""

_SENSES = {"reliability": 1, "mttf": 1, "unreliability": -1}
"""1 for what rises with the stochastic order of a lifetime, and -1 for what falls."""


def argument(statement: Statement, signs: int) -> str | None:
    """What proves that the first side less the second has one of these signs, where it exists."""
    if statement.has(sp.Indexed) and statement.has(sp.Sum, sp.Product):
        return None
    box = box_of(statement.symbols, statement.given)
    for way in (1, -1) if signs & NEGATIVE else (1,):
        with suppress(Unknown, RelsymError), allowance(_ALL_STEPS):
            afford(_ALL_STEPS)  # a caller that has less needs it for the other proofs and trials
            sides, meanings = statement.sides[::way], statement.meanings[::way]
            corner = _worst_ends(meanings[0] - meanings[1], box)
            larger, smaller = (_defined_at(corner, *x) for x in zip(sides, meanings, strict=True))
            face = box | {x: (end, end) for x, end in corner.items()}
            if found := bounds.argument(larger, smaller, face, not signs & NIL, corner):
                return found
    return None


def _defined_at(corner: dict[Expr, Expr], side: Expr, meaning: Expr) -> Expr:
    """The formula, derived afresh if it is 0/0 there, as it may be at two equal rates."""
    if not (corner and substitute(side, corner).has(sp.nan, sp.zoo)):
        return side
    return Statement(roots.result(side, meaning).subs(corner), sp.S.Zero, ()).sides[0]


def _worst_ends(gap: Expr, box: Box) -> dict[Expr, Expr]:
    """For some symbols, the end of the range at which a sum of multiples of answers is least."""
    found: dict[Expr, Expr] = {}
    with suppress(LimitError), allowance(_MODEL_STEPS):
        answers = answers_in(gap)
        if (
            answers
            and symbols_in(gap) <= box.keys()
            and all(_is_valid_throughout(own, box) for own in answers)
        ):
            for x in (x for x in box if gap.has(x) and box[x][0] != box[x][1]):
                with suppress(RelsymError), allowance(_SYMBOL_STEPS):
                    terms = [term for term in sp.Add.make_args(gap) if term.has(x)]
                    for end in (end for end in box[x] if end.is_finite and end):
                        if all(_is_least_at(term, box, x, end) for term in terms):
                            found[x] = end
                            break
    return found


def _is_valid_throughout(answer: Answer, box: Box) -> bool:
    """Whether its model exists, and has this formula, throughout the box."""
    relations = (r for own in answer.conditions for r in own.relations() if r != sp.true)
    return not answer.question.has_checks and all(
        fact and bounds.shows(fact[0], box, fact[1], closed=True)
        for fact in map(as_fact, relations)
    )


def _is_least_at(term: Expr, box: Box, x: Expr, end: Expr) -> bool:
    factor, answer = term.as_coeff_Mul()
    if not isinstance(answer, Answer) or answer.varied or type(answer.question) is not Question:
        return False
    if answer.question.name not in _SENSES or answer.subjects is None:
        return False

    def at_most(a: Expr, b: Expr) -> bool:
        return a == b or bounds.shows(b - a, box, NONNEGATIVE, closed=True)

    def by_formula(worse: Lifetime, better: Lifetime) -> str | None:
        """For a part and itself at the end, by the derivative of its reliability."""
        at_end, part = (worse, better)[::way]
        if x not in part.free_symbols or at_end != part.subs({x: end}):
            return None
        return "derivative" if _direction(part, x, box) == way * inwards else None

    way = _SENSES[answer.question.name] * (1 if factor > 0 else -1)
    inwards = 1 if end == box[x][0] else -1
    (model,), time = answer.subjects, answer.arguments.get(t, sp.S.Zero)
    models = (model.subs({x: end}) if x in model.free_symbols else model, model)
    theorems = dominance.Stochastic(dominance.Oracle(at_most, by_formula))
    return at_most(*(time, substitute(time, {x: end}))[::way]) and (
        theorems(*models[::way]) is not None
    )


def _direction(part: Lifetime, x: Expr, box: Box) -> int:
    """1 if its reliability is shown not to fall with a symbol at any time, -1 if not to rise."""
    if inspection.is_structure(part) or inspection.has_copies(part) or inspection.has_chains(part):
        return 0
    u, sf = sp.Dummy("u", positive=True), part.reliability()
    if not all(_is_valid_throughout(own, box) for own in Source.of(sf).answers):
        return 0
    return bounds.direction(substitute(sf, {t: u}), box | {u: (sp.S.Zero, sp.oo)}, x)
