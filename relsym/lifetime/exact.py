"""The reliability of a model as a piecewise exponential polynomial, where it has that form.

Such functions ("the algebra") are closed under products, convolution and integration, so
``formulas`` tries them first: they give exact densities and moments with no general integration.
Each node builds its form from those of its parts, under a limit on work.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from relsym.caching import cached
from relsym.core.node import Node, Shortcuts, nodes_with, shortcut_moment
from relsym.core.tree import unnamed, walk
from relsym.errors import LimitError
from relsym.lifetime.closed_forms import guarded
from relsym.symbolic.factoring import denominators, tidy
from relsym.symbolic.piecewise_exppoly import Measure, PiecewiseExpPoly
from relsym.symbolic.work_limits import WAY_ROUND, allowance

ONE = PiecewiseExpPoly.constant(1)

_SHORT_TERMS, _SHORT_STEPS = 600, 100_000
"""The terms in a closed form that is still worth printing, and the steps spent to find out."""


class _NotExact(Exception):
    """A part lies outside the algebra, and so does the whole."""


@contextmanager
def deriving() -> Iterator[None]:
    """Keep one derivation within the stated limits."""
    try:
        with allowance():
            yield
    except RecursionError:
        raise LimitError(f"this formula is nested past the limit of SymPy. {WAY_ROUND}") from None


def exact_sf(x: Node) -> PiecewiseExpPoly | None:
    """The reliability in the algebra, or ``None`` if it lies outside."""
    return _exact_sf(unnamed(x))


@cached(512)
def _exact_sf(x: Node) -> PiecewiseExpPoly | None:
    if not isinstance(x, Shortcuts):
        return None
    # The leaves first: they are cheap, and one outside the algebra settles it.
    if x.parts and any(not node.parts and exact_sf(node) is None for node in walk(x)):
        return None
    if any(exact_sf(part) is None for part in x.parts):
        return None
    try:
        return x._exact_sf(lambda part: _required(exact_sf(part)))
    except _NotExact:
        return None


def _required(function: PiecewiseExpPoly | None) -> PiecewiseExpPoly:
    if function is None:
        raise _NotExact
    return function


def short_exact_sf(x: Node, steps: int = _SHORT_STEPS) -> PiecewiseExpPoly | None:
    """``exact_sf``, or ``None`` if that is too long to be of use."""
    try:
        with allowance(steps):
            function = exact_sf(x)
    except LimitError:
        return None
    return function if function is not None and len(function) <= _SHORT_TERMS else None


def divisors(x: Node) -> set[Expr]:
    """The divisors in the coefficients of a model's exact form."""
    function = exact_sf(x)
    polys = function.parts.values() if function else ()
    printed = [c for poly in polys for row in poly.tidied().values() for c in row.values()]
    return set().union(*map(denominators, printed))


def all_divisors(x: Node) -> set[Expr]:
    """What the forms of a model and of its parts divide by."""
    return set().union(*[node._divisors() for node in nodes_with(Shortcuts, x) if node._symbols])


def measure(x: Node, sf: PiecewiseExpPoly) -> Measure:
    """The distribution of a lifetime, from its reliability."""
    cdf = ONE - sf
    return Measure(cdf.derivative(), cdf.jumps() if x._has_atoms() else {})


def decaying(sf: PiecewiseExpPoly) -> tuple[PiecewiseExpPoly, Boolean]:
    """A reliability less the probability of never failing, and the condition that this is 0."""
    if not len(never := sf.limit()):
        return sf, S.true
    return sf - PiecewiseExpPoly.of(never), sp.Eq(tidy(never.at_zero()), 0)


def known_moment(x: Node, k: int) -> Expr | None:
    """A moment that needs no general integral of the reliability, or ``None``."""
    if x.parts and (result := shortcut_moment(x, k)) is not None:
        return result
    if (function := exact_sf(x)) is not None:
        function, exists = decaying(function)
        if exists == S.false:
            return sp.oo
        area = function.area(k - 1)
        return guarded(area if k == 1 else k * area, exists)
    return None if x.parts else shortcut_moment(x, k)
