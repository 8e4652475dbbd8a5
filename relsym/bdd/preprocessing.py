"""Simplify a circuit and split it into modules, before ``construction`` builds their diagrams.

A module is a gate that shares no variable with anything outside it. Coalescing, factoring and
grouping of gates give more modules, and the algorithm of Dutuit and Rauzy finds them. Each pass
applies one rule wherever it fits, all at once, so the order of the gates does not matter.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from relsym.bdd.circuit import Circuit, Gate
from relsym.bdd.diagram import FALSE
from relsym.graphs import closure, connected_components

_MOST_ROUNDS, _MOST_VISITS = 8, 400_000
"""Rounds of all the passes, and the nodes that they may visit: some seconds. Empirical."""


def simplified(circuit: Circuit, root: int) -> tuple[Circuit, int]:
    visits = 0
    for _ in range(_MOST_ROUNDS):
        factoring = _Factoring(*_Coalescing(circuit, root).run())
        circuit, root = factoring.run()
        if not factoring.changed or (visits := visits + len(circuit.gates)) > _MOST_VISITS:
            break
    return _Grouping(*_Coalescing(circuit, root).run()).run()


def junction(gate: Gate, negated: int = 0) -> bool | None:
    """True for an "and" gate, false for an "or" gate, and ``None`` for any other.

    A gate that is negated counts as the dual gate over the negations of its inputs.
    """
    rule, inputs = gate
    if not inputs or (rule != 1 and rule != len(inputs)):
        return None
    return (rule != 1) != bool(negated)


def joined(circuit: Circuit, every: bool, literals: Sequence[int]) -> int:
    return circuit.all_of(literals) if every else circuit.any_of(literals)


class Pass:
    """Copies a circuit, gate by gate."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        self.gates, self.root, self.nodes = circuit.gates, root, circuit.under(root)
        self.uses = Counter(x >> 1 for node in self.nodes for x in self.gates[node][1])
        self.new, self.copies = Circuit(), {0: FALSE}

    def copy(self, literal: int) -> int:
        return self.copies[literal >> 1] ^ literal & 1

    def run(self) -> tuple[Circuit, int]:
        for node in self.nodes:
            rule, inputs = self.gates[node]
            if (every := junction((rule, inputs))) is not None:
                self.copies[node] = self.rewritten(node, every)
            elif inputs:
                self.copies[node] = self.new.gate(rule, list(map(self.copy, inputs)))
            elif isinstance(rule, int):
                self.copies[node] = self.new.variable(rule)
        return self.new, self.copy(self.root)

    def rewritten(self, node: int, every: bool) -> int:
        """The new literal of an "and" or an "or"."""
        raise NotImplementedError


