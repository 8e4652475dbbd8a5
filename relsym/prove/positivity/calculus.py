"""The arguments of ``search`` that start from an end of a variable's range: monotonicity, repeated
derivatives (Laguerre's rule of signs) and induction.

They rest on the substitutions, derivatives and limits of forms here, each of which raises
``NoNormalForm`` where it is not sure, and on further rules for ``Reader`` that keep signs visible.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.prove.normal_form.functions import gamma_of
from relsym.prove.normal_form.operators import MOST_TERMS
from relsym.prove.normal_form.polynomial import (
    ONE,
    UNIT,
    ZERO,
    NoNormalForm,
    Polynomial,
    Undefined,
    digits,
)
from relsym.prove.normal_form.reader import Reader, Rule
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import NEGATIVE, NIL, NONNEGATIVE, POSITIVE
from relsym.prove.normal_form.special_functions import lowered, lowered_positive
from relsym.prove.positivity.orthant import (
    NumericalScreen,
    Orthant,
    Steps,
    call_of,
    depends,
    every,
    named,
)
from relsym.symbolic.expressions import BIG_OPERATORS, built, outermost

_X, _A = sp.Dummy("x"), sp.Dummy("a")
_DERIVATIVES = {
    sp.erfc: -2 * sp.exp(-(_X**2)) / sp.sqrt(sp.pi),
    sp.erfi: 2 * sp.exp(_X**2) / sp.sqrt(sp.pi),
    sp.atan: 1 / (1 + _X**2),
    sp.uppergamma: -(_X ** (_A - 1)) * sp.exp(-_X),
}
"""The derivative of each function by its last argument."""

_DECAYING = (sp.erfc, sp.uppergamma)
"""At infinity these vanish faster than any power."""


def substituted(
    space: Orthant, poly: Polynomial, x: Atom, value: Polynomial, read: Reader | None = None
) -> Polynomial:
    """The form with a positive value for a variable. ``read`` reads its functions anew."""
    inner, powers = (read or space.read).binding({x.expr: value}), space.powers

    def power(atom: Atom, n: Fraction) -> Polynomial:
        if atom.exponent is not None:
            return powers.exp(replaced(atom.exponent) * n)
        if atom.value is not None:
            base = replaced(atom.value)
        elif atom.logarithm_of is not None:
            base = powers.log(replaced(space.ring.atoms[atom.logarithm_of].poly))
        else:
            base = inner(atom.expr)
        return powers.power(base, ONE * n)

    def replaced(form: Polynomial) -> Polynomial:
        parts = []
        for monomial, part in space.collected(form, lambda atom: depends(atom, x)):
            for index, n in digits(*monomial.terms):
                part *= power(space.ring.atoms[index], Fraction(n, UNIT))
            parts.append(part)
        return Polynomial.sum(parts)

    return replaced(poly)


def require_defined(space: Orthant, poly: Polynomial, x: Atom) -> None:
    """Raise ``NoNormalForm`` if some value of the variable may be a pole or a branch point."""
    for atom in space.atoms(poly):
        if not depends(atom, x) or atom is x:
            continue
        if atom.exponent is not None:
            parts, sure = [atom.exponent], atom.signs == POSITIVE and atom.value is None
        elif atom.value is not None:
            parts, sure = [atom.value], space.plainly(atom.poly) in (NEGATIVE, POSITIVE)
        elif atom.logarithm_of is not None:
            parts = [space.ring.atoms[atom.logarithm_of].poly]
            sure = space.plainly(parts[0]) == POSITIVE
        elif isinstance(call := call_of(atom), BIG_OPERATORS):
            # A term that is undefined for one size is so for all larger ones.
            parts, sure = [], not (isinstance(call, sp.Integral) or call.args[0].has(x.expr))
        elif call is not None and call.func in (*_DERIVATIVES, sp.gamma, sp.harmonic):
            parts = list(map(space.read, call.args))
            sure = atom.regular and space.is_real(atom.poly)
        else:
            parts, sure = [], isinstance(atom.expr, sp.Indexed)
        if not sure:
            raise NoNormalForm
        for part in parts:
            require_defined(space, part, x)
    for m in poly.terms:
        for index, n in digits(m):
            atom = space.ring.atoms[index]
            divides = (n < 0 or n % UNIT) and depends(atom, x)
            if divides and space.plainly(atom.power(n)) not in (NEGATIVE, POSITIVE):
                raise NoNormalForm


def derivative(space: Orthant, poly: Polynomial, x: Atom) -> Polynomial:
    """The derivative of a form that has passed ``require_defined``."""
    parts = []
    for atom in space.atoms(poly):
        if depends(atom, x):
            # atom**n gives n * atom**n times the derivative of the log of the atom.
            powers = poly.by_power(atom.index).items()
            scaled = Polynomial.sum(c * atom.power(n) * Fraction(n, UNIT) for n, c in powers if n)
            parts.append(scaled * _log_derivative(space, atom, x))
    return Polynomial.sum(parts)


def _log_derivative(space: Orthant, atom: Atom, x: Atom) -> Polynomial:
    if atom.exponent is not None:
        return derivative(space, atom.exponent, x)
    if atom is x:
        deriv = ONE
    elif atom.value is not None:
        deriv = derivative(space, atom.value, x)
    elif atom.logarithm_of is not None:
        deriv = _log_derivative(space, space.ring.atoms[atom.logarithm_of], x)
    else:
        call, args = _smooth_call(space, atom, x)
        outer = space.read.binding({_A: args[0], _X: args[-1]})(_DERIVATIVES[call.func])
        deriv = outer * derivative(space, args[-1], x)
    return deriv * atom.power(-UNIT)


def _smooth_call(space: Orthant, atom: Atom, x: Atom) -> tuple[Expr, list[Polynomial]]:
    """A call in which only the last argument moves, and stays where the function is smooth."""
    call = call_of(atom)
    if call is None or call.func not in _DERIVATIVES:
        raise NoNormalForm
    args = list(map(space.read, call.args))
    if space.ring.free(*args[:-1]) >> x.index & 1 or not all(map(space.is_real, args)):
        raise NoNormalForm
    if call.func is sp.uppergamma and space.sign(args[-1]) != POSITIVE:
        raise NoNormalForm
    return call, args


@dataclass
class _LeadingTerm:
    """How a product behaves as x tends to 0."""

    factor: Polynomial
    """The limit of its factors that have one."""
    exponent: Polynomial = field(default=ZERO)
    """The power of x."""
    logs: bool = False
    """Whether it has a power of log x."""
    decays: bool = False
    """Whether it has a factor that vanishes faster than any power."""


def limit(space: Orthant, poly: Polynomial, x: Atom) -> Polynomial:
    """The finite limit as the variable falls to 0, if each term has one."""
    parts = []
    for monomial, part in space.collected(poly, lambda atom: depends(atom, x)):
        term = _behaviour(space, monomial, x)
        signs = space.sign(term.exponent)
        if not (term.decays or signs == POSITIVE):
            if signs != NIL or term.logs:
                raise NoNormalForm
            parts.append(part * term.factor)
    return Polynomial.sum(parts)


def _behaviour(space: Orthant, monomial: Polynomial, x: Atom) -> _LeadingTerm:
    term, atoms = _LeadingTerm(ONE), space.ring.atoms
    for index, value in digits(*monomial.terms):
        atom, n = atoms[index], ONE * Fraction(value, UNIT)
        if not depends(atom, x):
            term.factor *= atom.power(value)
        elif atom.logarithm_of == x.index:
            term.logs = True
        elif atom.exponent is None:
            _raise(space, term, atom, n, x)
        else:
            moving = [a for a in space.atoms(atom.exponent) if depends(a, x)]
            rest = atom.exponent * n * moving[0].power(-UNIT)
            if moving[0].logarithm_of is not None and not space.ring.free(rest) >> x.index & 1:
                _raise(space, term, atoms[moving[0].logarithm_of], rest, x)
            elif _grows(space, -atom.exponent * n, x):
                term.decays = True
            else:
                term.factor *= space.powers.exp(limit(space, atom.exponent, x) * n)
    return term


def _grows(space: Orthant, poly: Polynomial, x: Atom) -> bool:
    """Whether it is a single term that tends to infinity like a power."""
    if len(poly) != 1 or space.plainly(poly) != POSITIVE:
        return False
    term = _behaviour(space, poly, x)
    steady = not (term.decays or term.logs) and space.sign(term.factor) in (NEGATIVE, POSITIVE)
    return steady and space.sign(term.exponent) == NEGATIVE


def _raise(space: Orthant, term: _LeadingTerm, atom: Atom, n: Polynomial, x: Atom) -> None:
    """Multiply the term by a power of an atom."""
    if atom is x:
        term.exponent += n
        return
    if atom.value is not None:
        base = limit(space, atom.value, x)
    elif atom.logarithm_of is not None:
        inside = limit(space, space.ring.atoms[atom.logarithm_of].poly, x)
        if space.sign(inside) != POSITIVE:
            raise NoNormalForm
        base = space.powers.log(inside)
    else:
        call, args = _smooth_call(space, atom, x)
        if call.func in _DECAYING and _grows(space, args[-1], x) and space.sign(n) == POSITIVE:
            term.decays = True
            return
        end = limit(space, args[-1], x)
        if call.func is sp.uppergamma and POSITIVE not in map(space.sign, (args[0], end)):
            raise NoNormalForm
        held = Expr.__new__(call.func, *(_A, _X)[-len(args) :])
        base = space.read.binding({_A: args[0], _X: end})(held)
    if space.ring.vanishes(base):
        if space.sign(n) != POSITIVE:
            raise NoNormalForm
        term.factor = ZERO
    elif (space.ring.is_integer(n) and (n.number or 0) > 0) or space.sign(base) == POSITIVE:
        term.factor *= space.powers.power(base, n)
    else:
        raise NoNormalForm


# --- Rules for the reader

_END = sp.Dummy("end")

_MOST_PEELED = 8
"""The last terms of a sum that a step of an induction writes out. Arbitrary."""


def extended(rules: Mapping[type, Rule]) -> dict[type, Rule]:
    """The rules, extended to empty integrals, power series at 0, gamma and harmonic numbers."""

    def integral(read: Reader, call: Expr) -> Polynomial | None:
        _, *ends = call.args[-1]
        finite = len(ends) == 2 and not any(end.is_infinite for end in ends)
        if finite and read.ring.vanishes(read(ends[1]) - read(ends[0])):
            return ZERO
        return rules[sp.Integral](read, call)

    def total(read: Reader, call: Expr) -> Polynomial | None:
        try:
            return rules[sp.Sum](read, call)
        except NoNormalForm:
            # At t = 0 a power series has 0**i, whose first term is unlike the others.
            _, term, (index, low, high) = outermost(call)
            if low != 0:
                raise
        try:
            first = read.binding({index: ZERO})(term)
        except Undefined:  # the range may be empty
            raise NoNormalForm from None
        rest = rules[sp.Sum](read, built(sp.Sum, term, (index, low + 1, high)))
        return None if rest is None else first + rest

    return {**rules, sp.Sum: total, sp.Integral: integral, sp.gamma: _gamma, sp.harmonic: _harmonic}


def _gamma(read: Reader, call: Expr) -> Polynomial:
    """The recurrence stops at a positive argument: i! is not i gamma(i), where i may be 0."""
    z = read.ring.reduced(read(call.args[0]))
    start, steps = lowered_positive(read, z)
    if start == lowered(z)[0] or not read.facts.surely(start, POSITIVE):
        return gamma_of(read, z)
    result = read.call(sp.gamma, start, signs=POSITIVE)
    for k in range(steps):
        result *= read.ring.factored(start + k)
    return result


def _harmonic(read: Reader, call: Expr) -> Polynomial | None:
    """A harmonic number by the recurrence, from an argument whose constant term is under 1."""
    z = read.ring.reduced(read(call.args[0]))
    order = call.args[1] if len(call.args) > 1 else sp.S.One
    if not (order.is_Integer and order > 0 and read.facts.surely(z, NONNEGATIVE)):
        return None
    steps = floor(z.constant)
    if not (0 <= steps <= MOST_TERMS and read.facts.surely(z - steps, NONNEGATIVE)):
        steps = 0
    start = z - steps
    terms = [read.ring.integer_power(start + k + 1, -int(order)) for k in range(steps)]
    if start:
        args = [start] if order == 1 else [start, read(order)]
        terms.append(read.call(sp.harmonic, *args, signs=read.facts.signs(start) | POSITIVE))
    return Polynomial.sum(terms)


def peeling(rules: Mapping[type, Rule]) -> dict[type, Rule]:
    """Rules by which a sum or a product to n + 1 is that to n, and its last term."""

    def rule(read: Reader, call: Expr) -> Polynomial | None:
        kind, term, (index, low, high) = outermost(call)
        if low.is_infinite or high.is_infinite:
            return rules[kind](read, call)
        end = read(high)
        steps = floor(end.constant)
        if end.number is not None or not 0 < steps <= _MOST_PEELED:
            return rules[kind](read, call)
        total = rules[kind](
            read.binding({_END: end - steps}), built(kind, term, (index, low, _END))
        )
        if total is None:
            return None
        for k in range(steps):
            last = read.binding({index: end - k})(term)
            total = total + last if kind is sp.Sum else total * last
        return total

    return {sp.Sum: rule, sp.Product: rule}


# --- The arguments

_MOST_DIVISORS = 4
"""The positive factors that are divided out in turn before a step. Empirical."""


def by_derivatives(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A sum of terms c x**k exp(r x), with any rates, from its derivatives at 0.

    If f(0) and f' - r f are not negative, nor is f. With the least rate for r, each step takes a
    term away. For simple rates this is Laguerre's rule of partial sums, iterated.
    """
    for x in space.movable(poly):
        moving = [atom for atom in space.atoms(poly) if depends(atom, x) and atom is not x]
        powers = poly.by_power(x.index)
        plain = all(n >= 0 and n % UNIT == 0 for n in powers)
        fits = moving and plain and not x.integer and all(_is_linear(space, a, x) for a in moving)
        if fits and (steps := _descend(space, poly, x, strict, depth)):
            return named(f"repeated derivatives in {x.expr.name}", steps)
    return None


