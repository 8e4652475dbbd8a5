"""The last tier of evaluation: Arb's global precision, and the cases in which Arb gives nan."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import relsym as rs
from relsym.caching import clear_caches
from relsym.numeric.arithmetic import PRECISE
from relsym.numeric.evaluation import balls
from relsym.numeric.evaluation.formula import ERROR, Formula
from relsym.numeric.points import Env
from relsym.numeric.precision import exported, mp, with_arb_precision, within

x, y = sp.symbols("x y")
inf = mpmath.inf

CANCELLING = 1 - sp.exp(-x) * (1 + x + x**2 / 2) + sp.erf(x) ** 5


def cancelling(u):
    return mpmath.gammainc(3, 0, u, regularized=True) + mpmath.erf(u) ** 5


@mpmath.workdps(50)
def steep_expint(u):
    """The exponential integral of order 10**6 by its definition, with ``t = exp(s / 10**6)``."""
    n = 10**6
    return mpmath.quad(lambda s: mpmath.exp(s / n - s - u * mpmath.exp(s / n)), [0, 9, 200]) / n


def ball(expr, point, bits=100, doubt=0):
    """A value and its bound, from one pass at so many bits."""
    columns = {x: np.array([mp.mpf(point)]), (ERROR, x): np.array([mp.mpf(doubt)])}
    with mp.workprec(bits), np.errstate(all="ignore"):
        return tuple(
            exported(column)[0] for column in Formula(expr).bounded(Env(columns, PRECISE), 1)
        )


@pytest.fixture
def _own_precision():
    before = flint.ctx.prec
    yield
    flint.ctx.prec = before


@pytest.mark.usefixtures("_own_precision")
def test_the_caller_s_precision_neither_changes_nor_matters():
    expr = CANCELLING * sp.CRootOf(y**5 - y - 1, 0) + sp.gamma(Q(1, 3)) * x**4
    found = []
    for bits in (2, 53, 3000):
        flint.ctx.prec = bits
        clear_caches()
        tail = rs.LogNormal(mu=0, sigma=1).sf(30, digits=40)
        found.append((ball(expr, 2.0**-20, 200), tail))
        assert flint.ctx.prec == bits
    assert found[0] == found[1] == found[2]
    (value, error), _ = found[0]
    with mpmath.workprec(400):
        u, root = mpmath.mpf(2) ** -20, mpmath.findroot(lambda z: z**5 - z - 1, 1)
        exact = cancelling(u) * root + mpmath.gamma(mpmath.mpf(1) / 3) * u**4
        assert abs(value - exact) <= error < exact * 1e-35


@pytest.mark.usefixtures("_own_precision")
@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_the_precision_is_restored_after_an_exception(failure, monkeypatch):
    def fail(*_):
        assert flint.ctx.prec == 100
        raise failure

    flint.ctx.prec = 77
    with monkeypatch.context() as patch:
        patch.setattr(balls, "enclosure", fail)
        with pytest.raises(failure):
            ball(sp.erf(x), 1)
    assert flint.ctx.prec == 77
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(with_arb_precision, 90, lambda: flint.ctx.prec).result(30) == 90


@pytest.mark.usefixtures("_own_precision")
def test_a_precision_that_another_thread_sets_meanwhile_is_kept():
    def meanwhile():
        thread = threading.Thread(target=setattr, args=(flint.ctx, "prec", 500))
        thread.start()
        thread.join()

    with_arb_precision(100, meanwhile)
    assert flint.ctx.prec == 500


def test_threads_at_different_precisions_get_what_each_gets_alone():
    formula, before = Formula(CANCELLING), flint.ctx.prec

    def work(bits):
        with mp.workprec(bits):
            env = Env({x: PRECISE.array(np.geomspace(1e-3, 1, 300))}, PRECISE)
            return [column.tolist() for column in formula.bounded(env, 300)]

    precisions = [60, 700, 130, 300] * 2
    alone, interval = list(map(work, precisions)), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(work, precisions))
    finally:
        sys.setswitchinterval(interval)
    assert together == alone
    assert flint.ctx.prec == before


@pytest.mark.parametrize(
    ("expr", "point", "expected"),
    [
        (1 / x, 0, inf),
        (x ** Q(-1, 2), 0, inf),
        (sp.log(x), 0, -inf),
        (sp.exp(-1 / x), 0, 0),
        (sp.exp(-x / 3), inf, 0),
        (-(x**3) / 3, inf, -inf),
        (1 / (Q(1, 3) + x), inf, 0),
        (Q(1, 3) ** x, inf, 0),
        (sp.erfc(sp.log(x)), 0, 2),
        (sp.exp(-sp.exp(x)), 1e300, 0),
        (sp.Piecewise((1, x < sp.exp(x)), (2, True), evaluate=False), inf, 2),
    ],
    ids=str,
)
def test_poles_and_infinities_have_their_limits(expr, point, expected):
    value, error = ball(expr, point)
    assert value == expected
    assert error < 1e-25


@pytest.mark.parametrize(
    ("expr", "point", "doubt"),
    [(x * sp.log(x), 0, 0), (x - sp.exp(x), inf, 0), (sp.sqrt(x), -1, 0), (1 / x, 1e-9, 1e-8)],
    ids=str,
)
def test_what_has_no_real_value_has_no_bound(expr, point, doubt):
    assert ball(expr, point, doubt=doubt)[1] == inf


def test_a_power_of_a_ball_around_zero_is_bounded():
    for expr, most in [(x**2, 1e-20), (x**40, mpmath.mpf("1e-400")), (sp.sqrt(x), 1e-5)]:
        value, error = ball(expr, 0, doubt=1e-10)
        assert value == 0
        assert most * 0.999 < error < 3 * most


@pytest.mark.parametrize(
    ("expr", "point", "exact"),
    [
        (sp.exp(sp.I * x) + sp.exp(-sp.I * x), 2, lambda u: 2 * mpmath.cos(u)),
        (sp.I * (sp.exp(sp.I * x) - sp.exp(-sp.I * x)), 2, lambda u: -2 * mpmath.sin(u)),
        (sp.I * sp.log(x) - sp.I * sp.log(-x), -2, lambda _: -mpmath.pi),
        (sp.exp(-x), 1e300, lambda u: mpmath.exp(-u)),
        (x ** sp.Integer(10**60), 0.75, lambda u: u ** (10**60)),
        (1 - sp.exp(-sp.exp(-x) / 3), 1e30, lambda u: mpmath.exp(-u) / 3),
        (sp.erfc(x), 1e40, mpmath.erfc),
        (sp.lowergamma(20_000, x, evaluate=False), 19_000, lambda u: mpmath.gammainc(20_000, 0, u)),
        (
            sp.lowergamma(30, x, evaluate=False),
            -0.25,
            lambda u: u**30 / 30 * mpmath.hyp1f1(30, 31, -u),
        ),
        (
            sp.expint(10**6, x, evaluate=False),
            0.25,
            steep_expint,
        ),
        (sp.hyper([1, 1, 1], [2, 2], x), -3, lambda u: mpmath.polylog(2, u).real / u),
    ],
    ids=lambda value: str(value)[:40] if isinstance(value, sp.Expr) else "",
)
def test_complex_steps_huge_exponents_and_large_orders_keep_their_digits(expr, point, exact):
    value, error = ball(expr, point, 300)
    with mpmath.workprec(500):
        expected = exact(mpmath.mpf(point))
        assert abs(value - expected) + error < abs(expected) * 1e-28


def test_work_is_counted():
    formula = Formula(sum(sp.exp(-k * x) for k in range(1, 41)))

    def work(size):
        return formula.bounded(Env({x: PRECISE.array(np.ones(size))}, PRECISE), size)

    assert within(0.02, lambda: work(2)) is not None
    assert within(0.02, lambda: work(40)) is None


@pytest.mark.parametrize("tiny", [1e-200, 1e-300])
def test_a_denominator_that_cancels_far_is_not_a_pole(tiny):
    """By Taylor's series, each ratio is its limit at 0 to hundreds of digits."""
    unit = rs.Custom(hazard=rs.t**2 / (sp.cosh(rs.t) - 1) + 1)
    assert unit.pdf(tiny) == pytest.approx(3, rel=1e-12)
    unit = rs.Exponential(rate=x**2 / (1 - sp.cos(x)))
    assert unit.mean(params={x: tiny}) == pytest.approx(0.5, rel=1e-12)
    assert unit.subs({x: tiny}).mean() == pytest.approx(0.5, rel=1e-12)


def test_a_pole_at_a_rounded_decimal_stays_infinite():
    with np.errstate(all="ignore"):
        assert Formula(1 / (1 - 200 * x), decimals=True)(Env({x: np.array([0.005])}), 1) == inf
