"""Special functions in mpmath at single points, by SymPy's names and order of arguments.

They serve ``probing`` and ``stable_functions``. Arb is asked first; mpmath has the other functions
and the limits at infinity. Its series grow with a parameter and escape the budget of work, so at
large parameters they are charged, or replaced by continued fractions or Temme's expansion.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import count, islice, pairwise
from typing import Any

from relsym.errors import InputError
from relsym.numeric.evaluation.arb_functions import MOST_PARAMETER, point_value
from relsym.numeric.precision import (
    MOST_EXPONENT_BITS,
    charge,
    charge_series,
    mp,
    mp_exp,
    mp_log1p,
    mp_power,
)

LARGE_ORDER = 50
"""From this size of a parameter on, mpmath's series are avoided. Empirical."""

_LARGEST_SUMMED, _BITS_PER_CALL = 10_000, 500
"""The largest argument of a series that is summed, and the bits of a term that cost one call."""

_CONVERGED, _SERIES_GUARD_BITS = 8, 10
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


def incomplete_beta(a: Any, b: Any, low: Any, high: Any, beta: Callable[..., Any]) -> Any:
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
            return beta(a, b) - (part(b, a, mp.fsub(1, x, exact=True)) if x < 1 else 0)
        return part(a, b, x) if 0 < x < 1 else mp.inf if x else mp.zero

    with mp.extraprec(2 * mp.mag(abs(a) + abs(b)) + cancelled + _SERIES_GUARD_BITS):
        return up_to(high) - up_to(low)


def hypergeometric(above: list[Any], below: list[Any], z: Any) -> Any:
    """Where parameters are an integer apart, mpmath's expansion at infinity takes minutes."""
    if len(above) != len(below) or len(above) < 2:
        return charged(mp.hyper, [*above, *below], above, below, z)
    size = float(min(abs(z), _LARGEST_SUMMED))
    charge(size * (mp.prec + size) / _BITS_PER_CALL)
    if size == _LARGEST_SUMMED:
        return mp.nan
    series = partial(
        mp.hyper, force_series=True, maxterms=10 * _LARGEST_SUMMED, maxprec=10 * _LARGEST_SUMMED
    )
    return charged(series, [*above, *below], above, below, z)


def charged(function: Callable[..., Any], orders: Sequence[Any], *args: Any) -> Any:
    """A series that has about as many terms as its parameters are large, and longer ones."""
    size = float(max(map(abs, orders), default=0))
    charge(size * (1 + size / LARGE_ORDER))
    return function(*args)


_GUARD_BITS = 10
"""Extra bits for ``1 - x``, on top of those that a small shape cancels. Empirical."""

_MOST_TERMS = 10**7
"""Terms that mpmath may sum in the series of the lower gamma function. Empirical."""

_LARGE_SHAPE = 20
"""From this shape on the upper gamma function is a continued fraction. Empirical."""

_HUGE_SHAPE, _SLOW_WITHIN = 1e5, 0.1
"""Past this shape, and this near to it, the series take longer than an expansion. Empirical."""

_INF = float("inf")
_LINE, _HALF_LINE, _UNIT = (-_INF, _INF), (0, _INF), (-1, 1)

MONOTONE: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("erf", "erfc", "erfi", "normal_below", "Shi"), _LINE),
    **dict.fromkeys(("tanh", "sinh", "asinh", "atan"), _LINE),
    **dict.fromkeys(("asin", "acos", "atanh", "erfinv"), _UNIT),
    **dict.fromkeys(("lowergamma", "uppergamma", "gamma_below", "gamma_above"), _HALF_LINE),
    **dict.fromkeys(("expint", "besselk", "digamma", "trigamma", "polygamma"), _HALF_LINE),
    **dict.fromkeys(("betainc", "betainc_regularized"), (0, 1)),
    "LambertW": _HALF_LINE,
    "acosh": (1, _INF),
    "erfcinv": (0, 2),
}
"""Functions that are monotone in their last argument, and the interval on which they are."""

