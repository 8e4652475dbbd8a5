"""The states of a dynamic fault tree, and the ways out of each.

From the states of a dynamic fault tree to a small Markov chain.

States from which the time to failure has one distribution are one state. That is told by a
fingerprint: the Laplace transform of the time at a random point, exactly, modulo a prime of 127
bits. Two that differ agree there with a chance of the order of states / 2^127 (Schwartz, Journal of
the ACM 27, 1980). The same test tells whether the order of forced failures changes the result.

Find the blocks of a graph that can be swapped, so that states which differ only so are one.

Colour refinement proposes the blocks, and a comparison of all their links decides. So a symmetry
may be missed, which costs states, but none is made up.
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
    Forbidden,
    GateGraph,
    PropagationRules,
)
from relsym.graphs import closure, connected_components
from relsym.markov.chain import Chain
from relsym.repair.state_spaces import ABSORBED, PhaseType, WeightedPhases

Group: TypeAlias = list[list[int]]
"""Blocks that can be swapped, each with its members in matching order."""

_ROUNDS, _LEVELS = 24, 32
"""How far a difference is followed along the links, and how often a block is cut up in turn."""


def symmetries(
    labels: Sequence[Hashable], links: Sequence[Iterable[tuple[int, int]]]
) -> list[Group]:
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
        for x, own in enumerate(links):
            for role, y in own:
                self._around[x].append((2 * role + 2, y))
                self._around[y].append((2 * role + 3, x))
        self.groups: list[Group] = []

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
        """Note the groups among some members, and order these as a like block would be."""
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
        alike: dict[Hashable, Group] = defaultdict(list)
        for component in connected_components(
            [x for x in members if x in loose],
            lambda x: (y for _, y in self._around[x] if y in loose),
        ):
            block = self.arrange(component, levels - 1)
            alike[self._shape(block)].append(block)
        self.groups += [group for group in alike.values() if len(group) > 1]
        return order + [x for group in alike.values() for block in group for x in block]

    def _shape(self, block: list[int]) -> Hashable:
        """Equal for two blocks only if swapping them leaves the whole graph as it is."""
        inside = {x: -1 - place for place, x in enumerate(block)}
        return tuple(
            (self._labels[x], *sorted([(role, inside.get(y, y)) for role, y in self._around[x]]))
            for x in block
        )


Frozen: TypeAlias = tuple[int, ...]
"""A state that is pruned, and whose like blocks are in order."""

Branch: TypeAlias = tuple[int, Expr, Frozen]
"""How many like ways lead to a state, and the rate or the chance of each."""

DOWN, NEVER = (FAILED,), (SAFE,)


class DynamicTree(NamedTuple):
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


class DynamicStateSpace:
    def __init__(self, problem: DynamicTree) -> None:
        elements, self._top, lives, self._values = problem
        self._wiring = wiring = GateGraph(elements)
        events = [x for x, element in enumerate(elements) if element.kind == "event"]
        self._lives = dict(zip(events, lives, strict=True))
        self._dormant = {x: life.faster(self._values[x]) for x, life in self._lives.items()}
        lasting = {
            x: {i for i, moves in enumerate(life.moves) if not moves}
            for x, life in self._lives.items()
        }
        sure = {x for x, value in enumerate(self._values) if value == 1}
        self._rules = PropagationRules(wiring, self._top, lasting, sure)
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
                    code = FAILED if phase == ABSORBED else phase
                    try:
                        yield count, rate, self._after(state, x, code)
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


MOST_WORK = 40_000_000
"""The transitions that are explored in one module, times its elements and a fixed cost."""

_FIXED_COST = 20
"""What a transition costs beyond its elements, counted in elements. Empirical."""

_PRIME = 0x5944C9C3269E0D37F2A74DE452E6B535
_OF_DOWN, _OF_NEVER = 1, 0


class OrderMatters(Exception):
    """The arguments are the places of the events whose order it is, and of what forces them."""


@cached(256)
def explored(problem: DynamicTree) -> Chain:
    """It stops when the top has failed, in its last state."""
    return _Exploration(DynamicStateSpace(problem)).chain()


class _Exploration:
    def __init__(self, steps: DynamicStateSpace) -> None:
        self._steps, self._random, self._work = steps, Random(0), 0
        self._point = self._random.randrange(_PRIME)
        self._residues: dict[Expr, int] = {}
        self._prints: dict[Frozen, int] = {DOWN: _OF_DOWN, NEVER: _OF_NEVER}
        self._timed = {x: Counter[tuple[Expr, int]]() for x in (_OF_DOWN, _OF_NEVER)}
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
