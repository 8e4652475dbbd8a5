"""Sums, products and integrals in the normal form, as rules for ``Reader``.

The bound variable is an atom of its own, named by its depth. By linearity a sum or an integral
becomes a combination of atoms, one for each monomial in that variable. Integrals of ``k g' g**p``
and ``k g' exp(g)``, with ``k`` and ``p`` constant, are done by substitution. That is exact if ``g``
is smooth inside the range, which is checked part by part on the way to its limit at each end.
"""

from __future__ import annotations

from collections import defaultdict
from math import prod
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.prove.normal_form.polynomial import (
    ONE,
    ZERO,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
    members,
)
from relsym.prove.normal_form.reader import Reader, Rule
from relsym.prove.normal_form.ring import Atom, Ring
from relsym.prove.normal_form.signs import ANY, COMPLEX, NEGATIVE, NIL, NONNEGATIVE, POSITIVE, REAL
from relsym.symbolic.expressions import BIG_OPERATORS, built, outermost
from relsym.symbolic.work_limits import spend, tree_size

_LARGEST, _DERIVATIVE_COST = 60, 100
"""The nodes in a ``g`` that is tried, and the steps that its derivative costs for each.
Empirical."""


class _NoAntiderivative(Exception):
    pass


def by_chain_rule(
    read: Reader, integrand: Expr, x: Expr, index: Atom, ends: list[Any]
) -> Polynomial | None:
    """The integral over ``x``, whose atom is ``index``, if each term yields to substitution."""
    if index.signs & COMPLEX:
        return None
    integral = _FormIntegral(read, x, index, ends)
    parts = [integral.of(term) for term in sp.Add.make_args(integrand)]
    done = [part for part in parts if part is not None]
    return Polynomial.sum(done) if len(done) == len(parts) else None


