"""The box of parameters that some relations allow: an interval for each symbol.

``box_bounds`` proves inequalities over the box, and ``counterexamples`` tries its corners.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import Any, TypeAlias

import sympy as sp
from sympy import Expr

from relsym.numeric.sample_points import Point
from relsym.prove.cases import as_fact
from relsym.prove.normal_form.signs import NEGATIVE, NIL, POSITIVE

Box: TypeAlias = dict[Expr, tuple[Expr, Expr]]
"""The least and the greatest value of each symbol. An end may be infinite, or not be allowed."""

INSETS = (sp.S.Zero, sp.Rational(1, 10**6), sp.Rational(1, 10**30))
"""The relative distances from a corner at which it is tried, as it may be excluded or singular."""

_MOST_CORNERS = 64
"""The corners that are listed at each inset: all those of six symbols."""


def box_of(symbols: Iterable[Expr], given: Iterable[Any]) -> Box:
    """The box from the assumptions, and from each relation linear in a symbol or its reciprocal.

    Other relations are left out, so the box contains every point that meets them all.
    """
    box, facts = {}, list(filter(None, map(as_fact, given)))
    for x in symbols:
        lows, highs = [-sp.oo], [sp.oo]
        declared = POSITIVE * (x.is_positive is not False) | NEGATIVE * (x.is_negative is not False)
        for gap, signs in [(x, declared | NIL * (x.is_zero is not False)), *facts]:
            if (crossing := _root(gap, x)) is None:
                continue
            root, (below, above) = crossing[0], (NEGATIVE, POSITIVE)[:: crossing[1]]
            low = high = root
            if x.is_integer:
                low, high = sp.floor(root) + 1, sp.ceiling(root) - 1
                low, high = (sp.ceiling(root), sp.floor(root)) if signs & NIL else (low, high)
            lows += [] if signs & below else [low]
            highs += [] if signs & above else [high]
        box[x] = max(lows), min(highs)
    return box


def _root(gap: Expr, x: Expr) -> tuple[Expr, int] | None:
    """The value at which a gap changes sign, and 1 if it is positive past that, or else -1."""
    constant, term = gap.as_independent(x, as_Add=True)
    factor, power = term.as_independent(x, as_Add=False)
    if not (constant.is_comparable and factor.is_comparable and factor.is_nonzero):
        return None
    way = 1 if factor > 0 else -1
    if power == 1 / x and x.is_positive and (constant * factor).is_negative:
        return -factor / constant, -way
    return (-constant / factor, way) if power == x else None


def near_ends(box: Box, x: Expr, inset: Expr) -> list[Expr]:
    """The ends of a symbol's range, or values just inside them, or far towards an infinite one."""
    low, high = box.get(x, (-sp.oo, sp.oo))
    # Each symbol has an inset of its own, as a formula may be 0/0 where two are equal.
    share, values = inset * (1 + [*box, x].index(x)), []
    for end, other, way in ((low, high, 1), (high, low, -1)):
        if end.is_finite:
            values.append(
                end if x.is_integer else end + way * share * min(high - low, abs(end) or 1)
            )
        elif share:
            size = max(abs(other), 1) if other.is_finite else 1
            values.append(-way * sp.ceiling(size / share))
    return list(dict.fromkeys(values))


def corners(box: Box, insets: Iterable[Expr]) -> Iterator[Point]:
    """The corners at each inset in turn. Not all meet the relations that the box was read from."""
    for inset in insets:
        for values in islice(product(*[near_ends(box, x, inset) for x in box]), _MOST_CORNERS):
            yield dict(zip(box, values, strict=True))
