"""The rules of a lifetime that cannot fail before a delay.

Every lifetime can be delayed, so ``Lifetime`` has to know this kind. The rules therefore stand on
the bare protocol, and ``lifetime.Delayed`` joins them to the public methods.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb

import sympy as sp
from sympy import Expr

from relsym.algebra import piecewise
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels import transforms
from relsym.numeric.kernels.base import Kernel
from relsym.protocol import description
from relsym.protocol.arguments import Reducible
from relsym.protocol.node import Draws, ExactProvider, FunctionProvider, Improvable, Node, Shortcuts
from relsym.protocol.parameters import Requirement, as_typed
from relsym.protocol.tree import Traits
from relsym.queries import exact, formulas, kernels
from relsym.queries.closed import existence
from relsym.queries.inspection import notes


class DelayRules(Improvable, Shortcuts):
    _traits = Traits(noun="delayed subsystem", linear=True)

    def __init__(self, part: Node, delay: Expr) -> None:
        self._build({"delay": delay}, [part])

    @property
    def _delay(self) -> Expr:
        return self._values["delay"]

    def _requirements(self) -> list[Requirement]:
        return [Requirement("delay", self._delay, "nonnegative")]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        if of == "time":
            return self._with({"delay": self._delay / factor})
        return super()._reduced(factor, of)

    def _improves_as_falls(self, factor: Expr) -> bool:
        return True

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._after(time, sp.S.One, of.sf)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._after(time, sp.S.Zero, of.pdf)

    def _after(self, time: Expr, before: Expr, function: Callable[[Node, Expr], Expr]) -> Expr:
        waiting = sp.false if time == sp.oo else time < self._delay
        if waiting == sp.true:
            return before
        since = time if time == sp.oo else time - self._delay
        return sp.Piecewise((before, waiting), (function(self.parts[0], since), True))

    def _breakpoints(self) -> set[Expr]:
        return {self._delay + point for point in (0, *super()._breakpoints())} - {0}

    def _kernel(self) -> Kernel:
        return transforms.Delay(kernels.kernel_of(self.parts[0]), self._delay)

    def _sample(self, draws: Draws) -> Array:
        return draws.value(self._delay) + draws(self.parts[0])

    def _letters(self) -> dict[str, description.Letter]:
        return {"delay": description.Letter("delta", "delay, before which a part cannot fail")}

    def _describe(self) -> description.Description:
        clause = "cannot fail before its delay, and then ages from new"
        return description.Description(
            clause, notes=(*notes(self.parts[0]), ("delay ", self._delay))
        )

    def _call(self) -> str:
        return f"{self.parts[0]!r}.delayed({as_typed(self._delay)})"

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly:
        return exact.ONE - (exact.ONE - of(self.parts[0])).delayed(self._delay)

    def _moment_formula(self, k: int) -> Expr:
        def shifted(*own: Expr) -> Expr:
            return sp.Add(*[comb(k, j) * self._delay ** (k - j) * m for j, m in enumerate(own)])

        return existence.combined(
            shifted, [formulas.moment(self.parts[0], j) for j in range(k + 1)]
        )
