"""Draws of a file's random deviates, against SciPy's distributions and closed forms."""

import csv
import math
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import relsym as rs
from relsym.cli import main
from relsym.faulttree import uncertainty
from tests.faulttree.test_open_psa import EITHER, EXPRESSIONS, TOP, parameter, use
from tests.support import DATA
from tests.support.systems import close
from tests.support.trees import TIME, RandomTree, event, gate, read, ref, x

BOTH = gate("top", x("and", ref("a", "b")))
UNIFORM = x("uniform-deviate", 0, 1)
SIGMA = math.log(3) / stats.norm.ppf(0.9)


def is_near(sample, mean):
    return np.all(abs(sample.mean - mean) < 4 * sample.stderr)


def degenerate(text):
    """Each number as a deviate that has no spread."""
    return re.sub(
        r'<float value="[^"]*"(/>|></float>)', lambda m: x("uniform-deviate", m[0], m[0]), text
    )


@pytest.mark.parametrize(
    ("deviate", "reference"),
    [
        (x("uniform-deviate", 0.1, 0.4), stats.uniform(0.1, 0.3)),
        (x("normal-deviate", 0.5, 0.05), stats.norm(0.5, 0.05)),
        (x("lognormal-deviate", -6, 0.5), stats.lognorm(0.5, scale=math.exp(-6))),
        (
            x("lognormal-deviate", 1e-3, 3, 0.9),
            stats.lognorm(SIGMA, scale=1e-3 * math.exp(-(SIGMA**2) / 2)),
        ),
        (x("gamma-deviate", 2, 0.01), stats.gamma(2, scale=0.01)),
        (x("beta-deviate", 2, 7), stats.beta(2, 7)),
        (x("mean", UNIFORM, UNIFORM), stats.triang(0.5)),
        (x("exponential", x("gamma-deviate", 1, 0.005), TIME), stats.beta(1, 2)),
        # A uniform share of a Beta(2, 1) variable.
        (x("uniform-deviate", 0, x("beta-deviate", 2, 1)), stats.beta(1, 2)),
    ],
)
def test_a_deviate_has_its_distribution(tmp_path, deviate, reference):
    sample = read(tmp_path, TOP, event("a", deviate)).uncertainty(100, samples=40_000, rng=1)
    assert stats.kstest(sample.values, reference.cdf).pvalue > 0.001


def test_a_histogram_draws_a_bin_by_its_width_and_then_its_expression(tmp_path):
    bins = x("bin", 2, 0.1), x("bin", 5, x("uniform-deviate", 0.5, 0.7))
    with pytest.warns(rs.FileWarning):
        values = read(tmp_path, TOP, event("a", x("histogram", 1, *bins))).uncertainty(rng=1).values
    assert np.mean(values == 0.1) == pytest.approx(0.25, abs=0.015)
    assert stats.kstest(values[values != 0.1], stats.uniform(0.5, 0.2).cdf).pvalue > 0.001


EXACT = [row for row in EXPRESSIONS if "deviate" not in row[0] and "<mod>" not in row[0]]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [*EXACT, (x("div", x("mod", 7, 4), x("add", x("ceil", 1.2), x("floor", 3.9))), 0.6)],
)
def test_an_operation_on_draws_has_its_exact_value(tmp_path, expression, expected):
    one = '<float value="1"/><exp>'
    drawn = degenerate(expression.replace(one, '<int value="1"/><exp>'))
    sample = read(tmp_path, TOP, event("a", drawn)).uncertainty(100, samples=2)
    assert sample.values == pytest.approx([expected] * 2, rel=1e-12, abs=0)


@pytest.mark.parametrize(("serves", "repair"), [(0, 0.3), (1, 0.01), (1, 0)])
def test_a_drawn_general_test_is_the_exact_one(tmp_path, serves, repair):
    test = x("periodic-test", 0.01, 0.03, repair, 30, 5, 0.1, 4, serves, 0.8, 0, TIME)
    times = [0, 3, 5, 6, 9, 20, 35, 37, 100, 3007]
    expected = read(tmp_path, TOP, event("a", test)).probability(times)
    sample = read(tmp_path, TOP, event("a", degenerate(test))).uncertainty(times, samples=2)
    assert sample.mean == pytest.approx(expected, rel=1e-12, abs=0)


def test_each_draw_has_its_own_number_of_tests(tmp_path):
    interval = x("ite", x("lt", UNIFORM, 0.5), 7, 30)
    tree = read(tmp_path, TOP, event("a", x("periodic-test", 0.01, 0.2, interval, 5, TIME)))
    tests = [event("a", x("periodic-test", 0.01, 0.2, n, 5, TIME)) for n in (7, 30)]
    expected = sorted(read(tmp_path, TOP, test).probability(100) for test in tests)
    assert np.unique(tree.uncertainty(100, samples=50, rng=1).values) == close(expected)


