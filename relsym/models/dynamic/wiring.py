"""The elements of a dynamic fault tree, and which of them decide when another fails."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from relsym.algebra.graphs import closure
from relsym.errors import LimitError

Kind: TypeAlias = Literal[
    "event", "vote", "pand", "por", "spare", "dependency", "sequence", "mutex", "taken", "awake"
]

NONE = -1
RESTRICTIONS = ("sequence", "mutex")

_MOST_GUARDED = 2_000_000
"""Pairs of a restriction and an element under it."""


class Element(NamedTuple):
    """It comes after its inputs, which are places in the list of elements.

    A dependency has its trigger and then its events. A sequence has two inputs. The last two kinds
    are derived, and "fail" once an input of spare gates has been claimed, or has been put to work.
    """

    kind: Kind
    inputs: tuple[int, ...] = ()
    k: int = 0
    """The failures that a vote needs; for a priority gate, 1 if a tie is out of order."""
    module: int = NONE
    """For an event or a spare gate that starts dormant, the input of spare gates that wakes it."""


class Wiring:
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
        modules = dict.fromkeys(own.module for own in elements if own.module in claimants)
        self.awake = {y: self._derive("awake", y, claimants[y]) for y in modules}
        self.waker = [self.awake.get(own.module, NONE) for own in self.elements]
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
        """What an element refers to, each after its role. Those of one role may be swapped."""
        kind, inputs, *_ = self.elements[x]
        for place, y in enumerate(inputs):
            if kind in ("por", "dependency"):
                yield min(place, 1), y
            else:
                yield (place if kind in ("pand", "spare", "sequence") else 0), y
        if (other := self.subject.get(x, self.waker[x])) != NONE:
            yield NONE, other
