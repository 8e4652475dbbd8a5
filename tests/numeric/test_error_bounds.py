"""The error bounds of a compiled formula hold: in floats, in pairs of floats and in mpmath."""

import math
import random
import sys

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym.numeric.arithmetic import FLOAT, PRECISE, to_mpf
from relsym.numeric.evaluation import arb_functions, balls, formula
from relsym.numeric.evaluation.double_double import DoubleDoubleRules
from relsym.numeric.evaluation.floats import trusted
from relsym.numeric.evaluation.formula import ERROR, Formula
from relsym.numeric.points import Env
from relsym.numeric.precision import exported, mp
from tests.support.systems import close

x, y, t = sp.Symbol("x"), sp.Symbol("y"), rs.t


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def three_ways(expr, values, errors=None):
    """For each set of rules, the values and their bounds as mpmath's own numbers."""
    compiled, size = Formula(expr), len(values)
    columns = {x: np.array(values, dtype=float)}
    if errors is not None:
        columns[ERROR, x] = np.array(errors, dtype=float)
    binary = np.frompyfunc(mp.mpf, 1, 1)
    with mp.workprec(70):
        precise = compiled.bounded(Env({k: binary(v) for k, v in columns.items()}, PRECISE), size)
    wide = compiled._under(DoubleDoubleRules(), Env(columns), size)
    return [compiled.bounded(Env(columns), size), wide, tuple(map(exported, precise))]


UNARY = [
    (sp.exp, mpmath.exp),
    (lambda u: sp.exp(-u), lambda u: mpmath.exp(-u)),
    (lambda u: 1 - sp.exp(-u), lambda u: -mpmath.expm1(-u)),
    (sp.log, mpmath.log),
    (lambda u: sp.log(1 + u), mpmath.log1p),
    (lambda u: 1 / u, lambda u: 1 / u),
    (lambda u: u**3, lambda u: u**3),
    (lambda u: u ** Q(7, 10), lambda u: u ** (mpmath.mpf(7) / 10)),
    (lambda u: u**-40, lambda u: u**-40),
    (lambda u: u - Q(1, 10), lambda u: u - mpmath.mpf(1) / 10),
    (lambda u: 1 - u, lambda u: 1 - u),
    (sp.Abs, abs),
    (sp.floor, mpmath.floor),
    (sp.sign, mpmath.sign),
    (sp.cos, mpmath.cos),
    (sp.tan, mpmath.tan),
    (sp.tanh, mpmath.tanh),
    (sp.sin, mpmath.sin),
    (sp.sinh, mpmath.sinh),
    (sp.erfc, mpmath.erfc),
    (sp.gamma, mpmath.gamma),
    (lambda u: sp.expint(2, u), lambda u: mpmath.expint(2, u)),
]
BINARY = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b]


def drawn(rng, depth):
    """A random formula, and the same as a function in mpmath, which keeps its steps modest."""
    if not depth:
        return x, lambda u: u
    inner, first = drawn(rng, depth - 1)
    if rng.random() < 0.35:
        (other, second), both = drawn(rng, rng.randrange(depth)), rng.choice(BINARY)
        return both(inner, other), lambda u: both(first(u), second(u))
    symbolic, numeric = rng.choice(UNARY)

    def function(u):
        u = first(u)
        if u.imag or not 1e-2000 < abs(u) < 1e40 or (symbolic is sp.gamma and u > 1e9):
            raise ValueError
        return numeric(u)

    return symbolic(y).xreplace({y: inner}), function


