"""Where a lifetime changes, and how abruptly: what quadrature needs so as to miss nothing.

These are its characteristic scales, held as rows of (log of a time, width in log time).
A width is at most 1.
"""

from collections.abc import Callable, Iterable

import numpy as np

from relsym.numeric.arithmetic import Array

NO_SCALES = np.empty((0, 2))
NARROW = 0.25
"""Under this width a scale can hide between the nodes of a panel laid out for another."""

LOG_RANGE = 700.0
ONWARD = np.array([8.0, 64.0])
"""Further edges after the last of a scale, if there is room."""

_REACH = np.array([-16.0, -6.0, -2.0, 0.0, 2.0, 3.0, 4.0])
_SPACING = np.array([8.0, 4.0, 2.0, 2.0, 2.0, 1.0, 2.0])


def narrow_scales(scales: Array, width: float = NARROW) -> Array:
    return scales[scales[:, 1] < width]


def make_scales(centres: Array, widths: Array) -> Array:
    """Scales, rounded to a binary grid so that those of similar units coincide."""
    widths = np.exp2(np.rint(np.log2(np.minimum(np.maximum(widths, 1e-13), 1.0))))
    centres = np.rint(np.minimum(np.maximum(centres, -LOG_RANGE), LOG_RANGE) / widths) * widths
    # As complex numbers the pairs can be sorted, and their repeats dropped, in one go.
    pairs = np.sort(centres + 1j * widths, axis=None)
    keep = pairs == pairs
    keep[1:] &= pairs[1:] != pairs[:-1]
    return pairs[keep].view(float).reshape(-1, 2)


def merge_scales(groups: Iterable[Array]) -> Array:
    found = [group for group in groups if len(group)]
    if len(found) <= 1:
        return found[0] if found else NO_SCALES
    return make_scales(*np.concatenate(found).T)


def scales_of_product(scales: Array, factors: Array) -> Array:
    """The scales of ``X * factor``, for each of the factors."""
    return make_scales(scales[:, :1] + np.log(np.unique(factors[factors > 0])), scales[:, 1:])


def scales_of_sum(first: Array, second: Array) -> Array:
    """The narrow scales of ``X + Y``. A broad one lies close enough to one of its terms."""
    a, b = first[:, None, 0], second[None, :, 0]
    centres = np.logaddexp(a, b)
    widths = np.hypot(first[:, None, 1] * np.exp(a - centres), second[:, 1] * np.exp(b - centres))
    return make_scales(centres[widths < 0.6], widths[widths < 0.6])


def panel_edges(scales: Array) -> Array:
    """Logs of the times at which panels should meet.

    Panels widen by steps away from a scale. Right next to a much wider one, what is left of a
    flank would fall between the edge and the first node, and go unseen.
    """
    centres, widths = scales[:, :1], scales[:, 1:]
    found = [_on_grid(centres + widths * _REACH, widths * _SPACING)]
    if (widths < NARROW).any():
        steps = widths * 8.0 ** np.arange(1, 16)
        steps = np.where((steps <= 4) & (widths < NARROW), steps, widths)
        found += [_on_grid(centres + way * 4 * steps, 2 * steps) for way in (-1, 1)]
    cuts = np.unique(np.concatenate(found))
    gaps = np.flatnonzero(cuts[1:] - cuts[:-1] > 24)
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
    grid = np.concatenate([np.arange(-60, 60, 0.25), np.arange(-690.0, 690, 10), np.log(hints)])
    z = np.unique(grid[np.isfinite(grid)])
    height, left = np.empty(0), np.empty(0)
    new, z = z, np.empty(0)
    for _ in range(45):
        times = np.exp(new)
        found = np.nan_to_num(np.log(times * density(times)), nan=-800, neginf=-800, posinf=-800)
        order = np.argsort(np.append(z, new))
        z, height = np.append(z, new)[order], np.append(height, found)[order]
        peak = np.zeros(len(z), dtype=bool)
        peak[1:-1] = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
        peak &= height > height.max() - 70
        rough = (peak[:-1] | peak[1:]) & (abs(np.diff(height)) > 0.5)
        # A drop to nothing is the end of the support, unless the peak is a lone sample.
        lone = np.zeros(len(z), dtype=bool)
        lone[1:-1] = np.maximum(height[:-2], height[2:]) < height[1:-1] - 0.5
        rough &= lone[:-1] | lone[1:]
        if sf is not None:
            left = np.append(left, sf(times))[order]
            mass = np.diff(z) * np.exp(np.maximum(height[:-1], height[1:]))
            rough |= -np.diff(left) > np.minimum(3 * mass + 1e-11, 0.2)
        rough &= np.diff(z) > 1e-10
        if not rough.any() or len(z) > 5000:
            break
        new = (z[:-1] + z[1:])[rough] / 2
    centres, widths = [], []
    for i in np.flatnonzero(peak)[np.argsort(-height[peak])][:40]:
        fallen = abs(z - z[i])[(height < height[i] - 1) & (height > -800)]
        centres.append(z[i])
        widths.append(min(fallen.min(initial=1.0) / 1.4, 1))
    # Where a slow tail is cut off far out, there is no peak to show it.
    bend = np.diff(np.diff(height) / np.diff(z))
    bent = (bend < -0.05) & (height[1:-1] > height.max() - 70) & (height[2:] > -800)
    firsts = z[1:-1][bent & ~np.append(False, bent[:-1])][:40]
    return make_scales(np.append(centres, firsts), np.append(widths, np.ones(len(firsts))))
