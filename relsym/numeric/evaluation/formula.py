"""Evaluate a SymPy expression with a bound on its rounding error, for kernels and parameters.

The bound is carried through each operation (running error analysis). Points at which it is too
large are redone in double-double arithmetic, and then in Arb's balls at rising precision.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import LimitError
from relsym.numeric.arithmetic import EXACT_INTEGERS, FLOAT, PRECISE, SUBNORMAL, UNDERFLOW, Array
from relsym.numeric.evaluation.arb_functions import to_arb
from relsym.numeric.evaluation.balls import run
from relsym.numeric.evaluation.compiler import OPEN_ENDED, Instruction, compiled
from relsym.numeric.evaluation.constants import NOTHING, constant, number, precisions, real_part
from relsym.numeric.evaluation.double_double import DoubleDoubleRules, as_decimals
from relsym.numeric.evaluation.floats import EXACT, ArrayRules, Bounded, FloatRules
from relsym.numeric.points import Env, spread
from relsym.numeric.precision import mp
from relsym.symbolic.coefficients import symbols_in

TOLERANCE = 2e-13
"""The bound that a float must meet, which leaves room for the structure built on top."""

ERROR = "error"
"""The column ``(ERROR, symbol)`` bounds the error of a symbol whose value was computed."""

_NESTED_TOLERANCE = 1e-12
"""The bound at the node of a quadrature, whose result is promised a hundred times as much."""

_WORTH_DOUBLE_DOUBLE = 4
"""Fewer points than this cost less in Arb than in double-double. Empirical."""

_FLOAT_BITS = 53

_SMALLEST, _LARGEST = 1e-307, 1e307
"""The sizes of a parameter at which both it and its reciprocal are normal floats."""


class _BallRules(ArrayRules):
    """Ball arithmetic, on arrays of mpmath numbers."""

    def __init__(self, ties: bool = False) -> None:
        self._ties = ties

    def run(self, steps: list[Instruction], inputs: dict[Expr, Bounded]) -> Bounded:
        def leaf(step: Instruction) -> list[Any]:
            if step.operation == "constant":
                return [to_arb(*constant(step.details[0], mp.prec, self._ties))]
            return list(map(_ball, *np.broadcast_arrays(*inputs[step.details[0]])))

        balls = run(steps, leaf, self._ties)
        values, errors = np.array(list(map(real_part, balls)), dtype=object).T
        return values, errors


def _ball(value: Any, error: Any) -> Any:
    return to_arb(mp.convert(value), error and mp.convert(error))


class Formula:
    """A compiled expression.

    Inputs count as exact, which is right for a function that is well conditioned in them however
    badly it is written. With ``decimals`` their own rounding counts too, as it must for ``1 - p``;
    but an integer, and an mpmath number that fills under a quarter of its bits, are not rounded.
    """

    def __init__(self, expr: Expr, decimals: bool = False) -> None:
        self.symbols = symbols_in(expr)
        self._decimals = decimals
        self._steps = compiled(expr, self.symbols)

    def __call__(self, env: Env, size: int) -> Array:
        """Values that meet the tolerance; nan where the expression has none, or none was found."""
        values, doubtful = self.float_pass(env, size)
        if doubtful.any():
            values[doubtful] = self.multiprecision_pass(env.take(doubtful), int(doubtful.sum()))
        return values

    def float_pass(self, env: Env, size: int) -> tuple[Array, Array]:
        """Values, and a mask of those that need more precision than the hardware has."""
        if env.xp.precise:
            return env.xp.full(size, 0), np.ones(size, dtype=bool)
        values, errors = self.bounded(env, size)
        doubtful = ~meets(values, errors, env)
        if not self._decimals and len(rows := np.flatnonzero(doubtful)) >= _WORTH_DOUBLE_DOUBLE:
            better, errors = self._under(DoubleDoubleRules(), env.take(rows), len(rows))
            good = meets(better, errors, env)
            values[rows[good]], doubtful[rows[good]] = better[good], False
        return values, doubtful

    def in_double_double(self, columns: Mapping[Any, Array], size: int) -> Bounded:
        """Values and bounds in double-double, with the inputs as the decimals that were given."""
        inputs: Any = {symbol: as_decimals(columns[symbol]) for symbol in self.symbols}
        value, error = DoubleDoubleRules().run(self._steps, inputs)
        return spread(value, size), spread(error, size)

    def multiprecision_pass(self, env: Env, size: int) -> Array:
        """Values from ball arithmetic, at whatever precision each point needs."""
        schedule = precisions(mp.prec if env.xp.precise else _FLOAT_BITS, self._steps)
        ties = dict(schedule)

        def bounded(points: Env, count: int) -> Bounded:
            return self._under(_BallRules(ties[mp.prec]), points, count)

        return escalate(bounded, env.only(self.symbols), size, schedule)

    def bounded(self, env: Env, size: int) -> Bounded:
        """Values and bounds on their absolute errors, in the arithmetic of ``env``.

        Where nothing is known the bound is infinite or nan. Next to a jump it spans the jump.
        """
        return self._under(_BallRules() if env.xp.precise else FloatRules(), env, size)

    def _under(self, rules: ArrayRules, env: Env, size: int) -> Bounded:
        if not size:
            return env.xp.full(0, 0), env.xp.full(0, 0)
        inputs = {symbol: self._input(symbol, env) for symbol in self.symbols}
        value, error = rules.run(self._steps, inputs)
        return spread(value, size).copy(), spread(error, size)

    def _input(self, symbol: Expr, env: Env) -> Bounded:
        """A symbol's column, and its error."""
        value, error = env.columns[symbol], env.columns.get((ERROR, symbol))
        value = value if env.xp.precise else value.astype(float, copy=False)
        if error is not None or not self._decimals:
            return value, EXACT if error is None else error
        if not env.xp.precise:
            return as_decimal(value)
        exact = np.array([4 * mp.convert(x).real.bc < mp.prec for x in value])
        return value, np.where(exact, 0, abs(value) * env.xp.eps)


