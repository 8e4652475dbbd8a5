"""Type aliases for the arguments of the public calls, and the validation that those calls share.

Each check returns the value in a standard form, or raises an input error that names the argument.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import mpmath as mp
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from relsym.errors import InputError, InputTypeError
from relsym.numeric.inputs import shown

Value: TypeAlias = float | Fraction | Decimal | np.number[Any] | mp.mpf | sp.Expr
"""One number or SymPy expression: a parameter, or the time in a formula."""

Numbers: TypeAlias = Value | Sequence[Value] | ArrayLike
"""One number or an array of them: times, levels, or the values of a symbol."""

Params: TypeAlias = Mapping[sp.Expr, Numbers] | None
"""The values of a model's symbols, which are broadcast with the other arguments."""

Result: TypeAlias = float | mp.mpf | NDArray[Any]
"""A float for scalar arguments and an array for arrays; mpmath numbers under ``digits=``."""

Relation: TypeAlias = sp.logic.boolalg.Boolean | bool

Names: TypeAlias = str | Iterable[str] | None
"""One name, several, or ``None`` for the whole system."""

Reducible: TypeAlias = Literal["rate", "hazard", "time"]
"""What a reduction multiplies."""

_Option = TypeVar("_Option", bound=str)


def one_of(value: _Option, what: str, allowed: Any) -> _Option:
    """The value, if it is among those of a ``Literal`` type or of a collection."""
    options: Collection[str] = get_args(allowed) or allowed
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"{what} must be one of {listed}, not {shown(value)}")
    return value


def is_array(value: Any) -> bool:
    return np.ndim(value) > 0


def sequence(value: Any, what: str) -> list[Any]:
    """The items of anything that a user would pass as a list."""
    if not isinstance(value, str | bytes | Mapping):
        try:
            return list(value)
        except TypeError:
            pass
    raise InputTypeError(f"{what} must be a list, not {shown(value)}")


def by_symbol(values: Any, what: str) -> list[tuple[sp.Expr, Any]]:
    """The items of a dict from symbols to values."""
    if not isinstance(values, Mapping):
        raise InputTypeError(f"{what} must be a dict from symbols to values, not {shown(values)}")
    for key in values:
        if isinstance(key, sp.IndexedBase):
            raise InputTypeError(
                f"the keys of {what} must be single entries, not the whole of {key}: write "
                f"{{{key}[1]: ..., {key}[2]: ...}}"
            )
        if not isinstance(key, sp.Symbol | sp.Indexed):
            raise InputTypeError(
                f"the keys of {what} must be the model's SymPy symbols, not {shown(key)}"
            )
    return list(values.items())
