"""The base of the coherent structures, and the decision diagram of one.

A module is a part that shares no unit with anything outside it. The diagram has a variable for
each module, so one unit in several places is exact and independent subsystems stay folded.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.algebra.bdd import Diagram
from relsym.algebra.effort import require_size, tree_size
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.caching import cached
from relsym.errors import InputError, LimitError
from relsym.models import formulas
from relsym.models.distributions.fixed import Fixed
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.mixture import Mixture
from relsym.models.numbers import Compiler

Ring: TypeAlias = Any
"""A SymPy expression, or a function in the algebra: whatever can be added and multiplied."""

_ORDERS: tuple[Callable[[Lifetime], int], ...] = (
    lambda part: 0,
    lambda part: -part._count,
    lambda part: part._count,
)


class Structure(Lifetime):
    """Works or not according to which of its parts do."""

    _any_clock = True

    def _decide(self, diagram: Diagram, build: Callable[[int], int], order: Sequence[int]) -> int:
        """Its node in a diagram. ``build(i)`` gives that of part ``i``; ``order`` is a hint."""
        raise NotImplementedError

    def _label(self, i: int) -> str | None:
        """What to call part ``i`` if it has no name."""
        return None

    def _validate(self) -> None:
        if self._shares:
            Sharing(self).check()

    def _inputs(self) -> Sequence[Lifetime]:
        """Independent lifetimes that it is a function of."""
        return modules(self).variables

    def _combine(self, values: Sequence[Ring], one: Ring) -> Ring:
        """Its reliability, from those of its inputs."""
        logic = modules(self)
        failed = [one - value for value in values]
        return logic.diagram.fold(
            logic.root, one - one, one, lambda v, high, low: values[v] * high + failed[v] * low
        )

    def _closed(self) -> PiecewiseExpPoly:
        functions = [f for x in self._inputs() if (f := formulas.closed(x)) is not None]
        result: PiecewiseExpPoly = self._combine(functions, formulas.ONE)
        return result

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return self._combine([of.sf(x, time) for x in self._inputs()], sp.S.One)

    def _density(self, time: Expr, of: Laws) -> Expr:
        inputs = self._inputs()
        values = [of.sf(x, time) for x in inputs]
        masks = {value: sp.Dummy() for value in values}
        folded = self._combine([masks[value] for value in values], sp.S.One)
        require_size((4 * tree_size(folded) + sum(map(tree_size, masks))) * len(masks))
        densities = {masks[value]: of.pdf(x, time) for value, x in zip(values, inputs, strict=True)}
        back = {mask: value for value, mask in masks.items()}
        return sp.Add(*[f * folded.diff(mask).xreplace(back) for mask, f in densities.items()])

    def _emit(self, compiler: Compiler) -> int:
        logic = modules(self)
        slots = [compiler.slot(x) for x in logic.variables]
        return compiler.decision(logic.diagram, logic.root, slots, logic.monotone)


class Sharing:
    """Which parts of a system are modules."""

    def __init__(self, root: Lifetime) -> None:
        self._root = root
        self._everywhere = self._uses(root)

    def _uses(self, top: Lifetime) -> Counter[str]:
        """How often each unit is used inside a node; inside a named one, only once."""
        uses: Counter[str] = Counter()
        stack = list(top._parts)
        while stack:
            node = stack.pop()
            if self.is_unit(node):
                uses[node.name or ""] += 1
                if uses[node.name or ""] > 1:
                    continue
            if node._units or node._modes:
                stack += node._parts
        return uses

    def is_unit(self, node: Lifetime) -> bool:
        return node.name in self._root._units

    def shared(self, node: Lifetime) -> list[str]:
        """The units inside a node that are also used outside it."""
        if not node._units and not node._modes:
            return []
        return [name for name, n in self._uses(node).items() if n < self._everywhere[name]]

    def is_alone(self, node: Lifetime) -> bool:
        """Whether the node, and each unit in it, is used just once."""
        return all(self._everywhere[name] <= 1 for name in node.names)

    def repeated(self) -> list[str]:
        """The units that are used in more than one place."""
        return [name for name, n in self._everywhere.items() if n > 1]

    def check(self) -> None:
        """Refuse sharing that a diagram over states at one time cannot express."""
        stack, seen = list(self._root._parts), set()
        while stack:
            node = stack.pop()
            if node not in seen and (names := self.shared(node)):
                seen.add(node)
                if not isinstance(node, Structure | Mixture):
                    raise not_independent(names[0], node)
                stack += node._parts


def not_independent(name: str, node: Lifetime) -> InputError:
    where = {"Standby": "a standby group", "Delayed": "a delayed subsystem"}.get(
        type(node).__name__, "a subsystem whose hazard is scaled"
    )
    return InputError(
        f"the unit {name!r} is shared between {where} and the rest of the system, so the two are "
        "not independent, and that is not supported. If they are two units, give them two names."
    )


@dataclass
class Logic:
    """A system as a Boolean function of independent lifetimes."""

    diagram: Diagram
    root: int = 0
    variables: list[Lifetime] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    monotone: bool = True
    """False if some variables are not units, but choose the mode of a mixture."""


def logic_of(system: Lifetime, whole: Callable[[Lifetime], bool]) -> Logic:
    """The diagram over the outermost modules that are to be kept ``whole``, or cannot be opened.

    Its size depends on the order of the variables, so a few orders are tried before giving up.
    """
    sharing = Sharing(system)
    trials = [(order, 20_000) for order in _ORDERS] if sharing.repeated() else []
    for order, most in trials:
        try:
            return _Walk(system, sharing, whole, order, most).logic
        except LimitError:
            continue
    return _Walk(system, sharing, whole, _ORDERS[0], limits.DIAGRAM_NODES).logic


def modules(system: Lifetime) -> Logic:
    return _modules(system._renamed(None))


@cached(32)
def _modules(system: Lifetime) -> Logic:
    return logic_of(system, lambda node: node is not system)


class _Walk:
    def __init__(
        self,
        system: Lifetime,
        sharing: Sharing,
        whole: Callable[[Lifetime], bool],
        order: Callable[[Lifetime], int],
        most: int,
    ) -> None:
        self._system, self._sharing, self._whole, self._order = system, sharing, whole, order
        self._built: dict[str | None, int] = {}
        self._taken = set(system.names)
        self._counts: Counter[str] = Counter()
        self.logic = Logic(Diagram(most))
        self.logic.root = self._build(system, "", None)
        self.logic.diagram = self.logic.diagram.copy()

    def _variable(self, node: Lifetime, within: str, hint: str | None) -> int:
        label = node.name or hint
        while label is None or (label != node.name and label in self._taken):
            self._counts[within] += 1
            label = f"{within}#{self._counts[within]}"
        self._taken.add(label)
        self.logic.variables.append(node)
        self.logic.labels.append(label)
        return self.logic.diagram.node(len(self.logic.variables) - 1)

    def _build(self, node: Lifetime, within: str, hint: str | None) -> int:
        if self._sharing.is_unit(node) and node.name in self._built:
            return self._built[node.name]
        closed = not isinstance(node, Structure) or self._whole(node)
        if closed and not self._sharing.shared(node):
            result = self._variable(node, within, hint)
        else:
            inside = within if node is self._system else node.name or hint or within
            result = self._open(node, inside)
        self._built[node.name] = result
        return result

    def _open(self, node: Any, within: str) -> int:
        parts, diagram = node._parts, self.logic.diagram
        if isinstance(node, Structure):
            order = sorted(range(len(parts)), key=lambda i: self._order(parts[i]))
            return node._decide(
                diagram, lambda i: self._build(parts[i], within, node._label(i)), order
            )
        # A mixture: each mode is chosen with its share of the weight not yet passed over.
        self.logic.monotone = False
        weights, modes = zip(*node._weighted(), strict=True)
        choices = [
            self._variable(Fixed(reliability=w / sp.Add(*weights[i:])), within, None)
            for i, w in enumerate(weights[:-1])
        ]
        result = self._build(modes[-1], within, None)
        for choice, mode in zip(reversed(choices), reversed(modes[:-1]), strict=True):
            result = diagram.choose(choice, self._build(mode, within, None), result)
        return result
