"""The basic events of a fault tree whose probability is a formula in the time, as processes.

``assembly`` makes them. The formula gives the numbers. The states and sample paths of a repaired
or tested event come from its Markov chain or its periodic test, if the file states one.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from math import inf

import numpy as np
import sympy as sp
from sympy import Expr, S
from sympy.core.relational import Relational

from relsym.core.parameters import t
from relsym.distributions.custom import Custom
from relsym.errors import InputError, NoClosedForm
from relsym.faulttree.model import Maintenance
from relsym.lifetime.base import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluation.formula import Formula
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time
from relsym.repair.markov_chain import MarkovChain
from relsym.repair.periodic_testing import PeriodicallyTestedUnit
from relsym.repair.process import (
    AvailabilityMeasure,
    IndependentProcess,
    SamplePath,
    StateProcess,
    UpIndicator,
    binary_probabilities,
    model_path,
)
from relsym.symbolic.expressions import substitute
from relsym.systems.mixture import split_probability

_UNAFFECTED = "unaffected"
"""The state of the units that never fail by this cause, where it has only a share of them."""


class Unavailability(UpIndicator, tag="unavailability"):
    """The up-indicator of an event that is given by its unavailability."""

    def __init__(self, failed: Expr, what: str, **options: Hashable) -> None:
        """The arguments are those of ``BasicEventProcess``."""
        self._build(options={"failed": failed, "what": what, **options})

    @cached_property
    def _process(self) -> IndependentProcess:
        return BasicEventProcess(**self._options)


class BasicEventProcess(IndependentProcess):
    """An event that is down with probability ``failed``. ``what`` names that in a message."""

    def __init__(
        self, failed: Expr, what: str, repaired: bool = True, maintenance: Maintenance = ()
    ) -> None:
        self._failed, self._what, self._repaired = failed, what, repaired
        self._parameters = dict(maintenance)
        self._share = self._parameters.pop("share", S.One)

    @cached_property
    def _maintenance(self) -> StateProcess | None:
        given = self._parameters
        if not given:
            return None
        if "interval" in given:
            return PeriodicallyTestedUnit(**given)
        states, demand = ("working", "in repair"), given["failure_on_demand"]
        return MarkovChain(
            [(*states, given["failure_rate"]), (*states[::-1], given["repair_rate"])],
            start=dict(zip(states, (1 - demand, demand), strict=True)),
            up=states[0],
        )

    def _only_a_formula(self, missing: str) -> NoClosedForm:
        return NoClosedForm(
            f"{self._what} is only a formula in the time, which does not settle {missing}"
        )

    def _formula(self, measure: AvailabilityMeasure, time: Expr) -> Expr:
        if measure == "frequency":
            raise self._only_a_formula("its failure frequency")
        failed = self._failed if time == t else substitute(self._failed, {t: time})
        return 1 - failed if measure == "availability" else failed

    def _kernel(self) -> Kernel:
        return _FormulaKernel(self._failed, self._what)

    def first_failure(self) -> Lifetime:
        if self._maintenance is not None:
            return split_probability(self._maintenance.first_failure(), self._share)
        if self._repaired:
            raise self._only_a_formula("its first failure or its sample paths")
        return Custom(reliability=1 - self._failed)

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        if self._maintenance is None:
            return binary_probabilities(Unavailability(self._failed, self._what), time)
        share, given = float(self._share), self._maintenance._state_probabilities(time)
        affected = {state: share * p for state, p in given.items()}
        return affected if self._share == 1 else affected | {_UNAFFECTED: float(1 - self._share)}

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        if self._maintenance is not None:
            return self._maintenance._breakpoints_within(start, end)
        if not self._failed.has(Relational, sp.floor, sp.ceiling, sp.Abs, sp.Min, sp.Max):
            return []
        if self._repaired:
            raise NoClosedForm(
                f"{self._what} has steps, but follows no one built-in law, so their times are "
                "not known"
            )
        points = map(float, self.first_failure()._breakpoints())
        return sorted(point for point in points if start < point <= end)

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        if self._maintenance is None:
            return model_path(self.first_failure(), end, rng)
        if rng.random() >= float(self._share):
            return SamplePath.of([(0.0, _UNAFFECTED, True)])
        return self._maintenance._sample_path(end, rng)


class _FormulaKernel(Kernel):
    def __init__(self, failed: Expr, what: str) -> None:
        super().__init__()
        self._failed, self._what = failed, what
        self._formulas = {"cdf": Formula(failed), "sf": Formula(1 - failed)}

    @cached_property
    def _derivative(self) -> Formula:
        """The derivative of the unavailability, between its jumps."""
        masks = {step: sp.Dummy() for step in self._failed.atoms(sp.floor, sp.ceiling)}
        derivative = self._failed.xreplace(masks).diff(t)
        return Formula(derivative.xreplace({mask: step for step, mask in masks.items()}))

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        env = env.adding({t: time.value})
        if which == "pdf":
            return self._derivative(env, time.size)
        values = self._formulas[which](env, time.size)
        floats = values.astype(float)
        if len(wrong := np.flatnonzero(~((floats >= 0) & (floats <= 1)))):
            value = floats[wrong[0]] if which == "cdf" else 1 - floats[wrong[0]]
            if np.isnan(value) and time.value[wrong[0]] == np.inf:
                raise InputError(f"{self._what} has no limit; give a finite time")
            raise InputError(
                f"{self._what} must be from 0 to 1, but is {value:.6g} at "
                f"t = {float(time.value[wrong[0]]):.6g}"
            )
        return values
