"""The rules of the lifetime that is left at an age. ``lifetime.Aged`` gives them public methods."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.algebra import piecewise
from relsym.algebra.coefficients import exponential, flatten, inverse, sign, times
from relsym.errors import InputError
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate import formula
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.tails import overflow, residual, wide
from relsym.protocol import description
from relsym.protocol.node import ExactProvider, FunctionProvider, Node, Shortcuts
from relsym.protocol.parameters import Requirement, as_typed
from relsym.protocol.tree import Traits
from relsym.queries import formulas, kernels, sums
from relsym.queries.constants import quotient
from relsym.queries.inspection import notes


class AgeRules(Shortcuts):
    """``R(age + t) / R(age)``.

    A reduction of the rate gives the better unit at the same age. One of the hazard or of the time
    acts on the life that is left.
    """

    _traits = Traits(noun="subsystem that has aged")

    def __init__(self, part: Node, age: Expr) -> None:
        self._build({"age": age}, [part])

    @property
    def _age(self) -> Expr:
        return self._values["age"]

    def _requirements(self) -> list[Requirement]:
        return [Requirement("age", self._age, "nonnegative")]

    def _check_values(self, columns: dict[Hashable, Array]) -> None:
        if not self._symbols <= columns.keys() or sums.summations(self):
            return
        env = Env(columns).only(self._symbols)
        size = max(map(len, env.columns.values()), default=1)
        with np.errstate(all="ignore"):
            ages = spread(formula.Quantity(self._age).at(env), size)
            kernel = kernels.kernel_of(self.parts[0])
            dead = wide.known(wide.log_of(kernel, "sf", Time(ages), env)) == -np.inf
            overflow.refuse(overflow.overflowed(kernel, ages, dead, env), ages)
        if dead.any():
            raise InputError(
                f"nothing survives to the age {ages[dead][0]:.15g}: the reliability of "
                f"{shown(self.parts[0])} is 0 there"
            )

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._given_alive(of.sf(self.parts[0], self._later(time)), of)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._given_alive(of.pdf(self.parts[0], self._later(time)), of)

    def _later(self, time: Expr) -> Expr:
        return time if time == sp.oo else self._age + time

    def _given_alive(self, value: Expr, of: FunctionProvider) -> Expr:
        alive = of.sf(self.parts[0], self._age)
        if alive == 0:
            raise InputError(f"nothing of {shown(self.parts[0])} survives to the age {self._age}")
        return quotient(value, alive)

    def _breakpoints(self) -> set[Expr]:
        gaps = {point - self._age for point in super()._breakpoints()}
        return {gap if sign(gap) else sp.Max(gap, 0) for gap in gaps if sign(gap) not in (0, -1)}

    def _kernel(self) -> Kernel:
        return residual.Residual(kernels.kernel_of(self.parts[0]), self._age)

    def _letters(self) -> dict[str, description.Letter]:
        return {"age": description.Letter("tau", "age that a part has reached at time 0")}

    def _describe(self) -> description.Description:
        clause = "is what is left of a life that has lasted to a given age"
        return description.Description(clause, notes=(*notes(self.parts[0]), ("aged ", self._age)))

    def _call(self) -> str:
        return f"{self.parts[0]!r}.aged({as_typed(self._age)})"

    def _exact_sf(self, of: ExactProvider) -> piecewise.PiecewiseExpPoly | None:
        age, parts = flatten(self._age), []
        for start, poly in of(self.parts[0]).parts.items():
            if (order := 1 if start == 0 else sign(age - start)) is None:
                return None
            parts.append(
                (S.Zero, poly.advanced(age - start)) if order >= 0 else (start - age, poly)
            )
        later = piecewise.PiecewiseExpPoly(parts)
        alive = later.parts[S.Zero].at_zero() if S.Zero in later.parts else S.Zero
        if alive == 0:
            return None
        # With the slowest exponential taken out first, the terms of the quotient are simpler.
        growth = exponential(min(map(_decay, sp.Add.make_args(alive)), key=sp.default_sort_key))
        return later.scaled(growth).scaled(inverse(times(alive, growth)))

    def _moment_formula(self, k: int) -> Expr | None:
        """Whatever the age, a moment is infinite just if the part's is."""
        (part,) = self.parts
        return sp.oo if not part.parts and formulas.moment(part, k) == sp.oo else None


def _decay(term: Expr) -> Expr:
    return -sp.Add(*[factor.exp for factor in sp.Mul.make_args(term) if isinstance(factor, sp.exp)])
