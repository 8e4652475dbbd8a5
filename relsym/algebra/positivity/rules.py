"""What a proof of a sign needs to know of functions, beyond the rules of the normal form."""

from __future__ import annotations

from collections.abc import Mapping
from math import floor

import sympy as sp
from sympy import Expr

from relsym.algebra.building import built
from relsym.algebra.normal.functions import gamma_of
from relsym.algebra.normal.gammas import lowered, lowered_positive
from relsym.algebra.normal.operators import MOST_TERMS, outermost
from relsym.algebra.normal.polynomial import ZERO, Polynomial, Undefined, Unknown
from relsym.algebra.normal.reader import Reader, Rule
from relsym.algebra.normal.signs import NONNEGATIVE, POSITIVE

_END = sp.Dummy("end")

_MOST_PEELED = 8
"""The last terms of a sum that a step of an induction writes out. Arbitrary."""


def extended(rules: Mapping[type, Rule]) -> dict[type, Rule]:
    def integral(read: Reader, call: Expr) -> Polynomial | None:
        _, *ends = call.args[-1]
        finite = len(ends) == 2 and not any(end.is_infinite for end in ends)
        if finite and read.ring.vanishes(read(ends[1]) - read(ends[0])):
            return ZERO
        return rules[sp.Integral](read, call)

    def total(read: Reader, call: Expr) -> Polynomial | None:
        try:
            return rules[sp.Sum](read, call)
        except Unknown:
            # At t = 0 a power series has 0**i, whose first term is unlike the others.
            _, term, (index, low, high) = outermost(call)
            if low != 0:
                raise
        try:
            first = read.binding({index: ZERO})(term)
        except Undefined:  # the range may be empty
            raise Unknown from None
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
    """By the recurrence, from an argument whose constant term is under 1."""
    z = read.ring.reduced(read(call.args[0]))
    order = call.args[1] if len(call.args) > 1 else sp.S.One
    if not (order.is_Integer and order > 0 and read.facts.surely(z, NONNEGATIVE)):
        return None
    steps = floor(z.constant)
    if not (0 <= steps <= MOST_TERMS and read.facts.surely(z - steps, NONNEGATIVE)):
        steps = 0
    start = z - steps
    terms = [read.ring.whole_power(start + k + 1, -int(order)) for k in range(steps)]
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
