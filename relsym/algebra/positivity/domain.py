"""Divide a claim into cases that are orthants, and prove each.

Boundaries, such as t = 0, are cases of their own. So inside a case every variable is positive, and
a strict inequality needs no other arguments than a weak one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import prod
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.effort import spend
from relsym.algebra.normal.polynomial import Polynomial, Undefined, Unknown
from relsym.algebra.normal.reader import Split, declared_signs
from relsym.algebra.normal.signs import (
    COMPLEX,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    POSITIVE,
    REAL,
    within,
)
from relsym.algebra.positivity.absorb import changes, is_polynomial
from relsym.algebra.positivity.algebraic import factors
from relsym.algebra.positivity.orthant import (
    COEFFICIENTS,
    Claim,
    Fact,
    General,
    Setting,
    Steps,
    every,
)
from relsym.algebra.positivity.preparation import Prepared, interior
from relsym.algebra.positivity.search import DEPTHS, Search

_CASE_COST = 300
"""The steps that setting up a case costs. Empirical."""

_MOST_GUESSES, _MOST_CUTS = 4, 6
"""How often in a row a case that resists is cut, and the cuts that are tried. Empirical."""


@dataclass(frozen=True)
class _Case:
    waiting: tuple[Fact, ...]
    """The facts that are still to be absorbed."""
    values: Mapping[Expr, Expr] = field(default_factory=dict)
    kept: tuple[Fact, ...] = ()
    """The facts that could not be."""
    asked: tuple[Expr, ...] = ()
    """The gaps on whose sign it was split."""
    guesses: int = _MOST_GUESSES


class _False(Exception):
    """The claim seems to fail in some case, so that further cuts are of no use."""


def prove(claim: Claim, setting: Setting) -> Steps | None:
    """The steps of a proof, if one is found. Raises ``LimitError`` past the allowance."""
    with suppress(Unknown, Undefined, _False):
        prepared = Prepared(claim, setting)
        if (inner := interior(prepared)) is not None:
            division = _Division(prepared, setting, open_only=True)
            steps = division.prove(_Case(inner))
            if not steps or (division.inhabited and not division.undefined):
                return steps
        return _Division(prepared, setting).prove(_Case(prepared.facts))
    return None


class _Division:
    def __init__(self, claim: Prepared, setting: Setting, open_only: bool = False) -> None:
        self._claim, self._setting, self._open_only = claim, setting, open_only
        self.inhabited = False
        """Whether some case is sure to hold a point."""
        self.undefined = False
        """Whether a side is undefined in some case."""

    def prove(self, case: _Case) -> Steps | None:
        spend(_CASE_COST)
        for x in self._claim.symbols:
            if x not in case.values:
                cases = (replace(case, values={**case.values, x: v}) for v in self._values(x))
                return every(map(self.prove, cases))
        space = Search(self._setting, case.values, self._claim.real)
        named = sp.Tuple(*case.values.values()).atoms(sp.Dummy)
        space.own = named - case.values.keys()
        try:
            return self._absorb(space, case) if case.waiting else self._conclude(space, case)
        except Split as split:
            if split.gap in case.asked:
                return None
            return self._split(case, split.gap, split.ways)

    def _split(self, case: _Case, gap: Expr, ways: tuple[int, ...]) -> Steps | None:
        case = replace(case, asked=(*case.asked, gap))
        return every(self.prove(replace(case, waiting=((gap, way), *case.waiting))) for way in ways)

    def _values(self, x: Expr) -> list[Expr]:
        whole = bool(x.is_integer or x in self._claim.whole)
        signs, u = declared_signs(x), self._setting.variable(x.name, whole)
        if self._open_only and not whole and signs & (POSITIVE | NEGATIVE):
            signs &= ~NIL
        values = {POSITIVE: u, NIL: sp.S.Zero, NEGATIVE: -u}
        return [value for sign, value in values.items() if signs & sign]

    def _absorb(self, space: Search, case: _Case) -> Steps | None:
        """Deal with one fact. One that cannot be read is left out."""
        (gap, signs), rest = case.waiting[0], replace(case, waiting=case.waiting[1:])
        try:
            if not self._assume(space, case):
                return COEFFICIENTS
            form = space.read(gap)
            possible = space.sign(form)
            if not possible & signs:
                return COEFFICIENTS
            if within(possible, signs):
                return self.prove(rest)
            ways = [way for way in (POSITIVE, NIL, NEGATIVE) if way & signs & possible]
            found = (
                [None] if signs & possible & COMPLEX else [changes(space, form, w) for w in ways]
            )
        except (Unknown, Undefined):
            self.undefined = True
            return self.prove(rest)
        if None in found:
            return self.prove(replace(rest, kept=(*case.kept, (gap, signs))))
        options = [change for option in found for change in option or ()]
        return every(self.prove(replace(rest, values={**case.values, **c})) for c in options)

    def _assume(self, space: Search, case: _Case) -> bool:
        """Take in the facts that were kept, unless they contradict each other."""
        for gap, signs in case.kept:
            with suppress(Unknown, Undefined):
                form = space.read(gap)
                space.frozen |= space.ring.free(form)
                space.kept.append((space.ring.expression(form), signs))
                if not space.facts.assume(form, signs):
                    return False
        return True

    def _conclude(self, space: Search, case: _Case) -> Steps | None:
        if not self._assume(space, case):
            return COEFFICIENTS
        for condition in self._claim.conditions:
            with suppress(Unknown, Undefined):
                if not space.read.holds(condition):
                    return COEFFICIENTS
        for fact in self._claim.general:
            with suppress(Unknown, Undefined):
                space.general.append(_in_variables(space, fact))
        self.inhabited |= not case.kept
        try:
            gap = self._gap(space)
        except Undefined:
            self.undefined = True
            return None if self._claim.everywhere else COEFFICIENTS
        if isinstance(gap, int):
            return COEFFICIENTS if gap & self._claim.signs else None
        strict = not self._claim.signs & NIL
        sides = [gap, -gap] if self._claim.signs & NEGATIVE else [gap]
        possible = [side for side in sides if not space.gauge.is_negative_somewhere(side)]
        if not possible and len(sides) == 1:
            raise _False
        if space.ring.vanishes(gap):
            if strict and not case.kept:
                raise _False
            return None if strict else COEFFICIENTS
        for depth in DEPTHS:
            for side in possible:
                if steps := space.shows(side, strict, depth):
                    return steps
        for cut, cost in list(dict(_cuts(space, gap)).items())[:_MOST_CUTS]:
            if cost <= case.guesses and cut not in case.asked:
                cheaper = replace(case, guesses=case.guesses - cost)
                if steps := self._split(cheaper, cut, (POSITIVE, NEGATIVE, NIL)):
                    return steps
        return None

    def _gap(self, space: Search) -> Polynomial | int:
        """The difference of the sides, or its sign if one is infinite."""
        sides = self._claim.sides
        ways = [_infinite(space, side) if self._claim.infinite else 0 for side in sides]
        forms = [_read(space, side) for side, way in zip(sides, ways, strict=True) if not way]
        if len(forms) == 2:
            return forms[0] - forms[1]
        if not self._claim.signs & NIL and not all(map(space.ring.regular, forms)):
            raise Unknown  # the other side may be infinite too
        return POSITIVE if ways[0] > ways[1] else NEGATIVE if ways[0] < ways[1] else NIL


def _in_variables(space: Search, fact: General) -> General:
    """A fact for every index in the variables of the case, which it then ties down."""
    parts = []
    for part in (fact.gap, fact.low, fact.high):
        if not part.is_infinite:
            space.frozen |= space.ring.free(form := space.read(part))
            part = space.ring.expression(form)
        parts.append(part)
    return General(parts[0], fact.signs, fact.variable, parts[1], parts[2])


def _read(space: Search, side: Expr) -> Polynomial:
    try:
        return space.read(side)
    except Unknown:
        # The value of 0**x goes by the sign of x.
        for power in sp.ordered(side.atoms(sp.Pow)):
            with suppress(Unknown, Undefined):
                exponent = space.read(power.exp)
                doubtful = space.sign(exponent) not in (NEGATIVE, NIL, POSITIVE)
                if doubtful and not space.read(power.base) and is_polynomial(space, exponent):
                    raise Split(space.ring.expression(exponent), POSITIVE, NIL, NEGATIVE) from None
        raise


def _infinite(space: Search, expr: Any) -> int:
    """1 or -1 if an infinite piece makes it infinite, through sums and products; else 0."""
    expr = space.read.piece(expr)
    if expr in (sp.oo, -sp.oo):
        return 1 if expr > 0 else -1
    if not (expr.is_Add or expr.is_Mul):
        return 0
    ways = [_infinite(space, arg) for arg in expr.args]
    if not any(ways):
        return 0
    rest = [space.read(arg) for arg, way in zip(expr.args, ways, strict=True) if not way]
    ways = list(filter(None, ways))
    if expr.is_Add:
        steady = [
            space.ring.regular(form) or (ways[0] > 0 and within(space.sign(form), NONNEGATIVE))
            for form in rest
        ]
        if len(set(ways)) > 1 or not all(steady):
            raise Unknown
        return ways[0]
    signs = [space.sign(form) for form in rest]
    if not all(sign in (NEGATIVE, POSITIVE) for sign in signs):
        raise Unknown
    return int(prod(ways) * (-1) ** signs.count(NEGATIVE))


def _cuts(space: Search, gap: Polynomial) -> Iterator[tuple[Expr, int]]:
    """Gaps by whose sign to divide a case that resists, each with the guesses that it uses up."""
    factor, rest = space.primitive(gap)
    parts = [atom.value for atom in space.ring.atoms if atom.value is not None and atom.free]
    needed = [atom.value for atom in space.atoms(factor) if atom.value is not None]
    with suppress(Unknown):
        parts += [part for part, _ in factors(space, rest)[1] if part != rest and part != -rest]
    for part in [*needed, *parts]:
        signs = space.sign(part) if is_polynomial(space, part) else POSITIVE
        if signs & REAL not in (NEGATIVE, POSITIVE):
            yield space.ring.expression(part), 1
    variables = space.movable(gap)
    yield from ((x.expr - 1, 1) for x in variables if x.integer)
    reals = [x.expr for x in variables if not x.integer]
    yield from ((x - y, 2) for x, y in combinations(reals, 2))
    yield from ((x - 1, 3) for x in reals)
