"""The nonparametric maximum-likelihood estimate of the reliability, and a model's distance from it.

With failures at known times it is Kaplan and Meier's product limit. With failures in intervals it
is Turnbull's estimate, which falls only in the *innermost* intervals: those from a lower end to the
next end, if that is an upper one. Its log-likelihood is concave in the rises of the cumulative
hazard there, which SciPy's L-BFGS-B finds. Both allow for late entry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsym.estimation.life_data import JUST_BEFORE, LifeData
from relsym.numeric.arithmetic import Array

_CERTAIN = 40.0
"""A rise of the cumulative hazard that stands for the failure of all at risk."""

_LEAST_RISE = 1e-12
"""A rise that stands for none, and keeps the log of each row's probability finite."""


class SurvivalCurve(NamedTuple):
    """A reliability that falls to ``levels`` somewhere in each interval (``lower``, ``upper``].

    It is that of a unit which works at ``start``, and is known until ``end``.
    """

    lower: Array
    upper: Array
    levels: Array
    start: float
    end: float
    name: str

    @property
    def levels_before(self) -> Array:
        return np.append(1, self.levels[:-1])


def survival_curve(data: LifeData) -> SurvivalCurve:
    exact, failed = data.lower == data.upper, data.upper < np.inf
    # Each row's failure lies after its ``lower``, as that of a row at risk does after its entry.
    lower = np.where(exact, np.nextafter(data.lower, -np.inf), data.lower)
    lower = np.where(failed & (data.lower == 0), -1, lower)
    entered = np.minimum(np.where(data.entered > 0, data.entered, -1), lower)
    # A failure may have come just before a late entry, and so been outside what that row saw.
    ends = np.unique(data.upper[failed])
    if is_turnbull := bool((failed & ~exact).any()):
        ends = np.union1d(ends, entered[entered > 0])
    starts = np.unique(lower[failed] if not is_turnbull else lower)
    places = np.searchsorted(starts, ends) - 1
    innermost = np.diff(places, prepend=-1) > 0
    left, right = starts[places[innermost]], ends[innermost]
    # The innermost intervals before each row's entry, before its interval, and up to its end.
    first, reached, last = (
        np.searchsorted(right, x, "right") for x in (entered, lower, data.upper)
    )
    survivors = _totals(first, reached, data.counts, len(right))
    spans = reached[failed], last[failed], data.counts[failed]
    failures = _totals(spans[0], spans[1], spans[2] / (spans[1] - spans[0]), len(right))
    shares = np.divide(survivors, survivors + failures, np.ones(len(right)), where=failures > 0)
    if is_turnbull:
        shares = np.exp(-_turnbull(survivors, failures, *spans))
    left = np.where(np.nextafter(left, np.inf) == right, right, np.maximum(left, 0))
    end = max(data.lower.max(), right[-1])
    name = "Turnbull" if is_turnbull else "Kaplan–Meier"
    return SurvivalCurve(left, right, np.cumprod(shares), data.entered.min(), end, name)


def _totals(starts: Array, stops: Array, weights: Array, size: int) -> Array:
    """For each place, the total weight of the ranges that contain it."""
    changes = np.bincount(starts, weights, size + 1) - np.bincount(stops, weights, size + 1)
    covered = np.cumsum(np.bincount(starts, None, size + 1) - np.bincount(stops, None, size + 1))
    return np.where(covered > 0, np.cumsum(changes), 0)[:size]


def _turnbull(
    survivors: Array, failures: Array, starts: Array, stops: Array, counts: Array
) -> Array:
    """The rises of the cumulative hazard, from a start at which each failure is spread evenly."""
    from scipy.optimize import Bounds, minimize

    errors = np.sqrt(failures + 1) / (survivors + 1)

    def cost(scaled: Array) -> tuple[float, Array]:
        rises = scaled * errors
        hazard = np.append(0, np.cumsum(rises))
        within = np.maximum(hazard[stops] - hazard[starts], _LEAST_RISE)
        loglik = counts @ np.log(-np.expm1(-within)) - survivors @ rises
        pull = counts * np.exp(-within) / -np.expm1(-within)
        return -loglik, (survivors - _totals(starts, stops, pull, len(rises))) * errors

    certain = (survivors == 0) & (failures > 0)
    start = np.where(certain, _CERTAIN, np.log1p(failures / np.maximum(survivors, 1)))
    bounds = Bounds(np.where(certain, _CERTAIN, 0) / errors, _CERTAIN / errors)
    options = {"ftol": 1e-15, "gtol": 1e-8}
    best = minimize(
        cost, start / errors, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.where(certain, np.inf, best.x * errors)


def ks_distance(curve: SurvivalCurve, logsf: Callable[[Array], Array]) -> float:
    """The Kolmogorov-Smirnov distance: the largest gap in reliability, where the curve is known."""
    before = np.where(curve.lower == curve.upper, curve.lower * JUST_BEFORE, curve.lower)
    logs = logsf(np.concatenate([before, curve.upper, [curve.end]]))
    logs[: len(before)][before == 0] = 0
    given = logsf(np.array([curve.start])) if curve.start else 0
    levels = np.concatenate([curve.levels_before, curve.levels, curve.levels[-1:]])
    return float(abs(np.exp(logs - given) - levels).max())
