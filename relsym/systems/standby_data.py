"""The kernel of a standby group whose units jump at many times, as ``Empirical`` ones do.

Each value is a sum over the jumps, and the breakpoints are sums of the units' own, too many to
list. So a breakpoint is sought beside a given time, and the order of integration is changed in an
integral of ``sf``: each spare's share is integrated first, for a changeover at ``x``, and then
summed over the measure ``m_k`` of ``standby_convolution``.
"""

from collections.abc import Sequence
from math import comb, prod
from typing import Any

import numpy as np
import sympy as sp

from relsym import limits
from relsym.errors import LimitError
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import FLOAT, SAME_TIME, Array
from relsym.numeric.evaluation.double_double import two_sum
from relsym.numeric.kernels.atoms import Atoms, atom_blocks
from relsym.numeric.kernels.base import LEAST_SF_WITH_AREA, Kernel, at_once, chunks
from relsym.numeric.kernels.interpolation import InterpolatedKernel
from relsym.numeric.points import DECIMAL_TIMES, Env, Time, enclosing
from relsym.numeric.quadrature import integrate
from relsym.numeric.scales import merge_scales, narrow_scales, panel_edges
from relsym.numeric.tails.residual_life import mean_left
from relsym.systems.standby_breakpoints import StandbyInPieces
from relsym.systems.standby_convolution import FEWER_TIMES

_NODES_IF_SMOOTH, _NODES_IF_SINGULAR = 10, 100
"""About the nodes between two close breakpoints: if all is smooth there, and if it may not be."""

_TERMS_PER_UNIT = 100
"""The terms that count as one distribution in the decision to redo a value in mpmath."""

_FEW_TIMES = 100
"""The changeover times from which a weighted area is interpolated: about five panels."""

_WEIGHTED_TERMS = 300_000
"""The terms that take as long as one weighted area that is interpolated: some 20 ms."""

_MOST_TABULATED = 1_100_000
"""The atoms of a group with no density that are kept in a table, as those of two units of 1,000
rows are. An integral over them takes some 500 MB."""


def require_few_integral_terms(terms: float) -> None:
    if terms > limits.STANDBY_INTEGRAL_TERMS:
        raise LimitError(
            f"this integral over a standby group of Empirical units takes about {terms:.1g} terms, "
            f"past the limit of {limits.STANDBY_INTEGRAL_TERMS:,}, as each of its nodes is a sum "
            f"over the times of failure. {FEWER_TIMES}"
        )


def _about_how_many(part: Kernel) -> int:
    """The breakpoints of a part, as far as they can be counted without values for its symbols."""
    if part.steps_in_data or part.symbols:
        return part.steps_in_data
    with np.errstate(all="ignore"):
        return len(part.breakpoints(Env()))


def _running_sums(terms: Array) -> Array:
    """By compensated summation, as a fractile tells a tie from a few units of rounding."""
    sums = np.cumsum(terms)
    _, lost = two_sum(np.append(0, sums[:-1]), terms)
    return sums + np.cumsum(lost)


