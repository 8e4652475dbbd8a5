"""Claims for every size. ``python -m tests.prove.test_every_size 0 300`` tries more random ones."""

import random
import sys
from fractions import Fraction
from itertools import pairwise, product
from math import comb, prod

import pytest
import sympy as sp
from sympy import Eq, Piecewise, Product, Sum, binomial, exp, factorial, gamma, harmonic

import relsym as rs
from relsym.prove.cases import root_case
from relsym.prove.identities import for_all_sizes
from relsym.prove.statement import Statement

i, j, v = sp.symbols("i j v", integer=True)
k, m = sp.symbols("k m", integer=True, positive=True)
n, r = sp.symbols("n r", integer=True, nonnegative=True)
a, c = sp.symbols("a c", positive=True)
x, y = sp.symbols("x y")
p, q = sp.IndexedBase("p", positive=True), sp.IndexedBase("q")
M, K = (sp.IndexedBase(name, integer=True, nonnegative=True) for name in "MK")
WEIGHTS = [Eq(Sum(p[i], (i, 1, m)), 1)]
CHANCE = binomial(m, j) * x**j * (1 - x) ** (m - j)
A = 1 + a * y / (a + c)


def lindley(size):
    term = binomial(size, i) * (a / (1 + a)) ** i * factorial(i) / (size * a) ** (i + 1)
    return Sum(term, (i, 0, size))


def lindley_reversed(size):
    term = factorial(size) / factorial(j) / (1 + a) ** (size - j) / size ** (size - j + 1)
    return Sum(term, (j, 0, size)) / a


def is_proved(claimed, derived, given=()):
    """By the algebra alone, which no point then guards."""
    statement = Statement(sp.S(claimed), sp.S(derived), given)
    return for_all_sizes(statement, root_case(statement), induction=True)


