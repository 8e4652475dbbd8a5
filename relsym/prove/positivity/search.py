"""The search for a proof of the sign of one form on an orthant, for ``case_split``.

``SignSearch`` is a depth-limited search over the arguments of ``algebraic`` and ``calculus``, and
over the termwise comparison of sums, products and integrals, where each term is a claim.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.errors import LimitError
from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    ZERO,
    NoNormalForm,
    Polynomial,
    Undefined,
    digit,
)
from relsym.prove.normal_form.reader import Split
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import (
    ANY,
    COMPLEX,
    NEGATIVE,
    NIL,
    NONNEGATIVE,
    NONPOSITIVE,
    POSITIVE,
    REAL,
    within,
)
from relsym.prove.positivity import algebraic, calculus
from relsym.prove.positivity.calculus import peeling, require_defined, substituted
from relsym.prove.positivity.orthant import (
    COEFFICIENTS,
    Claim,
    NumericalScreen,
    Orthant,
    Setting,
    Steps,
    call_of,
    every,
    named,
)
from relsym.symbolic.expressions import BIG_OPERATORS, outermost
from relsym.symbolic.work_limits import allowance, spend

_NAME = "comparison term by term"


def is_operator(atom: Atom) -> bool:
    return isinstance(call_of(atom), BIG_OPERATORS)


def operator_signs(space: Orthant, operator: Expr) -> int:
    kind, term, limit = outermost(operator)
    length = _length(space, kind, limit)
    if length is None:
        return ANY
    if _each(space, kind, limit, term, True):
        filled = space.sign(length) == POSITIVE
        # An infinite product of positive factors may tend to 0.
        sure = not limit.has(sp.oo, -sp.oo) if kind is sp.Product else filled
        return POSITIVE if sure else NONNEGATIVE
    return NONNEGATIVE if _each(space, kind, limit, term, False) else ANY


def _length(space: Orthant, kind: Any, limit: Any) -> Polynomial | None:
    """The length of a range that does not run backwards, or 1 for an infinite one."""
    _, low, high = limit
    ends = [space.read(end) for end in (low, high) if not end.is_infinite]
    if not all(map(space.is_real if kind is sp.Integral else space.ring.is_integer, ends)):
        return None
    if len(ends) < 2:
        return ONE if low is not sp.oo and high is not -sp.oo else None
    length = ends[1] - ends[0] + int(kind is not sp.Integral)
    return length if within(space.sign(length), NONNEGATIVE) else None


def _each(space: Orthant, kind: Any, limit: Any, term: Expr, strict: bool) -> Steps | None:
    """A proof for every term in the range."""
    index, low, high = limit
    if any(
        x.is_Dummy and x not in space.positives
        for x in sp.Tuple(term, limit).free_symbols - {index}
    ):
        return None  # it lies inside another operator
    inside = POSITIVE if kind is sp.Integral else NONNEGATIVE
    facts = [(gap, inside) for gap in (index - low, high - index) if not gap.has(sp.oo, -sp.oo)]
    if kind is not sp.Integral:
        facts += _instances(space, term, limit)
    claim = Claim(
        term,
        sp.S.Zero,
        POSITIVE if strict else NONNEGATIVE,
        (*facts, *space.kept),
        general=tuple(space.general),
        integers=frozenset(() if kind is sp.Integral else (index,)),
        everywhere=True,
    )
    return (_NAME,) if space.setting.prove(claim, space.setting) else None


def _instances(space: Orthant, term: Expr, limit: Any) -> Iterator[Fact]:
    """The facts for every index, at those indices of the term that stay in their range."""
    index, low, high = limit
    places = sp.ordered({place for x in term.atoms(sp.Indexed) for place in x.indices})
    for shift in (place - index for place in places if (place - index).is_Integer):
        for fact in space.general:
            margins = [(low + shift, fact.low), (fact.high, high + shift)]
            gaps = [a - b for a, b in margins if a is not sp.oo and b is not -sp.oo]
            if not any(gap.has(sp.oo, -sp.oo) for gap in gaps) and all(
                within(space.sign(space.read(gap)), NONNEGATIVE) for gap in gaps
            ):
                yield fact.gap.xreplace({fact.variable: index + shift}), fact.signs


def by_terms(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Join the sums or integrals over each range into one, whose term has a sign."""
    ranges, rest = defaultdict(list), ZERO
    for monomial, part in space.collected(poly, is_operator):
        atoms = space.atoms(monomial)
        if len(atoms) == 1 and monomial == atoms[0].poly:
            kind, term, limit = outermost(atoms[0].expr)
            factor = space.ring.expression(part)
            if kind is not sp.Product and limit[0] not in factor.free_symbols:
                ranges[kind, limit].append(factor * term)
                continue
        rest += monomial * part
    lengths = {key: _length(space, *key) for key in ranges}
    if not ranges or None in lengths.values():
        return None

    def joined(key: Any, strictly: bool, extra: Expr = sp.S.Zero) -> Steps | None:
        if strictly and space.sign(lengths[key] or ZERO) != POSITIVE:
            return None
        return _each(space, key[0], key[1], sp.Add(*ranges[key], extra), strictly)

    apart = space.shows(rest, False, depth) and every(joined(key, False) for key in ranges)
    if apart and (
        not strict or space.shows(rest, True, depth) or any(joined(key, True) for key in ranges)
    ):
        return named(_NAME, space.shows(rest, False, depth))
    (key, length), *others = lengths.items()
    if others or not rest or not length or key[1].has(sp.oo, -sp.oo):
        return None
    # What stands outside is spread evenly over the range.
    share = space.ring.expression(rest * space.ring.integer_power(length, -1))
    spreads = space.sign(length) == POSITIVE and key[1][0] not in share.free_symbols
    return named(_NAME, joined(key, strict, share)) if spreads else None


