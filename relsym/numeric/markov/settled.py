"""The long run and the moments of a chain: in floats, or in mpmath where underflow did harm."""

from collections.abc import Callable

import numpy as np

from relsym.algebra.markov.chain import WAY_ROUND, Graph
from relsym.algebra.markov.elimination import Elimination
from relsym.algebra.markov.long_run import Solver, ValuedChain, long_run, moment
from relsym.errors import LimitError
from relsym.numeric.arithmetic import PRECISE, SMALLEST_PROMISED, UNDERFLOW, Array, elementwise
from relsym.numeric.kernels.base import chunks
from relsym.numeric.markov.sojourn import DENSE, FloatSojourn
from relsym.numeric.precision import mp

_MOST_PRODUCTS = 2_000_000
"""Those of one elimination in mpmath: about ten seconds."""

_CELLS = 1 << 21
"""The entries of the matrices that are inverted together."""

_HARMLESS = 1e-14
"""The share of a value that underflow may have changed."""

_WIDE_BITS = 70
"""The precision of mpmath where only its range is needed."""


def precise_elimination(graph: Graph, rates: Array, exits: Array) -> Elimination:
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
    """Where the fastest edges lead. From an unlikely home, cycles would be too long for floats."""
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

    def work(own: ValuedChain, solver: Solver) -> Array:
        return long_run(own, own.rewards, solver, likely_state)

    return _solved(chain, work, True)


def state_limits(chain: ValuedChain) -> Array:
    """The probability of each state in the long run."""

    def work(own: ValuedChain, solver: Solver) -> Array:
        return long_run(own, own.indicators, solver, likely_state)

    return _solved(chain, work, False)


def moments(chain: ValuedChain, order: int) -> Array:
    return _solved(chain, lambda own, solver: moment(own, order, solver)[None], False)[0]


def _solved(
    chain: ValuedChain, work: Callable[[ValuedChain, Solver], Array], are_rewards: bool
) -> Array:
    points, size = np.arange(chain.start.shape[1]), chain.graph.size
    if chain.start.dtype == object:
        return np.hstack([work(chain.at([i]), precise_elimination) for i in points])
    batches = chunks(points, 1 if size > DENSE else max(1, _CELLS // size**2))
    return np.hstack([_in_floats(chain.at(some), work, are_rewards) for some in batches])


def _in_floats(
    chain: ValuedChain, work: Callable[[ValuedChain, Solver], Array], are_rewards: bool
) -> Array:
    """An underflow changes a rate, which moves a probability by that times the longest stay."""
    stays: list[FloatSojourn] = []

    def solver(graph: Graph, rates: Array, exits: Array) -> FloatSojourn:
        stays.append(FloatSojourn(graph, rates, exits))
        return stays[-1]

    found = work(chain, solver)
    fastest = np.maximum(chain.rates.max(axis=0, initial=0), 1)
    doubt = sum((stay.longest() for stay in stays), 0 * fastest) * fastest * UNDERFLOW
    if are_rewards:
        scaled = doubt * np.array([[1], [1], [0]]) + doubt * fastest * np.array([[0], [0], [1]])
        sure = (scaled <= _HARMLESS * found) | (found + scaled < SMALLEST_PROMISED)
    else:
        sure = (doubt <= _HARMLESS) & ~np.isnan(found)
    for i in np.flatnonzero(~sure.all(axis=0)):
        with mp.workprec(_WIDE_BITS):
            rates, start = (elementwise(mp.mpf)(x[:, [i]]) for x in (chain.rates, chain.start))
            wide = ValuedChain(chain.graph, rates, start, chain.up)
            found[:, i] = PRECISE.array(work(wide, precise_elimination)[:, 0]).astype(float)
    return found