class StandbyOverData(StandbyInPieces):
    """The convolution kernel, which lists no breakpoints if it ``sums_over_data``."""

    def __init__(
        self,
        primary: Kernel,
        spares: Sequence[Kernel],
        switch: Kernel | None,
        success: sp.Expr,
        dormancy: sp.Expr,
    ) -> None:
        super().__init__(primary, spares, switch, success, dormancy)
        counts = [1 + _about_how_many(part) for part in self.parts if self.steps_in_data]
        self.sums_over_data |= prod(counts) > limits.STANDBY_BREAKPOINTS
        if self.sums_over_data:
            self.size += prod(sorted(counts)[1:]) // _TERMS_PER_UNIT

    def _interpolates(self, what: Any, env: Env) -> bool:
        if not self.sums_over_data:
            return True
        units = (self._primary, *self._spares)[: what + 1 if isinstance(what, int) else None]
        most = limits.STANDBY_BREAKPOINTS
        if any(part.steps_in_data > most or part.sums_over_data for part in units):
            return False
        # Rounded times have few distinct sums. Each stage is listed only if the last was short.
        return all(len(self._cuts(k, env.take([0]))) <= most for k in range(len(units)))

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        if not self.sums_over_data:
            return super()._direct(what, time, env)
        self._require_few_terms(terms := self._terms(env.take([0]).using(FLOAT))[-1])
        worth = env.nested or terms * time.size > _MOST_TABULATED
        if not (what in ("sf", "cdf") and worth and self._has_table(env)):
            return super()._direct(what, time, env)
        table = self._kept("table", env, lambda: self._table_of_atoms(env))
        slack = SAME_TIME * FLOAT.eps * (1 if time.offset is None else np.copysign(1, time.offset))
        return table[what][np.searchsorted(table["t"], time.value * (1 + slack), side="right")]

    def _has_table(self, env: Env) -> bool:
        """Whether the life of the group has atoms alone, and few enough to list."""
        if self.symbols or env.xp.precise or self._switch or self.density_start(env)[0] < np.inf:
            return False
        last = self._atoms(len(self._spares) - 1, env, 1)
        return len(last.times) * (1 + self._spares[-1].steps_in_data) <= _MOST_TABULATED

    def _table_of_atoms(self, env: Env) -> dict[str, Array]:
        """The group ends when no spare is left, or when the changeover to a live one fails."""
        ends = [self._atoms(len(self._spares), env, 1)]
        for k, spare in enumerate(self._spares):
            x, mass = self._atoms(k, env, 1)
            alive = spare.values("sf", self._aged(Time(x[:, 0]), env), env)
            ends.append(Atoms(x, mass * alive[:, None] * self._failure.at(env)))
        times, masses = (np.vstack(column)[:, 0] for column in zip(*ends, strict=True))
        masses = masses[order := np.argsort(times, kind="stable")]
        never = super()._direct("sf", Time(np.full(1, np.inf)), env)
        sf = _running_sums(np.append(masses, never)[::-1])[::-1]
        return {"t": times[order], "sf": sf, "cdf": _running_sums(np.append(0, masses))}

    def _terms(self, env: Env) -> list[float]:
        """The terms in an integral over each ``m_k``; and last, in one value of the group."""

        def count() -> list[float]:
            each, density, total = [], self._primary.terms(env), 0.0
            for k, spare in enumerate(self._spares):
                nodes, terms = 0.0, float(len(self._atoms(k, env, 1).times))
                if self._density_start(k, env)[0] < np.inf:
                    cuts = len(self._cuts(k, env)) + spare.steps_in_data
                    nodes = _NODES_IF_SINGULAR + cuts * (
                        _NODES_IF_SINGULAR if k else _NODES_IF_SMOOTH
                    )
                each.append(terms := terms + nodes * density)
                total += terms * spare.terms(env)
                if k + 1 < len(self._spares) and self._interpolates(k + 1, env):
                    density = 1
                else:
                    smooth = spare.density_start(env)[0] < np.inf
                    density = smooth * terms + (1 + spare.steps_in_data) * density
            return [*each, total]

        return self._kept("terms", env, count)

    def terms(self, env: Env) -> float:
        plain = not self.sums_over_data or self._interpolates("sf", env) or self._has_table(env)
        return 1 if plain else self._terms(env.take([0]).using(FLOAT))[-1]

    def breakpoints(self, env: Env) -> list[Array]:
        """Only a quadrature asks for all of them, so here its work is held to the limit."""
        if self.sums_over_data:
            require_few_integral_terms(self._terms_of_integral(env.take([0]).using(FLOAT)))
        return super().breakpoints(env)

    def _terms_of_integral(self, env: Env) -> float:
        """The terms in a quadrature of ``sf`` over all the breakpoints."""
        stepped = self.density_start(env)[0] == np.inf
        each = self.terms(env) * (_NODES_IF_SMOOTH if stepped else _NODES_IF_SINGULAR)
        earlier, last = len(self._cuts(len(self._spares) - 1, env)), self._spares[-1].steps_in_data
        if (most := (earlier + 1) * (last + 1)) > limits.STANDBY_TERMS:
            return each * most
        return each * len(self._cuts(len(self._spares), env))

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        if not self.sums_over_data:
            return super().neighbours(t, env)
        # A float that is a sum of the data's times to within rounding is taken to mean that sum.
        xp, decimal = env.xp, DECIMAL_TIMES in env.columns and not env.xp.precise
        env = env.only(self.symbols)
        if decimal and (self.density_start(env) == np.inf).all():
            return []
        points = self._stage_neighbours(len(self._spares), t, env)
        points += self._switch.neighbours(t, env) if self._switch else []
        if decimal:
            met = np.any([Time(t).since(point, xp).base == 0 for point in points], axis=0)
            return [np.where(met, 0, point) for point in points]
        return points

    def _stage_neighbours(self, k: int, t: Array, env: Env) -> list[Array]:
        if not self.sums_over_data:
            return super()._stage_neighbours(k, t, env)
        if k == 0:
            return self._primary.neighbours(t, env)
        xp, spare, d = env.xp, self._spares[k - 1], self._dormancy.at(env)
        points = self._stage_neighbours(k - 1, t, env)
        if not spare.has_breakpoints(env):
            return points
        points += spare.neighbours(t, env)
        if not self._cold:
            ages = spare.neighbours(np.where(d > 0, t * d, t), env)
            points += [np.where(d > 0, xp.divide(age, d), age) for age in ages]
        before, after = enclosing(points, t, xp)
        starts = self._kept(("cuts", k - 1), env, lambda: self._cuts(k - 1, env)) * (1 - d)
        for some, x, _ in atom_blocks(Atoms(starts, starts), len(t)):
            rows, end = some.repeat(x.shape[1]), t[some, None]
            for age in spare.neighbours((end - x).ravel(), env.take(rows)):
                sums = x + (age.reshape(x.shape) if len(age) > 1 else age)
                early = sums < end
                before[some] = np.maximum(before[some], np.where(early, sums, 0).max(axis=1))
                after[some] = np.minimum(after[some], np.where(early, np.inf, sums).min(axis=1))
        return [before, np.where(after < np.inf, after, before)]

    def _integrates_by_spare(self, env: Env) -> bool:
        """That nests a quadrature for each spare, so an interpolant of ``sf`` may be cheaper."""
        return self.sums_over_data and (len(self._spares) == 1 or not self._interpolates("sf", env))

    def mean_left(self, age: Array, env: Env) -> Array | None:
        if not self._integrates_by_spare(env):
            return None
        if (sf := self.values("sf", Time(age), env)).min() < LEAST_SF_WITH_AREA:
            return None
        total = _TailArea(self._primary).beyond(age, 0, env)
        for k, spare in enumerate(self._spares):
            area = _TailArea(spare)

            def left(x: Time, age: Time, _: Array, e: Env, area: _TailArea = area) -> Array:
                return area.beyond(age.value, 0, e) * self._alive(x, e)

            total = total + self._success.at(env) * self._over(k, left, Time(age), env, whole=True)
        return total / sf

    def area(self, order: int, env: Env, size: int) -> tuple[Array, Array]:
        if not self._integrates_by_spare(env):
            return super().area(order, env, size)
        self._require_few_terms(max(self._terms(env.take([0]).using(FLOAT))[:-1]))
        total, start = self._primary.moment(order, env, size), Time(env.xp.full(size, 0))
        for k, spare in enumerate(self._spares):
            area = _TailArea(spare)

            def share(x: Time, age: Time, _: Array, e: Env, area: _TailArea = area) -> Array:
                # The time is the spare's age plus a lag, and its power is expanded.
                lag = (1 - self._dormancy.at(e)) * x.value
                powers = (
                    comb(order - 1, j) * lag ** (order - 1 - j) * area.beyond(age.value, j, e)
                    for j in range(order)
                )
                return order * sum(powers) * self._alive(x, e)

            total = total + self._success.at(env) * self._over(k, share, start, env, whole=True)
        return total, np.zeros(size)

    def weighted_area(self, weight: Kernel, order: int, env: Env, calls: int) -> Array | None:
        if not self._integrates_by_spare(env):
            return None
        ends, d, counts = weight.breakpoints(env), self._dormancy.at(env), self._terms(env)
        self._require_few_terms(max(counts[:-1]))
        areas, work = [_WeightedArea(spare, weight, order, d) for spare in self._spares], 0.0
        for count, area in zip(counts, areas, strict=False):
            work += 0 if area.is_smooth(env) else count * _NODES_IF_SMOOTH * area.steps_in_data
        if len(ends) > 1 and self._density_start(len(areas) - 1, env)[0] < np.inf:
            return None  # the quadrature over the changeovers has cuts for one time alone
        if calls * work > limits.STANDBY_INTEGRAL_TERMS:
            return None
        if calls > 1 or work:
            general = (
                self._terms_of_integral(env)
                + self.terms(env) * _NODES_IF_SMOOTH * weight.steps_in_data
            )
            if general <= min(calls * (work + _WEIGHTED_TERMS), limits.STANDBY_INTEGRAL_TERMS):
                return None
        total = _WeightedArea(self._primary, weight, order, d).after(Time(np.zeros(1)), env)
        start = Time(ends[0] if ends else np.zeros(1))
        for k, area in enumerate(areas):

            def share(x: Time, _a: Time, _r: Array, e: Env, area: _WeightedArea = area) -> Array:
                return area.after(x, e) * self._alive(x, e)

            total = total + self._success.at(env) * self._over(k, share, start, env, whole=True)
        return total


