"""The values of one symbol at which an inequality is likely to fail, while the others stay."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.equations import solutions
from relsym.algebra.normal.polynomial import Polynomial, Undefined, Unknown, digits
from relsym.algebra.normal.reader import Reader, Split
from relsym.algebra.positivity.algebraic import from_below
from relsym.algebra.positivity.roots import along_a_line, dips, square_free
from relsym.analysis.claims.order.exact import SIGN_RULES
from relsym.analysis.claims.points import Drawn
from relsym.analysis.claims.statement import Statement
from relsym.analysis.claims.values import enclosure
from relsym.analysis.sampling import Point
from relsym.numeric.arithmetic import to_mpf
from relsym.numeric.precision import mp

TAILS, FAR_TAILS = (2, 6, 30), (1, 3, 12, 100, 1000, 3000)
"""The powers of ten that every symbol is tried at, in both ways; and those that follow."""

_SIZES, _LARGE_SIZES = (1, 2, 3, 4, 5, 6, 8, 12, 20, 50), (200, 10**3, 10**6, 10**12, 10**30)
"""The values of an integer; the large ones unless a sum runs up to it. Arbitrary."""

_GRID = [sp.Rational(m) * sp.Integer(10) ** e for e in range(-3, 3) for m in (1, 2, 5)]
"""The values among which the gap is searched for its minima. Arbitrary."""

_MOST_STEPS, _GOLDEN, _DIGITS = 40, 0.382, 80
"""Of a descent: its steps, the share of a step that is not by a parabola, and its precision."""

_CORNER_POWERS = (0, 1, -1, 2, -2, 4, -4, 9, -9, 30, -30)
"""The powers of ten by which several symbols move at once. Arbitrary."""


def is_whole(statement: Statement, x: Expr) -> bool:
    return bool(x.is_integer or x in statement.sizes)


def tails(statement: Statement, x: Expr, power: int, edges: list[Expr]) -> Iterator[Expr]:
    """Far out, and as close to 0 and to each edge of the symbol's range."""
    large = sp.Integer(10) ** power
    if is_whole(statement, x):
        if x not in statement.sizes and power <= max(TAILS):
            yield from (large, large + 1, -large, -large - 1)
        return
    yield from (large, 1 / large, -large, -1 / large)
    for edge in edges if power <= max(TAILS) else ():
        yield from (edge * (1 - 1 / large), edge * (1 + 1 / large))


def grid(statement: Statement, x: Expr, edges: list[Expr]) -> list[Expr]:
    """Values in rising order, thick enough to show the valleys of the gap."""
    if is_whole(statement, x):
        values = list(map(sp.Integer, _SIZES + (() if x in statement.sizes else _LARGE_SIZES)))
    else:
        shares = [sp.Rational(n, 100) for n in (70, 85, 95, 99, 101, 105, 120, 150)]
        values = _GRID + [edge * share for edge in edges for share in shares]
    return sorted({sp.S.Zero, *values, *[-value for value in values]})


def corner(statement: Statement, base: Drawn, free: list[Expr], turn: int) -> Point:
    """Several symbols far out at once. In odd turns those that move keep their ratios."""
    rng, changes = random.Random(turn), {}
    common = rng.choice(_CORNER_POWERS)
    for x in free:
        if is_whole(statement, x):
            changes[x] = sp.Integer(rng.choice(_SIZES))
        else:
            power = rng.choice((0, common, common) if turn % 2 else _CORNER_POWERS)
            changes[x] = base[x] * sp.Integer(10) ** power
    return changes


def at_roots(statement: Statement, base: Drawn, x: Expr) -> Iterator[Expr]:
    """Where root isolation shows the gap to be negative, and where it is exactly 0."""
    others = {y: value for y, value in base.items() if y != x}
    for way in (1,) if x.is_nonnegative else (1, -1):
        u = sp.Dummy("u", positive=True)
        read = Reader(SIGN_RULES, others | {x: way * u}, enclose=enclosure)
        with suppress(Unknown, Undefined, Split):
            left, right = map(read, statement.sides)
            top = read.ring.cleared(left - right)[0]
            for equation in [*_crossings(read, top), top] if top else ():
                with suppress(Unknown, Undefined, Split):
                    for unknown, root in solutions(read, equation) or ():
                        if unknown == u and not root.free_symbols:
                            yield way * root


def _crossings(read: Reader, top: Polynomial) -> Iterator[Polynomial]:
    """Equations for such places, if the numerator is a polynomial in one monomial."""
    ring = read.ring
    groups = top.grouped(lambda m: tuple(pair for pair in digits(m) if ring.atoms[pair[0]].free))
    monomials = [Polynomial.term(1, powers) for powers in groups]
    if (line := along_a_line(monomials)) is None:
        return
    unit, powers = line
    parts = [part * m**-1 for m, part in zip(monomials, groups.values(), strict=True)]
    if whole := from_below(ring, enclosure, dict(zip(powers, parts, strict=True))):
        for way in (1, -1):  # the denominator may have either sign
            yield from (unit - u for u in dict.fromkeys(dips([way * c for c in whole])))
        for factor, power in square_free(whole):
            if power > 1:
                yield Polynomial.sum(unit**n * c for n, c in enumerate(reversed(factor)))


def descend(
    bracket: list[tuple[Expr, Any]], height: Callable[[Expr], Any], whole: bool
) -> tuple[Expr, Any]:
    """The lowest value and its height, from three of which the middle one is lowest.

    Steps go to the vertex of a parabola, and by the golden section where that makes no headway.
    """
    (a, fa), (b, fb), (c, fc) = bracket
    best = sorted(bracket, key=lambda pair: pair[1])
    misses = 0
    for _ in range(_MOST_STEPS):
        with mp.workdps(_DIGITS):
            step, shorter = _to_vertex(best[:3]), min(b - a, c - b)
            if step is not None and abs(step) ** 2 * _curvature(best[:3]) < abs(best[0][1]) / 1000:
                if misses or max(fa, fc) < 2 * fb:
                    break
                misses += 1
            if step is None or misses % 2 or not to_mpf(a - b) < step < to_mpf(c - b):
                step = _GOLDEN * to_mpf(a - b if c - b == shorter else c - b)
            x = b + (sp.Integer(int(mp.nint(step))) if whole else _short(step))
        if x in (a, b, c) or (fx := height(x)) is None:
            break
        if fx < fb:
            (a, fa), (c, fc) = ((a, fa), (b, fb)) if x < b else ((b, fb), (c, fc))
            b, fb, misses = x, fx, 0
        else:
            (a, fa), (c, fc) = ((x, fx), (c, fc)) if x < b else ((a, fa), (x, fx))
            misses += 1
        best = sorted([*best, (x, fx)], key=lambda pair: pair[1])
    return b, fb


def _curvature(points: list[tuple[Expr, Any]]) -> Any:
    (x, fx), (y, fy), (z, fz) = points
    return ((fz - fx) / to_mpf(z - x) - (fy - fx) / to_mpf(y - x)) / to_mpf(z - y)


def _to_vertex(points: list[tuple[Expr, Any]]) -> Any:
    """The step from the first point to the lowest of the parabola through all three."""
    (x, fx), (y, fy), _ = points
    if not (curvature := _curvature(points)) > 0:
        return None
    return (to_mpf(y - x) - (fy - fx) / to_mpf(y - x) / curvature) / 2


def _short(step: Any) -> Expr:
    """The step to four figures."""
    value = Fraction(mp.nstr(step, 4))
    return sp.Rational(value.numerator, value.denominator)
