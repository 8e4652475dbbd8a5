"""Normal forms in positive variables, and what the arguments about their signs share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.facts import Enclosure, Facts
from relsym.algebra.normal.polynomial import Polynomial, digits
from relsym.algebra.normal.powers import Powers
from relsym.algebra.normal.reader import Reader, Rule
from relsym.algebra.normal.ring import Atom, Ring
from relsym.algebra.normal.signs import ANY, COMPLEX, NEGATIVE, POSITIVE, negated

Fact = tuple[Expr, int]
"""A gap, and the set of signs that it has."""

Steps = tuple[str, ...]
"""The names of the arguments in a proof. It is never empty, so a proof is true."""

COEFFICIENTS: Steps = ("signs of coefficients",)

OPERATORS = (sp.Sum, sp.Product, sp.Integral)

_FIRST_NAME = 1000
"""Variables are numbered from here, past the indices of the normal form. Arbitrary."""


class General(NamedTuple):
    """A fact that holds for every value of an index in a range."""

    gap: Expr
    signs: int
    variable: Expr
    low: Expr
    high: Expr


@dataclass(frozen=True)
class Claim:
    """That ``larger - smaller`` has one of some signs, wherever it is defined and the facts hold.

    All symbols are real, and those in ``whole`` are integers.
    """

    larger: Expr
    smaller: Expr
    signs: int
    facts: tuple[Fact, ...] = ()
    conditions: tuple[Any, ...] = ()
    """What is given besides the facts, such as an ``Or``."""
    general: tuple[General, ...] = ()
    whole: frozenset[Expr] = frozenset()
    everywhere: bool = False
    """Whether no case may be passed over as undefined. A term that comes from a normal form can
    be undefined where the term of the formula is not, as exp(c log i) is at i = 0."""


@dataclass
class Setting:
    """What one proof shares with the proofs of its parts."""

    rules: Mapping[type, Rule]
    enclose: Enclosure
    prove: Callable[[Claim, Setting], Steps | None]
    numbers: Iterator[int] = field(default_factory=lambda: count(_FIRST_NAME))

    def variable(self, name: str, integer: bool = False) -> Expr:
        """A new positive variable. Its number, and so its place in any order, is reproducible."""
        traits = {"integer": True} if integer else {}
        return sp.Dummy(name, dummy_index=next(self.numbers), positive=True, **traits)


class _Theorems(Facts):
    """Facts that ask for a proof of the sign of each denominator and base that they meet."""

    def __init__(self, ring: Ring, enclose: Enclosure, sign: Callable[[Polynomial], int]) -> None:
        super().__init__(ring, enclose)
        self._atoms, self._prove, self._seen = ring.atoms, sign, 0
        self._proved: dict[Polynomial, int] = {}

    def signs(self, poly: Polynomial) -> int:
        proved = self._proved.get(poly, ANY)
        return proved if proved in (NEGATIVE, POSITIVE) else proved & super().signs(poly)

    def plainly(self, poly: Polynomial) -> int:
        while new := poly.atoms & ~self._seen:
            atom = self._atoms[new.bit_length() - 1]
            self._seen |= 1 << atom.index
            if atom.value is not None and len(atom.value) > 1:
                found = self._prove(atom.value)
                self._proved[atom.value], self._proved[-atom.value] = found, negated(found)
        return super().plainly(poly)


class Orthant(ABC):
    """One case of a claim. A form that is shown positive is so for all values of ``movable``."""

    def __init__(self, setting: Setting, values: Mapping[Expr, Expr], real: Iterable[Expr]) -> None:
        self.setting = setting
        self.read = read = Reader(setting.rules, values, set(real), setting.enclose)
        self.ring = read.ring
        self.facts = read.facts = _Theorems(self.ring, setting.enclose, self.sign)
        self.powers = read.powers = Powers(self.ring, self.facts)
        self.own: set[Expr] = set()
        """The positive variables."""
        self.frozen = 0
        """As bits, the variables that a fact ties down, which no argument may move."""
        self.kept: list[Fact] = []
        self.general: list[General] = []
        """The facts that no change of variable has absorbed, in these variables."""

    @abstractmethod
    def shows(self, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
        """A proof that the form is positive, or not negative, with so many nested arguments."""

    @abstractmethod
    def sign(self, poly: Polynomial) -> int:
        """The signs that a short search cannot rule out."""

    @abstractmethod
    def plainly(self, poly: Polynomial) -> int:
        """The signs that follow from those of the terms."""

    def is_real(self, poly: Polynomial) -> bool:
        return not self.plainly(poly) & COMPLEX

    def fresh(self, name: str) -> Atom:
        self.own.add(symbol := self.setting.variable(name))
        self.read(symbol)
        return self.read.variables[symbol]

    def movable(self, poly: Polynomial) -> list[Atom]:
        """The variables of a form that range freely. Those in the most atoms come first."""
        free = self.ring.free(poly) & ~self.frozen
        variables = self.read.variables.items()
        found = [atom for x, atom in variables if free >> atom.index & 1 and x in self.own]
        held = self.atoms(poly)
        return sorted(found, key=lambda x: -sum(depends(atom, x) for atom in held if atom is not x))

    def atoms(self, poly: Polynomial) -> list[Atom]:
        return [self.ring.atoms[index] for index in poly.held()]

    def collected(
        self, poly: Polynomial, chosen: Callable[[Atom], object]
    ) -> list[tuple[Polynomial, Polynomial]]:
        """The form as a sum of monomials in the chosen atoms, each with its coefficient."""
        indices = {atom.index for atom in self.atoms(poly) if chosen(atom)}
        groups = poly.grouped(lambda m: tuple(pair for pair in digits(m) if pair[0] in indices))
        monomials = [Polynomial.term(1, powers) for powers in groups]
        return [(m, part * m**-1) for m, part in zip(monomials, groups.values(), strict=True)]

    def all_shown(self, parts: Iterable[Polynomial], strict: bool, depth: int) -> Steps | None:
        """A proof that no part is negative and, if ``strict``, that one is positive."""
        items = list(parts)
        steps = every(self.shows(part, False, depth) for part in items)
        if not (steps and strict):
            return steps
        found = next(filter(None, (self.shows(part, True, depth) for part in items)), None)
        return found and steps + found


def every(proofs: Iterable[Steps | None]) -> Steps | None:
    """The steps of all the proofs. None is sought after one that fails."""
    steps = COEFFICIENTS
    for proof in proofs:
        if not proof:
            return None
        steps += proof
    return tuple(dict.fromkeys(steps))


def named(name: str, proof: Steps | None) -> Steps | None:
    return proof and (name, *proof)


def depends(atom: Atom, x: Atom) -> bool:
    return bool(atom.free >> x.index & 1)


def call_of(atom: Atom) -> Expr | None:
    """The call of a function, or the operator, that an atom is, unless it is a power or a log."""
    elementary = atom.value, atom.exponent, atom.logarithm_of
    if any(part is not None for part in elementary) or isinstance(atom.expr, sp.Indexed):
        return None
    return atom.expr if atom.expr.args else None
