"""Two refinements of the kernel in ``standby_convolution``: many breakpoints, and far
tails.

Quadrature and interpolation allow for a singularity at every breakpoint, at hundreds of nodes each.
Between close breakpoints, as a histogram has, there is seldom one, so Gauss-Legendre rules and
Chebyshev series are tried first. In the far tails, where floats underflow, the convolution integral
is taken in logarithms.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from relsym.caching import BoundedCache
from relsym.errors import LimitError
from relsym.numeric.arithmetic import EPS, SAME_TIME, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel, atoms, distinct
from relsym.numeric.points import Env, Time, columns, spread
from relsym.numeric.quadrature import Integrand, integrate
from relsym.numeric.tails.log_tails import LOG_NOISE, FarTail, PreciseTail, log_integral
from relsym.numeric.tails.rules import far_tail, log_of
from relsym.systems.standby_convolution import StandbyByConvolution

# --- Many breakpoints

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

_RULES = [legendre.leggauss(n) for n in (_LOW, _HIGH)]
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
    shares = (1 + np.concatenate([nodes for nodes, _ in _RULES])) / 2
    for some in (short[i : i + _BLOCK] for i in range(0, len(short), _BLOCK)):
        length = (right - left)[some]
        time = Time(left[some].repeat(len(shares)), np.outer(length, shares).ravel())
        heights = np.multiply(*integrand(time, rows[some].repeat(len(shares))))
        low, high = np.split(heights.reshape(len(some), -1) * length[:, None] / 2, [_LOW], axis=1)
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


# --- The far tails

_INTERPOLATED = 1e-13
"""The relative error in the log of a part that is itself interpolated. Empirical."""


class StandbyWithTails(StandbyInPieces):
    """The kernel that models use, for which the tail below is registered."""


class _UnitAndSpare(NamedTuple):
    """A group as one unit and one spare, either of which may stand for several."""

    first: Kernel
    """Its failures are the times at which the spare is called on."""
    spare: Kernel
    alone: Kernel
    """The group without the spare. It is ``first``, unless a switch has served earlier too."""


class StandbyTail(PreciseTail):
    """A group's far tail: ``sf`` is one integral over a pair, as all are for a plain pair.

    For any other pair, the hazard is a numerical derivative. What is left takes mpmath.
    """

    kernel: StandbyByConvolution

    def __init__(self, kernel: StandbyByConvolution) -> None:
        super().__init__(kernel)
        self._pair = _as_pair(kernel)

    def _is_plain(self, env: Env, size: int) -> bool:
        if (pair := self._pair) is None or pair.alone is not pair.first:
            return False
        return not any(part.has_atoms and atoms(part, env, size) for part in pair[:2])

    def _hazard(self, time: Time, env: Env) -> tuple[Array, Array]:
        if self._is_plain(env, time.size):
            return FarTail._hazard(self, time, env)
        if self._pair is None:
            return super()._hazard(time, env)
        return self._hazard_by_differences(self._log("sf", time, env)[0], time, env)

    def _log(self, which: DistributionFunction, time: Time, env: Env) -> tuple[Array, Array]:
        if self._pair is None or not (which == "sf" or self._is_plain(env, time.size)):
            return super()._log(which, time, env)
        (first, spare, alone), group, t = self._pair, self.kernel, time.value
        d, inner = spread(group._dormancy.at(env), len(t)), env.asking(0.0, nested=True)

        def after(x: Time, rows: Array) -> Array:
            e, offset = inner.take(rows), 0 * x.base if x.offset is None else x.offset
            age = Time((t[rows] - x.base) + d[rows] * x.base, offset * (d[rows] - 1))
            return self._switched(x, e, lambda: log_of(spare, which, age, e), which == "cdf")

        def integrand(x: Time, rows: Array) -> Array:
            return log_of(first, "pdf", x, inner.take(rows)) + after(x, rows)

        cuts = [0 * t, t, *first.breakpoints(env)]
        cuts += group._switch.breakpoints(env) if group._switch else []
        cuts += [np.where(d < 1, (t - point) / (1 - d), t) for point in spare.breakpoints(env)]
        within = np.clip(columns(cuts, len(t)), 0, t[:, None])
        logs, errors = log_integral(integrand, within, peaked=True)
        if first.nested_quadratures or spare.nested_quadratures:
            errors = errors + _INTERPOLATED * np.where(np.isfinite(logs), abs(logs), 0)
        if which == "cdf":
            return logs, errors
        rest = log_of(alone, which, time, env)
        if which == "pdf":
            rest += self._switched(time, env, lambda: log_of(spare, "cdf", Time(d * t), env), True)
        for x, mass in atoms(first, env, len(t)) if first.has_atoms else []:
            if len(rows := np.flatnonzero(x <= t)):
                jump = np.log(mass[rows]) + after(Time(x[rows]), rows)
                rest[rows] = np.logaddexp(rest[rows], jump)
        total = np.logaddexp(rest, logs)
        return total, errors * np.exp(np.fmin(logs - total, 0)) + LOG_NOISE * abs(total)

    def _switched(self, x: Time, env: Env, then: Callable[[], Array], or_not: bool) -> Array:
        """The log probability of a changeover at ``x`` and then an event; ``or_not`` of none."""
        group, switch = self.kernel, self.kernel._switch
        success = np.log(group._success.at(env))
        logs = success + then() + (log_of(switch, "sf", x, env) if switch else 0)
        if not or_not:
            return logs
        dead = success + log_of(switch, "cdf", x, env) if switch else -np.inf
        return np.logaddexp(logs, np.logaddexp(np.log(group._failure.at(env)), dead))


far_tail.register(StandbyWithTails, StandbyTail)


def _as_pair(group: StandbyByConvolution) -> _UnitAndSpare | None:
    primary, spares, switch = group._primary, group._spares, group._switch
    success, dormancy = group._success.expr, group._dormancy.expr
    if len(spares) == 1:
        return _UnitAndSpare(primary, spares[0], primary)
    if success == 1:
        first = StandbyWithTails(primary, spares[:-1], None, success, dormancy)
        alone = switch and StandbyWithTails(primary, spares[:-1], switch, success, dormancy)
        return _UnitAndSpare(first, spares[-1], alone or first)
    if dormancy == 0 and not any(spare.has_atoms for spare in spares):
        later = StandbyWithTails(spares[0], spares[1:], None, success, dormancy)
        return _UnitAndSpare(primary, later, primary)
    return None
