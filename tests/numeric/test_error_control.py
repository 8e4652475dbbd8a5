"""Error control: a number that misses the stated accuracy warns or is refused, and no other."""

from functools import reduce

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from relsym.caching import BoundedCache
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.evaluation.formula import Formula
from relsym.numeric.kernels.interpolation import InterpolatedKernel
from relsym.numeric.points import Env, Time
from relsym.numeric.quadrature import integrate
from relsym.numeric.scales import NO_SCALES

t = rs.t


def close(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def test_a_mean_that_misses_its_accuracy_warns():
    # With u = 1 + log(1 + t), the mean is the integral of u**-3 from 1. Floats end too soon for it.
    unit = rs.Custom(reliability=1 / ((1 + t) * (1 + sp.log(1 + t)) ** 3))
    with pytest.warns(rs.AccuracyWarning, match="the mean has a relative error of up to"):
        assert unit.mean() == close(0.5, 1e-5)


@pytest.mark.parametrize("error", [2e-10, 1e-7, 1e-4])
def test_a_missed_accuracy_warns_with_the_worst_error(error):
    values = np.ones(2)
    with pytest.warns(rs.AccuracyWarning, match=f"up to {error:.0e}, not 1e-10"):
        assert check_accuracy("it", values, np.array([0, error])) is values


@pytest.mark.filterwarnings("error")
def test_the_promised_accuracy_passes_in_silence():
    check_accuracy("it", np.ones(1), np.array([1e-10]))


@pytest.mark.parametrize("error", [2e-4, np.inf, np.nan])
def test_a_useless_number_is_refused(error):
    with pytest.raises(rs.AccuracyError):
        check_accuracy("it", np.ones(1), np.array([error]))


def test_an_integrand_with_no_value_in_places_is_not_called_accurate():
    def integrand(time, _):
        return np.where(time.base > 1, np.nan, 1.0)

    with np.errstate(all="ignore"):
        _, (error,) = integrate(integrand, np.array([[0.0, 1.0, 2.0]]), NO_SCALES, Env())
    assert error > 1e-10


def test_an_interpolant_keeps_the_accuracy_of_its_function():
    class Wavy(InterpolatedKernel):
        def _direct(self, what, time, env):
            return 2 + np.sin(3 * np.log(time.value))

    times = np.geomspace(1e-3, 1e3, 1000)
    with np.errstate(all="ignore"):
        found = Wavy((), frozenset())._interpolated("sf", Time(times), Env())
    assert found == close(2 + np.sin(3 * np.log(times)), 1e-11)


@pytest.mark.parametrize(("k", "n"), [(12, 24), (15, 37), (28, 41)])
def test_a_large_k_out_of_n_gate_of_unlike_units(k, n):
    rates = 0.5 + np.arange(n) / 32
    system = rs.k_out_of_n(k, *[rs.Exponential(rate=rate) for rate in rates])
    for time in (0.05, 0.7, 4.0):
        exactly = reduce(np.convolve, [[-np.expm1(-x), np.exp(-x)] for x in rates * time])
        assert system.sf(time) == close(exactly[k:].sum(), 1e-12)
        assert system.cdf(time) == close(exactly[:k].sum(), 1e-12)


def test_a_log_near_1_counts_the_rounding_of_its_argument():
    with mp.workdps(50):
        expected = float(mp.log(mp.cos(mp.mpf("1e-6"))))
    found = Formula(sp.log(sp.cos(t)))(Env({t: np.array([1e-6])}), 1)
    assert found[0] == close(expected, 1e-12)


def test_irrational_rates_that_nearly_meet_are_kept_apart():
    a, b = sp.sqrt(2), sp.Rational("1.414213562373")
    pair = rs.standby(rs.Exponential(rate=a), rs.Exponential(rate=b))
    expected = (b * sp.exp(-300 * a) - a * sp.exp(-300 * b)) / (b - a)
    assert pair.sf(300) == close(float(expected.evalf(30)), 1e-12)


def test_a_full_cache_starts_again():
    cache = BoundedCache(2)
    for key in "abc":
        cache[key] = key
    assert cache == {"c": "c"}
