"""``LifeData``: censored and left-truncated observations, checked row by row.

Each row is an interval that holds a failure, the age at which its observation began, and a count.
The likelihood sees the rows as *terms*: one array for each kind of observation.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from relsym.errors import InputError, InputTypeError
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import require_aligned, shown
from relsym.pickles import Tagged

Observation: TypeAlias = Literal["exact", "right", "left", "interval", "entry"]
"""A failure at a known time, one of the three kinds of censoring, or a late entry."""

JUST_BEFORE = 1 - 1e-13
"""A share of a time that lies before a jump there, by more than the kernels take for rounding."""

_SORTED_ROWS = 5000
"""Rows of one kind that are sorted to thin them. Sorting more gives a start that saves no step."""


class Term(NamedTuple):
    """The rows of one kind. A left-censored row has its upper end in ``times``."""

    kind: Observation
    times: Array
    upper: Array
    weights: Array
    """The counts; negative for a late entry, whose reliability divides the likelihood."""


@dataclass(frozen=True, eq=False)
class LifeData(Tagged, tag="life_data"):
    """The failure of each row lies in (``lower``, ``upper``], or at both if they are equal."""

    lower: Array
    upper: Array
    entered: Array
    counts: Array

    def __len__(self) -> int:
        return len(self.lower)

    def kinds(self) -> dict[Observation, Array]:
        """A mask of the rows of each kind. Only late entries overlap the others."""
        exact, right = self.lower == self.upper, self.upper == np.inf
        between, new = ~(exact | right), self.lower == 0
        return {
            "exact": exact,
            "right": right,
            "left": between & new,
            "interval": between & ~new,
            "entry": self.entered > 0,
        }

    def tally(self) -> dict[Observation, int]:
        """The number of units of each kind."""
        return {kind: round(self.counts @ rows) for kind, rows in self.kinds().items()}

    def terms(self, atoms: Sequence[float] = ()) -> list[Term]:
        """A failure at one of the model's ``atoms`` counts by that mass, and not by the density."""
        kinds, lower = self.kinds(), self.lower
        if len(atoms):
            massive = kinds["exact"] & np.isin(lower, atoms)
            kinds["exact"] &= ~massive
            kinds["left"] |= massive & (lower == 0)
            kinds["interval"] |= massive & (lower > 0)
            lower = np.where(massive, lower * JUST_BEFORE, lower)
        terms = []
        for kind, mask in kinds.items():
            if len(rows := np.flatnonzero(mask)):
                times = self.upper if kind == "left" else self.entered if kind == "entry" else lower
                weights = -self.counts[rows] if kind == "entry" else self.counts[rows]
                terms.append(Term(kind, times[rows], self.upper[rows], weights))
        return terms

    def times(self) -> Array:
        """Every finite time that the data mention, in order."""
        times = np.unique(np.concatenate([self.lower, self.upper, self.entered]))
        return times[times < np.inf]

    def failure_times(self, levels: Array) -> Array:
        """Rough quantiles of the positive times of failure; if there is none, of any times."""
        middles = (self.lower + self.upper) / 2
        for times in (middles, self.lower):
            if len(rows := np.flatnonzero((times > 0) & (times < np.inf))):
                rows = rows[np.argsort(times[rows])]
                running = np.cumsum(self.counts[rows])
                return times[rows[np.searchsorted(running, levels * running[-1])]]
        return np.ones(len(levels))

    def recounted(self, counts: Array) -> LifeData:
        return replace(self, counts=counts)._take(np.flatnonzero(counts))

    def thinned(self, most: int) -> LifeData:
        """About so many rows with a similar likelihood: each kind's quantiles and extremes."""
        if len(self) <= most:
            return self
        groups = [np.flatnonzero(m) for kind, m in self.kinds().items() if kind != "entry"]
        groups = [rows for rows in groups if len(rows)]
        picks = [self._quantiles(rows, most // len(groups)) for rows in groups]
        rows, counts = map(np.concatenate, zip(*picks, strict=True))
        return replace(self._take(rows), counts=counts)

    def _quantiles(self, rows: Array, count: int) -> tuple[Array, Array]:
        if len(rows) <= count:
            return rows, self.counts[rows]
        extremes = rows[[self.upper[rows].argmin(), self.lower[rows].argmax()]]
        share = (self.counts[rows].sum() - len(extremes)) / count
        rows = rows[:: 1 + len(rows) // _SORTED_ROWS]
        rows = rows[np.lexsort((self.upper[rows], self.lower[rows]))]
        running = np.cumsum(self.counts[rows])
        middles = rows[np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count)]
        return np.append(middles, extremes), np.append(np.full(count, share), [1, 1])

    def _take(self, rows: Array) -> LifeData:
        return LifeData(self.lower[rows], self.upper[rows], self.entered[rows], self.counts[rows])

    def is_same(self, other: LifeData) -> bool:
        """Whether both hold the same observations, however they are ordered and counted."""
        return all(map(np.array_equal, self._merged(), other._merged()))

    def _merged(self) -> tuple[Array, Array]:
        table = np.column_stack([self.lower, self.upper, self.entered])
        rows, places = np.unique(table, axis=0, return_inverse=True)
        return rows, np.bincount(places.ravel(), self.counts)


def read_life_data(times: Any, failed: Any, counts: Any, upper: Any, entered: Any) -> LifeData:
    """The arguments of ``fit``. Whatever is wrong is refused with its row."""
    given = {"times": times, "failed": failed, "counts": counts, "upper": upper, "entered": entered}
    columns = _Columns({name: value for name, value in given.items() if value is not None})
    lower = columns.read("times", np.nan)
    columns.require("times", (lower >= 0) & (lower < np.inf), "be finite and not negative")
    flags = columns.read("failed", 1)
    columns.require("failed", (flags == 0) | (flags == 1), "be true or false, or 1 or 0")
    weights = columns.read("counts", 1)
    is_count = (weights >= 0) & (weights < np.inf) & (weights == np.rint(weights))
    columns.require("counts", is_count, "be an integer that is not negative")
    ends = columns.read("upper", lower)
    columns.require("upper", ends >= lower, "not be before the time")
    if failed is not None and upper is not None:
        agrees = np.where(flags == 1, ends < np.inf, (ends == np.inf) | (ends == lower))
        columns.require(
            "upper", agrees, "be inf where failed is false, and finite where it is true"
        )
    ends = np.where(flags == 1, ends, np.inf)
    ages = columns.read("entered", 0)
    columns.require("entered", (ages >= 0) & (ages < np.inf), "be finite and not negative")
    # A unit that is found failed at its first inspection has failed since it entered.
    lower = np.where((lower == 0) & (ages < ends) & (ends < np.inf), ages, lower)
    columns.require("entered", ages <= lower, "not be after the time")
    data = LifeData(lower, ends, ages, weights)
    return data if weights.all() else data.recounted(weights)


class _Columns:
    """The columns as the user gave them, so that a message can name a row as the user knows it."""

    def __init__(self, given: dict[str, Any]) -> None:
        require_aligned(given)
        self._given, self._length = given, 0
        indexes = (value.axes[0] for value in given.values() if hasattr(value, "axes"))
        self._labels = next(indexes, None)

    def read(self, name: str, default: Array | float) -> Array:
        """A column of floats. ``times`` comes first; the others may each be one number."""
        if name != "times" and name not in self._given:
            return np.broadcast_to(default, self._length).astype(float)
        array = self._flat(name, self._given.get(name))
        self.require(name, ~np.ma.getmaskarray(array), "have no missing value")
        if array.dtype == object:
            self.require(name, np.array(list(map(_is_real, array))), "be a number")
        elif array.dtype.kind not in ("biuf" if name == "failed" else "iuf"):
            hint = "; subtract the dates, and divide by a unit of time" * (array.dtype.kind in "mM")
            raise InputTypeError(f"{name} must be numbers, not of the type {array.dtype}{hint}")
        values = np.array(array, dtype=float)
        self.require(name, ~np.isnan(values), "have no missing value")
        return values

    def _flat(self, name: str, value: Any) -> Array:
        if hasattr(type(value), "unit") or hasattr(type(value), "units"):
            raise InputTypeError(f"{name} must be plain numbers; divide by a unit of time")
        try:
            array = np.asanyarray(value)
        except ValueError:  # Rows of unequal lengths, of which the first is then named.
            array = np.fromiter(value, dtype=object)
        if array.dtype.kind in "US":
            array = np.asarray(value, dtype=object)
        if name != "times" and array.ndim == 0:
            array = np.repeat(array, self._length)
        if array.ndim != 1 or not len(array):
            raise InputError(f"{name} must be a flat list of one or more rows, not {shown(value)}")
        self._length = self._length or len(array)
        if len(array) != self._length:
            raise InputError(f"{name} has {len(array)} rows, but times has {self._length}")
        return array

    def require(self, name: str, good: Array, must: str) -> None:
        if good.all():
            return
        row = int(np.argmin(good))
        value = self._flat(name, self._given[name])[row]
        label = f"{row} (from 0)" if self._labels is None else shown(self._labels[row])
        others = len(good) - int(good.sum()) - 1
        raise InputError(
            f"{name} must {must}, but row {label} has {shown(value)}"
            + f"; {others} more of the rows are wrong too" * (others > 0)
        )


def _is_real(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real | Decimal | np.bool_)
    is_huge = isinstance(value, int) and value.bit_length() > 1023
    return is_number and not is_huge and not isinstance(value, np.timedelta64)
