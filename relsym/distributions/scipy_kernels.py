"""Numeric kernels of a SciPy distribution and of a histogram, for ``from_scipy``.

SciPy's density is the more reliable of its functions: ``sf`` is often ``1 - cdf``, and ``cdf`` can
be a quadrature that fails far out. Both are then found by integrating the density instead. The far
tails come from SciPy's logs where it has them, and are otherwise not given. A histogram has known
breakpoints, and its tails are exact sums.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from inspect import unwrap
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from relsym.distributions.scipy_densities import EndFit, find_breakpoints, fit_end
from relsym.errors import AccuracyError
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import EPS, NEGLIGIBLE, SAME_TIME, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel, chunks, integrate_outward
from relsym.numeric.kernels.interpolation import InterpolatedKernel
from relsym.numeric.points import Env, Time, columns
from relsym.numeric.scales import make_scales, merge_scales, panel_edges, scan_scales
from relsym.numeric.tails.log_tails import LOG_NOISE, FarTail, log_integral
from relsym.numeric.tails.rules import extended, far_tail, without_underflow

_NEW_STYLE = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}


def call(distribution: Any, name: str, *args: Any) -> Array:
    """Call a method of a SciPy distribution of either style, with floating-point errors muted."""
    import scipy.special

    name = name if hasattr(distribution, name) else _NEW_STYLE[name]
    try:
        # Quadrature visits times at which SciPy overflows on its way to a plain 0 or 1.
        with np.errstate(all="ignore"), scipy.special.errstate(all="ignore"):
            return np.array(getattr(distribution, name)(*args), dtype=float, ndmin=1)
    except Warning as raised:
        raise AccuracyError(f"SciPy doubts its {name} of this distribution: {raised}") from raised


def integrates(distribution: Any) -> bool:
    """Whether a distribution's ``cdf`` or ``sf`` is QUADPACK's integral of the density.

    That is good to 1e-8 at best, and tells of failure only by a warning, so it is never used.
    """
    if not hasattr(distribution, "dist"):
        return bool(getattr(distribution, "integrates", False))
    kinds = type(distribution.dist).__mro__
    # The base class has a ``_cdf`` that integrates, so a formula is a second one.
    if sum("_cdf" in vars(kind) for kind in kinds) < 2:
        return True
    names = {"_cdf", "_sf"}
    for _ in range(2):  # those two, and then the methods that they call
        methods = (vars(kinds[0])[name] for name in names if name in vars(kinds[0]))
        bare = (unwrap(getattr(method, "pyfunc", method)) for method in methods)
        codes = [method.__code__ for method in bare if isinstance(method, FunctionType)]
        names = names.union(*map(_names, codes))
    return bool(names & {"quad", "nquad"})


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def frozen_values(distribution: Any) -> dict[str, Any]:
    """The parameters of a frozen distribution, by name."""
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    return {name: given[name] for name in names if name in given}


def unshifted(distribution: Any) -> tuple[Any, float]:
    """The same distribution with a ``loc`` of 0, if it has one, and what it was."""
    if not hasattr(distribution, "dist"):
        return distribution, 0.0
    values = frozen_values(distribution)
    return distribution.dist(**values | {"loc": 0.0}), float(values.get("loc", 0.0))


def bins(distribution: Any) -> tuple[Array, Array] | None:
    """The edges and the masses, if it is a histogram."""
    family: Any = getattr(distribution, "dist", None)
    if not hasattr(family, "_hbins") or family._pdf.__qualname__ != "rv_histogram._pdf":
        return None
    values, edges = frozen_values(distribution), np.asarray(distribution.dist._hbins, dtype=float)
    masses = distribution.dist.pdf((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    return values.get("loc", 0.0) + values.get("scale", 1.0) * edges, masses / masses.sum()


# --- The kernels

_LEVELS = np.array([1e-6, 1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 1 - 1e-3, 1 - 1e-6])
_MEDIAN = 4
"""The levels whose quantiles mark out the bulk, and the place of 0.5 among them. Empirical."""

_ROUGH_STEPS, _UNIT_SCALE = 64, np.array([[0.0, 1.0]])
"""The steps in a panel where quantiles are read off the density, and a scale to fall back on."""

_ENV = Env(floor=NEGLIGIBLE)

_TOTAL_SLACK = 1e-9
"""How far from 1 the integral of the density may be: ten times the promised error."""

_TAIL_PROBES, _TAIL_FLOOR = np.array([0, 1, 1e2, 1e6, 1e15]), 1e-150
"""Where ``sf`` is checked past the last quantile, in its distances from the median, and the value
under which a difference does not count. Empirical."""

_TAIL_TOLERANCE, _MEDIAN_TOLERANCE = 1e-11, 1e-7
"""The integral replaces ``sf`` if it is good to the first, a tenth of the promised error, and
differs by more; but only if they agree at the median to the second, which is empirical."""

_END_PROBE, _END_TOLERANCE = 1e-12, 1e-9
"""An end at 0 needs no fit if ``cdf`` is this good at this share of the reach. Empirical."""

_ROUNDING = 4
"""The steps between floats by which a time near a breakpoint may be off. Empirical."""

_INTEGRAL = "the integral of a SciPy density"
_POLE = (
    "It has mass closer to one point than floats can tell apart; shift that point to 0, or write "
    "the distribution with Custom"
)


class SciPyAdapter(InterpolatedKernel):
    """The kernel of ``X - origin``, where X follows a SciPy distribution."""

    has_own_breakpoints = True

    def __init__(self, distribution: Any, origin: float) -> None:
        """Any mass under ``origin`` is slight, and is counted as mass at 0."""
        super().__init__((), frozenset())
        self._distribution, self._origin = distribution, origin
        start, end = (float(end) - origin for end in distribution.support())
        self.ends, self._integrates = [max(start, 0.0), end], integrates(distribution)
        self._clipped = start < 0
        self._at_zero = self._call("cdf", origin)[0] if self._clipped else 0.0
        self.has_digits, self.open_tail, self.has_atoms = False, True, self._at_zero > 0

    def _call(self, name: str, *args: Array) -> Array:
        return call(self._distribution, name, *args)

    @property
    def median(self) -> float:
        return float(self._quantiles[_MEDIAN])

    def reach(self, left: float) -> float:
        """Roughly the time past which a share is left."""
        return float(np.interp(np.log(left), np.log(1 - _LEVELS[::-1]), self._quantiles[::-1]))

    def total(self) -> float:
        """The integral of the density."""
        area = self._integral("sf", np.zeros(1))
        return float(check_accuracy(_INTEGRAL, *area)[0])

    def in_tails(self, t: Array) -> Array:
        return (t < self._quantiles[0]) | (t > self._quantiles[-1])

    def log(self, which: DistributionFunction, t: Array) -> Array:
        """SciPy's own logs, and nan for a function that is not taken from it."""
        if which != "pdf" and self._from_density:
            return np.full(len(t), np.nan)
        return self._call(f"log{which}", t + self._origin)

    def _given(self, which: DistributionFunction, t: Array) -> Array:
        """SciPy's own values."""
        values = self._call(which, t + self._origin)
        if (lost := np.isnan(values) & (t > 0)).any():
            low, median, high = self._quantiles[[0, _MEDIAN, -1]]
            if ((t[lost] > low) & (t[lost] < high)).any():
                raise AccuracyError(f"SciPy's {which} is nan at t = {t[lost][0]:g}")
            values[lost] = 0 if which == "pdf" else (t[lost] > median) == (which == "cdf")
        return values

    def _pdf(self, t: Array) -> Array:
        return self._call("pdf", t + self._origin)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        t = time.value
        if which == "pdf" and time.offset is not None and env is not _ENV:
            check_accuracy(_INTEGRAL, t, self._unresolved, _POLE)
        if which == "pdf" or not self._from_density:
            values = self._given(which, t)
        else:
            late = t > self._quantiles[_MEDIAN]
            inside = (t > self.ends[0]) & (t < self.ends[1])
            small = np.zeros(len(t))
            for name, rows in (("sf", inside & late), ("cdf", inside & ~late)):
                if rows.any():
                    small[rows] = self._interpolant(name, _ENV)(Time(t[rows]))
            small[~late] += self._at_zero
            values = np.where(late == (which == "sf"), small, 1 - small)
        for point, way, end in self._fitted_ends:
            gap = way * time.since(np.array([point]), env.xp).value
            if which == "pdf":
                values[gap < 0] = 0  # where the time rounds onto the end, SciPy may have a pole
            if not (near := (gap > 0) & (gap < end.reach)).any():
                continue
            if which == "pdf":
                values[near] = end.density(gap[near])
            else:
                mass = end.mass(gap[near])
                values[near] = mass if (which == "cdf") == (way > 0) else 1 - mass
        return values

    def _integral(self, which: DistributionFunction, t: Array) -> tuple[Array, Array]:
        """``sf`` or ``cdf`` as the integral of the density, and its relative error."""

        def density(x: Time, _: Array) -> Array:
            return self.values("pdf", x, _ENV)

        breakpoints = self.breakpoints(_ENV)
        return integrate_outward(density, t, which == "sf", breakpoints, self._scanned, _ENV)

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        areas = (self._integral(what, t) for t in chunks(time.value))
        return np.concatenate([check_accuracy(_INTEGRAL, *x) for x in areas])

    def _has_cdf(self) -> bool:
        if self._integrates or not hasattr(self._distribution, "sample"):
            return not self._integrates
        try:
            self._distribution.cdf(self._quantiles[_MEDIAN] + self._origin, method="formula")
        except NotImplementedError:
            return False
        return True

    @cached_property
    def _from_density(self) -> bool:
        """Whether SciPy has no ``cdf`` but a quadrature, or a tail at odds with its density."""
        if not self._has_cdf():
            if not abs((total := self._integral("sf", np.zeros(1))[0][0]) - 1) < _TOTAL_SLACK:
                raise AccuracyError(
                    f"the density of this SciPy distribution sums to {total:.10g}, not 1, or has a "
                    "peak too narrow to find; write it with Custom or Mixture"
                )
            return True
        if self.ends[1] < np.inf:
            return False
        median, last = self._quantiles[[_MEDIAN, -1]]
        t = np.append(median, last + (last - median) * _TAIL_PROBES)
        integrals, errors = self._integral("sf", t)
        gaps = abs(self._given("sf", t) - integrals) / (integrals + _TAIL_FLOOR)
        return bool(errors.max() < _TAIL_TOLERANCE < gaps.max() and gaps[0] < _MEDIAN_TOLERANCE)

    @cached_property
    def _fitted_ends(self) -> list[tuple[float, int, EndFit]]:
        """Each end at which SciPy loses digits, the way into the support, and its fit."""
        fits = []
        for point, way in zip(self.ends, (1, -1), strict=True):
            if (end := point + self._origin) == np.inf or (way > 0 and self._clipped):
                continue
            # A strong pole draws the median so near that rounding spoils a fit within it.
            for far in self._quantiles[[_MEDIAN, -1 if way > 0 else 0]]:
                marks = np.append(self._inner_breakpoints, far) + self._origin
                inner = marks[np.argmin(abs(marks - end))]
                if fit := fit_end(partial(self._call, "pdf"), end, inner):
                    break
            if fit and end == 0 and not self._integrates:
                t = np.array([fit.reach * _END_PROBE])
                if np.allclose(self._given("cdf", t), fit.mass(t), _END_TOLERANCE, 0):
                    continue
            if fit:
                fits.append((point, way, fit))
        return fits

    @cached_property
    def _unresolved(self) -> Array:
        """The mass that lies within the rounding of each breakpoint that has no fit."""
        fitted = [point for point, _, _ in self._fitted_ends]
        points = np.setdiff1d(self.ends + self._inner_breakpoints, [*fitted, np.inf]) + self._origin
        reach = _ROUNDING * np.spacing(abs(points := points[points != 0]))
        if not self._integrates:
            return self._call("cdf", points + reach) - self._call("cdf", points - reach)
        return _ROUNDING * reach * sum(self._call("pdf", points + way * reach) for way in (1, -1))

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array] | None:
        if self._from_density:
            return None
        log_sf = self.log("sf", time.value)
        return log_sf, np.nan_to_num(np.exp(self.log("pdf", time.value) - log_sf))

    @cached_property
    def _quantiles(self) -> Array:
        if not self._integrates:
            return self._call("ppf", _LEVELS) - self._origin
        # Rough ones will do, as they only say where to look.
        start, end = self.ends
        even = np.linspace(start, end, _ROUGH_STEPS**2) if end < np.inf else np.empty(0)
        edges = panel_edges(merge_scales([scan_scales(self._pdf, None, even), _UNIT_SCALE]))
        places = np.arange(0, len(edges), 1 / _ROUGH_STEPS)
        spread = np.exp(np.interp(places, np.arange(len(edges)), edges))
        times = np.unique(np.clip(np.concatenate([spread, even]), start, end))
        masses = np.nan_to_num(self._pdf((times[1:] + times[:-1]) / 2), posinf=0) * np.diff(times)
        return np.interp(_LEVELS * masses.sum(), np.append(0, masses.cumsum()), times)

    @cached_property
    def _scanned(self) -> Array:
        def sf(t: Array) -> Array:
            """In the bulk, where it shows any narrow peak that the samples of the density miss."""
            times, places = np.unique(np.clip(t, *self._quantiles[[0, -1]]), return_inverse=True)
            return self._given("sf", times)[places]

        return scan_scales(self._pdf, None if self._integrates else sf, self._quantiles)

    @cached_property
    def _inner_breakpoints(self) -> list[float]:
        return find_breakpoints(self._pdf, self._quantiles, self.ends)

    def scales(self, env: Env) -> Array:
        return self._scanned

    def breakpoints(self, env: Env) -> list[Array]:
        return [np.array([t]) for t in self.ends + self._inner_breakpoints if 0 < t < np.inf]


