"""The arguments of ``search`` that treat a form as a polynomial in its atoms: root isolation,
factors, discriminants, coefficients, logarithms and Taylor bounds.

Roots on the positive line are isolated by Descartes' rule of signs with bisection. There a
polynomial is a list of integer coefficients, the highest first.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from math import factorial, gcd, lcm, prod
from typing import Any

import sympy as sp
from flint import fmpz_poly
from sympy import Expr

from relsym.prove.normal_form.facts import ConstantBounds
from relsym.prove.normal_form.functions import gamma_of
from relsym.prove.normal_form.polynomial import ONE, UNIT, NoNormalForm, Polynomial, digit, digits
from relsym.prove.normal_form.ring import Atom, Ring
from relsym.prove.normal_form.signs import NEGATIVE, NONNEGATIVE, POSITIVE, of_product, within
from relsym.prove.positivity.orthant import Orthant, Steps, call_of, depends, every, named
from relsym.symbolic.rational_functions import factors_if_short, polynomial_ring
from relsym.symbolic.work_limits import spend

MOST_DEGREE = 240
"""The degree past which a polynomial is not written out. Empirical."""

_SUMS_PER_STEP, _BITS_PER_STEP = 30, 1500
"""The additions of coefficients in one step, and the bits that double their cost. Empirical."""


def along_a_line(monomials: list[Polynomial]) -> tuple[Polynomial, list[int]] | None:
    """A monomial u, and the power of it in each of these, apart from a factor common to all."""
    keys = [next(iter(m.terms)) for m in monomials]
    offsets = [key - min(keys) for key in keys]
    if not (far := list(digits(max(offsets)))):
        return None
    vectors = [dict(digits(offset)) for offset in offsets]
    atom, length = far[0]
    step = gcd(*[vector.get(atom, 0) for vector in vectors])
    degree = length // step
    if degree > MOST_DEGREE or any(value % degree for _, value in far):
        return None
    powers = [vector.get(atom, 0) // step for vector in vectors]
    unit = {index: value // degree for index, value in far}
    for vector, n in zip(vectors, powers, strict=True):
        if vector != {index: value * n for index, value in unit.items() if n}:
            return None
    return Polynomial.term(1, unit.items()), powers


def _listed(p: fmpz_poly) -> list[int]:
    return list(map(int, reversed(p.coeffs())))


def square_free(poly: list[int]) -> list[tuple[list[int], int]]:
    """Coprime factors without repeated roots, and their powers."""
    spend(len(poly) ** 2 * _weight(poly) ** 2)
    return [(_listed(factor), int(n)) for factor, n in fmpz_poly(poly[::-1]).factor_squarefree()[1]]


def is_positive(poly: list[int], strict: bool) -> bool:
    """Whether a polynomial is positive, or not negative, at every positive number."""
    if poly[0] <= 0:
        return False
    crossing = [factor for factor, n in square_free(poly) if strict or n % 2]
    return not any(root for factor in crossing for _, _, root in _intervals(factor))


def dips(poly: list[int]) -> Iterator[Fraction]:
    """Positive numbers, from between the roots of a polynomial, at which it is negative."""
    simple = prod((fmpz_poly(factor[::-1]) for factor, _ in square_free(poly)), start=fmpz_poly(1))
    for low, high, _ in _intervals(_listed(simple)):
        for share in (low, (low + high) / 2, high):
            if 0 < share < 1 and _at(poly, u := share / (1 - share)) < 0:
                yield u


def _at(poly: list[int], u: Fraction) -> Fraction:
    spend(len(poly) * _weight(poly))
    value = Fraction(0)
    for c in poly:
        value = value * u + c
    return value


def _weight(poly: list[int]) -> int:
    return 1 + max(map(abs, poly)).bit_length() // _BITS_PER_STEP


def _intervals(poly: list[int]) -> Iterator[tuple[Fraction, Fraction, bool]]:
    """Bisect the range of u / (1 + u) until each part has one root or none, and say which.

    On a part, the polynomial is in the Bernstein basis, with the binomials left in. A part that
    touches an end or a root goes on while it has a root, so each root has a point on either side.
    """
    waiting = [(poly, Fraction(0), Fraction(1))]
    while waiting:
        p, low, high = waiting.pop()
        changes = sum(a != b for a, b in pairwise(c > 0 for c in p if c))
        if changes == 0 or (changes == 1 and low > 0 and high < 1 and p[0] and p[-1]):
            yield low, high, changes == 1
            continue
        if changes % 2:
            yield low, high, True
        middle = (low + high) / 2
        if not sum(p):
            yield middle, middle, True
        waiting += [(_upper_half(p[::-1])[::-1], low, middle), (_upper_half(p), middle, high)]


def _upper_half(poly: list[int]) -> list[int]:
    """p(1 + 2u)."""
    spend(1 + len(poly) + len(poly) ** 2 * _weight(poly) // _SUMS_PER_STEP)
    shifted = _listed(fmpz_poly(poly[::-1])(fmpz_poly([1, 2])))
    return [0] * (len(poly) - len(shifted)) + shifted


# --- The arguments

ROOTS = "root isolation"

_MOST_FACTORED = 40
"""The terms of a form whose factors are sought. Empirical."""

_TAYLOR_ORDERS = (3, 12)
"""The degrees of the polynomials that bound an exponential from below. Empirical."""


def from_below(
    ring: Ring, enclose: ConstantBounds, coefficients: dict[int, Polynomial]
) -> list[int] | None:
    """A multiple of the polynomial with these constant coefficients, rounded down where needed."""
    bounds = {}
    for n, c in coefficients.items():
        if (number := c.number) is not None or ring.vanishes(c):
            bounds[n] = number or Fraction(0)
        elif interval := enclose(ring.expression(c)):
            bounds[n] = interval[0]
        else:
            return None
    scale = lcm(*[bound.denominator for bound in bounds.values()])
    held = [n for n, bound in bounds.items() if bound]
    if not held:
        return None
    return [int(bounds.get(n, 0) * scale) for n in range(max(held), min(held) - 1, -1)]


def by_roots(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A polynomial in one positive monomial, such as t**c or a/b, has no root that it crosses."""
    monomials, parts = zip(*space.collected(poly, lambda atom: atom.free), strict=True)
    line = along_a_line(list(monomials))
    if line is None or any(space.plainly(m) != POSITIVE for m in monomials):
        return None
    dense = from_below(space.ring, space.setting.enclose, dict(zip(line[1], parts, strict=True)))
    return (ROOTS,) if dense and is_positive(dense, strict) else None


