"""The lognormal distribution, of a lifetime whose logarithm is normal."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas


class LogNormal(Distribution, tag="lognormal"):
    """The lognormal distribution: ``R(t) = erfc((log(t) - mu) / (sigma * sqrt(2))) / 2``.

    Parameters
    ----------
    mu : number or expression
        The mean of the log. The rate is ``exp(-mu)``, so a reduction subtracts its factor's log.
    sigma : number or expression
        The standard deviation of the log, which is positive.

    References
    ----------
    Aitchison and Brown, The Lognormal Distribution (1957).

    Examples
    --------
    >>> rs.LogNormal(mu=1, sigma=2).mttf()
    exp(3)
    """

    _title = "lognormal"
    _declared = (
        Parameter("mu", "mu", "real", reduced=lambda mu, factor: mu - sp.log(factor)),
        Parameter("sigma", "sigma"),
    )

    def __init__(self, *, mu: Value, sigma: Value) -> None:
        super().__init__(mu=mu, sigma=sigma)

    @staticmethod
    def _sf(t: Expr, mu: Expr, sigma: Expr) -> Expr:
        return sp.erfc((sp.log(t) - mu) / (sigma * sp.sqrt(2)), evaluate=False) / 2

    @staticmethod
    def _stable(t: Expr, mu: Expr, sigma: Expr) -> StableFormulas:
        z = (sp.log(t) - mu) / sigma
        return StableFormulas(
            sf=stable_functions.normal_below(-z),
            cdf=stable_functions.normal_below(z),
            pdf=sp.exp(-(z**2) / 2 - sp.log(t), evaluate=False) / (sigma * sp.sqrt(2 * sp.pi)),
            centre=mu,
            width=sigma,
            # The exponent is z**2/2, and z carries the rounding of log(t) - mu over sigma. The
            # margins are empirical.
            rounding=lambda x: 10 * x + sp.sqrt(2 * x + 1) * (2 * abs(mu) + 1) / sigma,
        )

    @staticmethod
    def _moment(k: int, mu: Expr, sigma: Expr) -> Expr:
        return sp.exp(k * mu + (k * sigma) ** 2 / 2)

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, mu: Array, sigma: Array) -> Array:
        return rng.lognormal(mu, sigma, size)
