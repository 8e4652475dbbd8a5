"""Numbers do not depend on the caller's settings, threads or containers, and change no setting."""

import decimal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.special
import sympy as sp

import relsym as rs
from relsym import t
from relsym.caching import clear_caches
from relsym.errors import InputError, InputTypeError
from tests.support.systems import E, close

a, b, c = sp.symbols("a b c", positive=True)


def answers():
    clear_caches()
    group = rs.standby(rs.Gamma(shape=1.5, rate=1 / 3), rs.LogNormal(mu=0.1, sigma=0.7))
    custom = rs.Custom(reliability=sp.erfc(t / 3) * sp.expint(2, t))
    return [
        E(np.float64(1 / 3)).sf(1500),
        E(np.float32(0.1)).sf(np.float32([700.1]))[0],
        E(1).isf(1 - 1e-12),
        E(decimal.Decimal("0.123456789")).sf(decimal.Decimal("1000.0001")),
        group.sf([1e-9, 5, 1e4]).tolist(),
        group.rvs(rng=1),
        rs.mref(group, E(0.1)),
        custom.sf([0.1, 30, 800]).tolist(),
        custom.mean(),
        rs.Gamma(shape=1e7, rate=1).ppf(1e-6),
        rs.Weibull(shape=2, scale=sp.gamma(sp.Rational(1, 3))).isf(0.3, digits=30)._mpf_,
    ]


@contextmanager
def few_decimals():
    with decimal.localcontext(decimal.Context(prec=3, traps=list(decimal.getcontext().traps))):
        yield


def settings():
    context = decimal.getcontext()
    return (
        np.get_printoptions(),
        np.geterr(),
        scipy.special.geterr(),
        (context.prec, dict(context.traps), dict(context.flags)),
        mpmath.mp.prec,
        list(warnings.filters),
    )


SETTINGS = {
    "legacy printing": lambda: np.printoptions(legacy="1.13", precision=2),
    "NumPy raises": lambda: np.errstate(all="raise"),
    "SciPy raises": lambda: scipy.special.errstate(all="raise"),
    "SciPy warns": lambda: scipy.special.errstate(all="warn"),
    "three decimals": few_decimals,
    "5 digits": lambda: mpmath.workdps(5),
    "100 digits": lambda: mpmath.workdps(100),
}


@pytest.fixture(scope="module")
def usual():
    found = answers()
    assert found[0] == close(float(mpmath.exp(-mpmath.mpf("499.99999999999995"))), 1e-12)
    return found


@pytest.mark.parametrize("name", SETTINGS)
def test_the_settings_of_the_caller_neither_matter_nor_change(name, usual):
    with SETTINGS[name]():
        before = settings()
        found = answers()
        assert settings() == before
    assert found == usual


def test_threads_get_the_answers_of_one_thread():
    three, near = rs.standby(E(a), E(b), E(c)), {a: 1 + np.arange(1, 20) * 1e-7, b: 1, c: 1 - 1e-7}
    group = rs.standby(rs.Weibull(shape=1.5, scale=1), rs.Weibull(shape=2, scale=1))
    custom = rs.Custom(reliability=sp.exp(-a * t) * sp.erfc(t), rate=a)
    close_rates = rs.standby(E(1), E(1 + 1e-9), E(sp.sqrt(2)))
    calls = [
        (lambda: three.cdf(0.01, params=near), 1e-12),
        (lambda: three.cdf(1e-9, params=near), 1e-12),
        (lambda: three.cdf(0.01, params={a: 1.0000001, b: 1, c: 2}, digits=60), 0),
        *[(lambda n=n: close_rates.cdf(1e-3, digits=n), 0) for n in range(20, 60, 4)],
        *[(lambda n=n: group.sf(np.geomspace(10.0**-n, n, 700)), 1e-10) for n in (2, 9, 5, 14)],
        (lambda: custom.mean(params={a: [0.5, 2]}), 1e-10),
        (lambda: custom.sf(3, params={a: 0.7}, digits=40), 0),
    ]
    alone = [call() for call, _ in calls]
    clear_caches()
    before, interval = settings(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda pair: pair[0](), [x for x in calls for _ in range(2)]))
    finally:
        sys.setswitchinterval(interval)
    assert settings() == before
    for i, found in enumerate(together):
        expected, tolerance = alone[i // 2], calls[i // 2][1]
        assert found == (close(expected, tolerance) if tolerance else expected)


def test_checking_a_formula_leaves_the_warning_filters_alone(monkeypatch):
    monkeypatch.delattr(warnings, "catch_warnings")
    try:
        assert rs.Custom(density=2 / sp.pi / (1 + t**2)).sf(1) == close(0.5, 1e-10)
    finally:
        monkeypatch.undo()


MASKED = np.ma.array([0.25, -5, 0.5], mask=[False, True, False])


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda x: E(1).sf(x), np.exp([-0.25, -0.5])),
        (lambda x: E(1).sf(x, digits=20), np.exp([-0.25, -0.5])),
        (lambda x: E(1).isf(x), np.log([4, 2])),
        (lambda x: E(a).mean(params={a: x}), [4, 2]),
        (lambda x: rs.sref(E(1), E(0.3), level=x, strict=True), [0.3, 0.3]),
        (lambda x: E(1).sf([x])[0], np.exp([-0.25, -0.5])),
        (lambda x: E(1).sf(list(x)), np.exp([-0.25, -0.5])),
    ],
)
def test_a_mask_is_kept_and_what_it_hides_is_not_read(call, expected):
    found = call(MASKED)
    assert found.mask.tolist() == [False, True, False]
    assert found.compressed().astype(float) == close(expected, 1e-10)
    assert np.isnan(float(found.data[1]))


def test_masks_broadcast_together():
    rates = np.ma.array([[1], [0]], mask=[[False], [True]])
    hidden = [[False, True, False], [True] * 3]
    assert E(a).sf(MASKED, params={a: rates}).mask.tolist() == hidden
    assert E(a).rvs(params={a: MASKED}).mask.tolist() == hidden[0]
    assert E(1).sf(np.ma.masked) is np.ma.masked


def test_a_study_refuses_a_mask():
    study = rs.Study(rs.series(E(a).named("x"), E(1)), [rs.Hot()], ["x"], ["x"])
    for call in (lambda: study.mttf(params={a: MASKED}), lambda: study.sref(MASKED, params={a: 1})):
        with pytest.raises(InputError, match="no masked entries"):
            call()


def test_other_containers_are_read_by_position_or_refused():
    class Hours(np.ndarray):
        unit = "h"

    assert E(1).sf(pd.Series([2, 1], index=[1, 0])) == close(np.exp([-2, -1]), 1e-12)
    assert np.isnan(E(1).sf(pd.Series([1, None], dtype="Float64"))).tolist() == [False, True]
    for times in (np.ones(2).view(Hours), pd.to_timedelta([1], unit="h")):
        with pytest.raises(InputTypeError):
            E(1).sf(times)
