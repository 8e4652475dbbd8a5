"""Profile-likelihood intervals: the least and the greatest of a quantity over a likelihood region.

SciPy's SLSQP finds each end of each cell, subject to the bound on the deviance. Every point that is
tried gives all the cells, so each search starts from the best point that any has met. If it
stops short of a stationary point, at a kink or the edge of the model's conditions, the Nelder-Mead
method goes on from there.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relsym.errors import RelsymError
from relsym.estimation.estimand import Estimand
from relsym.estimation.region import FARTHEST, Region
from relsym.numeric.accuracy import PROMISE
from relsym.numeric.arithmetic import Array

_STEP = 1e-5
"""Of the forward differences, in standard errors. An end's error is about the square of theirs."""

_TOLERANCE = 1e-8
"""That of SLSQP: an end's error in standard errors, and half the excess of deviance allowed."""

_STATIONARY = 1e-3
"""The gradient, in standard errors, that may be left at an end. It costs about its square."""

_LEAST_SCALE = 0.03
"""The share of a cell's range by which it is scaled where it is flat, as at an inner extreme."""

_ABSURD = 400.0
"""A deviance at which the quantity is not worth evaluating, and the cost of a barred step."""

_SIMPLEX_STEPS = 60
"""The points for each coordinate in one run of the Nelder-Mead method."""

_RESTARTS = 12
"""Runs of SLSQP for one end. Each rescales the quantity, which may change many times over."""

_LIMIT = 1e6
"""A quantity that changes by this factor, as a symbol runs away, tends to infinity or 0."""


class _Linearisation(NamedTuple):
    """The deviance and the cells at a point, and their derivatives by each coordinate."""

    deviance: float
    cells: Array
    slope: Array
    slopes: Array


class _Settled(Exception):
    """The end is infinite or does not exist, so its search can stop."""


def undefined_sides(directions: Array, gradient: Array) -> set[int]:
    """The ends, -1 for low and 1 for high, towards which some directions lead."""
    if not len(directions):
        return set()
    cosines = directions @ gradient / np.linalg.norm(directions, axis=1) / np.linalg.norm(gradient)
    if not np.isfinite(cosines).all():
        return {-1, 1}
    return {side for side in (-1, 1) if (side * cosines > 0.5).any()} or {
        1 if cosines.sum() > 0 else -1
    }


def cells_at(estimand: Estimand, points: Array) -> Array:
    """The quantity at each point; nan where its call is refused."""
    try:
        return estimand.at(points)
    except RelsymError:
        if len(points) == 1:
            return np.full((1, len(estimand.value)), np.nan)
        return np.vstack([cells_at(estimand, half) for half in np.array_split(points, 2)])


