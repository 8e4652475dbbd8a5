"""The search for a counterexample to an equation, in the cases that ``check`` could not prove.

It runs in stages of bounded work, until a point refutes the claim or enough agree: random points
near 1, among them one in each piece that no case tells apart (steps, and switches inside a sum or
an integral); points far out; aimed points; a higher precision; and large sizes. The sizes of a
counterexample are then lowered by bisection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, combinations, islice, product, repeat
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.relational import Relational

from relsym.errors import LimitError
from relsym.numeric.precision import exported, within
from relsym.numeric.sample_points import Point, least_size
from relsym.prove.cases import Case, as_fact
from relsym.prove.counterexamples.points import (
    NEAR_TURNS,
    PointKey,
    TrialPoint,
    aimed,
    beside,
    boundaries,
    climb,
    find,
    listed,
    moved,
    round_robin,
)
from relsym.prove.counterexamples.trials import Finding, Trial, TrialResult
from relsym.prove.counterexamples.values import InvalidRange, PointEvaluator
from relsym.prove.identities import Proof, prove
from relsym.prove.indexed_relations import put
from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import NoNormalForm, Undefined
from relsym.prove.normal_form.reader import Split
from relsym.prove.normal_form.signs import NEGATIVE, NIL, POSITIVE
from relsym.prove.statement import STEPS, Check, Statement, at
from relsym.symbolic.expressions import outermost
from relsym.symbolic.work_limits import allowance, spend

_PIECE_COST = 200
"""The steps that writing one gap costs. Empirical."""


def hidden_pieces(expr: Any, inside: bool = False) -> list[Fact]:
    """A fact for each piece that no case tells apart. A switch in a range shows at its ends."""
    facts: list[Fact] = []
    waiting, seen = [expr], {expr}
    for node in waiting:
        parts = node.args
        if isinstance(node, sp.Sum | sp.Product | sp.Integral) and len(node.args[-1]) == 3:
            _, term, (x, *parts) = outermost(node)
            for gap, signs in hidden_pieces(term, True):
                spend(_PIECE_COST)
                ends = [end for end in parts if not end.is_infinite]
                gaps = [put(gap, {x: end}) for end in ends] if x in gap.free_symbols else [gap]
                facts += [(moved, signs) for moved in gaps]
        elif inside or isinstance(node, (*STEPS, sp.Abs, sp.sign)):
            facts += _pieces_of(node)
        waiting += [part for part in parts if part not in seen]
        seen.update(parts)
    return [fact for fact in dict.fromkeys(facts) if fact[0].free_symbols]


def _pieces_of(node: Any) -> Iterator[Fact]:
    """The pieces of one node. Where it has no jump, the boundary needs no point."""
    signs, gaps = [NEGATIVE, POSITIVE, NIL], []
    if isinstance(node, Relational | sp.KroneckerDelta):
        gaps = [node.args[0] - node.args[1]]
    elif isinstance(node, sp.Max | sp.Min):
        signs, gaps = signs[:2], [a - b for a, b in combinations(node.args, 2)]
    elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
        signs, gaps = signs[:2] if isinstance(node, sp.Abs) else signs, [node.args[0]]
    elif isinstance(node, STEPS):
        inner = node.args[0] / node.args[1] if isinstance(node, sp.Mod) else node.args[0]
        gaps = [inner + step for step in (0, -1, 1)]
    return ((gap, sign) for gap in gaps if not gap.is_infinite for sign in signs)


_SUMMED = (23, 64, 201, 600, 1999)
_FURTHER = (2000, 10**4 + 1, 10**6, 10**6 + 1)
"""The sizes, odd and even; and those that follow if no sum runs up to them. Arbitrary."""

_MOST_BOUNDARIES = 6
"""The boundaries at which large sizes are tried too. Arbitrary."""


def _integer_symbols(statement: Statement, case: Case, point: TrialPoint) -> list[Expr]:
    free = (x for x in sp.ordered(point) if x not in case.values and point[x].is_Integer)
    return list(filter(statement.is_integer, free))


def at_large_sizes(statement: Statement, case: Case, base: TrialPoint) -> Iterator[TrialPoint]:
    """Points with each size large alone, and with all at once. The cheapest come first."""
    if not (sizes := _integer_symbols(statement, case, base)):
        return
    summed = any(x in statement.sizes for x in sizes)
    others = _at_boundaries(statement, case, base, sizes)
    bases = [base, *islice(others, 1 if summed else _MOST_BOUNDARIES)]
    for size in _SUMMED + _FURTHER:
        large = [x for x in sizes if size in _SUMMED or x not in statement.sizes]
        changes = [{x: sp.Integer(size)} for x in large]
        if len(large) > 1:
            top = max(1, *[abs(base[x]) for x in large])
            changes.append({x: size * base[x] // top for x in large})
        points = (moved(statement, case, start, change) for start in bases for change in changes)
        yield from filter(None, points)


def _at_boundaries(
    statement: Statement, case: Case, base: TrialPoint, sizes: list[Expr]
) -> Iterator[TrialPoint]:
    for x in sp.ordered(base.keys() - {*sizes, *case.values}) if case.facts else ():
        for bound, near in boundaries(statement, case, base, x).items():
            points = (moved(statement, case, base, {x: value}) for value in beside(bound, near))
            yield from islice(filter(None, points), 1)


def lower_sizes(
    statement: Statement, case: Case, point: TrialPoint, refutes: Callable[[TrialPoint], bool]
) -> None:
    """Lower one size after another while ``refutes``, which keeps what it finds."""
    best = point

    def fails(x: Expr, size: int) -> bool:
        nonlocal best
        # Entries are drawn afresh, so that none is left over from the larger size.
        plain = {y: v for y, v in best.items() if not y.is_Indexed or y in statement.symbols}
        for values in chain([plain], [best] * (len(plain) < len(best))):
            start = TrialPoint(statement, best.turn, values)
            other = moved(statement, case, start, {x: sp.Integer(size)})
            if other is not None and refutes(other):
                best = other
                return True
        return False

    for x in _integer_symbols(statement, case, point):
        if x in best and best[x] > 0:
            least_size(int(best[x]), partial(fails, x))


_TURNS, _QUADRATURE_TURNS = 28, 16
"""The points that are sought in a case, without an integral and with one. Empirical."""

_FEW_TURNS = (0, 1, 3, 5, NEAR_TURNS, NEAR_TURNS + 3, NEAR_TURNS + 9)
"""The turns for each of many cases."""

_MANY_CASES, _THOROUGH = 4, 2
"""From how many cases on each gets few points, and at how many points a second trial is thorough.
Empirical."""

_ENOUGH, _ENOUGH_IN_CASE = 6, 2
"""The agreeing points that a claim needs, and each case of it, unless it has fewer in all."""

_NEAR_WORK, _FAR_WORK, _THOROUGH_WORK = (800_000, 3.0), (300_000, 1.0), (200_000, 2.0)
"""The steps of algebra, and the seconds of mpmath, for each stage. Empirical."""

_AIMED_WORK, _CLIMB_WORK = (300_000, 1.0), (400_000, 1.5)
"""The steps and the seconds for the aimed points, and for the climbs. Empirical."""

_LARGE_WORK, _LOWERING_WORK = (250_000, 1.5), (500_000, 3.0)
"""The steps and the seconds for large sizes, and for the least size that refutes. Empirical."""

_MOST_AIMED, _CLIMBS, _LEAST_SHARE = 60, 3, 1e-7
"""The aimed points in a case; the points that a climb starts from, and the least fraction of
``rtol`` that is worth one. Empirical."""

_SEARCH_STEPS = 60_000
"""The algebra of one search for a point. Empirical."""

_SPARE_DIGITS = 2
"""The digits to which the sides must agree beyond those of their longest number. Arbitrary."""

_OF_COMPLEX = (sp.re, sp.im, sp.conjugate, sp.arg)
"""Functions of which real points show nothing."""

_OBSTACLES = {
    Finding.NO_VALUE: "a side is not real, or cannot be evaluated,",
    Finding.UNCLEAR: "the values could not be found closely enough to compare",
}


class _Refuted(Exception):
    pass


@dataclass
class _CaseTally:
    """What the points of one case have shown."""

    case: Case
    findings: dict[PointKey, Finding] = field(default_factory=dict)
    """By the values that the search fixed or the trial drew."""
    hits: int = 0
    """How many searches gave a point, new or not."""
    first: TrialPoint | None = None
    listed: bool = False
    """Whether the case is shown to have only a few points, and each was tried."""

    def count(self, finding: Finding) -> int:
        return sum(x is finding for x in self.findings.values())

    @property
    def repeats(self) -> bool:
        """Whether the search keeps coming back to the same few points, and all are settled."""
        settled = self.count(Finding.AGREES) + self.count(Finding.SINGULAR)
        return 0 < 2 * len(self.findings) <= self.hits and settled == len(self.findings)

    @property
    def exhausted(self) -> bool:
        return self.listed and self.repeats


class EquationSearch:
    """The search, and what its points show. The first obstacle is the reason for "undecided"."""

    def __init__(self, statement: Statement, rtol: Expr) -> None:
        self._statement, self._rtol = statement, rtol
        self._tallies: list[_CaseTally] = []
        self._tried: list[tuple[Case, TrialPoint]] = []
        self._agreeing: list[TrialPoint] = []
        self._digits = 0.0
        """The most digits to which the sides were seen to agree."""
        self._shares: dict[PointKey, tuple[float | None, Case, TrialPoint]] = {}
        """For each point: the fraction of ``rtol`` that is used, if the sides agree."""
        self._stalled = False
        self._obstacle = ""
        self._refutation: tuple[Case, TrialPoint, TrialResult] | None = None

    def refutes(self, case: Case) -> bool:
        """Whether the first point of a case settles the claim, which spares the other cases."""
        self._tallies = [_CaseTally(case)]
        self._stage(_NEAR_WORK, lambda: self._try(self._tallies[0], 0))
        return self._refutation is not None

    def verdict(self, proof: Proof) -> Check:
        """Run the stages. The near points must all be tried; the others, as far as work allows."""
        statement = self._statement
        self._tallies += map(_CaseTally, proof.open[len(self._tallies) :])
        if statement.has(*_OF_COMPLEX) and not all(x.is_real for x in statement.symbols):
            self._note("only real points are tried")
        if not proof.complete:
            self._note("its cases are too many, or cannot be told apart")
        count = _QUADRATURE_TURNS if statement.has(sp.Integral) else _TURNS
        turns = _FEW_TURNS if len(proof.open) >= _MANY_CASES else range(count)
        if not self._stage(_NEAR_WORK, lambda: self._near(proof, turns)):
            self._note("too few points could be evaluated in the work allowed")
        self._stage(_FAR_WORK, lambda: self._each([n for n in turns if n >= NEAR_TURNS]))
        self._stage(_FAR_WORK, self._list)
        self._search()
        self._stage(_THOROUGH_WORK, self._thorough)
        self._search_sizes()
        if self._refutation is not None:
            return self._refuted(*self._refutation)
        self._weigh()
        if self._obstacle:
            reason = f"no proof was found, and {self._obstacle}"
            return Check("undecided", points=len(self._agreeing), reason=reason)
        return Check("numerical", points=len(self._agreeing))

    def _search_sizes(self) -> None:
        if not self._stalled:
            self._stage(_LARGE_WORK, partial(self._sweep, at_large_sizes))

    def _refuted(self, case: Case, point: TrialPoint, result: TrialResult) -> Check:
        """The verdict, at the least sizes that a short search finds."""

        def refutes(other: TrialPoint) -> bool:
            nonlocal point, result
            outcome = self._trial(case, other).run(patient=False)
            if outcome.finding is Finding.DIFFERS:
                point, result = other, outcome
            return point is other

        steps, seconds = _LOWERING_WORK
        with suppress(LimitError), allowance(steps):
            within(seconds, partial(lower_sizes, self._statement, case, point, refutes))
        spelled = self._statement.as_spelled(_in_order(point))
        return Check("refuted", spelled, exported(result.difference))

    def _search(self) -> None:
        """Look for a difference where the drawn points may have missed one."""
        if not self._stalled:
            self._stage(_AIMED_WORK, self._aim)
        self._stage(_CLIMB_WORK, self._climb)

    def _stage(self, bounds: tuple[int, float], work: Callable[[], None]) -> bool:
        """Run one stage within its bounds, and say whether it came to its end."""

        def run() -> bool:
            work()
            return True

        steps, seconds = bounds
        with suppress(LimitError, _Refuted), allowance(steps):
            return self._refutation is None and bool(within(seconds, run))
        return False

    def _note(self, obstacle: str) -> None:
        self._obstacle = self._obstacle or obstacle

    def _each(self, turns: Sequence[int]) -> None:
        for turn, tally in product(turns, self._tallies):
            self._try(tally, turn)

    def _near(self, proof: Proof, turns: Sequence[int]) -> None:
        self._each([turn for turn in turns if turn < NEAR_TURNS])
        for fact in hidden_pieces(sp.Tuple(*self._statement.sides)):
            if not any(self._meets(point, fact) for point in self._agreeing):
                self._cover(proof, fact)

    def _trial(self, case: Case, point: TrialPoint) -> Trial:
        return Trial(self._statement, case, point, self._rtol, self._stalled)

    def _bases(self) -> list[tuple[_CaseTally, TrialPoint]]:
        """Each case with its first point."""
        return [(tally, tally.first) for tally in self._tallies if tally.first is not None]

    def _list(self) -> None:
        """Try every point of the cases that seem to have few."""
        for tally, base in self._bases():
            if tally.repeats and (points := listed(self._statement, tally.case)) is not None:
                missing = [p for p in points if not any(p.items() <= k for k in tally.findings)]
                others = [moved(self._statement, tally.case, base, p) for p in missing]
                for point in filter(None, others):
                    tally.hits += 2
                    self._count(tally, point, NEAR_TURNS)
                tally.listed = None not in others

    def _sweep(self, source: Callable[[Statement, Case, TrialPoint], Iterator[TrialPoint]]) -> None:
        """Try the points that a source derives from the first of each case. The cases alternate."""
        starts = [(tally.case, base) for tally, base in self._bases()]
        columns = [zip(repeat(case), source(self._statement, case, base)) for case, base in starts]
        for case, point in round_robin(columns):
            self._share(case, point)

    def _aim(self) -> None:
        self._sweep(lambda *start: islice(aimed(*start), _MOST_AIMED))

    def _climb(self) -> None:
        starts = [start for start in self._shares.values() if (start[0] or 0) > _LEAST_SHARE]
        for _, case, point in sorted(starts, key=lambda start: -(start[0] or 0))[:_CLIMBS]:
            climb(self._statement, case, point, partial(self._share, case))

    def _share(self, case: Case, point: TrialPoint) -> float | None:
        """The fraction of ``rtol`` used at an aimed point. It may refute, but is often singular."""
        if point.key not in self._shares:
            digits = self._digits
            self._run(case, point, False)
            self._digits = digits  # an exact agreement at 0 says nothing of long numbers
        return self._shares[point.key][0]

    def _run(self, case: Case, point: TrialPoint, patient: bool) -> Finding:
        trial = self._trial(case, point)
        result = trial.run(patient)
        self._stalled |= trial.stalled
        self._record(case, point, result)
        share = result.share if result.finding is Finding.AGREES else None
        self._shares[point.key] = share, case, point
        return result.finding

    def _thorough(self) -> None:
        for case, point in self._tried[:_THOROUGH]:
            self._record(case, point, self._trial(case, point).thorough())

    def _weigh(self) -> None:
        """Note an obstacle if the points that agree are too few, or agree too roughly."""
        for tally in self._tallies:
            if tally.case.unsolved:
                self._note("not every solution of an equation could be found")
            elif not tally.findings:
                self._note("no point was found in one of its cases, which may be empty")
            elif tally.count(Finding.AGREES) < _ENOUGH_IN_CASE and not tally.exhausted:
                self._note("too few points could be compared")
        finite = all(tally.exhausted for tally in self._tallies)
        if len(self._agreeing) < (1 if finite else _ENOUGH):
            self._note("too few points could be compared")
        if self._digits < self._statement.longest_number + _SPARE_DIGITS:
            self._note("it contains a number with more digits than could be compared")

    def _meets(self, point: TrialPoint, fact: Fact) -> bool:
        read = PointEvaluator(point).read
        with suppress(NoNormalForm, Undefined, Split):
            return read.facts.surely(read(fact[0]), fact[1])
        return False

    def _cover(self, proof: Proof, fact: Fact) -> None:
        """Find an agreeing point in a piece, unless it is proved or empty."""
        facts = [fact, *filter(None, map(as_fact, self._statement.at_ends()))]
        tallies = [
            _CaseTally(part)
            for case in proof.open
            for part in prove(self._statement, case.adding(*facts)).open
        ]
        for turn in _FEW_TURNS:
            for tally in tallies:
                self._try(tally, turn)
                if tally.count(Finding.AGREES) or (tally.repeats and len(tallies) == 1):
                    return
        if any(set(tally.findings.values()) != {Finding.SINGULAR} for tally in tallies):
            self._note(f"a piece that begins where {fact[0]} = 0 could not be tried")

    def _try(self, tally: _CaseTally, turn: int) -> None:
        try:
            with allowance(_SEARCH_STEPS):
                point = find(self._statement, tally.case, turn)
            if point is None:
                return
            for symbol in self._statement.symbols:
                if isinstance(symbol, sp.Indexed):
                    point[symbol] = point.get(PointEvaluator(point).key(symbol))
                point.get(symbol)
        except (LimitError, NoNormalForm, Undefined, InvalidRange, Split):
            return
        tally.hits += 1
        tally.first = point if tally.first is None else tally.first
        self._count(tally, point, turn)

    def _count(self, tally: _CaseTally, point: TrialPoint, turn: int) -> None:
        if point.key in tally.findings:
            return
        # After an obstacle only a refutation can change the verdict, and most are plain.
        finding = self._run(tally.case, point, not self._obstacle)
        if point.key not in tally.findings and finding in (Finding.AGREES, Finding.UNCLEAR):
            self._tried.append((tally.case, point))
            if finding is Finding.AGREES:
                self._agreeing.append(point)
        tally.findings[point.key] = finding
        # Far out, values are often lost. That a side has none at all counts anywhere.
        if finding is Finding.NO_VALUE or (finding is Finding.UNCLEAR and turn < NEAR_TURNS):
            self._note(_OBSTACLES[finding] + at(_in_order(point)))

    def _record(self, case: Case, point: TrialPoint, result: TrialResult) -> None:
        if result.finding is Finding.DIFFERS:
            self._refutation = case, point, result
            raise _Refuted
        if result.finding is Finding.AGREES:
            self._digits = max(self._digits, result.digits)


def _in_order(point: TrialPoint) -> Point:
    return {x: point[x] for x in sp.ordered(point)}
