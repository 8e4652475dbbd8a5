"""``logpdf`` against SciPy and closed forms, also where the density underflows."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import relsym as rs
from tests.support.systems import E, W, close

TIMES = np.array([-1, 0, 1e-200, 1e-3, 0.7, 3, 50, 1e4])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (W(2.5, 2), stats.weibull_min(2.5, scale=2)),
        (W(0.5), stats.weibull_min(0.5)),
        (rs.LogNormal(mu=1, sigma=0.1), stats.lognorm(0.1, scale=math.e)),
        (rs.Uniform(low=0.5, high=4), stats.uniform(0.5, 3.5)),
        (E(3).improve(rs.Cold(2)), stats.gamma(3, scale=1 / 3)),
        (rs.series(E(1), E(2)).delayed(0.5), stats.expon(0.5, 1 / 3)),
        (rs.Custom(hazard=rs.t), stats.rayleigh()),
    ],
)
def test_it_is_scipys(ours, theirs):
    with np.errstate(all="ignore"):
        expected = theirs.logpdf(TIMES)
    assert ours.logpdf(TIMES) == close(expected, 1e-11)


def test_many_digits_with_a_parameter_that_is_a_sum():
    a, b = sp.symbols("a b")
    logs = rs.Uniform(low=a, high=a + b).logpdf([1.5, 2, 2.5], digits=25, params={a: 1, b: 3})
    assert [abs(sp.Float(x, 30) + sp.log(3)) < 1e-24 for x in logs] == [True] * 3


def test_it_is_refused_past_censored_data():
    with pytest.raises(rs.RelsymError, match="tail"):
        rs.series(E(1), rs.Empirical([1, 2], [1, 0])).logpdf(3)
