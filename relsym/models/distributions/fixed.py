"""A unit whose reliability does not change with time."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.models.distribution import Distribution
from relsym.models.kind import Laws
from relsym.models.parameters import Range
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.leaves import Constant


class Fixed(Distribution):
    """Works for ever with the given probability, and is otherwise dead at 0. It has no rate.

    >>> rs.series(rs.Fixed(reliability=0.9), rs.Exponential(rate=2)).mttf()
    9/20
    >>> rs.Fixed(reliability=0.9).mean()
    inf
    """

    _ranges: ClassVar[dict[str, Range]] = {"reliability": "probability"}
    _letters = ("p",)
    _any_clock = True

    def __init__(self, *, reliability: Any) -> None:
        super().__init__(reliability)

    @staticmethod
    def _sf(t: Expr, reliability: Expr) -> Expr:
        return reliability

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return self._values[0]

    def _density(self, time: Expr, of: Laws) -> Expr:
        return sp.S.Zero

    def _jumps(self) -> bool:
        return True

    def _kernel(self) -> Kernel:
        return Constant(self._values[0])

    def _sample(self, draws: Draws) -> Array:
        return np.where(draws.rng.random(draws.size) < draws.value(self._values[0]), np.inf, 0.0)
