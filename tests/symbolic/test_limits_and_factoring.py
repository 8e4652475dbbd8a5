"""Limits, factors, cuts and roots, which relsym finds without SymPy's unbounded routines."""

import math
import random
import sys

import mpmath
import pytest
import sympy as sp
from sympy import Piecewise, exp, log, oo

import relsym as rs
from relsym import t
from relsym.symbolic.asymptotics import limit
from relsym.symbolic.expressions import substitute
from relsym.symbolic.factoring import one_fraction
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")

a, b, c, x = sp.symbols("a b c x", positive=True)
free = sp.Symbol("free")


@pytest.mark.parametrize(
    ("expr", "point", "expected"),
    [
        ((1 - exp(-a * x) - a * x) / x**2, 0, -(a**2) / 2),
        ((1 - exp(-x)) ** 20 / x**20, 0, 1),
        (sp.expand((1 - exp(-x)) ** 9) / x**9, 0, 1),
        (exp(-(log(x) ** 2)) / x, 0, 0),
        (x * log(x), 0, 0),
        (x**x, 0, 1),
        (-1 / sp.sqrt(x), 0, -oo),
        (sp.lowergamma(a, x) / x**a, 0, 1 / a),
        ((1 - sp.cos(x)) / x**2, 0, sp.S.Half),
        (Piecewise((x / sp.sin(x), x < 1), (5, True)), 0, 1),
        ((1 + x**c) ** -a, oo, 0),
        ((1 + a / x) ** x, oo, exp(a)),
        (exp(-a * (exp(b * x) - 1)), oo, 0),
        (exp(-a * (1 - exp(-b * x))), oo, exp(-a)),
        (x**a * exp(-(x**b)), oo, 0),
        (sp.erfc(x) * x * exp(x**2), oo, 1 / sp.sqrt(sp.pi)),
        (sp.uppergamma(a, x) * exp(x) / x ** (a - 1), oo, 1),
        (1 - sp.atan(x) / sp.pi, oo, sp.S.Half),
        (exp(-x - sp.sin(x) / 2), oo, 0),
        (sp.sqrt(x**2 + x) - x, oo, sp.S.Half),
        (log(1 + exp(x)) / x, oo, 1),
    ],
    ids=str,
)
def test_limits(expr, point, expected):
    assert limit(expr, x, sp.S(point)) == expected


@pytest.mark.parametrize(
    ("expr", "point"),
    [(sp.sin(x), oo), (exp(-free * x), oo), (x ** (a - 1), 0), (x**a - x**b, oo), ((a - b) / x, 0)],
    ids=str,
)
def test_a_limit_that_depends_on_values_or_does_not_exist_stays_open(expr, point):
    assert isinstance(limit(expr, x, sp.S(point)), sp.Limit)


def test_an_open_limit_gets_its_value_with_those_of_its_symbols():
    start = W(a, 2).density(0)
    assert rs.evaluate(start, {a: [0.5, 1, 3]}).tolist() == [math.inf, 0.5, 0]
    assert float(start.subs(a, 1)) == 0.5


@pytest.mark.parametrize("seed", range(20))
def test_factors_agree_with_sympy(seed):
    rng = random.Random(seed)
    monomials = [1, a, b, c, a * b, b * c, c**2]
    factors = [
        x * rng.choice(monomials) + sum(rng.randint(-4, 4) * m for m in rng.sample(monomials, 2))
        for _ in range(rng.randint(2, 3))
    ]
    expanded = sp.expand(sp.Mul(*factors))
    found = one_fraction(expanded)
    assert sp.expand(found) == expanded
    powers = [f.as_base_exp()[1] for f in sp.Mul.make_args(found) if not f.is_number]
    assert sorted(powers) == sorted(n for _, n in sp.factor_list(expanded)[1])


def test_a_long_denominator_comes_back_in_its_factors():
    first, second = a**30 + b, a**30 + c
    assert one_fraction(1 / second - 1 / first) == (b - c) / first / second


@pytest.mark.parametrize(
    "expr", [a**900 / (a + b + c + x) + b, a**10**9 + 1 / b, (a + b + c) ** 99 + x]
)
def test_a_fraction_of_high_degree_is_joined_or_given_up(expr):
    found, point = one_fraction(expr), {a: 1, b: 2, c: 3, x: 5}
    assert found is None or found.subs(point) == expr.subs(point)


@pytest.mark.parametrize(
    ("hazard", "values", "total"),
    [
        (Piecewise((2, (t > a) & (t < b)), (1, True)), {a: 1, b: 2}, 4),
        (Piecewise((2, (t > b) & (t < a)), (1, True)), {a: 2, b: 1}, 4),
        (Piecewise((1, (t < c) | (t > a)), (3, True)), {a: 2, c: 0.5}, 6),
        (Piecewise((5, t < a), (2, t < 1), (1, True)), {a: 0.5}, 5.5),
        (Piecewise((2, (t - 2) ** 2 < 0.25), (1, True)), {}, 4),
        (Piecewise((2, log(t) ** 2 < 1), (1, True)), {}, 3 + math.e - 1 / math.e),
        (Piecewise((2, exp(-t) < exp(-(t**2) / 2)), (1, True)), {}, 5),
        (sp.Max(t, sp.sqrt(t)), {}, 2 / 3 + 4),
    ],
    ids=str,
)
def test_the_pieces_of_a_hazard(hazard, values, total):
    unit = rs.Custom(hazard=hazard)
    assert float(unit.reliability(3).subs(values)) == close(math.exp(-total))
    assert unit.subs(values).sf(3) == close(math.exp(-total))


