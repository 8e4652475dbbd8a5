"""Hand a case of a claim to the proofs for every size."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import allowance
from relsym.algebra.normal.polynomial import Undefined, Unknown
from relsym.algebra.normal.reader import Reader
from relsym.algebra.normal.signs import ANY, NIL
from relsym.algebra.normal.sizes.closing import read_binomial
from relsym.algebra.normal.sizes.context import Context, Fact, Range
from relsym.algebra.normal.sizes.products import read_product
from relsym.algebra.normal.sizes.prover import MOST_INDUCTIONS, vanishes
from relsym.algebra.normal.sizes.syntax import (
    fresh,
    minus,
    nodes,
    plus,
    power,
    put,
    replaced,
    standardised,
    times,
)
from relsym.analysis.claims.cases import Case, as_fact
from relsym.analysis.claims.statement import SWITCHES, Statement
from relsym.analysis.claims.values import RULES, enclosure
from relsym.errors import LimitError

_QUICK_STEPS, _STEPS = 50_000, 250_000
"""The algebra of a proof of one case without induction, and with it. The latter is under a second.
Empirical."""


def for_all_sizes(statement: Statement, case: Case, induction: bool) -> bool:
    """Whether the sides are shown equal in this case, wherever both are defined."""
    with suppress(LimitError, Unknown, Undefined), allowance(_STEPS if induction else _QUICK_STEPS):
        gap = minus(*statement.sides)
        if not _has_sizes(gap):
            return False
        gap, context = standardised(gap), _context(statement, case)
        # Each value may hold the symbols that were solved for after it.
        for x, value in case.values.items():
            if x.is_symbol:
                values = {x: standardised(value)}
                gap, context = put(gap, values), context.put(values)
        whole = {x: fresh() for x in _undeclared_sizes(gap)}
        return vanishes(put(gap, whole), context.put(whole), MOST_INDUCTIONS if induction else 0)
    return False


def _has_sizes(expr: Expr) -> bool:
    exponents = [node.exp for node in nodes(expr, sp.Pow) if not node.exp.is_Number]
    whole = any(x.is_integer for x in nodes(sp.Tuple(*exponents), sp.Symbol, sp.Indexed))
    return whole or bool(nodes(expr, sp.Sum, sp.Product))


def _context(statement: Statement, case: Case) -> Context:
    rules = {**RULES, sp.binomial: read_binomial}
    everything = sp.Tuple(*statement.sides, *statement.given)
    tests = [x.args[1] if isinstance(x, sp.Tuple) else x for x in _switches(everything)]
    # A factor that may be 0 counts as positive in a product, which must then decide no condition.
    if not nodes(sp.Tuple(*tests, *[gap for gap, _ in case.facts]), sp.Product):
        rules[sp.Product] = read_product
    facts, ones = [], []
    for gap, signs in case.facts:
        with suppress(Unknown):
            gap = standardised(gap)
            facts.append((gap, signs))
            ones += _one(gap) if signs == NIL else []
    new_reader = partial(Reader, rules, {}, statement.compared, enclosure)
    context = Context(new_reader, tuple(facts))
    usable = [
        times(top, power(below, -1)) for top, below in ones if context.surely(below, ANY & ~NIL)
    ]
    return Context(new_reader, tuple(facts), tuple(_general(statement)), tuple(usable))


def _switches(expr: Any) -> list[Any]:
    """The functions that change formula, and for a ``Piecewise`` its pairs."""
    found = nodes(expr, *SWITCHES)
    return [x for node in found for x in (node.args if node.is_Piecewise else [node])]


def _one(gap: Expr) -> list[tuple[Expr, Expr]]:
    """The part of an equation that has sums, and the value that the rest gives it."""
    parts = sp.Add.make_args(gap)
    sums = [part for part in parts if nodes(part, sp.Sum)]
    rest = [part for part in parts if part not in sums]
    return [(plus(*sums), times(-1, plus(*rest)))] if sums and rest else []


def _general(statement: Statement) -> list[tuple[Range, Fact]]:
    found = []
    for relation in statement.given:
        indices, fact = statement.general_in(relation), as_fact(relation)
        if len(indices) == 1 and fact is not None:
            low, high = map(standardised, statement.ranges[indices[0]])
            x = fresh()
            found.append(((x, low, high), (put(standardised(fact[0]), {indices[0]: x}), fact[1])))
    return found


def _undeclared_sizes(expr: Expr) -> list[Expr]:
    """The symbols that must be whole for the end of a range to be."""
    found = []

    def rule(node: Any) -> Any:
        for end in node.args[1][1:] if isinstance(node, sp.Sum | sp.Product) else ():
            open_ = [part for part in sp.Add.make_args(end) if not part.is_integer]
            if len(open_) == 1 and isinstance(x := open_[0], sp.Symbol) and not x.is_Dummy:
                found.append(x)
        return node if isinstance(node, sp.Piecewise) else None

    replaced(expr, rule)
    return [x for x in dict.fromkeys(found) if x.is_integer is None]