def by_last_terms(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Write out the last terms, so that sums to n and to n + 1 run over one range."""
    if not any(map(is_operator, space.atoms(poly))):
        return None
    read, peeled = space.read.with_rules(peeling(space.setting.rules)), poly
    for n in (x for x in space.movable(poly) if x.integer):
        require_defined(space, peeled := substituted(space, peeled, n, n.poly, read), n)
    return named(_NAME, space.shows(peeled, strict, depth)) if peeled != poly else None


def by_factors_of_products(
    space: Orthant, poly: Polynomial, strict: bool, depth: int
) -> Steps | None:
    """One product is at least another over the same range, or 1, if each of its factors is."""
    groups = space.collected(poly, lambda atom: isinstance(call_of(atom), sp.Product))
    signed = {space.sign(c): (m, c) for m, c in groups} if len(groups) == 2 else {}
    if signed.keys() != {POSITIVE, NEGATIVE}:
        return None
    (large, above), (small, below) = signed[POSITIVE], signed[NEGATIVE]
    limits, terms = set(), []
    for monomial in (large, small):
        term = sp.S.One
        for atom in space.atoms(monomial):
            power, fraction = divmod(digit(next(iter(monomial.terms)), atom.index), UNIT)
            if fraction:
                return None
            _, factor, limit = outermost(atom.expr)
            limits.add(limit)
            term *= factor**power
        terms.append(term)
    if len(limits) != 1 or (length := _length(space, sp.Product, limit)) is None:
        return None
    if strict and (space.sign(length) != POSITIVE or limit.has(sp.oo, -sp.oo)):
        return None
    proofs = (
        _each(space, sp.Product, limit, gap, strictly)
        for gap, strictly in ((terms[0] - terms[1], strict), (terms[1], False))
    )
    steps = space.shows(above + below, False, depth)
    return named(_NAME, steps and every([steps, every(proofs)]))


_ARGUMENTS = (
    algebraic.by_roots,
    algebraic.by_ranges,
    calculus.by_derivatives,
    by_terms,
    by_last_terms,
    by_factors_of_products,
    algebraic.by_logarithms,
    algebraic.by_exponentials,
    algebraic.by_factors,
    algebraic.by_coefficients,
    algebraic.by_discriminant,
    calculus.by_monotonicity,
    calculus.by_induction,
    calculus.by_real_sizes,
    algebraic.by_taylor,
)
"""The arguments, in the order in which they are tried: the cheap and decisive first."""

DEPTHS, _SIGN_DEPTH = (3, 6), 5
"""How deeply arguments nest: in the passes over a claim, and for a part's sign. Empirical."""

_ARGUMENT_STEPS, _SIGN_STEPS, _CALL_COST = 150_000, 40_000, 40
"""The algebra of one argument and of a part's sign, and what trying a form costs. Empirical."""


class SignSearch(Orthant):
    """An orthant that seeks the sign of a form by trying each argument in turn."""

    def __init__(self, setting: Setting, values: Mapping[Expr, Expr], real: Iterable[Expr]) -> None:
        self._proofs: dict[tuple[Polynomial, bool], Steps] = {}
        self._tried: dict[tuple[Polynomial, bool], int] = {}
        """The greatest depth with which a search has begun."""
        self._signs: dict[Polynomial, int] = {}
        self._examined = 0
        super().__init__(setting, values, real)
        self.screen = NumericalScreen(self)

    def shows(self, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
        wanted = POSITIVE if strict else NONNEGATIVE
        if within(self.plainly(poly), wanted):
            return COEFFICIENTS
        factor, rest = self.primitive(poly)
        if not rest:
            return None if strict else COEFFICIENTS
        signs = self.plainly(factor)
        if within(signs, NEGATIVE if strict else NONPOSITIVE):
            rest = -rest
        elif not within(signs, wanted):
            return ("the given relations",) if self.facts.surely(poly, wanted) else None
        if within(self.plainly(rest), wanted):
            return COEFFICIENTS
        key = rest, strict
        if key not in self._proofs and self._tried.get(key, -1) < depth:
            self._tried[key] = depth
            if steps := self._search(rest, strict, depth):
                self._proofs[key] = self._proofs[rest, False] = steps
        return self._proofs.get(key)

    def primitive(self, poly: Polynomial) -> tuple[Polynomial, Polynomial]:
        """A monomial, and what it multiplies: a numerator whose terms have nothing in common."""
        top, factor = self.ring.cleared(poly)
        if not top:
            return factor, top
        content = top.content()
        return factor * content, top * content**-1

    def _search(self, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
        spend(_CALL_COST)
        wanted, free = POSITIVE if strict else NONNEGATIVE, self.ring.free(poly)
        if not free and (bounds := self.setting.enclose(self.ring.expression(poly))):
            return ("an enclosure of constants",) if bounds[0] > 0 else None
        if self.screen.is_negative_somewhere(poly):
            return None
        if free & self.frozen and self.facts.surely(poly, wanted):
            return ("the given relations",)
        for argument in _ARGUMENTS if depth else ():
            with suppress(NoNormalForm, Undefined, Split, LimitError), allowance(_ARGUMENT_STEPS):
                spend(_CALL_COST)
                if steps := argument(self, poly, strict, depth - 1):
                    return steps
        return None

    def sign(self, poly: Polynomial) -> int:
        if not poly:
            return NIL
        if poly not in self._signs:
            signs = self._signs[poly] = self.plainly(poly)
            if signs not in (NEGATIVE, POSITIVE):
                with suppress(NoNormalForm, Undefined, Split, LimitError), allowance(_SIGN_STEPS):
                    self._signs[poly] = signs & self._sign(poly)
        return self._signs[poly]

    def _sign(self, poly: Polynomial) -> int:
        if self.ring.vanishes(poly):
            return NIL
        for side, sign in ((poly, POSITIVE), (-poly, NEGATIVE)):
            if self.shows(side, True, _SIGN_DEPTH):
                return sign
        for side, sign in ((poly, POSITIVE), (-poly, NEGATIVE)):
            if self.shows(side, False, _SIGN_DEPTH):
                return sign | NIL
        return ANY

    def plainly(self, poly: Polynomial) -> int:
        while new := poly.atoms & ~self._examined:
            atom = self.ring.atoms[new.bit_length() - 1]
            self._examined |= 1 << atom.index
            if atom.signs != POSITIVE and atom.value is None:
                with suppress(NoNormalForm, Undefined, Split):
                    atom.signs &= self._of_atom(atom)
        return self.facts.plainly(poly)

    def _of_atom(self, atom: Atom) -> int:
        """The signs of a function, from those of its arguments."""
        if atom.exponent is not None:
            finite = self.is_real(atom.exponent) and atom.regular
            return POSITIVE if finite else ANY
        if atom.logarithm_of is not None:
            inside = self.ring.atoms[atom.logarithm_of].poly
            return self.sign(inside - 1) & REAL if self.plainly(inside) == POSITIVE else ANY
        call = call_of(atom)
        if isinstance(call, BIG_OPERATORS):
            return operator_signs(self, call)
        if not atom.free and (bounds := self.setting.enclose(atom.expr)):
            return POSITIVE if bounds[0] > 0 else NEGATIVE
        return ANY if call is None else self._of_call(call)

    def _of_call(self, call: Expr) -> int:
        if not all(isinstance(arg, Expr) for arg in call.args):
            return ANY
        args = list(map(self.read, call.args))
        signs = list(map(self.sign, args))
        if any(sign & COMPLEX for sign in signs):
            return ANY
        if call.func in (sp.gamma, sp.uppergamma, sp.besselk) or call.func is sp.LambertW:
            single = call.func is not sp.LambertW or len(args) == 1
            return POSITIVE if single and signs[-1] == POSITIVE else ANY
        if call.func in (sp.atan, sp.erfi):
            return signs[0]
        if call.func is sp.floor:
            return NONNEGATIVE if within(signs[0], NONNEGATIVE) else REAL
        if call.func is sp.betainc:
            inside = [self.sign(gap) == POSITIVE for end in args[2:] for gap in (end, -end + 1)]
            return self.sign(args[3] - args[2]) & REAL if all(inside) else ANY
        return POSITIVE if call.func is sp.erfc else ANY
