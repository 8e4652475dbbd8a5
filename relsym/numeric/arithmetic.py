"""Double and arbitrary precision behind one interface, so that each algorithm is written once.

``FLOAT`` works on float arrays. ``PRECISE`` works on object arrays of mpmath numbers at the working
precision, and gives infinities and nan where mpmath would raise. Kernels get either as ``env.xp``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from relsym.numeric.evaluation import constants
from relsym.numeric.precision import charge, mp, mp_exp, mp_expm1, mp_log1p, mp_power

Array: TypeAlias = Any
"""A NumPy array of floats or of mpmath numbers; NumPy's own types cannot say "either"."""

EPS = float(np.finfo(float).eps) / 2
"""The largest relative error of rounding to a float."""

TINY = float(np.finfo(float).smallest_normal)
"""What an underflow can lose. It is kept clear of the subnormal floats, which are slow."""

UNDERFLOW = 1e-305
"""Floats below this have too few digits left to be held to a relative error."""

SMALLEST_PROMISED = 1e-290
"""The smallest value for which docs/accuracy.md promises a relative error."""

NEGLIGIBLE = 1e-200
"""A value under this counts as 0 where only the shape of a function matters. Empirical."""

SUBNORMAL = 1e-320
"""An absolute error far under ``UNDERFLOW``, but not yet rounded to 0."""

SAME_TIME = 8
"""Times within this many units of rounding of each other are one time. Empirical."""

EXACT_INTEGERS = 2**53
"""Every integer of smaller size is a float."""

_CALLS_PER_ENTRY = 0.5
"""mpmath does not count sums and products, so those that fill an array are charged when it is
made. Empirical."""

_HEAP_FLOATS = 1 << 21
"""16 MB: the size of the block that is freed below. Empirical."""


# Freeing one large block, never touched, tells glibc to keep freed memory of that size. Otherwise
# it returns NumPy's temporaries to the system after each step, and page faults double the time.
np.empty(_HEAP_FLOATS)


def to_mpf(value: Any) -> Any:
    """Round a number to the working precision. A float means the decimal that it prints as."""
    if isinstance(value, float):
        return mp.mpf(repr(float(value)))
    if isinstance(value, sp.Expr) and not value.is_Rational:
        return constants.number(value)
    if hasattr(value, "denominator"):
        return mp.mpf(int(value.numerator)) / int(value.denominator)
    return mp.mpf(value)


def real(function: Callable[..., Any], pole: Any = mp.nan) -> Callable[..., Any]:
    """Make an mpmath function return ``pole`` or nan instead of raising or going complex."""

    def guarded(*args: Any) -> Any:
        try:
            value = function(*args)
        except ZeroDivisionError:
            return pole
        except (ValueError, OverflowError):
            return mp.nan
        if isinstance(value, mp.mpc):
            return value.real if value.imag == 0 else mp.nan
        return mp.mpf(value)

    return guarded


def _mp_divide(a: Any, b: Any) -> Any:
    return a / b if b else a * mp.inf


def elementwise(function: Callable[..., Any], arity: int = 1) -> Callable[..., Array]:
    vectorised: Callable[..., Array] = np.frompyfunc(function, arity, 1)
    return vectorised


class Arithmetic:
    """The operations that floats and mpmath numbers spell differently."""

    def __init__(self, precise: bool) -> None:
        self.precise = precise
        self.exp: Callable[..., Array] = elementwise(mp_exp) if precise else np.exp
        self.expm1: Callable[..., Array] = elementwise(mp_expm1) if precise else np.expm1
        self.log: Callable[..., Array] = elementwise(real(mp.log)) if precise else np.log
        self.log1p: Callable[..., Array] = elementwise(real(mp_log1p)) if precise else np.log1p
        self.divide: Callable[..., Array] = elementwise(_mp_divide, 2) if precise else np.divide
        self.power: Callable[..., Array] = (
            elementwise(real(mp_power, mp.inf), 2) if precise else np.power
        )

    @property
    def eps(self) -> Any:
        # mpmath's eps is lazy, and would follow later changes of precision; the plus fixes it.
        return +mp.eps if self.precise else EPS

    def array(self, values: Any) -> Array:
        """A new array in this arithmetic, with at least one axis."""
        if self.precise:
            return elementwise(to_mpf)(np.atleast_1d(np.asarray(values, dtype=object)))
        return np.array(values, dtype=float, ndmin=1)

    def full(self, shape: int | tuple[int, ...], value: float) -> Array:
        if self.precise:
            filled = np.full(shape, mp.mpf(value), dtype=object)
            charge(filled.size * _CALLS_PER_ENTRY)
            return filled
        (array := np.empty(shape)).fill(value)  # thrice as fast as np.full on small arrays
        return array

    def finite(self, values: Array) -> Array:
        return abs(values) < np.inf if self.precise else np.isfinite(values)

    def isnan(self, values: Array) -> Array:
        return elementwise(mp.isnan)(values).astype(bool) if self.precise else np.isnan(values)


FLOAT = Arithmetic(precise=False)
PRECISE = Arithmetic(precise=True)