def test_at_the_time_of_a_test_the_value_is_that_before_it(tmp_path):
    tree = read(tmp_path, TOP, event("a", degenerate(x("periodic-test", 1, 0.1, 0.1, TIME))))
    assert tree.uncertainty(0.4, samples=2).mean == close(-math.expm1(-0.1))


def test_a_parameter_is_drawn_once_for_all_its_events(tmp_path):
    events = event("a", use("p")), event("b", use("q")), parameter("q", use("p"))
    shared = read(tmp_path, BOTH, *events, parameter("p", UNIFORM))
    apart = read(tmp_path, BOTH, event("a", UNIFORM), event("b", UNIFORM))
    assert shared.probability() == apart.probability() == 0.25
    assert is_near(shared.uncertainty(rng=1), 1 / 3) and is_near(apart.uncertainty(rng=1), 1 / 4)


@pytest.mark.parametrize("seed", range(8))
def test_each_draw_gives_the_exact_probability_of_any_tree(tmp_path, seed):
    random = RandomTree(seed, negations=seed % 2)
    definitions = random.definitions()
    definitions[-2:] = map(degenerate, definitions[-2:])
    sample = read(tmp_path, *definitions, top=random.top).uncertainty(samples=2)
    assert sample.mean == pytest.approx(float(random.chance(random.failing())), rel=1e-9)


def test_units_convert_the_draws(tmp_path):
    yearly = parameter("yearly", x("gamma-deviate", 1, 0.5), unit="years-1")
    hourly = parameter("hourly", x("mul", 2, use("yearly")), unit="hours-1")
    definitions = TOP, event("a", x("exponential", use("hourly"), TIME)), yearly, hourly
    sample = read(tmp_path, *definitions, time_unit="days").uncertainty(365, rng=1)
    assert stats.kstest(sample.values, stats.uniform.cdf).pvalue > 0.001


def group(model, total, *factors):
    members = x("members", *[x("basic-event", name=name) for name in "abc"])
    listed = x("factors", *[x("factor", factor) for factor in factors])
    return x("define-CCF-group", members, x("distribution", total), listed, name="g", model=model)


@pytest.mark.parametrize(
    ("model", "factors"),
    [
        ("beta-factor", [0.1]),
        ("MGL", [0.2, 0.3]),
        ("alpha-factor", [0.7, 0.2, 0.1]),
        ("phi-factor", [0.7, 0.2, 0.1]),
    ],
)
def test_drawn_common_cause_factors_give_the_exact_shares(tmp_path, model, factors):
    text = group(model, x("exponential", 0.002, TIME), *factors)
    expected = read(tmp_path, BOTH, text).probability(100)
    assert read(tmp_path, BOTH, degenerate(text)).uncertainty(100, samples=2).mean == close(
        expected
    )


def test_a_group_draws_its_probability_and_its_factor_once(tmp_path):
    tree = read(tmp_path, BOTH, group("beta-factor", UNIFORM, UNIFORM))
    # The mean of bq + (1 - bq)(1 - b)²q², for independent uniform b and q.
    assert is_near(tree.uncertainty(samples=100_000, rng=1), 1 / 4 + 1 / 9 - 1 / 48)


def test_a_common_cause_that_the_means_rule_out_is_still_drawn(tmp_path):
    beta = x("ite", x("gt", UNIFORM, 0.75), 1, 0)
    tree = read(tmp_path, BOTH, group("beta-factor", 0.1, beta))
    assert tree.probability() == close(0.01)
    assert is_near(tree.uncertainty(rng=1), 0.75 * 0.01 + 0.25 * 0.1)


def test_a_probability_outside_its_range_is_moved_and_counted(tmp_path):
    tree = read(tmp_path, TOP, event("a", x("uniform-deviate", -0.5, 1.5)))
    sample = tree.uncertainty(rng=1)
    ends = [np.sum(sample.values == end) for end in (0, 1)]
    assert ends == pytest.approx([2500, 2500], abs=150)
    assert f"In {sum(ends):,} of the draws a probability fell outside" in repr(sample)
    assert "outside" not in repr(read(tmp_path, TOP, event("a", UNIFORM)).uncertainty(rng=1))


WIDE = x("normal-deviate", 0.5, 0.5)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (x("exponential", WIDE, TIME), "in <exponential>, the failure rate must be .* but is -"),
        (x("gamma-deviate", WIDE, 0.01), "the shape must be positive"),
        (x("min", 0.5, x("sqrt", WIDE)), "<sqrt> has no value for the arguments -"),
        (x("ite", x("gt", x("log", WIDE), 0), 0.1, 0.2), "<log> has no value"),
        (x("ite", x("gt", WIDE, 0), 0.1, x("div", 1, 0)), "divides by 0"),
        (x("ite", x("gt", WIDE, 0), 0.1, x("exponential", WIDE)), "must have 2 or 4 elements"),
        (x("div", 0.1, x("floor", x("uniform-deviate", 0, 3))), "<div> has no value"),
        (x("lognormal-deviate", 0.1, 3, 0.5), "<lognormal-deviate> has no value"),
    ],
)
def test_a_draw_with_no_value_is_refused_with_its_line(tmp_path, expression, cause):
    tree = read(tmp_path, TOP, event("a", use("p")), parameter("p", expression))
    with pytest.raises(rs.RelsymError, match=f"tree.xml, line 5: at a draw .*{cause}"):
        tree.uncertainty(1, rng=1)


