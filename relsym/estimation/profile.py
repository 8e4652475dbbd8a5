"""Profile-likelihood intervals: the least and the greatest of a quantity over a likelihood region.

SciPy's SLSQP finds each end of each cell, subject to the critical deviance. The region may be a
long, curved ridge, so the search goes in rounds, each within a trust region whose axes follow the
local curvature. If it stops short of a stationary point, at a kink or the edge of the model's
conditions, the Nelder-Mead method goes on. Each point gives all the cells, and each search starts
from the best point that any has met.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relsym.caching import cached
from relsym.estimation.estimand import Estimand, undefined_sides
from relsym.estimation.fit import Fit
from relsym.estimation.region import FARTHEST, Region
from relsym.numeric.accuracy import PROMISE
from relsym.numeric.arithmetic import Array

# A distance is in standard errors. The figures are empirical.

_STEP, _TOLERANCE = 1e-5, 1e-8
"""The least step of the forward differences, and the least tolerance of SLSQP."""

_STATIONARY, _NEARLY_STATIONARY = 1e-4, 1e-2
"""The gradient that may be left at an end; and that at which the simplex is not worth its cost."""

_ROUNDS, _RADIUS, _ITERATIONS = 40, 3.0, 15
"""The rounds for one end, the size of their trust region, and the iterations of SLSQP in each."""

_SHRINKING = 6.0
"""After a round that gains nothing, one more is tried in a trust region so many times smaller."""

_SIMPLEX_POINTS = 60
"""The points for each coordinate in one run of the Nelder-Mead method."""

_LEAST_SCALE = 0.03
"""The share of a cell's range by which it is scaled where it is flat, as at an inner extreme."""

_SIMPLEX_SIZES, _SIMPLEX_GAIN = (0.5, 0.05, 0.2, 0.02, 0.1, 0.01), 1e-3
"""A simplex collapses in a corner, so it starts afresh at these sizes while it gains so much."""

_ABSURD = 400.0
"""A deviance at which the quantity is not worth evaluating, and the cost of a barred step."""

_UNBOUNDED_FACTOR, _FAR = 1e6, 15.0
"""A quantity tends to infinity or 0 if it has changed by this factor, and a symbol's log by this
much, and still there is no stationary point."""

_NEAR_OVERFLOW = 1e300
"""A search cannot go on past this, as its gradient overflows."""

_FARTHEST_LANDMARK = 30.0
"""The change of a symbol's log at which every quantity is evaluated, if the region reaches it."""

_RUN_AWAY = 4.0
"""The change of a symbol's log past which its gradient may be too small to lead a search back."""

_ELLIPSOID = 3.0
"""The factor within which the deviance is |z|² around the edge of a regular region."""


def profile_ends(region: Region, estimand: Estimand, critical: float) -> tuple[Array, Array]:
    """The low and the high ends. One is nan if the cell ceases to exist on the way to it."""

    def cells(z: Array) -> Array:
        return estimand.where_defined(region.points(z))

    # A search keeps near its start, so each set of landmarks has its own.
    ends = []
    for landmarks in _landmarks(region.fits, critical):
        extremes = _Extremes(region, cells, estimand.value, critical)
        extremes.visit(landmarks)
        ends.append([-extremes.ends(-1), extremes.ends(1)])
    # Where there is no estimate, a search may have met no value at all.
    widest = np.where(np.isnan(estimand.value), np.fmax.reduce(ends), np.max(ends, axis=0))
    minus_low, high = widest
    return 0 - minus_low, high  # the difference has no negative zero


@cached(16)
def _landmarks(fits: tuple[Fit, ...], critical: float) -> list[Array]:
    """Points around the edge of the region; and, unless it is regular, each symbol's ends."""
    region = Region(fits)
    axes = np.eye(region.size)
    diagonals = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
    z = np.vstack([axes, *diagonals]) * np.sqrt(critical)
    z = np.vstack([z, -z])
    z = z[(z >= region.lower_bounds).all(axis=1)]
    rim, ratios = 0 * z, []
    for _ in range(5):
        ratios.append(region.deviance(z) / critical)
        rim[ratios[-1] <= 1] = z[ratios[-1] <= 1]
        z = z * np.clip(np.sqrt(0.99 / abs(ratios[-1])), 0.3, 2)[:, None]
    if (abs(np.log(ratios[0])) < np.log(_ELLIPSOID)).all() and (region.stderr == 1).all():
        return [rim]

    def moves(z: Array) -> Array:
        return np.clip(region.coordinates(z), -_FARTHEST_LANDMARK, _FARTHEST_LANDMARK)

    symbols = _Extremes(region, moves, np.zeros(region.size), critical)
    symbols.visit(rim)
    for side in (-1, 1):
        symbols.ends(side)  # which leaves their places in ``where``
    return [rim, np.unique(np.vstack(list(symbols.where.values())), axis=0)]


