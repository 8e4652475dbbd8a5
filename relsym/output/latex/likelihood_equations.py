"""The log-likelihood of a fit as a formula in sums over its data, its derivatives, and their roots.

The term of one observation is differentiated, and then summed: whatever is free of the time is
taken out of the sum. An equation is solved for a symbol that can be taken out of all its sums, by
``symbolic.inversion``. Of the roots, the one that equals the estimate is kept, and is put into the
other equations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from relsym.errors import RelsymError
from relsym.estimation.fit import Fit
from relsym.estimation.life_data import Observation, Term
from relsym.estimation.score import log_factors, row_loglik
from relsym.lifetime.inspection import has_chains, unit_count
from relsym.lifetime.results.values import evaluate
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import Array
from relsym.symbolic.coefficients import flatten, times
from relsym.symbolic.expressions import rewritten, substitute
from relsym.symbolic.factoring import one_fraction, tidy
from relsym.symbolic.inversion import invert
from relsym.symbolic.work_limits import allowance, tree_size

Group: TypeAlias = Observation | Literal["timed"]
"""The observations over which a sum runs. The *timed* ones are the exact and the right-censored."""

TIME, UPPER = sp.Dummy("time", positive=True), sp.Dummy("upper", positive=True)
"""In the term of one observation: its time, and the end of its interval."""

SUMS: dict[Group, Any] = {
    group: sp.Function(f"sum_{group}")
    for group in ("exact", "right", "timed", "left", "interval", "entry")
}
"""The sum of a term over each group, as an undefined function of the term."""

COUNTS: dict[Group, Expr] = {g: sp.Dummy(g, positive=True) for g in SUMS if g != "right"}
COUNTS["right"] = COUNTS["timed"] - COUNTS["exact"]

GROUPS = {function: group for group, function in SUMS.items()}

_MOST_UNITS, _LONGEST, _STEPS = 6, 220, 60_000
"""The units of a model and the nodes of a formula that is still worth showing, chosen by eye; and
the algebra spent on one step, of which ``tests/output/test_fit_derivation.py`` needs less."""

_UNPRINTED = [sp.Integral, sp.Sum, sp.Product, sp.RootSum, sp.Piecewise, sp.Max, sp.Min, sp.meijerg]
_UNPRINTED += [sp.Derivative, sp.Subs, sp.Heaviside, AppliedUndef, sp.nan, sp.zoo, sp.oo, -sp.oo]

_TIE = 1e-9
"""The share of a time within which a breakpoint lies on it, as a threshold does."""

_SAME_ROOT = 1e-4
"""The standard errors within which a root is the estimate."""

Terms: TypeAlias = dict[Group, Expr]
"""What one observation of each group adds."""


class Solution(NamedTuple):
    roots: dict[Expr, Expr]
    """In the order of solving. Each may contain any of the other symbols."""
    remaining: dict[Expr, Expr]
    """The equations of the other symbols, if the roots could be put into them."""


class LikelihoodEquations:
    """Its formulas are in ``symbols``, and are ``None`` where they are not closed, or are long."""

    def __init__(self, fit: Fit, names: Mapping[Expr, str]) -> None:
        self._fit = fit
        self.symbols = {
            s: sp.Symbol(names[s], real=True, positive=value > 0 or None)
            for s, value in fit.params.items()
        }
        """For each of the fit's symbols, one that has the sign of its estimate."""
        self.estimates = {self.symbols[s]: value for s, value in fit.params.items()}
        self.data: dict[Group, Term] = {x.kind: x for x in fit.data.terms(fit.likelihood.atoms)}
        self.counts = {group: round(abs(x.weights.sum())) for group, x in self.data.items()}
        self.counts["timed"] = self.counts.get("exact", 0) + self.counts.get("right", 0)
        self.held: list[Expr] = []
        self.tied: dict[Expr, Expr] = {}
        """The symbols that stay on a boundary, and those that a constraint gives by the others."""
        self._apply_constraints()
        self.free = [s for s in self.estimates if s not in self.held and s not in self.tied]
        places = [list(self.estimates).index(s) for s in self.free]
        self.covariance: Array = fit.held_covariance[np.ix_(places, places)]
        self.is_one_piece = False
        """Whether the model has pieces, of which the formulas have those that the data lie in."""
        self._sums: dict[Expr, float] = {}
        self._masks: dict[Expr, Expr] = {}

    def _apply_constraints(self) -> None:
        """Solve each active constraint for its last symbol, those of fewest symbols first."""
        for constraint in sorted(self._fit.active, key=lambda c: np.count_nonzero(c.coefficients)):
            level = np.dot(constraint.coefficients, list(self.estimates.values()))
            *slopes, level = (sp.Rational(f"{x:.12g}") for x in (*constraint.coefficients, level))
            line = sp.Add(*map(sp.Mul, slopes, self.estimates), -level).xreplace(self.tied)
            *others, last = (s for s in self.estimates if line.has(s) and s not in self.held)
            if not others:
                self.held.append(last)
                continue
            value = last - line / line.diff(last)
            self.tied = {s: x.xreplace({last: value}) for s, x in self.tied.items()} | {last: value}

    # --- The terms of one observation

    @cached_property
    def terms(self) -> Terms | None:
        model, terms = self._fit.model, None
        # A failure at time 0 counts as left-censored, but one at a later jump has no formula.
        jumps = any(time > 0 for time in self._fit.likelihood.atoms)
        if not (unit_count(model) > _MOST_UNITS or has_chains(model) or jumps):
            with suppress(RelsymError), allowance(_STEPS):
                terms = {group: self._term(x) for group, x in self.data.items()}
        if terms is None or not _is_printable(terms):
            return None
        if "exact" in terms and "right" in terms:
            # The density is the hazard times the reliability, which is often the shorter way.
            hazard = terms["exact"] - terms["right"]
            if tree_size(hazard) <= tree_size(terms["exact"]):
                terms |= {"exact": hazard, "timed": terms.pop("right")}
        return terms

    def _term(self, rows: Term) -> Expr:
        term = row_loglik(self._fit.model, rows.kind, TIME, UPPER)
        if tree_size(term) > 4 * _LONGEST or term.has(sp.Integral):
            return sp.nan
        term = substitute(term, self.symbols).xreplace(self.tied)
        truths = {test: self._truth(test, rows) for test in term.atoms(Relational)}
        if None in truths.values():
            return sp.nan
        self.is_one_piece |= bool(truths)
        term = rewritten(_split_log)(term.xreplace(truths))
        return -term if rows.kind == "entry" else term

    def _truth(self, test: Any, rows: Term) -> Any:
        """Whether a condition holds for the rows, or ``None`` if it holds for only some."""
        gaps = self._at(test.lhs - test.rhs, rows)
        signs = np.unique(np.sign(gaps[abs(gaps) > _TIE * rows.times]))
        return test.func(int(signs[0]), 0) if len(signs) == 1 else None

    def _at(self, term: Expr, rows: Term) -> Array:
        given = {**self.estimates, TIME: rows.times, UPPER: rows.upper}
        with muted():
            values = evaluate(term, {s: x for s, x in given.items() if term.has(s)})
        return np.broadcast_to(values, rows.times.shape)

    def _derivative(self, *symbols: Expr) -> Terms | None:
        """With a symbol that is held at an integer, such as 0, put in."""
        if (terms := self.terms) is None:
            return None
        ends = {s: sp.Integer(x) for s in self.held if (x := self.estimates[s]).is_integer()}
        terms = {group: substitute(term, ends) for group, term in terms.items()}
        for symbol in symbols:
            terms = {group: term.diff(symbol) for group, term in terms.items()}
            if not _is_printable(terms):
                return None
        return terms

    # --- Their sums

    def loglik(self) -> Expr | None:
        return _summed(self.terms)

    def score(self, symbol: Expr) -> Expr | None:
        return _summed(self._derivative(symbol))

    def information(self, first: Expr, second: Expr) -> Expr | None:
        terms = self._derivative(first, second)
        return _summed(terms and {group: -term for group, term in terms.items()})

    def _value(self, formula: Expr) -> complex:
        for total in formula.atoms(AppliedUndef) - self._sums.keys():
            group = GROUPS[total.func]
            kinds: list[Group] = ["exact", "right"] if group == "timed" else [group]
            parts = (self.data[kind] for kind in kinds)
            self._sums[total] = sum(self._at(total.args[0], x) @ abs(x.weights) for x in parts)
        counts = {COUNTS[group]: n for group, n in self.counts.items() if group != "right"}
        numbers = {s: sp.Float(x) for s, x in (self._sums | counts | self.estimates).items()}
        value = sp.S(formula.xreplace(numbers)).evalf()
        return complex(value) if value.is_finite else complex(np.nan)

    # --- Solving

    def solution(self) -> Solution:
        """Those symbols first whose roots have the fewest others."""
        equations = {s: x for s in self.free if (x := self.score(s)) is not None}
        roots: dict[Expr, Expr] = {}
        remaining: dict[Expr, Expr] = {}
        while closed := {s: x for s in equations if (x := self._root(equations[s], s)) is not None}:
            unknown = [s for s in self.free if s not in roots]
            symbol = min(closed, key=lambda s: sum(map(closed[s].has, unknown)))
            roots[symbol] = closed[symbol]
            del equations[symbol]
            if closed[symbol].has(*unknown):
                reduced = {
                    s: self._without(x, symbol, closed[symbol]) for s, x in equations.items()
                }
                remaining = equations = {s: x for s, x in reduced.items() if x is not None}
        remaining = {s: x for s, x in remaining.items() if s not in roots}
        return Solution(roots, remaining if len(roots | remaining) == len(self.free) else {})

    def _root(self, equation: Expr, symbol: Expr) -> Expr | None:
        place = self.free.index(symbol)
        allowed = _SAME_ROOT * np.sqrt(self.covariance[place, place])
        with suppress(RelsymError), allowance(_STEPS):
            if (masked := self._masked(equation, symbol)) is None:
                return None
            if masked.is_rational_function(symbol):
                masked = flatten(sp.numer(sp.together(masked)))
            for factor in sp.Mul.make_args(sp.factor_terms(masked)):
                for root in map(self._unmasked, invert(factor, symbol, sp.S.Zero)):
                    is_short = tree_size(root) <= _LONGEST / 2
                    if is_short and abs(self._value(root) - self.estimates[symbol]) <= allowed:
                        return root
        return None

    def _without(self, equation: Expr, symbol: Expr, root: Expr) -> Expr | None:
        with suppress(RelsymError), allowance(_STEPS):
            if (masked := self._masked(equation, symbol)) is not None:
                reduced = masked.xreplace({symbol: self._mask(root)})
                reduced = self._unmasked(flatten(sp.expand_log(reduced)))
                return reduced if tree_size(reduced) <= _LONGEST else None
        return None

    def _masked(self, equation: Expr, symbol: Expr) -> Expr | None:
        """The equation in powers of a symbol with masked coefficients, unless a sum keeps it."""
        sums = (x for x in equation.atoms(AppliedUndef) if x.has(symbol))
        opened = {x: _total(GROUPS[x.func], _separated(x.args[0], symbol)) for x in sums}
        equation = equation.xreplace(opened)
        if any(x.has(symbol) for x in equation.atoms(AppliedUndef)):
            return None
        coefficients = defaultdict(list)
        for term in sp.Add.make_args(flatten(equation)):
            coefficient, power = term.as_independent(symbol, as_Add=False)
            coefficients[power].append(coefficient)
        return sp.Add(
            *[self._mask(sp.factor_terms(sp.Add(*x))) * power for power, x in coefficients.items()]
        )

    def _mask(self, formula: Expr) -> Expr:
        """For each sum and bracket, a positive symbol times its sign at the estimates."""

        def rule(node: Expr) -> Expr | None:
            if not (isinstance(node, AppliedUndef) or (node.is_Add and node.has(AppliedUndef))):
                return None
            sign = -1 if self._value(node).real < 0 else 1
            return sign * self._masks.setdefault(sign * node, sp.Dummy(positive=True))

        return rewritten(rule)(formula)

    def _unmasked(self, formula: Expr) -> Expr:
        return formula.xreplace({mask: part for part, mask in self._masks.items()})


