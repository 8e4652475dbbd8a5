"""False claims that drawn points, or SymPy's derivative, would let through."""

import pytest
import sympy as sp
from sympy import Derivative, Eq, Integral, Mod, Piecewise, Rational, Sum, binomial, exp, log, oo

import relsym as rs
from relsym.numeric.precision import CALLS_PER_SECOND, mp, within
from relsym.prove.counterexamples import trials

a, b, x = sp.symbols("a b x", positive=True)
n, m = sp.symbols("n m", integer=True, positive=True)
N, M, i = sp.symbols("N M i", integer=True, nonnegative=True)
u, v = sp.symbols("u v", nonnegative=True)
r = sp.Symbol("r", real=True)


def step(condition):
    return Piecewise((1, condition), (0, True))


def area(weight):
    return Integral(weight * exp(-x), (x, 0, oo))


def alternating(count):
    """1 at 0, and else 0."""
    return Sum((-1) ** i * binomial(count, i), (i, 0, count))


@pytest.mark.parametrize(
    ("derivative", "formal", "true"),
    [
        (Derivative(area(step(x < a)), a), 0, exp(-a)),
        (Derivative(area(step(x < a * b)), b), 0, a * exp(-a * b)),
        (Derivative(area(sp.Heaviside(a - x)), a), 0, exp(-a)),
        (Derivative(area(sp.Abs(a - x) / (a - x)), a), 0, 2 * exp(-a)),
        (Derivative(area(sp.atan(1 / (a - x)) + sp.atan(a - x)), a), 0, sp.pi * exp(-a)),
        (Derivative(area(Piecewise((x, x < a), (a, True))), a, 2), 0, -exp(-a)),
        (Derivative(b * Derivative(area(step(x < a)), a), b), 0, exp(-a)),
        (Derivative((a - 1) * sp.sign(a - 1) ** 2, a), 1 - step(Eq(a, 1)), 1),
        (Derivative(Piecewise((1, Eq(a, 1)), (a, True)), a), 1 - step(Eq(a, 1)), 1),
        (Derivative(Piecewise((1, (a - 1) ** 2 <= 0), (a, True)), a), 1 - step(Eq(a, 1)), 1),
        (Derivative((a - 1) * step(a < 1) + (a - 1) * step(a > 1), a), 1 - step(Eq(a, 1)), 1),
    ],
    ids=str,
)
def test_a_derivative_does_not_ignore_a_moving_cut(derivative, formal, true):
    assert not rs.check(derivative, formal)
    assert rs.check(derivative, true).verdict != "refuted"


@pytest.mark.parametrize(
    ("derivative", "expected"),
    [
        (Derivative(area(a**2 * sp.floor(x / b)), a), 2 * a * area(sp.floor(x / b))),
        (Derivative(area(1 / (a + x)), a), -area((a + x) ** -2)),
        (Derivative(Integral(exp(-(x**2)), (x, 0, a)), a), exp(-(a**2))),
        (Derivative(Piecewise((1, a < b), (exp(b - a), True)), a), -step(a >= b) * exp(b - a)),
    ],
    ids=str,
)
def test_other_derivatives_are_still_proved(derivative, expected):
    assert rs.check(derivative, expected).verdict == "proved"


@pytest.mark.parametrize(
    ("claimed", "derived", "given", "rtol"),
    [
        (1 - exp(-a), a, [a < 0.105], 0.05),
        (a * (1 - a), a, [a < 0.105], 0.1),
        (sp.sin(a), a, [a < 0.078], 1e-3),
        (a + 1, a, [a > 99.9], 0.01),
        (1 + a, 1, [a + exp(a) < 1.206], 0.1),
        (1 + a + b, 1, [a < 0.0501, b < 0.0501], 0.1),
        (1 + a, 1, [Eq(a + b, 1), b > 0.8999], 0.1),
        (1 + n / 10**4, 1, [n**2 < 10202], 0.01),
        (alternating(N), 0, [], 0),
        (alternating(N + M), 0, [], 0),
        (alternating(n - 17), 0, [n >= 17], 0),
        (0**u * u**u, 0, [], 0),
        (0 ** (u + v), 0, [], 0),
        (0 ** (3 - a), 0, [a <= 3], 0),
        (n, 1, [Eq(Mod(n, 1000), 1)], 0),
        (binomial(n, 60), 0, [], 0),
        (binomial(n, 200) * (n - 200), 0, [], 0),
        (sp.ff(n, 60), 0, [], 0),
        (1 + exp(-100 * (a - 37) ** 2), 1, [], 1e-3),
        (1 + exp(-100 * (3 * r + 70) ** 2), 1, [], 1e-3),
        (1 + exp(-(10**6) * (2 * a - 5) ** 2), 1, [], 1e-3),
        (1 + exp(-100 * (a**2 - 74 * a + 1369)), 1, [], 1e-3),
        (a * exp(-a) + 1, 1, [], 0.366),
        (a * b * exp(-a - b / 3) + 1, 1, [], 0.405),
        (log(a) + Rational(1, 10**6), log(a), [], 1e-3),
    ],
    ids=str,
)
def test_edges_numbers_and_peaks_are_tried(claimed, derived, given, rtol):
    point = rs.check(claimed, derived, given, rtol).counterexample
    assert all(relation.subs(point) for relation in given)
    assert all(sp.check_assumptions(value, against=x) for x, value in point.items())
    left, right = (sp.S(side).subs(point).doit().evalf(30) for side in (claimed, derived))
    assert abs(left - right) > rtol * abs(right)


@pytest.mark.parametrize(
    ("claimed", "derived", "given", "rtol"),
    [
        (1 - exp(-a), a, [a < 0.103], 0.05),  # 4.98 per cent at the edge
        (a * (1 - a), a, [a <= 0.1], 0.1),
        (a * exp(-a) + 1, 1, [], 0.368),  # 1/e is 0.36788
        (sp.LambertW(u) / u, exp(-sp.LambertW(u)), [], 0),
    ],
    ids=str,
)
def test_their_true_neighbours_are_numerical(claimed, derived, given, rtol):
    assert rs.check(claimed, derived, given, rtol).verdict == "numerical"


def test_few_points_are_enough_only_if_there_are_no_more():
    w = sp.LambertW(n)
    assert str(rs.check(w * exp(w), n, [n < 4])) == "agrees at 3 points"
    assert str(rs.check(w * exp(w), 3 - m, [Eq(n + m, 3)])) == "agrees at 2 points"
    # The next solutions are 1406 and 1024.
    assert not rs.check(n, 1, [Eq(Mod(n, 3), 1), Eq(Mod(n, 11), 1), Eq(Mod(n, 31), 1)])
    assert not rs.check(n, 1, [Eq(Mod(n + 4, 5), 0), Eq(Mod(n, 281), 1)])


def test_a_divergent_integral_gets_the_full_work_only_once(monkeypatch):
    monkeypatch.setattr(trials, "_SECONDS", 0.2)
    monkeypatch.setattr(trials, "_HURRIED_SECONDS", 0.01)

    def work():
        before = mp.thread.left
        assert not rs.check(Integral(rs.t ** (a - 2), (rs.t, 0, 1)), 1 / (a - 1))
        return (before - mp.thread.left) / CALLS_PER_SECOND

    assert within(100, work) < 0.8