class _Finished(Exception):
    """Ends a search from inside SciPy's optimiser."""


class _Extremes:
    """The best known of each cell of a function of z, on each *side*: -1 low, and 1 high."""

    def __init__(
        self, region: Region, function: Callable[[Array], Array], estimates: Array, critical: float
    ) -> None:
        self.region, self._function, self._estimates = region, function, estimates
        self.critical, self.tolerance = critical, max(_TOLERANCE, 10 * region.noise)
        self.best = {side: np.full(len(estimates), -np.inf) for side in (-1, 1)}
        """The highest value so far of each cell times the side."""
        self.where = {side: np.zeros((len(estimates), region.size)) for side in (-1, 1)}
        self._gaps: list[tuple[Array, Array]] = []
        """Points of the region at which some cells do not exist, with a mask of those."""
        self._cell: int | None = None
        """The cell being searched. No other keeps a point at which a symbol has run away."""
        self._first_frames: dict[bytes, _Frame] = {}
        self._remember(np.zeros(region.size), 0, estimates)

    def visit(self, z: Array, count: int | None = None) -> tuple[Array, Array]:
        """The deviance and the cells at each row. The first ``count`` are checked and kept."""
        deviance, cells = self.region.deviance(z), np.full((len(z), len(self._estimates)), np.nan)
        checked = np.flatnonzero(deviance[:count] < _ABSURD)
        deviance[checked[~self.region.are_lifetimes(z[checked])]] = np.inf
        if (worth := deviance < _ABSURD)[:count].any():
            cells[worth] = self._function(z[worth])
        for row in checked:
            self._remember(z[row], deviance[row], cells[row])
        return deviance, cells

    def _remember(self, z: Array, deviance: float, cells: Array) -> None:
        if deviance > self.critical + 3 * self.tolerance:
            return
        if (missing := np.isnan(cells)).any():
            self._gaps.append((z.copy(), missing))
        takers = np.full(len(cells), True)
        if self._cell is not None and abs(self.region.coordinates(z[None])).max() > _RUN_AWAY:
            takers = np.arange(len(cells)) == self._cell
        for side, best in self.best.items():
            better = (side * cells > best) & takers
            best[better], self.where[side][better] = side * cells[better], z

    def ends(self, side: int) -> Array:
        is_stationary = np.full(len(self._estimates), False)
        for cell in range(len(self._estimates)):
            self._cell = cell
            with suppress(_Finished):
                is_stationary[cell] = self._search(cell, side)
        self._cell = None
        return np.array([self._end(cell, side, found) for cell, found in enumerate(is_stationary)])

    def _frame(self, z: Array) -> _Frame:
        """With the region's own axes. Cells often share a best point, and so its differences."""
        if z.tobytes() not in self._first_frames:
            self._first_frames[z.tobytes()] = _Frame(self, z.copy(), np.eye(len(z)))
        return self._first_frames[z.tobytes()]

    def _search(self, cell: int, side: int) -> bool:
        """Whether it has found a stationary point."""
        high, low = self.best[1][cell], -self.best[-1][cell]
        is_constant = high - low <= PROMISE * min(abs(high), abs(1 - high)) < np.inf
        if is_constant and not self._undefined_sides(cell):
            return True
        frame, radius = self._frame(self.where[side][cell]), _RADIUS
        for _ in range(_ROUNDS):
            self.stop_if_settled(cell, side)
            search, before = _Round(frame, cell, side), self.best[side][cell]
            if search.residual(frame.centre) < _STATIONARY or search.by_slsqp(radius):
                return True
            if self.best[side][cell] - before > 100 * self.tolerance * search.scale:
                radius = _RADIUS
            elif frame.has_local_axes:
                radius /= _SHRINKING
            frame = frame.moved_to(self.where[side][cell])
            if radius < _RADIUS / _SHRINKING:
                break
        if (search := _Round(frame, cell, side)).residual(frame.centre) < _NEARLY_STATIONARY:
            return True
        search.by_simplex()
        return False

    def stop_if_settled(self, cell: int, side: int) -> None:
        if (
            not np.isfinite(self.best[side][cell])
            or self._distance(cell, side) >= FARTHEST
            or side in self._undefined_sides(cell)
        ):
            raise _Finished

    def _distance(self, cell: int, side: int) -> float:
        """How far any symbol has moved at the best point, in its log or the like."""
        return float(abs(self.region.coordinates(self.where[side][[cell]])).max())

    def size(self, cell: int, side: int) -> float:
        """The range of a cell so far or, if that is less, the size of this end."""
        end, other = self.best[side][cell], self.best[-side][cell]
        return float(min(end + other, abs(end) or np.inf, _NEAR_OVERFLOW))

    def _undefined_sides(self, cell: int) -> set[int]:
        if not (gaps := [z for z, missing in self._gaps if missing[cell]]):
            return set()
        for z in (np.zeros(self.region.size), self.where[1][cell], self.where[-1][cell]):
            if linear := self._frame(z).linearised(0 * z, cell):
                return undefined_sides(gaps - z, linear.gradient)
        return {-1, 1}

    def _end(self, cell: int, side: int, is_stationary: bool) -> float:
        if side in self._undefined_sides(cell):
            return np.nan
        end, estimate = float(side * self.best[side][cell]), abs(self._estimates[cell])
        has_run = not is_stationary and self._distance(cell, side) > _FAR
        if (
            (has_run or abs(end) > _NEAR_OVERFLOW)
            and 0 < estimate < np.inf
            and not estimate / _UNBOUNDED_FACTOR < abs(end) < estimate * _UNBOUNDED_FACTOR
        ):
            return 0.0 if abs(end) < estimate else side * np.inf
        return end


