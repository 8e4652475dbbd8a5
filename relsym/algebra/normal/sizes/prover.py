"""The order in which the methods are tried."""

from __future__ import annotations

from functools import partial

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.polynomial import Unknown
from relsym.algebra.normal.reader import Split
from relsym.algebra.normal.sizes import products
from relsym.algebra.normal.sizes.arguments import fraction, identified, masked
from relsym.algebra.normal.sizes.cells import arrangements, lined_up, remainder, without_pairs
from relsym.algebra.normal.sizes.closing import cancels
from relsym.algebra.normal.sizes.context import SWITCHES, Context, Zero
from relsym.algebra.normal.sizes.induction import by_induction
from relsym.algebra.normal.sizes.syntax import nodes, put
from relsym.algebra.normal.sizes.terms import Term, flattened, total

MOST_INDUCTIONS = 4
"""How many inductions may lie inside one another. Empirical."""

_FINITE = (sp.Sum, sp.Product)


def vanishes(expr: Expr, context: Context, depth: int) -> bool:
    """Whether a formula is shown to be 0 wherever it is defined and the facts hold.

    ``depth`` is how many inductions may lie inside one another. Raises ``Undefined`` where the
    formula is seen to have no value in a whole case, as on the diagonal of a double sum.
    """
    while not context.empty and (values := context.solution()):
        if (solved := context.put(values)).facts[len(values) :] == context.facts:
            break  # the symbol is spelled in another way
        expr, context = put(expr, values), solved
    return _in_each_case(expr, context, depth)


def _in_each_case(expr: Expr, context: Context, depth: int) -> bool:
    try:
        return context.empty or _attempt(context.settled(expr), context, depth)
    except Split as split:
        facts = [(split.gap, way) for way in split.ways]
        new = not any(fact in context.facts for fact in facts)
        return new and all(vanishes(expr, context.adding(fact), depth) for fact in facts)
    except Unknown:
        return False


def _attempt(expr: Expr, context: Context, depth: int) -> bool:
    zero = partial(_in_each_case, depth=depth)
    if not nodes(expr, *_FINITE):
        return cancels(context.read, expr)
    expr = identified(expr, context, zero)
    simple, knowing = masked(expr, context)
    if simple != expr and ((found := zero(simple, knowing)) or not depth):
        return found
    if nodes(expr, sp.Product):
        if _by_products(expr, context, zero):
            return True
        if (parts := products.cut(expr, context)) is not None:
            expr = parts
            if _by_products(expr, context, zero):
                return True
    elif cancels(context.read, expr):
        return True
    if _by_terms(expr, context, depth):
        return True
    top, below = fraction(expr)
    return bool(below) and _by_terms(top, context, depth)


def _by_products(expr: Expr, context: Context, zero: Zero) -> bool:
    if cancels(context.read, products.matched(expr, context, zero)):
        return True
    together = products.joined(expr, context)
    return together is not None and cancels(context.read, products.matched(together, context, zero))


def _by_terms(expr: Expr, context: Context, depth: int) -> bool:
    zero, check = partial(_in_each_case, depth=depth), partial(_in_each_case, depth=0)
    flat = flattened(expr, context)
    terms = simplest = without_pairs(lined_up(flat, context), context, zero)
    spellings = [terms] if any(term.ranges for term in flat) else []
    if any(len(term.ranges) > 1 for term in terms):
        shallow = flattened(expr, context, nested=False)
        if any(nodes(term.body, sp.Sum) for term in shallow if term.ranges):
            spellings.append(lined_up(shallow, context))
    for spelling in spellings:
        for arranged in arrangements(spelling, context):
            if (left := remainder(arranged, context, zero)) is None:
                continue
            if not any(term.ranges for term in left):
                if zero(total(left), context):
                    return True
                depth = 0  # induction would only find the same terms again
            elif cancels(context.read, total(left)):
                return True
            elif _has_pieces(simplest) or _count(left) < _count(simplest):
                simplest = left
    if not depth:
        return False
    step = partial(vanishes, depth=depth - 1)
    options = [terms] if simplest is terms else [simplest, terms]
    return any(by_induction(option, context, step, check) for option in options)


def _has_pieces(terms: list[Term]) -> bool:
    return any(nodes(term.body, sp.Piecewise, *SWITCHES) for term in terms if term.ranges)


def _count(terms: list[Term]) -> int:
    return sum(len(term.ranges) for term in terms)
