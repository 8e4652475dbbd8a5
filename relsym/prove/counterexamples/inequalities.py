"""The search for a counterexample to an inequality: that of ``equations``, with further stages.

These try the corners of the box of ``given``, and move one symbol at a time: far into the tails, to
the roots of the gap (by root isolation), and to its local minima (from a grid, by parabolic
interpolation and golden-section search).
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.core.parameters import t
from relsym.errors import LimitError
from relsym.numeric.arithmetic import to_mpf
from relsym.numeric.precision import charge, mp
from relsym.numeric.sample_points import Point
from relsym.prove import box
from relsym.prove.cases import Case, EmptyCase, reader
from relsym.prove.counterexamples.equations import EquationSearch
from relsym.prove.counterexamples.points import PointKey, TrialPoint, boundaries, moved
from relsym.prove.counterexamples.trials import Finding, InequalityTrial, TrialResult, reduced_gap
from relsym.prove.counterexamples.values import enclosure
from relsym.prove.identities import Proof
from relsym.prove.inequalities import SIGN_RULES
from relsym.prove.normal_form.equations import solutions
from relsym.prove.normal_form.polynomial import NoNormalForm, Polynomial, Undefined
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.signs import NEGATIVE, NIL
from relsym.prove.positivity.algebraic import along_a_line, dips, from_below, square_free
from relsym.prove.statement import Check, Statement, at, sampled
from relsym.symbolic.work_limits import allowance

TAILS, FAR_TAILS = (2, 6, 30), (1, 3, 12, 100, 1000, 3000)
"""The powers of ten that every symbol is tried at, in both ways; and those that follow."""

_SIZES, _LARGE_SIZES = (1, 2, 3, 4, 5, 6, 8, 12, 20, 50), (200, 10**3, 10**6, 10**12, 10**30)
"""The values of an integer; the large ones unless a sum runs up to it. Arbitrary."""

_GRID = [sp.Rational(m) * sp.Integer(10) ** e for e in range(-3, 3) for m in (1, 2, 5)]
"""The values among which the gap is searched for its minima. Arbitrary."""

_MOST_STEPS, _GOLDEN, _DIGITS = 40, 0.382, 80
"""Of a minimisation: its steps, the fraction in a golden-section step, and its precision."""

_CORNER_POWERS = (0, 1, -1, 2, -2, 4, -4, 9, -9, 30, -30)
"""The powers of ten by which several symbols move at once. Arbitrary."""


def tails(statement: Statement, x: Expr, power: int, boundaries: list[Expr]) -> Iterator[Expr]:
    """Values far out, and as close to 0 and to each boundary of the symbol's range."""
    large = sp.Integer(10) ** power
    if statement.is_integer(x):
        if x not in statement.sizes and power <= max(TAILS):
            yield from (large, large + 1, -large, -large - 1)
        return
    yield from (large, 1 / large, -large, -1 / large)
    for bound in boundaries if power <= max(TAILS) else ():
        yield from (bound * (1 - 1 / large), bound * (1 + 1 / large))


def grid(statement: Statement, x: Expr, boundaries: list[Expr]) -> list[Expr]:
    """Values in rising order, dense enough to bracket the local minima of the gap."""
    if statement.is_integer(x):
        values = list(map(sp.Integer, _SIZES + (() if x in statement.sizes else _LARGE_SIZES)))
    else:
        shares = [sp.Rational(n, 100) for n in (70, 85, 95, 99, 101, 105, 120, 150)]
        values = _GRID + [bound * share for bound in boundaries for share in shares]
    return sorted({sp.S.Zero, *values, *[-value for value in values]})


def corner(statement: Statement, base: TrialPoint, free: list[Expr], turn: int) -> Point:
    """Several symbols far out at once. In odd turns those that move keep their ratios."""
    rng, changes = random.Random(turn), {}
    common = rng.choice(_CORNER_POWERS)
    for x in free:
        if statement.is_integer(x):
            changes[x] = sp.Integer(rng.choice(_SIZES))
        else:
            power = rng.choice((0, common, common) if turn % 2 else _CORNER_POWERS)
            changes[x] = base[x] * sp.Integer(10) ** power
    return changes


