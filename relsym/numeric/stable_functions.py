"""Numerically stable special functions, in which the distributions write their formulas.

Each is an undefined SymPy function, which ``lambdify`` compiles for floats or for mpmath. The
truncated normal and inverse Gaussian distributions need differences of normal tails: of their logs,
and of ``erfcx(x) = exp(x**2) * erfc(x)``. Over a short step floats integrate the derivative
instead, and mpmath adds the bits that will cancel. A large gamma shape takes Temme's expansion.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import sympy as sp

from relsym.numeric.arithmetic import NEGLIGIBLE, TINY, Array, elementwise, real
from relsym.numeric.evaluation.mpmath_functions import (
    erfc,
    gamma_front,
    regularised_gamma,
    temme_term,
)
from relsym.numeric.precision import mp, mp_exp, mp_expm1, mp_log1p, mp_power
from relsym.numeric.quadrature import gauss_legendre
from relsym.numeric.scipy_special import scipy_special

_erfc, _erfcx, _log_ndtr = map(scipy_special, ("erfc", "erfcx", "log_ndtr"))

_ROOT_2, _ROOT_PI = np.sqrt(2), np.sqrt(np.pi)

(_NODES, _WEIGHTS), _SHORT = gauss_legendre(7), 0.25
"""A Gauss rule of so many nodes is exact to rounding on this share of the distance over which its
integrand changes."""

_FAR, _LAPLACE_TERMS = 4, 24
"""From this argument on, so many terms of Laplace's continued fraction are exact to rounding."""

_GUARD_BITS = 10


def _average(function: Callable[[Array], Array], start: Array, step: Array) -> Array:
    """Term by term, so that a value does not depend on its place in the array."""
    return sum(_WEIGHTS[:, None] * function(start + step * _NODES[:, None]))


def hazard(z: Array) -> Array:
    """The hazard of the standard normal distribution."""
    return _ROOT_2 / _ROOT_PI / _erfcx(z / _ROOT_2)


def _hazard_integral(start: Array, step: Array, end: Array) -> Array:
    """The integral of the normal hazard. ``end`` is ``start + step``, with digits of its own."""
    start, step, end = np.broadcast_arrays(*np.atleast_1d(start, step, end))
    result = np.empty(start.shape)
    short = step * (1 + abs(start)) < _SHORT
    result[short] = step[short] * _average(hazard, start[short], step[short])
    rows = ~short & (start < 0)
    result[rows] = _log_ndtr(-start[rows]) - _log_ndtr(-end[rows])
    rows = ~short & ~rows
    start, step, end = start[rows], step[rows], end[rows]
    result[rows] = step * ((start + end) / 2) + np.log(hazard(end) / hazard(start))
    return result


def _minus_erfcx_prime(x: Array) -> Array:
    """Minus the derivative of ``erfcx``."""
    result, far = 2 / _ROOT_PI - 2 * x * _erfcx(x), x > _FAR
    x, rest = x[far], 0.0
    for n in range(_LAPLACE_TERMS, 0, -1):
        rest = n / 2 / (x + rest)
    result[far] = 2 / _ROOT_PI * rest / (x + rest)
    return result


def passage(u: Array, step: Array) -> tuple[Array, Array]:
    """For an inverse Gaussian lifetime, the cumulative hazard and the time times the hazard.

    Its reliability is ``exp(-u**2) * (erfcx(u) - erfcx(u + step)) / 2``.
    """
    u, step = np.broadcast_arrays(*np.atleast_1d(u, step))
    bell, second = np.exp(-u * u), _erfcx(u + step)
    cdf = (_erfc(-u) + bell * second) / 2
    total, scaled = -np.log1p(-cdf), step * bell / (2 * _ROOT_PI * (1 - cdf))
    late = cdf > 0.5
    u, step = u[late], step[late]
    slope, short = (_erfcx(u) - second[late]) / step, step < _SHORT * (1 + abs(u))
    slope[short] = _average(_minus_erfcx_prime, u[short], step[short])
    total[late], scaled[late] = u * u - np.log(step / 2) - np.log(slope), 1 / (_ROOT_PI * slope)
    return total, scaled


