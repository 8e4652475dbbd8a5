"""State processes: stochastic processes on finitely many states, each of which is up or down.

A process is not a lifetime, since it can come up again; the time to its first failure is one.
Independent processes combine by a structure function as independent lifetimes do. ``UpIndicator``
is the one adapter for that, and a structure of indicators and lifetimes is an *availability model*.
``measure_formula`` gives its formulas, and ``model_path`` a sample path.

A new kind of process derives from the most specific of these that fits:

- ``StateProcess``: state probabilities, breakpoints, sample paths and the first failure. See
  ``periodic_testing.PeriodicallyTestedUnit``, a model of proof tests.
- ``IndependentProcess``: also formulas and a kernel, so that it can be a part of a system. See
  ``components.AlternatingRenewalProcess``, which admits general times to repair.
- ``MarkovProcess``: gives its chain and its first failure, and inherits the rest. See
  ``components.DependentUnits``.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from math import inf
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.node import FunctionProvider, Node, SymbolicSize
from relsym.errors import LimitError
from relsym.lifetime import formulas, numbers, simulation, sizes, structure_function
from relsym.lifetime.base import Lifetime
from relsym.lifetime.censoring import for_any_tail
from relsym.lifetime.exact import deriving
from relsym.lifetime.moments import EXPANDED
from relsym.markov import kernel, long_run
from relsym.markov.chain import Chain
from relsym.markov.kernel import ChainKernel
from relsym.markov.solution import as_one_fraction
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.repair import state_space_builder
from relsym.repair.markov_lifetimes import ChainModel, kernel_by_size

AvailabilityMeasure: TypeAlias = Literal["availability", "unavailability", "frequency"]

Visit: TypeAlias = tuple[float, Hashable, bool]
"""The time at which a state is entered, that state, and whether it is up."""

_MOST_EVENTS = 200_000
"""The transitions of one sample path, and the breakpoints in one window: a few seconds."""


def require_events(count: float) -> None:
    """Refuse a window of time with more transitions or breakpoints than the limit."""
    if count > _MOST_EVENTS:
        raise LimitError(
            f"this process is past the limit of {_MOST_EVENTS:,} transitions or breakpoints in "
            "one window of time; take a shorter one"
        )


class SamplePath(NamedTuple):
    """One realisation of a process: it is in ``states[i]`` from ``times[i]`` on, starting at 0."""

    times: Array
    states: tuple[Hashable, ...]
    up: Array

    @classmethod
    def of(cls, visits: Iterable[Visit]) -> SamplePath:
        """The path through some visits, less those that take no time or change nothing."""
        kept: list[Visit] = []
        for count, visit in enumerate(visits):
            require_events(count)
            if kept and kept[-1][0] == visit[0]:
                kept.pop()
            if not kept or kept[-1][1] != visit[1]:
                kept.append(visit)
        times, states, up = zip(*kept, strict=True)
        return cls(np.array(times, dtype=float), states, np.array(up, dtype=bool))

    @classmethod
    def binary(cls, times: Iterable[float], up: Iterable[bool]) -> SamplePath:
        """A path on the states "up" and "down". ``up`` may be longer than ``times``."""
        return cls.of((t, "up" if x else "down", x) for t, x in zip(times, up, strict=False))

    def is_up(self, times: Array) -> Array:
        """Whether it is up at each time. At a transition, the new state counts."""
        return self.up[np.searchsorted(self.times, times, side="right") - 1]


class StateProcess:
    """A stochastic process in continuous time on finitely many states, each up or down.

    It need not be Markov. A state is any hashable value. The methods with an underscore work in
    floats, so the parameters must be numbers for them.
    """

    def first_failure(self) -> Lifetime:
        """The time until it first goes down."""
        raise NotImplementedError

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        """The probability of each state at a time, by default in the long run.

        The long run of a periodic process is its average over a period.
        """
        raise NotImplementedError

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        """The times in (start, end], in order, where the state probabilities may not be smooth.

        They are asked for by window, since a periodic process has infinitely many.
        """
        raise NotImplementedError

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        """Simulate the process from time 0 to ``end``, with all randomness drawn from ``rng``."""
        raise NotImplementedError


class IndependentProcess(StateProcess):
    """A process that can be a variable of a structure function, through an ``UpIndicator``."""

    def _formula(self, measure: AvailabilityMeasure, time: Expr) -> Expr:
        """The availability, unavailability or failure frequency at a time, which may be ``oo``."""
        raise NotImplementedError

    def _kernel(self) -> Kernel:
        """Those three in numbers, as the ``sf``, ``cdf`` and ``pdf`` of a kernel."""
        raise NotImplementedError

    def _chain(self) -> Chain | None:
        """The Markov chain that gives its transient, if it uses one."""
        return None

    def _open_sizes(self) -> frozenset[Expr]:
        """The symbolic sizes, such as a number of spares, whose values each give another chain."""
        return frozenset()


class UpIndicator(Node):
    """The Boolean variable "this process is up", as a part of a structure.

    The gates need two things of an input: the probability that it is true, and the rate at which it
    turns false. For a lifetime those are ``sf`` and ``pdf``. Here they are the availability and the
    failure frequency, and so they are for the structure above. It has no moments, hazard or sample.
    """

    @property
    def _process(self) -> IndependentProcess:
        raise self._unstated("_process")

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._process._formula("availability", time)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._process._formula("frequency", time)

    def _has_atoms(self) -> bool:
        """It need be neither true at the start nor false in the end."""
        return True

    def _kernel(self) -> Kernel:
        return self._process._kernel()


class ChainIndicator(UpIndicator, ChainModel, SymbolicSize):
    """The up-indicator of the process ``kind(*parts, **options)``, solved by its Markov chain.

    It stores the arguments and not the process, so that ``subs`` and equality work as for any node.
    """

    def __init__(self, kind: type[IndependentProcess], *parts: Node, **options: Hashable) -> None:
        self._build({}, parts, {"kind": kind, **options})

    @cached_property
    def _process(self) -> IndependentProcess:
        options = dict(self._options)
        process: IndependentProcess = options.pop("kind")(*self.parts, **options)
        return process

    def _chain(self) -> Chain | None:
        return self._process._chain()

    def _open_sizes(self) -> frozenset[Expr]:
        return self._process._open_sizes()

    def _kernel(self) -> Kernel:
        return kernel_by_size(self) if self._open_sizes() else super()._kernel()


class MarkovProcess(IndependentProcess):
    """A continuous-time Markov chain that goes on while it is down. ``markov`` solves it."""

    def _chain(self) -> Chain:
        raise NotImplementedError

    def _states(self) -> Sequence[Hashable]:
        """The states in the chain's order; by default, each one's number and description."""
        chain = self._chain()
        return [(i, ", ".join(chain.label(i))) for i in range(chain.graph.size)]

    def _formula(self, measure: AvailabilityMeasure, time: Expr) -> Expr:
        rewards = {"availability": long_run.UP, "unavailability": long_run.DOWN}
        reward = rewards.get(measure, long_run.FREQUENCY)
        return state_space_builder.mean_reward(self._chain(), reward, time)

    def _kernel(self) -> Kernel:
        return ChainKernel(self._chain())

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        probabilities = kernel.state_probabilities(self._chain(), time)
        return dict(zip(self._states(), probabilities.tolist(), strict=True))

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        return []

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        chain, states = self._chain(), self._states()
        graph, (rates, start) = chain.graph, kernel.in_floats(chain)

        def rates_from(state: int) -> Array:
            edges = graph.sources == state
            return np.bincount(graph.targets[edges], rates[edges], graph.size)

        jumps = markov_jumps(rates_from, drawn_state(start, rng), 0.0, end, rng)
        return SamplePath.of((time, states[i], chain.up[i]) for time, i in jumps)


def drawn_state(weights: Array, rng: np.random.Generator) -> int:
    """A random index, with probabilities in proportion to the weights."""
    totals = np.cumsum(weights)
    return int(np.searchsorted(totals, rng.random() * totals[-1], side="right"))


def markov_jumps(
    rates_from: Callable[[int], Array], state: int, now: float, end: float, rng: np.random.Generator
) -> Iterator[tuple[float, int]]:
    """Each state of a chain with the time of entry, by Gillespie's direct method."""
    while now <= end:
        yield now, state
        if not (total := (rates := rates_from(state)).sum()):
            return
        now, state = now + rng.exponential(1 / total), drawn_state(rates, rng)


