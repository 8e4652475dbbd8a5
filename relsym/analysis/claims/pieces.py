"""The pieces of a formula that no case of a proof tells apart: steps, and those in an operator."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import sympy as sp
from sympy.core.relational import Relational

from relsym.algebra.effort import spend
from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.signs import NEGATIVE, NIL, POSITIVE
from relsym.analysis.claims.indices import put
from relsym.analysis.claims.statement import STEPS, Fact

_PIECE_COST = 200
"""The steps that writing one gap costs. Empirical."""


def hidden_pieces(expr: Any, inside: bool = False) -> list[Fact]:
    """A fact for each. A switch within a range shows by where it lies against the two ends."""
    found: list[Fact] = []
    waiting, seen = [expr], {expr}
    for node in waiting:
        parts = node.args
        if isinstance(node, sp.Sum | sp.Product | sp.Integral) and len(node.args[-1]) == 3:
            _, term, (x, *parts) = outermost(node)
            for gap, signs in hidden_pieces(term, True):
                spend(_PIECE_COST)
                ends = [end for end in parts if not end.is_infinite]
                gaps = [put(gap, {x: end}) for end in ends] if x in gap.free_symbols else [gap]
                found += [(moved, signs) for moved in gaps]
        elif inside or isinstance(node, (*STEPS, sp.Abs, sp.sign)):
            found += _of(node)
        waiting += [part for part in parts if part not in seen]
        seen.update(parts)
    return [fact for fact in dict.fromkeys(found) if fact[0].free_symbols]


def _of(node: Any) -> Iterator[Fact]:
    """The pieces of one node. Where it has no jump, the boundary needs no point."""
    signs, gaps = [NEGATIVE, POSITIVE, NIL], []
    if isinstance(node, Relational | sp.KroneckerDelta):
        gaps = [node.args[0] - node.args[1]]
    elif isinstance(node, sp.Max | sp.Min):
        signs, gaps = signs[:2], [a - b for a, b in combinations(node.args, 2)]
    elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
        signs, gaps = signs[:2] if isinstance(node, sp.Abs) else signs, [node.args[0]]
    elif isinstance(node, STEPS):
        inner = node.args[0] / node.args[1] if isinstance(node, sp.Mod) else node.args[0]
        gaps = [inner + step for step in (0, -1, 1)]
    return ((gap, sign) for gap in gaps if not gap.is_infinite for sign in signs)
