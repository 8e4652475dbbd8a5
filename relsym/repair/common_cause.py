"""Common-cause failures by the beta-factor model: one shock fails several identical units at once.

``common_cause`` moves a share of each unit's hazard to the shock, and puts that in series with the
parts that it fails. Under repair, ``assignment`` turns the shock into an event of the chain.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache
from typing import cast

import sympy as sp
from sympy import Expr

from relsym.core.arguments import Names, Value
from relsym.core.description import Description, Series
from relsym.core.parameters import Requirement, parameter
from relsym.core.tree import chosen, rewrite, rewrite_outermost, unnamed, walk
from relsym.distributions.fixed import Fixed
from relsym.errors import InputError
from relsym.lifetime.base import Lifetime, lifetime
from relsym.lifetime.inspection import bare
from relsym.numeric.inputs import shown
from relsym.repair.load_sharing import LoadSharing
from relsym.repair.spare_pool import PoolPosition, SparePoolGroup, identical_units
from relsym.systems.k_out_of_n import KOutOfN
from relsym.systems.reductions import ScaledHazard
from relsym.systems.standby import StandbyGroup
from relsym.systems.structure import Structure


def with_shock(system: Lifetime, names: frozenset[str], unit: Lifetime, share: Expr) -> Lifetime:
    """The system with a share of the hazard of the named units, each a ``unit``, as a shock."""
    listed = tuple(sorted(names))

    def reduced(x: Lifetime) -> Lifetime | None:
        return _share_of(unnamed(x), 1 - share)._renamed(x.name) if x.name in names else None

    def struck(x: Lifetime, shock: Lifetime) -> Lifetime:
        if names.isdisjoint(x.names):
            return x
        if x._traits.structure and x.name not in names:
            return x._with(parts=[struck(part, shock) for part in x.parts])
        if not _fails_with(x, names):
            raise InputError(
                f"the shock would fail only some of the {x._traits.noun} {shown(x)}, and that is "
                "not supported. Name all its units, or list copies one by one."
            )
        targets.add(x)
        return SeriesWithShock(rewrite_outermost(x, reduced), shock, listed, _is_covered(x, names))

    name, targets = f"CC({','.join(listed)})", set[Lifetime]()
    while name in system.names:
        name += "'"
    model = struck(system, shock := _share_of(_plain(unit), share)._renamed(name))
    # Labels may be used again in another system, whose shock is another.
    return model if len(targets) > 1 else rewrite(model, lambda x: unnamed(x) if x == shock else x)


def _plain(unit: Lifetime) -> Lifetime:
    """The unit without its names and its pool positions."""
    return bare(rewrite(unit, lambda x: x.parts[0] if isinstance(x, PoolPosition) else x))


def _share_of(unit: Lifetime, share: Expr) -> Lifetime:
    if isinstance(unit, PoolPosition):
        return unit._with(parts=[_share_of(unit.parts[0], share)])
    if share == 1:
        return unit
    if not unit.parts and (reduced := unit._reduced(share, "hazard")) is not None:
        return cast(Lifetime, reduced)
    return Fixed(reliability=1) if share == 0 else ScaledHazard(unit, share)


def _branches(x: Lifetime) -> tuple[Lifetime, ...]:
    return x.parts[:-1] if isinstance(x, StandbyGroup) and x._switch else x.parts


def _is_covered(x: Lifetime, names: Collection[str]) -> bool:
    """Whether every unit in it has one of the names."""
    return x.name in names or (bool(x.parts) and all(_is_covered(p, names) for p in x.parts))


def _fails_with(root: Lifetime, names: Collection[str]) -> bool:
    """Whether it is sure to be down once the named units are."""

    @cache
    def fails(x: Lifetime) -> bool:
        if x.name in names:
            return True
        if isinstance(x, Structure):
            return bool(x._combine([sp.S(int(not fails(y))) for y in x._inputs()], sp.S.One) == 0)
        if isinstance(x, SparePoolGroup) and not all(fails(y) for y in x._places(x.parts[0])):
            return False
        groups = StandbyGroup, LoadSharing, SparePoolGroup, PoolPosition
        grouped = x._traits.copies or isinstance(x, groups)
        return grouped and all(map(fails, _branches(x)))

    return fails(root)


class SeriesWithShock(KOutOfN, tag="struck"):
    """A part in series with a shock. Under repair the shock is an event that fails named units."""

    def __init__(
        self, target: Lifetime, shock: Lifetime, names: tuple[str, ...], covered: bool
    ) -> None:
        """``covered`` says that those are all the units of the part."""
        self._build(parts=[target, shock], options={"k": 2, "on": names, "covered": covered})

    def _requirements(self) -> Iterator[Requirement]:
        for n in (x._values["n"] for x in walk(self.parts[0]) if x._traits.copies):
            yield Requirement("n, the number of units that a shock fails,", n, "size")

    def _reduced_along(self, names: Collection[str]) -> tuple[int, ...]:
        struck = set(self._options["on"])
        return (1,) if struck <= set(names) and not struck.isdisjoint(self.parts[0].names) else ()

    def _describe(self) -> Description:
        clause = "works until it fails by itself or the shock comes"
        return Description(clause, Series(), inline=True)


def common_cause(system: Lifetime, *, on: Names, beta: Value) -> Lifetime:
    """Make a share of the hazard of some identical units one shock that fails them all.

    Each keeps its own distribution. Where they are separate components, the shock is one more,
    named as in "CC(a,b)". A reduction of all the units reduces the shock too.

    Parameters
    ----------
    system : Lifetime
        The system with independent units.
    on : str or list of str
        The names of the units, or the one name of a unit that is copied.
    beta : number or expression
        The share, from 0 to 1.

    Returns
    -------
    Lifetime

    References
    ----------
    Fleming, "A reliability model for common mode failures in redundant safety systems", General
    Atomic report GA-A13284 (1974).

    Examples
    --------
    >>> unit = rs.Exponential(rate=1)
    >>> pair = rs.parallel(unit.named("a"), unit.named("b"))
    >>> rs.common_cause(pair, on=["a", "b"], beta=0.5).mttf()
    4/3
    """
    names = chosen(lifetime(system, "system"), on, "on")
    if not names:
        raise InputError("on must name the units that have a common cause")
    share = parameter(beta, "beta", "probability")
    units = identical_units(system, names, "a common cause")
    return system if share == 0 else with_shock(system, names, units[0], share)