class _Linearisation(NamedTuple):
    deviance: float
    deviance_gradient: Array
    value: float
    gradient: Array


class _Frame:
    """Local coordinates u, at which z is ``origin + axes @ u``."""

    def __init__(
        self, extremes: _Extremes, origin: Array, axes: Array, has_local_axes: bool = False
    ) -> None:
        self.extremes, self._origin, self._axes = extremes, origin, axes
        self.has_local_axes = has_local_axes
        self.centre, self._step = 0 * origin, max(_STEP, np.sqrt(10 * extremes.region.noise))
        self._stencils: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def lower_bounds(self) -> Array:
        """A coordinate that has a bound has an axis to itself."""
        return (self.extremes.region.lower_bounds - self._origin) / abs(self._axes.diagonal())

    def z(self, u: Array) -> Array:
        return self._origin + u @ self._axes.T

    def moved_to(self, z: Array) -> _Frame:
        return _Frame(self.extremes, z.copy(), self.extremes.region.local_axes(z, self._axes), True)

    def linearised(self, u: Array, cell: int) -> _Linearisation | None:
        """``None`` where the model is no lifetime, or the cell has no finite value."""
        if (key := u.tobytes()) not in self._stencils:
            steps = np.vstack([u, u + self._step * np.eye(len(u))])
            self._stencils[key] = self.extremes.visit(self.z(steps), count=1)
        deviance, values = self._stencils[key][0], self._stencils[key][1][:, cell]
        by_deviance, by_value = ((x[1:] - x[0]) / self._step for x in (deviance, values))
        if not np.isfinite(by_deviance + by_value).all():
            return None
        return _Linearisation(deviance[0], by_deviance, values[0], by_value)


