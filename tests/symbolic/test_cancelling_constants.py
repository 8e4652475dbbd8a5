"""Constants whose large terms cancel and leave a tiny one, which SymPy would evaluate for hours."""

import sys

import pytest
import sympy as sp

import relsym as rs
from relsym.symbolic.asymptotics import limit
from relsym.symbolic.expressions import has_unbounded_evaluation

pytestmark = pytest.mark.usefixtures("as_printed")

x, FAR = sp.Symbol("x", positive=True), 10**7
THIRD = sp.Rational(1, 3)
# Its first two terms differ by less than exp(-4*FAR), so it is positive.
LOST = sp.erf(2 * sp.sqrt(FAR)) - 1 + sp.uppergamma(THIRD, FAR)


@pytest.fixture(autouse=True)
def _fail_rather_than_hang(monkeypatch):
    module = sys.modules["sympy.core.evalf"]
    evalf = module.evalf

    def watched(expr, bits, options):
        if bits > 10_000:
            pytest.fail(f"SymPy was left to work with {bits} bits")
        return evalf(expr, bits, options)

    monkeypatch.setattr(module, "evalf", watched)


def test_only_a_sum_that_both_cancels_and_has_a_tiny_term_runs_away():
    with pytest.raises(pytest.fail.Exception, match="bits"):
        LOST.evalf(2)
    assert (
        has_unbounded_evaluation(LOST)
        and has_unbounded_evaluation(x + LOST)
        and has_unbounded_evaluation(x * LOST + 1)
    )
    for tame in (LOST + 2, sp.erf(9) - 1 + sp.uppergamma(THIRD, 50), sp.exp(-FAR) - 1 + x):
        assert not has_unbounded_evaluation(tame)
        tame.evalf(2)


@pytest.mark.parametrize(
    "around",
    [
        lambda c: sp.Pow(c, -1, evaluate=False),
        lambda c: sp.log(c, evaluate=False),
        lambda c: sp.exp(c, evaluate=False),
        lambda c: sp.erfc(c, evaluate=False),
        lambda c: c / x,
    ],
)
def test_a_limit_that_turns_on_such_a_constant_is_left_standing(around):
    assert isinstance(limit(around(LOST + x), x, sp.S.Zero), sp.Limit)


def test_other_limits_with_tiny_constants_are_found():
    assert limit(LOST + sp.sin(x) / x - 1, x, sp.S.Zero) == LOST
    found = limit(1 / (x + sp.erf(1) - 1 + sp.exp(-FAR)), x, sp.S.Zero)
    assert float(found) == pytest.approx(-1 / 0.15729920705028513)  # erfc(1)


def test_a_hazard_whose_formula_cancels_too_far_is_refused():
    pair = rs.standby(rs.Gamma(shape=2.5, rate=1), rs.Gamma(shape=0.51, rate=1))
    with pytest.raises(rs.AccuracyError, match=r"cancel too far.*numeric calls"):
        pair.hazard().subs(rs.t, float(FAR))
