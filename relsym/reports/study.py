"""``Study`` and ``best_designs``: the tables of a paper in a few calls, and the paper in one.

``equivalence.designs`` and ``equivalence.allocation`` compute the numbers, which here become tables
with titles. ``article`` writes the paper.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from relsym.core.arguments import Names, Numbers, Params, Reducible, Value, is_array
from relsym.core.description import listed
from relsym.core.parameters import parameter
from relsym.equivalence import allocation
from relsym.equivalence.designs import Designs, Grid
from relsym.errors import InputError
from relsym.lifetime.base import Lifetime, Method
from relsym.output.escaping import in_text
from relsym.output.fitted_units import Fits, FittedUnits
from relsym.output.latex.line_breaking import TEXT_WIDTH
from relsym.output.tables import Ranking, Table
from relsym.pickles import Tagged
from relsym.reports import article
from relsym.reports.document import Sections, add_sections, read_sections
from relsym.reports.fitted import study_intervals
from relsym.reports.results import StudyTables
from relsym.reports.writer import Writer

Methods: TypeAlias = Iterable[Method] | Mapping[str, Method]

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_FITTED_LEVELS = (0.1, 0.5, 0.9)


class Study(Tagged, tag="study"):
    """Every mean, fractile and factor of a set of designs.

    Each answer is a table whose ``values`` has the axes (level, reduce, duplicate, method), less
    those that do not apply, and then those of any arrays in ``params``.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    methods : list or dict
        The improvements; a dict gives them labels.
    duplicate : list, optional
        The sets of parts that each method improves. A set is a name, a list of names, or ``None``
        for the whole, which is the default.
    reduce : list, optional
        Likewise, the sets of parts that take the factors.
    of : {"rate", "hazard", "time"}, default "rate"
        What a factor multiplies, as in ``Reduction``.

    Examples
    --------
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
        methods: Methods,
        duplicate: Iterable[Names] | None = None,
        reduce: Iterable[Names] | None = None,
        *,
        of: Reducible = "rate",
    ) -> None:
        self._designs = Designs(system, methods, duplicate, reduce, of)

    def mttf(self, *, digits: int | None = None, params: Params = None) -> Table:
        """The mean life of each design.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol. Arrays add axes to the table.

        Returns
        -------
        Table
            That of the system as it is stands in ``original``.
        """
        return _table(self._designs.mttf(digits, params), "Mean time to failure", ["method"])

    def fractiles(
        self, levels: Numbers, scale: Value = 1, *, digits: int | None = None, params: Params = None
    ) -> Table:
        """The time at which each design falls to each level.

        Parameters
        ----------
        levels : number or list
            The reliabilities, from 0 to 1.
        scale : number or expression, default 1
            What each fractile is multiplied by.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol. Arrays add axes to the table.

        Returns
        -------
        Table
            Those of the system as it is stand in ``original``.
        """
        return _table(self._designs.fractiles(levels, scale, digits, params), "Fractiles")

    def sref(self, levels: Numbers, *, digits: int | None = None, params: Params = None) -> Table:
        """The survival reliability equivalence factors.

        Parameters
        ----------
        levels : number or list
            The reliabilities, strictly between 0 and 1.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol. Arrays add axes to the table.

        Returns
        -------
        Table
            With nan where there is none.
        """
        grid = self._designs.sref(levels, digits, params)
        return _table(grid, "Survival reliability equivalence factors")

    def mref(self, *, digits: int | None = None, params: Params = None) -> Table:
        """The mean reliability equivalence factors.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol. Arrays add axes to the table.

        Returns
        -------
        Table
            With nan where there is none.
        """
        return _table(self._designs.mref(digits, params), "Mean reliability equivalence factors")

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        levels: Numbers | None = None,
        scale: Value = 1,
        params: Params = None,
        fits: Fits = (),
        confidence: Value = 0.95,
        title: str = "Reliability equivalence study",
        more: Sections | None = None,
        preamble: bool = True,
        width: float = TEXT_WIDTH,
    ) -> Path:
        r"""Write the study as a paper in LaTeX, from its assumptions to its conclusions.

        Parameters
        ----------
        path : str or path
            The ``.tex`` file. The figures go beside it, and need Matplotlib.
        levels : list, optional
            The reliabilities in the tables: by default 0.1 to 0.9, or with ``fits`` 0.1, 0.5 and
            0.9, as each interval takes a search.
        scale : number or expression, default 1
            What each fractile is multiplied by.
        params : dict, optional
            One number for each symbol. The tables use them, and the derivations keep the symbols.
        fits : Fit or list of Fit, optional
            The fits of whose ``model`` the system is built. They stand for ``params`` of their
            symbols. The report then has a section on the data, and an interval on each number.
        confidence : float, default 0.95
            That of the profile-likelihood intervals.
        title : str, optional
            Plain text.
        more : dict, optional
            Further sections, as in ``rs.report``.
        preamble : bool, default True
            Without it there is only the body, for ``\input`` into a journal's class.
        width : float, default 450
            Of the text or the column, in points of 10-point type.

        Returns
        -------
        Path
            The file that was written.
        """
        writer, sections = Writer(path, width, preamble), read_sections(more or {})
        multiplier = parameter(scale, "scale")
        models = [self._designs.system, *self._designs.improved]
        units = FittedUnits(fits, params, models, confidence, multiplier)
        if units.fits and confidence is None:
            raise InputError(
                "confidence must be a number; for no intervals, give params=fit.params"
            )
        if unused := [fit for fit in units.fits if fit not in units.fits_of(*models)]:
            names = listed(symbol.name for symbol in unused[0].symbols)
            raise InputError(f"one of the fits estimates {names}, which the study does not have")
        params = units.params
        if levels is None:
            levels = _FITTED_LEVELS if units.fits else _LEVELS
        if any(map(is_array, params.values())):
            raise InputError("params must give one value for each symbol in a report, not an array")
        means = self.mttf(params=params), self.fractiles(levels, scale, params=params)
        factors = self.sref(levels, params=params), self.mref(params=params)
        if not len(heights := np.array(factors[0].axes["level"], float)):
            raise InputError("levels must have at least one level in a report, but is empty")
        intervals = None
        if units.fits:
            intervals = study_intervals(
                self._designs, units, [*means, *factors], heights, multiplier
            )
        tables = StudyTables(*means, *factors, heights, multiplier, intervals)
        article.article(writer, self._designs, tables, units)
        add_sections(writer, sections)
        return writer.write(in_text(str(title)))


