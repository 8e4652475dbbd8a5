"""The features that hang off the core load on first use, from any thread."""

import subprocess
import sys

import pytest

import relsym as rs
from tests.support import ROOT

FEATURES = {"relsym.prove", "relsym.output", "relsym.reports", "relsym.faulttree"}


def printed(script):
    return subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True, timeout=120)


def test_a_first_answer_loads_no_feature():
    script = """
import sys, relsym as rs
rs.mref(rs.Exponential(rate=1), rs.Exponential(rate=1).improve(rs.Hot()))
print(*sys.modules)
from relsym import *
print(*sys.modules)
"""
    early, late = (set(line.split()) for line in printed(script).splitlines())
    assert late >= FEATURES
    assert not FEATURES & early
    assert not {"scipy", "matplotlib", "pandas"} & late


def test_the_package_lists_its_names_and_has_no_others():
    assert dir(rs) == sorted(rs.__all__)
    with pytest.raises(AttributeError, match="'relsym' has no attribute 'chek'"):
        _ = rs.chek


def test_threads_may_make_the_first_calls_at_once():
    script = """
import sys, threading, sympy, relsym as rs
from concurrent.futures import ThreadPoolExecutor
x, unit = sympy.Symbol("x", positive=True), lambda: rs.Exponential(rate=2)
calls = [
    lambda: rs.parallel(unit(), unit()).mttf(),
    lambda: round(rs.Weibull(shape=2, scale=1).sf(1), 6),
    lambda: rs.check((x + 1) ** 2, x**2 + 2 * x + 1).verdict,
    lambda: rs.check(sympy.exp(x) > x).verdict,
    lambda: rs.compare(unit(), unit().improve(rs.Cold())).verdict,
    lambda: rs.latex(x),
] * 2
start = threading.Barrier(len(calls))
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(len(calls)) as pool:
    print(*pool.map(lambda call: (start.wait(), call())[1], calls))
"""
    assert printed(script).split() == ["3/4", "0.367879", "proved", "proved", "proved", "x"] * 2
