"""The kernels of the up-indicator of an alternating renewal process: a unit with its own crew."""

from collections.abc import Callable
from functools import cache

import numpy as np
from sympy import Expr

from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, spread


class TwoStateKernel(Kernel):
    """Both times are exponential."""

    def __init__(self, failure_rate: Expr, repair_rate: Expr) -> None:
        self._failure_rate, self._repair_rate = Quantity(failure_rate), Quantity(repair_rate)
        super().__init__((), self._failure_rate.symbols | self._repair_rate.symbols)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, failure_rate, repair_rate = (
            env.xp,
            self._failure_rate.at(env),
            self._repair_rate.at(env),
        )
        total = np.where(failure_rate == 0, failure_rate + 1, failure_rate + repair_rate)
        if which == "cdf":
            return failure_rate / total * -xp.expm1(-total * time.value)
        up = (
            np.where(
                failure_rate == 0, total, repair_rate + failure_rate * xp.exp(-total * time.value)
            )
            / total
        )
        return up if which == "sf" else up * failure_rate


class RenewalKernel(Kernel):
    """In the long run only the means matter. Before that, it takes a chain."""

    def __init__(
        self, life: Kernel, repair: Kernel, chain: Callable[[], Kernel], endless: Exception
    ) -> None:
        """``endless`` is raised if both means are infinite."""
        super().__init__([life, repair])
        self._chain, self._no_long_run = cache(chain), endless

    def breakpoints(self, env: Env) -> list[Array]:
        return []

    def rounding(self, minus_log: Array, env: Env) -> Array:
        return 30 + 4 * minus_log

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        found, early = env.xp.full(time.size, 0), time.value < np.inf
        if early.any():
            found[early] = self._chain().values(which, time.take(early), env.take(early))
        if not early.all():
            found[~early] = self._long_run(which, env.take(~early), int((~early).sum()))
        return found

    def _long_run(self, which: DistributionFunction, env: Env, size: int) -> Array:
        xp, env = env.xp, env.only(self.symbols)
        size = size if env.varies else 1
        up, down = (spread(part.mean(env, size), size) for part in self.parts)
        zero, one = xp.full(size, 0), xp.full(size, 1)
        if (unsure := ((up == np.inf) & (down == np.inf)) | (up + down == 0)).any():
            if (self.parts[0].values("cdf", Time(one * np.inf), env)[unsure] > 0).any():
                raise self._no_long_run
            down = np.where(unsure, one, down)
        if which != "pdf":
            return 1 / (1 + (xp.divide(down, up) if which == "sf" else xp.divide(up, down)))
        # A life or a repair that takes no time makes no outage of its own.
        lives, waits = (part.values("sf", Time(zero), env) for part in self.parts)
        return lives * waits / (lives + waits - lives * waits) / (up + down)
