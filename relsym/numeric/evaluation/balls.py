"""The rules in mpmath, on one number at a time: a value, perhaps complex, and a bound on its error.

These are the rules of last resort, so they cover infinities, poles, jumps and large errors. An
infinite value with no error is exactly infinite. An infinite error says that nothing is known.

A special function in mpmath, with a bound on what the errors of its arguments do to it.

The roots of a polynomial whose coefficients are known within bounds.
"""

import operator
from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

from mpmath.libmp import NoConvergence

from relsym.caching import cached
from relsym.numeric.evaluation import mpmath_functions
from relsym.numeric.precision import (
    MOST_EXPONENT_BITS,
    charge_series,
    mp,
    mp_exp,
    mp_expm1,
    mp_log1p,
    mp_power,
)

_GUARD_BITS, _PROBE_BITS = 40, 15
"""The extra bits of a special function's value, and of the values that it is compared with."""

NARROW = 2.0**-10
"""Over an error under this, a function with no pole nearby is close to a parabola. Empirical."""

SAFETY = 2
"""The factor on a change that was measured at the ends of an error, for what lies between."""


_MOST_CORNER_ARGUMENTS = 4
"""With more arguments that are far off, their combinations are too many to try."""


def special_value(name: Any, args: list[Any], errors: list[Any]) -> tuple[Any, Any]:
    """The value with guard bits, and the bound. The errors must be finite."""
    function = mpmath_functions.mp_function(name)
    if (whole := mpmath_functions.WHOLE_ARGUMENT.get(name, len(args))) < len(args):
        nearest = mp.nint(args[whole].real)
        if (
            not abs(args[whole] - nearest) <= errors[whole] < NARROW
            or abs(nearest) > mpmath_functions.MOST_STEPS
        ):
            return mp.nan, mp.inf
        args[whole], errors[whole] = int(nearest), mp.zero
    real = not any(x.imag for x in args)
    branch = name == "LambertW" and len(args) > 1
    domain = mpmath_functions.MONOTONE.get(name) if real and not branch else None
    if name in ("sin", "cos") and real and (errors[0] > 2 or _is_astronomical(args[0])):
        return mp.zero, mp.one
    if any(map(mp.isinf, args[:-1])) or (
        mp.isinf(args[-1]) and not domain and name not in mpmath_functions.WITH_LIMITS
    ):
        return mp.nan, mp.inf
    value = _call(function, args, _GUARD_BITS, domain is not None)
    if not mp.isfinite(value):
        return value, mp.zero if mp.isinf(value) and not any(errors) else mp.inf
    if real and name in mpmath_functions.BOUNDED_SLOPE:
        return value, errors[0]
    return value, _Probe(name, args, value, domain, mp.prec).change(errors)


def _is_astronomical(x: Any) -> bool:
    return bool(mp.mag(x) > MOST_EXPONENT_BITS)