@pytest.mark.parametrize("seed", [*range(3, 9), *range(10, 33)])
def test_the_bounds_of_a_random_formula_hold(seed):
    rng = random.Random(seed)
    expr, function = drawn(rng, 4)
    points = [10 ** rng.uniform(-3, 3) for _ in range(5)] + [1e-20, 0.1, 1 + 1e-9, 750.0]
    doubts = [u * rng.choice([0, 0, 1e-15, 1e-9, 1e-4, 0.5]) for u in points]
    found = three_ways(expr, points, doubts)
    for i, (point, doubt) in enumerate(zip(points, doubts, strict=True)):
        place = mpmath.fadd(point, rng.choice([-1, 0.3, 1]) * doubt, exact=True)
        try:
            with mpmath.workdps(130):
                rough = function(place)
            with mpmath.workdps(160):
                exact = function(place)
        except (ValueError, ArithmeticError):
            continue
        if exact and not exact.imag and abs(exact - rough) < 1e-40 * abs(exact):
            for way, (values, errors) in enumerate(found):
                gap = abs(mpmath.fsub(exact, values[i], prec=300))
                assert not gap > errors[i], (way, expr, point, doubt)


def spread_over(low, high):
    return lambda rng: float(np.exp(rng.uniform(np.log(low), np.log(high))))


def signed(draw):
    return lambda rng: rng.choice([-1, 1]) * draw(rng)


def whole(low, high):
    return lambda rng: float(rng.randint(low, high))


def any_of(*draws):
    return lambda rng: rng.choice(draws)(rng)


SHAPE, USUAL, UNIT = spread_over(1e-3, 170), spread_over(0.1, 30), spread_over(1e-3, 1)
ARGUMENT = any_of(
    spread_over(1e-200, 1), spread_over(1e-3, 800), USUAL, lambda r: r.uniform(0, 700)
)
SHARE = any_of(spread_over(1e-200, 1), UNIT, lambda rng: 1 - spread_over(1e-15, 1)(rng))
ORDER = any_of(whole(0, 20), spread_over(0.01, 20))
REAL = signed(ARGUMENT)


def erfcinv(u):
    with mpmath.extradps(210):
        return mpmath.erfinv(1 - u)


TRUSTED = {
    **{name: (getattr(mpmath, name), REAL) for name in ("sin", "cos", "tan", "sinh", "cosh")},
    **{name: (getattr(mpmath, name), REAL) for name in ("tanh", "atan", "asinh", "erf", "erfc")},
    **{name: (getattr(mpmath, name), signed(SHARE)) for name in ("asin", "acos", "atanh")},
    "acosh": (mpmath.acosh, lambda rng: 1 + ARGUMENT(rng)),
    "erfcx": (lambda u: mpmath.erfc(u) * mpmath.exp(u * u), ARGUMENT),
    "erfi": (mpmath.erfi, REAL),
    "erfinv": (mpmath.erfinv, signed(SHARE)),
    "erfcinv": (erfcinv, SHARE),
    "normal_below": (mpmath.ncdf, REAL),
    "gamma": (mpmath.gamma, ARGUMENT),
    "loggamma": (mpmath.loggamma, ARGUMENT),
    "beta": (mpmath.beta, SHAPE, SHAPE),
    "gamma_below": (lambda a, u: mpmath.gammainc(a, 0, u, True), SHAPE, ARGUMENT),
    "gamma_above": (lambda a, u: mpmath.gammainc(a, u, mpmath.inf, True), SHAPE, ARGUMENT),
    "lowergamma": (lambda a, u: mpmath.gammainc(a, 0, u), SHAPE, ARGUMENT),
    "uppergamma": (mpmath.gammainc, SHAPE, ARGUMENT),
    "betainc": (mpmath.betainc, SHAPE, SHAPE, whole(0, 0), SHARE),
    "betainc_regularized": (lambda *a: mpmath.betainc(*a, True), SHAPE, SHAPE, whole(0, 0), SHARE),
    "harmonic": (mpmath.harmonic, ARGUMENT),
    "polygamma": (mpmath.psi, whole(0, 10), ARGUMENT),
    "zeta": (mpmath.extradps(40)(mpmath.zeta), spread_over(1.01, 12), ARGUMENT),
    "expint": (mpmath.extradps(100)(mpmath.expint), whole(1, 50), ARGUMENT),
    "Ei": (mpmath.ei, REAL),
    "Si": (mpmath.si, REAL),
    "LambertW": (mpmath.lambertw, any_of(ARGUMENT, lambda rng: -0.3 * UNIT(rng))),
    "besselk": (mpmath.besselk, ORDER, ARGUMENT),
    "besseli": (mpmath.besseli, ORDER, ARGUMENT),
    "elliptic_k": (mpmath.ellipk, SHARE),
    "elliptic_e": (mpmath.ellipe, SHARE),
}


