"""The Rayleigh distribution, which is a Weibull of shape 2."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed


class Rayleigh(Distribution, tag="rayleigh"):
    """The Rayleigh distribution: ``R(t) = exp(-t**2 / (2 * scale**2))``, with a linear hazard.

    Parameters
    ----------
    scale : number or expression
        Positive. The rate is ``1/scale``, so a reduction divides it.

    References
    ----------
    Rayleigh, "On the resultant of a large number of vibrations of the same pitch and of arbitrary
    phase", Phil. Mag. 10 (1880).

    Examples
    --------
    >>> rs.Rayleigh(scale=2).hazard()
    t/4
    """

    _title = "Rayleigh"
    _declared = (Parameter("scale", "sigma", reduced=SCALE),)

    def __init__(self, *, scale: Value) -> None:
        super().__init__(scale=scale)

    @staticmethod
    def _sf(t: Expr, scale: Expr) -> Expr:
        return decayed(t**2 / (2 * scale**2))

    @staticmethod
    def _moment(k: int, scale: Expr) -> Expr:
        return (sp.sqrt(2) * scale) ** k * sp.gamma(1 + sp.Rational(k, 2))

    @staticmethod
    def _stable(t: Expr, scale: Expr) -> StableFormulas:
        # As functions, the powers of the ratio are not split into two that may overflow.
        return StableFormulas.from_hazard(
            stable_functions.scaled_power(t, scale, 2) / 2,
            stable_functions.scaled_power(t, scale, 1) / scale,
            centre=sp.log(scale),
            width=sp.S.Half,
            rounding=lambda x: 8 * (x + 1),
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, scale: Array) -> Array:
        return rng.rayleigh(scale, size)
