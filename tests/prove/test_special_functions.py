"""Claims in special functions are proved by their identities, and only where those hold."""

import random

import mpmath
import pytest
import sympy as sp
from sympy import (
    E1,
    Ei,
    EulerGamma,
    Piecewise,
    besselk,
    beta,
    betainc,
    digamma,
    erf,
    erfc,
    exp,
    expint,
    gamma,
    harmonic,
    lerchphi,
    log,
    lowergamma,
    oo,
    pi,
    polygamma,
    polylog,
    sin,
    sqrt,
    trigamma,
    uppergamma,
    zeta,
)

import relsym as rs
from relsym.prove.counterexamples.values import RULES
from relsym.prove.normal_form.reader import Reader
from relsym.prove.normal_form.special_functions import CLASSICAL

a, b, c, k, q, s, z = sp.symbols("a b c k q s z", positive=True)
n, w, r = sp.Symbol("n", integer=True, positive=True), sp.Symbol("w"), sp.Symbol("r", real=True)
HALF, THIRD = sp.S.Half, sp.Rational(1, 3)
POINT = {a: 0.7, b: 1.9, c: 2.3, k: 1.4, q: 1.6, s: 0.8, z: 0.35, n: 3, w: -1.3 + 0.4j, r: -2.6}


def share(p, q, x):
    return sp.betainc_regularized(p, q, 0, x)


def held(function, *args):
    return function(*args, evaluate=False)


def burr(s):
    return beta(s - 1 / c, 1 + 1 / c)


def by_mpmath(expr, point):
    names = {
        "betainc": mpmath.betainc,
        "betainc_regularized": lambda *args: mpmath.betainc(*args, regularized=True),
        "harmonic": lambda x, m=1: (
            mpmath.harmonic(x) if m == 1 else mpmath.zeta(m) - mpmath.zeta(m, x + 1)
        ),
    }
    # Other names keep SymPy's printer from rewriting these.
    for name in names:
        expr = expr.replace(getattr(sp, name), sp.Function(f"own_{name}"))
    own = {f"own_{name}": function for name, function in names.items()}
    own["polygamma"] = lambda m, x: mpmath.psi(int(m), x)
    with mpmath.workdps(20):
        function = sp.lambdify(list(point), expr, [own, "mpmath"])
        return complex(function(*map(mpmath.mpmathify, point.values())))


