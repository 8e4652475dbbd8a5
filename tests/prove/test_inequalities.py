"""``check`` of one relation.

``python -m tests.prove.test_inequalities 0 300`` runs the random claims for 300 seeds.
"""

import os
import pickle
import random
import subprocess
import sys
import time
from collections import Counter
from itertools import product
from unittest import mock

import mpmath
import pytest
import sympy as sp
from sympy import Eq, Ne, Product, Rational, Sum, erf, erfc, exp, harmonic, log, oo, pi, sqrt

import relsym as rs
from relsym import t
from relsym.prove.check import check_order, prove_order
from relsym.prove.positivity import algebraic
from relsym.prove.positivity.orthant import NumericalScreen

a, b, c, x, y = sp.symbols("a b c x y", positive=True)
p, q = sp.symbols("p q", real=True)
i, k, n = sp.symbols("i k n", positive=True, integer=True)
m = sp.Symbol("m", nonnegative=True, integer=True)
P, Q = sp.IndexedBase("P", positive=True), sp.IndexedBase("Q", positive=True)
R = exp(-a * t)
TINY = Rational(1, 10**20)
CHANCE = [p >= 0, p <= 1]
MEAN = sp.Piecewise((a / (c - 1), c > 1), (oo, True))


def ge(larger, smaller):
    return sp.Ge(larger, smaller, evaluate=False)


def gt(larger, smaller):
    return sp.Gt(larger, smaller, evaluate=False)


def erlang(size):
    return R * Sum((a * t) ** i / sp.factorial(i), (i, 0, size))


def blind():
    """The floats that steer the search reject most falsehoods, and would hide a wrong argument."""
    return mock.patch.object(NumericalScreen, "is_negative_somewhere", lambda *_: False)


PROVED = [
    (ge(1 / (a + b), 1 / (2 * a)), [b <= a], "signs of coefficients"),
    (gt(c, a), [a < b, b <= c], "signs of coefficients"),
    (ge(1, p * q), [*CHANCE, q >= 0, q <= 1], "signs of coefficients"),
    (gt(1, 4 * x * y), [x + y < 1], ""),
    (ge(p**2 + q**2 + 1, p * q + p + q), [], "discriminant"),
    (ge(x**3 + y**3 + a**3, 3 * x * y * a), [], "signs of factors"),
    (gt(4 * R**3 + 2, 3 * R + R**2), [], "root isolation"),
    (gt(x ** (3 * c) + 1, sqrt(2) * x**c), [], "root isolation"),
    (ge((1 + a * t) * R, 2 * R - R**2), [], "repeated derivatives in t"),
    (ge(exp(-t) + exp(-(1 + pi) * t) / pi, (1 + 1 / pi) * exp(-2 * t)), [], "derivatives"),
    (ge((b * R - a * exp(-b * t)) / (b - a), R), [], ""),
    (ge(exp(p), 1 + p), [], "derivatives"),
    (gt(exp(x), 2 * x), [], "exponential series"),
    (gt(x, log(1 + x)), [], ""),
    (ge(x - 1, log(x)), [], ""),
    (gt(2 * x / sqrt(pi), erf(x)), [], "monotonicity in x"),
    (ge(exp(-(x**2)) / (x * sqrt(pi)), erfc(x)), [], "monotonicity in x"),
    (gt(1, 2 ** (-1 / c)), [], ""),
    (ge(p**a, p**b), [*CHANCE, a <= b], ""),
    (ge(1 - (1 - (2 * R - R**2) ** k) ** n, 1 - (1 - R**k) ** n), [], "monotonicity of powers"),
    (gt(harmonic(m + 1), harmonic(m)), [], ""),
    (ge(n, harmonic(n)), [], "induction on n"),
    (ge(harmonic(n), harmonic(k)), [k <= n], "induction"),
    (ge(2**n, n**2), [n >= 4], "induction on n"),
    (ge(2 - 1 / n, Sum(1 / i**2, (i, 1, n))), [], "induction on n"),
    (ge(erlang(n + 1), erlang(n)), [], ""),
    (ge(Product(Q[i], (i, 1, n)), Product(P[i], (i, 1, n))), [P[i] <= Q[i]], "term by term"),
    (ge(n, Sum(P[i], (i, 1, n))), [P[i] <= 1], "term by term"),
    (ge(3, Sum(P[i], (i, 1, 3))), [P[i] <= 1], ""),
    (ge(t, sp.Integral(exp(-(x**c)), (x, 0, t))), [], "term by term"),
    (ge(2 * MEAN + 1, MEAN), [], ""),
    (gt(MEAN, a / c), [], ""),
    (ge(abs(p) + abs(q), abs(p + q)), [], ""),
    (ge(p**2, 1), [(p >= 1) | (p <= -1)], ""),
    (gt(exp(pi), pi**sp.E), [], "enclosure"),
    (Ne(exp(p), p, evaluate=False), [], ""),
]

