"""The characteristic scales of a lifetime: where its density has a peak or a bend, and how wide.

Quadrature and interpolation lay their first panels around them, so as to miss no narrow feature. A
scale is a row (log of a time, width in log time), and a width is at most 1.
"""

from collections.abc import Callable, Iterable

import numpy as np

from relsym.numeric.arithmetic import Array

NO_SCALES = np.empty((0, 2))
NARROW = 0.25
"""Under this width a scale can hide between the nodes of a panel laid out for another.
Empirical."""

LOG_RANGE = 700.0
"""The largest log of a time. Floats overflow just under exp(710)."""

ONWARD = np.array([8.0, 64.0])
"""Further edges after the last of a scale, if there is room. Empirical."""

_REACH = np.array([-16.0, -6.0, -2.0, 0.0, 2.0, 3.0, 4.0])
_SPACING = np.array([8.0, 4.0, 2.0, 2.0, 2.0, 1.0, 2.0])
"""In widths: the edges around a scale, and the grid that each is rounded to. Empirical."""

_LEAST_WIDTH = 1e-13
"""About the spacing of floats at ``LOG_RANGE``, so no narrower width could be placed there."""

_NARROW_SUM = 0.6
"""A scale of a sum is kept if it is narrower than this. Empirical."""

_FLANK_STEPS, _FLANK_REACH = 8.0 ** np.arange(1, 16), 4
"""Multiples of a narrow width that grow to 4 even from ``_LEAST_WIDTH``. Those up to the reach
each give an edge, that many times as far away. Empirical."""

_WIDE_GAP = 24
"""A gap between edges that is wider than this, in log time, gets the ``ONWARD`` ones. Empirical."""

_FIRST_SAMPLES = np.concatenate([np.arange(-60, 60, 0.25), np.arange(-690.0, 690, 10)])
"""Logs of times: close together in usual units, sparse over the rest of the floats. Empirical."""

_MOST_ROUNDS, _MOST_SAMPLES, _LEAST_STEP, _MOST_FOUND = 45, 5000, 1e-10, 40
"""A scan's bounds: rounds of refining, samples, step in log time, and peaks or bends. Empirical."""

_NO_HEIGHT = -800
"""Stands for the log of a density of 0 or with no value; the log of every positive float is
above."""

_LOWEST_PEAK, _ROUGH_STEP, _SHARP_BEND = 70, 0.5, -0.05
"""In the log of the height: how far under the highest a peak still counts, the step next to a peak
that calls for a sample between, and the change of slope that is a bend. Empirical."""

_HIDDEN_RATIO, _HIDDEN_SLACK, _MOST_FALL = 3, 1e-11, 0.2
"""A step is refined if ``sf`` falls by this multiple of the mass that the samples show, plus the
slack, or by more than the most. Empirical."""

_WIDTHS_TO_FALL = 1.4
"""The log of a normal density falls by 1 at sqrt(2) standard deviations from its peak."""


def narrow_scales(scales: Array, width: float = NARROW) -> Array:
    return scales[scales[:, 1] < width]


def make_scales(centres: Array, widths: Array) -> Array:
    """Scales, rounded to a binary grid so that those of similar units coincide."""
    widths = np.exp2(np.rint(np.log2(np.minimum(np.maximum(widths, _LEAST_WIDTH), 1.0))))
    centres = np.rint(np.minimum(np.maximum(centres, -LOG_RANGE), LOG_RANGE) / widths) * widths
    # As complex numbers the pairs can be sorted, and their repeats dropped, in one go.
    pairs = np.sort(centres + 1j * widths, axis=None)
    keep = pairs == pairs
    keep[1:] &= pairs[1:] != pairs[:-1]
    return pairs[keep].view(float).reshape(-1, 2)


def merge_scales(groups: Iterable[Array]) -> Array:
    filled = [group for group in groups if len(group)]
    if len(filled) <= 1:
        return filled[0] if filled else NO_SCALES
    return make_scales(*np.concatenate(filled).T)


def scales_of_product(scales: Array, factors: Array) -> Array:
    """The scales of ``X * factor``, for each of the factors."""
    return make_scales(scales[:, :1] + np.log(np.unique(factors[factors > 0])), scales[:, 1:])


