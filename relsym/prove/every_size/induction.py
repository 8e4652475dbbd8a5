"""Induction on a size, for ``prover``, with a recurrence that one of the sums or products obeys.

To show that E(n) is 0, find coefficients for which E(n + J) + ... + a(n) E(n) loses a sum. If that
combination is 0 from some size on, where E and the coefficients are all defined, then J base cases
do the rest. The sizes below are taken one by one. For J = 0 this is plain telescoping.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from relsym.prove.every_size.context import (
    SWITCHES,
    UNREADABLE,
    Context,
    IsZero,
    at_most,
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
from relsym.prove.every_size.sums import MOST_PEELED, MultipleSum, total
from relsym.prove.every_size.telescoping import Recurrence, Summand
from relsym.prove.normal_form.operators import MOST_TERMS
from relsym.prove.normal_form.polynomial import NoNormalForm, Polynomial, digits, members
from relsym.prove.normal_form.reader import Split
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import (
    ANY,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    NONPOSITIVE,
    POSITIVE,
    REAL,
    rows,
)
from relsym.symbolic.expressions import outermost
from relsym.symbolic.work_limits import spend

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.erfc, sp.UnevaluatedExpr)
_GAMMAS = {sp.gamma: 0, sp.factorial: 1}
"""The gamma functions, with what each adds to its argument."""


def is_defined(expr: Expr, context: Context) -> bool:
    with suppress(*UNREADABLE):
        return context.empty or _Domain(context).has(expr)
    return False


class _Domain:
    """Whether a formula has a value at every size, as induction and telescoping need.

    Poles at special values of other symbols, as in 1/(i + c), do no harm: an identity that holds
    around them holds, by continuity, wherever its sides are defined. So a divisor only must not be
    identically 0, and nothing may jump with such a symbol.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._ring = context, context.read.ring
        self._known: dict[Expr, bool] = {}
        self._tied = 0
        """As bits, the variables that an equation keeps from moving freely."""
        for gap, _ in context.facts:
            with suppress(*UNREADABLE):
                if context.surely(gap, NIL):
                    self._tied |= self._ring.free(context.read(gap))

    def has(self, expr: Expr) -> bool:
        if expr not in self._known:
            spend(2)
            self._known[expr] = self._has(expr)
        return self._known[expr]

    def _has(self, expr: Any) -> bool:
        context, args = self._context, expr.args
        if not args or isinstance(expr, sp.Indexed):
            return expr not in (sp.nan, sp.zoo, sp.oo, -sp.oo)
        if isinstance(expr, sp.Sum | sp.Product):
            return (opened := self._inside(expr)) is not None and opened[0].has(opened[1])
        if isinstance(expr, sp.Piecewise):
            pieces = all(self.has(piece) and _all_integer(test) for piece, test in args)
            return pieces and args[-1][1] is sp.true
        if expr.is_Pow and args[0].func in _GAMMAS and args[1].is_Integer and args[1] < 0:
            return self.has(args[0].args[0])  # the reciprocal is 0 at a pole
        if not all(isinstance(arg, Expr) and self.has(arg) for arg in args):
            return False
        if expr.is_Add or expr.is_Mul or isinstance(expr, (*_ENTIRE, AppliedUndef)):
            return True
        if expr.is_Pow:
            signs = NONNEGATIVE if context.is_integer(args[1]) else POSITIVE
            return context.surely(args[1], signs) or self._not_nil(args[0])
        if isinstance(expr, (*SWITCHES, sp.floor, sp.ceiling)) and _all_integer(expr):
            return True
        # What contains no integer is the same at every size, and is a mere constant.
        return self._of_function(expr) or not any(x.is_integer for x in _symbols(expr))

    def _of_function(self, call: Any) -> bool:
        context, args = self._context, call.args
        if call.func in _GAMMAS:
            return self._off_poles(plus(args[0], _GAMMAS[call.func]))
        if isinstance(call, sp.log):
            return all(map(self._not_nil, args))
        if isinstance(call, sp.binomial):
            return context.is_integer(args[1]) or self._off_poles(plus(args[0], 1))
        if isinstance(call, sp.RisingFactorial | sp.FallingFactorial):
            return context.is_integer(args[1]) and context.surely(args[1], NONNEGATIVE)
        if isinstance(call, sp.harmonic):
            return self._off_poles(plus(args[0], 1))
        if isinstance(call, sp.polygamma):
            return args[0].is_Integer and args[0] >= 0 and self._off_poles(args[1])
        if isinstance(call, sp.beta):
            return all(map(self._off_poles, args))
        if isinstance(call, sp.uppergamma | sp.lowergamma):
            return context.surely(args[0], POSITIVE)
        if isinstance(call, sp.betainc | sp.betainc_regularized):
            return all(context.surely(arg, POSITIVE) for arg in args[:2])
        return False

    def _inside(self, operator: Expr) -> tuple[_Domain, Expr] | None:
        context, index = self._context, fresh()
        _, term, (x, low, high) = outermost(operator)
        integer = all(self.has(end) and context.is_integer(end) for end in (low, high))
        if not (integer and context.surely(plus(minus(high, low), 1), NONNEGATIVE)):
            return None
        return _Domain(context.within((index, low, high))), put(term, {x: index})

    def _not_nil(self, expr: Expr) -> bool:
        """Whether an expression that is known to be defined is not identically 0."""
        if expr.is_Mul or expr.is_Pow:
            parts = expr.args if expr.is_Mul else expr.args[:1]
            return all(self.has(part) and self._not_nil(part) for part in parts)
        if isinstance(expr, sp.exp) or expr.func in _GAMMAS:
            return True
        if isinstance(expr, sp.Product):
            return (opened := self._inside(expr)) is not None and opened[0]._not_nil(opened[1])
        if isinstance(expr, sp.binomial):
            n, k = expr.args
            return all(self._off_poles(plus(x, 1)) for x in (n, k, minus(n, k)))
        if isinstance(expr, sp.RisingFactorial):
            return self._off_poles(expr.args[0])
        if self._context.surely(expr, ANY & ~NIL):
            return True
        return any(self._coefficients(self._context.read(expr)).values())

    def _off_poles(self, expr: Expr) -> bool:
        """Whether it is positive, or moves with a symbol that is not an integer."""
        if self._context.surely(expr, POSITIVE):
            return True
        coefficients = self._coefficients(self._context.read(expr))
        return any(sure and key for key, sure in coefficients.items())

    def _coefficients(self, form: Polynomial) -> dict[tuple[tuple[int, int], ...], bool]:
        """By the monomials in atoms that move independently: whether the coefficient is never 0."""
        atoms = [self._ring.atoms[place] for place in form.held()]
        moving = [atom for atom in atoms if self._moves(atom)]
        # p[i] - p[j] is 0 for i = j.
        held = [self._ring.atoms[v].expr for v in members(self._ring.free(form))]
        bases = [x.base for x in held if isinstance(x, sp.Indexed)]
        if len(set(bases)) < len(bases) or not all(a in moving or self._stays(a) for a in atoms):
            return {}
        places = {atom.index for atom in moving}
        groups = form.grouped(lambda m: tuple(pair for pair in digits(m) if pair[0] in places))
        surely = self._context.read.facts.surely
        return {
            key: surely(part * Polynomial.term(1, key) ** -1, ANY & ~NIL)
            for key, part in groups.items()
        }

    def _moves(self, atom: Atom) -> bool:
        """Whether it is a non-integer symbol, or the exponential of a product of such."""
        if atom.exponent is not None:
            inner = [self._ring.atoms[place] for place in atom.exponent.held()]
            return bool(inner) and all(a.exponent is None and self._moves(a) for a in inner)
        variable = bool(atom.free >> atom.index & 1)
        return variable and not (atom.integer or atom.signs == NIL or atom.free & self._tied)

    def _stays(self, atom: Atom) -> bool:
        return all(self._ring.atoms[place].integer for place in members(atom.free))


