"""Numbers in LaTeX, as exact decimals or with a power of ten, for formulas, tables and reports."""

from typing import Any

import sympy as sp
from sympy import Expr


def decimal(number: Expr) -> str | None:
    """A fraction as a decimal of up to 17 figures, if that is exact."""
    if not number.is_Rational or number.is_Integer or not 1e-300 < abs(number) < 1e15:
        return None
    text = repr(number.p / number.q)
    return scientific(text).removeprefix("1 \\times ") if sp.Rational(text) == number else None


def number_tex(value: Any, digits: int = 6) -> str:
    return scientific(f"{float(value):.{digits}g}")


def scientific(text: str) -> str:
    """A formatted number with any ``e`` turned into a power of ten."""
    mantissa, _, exponent = text.partition("e")
    return (
        rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else text.replace("inf", r"\infty")
    )
