"""The sign of a polynomial in one unknown on the positive numbers, by Descartes' rule of signs.

Coefficients are whole, and the highest comes first.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from math import gcd, prod

from flint import fmpz_poly

from relsym.algebra.effort import spend
from relsym.algebra.normal.polynomial import Polynomial, digits

MOST_DEGREE = 240
"""The degree past which a polynomial is not written out. Empirical."""

_SUMS_PER_STEP, _BITS_PER_STEP = 30, 1500
"""The additions of coefficients in one step, and the bits that double their cost. Empirical."""


def along_a_line(monomials: list[Polynomial]) -> tuple[Polynomial, list[int]] | None:
    """A monomial u, and the power of it in each of these, apart from a factor common to all."""
    keys = [next(iter(m.terms)) for m in monomials]
    offsets = [key - min(keys) for key in keys]
    if not (far := list(digits(max(offsets)))):
        return None
    vectors = [dict(digits(offset)) for offset in offsets]
    atom, length = far[0]
    step = gcd(*[vector.get(atom, 0) for vector in vectors])
    degree = length // step
    if degree > MOST_DEGREE or any(value % degree for _, value in far):
        return None
    powers = [vector.get(atom, 0) // step for vector in vectors]
    unit = {index: value // degree for index, value in far}
    for vector, n in zip(vectors, powers, strict=True):
        if vector != {index: value * n for index, value in unit.items() if n}:
            return None
    return Polynomial.term(1, unit.items()), powers


def _listed(p: fmpz_poly) -> list[int]:
    return list(map(int, reversed(p.coeffs())))


def square_free(poly: list[int]) -> list[tuple[list[int], int]]:
    """Coprime factors without repeated roots, and their powers."""
    spend(len(poly) ** 2 * _weight(poly) ** 2)
    return [(_listed(factor), int(n)) for factor, n in fmpz_poly(poly[::-1]).factor_squarefree()[1]]


def is_positive(poly: list[int], strict: bool) -> bool:
    """Whether it is positive, or not negative, at every positive number."""
    if poly[0] <= 0:
        return False
    crossing = [factor for factor, n in square_free(poly) if strict or n % 2]
    return not any(found for factor in crossing for _, _, found in _intervals(factor))


def dips(poly: list[int]) -> Iterator[Fraction]:
    """Positive numbers, from between its roots, at which it is negative."""
    simple = prod((fmpz_poly(factor[::-1]) for factor, _ in square_free(poly)), start=fmpz_poly(1))
    for low, high, _ in _intervals(_listed(simple)):
        for share in (low, (low + high) / 2, high):
            if 0 < share < 1 and _at(poly, u := share / (1 - share)) < 0:
                yield u


def _at(poly: list[int], u: Fraction) -> Fraction:
    spend(len(poly) * _weight(poly))
    value = Fraction(0)
    for c in poly:
        value = value * u + c
    return value


def _weight(poly: list[int]) -> int:
    return 1 + max(map(abs, poly)).bit_length() // _BITS_PER_STEP


def _intervals(poly: list[int]) -> Iterator[tuple[Fraction, Fraction, bool]]:
    """Bisect the range of u / (1 + u) until each part has one root or none, and say which.

    On a part, the polynomial is held in Bernstein's basis, with the binomials left in. A part that
    touches an end or a root goes on while it has a root, so each root has a point on either side.
    """
    waiting = [(poly, Fraction(0), Fraction(1))]
    while waiting:
        own, low, high = waiting.pop()
        changes = sum(a != b for a, b in pairwise(c > 0 for c in own if c))
        if changes == 0 or (changes == 1 and low > 0 and high < 1 and own[0] and own[-1]):
            yield low, high, changes == 1
            continue
        if changes % 2:
            yield low, high, True
        middle = (low + high) / 2
        if not sum(own):
            yield middle, middle, True
        waiting += [(_upper_half(own[::-1])[::-1], low, middle), (_upper_half(own), middle, high)]


def _upper_half(poly: list[int]) -> list[int]:
    """p(1 + 2u)."""
    spend(1 + len(poly) + len(poly) ** 2 * _weight(poly) // _SUMS_PER_STEP)
    shifted = _listed(fmpz_poly(poly[::-1])(fmpz_poly([1, 2])))
    return [0] * (len(poly) - len(shifted)) + shifted
