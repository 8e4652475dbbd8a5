"""What may be assumed of two designs whose parts have an index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.analysis.claims.indices import general_indices, put
from relsym.models.lifetime import Lifetime
from relsym.protocol.tree import walk
from relsym.queries.conditions import parameter_ranges
from relsym.queries.inspection import summation_index


def parameters(pair: Sequence[Lifetime]) -> set[Expr]:
    """The free symbols and the letters in their indices, less those that a group runs over."""
    found: set[Expr] = set()
    for x in pair:
        found |= sp.Tuple(*x.free_symbols).free_symbols - set(map(summation_index, walk(x)))
    return found


def with_own_letters(given: list[Any], pair: Sequence[Lifetime]) -> list[Any]:
    """A relation for every index gets a letter that no group has, and is not taken for its."""
    free = parameters(pair)
    return [
        put(r, {i: sp.Symbol(f"{i.name}'", integer=True) for i in indices})
        if (indices := general_indices(r, free))
        else r
        for whole in given
        for r in sp.And.make_args(whole)
    ]


def ranges(pair: Sequence[Lifetime]) -> list[Any]:
    """The ranges of the parameters. A proof takes one with an index for every entry of its bases,
    so it is left out if a design has other entries, or does not ask it of them."""
    own, free = [parameter_ranges(x) for x in pair], parameters(pair)

    def is_everywhere(relation: Any) -> bool:
        named = relation.atoms(sp.Indexed)
        bases = {entry.base for entry in named}
        for x, asked in zip(pair, own, strict=True):
            entries = {s for s in x.free_symbols if s.is_Indexed and s.base in bases}
            if entries and not (relation in asked and entries <= named):
                return _over_one_range(pair, bases)
        return True

    return [r for found in own for r in found if not general_indices(r, free) or is_everywhere(r)]


def _over_one_range(pair: Sequence[Lifetime], bases: set[Expr]) -> bool:
    """Whether all groups have the same range, and each base is written with one index."""
    groups = (node for x in pair for node in walk(x) if summation_index(node) is not None)
    entries = {s for x in pair for s in x.free_symbols if s.is_Indexed and s.base in bases}
    return len({node.parameters["over"] for node in groups}) == 1 and len(entries) == len(bases)
