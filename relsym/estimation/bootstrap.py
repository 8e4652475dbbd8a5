"""The percentile bootstrap: the units are drawn again with replacement, and each draw is fitted.

That needs no model of the censoring. No draw is left out: one at which the quantity does not exist
ranks beyond the end on its side, and one that has no fit ranks beyond both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relsym import limits
from relsym.errors import InputError, LimitError
from relsym.estimation.estimand import Estimand, undefined_sides
from relsym.estimation.fit import Fit
from relsym.estimation.local_search import local_search
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import integer

_SAMPLES = 1000


def _tail(count: int, level: float) -> int:
    """The draws from an end outward, itself included."""
    return int((count + 1) * (1 - level) / 2 + 1e-9)


def refitted(fits: Sequence[Fit], level: float, samples: Any, rng: np.random.Generator) -> Array:
    """A row of estimates for each draw; nan where a likelihood has no maximum."""
    count = integer(_SAMPLES if samples is None else samples, "samples")
    if count > (most := limits.BOOTSTRAP_SAMPLES):
        raise LimitError(f"samples={count} is past the limit of {most:,} for a bootstrap")
    if not (tail := _tail(count, level)):
        raise InputError(f"samples must be at least {2 / (1 - level):.0f} for this confidence")
    points, failed = np.empty((count, sum(len(fit.point) for fit in fits))), 0
    for drawn, point in enumerate(points, 1):
        point[:] = np.concatenate([_estimates(fit, rng) for fit in fits])
        if np.isnan(point).any():
            point[:], failed = np.nan, failed + 1
        if failed >= tail:
            raise InputError(
                f"the likelihood has no maximum for {failed} of the first {drawn} draws, which is "
                'too many for the bootstrap to place an end; use method="profile"'
            )
    return points


def _estimates(fit: Fit, rng: np.random.Generator) -> Array:
    units = fit.data.counts.sum()
    data = fit.data.recounted(rng.multinomial(round(units), fit.data.counts / units).astype(float))
    if (data.upper < np.inf).any():
        search = local_search(fit.likelihood.on(data), fit.point, fit.active)
        if search.covariance is not None:
            return search.point
    return np.full(len(fit.point), np.nan)


def percentiles(estimand: Estimand, points: Array, level: float) -> Array:
    """A row of low ends, and one of high ends."""
    fitted = points[~np.isnan(points[:, 0])]
    rank = _tail(len(points), level) - (len(points) - len(fitted))
    ends = np.empty((2, len(estimand.value)))
    for cell, draws in enumerate(estimand.where_defined(fitted).T):
        gaps = _sides_of_gaps(fitted, draws)
        for row, side in enumerate((-1, 1)):
            # A sort puts nan last.
            outward = np.where(np.isnan(draws) & (side not in gaps), -np.inf, side * draws)
            ends[row, cell] = side * np.sort(outward)[-rank]
    return ends


def _sides_of_gaps(points: Array, draws: Array) -> set[int]:
    """The side of the draws at which the quantity does not exist, by regression on the rest."""
    gaps, known = np.isnan(draws), np.isfinite(draws)
    if not gaps.any() or known.sum() <= points.shape[1]:
        return {-1, 1}
    spreads = points.std(axis=0)
    z = (points - points[known].mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    gradient = np.linalg.lstsq(z[known], draws[known] - draws[known].mean())[0]
    return undefined_sides(z[gaps].mean(axis=0, keepdims=True), gradient)
