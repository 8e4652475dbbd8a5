"""``Statement``, a claim as the prover takes it, and ``Check``, the result that it gives.

A statement has exact numbers, one symbol for each name, and its derivatives done. SymPy
differentiates piece by piece, and under an integral sign. That misses a jump that moves through the
range, and is wrong on a piece that is a single point, so there a derivative is left undone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, Literal

import sympy as sp
from sympy import Expr
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.facts import InconsistentAssumptions
from sympy.core.relational import Relational

from relsym.errors import InputError
from relsym.numeric.inputs import exact, shown
from relsym.numeric.precision import mp
from relsym.numeric.sample_points import Point
from relsym.pickles import Tagged
from relsym.prove.indexed_relations import at_entries, general_indices, index_symbols, put, spread
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import built, subexpressions
from relsym.symbolic.work_limits import tree_size

_JUMPS = (
    *(Relational, sp.Heaviside, sp.sign, sp.KroneckerDelta, sp.DiracDelta, sp.SingularityFunction),
    *(sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.arg, sp.atan2, sp.acot, sp.tan, sp.cot),
)

_MOST_PAIRED = 6
"""Among more cuts than this, each is in doubt, and not only where two meet. Arbitrary."""


def misses_a_jump(expr: Expr, x: Expr) -> bool:
    """Whether an integrand may have a jump or a pole that moves with ``x``.

    A derivative that was left undone counts too, since SymPy would now do it.
    """
    for node in subexpressions(expr):
        if isinstance(node, sp.Derivative) and node.has(x) and node.has(sp.Integral, sp.Piecewise):
            return True
        if isinstance(node, sp.Integral) and node.has(x):
            inside = {y: _within(ends) for y, *ends in node.limits}
            for part in subexpressions(node.function):
                if _may_break(part, x, inside):
                    return True
    return False


def _within(ends: list[Expr]) -> Expr:
    """A symbol with the sign that the inside of a range has."""
    positive = len(ends) == 2 and all(end.is_extended_nonnegative for end in ends)
    return sp.Dummy(positive=True) if positive else sp.Dummy(real=True)


def _may_break(node: Any, x: Expr, inside: dict[Expr, Expr]) -> bool:
    if isinstance(node, _JUMPS):
        return bool(node.has(x) and node.has(*inside))
    if not (node.is_Pow and node.base.has(x) and node.base.has(*inside)):
        return False
    # A quotient can hide a jump, as abs(y - x)/(y - x) does.
    base, exponent = (arg.xreplace(inside) for arg in node.args)
    return not (exponent.is_nonnegative or base.is_positive or base.is_negative)


def lone_points(expr: Expr, derivative: Expr, x: Expr) -> list[Any]:
    """Conditions that cover each ``x`` at which the pieces in force hold on neither side of it.

    Elsewhere SymPy gives the derivative from one side, which is the derivative if there is one.
    """
    steps = [node for node in subexpressions(expr) if isinstance(node, sp.sign | sp.Heaviside)]
    doubts, closed = [sp.Eq(node.args[0], 0) for node in steps if node.has(x)], []
    for node in subexpressions(sp.Tuple(expr, derivative)):
        if not (isinstance(node, Relational | sp.KroneckerDelta) and node.has(x)):
            continue
        gap = node.args[0] - node.args[1]
        if not isinstance(node, Relational) or node.rel_op in ("==", "!="):
            doubts.append(sp.Eq(gap, 0))
        elif not gap.is_infinite:
            # The cut belongs to the side on which this gap is positive.
            gap = gap if node.rel_op in (">=", "<") else -gap
            closed.append((sp.Eq(gap, 0), gap.diff(x)))
    doubts += [cut & sp.Eq(deriv, 0) for cut, deriv in closed]
    if not any(all((way * deriv).is_nonnegative for _, deriv in closed) for way in (1, -1)):
        if len(closed) > _MOST_PAIRED:
            doubts += [cut for cut, _ in closed]
        else:
            pairs = combinations(closed, 2)
            doubts += [one & other for (one, p), (other, q) in pairs if not (p * q).is_nonnegative]
    return [condition for condition in doubts if condition is not sp.false]


SWITCHES = (sp.Piecewise, sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta)
"""The functions that change formula where some gap changes sign."""

STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)
INFINITIES = type(sp.oo), type(-sp.oo)

_MOST_DIFFERENTIATED = 4000
"""The nodes that SymPy differentiates for one claim, in about a second. Empirical."""


class Statement:
    """Two sides, and the relations under which they are claimed to be equal, or in order.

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
        exprs = sp.Tuple(claimed, derived, sp.Tuple(*others), *given)
        self._nodes = subexpressions(exprs)
        self._spellings = _spellings(exprs, self._nodes)
        joined = {name: _joined(group) for name, group in self._spellings.items()}
        if joined or self.of(sp.Float, sp.Derivative, sp.Subs):
            self._differentiated = 0
            exprs = self._prepared(exprs, joined, {})
            self._nodes = subexpressions(exprs)
        self.sides: tuple[Expr, Expr] = exprs[0], exprs[1]
        self.meanings = [
            side if meaning is None else meaning
            for side, meaning in zip(self.sides, meanings, strict=True)
        ]
        self._others = exprs[2]
        self.given: list[Any] = [part for item in exprs[3:] for part in sp.And.make_args(item)]
        self.ranges: dict[Expr, tuple[Expr, Expr]] = {}
        """The range of each index that a given relation is meant for, every value."""
        self._general: list[Any] = []
        if self.has(sp.Indexed) and any(map(index_symbols, self.given)):
            self._spread(exprs[:3])

    def _spread(self, claim: sp.Tuple) -> None:
        """Put each relation such as ``p[i] < 1`` at the entries that the claim has."""
        self._parameters = claim.free_symbols
        self._general = [r for r in self.given if general_indices(r, self._parameters)]
        if self._general:
            self.given, self.ranges = spread(self.given, claim, self._parameters)
            self._nodes = subexpressions(sp.Tuple(claim, *self.given))

    def instances(self, point: Point) -> list[Any]:
        """The relations for every index at the entries of a point, for nonlinear ranges too."""
        entries = [x for x in point if x.is_Indexed]
        if not (self._general and entries):
            return []
        sizes = {x: n for x, n in point.items() if x.is_Symbol and x in self.sizes}
        sizes = {x: n for x, n in sizes.items() if x in self._parameters}
        relations = at_entries([put(r, sizes) for r in self._general], entries, self._parameters)
        return [r for r in relations if free_in(r) <= point.keys()]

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
        """A derivative, left undone where SymPy would get it wrong, or take too long."""
        result, undone, doubts = expr, sp.Derivative(expr, *orders), []
        for x, count in orders:
            if not count.is_Integer:
                return undone
            for _ in range(count):
                widest = max(len(y.args) if y.is_Mul else 1 for y in subexpressions(result))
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
        real = set()
        for side in ordered:
            # Only a sum of multiples: x**2 < 1 holds for x = I.
            for term in sp.Add.make_args(side):
                factors = [f for f in sp.Mul.make_args(term) if not f.is_real]
                if len(factors) == 1 and isinstance(factors[0], sp.Symbol | sp.Indexed):
                    real.add(getattr(factors[0], "base", factors[0]))
        return real

    def general_in(self, relation: Any) -> list[Expr]:
        """The general indices of one relation."""
        return [i for i in self.ranges if relation.has(i)]

    def at_ends(self) -> list[Any]:
        """The relations for every index, put at the ends of ranges that are not empty."""
        instances = []
        for relation in self.given:
            if indices := self.general_in(relation):
                for ends in product(*[self.ranges[i] for i in indices]):
                    instances.append(put(relation, dict(zip(indices, ends, strict=True))))
        return instances

    @cached_property
    def dummies(self) -> list[Expr]:
        """The symbols that their names do not tell apart."""
        return self.of(sp.Dummy)

    @cached_property
    def sizes(self) -> set[Expr]:
        """The symbols that must be integers: those in an index, or at the end of a sum."""
        ends = [end for n in self.of(sp.Sum, sp.Product) for _, *pair in n.limits for end in pair]
        places = [index for node in self.of(sp.Indexed) for index in node.indices]
        rounded = dict.fromkeys(self.of(sp.floor, sp.ceiling), sp.S.One)
        return set(symbols_in(sp.Tuple(*ends, *places).xreplace(rounded)))

    def is_integer(self, x: Expr) -> bool:
        """Whether a symbol takes only integers: by its assumptions, or as a size."""
        return bool(x.is_integer or x in self.sizes)

    @cached_property
    def quadratures(self) -> int:
        """How many integrals lie inside one another."""
        return _depth(sp.Tuple(*self.sides)) if self.has(sp.Integral) else 0

    @cached_property
    def longest_number(self) -> int:
        """The digits of the longest numerator or denominator."""
        bits = [max(abs(n.p), n.q).bit_length() for n in self.of(sp.Rational)]
        return int(max(bits, default=0)) * 3 // 10 + 1


