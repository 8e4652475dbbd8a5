"""``ParameterSpace``: the values of a model's symbols that a fit may take, and coordinates on them.

Each symbol has a range, from its assumptions and the model's requirements. A maximum may lie on a
linear ``Constraint``: the end of a range, weights that sum to 1, or a breakpoint at a time of the
data. ``Coordinates`` holds some of those active, and maps the whole real line onto the range of
each symbol that is left free, by ``exp``, the logistic function or ``sinh``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.core.node import Node
from relsym.core.parameters import Requirement
from relsym.core.tree import walk
from relsym.errors import InputError
from relsym.lifetime.censoring import completions
from relsym.lifetime.inspection import size_symbols
from relsym.numeric.arithmetic import SMALLEST_PROMISED, Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.points import Env
from relsym.symbolic.coefficients import symbols_in

_USUAL_ENDS = np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4])
"""Where the range of a Custom formula's symbol is looked for, as it is not stated."""

_BESIDE = 1e-3
"""The distance from such an end at which the formula is checked; from 0, a share of the value."""

_TRIALS = 30
"""The positive points, and the others, among which a valid one is sought to begin that from."""


class Constraint(NamedTuple):
    """The equation ``coefficients @ point == level``."""

    kind: Literal["equality", "range", "threshold"]
    coefficients: tuple[float, ...]
    level: float
    """That of a *threshold* is for a breakpoint at time 0, to which a time of the data is added."""


class ParameterSpace:
    """A *point* is an array with a value for each of ``symbols``."""

    def __init__(self, model: Node) -> None:
        self.model, nodes = model, list(walk(model))
        self.symbols = _estimable(model)
        stated = (q for node in nodes for q in node._requirements() if not q.expr.is_number)
        signs = [requirement for s in self.symbols for requirement in _assumed(s)]
        self._requirements = {q: Quantity(q.expr) for q in (*stated, *signs)}
        self._checked = [node for node in nodes if node._has_checks() and node._symbols]
        self.lower, self.upper = np.array([[-np.inf], [np.inf]]).repeat(len(self.symbols), axis=1)
        self.constraints: list[Constraint] = []
        for requirement in self._requirements:
            self._restrict(requirement)
        for time in sp.ordered(model._breakpoints()):
            if line := self._linear(time):
                self.constraints.append(Constraint("threshold", line[0], -line[1]))
        self.equalities = [c for c in self.constraints if c.kind == "equality"]
        thresholds = [c.coefficients for c in self.constraints if c.kind == "threshold"]
        self.in_thresholds: Array = np.reshape(thresholds, (-1, len(self.symbols))).any(axis=0)
        """A mask of the symbols that move a breakpoint."""
        self.has_crossable_constraints = any(
            c.kind == "threshold" or (c.kind == "range" and np.count_nonzero(c.coefficients) > 1)
            for c in self.constraints
        )
        """Whether a step in the coordinates can cross a constraint."""
        if self._checked and (point := self._valid_point()) is not None:
            self._find_ranges(point)

    def _linear(self, expr: Expr) -> tuple[tuple[float, ...], float] | None:
        """The coefficients and the constant of an expression that is linear in some symbols."""
        slopes = [expr.diff(s) for s in self.symbols]
        if not all(slope.is_number for slope in slopes) or not any(slopes):
            return None
        return tuple(map(float, slopes)), float(expr.xreplace(dict.fromkeys(self.symbols, 0)))

    def _restrict(self, requirement: Requirement) -> None:
        if requirement.range == "real":
            return
        if not (line := self._linear(requirement.expr)):
            if requirement.range == "one":
                raise InputError(
                    f"{requirement.what} must be 1, which a fit can keep only if that is linear in "
                    "the symbols; write the last weight as 1 less the others"
                )
            # A reciprocal, as in ``Exponential(mean=)``, has the sign of what it divides by.
            if line := self._linear(1 / requirement.expr):
                self._add_end(line[0], -line[1], 1, False)
            return
        coefficients, constant = line
        if requirement.range == "one":
            self.constraints.append(Constraint("equality", coefficients, 1 - constant))
            return
        self._add_end(coefficients, -constant, 1, bool(requirement.is_met(np.zeros(1))[0]))
        if requirement.range in ("probability", "factor"):
            self._add_end(coefficients, 1 - constant, -1, True)

    def _add_end(
        self, coefficients: tuple[float, ...], level: float, side: int, closed: bool
    ) -> None:
        """Keep ``coefficients @ point`` above the level if ``side`` is 1, and else below it."""
        if closed and (end := Constraint("range", coefficients, level)) not in self.constraints:
            self.constraints.append(end)
        if len(involved := np.flatnonzero(coefficients)) == 1:
            i, slope = involved[0], coefficients[involved[0]]
            if side * slope > 0:
                self.lower[i] = max(self.lower[i], level / slope + 0)
            else:
                self.upper[i] = min(self.upper[i], level / slope + 0)

    def _valid_point(self) -> Array | None:
        """Any point of ordinary size at which the Custom formulas are lifetimes."""
        rng, size = np.random.default_rng(0), len(self.symbols)
        signs = np.vstack([np.ones((_TRIALS, size)), rng.choice([1, -1], (_TRIALS, size))])
        free, origin, basis, _ = directions(self.equalities, size)
        points = origin + (signs * rng.lognormal(-0.5, 1, signs.shape))[:, free] @ basis.T
        return next((point for point in points[self.allows(points)] if not self.fault(point)), None)

    def _find_ranges(self, point: Array) -> None:
        """Narrow the ranges to what Custom formulas allow, by their checks around a valid point."""
        axes = np.eye(len(point))
        for i in np.flatnonzero([self.in_custom_formula(s) for s in self.symbols]):
            for side in (1, -1):
                inward = (self.lower[i] < _USUAL_ENDS) & (self.upper[i] > _USUAL_ENDS)
                for end in _USUAL_ENDS[inward & ((point[i] - _USUAL_ENDS) * side > 0)][::-side]:
                    there = np.where(axes[i], end, point)
                    step = axes[i] * side * _BESIDE * (1 if end else abs(point[i]))
                    if self.fault(there - step):
                        if not self.fault(there + step):
                            self._add_end(tuple(axes[i].tolist()), float(end), side, True)
                        break

    def in_custom_formula(self, symbol: Expr) -> bool:
        """Whether it is in a formula that may be no lifetime at some values in the ranges."""
        return any(symbol in node._symbols for node in self._checked)

    def env(self, points: Array) -> Env:
        return Env(dict(zip(self.symbols, points.T, strict=True)))

    def allows(self, points: Array) -> Array:
        """A mask of the points that meet the requirements."""
        has_digits = (points == 0) | (abs(points) > SMALLEST_PROMISED)
        allowed = ((points >= self.lower) & (points <= self.upper) & has_digits).all(axis=1)
        env = self.env(points)
        for requirement, quantity in self._requirements.items():
            allowed &= requirement.is_met(quantity.at(env))
        return allowed

    def fault(self, point: Array) -> str | None:
        """Why a Custom formula is no lifetime at a point, or ``None``. It takes milliseconds."""
        try:
            for node in self._checked:
                node._check_values(self.env(point[None]).columns)
        except InputError as error:
            return str(error)
        return None


