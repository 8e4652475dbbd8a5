"""Induction on a size, with a recurrence that one of the sums or products obeys.

To show that E(n) is 0, find coefficients for which E(n + J) + ... + a(n) E(n) loses a sum. If that
combination is 0 from some size on, where E and the coefficients are all defined, then J base cases
do the rest. The sizes below are taken one by one. For J = 0 this is plain telescoping.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.operators import MOST_TERMS, outermost
from relsym.algebra.normal.polynomial import Unknown
from relsym.algebra.normal.reader import Split
from relsym.algebra.normal.signs import NEGATIVE, NONNEGATIVE, NONPOSITIVE, POSITIVE, REAL, rows
from relsym.algebra.normal.sizes.context import UNREADABLE, Context, Zero, at_most
from relsym.algebra.normal.sizes.domain import is_defined
from relsym.algebra.normal.sizes.syntax import (
    factors,
    fresh,
    mentions,
    minus,
    nodes,
    plus,
    power,
    put,
    replaced,
    times,
)
from relsym.algebra.normal.sizes.telescoping import Recurrence, Summand
from relsym.algebra.normal.sizes.terms import MOST_PEELED, Term, total

_MOST_SKIPPED = 4
"""How many of the least sizes may be taken one by one, to get past a pole. Arbitrary."""

_MARGINS = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2))
"""The terms that may be peeled off each end of a sum, where its certificate has a pole."""

_DIFFERENCE = Recurrence([sp.S.NegativeOne, sp.S.One])


def by_induction(terms: list[Term], context: Context, zero: Zero, check: Zero) -> bool:
    """``zero`` proves the base cases and the step, and ``check`` verifies single terms."""
    for size, way in _sizes(terms, context):
        n = fresh()
        values = {size: times(way, n)}
        line = _line(Context(context.new_reader, context.facts).put(values), n, values, size)
        if line and _Induction([term.put(values) for term in terms], line, zero, check).holds():
            return True
    return False


def _sizes(terms: list[Term], context: Context) -> list[tuple[Expr, int]]:
    """The symbols at the ends of ranges, upper ends first, with the way that lengthens them."""
    limits = [limit for term in terms for limit in term.ranges]
    limits += [node.args[1] for term in terms for node in nodes(term.body, sp.Product)]
    bound = [limit[0] for limit in limits]
    found = []
    for side, growing in ((2, 1), (1, -1)):
        for end in (limit[side] for limit in limits if not mentions(limit[side], *bound)):
            with suppress(*UNREADABLE):
                for place in context.read(end).held():
                    x = context.read.ring.atoms[place].expr
                    if x.is_symbol and x.is_integer and (line := context.line(end, x)):
                        found.append((x, growing if line[0] > 0 else -growing))
    return list(dict.fromkeys([*found, *[(x, -way) for x, way in found]]))


@dataclass(frozen=True)
class _Line:
    """The values of a size n: from the least on, while it is under each of some bounds."""

    n: Expr
    least: Expr
    bounds: list[Expr]
    rest: Context
    """What is known of the other symbols."""

    def at(self, size: Expr) -> Context:
        return self.rest.adding(*[at_most(size, bound) for bound in self.bounds])

    def after(self, skipped: int, steps: int = 0) -> Context:
        """The sizes past the first few, from which so many steps stay within the bounds."""
        return self.at(plus(self.n, steps)).adding(at_most(plus(self.least, skipped), self.n))


def _line(context: Context, n: Expr, values: dict[Expr, Expr], size: Expr) -> _Line | None:
    """Of the facts on the size only its bounds are kept, so that more is proved than was asked."""
    rest = Context(context.new_reader, tuple(f for f in context.facts if not mentions(f[0], n)))
    ring, lower, upper = context.read.ring, list[Expr](), list[Expr]()
    for gap, signs in context.facts:
        try:
            line = context.line(gap, n) if mentions(gap, n) and context.is_whole(gap) else None
        except UNREADABLE:
            continue
        if not line or not line[0]:
            continue
        signs &= context.read.facts.signs(context.read(gap)) & REAL
        if signs == NEGATIVE | POSITIVE:
            raise Split(put(gap, {n: put(values[size], {n: size})}), NEGATIVE, POSITIVE)
        for row, strict in rows(context.read(gap), signs):
            slope, offset = context.line(ring.expression(row), n) or line
            edge = (offset - int(strict)) * (-1 / slope)
            if edge.number is not None:
                edge = edge * 0 + (-(-edge.number // 1) if slope > 0 else edge.number // 1)
            if ring.is_integer(edge):
                (lower if slope > 0 else upper).append(ring.expression(edge))
    # A base case of very many terms could not be written out.
    lower = [edge for edge in lower if not (edge.is_Integer and edge > MOST_TERMS)]
    if not lower:
        return None
    least = lower[0]
    for other in lower[1:]:
        least = other if rest.decide_order(least, other) else least
    return _Line(n, least, upper, rest)


class _Induction:
    def __init__(self, terms: list[Term], line: _Line, zero: Zero, check: Zero) -> None:
        self._terms, self._line, self._zero, self._check = terms, line, zero, check
        self._n, self._total = line.n, total(terms)
        self._base = cache(self._holds_at)

    def _holds_at(self, skipped: int) -> bool:
        size = self._line.least + skipped
        return self._zero(put(self._total, {self._n: size}), self._line.at(size))

    def holds(self) -> bool:
        for recurrence, chosen in self._recurrences() if self._base(0) else ():
            order = len(recurrence.coefficients) - 1
            for skipped in range(_MOST_SKIPPED + 1):
                if (left := self._step(recurrence, chosen, skipped)) is not None:
                    bases = all(map(self._base, range(skipped + order)))
                    return bases and self._zero(total(left), self._line.after(skipped, order))
        return False

    def _recurrences(self) -> Iterator[tuple[Recurrence, Term | None]]:
        """Those of the terms whose ranges move, the deepest first; then the plain difference."""
        for term in sorted(self._terms, key=lambda term: -len(term.ranges)):
            limits = [*term.ranges, *[node.args[1] for node in nodes(term.body, sp.Product)]]
            if any(mentions(plus(*limit[1:]), self._n) for limit in limits):
                with suppress(*UNREADABLE):
                    yield from ((found, term) for found in self._of(term))
        yield _DIFFERENCE, None

    def _of(self, term: Term) -> Iterator[Recurrence]:
        n, context = self._n, self._line.after(0)
        gained, rest = [], []
        for base, exponent in factors(term.body):
            if not mentions(base, n):
                continue
            if isinstance(base, sp.Product):
                gained.append(power(self._gain(base, context), exponent))
            else:
                rest.append(power(base, exponent))
        read = context.within(*term.ranges).read
        growth = Summand(read, times(*rest), n, term.indices).growth()
        if growth is not None and not mentions(times(*gained), *term.indices):
            yield Recurrence([times(-1, growth, *gained), sp.S.One])
        if len(term.ranges) == 1 and not gained:
            yield from filter(None, [Summand(read, term.body, n, term.indices).recurrence()])

    def _gain(self, product: Expr, context: Context) -> Expr:
        """The factors that a product gains from n to n + 1."""
        _, factor, (x, low, high) = outermost(product)
        first, last = (context.distance(e, put(e, {self._n: self._n + 1})) for e in (low, high))
        if first is None or last is None or not -MOST_PEELED <= first <= 0 <= last <= MOST_PEELED:
            raise Unknown
        places = [plus(low, k) for k in range(first, 0)] + [plus(high, k + 1) for k in range(last)]
        return times(*[put(factor, {x: place}) for place in places])

    def _step(self, recurrence: Recurrence, chosen: Term | None, skipped: int) -> list[Term] | None:
        """The combination, if it is sound past the sizes that are skipped."""
        weights = recurrence.coefficients
        context = self._line.after(skipped, len(weights) - 1)
        if not is_defined(plus(*weights), context):
            return None
        if not is_defined(self._total, self._line.after(skipped)):
            return None
        left: list[Term] = []
        for term in self._terms:
            copies = [
                Term(weight) * term.put({self._n: plus(self._n, j)})
                for j, weight in enumerate(weights)
            ]
            if term is chosen and recurrence.certificate is not None:
                found = self._telescoped(copies, recurrence.certificate, context)
            else:
                found = self._combined(copies, context)
            if found is None:
                return None
            left += found
        return left

    def _combined(self, copies: list[Term], context: Context) -> list[Term] | None:
        if (found := _overlap(copies, context)) is None:
            return None
        common, ends = found
        moving = common.ranges or nodes(common.body, sp.Product)
        gone = moving and self._check(common.body, context.within(*common.ranges))
        return ends if gone else [common, *ends]

    def _telescoped(
        self, copies: list[Term], certificate: Expr, context: Context
    ) -> list[Term] | None:
        for margins in _MARGINS:
            if (found := _overlap(copies, context, margins)) is None:
                continue
            common, ends = found
            ((i, low, high),) = common.ranges
            if is_defined(certificate, context.within((i, low, plus(high, 1)))):
                gain = minus(put(certificate, {i: plus(i, 1)}), certificate)
                if not self._check(minus(common.body, gain), context.within((i, low, high))):
                    return None
                last, first = (put(certificate, {i: end}) for end in (plus(high, 1), low))
                return [Term(_without_poles(minus(last, first), context)), *ends]
        return None


def _without_poles(expr: Expr, context: Context) -> Expr:
    """With 0 for the reciprocal of a gamma function at a pole."""

    def rule(node: Expr) -> Expr | None:
        if node.is_Pow and isinstance(node.base, sp.gamma) and node.exp.is_negative:
            (z,) = node.base.args
            return sp.S.Zero if context.is_whole(z) and context.surely(z, NONPOSITIVE) else None
        return None

    return replaced(expr, rule)


def _overlap(
    copies: list[Term], context: Context, margins: tuple[int, int] = (0, 0)
) -> tuple[Term, list[Term]] | None:
    """One sum of all the bodies over the ranges that they share, and the terms outside those."""
    ends = []
    for level in range(len(copies[0].ranges)):
        index, low, high = copies[0].ranges[level]
        firsts, lasts = [], []
        for copy in copies:
            _, *own = copy.ranges[level]
            first, last = context.distance(low, own[0]), context.distance(high, own[1])
            if first is None or last is None or max(abs(first), abs(last)) > MOST_PEELED:
                return None
            firsts.append(first)
            lasts.append(last)
        start, stop = max(firsts) + margins[0], min(lasts) - margins[1]
        shared = index, context.tidy(plus(low, start)), context.tidy(plus(high, stop))
        if not context.surely(plus(minus(shared[2], shared[1]), 1), NONNEGATIVE):
            return None
        for copy, first, last in zip(copies, firsts, lasts, strict=True):
            places = [plus(low, k) for k in range(first, start)]
            places += [plus(high, k + 1) for k in range(stop, last)]
            ends += [copy.over(level).put({index: place}) for place in places]
        copies = [copy.over(level, shared) for copy in copies]
        context = context.within(shared)
    # As a product, the body is not taken apart again.
    return Term(times(1, plus(*[copy.body for copy in copies])), copies[0].ranges), ends
