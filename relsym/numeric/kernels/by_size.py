"""A model that has another shape at each size, and so another kernel."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from relsym.caching import BoundedCache
from relsym.errors import LimitError
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel, distinct
from relsym.numeric.kernels.variance import variance
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.scales import merge_scales
from relsym.numeric.tails.log_tails import Functions, Wanted
from relsym.numeric.tails.rules import extended

Sizes = tuple[tuple[sp.Expr, sp.Expr], ...]

_MOST_KEPT = 2048
"""The kernels that are kept. A sweep has fewer sizes, or is past the limit on its units."""


class BySize(Kernel):
    """Sorts the points by their sizes, and hands each lot to the kernel of that size."""

    def __init__(
        self,
        typical: Kernel,
        symbols: frozenset[sp.Expr],
        sizes: frozenset[sp.Expr],
        of_size: Callable[[Sizes], Kernel],
    ) -> None:
        """``typical`` only tells what the kernels are like. An indexed base stands for them all."""
        super().__init__([typical], symbols | {s.base for s in symbols if s.is_Indexed})
        self.has_atoms = True  # a size may be 0
        self._sizes, self._of_size = sizes, of_size
        self._kernels = BoundedCache[Sizes, Kernel](_MOST_KEPT)

    def lots(self, env: Env, size: int | None = None) -> Iterator[tuple[Kernel, Array, Env]]:
        env = env.only(self.symbols)
        if size is None:
            size = max(map(len, env.columns.values()))
        for one, rows in env.only(self._sizes).distinct(size) if size else ():
            if (kernel := self._kernels.get(key := one.key())) is None:
                kernel = self._kernels[key] = self._of_size(key)
            # A probe that gives every symbol some value gives it to the base of an indexed one.
            lacking = [s for s in kernel.symbols - env.columns.keys() if s.is_Indexed]
            own = env.adding({s: env.columns[s.base] for s in lacking if s.base in env.columns})
            yield kernel, rows, own.take(rows)

    def gathered(self, env: Env, size: int, work: Callable[[Kernel, Array, Env], Any]) -> Array:
        result = env.xp.full(size, 0)
        for kernel, rows, own in self.lots(env, size):
            result[rows] = work(kernel, rows, own)
        return result

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        def work(kernel: Kernel, rows: Array, own: Env) -> Array:
            if env.xp.precise and kernel.nested_quadratures > self.nested_quadratures:
                raise LimitError(
                    f"at this size a value takes {kernel.nested_quadratures} nested quadratures, "
                    "which is past the limit for mpmath. Leave digits= out for floats."
                )
            return kernel.values(which, time.take(rows), own)

        return self.gathered(env, time.size, work)

    def rounding(self, minus_log: Array, env: Env) -> Array:
        return self.gathered(env, len(minus_log), lambda k, rows, e: k.rounding(minus_log[rows], e))

    def mean(self, env: Env, size: int) -> Array:
        return self.gathered(env, size, lambda k, rows, e: k.mean(e, len(rows)))

    def moment(self, order: int, env: Env, size: int) -> Array:
        return self.gathered(env, size, lambda k, rows, e: k.moment(order, e, len(rows)))

    def nested_quadratures_of_mean(self) -> int:
        return self.parts[0].nested_quadratures_of_mean()

    def may_last(self, env: Env) -> bool:
        return any(kernel.may_last(own) for kernel, _, own in self.lots(env))

    def scales(self, env: Env) -> Array:
        return merge_scales(kernel.scales(own) for kernel, _, own in self.lots(env))

    def breakpoints(self, env: Env) -> list[Array]:
        """A point with fewer than others borrows one of theirs, which does no harm."""
        lots = [(kernel.breakpoints(own), rows) for kernel, rows, own in self.lots(env)]
        if len(lots) == 1:
            return lots[0][0]
        size, found = sum(len(rows) for _, rows in lots), list[Array]()
        for times, rows in lots:
            found += [spread(time[:1], size).copy() for time in times[len(found) :]]
            for column, time in zip(found, times, strict=False):
                column[rows] = time
        return distinct(found)


@extended.register
def _by_size(kernel: BySize, wanted: Wanted, time: Time, env: Env) -> Functions:
    found: Functions = {name: np.empty((2, time.size)) for name in wanted}
    for own, rows, local in kernel.lots(env, time.size):
        values = extended(own, wanted, time.take(rows), local)
        for name in wanted:
            found[name][:, rows] = values[name]
    return found


@variance.register
def _variances(kernel: BySize, env: Env, size: int) -> tuple[Array, Array]:
    values, errors = env.xp.full(size, 0), np.zeros(size)
    for own, rows, local in kernel.lots(env, size):
        values[rows], errors[rows] = variance(own, local, len(rows))
    return values, errors
