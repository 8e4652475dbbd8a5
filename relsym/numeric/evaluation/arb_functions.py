"""Special functions in Arb for ``balls``, by SymPy's names, and conversions to and from mpmath.

Arb's bounds are proved, but it neither makes up for the digits that a series cancels, nor can it be
interrupted. So a function is tried at a few rising precisions, and only at moderate parameters.
"""

from collections.abc import Callable, Sequence
from typing import Any

from flint import acb, arb

from relsym.numeric.precision import MOST_EXPONENT_BITS, charge_series, mp, with_arb_precision

Ball = tuple[Any, Any]
"""A value in mpmath, perhaps complex, and a bound on its error."""

UNKNOWN: Ball = (mp.nan, mp.inf)

_GUARD_BITS, _TRIES = 30, 3
"""The extra bits of the first try; and the tries, at 1, 2 and 3 times that precision. A series
cancels under twice the precision, as past that Arb takes the asymptotic expansion."""

MOST_PARAMETER = 1000
"""Past this size of a parameter, one call of Arb may take seconds and find no digit."""

_INTEGRATED = frozenset(("expint", "uppergamma", "gamma_above", "besselk", "besseli"))
"""Where a series for these cancels at a positive argument, Arb integrates numerically, which at
thousands of bits takes minutes. It does not if the argument has an imaginary radius."""

_ASTRONOMICAL = arb((1, MOST_EXPONENT_BITS))


def to_arb(value: Any, error: Any = 0) -> Any:
    """An ``arb``, or an ``acb`` if the value is complex. No bit is lost."""
    if isinstance(value, mp.mpc):
        return acb(to_arb(value.real, error), to_arb(value.imag, error))
    middle = arb(value)  # of mpmath's infinities Arb makes nan
    middle = middle if middle.is_finite() else arb(float(value))
    return arb(middle, error if error < mp.inf else arb.pos_inf()) if error else middle


def from_arb(x: Any) -> Ball:
    if isinstance(x, acb):
        (real, across), (imaginary, up) = from_arb(x.real), from_arb(x.imag)
        value = mp.make_mpc((real._mpf_, imaginary._mpf_)) if imaginary else real
        return (value, mp.fadd(across, up, rounding="c")) if mp.isfinite(value) else UNKNOWN
    if x.is_finite():
        return mp.make_mpf(x._mpf_), mp.make_mpf(x.rad()._mpf_)
    value = mp.make_mpf(x.mid()._mpf_) if x.mid().is_finite() else mp.mpf(float(x))
    return value, mp.zero if x.rad().is_finite() and not mp.isnan(value) else mp.inf


def real_if_exactly(x: Any) -> Any:
    return x.real if x.imag.is_zero() else x


def magnitude(x: Any) -> int:
    """The bits before the point of a finite ball, which are negative for a small one."""
    mantissa, exponent = x.abs_upper().man_exp()
    return int(exponent + mantissa.bit_length())


def _on_last(method: str, **options: Any) -> Callable[..., Any]:
    """SymPy puts the argument after the parameters, and Arb before them."""
    return lambda *args: getattr(args[-1], method)(*args[:-1], **options)


_SAME_NAME = """sin cos tan sinh cosh tanh coth asin acos atan asinh acosh atanh sinc gamma digamma
erf erfc erfi erfinv erfcinv li expint polylog"""

