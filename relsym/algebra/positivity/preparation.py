"""A claim made ready for division into cases."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.core.function import Application
from sympy.logic.boolalg import Boolean

from relsym.algebra.building import rewritten, subexpressions
from relsym.algebra.effort import spend
from relsym.algebra.normal.polynomial import Unknown
from relsym.algebra.normal.signs import NIL, NONNEGATIVE, NONPOSITIVE
from relsym.algebra.positivity.orthant import OPERATORS, Claim, Fact, Setting

_UNDERSTOOD = (
    *(sp.Atom, sp.Add, sp.Mul, sp.Pow, sp.Tuple, sp.Indexed, sp.IndexedBase, sp.UnevaluatedExpr),
    *(Application, Boolean, *OPERATORS),
)
"""The reader keeps any other node as it is written, so no variable in it could be changed."""

_CONTINUOUS = (
    *(sp.Atom, sp.Add, sp.Mul, sp.exp, sp.log, sp.erf, sp.erfc, sp.gamma),
    *(sp.Abs, sp.Max, sp.Min),
)
"""On real arguments, wherever they are finite."""

_NODE_COST = 4
"""The steps that preparing one node costs. Empirical."""


class Prepared:
    """Its indexed symbols are plain ones, unless a sum may run over them."""

    def __init__(self, claim: Claim, setting: Setting) -> None:
        gaps = [gap for gap, _ in claim.facts]
        general = [part for fact in claim.general for part in (fact.gap, fact.low, fact.high)]
        nodes = subexpressions(sp.Tuple(claim.larger, claim.smaller, *gaps, *claim.conditions))
        everything = nodes + subexpressions(sp.Tuple(*general))
        spend(_NODE_COST * len(everything))
        if not all(map(_is_understood, everything)):
            raise Unknown
        operators = [node for node in nodes if isinstance(node, OPERATORS)]
        ranged = {x.base for node in operators for x in node.atoms(sp.Indexed)}
        plain = {}
        for x in nodes:
            if isinstance(x, sp.Indexed) and x.base not in ranged:
                number = next(setting.numbers)
                plain[x] = sp.Dummy(str(x.base), dummy_index=number, **x.assumptions0)
        loosened = rewritten(plain.get) if plain else lambda expr: expr
        self.sides = loosened(claim.larger), loosened(claim.smaller)
        self.facts = tuple((loosened(gap), signs) for gap, signs in claim.facts)
        self.conditions = tuple(map(loosened, claim.conditions))
        self.signs, self.general, self.whole = claim.signs, claim.general, claim.whole
        self.everywhere = claim.everywhere
        self.infinite = sp.oo in nodes or -sp.oo in nodes
        self.real = {x.base for x in everything if isinstance(x, sp.Indexed)}
        free = sp.Tuple(*self.sides).free_symbols
        ties = [gap for gap, _ in self.facts] + list(self.conditions)
        free |= sp.Tuple(*ties).free_symbols
        free |= sp.Tuple(*general).free_symbols - {fact.variable for fact in claim.general}
        labels = {base.label for base in self.real}
        self.symbols = list(sp.ordered(x for x in free if x.is_Symbol and x not in labels))
        if any(x.is_real is False for x in self.symbols):
            raise Unknown


def _is_understood(node: Any) -> bool:
    if isinstance(node, OPERATORS):
        return all(len(limit) == 3 for limit in node.limits)
    return isinstance(node, _UNDERSTOOD)


def interior(claim: Prepared) -> tuple[Fact, ...] | None:
    """The facts made strict, if a weak inequality carries over from there to the boundary.

    It does if the sides are continuous and the facts are linear, provided that some point meets
    the strict facts: the interior of a convex set is dense in it, or empty.
    """
    if claim.signs != NONNEGATIVE or claim.conditions or claim.infinite:
        return None
    if not all(_is_continuous(node) for side in claim.sides for node in subexpressions(side)):
        return None
    facts = []
    for gap, signs in claim.facts:
        whole = [bool(x.is_integer or x in claim.whole) for x in gap.free_symbols]
        terms = [term.as_coeff_Mul()[1] for term in sp.Add.make_args(gap)]
        if not all(whole):
            if any(whole) or not all(term.is_Symbol or term == 1 for term in terms):
                return None
            signs = signs & ~NIL if signs in (NONNEGATIVE, NONPOSITIVE) else signs
        facts.append((gap, signs))
    return tuple(facts)


def _is_continuous(node: Any) -> bool:
    if node.is_Pow:
        steady = all(x.is_integer for x in node.exp.free_symbols)
        return bool(steady or node.exp.is_positive or node.base.is_positive)
    if isinstance(node, sp.uppergamma | sp.lowergamma):
        return bool(node.args[0].is_positive)
    return isinstance(node, _CONTINUOUS)
