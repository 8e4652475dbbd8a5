"""Random repaired systems against the unlumped chain, and against a simulation of real clocks.

``python -m tests.repair.test_random_plants FIRST LAST`` runs more seeds of the former.
"""

import heapq
import math
import random
import sys
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import relsym as rs
from relsym.markov import float_elimination, kernel, transient
from tests.support.plants import Plant, Reference, TooLarge, draw
from tests.support.routes import SHARES, printed


def agree(value, ball, tolerance=1e-12):
    """The reference is a ball. Under 1e-150 it has too few digits, and stands for 0."""
    expected = float(ball)
    assert float(ball.rad()) <= 1e-30 * expected + 1e-160
    assert abs(float(value) - expected) <= tolerance * expected + 1e-150, (value, expected)


def check(seed, plant=None):
    plant = plant or draw(seed)
    reference, model = Reference(plant), plant.model()
    rng, first = random.Random(seed), model.first_failure()
    numbers = model.up, model.down, model.frequency
    limits, mean = reference.long_run(), reference.mean()
    for call, ball in zip(numbers, limits, strict=True):
        agree(call(), ball)
    if float(mean) > 1e300:
        assert first.mean() == math.inf
    else:
        agree(first.mean(), mean, 1e-10)
    fastest = max(law[1] for law in plant.lives + plant.repairs if law)
    time = Fraction(10) ** rng.choice([-3, 0, 1, 6]) * rng.randint(1, 9) / fastest
    for call, ball in zip(numbers, now := reference.at(time), strict=True):
        agree(call(time), ball)
    late = (
        Fraction(f"{float(mean) * rng.choice([0.01, 1, 20]):.2e}") if float(mean) < 1e99 else time
    )
    for call, ball in zip((first.sf, first.cdf, first.pdf), reference.at(late, True), strict=True):
        agree(call(late), ball)
    agree(model.unavailability(), limits[1])
    agree(model.failure_frequency(), limits[2])
    if float(mean) < 1e300:
        agree(first.mttf(), mean)
    if len(reference.states) < 30:
        agree(model.unavailability(time), now[1])
        formula = model.unavailability(rs.t)
        function = sp.lambdify(rs.t, formula, docstring_limit=0)
        agree(rs.evaluate(printed(formula), {rs.t: time}), now[1])
        for share in SHARES if float(mean) < 1e99 else ():
            when = f"{float(mean) * share:.2e}"
            agree(function(float(when)), reference.at(Fraction(when))[1])
        with mpmath.workdps(40):
            expected = mpmath.mpf(now[1].mid().str(35, radius=False))
            assert abs(model.down(time, digits=25) - expected) <= 1e-25 * expected + 1e-150


def small(count, most):
    for seed in range(10 * count):
        try:
            Reference(draw(seed), most)
        except TooLarge:
            continue
        yield seed
        if not (count := count - 1):
            return


@pytest.mark.parametrize("seed", list(small(25, 40)))
def test_a_random_plant_matches_its_unlumped_chain(seed):
    check(seed)


@pytest.mark.parametrize("seed", [1147, 1159, 1228, 1267])
def test_the_ways_of_large_chains_match_it_too(seed, monkeypatch):
    for module in (float_elimination, float_elimination, transient):
        monkeypatch.setattr(module, "DENSE", 2)
    monkeypatch.setattr(float_elimination, "_FILLED", 1)
    monkeypatch.setattr(kernel, "_ALWAYS_SQUARED", 0)
    monkeypatch.setattr(kernel, "_FLOAT_WORK", 1e8)
    check(seed)


def test_warm_spares_that_age_in_stages_take_over_in_their_order():
    life, repair = ("erlang", Fraction(1)), ("exponential", Fraction(2))
    check(0, Plant(("standby", [0, 1, 2], 1, Fraction(1, 2), None), [life] * 3, [repair] * 3))


