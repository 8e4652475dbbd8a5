"""From a rational Laplace transform back to a function of time, by residues."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import comb, factorial
from typing import Any

import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.algebra.coefficients import flatten
from relsym.algebra.exppoly import ExpPoly, Term
from relsym.algebra.markov.ratios import Field, Ratio, irreducible_factors
from relsym.algebra.markov.root_sum import RootSum
from relsym.errors import LimitError

VARIABLE = sp.Dummy("s")
"""That of the transform. It is variable 0 of the field."""


_root = cache(sp.Dummy)


@dataclass(frozen=True)
class _Surd:
    """``plain + radical * sqrt(square)``."""

    plain: Ratio
    radical: Ratio
    square: Ratio

    def __add__(self, other: Any) -> _Surd:
        if not isinstance(other, _Surd):
            return _Surd(self.plain + other, self.radical, self.square)
        return _Surd(self.plain + other.plain, self.radical + other.radical, self.square)

    def __mul__(self, other: Any) -> _Surd:
        if not isinstance(other, _Surd):
            return _Surd(self.plain * other, self.radical * other, self.square)
        plain = self.plain * other.plain + self.radical * other.radical * self.square
        return _Surd(plain, self.plain * other.radical + self.radical * other.plain, self.square)

    def __truediv__(self, other: _Surd) -> _Surd:
        twin = _Surd(other.plain, -other.radical, other.square)
        return self * twin * (other * twin).plain ** -1


def _taylor(coefficients: list[Ratio], point: Any, orders: range) -> list[Any]:
    """Some coefficients of a polynomial about a point."""
    found = []
    for j in orders:
        value = point * 0
        for k in range(len(coefficients) - 1, j - 1, -1):
            value = value * point + coefficients[k] * comb(k, j)
        found.append(value)
    return found


def _divided(top: list[Any], bottom: list[Any]) -> list[Any]:
    """The quotient of two power series."""
    found: list[Any] = []
    for k, value in enumerate(top):
        for j, known in enumerate(found):
            value = value + known * bottom[k - j] * -1
        found.append(value / bottom[0])
    return found


class Inverse:
    """The function whose transform is a proper fraction."""

    def __init__(self, field: Field, transform: Ratio) -> None:
        self._field, self._transform = field, transform
        factors = irreducible_factors(transform.bottom)[1] if transform else []
        self._poles = [(p, n) for p, n in factors if p.degrees()[0]]
        self.degree = max((int(p.degrees()[0]) for p, _ in self._poles), default=1)
        """That of the longest polynomial whose roots are poles."""
        if self.degree > limits.FORMULA_POLES:
            raise LimitError(
                f"this formula sums over the roots of a polynomial of degree {self.degree}, which "
                f"is past the limit of {limits.FORMULA_POLES}. The numeric calls, such as up() and "
                "sf(), have no such limit."
            )

    def _residues(self, factor: Any, order: int, root: Any) -> list[Any]:
        """At a root of a factor of the denominator, what multiplies each power of the time."""
        own, orders = self._field.coefficients, range(order)
        series = _taylor(own(self._transform.top), root, orders)
        series = _divided(
            series, _taylor(own(self._transform.bottom / factor**order), root, orders)
        )
        rest = _taylor(own(factor), root, range(1, order + 1))
        for _ in orders:
            series = _divided(series, rest)
        return [series[-1 - k] * self._field(sp.Rational(1, factorial(k))) for k in orders]

    def _simple(self, factor: Any, order: int) -> list[Term]:
        low, high = self._field.coefficients(factor)
        rate, residues = low / high, self._residues(factor, order, -low / high)
        return [
            (self._field.factored(rate), k, self._field.factored(c)) for k, c in enumerate(residues)
        ]

    def exppoly(self) -> ExpPoly | None:
        """In the algebra, if every pole is a rational function."""
        if self.degree > 1:
            return None
        terms = (term for pole in self._poles for term in self._simple(*pole))
        return ExpPoly((flatten(rate), k, flatten(c)) for rate, k, c in terms)

    def expression(self, t: Expr) -> Expr:
        ways = {1: self._of_one, 2: self._of_two}
        return sp.Add(*[ways.get(p.degrees()[0], self._of_many)(p, n, t) for p, n in self._poles])

    def _polynomial(self, coefficients: list[Ratio], x: Expr) -> Expr:
        return sp.Add(*[self._field.factored(c) * x**k for k, c in enumerate(coefficients)])

    def _of_one(self, factor: Any, order: int, t: Expr) -> Expr:
        terms = self._simple(factor, order)
        return sp.Add(*[c * t**k for _, k, c in terms]) * sp.exp(-sp.Mul(terms[0][0], t))

    def _of_two(self, factor: Any, order: int, t: Expr) -> Expr:
        field, (c, b, a) = self._field, self._field.coefficients(factor)
        half = (a * 2) ** -1
        root = _Surd(-b * half, half, b * b - a * c * 4)
        residues = self._residues(factor, order, root)
        even = self._polynomial([own.plain for own in residues], t)
        odd = self._polynomial([own.radical * root.square for own in residues], t)
        centre, scale, square = map(field.factored, (root.plain, root.radical, root.square))
        if square.is_negative:
            angle = scale * (width := sp.sqrt(-square)) * t
            return (
                2 * sp.exp(sp.Mul(centre, t)) * (even * sp.cos(angle) + odd / width * sp.sin(angle))
            )
        width, total = field.square_root(root.square), field.factored(b)
        return sp.Add(
            *[
                (even + sp.Mul(sign, odd, 1 / width))
                * sp.exp(sp.Mul(-scale, total - sign * width, t))
                for sign in (1, -1)
            ]
        )

    def _of_many(self, factor: Any, order: int, t: Expr) -> Expr:
        field = self._field
        names = {getattr(x, "name", "") for own in field.variables[1:] for x in own.free_symbols}
        free = (name for n in range(1, len(names) + 2) if (name := "s" * n) not in names)
        s = _root(next(free))

        def written(p: Any) -> Expr:
            return self._polynomial(field.coefficients(p), s)

        def fraction(ratio: Ratio) -> Expr:
            sides = []
            for side in (ratio.top, ratio.bottom):
                number, factors = irreducible_factors(min(side, side % factor, key=len))
                sides.append(sp.Mul(number, *[written(p) ** n for p, n in factors]))
            return sides[0] / sides[1]

        residues = self._residues(factor, order, field(VARIABLE))
        term = sp.Add(*[fraction(c) * t**k for k, c in enumerate(residues)]) * sp.exp(s * t)
        return RootSum(written(factor), sp.Lambda(s, term), s)