BOUNDED_DERIVATIVE = frozenset(("sin", "cos", "tanh", "atan", "asinh", "sinc", "Si"))
"""Functions whose derivative is at most 1 in size on the real line."""

ELEMENTARY = frozenset(
    a + f + h for a in ("", "a") for f in ("sin", "cos", "tan") for h in ("", "h")
)
"""Functions that are still cheap at thousands of digits."""

WITH_LIMITS = ELEMENTARY | {"gamma", "loggamma", "Ei", "Si", "Ci", "fresnels", "fresnelc", "acot"}
"""mpmath knows these, and the monotone ones, at infinity. Some others never return there."""

MOST_STEPS = 10_000
"""The largest order, or distance below 0, that mpmath may take by a recurrence. Empirical."""

INTEGER_ARGUMENT = {
    "polygamma": 0,
    "LambertW": 1,
    "stieltjes": 0,
    "bernoulli": 0,
    "euler": 0,
    "bell": 0,
}
"""The place of an argument that mpmath takes only as an integer."""


def regularised_gamma(a: Any, x: Any, above: bool) -> Any:
    """Take the larger tail as one minus the smaller, for which mpmath's series converge fast."""
    charge_series()
    if a > _HUGE_SHAPE and abs(x - a) < a * _SLOW_WITHIN:
        return _uniform_expansion(a, x, above)
    if x <= a + 1:
        if above and a < 1:
            with mp.extraprec(_GUARD_BITS - mp.mag(a)):
                return 1 - regularised_gamma(a, x, False)
        below = gamma_front(a, x) / a * mp.hyp1f1(1, a + 1, x, maxterms=_MOST_TERMS)
        return 1 - below if above else below
    if mp.mag(x) >= MOST_EXPONENT_BITS:
        upper = mp.zero
    elif a < _LARGE_SHAPE:
        upper = mp.gammainc(a, x, mp.inf, regularized=True)
    else:
        upper = gamma_front(a, x) * legendre_fraction(a, x)
    return upper if above else 1 - upper


def gamma_front(a: Any, x: Any) -> Any:
    """``x**a * exp(-x) / gamma(a)``, with room for the terms that cancel in its exponent."""
    with mp.extraprec(max(mp.mag(a), mp.mag(x), 0) + _GUARD_BITS):
        return mp_exp(a * mp.log(x) - x - mp.loggamma(a))


@cache
def _stirling(n: int) -> Fraction:
    """A coefficient of Stirling's series for the gamma function, from that for its log."""
    logs = ((m, Fraction(*mp.bernfrac(m + 1)) / (m + 1)) for m in range(1, n + 1, 2))
    return sum((c * _stirling(n - m) for m, c in logs), Fraction(0)) / n if n else Fraction(1)


@cache
def temme_term(k: int) -> tuple[int, tuple[Fraction, ...]]:
    """A term of Temme's uniform expansion of the incomplete gamma function, in ``m = x/a - 1``.

    It is a multiple of ``eta**-(2k + 1)``, plus a polynomial in ``1/m`` from its first power up.
    """
    if not k:
        return -1, (Fraction(1),)
    multiple, before = temme_term(k - 1)
    derivative = [Fraction(0), *(-j * c for j, c in enumerate(before, 1)), Fraction(0)]
    rest = (a + b for a, b in pairwise(derivative))
    return -(2 * k - 1) * multiple, ((-1) ** k * _stirling(k), *rest)


