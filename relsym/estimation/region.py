"""``Region``: standardised coordinates around the estimates of independent fits.

At coordinates z the deviance, twice the fall of the log-likelihood, is about |z|². A symbol whose
estimate lies on a boundary has a coordinate that leads off it, with a bound at 0 if only one way is
possible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from relsym.estimation.fit import Fit
from relsym.estimation.life_data import LifeData
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import SAME_LOGLIK, coordinates_at, step_that_changes
from relsym.estimation.parameter_space import Constraint
from relsym.numeric.arithmetic import Array
from relsym.numeric.differences import central_differences, stencil

FARTHEST = 500.0
"""How far a symbol is followed, in a coordinate that is its log or like it: a factor of 1e217.
Three failures in a large fleet leave a Weibull scale open by a factor of 1e40."""

_DOUBLING = 4.0
"""A symbol that has moved so far in such a coordinate may take steps that are twice as long."""

_LONGEST_AXIS = 1.0
"""A larger standard error in such a coordinate is cut to this, since it is no guide to a step."""

_EXIT_LENGTH = 0.1
"""What a step off a boundary counts as in such a coordinate."""

_BESIDE = 1e-9
"""A share of a threshold by which it moves clear of its time of the data, but reaches no other."""

_STEP = 0.01
"""The step of the differences that give the local curvature, along the last local axes."""


def _pole_tests(fit: Fit) -> Iterator[Callable[[Array], Array]]:
    """Masks of the points whose density is infinite at a breakpoint that a symbol moves.

    There the likelihood has no bound, as for a delayed Weibull with a shape under 1. As the fit
    passes such points over, so does its region.
    """
    data = fit.data
    failures = data.lower[data.lower == data.upper]
    for constraint in fit.likelihood.space.constraints:
        if constraint.kind == "threshold" and len(failures):
            gaps = failures - (np.dot(constraint.coefficients, fit.point) - constraint.level)
            nearest = np.argmin(abs(gaps))
            test = partial(
                _has_pole, fit.likelihood, constraint, failures[nearest], -np.sign(gaps[nearest])
            )
            if not test(fit.point[None])[0]:
                yield test


def _has_pole(
    likelihood: Likelihood, constraint: Constraint, time: float, side: float, points: Array
) -> Array:
    """Whether the density of a failure keeps rising as the breakpoint nears it from one side."""
    one = likelihood.on(LifeData(*np.array([[time], [time], [0], [1]])))
    normal = np.array(constraint.coefficients) / np.dot(
        constraint.coefficients, constraint.coefficients
    )
    near, nearer = (
        one(
            points
            + np.outer(
                constraint.level + time * (1 + side * gap) - points @ constraint.coefficients,
                normal,
            )
        )
        for gap in (_BESIDE, _BESIDE / 1000)
    )
    return nearer > near + SAME_LOGLIK


class _FitRegion:
    """The coordinates of one fit: first along the principal axes, and then off each boundary."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._coordinates = coordinates = coordinates_at(fit.likelihood, fit.point, fit.active)
        self._centre, free = coordinates.of(fit.point), coordinates.free
        scales = coordinates.derivatives(self._centre)[0][free].diagonal()
        covariance = fit.held_covariance[np.ix_(free, free)] / np.outer(scales, scales)
        variances, axes = np.linalg.eigh(covariance)
        lengths = np.minimum(np.sqrt(variances), _LONGEST_AXIS)
        pairs = zip(fit.active, coordinates.normals.T, strict=True)
        held = [
            (constraint, normal) for constraint, normal in pairs if constraint.kind != "equality"
        ]
        exits = [self._exit(*pair) for pair in held]
        self._exits = np.reshape([step for step, _ in exits], (len(held), len(fit.point)))
        self._pole_tests = list(_pole_tests(fit))
        self._moves = np.diag(np.append(lengths, [_EXIT_LENGTH] * len(held)))
        self._moves[: len(free), : len(free)] = axes * lengths
        self.stderr = np.append(np.sqrt(variances) / lengths, [np.nan] * len(held))
        self.lower_bounds = [-np.inf] * len(free) + [bound for _, bound in exits]
        self.thresholds = [False] * len(free) + [c.kind == "threshold" for c, _ in held]

    def _exit(self, constraint: Constraint, normal: Array) -> tuple[Array, float]:
        """A step off a constraint that the likelihood feels, and the least coordinate along it."""
        likelihood, point, signs = self.fit.likelihood, self.fit.point, [1, -1]
        if constraint.kind == "threshold":
            probe = _BESIDE * abs(constraint.level) * normal
            signs = [sign for sign in signs if likelihood.at(point + sign * probe) > -np.inf]
        step = step_that_changes(likelihood, point, normal, 0.2, signs or [1])
        step = step or step_that_changes(likelihood, point, normal, 1e-5, signs or [1])
        return step * normal, -np.inf if constraint.kind == "threshold" and len(signs) == 2 else 0

    def deviance(self, z: Array) -> Array:
        points = self.points(z)
        deviance = 2 * (self.fit.loglik - self.fit.likelihood(points))
        deviance[deviance == -np.inf] = np.inf  # at a pole, even one too weak for the tests below
        for has_pole in self._pole_tests:
            deviance[has_pole(points)] = np.inf
        return deviance

    def offsets(self, z: Array) -> Array:
        """The changes of the fit's own coordinates, and then the distances off the boundaries."""
        return z @ self._moves.T

    def points(self, z: Array) -> Array:
        free = len(self._centre)
        offsets = np.clip(self.offsets(z)[:, :free], -FARTHEST, FARTHEST)
        return self._coordinates.point(self._centre + offsets) + z[:, free:] @ self._exits