def _mp_erfcx(x: Any) -> Any:
    if x > 0 and mp.mag(x) > mp.prec:
        return 1 / (x * mp.sqrt(mp.pi))
    return mp_exp(mp.fmul(x, x, exact=True)) * erfc(x)


def mp_hazard(z: Any) -> Any:
    return mp.sqrt(2 / mp.pi) / _mp_erfcx(z / mp.sqrt(2)) if z < mp.inf else z


def _mp_hazard_integral(start: Any, step: Any, end: Any) -> Any:
    reach = step * (1 + abs(start))
    if reach < mp.eps:
        return step * mp_hazard(start)
    if not mp.isfinite(step):
        return step
    with mp.extraprec(_GUARD_BITS + max(-mp.mag(reach), 0) + 2 * mp.mag(1 + abs(start))):
        end = start + step if reach < 1 else end
        if start >= 0:
            return step * (start + end) / 2 + mp.log(mp_hazard(end) / mp_hazard(start))
        return _mp_cumulative_hazard(end) - _mp_cumulative_hazard(start)


def _mp_cumulative_hazard(z: Any) -> Any:
    """The cumulative hazard of the standard normal distribution."""
    if z < 0:
        return -mp_log1p(-erfc(-z / mp.sqrt(2)) / 2)
    return z * z / 2 + mp.log(mp_hazard(z) * mp.sqrt(2 * mp.pi))


def mp_passage(u: Any, step: Any) -> tuple[Any, Any]:
    if not (mp.isfinite(u) and mp.isfinite(step)):
        return mp.nan, mp.nan
    root = mp.sqrt(mp.pi)
    if u < 0:
        bell = mp_exp(-u * u)
        if (cdf := (erfc(-u) + bell * _mp_erfcx(u + step)) / 2) < 0.5:
            return -mp_log1p(-cdf), step * bell / (2 * root * (1 - cdf))
    # Over a step shorter than this, the difference quotient is the same to rounding.
    size = 1 + abs(u)
    stride = max(step, size * mp.eps)
    with mp.extraprec(_GUARD_BITS + max(mp.mag(size / stride), 0)):
        slope = (_mp_erfcx(u) - _mp_erfcx(u + stride)) / stride
    return u * u - mp.log(step * slope / 2), 1 / (root * slope)


LARGE_SHAPE = 1000
"""From this shape on, the expansions below leave out under 1e-15. They are needed as SciPy cuts
short its series of the lower tail, and the terms in the exponent of the density cancel."""

_CENTRE = 4
"""Within so many standard deviations SciPy has the same expansion, without cancelling."""

_SERIES_REACH, _SERIES_TERMS = 0.5, 18
"""Up to this ``|m|``, ``m - log(1 + m)`` is a series in ``(m / (2 + m))**2``, at most 1/9."""

_TEMME_TERMS = 4
"""The terms of Temme's expansion that are taken."""


def deviance(a: Array, x: Array) -> tuple[Array, Array]:
    """``m = x/a - 1``, and ``m - log(1 + m)``."""
    m = (x - a) / a
    s = m / (2 + m)
    odd = np.polyval(2 / np.arange(2 * _SERIES_TERMS + 1, 2, -2), s * s)
    return m, np.where(abs(m) < _SERIES_REACH, m * s - s**3 * odd, m - np.log(x / a))


def regularised(a: Array, x: Array, above: bool) -> Array:
    values = scipy_special("gammaincc" if above else "gammainc")(a, x)
    if np.max(a) < LARGE_SHAPE:
        return values
    m, apart = deviance(a, x)
    eta = np.sign(m) * np.sqrt(2 * apart)
    series = sum(
        (c / eta ** (2 * k + 1) + np.polyval(np.array(rest[::-1], float), 1 / m) / m) / a**k
        for k, (c, rest) in enumerate(map(temme_term, range(_TEMME_TERMS)))
    )
    scaled = scipy_special("erfcx")(np.sqrt(a * apart)) / 2
    smaller = np.exp(-a * apart) * (scaled + np.sign(m) * series / np.sqrt(2 * np.pi * a))
    tail = (a >= LARGE_SHAPE) & (abs(m) * np.sqrt(a) > _CENTRE) & (x > 0) & (x < np.inf)
    return np.where(tail, np.where((m > 0) == above, smaller, 1 - smaller), values)


