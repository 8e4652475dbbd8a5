"""The normal distribution truncated at 0, so that it is a lifetime."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas


class TruncatedNormal(Distribution, tag="truncated_normal"):
    """The truncated normal distribution: a normal variable, given that it is positive.

    ``R(t) = erfc((t - mu) / (sigma * sqrt(2))) / erfc(-mu / (sigma * sqrt(2)))``.

    Both parameters are times, and a reduction of the rate divides both.

    Parameters
    ----------
    mu : number or expression
        The mean of the normal distribution before it is truncated at 0: any real number.
    sigma : number or expression
        Its standard deviation, which is positive.

    References
    ----------
    Cohen, Truncated and Censored Samples: Theory and Applications (1991).

    Examples
    --------
    >>> round(rs.TruncatedNormal(mu=0, sigma=1).mean(), 6)
    0.797885
    """

    _title = "truncated normal"
    _declared = (Parameter("mu", "mu", "real", SCALE), Parameter("sigma", "sigma", reduced=SCALE))

    def __init__(self, *, mu: Value, sigma: Value) -> None:
        super().__init__(mu=mu, sigma=sigma)

    @staticmethod
    def _sf(t: Expr, mu: Expr, sigma: Expr) -> Expr:
        unit = sigma * sp.sqrt(2)
        return sp.erfc((t - mu) / unit, evaluate=False) / sp.erfc(-mu / unit, evaluate=False)

    @staticmethod
    def _stable(t: Expr, mu: Expr, sigma: Expr) -> StableFormulas:
        z, peak = (t - mu) / sigma, (mu + abs(mu)) / 2
        steep = peak / sigma
        return StableFormulas.from_hazard(
            stable_functions.normal_hazard_integral(-mu / sigma, t / sigma, z),
            stable_functions.normal_hazard(z) / sigma,
            centre=sp.log(peak + sigma / (1 + abs(mu) / sigma)),
            width=1 / (1 + steep),
            # A narrow lifetime magnifies the rounding of t - mu. The margins are empirical.
            rounding=lambda x: 12 * x + 50 + 2 * steep * sp.sqrt(2 * x + 2 * sp.log(2 + steep)),
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, mu: Array, sigma: Array) -> Array:
        # By rejection: from the normal distribution, or from an exponential one if only a tail of
        # that is left. Either way, half or more are kept.
        cuts, result, rows = np.broadcast_to(-mu / sigma, size), np.empty(size), np.arange(size)
        while n := len(rows):
            cut, (first, second) = cuts[rows], rng.standard_exponential((2, n))
            rate = (cut + np.hypot(cut, 2)) / 2
            x = result[rows] = np.where(cut > 0, first / rate, rng.standard_normal(n) - cut)
            rows = rows[np.where(cut > 0, (x - 1 / rate) ** 2 > 2 * second, x < 0)]
        return sigma * result
