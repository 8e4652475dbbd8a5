"""The public ``Repairable``: a system with times to repair and crews, and its first failure.

``assignment`` turns the units into repairable components, and ``decomposition`` splits those into
independent processes. The queue discipline of the crews is in ``chain_generator``.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal, Self, TypeAlias

from sympy import Expr

from relsym.caching import cached
from relsym.core.arguments import Names, Reducible
from relsym.core.description import Description, Phrase, Series
from relsym.core.node import Node
from relsym.core.tree import Traits, chosen, unnamed
from relsym.errors import InputError, InputTypeError, LimitError, NoClosedForm
from relsym.lifetime import exact, formulas
from relsym.lifetime.base import Improvement, Lifetime, Method, lifetime
from relsym.lifetime.inspection import bare
from relsym.markov import kernel
from relsym.markov.chain import Chain
from relsym.numeric.inputs import integer, shown
from relsym.repair import assignment, decomposition, state_space_builder
from relsym.repair.assignment import RepairFactor
from relsym.repair.components import DependentUnits
from relsym.repair.markov_lifetimes import ChainModel, EquivalentLifetime
from relsym.repair.plant import Plant
from relsym.repair.process import StateProcess, SystemProcess
from relsym.systems import copies
from relsym.systems.improvements import Duplication, Reduction

FactorTarget: TypeAlias = Literal["failure", "repair"]


class Repairable(Plant, tag="repairable"):
    """A system whose units are repaired, each to be as good as new.

    Units go on failing while the system is down.

    Parameters
    ----------
    system : Lifetime
        The system without repair.
    repair : Lifetime or dict
        The time to repair of every unit; or one for each name, which holds for every unit under
        that name. A unit that is left out is never repaired. A spare is repaired like its unit.
    crews : int, optional
        How many units can be in repair at once. They are served in the order of their failures.
        By default each has its own crew.

    Attributes
    ----------
    system : Lifetime
        As given, but that a spare which takes its repair from a name has one such as "pump~2".
    repair : Lifetime or mapping
        As given, with those names too.
    crews : int or None
        As given.

    Examples
    --------
    >>> lam, mu = sympy.symbols("lambda mu", positive=True)
    >>> pair = rs.parallel(rs.Exponential(rate=lam), n=2)
    >>> plant = rs.Repairable(pair, rs.Exponential(rate=mu), crews=1)
    >>> plant.unavailability()
    2*lambda**2/(2*lambda**2 + 2*lambda*mu + mu**2)
    >>> plant.first_failure().mttf()
    (3*lambda + mu)/(2*lambda**2)
    """

    _first: FirstFailure

    def __init__(
        self, system: Lifetime, repair: Lifetime | Mapping[str, Lifetime], crews: int | None = None
    ) -> None:
        lifetime(system, "system")
        repairs: assignment.Repairs
        if isinstance(repair, Mapping):
            chosen(system, list(repair), "repair")
            repairs = {str(name): _time(x, f"repair[{name!r}]") for name, x in repair.items()}
        else:
            repairs = {None: _time(repair, "repair")}
        system, repairs = assignment.with_named_spares(system, repairs)
        first = FirstFailure(system, repairs, None if crews is None else integer(crews, "crews"))
        _assigned(first)
        vars(self).update(_first=first)

    @property
    def system(self) -> Lifetime:
        return self._first.parts[0]

    @property
    def repair(self) -> Lifetime | Mapping[str, Lifetime]:
        repairs = self._first._repairs
        return repairs.get(None) or MappingProxyType({str(k): v for k, v in repairs.items()})

    @property
    def crews(self) -> int | None:
        return self._first._crews

    def improve(self, method: Method, on: Names = None) -> Repairable:
        """The same repair and crews on an improved system.

        Parameters
        ----------
        method : improvement or function
            As for a lifetime.
        on : str or list of str, optional
            The names of the parts; by default, the whole.

        Returns
        -------
        Repairable
        """
        first, system = self._first, self.system
        if isinstance(method, Duplication):
            system = method._duplicated(system, chosen(system, on, "on"), first._names_in_use())
        else:
            system = system.improve(method, on)
        if not isinstance(method, Improvement):
            return Repairable(system, self.repair, self.crews)
        first = first._with(parts=[system, *first.parts[1:]])
        _assigned(first)
        return self._with_first(first)

    def _availability_model(self) -> Node:
        return _availability_model(self._first)

    def _state_process(self) -> StateProcess:
        return _process(self)

    def _joint_chain(self, most: int) -> Chain:
        return state_space_builder.chain_of(_assigned(self._first), self.crews, False, most)

    def __repr__(self) -> str:
        return self._first._plant()


def _time(value: Any, what: str) -> Lifetime:
    if isinstance(value, int | float | Expr):
        raise InputTypeError(
            f"{what} must be a time to repair, such as Exponential(rate=mu), not {shown(value)}"
        )
    return copies.labelled(bare(lifetime(value, what)))


def reduced_availability_model(
    plant: Repairable, names: frozenset[str] | None, of: FactorTarget, factor: Expr
) -> Node:
    """The availability model with a factor on the failure rates or repair times of some parts."""
    if of == "failure":
        return _availability_model(plant.improve(Reduction(factor), names)._first)
    system = assignment.assigned(plant.system, plant._first._repairs, RepairFactor(names, factor))
    model = decomposition.availability_model(system, plant.crews)
    if factor not in model.free_symbols:
        raise InputError("nothing that reduce names is repaired, so it has no time to repair")
    return model


class FirstFailure(EquivalentLifetime, ChainModel, tag="first_failure"):
    """The first failure of a ``Repairable``. Its parts are the system, then the repair times."""

    _traits = Traits(noun="repaired subsystem")

    def __init__(self, system: Lifetime, repairs: assignment.Repairs, crews: int | None) -> None:
        names = tuple(sorted(repairs, key=str))
        self._build({}, [system, *map(repairs.__getitem__, names)], {"on": names, "crews": crews})

    @property
    def _repairs(self) -> assignment.Repairs:
        return dict(zip(self._options["on"], self.parts[1:], strict=True))

    @property
    def _crews(self) -> int | None:
        crews: int | None = self._options["crews"]
        return crews

    def _keywords(self) -> dict[str, Any]:
        repairs = self._repairs
        return {"repair": repairs.get(None) or repairs, "crews": self._crews}

    def _with(self, values: Any = MappingProxyType({}), parts: Iterable[Any] | None = None) -> Self:
        """The copy of a unit, under a name such as "a~2", takes its unit's repair."""
        system, *times = self.parts if parts is None else parts
        repairs = dict(zip(self._options["on"], times, strict=True))
        if None in repairs or system.names == self.parts[0].names:
            return super()._with(values, [system, *times])
        new = set(system.names) - set(self.parts[0].names)
        units = {name: name.rpartition("~")[0] if name in new else name for name in system.names}
        if lost := repairs.keys() - units.values():
            raise InputError(f"this change removes {min(lost)!r}, which has a time to repair")
        kept: assignment.Repairs = {name: repairs[x] for name, x in units.items() if x in repairs}
        return type(self)(system, kept, self._crews)._renamed(self.name)

    def _names_in_use(self) -> list[str]:
        return [name for name in self._options["on"] if name is not None]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return self if of == "rate" else None

    def _unreduced(self) -> range:
        return range(1, len(self.parts))

    def _equivalent(self) -> Node:
        return _first_passage_time(unnamed(self))

    def _describe(self) -> Description:
        crews = {None: "a crew each", 1: "1 crew"}.get(self._crews, f"{self._crews} crews")
        words = f"lasts until it first goes down, while its units are repaired with {crews}"
        clause: Phrase = (words,)
        times = list(dict.fromkeys(self.parts[1:]))
        if len(times) == 1 and exact.short_exact_sf(times[0]) is not None:
            clause += (" in a mean time of ", formulas.moment(times[0], 1))
        return Description(clause, Series((f"repaired, {crews}",), drawn=1))

    def _plant(self) -> str:
        crews = "" if self._crews is None else f", crews={self._crews}"
        return f"Repairable({self.parts[0]!r}, {self.parameters['repair']!r}{crews})"

    def _call(self) -> str:
        return f"{self._plant()}.first_failure()"


@cached(64)
def _assigned(first: FirstFailure) -> Node:
    return assignment.assigned(first.parts[0], first._repairs)


@cached(64)
def _availability_model(first: FirstFailure) -> Node:
    return unnamed(decomposition.availability_model(_assigned(first), first._crews))


@cached(64)
def _first_passage_time(first: FirstFailure) -> Node:
    return decomposition.first_passage_time(_assigned(first), first._crews)


@cached(64)
def _process(plant: Repairable) -> StateProcess:
    """Its states are those of its Markov chain; with none, or a large one, "up" and "down"."""
    try:
        plant._joint_chain(kernel.MOST_SQUARED)
    except (InputError, LimitError, NoClosedForm):
        return SystemProcess(plant._availability_model(), plant.first_failure)
    return DependentUnits(_assigned(plant._first), plant.crews)
