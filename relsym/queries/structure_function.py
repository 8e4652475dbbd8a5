"""The structure function of a system: as a circuit of gates, and as decision diagrams.

A module is a part that shares no unit with anything outside it. The function has a variable for
each module, so one unit in several places is exact and independent subsystems stay folded.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import sympy as sp

from relsym.algebra.bdd import Diagram
from relsym.algebra.boolean import build
from relsym.algebra.boolean.circuit import Circuit, Table
from relsym.caching import cached
from relsym.protocol.gates import Gates
from relsym.protocol.node import BooleanStructure, Node
from relsym.protocol.tree import Sharing, unnamed, walk
from relsym.queries.chance import Chance
from relsym.queries.constants import product

Ring: TypeAlias = Any
"""A SymPy expression, or a function in the algebra: whatever can be added and multiplied."""


@dataclass
class StructureFunction:
    """A system as one decision diagram over independent lifetimes."""

    diagram: Diagram
    root: int
    variables: list[Any]
    """The nodes of the system that the variables stand for."""
    labels: list[str]
    monotone: bool
    """False if some variables are not units, but choose the mode of a mixture."""


@dataclass
class Wiring:
    """The same as a circuit, which costs little however large its diagram would be."""

    circuit: Circuit = field(default_factory=Circuit)
    root: int = 0
    variables: list[Any] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    monotone: bool = True

    @cached_property
    def steps(self) -> list[build.Step]:
        """The circuit simplified, and cut into modules. Numbers and cut sets come from these."""
        return build.modular(self.circuit, self.root, len(self.variables))

    @cached_property
    def function(self) -> StructureFunction:
        table, order = build.whole(self.circuit, self.root, len(self.variables))
        variables, labels = [self.variables[i] for i in order], [self.labels[i] for i in order]
        return StructureFunction(*table, variables, labels, self.monotone)


def probability(diagram: Diagram, root: int, chances: Sequence[Ring], one: Ring) -> Ring:
    """The probability that a diagram is true, from that of each of its variables."""
    complements = [one - chance for chance in chances]
    return diagram.fold(
        root, one - one, one, lambda v, high, low: blend(chances[v], high, complements[v], low)
    )


def by_steps(
    steps: Sequence[build.Step],
    chances: Sequence[Ring],
    one: Ring,
    vote: Callable[[int, Sequence[Ring], Ring], Ring],
    table: Callable[[Table, Sequence[Ring], Ring], Ring] = lambda own, *rest: probability(
        *own, *rest
    ),
) -> Ring:
    """The same, module by module. ``vote`` gives the chance that at least so many inputs hold."""
    values = list(chances)
    for rule, inputs, *_ in steps:
        own = [values[i] for i in inputs]
        values.append(vote(rule, own, one) if isinstance(rule, int) else table(rule, own, one))
    return values[-1]


def blend(p: Ring, high: Ring, q: Ring, low: Ring) -> Ring:
    return product(p, high) + product(q, low)


def wiring(system: Node, whole: Callable[[Node], bool]) -> Wiring:
    """The circuit over the outermost modules that are to be kept ``whole``, or cannot be opened."""
    return _Walk(system, whole).wiring


def structure_function(system: Node, whole: Callable[[Node], bool]) -> StructureFunction:
    return wiring(system, whole).function


def outer_wiring(system: Node) -> Wiring:
    """The circuit over the outermost modules inside a structure."""
    return _outer_wiring(unnamed(system))


@cached(32)
def _outer_wiring(system: Node) -> Wiring:
    return wiring(system, lambda node: node is not system)


def modules(system: Node) -> StructureFunction:
    return outer_wiring(system).function


class _Walk:
    """Walks down a system, and makes a variable of each node that it does not open."""

    def __init__(self, system: Node, whole: Callable[[Node], bool]) -> None:
        self._system, self._sharing, self._whole = system, Sharing(system), whole
        self._built: dict[str | None, int] = {}
        self._taken = set(system.names)
        self._counts: Counter[str] = Counter()
        self.wiring = Wiring()
        self.wiring.root = self._build(system, "", None)

    def _label(self, node: Node, within: str, hint: str | None) -> str:
        label = node.name or hint
        while label is None or (label != node.name and label in self._taken):
            self._counts[within] += 1
            label = f"{within}#{self._counts[within]}"
        self._taken.add(label)
        return label

    def _variable(self, node: Node, within: str, hint: str | None) -> int:
        self.wiring.variables.append(node)
        self.wiring.labels.append(self._label(node, within, hint))
        return self.wiring.circuit.variable(len(self.wiring.variables) - 1)

    def _build(self, node: Node, within: str, hint: str | None) -> int:
        if self._sharing.is_unit(node) and node.name in self._built:
            return self._built[node.name]
        folded = not node._traits.structure or self._whole(node)
        if folded and not self._sharing.shared(node):
            result = self._variable(node, within, hint)
        else:
            inside = within if node is self._system else node.name or hint or within
            result = (self._structure if node._traits.structure else self._mixture)(node, inside)
        self._built[node.name] = result
        return result

    def _structure(self, node: Node, within: str) -> int:
        assert isinstance(node, BooleanStructure)
        parts, circuit = node.parts, self.wiring.circuit
        gates = Gates(circuit, len(parts), lambda i, label: self._build(parts[i], within, label))
        return gates.finish(node._structure_function(gates))

    def _mixture(self, node: Node, within: str) -> int:
        """Each mode is chosen with its share of the weight that is not yet passed over."""
        self.wiring.monotone = False
        weights, modes = zip(*weighted_modes(node), strict=True)
        choices = [
            self._variable(Chance(w / sp.Add(*weights[i:])), within, None)
            for i, w in enumerate(weights[:-1])
        ]
        result = self._build(modes[-1], within, None)
        for choice, mode in zip(reversed(choices), reversed(modes[:-1]), strict=True):
            result = self.wiring.circuit.choose(choice, self._build(mode, within, None), result)
        return result


def weighted_modes(mixture: Node) -> list[tuple[sp.Expr, Node]]:
    """The modes of a mixture that can occur, each with its weight."""
    pairs = zip(mixture._values["weights"], mixture.parts, strict=True)
    return [(weight, mode) for weight, mode in pairs if weight != 0]


def interchangeable(system: Node, mark: Callable[[Node], Hashable]) -> list[tuple[Node, Node]]:
    """Pairs of siblings that can be swapped: alike but for names, with equal marks throughout."""
    sharing = Sharing(system)

    def shape(x: Node) -> tuple[Any, ...]:
        parameters = frozenset([*x._values.items(), *x._options.items()])
        return type(x), parameters, mark(x), tuple(map(shape, x.parts))

    pairs: list[tuple[Node, Node]] = []
    for node in walk(system):
        alike = defaultdict(list)
        for part in node.parts if node._traits.symmetric else ():
            if sharing.is_alone(part):
                alike[shape(part)].append(part)
        pairs += [pair for group in alike.values() for pair in pairwise(group)]
    return pairs
