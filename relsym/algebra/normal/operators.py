"""Sums, products and integrals in the normal form.

The variable that one runs over is an atom of its own, named by how deep it lies. Sums and integrals
are linear, so each becomes a combination of atoms, one for each monomial in that variable.
"""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import built
from relsym.algebra.normal.chain_rule import by_chain_rule
from relsym.algebra.normal.polynomial import ONE, Polynomial, Undefined, Unknown, digits, members
from relsym.algebra.normal.reader import Reader, Rule
from relsym.algebra.normal.ring import Atom, Ring
from relsym.algebra.normal.signs import ANY, COMPLEX, NONNEGATIVE, POSITIVE, REAL

MOST_TERMS = 300
"""The longest sum or product that is written term by term. Empirical."""

_KINDS = (sp.Sum, sp.Product, sp.Integral)


def _name(level: int) -> Expr:
    return sp.Dummy(f"i{level}", dummy_index=level)


def outermost(operator: Expr) -> tuple[Any, Expr, Any]:
    """The kind of an operator, and the term and the limits of its outermost variable."""
    kind = next(kind for kind in _KINDS if isinstance(operator, kind))
    term, *inner, limit = operator.args
    return kind, built(kind, term, *inner) if inner else term, limit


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
        raise Unknown from None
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
    """A range that runs backwards counts against the total, as it does in SymPy."""
    terms = [read.binding({x: low + k})(term) for k in range(min(count, 0), max(count, 0))]
    if kind is sp.Sum:
        return Polynomial.sum(terms) * (-1 if count < 0 else 1)
    result = ONE
    for factor in terms:
        result *= factor
    return read.ring.whole_power(result, -1) if count < 0 else result


def range_index(read: Reader, kind: Any, low: Any, high: Any, level: int) -> Atom:
    """The variable, with the signs that its range allows. A single point of an integral is nil."""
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
        # An indexed symbol is a variable itself, and goes with the index that it holds.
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


OPERATORS: dict[type, Rule] = dict.fromkeys(_KINDS, _operator)
