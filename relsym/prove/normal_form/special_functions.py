"""The identities of the gamma, beta, zeta, Lerch and Bessel functions, as rules for ``Reader``.

``identities`` and ``every_size`` use them on a claim that the first reading leaves open.
Recurrence, reflection and duplication reduce each function to one argument of its class. The rules
may divide by what can be 0 and hide a sign, so they serve only the final zero test, never a
condition or a value. A new rule goes in ``CLASSICAL``. DLMF is NIST's Digital Library of
Mathematical Functions.
"""

from __future__ import annotations

from math import ceil, floor

import sympy as sp
from sympy import Expr

from relsym.prove.normal_form.functions import HALF, gamma_of, upper_gamma_of
from relsym.prove.normal_form.polynomial import ONE, ZERO, NoNormalForm, Polynomial
from relsym.prove.normal_form.reader import Reader, Rule
from relsym.prove.normal_form.signs import ANY, COMPLEX, NEGATIVE, NIL, NONNEGATIVE, POSITIVE

MOST_DENOMINATOR = 24
"""The denominator of a constant term up to which an argument is doubled or reflected. Arbitrary."""


def lowered(z: Polynomial) -> tuple[Polynomial, int]:
    """The argument whose constant term is in (0, 1], and how far ``z`` is above it."""
    steps = ceil(z.constant) - 1
    return z - steps, steps


def lowered_positive(read: Reader, z: Polynomial) -> tuple[Polynomial, int]:
    """As ``lowered`` for a positive ``z``, but raised again until it is known to be positive."""
    start, steps = lowered(z)
    while steps > 0 and not read.facts.surely(start, POSITIVE):
        start, steps = start + 1, steps - 1
    return start, steps


def divides(read: Reader, poly: Polynomial) -> bool:
    """Whether a recurrence may be solved by dividing by it.

    A polynomial in plain atoms may, even if it has zeros: its product with a form vanishes only if
    the form does. That is not so for ``(-1)**n - 1``.
    """
    atoms = [read.ring.atoms[index] for index in poly.held()]
    plain = all(atom.value is None and atom.exponent is None for atom in atoms)
    return bool(poly) and (plain or not read.facts.signs(poly) & NIL)


def gamma(read: Reader, z: Polynomial) -> Polynomial:
    """gamma(z) by the recurrence (DLMF 5.5.1), and then by reflection and duplication."""
    start, steps = lowered(z := read.ring.reduced(z))
    if _is_reflected(read, start):
        result = _reflection(read, start)
    elif _is_doubled(start):
        result = _duplication(read, start)
    else:
        return gamma_of(read, z)
    for k in range(min(steps, 0), max(steps, 0)):
        result *= read.ring.integer_power(read.ring.factored(start + k), 1 if steps > 0 else -1)
    return result


def _is_reflected(read: Reader, z: Polynomial) -> bool:
    """True for at most one of z and 1 - z, and not where the sine may be 0 for integer symbols."""
    if z.number is not None:
        return HALF < z.number < 1 and z.number.denominator <= MOST_DENOMINATOR
    moving = z - z.constant
    if any(read.ring.atoms[index].integer for index in moving.held()) and (
        z.constant == 1 or not read.ring.is_integer(moving)
    ):
        return False
    signs = read.facts.signs(moving)
    return signs == NEGATIVE or (signs != POSITIVE and moving.lead < 0)


def _reflection(read: Reader, z: Polynomial) -> Polynomial:
    """gamma(z) gamma(1 - z) = pi / sin(pi z), DLMF 5.5.3."""
    powers = read.powers
    if (r := z.number) is not None:  # in radicals, as SymPy has written it in the claim
        sine = read(sp.sin(sp.pi * sp.Rational(r.numerator, r.denominator)))
    else:
        angle = powers.i * powers.pi * z
        sine = (powers.exp(-angle) - powers.exp(angle)) * powers.i * HALF
    return read.ring.quotient(read.ring.quotient(powers.pi, sine), gamma(read, -z + 1))


