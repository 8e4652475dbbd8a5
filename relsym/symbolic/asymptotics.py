"""Limits at 0 from the right and at infinity, by asymptotic expansions with a bounded remainder.

Distributions and the integrator use it in place of ``sympy.limit``, whose work has no bound.

A *scale* is ``exp`` of a sum of multiples of simpler scales that grow, and is stored as the set of
those pairs. So ``log(x)`` is ``exp`` of the base ``log(log(x))``, ``x`` is ``exp(log(x))``, and
``x**p * exp(-x**2)`` has two pairs. An expansion is a sum of multiples of scales, and of terms that
are only bounded by one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cmp_to_key, partial
from typing import Any, TypeAlias

import sympy as sp
from sympy import Expr, S
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from relsym.caching import cached
from relsym.errors import LimitError
from relsym.symbolic.coefficients import SYMBOLIC_STEP, flatten, times
from relsym.symbolic.expressions import (
    NOT_FINITE,
    has_unbounded_evaluation,
    is_singular,
    raised,
    substitute,
)
from relsym.symbolic.factoring import is_zero, tidy
from relsym.symbolic.piecewise import PIECEWISE_FUNCTIONS, STEPPED, as_piecewise
from relsym.symbolic.work_limits import allowance, spend

Scale: TypeAlias = frozenset[tuple[Any, Expr]]

_BASES = ("slower than any", "log log")
ONE: Scale = frozenset()
VANISHING: Scale = frozenset([(_BASES[0], S.NegativeOne)])
"""Bounds whatever tends to 0, however slowly."""
X: Scale = frozenset([(frozenset([(_BASES[1], S.One)]), S.One)])


class NoLimit(Exception):
    """No rule applies, or the answer depends on the values of symbols."""


class TooShort(NoLimit):
    """The terms have cancelled, and more of them may tell."""


def _product(a: Scale, b: Scale, power: Expr = S.One) -> Scale:
    """``a * b**power``."""
    spend(1)
    pairs = defaultdict(lambda: S.Zero, a)
    for base, multiple in b:
        pairs[base] += times(multiple, power)
    return frozenset((base, multiple) for base, multiple in pairs.items() if multiple != 0)


def is_power(scale: Scale, without: Expr) -> bool:
    """Whether it is a power of ``x``, perhaps times one of its log, that lacks some symbol."""
    simple = {_BASES[1], *dict(X)}
    return all(base in simple and not multiple.has(without) for base, multiple in scale)


def order_of(scale: Scale) -> tuple[Expr, Expr]:
    """The ``p`` and ``m`` of ``x**p * log(x)**m``. Beyond all powers, ``p`` is infinite."""
    ((log, _),), powers = X, dict(scale)
    if any(_outgrows(base, log) for base in powers) and (way := trend(scale)):
        return way * sp.oo, S.Zero
    if not powers.keys() <= {log, _BASES[1]}:
        raise NoLimit
    return powers.get(log, S.Zero), powers.get(_BASES[1], S.Zero)


def outgrows(a: Scale, b: Scale) -> bool:
    return _compare(a, b) == 1


def _checked(value: Expr) -> Expr:
    """The value, if SymPy can find its sign in bounded time, as a power or function of it asks."""
    if has_unbounded_evaluation(value):
        raise NoLimit
    return value


def sign_of(value: Expr) -> int | None:
    if has_unbounded_evaluation(value):
        return None
    return 1 if value.is_extended_positive else -1 if value.is_extended_negative else None


@cached(4096)
def trend(scale: Scale) -> int | None:
    """1 if it grows, -1 if it tends to 0, and 0 for 1; ``None`` if that depends on symbols."""
    leading = [c for base, c in scale if not any(_outgrows(other, base) for other, _ in scale)]
    signs = set(map(sign_of, leading))
    return signs.pop() if len(signs) == 1 else None if signs else 0


def _outgrows(a: Any, b: Any) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return b in _BASES and (a not in _BASES or _BASES.index(a) > _BASES.index(b))
    return a != b and _compare(a, b) == 1


def _compare(a: Scale, b: Scale) -> int | None:
    return trend(_product(a, b, S.NegativeOne))


def _larger_first(a: Scale, b: Scale) -> int:
    return _compare(b, a) or 0


class Expansion:
    """``terms`` maps scales to their multiples; ``bounds`` are the scales of the remainder."""

    def __init__(
        self, length: int, terms: Iterable[tuple[Scale, Expr]] = (), bounds: Iterable[Scale] = ()
    ) -> None:
        sums: dict[Scale, list[Expr]] = defaultdict(list)
        for scale, multiple in terms:
            sums[scale].append(multiple)
        kept = {s: total for s, parts in sums.items() if not is_zero(total := sp.Add(*parts))}
        ranked = sorted(kept, key=cmp_to_key(_larger_first))
        self.length = length
        """A term is kept unless so many outgrow it."""
        self.bounds: list[Scale] = []
        held = ranked[:length]
        dropped: list[Scale] = []
        for scale in ranked[length:]:
            # Where the order depends on symbols, one that was sorted late may have few above it.
            late = any(_compare(x, scale) == 1 for x in dropped)
            late = late or sum(_compare(x, scale) == 1 for x in held) >= length
            (dropped if late else held).append(scale)
        for bound in (*bounds, *dropped):
            if not self._covers(bound):
                self.bounds = [b for b in self.bounds if _compare(bound, b) != 1] + [bound]
        self.terms = {scale: kept[scale] for scale in held if not self._covers(scale)}

    def _covers(self, scale: Scale) -> bool:
        return any(_compare(scale, bound) in (-1, 0) for bound in self.bounds)

    @property
    def scales(self) -> list[Scale]:
        return [*self.terms, *self.bounds]

    def like(self, value: Expr | int, scale: Scale = ONE) -> Expansion:
        return Expansion(self.length, [(scale, flatten(S(value)))])

    def bounding(self) -> Expansion:
        """Anything that is no larger than a multiple of this."""
        return Expansion(self.length, (), self.scales)

    def __add__(self, other: Expansion) -> Expansion:
        terms = [*self.terms.items(), *other.terms.items()]
        return Expansion(self.length, terms, self.bounds + other.bounds)

    def __neg__(self) -> Expansion:
        return self * self.like(-1)

    def __mul__(self, other: Expansion) -> Expansion:
        terms = [
            (_product(a, b), times(c, d))
            for a, c in self.terms.items()
            for b, d in other.terms.items()
        ]
        pairs = ((self.bounds, other.scales), (other.bounds, self.scales))
        bounds = [_product(a, b) for errors, others in pairs for a in errors for b in others]
        return Expansion(self.length, terms, bounds)

    def lead(self) -> tuple[Scale, Expr, Expansion]:
        """Itself as ``scale * multiple * (1 + rest)``, where the rest tends to 0."""
        if not self.terms:
            raise TooShort if self.bounds else NoLimit
        scale, *others = self.scales
        if any(_compare(scale, other) != 1 for other in others):
            raise NoLimit
        multiple = _checked(tidy(self.terms[scale]))
        if multiple.is_number and multiple.is_zero is not False:
            raise NoLimit
        rest = Expansion(self.length, list(self.terms.items())[1:], self.bounds)
        return scale, multiple, rest * self.like(1 / multiple, _product(ONE, scale, S.NegativeOne))

    def parts(self) -> tuple[dict[Scale, Expr], Expr, Expansion]:
        """The terms that grow, the constant, and the rest, which tends to 0."""
        if None in map(trend, self.scales):
            raise NoLimit
        if any(trend(bound) != -1 for bound in self.bounds):
            raise TooShort
        growing = {scale: c for scale, c in self.terms.items() if trend(scale) == 1}
        small = [(scale, c) for scale, c in self.terms.items() if trend(scale) == -1]
        return growing, self.terms.get(ONE, S.Zero), Expansion(self.length, small, self.bounds)

    def sign(self) -> int:
        if not self.scales:
            return 0
        signs = set(map(sign_of, self.terms.values()))
        sign = signs.pop() if len(signs) == 1 and not self.bounds else sign_of(self.lead()[1])
        if sign is None:
            raise NoLimit
        return sign

    def limit(self) -> Expr:
        if any(trend(scale) == 1 for scale in self.terms):
            return self.sign() * sp.oo
        return tidy(self.parts()[1])

    def series(self, coefficient: Callable[[int], Expr]) -> Expansion:
        """A power series in itself, which must tend to 0."""
        total, power = self.like(0), self.like(1)
        for n in range(self.length):
            spend(SYMBOLIC_STEP)
            total, power = total + power * self.like(coefficient(n)), power * self
            if not power.scales:
                break
        return total + power.bounding()

    def power(self, n: Expr) -> Expansion:
        if n.is_Integer and n > 0:
            half = self.power(n // 2) if n > 1 else self.like(1)
            return half * half * self if n % 2 else half * half
        if not self.scales and n.is_positive:
            return self
        scale, multiple, rest = self.lead()
        front = self.like(raised(multiple, n), _product(ONE, scale, flatten(n)))
        # The binomial series.
        return front * rest.series(lambda k: sp.Mul(*[n - i for i in range(k)]) / sp.factorial(k))

    def exp(self) -> Expansion:
        try:
            growing, constant, rest = self.parts()
        except TooShort:
            scale, multiple, _ = self.lead()
            if trend(scale) != 1 or sign_of(multiple) != -1:
                raise
            return self.like(1, frozenset([(scale, flatten(multiple / 2))])).bounding()
        front = self.like(sp.exp(_checked(constant)), frozenset(growing.items()))
        return front * rest.series(lambda k: 1 / sp.factorial(k))

    def log(self) -> Expansion:
        scale, multiple, rest = self.lead()
        if any(isinstance(base, str) for base, _ in scale):
            raise NoLimit
        ordered = sorted(scale, key=lambda pair: sp.default_sort_key(pair[1]))
        front = Expansion(self.length, ordered) + self.like(sp.log(multiple))
        return front + rest.series(lambda k: sp.Rational((-1) ** (k + 1), k) if k else S.Zero)


# --- Expanding an expression

_LENGTHS, _STEPS = (2, 4, 8, 16, 32, 64), 200_000
"""The numbers of terms that are tried in turn, and the steps spent in all. Empirical."""

_MOST_DERIVATIVES = 10
"""The terms of a Taylor series, whose derivatives grow quickly. Empirical."""

_POLES_IN_ORDER = (sp.lowergamma, sp.betainc, sp.betainc_regularized, sp.lerchphi)
"""SymPy does not see that these are infinite at some parameters that are not positive."""


def limit(expr: Expr, x: Expr, point: Expr) -> Expr:
    """The limit at 0 or at ``oo``, left unevaluated if it is not found."""
    with suppress(NoLimit, LimitError), allowance(_STEPS):
        for expander in _expanders(x, point):
            with suppress(TooShort):
                return expander.limit(expr)
    return sp.Limit(expr, x, point)


def expansions(expr: Expr, x: Expr, point: Expr) -> Iterator[Callable[[], Expansion]]:
    """What expands an expression there, to more and more terms."""
    return (partial(expander.of, expr) for expander in _expanders(x, point))


def _expanders(x: Expr, point: Expr) -> Iterator[_Expander]:
    for length in _LENGTHS:
        variable = Expansion(length, [(X, S.One)])
        yield _Expander(x, variable if point == sp.oo else variable.power(S.NegativeOne))


class _Expander:
    def __init__(self, x: Expr, variable: Expansion) -> None:
        self._x, self._like = x, variable.like
        self._known = {x: variable}

    def limit(self, expr: Expr) -> Expr:
        while expr.is_Piecewise:
            expr = self._piece(expr)
        return self.of(expr).limit() if expr.has(self._x) else expr

    def of(self, expr: Expr) -> Expansion:
        if expr not in self._known:
            self._known[expr] = self._by_rule(expr)
        return self._known[expr]

    def _by_rule(self, expr: Expr) -> Expansion:
        if not expr.has(self._x):
            if expr.has(*NOT_FINITE) and not expr.has(sp.Integral):
                raise NoLimit
            return self._like(expr)
        if expr.is_Add or expr.is_Mul:
            total, *others = map(self.of, expr.args)
            for other in others:
                total = total + other if expr.is_Add else total * other
            return total
        if expr.is_Pow and not expr.exp.has(self._x):
            return self.of(expr.base).power(expr.exp)
        if expr.is_Pow:
            return (self.of(expr.base).log() * self.of(expr.exp)).exp()
        if expr.is_Piecewise:
            return self.of(self._piece(expr))
        if isinstance(expr, PIECEWISE_FUNCTIONS):
            return self.of(as_piecewise(expr))
        if isinstance(expr, sp.Integral):
            return self._integral(expr)
        if isinstance(expr, HyperbolicFunction):
            return self.of(expr.rewrite(sp.exp, deep=False))
        if isinstance(expr, sp.binomial) and (k := expr.args[1]).is_Integer and k >= 0:
            top, total = self.of(expr.args[0]), self._like(1 / sp.factorial(k))
            for n in range(k):
                total *= top + self._like(-n)
            return total
        if isinstance(expr, sp.beta):
            return self.of(expr.rewrite(sp.gamma, deep=False))
        if not expr.is_Function or isinstance(expr, (AppliedUndef, *STEPPED)):
            raise NoLimit
        moving = [arg for arg in expr.args if arg.has(self._x)]
        if len(moving) > 1 or not isinstance(moving[0], Expr):
            raise NoLimit
        return self._function(expr, moving[0])

    def _piece(self, expr: Expr) -> Expr:
        for piece, condition in expr.args:
            signs = {r: self.of(r.lhs - r.rhs).sign() for r in condition.atoms(Relational)}
            if condition.xreplace({r: r.func(sign, 0) for r, sign in signs.items()}) == sp.true:
                return piece
        raise NoLimit

    def _integral(self, integral: Expr) -> Expansion:
        """Over a range that shrinks to 0, it is bounded by its integrand at a share of the way."""
        if len(integral.limits) > 1 or len(integral.limits[0]) < 3:
            raise NoLimit
        ((y, low, high),), odds = integral.limits, sp.Dummy(positive=True)
        if low != 0 or self.of(high).limit() != 0:
            raise NoLimit
        inside = substitute(integral.function, {y: high / (1 + odds)})
        bound = (self.of(inside) * self.of(high)).bounding()
        if not all(is_power(scale, odds) for scale in bound.scales):
            raise NoLimit
        return bound

    def _function(self, call: Expr, argument: Expr) -> Expansion:
        """The expansion of ``erfc`` at infinity is DLMF 7.12.1."""
        z, like, a = self.of(argument), self._like, call.args[0]
        if isinstance(call, sp.exp | sp.log):
            return z.exp() if isinstance(call, sp.exp) else z.log()
        end = _checked(z.limit())
        if isinstance(call, sp.erf | sp.erfc) and end.is_infinite:
            size = z if end > 0 else -z
            inverse = size.power(S.NegativeOne)
            tail = (-z * z).exp() * inverse * like(1 / sp.sqrt(sp.pi))
            tail *= (inverse * inverse).series(lambda k: (-1) ** k * sp.rf(S.Half, k))
            return like(call.func(end)) + (tail if (end > 0) == (call.func == sp.erfc) else -tail)
        last = argument not in call.args[:-1]
        if isinstance(call, sp.expint) and last:
            upper = sp.uppergamma(1 - a, argument, evaluate=False)
            return z.power(a - 1) * self.of(upper)
        if isinstance(call, sp.lowergamma | sp.uppergamma) and last and end in (0, sp.oo):
            return self._incomplete_gamma(isinstance(call, sp.lowergamma), a, z, end)
        if isinstance(call, sp.polylog) and last and end == 0:
            return z.series(lambda k: S(k) ** -a if k else S.Zero)
        if isinstance(call, sp.atan | sp.acot) and end.is_infinite:
            inverse = z.power(S.NegativeOne)
            small = inverse.series(lambda k: sp.Rational((-1) ** (k // 2) * (k % 2), k or 1))
            return small if isinstance(call, sp.acot) else like(sp.atan(end)) + -small
        if isinstance(call, sp.gamma | sp.polygamma) and end.is_Integer and end <= 0:
            # A pole is taken out by the recurrence, DLMF 5.5.1 or 5.15.5.
            later = self.of(call.func(*call.args[:-1], argument + 1, evaluate=False))
            if isinstance(call, sp.gamma):
                return later * z.power(S.NegativeOne)
            return later + z.power(-a - 1) * like((-1) ** (a + 1) * sp.factorial(a))
        if isinstance(call, _POLES_IN_ORDER) and argument in call.args[:-1] and not end.is_positive:
            if not isinstance(call, sp.lowergamma):
                raise NoLimit
            return self.of(sp.gamma(a)) + -self.of(sp.uppergamma(*call.args, evaluate=False))
        if isinstance(call, sp.sin | sp.cos) and end.is_infinite:
            return like(1, ONE).bounding()
        return self._taylor(call, argument, z, end)

    def _incomplete_gamma(self, lower: bool, a: Expr, z: Expansion, end: Expr) -> Expansion:
        """The expansion at infinity is DLMF 8.11.2, and those at 0 are DLMF 8.7.1 and 8.4.15."""
        like, pole = self._like, bool(a.is_Integer and a <= 0)
        if end == sp.oo:
            tail = z.power(S.NegativeOne).series(lambda k: sp.ff(a - 1, k))
            tail *= z.power(a - 1) * (-z).exp()
        elif a.is_positive or a.is_number or a.is_negative:
            tail = z.series(lambda k: (-1) ** k / (sp.factorial(k) * (a + k)) if a + k else S.Zero)
            tail *= z.power(a) if a else like(1)
        else:
            raise NoLimit
        if (end == 0) == lower and not (pole and lower):
            return tail
        if not pole:
            return like(sp.gamma(a)) + -tail
        if lower:
            raise NoLimit
        return (like(sp.digamma(1 - a)) + -z.log()) * like((-1) ** a / sp.factorial(-a)) + -tail

    def _taylor(self, call: Expr, argument: Expr, z: Expansion, end: Expr) -> Expansion:
        """The Taylor series or, at a point where there is none, just the value."""
        y = sp.Dummy(real=True)
        derivatives = [call.func(*[y if arg == argument else arg for arg in call.args])]

        def coefficient(k: int) -> Expr:
            if k == len(derivatives):
                derivatives.append(derivatives[-1].diff(y))
            known = k < _MOST_DERIVATIVES and not derivatives[k].has(sp.Derivative, sp.meijerg)
            value = substitute(derivatives[k], {y: end}) if known else sp.nan
            if value.has(*NOT_FINITE, sp.I) or any(map(is_singular, value.atoms(sp.Function))):
                raise NoLimit
            return value / sp.factorial(k)

        value = self._like(coefficient(0))
        if not end.is_infinite:
            with suppress(NoLimit):
                return (z + self._like(-end)).series(coefficient)
        return value + self._like(1, VANISHING).bounding()