def free_in(expr: sp.Basic) -> frozenset[Expr]:
    """The free symbols. SymPy counts ``p[i]`` among them even inside a sum over ``i``."""
    symbols = symbols_in(expr)
    if all(index.is_Integer for x in symbols for index in getattr(x, "indices", ())):
        return symbols
    free = expr.free_symbols
    return frozenset(
        x for x in symbols if all(i.free_symbols <= free for i in getattr(x, "indices", ()))
    )


def _depth(expr: sp.Basic) -> int:
    integrals = [node for node in subexpressions(expr) if isinstance(node, sp.Integral)]
    return max((len(node.limits) + _depth(node.function) for node in integrals), default=0)


def _is_named(node: Any) -> bool:
    return isinstance(node, sp.Symbol) and not isinstance(node, sp.Dummy)


def _spellings(exprs: sp.Tuple, nodes: list[Any]) -> dict[str, list[Expr]]:
    """The free symbols of each name that several symbols have."""
    by_name = defaultdict(list)
    for node in filter(_is_named, nodes):
        by_name[node.name].append(node)
    clashes = {name: group for name, group in by_name.items() if len(group) > 1}
    free = exprs.free_symbols if clashes else set()
    return {name: [s for s in group if s in free] or group[:1] for name, group in clashes.items()}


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


