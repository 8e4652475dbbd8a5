"""The binomial distribution of any size, from a chance ``p`` and its complement ``q``.

Each function takes its digits from the smaller of the two, and no sum here has a negative term.
"""

from typing import Any

import numpy as np

from relsym.errors import LimitError
from relsym.numeric.arithmetic import Arithmetic, Array, elementwise
from relsym.numeric.large_gamma import deviance
from relsym.numeric.precision import charge, mp
from relsym.numeric.scipy_special import scipy_special

_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_FROM = 16
"""Stirling's series in ``1/n**2``, and the size from which its next term is under 1e-16."""

_MOST_TERMS, _TERMS_PER_CALL = 5_000_000, 10
"""The terms of one tail in mpmath, which take some seconds, and those that are charged as one call.
They grow as the root of the size."""


def _logs(n: Array, p: Array, q: Array, xp: Arithmetic) -> Array:
    """The log of ``p**n``, where ``0**0`` is 1."""
    return np.where(n > 0, n * np.where(p > q, xp.log1p(-q), xp.log(p)), 0 * n)


def at_least(k: Array, n: Array, p: Array, q: Array, xp: Arithmetic) -> Array:
    """The chance that ``k`` or more of ``n`` independent events hold."""
    k, n, p, q = np.broadcast_arrays(k, n, p, q)
    every, some, found = k == n, (k == 1) & (n != 1), xp.full(len(p), 0)
    found[every] = xp.exp(_logs(n[every], p[every], q[every], xp))
    found[some] = abs(xp.expm1(_logs(n[some], q[some], p[some], xp)))
    if xp.precise and (rest := ~every & ~some).any():
        found[rest] = elementwise(_precise_tail, 4)(k[rest], n[rest], p[rest], q[rest])
    elif not xp.precise and not (every | some).all():
        low, high, others = ~every & ~some & (p <= q), ~every & ~some & ~(p <= q), n - k + 1
        found[low] = scipy_special("betainc")(k[low], others[low], p[low])
        found[high] = scipy_special("betaincc")(others[high], k[high], q[high])
    return found


def exactly(k: Array, n: Array, p: Array, q: Array, xp: Arithmetic) -> Array:
    """The chance that just ``k`` do."""
    k, n, p, q = np.broadcast_arrays(k, n, p, q)
    found = xp.exp(_logs(k, p, q, xp) + _logs(n - k, q, p, xp))
    if (inner := (k > 0) & (k < n) & (p > 0) & (q > 0)).any():
        term = elementwise(_precise_term, 4) if xp.precise else _saddle_point
        found[inner] = term(k[inner], n[inner], p[inner], q[inner])
    return found


def _saddle_point(k: Array, n: Array, p: Array, q: Array) -> Array:
    """Loader, Fast and Accurate Computation of Binomial Probabilities (2000)."""
    j = n - k
    exponent = _stirling_error(n) - _stirling_error(k) - _stirling_error(j)
    exponent -= k * deviance(k, n * p)[1] + j * deviance(j, n * q)[1]
    return np.exp(exponent) * np.sqrt(n / (2 * np.pi * k * j))


def _stirling_error(n: Array) -> Array:
    plain = scipy_special("gammaln")(n + 1) - (n + 0.5) * np.log(n) + n - np.log(2 * np.pi) / 2
    return np.where(n < _STIRLING_FROM, plain, np.polyval(_STIRLING, 1 / n**2) / n)


def _precise_term(k: Any, n: Any, p: Any, q: Any) -> Any:
    with mp.extraprec(2 * mp.mag(n)):
        logs = (mp.log1p(-q), mp.log(q)) if p > q else (mp.log(p), mp.log1p(-p))
        ways = mp.loggamma(n + 1) - mp.loggamma(k + 1) - mp.loggamma(n - k + 1)
        return mp.exp(ways + k * logs[0] + (n - k) * logs[1])


def _precise_tail(k: Any, n: Any, p: Any, q: Any) -> Any:
    """The tail that lies away from the mean is summed, since its terms only fall."""
    if not (p > 0 and q > 0):
        return p
    away = k >= (n + 1) * p
    first, p, q = (k, p, q) if away else (n - k + 1, q, p)
    ratio, bits = (n - first) * p / ((first + 1) * q), mp.prec + 2 * mp.mag(n)
    terms = min(mp.sqrt(2 * bits * first * q), bits / (1 - ratio), n - first + 1)
    # A float that is only being improved is better left as it is.
    charge(float(terms) / _TERMS_PER_CALL if terms <= _MOST_TERMS else 1e30)
    if terms > _MOST_TERMS:
        raise LimitError(f"a vote among {int(n):,} copies is past the limit for digits=")
    # In fixed point, which is twenty times as fast.
    total, term, odds, last = 0, 1 << bits, int(mp.ldexp(p / q, bits)), int(n)
    for j in range(int(first), last + 1):
        total += term
        if not (term := (term * odds * (last - j) >> bits) // (j + 1)):
            break
    tail = mp.ldexp(total, -bits) * _precise_term(first, n, p, q)
    return tail if away else 1 - tail
