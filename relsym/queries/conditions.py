"""The relations among the symbols that a model's formulas assume."""

from itertools import combinations

import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.protocol.arguments import Relation
from relsym.protocol.node import Node
from relsym.protocol.tree import walk
from relsym.queries.exact import deriving
from relsym.queries.sums import instances, summations, weighted_sum


def conditions(x: Node) -> list[Relation]:
    found = [r for node in walk(x) for q in node._requirements() for r in q.relations()]
    sums = summations(x)
    found += [sp.Eq(weighted_sum(sp.S.One, [own]), 1, evaluate=False) for own in sums]
    model, indexed = instances(x) if sums else (x, [])
    with deriving():
        divisors = set().union(*[node._divisors() for node in walk(model) if node._symbols])
    for divisor in sorted(_may_vanish(divisors, model), key=sp.default_sort_key):
        plus = sp.Add(*[x for x in sp.Add.make_args(divisor) if not x.could_extract_minus_sign()])
        sides = sorted([plus, plus - divisor], key=lambda e: (e.is_number, sp.default_sort_key(e)))
        # Where the indices meet, the sum has a term of its own.
        meeting = [sp.Eq(a.index, b.index) for a, b in combinations(indexed, 2)]
        excused = [same for same in meeting if divisor.xreplace({same.rhs: same.lhs}) == 0]
        found.append(sp.Or(sp.Ne(*sides), *excused))
    return [relation for relation in dict.fromkeys(found) if relation != sp.true]


def _may_vanish(divisors: set[Expr], x: Node) -> list[Expr]:
    """The divisors that the ranges of the parameters do not keep away from 0."""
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
