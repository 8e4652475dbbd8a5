"""Put a shock in series with the units that it fails."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache
from typing import cast

import sympy as sp
from sympy import Expr

from relsym.errors import InputError
from relsym.models.dependence.load_sharing import LoadSharing
from relsym.models.dependence.pool import PoolPosition, SparePoolGroup
from relsym.models.distributions.fixed import Fixed
from relsym.models.lifetime import Lifetime
from relsym.models.structures.base import Structure
from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.models.structures.standby import Spared
from relsym.models.transforms.hazard import ScaledHazard
from relsym.numeric.inputs import shown
from relsym.protocol import description
from relsym.protocol.parameters import Requirement
from relsym.protocol.tree import rewrite, rewrite_outermost, unnamed, walk
from relsym.queries.inspection import bare


def with_shock(system: Lifetime, names: frozenset[str], unit: Lifetime, share: Expr) -> Lifetime:
    """The system with a share of the hazard of the named units, all like ``unit``, as a shock."""
    listed = tuple(sorted(names))

    def own(x: Lifetime) -> Lifetime | None:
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
        return SeriesWithShock(rewrite_outermost(x, own), shock, listed, _is_covered(x, names))

    name, targets = f"CC({','.join(listed)})", set[Lifetime]()
    while name in system.names:
        name += "'"
    found = struck(system, shock := _share_of(_plain(unit), share)._renamed(name))
    # Labels may be used again in another system, whose shock is another.
    return found if len(targets) > 1 else rewrite(found, lambda x: unnamed(x) if x == shock else x)


def _plain(unit: Lifetime) -> Lifetime:
    """Without the marks of a pool."""
    return bare(rewrite(unit, lambda x: x.parts[0] if isinstance(x, PoolPosition) else x))


def _share_of(unit: Lifetime, share: Expr) -> Lifetime:
    if isinstance(unit, PoolPosition):
        return unit._with(parts=[_share_of(unit.parts[0], share)])
    if share == 1:
        return unit
    if not unit.parts and (own := unit._reduced(share, "hazard")) is not None:
        return cast(Lifetime, own)
    return Fixed(reliability=1) if share == 0 else ScaledHazard(unit, share)


def _branches(x: Lifetime) -> tuple[Lifetime, ...]:
    return x.parts[:-1] if isinstance(x, Spared) and x._switch else x.parts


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
        grouped = x._traits.copies or isinstance(
            x, Spared | LoadSharing | SparePoolGroup | PoolPosition
        )
        return grouped and all(map(fails, _branches(x)))

    return fails(root)


class SeriesWithShock(KOutOfN, tag="struck"):
    """A part in series with a shock. Under repair the shock is no unit, but fails those named."""

    def __init__(
        self, target: Lifetime, shock: Lifetime, names: tuple[str, ...], covered: bool
    ) -> None:
        """``covered`` says that those are all the units of the part."""
        self._build(parts=[target, shock], options={"k": 2, "on": names, "covered": covered})

    def _requirements(self) -> Iterator[Requirement]:
        for node in walk(self.parts[0]):
            if node._traits.copies:
                yield Requirement(
                    "n, the number of units that a shock fails,", node._values["n"], "size"
                )

    def _reduced_along(self, names: Collection[str]) -> tuple[int, ...]:
        own = set(self._options["on"])
        return (1,) if own <= set(names) and not own.isdisjoint(self.parts[0].names) else ()

    def _describe(self) -> description.Description:
        clause = "works until it fails by itself or the shock comes"
        return description.Description(clause, description.Series(), inline=True)