def _is_linear(space: Orthant, atom: Atom, x: Atom) -> bool:
    if atom.exponent is None or atom.signs != POSITIVE or atom.value is not None:
        return False
    return not space.ring.free(atom.exponent * x.power(-UNIT)) >> x.index & 1


def _descend(space: Orthant, poly: Polynomial, x: Atom, strict: bool, depth: int) -> Steps | None:
    screen = NumericalScreen(space)
    proofs: list[Steps] = []
    while poly:
        if space.plainly(poly) == POSITIVE:
            return every(proofs)
        start = limit(space, poly, x)
        steps = space.shows(start, True, depth) if strict else None
        strict = strict and not steps
        if not (steps := steps or space.shows(start, False, depth)):
            return None
        proofs.append(steps)
        poly = derivative(space, poly * _exponentials(space, screen, poly, x)[0] ** -1, x)
    return None if strict else every(proofs)


def _exponentials(
    space: Orthant, screen: NumericalScreen, poly: Polynomial, x: Atom
) -> list[Polynomial]:
    """The products of exponentials in the terms. The one that seems to grow least comes first."""

    def growth(monomial: Polynomial) -> float:
        rates = screen(derivative(space, monomial, x) * monomial**-1) if not x.integer else 0
        return float(np.nan_to_num(rates, posinf=0, neginf=0).sum())

    def chosen(atom: Atom) -> bool:
        return atom.exponent is not None and depends(atom, x) and atom.signs == POSITIVE

    return sorted((m for m, _ in space.collected(poly, chosen)), key=growth)


