"""The second tier of ``Formula``: double-double arithmetic with a separate exponent.

It rests on the error-free sums and products of Dekker (1971), and has twice the digits of a float
and no overflow. On an array it is far faster than arbitrary precision, and unlike ``longdouble`` it
is the same on every platform.
"""

from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, S

from relsym.caching import cached
from relsym.numeric.arithmetic import EPS, PRECISE, TINY, Array
from relsym.numeric.evaluation.constants import MOST_CONSTANTS, constant, real_part
from relsym.numeric.evaluation.floats import (
    CONSTANT_BITS,
    EXACT,
    FIRST_ORDER,
    HIGHER_ORDERS,
    ArrayRules,
    Bounded,
    FloatRules,
)
from relsym.numeric.precision import mp

_SPLIT = 2.0**27 + 1
"""Multiplying by this splits a float in two halves, whose products are exact."""

MOST_SHIFT = 2200
"""A shift by so many bits takes every float to 0 or infinity."""

ZERO = -(2.0**100)
"""The exponent of an exact 0, under all others."""


class DoubleDouble(NamedTuple):
    """``(high + low) * 2**exponent``, with an error in the same unit. The larger is about 1."""

    high: Array
    low: Array
    error: Array
    exponent: Array


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Array) -> tuple[Array, Array]:
    scaled = a * _SPLIT
    high = scaled - (scaled - a)
    return high, a - high


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def shifted(x: Array, bits: Array) -> Array:
    return np.ldexp(x, np.minimum(np.maximum(bits, -MOST_SHIFT), MOST_SHIFT).astype(np.intc))


def normalised(high: Array, low: Array, error: Array, exponent: Any) -> DoubleDouble:
    high, low = two_sum(high, low)
    size = np.maximum(abs(high), error)
    shift = -np.frexp(size)[1]
    exponent = np.where(size == 0, ZERO, exponent - shift)
    high, low, error = np.ldexp(high, shift), np.ldexp(low, shift), np.ldexp(error, shift)
    return DoubleDouble(high, low, error, exponent)