class Profile:
    """The ends of every cell of a quantity, over the points with at most a given deviance."""

    def __init__(self, region: Region, estimand: Estimand, deviance: float) -> None:
        self._region, self._estimand, self._most = region, estimand, deviance
        self._step = max(_STEP, np.sqrt(10 * region.noise))
        self._tolerance = max(_TOLERANCE, 10 * region.noise)
        count = len(estimand.value)
        self._best = {side: np.full(count, -np.inf) for side in (-1, 1)}
        """The highest value so far of each cell times the side, and where it was met."""
        self._where = {side: np.zeros((count, region.size)) for side in (-1, 1)}
        self._gaps: list[tuple[Array, Array]] = []
        """Points of the region at which some cells do not exist, with a mask of those."""
        self._trials: dict[bytes, _Linearisation | None] = {}
        self._centre = np.zeros(region.size)
        self._trial(self._centre)
        rim = self._rim()
        rim = rim[region.are_lifetimes(rim)]
        for row in zip(rim, *self._values(rim), strict=True):
            self._remember(*row)

    def ends(self) -> tuple[Array, Array]:
        """The low and the high ends. One is nan if the cell ceases to exist on the way to it."""
        cells = range(len(self._estimand.value))
        for cell in cells:
            for side in (-1, 1):
                with suppress(_Settled):
                    self._search(cell, side)
        low, high = (np.array([self._end(cell, side) for cell in cells]) for side in (-1, 1))
        return low, high

    def _rim(self) -> Array:
        """Points just inside the edge of the region, along the axes and their diagonals."""
        axes = np.eye(self._region.size)
        diagonals = [
            (a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)
        ]
        z = np.vstack([axes, *diagonals]) * np.sqrt(self._most)
        z = np.vstack([z, -z])
        z = z[(z >= self._region.lowest).all(axis=1)]
        inside = 0 * z
        for _ in range(5):
            deviance = self._region.deviance(z)
            inside = np.where((deviance <= self._most)[:, None], z, inside)
            z = z * np.clip(np.sqrt(0.99 * self._most / abs(deviance)), 0.3, 2)[:, None]
        return inside

    def _values(self, z: Array) -> tuple[Array, Array]:
        """The deviance and the cells at each row."""
        deviance, cells = (
            self._region.deviance(z),
            np.full((len(z), len(self._estimand.value)), np.nan),
        )
        if (worth := deviance < _ABSURD).any():
            cells[worth] = cells_at(self._estimand, self._region.points(z[worth]))
        return deviance, cells

    def _remember(self, z: Array, deviance: float, cells: Array) -> None:
        if deviance > self._most + 3 * self._tolerance:
            return
        if (missing := np.isnan(cells)).any():
            self._gaps.append((z.copy(), missing))
        for side, best in self._best.items():
            better = side * cells > best
            best[better], self._where[side][better] = side * cells[better], z

    def _trial(self, z: Array) -> _Linearisation | None:
        """``None`` where the model is no lifetime, or the likelihood is negligible."""
        if (key := z.tobytes()) not in self._trials:
            self._trials[key] = None
            if self._region.are_lifetimes(z[None])[0]:
                deviance, cells = self._values(np.vstack([z, z + self._step * np.eye(len(z))]))
                self._remember(z, deviance[0], cells[0])
                if (deviance < _ABSURD).all():
                    slope, slopes = ((x[1:] - x[0]) / self._step for x in (deviance, cells))
                    self._trials[key] = _Linearisation(deviance[0], cells[0], slope, slopes)
        return self._trials[key]

    def _missing_sides(self, cell: int) -> set[int]:
        gaps = np.reshape(
            [z for z, missing in self._gaps if missing[cell]], (-1, self._region.size)
        )
        if not len(gaps):
            return set()
        for z in (self._centre, self._where[1][cell], self._where[-1][cell]):
            if (trial := self._trial(z)) and np.isfinite(trial.slopes[:, cell]).all():
                return undefined_sides(gaps - z, trial.slopes[:, cell])
        return {-1, 1}

    def _stop_if_settled(self, cell: int, side: int) -> None:
        if not np.isfinite(self._best[side][cell]) or side in self._missing_sides(cell):
            raise _Settled

    def _search(self, cell: int, side: int) -> None:
        if self._is_constant(cell):
            return
        for _ in range(_RESTARTS):
            self._stop_if_settled(cell, side)
            before = self._best[side][cell]
            if (gradient := self._gradient(cell, side)) is None:
                break
            # This brings the Hessian of the Lagrangian near the identity, where SLSQP starts.
            scale = float(np.linalg.norm(gradient) / np.sqrt(self._most))
            scale = max(scale, _LEAST_SCALE * self._size(cell, side))
            if not scale or self._is_stationary(self._where[side][cell], gradient / scale):
                return
            self._by_slsqp(cell, side, scale)
            if self._best[side][cell] - before <= self._tolerance * scale:
                break
        if self._region.distance(self._where[side][cell]) < FARTHEST:
            self._by_simplex(cell, side)

    def _gradient(self, cell: int, side: int) -> Array | None:
        """That of the cell times the side, at its best point so far."""
        trial = self._trial(self._where[side][cell])
        return (
            side * trial.slopes[:, cell]
            if trial and np.isfinite(trial.slopes[:, cell]).all()
            else None
        )

    def _is_stationary(self, z: Array, gradient: Array) -> bool:
        """The Karush-Kuhn-Tucker condition: the constraints that hold at z balance the gradient."""
        from scipy.optimize import nnls

        trial = self._trial(z)
        assert trial is not None
        is_on_rim = trial.deviance > self._most - 30 * self._tolerance
        normals = np.vstack(
            [
                trial.slope * is_on_rim,
                -np.diag(z <= self._region.lowest + self._tolerance).astype(float),
            ]
        )
        return bool(nnls(normals.T, gradient)[1] < _STATIONARY)

    def _size(self, cell: int, side: int) -> float:
        """The range of a cell so far or, if that is less, the size of this end."""
        end, other = self._best[side][cell], self._best[-side][cell]
        return float(min(end + other, abs(end) or np.inf, 1e300))

    def _is_constant(self, cell: int) -> bool:
        """Whether it has had one value, to its accuracy, at the centre and all round the rim."""
        high, low = self._best[1][cell], -self._best[-1][cell]
        return bool(high - low <= PROMISE * abs(high) and not self._missing_sides(cell))

    def _by_slsqp(self, cell: int, side: int, scale: float) -> None:
        from scipy.optimize import Bounds, minimize

        start, origin = self._where[side][cell].copy(), self._best[side][cell]

        def usable(z: Array) -> _Linearisation | None:
            trial = self._trial(z)
            self._stop_if_settled(cell, side)
            return trial if trial and np.isfinite(trial.slopes[:, cell]).all() else None

        def cost(z: Array) -> tuple[float, Array]:
            if not (trial := usable(z)):
                return _ABSURD, 0 * z
            gain = (side * trial.cells[cell] - origin) / scale / 4
            return -4 * np.arcsinh(gain), -side * trial.slopes[:, cell] / scale / np.hypot(1, gain)

        room = {
            "type": "ineq",
            "fun": lambda z: (
                (self._most - (trial.deviance if (trial := usable(z)) else _ABSURD)) / 2
            ),
            "jac": lambda z: -trial.slope / 2 if (trial := usable(z)) else 0 * z,
        }
        bounds, options = Bounds(self._region.lowest, np.inf), {"ftol": self._tolerance}
        minimize(
            cost, start, jac=True, method="SLSQP", bounds=bounds, constraints=room, options=options
        )

    def _by_simplex(self, cell: int, side: int) -> None:
        from scipy.optimize import Bounds, minimize

        def cost(z: Array) -> float:
            if not self._region.are_lifetimes(z[None])[0]:
                return np.inf
            (deviance,), (cells,) = self._values(z[None])
            self._remember(z, deviance, cells)
            self._stop_if_settled(cell, side)
            gain = (side * cells[cell] - origin) / scale
            return float(
                np.nan_to_num(max(deviance - self._most, 0) - np.arcsinh(gain), nan=np.inf)
            )

        for size in (0.5, 0.05):
            start, origin = self._where[side][cell], self._best[side][cell]
            scale = self._size(cell, side) or abs(origin) or 1
            simplex = np.vstack([start, start + size * np.eye(len(start))])
            options = {
                "initial_simplex": simplex,
                "xatol": 1e-5,
                "fatol": 1e-7,
                "maxfev": _SIMPLEX_STEPS * len(start),
            }
            minimize(
                cost,
                start,
                method="Nelder-Mead",
                bounds=Bounds(self._region.lowest, np.inf),
                options=options,
            )

    def _end(self, cell: int, side: int) -> float:
        if side in self._missing_sides(cell):
            return np.nan
        end, estimate = side * self._best[side][cell], abs(self._estimand.value[cell])
        if self._region.distance(self._where[side][cell]) > FARTHEST / 2 and estimate:
            return (
                side * np.inf
                if abs(end) > estimate * _LIMIT
                else 0.0
                if abs(end) < estimate / _LIMIT
                else end
            )
        return float(end)
