"""Case analysis: split a claim until each case settles every condition and solves every equation.

``identities`` proves the cases one by one, and ``counterexamples`` seeks points in those left open.
They may overlap, and one may be empty. Together they cover the given relations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sympy import Expr, Rational
from sympy.core.relational import Relational

from relsym.prove.counterexamples.values import RULES, enclosure
from relsym.prove.normal_form.equations import solutions
from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import NoNormalForm, Undefined
from relsym.prove.normal_form.reader import Reader, Split, declared_signs
from relsym.prove.normal_form.signs import COMPLEX, NIL, REAL, RELATIONS
from relsym.prove.statement import Statement

_T = TypeVar("_T")


@dataclass(frozen=True)
class Case:
    facts: tuple[Fact, ...] = ()
    values: Mapping[Expr, Expr] = field(default_factory=dict)
    """The unknowns for which an equation was solved."""
    unsolved: bool = False
    """Whether it has an equation whose solutions are not all known."""

    def adding(self, *facts: Fact) -> Case:
        return replace(self, facts=self.facts + facts)


class EmptyCase(Exception):
    """The facts contradict each other."""


def as_fact(relation: Any) -> Fact | None:
    """A plain comparison of finite things, as a gap and its signs."""
    if not isinstance(relation, Relational) or any(x.is_infinite for x in relation.args):
        return None
    if not all(isinstance(side, Expr) for side in relation.args):
        return None
    return relation.lhs - relation.rhs, RELATIONS[relation.rel_op]


def root_case(statement: Statement) -> Case:
    """The case that contains all the others."""
    return Case(tuple(filter(None, map(as_fact, statement.given))))


def reader(statement: Statement, case: Case) -> Reader:
    """A reader under the facts of a case. A fact that it cannot read is left out."""
    read = Reader(RULES, case.values, statement.compared, enclosure)
    declared = [(x, declared_signs(x)) for x in case.values if x.is_symbol]
    waiting = [*declared, *case.facts]
    while waiting:
        # One fact may settle the piece that another is about.
        split: Split | None = None
        left: list[Fact] = []
        for fact in waiting:
            try:
                if not read.facts.assume(read(fact[0]), fact[1]):
                    raise EmptyCase
            except Split as asked:
                split, left = split or asked, [*left, fact]
            except NoNormalForm:
                continue
            except Undefined:
                if not fact[1] & COMPLEX and fact in root_case(statement).facts:
                    raise EmptyCase from None
        if split and len(left) == len(waiting):
            raise split
        waiting = left
    return read


def divide(
    statement: Statement, start: Case, work: Callable[[Reader], _T]
) -> Iterator[tuple[Case, _T]]:
    """Each case that may contain a point, with the result of some work that can ask for a split."""
    waiting = [start]
    while waiting:
        case = waiting.pop()
        try:
            read = reader(statement, case)
            if not all(_may_hold(read, r) for r in statement.given if as_fact(r) is None):
                continue
            solved = _solved(read, case)
            if isinstance(solved, Case):
                yield solved, work(read)
            else:
                waiting += solved
        except EmptyCase:
            continue
        except Split as split:
            if any((split.gap, way) in case.facts for way in split.ways):
                raise NoNormalForm from None  # the fact is known, but is not recognised
            waiting += [case.adding((split.gap, way)) for way in split.ways]


def _may_hold(read: Reader, relation: Any) -> bool:
    try:
        return read.holds(relation)
    except (NoNormalForm, Undefined):
        return True


def _solved(read: Reader, case: Case) -> Case | list[Case]:
    """The cases in which one more equation is solved; or the case itself, if none can be."""
    unsolved = False
    for gap, signs in case.facts:
        if signs & REAL == REAL or not signs & NIL or signs & COMPLEX:
            continue
        try:
            form = read(gap)
            if read.facts.signs(form) != NIL or read.ring.vanishes(form):
                continue
            roots = solutions(read, form)
        except (NoNormalForm, Undefined):
            unsolved |= signs == NIL
            continue
        if roots is None or any(x in case.values for x, _ in roots):
            unsolved = True
        else:
            return [replace(case, values={**case.values, x: value}) for x, value in roots]
    for x, atom in list(read.variables.items()) if case.facts else ():
        # Strict inequalities can leave an integer only one value.
        for bound in read.facts.interval(*atom.poly.terms) if atom.integer else ():
            if read.facts.surely(atom.poly - bound, NIL):
                return [replace(case, values={**case.values, x: Rational(bound)})]
    return replace(case, unsolved=unsolved)
