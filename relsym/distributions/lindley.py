"""The Lindley distributions: mixtures of an exponential and a gamma of shape 2."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.core.node import ExactProvider
from relsym.core.parameters import Requirement
from relsym.distributions.base import RATE, Distribution, Parameter
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.numeric.stable_functions import expm1, gamma_below
from relsym.symbolic.coefficients import flatten
from relsym.symbolic.exppoly import ExpPoly
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly


class Lindley3(Distribution, tag="lindley3"):
    """The three-parameter Lindley distribution.

    ``R(t) = (1 + beta * theta * t / (alpha * theta + beta)) * exp(-theta * t)``.
    The density is proportional to ``(alpha + beta * t) * exp(-theta * t)``.

    Parameters
    ----------
    alpha : number or expression
        Not negative. With 0 it is the gamma distribution of shape 2.
    beta : number or expression
        Not negative, and not 0 if ``alpha`` is. With 0 it is the exponential distribution.
    theta : number or expression
        The rate, which is positive. A reduction multiplies it, and that scales neither the hazard
        nor the clock.

    References
    ----------
    J. Stat. Appl. Pro. 13(4) (2024) 1289-1303, Section 1.

    Examples
    --------
    >>> rs.Lindley3(alpha=0.1, beta=0.2, theta=0.7).reliability()
    (14*t/27 + 1)*exp(-7*t/10)
    """

    _title = "three-parameter Lindley"
    _declared = (
        Parameter("alpha", "alpha", "nonnegative"),
        Parameter("beta", "beta", "nonnegative"),
        Parameter("theta", "theta", reduced=RATE),
    )

    def __init__(self, *, alpha: Value, beta: Value, theta: Value) -> None:
        super().__init__(alpha=alpha, beta=beta, theta=theta)

    @staticmethod
    def _sf(t: Expr, alpha: Expr, beta: Expr, theta: Expr) -> Expr:
        return (1 + beta * theta * t / (alpha * theta + beta)) * sp.exp(-theta * t)

    @staticmethod
    def _stable(t: Expr, alpha: Expr, beta: Expr, theta: Expr) -> StableFormulas:
        x, total = theta * t, alpha * theta + beta
        return StableFormulas(
            sf=Lindley3._sf(t, alpha, beta, theta),
            cdf=(-alpha * theta * expm1(-x) + beta * gamma_below(2, x)) / total,
            pdf=theta * (alpha * theta + beta * x) / total * sp.exp(-x),
            centre=-sp.log(theta),
        )

    @staticmethod
    def _draw(
        rng: np.random.Generator, size: int, alpha: Array, beta: Array, theta: Array
    ) -> Array:
        stages = np.where(rng.random(size) < beta / (alpha * theta + beta), 2, 1)
        return rng.standard_gamma(stages) / theta

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        total = self._values["alpha"] + self._values["beta"]
        yield Requirement("alpha + beta of Lindley3", total, "positive")

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        alpha, beta, theta = (self._values[key] for key in ("alpha", "beta", "theta"))
        rate, slope = flatten(theta), flatten(beta * theta / (alpha * theta + beta))
        return PiecewiseExpPoly.of(ExpPoly([(rate, 0, sp.S.One), (rate, 1, slope)]))


class Lindley(Distribution, tag="lindley"):
    """The Lindley distribution: ``R(t) = (1 + theta * t / (theta + 1)) * exp(-theta * t)``.

    The density is proportional to ``(1 + t) * exp(-theta * t)``.

    Parameters
    ----------
    theta : number or expression
        The rate, which is positive. A reduction multiplies it, and that scales neither the hazard
        nor the clock.

    References
    ----------
    Lindley, "Fiducial distributions and Bayes' theorem", J. R. Stat. Soc. B 20 (1958).

    Examples
    --------
    >>> rs.Lindley(theta=1).mttf()
    3/2
    """

    _title = "Lindley"
    _declared = (Parameter("theta", "theta", reduced=RATE),)

    def __init__(self, *, theta: Value) -> None:
        super().__init__(theta=theta)

    @staticmethod
    def _sf(t: Expr, theta: Expr) -> Expr:
        return Lindley3._sf(t, 1, 1, theta)

    @staticmethod
    def _stable(t: Expr, theta: Expr) -> StableFormulas:
        return Lindley3._stable(t, 1, 1, theta)

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, theta: Array) -> Array:
        return Lindley3._draw(rng, size, 1, 1, theta)
