"""Arguments from an end of a variable's range: by the derivative, and by induction."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from relsym.algebra.normal.polynomial import ONE, UNIT, Polynomial, Undefined, Unknown
from relsym.algebra.normal.ring import Atom
from relsym.algebra.normal.signs import NEGATIVE, POSITIVE
from relsym.algebra.positivity.calculus import derivative, limit, require_defined, substituted
from relsym.algebra.positivity.gauge import Gauge
from relsym.algebra.positivity.orthant import (
    OPERATORS,
    Orthant,
    Steps,
    call_of,
    depends,
    every,
    named,
)
from relsym.algebra.positivity.rules import peeling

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
    gauge = Gauge(space)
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
        poly = derivative(space, poly * _exponentials(space, gauge, poly, x)[0] ** -1, x)
    return None if strict else every(proofs)


def _exponentials(space: Orthant, gauge: Gauge, poly: Polynomial, x: Atom) -> list[Polynomial]:
    """The products of exponentials in the terms. The one that seems to grow least comes first."""

    def growth(monomial: Polynomial) -> float:
        slopes = gauge(derivative(space, monomial, x) * monomial**-1) if not x.integer else 0
        return float(np.nan_to_num(slopes, posinf=0, neginf=0).sum())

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
    exponentials = _exponentials(space, Gauge(space), poly, x)
    divisors += [exponentials[0], ONE, *exponentials[:0:-1]]
    for divisor in list(dict.fromkeys(divisors))[:_MOST_DIVISORS]:
        yield poly * space.ring.whole_power(divisor, -1)


def by_monotonicity(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """It starts from a value that is not negative, at 0 or at infinity, and rises from there."""
    for x in space.movable(poly):
        if x.integer or all(atom is x or not depends(atom, x) for atom in space.atoms(poly)):
            continue
        with suppress(Unknown, Undefined):
            for quotient in _quotients(space, poly, x):
                require_defined(space, quotient, x)
                slope = derivative(space, quotient, x)
                for way in (1, -1):
                    if steps := _from_end(space, quotient, slope * way, x, way, strict, depth):
                        return named(f"monotonicity in {x.expr.name}", steps)
    return None


def _from_end(
    space: Orthant, poly: Polynomial, rise: Polynomial, x: Atom, way: int, strict: bool, depth: int
) -> Steps | None:
    if Gauge(space).is_negative_somewhere(rise):
        return None
    with suppress(Unknown, Undefined):
        turned = poly if way > 0 else substituted(space, poly, x, x.power(-UNIT))
        return space.all_shown([limit(space, turned, x), rise], strict, depth)
    return None


def by_induction(space: Orthant, poly: Polynomial, strict: bool, depth: int) -> Steps | None:
    """It holds at 1, and it does not fall from one integer to the next."""
    read = space.read.with_rules(peeling(space.setting.rules))
    for n in space.movable(poly):
        if not n.integer:
            continue
        with suppress(Unknown, Undefined):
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
    """It holds at 1, and at every real number over 1."""
    for n in space.movable(poly):
        calls = [call_of(atom) for atom in space.ring.atoms if depends(atom, n)]
        if n.integer and not any(isinstance(call, (*OPERATORS, sp.harmonic)) for call in calls):
            values = ONE, space.fresh(n.expr.name).poly + 1
            return every(space.shows(substituted(space, poly, n, v), strict, depth) for v in values)
    return None