def by_ranges(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Replace each function by a new variable that has its range, as exp(t) by 1 + u."""
    relaxed, changed = poly, []
    for atom in space.atoms(poly):
        if (most := _upper_bound(space, atom)) is not None:
            parts = relaxed.by_power(atom.index)
            if all(n % UNIT == 0 and 0 <= n <= MOST_DEGREE * UNIT for n in parts):
                top, u = max(parts) // UNIT, space.fresh("u").poly + 1
                scaled = {top - n // UNIT: c * most ** (n // UNIT) for n, c in parts.items()}
                relaxed = _horner(scaled, u)
                changed.append(atom.poly)
    for family in _families(space, relaxed):
        if growing := _in_growing(space, relaxed, family):
            relaxed = _horner(growing[1], space.fresh("u").poly + 1)
            changed.append(growing[0] ** -1)
    steps = space.shows(relaxed, strict, depth) if changed else None
    if steps and len(changed) == 1 and ROOTS in steps:
        label = f"{ROOTS} in {_spelled(space.ring.expression(changed[0]))}"
        return tuple(label if step == ROOTS else step for step in steps)
    return steps


def by_taylor(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """The exponential of a positive number is a partial sum of its series, and something more."""
    families = _families(space, poly)
    if len(families) != 1 or not (growing := _in_growing(space, poly, families[0])):
        return None
    x = space.powers.log(growing[0])
    if len(x) > 1 or not any(space.ring.free(c) & space.ring.free(x) for c in growing[1].values()):
        return None
    for order in _TAYLOR_ORDERS:
        series = _horner({k: ONE * Fraction(1, factorial(k)) for k in range(order + 1)}, x)
        if steps := space.shows(_horner(growing[1], series + space.fresh("u").poly), strict, depth):
            return named("a bound from the exponential series", steps)
    return None


def _spelled(expr: Expr) -> Expr:
    return expr.xreplace({x: sp.Symbol(x.name) for x in expr.atoms(sp.Dummy)})


def _horner(coefficients: dict[int, Polynomial], u: Polynomial) -> Polynomial:
    result = coefficients[max(coefficients)]
    for n in reversed(range(max(coefficients))):
        result = result * u + coefficients.get(n, 0)
    return result


def _upper_bound(space: Orthant, atom: Atom) -> Polynomial | None:
    """The upper bound of erfc or an upper incomplete gamma function, whose lower bound is 0."""
    call = call_of(atom)
    if call is None or call.func not in (sp.erfc, sp.uppergamma) or not atom.free:
        return None
    args = list(map(space.read, call.args))
    if any(space.sign(arg) != POSITIVE for arg in args):
        return None
    return ONE if call.func is sp.erfc else gamma_of(space.read, args[0])


def _families(space: Orthant, poly: Polynomial) -> list[set[int]]:
    """The exponentials, with those together that are powers with one exponent."""
    families = defaultdict(set)
    for atom in space.atoms(poly):
        if atom.exponent is not None and atom.free and atom.signs == POSITIVE:
            logs = [a for a in space.atoms(atom.exponent) if a.logarithm_of is not None]
            exponent = atom.exponent * logs[0].power(-UNIT) if logs else atom.exponent
            families[exponent, bool(logs)].add(atom.index)
    return list(families.values())


def _in_growing(
    space: Orthant, poly: Polynomial, family: set[int]
) -> tuple[Polynomial, dict[int, Polynomial]] | None:
    """A monomial over 1, and the coefficients of a positive multiple of the form in it."""
    monomials, parts = zip(*space.collected(poly, lambda a: a.index in family), strict=True)
    if (line := along_a_line(list(monomials))) is None:
        return None
    unit, powers = line
    signs = space.sign(space.powers.log(unit))
    if signs == NEGATIVE:
        unit, powers = unit**-1, [max(powers) - n for n in powers]
    elif signs != POSITIVE:
        return None
    return unit, dict(zip(powers, parts, strict=True))


def factors(space: Orthant, poly: Polynomial) -> tuple[Fraction, list[tuple[Polynomial, int]]]:
    """A number, and factors with their powers, for a form with no negative exponent."""
    indices = poly.held()
    steps = [gcd(*[digit(m, index) for m in poly.terms]) for index in indices]
    pairs = list(zip(indices, steps, strict=True))
    terms = {tuple(digit(m, i) // step for i, step in pairs): c for m, c in poly.terms.items()}
    if len(poly) > _MOST_FACTORED or not all(0 <= n <= MOST_DEGREE for m in terms for n in m):
        raise NoNormalForm

    def back(factor: Any) -> Iterator[Polynomial]:
        for powers, c in factor.terms():
            held = [(i, int(n) * step) for (i, step), n in zip(pairs, powers, strict=True)]
            yield Polynomial.term(int(c), held)

    number, parts = factors_if_short(polynomial_ring(len(indices)).from_dict(terms))
    return Fraction(number, poly.below), [(Polynomial.sum(back(p)), n) for p, n in parts]


def by_factors(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Each factor is a square, or has a sign."""
    number, parts = factors(space, poly)
    if sum(n for _, n in parts) < 2 or not all(space.is_real(factor) for factor, _ in parts):
        return None
    signs, proofs = POSITIVE if number > 0 else NEGATIVE, []
    for factor, n in parts:
        if n % 2 or strict:
            if not (steps := space.shows(factor, strict, depth)):
                steps = space.shows(-factor, strict, depth)
                signs = of_product(signs, NEGATIVE if n % 2 else POSITIVE)
            if not steps:
                return None
            proofs.append(steps)
    return named("signs of factors", every(proofs)) if signs == POSITIVE else None


def by_discriminant(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Complete the square in one atom. In turn, that finds small sums of squares."""
    for atom in space.atoms(poly):
        parts = poly.by_power(atom.index)
        if atom.free and len(parts) == 3 and min(parts) == 0 and max(parts) // 2 in parts:
            c, b, a = (parts[n] for n in sorted(parts))
            if max(parts) % 2 or not space.is_real(atom.power(max(parts) // 2) * b):
                continue
            needed = [a * c * 4 - b * b, a, c]
            if steps := every(space.shows(part, strict, depth) for part in needed):
                return named("a discriminant", steps)
    return None


def by_coefficients(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Collect by what depends on one variable, or by one atom, and sign each coefficient."""
    atoms = space.atoms(poly)
    families = [{a.index for a in atoms if a.free}]
    families += [{a.index for a in atoms if depends(a, x)} for x in space.movable(poly)]
    families += [{a.index} for a in atoms if a.free]
    for family in dict.fromkeys(map(frozenset, families)):
        groups = space.collected(poly, lambda atom, family=family: atom.index in family)  # type: ignore[misc]
        signs = [space.plainly(monomial) for monomial, _ in groups]
        allowed = POSITIVE if strict else NONNEGATIVE
        useful = 1 < len(groups) < len(poly) and all(within(sign, allowed) for sign in signs)
        if useful and (steps := space.all_shown((c for _, c in groups), strict, depth)):
            return steps
    return None


def by_logarithms(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """Compare two positive products by their logarithms."""
    groups = space.collected(poly, lambda atom: atom.exponent is not None and atom.free)
    if len(poly) == 2 and len(groups) == 1:
        groups = [(ONE, Polynomial.term(c, digits(m))) for m, c in poly]
    if len(groups) != 2 or not any(a.exponent or a.value for a in space.atoms(poly)):
        return None
    signed = {of_product(space.plainly(m), space.sign(c)): m * c for m, c in groups}
    if signed.keys() != {POSITIVE, NEGATIVE}:
        return None
    gap = space.powers.log(signed[POSITIVE]) - space.powers.log(-signed[NEGATIVE])
    return named("monotonicity of powers", space.shows(gap, strict, depth))


def by_exponentials(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """A sum of logarithms is positive if the product of their arguments is over 1."""
    groups = space.collected(poly, lambda atom: atom.logarithm_of is not None and atom.free)
    logs = [(m, c) for m, c in groups if m != ONE]
    if not logs or not space.is_real(poly) or not space.ring.regular(poly):
        return None
    common = logs[0][1]
    common = common if space.sign(common) == POSITIVE else -common
    if space.sign(common) != POSITIVE or any(m != space.atoms(m)[0].poly for m, _ in logs):
        return None
    ratios = [c.lead / common.lead for _, c in logs]
    if any(c != common * ratio for (_, c), ratio in zip(logs, ratios, strict=True)):
        return None
    total = Polynomial.sum(m * ratio for (m, _), ratio in zip(logs, ratios, strict=True))
    total += (poly - total * common) * space.ring.integer_power(common, -1)
    gap = space.powers.exp(total * lcm(*[ratio.denominator for ratio in ratios])) - 1
    return named("monotonicity of powers", space.shows(gap, strict, depth))
