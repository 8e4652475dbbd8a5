"""The exponentiated Weibull distribution."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.building import raised
from relsym.models.distribution import Distribution
from relsym.models.parameters import Range
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import expm1, log1mexp
from relsym.numeric.kernels.leaves import StableFormulas


class ExponentiatedWeibull(Distribution):
    """``F(t) = (1 - exp(-(t/scale)**shape))**power``; the rate is ``1/scale``.

    >>> rs.ExponentiatedWeibull(shape=1, scale=1, power=2).mttf()
    3/2
    """

    _ranges: ClassVar[dict[str, Range]] = dict.fromkeys(("shape", "scale", "power"), "positive")
    _letters = ("k", "eta", "a")

    def __init__(self, *, shape: Any, scale: Any, power: Any) -> None:
        super().__init__(shape, scale, power)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr, power: Expr) -> Expr:
        return 1 - raised(1 - sp.exp(-raised(t / scale, shape)), power)

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr, power: Expr) -> StableFormulas:
        x = t / scale
        log_base = log1mexp(x**shape, shape * sp.log(x))
        exponent = (shape - 1) * sp.log(x) - x**shape + (power - 1) * log_base
        return StableFormulas(
            sf=-expm1(power * log_base),
            cdf=sp.exp(power * log_base),
            pdf=power * shape / scale * sp.exp(exponent, evaluate=False),
            centre=sp.log(scale) + sp.log(sp.log(power + 2)) / shape,
            width=1 / (shape * sp.log(power + 2)),
            rounding=lambda depth: (3 * shape + 6 + 2 / power) * (depth + 1) * sp.log(power + 2),
        )

    def _moment(self, k: int) -> Expr | None:
        shape, scale, power = self._values
        if not (power.is_Integer and power <= 100):
            return None
        counts = map(sp.Integer, range(1, power + 1))
        terms = [(-1) ** (j + 1) * sp.binomial(power, j) * raised(j, -k / shape) for j in counts]
        return scale**k * sp.gamma(1 + k / shape) * sp.Add(*terms)

    def _sample(self, draws: Draws) -> Array:
        shape, scale, power = map(draws.value, self._values)
        return scale * (-np.log1p(-(draws.rng.random(draws.size) ** (1 / power)))) ** (1 / shape)

    def _with_rate(self, factor: Expr) -> Any:
        shape, scale, power = self._values
        return self._with([shape, scale / factor, power])
