"""The local maximum of a likelihood from one start, by an active-set method.

Newton's method runs in the free symbols. Where it ends at no maximum, the constraint that it ran
into becomes active. Where it does, each active constraint is tried for release, by steps off it of
every size. The same steps bring back a symbol that has drifted to where it has no effect.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relsym.estimation.life_data import JUST_BEFORE
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.newton import Ascent, ascend
from relsym.estimation.parameter_space import Constraint, Coordinates, directions
from relsym.numeric.arithmetic import Array

SAME_LOGLIK = 1e-6
"""Log-likelihoods that differ by less are the same: the points are 0.001 standard errors apart."""

_MOST_ROUNDS = 40
"""Changes of the active set in one search."""

_MOST_THRESHOLDS, _PROBED_ROWS = 200, 200
"""The times of the data to which a breakpoint is moved for a trial, and the rows on which the size
of a step is measured."""

_FEW_REFUSALS, _MANY_REFUSALS = 3, 40
"""The steps across a constraint after which it is tried as active, rather than crept up to. While
that does not pay, the number doubles, up to the second."""

_STEEP = 0.05
"""A gain for each unit of a coordinate that, at the end of a search, shows there to be no bound."""

_FELT = 0.05
"""The change of the log-likelihood per failure that makes a step the unit of a coordinate."""


@dataclass(frozen=True)
class SearchResult:
    """The end of a search: a maximum if ``covariance`` is not ``None``."""

    likelihood: Likelihood
    start: Array
    active: tuple[Constraint, ...]
    coordinates: Coordinates
    ascent: Ascent

    @cached_property
    def point(self) -> Array:
        return self.coordinates.point(self.ascent.path[-1][0])

    @property
    def loglik(self) -> float:
        return self.ascent.path[-1][1]

    @cached_property
    def covariance(self) -> Array | None:
        """The inverse of the observed information, with the active constraints held."""
        if self.ascent.hessian is None:
            return None
        jacobian = self.coordinates.derivatives(self.ascent.path[-1][0])[0]
        return jacobian @ np.linalg.solve(-self.ascent.hessian, jacobian.T)

    def last_stretch(self, length: float) -> tuple[Array, float]:
        """The change of the coordinates and of the log-likelihood, over about so long a way."""
        end, value = self.ascent.path[-1]
        earlier = (p for p in reversed(self.ascent.path) if np.linalg.norm(end - p[0]) >= length)
        x, before = next(earlier, self.ascent.path[0])
        return end - x, value - before

    @property
    def is_unbounded(self) -> bool:
        """Whether the likelihood is infinite, or rises like the log of what has run far away."""
        if self.loglik == np.inf or not self.ascent.is_rising:
            return self.loglik == np.inf
        move, gain = self.last_stretch(1)
        ran = np.linalg.norm(self.last_stretch(np.inf)[0]) > 3
        return bool(ran and gain > _STEEP * np.linalg.norm(move))


def local_search(
    likelihood: Likelihood, start: Array, active: Sequence[Constraint]
) -> SearchResult:
    def abandoned(loglik: float) -> SearchResult:
        coordinates = coordinates_at(likelihood, point, active)
        ascent = Ascent([(coordinates.of(point), loglik)], None, True)
        return SearchResult(likelihood, start, tuple(active), coordinates, ascent)

    refusals = least_refusals = (
        _FEW_REFUSALS if likelihood.space.has_crossable_constraints else np.inf
    )
    point, was_rescued = start, False
    for _ in range(_MOST_ROUNDS):
        coordinates = coordinates_at(likelihood, point, active)
        ascent = ascend(likelihood, coordinates, coordinates.of(point), refusals)
        search = SearchResult(likelihood, start, tuple(active), coordinates, ascent)
        point = search.point if np.isfinite(search.point).all() else point
        has_failed = search.covariance is None
        if has_failed and (reached := _constraint_reached(search, point)):
            point, active, refusals = reached[0], [*active, reached[1]], least_refusals
            if likelihood.at(point) == np.inf:
                return abandoned(np.inf)
        elif has_failed and refusals < _MANY_REFUSALS:
            refusals *= 2
        elif has_failed and (was_rescued or search.is_unbounded):
            return search
        elif better := _better_point(search, point):
            (point, active), was_rescued = better, was_rescued or has_failed
        else:
            return search
    return abandoned(likelihood.at(point))


def coordinates_at(
    likelihood: Likelihood, point: Array, active: Sequence[Constraint]
) -> Coordinates:
    """The unit of a symbol with no bound is a step that changes each row's likelihood somewhat."""
    space, units = likelihood.space, np.maximum(abs(point), 1)
    free, _, basis, _ = directions(active, len(point))
    for i, direction in zip(free, basis.T, strict=True):
        if space.lower[i] == -np.inf and space.upper[i] == np.inf:
            step = step_that_changes(likelihood, point, direction, _FELT * likelihood.failures)
            units[i] = abs(step) or units[i]
    return Coordinates(space, active, point, units)


