"""What the arguments here share: ``Claim``, and ``Orthant``, a case of it in positive variables.

``NumericalScreen`` evaluates forms in floats at random points. It only steers the search away from
what is false, and proves nothing.
"""

from __future__ import annotations

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.prove.normal_form.facts import ConstantBounds, Fact, Facts
from relsym.prove.normal_form.polynomial import UNIT, Polynomial, digits
from relsym.prove.normal_form.reader import Powers, Reader, Rule
from relsym.prove.normal_form.ring import Atom, Ring
from relsym.prove.normal_form.signs import ANY, COMPLEX, NEGATIVE, POSITIVE, negated
from relsym.symbolic.work_limits import spend

Steps = tuple[str, ...]
"""The names of the arguments in a proof. It is never empty, so a proof is true."""

COEFFICIENTS: Steps = ("signs of coefficients",)

_FIRST_NAME = 1000
"""Variables are numbered from here, past the indices of the normal form. Arbitrary."""


class IndexedFact(NamedTuple):
    """A fact that holds for every value of an index in a range."""

    gap: Expr
    signs: int
    variable: Expr
    low: Expr
    high: Expr


@dataclass(frozen=True)
class Claim:
    """That ``larger - smaller`` has one of some signs, wherever it is defined and the facts hold.

    All symbols are real, and those in ``integers`` are integers.
    """

    larger: Expr
    smaller: Expr
    signs: int
    facts: tuple[Fact, ...] = ()
    conditions: tuple[Any, ...] = ()
    """What is given besides the facts, such as an ``Or``."""
    general: tuple[IndexedFact, ...] = ()
    integers: frozenset[Expr] = frozenset()
    everywhere: bool = False
    """Whether no case may be passed over as undefined. A term that comes from a normal form can
    be undefined where the term of the formula is not, as exp(c log i) is at i = 0."""


@dataclass
class Setting:
    """What one proof shares with the proofs of its parts."""

    rules: Mapping[type, Rule]
    enclose: ConstantBounds
    prove: Callable[[Claim, Setting], Steps | None]
    numbers: Iterator[int] = field(default_factory=lambda: count(_FIRST_NAME))

    def variable(self, name: str, integer: bool = False) -> Expr:
        """A new positive variable. Its number, and so its place in any order, is reproducible."""
        traits = {"integer": True} if integer else {}
        return sp.Dummy(name, dummy_index=next(self.numbers), positive=True, **traits)


class _ProvedFacts(Facts):
    """Facts that ask for a proof of the sign of each denominator and base that they meet."""

    def __init__(
        self, ring: Ring, enclose: ConstantBounds, sign: Callable[[Polynomial], int]
    ) -> None:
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
                signs = self._prove(atom.value)
                self._proved[atom.value], self._proved[-atom.value] = signs, negated(signs)
        return super().plainly(poly)


class Orthant(ABC):
    """One case of a claim. A form that is shown positive is so for all values of ``movable``."""

    def __init__(self, setting: Setting, values: Mapping[Expr, Expr], real: Iterable[Expr]) -> None:
        self.setting = setting
        self.read = read = Reader(setting.rules, values, set(real), setting.enclose)
        self.ring = read.ring
        self.facts = read.facts = _ProvedFacts(self.ring, setting.enclose, self.sign)
        self.powers = read.powers = Powers(self.ring, self.facts)
        self.positives: set[Expr] = set()
        """The positive variables."""
        self.frozen = 0
        """As bits, the variables that a fact ties down, which no argument may move."""
        self.kept: list[Fact] = []
        self.general: list[IndexedFact] = []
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
        self.positives.add(symbol := self.setting.variable(name))
        self.read(symbol)
        return self.read.variables[symbol]

    def movable(self, poly: Polynomial) -> list[Atom]:
        """The variables of a form that range freely. Those in the most atoms come first."""
        free = self.ring.free(poly) & ~self.frozen
        variables = self.read.variables.items()
        atoms = [atom for x, atom in variables if free >> atom.index & 1 and x in self.positives]
        held = self.atoms(poly)
        return sorted(atoms, key=lambda x: -sum(depends(atom, x) for atom in held if atom is not x))

    def atoms(self, poly: Polynomial) -> list[Atom]:
        return [self.ring.atoms[index] for index in poly.held()]

    def collected(
        self, poly: Polynomial, chosen: Callable[[Atom], object]
    ) -> list[tuple[Polynomial, Polynomial]]:
        """The form as a sum of monomials in the chosen atoms, each with its coefficient."""
        indices = {atom.index for atom in self.atoms(poly) if chosen(atom)}
        return poly.collected(indices.__contains__)

    def all_shown(self, parts: Iterable[Polynomial], strict: bool, depth: int) -> Steps | None:
        """A proof that no part is negative and, if ``strict``, that one is positive."""
        items = list(parts)
        steps = every(self.shows(part, False, depth) for part in items)
        if not (steps and strict):
            return steps
        positive = next(filter(None, (self.shows(part, True, depth) for part in items)), None)
        return positive and steps + positive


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


