"""Interpolate a costly positive function, so that nested quadratures add in cost, not multiply.

Its log is held as Chebyshev panels in the log of the distance from the neighbouring breakpoints.
A panel is built when a point first falls in it, and bisected until its coefficients have died away.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from relsym.numeric.arithmetic import EPS, UNDERFLOW, Array
from relsym.numeric.cache import BoundedCache
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.points import Env, Time
from relsym.numeric.scales import narrow_scales, panel_edges

_WORTH_A_TABLE = 600
_WORTH_A_DEEP_TABLE = 20
_RANGE = 620.0
"""In log time. It leaves room for the quadrature behind each value to go further."""

_DEGREE = 20
_TOLERANCE = 1e-12
_PENDING, _READY, _ZERO, _DIRECT = range(4)

_MOST_INTERPOLANTS = 256
"""Interpolants that one kernel keeps. Empirical."""


@cache
def _transform() -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)).T


def _series(x: Array, coefficients: Array, panel: Array) -> Array:
    return chebyshev.chebval(x, coefficients.T.take(panel, axis=1), tensor=False)


class InterpolatedKernel(Kernel):
    """A kernel that interpolates whenever it is asked for many times with the same values."""

    def __init__(self, parts: Sequence[Kernel], symbols: frozenset[Any]) -> None:
        super().__init__(parts, symbols)
        self._interpolants = BoundedCache[Hashable, _Interpolant](_MOST_INTERPOLANTS)

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        raise NotImplementedError

    def _breakpoints_of(self, what: Any, env: Env) -> list[Array]:
        return self.breakpoints(env)

    def _scales_of(self, what: Any, env: Env) -> Array:
        return self.scales(env)

    def _interpolated(self, what: Any, time: Time, env: Env) -> Array:
        env = env.only(self.symbols)
        if env.xp.precise:
            return self._direct(what, time, env)
        if env.nested and not env.varies and (what, frozenset(env.key())) in self._interpolants:
            return self._interpolant(what, env)(time)
        least = (
            _WORTH_A_DEEP_TABLE if env.nested and self.nested_quadratures > 2 else _WORTH_A_TABLE
        )
        if time.size < least:
            return self._direct(what, time, env)
        result = np.empty(time.size)
        few = np.zeros(time.size, dtype=bool)
        for one, rows in env.distinct(time.size):
            if len(rows) < least:
                few[rows] = True
            else:
                result[rows] = self._interpolant(what, one)(time.take(rows))
        if few.any():
            result[few] = self._direct(what, time.take(few), env.take(few))
        return result

    def _interpolant(self, what: Any, env: Env) -> _Interpolant:
        key = what, frozenset(env.key())
        interpolant = self._interpolants.get(key)
        if interpolant is None:
            exact = env.asking(0.0, nested=True)
            interpolant = self._interpolants[key] = _Interpolant(
                lambda t: self._direct(what, Time(t), exact),
                np.ravel(self._breakpoints_of(what, env)),
                self._scales_of(what, env),
            )
        return interpolant


class _Interpolant:
    def __init__(
        self, function: Callable[[Array], Array], breakpoints: Array, scales: Array
    ) -> None:
        self._function = function
        starts = np.unique(np.append(breakpoints, 0.0))
        self._starts = starts[np.append(True, np.diff(starts) > 8 * EPS * starts[1:])]
        ends = np.append(self._starts[1:], np.inf)
        self._stretches = [
            _Stretch(function, a, b, scales) for a, b in zip(self._starts, ends, strict=True)
        ]

    def __call__(self, time: Time) -> Array:
        t = time.value
        stretch = np.searchsorted(self._starts, t, side="right") - 1
        if time.offset is not None:
            stretch -= (t == self._starts[stretch]) & (time.offset < 0) & (stretch > 0)
        values = np.full(len(t), np.nan)
        for i in np.unique(stretch) if len(self._starts) > 1 else [0]:
            rows = stretch == i
            values[rows] = self._stretches[i](time.take(rows))
        if (direct := np.isnan(values)).any():
            values[direct] = self._function(t[direct])
        return values


class _Stretch:
    """The panels between two breakpoints."""

    def __init__(self, function: Callable[[Array], Array], a: float, b: float, scales: Array):
        self._function, self._a, self._b = function, a, b
        # Floats cannot tell times closer than this from a breakpoint.
        low = np.log(a * 1e-13) if a else -_RANGE
        if b == np.inf:
            high, inner = _RANGE, panel_edges(scales)
        else:
            low, high = low - np.log(b - a), np.log((b - a) / b * 1e13)
            inner = self._place(Time(np.exp(panel_edges(narrow_scales(scales)))))
        inner = inner[np.isfinite(inner)] if np.isfinite(inner).any() else np.zeros(1)
        reach = 4.0 * 2 ** np.arange(9)
        cuts = np.concatenate([inner, inner.min() - reach, inner.max() + reach])
        edges = np.unique(np.clip(cuts, low, max(high, low + 1)))
        count = len(edges) - 1
        # Edges, state, bisections, coefficients. Replaced whole, so an interrupt leaves it sound.
        self._panels = (
            edges,
            np.full(count, _PENDING),
            np.zeros(count),
            np.zeros((count, _DEGREE + 1)),
        )

    def _place(self, time: Time) -> Array:
        offset = 0.0 if time.offset is None else time.offset
        after = time.base - self._a + offset
        return np.log(after if self._b == np.inf else after / (self._b - time.base - offset))

    def __call__(self, time: Time) -> Array:
        """Values, and nan at the points that must be evaluated directly."""
        z = self._place(time)
        inside = np.isfinite(z)
        while True:
            edges, state, _, coefficients = self._panels
            panel: Array = np.clip(np.searchsorted(edges, z) - 1, 0, len(state) - 1)
            wanted = np.bincount(panel, inside, len(state)).astype(bool) & (state == _PENDING)
            if not wanted.any():
                break
            self._build(np.flatnonzero(wanted))
        x = (2 * z - edges[panel] - edges[panel + 1]) / (edges[panel + 1] - edges[panel])
        # Past the last panel the function is a power law, stretch is a straight line here.
        near = np.clip(x, -1, 1)
        logs = _series(near, coefficients, panel)
        if len(beyond := np.flatnonzero(inside & (x != near))):
            edge = near[beyond]
            slope = (logs[beyond] - _series(edge / 2, coefficients, panel[beyond])) / (edge / 2)
            logs[beyond] += slope * (x[beyond] - edge)
        values = np.exp(logs)
        values[state[panel] == _ZERO] = 0
        values[(state[panel] == _DIRECT) | ~inside] = np.nan
        return values

    def _build(self, panels: Array) -> None:
        edges, state, bisections, coefficients = (array.copy() for array in self._panels)
        nodes, transform = _transform()
        middle, radius = (edges[panels + 1] + edges[panels]) / 2, np.diff(edges)[panels] / 2
        z = middle[:, None] + radius[:, None] * nodes
        a, b = self._a, self._b
        t = a + (np.exp(z) if b == np.inf else (b - a) / (1 + np.exp(-z)))
        values = self._function(t.ravel()).reshape(t.shape)
        logs = np.log(values)
        # Taking out the common level first keeps its rounding out of every coefficient.
        level = logs[:, _DEGREE // 2, None]
        fitted = (logs - level) @ transform
        fitted[:, :1] += level
        coefficients[panels] = fitted
        steep = 1 + abs(fitted[:, 1:2]) / radius[:, None]
        noise = (
            8 * EPS * (abs(logs) + steep * t / np.minimum(t - a, b - t)) + 50 * UNDERFLOW / values
        )
        ready = abs(fitted[:, -3:]).max(axis=1) <= _TOLERANCE + noise.max(axis=1) / 4
        ready &= (values > 0).all(axis=1) & (noise.max(axis=1) < 0.1)
        zero = values.max(axis=1) < 1000 * UNDERFLOW
        state[panels] = np.where(zero, _ZERO, np.where(ready, _READY, _DIRECT))
        split = ~zero & ~ready & (bisections[panels] < 14) & (values < np.inf).any(axis=1)
        state[panels[split]] = _PENDING
        bisections[panels[split]] += 1
        copies = np.ones(len(state), dtype=int)
        copies[panels[split]] = 2
        edges = np.sort(np.append(edges, middle[split]))
        self._panels = (
            edges,
            state.repeat(copies),
            bisections.repeat(copies),
            coefficients.repeat(copies, 0),
        )
