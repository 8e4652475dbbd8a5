"""Open the pickles of earlier formats.

Those of release 1.0 name modules and classes, and hold fields by position.
An import hook stands in for the modules that have since gone. It comes last on ``sys.meta_path``,
so a module that still exists is found as usual. Whoever moves one of those adds it to ``_GONE``.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_GONE = {
    "altered": {"Delayed": "delayed", "Rescaled": "scaled_clock", "HazardScaled": "scaled_hazard"},
    "distributions.foreign": {"SciPyLifetime": "scipy"},
    "indexed": {"IndexedMixture": "indexed_mixture"},
    "mixture": {"Mixture": "mixture"},
    "network": {"Network": "network"},
    "node": {},
    "standby": {"Standby": "standby"},
    "voting": {"Vote": "k_out_of_n"},
}
"""The modules under ``relsym.models`` that have gone, with the tags of their classes."""

_FIELDS = {
    "custom": ("*arguments", "what formula symbols rate"),
    "delayed": ("delay", ""),
    "exponential": ("rate", ""),
    "exponentiated_weibull": ("shape scale power", ""),
    "fixed": ("reliability", ""),
    "gamma": ("shape rate", ""),
    "indexed_mixture": ("weight count", "index"),
    "k_out_of_n": ("", "k"),
    "lindley": ("theta", ""),
    "lindley3": ("alpha beta theta", ""),
    "linear_failure_rate": ("a b", ""),
    "lognormal": ("mu sigma", ""),
    "mixture": ("*weights", ""),
    "network": ("", "edges nodes directed labels"),
    "scaled_clock": ("factor", ""),
    "scaled_hazard": ("factor", ""),
    "scipy": ("delay speed", "source"),
    "standby": ("success dormancy", "timed_switch"),
    "weibull": ("shape scale", ""),
}
"""For each tag, the names of its values and of its options, in the order of release 1.0."""


def migrated(version: int, kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """The state of a tagged value in today's format."""
    tags = {vars(base).get("_tag") for base in kind.__mro__} if version < 3 else set()
    if "fault_tree" in tags:
        return state | {"shares": {}}
    if "empirical" in tags:
        # Past a last time that was censored, the reliability stayed as it was.
        tail = None if state["options"]["observations"].failed[-1] else "flat"
        return state | {"options": state["options"] | {"tail": tail}}
    return state


def _class(tag: str) -> Any:
    import_module("relsym._public")
    return import_module("relsym.tags").tagged(tag)


def _node(kind: Any, values: Any, parts: Any, options: Any, name: str | None) -> Any:
    """What ``relsym.models.node.restore`` did. The kind may be a user's subclass."""
    tag = next(base._tag for base in kind.__mro__ if base._tag in _FIELDS)
    value_names, option_names = _FIELDS[tag]
    if value_names.startswith("*"):
        value_names, values = value_names[1:], [import_module("sympy").Tuple(*values)]
    if tag == "network":
        graph, labels = options
        options = graph.edges, graph.vertex_slots, graph.directed, labels
    values = dict(zip(value_names.split(), values, strict=True))
    options = dict(zip(option_names.split(), options, strict=True))
    return kind._from_state({"values": values, "parts": parts, "options": options, "name": name})


def _scipy_source(*fields: Any) -> Any:
    """What ``relsym.models.distributions.foreign._unpickled`` did."""
    names = "key", "label", "distribution", "origin"
    return _class("scipy_source")._from_state(dict(zip(names, fields, strict=True)))


class _GoneModules:
    """Finds and loads the stand-ins."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        gone = name.startswith("relsym.models.") and name.split(".", 2)[2] in _GONE
        return ModuleSpec(name, self) if gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The public functions too, as a pickled method may be one, such as series.
        public = import_module("relsym._public")
        names = {name: getattr(public, name) for name in public.__all__}
        names |= {
            name: _class(tag) for name, tag in _GONE[module.__name__.split(".", 2)[2]].items()
        }
        vars(module).update(names, restore=_node, _unpickled=_scipy_source)


def install() -> None:
    sys.meta_path.append(_GoneModules())
