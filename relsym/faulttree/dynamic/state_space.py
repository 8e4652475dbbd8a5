"""The Markov chain of a ``DynamicModule``, by depth-first search, symmetry reduction and lumping.

Colour refinement proposes blocks that can be swapped, and a comparison of all their links decides.
So a symmetry may be missed, which costs states, but none is made up.

States with the same distribution of the time to failure are lumped by a fingerprint: its Laplace
transform at a random point, exactly, modulo a prime of 127 bits. Two that differ agree there with
a probability of the order of states / 2^127 (Schwartz, Journal of the ACM 27, 1980). The same test
tells whether the order of forced failures changes the result.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby
from math import prod
from operator import itemgetter
from random import Random
from typing import NamedTuple, TypeAlias

from sympy import Add, Expr, S

from relsym import limits
from relsym.caching import cached
from relsym.errors import LimitError
from relsym.faulttree.dynamic.gates import (
    FAILED,
    FORCED,
    NONE,
    SAFE,
    UNDRAWN,
    Element,
    ForbiddenFailure,
    GateGraph,
    PropagationRules,
)
from relsym.graphs import closure, connected_components
from relsym.markov.chain import Chain
from relsym.repair.state_spaces import ABSORBED, PhaseType, WeightedPhases

BlockGroup: TypeAlias = list[list[int]]
"""Blocks that can be swapped, each with its members in matching order."""

_ROUNDS, _LEVELS = 24, 32
"""How far a difference is followed along the links, and how often a block is cut up in turn."""


def symmetries(
    labels: Sequence[Hashable], links: Sequence[Iterable[tuple[int, int]]]
) -> list[BlockGroup]:
    """Groups inside a block come before the group of that block. A link is a role and a target."""
    search = _SymmetrySearch(labels, links)
    search.arrange(list(range(len(labels))), _LEVELS)
    return search.groups


class _SymmetrySearch:
    def __init__(
        self, labels: Sequence[Hashable], links: Sequence[Iterable[tuple[int, int]]]
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self._labels = [numbers.setdefault(label, len(numbers)) for label in labels]
        self._colours = list(self._labels)
        self._around: list[list[tuple[int, int]]] = [[] for _ in labels]
        for x, outgoing in enumerate(links):
            for role, y in outgoing:
                self._around[x].append((2 * role + 2, y))
                self._around[y].append((2 * role + 3, x))
        self.groups: list[BlockGroup] = []

    def _refine(self, members: list[int]) -> None:
        colours = self._colours
        for _ in range(_ROUNDS):
            new = [
                hash((colours[x], *sorted([(role, colours[y]) for role, y in self._around[x]])))
                for x in members
            ]
            if len(set(new)) == len({colours[x] for x in members}):
                return
            for x, colour in zip(members, new, strict=True):
                colours[x] = colour

    def arrange(self, members: list[int], levels: int) -> list[int]:
        """Note the groups among some members, and order these as an identical block would be."""
        if len(members) == 1 or not levels:
            return members
        self._refine(members)
        colours = self._colours
        counts = Counter(colours[x] for x in members)
        members = sorted(members, key=lambda x: (counts[colours[x]], colours[x]))
        if counts[colours[members[0]]] > 1:
            # All have twins, and all hang together. One is set apart, which may free the others.
            colours[members[0]] = hash((colours[members[0]], levels))
            return self.arrange(members, levels - 1)
        order = [x for x in members if counts[colours[x]] == 1]
        loose = set(members) - set(order)
        by_shape: dict[Hashable, BlockGroup] = defaultdict(list)
        for component in connected_components(
            [x for x in members if x in loose],
            lambda x: (y for _, y in self._around[x] if y in loose),
        ):
            block = self.arrange(component, levels - 1)
            by_shape[self._shape(block)].append(block)
        self.groups += [group for group in by_shape.values() if len(group) > 1]
        return order + [x for group in by_shape.values() for block in group for x in block]

    def _shape(self, block: list[int]) -> Hashable:
        """Equal for two blocks only if swapping them leaves the whole graph as it is."""
        inside = {x: -1 - place for place, x in enumerate(block)}
        return tuple(
            (self._labels[x], *sorted([(role, inside.get(y, y)) for role, y in self._around[x]]))
            for x in block
        )


Canonical: TypeAlias = tuple[int, ...]
"""A state that is pruned, and whose identical blocks are in order."""

Branch: TypeAlias = tuple[int, Expr, Canonical]
"""The number of symmetric transitions, the rate or the probability of each, and their target."""

DOWN, NEVER = (FAILED,), (SAFE,)


class DynamicTree(NamedTuple):
    """All that decides a chain. ``lives`` and ``values`` are in the order of the elements."""

    elements: tuple[Element, ...]
    top: int
    lives: tuple[PhaseType, ...]
    """The phase-type distributions of the events."""
    values: tuple[Expr, ...]
    """The dormancy of an event, the probability of a dependency, and else 1."""


class StateExits(NamedTuple):
    """How a state is left: at some rates (tangible), or at once in some order (vanishing)."""

    is_timed: bool
    orders: list[list[Branch]]
    culprits: Sequence[int] = ()
    """The events whose order is open, and then what forces them."""


class DynamicStateSpace:
    def __init__(self, tree: DynamicTree) -> None:
        elements, self._top, lives, self._values = tree
        self._graph = graph = GateGraph(elements)
        events = [x for x, element in enumerate(elements) if element.kind == "event"]
        self._lives = dict(zip(events, lives, strict=True))
        self._dormant = {x: life.faster(self._values[x]) for x, life in self._lives.items()}
        lasting = {
            x: {i for i, moves in enumerate(life.moves) if not moves}
            for x, life in self._lives.items()
        }
        sure = {x for x, value in enumerate(self._values) if value == 1}
        self._rules = PropagationRules(graph, self._top, lasting, sure)
        self.size = len(graph.elements)
        values = dict(enumerate(self._values))
        labels = [
            (item.kind, item.k, x == self._top, self._lives.get(x), values.get(x))
            for x, item in enumerate(graph.elements)
        ]
        self._groups = [
            (group, [itemgetter(*block, block[0]) for block in group])
            for group in symmetries(labels, [graph.links(x) for x in range(self.size)])
        ]
        self._runs = list(self._identical_spares(labels))
        self._influence = cache(self._ordering_gates)

    def _identical_spares(self, labels: Sequence[Hashable]) -> Iterator[tuple[int, list[int]]]:
        """Spare gates, with the places of runs of identical, exponential, unshared spares."""
        graph, readers = self._graph, self._rules.readers

        def kind(x: int) -> Hashable:
            is_ageless = x in self._lives and len(self._lives[x].moves) == 1
            is_tied = len(readers[x]) > 1 or graph.forcers[x] or graph.guards[x]
            return labels[x] if is_ageless and not is_tied else None

        for x, element in enumerate(graph.elements):
            kinds = list(map(kind, element.inputs)) if element.kind == "spare" else []
            for label, places in groupby(range(1, len(kinds)), kinds.__getitem__):
                if label is not None and len(run := list(places)) > 1:
                    yield x, run

    def first(self) -> Canonical:
        state = [0] * self.size
        for x, life in self._lives.items():
            state[x] = UNDRAWN if len(life.start) > 1 else _code(life.start[0][1])
        for y, x in self._graph.taken.items():
            if any(self._graph.elements[z].inputs[0] == y for z in self._inputs(x)):
                state[x] = FAILED
        return self._canonical(state, range(self.size))

    def _inputs(self, x: int) -> tuple[int, ...]:
        return self._graph.elements[x].inputs

    def _after(self, before: Canonical, x: int, code: int) -> Canonical:
        state = list(before)
        state[x] = code
        return self._canonical(state, self._rules.readers[x] if code < 0 else [x])

    def _canonical(self, state: list[int], changed: Iterable[int]) -> Canonical:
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

    def _weights(self, state: Canonical) -> dict[int, int]:
        """Of identical blocks in one state, the first stands for all, and the others for none."""
        weights: dict[int, int] = {}
        for blocks, getters in self._groups:
            by_state: dict[Canonical, list[list[int]]] = {}
            for block, get in zip(blocks, getters, strict=True):
                by_state.setdefault(get(state), []).append(block)
            for first, *others in by_state.values():
                for x in first if others else ():
                    weights[x] = weights.get(x, 1) * (len(others) + 1)
                for block in others:
                    weights.update(dict.fromkeys(block, 0))
        return weights

    def exits(self, state: Canonical) -> StateExits:
        if max(state) < FORCED:
            return StateExits(True, [list(self._timed(state))])
        due = self._conflict_set(state)
        for x in due:
            if state[x] == UNDRAWN:
                draws = [(1, p, self._after(state, x, code)) for p, code in self._draws(x)]
                return StateExits(False, [draws])
        weights = self._weights(state)
        firsts = [x for x in due if weights.get(x, 1)] or due
        forcers = [y for x in due for y in self._graph.forcers[x] if state[y] == FAILED]
        orders = [[(1, S.One, self._after(state, x, FAILED))] for x in firsts]
        return StateExits(False, orders, [*due, *forcers])

    def _draws(self, x: int) -> WeightedPhases:
        if x in self._lives:
            return tuple((p, _code(phase)) for p, phase in self._lives[x].start)
        both = (self._values[x], FAILED), (1 - self._values[x], SAFE)
        return tuple(pair for pair in both if pair[0] != 0)

    def _timed(self, state: Canonical) -> Iterator[Branch]:
        weights, graph = self._weights(state), self._graph
        for gate, run in self._runs:
            # Of identical spares that wait, the last fails for all.
            waiting = [self._inputs(gate)[i] for i in run if i > state[gate] >= 0]
            if waiting := [x for x in waiting if state[x] >= 0]:
                weights.update(dict.fromkeys(waiting[:-1], 0))
                weights[waiting[-1]] = weights.get(waiting[-1], 1) * len(waiting)
        for x, life in self._lives.items():
            if state[x] < 0 or not (count := weights.get(x, 1)):
                continue
            if any(self._holds_back(guard, x, state) for guard in graph.guards[x]):
                continue
            if graph.waker[x] != NONE and state[graph.waker[x]] != FAILED:
                life = self._dormant[x]
            for rate, phase in life.moves[state[x]]:
                if rate is not S.Zero:
                    code = FAILED if phase == ABSORBED else phase
                    try:
                        yield count, rate, self._after(state, x, code)
                    except ForbiddenFailure:
                        continue

    def _holds_back(self, guard: int, x: int, state: Canonical) -> bool:
        """Whether a restriction names an event and forbids it to fail. It then does not age."""
        if state[guard] < 0 or x not in self._graph.restricted(guard):
            return False
        is_sequence = self._graph.elements[guard].kind == "sequence"
        return is_sequence or any(state[y] == FAILED for y in self._inputs(guard))

    def _conflict_set(self, state: Canonical) -> list[int]:
        """Some of what is due at once, such that no gate can tell its order against the rest."""
        due = [x for x, code in enumerate(state) if code >= FORCED]
        gates = {x: {y for y in self._influence(x) if state[y] >= 0} for x in due}
        first = min(due, key=lambda x: len(gates[x]))
        return closure([first], lambda x: (y for y in due if gates[x] & gates[y]))

    def _ordering_gates(self, x: int) -> list[int]:
        """The elements that a failure can reach, and for which the order of failures may count."""
        return [y for y in closure([x], self._rules.readers.__getitem__) if self._is_ordering(y)]

    def _is_ordering(self, x: int) -> bool:
        graph = self._graph
        if (kind := graph.elements[x].kind) == "awake":
            # An event alone that has failed no longer cares whether it was woken.
            return graph.elements[graph.subject[x]].kind != "event"
        return kind not in ("event", "vote", "dependency", "spare")


def _code(phase: int) -> int:
    return FORCED if phase == ABSORBED else phase


MOST_WORK = 40_000_000
"""The transitions that are explored in one module, times its elements and a fixed cost."""

_FIXED_COST = 20
"""What a transition costs beyond its elements, counted in elements. Empirical."""

_PRIME = 0x5944C9C3269E0D37F2A74DE452E6B535
_OF_DOWN, _OF_NEVER = 1, 0


class OrderMatters(Exception):
    """The arguments are the places of the events whose order it is, and of what forces them."""


@cached(256)
def lumped_chain(tree: DynamicTree) -> Chain:
    """The chain of a dynamic tree. Its last state is absorbing: the top has failed."""
    return _Exploration(DynamicStateSpace(tree)).chain()


class _Exploration:
    def __init__(self, space: DynamicStateSpace) -> None:
        self._space, self._random, self._work = space, Random(0), 0
        self._point = self._random.randrange(_PRIME)
        self._residues: dict[Expr, int] = {}
        self._fingerprints: dict[Canonical, int] = {DOWN: _OF_DOWN, NEVER: _OF_NEVER}
        self._tangible = {x: Counter[tuple[Expr, int]]() for x in (_OF_DOWN, _OF_NEVER)}
        """By fingerprint, how often each rate leads to each other fingerprint."""
        self._vanishing: dict[int, dict[int, Expr]] = {}
        """By the fingerprint of a vanishing state, the probabilities of the tangible ones."""

    def _residue(self, value: Expr) -> int:
        if (residue := self._residues.get(value)) is None:
            if value.is_Rational:
                residue = value.p * pow(value.q, _PRIME - 2, _PRIME)
            elif value.is_Add or value.is_Mul:
                residue = (sum if value.is_Add else prod)(map(self._residue, value.args))
            elif value.is_Pow and value.exp.is_Integer:
                residue = pow(self._residue(value.base), int(value.exp) % (_PRIME - 1), _PRIME)
            else:
                residue = self._random.randrange(_PRIME)
            residue = self._residues[value] = residue % _PRIME
        return residue

    def _opened(self, state: Canonical) -> tuple[StateExits, Iterator[Canonical]]:
        exits = self._space.exits(state)
        following = [target for order in exits.orders for *_, target in order]
        self._work += len(following) * (self._space.size + _FIXED_COST)
        if self._work > MOST_WORK or len(self._tangible) > limits.STATES:
            raise LimitError(
                f"its Markov chain is past the limit of {limits.STATES:,} states, or of "
                f"{MOST_WORK:,} steps to find them. Fewer events under dynamic gates, fewer events "
                "shared with other gates, or equal rates make it smaller."
            )
        return exits, iter(following)

    def _search(self, first: Canonical) -> None:
        """Depth first, so that a state gets its fingerprint after those that it leads to."""
        keys = self._fingerprints
        path = {} if first in keys else {first: self._opened(first)}
        stack = list(path)
        while stack:
            for state in path[stack[-1]][1]:
                if state in keys:
                    continue
                if state in path:
                    # The phases of an event form a loop. Its transform stays an unknown.
                    keys[state] = self._random.randrange(_PRIME)
                    continue
                path[state] = self._opened(state)
                stack.append(state)
                break
            else:
                self._close(state := stack.pop(), path.pop(state)[0])

    def _close(self, state: Canonical, exits: StateExits) -> None:
        keys, residue = self._fingerprints, self._residue
        sums = {
            sum([n * residue(w) * keys[y] for n, w, y in order]) % _PRIME for order in exits.orders
        }
        if len(sums) > 1:
            raise OrderMatters(*exits.culprits)
        key, branches = sums.pop(), exits.orders[0]
        if exits.is_timed:
            leaving = self._point + sum([n * residue(rate) for n, rate, _ in branches])
            key = key * pow(leaving, -1, _PRIME) % _PRIME
        key = keys.setdefault(state, key)
        if key in self._tangible or key in self._vanishing:
            return
        if exits.is_timed:
            edges = self._tangible[key] = Counter[tuple[Expr, int]]()
            for n, rate, target in branches:
                edges[rate, keys[target]] += n
        else:
            self._vanishing[key] = self._spread([(p, keys[y]) for _, p, y in branches])

    def _spread(self, weighted: Sequence[tuple[Expr, int]]) -> dict[int, Expr]:
        """Rates or probabilities, passed on through vanishing states to the tangible ones."""
        terms: dict[int, list[Expr]] = {}
        for weight, target in weighted:
            if target in self._vanishing:
                self._work += len(self._vanishing[target]) * _FIXED_COST
                for timed, p in self._vanishing[target].items():
                    terms.setdefault(timed, []).append(weight * p)
            else:
                terms.setdefault(target, []).append(weight)
        return {target: Add(*parts) for target, parts in terms.items()}

    def chain(self) -> Chain:
        self._search(first := self._space.first())
        start = self._spread([(S.One, self._fingerprints[first])])
        rows: dict[int, dict[int, Expr]] = {}

        def following(x: int) -> dict[int, Expr]:
            edges = self._tangible[x].items()
            rows[x] = self._spread([(rate if n == 1 else n * rate, y) for (rate, y), n in edges])
            return rows[x]

        up = [x for x in closure(start, following) if x != _OF_DOWN]
        places = {x: i for i, x in enumerate([*up, _OF_DOWN])}
        return Chain.of(
            ((places[x], places[y], rate) for x in up for y, rate in rows[x].items()),
            {places[x]: p for x, p in start.items()},
            [True] * len(up) + [False],
            lambda i: ["down" if i == len(up) else f"state {i + 1}"],
        )
