"""A system whose units carry their repair, and the nodes whose "reliability" is an availability.

No user holds these. They let the rules of the structures, and their kernels, serve for repair:
an availability combines as a reliability does, and a failure frequency as a density.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

import sympy as sp
from sympy import Expr, S

from relsym.algebra.markov.chain import Chain
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.caching import cached
from relsym.errors import InputError
from relsym.models.dependence.base import AbsorptionTime, MarkovLifetime
from relsym.models.distributions.exponential import Exponential
from relsym.models.lifetime import Lifetime
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.markov.kernel import ChainKernel
from relsym.numeric.markov.renewal import RenewalKernel, TwoStateKernel
from relsym.protocol.description import Description
from relsym.protocol.machines import ABSORBED, ShockSpace, StateSpace
from relsym.protocol.node import ExactProvider, FunctionProvider, MachineProvider, Node
from relsym.protocol.tree import Traits, unnamed
from relsym.queries import formulas
from relsym.queries.kernels import kernel_of
from relsym.queries.states.chains import NotPhaseType, chain_of
from relsym.queries.states.phases import constant_rate


class Status(MarkovLifetime):
    """Its chain goes on when it is down, so it has no moments."""

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        return None

    def _moment_formula(self, k: int) -> Expr | None:
        return None

    def _has_atoms(self) -> bool:
        return True


class RepairableComponent(Status):
    """One unit, with its time to repair if it has one, and the keys of the shocks that fail it."""

    _traits = Traits(noun="unit", chained=True)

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

    def _with_shock(self, key: Hashable) -> Lifetime:
        label, shocks = self._options["label"], self._options["shocks"] | {key}
        return RepairableComponent(self.parts[0], self._repair, label, shocks)._renamed(self.name)

    def _state_space(self, of: MachineProvider) -> StateSpace:
        units = of.labelled(self._options["label"]).unit(self.parts[0], self._repair)
        if units.repair and any(phase == ABSORBED for _, phase in units.repair.start):
            raise NotPhaseType(
                f"the repair of {self._subject} may take no time, which a Markov chain cannot show"
            )
        return replace(units, shocks=self._options["shocks"])

    def _chain(self) -> Chain:
        return chain_of(unnamed(self), None, False)

    def _open_sizes(self) -> frozenset[Expr]:
        return frozenset()

    def _no_long_run(self) -> InputError:
        return InputError(
            f"the mean life and the mean time to repair of {self._subject} are both infinite or both "
            "0, so they do not settle its long run"
        )

    def _means(self) -> tuple[Expr, Expr]:
        up, down = (formulas.moment(part, 1) for part in self.parts)
        if up == down == sp.oo:
            lasts, stuck = (formulas.reliability(part, sp.oo) for part in self.parts)
            down = S.One if lasts == 1 or (lasts != 0 and stuck == 0) else down
        if up == down and up in (0, sp.oo):
            raise self._no_long_run()
        return up, down

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if time != sp.oo:
            return super()._sf_formula(time, of)
        up, down = self._means()
        if down is sp.oo and not up.has(sp.oo):
            return S.Zero
        return 1 / (1 + down / up) if up.has(sp.oo) else up / (up + down)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if time != sp.oo:
            return super()._pdf_formula(time, of)
        # A life or a repair that takes no time makes no outage of its own.
        lives, waits = (formulas.reliability(part, S.Zero) for part in self.parts)
        return lives * waits / (lives + waits - lives * waits) / sp.Add(*self._means())

    def _kernel(self) -> Kernel:
        life, repair = self.parts
        if isinstance(life, Exponential) and isinstance(repair, Exponential):
            return TwoStateKernel(life.parameters["rate"], repair.parameters["rate"])
        times = kernel_of(life), kernel_of(repair)
        return RenewalKernel(*times, lambda: ChainKernel(self._chain()), self._no_long_run())


def is_status(x: Node) -> bool:
    return isinstance(x, Status)


def is_one_unit(x: Node) -> bool:
    return isinstance(x, RepairableComponent)


@cached(4096)
def is_repaired(x: Lifetime) -> bool:
    """Whether some unit in it is."""
    return (
        x._repair is not None
        if isinstance(x, RepairableComponent)
        else any(map(is_repaired, x.parts))
    )


def units_of(x: Lifetime) -> Iterator[RepairableComponent]:
    """Once for each place."""
    if isinstance(x, RepairableComponent):
        yield x
    for part in () if isinstance(x, RepairableComponent) else x.parts:
        yield from units_of(part)


class ShockScope(Lifetime):
    """A part, and the time to the next of the shocks that fail the units in it with its key."""

    _traits = Traits(noun="group with a common cause")

    def __init__(self, target: Lifetime, shock: Lifetime, key: Hashable) -> None:
        self._build({}, [target, shock], {"key": key})

    def _state_space(self, of: MachineProvider) -> StateSpace:
        try:
            rate = constant_rate(of.phases(self.parts[1]))
        except NotPhaseType:
            rate = None
        if rate is None:
            struck = (x for x in units_of(self.parts[0]) if x._options["shocks"])
            raise NotPhaseType(
                f"{next(struck)._subject} has a common cause and is repaired, which is exact only for "
                "an exponential life, since a shock has no age"
            )
        return ShockSpace((of(self.parts[0]),), self._options["key"], rate)

    def _describe(self) -> Description:
        return Description("has units that a shock fails")


class Linked(Status):
    """A part whose units depend on one another, with the crews that they share."""

    def __init__(self, part: Lifetime, crews: int | None) -> None:
        self._build({}, [part], {"crews": crews})

    def _chain(self) -> Chain:
        return chain_of(self.parts[0], self._options["crews"], False)


class FirstPassageTime(AbsorptionTime):
    """The same until it first goes down, which is a lifetime."""

    def __init__(self, part: Lifetime, crews: int | None) -> None:
        self._build({}, [part], {"crews": crews})

    def _chain(self) -> Chain:
        return chain_of(self.parts[0], self._options["crews"])

    def _breakpoints(self) -> set[Expr]:
        return set()


class Running(Status):
    """A chain that a user wrote, whose one part is the time until it first goes down."""

    def __init__(self, passage: Lifetime, chain: Callable[[Lifetime], Chain]) -> None:
        self._build({}, [passage], {"chain": chain})

    def _chain(self) -> Chain:
        chain: Chain = self._options["chain"](self.parts[0])
        return chain
