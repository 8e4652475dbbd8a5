"""Symbolic limits of a formula at its removable singularities, for the evaluation of results.

Where a formula is 0/0, its limit must be the same from several directions. An integral whose limits
meet need not tend to 0 if it has poles, as in the density of a standby group; it is replaced by its
leading term, which is a beta integral.
"""

from collections.abc import Mapping, Set
from contextlib import suppress

import sympy as sp
from sympy import Expr, S

from relsym.caching import cached
from relsym.symbolic.asymptotics import limit
from relsym.symbolic.coefficients import flatten, symbols_in
from relsym.symbolic.expressions import subexpressions, substitute
from relsym.symbolic.factoring import is_zero

_UNSETTLED = (sp.Limit, sp.nan, sp.zoo, sp.oo, -sp.oo)

_REMAINDER = sp.Dummy(real=True)
"""Scales the remainder after a leading term. A limit that it drops out of holds for any."""


class _NoPower(Exception):
    """An integral is not known to start as a power."""


def interval_length(integral: Expr) -> Expr:
    _, low, high = integral.limits[-1]
    return high - low


@cached(256)
def with_poles(expr: Expr) -> tuple[Expr, ...]:
    """The integrals in a formula that need not tend to 0 as their ends meet."""
    symbols, integrals = symbols_in(expr), []
    for node in subexpressions(expr):
        if isinstance(node, sp.Integral) and len(node.limits[-1]) == 3:
            moving = symbols_in(interval_length(node))
            finite = not interval_length(node).has(sp.oo, -sp.oo)
            if finite and moving <= symbols and not _is_bounded(node.function, moving):
                integrals.append(node)
    return tuple(integrals)


def _is_bounded(node: Expr, moving: Set[Expr]) -> bool:
    """Whether all that moves with the ends is plainly bounded."""
    if node.is_Atom or not node.has(*moving) or isinstance(node, sp.erf | sp.erfc):
        return True
    if isinstance(node, sp.uppergamma | sp.lowergamma):
        return bool(node.args[0].is_positive) and not node.args[0].has(*moving)
    if node.is_Piecewise:
        return all(_is_bounded(pair.expr, moving) for pair in node.args)
    if node.is_Pow and not node.exp.is_nonnegative:
        return False
    plain = node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, sp.exp | sp.Max | sp.Min)
    return bool(plain) and all(_is_bounded(arg, moving) for arg in node.args)


def collapsed_integrals(expr: Expr, point: Mapping[Expr, Expr]) -> list[Expr]:
    """The integrals with poles whose ends meet at a point."""
    return [node for node in with_poles(expr) if substitute(interval_length(node), point).is_zero]


def at_point(expr: Expr, point: Mapping[Expr, Expr], t: Expr) -> Expr:
    """``substitute``, but an integral whose ends meet is its limit if that is finite, else nan."""
    ends = {node: _collapsed_value(node, point, t) for node in collapsed_integrals(expr, point)}
    return substitute(expr, {**point, **ends})


def _collapsed_value(integral: Expr, point: Mapping[Expr, Expr], t: Expr) -> Expr:
    step, symbols = sp.Dummy(positive=True), symbols_in(interval_length(integral))
    moved = t if t in symbols else next(sp.ordered(symbols & point.keys()), t)
    near = substitute(integral, {**point, moved: point.get(moved, moved) + step})
    value = limit_of(near, step, in_time=moved == t)
    return sp.nan if value.has(*_UNSETTLED) else value


def limit_of(expr: Expr, step: Expr, in_time: bool) -> Expr:
    """The limit at 0, with a leading term for each integral whose range shrinks with the step.

    ``in_time`` vouches that only a time moves, so that no integrand narrows to a spike.
    """
    with suppress(_NoPower):
        if (leading := _leading_form(expr, step, in_time)) != expr:
            value = limit(leading, step, S.Zero)
            if not value.has(_REMAINDER, sp.Limit):
                return value
    return limit(expr, step, S.Zero)


def _leading_form(expr: Expr, step: Expr, in_time: bool) -> Expr:
    if not expr.has(sp.Integral) or not expr.has(step):
        return expr
    if not isinstance(expr, sp.Integral):
        return expr.func(*[_leading_form(arg, step, in_time) for arg in expr.args])
    if len(expr.limits[-1]) < 3 or limit(span := flatten(interval_length(expr)), step, S.Zero) != 0:
        return expr
    *inner, (x, low, _) = expr.limits
    function = expr.func(expr.function, *inner) if inner else expr.function
    if any(x in node.variables for node in function.atoms(sp.Integral)):
        function = function.replace(lambda e: isinstance(e, sp.Integral), lambda e: e.as_dummy())
    odds = sp.Dummy(positive=True)
    height = span * _leading_form(substitute(function, {x: low + span / (1 + odds)}), step, in_time)
    if height == 0:
        return S.Zero
    # The size of the remainder is unknown, but it falls as some power, and so faster than this.
    rest = _REMAINDER * sp.Dummy(real=True) / sp.log(step)
    order = limit(sp.log(height) / sp.log(step), step, S.Zero)
    if not order.has(*_UNSETTLED, odds):
        area = _beta_integral(limit(height / step**order, step, S.Zero), odds)
        if area is not None:
            return area * step**order * (1 + rest)
    if in_time and limit(height, step, S.Zero) == 0:
        return rest
    raise _NoPower


