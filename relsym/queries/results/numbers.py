"""``evaluate``: the values of a formula on arrays, or to many digits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.errors import InputError, InputTypeError
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, shown
from relsym.protocol.arguments import Params, Result, Value
from relsym.queries import numbers
from relsym.queries.results import values


def evaluate(
    formula: Value | sp.NDimArray, params: Params = None, *, digits: int | None = None
) -> Result:
    """The value of a formula, with the accuracy that the numeric calls promise.

    Parameters
    ----------
    formula : expression, or SymPy array
        Any formula that relsym returns, or one built from those. Its integrals and finite sums are
        worked out, and where it is 0/0 its limit is taken. Outside its conditions it gives what the
        numeric call of its model gives: a value, nan for a factor that does not exist, or an error.
    params : dict, optional
        A number or an array for each symbol, ``rs.t`` included. They are broadcast together.
        One that belongs to no model must have the sign of its symbol, or be 0, and be an integer
        if the symbol is.
    digits : int, optional
        Give mpmath numbers that are correct to this many digits.

    Returns
    -------
    float or ndarray
        The axes of a SymPy array come first.

    Examples
    --------
    >>> hazard = rs.Weibull(shape=3, scale=100).improve(rs.Hot()).hazard()
    >>> rs.evaluate(hazard, {rs.t: [700, 7000]}).round(10)
    array([  1.47, 147.  ])
    """
    if isinstance(formula, sp.NDimArray):
        each = [evaluate(x, params, digits=digits) for x in formula.reshape(len(formula))]
        return np.array(each).reshape(formula.shape + np.shape(each[0] if each else 0))
    source = values.Source.of(_read(formula))
    expr = source.formula
    if expr.has(sp.Subs):
        raise InputError("a Derivative that is left unevaluated cannot be evaluated numerically")
    given, modelled = numbers.read_params(params), symbols_in(sp.Tuple(*source.answers))
    used = symbols_in(expr) - source.point.keys() - modelled
    for symbol, column in given.items():
        if symbol in used or (isinstance(symbol, sp.Indexed) and expr.has(symbol.base)):
            _check_assumptions(symbol, np.ma.compressed(column))
    return values.floats(source, given) if digits is None else values.precise(source, given, digits)


def _check_assumptions(symbol: Any, column: Array) -> None:
    """SymPy has used them in building the formula, which need not hold without them."""
    with np.errstate(invalid="ignore"):
        broken: dict[str, Callable[[], Array]] = {
            "positive" if symbol.is_positive else "nonnegative": lambda: column < 0,
            "negative" if symbol.is_negative else "nonpositive": lambda: column > 0,
            "integer": lambda: column % 1 != 0,
            "even": lambda: column % 2 != 0,
            "odd": lambda: column % 2 != 1,
        }
        for fact, test in broken.items():
            if getattr(symbol, f"is_{fact}") and len(wrong := column[test()]):
                raise InputError(
                    f"the symbol {symbol} is declared {fact}, and the formula may rely on that, "
                    f"but its value is {shown(wrong.tolist()[0])}"
                )


def _read(formula: Any) -> Expr:
    if isinstance(formula, Expr) and formula.is_Matrix:
        raise InputTypeError("formula must be a scalar expression or a SymPy Array")
    return formula if isinstance(formula, Expr) else exact(formula, "formula")
