"""The exponentiated Weibull distribution, whose hazard rate can have a bathtub shape."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import scales, stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed, raised

_MOST_TERMS = 100
"""The integer power up to which a moment is given as a sum, with a term for each."""


class ExponentiatedWeibull(Distribution, tag="exponentiated_weibull"):
    """The exponentiated Weibull distribution: ``R(t) = 1 - (1 - exp(-(t/scale)**shape))**power``.

    Parameters
    ----------
    shape : number or expression
        Positive.
    scale : number or expression
        Positive. The rate is ``1/scale``, so a reduction divides it.
    power : number or expression
        Positive. An integer power is that many Weibull units in parallel.

    References
    ----------
    Mudholkar and Srivastava, "Exponentiated Weibull family for analyzing bathtub failure-rate
    data", IEEE Trans. Reliab. 42 (1993).

    Examples
    --------
    >>> rs.ExponentiatedWeibull(shape=1, scale=1, power=2).mttf()
    3/2
    """

    _title = "exponentiated Weibull"
    _declared = (
        Parameter("shape", "k"),
        Parameter("scale", "eta", reduced=SCALE),
        Parameter("power", "a"),
    )

    def __init__(self, *, shape: Value, scale: Value, power: Value) -> None:
        super().__init__(shape=shape, scale=scale, power=power)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr, power: Expr) -> Expr:
        return 1 - raised(1 - decayed(raised(t / scale, shape)), power)

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr, power: Expr) -> StableFormulas:
        x, spread = t / scale, sp.log(power + 2)
        log_base = stable_functions.log1mexp(x**shape, shape * sp.log(x))
        # Where the log of the base underflows, its product with a huge power need not.
        log_cdf = sp.Piecewise(
            (power * log_base, x**shape < scales.LOG_RANGE),
            (-sp.exp(sp.log(power) - x**shape, evaluate=False), True),
        )
        log_pdf = sp.log(power) + shape * sp.log(x) - x**shape + (power - 1) * log_base
        return StableFormulas(
            sf=-stable_functions.expm1(log_cdf),
            cdf=sp.exp(power * log_base),
            pdf=sp.Mul(shape / t, sp.exp(log_pdf, evaluate=False), evaluate=False),
            # The last of many Weibull units fails where the cumulative hazard is about log(power).
            centre=sp.log(scale) + sp.log(spread) / shape,
            width=1 / (shape * spread),
            # As for the Weibull distribution, with empirical allowances for the power.
            rounding=lambda exponent: (3 * shape + 6 + 2 / power) * (exponent + 1) * spread,
        )

    @staticmethod
    def _moment(k: int, shape: Expr, scale: Expr, power: Expr) -> Expr | None:
        if not (power.is_Integer and power <= _MOST_TERMS):
            return None
        counts = map(sp.Integer, range(1, power + 1))
        terms = [(-1) ** (j + 1) * sp.binomial(power, j) * raised(j, -k / shape) for j in counts]
        return scale**k * sp.gamma(1 + k / shape) * sp.Add(*terms)

    @staticmethod
    def _draw(
        rng: np.random.Generator, size: int, shape: Array, scale: Array, power: Array
    ) -> Array:
        return scale * (-np.log1p(-(rng.random(size) ** (1 / power)))) ** (1 / shape)
