"""The importance of every component at once, as numbers. ``importance`` has the formulas."""

from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from relsym.caching import cached
from relsym.errors import InputError, InputTypeError
from relsym.numeric.answers.batch import Batch, Job
from relsym.numeric.answers.importances import Importances
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, read
from relsym.numeric.kernels.program import Builder, Program
from relsym.numeric.points import Env, spread
from relsym.protocol.arguments import Numbers, Params
from relsym.protocol.node import Node
from relsym.protocol.tree import substituted
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.cut_sets import wired_components
from relsym.queries.importance import read_kind
from relsym.queries.inspection import size_symbols
from relsym.queries.kernels import compiler, kernel_of
from relsym.queries.numbers import bind, read_params
from relsym.queries.sizes import written_out

_TIMELESS = ("barlow_proschan", "structural")


class Measured(NamedTuple):
    kind: str
    labels: tuple[str, ...]
    values: Array
    """Its first axis is that of the labels, and the others are those of the arguments."""
    arguments: dict[str, Array]
    """The time, and each symbol that has an array of values."""


def importances(
    system: Node, t: Numbers | None, kind: str, digits: int | None, params: Params
) -> Measured:
    kind = read_kind(kind)
    if t is None and kind not in _TIMELESS:
        raise InputTypeError(f"the kind {kind!r} depends on the time, so it needs t")
    system = _at_its_sizes(system, params)
    symbols = {} if kind == "structural" else bind([system], params, t=t)
    given = {"t": read(0 if t is None else t, "t"), **symbols}
    values = _values(system, kind, given, digits)
    shown = {str(key): array for key, array in symbols.items() if array.ndim}
    arguments = shown if t is None else {"t": given["t"], **shown}
    return Measured(kind, _compiled(system)[1], values, arguments)


@whatever_the_tail
def _values(system: Node, kind: str, given: dict[Hashable, Array], digits: int | None) -> Array:
    program, labels, units = _compiled(system)
    points = Batch(given)
    measure = Importances(program, kind, lambda: list(map(kernel_of, units)))

    def compute(env: Env, size: int) -> tuple[Array, Array]:
        """One pass at each point serves all the entries that are asked for there."""
        unit, point = (spread(env.columns[key], size).astype(int) for key in ("unit", "point"))
        _, firsts, places = np.unique(point, return_index=True, return_inverse=True)
        local = env.only(given).take(firsts)
        values, errors = measure(spread(local.columns["t"], len(firsts)), local)
        return values[unit, places], errors[unit, places]

    entries: dict[Hashable, Array] = {
        "unit": np.arange(len(labels), dtype=float).reshape(-1, *[1] * len(points.shape)),
        "point": np.arange(np.prod(points.shape), dtype=float).reshape(points.shape),
    }
    job = Job("the importance", (program,), integrals=kind == "barlow_proschan")
    return Batch({**given, **entries}).answer(compute, job, digits)


def _at_its_sizes(system: Node, params: Params) -> Node:
    """The sizes decide which components there are, so each can have only one value."""
    given = read_params(params)
    while sizes := size_symbols(system) & given.keys():
        with suppress(InputError):
            written_out(system)
            break  # each group of symbolic size has a name, and is one component
        if not (single := [s for s in sizes if not given[s].ndim]):
            raise InputError(
                f"the size {min(map(str, sizes))} decides which components there are, so params "
                "must give it one value; or name its group, which makes that one component"
            )
        system = substituted(system, {s: exact(given[s], f"the value of {s}") for s in single})
    return system


@cached(32)
def _compiled(system: Node) -> tuple[Program, tuple[str, ...], list[Node]]:
    """Each module is a gate, so no diagram is larger than it need be."""
    found, program = wired_components(written_out(system)), Builder()
    slot_of = compiler(program)
    # Like components share a slot, so each gets a gate to have one of its own.
    slots = [program.k_out_of_n(1, [slot_of(unit)]) for unit in found.variables]
    kernel = program.finish([program.modules(found.steps, slots), *slots])
    return cast(Program, kernel), tuple(found.labels), found.variables
