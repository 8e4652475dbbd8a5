"""Whole studies: the tables of a paper in a few calls, and the paper's skeleton in one."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relsym.analysis.study import Designs, Grid
from relsym.errors import InputError, LimitError, NoClosedForm
from relsym.models.lifetime import Lifetime
from relsym.models.node import Names
from relsym.models.numbers import Params
from relsym.present import plot
from relsym.present.document import new_axes, report, tex_path
from relsym.present.escape import LETTERS
from relsym.present.notation import Notation
from relsym.present.steps import Derivation, condition_steps, final_step, reliability_steps
from relsym.present.tables import Table

_PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def _progress(tasks: Sequence[Any]) -> Iterable[Any]:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not watched:
        return tasks
    from tqdm import tqdm

    return tqdm(tasks, desc="relsym", unit="step", delay=_PATIENCE, leave=False)  # type: ignore[no-any-return]


class Study:
    """Each set in ``duplicate`` improved by each of ``methods``, against each set in ``reduce``.

    A set is a name, a list of names, or ``None`` for the whole. ``methods`` is a list, or a dict
    by label. Each answer is a table whose ``values`` has the axes (level, reduce, duplicate,
    method), less those that do not apply, and then those of any arrays in ``params``.

    >>> unit = rs.Exponential(rate=1)
    >>> system = rs.series(unit.named("a"), unit.named("b"))
    >>> rs.Study(system, methods=[rs.Hot(), rs.Cold()], duplicate=["a"], reduce=["a", None]).mref()
    Mean reliability equivalence factors
               duplicate a
    reduce       Hot     Cold
    a        0.50000  0.33333
    whole    0.75000  0.66667
    """

    def __init__(
        self,
        system: Lifetime,
        methods: Any,
        duplicate: Iterable[Names] | None = None,
        reduce: Iterable[Names] | None = None,
        *,
        of: str = "rate",
    ) -> None:
        self._designs = Designs(system, methods, duplicate, reduce, of, _progress)

    def mttf(self, *, digits: int | None = None, params: Params = None) -> Table:
        """The mean lives. That of the system as it is stands in the table's ``original``."""
        return _table(self._designs.mttf(digits, params), ["method"])

    def fractiles(
        self, levels: Any, scale: Any = 1, *, digits: int | None = None, params: Params = None
    ) -> Table:
        """``scale`` times the time at which each design falls to each level."""
        return _table(self._designs.fractiles(levels, scale, digits, params))

    def sref(self, levels: Any, *, digits: int | None = None, params: Params = None) -> Table:
        """The survival reliability equivalence factors; nan where there is none."""
        return _table(self._designs.sref(levels, digits, params))

    def mref(self, *, digits: int | None = None, params: Params = None) -> Table:
        """The mean reliability equivalence factors; nan where there is none."""
        return _table(self._designs.mref(digits, params))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        levels: Any = _LEVELS,
        scale: Any = 1,
        params: Params = None,
        title: str = "Reliability equivalence study",
        more: Mapping[str, Iterable[Any]] | None = None,
    ) -> Path:
        """Write the study as a LaTeX document: model, diagrams, derivations, tables and figures.

        With ``params`` the derivations keep their symbols and the tables get numbers. ``more`` adds
        sections, as in ``rs.report``. The figures need Matplotlib.
        """
        tex_path(path)
        if any(np.ndim(value) for value in (params or {}).values()):
            raise InputError("params must give one value for each symbol in a report, not an array")
        own = self._designs
        tables = self.mttf(params=params), self.fractiles(levels, scale, params=params)
        factors = self.sref(levels, params=params), self.mref(params=params)
        first = dict(zip(own.methods, own.improved, strict=False))
        duplicated, reduced = (_set_words(sets[0]) for sets in (own.duplicate, own.reduce))
        given = ", ".join(
            f"{LETTERS.get(str(s), s)} = {value}" for s, value in (params or {}).items()
        )
        options: dict[str, Any] = {"reduce": own.reduce[0], "of": own.of, "params": params}
        notation = Notation(own.system, *first.values())
        sections: dict[str, Iterable[Any]] = {
            "Model": [(own.system, "The original system."), _derived(notation, own.system, "")],
            "Improved designs": [
                f"Each method is derived here for {duplicated}. Spares are independent copies.",
                *(
                    item
                    for n, (label, x) in enumerate(first.items(), 1)
                    for item in (
                        (_derived(notation, x, f"({n})"), f"Method {n}: {label}"),
                        (x, f"Method {n}: {label}."),
                    )
                ),
            ],
            "Mean lives and fractiles": [
                "A fractile is the time at which the reliability falls to the level"
                + ("." if scale == 1 else f", multiplied by {scale}.")
                + (f" All numbers are for {given}." if given else ""),
                *tables,
                *(
                    (
                        plot.curves(
                            own.system, first, quantity=quantity, params=params, ax=new_axes()
                        ),
                        f"The {quantity} of the original system, and with {duplicated} duplicated.",
                    )
                    for quantity in ("reliability", "density", "hazard")
                ),
            ],
            "Equivalence factors": [
                f"A factor multiplies the {_REDUCED[own.of]} of the reduced parts. The survival "
                "factor makes the reduced system reach the level at the same time as the improved "
                "design, and the mean factor gives it the same mean life. A dash means that no "
                "factor does.",
                *factors,
                (
                    plot.factors(own.system, first, ax=new_axes(), **options),
                    f"The factor on {reduced} that matches duplicating {duplicated}.",
                ),
            ],
        }
        return report(path, title, sections | dict(more or {}))


_REDUCED = {"rate": "rate parameter", "hazard": "hazard", "time": "speed of the clock"}


def _set_words(names: tuple[str, ...] | None) -> str:
    return "the whole system" if names is None else "{" + ", ".join(names) + "}"


def _derived(notation: Notation, x: Lifetime, mark: str) -> Derivation:
    script = f"^{{{mark}}}" if mark else ""
    steps = reliability_steps(notation, x, "The system", f"R{script}")
    try:
        result = x.mttf()
    except (LimitError, NoClosedForm):
        result = None
    steps.append(final_step("mttf", result, f"R{script}", f"\\mathrm{{MTTF}}{script}"))
    return Derivation(steps + condition_steps(x), result)


def _table(grid: Grid, across: Sequence[str] = ("duplicate", "method")) -> Table:
    axes = {}
    for axis in grid.axes:
        axes[f"symbol {axis.name}" if axis.name in axes else axis.name] = axis.labels
    figures = grid.digits or 6
    return Table(
        grid.values, axes, title=grid.title, across=across, original=grid.original, figures=figures
    )
