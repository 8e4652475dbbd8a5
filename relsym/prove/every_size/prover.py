"""``vanishes``, the proof that a formula is 0 for every size, which ``identities`` calls.

It tries the normal form, ``products``, ``sums`` and ``induction``, in that order. A sum in which
the formula is not linear (in a divisor, or in the argument of a function) is first identified with
equal ones, replaced by a symbol, or cleared from the denominator.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import Application

from relsym.prove.every_size import products
from relsym.prove.every_size.context import (
    OPAQUE,
    SWITCHES,
    UNREADABLE,
    Context,
    IsZero,
    factors,
    fresh,
    mentions,
    minus,
    nodes,
    plus,
    power,
    put,
    rebuilt,
    replaced,
    times,
)
from relsym.prove.every_size.induction import by_induction
from relsym.prove.every_size.sums import (
    MultipleSum,
    arrangements,
    cancels,
    flattened,
    lined_up,
    remainder,
    total,
    without_pairs,
)
from relsym.prove.normal_form.polynomial import NoNormalForm
from relsym.prove.normal_form.reader import Split
from relsym.prove.normal_form.signs import ANY, NIL, NONNEGATIVE, POSITIVE, REAL
from relsym.symbolic.expressions import BIG_OPERATORS, outermost

_FINITE = (sp.Sum, sp.Product)


def _places(node: Any) -> list[tuple[Any, int]]:
    """For each argument that is not linear, a key that it shares with those it may be equal to."""
    if node.is_Pow:
        natural = node.exp.is_Integer and node.exp > 0
        return [] if natural else [(sp.Pow, 0), (sp.exp, 0)]
    function = isinstance(node, Application) and not isinstance(node, sp.Piecewise)
    return [(node.func, n) for n in range(len(node.args))] if function else []


def masked(expr: Expr, context: Context) -> tuple[Expr, Context]:
    """The formula with a symbol for each nonlinear sum free of indices: a more general claim."""
    masks: dict[Expr, Expr] = {}

    def visit(node: Any, bound: tuple[Expr, ...], inside: bool) -> Any:
        if not node.args or not nodes(node, sp.Sum):
            return node
        if inside and isinstance(node, sp.Sum) and not (bound and _has_free(node, bound)):
            return masks.setdefault(node, sp.Dummy())
        if isinstance(node, BIG_OPERATORS):
            term = visit(node.args[0], (*bound, node.args[1][0]), inside)
            return rebuilt(node, [term, node.args[1]])
        if isinstance(node, sp.Piecewise):  # the facts may speak of its conditions
            pieces = [rebuilt(pair, [visit(pair[0], bound, inside), pair[1]]) for pair in node.args]
            return rebuilt(node, pieces)
        inside = inside or bool(_places(node))
        return rebuilt(node, [visit(arg, bound, inside) for arg in node.args])

    expr = visit(expr, (), False)
    return expr, context.adding(*[(x, _signs(node, context)) for node, x in masks.items()])


def _has_free(node: Any, names: tuple[Expr, ...]) -> bool:
    """Whether one of the symbols is free in it."""
    return put(node, dict.fromkeys(names, sp.Dummy())) != node if mentions(node, *names) else False


def _signs(total: Expr, context: Context) -> int:
    _, term, (x, low, high) = outermost(total)
    with suppress(*UNREADABLE):
        if all(map(context.is_integer, (low, high))) and context.in_order(low, plus(high, 1)):
            index = fresh()
            inside, term = context.within((index, low, high)), put(term, {x: index})
            signs = next((s for s in (POSITIVE, NONNEGATIVE, REAL) if inside.surely(term, s)), ANY)
            return signs if context.in_order(low, high) else signs | NIL
    return ANY


def identified(expr: Expr, context: Context, zero: IsZero) -> Expr:
    """Equal divisors become one expression, and so do equal arguments of one function."""
    groups: dict[Any, dict[Expr, None]] = defaultdict(dict)

    def collect(node: Any) -> Any:
        for place, arg in zip(_places(node), node.args, strict=False):
            if isinstance(arg, Expr) and not arg.is_Number:
                groups[place][arg] = None
        return node if isinstance(node, OPAQUE) else None

    replaced(expr, collect)
    values: dict[Expr, Expr] = {}
    for group in groups.values():
        models = [arg for arg in group if not nodes(arg, *_FINITE)]
        for arg in [arg for arg in group if arg not in models]:
            equal = (x for x in models if zero(minus(arg, x), context))
            if (model := next(equal, None)) is None:
                models.append(arg)
            else:
                values[arg] = model

    def rule(node: Any) -> Any:
        if _places(node) and any(arg in values for arg in node.args):
            return rebuilt(node, [values.get(arg, arg) for arg in node.args])
        return node if isinstance(node, OPAQUE) else None

    return replaced(expr, rule) if values else expr


def fraction(expr: Expr) -> tuple[Expr, dict[Expr, int]]:
    """A numerator, and the powers of the divisors with sums in them that it has lost."""
    if expr.is_Add:
        parts = list(map(fraction, expr.args))
        common: dict[Expr, int] = {}
        for _, below in parts:
            common |= {base: max(n, common.get(base, 0)) for base, n in below.items()}
        tops = [
            times(
                top,
                *[power(x, n - lost.get(x, 0)) for x, n in common.items() if n > lost.get(x, 0)],
            )
            for top, lost in parts
        ]
        return plus(*tops), common
    tops, below = [], defaultdict[Expr, int](int)
    for base, n in factors(expr):
        if n < 0 and nodes(base, sp.Sum):
            below[base] -= n
        elif n > 0 and base.is_Add:
            top, lost = fraction(base)
            tops.append(power(top, n))
            for x, count in lost.items():
                below[x] += count * n
        else:
            tops.append(power(base, n))
    return times(*tops), below


MOST_INDUCTIONS = 4
"""How many inductions may lie inside one another. Empirical."""


def vanishes(expr: Expr, context: Context, depth: int) -> bool:
    """Whether a formula is shown to be 0 wherever it is defined and the facts hold.

    ``depth`` is how many inductions may lie inside one another. Raises ``Undefined`` where the
    formula is seen to have no value throughout a case, as on the diagonal of a double sum.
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
    except NoNormalForm:
        return False


def _attempt(expr: Expr, context: Context, depth: int) -> bool:
    zero = partial(_in_each_case, depth=depth)
    if not nodes(expr, *_FINITE):
        return cancels(context.read, expr)
    expr = identified(expr, context, zero)
    simple, knowing = masked(expr, context)
    if simple != expr and ((proved := zero(simple, knowing)) or not depth):
        return proved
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


def _by_products(expr: Expr, context: Context, zero: IsZero) -> bool:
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


def _has_pieces(terms: list[MultipleSum]) -> bool:
    return any(nodes(term.body, sp.Piecewise, *SWITCHES) for term in terms if term.ranges)


def _count(terms: list[MultipleSum]) -> int:
    return sum(len(term.ranges) for term in terms)
