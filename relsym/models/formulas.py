"""The SymPy answers of a lifetime.

Each is sought in this order: a rule of the node itself, the algebra, known integrals, and last the
definition as an unevaluated integral over the parts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy import Expr, S
from sympy.core.relational import Relational

from relsym.algebra.building import integral
from relsym.algebra.coefficients import flatten
from relsym.algebra.effort import WAY_ROUND, allowance, require_size, tree_size
from relsym.algebra.exppoly import polynomial
from relsym.algebra.piecewise import Measure, PiecewiseExpPoly, by_interval
from relsym.algebra.tidy import one_fraction, tidy
from relsym.caching import cached
from relsym.errors import InputError, LimitError
from relsym.models.node import walk
from relsym.numeric.inputs import exact

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime

ONE = PiecewiseExpPoly.constant(1)
_PRINTABLE_TERMS = 600
_PRINTABLE_STEPS = 100_000


@contextmanager
def deriving() -> Iterator[None]:
    """Hold one derivation to the stated limits."""
    try:
        with allowance():
            yield
    except RecursionError:
        raise LimitError(f"this formula is nested past the limit of SymPy. {WAY_ROUND}") from None


def closed(x: Lifetime) -> PiecewiseExpPoly | None:
    """The reliability in the algebra, or ``None`` if it lies outside."""
    return _closed(x._renamed(None))


@cached(512)
def _closed(x: Lifetime) -> PiecewiseExpPoly | None:
    # The leaves first: they are cheap, and one outside the algebra settles it.
    if x._parts and any(not node._parts and closed(node) is None for node in walk(x)):
        return None
    return None if any(closed(part) is None for part in x._parts) else x._closed()


def parts_closed(x: Lifetime) -> list[PiecewiseExpPoly]:
    return [function for part in x._parts if (function := closed(part)) is not None]


def modest(x: Lifetime, steps: int = _PRINTABLE_STEPS) -> PiecewiseExpPoly | None:
    """The closed form, if there is one and it is short enough to be of use."""
    try:
        with allowance(steps):
            function = closed(x)
    except LimitError:
        return None
    return function if function is not None and len(function) <= _PRINTABLE_TERMS else None


def measure(x: Lifetime, sf: PiecewiseExpPoly) -> Measure:
    """The law of a lifetime, from its reliability."""
    cdf = ONE - sf
    return Measure(cdf.derivative(), cdf.jumps() if x._jumps() else {})


def atoms(x: Lifetime) -> dict[Expr, Expr]:
    """The mass at single finite times, from the limits of the reliability on either side."""
    if not x._jumps():
        return {}
    time = sp.Dummy("t", nonnegative=True)
    after = WRITTEN.sf(x, time)
    closing = {"<": sp.Le, ">=": sp.Gt, ">": sp.Ge, "<=": sp.Lt}
    cuts = [r for r in after.atoms(Relational) if r.has(time) and r.rel_op in closing]
    before = after.xreplace({r: closing[r.rel_op](*r.args) for r in cuts})
    found = {S.Zero: 1 - WRITTEN.sf(x, S.Zero)}
    for kink in sorted(x._kinks(), key=sp.default_sort_key):
        found[kink] = before.xreplace({time: kink}) - after.xreplace({time: kink})
    return {kink: mass for kink, mass in found.items() if mass != 0}


class _Written:
    """The functions of a lifetime written out: expanded if that is short, else as built."""

    def sf(self, x: Lifetime, time: Expr) -> Expr:
        if time in (0, sp.oo) and not x._jumps():
            return S.One if time == 0 else S.Zero
        function = modest(x)
        if function is None:
            return _sized(x._reliability(time, self))
        return tidy(function.limit().at_zero()) if time == sp.oo else function.expression(time)

    def pdf(self, x: Lifetime, time: Expr) -> Expr:
        if time == sp.oo:
            return S.Zero
        function = modest(x)
        if function is None:
            return _sized(x._density(time, self))
        return (ONE - function).derivative().expression(time)


WRITTEN = _Written()


def _sized(expr: Expr) -> Expr:
    require_size(tree_size(expr))
    return expr


def read_time(time: Any) -> Expr:
    value = exact(time, "t")
    if value is sp.nan or value.is_extended_real is False:
        raise InputError(f"t must be a real number or a SymPy expression, but is {value}")
    return value


def answer(x: Lifetime, quantity: str, time: Any) -> Expr:
    """One of the functions of time."""
    time = read_time(time)
    if time.is_extended_negative:
        if quantity == "mean_residual_life":
            return moment(x, 1) - time
        return S.One if quantity == "reliability" else S.Zero
    with deriving():
        if quantity == "reliability":
            return linear(x, lambda y: WRITTEN.sf(y, time))
        if quantity == "density":
            return linear(x, lambda y: WRITTEN.pdf(y, time))
        return _over_reliability(x, quantity == "hazard", time)


def linear(x: Lifetime, result: Callable[[Lifetime], Expr]) -> Expr:
    """A result that is linear in each unit, summed over the modes of any indexed mixtures."""
    from relsym.models.indexed import summed

    return summed(x, result)


def _over_reliability(x: Lifetime, hazard: bool, time: Expr) -> Expr:
    """The hazard or the mean residual life."""
    function = modest(x)
    if not hazard and (len(function.limit()) if function else diverges(x, 1)):
        return S.Infinity
    if function is not None:
        top = (ONE - function).derivative() if hazard else function.tail()
        return quotient(top, function, time)
    if hazard:
        density, sf = answer(x, "density", time), answer(x, "reliability", time)
        # Dividing by an exponential would negate its argument, and it would no longer cancel.
        common = set(sp.Mul.make_args(density)) & set(sp.Mul.make_args(sf))
        top, bottom = (sp.Mul(*set(sp.Mul.make_args(f)) - common) for f in (density, sf))
        return top / bottom
    return linear(x, lambda y: _tail(y, time)) / answer(x, "reliability", time)


def _tail(x: Lifetime, time: Expr) -> Expr:
    function = modest(x)
    if function is not None:
        return function.tail().expression(time)
    return integral(lambda u: WRITTEN.sf(x, u), time, sp.oo)


def quotient(top: PiecewiseExpPoly, bottom: PiecewiseExpPoly, time: Expr) -> Expr:
    """A ratio, with the exponential cancelled where there is only one."""
    if top.is_smooth and bottom.is_smooth and len(top) and len(bottom):
        above, below = (f.parts[S.Zero].tidied() for f in (top, bottom))
        if len(above.keys() | below.keys()) == 1 and above and below:
            (a,), (b,) = above.values(), below.values()
            ratio = polynomial(a, time) / polynomial(b, time)
            return one_fraction(ratio) or ratio
    ratio = top.expression(time) / bottom.expression(time)
    tops, bottoms = top.pieces(), bottom.pieces()
    if tops and bottoms and len(tops) > 1 and [s for s, _ in tops] == [s for s, _ in bottoms]:
        pieces = [
            (s, quotient(PiecewiseExpPoly.of(f), PiecewiseExpPoly.of(g), time - s))
            for (s, f), (_, g) in zip(tops, bottoms, strict=True)
        ]
        return by_interval(pieces, time)
    return ratio


def moment(x: Lifetime, k: int) -> Expr:
    if k == 0:
        return S.One
    with deriving():
        return linear(x, lambda y: _moment(y._renamed(None), k))


def known_moment(x: Lifetime, k: int) -> Expr | None:
    """A moment that needs no integral of the reliability left unevaluated, or ``None``."""
    from relsym.models.distributions.weibull import common_shape_moment

    if x._parts and (result := x._moment(k)) is not None:
        return result
    if (function := closed(x)) is not None:
        area = function.area(k - 1)
        return area if k == 1 else k * area
    return common_shape_moment(x, k) if x._parts else x._moment(k)


@cached(256)
def _moment(x: Lifetime, k: int) -> Expr:
    result = known_moment(x, k)
    if result is not None:
        return result
    if diverges(x, k):
        return S.Infinity
    return integral(lambda u: k * u ** (k - 1) * WRITTEN.sf(x, u), S.Zero, sp.oo, "t")


def diverges(x: Lifetime, k: int) -> bool:
    """Whether a moment is infinite. With symbols, only mass at infinity is seen."""
    from relsym.models.numbers import moment_diverges

    if x._symbols:
        return x._jumps() and WRITTEN.sf(x, sp.oo).is_positive is True
    return moment_diverges(x, k)


def gathered(expr: Expr) -> Expr:
    """Tidy a sum of moments, unless it is long or holds more than algebra."""
    if expr.has(sp.oo, sp.Integral, sp.Sum) or tree_size(expr) > 600:
        return expr
    shorter = tidy(flatten(expr), slack=1)
    return min(shorter, expr, key=tree_size)


def variance(x: Lifetime) -> Expr:
    second = moment(x, 2)
    with deriving():
        return second if second == sp.oo else gathered(second - moment(x, 1) ** 2)


def probability_less(first: Lifetime, second: Lifetime) -> Expr:
    """The probability that one lifetime ends strictly before another, independent one."""
    return expectation(first, closed(second), lambda x: WRITTEN.sf(second, x))


def expectation(
    x: Lifetime, function: PiecewiseExpPoly | None, written: Callable[[Expr], Expr]
) -> Expr:
    """The mean of a function at the time of failure, with 0 for a unit that never fails."""
    own = closed(x)
    if own is not None and function is not None:
        return measure(x, own).weighted(function).total()
    masses = [mass * written(time) for time, mass in atoms(x).items()]
    return sp.Add(integral(lambda u: WRITTEN.pdf(x, u) * written(u), S.Zero, sp.oo), *masses)
