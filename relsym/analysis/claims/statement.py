"""A claim as it is put to the test: exact, with one symbol for each name, and derivatives done."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.facts import InconsistentAssumptions
from sympy.core.relational import Relational

from relsym.algebra.building import built, subexpressions
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.effort import tree_size
from relsym.analysis.claims.derivatives import lone_points, misses_a_jump
from relsym.analysis.claims.indices import at_entries, general_indices, index_letters, put, spread
from relsym.analysis.sampling import Point
from relsym.errors import InputError
from relsym.numeric.inputs import exact

Fact = tuple[Expr, int]
"""A gap, and the set of signs that it has."""

SWITCHES = (sp.Piecewise, sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta)
"""The functions that change formula where some gap changes sign."""

STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)

_MOST_DIFFERENTIATED = 4000
"""The nodes that SymPy differentiates for one claim, in about a second. Empirical."""


class Statement:
    """Two sides, and the relations under which they are said to be equal, or in order.

    A point gives values to the ``others`` too: the symbols of the rest of a conjunction. The
    ``meanings`` are the sides in the ``Answer`` nodes of their models, if they have any.
    """

    def __init__(
        self,
        claimed: Expr,
        derived: Expr,
        given: Iterable[Any],
        others: Iterable[Expr] = (),
        meanings: tuple[Expr | None, ...] = (None, None),
    ) -> None:
        whole = sp.Tuple(claimed, derived, sp.Tuple(*others), *given)
        self._nodes = subexpressions(whole)
        self._spellings = _spellings(whole, self._nodes)
        joined = {name: _joined(found) for name, found in self._spellings.items()}
        if joined or self.of(sp.Float, sp.Derivative, sp.Subs):
            self._differentiated = 0
            whole = self._prepared(whole, joined, {})
            self._nodes = subexpressions(whole)
        self.sides: tuple[Expr, Expr] = whole[0], whole[1]
        self.meanings = [
            side if own is None else own for side, own in zip(self.sides, meanings, strict=True)
        ]
        self._others = whole[2]
        self.given: list[Any] = [part for item in whole[3:] for part in sp.And.make_args(item)]
        self.ranges: dict[Expr, tuple[Expr, Expr]] = {}
        """The range of each index that a given relation is meant for, every value."""
        self._general: list[Any] = []
        if self.has(sp.Indexed) and any(map(index_letters, self.given)):
            self._spread(whole[:3])

    def _spread(self, claim: sp.Tuple) -> None:
        """Put each relation such as ``p[i] < 1`` at the entries that the claim has."""
        self._parameters = claim.free_symbols
        self._general = [r for r in self.given if general_indices(r, self._parameters)]
        if self._general:
            self.given, self.ranges = spread(self.given, claim, self._parameters)
            self._nodes = subexpressions(sp.Tuple(claim, *self.given))

    def instances(self, point: Point) -> list[Any]:
        """Such relations at the entries of a point, which covers ranges that are not linear."""
        entries = [x for x in point if x.is_Indexed]
        if not (self._general and entries):
            return []
        sizes = {x: n for x, n in point.items() if x.is_Symbol and x in self.sizes}
        sizes = {x: n for x, n in sizes.items() if x in self._parameters}
        found = at_entries([put(r, sizes) for r in self._general], entries, self._parameters)
        return [r for r in found if free_in(r) <= point.keys()]

    def of(self, *kinds: Any) -> list[Any]:
        return [node for node in self._nodes if isinstance(node, kinds)]

    def has(self, *kinds: Any) -> bool:
        return any(isinstance(node, kinds) for node in self._nodes)

    def _prepared(self, node: Any, names: Mapping[str, Expr], done: dict[Any, Any]) -> Any:
        if node not in done:
            done[node] = self._prepare(node, names, done)
        return done[node]

    def _prepare(self, node: Any, names: Mapping[str, Expr], done: dict[Any, Any]) -> Any:
        if not node.args:
            named = names.get(node.name, node) if _is_named(node) else node
            return exact(node, "a number") if node.is_Float else named
        if isinstance(node, ExprWithLimits):
            term, *limits = node.args
            for n in reversed(range(len(limits))):
                x, *ends = limits[n]
                if len(ends) == 2:
                    limits[n] = (x, *[self._prepared(end, names, done) for end in ends])
                    names, done = {**names, x.name: x} if _is_named(x) else names, {}
                else:
                    limits[n] = self._prepared(limits[n], names, done)
            return built(node.func, self._prepared(term, names, done), *limits)
        args = tuple(self._prepared(arg, names, done) for arg in node.args)
        if isinstance(node, sp.Derivative):
            return self._derivative(*args)
        if isinstance(node, sp.Subs) and not args[0].has(sp.Derivative):
            return put(args[0], dict(zip(*args[1:], strict=True)))
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if same else node.func(*args)

    def _derivative(self, expr: Expr, *orders: Any) -> Expr:
        """Left undone where SymPy would get it wrong, or take too long."""
        result, undone, doubts = expr, sp.Derivative(expr, *orders), []
        for x, count in orders:
            if not count.is_Integer:
                return undone
            for _ in range(count):
                widest = max(
                    len(node.args) if node.is_Mul else 1 for node in subexpressions(result)
                )
                self._differentiated += tree_size(result) * (1 + widest // 10)
                if self._differentiated > _MOST_DIFFERENTIATED or misses_a_jump(result, x):
                    return undone
                before, result = result, result.diff(x)
                doubts += lone_points(before, result, x)
        if any(doubt.free_symbols - expr.free_symbols for doubt in doubts):
            return undone  # it depends on the index of a sum
        return sp.Piecewise((undone, sp.Or(*doubts)), (result, True)) if doubts else result

    def as_spelled(self, point: Point) -> Point:
        """The point, with its values for every symbol of each name."""
        result = dict(point)
        for key, value in point.items():
            named = [s for s in subexpressions(key) if _is_named(s) and s.name in self._spellings]
            for others in product(*[self._spellings[s.name] for s in named]):
                result[key.xreplace(dict(zip(named, others, strict=True)))] = value
        return result

    @cached_property
    def symbols(self) -> list[Expr]:
        """The free symbols of the sides."""
        return list(sp.ordered(free_in(sp.Tuple(*self.sides, *self._others))))

    @cached_property
    def compared(self) -> set[Expr]:
        """The symbols, and the bases of indexed ones, that are put in order and so are real."""
        orders = [r for r in self.of(Relational) if r.rel_op not in ("==", "!=")]
        ordered = [x for node in orders + self.of(sp.Max, sp.Min, sp.Heaviside) for x in node.args]
        found = set()
        for side in ordered:
            # Only a sum of multiples: x**2 < 1 holds for x = I.
            for term in sp.Add.make_args(side):
                factors = [f for f in sp.Mul.make_args(term) if not f.is_real]
                if len(factors) == 1 and isinstance(factors[0], sp.Symbol | sp.Indexed):
                    found.add(getattr(factors[0], "base", factors[0]))
        return found

    @property
    def general_indices(self) -> list[Expr]:
        return list(self.ranges)

    def general_in(self, relation: Any) -> list[Expr]:
        """Those of one relation."""
        return [i for i in self.ranges if relation.has(i)]

    def at_ends(self) -> list[Any]:
        """The instances of such relations at the two ends of the ranges, if those are not empty."""
        found = []
        for relation in self.given:
            if indices := self.general_in(relation):
                for ends in product(*[self.ranges[i] for i in indices]):
                    found.append(put(relation, dict(zip(indices, ends, strict=True))))
        return found

    @cached_property
    def dummies(self) -> list[Expr]:
        """The symbols that their names do not tell apart."""
        return self.of(sp.Dummy)

    @cached_property
    def sizes(self) -> set[Expr]:
        """The symbols that must be whole: those in an index, or at the end of a sum."""
        ends = [end for n in self.of(sp.Sum, sp.Product) for _, *pair in n.limits for end in pair]
        places = [index for node in self.of(sp.Indexed) for index in node.indices]
        rounded = dict.fromkeys(self.of(sp.floor, sp.ceiling), sp.S.One)
        return set(symbols_in(sp.Tuple(*ends, *places).xreplace(rounded)))

    @cached_property
    def quadratures(self) -> int:
        """How many integrals lie inside one another."""
        return _depth(sp.Tuple(*self.sides)) if self.has(sp.Integral) else 0

    @cached_property
    def numbers(self) -> list[Expr]:
        return self.of(sp.Rational)

    @cached_property
    def sums(self) -> list[Expr]:
        return self.of(sp.Add)

    @cached_property
    def longest_number(self) -> int:
        """The digits of the longest numerator or denominator."""
        bits = [max(abs(n.p), n.q).bit_length() for n in self.numbers]
        return int(max(bits, default=0)) * 3 // 10 + 1


def free_in(expr: sp.Basic) -> frozenset[Expr]:
    """The free symbols. SymPy counts ``p[i]`` among them even inside a sum over ``i``."""
    found = symbols_in(expr)
    if all(index.is_Integer for x in found for index in getattr(x, "indices", ())):
        return found
    free = expr.free_symbols
    return frozenset(
        x for x in found if all(i.free_symbols <= free for i in getattr(x, "indices", ()))
    )


def _depth(expr: sp.Basic) -> int:
    integrals = [node for node in subexpressions(expr) if isinstance(node, sp.Integral)]
    return max((len(node.limits) + _depth(node.function) for node in integrals), default=0)


def _is_named(node: Any) -> bool:
    return isinstance(node, sp.Symbol) and not isinstance(node, sp.Dummy)


def _spellings(whole: sp.Tuple, nodes: list[Any]) -> dict[str, list[Expr]]:
    """The free symbols of each name that several symbols have."""
    by_name = defaultdict(list)
    for node in filter(_is_named, nodes):
        by_name[node.name].append(node)
    clashes = {name: found for name, found in by_name.items() if len(found) > 1}
    free = whole.free_symbols if clashes else set()
    return {name: [s for s in found if s in free] or found[:1] for name, found in clashes.items()}


def _joined(symbols: list[Expr]) -> Expr:
    """One symbol with the assumptions of all."""
    pairs = {pair for symbol in symbols for pair in symbol.assumptions0.items()}
    facts = dict(sorted(pairs))
    try:
        if len(facts) == len(pairs):
            return sp.Symbol(symbols[0].name, **facts)
    except InconsistentAssumptions:
        pass
    raise InputError(
        f"two symbols are named {symbols[0].name}, and their assumptions contradict each other; "
        "rename one"
    )
