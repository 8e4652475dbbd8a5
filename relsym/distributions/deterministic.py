"""The deterministic (degenerate) distribution, which has all its mass at one time."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Reducible, Value
from relsym.core.node import Node
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric.arithmetic import Array


class Deterministic(Distribution, tag="deterministic"):
    """A lifetime that ends at a known time: ``R(t) = Piecewise((1, t < time), (0, True))``.

    As a strength, it bears only a stress that is strictly less.

    Parameters
    ----------
    time : number or expression
        Positive. The rate is ``1/time``, so a reduction divides it.

    References
    ----------
    Barlow and Proschan, Mathematical Theory of Reliability (1965).

    Examples
    --------
    >>> rs.series(rs.Deterministic(time=2), rs.Exponential(rate=1)).mttf()
    1 - exp(-2)
    """

    _title = "deterministic"
    _declared = (Parameter("time", "tau", reduced=SCALE),)

    def __init__(self, *, time: Value) -> None:
        super().__init__(time=time)

    @staticmethod
    def _sf(t: Expr, time: Expr) -> Expr:
        return sp.Piecewise((1, t < time), (0, True))

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, time: Array) -> Array:
        return np.full(size, time)

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return super()._reduced(factor, "rate" if of == "time" else of)