def test_a_formula_in_eight_symbols_matches_the_unlumped_chain():
    symbols, rates = (
        sp.symbols("r:8", positive=True),
        [Fraction(n, 7) for n in (1, 2, 4, 5, 30, 45, 80, 99)],
    )

    def plant(values):
        laws = [("exponential", value) for value in values]
        return Plant(("vote", 3, [0, 1, 2, 3]), laws[:4], laws[4:])

    formula = plant(symbols).model().first_failure().mttf()
    agree(formula.subs(dict(zip(symbols, rates, strict=True))), Reference(plant(rates)).mean())


def simulated(lives, mend, crews, needed, dormancy, events=30_000):
    """Like units, of which ``needed`` run and the rest wait. The share of time that too few run.

    Each unit has a drawn life that it uses up. Returns the mean of 20 batches, and its error.
    """
    rng, count = np.random.default_rng(1), len(lives)
    left = {unit: lives[unit](rng) for unit in range(count)}
    running, waiting, queue, ends = list(range(needed)), list(range(needed, count)), [], []
    clock, spent = 0.0, np.zeros((20, 2))
    for event in range(events):
        due = [(left[u], u) for u in running] + [
            (left[u] / dormancy, u) for u in waiting if dormancy
        ]
        gap, unit = min([*due, *[(end - clock, -1) for end, _ in ends[:1]]])
        spent[event * 20 // events] += gap * (len(running) < needed), gap
        clock += gap
        for u in running + waiting:
            left[u] -= gap * (1 if u in running else dormancy)
        if unit < 0:
            waiting.append(mended := heapq.heappop(ends)[1])
            left[mended] = lives[mended](rng)
        else:
            (running if unit in running else waiting).remove(unit)
            queue.append(unit)
        if waiting and len(running) < needed:
            running.append(waiting.pop(0))
        if queue and len(ends) < crews:
            heapq.heappush(ends, (clock + mend[queue[0]](rng), queue.pop(0)))
    shares = spent[:, 0] / spent[:, 1]
    return shares.mean(), shares.std(ddof=1) / math.sqrt(20)


def erlang(shape, rate):
    return rs.Gamma(shape=shape, rate=rate), lambda rng: rng.gamma(shape, 1 / rate)


def test_a_simulation_shows_that_crews_serve_in_the_order_of_failure():
    lives, mend = (
        [erlang(2, 1), erlang(1, 0.3), erlang(1, 2)],
        [erlang(2, 1), erlang(1, 4), erlang(3, 9)],
    )
    system = rs.series(*[law.named(f"u{i}") for i, (law, _) in enumerate(lives)])
    for crews in (1, 2):
        plant = rs.Repairable(system, {f"u{i}": law for i, (law, _) in enumerate(mend)}, crews)
        share, error = simulated([f for _, f in lives], [f for _, f in mend], crews, 3, 0)
        assert abs(plant.down() - share) < 4 * error < 0.03


@pytest.mark.parametrize(
    ("needed", "method", "dormancy", "count"),
    [
        (1, rs.Cold(2), 0, 3),
        (1, rs.Warm(0.5), 0.5, 2),
        (2, rs.Pool(2), 0, 4),
        (2, rs.Pool(1, 0.5), 0.5, 3),
    ],
)
def test_a_simulation_shows_the_meaning_of_spares(needed, method, dormancy, count):
    (life, live), (repair, mend) = erlang(2, 2), erlang(2, 3)
    system = rs.series(*[life.named(f"u{i}") for i in range(needed)])
    plant = rs.Repairable(system.improve(method, on=system.names), repair, crews=1)
    share, error = simulated([live] * count, [mend] * count, 1, needed, dormancy)
    assert abs(plant.down() - share) < 4 * error < 0.25 * share


if __name__ == "__main__":
    warnings.simplefilter("error")
    outcomes = {"right": 0, "wrong": 0, "refused": 0, "too large for the reference": 0}
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        outcome, message = "right", ""
        try:
            check(seed)
        except TooLarge:
            outcome = "too large for the reference"
        except (rs.RelsymError, rs.AccuracyWarning) as error:
            outcome, message = "refused", str(error)
        except Exception as error:
            outcome, message = "wrong", repr(error)
        outcomes[outcome] += 1
        print(seed, outcome, message[:300], flush=True)
    print(outcomes)
