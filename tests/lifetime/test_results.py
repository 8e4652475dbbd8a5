"""A formula gives the right value under float(), N(), subs and evaluate, or raises."""

import copy
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp
from mpmath import mpf

import relsym as rs
from relsym import t
from relsym.caching import clear_caches
from relsym.lifetime.results.expression import result
from relsym.lifetime.results.nodes import Integral
from tests.support.routes import printed
from tests.support.systems import E, W

pytestmark = pytest.mark.usefixtures("as_printed")

a, b, k = sp.symbols("a b k", positive=True)


@pytest.fixture(autouse=True)
def _precise_references():
    with mpmath.workdps(40):
        yield


@pytest.fixture(autouse=True, params=["closed", "unclosed"])
def way(request, monkeypatch):
    """Each formula as it is, and as it would be if no rule closed its integrals."""
    if request.param == "unclosed":
        monkeypatch.setattr("relsym.lifetime.closed_forms.integrate", lambda problem: None)
    clear_caches()
    yield request.param
    clear_caches()


def near(expected, rel=1e-11):
    return pytest.approx(float(expected), rel=rel, abs=0)


def hot(x):
    return x.improve(rs.Hot())


def fixed_time(x):
    return rs.Fixed(reliability=0).delayed(x)


def weibull(shape, scale):
    return lambda x: mpmath.exp(-((x / mpf(str(scale))) ** mpf(str(shape))))


def lognormal(mu, sigma):
    return lambda x: mpmath.ncdf((mu - mpmath.log(x)) / mpf(str(sigma)))


def either(f, g):
    return lambda x: f(x) + g(x) - f(x) * g(x)


UNIFORM = rs.Custom(density=sp.Piecewise((sp.S.Half, t < 2), (0, True)))
MEANS = {
    "a fixed time": (rs.series(W(2, 100), fixed_time(50)), weibull(2, 100), [0, 50]),
    "tiny units": (rs.series(W(3, 2e-9), fixed_time(1e-9)), weibull(3, 2e-9), [0, mpf("1e-9")]),
    "unlike shapes": (
        rs.parallel(W(2, 1000), W(3, 1500)),
        either(weibull(2, 1000), weibull(3, 1500)),
        [0, 1000, 3000, 12000],
    ),
    "a narrow step": (
        hot(rs.LogNormal(mu=5, sigma=0.001)),
        either(lognormal(5, 0.001), lognormal(5, 0.001)),
        [0, 140, *np.linspace(147, 151, 9)],
    ),
    "a bounded unit": (
        rs.series(UNIFORM, W(0.5, 1)),
        lambda x: (1 - x / 2) * weibull(0.5, 1)(x),
        [0, 2],
    ),
}


@pytest.mark.parametrize(("model", "sf", "cuts"), MEANS.values(), ids=MEANS)
def test_a_mean_that_is_an_integral(model, sf, cuts, way):
    mean, formula = mpmath.quad(sf, cuts), model.mttf()
    assert formula.has(sp.Integral) or way == "closed"
    assert [float(formula), float(sp.N(formula)), rs.evaluate(formula)] == [near(mean)] * 3
    assert float(1 / (1 + 2 * formula)) == near(1 / (1 + 2 * mean))


def test_integrals_to_many_digits():
    formula = rs.series(W(2, 100), fixed_time(50)).mttf()
    mean = 50 * mpmath.sqrt(mpmath.pi) * mpmath.erf(0.5)
    for found in (mpf(sp.N(formula, 35)), rs.evaluate(formula, digits=35)):
        assert abs(found / mean - 1) < 1e-34
    assert type(rs.evaluate(formula, digits=20)) is mpf


@pytest.mark.parametrize(
    ("shape", "scale", "age"), [(30, 50000, 100), (30, 50000, 60000), (0.3, 1e-6, 1), (3, 1, 40)]
)
def test_a_residual_life(shape, scale, age):
    x = (mpf(age) / mpf(str(scale))) ** mpf(str(shape))
    left = scale * mpmath.gammainc(1 / mpf(str(shape)), x) * mpmath.exp(x) / shape
    general = W(k, b).mean_residual_life()
    assert float(W(shape, scale).mean_residual_life(age)) == near(left, 1e-10)
    assert float(general.subs({k: shape, b: scale, t: age})) == near(left, 1e-10)


