"""Suggest a recurrence for a sum to ``induction``, by creative telescoping (Gosper, Zeilberger).

Nothing here is trusted: the caller verifies each suggestion. Terms already come in factors, so no
factorisation or gcd is computed. ``normal_form.polynomial`` explains the digits of a monomial.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import product
from math import prod

import sympy as sp
from sympy import Expr

from relsym.prove.every_size.context import factors, power, times
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    ZERO,
    NoNormalForm,
    Polynomial,
    digit,
    digits,
)
from relsym.prove.normal_form.reader import Reader
from relsym.prove.normal_form.ring import divided
from relsym.symbolic.work_limits import spend

_MOST_ORDER, _MOST_DEGREE, _MOST_SHIFT = 2, 12, 6
"""The order of a recurrence, the degree of a certificate, and how far apart two factors may lie
that cancel along the sum. Arbitrary."""

_Factors = Counter[Polynomial]
"""Polynomials in the index, with exponents that may be negative."""


@dataclass(frozen=True)
class Recurrence:
    """The sum of ``coefficients[j] * F(n + j, i)`` is ``G(i + 1) - G(i)``. The last one is 1."""

    coefficients: list[Expr]
    certificate: Expr | None = None
    """G, unless it is 0."""


class Summand:
    """A term F, as one monomial of the normal form."""

    def __init__(self, read: Reader, body: Expr, size: Expr, indices: list[Expr]) -> None:
        self._read, self._ring, self._size, self._indices = read, read.ring, size, indices
        self._varying = read.ring.free(*map(read, indices))
        self._form = ONE
        for base, n in factors(body):
            self._form *= self._ring.integer_power(self._ring.factored(read(base)), n)
        if not self._form:
            raise NoNormalForm
        self._form = self._lowest(self._form)

    def growth(self) -> Expr | None:
        """F(n + 1)/F(n), if that is the same for all values of the indices."""
        ratio = self._lowest(self._ratio(self._size, 1))
        return None if self._ring.free(ratio) & self._varying else self._ring.expression(ratio)

    def recurrence(self) -> Recurrence | None:
        """The lowest recurrence of a sum over one index. Other terms raise ``NoNormalForm``."""
        return next(filter(None, map(self._of_order, range(_MOST_ORDER + 1))), None)

    def _ratio(self, x: Expr, step: int) -> Polynomial:
        ring, moved = self._ring, self._read.binding({x: self._read(x) + step})
        ((monomial, _),) = self._form
        result = ONE
        for place, value in digits(monomial):
            if ring.atoms[place].free & self._read(x).atoms:
                factor = ring.atoms[place].power(value)
                result *= ring.factored(moved(ring.expression(factor))) * factor**-1
        return result

    def _lowest(self, poly: Polynomial) -> Polynomial:
        """As one term, with each sum divided by the known sums that divide it."""
        ring = self._ring
        if not (poly := ring.factored(poly)):
            return poly
        ((monomial, number),) = poly
        result = Polynomial.term(number)
        for place, value in digits(monomial):
            inside = ring.atoms[place].value
            if inside is None or value % UNIT:
                result *= ring.atoms[place].power(value)
            else:
                result *= self._in_factors(inside) ** (value // UNIT)
        return result

    def _in_factors(self, poly: Polynomial) -> Polynomial:
        ring = self._ring
        held = set(poly.held())
        for atom in list(ring.atoms) if len(poly) > 1 else ():
            known = atom.value
            spend(1)
            if known is None or len(known) < 2 or known == poly:
                continue
            smaller = max(known.terms) <= max(poly.terms) and held.issuperset(known.held())
            if smaller and known.content() == ONE:
                quotient, rest = divided(poly, known)
                if not rest:
                    return atom.poly * self._lowest(quotient)
        return ring.factored(poly)

    def _split(self, monomial: Polynomial) -> tuple[Polynomial, _Factors]:
        """The part that is free of the index, and the polynomials in it."""
        ((powers, number),) = self._lowest(monomial)
        constant, parts = Polynomial.term(number), _Factors()
        for place, value in digits(powers):
            atom = self._ring.atoms[place]
            if not atom.free & self._varying:
                constant *= atom.power(value)
            elif value % UNIT:
                raise NoNormalForm
            else:
                poly = atom.poly if atom.value is None else atom.value
                self._coefficients(poly)
                parts[poly] += value // UNIT
        return constant, parts

    def _coefficients(self, poly: Polynomial) -> list[Polynomial]:
        """The coefficients of a polynomial, by rising degree in the index."""
        parts = poly.by_power(self._varying.bit_length() - 1)
        degree = max(parts, default=0) // UNIT
        if any(n < 0 or n % UNIT for n in parts) or degree > 2 * _MOST_DEGREE:
            raise NoNormalForm
        if self._ring.free(*parts.values()) & self._varying:
            raise NoNormalForm
        return [parts.get(n * UNIT, ZERO) for n in range(degree + 1)]

    def _shifted(self, poly: Polynomial, step: int) -> Polynomial:
        result, index = ZERO, self._read(self._indices[0])
        for coefficient in reversed(self._coefficients(poly)):
            result = result * (index + step) + coefficient
        return result

    def _single(self, parts: _Factors) -> Polynomial:
        return prod((self._ring.factored(poly) ** n for poly, n in parts.items()), start=ONE)

    def _of_order(self, order: int) -> Recurrence | None:
        ratios = [self._split(self._ratio(self._size, j)) for j in range(1, order + 1)]
        below = _Factors()
        for _, parts in ratios:
            below |= -parts
        following = _Factors({self._shifted(poly, 1): n for poly, n in below.items()})
        step = (
            self._ratio(self._indices[0], 1) * self._single(below) * self._single(following) ** -1
        )
        a, b, c = self._gosper_form(*self._split(step))
        sides = []
        for constant, parts in [(ONE, _Factors()), *ratios]:
            parts = parts.copy()
            parts.update(below)
            sides.append(constant * _expanded(parts) * _expanded(c))
        lower = _Factors({self._shifted(poly, -1): n for poly, n in b.items()})
        if (solution := self._solved(a, _expanded(lower), sides)) is None:
            return None
        weights, x = solution
        front = self._single(lower) * (self._single(c) * self._single(below)) ** -1
        certificate = self._lowest(self._ring.factored(x) * front * self._form)
        coefficients = list(map(self._ring.expression, weights))
        return Recurrence(coefficients, self._written(certificate) if certificate else None)

    def _written(self, term: Polynomial) -> Expr:
        """With 1/gamma(z + 1) for 1/(z gamma(z)), which the normal form prefers but has a pole."""
        ring, reciprocals = self._ring, []
        for place, value in digits(max(term.terms)):
            atom = ring.atoms[place]
            if value < 0 and not value % UNIT and isinstance(atom.expr, sp.gamma):
                term *= atom.power(-value)
                for _ in range(-value // UNIT):
                    z = self._read(atom.expr.args[0])
                    while self._divides(factor := ring.factored(z), term):
                        term, z = term * factor, z + 1
                    reciprocals.append(power(sp.gamma(ring.expression(z)), -1))
        return times(ring.expression(term), *reciprocals)

    @staticmethod
    def _divides(factor: Polynomial, term: Polynomial) -> bool:
        """Whether the one atom of the factor stands below in the term."""
        atoms = list(digits(max(factor.terms, default=0)))
        return len(atoms) == 1 and atoms[0][1] > 0 > digit(max(term.terms), atoms[0][0])

    def _gosper_form(
        self, constant: Polynomial, ratio: _Factors
    ) -> tuple[Polynomial, _Factors, _Factors]:
        """The ratio as a(i)/b(i) * c(i + 1)/c(i), where no factor of a is one of b further on."""
        top, below, c = +ratio, -ratio, _Factors()
        for shift, u, v in product(range(_MOST_SHIFT + 1), list(top), list(below)):
            first, second = self._coefficients(u), self._coefficients(v)
            count = min(top[u], below[v])
            if not count or len(first) != len(second):
                continue
            if self._ring.vanishes(u * second[-1] - self._shifted(v, shift) * first[-1]):
                top[u], below[v] = top[u] - count, below[v] - count
                constant *= (first[-1] * self._ring.integer_power(second[-1], -1)) ** count
                for k in range(shift):
                    c[self._shifted(v, k)] += count
        return constant * _expanded(top), +below, c

    def _solved(
        self, a: Polynomial, b: Polynomial, sides: list[Polynomial]
    ) -> tuple[list[Polynomial], Polynomial] | None:
        """Weights w and a polynomial x for which a(i) x(i + 1) - b(i) x(i) is the sum of w*side."""
        index = self._read(self._indices[0])
        degree = self._degree(a, b, sides)
        images = [a * (index + 1) ** d - b * index**d for d in range(degree + 1)]
        columns = [self._coefficients(poly) for poly in (*images, *[-side for side in sides])]
        height = max(map(len, columns))
        pivots: dict[int, list[Polynomial]] = {}
        for n, column in enumerate(columns):
            # After its coefficients, a row records of which columns it is the combination.
            row = [*column, *[ZERO] * (height - len(column) + len(columns))]
            row[height + n] = ONE
            if self._reduced(row, pivots, height) and n > degree:
                x = [row[height + d] * index**d for d in range(degree + 1)]
                return row[height + degree + 1 : height + n + 1], Polynomial.sum(x)
        return None

    def _degree(self, a: Polynomial, b: Polynomial, sides: list[Polynomial]) -> int:
        first, second = self._coefficients(a), self._coefficients(b)
        degree = max(len(self._coefficients(side)) for side in sides) - max(len(first), len(second))
        if len(first) == len(second) and self._ring.vanishes(first[-1] - second[-1]):
            degree += 1
            if len(first) > 1:
                gap = (second[-2] - first[-2]) * self._ring.integer_power(first[-1], -1)
                special = self._lowest(gap).number
                if special is not None and special.denominator == 1 and special <= _MOST_DEGREE:
                    degree = max(degree, int(special))
        if degree > _MOST_DEGREE:
            raise NoNormalForm
        return max(degree, 0)

    def _reduced(
        self, row: list[Polynomial], pivots: dict[int, list[Polynomial]], height: int
    ) -> bool:
        """Clear the row by the pivots, from the top. If something is left, it becomes one."""
        for d in reversed(range(height)):
            if lead := self._lowest(row[d]):
                if d not in pivots:
                    pivots[d] = [self._lowest(self._lowest(x) * lead**-1) for x in row]
                    return False
                row[:] = [
                    self._lowest(x - lead * y) if y else x
                    for x, y in zip(row, pivots[d], strict=True)
                ]
        return True


def _expanded(parts: _Factors) -> Polynomial:
    return prod(parts.elements(), start=ONE)
