"""A formula as a list of multiple sums, and the points at which their ranges are cut."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.relational import Relational

from relsym.algebra.building import built
from relsym.algebra.effort import spend
from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.polynomial import Unknown
from relsym.algebra.normal.sizes.context import UNREADABLE, Context, Range
from relsym.algebra.normal.sizes.syntax import fresh, mentions, minus, nodes, plus, put, times

MOST_RANGES = 4
"""The sums that may lie inside one another. Empirical."""

MOST_PEELED = 12
"""The longest stretch of a range that is written term by term. Arbitrary."""

_TERM_COST = 20
"""The steps that making one term costs. Empirical."""


@dataclass(frozen=True)
class Term:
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

    def __mul__(self, other: Term) -> Term:
        spend(_TERM_COST)
        if len(self.ranges) + len(other.ranges) > MOST_RANGES:
            raise Unknown
        return Term(times(self.body, other.body), self.ranges + other.ranges)

    def put(self, values: dict[Expr, Expr]) -> Term:
        ranges = [(x, put(low, values), put(high, values)) for x, low, high in self.ranges]
        return Term(put(self.body, values), tuple(ranges))

    def over(self, level: int, *limit: Range) -> Term:
        """With another range at one level, or with none."""
        return Term(self.body, (*self.ranges[:level], *limit, *self.ranges[level + 1 :]))

    def moved(self, level: int, way: int, offset: Expr) -> Term:
        """The same sum, with ``way * index + offset`` in place of the index at one level."""
        index, low, high = self.ranges[level]
        first, last = (low, high)[::way]
        limit = index, times(way, minus(first, offset)), times(way, minus(last, offset))
        return self.put({index: plus(times(way, index), offset)}).over(level, limit)


def total(terms: Iterable[Term]) -> Expr:
    return plus(*[term.expr for term in terms])


def flattened(expr: Expr, context: Context, nested: bool = True) -> list[Term]:
    """Products of sums become multiple sums. Without ``nested``, a sum in a sum stays in the body.

    Raises ``Split`` where a range may run either way.
    """

    def visit(node: Expr, outer: tuple[Range, ...]) -> list[Term]:
        if not nodes(node, sp.Sum, sp.Product) or (outer and not nested):
            return [Term(node)]
        if isinstance(node, sp.Piecewise) and not outer:
            return visit(context.read.piece(node), outer)
        if node.is_Add:
            return [term for arg in node.args for term in visit(arg, outer)]
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= MOST_RANGES):
            found = [Term(sp.S.One)]
            for arg in node.args if node.is_Mul else [node.base] * int(node.exp):
                found = [a * b for b in visit(arg, outer) for a in found]
            return found
        if not isinstance(node, sp.Sum) or not (opened := forwards(node, context, outer)):
            return [Term(node)]
        body, limit, way = opened
        inner = [t for part in sp.Add.make_args(body) for t in visit(part, (*outer, limit))]
        return [Term(sp.S(way), (limit,)) * term for term in inner]

    return visit(expr, ())


def forwards(
    operator: Expr, context: Context, outer: tuple[Range, ...] = ()
) -> tuple[Expr, Range, int] | None:
    """The term, its range under a new index, and -1 if that had to be turned round; else 1."""
    _, term, (x, low, high) = outermost(operator)
    if not (context.is_whole(low) and context.is_whole(high)):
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


def by_subscripts(term: Term, context: Context) -> Term:
    """Shifted or reflected so that, for each index, the first subscript that holds it is plain."""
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
    """Whether it holds no variable of an operator, which alone are dummies that are not whole."""
    return all(x.is_integer for x in nodes(expr, sp.Dummy))


def cuts_of(term: Term, context: Context) -> list[Expr]:
    """The first value of each stretch in which the pieces of the body may differ."""
    switches = nodes(term.body, Relational, sp.KroneckerDelta, sp.Max, sp.Min)
    gaps = [(minus(*node.args[:2]), getattr(node, "rel_op", "==")) for node in switches]
    gaps += [(node.args[0], "==") for node in nodes(term.body, sp.Abs, sp.sign, sp.Heaviside)]
    found = []
    for gap, relation in gaps:
        indices = [index for index in term.indices if mentions(gap, index)]
        with suppress(*UNREADABLE):
            if len(indices) != 1 or not _is_free(gap) or not context.is_whole(gap):
                continue
            if (line := context.line(gap, indices[0])) and abs(line[0]) == 1:
                root = line[1] * -line[0]
                before, after = (("<", ">="), ("<=", ">"))[:: int(line[0])]
                steps = [0] if relation in before else [1] if relation in after else [0, 1]
                found += [context.read.ring.expression(root + step) for step in steps]
    return found


def stretches(cuts: Iterable[Expr], context: Context) -> list[tuple[Expr, Expr]]:
    """The first and last values between neighbouring cuts. A short stretch comes as its points.

    Raises ``Split`` where the order of two cuts is open.
    """
    order: list[Expr] = []
    for cut in dict.fromkeys(map(context.tidy, cuts)):
        later = (n for n, other in enumerate(order) if context.decide_order(cut, other))
        order.insert(next(later, len(order)), cut)
    found = []
    for first, end in pairwise(order):
        length = context.distance(first, end)
        if length is not None and length <= MOST_PEELED:
            found += [(first + k, first + k) for k in range(length)]
        else:
            found.append((first, end - 1))
    return found


def covers(low: Expr, high: Expr, stretch: tuple[Expr, Expr], context: Context) -> bool:
    """Whether a stretch lies in a range whose ends are among the cuts."""
    return context.in_order(low, stretch[0]) and context.in_order(stretch[1], high)
