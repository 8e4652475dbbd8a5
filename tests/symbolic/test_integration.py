"""The integration engine alone: every rule against quadrature, and what joins the rules."""

import random
import zlib

import mpmath
import pytest
import sympy as sp
from sympy import Rational, S, erfc, exp, log, oo, sqrt, uppergamma

from relsym.symbolic.asymptotics import limit
from relsym.symbolic.integration.engine import DefiniteIntegral, integrate, simplified_closed_form
from relsym.symbolic.integration.table import TABLE

x = sp.Symbol("x", positive=True)
y, m = sp.symbols("y m", real=True)
a, b, h, r, s = SYMBOLS = sp.symbols("a b h r s", positive=True)
z = h / (1 + h)

# Each symbol may be any positive number, so a small one is near the edge of the rule's conditions.
ROWS = {
    "power": [(x ** (s - 1) * log(x) ** 2, 0, h), (x ** (-1 - s), h, oo), (log(x) / x, h, h + b)],
    "beta": [
        (x ** (s - 1) * (h - x) ** (r - 1), 0, h),
        (x ** (s - 1) * (h - x) ** (r - 1) * log(x) ** 2, 0, h),
    ],
    "beta_half_line": [
        (x ** (s - 1) * (b + x) ** (-s - r), 0, oo),
        (x ** (s - 1) * (b + x) ** (-s - r) * log(x) ** 3, 0, oo),
    ],
    "rational": [
        (x / ((1 + a * x) ** 2 * (b + x)), h, oo),
        (x**3 / ((1 + a * x) * (b + x) ** 2), 0, h),
        (1 / (x**2 * (1 + m**2 * x)), h, oo),
    ],
    "beta_part": [
        (x ** (s - 1) * (1 + a * x) ** (-s - r), h, oo),
        (x ** (s - 1) * (1 + a * x) ** r, 0, h),
        (x ** (-s) * (1 - x) ** (r - 1), z, 1),
        (x ** (-s) * (1 - x) ** (-r), z / 2, z),
        (x ** (s + 1) * (1 - x) ** (s - 1), 0, S.Half),
        (x ** Rational(3, 2) / sqrt(1 - x), 0, z),
        (x ** (s - 1) * (1 + x) ** (-s - 3), 0, h),
    ],
    "euler": [
        (x ** (s - 1) * (1 + a * x) ** -s * (1 + b * x) ** -r, 0, oo),
        (x ** (s - 1) * (h - x) ** (r - 1) * (1 + a * x) ** -b, 0, h),
    ],
    "gamma": [
        (x ** (s - 1) * exp(-a * x), 0, oo),
        (x ** (s - 1) * exp(-a * x) * log(x) ** 3, 0, oo),
    ],
    "elementary": [(x**3 * exp(-a * x), h, oo), (x**2 * exp(m * x), h, h + b)],
    "gamma_part": [
        (x ** (s - 1) * exp(-a * x), 0, h),
        (x ** (-s) * exp(-a * x), h, oo),
        (x ** Rational(-5, 2) * exp(-a * x), h, h + b),
        (exp(-a * x) / x**3, h, oo),
        (exp(m * x) / x, h, h + b),
    ],
    "logarithmic": [(x**2 * exp(-a * x) * log(x), 0, h), (exp(a * x) * log(x), 0, h)],
    "gauss": [
        (x**3 * exp(m * x - b * x**2), h, oo),
        (y**2 * exp(m * y - b * y**2), -oo, oo),
        (x**2 * exp(m * x + b * x**2), 0, z),
        (x * exp(m * x - b * x**2), h, h + a),
    ],
    "inverse_gauss": [
        (x ** Rational(3, 2) * exp(-a * x - b / x), h, oo),
        (x ** Rational(-7, 2) * exp(-a * x - b / x), 0, h),
    ],
    "bessel": [(x**m * exp(-a * x - b / x), 0, oo)],
    "geometric": [
        (x**s / (exp(a * x) - 1), 0, oo),
        (x**s * exp(-b * x) / (1 - z * exp(-a * x)) ** 3, 0, oo),
        (x * exp(-3 * a * x) / (1 + b * exp(-a * x)) ** 4, 0, oo),
        (x**s / (exp(a * x) + 1), 0, oo),
    ],
    "kummer": [(x ** (s - 1) * (h - x) ** (r - 1) * exp(m * x), 0, h)],
    "tricomi": [
        (x ** (s - 1) * (1 + b * x) ** m * exp(-a * x), 0, oo),
        (x ** (s - 1) * exp(-a * x) / (b + x), 0, oo),
    ],
    "cylinder": [
        (x ** (s - 1) * exp(-a * x - b * x**2), 0, oo),
        (x ** (s - 1) * exp(m * x - b * x**2), 0, oo),
    ],
    "gamma_derivative": [(log(x) * exp(-a * x) / x, h, oo), (log(x) * exp(-a * x) * x**m, h, oo)],
    "gamma_tail": [
        (x ** (s - 1) * uppergamma(r, b * x), 0, oo),
        (x ** (s - 1) * exp(-a * x) * uppergamma(r, b * x), 0, oo),
        (x * exp(-a * x) * uppergamma(r, b * x), 0, oo),
    ],
    "error_tail": [
        (x ** (s - 1) * exp(-a * x) * erfc(b * sqrt(x)), 0, oo),
        (sqrt(x) * exp(-a * x) * erfc(b * sqrt(x)), 0, oo),
    ],
    "gamma_sum": [(x ** (s - 1) * exp(-a * x) * uppergamma(r, a * (h - x)), 0, h)],
    "error_on_line": [
        (exp(m * y - b * y**2) * erfc(a - h * y), -oo, oo),
        (y**2 * exp(m * y - b * y**2) * erfc(a + h * y), -oo, oo),
    ],
    "wave": [
        (x ** (s - 1) * exp(-(a + b) * x) * sp.sin(b * x + m), 0, oo),
        (x**2 * exp(-(a + b) * x) * sp.cos(b * x + m), 0, oo),
    ],
    "bessel_k": [(x ** (s - Rational(1, 2)) * sp.besselk(S.Half, b * x), 0, oo)],
    "bessel_i": [(x ** (s - 1) * exp(-b * x**2) * sp.besseli(r, z * x), 0, oo)],
}
RULES = {rule.value.__name__: rule for rule in TABLE}

