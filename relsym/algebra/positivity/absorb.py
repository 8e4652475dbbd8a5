"""Changes of variable after which a fact holds of itself.

If a fact says that a variable x is over r, then x = r + s; if under r, then x = r / (1 + s). The
new variable s is positive, and otherwise free.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, floor

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.polynomial import UNIT, Polynomial
from relsym.algebra.normal.reader import Split
from relsym.algebra.normal.ring import Atom
from relsym.algebra.normal.signs import NEGATIVE, NIL, POSITIVE, negated
from relsym.algebra.positivity.orthant import depends
from relsym.algebra.positivity.search import Search

_MOST_LISTED = 24
"""The values of a bounded integer that are taken one by one. Arbitrary."""


@dataclass(frozen=True)
class _Bound:
    """The fact, as the sign of ``x**power - root``."""

    x: Atom
    power: Expr
    root: Polynomial
    sign: int


def changes(space: Search, gap: Polynomial, sign: int) -> list[dict[Expr, Expr]] | None:
    """Changes of variable that together cover all points at which the gap has this one sign.

    Raises ``Split`` if that depends on the sign of a polynomial.
    """
    if not space.ring.regular(gap):
        return None
    factor, rest = space.primitive(gap)
    doubts: list[Polynomial]
    if space.plainly(factor) in (NEGATIVE, POSITIVE):
        sign = sign if space.plainly(factor) == POSITIVE else negated(sign)
        bounds, doubts = _bounds(space, rest, sign)
        # A lower bound leaves the formulas shorter.
        for bound in sorted(bounds, key=lambda bound: bound.sign == NEGATIVE):
            if space.sign(bound.root) not in (POSITIVE, NIL):
                doubts.append(space.primitive(bound.root)[1])
            elif (found := _solved(space, bound)) is not None:
                return found
    else:
        doubts = [atom.value for atom in space.atoms(factor) if atom.value is not None]
    for doubt in doubts:
        if is_polynomial(space, doubt) and space.sign(doubt) not in (NEGATIVE, NIL, POSITIVE):
            raise Split(space.ring.expression(doubt), POSITIVE, NIL, NEGATIVE)
    return None


def is_polynomial(space: Search, poly: Polynomial) -> bool:
    """Whether it holds only free variables, so that it is real everywhere."""
    return all(atom in space.movable(poly) for atom in space.atoms(poly))


def _bounds(space: Search, gap: Polynomial, sign: int) -> tuple[list[_Bound], list[Polynomial]]:
    """The fact solved for each variable, and the coefficients whose sign stood in the way."""
    bounds, doubts = [], []
    for x in space.movable(gap):
        parts = gap.by_power(x.index)
        if len(parts) != 2 or any(depends(a, x) and a is not x for a in space.atoms(gap)):
            continue
        lead = parts[max(parts)]
        if (way := space.sign(lead)) in (NEGATIVE, POSITIVE):
            root = -parts[0] * space.ring.whole_power(lead, -1)
            own = sign if way == POSITIVE else negated(sign)
            bounds.append(_Bound(x, sp.Rational(max(parts), UNIT), root, own))
        else:
            doubts.append(lead)
    return bounds, doubts


def _solved(space: Search, bound: _Bound) -> list[dict[Expr, Expr]] | None:
    x, root = bound.x.expr, space.ring.expression(bound.root)
    if bound.x.integer:
        return _whole(space, bound) if bound.power == 1 else None
    s = space.setting.variable(x.name)
    value = {POSITIVE: root + s, NIL: root, NEGATIVE: root / (1 + s)}[bound.sign]
    return [{x: value if bound.power == 1 else sp.Pow(value, 1 / bound.power, evaluate=False)}]


def _whole(space: Search, bound: _Bound) -> list[dict[Expr, Expr]] | None:
    x, number = bound.x.expr, bound.root.number
    s = space.setting.variable(x.name, integer=True)
    if number is None:
        if bound.sign == NEGATIVE or not space.ring.is_integer(bound.root):
            return None
        return [{x: space.ring.expression(bound.root) + (s if bound.sign == POSITIVE else 0)}]
    if bound.sign == POSITIVE:
        return [{x: floor(number) + s}]
    if bound.sign == NIL:
        return [{x: sp.Integer(number.numerator)}] if number.denominator == 1 else []
    listed = range(1, ceil(number))
    return [{x: sp.Integer(n)} for n in listed] if number <= _MOST_LISTED else None
