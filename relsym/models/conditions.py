"""The relations among the symbols that a model's formulas assume."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.algebra.tidy import denominators
from relsym.models import formulas
from relsym.models.indexed import IndexedMixture, instances
from relsym.models.node import walk
from relsym.models.standby import Standby

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime


def conditions(x: Lifetime) -> list[Any]:
    found = [r for node in walk(x) for q in node._requirements() for r in q.relations()]
    mixtures = [node for node in walk(x) if isinstance(node, IndexedMixture)]
    found += [mixture.condition() for mixture in mixtures]
    model, indices = instances(x) if mixtures else (x, [])
    with formulas.deriving():
        divisors = set().union(*[_divisors(node) for node in walk(model)])
    for divisor in sorted(_may_vanish(divisors, model), key=sp.default_sort_key):
        plus = sp.Add(*[term for term in sp.Add.make_args(divisor) if not _negative(term)])
        sides = sorted([plus, plus - divisor], key=lambda e: (e.is_number, sp.default_sort_key(e)))
        # Where the indices meet, the sum has a term of its own.
        meeting = [sp.Eq(i, j) for n, (i, _) in enumerate(indices) for j, _ in indices[n + 1 :]]
        own = [same for same in meeting if divisor.xreplace({same.rhs: same.lhs}) == 0]
        found.append(sp.Or(sp.Ne(*sides), *own))
    return [relation for relation in dict.fromkeys(found) if relation != sp.true]


def _negative(term: Expr) -> bool:
    return bool(term.could_extract_minus_sign())


def _divisors(node: Lifetime) -> set[Expr]:
    """What the closed form of a standby group divides by. No other node brings in differences."""
    if not isinstance(node, Standby) or not node._symbols:
        return set()
    function = formulas.closed(node)
    polys = function.parts.values() if function else ()
    printed = [c for poly in polys for powers in poly.tidied().values() for c in powers.values()]
    return set().union(*map(denominators, printed))


def _may_vanish(divisors: set[Expr], x: Lifetime) -> list[Expr]:
    requirements = [q for node in walk(x) for q in node._requirements()]
    signed = {q.expr: sp.Dummy(nonnegative=True) for q in requirements if q.range != "real"}
    for q in requirements:
        if q.range in ("positive", "factor"):
            signed |= {
                f.as_base_exp()[0]: sp.Dummy(positive=True) for f in sp.Mul.make_args(q.expr)
            }
    signed = {s: d for s, d in signed.items() if s in symbols_in(s) and not s.is_positive}
    sure = [sp.expand(q.expr) for q in requirements if q.range == "positive"]
    return [
        divisor
        for divisor in divisors
        if divisor.xreplace(signed).is_nonzero is not True and divisor not in sure
    ]