class _TailArea(InterpolatedKernel):
    """The integral of a power of the time times a unit's ``sf``, from an age on."""

    def __init__(self, unit: Kernel) -> None:
        super().__init__([unit], frozenset())
        self._unit = unit

    def _interpolates(self, what: Any, env: Env) -> bool:
        return not self.steps_in_data

    def beyond(self, age: Array, power: int, env: Env) -> Array:
        env = env.only(self.symbols).asking(0.0, nested=True)
        areas = env.xp.full(len(age), 0)
        for one, rows in env.distinct(len(age)):
            if (new := age[rows] <= 0).any():
                areas[rows[new]] = self._unit.moment(power + 1, one, 1) / (power + 1)
            if len(rows := rows[~new]):
                areas[rows] = self._interpolated(power, Time(age[rows]), one)
        return areas

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        xp, unit, age = env.xp, self._unit, time.value
        if what == 0:
            areas = unit.values("sf", time, env)
            if (alive := areas > 0).any():
                left = unit.mean_left(age[alive], env)
                areas[alive] *= mean_left(unit, age[alive], env) if left is None else left
            return areas
        # One pass over the ages and the breakpoints, summed from the right.
        edges = np.unique(np.concatenate([age, xp.full(1, np.inf), *unit.breakpoints(env)]))
        areas, errors = integrate(
            lambda x, _: (x.value**what, unit.values("sf", x, env)),
            np.column_stack([edges[:-1], edges[1:]]),
            unit.scales(env.using(FLOAT)),
            env,
            try_gauss_first=True,
        )
        totals, doubt = (np.cumsum(x[::-1])[::-1] for x in (areas, errors * areas.astype(float)))
        place = np.searchsorted(edges, age)
        totals, doubt = totals[place], doubt[place]
        reached = np.where(doubt > 0, doubt / totals.astype(float), 0)
        return check_accuracy("the moment", totals, reached)


