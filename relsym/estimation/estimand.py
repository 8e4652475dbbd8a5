"""``Estimand``: the quantity of ``interval`` and ``propagate``, as a function of many points.

A user's formula or function gives a number, an array, a dict or a table. Here each is a flat row of
*cells*. The function gets whole arrays in its ``params`` if that gives what single calls give.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from math import prod
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import BySymbol
from relsym.errors import InputError, InputTypeError, NoEquivalence, RelsymError
from relsym.estimation.likelihood import nan_where_refused
from relsym.lifetime.results.values import evaluate
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.samples import plain

FormulaOrFunction: TypeAlias = Expr | sp.NDimArray | Callable[..., Any]
"""A formula in some symbols, or a function of their ``params``."""

_CELLS_AT_ONCE = 200_000
"""Points times cells in one call, which bounds the memory."""

_SAME = 1e-8
"""The relative gap within which a call on arrays agrees with a single call: 100 times the stated
accuracy."""

_SAME_SHAPE = "the quantity must have the same shape for all values of the symbols"


@runtime_checkable
class Labelled(Protocol):
    """A table of results. Arrays in ``params`` add their axes after its own."""

    values: Any

    def _cells(self, swept: int = 0) -> Array:
        """Its numbers along the first axis, followed by the last ``swept`` axes."""

    def _with_cells(self, cells: Array) -> Any:
        """The same table with other numbers."""


class Estimand:
    """A quantity, and the layout that it has at one point. ``fixed`` values never vary."""

    def __init__(
        self,
        quantity: FormulaOrFunction,
        point: Mapping[Any, float],
        fixed: Mapping[Any, Any] | None = None,
    ) -> None:
        self._function, self._symbols, self._fixed = _function_of(quantity), list(point), fixed
        self._layout = layout = self._call(point.values())
        self._shape = () if isinstance(layout, Labelled) else _floats(layout, layout).shape
        self.value = self._flat(layout)
        """Its cells at that point."""
        if isinstance(layout, Mapping) and not layout:
            raise InputError("the quantity gives an empty dict, and so no number")
        self.shaped: Callable[[Array], Any] = partial(_shaped, layout, self._shape)
        """Cells as the float, array, dict or table that the quantity gives."""
        self.refusal: RelsymError | None = None
        self._is_formula = isinstance(quantity, Expr | sp.NDimArray)
        self._on_arrays: Callable[[Array], Array] | None = None

    def at(self, points: Array) -> Array:
        """A row of cells for each row of values of the symbols."""
        if len(points) <= 1:
            return self._singly(points)
        if self._on_arrays is None:
            self._on_arrays = self._choose_route(points[[0, len(points) // 2, -1]])
        cells = np.empty((len(points), len(self.value)))
        step = max(_CELLS_AT_ONCE // max(len(self.value), 1), 2)
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            try:
                cells[rows] = self._on_arrays(points[rows])
            except NoEquivalence:  # With ``strict=True``, a point with no factor raises for all.
                cells[rows] = self._singly(points[rows])
        return cells

    def where_defined(self, points: Array) -> Array:
        """As ``at``, but nan at a point where the call is refused. ``refusal`` keeps the cause."""
        cells, error = nan_where_refused(self.at, points, len(self.value))
        self.refusal = self.refusal or error
        return cells

    def _call(self, values: Iterable[Any]) -> Any:
        point = dict(zip(self._symbols, values, strict=True))
        return self._function(BySymbol({**(self._fixed or {}), **point}))

    def _flat(self, result: Any) -> Array:
        if isinstance(result, Labelled):
            return result._cells()
        return _floats(result, self._layout).ravel()

    def _singly(self, points: Array) -> Array:
        cells = np.full((len(points), len(self.value)), np.nan)
        for row, point in zip(cells, points, strict=True):
            with suppress(NoEquivalence):
                if len(flat := self._flat(self._call(point.tolist()))) != len(row):
                    raise InputError(_SAME_SHAPE)
                row[:] = flat
        return cells

    def _points_last(self, points: Array) -> Array:
        """One call of a formula, a table or a list, which put the points on their last axis."""
        result = self._call(points.T)
        if isinstance(result, Labelled):
            return result._cells(1).T
        cells = _floats(result, self._layout, broadcast=False)
        if cells.shape != (*self._shape, len(points)):
            raise InputError(_SAME_SHAPE)
        return cells.reshape(-1, len(points)).T

    def _points_first(self, points: Array) -> Array:
        """One numeric call, which broadcasts a first axis of points with its other arguments."""
        by_name = isinstance(self._layout, Mapping)
        columns = points.T.reshape(-1, len(points), *[1] * len(self._shape[by_name:]))
        cells = _floats(self._call(columns), self._layout, broadcast=False)
        cells = np.moveaxis(cells, 0, 1) if by_name else cells
        if cells.shape != (len(points), *self._shape):
            raise InputError(_SAME_SHAPE)
        return cells.reshape(len(points), -1)

    def _choose_route(self, points: Array) -> Callable[[Array], Array]:
        """A call on arrays that gives what single calls give at some points, or else those.

        A result without an axis for the points never serves: it may be their maximum, say.
        """
        if self._is_formula and self._symbols:
            return self._points_last
        expected = self._singly(points)
        is_table = isinstance(self._layout, Labelled)
        for route in [self._points_last] if is_table else [self._points_first, self._points_last]:
            # A function that was written for floats may fail in any way on arrays.
            with suppress(Exception):
                if np.allclose(route(points), expected, rtol=_SAME, atol=0, equal_nan=True):
                    return route
        return self._singly


def _shaped(layout: Any, shape: tuple[int, ...], cells: Array) -> Any:
    """Rows of cells add a first axis to each array, and make a table a plain array."""
    rows = cells.shape[:-1]
    if isinstance(layout, Labelled):
        if not rows:
            return layout._with_cells(cells)
        shape = np.shape(layout.values)
        cells = cells[:, : prod(shape)]
    values = cells.reshape(rows + shape)
    if isinstance(layout, Mapping):
        return dict(zip(layout, map(plain, np.moveaxis(values, len(rows), 0)), strict=True))
    return plain(values)


def _function_of(quantity: FormulaOrFunction) -> Callable[[dict[Any, Any]], Any]:
    if isinstance(quantity, Expr | sp.NDimArray):
        return partial(evaluate, quantity)
    with suppress(TypeError, ValueError):
        signature = inspect.signature(quantity)
        keyword = signature.parameters.get("params")
        if keyword is not None and keyword.kind is keyword.KEYWORD_ONLY:
            signature.bind(params={})
            return lambda params: quantity(params=params)
        signature.bind({})
        return quantity
    raise InputTypeError(
        "quantity must be a formula in the symbols, or a function of params alone such as "
        f"lambda params: system.sf(100, params=params), not {shown(quantity)}"
    )


def _floats(result: Any, layout: Any, broadcast: bool = True) -> Array:
    """A result as an array. A dict is stacked in the order of the layout's keys."""
    values = result
    with suppress(TypeError, ValueError, KeyError):
        if isinstance(result, Mapping):
            values = [result[key] for key in layout]
            values = np.broadcast_arrays(*values) if broadcast else values
        if (array := np.asarray(values)).dtype.kind in "biufO" and result is not None:
            return array.astype(float, copy=False)
    raise InputTypeError(
        f"the quantity must give a number, an array, a dict or a table, not {shown(result)}"
    )


def undefined_sides(directions: Array, gradient: Array) -> set[int]:
    """The ends of a cell's range, -1 for low and 1 for high, towards which some directions lead."""
    cosines = directions @ gradient / np.linalg.norm(directions, axis=1) / np.linalg.norm(gradient)
    if not np.isfinite(cosines).all():
        return {-1, 1}
    clear = {side for side in (-1, 1) if (side * cosines > 0.5).any()}
    return clear or {1 if cosines.sum() > 0 else -1}
