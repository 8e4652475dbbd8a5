"""Bracket and solve many monotone equations at once, in either arithmetic.

SciPy's elementwise solver has the same method but cannot work in mpmath, and stops on any zero
where a generalised inverse needs the first one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsym.numeric.arithmetic import Arithmetic, Array

Function = Callable[[Array, Array], Array]
"""Takes places and the numbers of their equations. It rises, and may jump or be infinite."""


class Bracket(NamedTuple):
    """Places with ``f(low) < 0 <= f(high)``, and those two values."""

    low: Array
    high: Array
    below: Array
    above: Array


def expand(f: Function, x: Array, step: Array, bound: float, xp: Arithmetic) -> Bracket:
    """Step out from ``x`` until the sign changes. An end not found within the bound is infinite."""
    rows = np.arange(len(x))
    found = Bracket(*(xp.full(len(x), end) for end in (-np.inf, np.inf, -np.inf, np.inf)))
    while len(rows):
        value = f(x, rows)
        short = value < 0
        found.low[rows[short]], found.below[rows[short]] = x[short], value[short]
        found.high[rows[~short]], found.above[rows[~short]] = x[~short], value[~short]
        going = np.where(short, (found.high[rows] == np.inf) & (x < bound), False)
        going |= ~short & (found.low[rows] == -np.inf) & (x > -bound)
        rows, x, step = rows[going], np.where(short, x + step, x - step)[going], step[going] * 4
        x = np.minimum(np.maximum(x, xp.full(1, -bound)), xp.full(1, bound))
    return found


def solve(f: Function, bracket: Bracket, rows: Array, xp: Arithmetic) -> Array:
    """The place where each of the given equations first reaches 0 (Chandrupatla, 1997)."""
    x1, x2, f1, f2 = (array[rows] for array in bracket)
    roots = xp.full(len(rows), 0)
    live = np.arange(len(rows))
    half = xp.full(1, 0.5)
    share = xp.divide(f1, f1 - f2)
    turn = 0
    while len(live):
        width = x2 - x1
        least = xp.divide((abs(x1) + 8) * (16 * xp.eps), abs(width))
        if (done := least >= 0.5).any():
            last = xp.divide(f1, f1 - f2)
            last = np.where((last >= 0) & (last <= 1), last, half)
            roots[live[done]] = (x1 + last * width)[done]
            state = live, x1, x2, f1, f2, share, least, width
            live, x1, x2, f1, f2, share, least, width = (array[~done] for array in state)
            if not len(live):
                break
        turn += 1
        # Every so often bisect regardless, which bounds the worst case.
        share = np.where((share > 0) & (share < 1) & (turn < 12 or turn % 3 > 0), share, half)
        x = x1 + np.minimum(np.maximum(share, least), 1 - least) * width
        value = f(x, rows[live])
        same = (value < 0) == (f1 < 0)
        x3, f3 = np.where(same, x1, x2), np.where(same, f1, f2)
        x2, f2 = np.where(same, x2, x1), np.where(same, f2, f1)
        x1, f1 = x, value
        d12, d32 = f1 - f2, f3 - f2
        xi, phi = xp.divide(x1 - x2, x3 - x2), xp.divide(d12, d32)
        smooth = (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
        reach = xp.divide(x3 - x1, x2 - x1)
        guess = xp.divide(f1, d32) * (xp.divide(f3, d12) + reach * xp.divide(f2, f3 - f1))
        # A guess that rounds onto the last point still says that the root is next to it.
        share = np.where(smooth, np.maximum(guess, least / 4), half)
    return roots
