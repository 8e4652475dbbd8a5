"""The notation that the two papers on exponential mixtures share.

The number of modes is a symbol. The order of the modes does not matter, so the reduced set is taken
to be modes 1 to r, for any r from 0 to that number.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp

import relsym as rs
from derivations.paper import Claim, Step, equal, holds, outlasts

i, j = sp.symbols("i j", integer=True, positive=True)
r = sp.Symbol("r", integer=True, nonnegative=True)
p, lam, rho = (sp.IndexedBase(name, positive=True) for name in ("p", "lambda", "rho"))
beta, L, Lambda = sp.symbols("beta L Lambda", positive=True)

DIAGONAL = "The terms with i = j are 0/0 as printed; elsewhere the formula holds."
CHAIN = "original < hot < imperfect < cold"
PARTIAL_ORDER = "the original is at most hot and imperfect, and both are at most cold"
SLOW_SWITCH = "the switch's rate times the largest rate is below the square of the smallest"


@dataclass(frozen=True)
class Modes:
    """Sums over so many modes. A term is written with the indices i and j."""

    count: sp.Expr

    def all(self, term: sp.Expr, index: sp.Expr = i) -> sp.Expr:
        return sp.Sum(term, (index, 1, self.count))

    def reduced(self, term: sp.Expr) -> sp.Expr:
        return sp.Sum(term, (i, 1, r))

    def kept(self, term: sp.Expr) -> sp.Expr:
        return sp.Sum(term, (i, r + 1, self.count))

    def pairs(self, term: sp.Expr) -> sp.Expr:
        return sp.Sum(term, (j, 1, self.count), (i, 1, self.count))

    def mixture(self, mode: rs.Lifetime) -> rs.Lifetime:
        return rs.IndexedMixture(mode, weight=p[i], over=(i, 1, self.count))

    def claim(
        self,
        label: str,
        printed: sp.Expr,
        derived: sp.Expr,
        corrected: sp.Expr | None = None,
        note: str = "",
        total: bool = False,
    ) -> Claim:
        """With ``total`` the weights must sum to 1, as they also must in a counterexample."""
        given = [r <= self.count] if derived.has(r) else []
        if total or corrected is not None:
            given.append(sp.Eq(self.all(p[i]), 1))
        rates = self.all(lam[i])
        letters = {rates: Lambda} if derived.has(rates) else {}
        return Claim(label, printed, derived, corrected, note, tuple(given), letters)

    def positive(self, gap: sp.Expr, term: sp.Expr, *given: Any) -> list[Step]:
        """That a gap is the sum of a term over all pairs, and that the term is positive."""
        total = sp.Eq(self.all(p[i]), 1, evaluate=False)
        return [equal(gap, self.pairs(term), total), holds(term > 0, *given)]


def on_reduced(factor: sp.Expr) -> sp.Expr:
    """What multiplies the rate of mode i."""
    return sp.Piecewise((factor, i <= r), (1, True))


def methods(switch_rate: Any) -> dict[str, Any]:
    switch = rs.Exponential(rate=switch_rate)
    return {
        "hot": rs.Hot(),
        "imperfect": rs.Imperfect(switch, convention="renewal"),
        "cold": rs.Cold(),
    }


def designs(unit: rs.Lifetime, switch_rate: Any) -> list[rs.Lifetime]:
    """Original, hot, imperfect and cold."""
    return [unit, *(unit.improve(method) for method in methods(switch_rate).values())]


def partial_order(unit: rs.Lifetime) -> list[Step]:
    original, hot, imperfect, cold = designs(unit, beta)
    return [step for x in (hot, imperfect) for step in (outlasts(x, original), outlasts(cold, x))]


def switch_margin() -> tuple[sp.Expr, Any]:
    """What a pair adds to the imperfect mean less the hot, and when that is positive."""
    x, y = lam[i], lam[j]
    return (x**2 - beta * y) / (x * (x + beta) * (x + y)), beta * y < x**2


def cold_term(t: sp.Expr) -> sp.Expr:
    """The summand of the cold reliability as both papers print it, less the weights."""
    return (lam[i] * sp.exp(-lam[j] * t) - lam[j] * sp.exp(-lam[i] * t)) / (lam[i] - lam[j])


def mended_cold_term(t: sp.Expr) -> sp.Expr:
    diagonal = (1 + lam[i] * t) * sp.exp(-lam[i] * t)
    return sp.Piecewise((diagonal, sp.Eq(i, j)), (cold_term(t), True))


def imperfect_term(t: sp.Expr) -> sp.Expr:
    """The summand of the imperfect reliability as both papers print it, less the weights."""
    x, y = lam[i], lam[j]
    return x * (
        y / (x - y + beta) * (sp.exp(-y * t) / y - sp.exp(-(x + beta) * t) / (x + beta))
        + beta / (x - y - beta) * (sp.exp(-(y + beta) * t) / (y + beta) - sp.exp(-x * t) / x)
    )


def imperfect_mean_term() -> sp.Expr:
    x, y = lam[i], lam[j]
    return (x + y + beta) * (x / (y * (x + beta) ** 2) + beta / (x * (y + beta) ** 2))
