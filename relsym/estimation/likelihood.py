"""``Likelihood``: the log-likelihood of a model for some life data, and its derivatives.

Its values come from the model's kernel, for many points at once. Its derivatives come from the
formulas of ``score.py`` where there are any, and else from central differences of the fourth order.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relsym.errors import RelsymError
from relsym.estimation.life_data import LifeData, Observation, Term
from relsym.estimation.parameter_space import Coordinates, ParameterSpace
from relsym.estimation.score import ScoreFormulas
from relsym.lifetime.compilation import kernel_of
from relsym.numeric.arithmetic import SMALLEST_PROMISED, Array
from relsym.numeric.differences import central_differences, stencil
from relsym.numeric.kernels.base import DistributionFunction, chunks
from relsym.numeric.points import Time
from relsym.numeric.tails.rules import log_of

_VALUES_AT_ONCE = 20_000
"""Rows times points in one call of the kernel, which bounds the memory."""

_FUNCTIONS: dict[Observation, DistributionFunction] = {"exact": "pdf", "left": "cdf"}

_OUTLIERS = 0.05
"""The share of the rows whose likelihood may underflow. Far tails are slow, and a point at which
more do is no maximum: with a free rate, the cumulative hazards add up to the number of failures."""

_NOISE = 2e-15, 1e-12
"""The typical relative rounding of a log-likelihood: from closed forms, and from quadrature."""

_STEP, _SHRINKINGS, _SMOOTH = 0.005, 4, 1e-4
"""The step of the differences, and how often it may shrink until it and its double give curvatures
that differ by this share. Extrapolation leaves about the square of that."""

_LONGEST_FALL = 0.1
"""The most that a step may bend the log-likelihood per failure, lest its error swamp a ridge."""

_CONFIRMING_ROWS, _SOUND_ROWS, _CONFIRMED = 200, 32, 1000
"""The rows, the extremes among them, on which the kernel checks the formulas' derivatives, and
their value alone; and the roundings by which the values may differ in the first check."""

_NEAR_ONE = 0.9
"""Past this, the log of a reliability comes from the unreliability, as very many may survive."""


class Derivatives(NamedTuple):
    """The log-likelihood and its derivatives by some coordinates."""

    value: float
    gradient: Array
    hessian: Array
    noise: Array
    """The error of each entry on the diagonal of the Hessian."""


class Likelihood:
    """It is minus infinity at a point that is outside the space, or cannot be evaluated."""

    def __init__(
        self,
        space: ParameterSpace,
        data: LifeData,
        atoms: Sequence[float] = (),
        trusts_formulas: bool = False,
    ) -> None:
        self.space, self.data, self.atoms = space, data, atoms
        self.trusts_formulas = trusts_formulas
        """Whether a search may go by the formulas alone, as it only explores."""
        self.kernel, self._terms = kernel_of(space.model), data.terms(atoms)
        self.failures = float(data.counts @ (data.upper < np.inf))
        """Their number, to which the information is in proportion."""
        self._cancelling = self.failures + float(data.counts @ (data.entered > 0))

    def on(self, data: LifeData) -> Likelihood:
        return self if data is self.data else Likelihood(self.space, data, self.atoms)

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([term.weights for term in self._terms])

    @cached_property
    def formulas(self) -> ScoreFormulas | None:
        return ScoreFormulas.of(self.space.model, self._terms)

    def __call__(self, points: Array, rough: bool = False) -> Array:
        """Its value at each point. A ``rough`` one comes from any formulas, and may cancel."""
        values = np.full(len(points), -np.inf)
        allowed = np.flatnonzero(self.space.allows(points))
        step = max(_VALUES_AT_ONCE // len(self.weights), 1)
        for block in chunks(allowed, step):
            values[block] = self.rows(points[block], rough) @ self.weights
        return np.where(np.isnan(values), -np.inf, values)

    def at(self, point: Array) -> float:
        """Its value at one point, which must also pass the checks of any Custom formula."""
        value = float(self(point[None])[0])
        return -np.inf if value == -np.inf or self.space.fault(point) else value

    def rows(self, points: Array, rough: bool = False) -> Array:
        """The log-likelihood of each row of each term, across, at each of some allowed points."""
        if rough and self.formulas:
            return self.formulas.rows(points)

        def logs(some: Array) -> Array:
            return np.hstack([self._logs(term, some) for term in self._terms])

        return nan_where_refused(logs, points, len(self.weights))[0]

    def _logs(self, term: Term, points: Array) -> Array:
        env = self.space.env(points.repeat(len(term.times), axis=0) if len(points) > 1 else points)
        time, upper = (Time(np.tile(times, len(points))) for times in (term.times, term.upper))
        which = _FUNCTIONS.get(term.kind, "sf")
        values = self.kernel.values(which, time, env)
        if term.kind == "interval":
            # The difference is taken in whichever function is smaller, and so has more digits.
            early, values = values > 0.5, values - self.kernel.values("sf", upper, env)
            if early.any():
                start, end = (
                    self.kernel.values("cdf", x.take(early), env.take(early)) for x in (time, upper)
                )
                values[early] = end - start
        logs, lost = np.log(values), (values < SMALLEST_PROMISED).reshape(len(points), -1)
        few = lost.sum(axis=1, keepdims=True) <= 2 + _OUTLIERS * len(term.times)
        if len(rows := np.flatnonzero(lost & few)):
            logs[rows] = log_of(self.kernel, which, time.take(rows), env.take(rows))
            if term.kind == "interval":
                later = log_of(self.kernel, "sf", upper.take(rows), env.take(rows))
                logs[rows] += np.log(-np.expm1(later - logs[rows]))
        if term.kind in ("right", "entry") and (high := values > _NEAR_ONE).any():
            logs[high] = np.log1p(-self.kernel.values("cdf", time.take(high), env.take(high)))
        if term.kind == "entry":
            logs[logs == -np.inf] = np.nan  # Nothing enters that cannot be alive.
        return logs.reshape(len(points), -1)

    def by_formulas(self, coordinates: Coordinates, x: Array) -> Derivatives | None:
        """``None`` where there are no derivatives, as in ``by_differences``."""
        point = coordinates.point(x)
        if self.formulas is None or not self.space.allows(point[None])[0]:
            return None
        value, score, hessian = self.formulas.derivatives(point)
        first, second = coordinates.derivatives(x)
        hessian = first.T @ hessian @ first + np.diag(score @ second)
        if not np.isfinite(value + hessian.sum()):
            return None
        return Derivatives(
            value, score @ first, hessian, self._noise(value, np.full(len(x), _STEP))
        )

    def by_differences(self, coordinates: Coordinates, x: Array) -> Derivatives | None:
        """``None`` outside the space, and next to a kink, a jump or the edge of the space."""
        steps, offsets = np.full(len(x), _STEP), np.vstack([stencil(len(x)), 2 * stencil(len(x))])
        if not np.isfinite(value := self(coordinates.point(x)[None])[0]):
            return None
        for _ in range(_SHRINKINGS + 1):
            changes = self(coordinates.point(x + offsets * steps)) - value
            near, wide = map(central_differences, np.split(changes, 2), (steps, 2 * steps))
            noise = self._noise(value, steps)
            gaps, sizes = abs(np.diag(near[1] - wide[1])), abs(np.diag(near[1])) + abs(near[0])
            falls = abs(np.diag(near[1])) * steps**2 / self.failures
            excess = np.maximum(gaps / (_SMOOTH * sizes + noise), falls / _LONGEST_FALL)
            excess[np.isnan(excess)] = np.inf
            if (excess <= 1).all():
                gradient, hessian = ((4 * a - b) / 3 for a, b in zip(near, wide, strict=True))
                if np.isfinite(hessian).all():
                    return Derivatives(value, gradient, hessian, noise)
                excess[:] = np.inf
            steps = np.where(excess <= 1, steps, steps * np.maximum(0.5 / np.sqrt(excess), 0.05))
        return None

    def rounding(self, value: float) -> float:
        """The typical error of a value of the log-likelihood."""
        return _NOISE[self.kernel.nested_quadratures > 0] * (abs(value) + self._cancelling)

    def _noise(self, value: float, steps: Array) -> Array:
        return 4 * self.rounding(value) / steps**2

    def confirms_formulas(self, coordinates: Coordinates, x: Array) -> bool:
        """Whether the formulas give what the kernel gives."""
        sample = self.on(self.data.thinned(_CONFIRMING_ROWS))
        exact, numeric = sample.by_formulas(coordinates, x), sample.by_differences(coordinates, x)
        if exact is None or numeric is None:
            return False
        scale = np.sqrt(_SMOOTH * abs(np.diag(numeric.hessian)) + numeric.noise)
        same_value = abs(exact.value - numeric.value) <= _CONFIRMED * self.rounding(numeric.value)
        same_hessian = abs(exact.hessian - numeric.hessian) <= np.outer(scale, scale)
        return bool(same_value and same_hessian.all())

    def is_sound(self, point: Array) -> bool:
        """Whether it is finite at a point, and any formulas have roughly the kernel's value."""
        sample = self.on(self.data.thinned(_SOUND_ROWS))
        (rough,), (value,) = (sample(point[None], rough) for rough in (True, False))
        return bool(abs(rough - value) < 1e-9 * (abs(value) + self.failures))


def nan_where_refused(
    function: Callable[[Array], Array], points: Array, width: int
) -> tuple[Array, RelsymError | None]:
    """A row for each point, which is nan if the function refuses that point; and one refusal."""
    try:
        return function(points), None
    except RelsymError as error:
        if len(points) <= 1:
            return np.full((len(points), width), np.nan), error
    rows, errors = zip(
        *(nan_where_refused(function, x, width) for x in np.array_split(points, 2)), strict=True
    )
    return np.vstack(rows), errors[0] or errors[1]
