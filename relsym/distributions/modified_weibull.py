"""The modified Weibull distribution: an exponential and a Weibull unit in series."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.core.parameters import Requirement
from relsym.distributions.base import RATE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed, raised


class ModifiedWeibull(Distribution, tag="modified_weibull"):
    """The modified Weibull distribution: ``R(t) = exp(-a * t - b * t**shape)``.

    It is an exponential and a Weibull unit in series. Reducing its rate multiplies ``a`` and ``b``,
    and so the hazard.

    Parameters
    ----------
    a : number or expression
        The constant part of the hazard, which is not negative.
    b : number or expression
        Not negative. With both at 0 the unit never fails.
    shape : number or expression
        Positive. The hazard falls with age under 1, and rises over 1.

    References
    ----------
    Sarhan and Zaindin, "Modified Weibull distribution", Applied Sciences 11 (2009).

    Examples
    --------
    >>> rs.ModifiedWeibull(a=1, b=2, shape=3).hazard()
    6*t**2 + 1
    """

    _title = "modified Weibull"
    _declared = (
        Parameter("a", "a", "nonnegative", RATE),
        Parameter("b", "b", "nonnegative", RATE),
        Parameter("shape", "k"),
    )
    _zero_rate = True

    def __init__(self, *, a: Value, b: Value, shape: Value) -> None:
        super().__init__(a=a, b=b, shape=shape)

    @staticmethod
    def _sf(t: Expr, a: Expr, b: Expr, shape: Expr) -> Expr:
        return decayed(a * t + b * raised(t, shape))

    @staticmethod
    def _stable(t: Expr, a: Expr, b: Expr, shape: Expr) -> StableFormulas:
        first, second = -sp.log(a), -sp.log(b) / shape
        # The rounding of the shape is multiplied by the log of the power.
        size = sp.Piecewise((abs(sp.log(b)), b > 0), (0, True))
        return StableFormulas.from_hazard(
            a * t + stable_functions.times_power(b, t, shape),
            a + stable_functions.times_power(b * shape, t, shape - 1),
            centre=sp.Piecewise((first, first < second), (second, True)),
            second_centre=second,
            second_width=1 / shape,
            rounding=lambda x: (shape + size + sp.log(x + 1) + 6 + 1 / shape) * (x + 1),
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, a: Array, b: Array, shape: Array) -> Array:
        first, second = rng.standard_exponential((2, size))
        return np.minimum(first / a, (second / b) ** (1 / shape))

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        total = self._values["a"] + self._values["b"]
        yield Requirement("a + b of ModifiedWeibull", total, "positive", or_zero=True)
