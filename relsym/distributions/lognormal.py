"""The lognormal distribution, of a lifetime whose logarithm is normal."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.core.parameters import parameter
from relsym.distributions.base import Distribution, Parameter
from relsym.errors import InputError, InputTypeError
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.families import StableFormulas


class LogNormal(Distribution, tag="lognormal"):
    """The lognormal distribution: ``R(t) = erfc((log(t) - mu) / (sigma * sqrt(2))) / 2``.

    Parameters
    ----------
    mu : number or expression, optional
        The mean of the log. The rate is ``exp(-mu)``, so a reduction subtracts its factor's log.
    sigma : number or expression, optional
        The standard deviation of the log, which is positive.
    median : number or expression, optional
        ``exp(mu)``, in place of ``mu``.
    error_factor : number or expression, optional
        The 95th percentile over the median, in place of ``sigma``. It is above 1.
        ``parameters`` has ``mu`` and ``sigma``.

    References
    ----------
    Aitchison and Brown, The Lognormal Distribution (1957).

    Examples
    --------
    >>> rs.LogNormal(mu=1, sigma=2).mttf()
    exp(3)
    >>> rs.LogNormal(median=2, error_factor=3).ppf([0.5, 0.95]).round(10)
    array([2., 6.])
    """

    _title = "lognormal"
    _declared = (
        Parameter("mu", "mu", "real", reduced=lambda mu, factor: mu - sp.log(factor)),
        Parameter("sigma", "sigma"),
    )

    def __init__(
        self,
        *,
        mu: Value | None = None,
        sigma: Value | None = None,
        median: Value | None = None,
        error_factor: Value | None = None,
    ) -> None:
        if (mu is None) == (median is None) or (sigma is None) == (error_factor is None):
            raise InputTypeError(
                "LogNormal needs exactly one of mu= and median=, and one of sigma= and "
                "error_factor="
            )
        if mu is None:
            mu = sp.log(parameter(median, "median of LogNormal", "positive"))
        if sigma is None:
            ratio = parameter(error_factor, "error_factor of LogNormal", "positive")
            if (ratio - 1).is_nonpositive:
                raise InputError(
                    f"error_factor of LogNormal must be above 1, but is {shown(ratio)}"
                )
            sigma = sp.log(ratio) / (sp.sqrt(2) * sp.erfinv(sp.Rational(9, 10)))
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
