"""Build SymPy expressions without setting off the automatic rewriting that can run for hours."""

from collections.abc import Callable, Mapping
from functools import cache

import sympy as sp
from sympy import Basic, Expr

from relsym.algebra.effort import attempt, require_size, tree_size

_MOST_DENOMINATOR, _MOST_BITS = 1000, 7000
"""An exponent stays a fraction up to this denominator, and this size of integer. Empirical."""

_EXPONENT_DIGITS = 30
"""The digits of one that does not, as docs/accuracy.md states."""

_MOST_FOLDED = 3
"""The most ``Piecewise`` parts that SymPy may fold together in an integral. Empirical."""


def raised(base: Expr, exponent: Expr) -> Expr:
    """``base ** exponent``, with the exponent as a 30-digit float if it cannot stay a fraction.

    SymPy moves the denominator of the exponent onto the prime factors of a number in the base. For
    a fitted shape such as 1.2345678901234567 that is an integer of some 10**16 digits.
    """
    if exponent.is_Rational and not exponent.is_Integer:
        number = base.as_coeff_Mul()[0]
        bits = number.p.bit_length() + number.q.bit_length() if number.is_Rational else 0
        if exponent.q > _MOST_DENOMINATOR or exponent.q * bits > _MOST_BITS:
            exponent = sp.Float(exponent, _EXPONENT_DIGITS)
    return base**exponent


def substitute(expr: Basic, values: Mapping[Basic, Basic]) -> Basic:
    """Replace symbols, all at once."""
    if expr in values:
        return values[expr]
    if not expr.args:
        return expr
    args = tuple(substitute(arg, values) for arg in expr.args)
    if args == expr.args:
        return expr
    rebuilt = raised(*args) if expr.is_Pow else expr.func(*args)
    return values.get(rebuilt, rebuilt) if isinstance(rebuilt, sp.Indexed) else rebuilt


def limit(expr: Expr, x: Expr, point: Expr) -> Expr:
    """A limit, left unevaluated if SymPy does not find it in good time."""
    found = attempt(lambda: sp.limit(expr, x, point))
    return sp.Limit(expr, x, point) if found is None else found


@cache
def _variable(name: str) -> Expr:
    return sp.Dummy(name, positive=True)


def integral(integrand: Callable[[Expr], Expr], low: Expr, high: Expr, name: str = "x") -> Expr:
    """An unevaluated integral, over a variable that its limits do not use."""
    used = sp.Tuple(low, high).free_symbols
    x = next(v for v in map(_variable, name + "yzuvw") if v not in used)
    function = sp.S(integrand(x))
    if function == 0 or low == high:
        return sp.S.Zero
    require_size(tree_size(function))
    if len(function.atoms(sp.Piecewise)) <= _MOST_FOLDED:
        return sp.Integral(function, (x, low, high))
    # The constructor folds all the cases of all the pieces together, which grows exponentially.
    result = Expr.__new__(sp.Integral, function, sp.Tuple(x, low, high))
    result.is_commutative = True
    return result