def scales_of_sum(first: Array, second: Array) -> Array:
    """The narrow scales of ``X + Y``. A broad one lies close enough to one of its terms."""
    a, b = first[:, None, 0], second[None, :, 0]
    centres = np.logaddexp(a, b)
    widths = np.hypot(first[:, None, 1] * np.exp(a - centres), second[:, 1] * np.exp(b - centres))
    return make_scales(centres[widths < _NARROW_SUM], widths[widths < _NARROW_SUM])


def panel_edges(scales: Array) -> Array:
    """Logs of the times at which panels should meet.

    Panels widen by steps away from a scale. Right next to a much wider one, what is left of a
    flank would fall between the edge and the first node, and go unseen.
    """
    centres, widths = scales[:, :1], scales[:, 1:]
    edges = [_on_grid(centres + widths * _REACH, widths * _SPACING)]
    if (widths < NARROW).any():
        steps = widths * _FLANK_STEPS
        steps = np.where((steps <= _FLANK_REACH) & (widths < NARROW), steps, widths)
        edges += [_on_grid(centres + way * _FLANK_REACH * steps, 2 * steps) for way in (-1, 1)]
    cuts = np.unique(np.concatenate(edges))
    gaps = np.flatnonzero(cuts[1:] - cuts[:-1] > _WIDE_GAP)
    if len(gaps):
        after = cuts[gaps, None] + ONWARD
        cuts = np.unique(np.append(cuts, after[after < cuts[gaps + 1, None]]))
    return cuts


def _on_grid(places: Array, spacing: Array) -> Array:
    snapped = np.rint(places / spacing) * spacing
    return np.minimum(np.maximum(snapped, -LOG_RANGE), LOG_RANGE).ravel()


def scan_scales(
    density: Callable[[Array], Array], sf: Callable[[Array], Array] | None, hints: Array
) -> Array:
    """Find the scales of a density that is known only as a function.

    It is sampled in log time, more finely around each peak and wherever ``sf`` falls quickly.
    ``hints`` are times worth a look, such as the constants in a formula.
    """
    grid = np.append(_FIRST_SAMPLES, np.log(hints))
    z = np.unique(grid[np.isfinite(grid)])
    height, left = np.empty(0), np.empty(0)
    new, z = z, np.empty(0)
    for _ in range(_MOST_ROUNDS):
        times = np.exp(new)
        logs = np.log(times * density(times))  # the height: the log of the density of log time
        logs = np.where(np.isfinite(logs), logs, _NO_HEIGHT)
        order = np.argsort(np.append(z, new))
        z, height = np.append(z, new)[order], np.append(height, logs)[order]
        peak = np.zeros(len(z), dtype=bool)
        peak[1:-1] = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
        peak &= height > height.max() - _LOWEST_PEAK
        rough = (peak[:-1] | peak[1:]) & (abs(np.diff(height)) > _ROUGH_STEP)
        # A drop to nothing is the end of the support, unless the peak is a lone sample.
        lone = np.zeros(len(z), dtype=bool)
        lone[1:-1] = np.maximum(height[:-2], height[2:]) < height[1:-1] - _ROUGH_STEP
        rough &= lone[:-1] | lone[1:]
        if sf is not None:
            left = np.append(left, sf(times))[order]
            mass = np.diff(z) * np.exp(np.maximum(height[:-1], height[1:]))
            rough |= -np.diff(left) > np.minimum(_HIDDEN_RATIO * mass + _HIDDEN_SLACK, _MOST_FALL)
        rough &= np.diff(z) > _LEAST_STEP
        if not rough.any() or len(z) > _MOST_SAMPLES:
            break
        new = (z[:-1] + z[1:])[rough] / 2
    centres, widths = [], []
    for i in np.flatnonzero(peak)[np.argsort(-height[peak])][:_MOST_FOUND]:
        fallen = abs(z - z[i])[(height < height[i] - 1) & (height > _NO_HEIGHT)]
        centres.append(z[i])
        widths.append(min(fallen.min(initial=1.0) / _WIDTHS_TO_FALL, 1))
    # Where a slow tail is cut off far out, there is no peak to show it.
    bend = np.diff(np.diff(height) / np.diff(z))
    bent = (bend < _SHARP_BEND) & (height[1:-1] > height.max() - _LOWEST_PEAK)
    bent &= height[2:] > _NO_HEIGHT
    firsts = z[1:-1][bent & ~np.append(False, bent[:-1])][:_MOST_FOUND]
    return make_scales(np.append(centres, firsts), np.append(widths, np.ones(len(firsts))))