def step_that_changes(
    likelihood: Likelihood,
    point: Array,
    direction: Array,
    by: float,
    signs: Sequence[int] = (1, -1),
) -> float:
    """The least power of ten, with its sign, that changes the log-likelihood so much; or 0."""
    sample = likelihood.on(likelihood.data.thinned(_PROBED_ROWS))
    steps, (here,) = _steps(sample, signs), sample(point[None], rough=True)
    # A few at a time, as the kernels are slow at absurd values.
    for some in np.array_split(steps, len(steps) // 10):
        trials = point + some[:, None] * direction
        is_same = abs(sample(trials, rough=True) - here) < by
        if (changed := likelihood.space.allows(trials) & ~is_same).any():
            return float(some[changed][0])
    return 0


def _steps(likelihood: Likelihood, signs: Sequence[int] = (1, -1)) -> Array:
    """Powers of ten, by size, wide enough for the cube of the unit of time."""
    reach = int(3 * abs(np.log10(likelihood.data.failure_times(np.array([0.5]))[0]))) + 10
    return np.outer(10.0 ** np.arange(-reach, reach + 1), signs).ravel()


def _constraint_reached(search: SearchResult, point: Array) -> tuple[Array, Constraint] | None:
    """The best point that makes one more constraint active, if it is no worse than this one."""
    likelihood, trials = search.likelihood, []
    for constraint in _near_constraints(likelihood, point):
        if abs(np.dot(constraint.coefficients, search.coordinates.basis)).max() > 1e-12:
            free, origin, basis, _ = directions([*search.active, constraint], len(point))
            trials.append((origin + basis @ point[free], constraint))
    values = np.array([likelihood.at(trial) for trial, _ in trials])
    if not values.max(initial=-np.inf) > likelihood.at(point) - SAME_LOGLIK:
        return None
    return trials[np.argmax(values >= values.max() - SAME_LOGLIK)]


def _near_constraints(likelihood: Likelihood, point: Array) -> Iterator[Constraint]:
    """The ends of the ranges; and each breakpoint at the nearest time of the data, or beside it."""
    for constraint in likelihood.space.constraints:
        if constraint.kind == "range":
            yield constraint
        elif constraint.kind == "threshold":
            times = likelihood.data.times()
            now = np.dot(constraint.coefficients, point) - constraint.level
            nearest = float(times[np.argmin(abs(times - now))])
            for time in (nearest, nearest * JUST_BEFORE, nearest / JUST_BEFORE):
                yield constraint._replace(level=constraint.level + time)


def _better_point(search: SearchResult, point: Array) -> tuple[Array, list[Constraint]] | None:
    """The best step off one constraint or, if the search has failed, along one free symbol."""
    likelihood, coordinates = search.likelihood, search.coordinates
    moves: list[tuple[Array, list[Constraint], Constraint | None]] = [
        (normal, [other for other in search.active if other is not constraint], constraint)
        for constraint, normal in zip(search.active, coordinates.normals.T, strict=True)
        if constraint.kind != "equality"
    ]
    if search.covariance is None:
        moves += [(direction, list(search.active), None) for direction in coordinates.basis.T]
    if not moves:
        return None
    best, result = likelihood.at(point) + 2 * SAME_LOGLIK, None
    for direction, active, released in moves:
        steps = _steps(likelihood)
        if released and released.kind == "threshold":
            steps = np.append(steps, _to_other_times(likelihood, released))
        trials = point + steps[:, None] * direction
        values = likelihood(trials, rough=True)
        for row in np.argsort(-values)[: np.count_nonzero(values > best)]:
            if best < (value := likelihood.at(trials[row])) < np.inf:
                best, result = value, (trials[row], active)
                break
    return result


def _to_other_times(likelihood: Likelihood, active: Constraint) -> Array:
    """The changes of a threshold's level that put it between two times of the data."""
    general = next(c for c in likelihood.space.constraints if c[:2] == active[:2])
    times = likelihood.data.times()
    places = np.linspace(0, len(times) - 1, min(len(times), _MOST_THRESHOLDS)).astype(int)
    beside = np.outer(times[places], [JUST_BEFORE, 1 / JUST_BEFORE]).ravel()
    return general.level + beside - active.level
