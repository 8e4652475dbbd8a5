"""A structure given as one circuit of gates, as a large or a deep fault tree needs.

``faulttree`` builds it. Its reliability is found module by module: by the k-out-of-n recurrence for
a plain gate, and otherwise on the module's binary decision diagram.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from relsym import limits
from relsym.bdd.circuit import Circuit, DiagramGate
from relsym.core.description import Description
from relsym.core.gates import Gates, WorkingEvent
from relsym.core.node import Node
from relsym.errors import LimitError
from relsym.lifetime.structure_function import Ring, by_modules, outer_circuit, probability
from relsym.symbolic.work_limits import WAY_ROUND, require_size, tree_size
from relsym.systems.k_out_of_n import at_least_k
from relsym.systems.structure import Structure

_LONGEST = 50_000
"""The bits in the denominators of all the parts, if those are constant."""

_MOST_BITS = 2_500_000_000
"""The nodes of a diagram times the bits of its exact probability: 300 MB."""


class CircuitStructure(Structure, tag="logic"):
    """A circuit whose variables are the parts. Its gates are not nodes, and so cost no nesting.

    One with negations gives ``FaultTree`` its numbers, and reaches a user only for ``rvs``.
    """

    def __init__(self, circuit: Circuit, root: int, parts: Iterable[Node]) -> None:
        self._build(parts=parts, options={"gates": tuple(circuit.gates), "root": root})

    def _keywords(self) -> dict[str, Any]:
        return {}

    def _structure_function(self, gates: Gates) -> WorkingEvent:
        states = map(gates.works, range(len(self.parts)))
        return gates.wire(Circuit(self._options["gates"]), self._options["root"], states)

    def _inputs(self) -> Sequence[Node]:
        wired = outer_circuit(self)
        return wired.variables if wired.monotone else super()._inputs()

    def _combine(self, reliabilities: Sequence[Ring], one: Ring) -> Ring:
        if not (wired := outer_circuit(self)).monotone:
            return super()._combine(reliabilities, one)
        if sum(x.q.bit_length() for x in reliabilities if isinstance(x, sp.Rational)) > _LONGEST:
            raise _too_long()
        sf = by_modules(wired.steps, reliabilities, one, at_least_k, _of_diagram)
        if isinstance(sf, sp.Expr):
            # Its parts recur, so it can be far longer to walk or to print than it was to build.
            require_size(tree_size(sf))
        return sf

    def _has_atoms(self) -> bool:
        wired = outer_circuit(self)
        return super()._has_atoms() or wired.circuit.has_negations(wired.root)

    def _describe(self) -> Description:
        gates = sum(bool(inputs) for _, inputs in self._options["gates"])
        size = f"{gates:,} gates on {len(self.parts):,} parts"
        clause = f"works until its fault tree, of {size}, has failed"
        return Description(clause, notes=(("fault tree",), (size,)))

    def _call(self) -> str:
        return f"<fault tree on {len(self.parts):,} parts>"


def _too_long() -> LimitError:
    return LimitError(f"the exact fraction for this fault tree is past the limit. {WAY_ROUND}")


def _of_diagram(table: DiagramGate, inputs: Sequence[Ring], one: Ring) -> Ring:
    """A diagram's probability. Fractions go over one denominator, as reducing each is slow."""
    diagram, root = table
    if not (isinstance(one, sp.Expr) and all(isinstance(x, sp.Rational) for x in inputs)):
        if len(diagram) > limits.TERMS:
            raise LimitError(
                f"the formula of this fault tree is past the limit of {limits.TERMS:,} nodes in "
                f"a decision diagram. {WAY_ROUND}"
            )
        return probability(diagram, root, inputs, one)
    common = prod(x.q for x in inputs)
    if len(diagram) * common.bit_length() > _MOST_BITS:
        raise _too_long()
    values = np.zeros(len(diagram), dtype=object)
    values[1] = common
    for variable, rows in diagram.layers:
        p, q = inputs[variable].p, inputs[variable].q
        values[rows] = (values[diagram.high[rows]] * p + values[diagram.low[rows]] * (q - p)) // q
    return sp.Rational(values[root], common)
