"""Validate and convert the numbers and arrays that users pass to any public call.

They become float arrays or exact SymPy numbers. A float means the decimal that it prints as.
"""

import numbers
import reprlib
from collections.abc import Mapping, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from mpmath import libmp

from relsym.errors import InputError, InputTypeError
from relsym.numeric.arithmetic import EXACT_INTEGERS, Array
from relsym.numeric.precision import mp

_QUOTED_LENGTH = 80
"""Characters of a value that an error message quotes: about one line."""

_brief = reprlib.Repr()
_brief.maxother = _brief.maxstring = _QUOTED_LENGTH

_LONG, _LARGEST = 10 ** (_QUOTED_LENGTH - 2), 10**308
"""An integer that is too long to quote is shown as a float, if it is one."""

_MOST_DECIMAL_EXPONENT, _MOST_BINARY_EXPONENT = 9999, 40_000
"""Past these a number is read as 0 or infinity, which bounds the length of its fraction.
Arbitrary."""

_FLOAT_BITS, _FLOAT_EXPONENT = 53, 900
"""A mantissa of so many bits, times a power of 2 under this, is exactly a normal float."""

_NEAR_ONE = 0.9
"""Up to this level, ``1 - level`` in floats loses at most one digit."""


def shown(value: Any) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, sp.Rational) and (value.q > 1 or _LONG < abs(value.p) < _LARGEST):
        return f"{float(value):.15g}"
    return _brief.repr(value.item() if isinstance(value, np.generic) else value)


def exact(value: Any, what: str) -> sp.Expr:
    """A number or a SymPy expression, with every float in it replaced by its decimal."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            return sp.sympify(float(value), strict=True)
        return sp.Rational(*Decimal(_shortest(value)).as_integer_ratio())
    if isinstance(value, sp.Expr) and value.is_commutative:
        if value.is_Atom and not value.is_Float:
            return value
        return value.xreplace({x: _decimal(x._mpf_, x._prec) for x in value.atoms(sp.Float)})
    if isinstance(value, numbers.Rational) and not isinstance(value, bool | np.timedelta64):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        if not value.is_finite() or abs(value.adjusted()) > _MOST_DECIMAL_EXPONENT:
            return exact(float(value), what)
        return sp.Rational(*value.as_integer_ratio())
    if hasattr(value, "_mpf_"):
        return _decimal(value._mpf_, None) if mp.isfinite(value) else exact(float(value), what)
    hint = " Strings are never parsed; use sympy.Symbol for a symbol."
    raise InputTypeError(
        f"{what} must be a number or a SymPy expression, not the {type(value).__name__} "
        f"{shown(value)}.{hint if isinstance(value, str) else ''}"
    )


def _shortest(value: Any) -> str:
    """The shortest decimal that rounds to a float. ``str`` would heed NumPy's print options."""
    if isinstance(value, float):
        return repr(float(value))
    return np.format_float_scientific(value, unique=True)


def _decimal(raw: tuple[int, int, int, int], bits: int | None) -> sp.Expr:
    """A binary float as the decimal that it was most likely typed as."""
    negative, _, exponent, used = raw
    if abs(exponent + used) > _MOST_BINARY_EXPONENT:
        return sp.S.Zero if exponent < 0 else -sp.oo if negative else sp.oo
    if (bits or used) <= _FLOAT_BITS and abs(exponent) < _FLOAT_EXPONENT:
        return exact(libmp.to_float(raw), "")
    if bits:
        return sp.Rational(*Decimal(libmp.to_str(raw, libmp.prec_to_dps(bits))).as_integer_ratio())
    return binary_fraction(raw)


def binary_fraction(raw: tuple[int, int, int, int]) -> sp.Expr:
    """The exact value of a finite mpmath number, given its ``_mpf_``."""
    negative, mantissa, exponent, _ = raw
    return sp.Integer(-mantissa if negative else mantissa) * sp.Integer(2) ** exponent


def integer(value: Any, what: str, least: int = 1, most: int | None = None) -> int:
    """An integer within bounds."""
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    message = f"{what} must be an integer {allowed}, not {shown(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputTypeError(message)
    number = exact(value, what)
    if not number.is_Integer or number < least or (most is not None and number > most):
        raise InputError(message)
    return int(number)