@pytest.mark.parametrize("time", [700, 700.0, 5000, 1e6])
@pytest.mark.parametrize("shape", [3, 1.2345678901])
def test_a_hazard_far_out_is_that_of_the_last_unit(shape, time):
    pair, time = hot(W(shape, 100)), time * (1 if shape == 3 else 100)
    expected = near(shape / 100 * (time / 100) ** (shape - 1))
    assert float(pair.hazard(time)) == expected
    assert float(pair.hazard().subs(t, time)) == expected
    assert float(pair.hazard().evalf(subs={t: time})) == expected
    assert float(hot(W(k, b)).hazard().subs(b, 100.0).subs(t, time).subs(k, shape)) == expected


@pytest.mark.parametrize(
    ("model", "time", "expected"),
    [
        (rs.parallel(*[E(1)] * 20), 1e-9, lambda: mpmath.expm1(-mpf("1e-9")) ** 20),
        (W(30, 1), 1e-6, lambda: mpf("1e-180")),
        (hot(rs.LogNormal(mu=0, sigma=1)), 1e-6, lambda: mpmath.ncdf(mpmath.log(1e-6)) ** 2),
        (rs.Gamma(shape=2.5, rate=1), 1e-60, lambda: mpf("1e-150") / mpmath.gamma(3.5)),
        (rs.standby(W(2, 1), W(2, 1)), 1e-5, lambda: mpf("1e-20") / 6 * (1 - mpf("4e-11"))),
    ],
    ids=range(5),
)
def test_an_unreliability_in_its_tail(model, time, expected):
    formula = model.unreliability()
    found = [model.unreliability(time), formula.subs(t, time), rs.evaluate(formula, {t: time})]
    assert list(map(float, found)) == [near(expected())] * 3


def test_n_keeps_what_floats_cannot_hold():
    value = sp.N(hot(W(3, 100)).reliability(5000), 20)
    assert abs(mpf(value) / (2 * mpmath.exp(-125000)) - 1) < 1e-19


def test_rates_that_nearly_or_wholly_meet():
    formula = rs.standby(E(a), E(b)).reliability()
    gap = mpf("1e-12")
    expected = mpmath.exp(-2) * (1 - mpmath.expm1(-2 * gap) / gap)
    assert float(formula.subs({a: 1.0, b: 1.000000000001, t: 2.0})) == near(expected, 1e-14)
    assert formula.subs({a: 1, b: 1, t: 2}) == 3 * sp.exp(-2)
    found = rs.evaluate(formula, {a: 1, b: [1, 1.000000000001, 2], t: 2})
    assert found == pytest.approx([3 / math.e**2, expected, 2 / math.e**2 - math.e**-4], rel=1e-12)


def test_a_time_on_a_jump_takes_the_later_piece():
    formula = rs.series(E(1), fixed_time(0.3)).reliability()
    found = rs.evaluate(formula, {t: [0.29999999999999993, 0.3]})
    assert found.tolist() == [near(math.exp(-0.3)), 0]


def test_integrals_inside_integrals():
    # Sums of gamma lifetimes of one rate are gamma again, and this is its Laplace transform.
    spares = [rs.Gamma(shape=shape, rate=2) for shape in (0.3, 1.3, 2.7)]
    group = rs.standby(*spares)
    tail = mpmath.gammainc(mpf("4.3"), 10, regularized=True)
    assert float(group.reliability(5)) == near(tail)
    assert float(rs.series(group, E(1)).mttf()) == near(1 - (mpf(2) / 3) ** mpf("4.3"), 1e-10)


def test_the_pieces_of_an_inner_integral_stay_inside_it():
    late = rs.Gamma(shape=1.5, rate=1).delayed(0.5)
    formula = rs.series(rs.standby(late, late), E(1)).mttf()
    assert formula.free_symbols == set()
    assert float(formula) == near(1 - mpmath.exp(-1) / 8, 1e-10)


def test_a_narrow_mode_under_a_broad_one_is_found():
    stress = rs.Mixture([rs.LogNormal(mu=7.3, sigma=1e-5), E(1e-3)])
    formula = rs.StressStrength(stress=stress, strength=W(2, 2000)).reliability()
    sf = weibull(2, 2000)
    narrow = mpmath.quad(
        lambda z: mpmath.npdf(z) * sf(mpmath.exp(mpf("7.3") + z / 10**5)), [-12, -3, 0, 3, 12]
    )
    broad = mpmath.quad(lambda x: mpmath.exp(-x / 1000) / 1000 * sf(x), [0, 1e3, 5e3, 3e4])
    assert rs.evaluate(formula) == near((narrow + broad) / 2, 1e-10)


