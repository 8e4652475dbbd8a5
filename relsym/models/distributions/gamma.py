"""The gamma distribution."""

from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.errors import InputTypeError
from relsym.models.distribution import Distribution
from relsym.models.parameters import Range, Requirement, parameter
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import gamma_above, gamma_below, xlogy
from relsym.numeric.kernels.leaves import StableFormulas

_LONGEST_POLYNOMIAL = 500


class Gamma(Distribution):
    """The density is proportional to ``t**(shape - 1) * exp(-rate * t)``; ``scale`` is ``1/rate``.

    A whole shape gets every closed form.

    >>> rs.Gamma(shape=2, rate=3).reliability()
    (3*t + 1)*exp(-3*t)
    """

    _ranges: ClassVar[dict[str, Range]] = {"shape": "positive", "rate": "positive"}
    _letters = ("k", "lambda")

    def __init__(self, *, shape: Any, rate: Any = None, scale: Any = None) -> None:
        if (rate is None) == (scale is None):
            raise InputTypeError("Gamma needs exactly one of rate= and scale=")
        if rate is None:
            scale = parameter(scale, "scale of Gamma")
            Requirement("scale of Gamma", scale, "positive").check()
            rate = 1 / scale
        super().__init__(shape, rate)

    @staticmethod
    def _sf(t: Expr, shape: Expr, rate: Expr) -> Expr:
        short = bool(shape.is_Integer and shape <= _LONGEST_POLYNOMIAL)
        below = sp.gamma(shape, evaluate=not shape.is_number or bool(shape <= _LONGEST_POLYNOMIAL))
        return sp.uppergamma(shape, rate * t, evaluate=short) / below

    @staticmethod
    def _stable(t: Expr, shape: Expr, rate: Expr) -> StableFormulas:
        x = rate * t
        return StableFormulas(
            sf=gamma_above(shape, x),
            cdf=gamma_below(shape, x),
            pdf=rate * sp.exp(xlogy(shape - 1, x) - x - sp.loggamma(shape)),
            centre=sp.log((shape + 1) / rate),
            width=1 / sp.sqrt(shape),
            rounding=lambda depth: 6 * depth + 6 * shape * sp.log(shape + 2),
        )

    def _moment(self, k: int) -> Expr:
        shape, rate = self._values
        return sp.Mul(*[shape + i for i in range(k)]) / rate**k

    def _sample(self, draws: Draws) -> Array:
        shape, rate = map(draws.value, self._values)
        return draws.rng.standard_gamma(shape, draws.size) / rate

    def _with_rate(self, factor: Expr) -> Any:
        shape, rate = self._values
        return self._with([shape, rate * factor])
