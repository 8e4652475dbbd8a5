"""Past a last time that is censored, the data say nothing until a tail is given."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import relsym as rs
from tests.support.systems import E, close

R = sp.Rational
# The reliability is 1 until 2, 4/5 until 6, and 8/15 until 10.
DATA = [2, 4, 6, 8, 10], [1, 0, 1, 0, 0]
OPEN = rs.Empirical(*DATA)
LINE = rs.series(OPEN.named("a"), E(0.1).named("b"))
SHORT = rs.series(OPEN.named("a"), rs.Uniform(low=0, high=9).named("b"))
RATE = math.log(15 / 8) / 10

REFUSED = {
    "down": lambda: rs.Repairable(OPEN, E(1)).down(),
    "availability": lambda: rs.Repairable(E(1), OPEN).availability(),
    "aref": lambda: rs.aref(rs.Repairable(OPEN, E(1)), rs.Repairable(OPEN, E(2)), of="repair"),
    "sf": lambda: OPEN.sf([1, 10.000001]),
    "digits": lambda: LINE.cdf(11, digits=20),
    "pdf": lambda: OPEN.pdf(1e9),
    "hf": lambda: rs.series(rs.parallel(OPEN, rs.Fixed(reliability=0.5)), E(10)).hf(11),
    "hf at the last time": lambda: OPEN.hf(10),
    "density then": lambda: OPEN.density(10),
    "mean": LINE.mean,
    "var": OPEN.var,
    "mrl": lambda: OPEN.mrl(1),
    "median": OPEN.median,
    "end": lambda: OPEN.isf(0),
    "rvs": lambda: OPEN.rvs(rng=0),
    "rvs of an infinite mean": lambda: rs.parallel(LINE, rs.Fixed(reliability=0.5)).rvs(rng=0),
    "reliability": OPEN.reliability,
    "density": lambda: OPEN.density(11),
    "mttf": OPEN.improve(rs.Cold()).mttf,
    "aged": lambda: OPEN.aged(11),
    "sref": lambda: rs.sref(LINE, LINE.improve(rs.Cold(), on="b"), reduce="b", level=0.2),
    "mref": lambda: rs.mref(OPEN, OPEN.improve(rs.Hot()), strict=True),
    "study": lambda: rs.Study(LINE, [rs.Hot()]).mttf(),
    "importances": lambda: LINE.importances(kind="barlow_proschan"),
    "stress": lambda: rs.StressStrength(stress=OPEN, strength=OPEN).probability(),
    "no failure": rs.Empirical([3], [False]).mean,
}


@pytest.mark.parametrize("key", REFUSED)
def test_what_depends_on_the_tail_is_refused(key):
    with pytest.raises(ValueError, match=r"censored.*tail="):
        REFUSED[key]()


def test_what_lies_within_the_data_is_answered():
    assert (OPEN.reliability(1), OPEN.density(3), OPEN.hazard(3)) == (1, 0, 0)
    assert OPEN.sf([1, 2, 10]) == close([1, 4 / 5, 8 / 15])
    assert (OPEN.reliability(10), OPEN.isf(R(8, 15)), OPEN.hf(3)) == (R(8, 15), 6, 0)
    assert float(OPEN.cdf(10, digits=30)) == close(7 / 15)
    assert OPEN.improve(rs.Reduction(0.5)).sf(20) == close(8 / 15)
    assert OPEN.improve(rs.Cold()).sf(9) == close(1 - 1 / 25 - 2 * 4 / 75)
    assert LINE.isf(0.5) == close(10 * math.log(1.6), 1e-10)
    assert LINE.importances(5)["b"] == close(0.8)
    # The better system falls to 0.9 in the jump at 2.
    study = rs.Study(LINE, [rs.Cold()], ["b"], ["b"])
    assert study.sref([0.9]).values.ravel() == close([-5 * math.log(0.9)], 1e-10)


def test_a_system_that_ends_within_the_data_has_every_answer():
    mean = R(16, 9) + R(4, 5) * R(20, 9) + R(8, 15) / 2
    assert (SHORT.mttf(), SHORT.mean(), SHORT.sf(20)) == (mean, close(float(mean), 1e-10), 0)
    assert SHORT.reliability().subs(rs.t, 3) == R(8, 15)
    assert SHORT.rvs(20_000, rng=0).mean() == close(float(mean), 0.02)
    pair = rs.StressStrength(stress=SHORT.parts[1], strength=OPEN)
    assert (pair.reliability(), pair.probability()) == (R(34, 45), close(34 / 45, 1e-10))


@pytest.mark.parametrize(
    ("tail", "mean", "later"),
    [
        ("zero", 22 / 3, 0),
        ("exponential", 22 / 3 + 8 / 15 / RATE, 64 / 225),
        ("flat", np.inf, 8 / 15),
    ],
)
def test_each_tail(tail, mean, later):
    unit = rs.Empirical(*DATA, tail=tail)
    assert rs.Repairable(unit, E(1)).down() == close(1 / (1 + mean))
    assert [unit.mean(), float(unit.mttf())] == close([mean] * 2)
    assert [unit.sf(20), float(unit.reliability().subs(rs.t, 20))] == close([later] * 2)
    assert (unit.rvs(20_000, rng=0) > 20).mean() == close(later, 0.03)
    assert eval(repr(unit), {"Empirical": rs.Empirical}) == rs.Empirical(**unit.parameters) == unit
    assert rs.Empirical([1, 2], tail=tail) == rs.Empirical([1, 2])


def test_the_exponential_tail():
    unit = rs.Empirical(*DATA, tail="exponential").improve(rs.Reduction(0.5))

    def sf(t):
        return 1 if t < 4 else 0.8 if t < 12 else 8 / 15 if t < 20 else math.exp(-RATE * t / 2)

    def area(f):
        return quad(f, 0, 2000, points=[4, 12, 20], epsabs=0, epsrel=1e-12)[0]

    variance = area(lambda t: 2 * t * sf(t)) - area(sf) ** 2
    assert [unit.var(), float(unit.variance())] == close([variance] * 2, 1e-10)
    assert [unit.pdf(30), float(unit.density(30))] == close([sf(30) * RATE / 2] * 2)
    assert (unit.hf(1e6), unit.isf(sf(50))) == close((RATE / 2, 50), 1e-10)
    assert unit.improve(rs.Hot()).mean() == close(area(lambda t: sf(t) * (2 - sf(t))), 1e-10)


def test_a_tail_that_cannot_be():
    with pytest.raises(ValueError, match="tail must be one of"):
        rs.Empirical(*DATA, tail="linear")
    with pytest.raises(ValueError, match="needs a failure"):
        rs.Empirical([3], [False], tail="exponential")