_SPREADS = np.repeat([0.5, 1.5, 3.0, 6.0], 8)
"""For each point, the most by which the log of a variable differs from 0. Arbitrary."""

_NOISE, _LEAST = 1e-7, 1e-200
"""The relative size under which a sum is lost, and the least size that counts. Empirical."""

_FUNCTIONS = {sp.erfc: math.erfc, sp.gamma: math.gamma, sp.atan: math.atan}
_MOST_ARGUMENT = 25
"""Past this, one of those functions leaves the range of floats."""


class NumericalScreen:
    """Forms in floats at a few random points, which rule out a sign cheaply."""

    def __init__(self, space: Orthant) -> None:
        self._space = space
        self._values: dict[int, Any] = {}

    def __call__(self, poly: Polynomial) -> Any:
        """The values at the points, which are nan where they are not known."""
        spend(2 + 2 * len(poly))
        total, size = np.zeros(len(_SPREADS)), np.zeros(len(_SPREADS))
        with np.errstate(all="ignore"):
            for m, c in poly.terms.items():
                term = np.full(len(_SPREADS), math.log(abs(c)) - math.log(poly.below))
                sign = 1 if c > 0 else -1
                for index, value in digits(m):
                    logs, signs = self._atom(self._space.ring.atoms[index])
                    term += logs * (value / UNIT)
                    sign = sign * signs ** (value / UNIT)
                term = np.exp(term)
                total += sign * term
                size += term
            return np.where((abs(total) > _NOISE * size) & (size > _LEAST), total, np.nan)

    def is_negative_somewhere(self, poly: Polynomial) -> bool:
        return bool((self(poly) < 0).any())

    def _atom(self, atom: Atom) -> tuple[Any, Any]:
        """The logs of its sizes, and its signs."""
        if atom.free & self._space.frozen:
            return np.nan, 1.0
        if atom.index not in self._values:
            if atom.exponent is not None:
                self._values[atom.index] = self(atom.exponent), 1.0
            else:
                values = self._plain(atom)
                self._values[atom.index] = np.log(abs(values)), np.sign(values)
        pair: tuple[Any, Any] = self._values[atom.index]
        return pair

    def _plain(self, atom: Atom) -> Any:
        if atom.value is not None:
            return self(atom.value)
        if atom.logarithm_of is not None:
            logs, signs = self._atom(self._space.ring.atoms[atom.logarithm_of])
            return np.where((signs > 0) & (abs(logs) > _NOISE), logs, np.nan)
        if (call := call_of(atom)) is not None and call.func in _FUNCTIONS:
            inner, function = self(self._space.read(call.args[0])), _FUNCTIONS[call.func]
            return np.array([function(x) if _LEAST < x < _MOST_ARGUMENT else np.nan for x in inner])
        if atom.expr in self._space.positives:
            rng = random.Random(atom.index)
            logs = _SPREADS * [rng.uniform(-1, 1) for _ in _SPREADS]
            return np.floor(np.exp(abs(logs))) if atom.integer else np.exp(logs)
        return np.pi if atom.expr is sp.pi else np.nan
