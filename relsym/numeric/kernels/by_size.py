"""The kernel of a model whose structure depends on a symbolic size, such as a number of spares.

The points are grouped by size, and a kernel is compiled and cached for each size that occurs.
"""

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
    has_own_breakpoints = True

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

    def groups(self, env: Env, size: int | None = None) -> Iterator[tuple[Kernel, Array, Env]]:
        env = env.only(self.symbols)
        if size is None:
            size = max(map(len, env.columns.values()))
        for one, rows in env.only(self._sizes).distinct(size) if size else ():
            if (kernel := self._kernels.get(key := one.key())) is None:
                kernel = self._kernels[key] = self._of_size(key)
            # A probe that gives every symbol some value gives it to the base of an indexed one.
            lacking = [s for s in kernel.symbols - env.columns.keys() if s.is_Indexed]
            local = env.adding({s: env.columns[s.base] for s in lacking if s.base in env.columns})
            yield kernel, rows, local.take(rows)

    def gathered(self, env: Env, size: int, work: Callable[[Kernel, Array, Env], Any]) -> Array:
        result = env.xp.full(size, 0)
        for kernel, rows, local in self.groups(env, size):
            result[rows] = work(kernel, rows, local)
        return result

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        def work(kernel: Kernel, rows: Array, local: Env) -> Array:
            if env.xp.precise and kernel.nested_quadratures > self.nested_quadratures:
                raise LimitError(
                    f"at this size a value takes {kernel.nested_quadratures} nested quadratures, "
                    "which is past the limit for mpmath. Leave digits= out for floats."
                )
            return kernel.values(which, time.take(rows), local)

        return self.gathered(env, time.size, work)

    def rounding(self, minus_log: Array, env: Env) -> Array:
        return self.gathered(env, len(minus_log), lambda k, rows, e: k.rounding(minus_log[rows], e))

    def mean(self, env: Env, size: int) -> Array:
        return self.gathered(env, size, lambda k, rows, e: k.mean(e, len(rows)))

    def moment(self, order: int, env: Env, size: int) -> Array:
        return self.gathered(env, size, lambda k, rows, e: k.moment(order, e, len(rows)))

    def nested_quadratures_of_mean(self) -> int:
        return self.parts[0].nested_quadratures_of_mean()

    def may_be_defective(self, env: Env) -> bool:
        return any(kernel.may_be_defective(local) for kernel, _, local in self.groups(env))

    def scales(self, env: Env) -> Array:
        return merge_scales(kernel.scales(local) for kernel, _, local in self.groups(env))

    def breakpoints(self, env: Env) -> list[Array]:
        """A point with fewer breakpoints than others borrows one of theirs, which does no harm."""
        groups = [(kernel.breakpoints(local), rows) for kernel, rows, local in self.groups(env)]
        if len(groups) == 1:
            return groups[0][0]
        size, columns = sum(len(rows) for _, rows in groups), list[Array]()
        for times, rows in groups:
            columns += [spread(time[:1], size).copy() for time in times[len(columns) :]]
            for column, time in zip(columns, times, strict=False):
                column[rows] = time
        return distinct(columns)


@extended.register
def _by_size(kernel: BySize, wanted: Wanted, time: Time, env: Env) -> Functions:
    result: Functions = {name: np.empty((2, time.size)) for name in wanted}
    for part, rows, local in kernel.groups(env, time.size):
        values = extended(part, wanted, time.take(rows), local)
        for name in wanted:
            result[name][:, rows] = values[name]
    return result


@variance.register
def _variances(kernel: BySize, env: Env, size: int) -> tuple[Array, Array]:
    values, errors = env.xp.full(size, 0), np.zeros(size)
    for part, rows, local in kernel.groups(env, size):
        values[rows], errors[rows] = variance(part, local, len(rows))
    return values, errors
