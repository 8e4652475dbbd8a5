"""Split a circuit into modules: gates that share no variable with anything outside them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from relsym.algebra.bdd import FALSE
from relsym.algebra.boolean.circuit import Circuit
from relsym.algebra.boolean.simplify import Pass, joined
from relsym.algebra.graphs import closure, connected_components

_K = TypeVar("_K", bound=Hashable)


def independent(root: _K, inputs: Callable[[_K], Iterable[_K]]) -> set[_K]:
    """The nodes of a graph under which nothing is reached except through them, leaves included.

    One search dates each visit, and a node is a module if all the visits under it fall between its
    own beginning and end (Dutuit and Rauzy, IEEE Trans. Reliab. 45, 1996).
    """
    first, last, ends, clock = {root: 0}, {root: 0}, {}, 0
    stack = [(root, iter(inputs(root)))]
    while stack:
        for node in stack[-1][1]:
            last[node] = clock = clock + 1
            if node not in first:
                first[node] = clock
                stack.append((node, iter(inputs(node))))
                break
        else:
            ends[stack.pop()[0]] = clock
    found = set()
    for node, end in ends.items():
        earliest = min([first[x] for x in inputs(node)], default=clock + 1)
        latest = max([last[x] for x in inputs(node)], default=0)
        if first[node] < earliest and latest <= end:
            found.add(node)
        first[node], last[node] = min(first[node], earliest), max(last[node], latest)
    return found


def _modules(circuit: Circuit, root: int) -> set[int]:
    return independent(root >> 1, circuit.input_nodes)


class _Parting(Pass):
    """Makes new modules of the inputs of an "and" or an "or" that share nothing with the others."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        super().__init__(circuit, root)
        self._modules = _modules(circuit, root)
        neighbours = defaultdict(list)
        # A module has one side that faces its users, and one that faces its inputs.
        for node in self.nodes:
            for x in () if node in self._modules else circuit.input_nodes(node):
                neighbours[node].append(x)
                neighbours[x].append(node)
        components = connected_components(self.nodes, neighbours.__getitem__)
        self._leaders = {node: component[0] for component in components for node in component}

    def rewritten(self, node: int, every: bool) -> int:
        groups = defaultdict(list)
        for x in self.gates[node][1]:
            alone = x >> 1 in self._modules and self.uses[x >> 1] == 1
            if node in self._modules:
                groups[self._leaders[x >> 1]].append(self.copy(x))
            else:
                groups[0 if alone else x].append(self.copy(x))
        return joined(self.new, every, [joined(self.new, every, own) for own in groups.values()])


class Module(NamedTuple):
    """A circuit of its own, which is true when all the variables of the whole are."""

    circuit: Circuit
    root: int
    inputs: Sequence[int]
    """What its variables stand for. Modules are numbered on from the variables of the whole."""


def split(circuit: Circuit, root: int, count: int) -> tuple[list[Module], int]:
    """The modules of a function of ``count`` variables, inputs first; and the literal of the whole.

    That literal is a constant, or else twice one more than the number of a variable or a module,
    plus 1 if it is negated.
    """
    circuit, root = _Parting(circuit, root).run()
    modules = _modules(circuit, root)
    found: list[Module] = []
    numbers: dict[int, int] = {}
    flipped = {0: 1}
    for node in circuit.under(root):
        rule, inputs = circuit.gates[node]
        if not inputs:
            numbers[node], flipped[node] = circuit.number(node), 0
            continue
        states = [flipped[x >> 1] == x & 1 for x in inputs]
        if isinstance(rule, int):
            flipped[node] = int(sum(states) < rule)
        else:
            flipped[node] = 1 - rule.diagram.value(rule.root, states)
        if node in modules:
            numbers[node] = count + len(found)
            found.append(_cut_out(circuit, node, numbers, flipped))
    if root >> 1 == 0:
        return found, root
    return found, 2 * numbers[root >> 1] + 2 + (root & 1 ^ flipped[root >> 1])


def _cut_out(
    circuit: Circuit, top: int, numbers: dict[int, int], flipped: dict[int, int]
) -> Module:
    inner = closure([top], lambda x: () if x != top and x in numbers else circuit.input_nodes(x))
    own, copies = Circuit(), {0: FALSE}
    inputs: list[int] = []
    for node in sorted(inner):
        if node != top and node in numbers:
            copies[node] = own.variable(len(inputs)) ^ flipped[node]
            inputs.append(numbers[node])
        else:
            rule, literals = circuit.gates[node]
            copies[node] = own.gate(rule, [copies[x >> 1] ^ x & 1 for x in literals])
    return Module(own, copies[top] ^ flipped[top], inputs)
