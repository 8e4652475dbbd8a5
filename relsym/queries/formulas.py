"""The SymPy answers of a model.

Each is sought in this order: a shortcut of the node itself, the algebra of exponential polynomials,
and last the definition, whose integrals are closed where the engine can.
"""

from collections.abc import Callable

import numpy as np
import sympy as sp
from sympy import Expr, S
from sympy.core.relational import Relational

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import flatten
from relsym.algebra.effort import tree_size
from relsym.algebra.exppoly import polynomial
from relsym.algebra.integration.engine import Solution
from relsym.algebra.piecewise import PiecewiseExpPoly, by_interval
from relsym.algebra.summation.powers import gathered_powers, merged
from relsym.algebra.tidy import one_fraction, tidy
from relsym.caching import cached
from relsym.errors import AccuracyError, InputError
from relsym.numeric.inputs import exact
from relsym.numeric.integrals.sums import RANGED
from relsym.numeric.points import Env
from relsym.protocol.arguments import Value
from relsym.protocol.node import FunctionProvider, Node, SolvedByChain, nodes_with
from relsym.protocol.tree import unnamed, walk
from relsym.queries.censoring import SOON_AFTER, completions, whatever_the_tail
from relsym.queries.closed.existence import combined, guarded
from relsym.queries.closed.expanded import EXPANDED, InLevels, integrated_moment
from relsym.queries.closed.integrals import closed_integral, in_order, neat_for, working
from relsym.queries.constants import quotient
from relsym.queries.exact import (
    ONE,
    decaying,
    deriving,
    exact_sf,
    known_moment,
    measure,
    short_exact_sf,
)
from relsym.queries.kernels import kernel_of, require_whole_tail
from relsym.queries.sizes import is_sized
from relsym.queries.sums import summed

_TIME, _LEVEL = sp.symbols("t u", cls=sp.Dummy, positive=True)
_INSTANT = sp.Dummy("t", nonnegative=True)

_TIDIED_NODES = 600
"""The size of a sum of moments past which tidying costs more than it gives. Empirical."""


def read_time(time: Value) -> Expr:
    value = exact(time, "t")
    if value is sp.nan or value.is_extended_real is False:
        raise InputError(f"t must be a real number or a SymPy expression, but is {value}")
    return value


@whatever_the_tail
@deriving()
def reliability(x: Node, time: Expr) -> Expr:
    return S.One if time.is_extended_negative else summed(x, lambda y: EXPANDED.sf(y, time))


def _known_at(x: Node, time: Expr) -> Node:
    """With any tail on censored data, if the reliability and so the density is known then."""
    if not (own := completions(x)):
        return x
    reliability(x, time * SOON_AFTER if time.is_number else time)
    return own[0]


@deriving()
def density(x: Node, time: Expr) -> Expr:
    x = _known_at(x, time)
    if time.is_extended_negative:
        return S.Zero
    found = summed(x, lambda y: EXPANDED.pdf(y, time))
    return gathered_powers(found) if is_sized(x) else found


@deriving()
def hazard(x: Node, time: Expr) -> Expr:
    x = _known_at(x, time)
    if time.is_extended_negative:
        return S.Zero
    if (function := short_exact_sf(x)) is not None:
        return _quotient((ONE - function).derivative(), function, time)
    above, below = (set(sp.Mul.make_args(f(x, time))) for f in (density, reliability))
    if S.Zero in below:
        return S.NaN  # a result then takes the limit of the general formula
    # Dividing by an exponential would negate its argument, and it would no longer cancel.
    found = quotient(sp.Mul(*above - below), sp.Mul(*below - above))
    return merged(found) if is_sized(x) else found


@whatever_the_tail
@deriving()
def mean_residual_life(x: Node, time: Expr) -> Expr:
    require_whole_tail(x)
    if time.is_extended_negative:
        return moment(x, 1) - time
    if time == sp.oo and EXPANDED.sf(x, time).is_positive:
        return S.Infinity
    function = short_exact_sf(x)
    if function is not None:
        function, exists = decaying(function)
        return (
            guarded(_quotient(function.tail(), function, time), exists)
            if exists != S.false
            else sp.oo
        )
    tail = summed(x, lambda y: _tail(y, time))
    if tail.has(sp.Integral) and _diverges(x, 1):
        return S.Infinity
    return combined(lambda own: _over_reliability(x, own, reliability(x, time)), [tail])


def _over_reliability(x: Node, tail: Expr, sf: Expr) -> Expr:
    """The quotient: piece by piece if they have the same pieces, up to the end of life."""
    cuts = [
        [c.canonical if c.is_Relational else c for _, c in own.args]
        for own in (tail, sf)
        if own.is_Piecewise
    ]
    if len(cuts) < 2 or cuts[0] != cuts[1]:
        return neat_for(x, quotient(tail, sf))
    pieces = [(a.expr, b.expr, b.cond) for a, b in zip(tail.args, sf.args, strict=True)]
    while pieces[-1][1] == 0:
        pieces.pop()
    return sp.Piecewise(*[(neat_for(x, quotient(a, b)), holds) for a, b, holds in pieces])


def _tail(x: Node, time: Expr) -> Expr:
    function = short_exact_sf(x)
    if function is not None:
        function, exists = decaying(function)
        return guarded(function.tail().expression(time), exists)
    chained = next(nodes_with(SolvedByChain, x), None)
    found = None if chained is None else chained._joint_tail(x, time)
    return integrated_moment(x, 1, time) if found is None else found


