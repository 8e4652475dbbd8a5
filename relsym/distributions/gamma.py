"""The gamma distribution, which for an integer shape is the Erlang: an exponential polynomial."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.core.parameters import parameter
from relsym.distributions.base import RATE, Distribution, Parameter
from relsym.errors import InputTypeError
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas

_LONGEST_POLYNOMIAL = 500
"""The integer shape up to which the reliability is written out, with a term for each stage."""


class Gamma(Distribution, tag="gamma"):
    """The gamma distribution: ``R(t) = uppergamma(shape, rate * t) / gamma(shape)``.

    The density is proportional to ``t**(shape - 1) * exp(-rate * t)``.

    Parameters
    ----------
    shape : number or expression
        Positive. An integer shape up to 500 gets every closed form.
    rate : number or expression, optional
        Positive, or 0 for a unit that never fails. A reduction multiplies it.
    scale : number or expression, optional
        ``1/rate``. Give one of the two; ``parameters`` has the rate.

    References
    ----------
    Barlow and Proschan, Statistical Theory of Reliability and Life Testing (1975).

    Examples
    --------
    >>> rs.Gamma(shape=2, rate=3).reliability()
    (3*t + 1)*exp(-3*t)
    """

    _title = "gamma"
    _declared = (Parameter("shape", "k"), Parameter("rate", "lambda", reduced=RATE))
    _zero_rate = True

    def __init__(
        self, *, shape: Value, rate: Value | None = None, scale: Value | None = None
    ) -> None:
        if (rate is None) == (scale is None):
            raise InputTypeError("Gamma needs exactly one of rate= and scale=")
        if rate is None:
            rate = 1 / parameter(scale, "scale of Gamma", "positive")
        super().__init__(shape=shape, rate=rate)

    @staticmethod
    def _sf(t: Expr, shape: Expr, rate: Expr) -> Expr:
        short = bool(shape.is_Integer and shape <= _LONGEST_POLYNOMIAL)
        below = sp.gamma(shape, evaluate=not shape.is_number or bool(shape <= _LONGEST_POLYNOMIAL))
        return sp.uppergamma(shape, rate * t, evaluate=short) / below

    @staticmethod
    def _stable(t: Expr, shape: Expr, rate: Expr) -> StableFormulas:
        x = rate * t
        return StableFormulas(
            sf=stable_functions.gamma_above(shape, x),
            cdf=stable_functions.gamma_below(shape, x),
            pdf=rate * stable_functions.gamma_density(shape, x),
            centre=sp.log((shape + 1) / rate),
            width=1 / sp.sqrt(shape),
            # Terms as large as shape * log(shape) cancel in the exponent. For a large shape they
            # do not, and the rounding of x counts by the derivative. The margins are empirical.
            rounding=lambda exponent: (
                6 * exponent
                + sp.Piecewise(
                    (6 * shape * sp.log(shape + 2), shape < stable_functions.LARGE_SHAPE),
                    (6 * exponent + 4 * sp.sqrt(2 * shape * (exponent + sp.log(shape))), True),
                )
            ),
        )

    @staticmethod
    def _moment(k: int, shape: Expr, rate: Expr) -> Expr:
        return sp.Mul(*[shape + i for i in range(k)]) / rate**k

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, shape: Array, rate: Array) -> Array:
        return np.where(rate > 0, rng.standard_gamma(shape, size) / rate, np.inf)