REFUTED = [
    (ge(1 / (a + b), 1 / (2 * a)), []),
    (gt(1 / (a + b), 1 / (2 * a)), [b <= a]),
    (gt(2 * R - R**2, R), []),
    (gt(p, p**2), [p > 0, p <= 1]),
    (gt(n, harmonic(n)), []),
    (gt(harmonic(m), 0), []),
    (ge(2**n, n**2), []),
    (ge(harmonic(n), log(n) + Rational(579, 1000)), []),
    (gt((x**2 - 2) ** 2, 0), []),
    (gt((3 * exp(-t) - 1) ** 2, 0), []),
    (ge((x**3 - x - 1) ** 2, TINY), []),
    (ge(exp(x) - 3 * x, 3 - 3 * log(3) + TINY), []),
    (ge(1000, log(x) + 1 / (1 + x)), []),
    (ge(exp(-t), TINY * t * exp(-t * (1 - TINY))), []),
    (ge(1 - t**2 * R, 1 - TINY * t * R), [t <= 1 / TINY**2]),
    (ge(1 - TINY * t * R, 1 - t**2 * R), []),
    (ge(a - b, TINY * b), [b < a]),
    (ge(x * y, log(1 + x * y) + TINY), []),
    (ge(sp.S.One, 2 * t**m), [t <= Rational(1, 3)]),
    (ge(t**m + 1, 2), [Eq(t, 0)]),
    (ge(p, 1), [p >= q, p <= q, q >= 0]),
    (ge(1, Product(P[i], (i, 1, n))), []),
    (ge(Sum(i**c - 1, (i, 0, n)), 0), []),
    (ge(Sum(i - 2, (i, 1, n)), 0), []),
    (ge(sp.Integral(exp(-(x**2)), (x, 1, t)), 0), []),
    (gt(sp.Integral(exp(-(x**c)), (x, 0, t)), 0), []),
    (gt(2 * MEAN, MEAN), []),
    (ge(10 * a, MEAN), [c < 1]),
    (ge(1 / (x - 1) + 1, 0), []),
    (ge(exp(1 / (1 - x)), sp.E), []),
    (Ne(x**2, 2), []),
]


def violates(relation, given, point):
    """By SymPy and mpmath alone."""

    def value(side):
        side = side.replace(harmonic, lambda size: sp.S(mpmath.harmonic(int(size.subs(point)))))
        side = side.subs({s: v for s, v in point.items() if s.is_integer}).doit(integrals=False)
        return side.subs(point).doit()

    if not all(condition.subs(point) for condition in given):
        return False
    larger, smaller = map(value, relation.args)
    if larger.is_infinite or smaller.is_infinite:
        return not relation.func(larger, smaller)
    gap = sp.N(sp.expand(larger - smaller), 30, maxn=300)
    return gap == 0 if relation.rel_op == "!=" else not relation.func(gap, 0)


@pytest.mark.parametrize(("relation", "given", "argument"), PROVED, ids=str)
def test_a_truth_is_proved_and_the_argument_is_named(relation, given, argument):
    result = rs.check(relation, given)
    assert result.verdict == "proved"
    assert argument in result.argument
    assert str(result) == f"proved by {result.argument}"


@pytest.mark.slow
@pytest.mark.parametrize(("relation", "given"), REFUTED, ids=str)
def test_a_falsehood_is_refuted_where_it_fails(relation, given):
    result = rs.check(relation, given)
    assert result.verdict == "refuted"
    assert violates(relation, given, result.counterexample)
    if relation.rel_op != "!=":
        with blind():
            assert prove_order(*relation.args, relation.rel_op == ">", given) is None


