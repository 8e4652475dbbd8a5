"""Textbook formulas for repair and dependence, each proved equal to the one that is derived.

They are the standard results, typed from memory in this file's letters. The books that are named
treat each model; the typed forms were not compared with their pages.
"""

import random

import pytest
import sympy as sp
from sympy import exp, factorial, sqrt

import relsym as rs
from relsym import t
from relsym.symbolic.rational_functions import Field
from tests.support.systems import E

BIROLINI = "Birolini, Reliability Engineering: Theory and Practice, ch. 6"
RAUSAND = "Rausand and Høyland, System Reliability Theory, 2nd ed., ch. 8"
TRIVEDI = (
    "Trivedi, Probability and Statistics with Reliability, Queuing and Computer Science, ch. 8"
)
BILLINTON = "Billinton and Allan, Reliability Evaluation of Engineering Systems, ch. 9 to 11"
FELLER = "Feller, An Introduction to Probability Theory and Its Applications, vol. 1, ch. XVII"
EBELING = "Ebeling, An Introduction to Reliability and Maintainability Engineering, ch. 6"
FLEMING = "Fleming, General Atomic report GA-A13284"
BARLOW = "Barlow and Proschan, Statistical Theory of Reliability and Life Testing, ch. 7"

lam, mu, c, d, beta, l1, l2, m1, m2, k = sp.symbols("lam mu c d beta l1 l2 m1 m2 k", positive=True)
unit, hot, cold = E(lam), rs.parallel(E(lam), n=2), E(lam).improve(rs.Cold())
unlike = E(l1).named("1"), E(l2).named("2")
named = [unit.named(name) for name in "abc"]


def plant(system, crews=None):
    return rs.Repairable(system, E(mu), crews)


def two(structure):
    return rs.Repairable(structure(*unlike), {"1": E(m1), "2": E(m2)})


def mttf(system, crews=None):
    return plant(system, crews).first_failure().mttf()


def machines(n, crews, most_down):
    def weight(i):
        waits = 1 if i <= crews else factorial(i) / (factorial(crews) * crews ** (i - crews))
        return sp.binomial(n, i) * waits * (lam / mu) ** i

    return sum(map(weight, range(most_down + 1))) / sum(map(weight, range(n + 1)))


def pair_reliability():
    width = sqrt(lam**2 + 6 * lam * mu + mu**2)
    s1, s2 = (-(3 * lam + mu) + width) / 2, (-(3 * lam + mu) - width) / 2
    return (s1 * exp(s2 * t) - s2 * exp(s1 * t)) / (s1 - s2)


def covered():
    edges = [(2, 1, 2 * lam * c), (2, 0, 2 * lam * (1 - c)), (1, 2, mu), (1, 0, lam)]
    return rs.MarkovChain(edges, start=2, up=[1, 2]).first_failure()


def shocked(needed, count):
    return rs.common_cause(rs.k_out_of_n(needed, *named[:count]), on=list("abc"[:count]), beta=beta)


