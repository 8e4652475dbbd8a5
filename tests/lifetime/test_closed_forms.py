"""Closed forms of models: the literature's, their spellings, their conditions and their working."""

import mpmath
import pytest
import scipy.special
import sympy as sp
from sympy import Rational, erf, erfc, exp, gamma, log, oo, sqrt

import relsym as rs
from benchmarks.forms import FORMS, POINT, RULES, a, b, c, d, k, n, p, q
from relsym import t
from relsym.symbolic.asymptotics import limit
from tests.support.routes import printed
from tests.support.systems import E, W, close
from tests.support.tex import compile_cleanly, needs_tex

pytestmark = pytest.mark.usefixtures("as_printed")

MISSES = {"half-normal: cold", "Levy: cold"}
UNWANTED = (sp.Integral, sp.meijerg, sp.exp_polar, sp.I)


def value(formula):
    return float(formula.subs(POINT))


def hot(x):
    return x.improve(rs.Hot())


def R(formula, **options):
    return rs.Custom(reliability=formula, **options)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.name)
def test_a_published_form_is_derived(form):
    found = form.derive(form.models())
    assert found.has(*UNWANTED) == (form.name in MISSES)
    assert found.has(sp.hyper) <= form.published.has(sp.hyper)
    assert value(found) == close(float(form.published.subs(POINT)))


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.name)
def test_a_published_form_is_the_integral_that_defines_it(form):
    def integrate(function, low, high):
        x = sp.Dummy(positive=True)
        height = sp.lambdify(x, function(x).subs(POINT), "mpmath")
        low, high = (float(sp.S(end).subs(POINT)) for end in (low, high))
        if high < oo:
            return sp.Float(mpmath.quad(height, [low, high]).real)
        ends = [low, low + 1]
        while abs(height(mpmath.mpf(ends[-1]))) * ends[-1] > 1e-10:
            ends.append(ends[-1] * (1.5 if ends[-1] < 9 else 9))
        return sp.Float(mpmath.quad(height, ends))

    assert value(form.define(integrate)) == close(float(form.published.subs(POINT)), 1e-7)


NAMED = {
    "Weibull: mean": [W(c, a ** (-1 / c))],
    "Weibull: residual life": [W(c, b)],
    "Lomax: mean": [rs.Lomax(shape=q, scale=b)],
    "Burr XII: hot mean": [rs.BurrXII(c=c, k=k, scale=1)],
    "Gompertz: hot mean": [rs.Gompertz(a=a, b=b)],
    "generalised exponential: mean": [rs.ExponentiatedWeibull(shape=1, scale=1 / a, power=k)],
    "Burr XII: stress": [rs.BurrXII(c=c, k=own, scale=1) for own in (k, q)],
    "Weibull: stress": [W(c, a), W(c, b)],
    "linear hazard: hot mean": [rs.LinearFailureRate(a=a, b=b)],
    "Rayleigh, exponential: series mean": [rs.Rayleigh(scale=b / sqrt(2)), E(a)],
    "Rayleigh: cold": [W(2, b)],
    "gamma, exponential: stress": [rs.Gamma(shape=k, rate=b), E(a)],
    "gamma: cold": [rs.Gamma(shape=k, rate=a)],
    "gamma: hot mean": [rs.Gamma(shape=k, rate=a)],
    "lognormal: hot mean": [rs.LogNormal(mu=a, sigma=b)],
    "lognormal: stress": [rs.LogNormal(mu=a, sigma=b), rs.LogNormal(mu=c, sigma=d)],
}


@pytest.mark.parametrize("form", RULES, ids=lambda form: form.name)
def test_a_named_family_gets_a_form_that_is_proved_equal(form):
    models = NAMED[form.name]
    found = form.derive(models)
    assert not found.has(*UNWANTED, sp.hyper)
    assert value(found) == close(float(form.published.subs(POINT)))
    assert rs.check(found, form.published, given=models[0].conditions()).verdict == "proved"


