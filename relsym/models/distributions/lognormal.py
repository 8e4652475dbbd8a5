"""The lognormal distribution."""

from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.models.distribution import Distribution
from relsym.models.parameters import Range
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import normal_below
from relsym.numeric.kernels.leaves import StableFormulas


class LogNormal(Distribution):
    """The log of the lifetime is normal with mean ``mu`` and standard deviation ``sigma``.

    The scale is ``exp(mu)``, so reducing the rate by a factor subtracts its log from ``mu``.

    >>> rs.LogNormal(mu=1, sigma=2).mttf()
    exp(3)
    """

    _ranges: ClassVar[dict[str, Range]] = {"mu": "real", "sigma": "positive"}
    _letters = ("mu", "sigma")

    def __init__(self, *, mu: Any, sigma: Any) -> None:
        super().__init__(mu, sigma)

    @staticmethod
    def _sf(t: Expr, mu: Expr, sigma: Expr) -> Expr:
        return sp.erfc((sp.log(t) - mu) / (sigma * sp.sqrt(2)), evaluate=False) / 2

    @staticmethod
    def _stable(t: Expr, mu: Expr, sigma: Expr) -> StableFormulas:
        z = (sp.log(t) - mu) / sigma
        return StableFormulas(
            sf=normal_below(-z),
            cdf=normal_below(z),
            pdf=sp.exp(-(z**2) / 2 - sp.log(t), evaluate=False) / (sigma * sp.sqrt(2 * sp.pi)),
            centre=mu,
            width=sigma,
            rounding=lambda depth: 10 * depth + sp.sqrt(2 * depth + 1) * (2 * abs(mu) + 1) / sigma,
        )

    def _moment(self, k: int) -> Expr:
        mu, sigma = self._values
        return sp.exp(k * mu + (k * sigma) ** 2 / 2)

    def _sample(self, draws: Draws) -> Array:
        mu, sigma = map(draws.value, self._values)
        return draws.rng.lognormal(mu, sigma, draws.size)

    def _with_rate(self, factor: Expr) -> Any:
        mu, sigma = self._values
        return self._with([mu - sp.log(factor), sigma])