JOINED = {
    "a power, then an exponential": (x ** (r - 1) * exp(x**r - a * exp(x**r)), 0, 1),
    "a falling power": (x ** (-1 - s) * exp(-b / x**r), 0, oo),
    "a shifted power": (x * exp(-(((x - h) / b) ** (1 + r))), h, oo),
    "a log": (x**m * exp(-b * log(x) ** 2), h, oo),
    "a power of a log": (x ** (s - 1) * (-log(x)) ** r, 0, 1),
    "terms that diverge alone": (x * (1 - (1 - exp(-a * x)) ** r), 0, oo),
    "a continuation": ((1 - exp(-(x ** Rational(-3, 4)))) ** 2, 0, oo),
    "poles that cancel": ((1 - exp(-b / x)) ** 2, 0, oo),
    "partial fractions": (x ** (z - 1) / ((1 + a * x) * (1 + b * x)), 0, oo),
    "the chain rule": ((a + 3 * x**2) * exp(-b * (a * x + x**3)), 0, h),
    "by parts": (x * sp.atan(a * x), 0, h),
    "a function twice": (uppergamma(r, a * x) ** 2, h, oo),
    "cuts in any order": (
        sp.Piecewise((x**r, x < a), (0, True)) * sp.Piecewise((1, x < b), (exp(-x), True)),
        0,
        h,
    ),
}


def points(name, count):
    """In each, one symbol is small; the last has whole numbers."""
    rng = random.Random(zlib.crc32(name.encode()))
    for small in (rng.choice([s, r]), None, s, r)[:count]:
        point = {own: Rational(rng.randint(30, 300), 101) for own in SYMBOLS}
        yield point | {m: Rational(rng.randint(-200, 200), 101)} | {small or y: Rational(1, 37)}


def reference(integrand, low, high, point):
    """Each half of the range in the log of the distance from its end."""
    values = {own: value for own, value in point.items() if own != y}
    integrand, low, high = (S(own).subs(values) for own in (integrand, low, high))
    if low == -oo:
        return mpmath.quad(sp.lambdify(y, integrand, "mpmath"), [-40, -6, -2, 0, 2, 6, 40])
    cuts = {r.rhs for r in integrand.atoms(sp.StrictLessThan) if low < r.rhs < high}
    if cuts:
        ends = [low, *sorted(cuts), high]
        return mpmath.quad(sp.lambdify(x, integrand, "mpmath"), [sp.N(e, 30) for e in ends])
    d, half = sp.Dummy(positive=True), 1 if high == oo else (high - low) / 2
    near = sp.lambdify(d, integrand.subs(x, low + d), "mpmath")
    far = near if high == oo else sp.lambdify(d, integrand.subs(x, high - d), "mpmath")
    half, steps = mpmath.mpf(sp.N(half, 30)), [0, 1, 2, 3, 5, 8, 40, 200, 1600]

    def side(function, way):
        def height(v):
            if way > 0 and v > 40 and integrand.has(erfc):
                return 0  # mpmath's erfc overflows
            with mpmath.workprec(mpmath.mp.prec + (3 * int(v) if cancels else 0)):
                return function(half * mpmath.exp(way * v)) * half * mpmath.exp(way * v)

        return mpmath.quad(height, steps, method="gauss-legendre", maxdegree=4)

    cancels = integrand.has(exp) and any(
        own.has(exp) and own.as_coeff_Add()[0] != 0 for own in integrand.atoms(sp.Add)
    )
    return side(near, -1) + side(far, 1 if high == oo else -1)


def solved(integrand, low, high):
    return integrate(DefiniteIntegral(integrand, y if integrand.has(y) else x, S(low), S(high)))


