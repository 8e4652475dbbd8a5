"""Root finding for the equivalence factors: the factor in (0, 1] that meets a target, if any does.

The unknown is ``x = -log(factor)``, and ``gain(factor, env)`` is by how much the reduced system
beats the target, on a log scale. The column ``"noise"`` is its rounding error in units of the
precision. The root is bracketed by growing steps if the gain is monotone, or else on a grid, and
then solved by ``numeric.roots``. Where two systems differ by less than that noise,
``SystemDifference`` takes out what they have in common.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from math import prod
from typing import NamedTuple

import numpy as np
from sympy import Expr

from relsym import limits
from relsym.core.node import Node
from relsym.core.tree import unnamed
from relsym.distributions.fixed import Fixed
from relsym.errors import AccuracyError
from relsym.lifetime.compilation import kernel_of
from relsym.lifetime.inspection import threshold
from relsym.numeric import roots
from relsym.numeric.accuracy import PROMISE, check_accuracy, muted
from relsym.numeric.arithmetic import FLOAT, SMALLEST_PROMISED, Arithmetic, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.kernels.distribution_functions import log_function
from relsym.numeric.points import Env, Time, columns, spread
from relsym.numeric.quadrature import integrate
from relsym.numeric.roots import Bracket
from relsym.systems.k_out_of_n import KOutOfN

Gain = Callable[[Array, Env], Array]

_LIMIT = -float(np.log(limits.SMALLEST_FACTOR))
"""The ``x`` that stands for a perfect unit."""

_TRIAL_POINTS = (0.4, 1.0, 2.2, _LIMIT, 5.0, 8.0, 12.0, 30.0, 80.0, 200.0)
"""The values of ``x`` tried in turn for a monotone gain. Empirical."""

_HALVINGS = 4
"""How often half a step is tried where a whole one cannot be computed. Empirical."""

_GRID = np.concatenate([-np.log(np.arange(0.975, 0.02, -0.025)), np.geomspace(4, 70, 17)])
"""The same for any other gain: even in the factor, and then in the log of ``x``. Empirical."""

_GRID_PARTS, _ZOOMS, _ZOOM_SHARES = 6, 6, np.linspace(0.11, 0.91, 6)
"""The grid is tried in parts, and then so often at these shares around the best point.
Empirical."""

_BEFORE_THE_LIMIT, _FURTHER_RISES = 0.9 * _LIMIT, 1000
"""A gain has levelled off if so many times its rise from this ``x`` on would still fall short. That
leaves out one that grows as slowly as ``log(x)``."""

_TIE, _TIE_PRECISE, _LEAST_TIE = 10, 1000, 1e-12
"""The multiples of the noise that are a tie, and the least tie in floats. Empirical."""

_SURE_ERROR, _SURE_BELOW = 1e-6, 1 - 1e-5
"""mpmath starts from a float factor with less than this error, if not above this. Empirical."""

_POLISH_SAFETY = 10
"""Its first step is longer by this multiple of the error. Empirical."""

_GOOD_GUESS = 0.01
"""The largest doubt at which a guess from a sample is tried. Empirical."""

_LONG_STEP = 0.01
"""The step in ``x`` for a difference quotient, where a short one would show noise. Empirical."""

_CLEAR_RISE, _CLEAR_DERIVATIVE, _LEAST_DERIVATIVE = 4, 1e8, 200
"""In ties, the rise over that step that is believed. In units of noise, the derivative that needs
no such step, and the least that gives an estimate of the error. Empirical."""


class Factors(NamedTuple):
    """The factors at a number of points, nan where there is none, with their relative errors."""

    factors: Array
    errors: Array
    closest: Array
    """Where there is no factor, the gain that comes nearest to 0."""

    def put(self, rows: Array, other: Factors) -> None:
        for column, values in zip(self, other, strict=True):
            column[rows] = values


def unsettled(size: int, xp: Arithmetic) -> Factors:
    return Factors(xp.full(size, np.nan), np.full(size, np.inf), xp.full(size, np.nan))


def factors(gain: Gain, env: Env, size: int, monotone: bool, smooth: bool) -> Factors:
    """The largest factor at which the gain is 0, or nan. A tie has an infinite error."""
    search = _FactorSearch(gain, env, size, smooth)
    rows = np.arange(size)
    if env.xp.precise:
        rows = search.polish(factors(gain, env.using(FLOAT), size, monotone, smooth))
    elif monotone and (sample := roots.sample_rows(size)) is not None:
        known = factors(gain, env.take(sample), len(sample), monotone, smooth).factors
        rows = search.confirm(*roots.between(sample, -np.log(known), size))
    if len(rows):
        search.run(rows, monotone)
    return search.result


class _FactorSearch:
    """The state of the search at each point: its bracket, its sign and its result."""

    def __init__(self, gain: Gain, env: Env, size: int, smooth: bool) -> None:
        self.gain, self.env, self.xp, self.smooth = gain, env, env.xp, smooth
        self.noise = spread(env.columns["noise"], size) * env.xp.eps
        self.tie = np.maximum(
            self.noise * (_TIE_PRECISE if env.xp.precise else _TIE),
            0 if env.xp.precise else _LEAST_TIE,
        )
        """Gains under this do not settle whether a factor exists, as the noise is only typical."""
        self.result = Factors(env.xp.full(size, np.nan), np.zeros(size), env.xp.full(size, np.nan))
        self.sign = np.ones(size, dtype=int)
        """Chosen so that ``f`` rises through its first root."""
        self.bracket = Bracket(*(env.xp.full(size, np.nan) for _ in range(4)))

    def f(self, x: Array, rows: Array) -> Array:
        return self.gain(self.xp.exp(-x), self.env.take(rows)) * self.sign[rows]

    def polish(self, rough: Factors) -> Array:
        """Refine the factors that floats found beyond doubt; return the rows still open."""
        sure = (rough.errors < _SURE_ERROR) & ~(rough.factors > _SURE_BELOW)
        target = abs(self.env.columns["target"])
        sure &= (target > SMALLEST_PROMISED) & (target < 1 / SMALLEST_PROMISED)
        self.result.closest[:] = rough.closest
        if len(rows := np.flatnonzero(sure & (rough.factors > 0))):
            x = self.xp.array(-np.log(rough.factors[rows]))
            step = self.xp.array(_POLISH_SAFETY * rough.errors[rows] + roots.POLISH_STEP)
            self.sign[rows] = np.where(rough.closest[rows] > 0, -1, 1)
            bracket = roots.expand(lambda x, i: self.f(x, rows[i]), x, step, _LIMIT, self.xp)
            self._note(rows, *bracket)
            self._solve(rows)
        return np.flatnonzero(~sure)

    def confirm(self, x: Array, reach: Array) -> Array:
        """Solve the rows whose root is within reach of a guess; return the others."""
        open_ = np.full(len(x), True)
        if len(rows := np.flatnonzero((x > reach) & (reach < _GOOD_GUESS))):
            low, high = (x - reach)[rows], (x + reach)[rows]
            below, above = self.f(low, rows), self.f(high, rows)
            held = (below < -self.noise[rows]) & (above > self.noise[rows])
            if len(rows := rows[held]):
                self._note(rows, low[held], high[held], below[held], above[held])
                self._solve(rows)
                open_[rows] = False
        return np.flatnonzero(open_)

    def run(self, rows: Array, monotone: bool) -> None:
        start = self.f(self.xp.full(len(rows), 0), rows)
        self.result.closest[rows] = start
        tied = abs(start) <= self.tie[rows]
        if tied.any():
            self.result.factors[rows[tied]] = self.xp.full(1, 1)
            # How far the root may be from 1 depends on how much a small reduction gains.
            rise = abs(self.f(self.xp.full(int(tied.sum()), _LONG_STEP), rows[tied]))
            doubt = self.xp.divide(abs(start[tied]) + self.noise[rows[tied]], rise).astype(float)
            resolved = rise > _CLEAR_RISE * self.tie[rows[tied]]
            self.result.errors[rows[tied]] = np.where(resolved, _LONG_STEP * doubt, np.inf)
        open_ = ~tied & ((start < 0) if monotone else ~self.xp.isnan(start))
        rows, start = rows[open_], start[open_]
        if not len(rows):
            return
        self.sign[rows] = np.where(start < 0, 1, -1)
        self.bracket.low[rows], self.bracket.below[rows] = self.xp.full(1, 0), -abs(start)
        (self._step_out if monotone else self._scan)(rows)
        if len(rows := rows[~self.xp.isnan(self.bracket.high[rows])]):
            self._solve(rows)

    def _note(self, rows: Array, *ends: Array) -> None:
        for column, values in zip(self.bracket, ends, strict=True):
            column[rows] = values

    def _step_out(self, rows: Array, passed: float = 0.0) -> None:
        """Bracket a monotone gain by ever smaller factors, but ask soon if the limit is enough."""
        low, high, below, above = self.bracket
        trials, retreats = [trial for trial in _TRIAL_POINTS if trial > passed], 0
        while trials and len(rows):
            trial = trials.pop(0)
            x = self.xp.full(len(rows), trial)
            try:
                with nullcontext() if trial == _LIMIT else muted():  # only the sign matters
                    value = self.f(x, rows)
            except AccuracyError:
                # A trial point may be out of reach where the root is not.
                if trial != _LIMIT:
                    if (retreats := retreats + 1) > _HALVINGS:
                        raise
                    trials[:0] = (passed + trial) / 2, trial
                continue
            met = value > self.tie[rows] if trial == _LIMIT else value >= 0
            high[rows[met]], above[rows[met]] = x[met], value[met]
            if trial == _LIMIT:
                self._require_level(rows[~met], value[~met])
                self._give_up(rows[~met], value[~met])
                rows = rows[met]
            else:
                rows, passed = rows[~met], trial
                low[rows], below[rows] = x[~met], value[~met]
        if self.xp.isnan(high[rows]).any():
            raise AccuracyError("the factor is too small to be found, if there is one")

    def _require_level(self, rows: Array, limit: Array) -> None:
        """The smallest factor stands for 0 only if the gain has levelled off by then."""
        if len(rows):
            with muted():
                before = self.f(self.xp.full(len(rows), _BEFORE_THE_LIMIT), rows)
            if self._rises(rows, np.stack([before, limit], axis=1), _FURTHER_RISES).any():
                raise AccuracyError(
                    f"the factor, if there is one, is under {limits.SMALLEST_FACTOR:g}, where the "
                    "reduced system falls short but is still gaining"
                )

    def _rises(self, rows: Array, values: Array, further: float = np.inf) -> Array:
        """Whether the gain still rises, and so many more such steps would take it to 0."""
        last, rise = values[:, -1], values[:, -1] - values[:, -2]
        return (rise > self.tie[rows]) & (rise * further > -last)

    def _give_up(self, rows: Array, best: Array) -> None:
        """Record that there is no factor. A tie gets an infinite error, to be redone in mpmath."""
        self.result.closest[rows] = best * self.sign[rows]
        self.result.errors[rows[abs(best) <= self.tie[rows]]] = np.inf

    def _scan(self, rows: Array) -> None:
        """Look along a grid for the first crossing, and then closely at the nearest miss."""
        xs, values = self.xp.full((len(rows), 1), 0), self.bracket.below[rows][:, None]
        parts = np.array_split(_GRID, _GRID_PARTS)
        while parts and len(rows):
            new = np.tile(self.xp.array(part := parts.pop(0)), (len(rows), 1))
            try:
                rows, xs, values = self._probe(rows, xs, values, new)
            except AccuracyError as error:
                # The grid ends where the system cannot be computed, if the gain recedes by then.
                if len(part) > 1:
                    parts[:0] = part[:, None]
                elif xs.shape[1] > 1 and not self._rises(rows, values).any():
                    break
                else:
                    raise AccuracyError(
                        f"no factor above {np.exp(-part[0]):.2g} matches, and there the reduced "
                        f"system cannot be computed: {error}"
                    ) from error
        if len(rows) and (rising := self._rises(rows, values)).any():
            some = rows[rising]
            self.bracket.low[some], self.bracket.below[some] = xs[rising, -1], values[rising, -1]
            self._step_out(some, _GRID[-1])
            left = self.xp.isnan(self.bracket.high[rows])
            rows, xs, values = rows[left], xs[left], values[left]
        for zoom in range(_ZOOMS + 1):
            best = np.argmax(values, axis=1)
            top = values[np.arange(len(rows)), best]
            # A gain that is greatest at the end of the grid hides no local maximum.
            flat = ~(top - values[:, -1] > self.tie[rows]) | (zoom == _ZOOMS)
            self._give_up(rows[flat], top[flat])
            rows, xs, values, best = rows[~flat], xs[~flat], values[~flat], best[~flat]
            if not len(rows):
                return
            each = np.arange(len(rows))
            left, right = xs[each, np.maximum(best - 1, 0)], xs[each, best + 1]
            new = left[:, None] + (right - left)[:, None] * _ZOOM_SHARES
            rows, xs, values = self._probe(rows, xs, values, new)

    def _probe(self, rows: Array, xs: Array, values: Array, new: Array) -> tuple[Array, ...]:
        """Add places to those that were tried. Note each crossing, and return the other rows."""
        with muted():  # only the sign matters
            gains = self.f(new.ravel(), rows.repeat(new.shape[1])).reshape(new.shape)
        gains = np.where(self.xp.isnan(gains), self.xp.full(1, -np.inf), gains)
        xs, values = np.hstack([xs, new]), np.hstack([values, gains])
        order = np.argsort(xs, axis=1)
        xs, values = np.take_along_axis(xs, order, 1), np.take_along_axis(values, order, 1)
        met = (values > self.tie[rows, None]).any(axis=1)
        i, j = np.flatnonzero(met), np.argmax(values[met] >= 0, axis=1)
        self._note(rows[met], xs[i, j - 1], xs[i, j], values[i, j - 1], values[i, j])
        return rows[~met], xs[~met], values[~met]

    def _solve(self, rows: Array) -> None:
        x, rates = roots.solve(self.f, self.bracket, rows, self.xp, self.smooth)
        self.result.factors[rows] = self.xp.exp(-x)
        if self.xp.precise:
            return
        noise = self.noise[rows]
        if (flat := rates < _CLEAR_DERIVATIVE * noise).any():
            # So small a derivative is lost in the noise of a short step.
            rates[flat] = abs(self.f(x[flat] + _LONG_STEP, rows[flat])) / _LONG_STEP
        self.result.errors[rows] = np.where(
            rates > _LEAST_DERIVATIVE * noise, noise / rates, np.inf
        )


# --- Factors from the difference of two systems


_NOISE = 1000
"""The rounding error of a gain in units of the precision: that of a mission with a quadrature."""

_STEP = 1e-6
"""The relative step in time over which the derivative of the log odds is taken. Arbitrary."""


class SystemDifference:
    """A system that is reduced by an unknown factor, less a better one.

    Independent parts that both have in series, or in parallel, only multiply the difference of
    their reliabilities: by their own reliability, or unreliability. What remains of each system is
    its *core*.
    """

    def __init__(self, reduced: Node, better: Node, factor: Expr, monotone: bool) -> None:
        self._factor, self._monotone = factor, monotone
        self.common: list[tuple[DistributionFunction, Kernel]] = []
        while (k := threshold(reduced)) in (1, len(reduced.parts)):
            in_series = k == len(reduced.parts)
            ours, other = _inputs(reduced, in_series), _inputs(better, in_series)
            if not (both := ours & other):
                break
            rest, reduced, better = (
                _joined(parts.elements(), in_series) for parts in (both, ours - both, other - both)
            )
            self.common.append(("sf" if in_series else "cdf", kernel_of(rest)))
        self._reduced, self._better = kernel_of(reduced), kernel_of(better)
        self._perfect = better == _joined([], in_series=True)

    def at_fractile(self, env: Env, size: int) -> Factors:
        """Match the log odds of the cores at the times in the column ``"target"``."""
        xp, times = env.xp, spread(env.columns["target"], size)
        env = env.adding({"t": times})
        odds = _log_odds(self._better, env, size)
        later = _log_odds(self._better, env.adding({"t": times * (1 + _STEP)}), size)
        moved = abs(later - odds) / _STEP * (1 + env.columns["error"] / xp.eps)
        noise = _NOISE + np.where(xp.finite(odds), abs(odds) + moved, 0)

        def gain(factor: Array, env: Env) -> Array:
            ours = _log_odds(self._reduced, env.adding({self._factor: factor}), len(factor))
            # Where neither can fail yet, the root is the end of an interval of such factors.
            sure = (ours == env.columns["odds"]) & ~env.xp.finite(ours)
            return np.where(sure, env.xp.array(1.0 * (factor < 1)), ours - env.columns["odds"])

        weight = sum(log_function(kernel, which, env, size)[0] for which, kernel in self.common)
        matters, smooth = weight > -np.inf, env.columns["jump"] == 0
        result = self._solve(gain, env.adding({"odds": odds, "noise": noise}), smooth & matters)
        result.factors[smooth & ~matters], result.errors[smooth & ~matters] = xp.full(1, 1), 0
        return result

    def in_mean(self, env: Env, size: int) -> Factors:
        """Match the weighted areas under the cores' ``cdf``, or under their ``sf`` if smaller."""
        if self._perfect and not self._reduced.has_atoms and self._is_smooth(env):
            # The reduced core may fail at any time, whatever the factor.
            return unsettled(size, env.xp)._replace(errors=np.zeros(size))
        if env.xp.precise:
            return unsettled(size, env.xp)
        areas = [self._area(self._better, np.full(size, side), env) for side in (False, True)]
        over, under = (np.where(errors <= PROMISE, area, np.inf) for area, errors in areas)
        least = np.minimum(over, under)

        def gain(factor: Array, env: Env) -> Array:
            by_sf = spread(env.columns["by_sf"], len(factor))
            area = self._area(self._reduced, by_sf, env.adding({self._factor: factor}))
            ratio = check_accuracy("the mean", *area) / env.columns["area"]
            return np.where(by_sf, 1, -1) * np.log(ratio)

        usable = (least > SMALLEST_PROMISED) & (least < np.inf)
        env = env.adding({"area": least, "by_sf": under < over, "noise": np.full(size, _NOISE)})
        return self._solve(gain, env, usable)

    def _area(self, core: Kernel, by_sf: Array, env: Env) -> tuple[Array, Array]:
        inner = env.asking(0.0, nested=True)

        def integrand(time: Time, rows: Array) -> Array:
            values: Array = prod(k.values(f, time, inner.take(rows)) for f, k in self.common)
            sides: dict[DistributionFunction, Array] = {"sf": by_sf[rows], "cdf": ~by_sf[rows]}
            for which, side in sides.items():
                if (some := side & (values > 0)).any():
                    values[some] *= core.values(which, time.take(some), inner.take(rows[some]))
            return values

        every = Kernel([core, *(kernel for _, kernel in self.common)])
        cuts = columns([np.zeros(1), np.full(1, np.inf), *every.breakpoints(env)], len(by_sf))
        return integrate(integrand, cuts, every.scales(env), inner)

    def _is_smooth(self, env: Env) -> bool:
        return not self._reduced.has_breakpoints(env.adding({self._factor: env.xp.full(1, 1)}))

    def _solve(self, gain: Gain, env: Env, usable: Array) -> Factors:
        result = unsettled(len(usable), env.xp)
        if len(rows := np.flatnonzero(usable)):
            smooth = self._is_smooth(env)
            result.put(rows, factors(gain, env.take(rows), len(rows), self._monotone, smooth))
        return result


def _inputs(x: Node, in_series: bool) -> Counter[Node]:
    """Any lifetime is a series, and a parallel system, of itself alone."""
    opened = threshold(x) == (len(x.parts) if in_series else 1)
    return Counter(map(unnamed, x.parts if opened else [x]))


def _joined(parts: Iterable[Node], in_series: bool) -> Node:
    if len(listed := list(parts)) > 1:
        return KOutOfN(len(listed) if in_series else 1, listed)
    return listed[0] if listed else Fixed(reliability=int(in_series))


def _log_odds(kernel: Kernel, env: Env, size: int) -> Array:
    return log_function(kernel, "sf", env, size)[0] - log_function(kernel, "cdf", env, size)[0]
