"""The states of a dynamic fault tree, and the ways out of each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from sympy import Expr, S

from relsym.algebra.graphs import closure
from relsym.models.dynamic.rules import FAILED, FORCED, SAFE, UNDRAWN, Forbidden, Rules
from relsym.models.dynamic.symmetry import symmetries
from relsym.models.dynamic.wiring import NONE, Element, Wiring
from relsym.protocol.machines import ABSORBED, PhaseType, WeightedPhases

Frozen: TypeAlias = tuple[int, ...]
"""A state that is pruned, and whose like blocks are in order."""

Branch: TypeAlias = tuple[int, Expr, Frozen]
"""How many like ways lead to a state, and the rate or the chance of each."""

DOWN, NEVER = (FAILED,), (SAFE,)


class Problem(NamedTuple):
    """All that decides a chain. ``lives`` and ``values`` are in the order of the elements."""

    elements: tuple[Element, ...]
    top: int
    lives: tuple[PhaseType, ...]
    """Of the events."""
    values: tuple[Expr, ...]
    """The dormancy of an event, the chance of a dependency, and else 1."""


class Ways(NamedTuple):
    """Out of a state. It is left at some rates, or else at once, in one of several orders."""

    is_timed: bool
    orders: list[list[Branch]]
    culprits: Sequence[int] = ()
    """The events whose order is open, and then what forces them."""


class Steps:
    def __init__(self, problem: Problem) -> None:
        elements, self._top, lives, self._values = problem
        self._wiring = wiring = Wiring(elements)
        events = [x for x, element in enumerate(elements) if element.kind == "event"]
        self._lives = dict(zip(events, lives, strict=True))
        self._dormant = {x: life.faster(self._values[x]) for x, life in self._lives.items()}
        lasting = {
            x: {i for i, moves in enumerate(life.moves) if not moves}
            for x, life in self._lives.items()
        }
        sure = {x for x, value in enumerate(self._values) if value == 1}
        self._rules = Rules(wiring, self._top, lasting, sure)
        self.size = len(wiring.elements)
        values = dict(enumerate(self._values))
        labels = [
            (own.kind, own.k, x == self._top, self._lives.get(x), values.get(x))
            for x, own in enumerate(wiring.elements)
        ]
        self._groups = [
            (group, [itemgetter(*block, block[0]) for block in group])
            for group in symmetries(labels, [wiring.links(x) for x in range(self.size)])
        ]
        self._runs = list(self._like_spares(labels))
        self._influence = cache(self._ordering_gates)

    def _like_spares(self, labels: Sequence[Hashable]) -> Iterator[tuple[int, list[int]]]:
        """Spare gates, with the places of neighbours that are alike, ageless and unshared."""
        wiring, readers = self._wiring, self._rules.readers

        def kind(x: int) -> Hashable:
            is_ageless = x in self._lives and len(self._lives[x].moves) == 1
            is_tied = len(readers[x]) > 1 or wiring.forcers[x] or wiring.guards[x]
            return labels[x] if is_ageless and not is_tied else None

        for x, element in enumerate(wiring.elements):
            kinds = list(map(kind, element.inputs)) if element.kind == "spare" else []
            for label, places in groupby(range(1, len(kinds)), kinds.__getitem__):
                if label is not None and len(run := list(places)) > 1:
                    yield x, run

    def first(self) -> Frozen:
        state = [0] * self.size
        for x, life in self._lives.items():
            state[x] = UNDRAWN if len(life.start) > 1 else _code(life.start[0][1])
        for y, x in self._wiring.taken.items():
            if any(self._wiring.elements[z].inputs[0] == y for z in self._inputs(x)):
                state[x] = FAILED
        return self._frozen(state, range(self.size))

    def _inputs(self, x: int) -> tuple[int, ...]:
        return self._wiring.elements[x].inputs

    def _after(self, before: Frozen, x: int, code: int) -> Frozen:
        state = list(before)
        state[x] = code
        return self._frozen(state, self._rules.readers[x] if code < 0 else [x])

    def _frozen(self, state: list[int], changed: Iterable[int]) -> Frozen:
        self._rules.settle(state, changed)
        if state[self._top] < 0:
            return (state[self._top],)
        state = self._rules.pruned(state)
        for blocks, getters in self._groups:
            codes = [get(state) for get in getters]
            for block, old, new in zip(blocks, codes, sorted(codes), strict=True):
                if old is not new:
                    for x, code in zip(block, new, strict=False):
                        state[x] = code
        return tuple(state)

    def _weights(self, state: Frozen) -> dict[int, int]:
        """Of like blocks in one state, the first stands for all, and the others for none."""
        weights: dict[int, int] = {}
        for blocks, getters in self._groups:
            alike: dict[Frozen, list[list[int]]] = {}
            for block, get in zip(blocks, getters, strict=True):
                alike.setdefault(get(state), []).append(block)
            for first, *others in alike.values():
                for x in first if others else ():
                    weights[x] = weights.get(x, 1) * (len(others) + 1)
                for block in others:
                    weights.update(dict.fromkeys(block, 0))
        return weights

    def ways(self, state: Frozen) -> Ways:
        if max(state) < FORCED:
            return Ways(True, [list(self._timed(state))])
        rivals = self._rivals(state)
        for x in rivals:
            if state[x] == UNDRAWN:
                draws = self._draws(x)
                return Ways(False, [[(1, p, self._after(state, x, code)) for p, code in draws]])
        weights = self._weights(state)
        firsts = [x for x in rivals if weights.get(x, 1)] or rivals
        forcers = [y for x in rivals for y in self._wiring.forcers[x] if state[y] == FAILED]
        orders = [[(1, S.One, self._after(state, x, FAILED))] for x in firsts]
        return Ways(False, orders, [*rivals, *forcers])

    def _draws(self, x: int) -> WeightedPhases:
        if x in self._lives:
            return tuple((chance, _code(phase)) for chance, phase in self._lives[x].start)
        both = (self._values[x], FAILED), (1 - self._values[x], SAFE)
        return tuple(pair for pair in both if pair[0] != 0)

    def _timed(self, state: Frozen) -> Iterator[Branch]:
        weights, wiring = self._weights(state), self._wiring
        for gate, run in self._runs:
            # Of like spares that wait, the last fails for all.
            waiting = [self._inputs(gate)[i] for i in run if i > state[gate] >= 0]
            if waiting := [x for x in waiting if state[x] >= 0]:
                weights.update(dict.fromkeys(waiting[:-1], 0))
                weights[waiting[-1]] = weights.get(waiting[-1], 1) * len(waiting)
        for x, life in self._lives.items():
            if state[x] < 0 or not (count := weights.get(x, 1)):
                continue
            if any(self._holds_back(guard, x, state) for guard in wiring.guards[x]):
                continue
            if wiring.waker[x] != NONE and state[wiring.waker[x]] != FAILED:
                life = self._dormant[x]
            for rate, phase in life.moves[state[x]]:
                if rate is not S.Zero:
                    try:
                        yield (
                            count,
                            rate,
                            self._after(state, x, FAILED if phase == ABSORBED else phase),
                        )
                    except Forbidden:
                        continue

    def _holds_back(self, guard: int, x: int, state: Frozen) -> bool:
        """Whether a restriction names an event and forbids it to fail. It then does not age."""
        if state[guard] < 0 or x not in self._wiring.restricted(guard):
            return False
        is_sequence = self._wiring.elements[guard].kind == "sequence"
        return is_sequence or any(state[y] == FAILED for y in self._inputs(guard))

    def _rivals(self, state: Frozen) -> list[int]:
        """Some of what is due at once, such that no gate can tell its order against the rest."""
        due = [x for x, code in enumerate(state) if code >= FORCED]
        gates = {x: {y for y in self._influence(x) if state[y] >= 0} for x in due}
        first = min(due, key=lambda x: len(gates[x]))
        return closure([first], lambda x: (y for y in due if gates[x] & gates[y]))

    def _ordering_gates(self, x: int) -> list[int]:
        """The elements that a failure can reach, and for which the order of failures may count."""
        return [y for y in closure([x], self._rules.readers.__getitem__) if self._is_ordering(y)]

    def _is_ordering(self, x: int) -> bool:
        wiring = self._wiring
        if (kind := wiring.elements[x].kind) == "awake":
            # An event alone that has failed no longer cares whether it was woken.
            return wiring.elements[wiring.subject[x]].kind != "event"
        return kind not in ("event", "vote", "dependency", "spare")


def _code(phase: int) -> int:
    return FORCED if phase == ABSORBED else phase
