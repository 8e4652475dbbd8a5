"""Find the least part of a system that some of its units tie together."""

from collections.abc import Callable
from functools import cache

from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.protocol.node import Node, threshold_of
from relsym.protocol.tree import unnamed
from relsym.queries.inspection import unit_names


def sharing_units(parts: tuple[Node, ...], places: set[int]) -> set[int]:
    """Those places, and the places of all parts that share a unit with them, however far on."""
    names = list(map(unit_names, parts))
    while True:
        own = set().union(*[names[i] for i in places])
        if not (more := {i for i, other in enumerate(names) if other & own} - places):
            return places
        places = places | more


def enclosed(
    system: Node,
    is_member: Callable[[Node], bool],
    wrap: Callable[[Node], Node],
    opens: Callable[[Node], bool] = lambda x: x._traits.structure,
) -> Node:
    """The system with ``wrap`` around the least independent part that holds every member.

    A series or a parallel group is split for that. Only nodes that ``opens`` are looked into.
    """

    @cache
    def holds(x: Node) -> bool:
        return is_member(x) or any(map(holds, x.parts))

    def visit(x: Node) -> Node:
        if not is_member(x) and opens(x):
            places = {i for i, part in enumerate(x.parts) if holds(part)}
            places, count = sharing_units(x.parts, places) if x._shares else places, len(x.parts)
            if len(places) == 1:
                return x._with(
                    parts=[visit(p) if i in places else p for i, p in enumerate(x.parts)]
                )
            if len(places) < count and (k := threshold_of(x)) in (1, count):
                inner = KOutOfN(1 if k == 1 else len(places), [x.parts[i] for i in sorted(places)])
                rest = [part for i, part in enumerate(x.parts) if i not in places]
                rest.insert(min(places), wrap(inner))
                return KOutOfN(1 if k == 1 else len(rest), rest)._renamed(x.name)
        return wrap(unnamed(x))._renamed(x.name)

    return visit(system)
