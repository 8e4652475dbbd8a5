"""A unit that fails in one of several modes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.errors import InputError
from relsym.models import formulas
from relsym.models.distribution import spelt
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.node import lifetime, sequence
from relsym.models.numbers import kernel_of
from relsym.models.parameters import SLACK, Requirement, parameter
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import Mixed


class Mixture(Lifetime):
    """A unit that follows ``parts[i]`` with probability ``weights[i]``; equal weights by default.

    A name on a part labels that failure mode, in every unit that has it.

    >>> modes = [rs.Exponential(rate=1).named("early"), rs.Exponential(rate=0.1)]
    >>> rs.Mixture(modes, weights=[0.2, 0.8]).mttf()
    41/5
    """

    _exclusive = _any_clock = True

    def __init__(self, parts: Iterable[Lifetime], weights: Iterable[Any] | None = None) -> None:
        modes = [lifetime(part, "each part of Mixture") for part in sequence(parts, "parts")]
        if not modes:
            raise InputError("parts of Mixture must hold at least one lifetime, but is empty")
        if weights is None:
            weights = [sp.Rational(1, len(modes))] * len(modes)
        given = [parameter(w, "each weight of Mixture") for w in sequence(weights, "weights")]
        if len(given) != len(modes):
            raise InputError(f"Mixture has {len(modes)} parts but {len(given)} weights")
        self._build(_normalised(given), modes)

    def _with(self, values: Any = None, parts: Any = None) -> Any:
        return super()._with(values and _normalised(values), parts)

    def _requirements(self) -> Iterator[Requirement]:
        for weight in self._values:
            yield Requirement("each weight of Mixture", weight, "nonnegative")
        yield Requirement("the sum of the weights of Mixture", sp.Add(*self._values), "one")

    def _call(self) -> str:
        return f"Mixture({list(self._parts)}, weights=[{', '.join(map(spelt, self._values))}])"

    def _weighted(self) -> list[tuple[Expr, Lifetime]]:
        return [(w, part) for w, part in zip(self._values, self._parts, strict=True) if w != 0]

    def _closed(self) -> PiecewiseExpPoly:
        pairs = zip(self._values, formulas.parts_closed(self), strict=True)
        return PiecewiseExpPoly.sum(function.scaled(weight) for weight, function in pairs)

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return sp.Add(*[weight * of.sf(part, time) for weight, part in self._weighted()])

    def _density(self, time: Expr, of: Laws) -> Expr:
        return sp.Add(*[weight * of.pdf(part, time) for weight, part in self._weighted()])

    def _moment(self, k: int) -> Expr:
        moments = [(weight, formulas.moment(part, k)) for weight, part in self._weighted()]
        if any(value == sp.oo for _, value in moments):
            return sp.oo
        return sp.Add(*[weight * value for weight, value in moments])

    def _kernel(self) -> Kernel:
        weights, parts = zip(*self._weighted(), strict=True)
        return Mixed([kernel_of(part) for part in parts], weights)

    def _sample(self, draws: Draws) -> Array:
        left = draws.rng.random(draws.size)
        result = np.empty(draws.size)
        for weight, part in self._weighted():
            result = np.where(left >= 0, draws(part), result)
            left = left - draws.value(weight)
        return result


def _normalised(weights: Iterable[Expr]) -> list[Expr]:
    """Weights that miss 1 by rounding alone, scaled to sum to it exactly."""
    given = list(weights)
    total = sp.Add(*given)
    return [w / total for w in given] if total.is_Rational and abs(total - 1) <= SLACK else given
