"""Instantiate relations such as ``p[i] < 1``, which are universally quantified over an index.

``Statement`` puts such a relation at each place where a claim has an entry of one of its bases. One
that ties neighbours, as ``r[i] <= r[i + 1]`` does, is put from the first entry to the last.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, TypeAlias

import sympy as sp
from sympy import Expr
from sympy.concrete.expr_with_limits import ExprWithLimits

from relsym import limits
from relsym.caching import cached
from relsym.errors import InputError, LimitError
from relsym.symbolic.expressions import built, outermost, rewritten

Span: TypeAlias = tuple[Expr, Expr]
"""The first and the last value of an index."""

Places: TypeAlias = dict[tuple[str, int], dict[Span, None]]
"""For the name of a base and the position of an index, the values that it takes."""

_MOST_KEPT = 256
"""The size of the cache. Empirical."""

_MOST_WRITTEN = 30
"""The instances between two single entries that are written out one by one. Arbitrary."""


def put(expr: Any, values: Mapping[Expr, Expr]) -> Any:
    """Replace free symbols and work nothing out, which for large numbers has no bound."""

    def rule(node: Any) -> Any:
        if isinstance(node, ExprWithLimits) and all(len(limit) == 3 for limit in node.limits):
            kind, term, (x, *ends) = outermost(node)
            inside = {name: value for name, value in values.items() if name != x}
            return built(kind, put(term, inside), (x, *[put(end, values) for end in ends]))
        if isinstance(node, sp.Indexed):
            return node.base[tuple(index.xreplace(values) for index in node.indices)]
        return values.get(node)

    return rewritten(rule)(expr)


def general_indices(relation: Any, parameters: Collection[Expr]) -> list[Expr]:
    """The free symbols in the indices of a relation that are not parameters."""
    return [x for x in index_symbols(relation) if x not in parameters]


@cached(_MOST_KEPT)
def index_symbols(relation: Any) -> tuple[Expr, ...]:
    entries = relation.atoms(sp.Indexed)
    names = sp.Tuple(*[index for entry in entries for index in entry.indices]).atoms(sp.Symbol)
    names -= {entry.base.label for entry in entries}
    return tuple(sp.ordered(names & relation.free_symbols)) if names else ()


def spread(
    relations: Iterable[Any], claim: sp.Basic, parameters: Collection[Expr]
) -> tuple[list[Any], dict[Expr, Span]]:
    """The relations at the entries of a claim, and the range of each index that they then have.

    A relation none of whose bases occurs stays as it is.
    """
    general = {r: general_indices(r, parameters) for r in relations}
    if not any(general.values()):
        return list(general), {}
    places: Places = defaultdict(dict)
    for part in (claim, *(r for r, indices in general.items() if not indices)):
        _gather(part, {}, places)
    names: dict[tuple[Expr, Span], Expr] = {}
    instances: dict[Any, list[Any]] = {}
    # An instance may bring up an entry that another relation is about.
    for _ in filter(None, general.values()):
        before = instances
        instances = {r: list(_instances(r, xs, places, names)) for r, xs in general.items()}
        ranges = {x: span for (_, span), x in names.items()}
        if instances == before:
            break
        for relation, xs in instances.items():
            for instance in xs if general[relation] else ():
                _gather(instance, ranges, places)
    result = list(dict.fromkeys(x for r, xs in instances.items() for x in xs or [r]))
    return result, {x: span for x, span in ranges.items() if any(r.has(x) for r in result)}


def at_entries(
    relations: Iterable[Any], entries: Iterable[Expr], parameters: Collection[Expr]
) -> list[Any]:
    """The relations at some single entries, each instance written out."""
    result, ranges = spread(relations, sp.Tuple(*sp.ordered(entries)), parameters)
    for x, (low, high) in ranges.items():
        if low.is_Rational and high.is_Rational:
            if high - low > limits.SUM_TERMS:
                raise LimitError(f"a relation has over {limits.SUM_TERMS:,} instances here")
            values = list(map(sp.Integer, range(sp.ceiling(low), sp.floor(high) + 1)))
            each = [put(r, {x: n}) for r in result if r.has(x) for n in values]
            result = [r for r in result if not r.has(x)] + each
    return result


def _gather(expr: sp.Basic, ranges: Mapping[Expr, Span], places: Places) -> None:
    waiting, seen = [expr], set()
    for node in waiting:
        if node in seen:
            continue
        seen.add(node)
        if isinstance(node, sp.Sum | sp.Product):
            _, term, (x, low, high) = outermost(node)
            inner = {y: span for y, span in ranges.items() if y != x}
            _gather(term, inner | {x: (_end(low, ranges, 0), _end(high, ranges, 1))}, places)
            waiting += [low, high]
        elif isinstance(node, sp.Indexed):
            for position, index in enumerate(node.indices):
                span = _end(index, ranges, 0), _end(index, ranges, 1)
                places[node.base.name, position][span] = None
            waiting += node.indices
        else:
            waiting += node.args


def _line(index: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """The slope and the offset of an index that is linear in a symbol."""
    offset, term = index.as_independent(x, as_Add=True)
    slope = term / x
    return (slope, offset) if slope.is_Rational and slope else None


def _end(index: Expr, ranges: Mapping[Expr, Span], last: int) -> Expr:
    """The least or the greatest value of an index, as far as it is linear."""
    for x, span in ranges.items():
        if index.has(x) and (line := _line(index, x)):
            index = line[0] * span[last if line[0] > 0 else 1 - last] + line[1]
    return index


def _instances(
    relation: Any, indices: list[Expr], places: Places, names: dict[tuple[Expr, Span], Expr]
) -> Iterator[Any]:
    def value(x: Expr, span: Span) -> Expr:
        if span[0] == span[1]:
            return span[0]
        facts = {"positive": True} if span[0].is_positive else {}
        fresh = sp.Symbol(f"{x.name}#{len(names)}", integer=True, **facts)
        return names.setdefault((x, span), fresh)

    columns = [[value(x, span) for span in _spans(relation, x, places)] for x in indices]
    for row in product(*columns):
        yield put(relation, dict(zip(indices, row, strict=True))) if row else relation


def _spans(relation: Any, x: Expr, places: Places) -> list[Span]:
    """The values of an index at which a relation is about entries that occur."""
    offsets: dict[tuple[str, int, Expr], list[Expr]] = defaultdict(list)
    for entry in sp.ordered(relation.atoms(sp.Indexed)):
        for position, index in enumerate(entry.indices):
            if line := _line(index, x):
                offsets[entry.base.name, position, line[0]].append(line[1])
    if not offsets:
        raise InputError(
            f"a relation for every {x} needs an index that is linear in it: {relation}"
        )
    result: list[Span] = []
    for (name, position, slope), shifts in offsets.items():
        taken = list(places[name, position])
        if len(set(shifts)) == 1:
            spans = [(low - shifts[0], high - shifts[0]) for low, high in taken]
        else:
            firsts, lasts = _extremes(shifts, -1), _extremes(shifts, 1)
            lows = _extremes([low - c for low, _ in taken for c in firsts], -1)
            highs = _extremes([high - c for _, high in taken for c in lasts], 1)
            spans = list(product(lows, highs))
        single = all(low == high for low, high in taken)
        for span in spans:
            low, high = (end / slope for end in span[:: 1 if slope > 0 else -1])
            if abs(slope) != 1:
                low, high = sp.ceiling(low), sp.floor(high)
            if (length := high - low).is_Integer and length < (_MOST_WRITTEN if single else 0):
                result += [(low + n, low + n) for n in range(length + 1)]
            else:
                result.append((low, high))
    return list(dict.fromkeys(result))


def _extremes(values: list[Expr], way: int) -> list[Expr]:
    """The values that no other is seen to pass in one direction."""
    kept: list[Expr] = []
    for value in dict.fromkeys(values):
        if not any((way * (other - value)).is_extended_nonnegative for other in kept):
            kept = [x for x in kept if not (way * (value - x)).is_extended_nonnegative] + [value]
    return kept