class _Probe:
    """Bounds the change of a special function by its values at the ends of the arguments' errors.

    That is a bound where the function is monotone, or smooth across so short a stretch. The probes
    have fewer guard bits than the value, so they also show where mpmath has lost digits.
    """

    def __init__(
        self, name: Any, args: list[Any], value: Any, domain: tuple[float, float] | None, bits: int
    ) -> None:
        self._name, self._args, self._value, self._bits = name, args, value, bits
        self._function = mpmath_functions.mp_function(name)
        self._domain = domain if domain and domain[0] <= args[-1] <= domain[1] else None

    def change(self, errors: list[Any]) -> Any:
        reaches = {i: reach for i, reach in enumerate(errors) if reach}
        if not reaches:
            return mp.zero if self._name in mpmath_functions.WELL_ROUNDED else abs(self._moved({}))
        total = mp.fsum(self._along(i, reach) for i, reach in reaches.items())
        if len(reaches) == 1 or not NARROW * abs(self._value) < total < mp.inf:
            return total
        # Large changes compound.
        if len(reaches) > _MOST_CORNER_ARGUMENTS:
            return mp.inf
        corners = product(*[[(i, reach), (i, -reach)] for i, reach in reaches.items()])
        return total + SAFETY * mp.fsum(abs(self._moved(dict(corner))) for corner in corners)

    def _moved(self, steps: dict[int, Any]) -> Any:
        args = list(self._args)
        for i, step in steps.items():
            way = "c" if step.real > 0 else "f"
            args[i] = mp.fadd(args[i], step, prec=self._bits + _GUARD_BITS, rounding=way)
        if self._domain:
            args[-1] = min(max(args[-1], mp.mpf(self._domain[0])), mp.mpf(self._domain[1]))
        return _call(self._function, args, _PROBE_BITS, self._domain is not None) - self._value

    def _along(self, i: int, reach: Any) -> Any:
        x, size = self._args[i], abs(self._value)
        monotone = self._domain is not None and i == len(self._args) - 1
        if not monotone and not reach < NARROW:
            return mp.inf
        up = self._moved({i: reach})
        slight = mp.ldexp(1, -self._bits * 5 // 8)  # its square is far under the rounding
        if not x.imag and reach <= slight * min(abs(x), 1) and 0 < abs(up) <= slight * size:
            return SAFETY * abs(up)
        ways = (-1, mp.j, -mp.j) if x.imag else (-1,)
        changes = [up, *[self._moved({i: reach * way}) for way in ways]]
        if not all(map(mp.isfinite, changes)):
            return mp.inf
        most = max(map(abs, changes))
        straight = abs(sum(changes)) <= NARROW * most
        if monotone or straight or most <= NARROW * size or self._name in mpmath_functions.ENTIRE:
            return SAFETY * most
        # In its parameters such a function is monotone or convex, and keeps its sign.
        return SAFETY * most + size if self._domain and reach < NARROW * abs(x) else mp.inf


def _call(function: Callable[..., Any], args: Sequence[Any], bits: int, limits: bool) -> Any:
    """A value, or nan. With ``limits``, an astronomical last argument counts as infinite."""
    charge_series()
    args = list(args)
    for i, x in enumerate(args):
        if mp.isfinite(x) and _is_astronomical(x):
            if not limits or i < len(args) - 1:
                return mp.nan
            args[i] = x * mp.inf
    try:
        with mp.extraprec(bits):
            value = mp.convert(function(*args))
    except (ArithmeticError, ValueError, TypeError, NoConvergence, NotImplementedError):
        return mp.nan
    real = not any(isinstance(x, mp.mpc) for x in args)
    return value.real if real and not value.imag else value


_Ball = tuple[Any, Any]

_MOST_STEPS = 40
"""Of Newton's method, which doubles the digits of a root that is already isolated."""

_MOST_SPAN = 1 << 17
"""The bits from the least coefficient to the greatest, as they become whole numbers. Arbitrary."""


@cached(256)
def roots(coefficients: tuple[_Ball, ...], bits: int) -> list[_Ball] | None:
    """Each with a bound on its error; or ``None`` unless they are shown to be distinct.

    The coefficients run from the highest power, and ``bits`` is the working precision.
    """
    from flint import fmpz_poly

    values = [mp.convert(value) for value, _ in coefficients]
    if not all(mp.isfinite(a + error) and not mp.im(a) for a, error in coefficients):
        return None
    values = [a.real for a in values]
    lowest = min(a.exp for a in values if a) if values[0] else None
    if lowest is None or max(map(mp.mag, values)) - lowest > _MOST_SPAN:
        return None
    isolated = fmpz_poly([int(mp.ldexp(a, -lowest)) for a in values[::-1]]).complex_roots()
    doubts = [error + abs(a) * (4 * len(values) * mp.eps) for a, error in coefficients]
    found = [
        _polished(values, doubts, mp.mpc(_middle(z.real), _middle(z.imag))) for z, _ in isolated
    ]
    apart = all(abs(a - b) > 2 * (da + db) for (a, da), (b, db) in combinations(found, 2))
    return found if apart and len(found) == len(values) - 1 else None


def _middle(ball: Any) -> Any:
    return mp.ldexp(*map(int, ball.mid().man_exp()))


def _polished(values: list[Any], doubts: list[Any], z: Any) -> _Ball:
    """Some root of a polynomial lies within its degree times Newton's step."""
    z = z if z.imag else z.real
    for _ in range(_MOST_STEPS):
        height, slope = mp.polyval(values, z, derivative=True)
        noise, slope_noise = mp.polyval(doubts, abs(z), derivative=True)
        if not abs(slope) > 2 * slope_noise:
            break
        if abs(height) <= noise:
            return z, 4 * len(values) * noise / abs(slope)
        z -= height / slope
    return z, mp.inf


Ball = tuple[Any, Any]
Truth = bool | None
"""``None`` where the errors leave a condition open."""

UNKNOWN: Ball = (mp.nan, mp.inf)

RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

_MOST_EXACT_BITS = 1 << 20
"""The length of a number that mpmath may build. Arbitrary."""

_ROUNDING = 4
"""The units of rounding allowed to a function that was computed with guard bits."""


def _is_infinite(x: Any) -> bool:
    return bool(mp.isinf(x))


def _span(x: Any) -> tuple[int, int]:
    """The places of the lowest bit of a real number, and of the one above its highest."""
    _, _, exponent, length = x._mpf_
    return exponent, exponent + length


class Balls:
    """The rules at the working precision. With ``ties``, what may be equal is taken as equal."""

    def __init__(self, ties: bool = False) -> None:
        self.eps, self.bits, self._ties = +mp.eps, mp.prec, ties

    def _rounded(self, value: Any, error: Any, units: int = 1) -> Ball:
        error += abs(value) * self.eps * units
        return (value, error) if mp.isfinite(error) else (value, mp.inf)

    def negative(self, a: Ball) -> Ball:
        return mp.fneg(a[0], exact=True), a[1]

    def root(self, k: int, *coefficients: Ball) -> Ball:
        found = roots(coefficients, self.bits)
        return UNKNOWN if found is None else found[k]

    def absolute(self, a: Ball) -> Ball:
        if a[0].imag:
            return self._rounded(abs(a[0]), a[1])
        return self.negative(a) if a[0].real < 0 else a

    def add(self, *terms: Ball) -> Ball:
        value, error = terms[0]
        for v, e in terms[1:]:
            exact = not (error or e or v.imag or value.imag)
            if exact and v and value:
                (low, high), (other_low, other_high) = _span(value.real), _span(v.real)
                exact = max(high, other_high) - min(low, other_low) < self.bits
            elif exact:
                exact = (value or v).real.bc <= self.bits
            value, error = value + v, error + e
            if not exact and not _is_infinite(value):
                error += abs(value) * self.eps
        return UNKNOWN if mp.isnan(value) else (value, error)

    def multiply(self, *factors: Ball) -> Ball:
        value, error = factors[0]
        for v, e in factors[1:]:
            product = value * v
            if not mp.isfinite(product):
                signed = error < abs(value) and e < abs(v) and not mp.isnan(product)
                error = mp.zero if signed else mp.inf
            elif error or e:
                spread = abs(value) * e if not error else error * (abs(v) + e) + abs(value) * e
                error = self._rounded(product, spread)[1]
            elif product.imag or value.real.bc + v.real.bc > self.bits or v.imag:
                error = abs(product) * self.eps
            value = product
        return value, error

    def whole_power(self, n: int, a: Ball) -> Ball:
        if n > 0:
            return self.multiply(*[a] * n)
        value, error = self.multiply(*[a] * -n)
        size = abs(value)
        if not size:
            return mp.inf, mp.inf if error else mp.zero
        if not error < size:
            return 1 / value, mp.inf
        if _is_infinite(value) or (not error and not value.imag and value.real.man == 1):
            return 1 / value, mp.zero
        return self._rounded(1 / value, error / (size * (size - error)), 2)

    def power(self, a: Ball, b: Ball) -> Ball:
        (x, dx), (n, dn) = a, b
        size = abs(x)
        if not (mp.isfinite(dx + dn) and size >= 0 and abs(n) >= 0):
            return UNKNOWN
        if not n and not dn:
            return mp.one, mp.zero
        if not size > dx or _is_infinite(x) or _is_infinite(n):
            return self._extreme_power(a, b)
        if _is_lopsided(x) or (_crosses_cut(x, dx) and (dn or not mp.isint(n))):
            return UNKNOWN
        value = mp_power(x, n)
        drift = dx / (size - dx)  # bounds the change in the log of the base
        change = abs(n) * drift + (dn * (abs(mp.log(x)) + drift) if dn else 0)
        if not value or _is_infinite(value):
            return value, mp.zero if SAFETY * change < abs(n * mp.log(size)) else mp.inf
        return self._rounded(value, abs(value) * _growth(change), _ROUNDING)

    def _extreme_power(self, a: Ball, b: Ball) -> Ball:
        """The base may be 0 or is infinite, or the exponent is infinite."""
        (x, dx), (n, dn) = a, b
        if n.imag or not abs(n) > dn:
            return UNKNOWN
        n = n.real
        if _is_infinite(n) or _is_infinite(x) or not dx:
            grows = (abs(x) > 1) == (n > 0)
            if not abs(abs(x) - 1) > dx or (grows and (x.imag or x.real < 0)):
                return UNKNOWN
            return mp.inf if grows else mp.zero, mp.zero
        if n < 0:
            return mp.inf, mp.inf
        reach = abs(x) + dx
        return mp.zero, SAFETY * mp_power(reach, n - dn if reach < 1 else n + dn)

    def exp(self, a: Ball) -> Ball:
        x, dx = a
        value = mp_exp(x)
        if not value or _is_infinite(value):
            return value, mp.zero if SAFETY * dx < abs(x) else mp.inf
        if dx > 1:
            return self._rounded(value, mp_exp(mp.fadd(x.real, dx, rounding="c")))
        return self._rounded(value, abs(value) * _growth(dx), 2 if x else 0)

    def expm1(self, a: Ball) -> Ball:
        x, dx = a
        if not abs(x) + dx < 1:
            return self.add(self.exp(a), (-mp.one, mp.zero))
        value = mp_expm1(x)
        return self._rounded(value, abs(value + 1) * _growth(dx), _ROUNDING)

    def log(self, a: Ball) -> Ball:
        return UNKNOWN if _is_lopsided(a[0]) else self._log(mp.log(a[0]), *a)

    def log1p(self, a: Ball) -> Ball:
        return UNKNOWN if _is_lopsided(1 + a[0]) else self._log(mp_log1p(a[0]), 1 + a[0], a[1])

    def _log(self, value: Any, x: Any, dx: Any) -> Ball:
        if not dx and _is_infinite(value):
            return value, mp.zero
        if not abs(x) > dx or _crosses_cut(x, dx):
            return value, mp.inf
        return self._rounded(value, dx / (abs(x) - dx), _ROUNDING)

    def floor(self, a: Ball) -> Ball:
        x, dx = a
        if x.imag or not mp.isfinite(x + dx):
            return a if not dx and _is_infinite(x) else UNKNOWN
        if mp.mag(x) >= self.bits:
            return self._rounded(x, dx + 1)
        nearest = mp.nint(x.real)
        if not dx or abs(x - nearest) > dx:
            return mp.floor(x.real), mp.zero
        return nearest, mp.zero if self._ties and dx < NARROW else dx + 2

    def compare(self, relation: str, a: Ball, b: Ball) -> Truth:
        gap, error = mp.zero if a[0] == b[0] else a[0] - b[0], a[1] + b[1]
        if mp.isnan(gap) or not mp.isfinite(error):
            return None
        if abs(gap.imag) > error:
            return {"==": False, "!=": True}.get(relation)
        if error and abs(gap.real) <= SAFETY * error:
            return bool(RELATIONS[relation](0, 0)) if self._ties and error < NARROW else None
        return bool(RELATIONS[relation](gap.real, 0))

    def both(self, a: Truth, b: Truth) -> Truth:
        return False if a is False or b is False else a and b

    def either(self, a: Truth, b: Truth) -> Truth:
        return self.opposite(self.both(self.opposite(a), self.opposite(b)))

    def opposite(self, a: Truth) -> Truth:
        return None if a is None else not a

    def choose(self, holds: Truth, a: Ball, b: Ball) -> Ball:
        if holds is not None:
            return a if holds else b
        error = abs(a[0] - b[0]) + a[1] + b[1]
        return self._rounded(a[0], error) if mp.isfinite(error) else UNKNOWN

    def function(self, name: Any, *args: Ball) -> Ball:
        if any(mp.isnan(v) or not mp.isfinite(e) for v, e in args):
            return UNKNOWN
        value, error = special_value(name, [v for v, _ in args], [e for _, e in args])
        return self._rounded(+value, error, _ROUNDING) if mp.isfinite(value) else (value, error)


def _growth(x: Any) -> Any:
    """A bound on ``exp(x) - 1``, for ``x`` that is not negative."""
    return x + x * x if x <= 1 else mp_exp(x)


def _is_lopsided(x: Any) -> bool:
    """Whether mpmath's log, which adds the squares of two parts exactly, would fill the memory."""
    return bool(x.imag and x.real) and abs(mp.mag(x.real) - mp.mag(x.imag)) > _MOST_EXACT_BITS


def _crosses_cut(x: Any, dx: Any) -> bool:
    """Whether a complex number may lie on either side of the negative real axis."""
    return isinstance(x, mp.mpc) and bool(dx) and x.real < 0 and abs(x.imag) <= dx
