"""What is assumed at one place in a proof."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.polynomial import UNIT, ZERO, Polynomial, Undefined, Unknown
from relsym.algebra.normal.reader import Reader, Split, declared_signs
from relsym.algebra.normal.signs import NEGATIVE, NIL, NONNEGATIVE, POSITIVE
from relsym.algebra.normal.sizes.syntax import OPERATORS, minus, nodes, plus, put, replaced

Fact = tuple[Expr, int]
"""A gap, and the set of signs that it has."""

Range = tuple[Expr, Expr, Expr]
"""An index, with its first and last value."""

Zero = Callable[[Expr, "Context"], bool]
"""Whether a formula is shown to be 0 wherever it is defined."""

UNREADABLE = (Split, Unknown, Undefined)

SWITCHES = (sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta)
"""Besides ``Piecewise``, the functions that change formula."""


@dataclass(frozen=True)
class Context:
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
        """``b - a``, if that is a whole number."""
        number = (self.read(b) - self.read(a)).number
        return int(number) if number is not None and number.denominator == 1 else None

    def is_whole(self, expr: Expr) -> bool:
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
                    return node if nodes(node, *OPERATORS) else self.tidy(node)
            return node if isinstance(node, OPERATORS) else None

        return replaced(expr, rule)

    def solution(self) -> dict[Expr, Expr]:
        """The value of one symbol that the facts fix, or none."""
        for gap, signs in reversed(self.facts):
            with suppress(*UNREADABLE):
                # Among integers, a strict inequality may leave one value.
                step = {NEGATIVE: 1, POSITIVE: -1}.get(signs, 0) if self.is_whole(gap) else 0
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