def _is_printable(terms: Terms) -> bool:
    short = sum(map(tree_size, terms.values())) <= _LONGEST
    return short and not any(term.has(*_UNPRINTED) for term in terms.values())


def _split_log(node: Expr) -> Expr | None:
    """A log as the sum of the logs of its factors, if it has any."""
    if not isinstance(node, sp.log):
        return None
    product = node.args[0]
    if product.is_Add and tree_size(product) <= _LONGEST:
        factored = one_fraction(product) if product.is_rational_function() else None
        product = min(factored or sp.factor_terms(product), product, key=tree_size)
    if product.is_Pow and product.exp == -1:
        return -log_factors(product.base)
    return log_factors(product)


def _spread(term: Expr) -> Iterator[Expr]:
    """The terms of a sum with its brackets multiplied out, unless they share a long divisor."""
    for part in sp.Add.make_args(term):
        factors = [x for x in sp.Mul.make_args(part) if x.has(TIME, UPPER)]
        if len(factors) == 1 and factors[0].is_Add:
            yield from (y for x in factors[0].args for y in _spread(part / factors[0] * x))
        else:
            yield part


def _total(group: Group, term: Expr) -> Expr:
    coefficients = defaultdict(list)
    for part in _spread(term):
        coefficient, varying = part.as_independent(TIME, UPPER, as_Add=False)
        coefficients[varying].append(coefficient)
    constant = sp.Add(*coefficients.pop(1, ()))
    constant = constant if constant.has(sp.Function) else tidy(constant, slack=1)
    constants = [COUNTS[group] * x for x in sp.Add.make_args(constant)]
    return sp.Add(*constants, *[tidy(sp.Add(*x)) * SUMS[group](y) for y, x in coefficients.items()])


def _summed(terms: Terms | None) -> Expr | None:
    return None if terms is None else sp.Add(*[_total(*pair) for pair in terms.items()])


def _separated(term: Expr, symbol: Expr) -> Expr:
    """A product whose factors with a symbol are multiplied out, and their powers and logs split."""
    rest, factors = term.as_independent(symbol, as_Add=False)
    return times(rest, flatten(sp.expand_log(sp.expand_power_base(factors))))
