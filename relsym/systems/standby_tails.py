"""The far tails of a standby group with no closed form, where floats underflow.

The convolution integral of ``standby_convolution`` is taken in logarithms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.atoms import atom_blocks
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, columns, spread
from relsym.numeric.tails.log_tails import LOG_NOISE, FarTail, PreciseTail, log_integral
from relsym.numeric.tails.rules import far_tail, log_of
from relsym.systems.standby_convolution import StandbyByConvolution
from relsym.systems.standby_data import StandbyOverData, require_few_integral_terms

_INTERPOLATED = 1e-13
"""The relative error in the log of a part that is itself interpolated. Empirical."""

_TAIL_NODES = 300
"""The nodes that ``log_integral`` spends on an interval, mostly to find the top."""


class StandbyWithTails(StandbyOverData):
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
        return not any(part.has_atoms and len(part.atoms(env, size).times) for part in pair[:2])

    def _hazard(self, time: Time, env: Env) -> tuple[Array, Array]:
        if (self.kernel.density_start(env) == np.inf).all():
            return np.zeros(time.size), np.zeros(time.size)
        if self._is_plain(env, time.size):
            return FarTail._hazard(self, time, env)
        if self._pair is None:
            return super()._hazard(time, env)
        return self._hazard_by_differences(self._log("sf", time, env)[0], time, env)

    def _log(self, which: DistributionFunction, time: Time, env: Env) -> tuple[Array, Array]:
        if all((part.density_start(env) == np.inf).all() for part in self.kernel.parts):
            # A sum of the masses of steps cannot underflow. A switch with a density can.
            return np.log(self.kernel.values(which, time, env)), np.zeros(time.size)
        if self._pair is None or not (
            which == "sf"
            or (which == "cdf" and self._pair.alone is self._pair.first)
            or self._is_plain(env, time.size)
        ):
            return super()._log(which, time, env)
        (first, spare, alone), group, t = self._pair, self.kernel, time.value
        d, inner = spread(group._dormancy.at(env), len(t)), env.asking(0.0, nested=True)

        def after(x: Time, rows: Array) -> Array:
            e, offset = inner.take(rows), 0 * x.base if x.offset is None else x.offset
            age = Time((t[rows] - x.base) + d[rows] * x.base, offset * (d[rows] - 1))
            return self._switched(x, e, lambda: log_of(spare, which, age, e), which == "cdf")

        def integrand(x: Time, rows: Array) -> Array:
            return log_of(first, "pdf", x, inner.take(rows)) + after(x, rows)

        logs, errors = np.full(len(t), -np.inf), np.zeros(len(t))
        if ((start := first.density_start(env)) < t).any():
            cuts = [0 * t, t, *first.breakpoints(env)]
            cuts += group._switch.breakpoints(env) if group._switch else []
            latest = t.max()
            ages = [point for point in spare.breakpoints(env) if not point.min() > latest]
            if group.sums_over_data:
                nodes = _TAIL_NODES * (len(cuts) + len(ages))
                group._require_few_terms(nodes)
                require_few_integral_terms(nodes * len(t) * (first.terms(env) + spare.terms(env)))
            cuts += [np.where(d < 1, (t - point) / (1 - d), t) for point in ages]
            within = np.clip(columns(cuts, len(t)), start[:, None], t[:, None])
            logs, errors = log_integral(integrand, within, peaked=True)
        if first.nested_quadratures or spare.nested_quadratures:
            errors = errors + _INTERPOLATED * np.where(np.isfinite(logs), abs(logs), 0)
        rest = np.full(len(t), -np.inf) if which == "cdf" else log_of(alone, which, time, env)
        if which == "pdf":
            rest += self._switched(time, env, lambda: log_of(spare, "cdf", Time(d * t), env), True)
        blocks = atom_blocks(first.atoms(env, len(t)), len(t)) if first.has_atoms else ()
        for rows, x, mass in blocks:
            if (used := x <= t[rows, None]).any():
                jumps = np.full(used.shape, -np.inf)
                jumps[used] = np.log(mass[used]) + after(Time(x[used]), rows[used.nonzero()[0]])
                top = np.nan_to_num(jumps.max(axis=1), nan=np.nan, neginf=0)
                sums = np.exp(jumps - top[:, None]).sum(axis=1)
                rest[rows] = np.logaddexp(rest[rows], top + np.log(sums))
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
