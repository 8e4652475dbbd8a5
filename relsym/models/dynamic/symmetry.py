"""Find the blocks of a graph that can be swapped, so that states which differ only so are one.

Colour refinement proposes the blocks, and a comparison of all their links decides. So a symmetry
may be missed, which costs states, but none is made up.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

from relsym.algebra.graphs import connected_components

Group: TypeAlias = list[list[int]]
"""Blocks that can be swapped, each with its members in matching order."""

_ROUNDS, _LEVELS = 24, 32
"""How far a difference is followed along the links, and how often a block is cut up in turn."""


def symmetries(
    labels: Sequence[Hashable], links: Sequence[Iterable[tuple[int, int]]]
) -> list[Group]:
    """Groups inside a block come before the group of that block. A link is a role and a target."""
    search = _Search(labels, links)
    search.arrange(list(range(len(labels))), _LEVELS)
    return search.groups


class _Search:
    def __init__(
        self, labels: Sequence[Hashable], links: Sequence[Iterable[tuple[int, int]]]
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self._labels = [numbers.setdefault(label, len(numbers)) for label in labels]
        self._colours = list(self._labels)
        self._around: list[list[tuple[int, int]]] = [[] for _ in labels]
        for x, own in enumerate(links):
            for role, y in own:
                self._around[x].append((2 * role + 2, y))
                self._around[y].append((2 * role + 3, x))
        self.groups: list[Group] = []

    def _refine(self, members: list[int]) -> None:
        colours = self._colours
        for _ in range(_ROUNDS):
            new = [
                hash((colours[x], *sorted([(role, colours[y]) for role, y in self._around[x]])))
                for x in members
            ]
            if len(set(new)) == len({colours[x] for x in members}):
                return
            for x, colour in zip(members, new, strict=True):
                colours[x] = colour

    def arrange(self, members: list[int], levels: int) -> list[int]:
        """Note the groups among some members, and order these as a like block would be."""
        if len(members) == 1 or not levels:
            return members
        self._refine(members)
        colours = self._colours
        counts = Counter(colours[x] for x in members)
        members = sorted(members, key=lambda x: (counts[colours[x]], colours[x]))
        if counts[colours[members[0]]] > 1:
            # All have twins, and all hang together. One is set apart, which may free the others.
            colours[members[0]] = hash((colours[members[0]], levels))
            return self.arrange(members, levels - 1)
        order = [x for x in members if counts[colours[x]] == 1]
        loose = set(members) - set(order)
        alike: dict[Hashable, Group] = defaultdict(list)
        for component in connected_components(
            [x for x in members if x in loose],
            lambda x: (y for _, y in self._around[x] if y in loose),
        ):
            block = self.arrange(component, levels - 1)
            alike[self._shape(block)].append(block)
        self.groups += [group for group in alike.values() if len(group) > 1]
        return order + [x for group in alike.values() for block in group for x in block]

    def _shape(self, block: list[int]) -> Hashable:
        """Equal for two blocks only if swapping them leaves the whole graph as it is."""
        inside = {x: -1 - place for place, x in enumerate(block)}
        return tuple(
            (self._labels[x], *sorted([(role, inside.get(y, y)) for role, y in self._around[x]]))
            for x in block
        )