def read(value: Any, what: str) -> Array:
    """An array of floats or, if floats would lose something, of exact SymPy numbers.

    A masked array keeps its mask, and what lies under the mask is not read.
    """
    if isinstance(value, np.ma.MaskedArray) or _contains_masks(value):
        return _masked(value, what)
    if hasattr(type(value), "unit") or hasattr(type(value), "units"):
        raise InputTypeError(f"{what} must be plain numbers, not {shown(value)}, which has a unit")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(
            f"{what} must be a number or a regular array, not {shown(value)}"
        ) from None
    if array.dtype == float:
        return array
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        return np.array([float(_shortest(x)) for x in array.flat]).reshape(array.shape)
    if array.dtype.kind in "iu" and (not array.size or np.abs(array).max() < EXACT_INTEGERS):
        return array.astype(float)
    if array.dtype.kind not in "iufO":
        raise InputTypeError(f"{what} must be a number or an array of numbers, not {shown(value)}")
    result = np.empty(array.shape, dtype=object)
    for index, item in np.ndenumerate(array):
        number = result[index] = exact(item, what)
        if not number.is_number or number.is_extended_real is False:
            raise InputTypeError(
                f"{what} must be a real number here, not {shown(item)}; "
                "for formulas use reliability(), density() and the like"
            )
    return result


def require_aligned(arguments: Mapping[str, Any]) -> None:
    """Refuse pandas objects whose labels differ along an axis on which they are paired."""
    seen: dict[tuple[int, int], tuple[str, Any]] = {}
    for what, value in arguments.items():
        # Broadcasting pairs the axes from the last, where their lengths are equal.
        for place, labels in enumerate(reversed(getattr(value, "axes", ()))):
            first, others = seen.setdefault((place, len(labels)), (what, labels))
            if not labels.equals(others):
                raise InputError(
                    f"{first} and {what} are pandas objects whose labels differ, or are in another "
                    "order; align them with reindex(), or pair them by position with to_numpy()"
                )


def require_values(symbols: Set[sp.Expr], given: Set[Any], way: str = "subs() or params=") -> None:
    # By name, as a fit's symbols print with an underscore.
    if missing := sorted(symbol.name for symbol in symbols - given):
        twins = sorted(set(missing) & {getattr(key, "name", key) for key in given})
        raise InputError(
            f"a number needs values for the free symbols {', '.join(missing)}; give them by {way}"
            + (f". The {twins[0]} given is another symbol of that name" if twins else "")
        )


def unmasked(array: Array, what: str) -> Array:
    """The data of an array, for an answer that cannot be masked."""
    if np.ma.is_masked(array):
        raise InputError(f"{what} must have no masked entries here; leave them out")
    return np.ma.getdata(array)


def _contains_masks(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return False
    kinds = set(map(type, value))
    nested = bool(kinds & {list, tuple}) and any(map(_contains_masks, value))
    return nested or any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)


def _masked(value: Any, what: str) -> Array:
    if isinstance(value, list | tuple):
        parts = [read(part, what) for part in value]
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"{what} must be a number or a regular array, not {shown(value)}")
        return np.ma.stack(parts)
    mask = np.ma.getmaskarray(value)
    seen = read(np.ma.getdata(value)[~mask], what)
    data = np.full(mask.shape, sp.S.Half if seen.dtype == object else 0.5)  # passes every check
    data[~mask] = seen
    return np.ma.masked_array(data, mask.copy())


def complement(levels: Array) -> Array:
    """``1 - level``, exact in decimals: the complement of 0.999999999999 is 1e-12."""
    if levels.dtype == object:
        return np.asarray(1 - levels, dtype=object)
    result = np.array(1 - levels)
    high = levels > _NEAR_ONE
    result[high] = [float(1 - Fraction(Decimal(repr(x)))) for x in levels[high].tolist()]
    return result


def exact_complement(levels: Array) -> Array:
    """``1 - level`` with no rounding at all, for work to many digits."""
    flat = [1 - (Fraction(repr(x)) if isinstance(x, float) else x) for x in levels.ravel().tolist()]
    return np.array(flat, dtype=object).reshape(levels.shape)
