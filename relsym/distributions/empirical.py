"""``Empirical``: the Kaplan-Meier (product-limit) estimate from right-censored life data.

``Observations`` checks and sorts the data, and counts them into steps in exact fractions. Past a
last time that is censored, the reliability follows the chosen tail; with none, the node offers the
trial tails that ``lifetime.censoring`` compares.
"""

from __future__ import annotations

import numbers
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from operator import mul
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import sympy as sp
from sympy import Expr, Rational

from relsym import limits
from relsym.core.arguments import Numbers, Reducible, one_of
from relsym.core.description import Description
from relsym.core.node import CensoredTail, Draws, ExactProvider, FunctionProvider, Node, Shortcuts
from relsym.core.parameters import Requirement, as_typed
from relsym.errors import InputError, InputTypeError, LimitError
from relsym.lifetime.base import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, read, require_aligned, shown, unmasked
from relsym.numeric.kernels import step_functions
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.families import Constant
from relsym.numeric.kernels.step_functions import ExponentialTail, Jump, StepFunction, UnknownTail
from relsym.numeric.kernels.transforms import AcceleratedKernel
from relsym.pickles import Tagged
from relsym.symbolic.expressions import raised
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly, by_interval
from relsym.symbolic.work_limits import WAY_ROUND

_TIMES, _FAILED = "times of Empirical", "failed of Empirical"

_JUST_AFTER = Rational(1, 10**12)
"""A share of a time that no answer shows, but that the root finder still resolves."""


@dataclass(frozen=True)
class Observations(Tagged, tag="observations"):
    """Observed times with failure flags, in order of time, and at a tie the failures first."""

    times: tuple[Expr, ...]
    failed: tuple[bool, ...]

    @cached_property
    def steps(self) -> list[Jump]:
        times, size = self.times, len(self.times)
        changes = [a.p != b.p or a.q != b.q for a, b in pairwise(times)]
        firsts = np.flatnonzero([True, *changes])
        failures = np.add.reduceat(np.array(self.failed, dtype=int), firsts)
        pairs = zip(firsts[failures > 0].tolist(), failures[failures > 0].tolist(), strict=True)
        return [Jump(times[row], size - row - count, size - row) for row, count in pairs]

    @cached_property
    def kernel(self) -> StepFunction:
        return StepFunction(self.steps)

    @cached_property
    def ended(self) -> Observations:
        """The same data, but the units that are censored at the last time fail then."""
        first = self._first_survivor
        return Observations(self.times, self.failed[:first] + (True,) * (len(self.times) - first))

    @property
    def _first_survivor(self) -> int:
        """The first of the rows that are censored at the last time."""
        tied = bisect_left(self.times, self.times[-1])
        return tied + sum(self.failed[tied:])

    @cached_property
    def prolonged(self) -> list[Observations]:
        """Data with the same estimate up to the last time, in which every unit fails in the end.

        Of those censored then, half fail just after it. The others do too in the first set, and
        twice as late in the second. Each row is taken twice, which changes no step.
        """
        last, first = self.times[-1], self._first_survivor
        soon, count = (last or 1) * _JUST_AFTER + last, len(self.times) - first
        rows = np.arange(first).repeat(2).tolist()
        times = tuple(self.times[row] for row in rows) + (soon,) * count
        failed = tuple(self.failed[row] for row in rows) + (True,) * (2 * count)
        return [Observations(times + (soon * by,) * count, failed) for by in (1, 2)]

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
    keys = array if array.dtype == float else np.array([Fraction(x.p, x.q) for x in values])
    order = np.lexsort([np.logical_not(flags), keys]).tolist()
    return Observations(tuple(values[i] for i in order), tuple(flags[i] for i in order))


def _flags(failed: Any, count: int) -> list[bool]:
    flags = unmasked(np.asanyarray(failed, dtype=object), _FAILED)
    if flags.ndim != 1:
        raise InputTypeError(f"{_FAILED} must be a flat list of flags, not {shown(failed)}")
    if len(flags) != count:
        raise InputError(f"{_FAILED} must have a flag for each of {count} times, not {len(flags)}")
    for place, flag in enumerate(flags):
        if not (isinstance(flag, (int, np.bool_, numbers.Real)) and flag in (0, 1)):
            raise InputError(
                f"{_FAILED} must be booleans, or 0 and 1, but has {shown(flag)} at index {place}"
            )
    return list(map(bool, flags))


Tail: TypeAlias = Literal["flat", "zero", "exponential"]

_LISTED = 20
"""The most observations that ``repr`` lists."""

_LONGEST = 10**limits.EMPIRICAL_DIGITS


