"""The steady state and the absorption moments of a chain, in floats, for ``kernel``.

This is the GTH algorithm of ``elimination``, a block of states at a time. Sparse rounds remove
independent sets of states, and the rest are inverted by recursive halving. Where underflow may have
changed a result, it is computed again in mpmath.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relsym.errors import LimitError
from relsym.limits import DENSE_STATES
from relsym.markov.chain import WAY_ROUND, TransitionGraph
from relsym.markov.elimination import Elimination
from relsym.markov.long_run import Solver, ValuedChain, long_run, moment
from relsym.numeric.arithmetic import PRECISE, SMALLEST_PROMISED, UNDERFLOW, Array, elementwise
from relsym.numeric.kernels.base import chunks
from relsym.numeric.precision import mp

DENSE = 150
"""So few states are inverted at once, and at many points together. Empirical."""

_FILLED = 0.08
"""The share of all pairs that are edges, past which a sparse round gains nothing. Empirical."""

_MOST_EDGES = 6_000_000
"""Edges after some rounds, past which what is left counts as dense."""

_DEGREE_SLACK, _PASSES = 1.5, 3
"""A round takes states up to this multiple of a low degree, chosen in so many passes. Empirical."""


class _EliminationRound(NamedTuple):
    gone: Array
    """A mask of the states that were there before it."""
    leaving: Array
    onward: Any
    """The probabilities of the next state, from those that go to those that stay."""
    inward: Any
    """The rates the other way."""


def _inverted(rates: Array, exits: Array) -> Array:
    """The mean time in each state from each. The points are the first axis; no diagonal is read."""
    if (size := exits.shape[1]) == 1:
        return 1 / exits
    a, b = slice(size // 2), slice(size // 2, size)
    first = _inverted(rates[:, a, a], exits[:, a] + rates[:, a, b].sum(axis=2, keepdims=True))
    onward, back = first @ rates[:, a, b], rates[:, b, a] @ first
    inverse = np.empty(rates.shape)
    inverse[:, b, b] = second = _inverted(
        rates[:, b, b] + rates[:, b, a] @ onward, exits[:, b] + back @ exits[:, a]
    )
    inverse[:, a, b], inverse[:, b, a] = onward @ second, second @ back
    inverse[:, a, a] = first + inverse[:, a, b] @ back
    return inverse


def _independent_set(rates: Any) -> Array:
    """Many states of low degree, of which no two share an edge."""
    size, joined = rates.shape[0], (rates + rates.T).tocoo()
    degrees = np.bincount(joined.row, minlength=size)
    # Multiples of the golden ratio break ties evenly, and the same way each time.
    ranks = degrees + np.arange(size) * 0.6180339887498949 % 1
    open_, chosen = degrees <= _DEGREE_SLACK * np.quantile(degrees, 0.1), np.zeros(size, bool)
    for _ in range(_PASSES):
        beaten = open_[joined.col] & (ranks[joined.col] < ranks[joined.row])
        new = open_.copy()
        new[joined.row[beaten]] = False
        chosen |= new
        open_ &= ~new
        open_[joined.row[new[joined.col]]] = False
    return chosen


class FloatSojourn:
    """Mean sojourn times in floats. More than ``DENSE`` states are solved at one point only."""

    def __init__(self, graph: TransitionGraph, rates: Array, exits: Array) -> None:
        self._rounds: list[_EliminationRound] = []
        if graph.size <= DENSE:
            dense = np.zeros((rates.shape[1], graph.size, graph.size))
            dense[:, graph.sources, graph.targets] = rates.T
        else:
            dense, exits = self._sparse_rounds(graph, rates[:, 0], exits[:, 0])
        self._inverse = _inverted(dense, exits.T[:, :, None])

    def _sparse_rounds(
        self, graph: TransitionGraph, values: Array, exits: Array
    ) -> tuple[Array, Array]:
        from scipy import sparse

        rates = sparse.csr_array((values, (graph.sources, graph.targets)), (graph.size,) * 2)
        while (size := len(exits)) > DENSE and rates.nnz < min(_FILLED * size**2, _MOST_EDGES):
            if (gone := _independent_set(rates)).all():
                gone[0] = False
            leaving, staying = exits[gone] + rates[gone].sum(axis=1), rates[~gone]
            onward, inward = rates[gone][:, ~gone] / leaving[:, None], staying[:, gone]
            self._rounds.append(_EliminationRound(gone, leaving, onward, inward))
            exits = exits[~gone] + inward @ (exits[gone] / leaving)
            new = (staying[:, ~gone] + inward @ onward).tocoo()
            apart = new.row != new.col
            rates = sparse.csr_array((new.data[apart], (new.row[apart], new.col[apart])), new.shape)
        if size > DENSE_STATES:
            raise LimitError(
                f"{size:,} states of this chain are all tied to one another, which is past the "
                f"limit of {DENSE_STATES:,}. {WAY_ROUND}"
            )
        return rates.toarray()[None], exits[:, None]

    def times(self, start: Array) -> Array:
        entered = []
        for step in self._rounds:
            entered.append(start[step.gone])
            start = start[~step.gone] + step.onward.T @ entered[-1]
        times = (start.T[:, None] @ self._inverse)[:, 0].T
        for step, inflow in zip(self._rounds[::-1], entered[::-1], strict=True):
            times = _merged(
                step.gone, (inflow + step.inward.T @ times) / step.leaving[:, None], times
            )
        return times

    def earned(self, start: Array, rewards: Array) -> Array:
        return (self.times(start) * rewards).sum(axis=1)

    def longest(self) -> Array:
        """At each point, the longest mean stay from any state."""
        size = len(self._rounds[0].gone) if self._rounds else self._inverse.shape[1]
        reward, direct = np.ones((size, len(self._inverse))), []
        for step in self._rounds:
            direct.append(reward[step.gone] / step.leaving[:, None])
            reward = reward[~step.gone] + step.inward @ direct[-1]
        stays = (self._inverse @ reward.T[:, :, None])[:, :, 0].T
        for step, first in zip(self._rounds[::-1], direct[::-1], strict=True):
            stays = _merged(step.gone, first + step.onward @ stays, stays)
        return stays.max(axis=0)


def _merged(mask: Array, inside: Array, outside: Array) -> Array:
    merged = np.empty((len(mask), inside.shape[1]))
    merged[mask], merged[~mask] = inside, outside
    return merged


# --- The steady state and the moments

_MOST_PRODUCTS = 2_000_000
"""The multiplications of one elimination in mpmath: about ten seconds."""

_CELLS = 1 << 21
"""The entries of the matrices that are inverted together."""

_HARMLESS = 1e-14
"""The share of a value that underflow may have changed."""

_EXTENDED_RANGE_BITS = 70
"""The precision of mpmath where only its range is needed."""


_Computation = Callable[[ValuedChain, Solver], Array]


def precise_elimination(graph: TransitionGraph, rates: Array, exits: Array) -> Elimination:
    left = [_MOST_PRODUCTS]

    def charge(products: int) -> None:
        left[0] -= products
        if left[0] < 0:
            raise LimitError(
                f"these {graph.size:,} states are past the limit on work in mpmath, which digits= "
                f"and values past the range of floats need. {WAY_ROUND}"
            )

    return Elimination(graph, rates, exits, charge)


def likely_state(chain: ValuedChain, members: Array) -> int:
    """A regeneration state: where the fastest edges lead. A rare one's cycles would overflow."""
    order = np.argsort(chain.rates[:, 0].astype(float), kind="stable")
    fastest = np.arange(chain.graph.size)
    fastest[chain.graph.sources[order]] = chain.graph.targets[order]
    state, seen = int(np.argmax(members)), set()
    while state not in seen:
        seen.add(state)
        state = int(fastest[state])
    return state


