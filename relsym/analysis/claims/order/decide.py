"""The verdict on an inequality."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import allowance
from relsym.algebra.normal.signs import NEGATIVE, NIL, REAL
from relsym.analysis.claims.cases import Case, whole
from relsym.analysis.claims.order import exact, monotone
from relsym.analysis.claims.order.evidence import OrderEvidence
from relsym.analysis.claims.order.trial import OrderTrial
from relsym.analysis.claims.points import find
from relsym.analysis.claims.proof import Proof, prove
from relsym.analysis.claims.statement import Statement
from relsym.analysis.claims.trial import divides_by_zero
from relsym.analysis.claims.verdict import NO_POINT, UNDEFINED, Check
from relsym.errors import LimitError
from relsym.numeric.precision import within

_WITNESS_TURNS, _WITNESS_STEPS, _WITNESS_SECONDS = 8, 200_000, 2.0
"""The searches for a point at which a proof says something, and their work. Empirical."""

_CASES_STEPS = 150_000
"""The algebra that divides a claim into the cases in which points are sought. Empirical."""


def decide(statement: Statement, signs: int, rtol: Expr) -> Check:
    """Whether the first side less the second has one of these signs."""
    complex_ = [x for x in statement.symbols if not x.is_real]
    unordered = signs & NEGATIVE and any(
        getattr(x, "base", x) not in statement.compared for x in complex_
    )
    if any(x.is_real is False for x in complex_):
        return Check("undecided", reason="one of its symbols is not real")
    found = None if unordered else exact.argument(statement, signs, exact.QUICK_STEPS)
    if found and _says_something(statement, [whole(statement)]):
        return Check("proved", argument=found)
    with allowance(_CASES_STEPS):
        cases = prove(statement, whole(statement))
    if not cases.open and not cases.closed:
        return UNDEFINED if cases.undefined else NO_POINT
    # Where the sides are equal, a weak inequality needs no points.
    left = (cases.open if signs & NIL else cases.closed + cases.open) or cases.closed
    evidence = OrderEvidence(statement, rtol, signs)
    if not (found or unordered):
        if not cases.open and signs & NIL:
            found = "equality of the sides"
        elif not evidence.refutes(left[0]):
            # Bounds on the symbols suit the first, and make the algebra of the second long.
            first, second = (monotone, exact) if statement.given else (exact, monotone)
            found = first.argument(statement, signs) or second.argument(statement, signs)
    if found and _says_something(statement, cases.open + cases.closed):
        return Check("proved", argument=found)
    result = evidence.verdict(Proof(open=left, complete=cases.complete))
    if unordered and result.verdict == "undecided":
        return replace(result, reason="no proof was found, and only real points are tried")
    return result


def _says_something(statement: Statement, cases: list[Case]) -> bool:
    """Whether some point meets the given relations, and has real values on both sides."""

    def search() -> bool:
        for turn, case in product(range(_WITNESS_TURNS), cases):
            point = find(statement, case, turn)
            if point is None:
                continue
            # A sum that is 0/0 on its diagonal is not saved by a point at which it is empty.
            if statement.has(sp.Sum, sp.Product) and divides_by_zero(statement, point):
                return False
            if OrderTrial(statement, case, point, sp.S.Zero, False, REAL, None).has_values():
                return True
        return False

    with suppress(LimitError), allowance(_WITNESS_STEPS):
        return bool(within(_WITNESS_SECONDS, search))
    return False
