"""Estimate the error of a special function by evaluating it at perturbed arguments.

``balls`` falls back on this where Arb lacks the function, or gives a wide ball.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from mpmath.libmp import NoConvergence

from relsym.numeric.evaluation import mpmath_functions
from relsym.numeric.evaluation.arb_functions import Ball
from relsym.numeric.precision import MOST_EXPONENT_BITS, charge_series, mp

_GUARD_BITS, _PROBE_BITS = 40, 15
"""The extra bits of a special function's value, and of the values that it is compared with."""

NARROW = 2.0**-10
"""Over an error under this, a function with no pole nearby is close to a parabola. Empirical."""

_SAFETY = 2
"""The factor on a change that was measured at the ends of an error, for what lies between."""


_ROUNDING = 4
"""The units of rounding allowed to a function that was computed with guard bits."""

_MOST_CORNER_ARGUMENTS = 4
"""With more arguments that are far off, their combinations are too many to try."""


def special_value(name: Any, args: list[Any], errors: list[Any]) -> Ball:
    """The value, and a bound on its error. The errors must be finite."""
    function = mpmath_functions.mp_function(name)
    if (place := mpmath_functions.INTEGER_ARGUMENT.get(name, len(args))) < len(args):
        nearest = mp.nint(args[place].real)
        integral = abs(args[place] - nearest) <= errors[place] < NARROW
        if not integral or abs(nearest) > mpmath_functions.MOST_STEPS:
            return mp.nan, mp.inf
        args[place], errors[place] = int(nearest), mp.zero
    real = not any(x.imag for x in args)
    branch = name == "LambertW" and len(args) > 1
    domain = mpmath_functions.MONOTONE.get(name) if real and not branch else None
    if name in ("sin", "cos") and real and _is_astronomical(args[0]):
        return mp.zero, mp.one
    if any(map(mp.isinf, args[:-1])) or (
        mp.isinf(args[-1]) and not domain and name not in mpmath_functions.WITH_LIMITS
    ):
        return mp.nan, mp.inf
    value = _call(function, args, _GUARD_BITS, domain is not None)
    if not mp.isfinite(value):
        return value, mp.zero if mp.isinf(value) and not any(errors) else mp.inf
    change = _Probe(name, args, value, domain, mp.prec).change(errors)
    return +value, change + abs(value) * mp.eps * _ROUNDING


def _is_astronomical(x: Any) -> bool:
    return bool(mp.mag(x) > MOST_EXPONENT_BITS)


class _Probe:
    """Bounds the change of a special function by its values at the ends of the arguments' errors.

    That is a bound where the function is monotone, or smooth on so short an interval. The probes
    have fewer guard bits than the value, so they also show where mpmath has lost digits.
    """

    def __init__(
        self, name: Any, args: list[Any], value: Any, domain: tuple[float, float] | None, bits: int
    ) -> None:
        self._args, self._value, self._bits = args, value, bits
        self._function = mpmath_functions.mp_function(name)
        self._domain = domain if domain and domain[0] <= args[-1] <= domain[1] else None

    def change(self, errors: list[Any]) -> Any:
        reaches = {i: reach for i, reach in enumerate(errors) if reach}
        if not reaches:
            return abs(self._moved({}))
        total = mp.fsum(self._along(i, reach) for i, reach in reaches.items())
        if len(reaches) == 1 or not NARROW * abs(self._value) < total < mp.inf:
            return total
        # Large changes compound.
        if len(reaches) > _MOST_CORNER_ARGUMENTS:
            return mp.inf
        corners = product(*[[(i, reach), (i, -reach)] for i, reach in reaches.items()])
        return total + _SAFETY * mp.fsum(abs(self._moved(dict(corner))) for corner in corners)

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
            return _SAFETY * abs(up)
        ways = (-1, mp.j, -mp.j) if x.imag else (-1,)
        changes = [up, *[self._moved({i: reach * way}) for way in ways]]
        if not all(map(mp.isfinite, changes)):
            return mp.inf
        most = max(map(abs, changes))
        straight = abs(sum(changes)) <= NARROW * most
        if monotone or straight or most <= NARROW * size:
            return _SAFETY * most
        # In its parameters such a function is monotone or convex, and keeps its sign.
        return _SAFETY * most + size if self._domain and reach < NARROW * abs(x) else mp.inf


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