class HistogramKernel(Kernel):
    """The kernel of a piecewise constant density. Its edges, and the times, may be negative."""

    has_own_breakpoints = True

    def __init__(self, edges: Array, masses: Array) -> None:
        super().__init__()
        self.has_digits, self.edges = False, edges
        # With a bin of no mass at each end, every time lies in one.
        self._heights = np.r_[0, masses / np.diff(edges), 0]
        self._below = np.r_[0, 0, np.cumsum(masses)[:-1], 1]
        self._above = np.r_[1, np.cumsum(masses[::-1])[-2::-1], 0, 0]
        self._starts, self._ends = np.r_[edges[0], edges], np.r_[edges, edges[-1]]
        self._mean = float(masses @ (edges[1:] + edges[:-1]) / 2)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        base, offset = time.base, 0.0 if time.offset is None else time.offset
        nearest = self.edges[np.searchsorted((self.edges[1:] + self.edges[:-1]) / 2, base)]
        base = np.where(abs(base - nearest) <= abs(nearest) * (SAME_TIME * EPS), nearest, base)
        place = np.searchsorted(self.edges, base + offset, side="right")
        place -= (place > 0) & (base - self._starts[place] + offset < 0)
        height = self._heights[place]
        if which == "pdf":
            return height
        if which == "cdf":
            mass, gap = self._below[place], base - self._starts[place] + offset
        else:
            mass, gap = self._above[place], self._ends[place] - base - offset
        return mass + np.where(height > 0, height * np.maximum(gap, 0), 0)

    def scales(self, env: Env) -> Array:
        return make_scales(np.log(np.diff(self.edges).max(keepdims=True)), np.ones(1))

    def breakpoints(self, env: Env) -> list[Array]:
        return list(self.edges[self.edges > 0, None])

    def mean(self, env: Env, size: int) -> Array:
        return np.full(size, self._mean)