def _beta_integral(height: Expr, odds: Expr) -> Expr | None:
    """The integral of ``c u**p (1 - u)**q`` over ``u = 1 / (1 + odds)``, from 0 to 1."""
    if height == 0 or height.has(*_UNSETTLED, _REMAINDER):
        return None
    # Its log has the derivative q/odds - (p + q)/(1 + odds); it is a product of such powers.
    derivative = S.Zero
    for factor in sp.Mul.make_args(height):
        base, exponent = factor.as_base_exp()
        if factor.has(odds) and (exponent.has(odds) or not base.is_rational_function(odds)):
            return None
        derivative += exponent * base.diff(odds) / base
    line = sp.cancel(derivative * odds * (1 + odds))
    q, p = line.xreplace({odds: S.Zero}), -sp.cancel(line.diff(odds))
    if p.has(odds) or not ((p + 1).is_positive and (q + 1).is_positive):
        return None
    beta = sp.gamma(p + 1) * sp.gamma(q + 1) / sp.gamma(p + q + 2)
    return height.xreplace({odds: S.One}) * 2 ** (p + q) * beta


_DIRECTIONS = [(sp.Rational(a, 7), sp.Rational(b, 11)) for a, b in ((3, 5), (-3, 5), (-2, 26))]
"""Arbitrary directions into a point, two of them opposite: symbol ``i`` moves at ``a * b**i``."""


def nearby(point: Mapping[Expr, Expr], step: Expr) -> list[dict[Expr, Expr]]:
    """Points at about one step from a given one. A symbol at 0 moves only upwards."""
    free = [s for s, value in point.items() if not s.is_integer and value.is_finite]
    return [
        {s: point[s] + (a if point[s] else abs(a)) * b**i * step for i, s in enumerate(free)}
        for a, b in _DIRECTIONS
    ]


def limit_at(expr: Expr, point: Mapping[Expr, Expr], t: Expr) -> Expr | None:
    """The limit at a point: in time alone at an end of it, or else the same from all sides.

    A time at which an integral starts is such an end. The values may contain other symbols.
    """
    step = sp.Dummy(positive=True)
    point = {s: point[s] for s in sp.ordered(symbols_in(expr) & point.keys())}
    ways = [nearby(point, step)]
    if 0 < len(edge := {s: value for s, value in point.items() if value == 0}) < len(point):
        ways.insert(0, nearby(edge, step))
    if (time := point.get(t)) in (0, sp.oo):
        ways.insert(0, [{t: step if time == 0 else 1 / step}])
    elif time is not None and any(
        interval_length(node).has(t) for node in collapsed_integrals(expr, point)
    ):
        ways.insert(0, [{t: time + step}])
    for way in ways:
        moves = [move for n, move in enumerate(way) if move not in way[:n]]
        values = (
            limit_of(substitute(expr, point | move), step, move.keys() == {t}) for move in moves
        )
        if (first := next(values)).has(sp.Limit, sp.nan, sp.zoo):
            continue
        if all(other == first or is_zero(flatten(other - first)) for other in values):
            return first
    return None


def part_by_part(expr: Expr, point: dict[Expr, Expr], t: Expr) -> Expr | None:
    """The value where the closed terms beside an integral are 0/0, and have a finite limit."""

    def part(node: Expr) -> Expr:
        value = at_point(node, point, t)
        if not value.has(sp.nan, sp.zoo) or isinstance(node, sp.Integral):
            return value
        if not node.has(sp.Integral):
            result = limit_at(node, point, t)
            return sp.nan if result is None or result.has(sp.oo, -sp.oo) else result
        if node.is_Piecewise:
            return next((part(e) for e, holds in node.args if substitute(holds, point)), sp.nan)
        if node.is_Add or node.is_Mul:
            closed = node.func(*[arg for arg in node.args if not arg.has(sp.Integral)])
            return node.func(part(closed), *[part(a) for a in node.args if a.has(sp.Integral)])
        return part(node.base) ** node.exp if node.is_Pow and node.exp.is_Integer else sp.nan

    result = part(expr)
    return None if result.has(sp.nan, sp.zoo) else result