def density(a: Array, x: Array) -> Array:
    """``x**(a - 1) * exp(-x) / gamma(a)``."""
    values = np.exp(scipy_special("xlogy")(a - 1, x) - x - scipy_special("gammaln")(a))
    if np.max(a) < LARGE_SHAPE:
        return values
    stirling = (1 / 12 - 1 / (360 * a * a)) / a
    centred = np.exp(-a * deviance(a, x)[1] - stirling) * np.sqrt(a / (2 * np.pi)) / x
    return np.where((a >= LARGE_SHAPE) & (x > 0), centred, values)


expm1 = sp.Function("exp_minus_1")
"""``exp(x) - 1``."""
log1p = sp.Function("log_1_plus")
"""``log(1 + x)``."""
gamma_below = sp.Function("gamma_below")
"""``lowergamma(a, x) / gamma(a)``."""
gamma_above = sp.Function("gamma_above")
"""``uppergamma(a, x) / gamma(a)``."""
gamma_density = sp.Function("gamma_density")
"""``x**(a - 1) * exp(-x) / gamma(a)``."""
log1mexp = sp.Function("log1mexp")
"""``log(1 - exp(-x))``, given ``x`` and ``log(x)``; the latter serves where ``x`` underflows."""
normal_below = sp.Function("normal_below")
"""The normal distribution function. SymPy would rewrite ``erfc(-x)`` as ``2 - erfc(x)``."""
scaled_power = sp.Function("scaled_power")
"""``(t / scale) ** shape``."""
log1p_power = sp.Function("log1p_power")
"""``log(1 + (t / scale) ** shape)``, also where the ratio or the power leaves the floats."""
times_power = sp.Function("times_power")
"""``a * t**shape``, also where the power alone leaves the floats. It is 0 wherever ``a`` is."""
times_exp = sp.Function("times_exp")
"""``a * exp(x)``, also where the exponential alone overflows."""
exprel = sp.Function("exp_relative")
"""``(exp(x) - 1) / x``, and 1 at 0."""
normal_hazard = sp.Function("normal_hazard")
"""The hazard of the standard normal distribution."""
normal_hazard_integral = sp.Function("normal_gain")
"""The integral of the normal hazard, given the start, the length and the end of the interval."""
passage_total, passage_pace = sp.Function("passage_total"), sp.Function("passage_pace")
"""The cumulative hazard of an inverse Gaussian lifetime, and the time times its hazard."""

_SHARED_TIMES, _SHARED_UNITS = 64, 8
"""From this many times and units on, units of one shape share a power. Empirical."""

_LEAST_FACTOR, _MOST_FACTOR = 1e-9, 1e9
"""Bounds on a unit's power over the shared one, which keep that near in range. Empirical."""


def _log1mexp(x: Array, log_x: Array) -> Array:
    small = np.where(x < NEGLIGIBLE, log_x, np.log(-np.expm1(-x)))
    return np.where(x < 1, small, np.log1p(-np.exp(-x)))