@cached(64)
def space_of(model: Node) -> ParameterSpace:
    return ParameterSpace(model)


def _estimable(model: Node) -> list[Expr]:
    """The model's symbols, in the order in which it has them."""
    if not model._symbols:
        raise InputError(
            "the model has no symbols to estimate; put sympy.Symbol for some of its parameters, or "
            "give a family such as rs.Weibull, with no call"
        )
    if completions(model):
        raise InputError(
            "the model has Empirical data whose last time is censored; give them a tail="
        )
    if sizes := size_symbols(model) | {s for s in model._symbols if s.is_integer}:
        names = ", ".join(sorted(map(str, sizes)))
        raise InputError(f"a fit cannot estimate a size or an integer; give {names} by subs()")
    values = (value for node in walk(model) for value in node._values.values())
    met = [s for value in values for s in sp.ordered(symbols_in(value))]
    return [s for s in dict.fromkeys([*met, *sp.ordered(model._symbols)]) if s in model._symbols]


def _assumed(symbol: Expr) -> Iterator[Requirement]:
    """The sign of a symbol. As in ``params``, a positive one may be 0 if the model allows that."""
    if symbol.is_nonnegative or symbol.is_nonpositive:
        yield Requirement(str(symbol), symbol if symbol.is_nonnegative else -symbol, "nonnegative")


def directions(active: Sequence[Constraint], size: int) -> tuple[Array, Array, Array, Array]:
    """Solve the active constraints for as many symbols.

    Gives the places of the free symbols; the point at which those are 0; a column for the change of
    the point with each of them; and one for its change with the level of each constraint.
    """
    matrix = np.array([c.coefficients for c in active]).reshape(len(active), size)
    solved: list[int] = []
    if active:
        from scipy.linalg import qr

        solved = qr(matrix, pivoting=True)[2][: len(active)].tolist()
    free = np.array([i for i in range(size) if i not in solved], dtype=int)
    normals = np.zeros((size, len(active)))
    normals[solved] = np.linalg.inv(matrix[:, solved])
    basis = (np.eye(size) - normals @ matrix)[:, free]
    return free, normals @ np.array([c.level for c in active]), basis, normals


class Coordinates:
    """Unbounded coordinates on the points at which some constraints are active.

    A symbol with no bound is ``centre + unit * sinh(x)``, so ``units`` must suit the likelihood.
    """

    def __init__(
        self, space: ParameterSpace, active: Sequence[Constraint], centre: Array, units: Array
    ) -> None:
        self.free, self._origin, self.basis, self.normals = directions(active, len(centre))
        self._lower, self._upper = space.lower[self.free], space.upper[self.free]
        self._centre, self._units = centre[self.free], units[self.free]
        above, below = self._lower > -np.inf, self._upper < np.inf
        self._kinds = [above & below, above, below]

    def of(self, point: Array) -> Array:
        values = point[self.free]
        above, below = np.log(values - self._lower), -np.log(self._upper - values)
        unbounded = np.arcsinh((values - self._centre) / self._units)
        return self._select(above + below, above, below, unbounded)

    def point(self, x: Array) -> Array:
        """The point at some coordinates, or a row for each row of them."""
        rise, fall = np.exp(x), np.exp(-x)
        between = self._lower + (self._upper - self._lower) / (1 + fall)
        unbounded = self._centre + self._units * np.sinh(x)
        values = self._select(between, self._lower + rise, self._upper - fall, unbounded)
        return self._origin + values @ self.basis.T

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The first and the second derivatives of the point, with a column for each coordinate."""
        rise, fall = np.exp(x), np.exp(-x)
        bell = (self._upper - self._lower) / (2 + rise + fall)
        first = self._select(bell, rise, fall, self._units * np.cosh(x))
        second = self._select(-bell * np.tanh(x / 2), rise, -fall, self._units * np.sinh(x))
        return self.basis * first, self.basis * second

    def _select(self, between: Array, above: Array, below: Array, unbounded: Array) -> Array:
        both, has_lower, has_upper = self._kinds
        return np.where(
            both, between, np.where(has_lower, above, np.where(has_upper, below, unbounded))
        )
