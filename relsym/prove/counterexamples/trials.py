"""Compare the two sides of a claim at one point, for the searches and the witnesses of ``check``.

The sides are evaluated as balls, at a rising precision. A difference counts only if it far exceeds
their error bounds and, unless quadratures are nested, comes out the same at a second precision.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.errors import LimitError
from relsym.numeric.arithmetic import to_mpf
from relsym.numeric.precision import mp, within
from relsym.prove.cases import Case, EmptyCase, reader
from relsym.prove.counterexamples.points import TrialPoint, meets_every_instance
from relsym.prove.counterexamples.values import (
    FLOAT_DIGITS,
    Ball,
    InvalidRange,
    NoValue,
    PointEvaluator,
    enclosure,
)
from relsym.prove.inequalities import SIGN_RULES
from relsym.prove.normal_form.polynomial import NoNormalForm, Undefined
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.signs import NEGATIVE, NIL, POSITIVE
from relsym.prove.statement import INFINITIES, Statement
from relsym.symbolic.work_limits import allowance

_MARGIN = 1000
"""How many times its error bound a difference must be; and that many times more, if no second
precision can confirm it. Empirical."""

_DIGITS, _MOST_DIGITS, _GROWTH = 50, 500, 3
"""The first and the highest precision, and the factor to the second. Empirical: far
above the highest, mpmath takes many seconds to prepare its gamma function."""

_QUADRATURE_DIGITS = 28
"""The higher of the two precisions for integrals. Empirical."""

_CONFIRMING_DIGITS, _CONFIRMING_QUADRATURE = 20, 3
"""The further digits at which a difference must come out the same again, to one per cent:
without an integral and with one."""

_AGREEING_DIGITS, _QUADRATURE_AGREEMENT = 30, 10
"""The digits that both sides must have to agree, without an integral and with one."""

_SECONDS, _STEPS, _EXACT_STEPS = 1.5, 150_000, 30_000
"""The work on one value in mpmath and in algebra, and that on an exact value. Empirical."""

_HURRIED_SECONDS = 0.1
"""The work on one value with an integral, once another has taken all that it may. Empirical."""


class Finding(Enum):
    AGREES = auto()
    DIFFERS = auto()
    SINGULAR = auto()
    """The point is not an instance of the claim, as where it happens to divide by 0."""
    NO_VALUE = auto()
    """A side is not real, or has a part that cannot be evaluated."""
    UNCLEAR = auto()
    """The values are lost in their errors."""
    TOO_LONG = auto()


@dataclass(frozen=True)
class TrialResult:
    finding: Finding
    difference: Any = None
    digits: float = inf
    """If the sides agree: to how many digits."""
    share: float = 0.0
    """If they agree within ``rtol``: how much of it the difference takes."""


def divides_by_zero(statement: Statement, point: TrialPoint) -> bool:
    """Whether a side is seen to be undefined. In numbers, ``exp(-1/0)`` would pass for 0."""
    read = PointEvaluator(point).read
    for side in statement.sides:
        try:
            with suppress(NoNormalForm, Split, LimitError), allowance(_EXACT_STEPS):
                read(side)
        except Undefined:
            return True
    return False


def _twice(digits: int, quadrature: bool) -> tuple[int, int]:
    """A precision, and the one that confirms it."""
    return digits, digits + (_CONFIRMING_QUADRATURE if quadrature else _CONFIRMING_DIGITS)


class Trial:
    """The comparison of the sides of an equation at one point."""

    def __init__(
        self, statement: Statement, case: Case, point: TrialPoint, rtol: Expr, hurried: bool = False
    ) -> None:
        self._seconds = _HURRIED_SECONDS if hurried else _SECONDS
        self.stalled = False
        """Whether the work ran out on an integral, at the lowest precision."""
        self._statement, self._case, self._point, self._rtol = statement, case, point, rtol
        self._integrals = statement.quadratures > 0
        self._nested = statement.quadratures > 1
        """Whether quadratures lie inside one another, which is practical only in floats."""
        self._margin = _MARGIN**2 if self._nested else _MARGIN
        self._needed = _QUADRATURE_AGREEMENT if self._integrals else _AGREEING_DIGITS
        first = min(_DIGITS + 2 * statement.longest_number, _MOST_DIGITS)
        self._precisions = [first, min(_GROWTH * first, _MOST_DIGITS)]
        if self._integrals:
            self._precisions = [FLOAT_DIGITS] + ([] if self._nested else [_QUADRATURE_DIGITS])

    def run(self, patient: bool = True) -> TrialResult:
        """The result at the first precision that decides; or, if not ``patient``, at the lowest."""
        # An integral that takes too long may diverge, which is not to be passed over.
        result = TrialResult(Finding.UNCLEAR if self._integrals else Finding.TOO_LONG)
        for digits in self._precisions if patient else self._precisions[:1]:
            if (outcome := self._confirmed(digits)) is None:
                self.stalled = self._integrals and digits == self._precisions[0]
                break
            if (result := outcome).finding is not Finding.UNCLEAR:
                break
        return result

    def thorough(self) -> TrialResult:
        """Look for a difference far under the usual precision."""
        exact = None if self._rtol else self._exactly()
        return exact or self._confirmed(self._precisions[-1]) or TrialResult(Finding.TOO_LONG)

    def _confirmed(self, digits: int) -> TrialResult | None:
        result = self._at(digits, self._seconds)
        if result is None or result.finding is not Finding.DIFFERS:
            return result
        again = result if self._nested else self._at(_twice(digits, self._integrals)[1], _SECONDS)
        if again and again.finding is Finding.DIFFERS:
            first, second = result.difference, again.difference
            if not mp.isfinite(first) or abs(first - second) <= abs(second) / 100:
                regular = mp.isnan(first) or not divides_by_zero(self._statement, self._point)
                regular = regular and meets_every_instance(self._statement, self._point)
                return again if regular else TrialResult(Finding.SINGULAR)
        return TrialResult(Finding.UNCLEAR)

    def _at(self, digits: int, seconds: float) -> TrialResult | None:
        """The result at one precision, or ``None`` if the work runs out."""

        def work() -> TrialResult:
            with mp.workdps(digits), allowance(_STEPS):
                return self._compare()

        try:
            return within(seconds, work)
        except (LimitError, NoNormalForm):
            return None

    def _compare(self) -> TrialResult:
        needed = self._needed
        try:
            left, right = (self._side(side, needed) for side in self._statement.sides)
        except InvalidRange:
            return TrialResult(Finding.SINGULAR)
        if left is Finding.SINGULAR or right is Finding.SINGULAR:
            first, second = self._statement.sides
            for side, ball, other in (first, left, right), (second, right, left):
                finite = isinstance(other, Ball) and other.clear(needed)
                if ball is Finding.SINGULAR and finite and self._undefined_throughout(side):
                    return TrialResult(Finding.DIFFERS, mp.nan)
            return TrialResult(Finding.SINGULAR)
        if not (isinstance(left, Ball) and isinstance(right, Ball)):
            return TrialResult(Finding.NO_VALUE)
        if left == right and mp.isinf(left.value) and not left.error:
            return TrialResult(Finding.AGREES)
        gap, error = left.value - right.value, left.error + right.error
        if not mp.isfinite(error):
            return TrialResult(Finding.UNCLEAR)
        allowed = abs(right.value) * to_mpf(self._rtol) if mp.isfinite(right.value) else 0
        if abs(gap) > allowed + self._margin * (error + mp.eps * allowed):
            return TrialResult(Finding.DIFFERS, gap)
        if abs(gap) + 2 * error < allowed:
            return TrialResult(Finding.AGREES, share=float(abs(gap) / allowed))
        close = abs(gap) <= allowed + 2 * error and left.clear(needed) and right.clear(needed)
        if not close:
            return TrialResult(Finding.UNCLEAR)
        digits = inf if allowed or not error else float(mp.log10(abs(right.value) / error))
        return TrialResult(Finding.AGREES, digits=digits)

    def _side(self, side: Expr, needed: int) -> Ball | Finding:
        values = PointEvaluator(self._point)
        result: Ball | Finding = Finding.NO_VALUE
        with suppress(NoValue, Split, Undefined):
            piece = values.read.piece(side)
            if self._statement.has(*INFINITIES) and (way := values.infinite(piece)):
                return Ball(way * mp.inf, mp.zero)
            result = values(piece)
            if result.clear(needed):
                return result
        # Rounding may hide an exact 0, as the value or under a root or a fraction bar.
        with suppress(NoValue, Split, NoNormalForm, LimitError), allowance(_EXACT_STEPS):
            try:
                form = values.read(side)
            except Undefined:
                return Finding.SINGULAR
            if not values.read.improper:
                ball = values.exactly(form)
                return ball if result is Finding.NO_VALUE or ball.clear(needed) else result
        return result

    def _undefined_throughout(self, side: Expr) -> bool:
        """Whether it is undefined all over the case, for sums of the lengths at the point."""
        sizes = {x: value for x, value in self._point.items() if x in self._statement.sizes}
        case = replace(self._case, values={**self._case.values, **sizes})
        at_point = PointEvaluator(self._point).read
        while True:
            try:
                reader(self._statement, case)(side)
            except Undefined:
                return True
            except (NoNormalForm, EmptyCase):
                return False
            except Split as split:
                with suppress(NoNormalForm, Undefined, Split):
                    signs = at_point.facts.signs(at_point(split.gap))
                    ways = [way for way in split.ways if not signs & ~way]
                    if ways and (split.gap, ways[0]) not in case.facts:
                        case = case.adding((split.gap, ways[0]))
                        continue
            return False

    def _exactly(self) -> TrialResult | None:
        """A difference so small that it shows only once the rest has cancelled exactly."""

        def work() -> TrialResult | None:
            values = PointEvaluator(self._point)
            left, right = map(values.read, self._statement.sides)
            balls = []
            quadrature = any(part.has(sp.Integral) for part in values.read.improper)
            if quadrature and self._nested:
                return None
            for digits in _twice(FLOAT_DIGITS if quadrature else _DIGITS, quadrature):
                with mp.workdps(digits):
                    balls.append(values.exactly(left - right))
            first, second = balls
            same = abs(first.value - second.value) < abs(second.value) / 100
            sure = same and all(ball.clear(_QUADRATURE_AGREEMENT) for ball in balls)
            sure = sure and meets_every_instance(self._statement, self._point)
            return TrialResult(Finding.DIFFERS, second.value) if sure else None

        with (
            suppress(NoValue, InvalidRange, Split, NoNormalForm, Undefined, LimitError),
            allowance(_EXACT_STEPS),
        ):
            return within(_SECONDS, work)
        return None


_TIE_STEPS = 10_000
"""The algebra that may show two values to be equal. Empirical."""

_MOST_POLE, _NEAR_POLE = 2.5, 1e-3
"""From where on, and how near to a negative integer, a parameter is passed over. Empirical."""

SERIES = (
    *(sp.betainc, sp.betainc_regularized, sp.hyper, sp.meijerg, sp.besselk, sp.besseli),
    *(sp.expint, sp.lerchphi, sp.polylog, sp.zeta),
)
"""Functions that mpmath sums in loops whose work is not counted. They get only one precision."""


class InequalityTrial(Trial):
    """The trial of an inequality. Its sides "agree" if their difference has one of the signs.

    ``reduced`` is the difference with whatever cancels gone. It serves where both sides are as
    close to 1, or to one exponential, as they are far out in a tail.
    """

    def __init__(
        self,
        statement: Statement,
        case: Case,
        point: TrialPoint,
        rtol: Expr,
        hurried: bool,
        signs: int,
        reduced: Expr | None,
    ) -> None:
        super().__init__(statement, case, point, rtol, hurried)
        self._signs, self._reduced = signs, reduced
        if statement.has(*SERIES):
            self._precisions = self._precisions[:1]

    def thorough(self) -> TrialResult:
        return self._confirmed(self._precisions[-1]) or TrialResult(Finding.TOO_LONG)

    def has_values(self) -> bool:
        """Whether both sides are real, or plainly infinite."""
        return self.run(patient=not self._integrals).finding is Finding.AGREES

    def _compare(self) -> TrialResult:
        if self._is_at_a_pole():
            raise NoNormalForm
        try:
            left, right = (self._side(side, 0) for side in self._statement.sides)
        except InvalidRange:
            return TrialResult(Finding.SINGULAR)
        if Finding.SINGULAR in (left, right):
            return TrialResult(Finding.SINGULAR)
        if not (isinstance(left, Ball) and isinstance(right, Ball)):
            return TrialResult(Finding.NO_VALUE)
        if left == right and not left.error:
            return self._of_sign(NIL, mp.zero)
        gap = Ball(left.value - right.value, left.error + right.error)
        size = abs(left.value) + abs(right.value)
        allowed = size * to_mpf(self._rtol) / 2 if mp.isfinite(size) else 0
        if not self._is_significant(gap, 0) and self._reduced is not None and not allowed:
            with suppress(NoValue, InvalidRange, NoNormalForm):
                closer = PointEvaluator(self._point)(self._reduced)
                gap = closer if self._is_significant(closer, 0) else gap
        if self._is_significant(gap, 0 if gap.value > 0 else allowed):
            share = float(gap.value / size) if mp.isfinite(size) and size else 1.0
            return self._of_sign(POSITIVE if gap.value > 0 else NEGATIVE, gap.value, share)
        if self._are_equal():
            return self._of_sign(NIL, mp.zero)
        return self._too_close(left, right, allowed)

    def _is_at_a_pole(self) -> bool:
        """Whether an incomplete beta function is near a pole, where mpmath takes minutes."""
        for call in self._statement.of(sp.betainc, sp.betainc_regularized):
            with suppress(NoValue, InvalidRange):
                order = PointEvaluator(self._point)(call.args[0]).value
                if order < -_MOST_POLE and abs(order - mp.nint(order)) < _NEAR_POLE:
                    return True
        return False

    def _is_significant(self, gap: Ball, allowed: float) -> bool:
        return bool(abs(gap.value) > allowed + self._margin * gap.error)

    def _of_sign(self, sign: int, gap: float, share: float = 0.0) -> TrialResult:
        finding = Finding.AGREES if sign & self._signs else Finding.DIFFERS
        return TrialResult(finding, gap, share=share)

    def _too_close(self, left: Ball, right: Ball, allowed: float) -> TrialResult:
        """The result for sides that agree as an equation's do, and so meet a weak inequality."""
        last = self._integrals or mp.dps >= self._precisions[-1]
        clear = left.clear(self._needed) and right.clear(self._needed)
        if not (clear and (allowed or (last and self._signs & NIL))):
            return TrialResult(Finding.UNCLEAR)
        return TrialResult(Finding.AGREES)

    def _are_equal(self) -> bool:
        read = Reader(SIGN_RULES, self._point, enclose=enclosure)
        with suppress(NoNormalForm, Undefined, Split, LimitError), allowance(_TIE_STEPS):
            left, right = map(read, self._statement.sides)
            return read.ring.vanishes(left - right)
        return False


def reduced_gap(read: Reader, statement: Statement) -> Expr | None:
    """The difference of the sides in normal form, unless that would split a sum or an integral."""
    if statement.has(sp.Sum, sp.Product, sp.Integral):
        left, right = map(read.piece, statement.sides)
        return left - right
    left, right = map(read, statement.sides)
    return read.ring.expression(left - right)
