"""``interval``: a confidence interval on any quantity of fitted symbols, by one of three methods.

This module checks the arguments and words the notes. ``profile``, ``delta`` and ``bootstrap`` do
the work.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from sympy import Expr, NDimArray

from relsym import views
from relsym.core.arguments import BySymbol, Value, by_symbol, one_of
from relsym.core.description import listed
from relsym.errors import InputError
from relsym.estimation import bootstrap
from relsym.estimation.delta import STEP, delta_ends
from relsym.estimation.estimand import Estimand, FormulaOrFunction
from relsym.estimation.fit import Fit, require_fits
from relsym.estimation.profile import profile_ends
from relsym.estimation.region import Region
from relsym.lifetime.numbers import read_levels
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.samples import Seed, read_rng
from relsym.numeric.scipy_special import scipy_special
from relsym.pickles import Tagged
from relsym.symbolic.coefficients import symbols_in

IntervalMethod: TypeAlias = Literal["profile", "delta", "bootstrap"]

_UNCHANGED = 1e-9
"""A relative change that shows no dependence on a symbol: ten times the stated accuracy."""

WIDENED = "A threshold lies at a time of the data, so the interval is widened to allow for that."

_CONSTANT = (
    "The quantity did not change with the fitted symbols. If it should, build it from fit.model, "
    "and give it the params of the function."
)


class Interval(views.Tabulated, Tagged, tag="interval"):
    """A confidence interval. Each of its numbers has the form of the quantity.

    Attributes
    ----------
    estimate, low, high : float, ndarray, dict or Table
        An end is nan if the quantity ceases to exist before the interval does.
    stderr : the same, or None
        The standard error, from the delta method only.
    confidence : float
    method : str
    notes : tuple of str
        What a reader must know of it. They print under its table.
    """

    _view = "interval_table"

    def __init__(self, estimand: Estimand, ends: _Ends, confidence: float, method: str) -> None:
        self.estimate, self.low, self.high = map(
            estimand.shaped, (estimand.value, ends.low, ends.high)
        )
        self.stderr = None if ends.stderr is None else estimand.shaped(ends.stderr)
        self.confidence, self.method = confidence, method
        self.notes = (*_on_existence(estimand, ends), *ends.notes)
        if np.isfinite(ends.low).all() and np.allclose(ends.low, ends.high, rtol=1e-14, atol=0):
            self.notes += (_CONSTANT,)


class _Ends(NamedTuple):
    low: Array
    high: Array
    stderr: Array | None = None
    notes: tuple[str, ...] = ()


def interval(
    quantity: FormulaOrFunction | str,
    *fits: Fit,
    confidence: Value = 0.95,
    method: IntervalMethod = "profile",
    samples: int | None = None,
    rng: Seed = None,
) -> Interval:
    """A two-sided confidence interval on any quantity that depends on fitted symbols.

    Parameters
    ----------
    quantity : expression, function or str
        A formula in the fits' symbols; a function of ``params`` that gives a number, an array, a
        dict or a table, each of whose numbers gets an interval; or the name of one symbol.
    *fits : Fit
        Results of ``fit``, from independent data. No two may share a symbol.
    confidence : float, default 0.95
        Strictly between 0 and 1.
    method : {"profile", "delta", "bootstrap"}, default "profile"
        The profile likelihood; the estimate plus and minus a multiple of its standard error; or the
        percentiles of the estimates from units that are drawn again with replacement.
    samples : int, default 1000
        For the bootstrap: the number of times that the data are drawn.
    rng : int or numpy.random.Generator, optional
        For the bootstrap: a seed, or the generator to draw from.

    Returns
    -------
    Interval
        With ``estimate``, ``low``, ``high``, ``notes`` and, for the delta method, ``stderr``.

    Examples
    --------
    >>> result = rs.fit(rs.Exponential, [120, 340, 410, 730], failed=[1, 1, 0, 1])
    >>> rs.interval(result.model.mttf(), result, confidence=0.9)
    90 % profile-likelihood interval
       estimate     low     high
         533.33  234.82  1645.88
    """
    method, level = one_of(method, "method", IntervalMethod), read_confidence(confidence)
    if method != "bootstrap" and not (samples is None and rng is None):
        raise InputError('samples and rng are for method="bootstrap" only')
    estimates = estimates_of(fits)
    if isinstance(quantity, str):
        (quantity,) = by_symbol({quantity: 0}, "quantity", estimates)
    if isinstance(quantity, Expr | NDimArray):
        _require_fitted(quantity, estimates)
    estimand = Estimand(quantity, estimates)
    with np.errstate(all="ignore"), muted():
        region = Region(fits)
        if method == "profile":
            ends = _profile(region, estimand, level)
        elif method == "delta":
            ends = _delta(fits, region, estimand, level)
        else:
            ends = _bootstrap(fits, region, estimand, level, samples, rng)
    return Interval(estimand, ends, level, method)


def read_confidence(confidence: Any) -> float:
    if (level := read_levels(confidence, "confidence", ends=False)).ndim:
        raise InputError(f"confidence must be one number, not {shown(confidence)}")
    return float(level)


def estimates_of(fits: Sequence[Any]) -> dict[Expr, float]:
    """The ``params`` of independent fits together."""
    require_fits(fits)
    symbols = [symbol for fit in fits for symbol in fit.symbols]
    if shared := sorted({s.name for s in symbols if symbols.count(s) > 1}):
        raise InputError(
            f"two of the fits estimate {listed(shared)}; give each fit symbols of its own, or fit "
            "all the data of one model in one call"
        )
    return BySymbol(pair for fit in fits for pair in fit.params.items())


def _require_fitted(formula: Expr | NDimArray, estimates: dict[Expr, float]) -> None:
    if others := sorted(s.name for s in symbols_in(formula) - estimates.keys()):
        raise InputError(
            f"none of the fits estimates {listed(others)}, which the formula has; give the fit "
            "that does, or a value by subs() or as in reliability(1000)"
        )


def _on_existence(estimand: Estimand, ends: _Ends) -> list[str]:
    """The notes on cells that do not exist throughout."""
    exists, notes = ~np.isnan(estimand.value), []
    if estimand.refusal and np.isnan([ends.low, ends.high]).any():
        return [
            f"An end is missing, as part of the confidence region is refused: {estimand.refusal}."
        ]
    partly = "over part of the confidence region, so its interval has no"
    for where, cells in (
        ("at the estimates", ~exists),
        (f"{partly} low end", exists & np.isnan(ends.low)),
        (f"{partly} high end", exists & np.isnan(ends.high)),
    ):
        if cells.any():
            which = "The" if len(cells) == 1 else f"In {cells.sum()} of the {len(cells)} cells, the"
            notes.append(f"{which} quantity does not exist {where}.")
    return notes


def _depends_on(region: Region, estimand: Estimand, coordinates: Array) -> Array:
    """A mask of those among some coordinates that change any cell."""
    result = coordinates.copy()
    if coordinates.any():
        moved = estimand.where_defined(region.points(STEP * np.eye(region.size)[coordinates]))
        same = np.isclose(moved, estimand.value, rtol=_UNCHANGED, atol=0, equal_nan=True)
        result[coordinates] = ~np.all(same, axis=1)
    return result


def _profile(region: Region, estimand: Estimand, level: float) -> _Ends:
    # The deviance of a threshold that one failure sets has two degrees of freedom, not one.
    thresholds = int(_depends_on(region, estimand, region.thresholds).sum())
    deviance = scipy_special("chdtri")(np.array(max(2 * thresholds, 1)), np.array(1 - level))
    low, high = profile_ends(region, estimand, float(deviance))
    return _Ends(low, high, notes=(WIDENED,) if thresholds else ())


def _delta(fits: Sequence[Fit], region: Region, estimand: Estimand, level: float) -> _Ends:
    if _depends_on(region, estimand, np.isnan(region.stderr)).any():
        names = listed([symbol.name for fit in fits for symbol in fit.boundary])
        raise InputError(
            f"the delta method needs standard errors, and {names} has none, as its estimate lies "
            'on a boundary; use method="profile"'
        )
    multiple = float(scipy_special("ndtri")(np.array((1 + level) / 2)))
    return _Ends(*delta_ends(region, estimand, multiple))


def _bootstrap(
    fits: Sequence[Fit], region: Region, estimand: Estimand, level: float, samples: Any, rng: Any
) -> _Ends:
    if _depends_on(region, estimand, region.thresholds).any():
        raise InputError(
            "the bootstrap fails for a threshold that lies at a time of the data, as no draw can "
            'move it outward; use method="profile"'
        )
    points = bootstrap.refitted(fits, level, samples, read_rng(rng))
    low, high = bootstrap.percentiles(estimand, points, level)
    note = (
        f"The likelihood has no maximum for {(failed := np.isnan(points[:, 0]).sum())} of the "
        f"{len(points)} draws, which count as beyond both ends."
    )
    return _Ends(low, high, notes=(note,) if failed else ())
