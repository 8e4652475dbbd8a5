"""The survival and mean reliability equivalence factors as numbers: ``sref`` and ``mref``.

A factor is the reduction of some parts at which a system matches a better design: in a fractile, in
its mean, or in its reliability at a mission time. Each kind is a ``FactorEquation``, which states
the target and the gain over it. ``factor_search`` finds the root.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from relsym.caching import cached
from relsym.core.arguments import Names, Numbers, Params, Reducible, Result, one_of
from relsym.core.node import Node
from relsym.core.tree import chosen
from relsym.equivalence import factor_search
from relsym.equivalence.factor_search import Factors, SystemDifference
from relsym.errors import AccuracyError, InputError, NoEquivalence
from relsym.lifetime import compilation, numbers
from relsym.lifetime.base import Lifetime, lifetime
from relsym.lifetime.censoring import for_any_tail
from relsym.lifetime.inspection import improves_as_falls
from relsym.numeric import roots
from relsym.numeric.accuracy import PROMISE
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import read
from relsym.numeric.kernels import fractiles, moments, program
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.batch import Batch
from relsym.numeric.kernels.fractiles import Fractiles, Level
from relsym.numeric.points import Env, Time, spread
from relsym.systems.improvements import Reduction

RHO = sp.Dummy("rho", positive=True)
Columns = dict[Hashable, Array]

# The column "noise" is the typical rounding error of a gain, in units of the precision. These
# figures are empirical; each pair is for a closed form, and for a quadrature.
_FRACTILE_NOISE = (1, 10)
"""Multiplies what the level and the time bring with them."""
_MISSION_NOISE = (100, 1000)
_MEAN_NOISE = (20, 200)
_PRECISE_MEAN_NOISE = 1e4

_AMPLE = 1e30
"""A part whose mean is this many times the target need not have it computed. Arbitrary."""

_JUST_BEFORE, _BESIDE_A_JUMP = 32, 10
"""The roundings by which a time lies clearly before a jump, and the derivative assumed there,
where the time itself is exact. Empirical."""

_UNSETTLED = (
    "the better system differs too little from the original, or from one whose reduced parts never "
    "fail, for the digits that can be had"
)


def sref(
    system: Lifetime,
    better: Lifetime,
    *,
    level: Numbers,
    reduce: Names = None,
    of: Reducible = "rate",
    strict: bool = False,
    digits: int | None = None,
    params: Params = None,
) -> Result:
    """The survival reliability equivalence factor.

    It is the factor on some parts of a system that makes it fall to a level of reliability at the
    same time as a better design.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    better : Lifetime
        The design that it is to match.
    level : number or array
        The reliability, strictly between 0 and 1.
    reduce : str or list of str, optional
        The names of the parts that take the factor; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What the factor multiplies, as in ``Reduction``.
    strict : bool, default False
        Where there is no factor, raise ``NoEquivalence``, which says how close one can get.
    digits : int, optional
        Give mpmath numbers that are correct to this many digits.
    params : dict, optional
        A number or an array for each symbol, broadcast with the other arguments.

    Returns
    -------
    float or ndarray
        The largest such factor in (0, 1]; 1 if ``better`` is just as good; nan if there is none.

    Examples
    --------
    >>> unit = rs.Exponential(rate=1)
    >>> system = rs.series(unit.named("a"), unit.named("b"))
    >>> round(rs.sref(system, system.improve(rs.Hot(), on="a"), reduce="a", level=0.9), 6)
    0.088322
    """
    levels = numbers.read_levels(level, ends=False)
    batch = Batch({"sf": levels, **numbers.bind(_pair(system, better), params, level=level)})
    names = chosen(system, reduce, "reduce")
    return factor_of(SurvivalEquation, system, better, names, of, batch, strict, digits)


def mref(
    system: Lifetime,
    better: Lifetime,
    *,
    reduce: Names = None,
    of: Reducible = "rate",
    strict: bool = False,
    digits: int | None = None,
    params: Params = None,
) -> Result:
    """The mean reliability equivalence factor: as ``sref``, but matching the mean lives.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    better : Lifetime
        The design that it is to match.
    reduce : str or list of str, optional
        The names of the parts that take the factor; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What the factor multiplies, as in ``Reduction``.
    strict : bool, default False
        Where there is no factor, raise ``NoEquivalence``, which says how close one can get.
    digits : int, optional
        Give mpmath numbers that are correct to this many digits.
    params : dict, optional
        A number or an array for each symbol, broadcast with the other arguments.

    Returns
    -------
    float or ndarray
        The largest such factor in (0, 1], or nan if there is none. An infinite mean has none.

    Examples
    --------
    >>> unit = rs.Exponential(rate=1)
    >>> round(rs.mref(unit, unit.improve(rs.Cold())), 12)
    0.5
    """
    batch = Batch(numbers.bind(_pair(system, better), params))
    names = chosen(system, reduce, "reduce")
    return factor_of(MeanEquation, system, better, names, of, batch, strict, digits)


def mission_factor(
    system: Lifetime,
    better: Lifetime,
    t: Numbers,
    reduce: Names,
    of: Reducible,
    digits: int | None = None,
    params: Params = None,
) -> Any:
    """The factor at which the two reliabilities meet at a time."""
    batch = Batch({"t": read(t, "t"), **numbers.bind([system, better], params, t=t)})
    return factor_of(MissionEquation, system, better, reduce, of, batch, False, digits)


def _pair(system: Any, better: Any) -> list[Lifetime]:
    return [lifetime(system, "system"), lifetime(better, "better")]


@for_any_tail
def factor_of(
    kind: type[FactorEquation],
    system: Lifetime,
    better: Lifetime,
    reduce: Names,
    of: Reducible,
    batch: Batch,
    strict: bool,
    digits: int | None,
) -> Any:
    return kind(system, [reduce], of).answer(better, batch, strict, digits)


def reduced(system: Lifetime, reduce: Names, of: Reducible) -> Lifetime:
    """The system with the unknown factor ``RHO`` on the chosen parts."""
    return _reduction(system, reduce, of)[0]


def _reduction(system: Lifetime, reduce: Names, of: Reducible) -> tuple[Lifetime, bool]:
    names = chosen(lifetime(system, "system"), reduce, "reduce")
    return _reduce(system, names, one_of(of, "of", Reducible))


@cached(128)
def _reduce(system: Lifetime, names: frozenset[str] | None, of: Reducible) -> tuple[Lifetime, bool]:
    """The reduced system, and whether it is sure to improve as the factor falls."""
    if names is not None and not names:
        raise InputError("reduce must name at least one part, or be None for the whole")
    model = system.improve(Reduction(RHO, of), names)
    if of != "time":
        return model, improves_as_falls(model, RHO)
    # Slowing the clock of a whole subsystem helps it, whatever goes on inside.
    return model, names is None or improves_as_falls(model, RHO, exempt=names)


class FactorEquation:
    """The equation for the factor at which a system meets the target that a better one sets."""

    _means: bool

    def __init__(self, system: Lifetime, sets: Sequence[Names], of: Reducible) -> None:
        """With several sets of parts, the column ``CHOICE`` says which is reduced."""
        self._system: Node = system
        pairs = [_reduction(system, names, of) for names in sets]
        self._monotone = all(monotone for _, monotone in pairs)
        self._models: list[Node] = [model for model, _ in pairs]
        self.kernel = compilation.kernel_of_each(self._models)

    @staticmethod
    def target(better: Kernel, env: Env, size: int) -> Columns:
        """The columns ``"target"``, ``"noise"`` and perhaps the target's relative ``"error"``.

        A target that cannot be met is nan.
        """
        raise NotImplementedError

    def _gain(self, factor: Array, env: Env) -> Array:
        raise NotImplementedError

    def _shortfall(self, env: Env, gain: float) -> str:
        raise NotImplementedError

    def _by_difference(self, gap: SystemDifference, env: Env, size: int) -> Factors:
        return factor_search.unsettled(size, env.xp)

    def solve(self, env: Env, size: int) -> Factors:
        """The factors, in an environment that contains the target."""
        result = Factors(env.xp.full(size, np.nan), np.zeros(size), env.xp.full(size, np.nan))
        rows = np.flatnonzero(env.xp.finite(spread(env.columns["target"], size)))
        if len(rows):
            smooth = not self.kernel.has_breakpoints(env.adding({RHO: env.xp.full(1, 1)}))
            solved = factor_search.factors(
                self._gain, env.take(rows), len(rows), self._monotone, smooth
            )
            result.put(rows, solved)
        return result._replace(errors=np.maximum(result.errors, env.columns.get("error", 0)))

    def _settled(self, better: Node, env: Env, size: int) -> Factors:
        """The factors from the systems' totals; and where those leave a doubt, from the difference.

        mpmath gives no estimates of the errors, so there the difference comes first.
        """

        def by_difference(env: Env, size: int) -> Factors:
            result = factor_search.unsettled(size, env.xp)
            rows = np.flatnonzero(env.xp.finite(spread(env.columns["target"], size)))
            gap = SystemDifference(self._models[0], better, RHO, self._monotone)
            if gap.common and len(rows):
                with suppress(AccuracyError):
                    result.put(rows, self._by_difference(gap, env.take(rows), len(rows)))
            return result._replace(errors=np.maximum(result.errors, env.columns.get("error", 0)))

        first, second = (
            (by_difference, self.solve) if env.xp.precise else (self.solve, by_difference)
        )
        result = first(env, size)
        if len(rows := np.flatnonzero(result.errors > PROMISE)):
            redone = second(env.take(rows), len(rows))
            kept = (redone.errors < result.errors[rows]) | env.xp.precise
            result.factors[rows[kept]] = redone.factors[kept]
            result.errors[rows[kept]] = redone.errors[kept]
        return result

    def answer(self, better: Node, batch: Batch, strict: bool, digits: int | None) -> Any:
        goal = compilation.kernel_of(better)

        def compute(env: Env, size: int) -> tuple[Array, Array]:
            if better == self._system:
                return env.xp.full(size, 1), np.zeros(size)
            return self._settled(better, env.adding(self.target(goal, env, size)), size)[:2]

        job = numbers.root_job("the factor", (self.kernel, goal), self._means)
        result = batch.answer(compute, replace(job, unsettled=_UNSETTLED), digits)
        floats = np.ma.compressed(result).astype(float) if strict else np.zeros(0)
        if len(missing := np.flatnonzero(np.isnan(floats))):
            with np.errstate(all="ignore"):
                env = batch.env(rows=missing[:1])
                env = env.adding(self.target(goal, env, 1))
                why = self._shortfall(env, float(self.solve(env, 1).closest[0]))
            raise NoEquivalence(f"no factor in (0, 1] matches the better system: {why}")
        return result

    @staticmethod
    def _verdict(gain: float) -> str:
        if gain > PROMISE:
            return "it is worse than the original, which with no reduction has"
        return "the closest that any reduction comes is"


class SurvivalEquation(FactorEquation):
    """The equation for ``sref``: equal fractiles at a level of reliability."""

    _means = False

    @staticmethod
    def target(better: Kernel, env: Env, size: int) -> Columns:
        return SurvivalEquation.at(
            fractiles.fractiles(better, env, size), better.nested_quadratures, env
        )

    @staticmethod
    def at(solved: Fractiles, quadratures: int, env: Env) -> Columns:
        xp, (times, errors, rates), size = env.xp, solved, len(solved.times)
        # A few roundings each in the level, and in the time, which counts by the derivative.
        jump = ~(rates < roots.MOST_SLOPE)
        rates = np.where(jump, _BESIDE_A_JUMP, rates)
        noise = 4 * Level(env, size).noise / xp.eps + rates * (4 + abs(xp.log(times)))
        return {
            "target": np.where((times > 0) & (times < np.inf), times, xp.full(1, np.nan)),
            "noise": noise * _FRACTILE_NOISE[quadratures > 0],
            "error": errors,
            "jump": 1.0 * jump,
        }

    def _by_difference(self, gap: SystemDifference, env: Env, size: int) -> Factors:
        return gap.at_fractile(env, size)

    def _gain_at(self, factor: Array, env: Env, share: Any = 1) -> Array:
        size = len(factor)
        times, rows = spread(env.columns["target"], size) * share, np.arange(size)
        return -Level(env, size).excess(self.kernel, times, rows, env.adding({RHO: factor}))

    def _gain(self, factor: Array, env: Env) -> Array:
        """A system that jumps through the level at the time has that fractile too."""
        if not self.kernel.has_atoms:
            return self._gain_at(factor, env)
        before = self._gain_at(factor, env, 1 - _JUST_BEFORE * env.xp.eps)
        if (unreduced := (factor == 1) & (before > 0)).any():
            after = self._gain_at(factor[unreduced], env.take(unreduced))
            before[unreduced] = np.maximum(after, env.xp.full(1, 0))
        return before

    def _shortfall(self, env: Env, gain: float) -> str:
        level, time = float(env.columns["sf"][0]), float(env.columns["target"][0])
        if np.isnan(time):
            return f"its reliability does not fall through {level:.6g} at a finite, positive time"
        best = np.exp(-float(Level(env, 1).hazard[0]) * np.exp(-gain))
        # Six figures after the leading nines.
        digits = 6 + int(max(0, -np.log10(1 - level + 1e-16)))
        return (
            f"it has the reliability {level:.{digits}g} at t = {time:.6g}, and "
            f"{self._verdict(gain)} {best:.{digits}g}"
        )


class MissionEquation(SurvivalEquation):
    """The equation for equal reliabilities at the mission time in the column ``"t"``."""

    @staticmethod
    def target(better: Kernel, env: Env, size: int) -> Columns:
        times = spread(env.columns["t"], size)
        sf, cdf = (better.values(which, Time(times), env) for which in ("sf", "cdf"))
        return {
            "sf": sf,
            "cdf": cdf,
            "target": np.where((sf > 0) & (cdf > 0), times, env.xp.full(1, np.nan)),
            "noise": env.xp.full(size, _MISSION_NOISE[better.nested_quadratures > 0]),
            "error": np.zeros(size),
            "jump": np.zeros(size),
        }

    def _gain(self, factor: Array, env: Env) -> Array:
        return self._gain_at(factor, env)


class MeanEquation(FactorEquation):
    """The equation for ``mref``: equal mean times to failure."""

    _means = True

    @staticmethod
    def target(better: Kernel, env: Env, size: int) -> Columns:
        return MeanEquation.at(spread(better.mean(env, size), size), better.nested_quadratures, env)

    @staticmethod
    def at(means: Array, quadratures: int, env: Env) -> Columns:
        return {
            "target": np.where((means > 0) & (means < np.inf), means, env.xp.full(1, np.nan)),
            "noise": env.xp.full(
                len(means), _PRECISE_MEAN_NOISE if env.xp.precise else _MEAN_NOISE[quadratures > 0]
            ),
        }

    def _gain(self, factor: Array, env: Env) -> Array:
        with moments.infinite_past(float(env.columns["target"].max()) * _AMPLE):
            means = self._means_at(factor, env.adding({RHO: factor}))
        return env.xp.log(means / env.columns["target"])

    def _by_difference(self, gap: SystemDifference, env: Env, size: int) -> Factors:
        return gap.in_mean(env, size)

    def _means_at(self, factor: Array, env: Env) -> Array:
        if env.xp.precise or env.only(self.kernel.symbols - {RHO, program.CHOICE}).varies:
            return self.kernel.mean(env, len(factor))
        # Many targets try the same factors at first.
        pairs = factor + 1j * env.columns.get(program.CHOICE, 0)
        _, rows, places = np.unique(pairs, return_index=True, return_inverse=True)
        return self.kernel.mean(env.take(rows), len(rows))[places]

    def _shortfall(self, env: Env, gain: float) -> str:
        mean = float(env.columns["target"][0])
        if np.isnan(mean):
            return "its mean life is infinite or 0"
        return (
            f"it has the mean life {mean:.6g}, and {self._verdict(gain)} {mean * np.exp(gain):.6g}"
        )
