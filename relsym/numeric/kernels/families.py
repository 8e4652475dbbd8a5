"""Kernels of the built-in distributions, and of a constant reliability.

Each family states formulas that are stable in floats. They are lambdified once, and evaluated for
all the components of that family in a system as one array.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from relsym.numeric.arithmetic import PRECISE, Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.kernels.base import EXP_ROUNDING, DistributionFunction, Kernel
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.precision import mp
from relsym.numeric.scales import make_scales, merge_scales
from relsym.numeric.stable_functions import expm1, lambdify

_MANY_UNITS, _CANCELLATION = 8, 2
"""Past this many units the rounding bound is interpolated, and divided by this. Empirical."""

_ROUNDING_GRID = np.array([0.0, 1, 3, 10, 30, 100, 300, 700])
"""Minus the logs of values, spaced about evenly in their own log, over the range of floats."""

_REMOTE, _REMOTE_BITS = 690, 80
"""A time this far from the centre, in logs, is evaluated in mpmath, with so many bits."""

_EARLY = np.exp(-_REMOTE / 2)


@dataclass(frozen=True)
class StableFormulas:
    """Formulas that keep their relative accuracy in floats at every time."""

    sf: sp.Expr
    cdf: sp.Expr
    pdf: sp.Expr
    centre: sp.Expr
    """The log of a typical lifetime."""
    width: sp.Expr = sp.S.One
    """Roughly the standard deviation of the log of the lifetime."""
    rounding: Callable[[sp.Expr], sp.Expr] = lambda minus_log: EXP_ROUNDING * minus_log
    """The units of rounding error in a result of ``exp(-minus_log)``."""
    second_centre: sp.Expr | None = None
    second_width: sp.Expr = sp.S.One
    """Another place at which the lifetime changes, if that may lie far from the first."""
    heavy: bool = False
    """Whether a moment may be infinite."""

    @classmethod
    def from_hazard(cls, total: sp.Expr, hazard: sp.Expr, **rest: Any) -> StableFormulas:
        """From the cumulative hazard and the hazard, each of which keeps its own accuracy."""
        sf = sp.exp(-total)
        return cls(sf, -expm1(-total), hazard * sf, **rest)

    @property
    def log_sf(self) -> sp.Expr:
        pairs = (factor.as_base_exp() for factor in sp.Mul.make_args(self.sf))
        return sp.Add(*[exponent * sp.log(base) for base, exponent in pairs])

    @property
    def hazard(self) -> sp.Expr:
        # Dividing by the exponential of a sum would negate its terms, and it would not cancel.
        if self.sf in (factors := sp.Mul.make_args(self.pdf)):
            return sp.Mul(*[factor for factor in factors if factor != self.sf])
        return self.pdf / self.sf


@dataclass(eq=False)
class Family:
    """The formulas of one kind of distribution, each compiled on first use."""

    time: sp.Expr
    parameters: Sequence[sp.Expr]
    formulas: StableFormulas
    _compiled: dict[tuple[str, bool], Callable[..., Array]] = field(default_factory=dict)

    def function(self, name: str, precise: bool = False) -> Callable[..., Array]:
        if (name, precise) not in self._compiled:
            formula = getattr(self.formulas, name)
            formula = formula(self.time) if name == "rounding" else formula
            args = [self.time, *self.parameters]
            self._compiled[name, precise] = lambdify(args, formula, precise)
        return self._compiled[name, precise]


class Leaves(Kernel):
    """The components of one family in a system, as one array with a row for each."""

    def __init__(self, family: Family, rows: Sequence[Sequence[sp.Expr]]) -> None:
        self.family, self.count = family, len(rows)
        self._columns = [
            [Quantity(expr) for expr in (column if len(set(column)) > 1 else column[:1])]
            for column in zip(*rows, strict=True)
        ]
        self._numbers = [
            None if any(q.symbols for q in column) else np.array([[q.number] for q in column])
            for column in self._columns
        ]
        super().__init__((), frozenset().union(*[q.symbols for c in self._columns for q in c]))
        self.size, self.open_tail = self.count, family.formulas.heavy
        self._scaled = not family.formulas.width.is_number
        self._ordinary = False
        """Whether the parameters are numbers, and known to give centres of ordinary size."""

    def _arguments(self, env: Env) -> list[Array]:
        arguments = []
        for column, numbers in zip(self._columns, self._numbers, strict=True):
            if numbers is not None and not env.xp.precise:
                arguments.append(numbers)
            else:
                rows = [quantity.at(env) for quantity in column]
                size = max(map(len, rows))
                arguments.append(np.array([spread(row, size) for row in rows]))
        return arguments

    def matrix(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        t, arguments = time.value, self._arguments(env)
        values = self.family.function(which, env.xp.precise)(t[None, :], *arguments)
        if self._scaled and not env.xp.precise and len(t):
            self._redo_remote(which, t, arguments, values)
        if env.xp.precise or not np.isfinite(values.sum()):
            # Infinity times zero, far out in a tail. At t = 0 the caller takes the limit.
            lost = (env.xp.isnan(values) | (t == np.inf)) & ((t > 0) | (which != "pdf"))
            if lost.any():
                late = np.log(t.astype(float)) > self._shape("centre", env)
                limit = {"sf": ~late, "cdf": late, "pdf": np.zeros_like(late)}[which]
                values = np.where(lost, env.xp.array(limit.astype(float)), values)
        return values

    def _redo_remote(
        self, which: DistributionFunction, t: Array, arguments: list[Array], values: Array
    ) -> None:
        """Where the time over the scale leaves the floats, a small power may bring it back."""
        usual = t.min() > _EARLY and t.max() < 1 / _EARLY
        if usual and self._ordinary:
            return
        centres = self.family.function("centre")(0.0, *arguments)
        ordinary = bool(np.max(abs(centres)) < _REMOTE / 2)
        self._ordinary = ordinary and not self.symbols
        if usual and ordinary:
            return
        gaps = np.broadcast_to(abs(np.log(t) - centres), values.shape)
        if (remote := (gaps > _REMOTE) & (gaps < np.inf)).any():
            with mp.workprec(_REMOTE_BITS):
                given = [np.broadcast_to(x, values.shape)[remote] for x in (t, *arguments)]
                values[remote] = self.family.function(which, True)(*map(PRECISE.array, given))

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        return self.matrix(which, time, env)[0]

    def _shape(self, name: str, env: Env, first: Any = 0.0) -> Array:
        arguments = [a.astype(float, copy=False) for a in self._arguments(env)]
        return np.atleast_2d(self.family.function(name)(first, *arguments))

    def scales(self, env: Env) -> Array:
        def around(centre: str, width: str) -> Array:
            centres = self._shape(centre, env)
            return make_scales(np.where(centres < np.inf, centres, np.nan), self._shape(width, env))

        if self.family.formulas.second_centre is None:
            return around("centre", "width")
        return merge_scales([around("centre", "width"), around("second_centre", "second_width")])

    def may_be_defective(self, env: Env) -> bool:
        return bool(self.symbols) and bool(self._shape("centre", env).max() == np.inf)

    def rounding(self, minus_log: Array, env: Env) -> Array:
        if self.count > _MANY_UNITS:
            # The bound is concave, so it is interpolated. Many units' errors partly cancel.
            bounds = [self._shape("rounding", env, d).max() for d in _ROUNDING_GRID]
            return np.interp(minus_log, _ROUNDING_GRID, bounds) / _CANCELLATION
        return self._shape("rounding", env, minus_log).max(axis=0)


class Constant(Kernel):
    """Works for ever with some probability, and otherwise has failed at time 0."""

    def __init__(self, reliability: sp.Expr) -> None:
        self._functions = {"sf": Quantity(reliability), "cdf": Quantity(1 - reliability)}
        super().__init__((), self._functions["sf"].symbols)
        self.has_atoms = True

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        zero = env.xp.full(time.size, 0)
        return zero if which == "pdf" else zero + self._functions[which].at(env)
