"""The Gompertz distribution, whose hazard rate grows exponentially with age."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import RATE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed


class Gompertz(Distribution, tag="gompertz"):
    """The Gompertz distribution: hazard ``a * exp(b*t)``, ``R(t) = exp(-a * (exp(b*t) - 1) / b)``.

    Parameters
    ----------
    a : number or expression
        The hazard at 0, which is positive. It is the rate, so a reduction multiplies the hazard.
    b : number or expression
        Positive: how fast the log of the hazard rises.

    References
    ----------
    Gompertz, "On the nature of the function expressive of the law of human mortality", Phil. Trans.
    R. Soc. 115 (1825).

    Examples
    --------
    >>> rs.Gompertz(a=3, b=2).hazard()
    3*exp(2*t)
    """

    _title = "Gompertz"
    _declared = (Parameter("a", "a", reduced=RATE), Parameter("b", "b"))

    def __init__(self, *, a: Value, b: Value) -> None:
        super().__init__(a=a, b=b)

    @staticmethod
    def _sf(t: Expr, a: Expr, b: Expr) -> Expr:
        return decayed(a * (sp.exp(b * t) - 1) / b)

    @staticmethod
    def _stable(t: Expr, a: Expr, b: Expr) -> StableFormulas:
        # By a typical lifetime, the log of the hazard has risen by about this.
        rise = 1 + stable_functions.log1p_power(b, a, 1)
        return StableFormulas.from_hazard(
            stable_functions.times_exp(a * t * stable_functions.exprel(-b * t), b * t),
            stable_functions.times_exp(a, b * t),
            centre=-sp.log(a + b / rise),
            width=1 / rise,
            # The rounding of b*t is multiplied by its size. The margins are empirical.
            rounding=lambda x: (3 * stable_functions.log1p_power(b * (x + 1), a, 1) + 8) * (x + 1),
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, a: Array, b: Array) -> Array:
        return np.logaddexp(0, np.log(rng.standard_exponential(size)) + np.log(b) - np.log(a)) / b
