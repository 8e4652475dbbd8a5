"""The one node that queries make for themselves: an event whose probability does not change."""

from __future__ import annotations

import numpy as np
from sympy import Expr, S

from relsym.algebra import piecewise
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels import leaves
from relsym.numeric.kernels.base import Kernel
from relsym.protocol import description
from relsym.protocol.node import Draws, ExactProvider, FunctionProvider, Shortcuts
from relsym.protocol.tree import Traits


class Chance(Shortcuts):
    """Stands for a perfect or a dead component, or for the choice of a mode. ``Fixed`` is one."""

    _traits = Traits(pointwise=True)

    def __init__(self, reliability: Expr) -> None:
        self._build({"reliability": reliability})

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._values["reliability"]

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return S.Zero

    def _has_atoms(self) -> bool:
        return True

    def _kernel(self) -> Kernel:
        return leaves.Constant(self._values["reliability"])

    def _sample(self, draws: Draws) -> Array:
        works = draws.rng.random(draws.size) < draws.value(self._values["reliability"])
        return np.where(works, np.inf, 0.0)

    def _describe(self) -> description.Description:
        letters = {"p": self._values["reliability"]}
        notes = ("Fixed",), (letters,)
        return description.Description("has a constant reliability", notes=notes, letters=letters)

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly:
        return piecewise.PiecewiseExpPoly.constant(self._values["reliability"])
