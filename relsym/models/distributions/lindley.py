"""The Lindley distributions: mixtures of an exponential and a gamma of shape 2."""

from collections.abc import Iterator
from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import flatten
from relsym.algebra.exppoly import ExpPoly
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.models.distribution import Distribution
from relsym.models.parameters import Range, Requirement
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import expm1, gamma_below
from relsym.numeric.kernels.leaves import StableFormulas


class Lindley3(Distribution):
    """The density is proportional to ``(alpha + beta * t) * exp(-theta * t)``; the rate is theta.

    >>> rs.Lindley3(alpha=0.1, beta=0.2, theta=0.7).reliability()
    (14*t/27 + 1)*exp(-7*t/10)

    ``beta = 0`` is the exponential distribution, and ``alpha = 0`` the gamma of shape 2.
    """

    _ranges: ClassVar[dict[str, Range]] = {
        "alpha": "nonnegative",
        "beta": "nonnegative",
        "theta": "positive",
    }
    _letters = ("alpha", "beta", "theta")
    _rate_is_clock = False

    def __init__(self, *, alpha: Any, beta: Any, theta: Any) -> None:
        super().__init__(alpha, beta, theta)

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        alpha, beta, _ = self._values
        yield Requirement("alpha + beta of Lindley3", alpha + beta, "positive")

    @staticmethod
    def _sf(t: Expr, alpha: Expr, beta: Expr, theta: Expr) -> Expr:
        return (1 + beta * theta * t / (alpha * theta + beta)) * sp.exp(-theta * t)

    @staticmethod
    def _stable(t: Expr, alpha: Expr, beta: Expr, theta: Expr) -> StableFormulas:
        x, whole = theta * t, alpha * theta + beta
        return StableFormulas(
            sf=Lindley3._sf(t, alpha, beta, theta),
            cdf=(-alpha * theta * expm1(-x) + beta * gamma_below(2, x)) / whole,
            pdf=theta * (alpha * theta + beta * x) / whole * sp.exp(-x),
            centre=-sp.log(theta),
        )

    def _closed(self) -> PiecewiseExpPoly:
        alpha, beta, theta = self._values
        rate, slope = flatten(theta), flatten(beta * theta / (alpha * theta + beta))
        return PiecewiseExpPoly.of(ExpPoly([(rate, 0, sp.S.One), (rate, 1, slope)]))

    def _sample(self, draws: Draws) -> Array:
        return _draw(draws, *self._values)

    def _with_rate(self, factor: Expr) -> Any:
        alpha, beta, theta = self._values
        return self._with([alpha, beta, theta * factor])


class Lindley(Distribution):
    """The density is proportional to ``(1 + t) * exp(-theta * t)``; the rate is theta.

    >>> rs.Lindley(theta=1).mttf()
    3/2
    """

    _ranges: ClassVar[dict[str, Range]] = {"theta": "positive"}
    _letters = ("theta",)
    _rate_is_clock = False

    def __init__(self, *, theta: Any) -> None:
        super().__init__(theta)

    @staticmethod
    def _sf(t: Expr, theta: Expr) -> Expr:
        return Lindley3._sf(t, 1, 1, theta)

    @staticmethod
    def _stable(t: Expr, theta: Expr) -> StableFormulas:
        return Lindley3._stable(t, 1, 1, theta)

    def _sample(self, draws: Draws) -> Array:
        return _draw(draws, sp.S.One, sp.S.One, *self._values)

    def _with_rate(self, factor: Expr) -> Any:
        return self._with([self._values[0] * factor])


def _draw(draws: Draws, alpha: Expr, beta: Expr, theta: Expr) -> Array:
    stages = 1 + (draws.rng.random(draws.size) < draws.value(beta / (alpha * theta + beta)))
    return draws.rng.standard_gamma(stages) / draws.value(theta)
