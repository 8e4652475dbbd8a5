"""The formulas of an availability model, by its structure function from those of its variables."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from sympy import Expr

from relsym.algebra.markov.solution import as_one_fraction
from relsym.models.repair.process import AvailabilityMeasure, UpIndicator
from relsym.protocol.node import Node
from relsym.queries import formulas
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.closed.expanded import EXPANDED
from relsym.queries.exact import deriving


class _Availabilities:
    """Provides the gates with each part's availability and frequency, not multiplied out."""

    def sf(self, x: Node, time: Expr) -> Expr:
        return self._of(x, x._sf_formula, formulas.reliability, time)

    def pdf(self, x: Node, time: Expr) -> Expr:
        return self._of(x, x._pdf_formula, formulas.density, time)

    def _of(
        self, x: Node, rule: Callable[..., Expr], unrepaired: Callable[..., Expr], time: Expr
    ) -> Expr:
        by_rule = isinstance(x, UpIndicator) or x._traits.structure or x._traits.copies
        return rule(time, self) if by_rule else unrepaired(x, time)

    integral = EXPANDED.integral


@whatever_the_tail
@deriving()
def measure_formula(model: Node, measure: AvailabilityMeasure, time: Expr) -> Expr:
    if time.is_extended_negative:
        return sp.S(int(measure == "availability"))
    if measure == "unavailability" and isinstance(model, UpIndicator):
        return model._process._formula(measure, time)
    parts = _Availabilities()
    formula = parts.pdf(model, time) if measure == "frequency" else parts.sf(model, time)
    formula = 1 - formula if measure == "unavailability" else formula
    return as_one_fraction(formula) if time == sp.oo else formula
