"""A unit whose failure stays hidden until a periodic proof test, as a multi-phase Markov process.

It is a Markov chain between the starts and ends of tests, and jumps at each of those. Its state
probabilities are products of matrix exponentials. It is the process of a tree's tested event.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.distributions.exponential import Exponential
from relsym.distributions.fixed import Fixed
from relsym.errors import NoClosedForm
from relsym.lifetime.base import Lifetime
from relsym.numeric.evaluation.constants import number
from relsym.numeric.inputs import exact
from relsym.numeric.precision import mp
from relsym.repair.process import (
    SamplePath,
    StateProcess,
    Visit,
    drawn_state,
    markov_jumps,
    require_events,
)
from relsym.systems.k_out_of_n import KOutOfN

_STATES = "working", "under test", "failed", "failed under test", "in repair"
_WORKING, _UNDER_TEST, _FAILED, _FAILED_UNDER_TEST, _IN_REPAIR = range(_SIZE := len(_STATES))

_BITS, _LONG_RUN = 400, 2**200
"""The precision, and the periods that count as the long run. Each squaring loses a bit."""


@dataclass(frozen=True)
class PeriodicallyTestedUnit(StateProcess):
    """A unit that is tested at ``first`` and after each ``interval``, unless it is then in repair.

    At the very time of a test, the probabilities are those from just before it.
    """

    failure_rate: Expr
    interval: Expr
    first: Expr
    repair_rate: Expr = sp.oo
    duration: Expr = S.Zero
    """The length of a test."""
    failure_rate_in_test: Expr = S.Zero
    failure_by_test: Expr = S.Zero
    """The probability that the start of a test fails it."""
    coverage: Expr = S.One
    """The probability that a test finds a failure."""
    available_in_test: Expr = S.One

    def first_failure(self) -> Lifetime:
        life = Exponential(rate=self.failure_rate)
        if self.failure_by_test == 1 or (self.duration != 0 and self.available_in_test == 0):
            return KOutOfN(2, [life, Fixed(reliability=0).delayed(self.first)])
        same_rate = self.duration == 0 or self.failure_rate_in_test == self.failure_rate
        if self.failure_by_test != 0 or not same_rate:
            raise NoClosedForm(
                "each test changes the hazard of this unit, so its first failure has infinitely "
                "many breakpoints, which no lifetime here can have"
            )
        return life

    def _matrices(self) -> tuple[Any, Any, Any]:
        """The generator, and the jumps at the start and at the end of a test, in mpmath."""
        generator, start, end = mp.zeros(_SIZE), mp.eye(_SIZE), mp.eye(_SIZE)

        def move(matrix: Any, source: int, target: int, weight: Expr) -> None:
            matrix[source, target] += number(weight)
            matrix[source, source] -= number(weight)

        def jump(matrix: Any, source: int, probability: Expr, target: int, otherwise: int) -> None:
            matrix[source, source] = 0
            matrix[source, target] += number(probability)
            matrix[source, otherwise] += number(1 - probability)

        move(generator, _WORKING, _FAILED, self.failure_rate)
        move(generator, _UNDER_TEST, _FAILED_UNDER_TEST, self.failure_rate_in_test)
        if not (instant := self.repair_rate == sp.oo):
            move(generator, _IN_REPAIR, _WORKING, self.repair_rate)
        jump(start, _WORKING, self.failure_by_test, _FAILED_UNDER_TEST, _UNDER_TEST)
        move(start, _FAILED, _FAILED_UNDER_TEST, S.One)
        move(end, _UNDER_TEST, _WORKING, S.One)
        jump(end, _FAILED_UNDER_TEST, self.coverage, _WORKING if instant else _IN_REPAIR, _FAILED)
        return generator, start, end

    def _state_probabilities(self, time: float = math.inf) -> dict[Hashable, float]:
        with mp.workprec(_BITS):
            row = self._probabilities(exact(max(time, 0), "t"))
            return {state: float(row[i]) for i, state in enumerate(_STATES)}

    def _probabilities(self, time: Expr) -> Any:
        generator, start, end = self._matrices()

        def after(span: Expr) -> Any:
            return mp.expm(generator * number(span))

        def integral(span: Expr) -> Any:
            """Of ``after``, as a corner of a larger exponential (Van Loan)."""
            block = mp.zeros(2 * _SIZE)
            block[:_SIZE, :_SIZE], block[:_SIZE, _SIZE:] = generator, mp.eye(_SIZE)
            return mp.expm(block * number(span))[:_SIZE, _SIZE:]

        if time <= self.first:
            return after(time)[_WORKING, :]
        rest, tested = self.interval - self.duration, start * after(self.duration) * end
        elapsed = time - self.first
        periods = _LONG_RUN if time == sp.oo else sp.ceiling(elapsed / self.interval) - 1
        before_test = after(self.first)[_WORKING, :] * (tested * after(rest)) ** int(periods)
        if time == sp.oo:
            spent = start * integral(self.duration) + tested * integral(rest)
            return before_test * spent / number(self.interval)
        if (since := elapsed - periods * self.interval) <= self.duration:
            return before_test * start * after(since)
        return before_test * tested * after(since - self.duration)

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        first, interval = float(self.first), float(self.interval)
        require_events((end - max(start, first)) / interval)
        earliest, latest = (int((time - first) / interval) for time in (start, end))
        tests = range(max(earliest - 1, 0), latest + 2)
        edges = (self.first + k * self.interval + x for k in tests for x in {0, self.duration})
        return sorted({point for point in map(float, edges) if start < point <= end})

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        generator, starting, ending = (np.array(x.tolist(), dtype=float) for x in self._matrices())
        rates_from = np.maximum(generator, 0).__getitem__
        up = True, self.available_in_test != 0, False, False, False
        first, interval, duration = map(float, (self.first, self.interval, self.duration))

        def visits() -> Iterator[Visit]:
            now, state = 0.0, _WORKING
            for k in count():
                for offset, jump in (0, starting), (duration, ending):
                    edge = max(first + k * interval + offset, now)
                    for time, entered in markov_jumps(rates_from, state, now, min(edge, end), rng):
                        yield time, _STATES[state := entered], up[entered]
                    if edge >= end:
                        return
                    now, state = edge, drawn_state(jump[state], rng)

        return SamplePath.of(visits())
