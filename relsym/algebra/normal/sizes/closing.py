"""The test that ends every proof for all sizes: the normal form, with what whole numbers add."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from fractions import Fraction

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.classical import CLASSICAL, SPECIAL
from relsym.algebra.normal.functions import FUNCTIONS
from relsym.algebra.normal.operators import vanishes_termwise
from relsym.algebra.normal.polynomial import (
    ONE,
    UNIT,
    ZERO,
    Polynomial,
    Undefined,
    Unknown,
    digits,
)
from relsym.algebra.normal.reader import Reader, Split
from relsym.algebra.normal.signs import NEGATIVE, NONNEGATIVE
from relsym.algebra.normal.sizes.syntax import nodes


def read_binomial(read: Reader, call: Expr) -> Polynomial | None:
    """It is 0 for a whole k that is negative, or past a natural n."""
    n, k = map(read, call.args)
    surely, whole = read.facts.surely, read.ring.is_integer
    past = whole(n) and surely(n, NONNEGATIVE) and surely(n - k, NEGATIVE)
    if whole(k) and (past or surely(k, NEGATIVE)):
        return ZERO
    return FUNCTIONS[sp.binomial](read, call)


def cancels(read: Reader, expr: Expr) -> bool:
    """Whether the form of the expression is 0. Raises ``Split`` where a piece is open."""
    with suppress(Unknown):
        if _vanishes(read, read(expr)):
            return True
    if nodes(expr, *SPECIAL):
        with suppress(Unknown, Undefined, Split):
            again = read.with_rules(CLASSICAL)
            return _vanishes(again, again(expr))
    return False


def _vanishes(read: Reader, form: Polynomial) -> bool:
    ring = read.ring
    if vanishes_termwise(ring, form):
        return True
    if not any(
        atom.exponent is not None and _whole_part(read, atom.exponent) for atom in ring.atoms
    ):
        return False
    return ring.vanishes(_gathered(read, form)) or ring.vanishes(
        _gathered(read, ring.cleared(form)[0])
    )


def _whole_part(read: Reader, exponent: Polynomial) -> tuple[tuple[int, int], ...]:
    """The factors of an exponent of one term that are powers of whole numbers."""
    ((monomial, _),) = exponent
    atoms = read.ring.atoms
    return tuple((a, n) for a, n in digits(monomial) if atoms[a].integer and n > 0 and not n % UNIT)


def _gathered(read: Reader, form: Polynomial) -> Polynomial:
    """In each term, the powers with one whole exponent as a single power.

    A**k * B**k is (A*B)**k for a whole k, whatever the signs. Two such powers are one atom if
    their bases are equal, so no base is ever factored.
    """
    ring, terms = read.ring, []
    for monomial, number in form:
        bases: dict[tuple[tuple[int, int], ...], Polynomial] = defaultdict(lambda: ONE)
        term = Polynomial.term(number)
        for place, value in digits(monomial):
            exponent = ring.atoms[place].exponent
            if exponent is not None and (whole := _whole_part(read, exponent)):
                rest = exponent * Polynomial.term(1, whole) ** -1
                bases[whole] *= read.powers.exp(rest * Fraction(value, UNIT))
            else:
                term *= ring.atoms[place].power(value)
        for whole, base in bases.items():
            if not ring.vanishes(base - 1):
                term *= read.call(sp.Pow, base, Polynomial.term(1, whole))
        terms.append(term)
    return Polynomial.sum(terms)
