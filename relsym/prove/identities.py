"""The exact proof of an equation, for ``check``: in each case the difference of the sides is
reduced to its normal form, which must vanish.

A case that stays open is read again with the identities of the special functions. If it has sums,
products or powers of symbolic size, it goes to ``every_size``.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.concrete.expr_with_limits import ExprWithLimits

from relsym.errors import LimitError
from relsym.prove.cases import Case, as_fact, divide
from relsym.prove.counterexamples.values import RULES, enclosure
from relsym.prove.every_size.context import (
    Context,
    Range,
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
from relsym.prove.every_size.products import read_product
from relsym.prove.every_size.prover import MOST_INDUCTIONS, vanishes
from relsym.prove.every_size.sums import read_binomial
from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.operators import vanishes_termwise
from relsym.prove.normal_form.polynomial import NoNormalForm, Polynomial, Undefined
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.signs import ANY, NIL
from relsym.prove.normal_form.special_functions import CLASSICAL, SPECIAL
from relsym.prove.statement import INFINITIES, SWITCHES, Statement
from relsym.symbolic.work_limits import allowance, spend

_QUICK_STEPS, _STEPS = 50_000, 250_000
"""The algebra of a proof of one case without induction, and with it. The latter is under a second.
Empirical."""


def for_all_sizes(statement: Statement, case: Case, induction: bool) -> bool:
    """Whether the sides are shown equal in this case, wherever both are defined."""
    with (
        suppress(LimitError, NoNormalForm, Undefined),
        allowance(_STEPS if induction else _QUICK_STEPS),
    ):
        gap = minus(*statement.sides)
        if not _has_sizes(gap):
            return False
        gap, context = standardised(gap), _context(statement, case)
        # Each value may contain the symbols that were solved for after it.
        for x, value in case.values.items():
            if x.is_symbol:
                values = {x: standardised(value)}
                gap, context = put(gap, values), context.put(values)
        sizes = {x: fresh() for x in _undeclared_sizes(gap)}
        return vanishes(put(gap, sizes), context.put(sizes), MOST_INDUCTIONS if induction else 0)
    return False


def _has_sizes(expr: Expr) -> bool:
    exponents = [node.exp for node in nodes(expr, sp.Pow) if not node.exp.is_Number]
    sizes = any(x.is_integer for x in nodes(sp.Tuple(*exponents), sp.Symbol, sp.Indexed))
    return sizes or bool(nodes(expr, sp.Sum, sp.Product))


def _context(statement: Statement, case: Case) -> Context:
    rules = {**RULES, sp.binomial: read_binomial}
    everything = sp.Tuple(*statement.sides, *statement.given)
    tests = [x.args[1] if isinstance(x, sp.Tuple) else x for x in _switches(everything)]
    # A factor that may be 0 counts as positive in a product, which must then decide no condition.
    if not nodes(sp.Tuple(*tests, *[gap for gap, _ in case.facts]), sp.Product):
        rules[sp.Product] = read_product
    facts, ones = [], []
    for gap, signs in case.facts:
        with suppress(NoNormalForm):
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
    switches = nodes(expr, *SWITCHES)
    return [x for node in switches for x in (node.args if node.is_Piecewise else [node])]


def _one(gap: Expr) -> list[tuple[Expr, Expr]]:
    """The part of an equation that has sums, and the value that the rest gives it."""
    parts = sp.Add.make_args(gap)
    sums = [part for part in parts if nodes(part, sp.Sum)]
    rest = [part for part in parts if part not in sums]
    return [(plus(*sums), times(-1, plus(*rest)))] if sums and rest else []


def _general(statement: Statement) -> list[tuple[Range, Fact]]:
    facts = []
    for relation in statement.given:
        indices, fact = statement.general_in(relation), as_fact(relation)
        if len(indices) == 1 and fact is not None:
            low, high = map(standardised, statement.ranges[indices[0]])
            x = fresh()
            facts.append(((x, low, high), (put(standardised(fact[0]), {indices[0]: x}), fact[1])))
    return facts


def _undeclared_sizes(expr: Expr) -> list[Expr]:
    """The symbols that must be integers for the end of a range to be."""
    sizes = []

    def rule(node: Any) -> Any:
        for end in node.args[1][1:] if isinstance(node, sp.Sum | sp.Product) else ():
            open_ = [part for part in sp.Add.make_args(end) if not part.is_integer]
            if len(open_) == 1 and isinstance(x := open_[0], sp.Symbol) and not x.is_Dummy:
                sizes.append(x)
        return node if isinstance(node, sp.Piecewise) else None

    replaced(expr, rule)
    return [x for x in dict.fromkeys(sizes) if x.is_integer is None]


# --- The proof, case by case

_ALL_STEPS, _CASE_STEPS = 600_000, 350_000
"""The algebra of an entire proof, which is a second or two, and of one case in it. Empirical."""

_CLASSICAL_STEPS = 100_000
"""The algebra of the second reading of a case. Empirical."""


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
    """Whether the cases cover the claim, and each has one piece of each side."""


def prove(
    statement: Statement, start: Case, give_up: Callable[[Case], bool] | None = None
) -> Proof:
    """Prove each case. ``give_up`` is asked, until one stays open, whether the rest can be left."""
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
    except (NoNormalForm, Undefined):
        return _unfinished(proof, start)
    return proof


def _equal(statement: Statement) -> _Outcome:
    return _Outcome.EQUAL_IF_FINITE if statement.has(sp.Integral, *INFINITIES) else _Outcome.EQUAL


def _unfinished(proof: Proof, start: Case) -> Proof:
    return replace(proof, open=[*proof.open, start], complete=False)


def _without_cases(statement: Statement, start: Case) -> Proof | None:
    """A proof that takes the switches as atoms, for a claim whose cases are too many."""
    if not statement.has(*SWITCHES):
        return None
    read = Reader({kind: rule for kind, rule in RULES.items() if kind not in SWITCHES}, {})
    with suppress(LimitError, NoNormalForm, Undefined, Split), allowance(_CASE_STEPS):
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
    except (NoNormalForm, Undefined):
        left, right = statement.sides
        return _same(left) if left == right else _Outcome.OPEN_IN_PIECES
    try:
        with allowance(_CASE_STEPS):
            first, second = _form(read, left), _form(read, right)
            if first is None or second is None:
                return _Outcome.BOTH_UNDEFINED if first is second else _Outcome.OPEN
            equal = vanishes_termwise(read.ring, first - second)
            if not (equal or (statement.has(*SPECIAL) and _classically(read, left, right))):
                return _Outcome.OPEN
    except (NoNormalForm, LimitError):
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
