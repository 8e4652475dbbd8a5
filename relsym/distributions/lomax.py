"""The Lomax (Pareto type II) distribution, with a falling hazard rate and a power-law tail."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import raised


class Lomax(Distribution, tag="lomax"):
    """The Lomax distribution, or Pareto of the second kind: ``R(t) = (1 + t/scale)**-shape``.

    Parameters
    ----------
    shape : number or expression
        Positive. Only the moments of an order under it are finite.
    scale : number or expression
        Positive. The rate is ``1/scale``, so a reduction divides it.

    References
    ----------
    Lomax, "Business failures: another example of the analysis of failure data", J. Amer. Statist.
    Assoc. 49 (1954).

    Examples
    --------
    >>> round(rs.Lomax(shape=3, scale=100).mean(), 6)
    50.0
    >>> rs.Lomax(shape=1, scale=100).mean()
    inf
    """

    _title = "Lomax"
    _declared = (Parameter("shape", "alpha"), Parameter("scale", "eta", reduced=SCALE))

    def __init__(self, *, shape: Value, scale: Value) -> None:
        super().__init__(shape=shape, scale=scale)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr) -> Expr:
        return raised(1 + t / scale, -shape)

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr) -> StableFormulas:
        return StableFormulas.from_hazard(
            shape * stable_functions.log1p_power(t, scale, 1),
            shape / (scale + t),
            centre=sp.log(scale) - sp.log(1 + shape),
            rounding=lambda x: 6 * (x + 1),
            heavy=True,
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, shape: Array, scale: Array) -> Array:
        return scale * np.expm1(rng.standard_exponential(size) / shape)