@pytest.mark.parametrize(
    "unit",
    [
        rs.Exponential(rate=a),
        rs.Lindley(theta=a),
        rs.Weibull(shape=c, scale=a),
        rs.Gamma(shape=c, rate=a),
        rs.Lomax(shape=c, scale=a),
    ],
    ids=lambda unit: type(unit).__name__,
)
def test_a_spare_helps_in_each_order(unit):
    pairs = [(unit, hot := unit.improve(rs.Hot()))]
    if isinstance(unit, rs.Exponential | rs.Lindley):
        pairs.append((hot, unit.improve(rs.Cold())))
    for worse, better in pairs:
        low, high = worse.reliability(), better.reliability()
        assert check_order(high, low).verdict == "proved"
        assert check_order(better.mttf(), worse.mttf()).verdict == "proved"
        assert check_order(worse.density() * high, better.density() * low).verdict == "proved"
        assert check_order(low, high).verdict == "refuted"


def test_a_switch_that_outlasts_the_unit_beats_a_hot_spare():
    unit = rs.Exponential(rate=a)
    switched, hot = unit.improve(rs.Imperfect(rs.Exponential(rate=b))), unit.improve(rs.Hot())
    for claim in (switched.mttf() >= hot.mttf(), hot.reliability() <= switched.reliability()):
        assert rs.check(claim, [b <= a]).verdict == "proved"
        assert rs.check(claim, b <= a) == rs.check(claim, given=[b <= a])
        point = rs.check(claim).counterexample
        assert point[b] > point[a]


def test_what_is_only_sampled_is_undecided():
    true = sp.LambertW(x) <= x
    for result in (
        rs.check(true),
        rs.check(sp.And(true, log(x) < x)),
        rs.check(sp.And(true, Eq(sp.LambertW(x) * exp(sp.LambertW(x)), x))),
        rs.check(Ne(sp.LambertW(x), x)),
        rs.check(1.0001 * a * x <= a * x + TINY * a, rtol=1e-3),
    ):
        assert (result.verdict, bool(result)) == ("undecided", False)
        assert result.points > 20
        assert f"{result.points} points" in str(result)


@pytest.mark.parametrize(
    ("relation", "given", "reason"),
    [
        (a >= b, [a > 2, a < 1], "never hold"),
        (gt(sqrt(-x) + 1, sqrt(-x)), [], "not real"),
        (Ne(exp(-x), sp.atan(x)), [], "may meet"),
        (gt((exp(-x) - sp.atan(x)) ** 2, 0), [], "touch"),
        (Ne(sp.Symbol("z") ** 2 + 1, 0), [], "only real points"),
    ],
    ids=str,
)
def test_what_is_undecided_says_why(relation, given, reason):
    result = rs.check(relation, given)
    assert result.verdict == "undecided"
    assert reason in result.reason


def test_other_relations():
    assert str(rs.check(Eq((a + b) ** 2, a**2 + 2 * a * b + b**2))) == "proved"
    assert rs.check(Eq(a, b)) == rs.check(claimed=a, derived=b)
    assert rs.check(Eq(a, 1.0001 * a, evaluate=False), rtol=1e-3).verdict == "numerical"
    assert str(rs.check(a > 0)) == "proved by SymPy's own evaluation"
    assert rs.check(a < 0, [b > 5]).counterexample[b] > 5
    assert str(rs.check(a < 0)) == "refuted: false"
    assert str(rs.check(R < 1)).startswith("refuted: equal at")
    assert rs.check((log(x) < x) & (R <= 1)).verdict == "proved"
    assert rs.check((log(x) < x) & (a <= b)).counterexample.keys() == {a, b, x}
    result = rs.check(log(x) < x)
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((a == b,), "sympy.Eq"),
        ((a != b, [a > b]), "sympy.Eq"),
        ((a,), "two formulas, or one"),
        ((a > b, b), "checked alone"),
        (((a > b) | (a < 1),), "an inequality, an Eq"),
        ((a > b, ["a > 1"]), "SymPy relations"),
        (("a > b",), "two formulas, or one"),
    ],
)
def test_a_wrong_call_is_explained(arguments, message):
    with pytest.raises(TypeError, match=message):
        rs.check(*arguments)


