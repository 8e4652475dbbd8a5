"""What the base integrals in ``table`` are written with.

``Shape`` is the pattern that a term is matched to, and ``rule`` declares an integral of some
shapes. ``IntegrationRecord`` collects the conditions and the steps on which a closed form rests.
The special functions at the end each take their most elementary form, by recurrences of the DLMF.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import comb
from typing import Any, NamedTuple

import sympy as sp
from sympy import Add, Expr, S

from relsym.symbolic.coefficients import flatten, inverse, times
from relsym.symbolic.integration.constants import Constants, Diverges, NoRule
from relsym.symbolic.integration.integrands import Base, Product, X, as_line, in_powers, single


class IntegrationStep(NamedTuple):
    """That one integral equals something, for a reader."""

    title: str
    source: str
    before: Expr
    after: Expr
    change: tuple[Expr, Expr] | None = None
    """The new variable, and what it is in the old one."""


class ConvergenceCondition(NamedTuple):
    """An amount that is positive just if some term converges. Else its value is a continuation."""

    amount: Expr


class AssumedPositive(NamedTuple):
    """An amount that the derivation took to be positive."""

    amount: Expr


class LazyStep(NamedTuple):
    """A step of the derivation, which is written out only if it is asked for."""

    kind: tuple[object, ...]
    """Steps of one kind differ only in their constants."""
    written: Callable[[], IntegrationStep]


Entry = ConvergenceCondition | AssumedPositive | LazyStep


class IntegrationRecord:
    """The conditions of convergence, the assumptions and the steps of one derivation."""

    def __init__(self, k: Constants) -> None:
        self._k = k
        self.entries: list[Entry] = []

    def need(self, *amounts: Expr) -> None:
        for amount in map(flatten, amounts):
            if (sign := self._k.sign(amount)) is None:
                self.entries.append(ConvergenceCondition(amount))
            elif sign <= 0:
                raise Diverges

    def assume(self, *amounts: Expr) -> None:
        for amount in map(flatten, amounts):
            if (sign := self._k.sign(amount)) is None and not amount.is_number:
                self.entries.append(AssumedPositive(amount))
            elif sign != 1:
                raise NoRule

    def assumed_sign(self, amount: Expr) -> int:
        """The sign of a constant. If it is open, the one that it is written with is assumed."""
        sign = self._k.sign(amount) or (-1 if amount.could_extract_minus_sign() else 1)
        self.assume(sign * amount)
        return sign


class Call(NamedTuple):
    head: Any
    orders: tuple[Expr, ...]
    argument: dict[Expr, Expr]
    """The multiple of each power of x."""


@dataclass
class Shape:
    """``x**(s - 1) * exp(-a*x - b*x**2 - c/x) * log(x)**logs``, times lines and a call."""

    k: Constants
    record: IntegrationRecord
    low: Expr
    high: Expr
    positive: bool
    """Whether x is positive on the range."""
    s: Expr = S.One
    a: Expr = S.Zero
    b: Expr = S.Zero
    c: Expr = S.Zero
    logs: int = 0
    lines: list[tuple[Expr, Expr]] = field(default_factory=list)
    """The ``m`` and ``p`` of each factor ``(1 + m*x)**p``."""
    geometric: tuple[Expr, Expr, Expr] | None = None
    """The ``z``, ``r`` and ``p`` of a factor ``(1 - z*exp(-r*x))**p``."""
    call: Call | None = None

    @property
    def features(self) -> set[str]:
        names = "a", "b", "c", "logs", "geometric"
        present = {name for name in names if getattr(self, name) not in (0, None)}
        present |= {self.call.head.__name__} if self.call else set()
        return present | ({"line" if len(self.lines) == 1 else "lines"} if self.lines else set())

    @property
    def is_half_line(self) -> bool:
        return bool(self.low == 0 and self.high == sp.oo)

    @property
    def degree(self) -> int | None:
        """The power of x, if it is an integer that is not negative."""
        return int(self.s) - 1 if self.s.is_Integer and self.s > 0 else None

    def needs(self, *amounts: Expr) -> None:
        """The integral converges just if each of these is positive."""
        self.record.need(*amounts)

    def assumes(self, *amounts: Expr) -> None:
        """The rule holds if each of these is positive."""
        self.record.assume(*amounts)

    def line_at(self, m: Expr, x: Expr) -> Expr:
        """``1 + m*x``."""
        value = flatten(1 + m * x)
        return value if self.k.sign(value) != 0 else S.Zero

    def between(self, antiderivative: Callable[[Expr], Expr]) -> Expr:
        return antiderivative(self.high) - antiderivative(self.low)

    def from_zero(self) -> tuple[Expr, Shape]:
        """A constant and a shape, in the distance from the lower end. It has lines and ``a``."""
        if self.low == 0:
            return S.One, self
        if self.low == -sp.oo:
            raise NoRule
        k, low = self.k, self.low
        multiple, s, lines = k.exp(-self.a * low), S.One, []
        starts = [(self.line_at(m, low), m, p) for m, p in self.lines]
        for start, slope, p in starts + ([(low, S.One, self.s - 1)] if self.s != 1 else []):
            multiple *= k.power(start if start != 0 else slope, p)
            if start == 0:
                s += p
            else:
                lines.append((k.ratio(slope, start), p))
        high = flatten(self.high - low)
        return multiple, replace(self, low=S.Zero, high=high, positive=True, s=s, lines=lines)

    def take(self, product: Product) -> bool:
        """Fill in the shape of a term, and say whether it has one."""
        if not all(self._take(base, n) for base, n in product):
            return False
        return self.positive or (self.degree is not None and not self.features & {"c", "logs"})

    def exclude_poles(self) -> None:
        """A term may have a pole inside the range, which other terms cancel."""
        limits = self.low, self.high
        for m, p in self.lines:
            ends = [m * sp.sign(x) if x.is_infinite else self.line_at(m, x) for x in limits]
            if p.is_integer and 0 not in ends:
                way = self.k.sign(ends[0]) or self.k.sign(ends[1]) or 1
                self.assumes(*[way * end for end in ends])
        if self.geometric and self.geometric[0] != 1:
            self.assumes(1 - self.geometric[0])

    def _take(self, base: Base, n: Expr) -> bool:
        powers = in_powers(base.inner)
        if base is X:
            self.s = n + 1
        elif base.kind == "exp" and powers and (name := _RATES.get(next(iter(powers)))):
            setattr(self, name, -n)
        elif base.head is sp.log and base.inner == single(X) and n in range(1, _MOST_LOGS + 1):
            self.logs = int(n)
        elif base.kind == "call" and powers and n == 1 and not self.call:
            self.call = Call(base.head, base.orders, powers)
        elif base.kind != "bracket" or base.inner.get(()) != 1 or len(base.inner) != 2:
            return False
        elif line := as_line(base.inner):
            self.lines.append((line[1], n))
        else:
            ((inner, r), *others), z = next(item for item in base.inner.items() if item[0])
            if others or self.geometric or inner.kind != "exp" or inner.inner != single(X):
                return False
            self.geometric = -z, -r, n
        return True


_MOST_LOGS = 8
"""Each power of the log is a derivative, and these grow quickly. Empirical."""

_RATES = {S.One: "a", S(2): "b", S.NegativeOne: "c"}


class Rule(NamedTuple):
    title: str
    source: str
    required: frozenset[str]
    allowed: frozenset[str]
    late: bool
    value: Callable[[Shape], Expr | None]


def rule(
    title: str, source: str, has: str = "", may: str = "", late: bool = False
) -> Callable[[Callable[[Shape], Expr | None]], Rule]:
    """Declare a base integral. Its function gives the value, or ``None`` if it does not apply.

    It is tried on shapes with all the features in ``has``, and no others but those in ``may``. A
    ``late`` rule, whose value is hypergeometric, waits until the other ways have failed.
    """
    required = frozenset(has.split())
    return lambda value: Rule(title, source, required, required | set(may.split()), late, value)


# --- Special functions

MOST_TERMS = 60
"""The length up to which a recurrence is written out. Chosen by eye."""


def is_count(n: Expr, least: int = 0) -> bool:
    """Whether it is an integer from ``least`` on, and small enough to sum over."""
    return bool(n.is_Integer and least <= n <= MOST_TERMS)


def erfc(z: Expr) -> Expr:
    """SymPy would write ``erfc(-x)`` as ``2 - erfc(x)``, which cancels where ``x`` is negative."""
    z = z if z.is_infinite else flatten(z)
    return sp.erfc(z, evaluate=z in (0, sp.oo, -sp.oo))


def upper_gamma(k: Constants, s: Expr, z: Expr) -> Expr:
    """The upper incomplete gamma; at integer and half orders by DLMF 8.8.2 and 8.4.4 to 8.4.6."""
    if z in (0, sp.oo):
        return k.gamma(s) if z == 0 else S.Zero
    if not is_count(abs(2 * s)):
        return sp.uppergamma(s, z, evaluate=False)
    if s in (0, 1):
        return k.exp(-z) if s else sp.expint(1, z, evaluate=False)
    if s == S.Half:
        return sp.sqrt(sp.pi) * erfc(k.sqrt(z))
    if s < 0:
        return (upper_gamma(k, s + 1, z) - k.power(z, s) * k.exp(-z)) / s
    return (s - 1) * upper_gamma(k, s - 1, z) + k.power(z, s - 1) * k.exp(-z)


def lower_gamma(k: Constants, s: Expr, z: Expr) -> Expr:
    if is_count(2 * s):
        return k.gamma(s) - upper_gamma(k, s, z)
    return sp.lowergamma(s, z, evaluate=False)


def incomplete_beta(k: Constants, a: Expr, b: Expr, z: Expr) -> Expr:
    """The integral from 0 to ``z``. DLMF 8.17.4, 8.17.20 and 8.17.21 reduce it where they can."""
    w = flatten(k.factored(flatten(1 - z)))
    if z == 0 or w == 0:
        return S.Zero if z == 0 else k.beta(a, b)
    if is_count(b, 1):
        terms = [sp.rf(a, j) * w**j / sp.factorial(j) for j in range(b)]
        return k.beta(a, b) * k.power(z, a) * Add(*terms)
    if is_count(a, 1) and not b.is_Integer:
        return k.beta(a, b) - incomplete_beta(k, b, a, w)
    if z == S.Half and a == b:
        return k.beta(a, b) / 2
    if a == b == S.Half:
        return 2 * sp.atan(k.sqrt(k.ratio(z, w)))
    halves = is_count(a - S.Half) and is_count(b - S.Half)
    if not halves and not (z == S.Half and is_count(abs(a - b))):
        return sp.betainc(a, b, 0, z)
    lowered, way = (a - 1, -1) if a - b > 0 else (b - 1, 1)
    a, b = (lowered, b) if way < 0 else (a, lowered)
    edge = way * k.power(z, a) * k.power(w, b)
    return (lowered * incomplete_beta(k, a, b, z) + edge) * inverse(a + b)


def polygamma(order: int, z: Expr) -> Expr:
    return sp.polygamma(order, z, evaluate=is_count(2 * z, 1))


def log_moment(n: int, cumulant: Callable[[int], Expr]) -> Expr:
    """The ``n``-th derivative of a function over the function, from those of its log."""
    moments, cumulants = [S.One], [flatten(cumulant(j)) for j in range(1, n + 1)]
    for m in range(n):
        terms = [comb(m, j) * times(cumulants[j], moments[m - j]) for j in range(m + 1)]
        moments.append(Add(*terms))
    return moments[n]


def hyper(k: Constants, above: Sequence[Expr], below: Sequence[Expr], z: Expr) -> Expr:
    if (z := flatten(z)) == 0:
        return S.One
    series = sp.hyper(list(map(S, above)), list(map(S, below)), z)
    if not series.bq and len(series.ap) < 2:
        return k.power(flatten(1 - z), -series.ap[0]) if series.ap else k.exp(z)
    return series


def lerch(k: Constants, z: Expr, s: Expr, v: Expr) -> Expr:
    """The sum of ``z**j / (j + v)**s``, by DLMF 25.14.2 to 25.14.4 where they simplify it."""
    if is_count(v, 2):
        return (lerch(k, z, s, v - 1) - k.power(v - 1, -s)) * inverse(z)
    if z == 1:
        return sp.zeta(s, evaluate=is_count(s)) if v == 1 else sp.zeta(s, v, evaluate=False)
    if is_count(-s):
        y = sp.Dummy()
        total = 1 / (1 - y)
        for _ in range(-s):
            total = v * total + y * total.diff(y)
        return total.xreplace({y: z})
    if v != 1:
        return sp.lerchphi(z, s, v, evaluate=False)
    if s == 1:
        return -k.log(flatten(1 - z)) * inverse(z)
    if z == -1:
        return (1 - k.power(S(2), 1 - s)) * sp.zeta(s, evaluate=is_count(s))
    return sp.polylog(s, z, evaluate=False) * inverse(z)