def as_decimal(value: Array) -> Bounded:
    """Floats, with how far each may be from the decimal that it stands for."""
    size = abs(value)
    exact = (size == np.inf) | ((value == np.rint(value)) & (size < EXACT_INTEGERS))
    return value, np.where(exact, 0, size * FLOAT.eps)


def meets(values: Array, errors: Array, env: Env) -> Array:
    """Where floats are finite and within the tolerance."""
    size, tolerance = abs(values), _NESTED_TOLERANCE if env.nested else TOLERANCE
    return (errors <= tolerance * size + max(env.floor, UNDERFLOW)) & (size < np.inf)


def escalate(
    bounded: Callable[[Env, int], Bounded],
    env: Env,
    size: int,
    schedule: list[tuple[int, bool]] | None = None,
) -> Array:
    """Raise the precision, point by point, until each error bound is negligible; or give nan."""
    tolerance = env.xp.eps
    floor = env.floor if env.xp.precise else max(env.floor, SUBNORMAL)
    schedule = schedule or precisions(mp.prec if env.xp.precise else _FLOAT_BITS)
    result = PRECISE.full(size, np.nan)
    rows = np.arange(size)
    for bits, believed in schedule:
        if not len(rows):
            break
        with mp.workprec(bits):
            values, errors = bounded(env.take(rows).using(PRECISE), len(rows))
            sizes, finite = abs(values), PRECISE.finite(values)
            done = finite & (errors <= sizes * tolerance + floor)
            done |= (~finite & (errors == 0)) | (PRECISE.isnan(values) & believed)
            if bits == schedule[-1][0]:
                done |= sizes + errors < NOTHING
            # A value no larger than its error has not even a sign.
            values = np.where(finite & (errors >= sizes), PRECISE.full(1, 0), values)
            # An inexact infinity may be a denominator that cancels, so the search goes on.
            kept = (done | (~finite & believed)) & ~PRECISE.isnan(values)
            result[rows[kept]] = values[kept]
        rows = rows[~done]
    return result if env.xp.precise else result.astype(float)


class Quantity:
    """A parameter: a number, or an expression in the symbols of the environment."""

    def __init__(self, expr: Expr) -> None:
        self.expr = expr
        self.symbols = symbols_in(expr)

    @cached_property
    def number(self) -> float:
        """The value as a float, if there are no symbols."""
        expr = self.expr
        try:
            value: float = expr.p / expr.q if expr.is_Rational else float(self._precise)
        except OverflowError:
            value = np.inf
        if not _SMALLEST < abs(value) < _LARGEST and expr != 0:
            raise LimitError(
                f"a parameter of {mp.nstr(self._precise, 3)} is past the range of floats, "
                "1e-307 to 1e307; choose another unit of time"
            )
        return value

    @property
    def _precise(self) -> Any:
        with mp.workprec(_FLOAT_BITS):
            return number(self.expr)

    @cached_property
    def _formula(self) -> tuple[Formula, dict[Expr, "Quantity"]]:
        """With a symbol for each integral or sum, which no list of steps can give."""
        constants = [part for part in sp.ordered(self.expr.atoms(*OPEN_ENDED)) if part.is_number]
        masks = {part: sp.Dummy(f"part{i}") for i, part in enumerate(constants)}
        parts = {mask: Quantity(part) for part, mask in masks.items()}
        return Formula(self.expr.xreplace(masks), decimals=True), parts

    @cached_property
    def _factors(self) -> list[tuple[Any, int]] | None:
        """The factors, if it is a plain product, which cannot cancel."""
        pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(self.expr)]
        if all((b in self.symbols or b.is_Rational) and n in (1, -1) for b, n in pairs):
            return [(Quantity(base), int(n)) for base, n in pairs]
        return None

    def at(self, env: Env) -> Array:
        """One value, or one for each point."""
        if not self.symbols:
            return PRECISE.array(self.expr) if env.xp.precise else FLOAT.array(self.number)
        if self.expr in self.symbols:
            return env.columns[self.expr]
        if self._factors is None:
            size = max(len(env.columns[symbol]) for symbol in self.symbols)
            formula, parts = self._formula
            env = env.adding({mask: part.at(env) for mask, part in parts.items()})
            # The same values often come in a run, once for each time, and each may need Arb.
            starts = np.arange(size) == 0
            for symbol in self.symbols:
                column = spread(env.columns[symbol], size)
                starts[1:] |= column[1:] != column[:-1]
            rows = np.flatnonzero(starts)
            values = formula(env.take(rows).asking(0.0, nested=False), len(rows))
            return values[np.cumsum(starts) - 1]
        value = env.xp.full(1, 1)
        for factor, n in self._factors:
            value = value * factor.at(env) if n == 1 else env.xp.divide(value, factor.at(env))
        return value