def test_a_condition_whose_roots_are_not_all_found_is_refused():
    with pytest.raises(rs.RelsymError, match="cannot tell at which times"):
        rs.Custom(hazard=Piecewise((2, exp(t) + log(t + 1) < 5), (1, True)))


@pytest.mark.parametrize(
    ("density", "mean"),
    [
        (Piecewise((exp(-t) / (1 - exp(-2)), t < 2), (0, True)), 1 - 2 / (math.e**2 - 1)),
        (
            Piecewise((t * exp(-t) / (1 - 2 / sp.E), t < 1), (0, True)),
            (2 * math.e - 5) / (math.e - 2),
        ),
        (Piecewise((2**-t * log(2) * 2, t < 1), (0, True)), 1 / math.log(2) - 1),
        (Piecewise((1 / (t * log(3)), (t > 1) & (t < 3)), (0, True)), 2 / math.log(3)),
    ],
    ids=str,
)
def test_a_total_of_1_that_sympy_leaves_unsimplified(density, mean):
    unit = rs.Custom(density=density)
    assert [unit.mean(), float(unit.mttf())] == close([mean, mean])


@pytest.mark.parametrize(("shape", "spares"), [(2, 1), (5, 1), (3, 2)])
def test_a_root_is_kept_where_numbers_are_ill_conditioned(shape, spares):
    formula = rs.sref_formula(W(shape, b), W(shape, b).improve(rs.Hot(spares)))
    for time in (0.01, 1.5, 9):
        with mpmath.workdps(900):
            better = 1 - (1 - mpmath.exp(-((mpmath.mpf(str(time)) / 2) ** shape))) ** (spares + 1)
            expected = 2 * (-mpmath.log(better)) ** (mpmath.mpf(1) / shape) / time
        assert float(formula.subs({b: 2, t: time})) == close(float(expected))


@pytest.mark.parametrize("method", [rs.Cold(), rs.Imperfect(0.5), rs.Cold(2)], ids=str)
def test_no_hidden_number_fails_a_symbolic_factor(method):
    unit, values = W(a, b), {a: 1, b: 2, t: 2}
    # With a shape of 1 the group is an Erlang lifetime, or a mixture of two.
    sf, mean = {"Cold()": (2, 2), "Imperfect(0.5)": (1.5, 1.5), "Cold(spares=2)": (2.5, 3)}[
        str(method)
    ]
    assert rs.mref_formula(unit, unit.improve(method)) == 1 / sp.Rational(mean)
    found = rs.evaluate(rs.sref_formula(unit, unit.improve(method)), values)
    assert found == close(1 - math.log(sf))


def test_no_trace_function_is_set(monkeypatch):
    monkeypatch.delattr(sys, "settrace")
    unit = rs.Custom(reliability=sp.Min(1, 1 / (7 * t**2)))
    assert unit.reliability(oo) == 0
    assert rs.mref_formula(E(a), E(a).improve(rs.Hot(5))) == sp.Rational(20, 49)
    assert rs.check(sp.sin(c) ** 2, 1 - sp.cos(c) ** 2)


@pytest.mark.parametrize("shape", [21, 60])
def test_the_roots_of_a_long_polynomial_are_not_isolated(shape, monkeypatch):
    """SymPy does that for a sign, over minutes."""
    isolate = sp.polys.polytools.real_roots

    def short_only(polynomial):
        assert sp.degree(polynomial) < 15
        return isolate(polynomial)

    monkeypatch.setattr(sp.polys.polytools, "real_roots", short_only)
    gamma, other = rs.Gamma(shape=shape, scale=137.123), rs.LogNormal(mu=1, sigma=0.5)
    late = rs.Weibull(shape=0.45, scale=3).delayed(2)
    system = rs.parallel(late, rs.Mixture([other, gamma]), other)
    assert float(system.mttf()) == pytest.approx(system.mean(), rel=1e-10)


def test_roots_of_long_squares_are_taken():
    p, q = 1099511627791, 32771
    third = sp.Rational(1, 3)
    root = substitute(a**third, {a: sp.Integer(p**58 * q**2)})
    assert float(root) == pytest.approx(p ** (58 / 3) * q ** (2 / 3), rel=1e-12)
    part = sp.Rational(1, 100)
    halves = {a: sp.Integer(p**28 * q) ** part, b: sp.Integer(p**30 * q) ** part}
    product = substitute(a * b * sp.sqrt(c), halves)
    assert product.has(sp.sqrt(c))
    assert float(product.subs(c, 1)) == pytest.approx(p**0.58 * q**0.02, rel=1e-12)
