"""The notation that the two papers on exponential mixtures share.

Sums are checked with three modes, each with its own symbols. Modes 1 and 2 are the reduced set.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp

import relsym as rs

i, j, m = sp.symbols("i j m", integer=True, positive=True)
p, lam, rho = (sp.IndexedBase(name, positive=True) for name in ("p", "lambda", "rho"))
beta, L = sp.symbols("beta L", positive=True)
Lambda = sp.Symbol("Lambda")
MODES, REDUCED, KEPT = (1, 2, 3), (1, 2), (3,)
WEIGHTS_SUM_TO_ONE = (sp.Eq(p[1] + p[2] + p[3], 1),)
TOTAL_RATE = lam[1] + lam[2] + lam[3]
FRACTILE_TIME = L / TOTAL_RATE

DIAGONAL = "The terms with i = j are 0/0 as printed; elsewhere the formula holds."


def over(term: Callable[[Any], sp.Expr], modes: Iterable[int] = MODES) -> sp.Expr:
    return sp.Add(*map(term, modes))


def over_pairs(term: Callable[[Any, Any], sp.Expr]) -> sp.Expr:
    return sp.Add(*[term(a, b) for a in MODES for b in MODES])


def case(values: Mapping[sp.Expr, Any]) -> Callable[[sp.Expr], sp.Expr]:
    """Gives the symbols of a general formula these values, and writes its sums out."""
    exact = {symbol: sp.sympify(value, strict=True) for symbol, value in values.items()}
    return lambda formula: formula.xreplace(exact).replace(sp.Sum, _written_out)


def _written_out(term: sp.Expr, *limits: sp.Tuple) -> sp.Expr:
    for index, first, last in limits:
        term = sp.Add(*[term.xreplace({index: a}) for a in sp.Range(first, last + 1)])
    return term


def methods(switch_rate: Any) -> dict[str, Any]:
    switch = rs.Exponential(rate=switch_rate)
    return {
        "hot": rs.Hot(),
        "imperfect": rs.Imperfect(switch, convention="renewal"),
        "cold": rs.Cold(),
    }


def cold_term(a: Any, b: Any, t: sp.Expr) -> sp.Expr:
    """The summand of the cold reliability as both papers print it, less the weights."""
    return (lam[a] * sp.exp(-lam[b] * t) - lam[b] * sp.exp(-lam[a] * t)) / (lam[a] - lam[b])


def mended_cold_term(a: Any, b: Any, t: sp.Expr) -> sp.Expr:
    diagonal = (1 + lam[a] * t) * sp.exp(-lam[a] * t)
    return sp.Piecewise((diagonal, sp.Eq(a, b)), (cold_term(a, b, t), True))


def imperfect_term(a: Any, b: Any, t: sp.Expr) -> sp.Expr:
    """The summand of the imperfect reliability as both papers print it, less the weights."""
    x, y = lam[a], lam[b]
    return x * (
        y / (x - y + beta) * (sp.exp(-y * t) / y - sp.exp(-(x + beta) * t) / (x + beta))
        + beta / (x - y - beta) * (sp.exp(-(y + beta) * t) / (y + beta) - sp.exp(-x * t) / x)
    )


def imperfect_mean_term(a: Any, b: Any) -> sp.Expr:
    x, y = lam[a], lam[b]
    return (x + y + beta) * (x / (y * (x + beta) ** 2) + beta / (x * (y + beta) ** 2))