SPELLINGS = {
    "Lomax": (
        [
            {"reliability": (b / (b + t)) ** q},
            {"reliability": exp(-q * log(1 + t / b))},
            {"reliability": b**q / (t + b) ** q},
            {"density": q * b**q * (t + b) ** (-q - 1)},
            {"hazard": q / (b + t)},
        ],
        2 * b / (q - 1) - b / (2 * q - 1),
    ),
    "Weibull": (
        [
            {"reliability": exp(-(b**-c) * t**c)},
            {"reliability": sp.E ** -exp(c * log(t / b))},
            {"reliability": 2 ** (-((t / b) ** c) / log(2))},
            {"density": c / b * (t / b) ** (c - 1) * exp(-((t / b) ** c))},
            {"hazard": c * t ** (c - 1) / b**c},
        ],
        b * gamma(1 + 1 / c) * (2 - 2 ** (-1 / c)),
    ),
    "a power hazard": (
        [{"hazard": a * t**k}, {"density": a * t**k * exp(-a * t ** (k + 1) / (k + 1))}],
        ((k + 1) / a) ** (1 / (k + 1)) * gamma(1 + 1 / (k + 1)) * (2 - 2 ** (-1 / (k + 1))),
    ),
    "log-logistic": (
        [
            {"reliability": 1 - t**c / (b**c + t**c)},
            {"reliability": 1 - 1 / (1 + (t / b) ** -c)},
            {"reliability": 1 / (1 + exp(c * (log(t) - log(b))))},
            {"density": c / b * (t / b) ** (c - 1) / (1 + (t / b) ** c) ** 2},
            {"hazard": c * t ** (c - 1) / (b**c + t**c)},
        ],
        b * (1 + 1 / c) * sp.pi / c / sp.sin(sp.pi / c),
    ),
    "lognormal": (
        [
            {"reliability": (1 - erf((log(t) - a) / (b * sqrt(2)))) / 2},
            {"reliability": 1 - erfc((a - log(t)) / (b * sqrt(2))) / 2},
            {"density": exp(-((log(t) - a) ** 2) / (2 * b**2)) / (t * b * sqrt(2 * sp.pi))},
        ],
        exp(a + b**2 / 2) * (1 + erf(b / 2)),
    ),
    "gamma": (
        [
            {"reliability": 1 - sp.lowergamma(k, a * t) / gamma(k)},
            {"density": a**k * t ** (k - 1) * exp(-a * t) / gamma(k)},
        ],
        (k + gamma(k + Rational(1, 2)) / (sqrt(sp.pi) * gamma(k))) / a,
    ),
    "half-logistic": (
        [{"reliability": 1 - sp.tanh(a * t / 2)}, {"density": a / 2 / sp.cosh(a * t / 2) ** 2}],
        2 / a,
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_any_spelling_gets_the_hot_mean(name):
    spellings, expected = SPELLINGS[name]
    for spelling in spellings:
        found = hot(rs.Custom(**spelling)).mttf()
        assert not found.has(*UNWANTED, sp.hyper), spelling
        assert value(found) == close(float(expected.subs(POINT))), spelling


def test_a_structure_of_one_family_beside_a_lindley_unit():
    unit, other = rs.Gompertz(a=a, b=b), rs.Lindley(theta=d)
    found = rs.series(rs.k_out_of_n(2, unit, unit, unit), other).mttf()

    def sf(x):
        own = mpmath.exp(-0.7 / 1.3 * mpmath.expm1(1.3 * x))
        return (3 * own**2 - 2 * own**3) * (1 + 0.9 * x / 1.9) * mpmath.exp(-0.9 * x)

    assert not found.has(*UNWANTED)
    assert value(found) == close(float(mpmath.quad(sf, [0, 1, 2, 5])))


def test_one_lifetime_throughout_needs_no_rule_of_its_own():
    unit = rs.InverseGaussian(mean=a, shape=b)
    assert rs.StressStrength(stress=unit, strength=unit).reliability(n) == 1 / (n + 1)
    system = rs.series(unit.named("a"), rs.parallel(unit, unit))
    assert system.importance("a", "barlow_proschan") == Rational(2, 3)


def test_a_fitted_shape_at_the_end_of_a_range():
    shape = 1.2345678901234567
    found = rs.series(rs.Gamma(shape=shape, rate=12), rs.Deterministic(time=0.3)).mttf()
    expected = mpmath.quad(lambda x: mpmath.gammainc(shape, 12 * x, regularized=True), [0, 0.3])
    assert float(found) == close(float(expected))
    assert limit(sp.uppergamma(Rational(str(shape)), 12 + t), t, sp.S.Zero).is_number


@pytest.mark.parametrize("time", [1e-9, 1e-12])
def test_a_formula_whose_rounded_floats_cancel_has_no_value(time):
    shape, scale = 3.1234567891, 3.1234567
    formula = rs.Weibull(shape=shape, scale=scale).improve(rs.Cold()).unreliability()
    with pytest.raises(rs.AccuracyError, match="cdf"):
        float(formula.subs(rs.t, time))
    with pytest.raises(rs.AccuracyError):
        rs.evaluate(formula, params={rs.t: time})
    # The leading term, which is all that is left at this time.
    first = (
        mpmath.gamma(shape + 1) ** 2 / mpmath.gamma(2 * shape + 1) * (1e-4 / scale) ** (2 * shape)
    )
    assert float(formula.subs(rs.t, 1e-4)) == pytest.approx(float(first), rel=1e-9, abs=0)


def test_the_floats_of_a_fitted_shape_do_not_cancel_in_a_chance():
    first, second = (rs.Gamma(shape=shape, rate=0.07) for shape in (5.79586256927, 5.2))
    expected = mpmath.gammainc(5.79586256927 + 5.2, 0, 0.07e-3, regularized=True)
    assert float(rs.standby(first, second).unreliability(1e-3)) == close(float(expected), 1e-10)


def test_a_gamma_function_both_above_and_below_the_line():
    pair = rs.standby(*[rs.Gamma(shape=shape, scale=6e7) for shape in (0.68, 8.2)])
    left = 6e7 * (mpmath.gammainc(9.88, 5) / mpmath.gammainc(8.88, 5) - 5)
    assert float(pair.mean_residual_life(3e8)) == close(float(left), 1e-10)


def test_many_unlike_units_close_together():
    scales = range(1, 8)
    found = rs.parallel(*[W(c, scale) for scale in scales]).mttf()

    def sf(x):
        return 1 - mpmath.fprod(-mpmath.expm1(-((x / scale) ** 2.4)) for scale in scales)

    assert not found.has(*UNWANTED)
    assert value(found) == close(float(mpmath.quad(sf, [0, 4, 8, 16, 40])))


def test_the_terms_that_close_are_given_closed():
    found = rs.parallel(rs.Lomax(shape=q, scale=b), W(c, 1)).mttf()
    (closed, exists), _ = found.args
    assert exists == (q > 1)
    assert closed.as_independent(sp.Integral)[0] == b / (q - 1) + gamma(1 + 1 / c)
    both = mpmath.quad(lambda x: (1 + x / 1.3) ** -3.2 * mpmath.exp(-(x**2.4)), [0, 1, 6])
    assert value(found) == close(float(1.3 / 2.2 + mpmath.gamma(1 + 1 / 2.4) - both))


LOMAX, FRECHET = rs.Lomax(shape=q, scale=1), R(1 - exp(-(t**-q)))
EDGES = {
    "a mean": (LOMAX.mttf, 1),
    "a variance": (LOMAX.variance, 2),
    "a third moment": (lambda: LOMAX.moment(3), 3),
    "a residual life": (lambda: LOMAX.mean_residual_life(2), 1),
    "two in series": (rs.series(LOMAX, LOMAX).mttf, Rational(1, 2)),
    "terms that cancel": (rs.series(FRECHET, FRECHET).mttf, Rational(1, 2)),
    "a cold pair": (LOMAX.improve(rs.Cold()).variance, 2),
    "a delay": (LOMAX.delayed(2).variance, 2),
    "a mixture": (rs.Mixture([LOMAX, E(1)]).mttf, 1),
    "a clock": (hot(LOMAX).improve(rs.Reduction(0.5, of="time")).mttf, 1),
    "a hazard": (LOMAX.improve(rs.Reduction(0.5, of="hazard")).mttf, 2),
    "a log in the tail": (hot(R((1 + q * log(1 + t)) / (1 + t) ** q)).mttf, 1),
    "a log in the density": (rs.Custom(density=q**2 * log(1 + t) / (1 + t) ** (q + 1)).variance, 2),
    "Dagum's residual life": (lambda: R(1 - (1 + t**-q) ** -1.5).mean_residual_life(1), 1),
    "no closed form": (rs.parallel(FRECHET, W(1.7, 1)).mttf, 1),
}


@pytest.mark.parametrize("name", EDGES)
def test_outside_its_condition_a_moment_is_infinite(name):
    derive, edge = EDGES[name]
    formula = derive()
    assert formula.args[0].cond == (q > edge)
    assert [formula.subs(q, edge), formula.subs(q, 0.7 * edge)] == [oo, oo]
    assert (2 * formula).subs(q, 0.7 * edge) == oo
    assert rs.evaluate(formula, {q: 0.9 * edge}) == float("inf")
    assert 0 < rs.evaluate(formula, {q: 1.3 * edge}) < 1e3


def test_a_condition_is_stated():
    assert LOMAX.conditions() == [q > 1]
    assert hot(rs.BurrXII(c=c, k=k, scale=b)).conditions() == [c * k > 1]
    for shown in (rs.latex(LOMAX, quantity="mttf"), rs.latex(LOMAX.mttf())):
        assert r"\frac{1}{q - 1}" in shown
        assert r"\text{provided} &\quad q > 1" in shown
    assert "q > 2" in rs.derivation(LOMAX, "variance").to_latex()
    assert "provided" not in rs.latex(LOMAX)


def test_a_weight_of_0_excuses_an_infinite_mean():
    for never in (E(0), R(1 / (1 + t))):
        mean = rs.Mixture([E(2), never], weights=[p, 1 - p]).mttf()
        assert (mean.subs(p, 1), mean.subs(p, 0.5)) == (Rational(1, 2), oo)
    chance = sp.Symbol("r", nonnegative=True)
    mean = rs.parallel(rs.Fixed(reliability=chance), E(2)).mttf()
    assert (mean.subs(chance, 0), mean.subs(chance, 0.1)) == (Rational(1, 2), oo)


def test_a_removable_singularity_takes_its_limit():
    pair = rs.series(FRECHET, FRECHET)
    assert pair.mttf().subs(q, 1) == pair.subs({q: 1}).mttf() == 2 * log(2)
    tilted = R(k / (exp(a * t) - 1 + k))
    assert tilted.mttf().subs(k, 1) == 1 / a
    assert sp.Ne(k, 1) in tilted.conditions()
    assert rs.evaluate(hot(rs.LinearFailureRate(a=a, b=b)).mttf(), {a: 2, b: 0}) == close(0.75)
    assert tilted.moment(2).subs(k, 1) == 2 / a**2


def test_a_removable_singularity_beside_an_integral():
    found = rs.series(W(1.7, 1).delayed(1), LOMAX).mttf()
    late = mpmath.quad(lambda x: mpmath.exp(-(x**1.7)) / (2 + x), [0, 1, 9])
    assert found.has(sp.Integral)
    assert rs.evaluate(found, {q: 1}) == close(float(mpmath.log(2) + late), 1e-10)


def test_an_incomplete_gamma_function_at_0_is_not_finite():
    rate = sp.Symbol("r", nonnegative=True)
    makeham = rs.Custom(hazard=c + rate * exp(t)).mttf()
    assert [makeham.subs({c: Rational(1, m), rate: 0}) for m in (2, 3)] == [2, 3]
    assert list(rs.evaluate(makeham, {c: [0.5, 2], rate: 0})) == [close(2), close(0.5)]
    assert rs.evaluate(rs.series(LOMAX, E(rate)).mttf(), {q: 2.5, rate: 0}) == close(2 / 3)


def test_poles_in_a_parameter_that_cancel():
    found = rs.series(R(1 - (1 + t**-c) ** -3), rs.BurrXII(c=c, k=b, scale=1)).mttf()
    expected = mpmath.quad(
        lambda x: (1 - (1 + x**-2) ** -3) / mpmath.sqrt(1 + x**2), [0, 1, mpmath.inf]
    )
    assert rs.evaluate(found, {c: 2, b: 0.5}) == close(float(expected))


def test_a_tail_whose_weight_may_be_0():
    mean = R((1 - a) / (1 + t) ** q + a / (1 + t) ** (2 * q)).mttf()
    assert list(rs.evaluate(mean, {q: 0.75, a: [0.5, 1]})) == [oo, close(2)]


def test_a_symbol_with_no_sign():
    A, B = sp.symbols("A B")
    weibull = R(exp(-A * t**B))
    assert weibull.mttf() == gamma(1 + 1 / B) / A ** (1 / B)
    assert weibull.conditions() == [A > 0, B > 0]
    mean = rs.Custom(hazard=A * exp(B * t)).mttf()
    expected = mpmath.quad(lambda x: mpmath.exp(-mpmath.expm1(2 * x) / 2), [0, 1, 3])
    assert list(rs.evaluate(mean, {A: 1, B: [2, -2]})) == [close(float(expected)), oo]
    assert rs.evaluate(printed(mean), {A: 1, B: 0}) == 1
    lognormal = R(erfc((log(t) - A) / sqrt(2)) / 2)
    assert lognormal.mttf().subs(A, -1) == exp(Rational(-1, 2))


def test_the_cuts_of_a_warm_spare_take_every_order():
    unit = rs.Uniform(low=1, high=1 + b)
    group = rs.standby(unit, unit, dormancy=0.5)
    for width in (0.3, 0.8, 2.5):
        # The spare is switched in at x, and lives until x + life - x/2.
        def life(x, width=width):
            start = max(1, x / 2)
            return x + ((1 + width - x / 2) ** 2 - (start - x / 2) ** 2) / (2 * width)

        expected = mpmath.quad(life, [1, min(2, 1 + width), 1 + width]) / width
        assert float(group.mttf().subs(b, width)) == close(float(expected))


def test_factors_follow_from_closed_means():
    assert rs.mref_formula(LOMAX, hot(LOMAX)) == sp.Piecewise(((2 * q - 1) / (3 * q - 1), q > 1))
    unit = rs.LogLogistic(shape=c, scale=b)
    assert rs.mref_formula(unit, hot(unit)).args[0].expr == c / (c + 1)
    factor = rs.sref_formula(LOMAX, hot(LOMAX), level=0.75).subs(q, 2)
    assert float(factor) == close((0.75**-0.5 - 1) / (0.5**-0.5 - 1))


@pytest.mark.parametrize("shape", [1000.3, 1e6 + 0.3])
def test_a_large_parameter_has_a_value(shape):
    found = rs.series(rs.Lomax(shape=shape, scale=shape), E(1)).mttf()
    with mpmath.workdps(30):
        own = mpmath.mpf(str(shape))
        expected = mpmath.quad(lambda x: (1 + x / own) ** -own * mpmath.exp(-x), [0, 1, 5, 40])
    assert float(found) == close(float(expected))
    loads = [rs.Gamma(shape=shape, rate=rate) for rate in (1.001, 1)]
    found = rs.StressStrength(stress=loads[0], strength=loads[1]).reliability()
    assert float(found) == close(scipy.special.betainc(shape, shape, 1.001 / 2.001), 1e-10)


@needs_tex
def test_a_derivation_shows_its_working(tmp_path):
    burr = rs.BurrXII(c=c, k=k, scale=b)
    stress = rs.StressStrength(
        stress=rs.Gamma(shape=k, rate=b), strength=rs.Lomax(shape=q, scale=1)
    )
    parts = [
        rs.derivation(hot(burr), "mttf").to_latex(),
        rs.derivation(W(c, b), "mttf").to_latex(),
        rs.derivation(hot(rs.LogNormal(mu=a, sigma=b)), "mttf").to_latex(),
        rs.derivation(W(2, b).improve(rs.Cold())).to_latex(),
        rs.derivation(stress).to_latex(),
    ]
    wanted = [
        ("With $u = t^{c}$", "DLMF 5.12.3", "c k > 1"),
        ("With $u = t^{c}$", "DLMF 5.9.1"),
        ("integration by parts", r"With $u = \ln", "Gradshteyn and Ryzhik 8.259.1"),
        ("DLMF 7.7.6", r"\, \mathrm{erf}"),
        ("Tricomi", "U(k, "),
    ]
    for part, words in zip(parts, wanted, strict=True):
        assert [part.index(word) for word in words] == sorted(part.index(word) for word in words)
    lines = [
        r"\documentclass{article}\usepackage{amsmath}\begin{document}",
        *parts,
        r"\end{document}",
    ]
    (path := tmp_path / "working.tex").write_text("\n\n".join(lines), encoding="utf-8")
    compile_cleanly(path)
