"""A standby group of any lifetimes, by quadrature over the times of the changeovers.

Let ``m_k`` be the measure of the times at which a unit fails and spare ``k`` is next in line, with
``m_0`` the law of the primary. A spare that is switched in at ``x`` has the age
``t - (1 - dormancy) * x`` at ``t``. The switch is one lifetime, so if it is alive at a changeover
it was alive at all the earlier ones, and only the last one counts. Each distribution function of
the group is then a sum of integrals over the ``m_k`` whose integrands are not negative.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from relsym import limits
from relsym.errors import LimitError
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import FLOAT, SAME_TIME, Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.kernels.base import (
    MANY_INTEGRALS,
    DistributionFunction,
    Kernel,
    atoms,
    chunks,
    distinct,
)
from relsym.numeric.kernels.interpolation import InterpolatedKernel
from relsym.numeric.kernels.variance import variance
from relsym.numeric.points import Env, Time, columns, pick, spread
from relsym.numeric.quadrature import integrate
from relsym.numeric.scales import (
    NO_SCALES,
    merge_scales,
    narrow_scales,
    panel_edges,
    scales_of_product,
    scales_of_sum,
)

_Weight = Callable[[Time, Time, Array, Env], Array]
"""An integrand: takes the changeover times, the spare's ages, the rows and their environment."""

_MOST_BREAKPOINTS = 400
"""The limit that docs/limits.md states. Their number can multiply with each spare."""

_NEAR_BREAKPOINT = 1e-4
"""Within this share of a breakpoint, the error of an inner integral is not reported. Empirical."""

_LEAST_DORMANCY = 1e-30
"""A smaller dormancy adds no scales for failure while waiting. Empirical."""

_BROAD = 0.5
"""A wider scale of a term stays a scale of the sum. Widths are powers of 2, so only 1 is wider."""


def require_few(spares: int) -> None:
    if spares > limits.QUADRATURE_SPARES:
        raise LimitError(
            f"{spares} spares are past the limit of {limits.QUADRATURE_SPARES} for a group with no "
            "closed form of practical size. Estimate by simulation with rvs()."
        )