def at_roots(statement: Statement, base: TrialPoint, x: Expr) -> Iterator[Expr]:
    """Where root isolation shows the gap to be negative, and where it is exactly 0."""
    others = {y: value for y, value in base.items() if y != x}
    for way in (1,) if x.is_nonnegative else (1, -1):
        u = sp.Dummy("u", positive=True)
        read = Reader(SIGN_RULES, others | {x: way * u}, enclose=enclosure)
        with suppress(NoNormalForm, Undefined, Split):
            left, right = map(read, statement.sides)
            top = read.ring.cleared(left - right)[0]
            for equation in [*_crossings(read, top), top] if top else ():
                with suppress(NoNormalForm, Undefined, Split):
                    for unknown, root in solutions(read, equation) or ():
                        if unknown == u and not root.free_symbols:
                            yield way * root


def _crossings(read: Reader, top: Polynomial) -> Iterator[Polynomial]:
    """Equations for the dips and double roots of a numerator, if polynomial in one monomial."""
    ring = read.ring
    monomials, parts = zip(*top.collected(lambda index: ring.atoms[index].free), strict=True)
    if (line := along_a_line(list(monomials))) is None:
        return
    unit, powers = line
    if dense := from_below(ring, enclosure, dict(zip(powers, parts, strict=True))):
        for way in (1, -1):  # the denominator may have either sign
            yield from (unit - u for u in dict.fromkeys(dips([way * c for c in dense])))
        for factor, power in square_free(dense):
            if power > 1:
                yield Polynomial.sum(unit**n * c for n, c in enumerate(reversed(factor)))


def minimise(
    bracket: list[tuple[Expr, Any]], height: Callable[[Expr], Any], integer: bool
) -> tuple[Expr, Any]:
    """A local minimum and its height, from three values of which the middle one is lowest.

    Steps go to the vertex of a parabola, and by the golden section where that makes no headway.
    """
    (a, fa), (b, fb), (c, fc) = bracket
    best = sorted(bracket, key=lambda pair: pair[1])
    misses = 0
    for _ in range(_MOST_STEPS):
        with mp.workdps(_DIGITS):
            step, shorter = _to_vertex(best[:3]), min(b - a, c - b)
            if step is not None and abs(step) ** 2 * _curvature(best[:3]) < abs(best[0][1]) / 1000:
                if misses or max(fa, fc) < 2 * fb:
                    break
                misses += 1
            if step is None or misses % 2 or not to_mpf(a - b) < step < to_mpf(c - b):
                step = _GOLDEN * to_mpf(a - b if c - b == shorter else c - b)
            x = b + (sp.Integer(int(mp.nint(step))) if integer else sp.Rational(mp.nstr(step, 4)))
        if x in (a, b, c) or (fx := height(x)) is None:
            break
        if fx < fb:
            (a, fa), (c, fc) = ((a, fa), (b, fb)) if x < b else ((b, fb), (c, fc))
            b, fb, misses = x, fx, 0
        else:
            (a, fa), (c, fc) = ((x, fx), (c, fc)) if x < b else ((a, fa), (x, fx))
            misses += 1
        best = sorted([*best, (x, fx)], key=lambda pair: pair[1])
    return b, fb


def _curvature(points: list[tuple[Expr, Any]]) -> Any:
    (x, fx), (y, fy), (z, fz) = points
    return ((fz - fx) / to_mpf(z - x) - (fy - fx) / to_mpf(y - x)) / to_mpf(z - y)


def _to_vertex(points: list[tuple[Expr, Any]]) -> Any:
    """The step from the first point to the lowest of the parabola through all three."""
    (x, fx), (y, fy), _ = points
    if not (curvature := _curvature(points)) > 0:
        return None
    return (to_mpf(y - x) - (fy - fx) / to_mpf(y - x) / curvature) / 2


