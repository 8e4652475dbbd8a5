"""Rational functions in lowest terms, and their factors, on FLINT's polynomials over the integers.

They serve ``factoring`` and the exact solution of Markov chains. Whatever in an expression is not a
sum, a product or an integer power is one more variable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cmp_to_key, reduce
from itertools import accumulate
from math import inf
from operator import add, mul
from typing import Any

import sympy as sp
from flint import fmpq_mpoly_ctx, fmpz_mpoly_ctx
from sympy import Expr

from relsym import limits
from relsym.errors import LimitError
from relsym.graphs import closure
from relsym.symbolic.work_limits import spend

_PAIRS_PER_STEP, _TERMS_PER_STEP = 600, 2
"""What is charged as one step of algebra: pairs of terms in a product, and terms in a greatest
common divisor. A term counts once for each word of its coefficient. Empirical."""

_WORD = 256
"""The bits of a coefficient that count as one word. Empirical."""

_MOST_TERMS, _MOST_SYMBOLS, _MOST_DEGREES = 40, 7, 24
"""A short polynomial is within these bounds on terms, variables, and the sum of the degrees.
Empirical."""


class TooLong(Exception):
    """A polynomial has more terms, or a higher degree, than its field admits."""


def polynomial_ring(size: int) -> Any:
    return fmpz_mpoly_ctx.get(("x", size), "lex")


def _weight(p: Any) -> int:
    bits = p.leading_coefficient().bit_length() if len(p) else 0
    return len(p) * (1 + int(bits) // _WORD)


def product(a: Any, b: Any) -> Any:
    spend(1 + _weight(a) * _weight(b) // _PAIRS_PER_STEP)
    return a * b


def _cancelled(a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Two polynomials less their greatest common divisor, and that divisor."""
    if a.is_one() or b.is_one():
        return a, b, a if a.is_one() else b
    if a == b:
        return a**0, b**0, a
    spend((_weight(a) + _weight(b)) // _TERMS_PER_STEP)
    common = a.gcd(b)
    return (a, b, common) if common.is_one() else (a / common, b / common, common)


def irreducible_factors(p: Any) -> tuple[int, list[tuple[Any, int]]]:
    """An integer, and the factors with their powers. Each has a positive leading coefficient."""
    if len(p) > limits.TERMS:
        raise LimitError(
            f"this formula is past the limit of {limits.TERMS:,} terms. Give some of its "
            "symbols values by subs(), or use the numeric calls with params="
        )
    spend(_weight(p))
    ring = p.context()
    if 1 in (degrees := p.degrees()):
        # A rate often has no higher power, and then a divisor is all that can split off.
        derivative = p.derivative(place := degrees.index(1))
        common = derivative.gcd(p - derivative * ring.gen(place))
        common = common if p.leading_coefficient() > 0 else -common
        number, factors = irreducible_factors(common)
        return number, [*factors, (p / common, 1)]
    # Over the integers, python-flint 0.9 overflows as it sorts factors with long coefficients.
    rationals = fmpq_mpoly_ctx.get(ring.names(), "lex")
    number, factors = rationals.from_dict(p.to_dict()).factor()
    integral = [({key: c.p for key, c in factor.terms()}, int(n)) for factor, n in factors]
    return int(number.p), [(ring.from_dict(terms), n) for terms, n in integral]


def factors_if_short(p: Any) -> tuple[int, list[tuple[Any, int]]]:
    """As ``irreducible_factors``, but a long polynomial loses just its common monomial."""
    monomial = p.term_content() * (1 if p.leading_coefficient() > 0 else -1)
    rest = p / monomial
    degrees = [n for n in rest.degrees() if n]
    short = len(p) <= _MOST_TERMS and len(degrees) <= _MOST_SYMBOLS
    short = short and sum(degrees) <= _MOST_DEGREES
    powers = zip(p.context().gens(), monomial.degrees(), strict=True)
    factors = [(x, int(n)) for x, n in powers if n]
    if degrees:
        factors += irreducible_factors(rest)[1] if short else [(rest, 1)]
    return int(monomial.leading_coefficient()), factors


class Ratio:
    """A rational function in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Any, bottom: Any = None) -> None:
        """The two have no common factor."""
        self.top, self.bottom = top, top.context().constant(1) if bottom is None else bottom

    def _lifted(self, other: Ratio | int) -> Ratio:
        return other if isinstance(other, Ratio) else Ratio(self.top.context().constant(other))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio | int) -> Ratio:
        if not other or not self:
            return self._lifted(other) if other else self
        other = self._lifted(other)
        first, second, common = _cancelled(self.bottom, other.bottom)
        top = product(self.top, second) + product(other.top, first)
        if top.is_zero():
            return Ratio(top)
        top, common, _ = _cancelled(top, common)
        return Ratio(top, product(product(first, second), common))

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio | int) -> Ratio:
        if not other or not self:
            return self._lifted(0)
        other = self._lifted(other)
        a, d, _ = _cancelled(self.top, other.bottom)
        c, b, _ = _cancelled(other.top, self.bottom)
        return Ratio(product(a, c), product(b, d))

    def __truediv__(self, other: Ratio | int) -> Ratio:
        return self * self._lifted(other) ** -1

    def __pow__(self, n: int) -> Ratio:
        if n >= 0:
            return reduce(mul, [self] * n, self._lifted(1))
        if not self:
            raise ZeroDivisionError
        return Ratio(self.bottom, self.top) ** -n if n < -1 else Ratio(self.bottom, self.top)

    __radd__, __rmul__ = __add__, __mul__


def _is_negative(p: Any) -> bool:
    """Whether it is negative with a half for each variable, as 1 - p reads better than p - 1."""
    if min(p.coeffs()) > 0:
        return False
    degree = int(p.total_degree())
    return sum(int(number) << degree - int(sum(powers)) for powers, number in p.terms()) < 0


def _is_arithmetic(expr: Expr) -> bool:
    return bool(expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer))


def scaled(number: Expr, expr: Expr) -> Expr:
    """Their product. Left to itself, SymPy would multiply a number into a lone bracket."""
    is_bracket = expr.is_Add and abs(number) != 1
    return sp.Mul(number, expr, evaluate=False) if is_bracket else number * expr


class Field:
    """The rational functions of the variables in some expressions. ``first`` is variable 0.

    Reading an expression raises ``TooLong`` at a polynomial whose terms or degree pass ``longest``.
    """

    def __init__(self, exprs: Iterable[Expr], *first: Expr, longest: float = inf) -> None:
        self.parts = closure(exprs, lambda x: x.args if _is_arithmetic(x) else ())
        """The expressions, and all that their sums, products and powers are made of."""
        others = {x for x in self.parts if not (_is_arithmetic(x) or x.is_Rational)} - {*first}
        self.variables = [*first, *sorted(others, key=sp.default_sort_key)]
        self._ring, self._longest = polynomial_ring(len(self.variables)), longest
        self._known = dict(zip(self.variables, map(Ratio, self._ring.gens()), strict=True))

    def __call__(self, expr: Expr) -> Ratio:
        if (ratio := self._known.get(expr)) is None:
            if expr.is_Rational:
                ratio = Ratio(self._ring.constant(int(expr.p)), self._ring.constant(int(expr.q)))
            elif expr.is_Pow:
                if (n := abs(int(expr.exp))) > self._longest:
                    raise TooLong
                spend(n)
                base = self(expr.base) ** int(sp.sign(expr.exp))
                ratio = self._fold(mul, [base] * max(n, 1))
            else:
                ratio = self._fold(add if expr.is_Add else mul, map(self, expr.args))
            self._known[expr] = ratio
        return ratio

    def _fold(self, operation: Callable[[Ratio, Ratio], Ratio], ratios: Iterable[Ratio]) -> Ratio:
        for result in accumulate(ratios, operation):
            sizes = (max(len(p), int(p.total_degree())) for p in (result.top, result.bottom))
            if max(sizes) > self._longest:
                raise TooLong
        return result

    def coefficients(self, p: Any) -> list[Ratio]:
        """The coefficients of the powers of variable 0, from the lowest."""
        rows: list[dict[tuple[int, ...], Any]] = [{} for _ in range(p.degrees()[0] + 1)]
        for (k, *others), number in p.terms():
            rows[k][0, *others] = number
        spend(len(p))
        return [Ratio(self._ring.from_dict(row)) for row in rows]

    def expanded(self, p: Any) -> Expr:
        """Terms in plain symbols are put in SymPy's order here, as its constructors are slow."""
        rows, numbers = p.monoms(), list(map(int, p.coeffs()))
        terms = [[pair for pair in enumerate(map(int, row)) if pair[1]] for row in rows]
        powers = {pair: self.variables[pair[0]] ** pair[1] for pair in set().union(*terms)}
        if not all(type(self.variables[i]) is sp.Symbol for i, _ in powers):
            pairs = zip(numbers, terms, strict=True)
            return sp.Add(*[sp.Mul(n, *map(powers.get, term)) for n, term in pairs])
        known: dict[Any, Expr] = {**powers, **{n: sp.Integer(n) for n in set(numbers)}}
        order = cmp_to_key(sp.Basic.compare)
        ranks = {key: i for i, key in enumerate(sorted(known, key=lambda key: order(known[key])))}
        atoms = [known[key] for key in ranks]
        listed = [
            sorted([ranks[key] for key in (term if n == 1 and term else [n, *term])])
            for n, term in zip(numbers, terms, strict=True)
        ]
        listed.sort(key=lambda term: (len(term), term))
        products = [sp.Mul._from_args([atoms[i] for i in term], True) for term in listed]
        return sp.Add._from_args(products, True)

    def factored(self, ratio: Ratio | int) -> Expr:
        if not isinstance(ratio, Ratio) or not ratio:
            return sp.Integer(ratio or 0)
        (above, top), (below, bottom) = map(irreducible_factors, (ratio.top, ratio.bottom))
        number, powers = sp.Rational(above, below), []
        for factor, n in [*top, *((factor, -n) for factor, n in bottom)]:
            if _is_negative(factor):
                factor, number = -factor, -number if n % 2 else number
            powers.append(self.expanded(factor) ** n)
        return scaled(number, sp.Mul(*powers))

    def square_root(self, ratio: Ratio) -> Expr:
        """A square root of either sign, with the squares taken out."""
        outside, inside = [], []
        for factor in sp.Mul.make_args(self.factored(ratio)):
            base, n = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            outside.append(base ** (n // 2))
            inside.append(base ** (n % 2))
        return sp.Mul(*outside, sp.sqrt(sp.Mul(*inside)))
