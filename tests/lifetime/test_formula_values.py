"""The values of long or unevaluated formulas, as printed, against mpmath and exact fractions."""

import math
import sys
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import mpmath as mp
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym import t
from tests.support.systems import E, W, close

pytestmark = pytest.mark.usefixtures("as_printed")


a, b, c, k = sp.symbols("a b c k", positive=True)


@pytest.mark.parametrize(
    "units", [[(1.5, 800), (4, 1200)], [(2, 1000), (3, 1500), (5, 700)]], ids=str
)
def test_the_mean_of_unlike_weibulls_in_parallel(units):
    with mp.workdps(20):
        mean = mp.quad(
            lambda x: 1 - mp.fprod(-mp.expm1(-((x / scale) ** shape)) for shape, scale in units),
            [0, 500, 1000, 2000, 4000, 15000],
        )
    formula = rs.parallel(*[W(*unit) for unit in units]).mttf()
    assert [float(formula), float(sp.N(formula))] == close([float(mean)] * 2, 1e-11)


@pytest.mark.parametrize(
    "base", [1 / (1 + t), 1 / (1 + (t / k) ** c), sp.exp(-(t**c))], ids=["Lomax", "Burr", "Weibull"]
)
def test_proportional_hazards_share_the_failures_whatever_the_tail(base):
    stress, strength = (rs.Custom(reliability=base**power) for power in (b, a))
    derived = rs.StressStrength(stress=stress, strength=strength).reliability()
    assert rs.check(b / (a + b), derived).verdict == "proved"
    assert rs.check(a / (a + b), derived).verdict == "refuted"


RATES = [1 + Fraction(n**7, 10**17 + n) for n in range(1, 9)]


@pytest.mark.parametrize("needed", [1, 2, 3])
def test_every_digit_of_a_long_exact_mean_is_printed(needed):
    mean = sum(
        (-1) ** (size - needed) * math.comb(size - 1, needed - 1) / sum(subset)
        for size in range(needed, 9)
        for subset in combinations(RATES, size)
    )
    # Decimal is not subject to Python's limit on the digits of an int.
    top, bottom = (str(Decimal(part)) for part in mean.as_integer_ratio())
    assert len(bottom) > sys.int_info.default_max_str_digits
    found = rs.k_out_of_n(needed, *[E(sp.Rational(rate)) for rate in RATES]).mttf()
    assert str(found) == f"{top}/{bottom}"
    assert sp.latex(found) == rf"\frac{{{top}}}{{{bottom}}}"


@pytest.mark.parametrize(
    ("needed", "size", "index", "time"), [(8, 12, 0, 100), (6, 11, 4, 100), (9, 12, 11, 2000)]
)
def test_an_importance_in_a_large_vote_of_unlike_units(needed, size, index, time):
    parameters = [((15 + i) / 10, 900 + 37 * i) for i in range(size)]
    units = [W(*pair).named(f"u{i}") for i, pair in enumerate(parameters)]
    found = rs.k_out_of_n(needed, *units).importance(f"u{index}", t=time)
    # A unit is critical when exactly needed - 1 of the others work.
    others = [math.exp(-((time / scale) ** shape)) for shape, scale in parameters]
    del others[index]
    assert float(found) == close(st.poisson_binom(others).pmf(needed - 1), 1e-10)
