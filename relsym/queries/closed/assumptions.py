"""What a model tells the integration engine about its symbols."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import sympy as sp
from sympy import Expr
from sympy.logic.boolalg import Boolean

from relsym.algebra.coefficients import symbols_in
from relsym.caching import cached
from relsym.errors import InputError, RelsymError
from relsym.numeric.precision import within
from relsym.protocol.node import Node
from relsym.protocol.tree import substituted, unnamed, walk

_USUAL = [sp.Rational(value) for value in ("7/10", "3", "3/10", "3/2")]
_UNUSUAL = [sp.Rational(value) for value in ("-1/2", "-4", "1/10", "5/4", "8")]
"""Arbitrary values: at which a part may be a lifetime, and at which a condition may fail."""

_SECONDS = 0.15
"""The work spent on an unusual value. It is formulas that are not real that take longer."""


def ranges(models: Iterable[Node]) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """The expressions that are required to be positive, and those that may also be 0."""
    positive, nonnegative = [], []
    for node in chain(*map(walk, models)):
        for own in node._requirements() if node._symbols else ():
            if own.range in ("positive", "factor", "size"):
                positive.append(own.expr)
            elif own.range in ("nonnegative", "probability", "count"):
                nonnegative.append(own.expr)
            if own.range in ("probability", "factor"):
                nonnegative.append(1 - own.expr)
    first, second = ([e for e in own if not e.is_number] for own in (positive, nonnegative))
    return tuple(dict.fromkeys(first)), tuple(dict.fromkeys(second))


def is_implied(models: Iterable[Node], relation: Boolean) -> bool:
    """Whether some unit is found to be no lifetime wherever a relation fails.

    This is by trial, so such a relation still belongs among the conditions.
    """
    leaves = (unnamed(node) for node in chain(*map(walk, models)) if not node.parts)
    return any(symbols_in(relation) <= x._symbols and _rules_out(x, relation) for x in leaves)


@cached(512)
def _rules_out(x: Node, relation: Boolean) -> bool:
    start = next((point for point in _points(x) if _is_valid(x, point)), None)
    if start is None:
        return False
    moved = [start | {s: value} for s in sp.ordered(symbols_in(relation)) for value in _UNUSUAL]
    failing = [point for point in moved if _suits(point) and _fails(relation, point)]
    return bool(failing) and not any(within(_SECONDS, partial(_is_valid, x, p)) for p in failing)


def _points(x: Node) -> Iterator[dict[Expr, Expr]]:
    symbols = list(sp.ordered(x._symbols))
    for step in (0, 1, -1):
        for first in range(len(_USUAL)):
            values = (_USUAL[(first + step * i) % len(_USUAL)] for i in range(len(symbols)))
            yield {
                s: sp.ceiling(v) if s.is_integer else v
                for s, v in zip(symbols, values, strict=True)
            }


def _fails(relation: Boolean, point: dict[Expr, Expr]) -> bool:
    """A side that is not real is for another relation to exclude."""
    return (relation.gts - relation.lts).xreplace(point).is_extended_nonpositive is True


def _suits(point: dict[Expr, Expr]) -> bool:
    return all(value > 0 or not s.is_nonnegative for s, value in point.items())


def _is_valid(x: Node, point: dict[Expr, Expr]) -> bool:
    return _accepts(x, tuple(point.items()))


@cached(1024)
def _accepts(x: Node, pairs: tuple[tuple[Expr, Expr], ...]) -> bool:
    try:
        substituted(x, dict(pairs))
    except RelsymError as error:
        return not isinstance(error, InputError)
    return True
