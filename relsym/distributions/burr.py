"""The Burr XII distribution, with a power-law tail. The log-logistic shares its formulas."""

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


class BurrXII(Distribution, tag="burr_xii"):
    """The Burr XII distribution: ``R(t) = (1 + (t/scale)**c)**-k``.

    Parameters
    ----------
    c : number or expression
        Positive. The hazard falls with age up to 1, and over 1 it rises first.
    k : number or expression
        Positive. Only the moments of an order under ``c * k`` are finite.
    scale : number or expression
        Positive. The rate is ``1/scale``, so a reduction divides it.

    References
    ----------
    Burr, "Cumulative frequency functions", Ann. Math. Statist. 13 (1942).

    Examples
    --------
    >>> rs.BurrXII(c=2, k=3, scale=10).reliability(10)
    1/8
    """

    _title = "Burr XII"
    _declared = (Parameter("c", "c"), Parameter("k", "k"), Parameter("scale", "eta", reduced=SCALE))

    def __init__(self, *, c: Value, k: Value, scale: Value) -> None:
        super().__init__(c=c, k=k, scale=scale)

    @staticmethod
    def _sf(t: Expr, c: Expr, k: Expr, scale: Expr) -> Expr:
        return raised(1 + raised(t / scale, c), -k)

    @staticmethod
    def _stable(t: Expr, c: Expr, k: Expr, scale: Expr) -> StableFormulas:
        log_base = stable_functions.log1p_power(t, scale, c)
        return StableFormulas.from_hazard(
            k * log_base,
            -k * c * stable_functions.expm1(-log_base) / t,
            centre=sp.log(scale) - sp.log(1 + k) / c,
            width=1 / c,
            # The rounding of t/scale is multiplied by c, and by about the lesser of k and x.
            rounding=lambda x: 3 * c * (2 + 2 * k * x / (k + x)) + 6 * (x + 1),
            heavy=True,
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, c: Array, k: Array, scale: Array) -> Array:
        log_base = rng.standard_exponential(size) / k
        return scale * np.exp((log_base + np.log(-np.expm1(-log_base))) / c)
