"""``Context``, the facts assumed at one place in a proof of ``every_size``, and its expressions.

Expressions are built and taken apart unevaluated, so that no pole is cancelled unseen. The normal
form decides signs and orders under the facts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.integrals.transforms import IntegralTransform

from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import UNIT, ZERO, NoNormalForm, Polynomial, Undefined
from relsym.prove.normal_form.reader import PLAIN_NODES, Reader, Split, declared_signs
from relsym.prove.normal_form.signs import NEGATIVE, NIL, NONNEGATIVE, POSITIVE
from relsym.symbolic.expressions import BIG_OPERATORS, built, held, outermost, subexpressions
from relsym.symbolic.work_limits import spend

OPAQUE = (*BIG_OPERATORS, sp.Piecewise)
"""The nodes inside which the same expression may stand for another thing."""

_NODE_COST = 5
"""The steps that building one node costs. Empirical."""


def fresh() -> Expr:
    spend(_NODE_COST)
    return sp.Dummy("k", integer=True)


def plus(*terms: Any) -> Expr:
    return sp.Add._from_args([sp.S(term) for term in terms], True)


def times(*factors: Any) -> Expr:
    return sp.Mul._from_args([sp.S(factor) for factor in factors], True)


def minus(a: Expr, b: Expr) -> Expr:
    return plus(a, times(-1, b))


def power(base: Expr, exponent: Any) -> Expr:
    return base if exponent == 1 else sp.Pow(base, exponent, evaluate=False)


def factors(expr: Expr) -> Iterator[tuple[Expr, int]]:
    """The bases of a product, each with its integer exponent."""
    if expr.is_Mul:
        for arg in expr.args:
            yield from factors(arg)
    elif expr.is_Pow and expr.exp.is_Integer:
        yield from ((base, n * int(expr.exp)) for base, n in factors(expr.base))
    else:
        yield expr, 1


def nodes(expr: Any, *kinds: Any) -> list[Any]:
    parts = subexpressions(expr)
    spend(1 + len(parts) // 3)
    return [node for node in parts if isinstance(node, kinds)]


def mentions(expr: Any, *names: Expr) -> bool:
    return any(node in names for node in nodes(expr, sp.Symbol, sp.Indexed))


def rebuilt(node: Any, args: list[Any]) -> Any:
    spend(_NODE_COST)
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if isinstance(node, BIG_OPERATORS):
        return built(outermost(node)[0], *args)
    if node.is_Add or node.is_Mul:
        return (plus if node.is_Add else times)(*args)
    if isinstance(node, sp.Indexed):
        return args[0][tuple(map(_gathered, args[1:]))]
    try:
        return held(node, args)
    except (TypeError, ValueError):  # SymPy refuses some arguments even so
        raise NoNormalForm from None


def _gathered(place: Expr) -> Expr:
    """A subscript with its terms collected, so that one symbol has one spelling."""
    return place.func(*map(_gathered, place.args)) if place.is_Add or place.is_Mul else place


def replaced(expr: Any, rule: Callable[[Any], Any]) -> Any:
    """Replace the outermost nodes for which the rule has a result."""
    done: dict[Any, Any] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, sp.IndexedBase):
            return node
        if node not in done:
            new = rule(node)
            if new is None:
                new = rebuilt(node, list(map(visit, node.args))) if node.args else node
            done[node] = new
        return done[node]

    return visit(expr)


def put(expr: Any, values: Mapping[Expr, Expr]) -> Any:
    """Replace free symbols. No value may contain an operator's variable, unless it binds it."""

    def rule(node: Any) -> Any:
        if isinstance(node, BIG_OPERATORS) and node.args[-1][0] in values:
            kind, term, (x, *ends) = outermost(node)
            inside = {name: value for name, value in values.items() if name != x}
            return built(kind, put(term, inside), (x, *[put(end, values) for end in ends]))
        return values.get(node)

    return replaced(expr, rule) if values else expr


def standardised(expr: Any) -> Any:
    """Each operator with one range, and a variable that is named by how many operators it contains.

    So none of them can capture a free symbol, and copies of one sum are one expression.
    """

    def rule(node: Any) -> Any:
        if isinstance(node, BIG_OPERATORS) and len(node.args[-1]) == 3:
            kind, term, (x, *ends) = outermost(node)
            term, *ends = map(standardised, (term, *ends))
            heights = [int(inner.args[1][0].name[1:]) for inner in nodes(term, *BIG_OPERATORS)]
            height = 1 + max(heights, default=0)
            name = sp.Dummy(f"h{height}", dummy_index=height)
            return built(kind, put(term, {x: name}), (name, *ends))
        plain = isinstance(node, PLAIN_NODES) and not isinstance(node, IntegralTransform)
        if not plain or (isinstance(node, sp.Symbol) and not node.is_commutative):
            raise NoNormalForm  # it may bind a variable in a way of its own
        return None

    return replaced(expr, rule)


Range = tuple[Expr, Expr, Expr]
"""An index, with its first and last value."""

IsZero = Callable[[Expr, "Context"], bool]
"""Whether a formula is shown to be 0 wherever it is defined."""

UNREADABLE = (Split, NoNormalForm, Undefined)

SWITCHES = (sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta)
"""Besides ``Piecewise``, the functions that change formula."""


