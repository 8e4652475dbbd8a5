"""The exponential distribution: a constant hazard rate, and the simplest exponential polynomial."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Reducible, Value
from relsym.core.node import ExactProvider, Node
from relsym.core.parameters import parameter
from relsym.distributions.base import RATE, Distribution, Parameter
from relsym.errors import InputTypeError
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.numeric.stable_functions import expm1
from relsym.symbolic.coefficients import flatten
from relsym.symbolic.exppoly import ExpPoly
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly


class Exponential(Distribution, tag="exponential"):
    """The exponential distribution, with a constant hazard rate: ``R(t) = exp(-rate * t)``.

    Parameters
    ----------
    rate : number or expression, optional
        The failure rate: positive, or 0 for a unit that never fails. A reduction multiplies it.
    mean : number or expression, optional
        The MTTF, ``1/rate``. Give one of the two; ``parameters`` has the rate.

    References
    ----------
    Barlow and Proschan, Statistical Theory of Reliability and Life Testing (1975).

    Examples
    --------
    >>> rs.Exponential(rate=0.25).mttf()
    4
    """

    _title = "exponential"
    _declared = (Parameter("rate", "lambda", reduced=RATE),)
    _zero_rate = True

    def __init__(self, *, rate: Value | None = None, mean: Value | None = None) -> None:
        if (rate is None) == (mean is None):
            raise InputTypeError("Exponential needs exactly one of rate= and mean=")
        if rate is None:
            rate = 1 / parameter(mean, "mean of Exponential", "positive")
        super().__init__(rate=rate)

    @staticmethod
    def _sf(t: Expr, rate: Expr) -> Expr:
        return sp.exp(-rate * t)

    @staticmethod
    def _stable(t: Expr, rate: Expr) -> StableFormulas:
        sf = sp.exp(-rate * t)
        return StableFormulas(sf, -expm1(-rate * t), rate * sf, centre=-sp.log(rate))

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, rate: Array) -> Array:
        return rng.standard_exponential(size) / abs(rate)

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        """Its rate is also its hazard, and the speed of its clock."""
        return super()._reduced(factor, "rate")

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        return PiecewiseExpPoly.of(ExpPoly([(flatten(self._values["rate"]), 0, sp.S.One)]))
