"""The formulas of a plant, from those of its independent parts."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from sympy import Expr

from relsym.algebra.markov.long_run import DOWN
from relsym.algebra.markov.solution import as_one_fraction
from relsym.models.repair.mended import RepairableComponent, Status
from relsym.protocol.node import Node
from relsym.queries import formulas
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.closed.expanded import EXPANDED
from relsym.queries.exact import deriving
from relsym.queries.states.chains import mean_reward


class _Availabilities:
    """Provides each part's availability as its reliability, with nothing multiplied out."""

    def sf(self, x: Node, time: Expr) -> Expr:
        return self._of(x, x._sf_formula, formulas.reliability, time)

    def pdf(self, x: Node, time: Expr) -> Expr:
        return self._of(x, x._pdf_formula, formulas.density, time)

    def _of(
        self, x: Node, rule: Callable[..., Expr], plain: Callable[..., Expr], time: Expr
    ) -> Expr:
        if isinstance(x, RepairableComponent) and time == sp.oo:
            return as_one_fraction(rule(time, self))
        own = isinstance(x, Status) or x._traits.structure or x._traits.copies
        return rule(time, self) if own else plain(x, time)

    integral = EXPANDED.integral


@whatever_the_tail
@deriving()
def own_formula(status: Node, which: str, time: Expr) -> Expr:
    """The availability "sf", the unavailability "cdf", or the frequency "pdf"."""
    if time.is_extended_negative:
        return sp.S(int(which == "sf"))
    by_means = isinstance(status, RepairableComponent) and time == sp.oo
    if which == "cdf" and isinstance(status, Status) and not by_means:
        return mean_reward(status._chain(), DOWN, time)
    found = getattr(_Availabilities(), "pdf" if which == "pdf" else "sf")(status, time)
    found = 1 - found if which == "cdf" else found
    return as_one_fraction(found) if time == sp.oo else found
