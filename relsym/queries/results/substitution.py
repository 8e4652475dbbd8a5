"""``subs`` on a result: what it then shows, and what that is evaluated from.

SymPy rounds at each step once a float is put in, and gives nan for 0/0. So the general formula is
kept with the exact values; a number is worked out from those, and 0/0 becomes its limit. Where the
formula does not hold, or has no limit that algebra finds, it is derived afresh.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import sympy as sp
from sympy import Expr

from relsym.algebra.building import EXPONENT_BITS, substitute
from relsym.algebra.coefficients import symbols_in
from relsym.errors import InputError
from relsym.numeric.answers.removable import limit_at
from relsym.numeric.inputs import exact
from relsym.numeric.integrals.shrinking import at_point, shrunk
from relsym.numeric.integrals.sums import running_entries
from relsym.protocol.parameters import t
from relsym.queries.results import domain, values
from relsym.queries.results.evaluation import Point
from relsym.queries.results.nodes import real_numbers
from relsym.queries.results.questions import Answer
from relsym.queries.results.values import Source


class Substituted(NamedTuple):
    shown: Expr
    source: Source

    @classmethod
    def exactly(cls, formula: Expr, meaning: Expr | None) -> Substituted:
        return cls(formula, Source(formula, {}, meaning))


def independent(plain: Expr, args: tuple[Any, ...], simultaneous: bool) -> dict[Expr, Expr]:
    """The arguments of ``subs``, if they replace symbols and their order does not matter."""
    try:
        listed = args[0] if len(args) == 1 else [args]
        pairs = {s: sp.sympify(value, strict=True) for s, value in dict(listed).items()}
    except (TypeError, ValueError):
        return {}
    if len(pairs) < len(listed) or not all(isinstance(x, Expr) for x in chain(*pairs.items())):
        return {}
    # A pattern, or an index such as the i of p[i], is SymPy's to replace.
    others, symbols = pairs.keys() - symbols_in(plain), sp.Symbol | sp.Indexed
    patterns = {s: pairs[s] for s in others if not isinstance(s, symbols)}
    if plain.has(*others) or plain.subs(patterns) != plain:
        return {}
    pairs = {s: value for s, value in pairs.items() if s not in patterns}
    apart = simultaneous or len(pairs) == 1 or not sp.Tuple(*pairs.values()).has(*pairs)
    return pairs if apart else {}


def inside_ranges(plain: Expr, pairs: Point) -> dict[Expr, Expr]:
    """The values for entries, such as r[1], that the formula holds only as r[i] in a range."""
    entries = {s: value for s, value in pairs.items() if s.is_Indexed and not plain.has(s)}
    bases = {x.base for x in running_entries(plain)} if entries else ()
    return {s: value for s, value in entries.items() if s.base in bases}


def written_out(source: Source) -> Substituted:
    """The formula derived afresh for the sizes that it has got, so that each entry stands in it."""
    fresh = source if not running_entries(source.formula) else values.rederived(source.meaning)
    if fresh is None or running_entries(fresh.formula):
        raise InputError("give the size a value before, or with, those of the indexed entries")
    return Substituted(fresh.exact, fresh)


def in_turn(args: tuple[Any, ...]) -> list[Any]:
    """The arguments of ``subs`` in the order that SymPy takes them, if that is plain."""
    if len(args) != 1 or isinstance(args[0], list):
        return args[0] if len(args) == 1 else []
    plain = all(isinstance(s, sp.Symbol) for s in args[0])
    return [(s, args[0][s]) for s in sp.ordered(args[0].keys())] if plain else []


def substituted(shown: Expr, source: Source, pairs: Point) -> Substituted:
    """With values for some symbols, all at once."""
    symbols, meaning = symbols_in(shown), source.meaning
    used = {s: value for s, value in pairs.items() if s in symbols}
    if meaning is None or not used.keys() <= symbols_in(meaning):
        return _in_formula(shown, source._replace(meaning=None), used)
    meaning = substitute(meaning, {s: exact(value, "a value") for s, value in pairs.items()})
    found = None
    if domain.may_hold(meaning):
        found = _in_formula(shown, source._replace(meaning=meaning), used)
        if isinstance(meaning, Answer) and meaning.is_factor and found.shown.is_number:
            # The symbols on which its existence depends may have cancelled.
            exists = is_undefined(found.shown) or domain.is_factor(found.source.exact)
            found = found if exists else None
        if found is not None and not is_undefined(found.shown):
            return found
    if (fresh := values.rederived(meaning)) is None:
        return found or Substituted.exactly(domain.nan_or_refusal(meaning), None)
    bits = min((x._prec for x in sp.Tuple(shown, *used.values()).atoms(sp.Float)), default=0)
    number = bits and not fresh.exact.free_symbols and not fresh.formula.has(sp.Integral, sp.nan)
    return Substituted(values.number(fresh, bits) if number else fresh.exact, fresh)


def _in_formula(plain: Expr, source: Source, used: Point) -> Substituted:
    if not used:
        return Substituted(plain, source)
    (formula, point, meaning), numbers = source, real_numbers(used)
    # SymPy would not see that a range from 0 to 0.0 is empty.
    zeros = {s: x for s, x in numbers.items() if x == 0 and plain.has(sp.Integral)}
    shown = at_point(plain, {**used, **zeros}, t)
    others = {s: exact(value, "a value") for s, value in used.items() if s not in numbers}
    floats = sp.Tuple(plain, shown, *used.values()).atoms(sp.Float)
    point = {**point, **numbers}
    if any(value.has(*point) for value in others.values()):
        # A symbol that was given a value has come back.
        formula, point = _put(formula, point), {}
    if others:
        formula = _put(formula, others)
        if is_undefined(shown) and not is_undefined(formula):
            shown = at_point(formula, point, t)
    return settled(
        shown, Source(formula, point, meaning), min((x._prec for x in floats), default=0)
    )


def _put(formula: Expr, given: Mapping[Expr, Expr]) -> Expr:
    """The formula with some symbols replaced, or its limit if that makes it 0/0."""
    found = at_point(formula, given, t)
    limit = limit_at(formula, given, t) if is_undefined(found) else None
    return found if limit is None else limit


def is_undefined(expr: Expr) -> bool:
    return bool(expr.has(sp.nan, sp.zoo))


def settled(shown: Expr, source: Source, bits: int) -> Substituted:
    """``shown`` is SymPy's value of the formula at the point, perhaps in floats of some bits."""
    formula, point, meaning = source
    left, undefined = symbols_in(formula) - point.keys(), is_undefined(shown)
    undefined |= isinstance(shown, sp.Limit) and not isinstance(formula, sp.Limit)
    if undefined and (left or not bits):
        found = limit_at(formula, point, t)
        if found is not None and (left or not found.has(sp.Float)):
            return Substituted.exactly(found, meaning)
    rounded = shown.is_Atom or (shown.has(sp.Float) and not shown.has(sp.Integral))
    if not left and (undefined or (bits and rounded)):
        # What has no value as it stands is for the caller to derive afresh.
        own = source._replace(meaning=None) if undefined and not bits else source
        return Substituted.exactly(recomputed(shown, own, bits or EXPONENT_BITS), None)
    if undefined and point.get(t) == 0 and shrunk(formula, point):
        # The limit depends on the symbols that are left.
        others = {s: value for s, value in point.items() if s != t}
        return Substituted(sp.Limit(substitute(formula, others), t, 0), source)
    if not undefined and left != symbols_in(shown):
        # A piece was chosen or a factor vanished, unless floats have cancelled.
        source = Source(source.exact, {}, meaning)
        if symbols_in(source.formula) != symbols_in(shown):
            return Substituted(source.formula, source)
        if not source.formula.has(*left):
            return settled(shown, source, bits)
    return Substituted(shown, source)


def recomputed(shown: Expr, source: Source, bits: int) -> Expr:
    try:
        value = values.number(source, bits)
    except InputError:
        if shown.is_Number and shown.is_finite:
            raise
        return shown
    return shown if shown.is_Rational and (value - shown).is_zero else value
