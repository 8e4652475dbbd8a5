"""Solve an equation between forms completely, for the case analysis and the search for points.

It factors, solves linear and quadratic factors, and undoes logarithms and exponentials. If that may
miss a solution, it gives none.
"""

from __future__ import annotations

from fractions import Fraction

import sympy as sp
from sympy import Expr
from sympy.polys.factortools import dup_zz_factor
from sympy.polys.rootisolation import dup_count_real_roots

from relsym.prove.normal_form.polynomial import ONE, UNIT, ZERO, Polynomial, digits
from relsym.prove.normal_form.reader import Reader
from relsym.prove.normal_form.ring import Atom
from relsym.prove.normal_form.signs import ANY, COMPLEX, NEGATIVE, NIL, NONNEGATIVE, POSITIVE
from relsym.symbolic.work_limits import spend

Solutions = list[tuple[Expr, Expr]]
"""Unknowns with values. Wherever the equation holds, one of these unknowns has its value."""

_MOST_DEGREE, _MOST_BITS, _FACTOR_COST = 8, 200, 2000
"""The degree and the coefficients of a polynomial in one unknown that is still factored, and the
steps that this costs. Empirical."""

_MOST_PEELED = 4
"""How many logarithms and exponentials are undone in turn. Arbitrary."""


def solutions(read: Reader, gap: Polynomial, depth: int = _MOST_PEELED) -> Solutions | None:
    """Solve ``gap = 0``, or give ``None``. Raises ``Split`` on a coefficient that may vanish."""
    ring = read.ring
    top, factor = ring.cleared(gap)
    if not top or not depth or not ring.regular(gap):
        return None
    content = top.content()
    rest = top * content**-1
    ((monomial, _),) = content * factor
    zeros = [ring.atoms[a] for a, value in digits(monomial) if value > 0]
    roots: Solutions = []
    for atom in zeros:
        if read.facts.signs(atom.poly) & NIL:
            inner = _set(read, atom, [ZERO], depth)
            if inner is None:
                return None
            roots += inner
    others = [] if len(rest) == 1 else _of_sum(read, rest, depth)
    return None if others is None else roots + others


def _set(read: Reader, atom: Atom, values: list[Polynomial], depth: int) -> Solutions | None:
    """The solutions in which an atom has one of these values."""
    if atom.exponent is not None or not atom.free:
        return None
    if atom.value is None and atom.logarithm_of is None:
        return [(atom.expr, read.ring.expression(value)) for value in values]
    if len(values) != 1:
        return None
    if atom.value is not None:
        return solutions(read, atom.value - values[0], depth - 1)
    assert atom.logarithm_of is not None
    inside = read.ring.atoms[atom.logarithm_of].poly
    return solutions(read, inside - read.powers.exp(values[0]), depth - 1)


def _of_sum(read: Reader, poly: Polynomial, depth: int) -> Solutions | None:
    ring = read.ring
    atoms = [ring.atoms[index] for index in poly.held()]
    variables = list(read.variables.values())
    options = []
    for atom in atoms:
        alone = not any(other.free >> atom.index & 1 for other in atoms if other is not atom)
        powers = poly.by_power(atom.index)
        if alone and atom.free and atom.exponent is None and not any(n % UNIT for n in powers):
            by_degree = {n // UNIT: c for n, c in powers.items()}
            doubt = read.facts.signs(by_degree[max(by_degree)]) & NIL
            rank = atom not in variables, max(by_degree), doubt, atom.integer
            options.append((rank, atom, by_degree))
    for _, atom, by_degree in sorted(options, key=lambda option: option[0]):
        roots = _roots(read, atom, by_degree)
        if roots is not None and (solved := _set(read, atom, roots, depth)) is not None:
            return solved
    if len(poly) == 2:
        # Two quantities that are not negative, nor both 0, are equal if their logarithms are.
        (m, a), (n, b) = poly
        sides = Polynomial.term(abs(a), digits(m)), Polynomial.term(abs(b), digits(n))
        signs = [read.facts.plainly(side) for side in sides]
        if a * b < 0 and POSITIVE in signs and not (signs[0] | signs[1]) & ~NONNEGATIVE:
            logs = read.powers.log(sides[0]) - read.powers.log(sides[1])
            solve = _of_sum if len(logs) > 1 and depth > 1 else solutions
            return solve(read, logs, depth - 1)
    return None


def _roots(read: Reader, atom: Atom, terms: dict[int, Polynomial]) -> list[Polynomial] | None:
    degree = max(terms)
    if min(terms) < 0:
        return None
    if degree > 2:
        return _by_factors(read, atom, terms)
    if read.has_sign(terms[degree], NIL, ANY):
        return None
    inverse = read.ring.integer_power(terms[degree], -1)
    if degree == 1:
        return [-terms.get(0, ZERO) * inverse]
    middle = terms.get(1, ZERO) * inverse * Fraction(-1, 2)
    square = middle * middle - terms.get(0, ZERO) * inverse
    real = not (atom.signs | read.facts.signs(middle)) & COMPLEX
    if real and read.facts.surely(square, NEGATIVE):
        return []
    root = read.powers.power(square, ONE * Fraction(1, 2))
    return [middle + root, middle - root] if root else [middle]


def _by_factors(read: Reader, atom: Atom, terms: dict[int, Polynomial]) -> list[Polynomial] | None:
    """The roots of a polynomial with integer coefficients whose factors are at most quadratic."""
    if max(terms) > _MOST_DEGREE:
        return None
    dense = []
    for n in range(max(terms), -1, -1):
        c = terms.get(n, ZERO).number
        if c is None or c.denominator != 1 or c.numerator.bit_length() > _MOST_BITS:
            return None
        dense.append(sp.ZZ(c.numerator))
    spend(_FACTOR_COST)
    roots = []
    for factor, _ in dup_zz_factor(dense, sp.ZZ)[1]:
        if len(factor) <= 3:
            small = {n: Polynomial.term(int(c)) for n, c in enumerate(reversed(factor))}
            roots += _roots(read, atom, small) or []
        elif atom.signs & COMPLEX or dup_count_real_roots(factor, sp.ZZ):
            return None
    return roots
