"""Starting points for a fit, at any unit of time.

A parameter is near a power of a typical time: 1 for a shape, the time for a scale, its reciprocal
for a rate. Every combination of such values is tried on a few rows of the data, and the best at
which each symbol has an effect of its own is the first start. The others scatter around it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

import numpy as np

from relsym.errors import InputError
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import coordinates_at
from relsym.estimation.parameter_space import ParameterSpace, directions
from relsym.numeric.arithmetic import Array

_ROWS = 32
"""The rows on which the combinations are ranked."""

_MOST_COMBINATIONS = 4000, 130
"""Those tried at once, for closed forms and for quadrature. Past it, a few symbols vary at a time."""

_SHORTLIST, _NUDGE, _PENALTY = 24, 1e-5, 0.5
"""So many of the best combinations are ranked again, with this weight on the logs of the singular
values of their scores (as in Jeffreys's prior). Those come from this relative change of a symbol."""

_UNEVEN = 0.15
"""The share by which the symbols' values differ, so that no start makes two parts of a model equal."""

_MOST_CHECKED = 200
"""The combinations that are checked against the conditions of a typed formula before giving up."""

_SCATTER = 0.6
"""The standard deviation of the further starts, in coordinates. The tests of mixtures fix it."""


def trial_values(
    space: ParameterSpace, times: Array, given: Mapping[int, float], signed: bool
) -> list[Array]:
    """The values to try for each symbol, as functions of a time: a column for each time."""
    earliest, latest = np.full(len(times), times.min()), np.full(len(times), times.max())
    powers = times ** np.array([[0], [1], [-1], [-2], [2]])
    values = []
    for i, (lower, upper) in enumerate(zip(space.lower, space.upper, strict=True)):
        sizes = (
            np.vstack([powers, [earliest / 2, latest * 2]]) if space.in_thresholds[i] else powers
        )
        sizes = sizes * (1 + _UNEVEN * np.cos(2 * i + 1))
        if i in given:
            values.append(np.full((1, len(times)), given[i]))
        elif np.isfinite(upper - lower):
            values.append(lower + (upper - lower) * np.array([[0.5], [0.2], [0.05]]) + 0 * times)
        elif lower > -np.inf or upper < np.inf:
            values.append(lower + sizes if lower > -np.inf else upper - sizes)
        else:
            logs = np.log(times) * [[1], [-1]]
            sizes = np.vstack(
                [
                    sizes,
                    0.5 + 0 * times,
                    logs if signed or not space.is_typed(space.symbols[i]) else abs(logs),
                ]
            )
            values.append(np.vstack([sizes, -sizes]) if signed else sizes)
    return values


class Starts:
    """The starts for a likelihood. ``given`` has the user's, by the place of the symbol."""

    def __init__(self, likelihood: Likelihood, given: Mapping[int, float]) -> None:
        self._likelihood = likelihood.on(likelihood.data.thinned(_ROWS))
        self._space, self._rng = likelihood.space, np.random.default_rng(0)
        self._free, self._origin, self._basis, _ = directions(
            self._space.equalities, len(self._space.symbols)
        )
        failures = np.sort(self._likelihood.data.failure_times())
        self._times = np.append(failures[len(failures) // 2], failures)
        # A typed formula is seldom a lifetime with a negative parameter, and checking is slow.
        fault = None
        for signed in (False, True):
            self._values = trial_values(self._space, self._times, given, signed)
            for self._choice in self._ranked()[:_MOST_CHECKED]:
                self.first = self._points(self._choice[None])[0]
                if not (fault := self._space.fault(self.first)):
                    return
        raise InputError(
            "no values of the symbols were found at which the model could give these data"
            + (f": {fault}" if fault else "")
            + ". Check that each time lies where the model can fail, or give start="
        )

    def scattered(self) -> Iterator[Array]:
        """Further valid points without end, or the first again if none turns up."""
        while True:
            yield next(
                (
                    p
                    for p in map(self._scatter, _SCATTER * 0.8 ** np.arange(12))
                    if self._is_valid(p)
                ),
                self.first,
            )

    def _scatter(self, spread: float) -> Array:
        """Each symbol takes the time of a failure of its own, and is then moved at random."""
        point = self._points(
            self._choice[None], self._rng.integers(len(self._times), size=len(self._choice))
        )[0]
        inside = np.where(
            self._space.in_thresholds, self._rng.choice(self._times, len(point)), point
        )
        point = next(filter(self._is_valid, (inside, point)), self.first)
        coordinates = coordinates_at(self._likelihood, point, self._space.equalities)
        return coordinates.point(
            coordinates.of(point) + self._rng.normal(0, spread, len(self._free))
        )

    def _is_valid(self, point: Array) -> bool:
        return bool(
            np.isfinite(self._likelihood(point[None], rough=True)[0])
        ) and not self._space.fault(point)

    def _points(self, choices: Array, times: Array | None = None) -> Array:
        columns = [
            self._values[i][choices[:, i], 0 if times is None else times[i]] for i in self._free
        ]
        return self._origin + np.transpose(columns) @ self._basis.T

    def _ranked(self) -> Array:
        """The combinations with a finite likelihood, the most promising first."""
        counts = [len(self._values[i]) if i in self._free else 1 for i in range(len(self._values))]
        most = _MOST_COMBINATIONS[self._likelihood.kernel.nested_quadratures > 0]
        if prod(counts) <= most:
            choices = self._by_likelihood(np.array(list(product(*map(range, counts)))))
        else:
            choices = self._by_likelihood(self._rng.integers(counts, size=(most, len(counts))))
            width = max(int(np.log(most) / np.log(max(counts))), 1)
            for first in [*range(0, len(counts) - 1, max(width - 1, 1))] * 2 * bool(len(choices)):
                block = [
                    range(n) if first <= i < first + width else [choices[0, i]]
                    for i, n in enumerate(counts)
                ]
                choices = self._by_likelihood(np.array(list(product(*block))))
        order = np.argsort(-self._penalised(self._points(choices[:_SHORTLIST])), kind="stable")
        return np.vstack([choices[order], choices[_SHORTLIST:]])

    def _by_likelihood(self, choices: Array) -> Array:
        values = self._likelihood(self._points(choices), rough=True)
        finite = np.flatnonzero(np.isfinite(values))
        return choices[finite[np.argsort(-values[finite], kind="stable")]]

    def _penalised(self, points: Array) -> Array:
        """The log-likelihood per row, less a penalty for each direction in which it hardly changes."""
        likelihood, count = self._likelihood, len(self._free)
        nudged = points + _NUDGE * points.T[self._free, :, None] * self._basis.T[:, None]
        rows = (
            likelihood.rows(np.vstack([points, *nudged]), rough=True)
            if len(points)
            else np.empty(0)
        )
        rows = rows.reshape(1 + count, len(points), len(likelihood.weights))
        scores = np.nan_to_num((rows[1:] - rows[0]) / _NUDGE, nan=0, posinf=0, neginf=0)
        sizes = np.linalg.svd(scores.transpose(1, 0, 2), compute_uv=False)
        penalty = -np.log(np.clip(sizes, _NUDGE, 1)).sum(axis=1)
        return rows[0] @ likelihood.weights / likelihood.units - _PENALTY * penalty
