"""Special functions whose series, in mpmath, grow with a parameter and are not counted as work."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from typing import Any

from relsym.numeric.elementary import mp_exp, mp_log1p
from relsym.numeric.precision import charge, mp

LARGE_ORDER = 50
"""From this size of a parameter on, mpmath's series are avoided. Empirical."""

_MOST_TERMS, _BITS_PER_CALL = 10_000, 500
"""The largest argument of a series that is summed, and the bits of a term that cost one call."""

_CONVERGED, _GUARD_BITS = 8, 10
"""The units of rounding within which a step of a fraction is 1, and spare bits. Empirical."""


def continued_fraction(first: Any, steps: Iterable[tuple[Any, Any]]) -> Any:
    """``1/(first + a1/(b1 + a2/(b2 + ...)))``, by Lentz's method."""
    c, d = mp.inf, 1 / first
    value, settled = d, False
    for top, b in steps:
        c, d = b + top / c, 1 / (b + top * d)
        value *= c * d
        still = not abs(c * d - 1) > _CONVERGED * mp.eps
        if still and settled:
            break
        settled = still
    return value


def legendre_fraction(a: Any, x: Any) -> Any:
    """The upper gamma function over ``x**a * exp(-x)``: the even part of DLMF 8.9.2."""
    first = x + 1 - a
    return continued_fraction(first, ((n * (a - n), first + 2 * n) for n in count(1)))


def incomplete_beta(a: Any, b: Any, low: Any, high: Any, whole: Callable[..., Any]) -> Any:
    """By the fraction of DLMF 8.17.22, on the side of the mean on which that converges."""
    real = not any(x.imag for x in (a, b, low, high))
    if not real or not 0 <= low <= high <= 1:
        return mp.betainc(a, b, low, high)
    if low == high:
        return mp.zero
    # The result is a difference of two integrals from 0, which cancel in the upper tail.
    if b > 0 and low and (a <= 0 or low * (a + b + 2) > a + 1):
        a, b, low, high = b, a, *(mp.fsub(1, x, exact=True) for x in (high, low))
    elif a <= 0:
        return charged(mp.betainc, (a, b), a, b, low, high)
    cancelled = mp.mag(high) - mp.mag(high - low)
    if max(abs(a), abs(b)) < LARGE_ORDER:
        with mp.extraprec(cancelled):
            return mp.betainc(a, b, low, high)

    def part(p: Any, q: Any, x: Any) -> Any:
        def top(n: int) -> Any:
            m = n // 2
            return (-(p + m) * (p + q + m) if n % 2 else m * (q - m)) * x / ((p + n - 1) * (p + n))

        front = mp_exp(p * mp.log(x) + q * mp_log1p(-x)) / p
        return front * continued_fraction(mp.one, ((top(n), 1) for n in count(1)))

    def up_to(x: Any) -> Any:
        if b > 0 and x * (a + b + 2) > a + 1:
            return whole(a, b) - (part(b, a, mp.fsub(1, x, exact=True)) if x < 1 else 0)
        return part(a, b, x) if 0 < x < 1 else mp.inf if x else mp.zero

    with mp.extraprec(2 * mp.mag(abs(a) + abs(b)) + cancelled + _GUARD_BITS):
        return up_to(high) - up_to(low)


def hypergeometric(above: list[Any], below: list[Any], z: Any) -> Any:
    """Where parameters are a whole number apart, mpmath's expansion at infinity takes minutes."""
    if len(above) != len(below) or len(above) < 2:
        return charged(mp.hyper, [*above, *below], above, below, z)
    size = float(min(abs(z), _MOST_TERMS))
    charge(size * (mp.prec + size) / _BITS_PER_CALL)
    if size == _MOST_TERMS:
        return mp.nan
    series = partial(
        mp.hyper, force_series=True, maxterms=10 * _MOST_TERMS, maxprec=10 * _MOST_TERMS
    )
    return charged(series, [*above, *below], above, below, z)


def charged(function: Callable[..., Any], orders: Sequence[Any], *args: Any) -> Any:
    """A series that has about as many terms as its parameters are large, and longer ones."""
    size = float(max(map(abs, orders), default=0))
    charge(size * (1 + size / LARGE_ORDER))
    return function(*args)
