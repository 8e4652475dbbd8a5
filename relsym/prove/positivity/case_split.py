"""Prove an inequality by dividing it into cases that are orthants, for ``prove.inequalities``.

Constraints are eliminated by a slack variable s, which is positive and otherwise free: x > r
becomes x = r + s, and x < r becomes x = r / (1 + s). Boundaries, such as t = 0, are cases of their
own. So inside a case every variable is positive, and a strict inequality needs no other arguments
than a weak one. ``search`` then proves each case.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import ceil, floor, prod
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import UNIT, NoNormalForm, Polynomial, Undefined
from relsym.prove.normal_form.reader import PLAIN_NODES, Split, declared_signs
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import (
    COMPLEX,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    NONPOSITIVE,
    POSITIVE,
    REAL,
    negated,
    within,
)
from relsym.prove.positivity.algebraic import factors
from relsym.prove.positivity.orthant import (
    COEFFICIENTS,
    Claim,
    IndexedFact,
    Setting,
    Steps,
    depends,
    every,
)
from relsym.prove.positivity.search import DEPTHS, SignSearch
from relsym.symbolic.expressions import BIG_OPERATORS, rewritten, subexpressions
from relsym.symbolic.work_limits import spend

_CONTINUOUS = (
    *(sp.Atom, sp.Add, sp.Mul, sp.exp, sp.log, sp.erf, sp.erfc, sp.gamma),
    *(sp.Abs, sp.Max, sp.Min),
)
"""The nodes that are continuous on real arguments, wherever they are finite."""

_NODE_COST = 4
"""The steps that preparing one node costs. Empirical."""


class PreparedClaim:
    """A claim ready for division. Its indexed symbols are plain, unless a sum may run over them."""

    def __init__(self, claim: Claim, setting: Setting) -> None:
        gaps = [gap for gap, _ in claim.facts]
        general = [part for fact in claim.general for part in (fact.gap, fact.low, fact.high)]
        nodes = subexpressions(sp.Tuple(claim.larger, claim.smaller, *gaps, *claim.conditions))
        everything = nodes + subexpressions(sp.Tuple(*general))
        spend(_NODE_COST * len(everything))
        if not all(map(_is_understood, everything)):
            raise NoNormalForm
        operators = [node for node in nodes if isinstance(node, BIG_OPERATORS)]
        ranged = {x.base for node in operators for x in node.atoms(sp.Indexed)}
        plain = {}
        for x in nodes:
            if isinstance(x, sp.Indexed) and x.base not in ranged:
                number = next(setting.numbers)
                plain[x] = sp.Dummy(str(x.base), dummy_index=number, **x.assumptions0)
        loosened = rewritten(plain.get) if plain else lambda expr: expr
        self.sides = loosened(claim.larger), loosened(claim.smaller)
        self.facts = tuple((loosened(gap), signs) for gap, signs in claim.facts)
        self.conditions = tuple(map(loosened, claim.conditions))
        self.signs, self.general, self.integers = claim.signs, claim.general, claim.integers
        self.everywhere = claim.everywhere
        self.infinite = sp.oo in nodes or -sp.oo in nodes
        self.real = {x.base for x in everything if isinstance(x, sp.Indexed)}
        free = sp.Tuple(*self.sides).free_symbols
        ties = [gap for gap, _ in self.facts] + list(self.conditions)
        free |= sp.Tuple(*ties).free_symbols
        free |= sp.Tuple(*general).free_symbols - {fact.variable for fact in claim.general}
        labels = {base.label for base in self.real}
        self.symbols = list(sp.ordered(x for x in free if x.is_Symbol and x not in labels))
        if any(x.is_real is False for x in self.symbols):
            raise NoNormalForm


def _is_understood(node: Any) -> bool:
    if isinstance(node, BIG_OPERATORS):
        return all(len(limit) == 3 for limit in node.limits)
    return isinstance(node, PLAIN_NODES)


def interior(claim: PreparedClaim) -> tuple[Fact, ...] | None:
    """The facts made strict, if a weak inequality carries over from there to the boundary.

    It does if the sides are continuous and the facts are linear, provided that some point meets
    the strict facts: the interior of a convex set is dense in it, or empty.
    """
    if claim.signs != NONNEGATIVE or claim.conditions or claim.infinite:
        return None
    if not all(_is_continuous(node) for side in claim.sides for node in subexpressions(side)):
        return None
    facts = []
    for gap, signs in claim.facts:
        integer = [bool(x.is_integer or x in claim.integers) for x in gap.free_symbols]
        terms = [term.as_coeff_Mul()[1] for term in sp.Add.make_args(gap)]
        if not all(integer):
            if any(integer) or not all(term.is_Symbol or term == 1 for term in terms):
                return None
            signs = signs & ~NIL if signs in (NONNEGATIVE, NONPOSITIVE) else signs
        facts.append((gap, signs))
    return tuple(facts)


def _is_continuous(node: Any) -> bool:
    if node.is_Pow:
        steady = all(x.is_integer for x in node.exp.free_symbols)
        return bool(steady or node.exp.is_positive or node.base.is_positive)
    if isinstance(node, sp.uppergamma | sp.lowergamma):
        return bool(node.args[0].is_positive)
    return isinstance(node, _CONTINUOUS)


_MOST_LISTED = 24
"""The values of a bounded integer that are taken one by one. Arbitrary."""


@dataclass(frozen=True)
class _PowerBound:
    """A fact solved for a variable, as the sign of ``x**power - root``."""

    x: Atom
    power: Expr
    root: Polynomial
    sign: int


def changes(space: SignSearch, gap: Polynomial, sign: int) -> list[dict[Expr, Expr]] | None:
    """Changes of variable that together cover all points at which the gap has this one sign.

    Raises ``Split`` if that depends on the sign of a polynomial.
    """
    if not space.ring.regular(gap):
        return None
    factor, rest = space.primitive(gap)
    doubts: list[Polynomial]
    if space.plainly(factor) in (NEGATIVE, POSITIVE):
        sign = sign if space.plainly(factor) == POSITIVE else negated(sign)
        bounds, doubts = _bounds(space, rest, sign)
        # A lower bound leaves the formulas shorter.
        for bound in sorted(bounds, key=lambda bound: bound.sign == NEGATIVE):
            if space.sign(bound.root) not in (POSITIVE, NIL):
                doubts.append(space.primitive(bound.root)[1])
            elif (options := _solved(space, bound)) is not None:
                return options
    else:
        doubts = [atom.value for atom in space.atoms(factor) if atom.value is not None]
    for doubt in doubts:
        if is_polynomial(space, doubt) and space.sign(doubt) not in (NEGATIVE, NIL, POSITIVE):
            raise Split(space.ring.expression(doubt), POSITIVE, NIL, NEGATIVE)
    return None


def is_polynomial(space: SignSearch, poly: Polynomial) -> bool:
    """Whether a form contains only free variables, so that it is real everywhere."""
    return all(atom in space.movable(poly) for atom in space.atoms(poly))


def _bounds(
    space: SignSearch, gap: Polynomial, sign: int
) -> tuple[list[_PowerBound], list[Polynomial]]:
    """The fact solved for each variable, and the coefficients whose sign stood in the way."""
    bounds, doubts = [], []
    for x in space.movable(gap):
        parts = gap.by_power(x.index)
        if len(parts) != 2 or any(depends(a, x) and a is not x for a in space.atoms(gap)):
            continue
        lead = parts[max(parts)]
        if (way := space.sign(lead)) in (NEGATIVE, POSITIVE):
            root = -parts[0] * space.ring.integer_power(lead, -1)
            side = sign if way == POSITIVE else negated(sign)
            bounds.append(_PowerBound(x, sp.Rational(max(parts), UNIT), root, side))
        else:
            doubts.append(lead)
    return bounds, doubts


def _solved(space: SignSearch, bound: _PowerBound) -> list[dict[Expr, Expr]] | None:
    x, root = bound.x.expr, space.ring.expression(bound.root)
    if bound.x.integer:
        return _solved_in_integers(space, bound) if bound.power == 1 else None
    s = space.setting.variable(x.name)
    value = {POSITIVE: root + s, NIL: root, NEGATIVE: root / (1 + s)}[bound.sign]
    return [{x: value if bound.power == 1 else sp.Pow(value, 1 / bound.power, evaluate=False)}]


def _solved_in_integers(space: SignSearch, bound: _PowerBound) -> list[dict[Expr, Expr]] | None:
    x, number = bound.x.expr, bound.root.number
    s = space.setting.variable(x.name, integer=True)
    if number is None:
        if bound.sign == NEGATIVE or not space.ring.is_integer(bound.root):
            return None
        return [{x: space.ring.expression(bound.root) + (s if bound.sign == POSITIVE else 0)}]
    if bound.sign == POSITIVE:
        return [{x: floor(number) + s}]
    if bound.sign == NIL:
        return [{x: sp.Integer(number.numerator)}] if number.denominator == 1 else []
    listed = range(1, ceil(number))
    return [{x: sp.Integer(n)} for n in listed] if number <= _MOST_LISTED else None


_CASE_COST = 300
"""The steps that setting up a case costs. Empirical."""

_MOST_GUESSES, _MOST_CUTS = 4, 6
"""How often in a row a case that resists is cut, and the cuts that are tried. Empirical."""


@dataclass(frozen=True)
class _Subcase:
    waiting: tuple[Fact, ...]
    """The facts that are still to be eliminated."""
    values: Mapping[Expr, Expr] = field(default_factory=dict)
    kept: tuple[Fact, ...] = ()
    """The facts that could not be."""
    asked: tuple[Expr, ...] = ()
    """The gaps on whose sign it was split."""
    guesses: int = _MOST_GUESSES


class _SeemsFalse(Exception):
    """The claim seems to fail in some case, so that further cuts are of no use."""


def prove(claim: Claim, setting: Setting) -> Steps | None:
    """The steps of a proof, if one is found. Raises ``LimitError`` past the allowance."""
    with suppress(NoNormalForm, Undefined, _SeemsFalse):
        prepared = PreparedClaim(claim, setting)
        if (inner := interior(prepared)) is not None:
            division = _CaseSplitter(prepared, setting, open_only=True)
            steps = division.prove(_Subcase(inner))
            if not steps or (division.inhabited and not division.undefined):
                return steps
        return _CaseSplitter(prepared, setting).prove(_Subcase(prepared.facts))
    return None


class _CaseSplitter:
    """Divides a claim into orthants, recursively, and proves each."""

    def __init__(self, claim: PreparedClaim, setting: Setting, open_only: bool = False) -> None:
        self._claim, self._setting, self._open_only = claim, setting, open_only
        self.inhabited = False
        """Whether some case is sure to contain a point."""
        self.undefined = False
        """Whether a side is undefined in some case."""

    def prove(self, case: _Subcase) -> Steps | None:
        spend(_CASE_COST)
        for x in self._claim.symbols:
            if x not in case.values:
                cases = (replace(case, values={**case.values, x: v}) for v in self._values(x))
                return every(map(self.prove, cases))
        space = SignSearch(self._setting, case.values, self._claim.real)
        named = sp.Tuple(*case.values.values()).atoms(sp.Dummy)
        space.positives = named - case.values.keys()
        try:
            return self._eliminate(space, case) if case.waiting else self._conclude(space, case)
        except Split as split:
            if split.gap in case.asked:
                return None
            return self._split(case, split.gap, split.ways)

    def _split(self, case: _Subcase, gap: Expr, ways: tuple[int, ...]) -> Steps | None:
        case = replace(case, asked=(*case.asked, gap))
        return every(self.prove(replace(case, waiting=((gap, way), *case.waiting))) for way in ways)

    def _values(self, x: Expr) -> list[Expr]:
        integer = bool(x.is_integer or x in self._claim.integers)
        signs, u = declared_signs(x), self._setting.variable(x.name, integer)
        if self._open_only and not integer and signs & (POSITIVE | NEGATIVE):
            signs &= ~NIL
        values = {POSITIVE: u, NIL: sp.S.Zero, NEGATIVE: -u}
        return [value for sign, value in values.items() if signs & sign]

    def _eliminate(self, space: SignSearch, case: _Subcase) -> Steps | None:
        """Eliminate one constraint by a change of variable. One that cannot be read is left out."""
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
            real = not signs & possible & COMPLEX
            solved = [changes(space, form, way) for way in ways] if real else [None]
        except (NoNormalForm, Undefined):
            self.undefined = True
            return self.prove(rest)
        if None in solved:
            return self.prove(replace(rest, kept=(*case.kept, (gap, signs))))
        options = [change for option in solved for change in option or ()]
        return every(self.prove(replace(rest, values={**case.values, **c})) for c in options)

    def _assume(self, space: SignSearch, case: _Subcase) -> bool:
        """Take in the facts that were kept, unless they contradict each other."""
        for gap, signs in case.kept:
            with suppress(NoNormalForm, Undefined):
                form = space.read(gap)
                space.frozen |= space.ring.free(form)
                space.kept.append((space.ring.expression(form), signs))
                if not space.facts.assume(form, signs):
                    return False
        return True

    def _conclude(self, space: SignSearch, case: _Subcase) -> Steps | None:
        if not self._assume(space, case):
            return COEFFICIENTS
        for condition in self._claim.conditions:
            with suppress(NoNormalForm, Undefined):
                if not space.read.holds(condition):
                    return COEFFICIENTS
        for fact in self._claim.general:
            with suppress(NoNormalForm, Undefined):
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
        possible = [side for side in sides if not space.screen.is_negative_somewhere(side)]
        if not possible and len(sides) == 1:
            raise _SeemsFalse
        if space.ring.vanishes(gap):
            if strict and not case.kept:
                raise _SeemsFalse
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

    def _gap(self, space: SignSearch) -> Polynomial | int:
        """The difference of the sides, or its sign if one is infinite."""
        sides = self._claim.sides
        ways = [_infinite(space, side) if self._claim.infinite else 0 for side in sides]
        forms = [_read(space, side) for side, way in zip(sides, ways, strict=True) if not way]
        if len(forms) == 2:
            return forms[0] - forms[1]
        if not self._claim.signs & NIL and not all(map(space.ring.regular, forms)):
            raise NoNormalForm  # the other side may be infinite too
        return POSITIVE if ways[0] > ways[1] else NEGATIVE if ways[0] < ways[1] else NIL


def _in_variables(space: SignSearch, fact: IndexedFact) -> IndexedFact:
    """A fact for every index in the variables of the case, which it then ties down."""
    parts = []
    for part in (fact.gap, fact.low, fact.high):
        if not part.is_infinite:
            space.frozen |= space.ring.free(form := space.read(part))
            part = space.ring.expression(form)
        parts.append(part)
    return IndexedFact(parts[0], fact.signs, fact.variable, parts[1], parts[2])


def _read(space: SignSearch, side: Expr) -> Polynomial:
    try:
        return space.read(side)
    except NoNormalForm:
        # The value of 0**x goes by the sign of x.
        for power in sp.ordered(side.atoms(sp.Pow)):
            with suppress(NoNormalForm, Undefined):
                exponent = space.read(power.exp)
                doubtful = space.sign(exponent) not in (NEGATIVE, NIL, POSITIVE)
                if doubtful and not space.read(power.base) and is_polynomial(space, exponent):
                    raise Split(space.ring.expression(exponent), POSITIVE, NIL, NEGATIVE) from None
        raise


def _infinite(space: SignSearch, expr: Any) -> int:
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
            raise NoNormalForm
        return ways[0]
    signs = [space.sign(form) for form in rest]
    if not all(sign in (NEGATIVE, POSITIVE) for sign in signs):
        raise NoNormalForm
    return int(prod(ways) * (-1) ** signs.count(NEGATIVE))


def _cuts(space: SignSearch, gap: Polynomial) -> Iterator[tuple[Expr, int]]:
    """Gaps by whose sign to divide a case that resists, each with the guesses that it uses up."""
    factor, rest = space.primitive(gap)
    parts = [atom.value for atom in space.ring.atoms if atom.value is not None and atom.free]
    needed = [atom.value for atom in space.atoms(factor) if atom.value is not None]
    with suppress(NoNormalForm):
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
