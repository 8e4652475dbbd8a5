"""Which events wait as spares, and with which input of a spare gate.

As in Storm, the module of such an input is all that hangs together with it, up or down, through
gates other than spare gates. What hangs together with the top event is at work from the start.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from relsym.algebra.graphs import closure
from relsym.formats.galileo.definitions import WITHOUT_OUTPUT, Definitions
from relsym.formats.model import Model
from relsym.numeric.inputs import shown
from relsym.protocol.parameters import as_typed

_DORMANCY = {"csp": 0, "hsp": 1}
"""What the name of a gate promises."""


def dormant(tree: Definitions, model: Model) -> dict[str, str]:
    """For all that starts dormant, the input of spare gates with which it wakes."""
    items = tree.items
    gates = {name: item for name, item in items.items() if item.kind == "spare"}
    if not gates:
        return {}
    below = {
        name: () if item.kind in ("spare", *WITHOUT_OUTPUT) else item.inputs
        for name, item in items.items()
    }
    around = {name: list(own) for name, own in below.items()}
    for name, own in below.items():
        for other in own:
            around[other].append(name)
    claimants = {x: name for name, gate in gates.items() for x in gate.inputs}
    _require_own_primaries(tree, list(gates))
    _modules(tree, claimants, below.__getitem__)
    working = set(closure([tree.top], around.__getitem__))
    in_use = set(closure([tree.top], below.__getitem__))
    apart = {x: gate for x, gate in claimants.items() if x not in working}
    modules = _modules(tree, apart, around.__getitem__)
    members: dict[str, list[str]] = defaultdict(list)
    for name, module in modules.items():
        members[module].append(name)
    for name, gate in gates.items():
        if modules.get(name) in gate.inputs:
            raise gate.place.error(
                f"the spare gate {shown(name)} and its input {shown(modules[name])} are under one "
                "gate, so the gate would have to wake itself"
            )
        for x in gate.inputs[1:]:
            under = closure([x], below.__getitem__)
            _check_dormancy(tree, model, name, under, in_use if x in working else None)
    at_work = closure(
        [name for name in gates if name not in modules],
        lambda name: members[gates[name].inputs[0]] if name in gates else (),
    )
    return {name: modules[name] for name in modules.keys() - set(at_work)}


def _require_own_primaries(tree: Definitions, gates: list[str]) -> None:
    users: dict[str, str] = {}
    for name in gates:
        primary = tree.items[name].inputs[0]
        if users.setdefault(primary, name) != name:
            raise tree.items[name].place.error(
                f"{shown(primary)} is the first input of both {shown(users[primary])} and "
                f"{shown(name)}, but only spares can be shared"
            )


def _modules(
    tree: Definitions, claimants: Mapping[str, str], following: Callable[[str], Iterable[str]]
) -> dict[str, str]:
    """For all that follows some inputs of spare gates, the one that it follows."""
    found: dict[str, str] = {}
    for module, gate in claimants.items():
        for name in closure([module], following):
            if found.setdefault(name, module) != module:
                raise tree.items[gate].place.error(
                    f"the spare modules {shown(found[name])} and {shown(module)} of {shown(gate)} "
                    f"overlap in {shown(name)}; tools differ on when that is at work"
                )
    return found


def _check_dormancy(
    tree: Definitions, model: Model, name: str, under: list[str], in_use: set[str] | None
) -> None:
    """``in_use`` is given if the spare hangs together with the top: all that the top reads."""
    gate = tree.items[name]
    for x in under:
        if (event := tree.events.get(x)) is None or event.family == "constant":
            continue
        start = f"{shown(x)} is a spare of the {gate.keyword} gate {shown(name)}, but"
        if in_use is not None:
            if event.speed == 1 and gate.keyword != "csp":
                continue
            if x not in in_use:
                raise gate.place.error(
                    f"{start} other gates use a part of its module, and tools differ on whether "
                    "it then waits. Give those gates an event of their own, tied to it by fdep"
                )
            model.warn(gate.place, f"{start} other gates use it, so it is at work from the start")
        elif event.dormancy is None and gate.keyword != "hsp":
            raise gate.place.error(
                f"{start} has no dorm=, which Storm takes as 1 and DFTCalc as 0; state it"
            )
        elif event.speed != _DORMANCY.get(gate.keyword, event.speed):
            model.warn(
                gate.place, f"{start} has dorm={as_typed(event.speed)}, which is what counts"
            )