def _uniform_expansion(a: Any, x: Any, above: bool) -> Any:
    """Its terms fall as ``k! / a**k``. Their parts cancel as ``x`` comes near to ``a``."""
    terms, size = 0, mp.one
    while size > mp.eps:
        terms += 1
        size *= terms / a
    m = (x - a) / a or mp.eps / a
    with mp.extraprec((2 * terms + 2) * (terms.bit_length() - mp.mag(m)) + mp.mag(a)):
        m = (x - a) / a or m
        eta, series = mp.sign(m) * mp.sqrt(2 * (m - mp.log(1 + m))), mp.zero
        for k in range(terms):
            multiple, rest = temme_term(k)
            powers = [mp.mpf(c.numerator) / c.denominator for c in reversed(rest)]
            series += (multiple / eta ** (2 * k + 1) + mp.polyval(powers, 1 / m) / m) / a**k
        way, z = 1 if above else -1, eta * mp.sqrt(a / 2)
        return erfc(way * z) / 2 + way * mp_exp(-z * z) * series / mp.sqrt(2 * mp.pi * a)


def _incomplete_gamma(a: Any, x: Any, above: bool) -> Any:
    if not a.imag and not x.imag and a > 0 and x >= 0:
        return regularised_gamma(a, x, above) * mp.gamma(a)
    if not x and a.real <= 0:
        return mp.inf if above else mp.nan
    if 0 < abs(x) < 1 or _is_steep(1 - a, x):
        upper = mp_power(x, a) * _arb_first("expint")(1 - a, x)
    else:
        upper = mp.gammainc(a, x, mp.inf)
    return upper if above else mp.gamma(a) - upper


def erfc(x: Any) -> Any:
    if not x.imag and mp.mag(x) > MOST_EXPONENT_BITS // 2:
        return 1 - mp.sign(x)
    value = point_value("erfc", x)
    return mp.nan if value is None else +value


def _polygamma(n: int, x: Any) -> Any:
    return mp.nan if n and x.real < -MOST_STEPS else mp.psi(n, x)


def _is_steep(n: Any, x: Any) -> bool:
    """Whether the continued fraction of the exponential integral is short."""
    return not n.imag and not x.imag and min(n, x) >= 1 and LARGE_ORDER < max(n, x) < mp.inf


def _expint(n: Any, x: Any) -> Any:
    """Near 0 it is left to Arb, as mpmath first tries a series in ``1/x``, which may never end."""
    if not x and n.real <= 1:
        return mp.inf
    if _is_steep(n, x) or (0 < abs(x) < 1 and n.real >= MOST_PARAMETER):
        return mp_exp(-x) * legendre_fraction(1 - n, x)
    return mp.nan if 0 < abs(x) < 1 else mp.expint(n, x)


def _harmonic(n: Any, order: Any = 1) -> Any:
    return mp.harmonic(n) if order == 1 else mp.zeta(order) - mp.zeta(order, n + 1)


def _beta(a: Any, b: Any = None) -> Any:
    """With room for ``a + b``, which mpmath rounds."""
    b = a if b is None else b
    with mp.extraprec(min(abs(mp.mag(a) - mp.mag(b)), MOST_EXPONENT_BITS) if a and b else 0):
        return mp.beta(a, b)


def _exp_polar(x: Any) -> Any:
    """Off the principal sheet, what is done with it next would go wrong."""
    return mp_exp(x) if abs(x.imag) < 1.5 * mp.pi else mp.nan


def _spherical(function: Any) -> Any:
    return lambda n, z: mp.sqrt(mp.pi / 2) / mp.sqrt(z) * function(n + 0.5, z)


_SAME_NAME = """sin cos tan sinh cosh tanh coth asin acos atan acot asec acsc asinh acosh atanh
acoth asech acsch atan2 sinc re im arg gamma loggamma digamma erf erfi erfinv li fresnels fresnelc
besselj bessely besseli hankel1 hankel2 airyai airybi zeta binomial
fibonacci legendre hermite gegenbauer jacobi appellf1 stieltjes lerchphi"""

