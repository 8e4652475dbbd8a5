"""The arithmetic of sets of signs, stored as bits, and Fourier-Motzkin elimination.

``facts`` uses both to find the signs that a form can have under some linear inequalities.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import product
from math import gcd

from relsym.prove.normal_form.polynomial import Polynomial, digits
from relsym.symbolic.work_limits import spend

NEGATIVE, NIL, POSITIVE, COMPLEX = 1, 2, 4, 8
"""A set of signs is a sum of these. ``NIL`` is zero, and ``COMPLEX`` any value that is not real."""

NONNEGATIVE, NONPOSITIVE = NIL | POSITIVE, NIL | NEGATIVE
REAL = NEGATIVE | NIL | POSITIVE
ANY = REAL | COMPLEX

RELATIONS = {
    "<": NEGATIVE,
    "<=": NONPOSITIVE,
    "==": NIL,
    "!=": ANY & ~NIL,
    ">=": NONNEGATIVE,
    ">": POSITIVE,
}
"""The signs of the left side less the right for which each relation holds."""

Row = tuple[Polynomial, bool]
"""A polynomial that is not negative, and whether it is even positive."""

_Side = tuple[tuple[int, int], ...]
_System = dict[_Side, tuple[int, int, bool]]
"""By the coprime coefficients of a row: its constant as a fraction, and whether it is strict."""

_ROW_COST, _BITS_PER_STEP = 1, 500
"""The steps that joining two rows costs, and the bits that add one. Empirical."""


def sign_of(number: Fraction | int) -> int:
    return POSITIVE if number > 0 else NEGATIVE if number < 0 else NIL


def within(signs: int, allowed: int) -> bool:
    return not signs & ~allowed


def negated(signs: int) -> int:
    return signs & (NIL | COMPLEX) | (signs & NEGATIVE) << 2 | (signs & POSITIVE) >> 2


def of_product(a: int, b: int) -> int:
    if (a | b) & COMPLEX:
        return ANY if (a | b) & NIL else ANY & ~NIL
    return (a | b) & NIL | (b if a & POSITIVE else 0) | (negated(b) if a & NEGATIVE else 0)


def of_sum(a: int, b: int) -> int:
    if NIL in (a, b):
        return b if a == NIL else a
    either = a | b
    if either & COMPLEX:
        return ANY
    return REAL if either & NEGATIVE and either & POSITIVE else either & ~NIL | a & b & NIL


def rows(poly: Polynomial, signs: int) -> list[Row]:
    """The inequalities that a set of signs amounts to."""
    ways = [(poly, NONNEGATIVE), (-poly, NONPOSITIVE)]
    return [(side, not signs & NIL) for side, allowed in ways if within(signs, allowed)]


def eliminated(system: Iterable[Row], kept: int = 0) -> list[Row] | None:
    """What the rows imply of one monomial, or ``None`` if they contradict each other.

    This is Fourier-Motzkin elimination with each monomial as an unknown of its own. That forgets
    how monomials are related, so it can miss a contradiction but never invents one.
    """
    current: _System = {}
    for poly, strict in system:
        if not _add(current, poly.terms, strict):
            return None
    while True:
        counts: dict[int, list[int]] = {}
        spend(len(current))
        for side in current:
            for m, c in side:
                if m != kept:
                    counts.setdefault(m, [0, 0])[c > 0] += 1
        if not counts:
            return [_row(side, *bound) for side, bound in current.items()]
        unknown = min(counts, key=lambda m: counts[m][0] * counts[m][1])
        lower: list[tuple[dict[int, int], bool]] = []
        upper = lower.copy()
        for side in [side for side in current if any(m == unknown for m, _ in side)]:
            constant, scale, strict = current.pop(side)
            terms = {m: c * scale for m, c in side} | {0: constant}
            (lower if terms[unknown] > 0 else upper).append((terms, strict))
        spend(_ROW_COST * len(lower) * len(upper))
        for (p, strict), (q, also) in product(lower, upper):
            a, b = -q[unknown], p[unknown]
            joined = {m: a * p.get(m, 0) + b * q.get(m, 0) for m in p | q}
            if not _add(current, joined, strict or also):
                return None


def _add(system: _System, terms: dict[int, int], strict: bool) -> bool:
    """Keep a row, unless one with the same unknowns says more. False if it cannot hold."""
    constant, scale = terms.get(0, 0), gcd(*[c for m, c in terms.items() if m])
    if not scale:
        return constant > 0 or (constant == 0 and not strict)
    bits = max(scale.bit_length(), constant.bit_length(), *[c.bit_length() for c in terms.values()])
    spend(1 + len(terms) // 4 + (bits // _BITS_PER_STEP) ** 2)
    side = tuple(sorted((m, c // scale) for m, c in terms.items() if m and c))
    old = system.get(side)
    if old is None or (constant * old[1], not strict) < (old[0] * scale, not old[2]):
        common = gcd(constant, scale)
        system[side] = constant // common, scale // common, strict
    return True


def _row(side: _Side, constant: int, scale: int, strict: bool) -> Row:
    terms = [Polynomial.term(c * scale, digits(m)) for m, c in side]
    return Polynomial.sum(terms) + constant, strict
