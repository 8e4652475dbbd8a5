"""The first tier of ``Formula``: running error analysis in floats.

Each operation gives values and bounds on their errors. Where a bound is not simple it is infinite
or nan, and the next tier gets the point. NumPy's and SciPy's special functions are used only in
listed regions. Their errors there are empirical: about twice the worst that a comparison with
mpmath has shown, as the tests repeat.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from relsym.caching import cached
from relsym.numeric.arithmetic import EPS, EXACT_INTEGERS, TINY, Array
from relsym.numeric.evaluation.balls import RELATIONS, roots
from relsym.numeric.evaluation.compiler import Instruction
from relsym.numeric.evaluation.constants import MOST_CONSTANTS, constant, real_part
from relsym.numeric.evaluation.mpmath_functions import BOUNDED_DERIVATIVE, ELEMENTARY, MONOTONE
from relsym.numeric.precision import mp
from relsym.numeric.scipy_special import quietly

_NUMPY = frozenset(getattr(np, name) for name in ELEMENTARY)


class TrustedFunction(NamedTuple):
    function: Callable[..., Array]
    units: Callable[..., Any]
    """The relative error in units of rounding, given the value and then the arguments."""
    region: Callable[..., Any] = lambda *_: True

    def __call__(self, *args: Array) -> tuple[Array, Array]:
        """Values and their errors, which are nan outside the region."""
        value = self.function(*args) if self.function in _NUMPY else quietly(self.function, *args)
        # A value that has underflowed has no relative error to speak of.
        error = np.where(value == 0, 0, abs(value) * self.units(value, *args) * EPS) + TINY
        return value, np.where(self.region(*args), error, np.nan)


def _flat(units: float) -> Callable[..., float]:
    return lambda *_: units


def _depth(x: Array) -> Array:
    """What an exponential that gives this value multiplies the rounding of its exponent by."""
    return abs(np.log(abs(x)))


def _between(x: Array, low: float, high: float) -> Array:
    return (x >= low) & (x <= high)


_ELEMENTARY = {(name, 1): TrustedFunction(getattr(np, name), _flat(8)) for name in ELEMENTARY}


def _gamma_units(value: Array, a: Array, x: Array) -> Array:
    """SciPy takes ``x**a * exp(-x) / gamma(a)`` as one exponential."""
    return np.where(x < 1, 150, 200) + 4 * (
        np.minimum(x, 800) * (value < 0.5)
        + a * _depth(x + TINY) * (value < 0.9)
        + a * np.log(a + 1)
    )


def _gamma_region(a: Array, x: Array) -> Array:
    return _between(a, 1e-3, 150) & (x >= 0)


def _is_integer(n: Array, low: int, high: int) -> Array:
    return _between(n, low, high) & (n == np.rint(n))


@cache
def _special() -> dict[tuple[str, int], Any]:
    import scipy.special as sc

    below = TrustedFunction(sc.gammainc, _gamma_units, _gamma_region)
    above = TrustedFunction(sc.gammaincc, _gamma_units, _gamma_region)
    gamma = TrustedFunction(sc.gamma, _flat(24), lambda x: x > 0)
    beta = TrustedFunction(
        sc.beta,
        lambda v, a, b: 48 + 2 * (a + b) * np.log(a + b + 1),
        lambda a, b: (np.minimum(a, b) > 1e-3) & (a + b < 170),
    )
    share = TrustedFunction(
        lambda a, b, _, x: sc.betainc(a, b, x),
        lambda v, a, b, _, x: 64 + 4 * (a + b) + 2 * _depth(v),
        lambda a, b, low, x: beta.region(a, b) & (low == 0) & ((x == 0) | _between(x, TINY, 1)),
    )

    def times(
        first: TrustedFunction, second: TrustedFunction, count: int
    ) -> Callable[..., tuple[Array, Array]]:
        """A regularised function, times the complete one, which takes the first arguments."""

        def call(*args: Array) -> tuple[Array, Array]:
            (u, du), (v, dv) = first(*args), second(*args[:count])
            return u * v, du * v + u * (dv + v * EPS) + TINY

        return call

    def polygamma(n: Array, x: Array) -> Array:
        return np.where(n == 0, sc.psi(x), (-1) ** (n + 1) * sc.gamma(n + 1) * sc.zeta(n + 1, x))

    def scaled(function: Any, sign: int) -> Callable[..., Array]:
        """SciPy gives up on a Bessel function before it underflows, but not on its scaled form."""
        return lambda n, x: function(n, np.minimum(x, 1e8)) * np.exp(sign * x)

    return {
        ("erf", 1): TrustedFunction(sc.erf, _flat(8)),
        ("erfc", 1): TrustedFunction(sc.erfc, lambda v, x: 32 + 2 * _depth(v)),
        ("erfcx", 1): TrustedFunction(sc.erfcx, _flat(16), lambda x: x >= 0),
        ("erfi", 1): TrustedFunction(sc.erfi, lambda v, x: 400 + 2 * x * x),
        ("erfinv", 1): TrustedFunction(sc.erfinv, _flat(16)),
        ("erfcinv", 1): TrustedFunction(sc.erfcinv, _flat(16), lambda x: x > 2 * TINY),
        ("normal_below", 1): TrustedFunction(sc.ndtr, lambda v, x: 32 + 6 * _depth(v)),
        ("gamma", 1): gamma,
        ("loggamma", 1): TrustedFunction(sc.gammaln, lambda v, x: 8 + 8 / abs(v), lambda x: x > 0),
        ("beta", 2): beta,
        ("gamma_below", 2): below,
        ("gamma_above", 2): above,
        ("lowergamma", 2): times(below, gamma, 1),
        ("uppergamma", 2): times(above, gamma, 1),
        ("betainc_regularized", 4): share,
        ("betainc", 4): times(share, beta, 2),
        ("polygamma", 2): TrustedFunction(
            polygamma,
            lambda v, n, x: 32 + np.where(n == 0, 8 / abs(v), 0),
            lambda n, x: _is_integer(n, 0, 10) & _between(x, 1e-20, 1e7),
        ),
        ("harmonic", 1): TrustedFunction(
            lambda n: np.where(n == 0, 0, sc.psi(n + 1) + np.euler_gamma),
            _flat(24),
            lambda n: (n == 0) | (n >= 0.5),
        ),
        ("zeta", 2): TrustedFunction(
            sc.zeta,
            lambda v, s, x: 32 + 4 * s,
            lambda s, x: _between(s, 1.01, 12) & _between(x, 1e-20, 1e7),
        ),
        ("expint", 2): TrustedFunction(
            lambda n, x: sc.expn(np.nan_to_num(n).clip(0, 50).astype(int), x),
            _flat(100),
            lambda n, x: _is_integer(n, 1, 50) & (x >= 0),
        ),
        ("Ei", 1): TrustedFunction(sc.expi, _flat(48), lambda x: (x < 0) | _between(x, 1, 39)),
        ("Si", 1): TrustedFunction(lambda x: sc.sici(x)[0], _flat(16)),
        ("LambertW", 1): TrustedFunction(
            lambda x: sc.lambertw(x, tol=1e-12).real, _flat(16), lambda x: x > -0.3
        ),
        ("besselk", 2): TrustedFunction(
            scaled(sc.kve, -1),
            lambda v, n, x: np.where(n == np.rint(n), 100, 1500) + 4 * _depth(v) * (x < 2),
            lambda n, x: (abs(n) <= 20) & (x > 1e-100),
        ),
        ("besseli", 2): TrustedFunction(
            sc.iv,
            lambda v, n, x: 100 + 4 * _depth(v),
            lambda n, x: _between(n, 0, 20) & (x > 1e-10),
        ),
        ("elliptic_k", 1): TrustedFunction(sc.ellipk, _flat(16), lambda m: _between(m, 0, 1)),
        ("elliptic_e", 1): TrustedFunction(sc.ellipe, _flat(16), lambda m: _between(m, 0, 1)),
    }


def trusted(name: Any, arity: int) -> Callable[..., tuple[Array, Array]] | None:
    """The function with its own error, if floats may be used for it. SciPy loads on first need."""
    table: dict[Any, Any] = _ELEMENTARY if name in ELEMENTARY else _special()
    return table.get((name, arity))


Bounded = tuple[Array, Array]
"""Values, and bounds on their absolute errors."""

FIRST_ORDER = 1e-3
"""The largest relative error that is carried on to first order."""

HIGHER_ORDERS = 1 + 2 * FIRST_ORDER
"""The factor that covers the rest of the series."""

OUTWARD = 1 + 2.0**-30
"""The factor that covers the rounding of a bound itself."""

CONSTANT_BITS = 110
"""A constant is computed to this precision, which fills a double-double number."""

_SECANT = 2.0**-30
"""The relative step over which the derivative of a special function is measured: far over the
rounding, and far under the distance in which a trusted function bends."""

EXACT = np.zeros(1)
"""An error that is this very object marks an exact value."""


class ArrayRules:
    """What the rules on arrays share. A condition is 1, 0, or a half where it is left open."""

    def run(self, steps: list[Instruction], inputs: dict[Expr, Bounded]) -> Bounded:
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
        """A polynomial root. If it is complex, or differs between points, it is left to Arb."""
        pairs, value, error = list(map(self.result, coefficients)), np.nan, np.inf
        if all(np.ptp(a) == 0 for a, _ in pairs):
            with mp.workprec(CONSTANT_BITS):
                balls = tuple((mp.mpf(a[0]), mp.mpf(doubt.max())) for a, doubt in pairs)
                if (zeros := roots(balls, CONSTANT_BITS)) and not zeros[k][0].imag:
                    value, error = map(float, zeros[k])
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


class FloatRules(ArrayRules):
    """The rules in floats: each operation gives values, and bounds on their errors."""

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

    def integer_power(self, n: int, a: Bounded) -> Bounded:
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
        if name in BOUNDED_DERIVATIVE:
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


@cached(MOST_CONSTANTS)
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
