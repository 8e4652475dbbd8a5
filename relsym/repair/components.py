"""Repairable components, which ``assignment`` makes, and the state processes that they form.

A unit with its own crew is an alternating renewal process, with a closed form for exponential times
and the renewal-reward theorem for the long run of any others. Units that share crews, spares, a
load or shocks are one Markov chain. ``decomposition`` chooses between the two.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cache
from itertools import cycle, takewhile
from math import inf

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.caching import cached
from relsym.core.description import Description
from relsym.core.node import Node
from relsym.core.tree import Traits, unnamed
from relsym.distributions.exponential import Exponential
from relsym.errors import InputError
from relsym.lifetime import formulas
from relsym.lifetime.base import Lifetime
from relsym.lifetime.compilation import kernel_of
from relsym.lifetime.inspection import size_symbols
from relsym.markov.chain import Chain
from relsym.markov.solution import as_one_fraction
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, spread
from relsym.repair.markov_lifetimes import AbsorptionTime, ChainModel
from relsym.repair.phase_type import constant_rate
from relsym.repair.process import (
    AvailabilityMeasure,
    IndependentProcess,
    MarkovProcess,
    SamplePath,
    UpIndicator,
    binary_probabilities,
    drawn_times,
    require_events,
)
from relsym.repair.state_space_builder import NotPhaseType, chain_of
from relsym.repair.state_spaces import (
    ABSORBED,
    HasStateSpace,
    ShockSpace,
    StateSpace,
    StateSpaceProvider,
)


class TwoStateKernel(Kernel):
    """The availability of a unit whose life and time to repair are both exponential."""

    def __init__(self, failure_rate: Expr, repair_rate: Expr) -> None:
        self._failure_rate, self._repair_rate = Quantity(failure_rate), Quantity(repair_rate)
        super().__init__((), self._failure_rate.symbols | self._repair_rate.symbols)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, lam, mu = env.xp, self._failure_rate.at(env), self._repair_rate.at(env)
        total = np.where(lam == 0, lam + 1, lam + mu)
        if which == "cdf":
            return lam / total * -xp.expm1(-total * time.value)
        up = np.where(lam == 0, total, mu + lam * xp.exp(-total * time.value)) / total
        return up if which == "sf" else up * lam


class RenewalKernel(Kernel):
    """The availability of any other unit: from the two means in the long run, else by a chain."""

    has_own_breakpoints = True

    def __init__(
        self, life: Kernel, repair: Kernel, chain: Callable[[], Kernel], endless: Exception
    ) -> None:
        """``endless`` is raised if both means are infinite."""
        super().__init__([life, repair])
        self._chain, self._no_long_run = cache(chain), endless

    def breakpoints(self, env: Env) -> list[Array]:
        return []

    def rounding(self, minus_log: Array, env: Env) -> Array:
        return 30 + 4 * minus_log

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        values, early = env.xp.full(time.size, 0), time.value < np.inf
        if early.any():
            values[early] = self._chain().values(which, time.take(early), env.take(early))
        if not early.all():
            values[~early] = self._long_run(which, env.take(~early), int((~early).sum()))
        return values

    def _long_run(self, which: DistributionFunction, env: Env, size: int) -> Array:
        xp, env = env.xp, env.only(self.symbols)
        size = size if env.varies else 1
        up, down = (spread(part.mean(env, size), size) for part in self.parts)
        zero, one = xp.full(size, 0), xp.full(size, 1)
        if (unsure := ((up == np.inf) & (down == np.inf)) | (up + down == 0)).any():
            if (self.parts[0].values("cdf", Time(one * np.inf), env)[unsure] > 0).any():
                raise self._no_long_run
            down = np.where(unsure, one, down)
        if which != "pdf":
            return 1 / (1 + (xp.divide(down, up) if which == "sf" else xp.divide(up, down)))
        # A life or a repair that takes no time makes no outage of its own.
        lives, waits = (part.values("sf", Time(zero), env) for part in self.parts)
        return lives * waits / (lives + waits - lives * waits) / (up + down)


_CYCLES_DRAWN = 16
"""The lives and the repairs of a sample path that are drawn at a time."""


class RepairableComponent(HasStateSpace, UpIndicator, ChainModel):
    """One unit, with its time to repair if it has one, and the keys of the shocks that fail it.

    Inside a ``ChainIndicator`` it supplies its state space. Directly in an availability model it
    depends on no other unit, and is the up-indicator of its alternating renewal process.
    """

    _traits = Traits(noun="unit")
    parts: tuple[Lifetime, ...]

    def __init__(
        self,
        life: Lifetime,
        repair: Lifetime | None,
        label: str | None,
        shocks: frozenset[Hashable] = frozenset(),
    ) -> None:
        parts = [life] if repair is None else [life, repair]
        self._build({}, parts, {"label": label, "shocks": shocks})

    @property
    def _repair(self) -> Lifetime | None:
        return self.parts[1] if len(self.parts) > 1 else None

    @property
    def _subject(self) -> str:
        label = self._options["label"]
        return f"the unit {shown(self.parts[0]) if label is None else repr(label)}"

    def _with_shock(self, key: Hashable) -> Node:
        label, shocks = self._options["label"], self._options["shocks"] | {key}
        return RepairableComponent(self.parts[0], self._repair, label, shocks)._renamed(self.name)

    def _state_space(self, of: StateSpaceProvider) -> StateSpace:
        units = of.labelled(self._options["label"]).unit(self.parts[0], self._repair)
        if units.repair and any(phase == ABSORBED for _, phase in units.repair.start):
            raise NotPhaseType(
                f"the repair of {self._subject} may take no time, which a Markov chain cannot show"
            )
        return replace(units, shocks=self._options["shocks"])

    @property
    def _process(self) -> IndependentProcess:
        return AlternatingRenewalProcess(self)

    def _chain(self) -> Chain | None:
        return self._process._chain()


@cached(4096)
def is_repaired(x: Node) -> bool:
    """Whether some unit in a model is repaired."""
    if isinstance(x, RepairableComponent):
        return x._repair is not None
    return any(map(is_repaired, x.parts))


def units_of(x: Node) -> Iterator[RepairableComponent]:
    """The repairable components of a model, once for each place in which they occur."""
    if isinstance(x, RepairableComponent):
        yield x
    for part in () if isinstance(x, RepairableComponent) else x.parts:
        yield from units_of(part)


class ShockScope(HasStateSpace):
    """A part, and the time to the next of the shocks that fail the units in it with its key."""

    _traits = Traits(noun="group with a common cause")

    def __init__(self, target: Node, shock: Node, key: Hashable) -> None:
        self._build({}, [target, shock], {"key": key})

    def _state_space(self, of: StateSpaceProvider) -> StateSpace:
        try:
            rate = constant_rate(of.phases(self.parts[1]))
        except NotPhaseType:
            rate = None
        if rate is None:
            struck = (x for x in units_of(self.parts[0]) if x._options["shocks"])
            raise NotPhaseType(
                f"{next(struck)._subject} has a common cause and is repaired, which is exact only "
                "for an exponential life, since a shock has no age"
            )
        return ShockSpace((of(self.parts[0]),), self._options["key"], rate)

    def _describe(self) -> Description:
        return Description("has units that a shock fails")


class FirstPassageTime(AbsorptionTime):
    """The time until a system of repairable components, with some crews, first goes down."""

    def __init__(self, part: Node, crews: int | None) -> None:
        self._build({}, [part], {"crews": crews})

    def _chain(self) -> Chain:
        return chain_of(self.parts[0], self._options["crews"])

    def _breakpoints(self) -> set[Expr]:
        return set()


class DependentUnits(MarkovProcess):
    """A system of repairable components as one Markov chain, with the crews that they share."""

    def __init__(self, system: Node, crews: int | None) -> None:
        self._system, self._crews = system, crews

    def first_failure(self) -> Lifetime:
        return FirstPassageTime(self._system, self._crews)

    def _chain(self) -> Chain:
        return chain_of(self._system, self._crews, False)

    def _open_sizes(self) -> frozenset[Expr]:
        return frozenset(size_symbols(self._system))


class AlternatingRenewalProcess(IndependentProcess):
    """A unit with its own crew, which is "up" and "down" by turns.

    Its long run needs only the two means. Its transient is that of its Markov chain, if it has one.
    """

    def __init__(self, unit: RepairableComponent) -> None:
        self._unit, self._times = unit, unit.parts

    @property
    def _transient(self) -> MarkovProcess:
        return DependentUnits(unnamed(self._unit), None)

    def first_failure(self) -> Lifetime:
        return self._times[0]

    def _chain(self) -> Chain:
        return self._transient._chain()

    def _no_long_run(self) -> InputError:
        return InputError(
            f"the mean life and the mean time to repair of {self._unit._subject} are both infinite "
            "or both 0, so they do not settle its long run"
        )

    def _means(self) -> tuple[Expr, Expr]:
        up, down = (formulas.moment(x, 1) for x in self._times)
        if up == down == sp.oo:
            lasts, stuck = (formulas.reliability(x, sp.oo) for x in self._times)
            down = S.One if lasts == 1 or (lasts != 0 and stuck == 0) else down
        if up == down and up in (0, sp.oo):
            raise self._no_long_run()
        return up, down

    def _formula(self, measure: AvailabilityMeasure, time: Expr) -> Expr:
        if time != sp.oo:
            return self._transient._formula(measure, time)
        if measure == "unavailability":
            return as_one_fraction(1 - self._formula("availability", time))
        up, down = self._means()
        if measure == "frequency":
            # A life or a repair that takes no time makes no outage of its own.
            lives, waits = (formulas.reliability(x, S.Zero) for x in self._times)
            return as_one_fraction(lives * waits / (lives + waits - lives * waits) / (up + down))
        if down is sp.oo and not up.has(sp.oo):
            return S.Zero
        return as_one_fraction(1 / (1 + down / up) if up.has(sp.oo) else up / (up + down))

    def _kernel(self) -> Kernel:
        life, repair = self._times
        if isinstance(life, Exponential) and isinstance(repair, Exponential):
            return TwoStateKernel(life.parameters["rate"], repair.parameters["rate"])
        kernels = kernel_of(life), kernel_of(repair)
        return RenewalKernel(*kernels, self._transient._kernel, self._no_long_run())

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        return binary_probabilities(self._unit, time)

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        """Each renewal convolves the two times, which adds their breakpoints."""
        steps = set().union(*[x._breakpoints() for x in self._times])
        sums, latest = set[Expr](), {S.Zero}
        while latest := {a + b for a in latest for b in steps if float(a + b) <= end} - sums:
            sums |= latest
            require_events(len(sums) * len(steps))
        return sorted(point for point in map(float, sums) if point > start)

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        def transitions() -> Iterator[float]:
            yield (now := 0.0)
            while True:
                cycles = [drawn_times(x, _CYCLES_DRAWN, rng) for x in self._times]
                yield from (times := now + np.cumsum(np.column_stack(cycles)))
                now = times[-1]

        times = takewhile(lambda time: time <= end, transitions())
        return SamplePath.binary(times, cycle([True, False]))


def is_indicator(x: Node) -> bool:
    return isinstance(x, UpIndicator)


def is_alternating(x: Node) -> bool:
    """Whether it is the indicator of one unit with its own crew. Its parts are the two times."""
    return isinstance(x, RepairableComponent)
