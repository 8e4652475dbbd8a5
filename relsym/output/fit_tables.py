"""The tables of estimation: a fit, several fits compared, and an interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relsym.core.description import listed
from relsym.errors import InputError
from relsym.estimation.fit import Fit, require_fits
from relsym.estimation.intervals import Interval
from relsym.lifetime.inspection import is_mixture, unit_count
from relsym.output.table_layout import Sheet
from relsym.output.tables import Table, Tabular, import_extra, number_cells
from relsym.pickles import Tagged

_METHODS = {"profile": "profile-likelihood", "delta": "delta-method", "bootstrap": "bootstrap"}

_FIGURES, _INTERVAL_FIGURES = 6, 4
"""The significant figures of a number, and of those in a cell that also holds an interval."""


class _Records(Tabular):
    """A table with a heading for each column, in which the first columns label the rows."""

    def __init__(
        self, title: str, heads: Sequence[str], rows: Sequence[Sequence[Any]], labels: int = 1
    ) -> None:
        self.title, self._heads, self._rows, self._labels = (
            title,
            list(heads),
            list(map(list, rows)),
            labels,
        )

    def _records(self) -> list[list[Any]]:
        return [self._heads, *self._rows]

    def _texts(self, figures: int) -> list[list[str]]:
        """The numbers of a row are of one kind, and get the same decimals."""
        return [number_cells(row[self._labels :], figures) for row in self._rows]

    def _sheet(self, figures: int | None = None) -> Sheet:
        stub, columns = self._heads[: self._labels], [("", x) for x in self._heads[self._labels :]]
        labels = [tuple(row[: self._labels]) or ("",) for row in self._rows]
        return Sheet(
            self.title, tuple(stub) or ("",), labels, columns, self._texts(figures or _FIGURES)
        )

    def to_pandas(self) -> Any:
        """The table as a ``DataFrame``."""
        frame = import_extra("pandas", "pandas").DataFrame(self._rows, columns=self._heads)
        return frame.set_index(self._heads[: self._labels]) if self._labels else frame


def model_name(fit: Fit) -> str:
    model = fit.model
    if model.name or not model.parts:
        return model.name or type(model).__name__
    return "mixture" if is_mixture(model) else "system" if unit_count(model) > 1 else "model"


def model_names(fits: Sequence[Fit]) -> list[str]:
    """Those that are equal are numbered."""
    names = list(map(model_name, fits))
    return [
        name if names.count(name) == 1 else f"{name} {names[: i + 1].count(name)}"
        for i, name in enumerate(names)
    ]


def data_summary(fit: Fit) -> str:
    """The units of each kind, as in "19 units: 8 failed, 11 right-censored"."""
    words = {"exact": "failed", "entry": "entered late"}
    counts = [
        f"{n:,} {words.get(kind, f'{kind}-censored')}" for kind, n in fit.data.tally().items() if n
    ]
    units = round(fit.data.counts.sum())
    return f"{units:,} unit{'s' * (units != 1)}: {', '.join(counts)}"


class FitTable(_Records):
    """The estimates and their standard errors, with the measures of fit under them."""

    def __init__(self, fit: Fit) -> None:
        rows = [(s.name, value, fit.stderr[s]) for s, value in fit.params.items()]
        title = f"Fit of {model_name(fit)} to {data_summary(fit)}"
        super().__init__(title, ("parameter", "estimate", "standard error"), rows)
        self.notes = (
            f"Log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}, "
            f"Kolmogorov–Smirnov distance {fit.ks:.4f}.",
        )
        if fit.boundary:
            names = listed([symbol.name for symbol in fit.boundary])
            self.notes += (f"On a boundary, and so with no standard error: {names}.",)


class FitComparison(_Records, Tagged, Sequence[Fit], tag="fit_comparison"):
    """Fits of the same data, the one with the least AIC first."""

    def __init__(self, fits: Sequence[tuple[str, Fit]]) -> None:
        ranked = sorted(fits, key=lambda pair: pair[1].aic)
        self._fits = [fit for _, fit in ranked]
        least = self._fits[0].aic
        heads = ("model", "parameters", "log-likelihood", "AIC", "AIC gap", "BIC", "KS distance")
        rows = [
            (name, x.parameter_count, x.loglik, x.aic, x.aic - least, x.bic, x.ks)
            for name, x in ranked
        ]
        super().__init__(f"Fits to {data_summary(self._fits[0])}", heads, rows)

    def _state(self) -> dict[str, Any]:
        return {"fits": [(row[0], fit) for row, fit in zip(self._rows, self._fits, strict=True)]}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> FitComparison:
        return cls(state["fits"])

    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    def __len__(self) -> int:
        return len(self._fits)

    def _texts(self, figures: int) -> list[list[str]]:
        """What counts is the difference between two rows, so the decimals are fixed."""
        decimals = [0, *np.maximum(np.array([3, 2, 2, 2, 4]) + figures - _FIGURES, [1, 1, 1, 1, 2])]
        return [
            [f"{x:.{n}f}" for x, n in zip(row[1:], decimals, strict=True)] for row in self._rows
        ]


def compare_fits(*fits: Fit) -> FitComparison:
    """Rank fits of the same data by AIC, with BIC and the Kolmogorov-Smirnov distance beside it.

    Parameters
    ----------
    *fits : Fit
        Results of ``fit``. A row is labelled by the kind of model, or by the name from ``named``.

    Returns
    -------
    sequence of Fit
        The best comes first. It prints as a table, and has ``to_latex``, ``to_csv`` and
        ``to_pandas``.
    """
    require_fits(fits)
    if not all(fit.data.is_same(fits[0].data) for fit in fits):
        raise InputError("the fits are of different data, so their likelihoods cannot be compared")
    if len({tuple(fit.likelihood.atoms) for fit in fits}) > 1:
        raise InputError(
            "one model gives some failures a probability and another gives them a density, so "
            "their likelihoods cannot be compared; give those failures as intervals, by upper="
        )
    return FitComparison(list(zip(model_names(fits), fits, strict=True)))


class IntervalTable(_Records):
    """A row for each number of the quantity. A table keeps its layout, with ends in its cells."""

    def __init__(self, interval: Interval) -> None:
        self._interval, layout = interval, interval.estimate
        parts = {"estimate": layout, "low": interval.low, "high": interval.high}
        parts |= {} if interval.stderr is None else {"standard error": interval.stderr}
        title = f"{100 * interval.confidence:.10g} % {_METHODS[interval.method]} interval"
        stub, *labels = (row[:-1] for row in _flat_records(layout))
        columns = [[row[-1] for row in _flat_records(part)[1:]] for part in parts.values()]
        rows = [[*label, *numbers] for label, *numbers in zip(labels, *columns, strict=True)]
        title += "s" * (len(rows) > 1)
        if isinstance(layout, Table) and layout.title:
            title = f"{layout.title}, with {title}"
        super().__init__(title, [*stub, *parts], rows, len(stub))
        self.notes = interval.notes

    def _sheet(self, figures: int | None = None) -> Sheet:
        estimate, low, high = self._interval.estimate, self._interval.low, self._interval.high
        if not isinstance(estimate, Table):
            return super()._sheet(figures)
        values = np.stack([table._matrix()[2] for table in (estimate, low, high)], axis=-1)
        texts = np.reshape(
            number_cells(values.ravel().tolist(), figures or _INTERVAL_FIGURES), values.shape
        )
        cells = [[interval_cell(*cell) for cell in row] for row in texts.tolist()]
        return replace(estimate._sheet(), title=self.title, cells=cells)


def interval_cell(estimate: str, low: str, high: str) -> str:
    return estimate if estimate == low == high else f"{estimate} ({low}, {high})"


def _flat_records(result: Any) -> list[list[Any]]:
    """A header, and then the labels and the value of each number in a result."""
    if isinstance(result, Table):
        return result._records()
    if isinstance(result, Mapping):
        parts = {str(name): _flat_records(value) for name, value in result.items()}
        head = ["name", *next(iter(parts.values()))[0]]
        return [head, *([name, *row] for name, part in parts.items() for row in part[1:])]
    if not np.ndim(result):
        return [["value"], [result]]
    return [
        ["index", "value"],
        *([", ".join(map(str, i)), float(x)] for i, x in np.ndenumerate(result)),
    ]
