"""The nonparametric maximum-likelihood estimate of the reliability, and a model's distance from it.

With failures at known times it is Kaplan and Meier's product limit. With failures in intervals it
is Turnbull's estimate, which falls only in the *innermost* intervals: those from a lower end to the
next end, if that is an upper one. The cumulative hazard there is found by steps of the EM algorithm
and of the iterative convex minorant in turn. Both estimates allow for late entry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsym.estimation.life_data import JUST_BEFORE, LifeData
from relsym.numeric.arithmetic import Array

_MOST_STEPS, _SETTLED = 2000, 1e-8
"""Turnbull's estimate is settled once a step moves no level by more than this."""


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
    lower: Array = np.where(exact, np.nextafter(data.lower, -np.inf), data.lower)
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
        with np.errstate(all="ignore"):
            shares = np.exp(-_turnbull(survivors, failures, *spans))
    left = np.where(np.nextafter(left, np.inf) == right, right, np.maximum(left, 0))
    # Once all who are at risk have failed, nothing links the later entries to the earlier ones.
    stretches = np.split(np.arange(len(right)), np.flatnonzero(shares[:-1] == 0) + 1)
    kept = max(stretches, key=lambda rows: failures[rows].sum())
    start = data.entered[data.entered >= (right[kept[0] - 1] if kept[0] else 0)].min()
    end = right[kept[-1]] if kept[-1] + 1 < len(right) else max(data.lower.max(), right[-1])
    name = "Turnbull" if is_turnbull else "Kaplan–Meier"
    return SurvivalCurve(left[kept], right[kept], np.cumprod(shares[kept]), start, end, name)


def _totals(starts: Array, stops: Array, weights: Array, size: int) -> Array:
    """For each place, the total weight of the ranges that contain it."""
    changes = np.bincount(starts, weights, size + 1) - np.bincount(stops, weights, size + 1)
    covered = np.cumsum(np.bincount(starts, None, size + 1) - np.bincount(stops, None, size + 1))
    return np.where(covered > 0, np.cumsum(changes), 0)[:size]


def _turnbull(
    survivors: Array, failures: Array, starts: Array, stops: Array, counts: Array
) -> Array:
    """The rises of the cumulative hazard. A row has failed between its start and its stop."""
    from scipy.optimize import isotonic_regression

    # Where none survives, the rise is infinite, and a row that spans it has the probability 1.
    is_certain, size = (survivors == 0) & (failures > 0), len(survivors)
    certain = np.append(0, np.cumsum(is_certain))
    starts, stops, counts = (x[certain[starts] == certain[stops]] for x in (starts, stops, counts))
    exposure = np.maximum(survivors + _totals(starts, stops, counts, size), 1)

    def within(rises: Array) -> Array:
        hazard = np.append(0, np.cumsum(rises))
        return hazard[stops] - hazard[starts]

    def loglik(rises: Array) -> float:
        return float(counts @ np.log(-np.expm1(-within(rises))) - survivors @ rises)

    def at_ends(at_stop: Array, at_start: Array) -> Array:
        return (np.bincount(stops, at_stop, size + 1) + np.bincount(starts, at_start, size + 1))[1:]

    rises = failures / exposure
    for _ in range(_MOST_STEPS):
        before = np.exp(-np.cumsum(rises))
        rises = rises * _totals(starts, stops, counts / -np.expm1(-within(rises)), size) / exposure
        pull = counts / np.expm1(within(rises))
        curvature = pull * (1 + pull / counts)
        gradient = at_ends(pull, -pull) + np.diff(survivors, append=0)
        weights = at_ends(curvature, curvature) + 1e-3
        hazard = isotonic_regression(np.cumsum(rises) + gradient / weights, weights=weights).x
        step, height = np.diff(np.maximum(hazard, 0), prepend=0) - rises, loglik(rises)
        rises = next(
            (x for x in (rises + step / 2**n for n in range(8)) if loglik(x) > height), rises
        )
        if abs(np.exp(-np.cumsum(rises)) - before).max() < _SETTLED:
            break
    return np.where(is_certain, np.inf, rises)


def ks_distance(curve: SurvivalCurve, logsf: Callable[[Array], Array]) -> float:
    """The Kolmogorov-Smirnov distance: the largest gap in reliability, where the curve is known."""
    before = np.where(curve.lower == curve.upper, curve.lower * JUST_BEFORE, curve.lower)
    logs = logsf(np.concatenate([before, curve.upper, [curve.end]]))
    logs[: len(before)][before == 0] = 0
    given = logsf(np.array([curve.start])) if curve.start else 0
    levels = np.concatenate([curve.levels_before, curve.levels, curve.levels[-1:]])
    return float(abs(np.exp(logs - given) - levels).max())