class SystemProcess(StateProcess):
    """The process of a whole availability model, seen only as "up" or "down"."""

    def __init__(self, model: Node, first_failure: Callable[[], Lifetime]) -> None:
        self._model, self._first_failure = model, first_failure

    def first_failure(self) -> Lifetime:
        return self._first_failure()

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        return binary_probabilities(self._model, time)

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        def points(x: Node) -> set[float]:
            if isinstance(x, UpIndicator):
                return set(x._process._breakpoints_within(start, end))
            if x._traits.structure or x._traits.copies:
                return set().union(*map(points, set(x.parts)))
            return {point for point in map(float, x._breakpoints()) if start < point <= end}

        return sorted(points(self._model))

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        path = model_path(sizes.written_out(self._model, named_stay=False), end, rng)
        return SamplePath.binary(path.times, path.up)


def binary_probabilities(model: Node, time: float) -> dict[Hashable, float]:
    """The availability and the unavailability of a model, each to its own relative error."""
    up, down = (numbers.distribution_function(model, x, time, None, None) for x in ("sf", "cdf"))
    return {"up": float(up), "down": float(down)}


def model_path(model: Node, end: float, rng: np.random.Generator) -> SamplePath:
    """The structure function, applied to a sample path of each of its independent variables."""
    if isinstance(model, UpIndicator):
        return model._process._sample_path(end, rng)
    if not model._traits.structure:
        life = float(drawn_times(model, 1, rng)[0])
        return SamplePath.binary([0.0, life] if life <= end else [0.0], [True, False])
    function = structure_function.modules(model)
    paths = [model_path(x, end, rng) for x in function.variables]
    times = np.unique(np.concatenate([[0.0], *[path.times for path in paths]]))
    inputs = [path.is_up(times) for path in paths]
    up: Any = function.diagram.fold(
        function.root, times < 0, times >= 0, lambda v, high, low: np.where(inputs[v], high, low)
    )
    return SamplePath.binary(times, up)