class _Coalescing(Pass):
    """a or (b or c) is one gate, if nothing else uses the inner one."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        super().__init__(circuit, root)
        self._inner = {
            x >> 1
            for node in self.nodes
            if (every := junction(self.gates[node])) is not None
            for x in self.gates[node][1]
            if self.uses[x >> 1] == 1 and junction(self.gates[x >> 1], x & 1) == every
        }

    def rewritten(self, node: int, every: bool) -> int:
        if node in self._inner:
            return FALSE  # Nothing reads it.
        inputs, stack = [], list(self.gates[node][1])
        while stack:
            if (x := stack.pop()) >> 1 in self._inner:
                stack += [y ^ x & 1 for y in self.gates[x >> 1][1]]
            else:
                inputs.append(self.copy(x))
        return joined(self.new, every, inputs)


class _Factoring(Pass):
    """(a and b) or (a and c) is a and (b or c); a or (a and b) is a; and likewise for the duals."""

    changed = False

    def rewritten(self, node: int, every: bool) -> int:
        inputs = set(self.gates[node][1])
        terms = {
            x: {y ^ x & 1 for y in self.gates[x >> 1][1]}
            for x in inputs
            if junction(self.gates[x >> 1], x & 1) == (not every)
        }
        absorbed = {x for x, factors in terms.items() if not factors.isdisjoint(inputs)}
        holders = defaultdict(list)
        for x in terms.keys() - absorbed:
            for factor in terms[x]:
                holders[factor].append(x)
        common = defaultdict(set)
        for factor, xs in holders.items():
            if len(xs) > 1:
                common[frozenset(xs)].add(factor)
        # A set of terms is factored if it is larger than any other set that shares a term with it.
        sizes = defaultdict(list)
        for group, factors in common.items():
            for x in group:
                sizes[x].append((len(group), len(factors)))
        best = {x: max(xs) for x, xs in sizes.items() if xs.count(max(xs)) == 1}
        kept, made = inputs - absorbed, []
        for group, factors in common.items():
            if all(best.get(x) == (len(group), len(factors)) for x in group):
                rests = [self._term(not every, terms[x] - factors) for x in group]
                made.append(self._term(not every, factors, joined(self.new, every, rests)))
                kept -= group
        self.changed |= len(kept) < len(inputs)
        return joined(self.new, every, [*map(self.copy, kept), *made])

    def _term(self, every: bool, old: set[int], *new: int) -> int:
        return joined(self.new, every, [*map(self.copy, old), *new])


class _Grouping(Pass):
    """Inputs that occur only together, and always under the same connective, get their own gate."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        super().__init__(circuit, root)
        places: dict[int, list[int]] = defaultdict(list)
        barred = set()
        for node in self.nodes:
            every = junction(self.gates[node])
            for x in self.gates[node][1]:
                if every is None:
                    barred.add(x >> 1)
                # "Not x" in an "and" plays the part of x in an "or".
                places[x >> 1].append(2 * node + (x & 1 ^ bool(every)))
        # The first place decides the sign with which a node enters its group.
        self._groups = {
            node: tuple(place ^ uses[0] & 1 for place in uses)
            for node, uses in places.items()
            if len(uses) > 1 and node not in barred
        }
        numbers = {group: i for i, group in enumerate(self._groups.values())}
        self._numbers = {node: numbers[group] for node, group in self._groups.items()}

    def rewritten(self, node: int, every: bool) -> int:
        groups = defaultdict(list)
        for x in self.gates[node][1]:
            groups[self._numbers.get(x >> 1, -x)].append(self.copy(x))
        return joined(self.new, every, [self._group(every, xs) for xs in groups.values()])

    def _group(self, every: bool, literals: list[int]) -> int:
        """A group and its negation are one gate, in the form with the fewer negations."""
        if 2 * sum(x & 1 for x in literals) + every > len(literals) > 1:
            return joined(self.new, not every, [x ^ 1 for x in literals]) ^ 1
        return joined(self.new, every, literals)


# --- Modules

_K = TypeVar("_K", bound=Hashable)


def find_modules(root: _K, inputs: Callable[[_K], Iterable[_K]]) -> set[_K]:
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
    modules = set()
    for node, end in ends.items():
        earliest = min([first[x] for x in inputs(node)], default=clock + 1)
        latest = max([last[x] for x in inputs(node)], default=0)
        if first[node] < earliest and latest <= end:
            modules.add(node)
        first[node], last[node] = min(first[node], earliest), max(last[node], latest)
    return modules


class _ModuleCreation(Pass):
    """Makes new modules of the inputs of an "and" or an "or" that share nothing with the others."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        super().__init__(circuit, root)
        self._modules = find_modules(root >> 1, circuit.input_nodes)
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
        return joined(self.new, every, [joined(self.new, every, xs) for xs in groups.values()])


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
    circuit, root = _ModuleCreation(circuit, root).run()
    modules = find_modules(root >> 1, circuit.input_nodes)
    parts: list[Module] = []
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
            numbers[node] = count + len(parts)
            parts.append(_cut_out(circuit, node, numbers, flipped))
    if root >> 1 == 0:
        return parts, root
    return parts, 2 * numbers[root >> 1] + 2 + (root & 1 ^ flipped[root >> 1])


def _cut_out(
    circuit: Circuit, top: int, numbers: dict[int, int], flipped: dict[int, int]
) -> Module:
    inner = closure([top], lambda x: () if x != top and x in numbers else circuit.input_nodes(x))
    module, copies = Circuit(), {0: FALSE}
    inputs: list[int] = []
    for node in sorted(inner):
        if node != top and node in numbers:
            copies[node] = module.variable(len(inputs)) ^ flipped[node]
            inputs.append(numbers[node])
        else:
            rule, literals = circuit.gates[node]
            copies[node] = module.gate(rule, [copies[x >> 1] ^ x & 1 for x in literals])
    return Module(module, copies[top] ^ flipped[top], inputs)
