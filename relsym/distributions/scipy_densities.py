"""Find the breakpoints and the end behaviour of a density known only by its values, as SciPy's is.

Gauss rules miss a jump or a kink between their last node and the end of a panel, and then agree on
a wrong value. So ``scipy_kernels`` finds breakpoints beforehand, by bisecting the panels on which a
Chebyshev interpolant, which includes the ends, does not converge. Next to an end of the support,
rounding the time leaves few digits in the gap. There the density is fitted as a power of the gap
times a smooth function, which keeps its relative accuracy and keeps noise out of the quadrature.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from relsym.numeric.arithmetic import EPS, Array

# --- Breakpoints

_DEGREE = 16
"""The degree of the polynomial that a smooth panel must match. Empirical."""

_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TAIL = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _DEGREE))[-3:].T
"""Takes the values at the nodes to the last three Chebyshev coefficients."""

_SPLIT = 0.5 - np.pi / 1000
"""Off centre, so that no cut falls on a round number and hides a breakpoint there."""

_SMOOTH_BY = 9
"""The number of splits after which a panel that is still rough contains a breakpoint. Empirical."""

_MOST_PANELS, _MOST_CUTS = 40_000, 200
"""Bounds on the panels in one round, and on the first cuts, which are an octave apart.
Empirical."""

_LEAST_MARK, _MOST_MARK, _HUGE = 1e-200, 1e200, 1e300
"""The marks that are used, and what stands for an infinite density: all clear of overflow."""

_BELOW_BULK, _ABOVE_BULK = 1e3, 10
"""The factors by which the search reaches past the marks. Empirical."""

_TOLERANCE, _ROUNDING_SAFETY, _LEAST_MASS = 1e-11, 4, 1e-8
"""A panel is rough if its relative residual passes the tolerance plus this multiple of its
rounding, and its density times its time passes the least mass. Empirical."""

_NOISE_LEVEL, _NOISE_RUN = 1e-8, 4
"""A relative residual under this, in so many adjacent panels, is noise. Empirical."""

_SAME_WITHIN = 3
"""A rough panel within this many of its widths of a breakpoint is due to that one. Empirical."""

_JUMP_SAMPLES = 513
"""The samples that place a jump within its panel. Empirical."""

_FLOAT_FIGURES = 17
"""The significant figures that tell any two floats apart."""


def find_breakpoints(
    density: Callable[[Array], Array], marks: Array, ends: list[float]
) -> list[float]:
    """The breakpoints between the ``ends`` of the support. ``marks`` are times around its bulk."""
    points = np.array(ends)
    for low, high in reversed(_rough(density, _first_cuts(marks, ends))[_SMOOTH_BY:]):
        # The narrowest panel places a breakpoint, and accounts for the wider ones around it.
        reach = _SAME_WITHIN * (high - low)
        new = np.searchsorted(points, low - reach) == np.searchsorted(points, high + reach, "right")
        new[1:] &= ~new[:-1] | (low[1:] > (high + reach)[:-1])
        places = [_place(density, a, b) for a, b in zip(low[new], high[new], strict=True)]
        points = np.union1d(points, places)
    return [float(time) for time in points if ends[0] < time < ends[1]]


def _first_cuts(marks: Array, ends: list[float]) -> Array:
    marks = marks[(marks > _LEAST_MARK) & (marks < _MOST_MARK)]
    if not len(marks):
        return marks
    first, last = max(ends[0], marks.min() / _BELOW_BULK), min(ends[1], marks.max() * _ABOVE_BULK)
    octaves = np.geomspace(first, last, int(np.clip(np.log2(last) - np.log2(first), 2, _MOST_CUTS)))
    cuts = np.unique(np.clip(np.concatenate([marks, octaves]), first, last))
    return np.concatenate([[first], cuts[:-1] + _SPLIT * np.diff(cuts), [last]])


def _rough(density: Callable[[Array], Array], cuts: Array) -> list[tuple[Array, Array]]:
    """After each round of splitting, the panels on which the density is not a polynomial."""
    low, high = cuts[:-1], cuts[1:]
    rounds: list[tuple[Array, Array]] = []
    while 0 < len(low) <= _MOST_PANELS:
        times = low[:, None] + (high - low)[:, None] * _NODES
        times[:, -1] = high
        values = np.nan_to_num(density(times.ravel()), posinf=_HUGE).reshape(times.shape)
        top, residual = values.max(axis=1), abs(values @ _TAIL).max(axis=1)
        rounding = EPS * np.ptp(values, axis=1) * (high / (high - low))
        rough = residual > _TOLERANCE * top + _ROUNDING_SAFETY * rounding
        rough &= top * high > _LEAST_MASS
        # Breakpoints come to stand alone. A long run of rough panels is the noise of the function.
        suspect = rough & ((residual < _NOISE_LEVEL * top) | (len(rounds) >= _SMOOTH_BY))
        run = np.cumsum(np.append(True, (low[1:] != high[:-1]) | ~suspect[1:] | ~suspect[:-1]))
        rough &= np.bincount(run)[run] < _NOISE_RUN
        low, high = low[rough], high[rough]
        rounds.append((low, high))
        middle = low + _SPLIT * (high - low)
        low, high = np.sort(np.append(low, middle)), np.sort(np.append(middle, high))
    return rounds


def _place(density: Callable[[Array], Array], low: float, high: float) -> float:
    """The number of fewest figures at a breakpoint, which is where a person put it."""
    times = np.linspace(low, high, _JUMP_SAMPLES)
    steps = abs(np.diff(density(times)))
    if steps[i := steps.argmax()] > steps.sum() / 2:
        low, high = times[i] * (1 - EPS), times[i + 1] * (1 + EPS)
    rounded = (float(f"{(low + high) / 2:.{n}e}") for n in range(_FLOAT_FIGURES))
    return next(time for time in rounded if low <= time <= high)


# --- The ends of the support

_JACOBI_NODES = 12
"""Nodes of the rule that integrates a fit. Empirical."""

_END_DEGREE, _SHARES = 14, (1 + chebyshev.chebpts1(64)) / 2
"""The degree of the smooth part, and the shares of the reach at which it is fitted. Empirical."""

_PARTS = (4, 16, 64, 256)
"""The reaches tried, longest first, as divisors of the way to the inner time. Empirical."""

_POWER_DECIMALS, _POWER_SLACK = 6, 1e-9
"""A fitted power this close to a number of so few decimals is that number. Empirical."""

_END_TOLERANCE, _MOST_POWER = 2e-13, 100
"""The largest weighted residual in the log of the density, and the largest power. Empirical."""


@dataclass(frozen=True)
class EndFit:
    """Within ``reach`` of an end, the density is ``(gap / reach)**power * exp(smooth(gap))``."""

    reach: float
    power: float
    smooth: Chebyshev

    def density(self, gap: Array) -> Array:
        return (gap / self.reach) ** self.power * np.exp(self.smooth(gap))

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """The Gauss-Jacobi rule on [0, 1] for the weight ``x**power``."""
        from scipy.special import roots_sh_jacobi

        nodes, weights = roots_sh_jacobi(_JACOBI_NODES, self.power + 1, self.power + 1)
        return nodes, weights

    def mass(self, gap: Array) -> Array:
        """The probability within ``gap`` of the end."""
        nodes, weights = self._rule
        rest = np.exp(self.smooth(gap[:, None] * nodes)) @ weights
        return self.reach * (gap / self.reach) ** (self.power + 1) * rest


def fit_end(density: Callable[[Array], Array], end: float, inner: float) -> EndFit | None:
    """The fit on part of the way from ``end`` to ``inner``; ``None`` if no power describes it."""
    for part in _PARTS:
        reach = abs(inner - end) / part
        times = end + (inner - end) / part * _SHARES
        shares = abs(times - end) / reach
        logs = np.log(density(times))
        basis = np.column_stack([np.log(shares), chebyshev.chebvander(2 * shares - 1, _END_DEGREE)])
        if not np.isfinite(logs).all() or not np.isfinite(basis).all():
            return None
        # The nearer the end, the noisier the value.
        basis, logs = basis * shares[:, None], logs * shares
        power = np.linalg.lstsq(basis, logs)[0][0]
        if abs(power - (short := round(power, _POWER_DECIMALS))) < _POWER_SLACK:
            power = short
        logs -= power * basis[:, 0]
        series = np.linalg.lstsq(basis[:, 1:], logs)[0]
        fits = abs(basis[:, 1:] @ series - logs).max() < _END_TOLERANCE
        # The power must be integrable, and the smooth part must vary little.
        if fits and -1 < power < _MOST_POWER and abs(series[1:]).sum() < 1:
            return EndFit(reach, power, Chebyshev(series, domain=(0, reach)))
    return None
