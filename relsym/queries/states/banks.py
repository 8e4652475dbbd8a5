"""Count lumped identical units: in their phases, and in their first-come, first-served queues."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import sympy as sp
from sympy import Expr, S

from relsym.algebra.markov.chain import require_states
from relsym.caching import cached
from relsym.protocol.machines import Counts, StateVector, WeightedPhases

END_OF_QUEUE = 1 << 60
"""The place in a queue of those that have just joined it. Equal places are served at random."""


@cached(1 << 14)
def scaled(a: Expr, b: Expr | int) -> Expr:
    return a * b


def added(counts: Counts, key: int, more: int) -> Counts:
    found = dict(counts)
    found[key] = found.get(key, 0) + more
    return tuple(sorted([pair for pair in found.items() if pair[1]]))


def total(counts: Counts) -> int:
    return sum([count for _, count in counts])


@cached(1024)
def multinomial_outcomes(count: int, choices: WeightedPhases) -> list[tuple[Expr, Counts]]:
    """The ways in which so many units choose independently, with their probabilities."""
    (probability, phase), rest = choices[0], choices[1:]
    if not rest or not count:
        return [(probability**count, ((phase, count),) if count else ())]
    require_states(count)
    found: list[tuple[Expr, Counts]] = []
    for n in range(count + 1):
        own = sp.binomial(count, n) * probability**n
        found += [
            (own * p, added(others, phase, n))
            for p, others in multinomial_outcomes(count - n, rest)
        ]
        require_states(len(found))
    return found


def next_in_queue(
    state: StateVector, queue: Sequence[int]
) -> Iterator[tuple[Expr, int, StateVector]]:
    """Who may be served next: the probability, its entry, and the state once it has left."""
    heads = [(state[at].waiting[0], at) for at in queue if state[at].waiting]
    first = min(place for (place, _), _ in heads)
    tied = [(count, at) for (place, count), at in heads if place == first]
    for count, at in tied:
        after = list(state)
        after[at] = state[at]._replace(waiting=added(state[at].waiting, first, -1))
        yield sp.Rational(count, sum(n for n, _ in tied)) if tied[1:] else S.One, at, after


def renumber_queue(state: StateVector, queue: Sequence[int]) -> None:
    """Number the places from 0. Identical neighbours share a place, as their order is moot."""
    entries = sorted([(place, at, n) for at in queue for place, n in state[at].waiting])
    if not entries:
        return
    found: dict[int, dict[int, int]] = {at: {} for _, at, _ in entries}
    number, lone = -1, None
    for _, same in groupby(entries, lambda entry: entry[0]):
        tied = list(same)
        number += len(tied) > 1 or tied[0][1] != lone
        lone = tied[0][1] if len(tied) == 1 else None
        for _, at, n in tied:
            found[at][number] = found[at].get(number, 0) + n
    for at, places in found.items():
        state[at] = state[at]._replace(waiting=tuple(places.items()))
