"""The spellings of data sheets: a mean, and a median with an error factor."""

import pytest
import sympy as sp

import relsym as rs
from tests.support.systems import close

m, f = sp.symbols("m f", positive=True)


def test_an_exponential_takes_its_mean():
    assert rs.Exponential(mean=0.4) == rs.Exponential(rate=2.5)
    assert rs.Exponential(mean=m).improve(rs.Reduction(f)).mttf() == m / f


def test_the_error_factor_is_the_95th_percentile_over_the_median():
    unit = rs.LogNormal(median=m, error_factor=f)
    assert unit.ppf([0.05, 0.5, 0.95], params={m: 6, f: 3}) == close([2, 6, 18])
    assert abs(unit.subs({m: 6, f: 3}).ppf(0.95, digits=40) - 18) < 1e-37
    assert rs.LogNormal(median=1, sigma=2) == rs.LogNormal(mu=0, sigma=2)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (rs.Exponential, {}, "exactly one of rate= and mean="),
        (rs.Exponential, {"rate": 1, "mean": 1}, "exactly one of rate= and mean="),
        (rs.Exponential, {"mean": 0}, "mean of Exponential must be positive"),
        (rs.LogNormal, {"median": 1}, "one of sigma= and error_factor="),
        (rs.LogNormal, {"mu": 0, "median": 1, "sigma": 1}, "exactly one of mu= and median="),
        (rs.LogNormal, {"median": -1, "sigma": 1}, "median of LogNormal must be positive"),
        (rs.LogNormal, {"median": 1, "error_factor": 1}, "error_factor of LogNormal must be above"),
    ],
)
def test_a_wrong_spelling_is_refused(kind, values, message):
    with pytest.raises(rs.RelsymError, match=message):
        kind(**values)
