"""A unit that fails in one of several modes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from operator import mul
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra import piecewise
from relsym.errors import InputError
from relsym.models.distributions.fixed import Fixed
from relsym.models.lifetime import Lifetime, lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import require_aligned
from relsym.numeric.kernels import transforms
from relsym.numeric.kernels.base import Kernel
from relsym.protocol import description
from relsym.protocol.arguments import Value, sequence
from relsym.protocol.node import Draws, ExactProvider, FunctionProvider, Shortcuts
from relsym.protocol.parameters import SLACK, Requirement, as_typed, parameter
from relsym.protocol.tree import Traits
from relsym.queries import formulas, kernels, structure_function
from relsym.queries.closed import existence

CLAUSE = "is a mixture: it follows one of its modes, each with its own probability"


class Mixture(Lifetime, Shortcuts, tag="mixture"):
    """A unit that follows one of several lifetimes, each with its own probability.

    Parameters
    ----------
    parts : list of Lifetime
        The failure modes. A name on one labels that mode, in every unit that has it.
    weights : list of numbers or expressions, optional
        Their probabilities; equal by default. A sum within 1e-12 of 1 is scaled to 1.

    Examples
    --------
    >>> modes = [rs.Exponential(rate=1).named("early"), rs.Exponential(rate=0.1)]
    >>> rs.Mixture(modes, weights=[0.2, 0.8]).mttf()
    41/5
    """

    _traits = Traits(mixture=True, pointwise=True, linear=True)

    def __init__(self, parts: Iterable[Lifetime], weights: Iterable[Value] | None = None) -> None:
        require_aligned({"parts": parts, "weights": weights})
        modes = [lifetime(part, "each part of Mixture") for part in sequence(parts, "parts")]
        if not modes:
            raise InputError("parts of Mixture must hold at least one lifetime, but is empty")
        if weights is None:
            weights = [sp.Rational(1, len(modes))] * len(modes)
        given = [parameter(w, "each weight of Mixture") for w in sequence(weights, "weights")]
        if len(given) != len(modes):
            raise InputError(f"Mixture has {len(modes)} parts but {len(given)} weights")
        self._build({"weights": sp.Tuple(*given)}, modes)

    def _build(self, values: Mapping[str, Expr], *others: Any, **named: Any) -> None:  # type: ignore[override]
        """Weights that miss 1 by rounding alone are scaled to sum to it exactly, after subs too."""
        total = sp.Add(*values["weights"])
        if total.is_Rational and 0 < abs(total - 1) <= SLACK:
            values = {"weights": sp.Tuple(*[weight / total for weight in values["weights"]])}
        super()._build(values, *others, **named)

    def _requirements(self) -> Iterator[Requirement]:
        weights = self._values["weights"]
        for weight in weights:
            yield Requirement("each weight of Mixture", weight, "nonnegative")
        yield Requirement("the sum of the weights of Mixture", sp.Add(*weights), "one")

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return sp.Add(
            *[
                weight * of.sf(mode, time)
                for weight, mode in structure_function.weighted_modes(self)
            ]
        )

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return sp.Add(
            *[
                weight * of.pdf(mode, time)
                for weight, mode in structure_function.weighted_modes(self)
            ]
        )

    def _kernel(self) -> Kernel:
        weights, modes = zip(*structure_function.weighted_modes(self), strict=True)
        return transforms.Mixed([kernels.kernel_of(mode) for mode in modes], weights)

    def _sample(self, draws: Draws) -> Array:
        left = draws.rng.random(draws.size)
        result = np.empty(draws.size)
        for weight, mode in structure_function.weighted_modes(self):
            result = np.where(left >= 0, draws(mode), result)
            left = left - draws.value(weight)
        return result

    def _letters(self) -> dict[str, description.Letter]:
        return {"weights": description.Letter("p", "probability of a mode of a mixture", (0, 1))}

    def _describe(self) -> description.Description:
        return description.Description(CLAUSE, notes=((f"Mixture of {len(self.parts)} modes",),))

    def _call(self) -> str:
        weights = ", ".join(map(as_typed, self._values["weights"]))
        return f"Mixture({list(self.parts)}, weights=[{weights}])"

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly:
        return piecewise.PiecewiseExpPoly.sum(
            of(mode).scaled(w) for w, mode in structure_function.weighted_modes(self)
        )

    def _moment_formula(self, k: int) -> Expr:
        weights, modes = zip(*structure_function.weighted_modes(self), strict=True)
        moments = [formulas.moment(mode, k) for mode in modes]
        return existence.combined(lambda *own: sp.Add(*map(mul, weights, own)), moments, weights)


def split_probability(whole: Lifetime, share: Expr) -> Lifetime:
    """One cause in a common-cause group of a file: a share of the probability at each time.

    It is marked, since its mass at infinity comes of the split; see ``require_whole_tail``.
    """
    if share == 1:
        return whole
    part = object.__new__(Mixture)
    weights = {"weights": sp.Tuple(share, 1 - share)}
    part._build(weights, [whole, Fixed(reliability=1)], {"split": True})
    return part
