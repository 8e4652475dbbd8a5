"""check() must be able to say no, and must never say yes without proof."""

import os
import pickle
import subprocess
import sys
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from sympy import Eq, Integral, Piecewise, Product, Rational, Sum, exp, log, oo, sqrt

import relsym as rs
from relsym import t
from relsym.errors import InputError
from relsym.prove.counterexamples.values import RationalTail
from relsym.prove.normal_form.polynomial import ONE
from tests.support.systems import E, W

a, b, c, u = sp.symbols("a b c u", positive=True)
x, (real, s) = sp.Symbol("x"), sp.symbols("r s", real=True)
i, j, m = sp.symbols("i j m", integer=True, positive=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
p = sp.IndexedBase("p", positive=True)
f = sp.Function("f")


def step(condition):
    return Piecewise((1, condition), (0, True))


def burr(shape):
    return rs.Custom(reliability=(1 + t**c) ** -shape)


@pytest.mark.parametrize(
    ("claimed", "derived"),
    [
        (exp(-a * t) * exp(-b * t), exp(-(a + b) * t)),
        ((1 - exp(-t)) / (1 - exp(-t / 2)), 1 + exp(-t / 2)),
        (0.3 * a, 3 * a / 10),
        (exp(-sp.Symbol("t")), exp(-t)),
        (sp.sin(a) ** 2, 1 - sp.cos(a) ** 2),
        (Piecewise((1, t < 1), (exp(1 - t), True)), Piecewise((exp(1 - t), t > 1), (1, True))),
        (sp.Sum(2 * p[i] / (2 * a + 2), (i, 1, m)), sp.Sum(p[j], (j, 1, m)) / (a + 1)),
        (sp.oo, sp.oo),
        (
            Piecewise((oo, a <= 1), (a / (a - 1), True)),
            Piecewise((1 + 1 / (a - 1), a > 1), (oo, True)),
        ),
        (sp.tanh(2 * x), 2 * sp.tanh(x) / (1 + sp.tanh(x) ** 2)),
        (log(a * b**c / 4), log(a) + c * log(b) - 2 * log(2)),
        (1 / (sqrt(a) + sqrt(b)), (sqrt(a) - sqrt(b)) / (a - b)),
        (exp(a * t / (a + b)) * exp(b * t / (a + b)), exp(t)),
        (sp.beta(a + 1, b), sp.beta(a, b) * a / (a + b)),
        (sp.binomial(m + 1, j) * (m + 1 - j), sp.binomial(m, j) * (m + 1)),
        (sp.uppergamma(a + 1, b) + a * sp.lowergamma(a, b), sp.gamma(a + 1) + b**a * exp(-b)),
        (sp.erfc(x), 1 + sp.erf(-x)),
        (sp.Abs(real - s), 2 * sp.Max(real, s) - real - s),
        (Sum(i**2, (i, 1, 100)), 338350),
        (Sum(p[i] * p[j], (i, 1, m), (j, 1, m)), Sum(p[i], (i, 1, m)) ** 2),
        (sp.Derivative(exp(-a * t**2), t), -2 * a * t * exp(-a * t**2)),
        (f((a + 1) ** 2), f(a**2 + 2 * a + 1)),
        (Integral(u * exp(-a * u**2), (u, 0, oo)), 1 / (2 * a)),
        (Integral(1 / (1 + u), (u, 0, t)), log(1 + t)),
    ],
    ids=str,
)
def test_identities_are_proved(claimed, derived):
    assert rs.check(claimed, derived).verdict == "proved"


@pytest.mark.parametrize(
    ("claimed", "derived"),
    [
        (exp(-t) * (1 + t + sp.Rational(1, 10**20)), exp(-t) + t * exp(-t)),
        (sp.sin(a) ** 2 + sp.Rational(1, 10**200), 1 - sp.cos(a) ** 2),
        (sp.Rational(1, 3), 0.3333333333333333),
        (sp.sqrt(real**2), real),
        (sp.Min(t, 10**9), t),
        (Piecewise((1, t < 1000), (0, True)), Piecewise((1, t < 1000.001), (0, True))),
        (Piecewise((1, t < 2), (0, True)), Piecewise((1, t <= 2), (0, True))),
        ((-1) ** m, -1),
        (sp.oo, 1 / a),
        (sqrt(real * s), sqrt(real) * sqrt(s)),
        (sqrt(x**2), x),
        (sp.asin(sp.sin(a / 100)), a / 100),
        (sp.sign(t), 1),
        (sp.binomial(2 - m, 2 - m), 1),
        (step(a**2 <= 2), step(a**2 < 2)),
        (step(exp(a) <= 2), step(exp(a) < 2)),
        (sp.ceiling(a), sp.floor(a) + 1),
        (sp.floor(a / 10**9), 0),
        ((m - 1) * (m - 2) * (m - 3), 0),
    ],
    ids=str,
)
def test_differences_are_refuted_at_a_point_within_the_assumptions(claimed, derived):
    result = rs.check(claimed, derived)
    assert result.verdict == "refuted"
    assert not result
    assert all(sp.check_assumptions(v, against=s) for s, v in result.counterexample.items())
    gap = sp.nsimplify(claimed, rational=True) - (
        sp.Rational(str(derived)) if isinstance(derived, float) else derived
    )
    assert gap.subs(result.counterexample).evalf(30, maxn=1000) != 0


def test_a_difference_at_one_point_alone_is_never_proved():
    # No point can be written down there, so only the proof by cases sees the equality.
    assert rs.check(step(a + exp(a) <= 2), step(a + exp(a) < 2)).verdict == "undecided"


def test_given_relations_restrict_the_points():
    assert rs.check(a + b, 1).verdict == "refuted"
    assert rs.check(a + b, 1, given=[sp.Eq(a + b, 1)]).verdict == "proved"
    assert rs.check(sp.Max(a, b), a, given=[a > b]).verdict == "proved"


def test_an_integral_is_checked_numerically():
    derived = sp.Integral(exp(-t - t**2), (t, 0, sp.oo))
    claimed = sp.sqrt(sp.pi) / 2 * exp(sp.Rational(1, 4)) * sp.erfc(sp.Rational(1, 2))
    assert rs.check(claimed, derived).verdict == "numerical"
    assert rs.check(claimed + 1e-20, derived).verdict == "refuted"


@pytest.mark.parametrize("n", [m, k])
def test_a_sum_that_is_undefined_on_its_diagonal(n):
    printed = sp.Sum((p[i] ** 2 - p[j] ** 2) / (p[i] - p[j]), (i, 1, n), (j, 1, n))
    assert "undefined" in str(rs.check(printed, sp.Sum(2 * n * p[i], (i, 1, n))))


def test_a_huge_identity_does_not_hang():
    total = sum(sp.symbols("s:12", positive=True))
    assert rs.check((total**2 - 1) ** 30, (total - 1) ** 30 * (total + 1) ** 30)


def test_a_removable_singularity_refutes_only_where_it_is_given():
    assert rs.check((a**2 - b**2) / (a - b), a + b).verdict == "proved"
    assert "undefined" in str(rs.check((a**2 - b**2) / (a - b), a + b, [Eq(a, b)]))


def test_a_heavy_tail_is_integrated_exactly():
    derived = rs.StressStrength(stress=burr(b), strength=burr(a)).reliability()
    assert rs.check(b / (a + b), derived).verdict == "proved"
    assert rs.check(a / (a + b), derived).verdict == "refuted"
    twice = rs.StressStrength(stress=burr(b), strength=burr(a)).reliability(cycles=2)
    assert rs.check(b / (2 * a + b), twice).verdict == "proved"
    assert rs.check(Integral((1 + u) ** -a, (u, 0, oo)), 1 / (a - 1), [a > 1]).verdict == "proved"


@pytest.mark.parametrize(
    ("claimed", "derived"),
    [
        (Integral((1 + u) ** -a, (u, 0, oo)), 1 / (a - 1)),
        (Integral(s**-2, (s, -1, 1)), -2),
        (Integral((1 + a) / u, (u, 0, 1)) - Integral(a / u, (u, 0, 1)), Integral(1 / u, (u, 0, 1))),
        (Sum(a**k, (k, 0, oo)), 1 / (1 - a)),
        (Sum((-1) ** k, (k, 0, oo)), Rational(1, 2)),
        (log(1 / real), -log(real)),
        (log(exp(sp.I * a)), sp.I * a),
        (step(t**c > 0), 1),
        (sp.conjugate(x), x),
        (sp.zoo, sp.zoo),
        (sp.erf(a + 100) - 1, 0),
        (sp.tanh(a + 1000), 1),
        (a + exp(-5000 - a), a),
    ],
    ids=str,
)
def test_what_holds_only_formally_or_nearly_is_not_true(claimed, derived):
    assert not rs.check(claimed, derived)


@pytest.mark.parametrize(
    ("derived", "reference"),
    [
        (sp.LambertW(a), lambda v: mpmath.lambertw(v)),
        (sp.besselk(2, a), lambda v: mpmath.besselk(2, v)),
        (sp.zeta(a + 1), lambda v: mpmath.zeta(v + 1)),
        (Product(a + i, (i, 1, 400)) / sp.factorial(400), lambda v: mpmath.binomial(v + 400, 400)),
        (Sum(a**k / sp.factorial(k), (k, 0, oo)), mpmath.exp),
        (Sum(1 / (k + a) ** 2, (k, 0, oo)), lambda v: mpmath.psi(1, v)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_what_is_not_elementary_is_evaluated(derived, reference):
    result = rs.check(42, derived)
    expected = 42 - reference(float(result.counterexample[a]))
    assert float(result.difference) == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.parametrize(
    ("claimed", "derived"),
    [
        (sp.LambertW(a) * exp(sp.LambertW(a)), a),
        (Sum(1 / i**2, (i, 1, oo)), sp.pi**2 / 6),
        (Sum(i / sp.S(3) ** i, (i, 1, oo)), Rational(3, 4)),
        (sp.floor(a) + sp.floor(a + Rational(1, 2)), sp.floor(2 * a)),
    ],
    ids=str,
)
def test_truths_beyond_the_algebra_are_numerical(claimed, derived):
    assert rs.check(claimed, derived).verdict == "numerical"


def test_the_error_of_a_rational_series_is_bounded():
    tail = RationalTail(ONE, {0: Fraction(1)}, {2: Fraction(1), 1: Fraction(1)})
    value, error = tail.total(tail.radius, 200)
    assert abs(value - Fraction(1, tail.radius)) <= error < Fraction(1, 2**195)


@pytest.mark.parametrize(
    ("claimed", "derived", "given", "reason"),
    [
        (f(a), f(b), [], "cannot be evaluated"),
        (42, Product(1 + 1 / i**2, (i, 1, oo)), [], "cannot be evaluated"),
        (sp.besseli(0, a) - sp.besseli(2, a) - 2 * sp.besseli(1, a) / a, 0, [], "closely enough"),
        (real, 0, [Eq(sp.sin(real), 0)], "every solution"),
        (a, b, [a > b, b > a], "never hold"),
        (1, 2, [m > 1, m < 2], "never hold"),
        (a, b, [Eq(a + b, 1), Eq(a + b, 2)], "never hold"),
        (a, b, [Eq(a, b), exp(a) + a < 1], "no point"),
        (1, Product(1 + step(i > 10**50), (i, 1, m)), [], "a piece"),
        (sqrt(sp.pi) / 2 + Rational(1, 10**40), Integral(exp(-(u**2)), (u, 0, oo)), [], "digits"),
    ],
    ids=str,
)
def test_all_else_is_undecided_and_says_why(claimed, derived, given, reason):
    result = rs.check(claimed, derived, given)
    assert (result.verdict, bool(result)) == ("undecided", False)
    assert reason in str(result)


@pytest.mark.parametrize(
    ("claimed", "derived", "given", "point"),
    [
        (real, 2, Eq(real**2, 4), {real: -2}),
        (real, -2, Eq(real**2, 4), {real: 2}),
        (real**2, real, Eq(real**3, real), {real: -1}),
        (s, 1, Eq(real * s, real), {real: 0}),
        (real, 1, Eq(s * real + real, s + 1), {s: -1}),
        (s, -1, Eq(s * real + real, s + 1), {real: 1}),
        (real, 1, Eq(real, 1) | Eq(real, 7), {real: 7}),
        (step(a > b), 1, (a >= b) & Eq(b, 3), {a: 3}),
    ],
    ids=str,
)
def test_every_solution_of_the_given_relations_counts(claimed, derived, given, point):
    assert rs.check(claimed, derived, [given]).counterexample.items() >= point.items()


@pytest.mark.parametrize(
    ("claimed", "derived", "given"),
    [
        (real**4, 16, [Eq(real**2, 4)]),
        (a, 2, [Eq(a**2, 4)]),
        (a, log(2), [Eq(exp(a), 2)]),
        (real**2 + 2, 3 * real, [Eq(real, 1) | Eq(real, 2)]),
        (f(a), f(b), [a >= b, b >= a]),
        (m, 1, [m < 2]),
        (sqrt(real * s), sqrt(real) * sqrt(s), [real > 0.5]),
        (Sum(p[i] * (1 + a), (i, 1, m)), 1 + a, [Eq(Sum(p[j], (j, 1, m)), 1)]),
        (a * (1 + b), a + a * b, [f(a) > 0]),
    ],
    ids=str,
)
def test_proofs_use_the_given_relations(claimed, derived, given):
    assert rs.check(claimed, derived, given).verdict == "proved"


@pytest.mark.parametrize(
    ("claimed", "derived", "given"),
    [
        (
            Product(Piecewise((1, i < a), (2, True)), (i, 1, m)),
            Piecewise((1, i < a), (2**m, True)),
            [],
        ),
        (Product(Piecewise((1, i < 50), (2, True)), (i, 1, m)), 1, []),
        (Sum(step(Eq(i, 40)), (i, 1, m)), 0, []),
        (Sum(p[i], (i, 1, m)), m * p[i], []),
        (Sum(i, (i, 1, m)), m, [Eq(i, 1)]),
        (Sum(p[i] ** 2, (i, 1, m), (j, 1, m)), Sum(p[i], (i, 1, m)) ** 2, []),
        (Integral(step(u < 500), (u, 0, a)), a, []),
    ],
    ids=str,
)
def test_a_bound_variable_is_not_a_free_one(claimed, derived, given):
    assert rs.check(claimed, derived, given).verdict == "refuted"


def test_a_relation_on_an_indexed_symbol_holds_for_every_index():
    claimed, derived = Sum(sp.Abs(p[i] - 1), (i, 1, m)), m - Sum(p[i], (i, 1, m))
    assert rs.check(claimed, derived, [p[i] < 1]).verdict == "proved"
    assert rs.check(claimed, derived, [p[1] < 1]).verdict == "refuted"


def test_one_name_is_one_symbol():
    plain, rate = sp.Symbol("lambda"), sp.Symbol("lambda", positive=True)
    derived = E(rate).mttf()
    assert rs.check(1 / plain, derived).verdict == "proved"
    assert rs.check(sp.Max(1 / rate, 2), 2, [plain > 1]).verdict == "proved"
    assert rs.check(sqrt(sp.IndexedBase("p")[1] ** 2), p[1]).verdict == "proved"
    for claimed, other in ((2 / plain, derived), (2 * sp.IndexedBase("p")[1], p[1])):
        point = rs.check(claimed, other).counterexample
        assert claimed.subs(point) == 2 * other.subs(point) > 0
    with pytest.raises(InputError, match="named lambda"):
        rs.check(sp.Symbol("lambda", negative=True), derived)


def test_a_bound_variable_keeps_its_own_assumptions():
    positive = sp.Symbol("r", positive=True)
    area = Integral(sp.Abs(real), (real, -1, 1))
    assert rs.check(positive * area, positive).verdict == "numerical"


def test_rtol_allows_for_rounded_numbers():
    mean = W(2, a).mttf()  # 0.8862269... a
    assert rs.check(0.8862 * a, mean, rtol=3.1e-5).verdict == "numerical"
    assert rs.check(0.8862 * a, mean, rtol=3.0e-5).verdict == "refuted"
    assert rs.check(1e-30, 0, rtol=0.1).verdict == "refuted"
    for wrong in (-1e-3, 1, a, float("nan")):
        with pytest.raises(InputError, match="rtol"):
            rs.check(1, 1, rtol=wrong)


@pytest.mark.parametrize(
    "huge",
    [
        2 ** (2 ** (2 ** (2 ** (m + 5)))),
        Sum(1 / i, (i, 1, 10**9)),
        sp.gamma(a + 10**9),
        (1 + a) ** (10**11 * b),
    ],
    ids=str,
)
def test_huge_numbers_do_not_hang(huge):
    assert not rs.check(huge, 1)


def test_a_result_of_release_1_unpickles():
    old = (
        b"ccopy_reg\n_reconstructor\n(crelsym.analysis.claims\nCheck\nc__builtin__\nobject\nNtR"
        b"(dVverdict\nVnumerical\nsVcounterexample\nNsVdifference\nNsVpoints\nI36\nsb."
    )
    assert str(pickle.loads(old)) == "agrees at 36 points"
    assert pickle.loads(pickle.dumps(result := rs.check(a, b))) == result


def test_results_do_not_depend_on_the_hash_seed(pytestconfig):
    script = (
        "import relsym as rs, sympy as sp; a, b, c = sp.symbols('a b c', positive=True)\n"
        "print(rs.check(sp.Max(a, b, c), a, [sp.Eq(a + b + c, 1), (a > b) | (c > 2 * b)]))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=pytestconfig.rootpath,
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in "12"
    )
    assert first == second
    assert first.startswith(b"refuted")
