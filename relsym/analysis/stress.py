"""Stress against strength."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import InputError
from relsym.models import formulas
from relsym.models.altered import HazardScaled
from relsym.models.lifetime import Lifetime
from relsym.models.node import lifetime
from relsym.models.numbers import Params, bind, kernel_of
from relsym.models.parameters import Requirement, parameter
from relsym.numeric.answers.batch import Batch, Job
from relsym.numeric.answers.interference import probability_less
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.inputs import read, shown, whole
from relsym.numeric.points import Env

_CYCLES = sp.Dummy("n", positive=True)


@dataclass(frozen=True, kw_only=True)
class StressStrength:
    """One stress against independent strengths, one for each cycle.

    The reliability is the integral of ``R_strength(x) ** cycles`` over the law of the stress.

    >>> n = sympy.Symbol("n")
    >>> model = rs.StressStrength(stress=rs.Exponential(rate=5), strength=rs.Exponential(rate=1))
    >>> model.reliability(cycles=n)
    5/(n + 5)
    >>> model.probability(cycles=[1, 3]).round(6)
    array([0.833333, 0.625   ])
    """

    stress: Lifetime
    strength: Lifetime

    def __post_init__(self) -> None:
        pair = lifetime(self.stress, "stress"), lifetime(self.strength, "strength")
        first, second = ({*x._units, x.name} - {None} for x in pair)
        if shared := first & second:
            raise InputError(
                f"stress and strength must be independent, but share {shown(shared.pop())}"
            )

    def _weakest(self, cycles: Expr) -> Lifetime:
        return self.strength if cycles == 1 else HazardScaled(self.strength, cycles)

    def reliability(self, cycles: Any = 1) -> Any:
        """The probability as a SymPy expression; a SymPy array for an array of ``cycles``."""
        if np.ndim(cycles):
            each = np.asarray(cycles, dtype=object)
            return sp.Array([self.reliability(n) for n in each.flat], each.shape)
        count = parameter(cycles, "cycles")
        if count.is_number:
            count = sp.Integer(whole(cycles, "cycles"))
        weakest = self._weakest(count)
        with formulas.deriving():
            return formulas.linear(
                self.stress,
                lambda stress: formulas.probability_less(stress, weakest),
            )

    def probability(
        self, cycles: Any = 1, *, digits: int | None = None, params: Params = None
    ) -> Any:
        """The probability as a number."""
        symbolic = isinstance(cycles, Expr) and not cycles.is_number
        count = parameter(cycles, "cycles") if symbolic else _CYCLES
        extra = [Requirement("cycles", count, "positive")] if symbolic else []
        given = bind([self.stress, self.strength], params, extra)
        batch = Batch(given if symbolic else {_CYCLES: read(cycles, "cycles"), **given})
        if batch.size:
            for value in np.unique(Quantity(count).at(batch.env())):
                whole(value, "cycles")
        stress, weakest = kernel_of(self.stress), kernel_of(self._weakest(count))

        def compute(env: Env, size: int) -> tuple[Array, Array]:
            return probability_less(stress, weakest, env, size), np.zeros(size)

        return batch.answer(compute, Job("the probability", (stress, weakest), integrals=1), digits)
