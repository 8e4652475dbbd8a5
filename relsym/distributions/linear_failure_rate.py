"""The linear failure rate distribution: an exponential and a Rayleigh unit in series."""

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


class LinearFailureRate(Distribution, tag="linear_failure_rate"):
    """A linear hazard rate ``a + b * t``, so that ``R(t) = exp(-a * t - b * t**2 / 2)``.

    Reducing its rate multiplies both parameters, and so the hazard.

    Parameters
    ----------
    a : number or expression
        The hazard at 0, which is not negative.
    b : number or expression
        Its slope: not negative. With both at 0 the unit never fails.

    References
    ----------
    Bain, "Analysis for the linear failure-rate life-testing distribution", Technometrics 16 (1974).

    Examples
    --------
    >>> rs.LinearFailureRate(a=1, b=2).hazard()
    2*t + 1
    """

    _title = "linear failure rate"
    _declared = (Parameter("a", "a", "nonnegative", RATE), Parameter("b", "b", "nonnegative", RATE))
    _zero_rate = True

    def __init__(self, *, a: Value, b: Value) -> None:
        super().__init__(a=a, b=b)

    @staticmethod
    def _sf(t: Expr, a: Expr, b: Expr) -> Expr:
        return sp.exp(-a * t - b * t**2 / 2)

    @staticmethod
    def _stable(t: Expr, a: Expr, b: Expr) -> StableFormulas:
        exponent = -t * (a + b * t / 2)
        sf = sp.exp(exponent)
        centre = -sp.log(a + sp.sqrt(b))
        return StableFormulas(sf, -stable_functions.expm1(exponent), (a + b * t) * sf, centre)

    @staticmethod
    def _moment(k: int, a: Expr, b: Expr) -> Expr | None:
        if k > 1 or not b.is_positive:
            return None
        return sp.sqrt(sp.pi / (2 * b)) * sp.exp(a**2 / (2 * b)) * sp.erfc(a / sp.sqrt(2 * b))

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, a: Array, b: Array) -> Array:
        hazard = rng.standard_exponential(size)
        return 2 * hazard / (a + np.sqrt(a**2 + 2 * b * hazard))

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        total = sp.Add(*self._values.values())
        yield Requirement("a + b of LinearFailureRate", total, "positive", or_zero=True)
