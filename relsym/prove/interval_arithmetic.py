"""Interval arithmetic: bounds on a formula while each symbol ranges over an interval, for
``box_bounds`` and for the long sums in ``counterexamples``.

The arithmetic is mpmath's, rounded outwards, in a private context whose precision never changes. A
function is bounded by its values at the ends of an interval on which it is monotone, each with its
error bound; an integral or a sum, by the midpoint rule with its remainder.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from operator import mul
from typing import Any, NamedTuple, TypeAlias

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext
from sympy import Expr

from relsym.caching import cached
from relsym.numeric.evaluation.arb_functions import Ball
from relsym.numeric.evaluation.balls import RELATIONS, BallFunctions, Truth
from relsym.numeric.precision import mp
from relsym.prove.normal_form.polynomial import NoNormalForm
from relsym.symbolic.work_limits import spend, tree_size

Interval: TypeAlias = Any
"""An interval of mpmath's. Its ends may be infinite."""

_BITS = 128
"""Enough for an unreliability of 1e-30 that is written as a sum of terms near 1."""

iv: Any = MPIntervalContext()
iv.prec = _BITS

_LARGE = 2**24
"""Past this size an argument is rounded outwards, so that no exponential of it underflows.
No sum is bounded that starts so far under 0."""

_GAMMA_ABOVE = sp.Function("gamma_above")
"""The regularised upper incomplete gamma function."""

_RISING = {sp.erf: True, sp.erfc: False, sp.atan: True, sp.lowergamma: True}
_RISING |= dict.fromkeys((sp.uppergamma, sp.expint, sp.besselk, _GAMMA_ABOVE), False)
"""Whether each function rises in its last argument, which must not be negative if it has two."""

_GAMMA_TURN, _LEAST_GAMMA = iv.mpf(["1.4616", "1.4617"]), iv.mpf("0.8856")
"""Where the gamma function has its minimum on the positive line, and a number under that."""

_FUNCTION_COST, _SPECIAL_COST, _BUILDING_COST = 8, 80, 4
"""In nodes of arithmetic: an exponential or a logarithm, a special function, and building one
node, as a derivative or an expansion does. From a profile of ``test_box_bounds.py``."""

_MOST_ORDER = 500
"""Past this order mpmath may sum a special function for minutes, as in the trials of claims."""

_MOST_POWER = 500
"""No higher power is multiplied out. Arbitrary."""

_MOST_CELLS, _MOST_UNBOUNDED = 250, 24
"""The cells of one integral or sum, which bound a Weibull mean to about 1e-6; and those after
which each must be bounded, which reach from a scale of 1e-14 to one of 1e21."""


def ends(x: Interval) -> tuple[Any, Any]:
    return mp.make_mpf(x._mpi_[0]), mp.make_mpf(x._mpi_[1])


def between(low: Any, high: Any) -> Interval:
    return iv.make_mpf((low._mpf_, high._mpf_))


def around(ball: Ball) -> Interval:
    value, error = ball
    if mp.isnan(value) or value.imag or not mp.isfinite(error):
        raise NoNormalForm
    return between(value.real, value.real) + between(mp.fneg(error, exact=True), error)


def as_ball(x: Interval) -> Ball:
    low, high = ends(x)
    middle = (low + high) / 2
    return middle, ends(abs(x - between(middle, middle)))[1]


def width(x: Interval) -> Any:
    low, high = ends(x)
    return high - low if mp.isfinite(low) and mp.isfinite(high) else mp.inf


def cut(x: Interval) -> Any:
    """Where to bisect an interval: in the middle, or on a log scale if it spans decades."""
    low, high = ends(x)
    if low < 0:
        return -cut(-x) if high <= 0 else mp.zero
    if high == mp.inf:
        return max(mp.one, 8 * low)
    if not low:
        return high / 4
    return mp.sqrt(low * high) if high > 4 * low else (low + high) / 2


def halves(x: Interval) -> tuple[Interval, Interval]:
    (low, high), middle = ends(x), cut(x)
    if not low < middle < high:
        raise NoNormalForm
    return between(low, middle), between(middle, high)