def test_a_variance_that_cancels():
    # The larger of two lognormals has the moments 2 exp(n mu + (n sigma)**2/2) Phi(n sigma/sqrt 2).
    first, second = (
        2 * mpmath.exp(5 * n + (n / mpf(100)) ** 2 / 2) * mpmath.ncdf(n / mpmath.sqrt(20000))
        for n in (1, 2)
    )
    assert float(hot(rs.LogNormal(mu=5, sigma=0.01)).variance()) == near(second - first**2, 1e-10)


def test_many_units_of_a_fitted_shape():
    sf = weibull(1.2345678901, 1)
    mean = mpmath.quad(lambda x: 1 - (1 - sf(x)) ** 100, [0, 2, 4, 8, 40])
    assert float(rs.parallel(*[W(1.2345678901, 1)] * 100).mttf()) == near(mean)


def test_evaluate_broadcasts_and_keeps_masks():
    formula = rs.series(W(2, b), fixed_time(a)).mttf()
    ends, scales = np.array([[1.0], [50.0]]), np.array([0.01, 1, 100])
    expected = scales * math.pi**0.5 / 2 * np.vectorize(math.erf)(ends / scales)
    assert rs.evaluate(formula, {a: ends, b: scales}) == pytest.approx(expected, rel=1e-11)
    masked = rs.evaluate(formula, {a: 1, b: np.ma.array([-1, 1.0], mask=[True, False])})
    assert masked.tolist() == [None, near(expected[0, 1])]


def test_evaluate_takes_sums_and_arrays():
    i, m = sp.symbols("i m", integer=True, positive=True)
    mean = rs.IndexedMixture(E(i * a), weight=1 / m, over=(i, 1, m)).mttf()
    assert rs.evaluate(mean, {m: [1, 3], a: 2}) == pytest.approx([1 / 2, 11 / 36], rel=1e-13)
    assert float(mean.subs({m: 3, a: 2.0})) == near(11 / 36)
    each = rs.StressStrength(stress=E(a), strength=E(1)).reliability([1, 3])
    expected = np.array([[1 / 2, 2 / 3], [1 / 4, 2 / 5]])
    assert rs.evaluate(each, {a: [1, 2]}) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rs.evaluate(a + b, {a: 1}), "free symbols b"),
        (lambda: rs.evaluate("a + 1"), "never parsed"),
        (lambda: rs.evaluate(sp.sqrt(a - 2), {a: [3, 1]}), "no real value.*a = 1"),
        (lambda: rs.evaluate(1 / (a - b), {a: 1, b: 1}), "no real value"),
        (lambda: rs.evaluate(sp.Function("f")(a), {a: 1}), "f cannot be evaluated"),
        (lambda: rs.evaluate(sp.Sum(1 / k**2, (k, 1, sp.oo))), "are integers"),
        (lambda: rs.evaluate(hot(W(1.23456789, 3)).reliability(), {t: 1}, digits=40), "30-digit"),
        pytest.param(
            lambda: float(rs.standby(*[W(2, 1)] * 4).unreliability(1e-3)),
            "cdf",
            marks=pytest.mark.slow,
        ),
    ],
    ids=range(8),
)
def test_what_has_no_sure_value_is_refused(call, words):
    with pytest.raises(rs.RelsymError, match=words):
        call()


@pytest.mark.parametrize(
    "formula",
    [
        rs.standby(E(a), E(b)).reliability(),
        rs.series(W(2, a), E(b)).mttf(),
        W(2, a).delayed(b).reliability(),
        hot(W(2, a)).hazard(),
        rs.LinearFailureRate(a=a, b=b).reliability(),
    ],
    ids=range(5),
)
def test_a_result_is_an_ordinary_expression(formula):
    plain = eval(sp.srepr(formula), vars(sp) | {"ExprCondPair": sp.Tuple})
    assert all(type(x).__module__.startswith("sympy") for x in sp.preorder_traversal(plain))
    assert (formula == plain, plain == formula, len({formula, plain})) == (True, True, 1)
    assert isinstance(formula, type(plain))
    assert (str(formula), sp.latex(formula)) == (str(plain), sp.latex(plain))
    assert formula.diff(a) == plain.diff(a)
    assert formula - plain == 0
    for old, new in ((a, 0.5), (a, 2 * b), (sp.exp(-a * t), k)):
        assert formula.subs(old, new) == plain.subs(old, new)
    assert formula.subs([(a, k), (k, 3)]) == plain.subs(a, 3)
    assert (a + b).is_positive