def _quotient(top: PiecewiseExpPoly, bottom: PiecewiseExpPoly, time: Expr) -> Expr:
    """A ratio, with the exponential cancelled where there is only one."""
    if top.is_smooth and bottom.is_smooth and len(top) and len(bottom):
        above, below = (f.parts[S.Zero].tidied() for f in (top, bottom))
        if len(above.keys() | below.keys()) == 1 and above and below:
            (a,), (b,) = above.values(), below.values()
            ratio = polynomial(a, time) / polynomial(b, time)
            return one_fraction(ratio) or ratio
    tops, bottoms = top.pieces(), bottom.pieces()
    if tops and bottoms and len(tops) > 1 and [s for s, _ in tops] == [s for s, _ in bottoms]:
        pieces = [
            (s, _quotient(PiecewiseExpPoly.of(f), PiecewiseExpPoly.of(g), time - s))
            for (s, f), (_, g) in zip(tops, bottoms, strict=True)
        ]
        return by_interval(pieces, time)
    return top.expression(time) / bottom.expression(time)


@whatever_the_tail
@deriving()
def moment(x: Node, k: int) -> Expr:
    require_whole_tail(x)

    def one(y: Node) -> Expr:
        value, solutions = _moment(unnamed(y), k)
        working.add(*solutions)
        return value

    return summed(x, one) if k else S.One


@cached(256)
def _moment(x: Node, k: int) -> tuple[Expr, list[Solution]]:
    with working() as solutions:
        result = known_moment(x, k)
        if result is None and (chained := next(nodes_with(SolvedByChain, x), None)):
            result = chained._joint_moment(x, k)
        if result is None and (result := integrated_moment(x, k)).has(sp.Integral):
            result = S.Infinity if _diverges(x, k) else result
    return in_order([x], result), solutions


@deriving()
def integrate_units(x: Node, k: int) -> None:
    """Put on record the working of each unit's moment, which its own formula skips."""
    for unit in dict.fromkeys(unnamed(node) for node in walk(x) if not node.parts):
        if not isinstance(unit, SolvedByChain) and exact_sf(unit) is None:
            integrated_moment(unit, k)


def _diverges(x: Node, k: int) -> bool:
    """Whether a moment is infinite. With symbols, only mass at infinity is seen."""
    if x._symbols:
        return x._has_atoms() and EXPANDED.sf(x, sp.oo).is_positive is True
    kernel = kernel_of(x)
    if not kernel.open_tail and not kernel.has_atoms:
        return False
    try:
        with np.errstate(all="ignore"):
            return bool(kernel.moment(k, Env(), 1)[0] == np.inf)
    except (AccuracyError, InputError):
        return False


def gathered(expr: Expr) -> Expr:
    """Tidy a sum of moments, unless it is long or holds more than algebra."""
    if expr.has(sp.oo, sp.Integral, sp.Piecewise, *RANGED) or tree_size(expr) > _TIDIED_NODES:
        return expr
    return min(tidy(flatten(expr), slack=1), expr, key=tree_size)


def variance(x: Node) -> Expr:
    second = moment(x, 2)
    with deriving():
        if second == sp.oo:
            return second

        def spread(square: Expr, mean: Expr) -> Expr:
            found = gathered(square - mean**2)
            return found if exact_sf(x) is not None else neat_for(x, found)

        return combined(spread, [second, moment(x, 1)])


def atoms(x: Node) -> dict[Expr, Expr]:
    """The mass at single finite times."""
    points = [S.Zero, *sorted(x._breakpoints(), key=sp.default_sort_key)] if x._has_atoms() else []
    return {point: mass for point in points if (mass := jump_at(x, point)[1]) != 0}


@cached(1024)
def jump_at(x: Node, time: Expr) -> tuple[Expr, Expr]:
    """The reliability at a time, and the mass there, from the limits on either side."""
    if time == 0 or not x._has_atoms():
        after = EXPANDED.sf(x, time)
        return after, 1 - after if time == 0 else S.Zero
    before, after = (substitute(side, {_INSTANT: time}) for side in _sides(x))
    return after, before - after


@cached(64)
def _sides(x: Node) -> tuple[Expr, Expr]:
    after = EXPANDED.sf(x, _INSTANT)
    # A reliability is continuous from the right. Closing each piece at its other end gives the
    # limit from the left.
    closing = {"<": sp.Le, ">=": sp.Gt, ">": sp.Ge, "<=": sp.Lt}
    cuts = [r for r in after.atoms(Relational) if r.has(_INSTANT) and r.rel_op in closing]
    return after.xreplace({r: closing[r.rel_op](*r.args) for r in cuts}), after


def probability_less(first: Node, second: Node) -> Expr:
    """The probability that one lifetime ends strictly before another, independent one."""
    return expectation(first, exact_sf(second), lambda u, of: of.sf(second, u), second)


def expectation(
    x: Node,
    function: PiecewiseExpPoly | None,
    formula: Callable[[Expr, FunctionProvider], Expr],
    source: Node,
) -> Expr:
    """The mean of a function at the time of failure, with 0 for a unit that never fails.

    ``function`` is that function in the algebra, if it lies there, and ``source`` the model that it
    is made from.
    """
    own, models = exact_sf(x), [x, source]
    if own is not None and function is not None:
        return in_order(models, measure(x, own).weighted(function).total())
    masses = [mass * formula(time, EXPANDED) for time, mass in atoms(x).items()]
    smooth = closed_integral(
        models, lambda u: EXPANDED.pdf(x, u) * formula(u, EXPANDED), S.Zero, sp.oo, partly=True
    )
    if (
        smooth.has(sp.Integral)
        and not masses
        and not formula(_TIME, InLevels(x, _LEVEL)).has(_TIME)
    ):
        # It depends on time only through the unit's own reliability, which is uniform.
        never = EXPANDED.sf(x, sp.oo)
        return closed_integral(models, lambda u: formula(_TIME, InLevels(x, u)), never, S.One, "u")
    return sp.Add(smooth, *masses)
