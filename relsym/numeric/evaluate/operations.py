"""The rules in floats: for each operation, its values and bounds on their errors.

Where a bound would take more than a line it is infinite or nan, and other rules get the point.
"""

from typing import Any

import numpy as np
from sympy import Expr

from relsym.caching import cached
from relsym.numeric.arithmetic import EPS, EXACT_INTEGERS, TINY, Array
from relsym.numeric.evaluate.balls import RELATIONS
from relsym.numeric.evaluate.constants import constant, real_part
from relsym.numeric.evaluate.float_functions import trusted
from relsym.numeric.evaluate.mp_functions import BOUNDED_SLOPE, MONOTONE
from relsym.numeric.evaluate.polynomial_roots import roots
from relsym.numeric.evaluate.steps import Step
from relsym.numeric.precision import mp

Bounded = tuple[Array, Array]
"""Values, and bounds on their absolute errors."""

FIRST_ORDER = 1e-3
"""The largest relative error that is carried on to first order."""

HIGHER_ORDERS = 1 + 2 * FIRST_ORDER
"""The factor that covers the rest of the series."""

OUTWARD = 1 + 2.0**-30
"""The factor that covers the rounding of a bound itself."""

CONSTANT_BITS = 110
"""A constant is computed to this precision, which fills a pair of floats."""

_MOST_CONSTANTS = 4096
"""The size of the cache. Empirical."""

_SECANT = 2.0**-30
"""The relative step over which the slope of a special function is measured: far over the rounding,
and far under the distance in which a trusted function bends."""

EXACT = np.zeros(1)
"""An error that is this very object marks an exact value."""


class Rules:
    """What the rules on arrays share. A condition is 1, 0, or a half where it is left open."""

    def run(self, steps: list[Step], inputs: dict[Expr, Bounded]) -> Bounded:
        results: list[Any] = []
        for operation, args, details in steps:
            if operation == "symbol":
                results.append(self.given(inputs[details[0]]))
            else:
                results.append(getattr(self, operation)(*details, *[results[i] for i in args]))
        value, error = self.result(results[-1])
        return value, error * OUTWARD

    def given(self, a: Bounded) -> Any:
        return a

    def result(self, a: Any) -> Bounded:
        return a[0], a[1]

    def root(self, k: int, *coefficients: Any) -> Any:
        """One that is complex, or that differs from point to point, is left to mpmath."""
        pairs, value, error = list(map(self.result, coefficients)), np.nan, np.inf
        if all(np.ptp(a) == 0 for a, _ in pairs):
            with mp.workprec(CONSTANT_BITS):
                balls = tuple((mp.mpf(a[0]), mp.mpf(doubt.max())) for a, doubt in pairs)
                if (found := roots(balls, CONSTANT_BITS)) and not found[k][0].imag:
                    value, error = map(float, found[k])
        return self.given((np.full(1, value), np.full(1, error + abs(value) * EPS)))

    @staticmethod
    def _truth(relation: str, gap: Array, error: Array) -> Array:
        sure = (abs(gap) > 2 * error) | ((error == 0) & (gap == 0))
        return np.where(sure, RELATIONS[relation](gap, 0), 0.5)

    def both(self, a: Array, b: Array) -> Array:
        return np.minimum(a, b)

    def either(self, a: Array, b: Array) -> Array:
        return np.maximum(a, b)

    def opposite(self, a: Array) -> Array:
        return 1 - a


