"""Newton's method in a trust region, from one start, with a fixed set of active constraints.

SciPy's dogleg method takes the steps. It is given the Hessian with all its eigenvalues made
negative, so that it leaves a saddle. Whether it has reached a maximum is decided here, afterwards.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relsym.estimation.likelihood import Derivatives, Likelihood
from relsym.estimation.parameter_space import Coordinates
from relsym.numeric.arithmetic import Array

_MOST_STEPS, _LONGEST_STEP, _FARTHEST = 300, 6.0, 150.0
"""Bounds on a search. A coordinate is like a log, so the last keeps well within the floats."""

_STALLED, _NO_GAIN = 12, 1e-9
"""A search ends once so many steps have together gained this much; each refusal quarters a step."""

_STEP_TOLERANCE = 1e-3
"""The longest Newton step at a maximum. On the way to a limit, the step stays near 1."""

_SMALL_GAIN = 1e-4
"""What a further step may promise at a stationary point, which is then 0.01 errors off."""

_HUGE = 1e100
"""A derivative whose cube, as the dogleg method takes it, would overflow."""

_CURVATURE_MARGIN = 100
"""The times by which a curvature must exceed its noise."""


class Ascent(NamedTuple):
    """Where a search ended, and how it got there."""

    path: list[tuple[Array, float]]
    """The coordinates and the log-likelihood after each step."""
    hessian: Array | None
    """At the end, if that is a strict local maximum."""
    is_rising: bool
    """Whether it was stopped while there was more to gain."""


def ascend(
    likelihood: Likelihood, coordinates: Coordinates, start: Array, refusals: float
) -> Ascent:
    """By the formulas as far as the kernel confirms them, and from there by differences.

    It gives up once ``refusals`` steps have led to points that have no derivatives.
    """

    def is_lifetime(x: Array) -> bool:
        return not likelihood.space.fault(coordinates.point(x))

    def by(derivatives: Callable[[Coordinates, Array], Derivatives | None], x: Array) -> Ascent:
        """The checks of a Custom formula are slow, so they bar steps only if the end fails them."""
        ascent = _search(partial(derivatives, coordinates), x, refusals)
        if not ascent.path or is_lifetime(ascent.path[-1][0]):
            return ascent
        return _search(
            lambda y: derivatives(coordinates, y) if is_lifetime(y) else None, x, refusals
        )

    def has_cancelled(step: tuple[Array, float]) -> bool:
        return not likelihood.is_sound(coordinates.point(step[0]))

    path: list[tuple[Array, float]] = []
    if len(start) and likelihood.formulas and (ascent := by(likelihood.by_formulas, start)).path:
        path, explores = ascent.path, likelihood.trusts_formulas
        if not explores and likelihood.confirms_formulas(coordinates, path[-1][0]):
            if not ascent.is_rising:
                return ascent
        elif has_cancelled(path[-1]):
            path = path[: bisect_left(path, True, key=has_cancelled)]
            ascent = Ascent(path, None, False)
        if explores and path:
            return ascent
    if len(start):
        ascent = by(likelihood.by_differences, path[-1][0] if path else start)
        if ascent.path:
            return ascent._replace(path=path + ascent.path)
    path = path or [(start, likelihood.at(coordinates.point(start)))]
    return Ascent(path, None, True) if len(start) else Ascent(path, np.empty((0, 0)), False)


class _Quadratic(NamedTuple):
    """Derivatives, with the concave model of them that the steps follow."""

    derivatives: Derivatives
    information: Array
    step: Array

    @property
    def gain(self) -> float:
        """What the step is expected to add to the log-likelihood."""
        return float(self.derivatives.gradient @ self.step) / 2

    @classmethod
    def of(cls, derivatives: Derivatives) -> _Quadratic | None:
        _, gradient, hessian, noise = derivatives
        if not max(abs(hessian).max(), abs(gradient).max()) < _HUGE:
            return None
        scale = np.sqrt(np.maximum(abs(hessian.diagonal()), noise))
        sizes, axes = np.linalg.eigh(hessian / scale / scale[:, None])
        sizes = np.maximum(abs(sizes), 1e-10 * max(abs(sizes).max(), 1))
        step = axes @ (gradient / scale @ axes / sizes) / scale
        return cls(derivatives, (axes * sizes) @ axes.T * scale * scale[:, None], step)


def _search(
    derivatives_at: Callable[[Array], Derivatives | None], start: Array, refusals: float
) -> Ascent:
    from scipy.optimize import minimize

    models: dict[bytes, _Quadratic | None] = {}

    def model(x: Array) -> _Quadratic | None:
        if (key := x.tobytes()) not in models:
            derivatives = derivatives_at(x) if abs(x - start).max() < _FARTHEST else None
            models[key] = derivatives and _Quadratic.of(derivatives)
        return models[key]

    def cost(x: Array) -> tuple[float, Array]:
        here = model(x)
        return (-here.derivatives.value, -here.derivatives.gradient) if here else (np.inf, 0 * x)

    def information(x: Array) -> Array:
        here = model(x)
        return here.information if here else np.eye(len(x))

    def record(x: Array, *_: Any) -> None:
        here = model(x)
        assert here is not None
        path.append((x, value := here.derivatives.value))
        stalled = len(path) > _STALLED and value - path[-_STALLED][1] < _NO_GAIN
        if (
            stalled
            or here.gain < _gain_tolerance(value)
            or list(models.values()).count(None) >= refusals
        ):
            raise StopIteration

    path: list[tuple[Array, float]] = []
    if model(start) is None:
        return Ascent(path, None, True)
    options = {"gtol": 0, "maxiter": _MOST_STEPS, "max_trust_radius": _LONGEST_STEP}
    with suppress(StopIteration):
        record(start)
        minimize(
            cost,
            start,
            jac=True,
            hess=information,
            method="dogleg",
            callback=record,
            options=options,
        )
    # The last steps gain too little for a trust region to see, and are taken on trust.
    x = path[-1][0]
    for _ in range(3):
        if not (here := model(x)) or not _is_maximum(here):
            break
        if here.gain < _gain_tolerance(here.derivatives.value) ** 2 or x is not path[-1][0]:
            return Ascent([*path, (x, here.derivatives.value)], here.derivatives.hessian, False)
        x = x + here.step
    end = model(path[-1][0])
    is_blocked = list(models.values())[-_STALLED:].count(None) >= _STALLED / 2
    return Ascent(path, None, is_blocked or end is None or end.gain > _SMALL_GAIN)


def _gain_tolerance(value: float) -> float:
    """A gain that the rounding of a log-likelihood hides."""
    return 1e-10 + 1e-13 * abs(value)


def _is_maximum(model: _Quadratic) -> bool:
    _, _, hessian, noise = model.derivatives
    scale = np.sqrt(noise)
    concave = np.linalg.eigvalsh(-hessian / scale / scale[:, None])[0] > _CURVATURE_MARGIN
    return bool(concave and abs(model.step).max() < _STEP_TOLERANCE and model.gain < _SMALL_GAIN)
