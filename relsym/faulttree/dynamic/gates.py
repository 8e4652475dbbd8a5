"""The semantics of dynamic gates: how a failure propagates, and which elements then still matter.

``state_space`` applies these rules. A state has a code for each element: the phase of a working
event, the place of a spare gate's input in use, or the number of failed inputs of a priority AND.
A new kind of gate needs a name in ``Kind``, a method ``_<kind>`` of ``PropagationRules``, the roles
of its inputs in ``GateGraph.links``, and a noun in ``module._NOUNS``.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from heapq import heapify, heappop, heappush
from typing import Literal, NamedTuple, TypeAlias

from relsym.errors import LimitError
from relsym.graphs import closure

Kind: TypeAlias = Literal[
    "event", "vote", "pand", "por", "spare", "dependency", "sequence", "mutex", "taken", "awake"
]

NONE = -1
RESTRICTIONS = ("sequence", "mutex")

_MOST_GUARDED = 2_000_000
"""Pairs of a restriction and an element under it."""


class Element(NamedTuple):
    """An event or a gate. It comes after its inputs, which are places in the list of elements.

    A "vote" is k-out-of-n. A dependency has its trigger and then its events; a sequence, two
    inputs. "taken" and "awake" are derived, and "fail" once a spare is claimed, or put to work.
    """

    kind: Kind
    inputs: tuple[int, ...] = ()
    k: int = 0
    """The threshold of a k-out-of-n gate; for a priority gate, 1 if a tie is out of order."""
    module: int = NONE
    """For an event or a spare gate that starts dormant, the input of spare gates that wakes it."""


class GateGraph:
    """The elements, followed by the derived ones, whose inputs are the gates that may claim."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements = list(elements)
        claimants: dict[int, list[int]] = defaultdict(list)
        for x, element in enumerate(elements):
            for y in element.inputs if element.kind == "spare" else ():
                claimants[y].append(x)
        self.subject: dict[int, int] = {}
        """The input of spare gates that each derived element speaks of."""
        shared = [y for y, gates in claimants.items() if len(gates) > 1]
        self.taken = {y: self._derive("taken", y, claimants[y]) for y in shared}
        modules = dict.fromkeys(item.module for item in elements if item.module in claimants)
        self.awake = {y: self._derive("awake", y, claimants[y]) for y in modules}
        self.waker = [self.awake.get(item.module, NONE) for item in self.elements]
        self.forcers: list[list[int]] = [[] for _ in self.elements]
        """For each event, the dependencies that fail it."""
        self.guards: list[list[int]] = [[] for _ in self.elements]
        """For each event, the restrictions that may forbid its failure."""
        self._tie_events()
        self.needs = [list(dict.fromkeys(self._needs(x))) for x in range(len(self.elements))]
        """For each element, those whose states it reads."""

    def _derive(self, kind: Kind, subject: int, claimants: list[int]) -> int:
        self.subject[len(self.elements)] = subject
        self.elements.append(Element(kind, tuple(claimants)))
        return len(self.elements) - 1

    def restricted(self, x: int) -> tuple[int, ...]:
        kind, inputs, *_ = self.elements[x]
        return inputs[1:] if kind == "sequence" else inputs

    def _tie_events(self) -> None:
        guarded = 0
        for x, element in enumerate(self.elements):
            if element.kind == "dependency":
                for y in element.inputs[1:]:
                    self.forcers[y].append(x)
            elif element.kind in RESTRICTIONS:
                under = closure(self.restricted(x), lambda y: self.elements[y].inputs)
                if (guarded := guarded + len(under)) > _MOST_GUARDED:
                    raise LimitError(
                        f"the restrictions are past the limit of {_MOST_GUARDED:,} elements under "
                        "them in all"
                    )
                for y in under:
                    if self.elements[y].kind == "event":
                        self.guards[y].append(x)

    def _needs(self, x: int) -> Iterator[int]:
        kind, inputs, *_ = self.elements[x]
        yield from inputs[:1] if kind == "dependency" else inputs
        if kind == "event":
            yield from (*self.forcers[x], *self.guards[x])
        if kind == "spare":
            yield from (self.taken[y] for y in inputs[1:] if y in self.taken)
        dormant = [x] if kind == "event" else inputs if kind == "awake" else ()
        yield from (self.waker[y] for y in dormant if self.waker[y] != NONE)

    def links(self, x: int) -> Iterator[tuple[int, int]]:
        """The role and target of each link from an element. Targets of one role may be swapped."""
        kind, inputs, *_ = self.elements[x]
        for place, y in enumerate(inputs):
            if kind in ("por", "dependency"):
                yield min(place, 1), y
            else:
                yield (place if kind in ("pand", "spare", "sequence") else 0), y
        if (other := self.subject.get(x, self.waker[x])) != NONE:
            yield NONE, other


State: TypeAlias = list[int]

FAILED, SAFE = -1, -2
"""The two final codes. What is safe can never fail. What no longer matters is marked as failed."""

FORCED, UNDRAWN = 1 << 20, (1 << 20) + 1
"""An event that is about to fail; and an event or a dependency whose outcome is yet to be drawn."""