@dataclass(frozen=True)
class Context:
    """The facts assumed at one place in a proof, with a reader that knows them."""

    new_reader: Callable[[], Reader]
    facts: tuple[Fact, ...] = ()
    general: tuple[tuple[Range, Fact], ...] = ()
    """Facts that hold for every index in a range."""
    ones: tuple[Expr, ...] = ()
    """Formulas with sums that are 1, such as the total of some weights."""
    _inner: dict[tuple[Fact, ...], Context] = field(default_factory=dict, repr=False)

    @cached_property
    def _state(self) -> tuple[Reader, bool]:
        read = self.new_reader()
        for gap, signs in self.facts:
            with suppress(*UNREADABLE):
                if not read.facts.assume(read(gap), signs):
                    return read, True
        return read, False

    @property
    def read(self) -> Reader:
        return self._state[0]

    @property
    def empty(self) -> bool:
        """Whether the facts are seen to contradict each other."""
        return self._state[1]

    def adding(self, *facts: Fact) -> Context:
        if facts and facts not in self._inner:
            self._inner[facts] = replace(self, facts=self.facts + facts, _inner={})
        return self._inner.get(facts, self)

    def within(self, *ranges: Range) -> Context:
        """The context of a term in ranges that do not run backwards."""
        inner = self
        for index, low, high in ranges:
            inner = inner.adding(at_most(low, index), at_most(index, high))
            for (x, first, last), (gap, signs) in self.general:
                if inner.in_order(first, index) and inner.in_order(index, last):
                    inner = inner.adding((put(gap, {x: index}), signs))
        return inner

    def put(self, values: Mapping[Expr, Expr]) -> Context:
        """With these values for some symbols, whose own assumptions become facts."""
        facts = [*[(x, declared_signs(x)) for x in values], *self.facts]
        general = [
            ((x, put(first, values), put(last, values)), (put(gap, values), signs))
            for (x, first, last), (gap, signs) in self.general
        ]
        return Context(
            self.new_reader,
            tuple((put(gap, values), signs) for gap, signs in facts),
            tuple(general),
            tuple(put(one, values) for one in self.ones),
        )

    def surely(self, expr: Expr, signs: int) -> bool:
        with suppress(*UNREADABLE):
            return self.empty or self.read.facts.surely(self.read(expr), signs)
        return False

    def in_order(self, a: Expr, b: Expr) -> bool:
        return self.surely(*at_most(a, b))

    def decide_order(self, a: Expr, b: Expr) -> bool:
        """Whether a <= b may be taken; if not, b <= a. Raises ``Split`` where neither is sure."""
        if self.in_order(a, b) or self.in_order(b, a):
            return self.in_order(a, b)
        return self.read.has_sign(self.read(b) - self.read(a), NONNEGATIVE)

    def distance(self, a: Expr, b: Expr) -> int | None:
        """``b - a``, if that is an integer."""
        number = (self.read(b) - self.read(a)).number
        return int(number) if number is not None and number.denominator == 1 else None

    def is_integer(self, expr: Expr) -> bool:
        return expr not in (sp.oo, -sp.oo) and self.read.ring.is_integer(self.read(expr))

    def tidy(self, expr: Expr) -> Expr:
        return self.read.ring.expression(self.read(expr))

    def line(self, expr: Expr, x: Expr) -> tuple[Fraction, Polynomial] | None:
        """The slope and the rest, if it is a number times the symbol plus what is free of it."""
        ring = self.read.ring
        (place,) = self.read(x).held()
        parts = self.read(expr).by_power(place)
        slope, rest = parts.pop(UNIT, ZERO).number, parts.pop(0, ZERO)
        return None if parts or slope is None or ring.free(rest) >> place & 1 else (slope, rest)

    def settled(self, expr: Expr) -> Expr:
        """With the piece that applies in place of each function in pieces that the facts decide."""

        def rule(node: Any) -> Expr | None:
            if isinstance(node, sp.Piecewise):
                with suppress(*UNREADABLE):
                    return self.settled(self.read.piece(node))
            elif isinstance(node, SWITCHES):
                with suppress(*UNREADABLE):
                    return node if nodes(node, *BIG_OPERATORS) else self.tidy(node)
            return node if isinstance(node, BIG_OPERATORS) else None

        return replaced(expr, rule)

    def solution(self) -> dict[Expr, Expr]:
        """The value of one symbol that the facts fix, or none."""
        for gap, signs in reversed(self.facts):
            with suppress(*UNREADABLE):
                # Among integers, a strict inequality may leave one value.
                step = {NEGATIVE: 1, POSITIVE: -1}.get(signs, 0) if self.is_integer(gap) else 0
                level = plus(gap, step)
                if self.read(level).number is None and self.surely(level, NIL):
                    for x in reversed(list(self.read.variables)):
                        if (value := self._root(level, x)) is not None:
                            return {x: value}
        return {}

    def _root(self, gap: Expr, x: Expr) -> Expr | None:
        if not (line := self.line(gap, x)) or not line[0]:
            return None
        ring, root = self.read.ring, line[1] * (-1 / line[0])
        return ring.expression(root) if ring.is_integer(root) or not x.is_integer else None


def at_most(a: Expr, b: Expr) -> Fact:
    return minus(b, a), NONNEGATIVE
