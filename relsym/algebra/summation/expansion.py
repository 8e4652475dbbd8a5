"""Multiply out a polynomial whose exponents are symbols, by the binomial theorem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from functools import cache
from math import comb
from typing import NamedTuple

import sympy as sp
from sympy import Add, Expr, Mul, S

from relsym.algebra.building import built, substitute
from relsym.algebra.effort import spend
from relsym.algebra.summation.classical import Limit, summed

_MOST_NESTED = 4
"""With more sums inside one another, an integral is the better formula. Chosen by eye."""

_STEP = 100
"""The steps of algebra that opening one bracket costs. Empirical."""


class NoExpansion(Exception):
    """The polynomial holds a power of a sum of symbolic length, or its sums nest too deeply."""


class Term(NamedTuple):
    """A coefficient times powers, summed over some ranges, of which the outermost comes first."""

    coefficient: Expr
    powers: Mapping[Expr, Expr]
    limits: tuple[Limit, ...] = ()


@cache
def _index(depth: int, from_zero: bool) -> Expr:
    """It is named by its depth, so that like terms are equal."""
    return sp.Dummy(f"j{depth}", integer=True, nonnegative=True, positive=not from_zero or None)


def expanded(expr: Expr, variables: Set[Expr], apart: Set[Expr]) -> list[Term]:
    """The terms, each with powers of the variables alone. Every exponent must be a whole number.

    The constant of a bracket gets a term of its own, so that it can cancel, unless the bracket
    holds none of the variables in ``apart``.
    """
    groups = defaultdict(list)
    for term in _Expansion(variables, apart).opened(Term(S.One, {expr: S.One})):
        coefficient, powers, limits = _without_idle_sums(term)
        groups[tuple(sp.ordered(powers.items())), limits].append(coefficient)
    terms = [Term(Add(*own), dict(powers), limits) for (powers, limits), own in groups.items()]
    return [term for term in terms if term.coefficient != 0]


def _without_idle_sums(term: Term) -> Term:
    """An innermost sum on whose index no exponent depends belongs to the coefficient."""
    coefficient, powers, limits = term
    while limits and not any(n.has(limits[-1][0]) for n in powers.values()):
        coefficient, limits = summed(coefficient, limits[-1]), limits[:-1]
    return Term(coefficient, powers, limits)


class _Expansion:
    def __init__(self, variables: Set[Expr], apart: Set[Expr]) -> None:
        self._variables, self._apart = variables, apart

    def _varies(self, expr: Expr) -> bool:
        return not self._variables.isdisjoint(expr.free_symbols)

    def _times(self, term: Term, *factors: tuple[Expr, Expr]) -> Term:
        coefficient, powers, waiting = term.coefficient, dict(term.powers), list(factors)
        for base, n in waiting:
            if n == 0:
                continue
            if not self._varies(base):
                coefficient *= Mul(*[f**n for f in Mul.make_args(base)])
            elif base.is_Mul:
                waiting += [(factor, n) for factor in base.args]
            elif base.is_Pow:
                waiting.append((base.base, base.exp * n))
            else:
                powers[base] = sp.expand(powers.get(base, 0) + n)
        return Term(coefficient, powers, term.limits)

    def opened(self, term: Term) -> Iterator[Term]:
        spend(_STEP)
        if not (brackets := [base for base in term.powers if base not in self._variables]):
            yield term
            return
        if len(term.limits) > _MOST_NESTED:
            raise NoExpansion
        # The largest first, as what is inside it may join another.
        base = max(sp.ordered(brackets), key=lambda own: len(list(sp.preorder_traversal(own))))
        n = term.powers[base]
        rest = term._replace(powers={b: m for b, m in term.powers.items() if b != base})
        for own in self._ways(rest, base, n):
            yield from self.opened(own)

    def _ways(self, rest: Term, base: Expr, n: Expr) -> Iterator[Term]:
        if isinstance(base, sp.Sum):
            if not n.is_Integer:
                raise NoExpansion
            *inner, (old, low, high) = base.limits
            j = _index(len(rest.limits), not low.is_positive)
            body = substitute(
                built(sp.Sum, base.function, *inner) if inner else base.function, {old: j}
            )
            rest = rest._replace(limits=(*rest.limits, (j, low, high)))
            yield self._times(rest, (body, S.One), (base, n - 1))
        elif not base.is_Add:
            yield self._times(rest, (base, n))
        elif n == 1:
            yield from (self._times(rest, (own, n)) for own in base.args)
        else:
            yield from self._binomial(rest, base, n)

    def _binomial(self, rest: Term, base: Expr, n: Expr) -> Iterator[Term]:
        constant = Add(*[own for own in base.args if not self._varies(own)])
        first = constant if constant != 0 else next(sp.ordered(base.args))
        second = base - first
        if n.is_Integer:
            for k in map(S, range(n + 1)):
                yield self._times(rest, (S(comb(n, k)), S.One), (first, n - k), (second, k))
            return
        if split := constant != 0 and not self._apart.isdisjoint(second.free_symbols):
            yield self._times(rest, (first, n))
        j = _index(len(rest.limits), not split)
        rest = rest._replace(limits=(*rest.limits, (j, S(int(split)), n)))
        yield self._times(rest, (sp.binomial(n, j), S.One), (first, n - j), (second, j))
