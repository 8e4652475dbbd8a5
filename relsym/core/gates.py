"""The monotone gates in which a structure states its structure function.

``BooleanStructure._structure_function`` gets a ``Gates``, which builds a ``bdd`` circuit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

from relsym.bdd.circuit import Circuit, DiagramGate
from relsym.bdd.diagram import Diagram
from relsym.errors import InputTypeError
from relsym.numeric.inputs import shown


@dataclass(frozen=True, eq=False)
class WorkingEvent:
    """The event that something works. It is not a truth value, and combines by ``&`` and ``|``."""

    gates: Gates
    literal: int

    def __and__(self, other: WorkingEvent) -> WorkingEvent:
        return self.gates.all_of([self, other])

    def __or__(self, other: WorkingEvent) -> WorkingEvent:
        return self.gates.any_of([self, other])

    def __bool__(self) -> NoReturn:
        raise InputTypeError(
            "a state is neither true nor false; in place of and, or, any() and all(), write &, |, "
            "gates.any_of() and gates.all_of()"
        )


class Gates:
    """Builds monotone gates in a circuit. ``variable(place, label)`` gives a part's literal."""

    def __init__(
        self, circuit: Circuit, count: int, variable: Callable[[int, str | None], int]
    ) -> None:
        self._circuit, self._places, self._variable = circuit, range(count), variable
        self._parts: dict[int, WorkingEvent] = {}

    def works(self, place: int, label: str | None = None) -> WorkingEvent:
        """The event that a part works. ``label`` is what cut sets call it if it has no name."""
        if (place := self._places[place]) not in self._parts:
            self._parts[place] = WorkingEvent(self, self._variable(place, label))
        return self._parts[place]

    def at_least(self, k: int, states: Iterable[WorkingEvent]) -> WorkingEvent:
        return WorkingEvent(self, self._circuit.at_least(k, list(map(_literal, states))))

    def all_of(self, states: Iterable[WorkingEvent]) -> WorkingEvent:
        return self.at_least(len(states := list(states)), states)

    def any_of(self, states: Iterable[WorkingEvent]) -> WorkingEvent:
        return self.at_least(1, states)

    def compose(self, other: Diagram, root: int, states: Iterable[WorkingEvent]) -> WorkingEvent:
        """Another monotone diagram, with a state in place of each of its variables."""
        return WorkingEvent(
            self, self._circuit.gate(DiagramGate(other, root), list(map(_literal, states)))
        )

    def wire(self, other: Circuit, root: int, states: Iterable[WorkingEvent]) -> WorkingEvent:
        """Another monotone circuit, with a state in place of each of its variables."""
        return WorkingEvent(self, self._circuit.compose(other, root, list(map(_literal, states))))

    def finish(self, state: WorkingEvent) -> int:
        """The literal of the result. A part that it ignores gets its variable all the same."""
        for place in self._places:
            self.works(place)
        return _literal(state)


def _literal(state: Any) -> int:
    if not isinstance(state, WorkingEvent):
        raise InputTypeError(f"a structure function is made of states, not of {shown(state)}")
    return state.literal