def _table(grid: Grid, title: str, across: Sequence[str] = ("duplicate", "method")) -> Table:
    axes = {}
    for axis in grid.axes:
        axes[f"symbol {axis.name}" if axis.name in axes else axis.name] = axis.labels
    figures = grid.digits or 6
    table = Table(
        grid.values, axes, title=title, across=across, original=grid.original, figures=figures
    )
    table._digits = grid.digits
    return table


def best_designs(
    system: Lifetime,
    *,
    methods: Methods,
    costs: Mapping[str, Value | Sequence[Value | None]],
    budget: Value,
    mission: Value | None = None,
    top: int = 5,
    reduce: Names = None,
    of: Reducible = "rate",
) -> Ranking:
    """The best ways to spend a budget on spares, found by an exact search.

    Parameters
    ----------
    system : Lifetime
        With no free symbols.
    methods : list or dict
        The improvements on offer; a dict gives them labels.
    costs : dict
        From each component that may be improved to its cost: one number for all the methods, or a
        list with one for each, and ``None`` where a method is not on offer.
    budget : number
        The most that may be spent.
    mission : number, optional
        Rank by the reliability at this time; by default, by the MTTF.
    top : int, default 5
        How many designs to give, up to 1,000.
    reduce : str or list of str, optional
        The parts on which each design's matching factor is given; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What that factor multiplies, as in ``Reduction``.

    Returns
    -------
    Ranking
        The designs, best first. Those that differ only by swapping identical siblings count
        as one.

    Examples
    --------
    >>> system = rs.series(rs.Exponential(rate=1).named("a"), rs.Exponential(rate=3).named("b"))
    >>> rs.best_designs(system, methods=[rs.Hot(), rs.Cold()], costs={"a": 1, "b": [2, 3]},
    ...                 budget=3, top=2)
    Best designs within a budget of 3
    rank  spares            cost     MTTF   factor
    1     a: Cold, b: Hot      3  0.46173  0.54144
    2     a: Hot, b: Hot       3  0.43929  0.56911
    """
    designs = allocation.rank(system, methods, costs, budget, mission, top, reduce, of)
    measure = "MTTF" if mission is None else f"R({float(mission):g})"
    return Ranking(designs, measure, f"Best designs within a budget of {float(budget):g}")