EVEN, ODD = 1 + (-1) ** n, 1 - (-1) ** n
EDGE = z**a * (1 - z) ** b / beta(a, b)
IDENTITIES = [
    (gamma(1 + 1 / c), gamma(1 / c) / c),
    (burr(s), gamma(s - 1 / c) * gamma(1 / c) / (c * s * gamma(s)), c * s > 1),
    (burr(s + 1), burr(s) * (s - 1 / c) / (s + 1), c * s > 1),
    (
        2 * k * (burr(k) - burr(2 * k)),
        (2 * beta((c * k - 1) / c, 1 / c) - beta(1 / c, (2 * c * k - 1) / c)) / c,
        k > 1 / c,
    ),
    (gamma(2 * k), 4**k * gamma(k) * gamma(k + HALF) / (2 * sqrt(pi))),
    (gamma(2 * w), 2 ** (2 * w - 1) * gamma(w) * gamma(w + HALF) / sqrt(pi)),
    (
        gamma(4 * k),
        4 ** (4 * k - HALF)
        * sp.prod(gamma(k + sp.S(j) / 4) for j in range(4))
        / (2 * pi) ** (3 * HALF),
    ),
    (beta(k, k), 2 ** (1 - 2 * k) * beta(k, HALF)),
    (sp.binomial(2 * n, n), 4**n * gamma(n + HALF) / (sqrt(pi) * sp.factorial(n))),
    (4**k, 2 ** (2 * k)),
    (gamma(1 + 1 / c) * gamma(1 - 1 / c), pi / c / sin(pi / c)),
    (beta(1 + 1 / c, 1 - 1 / c), pi / c / sin(pi / c), c > 1),
    (beta(1 + 1 / c, 2 - 1 / c), pi * (c - 1) / (2 * c**2 * sin(pi / c)), c > 1),
    (beta(a / (a + b), b / (a + b)), pi / sin(pi * a / (a + b))),
    (gamma(1 / (1 + 1 / (1 + b))) * gamma(1 / (2 + b)), pi / sin(pi / (1 + 1 / (1 + b)))),
    (gamma(w) * gamma(1 - w), pi / sin(pi * w)),
    (gamma(HALF + r) * gamma(HALF - r), pi / sp.cos(pi * r)),
    (gamma(HALF + n) * gamma(HALF - n), (-1) ** n * pi),
    *[
        (gamma(1 + x) * gamma(1 - x), pi * x / sin(pi * x))
        for x in (THIRD, HALF / 2, sp.Rational(2, 5), sp.Rational(1, 7), sp.Rational(5, 6))
    ],
    (gamma(THIRD / 2), sqrt(3 / pi) * gamma(THIRD) ** 2 / 2**THIRD),
    (uppergamma(1 - a / b, z), -a / b * uppergamma(-a / b, z) + z ** (-a / b) * exp(-z)),
    (uppergamma(a - 1, z), (uppergamma(a, z) - z ** (a - 1) * exp(-z)) / (a - 1)),
    (uppergamma(a - 1, z), (a - 2) * uppergamma(a - 2, z) + z ** (a - 2) * exp(-z)),
    (uppergamma(-THIRD, z), 3 * (z**-THIRD * exp(-z) - uppergamma(2 * THIRD, z))),
    (lowergamma(a + 1, z), a * lowergamma(a, z) - z**a * exp(-z)),
    (lowergamma(a, z), (a - 1) * lowergamma(a - 1, z) - z ** (a - 1) * exp(-z), a > 1),
    (held(uppergamma, -HALF, z), 2 * exp(-z) / sqrt(z) - 2 * sqrt(pi) * erfc(sqrt(z))),
    (held(lowergamma, 3 * HALF, z), sqrt(pi) * erf(sqrt(z)) / 2 - sqrt(z) * exp(-z)),
    (E1(z), -Ei(-z)),
    (held(uppergamma, 0, z), -Ei(-z)),
    (held(uppergamma, -2, z), (E1(z) + exp(-z) * (1 - z) / z**2) / 2),
    (expint(3, z), (exp(-z) * (1 - z) - z**2 * Ei(-z)) / 2),
    (n * expint(n + 1, z), exp(-z) - z * expint(n, z)),
    (uppergamma(-n, z), expint(n + 1, z) / z**n),
    (harmonic(k), digamma(k + 1) + EulerGamma),
    (harmonic(k + 1), harmonic(k) + 1 / (k + 1)),
    (harmonic(n, q) - harmonic(n - 1, q), n**-q),
    (harmonic(k, 2), pi**2 / 6 - trigamma(k + 1)),
    (digamma(2 * k), (digamma(k) + digamma(k + HALF)) / 2 + log(2)),
    (trigamma(k), zeta(2, k + 1) + 1 / k**2),
    (polygamma(2, k + 1), 2 / k**3 - 2 * zeta(3, k)),
    (polygamma(n, k + 1), polygamma(n, k) + (-1) ** n * sp.factorial(n) / k ** (n + 1)),
    (zeta(q, k), zeta(q, k + 2) + k**-q + (k + 1) ** -q),
    (share(a, b, z), 1 - share(b, a, 1 - z), z < 1),
    (share(a, b, z), share(a + 1, b, z) + EDGE / a, z < 1),
    (share(a, b, z), share(a, b + 1, z) - EDGE / b, z < 1),
    (share(a, b, c / (c + k)), 1 - share(b, a, k / (c + k))),
    (betainc(a, b, z, 1), beta(a, b) * share(b, a, 1 - z), z <= 1),
    (betainc(a, b, 0, z), betainc(a + 1, b, 0, z) + betainc(a, b + 1, 0, z), z < 1),
    (share(2, 3, z), 6 * z**2 - 8 * z**3 + 3 * z**4, z < 1),
    (share(k, k, HALF), HALF),
    (share(a, b, HALF), 1 - share(b, a, HALF)),
    (share(k, k + 1, HALF), HALF + gamma(k + HALF) / (2 * sqrt(pi) * gamma(k + 1))),
    (besselk(a + 1, z), besselk(a - 1, z) + 2 * a / z * besselk(a, z)),
    (besselk(2 - a, z), besselk(a, z) + 2 * (1 - a) / z * besselk(a - 1, z)),
    (besselk(2, z), besselk(0, z) + 2 * besselk(1, z) / z),
    (besselk(4 * THIRD, z), besselk(2 * THIRD, z) + 2 * besselk(THIRD, z) / (3 * z)),
    (besselk(a - b, z), besselk(b - a, z)),
    (besselk(5 * HALF, z), sqrt(pi / (2 * z)) * exp(-z) * (1 + 3 / z + 3 / z**2)),
    (polylog(1, z), -log(1 - z), z < 1),
    (lerchphi(z, s, 1), polylog(s, z) / z, z < 1),
    (lerchphi(z, s, a), z * lerchphi(z, s, a + 1) + a**-s, z < 1),
    (lerchphi(-z, 1, 2), (z - log(1 + z)) / z**2),
    ((a**-c + b**-c) ** (-1 / c), a * b / (a**c + b**c) ** (1 / c)),
    ((2 * a) ** (-1 / c), 1 / (2 ** (1 / c) * a ** (1 / c))),
]


