"""The exact answers of a chain."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.effort import allowance, spend, tree_size
from relsym.algebra.markov import long_run
from relsym.algebra.markov.chain import Array, Chain, Graph
from relsym.algebra.markov.elimination import Elimination
from relsym.algebra.markov.laplace import VARIABLE, Inverse
from relsym.algebra.markov.long_run import DOWN, UP, Sojourn, ValuedChain
from relsym.algebra.markov.minors import Minors, are_few
from relsym.algebra.markov.ratios import Field, Ratio, irreducible_factors
from relsym.caching import cached
from relsym.errors import LimitError

_MANY_VARIABLES = 4
"""With so many, minors are quicker than elimination if they are few. Empirical."""

_JOINED_NODES, _JOINED_STEPS, _JOINED_GROWTH = 3000, 20_000, 3
"""A formula is put over one denominator if it is no longer than the first, takes no more steps than
the second, and grows by no more than the third. Empirical."""


class ChainSolution:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._field = Field([*chain.rates, *chain.start.values()], VARIABLE)
        self._inverses: dict[int | None, Inverse] = {}

    def _solver(self, graph: Graph, rates: Array, exits: Array) -> Sojourn:
        if len(self._field.variables) > _MANY_VARIABLES and are_few(graph):
            return Minors(graph, rates, exits)
        return Elimination(graph, rates, exits, spend)

    @cached_property
    def _valued(self) -> ValuedChain:
        chain = self._chain

        def column(exprs: list[Expr]) -> Array:
            return np.array(list(map(self._field, exprs)), dtype=object).reshape(-1, 1)

        start = [chain.start.get(i, sp.S.Zero) for i in range(chain.graph.size)]
        return ValuedChain.of(chain.graph, column(list(chain.rates)), column(start), chain.up)

    @cached_property
    def _limits(self) -> Array:
        return long_run.long_run(self._valued, self._valued.rewards, self._solver)[:, 0]

    def limit(self, reward: int) -> Expr:
        """The mean of a reward in the long run."""
        return self._field.factored(self._limits[reward])

    def at_start(self, reward: int) -> Expr:
        return self._field.factored((self._valued.rewards[reward] * self._valued.start).sum())

    def probabilities(self) -> list[Expr] | None:
        """That of each state in the long run, unless some are cut off by a rate of 0."""
        chain, size = self._valued, self._chain.graph.size
        if chain.graph.size < size:
            return None
        return list(
            map(
                self._field.factored, long_run.long_run(chain, chain.indicators, self._solver)[:, 0]
            )
        )

    def moment(self, order: int) -> Expr:
        """For a chain that stops when it goes down, a moment of the time that this takes."""
        if long_run.may_stay_up(self._valued):
            return sp.oo
        return self._field.factored(long_run.moment(self._valued, order, self._solver)[0])

    def _transform(self, reward: int) -> Ratio:
        """It is the reward that is earned before an independent end at the rate of the variable."""
        chain, variable = self._valued, self._field(VARIABLE)
        stay = self._solver(chain.graph, chain.rates, chain.start * 0 + variable)
        found: Ratio = stay.earned(chain.start, chain.rewards[reward : reward + 1])[0, 0]
        return found

    def transient(self, reward: int) -> Inverse:
        """The mean of a reward, as a function of time."""
        if reward not in self._inverses:
            up = self._transform(UP if reward == DOWN else reward)
            transform = self._field(VARIABLE) ** -1 - up if reward == DOWN else up
            self._inverses[reward] = Inverse(self._field, transform)
        return self._inverses[reward]

    def tail(self, t: Expr) -> Expr:
        """For a chain that stops when it goes down, the mean time that it is up after ``t``."""
        if long_run.may_stay_up(self._valued):
            return sp.oo
        mean = long_run.moment(self._valued, 1, self._solver)[0]
        transform = (mean - self._transform(UP)) / self._field(VARIABLE)
        return Inverse(self._field, transform).expression(t)


solution: Callable[[Chain], ChainSolution] = cached(64)(ChainSolution)


def as_one_fraction(expr: Expr) -> Expr:
    """A rational function in lowest terms and factored, unless that is much longer."""
    if expr.is_Atom or (size := tree_size(expr)) > _JOINED_NODES or expr.has(sp.oo, sp.Piecewise):
        return expr
    with suppress(LimitError, ZeroDivisionError), allowance(_JOINED_STEPS):
        field = Field([expr], VARIABLE)
        ratio = field(expr)
        if tree_size(joined := field.factored(ratio)) <= _JOINED_GROWTH * size:
            return joined
    return expr


def roots_in(expr: Expr, x: Expr) -> list[Expr] | None:
    """The roots of its linear and quadratic factors, or ``None`` unless it is rational in ``x``."""
    with allowance():
        field = Field([expr], x)
        if any(other.has(x) for other in field.variables[1:]):
            return None
        roots = []
        for factor, _ in irreducible_factors(field(expr).top)[1]:
            own = field.coefficients(factor)
            if len(own) == 2:
                roots.append(field.factored(-own[0] / own[1]))
            elif len(own) == 3:
                c, b, a = own
                middle, below = field.factored(-b), field.factored(a * 2)
                width = field.square_root(b * b - a * c * 4)
                roots += [(middle + width) / below, (middle - width) / below]
        return roots