def test_the_quick_proof_never_samples():
    assert prove_order(a + b, a, strict=True) == "signs of coefficients"
    assert prove_order(a, b, given=[b <= a])
    assert prove_order(a, b, strict=True, given=[b <= a]) is None
    assert prove_order(x, sp.sin(x)) is None
    assert prove_order(0.3, Rational(3, 10))


def test_root_isolation_agrees_with_the_roots_that_were_put_in():
    rng = random.Random(0)
    for _ in range(60):
        zeros = {Rational(rng.randint(-9, 30), rng.choice((1, 7, 10**9))) for _ in range(3)} - {0}
        powers = {zero: rng.choice((1, 2, 2, 3)) for zero in sorted(zeros)}
        poly = sp.Poly(sp.prod((z.q * x - z.p) ** e for z, e in powers.items()) * (x**2 + 1), x)
        whole = list(map(int, poly.all_coeffs()))
        crosses = any(z > 0 and e % 2 for z, e in powers.items())
        assert algebraic.is_positive(whole, False) == (not crosses)
        assert algebraic.is_positive(whole, True) == (max(zeros) < 0)
        dips = list(algebraic.dips(whole))
        assert bool(dips) == crosses
        assert all(poly.eval(Rational(u.numerator, u.denominator)) < 0 for u in dips)


def test_the_result_does_not_depend_on_the_hash_seed():
    script = (
        "import relsym as rs, sympy as s; a, b = s.symbols('a b', positive=True)\n"
        "print(rs.check(s.exp(a * b) + a > 1 + s.log(1 + a * b)), rs.check((a - b)**2 >= 1e-20))"
    )
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
        )
        for seed in "12"
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert first == second != b""


def fraction(rng):
    return Rational(rng.randint(1, 12), rng.choice((1, 2, 3, 5)))


def truth(rng):
    """A gap that is not negative by construction, and what is given."""
    u, v, w = fraction(rng), fraction(rng), rng.randint(1, 3)
    z = rng.choice((t, a * t, u * t, t**2, sqrt(t), (t / a) ** c))
    e = exp(-z)
    return rng.choice(
        [
            (e * (1 + z) - 2 * e + e**2, []),
            (exp(z) - sum(z**j / sp.factorial(j) for j in range(w + 1)), []),
            (z - log(1 + z), []),
            (log(1 + z) - z / (1 + z), []),
            (sp.expand((e - 1 / (1 + v)) ** 2 * (1 + u * e**w)), []),
            (sp.expand((t - u) ** 2 * (t**w + v)), []),
            (exp(t - u) - 1 - t + u, []),
            (exp(-b * t) - R, [b <= a]),
            ((1 - exp(-b * t)) * a / b - 1 + R, [b <= a]),
            (sp.expand((a - u * b) ** 2 + v * (t - a) ** 2 * (w - 1)), []),
            (p**w - p ** (w + u), CHANCE),
            (1 - (1 - p) ** n - p, CHANCE),
            ((2 * e - e**2) ** n - e**n, []),
            ((1 + u * t) ** n - 1 - n * u * t, []),
            (1 + log(n) - harmonic(n), []),
            (2 * z / sqrt(pi) - erf(z), []),
        ]
    )


def falsified(rng, gap):
    """Perhaps false: by 1e-20, only near an edge, or only far out."""
    s = rng.choice(sorted(gap.free_symbols, key=str))
    return gap - rng.choice(
        [TINY, TINY * exp(-s), TINY * s, TINY * s**3 * exp(-s / 2), TINY**2 * exp(s * TINY)]
    )


def wild(rng, symbols, depth):
    """Any formula that is real for positive symbols, apart from its poles."""
    if not depth:
        return rng.choice([*symbols, *symbols, fraction(rng), sp.S.One])
    u, v, s = wild(rng, symbols, depth - 1), wild(rng, symbols, depth - 1), rng.choice(symbols)
    r = rng.choice([*symbols, fraction(rng)])
    return rng.choice(
        [
            u + v,
            u - v,
            u + v,
            u - v,
            u * v,
            u * v,
            u**2,
            u / (r + s),
            u * exp(-r * s),
            exp(s) * u,
            u * log(1 + s),
            u + log(s),
            u * s**r,
            (1 + s) ** -r,
            u * erfc(s),
            sqrt(s) * u,
            u / (s - 2),
            sp.Max(u, v),
            sp.atan(s) * u,
            (1 - exp(-s)) ** r,
            exp(-1 / s) * u,
        ]
    )


