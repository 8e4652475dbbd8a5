"""The Weibull distribution, and the moments of systems whose units have one shape."""

from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.algebra.building import raised, substitute
from relsym.algebra.effort import allowance
from relsym.errors import LimitError
from relsym.models import formulas
from relsym.models.distribution import Distribution
from relsym.models.distributions.exponential import Exponential
from relsym.models.lifetime import Lifetime
from relsym.models.node import rewrite, walk
from relsym.models.parameters import Range
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.special import expm1, scaled_power
from relsym.numeric.kernels.leaves import StableFormulas


class Weibull(Distribution):
    """``R(t) = exp(-(t/scale)**shape)``; the rate is ``1/scale``.

    >>> unit = rs.Weibull(shape=3, scale=1000)
    >>> unit.mttf()
    1000*gamma(4/3)
    >>> rs.series(*[unit] * 8).mttf()
    500*gamma(4/3)
    """

    _ranges: ClassVar[dict[str, Range]] = {"shape": "positive", "scale": "positive"}
    _letters = ("k", "eta")

    def __init__(self, *, shape: Any, scale: Any) -> None:
        super().__init__(shape, scale)

    @staticmethod
    def _sf(t: Expr, shape: Expr, scale: Expr) -> Expr:
        return sp.exp(-raised(t / scale, shape))

    @staticmethod
    def _stable(t: Expr, shape: Expr, scale: Expr) -> StableFormulas:
        hazard = scaled_power(t, scale, shape)
        sf = sp.exp(-hazard)
        return StableFormulas(
            sf=sf,
            cdf=-expm1(-hazard),
            pdf=shape / scale * (t / scale) ** (shape - 1) * sf,
            centre=sp.log(scale),
            width=1 / shape,
            rounding=lambda depth: (3 * shape + 6) * (depth + 1),
        )

    def _moment(self, k: int) -> Expr:
        shape, scale = self._values
        return scale**k * sp.gamma(1 + k / shape)

    def _sample(self, draws: Draws) -> Array:
        shape, scale = map(draws.value, self._values)
        return scale * draws.rng.weibull(shape, draws.size)

    def _with_rate(self, factor: Expr) -> Any:
        shape, scale = self._values
        return self._with([shape, scale / factor])


def common_shape_moment(system: Lifetime, k: int) -> Expr | None:
    """A moment in gamma functions, if all units are Weibull of one shape and none waits.

    On the clock ``u = (t/unit)**shape`` they are exponential, and the algebra expands the system.
    """
    nodes = list(walk(system))
    units = [node for node in nodes if isinstance(node, Weibull)]
    if len({u._values[0] for u in units}) != 1 or not all(
        n._any_clock or n in units for n in nodes
    ):
        return None
    shape, unit = min(units, key=lambda u: len(u._symbols))._values
    rates = {u._values[1]: raised(unit / u._values[1], shape) for u in units}
    masks = {scale: rate if rate.is_Rational else sp.Dummy() for scale, rate in rates.items()}

    def exponential(node: Lifetime) -> Lifetime:
        if not isinstance(node, Weibull):
            return node
        return Exponential(rate=masks[node._values[1]])._renamed(node.name)

    try:
        with allowance(150_000):
            function = formulas.closed(rewrite(system, exponential))
    except LimitError:
        return None
    if function is None or len(function.limit()):
        return None if function is None else sp.oo
    back = {masks[scale]: rate for scale, rate in rates.items() if not rate.is_Rational}
    terms = function.parts.get(sp.S.Zero, ())
    total = sp.Add(*[c * raised(substitute(r, back), -k / shape) for r, _, c in terms if r != 0])
    return unit**k * sp.gamma(1 + k / shape) * total
