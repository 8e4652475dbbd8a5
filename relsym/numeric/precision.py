"""The working precision of mpmath and Arb, the budget of work, and guarded exp, log and power.

``mpmath.mp`` belongs to the caller, and its precision is global. A context for each thread would
not do: a cached number computes at the precision of the context that made it. So relsym has one
private context, whose fields of precision (as of mpmath 1.3) are thread-local. Every function of
mpmath reads them, so the same place counts the work. Arb's precision is global, and has a lock.
"""

import math
import threading
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar

import flint
import mpmath
import numpy as np

_T = TypeVar("_T")

CALLS_PER_SECOND = 70_000
"""About how much work ``within`` allows in a second. Empirical."""

_DOUBLING_BITS = 400
"""The precision at which a call takes twice as long as at a low one. Empirical."""

_ARB_DOUBLING_BITS = 4000
"""That precision for Arb: at 4,000 bits, sums of exponentials cost under 2 calls."""

_SERIES_CALLS = 10
"""What a special function costs at a low precision, in calls. Empirical."""


class _Exhausted(BaseException):
    """Not an ``Exception``, which mpmath would swallow in places."""


class _Thread(threading.local):
    def __init__(self, real: Any, complex_: Any) -> None:
        self.pair: list[Any] = [53, "n"]
        self.digits = 15
        self.left = math.inf
        self.real = [real, object.__new__, self.pair]
        self.complex = [complex_, object.__new__, self.pair]


class _ThreadLocalContext(mpmath.MPContext):  # type: ignore[misc]
    def __init__(self) -> None:
        self.thread = _Thread(None, None)  # until the classes of numbers exist
        super().__init__()
        self.thread = _Thread(self.mpf, self.mpc)
        self.mpf._ctxdata = self.constant._ctxdata = property(attrgetter("context.thread.real"))
        self.mpc._ctxdata = property(attrgetter("context.thread.complex"))
        self._mp, self._fp, self._iv = self, mpmath.fp, mpmath.iv

    @property
    def _prec_rounding(self) -> list[Any]:
        thread = self.thread
        if thread.left != math.inf:
            charge(1 + (thread.pair[0] / _DOUBLING_BITS) ** 1.5)
        return thread.pair

    @_prec_rounding.setter
    def _prec_rounding(self, pair: list[Any]) -> None:
        self.thread.pair[:] = pair

    @property
    def _prec(self) -> Any:
        return self.thread.pair[0]

    @_prec.setter
    def _prec(self, bits: int) -> None:
        self.thread.pair[0] = bits

    @property
    def _dps(self) -> int:
        return self.thread.digits

    @_dps.setter
    def _dps(self, digits: int) -> None:
        self.thread.digits = digits


mp: Any = _ThreadLocalContext()


_ARB_LOCK = threading.RLock()


def with_arb_precision(bits: int, function: Callable[..., _T], *args: Any) -> _T:
    """Call a function with Arb's precision set. No other code may set it, or compute without this.

    python-flint has one precision for the whole process. A thread outside relsym takes no lock, so
    it may see this one, or set its own meanwhile. Balls get wider, but still enclose the value.
    """
    with _ARB_LOCK:
        outer = flint.ctx.prec
        try:
            flint.ctx.prec = bits
            return function(*args)
        finally:
            if flint.ctx.prec == bits:  # else another thread has set it, and keeps its setting
                flint.ctx.prec = outer


def charge(calls: float) -> None:
    """Count work that takes as long as so many calls of mpmath."""
    mp.thread.left -= calls
    if mp.thread.left < 0:
        raise _Exhausted


def charge_arithmetic(operations: int) -> None:
    """Count operations of Arb at the working precision."""
    charge(operations * (1 + (mp.prec / _ARB_DOUBLING_BITS) ** 1.5))


def charge_series() -> None:
    """Count a special function, whose series mpmath sums without asking for the precision."""
    charge(_SERIES_CALLS * (1 + (mp.prec / _DOUBLING_BITS) ** 3))


def within(seconds: float, work: Callable[[], _T]) -> _T | None:
    """The result of open-ended work in mpmath, or ``None`` if it needs over about so long.

    Calls are counted, not time, so the outcome does not depend on the machine or its load.
    """
    thread = mp.thread
    outer, bits, digits = thread.left, thread.pair[0], thread.digits
    granted = thread.left = min(seconds * CALLS_PER_SECOND, outer)
    try:
        return work()
    except _Exhausted:
        return None
    finally:
        thread.left = outer - (granted - thread.left)
        thread.pair[0], thread.digits = bits, digits


def exported(values: Any) -> Any:
    """A number, or an array of them, as the caller's own mpmath numbers, with every bit kept."""
    return np.frompyfunc(lambda x: mpmath.make_mpf(x._mpf_), 1, 1)(values)


MOST_EXPONENT_BITS = 4096
"""``exp(x)`` is taken as 0 or infinity once ``x`` has this many bits before the point. Arbitrary,
and far past the largest float."""

_POWER_BITS = 64
"""A power with more bits than this in its exponent goes through the guarded ``mp_exp``, which
takes the powers of two out of so large an argument. Empirical."""


def mp_exp(x: Any) -> Any:
    """``exp`` that does not try to store an exponent with astronomically many digits."""
    size = mp.mag(x)
    if size <= _POWER_BITS or mp.isnan(x):
        return mp.exp(x)
    if size >= MOST_EXPONENT_BITS:
        return mp.nan if x.imag else mp.inf if x.real > 0 else mp.zero
    # mpmath would raise e to an integer x by squaring, once for each of its bits.
    with mp.extraprec(size + _POWER_BITS):
        twos = int(x.real / mp.ln2)
        rest = x - twos * mp.ln2
    return mp.exp(rest) * mp.ldexp(1, twos)


def mp_expm1(x: Any) -> Any:
    """Only an ``x`` near 0 cancels, here and in ``mp_log1p``."""
    return mp.expm1(x) if abs(x) < 1 else mp_exp(x) - 1


def mp_log1p(x: Any) -> Any:
    return mp.log1p(x) if abs(x) < 0.5 else mp.log(1 + x)


def mp_power(a: Any, b: Any) -> Any:
    """mpmath's own power loses as many bits as ``b * log(a)`` has before the point."""
    if not (a and b and mp.isfinite(a) and mp.isfinite(b)):
        return a**b
    size = mp.mag(b)
    if size <= _POWER_BITS and mp.isint(b):
        return a**b
    bits = min(max(size, 0) + abs(mp.mag(a)).bit_length(), MOST_EXPONENT_BITS)
    with mp.extraprec(bits):
        value = mp_exp(b * mp.log(a)) if size > _POWER_BITS else a**b
    return +value
