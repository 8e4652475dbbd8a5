"""Piecewise Chebyshev interpolation, so that nested quadratures add in cost and do not multiply.

The log of a costly positive function is fitted in the log of the distance from the neighbouring
breakpoints. A panel is built when a point first falls in it, and bisected until it has converged.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from relsym.caching import BoundedCache
from relsym.numeric.arithmetic import EPS, SAME_TIME, UNDERFLOW, Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.points import Env, Time
from relsym.numeric.scales import narrow_scales, panel_edges

_Panels = tuple[Array, Array, Array, Array]
"""Edges, states, counts of bisections, and coefficients."""

_WORTH_BUILDING, _WORTH_BUILDING_NESTED, _MANY_NESTED = 600, 20, 2
"""The times that pay for an interpolant, and inside over so many quadratures. Empirical."""

_RANGE = 620.0
"""In log time. It leaves room for the quadrature behind each value to go further."""

_PENDING, _READY, _ZERO, _DIRECT = range(4)
"""The states of a panel: not built, fitted, underflowing, or left to the function itself."""

_MOST_INTERPOLANTS = 256
"""Interpolants that one kernel keeps. Empirical."""

_DEGREE, _TAIL, _MOST_BISECTIONS = 20, 3, 14
"""The degree of a panel, the last coefficients that judge it, and its bisections. Empirical."""

_FREE_BISECTIONS, _WORTH_A_PANEL = 2, 12
"""Past so many bisections, as where a function oscillates, a panel is built only for so many times.
Empirical."""

_TOLERANCE = 1e-12
"""The error in the log, and so the relative error: a hundredth of what is promised."""

_CLOSEST, _RESOLUTION = 1e-13, 1e13
"""The closest relative approach to a breakpoint, and its reciprocal. Three digits are left
there."""

_OUTER_EDGES = 4.0 * 2 ** np.arange(9)
"""Distances of edges from the outermost scales. They double until they pass ``_RANGE``."""

_ROUNDING_NOISE, _UNDERFLOW_NOISE = 8 * EPS, 50 * UNDERFLOW
"""The relative and the absolute noise allowed to a value. Empirical."""

_NOISE_DAMPING, _MOST_NOISE = 4, 0.1
"""A coefficient may carry the noise over this; with more than the most a panel is unfit.
Empirical."""

_ZERO_BELOW = 1000 * UNDERFLOW
"""A panel whose values are all under this is 0. Empirical."""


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
        """The costly function itself. ``what`` names it, among those of one kernel."""
        raise NotImplementedError

    def _breakpoints_of(self, what: Any, env: Env) -> list[Array]:
        return self.breakpoints(env)

    def _scales_of(self, what: Any, env: Env) -> Array:
        return self.scales(env)

    def _interpolates(self, what: Any, env: Env) -> bool:
        """Whether the function has few enough breakpoints for panels between each two."""
        return not self.sums_over_data

    def _interpolated(self, what: Any, time: Time, env: Env, least: int = _WORTH_BUILDING) -> Array:
        """From the interpolant, if one set of values has at least so many times."""
        env = env.only(self.symbols)
        if env.xp.precise or not self._interpolates(what, env):
            return self._direct(what, time, env)
        if env.nested and not env.varies and (what, frozenset(env.key())) in self._interpolants:
            return self._interpolant(what, env)(time, partial(self._at, what, env))
        costly = env.nested and self.nested_quadratures > _MANY_NESTED
        least = _WORTH_BUILDING_NESTED if costly else least
        if time.size < least:
            return self._direct(what, time, env)
        result = np.empty(time.size)
        few = np.zeros(time.size, dtype=bool)
        for one, rows in env.distinct(time.size):
            if len(rows) < least:
                few[rows] = True
            else:
                result[rows] = self._interpolant(what, one)(
                    time.take(rows), partial(self._at, what, one.asking(one.floor, nested=True))
                )
        if few.any():
            result[few] = self._direct(what, time.take(few), env.take(few))
        return result

    def _at(self, what: Any, env: Env, t: Array) -> Array:
        return self._direct(what, Time(t), env)

    def _interpolant(self, what: Any, env: Env) -> _Interpolant:
        key = what, frozenset(env.key())
        interpolant = self._interpolants.get(key)
        if interpolant is None:
            exact = env.asking(0.0, nested=True)
            interpolant = self._interpolants[key] = _Interpolant(
                partial(self._at, what, exact),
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
        self._starts = starts[np.append(True, np.diff(starts) > SAME_TIME * EPS * starts[1:])]
        ends = np.append(self._starts[1:], np.inf)
        self._runs = [
            _PanelRun(function, a, b, scales) for a, b in zip(self._starts, ends, strict=True)
        ]

    def __call__(self, time: Time, otherwise: Callable[[Array], Array] | None = None) -> Array:
        """``otherwise`` may replace the function at the times that no panel serves."""
        t = time.value
        run = np.searchsorted(self._starts, t, side="right") - 1
        if time.offset is not None:
            run -= (t == self._starts[run]) & (time.offset < 0) & (run > 0)
        values = np.full(len(t), np.nan)
        for i in np.unique(run) if len(self._starts) > 1 else [0]:
            rows = run == i
            values[rows] = self._runs[i](time.take(rows))
        if (direct := np.isnan(values)).any():
            values[direct] = (otherwise or self._function)(t[direct])
        return values


class _PanelRun:
    """The panels between two breakpoints."""

    def __init__(self, function: Callable[[Array], Array], a: float, b: float, scales: Array):
        self._function, self._a, self._b = function, a, b
        low = np.log(a * _CLOSEST) if a else -_RANGE
        if b == np.inf:
            high, inner = _RANGE, panel_edges(scales)
        else:
            low, high = low - np.log(b - a), np.log((b - a) / b * _RESOLUTION)
            inner = self._place(Time(np.exp(panel_edges(narrow_scales(scales)))))
        inner = inner[np.isfinite(inner)] if np.isfinite(inner).any() else np.zeros(1)
        cuts = np.concatenate([inner, inner.min() - _OUTER_EDGES, inner.max() + _OUTER_EDGES])
        edges = np.unique(np.clip(cuts, low, max(high, low + 1)))
        count = len(edges) - 1
        coefficients = np.zeros((count, _DEGREE + 1))
        # Replaced whole, so an interrupt leaves it sound, and two threads at worst repeat work.
        self._panels: _Panels = edges, np.full(count, _PENDING), np.zeros(count), coefficients

    def _place(self, time: Time) -> Array:
        """The variable of the panels: ``log(t - a)``, less ``log(b - t)`` if ``b`` is finite."""
        offset = 0.0 if time.offset is None else time.offset
        after = time.base - self._a + offset
        return np.log(after if self._b == np.inf else after / (self._b - time.base - offset))

    def __call__(self, time: Time) -> Array:
        """Values, and nan at the points that must be evaluated directly."""
        z = self._place(time)
        inside = np.isfinite(z)
        panels = self._panels
        while True:
            edges, state, bisections, coefficients = panels
            panel: Array = np.clip(np.searchsorted(edges, z) - 1, 0, len(state) - 1)
            least = np.where(bisections < _FREE_BISECTIONS, 1, _WORTH_A_PANEL)
            wanted = (np.bincount(panel, inside, len(state)) >= least) & (state == _PENDING)
            if not wanted.any():
                break
            panels = self._panels = self._built(panels, np.flatnonzero(wanted))
        x = (2 * z - edges[panel] - edges[panel + 1]) / (edges[panel + 1] - edges[panel])
        # Past the last panel the function is a power law, which is a straight line here.
        near = np.clip(x, -1, 1)
        logs = _series(near, coefficients, panel)
        if len(beyond := np.flatnonzero(inside & (x != near))):
            edge = near[beyond]
            slope = (logs[beyond] - _series(edge / 2, coefficients, panel[beyond])) / (edge / 2)
            logs[beyond] += slope * (x[beyond] - edge)
        values = np.exp(logs)
        values[state[panel] == _ZERO] = 0
        values[(state[panel] == _DIRECT) | (state[panel] == _PENDING) | ~inside] = np.nan
        return values

    def _built(self, old: _Panels, panels: Array) -> _Panels:
        edges, state, bisections, coefficients = (array.copy() for array in old)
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
        # Noise comes from rounding the log, from rounding t next to an end, and from underflow.
        noise = _ROUNDING_NOISE * (abs(logs) + steep * t / np.minimum(t - a, b - t))
        noise = (noise + _UNDERFLOW_NOISE / values).max(axis=1)
        ready = abs(fitted[:, -_TAIL:]).max(axis=1) <= _TOLERANCE + noise / _NOISE_DAMPING
        ready &= (values > 0).all(axis=1) & (noise < _MOST_NOISE)
        zero = values.max(axis=1) < _ZERO_BELOW
        state[panels] = np.where(zero, _ZERO, np.where(ready, _READY, _DIRECT))
        split = ~zero & ~ready & (bisections[panels] < _MOST_BISECTIONS)
        split &= (values < np.inf).any(axis=1)
        state[panels[split]] = _PENDING
        bisections[panels[split]] += 1
        copies = np.ones(len(state), dtype=int)
        copies[panels[split]] = 2
        edges = np.sort(np.append(edges, middle[split]))
        state, bisections = state.repeat(copies), bisections.repeat(copies)
        return edges, state, bisections, coefficients.repeat(copies, 0)
