"""The steady state of a chain and the moments of its time to absorption, in any arithmetic.

Each closed class is solved by the renewal-reward theorem over the returns to one state, and
weighted by its absorption probability. The caller, ``solution`` or ``float_elimination``, supplies
the solver for sojourn times. Arrays have a last axis for the points, which all have the same edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from relsym.markov.chain import Array, TransitionGraph

UP, DOWN, FREQUENCY = range(3)
"""The rows of ``ValuedChain.rewards``."""


class Sojourn(Protocol):
    """The mean times and accumulated rewards of a chain in states that it is sure to leave."""

    def times(self, start: Array) -> Array: ...

    def earned(self, start: Array, rewards: Array) -> Array: ...


Solver = Callable[[TransitionGraph, Array, Array], Sojourn]
"""Takes those states, the rates among them, and the rate from each to all others."""


@dataclass(frozen=True, eq=False)
class ValuedChain:
    """A chain with values for its rates. No rate is 0, and every state can be reached."""

    graph: TransitionGraph
    rates: Array
    start: Array
    up: Array

    @classmethod
    def of(cls, graph: TransitionGraph, rates: Array, start: Array, up: Array) -> ValuedChain:
        """The first point says which rates and probabilities are 0."""
        used = rates[:, 0].astype(bool)
        if not used.all():
            graph, rates = graph.with_edges(used), rates[used]
        kept = graph.reached(np.flatnonzero(start[:, 0].astype(bool)).tolist())
        if kept.all():
            return cls(graph, rates, start, up)
        graph, edges = graph.among(kept)
        return cls(graph, rates[edges], start[kept], up[kept])

    def at(self, points: Array) -> ValuedChain:
        return ValuedChain(self.graph, self.rates[:, points], self.start[:, points], self.up)

    def summed(self, edges: Array, by: Array, values: Array | None = None) -> Array:
        """For each state, the total over some edges of which it is the end ``by``."""
        total = self.start * 0
        np.add.at(total, by[edges], self.rates[edges] if values is None else values)
        return total

    def leaving(self, to: Array) -> Array:
        """The rate from each state to some."""
        return self.summed(to[self.graph.targets], self.graph.sources)

    @cached_property
    def rewards(self) -> Array:
        zero, up = self.start * 0, self.up[:, None]
        rows = (up, zero + 1), (~up, zero + 1), (up, self.leaving(~self.up))
        return np.stack([np.where(where, value, zero) for where, value in rows])

    @property
    def indicators(self) -> Array:
        """A reward for each state, whose mean is the probability of that state."""
        each = np.eye(self.graph.size, dtype=int).astype(self.start.dtype)
        return each[:, :, None] + self.start * 0

    def among(self, kept: Array, solver: Solver) -> Sojourn:
        graph, edges = self.graph.among(kept)
        return solver(graph, self.rates[edges], self.leaving(~kept)[kept])

    def absorption_probabilities(self, solver: Solver) -> Array:
        """For each closed class, the probability of ending in it."""
        graph, classes = self.graph, self.graph.classes
        if classes.max() == 0:
            return self.start[:1] * 0 + 1
        entered, transient = self.start, classes < 0
        if transient.any():
            times = self.start * 0
            times[transient] = self.among(transient, solver).times(self.start[transient])
            edges = transient[graph.sources] & ~transient[graph.targets]
            flows = times[graph.sources[edges]] * self.rates[edges]
            entered = entered + self.summed(edges, graph.targets, flows)
        totals = self.start[: classes.max() + 1] * 0
        np.add.at(totals, classes[~transient], entered[~transient])
        return totals

    def cycle(
        self, members: Array, regeneration: int, solver: Solver
    ) -> tuple[Array, Sojourn, Array]:
        """In a closed class: the other states, the stay in them, and the rates into them."""
        others = members & (np.arange(self.graph.size) != regeneration)
        entry = self.summed(self.graph.sources == regeneration, self.graph.targets)
        return others, self.among(others, solver), entry[others]


RegenerationRule = Callable[[ValuedChain, Array], int]
"""Chooses one of the members of a closed class."""


def first_state(chain: ValuedChain, members: Array) -> int:
    return int(np.argmax(members))


def long_run(
    chain: ValuedChain,
    rewards: Array,
    solver: Solver,
    regeneration_state: RegenerationRule = first_state,
) -> Array:
    """The limit of the mean of each row of rewards. In a class, cycles begin at one state."""
    rewards = np.concatenate([rewards, rewards[:1] * 0 + 1])
    classes, total = chain.graph.classes, rewards[:-1, 0] * 0
    for number, probability in enumerate(chain.absorption_probabilities(solver)):
        regeneration = regeneration_state(chain, members := classes == number)
        earned = rewards[:, regeneration]
        if members.sum() > 1:
            others, stay, entry = chain.cycle(members, regeneration, solver)
            earned = earned + stay.earned(entry, rewards[:, others])
        total = total + earned[:-1] / earned[-1] * probability
    return total


def may_stay_up(chain: ValuedChain) -> bool:
    """For a chain that stops when it goes down, whether it may never do so."""
    return bool((chain.up & (chain.graph.classes >= 0)).any())


def moment(chain: ValuedChain, order: int, solver: Solver) -> Array:
    """A moment of the time to absorption, for a chain that is sure to be absorbed."""
    if not chain.up.any():
        return chain.start[0] * 0
    stay, start = chain.among(chain.up, solver), chain.start[chain.up]
    for k in range(2, order + 1):
        start = stay.times(start) * k
    return stay.earned(start, start[None] * 0 + 1)[0]
