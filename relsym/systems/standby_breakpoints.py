"""The kernel of a standby group whose units have many breakpoints, as a histogram has.

``standby_convolution`` allows for a singularity at every breakpoint, at hundreds of nodes each.
Between close breakpoints there is seldom one, so Gauss-Legendre rules and Chebyshev series are
tried first.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from relsym.caching import BoundedCache
from relsym.errors import LimitError
from relsym.numeric.arithmetic import EPS, SAME_TIME, Array
from relsym.numeric.kernels.base import chunks, distinct
from relsym.numeric.points import Env, Time
from relsym.numeric.quadrature import Integrand, gauss_legendre, integrate
from relsym.systems.standby_convolution import StandbyByConvolution

_MANY = 8
"""The breakpoints from which plain polynomials are tried. Empirical."""

_SHORT = 4
"""An interval of at most this many finest scales hides nothing between nodes. Empirical."""

_LOW, _HIGH, _DEGREE, _TAIL = 6, 8, 12, 3
"""The nodes of two Gauss rules; the degree of an interpolant, and the terms that judge it."""

_TOLERANCE = 1e-12
"""The relative error of one interval: a hundredth of what is promised."""

_BLOCK, _MOST_TABLES = 2000, 64
"""The intervals whose nodes are evaluated at once, and the interpolants kept. Empirical."""

_SINGULAR_NODES, _SINGULAR_TIMES, _BREAKPOINTS_PER_NODE = 300, 500, 40
"""The nodes to integrate, and to interpolate, an interval with singular ends.