def _symbols(expr: Any) -> list[Expr]:
    labels = {base.label for base in nodes(expr, sp.IndexedBase)}
    return [x for x in nodes(expr, sp.Symbol, sp.Indexed) if x not in labels]


def _all_integer(expr: Any) -> bool:
    return all(x.is_integer for x in _symbols(expr))


_MOST_SKIPPED = 4
"""How many of the least sizes may be taken one by one, to get past a pole. Arbitrary."""

_MARGINS = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2))
"""The terms that may be peeled off each end of a sum, where its certificate has a pole."""

_DIFFERENCE = Recurrence([sp.S.NegativeOne, sp.S.One])


def by_induction(terms: list[MultipleSum], context: Context, zero: IsZero, check: IsZero) -> bool:
    """Prove a total 0. ``zero`` proves base cases and steps; ``check`` verifies single terms."""
    for size, way in _sizes(terms, context):
        n = fresh()
        values = {size: times(way, n)}
        line = _size_range(Context(context.new_reader, context.facts).put(values), n, values, size)
        if line and _Induction([term.put(values) for term in terms], line, zero, check).holds():
            return True
    return False


def _sizes(terms: list[MultipleSum], context: Context) -> list[tuple[Expr, int]]:
    """The symbols at the ends of ranges, upper ends first, with the way that lengthens them."""
    limits = [limit for term in terms for limit in term.ranges]
    limits += [node.args[1] for term in terms for node in nodes(term.body, sp.Product)]
    bound = [limit[0] for limit in limits]
    sizes = []
    for side, growing in ((2, 1), (1, -1)):
        for end in (limit[side] for limit in limits if not mentions(limit[side], *bound)):
            with suppress(*UNREADABLE):
                for place in context.read(end).held():
                    x = context.read.ring.atoms[place].expr
                    if x.is_symbol and x.is_integer and (line := context.line(end, x)):
                        sizes.append((x, growing if line[0] > 0 else -growing))
    return list(dict.fromkeys([*sizes, *[(x, -way) for x, way in sizes]]))


