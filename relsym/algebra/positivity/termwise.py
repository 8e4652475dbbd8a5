"""Sums, products and integrals, by their terms. Each term is a claim of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.polynomial import ONE, UNIT, ZERO, Polynomial, digit
from relsym.algebra.normal.ring import Atom
from relsym.algebra.normal.signs import ANY, NEGATIVE, NONNEGATIVE, POSITIVE, within
from relsym.algebra.positivity.calculus import require_defined, substituted
from relsym.algebra.positivity.orthant import (
    OPERATORS,
    Claim,
    Fact,
    Orthant,
    Steps,
    call_of,
    every,
    named,
)
from relsym.algebra.positivity.rules import peeling

_NAME = "comparison term by term"


def is_operator(atom: Atom) -> bool:
    return isinstance(call_of(atom), OPERATORS)


def operator_signs(space: Orthant, operator: Expr) -> int:
    kind, term, limit = outermost(operator)
    length = _length(space, kind, limit)
    if length is None:
        return ANY
    if _each(space, kind, limit, term, True):
        filled = space.sign(length) == POSITIVE
        # An infinite product of positive factors may tend to 0.
        sure = not limit.has(sp.oo, -sp.oo) if kind is sp.Product else filled
        return POSITIVE if sure else NONNEGATIVE
    return NONNEGATIVE if _each(space, kind, limit, term, False) else ANY


def _length(space: Orthant, kind: Any, limit: Any) -> Polynomial | None:
    """The length of a range that does not run backwards, or 1 for an infinite one."""
    _, low, high = limit
    ends = [space.read(end) for end in (low, high) if not end.is_infinite]
    if not all(map(space.is_real if kind is sp.Integral else space.ring.is_integer, ends)):
        return None
    if len(ends) < 2:
        return ONE if low is not sp.oo and high is not -sp.oo else None
    length = ends[1] - ends[0] + int(kind is not sp.Integral)
    return length if within(space.sign(length), NONNEGATIVE) else None


def _each(space: Orthant, kind: Any, limit: Any, term: Expr, strict: bool) -> Steps | None:
    """A proof for every term in the range."""
    index, low, high = limit
    if any(x.is_Dummy and x not in space.own for x in sp.Tuple(term, limit).free_symbols - {index}):
        return None  # it lies inside another operator
    inside = POSITIVE if kind is sp.Integral else NONNEGATIVE
    facts = [(gap, inside) for gap in (index - low, high - index) if not gap.has(sp.oo, -sp.oo)]
    if kind is not sp.Integral:
        facts += _instances(space, term, limit)
    claim = Claim(
        term,
        sp.S.Zero,
        POSITIVE if strict else NONNEGATIVE,
        (*facts, *space.kept),
        general=tuple(space.general),
        whole=frozenset(() if kind is sp.Integral else (index,)),
        everywhere=True,
    )
    return (_NAME,) if space.setting.prove(claim, space.setting) else None


def _instances(space: Orthant, term: Expr, limit: Any) -> Iterator[Fact]:
    """The facts for every index, at those indices of the term that stay in their range."""
    index, low, high = limit
    places = sp.ordered({place for x in term.atoms(sp.Indexed) for place in x.indices})
    for shift in (place - index for place in places if (place - index).is_Integer):
        for fact in space.general:
            margins = [(low + shift, fact.low), (fact.high, high + shift)]
            gaps = [a - b for a, b in margins if a is not sp.oo and b is not -sp.oo]
            if not any(gap.has(sp.oo, -sp.oo) for gap in gaps) and all(
                within(space.sign(space.read(gap)), NONNEGATIVE) for gap in gaps
            ):
                yield fact.gap.xreplace({fact.variable: index + shift}), fact.signs


def by_terms(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Join the sums or integrals over each range into one, whose term has a sign."""
    ranges, rest = defaultdict(list), ZERO
    for monomial, part in space.collected(poly, is_operator):
        atoms = space.atoms(monomial)
        if len(atoms) == 1 and monomial == atoms[0].poly:
            kind, term, limit = outermost(atoms[0].expr)
            factor = space.ring.expression(part)
            if kind is not sp.Product and limit[0] not in factor.free_symbols:
                ranges[kind, limit].append(factor * term)
                continue
        rest += monomial * part
    lengths = {key: _length(space, *key) for key in ranges}
    if not ranges or None in lengths.values():
        return None

    def joined(key: Any, strictly: bool, extra: Expr = sp.S.Zero) -> Steps | None:
        if strictly and space.sign(lengths[key] or ZERO) != POSITIVE:
            return None
        return _each(space, key[0], key[1], sp.Add(*ranges[key], extra), strictly)

    apart = space.shows(rest, False, depth) and every(joined(key, False) for key in ranges)
    if apart and (
        not strict or space.shows(rest, True, depth) or any(joined(key, True) for key in ranges)
    ):
        return named(_NAME, space.shows(rest, False, depth))
    (key, length), *others = lengths.items()
    if others or not rest or not length or key[1].has(sp.oo, -sp.oo):
        return None
    # What stands outside is spread evenly over the range.
    share = space.ring.expression(rest * space.ring.whole_power(length, -1))
    spreads = space.sign(length) == POSITIVE and key[1][0] not in share.free_symbols
    return named(_NAME, joined(key, strict, share)) if spreads else None


def by_last_terms(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Write out the last terms, so that sums to n and to n + 1 run over one range."""
    if not any(map(is_operator, space.atoms(poly))):
        return None
    read, peeled = space.read.with_rules(peeling(space.setting.rules)), poly
    for n in (x for x in space.movable(poly) if x.integer):
        require_defined(space, peeled := substituted(space, peeled, n, n.poly, read), n)
    return named(_NAME, space.shows(peeled, strict, depth)) if peeled != poly else None


def by_factors_of_products(
    space: Orthant, poly: Polynomial, strict: bool, depth: int
) -> Steps | None:
    """One product is at least another over the same range, or 1, if each of its factors is."""
    groups = space.collected(poly, lambda atom: isinstance(call_of(atom), sp.Product))
    signed = {space.sign(c): (m, c) for m, c in groups} if len(groups) == 2 else {}
    if signed.keys() != {POSITIVE, NEGATIVE}:
        return None
    (large, above), (small, below) = signed[POSITIVE], signed[NEGATIVE]
    limits, terms = set(), []
    for monomial in (large, small):
        term = sp.S.One
        for atom in space.atoms(monomial):
            power, fraction = divmod(digit(next(iter(monomial.terms)), atom.index), UNIT)
            if fraction:
                return None
            _, factor, limit = outermost(atom.expr)
            limits.add(limit)
            term *= factor**power
        terms.append(term)
    if len(limits) != 1 or (length := _length(space, sp.Product, limit)) is None:
        return None
    if strict and (space.sign(length) != POSITIVE or limit.has(sp.oo, -sp.oo)):
        return None
    proofs = (
        _each(space, sp.Product, limit, gap, strictly)
        for gap, strictly in ((terms[0] - terms[1], strict), (terms[1], False))
    )
    steps = space.shows(above + below, False, depth)
    return named(_NAME, steps and every([steps, every(proofs)]))
