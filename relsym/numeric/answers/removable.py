"""The limit of a formula, by algebra, at a point where it is 0/0."""

from collections.abc import Mapping

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import flatten, symbols_in
from relsym.algebra.tidy import is_zero
from relsym.numeric.integrals.shrinking import at_point, length, limit_of, shrunk

_DIRECTIONS = [(sp.Rational(a, 7), sp.Rational(b, 11)) for a, b in ((3, 5), (-3, 5), (-2, 26))]
"""Arbitrary ways into a point, two of them opposite: symbol ``i`` moves at ``a * b**i``."""


def nearby(point: Mapping[Expr, Expr], step: Expr) -> list[dict[Expr, Expr]]:
    """Points at about one step from a given one. A symbol at 0 moves only upwards."""
    free = [s for s, value in point.items() if not s.is_integer and value.is_finite]
    return [
        {s: point[s] + (a if point[s] else abs(a)) * b**i * step for i, s in enumerate(free)}
        for a, b in _DIRECTIONS
    ]


def limit_at(expr: Expr, point: Mapping[Expr, Expr], t: Expr) -> Expr | None:
    """The limit at a point: in time alone at an end of it, or else the same from all sides.

    A time at which an integral starts is such an end. The values may hold other symbols.
    """
    step = sp.Dummy(positive=True)
    point = {s: point[s] for s in sp.ordered(symbols_in(expr) & point.keys())}
    ways = [nearby(point, step)]
    if 0 < len(edge := {s: value for s, value in point.items() if value == 0}) < len(point):
        ways.insert(0, nearby(edge, step))
    if (time := point.get(t)) in (0, sp.oo):
        ways.insert(0, [{t: step if time == 0 else 1 / step}])
    elif time is not None and any(length(node).has(t) for node in shrunk(expr, point)):
        ways.insert(0, [{t: time + step}])
    for way in ways:
        moves = [move for n, move in enumerate(way) if move not in way[:n]]
        found = (
            limit_of(substitute(expr, point | move), step, move.keys() == {t}) for move in moves
        )
        if (first := next(found)).has(sp.Limit, sp.nan, sp.zoo):
            continue
        if all(other == first or is_zero(flatten(other - first)) for other in found):
            return first
    return None


def part_by_part(expr: Expr, point: dict[Expr, Expr], t: Expr) -> Expr | None:
    """The value where the closed terms beside an integral are 0/0, and have a finite limit."""

    def part(node: Expr) -> Expr:
        value = at_point(node, point, t)
        if not value.has(sp.nan, sp.zoo) or isinstance(node, sp.Integral):
            return value
        if not node.has(sp.Integral):
            found = limit_at(node, point, t)
            return sp.nan if found is None or found.has(sp.oo, -sp.oo) else found
        if node.is_Piecewise:
            return next((part(e) for e, holds in node.args if substitute(holds, point)), sp.nan)
        if node.is_Add or node.is_Mul:
            closed = node.func(*[arg for arg in node.args if not arg.has(sp.Integral)])
            return node.func(part(closed), *[part(a) for a in node.args if a.has(sp.Integral)])
        return part(node.base) ** node.exp if node.is_Pow and node.exp.is_Integer else sp.nan

    found = part(expr)
    return None if found.has(sp.nan, sp.zoo) else found
