"""A formula in time, in pieces: its values, and its limit at infinity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.algebra.recognise import Pieces
from relsym.errors import AccuracyError
from relsym.numeric.arithmetic import NEGLIGIBLE, PRECISE, Array
from relsym.numeric.evaluate.formula import Formula, Quantity, meets
from relsym.numeric.evaluate.rewriting import RewrittenFormula
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp

_T, _SINCE = sp.Dummy("t", nonnegative=True), sp.Dummy("s")
"""The time, whose sign lets powers of its powers cancel; and the time since a breakpoint."""

_MOST_EXPANDED = 30
"""Operations in a polynomial that is still expanded about a breakpoint. Empirical."""

_CLOSER = 4
"""Time is counted from a breakpoint where that makes it this many times smaller. Empirical."""

_SHAPE_TOLERANCE = 1e-6
"""The relative error with which a value still shows the shape of a function. Empirical."""

_LATE_LOGS = (1200, 2400, 1e6, 1e30, 1e100, 1e300)
"""The logs of times that stand for infinity. At the first two an exponential still has a value."""

_LIMIT_BITS, _LIMIT_FLOOR = 20, "1e-400"
"""Extra bits for a limit, and an error in it that no float shows. Empirical."""

_VANISHING = 1e-50
"""A function that falls by this factor between the last two late times tends to 0. Empirical."""


class PiecewiseFormula:
    """A formula in time for each stretch between breakpoints."""

    def __init__(self, pieces: Pieces, t: Expr) -> None:
        self.starts = [Quantity(start) for start, _ in pieces]
        self.exprs = [expr.xreplace({t: _T}) for _, expr in pieces]
        found = [symbols_in(expr) for piece in pieces for expr in piece]
        self.symbols: frozenset[Expr] = frozenset().union(*found) - {t}
        self._formulas: dict[tuple[int, int], Formula] = {}

    def formula(self, piece: int, origin: int = 0) -> Formula:
        """A piece in the time since a breakpoint, so that ``1 - t`` is exact close to 1."""
        if (piece, origin) not in self._formulas:
            expr = self.exprs[piece]
            if origin:
                expr = expr.xreplace({_T: self.starts[origin].expr + _SINCE})
                expr = expr.replace(_is_short_polynomial, sp.expand)
            self._formulas[piece, origin] = Formula(expr) if origin else RewrittenFormula(expr, _T)
        return self._formulas[piece, origin]

    def __call__(
        self, time: Time, env: Env, run: Callable[[Formula, Env, int], Array] = Formula.__call__
    ) -> Array:
        piece, origin = np.zeros((2, time.size), dtype=int)
        local = time.value
        for i, start in enumerate(self.starts[1:], 1):
            since = time.since(start.at(env), env.xp)
            piece[since.value >= 0] = i
            closer = abs(since.value) < abs(local) / _CLOSER
            origin[closer] = i
            local = np.where(closer, since.value, local)
        result = env.xp.full(time.size, 0)
        codes = piece * len(self.starts) + origin
        for code in np.unique(codes).tolist() if len(self.starts) > 1 else [0]:
            rows = np.flatnonzero(codes == code)
            formula = self.formula(*divmod(code, len(self.starts)))
            times = dict.fromkeys((_T, _SINCE), local[rows])
            result[rows] = run(formula, env.take(rows).adding(times), len(rows))
        return result

    def limit(self, env: Env) -> Any:
        """The limit at infinity of a function that falls, for one set of values."""
        formula, tolerance = self.formula(len(self.exprs) - 1), env.xp.eps
        with mp.workprec(mp.prec + _LIMIT_BITS):
            floor = mp.mpf(_LIMIT_FLOOR)
            env = env.using(PRECISE).asking(floor)
            (value,), (error,) = formula.bounded(env.adding({_T: PRECISE.full(1, np.inf)}), 1)
            if error <= value * tolerance + floor < mp.inf:
                return value
            value = mp.nan
            for log in _LATE_LOGS:
                late = env.adding({_T: PRECISE.exp(PRECISE.array(log))})
                before, (value,) = value, formula(late, 1)
                if abs(value) <= floor:
                    return mp.zero
                if abs(before - value) <= value * tolerance:
                    return value
            if value < before * _VANISHING:
                return mp.zero
        raise AccuracyError("the limit of a Custom reliability at infinity could not be found")


def _is_short_polynomial(expr: Expr) -> bool:
    return bool(expr.is_Add and expr.is_polynomial(_SINCE) and sp.count_ops(expr) < _MOST_EXPANDED)


def plain_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """The values that plain floats give, and nan for the rest."""
    values, errors = formula.bounded(env, size)
    return np.where(meets(values, errors, env), values, np.nan)


def float_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """The values that need no mpmath, and nan for the rest."""
    values, doubtful = formula.float_pass(env, size)
    return np.where(doubtful, np.nan, values)


def upper_bounds(formula: Formula, env: Env, size: int) -> Array:
    """What plain floats can say of the size of each value; nan if nothing."""
    values, errors = formula.bounded(env, size)
    return abs(values) + errors


def cheap_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """Values good enough to show the shape, with nan for the rest; mpmath only if none is."""
    values, doubtful = formula.float_pass(env, size)
    if doubtful.any() and not env.xp.precise:
        rough, errors = formula.bounded(env, size)
        shown = doubtful & (errors < abs(rough) * _SHAPE_TOLERANCE)
        values, doubtful = np.where(shown, rough, values), doubtful & ~shown
    if doubtful.all() or (doubtful.any() and not (values[~doubtful] > NEGLIGIBLE).any()):
        return formula(env, size)
    return np.where(doubtful, np.nan, values)


def complement(expr: Expr) -> Expr:
    """``1 - expr``, written so as not to cancel where ``expr`` is an exponential or a power."""
    logs = []
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        if base is not sp.E and not (base.is_Add and 1 in base.args and base.is_positive):
            return 1 - expr
        logs.append(exponent * sp.log(base))
    return 1 - sp.exp(sp.Add(*logs), evaluate=False)
