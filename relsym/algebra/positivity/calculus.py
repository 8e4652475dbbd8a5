"""Substitution, derivatives and limits of forms. Each raises ``Unknown`` where it is not sure."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp
from sympy import Expr

from relsym.algebra.normal.polynomial import ONE, UNIT, ZERO, Polynomial, Unknown, digits
from relsym.algebra.normal.reader import Reader
from relsym.algebra.normal.ring import Atom
from relsym.algebra.normal.signs import NEGATIVE, NIL, POSITIVE
from relsym.algebra.positivity.orthant import OPERATORS, Orthant, call_of, depends

_X, _A = sp.Dummy("x"), sp.Dummy("a")
_SLOPES = {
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
            return powers.exp(whole(atom.exponent) * n)
        if atom.value is not None:
            base = whole(atom.value)
        elif atom.logarithm_of is not None:
            base = powers.log(whole(space.ring.atoms[atom.logarithm_of].poly))
        else:
            base = inner(atom.expr)
        return powers.power(base, ONE * n)

    def whole(form: Polynomial) -> Polynomial:
        parts = []
        for monomial, part in space.collected(form, lambda atom: depends(atom, x)):
            for index, n in digits(*monomial.terms):
                part *= power(space.ring.atoms[index], Fraction(n, UNIT))
            parts.append(part)
        return Polynomial.sum(parts)

    return whole(poly)


def require_defined(space: Orthant, poly: Polynomial, x: Atom) -> None:
    """That no value of the variable is a pole or a branch point."""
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
        elif isinstance(call := call_of(atom), OPERATORS):
            # A term that is undefined for one size is so for all larger ones.
            parts, sure = [], not (isinstance(call, sp.Integral) or call.args[0].has(x.expr))
        elif call is not None and call.func in (*_SLOPES, sp.gamma, sp.harmonic):
            parts, sure = (
                list(map(space.read, call.args)),
                atom.regular and space.is_real(atom.poly),
            )
        else:
            parts, sure = [], isinstance(atom.expr, sp.Indexed)
        if not sure:
            raise Unknown
        for part in parts:
            require_defined(space, part, x)
    for m in poly.terms:
        for index, n in digits(m):
            atom = space.ring.atoms[index]
            divides = (n < 0 or n % UNIT) and depends(atom, x)
            if divides and space.plainly(atom.power(n)) not in (NEGATIVE, POSITIVE):
                raise Unknown


def derivative(space: Orthant, poly: Polynomial, x: Atom) -> Polynomial:
    """Of a form that has passed ``require_defined``."""
    parts = []
    for atom in space.atoms(poly):
        if depends(atom, x):
            # atom**n gives n * atom**n times the derivative of the log of the atom.
            powers = poly.by_power(atom.index).items()
            scaled = Polynomial.sum(c * atom.power(n) * Fraction(n, UNIT) for n, c in powers if n)
            parts.append(scaled * _log_slope(space, atom, x))
    return Polynomial.sum(parts)


def _log_slope(space: Orthant, atom: Atom, x: Atom) -> Polynomial:
    if atom.exponent is not None:
        return derivative(space, atom.exponent, x)
    if atom is x:
        slope = ONE
    elif atom.value is not None:
        slope = derivative(space, atom.value, x)
    elif atom.logarithm_of is not None:
        slope = _log_slope(space, space.ring.atoms[atom.logarithm_of], x)
    else:
        call, args = _smooth_call(space, atom, x)
        outer = space.read.binding({_A: args[0], _X: args[-1]})(_SLOPES[call.func])
        slope = outer * derivative(space, args[-1], x)
    return slope * atom.power(-UNIT)


def _smooth_call(space: Orthant, atom: Atom, x: Atom) -> tuple[Expr, list[Polynomial]]:
    """A call in which only the last argument moves, and stays where the function is smooth."""
    call = call_of(atom)
    if call is None or call.func not in _SLOPES:
        raise Unknown
    args = list(map(space.read, call.args))
    if space.ring.free(*args[:-1]) >> x.index & 1 or not all(map(space.is_real, args)):
        raise Unknown
    if call.func is sp.uppergamma and space.sign(args[-1]) != POSITIVE:
        raise Unknown
    return call, args


@dataclass
class _Term:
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
                raise Unknown
            parts.append(part * term.factor)
    return Polynomial.sum(parts)


def _behaviour(space: Orthant, monomial: Polynomial, x: Atom) -> _Term:
    term, atoms = _Term(ONE), space.ring.atoms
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


def _raise(space: Orthant, term: _Term, atom: Atom, n: Polynomial, x: Atom) -> None:
    """Multiply the term by a power of an atom."""
    if atom is x:
        term.exponent += n
        return
    if atom.value is not None:
        base = limit(space, atom.value, x)
    elif atom.logarithm_of is not None:
        inside = limit(space, space.ring.atoms[atom.logarithm_of].poly, x)
        if space.sign(inside) != POSITIVE:
            raise Unknown
        base = space.powers.log(inside)
    else:
        call, args = _smooth_call(space, atom, x)
        if call.func in _DECAYING and _grows(space, args[-1], x) and space.sign(n) == POSITIVE:
            term.decays = True
            return
        end = limit(space, args[-1], x)
        if call.func is sp.uppergamma and POSITIVE not in map(space.sign, (args[0], end)):
            raise Unknown
        held = Expr.__new__(call.func, *(_A, _X)[-len(args) :])
        base = space.read.binding({_A: args[0], _X: end})(held)
    if space.ring.vanishes(base):
        if space.sign(n) != POSITIVE:
            raise Unknown
        term.factor = ZERO
    elif (space.ring.is_integer(n) and (n.number or 0) > 0) or space.sign(base) == POSITIVE:
        term.factor *= space.powers.power(base, n)
    else:
        raise Unknown
