"""Build the binary decision diagrams of a circuit: one for the whole, or one for each module.

Structure functions and fault trees call it. Several variable orders are tried under a growing
budget of nodes. It also tests a circuit with negations for monotonicity, and removes them. Only
this module imports OxiDD. A ``Manager`` of its nodes serves one computation in one thread, and only
arrays outlive it, so no object of OxiDD's is shared or pickled. ``circuit`` explains the literals.
"""

import os
import tempfile
import threading
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from oxidd.bdd import BDDManager
from oxidd.zbdd import ZBDDManager

from relsym import limits
from relsym.bdd.circuit import Circuit, DiagramGate, Gate
from relsym.bdd.diagram import FALSE, TRUE, Diagram, Rows, at_least, require_nodes, too_large
from relsym.bdd.preprocessing import Module, simplified, split
from relsym.bdd.variable_order import canonical, orders
from relsym.caching import cached

Function: TypeAlias = Any
"""A node of the library. It has ``&``, ``|``, ``~`` and ``ite``; a family of sets has ``-``."""

_SHALLOW = 2000
"""The library recurses once for each variable, and this many fit on any thread's stack."""

_STACK, _STACK_BYTES, _FRAME_BYTES = "OXIDD_STACK_SIZE", 1 << 22, 2048
"""The library would reserve a gigabyte of stack for each worker, which a limit on the address space
may not allow. It takes another size only from this variable of the environment."""

_MOST_CACHE = 1 << 22
"""Remembered operations, of 20 bytes each. With far fewer than nodes, work is done many times."""

_FULL = 0.9
"""The share of its nodes that may be used. The library collects garbage from 0.95 on."""

_MOST_IN_TURN = 32
"""The inputs of an "and" or an "or" that are joined one by one. Empirical."""

_WORTH_A_FILE = 5000
"""From this many nodes, a diagram comes out faster by a file than node by node. Empirical."""

_STARTING = threading.Lock()


