"""The inverse Gaussian (Wald) distribution, a first-passage time of Brownian motion."""

from __future__ import annotations

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value
from relsym.core.node import FunctionProvider
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.numeric import stable_functions
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.families import StableFormulas
from relsym.symbolic.expressions import decayed


class InverseGaussian(Distribution, tag="inverse_gaussian"):
    """The inverse Gaussian distribution: the first-passage time of a Brownian motion with drift.

    ``R(t) = (erfc(sqrt(shape / (2*t)) * (t/mean - 1))
    - exp(2*shape/mean) * erfc(sqrt(shape / (2*t)) * (t/mean + 1))) / 2``.

    Both parameters are times, and a reduction of the rate divides both. In SciPy it is
    ``invgauss(mean/shape, scale=shape)``.

    Parameters
    ----------
    mean : number or expression
        Positive.
    shape : number or expression
        Positive. The variance is ``mean**3 / shape``.

    References
    ----------
    Chhikara and Folks, "The inverse Gaussian distribution as a lifetime model", Technometrics 19
    (1977).

    Examples
    --------
    >>> rs.InverseGaussian(mean=2, shape=5).variance()
    8/5
    """

    _title = "inverse Gaussian"
    _declared = (
        Parameter("mean", "mu", reduced=SCALE),
        Parameter("shape", "lambda", reduced=SCALE),
    )

    def __init__(self, *, mean: Value, shape: Value) -> None:
        super().__init__(mean=mean, shape=shape)

    @staticmethod
    def _sf(t: Expr, mean: Expr, shape: Expr) -> Expr:
        if t == 0:
            return sp.S.One
        root = sp.sqrt(shape / 2) / sp.sqrt(t)
        first, second = (sp.erfc(root * (t / mean + way), evaluate=False) for way in (-1, 1))
        return (first - sp.exp(2 * shape / mean) * second) / 2

    @staticmethod
    def _moment(k: int, mean: Expr, shape: Expr) -> Expr:
        ratio = mean / (2 * shape)
        terms = [sp.binomial(k - 1 + j, j) * sp.ff(k - 1, j) * ratio**j for j in range(k)]
        return mean**k * sp.Add(*terms)

    @staticmethod
    def _stable(t: Expr, mean: Expr, shape: Expr) -> StableFormulas:
        root, ratio = sp.sqrt(shape / 2) / sp.sqrt(t), shape / mean
        arguments = root * stable_functions.scaled_power(t - mean, mean, 1), 2 * root
        return StableFormulas.from_hazard(
            stable_functions.passage_total(*arguments),
            stable_functions.passage_pace(*arguments) / t,
            # With a small ratio, failures start near the shape, and a power law is cut off late.
            centre=sp.log(shape) - sp.log(1 + ratio),
            second_centre=sp.log(mean) + sp.log(1 + 1 / ratio),
            width=1 / sp.sqrt(1 + ratio),
            second_width=1 / sp.sqrt(1 + ratio),
            # A narrow lifetime magnifies the rounding of t - mean. The margins are empirical.
            rounding=lambda x: 12 * x + 200 + 2 * sp.sqrt(ratio * (2 * x + sp.log(3 + ratio))),
        )

    @staticmethod
    def _draw(rng: np.random.Generator, size: int, mean: Array, shape: Array) -> Array:
        # One of the two roots of a quadratic, as in NumPy's wald, but in a form that cannot cancel.
        y = rng.standard_normal(size) ** 2 * (mean / shape / 2)
        root = 1 + y + np.sqrt(y) * np.sqrt(y + 2)
        return np.where(rng.random(size) * (1 + root) < 1, mean * root, mean / root)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if time == 0:
            return sp.S.Zero
        mean, shape = self._values["mean"], self._values["shape"]
        bell = decayed(shape * (time - mean) ** 2 / (2 * mean**2 * time))
        return sp.sqrt(shape / (2 * sp.pi)) * bell / time ** sp.Rational(3, 2)
