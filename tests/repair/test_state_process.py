"""State processes against closed forms and matrix exponentials."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.linalg import expm

import relsym as rs
from relsym.repair.plant import availability_model_of
from relsym.repair.process import StateProcess, UpIndicator
from relsym.repair.repairable import _assigned
from tests.support.systems import E, W, close
from tests.support.trees import TIME, event, gate, read, ref, x

MOVES = [("new", "worn", 1), ("worn", "out", 2), ("out", "new", 5), ("worn", "new", 0.5)]
CHAIN = rs.MarkovChain(MOVES, start={"new": 0.75, "worn": 0.25}, up=["new", "worn"])
GENERATOR = np.array([[-1, 1, 0], [0.5, -2.5, 2], [5, 0, -5]])
PAIR = rs.Repairable(rs.parallel(E(1), n=2), E(3), crews=1)

FULL_TEST = (0.01, 0.04, 0.1, 30, 5, 0.2, 2, 1, 0.7, 0)
LAWS = {
    "revealed": x("GLM", 0.2, 0.02, 0.05, TIME),
    "instant repair": x("periodic-test", 0.02, 30, 5, TIME),
    "instant test": x("periodic-test", 0.02, 0.1, 30, 0, TIME),
    "full test": x("periodic-test", *FULL_TEST, TIME),
    "offline test": x("periodic-test", *FULL_TEST[:7], 0, *FULL_TEST[8:], TIME),
    "faster clock": x("periodic-test", *FULL_TEST, x("mul", 2, TIME)),
    "a share": x("mul", 0.5, x("mul", 0.8, x("periodic-test", 0.05, 30, 5, TIME))),
}


def tree_of(folder, law):
    return read(folder, gate("top", x("or", ref("a"))), event("a", law))


def process_of(folder, law):
    return tree_of(folder, law)._tree.process("a")


def paths(process, end, runs):
    rng = np.random.default_rng(0)
    return [process._sample_path(end, rng) for _ in range(runs)]


def assert_frequencies(outcomes, expected):
    """Within four standard errors."""
    expected = np.asarray(expected)
    errors = np.sqrt(expected * (1 - expected) / len(outcomes))
    assert (abs(np.mean(outcomes, axis=0) - expected) <= 4 * errors).all()


def outermost_indicators(x):
    if isinstance(x, UpIndicator):
        return [x]
    return [y for part in x.parts for y in outermost_indicators(part)]


def test_independent_units_need_no_second_tree():
    plant = rs.Repairable(rs.k_out_of_n(2, E(1), E(2), E(3)), E(9))
    assert availability_model_of(plant) is _assigned(plant._first)


def test_a_process_is_no_lifetime_and_neither_is_its_indicator(tmp_path):
    for process in (CHAIN, PAIR, process_of(tmp_path, LAWS["full test"])):
        assert isinstance(process, StateProcess) and not isinstance(process, rs.Lifetime)
    mixed = rs.Repairable(rs.series(E(1).named("a"), E(2).named("b")), {"a": E(3)})
    for plant in (CHAIN, PAIR, mixed):
        (indicator,) = outermost_indicators(availability_model_of(plant))
        assert not isinstance(indicator, rs.Lifetime)
    assert isinstance(PAIR.first_failure(), rs.Lifetime)


def test_the_states_of_a_chain():
    for time in (0, 0.3, 4):
        found = CHAIN._state_probabilities(time)
        assert list(found) == ["new", "worn", "out"]
        assert list(found.values()) == close([0.75, 0.25, 0] @ expm(GENERATOR * time))
    assert list(CHAIN._state_probabilities().values()) == close(np.array([25, 10, 4]) / 39)
    assert CHAIN._breakpoints_within(0, 100) == []


def test_a_state_that_is_cut_off_or_rare_keeps_its_place_and_its_digits():
    moves = [("a", "b", 0), ("a", "c", 1e-30), ("c", "a", 1)]
    chain = rs.MarkovChain(moves, start="a", up=["a"])
    assert list(chain._state_probabilities().values()) == close([1, 0, 1e-30])
    assert chain._state_probabilities(1)["c"] == close(-1e-30 * math.expm1(-1))


def test_the_paths_of_a_chain():
    sample = paths(CHAIN, 0.3, 2000)
    last = [[path.states[-1] == state for state in CHAIN.states] for path in sample]
    assert_frequencies(last, [0.75, 0.25, 0] @ expm(GENERATOR * 0.3))
    (path,) = paths(CHAIN, 200, 1)
    assert path.times[0] == 0 and (np.diff(path.times) > 0).all() and 190 < path.times[-1] <= 200
    assert set(zip(path.states, path.states[1:], strict=False)) == {move[:2] for move in MOVES}
    assert list(path.up) == [state != "out" for state in path.states]


def test_a_plant_has_the_states_of_its_queue():
    found = PAIR._state_probabilities()
    assert [text for _, text in found] == ["all work", "1 in repair", "1 in repair, 1 waiting"]
    assert list(found.values()) == close(np.array([9, 6, 2]) / 17)
    # The mean time to the first failure is (3 + 3) / 2.
    firsts = [path.times[np.argmin(path.up)] for path in paths(PAIR, 40, 200)]
    assert np.mean(firsts) == pytest.approx(3, abs=0.75)


def test_a_plant_with_any_times_has_a_long_run_and_paths():
    unit, mean = W(2, 1).named("a"), math.gamma(1.5)
    system = rs.parallel(rs.series(unit, W(2, 1)), rs.series(unit, rs.parallel(W(2, 1), n=2)))
    plant, p = rs.Repairable(system, rs.Uniform(low=0, high=1)), mean / (mean + 0.5)
    up = p * (1 - (1 - p) ** 3)
    assert plant._state_probabilities() == {"up": close(up), "down": close(1 - up)}
    (path,) = paths(plant, 2000, 1)
    assert np.diff(path.times, append=2000) @ path.up / 2000 == pytest.approx(up, abs=0.02)
    with pytest.raises(rs.NoClosedForm, match="not phase-type"):
        plant._state_probabilities(1)
    with pytest.raises(rs.NoClosedForm, match="not phase-type"):
        paths(rs.Repairable(system, E(1), crews=1), 1, 1)


def test_fixed_times_give_a_known_path_and_its_breakpoints():
    system = rs.series(rs.Deterministic(time=3).named("a"), rs.Deterministic(time=11.5))
    plant = rs.Repairable(system, {"a": rs.Deterministic(time=2)})
    (path,) = paths(plant, 100, 1)
    assert list(path.times) == [0, 3, 5, 8, 10, 11.5]
    assert path.states == ("up", "down") * 3
    points = plant._breakpoints_within(3, 12)
    assert {5, 8, 10, 11.5} <= set(points) <= {*range(4, 13), 11.5}


def test_a_process_needs_numbers_and_a_window_of_bounded_size(tmp_path):
    with pytest.raises(rs.RelsymError, match="mu"):
        rs.Repairable(E(1), E(sp.Symbol("mu", positive=True)))._state_probabilities()
    with pytest.raises(rs.LimitError, match="take a shorter one"):
        process_of(tmp_path, LAWS["instant repair"])._breakpoints_within(0, math.inf)


@pytest.mark.parametrize("name", LAWS)
def test_the_states_and_the_paths_of_an_event_match_its_formula(tmp_path, name):
    """The formulas are held against the standard in the tests of the format."""
    tree, times = tree_of(tmp_path, LAWS[name]), [2, 5, 6, 7, 20, 35, 36, 66, 80]
    process, expected = tree._tree.process("a"), tree.probability(times)
    down = {"failed", "failed under test", "in repair", *["under test"] * (name == "offline test")}
    for time, value in zip(times, expected, strict=True):
        found = process._state_probabilities(time)
        assert sum(found.values()) == close(1)
        assert sum(p for state, p in found.items() if state in down) == close(value)
    between = np.array([2, 6, 20, 36, 66, 80])
    sample = [~path.is_up(between) for path in paths(process, 80, 600)]
    assert_frequencies(sample, tree.probability(between))


def test_the_long_run_of_a_tested_event_is_the_average_over_a_period(tmp_path):
    found = process_of(tmp_path, LAWS["instant repair"])._state_probabilities()
    assert found["failed"] == close(1 + math.expm1(-0.6) / 0.6)
    rare = process_of(tmp_path, x("periodic-test", 1e-20, 30, 5, TIME))
    assert rare._state_probabilities()["failed"] == close(1e-20 * 30 / 2)
    tree = tree_of(tmp_path, LAWS["full test"])
    found, late = tree._tree.process("a")._state_probabilities(), 5 + 30 * 60
    area = quad(tree.probability, late, late + 30, points=[late + 2])[0]
    assert 1 - found["working"] - found["under test"] == close(area / 30, 1e-9)
    assert process_of(tmp_path, LAWS["revealed"])._state_probabilities()["in repair"] == close(
        2 / 7
    )


def test_the_breakpoints_of_an_event_are_its_tests(tmp_path):
    def points(name, *window):
        return process_of(tmp_path, LAWS[name])._breakpoints_within(*window)

    assert points("instant repair", 5, 95) == [35, 65, 95]
    assert points("instant repair", 0, 4) == points("revealed", 0, 99) == []
    assert points("a share", 3e9, 3e9 + 40) == [3e9 + 5, 3e9 + 35]
    assert points("full test", 6, 66) == [7, 35, 37, 65]
    assert points("faster clock", 0, 18) == [2.5, 3.5, 17.5]
    again = pickle.loads(pickle.dumps(tree_of(tmp_path, LAWS["full test"])))
    assert again._tree.process("a")._breakpoints_within(0, 10) == [5, 7]


def test_the_first_failure_of_an_event(tmp_path):
    def sf(name, time):
        return process_of(tmp_path, LAWS[name]).first_failure().sf(time)

    assert sf("revealed", 50) == close(0.8 * math.exp(-1))
    assert sf("instant test", 50) == close(math.exp(-1))
    assert sf("offline test", [4, 6]) == close([math.exp(-0.04), 0])
    assert sf("a share", 40) == close(0.6 + 0.4 * math.exp(-2))
    with pytest.raises(rs.NoClosedForm, match="infinitely many breakpoints"):
        sf("full test", 1)


def test_a_formula_alone_settles_only_the_probabilities(tmp_path):
    law = x("mean", LAWS["instant repair"], x("periodic-test", 0.02, 20, 5, TIME))
    process = process_of(tmp_path, law)
    assert process._state_probabilities(30)["down"] == close(
        1 - (math.exp(-0.5) + math.exp(-0.1)) / 2
    )
    with pytest.raises(rs.NoClosedForm, match=r"line 4: .*'a' is only a formula"):
        paths(process, 1, 1)
    with pytest.raises(rs.NoClosedForm, match="their times are not known"):
        process._breakpoints_within(0, 50)


@pytest.mark.parametrize(
    ("law", "points", "down"),
    [
        (x("Weibull", 10, 2, 3, TIME), [3], -math.expm1(-0.25)),
        (x("min", 1, x("div", TIME, 20)), [20], 0.4),
    ],
)
def test_an_event_that_is_never_repaired_goes_down_once(tmp_path, law, points, down):
    process = process_of(tmp_path, law)
    assert process._breakpoints_within(0, 50) == points
    assert process._state_probabilities(8)["down"] == close(down) == process.first_failure().cdf(8)
    sample = paths(process, 8, 100)
    assert {path.states for path in sample} == {("up",), ("up", "down")}
    assert_frequencies([not path.up[-1] for path in sample], down)
