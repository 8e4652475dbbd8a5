"""The degenerate cases of a claim, in which its formulas do not give the values of their models.

Outside its ranges there is no model. Where a rate of a Markov chain is 0 the value may jump. Where
a formula is 0/0, as at two equal rates, the value is its limit. ``check`` and ``compare`` solve for
one symbol there, and derive the formulas afresh.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.core.parameters import Requirement, t
from relsym.errors import InputError
from relsym.lifetime.results import expression
from relsym.lifetime.results.questions import Answer
from relsym.lifetime.results.values import ExactForm
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import subexpressions, substitute

_SIGNS = {
    "positive": sp.Gt,
    "nonnegative": sp.Ge,
    "negative": sp.Lt,
    "nonpositive": sp.Le,
    "nonzero": sp.Ne,
}


def doubtful_rates(answers: list[Answer]) -> list[Expr]:
    """The rates that the formulas need to be positive, and that their symbols do not make so."""
    return list(dict.fromkeys(x for answer in answers for x in answer.doubtful_rates))


def ranges(answers: list[Answer], sides: tuple[Expr, Expr]) -> list[Any]:
    """The relations among the symbols of the sides under which the models exist."""
    relations, symbols = [], symbols_in(sp.Tuple(*sides))
    for answer in answers:
        for x in answer.question.ranges:
            closed = "nonnegative" if x.or_zero and x.range == "positive" else x.range
            relations += Requirement("", substitute(x.expr, answer.arguments), closed).relations()
    return [relation for relation in relations if set() < symbols_in(relation) <= symbols]


def times(answers: list[Answer]) -> list[Expr]:
    """The time arguments that may be negative, where no formula is valid."""
    arguments = (x.arguments[t] for x in answers if x.question.variable == "t")
    return [time for time in dict.fromkeys(arguments) if not time.is_nonnegative]


def poles(sides: tuple[Expr, Expr], strict: bool) -> list[Expr]:
    """The polynomials that results divide by, and at whose zeros an inequality may fail alone.

    A weak one holds there by continuity, unless an integer makes that an isolated point.
    """
    results = sp.Tuple(*[side for side in sides if ExactForm.of(side).answers])
    powers = (x for x in subexpressions(results) if x.is_Pow and x.exp.is_negative)
    divisors = {x for power in powers for x in factors(power.base) if x.is_polynomial()}
    free = symbols_in(results)
    return [
        pole
        for pole in sp.ordered(divisors)
        if symbols_in(pole) <= free and (strict or any(s.is_integer for s in symbols_in(pole)))
    ]


def factors(rate: Expr) -> Iterator[Expr]:
    """The factors of a rate, of which one is 0 where the rate is."""
    for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(rate)):
        if not (base.is_nonzero or exponent.is_negative):
            yield base


def linear_root(gap: Expr, x: Expr) -> Expr | None:
    """The value of a symbol at which an expression that is linear in it vanishes."""
    slope = gap.diff(x)
    linear = slope.is_nonzero and not slope.has(x)
    return -substitute(gap, {x: sp.S.Zero}) / slope if linear else None


def root(gap: Expr) -> dict[Expr, Expr] | None:
    """The one value of some symbol at which an expression vanishes."""
    symbols = sp.ordered(s for s in symbols_in(gap) if s.is_Symbol)
    for x in sorted(symbols, key=lambda s: bool(s.is_integer)):
        if (value := linear_root(gap, x)) is not None and (value.is_integer or not x.is_integer):
            return {x: value}
    return None


def signs_for(symbol: Expr, value: Expr) -> list[Any]:
    """The relations under which a value has the sign that a symbol is assumed to have."""
    return [is_so(value, 0) for key, is_so in _SIGNS.items() if symbol.assumptions0.get(key)]


def restricted(
    sides: tuple[Expr, Expr], given: list[Any], symbol: Expr, value: Expr
) -> tuple[tuple[Expr, Expr], list[Any]] | None:
    """The claim with a value for a symbol, and its formulas derived afresh.

    ``None`` if that value is ruled out, or leaves a side undefined.
    """
    symbols = symbols_in(sp.Tuple(symbol, *sides, *given))
    point = {s: value for s in symbols if s.name == symbol.name}
    results = [(side, ExactForm.of(side).answer_expr) for side in sides]
    # A divisor that cancels here must still rule out the points at which it is 0.
    divisors = (x for side, meaning in results for x in _divisors(meaning or side))
    defined = [sp.Ne(x, 0) for x in divisors if x.has(*point)]
    given = [substitute(relation, point) for relation in given + defined]
    given += [relation for s in point for relation in signs_for(s, value)]
    if sp.false in given:
        return None
    try:
        left, right = (expression.result(*pair).subs(point) for pair in results)
    except InputError:
        return None
    if sp.Tuple(left, right).has(sp.nan, sp.zoo):
        return None
    return (left, right), [relation for relation in given if relation != sp.true]


def _divisors(meaning: Expr) -> Iterator[Expr]:
    """The divisors in an expression, outside the answers of its models."""
    if meaning.is_Pow and meaning.exp.is_negative and not meaning.has(Answer):
        yield meaning.base
    for part in meaning.args if meaning.is_Add or meaning.is_Mul or meaning.is_Pow else ():
        yield from _divisors(part)
