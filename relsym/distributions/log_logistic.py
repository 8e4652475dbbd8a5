"""The log-logistic (Fisk) distribution, which is evaluated as a Burr XII with k = 1."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.distributions.burr import BurrXII
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import raised


class LogLogistic(Distribution, tag="log_logistic"):
    """The log-logistic distribution: ``R(t) = 1 / (1 + (t/scale)**shape)``.

    Parameters
    ----------
    shape : number or expression
        Positive. Only the moments of an order under it are finite.
    scale : number or expression
        The median, which is positive. The rate is ``1/scale``, so a reduction divides it.

    References
    ----------
    Fisk, "The graduation of income distributions", Econometrica 29 (1961).

    Examples
    --------
    >>> round(rs.LogLogistic(shape=2, scale=3).isf(0.1), 10)
    9.0
    """

    _title = "log-logistic"
    _declared = (Parameter("shape", "k"), Parameter("scale", "eta", reduced=SCALE))

    def __init__(self, *, shape: Value, scale: Value) -> None:
        super().__init__(shape=shape, scale=scale)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr) -> Expr:
        return 1 / (1 + raised(t / scale, shape))

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr) -> StableFormulas:
        return BurrXII._stable(t, shape, sp.S.One, scale)

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, shape: Array, scale: Array) -> Array:
        return scale * np.exp(rng.logistic(size=size) / shape)