_TAIL_WORK, _WORK, _QUADRATURE_WORK = (300_000, 0.8), (150_000, 0.4), (60_000, 0.2)
"""The steps of algebra, and the seconds of mpmath: for the tails, and for each other stage of the
search, without an integral and with one. Empirical."""

_BOX_WORK = 400_000, 1.5
"""The work on the corners of ``given``. It serves the false bounds of ``test_box_bounds.py``."""

_REDUCING_STEPS, _ROOT_STEPS = 30_000, 50_000
"""The algebra of the difference of the sides, and of its roots in one symbol. Empirical."""

_FAR_POINTS, _MINIMA, _ROUNDS = 40, 2, 3
"""The points at which several symbols are far out; the local minima of a line that are refined;
and how often each symbol has its turn. Empirical."""

_LONG_SUMS = 10**5, 10**10, 10**30
"""The lengths at which a sum is tried last, in interval arithmetic. Arbitrary."""

_TOUCHING = 1e-25
"""The relative size under which a local minimum may be 0. Arbitrary."""


class InequalitySearch(EquationSearch):
    """The search for a point at which the first side less the second has none of some signs."""

    def __init__(self, statement: Statement, rtol: Expr, signs: int) -> None:
        super().__init__(statement, rtol)
        self._signs = signs
        self._box = box.box_of(statement.symbols, statement.given) if statement.given else {}
        self._reduced: dict[int, tuple[Case, Expr | None]] = {}
        self._results: dict[PointKey, TrialResult] = {}

    def _trial(self, case: Case, point: TrialPoint) -> InequalityTrial:
        statement = self._statement
        if id(case) not in self._reduced:
            self._reduced[id(case)] = case, None
            with (
                suppress(NoNormalForm, Undefined, Split, EmptyCase, LimitError),
                allowance(_REDUCING_STEPS),
            ):
                gap = reduced_gap(reader(statement, case), statement)
                self._reduced[id(case)] = case, gap
        gap = self._reduced[id(case)][1]
        return InequalityTrial(statement, case, point, self._rtol, self._stalled, self._signs, gap)

    def _record(self, case: Case, point: TrialPoint, result: TrialResult) -> None:
        self._results[point.key] = result
        super()._record(case, point, result)

    def refutes(self, case: Case) -> bool:
        """Whether the first point of a case settles the claim, or the worst corner from there."""
        if not super().refutes(case) and self._box:
            self._stage(_BOX_WORK, partial(self._to_worst_corner, box.INSETS[:1]))
        return self._refutation is not None

    def verdict(self, proof: Proof) -> Check:
        """Points can refute an inequality, but any number of them leaves it undecided."""
        outcome = super().verdict(proof)
        if outcome.verdict == "refuted":
            return outcome
        count = sum(result.finding is Finding.AGREES for result in self._results.values())
        return sampled(count) if outcome else replace(outcome, points=count)

    def _at_corners(
        self, case: Case, base: TrialPoint, insets: Sequence[Expr]
    ) -> Iterator[TrialPoint]:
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
                values = box.near_ends(self._box, x, inset) + self._bounds(tally.case, base, x)
                tried = filter(None, (self._at(tally.case, base, {x: v}) for v in values))
                known = [pair for pair in tried if pair[1].difference is not None]
                base = min(known, key=lambda pair: pair[1].difference)[0] if known else base

    def _every_corner(self) -> None:
        for tally, base in self._bases():
            list(self._at_corners(tally.case, base, box.INSETS))

    def _search(self) -> None:
        work = _QUADRATURE_WORK if self._statement.quadratures else _WORK
        longest = self._statement.longest_number
        further = sorted({*FAR_TAILS, *[min(k * longest, 3000) for k in (1, 2, 4)]})
        self._stage(work, self._aim)
        if self._box:
            self._stage(_BOX_WORK, partial(self._to_worst_corner, box.INSETS))
            self._stage(_BOX_WORK, self._every_corner)
        self._stage(_TAIL_WORK, partial(self._tails, TAILS))
        for stage in (self._roots, self._minima, self._far_points, partial(self._tails, further)):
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

    def _lines(self) -> Iterator[tuple[Case, TrialPoint, Expr]]:
        for tally, base in self._bases():
            yield from ((tally.case, base, x) for x in self._free(tally.case, base))

    @staticmethod
    def _free(case: Case, base: TrialPoint) -> list[Expr]:
        """The symbols that can move. The time comes first, in case the work runs out."""
        free = [x for x in sp.ordered(base) if x not in case.values and base[x].is_Rational]
        return sorted(free, key=lambda x: str(x) != t.name)

    def _at(
        self, case: Case, base: TrialPoint, changes: Point
    ) -> tuple[TrialPoint, TrialResult] | None:
        """The trial of a moved point, if that lies in the case."""
        charge(1)  # ends a stage whose work has run out
        if (point := moved(self._statement, case, base, changes)) is None:
            return None
        if point.key not in self._results:
            self._run(case, point, not self._statement.quadratures)
        return point, self._results[point.key]

    def _bounds(self, case: Case, base: TrialPoint, x: Expr) -> list[Expr]:
        bounds = boundaries(self._statement, case, base, x) if case.facts else {}
        return [near for near in bounds.values() if near]

    def _roots(self) -> None:
        for case, base, x in self._lines() if not self._statement.quadratures else ():
            with suppress(LimitError), allowance(_ROOT_STEPS):
                for root in at_roots(self._statement, base, x):
                    integer = self._statement.is_integer(x) and root.is_Rational
                    for value in (sp.floor(root), sp.ceiling(root)) if integer else (root,):
                        self._at(case, base, {x: value})

    def _tails(self, powers: Sequence[int]) -> None:
        lines = [(*line, self._bounds(*line)) for line in self._lines()]
        for power in powers:
            for case, base, x, near in lines:
                for value in tails(self._statement, x, power, near):
                    self._at(case, base, {x: value})

    def _far_points(self) -> None:
        for turn in range(_FAR_POINTS):
            for tally, base in self._bases():
                if len(free := self._free(tally.case, base)) > 1:
                    self._at(tally.case, base, corner(self._statement, base, free, turn))

    def _minima(self) -> None:
        """Move one symbol after another to a local minimum of the gap (coordinate descent)."""
        for tally, base in self._bases():
            free = self._free(tally.case, base)
            for _ in range(_ROUNDS if len(free) > 1 else 1):
                start = base
                for x in free:
                    base = self._lowest(tally.case, base, x)
                if base == start:
                    break

    def _lowest(self, case: Case, base: TrialPoint, x: Expr) -> TrialPoint:
        seen: dict[Expr, tuple[TrialPoint, TrialResult]] = {}

        def height(value: Expr) -> Any:
            if (tried := self._at(case, base, {x: value})) is None:
                return None
            seen[value] = tried
            gap = tried[1].difference
            return abs(gap) if gap is not None and mp.isfinite(gap) else None

        values = sorted({base[x], *grid(self._statement, x, self._bounds(case, base, x))})
        line = [(value, h) for value in values if (h := height(value)) is not None]
        triples = [line[n : n + 3] for n in range(len(line) - 2)]
        brackets = [three for three in triples if three[0][1] > three[1][1] <= three[2][1]]
        brackets.sort(key=lambda three: abs(seen[three[1][0]][1].share))
        integer = self._statement.is_integer(x)
        minima = [minimise(three, height, integer)[0] for three in brackets[:_MINIMA]]
        if not minima:
            return base
        point, result = min((seen[value] for value in minima), key=lambda pair: pair[1].difference)
        depth = min(three[0][1] for three in brackets)
        if not (self._signs & NIL or integer) and abs(result.difference) < _TOUCHING * depth:
            rounded = {y: sp.Float(point[y], 6) for y in self._free(case, point)}
            self._note(f"the sides seem to touch{at(rounded)}")
        return point