def limits(chain: ValuedChain) -> Array:
    """The three rewards in the long run."""

    return _solved(chain, lambda x, solver: long_run(x, x.rewards, solver, likely_state), True)


def state_limits(chain: ValuedChain) -> Array:
    """The probability of each state in the long run."""

    return _solved(chain, lambda x, solver: long_run(x, x.indicators, solver, likely_state), False)


def moments(chain: ValuedChain, order: int) -> Array:
    return _solved(chain, lambda x, solver: moment(x, order, solver)[None], False)[0]


def _solved(chain: ValuedChain, work: _Computation, are_rewards: bool) -> Array:
    points, size = np.arange(chain.start.shape[1]), chain.graph.size
    if chain.start.dtype == object:
        return np.hstack([work(chain.at([i]), precise_elimination) for i in points])
    batches = chunks(points, 1 if size > DENSE else max(1, _CELLS // size**2))
    return np.hstack([_in_floats(chain.at(some), work, are_rewards) for some in batches])


def _in_floats(chain: ValuedChain, work: _Computation, are_rewards: bool) -> Array:
    """An underflow changes a rate, which moves a probability by that times the longest stay."""
    stays: list[FloatSojourn] = []

    def solver(graph: TransitionGraph, rates: Array, exits: Array) -> FloatSojourn:
        stays.append(FloatSojourn(graph, rates, exits))
        return stays[-1]

    values = work(chain, solver)
    fastest = np.maximum(chain.rates.max(axis=0, initial=0), 1)
    doubt = sum((stay.longest() for stay in stays), 0 * fastest) * fastest * UNDERFLOW
    if are_rewards:
        scaled = doubt * np.array([[1], [1], [0]]) + doubt * fastest * np.array([[0], [0], [1]])
        sure = (scaled <= _HARMLESS * values) | (values + scaled < SMALLEST_PROMISED)
    else:
        sure = (doubt <= _HARMLESS) & ~np.isnan(values)
    for i in np.flatnonzero(~sure.all(axis=0)):
        with mp.workprec(_EXTENDED_RANGE_BITS):
            rates, start = (elementwise(mp.mpf)(x[:, [i]]) for x in (chain.rates, chain.start))
            extended = ValuedChain(chain.graph, rates, start, chain.up)
            values[:, i] = PRECISE.array(work(extended, precise_elimination)[:, 0]).astype(float)
    return values