_OTHER_NAME = """Ei:ei Si:si Ci:ci Shi:shi Chi:chi LambertW:lambertw RisingFactorial:rf
FallingFactorial:ff elliptic_k:ellipk elliptic_e:ellipe elliptic_f:ellipf elliptic_pi:ellippi
chebyshevt:chebyt chebyshevu:chebyu assoc_laguerre:laguerre conjugate:conj"""


@cache
def _table() -> dict[str, Callable[..., Any]]:
    pairs = [(name, name) for name in _SAME_NAME.split()]
    pairs += [(a, b) for a, b in (pair.split(":") for pair in _OTHER_NAME.split())]
    return {name: getattr(mp, theirs) for name, theirs in pairs} | {
        "erfc": erfc,
        "erfcinv": lambda y: mp.erfinv(1 - y) if y in (0, 1, 2) else mp.nan,
        "erf2inv": lambda x, y: mp.erfinv(y + mp.erf(x)),
        "normal_below": lambda z: erfc(-z / mp.sqrt(2)) / 2,
        "gamma_below": lambda a, x: regularised_gamma(a, x, False),
        "gamma_above": lambda a, x: regularised_gamma(a, x, True),
        "lowergamma": lambda a, x: _incomplete_gamma(a, x, False),
        "uppergamma": lambda a, x: _incomplete_gamma(a, x, True),
        "besselk": lambda n, x: charged(mp.besselk, [n], n, x),
        "expint": _expint,
        "polylog": lambda s, z: -mp_log1p(-z) if s == 1 else mp.polylog(s, z),
        "beta": _beta,
        "betainc_regularized": lambda a, b, x, y: incomplete_beta(a, b, x, y, _beta) / _beta(a, b),
        "betainc": lambda a, b, x, y: incomplete_beta(a, b, x, y, _beta),
        "polygamma": _polygamma,
        "trigamma": lambda x: _polygamma(1, x),
        "harmonic": _harmonic,
        "Li": lambda x: mp.li(x, offset=True),
        "dirichlet_eta": lambda s, a=1: mp.altzeta(s) if a == 1 else mp.lerchphi(-1, s, a),
        "airyaiprime": lambda x: mp.airyai(x, derivative=1),
        "airybiprime": lambda x: mp.airybi(x, derivative=1),
        "jn": _spherical(mp.besselj),
        "yn": _spherical(mp.bessely),
        "laguerre": lambda n, x: mp.laguerre(n, 0, x),
        "assoc_legendre": mp.legenp,
        "hermite_prob": lambda n, x: mp.hermite(n, x / mp.sqrt(2)) / mp.sqrt(2) ** n,
        "factorial2": lambda n: mp.fac2(n) if mp.isint(n) else mp.nan,
        "subfactorial": lambda n: mp.gammainc(n + 1, -1) / mp.e,
        "catalan": lambda n: mp.binomial(2 * n, n) / (n + 1),
        "lucas": lambda n: mp.fibonacci(n - 1) + mp.fibonacci(n + 1),
        "bernoulli": lambda n, x=1: mp.bernpoly(n, x),
        "euler": lambda n, x=None: mp.eulernum(n) if x is None else mp.eulerpoly(n, x),
        "bell": lambda n, x=1: mp.bell(n, x),
        "exp_polar": _exp_polar,
    }


def _arb_first(name: str) -> Callable[..., Any]:
    return lambda *args: _table()[name](*args) if (v := point_value(name, *args)) is None else v


def mp_function(name: str | tuple[Any, ...]) -> Callable[..., Any]:
    """A name in a tuple comes with the lengths of its lists of parameters."""
    if isinstance(name, str):
        if name not in _table():
            raise InputError(f"{name} cannot be evaluated numerically")
        return _arb_first(name)

    def with_lists(*args: Any) -> Any:
        rest = iter(args)
        lists = [list(islice(rest, length)) for length in name[1:]]
        if name[0] == "hyper":
            return hypergeometric(lists[0], lists[1], args[-1])
        return mp.meijerg(lists[:2], lists[2:], args[-1])

    return with_lists