def where(condition: Array, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    return DoubleDouble(*[np.where(condition, x, y) for x, y in zip(a, b, strict=True)])


def known(condition: Array, a: DoubleDouble) -> DoubleDouble:
    return a._replace(error=np.where(condition, a.error, np.nan))


def pair(value: Any) -> tuple[float, float]:
    return float(value), float(value - float(value))


_ROUNDING = 2.0**-102
"""The error of a sum or a product of pairs, relative to its operands: 16 times ``EPS`` squared."""

_EXP_ROUNDING = 2.0**-82
"""The series of ``exp`` is summed in floats from its third term, which is under ``2**-31``."""

_TABLE = 256
"""The steps in which ``exp`` is tabulated from 1 to 2, and the sine over a quarter turn."""

_SMALL = 2.0**-18
"""Under this, ``expm1`` and ``log1p`` are series. Either way they keep about 64 bits."""

_LARGEST, _BEYOND, _MODEST = 2.0**44, 2.0**60, 2.0**36
"""``exp`` of more than the first is only known to be huge or tiny, and is marked by the second as
its exponent. It stays so under a factor whose exponent is less than the third."""


@cache
def _powers_of_2() -> tuple[Array, Array, tuple[float, float]]:
    """The table of ``exp`` as its high and low parts, and its step."""
    with mp.workprec(CONSTANT_BITS):
        step = mp.ln2 / _TABLE
        high, low = np.array([pair(mp.exp(i * step)) for i in range(_TABLE)]).T
        return high, low, pair(step)


@cache
def _sines() -> DoubleDouble:
    with mp.workprec(CONSTANT_BITS):
        turn = [pair(mp.sinpi(mp.mpf(i) / (2 * _TABLE))) for i in range(4 * _TABLE)]
    high, low = np.array(turn).T
    return normalised(high, low, abs(low) * (2 * EPS), 0.0)


@cached(MOST_CONSTANTS)
def _constant(expr: Expr) -> DoubleDouble:
    with mp.workprec(CONSTANT_BITS):
        value, error = real_part(constant(expr, CONSTANT_BITS))
        size = abs(value) + error
        exponent = mp.mag(size) if size else 0
        if not mp.isfinite(size) or abs(exponent) > _MODEST:
            return DoubleDouble(*np.full((4, 1), np.nan))
        high, low = pair(mp.ldexp(value, -exponent))
        bound = float(mp.ldexp(error, -exponent)) + abs(low) * EPS
    return normalised(np.array([high]), np.array([low]), np.array([bound]), float(exponent))


def as_decimals(column: Array) -> DoubleDouble:
    """Floats as the decimals that they print as, or exact SymPy numbers."""
    with mp.workprec(CONSTANT_BITS):
        high, low = np.array(list(map(pair, PRECISE.array(column)))).T
    return normalised(high, low, abs(low) * (2 * EPS), 0.0)


class DoubleDoubleRules(ArrayRules):
    def __init__(self) -> None:
        self._beyond = False
        """Whether any number so far is only known to be huge or tiny."""

    def given(self, a: Bounded) -> DoubleDouble:
        return a if isinstance(a, DoubleDouble) else normalised(a[0], EXACT, a[1], 0.0)

    def result(self, a: DoubleDouble) -> Bounded:
        error = shifted(a.error + abs(a.low), a.exponent)
        exact = (a.exponent == ZERO) | ((error == 0) & (a.exponent > np.finfo(float).minexp + 53))
        value = shifted(a.high, a.exponent)
        return value, np.where(exact, error, error + TINY) + 0 * value  # nan after an overflow

    def constant(self, expr: Expr) -> DoubleDouble:
        return _constant(expr)

    def negative(self, a: DoubleDouble) -> DoubleDouble:
        return DoubleDouble(-a.high, -a.low, a.error, a.exponent)

    def absolute(self, a: DoubleDouble) -> DoubleDouble:
        return where(a.high < 0, self.negative(a), a)

    def add(self, *terms: DoubleDouble) -> DoubleDouble:
        exponent = reduce(np.maximum, [term.exponent for term in terms])
        high = low = error = size = EXACT
        for i, term in enumerate(terms):
            # What is shifted out of the range of floats is far under the rounding of the rest.
            scale = np.exp2(np.maximum(term.exponent - exponent, -MOST_SHIFT / 4))
            part = term.high * scale
            high, carry = two_sum(high, part) if i else (part, EXACT)
            low = low + (carry + term.low * scale)
            error, size = error + term.error * scale, size + abs(part)
        total = normalised(high, low, error + size * (_ROUNDING * len(terms) ** 2 / 4), exponent)
        if not self._beyond:
            return total
        signs = [np.where(abs(x.exponent) > _MODEST, np.sign(x.high), 0) for x in terms]
        mixed = reduce(np.maximum, signs) * reduce(np.minimum, signs) < 0
        return known(~(mixed & (abs(exponent) > _BEYOND / 2)), total)

    def multiply(self, *factors: DoubleDouble) -> DoubleDouble:
        return reduce(self._product, factors)

    def _product(self, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
        high, low = two_product(a.high, b.high)
        low = low + (a.high * b.low + a.low * b.high)
        error = a.error * (abs(b.high) + b.error) + abs(a.high) * b.error + abs(high) * _ROUNDING
        product = normalised(high, low, error, a.exponent + b.exponent)
        if not self._beyond:
            return product
        least, most = np.minimum(a.exponent, b.exponent), np.maximum(a.exponent, b.exponent)
        opposed = (np.minimum(-least, most) > _MODEST) & (np.maximum(-least, most) > _BEYOND / 2)
        return known(~opposed, product)

    def integer_power(self, n: int, a: DoubleDouble) -> DoubleDouble:
        if n < 0:
            first = 1 / a.high
            high, low = two_product(first, a.high)
            second = ((1 - high) - low - first * a.low) * first
            size = abs(a.high)
            error = np.where(2 * a.error < size, a.error / (size * (size - a.error)), np.nan)
            a = normalised(first, second, error + abs(first) * _ROUNDING, -a.exponent)
            return self.integer_power(-n, a)
        if n == 1:
            return a
        half = self.integer_power(n // 2, a)
        return self.multiply(half, half, a) if n % 2 else self.multiply(half, half)

    def power(self, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
        value = self.exp(self.multiply(b, self.log(a)))
        if not np.isfinite(value.error.sum()):
            # A base that may be 0, and is surely under 1, to a positive power.
            (n, dn), size = self.result(b), a.exponent + 1
            small = (abs(a.high) <= a.error) | (a.exponent == ZERO)
            exponent = np.where(size < -_BEYOND / 2, -_BEYOND, np.ceil(size * (n - dn)))
            bound = DoubleDouble(EXACT, EXACT, EXACT + 1, exponent)
            value = where(small & (size < 0) & (n - dn > FIRST_ORDER), bound, value)
        return value

    def exp(self, a: DoubleDouble) -> DoubleDouble:
        x, rest, dx = (shifted(part, a.exponent) for part in a[:3])
        table_high, table_low, (step, step_low) = _powers_of_2()
        count = np.rint(np.where(abs(x) < _LARGEST, x, 0) / step)
        high, low = two_product(count, step)
        r, r_low = two_sum(x - high, (rest - low) - count * step_low)
        square, square_low = two_product(r, r)
        tail = r * square * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r / 5040))))
        rise, rise_low = two_sum(r, square / 2)
        rise_low = rise_low + (r_low * (1 + rise) + square_low / 2 + tail)
        exponent, place = np.divmod(count, _TABLE)
        base, base_low = table_high[place.astype(int)], table_low[place.astype(int)]
        gain, gain_low = two_product(base, rise)
        high, low = two_sum(base, gain)
        low = low + (gain_low + base * rise_low + base_low * (1 + rise))
        error = high * (dx * HIGHER_ORDERS + abs(x) * _ROUNDING + _EXP_ROUNDING)
        value = normalised(high, low, error, exponent)
        if (plain := (abs(x) < _LARGEST) & (dx < FIRST_ORDER)).all():
            return value
        # All that is known is an upper bound or, for a huge value, that it is huge.
        self._beyond = True
        top = shifted(a.high + a.error + abs(a.high) * (4 * EPS), a.exponent)
        bottom = shifted(a.high - a.error, a.exponent)
        huge = bottom > _LARGEST / 2
        exponent = np.where(top < -_LARGEST / 2, -_BEYOND, np.ceil(top / np.log(2)) + 1)
        error = np.where(huge, FIRST_ORDER / 2, np.where(top < _MODEST, 1, np.nan))
        rough = DoubleDouble(huge * 1.0, EXACT, error, np.where(huge, _BEYOND, exponent))
        return where(plain, value, rough)

    def log(self, a: DoubleDouble) -> DoubleDouble:
        """The float's own log, corrected by the series of what its exponential leaves over."""
        rough = np.log(a.high) + a.exponent * np.log(2)
        usable = (abs(a.exponent) < _MODEST) & (a.error < a.high * FIRST_ORDER)
        first = self.given((np.where(usable, rough, 0), EXACT))
        ratio = self.multiply(a, self.exp(self.negative(first)))
        rest = self.add(ratio, _constant(S.NegativeOne))
        return known(usable, self.add(first, self._series(rest, -1 / 2, 1 / 3, -1 / 4)))

    def _series(self, a: DoubleDouble, *coefficients: float) -> DoubleDouble:
        """``x * (1 + c1 * x + c2 * x**2 + c3 * x**3)``, for a small ``x``."""
        x, dx = shifted(a.high, a.exponent), shifted(a.error, a.exponent)
        first, second, third = coefficients
        error = np.where(abs(x) + dx < 2 * FIRST_ORDER, dx + abs(x) * (4 * EPS) + x**4, np.nan)
        more = x * (first + x * (second + x * third))
        return self._product(a, DoubleDouble(*two_sum(1.0, more), error, EXACT))

    def expm1(self, a: DoubleDouble) -> DoubleDouble:
        if (small := a.exponent < np.log2(_SMALL)).all():
            return self._series(a, 1 / 2, 1 / 6, 1 / 24)
        value = self.add(self.exp(a), _constant(S.NegativeOne))
        return where(small, self._series(a, 1 / 2, 1 / 6, 1 / 24), value) if small.any() else value

    def log1p(self, a: DoubleDouble) -> DoubleDouble:
        if (small := a.exponent < np.log2(_SMALL)).all():
            return self._series(a, -1 / 2, 1 / 3, -1 / 4)
        value = self.log(self.add(a, _constant(S.One)))
        return where(small, self._series(a, -1 / 2, 1 / 3, -1 / 4), value) if small.any() else value

    def _sine(self, a: DoubleDouble, quarters: int) -> DoubleDouble:
        """The sine, so many quarter turns on, from the nearest entry of the table."""
        count = np.rint(self.result(a)[0] * (2 * _TABLE / np.pi))
        count = np.where(abs(count) < _LARGEST, count, 0)
        back = self.multiply(self.given((count, EXACT)), _constant(-S.Pi / (2 * _TABLE)))
        r = self.add(a, back)
        x, dx = self.result(square := self.multiply(r, r))
        # Both series are summed in floats from their third terms, which are under 2**-36.
        tails = x * x / 120 * (1 - x / 42), x * x / 24 * (1 - x / 30)
        sinc, cosine = (
            self.add(
                _constant(S.One),
                self.multiply(square, _constant(S.NegativeOne / divisor)),
                self.given((tail, tail * (8 * EPS) + x * dx + x**4 / 40_000)),
            )
            for divisor, tail in zip((6, 2), tails, strict=True)
        )
        places = [(count + (quarters + i) * _TABLE) % (4 * _TABLE) for i in (0, 1)]
        at, derivative = (DoubleDouble(*[part[i.astype(int)] for part in _sines()]) for i in places)
        value = self.add(self.multiply(at, cosine), self.multiply(derivative, r, sinc))
        anything = known(a.error < np.inf, DoubleDouble(EXACT, EXACT, EXACT + 1, EXACT))
        return where(x + dx < FIRST_ORDER, value, anything)

    def _hyperbolic(self, name: str, a: DoubleDouble) -> DoubleDouble:
        """From ``1 - exp(-2 |x|)``, which neither cancels nor overflows."""
        size = self.absolute(a)
        odd = self.negative(self.expm1(self.multiply(size, _constant(S(-2)))))
        even = self.add(_constant(S(2)), self.negative(odd))
        if name == "tanh":
            value = self.multiply(odd, self.integer_power(-1, even))
        else:
            factor = odd if name == "sinh" else even
            value = self.multiply(factor, self.exp(size), _constant(S.Half))
        return value if name == "cosh" else where(a.high < 0, self.negative(value), value)

    def floor(self, a: DoubleDouble) -> DoubleDouble:
        return self.given(FloatRules().floor(self.result(a)))

    def compare(self, relation: str, a: DoubleDouble, b: DoubleDouble) -> Array:
        gap = self.add(a, self.negative(b))
        return self._truth(relation, gap.high, gap.error)

    def choose(self, holds: Array, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
        return known(holds != 0.5, where(holds, a, b))

    def function(self, name: Any, *args: DoubleDouble) -> DoubleDouble:
        """Special functions stay in floats, but for what those would lose in a far tail."""
        x = args[-1]
        if name in ("sin", "cos"):
            return self._sine(x, name == "cos")
        if name in ("sinh", "cosh", "tanh"):
            return self._hyperbolic(name, x)
        floats = [self.result(arg) for arg in args]
        floats = [(v, e if e.any() else EXACT) for v, e in floats]
        if name in ("erf", "erfc", "atan"):
            # These have settled long before floats end.
            far = (x.exponent > MOST_SHIFT / 4) & (2 * x.error < abs(x.high))
            ((v, e),) = floats
            edge = np.sign(v) * 2.0 ** (MOST_SHIFT / 4 - 3)
            floats = [(np.where(far, edge, v), np.where(far, 0, e))]
        value = self.given(FloatRules().function(name, *floats))
        if name == "erfc" and (tail := floats[0][0] > 1).any():
            decay = self.exp(self.negative(self.integer_power(2, x)))
            scaled = self.given(FloatRules().function("erfcx", *floats))
            return where(tail, self.multiply(scaled, decay), value)
        return value