def worst_share_of_its_bound(name, count):
    reference, *draws = TRUSTED[name]
    rng, worst = random.Random(0), (0, None)
    for _ in range(count):
        args = [draw(rng) for draw in draws]
        (value,), (error,) = trusted(name, len(args))(*[np.array([a]) for a in args])
        if np.isfinite(error):
            with mpmath.workdps(30):
                exact = reference(*map(mpmath.mpf, args))
                worst = max(worst, (float(abs(exact - value) / error), args), key=lambda p: p[0])
    return worst


@pytest.mark.parametrize("name", TRUSTED)
def test_a_float_function_is_as_accurate_as_it_is_trusted_to_be(name):
    share, args = worst_share_of_its_bound(name, 6 if name == "besselk" else 25)
    assert share <= 1, args


SPECIAL = [
    *[f(x) for f in (sp.LambertW, sp.Ei, sp.li, sp.Li, sp.Si, sp.Ci, sp.Shi, sp.Chi, sp.zeta)],
    *[f(x) for f in (sp.harmonic, sp.factorial, sp.erfi, sp.erfinv, sp.loggamma)],
    *[f(x) for f in (sp.elliptic_k, sp.elliptic_e, sp.airyai, sp.airybiprime, sp.fresnels)],
    *[f(x) for f in (sp.sec, sp.coth, sp.acot, sp.asech, sp.sinc, sp.digamma, sp.catalan)],
    *[f(7 * x) for f in (sp.floor, sp.ceiling, sp.frac, sp.sign, sp.Heaviside)],
    *[f(Q(7, 3), x) for f in (sp.expint, sp.besselj, sp.bessely, sp.besseli, sp.besselk)],
    *[f(Q(7, 3), x) for f in (sp.polylog, sp.zeta, sp.beta, sp.binomial, sp.rf, sp.ff, sp.Mod)],
    *[f(Q(7, 3), x) for f in (sp.lowergamma, sp.uppergamma, sp.atan2, sp.Max, sp.Min)],
    *[f(Q(1, 3), x) for f in (sp.elliptic_f, sp.elliptic_e, sp.elliptic_pi)],
    sp.LambertW(-x / 4, -1),
    sp.polygamma(2, x),
    sp.besselk(0, x) * sp.besselk(3, 40 * x),
    sp.uppergamma(-Q(1, 3), x),
    sp.hyper([Q(1, 3), 2], [Q(7, 2)], -x),
    sp.meijerg([[], [1]], [[0, Q(1, 3)], []], x),
    sp.betainc(Q(5, 2), 3, Q(1, 10), x),
    sp.Abs(x + sp.I),
    x * sp.CRootOf(y**5 - y - 1, 0) + sp.EulerGamma * sp.GoldenRatio,
    sp.erfcinv(x / 7),
]


@pytest.mark.parametrize("expr", SPECIAL, ids=str)
def test_every_special_function_has_sympy_s_value(expr):
    exact = sp.re(expr.rewrite(sp.erfcinv, sp.erfinv).subs(x, Q(3, 5)).evalf(30))
    assert Formula(expr)(Env({x: np.array([0.6])}), 1)[0] == close(float(exact), 1e-12)
    with mp.workdps(25):
        (found,) = Formula(expr)(Env({x: PRECISE.array(0.6)}, PRECISE), 1)
        assert abs(found - to_mpf(exact)) <= 1e-23 * abs(found)


