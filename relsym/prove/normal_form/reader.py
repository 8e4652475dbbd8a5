"""``Reader`` turns SymPy expressions into the normal form, under the facts of one case.

Each function has a rule, such as those in ``functions``. Where the facts do not say which piece
applies, the reader raises ``Split``, and the caller takes both cases.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping
from copy import copy
from fractions import Fraction
from math import prod
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import Application
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from relsym.prove.normal_form.facts import ConstantBounds, Facts
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    ZERO,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
)
from relsym.prove.normal_form.ring import Atom, Ring
from relsym.prove.normal_form.signs import (
    ANY,
    COMPLEX,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    NONPOSITIVE,
    POSITIVE,
    REAL,
    RELATIONS,
    within,
)
from relsym.symbolic.work_limits import spend

_TRIAL_DIVISORS = range(2, 200)
"""What is left of an integer after these counts as a prime. Arbitrary."""


class Powers:
    """Exponentials, logarithms and powers in the normal form, on their principal branches.

    A power is ``exp(exponent * log(base))``. Only factors that are not negative leave a logarithm.
    One that may be 0 counts as positive: where the power exists at 0 it is continuous there.
    """

    def __init__(self, ring: Ring, facts: Facts) -> None:
        self._ring, self._facts = ring, facts
        self._minus = ring.standing_for(-ONE)
        self.i = self._minus.power(UNIT // 2)
        self.pi = ring.atom(sp.pi, lambda: Atom(lambda: sp.pi, POSITIVE)).poly
        self._turn = self.i * self.pi

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if (n := exponent.number) is not None and n.denominator == 1:
            return self._ring.integer_power(base, n.numerator)
        if self._ring.vanishes(base):
            signs = self._facts.signs(exponent)
            if signs == POSITIVE:
                return ZERO
            raise Undefined if signs == NEGATIVE else NoNormalForm
        return self.exp(exponent * self.log(base))

    def exp(self, poly: Polynomial) -> Polynomial:
        result = ONE
        for m, c in self._ring.reduced(poly):
            result *= self._exp_of_term(Polynomial.term(1, digits(m)), c)
        return result

    def _exp_of_term(self, monomial: Polynomial, c: Fraction) -> Polynomial:
        ring = self._ring
        if (2 * UNIT * c).denominator != 1 or (2 * UNIT * c).numerator % 4:
            monomial, c = monomial * Fraction(1, c.denominator), Fraction(c.numerator)
        value = int(c * UNIT)
        atoms = [ring.atoms[index] for index in monomial.held()]
        if monomial == self._turn:
            return self._minus.power(value)
        if atoms and monomial == atoms[0].poly and atoms[0].logarithm_of is not None:
            return ring.atoms[atoms[0].logarithm_of].power(value)
        if ring.is_integer(monomial * self._turn**-1):
            # exp(2 pi i n) is 1, though its roots are not.
            root = Atom(lambda: sp.S.One, value=ONE, exponent=monomial * 2)
            root.free = ring.free(monomial)
            return ring.atom((sp.exp, monomial), lambda: root).power(value // 2)

        def make() -> Atom:
            regular = all(atom.regular or atom.logarithm_of is None for atom in atoms)
            signs = ANY if self._facts.plainly(monomial) & COMPLEX else NONNEGATIVE
            return Atom(
                lambda: sp.exp(ring.expression(monomial)),
                signs & ~NIL if regular else signs,
                free=ring.free(monomial),
                regular=regular,
                exponent=monomial,
            )

        return ring.atom((sp.exp, monomial), make).power(value)

    def log(self, poly: Polynomial) -> Polynomial:
        ring, facts = self._ring, self._facts
        if not (single := ring.factored(poly)):
            raise Undefined
        ((monomial, c),) = single
        parts = [self._log_of_integer(abs(c.numerator)), -self._log_of_integer(c.denominator)]
        rest = ONE if c > 0 else -ONE
        for index, value in digits(monomial):
            atom, n = ring.atoms[index], Fraction(value, UNIT)
            if atom.exponent is not None:
                if not facts.plainly(atom.exponent) & COMPLEX:
                    parts.append(atom.exponent * n)
                    continue
            elif facts.surely(atom.poly, NONNEGATIVE):
                parts.append(self._log_of_atom(atom) * n)
                continue
            elif n.denominator == 1 and facts.surely(atom.poly, NONPOSITIVE):
                opposite = -(atom.poly if atom.value is None else atom.value)
                if opposite != ONE:
                    parts.append(self._log_of_atom(ring.standing_for(opposite)) * n)
                rest *= -1 if n % 2 else 1
                continue
            rest *= atom.power(value)
        return Polynomial.sum([*parts, self._log_of_rest(ring.reduced(rest))])

    def _log_of_rest(self, rest: Polynomial) -> Polynomial:
        if rest in (ONE, -ONE):
            return ZERO if rest == ONE else self._turn
        for atom in (self._ring.atoms[index] for index in rest.held()):
            if rest == atom.poly and atom.exponent is None:
                return self._log_of_atom(atom)
        return self._log_of_atom(self._ring.standing_for(rest))

    def _log_of_integer(self, n: int) -> Polynomial:
        primes: Counter[int] = Counter()
        for divisor in _TRIAL_DIVISORS:
            if n == 1:
                break
            while n % divisor == 0:
                spend(1)
                n //= divisor
                primes[divisor] += 1
        if n > 1:
            primes[n] += 1
        atoms = [(self._ring.standing_for(Polynomial.term(p)), k) for p, k in primes.items()]
        return Polynomial.sum(self._log_of_atom(atom) * k for atom, k in atoms)

    def _log_of_atom(self, atom: Atom) -> Polynomial:
        def make() -> Atom:
            inside = atom.poly if atom.value is None else atom.value
            inner = self._facts.signs(inside)
            signs = self._facts.signs(inside - 1) & REAL if within(inner, NONNEGATIVE) else ANY
            return Atom(
                lambda: sp.log(atom.expr),
                signs,
                free=atom.free,
                regular=not inner & NIL,
                logarithm_of=atom.index,
            )

        return self._ring.atom((sp.log, atom.index), make).poly


Rule = Callable[["Reader", Any], Polynomial | None]
"""The form of a call of some function, or ``None`` to leave it as an atom."""

PLAIN_NODES = (
    *(sp.Atom, sp.Add, sp.Mul, sp.Pow, sp.Tuple, sp.Indexed, sp.IndexedBase, sp.UnevaluatedExpr),
    *(Application, Boolean),
)
"""Besides sums, products and integrals, the nodes that the reader looks into. It keeps any other as
it is written, so no variable in one can be changed."""

_NODE_COST = 2
"""The steps that reading one node costs. Empirical."""


class Split(Exception):
    """The answer depends on which of these sets of signs the gap has."""

    def __init__(self, gap: Expr, *ways: int) -> None:
        self.gap, self.ways = gap, ways


class Varies(NoNormalForm):
    """A condition changes over the range of a sum or an integral, so no split can settle it."""


def declared_signs(symbol: Expr) -> int:
    """The signs that a symbol's own assumptions allow."""
    facts = {NEGATIVE: symbol.is_negative, NIL: symbol.is_zero, POSITIVE: symbol.is_positive}
    signs = sum(sign for sign, holds in facts.items() if holds is not False)
    return signs if symbol.is_extended_real else signs | COMPLEX


