"""Finite sums, closed where the sum is classical. The range may be empty, but not run backwards."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from sympy import Add, Expr, Mul, S

from relsym.algebra.building import built, substitute
from relsym.algebra.tidy import is_zero, tidy

Limit = tuple[Expr, Expr, Expr]

_MOST_DEGREE = 8
"""The degree of a polynomial, or of a pole, past which the closed form is no help. By eye."""


class _Term(NamedTuple):
    """``ratio**j * polynomial * binomials / (j + shift)**order``."""

    j: Expr
    low: Expr
    high: Expr
    ratio: Expr
    polynomial: Expr
    binomials: frozenset[tuple[Expr, Expr]]
    shift: Expr
    order: int


def summed(term: Expr, limit: Limit) -> Expr:
    """The sum of a term over a range. What is left as a ``Sum`` has its constant factor outside."""
    j = limit[0]
    outside, inside = _parted(term, j)
    if (whole := _closed(inside, limit)) is not None:
        return outside * whole
    factors = Mul.make_args(inside)
    if len(sums := [f for f in factors if f.is_Add]) == 1:
        others = Mul(*[f for f in factors if not f.is_Add])
        terms = [_parted(others * own, j) for own in sums[0].args]
        closed = [(front, _closed(rest, limit)) for front, rest in terms]
        if all(value is not None for _, value in closed):
            return outside * Add(*[front * value for front, value in closed])
    return outside * _left(inside, limit)


def _left(term: Expr, limit: Limit) -> Expr:
    """A sum that stays. If its signs alternate, they start with a plus."""
    j, low, _ = limit
    front = S.One
    for sign in (f for f in Mul.make_args(term) if f.is_Pow and f.base == -1):
        if (offset := sign.exp - j + low).is_Integer:
            others = [f for f in Mul.make_args(term) if f != sign]
            front, term = S.NegativeOne**offset, Mul(S.NegativeOne ** (j - low), *others)
            break
    return front * built(sp.Sum, *(term.args if isinstance(term, sp.Sum) else (term,)), limit)


def _parted(term: Expr, j: Expr) -> tuple[Expr, Expr]:
    """The factors without the index, and those with it."""
    factors = Mul.make_args(sp.factor_terms(term) if term.is_Add else term)
    return Mul(*[f for f in factors if not f.has(j)]), Mul(*[f for f in factors if f.has(j)])


def _line(expr: Expr, j: Expr) -> tuple[Expr, Expr] | None:
    """The slope and the value at 0 of a straight line."""
    if not expr.is_polynomial(j) or (slope := expr.diff(j)).has(j):
        return None
    return slope, substitute(expr, {j: S.Zero})


def _closed(term: Expr, limit: Limit) -> Expr | None:
    j, front, ratio, polynomial, shift, order = limit[0], S.One, S.One, S.One, S.Zero, 0
    binomials = []
    for factor in Mul.make_args(term):
        base, n = factor.as_base_exp()
        if factor.is_polynomial(j):
            polynomial *= factor
        elif isinstance(factor, sp.binomial):
            binomials.append(factor.args)
        elif not base.has(j) and (line := _line(n, j)):
            # A power that falls with the index may have 0 as its base.
            if not (line[0].is_positive or base.is_nonzero):
                return None
            front, ratio = front * base ** line[1], ratio * base ** line[0]
        elif n.is_Integer and -_MOST_DEGREE <= n < 0 and not order and (line := _line(base, j)):
            if not line[0].is_nonzero:
                return None
            front, shift, order = front * line[0] ** n, tidy(line[1] / line[0]), int(-n)
        else:
            return None
    read = _Term(*limit, ratio, polynomial, frozenset(binomials), shift, order)
    found = next((value for rule in _RULES if (value := rule(read)) is not None), None)
    return None if found is None else front * found


def _of_powers(f: _Term) -> Expr | None:
    """Faulhaber's formula, in Bernoulli polynomials."""
    if f.binomials or f.order or f.ratio != 1:
        return None
    terms = sp.Poly(f.polynomial, f.j).terms()
    if terms[0][0][0] > _MOST_DEGREE:
        return None
    ends = [(c, k + 1) for (k,), c in terms]
    parts = [c * (sp.bernoulli(k, f.high + 1) - sp.bernoulli(k, f.low)) / k for c, k in ends]
    return tidy(sp.expand(Add(*parts)))


def _geometric(f: _Term) -> Expr | None:
    if f.binomials or f.order or f.polynomial != 1 or is_zero(f.ratio - 1):
        return None
    return f.ratio**f.low * (1 - f.ratio ** (f.high - f.low + 1)) / tidy(1 - f.ratio)


def _harmonic(f: _Term) -> Expr | None:
    if f.binomials or f.ratio != 1 or f.polynomial != 1 or not f.shift.is_integer:
        return None
    if not (f.low + f.shift).is_positive:
        return None
    return sp.harmonic(f.high + f.shift, f.order) - sp.harmonic(f.low + f.shift - 1, f.order)


def _binomial(f: _Term) -> Expr | None:
    """The binomial theorem, with or without its first term."""
    if f.binomials != {(f.high, f.j)} or f.order or f.polynomial != 1 or f.low not in (0, 1):
        return None
    return (1 + f.ratio) ** f.high - f.low


def _order_statistic(f: _Term) -> Expr | None:
    """The sum of ``(-1)**(j - k) C(j - 1, k - 1) C(n, j) / (j + c)**r``, for j from k to n.

    Without the divisor it is 1. With r = 1 it is (1 - G)/c, where G is the product of j/(j + c):
    the mean of U**c for the k-th least of n uniform numbers. Higher r are derivatives in c.
    """
    k, n, c = f.low, f.high, f.shift
    own = {(n, f.j)} | (set() if k in (0, 1) else {(f.j - 1, k - 1)})
    if f.binomials != own or f.ratio != -1 or f.polynomial != 1 or k == 0:
        return None
    if not f.order:
        return S.NegativeOne**k
    # The complete symmetric polynomials in the 1/(j + c), by Newton's identities.
    complete, sums = [S.One], []
    for r in range(1, f.order + (c == 0)):
        sums.append(summed(1 / (f.j + c) ** r, (f.j, k, n)))
        complete.append(Add(*[a * b for a, b in zip(sums, complete[::-1], strict=True)]) / r)
    if c == 0:
        return S.NegativeOne**k * complete[-1]
    if not c.is_nonzero:
        return None
    if c.is_Integer and 0 < c <= _MOST_DEGREE:
        share = Mul(*[(k + s) / (n + 1 + s) for s in range(c)])
    else:
        share = sp.factorial(n) * sp.gamma(k + c) / (sp.factorial(k - 1) * sp.gamma(n + 1 + c))
    rest = Add(*[h * c**s for s, h in enumerate(complete)])
    return S.NegativeOne**k * (1 - share * rest) / c**f.order


_RULES: tuple[Callable[[_Term], Expr | None], ...] = (
    _of_powers,
    _geometric,
    _harmonic,
    _binomial,
    _order_statistic,
)