def test_a_branch_that_a_draw_does_not_take_does_no_harm(tmp_path):
    guarded = x("ite", x("gt", use("p"), 0), x("sqrt", use("p")), 0)
    tree = read(tmp_path, TOP, event("a", guarded), parameter("p", x("uniform-deviate", -1, 1)))
    assert is_near(tree.uncertainty(rng=1), 1 / 3)


def test_the_time_is_needed_if_any_draw_needs_it(tmp_path):
    rarely = x("ite", x("gt", UNIFORM, 0.9), x("exponential", 1, TIME), 0.1)
    tree = read(tmp_path, TOP, event("a", rarely))
    assert tree.probability() == 0.1
    with pytest.raises(rs.RelsymError, match="line 4: this depends on the time"):
        tree.uncertainty()


@pytest.fixture
def tree(tmp_path):
    rate = x("gamma-deviate", 2, 0.001)
    events = event("a", x("exponential", rate, TIME)), event("b", x("exponential", 0.001, TIME))
    return read(tmp_path, gate("top", x("or", ref("a", "b", "c"))), *events, event("c"))


def test_times_and_params_broadcast_and_share_the_draws(tree):
    times, chances = np.array([0, 100, 1000, np.inf]), np.array([[0], [0.5]])
    sample = tree.uncertainty(times, rng=1, params={"c": chances})
    assert sample.values.shape == (10_000, 2, 4)
    exact = 1 - (1 - chances) * np.exp(-times / 1000) / (1 + times / 1000) ** 2
    assert np.all(abs(sample.mean - exact) <= 4 * sample.stderr)
    alone = tree.uncertainty(100, rng=1, params={"c": 0.5})
    assert np.array_equal(alone.values, sample.values[:, 1, 1])
    certain = tree.uncertainty(100, samples=3, params={"a": 0.5, "c": 0})
    assert certain.values == close([1 - math.exp(-0.1) / 2] * 3)
    with pytest.raises(rs.RelsymError, match="needs values for the free symbols c"):
        tree.uncertainty(100)
    with pytest.raises(rs.LimitError, match="10,000,000 draws of 2 numbers each"):
        tree.uncertainty([1, 2], samples=10**7 + 1, params={"c": 0})


def test_the_draws_depend_on_the_seed_alone(tree, monkeypatch):
    def draws(tree, rng):
        return tree.uncertainty(100, samples=101, rng=rng, params={"c": 0}).values

    first = draws(tree, 1)
    monkeypatch.setattr(uncertainty, "_MOST_DRAWS", 20)
    assert np.array_equal(first, draws(pickle.loads(pickle.dumps(tree)), np.random.default_rng(1)))
    assert not np.array_equal(first, draws(tree, 2))


def test_a_pickle_without_its_deviates_is_refused():
    old = pickle.loads((DATA / "fault-tree.pickle").read_bytes())[0]
    for copy in (old, pickle.loads(pickle.dumps(old))):
        with pytest.raises(rs.RelsymError, match="too old to hold its random deviates; read"):
            copy.uncertainty(1)


def test_the_command(tmp_path, capsys):
    tree = read(tmp_path, EITHER, event("a", UNIFORM), event("b", 0.5))

    def run(*options):
        return main([str(tmp_path / "tree.xml"), *options]), *capsys.readouterr()

    status, out, err = run()
    assert (status, out) == (0, "Probability of top: 0.75\n") and "point estimate" in err
    assert run("--set", "a=0.5") == (0, out, "")
    assert run("--uncertainty") == (0, f"{out}\n{tree.uncertainty(rng=0)!r}\n", "")
    rows = {
        row[0]: row[2]
        for row in csv.reader(run("--samples=50", "--seed=3", "--csv")[1].splitlines())
    }
    sample = tree.uncertainty(samples=50, rng=3)
    expected = [50, sample.mean, sample.stderr, sample.quantile(0.95)]
    assert [float(rows[key]) for key in ("draws", "mean", "standard error", "95 %")] == expected
    assert "no random deviate" in run("-u", "--set", "a=0.5")[2]
    assert run("--samples=1") == (
        1,
        "",
        "relsym: --samples must be an integer of at least 2, not 1\n",
    )
    assert run("--seed=-1") == (1, "", "relsym: --seed must be 0 or more, not -1\n")