class Reader:
    """Gives the forms of expressions in which some symbols have ``values``.

    The symbols in ``real`` count as real, whatever their own assumptions.
    """

    def __init__(
        self,
        rules: Mapping[type, Rule],
        values: Mapping[Expr, Expr],
        real: Collection[Expr] = (),
        enclose: ConstantBounds | None = None,
    ) -> None:
        self.ring = Ring()
        self.facts = Facts(self.ring, enclose)
        self.powers = Powers(self.ring, self.facts)
        self.variables: dict[Expr, Atom] = {}
        """The symbols, indexed or not, that have been met and have no value."""
        self.indices: list[Atom] = []
        """The variables that the sums and integrals around this place run over."""
        self.improper: list[Expr] = []
        """The parts met that may have no finite value, as an integral may diverge."""
        self._rules, self.values, self._real = rules, values, real
        self._calls: dict[Hashable, list[tuple[Any, ...]]] = {}
        self._scope: dict[Expr, Polynomial] = {}
        self._forms: dict[Expr, Polynomial] = {}
        self._waiting: set[Expr] = set()
        self.outermost = self

    def binding(self, names: Mapping[Expr, Polynomial], index: Atom | None = None) -> Reader:
        """A reader for the inside of a sum or a template, where these names have other meanings."""
        inner = copy(self)
        inner._scope, inner._forms = self._scope | dict(names), {}
        inner.indices = self.indices if index is None else [*self.indices, index]
        return inner

    def with_rules(self, rules: Mapping[type, Rule]) -> Reader:
        """A reader with the same atoms and facts, for which these rules come first."""
        other = copy(self)
        other._rules, other._forms, other.outermost = {**self._rules, **rules}, {}, other
        return other

    def __call__(self, expr: Expr) -> Polynomial:
        form = self._forms.get(expr)
        if form is None:
            spend(_NODE_COST)
            form = self._forms[expr] = self._read(expr)
        return form

    def _read(self, expr: Expr) -> Polynomial:
        if expr.is_Rational:
            return Polynomial({0: expr.p}, expr.q, 0, 0)
        if expr.is_Add:
            return Polynomial.sum(map(self, expr.args))
        if expr.is_Mul:
            first, *factors = sorted(map(self, expr.args), key=len)
            return prod(factors, start=first)
        if expr.is_Pow:
            return self.powers.power(self(expr.base), self(expr.exp))
        if isinstance(expr, sp.Symbol | sp.Indexed):
            return self._scope[expr] if expr in self._scope else self._variable(expr)
        if expr is sp.nan or expr is sp.zoo:
            raise Undefined
        if expr.is_Number or not isinstance(expr, Expr) or expr.is_commutative is False:
            raise NoNormalForm
        rule = next((self._rules[kind] for kind in type(expr).__mro__ if kind in self._rules), None)
        try:
            if rule and (form := rule(self, expr)) is not None:
                return form
        except Varies:
            pass
        if isinstance(expr, Application):
            try:
                return self.call(expr.func, *map(self._part, expr.args))
            except (Undefined, Split):
                if isinstance(expr, sp.Piecewise):  # the piece in question may never apply
                    raise NoNormalForm from None
                raise
        return self._as_written(expr)

    def _variable(self, symbol: Expr) -> Polynomial:
        free, key = 0, symbol
        if isinstance(symbol, sp.Indexed) and not all(i.is_Integer for i in symbol.indices):
            places = [self.ring.reduced(self(index)) for index in symbol.indices]
            free = self.ring.free(*places)
            key = symbol.base[tuple(map(self.ring.expression, places))]
        if (form := self._value(key)) is not None:
            return form
        if symbol.is_finite is False or (symbol.is_extended_real and not symbol.is_real):
            raise NoNormalForm
        label = key.base if isinstance(key, sp.Indexed) else key
        signs = declared_signs(key) & (REAL if label in self._real else ANY)
        atom = self.ring.atom(
            (key, free), lambda: Atom(lambda: key, signs, bool(key.is_integer), free), True
        )
        self.variables[key] = atom
        return atom.poly

    def _value(self, key: Expr) -> Polynomial | None:
        if (value := self.values.get(key)) is None:
            return None
        if key in self._waiting:
            raise NoNormalForm
        self._waiting.add(key)
        try:
            return self.outermost(value)
        except Undefined:
            raise NoNormalForm from None
        finally:
            self._waiting.remove(key)

    def valued(self, atom: Atom) -> Polynomial:
        """An atom that is not a symbol, or the value that an equation has given it."""
        if all(isinstance(key, sp.Symbol | sp.Indexed) for key in self.values):
            return atom.poly
        form = self._value(atom.expr)
        return atom.poly if form is None else form

    def _part(self, node: Any) -> Any:
        """The argument of a function: a form, or a tuple of a class and its own arguments."""
        if isinstance(node, Expr):
            return node if node in (sp.oo, -sp.oo) else self(node)
        return (node.func, *map(self._part, node.args)) if node.args else node

    def _written(self, part: Any) -> Any:
        if isinstance(part, tuple):
            return part[0](*map(self._written, part[1:]))
        return self.ring.expression(part) if isinstance(part, Polynomial) else part

    def call(self, func: Any, *args: Any, **traits: Any) -> Polynomial:
        """A function of forms as an atom, which is the same for arguments that are equal."""
        earlier = self._calls.setdefault((func, len(args)), [])
        spend(len(earlier))
        same = next((old for old in earlier if all(map(self._same, old, args))), args)
        if same is args:
            earlier.append(args)

        def write() -> Expr:
            try:
                parts = list(map(self._written, same))
            except TypeError:  # a comparison of numbers that are not real
                raise NoNormalForm from None
            # Not every function takes evaluate=False, and these two need their constructor.
            if func in (sp.Max, sp.Min):
                return func(*parts, evaluate=False)
            return Expr.__new__(func, *parts)

        def make() -> Atom:
            return Atom(write, free=self.ring.free(*_forms_in(same)), **traits)

        return self.valued(self.ring.atom((func, same), make))

    def _same(self, a: Any, b: Any) -> bool:
        if isinstance(a, Polynomial) and isinstance(b, Polynomial):
            return self.ring.vanishes(a - b)
        return type(a) is type(b) and bool(a == b)

    def _as_written(self, expr: Expr) -> Polynomial:
        """An atom for what is not understood, and may bind variables in a way of its own."""
        symbols = expr.free_symbols
        if symbols & self._scope.keys() or expr.has(sp.nan, sp.zoo, sp.AccumBounds, sp.Order):
            raise NoNormalForm
        if not isinstance(expr, sp.NumberSymbol | sp.Derivative):
            self.improper.append(expr)
        free = self.ring.free(*map(self, sp.ordered(symbols)))
        return self.ring.atom(expr, lambda: Atom(lambda: expr, free=free, regular=False)).poly

    def has_sign(self, gap: Polynomial, wanted: int, among: int = REAL) -> bool:
        """Whether the gap has one of the signs wanted, given that it has one of ``among``."""
        possible = (signs := self.facts.signs(gap)) & among
        if not possible:
            raise NoNormalForm
        if within(possible, wanted) or not possible & wanted:
            return bool(possible & wanted)
        if any(self.ring.free(gap) >> index.index & 1 for index in self.indices):
            raise Varies
        if self._may_diverge(gap):
            raise NoNormalForm
        raise Split(self.ring.expression(gap), signs & wanted, signs & ~wanted)

    def _may_diverge(self, gap: Polynomial) -> bool:
        """Whether it contains a part of an integral or a series, which alone may diverge."""
        atoms = (self.ring.atoms[index] for index in gap.held())
        return any(atom.summand is not None and not atom.regular for atom in atoms)

    def holds(self, condition: Any) -> bool:
        if condition is sp.true or condition is sp.false:
            return bool(condition)
        if isinstance(condition, Relational):
            return self._compares(condition)
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self.holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self.holds(condition.args[0])
        if isinstance(condition, sp.ITE):
            return self.holds(condition.args[1 if self.holds(condition.args[0]) else 2])
        if isinstance(condition, sp.Implies):
            return not self.holds(condition.args[0]) or self.holds(condition.args[1])
        if isinstance(condition, sp.Xor):
            return bool(sum(map(self.holds, condition.args)) % 2)
        if isinstance(condition, sp.Equivalent):
            return len(set(map(self.holds, condition.args))) == 1
        raise NoNormalForm

    def _compares(self, relation: Relational) -> bool:
        wanted = RELATIONS[relation.rel_op]
        for end, other, way in ((*relation.args, 1), (*relation.args[::-1], -1)):
            if end in (sp.oo, -sp.oo):
                if not self.ring.regular(self(other)):
                    raise NoNormalForm
                return self.has_sign(ONE * Fraction(way if end > 0 else -way), wanted)
        among = ANY if relation.rel_op in ("==", "!=") else REAL
        return self.has_sign(self(relation.lhs) - self(relation.rhs), wanted, among)

    def piece(self, expr: Expr) -> Expr:
        """The piece of a ``Piecewise`` that applies; any other expression as it is."""
        while isinstance(expr, sp.Piecewise):
            expr = next((e for e, condition in expr.args if self.holds(condition)), sp.nan)
        return expr


def _forms_in(part: Any) -> list[Polynomial]:
    if isinstance(part, tuple):
        return [form for item in part for form in _forms_in(item)]
    return [part] if isinstance(part, Polynomial) else []
