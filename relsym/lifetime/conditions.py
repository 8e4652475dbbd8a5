"""``conditions()``: the relations among a model's symbols under which its formulas hold.

They are collected from the ranges of the parameters, the divisors of the closed forms, the signs
that the integrator assumed, and the rates that a Markov chain needs to be positive.
``requirements`` gives ``lifetime.results`` a form that it can test on arrays.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, combinations

import sympy as sp
from sympy import Expr, S

from relsym.caching import cached
from relsym.core.arguments import Relation
from relsym.core.node import Node, SolvedByChain, nodes_with
from relsym.core.parameters import Requirement
from relsym.core.tree import walk
from relsym.errors import LimitError
from relsym.lifetime.closed_forms import ranges, unguarded, working
from relsym.lifetime.exact import all_divisors, deriving, short_exact_sf
from relsym.lifetime.formulas import instances, moment, summations, weighted_sum
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.integration.constants import Constants
from relsym.symbolic.integration.engine import ClosedForm


def conditions(x: Node) -> list[Relation]:
    """The conditions of the reliability, and those under which the mean is finite and valid."""
    relations, mean = range_conditions(x), S.One
    if x._symbols and not any(node._traits.numeric_only for node in walk(x)):
        with suppress(LimitError), working() as solutions:
            if short_exact_sf(x) is None:
                mean = moment(x, 1)
        relations += derived_conditions(x, mean, solutions)
    return list(dict.fromkeys(relations))


def derived_conditions(x: Node, result: Expr, solutions: list[ClosedForm]) -> list[Relation]:
    """What a closed form rests on beyond the ranges of the parameters."""
    value, exists = unguarded(result)
    needed = [r for s in solutions for r in s.assumed] + list(sp.And.make_args(exists))
    # That a weight is 0 is not a condition of the model.
    needed = [r for r in needed if r not in (S.true, S.false) and not isinstance(r, sp.Eq)]
    known = Constants(chain(*ranges([x]), (r.gts - r.lts for r in needed if r.is_Relational)))
    powers = value.atoms(sp.Pow) if solutions else ()
    below = {power.base for power in powers if power.exp.is_negative and not power.base.is_number}
    divisors = (d for d in below if d.is_polynomial() and symbols_in(d) <= x._symbols)
    for divisor in sp.ordered(divisors):
        if known.sign(known.read(divisor)) is None:
            needed.append(_is_not_zero(divisor))
    return [r for r in needed if symbols_in(r) <= x._symbols]


def _sides(expr: Expr) -> tuple[Expr, Expr]:
    """The terms with no minus sign, and the others without theirs."""
    plus = sp.Add(*[x for x in sp.Add.make_args(expr) if not x.could_extract_minus_sign()])
    return plus, plus - expr


def _is_not_zero(divisor: Expr) -> Relation:
    return sp.Ne(*sorted(_sides(divisor), key=lambda e: (e.is_number, sp.default_sort_key(e))))


def positivity(expr: Expr) -> Relation:
    """The relation ``expr > 0``, with no minus sign on either side."""
    larger, smaller = _sides(expr)
    return smaller < larger if larger.is_number else larger > smaller


def parameter_ranges(x: Node) -> list[Relation]:
    """The relations that a model's symbols must meet for it to be a lifetime."""
    stated = [r for node in walk(x) for q in node._requirements() for r in q.relations()]
    return stated + [sp.Eq(weighted_sum(S.One, [s]), 1, evaluate=False) for s in summations(x)]


@cached(64)
def requirements(x: Node, zeros: bool) -> list[Requirement]:
    """What values must meet for its formulas to hold, or be 0/0: all that can make one wrong.

    SymPy has relied on the sign of each symbol. With ``zeros`` a positive one may be 0, where the
    formula gives its limit; but never in a chain, which would lose a transition.
    """
    if not x._symbols:
        return []
    zeros = zeros and not _chains(x)
    stated = [q._replace(or_zero=q.or_zero and zeros) for n in walk(x) for q in n._requirements()]
    for s in sp.ordered(x._symbols):
        if s.is_nonnegative or s.is_nonpositive:
            size, strict = s if s.is_nonnegative else -s, s.is_nonzero and not zeros
            stated.append(Requirement(str(s), size, "positive" if strict else "nonnegative"))
            stated += [Requirement(str(s), size, "count")] if s.is_integer else []
    return stated + [Requirement("a rate", rate, "positive") for rate in needed_rates(x)]


def _chains(x: Node) -> dict[SolvedByChain, Sequence[Expr]]:
    """The transition rates of each node that contains symbols and has a Markov chain."""
    pairs = ((y, y._transition_rates()) for y in nodes_with(SolvedByChain, x) if y._symbols)
    return {node: rates for node, rates in pairs if rates is not None}


@cached(64)
def needed_rates(x: Node) -> list[Expr]:
    """The rates of its chains that may be 0, if that could split off a closed class of states.

    The long run is continuous in the rates just where the number of closed classes stays the same.
    """
    if not (nodes := _chains(x)):
        return []
    positive = {s: sp.Dummy(positive=True) for s in ranges([x])[0] if s.is_Symbol}

    def is_positive(rate: Expr) -> bool:
        return bool(rate.xreplace(positive).is_positive)

    critical = (rate for node in nodes for rate in node._critical_rates(is_positive))
    return list(dict.fromkeys(map(_primitive, critical)))


def _primitive(rate: Expr) -> Expr:
    """A rate without its factors that are plainly positive."""
    factors = sp.Mul.make_args(rate.as_content_primitive()[1])
    return sp.Mul(*[factor for factor in factors if not factor.is_positive])


def chain_conditions(x: Node) -> list[Relation]:
    """The ranges of the parameters, and the rates that must not vanish."""
    needed = needed_rates(x)
    weaker = [rate >= 0 for rate in chain(*_chains(x).values()) if _primitive(rate) in needed]
    stated = [r for r in parameter_ranges(x) if r not in weaker] + list(map(positivity, needed))
    return [relation for relation in dict.fromkeys(stated) if relation != sp.true]


def range_conditions(x: Node) -> list[Relation]:
    """The ranges of the parameters, and the rates that must not vanish, or must differ."""
    stated, sums = chain_conditions(x), summations(x)
    model, indexed = instances(x) if sums else (x, [])
    with deriving():
        divisors = all_divisors(model)
    for divisor in sorted(_may_vanish(divisors, model), key=sp.default_sort_key):
        # Where the indices meet, the sum has a term of its own.
        meeting = [sp.Eq(a.index, b.index) for a, b in combinations(indexed, 2)]
        excused = [same for same in meeting if divisor.xreplace({same.rhs: same.lhs}) == 0]
        stated.append(sp.Or(_is_not_zero(divisor), *excused))
    return [relation for relation in dict.fromkeys(stated) if relation != sp.true]


def _may_vanish(divisors: set[Expr], x: Node) -> list[Expr]:
    """The divisors that the ranges of the parameters do not keep away from 0."""
    stated = [q for node in walk(x) for q in node._requirements()]
    signed = {q.expr: sp.Dummy(nonnegative=True) for q in stated if q.range != "real"}
    for q in stated:
        if q.range in ("positive", "factor"):
            factors = sp.Mul.make_args(q.expr)
            signed |= {f.as_base_exp()[0]: sp.Dummy(positive=True) for f in factors}
    signed = {s: d for s, d in signed.items() if s in symbols_in(s) and not s.is_positive}
    sure = [sp.expand(q.expr) for q in stated if q.range == "positive"]
    return [d for d in divisors if d.xreplace(signed).is_nonzero is not True and d not in sure]
