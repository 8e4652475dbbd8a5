"""Find the least independent parts of a tree that hold its dynamic gates."""

from __future__ import annotations

from collections.abc import Iterator

from relsym.algebra.graphs import closure, connected_components
from relsym.models.dynamic.wiring import Wiring

_STATIC = ("event", "vote", "dependency", "spare")
"""A spare gate that has nothing to wake and nothing to share is an AND."""

_WITH_OUTPUT = (*_STATIC, "pand", "por")


class Modules:
    """One search from the top, along what each element needs.

    An element heads a module if no link leaves or enters the part of the search below it, except
    at itself (after Dutuit and Rauzy, IEEE Transactions on Reliability 45, 1996).
    """

    def __init__(self, wiring: Wiring, top: int) -> None:
        self._wiring = wiring
        self._dates, self._ends = {top: 0}, dict[int, int]()
        self._parents: dict[int, int] = {}
        self.readers: dict[int, list[int]] = {top: []}
        """For each element that the top depends on, those that need it."""
        looping = self._search(top)
        self._heads = set(self._find_heads())
        owners: dict[int, int] = {}
        for x in self._dates:
            owners[x] = x if x in self._heads else owners[self._parents[x]]
        self._dynamic = looping | {x for x in self._dates if wiring.elements[x].kind not in _STATIC}
        self.dynamic_heads = {owners[x] for x in self._dynamic}

    def _search(self, top: int) -> set[int]:
        """It returns the elements that close a loop, as mutual dependencies do."""
        needs, looping = self._wiring.needs, set()
        stack = [(top, iter(needs[top]))]
        while stack:
            x, rest = stack[-1]
            for y in rest:
                self.readers.setdefault(y, []).append(x)
                if y not in self._dates:
                    self._dates[y], self._parents[y] = len(self._dates), x
                    stack.append((y, iter(needs[y])))
                    break
                if y not in self._ends:
                    looping.add(x)
            else:
                self._ends[stack.pop()[0]] = len(self._dates)
        return looping

    def _find_heads(self) -> Iterator[int]:
        dates, spans = self._dates, dict[int, list[int]]()
        for x in reversed(dates):
            span = [dates[x], *spans.pop(x, []), *[dates[y] for y in self._wiring.needs[x]]]
            is_closed = dates[x] == min(span) and max(span) < self._ends[x]
            if is_closed and self._wiring.elements[x].kind in _WITH_OUTPUT:
                yield x
            if x in self._parents:
                span += [dates[y] for y in self.readers[x]]
                spans.setdefault(self._parents[x], []).extend([min(span), max(span)])

    def _holds(self, head: int, x: int) -> bool:
        return self._dates[head] <= self._dates[x] < self._ends[head]

    def split(self, head: int) -> list[tuple[list[int], bool]]:
        """The inputs of an AND or an OR in independent lots, and whether each needs one chain.

        Inputs that are gates of the same kind, and that nothing else reads, are opened.
        """
        elements, needs = self._wiring.elements, self._wiring.needs
        is_or = elements[head].k == 1

        def is_alike(x: int) -> bool:
            kind, inputs, k, _ = elements[x]
            return kind == "vote" and k == (1 if is_or else len(inputs))

        def opens(x: int) -> bool:
            return x == head or (is_alike(x) and len(self.readers[x]) == 1 and x not in self._heads)

        if not is_alike(head) or any(self._holds(head, y) for y in self.readers[head]):
            return []
        under = closure([head], lambda x: needs[x] if opens(x) else ())
        opened = set(filter(opens, under))
        inputs = {x: place for place, x in enumerate(under) if x not in opened}

        def around(x: int) -> list[int]:
            near = [*needs[x], *self.readers[x]]
            is_head = x in self._heads
            return [y for y in near if y not in opened and not (is_head and self._holds(x, y))]

        lots = []
        for tied in connected_components(inputs, around):
            own = sorted(inputs.keys() & tied, key=inputs.__getitem__)
            lots.append((own, any(y in self._dynamic and y not in self._heads for y in tied)))
        return lots
