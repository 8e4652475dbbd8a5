"""Build and take apart expressions with nothing worked out, so that no pole is cancelled unseen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import Application
from sympy.integrals.transforms import IntegralTransform
from sympy.logic.boolalg import Boolean

from relsym.algebra.building import built, held, subexpressions
from relsym.algebra.effort import spend
from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.polynomial import Unknown

OPERATORS = (sp.Sum, sp.Product, sp.Integral)

_PLAIN = (sp.Atom, sp.Add, sp.Mul, sp.Pow, Application, Boolean, sp.Tuple, sp.Indexed)
_ALSO_PLAIN = (sp.IndexedBase, sp.UnevaluatedExpr)

_NODE_COST = 5
"""The steps that building one node costs. Empirical."""


def fresh() -> Expr:
    spend(_NODE_COST)
    return sp.Dummy("k", integer=True)


def plus(*terms: Any) -> Expr:
    return sp.Add._from_args([sp.S(term) for term in terms], True)


def times(*factors: Any) -> Expr:
    return sp.Mul._from_args([sp.S(factor) for factor in factors], True)


def minus(a: Expr, b: Expr) -> Expr:
    return plus(a, times(-1, b))


def power(base: Expr, exponent: Any) -> Expr:
    return base if exponent == 1 else sp.Pow(base, exponent, evaluate=False)


def factors(expr: Expr) -> Iterator[tuple[Expr, int]]:
    """The bases of a product, each with its whole exponent."""
    if expr.is_Mul:
        for arg in expr.args:
            yield from factors(arg)
    elif expr.is_Pow and expr.exp.is_Integer:
        yield from ((base, n * int(expr.exp)) for base, n in factors(expr.base))
    else:
        yield expr, 1


def nodes(expr: Any, *kinds: Any) -> list[Any]:
    found = subexpressions(expr)
    spend(1 + len(found) // 3)
    return [node for node in found if isinstance(node, kinds)]


def mentions(expr: Any, *names: Expr) -> bool:
    return any(node in names for node in nodes(expr, sp.Symbol, sp.Indexed))


def rebuilt(node: Any, args: list[Any]) -> Any:
    spend(_NODE_COST)
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if isinstance(node, OPERATORS):
        return built(outermost(node)[0], *args)
    if node.is_Add or node.is_Mul:
        return (plus if node.is_Add else times)(*args)
    if isinstance(node, sp.Indexed):
        return args[0][tuple(map(_gathered, args[1:]))]
    try:
        return held(node, args)
    except (TypeError, ValueError):  # SymPy refuses some arguments even so
        raise Unknown from None


def _gathered(place: Expr) -> Expr:
    """A subscript with its like terms gathered, so that one symbol has one spelling."""
    return place.func(*map(_gathered, place.args)) if place.is_Add or place.is_Mul else place


def replaced(expr: Any, rule: Callable[[Any], Any]) -> Any:
    """Replace the outermost nodes for which the rule has a result."""
    done: dict[Any, Any] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, sp.IndexedBase):
            return node
        if node not in done:
            found = rule(node)
            if found is None:
                found = rebuilt(node, list(map(visit, node.args))) if node.args else node
            done[node] = found
        return done[node]

    return visit(expr)


def put(expr: Any, values: Mapping[Expr, Expr]) -> Any:
    """Replace free symbols. No value may hold the variable of an operator, unless it binds it."""

    def rule(node: Any) -> Any:
        if isinstance(node, OPERATORS) and node.args[-1][0] in values:
            kind, term, (x, *ends) = outermost(node)
            inside = {name: value for name, value in values.items() if name != x}
            return built(kind, put(term, inside), (x, *[put(end, values) for end in ends]))
        return values.get(node)

    return replaced(expr, rule) if values else expr


def standardised(expr: Any) -> Any:
    """Each operator with one range, and a variable that is named by how many operators it holds.

    So none of them can capture a free symbol, and copies of one sum are one expression.
    """

    def rule(node: Any) -> Any:
        if isinstance(node, OPERATORS) and len(node.args[-1]) == 3:
            kind, term, (x, *ends) = outermost(node)
            term, *ends = map(standardised, (term, *ends))
            heights = [int(inner.args[1][0].name[1:]) for inner in nodes(term, *OPERATORS)]
            height = 1 + max(heights, default=0)
            name = sp.Dummy(f"h{height}", dummy_index=height)
            return built(kind, put(term, {x: name}), (name, *ends))
        plain = isinstance(node, _PLAIN + _ALSO_PLAIN) and not isinstance(node, IntegralTransform)
        if not plain or (isinstance(node, sp.Symbol) and not node.is_commutative):
            raise Unknown  # it may bind a variable in a way of its own
        return None

    return replaced(expr, rule)
