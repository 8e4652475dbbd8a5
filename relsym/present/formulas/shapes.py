"""What the printer looks for in an expression, to set it as a person would."""

from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from relsym.present.formulas.numerals import decimal


def is_time(symbol: Any) -> bool:
    return bool(
        symbol.is_Symbol and (symbol.name == "t" or (symbol.is_Dummy and symbol.name in "xyzuvw"))
    )


def timed(expr: Expr) -> bool:
    return any(map(is_time, expr.free_symbols))


def magnitude(expr: Expr) -> float:
    """A rough magnitude, with each symbol taken as about 1, which is enough to order terms."""
    if expr.is_Number:
        return float(expr) if expr.is_finite else 0.0
    if expr.is_Add:
        return sum(map(magnitude, expr.args))
    if expr.is_Mul:
        return magnitude(expr.args[0]) * magnitude(sp.Mul._from_args(expr.args[1:]))
    return 1.0


def letters_in(term: Expr) -> tuple[list[str], int, list[str]]:
    """The functions and symbols in a term, by which terms of one kind are ordered."""
    functions = sorted(f.func.__name__ for f in term.atoms(AppliedUndef))
    return functions, len(term.free_symbols), sorted(map(str, term.free_symbols))


def elapsed_time(exponent: Expr) -> tuple[Expr, Expr] | None:
    """The rate and time of a ``-rate (t - start)`` that SymPy has multiplied out."""
    times = [s for s in exponent.free_symbols if is_time(s) and not s.is_Dummy]
    if not exponent.is_Add or len(times) != 1:
        return None
    rest, moving = exponent.as_independent(times[0], as_Add=True)
    rate = -moving.as_independent(times[0], as_Add=False)[0]
    if rest == 0 or not rate.is_positive or moving != -rate * times[0]:
        return None
    start = sp.Add(*[term / rate for term in sp.Add.make_args(rest)])
    plain = (x.is_Symbol or x.is_Integer or decimal(x) for x in sp.Add.make_args(start))
    return (rate, times[0] - start) if rate != 1 and all(plain) else None


def scaled_time(expr: Expr) -> tuple[Expr, str, Expr] | None:
    """The time, scale and shape of a ``(t/scale)**shape`` that SymPy has scattered over roots."""
    powers = [factor for factor in sp.Mul.make_args(expr) if not factor.is_number]
    if len(powers) != 1 or not powers[0].is_Pow or not powers[0].exp.is_Number:
        return None
    time, shape = powers[0].args
    numbers = [factor for factor in sp.Mul.make_args(expr) if factor.is_number]
    if (
        shape <= 0
        or shape.is_Integer
        or not is_time(time)
        or not all(n.is_positive for n in numbers)
    ):
        return None
    scale = sp.Mul(*[n.evalf(30) for n in numbers]) ** (-1 / shape.evalf(30))
    text = repr(float(scale)).removesuffix(".0")
    exact = "e" not in text and abs(sp.Float(text, 30) / scale - 1) < 1e-25
    return (time, text, shape) if exact else None
