"""Multiply and divide without having SymPy ask whether the operands are finite.

It asks that to multiply by 0, or to divide by a sum of two terms. For a constant it finds out
numerically, in a time that doubles with each level of nesting; with one symbol, it may look for the
roots of a polynomial. Probabilities are finite, so the question can be skipped.
"""

from functools import cmp_to_key
from typing import Any

import sympy as sp
from sympy import Expr, S

from relsym.algebra.building import has_long_polynomial


def product(a: Any, b: Any) -> Any:
    """``a * b``, for anything that can be multiplied."""
    return S.Zero if a is S.Zero or b is S.Zero else a * b


def quotient(above: Expr, below: Expr) -> Expr:
    number, rest = above.as_coeff_Mul()
    factors = [] if rest is S.One else list(sp.Mul.make_args(rest))
    cancels = any(factor.as_base_exp()[0] == below for factor in factors)
    if not (below.is_Add or has_long_polynomial(below)) or cancels or not number.is_finite:
        return above / below
    if above is S.Zero:
        return above
    # The factors in the order in which SymPy would leave them.
    factors = sorted([*factors, sp.Pow(below, -1, evaluate=False)], key=cmp_to_key(Expr.compare))
    return sp.Mul(*([] if number is S.One else [number]), *factors, evaluate=False)
