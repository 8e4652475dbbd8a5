"""The bases of the kinds that answer by a Markov chain, or by another lifetime."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import sympy as sp
from sympy import Expr

from relsym.algebra import piecewise
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.markov import chain as markov
from relsym.algebra.markov import long_run
from relsym.algebra.markov import solution as solutions
from relsym.errors import LimitError, NoClosedForm
from relsym.models.lifetime import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels import program as programs
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.markov import kernel as chain_kernel
from relsym.numeric.sizes import by_size
from relsym.protocol import description, machines
from relsym.protocol.arguments import Reducible
from relsym.protocol.machines import HasStateSpace
from relsym.protocol.node import (
    Draws,
    ExactProvider,
    FunctionProvider,
    Node,
    Shortcuts,
    SolvedByChain,
    SymbolicSize,
)
from relsym.protocol.tree import unnamed
from relsym.queries import exact, formulas, kernels, sizes
from relsym.queries.closed import expanded
from relsym.queries.inspection import size_symbols
from relsym.queries.states import chains, phases


class ChainModel(SolvedByChain):
    """A node that gives its Markov chain, from which the rest of the protocol follows."""

    def _chain(self) -> markov.Chain | None:
        """``None`` if it answers by the chains of another model."""
        return None

    def _transition_rates(self) -> Sequence[Expr] | None:
        try:
            return None if (chain := self._chain()) is None else chain.rates
        except (NoClosedForm, LimitError):
            return None

    def _critical_rates(self, is_positive: Callable[[Expr], bool]) -> Sequence[Expr]:
        return () if (chain := self._chain()) is None else chain.critical_rates(is_positive)

    def _joint_moment(self, system: Node, k: int) -> Expr | None:
        return chains.as_one_chain(system, lambda solved: solved.moment(k))

    def _joint_tail(self, system: Node, time: Expr) -> Expr | None:
        return chains.as_one_chain(system, lambda solved: solved.tail(time))


def chains_in(x: Node) -> Iterator[markov.Chain]:
    """The Markov chains by which a model and its parts answer."""
    if isinstance(x, ChainModel) and (chain := x._chain()) is not None:
        yield chain
    elif isinstance(x, EquivalentLifetime):
        yield from chains_in(x._equivalent())
    else:
        for part in dict.fromkeys(x.parts):
            yield from chains_in(part)


def kernel_by_size(x: SymbolicSize) -> Kernel:
    """For a node that has another Markov chain at each size."""
    return by_size.BySize(
        _AnyChainKernel(),
        x._symbols,
        x._open_sizes(),
        lambda at: kernels.kernel_of(sizes.at_sizes(x, at)),
    )


class MarkovLifetime(Lifetime, ChainModel, HasStateSpace, SymbolicSize, Shortcuts):
    """The time to absorption of a Markov chain; by default, of that of its state space."""

    def _chain(self) -> markov.Chain:
        return chains.chain_of(unnamed(self))

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return chains.mean_reward(self._chain(), long_run.UP, time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return chains.mean_reward(self._chain(), long_run.FREQUENCY, time)

    def _moment_formula(self, k: int) -> Expr | None:
        return solutions.solution(self._chain()).moment(k)

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly | None:
        """The poles of a chain that never returns to a state are its rates of leaving each."""
        try:
            chain = self._chain()
        except NoClosedForm:
            return None
        if not chain.graph.is_acyclic:
            return None
        found = solutions.solution(chain).transient(long_run.UP).exppoly()
        return None if found is None else piecewise.PiecewiseExpPoly.of(found)

    def _divisors(self) -> set[Expr]:
        return exact.divisors(self)

    def _has_atoms(self) -> bool:
        try:
            return self._chain().has_atoms
        except NoClosedForm:
            return super()._has_atoms()

    def _open_sizes(self) -> frozenset[Expr]:
        own = sp.Tuple(*[self._values[key] for key in self._traits.sizes])
        return symbols_in(own).union(*map(size_symbols, self.parts))

    def _kernel(self) -> Kernel:
        if self._open_sizes():
            return kernel_by_size(self)
        return chain_kernel.ChainKernel(self._chain())

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return None if of == "hazard" else self

    def _describe(self) -> description.Description:
        return description.Description("follows a Markov chain")


class _AnyChainKernel(Kernel):
    def nested_quadratures_of_mean(self) -> int:
        return 0


class EquivalentLifetime(Lifetime, HasStateSpace, Shortcuts):
    """It has the distribution of another lifetime; by default, of its first part."""

    def _equivalent(self) -> Node:
        return self.parts[0]

    def _provider(self, of: FunctionProvider) -> FunctionProvider:
        """Only a part has a name in a document."""
        return of if self._equivalent() in self.parts else expanded.EXPANDED

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._provider(of).sf(self._equivalent(), time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._provider(of).pdf(self._equivalent(), time)

    def _has_atoms(self) -> bool:
        return self._equivalent()._has_atoms()

    def _breakpoints(self) -> set[Expr]:
        return self._equivalent()._breakpoints()

    def _compile(self, program: programs.Builder, slot_of: Callable[[Node], int]) -> int:
        return slot_of(self._equivalent())

    def _sample(self, draws: Draws) -> Array | None:
        return draws(self._equivalent())

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly | None:
        return of(self._equivalent())

    def _divisors(self) -> set[Expr]:
        return exact.all_divisors(self._equivalent())

    def _moment_formula(self, k: int) -> Expr | None:
        return formulas.moment(self._equivalent(), k)

    def _phase_type(self, of: Callable[[Node], machines.PhaseType]) -> machines.PhaseType | None:
        return of(self._equivalent())


class AbsorptionTime(MarkovLifetime):
    """As a part of a larger chain it is one unit, whatever goes on inside."""

    def _phase_type(self, of: Callable[[Node], machines.PhaseType]) -> machines.PhaseType | None:
        return phases.of_chain(self._chain())
