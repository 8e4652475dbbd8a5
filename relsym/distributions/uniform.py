"""The continuous uniform distribution, whose reliability is piecewise linear."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Reducible, Value
from relsym.core.node import Node
from relsym.core.parameters import Requirement
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric.arithmetic import Array


class Uniform(Distribution, tag="uniform"):
    """The uniform distribution: ``R(t) = Min(1, Max(0, (high - t) / (high - low)))``.

    A reduction of the rate divides both times.

    Parameters
    ----------
    low : number or expression
        The earliest time of failure, which is not negative.
    high : number or expression
        The latest, which is over ``low``.

    References
    ----------
    Johnson, Kotz and Balakrishnan, Continuous Univariate Distributions, volume 2 (1995).

    Examples
    --------
    >>> rs.Uniform(low=1, high=4).mttf()
    5/2
    """

    _title = "uniform"
    _declared = (Parameter("low", "a", "nonnegative", SCALE), Parameter("high", "b", reduced=SCALE))

    def __init__(self, *, low: Value, high: Value) -> None:
        super().__init__(low=low, high=high)

    @staticmethod
    def _sf(t: Expr, low: Expr, high: Expr) -> Expr:
        return sp.Piecewise((1, t < low), ((high - t) / (high - low), t < high), (0, True))

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, low: Array, high: Array) -> Array:
        return rng.uniform(low, high, size)

    def _requirements(self) -> Iterator[Requirement]:
        inherited = super()._requirements()
        yield from islice(inherited, len(self._declared))
        # Ahead of the checks of the formula, which divides by it.
        width = self._values["high"] - self._values["low"]
        yield Requirement("high - low of Uniform", width, "positive")
        yield from inherited

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return super()._reduced(factor, "rate" if of == "time" else of)