def _scaled_power(t: Array, scale: Array, shape: Array) -> Array:
    """For many units of few shapes, one costly power of the times serves all of one shape."""
    if (
        np.size(t) >= _SHARED_TIMES
        and np.ndim(scale) == 2
        and len(scale) >= _SHARED_UNITS
        and scale.shape[1] == shape.shape[1] == 1
    ):
        shapes, kinds = np.unique(shape, return_inverse=True)
        unit = np.exp2(np.rint(np.log2(scale[len(scale) // 2])))  # dividing by it is exact
        factors = (unit / scale) ** shape
        few = 2 * len(shapes) <= len(scale)
        if few and factors.min() > _LEAST_FACTOR and factors.max() < _MOST_FACTOR:
            powers = (t / unit) ** shapes[:, None]
            return factors * (powers if len(shapes) == 1 else powers[kinds.ravel()])
    return (t / scale) ** shape


def _log1p_power(t: Array, scale: Array, shape: Array) -> Array:
    ratio = t / scale
    result = np.log1p(ratio**shape)
    if np.any(lost := (ratio < TINY) | (result == np.inf)):
        return np.where(lost, np.logaddexp(0, shape * (np.log(t) - np.log(scale))), result)
    return result


def _times_square(a: Array, root: Array) -> Array:
    return np.where(a == 0, 0, a * root * root)


_FLOAT: dict[str, Any] = {
    "exp_minus_1": np.expm1,
    "log_1_plus": np.log1p,
    "log1mexp": _log1mexp,
    "gamma_below": partial(regularised, above=False),
    "gamma_above": partial(regularised, above=True),
    "gamma_density": density,
    "normal_below": scipy_special("ndtr"),
    "scaled_power": _scaled_power,
    "log1p_power": _log1p_power,
    "times_power": lambda a, t, shape: _times_square(a, t ** (shape / 2)),
    "times_exp": lambda a, x: _times_square(a, np.exp(x / 2)),
    "exp_relative": lambda x: np.where(x == 0, 1, np.expm1(x) / x),
    "normal_hazard": hazard,
    "normal_gain": _hazard_integral,
    "passage_total": lambda u, step: passage(u, step)[0],
    "passage_pace": lambda u, step: passage(u, step)[1],
}
_PRECISE: dict[str, Any] = {
    "exp": mp_exp,
    "exp_minus_1": mp_expm1,
    "log_1_plus": mp_log1p,
    "erfc": erfc,
    "log1mexp": lambda x, _: mp.log(-mp_expm1(-x)) if x < 1 else mp_log1p(-mp_exp(-x)),
    "gamma_below": lambda a, x: regularised_gamma(a, x, False),
    "gamma_above": lambda a, x: regularised_gamma(a, x, True),
    "gamma_density": lambda a, x: gamma_front(a, x) / x if x else x ** (a - 1),
    "normal_below": lambda z: erfc(-z / mp.sqrt(2)) / 2,
    "scaled_power": lambda t, scale, shape: (t / scale) ** shape,
    "log1p_power": lambda t, scale, shape: mp_log1p(mp_power(t / scale, shape)),
    "times_power": lambda a, t, shape: a and a * mp_power(t, shape),
    "times_exp": lambda a, x: a * mp_exp(x),
    "exp_relative": lambda x: mp_expm1(x) / x if x else mp.one,
    "normal_hazard": mp_hazard,
    "normal_gain": _mp_hazard_integral,
    "passage_total": lambda u, step: mp_passage(u, step)[0],
    "passage_pace": lambda u, step: mp_passage(u, step)[1],
}


def lambdify(args: Sequence[sp.Expr], expr: sp.Expr, precise: bool) -> Callable[..., Array]:
    """Compile an expression in dummy symbols, for arrays of either arithmetic.

    In floats it may be a list of expressions, which then share their common parts.
    """
    printer = _printer(precise)({"fully_qualified_modules": False, "allow_unknown_functions": True})
    names = _in_context() | _PRECISE if precise else dict(_FLOAT)
    function: Callable[..., Array] = sp.lambdify(
        args,
        expr,
        [names],
        printer=printer,
        docstring_limit=0,
        use_imps=False,
        cse=isinstance(expr, list),
    )
    return elementwise(real(function), len(args)) if precise else function


@cache
def _in_context() -> dict[str, Any]:
    """The names that the generated code would otherwise import from mpmath's global context."""
    return {name: getattr(mp, name) for name in dir(mp) if not name.startswith("_")}


@cache
def _printer(precise: bool) -> Any:
    from sympy.printing.numpy import SciPyPrinter
    from sympy.printing.pycode import MpmathPrinter

    def call(self: Any, expr: sp.Expr) -> str:
        return f"{expr.func.__name__}({', '.join(map(self._print, expr.args))})"

    methods = {f"_print_{name}": call for name in (_PRECISE if precise else _FLOAT)}
    return type("Printer", (MpmathPrinter if precise else SciPyPrinter,), methods)
