"""Equivalence factors from the difference of two systems, where it is lost in their totals.

Independent parts that both have in series, or in parallel, only multiply the difference of their
reliabilities: by their own reliability, or unreliability. What remains of each is its *core*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from math import prod

import numpy as np
from sympy import Expr

from relsym.models.distributions.fixed import Fixed
from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.numeric.accuracy import PROMISE, check_accuracy
from relsym.numeric.answers.hazards import log_function
from relsym.numeric.arithmetic import SMALLEST_PROMISED, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, columns, spread
from relsym.numeric.quadrature.adaptive import integrate
from relsym.numeric.solve import factors
from relsym.protocol.node import Node
from relsym.protocol.tree import unnamed
from relsym.queries.inspection import threshold
from relsym.queries.kernels import kernel_of

_NOISE = 1000
"""The rounding error of a gain in units of the precision: that of a mission with a quadrature."""

_STEP = 1e-6
"""The relative step in time over which the derivative of the log odds is taken. Arbitrary."""


class Difference:
    """A system that is reduced by an unknown factor, less a better one."""

    def __init__(self, reduced: Node, better: Node, factor: Expr, monotone: bool) -> None:
        self._factor, self._monotone = factor, monotone
        self.common: list[tuple[DistributionFunction, Kernel]] = []
        while (k := threshold(reduced)) in (1, len(reduced.parts)):
            in_series = k == len(reduced.parts)
            own, other = _inputs(reduced, in_series), _inputs(better, in_series)
            if not (both := own & other):
                break
            rest, reduced, better = (
                _joined(parts.elements(), in_series) for parts in (both, own - both, other - both)
            )
            self.common.append(("sf" if in_series else "cdf", kernel_of(rest)))
        self._reduced, self._better = kernel_of(reduced), kernel_of(better)
        self._perfect = better == _joined([], in_series=True)

    def at_fractile(self, env: Env, size: int) -> factors.Factors:
        """Match the log odds of the cores at the times in the column ``"target"``."""
        xp, times = env.xp, spread(env.columns["target"], size)
        env = env.adding({"t": times})
        odds = _log_odds(self._better, env, size)
        later = _log_odds(self._better, env.adding({"t": times * (1 + _STEP)}), size)
        moved = abs(later - odds) / _STEP * (1 + env.columns["error"] / xp.eps)
        noise = _NOISE + np.where(xp.finite(odds), abs(odds) + moved, 0)

        def gain(factor: Array, env: Env) -> Array:
            own = _log_odds(self._reduced, env.adding({self._factor: factor}), len(factor))
            # Where neither can fail yet, the root is the end of a stretch of such factors.
            sure = (own == env.columns["odds"]) & ~env.xp.finite(own)
            return np.where(sure, env.xp.array(1.0 * (factor < 1)), own - env.columns["odds"])

        weight = sum(log_function(kernel, which, env, size)[0] for which, kernel in self.common)
        matters, smooth = weight > -np.inf, env.columns["jump"] == 0
        result = self._solve(gain, env.adding({"odds": odds, "noise": noise}), smooth & matters)
        result.factors[smooth & ~matters], result.errors[smooth & ~matters] = xp.full(1, 1), 0
        return result

    def in_mean(self, env: Env, size: int) -> factors.Factors:
        """Match the weighted areas under the cores' ``cdf``, or under their ``sf`` if smaller."""
        if self._perfect and not self._reduced.has_atoms and self._is_smooth(env):
            # The reduced core may fail at any time, whatever the factor.
            return factors.unsettled(size, env.xp)._replace(errors=np.zeros(size))
        if env.xp.precise:
            return factors.unsettled(size, env.xp)
        found = [self._area(self._better, np.full(size, side), env) for side in (False, True)]
        over, under = (np.where(errors <= PROMISE, area, np.inf) for area, errors in found)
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
        return not self._reduced.breakpoints(env.adding({self._factor: env.xp.full(1, 1)}))

    def _solve(self, gain: factors.Gain, env: Env, usable: Array) -> factors.Factors:
        result = factors.unsettled(len(usable), env.xp)
        if len(rows := np.flatnonzero(usable)):
            smooth = self._is_smooth(env)
            found = factors.factors(gain, env.take(rows), len(rows), self._monotone, smooth)
            result.put(rows, found)
        return result


def _inputs(x: Node, in_series: bool) -> Counter[Node]:
    """Any lifetime is a series, and a parallel system, of itself alone."""
    opened = threshold(x) == (len(x.parts) if in_series else 1)
    return Counter(map(unnamed, x.parts if opened else [x]))


def _joined(parts: Iterable[Node], in_series: bool) -> Node:
    if len(own := list(parts)) > 1:
        return KOutOfN(len(own) if in_series else 1, own)
    return own[0] if own else Fixed(reliability=int(in_series))


def _log_odds(kernel: Kernel, env: Env, size: int) -> Array:
    return log_function(kernel, "sf", env, size)[0] - log_function(kernel, "cdf", env, size)[0]
