"""No formula depends on the order in which Python hashes."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

FORMULA_TESTS = ["tests/lifetime/test_formulas.py", "tests/symbolic/test_limits_and_factoring.py"]

PRINT_FORMULAS = """
import sympy as sp
from tests.support.systems import E, L, W, bridge
import relsym as rs
a, b, c, d = sp.symbols("a b c d", positive=True)
window = sp.Piecewise((2, (rs.t > a) & (rs.t < b)), (1, True))
for x in (
    rs.Custom(hazard=window),
    rs.standby(E(a), E(b), E(c), switch=0.9, dormancy=0.5),
    rs.parallel(E(a).delayed(c), E(b).delayed(d)),
    bridge([E(a), E(b), L, E(a), E(b)]),
    rs.series(rs.standby(W(2, a).delayed(c), W(3, b)), L),
):
    print(x.reliability(), x.mttf(), x.conditions(), rs.latex(x))
    print(rs.evaluate(x.mttf(), {a: 1, b: 2, c: 3, d: 0.5}).hex())
"""


def run(seed, *arguments):
    environment = os.environ | {"PYTHONHASHSEED": str(seed)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_formula_tests_pass_under_a_hash_seed(seed):
    assert " passed" in run(seed, "-m", "pytest", "-q", "-p", "no:cacheprovider", *FORMULA_TESTS)


def test_formulas_and_their_values_are_the_same_to_the_letter():
    assert run(3, "-c", PRINT_FORMULAS) == run(4, "-c", PRINT_FORMULAS)
