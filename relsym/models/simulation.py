"""Draw lifetimes by simulating the units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Expr

from relsym.errors import InputError, InputTypeError
from relsym.models.node import sequence
from relsym.models.numbers import Params, bind, kernel_of
from relsym.numeric.answers.batch import Batch
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.inputs import shown, whole
from relsym.numeric.points import Env
from relsym.numeric.solve.fractiles import fractiles

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime

_CELLS = 1 << 23


class Draws:
    """One run of ``size`` systems. A named unit is drawn once, however often it is used."""

    def __init__(self, root: Lifetime, rng: np.random.Generator, env: Env, size: int) -> None:
        self.rng, self.size, self._env = rng, size, env
        self._units = root._units
        self._drawn: dict[str, Array] = {}

    def __call__(self, x: Lifetime) -> Array:
        if x.name is None or x.name not in self._units:
            return x._sample(self)
        if x.name not in self._drawn:
            self._drawn[x.name] = x._sample(self)
        return self._drawn[x.name]

    def value(self, expr: Expr) -> Array:
        return Quantity(expr).at(self._env)

    def by_inversion(self, x: Lifetime) -> Array:
        """Draws for a lifetime that is defined by its reliability and nothing else."""
        uniform = self.rng.random(self.size)
        env = self._env.adding({"sf": 1 - uniform, "cdf": uniform})
        return fractiles(kernel_of(x), env, self.size).times


def simulate(x: Lifetime, size: Any, rng: Any, params: Params) -> Any:
    given = bind([x], params)
    shape = Batch(given).shape
    if size is not None:
        lengths = sequence(size, "size") if np.ndim(size) else [size]
        wanted = tuple(whole(n, "size", least=0) for n in lengths)
        given["size"] = np.broadcast_to(0.0, wanted)
        if Batch(given).shape != wanted:
            raise InputError(f"size {wanted} must hold the shape of params, {shape}")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputTypeError(
            f"rng must be a seed that is not negative, or a NumPy generator, not {shown(rng)}"
        ) from None
    batch = Batch(given)
    result = np.empty(batch.size)
    block = max(1, _CELLS // x._count)
    with np.errstate(all="ignore"):
        for start in range(0, batch.size, block):
            rows = slice(start, min(start + block, batch.size))
            result[rows] = Draws(x, generator, batch.env(rows=rows), rows.stop - start)(x)
    return result.reshape(batch.shape) if batch.shape else float(result[0])