def drawn_times(x: Node, count: int, rng: np.random.Generator) -> Array:
    """Independent random values of a lifetime."""
    return simulation.simulate(numbers.to_sample(x, None), count, rng, None)


class _Availabilities:
    """Provides the gates with each part's availability and frequency, not multiplied out."""

    def sf(self, x: Node, time: Expr) -> Expr:
        return x._sf_formula(time, self) if _may_recover(x) else formulas.reliability(x, time)

    def pdf(self, x: Node, time: Expr) -> Expr:
        return x._pdf_formula(time, self) if _may_recover(x) else formulas.density(x, time)

    integral = EXPANDED.integral


def _may_recover(x: Node) -> bool:
    return isinstance(x, UpIndicator) or x._traits.structure or x._traits.copies


@for_any_tail
@deriving()
def measure_formula(model: Node, measure: AvailabilityMeasure, time: Expr) -> Expr:
    """The availability, unavailability or failure frequency of an availability model.

    The structure function combines those of its variables. The time may be ``oo``.
    """
    if time.is_extended_negative:
        return sp.S(int(measure == "availability"))
    if measure == "unavailability" and isinstance(model, UpIndicator):
        return model._process._formula(measure, time)
    parts = _Availabilities()
    formula = parts.pdf(model, time) if measure == "frequency" else parts.sf(model, time)
    formula = 1 - formula if measure == "unavailability" else formula
    return as_one_fraction(formula) if time == sp.oo else formula
