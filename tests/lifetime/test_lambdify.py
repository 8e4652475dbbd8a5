"""Plain ``sympy.lambdify`` of a result keeps the accuracy promise."""

import gc
import math
import pickle
import weakref
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from mpmath import expm1, mpf
from sympy.printing.numpy import NumPyPrinter
from sympy.utilities.lambdify import implemented_function

import relsym as rs
from relsym import t
from relsym.lifetime.results import values
from tests.support.routes import gives, printed
from tests.support.systems import E, W, close

a, b, c, q = sp.symbols("a b c q", positive=True)
k, n = sp.symbols("k n", positive=True, integer=True)
THREE = rs.parallel(E(a), E(b), E(c))
RARE = {a: 1e-6, b: 2e-6, c: 3e-6, t: 1}


@pytest.fixture(autouse=True)
def _precise_references():
    with mpmath.workdps(20):
        yield


def failed(*rates):
    return mpmath.fprod(-expm1(-mpf(rate)) for rate in rates)


def gamma_hazard(shape, x):
    return mpf(x) ** (shape - 1) * mpmath.exp(-x) / mpmath.gammainc(shape, x)


def weibull_beside(other, shape=1.5):
    return mpmath.quad(lambda x: mpmath.exp(-(x**shape)) * other(x), [0, 1, 4, 40])


CASES = {
    # Terms cancel.
    "three in parallel": (THREE.unreliability, RARE, lambda: 5.9999820000305e-18),
    "sixty in parallel": (rs.parallel(*[E(a)] * 60).reliability, {a: 1, t: 0.1}, lambda: 1),
    "forty in parallel": (
        rs.parallel(*[E(a)] * 40).density,
        {a: 1, t: 0.5},
        lambda: 40 * failed(0.5) ** 39 * mpmath.exp(-0.5),
    ),
    "two cold spares": (
        E(a).improve(rs.Cold(2)).unreliability,
        {a: 1e-7, t: 10},
        lambda: mpmath.gammainc(3, 0, mpf("1e-6"), regularized=True),
    ),
    "a repaired pair": (
        lambda: rs.Repairable(rs.parallel(E(a), E(a)), E(b)).unavailability(t),
        {a: 1e-9, b: 1, t: 1e-3},
        lambda: (failed("0.001000000001") / mpf("1000000001")) ** 2,
    ),
    # An integral misses its scale.
    "a mean of 500,000": (
        rs.series(W(1.5, b), E(a)).mttf,
        {a: 1e-6, b: 1e6},
        lambda: 527190.424472708,
    ),
    "a mean of 5e-10": (
        rs.series(W(1.5, b), E(a)).mttf,
        {a: 1e9, b: 1e-9},
        lambda: weibull_beside(lambda x: mpmath.exp(-x)) / 10**9,
    ),
    "a second moment": (
        lambda: rs.series(W(1.5, b), E(a)).moment(2),
        {a: 1e-6, b: 1e6},
        lambda: weibull_beside(lambda x: 2 * x * mpmath.exp(-x)) * 10**12,
    ),
    # SymPy drops brackets.
    "a gamma hazard": (
        rs.Gamma(shape=q, rate=a).hazard,
        {a: 1, q: 2.5, t: 2},
        lambda: 0.524105317100223,
    ),
    "a gamma hazard far out": (
        rs.Gamma(shape=q, rate=a).hazard,
        {a: 1, q: 2.5, t: 900},
        lambda: gamma_hazard(2.5, 900),
    ),
    "two gamma units": (
        rs.series(rs.Gamma(shape=q, rate=a), n=2).reliability,
        {a: 1, q: 2.5, t: 2},
        lambda: mpmath.gammainc(2.5, 2, regularized=True) ** 2,
    ),
    # 0/0, overflow, or a function that SciPy lacks.
    "equal rates": (
        rs.standby(E(a), E(b)).reliability,
        {a: 0.001, b: 0.001, t: 1000},
        lambda: 2 / math.e,
    ),
    "an overflow": (W(3, b).improve(rs.Hot()).hazard, {b: 100, t: 7000}, lambda: 147),
    "an exponential integral": (
        rs.Gompertz(a=a, b=b).mttf,
        {a: 2000, b: 2},
        lambda: mpmath.exp(1000) * mpmath.e1(1000) / 2,
    ),
    "a sum of 5,000 terms": (
        rs.k_out_of_n(k, E(a), n=n).unreliability,
        {k: 1, n: 5000, a: 1, t: 9},
        lambda: failed(9) ** 5000,
    ),
    # Arithmetic on a result.
    "a complement": (lambda: 1 - THREE.reliability(), RARE, lambda: 5.9999820000305e-18),
    "floats as operands": (
        lambda: 0.1 * (1.0 - THREE.reliability()) ** 2 / t,
        RARE,
        lambda: failed("1e-6", "2e-6", "3e-6") ** 2 / 10,
    ),
    "a gain": (
        lambda: THREE.reliability() - rs.parallel(E(a), E(b)).reliability(),
        RARE,
        lambda: failed("1e-6", "2e-6") * mpmath.exp(mpf("-3e-6")),
    ),
    "a ratio that loses a symbol": (
        lambda: rs.series(E(a), W(2, b)).reliability() / E(a).reliability(),
        {b: 2, t: 3},
        lambda: math.exp(-2.25),
    ),
    "floats put in first": (
        lambda: 1 - THREE.reliability().subs({a: 1e-6, b: 2e-6}),
        {c: 3e-6, t: 1},
        lambda: 5.9999820000305e-18,
    ),
    "a parameter near 1": (
        lambda: E(1).improve(rs.Imperfect(c)).unreliability().subs(c, 1 - q),
        {q: 1e-12, t: 1e-20},
        lambda: mpf("1e-32") + mpf("5e-41"),
    ),
    "another unit of time": (
        lambda: THREE.unreliability().subs(t, t / 24),
        RARE | {t: 24},
        lambda: 5.9999820000305e-18,
    ),
    "a derivative in time": (
        lambda: rs.parallel(*[E(a)] * 60).reliability().diff(t),
        {a: 1, t: 0.5},
        lambda: -60 * failed(0.5) ** 59 * mpmath.exp(-0.5),
    ),
    "a sensitivity": (
        lambda: -sp.diff(THREE.reliability(), a),
        RARE,
        lambda: failed("2e-6", "3e-6") * mpmath.exp(mpf("-1e-6")),
    ),
    "a sensitivity at equal rates": (
        lambda: rs.standby(E(a), E(b)).reliability().diff(a),
        {a: 1, b: 1, t: 2},
        lambda: -2 * math.exp(-2),
    ),
    "a pickle": (
        lambda: pickle.loads(pickle.dumps(1 - THREE.reliability())),
        RARE,
        lambda: 5.9999820000305e-18,
    ),
}


