"""Two-terminal networks, which work while a path joins the source to the sink.

``network`` validates the graph. Its structure function is the decision diagram that
``bdd.connectivity`` builds, with the state of a part in place of each edge or node.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from relsym.bdd.connectivity import TwoTerminalGraph, connectivity_diagram
from relsym.bdd.diagram import Diagram
from relsym.caching import cached
from relsym.core.arguments import sequence
from relsym.core.description import Description, Mesh
from relsym.core.gates import Gates, WorkingEvent
from relsym.core.node import Draws
from relsym.core.tree import unnamed
from relsym.errors import InputError, InputTypeError
from relsym.lifetime.base import Lifetime, lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.systems.series_parallel import series
from relsym.systems.structure import Structure


def network(
    edges: Iterable[Sequence[Hashable]],
    *,
    source: Hashable,
    sink: Hashable,
    nodes: Mapping[Any, Lifetime] | None = None,
    directed: bool = False,
) -> Lifetime:
    """A system that works while a path of working edges and nodes joins two nodes.

    Parameters
    ----------
    edges : list of tuple
        Each is ``(u, v)`` if it is perfect, or ``(u, v, lifetime)``.
    source : hashable
        The node at which the path starts.
    sink : hashable
        The node at which it ends.
    nodes : dict, optional
        The lifetimes of the nodes that can fail. Each is named by its key, as a string.
    directed : bool, default False
        Whether an edge leads only from ``u`` to ``v``.

    Returns
    -------
    Lifetime

    Examples
    --------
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
    graph = TwoTerminalGraph(tuple(links), tuple(slots), bool(directed))
    if 1 not in graph.distances():
        raise InputError(f"no path leads from the source {source!r} to the sink {sink!r}")
    return Network(graph, tuple(map(str, numbers)), parts)


@cached(16)
def _connection(graph: TwoTerminalGraph) -> tuple[Diagram, int, list[int]]:
    return connectivity_diagram(graph)


class Network(Structure, tag="network"):
    """A two-terminal network. Each edge or vertex that can fail has the index of its part."""

    def __init__(
        self, graph: TwoTerminalGraph, labels: tuple[str, ...], parts: Iterable[Lifetime]
    ) -> None:
        options = {"edges": graph.edges, "nodes": graph.vertex_slots, "directed": graph.directed}
        self._build(parts=parts, options={**options, "labels": labels})

    @property
    def _graph(self) -> TwoTerminalGraph:
        return TwoTerminalGraph(*[self._options[key] for key in ("edges", "nodes", "directed")])

    def _keywords(self) -> dict[str, Any]:
        graph, labels = self._graph, self._options["labels"]
        edges = tuple(
            (labels[u], labels[v], *([] if slot is None else [self.parts[slot]]))
            for u, v, slot in graph.edges
        )
        nodes = {labels[v]: unnamed(self.parts[slot]) for v, slot in graph.vertex_slots}
        given = {"edges": edges, "source": labels[0], "sink": labels[1]}
        return given | {"nodes": MappingProxyType(nodes), "directed": graph.directed}

    def _structure_function(self, gates: Gates) -> WorkingEvent:
        """The graph's own diagram, with the state of a part in place of each of its variables."""
        table, root, slots = _connection(self._graph)
        labels = self._options["labels"]
        names = {slot: f"{labels[u]}-{labels[v]}" for u, v, slot in self._graph.edges}
        # The parts that no path can use come last, and get their labels too.
        order = dict.fromkeys([*slots, *range(len(self.parts))])
        return gates.compose(table, root, [gates.works(slot, names.get(slot)) for slot in order])

    def _sample(self, draws: Draws) -> Array:
        """The time until which each vertex stays connected, relaxed until nothing changes."""
        graph = self._graph
        lives: dict[int | None, Any] = {None: np.inf}
        lives.update(enumerate(draws(part) for part in self.parts))
        slots = dict(graph.vertex_slots)
        until = np.zeros((len(self._options["labels"]), draws.size))
        until[0] = lives[slots.get(0)]
        while True:
            before = until.copy()
            for u, v, slot in graph.arcs():
                through = np.minimum(until[u], np.minimum(lives[slot], lives[slots.get(v)]))
                np.maximum(until[v], through, out=until[v])
            if np.array_equal(before, until):
                return until[1]

    def _describe(self) -> Description:
        clause = "works while a path leads from source to sink"
        return Description(clause, Mesh(self._graph, self._options["labels"]))

    def _call(self) -> str:
        edges, source, sink, nodes, directed = self.parameters.values()
        extras = f", nodes={dict(nodes)}" if nodes else ""
        extras += ", directed=True" if directed else ""
        return f"network({list(edges)}, source={source!r}, sink={sink!r}{extras})"