def assert_right(name, integrand, low, high, count=2):
    found = solved(integrand, low, high)
    assert not found.value.has(sp.Integral, sp.I, sp.meijerg, sp.exp_polar)
    assert (found.exists, found.assumed) == (True, ())
    for point in points(name + str(integrand), count):
        with mpmath.workdps(20):
            expected = float(reference(integrand, low, high, point))
        got = complex(sp.N(found.value.subs(point), 30))
        assert got == pytest.approx(expected, rel=1e-10), point
    return found


def test_every_rule_has_rows_and_a_source():
    assert ROWS.keys() == RULES.keys()
    assert all(rule.source.startswith(("DLMF", "Gradshteyn")) for rule in TABLE)


@pytest.mark.parametrize("name", ROWS)
def test_a_rule_agrees_with_quadrature(name):
    for integrand, low, high in ROWS[name]:
        found = assert_right(name, integrand, low, high)
        assert [step.title for step in found.steps()] == [RULES[name].title], integrand


@pytest.mark.parametrize("name", JOINED)
def test_rules_are_joined(name):
    assert_right(name, *JOINED[name])


@pytest.mark.parametrize(
    ("integrand", "low", "high", "exists"),
    [
        ((1 + x**r) ** -s, 0, oo, r * s > 1),
        (x**m * exp(-x), 0, oo, m > -1),
        (x**m * (1 - x) ** (m + 2), 0, 1, m > -1),
        ((1 - exp(-(x**-r))) ** 3, 0, oo, r > Rational(1, 3)),
        ((1 + x) ** -r + (1 + x) ** -s - (1 + x) ** (-r - s), 0, oo, (r > 1) & (s > 1)),
        ((1 + log(1 + x) ** 2) / (1 + x) ** r, 0, oo, r > 1),
        (log(1 + x) / (1 + x) ** Rational(3, 4), 0, oo, False),
        (1 / (x * log(x) ** r), 2, oo, r > 1),
        (sp.pi / 2 - sp.atan(x), 0, oo, False),
        (1 / (1 + x), 0, oo, False),
        (1 - exp(-1 / sqrt(x)), 0, oo, False),
        (exp(a * x) * x**s, 0, oo, False),
        (exp(-x) / x, 0, h, False),
    ],
    ids=str,
)
def test_the_condition_is_that_of_the_whole_integrand(integrand, low, high, exists):
    assert solved(integrand, low, high).exists == exists


def test_an_open_sign_is_stated():
    assert solved(x**s * exp(m * x), 0, oo).assumed == (m < 0,)
    assert solved(1 / (1 + m * x), 0, 1).assumed == (m > -1,)


def test_no_rule_passes_over_a_pole():
    assert solved(1 / (x - 1) ** 2, 0, 3) is None
    assert solved(x * exp(-x) / (1 - 2 * exp(-x)), 0, oo) is None


def test_a_pole_in_a_parameter_is_not_taken_for_a_value():
    assert limit(x * sp.lowergamma(x, 2), x, S.Zero) == 1
    assert limit(x * sp.gamma(x - 2), x, S.Zero) == S.Half
    assert limit(x * sp.polygamma(0, x - 1), x, S.Zero) == -1
    assert limit(x * sp.betainc(x, 2, 0, S.Half), x, S.Zero).has(sp.Limit)


def _closed_looking(rng):
    """A sum of products of the things that closed forms are made of, with many alike."""
    a, b, c = sp.symbols("a b c", positive=True)
    pick, half = rng.choice, sp.S.Half
    z = pick([a, 1 / c, a / 2, b / (a + b), 1 - 1 / (c + 1)])

    def argument():
        return pick([z, z, 2 * z, z + half, 1 - z, b, z + b]) + pick([0, 0, 1, 2])

    def factor():
        made = pick(
            [
                lambda: sp.gamma(argument()),
                lambda: sp.gamma(argument()),
                lambda: sp.beta(argument(), argument(), evaluate=False),
                lambda: sp.polygamma(pick([0, 0, 1]), argument()) + pick([0, sp.EulerGamma]),
                lambda: sp.erfc(pick([1, -1]) * z, evaluate=False),
                lambda: sp.exp(pick([1, -1, 2]) * z),
                lambda: pick([a, b, a + b, 2 * a, sp.S(2)]) ** (pick([z, -z, half]) + pick([0, 1])),
                lambda: pick([argument(), a - b, b - 1, sp.log(a + 1)]),
            ]
        )()
        return made ** pick([1, 1, 1, -1, 2])

    terms = [
        pick([1, -1, 2, -half]) * sp.Mul(*[factor() for _ in range(rng.randint(1, 4))])
        for _ in range(rng.randint(1, 3))
    ]
    return sp.Add(*terms), {s: sp.Rational(rng.randint(11, 290), 97) for s in (a, b, c)}


def check_neatening(seed):
    expr, point = _closed_looking(random.Random(seed))
    neat = simplified_closed_form(expr, point)
    before, after = (
        e.xreplace({s: sp.Float(v, 50) for s, v in point.items()}).n(40) for e in (expr, neat)
    )
    if before.is_finite and abs(before) < 1e20:
        assert abs(after - before) <= 1e-25 * (1 + abs(before)), (expr, neat)


def test_neatening_keeps_the_value():
    for seed in range(40):
        check_neatening(seed)
