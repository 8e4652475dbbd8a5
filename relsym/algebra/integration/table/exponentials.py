"""Base integrals with an exponential of ``x``, ``x**2`` or ``1/x``."""

import sympy as sp
from sympy import Add, Expr, S

from relsym.algebra.coefficients import flatten, times
from relsym.algebra.integration.constants import Diverges
from relsym.algebra.integration.table.functions import (
    erfc,
    hyper,
    is_count,
    lerch,
    log_moment,
    lower_gamma,
    polygamma,
    upper_gamma,
)
from relsym.algebra.integration.table.shape import Shape, rule

ROOT_PI = sp.sqrt(sp.pi)


def decays(f: Shape, rate: Expr) -> None:
    """Towards an infinite end, the exponential must fall at this rate."""
    if f.k.sign(rate) == -1:
        raise Diverges
    f.assumes(rate)


@rule("Euler's gamma integral", "DLMF 5.9.1 and 5.9.19", has="a", may="logs")
def gamma(f: Shape) -> Expr | None:
    if not f.is_half_line:
        return None
    decays(f, f.a)
    f.needs(f.s)
    k, s = f.k, f.s
    logs = log_moment(f.logs, lambda j: polygamma(j - 1, s) - (k.log(f.a) if j == 1 else 0))
    return k.gamma(s) * k.power(f.a, -s) * logs


@rule("the integral of a polynomial times an exponential", "DLMF 8.4.8", has="a")
def elementary(f: Shape) -> Expr | None:
    k, a, n = f.k, f.a, f.degree
    if n is None or not is_count(S(n)):
        return None

    def antiderivative(x: Expr) -> Expr:
        if x.is_infinite:
            decays(f, a if x > 0 else -a)
            return S.Zero
        terms = [sp.ff(n, j) * x ** (n - j) * k.power(a, -j - 1) for j in range(n + 1)]
        return -k.exp(-a * x) * Add(*terms)

    return f.between(antiderivative)


@rule("the incomplete gamma integral", "DLMF 8.2.1, 8.2.2 and 6.2.1", has="a")
def gamma_part(f: Shape) -> Expr | None:
    k, s, a = f.k, f.s, f.a
    if f.low == 0:
        f.needs(s)
    if f.high == sp.oo:
        decays(f, a)
    elif k.sign(a) != 1:
        return f.between(lambda x: sp.Ei(flatten(-a * x))) if s == 0 else None
    if f.low == 0:
        return k.power(a, -s) * lower_gamma(k, s, times(a, f.high))
    return k.power(a, -s) * f.between(
        lambda x: -upper_gamma(k, s, x if x == sp.oo else times(a, x))
    )


@rule("the exponential integral", "DLMF 6.2.3 and 6.2.4", has="a logs")
def logarithmic(f: Shape) -> Expr | None:
    k, a, h, n = f.k, f.a, f.high, f.degree
    if f.logs != 1 or f.low != 0 or n is None or not is_count(S(n)):
        return None
    z, way = times(a, h), f.ledger.way(a)
    tail = upper_gamma(k, S.Zero, z) if way > 0 else -sp.Ei(-z)
    total = (k.log(h) * (1 - k.exp(-z)) - tail - k.log(way * z) - sp.EulerGamma) / a
    plain = (1 - k.exp(-z)) / a
    for j in range(1, n + 1):
        edge = h**j * k.exp(-z)
        total, plain = (j * total + plain - edge * k.log(h)) / a, (j * plain - edge) / a
    return total


@rule("the Gauss integral", "DLMF 7.7.6", has="b", may="a")
def gauss(f: Shape) -> Expr | None:
    k, a, b, n = f.k, f.a, f.b, f.degree
    if n is None or not is_count(S(n)):
        return None
    finite = f.low.is_finite is not False and f.high.is_finite is not False
    if not finite:
        decays(f, b)
    way = f.ledger.way(b)
    root, shift = k.sqrt(way * b), k.ratio(a, 2 * b)

    def area(x: Expr) -> Expr:
        z = x if x.is_infinite else flatten(root * (x + shift))
        return (sp.erf(z) if way > 0 else sp.erfi(z)) if finite else -erfc(z)

    def edge(j: int) -> Expr:
        return f.between(lambda x: S.Zero if x.is_infinite else x**j * k.exp(-a * x - b * x**2))

    found = [ROOT_PI / (2 * root) * k.exp(a * shift / 2) * f.between(area)]
    for j in range(n):
        lower = j * found[j - 1] - a * found[j] - edge(j)
        found.append(flatten(lower * k.power(2 * b, -1)))
    return found[n]


@rule("the integral of the inverse Gaussian", "DLMF 7.7.7 and 7.7.8", has="a c")
def inverse_gauss(f: Shape) -> Expr | None:
    k, a, c = f.k, f.a, f.c
    if not is_count(abs(f.s - S.Half)):
        return None
    f.assumes(a, c)
    peak = 2 * k.sqrt(a) * k.sqrt(c)

    def tail(way: int) -> Expr:
        def at(x: Expr) -> Expr:
            if x in (0, sp.oo):
                return S(2 * (x == 0 and way < 0))
            return erfc(k.sqrt(a) * k.sqrt(x) + way * k.sqrt(c) * k.power(x, -S.Half))

        return -f.between(at) * k.exp(way * peak) * ROOT_PI / 2

    def edge(s: Expr) -> Expr:
        return f.between(
            lambda x: S.Zero if x in (0, sp.oo) else k.power(x, s) * k.exp(-a * x - c / x)
        )

    found = {S.Half: (tail(-1) + tail(1)) / k.sqrt(a), -S.Half: (tail(-1) - tail(1)) / k.sqrt(c)}
    while f.s not in found:
        if f.s > 0:
            s = max(found)
            found[s + 1] = flatten((s * found[s] + c * found[s - 1] - edge(s)) / a)
        else:
            s = min(found)
            found[s - 1] = flatten((edge(s) - s * found[s] + a * found[s + 1]) / c)
    return found[f.s]


