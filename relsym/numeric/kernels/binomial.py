"""The kernel of k-out-of-n identical, independent components, for ``n=`` of any size.

Its reliability is a binomial tail: in floats an incomplete beta function, at a cost independent of
n; in mpmath a sum, whose terms grow as the root of n. Each function takes a probability ``p`` and
its complement ``q``, and draws its digits from the smaller. No sum here has a negative term.
"""

from typing import Any

import numpy as np
import sympy as sp

from relsym.errors import LimitError
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import Arithmetic, Array, elementwise
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.kernels.fractiles import fractiles
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.precision import charge, mp
from relsym.numeric.scales import make_scales, merge_scales
from relsym.numeric.scipy_special import scipy_special
from relsym.numeric.stable_functions import deviance
from relsym.numeric.tails.log_tails import Functions, Wanted
from relsym.numeric.tails.rules import ExtendedProportionalHazards, extended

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
    """The probability that ``k`` or more of ``n`` independent events occur."""
    k, n, p, q = np.broadcast_arrays(k, n, p, q)
    every, some, tail = k == n, (k == 1) & (n != 1), xp.full(len(p), 0)
    tail[every] = xp.exp(_logs(n[every], p[every], q[every], xp))
    tail[some] = abs(xp.expm1(_logs(n[some], q[some], p[some], xp)))
    if xp.precise and (rest := ~every & ~some).any():
        tail[rest] = elementwise(_precise_tail, 4)(k[rest], n[rest], p[rest], q[rest])
    elif not xp.precise and not (every | some).all():
        low, high, others = ~every & ~some & (p <= q), ~every & ~some & ~(p <= q), n - k + 1
        tail[low] = scipy_special("betainc")(k[low], others[low], p[low])
        tail[high] = scipy_special("betaincc")(others[high], k[high], q[high])
    return tail


def exactly(k: Array, n: Array, p: Array, q: Array, xp: Arithmetic) -> Array:
    """The probability that exactly ``k`` of ``n`` independent events occur."""
    k, n, p, q = np.broadcast_arrays(k, n, p, q)
    mass = xp.exp(_logs(k, p, q, xp) + _logs(n - k, q, p, xp))
    if (inner := (k > 0) & (k < n) & (p > 0) & (q > 0)).any():
        term = elementwise(_precise_term, 4) if xp.precise else _saddle_point
        mass[inner] = term(k[inner], n[inner], p[inner], q[inner])
    return mass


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
        raise LimitError(f"k out of {int(n):,} copies is past the limit for digits=")
    # In fixed point, which is twenty times as fast.
    total, term, odds, last = 0, 1 << bits, int(mp.ldexp(p / q, bits)), int(n)
    for j in range(int(first), last + 1):
        total += term
        if not (term := (term * odds * (last - j) >> bits) // (j + 1)):
            break
    tail = mp.ldexp(total, -bits) * _precise_term(first, n, p, q)
    return tail if away else 1 - tail


_FEW = 4
"""Up to so many copies have the characteristic scales of one. Empirical."""

_OWN_ROUNDING = 4
"""The units of rounding in a probability, beyond those that its kernel reports. Empirical."""


class BinomialKernel(Kernel):
    """Works while at least ``k`` of ``n`` copies do. With no copies, ``k`` is 0 or 1."""

    def __init__(self, inner: Kernel, k: sp.Expr, n: sp.Expr, may_be_empty: bool) -> None:
        self._inner, self._k, self._n = inner, Quantity(k), Quantity(n)
        super().__init__([inner], self._k.symbols | self._n.symbols)
        self.has_atoms |= may_be_empty
        self.as_power = (
            ExtendedProportionalHazards(inner, n) if k == n and not inner.has_digits else None
        )
        """For a series of units with no mpmath, such as SciPy's: n times the log of one ``sf``."""

    def _sizes(self, env: Env) -> list[Array]:
        nearest = elementwise(mp.nint) if env.xp.precise else np.rint
        return [nearest(size.at(env)) for size in (self._k, self._n)]

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, (k, n), env = env.xp, self._sizes(env), env.asking(0.0)
        p = np.maximum(self._inner.values("sf", time, env), xp.full(1, 0))
        q = 1 - p
        if (early := p > 0.5).any():
            q[early] = abs(self._inner.values("cdf", time.take(early), env.take(early)))
        if which != "pdf":
            return at_least(k, n, p, q, xp) if which == "sf" else at_least(n - k + 1, n, q, p, xp)
        rates = n * exactly(k - 1, n - 1, p, q, xp) * self._inner.values("pdf", time, env)
        return np.where(n > 0, rates, 0 * n)

    def may_be_defective(self, env: Env) -> bool:
        return bool((self._sizes(env)[0] == 0).any()) or self._inner.may_be_defective(env)

    def rounding(self, minus_log: Array, env: Env) -> Array:
        """A relative change in the probability of one copy is amplified by the tail."""
        k, n = self._sizes(env)
        fewer = np.maximum(np.minimum(k, n - k + 1), 1)
        elasticity = 1 + minus_log + np.sqrt((fewer - 1) * (1 + 2 * minus_log))
        usual = spread(1 + np.log((n + 1) / fewer) / _OWN_ROUNDING, len(minus_log))
        amplified = elasticity * (self._inner.rounding(usual, env) + _OWN_ROUNDING)
        return amplified + self._inner.rounding(minus_log, env)

    def scales(self, env: Env) -> Array:
        """The deciding failure comes near one fractile of a copy, the nearer the more there are."""
        if self._scales is not None:
            return self._scales
        env = env.only(self.symbols).asking(0.0, nested=False)
        scales, (k, n) = self._inner.scales(env), self._sizes(env)
        size = max(map(len, env.columns.values()), default=1)
        if len(rows := np.flatnonzero(spread(n, size) > _FEW)):
            k, others = spread(k, size)[rows], spread(n - k + 1, size)[rows]
            step = np.exp(np.sqrt(1 / k + 1 / others))
            odds = np.concatenate([k / others * step, k / others / step])
            levels = env.take(np.tile(rows, 2)).adding({"sf": 1 / (1 + 1 / odds)})
            with muted():
                times = fractiles(self._inner, levels.adding({"cdf": 1 / (1 + odds)}), len(odds))[0]
            early, late = np.log(times.reshape(2, -1))
            known = np.isfinite(early + late) & (early < late)
            narrow = make_scales((early + late)[known] / 2, (late - early)[known] / 2)
            scales = merge_scales([scales, narrow])
        self._scales = None if self.symbols else scales
        return scales


@extended.register
def _binomial(kernel: BinomialKernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    if kernel.as_power is None:
        return extended.dispatch(Kernel)(kernel, wanted, time, env)
    return extended(kernel.as_power, wanted, time, env)
