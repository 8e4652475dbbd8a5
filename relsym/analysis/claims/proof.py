"""The attempt to prove a claim, case by case."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.concrete.expr_with_limits import ExprWithLimits

from relsym.algebra.effort import allowance, spend
from relsym.algebra.normal.classical import CLASSICAL, SPECIAL
from relsym.algebra.normal.operators import vanishes_termwise
from relsym.algebra.normal.polynomial import Polynomial, Undefined, Unknown
from relsym.algebra.normal.reader import Reader, Split
from relsym.analysis.claims.cases import Case, divide
from relsym.analysis.claims.sizes import for_all_sizes
from relsym.analysis.claims.statement import SWITCHES, Statement
from relsym.analysis.claims.values import RULES
from relsym.errors import LimitError

_ALL_STEPS, _CASE_STEPS = 600_000, 350_000
"""The algebra of a whole proof, which is a second or two, and of one case in it. Empirical."""

_CLASSICAL_STEPS = 100_000
"""The algebra of the second reading of a case. Empirical."""

_INFINITE = type(sp.oo), type(-sp.oo)


class _Outcome(Enum):
    EQUAL = auto()
    EQUAL_IF_FINITE = auto()
    BOTH_UNDEFINED = auto()
    OPEN = auto()
    OPEN_IN_PIECES = auto()


_OPEN = _Outcome.OPEN, _Outcome.OPEN_IN_PIECES


@dataclass
class Proof:
    """The two sides are equal wherever both are defined, except perhaps in the open cases."""

    closed: list[Case] = field(default_factory=list)
    open: list[Case] = field(default_factory=list)
    undefined: bool = False
    """Whether there is a case in which neither side is defined."""
    improper: bool = False
    """Whether it cancels parts that may not be finite, such as integrals."""
    complete: bool = True
    """Whether the cases cover the claim, and each holds one piece of each side."""


def prove(
    statement: Statement, start: Case, give_up: Callable[[Case], bool] | None = None
) -> Proof:
    """``give_up`` is asked, until a case stays open, whether the rest can be left."""
    proof = Proof()
    try:
        with allowance(_ALL_STEPS):
            for case, outcome in divide(statement, start, lambda read: _compare(read, statement)):
                if outcome is _Outcome.OPEN and for_all_sizes(statement, case, induction=False):
                    outcome = _equal(statement)
                if outcome in _OPEN and give_up and not proof.open and give_up(case):
                    return _unfinished(replace(proof, open=[case]), start)
                # A false claim has most likely been refuted by now, and is spared the long search.
                if outcome is _Outcome.OPEN and for_all_sizes(statement, case, induction=True):
                    outcome = _equal(statement)
                proof.undefined |= outcome is _Outcome.BOTH_UNDEFINED
                proof.improper |= outcome is _Outcome.EQUAL_IF_FINITE
                proof.complete &= outcome is not _Outcome.OPEN_IN_PIECES
                if outcome in (_Outcome.EQUAL, _Outcome.EQUAL_IF_FINITE):
                    proof.closed.append(case)
                elif outcome is not _Outcome.BOTH_UNDEFINED:
                    proof.open.append(case)
    except LimitError:
        return _without_cases(statement, start) or _unfinished(proof, start)
    except (Unknown, Undefined):
        return _unfinished(proof, start)
    return proof


def _equal(statement: Statement) -> _Outcome:
    return _Outcome.EQUAL_IF_FINITE if statement.has(sp.Integral, *_INFINITE) else _Outcome.EQUAL


def _unfinished(proof: Proof, start: Case) -> Proof:
    return replace(proof, open=[*proof.open, start], complete=False)


def _without_cases(statement: Statement, start: Case) -> Proof | None:
    """Where the cases are too many, the two sides may still be built of the same switches."""
    if not statement.has(*SWITCHES):
        return None
    read = Reader({kind: rule for kind, rule in RULES.items() if kind not in SWITCHES}, {})
    with suppress(LimitError, Unknown, Undefined, Split), allowance(_CASE_STEPS):
        left, right = map(read, statement.sides)
        if vanishes_termwise(read.ring, left - right):
            # The switches may be infinite or undefined, so a point must show that they are not.
            return Proof([start], improper=True)
    return None


def _compare(read: Reader, statement: Statement) -> _Outcome:
    try:
        if statement.has(*SWITCHES):
            _settle(read, sp.Tuple(*statement.sides), set())
        left, right = map(read.piece, statement.sides)
    except (Unknown, Undefined):
        return (
            _Outcome.OPEN_IN_PIECES if len(set(statement.sides)) > 1 else _same(statement.sides[0])
        )
    try:
        with allowance(_CASE_STEPS):
            first, second = _form(read, left), _form(read, right)
            if first is None or second is None:
                return _Outcome.BOTH_UNDEFINED if first is second else _Outcome.OPEN
            equal = vanishes_termwise(read.ring, first - second)
            if not (equal or (statement.has(*SPECIAL) and _classically(read, left, right))):
                return _Outcome.OPEN
    except (Unknown, LimitError):
        return _same(left) if left == right else _Outcome.OPEN
    return _Outcome.EQUAL_IF_FINITE if read.improper and left != right else _Outcome.EQUAL


def _classically(read: Reader, left: Expr, right: Expr) -> bool:
    """Whether the sides are equal by the identities of the special functions."""
    again = read.with_rules(CLASSICAL)
    with suppress(Undefined, Split), allowance(_CLASSICAL_STEPS):
        return vanishes_termwise(read.ring, again(left) - again(right))
    return False


def _same(side: Expr) -> _Outcome:
    return _Outcome.OPEN if side.has(sp.nan, sp.zoo, sp.AccumBounds) else _Outcome.EQUAL


def _form(read: Reader, side: Expr) -> Polynomial | None:
    try:
        return read(side)
    except Undefined:
        return None


def _settle(read: Reader, node: Any, seen: set[Any]) -> None:
    """Ask for the splits that leave one piece of everything, before any long algebra is done."""
    if node in seen or isinstance(node, ExprWithLimits):
        return
    seen.add(node)
    spend(len(seen) % 2)
    if isinstance(node, sp.Piecewise):
        _settle(read, read.piece(node), seen)
        return
    for arg in node.args:
        _settle(read, arg, seen)
    if isinstance(node, SWITCHES):
        _form(read, node)
