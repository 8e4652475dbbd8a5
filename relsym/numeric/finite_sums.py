"""Unroll the finite sums and products of a formula, once their limits are integers.

Formulas for a symbolic number of components pass through here before they are evaluated or tested.
"""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import held, outermost, subexpressions, substitute


class Pending(sp.Function):  # type: ignore[misc]
    """A function that turns into a formula once its ``size`` is a number."""

    size: Expr


RANGED = (sp.Sum, sp.Product, Pending)


def sizes_in(expr: sp.Basic) -> frozenset[Expr]:
    """The symbols on which the number of terms depends. An inner range may bring up more."""
    if not expr.has(*RANGED):
        return frozenset()
    nodes = [node for node in subexpressions(expr) if isinstance(node, RANGED)]
    ranges = [limit for node in nodes for limit in getattr(node, "limits", ())]
    ends = [end for _, *pair in ranges for end in pair]
    ends += [node.size for node in nodes if isinstance(node, Pending)]
    free, bound = expr.free_symbols, {index for index, *_ in ranges}
    return frozenset(
        s for s in symbols_in(sp.Tuple(*ends)) if s in free and not (s.is_Indexed and s.has(*bound))
    )


def running_entries(expr: Expr) -> set[Expr]:
    """The indexed symbols, such as r[i], whose index runs through a sum or a product."""
    free = symbols_in(expr)
    return {x for x in expr.atoms(sp.Indexed) if not symbols_in(sp.Tuple(*x.indices)) <= free}


def unrolled(expr: Any, sizes: Mapping[Expr, Expr], most: int = limits.SUM_TERMS) -> Any:
    """The expression with each range term by term, but for those that are infinite or too long."""
    if isinstance(expr, Pending):
        return substitute(expr, {s: n for s, n in sizes.items() if s in symbols_in(expr.size)})
    if not isinstance(expr, RANGED):
        if not expr.has(*RANGED):
            return expr
        return held(expr, [unrolled(arg, sizes, most) for arg in expr.args])
    kind, term, (index, *ends) = outermost(expr)
    low, high = (end.xreplace(sizes) for end in ends)
    if not (low.is_Integer and high.is_Integer and 0 <= (count := high - low + 1) <= most):
        return expr
    # With numbers for both its arguments, a binomial coefficient is exact, and quick.
    known = {s: n for s, n in sizes.items() if n.is_Integer} if term.has(sp.binomial) else {}
    terms = (substitute(term, known | {index: sp.Integer(n)}) for n in range(low, high + 1))
    left = most // max(int(count) // 2, 1)  # an inner range often ends at the outer index
    return (sp.Add if kind is sp.Sum else sp.Mul)(*[unrolled(one, sizes, left) for one in terms])
