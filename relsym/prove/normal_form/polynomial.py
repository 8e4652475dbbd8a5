"""The sparse polynomials of the normal form, in numbered atoms with rational exponents of any sign.

A monomial is one integer, with a signed digit for the exponent of each atom (Kronecker
substitution). So monomials multiply by addition, and compare lexicographically, later atoms first.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from fractions import Fraction
from math import gcd, lcm
from typing import TypeVar

from relsym.symbolic.work_limits import spend

Number = int | Fraction
_Key = TypeVar("_Key", bound=Hashable)

UNIT = lcm(*range(1, 21)) * 10**17
"""The digit of the exponent 1. Small fractions and the decimals of a float are then integers."""

_WIDTH = 128
"""The bits of a digit, which leave room for exponents up to 10**12."""

_MOST_BITS = 20_000
"""The bits of a coefficient. Empirical."""

_PRODUCTS_PER_STEP, _BITS_PER_STEP, _ATOMS_PER_STEP = 4, 500, 40
"""The products of terms in a step, and the bits and atoms that double their cost. Empirical."""


class NoNormalForm(Exception):
    """The formula is beyond the normal form."""


class Undefined(Exception):
    """The formula has no value: it divides by an exact 0, or has no piece that applies."""


def digits(monomial: int) -> Iterator[tuple[int, int]]:
    """The atoms of a monomial, the latest first, each with its exponent times ``UNIT``."""
    while monomial:
        atom = monomial.bit_length() // _WIDTH
        shift = atom * _WIDTH
        value = (monomial + (1 << shift >> 1)) >> shift
        yield atom, value
        monomial -= value << shift


def digit(monomial: int, atom: int) -> int:
    """The exponent of one atom, times ``UNIT``."""
    shift, half = atom * _WIDTH, 1 << _WIDTH - 1
    return (((monomial + (1 << shift >> 1) >> shift) + half) & (2 * half - 1)) - half


def members(mask: int) -> Iterator[int]:
    """The atoms in a set that is stored as bits, the latest first."""
    while mask:
        atom = mask.bit_length() - 1
        yield atom
        mask ^= 1 << atom


class Polynomial:
    """Integer coefficients by monomial, over one denominator. It is immutable."""

    __slots__ = ("atoms", "below", "reach", "terms")

    def __init__(self, terms: dict[int, int], below: int, atoms: int, reach: int) -> None:
        if reach.bit_length() > _WIDTH - 3:
            raise NoNormalForm
        common = gcd(below, *terms.values()) if below != 1 else 1
        tidy = common == 1 and 0 not in terms.values()
        self.terms = terms if tidy else {m: c // common for m, c in terms.items() if c}
        self.below = below // common
        self.atoms = atoms
        """As bits, the atoms that occur in it, and perhaps some that have cancelled."""
        self.reach = reach
        """A bound on the digits, which keeps one from running into the next."""

    @classmethod
    def term(cls, number: Number, powers: Iterable[tuple[int, int]] = ()) -> Polynomial:
        """A number times distinct atoms, each with its digit."""
        monomial = atoms = reach = 0
        for atom, value in powers:
            if value:
                monomial += value << atom * _WIDTH
                atoms, reach = atoms | 1 << atom, max(reach, abs(value))
        return cls({monomial: number.numerator}, number.denominator, atoms, reach)

    @classmethod
    def sum(cls, parts: Iterable[Polynomial]) -> Polynomial:
        items = list(parts)
        below = lcm(*[part.below for part in items])
        if below.bit_length() > _MOST_BITS:
            raise NoNormalForm
        terms: dict[int, int] = {}
        atoms = reach = 0
        for part in items:
            spend(1 + len(part) // _PRODUCTS_PER_STEP + below.bit_length() // _BITS_PER_STEP)
            scale = below // part.below
            if not terms and scale == 1:
                terms = dict(part.terms)
            else:
                for m, c in part.terms.items():
                    terms[m] = terms.get(m, 0) + c * scale
            atoms, reach = atoms | part.atoms, max(reach, part.reach)
        return cls(terms, below, atoms, reach)

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator[tuple[int, Fraction]]:
        spend(2 * len(self))
        return ((m, Fraction(c, self.below)) for m, c in self.terms.items())

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Polynomial) and self.below == other.below
        return same and self.terms == other.terms  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.below, frozenset(self.terms.items())))

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        return Polynomial.sum((self, _lifted(other)))

    def __neg__(self) -> Polynomial:
        terms = {m: -c for m, c in self.terms.items()}
        return Polynomial(terms, self.below, self.atoms, self.reach)

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __mul__(self, factor: Polynomial | Number) -> Polynomial:
        other = _lifted(factor)
        atoms, bits = self.atoms | other.atoms, self._bits() + other._bits()
        if bits > _MOST_BITS:
            raise NoNormalForm
        weight = 1 + (bits // _BITS_PER_STEP) ** 2 // 4 + atoms.bit_length() // _ATOMS_PER_STEP
        spend(1 + len(self) * len(other) * weight // _PRODUCTS_PER_STEP)
        terms: dict[int, int] = {}
        known = terms.get
        for m, a in self.terms.items():
            for n, b in other.terms.items():
                key = m + n
                terms[key] = known(key, 0) + a * b
        return Polynomial(terms, self.below * other.below, atoms, self.reach + other.reach)

    def __pow__(self, n: int) -> Polynomial:
        """An integer power, which may be negative only for a single term."""
        if len(self) == 1:
            ((m, c),) = self.terms.items()
            if (self._bits() - 1) * abs(n) > _MOST_BITS:
                raise NoNormalForm
            number = Fraction(c, self.below) ** n if c != self.below else 1
            terms = {m * n: number.numerator}
            return Polynomial(terms, number.denominator, self.atoms, self.reach * abs(n))
        result = self if n else ONE
        for _ in range(n - 1):
            result *= self
        return result

    def _bits(self) -> int:
        return max([self.below, *map(abs, self.terms.values())]).bit_length()

    @property
    def number(self) -> Fraction | None:
        """Its value, if it contains no atom."""
        if len(self) > 1 or any(self.terms):
            return None
        return Fraction(self.terms.get(0, 0), self.below)

    @property
    def constant(self) -> Fraction:
        return Fraction(self.terms.get(0, 0), self.below)

    @property
    def lead(self) -> Fraction:
        """The coefficient of the leading monomial."""
        return Fraction(self.terms[max(self.terms)], self.below)

    def held(self) -> list[int]:
        """The atoms that really occur in it, the latest first."""
        spend(len(self))
        return sorted({atom for m in self.terms for atom, _ in digits(m)}, reverse=True)

    def grouped(self, key: Callable[[int], _Key]) -> dict[_Key, Polynomial]:
        """Its parts, by a property of the monomials."""
        spend(len(self))
        groups: dict[_Key, dict[int, int]] = defaultdict(dict)
        for m, c in self.terms.items():
            groups[key(m)][m] = c
        return {k: Polynomial(g, self.below, self.atoms, self.reach) for k, g in groups.items()}

    def collected(self, chosen: Callable[[int], object]) -> list[tuple[Polynomial, Polynomial]]:
        """The monomials in the chosen atoms, each with its coefficient."""
        groups = self.grouped(lambda m: tuple(pair for pair in digits(m) if chosen(pair[0])))
        monomials = [Polynomial.term(1, powers) for powers in groups]
        return [(m, part * m**-1) for m, part in zip(monomials, groups.values(), strict=True)]

    def by_power(self, atom: int, step: int = 1) -> dict[int, Polynomial]:
        """The coefficient of each power of the atom whose digit is a multiple of ``step``."""
        groups = self.grouped(lambda m: digit(m, atom) // step)
        return {n: part * Polynomial.term(1, [(atom, -n * step)]) for n, part in groups.items()}

    def content(self) -> Polynomial:
        """The single term that leaves coprime integer coefficients and no common atom. Positive."""
        spend(len(self) * self.atoms.bit_count() // _PRODUCTS_PER_STEP)
        lowest = [(a, min(digit(m, a) for m in self.terms)) for a in members(self.atoms)]
        return Polynomial.term(Fraction(gcd(*self.terms.values()), self.below), lowest)


def _lifted(value: Polynomial | Number) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.term(value)


ZERO, ONE = Polynomial.term(0), Polynomial.term(1)
