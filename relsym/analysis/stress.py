"""Stress against strength."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import InputError
from relsym.models.distributions.scipy_adapter import SciPyDistribution
from relsym.models.line import interference
from relsym.numeric.answers import batch as batches
from relsym.numeric.evaluate import formula
from relsym.numeric.inputs import read, shown, whole
from relsym.protocol.arguments import Numbers, Params, Result, is_array
from relsym.protocol.parameters import Requirement, parameter
from relsym.queries import numbers
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.inspection import unit_names
from relsym.queries.results import roots
from relsym.queries.results.questions import Question
from relsym.tags import Tagged

_CYCLES = sp.Dummy("n", positive=True)


@dataclass(frozen=True, kw_only=True)
class StressStrength(Tagged, tag="stress_strength"):
    """One stress against independent strengths, one for each cycle.

    The reliability is the integral of ``R_strength(x) ** cycles`` over the distribution of the
    stress.

    Parameters
    ----------
    stress : Lifetime, Normal or SciPy distribution
        The distribution of the load, which is the same in every cycle.
    strength : Lifetime, Normal or SciPy distribution
        That of the strength in each cycle. It shares no named unit with the stress.

    Examples
    --------
    >>> n = sympy.Symbol("n")
    >>> model = rs.StressStrength(stress=rs.Exponential(rate=5), strength=rs.Exponential(rate=1))
    >>> model.reliability(cycles=n)
    5/(n + 5)
    >>> model.probability(cycles=[1, 3]).round(6)
    array([0.833333, 0.625   ])
    """

    stress: interference.Load | SciPyDistribution
    strength: interference.Load | SciPyDistribution

    def __post_init__(self) -> None:
        vars(self).update(
            {key: interference.read_load(vars(self)[key], key) for key in ("stress", "strength")}
        )
        first, second = map(unit_names, loads(self))
        if shared := first & second:
            raise InputError(
                f"stress and strength must be independent, but share {shown(shared.pop())}"
            )

    def reliability(self, cycles: Numbers = 1) -> Expr | sp.Array:
        """The probability that the stress is under every strength, as a formula.

        Parameters
        ----------
        cycles : int, expression or array, default 1
            The number of strengths that the stress meets.

        Returns
        -------
        Expr
            Or a SymPy array, for an array of ``cycles``.
        """
        if is_array(cycles):
            each = np.asarray(cycles, dtype=object)
            return sp.Array([self.reliability(n) for n in each.flat], each.shape)
        count = parameter(cycles, "cycles")
        if count.is_number:
            count = sp.Integer(whole(cycles, "cycles"))
        question = _StressQuestion("reliability", loads(self), {"cycles": count})
        return roots.answer(question, partial(interference.formula, *loads(self), count))

    def probability(
        self, cycles: Numbers = 1, *, digits: int | None = None, params: Params = None
    ) -> Result:
        """The same probability as a number.

        Parameters
        ----------
        cycles : int, expression or array, default 1
            The number of strengths that the stress meets.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        symbolic = isinstance(cycles, Expr) and not cycles.is_number
        count = parameter(cycles, "cycles") if symbolic else _CYCLES
        extra = [Requirement("cycles", count, "positive")] if symbolic else []
        given = numbers.bind(loads(self), params, extra, cycles=cycles)
        batch = batches.Batch(given if symbolic else {_CYCLES: read(cycles, "cycles"), **given})
        if batch.size:
            for value in np.unique(formula.Quantity(count).at(batch.env())):
                whole(value, "cycles")
        return _probability(*loads(self), count, batch, digits)


@whatever_the_tail
def _probability(
    stress: interference.Load,
    strength: interference.Load,
    cycles: Expr,
    batch: batches.Batch,
    digits: int | None,
) -> Result:
    kernels, compute = interference.numbers(stress, strength, cycles)
    return batch.answer(compute, batches.Job("the probability", kernels, integrals=1), digits)


class _StressQuestion(Question, tag="stress_question"):
    complements: ClassVar[Mapping[str, str]] = {}
    takes_quadrature = True

    def formula(self, *subjects: Any, **options: Any) -> Expr:
        return StressStrength(stress=subjects[0], strength=subjects[1]).reliability(**options)

    def numbers(self, *subjects: Any, **options: Any) -> Any:
        return StressStrength(stress=subjects[0], strength=subjects[1]).probability(**options)


def loads(model: StressStrength) -> tuple[interference.Load, interference.Load]:
    """The stress and the strength, which by now are relsym's own."""
    return cast(interference.Load, model.stress), cast(interference.Load, model.strength)