@pytest.mark.parametrize(("derive", "point", "reference"), CASES.values(), ids=CASES)
def test_every_route_gives_the_value(derive, point, reference):
    formula, expected = derive(), reference()
    with mpmath.workdps(15):
        gives(formula, point, expected, 1e-10 if formula.has(sp.Integral) else 1e-12)


@pytest.mark.parametrize("kind", [np.int64, np.int32, np.uint32, np.float32])
@pytest.mark.parametrize("shape", [4, 5, 9])
def test_an_array_of_integers_does_not_overflow(kind, shape):
    hours = np.arange(0, 100001, 25000, dtype=kind)
    function = sp.lambdify(t, W(shape, 50000).reliability())
    expected = [math.exp(-((n / 2) ** shape)) for n in range(5)]
    assert [function(hours), list(map(function, hours))] == [close(expected)] * 2


@pytest.mark.parametrize(
    "derive",
    [THREE.unreliability, lambda: 100 * (1 - THREE.reliability()) / 100, THREE.density],
    ids=range(3),
)
def test_a_tail_is_not_worked_out_point_by_point(derive, monkeypatch):
    formula, times = derive(), np.linspace(1e-7, 5e-4, 4000)
    monkeypatch.delattr(values, "formula_values")
    cdf = -(np.expm1(-times) ** 3)
    expected = 3 * np.expm1(-times) ** 2 * np.exp(-times) if derive == THREE.density else cdf
    assert rs.evaluate(formula, {a: 1, b: 1, c: 1, t: times}) == close(expected)
    assert sp.lambdify([a, b, c, t], formula)(1, 1, 1, times) == close(expected)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (W(q, a).reliability, math.exp(-(0.75**2.5))),
        (rs.Gamma(shape=q, rate=a).reliability, float(mpmath.gammainc(2.5, 3, regularized=True))),
        (W(q, 1).delayed(a).reliability, 1),
        (lambda: rs.parallel(E(a), n=n).mttf().subs(n, 2 * q), 137 / 120),
    ],
    ids=range(4),
)
def test_a_scalar_that_floats_get_right_needs_no_arrays(formula, expected, monkeypatch):
    function = sp.lambdify([q, a, t], formula(), "math")
    monkeypatch.delattr(values, "floats")
    assert function(2.5, 2, 1.5) == close(expected)