@dataclass(frozen=True)
class _SizeRange:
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


def _size_range(
    context: Context, n: Expr, values: dict[Expr, Expr], size: Expr
) -> _SizeRange | None:
    """The range of the size. Only its bounds are kept, so more is proved than was asked."""
    rest = Context(context.new_reader, tuple(f for f in context.facts if not mentions(f[0], n)))
    ring, lower, upper = context.read.ring, list[Expr](), list[Expr]()
    for gap, signs in context.facts:
        try:
            line = context.line(gap, n) if mentions(gap, n) and context.is_integer(gap) else None
        except UNREADABLE:
            continue
        if not line or not line[0]:
            continue
        signs &= context.read.facts.signs(context.read(gap)) & REAL
        if signs == NEGATIVE | POSITIVE:
            raise Split(put(gap, {n: put(values[size], {n: size})}), NEGATIVE, POSITIVE)
        for row, strict in rows(context.read(gap), signs):
            slope, offset = context.line(ring.expression(row), n) or line
            end = (offset - int(strict)) * (-1 / slope)
            if end.number is not None:
                end = end * 0 + (-(-end.number // 1) if slope > 0 else end.number // 1)
            if ring.is_integer(end):
                (lower if slope > 0 else upper).append(ring.expression(end))
    # A base case of very many terms could not be written out.
    lower = [end for end in lower if not (end.is_Integer and end > MOST_TERMS)]
    if not lower:
        return None
    least = lower[0]
    for other in lower[1:]:
        least = other if rest.decide_order(least, other) else least
    return _SizeRange(n, least, upper, rest)


class _Induction:
    def __init__(
        self, terms: list[MultipleSum], line: _SizeRange, zero: IsZero, check: IsZero
    ) -> None:
        self._terms, self._size_range, self._zero, self._check = terms, line, zero, check
        self._n, self._total = line.n, total(terms)
        self._base = cache(self._holds_at)

    def _holds_at(self, skipped: int) -> bool:
        size = self._size_range.least + skipped
        return self._zero(put(self._total, {self._n: size}), self._size_range.at(size))

    def holds(self) -> bool:
        for recurrence, chosen in self._recurrences() if self._base(0) else ():
            order = len(recurrence.coefficients) - 1
            for skipped in range(_MOST_SKIPPED + 1):
                if (left := self._step(recurrence, chosen, skipped)) is not None:
                    bases = all(map(self._base, range(skipped + order)))
                    return bases and self._zero(total(left), self._size_range.after(skipped, order))
        return False

    def _recurrences(self) -> Iterator[tuple[Recurrence, MultipleSum | None]]:
        """The recurrences of the terms whose ranges move, deepest first; then the difference."""
        for term in sorted(self._terms, key=lambda term: -len(term.ranges)):
            limits = [*term.ranges, *[node.args[1] for node in nodes(term.body, sp.Product)]]
            if any(mentions(plus(*limit[1:]), self._n) for limit in limits):
                with suppress(*UNREADABLE):
                    yield from ((x, term) for x in self._of(term))
        yield _DIFFERENCE, None

    def _of(self, term: MultipleSum) -> Iterator[Recurrence]:
        n, context = self._n, self._size_range.after(0)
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
            raise NoNormalForm
        places = [plus(low, k) for k in range(first, 0)] + [plus(high, k + 1) for k in range(last)]
        return times(*[put(factor, {x: place}) for place in places])

    def _step(
        self, recurrence: Recurrence, chosen: MultipleSum | None, skipped: int
    ) -> list[MultipleSum] | None:
        """The combination, if it is sound past the sizes that are skipped."""
        weights = recurrence.coefficients
        context = self._size_range.after(skipped, len(weights) - 1)
        if not is_defined(plus(*weights), context):
            return None
        if not is_defined(self._total, self._size_range.after(skipped)):
            return None
        left: list[MultipleSum] = []
        for term in self._terms:
            copies = [
                MultipleSum(weight) * term.put({self._n: plus(self._n, j)})
                for j, weight in enumerate(weights)
            ]
            if term is chosen and recurrence.certificate is not None:
                parts = self._telescoped(copies, recurrence.certificate, context)
            else:
                parts = self._combined(copies, context)
            if parts is None:
                return None
            left += parts
        return left

    def _combined(self, copies: list[MultipleSum], context: Context) -> list[MultipleSum] | None:
        if (overlap := _overlap(copies, context)) is None:
            return None
        common, ends = overlap
        moving = common.ranges or nodes(common.body, sp.Product)
        gone = moving and self._check(common.body, context.within(*common.ranges))
        return ends if gone else [common, *ends]

    def _telescoped(
        self, copies: list[MultipleSum], certificate: Expr, context: Context
    ) -> list[MultipleSum] | None:
        for margins in _MARGINS:
            if (overlap := _overlap(copies, context, margins)) is None:
                continue
            common, ends = overlap
            ((i, low, high),) = common.ranges
            if is_defined(certificate, context.within((i, low, plus(high, 1)))):
                gain = minus(put(certificate, {i: plus(i, 1)}), certificate)
                if not self._check(minus(common.body, gain), context.within((i, low, high))):
                    return None
                last, first = (put(certificate, {i: end}) for end in (plus(high, 1), low))
                return [MultipleSum(_without_poles(minus(last, first), context)), *ends]
        return None


def _without_poles(expr: Expr, context: Context) -> Expr:
    """With 0 for the reciprocal of a gamma function at a pole."""

    def rule(node: Expr) -> Expr | None:
        if node.is_Pow and isinstance(node.base, sp.gamma) and node.exp.is_negative:
            (z,) = node.base.args
            return sp.S.Zero if context.is_integer(z) and context.surely(z, NONPOSITIVE) else None
        return None

    return replaced(expr, rule)


def _overlap(
    copies: list[MultipleSum], context: Context, margins: tuple[int, int] = (0, 0)
) -> tuple[MultipleSum, list[MultipleSum]] | None:
    """One sum of all the bodies over the ranges that they share, and the terms outside those."""
    ends = []
    for level in range(len(copies[0].ranges)):
        index, low, high = copies[0].ranges[level]
        firsts, lasts = [], []
        for copy in copies:
            _, *limits = copy.ranges[level]
            first, last = context.distance(low, limits[0]), context.distance(high, limits[1])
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
    return MultipleSum(times(1, plus(*[copy.body for copy in copies])), copies[0].ranges), ends
