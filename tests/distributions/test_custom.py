"""Distributions as papers print them, which is as ``1 - F(t)`` and cancels in a tail."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import exp

import relsym as rs
from relsym import limits, t
from relsym.numeric.evaluation import formula
from relsym.numeric.precision import within
from tests.support.systems import close

rate = sp.Symbol("rate", positive=True)
x, half = rate * t, sp.S.Half
G = 1 - exp(-x)
PRINTED = {
    "exponentiated exponential": 1 - G ** (5 * half),
    "Kumaraswamy exponential": (1 - G ** (5 * half)) ** sp.Rational(7, 10),
    "power Lindley": 1 - (1 - (1 + x / 2) * exp(-x)) ** (3 * half),
    "alpha power": 1 - (3**G - 1) / 2,
    "half normal": 1 - sp.erf(x),
    "half logistic": 1 - sp.tanh(x),
    "sine exponential": 1 - sp.sin(sp.pi / 2 * G),
    "exponential logarithmic": sp.log(1 - exp(-x) / 2) / sp.log(half),
    "Gompertz": exp(1 - exp(x)),
    "log-logistic": 1 - x**3 / (1 + x**3),
    "exponentiated Lomax": 1 - (1 - (1 + x) ** -3) ** 2,
    "Birnbaum-Saunders": (1 - sp.erf(sp.sqrt(x) - 1 / sp.sqrt(x))) / 2,
}


@pytest.mark.parametrize("name", PRINTED)
def test_both_tails_keep_their_digits(name):
    sf = PRINTED[name]
    unit, times = rs.Custom(reliability=sf, rate=rate), np.geomspace(1e-9, 1e3, 25)
    for side, expr in (("sf", sf), ("cdf", 1 - sf), ("pdf", -sf.diff(t))):
        function = sp.lambdify([t, rate], expr, "mpmath")
        with mp.workdps(400):
            exact = np.array([float(function(mp.mpf(repr(u)), half)) for u in times.tolist()])
        seen = exact > 1e-290
        assert getattr(unit, side)(times[seen], params={rate: 0.5}) == close(exact[seen], 1e-12)


@pytest.mark.parametrize("name", ["exponentiated exponential", "half normal", "log-logistic"])
def test_a_far_tail_needs_no_mpmath(name, monkeypatch):
    unit = rs.Custom(reliability=PRINTED[name].subs(rate, 1))
    monkeypatch.delattr(formula, "escalate")
    assert (np.diff(unit.sf(np.linspace(3, 25, 100))) < 0).all()


def test_a_beta_generated_lifetime():
    unit = rs.Custom(reliability=1 - sp.betainc_regularized(2.5, 0.7, 0, 1 - exp(-t)))
    assert unit.mean() == close(float(mp.digamma(3.2) - mp.digamma(0.7)), 1e-10)
    assert unit.sf(100) == close(float(mp.betainc(0.7, 2.5, 0, mp.exp(-100), True)), 1e-12)


def test_a_density_that_overflows_on_its_way_to_nothing():
    written = exp(1 - exp(t**2))
    given = rs.Custom(reliability=written), rs.Custom(density=-written.diff(t))
    exact, ours = (rs.series(rs.standby(unit, unit), unit).mean() for unit in given)
    assert ours == close(exact, 1e-10)


def test_a_scaled_hazard_on_a_finite_support():
    uniform = rs.Custom(reliability=sp.Piecewise((1 - t / 2, t < 2), (0, True)))
    scaled = uniform.improve(rs.Reduction(0.5, of="hazard"))
    # The spare adds the area under its reliability past the age X / 2, and X = 2 (1 - u^2).
    added = mp.quad(lambda u: 4 / 3 * ((1 + u**2) / 2) ** 1.5, [0, 1])
    assert scaled.improve(rs.Warm(0.5)).mean() == close(4 / 3 + float(added), 1e-10)


def test_a_seasonal_hazard_has_a_closed_form():
    unit = rs.Custom(hazard=1 + sp.sin(t))
    assert unit.reliability() == exp(sp.cos(t) - t - 1)
    exact = mp.quad(lambda u: mp.exp(mp.cos(u) - u - 1), mp.linspace(0, 40, 41))
    assert unit.mean() == close(float(exact), 1e-10)


@pytest.mark.parametrize("hazard", [1 + sp.floor(t), 1 + sp.Mod(t, 1)])
def test_endless_steps_are_refused(hazard):
    with pytest.raises(rs.RelsymError, match="write it as a Piecewise"):
        rs.Custom(hazard=hazard)


STARTS = {
    "density -log t": (sp.Piecewise((1 - t + t * sp.log(t), t < 1), (0, True)), np.inf),
    "density 2 K0(2 sqrt t)": (2 * sp.sqrt(t) * sp.besselk(1, 2 * sp.sqrt(t)), np.inf),
    "density t K0(t)": (t * sp.besselk(1, t), 0),
    "density 2 E2(t)": (2 * sp.expint(3, t), 2),
}


@pytest.mark.parametrize("name", STARTS)
def test_a_density_with_a_log_in_it_has_its_limit_at_0(name):
    reliability, limit = STARTS[name]
    unit = rs.Custom(reliability=reliability)
    assert [unit.pdf(0), unit.hf(0)] == close([limit, limit])
    assert unit.cdf(0) == 0


def test_a_mass_at_0_stays_where_the_formula_has_no_value():
    unit = rs.Custom(reliability=STARTS["density -log t"][0] * 3 / 4)
    assert unit.cdf(0) == close(0.25)


@pytest.mark.parametrize("order", [1, 2, sp.Rational(3, 2)], ids=str)
def test_a_polylog_keeps_its_digits_near_0(order):
    points = [1e-200, 1e-30, 1e-9, 0.01, 0.3]
    with mp.workdps(40):
        sums = [mp.fsum(mp.mpf(z) ** k / k ** mp.mpf(order) for k in range(1, 80)) for z in points]
    found = rs.evaluate(sp.polylog(order, t, evaluate=False), {t: points})
    assert found == close([float(value) for value in sums])


@pytest.mark.parametrize("order", [-2, 1, 2, 5, 2.5, 3 + 2.0**-30])
def test_an_exponential_integral_near_0(order):
    points = [2.0**-100, 2.0**-10, 0.875]
    found = rs.evaluate(sp.expint(sp.Rational(order), t), {t: points}, digits=25)
    with mp.workdps(100):
        for value, point in zip(found, points, strict=True):
            assert abs(value / mp.expint(order, mp.mpf(repr(point))) - 1) < 1e-25


def test_a_value_may_change_which_pieces_there_are():
    x = sp.Symbol("x")
    floored = rs.Custom(hazard=2 + sp.Max(0, x * sp.exp(-t)))
    assert floored.subs({x: -1}).mean() == close(0.5)
    assert floored.mean(params={x: 1}) == close(math.exp(-1), 1e-10)
    with pytest.raises(rs.RelsymError, match="other pieces at x = -1"):
        floored.mean(params={x: [1, -1]})
    pareto = rs.Custom(reliability=sp.Max(1 + x * t, 0) ** (-1 / x)).named("p")
    assert (pareto.subs({x: -0.5}).mttf(), pareto.subs({x: -0.5}).name) == (sp.Rational(2, 3), "p")
    rising = sp.Symbol("r", positive=True)
    late = rs.Custom(hazard=2 + sp.Max(0, (rising - 1) * sp.exp(-t)))
    assert late.subs({rising: 0.5}).mean() == close(0.5)


def test_an_incomplete_beta_function_up_to_1_keeps_its_tail():
    """With a = 2 it is (1 - x)**b * (1 + b*x)."""
    b, times = sp.Rational(21, 2), np.array([100, 1e7, 1e8, 1e20])
    unit = rs.Custom(reliability=sp.betainc_regularized(2, b, t / (1 + t), 1))
    expected = (1 + times) ** -10.5 * (1 + 10.5 * times / (1 + times))
    assert unit.sf(100) == close(1.02654862384051e-20)
    assert (unit.sf(times), unit.mean()) == (close(expected), close(2 / 9.5, 1e-10))
    assert float(unit.sf(1e8, digits=20)) == close(expected[2])
    other = rs.Custom(reliability=sp.betainc(2, b, 1 - sp.exp(-t), 1) * b * (b + 1))
    assert other.sf(50) == close(11.5 * np.exp(-525))
    # Between two points in the tail, and between two that nearly meet.
    stretch = sp.betainc_regularized(2, b, 1 - 2 / t, 1 - 1 / t)
    assert rs.evaluate(stretch, {t: 1e14}) == close(11.5e-147 * (2**10.5 - 1), 1e-10)
    sliver = sp.betainc(2, b, sp.S.Half, sp.S.Half + 1 / t)
    assert rs.evaluate(sliver, {t: 1e80}) == close(0.5**10.5 * 1e-80)


@pytest.mark.parametrize(
    ("a", "c", "in_symbols"), [(2.5, 3, False), (2.5, 3, True), (2.3, 3.1, False)]
)
def test_a_hazard_whose_powers_cancel_far_out(a, c, in_symbols):
    """The cdf is (1 - z**-c)**a, so z**-c has a beta distribution."""
    values, z = dict(zip(sp.symbols("a c"), (a, c), strict=True)), 1 + t
    x, y = values if in_symbols else (a, c)
    unit = rs.Custom(hazard=x * y * (z**y - 1) ** (x - 1) / (z * (z ** (x * y) - (z**y - 1) ** x)))
    mean = within(3, lambda: unit.mean(params=values))  # counted in operations
    assert mean == close(a * float(sp.beta(a, 1 - 1 / c)) - 1, 1e-10)


def test_a_hazard_written_as_a_density_over_one_minus_the_cdf():
    cdf = (t**3 / (1 + t**3)) ** sp.Rational(5, 2)
    mean = 2.5 * float(sp.beta(2.5 + 1 / 3, 2 / 3))
    assert rs.Custom(hazard=cdf.diff(t) / (1 - cdf)).mean() == close(mean, 1e-10)


def test_the_work_on_the_nodes_of_a_quadrature_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "SECONDS", 0.001)
    with pytest.raises(rs.AccuracyError, match="too long to integrate"):
        rs.Custom(reliability=sp.polylog(3, sp.exp(-t) / 2) / 2).mean()


@pytest.mark.parametrize(
    ("what", "text", "share", "fault"),
    [
        ("reliability", "(1 + z*t)*exp(-y*t)", 0.9, "above 1"),
        ("density", "y*exp(-z*t)", 1, "integrates to"),
        ("density", "2*y/pi/cosh(z*t)", 1, "integrates to"),
        ("hazard", "y + z*sin(t)", 0.9, "negative"),
    ],
)
def test_every_row_of_a_sweep_is_checked(what, text, share, fault):
    y, z = sp.symbols("y z", positive=True)
    unit = rs.Custom(**{what: sp.sympify(text, {"t": t, "y": y, "z": z})})
    values = {y: np.linspace(1, 2, 101), z: np.linspace(1, 2, 101) * share}
    assert (unit.sf(0.1, params=values) < 1).all()
    values[z][10] = 1.3
    with pytest.raises(ValueError, match=f"z = 1.3: it.*{fault}"):
        unit.sf(0.1, params=values)
