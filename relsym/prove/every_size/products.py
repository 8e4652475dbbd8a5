"""Products of symbolic length, for ``prover``: cut into shared segments, joined and matched.

``read_product`` is their rule for ``Reader``. It writes a product of linear factors in gamma
functions, and one of positive factors as the exponential of a sum.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from itertools import product
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.prove.every_size.context import (
    OPAQUE,
    Context,
    IsZero,
    factors,
    minus,
    nodes,
    plus,
    power,
    put,
    replaced,
    times,
)
from relsym.prove.every_size.sums import (
    MultipleSum,
    by_subscripts,
    covers,
    cuts_of,
    forwards,
    segments,
)
from relsym.prove.normal_form.functions import any_gamma
from relsym.prove.normal_form.operators import OPERATORS, operator_atom, range_index, summed
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
)
from relsym.prove.normal_form.reader import Reader
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import POSITIVE
from relsym.symbolic.expressions import built, outermost


def _opened(expr: Expr, context: Context) -> dict[Expr, tuple[MultipleSum, int]]:
    """The products that lie in no other operator, each as a factor and a range, and a power."""
    products = {}

    def rule(node: Any) -> Any:
        if isinstance(node, sp.Product) and (opened := forwards(node, context)):
            products[node] = MultipleSum(opened[0], (opened[1],)), opened[2]
        return node if isinstance(node, OPAQUE) else None

    replaced(expr, rule)
    return products


def _with(expr: Expr, values: dict[Expr, Expr]) -> Expr:
    return replaced(expr, lambda x: values.get(x, x) if isinstance(x, OPAQUE) else None)


def cut(expr: Expr, context: Context) -> Expr | None:
    """Each product as one for each segment that their ranges leave, if that is new."""
    products = _opened(expr, context).items()
    opened = {node: (by_subscripts(term, context), way) for node, (term, way) in products}
    terms = [term for term, _ in opened.values()]
    ends = [end for term in terms for _, low, high in term.ranges for end in (low, plus(high, 1))]
    spans = segments([*ends, *[x for term in terms for x in cuts_of(term, context)]], context)
    if len(spans) == 1 and not nodes(expr, sp.Piecewise):
        return None
    values = {}
    for node, (term, way) in opened.items():
        ((index, low, high),) = term.ranges
        parts = []
        for first, last in (span for span in spans if covers(low, high, span, context)):
            limit = index, first, last
            if first == last:
                parts.append(put(term.body, {index: first}))
            else:
                parts.append(built(sp.Product, context.within(limit).settled(term.body), limit))
        values[node] = power(times(*parts), way)
    return _with(expr, values)


def joined(expr: Expr, context: Context) -> Expr | None:
    """Products that multiply one another over one range become one, if there are any."""
    opened, sizes = _opened(expr, context), [0]

    def rule(node: Any) -> Expr | None:
        if not (node.is_Mul or node.is_Pow) or (node.is_Pow and not node.exp.is_Integer):
            return node if isinstance(node, OPAQUE) else None
        groups, rest = defaultdict(list), []
        for base, n in factors(node):
            if base in opened:
                term, way = opened[base]
                groups[term.ranges[0][1:]].append((term, n * way))
            else:
                rest.append(power(replaced(base, rule), n))
        for group in groups.values():
            sizes.append(sum(abs(n) + (n < 0) for _, n in group))
            limit = group[0][0].ranges[0]
            parts = [power(put(term.body, {term.indices[0]: limit[0]}), n) for term, n in group]
            rest.append(built(sp.Product, times(*parts), limit))
        return times(*rest)

    result = replaced(expr, rule)
    return result if max(sizes) > 1 else None


def matched(expr: Expr, context: Context, zero: IsZero) -> Expr:
    """Products of the same factors, in the same order or in reverse, become one expression."""
    models: list[MultipleSum] = []
    values = {}

    def same(term: MultipleSum, model: MultipleSum, way: int) -> bool:
        ((i, low, high),), ((j, first, last),) = term.ranges, model.ranges
        if context.distance(minus(high, low), minus(last, first)) != 0:
            return False
        place = plus(low if way > 0 else high, times(way, minus(j, first)))
        return zero(minus(put(term.body, {i: place}), model.body), context.within(*model.ranges))

    for node, (term, way) in _opened(expr, context).items():
        options = product(models, (1, -1))
        model = next((other for other, order in options if same(term, other, order)), term)
        models += [term] if model is term else []
        values[node] = power(built(sp.Product, model.body, *model.ranges), way)
    return _with(expr, values)


def read_product(read: Reader, operator: Expr) -> Polynomial | None:
    """A product, in closed form in its constant, exponential, linear and positive factors."""
    _, term, (x, *limits) = outermost(operator)
    if not any(end in (sp.oo, -sp.oo) for end in limits):
        ends = low, high = [read(end) for end in limits]
        if all(map(read.ring.is_integer, ends)) and (high - low).number is None:
            index = range_index(read, sp.Product, low, high, len(read.indices))
            inner, body = read.binding({x: index.poly}, index), ONE
            try:
                for base, n in factors(term):
                    body *= read.ring.integer_power(read.ring.factored(inner(base)), n)
                if body:
                    return _multiplied(read, inner, body, ends)
            except Undefined:  # the range may be empty
                raise NoNormalForm from None
    return OPERATORS[sp.Product](read, operator)


def _multiplied(
    read: Reader, inner: Reader, body: Polynomial, ends: list[Polynomial]
) -> Polynomial:
    ring, powers, index = read.ring, read.powers, inner.indices[-1]
    ((monomial, number),) = body
    constant, result = Polynomial.term(number), ONE
    for place, value in digits(monomial):
        atom, share = ring.atoms[place], Fraction(value, UNIT)
        inside = atom.poly if atom.value is None else atom.value
        if not atom.free >> index.index & 1:
            constant *= atom.power(value)
        elif atom.exponent is not None:
            result *= powers.exp(summed(read, atom.exponent * share, index, ends))
        elif share.denominator == 1 and (line := _of_line(read, inside, index, ends)):
            result *= ring.integer_power(line, int(share))
        elif read.facts.surely(inside, POSITIVE):
            log = ring.reduced(powers.log(inside) * share)
            result *= powers.exp(summed(read, log, index, ends))
        elif share.denominator == 1:
            opaque = operator_atom(read, sp.Product, ring.reduced(inside), index, ends)
            result *= ring.integer_power(opaque, int(share))
        else:
            result *= operator_atom(read, sp.Product, atom.power(value), index, ends)
    return result * powers.power(constant, ends[1] - ends[0] + 1)


def _of_line(
    read: Reader, factor: Polynomial, index: Atom, ends: list[Polynomial]
) -> Polynomial | None:
    """The product of a + b*i as a quotient of gamma functions whose arguments are positive."""
    ring, parts = read.ring, factor.by_power(index.index)
    if not parts.keys() <= {0, UNIT} or ring.free(*parts.values()) >> index.index & 1:
        return None
    if read.facts.signs(parts[UNIT]).bit_count() > 1:
        return None
    offset = parts.get(0, ONE * 0) * ring.integer_power(parts[UNIT], -1)
    count = ends[1] - ends[0] + 1
    for start, way in ((ends[0] + offset, 1), (-ends[1] - offset, -1)):
        if read.facts.surely(start, POSITIVE) and read.facts.surely(start + count, POSITIVE):
            rising = any_gamma(read, start + count) * ring.integer_power(any_gamma(read, start), -1)
            return rising * read.powers.power(parts[UNIT] * way, count)
    return None