def _is_doubled(z: Polynomial) -> bool:
    """Doubling ends with a constant term over 1/2; for a number, odd below or at most 1/4."""
    below = z.constant.denominator
    if z.number is None or not _needs_doubling(z):
        return _needs_doubling(z)
    return below > 2 and (below % 4 == 2 or (below % 4 == 0 and 4 * z.number > 1))


def _duplication(read: Reader, z: Polynomial) -> Polynomial:
    """gamma(z) gamma(z + 1/2) = 2**(1 - 2z) sqrt(pi) gamma(2z), DLMF 5.5.5."""
    front = read.powers.power(ONE * 2, z * -2 + 1) * gamma_of(read, ONE * HALF)
    return read.ring.quotient(front * gamma(read, z * 2), gamma(read, z + HALF))


def _complete_beta(read: Reader, a: Polynomial, b: Polynomial) -> Polynomial:
    return read.ring.quotient(gamma(read, a) * gamma(read, b), gamma(read, a + b))


def _upper_gamma(read: Reader, a: Polynomial, x: Polynomial) -> Polynomial | None:
    """G(a + 1, x) = a G(a, x) + x**a exp(-x), DLMF 8.8.2, taken downwards too."""
    a, x = read.ring.reduced(a), read.ring.reduced(x)
    if not x:
        return gamma(read, a) if read.facts.surely(a, POSITIVE) else None
    steps = max(-floor(a.constant), 0)
    if (result := upper_gamma_of(read, a + steps, x)) is None:
        return None
    for k in reversed(range(steps)):
        if not divides(read, a + k):
            return None
        result = read.ring.quotient(
            result - read.powers.power(x, a + k) * read.powers.exp(-x), a + k
        )
    return result


def _exponential_integral(read: Reader, call: Expr) -> Polynomial | None:
    """Ei(-x) = -E1(x) = -G(0, x) for a positive x, DLMF 6.2.6 and 8.4.4."""
    x = -read(call.args[0])
    return -g if read.facts.surely(x, POSITIVE) and (g := _upper_gamma(read, ZERO, x)) else None


def _beta_between(read: Reader, call: Expr) -> Polynomial | None:
    """The incomplete beta function, for positive parameters and ends from 0 to 1."""
    a, b, *ends = (read.ring.reduced(read(arg)) for arg in call.args)
    surely = read.facts.surely
    if not (surely(a, POSITIVE) and surely(b, POSITIVE)):
        return None
    if not all(surely(x, NONNEGATIVE) and surely(-x + 1, NONNEGATIVE) for x in ends):
        return None
    low, high = (_beta_below(read, a, b, x) for x in ends)
    if isinstance(call, sp.betainc):
        return high - low
    return read.ring.quotient(high - low, _complete_beta(read, a, b))


def _beta_below(read: Reader, a: Polynomial, b: Polynomial, x: Polynomial) -> Polynomial:
    """B_x(a, b), by the recurrences in each parameter, DLMF 8.17.20 and 8.17.21."""
    if x in (ZERO, ONE):
        return _complete_beta(read, a, b) if x else ZERO
    (p, p_steps), (q, q_steps) = lowered_positive(read, a), lowered_positive(read, b)
    result = _lowest_beta(read, p, q, x)

    def edge(p: Polynomial, q: Polynomial) -> Polynomial:
        return read.powers.power(x, p) * read.powers.power(-x + 1, q)

    for k in range(p_steps):
        result = read.ring.quotient(result * (p + k) - edge(p + k, q), p + k + q)
    for k in range(-1, p_steps - 1, -1):
        result = read.ring.quotient(result * (p + k + q) + edge(p + k, q), p + k)
    for k in range(q_steps):
        result = read.ring.quotient(result * (q + k) + edge(a, q + k), a + q + k)
    for k in range(-1, q_steps - 1, -1):
        result = read.ring.quotient(result * (a + q + k) - edge(a, q + k), q + k)
    return result


