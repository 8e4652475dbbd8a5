"""The log-likelihood of one row as a formula, and its score and information by differentiation.

Only short formulas in elementary functions are compiled. They run in plain floats, where they may
cancel, so a maximum that they give is confirmed by the model's kernel (``likelihood.py``).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.core.node import Node
from relsym.core.tree import walk
from relsym.errors import RelsymError
from relsym.estimation.life_data import Observation, Term
from relsym.estimation.parameter_space import space_of
from relsym.lifetime import formulas
from relsym.lifetime.compilation import kernel_of
from relsym.lifetime.inspection import has_chains
from relsym.numeric.arithmetic import Array
from relsym.numeric.scipy_special import quietly
from relsym.numeric.stable_functions import lambdify
from relsym.symbolic.work_limits import tree_size

_MOST_UNITS, _MOST_NODES = 6, 2500
"""The units of a model, and the nodes of a term times the square of the number of symbols, past
which differentiating takes longer than the differences that it saves: about half a second."""

_ELEMENTARY = (
    *(sp.exp, sp.log, sp.erf, sp.erfc, sp.gamma, sp.loggamma),
    *(sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh),
)

_BLOCK = 8192
"""Rows evaluated at once, so that the arrays stay in the cache (the benchmark of fits)."""


def log_factors(expr: Expr) -> Expr:
    """The log of a positive product, as a sum. Factors that may be negative stay together."""
    terms, signed = [], []
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        if isinstance(factor, sp.exp):
            terms.append(factor.exp)
        elif isinstance(base, sp.gamma):
            terms.append(exponent * sp.loggamma(*base.args))
        elif base.is_positive or not exponent.is_integer:
            terms.append(
                exponent * (log_factors(base) if base.is_Mul or base.is_Pow else sp.log(base))
            )
        else:
            signed.append(factor)
    return sp.Add(*terms, sp.log(sp.Mul(*signed)))


def row_loglik(model: Node, kind: Observation, time: Expr, upper: Expr) -> Expr:
    """What a row adds to the log-likelihood; a late entry takes this away."""
    if kind == "exact":
        return log_factors(formulas.density(model, time))
    sf = formulas.reliability(model, time)
    if kind == "interval":
        return sp.log(sf - formulas.reliability(model, upper))
    return log_factors(1 - sf if kind == "left" else sf)


class _RowFunctions(NamedTuple):
    """Functions of the time, the upper end and the symbols."""

    value: Callable[..., Any]
    derivatives: Callable[..., Any]
    """The value, the gradient, and the upper triangle of the Hessian, as one list."""


@cached(256)
def _compiled(model: Node, kind: Observation) -> _RowFunctions | None:
    kernel, symbols = kernel_of(model), space_of(model).symbols
    numeric = has_chains(model) or any(node._traits.numeric_only for node in walk(model))
    if (
        numeric
        or kernel.nested_quadratures
        or model._breakpoints()
        or model._unit_count > _MOST_UNITS
    ):
        return None
    # Not dummies, whose order, and with it the last digit, would depend on what SymPy did before.
    time, upper, *plain = sp.symbols(f"x:{len(symbols) + 2}", real=True)
    ends = sp.Dummy(positive=True), sp.Dummy(positive=True)
    with suppress(RelsymError):
        if kind == "interval":  # In logs, which do not underflow.
            first, last = (row_loglik(model, "right", end, end) for end in ends)
            value = first + sp.log(1 - sp.exp(last - first, evaluate=False))
        else:
            value = row_loglik(model, kind, *ends)
        elementary = all(isinstance(call, _ELEMENTARY) for call in value.atoms(sp.Function))
        if (
            elementary
            and tree_size(value) * len(symbols) ** 2 <= _MOST_NODES
            and not value.has(sp.Integral, sp.Sum, sp.RootSum)
        ):
            value = value.xreplace(dict(zip((*ends, *symbols), (time, upper, *plain), strict=True)))
            return _differentiated(value, [time, upper], plain)
    return None


def _differentiated(value: Expr, ends: Sequence[Expr], symbols: Sequence[Expr]) -> _RowFunctions:
    gradient = [value.diff(s) for s in symbols]
    pairs = combinations_with_replacement(range(len(symbols)), 2)
    hessian = [gradient[i].diff(symbols[j]) for i, j in pairs]
    arguments = [*ends, *symbols]
    return _RowFunctions(
        lambdify(arguments, [value], False),
        lambdify(arguments, [value, *gradient, *hessian], False),
    )


class ScoreFormulas:
    """The compiled formulas of a model, with the terms of some data."""

    def __init__(self, pairs: Sequence[tuple[Term, _RowFunctions]]) -> None:
        self._pairs = pairs

    @classmethod
    def of(cls, model: Node, terms: Sequence[Term]) -> ScoreFormulas | None:
        compiled = [_compiled(model, "right" if x.kind == "entry" else x.kind) for x in terms]
        pairs = [(term, code) for term, code in zip(terms, compiled, strict=True) if code]
        return cls(pairs) if len(pairs) == len(terms) else None

    def rows(self, points: Array) -> Array:
        """The log-likelihood of each row of each term, across, at each point."""
        parts = []
        for term, code in self._pairs:
            (values,) = quietly(code.value, term.times, term.upper, *points.T[:, :, None])
            parts.append(np.broadcast_to(values, (len(points), len(term.times))))
        return np.hstack(parts)

    def derivatives(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the Hessian."""
        size, totals = len(point), quietly(self._totals, point)
        return totals[0], totals[1 : 1 + size], totals[1 + size :][_triangle(size)]

    def _totals(self, point: Array) -> Array:
        totals: Any = 0
        for (_, times, upper, weights), code in self._pairs:
            for rows in (slice(i, i + _BLOCK) for i in range(0, len(times), _BLOCK)):
                values, counts = code.derivatives(times[rows], upper[rows], *point), weights[rows]
                totals += np.array(
                    [x @ counts if getattr(x, "ndim", 0) else x * counts.sum() for x in values]
                )
        return totals


@cache
def _triangle(size: int) -> Array:
    """For each entry of a symmetric matrix, its place in the upper triangle read by rows."""
    places, upper = np.empty((size, size), dtype=int), np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return places
