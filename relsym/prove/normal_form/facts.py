"""The signs that a form can have under the relations that are assumed, as ``Reader`` needs them.

They follow from the signs of the atoms, from numerical bounds on constants, and from
Fourier-Motzkin elimination, with the inequalities among integers tightened by rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from math import gcd

from sympy import Expr

from relsym.prove.normal_form import signs
from relsym.prove.normal_form.polynomial import UNIT, Polynomial, digits
from relsym.prove.normal_form.ring import Ring
from relsym.prove.normal_form.signs import (
    ANY,
    COMPLEX,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    POSITIVE,
    Row,
    negated,
    rows,
    within,
)
from relsym.symbolic.work_limits import spend

Fact = tuple[Expr, int]
"""A gap (the difference of two sides), and the set of signs that it has."""

ConstantBounds = Callable[[Expr], tuple[Fraction, Fraction] | None]
"""Gives bounds on a real constant, if it can."""


class Facts:
    """The signs that a polynomial can have. The answer may include too many, and never too few."""

    def __init__(self, ring: Ring, enclose: ConstantBounds | None = None) -> None:
        self._ring, self._enclose = ring, enclose
        self._known: dict[Polynomial, int] = {}
        self._rows: list[Row] = []
        self._answers: dict[Polynomial, int] = {}
        self._own_rows: dict[tuple[int, int], list[Row]] = {}

    def assume(self, poly: Polynomial, signs: int) -> bool:
        """Add a fact, unless it is seen to contradict the others."""
        signs &= self.signs(poly)
        if not signs:
            return False
        if poly.number is not None:
            return True
        self._answers.clear()
        for form in self._forms(poly):
            self._known[form], self._known[-form] = signs, negated(signs)
            self._rows += map(self._tightened, rows(form, signs))
        if rows(poly, signs):
            for atom in (self._ring.atoms[index] for index in poly.held()):
                if atom.value is None and atom.exponent is None:
                    atom.signs = self.signs(atom.poly)
        return True

    def signs(self, poly: Polynomial) -> int:
        if (number := poly.number) is not None:
            return signs.sign_of(number)
        if poly not in self._answers:
            # The facts may contain an atom that stands for this very polynomial.
            self._answers[poly] = ANY
            self._answers[poly] = self._signs(poly)
        return self._answers[poly]

    def surely(self, poly: Polynomial, allowed: int) -> bool:
        return within(self.signs(poly), allowed)

    def interval(self, monomial: int) -> list[Fraction]:
        """The bounds that the facts put on a monomial."""
        implied = signs.eliminated(self._system([]), monomial) or []
        return [Fraction(-poly.terms.get(0, 0), poly.terms[monomial]) for poly, _ in implied]

    def _signs(self, poly: Polynomial) -> int:
        possible = self.plainly(poly)
        if possible in (NEGATIVE, POSITIVE):
            return possible
        forms = self._forms(poly)
        for form in forms:
            possible &= self.plainly(form) & self._known.get(form, ANY)
        if possible.bit_count() > 1 and not self._ring.free(poly):
            possible &= self._of_constant(poly)
        for form in forms:
            for sign in (NEGATIVE, POSITIVE, NIL):
                if possible & sign and possible != sign and self._impossible(form, sign):
                    possible &= ~sign
        return possible

    def _forms(self, poly: Polynomial) -> list[Polynomial]:
        """Polynomials of the same sign: itself, and what is left without positive factors."""
        top, factor = self._ring.cleared(poly)
        if not top:
            return [top]
        content = top.content()
        ((monomial, _),) = content * factor
        doubtful = [pair for pair in digits(monomial) if self._of_power(*pair) != POSITIVE]
        forms = [poly, top * content**-1 * Polynomial.term(1, doubtful)]
        if len(forms[1]) == 2 and not forms[1].lead + min(forms[1])[1]:
            # exp(x) - exp(y) has the sign of x - y.
            ratio = max(forms[1].terms) - min(forms[1].terms)
            pairs = [(self._ring.atoms[a], value) for a, value in digits(ratio)]
            if not doubtful and all(a.exponent and a.signs == POSITIVE for a, _ in pairs):
                logs = [a.exponent * Fraction(value, UNIT) for a, value in pairs if a.exponent]
                if not self.plainly(gap := Polynomial.sum(logs)) & COMPLEX:
                    forms.append(gap * forms[1].lead)
        return list(dict.fromkeys(forms))

    def plainly(self, poly: Polynomial) -> int:
        """The signs that follow from those of the terms."""
        total = NIL
        spend(len(poly))
        for m, c in poly.terms.items():
            total = signs.of_sum(total, signs.of_product(signs.sign_of(c), self._of_monomial(m)))
        return total

    def _of_monomial(self, monomial: int) -> int:
        possible = POSITIVE
        for pair in digits(monomial):
            possible = signs.of_product(possible, self._of_power(*pair))
        return possible

    def _of_power(self, index: int, value: int) -> int:
        """The signs of a power of an atom. A formal atom may be 0 under a negative exponent too."""
        atom = self._ring.atoms[index]
        signs = atom.signs if atom.value is None else self.signs(atom.value)
        if atom.exponent is not None and (atom.value is not None or signs & NEGATIVE):
            return ANY & ~NIL if atom.regular else ANY
        if within(signs, NONNEGATIVE) or value == UNIT:
            return signs
        if signs & COMPLEX or value % UNIT:
            return ANY & ~NIL | signs & NIL
        return signs if value // UNIT % 2 else POSITIVE | signs & NIL

    def _bounds(self, poly: Polynomial) -> tuple[Fraction, Fraction] | None:
        return self._enclose(self._ring.expression(poly)) if self._enclose else None

    def size(self, constant: Polynomial) -> Fraction | None:
        """A bound on the absolute value of a real constant."""
        if constant.number is not None:
            return abs(constant.number)
        return max(map(abs, bounds)) if (bounds := self._bounds(constant)) else None

    def _of_constant(self, poly: Polynomial) -> int:
        if (bounds := self._bounds(poly)) is None:
            return ANY
        return POSITIVE if bounds[0] > 0 else NEGATIVE if bounds[1] < 0 else signs.REAL

    def _impossible(self, poly: Polynomial, sign: int) -> bool:
        if not self._rows and not any(self._ring.atoms[a].integer for a in poly.held()):
            return False
        supposed = [self._tightened(row) for row in rows(poly, sign)]
        return signs.eliminated(self._system(supposed)) is None

    def _system(self, supposed: list[Row]) -> list[Row]:
        """The facts, with what each monomial says of itself. They bind the real parts."""
        system = self._rows + supposed
        for m in dict.fromkeys(m for poly, _ in system for m in poly.terms if m):
            key = m, self._of_monomial(m)
            if key not in self._own_rows:
                self._own_rows[key] = self._rows_of_monomial(*key)
            system += self._own_rows[key]
        return system

    def _rows_of_monomial(self, monomial: int, signs: int) -> list[Row]:
        alone = Polynomial.term(1, digits(monomial))
        implied = list(map(self._tightened, rows(alone, signs)))
        if not self._ring.free(alone) and (bounds := self._bounds(alone)):
            implied += [(alone - bounds[0], False), (-alone + bounds[1], False)]
        return implied

    def _tightened(self, row: Row) -> Row:
        """A row rounded among integers, where 2n > 1 is n >= 1."""
        poly, strict = row
        if not (step := gcd(*[c for m, c in poly.terms.items() if m])):
            return row
        if step == poly.below == 1 and not strict:
            return row
        poly *= Fraction(poly.below, step)
        least = -poly.constant
        if not self._ring.is_integer(poly + least):
            return poly, strict
        return poly + least - (least // 1 + 1 if strict else -(-least // 1)), False
