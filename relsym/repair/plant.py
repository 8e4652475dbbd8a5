"""``Plant``, the public state process: the methods that ``Repairable`` and ``MarkovChain`` share.

Availability, unavailability and failure frequency come from the plant's availability model (see
``process``), by the same machinery as the formulas and numbers of a lifetime.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from math import inf
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import views
from relsym.core.arguments import Numbers, Params, Relation, Result, Value
from relsym.core.node import Node
from relsym.errors import InputError, InputTypeError
from relsym.lifetime import conditions, formulas, numbers
from relsym.lifetime.base import Lifetime
from relsym.lifetime.results import expression
from relsym.lifetime.results.questions import Question
from relsym.markov import solution
from relsym.markov.chain import Chain, require_states
from relsym.numeric.inputs import shown
from relsym.pickles import Tagged
from relsym.repair import process
from relsym.repair.process import AvailabilityMeasure, SamplePath, StateProcess


class Plant(StateProcess, Tagged):
    """Something that goes down and comes up again. It is an immutable value."""

    _first: Lifetime
    """The time until it first goes down, which contains all its parameters."""

    def _availability_model(self) -> Node:
        """The structure of independent up-indicators that gives its formulas and numbers."""
        raise NotImplementedError

    def _state_process(self) -> StateProcess:
        """The process that gives its states and sample paths."""
        raise NotImplementedError

    def _numeric_process(self) -> StateProcess:
        numbers.bind([self._first], None)
        return self._state_process()

    def _state_probabilities(self, time: float = inf) -> dict[Hashable, float]:
        return self._numeric_process()._state_probabilities(time)

    def _breakpoints_within(self, start: float, end: float) -> list[float]:
        return self._numeric_process()._breakpoints_within(start, end)

    def _sample_path(self, end: float, rng: np.random.Generator) -> SamplePath:
        return self._numeric_process()._sample_path(end, rng)

    def _joint_chain(self, most: int) -> Chain:
        raise NotImplementedError

    def _with_first(self, first: Lifetime) -> Self:
        return self._from_state(self._state() | {"_first": first})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and (type(self), vars(self)) == (type(other), vars(other))

    def __hash__(self) -> int:
        return hash(self._first)

    def __setattr__(self, key: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; subs() returns a new one")

    @property
    def free_symbols(self) -> set[Expr]:
        """The symbols that need values before it can give numbers."""
        return self._first.free_symbols

    def subs(self, values: Mapping[Expr | str, Value]) -> Self:
        """The model with numbers or other expressions in place of symbols.

        Parameters
        ----------
        values : dict
            From symbols, or their names, to what replaces them, all at once.

        Returns
        -------
        Repairable or MarkovChain
        """
        return self._with_first(self._first.subs(values))

    def first_failure(self) -> Lifetime:
        """The time until it first goes down.

        Returns
        -------
        Lifetime
            That of a ``Repairable`` keeps the names, and a reduction of its rates leaves the times
            to repair alone. That of a ``MarkovChain`` has all its rates reduced.
        """
        return self._first

    def availability(self, t: Value = sp.oo) -> Expr:
        """The probability that it is up, as a formula.

        Parameters
        ----------
        t : number or expression, default infinity
            The time, such as ``rs.t``; by default, the long run.

        Returns
        -------
        Expr
        """
        return self._of_time("availability", t)

    def unavailability(self, t: Value = sp.oo) -> Expr:
        """The probability that it is down, as a formula.

        Parameters
        ----------
        t : number or expression, default infinity
            The time, such as ``rs.t``; by default, the long run.

        Returns
        -------
        Expr
        """
        return self._of_time("unavailability", t)

    def failure_frequency(self) -> Expr:
        """How often it goes down in a unit of time, in the long run.

        Returns
        -------
        Expr
        """
        formula = partial(process.measure_formula, self._availability_model(), "frequency", sp.oo)
        return expression.answer(_PlantQuestion("failure_frequency", [self], {}), formula)

    def mean_up_time(self) -> Expr:
        """The mean length of a spell in which it is up, in the long run.

        Returns
        -------
        Expr
            The availability over the failure frequency, which must not be 0.
        """
        return self._mean_duration("availability")

    def mean_down_time(self) -> Expr:
        """The mean length of an outage, in the long run.

        Returns
        -------
        Expr
            The unavailability over the failure frequency, which must not be 0.
        """
        return self._mean_duration("unavailability")

    def conditions(self) -> list[Relation]:
        """What the formulas assume, and the symbols' own assumptions do not ensure.

        Returns
        -------
        list of SymPy relations
            The ranges of the parameters, and the rates that must not vanish. Where one fails, a
            formula gives what the numeric call gives.

        Examples
        --------
        >>> c = sympy.Symbol("c", positive=True)
        >>> moves = [("up", "down", c), ("down", "up", 9), ("up", "lost", 1 - c)]
        >>> rs.MarkovChain(moves, start="up", up=["up"]).conditions()
        [c < 1]
        """
        return conditions.chain_conditions(self._availability_model())

    def _of_time(self, measure: AvailabilityMeasure, t: Value) -> Expr:
        time = formulas.read_time(t)
        formula = partial(process.measure_formula, self._availability_model(), measure)
        question = _PlantQuestion(measure, [self], {"t": time})
        return expression.answer(question, partial(expression.result_at, formula, time))

    def _mean_duration(self, measure: AvailabilityMeasure) -> Expr:
        model = self._availability_model()
        share = process.measure_formula(model, measure, sp.oo)
        frequency = process.measure_formula(model, "frequency", sp.oo)
        if frequency == 0:
            raise InputError(
                "in the long run this model stays up or stays down, so its spells have no mean; "
                "first_failure().mttf() gives that of the first"
            )
        above = _PlantQuestion(measure, [self], {}).answer()
        below = _PlantQuestion("failure_frequency", [self], {}).answer()
        return expression.result(solution.as_one_fraction(share / frequency), above / below)

    def up(self, t: Numbers = inf, *, digits: int | None = None, params: Params = None) -> Result:
        """The availability, as numbers.

        Parameters
        ----------
        t : number or array, default infinity
            The times; by default, the long run.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return numbers.distribution_function(self._availability_model(), "sf", t, digits, params)

    def down(self, t: Numbers = inf, *, digits: int | None = None, params: Params = None) -> Result:
        """The unavailability, as numbers that keep their digits however small they are.

        Parameters
        ----------
        t : number or array, default infinity
            The times; by default, the long run.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return numbers.distribution_function(self._availability_model(), "cdf", t, digits, params)

    def frequency(
        self, t: Numbers = inf, *, digits: int | None = None, params: Params = None
    ) -> Result:
        """The failure frequency, as numbers. The mean up time is ``up() / frequency()``.

        Parameters
        ----------
        t : number or array, default infinity
            The times; by default, the long run.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return numbers.distribution_function(self._availability_model(), "pdf", t, digits, params)

    def _repr_svg_(self) -> str:
        return str(views.render("state_diagram", self))


class _PlantQuestion(Question, tag="plant_question"):
    complements: ClassVar[Mapping[str, str]] = {
        "availability": "unavailability",
        "unavailability": "availability",
    }
    takes_quadrature = False

    def models_of(self, subjects: Sequence[Any]) -> list[Node]:
        return list(map(availability_model_of, subjects))

    def numbers(self, *subjects: Any, **options: Any) -> Any:
        calls = {"availability": "up", "unavailability": "down", "failure_frequency": "frequency"}
        return getattr(subjects[0], calls[self.name])(**options)


def plant(value: Any, what: str) -> Plant:
    """The value, checked to be a plant."""
    if not isinstance(value, Plant):
        hint = "; wrap it in Repairable()" if isinstance(value, Lifetime) else ""
        raise InputTypeError(
            f"{what} must be a Repairable or a MarkovChain, not {shown(value)}{hint}"
        )
    return value


def availability_model_of(model: Plant) -> Node:
    return model._availability_model()


def small_chain(model: Plant, most: int) -> Chain:
    """One chain for all of it, even where its answers need none; or a ``LimitError``."""
    require_states((chain := model._joint_chain(most)).graph.size, most)
    return chain