class _FormIntegral:
    """Integration by substitution. A limit at an end is a form, or SymPy's ``oo`` or ``-oo``."""

    def __init__(self, read: Reader, x: Expr, index: Atom, ends: list[Any]) -> None:
        self.read = read.binding({x: index.poly}, index)
        self.x, self.index, self.ends = x, index, ends

    def of(self, term: Expr) -> Polynomial | None:
        powers: dict[Expr, Expr] = defaultdict(lambda: sp.S.Zero)
        for factor in sp.Mul.make_args(term):
            if factor.has(self.x):
                base, exponent = factor.as_base_exp()
                powers[base] += exponent
        for base, exponent in powers.items():
            try:
                return self._by(term, base, exponent)
            except (_NoAntiderivative, NoNormalForm, Undefined):
                continue
        return None

    def _by(self, term: Expr, base: Expr, exponent: Expr) -> Polynomial:
        read, ring = self.read, self.read.ring
        g = exponent if base is sp.E else base
        if tree_size(g) > _LARGEST or (base is not sp.E and exponent.has(self.x)):
            raise _NoAntiderivative
        limits = [self._limit(g, end) for end in self.ends]
        spend(_DERIVATIVE_COST * tree_size(g))
        outer = read.powers.power(read(base), read(exponent))
        k = ring.factored(read(term)) * ring.integer_power(read(g.diff(self.x)), -1)
        k = ring.reduced(k * ring.integer_power(outer, -1))
        if ring.free(k) >> self.index.index & 1:
            raise _NoAntiderivative
        if base is sp.E:
            low, high = map(self._exp, limits)
        elif not (raised := read(exponent) + 1):
            low, high = (self._log(read(g), limit) for limit in limits)
        elif read.facts.signs(raised) & NIL:
            raise _NoAntiderivative
        else:
            low, high = (self._power(read(g), limit, raised) for limit in limits)
            k *= ring.integer_power(raised, -1)
        if not (isinstance(low, Polynomial) and isinstance(high, Polynomial)):
            raise _NoAntiderivative
        return k * (high - low)

    def _limit(self, g: Expr, end: Any) -> Any:
        read = self.read
        if g == self.x:
            return end
        if not g.has(self.x):
            if read.facts.signs(read(g)) & COMPLEX:
                raise _NoAntiderivative
            return read(g)
        if not (g.is_Add or g.is_Mul or g.is_Pow or isinstance(g, sp.exp | sp.log)):
            raise _NoAntiderivative
        parts = [self._limit(arg, end) for arg in g.args]
        if isinstance(g, sp.exp):
            return self._exp(*parts)
        if isinstance(g, sp.log):
            return self._log(read(g.args[0]), parts[0])
        if g.is_Pow:
            if g.exp.has(self.x):
                raise _NoAntiderivative
            return self._power(read(g.base), *parts)
        finite = [part for part in parts if isinstance(part, Polynomial)]
        infinite = [part for part in parts if not isinstance(part, Polynomial)]
        if g.is_Add:
            if len(set(infinite)) > 1:
                raise _NoAntiderivative
            return infinite[0] if infinite else Polynomial.sum(finite)
        product = prod(finite, start=ONE)
        return sp.Mul(self._strict_sign(product), *infinite) if infinite else product

    def _strict_sign(self, form: Polynomial) -> int:
        if (signs := self.read.facts.signs(form)) not in (NEGATIVE, POSITIVE):
            raise _NoAntiderivative
        return 1 if signs == POSITIVE else -1

    def _exp(self, limit: Any) -> Any:
        if isinstance(limit, Polynomial):
            return self.read.powers.exp(limit)
        return sp.oo if limit > 0 else ZERO

    def _log(self, inside: Polynomial, limit: Any) -> Any:
        if self._strict_sign(inside) < 0:
            raise _NoAntiderivative
        if not isinstance(limit, Polynomial):
            return sp.oo
        if self.read.ring.vanishes(limit):
            return -sp.oo
        self._strict_sign(limit)
        return self.read.powers.log(limit)

    def _power(self, inside: Polynomial, limit: Any, n: Polynomial) -> Any:
        if n.number is not None and n.number.denominator == 1 and n.number > 0:
            if isinstance(limit, Polynomial):
                return self.read.powers.power(limit, n)
            return limit ** int(n.number)
        if self._strict_sign(inside) < 0 or self.read.facts.signs(n) & COMPLEX:
            raise _NoAntiderivative
        if not isinstance(limit, Polynomial):
            return sp.oo if self._strict_sign(n) > 0 else ZERO
        if self.read.ring.vanishes(limit):
            return ZERO if self._strict_sign(n) > 0 else sp.oo
        if self.read.facts.signs(limit) & NIL and self._strict_sign(n) < 0:
            raise _NoAntiderivative
        return self.read.powers.power(limit, n)


MOST_TERMS = 300
"""The longest sum or product that is written term by term. Empirical."""


def _name(level: int) -> Expr:
    return sp.Dummy(f"i{level}", dummy_index=level)


def _operator(read: Reader, operator: Expr) -> Polynomial | None:
    kind, term, limit = outermost(operator)
    if len(limit) != 3:
        return None
    x = limit[0]
    ends = [end if end in (sp.oo, -sp.oo) else read(end) for end in limit[1:]]
    low, high = ends
    finite = isinstance(low, Polynomial) and isinstance(high, Polynomial)
    if finite and kind is not sp.Integral:
        count = (high - low + 1).number
        if count is not None and count.denominator == 1 and abs(count) <= MOST_TERMS:
            return _written_out(read, kind, term, x, low, int(count))
    index = range_index(read, kind, low, high, len(read.indices))
    try:
        if kind is sp.Integral and (value := by_chain_rule(read, term, x, index, ends)) is not None:
            return value
        body = read.ring.reduced(read.binding({x: index.poly}, index)(term))
    except Undefined:  # the range may be empty
        raise NoNormalForm from None
    if kind is sp.Integral or not finite:
        read.improper.append(operator)
    if kind is sp.Product:
        return operator_atom(read, kind, body, index, ends)
    return summed(read, body, index, ends, kind)