class _Round:
    """One round of the search for an end, from the centre of a frame."""

    def __init__(self, frame: _Frame, cell: int, side: int) -> None:
        self.frame, self._extremes, self._cell, self._side = frame, frame.extremes, cell, side
        self._start = self._extremes.best[side][cell]
        here = frame.linearised(frame.centre, cell)
        # This brings the Hessian of the Lagrangian near the identity, where SLSQP starts.
        slope = math.hypot(*here.gradient) / math.sqrt(self._extremes.critical) if here else 0
        self.scale = max(slope, _LEAST_SCALE * self._extremes.size(cell, side)) or 1

    def _at(self, u: Array) -> _Linearisation | None:
        here = self.frame.linearised(u, self._cell)
        self._extremes.stop_if_settled(self._cell, self._side)
        return here

    def residual(self, u: Array) -> float:
        """What the constraints that hold at u leave of the gradient (Karush-Kuhn-Tucker)."""
        from scipy.optimize import nnls

        tolerance = self._extremes.tolerance
        if (
            not (here := self._at(u))
            or (room := self._extremes.critical - here.deviance) < -3 * tolerance
        ):
            return np.inf
        bounds = np.diag(u <= self.frame.lower_bounds + tolerance).astype(float)
        normals = np.vstack([here.deviance_gradient * (room < 30 * tolerance), -bounds])
        return float(nnls(normals.T, self._side * here.gradient / self.scale)[1])

    def by_slsqp(self, radius: float) -> bool:
        """Whether it has reached the end, and in a place where its scale still holds."""
        from scipy.optimize import Bounds, minimize

        critical, visited = self._extremes.critical, []

        def cost(u: Array) -> tuple[float, Array]:
            if not (here := self._at(u)):
                return _ABSURD, 0 * u
            visited.append(u.copy())
            if self.residual(u) < _STATIONARY:
                raise StopIteration
            # The log of a large gain tames a quantity that grows by orders of magnitude.
            gain = (self._side * here.value - self._start) / self.scale / 4
            return -4 * np.arcsinh(gain), -self._side * here.gradient / self.scale / np.hypot(
                1, gain
            )

        room = {
            "type": "ineq",
            "fun": lambda u: (critical - (x.deviance if (x := self._at(u)) else _ABSURD)) / 2,
            "jac": lambda u: -x.deviance_gradient / 2 if (x := self._at(u)) else 0 * u,
        }
        bounds = Bounds(np.maximum(self.frame.lower_bounds, -radius), radius)
        options = {"ftol": self._extremes.tolerance / 10, "maxiter": _ITERATIONS}
        try:
            minimize(
                cost,
                self.frame.centre,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=room,
                options=options,
            )
        except StopIteration:
            value = self._at(visited[-1])
            is_best = (
                value
                and self._side * value.value
                >= self._extremes.best[self._side][self._cell]
                - 10 * self._extremes.tolerance * self.scale
            )
            return bool(is_best and self._extremes.size(self._cell, self._side) > self.scale / 10)
        if visited:
            self._return_to_region(visited[-1])
        return False

    def _return_to_region(self, u: Array) -> None:
        """By Newton's method on the deviance, as SLSQP may stop outside."""
        for _ in range(6):
            if (
                not (here := self._at(u))
                or (excess := here.deviance - self._extremes.critical) <= 0
            ):
                return
            normal = here.deviance_gradient
            u = np.maximum(u - 1.01 * excess * normal / (normal @ normal), self.frame.lower_bounds)

    def by_simplex(self) -> None:
        from scipy.optimize import Bounds, minimize

        def cost(u: Array) -> float:
            (deviance,), (cells,) = self._extremes.visit(self.frame.z(u[None]))
            self._extremes.stop_if_settled(self._cell, self._side)
            gain = np.arcsinh((self._side * cells[self._cell] - self._start) / self.scale)
            return float(
                np.nan_to_num(max(deviance - self._extremes.critical, 0) - gain, nan=np.inf)
            )

        u, bounds = self.frame.centre, Bounds(self.frame.lower_bounds, np.inf)
        least = np.inf
        for size in _SIMPLEX_SIZES:
            simplex = np.vstack([u, u + size * np.eye(len(u))])
            options = {
                "initial_simplex": simplex,
                "xatol": 1e-5,
                "fatol": 1e-7,
                "maxfev": _SIMPLEX_POINTS * len(u),
            }
            result = minimize(cost, u, method="Nelder-Mead", bounds=bounds, options=options)
            if least - result.fun < _SIMPLEX_GAIN:
                return
            u, least = result.x, result.fun