Then the breakpoints of a spare that double the cost of a node. Empirical.
"""

_MOST_NODES = 4e7
"""The nodes spent on one interpolant: about five seconds."""

_RULES = gauss_legendre(_LOW), gauss_legendre(_HIGH)
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TRANSFORM = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T


def _finest(scales: Array) -> float:
    """The shortest time over which a lifetime with these scales changes much."""
    return float((np.exp(scales[:, 0]) * scales[:, 1]).min(initial=np.inf))


def _integrate_pieces(
    integrand: Integrand, breakpoints: Array, scales: Array, env: Env, spots: Array | None = None
) -> tuple[Array, Array]:
    """As ``integrate``, for an integrand in two factors that is never negative."""
    if env.xp.precise or breakpoints.shape[1] < _MANY:
        return integrate(integrand, breakpoints, scales, env, spots)
    cuts, size = np.sort(breakpoints, axis=1), len(breakpoints)
    rows, place = np.nonzero(np.diff(cuts) > SAME_TIME * EPS * cuts[:, :-1])
    left, right = cuts[rows, place], cuts[rows, place + 1]
    areas, errors = np.zeros(len(rows)), np.full(len(rows), np.inf)
    short = np.flatnonzero(right - left <= _SHORT * _finest(scales))
    if 2 * len(short) < len(rows):
        return integrate(integrand, breakpoints, scales, env, spots)
    shares = np.concatenate([nodes for nodes, _ in _RULES])
    for some in chunks(short, _BLOCK):
        length = (right - left)[some]
        time = Time(left[some].repeat(len(shares)), np.outer(length, shares).ravel())
        heights = np.multiply(*integrand(time, rows[some].repeat(len(shares))))
        low, high = np.split(heights.reshape(len(some), -1) * length[:, None], [_LOW], axis=1)
        areas[some] = high @ _RULES[1][1]
        errors[some] = abs(areas[some] - low @ _RULES[0][1])
    if len(hard := np.flatnonzero(~(errors <= _TOLERANCE * areas) | ~np.isfinite(areas))):
        ends, row = np.column_stack([left[hard], right[hard]]), rows[hard]
        places = None if spots is None else spots[row]
        areas[hard], error = integrate(lambda x, i: integrand(x, row[i]), ends, scales, env, places)
        errors[hard] = error * areas[hard]
    total, error = (np.bincount(rows, part, size).astype(float) for part in (areas, errors))
    return total, np.where(error == 0, 0, error / total)


def _merged(times: list[Array]) -> list[Array]:
    """As ``distinct``, but sums of evenly spaced breakpoints differ by rounding, and are one."""
    if len(times) < _MANY or any(len(time) > 1 or time.dtype == object for time in times):
        return distinct(times)
    return list(_apart(np.concatenate(times))[:, None])


def _apart(times: Array) -> Array:
    times = np.unique(times)
    return times[np.append(True, np.diff(times) > SAME_TIME * EPS * times[1:])]


class StandbyInPieces(StandbyByConvolution):
    """The convolution kernel, with plain polynomials tried first between close breakpoints."""

    _integrate, _distinct = staticmethod(_integrate_pieces), staticmethod(_merged)

    @cached_property
    def _tables(self) -> BoundedCache[Any, tuple[Array, Array]]:
        return BoundedCache(_MOST_TABLES)

    @cached_property
    def _fixed_breakpoints(self) -> dict[int, list[Array]]:
        return {}

    def _stage_breakpoints(self, k: int, env: Env) -> list[Array]:
        if self.symbols or env.xp.precise:
            return super()._stage_breakpoints(k, env)
        if k not in self._fixed_breakpoints:
            self._fixed_breakpoints[k] = super()._stage_breakpoints(k, env)
        return list(self._fixed_breakpoints[k])

    def _require_affordable(self, what: Any, times: int, env: Env) -> None:
        """Refuse to interpolate a group with a SciPy part, if that would take too many nodes."""
        if self.has_digits:
            return
        nodes = 0.0
        for k in [what - 1] if isinstance(what, int) else range(len(self._spares)):
            edges = _apart(np.append(self._breakpoints_of(k, env), 0.0))
            count, scales = len(self._spares[k].breakpoints(env)), self._stages(env)[k]
            short = len(edges) < 2 or np.median(np.diff(edges)) <= _SHORT * _finest(scales)
            each = (_LOW + _HIGH if short else _SINGULAR_NODES) * (len(edges) + count) / 2
            nodes += (each + _SINGULAR_NODES) * (1 + count / _BREAKPOINTS_PER_NODE)
        if nodes * times > _MOST_NODES:
            raise LimitError(
                f"this standby group changes formula at {len(self.breakpoints(env))} times, too "
                "many to integrate over in seconds. Give a histogram fewer bins, or estimate by "
                "simulation with rvs()."
            )

    def _interpolated(self, what: Any, time: Time, env: Env, *args: Any, **named: Any) -> Array:
        env = env.only(self.symbols)
        points = [] if env.xp.precise or env.varies else self._breakpoints_of(what, env)
        if len(points) < _MANY or not (env.nested or time.size > _DEGREE * len(points)):
            return super()._interpolated(what, time, env, *args, **named)
        key = what, frozenset(env.key())
        if (table := self._tables.get(key)) is None:
            table = self._tables[key] = self._table(what, np.ravel(points), env)
        (edges, series), t = table, time.value
        place: Array = np.searchsorted(edges, t, side="right") - 1
        if time.offset is not None:
            place -= (t == edges[place]) & (time.offset < 0)
        place = np.clip(place, 0, len(series) - 1)
        x = (2 * t - edges[place] - edges[place + 1]) / (edges[place + 1] - edges[place])
        values = chebyshev.chebval(x, series[place].T, tensor=False)
        if (rest := np.isnan(values) | (t <= 0) | (t >= edges[-1])).any():
            self._require_affordable(what, len(np.unique(place[rest])) * _SINGULAR_TIMES, env)
            values[rest] = super()._interpolated(what, time.take(rest), env)
        return values

    def _table(self, what: Any, points: Array, env: Env) -> tuple[Array, Array]:
        """The breakpoints, and a Chebyshev series between each two; nan where none will do."""
        edges = _apart(np.append(points, 0.0))
        radius = np.diff(edges)[:, None] / 2
        short = 2 * radius[:, 0] <= _SHORT * _finest(self._scales_of(what, env))
        times = (edges[:-1, None] + radius * (1 + _NODES))[short]
        self._require_affordable(what, times.size, env)
        values = self._direct(what, Time(times.ravel()), env.asking(0.0, nested=True))
        series = np.full((len(radius), len(_NODES)), np.nan)
        series[short] = values.reshape(times.shape) @ _TRANSFORM
        least = chebyshev.chebval(np.linspace(-1, 1, _DEGREE), series.T).min(axis=1)
        fits = abs(series[:, -_TAIL:]).max(axis=1) <= _TOLERANCE * least
        return edges, np.where(fits[:, None], series, np.nan)