class Operations(Rules):
    def constant(self, expr: Expr) -> Bounded:
        return _constant(expr)

    def negative(self, a: Bounded) -> Bounded:
        return -a[0], a[1]

    def absolute(self, a: Bounded) -> Bounded:
        return abs(a[0]), a[1]

    def add(self, *terms: Bounded) -> Bounded:
        value, error = terms[0]
        for v, e in terms[1:]:
            value = value + v
            error = (error if e is EXACT else error + e) + abs(value) * EPS
        return value, error

    def multiply(self, *factors: Bounded) -> Bounded:
        value, error = factors[0]
        for v, e in factors[1:]:
            if e is EXACT:
                error = error if error is EXACT else error * abs(v)
            elif error is EXACT:
                error = abs(value) * e
            else:
                error = error * (abs(v) + e) + abs(value) * e
            value, error = value * v, error + TINY
        return value, error + abs(value) * ((len(factors) - 1) * EPS)

    def whole_power(self, n: int, a: Bounded) -> Bounded:
        value = base = a[0]
        for _ in range(abs(n) - 1):
            value = value * base
        if n > 0:
            error, db = abs(value) * (n * EPS) + TINY, a[1]
            return value, error if db is EXACT else error + n * db * (abs(base) + db) ** (n - 1)
        value = 1 / value
        return value, abs(value) * (_narrow(-n * _relative(*a)) - n * EPS) + TINY

    def power(self, a: Bounded, b: Bounded) -> Bounded:
        (base, db), (n, dn) = a, b
        value = base**n
        change = abs(n) * _relative(base, db)
        if dn is not EXACT:
            change = change + abs(np.log(abs(base))) * dn
        error = abs(value) * (_narrow(change) + 2 * EPS)
        if not (error < np.inf).all():
            reach = (abs(base) + db) * (1 + 2 * EPS)
            most = reach ** np.where(reach < 1, n - dn, n + dn)
            error = np.where(~(error < np.inf) & (n > dn), abs(value) + most, error)
        return value, error + TINY

    def exp(self, a: Bounded) -> Bounded:
        value = np.exp(a[0])
        return value, _growth(value, *a) + value * (2 * EPS) + TINY

    def expm1(self, a: Bounded) -> Bounded:
        value = np.expm1(a[0])
        return value, _growth(value + (1 + 2 * EPS), *a) + abs(value) * (2 * EPS) + TINY

    def log(self, a: Bounded) -> Bounded:
        value = np.log(a[0])
        return value, _relative(*a) + abs(value) * (2 * EPS)

    def log1p(self, a: Bounded) -> Bounded:
        value = np.log1p(a[0])
        return value, _relative(a[0] + 1, a[1]) + abs(value) * (2 * EPS) + TINY

    def floor(self, a: Bounded) -> Bounded:
        x, dx = a
        sure = (dx == 0) | (abs(x - np.rint(x)) > dx)
        return np.floor(x), np.where(sure, 0, dx + 1)

    def compare(self, relation: str, a: Bounded, b: Bounded) -> Array:
        return self._truth(relation, a[0] - b[0], a[1] + b[1])

    def choose(self, holds: Array, a: Bounded, b: Bounded) -> Bounded:
        value = np.where(holds, a[0], b[0])
        error: Array = np.where(holds, a[1], b[1])
        if (unsure := holds == 0.5).any():
            error = np.where(unsure, abs(a[0] - b[0]) * HIGHER_ORDERS + a[1] + b[1], error)
        return value, error

    def function(self, name: Any, *args: Bounded) -> Bounded:
        if (function := trusted(name, len(args))) is None:
            return np.full(1, np.nan), np.full(1, np.nan)
        values = [v for v, _ in args]
        value, error = function(*values)
        if name in BOUNDED_SLOPE:
            return value, error + args[0][1]
        for i, (x, dx) in enumerate(args):
            if dx is EXACT:
                continue

            def moved(place: Array, i: int = i) -> Array:
                other, doubt = function(*values[:i], place, *values[i + 1 :])
                return abs(other - value) + doubt

            # A secant towards 0, if the error lies within it and the function is straight there.
            step = np.minimum(abs(x), FIRST_ORDER / _SECANT if name == "tan" else np.inf) * _SECANT
            rise = moved(x - np.copysign(step, x))
            straight: Array = (dx < step) & (rise <= FIRST_ORDER * abs(value) + 4 * error)
            change: Array = np.where(dx == 0, 0, np.where(straight, rise * (dx / step), np.nan))
            if i == len(args) - 1 and name in MONOTONE and np.isnan(change).any():
                low, high = MONOTONE[name]
                reach = dx + abs(x) * (2 * EPS)
                ends = np.maximum(*[moved(np.clip(x + way * reach, low, high)) for way in (-1, 1)])
                change = np.where(np.isnan(change) & (x >= low) & (dx < np.inf), ends, change)
            error = error + change * HIGHER_ORDERS
        return value, error


def _narrow(change: Array) -> Array:
    """A bound on ``exp(change) - 1`` and on ``-log(1 - change)``; infinite unless it is small."""
    if not (small := change < FIRST_ORDER).all():
        change = np.where(small, change, np.inf)
    return change * HIGHER_ORDERS


def _relative(value: Array, error: Array) -> Array:
    """How far the log of a value may be off."""
    return error if error is EXACT else _narrow(error / abs(value))


def _growth(size: Array, x: Array, dx: Array) -> Array:
    """How far ``exp(x)``, which is at most ``size``, moves with the error of ``x``."""
    error = size * dx * HIGHER_ORDERS
    if not (narrow := dx < FIRST_ORDER).all():
        error = np.where(narrow, error, np.exp(x + dx * HIGHER_ORDERS))
    return error


@cached(_MOST_CONSTANTS)
def _constant(expr: Expr) -> Bounded:
    if expr.is_Rational and max(abs(expr.p), expr.q) < EXACT_INTEGERS:
        value = np.array([expr.p / expr.q])
        return value, abs(value) * EPS if expr.q & (expr.q - 1) else EXACT
    with mp.workprec(CONSTANT_BITS):
        precise, error = real_part(constant(expr, CONSTANT_BITS))
        rounded = float(precise)
        if not error and precise == rounded:
            return np.array([rounded]), EXACT
        return np.array([rounded]), np.array([abs(rounded) * EPS + float(error) + TINY])
