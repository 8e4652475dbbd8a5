"""The functions of a lifetime in full, and the moments that follow from them."""

from collections.abc import Callable
from functools import partial

import sympy as sp
from sympy import Expr, S

from relsym.algebra.effort import require_size, tree_size
from relsym.algebra.tidy import tidy
from relsym.protocol.node import Node, Shortcuts
from relsym.protocol.tree import unnamed
from relsym.queries.closed.integrals import closed_integral
from relsym.queries.closed.sized import sized_moment
from relsym.queries.exact import ONE, short_exact_sf
from relsym.queries.results.nodes import integral
from relsym.queries.sizes import is_sized


class _Expanded:
    """Provides the functions of a lifetime in full: multiplied out if that is short."""

    def sf(self, x: Node, time: Expr) -> Expr:
        if time in (0, sp.oo) and not x._has_atoms():
            return S.One if time == 0 else S.Zero
        function = short_exact_sf(x)
        if function is None:
            return _sized(x._sf_formula(time, self))
        return tidy(function.limit().at_zero()) if time == sp.oo else function.expression(time)

    def pdf(self, x: Node, time: Expr) -> Expr:
        if time == sp.oo:
            return S.Zero
        function = short_exact_sf(x)
        if function is None:
            return _sized(x._pdf_formula(time, self))
        return (ONE - function).derivative().expression(time)

    def integral(self, x: Node, integrand: Callable[[Expr], Expr], time: Expr) -> Expr:
        return closed_integral([x], integrand, S.Zero, time)


class _SetUp(_Expanded):
    """The same, but a node's own integrals are left standing."""

    def integral(self, x: Node, integrand: Callable[[Expr], Expr], time: Expr) -> Expr:
        return integral(integrand, S.Zero, time)


class InLevels(_Expanded):
    """The same, but a unit like a given one has a ``level`` as its reliability."""

    def __init__(self, unit: Node, level: Expr) -> None:
        self._unit, self._level = unnamed(unit), level

    def sf(self, x: Node, time: Expr) -> Expr:
        if unnamed(x) == self._unit:
            return self._level
        return x._sf_formula(time, self) if x._traits.pointwise else EXPANDED.sf(x, time)


EXPANDED, SET_UP = _Expanded(), _SetUp()


def _sized(expr: Expr) -> Expr:
    require_size(tree_size(expr))
    return expr


def integrated_moment(x: Node, k: int, start: Expr = S.Zero) -> Expr:
    """The integral of ``k * u**(k - 1) * R(u)`` from a time on."""
    if is_sized(x):
        return sized_moment(x, k, start, EXPANDED)
    name = "t" if start == 0 else "x"
    over = partial(
        closed_integral, [x], low=start, high=sp.oo, name=name, may_diverge="at infinity"
    )

    def by_density() -> Expr:
        return over(lambda u: (u**k - start**k) * EXPANDED.pdf(x, u))

    def by_reliability() -> Expr:
        return over(lambda u: k * u ** (k - 1) * EXPANDED.sf(x, u), partly=True)

    ways = [by_reliability] if x.parts or x._has_atoms() else [by_reliability, by_density]
    density_first = isinstance(x, Shortcuts) and x._is_given_by_density()
    first, *others = reversed(ways) if density_first else ways
    if (found := first()).has(sp.Integral, sp.hyper) and others:
        return min(found, others[0](), key=lambda own: (own.has(sp.Integral), own.has(sp.hyper)))
    return found