@pytest.mark.parametrize(
    ("reliability", "mean"),
    [
        (sp.expint(2, t), 0.5),
        (sp.exp(-sp.LambertW(t) * 3), 3 / 4),
        (2 * sp.sqrt(t) * sp.besselk(1, 2 * sp.sqrt(t)), 1),
        (sp.polygamma(2, 1 + t) / sp.polygamma(2, 1), float(sp.zeta(2) / sp.zeta(3) / 2)),
    ],
    ids=str,
)
def test_a_lifetime_in_special_functions(reliability, mean):
    assert rs.Custom(reliability=reliability).mean() == close(mean, 1e-10)


@pytest.mark.parametrize(
    ("expr", "point", "exact"),
    [
        (sp.expint(51, x), 205, mpmath.extradps(150)(lambda: mpmath.expint(51, 205))),
        (sp.erf2(x, x + 1), 7, lambda: mpmath.erfc(7) - mpmath.erfc(8)),
        (sp.betainc(2, 40, x, 1), 0.75, lambda: mpmath.betainc(40, 2, 0, 0.25)),
        (sp.lowergamma(Q(601, 3), x), 3, lambda: mpmath.gammainc(mpmath.mpf(601) / 3, 0, 3)),
        (sp.exp(-sp.log(1 + sp.exp(x)) / 1000), 800, lambda: mpmath.exp(-0.8)),
        (sp.Heaviside(sp.cos(x) - 1), 1e-9, lambda: 0),
        (sp.Piecewise((1, sp.cos(x) < 1), (2, True)), 1e-9, lambda: 1),
        (sp.Piecewise((1, 3 * x < Q(3, 10)), (2, True)), 0.1, lambda: 2),
        (sp.floor(x * 49 / sp.sqrt(x * x)), 0.1, lambda: 49),
        (sp.Min(x, sp.oo, evaluate=False) + sp.Float(0.25), 2, lambda: 2.25),
        (x * sp.erfc(sp.oo * x, evaluate=False) + 1, 2, lambda: 1),
    ],
    ids=lambda value: str(value) if isinstance(value, sp.Expr) else "",
)
def test_floats_are_not_trusted_beyond_their_accuracy(expr, point, exact):
    for size in (1, 8):
        found = Formula(expr)(Env({x: np.full(size, float(point))}), size)
        assert found == close(np.full(size, float(exact())), 1e-12)


@pytest.mark.parametrize("doubt", [np.inf, np.nan])
@pytest.mark.parametrize(
    "expr",
    [sp.exp(-x), x**2, sp.sqrt(x), 1 / x, sp.erfc(x), sp.floor(x), sp.gamma(x), sp.exp(-1 / x**2)],
    ids=str,
)
def test_an_unknown_input_gives_an_unknown_result(expr, doubt):
    for _, errors in three_ways(expr, [0.0, 2.5, 1e4], [doubt] * 3):
        assert not any(error < np.inf for error in errors)


@pytest.mark.parametrize(
    ("expr", "point", "doubt", "jump"),
    [
        (sp.Heaviside(x - 1), 1 + 1e-9, 1e-8, 1),
        (sp.Piecewise((5, x < 1), (x, True)), 1 + 1e-9, 1e-8, 4),
        (sp.floor(x), 3 - 1e-9, 1e-8, 1),
        (sp.gamma(x), 1e-12, 1e-9, 1e300),
        (sp.tan(x), np.pi / 2, 1e-14, 1e300),
        (sp.besselj(0, x), 0, 3, 1.2),
    ],
    ids=str,
)
def test_a_bound_spans_a_jump_or_a_pole(expr, point, doubt, jump):
    for _, (error,) in three_ways(expr, [point], [doubt]):
        assert not error < jump * 0.999