FORMULAS = {
    "unit, point availability": (
        RAUSAND,
        lambda: plant(unit).availability(t),
        mu / (lam + mu) + lam / (lam + mu) * exp(-(lam + mu) * t),
    ),
    "unit, frequency": (BILLINTON, lambda: plant(unit).failure_frequency(), lam * mu / (lam + mu)),
    "unit of any life": (
        BARLOW,
        lambda: rs.Repairable(rs.Gamma(shape=k, rate=lam), rs.Deterministic(time=d)).availability(),
        (k / lam) / (k / lam + d),
    ),
    "series pair, mean down time": (
        BILLINTON,
        lambda: two(rs.series).mean_down_time(),
        (l1 / m1 + l2 / m2 + l1 * l2 / (m1 * m2)) / (l1 + l2),
    ),
    "parallel pair, mean down time": (
        RAUSAND,
        lambda: two(rs.parallel).mean_down_time(),
        1 / (m1 + m2),
    ),
    "parallel pair, frequency": (
        RAUSAND,
        lambda: two(rs.parallel).failure_frequency(),
        l1 * l2 * (m1 + m2) / ((l1 + m1) * (l2 + m2)),
    ),
    "parallel pair, two crews": (
        BILLINTON,
        lambda: plant(hot, 2).availability(),
        (mu**2 + 2 * lam * mu) / (lam + mu) ** 2,
    ),
    "parallel pair, one crew": (
        BIROLINI,
        lambda: plant(hot, 1).availability(),
        mu * (2 * lam + mu) / (2 * lam * (lam + mu) + mu**2),
    ),
    "parallel pair, mean": (TRIVEDI, lambda: mttf(hot), 3 / (2 * lam) + mu / (2 * lam**2)),
    "parallel pair, reliability": (
        BILLINTON,
        lambda: plant(hot).first_failure().reliability(),
        pair_reliability(),
    ),
    "cold pair, one crew": (
        BIROLINI,
        lambda: plant(cold, 1).availability(),
        (mu**2 + lam * mu) / (mu**2 + lam * mu + lam**2),
    ),
    "cold pair, two crews": (
        BILLINTON,
        lambda: plant(cold).unavailability(),
        lam**2 / (lam**2 + 2 * lam * mu + 2 * mu**2),
    ),
    "cold pair, mean": (BILLINTON, lambda: mttf(cold), (2 * lam + mu) / lam**2),
    "warm pair, mean": (
        BIROLINI,
        lambda: mttf(unit.improve(rs.Warm(d))),
        (2 * lam + d * lam + mu) / (lam * (lam + d * lam)),
    ),
    "cold pair, Erlang repair, mean": (
        BIROLINI,
        lambda: rs.Repairable(cold, rs.Gamma(shape=3, rate=mu), 1).first_failure().mttf(),
        1 / lam + 1 / (lam * (1 - (mu / (mu + lam)) ** 3)),
    ),
    "2 out of 3, mean": (
        TRIVEDI,
        lambda: mttf(rs.k_out_of_n(2, *named)),
        5 / (6 * lam) + mu / (6 * lam**2),
    ),
    "3 out of 5, own crews": (
        BARLOW,
        lambda: plant(rs.k_out_of_n(3, unit, n=5)).availability(),
        sum(sp.binomial(5, i) * mu**i * lam ** (5 - i) for i in (3, 4, 5)) / (lam + mu) ** 5,
    ),
    "machine repair, one crew": (
        FELLER,
        lambda: plant(rs.parallel(unit, n=6), 1).unavailability(),
        1 / sum((mu / lam) ** i / factorial(i) for i in range(7)),
    ),
    "machine repair, three crews": (
        FELLER,
        lambda: plant(rs.k_out_of_n(4, unit, n=8), 3).availability(),
        machines(8, 3, 4),
    ),
    "coverage, hot pair": (
        TRIVEDI,
        lambda: covered().mttf(),
        (lam * (1 + 2 * c) + mu) / (2 * lam * (lam + mu * (1 - c))),
    ),
    "coverage, cold pair": (
        RAUSAND,
        lambda: mttf(unit.improve(rs.Imperfect(c))),
        (lam * (1 + c) + mu) / (lam * (lam + mu * (1 - c))),
    ),
    "beta factor, pair": (
        FLEMING,
        lambda: shocked(1, 2).reliability(),
        2 * exp(-lam * t) - exp(-(2 - beta) * lam * t),
    ),
    "beta factor, 2 out of 3": (
        FLEMING,
        lambda: shocked(2, 3).mttf(),
        3 / ((2 - beta) * lam) - 2 / ((3 - 2 * beta) * lam),
    ),
    "load sharing, reliability": (
        EBELING,
        lambda: rs.load_sharing(1, unit, n=2, loads=[1, k]).reliability(),
        exp(-2 * lam * t) + 2 / (2 - k) * (exp(-k * lam * t) - exp(-2 * lam * t)),
    ),
    "load sharing, mean": (
        EBELING,
        lambda: rs.load_sharing(1, unit, n=2, loads=[1, k]).mttf(),
        1 / (2 * lam) + 1 / (k * lam),
    ),
    "shared cold spares": (
        BARLOW,
        lambda: rs.series(*named).improve(rs.Pool(2), on=list("abc")).reliability(),
        exp(-3 * lam * t) * sum((3 * lam * t) ** i / factorial(i) for i in range(3)),
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_textbook_formula_is_proved(name):
    _, derived, published = FORMULAS[name]
    assert rs.check(published, derived(), given=[c < 1, d < 1, beta < 1]).verdict == "proved"


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_is_built_just_as_sympy_builds_it(seed):
    rng = random.Random(seed)
    terms = [
        rng.randint(-3, 9) * sp.Mul(*rng.choices([lam, mu, c, l1], k=rng.randint(0, 4)))
        for _ in range(40)
    ]
    field = Field([expected := sp.Add(*terms)], k)
    assert field.expanded(field(expected).top) == expected
