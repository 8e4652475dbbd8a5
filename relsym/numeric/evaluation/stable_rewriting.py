"""Rewrite a ``Custom`` formula against cancellation in a tail, such as that of ``1 - F(t)``.

Each subexpression is written as ``lead * (1 + rest)``, where ``rest`` vanishes in that tail. Leads
then cancel exactly, in SymPy, and rests pass through ``log1p`` and ``expm1``. Every rule is an
identity, and what vanishes is only guessed from one point: a wrong guess costs time, not digits.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.caching import BoundedCache
from relsym.errors import LimitError
from relsym.numeric.arithmetic import PRECISE, Array
from relsym.numeric.evaluation.floats import ArrayRules, Bounded
from relsym.numeric.evaluation.formula import Formula, meets
from relsym.numeric.points import Env, spread
from relsym.numeric.precision import mp
from relsym.numeric.stable_functions import expm1, log1p
from relsym.symbolic.factoring import is_zero
from relsym.symbolic.work_limits import allowance, spend, tree_size

_Form = tuple[Expr, Expr]
"""A lead and a rest."""

_TAILS = ((1e40, False), (1e-40, False), (1e40, True))
"""The times that stand for the upper and the lower tail, which are empirical; and whether a sum
such as ``1 + t`` stays whole there, as it must for its own powers to cancel."""

_LARGEST = 1000
"""Nodes in a formula that is still rewritten. Empirical."""

_MOST_STEPS = 40_000
"""Nodes in all the terms that one rewriting handles: about a second. Empirical."""

_MOST_FORMS = 64
"""Stable forms that one formula keeps. Empirical."""

_TRIAL_BASE, _TRIAL_SPREAD = 0.6, 0.23
"""Arbitrary, but with a sum under 1."""

_PROBE_BITS = 300
"""The precision at which terms are compared in a tail. Empirical."""

_SOME_DIGITS = 1e-3
"""In mpmath no other form is tried past this relative error, as more precision will now do."""

_WORTH_SAMPLING, _SAMPLES = 200, 32
"""From this many points on, so many are tried first to see where values underflow. Empirical."""

_DOMINANT = 100
"""A term leads a sum if it is this many times the next. Empirical."""

_SMALL, _LARGE = 1e-6, 1e6
"""Past these sizes in a tail, an argument is taken to tend to 0 or to infinity. Empirical."""


class RewrittenFormula(Formula):
    """Takes each value from whichever form of the formula has the least error there."""

    def __init__(self, expr: Expr, t: Expr) -> None:
        super().__init__(expr)
        self._expr, self._t = expr, t
        self._parameters = list(sp.ordered(self.symbols - {t}))
        self._forms = BoundedCache[tuple[Any, ...], Formula | None](_MOST_FORMS)

    def _under(self, rules: ArrayRules, env: Env, size: int) -> Bounded:
        values, errors = super()._under(rules, env, size)
        for tail in _TAILS:
            if env.xp.precise:
                good = errors <= abs(values) * _SOME_DIGITS + env.floor
                good &= env.xp.finite(values)
            else:
                good = meets(values, errors, env)
            if good.all():
                break
            if (other := self._rewritten(tail, env)) is not None:
                rows = np.flatnonzero(~good)
                new, bounds = other._under(rules, env.take(rows), len(rows))
                kept = (errors[rows] <= bounds) & env.xp.finite(values[rows])
                better = env.xp.finite(new) & env.xp.finite(bounds) & ~kept
                errors = errors.copy()
                values[rows[better]], errors[rows[better]] = new[better], bounds[better]
        return values, errors

    def multiprecision_pass(self, env: Env, size: int) -> Array:
        """For a quadrature, times past the last sample that does not underflow are left at 0."""
        sampled = env.nested and size >= _WORTH_SAMPLING and self._t in self.symbols
        if env.xp.precise or not sampled:
            return super().multiprecision_pass(env, size)
        values = np.zeros(size)
        for _, rows in env.only(self.symbols - {self._t}).distinct(size):
            rows = rows[np.argsort(spread(env.columns[self._t], size)[rows])]
            sample = np.unique(np.linspace(0, len(rows) - 1, _SAMPLES).astype(int))
            tried = super().multiprecision_pass(env.take(rows[sample]), len(sample))
            seen = np.flatnonzero(tried != 0)
            if len(rows := rows[: np.append(sample, len(rows))[seen.max(initial=-1) + 1]]):
                values[rows] = super().multiprecision_pass(env.take(rows), len(rows))
        return values

    def _rewritten(self, tail: tuple[float, bool], env: Env) -> Formula | None:
        """The stable form for one tail, or ``None`` if it is the formula as given.

        What vanishes may depend on the signs of the parameters, and on which exceed 1.
        """
        values = [env.columns[symbol][0] for symbol in self._parameters]
        key = tail, *[(value < 0, abs(value) > 1) for value in values]
        with suppress(KeyError):
            return self._forms[key]
        expr = self._expr
        if self._t in self.symbols and tree_size(expr) <= _LARGEST:
            point = {s: _representative(values[i], i) for i, s in enumerate(self._parameters)}
            with mp.workprec(_PROBE_BITS), allowance(_MOST_STEPS), suppress(LimitError):
                expr = _Rewriter(self._t, {self._t: tail[0], **point}, tail[1]).rewrite(expr)
        form = self._forms[key] = None if expr == self._expr else Formula(expr)
        return form


def _representative(value: Any, place: int) -> float:
    """A number, different for each place, with the sign of ``value`` and over 1 if it is."""
    size = _TRIAL_BASE + _TRIAL_SPREAD / (place + 1) + (1 if abs(value) > 1 else 0)
    return -size if value < 0 else size


class _Rewriter:
    """Finds the lead and the rest of each subexpression, judging their sizes at one point."""

    def __init__(self, t: Expr, point: dict[Any, float], keeps_sums: bool) -> None:
        self._t, self._keeps_sums = t, keeps_sums
        self._env = Env({s: PRECISE.array(value) for s, value in point.items()}, PRECISE)
        self._forms: dict[Expr, _Form] = {}

    def rewrite(self, expr: Expr) -> Expr:
        lead, rest = self._form(expr)
        return lead * (1 + rest)

    def _value(self, expr: Expr) -> Any:
        spend(tree_size(expr))
        return Formula(expr).bounded(self._env, 1)[0][0]

    def _form(self, expr: Expr) -> _Form:
        if expr not in self._forms:
            plain = expr == self._t or not expr.has(self._t)
            self._forms[expr] = (expr, S.Zero) if plain else self._by_rule(expr)
        return self._forms[expr]

    def _by_rule(self, expr: Expr) -> _Form:
        if expr.is_Add:
            lead, rest = self._sum(map(self._form, expr.args))
            innermost = not any(s.has(self._t) for x in expr.args for s in x.atoms(sp.Add))
            if self._keeps_sums and innermost and lead.has(self._t):
                return expr, S.Zero
            return lead, rest
        if expr.is_Mul:
            lead, rest = S.One, S.Zero
            for factor, more in map(self._form, expr.args):
                lead, rest = lead * factor, rest + more * (1 + rest)
            return lead, rest
        if not expr.is_Pow:
            return self._function(expr)
        if expr.exp.has(self._t):
            return self._function(sp.exp(expr.exp * sp.log(expr.base), evaluate=False))
        lead, rest = self._form(expr.base)
        # Parameters are real, though their symbols may not say so.
        base, n = lead.as_base_exp()
        power = base ** (n * expr.exp) if base.is_nonnegative else lead**expr.exp
        return power, expm1(expr.exp * log1p(rest)) if rest != 0 else rest

    def _sum(self, forms: Iterable[_Form]) -> _Form:
        alike: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
        terms = []
        for lead, rest in forms:
            spend(tree_size(lead) + tree_size(rest))
            constant, moving = sp.powsimp(lead).as_independent(self._t, as_Add=False)
            alike[moving] += constant
            if rest != 0:
                terms.append(lead * rest)
        terms += [c * moving for moving, c in alike.items() if not c.is_Add or not is_zero(c)]
        sizes = {term: abs(self._value(term)) for term in terms}
        terms.sort(key=sizes.__getitem__)
        if len(terms) > 1 and sizes[terms[-2]] < sizes[terms[-1]] / _DOMINANT:
            return terms[-1], sp.Add(*[term / terms[-1] for term in terms[:-1]])
        return sp.Add(*terms), S.Zero

    def _function(self, call: Expr) -> _Form:
        *fixed, argument = call.args
        is_beta = isinstance(call, sp.betainc | sp.betainc_regularized)
        if is_beta and argument == 1 and fixed[2] != 0:
            return self._form(call.func(fixed[1], fixed[0], 0, 1 - fixed[2]))
        plain = call.is_Function and isinstance(argument, Expr)
        if not plain or any(x.has(self._t) for x in fixed):
            return call, S.Zero
        (lead, rest), u = self._form(argument), self.rewrite(argument)
        value = self._value(u)
        small, large = abs(value) < _SMALL, abs(value) > _LARGE
        settles = small or not lead.has(self._t)
        limit, gap = (S.Zero, u) if small else (lead, lead * rest)
        kind, sign = call.func, 1 if value > 0 else -1

        def held(function: Any, x: Expr) -> Expr:
            """The call left unevaluated, so that SymPy does not undo the rewriting."""
            return sp.Function.__new__(function, *fixed, x, evaluate=False)

        terms = [held(kind, u)]
        if kind == sp.exp and settles:
            return sp.exp(limit), expm1(gap)
        if kind == sp.log and not lead.has(self._t):
            terms = [sp.log(lead), log1p(rest)]
        elif kind in (sp.sin, sp.cos) and settles:
            at, derivative = kind(limit), kind(self._t).fdiff().xreplace({self._t: limit})
            terms = [at, derivative * held(sp.sin, gap), -2 * at * held(sp.sin, gap / 2) ** 2]
        elif kind == sp.tanh and large:
            return self._form(sign - 2 * sign / (1 + sp.exp(2 * sign * u)))
        elif kind == sp.erf and large:
            terms = [S(sign), -sign * held(sp.erfc, sign * u)]
        elif kind == sp.erfc and small:
            terms = [S.One, -held(sp.erf, u)]
        elif kind == sp.erfc and large and sign < 0:
            terms = [S(2), -held(sp.erfc, -u)]
        elif kind == sp.lowergamma and large:
            terms = [sp.gamma(*fixed), -held(sp.uppergamma, u)]
        elif kind == sp.uppergamma and small:
            terms = [sp.gamma(*fixed), -held(sp.lowergamma, u)]
        elif kind == sp.betainc_regularized and fixed[2] == 0 and lead == 1:
            terms = [S.One, -kind(fixed[1], fixed[0], 0, -rest)]
        return self._sum((term, S.Zero) for term in terms if term != 0)
