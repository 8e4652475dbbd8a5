"""Points at large sizes, and the way back from one that refutes to the least that does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import sympy as sp
from sympy import Expr

from relsym.analysis.claims.cases import Case
from relsym.analysis.claims.points import Drawn, edges, moved
from relsym.analysis.claims.statement import Statement
from relsym.analysis.sampling import least_size

_SUMMED = (23, 64, 201, 600, 1999)
_FURTHER = (2000, 10**4 + 1, 10**6, 10**6 + 1)
"""The sizes, odd and even; and those that follow if no sum runs up to them. Arbitrary."""

_MOST_EDGES, _INSIDE = 6, sp.Rational(1, 10**6)
"""The edges at which large sizes are tried too, and the share by which one that is not allowed
itself is approached. Arbitrary."""


def _whole(statement: Statement, case: Case, point: Drawn) -> list[Expr]:
    free = (x for x in sp.ordered(point) if x not in case.values and point[x].is_Integer)
    return [x for x in free if x.is_integer or x in statement.sizes]


def at_large_sizes(statement: Statement, case: Case, base: Drawn) -> Iterator[Drawn]:
    """Each size large alone, and all at once. The cheapest come first."""
    if not (sizes := _whole(statement, case, base)):
        return
    summed = any(x in statement.sizes for x in sizes)
    bases = [base, *islice(_at_edges(statement, case, base, sizes), 1 if summed else _MOST_EDGES)]
    for size in _SUMMED + _FURTHER:
        own = [x for x in sizes if size in _SUMMED or x not in statement.sizes]
        changes = [{x: sp.Integer(size)} for x in own]
        if len(own) > 1:
            top = max(1, *[abs(base[x]) for x in own])
            changes.append({x: size * base[x] // top for x in own})
        points = (moved(statement, case, start, change) for start in bases for change in changes)
        yield from filter(None, points)


def _at_edges(statement: Statement, case: Case, base: Drawn, sizes: list[Expr]) -> Iterator[Drawn]:
    for x in sp.ordered(base.keys() - {*sizes, *case.values}) if case.facts else ():
        for edge, near in edges(statement, case, base, x).items():
            values = edge, near * (1 - _INSIDE), near * (1 + _INSIDE)
            points = (moved(statement, case, base, {x: value}) for value in values)
            yield from islice(filter(None, points), 1)


def lower_sizes(
    statement: Statement, case: Case, point: Drawn, refutes: Callable[[Drawn], bool]
) -> None:
    """Lower one size after another while ``refutes``, which keeps what it finds."""
    best = point

    def fails(x: Expr, size: int) -> bool:
        nonlocal best
        # Entries are drawn afresh, so that none is left over from the larger size.
        plain = {y: v for y, v in best.items() if not y.is_Indexed or y in statement.symbols}
        for values in chain([plain], [best] * (len(plain) < len(best))):
            start = Drawn(statement, best.turn, values)
            other = moved(statement, case, start, {x: sp.Integer(size)})
            if other is not None and refutes(other):
                best = other
                return True
        return False

    for x in _whole(statement, case, point):
        if x in best and best[x] > 0:
            least_size(int(best[x]), partial(fails, x))
