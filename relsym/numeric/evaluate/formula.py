"""Evaluate any SymPy expression together with a bound on its rounding error.

The bound is carried through each operation (running error analysis). Points at which it is too
large are redone in extended floats, and then in mpmath at rising precision.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef, ArgumentIndexError
from sympy.core.relational import Relational

from relsym.algebra.coefficients import symbols_in
from relsym.caching import cached
from relsym.errors import InputError, LimitError
from relsym.numeric.arithmetic import EPS, FLOAT, PRECISE, UNDERFLOW, Arithmetic, Array, to_mpf
from relsym.numeric.evaluate import special
from relsym.numeric.points import Env, spread

TOLERANCE = 2e-13
"""The bound that a float must meet, which leaves room for the structure built on top."""

MOST_BITS = 1 << 15
"""A value still lost in rounding at this precision is taken as 0."""

_NOTHING = mp.ldexp(1, -(1 << 34))
_Pair = tuple[Array, Array]
_EXTENDED = np.finfo(np.longdouble).eps < EPS
_GENTLE = {sp.sin: np.sin, sp.cos: np.cos, sp.tanh: np.tanh, sp.atan: np.arctan}
"""Functions with no slope above 1, which NumPy has in extended floats."""


class Formula:
    """A compiled expression.

    Inputs count as exact, which is right for a function that is well conditioned in them however
    badly it is written. With ``decimals`` their own rounding counts too, as it must for ``1 - p``.
    """

    def __init__(self, expr: Expr, decimals: bool = False) -> None:
        self.symbols = symbols_in(expr)
        self._decimals = decimals
        self._steps: list[tuple[Expr, list[int]]] = []
        self._add(expr, {})

    def _add(self, expr: Expr, seen: dict[Expr, int]) -> int:
        if expr not in seen:
            node = _stable(expr)
            if node in self.symbols or node.is_Atom or _is_constant(node):
                args = []
            elif node.is_Piecewise:
                args = [self._add(part, seen) for pair in node.args for part in pair]
            elif isinstance(node, Relational):
                args = [self._add(node.lhs - node.rhs, seen)]
            else:
                args = [self._add(arg, seen) for arg in node.args]
            seen[expr] = len(self._steps)
            self._steps.append((node, args))
        return seen[expr]

    def __call__(self, env: Env, size: int) -> Array:
        """Values that meet the tolerance; nan where the expression has none."""
        values, doubtful = self.float_pass(env, size)
        if doubtful.any():
            values[doubtful] = self.multiprecision_pass(env.take(doubtful), int(doubtful.sum()))
        return values

    def float_pass(self, env: Env, size: int) -> _Pair:
        """Values, and a mask of those that need more precision than the hardware has."""
        if env.xp.precise:
            return env.xp.full(size, 0), np.ones(size, dtype=bool)
        values, errors = self.bounded(env, size)
        floor = max(env.floor, UNDERFLOW)
        doubtful = ~(errors <= TOLERANCE * abs(values) + floor) | np.isinf(values)
        if doubtful.any() and _EXTENDED and not self._decimals:
            rows = np.flatnonzero(doubtful)
            better, errors = self.bounded(env.take(rows), len(rows), np.longdouble)
            values[rows] = better
            doubtful[rows] = ~(errors <= TOLERANCE * abs(better) + floor) | np.isinf(better)
        return values, doubtful

    def multiprecision_pass(self, env: Env, size: int) -> Array:
        """Values from mpmath, at whatever precision each point needs."""
        return escalate(self.bounded, env.only(self.symbols), size)

    def bounded(self, env: Env, size: int, dtype: Any = float) -> _Pair:
        """Values and bounds on their absolute errors, in the arithmetic of ``env``."""
        run = _Run(env.xp, dtype)
        results: list[_Pair] = []
        for node, args in self._steps:
            if not args and node in self.symbols:
                value = env.columns[node]
                value = value if env.xp.precise else value.astype(dtype, copy=False)
                inexact = self._decimals and not env.xp.precise
                results.append((value, abs(value) * run.eps if inexact else run.zero))
            else:
                results.append(run.step(node, [results[i] for i in args]))
        value, error = results[-1]
        return spread(value, size).copy(), spread(error, size)


def escalate(bounded: Callable[[Env, int], _Pair], env: Env, size: int) -> Array:
    """Raise the precision, point by point, until each error bound is negligible."""
    tolerance = env.xp.eps
    floor = max(env.floor, _NOTHING) if env.xp.precise else max(env.floor, 1e-320)
    bits = (mp.mp.prec if env.xp.precise else 53) + 40
    result = PRECISE.full(size, 0)
    rows = np.arange(size)
    most = MOST_BITS + bits
    singular = 4 * bits + 1200
    while len(rows) and bits <= most:
        with mp.workprec(bits):
            values, errors = bounded(env.take(rows).using(PRECISE), len(rows))
            finite = PRECISE.finite(values)
            done = finite & (errors <= abs(values) * tolerance + floor)
            if 3 * bits > singular:
                done |= ~finite
            result[rows] = np.where(finite & (errors >= abs(values)), PRECISE.full(1, 0), values)
        rows, bits = rows[~done], 3 * bits
    return result if env.xp.precise else result.astype(float)


def _is_constant(expr: Expr) -> bool:
    return isinstance(expr, Expr) and expr.is_number and not expr.has(AppliedUndef)


def _stable(expr: Expr) -> Expr:
    """Rewrite the two commonest cancellations, which spares most of the trips to mpmath."""
    if isinstance(expr, sp.log) and expr.args[0].is_Add and 1 in expr.args[0].args:
        return special.log1p(expr.args[0] - 1)
    if expr.is_Add and len(expr.args) == 2 and expr.args[0] in (1, -1):
        one, other = expr.args
        if isinstance(growth := -one * other, sp.exp):
            return -one * special.expm1(growth.exp)
    return expr


class _Run:
    """One evaluation: the rule for the value and the error of each operation."""

    def __init__(self, xp: Arithmetic, dtype: Any) -> None:
        self.xp, self.dtype = xp, dtype
        self.eps = xp.eps if xp.precise else np.finfo(dtype).eps / 2
        # What an underflow can lose. It is kept clear of the subnormal floats, which are slow.
        self.tiny = 0 if xp.precise else np.finfo(dtype).smallest_normal
        self.zero = xp.full(1, 0)

    def step(self, node: Expr, args: list[_Pair]) -> _Pair:
        if not args:
            return self._constant(node)
        if node.is_Add:
            value, error = args[0]
            for v, e in args[1:]:
                value = value + v
                error = error + e + abs(value) * self.eps
            return value, error
        if node.is_Mul:
            value, error = args[0]
            for v, e in args[1:]:
                if e is self.zero:
                    error = error if error is self.zero else error * abs(v)
                elif error is self.zero:
                    error = abs(value) * e
                else:
                    error = error * (abs(v) + e) + abs(value) * e
                value, error = value * v, error + self.tiny
            return value, error + abs(value) * ((len(args) - 1) * self.eps)
        if node.is_Pow and node.exp.is_Integer and abs(node.exp.p) <= 16:
            return self._whole_power(*args[0], node.exp.p)
        if node.is_Pow:
            return self._power(*args[0], *args[1])
        if node.is_Piecewise:
            value, error = self.xp.full(1, np.nan), self.zero
            for (v, e), (holds, _) in zip(args[-2::-2], args[::-2], strict=True):
                value, error = np.where(holds, v, value), np.where(holds, e, error)
            return value, error
        if not isinstance(node, Expr):
            return self._condition(node, args), self.zero
        return self._function(node, args)

    def _constant(self, node: Expr) -> _Pair:
        if not isinstance(node, Expr):
            return np.array([bool(node)]), self.zero
        if self.xp.precise:
            number = _mp_constant(node, mp.mp.prec)
        else:
            number = _float_constant(node, self.dtype)
        if node.is_Integer and abs(node.p) < 2**53:
            return np.array([number]), self.zero
        return np.array([number]), np.array([abs(number) * self.eps + self.tiny])

    def _condition(self, node: Any, args: list[_Pair]) -> Array:
        if isinstance(node, Relational):
            gap, error = args[0]
            gap = np.where(abs(gap) <= 2 * error, 0, gap)
            below, above = gap < 0, gap > 0
            truth = {"<": below, "<=": ~above, ">": above, ">=": ~below, "!=": below | above}
            return truth.get(node.rel_op, ~(below | above))
        holds = np.broadcast_arrays(*[value for value, _ in args])
        if isinstance(node, sp.ITE):
            return np.where(*holds)
        if isinstance(node, sp.Not):
            return ~holds[0]
        return np.all(holds, axis=0) if isinstance(node, sp.And) else np.any(holds, axis=0)

    def _relative(self, value: Array, error: Array) -> Array:
        """The relative error, or infinity where it is too large for a first-order bound."""
        if error is self.zero:
            return error
        ratio: Array = self.xp.divide(error, abs(value))
        if (ratio < 1e-3).all():
            return ratio
        ratio = np.where(error == 0, self.zero, ratio)
        return np.where(ratio < 1e-3, ratio, self.xp.full(1, np.inf))

    def _whole_power(self, base: Array, db: Array, n: int) -> _Pair:
        value = base
        for _ in range(abs(n) - 1):
            value = value * base
        if n > 0:
            error = abs(value) * (n * self.eps) + self.tiny
            return value, error if db is self.zero else error + n * db * (abs(base) + db) ** (n - 1)
        value = self.xp.divide(1, value)
        return value, abs(value) * (-n * (self._relative(base, db) + self.eps)) + self.tiny

    def _power(self, base: Array, db: Array, n: Array, dn: Array) -> _Pair:
        value = self.xp.power(base, n)
        relative = abs(n) * self._relative(base, db) + 2 * self.eps
        if dn is not self.zero:
            relative = relative + np.where(base == 0, self.zero, abs(self.xp.log(abs(base))) * dn)
        error = abs(value) * relative
        lost = ~(error < np.inf) & (n > 0)
        if lost.any():
            error = np.where(lost, self.xp.power(abs(base) + db, n), error)
        return value, error + self.tiny

    def _function(self, node: Expr, args: list[_Pair]) -> _Pair:
        xp, (x, dx) = self.xp, args[0]
        if node.func in (sp.exp, special.expm1):
            value = xp.exp(x) if node.func == sp.exp else xp.expm1(x)
            error = (value if node.func == sp.exp else value + (1 + self.eps)) * dx
            if not (narrow := dx < 1e-3).all():
                wide = xp.exp(np.where(dx < -x / 2, x / 2, x + dx))
                error = np.where(narrow, error, np.where(x == -np.inf, self.zero, wide))
        elif node.func == sp.log:
            value, error = xp.log(x), self._relative(x, dx)
        elif node.func == special.log1p:
            value, error = xp.log1p(x), self._relative(x + 1, dx)
        elif node.func in _GENTLE and not xp.precise:
            value, error = _GENTLE[node.func](x), dx
        elif node.func in (sp.Max, sp.Min):
            stack = np.array(np.broadcast_arrays(*[v for v, _ in args]))
            value = stack.max(axis=0) if node.func == sp.Max else stack.min(axis=0)
            return value, sum((e for _, e in args), self.zero)
        else:
            # SciPy's special functions take plain floats, and are good to tens of their last unit.
            inputs = [v if xp.precise else v.astype(float, copy=False) for v, _ in args]
            function, *slopes = _compiled(node.func, len(args), xp.precise)
            value = function(*inputs)
            error = abs(value) * (30 * xp.eps) + (0 if xp.precise else np.finfo(float).tiny)
            for slope, (v, e) in zip(slopes, args, strict=True):
                e = e if self.dtype is float else e + abs(v - v.astype(float))
                steep = abs(slope(*inputs)) if slope else abs(value) * (abs(xp.log(abs(v))) + 50)
                error = error + np.where(e == 0, self.zero, steep * e)
        return value, error + abs(value) * (2 * self.eps) + self.tiny


@cached(4096)
def _mp_constant(node: Expr, _bits: int) -> Any:
    return to_mpf(node) if node.is_extended_real else mp.nan


@cached(4096)
def _float_constant(node: Expr, dtype: Any) -> Any:
    with mp.workprec(100):
        value = _mp_constant(node, 100)
        high = float(value)
        return dtype(high) + dtype(float(value - high) if np.isfinite(high) else 0)


@cached(128)
def _compiled(func: Any, arity: int, precise: bool) -> list[Any]:
    """A special function and its derivatives, with ``None`` for one that SymPy lacks."""
    dummies = sp.symbols(f"x:{arity}", cls=sp.Dummy, real=True)
    try:
        call = func(*dummies)
        function = special.lambdify(dummies, call, precise)
    except (TypeError, ValueError, NotImplementedError, AttributeError) as error:
        raise InputError(f"{func.__name__} cannot be evaluated numerically here") from error
    compiled = [_checked(function, func, precise)]
    for i in range(1, arity + 1):
        try:
            slope = call.fdiff(i)
            usable = not slope.has(sp.meijerg, sp.Derivative, sp.DiracDelta)
            derivative = special.lambdify(dummies, slope, precise) if usable else None
            if derivative:
                derivative(*[(PRECISE if precise else FLOAT).full(1, 1.5)] * arity)
        except (ArgumentIndexError, AttributeError, NameError, TypeError, NotImplementedError):
            derivative = None
        compiled.append(derivative and _checked(derivative, func, precise))
    return compiled


def _checked(function: Callable[..., Array], func: Any, precise: bool) -> Any:
    def call(*args: Array) -> Array:
        try:
            value = np.atleast_1d(function(*args))
        except (NameError, TypeError) as error:
            if precise:
                raise InputError(f"{func.__name__} cannot be evaluated numerically") from error
            return np.array([np.nan])  # SciPy lacks it, so mpmath gets the points.
        return np.where(value.imag == 0, value.real, np.nan) if value.dtype == complex else value

    return call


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
            value: float = expr.p / expr.q if expr.is_Rational else _float_constant(expr, float)
        except OverflowError:
            value = np.inf
        if not 1e-307 < abs(value) < 1e307 and expr != 0:
            raise LimitError(
                f"a parameter of {sp.N(expr, 3)} is past the range of floats, 1e-307 to 1e307; "
                "choose another unit of time"
            )
        return value

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.expr, decimals=True)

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
            return self._formula(env.asking(0.0), size)
        value = env.xp.full(1, 1)
        for factor, n in self._factors:
            value = value * factor.at(env) if n == 1 else env.xp.divide(value, factor.at(env))
        return value
