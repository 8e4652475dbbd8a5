"""Split a repaired system into independent modules, so that each has the smallest chain or none.

``Repairable`` calls ``availability_model`` and ``first_passage_time``. Units depend on one another
if they share too few crews, a standby group, a spare pool, a load or a common cause.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import sympy as sp
from sympy import Expr, S

from relsym.core.node import Node, copies_of
from relsym.core.parameters import t
from relsym.core.tree import rewrite_outermost, unnamed
from relsym.errors import InputError, RelsymError
from relsym.lifetime import formulas
from relsym.repair.components import (
    DependentUnits,
    FirstPassageTime,
    RepairableComponent,
    is_repaired,
    units_of,
)
from relsym.repair.load_sharing import LoadSharing
from relsym.repair.process import ChainIndicator, UpIndicator
from relsym.repair.spare_pool import SparePoolGroup, enclosed, sharing_units
from relsym.systems.copies import RepeatedPart, labelled
from relsym.systems.k_out_of_n import KOutOfN, is_series


def _unrepaired(x: Node) -> Node:
    def life(y: Node) -> Node | None:
        return y.parts[0]._renamed(y.name) if isinstance(y, RepairableComponent) else None

    return rewrite_outermost(x, life)


def _crew_demand(x: Node, seen: set[str]) -> Expr:
    """The most units that can be in need of a crew at one time."""
    if x.name in seen or not is_repaired(x):
        return S.Zero
    seen |= set() if x.name is None else {x.name}
    if isinstance(x, RepairableComponent):
        return S.One
    if x._traits.copies:
        return x._values["n"] * _crew_demand(x.parts[0], set())
    demands = [_crew_demand(part, seen) for part in x.parts]
    if isinstance(x, LoadSharing):
        return x._sizes[1] * demands[0]
    spares = x._values.get("spares", S.Zero)
    if isinstance(x, SparePoolGroup):
        return sp.Add(*demands, spares)
    return sp.Add(*demands, (spares - 1) * demands[1] if spares else 0)


def _limited_crews(parts: list[Node], crews: int | None) -> int | None:
    """The number of crews, or ``None`` if there is one for every unit."""
    if crews is None:
        return None
    seen: set[str] = set()
    demand = sp.Add(*[_crew_demand(part, seen) for part in parts])
    return None if demand.is_Integer and demand <= crews else crews


def _is_discrete(x: Node) -> bool:
    try:
        return x._has_atoms() and bool(x._breakpoints()) and formulas.density(x, t) == 0
    except RelsymError:
        return True


def availability_model(system: Node, crews: int | None) -> Node:
    """A system of repairable components as a structure of independent up-indicators."""
    repaired = set(filter(is_repaired, units_of(system)))
    if _limited_crews([system], crews):
        wrap = partial(ChainIndicator, DependentUnits, crews=crews)
        system = enclosed(system, lambda x: x in repaired, wrap)

    def apart(x: Node) -> Node:
        if not is_repaired(x):
            return _unrepaired(x)
        if isinstance(x, UpIndicator):
            return x
        if x._traits.structure or x._traits.copies:
            return x._with(parts=map(apart, x.parts))
        return ChainIndicator(DependentUnits, unnamed(x), crews=None)._renamed(x.name)

    timed = [x for x in repaired if all(map(_is_discrete, x.parts))]
    if timed and _crew_demand(_repairing_only(system, timed), set()) != 1:
        raise InputError(
            f"the life and the repair of {min(x._subject for x in timed)} take only fixed times, "
            "as do another's. They can stay in step for ever, and are then not independent."
        )
    return apart(system)


def _repairing_only(system: Node, kept: list[RepairableComponent]) -> Node:
    """The system in which only some units are repaired."""

    def rule(x: Node) -> Node | None:
        return (x if x in kept else _unrepaired(x)) if isinstance(x, RepairableComponent) else None

    return rewrite_outermost(system, rule)


def _in_series(x: Node) -> Iterator[Node]:
    """Independent parts, of which the first to go down brings the whole down."""
    if (copies := copies_of(x)) is not None and copies.rule != "spares" and copies.n == 1:
        yield from map(labelled, _in_series(x.parts[0]))
    elif not is_series(x) or not is_repaired(x):
        yield x
    else:
        left = set(range(len(x.parts)))
        while left:
            places = sharing_units(x.parts, {min(left)}) if x._shares else {min(left)}
            left -= places
            tied = [x.parts[i] for i in sorted(places)]
            yield from _in_series(tied[0]) if len(set(tied)) == 1 else [KOutOfN(len(tied), tied)]


def _are_copies_in_series(x: Node) -> bool:
    return isinstance(x, RepeatedPart) and x._group.k == x._group.n


def _lacks_redundancy(x: Node) -> bool:
    """Whether it is down as soon as a repair is needed, so that none is made before."""
    if isinstance(x, RepairableComponent) or not is_repaired(x):
        return True
    in_series = is_series(x) or _are_copies_in_series(x)
    return in_series and all(map(_lacks_redundancy, x.parts))


def first_passage_time(system: Node, crews: int | None) -> Node:
    """The time until a system of repairable components first goes down."""
    parts = list(_in_series(system))
    redundant = [x for x in parts if not _lacks_redundancy(x)]
    times = [unnamed(_unrepaired(x)) for x in parts if _lacks_redundancy(x)]
    if _limited_crews(redundant, crews):
        joint = redundant[0] if len(redundant) == 1 else KOutOfN(len(redundant), redundant)
        times.append(FirstPassageTime(unnamed(joint), crews))
    else:
        times += map(_with_own_crews, redundant)
    return times[0] if len(times) == 1 else KOutOfN(len(times), times)


def _with_own_crews(x: Node) -> Node:
    if _are_copies_in_series(x):
        return unnamed(x._with(parts=[first_passage_time(x.parts[0], None)]))
    return FirstPassageTime(unnamed(x), None)
