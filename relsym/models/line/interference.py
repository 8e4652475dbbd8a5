"""A stress against strengths, where each is a lifetime or lies on the whole line."""

from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.errors import InputError, InputTypeError
from relsym.models.distributions.scipy_adapter import from_scipy, is_scipy, read_scipy, source_of
from relsym.models.lifetime import Lifetime
from relsym.models.line.base import OnLine
from relsym.models.line.normal import Normal, normal_above, normal_density
from relsym.models.line.scipy_line import SciPyOnLine
from relsym.models.transforms.hazard import ScaledHazard
from relsym.numeric.answers.batch import Batch, Compute
from relsym.numeric.answers.interference import probability_under
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.protocol.arguments import Params
from relsym.queries import formulas
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.closed.expanded import EXPANDED
from relsym.queries.closed.integrals import closed_integral
from relsym.queries.exact import deriving
from relsym.queries.kernels import kernel_of
from relsym.queries.numbers import bind
from relsym.queries.results.nodes import integral
from relsym.queries.sums import summed

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Load: TypeAlias = Lifetime | OnLine
"""A stress or a strength."""


def is_on_line(value: object) -> "TypeIs[OnLine]":
    return isinstance(value, OnLine)


def read_load(value: Any, what: str) -> Load:
    if isinstance(value, Lifetime | OnLine):
        return value
    if not is_scipy(value):
        raise InputTypeError(
            f"{what} must be a lifetime such as Exponential(rate=1), a Normal or a SciPy "
            f"distribution, not {shown(value)}"
        )
    value = read_scipy(value, what)
    return from_scipy(value) if value.support()[0] >= 0 else SciPyOnLine(source_of(value)[0])


def bulk(x: OnLine, params: Params) -> tuple[float, float]:
    """The range that a plot should show."""
    batch = Batch(bind([x], params))
    if batch.shape:
        raise InputError("params must give one value for each symbol in a plot, not an array")
    with np.errstate(all="ignore"):
        return x._line.bulk(batch.env())


def _weakest(strength: Lifetime, cycles: Expr) -> Lifetime:
    return strength if cycles == 1 else ScaledHazard(strength, cycles)


def numbers(stress: Load, strength: Load, cycles: Expr) -> tuple[tuple[Kernel, ...], Compute]:
    """The two kernels, and what computes the probability from them."""
    with np.errstate(all="ignore"):
        first = stress._line if isinstance(stress, OnLine) else kernel_of(stress)
        if isinstance(strength, OnLine):
            second: Kernel = strength._line
        else:
            second = kernel_of(_weakest(strength, cycles))
    return (first, second), partial(probability_under, first, second, cycles)


@whatever_the_tail
@deriving()
def formula(stress: Load, strength: Load, cycles: Expr) -> Expr:
    if isinstance(stress, Lifetime) and isinstance(strength, Lifetime):
        weakest = _weakest(strength, cycles)
        return summed(stress, lambda x: formulas.probability_less(x, weakest))
    for load in (stress, strength):
        if load._traits.numeric_only:
            load._sf_formula(S.Zero, EXPANDED)  # which says that there is none
    if isinstance(stress, Lifetime):
        assert isinstance(strength, Normal)
        return summed(stress, lambda x: _under_normal(x, strength, cycles))
    mu, sigma = stress.parameters["mu"], stress.parameters["sigma"]
    if isinstance(strength, Lifetime):
        weakest = _weakest(strength, cycles)
        return normal_above(mu / sigma) + _outlasting(stress, weakest)
    gap, spread = mu - strength.parameters["mu"], strength.parameters["sigma"]
    if cycles == 1:
        return normal_above(gap / sp.sqrt(sigma**2 + spread**2))

    def both_sides(z: Expr) -> Expr:
        chances = (normal_above((gap + way * sigma * z) / spread) ** cycles for way in (1, -1))
        return normal_density(z) * sp.Add(*chances)

    return integral(both_sides, S.Zero, sp.oo, "z")


def _under_normal(stress: Any, strength: Normal, cycles: Expr) -> Expr:
    mu, sigma = strength.parameters["mu"], strength.parameters["sigma"]
    if cycles == 1 and not (above := _outlasting(strength, stress)).has(sp.Integral):
        return normal_above(-mu / sigma) - above
    return formulas.expectation(stress, None, lambda x, of: of.sf(strength, x) ** cycles, strength)


def _outlasting(normal: OnLine, x: Lifetime) -> Expr:
    """The chance that a normal value lies between 0 and a lifetime."""
    return closed_integral(
        [normal, x], lambda u: EXPANDED.pdf(normal, u) * EXPANDED.sf(x, u), S.Zero, sp.oo
    )
