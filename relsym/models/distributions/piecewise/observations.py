"""Observed times, some of them censored: read, checked, and counted into steps."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from sympy import Expr, Rational

from relsym.errors import InputError, InputTypeError
from relsym.numeric.inputs import exact, read, require_aligned, shown, unmasked
from relsym.numeric.kernels.steps import Step, Steps
from relsym.tags import Tagged

_TIMES, _FAILED = "times of Empirical", "failed of Empirical"

_JUST_AFTER = Rational(1, 10**12)
"""A share of a time that no answer shows, but that the root finder still resolves."""


@dataclass(frozen=True)
class Observations(Tagged, tag="observations"):
    """In order of time, and at one time the failures first."""

    times: tuple[Expr, ...]
    failed: tuple[bool, ...]

    @cached_property
    def steps(self) -> list[Step]:
        found, at_risk = [], len(self.times)
        for time, rows in groupby(range(at_risk), self.times.__getitem__):
            flags = [self.failed[row] for row in rows]
            if failures := sum(flags):
                found.append(Step(time, Fraction(at_risk - failures, at_risk)))
            at_risk -= len(flags)
        return found

    @cached_property
    def kernel(self) -> Steps:
        return Steps(self.steps)

    @cached_property
    def ended(self) -> Observations:
        """The same, but the units that are censored at the last time fail then."""
        last = self.times[-1]
        flags = (flag or time == last for time, flag in zip(self.times, self.failed, strict=True))
        return Observations(self.times, tuple(flags))

    def prolonged(self, by: int) -> Observations:
        """Data with the same estimate up to the last time, in which every unit fails in the end.

        Of those censored then, half fail just after it, and half ``by`` times as late. Each row is
        taken twice, which changes no step.
        """
        last = self.times[-1]
        soon = (last or 1) * _JUST_AFTER + last
        rows = list(zip(self.times, self.failed, strict=True))
        first = rows.index((last, False))
        twice = [row for row in rows[:first] for _ in range(2)]
        twice += [(time, True) for time in (soon, soon * by) for _ in rows[first:]]
        return Observations(*zip(*twice, strict=True))

    @cached_property
    def _hash(self) -> int:
        return hash((self.times, self.failed))

    def __hash__(self) -> int:
        return self._hash

    def _state(self) -> dict[str, Any]:
        return {"times": self.times, "failed": self.failed}


def observed(times: Any, failed: Any) -> Observations:
    require_aligned({_TIMES: times, _FAILED: failed})
    array = unmasked(read(times, _TIMES), _TIMES)
    if array.ndim != 1 or not len(array):
        raise InputError(f"{_TIMES} must be a flat list of one or more numbers, not {shown(times)}")
    values = [exact(value, _TIMES) for value in array.tolist()]
    for place, value in enumerate(values):
        if not value.is_Rational or value.p < 0:
            must = "decimals or fractions" if value.is_positive else "finite and not negative"
            raise InputError(f"{_TIMES} must be {must}, but has {shown(value)} at index {place}")
    flags = [True] * len(values) if failed is None else _flags(failed, len(values))
    rows = sorted(zip(values, flags, strict=True), key=lambda row: not row[1])
    rows.sort(key=lambda row: Fraction(row[0].p, row[0].q))
    return Observations(*zip(*rows, strict=True))


def _flags(failed: Any, count: int) -> list[bool]:
    flags = unmasked(np.asanyarray(failed, dtype=object), _FAILED)
    if flags.ndim != 1:
        raise InputTypeError(f"{_FAILED} must be a flat list of flags, not {shown(failed)}")
    if len(flags) != count:
        raise InputError(f"{_FAILED} must have a flag for each of {count} times, not {len(flags)}")
    for place, flag in enumerate(flags):
        if not (isinstance(flag, numbers.Real | np.bool_) and flag in (0, 1)):
            raise InputError(
                f"{_FAILED} must be booleans, or 0 and 1, but has {shown(flag)} at index {place}"
            )
    return list(map(bool, flags))