@dataclass(frozen=True)
class Check(Tagged, tag="check"):
    """The result of ``check``. It is true if "proved", or for an equation if "numerical"."""

    verdict: Literal["proved", "refuted", "numerical", "undecided"]
    counterexample: Point | None = None
    """If refuted: exact values of the symbols at which the claim fails."""
    difference: Any = None
    """If refuted: claimed minus derived there, which is nan if one of them is undefined. For an
    inequality: the side that should be larger minus the other."""
    points: int = 0
    """If numerical or undecided: at how many points the claim was found to hold."""
    reason: str = ""
    """If undecided: what stood in the way."""
    argument: str = ""
    """If an inequality is proved: by what, such as "signs of coefficients"."""

    def __bool__(self) -> bool:
        return self.verdict in ("proved", "numerical")

    def __str__(self) -> str:
        if self.verdict == "undecided":
            return f"undecided: {self.reason}"
        if self.verdict == "proved":
            return f"proved by {self.argument}" if self.argument else "proved"
        if self.counterexample is None:
            return f"agrees at {self.points} point{'' if self.points == 1 else 's'}"
        if self.difference is None:
            how = "false"
        elif mp.isnan(self.difference):
            how = "undefined"
        else:
            how = f"off by {mp.nstr(self.difference, 6)}" if self.difference else "equal"
        return f"refuted: {how}{at(self.counterexample)}"


NO_POINT = Check("undecided", reason="the given relations never hold")
UNDEFINED = Check("undecided", reason="neither side is defined")


def sampled(points: int) -> Check:
    """The verdict on an inequality or an order that no point refutes, and nothing proves."""
    tried = "the one point" if points == 1 else f"the {points} points"
    reason = f"no proof was found, though it holds at {tried} that could be compared"
    return Check("undecided", points=points, reason=reason)


def at(point: Point) -> str:
    """Where something happens, as the end of a sentence. Symbols of one name are one."""
    values = {str(symbol): shown(value) for symbol, value in point.items()}
    return " at " + ", ".join(f"{x} = {value}" for x, value in values.items()) if point else ""
