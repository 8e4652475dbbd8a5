"""Networks that work while the sink can be reached from the source."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from relsym.algebra.bdd import FALSE, TRUE, Diagram
from relsym.algebra.reach import Graph, connection
from relsym.caching import cached
from relsym.errors import InputError, InputTypeError
from relsym.models.lifetime import Lifetime
from relsym.models.node import lifetime, restore, sequence
from relsym.models.simulation import Draws
from relsym.models.structure import Structure
from relsym.models.voting import series
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown


def network(
    edges: Iterable[Sequence[Any]],
    *,
    source: Hashable,
    sink: Hashable,
    nodes: Mapping[Any, Lifetime] | None = None,
    directed: bool = False,
) -> Lifetime:
    """Works while a path of working edges and nodes leads from ``source`` to ``sink``.

    An edge is ``(u, v)`` if it is perfect, or ``(u, v, lifetime)``. ``nodes`` gives the lifetimes
    of the nodes that can fail; each is named by its key, as a string.

    >>> unit = rs.Exponential(rate=1)
    >>> edges = [(u, v, unit) for u, v in ("sa", "sb", "ab", "at", "bt")]
    >>> rs.network(edges, source="s", sink="t").mttf()
    49/60
    """
    if not isinstance(nodes, Mapping | None):
        raise InputTypeError(f"nodes must be a dict from node to lifetime, not {shown(nodes)}")
    numbers: dict[Hashable, int] = {}

    def number(key: Any) -> int:
        if not isinstance(key, Hashable) or isinstance(key, Lifetime):
            raise InputTypeError(f"a node must be a string, number or tuple, not {shown(key)}")
        return numbers.setdefault(key, len(numbers))

    if number(source) == number(sink):
        raise InputError(f"source and sink must differ, but both are {source!r}")
    parts: list[Lifetime] = []
    links = []
    for edge in sequence(edges, "edges"):
        if not isinstance(edge, tuple | list) or len(edge) not in (2, 3):
            raise InputTypeError(f"an edge must be (u, v) or (u, v, lifetime), not {shown(edge)}")
        links.append((number(edge[0]), number(edge[1]), len(parts) if len(edge) == 3 else None))
        parts += [lifetime(x, f"the third entry of the edge {tuple(edge[:2])}") for x in edge[2:]]
    used = {vertex for u, v, _ in links for vertex in (u, v)}
    for what, key in [("source", source), ("sink", sink), *(("the node", k) for k in nodes or {})]:
        if numbers.get(key) not in used:
            known = shown([k for k, vertex in numbers.items() if vertex in used])
            raise InputError(f"{what} {key!r} is on no edge; the nodes are {known}")
    if len({str(key) for key in nodes or {}}) < len(nodes or {}):
        raise InputError(
            f"the keys of nodes must differ as strings, but are {shown(list(nodes or {}))}"
        )
    slots = []
    for key, unit in (nodes or {}).items():
        lifetime(unit, f"the lifetime of the node {key!r}")
        slots.append((numbers[key], len(parts)))
        parts.append((unit if unit.name in (None, str(key)) else series(unit)).named(str(key)))
    graph = Graph(tuple(links), tuple(slots), bool(directed))
    if 1 not in graph.distances():
        raise InputError(f"no path leads from the source {source!r} to the sink {sink!r}")
    return restore(Network, (), parts, (graph, tuple(map(str, numbers))), None)  # type: ignore[no-any-return]


_connection = cached(16)(connection)


class Network(Structure):
    """Its options are the graph and the labels of its vertices."""

    def _call(self) -> str:
        graph, labels = self._options
        edges = [
            (labels[u], labels[v], *([] if slot is None else [self._parts[slot]]))
            for u, v, slot in graph.edges
        ]
        nodes = {labels[v]: self._parts[slot]._renamed(None) for v, slot in graph.vertex_slots}
        extras = (f", nodes={nodes}" if nodes else "") + (
            ", directed=True" if graph.directed else ""
        )
        return f"network({edges}, source={labels[0]!r}, sink={labels[1]!r}{extras})"

    def _label(self, i: int) -> str | None:
        graph, labels = self._options
        return next((f"{labels[u]}-{labels[v]}" for u, v, s in graph.edges if s == i), None)

    def _decide(self, diagram: Diagram, build: Callable[[int], int], order: Sequence[int]) -> int:
        own, root, slots = _connection(self._options[0])
        inputs = [build(slot) for slot in slots]
        # Parts that no path can use are components all the same.
        for slot in sorted(set(order) - set(slots)):
            build(slot)
        return own.fold(
            root, FALSE, TRUE, lambda v, high, low: diagram.choose(inputs[v], high, low)
        )

    def _jumps(self) -> bool:
        graph = self._options[0]
        return super()._jumps() or _connection(graph)[1] == TRUE

    def _sample(self, draws: Draws) -> Array:
        """The time until which each vertex stays connected, relaxed until nothing changes."""
        graph = self._options[0]
        lives: dict[int | None, Any] = {None: np.inf}
        lives.update(enumerate(draws(part) for part in self._parts))
        own = dict(graph.vertex_slots)
        until = np.zeros((len(self._options[1]), draws.size))
        until[0] = lives[own.get(0)]
        while True:
            before = until.copy()
            for u, v, slot in graph.arcs():
                through = np.minimum(until[u], np.minimum(lives[slot], lives[own.get(v)]))
                np.maximum(until[v], through, out=until[v])
            if np.array_equal(before, until):
                return until[1]
