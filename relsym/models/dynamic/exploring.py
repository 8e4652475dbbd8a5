"""From the states of a dynamic fault tree to a small Markov chain.

States from which the time to failure has one distribution are one state. That is told by a
fingerprint: the Laplace transform of the time at a random point, exactly, modulo a prime of 127
bits. Two that differ agree there with a chance of the order of states / 2^127 (Schwartz, Journal of
the ACM 27, 1980). The same test tells whether the order of forced failures changes the result.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from math import prod
from random import Random

from sympy import Add, Expr, S

from relsym import limits
from relsym.algebra.graphs import closure
from relsym.algebra.markov.chain import Chain
from relsym.caching import cached
from relsym.errors import LimitError
from relsym.models.dynamic.steps import DOWN, NEVER, Frozen, Problem, Steps, Ways

MOST_WORK = 40_000_000
"""The transitions that are explored in one module, times its elements and a fixed cost."""

_FIXED_COST = 20
"""What a transition costs beyond its elements, counted in elements. Empirical."""

_PRIME = 0x5944C9C3269E0D37F2A74DE452E6B535
_OF_DOWN, _OF_NEVER = 1, 0


class OrderMatters(Exception):
    """The arguments are the places of the events whose order it is, and of what forces them."""


@cached(256)
def explored(problem: Problem) -> Chain:
    """It stops when the top has failed, in its last state."""
    return _Exploration(Steps(problem)).chain()


class _Exploration:
    def __init__(self, steps: Steps) -> None:
        self._steps, self._random, self._work = steps, Random(0), 0
        self._point = self._random.randrange(_PRIME)
        self._residues: dict[Expr, int] = {}
        self._prints: dict[Frozen, int] = {DOWN: _OF_DOWN, NEVER: _OF_NEVER}
        self._timed: dict[int, Counter[tuple[Expr, int]]] = {
            _OF_DOWN: Counter(),
            _OF_NEVER: Counter(),
        }
        """By fingerprint, how often each rate leads to each other fingerprint."""
        self._mixed: dict[int, dict[int, Expr]] = {}
        """By the fingerprint of a state that is left at once, the chances of the timed ones."""

    def _residue(self, value: Expr) -> int:
        if (found := self._residues.get(value)) is None:
            if value.is_Rational:
                found = value.p * pow(value.q, _PRIME - 2, _PRIME)
            elif value.is_Add or value.is_Mul:
                found = (sum if value.is_Add else prod)(map(self._residue, value.args))
            elif value.is_Pow and value.exp.is_Integer:
                found = pow(self._residue(value.base), int(value.exp) % (_PRIME - 1), _PRIME)
            else:
                found = self._random.randrange(_PRIME)
            found = self._residues[value] = found % _PRIME
        return found

    def _opened(self, state: Frozen) -> tuple[Ways, Iterator[Frozen]]:
        ways = self._steps.ways(state)
        following = [target for order in ways.orders for *_, target in order]
        self._work += len(following) * (self._steps.size + _FIXED_COST)
        if self._work > MOST_WORK or len(self._timed) > limits.STATES:
            raise LimitError(
                f"its Markov chain is past the limit of {limits.STATES:,} states, or of "
                f"{MOST_WORK:,} steps to find them. Fewer events under dynamic gates, fewer events "
                "shared with other gates, or equal rates make it smaller."
            )
        return ways, iter(following)

    def _search(self, first: Frozen) -> None:
        """Depth first, so that a state gets its fingerprint after those that it leads to."""
        prints = self._prints
        path = {} if first in prints else {first: self._opened(first)}
        stack = list(path)
        while stack:
            for state in path[stack[-1]][1]:
                if state in prints:
                    continue
                if state in path:
                    # The phases of an event form a loop. Its transform stays an unknown.
                    prints[state] = self._random.randrange(_PRIME)
                    continue
                path[state] = self._opened(state)
                stack.append(state)
                break
            else:
                self._close(state := stack.pop(), path.pop(state)[0])

    def _close(self, state: Frozen, ways: Ways) -> None:
        prints, residue = self._prints, self._residue
        sums = {
            sum([n * residue(w) * prints[y] for n, w, y in own]) % _PRIME for own in ways.orders
        }
        if len(sums) > 1:
            raise OrderMatters(*ways.culprits)
        found, branches = sums.pop(), ways.orders[0]
        if ways.is_timed:
            leaving = self._point + sum([n * residue(rate) for n, rate, _ in branches])
            found = found * pow(leaving, -1, _PRIME) % _PRIME
        found = prints.setdefault(state, found)
        if found in self._timed or found in self._mixed:
            return
        if ways.is_timed:
            edges = self._timed[found] = Counter[tuple[Expr, int]]()
            for n, rate, target in branches:
                edges[rate, prints[target]] += n
        else:
            self._mixed[found] = self._spread([(p, prints[y]) for _, p, y in branches])

    def _spread(self, weighted: Sequence[tuple[Expr, int]]) -> dict[int, Expr]:
        """Rates or chances, passed on to the timed states."""
        terms: dict[int, list[Expr]] = {}
        for weight, target in weighted:
            if target in self._mixed:
                self._work += len(self._mixed[target]) * _FIXED_COST
                for timed, chance in self._mixed[target].items():
                    terms.setdefault(timed, []).append(weight * chance)
            else:
                terms.setdefault(target, []).append(weight)
        return {target: Add(*own) for target, own in terms.items()}

    def chain(self) -> Chain:
        self._search(first := self._steps.first())
        start = self._spread([(S.One, self._prints[first])])
        rows: dict[int, dict[int, Expr]] = {}

        def following(x: int) -> dict[int, Expr]:
            edges = self._timed[x].items()
            rows[x] = self._spread([(rate if n == 1 else n * rate, y) for (rate, y), n in edges])
            return rows[x]

        up = [x for x in closure(start, following) if x != _OF_DOWN]
        places = {x: i for i, x in enumerate([*up, _OF_DOWN])}
        return Chain.of(
            ((places[x], places[y], rate) for x in up for y, rate in rows[x].items()),
            {places[x]: chance for x, chance in start.items()},
            [True] * len(up) + [False],
            lambda i: ["down" if i == len(up) else f"state {i + 1}"],
        )
