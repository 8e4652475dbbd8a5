"""``Estimand``: the quantity of ``interval`` and ``propagate``, as a function of many points.

A user's formula or function gives a number, an array, a dict or a table. Here each is a flat row of
*cells*. The function gets whole arrays in its ``params`` if that gives what single calls give.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import InputError, InputTypeError, NoEquivalence
from relsym.lifetime.results.values import evaluate
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown

FormulaOrFunction: TypeAlias = Expr | sp.NDimArray | Callable[..., Any]
"""A formula in some symbols, or a function of their ``params``."""

_CELLS_AT_ONCE = 200_000
"""Points times cells in one call, which bounds the memory."""

_SAME = 1e-8
"""The relative gap within which a call on arrays agrees with a single call: 100 times the stated
accuracy."""


@runtime_checkable
class Labelled(Protocol):
    """A table of results. Arrays in ``params`` add their axes after its own."""

    def _cells(self, swept: int = 0) -> Array:
        """Its numbers along the first axis, followed by the last ``swept`` axes."""

    def _with_cells(self, cells: Array) -> Any:
        """The same table with other numbers."""


class Estimand:
    """A quantity, and the layout that it has at one point."""

    def __init__(self, quantity: FormulaOrFunction, point: Mapping[Expr, float]) -> None:
        self._function, self._symbols = _function_of(quantity), list(point)
        self._is_formula = isinstance(quantity, Expr | sp.NDimArray)
        self._layout = self._function(dict(point))
        self.value = self._flat(self._layout)
        """Its cells at that point."""
        self._takes_arrays: bool | None = None

    def shaped(self, cells: Array) -> Any:
        """Cells as the float, array, dict or table that the quantity gives."""
        layout = self._layout
        if isinstance(layout, Labelled):
            return layout._with_cells(cells)
        if isinstance(layout, Mapping):
            return dict(zip(layout, map(_plain, cells.reshape(self._shape)), strict=True))
        return _plain(cells.reshape(self._shape))

    def at(self, points: Array) -> Array:
        """A row of cells for each row of values of the symbols."""
        if self._takes_arrays is None and len(points) > 1:
            self._takes_arrays = self._agrees_on_arrays(points[[0, len(points) // 2, -1]])
        if not self._takes_arrays:
            return np.array([self._alone(point) for point in points])
        rows = max(_CELLS_AT_ONCE // len(self.value), 2)
        return np.vstack([self._block(points[i : i + rows]) for i in range(0, len(points), rows)])

    @property
    def _shape(self) -> tuple[int, ...]:
        return _floats(self._layout, self._layout).shape

    def _flat(self, result: Any) -> Array:
        return (
            result._cells()
            if isinstance(result, Labelled)
            else _floats(result, self._layout).ravel()
        )

    def _alone(self, point: Array) -> Array:
        try:
            cells = self._flat(
                self._function(dict(zip(self._symbols, point.tolist(), strict=True)))
            )
        except NoEquivalence:
            return np.full(len(self.value), np.nan)
        if len(cells) != len(self.value):
            raise InputError("the quantity must have the same shape for all values of the symbols")
        return cells

    def _block(self, points: Array) -> Array:
        """With ``strict=True``, one point that has no factor raises for all."""
        with suppress(NoEquivalence):
            return self._together(points)
        return np.array([self._alone(point) for point in points])

    def _together(self, points: Array) -> Array:
        """One call. A numeric call broadcasts, and the other quantities add an axis at the end."""
        count, by_name = len(points), isinstance(self._layout, Mapping)
        if isinstance(self._layout, Labelled) or self._is_formula:
            result = self._function(dict(zip(self._symbols, points.T, strict=True)))
            cells = result._cells(1) if isinstance(result, Labelled) else _floats(result, None)
            return np.broadcast_to(cells.reshape(len(self.value), -1), (len(self.value), count)).T
        shape = self._shape[by_name:]
        columns = points.T.reshape(-1, count, *[1] * len(shape))
        values = _floats(
            self._function(dict(zip(self._symbols, columns, strict=True))), self._layout
        )
        values = np.moveaxis(values, 0, 1) if by_name else values
        return np.broadcast_to(values, (count, *self._shape)).reshape(count, -1)

    def _agrees_on_arrays(self, points: Array) -> bool:
        if self._is_formula:
            return True
        singly = np.array([self._alone(point) for point in points])
        try:
            return np.allclose(self._block(points), singly, rtol=_SAME, atol=0, equal_nan=True)
        except Exception:  # A function that was written for floats may fail in any way on arrays.
            return False


def _function_of(quantity: FormulaOrFunction) -> Callable[[dict[Expr, Any]], Any]:
    if isinstance(quantity, Expr | sp.NDimArray):
        return partial(evaluate, quantity)
    if not callable(quantity):
        raise InputTypeError(
            "quantity must be a formula in the symbols, or a function of params such as "
            f"lambda params: system.mean(params=params), not {shown(quantity)}"
        )
    keyword = inspect.signature(quantity).parameters.get("params")
    if keyword is None or keyword.kind is not keyword.KEYWORD_ONLY:
        return quantity
    return lambda params: quantity(params=params)


def _floats(result: Any, layout: Any) -> Array:
    """A result as an array. A dict is stacked in the order of the layout's keys."""
    try:
        if isinstance(result, Mapping):
            result = np.broadcast_arrays(*[result[key] for key in layout])
        if result is not None:
            return np.asarray(result, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputTypeError(
        f"the quantity must give a number, an array, a dict or a table, not {shown(result)}"
    )


def _plain(values: Array) -> Any:
    return values if values.ndim else float(values)
