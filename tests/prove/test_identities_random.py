"""Random identities, true and slightly falsified: no truth is refuted, and no falsehood is true.

For many more seeds: ``python -m tests.prove.test_identities_random FIRST LAST``.
"""

import random
import sys
import warnings
from collections import Counter
from itertools import product

import pytest
import sympy as sp
from sympy import (
    Abs,
    Eq,
    Integral,
    Max,
    Min,
    Piecewise,
    Product,
    Rational,
    Sum,
    exp,
    gamma,
    log,
    oo,
)

import relsym as rs

a, b, c = sp.symbols("a b c", positive=True)
r, u = sp.Symbol("r", real=True), sp.Symbol("u", positive=True)
i, j, n = sp.symbols("i j n", integer=True, positive=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
p = sp.IndexedBase("p", positive=True)
HALF = sp.S.Half

# From the textbooks. Each holds for all positive x and y, and neither side is ever 0.
IDENTITIES = [
    lambda x, y: ((x + y) ** 3, x**3 + 3 * x * y * (x + y) + y**3),
    lambda x, y: ((1 - exp(-2 * x)) / (1 - exp(-x)), 1 + exp(-x)),
    lambda x, y: (sp.cosh(x + y), sp.cosh(x) * sp.cosh(y) + sp.sinh(x) * sp.sinh(y)),
    lambda x, y: (2 + sp.sin(2 * x), 2 + 2 * sp.sin(x) * sp.cos(x)),
    lambda x, y: (log((1 + x) ** y * (2 + y)), y * log(1 + x) + log(2 + y)),
    lambda x, y: (sp.sqrt(x + y + 2 * sp.sqrt(x * y)), sp.sqrt(x) + sp.sqrt(y)),
    lambda x, y: (sp.atan(x) + sp.atan(1 / x), sp.pi / 2),
    lambda x, y: (gamma(x + 2), x * (x + 1) * gamma(x)),
    lambda x, y: (gamma(x) * gamma(x + HALF), 2 ** (1 - 2 * x) * sp.sqrt(sp.pi) * gamma(2 * x)),
    lambda x, y: (sp.beta(x, y), sp.beta(x + 1, y) + sp.beta(x, y + 1)),
    lambda x, y: (sp.uppergamma(x, y) + sp.lowergamma(x, y), gamma(x)),
    lambda x, y: (sp.uppergamma(x + 1, y), x * sp.uppergamma(x, y) + y**x * exp(-y)),
    lambda x, y: (sp.erf(x) + sp.erfc(x) * (1 + y), 1 + y * sp.erfc(x)),
    lambda x, y: (sp.LambertW(x) * exp(sp.LambertW(x)), x),
    lambda x, y: (sp.besseli(0, x) - sp.besseli(2, x), 2 * sp.besseli(1, x) / x),
    lambda x, y: (x + sp.digamma(x + 1) ** 2, x + (sp.digamma(x) + 1 / x) ** 2),
    lambda x, y: (sp.expint(2, x), exp(-x) - x * sp.expint(1, x)),
    lambda x, y: (sp.hyper([1, 1], [2], -x / (1 + x)), log(1 + x / (1 + x)) * (1 + x) / x),
    lambda x, y: (Sum(i + x, (i, 1, n)), n * (n + 1) / 2 + n * x),
    lambda x, y: (Sum(sp.binomial(n, k) * x**k * y ** (n - k), (k, 0, n)), (x + y) ** n),
    lambda x, y: (Sum(1 / ((i + x) * (i + x + 1)), (i, 1, n)), n / ((x + 1) * (x + n + 1))),
    lambda x, y: (Sum(p[i] * p[j] * x, (i, 1, n), (j, 1, n)), x * Sum(p[j], (j, 1, n)) ** 2),
    lambda x, y: (Sum(Piecewise((x, Eq(i, 2)), (0, True)), (i, 1, n + 1)), x),
    lambda x, y: (
        Sum((1 + 3 * exp(x)) ** -k / sp.factorial(k), (k, 0, oo)),
        exp(1 / (1 + 3 * exp(x))),
    ),
    lambda x, y: (Sum(x / (i * (i + 2)), (i, 1, oo)), 3 * x / 4),
    lambda x, y: (Product(x + i, (i, 1, n)), gamma(x + n + 1) / gamma(x + 1)),
    lambda x, y: (Product(exp(-x * p[i]), (i, 1, n)), exp(-x * Sum(p[i], (i, 1, n)))),
    lambda x, y: (Product(Piecewise((x, i < 3), (1, True)), (i, 1, n)), x ** Min(n, 2)),
    lambda x, y: (Integral(u * exp(-x * u**2), (u, 0, oo)), 1 / (2 * x)),
    lambda x, y: (Integral(1 / (x + u) ** 2, (u, 0, y)), y / (x * (x + y))),
    lambda x, y: (Max(x, y) * Min(x, y), x * y),
    lambda x, y: (Max(x, y), (x + y + Abs(x - y)) / 2),
    lambda x, y: (Piecewise((1, x < y), (exp(y - x), True)), exp(-Max(x - y, 0))),
    lambda x, y: (1 + sp.floor(2 * x), 1 + sp.floor(x) + sp.floor(x + HALF)),
    lambda x, y: (sp.Derivative(u**x * y, u).subs(u, c), x * y * c ** (x - 1)),
]


def _share(x, y, end):
    return sp.betainc_regularized(x, y, 0, end)


# The same in special functions. Each is to be proved.
SPECIAL = [
    lambda x, y: (gamma(1 + 1 / x), gamma(1 / x) / x),
    lambda x, y: (gamma(2 * x), 4**x * gamma(x) * gamma(x + HALF) / (2 * sp.sqrt(sp.pi))),
    lambda x, y: (sp.beta(x / (1 + x), 1 / (1 + x)), sp.pi / sp.sin(sp.pi / (1 + x))),
    lambda x, y: (sp.beta(x, x), 2 ** (1 - 2 * x) * sp.beta(x, HALF)),
    lambda x, y: (sp.uppergamma(-x - 1, y), y ** (-x - 1) * sp.expint(x + 2, y)),
    lambda x, y: (
        sp.uppergamma(-x, y),
        y ** (-x - 1) / exp(y) - (x + 1) * sp.uppergamma(-x - 1, y),
    ),
    lambda x, y: (sp.expint(2, x), exp(-x) + x * sp.Ei(-x)),
    lambda x, y: (sp.harmonic(x + 1), sp.digamma(x) + sp.EulerGamma + 1 / x + 1 / (x + 1)),
    lambda x, y: (sp.harmonic(x, 2), sp.pi**2 / 6 - sp.trigamma(x) + x**-2),
    lambda x, y: (sp.zeta(y + 1, x), sp.zeta(y + 1, x + 1) + x ** (-y - 1)),
    lambda x, y: (_share(x, y, 1 / (1 + x)), 1 - _share(y, x, x / (1 + x))),
    lambda x, y: (_share(x, y, HALF), _share(x + 1, y, HALF) + 2 ** (-x - y) / x / sp.beta(x, y)),
    lambda x, y: (y * _share(x, x, HALF), y / 2),
    lambda x, y: (sp.besselk(x + 1, y), sp.besselk(1 - x, y) + 2 * x / y * sp.besselk(x, y)),
    lambda x, y: (sp.besselk(3 * HALF, x), sp.sqrt(sp.pi / (2 * x)) * exp(-x) * (1 + 1 / x)),
    lambda x, y: (sp.polylog(1, x / (1 + x)), log(1 + x)),
    lambda x, y: (sp.lerchphi(1 / (4 + x), y, 1), (4 + x) * sp.polylog(y, 1 / (4 + x))),
    lambda x, y: ((x**-c + y**-c) ** (-1 / c), x * y / (x**c + y**c) ** (1 / c)),
]

ARGUMENTS = [a, b, a, b, a + b, a / b, 2 * a, a * b / 3, a + HALF, sp.sqrt(b), a**2, 1 / (1 + b)]


def _under_relations(rng):
    """A factor that is 1 under the relations; and weaker ones, under which it is not."""
    q = Rational(rng.randint(2, 30), rng.choice([1, 3, 7]))
    return rng.choice(
        [
            (r**2 / q, [Eq(r**2, q)], [Eq(r**2, q) | Eq(r, 0)]),
            (r / q, [Eq(r**2, q**2), r > 0], [Eq(r**2, q**2)]),
            (c / q, [Eq(r * c, r * q), sp.Ne(r, 0)], [Eq(r * c, r * q)]),
            (Max(c, q) / c, [c >= q], [c >= q - Rational(1, 10**6)]),
            (c + u, [Eq(c + u, 1)], [c + u <= 1]),
            (r, [Eq((r - 1) * (r + q), 0), r > -q], [Eq((r - 1) * (r + q), 0), r >= -q]),
        ]
    )


def _falsifier(rng):
    """A factor that is not 1 somewhere."""
    tiny, place = Rational(1, 10 ** rng.choice([2, 6, 12, 40])), rng.choice([HALF, 3, 10**4])
    count = rng.choice([2, 5, 30])
    return 1 + rng.choice(
        [
            tiny,
            tiny * c / (1 + c),
            Piecewise((tiny, Eq(c, place)), (0, True)),
            Piecewise((1, (c > place) & (c < place + tiny)), (0, True)),
            Piecewise((1, c**2 <= 3), (0, True)) - Piecewise((1, c**2 < 3), (0, True)),
            Max(c - place, 0),
            tiny * (r - Abs(r)),
            tiny * (n - 1) * (n - 2) * (n - 3),
            tiny * Sum(Piecewise((1, i > count), (0, True)), (i, 1, n)),
            tiny * (Product(Piecewise((2, Eq(i, count)), (1, True)), (i, 1, n)) - 1),
            tiny * sp.floor(c / place),
            tiny * sp.LambertW(c),
        ]
    )


def _identity(rng):
    left, right = rng.choice(IDENTITIES)(*rng.sample(ARGUMENTS, 2))
    if rng.random() < 0.3:
        more, other = rng.choice(IDENTITIES)(*rng.sample(ARGUMENTS, 2))
        left, right = rng.choice([(left * more, right * other), (left / other, right / more)])
    return (left, right) if rng.random() < 0.5 else (right, left)


def try_seed(seed):
    """The verdicts on a truth and on a falsehood."""
    rng = random.Random(seed)
    left, right = _identity(rng)
    if rng.random() < 0.3:
        factor, enough, too_weak = _under_relations(rng)
        true, false = (left * factor, right, enough), (left * factor, right, too_weak)
    else:
        true, false = (left, right), (left * _falsifier(rng), right)
    truth, falsehood = rs.check(*true), rs.check(*false)
    assert truth.verdict != "refuted", (true, truth)
    assert not falsehood, (false, falsehood)
    return truth, falsehood


def try_special(seed):
    """The same for a special function. The falsehood may also have one argument slightly off."""
    rng = random.Random(seed)
    identity, (x, y) = SPECIAL[seed % len(SPECIAL)], rng.sample(ARGUMENTS, 2)
    left, right = identity(x, y)
    off = 1 + Rational(1, 10 ** rng.choice([1, 6, 20]))
    wrong = identity(x * off, y * off)[0] if rng.random() < 0.5 else left * _falsifier(rng)
    truth, falsehood = rs.check(left, right), rs.check(wrong, right)
    assert truth.verdict == "proved", (left, right, truth)
    assert not falsehood, (wrong, right, falsehood)
    return truth, falsehood


def test_special_functions_are_proved_and_never_when_falsified():
    results = [try_special(seed) for seed in range(len(SPECIAL))]
    assert sum(falsehood.verdict == "refuted" for _, falsehood in results) >= len(SPECIAL) - 1


def test_no_truth_is_refuted_and_no_falsehood_is_true():
    results = [try_seed(seed) for seed in range(16)]
    # Were everything undecided, the test would be empty.
    assert sum(bool(truth) for truth, _ in results) >= 14
    assert sum(falsehood.verdict == "refuted" for _, falsehood in results) >= 15


@pytest.mark.parametrize("index", range(len(IDENTITIES + SPECIAL)))
def test_the_identities_hold_by_sympy(index):
    point = {n: 3, c: Rational(5, 4), p[1]: 1, p[2]: HALF, p[3]: 2}
    sides = (IDENTITIES + SPECIAL)[index](Rational(7, 10), Rational(13, 10))
    left, right = (sp.S(side).subs(n, 3).doit().subs(point).evalf(20) for side in sides)
    assert abs(left / right - 1) < 1e-15


if __name__ == "__main__":
    warnings.simplefilter("error")
    counts = Counter()
    for seed, attempt in product(range(*map(int, sys.argv[1:3])), (try_seed, try_special)):
        try:
            truth, falsehood = attempt(seed)
            counts.update([f"truths {truth.verdict}", f"falsehoods {falsehood.verdict}"])
        except Exception as error:
            counts["failed"] += 1
            print(seed, type(error).__name__, str(error)[:600], flush=True)
    print(counts.pop("failed", 0), "failed;", dict(sorted(counts.items())))
