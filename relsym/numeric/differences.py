"""The gradient and the Hessian of a function of several variables, by central differences."""

from functools import cache
from itertools import combinations

import numpy as np

from relsym.numeric.arithmetic import Array


@cache
def stencil(size: int) -> Array:
    """A step along each axis and then each pair of axes: forward, and then backward."""
    axes = np.eye(size)
    forward = np.vstack([axes, *[first + second for first, second in combinations(axes, 2)]])
    return np.vstack([forward, -forward])


def central_differences(changes: Array, steps: Array) -> tuple[Array, Array]:
    """Both to the second order, from the function's changes over ``stencil(size) * steps``."""
    size, (forward, backward) = len(steps), changes.reshape(2, -1)
    even = forward + backward
    hessian = np.diag(even[:size])
    for both, (i, j) in zip(even[size:], combinations(range(size), 2), strict=True):
        hessian[i, j] = hessian[j, i] = (both - even[i] - even[j]) / 2
    return (forward - backward)[:size] / (2 * steps), hessian / np.outer(steps, steps)


def along(directions: Array) -> Array:
    """The steps that ``fourth_order`` needs, for a row of each direction."""
    return np.vstack([directions, -directions, 2 * directions, -2 * directions])


def fourth_order(values: Array, step: float) -> Array:
    """The derivative along each direction, from a row of values for each of ``step * along``."""
    ahead, behind, far_ahead, far_behind = np.split(values, 4)
    return (8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * step)