class _WeightedArea(InterpolatedKernel):
    """The share in a weighted moment of a unit that is switched in at some time, in floats."""

    def __init__(self, unit: Kernel, weight: Kernel, order: int, dormancy: Array) -> None:
        super().__init__([unit, weight], frozenset())
        self._unit, self._weight, self._order, self._dormancy = unit, weight, order, dormancy

    def is_smooth(self, env: Env) -> bool:
        """Whether the unit's jumps leave no kinks, as they do on meeting another breakpoint."""
        if not self._unit.steps_in_data:
            return not self._weight.steps_in_data
        return self._dormancy[0] == 0 and not self._weight.has_breakpoints(env)

    def _interpolates(self, what: Any, env: Env) -> bool:
        return self.is_smooth(env)

    def _breakpoints_of(self, what: Any, env: Env) -> list[Array]:
        if self._unit.steps_in_data:
            return []
        ends, ages, d = self._weight.breakpoints(env), self._unit.breakpoints(env), self._dormancy
        times = [*ends, *(age / d for age in ages)]
        times += [(end - age) / (1 - d) for end in ends for age in ages]
        return [time for time in times if 0 < time[0] < np.inf]

    def after(self, x: Time, env: Env) -> Array:
        return self._interpolated("area", Time(x.value), env.asking(0.0, nested=True), _FEW_TIMES)

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        """By quadrature over the unit's time in service."""
        x, waited = time.value, time.value * self._dormancy
        ages, ends = (np.ravel(part.breakpoints(env)) for part in self.parts)
        scales, areas = merge_scales(part.scales(env) for part in self.parts), np.zeros(len(x))
        peaks = [np.exp(panel_edges(narrow_scales(part.scales(env)))) for part in self.parts]

        def integrand(served: Time, rows: Array) -> tuple[Array, Array]:
            age, t = (Time(start[rows] + served.base, served.offset) for start in (waited, x))
            weight = self._weight.values("sf", t, env) * t.value ** (self._order - 1)
            return self._order * weight, self._unit.values("sf", age, env)

        for rows in chunks(np.arange(len(x)), at_once(self.steps_in_data)):
            starts = waited[rows, None], x[rows, None]
            both = np.tile([0, np.inf], (len(rows), 1))
            cuts = np.maximum(np.hstack([both, ages - starts[0], ends - starts[1]]), 0)
            spots = np.hstack([peak - start for peak, start in zip(peaks, starts, strict=True)])
            area = integrate(lambda u, i: integrand(u, rows[i]), cuts, scales, env, spots)  # noqa: B023
            areas[rows] = check_accuracy("the mean", *area)
        return areas