@cached(256)
def _differentiated(expr: Expr, x: Expr) -> Expr:
    return expr.diff(x)


def derivative(expr: Expr, x: Expr) -> Expr:
    """A partial derivative, charged to the allowance."""
    if expr.has(sp.Integral, sp.Sum, sp.Product):
        raise NoNormalForm
    spend(_BUILDING_COST * tree_size(expr))
    return _differentiated(expr, x)


def regularised(expr: Expr) -> Expr:
    """With ``uppergamma(a, z) / gamma(a)`` as one function, which is monotone in a."""
    calls = [f for f in expr.atoms(sp.uppergamma) if not f.args[0].is_number]
    return expr.xreplace({f: sp.gamma(f.args[0]) * _GAMMA_ABOVE(*f.args) for f in calls})


class Enclosure:
    """Bounds on formulas over a box, which hold wherever they are defined.

    A call raises ``NoNormalForm`` if a part may not be real, or has no rule.
    """

    def __init__(self, box: Mapping[Expr, Interval], rtol: float = 1e-3) -> None:
        self.box, self.rtol = box, rtol
        """``rtol`` is the relative width at which an integral or a sum is close enough."""
        self.poles: set[Expr] = set()
        """The parts that may be 0 in the box, and at whose zeros a formula is singular."""
        self.jumps = False
        """Whether a formula may be discontinuous anywhere else."""
        self.kinks = False
        """Whether a derivative may be, as that of ``sqrt(x**2)`` is."""
        self._known = dict(box)

    @property
    def continuous(self) -> bool:
        return not (self.poles or self.jumps)

    def __call__(self, expr: Expr) -> Interval:
        if (bounds := self._known.get(expr)) is None:
            spend(1 + len(expr.args))
            bounds = self._known[expr] = self._by_rule(expr)
        return bounds

    def _by_rule(self, expr: Expr) -> Interval:
        if not expr.args:
            return _constant(expr)
        if expr.is_Add or expr.is_Mul:
            first, *rest = map(self, expr.args)
            return sum(rest, first) if expr.is_Add else math.prod(rest, start=first)
        if expr.is_Pow:
            return self._power(*expr.args)
        if expr.is_Piecewise:
            values = [end for piece in self.pieces(expr) for end in ends(self(piece))]
            return between(min(values), max(values))
        if isinstance(expr, sp.Integral | sp.Sum | sp.Product):
            return self._over_range(expr)
        self.kinks |= expr.func in (sp.Max, sp.Min, sp.Abs)
        if expr.func in (sp.Max, sp.Min):
            columns = zip(*map(ends, map(self, expr.args)), strict=True)
            return between(*map(max if expr.func is sp.Max else min, columns))
        if expr.func in _PLAIN:
            return _PLAIN[expr.func](self(expr.args[0]))
        if expr.func in (sp.log, sp.gamma):
            return (_log if expr.func is sp.log else _gamma)(self._positive(expr.args[0]))
        if expr.func in _RISING:
            return self._special(expr)
        raise NoNormalForm

    def _positive(self, expr: Expr, singular: bool = True) -> Interval:
        """An argument that must not be negative, and at whose zeros a function may be singular."""
        low = ends(bounds := self(expr))[0]
        if low < 0:
            raise NoNormalForm
        if singular and not low:
            self.poles.add(expr)
        return bounds

    def _power(self, base: Expr, exponent: Expr) -> Interval:
        if exponent.is_Integer:
            if exponent < 0 and 0 in self(base):
                self.poles.add(base)
            return self(base) ** int(exponent)
        n = self(exponent)
        x = self._positive(base, singular=ends(n)[0] <= 0)
        self.jumps |= 0 in n and 0 in x
        self.kinks |= 0 in x
        return _exp(n * _log(x))

    def _special(self, call: Expr) -> Interval:
        name, (*orders, last) = call.func.__name__, call.args
        if not orders:
            return _monotone(name, self(last), rising=_RISING[call.func])
        order, x = self(orders[0]), self._positive(last, singular=False)
        if call.func in (sp.lowergamma, _GAMMA_ABOVE) and ends(order)[0] <= 0:
            raise NoNormalForm
        if call.func is _GAMMA_ABOVE:  # it rises with its order
            low, high = (_monotone(name, x, end, rising=False) for end in (order.a, order.b))
            return between(ends(low)[0], ends(high)[1])
        if call.func in (sp.expint, sp.besselk) or ends(order)[0] <= 0:
            self._positive(last)
        if width(order) > 2.0 ** (-_BITS // 2):
            raise NoNormalForm
        return _monotone(name, x, order, rising=_RISING[call.func])

    def pieces(self, expr: Expr) -> list[Expr]:
        """The pieces of a ``Piecewise`` that may apply somewhere in the box."""
        pieces = []
        for piece, condition in expr.args:
            if (holds := self._holds(condition)) is not False:
                pieces.append(piece)
            if holds:
                return pieces
            self.jumps |= holds is None
        raise NoNormalForm

    def _holds(self, condition: Any) -> Truth:
        if condition is sp.true:
            return True
        if isinstance(condition, sp.And | sp.Or):
            truths, decisive = set(map(self._holds, condition.args)), isinstance(condition, sp.Or)
            return decisive if decisive in truths else None if None in truths else not decisive
        if not condition.is_Relational:
            raise NoNormalForm
        low, high = ends(self(condition.lhs) - self(condition.rhs))
        gaps = (low, high, 0) if low < 0 < high else (low, high)
        truths = {bool(RELATIONS[condition.rel_op](gap, 0)) for gap in gaps}
        return truths.pop() if len(truths) == 1 else None

    def _over_range(self, expr: Expr) -> Interval:
        if len(expr.limits) != 1 or len(expr.limits[0]) != 3:
            raise NoNormalForm
        (x, low, high), term = expr.limits[0], expr.function
        if isinstance(expr, sp.Integral):
            if low != 0 or high not in (1, sp.oo):
                raise NoNormalForm
            return _Quadrature(self, term, x, False).total(mp.zero, ends(self(high))[1])
        self.jumps = True
        if isinstance(expr, sp.Product):
            return _exp(self(sp.Sum(sp.log(term, evaluate=False), (x, low, high))))
        least, most = ends(self(high))
        if not (low.is_Integer and -_LARGE < low.p - 1 <= least and most < 2 ** (_BITS - 2)):
            raise NoNormalForm
        with mp.workprec(_BITS):
            last, quadrature = mp.ceil(least), _Quadrature(self, term, x, True)
            total = quadrature.total(mp.mpf(low.p), last + 1) if last >= low.p else iv.zero
            if most >= last + 1:  # the terms that only some of the sums have
                terms = quadrature.over(between(last + 1, mp.floor(most)))(term)
                total += between(mp.zero, mp.floor(most) - last) * terms
        return total


def _constant(expr: Expr) -> Interval:
    if expr.is_Rational:
        return iv.mpf(int(expr.p)) / int(expr.q)
    if expr in (sp.oo, -sp.oo):
        return iv.inf if expr > 0 else iv.ninf
    if expr in (sp.pi, sp.E):
        return +iv.pi if expr is sp.pi else _exp(iv.one)
    raise NoNormalForm


def _from_ends(
    rule: Callable[[BallFunctions, Ball], Ball], x: Interval, rising: bool = True
) -> Interval:
    with mp.workprec(_BITS):
        values = [around(rule(BallFunctions(), (end, mp.zero))) for end in dict.fromkeys(ends(x))]
    return between(ends(values[0 if rising else -1])[0], ends(values[-1 if rising else 0])[1])


def _moderate(x: Interval) -> Interval:
    low, high = ends(x)
    low = mp.ninf if low < -_LARGE else min(low, mp.mpf(_LARGE))
    return between(low, mp.inf if high > _LARGE else max(high, mp.mpf(-_LARGE)))


def _exp(x: Interval) -> Interval:
    spend(_FUNCTION_COST)
    return _from_ends(BallFunctions.exp, _moderate(x))


def _log(x: Interval) -> Interval:
    spend(_FUNCTION_COST)
    return _from_ends(BallFunctions.log, x)


def _monotone(name: str, x: Interval, *orders: Interval, rising: bool) -> Interval:
    spend(_SPECIAL_COST)
    if any(ends(abs(order))[1] > _MOST_ORDER for order in orders):
        raise NoNormalForm

    def rule(balls: BallFunctions, end: Ball) -> Ball:
        return balls.function(name, *map(as_ball, orders), end)

    return _from_ends(rule, _moderate(x), rising)


def _gamma(x: Interval) -> Interval:
    """Bounds on the gamma function, which is convex on the positive line."""
    low, high = ends(x)
    values = [_monotone("gamma", end, rising=True) for end in (x.a, x.b)]
    if low <= ends(_GAMMA_TURN)[1] and high >= ends(_GAMMA_TURN)[0]:
        values.append(_LEAST_GAMMA)
    bounds = [end for value in values for end in ends(value)]
    return between(min(bounds), max(bounds))


_PLAIN: dict[Any, Callable[[Interval], Interval]] = {
    sp.exp: _exp,
    sp.Abs: abs,
    sp.sin: lambda x: iv.sin(_moderate(x)),
    sp.cos: lambda x: iv.cos(_moderate(x)),
}


class _Cell(NamedTuple):
    excess: Any
    """The part of its width that bisection can remove."""
    low: Any
    high: Any
    value: Interval


class _Quadrature:
    """The adaptive midpoint rule, with its remainder bounded by Taylor's theorem.

    A ``discrete`` cell contains the integers from its lower end to just under its upper.
    """

    def __init__(self, outer: Enclosure, term: Expr, x: Expr, discrete: bool) -> None:
        self._outer, self._term, self._x, self._discrete = outer, term, x, discrete
        self._derivatives = [term]
        """The even derivatives. A sum gets the fourth too, as it refutes only by a wide margin."""
        for _ in range(2 if discrete else 1):
            self._derivatives.append(derivative(derivative(self._derivatives[-1], x), x))

    def over(self, span: Interval) -> Enclosure:
        return Enclosure({**self._outer.box, self._x: span})

    def total(self, low: Any, high: Any) -> Interval:
        cells = [self._cell(low, high)]
        while len(cells) < _MOST_CELLS and not self._is_close(cells):
            worst = max(cell.excess for cell in cells)
            if worst == mp.inf and len(cells) > _MOST_UNBOUNDED:
                raise NoNormalForm
            cells = [
                part
                for cell in cells
                for part in (self._halves(cell) if 8 * cell.excess >= worst else [cell])
            ]
        total = sum(cell.value for cell in cells)
        if width(total) == mp.inf:
            raise NoNormalForm
        return total

    def _halves(self, cell: _Cell) -> list[_Cell]:
        middle = ends(halves(between(cell.low, cell.high))[0])[1]
        middle = max(mp.floor(middle), cell.low + 1) if self._discrete else middle
        return [self._cell(cell.low, middle), self._cell(middle, cell.high)]

    def _is_close(self, cells: list[_Cell]) -> bool:
        """Whether the error is within the tolerance, or small beside the width due to the box."""
        total, error = sum(cell.value for cell in cells), mp.fsum(c.excess for c in cells)
        return bool(error <= max(self._outer.rtol * ends(abs(total))[0], width(total) / 4) < mp.inf)

    def _cell(self, low: Any, high: Any) -> _Cell:
        value, central = between(mp.ninf, mp.inf), iv.zero
        span = between(low, high - 1 if self._discrete else high)
        inner = self.over(span)
        if high < mp.inf:
            length = between(high, high) - between(low, low)
            middle = self.over((span.a + span.b) / 2)
            central = length * middle(self._term)
            with suppress(NoNormalForm):
                value = length * inner(self._term)
                if inner.continuous and not inner.kinks:
                    *known, last = self._derivatives
                    values = [*map(middle, known), inner(last)]
                    value = min(value, sum(map(mul, self._weights(length), values)), key=width)
        if width(value) == mp.inf and (low == 0) != (high == mp.inf) and not self._discrete:
            with suppress(NoNormalForm):
                value = iv.mpf([-1, 1]) * sum(self._end(term, inner) for term in _terms(self._term))
        if width(value) < mp.inf:
            self._outer.jumps |= not self._is_regular(inner)
        excess = mp.inf if width(value) == mp.inf else max(width(value) - width(central), 0)
        return _Cell(excess if width(span) else 0, low, high, value)

    def _weights(self, n: Interval) -> list[Interval]:
        """The totals of (x - middle)**k / k! over a cell of length n, for even k."""
        if self._discrete:
            return [n, (n**3 - n) / 24, (n**3 - n) * (3 * n**2 - 7) / 5760]
        return [n, n**3 / 24]

    def _is_regular(self, inner: Enclosure) -> bool:
        """Whether what it has bounded is continuous, except perhaps at x = 0."""
        poles = [pole.as_independent(self._x, as_Add=False) for pole in list(inner.poles)]
        return not inner.jumps and all(p == self._x and 0 not in inner(c) for c, p in poles)

    def _end(self, term: Expr, inner: Enclosure) -> Interval:
        """A bound on the integral of the absolute value out to 0 or infinity, by a power of x."""
        span = inner.box[self._x]
        start, way = (span.b, 1) if 0 in span else (span.a, -1)
        size, power = start, iv.one
        for factor in sp.Mul.make_args(term):
            bounds = inner(factor)
            with suppress(NoNormalForm):
                elasticity, first = self._elasticity(factor, inner), self.over(start)(factor)
                if ends(way * elasticity)[0] > mp.ninf:
                    power, bounds = power + elasticity, first
            size *= abs(bounds)
        if ends(way * power)[0] <= 0 or not self._is_regular(inner):
            raise NoNormalForm
        return size / (way * power).a

    def _elasticity(self, f: Expr, inner: Enclosure) -> Interval:
        """Bounds on x f'/f, for a function that keeps its sign."""
        x = self._x
        if f == x or not f.has(x):
            return iv.one if f == x else iv.zero
        if f.is_Mul:
            return sum(self._elasticity(factor, inner) for factor in f.args)
        if f.is_Pow and not f.exp.has(x):
            return inner(f.exp) * self._elasticity(f.base, inner)
        if f.is_Add and all(ends(inner(part))[0] > 0 for part in f.args):
            shares = {part: 1 / (1 + inner(f - part) / inner(part)) for part in f.args}
            return sum(share * self._elasticity(part, inner) for part, share in shares.items())
        if f.func is sp.log and 0 not in inner(f):
            return self._elasticity(f.args[0], inner) / inner(f)
        if f.func not in (sp.exp, sp.erfc, sp.uppergamma) or any(a.has(x) for a in f.args[:-1]):
            raise NoNormalForm
        change, z = inner(sp.expand_mul(x * derivative(f.args[-1], x))), inner(f.args[-1])
        if f.func is sp.exp:
            return change
        # -f'/f, as a function of z, is the hazard of a normal or a gamma distribution.
        least = 2 * z if f.func is sp.erfc else 1 - abs(inner(f.args[0]) - 1) / z
        return change * between(mp.ninf, ends(-least)[1])


def _terms(expr: Expr) -> tuple[Expr, ...]:
    """Products of sums multiplied out, so that the 1 in 1 - (1 - p) (1 - q) cancels."""
    if expr.is_Add:
        terms = [term for part in expr.args for term in _terms(part)]
    elif expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 1 < expr.exp < _MOST_POWER):
        factors = list(map(_terms, expr.args)) if expr.is_Mul else [_terms(expr.base)] * expr.exp.p
        spend(_BUILDING_COST * math.prod(map(len, factors)))
        terms = [sp.Mul(*row) for row in product(*factors)]
    else:
        return (expr,)
    return tuple(sp.Add.make_args(sp.Add(*terms)))