@rule("the integral of the Bessel function K", "DLMF 10.32.10", has="a c")
def bessel(f: Shape) -> Expr | None:
    if not f.is_half_line:
        return None
    f.assumes(f.a, f.c)
    k, order = f.k, -f.s if f.s.could_extract_minus_sign() else f.s
    value = sp.besselk(order, flatten(2 * k.sqrt(f.a) * k.sqrt(f.c)), evaluate=False)
    return 2 * k.power(f.c, f.s / 2) * k.power(f.a, -f.s / 2) * value


@rule("the integral of Lerch's transcendent", "DLMF 25.14.5", has="geometric", may="a")
def geometric(f: Shape) -> Expr | None:
    assert f.geometric
    k, s, (z, r, p) = f.k, f.s, f.geometric
    if not f.is_half_line or s == 1 or not is_count(-p, 1) or k.sign(r) != 1:
        return None
    if f.a == 0:
        raise Diverges
    decays(f, f.a)
    f.needs(s + p if z == 1 else s)
    v = k.ratio(f.a, r)
    # The coefficient of z**j in the binomial series, as a polynomial in j + v.
    weights = [S.One]
    for i in range(1, -p):
        pairs = zip([*weights, 0], [0, *weights], strict=True)
        weights = [flatten((same * (i - v) + lower) / i) for same, lower in pairs]
    total = Add(*[w * lerch(k, z, s - j, v) for j, w in enumerate(weights) if w != 0])
    return k.gamma(s) * k.power(r, -s) * total


@rule("Kummer's integral", "DLMF 13.4.1", has="a", may="line", late=True)
def kummer(f: Shape) -> Expr | None:
    multiple, f = f.from_zero()
    k, s, h = f.k, f.s, f.high
    if h == sp.oo or any(f.line_at(m, h) != 0 for m, _ in f.lines):
        return None
    f.needs(s, r := 1 + Add(*[p for _, p in f.lines]))
    return multiple * k.power(h, s) * k.beta(s, r) * hyper(k, [s], [s + r], -f.a * h)


@rule("Tricomi's integral", "DLMF 13.4.4 and 13.6.21", has="a line", late=True)
def tricomi(f: Shape) -> Expr | None:
    multiple, f = f.from_zero()
    if f.high != sp.oo or len(f.lines) != 1:
        return None
    k, s, ((m, p),) = f.k, f.s, f.lines
    decays(f, f.a)
    f.assumes(m)
    f.needs(s)
    if p == -1:
        z = k.ratio(f.a, m)
        return multiple * k.gamma(s) * k.power(m, -s) * k.exp(z) * upper_gamma(k, 1 - s, z)
    return multiple * k.gamma(s) * k.power(f.a, -s) * hyper(k, [s, -p], [], -k.ratio(m, f.a))


@rule("the integral of the parabolic cylinder function", "DLMF 12.5.1", has="a b", late=True)
def cylinder(f: Shape) -> Expr | None:
    k, s, a, b = f.k, f.s, f.a, f.b
    if not f.is_half_line:
        return None
    decays(f, b)
    f.needs(s)
    z, half = k.ratio(flatten(a**2), 4 * b), s / 2
    if k.sign(a) == 1:
        return k.gamma(s) * k.power(a, -s) * hyper(k, [half, half + S.Half], [], -k.power(z, -1))
    even = k.gamma(half) * hyper(k, [half], [S.Half], z)
    odd = k.gamma(half + S.Half) * hyper(k, [half + S.Half], [3 * S.Half], z)
    return k.power(b, -half) * (even - a / k.sqrt(b) * odd) / 2


@rule("the derivative of the incomplete gamma integral", "DLMF 8.7.3", has="a logs", late=True)
def gamma_slope(f: Shape) -> Expr | None:
    k = f.k
    if f.logs != 1 or f.low == 0 or f.high != sp.oo:
        return None
    decays(f, f.a)
    s, z = f.s, times(f.a, f.low)
    if s == 0:
        rest = (
            (sp.EulerGamma + k.log(z)) ** 2 / 2 + sp.pi**2 / 12 - z * hyper(k, [1] * 3, [2] * 3, -z)
        )
    elif s.is_Integer and s < 0:
        return None
    else:
        rest = k.gamma(s) * (polygamma(0, s) - k.log(z))
        rest += k.power(z, s) * hyper(k, [s, s], [s + 1, s + 1], -z) / s**2
    return k.power(f.a, -s) * (k.log(f.low) * upper_gamma(k, s, z) + rest)


RULES = (
    *(gamma, elementary, gamma_part, logarithmic, gauss, inverse_gauss, bessel, geometric),
    *(kummer, tricomi, cylinder, gamma_slope),
)