class ForbiddenFailure(Exception):
    """The failure would break the restriction whose place is the argument."""


class PropagationRules:
    """The gates' rules. ``lasting``: the events' absorbing phases; ``sure``: what always forces."""

    def __init__(
        self, graph: GateGraph, top: int, lasting: Mapping[int, set[int]], sure: set[int]
    ) -> None:
        self._graph, self._top, self._lasting, self._sure = graph, top, lasting, sure
        self._inputs = [element.inputs for element in graph.elements]
        self._rules: list[Callable[[int, State], int]] = [
            getattr(self, f"_{element.kind}") for element in graph.elements
        ]
        self.readers: list[list[int]] = [[] for _ in graph.elements]
        for x, needs in enumerate(graph.needs):
            for y in needs:
                self.readers[y].append(x)
        # A spare gate reads only the input in use and those after it.
        self._needs = [
            None if element.kind == "spare" else needs
            for element, needs in zip(graph.elements, graph.needs, strict=True)
        ]

    def settle(self, state: State, waiting: Iterable[int]) -> None:
        """Bring some elements up to date, and all that read them, inputs first."""
        heapify(heap := list(waiting))
        rules, readers = self._rules, self.readers
        while heap:
            x = heappop(heap)
            if state[x] >= 0 and (code := rules[x](x, state)) != state[x]:
                state[x] = code
                for y in readers[x]:
                    if state[y] >= 0:
                        heappush(heap, y)

    def pruned(self, state: State) -> State:
        """The state with only what the top can still depend on."""
        kept, needs, waiting = [FAILED] * len(state), self._needs, [self._top]
        kept[self._top] = state[self._top]
        for x in waiting:
            for y in needs[x] or self._spare_needs(x, state):
                if kept[y] != (code := state[y]):
                    kept[y] = code
                    if code >= 0:
                        waiting.append(y)
        return kept

    def _spare_needs(self, x: int, state: State) -> list[int]:
        if not (inputs := self._inputs[x]):
            return []
        needs, taken = [inputs[state[x]]], self._graph.taken
        for y in inputs[state[x] + 1 :]:
            if y not in taken:
                needs.append(y)
            elif state[y] != FAILED and state[taken[y]] != FAILED:
                needs += (y, taken[y])
        return needs

    # --- The new code of an element that has neither final one

    def _event(self, x: int, state: State) -> int:
        if state[x] == UNDRAWN:
            return UNDRAWN
        forcers = [state[y] for y in self._graph.forcers[x]]
        if FAILED in forcers:
            return FORCED
        is_safe = state[x] in self._lasting[x] and forcers.count(SAFE) == len(forcers)
        return SAFE if is_safe else state[x]

    def _vote(self, x: int, state: State) -> int:
        codes, k = [state[y] for y in self._inputs[x]], self._graph.elements[x].k
        if codes.count(FAILED) >= k:
            return FAILED
        return SAFE if len(codes) - codes.count(SAFE) < k else 0

    def _pand(self, x: int, state: State) -> int:
        codes = [state[y] for y in self._inputs[x]]
        count = codes.count(FAILED)
        is_tie = self._graph.elements[x].k and count > state[x] + 1
        if is_tie or SAFE in codes or FAILED in codes[count:]:
            return SAFE
        return FAILED if count == len(codes) else count

    def _por(self, x: int, state: State) -> int:
        first, *others = (state[y] for y in self._inputs[x])
        if FAILED in others and (first != FAILED or self._graph.elements[x].k):
            return SAFE
        return min(first, 0)

    def _spare(self, x: int, state: State) -> int:
        inputs, taken = self._inputs[x], self._graph.taken
        for place in range(state[x], len(inputs)):
            y = inputs[place]
            is_free = place == state[x] or y not in taken or state[taken[y]] != FAILED
            if state[y] != FAILED and is_free:
                if y in taken:
                    state[taken[y]] = FAILED
                awake = self._graph.awake.get(y)
                is_awake = awake is None or state[awake] == FAILED
                return SAFE if state[y] == SAFE and is_awake else place
        return FAILED

    def _taken(self, x: int, state: State) -> int:
        return FAILED if self._users(x, state) else 0

    def _awake(self, x: int, state: State) -> int:
        wakers = [self._graph.waker[y] for y in self._users(x, state)]
        return FAILED if any(y == NONE or state[y] == FAILED for y in wakers) else 0

    def _users(self, x: int, state: State) -> list[int]:
        subject, inputs = self._graph.subject[x], self._inputs
        return [y for y in inputs[x] if state[y] >= 0 and inputs[y][state[y]] == subject]

    def _dependency(self, x: int, state: State) -> int:
        trigger = state[self._inputs[x][0]]
        return UNDRAWN if trigger == FAILED and x not in self._sure else min(trigger, 0)

    def _sequence(self, x: int, state: State) -> int:
        first, second = self._inputs[x]
        if state[first] == FAILED:
            return FAILED
        if state[second] == FAILED:
            raise ForbiddenFailure(x)
        return 0

    def _mutex(self, x: int, state: State) -> int:
        if [state[y] for y in self._inputs[x]].count(FAILED) > 1:
            raise ForbiddenFailure(x)
        return 0