TRUE = [
    (Sum(p[i], (i, 1, m + 1)), Sum(p[j + 1], (j, 0, m - 1)) + p[m + 1]),
    (Sum(p[i] * q[i], (i, 1, n)), Sum(p[n - j] * q[n - j], (j, 0, n - 1))),
    (Sum(p[i], (i, 1, m)), Sum(p[i], (i, 1, r)) + Sum(p[i], (i, r + 1, m))),
    (
        Sum(Piecewise((q[i], i <= r), (p[i], True)), (i, 1, m)),
        Sum(q[i], (i, 1, r)) + Sum(p[i], (i, r + 1, m)),
        [r <= m],
    ),
    (Sum(1 / (p[i] + q[j]), (i, 1, n), (j, 1, m)), Sum(1 / (p[i] + q[j]), (j, 1, m), (i, 1, n))),
    (Sum(p[i] * q[j], (j, 1, i), (i, 1, n)), Sum(p[i] * q[j], (i, j, n), (j, 1, n))),
    (Sum(p[i] / (p[i] + p[j]), (i, 1, n), (j, 1, n)), n**2 / 2),
    (
        Sum(Piecewise((q[i], Eq(i, j)), (p[i] * p[j], True)), (i, 1, n), (j, 1, n)),
        Sum(p[i], (i, 1, n)) ** 2 + Sum(q[i] - p[i] ** 2, (i, 1, n)),
    ),
    (Sum(p[i] * p[j] * q[i] / (q[i] + q[j]), (i, 1, m), (j, 1, m)), sp.S.Half, WEIGHTS),
    (
        Product(p[i] * q[i] * x, (i, 1, n)),
        x**n * Product(p[i], (i, 1, n)) * Product(q[j], (j, 1, n)),
    ),
    (Product(exp(-x * q[i]), (i, 1, n)), exp(-x * Sum(q[i], (i, 1, n)))),
    (
        Product(1 - q[i] ** 2, (i, 1, n)),
        Product(1 - q[i], (i, 1, n)) * Product(1 + q[i], (i, 1, n)),
    ),
    (Product(q[i], (i, 1, m + 1)), Product(q[m - i], (i, 0, m - 1)) * q[m + 1]),
    (
        Product(1 - (A * exp(-x)) ** K[i] * (A.together() / exp(x)) ** (M[i] - K[i]), (i, 1, n)),
        Product(1 - A ** M[j] * exp(-M[j] * x), (j, 1, n)),
    ),
    (sp.expand(2 * A * x - A**2 * x**2) ** k, (2 - A * x) ** k * A**k * x**k),
    (Product(i / (i + c), (i, 1, n)), gamma(n + 1) * gamma(c + 1) / gamma(n + c + 1)),
    (Product(1 - 1 / i**2, (i, 2, m)), (m + 1) / (2 * m)),
    (Sum(1 / i, (i, k, m)), harmonic(m) - harmonic(k - 1)),
    (Sum((-1) ** (i - 1) * binomial(n, i) / i, (i, 1, n)), harmonic(n)),
    (Sum((-1) ** (i - 1) * binomial(n, i) * x**i, (i, 1, n)), 1 - (1 - x) ** n),
    (Sum((-1) ** i * binomial(m, i), (i, 0, m)), 0),
    (Sum(CHANCE, (j, k, m)), 1 - Sum(CHANCE, (j, 0, k - 1)), [k <= m]),
    (
        Sum(CHANCE, (j, k, m)),
        Sum((-1) ** (j - k) * binomial(j - 1, k - 1) * binomial(m, j) * x**j, (j, k, m)),
        [k <= m],
    ),
    (Sum(x**i, (i, 0, v)), (1 - x ** (v + 1)) / (1 - x)),
    (Sum(i**3, (i, 1, y)), y**2 * (y + 1) ** 2 / 4),
    (Sum(x**i / factorial(i), (i, 0, n)) * exp(-x), sp.uppergamma(n + 1, x) / factorial(n)),
    (Sum((-1) ** i * binomial(n, i) / (i + c), (i, 0, n)), sp.beta(c, n + 1)),
    (Sum(binomial(n, i - 2) * x**i, (i, 2, n + 2)), x**2 * (1 + x) ** n),
    (Sum(i, (i, 1, n)), n * (n + 1) / 2, [n > 1000]),
    (1 / Sum(i, (i, 1, m)), 2 / (m * (m + 1))),
    (
        Product(Sum(binomial(M[i], j) * q[i] ** j, (j, 0, M[i])), (i, 1, n)),
        Product((1 + q[i]) ** M[i], (i, 1, n)),
    ),
    (lindley(k) - lindley(k + m), lindley_reversed(k) - lindley_reversed(k + m)),
]

FALSE = [
    # Only at the least size, or for a range that runs backwards.
    (Sum((-1) ** i * binomial(n, i), (i, 0, n)), 0),
    (Sum((-1) ** i * i**2 * binomial(m + 1, i), (i, 0, m + 1)), 0),
    (Sum(binomial(v, i), (i, 0, v)), 2**v),
    (Sum(abs(i), (i, 1, v)), v * (v + 1) / 2),
    (Product(x * sp.sign(i), (i, 0, n)), x ** (n + 1)),
    # The step holds, and the base case does not.
    (Sum(binomial(n, i), (i, 0, n)), 2 ** (n + 1)),
    (Sum(i, (i, 1, n)), n * (n + 1) / 2 + 1),
    # Only from some size on.
    (Sum(i, (i, 1, n)), n * (n + 1) / 2 + binomial(n, 4)),
    (Sum(i + binomial(i, 11), (i, 1, n)), n * (n + 1) / 2),
    (Sum(binomial(10, i), (i, 0, n)), Sum(binomial(10, i) + binomial(i, 11), (i, 0, n))),
    # The recurrence of the sum has a pole at n = 3.
    ((n - 3) * Sum(p[i], (i, 1, n)) * binomial(n, 4), 0),
    (Sum(Piecewise((q[i], i <= r), (0, True)), (i, 1, m)), Sum(q[i], (i, 1, r))),
    (Sum(p[i] * q[j], (j, 1, i), (i, 1, n)), Sum(p[j] * q[i], (j, 1, i), (i, 1, n))),
    (Sum(p[i] * p[j], (j, 1, i - 1), (i, 1, n)), Sum(p[i], (i, 1, n)) ** 2 / 2),
    (Sum(p[i] * q[i], (i, 1, m)), Sum(q[i], (i, 1, m)), WEIGHTS),
    (Product(q[i], (i, 1, n)), Product(q[i], (i, 0, n - 1))),
    (Product(sp.sqrt(q[i] ** 2), (i, 1, n)), Product(q[i], (i, 1, n))),
]


