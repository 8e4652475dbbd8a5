"""``Region``: standardised coordinates around the estimates of independent fits.

At coordinates z the deviance, twice the fall of the log-likelihood, is about |z|². A symbol whose
estimate lies on a boundary has a coordinate that leads off it, with a bound at 0 if only one way is
possible.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsym.estimation.fit import Fit
from relsym.estimation.local_search import BESIDE, coordinates_at, step_that_changes
from relsym.estimation.parameter_space import Constraint
from relsym.numeric.arithmetic import Array

FARTHEST = 30.0
"""How far a symbol is followed, in a coordinate that is its log or like it: a factor of 1e13."""

_LONGEST_AXIS = 1.0
"""A larger standard error in such a coordinate is cut to this, since it is no guide to a step."""


class _FitRegion:
    """The coordinates of one fit: first along the principal axes, and then off each boundary."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._coordinates = coordinates = coordinates_at(fit.likelihood, fit.point, fit.active)
        self._centre, free = coordinates.of(fit.point), coordinates.free
        slopes = coordinates.slopes(self._centre)[0][free].diagonal()
        variances, axes = np.linalg.eigh(
            fit.covariance[np.ix_(free, free)] / np.outer(slopes, slopes)
        )
        lengths = np.minimum(np.sqrt(variances), _LONGEST_AXIS)
        self._axes = axes * lengths
        held = [
            pair
            for pair in zip(fit.active, coordinates.normals.T, strict=True)
            if pair[0].kind != "equality"
        ]
        exits = [self._exit(*pair) for pair in held]
        self._exits = np.reshape([step for step, _ in exits], (len(held), len(fit.point)))
        self.errors = np.append(np.sqrt(variances) / lengths, [np.nan] * len(held))
        self.lowest = [-np.inf] * len(free) + [lowest for _, lowest in exits]
        self.thresholds = [False] * len(free) + [c.kind == "threshold" for c, _ in held]

    def _exit(self, constraint: Constraint, normal: Array) -> tuple[Array, float]:
        """A step off a constraint that the likelihood feels, and the least coordinate along it."""
        likelihood, point, signs = self.fit.likelihood, self.fit.point, [1, -1]
        if constraint.kind == "threshold":
            probe = BESIDE * abs(constraint.level) * normal
            signs = [sign for sign in signs if likelihood.at(point + sign * probe) > -np.inf]
        step = step_that_changes(likelihood, point, normal, 0.2, signs or [1])
        step = step or step_that_changes(likelihood, point, normal, 1e-5, signs or [1])
        return step * normal, -np.inf if constraint.kind == "threshold" and len(signs) == 2 else 0

    def offsets(self, z: Array) -> Array:
        return np.clip(z[:, : len(self._centre)] @ self._axes.T, -FARTHEST, FARTHEST)

    def points(self, z: Array) -> Array:
        inside = self._coordinates.point(self._centre + self.offsets(z))
        return inside + z[:, len(self._centre) :] @ self._exits


class Region:
    """Each method takes a row for each z. A point has the symbols of all the fits, in order."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._parts = list(map(_FitRegion, fits))
        self.errors = np.concatenate([part.errors for part in self._parts])
        """The standard error of each coordinate: as a rule 1, and nan off a boundary."""
        self.lowest = np.concatenate([part.lowest for part in self._parts])
        self.thresholds = np.concatenate([part.thresholds for part in self._parts]).astype(bool)
        """A mask of the coordinates that move a breakpoint off a time of the data."""
        self.size = len(self.errors)
        self.noise = sum(fit.likelihood.rounding(fit.loglik) for fit in fits)
        """The rounding error of the deviance."""

    def _split(self, z: Array) -> list[tuple[_FitRegion, Array]]:
        ends = np.cumsum([len(part.errors) for part in self._parts])
        return list(zip(self._parts, np.split(z, ends[:-1], axis=1), strict=True))

    def points(self, z: Array) -> Array:
        return np.hstack([part.points(x) for part, x in self._split(z)])

    def deviance(self, z: Array) -> Array:
        """It is infinite where the model's requirements are not met."""
        falls = [
            part.fit.loglik - part.fit.likelihood(part.points(x)) for part, x in self._split(z)
        ]
        return 2 * np.sum(falls, axis=0)

    def are_lifetimes(self, z: Array) -> Array:
        """A mask of the rows at which every typed formula passes its checks."""
        faults = [
            [part.fit.likelihood.space.fault(point) is not None for point in part.points(x)]
            for part, x in self._split(z)
        ]
        return ~np.any(faults, axis=0)

    def distance(self, z: Array) -> float:
        """How far the symbol has gone that has gone farthest, at one z."""
        return max(float(abs(part.offsets(x)).max(initial=0)) for part, x in self._split(z[None]))
