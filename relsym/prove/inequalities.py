"""The exact proof of an inequality, for ``check`` and ``box_bounds``.

It turns a ``Statement`` into a claim of ``positivity``, and puts the steps of the proof in words.
"""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.errors import LimitError
from relsym.prove.cases import as_fact
from relsym.prove.counterexamples.values import RULES, enclosure
from relsym.prove.indexed_relations import put
from relsym.prove.positivity.calculus import extended
from relsym.prove.positivity.case_split import prove
from relsym.prove.positivity.orthant import COEFFICIENTS, Claim, IndexedFact, Setting, Steps
from relsym.prove.statement import Statement
from relsym.symbolic.expressions import outermost, rewritten
from relsym.symbolic.work_limits import allowance, spend

SIGN_RULES = extended(RULES)

FULL_STEPS, QUICK_STEPS = 250_000, 40_000
"""The algebra of a proof, which is about a second, and of a quick attempt. Empirical."""

_ENCLOSURE_COST, _TERM_COST = 300, 100
"""The steps that enclosing a constant costs, and writing out one term. Empirical."""

_MOST_WRITTEN, _MOST_NAMED = 30, 2
"""The terms of a sum over indexed symbols that is written out, and the arguments that a result
names. Arbitrary."""


def argument(statement: Statement, signs: int, steps: int = FULL_STEPS) -> str | None:
    """What proves that the first side less the second has one of these signs, where it exists."""
    with suppress(LimitError), allowance(steps):
        if proof := prove(_claim(statement, signs), Setting(SIGN_RULES, rigorous, prove)):
            return _in_words(proof)
    return None


def rigorous(constant: Expr) -> tuple[Fraction, Fraction] | None:
    """Proved bounds on a constant. None for an integral, whose error is only estimated."""
    spend(_ENCLOSURE_COST)
    return None if constant.has(sp.Integral) else enclosure(constant)


def _claim(statement: Statement, signs: int) -> Claim:
    facts, conditions, general = [], [], []
    for relation in statement.given:
        fact, indices = as_fact(relation), statement.general_in(relation)
        if not indices:
            facts += [fact] if fact else []
            conditions += [] if fact else [relation]
        elif fact and len(indices) == 1:
            low, high = statement.ranges[indices[0]]
            general.append(IndexedFact(*fact, indices[0], low, high))
            facts += [(put(fact[0], {indices[0]: n}), fact[1]) for n in _short(low, high) or ()]
    larger, smaller = map(_written_out, statement.sides)
    sizes = frozenset(statement.sizes)
    return Claim(larger, smaller, signs, tuple(facts), tuple(conditions), tuple(general), sizes)


def _short(low: Expr, high: Expr) -> list[Expr] | None:
    if not (low.is_Integer and high.is_Integer and 0 <= high - low < _MOST_WRITTEN):
        return None
    spend(_TERM_COST * int(high - low + 1))
    return list(map(sp.Integer, range(low, high + 1)))


def _written_out(expr: Expr) -> Expr:
    """Short sums over indexed symbols term by term, so that each symbol is a variable."""

    def rule(node: Any) -> Expr | None:
        if not (isinstance(node, sp.Sum | sp.Product) and node.has(sp.Indexed)):
            return None
        kind, term, (index, low, high) = outermost(node)
        if (values := _short(low, high)) is None:
            return node
        terms = [_written_out(put(term, {index: n})) for n in values]
        return (sp.Add if kind is sp.Sum else sp.Mul)(*terms, evaluate=False)

    return rewritten(rule)(expr)


def _in_words(steps: Steps) -> str:
    """The outermost arguments. That in which nearly every proof ends is named only alone."""
    kinds: dict[str, str] = {}
    for name in steps:
        kinds.setdefault(name.split()[0] if " in " in name or " on " in name else name, name)
    names = [name for name in kinds.values() if name not in COEFFICIENTS]
    *others, last = names[:_MOST_NAMED] or COEFFICIENTS
    return f"{', '.join(others)} and {last}" if others else last