def lowest(gap, given, rng):
    """The least sign of the gap at many points, by mpmath alone."""
    symbols = sorted(gap.free_symbols.union(*[g.free_symbols for g in given]), key=str)
    function = sp.lambdify(symbols, gap, "mpmath")
    allowed = sp.lambdify(symbols, sp.And(*given), "mpmath")
    with mpmath.workdps(250):
        ten = mpmath.mpf(10)
        near = [mpmath.mpf(j) / 6 for j in range(1, 25)] + [mpmath.mpf(j) for j in range(5, 13)]
        far = [ten**j for j in (-30, -21, -8, -3, -1, 2, 3, 8, 22, 30)] + [1 - ten**-25]

        def values(s):
            if s.is_integer:
                return [mpmath.mpf(j) for j in (1, 2, 3, 4, 5, 9, 40, 1000)]
            if s == c:  # a larger exponent would cancel more digits than there are
                return near[:24] + far[3:5]
            return near + far + ([] if s.is_positive else [ten * 0])

        columns = list(map(values, symbols))
        points = list(product(*columns))
        least = 1
        for point in points if len(points) < 150 else rng.sample(points, 150):
            try:
                value = function(*point) if allowed(*point) else 1
                with mpmath.workdps(1200):
                    again = function(*point) if value <= 0 else 1
            except (ZeroDivisionError, OverflowError, TypeError):
                continue
            if mpmath.isfinite(value) and again < 0 and abs(value - again) < -again / 10**6:
                return -1
            if value == again == 0 and all(v == 0 or v in near for v in point) and 0 in point:
                least = 0
        return least


def try_seed(seed, tally):
    rng = random.Random(seed)
    gap, given = truth(rng)
    assert lowest(gap, given, rng) >= 0
    result = check_order(gap, 0, given=given)
    assert result.verdict != "refuted", (seed, gap, result)
    tally["true", result.verdict] += 1
    for other, strict in ((falsified(rng, gap), False), (gap, True)):
        result, least = check_order(other, 0, strict, given), lowest(other, given, rng)
        false = least < 0 or (strict and least == 0)
        assert not (false and result.verdict == "proved"), (seed, other, result)
        tally["false" if false else "doubtful", result.verdict] += 1
        if result.verdict == "refuted" and result.difference:
            point = result.counterexample
            assert all(condition.subs(point) for condition in given)
            with mpmath.workdps(600):
                values = [mpmath.mpf(sp.N(value, 600)) for value in point.values()]
                assert sp.lambdify(list(point), other, "mpmath")(*values) < 0, (seed, other, result)
    for _ in range(3):
        symbols, given = rng.choice(
            [
                ([x], []),
                ([t], []),
                ([n], []),
                ([a, t], []),
                ([x, n], []),
                ([a, b], [b <= a]),
                ([p], CHANCE),
                ([x], [x > 1]),
                ([k, n], [k < n]),
                ([x, y], [x * y < 1]),
            ]
        )
        gap, strict = wild(rng, symbols, rng.choice((2, 2, 3))), rng.random() < 0.5
        if gap.free_symbols:
            with blind():
                found = prove_order(gap, 0, strict, given)
            assert not found or lowest(gap, given, rng) >= strict, (seed, gap, strict, found)
            tally["wild", "proved" if found else "not proved"] += 1


@pytest.mark.parametrize("seed", range(2))
def test_random_claims_against_dense_evaluation(seed):
    try_seed(seed, tally := Counter())
    assert not tally["false", "undecided"]


if __name__ == "__main__":
    counts = Counter()
    for number in range(*map(int, sys.argv[1:3])):
        start, missed = time.process_time(), counts["false", "undecided"]
        try_seed(number, counts)
        if (taken := time.process_time() - start) > 6 or counts["false", "undecided"] > missed:
            print(f"seed {number}: {taken:.1f} s, or a falsehood was missed", flush=True)
    print(*sorted(counts.items()), sep="\n")
