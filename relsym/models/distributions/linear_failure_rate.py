"""The linear failure rate distribution."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.models.distribution import Distribution
from relsym.models.parameters import Range, Requirement
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import expm1
from relsym.numeric.kernels.leaves import StableFormulas


class LinearFailureRate(Distribution):
    """The hazard is ``a + b * t``. Reducing the rate multiplies both ``a`` and ``b``.

    >>> rs.LinearFailureRate(a=1, b=2).hazard()
    2*t + 1
    """

    _ranges: ClassVar[dict[str, Range]] = {"a": "nonnegative", "b": "nonnegative"}
    _letters = ("a", "b")
    _rate_is_clock = False

    def __init__(self, *, a: Any, b: Any) -> None:
        super().__init__(a, b)

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield Requirement("a + b of LinearFailureRate", sp.Add(*self._values), "positive")

    @staticmethod
    def _sf(t: Expr, a: Expr, b: Expr) -> Expr:
        return sp.exp(-a * t - b * t**2 / 2)

    @staticmethod
    def _stable(t: Expr, a: Expr, b: Expr) -> StableFormulas:
        exponent = -t * (a + b * t / 2)
        sf = sp.exp(exponent)
        return StableFormulas(
            sf, -expm1(exponent), (a + b * t) * sf, centre=-sp.log(a + sp.sqrt(b))
        )

    def _moment(self, k: int) -> Expr | None:
        a, b = self._values
        if k > 1 or not b.is_positive:
            return None
        return sp.sqrt(sp.pi / (2 * b)) * sp.exp(a**2 / (2 * b)) * sp.erfc(a / sp.sqrt(2 * b))

    def _sample(self, draws: Draws) -> Array:
        a, b = map(draws.value, self._values)
        hazard = draws.rng.standard_exponential(draws.size)
        return 2 * hazard / (a + np.sqrt(a**2 + 2 * b * hazard))

    def _with_rate(self, factor: Expr) -> Any:
        return self._with([value * factor for value in self._values])
