"""Sums in which a formula is not linear: in a divisor, or in the argument of a function."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import Application

from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.signs import ANY, NIL, NONNEGATIVE, POSITIVE, REAL
from relsym.algebra.normal.sizes.context import UNREADABLE, Context, Zero
from relsym.algebra.normal.sizes.syntax import (
    OPERATORS,
    factors,
    fresh,
    mentions,
    minus,
    nodes,
    plus,
    power,
    put,
    rebuilt,
    replaced,
    times,
)

_FINITE = (sp.Sum, sp.Product)


def _places(node: Any) -> list[tuple[Any, int]]:
    """For each argument that is not linear, a key that it shares with those it may be equal to."""
    if node.is_Pow:
        natural = node.exp.is_Integer and node.exp > 0
        return [] if natural else [(sp.Pow, 0), (sp.exp, 0)]
    function = isinstance(node, Application) and not isinstance(node, sp.Piecewise)
    return [(node.func, n) for n in range(len(node.args))] if function else []


def masked(expr: Expr, context: Context) -> tuple[Expr, Context]:
    """With a letter for each such sum that holds no index, which makes the claim more general."""
    letters: dict[Expr, Expr] = {}

    def visit(node: Any, bound: tuple[Expr, ...], inside: bool) -> Any:
        if not node.args or not nodes(node, sp.Sum):
            return node
        if inside and isinstance(node, sp.Sum) and not (bound and _holds(node, bound)):
            return letters.setdefault(node, sp.Dummy())
        if isinstance(node, OPERATORS):
            term = visit(node.args[0], (*bound, node.args[1][0]), inside)
            return rebuilt(node, [term, node.args[1]])
        if isinstance(node, sp.Piecewise):  # the facts may speak of its conditions
            pieces = [rebuilt(pair, [visit(pair[0], bound, inside), pair[1]]) for pair in node.args]
            return rebuilt(node, pieces)
        inside = inside or bool(_places(node))
        return rebuilt(node, [visit(arg, bound, inside) for arg in node.args])

    expr = visit(expr, (), False)
    return expr, context.adding(*[(x, _signs(node, context)) for node, x in letters.items()])


def _holds(node: Any, names: tuple[Expr, ...]) -> bool:
    """Whether one of the symbols is free in it."""
    return put(node, dict.fromkeys(names, sp.Dummy())) != node if mentions(node, *names) else False


def _signs(total: Expr, context: Context) -> int:
    _, term, (x, low, high) = outermost(total)
    with suppress(*UNREADABLE):
        if (
            context.is_whole(low)
            and context.is_whole(high)
            and context.in_order(low, plus(high, 1))
        ):
            index = fresh()
            inside, term = context.within((index, low, high)), put(term, {x: index})
            signs = next((s for s in (POSITIVE, NONNEGATIVE, REAL) if inside.surely(term, s)), ANY)
            return signs if context.in_order(low, high) else signs | NIL
    return ANY


def identified(expr: Expr, context: Context, zero: Zero) -> Expr:
    """Equal divisors become one expression, and so do equal arguments of one function."""
    groups: dict[Any, dict[Expr, None]] = defaultdict(dict)

    def collect(node: Any) -> Any:
        for place, arg in zip(_places(node), node.args, strict=False):
            if isinstance(arg, Expr) and not arg.is_Number:
                groups[place][arg] = None
        return node if isinstance(node, (*OPERATORS, sp.Piecewise)) else None

    replaced(expr, collect)
    values: dict[Expr, Expr] = {}
    for group in groups.values():
        models = [arg for arg in group if not nodes(arg, *_FINITE)]
        for arg in [arg for arg in group if arg not in models]:
            equal = (x for x in models if zero(minus(arg, x), context))
            if (model := next(equal, None)) is None:
                models.append(arg)
            else:
                values[arg] = model

    def rule(node: Any) -> Any:
        if _places(node) and any(arg in values for arg in node.args):
            return rebuilt(node, [values.get(arg, arg) for arg in node.args])
        return node if isinstance(node, (*OPERATORS, sp.Piecewise)) else None

    return replaced(expr, rule) if values else expr


def fraction(expr: Expr) -> tuple[Expr, dict[Expr, int]]:
    """A numerator, and the powers of the divisors with sums in them that it has lost."""
    if expr.is_Add:
        parts = list(map(fraction, expr.args))
        common: dict[Expr, int] = {}
        for _, below in parts:
            common |= {base: max(n, common.get(base, 0)) for base, n in below.items()}
        tops = [
            times(
                top, *[power(x, n - own.get(x, 0)) for x, n in common.items() if n > own.get(x, 0)]
            )
            for top, own in parts
        ]
        return plus(*tops), common
    tops, below = [], defaultdict[Expr, int](int)
    for base, n in factors(expr):
        if n < 0 and nodes(base, sp.Sum):
            below[base] -= n
        elif n > 0 and base.is_Add:
            top, own = fraction(base)
            tops.append(power(top, n))
            for x, count in own.items():
                below[x] += count * n
        else:
            tops.append(power(base, n))
    return times(*tops), below