def test_constants_keep_their_digits_and_leave_mpmath_alone(monkeypatch):
    tiny = Q(1, 10**2000)
    cubic = sp.cbrt(-1 + sp.sqrt(3) * sp.I, evaluate=False)
    with mpmath.workdps(40):
        power = str((mpmath.mpf(2) / 5) ** 10**12)
    cases = [
        (1 - sp.exp(-tiny), "1e-2000"),
        (sp.cos(Q(1, 10**900)) - 1, "-5e-1801"),
        (sp.Pow(Q(2, 5), 10**12, evaluate=False), power),
        ((cubic + sp.cbrt(4) / cubic) / sp.cbrt(2), mpmath.nstr(2 * mpmath.cos(2 * np.pi / 9), 15)),
        (sp.im(sp.CRootOf(y**3 - y - 1, 1), evaluate=False), "-0.5622795120623012"),
        (sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1, "0"),
        (sp.gamma(Q(1, 3)) * sp.gamma(Q(2, 3)), repr(2 * np.pi / 3**0.5)),
    ]
    monkeypatch.delattr(sp.core.evalf.EvalfMixin, "evalf")
    for expr, exact in cases:
        assert abs(to_mpf(expr) - mp.mpf(exact)) <= 1e-13 * abs(mp.mpf(exact))


@pytest.mark.parametrize(("expr", "point"), [(sp.zeta(3, x), np.inf), (sp.polygamma(2, x), -1e30)])
def test_an_argument_at_which_mpmath_never_returns_has_no_value(expr, point):
    assert np.isnan(Formula(expr)(Env({x: np.array([point])}), 1)[0])


def test_an_unevaluated_power_stays_so():
    power = sp.Pow(Q(40, 99), 10**12, evaluate=False)
    expr = sp.Piecewise((1, sp.Lt(power, x, evaluate=False)), (0, True), evaluate=False)
    assert Formula(expr)(Env({x: FLOAT.array([0.0, 1e-300])}), 2).tolist() == [0, 1]


@pytest.mark.parametrize(
    "expr",
    [
        x**40 * sp.exp(-x),
        sp.exp(x) / (1 + sp.exp(x)) ** 2,
        sp.exp(1 - sp.exp(x)) * x,
        (1 + sp.exp(x)) ** Q(-1, 1000),
        sp.erfc(x) * x**9,
        sp.exp(-x) - sp.exp(-x * Q(1000001, 1000000)),
        (1 + sp.sin(x * Q(47123, 10000) / 700)) * sp.exp(-x / 10),
        (sp.sinh(x) - x) / sp.cosh(2 * x),
        sp.exp(sp.cos(7 * x) - x / 10),
    ],
    ids=str,
)
def test_range_and_mild_cancellation_need_neither_mpmath_nor_longdouble(expr, monkeypatch):
    points = np.append(np.geomspace(1e-3, 1e4, 30), [700, 720, 1e6, 1e9] * 4)
    function = sp.lambdify(x, expr, "mpmath")
    with mpmath.workdps(40):
        exact = [float(function(mpmath.mpf(u))) if u < 1e5 else 0 for u in points]
    monkeypatch.delattr(formula, "escalate")
    monkeypatch.delattr(np, "longdouble")
    found = Formula(expr)(Env({x: points}), len(points))
    assert found == pytest.approx(exact, rel=2e-13, abs=1e-305)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        for function in sys.argv[2:] or TRUSTED:
            print(function, *worst_share_of_its_bound(function, int(sys.argv[1])), flush=True)


@pytest.mark.parametrize(("points", "calls"), [([0.5], 0), ([0.5, 0.25], 0), ([0.5, 3], 2)])
def test_a_piece_that_applies_at_no_point_is_not_worked_out(points, calls, monkeypatch):
    """Before its delay, a lognormal's erfc is complex, and takes seconds at thousands of bits."""
    seen, enclosure = [], arb_functions.enclosure

    def counted(name, *args):
        seen.append(name)
        return enclosure(name, *args)

    monkeypatch.setattr(balls, "enclosure", counted)
    z = sp.Symbol("z", real=True)
    expr = sp.Piecewise((z, z < 1), (sp.erfc(sp.log(z - 1)), True))
    with mp.workprec(100):
        values, _ = Formula(expr).bounded(Env({z: PRECISE.array(points)}, PRECISE), len(points))
    expected = [p if p < 1 else math.erfc(math.log(p - 1)) for p in points]
    assert list(map(float, values)) == close(expected)
    assert seen.count("erfc") == calls