@pytest.mark.parametrize("claim", TRUE, ids=range(len(TRUE)))
def test_what_holds_for_every_size_is_proved(claim):
    assert rs.check(*claim).verdict == "proved"


@pytest.mark.parametrize("claim", FALSE, ids=range(len(FALSE)))
def test_what_fails_at_some_size_is_never_proved(claim):
    assert not is_proved(*claim)


@pytest.mark.parametrize(("place", "sizes"), [(0, [0]), (7, range(4, 99)), (8, range(11, 99))])
def test_a_refutation_names_the_size(place, sizes):
    assert rs.check(*FALSE[place]).counterexample[n] in sizes


def test_no_induction_passes_a_size_at_which_a_side_is_undefined():
    assert not is_proved(Sum(1 / (i - 3) - 1 / (i - 4), (i, 1, n)), 1 / (n - 3) + sp.S(1) / 3)


def exact(expr, at):
    """The value in fractions, from the definitions. A backward range counts against the total."""
    if expr.is_Rational or expr.is_Symbol:
        return Fraction(expr.p, expr.q) if expr.is_Rational else at[expr]
    if isinstance(expr, Sum | Product):
        index, low, high = expr.limits[-1]
        term = expr.func(expr.function, *expr.limits[:-1]) if expr.limits[1:] else expr.function
        first, end = int(exact(low, at)), int(exact(high, at)) + 1
        steps = range(min(first, end), max(first, end))
        values = [exact(term, at | {index: Fraction(s)}) for s in steps]
        way = 1 if first <= end else -1
        return sum(values, Fraction(0)) * way if expr.func is Sum else Fraction(prod(values)) ** way
    if isinstance(expr, sp.Indexed):
        rng = random.Random(f"{expr.base} {exact(expr.indices[0], at)}")
        return Fraction(rng.randint(1, 999), 97)
    if isinstance(expr, Piecewise):
        numbers = {index: sp.S(value) for index, value in at.items()}
        return next(exact(piece, at) for piece, test in expr.args if test.xreplace(numbers))
    args = [exact(arg, at) for arg in expr.args]
    if isinstance(expr, binomial):
        top, count = map(int, args)
        flipped = (-1) ** count * comb(count - top - 1, count) if top < 0 <= count else 0
        return Fraction(comb(top, count) if min(top, count) >= 0 else flipped)
    if isinstance(expr, harmonic):
        return sum(Fraction(1, s + 1) for s in range(int(args[0]))) / Fraction(args[0] >= 0)
    return {sp.Add: sum, sp.Mul: prod, sp.Pow: lambda z: z[0] ** int(z[1])}[expr.func](args)