def _quotients(space: Orthant, poly: Polynomial, x: Atom) -> Iterator[Polynomial]:
    """The form over positive divisors, after each of which a step may remove a function."""
    divisors = []
    for atom in space.atoms(poly):
        if depends(atom, x) and (atom.logarithm_of is not None or call_of(atom) is not None):
            parts = poly.by_power(atom.index)
            lead = parts[max(parts)]
            if (signs := space.sign(lead)) in (NEGATIVE, POSITIVE):
                divisors.append(lead if signs == POSITIVE else -lead)
                if x.integer and space.plainly(atom.poly) == POSITIVE:
                    divisors.append(divisors[-1] * atom.poly)
    exponentials = _exponentials(space, NumericalScreen(space), poly, x)
    divisors += [exponentials[0], ONE, *exponentials[:0:-1]]
    for divisor in list(dict.fromkeys(divisors))[:_MOST_DIVISORS]:
        yield poly * space.ring.integer_power(divisor, -1)


def by_monotonicity(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A form that is not negative at 0, or at infinity, and rises from there."""
    for x in space.movable(poly):
        if x.integer or all(atom is x or not depends(atom, x) for atom in space.atoms(poly)):
            continue
        with suppress(NoNormalForm, Undefined):
            for quotient in _quotients(space, poly, x):
                require_defined(space, quotient, x)
                deriv = derivative(space, quotient, x)
                for way in (1, -1):
                    if steps := _from_end(space, quotient, deriv * way, x, way, strict, depth):
                        return named(f"monotonicity in {x.expr.name}", steps)
    return None


def _from_end(
    space: Orthant, poly: Polynomial, rise: Polynomial, x: Atom, way: int, strict: bool, depth: int
) -> Steps | None:
    if NumericalScreen(space).is_negative_somewhere(rise):
        return None
    with suppress(NoNormalForm, Undefined):
        turned = poly if way > 0 else substituted(space, poly, x, x.power(-UNIT))
        return space.all_shown([limit(space, turned, x), rise], strict, depth)
    return None


def by_induction(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A form that has its sign at 1, and does not fall from one integer to the next."""
    read = space.read.with_rules(peeling(space.setting.rules))
    for n in space.movable(poly):
        if not n.integer:
            continue
        with suppress(NoNormalForm, Undefined):
            if not (base := space.shows(substituted(space, poly, n, ONE), False, depth)):
                return None
            sure = not strict or space.shows(substituted(space, poly, n, ONE), True, depth)
            for quotient in _quotients(space, poly, n) if sure else ():
                require_defined(space, quotient, n)
                now, then = (substituted(space, quotient, n, n.poly + k, read) for k in (0, 1))
                require_defined(space, then - now, n)
                if steps := space.shows(then - now, False, depth):
                    return named(f"induction on {n.expr.name}", base + steps)
    return None


def by_real_sizes(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A form in an integer that has its sign at 1, and at every real number over 1."""
    for n in space.movable(poly):
        calls = [call_of(atom) for atom in space.ring.atoms if depends(atom, n)]
        if n.integer and not any(isinstance(call, (*BIG_OPERATORS, sp.harmonic)) for call in calls):
            values = ONE, space.fresh(n.expr.name).poly + 1
            return every(space.shows(substituted(space, poly, n, v), strict, depth) for v in values)
    return None