class StandbyByConvolution(InterpolatedKernel):
    """The kernel of a standby group by nested quadrature, with each stage interpolated."""

    _integrate, _distinct = staticmethod(integrate), staticmethod(distinct)

    def __init__(
        self,
        primary: Kernel,
        spares: Sequence[Kernel],
        switch: Kernel | None,
        success: sp.Expr,
        dormancy: sp.Expr,
    ) -> None:
        self._primary, self._spares, self._switch = primary, spares, switch
        self._success, self._failure = Quantity(success), Quantity(1 - success)
        self._dormancy, self._cold = Quantity(dormancy), dormancy == 0
        parts = [primary, *spares, *([switch] if switch else [])]
        super().__init__(parts, self._success.symbols | self._dormancy.symbols)
        self.nested_quadratures += len(spares)
        self._known: list[Array] | None = None

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        require_few(len(self._spares))
        result = env.xp.full(time.size, which == "cdf")
        rows = time.base < np.inf
        if which != "pdf" and not rows.all() and self.may_be_defective(env):
            rows[:] = True
        if rows.any():
            result[rows] = self._interpolated(which, time.take(rows), env.take(rows))
        return result

    def _breakpoints_of(self, what: Any, env: Env) -> list[Array]:
        stage = what if isinstance(what, int) else len(self._spares)
        switch = self._switch.breakpoints(env) if self._switch else []
        return self._stage_breakpoints(stage, env) + switch

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        """A distribution function of the group or, for a number ``k``, the density of ``m_k``."""
        result = env.xp.full(time.size, 0)
        for rows in chunks(np.arange(time.size), MANY_INTEGRALS):
            here, local = time.take(rows), env.take(rows)
            if isinstance(what, int):
                result[rows] = self._next_density(what - 1, here, local)
            else:
                result[rows] = getattr(self, f"_{what}")(here, local)
        return result

    def _sf(self, time: Time, env: Env) -> Array:
        total = self._primary.values("sf", time, env)
        for k, spare in enumerate(self._spares):

            def running(x: Time, age: Time, _: Array, e: Env, spare: Kernel = spare) -> Array:
                return spare.values("sf", age, e) * self._alive(x, e)

            total = total + self._success.at(env) * self._over(k, running, time, env)
        return total

    def _cdf(self, time: Time, env: Env) -> Array:
        total = env.xp.full(time.size, 0)
        for k, spare in enumerate(self._spares):
            last = k == len(self._spares) - 1

            def ended(
                x: Time, age: Time, _: Array, e: Env, spare: Kernel = spare, last: bool = last
            ) -> Array:
                lost = spare.values("cdf", age, e) if last else e.xp.full(x.size, 0)
                if self._switch:
                    return lost + spare.values("sf", age, e) * self._switch.values("cdf", x, e)
                if self._failure.expr == 0:
                    return lost
                waiting = 1 if last else spare.values("sf", self._aged(x, e), e)
                return self._success.at(e) * lost + self._failure.at(e) * waiting

            if last or self._switch or self._failure.expr != 0:
                total = total + self._over(k, ended, time, env)
        return total

    def _pdf(self, time: Time, env: Env) -> Array:
        """The rate at which the running unit fails and nothing takes over."""
        p, q, xp = self._success.at(env), self._failure.at(env), env.xp
        alive = self._alive(time, env)
        dead = self._switch.values("cdf", time, env) if self._switch else xp.full(time.size, 0)
        total, none_left = xp.full(time.size, 0), xp.full(time.size, 1)
        for k in reversed(range(len(self._spares))):

            def final(x: Time, rows: Array, e: Env, none_left: Array = none_left) -> Array:
                if not self._switch:
                    return pick(q, rows) + pick(p, rows) * none_left[rows]
                # The probability that the switch failed after x, from the smaller function.
                since = np.where(
                    dead[rows] < 0.5,
                    dead[rows] - self._switch.values("cdf", x, e),
                    self._switch.values("sf", x, e) - alive[rows],
                )
                return np.maximum(since, 0) + alive[rows] * none_left[rows]

            if self._switch or (q > 0).any() or (none_left > 0).any():
                total = total + p * self._failing(k, final, time, env)
            none_left = none_left * self._spares[k].values("cdf", self._aged(time, env), env)
        ends = q + p * (dead + alive * none_left)
        return total + np.where(ends > 0, ends * self._primary.values("pdf", time, env), ends)

    def _alive(self, time: Time, env: Env) -> Array:
        return self._switch.values("sf", time, env) if self._switch else env.xp.full(1, 1)

    def _aged(self, time: Time, env: Env) -> Time:
        """The age of a spare that has waited until ``time``."""
        if self._cold:
            return Time(env.xp.full(time.size, 0))
        d = self._dormancy.at(env)
        base = np.where(d > 0, time.base * d, d)
        return Time(base, None if time.offset is None else time.offset * d)

    def _density(self, k: int, time: Time, env: Env) -> Array:
        return self._interpolated(k, time, env) if k else self._primary.values("pdf", time, env)

    def _next_density(self, k: int, time: Time, env: Env) -> Array:
        """The density of ``m_(k+1)``: spare ``k`` fails in service, or is found dead."""
        total = self._success.at(env) * self._failing(k, lambda *_: 1, time, env)
        skipped = self._spares[k].values("cdf", self._aged(time, env), env)
        return total + skipped * self._density(k, time, env) if (skipped > 0).any() else total

    def _failing(
        self, k: int, weight: Callable[[Time, Array, Env], Any], time: Time, env: Env
    ) -> Array:
        """The rate at which spare ``k`` fails in service, weighted by when it was switched in."""
        spare, t = self._spares[k], time.value
        total = self._over(
            k, lambda x, age, rows, e: spare.values("pdf", age, e) * weight(x, rows, e), time, env
        )
        for age, mass in self._atoms_of(spare, env, time.size):
            pace = spread(1 - self._dormancy.at(env), time.size)
            rows = np.flatnonzero((t > age) & (age > t * (1 - pace)) & (mass > 0))
            if len(rows):
                x, e = Time((t - age)[rows] / pace[rows]), env.take(rows)
                total[rows] += self._density(k, x, e) * weight(x, rows, e) * (mass / pace)[rows]
        return total

    def _atoms_of(self, part: Kernel, env: Env, size: int) -> list[tuple[Array, Array]]:
        return atoms(part, env, size) if part.has_atoms else []

    def _atoms(self, k: int, env: Env, size: int) -> list[tuple[Array, Array]]:
        """The times at which ``m_k`` has mass, with the masses."""
        masses = self._atoms_of(self._primary, env, size)
        d = self._dormancy.at(env)
        for spare in self._spares[:k]:
            jumps = self._atoms_of(spare, env, size)
            if (d == 1).any() and any((age > 0).any() for age, _ in jumps):
                raise LimitError(
                    "several spares with a dormancy of 1 and a jump in their reliability after "
                    "time 0 are not supported; use parallel() or a dormancy below 1"
                )
            merged: dict[Any, tuple[Array, Array]] = {}
            for x, mass in masses:
                onward = [(x, mass * spare.values("cdf", self._aged(Time(x), env), env))]
                for age, share in jumps:
                    used = np.where(age > d * x, mass * share * self._success.at(env), 0 * mass)
                    onward.append((age + (1 - d) * x, used))
                for time, part in onward:
                    key = tuple(time.tolist())
                    merged[key] = time, part + (merged[key][1] if key in merged else 0)
            masses = [(time, mass) for time, mass in merged.values() if (mass > 0).any()]
        return masses

    def _over(self, k: int, weight: _Weight, time: Time, env: Env) -> Array:
        """Integrate over the part of ``m_k`` up to each time."""
        xp, size, t = env.xp, time.size, time.value
        spare, d = self._spares[k], self._dormancy.at(env)
        pace = spread(1 - d, size)
        spare_cuts = spare.breakpoints(env)
        inner = env.asking(env.floor, nested=True)

        def age_at(x: Time, rows: Array) -> Time:
            # Written so that it is exactly 0 at x = t for a cold spare.
            base = (t[rows] - x.base) + pick(d, rows) * x.base
            for point in spare_cuts:
                near = abs(base - pick(point, rows)) <= t[rows] * (SAME_TIME * xp.eps)
                base = np.where(near & (base < np.inf), pick(point, rows), base)
            return Time(base, None if x.offset is None else x.offset * -pace[rows])

        def integrand(x: Time, rows: Array) -> tuple[Array, Array]:
            e = inner.take(rows)
            return self._density(k, x, e.asking(0.0)), weight(x, age_at(x, rows), rows, e)

        # Cut also where the spare's age, at t or at the changeover, is one of its breakpoints.
        cuts = self._breakpoints_of(k, env)
        cuts += [np.where(pace > 0, xp.divide(t - point, pace), t) for point in spare_cuts]
        if not self._cold:
            cuts += [np.where(d > 0, xp.divide(point, d), t) for point in spare_cuts]
        cuts = np.minimum(np.maximum(columns([xp.full(1, 0), t, *cuts], size), 0), t[:, None])
        scales = self._stages(env.using(FLOAT))[k]
        spots = None
        if len(narrow := narrow_scales(scales)):
            ages = np.exp(panel_edges(narrow) if not xp.precise else narrow[:, 0])
            spots = (t.astype(float)[:, None] - ages) / pace.astype(float)[:, None]
        total, errors = self._integrate(integrand, xp.array(cuts), scales, inner, spots)
        if env.nested:
            # So close to a breakpoint of the group the time itself has too few digits, and the
            # outer quadrature gives the point no weight.
            for point in self._stage_breakpoints(k + 1, env):
                errors[abs(t - point) < point * _NEAR_BREAKPOINT] = 0
        check_accuracy("an integral over the changeover times", total, errors)
        for x, mass in self._atoms(k, env, size) if self.has_atoms else []:
            if len(rows := np.flatnonzero((Time(t).since(x, xp).base >= 0) & (mass > 0))):
                at = Time(np.minimum(x, t)[rows])
                age = age_at(at, rows)
                if time.offset is not None:
                    # Just before the mass arrives, as when the size of a jump is being measured.
                    rest = (time.base[rows] - t[rows]) + time.offset[rows]
                    age = Time(age.base, rest)
                    keep = (at.base < t[rows]) | (rest >= 0)
                    rows, at, age = rows[keep], at.take(keep), age.take(keep)
                if len(rows):
                    total[rows] += mass[rows] * weight(at, age, rows, env.take(rows))
        return total

    def _stage_breakpoints(self, k: int, env: Env) -> list[Array]:
        """The positive times at which the density of ``m_k`` changes formula."""
        d, zero = self._dormancy.at(env), env.xp.full(1, 0)
        times = self._primary.breakpoints(env)
        for spare in self._spares[:k]:
            spare_cuts = spare.breakpoints(env)
            for points in (times, spare_cuts):  # ahead of their product, which may be vast
                self._require_few(points)
            switch = self._switch.breakpoints(env) if self._switch else []
            pairs = product([zero, *times, *switch], spare_cuts)
            times = times + [point + (1 - d) * x for x, point in pairs]
            if not self._cold:
                times += [np.where(d > 0, env.xp.divide(point, d), point) for point in spare_cuts]
            times = self._require_few(times)
        return times

    def _require_few(self, points: list[Array]) -> list[Array]:
        """The distinct points, if they are within the limit."""
        if len(points := self._distinct(points)) > _MOST_BREAKPOINTS:
            raise LimitError(
                f"this standby group changes formula at over {_MOST_BREAKPOINTS} times, "
                "which is past the limit. Estimate by simulation with rvs()."
            )
        return points

    def breakpoints(self, env: Env) -> list[Array]:
        return distinct(self._breakpoints_of("sf", env))

    def _stages(self, env: Env) -> list[Array]:
        """The scales of each ``m_k``, followed by those of its spare and of the switch."""
        if self._known is not None:
            return self._known
        d = self._dormancy.at(env)
        latest, stages = self._primary.scales(env), []
        switch = self._switch.scales(env) if self._switch else NO_SCALES
        for spare in self._spares:
            life = spare.scales(env)
            waiting = scales_of_product(life, 1 / d[d > _LEAST_DORMANCY])
            stages.append(merge_scales([latest, life, waiting, switch]))
            # With a spare that may be dead, or broad terms, the earlier scales stay.
            kept = latest if self.has_atoms or not self._cold else latest[latest[:, 1] > _BROAD]
            started = latest if self._cold else scales_of_product(latest, 1 - d)
            latest = merge_scales([kept, life[life[:, 1] > _BROAD], scales_of_sum(started, life)])
            if self.has_atoms or not self._cold:
                latest = merge_scales([latest, life, waiting])
        stages.append(latest)
        self._known = None if self.symbols else stages
        return stages

    def scales(self, env: Env) -> Array:
        return merge_scales(self._stages(env))

    def _scales_of(self, what: Any, env: Env) -> Array:
        return self._stages(env)[what] if isinstance(what, int) else self.scales(env)

    @property
    def _means_add(self) -> bool:
        if self._failure.expr == 0 and not self._switch:
            return bool(self._cold)
        return self._cold and not self.has_atoms and (len(self._spares) == 1 or not self._switch)

    def nested_quadratures_of_mean(self) -> int:
        if not self._means_add:
            return super().nested_quadratures_of_mean()
        switch = [self.nested_quadratures] if self._switch else []
        units = self._primary, *self._spares
        return max(switch + [part.nested_quadratures_of_mean() for part in units])

    def mean(self, env: Env, size: int) -> Array:
        if not self._means_add:
            return super().mean(env, size)
        env = env.only(self.symbols)
        total, reached = self._primary.mean(env, size), self._success.at(env)
        if self._switch:
            forever = Time(env.xp.full(size, np.inf))
            reached = self._over(0, lambda x, _a, _r, e: self._alive(x, e), forever, env)
        for spare in self._spares:
            total = total + np.where(reached > 0, reached * spare.mean(env, size), reached)
            reached = reached * self._success.at(env)
        return total


@variance.register
def _standby(kernel: StandbyByConvolution, env: Env, size: int) -> tuple[Array, Array]:
    if not (kernel._cold and kernel._switch is None and kernel._failure.expr == 0):
        return variance.dispatch(Kernel)(kernel, env, size)
    values, errors = zip(*[variance(part, env, size) for part in kernel.parts], strict=True)
    return sum(values), np.max(errors, axis=0)
