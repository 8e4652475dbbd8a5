"""The exponential distribution."""

from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import flatten
from relsym.algebra.exppoly import ExpPoly
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.models.distribution import Distribution
from relsym.models.parameters import Range
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import expm1
from relsym.numeric.kernels.leaves import StableFormulas


class Exponential(Distribution):
    """A constant hazard: ``R(t) = exp(-rate * t)``.

    >>> rs.Exponential(rate=0.25).mttf()
    4
    """

    _ranges: ClassVar[dict[str, Range]] = {"rate": "positive"}
    _letters = ("lambda",)

    def __init__(self, *, rate: Any) -> None:
        super().__init__(rate)

    @staticmethod
    def _sf(t: Expr, rate: Expr) -> Expr:
        return sp.exp(-rate * t)

    @staticmethod
    def _stable(t: Expr, rate: Expr) -> StableFormulas:
        sf = sp.exp(-rate * t)
        return StableFormulas(sf, -expm1(-rate * t), rate * sf, centre=-sp.log(rate))

    def _closed(self) -> PiecewiseExpPoly:
        return PiecewiseExpPoly.of(ExpPoly([(flatten(self._values[0]), 0, sp.S.One)]))

    def _sample(self, draws: Draws) -> Array:
        return draws.rng.standard_exponential(draws.size) / draws.value(self._values[0])

    def _with_rate(self, factor: Expr) -> Any:
        return self._with([self._values[0] * factor])