_OTHER_NAME = """loggamma:lgamma Ei:ei Si:si Ci:ci Shi:shi Chi:chi fresnels:fresnel_s
fresnelc:fresnel_c airyai:airy_ai airybi:airy_bi besselj:bessel_j bessely:bessel_y besseli:bessel_i
besselk:bessel_k lowergamma:gamma_lower uppergamma:gamma_upper"""

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _on_last(name) for name in _SAME_NAME.split()},
    **{pair.split(":")[0]: _on_last(pair.split(":")[1]) for pair in _OTHER_NAME.split()},
    "gamma_below": _on_last("gamma_lower", regularized=1),
    "gamma_above": _on_last("gamma_upper", regularized=1),
    "normal_below": lambda z: (-z / arb(2).sqrt()).erfc() / 2,
    "erf2inv": lambda x, y: (y + x.erf()).erfinv(),
    "LambertW": lambda x, k=None: x.lambertw(0 if k is None else int(k.unique_fmpz())),
    "beta": lambda a, b=None: (
        a.gamma() ** 2 * (2 * a).rgamma() if b is None else a.gamma() * b.gamma() * (a + b).rgamma()
    ),
    "zeta": lambda s, a=None: s.zeta(a),
    "lerchphi": lambda z, s, a: acb(z).lerch_phi(s, a),
}


def _is_moderate(name: Any, args: Sequence[Any]) -> bool:
    """Whether Arb's work is bounded by the precision."""
    if not all(abs(x) < _ASTRONOMICAL for x in args):
        return False
    if name in ("gamma_below", "gamma_above") and not args[0].real > 0:
        return False
    if name == "beta" or (name == "expint" and abs(args[1]) < 1 and args[0].real < 0):
        return True
    if name in ("lerchphi", "polylog"):  # elsewhere Arb integrates, or sums zeta functions
        z = args[0 if name == "lerchphi" else 1]
        return bool(abs(z) < 0.5 and args[0 if name == "polylog" else 1].real > -MOST_PARAMETER)
    if name == "LambertW" and len(args) > 1:
        return args[1].is_exact() and args[1].unique_fmpz() is not None and abs(args[1]) < 2
    return all(abs(x) < MOST_PARAMETER for x in (args if name == "zeta" else args[:-1]))


def enclosure(name: Any, args: Sequence[Any], bits: int) -> Any:
    """A finite ball around a function's value, to so many bits if Arb can; else ``None``."""
    if name not in _FUNCTIONS or not with_arb_precision(bits, _is_moderate, name, args):
        return None
    size = with_arb_precision(bits, max, map(magnitude, args))
    wanted = min(bits, *[x.rel_accuracy_bits() - _GUARD_BITS for x in args])
    value, first = None, bits + _GUARD_BITS + 2 * max(size, 0)
    for precision in range(first, _TRIES * first + 1, first):
        charge_series()
        before, value = value, with_arb_precision(precision, _call, name, args, precision)
        if not value.is_finite():
            value = before
        elif value.rel_accuracy_bits() >= wanted or _is_stuck(before, value):
            break
    return value


def _is_stuck(before: Any, after: Any) -> bool:
    """Whether the width comes from the arguments, so that more precision does not help."""
    return before is not None and from_arb(after)[1] > from_arb(before)[1] / 2


def _call(name: str, args: Sequence[Any], bits: int) -> Any:
    """In real arithmetic, or else in complex; but the inverses of erf are only real."""
    real, x = all(x.imag.is_zero() for x in args), args[-1].real
    if real and name in _INTEGRATED and not x.is_zero():
        off_axis = acb(x, arb(0, x * arb((1, -2 * bits)))) if x > 0 else acb(x)
        value = _FUNCTIONS[name](*args[:-1], off_axis)
        return value.real if x > 0 else real_if_exactly(value)
    if real and (value := _FUNCTIONS[name](*[x.real for x in args])).is_finite():
        return real_if_exactly(value)
    if name in ("erfinv", "erfcinv", "erf2inv"):
        return arb.nan()
    return real_if_exactly(_FUNCTIONS[name](*map(acb, args)))


def point_value(name: Any, *args: Any) -> Any:
    """A function of mpmath numbers to the working precision, or ``None`` if Arb fails."""
    value = enclosure(name, [to_arb(mp.convert(x)) for x in args], mp.prec)
    return None if value is None or value.rel_accuracy_bits() < mp.prec else from_arb(value)[0]