@pytest.mark.parametrize("module", ["numpy", "math", "mpmath"])
def test_code_that_is_compiled_for_one_size_is_not_used_for_another(module):
    function = sp.lambdify([n, t], rs.k_out_of_n(2, E(1), n=n).reliability(), module)
    for size in (3, 3, 3, 4, 4, 3):
        p = math.exp(-0.5)
        assert function(size, 0.5) == close(1 - (1 - p) ** size - size * p * (1 - p) ** (size - 1))
    rising = sp.lambdify(
        [b, t], rs.Custom(reliability=(1 + b * t) * sp.exp(-t)).reliability(), module
    )
    assert [rising(1, 1) for _ in range(3)] == close([2 / math.e] * 3)
    for _ in range(3):
        with pytest.raises(rs.RelsymError, match="not the reliability"):
            rising(2, 1)


def test_a_derivative_that_cancels_takes_floats_as_decimals():
    times = np.linspace(1e-3, 2e-3, 40)
    found = rs.evaluate(THREE.unreliability().diff(a), {a: 1, b: 1, c: 1, t: times})
    assert found == close(times * np.exp(-times) * np.expm1(-times) ** 2)
    gaps = np.arange(1, 41) / 1e9
    found = rs.evaluate(E(c).mttf().diff(c) * (c - 1), {c: (1 + gaps).round(9)})
    assert found == close(-gaps / (1 + gaps) ** 2)


def test_evaluate_finds_the_results_inside_an_expression():
    sf = THREE.reliability()
    assert rs.evaluate(-sp.log(sf), RARE) == close(5.9999820000305e-18)
    assert rs.evaluate(sp.Integral(E(a).reliability(), (t, 0, t)), {a: 1, t: 2}) == close(failed(2))
    with pytest.raises(rs.RelsymError, match="from 0 to 1"):
        rs.evaluate(sp.log(E(1).improve(rs.Imperfect(c)).mttf()), {c: 95})


def test_each_target_gets_its_own_kind_of_number():
    formula = E(a).reliability()
    kinds = {"numpy": np.float64, "scipy": np.float64, math: float, "mpmath": mpf}
    for module, kind in kinds.items():
        function = sp.lambdify([a, t], formula, module)
        assert {type(function(x, 1)) for x in (0.5, Fraction(1, 2), mpf(1), 1e5)} == {kind}
    assert sp.lambdify([a, t], formula)(np.ones((2, 1)), np.ones(3)).shape == (2, 3)


def test_mpmath_gets_its_digits_and_may_differentiate():
    function = sp.lambdify(t, rs.parallel(*[E(1)] * 60).unreliability(), "mpmath")
    with mpmath.workdps(50):
        assert abs(function(mpf(1) / 3) / failed(mpf(1) / 3) ** 60 - 1) < 1e-48
    with mpmath.workdps(15):
        exact = mpmath.diff(lambda x: failed(x) ** 60, 0.1, 2)
        assert mpmath.diff(function, 0.1, 2) == close(exact)


def test_arguments_as_sympy_takes_them():
    rate, x0, rates = sp.Symbol("lambda", positive=True), sp.Symbol("x0"), sp.IndexedBase("r")
    formula, expected = E(rate).improve(rs.Hot()).unreliability(), close(failed("1e-9") ** 2)
    load = implemented_function("load", lambda x: 2 * x)
    assert sp.lambdify([rate, sp.Symbol("t")], formula, cse=True)(1e-9, 1) == expected
    assert sp.lambdify([(rate, t)], sp.Matrix([formula]))((1e-9, 1))[0, 0] == expected
    assert sp.lambdify([rate, t], formula, printer=NumPyPrinter)(1e-9, 1) == expected
    assert sp.lambdify([a, t], formula.subs(rate, load(a)))(5e-10, 1) == expected
    both = [formula.subs(rate, x0), sp.sin(t + 1) + sp.cos(t + 1)]
    assert sp.lambdify([x0, t], both, cse=True)(1e-9, 1)[0] == expected
    each = rs.parallel(E(rates[k]), over=(k, 1, n)).unreliability()
    assert sp.lambdify([rates, n, t], each)([0, 1e-9, 1e-9], 2, 1) == expected
    assert sp.lambdify([rate, t], formula)(1e-9, np.array([1 + 0j]))[0] == expected


def test_other_targets_get_the_formula_as_printed():
    formula = THREE.unreliability()
    plain = printed(formula)
    assert type(plain) is sp.Add
    for code in (sp.pycode, sp.ccode, sp.octave_code, NumPyPrinter().doprint, sp.cse):
        assert code(formula) == code(plain)
    assert sp.cse(formula)[0]
    assert sp.lambdify([a, b, c, t], formula, "sympy")(a, b, c, t) == plain
    assert sp.lambdify([a, t], E(a).reliability(), [{"exp": str}])(2, 3) == "-6"


def test_a_function_is_freed_with_its_code():
    function = sp.lambdify(t, E(1).reliability())
    (lent,) = (weakref.ref(function.__globals__[name]) for name in function.__code__.co_names)
    del function
    gc.collect()
    assert lent() is None