def identity(rng):
    """An operator, its term and range, and its value."""
    d, e = rng.randint(1, 3), rng.randint(0, 3)
    step = rng.choice(
        [p[i] * q[i + e], (i + e) ** d * x**i, (i - d) / (i + c), binomial(n, i) * x**i]
    )
    factor = rng.choice([p[i], i + c, (i + d) * x**i, 1 + q[i] ** 2])
    pieces = Piecewise((q[i], i <= r), (p[i], True))
    return rng.choice(
        [
            (Sum, step.subs(i, i + 1) - step, e, n + d, step.subs(i, n + d + 1) - step.subs(i, e)),
            (Sum, binomial(n, i) * x**i * d ** (n - i), 0, n, (x + d) ** n),
            (Sum, binomial(n, i) * (i - e) * (-1) ** i * 2 ** (n - i), 0, n, -n - e),
            (Sum, binomial(i + e, e), 0, n, binomial(n + e + 1, e + 1)),
            (Sum, 1 / (i + e), r + 1, n, harmonic(n + e) - harmonic(r + e)),
            (Sum, (-1) ** (i - 1) * binomial(n, i) / i, 1, n, harmonic(n)),
            (Sum, pieces, 1, n + r, Sum(q[j], (j, 1, r)) + Sum(p[j], (j, r + 1, n + r))),
            (Sum, p[i] * Sum(q[j], (j, 1, i)), 1, n, Sum(p[i] * q[j], (i, j, n), (j, 1, n))),
            (Sum, step, e, n + d, Sum(step, (i, e, n + d))),
            (
                Product,
                factor.subs(i, i + 1) / factor,
                e,
                n,
                factor.subs(i, n + 1) / factor.subs(i, e),
            ),
            (Product, factor * x, 1, n + d, x ** (n + d) * Product(factor, (i, 1, n + d))),
        ]
    )


def respelled(rng, kind, term, low, high):
    """Peeled or split, and then shifted or reflected."""
    join, shift = sp.Add if kind is Sum else sp.Mul, rng.randint(-2, 2)
    ends = rng.choice([[low, high + 1]] * 2 + [[low, low + 1, high + 1], [low, high, high + 1]])
    parts = []
    for first, end in pairwise(ends):
        if rng.random() < 0.3:
            parts.append(kind(term.subs(i, end - v), (v, 1, end - first)))
        else:
            parts.append(kind(term.subs(i, v + shift), (v, first - shift, end - 1 - shift)))
    return join(*parts)


def falsified(rng, kind, term, low, high, value):
    size = rng.choice([0, 1, 2, 4, 7])
    spike = Piecewise((x, Eq(i, size)), (0, True))
    return rng.choice(
        [
            (kind, term, low + 1, high, value),
            (kind, term, low, high + 1, value),
            (kind, term, low, high, value * 2),
            (kind, term, low, high, value + binomial(n, size)),
            (kind, term + spike, low, high, value),
            (kind, term * (1 + binomial(i, size + 1)), low, high, value),
            (kind, term, low, high, value + Sum((-1) ** j * j**size * binomial(n, j), (j, 0, n))),
        ]
    )


def differs(claimed, derived):
    for size, cut in product(range(11), (0, 1, 3, 12)):
        at = {n: Fraction(size), r: Fraction(cut), x: Fraction(3, 7), c: Fraction(5, 11)}
        try:
            if exact(claimed, at) != exact(derived, at):
                return True
        except ZeroDivisionError:
            continue
    return False


def try_seed(seed):
    """Whether the identity was proved, and whether its altered twin is false."""
    rng = random.Random(seed)
    true = identity(rng)
    sides = [(respelled(rng, *t[:4]), sp.S(t[4])) for t in (true, falsified(rng, *true))]
    assert not differs(*sides[0]), (seed, sides[0])
    false = differs(*sides[1])
    assert not (false and is_proved(*sides[1])), (seed, sides[1])
    return is_proved(*sides[0]), false


def test_random_identities_are_proved_and_their_false_twins_are_not():
    proved, false = map(sum, zip(*map(try_seed, range(8)), strict=True))
    assert min(proved, false) >= 6


if __name__ == "__main__":
    results = {seed: try_seed(seed) for seed in range(*map(int, sys.argv[1:3]))}
    print("not proved:", [seed for seed, (proved, _) in results.items() if not proved])
    print(sum(false for _, false in results.values()), "false claims, none of them proved")
