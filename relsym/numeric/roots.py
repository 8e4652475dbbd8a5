"""Bracket and solve many monotone equations at once, for fractiles and equivalence factors.

The method is Chandrupatla's, in either arithmetic. SciPy's elementwise solver has it too, but
cannot work in mpmath, and stops on any zero where a generalised inverse needs the first one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.arithmetic import Arithmetic, Array

Function = Callable[[Array, Array], Array]
"""Takes places and the numbers of their equations. It rises, and may jump or be infinite."""

RESOLUTION, LEAST_SIZE = 16, 8
"""A root ``x`` is placed to so many units of rounding in ``|x|`` plus the least size. Empirical."""

POLISH_STEP = 1e-11
"""The first step from a float root, when mpmath looks for a bracket. Empirical."""

GROWTH = 4
"""The factor by which the steps grow until there is a bracket. Empirical."""

_STEEP = 30
"""Past this slope, a smooth function needs a narrower bracket in proportion. Empirical."""

_FREE_TURNS, _BISECT_EVERY = 12, 3
"""After so many turns, one in every few is a bisection. Empirical."""

_CLOSE = 0.01
"""The span of three points, in place and value, within which their guess may be final.
Empirical."""

_LEAST_SLOPE, _SLOPE_STEP, MOST_SLOPE = 1e-4, 1e-6, 1e15
"""A smaller slope is measured again over this step, and a jump counts as the most. Empirical."""

_WORTH_SAMPLING, _SAMPLE_EVERY, _MOST_SAMPLED = 2000, 20, 400
"""From so many equations on, one in every few is solved first, up to the most. Empirical."""

_NEIGHBOURS, _DOUBT_SAFETY, _LEAST_DOUBT = 6, 2, 1e-8
"""The roots that a guess interpolates; the safety factor on its doubt, and the least. Empirical."""


class Bracket(NamedTuple):
    """Places with ``f(low) < 0 <= f(high)``, and those two values."""

    low: Array
    high: Array
    below: Array
    above: Array


class Roots(NamedTuple):
    places: Array
    slopes: Array
    """How steeply the function rises just before each root, as floats."""


def expand(f: Function, x: Array, step: Array, bound: float, xp: Arithmetic) -> Bracket:
    """Step out from ``x`` until the sign changes. An end not found within the bound is infinite."""
    rows = np.arange(len(x))
    bracket = Bracket(*(xp.full(len(x), end) for end in (-np.inf, np.inf, -np.inf, np.inf)))
    while len(rows):
        value = f(x, rows)
        short = value < 0
        updates = zip(bracket, (x, x, value, value), (short, ~short) * 2, strict=True)
        for column, news, wanted in updates:
            column[rows] = np.where(wanted, news, column[rows])
        going = short & (bracket.high[rows] == np.inf) & (x < bound)
        going |= ~short & (bracket.low[rows] == -np.inf) & (x > -bound)
        x = np.where(short, x + step, x - step)
        rows, x, step = rows[going], x[going], step[going] * GROWTH
        x = np.minimum(np.maximum(x, xp.full(1, -bound)), xp.full(1, bound))
    return bracket


def solve(f: Function, bracket: Bracket, rows: Array, xp: Arithmetic, smooth: bool) -> Roots:
    """Where each of the given equations first reaches 0, by the method of Chandrupatla (1997).

    If ``f`` is ``smooth``, a bracket of half the digits is enough: a last secant step doubles them.
    """
    x1, x2, f1, f2 = (array[rows] for array in bracket)
    result = Roots(xp.full(len(rows), 0), np.zeros(len(rows)))
    live = np.arange(len(rows))
    half = xp.full(1, 0.5)
    loose = xp.eps**0.5 if smooth else 0
    share = xp.divide(f1, f1 - f2)
    settled, turn = np.full(len(rows), False), 0
    while True:
        # Steps are shares of the way from x1, the newest point, to x2; ``least`` is the shortest.
        width, rise = x2 - x1, f2 - f1
        least = xp.divide((abs(x1) + LEAST_SIZE) * (RESOLUTION * xp.eps), abs(width))
        if smooth:
            size = np.maximum(abs(width), abs(rise) / _STEEP)
            least = np.maximum(least, xp.divide(loose, size))
        if (done := (least >= 0.5) | settled).any():
            last: Array = np.where(settled, share, xp.divide(-f1, rise))
            last = np.where((last >= 0) & (last <= 1), last, half)
            result.places[live[done]] = (x1 + last * width)[done]
            result.slopes[live[done]] = xp.divide(rise, width)[done]
            if done.all():
                break
            state, going = (live, x1, x2, f1, f2, share, least, width), np.flatnonzero(~done)
            live, x1, x2, f1, f2, share, least, width = (array[going] for array in state)
        turn += 1
        # Every so often bisect regardless, which bounds the worst case.
        free = turn < _FREE_TURNS or turn % _BISECT_EVERY > 0
        share = np.where((share > 0) & (share < 1) & free, share, half)
        x = x1 + np.minimum(np.maximum(share, least), 1 - least) * width
        value = f(x, rows[live])
        if xp.isnan(value).any():
            raise AccuracyError(
                "a root could not be found, as the function is nan inside its bracket"
            )
        same = (value < 0) == (f1 < 0)
        x3, f3 = np.where(same, x1, x2), np.where(same, f1, f2)
        x2, f2 = np.where(same, x2, x1), np.where(same, f2, f1)
        x1, f1 = x, value
        # Inverse quadratic interpolation, trusted where it is monotone over the bracket.
        d12, d32 = f1 - f2, f3 - f2
        xi, phi = xp.divide(x1 - x2, x3 - x2), xp.divide(d12, d32)
        trusted = (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
        reach = xp.divide(x3 - x1, x2 - x1)
        guess = xp.divide(f1, d32) * (xp.divide(f3, d12) + reach * xp.divide(f2, f3 - f1))
        # A guess that rounds onto the last point still says that the root is next to it.
        share = np.where(trusted, np.maximum(guess, xp.eps**2), half)
        # Three points this close together leave nothing for another evaluation to correct.
        span = abs(x3 - x2) + abs(d32)
        settled = trusted & smooth & (span < _CLOSE)
        settled &= abs(share * (x2 - x1)) * span * span < xp.eps
    # Where the bracket is too narrow to show the slope, look a little way back.
    if len(unknown := np.flatnonzero(~(result.slopes > _LEAST_SLOPE) | (not smooth))):
        before = f(result.places[unknown] - _SLOPE_STEP, rows[unknown])
        result.slopes[unknown] = np.clip((-before / _SLOPE_STEP).astype(float), 0, MOST_SLOPE)
    return result


def sample_rows(size: int) -> Array | None:
    """A few evenly spaced equations to solve first, if there are enough to make that pay."""
    if size < _WORTH_SAMPLING:
        return None
    return np.linspace(0, size - 1, min(size // _SAMPLE_EVERY, _MOST_SAMPLED)).astype(int)


def between(rows: Array, roots: Array, size: int) -> tuple[Array, Array]:
    """Guesses at all the roots from those of a sample, and about how far off each may be.

    In a sweep the roots lie along a curve, and the guesses are close.
    """
    # Newton's form of the polynomial through the nearest roots; its last term is the doubt.
    first = np.clip(np.arange(len(rows) - 1) - (_NEIGHBOURS // 2 - 1), 0, len(rows) - _NEIGHBOURS)
    counts = np.diff(rows) + (np.arange(len(first)) == len(first) - 1)
    every, differences = np.arange(size, dtype=float), roots
    guess, product, term = np.zeros(size), np.ones(size), roots
    for order in range(_NEIGHBOURS):
        term = product * differences[first].repeat(counts)
        guess += term
        product *= every - rows[first + order].repeat(counts)
        differences = np.diff(differences) / (rows[order + 1 :] - rows[: -order - 1])
    guess = np.clip(guess, np.fmin.reduce(roots) - 1, np.fmax.reduce(roots) + 1)
    return guess, _DOUBT_SAFETY * abs(term) + _LEAST_DOUBT
