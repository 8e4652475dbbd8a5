"""Exponential polynomials: sums of ``c * t**k * exp(-r*t)``, with symbolic rates and coefficients.

They are closed under products, integrals and convolution (by partial fractions), and so give the
exact reliability of systems of exponential and Erlang units, standby groups included.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import comb, factorial

import sympy as sp
from sympy import Add, Expr, Integer, S

from relsym import limits
from relsym.errors import LimitError
from relsym.symbolic.coefficients import (
    SYMBOLIC_STEP,
    exponential,
    inverse,
    least_cost,
    power,
    times,
    total,
)
from relsym.symbolic.factoring import is_zero, tidy
from relsym.symbolic.work_limits import WAY_ROUND, afford, spend

Term = tuple[Expr, int, Expr]
"""A rate, a power and a coefficient."""

_KEY_COST = 2
"""The steps that storing one term costs. Empirical."""

_SAME_WITHIN, _WORKING_DIGITS = sp.Float("1e-500"), 600
"""Numeric rates this close, relatively, are equal; the digits that SymPy may use resolve that."""


class ExpPoly:
    """A map from (rate, power) to coefficient. Equal rates share a key, so 0/0 never arises."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        gathered = defaultdict(list)
        for rate, k, coefficient in terms:
            gathered[rate, k].append(coefficient)
            if len(gathered) > limits.TERMS:
                raise LimitError(
                    f"the expanded formula is past the limit of {limits.TERMS:,} terms. {WAY_ROUND}"
                )
        spend(_KEY_COST * len(gathered))
        sums = ((key, total(parts)) for key, parts in gathered.items())
        self.terms: dict[tuple[Expr, int], Expr] = {k: c for k, c in sums if c is not S.Zero}

    @classmethod
    def constant(cls, value: Expr) -> ExpPoly:
        return cls([(S.Zero, 0, value)])

    def __iter__(self) -> Iterator[Term]:
        return ((rate, k, c) for (rate, k), c in self.terms.items())

    def __len__(self) -> int:
        return len(self.terms)

    def __mul__(self, other: ExpPoly) -> ExpPoly:
        afford(least_cost(self.terms.values(), other.terms.values()))
        return ExpPoly(
            (_add_rates(r, s), j + k, times(a, b)) for r, j, a in self for s, k, b in other
        )

    def scaled(self, factor: Expr) -> ExpPoly:
        """``factor * f(t)``."""
        return ExpPoly((r, k, times(c, factor)) for r, k, c in self)

    def faster(self, speed: Expr) -> ExpPoly:
        """``f(speed * t)``."""
        return ExpPoly((times(r, speed), k, times(c, power(speed, k))) for r, k, c in self)

    def advanced(self, gap: Expr) -> ExpPoly:
        """``f(t + gap)``."""
        if gap == 0:
            return self
        return ExpPoly(
            (r, j, times(times(c, exponential(-times(r, gap))), comb(k, j) * power(gap, k - j)))
            for r, k, c in self
            for j in range(k + 1)
        )

    def derivative(self) -> ExpPoly:
        lowered = [(r, k - 1, times(c, Integer(k))) for r, k, c in self if k]
        return ExpPoly(lowered + [(r, k, times(c, -r)) for r, k, c in self])

    def antiderivative(self) -> ExpPoly:
        """The antiderivative with no constant term."""
        terms: list[Term] = []
        for r, k, c in self:
            if r == 0:
                terms.append((r, k + 1, times(c, sp.Rational(1, k + 1))))
                continue
            below = inverse(r)
            for j in range(k + 1):
                weight = -(factorial(k) // factorial(j)) * below ** (k - j + 1)
                terms.append((r, j, times(c, weight)))
        return ExpPoly(terms)

    def convolve(self, other: ExpPoly) -> ExpPoly:
        """The integral of ``f(x) * g(t - x)`` from 0 to ``t``."""
        pairs = (_convolve(r, j, s, k, times(a, b)) for r, j, a in self for s, k, b in other)
        return ExpPoly(term for terms in pairs for term in terms)

    def at_zero(self) -> Expr:
        return Add(*[c for _, k, c in self if k == 0])

    def tidied(self) -> dict[Expr, dict[int, Expr]]:
        """The factored coefficients that do not vanish, by rate and then by power."""
        grouped: dict[Expr, dict[int, Expr]] = defaultdict(dict)
        for r, k, c in self:
            if (coefficient := tidy(c)) != 0:
                grouped[r][k] = coefficient
        return grouped

    def expression(self, t: Expr) -> Expr:
        """The sum as SymPy, grouped by exponential and by power of ``t``."""
        groups = []
        for rate, powers in self.tidied().items():
            exponent = -sp.Mul(rate, t) if rate != 0 else S.Zero
            factors = []
            for factor in sp.Mul.make_args(polynomial(powers, t)):
                if isinstance(factor, sp.exp):
                    exponent += factor.exp
                else:
                    factors.append(factor)
            groups.append(sp.Mul(*factors, sp.exp(exponent)))
        return Add(*groups)


def polynomial(powers: dict[int, Expr], t: Expr) -> Expr:
    return Add(*[c * t**k for k, c in powers.items()])


def _add_rates(r: Expr, s: Expr) -> Expr:
    if r is S.Zero or s is S.Zero:
        return s if r is S.Zero else r
    spend(1 if r.is_Rational and s.is_Rational else SYMBOLIC_STEP)
    return r + s


def _same(gap: Expr) -> bool:
    """Whether the difference of two rates vanishes, however the rates are written."""
    if gap.is_Rational or all(term.as_coeff_Mul()[1].is_Atom for term in Add.make_args(gap)):
        return bool(gap == 0)
    if gap.is_number:
        size = max(abs(term.evalf()) for term in Add.make_args(gap))
        return bool(abs(gap.evalf(maxn=_WORKING_DIGITS)) < size * _SAME_WITHIN)
    return is_zero(gap)


def _convolve(r: Expr, j: int, s: Expr, k: int, c: Expr) -> Iterator[Term]:
    """Convolve two terms by partial fractions of ``j! k! / ((z + r)**(j+1) (z + s)**(k+1))``."""
    scale = factorial(j) * factorial(k)
    if r == s or _same(s - r):
        yield r, j + k + 1, times(c, sp.Rational(scale, factorial(j + k + 1)))
        return
    below = inverse(s - r)
    for rate, degree, other, gap in ((r, j, k, below), (s, k, j, -below)):
        for i in range(degree + 1):
            number = sp.Rational((-1) ** i * comb(other + i, i) * scale, factorial(degree - i))
            yield rate, degree - i, times(c, times(number, power(gap, other + i + 1)))