def test_results_survive_pickles_and_copies():
    bound = hot(W(3, b)).hazard().subs(t, 700.0)
    mean = 2 * rs.series(W(2, 100), fixed_time(50)).mttf()
    for again in (lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy):
        assert float(again(bound).subs(b, 100.0)) == near(1.47)
        assert float(again(mean)) == near(100 * math.pi**0.5 * math.erf(0.5))


@pytest.mark.parametrize(
    ("shape", "scale", "time"), [(10**6, 0.99, 0.4), (10**9, 100, 99.9999999), (10**6, 1, 0.9999)]
)
def test_a_huge_shape(shape, scale, time):
    failed = -mpmath.expm1(-((mpf(str(time)) / mpf(str(scale))) ** shape))
    unit = W(shape, scale)
    assert float(unit.reliability(time)) == near(1 - failed)
    assert abs(mpf(sp.N(unit.unreliability(time))) / failed - 1) < 1e-14
    assert float(unit.reliability(3 * scale)) == 0
    assert float(W(k, b).unreliability().subs({k: shape, b: scale, t: 3 * scale})) == 1


@pytest.mark.parametrize("factor", [1, a], ids=str)
def test_a_long_exact_number_prints(factor):
    rates = [1 + sp.Rational(n**7, 10**17 + n) for n in range(1, 9)]
    mean = rs.parallel(*[E(rate * factor) for rate in rates]).mttf()
    number = mean.subs(a, 1)
    texts = [str(mean), repr(mean), sp.latex(mean), sp.pretty(mean), rs.latex(mean)]
    assert all(len(text) > 2 * sys.get_int_max_str_digits() for text in texts)
    top, bottom = (mpf(int(part[:40])) * mpf(10) ** len(part) for part in str(number).split("/"))
    assert top / bottom == near(mpmath.harmonic(8), 1e-9)


@pytest.mark.parametrize(
    ("units", "kind", "expected"),
    [
        ((E(1), E(3)), "criticality", sp.Rational(1, 4)),
        ((E(a), E(b)), "fussell_vesely", a / (a + b)),
        ((E(1), E(3)), "risk_reduction_worth", sp.Rational(4, 3)),
        ((E(1), E(3)), "risk_achievement_worth", sp.oo),
        ((W(2, 1), W(2, 2)), "criticality", sp.Rational(4, 5)),
        ((W(0.5, 1), rs.LogNormal(mu=0, sigma=1)), "criticality", 1),
        ((rs.standby(E(1), E(2)), rs.Gamma(shape=2, rate=2)), "criticality", sp.Rational(1, 3)),
    ],
    ids=range(7),
)
def test_a_ratio_at_time_0_is_its_limit(units, kind, expected):
    system = rs.series(units[0].named("u"), units[1])
    assert system.importance("u", kind, t=0) == expected
    assert system.importance("u", kind).subs(t, 0) == expected
    value = rs.evaluate(system.importance("u", kind), {t: [0, 1], a: 1, b: 2})[0]
    assert value == near(sp.S(expected).subs({a: 1, b: 2}))


def test_what_relsym_rounded_refutes_no_truth():
    shape = sp.Rational("1.2345678901")
    true = sp.gamma(1 + 1 / shape) * (2 - sp.Pow(2, -1 / shape, evaluate=False))
    mean = hot(W(shape, 1)).mttf()
    assert rs.check(true, mean).verdict == "numerical"
    assert rs.check(true * (1 + sp.Rational(1, 10**18)), mean).verdict == "refuted"
    rounded = rs.standby(E(a), E(b)).reliability().subs(a, 0.1).subs(b, 0.7)
    assert rs.check((7 * sp.exp(-t / 10) - sp.exp(-7 * t / 10)) / 6, rounded).verdict == "proved"


