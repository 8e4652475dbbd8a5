"""The limit of an antiderivative, and the convergence of an integral, at an end of the range.

Both come from an asymptotic expansion there; convergence by comparison with ``x**p * log(x)**m``.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import combinations, islice
from typing import Any, TypeVar

import sympy as sp
from sympy import Add, Expr, S

from relsym.errors import LimitError
from relsym.symbolic.asymptotics import (
    ONE,
    Expansion,
    NoLimit,
    Scale,
    TooShort,
    expansions,
    order_of,
    outgrows,
    trend,
)
from relsym.symbolic.coefficients import flatten, times
from relsym.symbolic.integration.constants import Constants, Diverges, NoRule
from relsym.symbolic.integration.integrands import Base, Sum, X, expression
from relsym.symbolic.integration.rules import IntegrationRecord, erfc, upper_gamma
from relsym.symbolic.work_limits import allowance

_T = TypeVar("_T")
_STEPS, _LENGTHS = 30_000, 3
"""The steps spent on one end, and the lengths of expansion that are tried. Empirical."""

_FAR = sp.Dummy("x", positive=True)


def _at(k: Constants, a: Sum, x: Expr) -> Expr:
    """The value at a finite point, unless that takes a limit."""

    def factor(base: Base, n: Expr) -> Expr:
        inner = x if base is X else _at(k, base.inner, x)
        if base.kind == "exp":
            return k.exp(times(inner, n))
        if base.head is sp.uppergamma and (inner != 0 or k.sign(base.orders[0]) == 1):
            inner = flatten(upper_gamma(k, base.orders[0], inner))
        elif base.head:
            function: Any = {sp.log: k.log, sp.erfc: erfc}.get(base.head, base.head)
            inner = function(*base.orders, inner)
        if inner.has(sp.oo, -sp.oo, sp.zoo) or (value := k.power(inner, n)) == sp.oo:
            raise NoRule
        return value

    value = flatten(Add(*[sp.Mul(c, *[factor(*pair) for pair in p]) for p, c in a.items()]))
    return value if not value.is_Add or k.sign(value) != 0 else S.Zero


def _near(
    write: Callable[[Expr], Expr], end: Expr, way: int, reading: Callable[[Expansion], _T]
) -> _T:
    """Read the expansion at an end, which is approached from below if ``way`` is 1."""
    expr = write(way * _FAR if end.is_infinite else end - way / _FAR)
    with suppress(NoLimit, LimitError), allowance(_STEPS):
        for expand in islice(expansions(expr, _FAR, sp.oo), _LENGTHS):
            with suppress(TooShort):
                return reading(expand())
    raise NoRule


def value_at(k: Constants, record: IntegrationRecord, a: Sum, end: Expr, way: int) -> Expr:
    """The limit. A power that may or may not vanish is left out, and recorded as a condition."""
    if not end.is_infinite:
        with suppress(NoRule):
            return _at(k, a, end)

    def reading(series: Expansion) -> Expr:
        if any(trend(bound) in (0, 1) for bound in series.bounds):
            if any(trend(scale) == 1 for scale in series.terms):
                raise Diverges
            raise TooShort
        for scale in series.scales:
            if trend(scale) == 1:
                raise Diverges
            if trend(scale) is None:
                record.need(-order_of(scale)[0])
        return series.terms.get(ONE, S.Zero)

    return _near(partial(expression, a), end, way, reading)


def convergence(
    k: Constants,
    integrand: Callable[[Expr], Expr],
    end: Expr,
    way: int,
    is_sure: Callable[[Expr], bool],
) -> list[tuple[Expr, Expr]]:
    """An integrand that is not negative converges at an end just if, in each of these pairs, the
    first is positive or the second is 0.

    ``is_sure`` says whether a constant is never 0.
    """

    def amount(scale: Scale) -> Expr:
        """How much faster it falls than the slowest power that has no integral."""
        power, logs = order_of(scale)
        margin = (-1 if end.is_infinite else 1) - power
        # At that very power, the log decides.
        if not k.sign(margin) and k.sign(logs + 1) not in (0, 1):
            if margin != 0:
                raise NoLimit
            return -1 - logs
        return margin

    def is_slow(scale: Scale) -> bool:
        with suppress(NoLimit):
            return k.sign(amount(scale)) != 1
        return True

    def reading(series: Expansion) -> list[tuple[Expr, Expr]]:
        slow = [scale for scale in series.scales if is_slow(scale)]
        sure = [scale for scale in slow if scale in series.terms and is_sure(series.terms[scale])]
        doubtful = [scale for scale in slow if not any(outgrows(s, scale) for s in sure)]
        if any(scale not in series.terms for scale in doubtful):
            raise TooShort
        for pair in combinations(doubtful, 2):
            # Two powers that may be equal must not cancel.
            ordered = outgrows(*pair) or outgrows(*pair[::-1])
            if not ordered and any(k.sign(series.terms[scale]) != 1 for scale in pair):
                raise NoLimit
        if any(k.sign(series.terms[scale]) == -1 for scale in doubtful if scale in sure[:1]):
            raise NoLimit
        return [(amount(s), S.One if s in sure else series.terms[s]) for s in doubtful]

    return _near(integrand, end, way, reading)