@pytest.mark.parametrize("identity", IDENTITIES, ids=lambda x: str(x[0]))
def test_an_identity_that_mpmath_confirms_is_proved(identity):
    left, right, *given = identity
    assert by_mpmath(left, POINT) == pytest.approx(by_mpmath(right, POINT), rel=1e-13)
    assert rs.check(left, right, given).verdict == "proved"


@pytest.mark.parametrize(
    "call",
    [
        gamma(THIRD - w),
        gamma(w - 3 * HALF),
        uppergamma(r - 2, w),
        expint(3, w),
        digamma(w - 3 * HALF),
        polygamma(2, r + 5 * HALF),
        harmonic(r + 1, 2),
        besselk(r - 2, w),
        besselk(-3 * HALF, r),
        polylog(1, r),
        held(gamma, sp.Rational(5, 12)),
    ],
    ids=str,
)
def test_a_rule_keeps_the_value_at_negative_and_complex_arguments(call):
    read = Reader(RULES | CLASSICAL, {})
    written = read.ring.expression(read(call)).replace(sp.UnevaluatedExpr, lambda x: x)
    assert written != call
    rng = random.Random(0)
    for imaginary in (0, 0, 1, -1):
        point = {r: rng.uniform(-3, 3), w: rng.uniform(-3, 1) + imaginary * 1j}
        assert by_mpmath(written, point) == pytest.approx(by_mpmath(call, point), rel=1e-12)


@pytest.mark.parametrize(
    ("claimed", "derived"),
    [
        (Ei(z), -E1(-z)),  # they differ by i pi
        (besselk(HALF, r), sqrt(pi / (2 * r)) * exp(-r)),  # the other root, for r < 0
        (EVEN * ODD * gamma(2 - n / 2) + sp.cos(pi * n / 2), 0),  # -1 at n = 2
        (EVEN * ODD * uppergamma(-ODD, z) + EVEN, 0),  # 2 at n = 2
        (polygamma(HALF, k), -sp.I * gamma(3 * HALF) * zeta(3 * HALF, k)),  # the left is real
        (share(a, b, HALF), HALF),
    ],
    ids=str,
)
def test_no_rule_is_used_where_it_fails(claimed, derived):
    assert not rs.check(claimed, derived)


@pytest.mark.parametrize(
    "call",
    [share(10**6 + n, 10**6, HALF), besselk(10**6 + a, 10**6), uppergamma(-(10**6) - a, 10**6)],
    ids=str,
)
def test_huge_orders_do_not_hang(call):
    assert not rs.check(call, HALF)


@pytest.mark.parametrize(
    ("formula", "condition", "given"),
    [
        (q / (q - 1), q > 1, [q > 1]),
        (k * burr(k), c * k > 1, [k > 1 / c]),
        (k * burr(k), k - 1 / c > 0, [c > 1 / k]),
        (k * burr(k), 2 * c * k > 1, [c * k > 1]),
        (gamma(1 - 1 / c), 1 / c < 1, [c > 2]),
        (burr(k) / (q - 1), (q > 1) & (c * k > 1), [(k > 1 / c) & (q > 1)]),
    ],
    ids=str,
)
def test_a_mean_that_may_be_infinite(formula, condition, given):
    result = Piecewise((formula, condition), (oo, True))
    for left, right in ((result, formula), (formula, result), (a * result + 1, a * formula + 1)):
        assert rs.check(left, right, given).verdict == "proved"
        found = rs.check(left, right)
        assert found.verdict == "refuted"
        assert mpmath.isinf(found.difference)
        assert not condition.subs(found.counterexample)
        assert formula.subs(found.counterexample).evalf().is_finite