class Region:
    """Each method takes a row for each z. A point has the symbols of all the fits, in order."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.fits, self._parts = tuple(fits), list(map(_FitRegion, fits))
        self.stderr = np.concatenate([part.stderr for part in self._parts])
        """The standard error of each coordinate: as a rule 1, and nan off a boundary."""
        self.lower_bounds = np.concatenate([part.lower_bounds for part in self._parts])
        self.thresholds = np.concatenate([part.thresholds for part in self._parts]).astype(bool)
        """A mask of the coordinates that move a breakpoint off a time of the data."""
        self.size = len(self.stderr)
        self.noise = sum(fit.likelihood.rounding(fit.loglik) for fit in fits)
        """The rounding error of the deviance."""

    def _split(self, z: Array) -> list[tuple[_FitRegion, Array]]:
        ends = np.cumsum([len(part.stderr) for part in self._parts])
        return list(zip(self._parts, np.split(z, ends[:-1], axis=1), strict=True))

    def points(self, z: Array) -> Array:
        return np.hstack([part.points(x) for part, x in self._split(z)])

    def coordinates(self, z: Array) -> Array:
        """How far each symbol has moved, in its log or the like."""
        return np.hstack([part.offsets(x) for part, x in self._split(z)])

    def deviance(self, z: Array) -> Array:
        """It is infinite outside the model's requirements, and where its density has a pole."""
        return np.sum([part.deviance(x) for part, x in self._split(z)], axis=0)

    def are_lifetimes(self, z: Array) -> Array:
        """A mask of the rows at which every ``Custom`` formula passes its checks."""
        valid = np.full(len(z), True)
        for part, x in self._split(z):
            valid &= np.array(
                [not part.fit.likelihood.space.fault(p) for p in part.points(x)], bool
            )
        return valid

    def local_axes(self, z: Array, earlier: Array) -> Array:
        """Axes along which the deviance near one z bends as it does at the centre.

        Near the centre none moves a symbol by more than a factor of e. A bounded coordinate stays
        on its own.
        """
        steps, bounded = np.full(self.size, _STEP), np.isfinite(self.lower_bounds)
        z = np.maximum(z, self.lower_bounds + 2 * _STEP * abs(earlier.diagonal()))
        here, *around = self.deviance(
            z + np.vstack([0 * z, stencil(self.size) * steps]) @ earlier.T
        )
        gradient, hessian = central_differences(np.array(around) - here, steps)
        if not np.isfinite(hessian).all():
            return earlier / 4
        sizes, axes = np.linalg.eigh(hessian / 2)
        moves = (self.coordinates(earlier.T) / (1 + abs(self.coordinates(z[None])) / _DOUBLING)).T
        metric = (axes * abs(sizes)) @ axes.T + np.outer(gradient, gradient) / 100 + moves.T @ moves
        metric = np.where(bounded | bounded[:, None], np.diag(metric.diagonal()), metric)
        return earlier @ np.linalg.inv(np.linalg.cholesky(metric)).T
