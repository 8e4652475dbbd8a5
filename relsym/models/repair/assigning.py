"""Give each unit of a system its time to repair, and each shock its units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sympy import Expr

from relsym.errors import InputError
from relsym.models.dependence.base import EquivalentLifetime
from relsym.models.dependence.enclosing import enclosed
from relsym.models.dependence.load_sharing import LoadSharing
from relsym.models.dependence.pool import PoolPosition, SparePoolGroup
from relsym.models.dependence.shocks import SeriesWithShock
from relsym.models.lifetime import Lifetime
from relsym.models.repair.mended import RepairableComponent, ShockScope, is_repaired
from relsym.models.repair.spares import Repairs, unlabelled
from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.models.structures.standby import Spared
from relsym.models.transforms.clock import ScaledClock
from relsym.numeric.inputs import shown
from relsym.protocol.node import Node, SolvedByChain
from relsym.protocol.tree import rewrite_outermost, unnamed, walk
from relsym.queries.inspection import is_mixture


class RepairFactor(NamedTuple):
    """The times to repair under some names, or all, are multiplied by a factor."""

    names: frozenset[str] | None
    factor: Expr


class _Inherited(NamedTuple):
    """What a part takes from the names around it."""

    repair: Lifetime | None
    label: str | None = None
    scaled: bool = False


def _scaled(repair: Lifetime, factor: Expr) -> Lifetime:
    own = repair._reduced(1 / factor, "time") if not repair.parts else None
    return own if isinstance(own, Lifetime) else ScaledClock(repair, 1 / factor)


class _RepairAssigner:
    def __init__(self, system: Lifetime, repairs: Repairs, scaling: RepairFactor | None) -> None:
        self._units, self._repairs, self._scaling = system._units, repairs, scaling
        self._named: dict[str, Node] = {}
        self.used: set[str | None] = set()

    def _within(self, name: str | None, around: _Inherited) -> _Inherited:
        if name is None:
            return around
        self.used.add(name)
        scaled = self._scaling is not None and name in (self._scaling.names or ())
        return _Inherited(self._repairs.get(name, around.repair), name, around.scaled or scaled)

    def visit(self, x: Lifetime, around: _Inherited, whole: bool = False) -> Node:
        """A part that is replaced, or bears a load, as a ``whole`` is one unit."""
        around = self._within(x.name, around)
        if _is_grouped(x) and not (whole and unlabelled(x) is x):
            whole = whole or isinstance(x, PoolPosition | LoadSharing)
            units = x.parts[:1] if isinstance(x, SeriesWithShock) else x.parts
            found: Node = x._with(
                parts=[*(self.visit(p, around, whole) for p in units), *x.parts[len(units) :]]
            )
        else:
            if (repair := around.repair) is not None and not whole and _hides_units(x):
                raise InputError(
                    f"the units inside {shown(x)} cannot be repaired one by one, as they are in a "
                    "dynamic module, or are delayed, aged or reduced as a whole. Build it from "
                    "standby groups and changed units; or, to repair it as one, use a Mixture."
                )
            if repair is not None and self._scaling is not None and around.scaled:
                repair = _scaled(repair, self._scaling.factor)
            found = RepairableComponent(unnamed(x), repair, around.label)._renamed(x.name)
        if x.name in self._units and self._named.setdefault(str(x.name), found) != found:
            raise InputError(
                f"{x.name!r} is one unit, but gets two times to repair; name it in repair"
            )
        return found


def _is_grouped(x: Lifetime) -> bool:
    plain = x._traits.structure or x._traits.copies
    return plain or isinstance(x, Spared | SparePoolGroup | PoolPosition | LoadSharing)


def _hides_units(x: Lifetime) -> bool:
    """Whether it has units that repair cannot reach. A mixture or a first failure is itself one."""
    if not x.parts or is_mixture(x) or isinstance(x, EquivalentLifetime):
        return False
    if isinstance(x, SolvedByChain):
        return True
    return _is_grouped(part := unlabelled(x.parts[0])) or _hides_units(part)


def assigned(system: Lifetime, repairs: Repairs, scaling: RepairFactor | None = None) -> Node:
    """The system with each unit as a repairable component, and a scope for each shock on those."""
    assigner = _RepairAssigner(system, repairs, scaling)
    everything = scaling is not None and scaling.names is None
    found = assigner.visit(system, _Inherited(repairs.get(None), None, everything))
    wanted = {*repairs, *(scaling.names or () if scaling else ())} - {None}
    for name in sorted(map(str, wanted - assigner.used)):
        around = next(x for x in walk(system) if name in x.names and x.name != name)
        if isinstance(around, SeriesWithShock):
            raise InputError(
                f"{name!r} is a shock, which is not repaired; name the units that it fails"
            )
        raise InputError(
            f"{name!r} lies inside {shown(around)}, which is repaired as one unit; name that"
        )
    has_shocks = any(isinstance(x, SeriesWithShock) for x in walk(system))
    return _with_shock_scopes(found) if has_shocks else found


def _with_shock_scopes(scope: Node) -> Node:
    """No shock reaches past a part that is not a structure, so each of those is done first."""

    def inner(x: Node) -> Node:
        if isinstance(x, RepairableComponent | ShockScope):
            return x
        if isinstance(x, SeriesWithShock):
            x = x._with(parts=[inner(x.parts[0]), x.parts[1]])
            return _shock_scope(x, x.parts[1]) if x.parts[1].name is None and is_repaired(x) else x
        return x._with(parts=map(inner if x._traits.structure else _with_shock_scopes, x.parts))

    scope = inner(scope)
    while struck := next(filter(is_repaired, _shocks_in(scope)), None):
        shock = struck.parts[1]
        scope = enclosed(scope, _has_shock(shock), lambda x: _shock_scope(x, shock))  # noqa: B023
    return scope


def _shocks_in(x: Node) -> Iterator[Node]:
    if isinstance(x, SeriesWithShock):
        yield x
    for part in dict.fromkeys(x.parts) if x._traits.structure else ():
        yield from _shocks_in(part)


def _has_shock(shock: Node) -> Callable[[Node], bool]:
    return lambda x: isinstance(x, SeriesWithShock) and x.parts[1] == shock


def _shock_scope(part: Node, shock: Node) -> Node:
    """The part with a shock taken out of its series, and put on the units that it fails."""
    key, has_shock = (shock.name, part._levels), _has_shock(shock)

    def marked(x: Node, names: tuple[str, ...] | None) -> Node:
        if isinstance(x, SparePoolGroup | PoolPosition):
            raise InputError("units that share a pool cannot have both a common cause and repair")
        names = None if names is not None and x.name in names else names
        if isinstance(x, RepairableComponent):
            return x._with_shock(key) if names is None else x
        kept = x.parts[1:] if isinstance(x, SeriesWithShock | ShockScope) else ()
        return x._with(parts=[*(marked(p, names) for p in x.parts[: -len(kept) or None]), *kept])

    def rule(x: Node) -> Node | None:
        if not has_shock(x):
            return None
        target, names = x.parts[0], x._options["on"]
        if not x._options["covered"] and set(names).isdisjoint(target.names):
            raise InputError("this copy has lost the names of its common cause; add that last")
        found = marked(target, None if x._options["covered"] else names)
        return found if x.name is None else KOutOfN(1, [found])._renamed(x.name)

    return ShockScope(_with_shock_scopes(rewrite_outermost(part, rule)), unnamed(shock), key)