def _lowest_beta(read: Reader, a: Polynomial, b: Polynomial, x: Polynomial) -> Polynomial:
    """B_x(a, b) + B_(1-x)(b, a) = B(a, b), DLMF 8.17.4. Of the two, one is the atom."""
    if b == ONE:
        return read.ring.quotient(read.powers.power(x, a), a)
    way = (x - HALF) or read.ring.reduced(a - b)
    if not way:
        return _complete_beta(read, a, b) * HALF
    if a == ONE or way.lead < 0:
        return _complete_beta(read, a, b) - _lowest_beta(read, b, a, -x + 1)
    return read.call(sp.betainc, a, b, ZERO, x, signs=NONNEGATIVE)


_MOST_EVEN_ORDER = 100
"""The order up to which SymPy is asked for zeta as a power of pi. Arbitrary."""


def _needs_doubling(z: Polynomial) -> bool:
    return z.constant <= HALF and z.constant.denominator <= MOST_DENOMINATOR


def _inverse_powers(read: Reader, start: Polynomial, steps: int, s: Polynomial) -> Polynomial:
    """The sum of ``(start + k)**-s`` over so many steps, which may be negative."""
    terms = []
    for k in range(min(steps, 0), max(steps, 0)):
        if not divides(read, start + k):
            raise NoNormalForm
        terms.append(read.powers.power(start + k, -s))
    return Polynomial.sum(terms) * (1 if steps > 0 else -1)


def _digamma(read: Reader, z: Polynomial) -> Polynomial:
    """psi(z) by recurrence and duplication, DLMF 5.5.2 and 5.5.8, from its value at 1, 5.4.12."""
    start, steps = lowered(read.ring.reduced(z))
    if start == ONE:
        result = -read(sp.EulerGamma)
    elif _needs_doubling(start):
        result = (_digamma(read, start * 2) - read.powers.log(ONE * 2)) * 2
        result -= _digamma(read, start + HALF)
    else:
        result = read.call(sp.polygamma, ZERO, start, regular=False)
    return result + _inverse_powers(read, start, steps, ONE)


def _hurwitz(read: Reader, s: Polynomial, z: Polynomial) -> Polynomial | None:
    """zeta(s, z) for a positive z or an integer s, by DLMF 25.11.3 and 25.11.15."""
    s, z = read.ring.reduced(s), read.ring.reduced(z)
    integer = read.ring.is_integer(s)
    if s == ONE or not (integer or read.facts.surely(z, POSITIVE)):
        return None
    start, steps = lowered(z) if integer else lowered_positive(read, z)
    order = s.number or 0
    if start == ONE and 0 < order <= _MOST_EVEN_ORDER and order % 2 == 0:
        result = read(sp.zeta(int(order)))
    elif _needs_doubling(start):
        twice, other = _hurwitz(read, s, start * 2), _hurwitz(read, s, start + HALF)
        if twice is None or other is None:
            return None
        result = read.powers.power(ONE * 2, s) * twice - other
    else:
        result = read.call(sp.zeta, s, start, regular=False)
    return result - _inverse_powers(read, start, steps, s)


def _zeta(read: Reader, call: Expr) -> Polynomial | None:
    s, z = (*map(read, call.args), ONE)[:2]
    return _hurwitz(read, s, z)


def _polygamma(read: Reader, n: Polynomial, z: Polynomial) -> Polynomial | None:
    """For an integer n > 0 it is (-1)**(n + 1) n! zeta(n + 1, z), DLMF 25.11.12."""
    if not n:
        return _digamma(read, z)
    if not (read.ring.is_integer(n) and read.facts.surely(n, POSITIVE)):
        return None
    if (zeta := _hurwitz(read, n + 1, z)) is None:
        return None
    return read.powers.power(-ONE, n + 1) * gamma(read, n + 1) * zeta


def _harmonic(read: Reader, call: Expr) -> Polynomial | None:
    """A harmonic number as a difference of digamma or zeta functions, DLMF 5.4.14 and 25.11.4."""
    n, s = (*map(read, call.args), ONE)[:2]
    if read.ring.vanishes(s - 1):
        return _digamma(read, n + 1) - _digamma(read, ONE)
    total, tail = _hurwitz(read, s, ONE), _hurwitz(read, s, n + 1)
    return None if total is None or tail is None else total - tail


