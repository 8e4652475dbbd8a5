"""Compare multiple sums term by term, for ``prover``, by reindexing and splitting their ranges.

The ranges are cut into segments that they share, and the indices in one segment are put in every
order, ties included. A *cell* is what is left: so many rising indices in each segment. Each term of
each sum lies in one cell, whatever the names and the order of its indices, so the sums cancel if
their terms do in every cell. ``cancels`` is the zero test that ends every proof for all sizes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, product
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.relational import Relational

from relsym.prove.every_size.context import (
    UNREADABLE,
    Context,
    IsZero,
    Range,
    fresh,
    mentions,
    minus,
    nodes,
    plus,
    put,
    times,
)
from relsym.prove.normal_form.functions import FUNCTIONS, gamma_of
from relsym.prove.normal_form.operators import vanishes_termwise
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    ZERO,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
)
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.signs import NEGATIVE, NONNEGATIVE
from relsym.prove.normal_form.special_functions import CLASSICAL, SPECIAL
from relsym.symbolic.expressions import BIG_OPERATORS, built, outermost
from relsym.symbolic.work_limits import spend

MOST_RANGES = 4
"""The sums that may lie inside one another. Empirical."""

MOST_PEELED = 12
"""The longest segment of a range that is written term by term. Arbitrary."""

_TERM_COST = 20
"""The steps that making one term costs. Empirical."""


@dataclass(frozen=True)
class MultipleSum:
    """A body summed over ranges, the outermost first. None of them runs backwards."""

    body: Expr
    ranges: tuple[Range, ...] = ()

    @property
    def expr(self) -> Expr:
        result = self.body
        for limit in reversed(self.ranges):
            result = built(sp.Sum, result, limit)
        return result

    @property
    def indices(self) -> list[Expr]:
        return [index for index, _, _ in self.ranges]

    def __mul__(self, other: MultipleSum) -> MultipleSum:
        spend(_TERM_COST)
        if len(self.ranges) + len(other.ranges) > MOST_RANGES:
            raise NoNormalForm
        return MultipleSum(times(self.body, other.body), self.ranges + other.ranges)

    def put(self, values: dict[Expr, Expr]) -> MultipleSum:
        ranges = [(x, put(low, values), put(high, values)) for x, low, high in self.ranges]
        return MultipleSum(put(self.body, values), tuple(ranges))

    def over(self, level: int, *limit: Range) -> MultipleSum:
        """With another range at one level, or with none."""
        return MultipleSum(self.body, (*self.ranges[:level], *limit, *self.ranges[level + 1 :]))

    def moved(self, level: int, way: int, offset: Expr) -> MultipleSum:
        """The same sum, with ``way * index + offset`` in place of the index at one level."""
        index, low, high = self.ranges[level]
        first, last = (low, high)[::way]
        limit = index, times(way, minus(first, offset)), times(way, minus(last, offset))
        return self.put({index: plus(times(way, index), offset)}).over(level, limit)


def total(terms: Iterable[MultipleSum]) -> Expr:
    return plus(*[term.expr for term in terms])


def flattened(expr: Expr, context: Context, nested: bool = True) -> list[MultipleSum]:
    """A formula as multiple sums. Without ``nested``, a sum in a sum stays in the body.

    Raises ``Split`` where a range may run either way.
    """

    def visit(node: Expr, outer: tuple[Range, ...]) -> list[MultipleSum]:
        if not nodes(node, sp.Sum, sp.Product) or (outer and not nested):
            return [MultipleSum(node)]
        if isinstance(node, sp.Piecewise) and not outer:
            return visit(context.read.piece(node), outer)
        if node.is_Add:
            return [term for arg in node.args for term in visit(arg, outer)]
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= MOST_RANGES):
            terms = [MultipleSum(sp.S.One)]
            for arg in node.args if node.is_Mul else [node.base] * int(node.exp):
                terms = [a * b for b in visit(arg, outer) for a in terms]
            return terms
        if not isinstance(node, sp.Sum) or not (opened := forwards(node, context, outer)):
            return [MultipleSum(node)]
        body, limit, way = opened
        inner = [t for part in sp.Add.make_args(body) for t in visit(part, (*outer, limit))]
        return [MultipleSum(sp.S(way), (limit,)) * term for term in inner]

    return visit(expr, ())


def forwards(
    operator: Expr, context: Context, outer: tuple[Range, ...] = ()
) -> tuple[Expr, Range, int] | None:
    """The term, its range under a new index, and -1 if that had to be turned round; else 1."""
    _, term, (x, low, high) = outermost(operator)
    if not (context.is_integer(low) and context.is_integer(high)):
        return None
    way, indices = 1, [index for index, _, _ in outer]
    if mentions(plus(low, high), *indices):
        lines = [context.line(end, index) for end in (low, high) for index in indices]
        if None in lines or not context.within(*outer).in_order(low, plus(high, 1)):
            return None
    elif not context.decide_order(low, plus(high, 1)):
        way, low, high = -1, plus(high, 1), plus(low, -1)
    index = fresh()
    return put(term, {x: index}), (index, context.tidy(low), context.tidy(high)), way


def by_subscripts(term: MultipleSum, context: Context) -> MultipleSum:
    """A sum shifted or reflected so that the first subscript with each index is that index."""
    for level, index in enumerate(term.indices):
        others = [x for x in term.indices if x != index]
        lines = []
        for place in (x for node in nodes(term.body, sp.Indexed) for x in node.indices):
            if mentions(place, index) and not mentions(place, *others) and _is_free(place):
                line = context.line(place, index)
                if line and abs(line[0]) == 1 and context.read.ring.is_integer(line[1]):
                    lines.append(line)
        if lines:
            # The lowest subscript, so that p[i]*p[i + 1] has one spelling.
            slope, rest = min(lines, key=lambda line: (-line[0], line[1].constant))
            if rest or slope < 0:
                term = term.moved(level, int(slope), context.read.ring.expression(rest * -slope))
    return term


def _is_free(expr: Any) -> bool:
    """Whether it contains no bound variable. Only those are dummies that are not integers."""
    return all(x.is_integer for x in nodes(expr, sp.Dummy))


def cuts_of(term: MultipleSum, context: Context) -> list[Expr]:
    """The first value of each segment in which the pieces of the body may differ."""
    switches = nodes(term.body, Relational, sp.KroneckerDelta, sp.Max, sp.Min)
    gaps = [(minus(*node.args[:2]), getattr(node, "rel_op", "==")) for node in switches]
    gaps += [(node.args[0], "==") for node in nodes(term.body, sp.Abs, sp.sign, sp.Heaviside)]
    cuts = []
    for gap, relation in gaps:
        indices = [index for index in term.indices if mentions(gap, index)]
        with suppress(*UNREADABLE):
            if len(indices) != 1 or not _is_free(gap) or not context.is_integer(gap):
                continue
            if (line := context.line(gap, indices[0])) and abs(line[0]) == 1:
                root = line[1] * -line[0]
                before, after = (("<", ">="), ("<=", ">"))[:: int(line[0])]
                steps = [0] if relation in before else [1] if relation in after else [0, 1]
                cuts += [context.read.ring.expression(root + step) for step in steps]
    return cuts


def segments(cuts: Iterable[Expr], context: Context) -> list[tuple[Expr, Expr]]:
    """The first and last values between neighbouring cuts. A short segment comes as its points.

    Raises ``Split`` where the order of two cuts is open.
    """
    order: list[Expr] = []
    for cut in dict.fromkeys(map(context.tidy, cuts)):
        later = (n for n, other in enumerate(order) if context.decide_order(cut, other))
        order.insert(next(later, len(order)), cut)
    spans = []
    for first, end in pairwise(order):
        length = context.distance(first, end)
        if length is not None and length <= MOST_PEELED:
            spans += [(first + k, first + k) for k in range(length)]
        else:
            spans.append((first, end - 1))
    return spans


def covers(low: Expr, high: Expr, segment: tuple[Expr, Expr], context: Context) -> bool:
    """Whether a segment lies in a range whose ends are among the cuts."""
    return context.in_order(low, segment[0]) and context.in_order(segment[1], high)


def read_binomial(read: Reader, call: Expr) -> Polynomial | None:
    """A binomial coefficient, which is 0 for an integer k that is negative or past a natural n."""
    n, k = map(read, call.args)
    surely, integer = read.facts.surely, read.ring.is_integer
    past = integer(n) and surely(n, NONNEGATIVE) and surely(n - k, NEGATIVE)
    if integer(k) and (past or surely(k, NEGATIVE)):
        return ZERO
    return FUNCTIONS[sp.binomial](read, call)


def cancels(read: Reader, expr: Expr) -> bool:
    """Whether the form of the expression is 0. Raises ``Split`` where a piece is open."""
    with suppress(NoNormalForm):
        if _vanishes(read, read(expr)):
            return True
    if nodes(expr, *SPECIAL):
        with suppress(NoNormalForm, Undefined, Split):
            again = read.with_rules(CLASSICAL)
            return _vanishes(again, again(expr))
    return False


def _vanishes(read: Reader, form: Polynomial) -> bool:
    ring = read.ring
    if vanishes_termwise(ring, form):
        return True
    if not any(a.exponent is not None and _integer_part(read, a.exponent) for a in ring.atoms):
        return False
    return ring.vanishes(_gathered(read, form)) or ring.vanishes(
        _gathered(read, ring.cleared(form)[0])
    )


def _integer_part(read: Reader, exponent: Polynomial) -> tuple[tuple[int, int], ...]:
    """The factors of an exponent of one term that are powers of integers."""
    ((monomial, _),) = exponent
    atoms = read.ring.atoms
    return tuple((a, n) for a, n in digits(monomial) if atoms[a].integer and n > 0 and not n % UNIT)


def _gathered(read: Reader, form: Polynomial) -> Polynomial:
    """In each term, the powers with one integer exponent as a single power.

    A**k * B**k is (A*B)**k for an integer k, whatever the signs. Two such powers are one atom if
    their bases are equal, so no base is ever factored.
    """
    ring, terms = read.ring, []
    for monomial, number in form:
        bases: dict[tuple[tuple[int, int], ...], Polynomial] = defaultdict(lambda: ONE)
        term = Polynomial.term(number)
        for place, value in digits(monomial):
            exponent = ring.atoms[place].exponent
            if exponent is not None and (count := _integer_part(read, exponent)):
                rest = exponent * Polynomial.term(1, count) ** -1
                bases[count] *= read.powers.exp(rest * Fraction(value, UNIT))
            else:
                term *= ring.atoms[place].power(value)
        for count, base in bases.items():
            if not ring.vanishes(base - 1):
                term *= read.call(sp.Pow, base, Polynomial.term(1, count))
        terms.append(term)
    return Polynomial.sum(terms)


_MOST_OVERHANG = 2
"""By how many terms two sums may differ and still be tried against each other. Arbitrary."""


def arrangements(terms: list[MultipleSum], context: Context) -> Iterator[list[MultipleSum]]:
    """Spellings of the same total, in which equal terms may have equal indices."""
    for one in context.ones:
        if (padded := _padded(terms, one, context)) is not None:
            yield padded
    yield terms
    lows = {context.tidy(low) for term in terms for _, low, _ in term.ranges}
    if len(lows) > 1 and any(len(term.ranges) > 1 for term in terms):
        yield [_from_zero(term) for term in terms]


def _from_zero(term: MultipleSum) -> MultipleSum:
    for level in range(len(term.ranges)):
        term = term.moved(level, 1, term.ranges[level][1])
    return term


def lined_up(terms: list[MultipleSum], context: Context) -> list[MultipleSum]:
    """The sums with plain subscripts, a single one moved to be a multiple of another if it can."""
    aligned: list[MultipleSum] = []
    guide = _TermMatcher(context)
    for term in (by_subscripts(term, context) for term in terms):
        if len(term.ranges) == 1:
            models = [other for other in aligned if len(other.ranges) == 1]
            models.sort(key=lambda other: _overhang(term, other, context) is None)
            options = ((other, t) for other in models for t in _moves(term, other, context))
            term = next((t for other, t in options if guide.proportional(t, other)), term)
        aligned.append(term)
    return aligned


def _overhang(term: MultipleSum, model: MultipleSum, context: Context) -> int | None:
    ((_, low, high),), ((_, first, last),) = term.ranges, model.ranges
    return context.distance(minus(last, first), minus(high, low))


def _moves(term: MultipleSum, model: MultipleSum, context: Context) -> Iterator[MultipleSum]:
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


class _TermMatcher:
    """Tells which terms look alike. It may be careless, since any move leaves a sum as it was."""

    def __init__(self, context: Context) -> None:
        self._read = context.new_reader().with_rules({sp.binomial: self._binomial})
        self._places = [self._read(fresh()) for _ in range(2)]
        self._forms: dict[MultipleSum, list[Polynomial]] = {}

    @staticmethod
    def _binomial(read: Reader, call: Expr) -> Polynomial:
        n, k = map(read, call.args)
        below = gamma_of(read, k + 1) * gamma_of(read, n - k + 1)
        return gamma_of(read, n + 1) * read.ring.integer_power(below, -1)

    def _at_two_places(self, term: MultipleSum) -> list[Polynomial]:
        if term not in self._forms:
            readers = (self._read.binding({term.indices[0]: place}) for place in self._places)
            self._forms[term] = [read(term.body) for read in readers]
        return self._forms[term]

    def proportional(self, term: MultipleSum, model: MultipleSum) -> bool:
        with suppress(*UNREADABLE):
            (a, b), (c, d) = map(self._at_two_places, (term, model))
            return self._read.ring.vanishes(a * d - b * c)
        return False


def _padded(terms: list[MultipleSum], one: Expr, context: Context) -> list[MultipleSum] | None:
    """Each term times a power of a total that is 1, so that all have one degree in its weights."""
    bases = [node.base for node in nodes(one, sp.Indexed)]
    weights = min(bases, key=lambda base: -_degree(one, base)) if bases else None
    degrees = [_degree(term.body, weights) for term in terms]
    if len(set(degrees)) == 1 or max(degrees) - min(degrees) > MOST_RANGES:
        return None
    padded = []
    for term, degree in zip(terms, degrees, strict=True):
        parts = [term]
        for _ in range(max(degrees) - degree):
            ones = [by_subscripts(t, context) for t in flattened(one, context)]
            parts = [a * b for a in parts for b in ones]
        padded += parts
    return padded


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


def _boxed(term: MultipleSum, context: Context) -> MultipleSum:
    """The sum over independent ranges, with a body that is 0 outside the old ones."""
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
    return MultipleSum(body, tuple(box))


def without_pairs(terms: list[MultipleSum], context: Context, zero: IsZero) -> list[MultipleSum]:
    """The terms less the single sums that cancel over one range, whose ends then need no order."""
    groups: dict[tuple[Expr, ...], list[MultipleSum]] = defaultdict(list)
    for term in terms:
        if len(term.ranges) == 1 and not nodes(term.body, sp.Piecewise):
            groups[tuple(map(context.tidy, term.ranges[0][1:]))].append(term)
    for ends, group in groups.items() if len(groups) > 1 else ():
        index = fresh()
        body = plus(*[put(term.body, {term.indices[0]: index}) for term in group])
        if len(group) > 1 and zero(body, context.within((index, ends[0], ends[1]))):
            terms = [term for term in terms if term not in group]
    return terms


def remainder(terms: list[MultipleSum], context: Context, zero: IsZero) -> list[MultipleSum] | None:
    """What is left of the total, or ``None`` if a cell of several indices does not cancel."""
    cuts = [cut for term in terms for cut in cuts_of(term, context)]
    terms = [_boxed(term, context) for term in terms]
    ends = [end for term in terms for _, low, high in term.ranges for end in (low, high + 1)]
    spans = segments([*ends, *cuts], context)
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
            left.append(MultipleSum(body))
        elif not (_cancels_anywhere(body, context) or zero(body, inside)):
            if len(ranges) > 1:
                return None
            left += [MultipleSum(inside.settled(part), tuple(ranges)) for part in cells[counts]]
    return left


def _cancels_anywhere(body: Expr, context: Context) -> bool:
    """Most terms cancel whatever their indices, which spares the facts of a range."""
    with suppress(Split, NoNormalForm):
        plain = not nodes(body, *SPECIAL, *BIG_OPERATORS)
        return plain and cancels(context.read, body)
    return False


def _placings(
    term: MultipleSum, spans: list[tuple[Expr, Expr]], context: Context
) -> Iterator[tuple[tuple[tuple[int, int | None], ...], tuple[int, ...]]]:
    """For each index a segment and its rank there, and how many ranks each segment has."""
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