class Empirical(Lifetime, CensoredTail, Shortcuts, tag="empirical"):
    """The Kaplan-Meier estimate: where ``d`` of ``n`` at risk fail, R is multiplied by ``1 - d/n``.

    The steps are exact fractions. A unit that is censored at a time of failure is at risk then.
    A reduction of the rate divides all the times.

    Parameters
    ----------
    times : list, array or Series
        The observed times, in any order: numbers that are not negative.
    failed : list, array or Series, optional
        For each time: true or 1 for a failure, and false or 0 if the unit still worked (it is
        right-censored). By default all are failures. Two Series must have the same index.
    tail : {"flat", "zero", "exponential"}, optional
        The reliability past a last time T that is censored: R(T) for ever, 0 from T on, or
        ``R(T) ** (t / T)``. With none, whatever depends on later times is refused.

    References
    ----------
    Kaplan and Meier, "Nonparametric estimation from incomplete observations", J. Amer. Statist.
    Assoc. 53 (1958).

    Examples
    --------
    >>> unit = rs.Empirical([2, 3, 5, 8], failed=[True, False, True, True])
    >>> unit.reliability()
    Piecewise((1, t < 2), (3/4, t < 5), (3/8, t < 8), (0, True))
    >>> unit.mttf()
    43/8
    >>> rs.Empirical([2, 3], failed=[True, False], tail="zero").mean()
    2.5
    """

    def __init__(
        self, times: Numbers, failed: Numbers | None = None, tail: Tail | None = None
    ) -> None:
        data = observed(times, failed)
        tail = None if tail is None else one_of(tail, "tail", Tail)
        if data.failed[-1]:
            tail = None
        elif tail == "exponential" and not (data.steps and data.times[-1]):
            raise InputError(
                'tail="exponential" needs a failure, and a last time after 0, to have a rate'
            )
        self._build({"speed": sp.S.One}, options={"observations": data, "tail": tail})

    @property
    def _observed(self) -> Observations:
        return cast(Observations, self._options["observations"])

    @property
    def _tail(self) -> Tail | None:
        return cast("Tail | None", self._options["tail"])

    @property
    def _data(self) -> Observations:
        """The observations that give the steps."""
        return self._observed.ended if self._tail == "zero" else self._observed

    @property
    def _is_open(self) -> bool:
        return self._tail is None and not self._observed.failed[-1]

    @property
    def _last(self) -> Expr:
        return self._observed.times[-1] / self._speed

    @property
    def _speed(self) -> Expr:
        return self._values["speed"]

    def _keywords(self) -> dict[str, Any]:
        times = tuple(time / self._speed for time in self._observed.times)
        return {"times": times, "failed": self._observed.failed, "tail": self._tail}

    def _completions(self) -> list[Node]:
        if not self._is_open:
            return []
        data = self._observed
        ways = [(data, "flat"), *((rows, None) for rows in data.prolonged)]
        return [
            self._from_state(self._state() | {"options": {"observations": rows, "tail": tail}})
            for rows, tail in ways
        ]

    def _requirements(self) -> list[Requirement]:
        return [Requirement("the factor on an Empirical lifetime", self._speed, "positive")]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return None if of == "hazard" else self._with({"speed": self._speed * factor})

    def _pieces(self) -> list[tuple[Expr, Expr]]:
        """Each time of failure, after 0 if that is not one, with the reliability from then on."""
        steps = self._data.steps
        if len(steps) > limits.EMPIRICAL_STEPS:
            raise LimitError(
                f"this Empirical lifetime has {len(steps):,} times of failure, past the limit of "
                f"{limits.EMPIRICAL_STEPS} for a formula in the time. {WAY_ROUND}"
            )
        levels = accumulate([step.kept for step in steps], mul)
        after = {s.time / self._speed: sp.Rational(p) for s, p in zip(steps, levels, strict=True)}
        return list(({sp.S.Zero: sp.S.One} | after).items())

    def _level(self, clock: Expr) -> Expr:
        """The product of the steps up to a time of the data."""
        level = Fraction(1)
        for step in self._data.steps:
            if step.time > clock:
                break
            level = _short(level * step.kept)
        return sp.Rational(level)

    @property
    def _rate(self) -> Expr:
        """The rate of the exponential tail."""
        return sp.log(1 / self._level(sp.oo)) / self._last

    def _in_tail(self, time: Expr) -> Expr:
        return sp.S.Zero if time == sp.oo else raised(self._level(sp.oo), time / self._last)

    def _has_tail_at(self, time: Expr) -> bool:
        """Whether an exponential tail may apply then. Where an unknown one may, that is refused."""
        if (time - self._last).is_extended_negative or (time == self._last and self._is_open):
            return False
        if self._is_open:
            raise InputError(step_functions.UNKNOWN_TAIL)
        return self._tail == "exponential"

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        clock = time if time == sp.oo else time * self._speed
        known = time == sp.oo or clock.is_comparable
        if not self._has_tail_at(time):
            return self._level(clock) if known else by_interval(self._pieces(), time)
        tail = self._in_tail(time)
        if known:
            return tail if clock >= self._data.times[-1] else self._level(clock)
        return by_interval(list((dict(self._pieces()) | {self._last: tail}).items()), time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if not self._has_tail_at(time):
            return sp.S.Zero
        tail = self._rate * self._in_tail(time)
        return by_interval([(sp.S.Zero, sp.S.Zero), (self._last, tail)], time)

    def _has_atoms(self) -> bool:
        return True

    def _breakpoints(self) -> set[Expr]:
        times = {step.time / self._speed for step in self._data.steps}
        return (times if self._tail == "flat" else times | {self._last}) - {0}

    def _unscaled_kernel(self) -> Kernel:
        data = self._data
        if self._tail == "exponential":
            return ExponentialTail(data.kernel, data.times[-1])
        kernel = data.kernel if data.steps else Constant(sp.S.One)
        return UnknownTail(kernel, data.times[-1]) if self._is_open else kernel

    def _kernel(self) -> Kernel:
        kernel = self._unscaled_kernel()
        return kernel if self._speed == 1 else AcceleratedKernel(kernel, self._speed)

    def _sample(self, draws: Draws) -> Array:
        if self._is_open:
            raise InputError(step_functions.UNKNOWN_TAIL)
        if not isinstance(kernel := self._unscaled_kernel(), StepFunction | ExponentialTail):
            return np.full(draws.size, np.inf)
        return kernel.inverse(draws.rng.random(draws.size)) / draws.value(self._speed)

    def _describe(self) -> Description:
        failed = self._observed.failed
        counts = f"{sum(failed):,} of {len(failed):,} failed"
        scaled = () if self._speed == 1 else (("rate × ", self._speed),)
        clause = f"has the Kaplan-Meier estimate from observations in which {counts}"
        clause += f" (with the {self._tail} tail)" if self._tail else ""
        return Description(clause, notes=(("Empirical",), (counts,), *scaled))

    def _call(self) -> str:
        def listed(values: tuple[Any, ...]) -> str:
            if len(values) > _LISTED:
                return f"{listed(values[:3])[:-1]}, ... {len(values) - 3:,} more]"
            return f"[{', '.join(map(_typed, values))}]"

        data = self._observed
        flags = "" if all(data.failed) else f", failed={listed(data.failed)}"
        flags += f", tail={self._tail!r}" if self._tail else ""
        reduced = "" if self._speed == 1 else f".improve(Reduction({as_typed(self._speed)}))"
        return f"Empirical({listed(data.times)}{flags}){reduced}"

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        stepped = not self._is_open and self._tail != "exponential"
        if not stepped or len(self._data.steps) > limits.EMPIRICAL_STEPS:
            return None
        starts, levels = zip(*self._pieces(), strict=True)
        rises = zip(starts, levels, (0, *levels), strict=False)
        return PiecewiseExpPoly.sum(
            PiecewiseExpPoly.constant(b - a).delayed(s) for s, b, a in rises
        )

    def _moment_formula(self, k: int) -> Expr:
        if self._is_open:
            raise InputError(step_functions.UNKNOWN_TAIL)
        if self._tail == "flat":
            return sp.oo
        total = Fraction(0)
        for step in reversed(self._data.steps):
            time, kept = step.time, step.kept
            total = _short(kept * total + (1 - kept) * Fraction(time.p, time.q) ** k)
        moment = sp.Rational(total) / self._speed**k
        if self._tail == "exponential":
            level, rate = self._level(sp.oo), self._rate
            terms = (sp.ff(k, j) * self._last ** (k - j) / rate**j for j in range(k + 1))
            moment += level * sp.Add(*terms)
        return moment


def _typed(value: Any) -> str:
    """A time that came from a float is shown as one, however many digits it has."""
    long = isinstance(value, Expr) and "/" in as_typed(value)
    return repr(float(value)) if long and exact(float(value), "") == value else as_typed(value)


def _short(value: Fraction) -> Fraction:
    if max(value.numerator, value.denominator) >= _LONGEST:
        raise LimitError(
            f"this exact value of an Empirical lifetime is past the limit of "
            f"{limits.EMPIRICAL_DIGITS:,} digits. {WAY_ROUND}"
        )
    return value
