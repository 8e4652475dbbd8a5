"""The kernel of a standby group whose units have many breakpoints, as a histogram has.

Its interpolants allow for a singularity at every breakpoint, at hundreds of nodes each. Between
close breakpoints there is seldom one, so a plain Chebyshev series is tried first.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from relsym.caching import BoundedCache
from relsym.errors import LimitError
from relsym.numeric.arithmetic import FLOAT, Array
from relsym.numeric.points import Env, Time
from relsym.numeric.quadrature import MANY_BREAKPOINTS, SHORT, SHORT_NODES, finest
from relsym.systems.standby_convolution import StandbyByConvolution, equal_runs

_DEGREE, _TAIL = 12, 3
"""The degree of an interpolant, and the terms that judge it."""

_TOLERANCE = 1e-12
"""The relative error of one interval: a hundredth of what is promised."""

_MOST_TABLES = 64
"""The interpolants kept. Empirical."""

_SINGULAR_NODES, _SINGULAR_TIMES, _BREAKPOINTS_PER_NODE = 300, 500, 40
"""The nodes to integrate, and to interpolate, an interval with singular ends.

Then the breakpoints of a spare that double the cost of a node. Empirical.
"""

_MOST_NODES = 4e7
"""The nodes spent on one interpolant: about five seconds."""

_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TRANSFORM = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T


def _edges(breakpoints: Any) -> Array:
    """0 and the breakpoints in order, with one for those that differ by rounding alone."""
    times = np.append(breakpoints, 0.0)
    order, firsts = equal_runs(times[:, None], FLOAT)
    return times[order[firsts]]


class StandbyInPieces(StandbyByConvolution):
    """The convolution kernel, with plain polynomials tried first between close breakpoints."""

    @cached_property
    def _tables(self) -> BoundedCache[Any, tuple[Array, Array]]:
        return BoundedCache(_MOST_TABLES)

    def _require_few_nodes(self, what: Any, times: int, env: Env) -> None:
        """Refuse to interpolate a group with a SciPy part, if that would take too many nodes."""
        if self.has_digits or self.sums_over_data:
            return
        nodes = 0.0
        for k in [what - 1] if isinstance(what, int) else range(len(self._spares)):
            edges = _edges(self._breakpoints_of(k, env))
            count, scales = len(self._spares[k].breakpoints(env)), self._stages(env)[k]
            short = len(edges) < 2 or np.median(np.diff(edges)) <= SHORT * finest(scales)
            each = (SHORT_NODES if short else _SINGULAR_NODES) * (len(edges) + count) / 2
            nodes += (each + _SINGULAR_NODES) * (1 + count / _BREAKPOINTS_PER_NODE)
        if nodes * times > _MOST_NODES:
            raise LimitError(
                f"this standby group changes formula at {len(self.breakpoints(env))} times, too "
                "many to integrate over in seconds. Give a histogram fewer bins, or estimate by "
                "simulation with rvs()."
            )

    def _interpolated(self, what: Any, time: Time, env: Env, *args: Any, **named: Any) -> Array:
        env = env.only(self.symbols)
        tabled = not (env.xp.precise or env.varies) and self._interpolates(what, env)
        points = self._breakpoints_of(what, env) if tabled else []
        if len(points) < MANY_BREAKPOINTS or not (env.nested or time.size > _DEGREE * len(points)):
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
            self._require_few_nodes(what, len(np.unique(place[rest])) * _SINGULAR_TIMES, env)
            values[rest] = super()._interpolated(what, time.take(rest), env)
        return values

    def _table(self, what: Any, points: Array, env: Env) -> tuple[Array, Array]:
        """The breakpoints, and a Chebyshev series between each two; nan where none will do."""
        edges = _edges(points)
        radius = np.diff(edges)[:, None] / 2
        short = 2 * radius[:, 0] <= SHORT * finest(self._scales_of(what, env))
        times = (edges[:-1, None] + radius * (1 + _NODES))[short]
        self._require_few_nodes(what, times.size, env)
        values = self._direct(what, Time(times.ravel()), env.asking(0.0, nested=True))
        series = np.full((len(radius), len(_NODES)), np.nan)
        series[short] = values.reshape(times.shape) @ _TRANSFORM
        least = chebyshev.chebval(np.linspace(-1, 1, _DEGREE), series.T).min(axis=1)
        fits = abs(series[:, -_TAIL:]).max(axis=1) <= _TOLERANCE * least
        return edges, np.where(fits[:, None], series, np.nan)