# --- The far tails

_UNDERFLOWED, _FADING = -750, -670
"""No float has a log under the first. A tail under the second has some mass that underflows."""

_OVERFLOWING = -1e100
"""A log that gets this far before it turns to -inf has truly left the range of floats."""

_OCTAVES = 2.0 ** np.arange(1000)


class SciPyTail(FarTail):
    """The far tails from SciPy's logs, which are often just logs of values that underflow."""

    kernel: SciPyAdapter
    least = 1e-150
    """As far as the adapter checks SciPy's ``sf`` against its density."""

    @cached_property
    def _depths(self) -> list[float]:
        """The least finite log of the density, before the median and after it."""
        median = self.kernel.median
        sides = (self.kernel.log("pdf", t) for t in (median / _OCTAVES, median * _OCTAVES))
        return [logs[np.isfinite(logs)].min(initial=0) for logs in sides]

    def _log(self, which: DistributionFunction, time: Time, env: Env) -> tuple[Array, Array]:
        kernel, t = self.kernel, time.value
        start, end = kernel.ends
        logs, errors = kernel.log(which, t), np.zeros(len(t))
        inside, given = (t > start) & (t < end), (logs < _UNDERFLOWED) & (logs > -np.inf)
        if which != "pdf" and len(rows := np.flatnonzero(inside & ~given)):
            clip, last = (np.maximum, np.inf) if which == "sf" else (np.minimum, 0)
            cuts = columns([np.full(1, last), t[rows], *self.breakpoints(env)], len(rows))
            cuts = np.clip(clip(cuts, t[rows, None]), start, end)
            logs[rows], errors[rows] = log_integral(self._density, cuts)
        if which != "pdf":
            logs[~inside] = np.where((t[~inside] >= end) == (which == "sf"), -np.inf, 0)
        # An integral may miss what underflows. So may the log of a density, at the density itself.
        fading = np.where(errors > 0, _FADING + np.maximum(np.log(t), 0), _FADING)
        doubtful = inside & ~given & ~(logs > fading) & kernel.in_tails(t)
        if doubtful.any():
            depth = np.where(t > kernel.median, self._depths[1], self._depths[0])
            sure = np.where(np.isfinite(logs), depth < _UNDERFLOWED, depth < _OVERFLOWING)
            logs[doubtful] = np.where(sure, np.fmax(logs, -np.inf), np.nan)[doubtful]
        return logs, np.maximum(errors, LOG_NOISE / 4 * abs(logs))

    def _density(self, time: Time, _: Array) -> Array:
        return np.fmax(self.kernel.log("pdf", time.value), -np.inf)


far_tail.register(SciPyAdapter, SciPyTail)
extended.register(HistogramKernel, without_underflow)
