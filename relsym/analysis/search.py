"""Branch and bound over the choice made for each variable of a decision diagram.

The bound lets the choices still open adapt to the time and to the states of the variables before
them. No real design can do better than that, and one backward pass over the diagram computes it for
every node and every amount of money left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd

import numpy as np

from relsym import limits
from relsym.algebra.bdd import FALSE, TRUE, Diagram
from relsym.errors import LimitError
from relsym.numeric.arithmetic import Array

MARGIN = 1e-8
"""Designs this close to the last place are all kept, to be ranked by their exact values."""

_TIE = 1e-13
"""Once the list of finalists is full, a design must beat the last by this much to get in."""

_TABLE_CELLS, _BUDGET_STEPS = 30_000_000, 400
"""The most entries in the bounds (240 MB), and the most amounts of money that they tell apart."""

_MOVE_CELLS = 100_000_000
"""The most entries in the matrices that lead from each level to the next, for each branch."""

_BATCH_CELLS, _LEAST_BATCH, _MOST_BATCH = 100_000, 16, 1024
"""Empirical: the entries, and the range of partial designs, that are extended in one go."""


@dataclass(frozen=True)
class Choice:
    """A cost in whole units, and the chances of working and of having failed at each time."""

    cost: int
    works: Array
    fails: Array


class Search:
    """Maximises the sum over times of ``weights`` times the value of the terminal reached.

    ``twins`` pairs lists of variables that can be swapped; one order of each is searched.
    """

    def __init__(
        self,
        diagram: Diagram,
        root: int,
        ends: tuple[float, float],
        choices: Sequence[Sequence[Choice]],
        weights: Array,
        budget: int,
        twins: Sequence[tuple[list[int], list[int]]],
    ) -> None:
        self._diagram, self._choices, self._weights = diagram, choices, weights
        self._budget = min(budget, sum(max(c.cost for c in options) for options in choices))
        self._twins = twins
        # The nodes that can be reached once the variables before each level are settled.
        self._cuts = [[root]]
        for level in range(len(choices)):
            onward = (self._branches(node, level) for node in self._cuts[-1])
            self._cuts.append(sorted({child for pair in onward for child in pair}))
        nodes = sum(map(len, self._cuts))
        steps = min(_BUDGET_STEPS, _TABLE_CELLS // (nodes * len(weights)))
        moves = sum(len(cut) ** 2 for cut in self._cuts)
        if steps < 2 or moves > _MOVE_CELLS:
            raise LimitError("this structure is past the limit of size for a search of designs")
        exact = gcd(*[c.cost for options in choices for c in options]) or 1
        self._unit = exact if self._budget // exact <= steps else -(-self._budget // steps)
        self._bounds = self._backward(ends)

    def _branches(self, node: int, level: int) -> tuple[int, int]:
        variable, high, low = self._diagram.nodes[node]
        return (high, low) if variable == level else (node, node)

    def _links(self, level: int) -> Array:
        """For each node of a cut, the places of its two branches in the next."""
        place = {node: i for i, node in enumerate(self._cuts[level + 1])}
        return np.array(
            [[place[n] for n in self._branches(node, level)] for node in self._cuts[level]]
        ).T

    def _backward(self, ends: tuple[float, float]) -> list[Array]:
        """For each level the bounds, with axes (money left, node, time). Costs are rounded down."""
        last = np.array([{FALSE: ends[0], TRUE: ends[1]}[node] for node in self._cuts[-1]])
        size = self._budget // self._unit + 1
        bounds = [
            np.broadcast_to(last[:, None] * self._weights, (size, len(last), len(self._weights)))
        ]
        for level in reversed(range(len(self._choices))):
            high, low = (bounds[-1][:, places] for places in self._links(level))
            best = np.full(high.shape, -np.inf)
            for choice in self._choices[level]:
                if (left := size - choice.cost // self._unit) > 0:
                    value = choice.works * high[:left] + choice.fails * low[:left]
                    np.maximum(best[-left:], value, out=best[-left:])
            bounds.append(best)
        return bounds[::-1]

    def best(self, count: int) -> list[tuple[int, ...]]:
        """The ``count`` best lists of choices, and a few more that tie with the last."""
        levels = len(self._choices)
        moves = [
            [np.eye(len(self._cuts[level + 1]))[places].T for places in self._links(level)]
            for level in range(levels)
        ]
        money = np.array([self._budget], dtype=np.int64 if self._budget < 2**62 else object)
        stack = [
            (np.full(1, np.inf), np.ones((1, 1, len(self._weights))), money, np.empty((1, 0), int))
        ]
        values, found = np.empty(0), np.empty((0, levels), int)
        threshold, seen, most = -np.inf, 0, 2 * count + 10
        while stack:
            batch = stack.pop()
            bound, reach, money, made = (array[batch[0] > threshold] for array in batch)
            if not len(bound):
                continue
            if (level := made.shape[1]) == levels:
                values, found = np.append(values, bound), np.vstack([found, made])
                order = np.argsort(-values, kind="stable")[:most]
                values, found = values[order], found[order]
                if len(values) >= count:
                    threshold = values[count - 1] - MARGIN * abs(values[count - 1]) - 1e-300
                if len(values) == most:
                    threshold = max(threshold, values[-1] + _TIE * abs(values[-1]))
                continue
            if (seen := seen + len(bound)) > limits.SEARCH_STEPS:
                raise LimitError(
                    f"the search is past the limit of {limits.SEARCH_STEPS:,} partial designs. "
                    "Offer fewer components or methods."
                )
            stack += self._children(level, moves[level], reach, money, made, threshold)
        return [tuple(row) for row in found[values >= min(threshold, values[:count][-1])].tolist()]

    def _children(
        self,
        level: int,
        moves: list[Array],
        reach: Array,
        money: Array,
        made: Array,
        threshold: float,
    ) -> list[tuple[Array, ...]]:
        """The next choice made in every way, in batches with the most promising last."""
        high, low = moves[0] @ reach, moves[1] @ reach
        ceiling = self._ceiling(level, made)
        children = []
        for n, choice in enumerate(self._choices[level]):
            rows = np.flatnonzero((money >= choice.cost) & (n <= ceiling))
            onward, left = (
                choice.works * high[rows] + choice.fails * low[rows],
                money[rows] - choice.cost,
            )
            table = self._bounds[level + 1][(left // self._unit).astype(int)]
            bound = np.einsum("snt,snt->s", onward, table)
            keep = bound > threshold
            longer = np.column_stack([made[rows[keep]], np.full(keep.sum(), n)])
            children.append((bound[keep], onward[keep], left[keep], longer))
        joined = [np.concatenate(arrays) for arrays in zip(*children, strict=True)]
        order = np.argsort(-joined[0], kind="stable")
        size = max(_LEAST_BATCH, min(_MOST_BATCH, _BATCH_CELLS // high[0].size))
        return [tuple(a[order[i : i + size]] for a in joined) for i in range(0, len(order), size)][
            ::-1
        ]

    def _ceiling(self, level: int, made: Array) -> Array:
        """The greatest choice that keeps each twin, in dictionary order, at most its first."""
        ceiling = np.full(len(made), len(self._choices[level]))
        for first, second in self._twins:
            if level in second:
                n = second.index(level)
                tied = (made[:, first[:n]] == made[:, second[:n]]).all(axis=1)
                ceiling = np.where(tied, np.minimum(ceiling, made[:, first[n]]), ceiling)
        return ceiling