def _lerch(read: Reader, z: Polynomial, s: Polynomial, a: Polynomial) -> Polynomial | None:
    """Lerch's Phi for a > 0, DLMF 25.14.4: zeta at z = 1, 25.14.2; a logarithm at s = a = 1."""
    z, s, a = map(read.ring.reduced, (z, s, a))
    if not (read.facts.surely(a, POSITIVE) and divides(read, z)):
        return None
    if z == ONE:
        return _hurwitz(read, s, a) if read.facts.surely(s - 1, POSITIVE) else None
    start, steps = lowered_positive(read, a)
    if s == start == ONE:
        result = read.ring.quotient(-read.powers.log(-z + 1), z)
    else:
        result = read.call(sp.lerchphi, z, s, start, regular=False)
    for k in range(steps):
        result = read.ring.quotient(result - read.powers.power(start + k, -s), z)
    for k in range(-1, steps - 1, -1):
        result = result * z + read.powers.power(start + k, -s)
    return result


def _polylog(read: Reader, call: Expr) -> Polynomial | None:
    """Li_s(z) = z Phi(z, s, 1), DLMF 25.14.3."""
    s, z = map(read, call.args)
    if s == ONE:
        return -read.powers.log(-z + 1)
    return None if (phi := _lerch(read, z, s, ONE)) is None else z * phi


def _bessel_k(read: Reader, call: Expr) -> Polynomial | None:
    """Bessel K from two neighbouring orders, by K(v + 1) = K(v - 1) + 2v/x K(v), DLMF 10.29.1."""
    v, x = (read.ring.reduced(read(arg)) for arg in call.args)
    if not divides(read, x):
        return None
    v = _upright(v)
    steps = floor(v.constant)
    order = v - steps
    below, result = _lowest_k(read, order - 1, x), _lowest_k(read, order, x)
    for k in range(steps):
        below, result = result, below + read.ring.quotient(result * (order + k) * 2, x)
    for k in range(-1, steps - 1, -1):
        below, result = result - read.ring.quotient(below * (order + k) * 2, x), below
    return result


def _upright(v: Polynomial) -> Polynomial:
    """K is even in its order, DLMF 10.27.3."""
    return -v if v and ((v - v.constant) or v).lead < 0 else v


def _lowest_k(read: Reader, v: Polynomial, x: Polynomial) -> Polynomial:
    """K at the lowest order. At 1/2 it is elementary, DLMF 10.39.2."""
    v, powers = _upright(v), read.powers
    if v.number == HALF:
        return powers.power(powers.pi * HALF, v) * powers.power(x, -v) * powers.exp(-x)
    sure = read.facts.surely(x, POSITIVE) and not read.facts.signs(v) & COMPLEX
    return read.call(sp.besselk, v, x, signs=POSITIVE if sure else ANY, regular=sure)


CLASSICAL: dict[type, Rule] = {
    sp.gamma: lambda read, call: gamma(read, read(call.args[0])),
    sp.uppergamma: lambda read, call: _upper_gamma(read, *map(read, call.args)),
    sp.Ei: _exponential_integral,
    sp.betainc: _beta_between,
    sp.betainc_regularized: _beta_between,
    sp.polygamma: lambda read, call: _polygamma(read, *map(read, call.args)),
    sp.digamma: lambda read, call: _digamma(read, read(call.args[0])),
    sp.trigamma: lambda read, call: _polygamma(read, ONE, read(call.args[0])),
    sp.harmonic: _harmonic,
    sp.zeta: _zeta,
    sp.lerchphi: lambda read, call: _lerch(read, *map(read, call.args)),
    sp.polylog: _polylog,
    sp.besselk: _bessel_k,
}

SPECIAL = (
    *CLASSICAL,
    *(sp.beta, sp.binomial, sp.factorial, sp.RisingFactorial, sp.FallingFactorial),
    *(sp.lowergamma, sp.expint),
)
"""The functions whose forms these rules can change."""
