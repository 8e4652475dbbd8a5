"""Hold an inequality against one point."""

from __future__ import annotations

from contextlib import suppress

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import allowance
from relsym.algebra.normal.polynomial import Undefined, Unknown
from relsym.algebra.normal.reader import Reader, Split
from relsym.algebra.normal.signs import NEGATIVE, NIL, POSITIVE
from relsym.analysis.claims.cases import Case
from relsym.analysis.claims.order.exact import SIGN_RULES
from relsym.analysis.claims.points import Drawn
from relsym.analysis.claims.statement import Statement
from relsym.analysis.claims.trial import Finding, Result, Trial
from relsym.analysis.claims.values import Ball, NoValue, Outside, Values, enclosure
from relsym.errors import LimitError
from relsym.numeric.arithmetic import to_mpf
from relsym.numeric.precision import mp

_EXACT_STEPS = 10_000
"""The algebra that may show two values to be equal. Empirical."""

_MOST_POLE, _NEAR_POLE = 2.5, 1e-3
"""From where on, and how near to a negative integer, a parameter is passed over. Empirical."""

SERIES = (
    *(sp.betainc, sp.betainc_regularized, sp.hyper, sp.meijerg, sp.besselk, sp.besseli),
    *(sp.expint, sp.lerchphi, sp.polylog, sp.zeta),
)
"""Functions that mpmath sums in loops whose work is not counted. They get only one precision."""


class OrderTrial(Trial):
    """The sides "agree" if their difference has one of the signs, and "differ" if it has not.

    ``reduced`` is the difference with whatever cancels gone. It tells where both sides are as close
    to 1, or to one exponential, as they are far out in a tail.
    """

    def __init__(
        self,
        statement: Statement,
        case: Case,
        point: Drawn,
        rtol: Expr,
        hurried: bool,
        signs: int,
        reduced: Expr | None,
    ) -> None:
        super().__init__(statement, case, point, rtol, hurried)
        self._signs, self._reduced = signs, reduced
        if statement.has(*SERIES):
            self._ladder = self._ladder[:1]

    def thorough(self) -> Result:
        return self._confirmed(self._ladder[-1]) or Result(Finding.TOO_LONG)

    def has_values(self) -> bool:
        """Whether both sides are real, or plainly infinite."""
        return self.run(patient=not self._integrals).finding is Finding.AGREES

    def _compare(self) -> Result:
        if self._is_at_a_pole():
            raise Unknown
        try:
            left, right = (self._side(side, 0) for side in self._statement.sides)
        except Outside:
            return Result(Finding.SINGULAR)
        if Finding.SINGULAR in (left, right):
            return Result(Finding.SINGULAR)
        if not (isinstance(left, Ball) and isinstance(right, Ball)):
            return Result(Finding.NO_VALUE)
        if left == right and not left.error:
            return self._found(NIL, mp.zero)
        gap = Ball(left.value - right.value, left.error + right.error)
        size = abs(left.value) + abs(right.value)
        allowed = size * to_mpf(self._rtol) / 2 if mp.isfinite(size) else 0
        if not self._tells(gap, 0) and self._reduced is not None and not allowed:
            with suppress(NoValue, Outside, Unknown):
                closer = Values(self._point)(self._reduced)
                gap = closer if self._tells(closer, 0) else gap
        if self._tells(gap, 0 if gap.value > 0 else allowed):
            share = float(gap.value / size) if mp.isfinite(size) and size else 1.0
            return self._found(POSITIVE if gap.value > 0 else NEGATIVE, gap.value, share)
        if self._are_equal():
            return self._found(NIL, mp.zero)
        return self._too_close(left, right, allowed)

    def _is_at_a_pole(self) -> bool:
        """mpmath takes minutes over an incomplete beta function near a negative whole parameter."""
        for call in self._statement.of(sp.betainc, sp.betainc_regularized):
            with suppress(NoValue, Outside):
                order = Values(self._point)(call.args[0]).value
                if order < -_MOST_POLE and abs(order - mp.nint(order)) < _NEAR_POLE:
                    return True
        return False

    def _tells(self, gap: Ball, allowed: float) -> bool:
        return bool(abs(gap.value) > allowed + self._margin * gap.error)

    def _found(self, sign: int, gap: float, share: float = 0.0) -> Result:
        return Result(Finding.AGREES if sign & self._signs else Finding.DIFFERS, gap, share=share)

    def _too_close(self, left: Ball, right: Ball, allowed: float) -> Result:
        """Sides that agree as those of an equation do meet a weak inequality."""
        last = self._integrals or mp.dps >= self._ladder[-1]
        clear = left.clear(self._needed) and right.clear(self._needed)
        if not (clear and (allowed or (last and self._signs & NIL))):
            return Result(Finding.UNCLEAR)
        return Result(Finding.AGREES)

    def _are_equal(self) -> bool:
        read = Reader(SIGN_RULES, self._point, enclose=enclosure)
        with suppress(Unknown, Undefined, Split, LimitError), allowance(_EXACT_STEPS):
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