def summed(
    read: Reader, body: Polynomial, index: Atom, ends: list[Any], kind: Any = sp.Sum
) -> Polynomial:
    """The sum or the integral of a form, with one atom for each monomial in the index."""
    ring, (low, high) = read.ring, ends
    finite = isinstance(low, Polynomial) and isinstance(high, Polynomial)

    def varying(m: int) -> tuple[tuple[int, int], ...]:
        return tuple(pair for pair in digits(m) if ring.atoms[pair[0]].free >> index.index & 1)

    parts = []
    for powers, part in body.grouped(varying).items():
        inside = Polynomial.term(1, powers)
        if finite and not powers:
            parts.append(part * (high - low + int(kind is sp.Sum)))
        else:
            parts.append(part * inside**-1 * operator_atom(read, kind, inside, index, ends))
    return Polynomial.sum(parts)


def _written_out(
    read: Reader, kind: Any, term: Expr, x: Expr, low: Polynomial, count: int
) -> Polynomial:
    """Term by term. A range that runs backwards counts against the total, as it does in SymPy."""
    terms = [read.binding({x: low + k})(term) for k in range(min(count, 0), max(count, 0))]
    if kind is sp.Sum:
        return Polynomial.sum(terms) * (-1 if count < 0 else 1)
    result = prod(terms, start=ONE)
    return read.ring.integer_power(result, -1) if count < 0 else result


def range_index(read: Reader, kind: Any, low: Any, high: Any, level: int) -> Atom:
    """The variable, with the signs that its range allows. An integral ignores single points."""
    ends = [
        read.facts.signs(e) if isinstance(e, Polynomial) else POSITIVE if e > 0 else REAL
        for e in (low, high)
    ]
    signs = ends[0] | ends[1]
    integer = kind is not sp.Integral and isinstance(low, Polynomial) and read.ring.is_integer(low)
    if kind is sp.Integral:
        signs = POSITIVE if not signs & ~NONNEGATIVE else signs
    elif integer and isinstance(high, Polynomial) and read.ring.is_integer(high):
        # Backwards, the range starts at high + 1.
        signs = ends[0] | read.facts.signs(high + 1)
    signs = ANY if signs & COMPLEX else REAL if signs & ~NONNEGATIVE else signs | POSITIVE
    return read.ring.atom(
        (_name(level), signs, integer), lambda: Atom(lambda: _name(level), signs, integer), True
    )


def operator_atom(
    read: Reader, kind: Any, body: Polynomial, index: Atom, ends: list[Any]
) -> Polynomial:
    ring, forms = read.ring, [end for end in ends if isinstance(end, Polynomial)]
    free = ring.free(body, *forms)
    for variable in members(free):
        # An indexed symbol is a variable itself, and goes with the index that it contains.
        if ring.atoms[variable].free >> index.index & 1:
            free &= ~(1 << variable)

    def write() -> Expr:
        limits = [ring.expression(end) if isinstance(end, Polynomial) else end for end in ends]
        return built(kind, ring.expression(body), (index.expr, *limits))

    if read.indices and not any(free >> outer.index & 1 for outer in read.indices):
        # It does not depend on the sums around it, so it is named as if it stood alone.
        return read.outermost(write())
    key = (kind, index.index, *ends)
    atom = Atom(write, free=free, regular=kind is not sp.Integral and len(forms) == 2)
    if kind is not sp.Product:
        atom.summand = body * ring.atom(key, lambda: Atom(sp.Dummy)).poly
    return read.valued(ring.atom((key, body), lambda: atom))


def vanishes_termwise(ring: Ring, poly: Polynomial) -> bool:
    """Whether it is 0, or is linear in sums and integrals whose terms cancel over each range."""
    if ring.vanishes(poly):
        return True
    parts, opened = [], False
    for m, c in poly:
        term = Polynomial.term(c, digits(m))
        operators = [ring.atoms[a] for a, _ in digits(m) if ring.atoms[a].summand is not None]
        if len(operators) == 1 and (summand := operators[0].summand) is not None:
            rest = term * operators[0].poly ** -1
            if operators[0].index not in rest.held():
                term, opened = rest * summand, True
        parts.append(term)
    return opened and vanishes_termwise(ring, Polynomial.sum(parts))


OPERATORS: dict[type, Rule] = dict.fromkeys(BIG_OPERATORS, _operator)
