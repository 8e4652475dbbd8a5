"""Mixtures: a unit that follows one of several failure modes, each with its own probability.

Every function of a ``Mixture`` is the weighted sum of those of its modes. An ``IndexedMixture`` has
a symbolic number of modes, and ``lifetime.formulas`` derives its formulas as SymPy sums.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from operator import mul
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Value, sequence
from relsym.core.description import Description, Letter
from relsym.core.node import (
    Draws,
    ExactProvider,
    FunctionProvider,
    Shortcuts,
    Summation,
    SymbolicSize,
)
from relsym.core.parameters import SLACK, Requirement, as_typed, parameter
from relsym.core.tree import Traits
from relsym.distributions.fixed import Fixed
from relsym.errors import InputError, InputTypeError
from relsym.lifetime import closed_forms, compilation, formulas
from relsym.lifetime.base import Lifetime, lifetime
from relsym.lifetime.structure_function import weighted_modes
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import integer, require_aligned, shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import MixtureKernel
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import substitute
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly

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
            raise InputError("parts of Mixture must contain at least one lifetime, but is empty")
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
        return sp.Add(*[weight * of.sf(mode, time) for weight, mode in weighted_modes(self)])

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return sp.Add(*[weight * of.pdf(mode, time) for weight, mode in weighted_modes(self)])

    def _kernel(self) -> Kernel:
        weights, modes = zip(*weighted_modes(self), strict=True)
        return MixtureKernel([compilation.kernel_of(mode) for mode in modes], weights)

    def _sample(self, draws: Draws) -> Array:
        left = draws.rng.random(draws.size)
        result = np.empty(draws.size)
        for weight, mode in weighted_modes(self):
            result = np.where(left >= 0, draws(mode), result)
            left = left - draws.value(weight)
        return result

    def _letters(self) -> dict[str, Letter]:
        return {"weights": Letter("p", "probability of a mode of a mixture", (0, 1))}

    def _describe(self) -> Description:
        return Description(CLAUSE, notes=((f"Mixture of {len(self.parts)} modes",),))

    def _call(self) -> str:
        weights = ", ".join(map(as_typed, self._values["weights"]))
        return f"Mixture({list(self.parts)}, weights=[{weights}])"

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        return PiecewiseExpPoly.sum(of(mode).scaled(w) for w, mode in weighted_modes(self))

    def _moment_formula(self, k: int) -> Expr:
        weights, modes = zip(*weighted_modes(self), strict=True)
        moments = [formulas.moment(mode, k) for mode in modes]
        return closed_forms.combined(lambda *m: sp.Add(*map(mul, weights, m)), moments, weights)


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


class IndexedMixture(Lifetime, SymbolicSize, tag="indexed_mixture"):
    """A mixture of ``m`` modes, for a symbol ``m``. Its formulas are SymPy sums.

    ``subs({m: 3})`` gives an ordinary ``Mixture``, whose modes are named "1", "2" and "3".

    Parameters
    ----------
    mode : Lifetime
        The general mode, written with the index. It has no names.
    weight : expression
        Its probability, written with the index.
    over : tuple
        ``(index, 1, m)``.

    Examples
    --------
    >>> i, m = sympy.symbols("i m", integer=True, positive=True)
    >>> p, rate = sympy.IndexedBase("p"), sympy.IndexedBase("lambda")
    >>> unit = rs.IndexedMixture(rs.Exponential(rate=rate[i]), weight=p[i], over=(i, 1, m))
    >>> unit.improve(rs.Cold()).mttf()
    2*Sum(p[i]/lambda[i], (i, 1, m))
    """

    _traits = Traits(pointwise=True)

    def __init__(self, mode: Lifetime, *, weight: Value, over: tuple[sp.Symbol, int, Expr]) -> None:
        ends = sequence(over, "over")
        if len(ends) != 3 or not isinstance(ends[0], sp.Symbol) or ends[1] != 1:
            raise InputTypeError(f"over must be (index symbol, 1, m), not {shown(over)}")
        if lifetime(mode, "mode").names:
            raise InputError(f"mode must have no names, but has {mode.names}")
        count = parameter(ends[2], "the number of modes")
        if count.is_number:
            raise InputError(f"the number of modes must be a symbol, not {count}; use Mixture")
        values = {"weight": parameter(weight, "weight"), "count": count}
        self._build(values, [mode], {"index": ends[0]})

    def _with(self, *changes: Any, **named: Any) -> Any:
        """Once the number of modes is a number, it is an ordinary mixture."""
        twin = super()._with(*changes, **named)
        index, count, weight = twin._summation()
        if not count.is_number:
            return twin
        each = [{index: sp.Integer(n + 1)} for n in range(integer(count, "the number of modes"))]
        modes = [twin.parts[0].subs(at).named(str(at[index])) for at in each]
        return Mixture(modes, [substitute(weight, at) for at in each])._renamed(self.name)

    def _keywords(self) -> dict[str, Any]:
        index, count, weight = self._summation()
        return {"weight": weight, "over": (index, 1, count)}

    def _requirements(self) -> list[Requirement]:
        return [Requirement("weight", self._values["weight"], "nonnegative")]

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        index, count, weight = self._summation()
        return sp.Sum(weight * of.sf(self.parts[0], time), (index, 1, count))

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        index, count, weight = self._summation()
        return sp.Sum(weight * of.pdf(self.parts[0], time), (index, 1, count))

    def _kernel(self) -> Kernel:
        return compilation.by_size(self, self.parts[0])

    def _open_sizes(self) -> frozenset[Expr]:
        return symbols_in(self._values["count"])

    def _describe(self) -> Description:
        return Description(CLAUSE, notes=(("IndexedMixture",),))

    def _call(self) -> str:
        weight, over = self.parameters.values()
        return f"IndexedMixture({self.parts[0]!r}, weight={weight}, over={over})"

    def _summation(self) -> Summation:
        return Summation(self._options["index"], self._values["count"], self._values["weight"])