class Manager:
    """Makes at most ``most`` nodes: of Boolean functions, or of families of ``sets``."""

    def __init__(self, variables: int, most: int, sets: bool = False) -> None:
        self._deep, self._most = variables > _SHALLOW, int(most / _FULL) + 4 * variables
        kind: Any = ZBDDManager if sets else BDDManager
        with _STARTING, _stack_of(_STACK_BYTES + _FRAME_BYTES * variables):
            # With two workers, operations run on the workers' stacks and not on the caller's.
            self._oxidd = kind(self._most, min(most // 2, _MOST_CACHE), 2 if self._deep else 1)
        self._oxidd.add_vars(variables)
        self.false: Function = self._oxidd.empty() if sets else self._oxidd.false()
        self.true: Function = self._oxidd.base() if sets else self._oxidd.true()
        variable = self._oxidd.singleton if sets else self._oxidd.var
        self.variables: list[Function] = list(map(variable, range(variables)))

    def require_capacity(self) -> None:
        """Stop before the library starts to collect garbage in the background.

        What fits after that depends on the timing of threads, and the work has no bound.
        """
        if self._oxidd.gc_count() or self._oxidd.approx_num_inner_nodes() > _FULL * self._most:
            raise MemoryError

    def choose(self, test: Function, high: Function, low: Function) -> Function:
        self.require_capacity()
        return test.ite(high, low)

    def at_least(self, k: int, inputs: Sequence[Function]) -> Function:
        """It makes the fewest nodes if the inputs come in the order of their first variables."""
        if len(inputs) > _MOST_IN_TURN and k in (1, len(inputs)):
            # By halves, as each input in turn would rebuild much of what the others have made.
            halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
            inputs, k = [self.at_least(min(k, len(half)), half) for half in halves], min(k, 2)
        return at_least(k, inputs, self.false, self.true, self.choose)

    def load(self, diagram: Diagram, root: int, inputs: Sequence[Function]) -> Function:
        """A diagram, with a function in place of each of its variables."""
        false, true = self.false, self.true
        return diagram.fold(root, false, true, lambda v, a, b: self.choose(inputs[v], a, b))

    def freeze(self, roots: Sequence[Function]) -> tuple[Diagram, list[int]]:
        """The nodes under some functions, and the row of each of those."""
        exported = None
        if not self._deep and self._oxidd.num_inner_nodes() > _WORTH_A_FILE:
            with suppress(OSError):
                exported = self._exported(roots)
        table, tops = exported or self._walked(roots)
        order = np.argsort(-table[:, 0], kind="stable")
        rows = np.empty(len(table) + 2, np.int32)
        rows[:2], rows[order + 2] = (FALSE, TRUE), np.arange(2, len(rows))
        diagram = Diagram(table[order, 0], rows[table[order, 1]], rows[table[order, 2]])
        return diagram, rows[tops].tolist()

    def _walked(self, roots: Sequence[Function]) -> tuple[Rows, Rows]:
        numbers, queue, table = {self.false: FALSE, self.true: TRUE}, [], []

        def number(node: Function) -> int:
            if (row := numbers.get(node)) is None:
                row = numbers[node] = len(numbers)
                queue.append(node)
            return row

        tops = list(map(number, roots))
        for node in queue:
            high, low = node.cofactors()
            table.append((node.node_var(), number(high), number(low)))
        return np.array(table, np.int32).reshape(-1, 3), np.array(tops, int)

    def _exported(self, roots: Sequence[Function]) -> tuple[Rows, Rows] | None:
        """By the DDDMP format: a header, the terminals, and "id variable high low" for the rest."""
        if all(root in (self.false, self.true) for root in roots):
            return None
        with tempfile.TemporaryDirectory(prefix="relsym-") as folder:
            path = os.path.join(folder, "diagram")
            self._oxidd.export_dddmp(path, [self.false, self.true, *roots], ascii=True)
            with open(path, encoding="ascii") as file:
                lines = map(str.split, iter(file.readline, ".nodes\n"))
                header = {words[0]: words[1:] for words in lines}
                for _ in (FALSE, TRUE):
                    file.readline()
                table = np.loadtxt(file, np.int32, comments=".", usecols=(1, 2, 3), ndmin=2)
        tops = np.array(header[".rootids"], int)
        rows = np.arange(-1, len(table) + 2, dtype=np.int32)
        rows[tops[:2]] = FALSE, TRUE
        table[:, 0], table[:, 1:] = np.array(header[".ids"], int)[table[:, 0]], rows[table[:, 1:]]
        return table, rows[tops[2:]]


@contextmanager
def _stack_of(size: int) -> Iterator[None]:
    if _STACK in os.environ:
        yield
        return
    os.environ[_STACK] = str(size)
    try:
        yield
    finally:
        del os.environ[_STACK]


@contextmanager
def managed(variables: int, most: int, sets: bool = False) -> Iterator[Manager]:
    """A manager whose overflow is a ``LimitError``."""
    try:
        yield Manager(variables, most, sets)
    except MemoryError:
        raise too_large(most) from None


# --- From a circuit to diagrams

_ROUNDS = ((30_000, 3), (300_000, 2), (1_200_000, 1))
"""The nodes that each order may make, and how many of those that got furthest go on. Empirical."""

_NODES_PER_KEPT = 8
"""The nodes that may be made for each that a diagram of a whole circuit may keep. Empirical."""


class _OrderedDiagram:
    """A diagram, and what each of its variables stands for."""

    def __init__(self, table: DiagramGate, order: Sequence[int]) -> None:
        self.table, self.order = table, order


class ModuleDiagram(NamedTuple):
    """One module. An input is a variable or, if its number is past theirs, an earlier module."""

    rule: int | DiagramGate
    inputs: Sequence[int]
    negations: bool = False
    """Whether it may fail to be monotone."""
    built: _OrderedDiagram | None = None
    """Keeps its diagram at hand for any other module of the same shape."""


_BY_SHAPE: WeakValueDictionary[Hashable, _OrderedDiagram] = WeakValueDictionary()


def monolithic(circuit: Circuit, root: int, count: int) -> tuple[DiagramGate, list[int]]:
    """One diagram, and the variable at each of its levels: as numbered, if that order will do."""
    given = list(range(count))
    if root <= TRUE:
        return DiagramGate(Diagram(), root), given

    def others() -> Iterator[list[int]]:
        inputs = [x >> 1 for node in circuit.under(root) for x in circuit.gates[node][1]]
        if len(set(inputs)) < len(inputs):
            renumbered, top, numbers = canonical(circuit, root)
            for order in chain([list(range(len(numbers)))], orders(renumbered, top)):
                yield list(dict.fromkeys([*(numbers[i] for i in order), *given]))

    budget = _NODES_PER_KEPT * limits.DIAGRAM_NODES
    built = _try_orders(circuit, root, chain([given], others()), budget)
    require_nodes(len(built.table.diagram) if built else budget)
    assert built
    return built.table, list(built.order)


def modular(circuit: Circuit, root: int, count: int) -> list[ModuleDiagram]:
    """Steps that lead to the whole, which is the last. Each variable is the input of just one.

    All but the last are true when all the variables are.
    """
    return _modular(tuple(circuit.gates), root, count)


@cached(32)
def _modular(gates: tuple[Gate, ...], root: int, count: int) -> list[ModuleDiagram]:
    modules, top = split(*simplified(Circuit(gates), root), count)
    steps = list(map(_step, modules))
    number, negated = top // 2 - 1, top & 1
    idle = sorted(set(range(count)).difference([number], *(step.inputs for step in steps)))
    if top <= TRUE:
        return [ModuleDiagram(DiagramGate(Diagram(), top), idle)]
    if idle or negated or not steps:
        passed = Diagram([0], [TRUE ^ negated], [FALSE ^ negated])
        steps.append(ModuleDiagram(DiagramGate(passed, 2), [number, *idle], bool(negated)))
    return steps


def _step(module: Module) -> ModuleDiagram:
    circuit, root, inputs = module
    rule, literals = circuit.gates[root >> 1]
    negations = circuit.has_negations(root)
    if not negations and len(literals) == len(inputs) == len(circuit.gates) - 2:
        return ModuleDiagram(rule, [inputs[circuit.number(x >> 1)] for x in literals])
    circuit, root, numbers = canonical(circuit, root)
    if (built := _BY_SHAPE.get(shape := (*circuit.gates, root))) is None:
        candidates = chain([list(range(len(numbers)))], orders(circuit, root))
        if (built := _try_orders(circuit, root, candidates, limits.MODULE_NODES)) is None:
            raise too_large(limits.MODULE_NODES)
        _BY_SHAPE[shape] = built
    return ModuleDiagram(built.table, [inputs[numbers[i]] for i in built.order], negations, built)


def _try_orders(
    circuit: Circuit, root: int, candidates: Iterable[list[int]], most: int
) -> _OrderedDiagram | None:
    """The diagram in the first order that finishes, as the budget grows and fewer orders go on."""
    rule, inputs = circuit.gates[root >> 1]
    if isinstance(rule, DiagramGate) and not root & 1:
        # A network's diagram is ready, if its inputs are the variables in their own order.
        given = [(circuit.gates[x >> 1], x & 1) for x in inputs]
        if given == [((i, ()), 0) for i in range(len(inputs))]:
            return _OrderedDiagram(rule, next(iter(candidates)))
    for budget, kept in (*_ROUNDS, (most, 0)):
        reached = []
        for order in candidates:
            outcome = _attempt(circuit, root, order, budget)
            if isinstance(outcome, DiagramGate):
                return _OrderedDiagram(outcome, order)
            reached.append((outcome, order))
        candidates = [order for _, order in sorted(reached, key=lambda pair: -pair[0])[:kept]]
    return None


def _attempt(circuit: Circuit, root: int, order: list[int], budget: int) -> DiagramGate | int:
    """The diagram, or else the node at which the budget ran out."""
    manager, nodes = Manager(len(order), budget), circuit.under(root)
    variables = dict(zip(order, manager.variables, strict=True))
    last_use = {x >> 1: node for node in nodes for x in circuit.gates[node][1]}
    functions: dict[int, Function] = {}
    for node in nodes:
        rule, inputs = circuit.gates[node]
        try:
            args = [~functions[x >> 1] if x & 1 else functions[x >> 1] for x in inputs]
            result = _apply(manager, rule, args) if args else variables[circuit.number(node)]
            functions[node] = ~result if 2 * node + 1 == root else result
        except MemoryError:
            return node
        for x in inputs:
            if last_use[x >> 1] == node:
                functions.pop(x >> 1, None)
    diagram, (top,) = manager.freeze([functions[root >> 1]])
    return DiagramGate(diagram, top)


def _apply(manager: Manager, rule: int | DiagramGate, inputs: list[Function]) -> Function:
    if isinstance(rule, DiagramGate):
        return manager.load(*rule, inputs)
    inputs.sort(key=lambda function: function.node_level() or 0)
    return manager.at_least(rule, inputs)


# --- Removing the negations of a monotone function


def without_negations(circuit: Circuit, root: int, count: int) -> tuple[Circuit, int] | None:
    """The same function of ``count`` variables in plain gates; ``None`` if it is not monotone."""
    return _by_de_morgan(circuit, root) or _by_diagrams(circuit, root, count)


def _by_de_morgan(circuit: Circuit, root: int) -> tuple[Circuit, int] | None:
    """Push negations down by De Morgan's laws, if each path to a variable has an even number."""
    signs = {root >> 1: root & 1}
    nodes = circuit.under(root)
    for node in reversed(nodes):
        rule, inputs = circuit.gates[node]
        if not isinstance(rule, int) or (signs[node] and not inputs):
            return None
        for x in inputs:
            if signs.setdefault(x >> 1, sign := signs[node] ^ x & 1) != sign:
                return None
    new, copies = Circuit(), {0: FALSE}
    for node in nodes:
        k, inputs = circuit.gates[node]
        assert isinstance(k, int)
        mapped = [copies[x >> 1] for x in inputs]
        needed = len(mapped) - k + 1 if signs[node] else k
        copies[node] = new.at_least(needed, mapped) if mapped else new.variable(k)
    return new, copies[root >> 1]


def _by_diagrams(circuit: Circuit, root: int, count: int) -> tuple[Circuit, int] | None:
    """The whole is monotone just if each module on which it depends is."""
    steps = modular(circuit, root, count)
    if any(not isinstance(rule, int) and rule.root <= TRUE for rule, *_ in steps[:-1]):
        # A module has proved constant, which may leave a negation further up with no effect.
        return _by_diagrams(*_as_gates(steps, count, with_negations=True), count)
    needed = {count + len(steps) - 1}
    for i, (rule, inputs, negations, _) in reversed(list(enumerate(steps, count))):
        if i not in needed:
            continue
        if isinstance(rule, int):
            needed.update(inputs)
        elif negations and rule.diagram.is_non_monotone():
            return None
        else:
            needed.update(inputs[variable] for variable, _ in rule.diagram.layers)
    return _as_gates(steps, count, with_negations=False)


def _as_gates(
    steps: Sequence[ModuleDiagram], count: int, with_negations: bool
) -> tuple[Circuit, int]:
    new = Circuit()
    literals = list(map(new.variable, range(count)))

    for rule, inputs, *_ in steps:
        args = [literals[i] for i in inputs]
        if isinstance(rule, int):
            literals.append(new.at_least(rule, args))
        else:
            literals.append(new.expanded(rule, args, with_negations))
    return new, literals[-1]
