"""A vote among like, independent copies, at a cost that does not grow with their number."""

import numpy as np
import sympy as sp

from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import Array, elementwise
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.precision import mp
from relsym.numeric.scales import make_scales, merge_scales
from relsym.numeric.sizes.binomial import at_least, exactly
from relsym.numeric.solve.fractiles import fractiles
from relsym.numeric.tails.far import Functions, Wanted
from relsym.numeric.tails.wide import Powered, wide

_FEW = 4
"""So few copies fail on the scales of one. Empirical."""

_OWN_ROUNDING = 4
"""The units of rounding in a chance, beyond those that its kernel reports. Empirical."""


class Vote(Kernel):
    """Works while at least ``k`` of ``n`` copies do. With no copies, ``k`` is 0 or 1."""

    def __init__(self, inner: Kernel, k: sp.Expr, n: sp.Expr, may_be_empty: bool) -> None:
        self._inner, self._k, self._n = inner, Quantity(k), Quantity(n)
        super().__init__([inner], self._k.symbols | self._n.symbols)
        self.has_atoms |= may_be_empty
        self.as_power = Powered(inner, n) if k == n and not inner.has_digits else None
        """SciPy has no mpmath for a far tail, but that of a series is a multiple of its logs."""

    def _sizes(self, env: Env) -> list[Array]:
        nearest = elementwise(mp.nint) if env.xp.precise else np.rint
        return [nearest(size.at(env)) for size in (self._k, self._n)]

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, (k, n), env = env.xp, self._sizes(env), env.asking(0.0)
        p = np.maximum(self._inner.values("sf", time, env), xp.full(1, 0))
        q = 1 - p
        if (early := p > 0.5).any():
            q[early] = abs(self._inner.values("cdf", time.take(early), env.take(early)))
        if which != "pdf":
            return at_least(k, n, p, q, xp) if which == "sf" else at_least(n - k + 1, n, q, p, xp)
        rates = n * exactly(k - 1, n - 1, p, q, xp) * self._inner.values("pdf", time, env)
        return np.where(n > 0, rates, 0 * n)

    def may_last(self, env: Env) -> bool:
        return bool((self._sizes(env)[0] == 0).any()) or self._inner.may_last(env)

    def rounding(self, minus_log: Array, env: Env) -> Array:
        """A relative change in the chance of one copy counts by the slope of the tail."""
        k, n = self._sizes(env)
        fewer = np.maximum(np.minimum(k, n - k + 1), 1)
        slope = 1 + minus_log + np.sqrt((fewer - 1) * (1 + 2 * minus_log))
        usual = spread(1 + np.log((n + 1) / fewer) / _OWN_ROUNDING, len(minus_log))
        own = slope * (self._inner.rounding(usual, env) + _OWN_ROUNDING)
        return own + self._inner.rounding(minus_log, env)

    def scales(self, env: Env) -> Array:
        """The deciding failure comes near one fractile of a copy, the nearer the more there are."""
        if self._scales is not None:
            return self._scales
        env = env.only(self.symbols).asking(0.0, nested=False)
        found, (k, n) = self._inner.scales(env), self._sizes(env)
        size = max(map(len, env.columns.values()), default=1)
        if len(rows := np.flatnonzero(spread(n, size) > _FEW)):
            k, others = spread(k, size)[rows], spread(n - k + 1, size)[rows]
            step = np.exp(np.sqrt(1 / k + 1 / others))
            odds = np.concatenate([k / others * step, k / others / step])
            levels = env.take(np.tile(rows, 2)).adding({"sf": 1 / (1 + 1 / odds)})
            with muted():
                times = fractiles(self._inner, levels.adding({"cdf": 1 / (1 + odds)}), len(odds))[0]
            early, late = np.log(times.reshape(2, -1))
            known = np.isfinite(early + late) & (early < late)
            own = make_scales((early + late)[known] / 2, (late - early)[known] / 2)
            found = merge_scales([found, own])
        self._scales = None if self.symbols else found
        return found


@wide.register
def _vote(kernel: Vote, wanted: Wanted, time: Time, env: Env) -> Functions:
    if kernel.as_power is None:
        return wide.dispatch(Kernel)(kernel, wanted, time, env)
    return wide(kernel.as_power, wanted, time, env)
