"""The mean sojourn times of a chain in its transient states, exactly or in mpmath.

``Elimination`` is the GTH algorithm (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985): a state's
exit rate is the sum of its edges, never a diagonal, so nothing is subtracted. The entries may be of
any field. ``Minors`` is Cramer's rule, for a small chain with many symbols. Both are solvers for
``long_run``, whose arrays have a last axis for the points; here it is of length 1.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

import numpy as np

from relsym.markov.chain import Array, TransitionGraph
from relsym.symbolic.rational_functions import Ratio, product


class _EliminatedState(NamedTuple):
    state: int
    leaving: Any
    onward: dict[int, Any]
    """The rates to the states that were still there."""
    inward: dict[int, Any]


class Elimination:
    """GTH elimination in Markowitz order: fewest pairs of edges first; on a tie, state 0 last."""

    def __init__(
        self,
        graph: TransitionGraph,
        rates: Array,
        exits: Array,
        charge: Callable[[int], None] = lambda _: None,
    ) -> None:
        onward: list[dict[int, Any]] = [{} for _ in range(graph.size)]
        before: list[dict[int, None]] = [{} for _ in range(graph.size)]
        for (i, j), rate in zip(graph.pairs, rates[:, 0], strict=True):
            onward[i][j], before[j][i] = rate, None

        def key(k: int) -> tuple[int, int]:
            return len(onward[k]) * len(before[k]), -k

        out, left = list(exits[:, 0]), set(range(graph.size))
        heapify(heap := [key(k) for k in left])
        self._steps: list[_EliminatedState] = []
        while heap:
            cost, k = (entry := heappop(heap))[0], -entry[1]
            if k not in left or entry != key(k):
                continue
            charge(cost + len(before[k]) + len(onward[k]))
            left.remove(k)
            leaving = sum(onward[k].values(), out[k])
            inward = {i: onward[i].pop(k) for i in before[k]}
            for j in onward[k]:
                del before[j][k]
            for i, rate in inward.items():
                share, row = rate / leaving, onward[i]
                out[i] = out[i] + share * out[k]
                for j, next_rate in onward[k].items():
                    if j != i:
                        row[j] = row[j] + share * next_rate if j in row else share * next_rate
                        before[j][i] = None
            self._steps.append(_EliminatedState(k, leaving, onward[k], inward))
            for j in inward.keys() | onward[k].keys():
                heappush(heap, key(j))

    def _entries(self, start: Array) -> list[Any]:
        """For each state, the time in it that is not owed to a state that goes after it."""
        times = list(start[:, 0])
        for k, leaving, onward, _ in self._steps:
            if times[k]:
                times[k] = times[k] / leaving
                for j, rate in onward.items():
                    times[j] = times[j] + times[k] * rate
        return times

    def times(self, start: Array) -> Array:
        """The mean time in each state, from the probabilities of starting there."""
        times = self._entries(start)
        for k, leaving, _, inward in reversed(self._steps):
            if inward:
                times[k] = times[k] + sum(times[i] * rate for i, rate in inward.items()) / leaving
        return np.array(times, dtype=object)[:, None]

    def earned(self, start: Array, rewards: Array) -> Array:
        """Those times summed with each row of rewards, without back substitution for each state."""
        entries, totals = self._entries(start), []
        for row in rewards[:, :, 0].tolist():
            for k, leaving, _, inward in self._steps:
                if row[k] and inward:
                    gain = row[k] / leaving
                    for i, rate in inward.items():
                        row[i] = row[i] + rate * gain
            totals.append(sum(a * b for a, b in zip(entries, row, strict=True)))
        return np.array(totals, dtype=object)[:, None]


# --- Cramer's rule

_MOST_STATES, _MOST_MINORS = 26, 30_000
"""Past these, elimination is quicker. Empirical."""

_Column = list[tuple[int, Any]]
"""The entries that are not 0, each after its row."""


def _expansion(rows: Sequence[Sequence[int]]) -> Iterator[list[tuple[int, int, int]]]:
    """For each column: the rows of a minor as bits, the entry that it takes, and the sign of that.

    There is one row more than columns, so a minor that has missed two rows leads nowhere.
    """
    last = {row: column for column, nonzero in enumerate(rows) for row in nonzero}
    minors, passed = {0}, 0
    for column, nonzero in enumerate(rows):
        passed |= sum(1 << row for row in nonzero if last[row] == column)
        terms = [
            (used, place, -1 if (used >> row).bit_count() % 2 else 1)
            for used in sorted(minors)
            for place, row in enumerate(nonzero)
            if not used >> row & 1 and (passed & ~(used | 1 << row)).bit_count() < 2
        ]
        minors = {used | 1 << nonzero[place] for used, place, _ in terms}
        yield terms


def has_few_minors(graph: TransitionGraph) -> bool:
    if graph.size > _MOST_STATES:
        return False
    rows = [[j, *graph.sources[graph.targets == j].tolist()] for j in range(graph.size)]
    rows[0].append(graph.size)
    return all(len(step) < _MOST_MINORS / 4 for step in _expansion(rows))


def _common_denominator(ratios: Sequence[Ratio]) -> tuple[list[Any], Any]:
    """The numerators over their least common denominator, and that."""
    denominators = [x.bottom for x in ratios]
    below = reduce(lambda a, b: a if a == b else product(a, b / a.gcd(b)), denominators)
    return [product(x.top, below / x.bottom) for x in ratios], below


class Minors:
    """Cramer's rule by minor expansion (Gentleman and Johnson, ACM TOMS 2, 1976).

    Elimination multiplies and divides long polynomials by long ones. Expanding column by column,
    with each minor kept, only multiplies a long one by an entry. The minors can be exponentially
    many, which ``has_few_minors`` tells beforehand from the edges.
    """

    def __init__(self, graph: TransitionGraph, rates: Array, exits: Array) -> None:
        self._columns: list[_Column] = [[(j, rate)] for j, rate in enumerate(exits[:, 0])]
        for (i, j), rate in zip(graph.pairs, rates[:, 0], strict=True):
            self._columns[i][0] = i, self._columns[i][0][1] + rate
            self._columns[j].append((i, -rate))

    def _solved(self, start: Array) -> tuple[list[Any], Any]:
        """The numerators of the times, and their denominator. The start is the last row."""
        size, (given, below) = len(self._columns), _common_denominator(start[:, 0])
        columns = [
            [*column, *([(size, Ratio(x))] if not x.is_zero() else [])]
            for column, x in zip(self._columns, given, strict=True)
        ]
        rows = [[row for row, _ in column] for column in columns]
        minors, zero = {0: below**0}, below * 0
        for column, x, step in zip(columns, rows, _expansion(rows), strict=True):
            entries, larger = (
                _common_denominator([entry for _, entry in column])[0],
                dict[int, Any](),
            )
            for used, place, sign in step:
                term, key = product(minors[used], entries[place] * sign), used | 1 << x[place]
                larger[key] = larger[key] + term if key in larger else term
            minors = larger
        every = (1 << size + 1) - 1
        tops = [minors.get(every ^ 1 << i, zero) * (-1) ** (size - 1 - i) for i in range(size)]
        return tops, product(minors[every ^ 1 << size], below)

    def times(self, start: Array) -> Array:
        tops, below = self._solved(start)
        return np.array([Ratio(top) / Ratio(below) for top in tops], dtype=object)[:, None]

    def earned(self, start: Array, rewards: Array) -> Array:
        tops, below = self._solved(start)
        sums = rewards[:, :, 0] @ np.array(list(map(Ratio, tops)), dtype=object)
        return sums[:, None] / Ratio(below)
