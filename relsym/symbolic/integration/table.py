"""The table of base integrals, to which ``search`` reduces each term of an integrand.

To add one, write a function of a ``rules.Shape`` under ``@rule``, which names its source and the
factors that it takes. State convergence by ``f.needs`` and any other condition by ``f.assumes``.
List it in ``TABLE`` at the end, and give it ``ROWS`` in the tests, which check it by quadrature.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp
from sympy import Add, Expr, S

from relsym.symbolic.coefficients import flatten, times
from relsym.symbolic.integration.constants import Constants, Diverges, NoRule
from relsym.symbolic.integration.rules import (
    Shape,
    erfc,
    hyper,
    incomplete_beta,
    is_count,
    lerch,
    log_moment,
    lower_gamma,
    polygamma,
    rule,
    upper_gamma,
)

ROOT_PI = sp.sqrt(sp.pi)


# --- Powers of linear factors


@rule("the integral of a power", "Gradshteyn and Ryzhik 2.722", may="logs")
def power(f: Shape) -> Expr:
    k, s, n = f.k, f.s, f.logs

    def antiderivative(x: Expr) -> Expr:
        if x == 0 or x.is_infinite:
            f.needs(s if x == 0 else -s)
            return S.Zero
        log = k.log(x) if n or s == 0 else S.One
        if s == 0:
            return log ** (n + 1) / (n + 1)
        terms = [sp.ff(n, j) * log ** (n - j) / (-s) ** j for j in range(n + 1)]
        return k.power(x, s) / s * Add(*terms)

    return f.between(antiderivative)


@rule("the beta integral", "DLMF 5.12.1", has="line", may="logs")
def beta(f: Shape) -> Expr | None:
    k, s, ((m, p),) = f.k, f.s, f.lines
    if f.low != 0 or f.high == sp.oo or f.line_at(m, f.high) != 0:
        return None
    f.needs(s, p + 1)

    def cumulant(j: int) -> Expr:
        return polygamma(j - 1, s) - polygamma(j - 1, s + p + 1) + (k.log(f.high) if j == 1 else 0)

    return k.power(f.high, s) * k.beta(s, p + 1) * log_moment(f.logs, cumulant)


@rule("the beta integral on the half-line", "DLMF 5.12.3", has="line", may="logs")
def beta_half_line(f: Shape) -> Expr | None:
    k, s, ((m, p),) = f.k, f.s, f.lines
    if not f.is_half_line:
        return None
    f.assumes(m)
    f.needs(s, r := -p - s)

    def cumulant(j: int) -> Expr:
        return polygamma(j - 1, s) + (-1) ** j * polygamma(j - 1, r) - (k.log(m) if j == 1 else 0)

    return k.power(m, -s) * k.beta(s, r) * log_moment(f.logs, cumulant)


def partial_fractions(
    k: Constants, lines: Sequence[tuple[Expr, Expr]], powers: tuple[int, ...]
) -> dict[tuple[int, ...], Expr]:
    """A product of integer powers of linear factors, as a sum of terms with one pole each."""
    done: dict[tuple[int, ...], Expr] = defaultdict(lambda: S.Zero)
    waiting = {powers: S.One}
    while waiting:
        ns = max(waiting, key=lambda each: sum(map(abs, each)))
        multiple, i = waiting.pop(ns), ns.index(min(ns))
        j = next((j for j, n in enumerate(ns) if n and j != i), None)
        if ns[i] >= 0 or j is None:
            done[ns] += multiple
            continue
        (a, b), (c, d) = lines[i], lines[j]
        cross = flatten(b * c - a * d)
        # b * (c + d x) - d * (a + b x) is constant.
        if ns[j] < 0:
            moves = [(0, 1, k.ratio(b, cross)), (1, 0, k.ratio(-d, cross))]
        else:
            moves = [(0, -1, k.ratio(cross, b)), (1, -1, k.ratio(d, b))]
        for first, second, share in moves:
            new = tuple(n + first * (m == i) + second * (m == j) for m, n in enumerate(ns))
            waiting[new] = waiting.get(new, S.Zero) + times(multiple, share)
    return done


@rule("partial fractions", "DLMF 1.2(iii)", may="line lines")
def rational(f: Shape) -> Expr | None:
    k, lines = f.k, [(S.Zero, S.One), *((S.One, m) for m, _ in f.lines)]
    powers = [f.s - 1, *(p for _, p in f.lines)]
    if not all(is_count(abs(p)) for p in powers) or f.low == -sp.oo:
        return None
    if f.high == sp.oo:
        f.needs(-1 - sum(powers))
    terms = []
    for ns, multiple in partial_fractions(k, lines, tuple(map(int, powers))).items():
        i = next((i for i, n in enumerate(ns) if n), 0)
        if any(ns[i + 1 :]):
            return None
        (a, m), n = lines[i], ns[i] + 1
        # At infinity the logs of x cancel, and leave those of the slopes.
        ends = [m if x == sp.oo else f.line_at(m, x) if a else x for x in (f.low, f.high)]
        if 0 in ends and n <= 0:
            raise Diverges
        if n == 0:
            rise = k.log(k.ratio(ends[1], ends[0]))
        else:
            rise = ((0 if f.high == sp.oo else k.power(ends[1], n)) - k.power(ends[0], n)) / n
        terms.append(multiple * rise / m)
    return Add(*terms)


@rule("the incomplete beta integral", "DLMF 8.17.1", has="line")
def beta_part(f: Shape) -> Expr | None:
    k, s, ((m, p),) = f.k, f.s, f.lines
    if f.degree is not None or not (way := k.sign(m)) or (p.is_integer and way < 0):
        return None
    if way < 0:
        a, b, ends = s, p + 1, [flatten(-m * x) for x in (f.low, f.high)]
    else:
        limits = f.low, f.high
        ends = [S.One if x == sp.oo else k.ratio(flatten(m * x), f.line_at(m, x)) for x in limits]
        a, b = s, -p - s
    if k.sign(flatten(ends[1] - 1)) == 0 or (a.is_Integer and f.low != 0):
        a, b, ends = b, a, [flatten(k.factored(flatten(1 - z))) for z in reversed(ends)]
    if ends[0] == 0:
        f.needs(a)
    elif k.sign(a) != 1:
        # The integrals from 0 would have poles in a, which cancel.
        return k.power(way * m, -s) * sp.betainc(a, b, *ends)
    parts = [incomplete_beta(k, a, b, z) for z in ends]
    return k.power(way * m, -s) * (parts[1] - parts[0])


@rule("Euler's hypergeometric integral", "DLMF 15.6.1", may="line lines", late=True)
def euler(f: Shape) -> Expr | None:
    multiple, f = f.from_zero()
    k, s, h = f.k, f.s, f.high
    if h == sp.oo:
        if len(f.lines) != 2:
            return None
        (m, p), (n, q) = f.lines
        f.assumes(m, n)
        f.needs(s, r := -p - q - s)
        value = hyper(k, [-q, s], [s + r], 1 - k.ratio(n, m))
        return multiple * k.power(m, -s) * k.beta(s, r) * value
    others = [(m, p) for m, p in f.lines if f.line_at(m, h) != 0]
    if len(others) > 1:
        return None
    f.needs(s, r := 1 + Add(*[p for m, p in f.lines if (m, p) not in others]))
    value = Add(*[hyper(k, [-p, s], [s + r], -m * h) for m, p in others]) if others else 1
    return multiple * k.power(h, s) * k.beta(s, r) * value


# --- Exponentials of x, x**2 or 1/x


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
    area = f.between(lambda x: -upper_gamma(k, s, x if x == sp.oo else times(a, x)))
    return k.power(a, -s) * area


@rule("the exponential integral", "DLMF 6.2.3 and 6.2.4", has="a logs")
def logarithmic(f: Shape) -> Expr | None:
    k, a, h, n = f.k, f.a, f.high, f.degree
    if f.logs != 1 or f.low != 0 or n is None or not is_count(S(n)):
        return None
    z, way = times(a, h), f.record.assumed_sign(a)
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
    way = f.record.assumed_sign(b)
    root, shift = k.sqrt(way * b), k.ratio(a, 2 * b)

    def area(x: Expr) -> Expr:
        z = x if x.is_infinite else flatten(root * (x + shift))
        return (sp.erf(z) if way > 0 else sp.erfi(z)) if finite else -erfc(z)

    def edge(j: int) -> Expr:
        return f.between(lambda x: S.Zero if x.is_infinite else x**j * k.exp(-a * x - b * x**2))

    moments = [ROOT_PI / (2 * root) * k.exp(a * shift / 2) * f.between(area)]
    for j in range(n):
        lower = j * moments[j - 1] - a * moments[j] - edge(j)
        moments.append(flatten(lower * k.power(2 * b, -1)))
    return moments[n]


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

    moments = {S.Half: (tail(-1) + tail(1)) / k.sqrt(a), -S.Half: (tail(-1) - tail(1)) / k.sqrt(c)}
    while f.s not in moments:
        if f.s > 0:
            s = max(moments)
            moments[s + 1] = flatten((s * moments[s] + c * moments[s - 1] - edge(s)) / a)
        else:
            s = min(moments)
            moments[s - 1] = flatten((edge(s) - s * moments[s] + a * moments[s + 1]) / c)
    return moments[f.s]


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
def gamma_derivative(f: Shape) -> Expr | None:
    k = f.k
    if f.logs != 1 or f.low == 0 or f.high != sp.oo:
        return None
    decays(f, f.a)
    s, z = f.s, times(f.a, f.low)
    if s == 0:
        series = hyper(k, [1] * 3, [2] * 3, -z)
        rest = (sp.EulerGamma + k.log(z)) ** 2 / 2 + sp.pi**2 / 12 - z * series
    elif s.is_Integer and s < 0:
        return None
    else:
        rest = k.gamma(s) * (polygamma(0, s) - k.log(z))
        rest += k.power(z, s) * hyper(k, [s, s], [s + 1, s + 1], -z) / s**2
    return k.power(f.a, -s) * (k.log(f.low) * upper_gamma(k, s, z) + rest)


# --- Laplace, Mellin and other transforms of special functions


def _multiple(f: Shape, power: Expr) -> Expr:
    """The ``m`` of a call whose argument is ``m * x**power``, on the half-line."""
    assert f.call
    if not f.is_half_line or f.call.argument.keys() != {power}:
        raise NoRule
    f.assumes(f.call.argument[power])
    return f.call.argument[power]


def _line(f: Shape) -> tuple[Expr, Expr]:
    """The intercept and the slope of the argument of the call."""
    assert f.call
    if not f.call.argument.keys() <= {0, 1}:
        raise NoRule
    return f.call.argument.get(S.Zero, S.Zero), f.call.argument[S.One]


def _order(f: Shape) -> Expr:
    assert f.call
    return f.call.orders[0]


def _of_gamma(f: Shape, order: Expr, m: Expr) -> Expr | None:
    k, s, a = f.k, f.s, f.a
    f.needs(s, s + order)
    if a == 0:
        return k.gamma(s + order) * k.power(m, -s) / s
    if k.sign(a) != 1 or (s.is_Integer and order.is_Integer and order <= 0):
        return None
    return k.gamma(s + order) * k.power(a, -s) * incomplete_beta(k, s, order, k.ratio(a, a + m))


@rule("the transform of the incomplete gamma function", "DLMF 8.14.4 and 8.14.6", "uppergamma", "a")
def gamma_tail(f: Shape) -> Expr | None:
    return _of_gamma(f, _order(f), _multiple(f, S.One))


@rule("the transform of the error function", "DLMF 8.4.6 and 8.14.6", has="erfc", may="a")
def error_tail(f: Shape) -> Expr | None:
    value = _of_gamma(f, S.Half, flatten(_multiple(f, S.Half) ** 2))
    return None if value is None else value / ROOT_PI


@rule("the convolution of gamma densities", "DLMF 5.12.1 and 8.2.2", has="uppergamma a")
def gamma_sum(f: Shape) -> Expr | None:
    k, s, order, (z, slope) = f.k, f.s, _order(f), _line(f)
    if f.low != 0 or f.high == sp.oo or k.sign(f.a + slope) != 0 or k.sign(order) != 1:
        return None
    if k.sign(flatten(z + slope * f.high)) != 0:
        return None
    f.needs(s)
    both = k.beta(s, order) * upper_gamma(k, s + order, z)
    return k.power(f.a, -s) * (both - k.gamma(order) * upper_gamma(k, s, z))


@rule("the normal mean of the error function", "Gradshteyn and Ryzhik 8.259.1", "erfc b", "a")
def error_on_line(f: Shape) -> Expr | None:
    k, b, n, (start, slope) = f.k, f.b, f.degree, _line(f)
    if f.low != -sp.oo or f.high != sp.oo or n is None or not is_count(S(n)):
        return None
    decays(f, b)
    a, over = sp.Dummy(), k.power(b, -1)
    z = (start - slope * a * over / 2) * k.power(flatten(1 + slope**2 * over), -S.Half)
    # Each power of x is a derivative in a, of a sum of multiples of erfc(z) and exp(-z**2).
    tail, peak = S.One, S.Zero
    for _ in range(n):
        peak = -peak.diff(a) - peak * a * over / 2 + 2 * z.diff(a) * (z * peak + tail / ROOT_PI)
        tail, peak = flatten(-tail.diff(a) - tail * a * over / 2), flatten(peak)
    tail, peak, z = (part.xreplace({a: f.a}) for part in (tail, peak, z))
    front = ROOT_PI * k.power(b, -S.Half) * k.exp(f.a**2 * over / 4)
    return front * (tail * erfc(z) + (peak * k.exp(-(z**2)) if n else 0))


@rule(
    "the Laplace transform of a wave", "Gradshteyn and Ryzhik 3.944.5 and 3.944.6", "a", "sin cos"
)
def wave(f: Shape) -> Expr | None:
    if not f.call or not f.is_half_line:
        return None
    k, s, a, (phase, m) = f.k, f.s, f.a, _line(f)
    f.assumes(a)
    f.needs(s)
    size = flatten(a**2 + m**2)
    if not is_count(s):
        angle = phase + s * sp.atan(k.ratio(m, a))
        return k.gamma(s) * k.power(size, -s / 2) * f.call.head(angle)
    cos, sin = sp.cos(phase), sp.sin(phase)
    for _ in range(s):
        cos, sin = flatten(a * cos - m * sin), flatten(a * sin + m * cos)
    return k.gamma(s) * k.power(size, -s) * (sin if f.call.head is sp.sin else cos)


@rule("the Mellin transform of the Bessel function K", "DLMF 10.43.19", has="besselk")
def bessel_k(f: Shape) -> Expr:
    k, s, order, m = f.k, f.s, _order(f), _multiple(f, S.One)
    f.needs(s - order, s + order)
    return k.power(m / 2, -s) * k.gamma((s - order) / 2) * k.gamma((s + order) / 2) / 4


@rule("the Gauss transform of the Bessel function I", "DLMF 10.22.54", has="besseli b", late=True)
def bessel_i(f: Shape) -> Expr:
    k, b, order, m = f.k, f.b, _order(f), _multiple(f, S.One)
    decays(f, b)
    f.needs(half := (f.s + order) / 2)
    series = hyper(k, [half], [order + 1], k.ratio(flatten(m**2), 4 * b))
    front = k.power(m / 2, order) * k.power(b, -half)
    return front * k.gamma(half) / (2 * k.gamma(order + 1)) * series


TABLE = (
    *(power, beta, beta_half_line, rational, beta_part, euler),
    *(gamma, elementary, gamma_part, logarithmic, gauss, inverse_gauss, bessel, geometric),
    *(kummer, tricomi, cylinder, gamma_derivative),
    *(gamma_tail, error_tail, gamma_sum, error_on_line, wave, bessel_k, bessel_i),
)
"""Every rule, in the order in which they are tried."""
