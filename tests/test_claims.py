"""check() must be able to say no, and must never say yes without proof."""

import pytest
import sympy as sp
from sympy import Piecewise, exp
from systems import E, W

import relsym as rs
from relsym import t

a, b = sp.symbols("a b", positive=True)
x, real = sp.Symbol("x"), sp.Symbol("r", real=True)
i, j, m = sp.symbols("i j m", integer=True, positive=True)
p = sp.IndexedBase("p", positive=True)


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
    # No drawn point lands on a square root, so only the proof by cases sees the equality.
    closed, open_ = (Piecewise((1, holds), (0, True)) for holds in (a**2 <= 2, a**2 < 2))
    assert rs.check(closed, open_).verdict != "proved"


def test_given_relations_restrict_the_points():
    assert rs.check(a + b, 1).verdict == "refuted"
    assert rs.check(a + b, 1, given=[sp.Eq(a + b, 1)]).verdict == "proved"
    assert rs.check(sp.Max(a, b), a, given=[a > b]).verdict == "numerical"


def test_an_integral_is_checked_numerically():
    derived = rs.series(W(2, 1), E(1)).mttf()
    claimed = sp.sqrt(sp.pi) / 2 * exp(sp.Rational(1, 4)) * sp.erfc(sp.Rational(1, 2))
    assert rs.check(claimed, derived).verdict == "numerical"
    assert rs.check(claimed + 1e-20, derived).verdict == "refuted"


def test_a_sum_that_is_undefined_on_its_diagonal():
    printed = sp.Sum((p[i] ** 2 - p[j] ** 2) / (p[i] - p[j]), (i, 1, m), (j, 1, m))
    assert "undefined" in str(rs.check(printed, sp.Sum(2 * m * p[i], (i, 1, m))))


def test_a_huge_identity_does_not_hang():
    s = sp.symbols("s:12", positive=True)
    total = sum(s)
    assert rs.check((total**2 - 1) ** 30, (total - 1) ** 30 * (total + 1) ** 30)


def test_no_evidence_is_said_so():
    f = sp.Function("f")
    with pytest.warns(rs.AccuracyWarning, match="neither"):
        assert rs.check(f(a), f(b)).points == 0
