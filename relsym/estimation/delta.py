"""The delta method: a standard error from the gradient of a quantity, by central differences."""

import numpy as np

from relsym.estimation.estimand import Estimand
from relsym.estimation.region import Region
from relsym.numeric.arithmetic import Array
from relsym.numeric.differences import along, fourth_order

STEP = 0.01
"""In standard errors. The differences are of the fourth order."""

_CELLS_AT_ONCE = 200
"""Each cell has points of its own, at which all are computed. This bounds the memory."""


def delta_ends(region: Region, estimand: Estimand, multiple: float) -> tuple[Array, Array, Array]:
    """The low ends, the high ends and the standard errors.

    An end is nan if the cell does not exist at the point of the ellipsoid that stands for it.
    """
    gradients = _gradients(region, estimand)
    stderr = np.linalg.norm(gradients, axis=0)
    extremes = np.nan_to_num(multiple * gradients / stderr * region.stderr[:, None]).T

    def end(side: int) -> Array:
        ends = estimand.value + side * multiple * stderr
        for first in range(0, len(ends), _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            there = estimand.where_defined(region.points(side * extremes[some]))
            ends[some][np.isnan(there.diagonal(first))] = np.nan
        return ends

    return end(-1), end(1), stderr


def _gradients(region: Region, estimand: Estimand) -> Array:
    """The change of each cell, across, for one standard error of each coordinate that has one."""
    inside = ~np.isnan(region.stderr)
    gradients = np.zeros((region.size, len(estimand.value)))
    if inside.any():
        points = region.points(STEP * along(np.eye(region.size)[inside]))
        gradients[inside] = fourth_order(estimand.where_defined(points), STEP)
    return gradients * np.nan_to_num(region.stderr)[:, None]
