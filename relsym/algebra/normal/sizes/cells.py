"""Compare multiple sums term by term.

The ranges are cut into stretches that they share, and the indices in one stretch are put in every
order, ties included. A *cell* is what is left: so many rising indices in each stretch. Each term of
each sum lies in one cell, whatever the names and the order of its indices, so the sums cancel if
their terms do in every cell.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import spend
from relsym.algebra.normal.classical import SPECIAL
from relsym.algebra.normal.functions import gamma_of
from relsym.algebra.normal.polynomial import Polynomial, Unknown
from relsym.algebra.normal.reader import Reader, Split
from relsym.algebra.normal.sizes.closing import cancels
from relsym.algebra.normal.sizes.context import UNREADABLE, Context, Range, Zero
from relsym.algebra.normal.sizes.syntax import OPERATORS, fresh, mentions, minus, nodes, plus, put
from relsym.algebra.normal.sizes.terms import (
    MOST_RANGES,
    Term,
    by_subscripts,
    covers,
    cuts_of,
    flattened,
    stretches,
)

_MOST_OVERHANG = 2
"""By how many terms two sums may differ and still be tried against each other. Arbitrary."""


def arrangements(terms: list[Term], context: Context) -> Iterator[list[Term]]:
    """Spellings of the same total, in which equal terms may have equal indices."""
    for one in context.ones:
        if (padded := _padded(terms, one, context)) is not None:
            yield padded
    yield terms
    lows = {context.tidy(low) for term in terms for _, low, _ in term.ranges}
    if len(lows) > 1 and any(len(term.ranges) > 1 for term in terms):
        yield [_from_zero(term) for term in terms]


def _from_zero(term: Term) -> Term:
    for level in range(len(term.ranges)):
        term = term.moved(level, 1, term.ranges[level][1])
    return term


def lined_up(terms: list[Term], context: Context) -> list[Term]:
    """With plain subscripts, and each single sum moved to be a multiple of another if it can."""
    found: list[Term] = []
    guide = _Guide(context)
    for term in (by_subscripts(term, context) for term in terms):
        if len(term.ranges) == 1:
            models = [other for other in found if len(other.ranges) == 1]
            models.sort(key=lambda other: _overhang(term, other, context) is None)
            options = ((other, t) for other in models for t in _moves(term, other, context))
            term = next((t for other, t in options if guide.proportional(t, other)), term)
        found.append(term)
    return found


def _overhang(term: Term, model: Term, context: Context) -> int | None:
    ((_, low, high),), ((_, first, last),) = term.ranges, model.ranges
    return context.distance(minus(last, first), minus(high, low))


def _moves(term: Term, model: Term, context: Context) -> Iterator[Term]:
    ((index, low, high),), ((_, first, _),) = term.ranges, model.ranges
    if any(mentions(node, index) for node in nodes(term.body, sp.Indexed)):
        return
    yield term
    extra = _overhang(term, model, context)
    if extra is not None and abs(extra) <= _MOST_OVERHANG:
        for k in range(min(extra, 0), max(extra, 0) + 1):
            yield term.moved(0, 1, context.tidy(plus(minus(low, first), k)))
            yield term.moved(0, -1, context.tidy(plus(high, first, -k)))
    elif extra is None:
        yield term.moved(0, -1, context.tidy(plus(low, high) if low == 0 else high))


class _Guide:
    """Tells which terms look alike. It may be careless, since any move leaves a sum as it was."""

    def __init__(self, context: Context) -> None:
        self._read = context.new_reader().with_rules({sp.binomial: self._binomial})
        self._places = [self._read(fresh()) for _ in range(2)]
        self._forms: dict[Term, list[Polynomial]] = {}

    @staticmethod
    def _binomial(read: Reader, call: Expr) -> Polynomial:
        n, k = map(read, call.args)
        below = gamma_of(read, k + 1) * gamma_of(read, n - k + 1)
        return gamma_of(read, n + 1) * read.ring.whole_power(below, -1)

    def _at_two_places(self, term: Term) -> list[Polynomial]:
        if term not in self._forms:
            readers = (self._read.binding({term.indices[0]: place}) for place in self._places)
            self._forms[term] = [read(term.body) for read in readers]
        return self._forms[term]

    def proportional(self, term: Term, model: Term) -> bool:
        with suppress(*UNREADABLE):
            (a, b), (c, d) = map(self._at_two_places, (term, model))
            return self._read.ring.vanishes(a * d - b * c)
        return False


def _padded(terms: list[Term], one: Expr, context: Context) -> list[Term] | None:
    """Each term times a power of a total that is 1, so that all have one degree in its weights."""
    bases = [node.base for node in nodes(one, sp.Indexed)]
    weights = min(bases, key=lambda base: -_degree(one, base)) if bases else None
    degrees = [_degree(term.body, weights) for term in terms]
    if len(set(degrees)) == 1 or max(degrees) - min(degrees) > MOST_RANGES:
        return None
    found = []
    for term, degree in zip(terms, degrees, strict=True):
        parts = [term]
        for _ in range(max(degrees) - degree):
            ones = [by_subscripts(t, context) for t in flattened(one, context)]
            parts = [a * b for a in parts for b in ones]
        found += parts
    return found


def _degree(expr: Expr, base: Expr) -> int:
    spend(1)
    if isinstance(expr, sp.Indexed):
        return int(expr.base == base)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return _degree(expr.base, base) * int(expr.exp)
    if isinstance(expr, sp.Piecewise):
        return max(_degree(piece, base) for piece, _ in expr.args)
    if isinstance(expr, sp.Sum):
        return _degree(expr.args[0], base)
    if expr.is_Add or expr.is_Mul:
        degrees = [_degree(arg, base) for arg in expr.args]
        return max(degrees) if expr.is_Add else sum(degrees)
    return 0


def _boxed(term: Term, context: Context) -> Term:
    """With ranges that do not depend on one another, and a body that is 0 outside the old ones."""
    body, box = term.body, list[Range]()
    for index, *ends in term.ranges:
        if mentions(plus(*ends), *term.indices):
            inside = sp.And(
                sp.Le(ends[0], index, evaluate=False), sp.Le(index, ends[1], evaluate=False)
            )
            body = sp.Piecewise((body, inside), (0, True), evaluate=False)
        for (x, *extremes), side in product(box, (0, 1)):
            line = context.line(ends[side], x)
            assert line is not None
            ends[side] = put(ends[side], {x: extremes[side if line[0] > 0 else 1 - side]})
        box.append((index, *map(context.tidy, ends)))
    return Term(body, tuple(box))


def without_pairs(terms: list[Term], context: Context, zero: Zero) -> list[Term]:
    """Less the single sums that cancel over one range, whose ends then need no order."""
    groups: dict[tuple[Expr, ...], list[Term]] = defaultdict(list)
    for term in terms:
        if len(term.ranges) == 1 and not nodes(term.body, sp.Piecewise):
            groups[tuple(map(context.tidy, term.ranges[0][1:]))].append(term)
    for ends, group in groups.items() if len(groups) > 1 else ():
        index = fresh()
        body = plus(*[put(term.body, {term.indices[0]: index}) for term in group])
        if len(group) > 1 and zero(body, context.within((index, ends[0], ends[1]))):
            terms = [term for term in terms if term not in group]
    return terms


def remainder(terms: list[Term], context: Context, zero: Zero) -> list[Term] | None:
    """What is left of the total, or ``None`` if a cell of several indices does not cancel."""
    cuts = [cut for term in terms for cut in cuts_of(term, context)]
    terms = [_boxed(term, context) for term in terms]
    ends = [end for term in terms for _, low, high in term.ranges for end in (low, high + 1)]
    spans = stretches([*ends, *cuts], context)
    names = [[fresh() for _ in range(MOST_RANGES)] for _ in spans]
    cells: dict[tuple[int, ...], list[Expr]] = defaultdict(list)
    for term in terms:
        for places, counts in _placings(term, spans, context):
            values = [spans[n][0] if rank is None else names[n][rank] for n, rank in places]
            cells[counts].append(put(term.body, dict(zip(term.indices, values, strict=True))))
    left = []
    for counts in sorted(cells, key=sum, reverse=True):
        ranges = [
            (names[n][rank], names[n][rank - 1] + 1 if rank else first, last)
            for n, (first, last) in enumerate(spans)
            for rank in range(counts[n])
        ]
        body, inside = plus(*cells[counts]), context.within(*ranges)
        if not ranges:
            left.append(Term(body))
        elif not (_cancels_anywhere(body, context) or zero(body, inside)):
            if len(ranges) > 1:
                return None
            left += [Term(inside.settled(part), tuple(ranges)) for part in cells[counts]]
    return left


def _cancels_anywhere(body: Expr, context: Context) -> bool:
    """Most terms cancel whatever their indices, which spares the facts of a range."""
    with suppress(Split, Unknown):
        plain = not nodes(body, *SPECIAL, *OPERATORS)
        return plain and cancels(context.read, body)
    return False


def _placings(
    term: Term, spans: list[tuple[Expr, Expr]], context: Context
) -> Iterator[tuple[tuple[tuple[int, int | None], ...], tuple[int, ...]]]:
    """For each index a stretch and its rank there, and how many ranks each stretch has."""
    choices = [
        [
            (n, rank)
            for n, span in enumerate(spans)
            if covers(low, high, span, context)
            for rank in ([None] if span[0] == span[1] else range(len(term.ranges)))
        ]
        for _, low, high in term.ranges
    ]
    for places in product(*choices):
        spend(len(spans))
        ranks = [{r for n, r in places if n == k and r is not None} for k in range(len(spans))]
        if all(max(used, default=-1) < len(used) for used in ranks):
            yield places, tuple(map(len, ranks))
