"""Nodes for a reduction that a part's own parameters cannot express, which ``Reduction`` adds.

``ScaledClock`` is the accelerated life model, R(factor * t). ``ScaledHazard`` is the proportional
hazards model, R(t) ** factor.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.core.arguments import Reducible
from relsym.core.description import Description, Letter
from relsym.core.node import Draws, ExactProvider, FunctionProvider, Node, Shortcuts
from relsym.core.parameters import Requirement, as_typed
from relsym.core.tree import Traits, walk
from relsym.lifetime import formulas
from relsym.lifetime.base import Delayed, Lifetime
from relsym.lifetime.closed_forms import combined
from relsym.lifetime.compilation import kernel_of
from relsym.lifetime.inspection import notes
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.program import Builder
from relsym.numeric.kernels.transforms import AcceleratedKernel
from relsym.numeric.tails.rules import ExtendedProportionalHazards
from relsym.symbolic.coefficients import flatten, times
from relsym.symbolic.exppoly import ExpPoly
from relsym.symbolic.expressions import raised
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly
from relsym.systems.k_out_of_n import is_series


class Reduced(Lifetime, Shortcuts):
    """A part whose own parameters cannot express a reduction, with the factor beside it."""

    _of: ClassVar[Reducible]
    _clause: ClassVar[str]

    def __init__(self, part: Lifetime, factor: Expr) -> None:
        self._build({"factor": factor}, [part])

    @property
    def _factor(self) -> Expr:
        return self._values["factor"]

    def _keywords(self) -> dict[str, Any]:
        return {"factor": self._factor, "of": self._of}

    def _requirements(self) -> list[Requirement]:
        return [Requirement(self._of, self._factor, "positive")]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return None if of == "hazard" else self

    def _improves_as_falls(self, factor: Expr) -> bool:
        return True

    def _letters(self) -> dict[str, Letter]:
        return {"factor": Letter("c", f"factor on the {self._of} of a part", (1,))}

    def _describe(self) -> Description:
        note = (f"{self._of} × ", self._factor)
        return Description(self._clause, notes=(*notes(self.parts[0]), note))

    def _call(self) -> str:
        return f"{self.parts[0]!r}.improve(Reduction({as_typed(self._factor)}, of={self._of!r}))"


class ScaledClock(Reduced, tag="scaled_clock"):
    """The accelerated life model: ``R(factor * t)``."""

    _of, _clause = "time", "runs on a scaled clock"
    _traits = Traits(noun="subsystem on a scaled clock", linear=True)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return of.sf(self.parts[0], time if time == sp.oo else self._factor * time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._factor * of.pdf(self.parts[0], self._factor * time)

    def _breakpoints(self) -> set[Expr]:
        return {point / self._factor for point in super()._breakpoints()}

    def _kernel(self) -> Kernel:
        return AcceleratedKernel(kernel_of(self.parts[0]), self._factor)

    def _sample(self, draws: Draws) -> Array:
        return draws(self.parts[0]) / draws.value(self._factor)

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        return of(self.parts[0]).faster(self._factor)

    def _moment_formula(self, k: int) -> Expr:
        return combined(lambda inner: inner / self._factor**k, [formulas.moment(self.parts[0], k)])


class ScaledHazard(Reduced, tag="scaled_hazard"):
    """The proportional hazards model: ``R(t) ** factor``."""

    _of, _clause = "hazard", "has its hazard multiplied"
    _traits = Traits(noun="subsystem whose hazard is scaled", pointwise=True)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        inner = of.sf(self.parts[0], time)
        if isinstance(inner, sp.exp):
            return sp.exp(inner.exp * self._factor)
        return inner if inner == 0 else raised(inner, self._factor)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        (part,) = self.parts
        sf = of.sf(part, time)
        density = self._factor * of.pdf(part, time) / sf * self._sf_formula(time, of)
        may_end = sf == 0 or any(node._breakpoints() for node in walk(part) if not node.parts)
        return sp.Piecewise((density, sf > 0), (0, True)) if may_end else density

    def _kernel(self) -> Kernel:
        return ExtendedProportionalHazards(kernel_of(self.parts[0]), self._factor)

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        if (distributed := self._distributed()) is not None:
            return of(distributed)
        function, power = of(self.parts[0]), self._factor
        terms = list(function.parts.get(sp.S.Zero, ())) if function.is_smooth else []
        if len(terms) == 1 and terms[0][1] == 0:
            rate, _, c = terms[0]
            term = times(rate, flatten(power)), 0, raised(c, power)
            return PiecewiseExpPoly.of(ExpPoly([term]))
        return function ** int(power) if power.is_Integer else None

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int | None:
        distributed = self._distributed()
        return None if distributed is None else slot_of(distributed)

    def _distributed(self) -> Lifetime | None:
        """The same lifetime with the power moved onto the parts, where that is an identity."""
        (inner,) = self.parts
        if isinstance(inner, ScaledHazard):
            return ScaledHazard(inner.parts[0], inner._factor * self._factor)
        if isinstance(inner, Delayed | ScaledClock) or (is_series(inner) and not inner._shares):
            return inner._with(parts=[ScaledHazard(part, self._factor) for part in inner.parts])
        return None
