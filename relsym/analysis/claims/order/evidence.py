"""Search for a point at which an inequality fails: where equations are tried, and further."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import allowance
from relsym.algebra.normal.polynomial import Undefined, Unknown
from relsym.algebra.normal.reader import Split
from relsym.algebra.normal.signs import NEGATIVE, NIL
from relsym.analysis.claims.cases import Case, Empty, reader
from relsym.analysis.claims.evidence import Evidence
from relsym.analysis.claims.order import box, lines
from relsym.analysis.claims.order.trial import OrderTrial, reduced_gap
from relsym.analysis.claims.points import Drawn, edges, moved
from relsym.analysis.claims.proof import Proof
from relsym.analysis.claims.statement import Statement
from relsym.analysis.claims.trial import Finding, Result, Trial
from relsym.analysis.claims.verdict import Check, at, sampled
from relsym.analysis.sampling import Point
from relsym.errors import LimitError
from relsym.numeric.precision import charge, mp
from relsym.protocol.parameters import t

_TAIL_WORK, _WORK, _QUADRATURE_WORK = (300_000, 0.8), (150_000, 0.4), (60_000, 0.2)
"""The steps of algebra, and the seconds of mpmath: for the tails, and for each other stage of the
search, without an integral and with one. Empirical."""

_BOX_WORK = 400_000, 1.5
"""The same for the corners of ``given``. It serves the false bounds of ``test_box_bounds.py``."""

_REDUCING_STEPS, _ROOT_STEPS = 30_000, 50_000
"""The algebra of the difference of the sides, and of its roots in one symbol. Empirical."""

_FAR_POINTS, _VALLEYS, _ROUNDS = 40, 2, 3
"""The points at which several symbols are far out; the valleys of a line that are descended into;
and how often each symbol has its turn. Empirical."""

_LONG_SUMS = 10**5, 10**10, 10**30
"""The lengths at which a sum is tried last, in interval arithmetic. Arbitrary."""

_TOUCHING = 1e-25
"""The share of the sides under which the floor of a valley may be 0. Arbitrary."""


class OrderEvidence(Evidence):
    """The evidence that the first side less the second has one of some signs."""

    def __init__(self, statement: Statement, rtol: Expr, signs: int) -> None:
        super().__init__(statement, rtol)
        self._signs = signs
        self._box = box.box_of(statement.symbols, statement.given) if statement.given else {}
        self._reduced: dict[int, tuple[Case, Expr | None]] = {}
        self._results: dict[frozenset[tuple[Expr, Expr]], Result] = {}

    def _trial(self, case: Case, point: Drawn) -> Trial:
        if id(case) not in self._reduced:
            self._reduced[id(case)] = case, None
            with suppress(Unknown, Undefined, Split, Empty, LimitError), allowance(_REDUCING_STEPS):
                gap = reduced_gap(reader(self._statement, case), self._statement)
                self._reduced[id(case)] = case, gap
        gap = self._reduced[id(case)][1]
        return OrderTrial(self._statement, case, point, self._rtol, self._stalled, self._signs, gap)

    def _record(self, case: Case, point: Drawn, result: Result) -> None:
        self._results[frozenset(point.items())] = result
        super()._record(case, point, result)

    def refutes(self, case: Case) -> bool:
        """Whether the first point of a case settles the claim, or the worst corner from there."""
        if not super().refutes(case) and self._box:
            self._stage(_BOX_WORK, partial(self._to_worst_corner, box.INSETS[:1]))
        return self._refutation is not None

    def verdict(self, proof: Proof) -> Check:
        """Points can refute an inequality, but any number of them leaves it undecided."""
        found = super().verdict(proof)
        if found.verdict == "refuted":
            return found
        count = sum(result.finding is Finding.AGREES for result in self._results.values())
        return sampled(count) if found else replace(found, points=count)

    def _at_corners(self, case: Case, base: Drawn, insets: Sequence[Expr]) -> Iterator[Drawn]:
        """Try the corners of the box that lie in a case, one at a time."""
        free = self._free(case, base)
        for corner in box.corners(self._box, insets):
            if tried := self._at(case, base, {x: corner[x] for x in free if x in corner}):
                yield tried[0]

    def _to_worst_corner(self, insets: Sequence[Expr]) -> None:
        """Move one symbol after another to the end of its range at which the gap is least."""
        for inset, (tally, first) in product(insets, self._bases()):
            base = next(self._at_corners(tally.case, first, [inset]), first)
            for x in self._free(tally.case, base) * 2:
                values = [*box.near_ends(self._box, x, inset), *self._edges_of(tally.case, base, x)]
                tried = filter(None, (self._at(tally.case, base, {x: v}) for v in values))
                found = [pair for pair in tried if pair[1].difference is not None]
                base = min(found, key=lambda pair: pair[1].difference)[0] if found else base

    def _every_corner(self) -> None:
        for tally, base in self._bases():
            list(self._at_corners(tally.case, base, box.INSETS))

    def _search(self) -> None:
        work = _QUADRATURE_WORK if self._statement.quadratures else _WORK
        longest = self._statement.longest_number
        further = sorted({*lines.FAR_TAILS, *[min(k * longest, 3000) for k in (1, 2, 4)]})
        self._stage(work, self._aim)
        if self._box:
            self._stage(_BOX_WORK, partial(self._to_worst_corner, box.INSETS))
            self._stage(_BOX_WORK, self._every_corner)
        self._stage(_TAIL_WORK, partial(self._tails, lines.TAILS))
        for stage in (self._roots, self._valleys, self._far_points, partial(self._tails, further)):
            self._stage(work, stage)
        gaps = [result.difference for result in self._results.values() if result.difference]
        if self._signs & NEGATIVE and min(gaps, default=0) < 0 < max(gaps, default=0):
            self._note("each side is the larger somewhere, so they may meet in between")

    def _search_sizes(self) -> None:
        super()._search_sizes()
        if not self._statement.has(sp.Indexed):
            self._stage(_TAIL_WORK, self._long_sums)

    def _long_sums(self) -> None:
        for size, (case, base, x) in product(_LONG_SUMS, self._lines()):
            if x in self._statement.sizes:
                self._at(case, base, {x: sp.Integer(size)})

    def _lines(self) -> Iterator[tuple[Case, Drawn, Expr]]:
        for tally, base in self._bases():
            yield from ((tally.case, base, x) for x in self._free(tally.case, base))

    @staticmethod
    def _free(case: Case, base: Drawn) -> list[Expr]:
        """The symbols that can move. The time comes first, in case the work runs out."""
        free = [x for x in sp.ordered(base) if x not in case.values and base[x].is_Rational]
        return sorted(free, key=lambda x: str(x) != t.name)

    def _at(self, case: Case, base: Drawn, changes: Point) -> tuple[Drawn, Result] | None:
        """The trial of a moved point, if that lies in the case."""
        charge(1)  # ends a stage whose work has run out
        if (point := moved(self._statement, case, base, changes)) is None:
            return None
        if frozenset(point.items()) not in self._results:
            self._run(case, point, not self._statement.quadratures)
        return point, self._results[frozenset(point.items())]

    def _edges_of(self, case: Case, base: Drawn, x: Expr) -> list[Expr]:
        found = edges(self._statement, case, base, x) if case.facts else {}
        return [near for near in found.values() if near]

    def _roots(self) -> None:
        for case, base, x in self._lines() if not self._statement.quadratures else ():
            with suppress(LimitError), allowance(_ROOT_STEPS):
                for root in lines.at_roots(self._statement, base, x):
                    whole = lines.is_whole(self._statement, x) and root.is_Rational
                    for value in (sp.floor(root), sp.ceiling(root)) if whole else (root,):
                        self._at(case, base, {x: value})

    def _tails(self, powers: Sequence[int]) -> None:
        found = [(*line, self._edges_of(*line)) for line in self._lines()]
        for power in powers:
            for case, base, x, near in found:
                for value in lines.tails(self._statement, x, power, near):
                    self._at(case, base, {x: value})

    def _far_points(self) -> None:
        for turn in range(_FAR_POINTS):
            for tally, base in self._bases():
                if len(free := self._free(tally.case, base)) > 1:
                    self._at(tally.case, base, lines.corner(self._statement, base, free, turn))

    def _valleys(self) -> None:
        """Move one symbol after another to the floor of a valley of the gap."""
        for tally, base in self._bases():
            free = self._free(tally.case, base)
            for _ in range(_ROUNDS if len(free) > 1 else 1):
                start = base
                for x in free:
                    base = self._lowest(tally.case, base, x)
                if base == start:
                    break

    def _lowest(self, case: Case, base: Drawn, x: Expr) -> Drawn:
        seen: dict[Expr, tuple[Drawn, Result]] = {}

        def height(value: Expr) -> Any:
            if (tried := self._at(case, base, {x: value})) is None:
                return None
            seen[value] = tried
            gap = tried[1].difference
            return abs(gap) if gap is not None and mp.isfinite(gap) else None

        values = sorted({base[x], *lines.grid(self._statement, x, self._edges_of(case, base, x))})
        line = [(value, found) for value in values if (found := height(value)) is not None]
        triples = [line[n : n + 3] for n in range(len(line) - 2)]
        valleys = [three for three in triples if three[0][1] > three[1][1] <= three[2][1]]
        valleys.sort(key=lambda three: abs(seen[three[1][0]][1].share))
        whole = lines.is_whole(self._statement, x)
        floors = [lines.descend(three, height, whole)[0] for three in valleys[:_VALLEYS]]
        if not floors:
            return base
        point, result = min((seen[value] for value in floors), key=lambda pair: pair[1].difference)
        depth = min(three[0][1] for three in valleys)
        if not (self._signs & NIL or whole) and abs(result.difference) < _TOUCHING * depth:
            rounded = {y: sp.Float(point[y], 6) for y in self._free(case, point)}
            self._note(f"the sides seem to touch{at(rounded)}")
        return point
