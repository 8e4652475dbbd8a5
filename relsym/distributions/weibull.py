"""The two-parameter Weibull distribution, whose hazard rate is a power of the age."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed, raised


class Weibull(Distribution, tag="weibull"):
    """The Weibull distribution: ``R(t) = exp(-(t/scale)**shape)``.

    Parameters
    ----------
    shape : number or expression
        Positive. The hazard falls with age under 1, and rises over 1.
    scale : number or expression
        Positive. The rate is ``1/scale``, so a reduction divides it.

    References
    ----------
    Weibull, "A statistical distribution function of wide applicability", J. Appl. Mech. 18 (1951).

    Examples
    --------
    >>> unit = rs.Weibull(shape=3, scale=1000)
    >>> unit.mttf()
    1000*gamma(4/3)
    >>> rs.series(*[unit] * 8).mttf()
    500*gamma(4/3)
    """

    _title = "Weibull"
    _declared = (Parameter("shape", "k"), Parameter("scale", "eta", reduced=SCALE))

    def __init__(self, *, shape: Value, scale: Value) -> None:
        super().__init__(shape=shape, scale=scale)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr) -> Expr:
        return decayed(raised(t / scale, shape))

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr) -> StableFormulas:
        hazard = stable_functions.scaled_power(t, scale, shape)
        sf = sp.exp(-hazard)
        return StableFormulas(
            sf=sf,
            cdf=-stable_functions.expm1(-hazard),
            pdf=shape / scale * (t / scale) ** (shape - 1) * sf,
            centre=sp.log(scale),
            width=1 / shape,
            # The power multiplies the rounding of t/scale by the shape. The margins are empirical.
            rounding=lambda exponent: (3 * shape + 6) * (exponent + 1),
        )

    @staticmethod
    def _moment(k: int, shape: Expr, scale: Expr) -> Expr:
        return scale**k * sp.gamma(1 + k / shape)

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, shape: Array, scale: Array) -> Array:
        return scale * rng.weibull(shape, size)