def test_formulas_are_evaluated_in_threads_as_in_one():
    hazard, mean = hot(W(3, b)).hazard(), rs.series(W(2, b), fixed_time(1)).mttf()

    def work(n):
        exact = rs.evaluate(mean, {b: n}, digits=20 + 5 * (n % 3))
        return float(hazard.subs({b: n + 0.5, t: 70.0 * n})), exact, sp.N(mean.subs(b, n))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(work, range(1, 9)))
    finally:
        sys.setswitchinterval(interval)
    assert mpmath.mp.dps == 40
    for n, (rate, exact, rough) in enumerate(found, 1):
        area = n * mpmath.sqrt(mpmath.pi) / 2 * mpmath.erf(mpf(1) / n)
        assert [rate, float(rough)] == [near(3 * (70 * n) ** 2 / (n + 0.5) ** 3), near(area, 1e-14)]
        assert abs(exact / area - 1) < 10.0 ** -(20 + 5 * (n % 3))


def area(function, *cuts):
    return mpmath.quad(function, cuts, method="gauss-legendre")


def gamma(shape, rate):
    return rs.Gamma(shape=shape, rate=rate)


def lognormal_unit():
    return rs.LogNormal(mu=0, sigma=1)


x, y = sp.symbols("x y", positive=True)
ROUGH = sp.exp(-(x**3) - x)


def rough(at):
    return mpmath.exp(-(at**3) - at)


def step(value, condition):
    return sp.Piecewise((value, condition), (0, True))


def test_the_derivative_of_a_mean_counts_a_moving_jump():
    unit, sf = rs.series(W(1.7, 1), lognormal_unit()), mpmath.exp(-1) / 2
    mean = rs.series(fixed_time(a), unit).mttf()
    assert mean.has(sp.Integral)
    assert rs.evaluate(sp.diff(mean, a), {a: 1}) == near(sf)
    assert float((1 + mean).diff(a).subs(a, 1)) == near(sf)
    # With a uniform unit, the first derivative is the integral of u sf(u) / a**2 up to a.
    uniform = rs.Custom(density=step(1 / a, t < a))
    first = mpmath.quad(lambda u: u * weibull(1.7, 1)(u) * lognormal(0, 1)(u), [0, 1])
    assert rs.evaluate(rs.series(uniform, unit).mttf().diff(a, 2), {a: 1}) == near(sf - 2 * first)


