"""A lifetime on a scaled clock."""

from __future__ import annotations

import sympy as sp
from sympy import Expr

from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.models.transforms.base import Reduced
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import Clock
from relsym.protocol.node import Draws, ExactProvider, FunctionProvider
from relsym.protocol.tree import Traits
from relsym.queries import formulas
from relsym.queries.closed.existence import combined
from relsym.queries.kernels import kernel_of


class ScaledClock(Reduced, tag="scaled_clock"):
    """``R(factor * t)``."""

    _of, _clause = "time", "runs on a scaled clock"
    _traits = Traits(noun="subsystem on a scaled clock", linear=True)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return of.sf(self.parts[0], time if time == sp.oo else self._factor * time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._factor * of.pdf(self.parts[0], self._factor * time)

    def _breakpoints(self) -> set[Expr]:
        return {point / self._factor for point in super()._breakpoints()}

    def _kernel(self) -> Kernel:
        return Clock(kernel_of(self.parts[0]), self._factor)

    def _sample(self, draws: Draws) -> Array:
        return draws(self.parts[0]) / draws.value(self._factor)

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        return of(self.parts[0]).faster(self._factor)

    def _moment_formula(self, k: int) -> Expr:
        return combined(lambda inner: inner / self._factor**k, [formulas.moment(self.parts[0], k)])
