"""The kernel of a SciPy distribution.

SciPy's density is the more reliable of its functions: ``sf`` is often ``1 - cdf``, and ``cdf`` can
be a quadrature that fails far out. Then both are taken from the density instead.
"""

import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.arithmetic import NEGLIGIBLE, Array
from relsym.numeric.kernels.base import (
    DistributionFunction,
    check_accuracy,
    chunks,
    integrate_outward,
)
from relsym.numeric.kernels.chebyshev import InterpolatedKernel
from relsym.numeric.kernels.density_breakpoints import find_breakpoints
from relsym.numeric.kernels.density_ends import End, fit_end
from relsym.numeric.points import Env, Time
from relsym.numeric.scales import scan_scales

_NEW_STYLE = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf"}
_LEVELS = np.array([1e-6, 1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 1 - 1e-3, 1 - 1e-6])
_MEDIAN = 4
"""The levels whose quantiles mark out the bulk, and the place of 0.5 among them. Empirical."""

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


class SciPyAdapter(InterpolatedKernel):
    """The distribution of ``X - origin``."""

    def __init__(self, distribution: Any, origin: float) -> None:
        super().__init__((), frozenset())
        self._distribution, self._origin = distribution, origin
        self._ends = [float(end) - origin for end in distribution.support()]
        self.has_digits, self.open_tail = False, True

    def _call(self, name: str, *args: Array) -> Array:
        name = name if hasattr(self._distribution, name) else _NEW_STYLE[name]
        with warnings.catch_warnings():
            # Quadrature visits times at which SciPy overflows on its way to a plain 0 or 1.
            warnings.simplefilter("ignore")
            return np.array(getattr(self._distribution, name)(*args), dtype=float, ndmin=1)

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
        if which == "pdf" or not self._from_density:
            values = self._given(which, t)
        else:
            late = t > self._quantiles[_MEDIAN]
            inside = (t > self._ends[0]) & (t < self._ends[1])
            small = np.zeros(len(t))
            for name, rows in (("sf", inside & late), ("cdf", inside & ~late)):
                if rows.any():
                    small[rows] = self._interpolant(name, _ENV)(Time(t[rows]))
            values = np.where(late == (which == "sf"), small, 1 - small)
        for point, way, end in self._fitted_ends:
            gap = way * time.since(np.array([point]), env.xp).value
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
        found = (self._integral(what, t) for t in chunks(time.value))
        return np.concatenate(
            [check_accuracy("the integral of a SciPy density", *x) for x in found]
        )

    def _has_cdf(self) -> bool:
        if hasattr(self._distribution, "dist"):
            # The base class has a ``_cdf`` that integrates, so a formula is a second one.
            return sum("_cdf" in vars(kind) for kind in type(self._distribution.dist).__mro__) > 1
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
        if self._ends[1] < np.inf:
            return False
        median, last = self._quantiles[[_MEDIAN, -1]]
        t = np.append(median, last + (last - median) * _TAIL_PROBES)
        integrals, errors = self._integral("sf", t)
        gaps = abs(self._given("sf", t) - integrals) / (integrals + _TAIL_FLOOR)
        return bool(errors.max() < _TAIL_TOLERANCE < gaps.max() and gaps[0] < _MEDIAN_TOLERANCE)

    @cached_property
    def _fitted_ends(self) -> list[tuple[float, int, End]]:
        """Each end at which SciPy loses digits, the way into the support, and its fit."""
        found = []
        for point, way in zip(self._ends, (1, -1), strict=True):
            if (end := point + self._origin) == np.inf:
                continue
            marks = np.append(self._inner_breakpoints, self._quantiles[_MEDIAN]) + self._origin
            fit = fit_end(partial(self._call, "pdf"), end, marks[np.argmin(abs(marks - end))])
            if fit and end == 0:
                t = np.array([fit.reach * _END_PROBE])
                if np.allclose(self._given("cdf", t), fit.mass(t), _END_TOLERANCE, 0):
                    continue
            if fit:
                found.append((point, way, fit))
        return found

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array] | None:
        if self._from_density:
            return None
        t = time.value + self._origin
        log_sf = self._call("logsf", t)
        return log_sf, np.nan_to_num(np.exp(self._call("logpdf", t) - log_sf))

    @cached_property
    def _quantiles(self) -> Array:
        return self._call("ppf", _LEVELS) - self._origin

    @cached_property
    def _scanned(self) -> Array:
        def sf(t: Array) -> Array:
            """In the bulk, where it shows any narrow peak that the samples of the density miss."""
            times, places = np.unique(np.clip(t, *self._quantiles[[0, -1]]), return_inverse=True)
            return self._given("sf", times)[places]

        return scan_scales(self._pdf, sf, self._quantiles)

    @cached_property
    def _inner_breakpoints(self) -> list[float]:
        return find_breakpoints(self._pdf, self._quantiles, self._ends)

    def scales(self, env: Env) -> Array:
        return self._scanned

    def breakpoints(self, env: Env) -> list[Array]:
        return [
            np.array([time]) for time in self._ends + self._inner_breakpoints if 0 < time < np.inf
        ]

    def mean(self, env: Env, size: int) -> Array:
        if hasattr(self._distribution, "dist") and self._call("mean")[0] == np.inf:
            return np.full(size, np.inf)
        return super().mean(env, size)