@pytest.mark.parametrize(
    "spares",
    [
        [fixed_time(1)],
        [lognormal_unit().delayed(1)],
        [W(0.5, 1)],
        [UNIFORM],
        [rs.series(E(1), fixed_time(1)), rs.series(E(2), fixed_time(0.75))],
    ],
    ids=range(5),
)
def test_the_derivative_of_a_reliability_is_minus_the_density(spares):
    group, times = rs.standby(W(1.7, 1), *spares), [0.5, 1.5, 2.5]
    found = rs.evaluate(-group.reliability().diff(t), {t: times})
    assert found == pytest.approx(group.pdf(times), rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(
    ("function", "ends", "expected"),
    [
        (step(ROUGH, 2 * x < a**2), (0, 1), lambda: rough(0.5)),
        (step(ROUGH, x < 3 * a), (0, 1), lambda: 0),
        (step(ROUGH, x < a), (2, 0), lambda: -rough(1)),
        (step(ROUGH, x < a), (0, a), lambda: rough(1)),
        (step(ROUGH, x > a), (0, a), lambda: 0),
        (step(ROUGH, x > a), (a, 2 * a), lambda: 2 * rough(2) - rough(1)),
        (step(ROUGH, x < a - 1), (0, 2), lambda: 1),
        (step(ROUGH, (x < a + b) & (x < a + 1)), (0, 3), lambda: rough(2)),
        (step(ROUGH, (x < a + b) | (x < a + 1)), (0, 3), lambda: rough(2)),
        (ROUGH * sp.Heaviside(a - x), (0, 2), lambda: rough(1)),
        (ROUGH * sp.sign(x - a), (0, 2), lambda: -2 * rough(1)),
        (ROUGH * sp.Min(x, a), (0, 2), lambda: area(rough, 1, 2)),
        (Integral(step(ROUGH.subs(x, y), x < a), (y, 0, x)), (0, 2), lambda: area(rough, 0, 1)),
        (x * Integral(step(ROUGH.subs(x, y), y < a), (y, 0, x)), (0, 2), lambda: 1.5 * rough(1)),
        (
            step(x, x < a) * Integral(step(ROUGH, x < 2), (x, 0, 3)),
            (0, 2),
            lambda: area(rough, 0, 2),
        ),
    ],
    ids=range(15),
)
def test_leibniz_rule_with_jumps(function, ends, expected):
    found = Integral(function, (x, *ends)).diff(a)
    assert rs.evaluate(found, {a: 1, b: 1}) == near(expected())


@pytest.mark.parametrize(
    "formula",
    [
        Integral(ROUGH / sp.sqrt(a - x), (x, 0, a)),
        Integral(ROUGH * (a - x) ** (k - 1), (x, 0, a)),
        Integral(ROUGH * sp.log(abs(x - a)), (x, 0, 2)),
        Integral(step(ROUGH, x + sp.exp(x) < 2 * a), (x, 0, 2)),
        Integral(ROUGH * sp.floor(x + a), (x, 0, 2)),
        Integral(x * Integral(sp.exp(-(y**3)) / sp.sqrt(a * x - y), (y, 0, a * x)), (x, 0, 1)),
    ],
    ids=range(6),
)
def test_a_derivative_that_is_not_sure_has_no_value(formula):
    found = formula.diff(a)
    assert isinstance(found, sp.Derivative)
    with pytest.raises(rs.RelsymError, match="Derivative"):
        rs.evaluate(found, {a: 1, k: 0.5})
    for number in (float, rs.evaluate):
        with pytest.raises(rs.RelsymError, match="Derivative"):
            number(found.subs({a: 1, k: 0.5}))


def test_lambdify_brackets_an_incomplete_gamma():
    rate, unit = sp.Symbol("lambda", positive=True), gamma(2.3, 1)
    tail = mpmath.gammainc(mpf("2.3"), 2)
    hazard, sf = 2 ** mpf("1.3") * mpmath.exp(-2) / tail, tail / mpmath.gamma(mpf("2.3"))
    general = gamma(k, rate).hazard()
    assert sp.lambdify([k, rate, t], general)(2.3, 1.0, 2.0) == near(hazard)
    built = [
        (unit.hazard(), hazard),
        (general.subs({k: 2.3, rate: 1}), hazard),
        (pickle.loads(pickle.dumps(unit.hazard())), hazard),
        (unit.density() / unit.reliability(), hazard),
        (1 + t * unit.hazard(), 1 + 2 * hazard),
        (unit.reliability() ** 3, sf**3),
        (sp.diff(unit.hazard(), t), hazard * (hazard + mpf("0.65") - 1)),
        (rs.series(unit, unit).reliability(), sf**2),
    ]
    found = sp.lambdify(t, [formula for formula, _ in built])(2.0)
    assert found == [near(value) for _, value in built]


@pytest.mark.parametrize(
    "call",
    [
        sp.lowergamma(k, a),
        sp.uppergamma(k, 1 / sp.uppergamma(k, a)),
        sp.betainc(k, 3, 0, a),
        sp.betainc_regularized(k, 3, 0.1, a),
        sp.harmonic(k),
        sp.harmonic(k, 2),
        sp.expint(1, a),
        sp.expint(3, a),
        sp.polygamma(1, a) * sp.besselk(k, a) * sp.erfc(a),
    ],
    ids=str,
)
def test_lambdify_of_special_functions(call):
    value = call.subs({k: 2.5, a: 0.3}).evalf()
    for form in (lambda f: f, lambda f: 2 / f, lambda f: 1 - 3 * f, lambda f: f**2 + 2**f):
        assert sp.lambdify([k, a], result(form(call)))(2.5, 0.3) == near(form(value))


@pytest.mark.parametrize(
    ("group", "time", "expected"),
    [
        (W(0.5, 1).improve(rs.Cold()), 0, math.pi / 4),
        (rs.standby(gamma(0.5, 1), gamma(0.5, 2)), 0, math.sqrt(2)),
        (rs.standby(gamma(0.25, 1), gamma(0.75, 2)), 0, 2**0.75),
        (rs.standby(gamma(0.25, 1), gamma(0.25, 2), gamma(0.5, 3)), 0, 2**0.25 * 3**0.5),
        (rs.series(W(0.5, 1).improve(rs.Cold()), E(1)), 0, math.pi / 4 + 1),
        (W(0.5, 1).improve(rs.Cold()).delayed(2), 2, math.pi / 4),
        (W(0.3, 1).improve(rs.Cold()), 0, math.inf),
        (W(0.7, 1).improve(rs.Cold()), 0, 0),
        (W(1.7, 1).improve(rs.Cold()), 0, 0),
        (lognormal_unit().improve(rs.Cold()), 0, 0),
        (rs.standby(lognormal_unit(), W(0.5, 1)), 0, 0),
    ],
    ids=range(11),
)
def test_a_density_where_its_integral_starts_is_its_limit(group, time, expected):
    hazard = group.hazard()
    found = [group.density(time), hazard.subs(t, time), rs.evaluate(hazard, {t: [time, 3]})[0]]
    assert list(map(float, found)) == [near(expected)] * 3
    assert expected or found[0] is found[1] is sp.S.Zero
    assert group.reliability().subs(t, time) is group.reliability(time) is sp.S.One


def test_a_density_at_time_0_that_depends_on_symbols():
    start = W(k, 1).improve(rs.Cold()).density(0)
    assert [start.subs(k, shape) for shape in (sp.S.Half, 2)] == [sp.pi / 4, 0]
    assert rs.evaluate(start, {k: 0.5}) == near(math.pi / 4)
    density = W(0.5, b).improve(rs.Cold()).density()
    assert float(density.subs({b: 1, t: 0.0})) == near(math.pi / 4)
    assert (1 + density).subs(t, 0) == 1 + sp.pi / (4 * b)


def test_symbols_that_come_to_meet():
    pair, sf = rs.standby(E(a), E(b)), (1 + a * t) * sp.exp(-a * t)
    for found, expected in [
        (pair.reliability().subs(b, a), sf),
        (pair.hazard().subs(b, a), a**2 * t / (1 + a * t)),
        (pair.reliability().subs({a: k, b: k}), sf.subs(a, k)),
        (pair.reliability().subs({b: a, t: 2}), sf.subs(t, 2)),
        (pair.reliability().subs(t, 2).subs(b, a), sf.subs(t, 2)),
        (pair.reliability().subs([(b, a), (a, 3)]), sf.subs(a, 3)),
        (pair.reliability().subs({a: b, b: 3}), sf.subs(a, 3)),
        (rs.standby(E(2 * a), E(b)).reliability().subs(b, 2 * a), sf.subs(a, 2 * a)),
    ]:
        assert sp.cancel(found - expected) == 0
    late = pair.delayed(k).reliability().subs(b, a)
    assert float(late.subs({a: 1, k: 1, t: 3})) == near(3 / math.e**2)
    again = pair.reliability().subs(a, 1).subs(b, a)
    assert float(again.subs({a: 2, t: 1})) == near(2 / math.e - math.e**-2)


def test_a_product_that_is_0_over_0_at_time_0():
    hazard, point = W(a, b).hazard(), {a: 1, b: 2, t: 0}
    assert [float(hazard.evalf(subs=point)), hazard.subs(point)] == [0.5, sp.S.Half]


def test_evaluate_holds_symbols_to_their_assumptions():
    formula, n = printed(W(2, a).reliability()), sp.Symbol("n", integer=True)
    for expr, params, words in [
        (formula, {a: 1, t: -2}, "t is declared nonnegative.*-2"),
        (formula, {a: [1, sp.Rational(-1, 3)], t: 2}, "a is declared positive"),
        (2**n, {n: [1, 1.5]}, "n is declared integer.*1.5"),
    ]:
        with pytest.raises(rs.RelsymError, match=words):
            rs.evaluate(expr, params)
    assert rs.evaluate(2**n, {n: -1, a: -1}) == 0.5
    assert rs.evaluate((1 - sp.exp(-a)) / a, {a: 0}) == 1


def test_a_float_that_rounds_away_is_not_lost():
    fitted, step = W(12.4223560768, 1), rs.Gamma(shape=30.3, rate=1)
    expected = -mpmath.expm1(-(mpf("1e-4") ** mpf("12.4223560768")))
    assert float(rs.series(fitted, step).unreliability(1e-4)) == near(expected)
