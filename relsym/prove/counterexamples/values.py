"""The value of a formula at an exact point as a ball (midpoint and error bound), for ``trials``.

Conditions and steps are settled exactly, in the normal form, and sums are taken term by term. The
tail of a series is summed by the Euler-Maclaurin formula if its terms are rational, and else
bounded by the ratio test. The rest goes to ``relsym.numeric``. No number is put into a SymPy
expression, where it could set off work without bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import count
from math import comb, floor, inf, log, prod
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from relsym.caching import cached
from relsym.errors import RelsymError
from relsym.numeric.arithmetic import FLOAT, PRECISE, to_mpf
from relsym.numeric.evaluation.formula import ERROR, Formula
from relsym.numeric.integrals import FormulaWithIntegrals
from relsym.numeric.points import Env
from relsym.numeric.precision import mp, within
from relsym.prove import interval_arithmetic
from relsym.prove.indexed_relations import put
from relsym.prove.interval_arithmetic import Enclosure
from relsym.prove.normal_form.functions import FUNCTIONS
from relsym.prove.normal_form.operators import OPERATORS
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
)
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import POSITIVE
from relsym.prove.statement import STEPS
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import built, outermost, rewritten
from relsym.symbolic.work_limits import spend

_Factor = tuple[dict[int, Fraction], Fraction]
"""A polynomial in the index, as the sizes of its coefficients by degree, and its exponent."""

_ROUNDING = 1e-9
"""Covers the floats in which the bound is taken."""


_START_OVER_RADIUS = 64
"""How far beyond its poles a rational term is expanded; each power then gains six bits."""

_MOST_DEGREE = 40
"""The highest power of one factor in a rational term. Arbitrary."""


@dataclass(frozen=True)
class RationalTail:
    """A term that is a constant factor times one polynomial over another, by their coefficients."""

    factor: Polynomial
    top: dict[int, Fraction]
    below: dict[int, Fraction]

    @cached_property
    def radius(self) -> int:
        """From here on, the leading term of the denominator is over twice the rest."""
        degree, radius = max(self.below), 1
        rest = [
            (degree - k, abs(c / self.below[degree])) for k, c in self.below.items() if k < degree
        ]
        while sum(c / radius**gap for gap, c in rest) > Fraction(1, 2):
            spend(len(rest))
            radius *= 2
        return radius

    def total(self, first: int, bits: int) -> tuple[Fraction, Fraction]:
        """The sum of the quotient from ``first`` on, which is past the radius, and its error.

        Far out the term is expanded in powers of 1/i. By Cauchy's estimate on the circle of the
        radius R, where the term is at most M, the coefficient of the k-th is at most ``M R**k``.
        """
        degree, radius = max(self.below), self.radius
        start, lead = max(first, _START_OVER_RADIUS * radius, bits), self.below[degree]
        most = 2 * sum(abs(c) * radius**k for k, c in self.top.items()) / abs(lead * radius**degree)
        unit = abs(self._at(first) or most) / (start << bits)
        spend((start - first) * (len(self.top) + len(self.below)))
        units = sum(self._at(i) // unit for i in range(first, start))
        errors, share = start - first, Fraction(radius, start)
        series: dict[int, Fraction] = {}
        for k in count(degree - max(self.top)):
            earlier = sum(c * series.get(k - degree + n, 0) for n, c in self.below.items())
            series[k] = (self.top.get(degree - k, Fraction(0)) - earlier) / lead
            for term in _power_sum(series[k] / unit, k, start):
                units, errors = units + floor(term), errors + 2
            if most * (start + 1) * share ** (k + 1) / (1 - share) < unit:
                break
        return units * unit, (errors + 1) * unit

    def _at(self, i: int) -> Fraction:
        top, below = (sum(c * i**k for k, c in side.items()) for side in (self.top, self.below))
        return Fraction(top, below)


def _power_sum(c: Fraction, k: int, start: int) -> Iterator[Fraction]:
    """The terms of Euler-Maclaurin for the sum of ``c/i**k`` from the start on, down to 1.

    The error is under the first term left out, since the derivatives keep their signs.
    """
    yield c / ((k - 1) * start ** (k - 1))
    yield c / (2 * start**k)
    weight = c * k / (2 * start ** (k + 1))
    for j in count(2, 2):
        spend(j + k)
        if abs(term := weight * _bernoulli(j)) < 1:
            return
        yield term
        weight *= Fraction((k + j - 1) * (k + j), (j + 1) * (j + 2) * start**2)


@cache
def _bernoulli(n: int) -> Fraction:
    """The Bernoulli number for an even n, by the recurrence, which needs no floating point."""
    earlier = sum(comb(n + 1, j) * _bernoulli(j) for j in range(0, n, 2))
    return Fraction(1, 2) - Fraction(earlier, n + 1) if n else Fraction(1)


def _index(read: Reader) -> Atom:
    return read.ring.atom("series", lambda: Atom(sp.Dummy, POSITIVE, True), True)


def rational_tail(read: Reader, term: Expr, index: Expr) -> RationalTail | None:
    """The term as a rational function of the index, if it is one and its sum converges."""
    ring, i = read.ring, _index(read)
    try:
        ((monomial, number),) = ring.factored(read.binding({index: i.poly}, i)(term))
        constant, sides = [], [ONE, ONE]
        for place, value in digits(monomial):
            if not (atom := ring.atoms[place]).free:
                constant.append((place, value))
            elif value % UNIT or abs(value) > _MOST_DEGREE * UNIT or atom.exponent is not None:
                return None
            else:
                poly = atom.poly if atom.value is None else atom.value
                sides[value < 0] *= poly ** (abs(value) // UNIT)
        top, below = (_coefficients(side, i) for side in sides)
    except (NoNormalForm, Undefined, ValueError):
        return None
    converges = max(below) - max(top) > 1
    return RationalTail(Polynomial.term(number, constant), top, below) if converges else None


def tail_ratio(read: Reader, term: Expr, index: Expr) -> Callable[[int], float] | None:
    """For each n > 0, a bound on ``log2 |term(i + 1)/term(i)|`` over all i >= n, or infinity.

    ``None`` if that ratio is not a constant times powers of polynomials, or does not end under 1.
    """
    ring = read.ring
    i = _index(read)
    try:
        this, after = (ring.factored(read.binding({index: i.poly + k}, i)(term)) for k in (0, 1))
        ((monomial, number),) = after * ring.integer_power(this, -1)
        constant, factors = [], []
        for place, value in digits(monomial):
            if (atom := ring.atoms[place]).free:
                if atom.exponent is not None:
                    return None
                terms = _coefficients(atom.poly if atom.value is None else atom.value, i)
                factors.append(({k: abs(c) for k, c in terms.items()}, Fraction(value, UNIT)))
            else:
                constant.append((place, value))
        degree = sum(max(sizes) * n for sizes, n in factors)
    except (NoNormalForm, Undefined, ValueError):
        return None
    if degree > 0:
        return None
    if (size := read.facts.size(Polynomial.term(number, constant))) is None:
        raise NoNormalForm
    front = _log(size) + sum(_log(sizes[max(sizes)]) * n for sizes, n in factors)
    if degree == 0 and front >= 0:
        return None
    return lambda n: (front + degree * log(n) + _spread(factors, n)) / log(2) + _ROUNDING


def _log(x: Fraction) -> float:
    return log(x.numerator) - log(x.denominator)


def _coefficients(poly: Polynomial, i: Atom) -> dict[int, Fraction]:
    by_degree = {}
    for value, coefficient in poly.by_power(i.index).items():
        if value % UNIT or coefficient.number is None:
            raise NoNormalForm
        by_degree[value // UNIT] = coefficient.number
    return by_degree


def _spread(factors: list[_Factor], n: int) -> float:
    """The log of how far the factors may exceed their leading terms from n on."""
    result = 0.0
    for sizes, exponent in factors:
        top = max(sizes)
        share = sum(c / n ** (top - k) for k, c in sizes.items() if k < top) / sizes[top]
        if share >= 1:
            return inf
        result += _log(1 + share if exponent > 0 else 1 - share) * exponent
    return result


# --- Values at a point

RULES = FUNCTIONS | OPERATORS

FLOAT_DIGITS = 15
"""At this precision or under, integrals are taken in floats."""

_JUMPS = (*STEPS, sp.sign, sp.Heaviside, sp.KroneckerDelta, sp.binomial)
"""Functions that are taken exactly where they can be. ``binomial`` jumps at negative integers."""

_APART = (sp.Piecewise, sp.Sum, sp.Product, sp.Integral, sp.Indexed, *_JUMPS)
_BETAS = (sp.betainc, sp.betainc_regularized)
_SLOW = (*_BETAS, sp.besselk, sp.expint, sp.uppergamma)
_UNKNOWN = (AppliedUndef, sp.Derivative, sp.Limit, sp.Subs, sp.DiracDelta, sp.Order)

_MOST_TERMS, _NODE_COST = 2000, 5
"""The terms of one sum, and the steps of algebra charged for evaluating a node. Empirical."""

_LONG_RTOL = 1e-8
"""The accuracy that is sought of a longer sum. It takes about 100 cells for a harmonic number."""

_MOST_SERIES, _TAIL_STRIDE = 800, 4
"""The terms of a series, and after how many its tail is bounded again. Empirical."""

_ENCLOSING_DIGITS, _ENCLOSING_SECONDS, _ENCLOSING_BITS = (30, 300), 0.2, 4000
"""The precisions and the work spent on the sign of a constant, and the range of its size.
Empirical."""

_MOST_ORDER = 500
"""Past this size of an order and its argument, or of a parameter of an incomplete beta function,
mpmath may sum for minutes in a loop whose work is not counted. Empirical."""

_MOST_COMPILED = 64
"""The size of the cache. Empirical."""


class Ball(NamedTuple):
    value: Any
    error: Any

    def clear(self, digits: float) -> bool:
        """Whether so many digits of it are known, or it is exactly 0."""
        finite = mp.isfinite(self.value)
        return bool(finite and self.error <= abs(self.value) * mp.mpf(10) ** -digits)


class NoValue(Exception):
    """Here the formula has no real value, or none that can be found."""


class InvalidRange(Exception):
    """At this point an index or an end of a range is not an integer, or a range runs backwards."""


class PointEvaluator:
    """Evaluates at one point, at the working precision."""

    def __init__(self, point: Mapping[Expr, Expr]) -> None:
        self.read = Reader(RULES, point, enclose=enclosure)
        self._point = point
        self._indices: dict[Expr, int] = {}

    def _at(self, index: Expr, n: int) -> PointEvaluator:
        inner = copy(self)
        inner.read = self.read.binding({index: Polynomial.term(n)})
        inner._indices = self._indices | {index: n}
        return inner

    def __call__(self, expr: Expr) -> Ball:
        """Raises ``NoValue``, ``InvalidRange``, or ``NoNormalForm`` if it takes too long."""
        try:
            return self._ball(expr)
        except (Split, Undefined):
            raise NoValue from None

    def infinite(self, expr: Expr) -> int:
        """1 or -1 if an infinite piece makes it infinite, through sums and products; else 0."""
        expr = self.read.piece(expr)
        if expr in (sp.oo, -sp.oo):
            return 1 if expr > 0 else -1
        if not (expr.is_Add or expr.is_Mul) or not expr.has(sp.oo, -sp.oo):
            return 0
        ways = {arg: self.infinite(arg) for arg in expr.args}
        if not (signs := [way for way in ways.values() if way]):
            return 0
        rest = [self(arg) for arg, way in ways.items() if not way]
        if expr.is_Add:
            sure = len(set(signs)) == 1 and all(mp.isfinite(ball.error) for ball in rest)
            return signs[0] if sure else 0
        return prod(signs + [int(mp.sign(ball.value)) if ball.clear(1) else 0 for ball in rest])

    def exactly(self, form: Polynomial) -> Ball:
        """The value of a form, in which what cancels is gone."""
        ring = self.read.ring
        return self(ring.expression(ring.factored(form)))

    def _ball(self, expr: Expr) -> Ball:
        if expr.is_Rational:
            value = mp.mpf(expr.p) / expr.q
            exact = expr.q == 1 and expr.p.bit_length() < mp.prec
            return Ball(value, mp.zero if exact else 2 * abs(value) * mp.eps)
        if expr in self._indices:
            return self._ball(sp.Integer(self._indices[expr]))
        if isinstance(expr, sp.Symbol | sp.Indexed):
            if (value := self._point.get(self.key(expr))) is None:
                raise NoValue
            return self._ball(value)
        if isinstance(expr, sp.Piecewise):
            return self._ball(self.read.piece(expr))
        if isinstance(expr, sp.Sum | sp.Product):
            return self._over_range(*outermost(expr))
        if isinstance(expr, _JUMPS):
            with suppress(NoNormalForm, Split):
                if (number := self.read(expr).number) is not None:
                    return self._ball(sp.Rational(number))
        if isinstance(expr, sp.Integral):
            expr = self._integrand(expr)
        try:
            formula, inputs, size, slow = _compiled(expr)
            spend(_NODE_COST * size)
            if any(map(self._is_too_slow, slow)):
                raise NoNormalForm
            return _bounded(formula, {name: self._ball(part) for name, part in inputs.items()})
        except RelsymError as error:
            spend(_NODE_COST)  # an allowance that has run out says nothing about the value
            raise NoValue from error

    def _is_too_slow(self, call: Expr) -> bool:
        try:
            first, second = (self._ball(arg).value for arg in call.args[:2])
        except NoValue:
            return False
        if isinstance(call, sp.uppergamma) and first > 0:  # the numeric layer has its own methods
            return False
        order = (max if isinstance(call, _BETAS) else min)(abs(first), abs(second))
        return bool(order > _MOST_ORDER)

    def key(self, symbol: Expr) -> Expr:
        """The symbol with numbers for its indices."""
        if not isinstance(symbol, sp.Indexed):
            return symbol
        return symbol.base[tuple(map(self._integer, symbol.indices))]

    def _integer(self, expr: Expr) -> int:
        if (number := self.read(expr).number) is None or number.denominator != 1:
            raise InvalidRange
        return number.numerator

    def _integrand(self, expr: Expr) -> Expr:
        """An integral with its sums written out, as quadrature needs them."""

        def rule(node: Any) -> Expr | None:
            if not isinstance(node, sp.Sum | sp.Product):
                return None
            kind, term, (index, low, high) = outermost(node)
            if node.has(sp.oo, -sp.oo):
                raise NoValue
            steps = self._range(low, high)
            spend(_MOST_TERMS * len(steps))
            terms = [self._integrand(put(term, {index: sp.Integer(n)})) for n in steps]
            return (sp.Add if kind is sp.Sum else sp.Mul)(*terms)

        return rewritten(rule)(expr)

    def _range(self, low: Expr, high: Expr) -> range:
        first, last = self._integer(low), self._integer(high)
        if last < first - 1:
            raise InvalidRange
        if last - first > _MOST_TERMS:
            raise NoNormalForm
        return range(first, last + 1)

    def _over_range(self, kind: Any, term: Expr, limit: Any) -> Ball:
        index, low, high = limit
        if low.is_infinite or (high.is_infinite and (kind is sp.Product or high < 0)):
            raise NoValue
        first = self._integer(low)
        if high.is_infinite:
            with suppress(NoValue):
                return self._series(term, index, first)
            return _total([self._series(t, index, first) for t in sp.Add.make_args(term)])
        if (last := self._integer(high)) - first > _MOST_TERMS:
            return self._enclosed(built(kind, term, (index, first, last)))
        terms = [self._at(index, n)._ball(term) for n in self._range(low, high)]
        return _total(terms) if kind is sp.Sum else _product(terms)

    def _enclosed(self, expr: Expr) -> Ball:
        """A sum or a product that is too long to take term by term, in interval arithmetic."""
        if expr.has(sp.Indexed):
            raise NoNormalForm
        box = {x: interval_arithmetic.around(self._ball(x)) for x in sp.ordered(expr.free_symbols)}
        return Ball(*interval_arithmetic.as_ball(Enclosure(box, _LONG_RTOL)(expr)))

    def _series(self, term: Expr, index: Expr, first: int) -> Ball:
        """The first terms one by one, and the rest from what is known of the tail."""
        if (rational := rational_tail(self.read, term, index)) is not None:
            start = max(first, rational.radius)
            steps = self._range(sp.Integer(first), sp.Integer(start - 1))
            value, error = map(to_mpf, rational.total(start, mp.prec))
            rest = [self.exactly(rational.factor), Ball(value, error + 2 * abs(value) * mp.eps)]
            return _total([*(self._at(index, n)._ball(term) for n in steps), _product(rest)])
        if (ratio := tail_ratio(self.read, term, index)) is None:
            raise NoValue
        last = max(first, 0) + _MOST_SERIES
        if last - first > _MOST_TERMS or ratio(last) > -mp.prec / _MOST_SERIES:
            raise NoNormalForm
        total = Ball(mp.zero, mp.zero)
        for n in range(first, last):
            total = _total([total, this := self._at(index, n)._ball(term)])
            if n > 0 and n % _TAIL_STRIDE == 0 and (most := mp.mpf(2) ** ratio(n)) < 1:
                tail = (abs(this.value) + this.error) * most / (1 - most)
                if tail <= total.error:
                    return Ball(total.value, total.error + tail)
        raise NoNormalForm


def _total(terms: list[Ball]) -> Ball:
    value = mp.fsum(term.value for term in terms)
    return Ball(value, mp.fsum(e + (abs(v) * mp.eps if len(terms) > 1 else 0) for v, e in terms))


def _product(factors: list[Ball]) -> Ball:
    value, error = mp.one, mp.zero
    for v, e in factors:
        error = error * (abs(v) + e) + abs(value) * e + abs(value * v) * mp.eps
        value *= v
    return Ball(value, error)


@cached(_MOST_COMPILED)
def _compiled(
    expr: Expr,
) -> tuple[Formula | FormulaWithIntegrals, dict[Expr, Expr], int, list[Expr]]:
    """A formula, what each of its inputs stands for, its size, and the calls that can be slow."""
    masks: dict[Expr, Expr] = {}
    size, slow = 0, []

    def rule(node: Any) -> Expr | None:
        nonlocal size
        size += 1
        if isinstance(node, _UNKNOWN) or node in (sp.nan, sp.zoo):
            raise NoValue
        if isinstance(node, _SLOW):
            slow.append(node)
        if node is expr or not isinstance(node, _APART):
            return None
        return masks.setdefault(node, sp.Dummy())

    if isinstance(expr, sp.Integral):
        if expr.has(*_UNKNOWN):
            raise NoValue
        return (
            FormulaWithIntegrals(expr),
            {s: s for s in sp.ordered(symbols_in(expr))},
            _MOST_TERMS,
            [],
        )
    formula = Formula(rewritten(rule)(expr))
    parts = {mask: node for node, mask in masks.items()}
    symbols = sp.ordered(formula.symbols - parts.keys())
    return formula, {s: s for s in symbols} | parts, size, slow


def _bounded(formula: Formula | FormulaWithIntegrals, inputs: dict[Expr, Ball]) -> Ball:
    """Evaluate a compiled formula on balls. This is the one call of the numeric layer."""
    xp = FLOAT if isinstance(formula, FormulaWithIntegrals) and mp.dps <= FLOAT_DIGITS else PRECISE
    columns: dict[Any, Any] = {}
    for name, (value, error) in inputs.items():
        columns[name], columns[ERROR, name] = xp.array(value), xp.array(error)
    try:
        with np.errstate(all="ignore"):
            (value,), (error,) = formula.bounded(Env(columns, xp), 1)
    except (ArithmeticError, ValueError, TypeError, NotImplementedError, mp.NoConvergence):
        raise NoValue from None
    if mp.isnan(value):
        raise NoValue
    return Ball(mp.mpf(value), mp.mpf(error) if mp.isfinite(value + error) else mp.inf)


def enclosure(constant: Expr) -> tuple[Fraction, Fraction] | None:
    """Bounds of one sign on a real constant, if such can be found."""

    def work() -> tuple[Fraction, Fraction] | None:
        for precision in _ENCLOSING_DIGITS:
            with mp.workdps(precision), suppress(NoValue, InvalidRange, NoNormalForm):
                ball = PointEvaluator({})(constant)
                if ball.value and ball.clear(5) and abs(mp.mag(ball.value)) < _ENCLOSING_BITS:
                    middle, slack = _fraction(ball.value), 100 * _fraction(ball.error)
                    slack += abs(middle) / 10 ** (precision - 2)
                    return middle - slack, middle + slack
        return None

    return within(_ENCLOSING_SECONDS, work)


def _fraction(x: Any) -> Fraction:
    if not x or mp.mag(x) < -2 * _ENCLOSING_BITS:
        return Fraction(0)
    return (1 if x > 0 else -1) * int(x.man) * Fraction(2) ** int(x.exp)
