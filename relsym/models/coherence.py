"""What follows from the structure alone: minimal paths and cuts, and signatures.

A component is whatever is not a series, parallel, voting or network structure. An unnamed one is
labelled by its edge, as ``"u-v"``, or by its place in the nearest named subsystem, as ``"pump#2"``.
"""

from collections.abc import Collection, Iterable
from itertools import pairwise
from math import comb, prod

import numpy as np
import sympy as sp

from relsym import limits
from relsym.algebra.bdd import FALSE, TRUE
from relsym.errors import InputError, LimitError
from relsym.models.lifetime import Lifetime
from relsym.models.node import sequence
from relsym.models.structure import Logic, logic_of
from relsym.numeric.inputs import shown


def components(system: Lifetime, whole: Collection[str] = ()) -> Logic:
    """The system as a function of its components, with the named subsystems counted as such."""
    logic = logic_of(system, lambda node: node.name in whole)
    if not logic.monotone:
        raise InputError(
            "this system has no single structure, as a unit in a mixture is also used outside it"
        )
    return logic


def require_component(logic: Logic, name: str, what: str) -> int:
    if name not in logic.labels:
        raise InputError(
            f"{what} has {name!r}, which is not a component or an independent subsystem of the "
            f"structure (a mode or a unit in a standby group is not); "
            f"those are {shown(logic.labels)}"
        )
    return logic.labels.index(name)


def members(mask: int) -> list[int]:
    return [i for i in range(mask.bit_length()) if mask >> i & 1]


def minimal_sets(system: Lifetime, working: bool) -> list[frozenset[str]]:
    logic = components(system)
    masks = logic.diagram.minimal_sets(logic.root, TRUE if working else FALSE)
    sets = [frozenset(logic.labels[i] for i in members(mask)) for mask in masks]
    return sorted(sets, key=lambda names: (len(names), sorted(names)))


def signature(system: Lifetime) -> tuple[sp.Rational, ...]:
    logic = components(system)
    if logic.root == TRUE:
        raise InputError("this system has no signature, since it works with every component failed")
    n = len(logic.variables)
    works = _chances(logic, [0] * n, [n])
    return tuple(a - b for a, b in pairwise(works[(count,)] for count in range(n, -1, -1)))


def survival_signature(
    system: Lifetime, types: Iterable[Iterable[str]]
) -> dict[tuple[int, ...], sp.Rational]:
    groups = [list(map(str, sequence(g, "each of types"))) for g in sequence(types, "types")]
    names = [name for group in groups for name in group]
    logic = components(system, set(names))
    kinds = {require_component(logic, n, "types"): i for i, g in enumerate(groups) for n in g}
    if len(kinds) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"types must list each component once, but has {twice!r} twice")
    if missing := [label for label in logic.labels if label not in names]:
        raise InputError(f"types must list every component, but lacks {shown(missing)}")
    return _chances(logic, [kinds[i] for i in range(len(kinds))], [len(g) for g in groups])


def _chances(
    logic: Logic, kinds: list[int], sizes: list[int]
) -> dict[tuple[int, ...], sp.Rational]:
    """Expand the reliability as a polynomial in one probability per type, and count states."""
    shape = [n + 1 for n in sizes]
    if prod(shape) > limits.SETS or prod(shape) * len(logic.diagram.nodes) > 500 * limits.SETS:
        raise LimitError(
            f"a signature of {prod(shape):,} entries for this structure is past the limit; "
            "use fewer types, or count subsystems as components"
        )
    zero = np.zeros(shape, dtype=object)
    one = zero.copy()
    one.flat[0] = 1
    counts = logic.diagram.fold(
        logic.root, zero, one, lambda v, high, low: low + np.roll(high - low, 1, axis=kinds[v])
    )
    for n in sizes:
        ways = [[comb(n - k, j - k) if j >= k else 0 for j in range(n + 1)] for k in range(n + 1)]
        counts = np.tensordot(counts, np.array(ways, dtype=object), axes=(0, 0))
    return {
        index: sp.Rational(counts[index], prod(map(comb, sizes, index)))
        for index in np.ndindex(*shape)
    }
