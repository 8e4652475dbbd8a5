"""Claims about every entry, every size and every time, and the refusals that concern sizes."""

import math
import pickle
from fractions import Fraction
from itertools import accumulate, count

import mpmath
import pytest
import scipy.integrate
import scipy.stats
import sympy as sp

import relsym as rs
from tests.support.routes import printed
from tests.support.systems import E

pytestmark = pytest.mark.usefixtures("as_printed")

a, b, d = sp.symbols("a b d", positive=True)
i, j, k, m, n = sp.symbols("i j k m n", integer=True, positive=True)
q, r, w = (sp.IndexedBase(name, positive=True) for name in "qrw")
t = rs.t


@pytest.mark.parametrize("over", [(i, 0, n), (i, 2, n + 1), (i, 1, 3), (j, 1, n)], ids=str)
def test_a_relation_with_an_index_holds_for_every_entry(over):
    index, low, high = over
    line, size, given = rs.series(E(r[index]), over=over), high - low + 1, [r[i] >= 1]
    assert rs.compare(line, rs.series(E(1), n=size), given=given).verdict == "proved"
    assert rs.check(sp.Sum(r[index], over) >= size, given=given).verdict == "proved"
    for found in (
        rs.compare(line, rs.series(E(2), n=size), given=given),
        rs.check(sp.Sum(r[index], over) >= 2 * size, given=given),
    ):
        point = found.counterexample
        rates = [point[r[x]] for x in range(low, sp.S(high).subs(point) + 1)]
        assert min(rates) >= 1
        assert sum(rates) < 2 * len(rates)


def test_relations_between_entries_reach_from_one_to_the_next():
    assert rs.check(r[1] <= r[3], given=[r[i] <= r[i + 1]]).verdict == "proved"
    assert rs.check(r[1] + r[k] >= 2, given=[q[i] <= r[i], q[i] >= 1]).verdict == "proved"
    pair = (rs.parallel(E(x[i]), over=(i, 1, 2)) for x in (r, q))
    assert rs.compare(*pair, given=[q[i] <= r[i]]).verdict == "proved"


def test_an_index_that_is_a_parameter_means_one_entry():
    assert rs.check(r[k] + r[1] >= 2, given=[r[k] >= 1]).counterexample[r[1]] < 1
    assert rs.compare(E(r[i]), E(r[i] * q[i]), given=[q[i] <= 1]).verdict == "proved"
    assert rs.compare(E(r[k]), E(r[1]), given=[sp.Eq(k, 1)]).verdict == "proved"


def test_the_range_of_one_designs_parameters_is_not_taken_for_other_entries():
    line = rs.series(rs.Fixed(reliability=r[i]), over=(i, 1, n))
    worse, better = rs.series(line, E(1)), rs.series(line, E(r[n + 1]))
    point = rs.compare(worse, better).counterexample
    assert point[r[point[n] + 1]] == point.get(r[n + 1], point[r[point[n] + 1]]) > 1


@pytest.mark.parametrize(
    ("better", "end"),
    [
        (rs.series(E(0.5), rs.Deterministic(time=1000)), 1000),
        (rs.series(E(0.5), rs.Mixture([rs.Deterministic(time=1000), E(0.1)])), 1000),
        (rs.series(rs.from_scipy(scipy.stats.expon(0, 2)), rs.Deterministic(time=1000)), 1000),
        (rs.Uniform(low=0, high=10**7), 10**7),
    ],
)
def test_a_late_jump_breaks_the_hazard_order(better, end):
    assert rs.compare(E(1), better, "hazard").counterexample[t] == end


def test_ends_that_differ_only_by_rounding_are_no_jump():
    pair = rs.Uniform(low=0, high=0.1).delayed(0.2), rs.Uniform(low=0.2, high=0.3)
    assert rs.compare(*pair, "hazard")
    assert rs.compare(*pair[::-1], "hazard")


def test_a_sum_that_fails_late_is_refuted_at_its_least_size():
    sums = accumulate(Fraction(1, 2 * x - 1) for x in count(1))
    least = next(size for size, total in enumerate(sums, 1) if total >= 4)
    assert rs.check(sp.Sum(1 / (2 * i - 1), (i, 1, n)) < 4).counterexample == {n: least}
    # 7/4 against 1 + 1/2 + 1/3
    assert rs.check((2 - 2 ** (1 - n)) / a, rs.parallel(E(a), n=n).mttf()).counterexample[n] == 3


def test_a_large_size_is_tried_at_the_edge_of_what_is_given():
    x = sp.Symbol("x", real=True)
    point = rs.check((1 + x) ** n >= 1 + n * x, given=[x >= -2.01]).counterexample
    assert point[x] >= sp.Rational(-201, 100)
    assert (1 + point[x]) ** point[n] < 1 + point[n] * point[x]


def test_a_design_that_wins_only_when_large_is_found():
    def mean(size):
        return scipy.integrate.quad(lambda x: 1 - (1 - math.exp(-x * x)) ** size, 0, 9)[0]

    least = next(size for size in count(1) if mean(size) > 1.25 * math.sqrt(math.pi))
    bank = rs.parallel(rs.Weibull(shape=2, scale=1), n=n)
    assert rs.compare(bank, rs.Weibull(shape=2, scale=2.5), "mean").counterexample == {n: least}


def test_tails_that_cross_far_out_are_found():
    # (1 + x) exp(-x) against (1 + y + y**2/2) exp(-y)
    pair = scipy.stats.gamma(2), scipy.stats.gamma(3, scale=0.99)
    x = float(rs.compare(*map(rs.from_scipy, pair)).counterexample[t])
    y = x / 0.99
    assert math.log(1 + x) - x > math.log(1 + y + y * y / 2) - y
    found = rs.compare(rs.Weibull(shape=2.01, scale=1), rs.Weibull(shape=2, scale=3))
    assert found.counterexample[t] < sp.Integer(3) ** -200


def test_an_underflow_in_scipy_refutes_nothing():
    pair = rs.from_scipy(scipy.stats.fisk(3)), rs.LogLogistic(shape=3, scale=1)
    assert rs.compare(*pair, "hazard").verdict == "undecided"


def test_each_time_counts_as_a_point():
    found = rs.compare(*(rs.from_scipy(scipy.stats.gamma(shape)) for shape in (2, 3)))
    assert (found.verdict, bool(found)) == ("undecided", False)
    assert found.points > 20


def test_an_order_of_units_carries_over_to_any_size():
    hot, switched = (E(a).improve(way) for way in (rs.Hot(), rs.Imperfect(E(b))))
    pair = (rs.k_out_of_n(k, unit, n=n) for unit in (hot, switched))
    found = rs.compare(*pair, given=[b <= a])
    assert found.verdict == "proved"
    assert "monotone in its parts" in found.argument
    modes = rs.IndexedMixture(E(r[i]), weight=w[i], over=(i, 1, m))
    assert rs.compare(modes, modes.improve(rs.Reduction(d)), given=[d <= 1]).verdict == "proved"


@pytest.mark.parametrize("method", [rs.Warm(d, spares=n), rs.Imperfect(E(d), spares=n)], ids=str)
def test_spares_that_do_not_age_tend_to_cold_ones(method):
    formula = E(2).improve(method).reliability()
    erlang = scipy.stats.poisson(14).cdf(12)
    assert rs.evaluate(formula, {d: 0, n: 12, t: 7}) == pytest.approx(erlang, rel=1e-12)
    sized = formula.subs(n, 12)
    assert pickle.loads(pickle.dumps(sized)) == sized


def test_a_limit_that_is_too_long_is_refused_with_its_cause():
    formula = E(2).improve(rs.Warm(d, spares=n)).reliability()
    with pytest.raises(rs.LimitError, match="undefined at d = 0"):
        rs.evaluate(printed(formula), {d: 0, n: 130, t: 7})


def test_a_long_alternating_sum_has_a_value():
    mean = rs.parallel(rs.Weibull(shape=2, scale=1), n=n).mttf()
    expected = mpmath.quad(lambda x: 1 - (1 - mpmath.exp(-x * x)) ** 1300, [0, 2, 2.5, 3, 4, 9])
    assert float(mean.subs(n, 1300)) == pytest.approx(float(expected), rel=1e-10)


def test_importances_take_a_size_from_params():
    line = rs.series(E(1).named("x"), n=k)
    expected = dict.fromkeys(["x[1]", "x[2]", "x[3]"], math.exp(-1))
    assert dict(line.importances(0.5, params={k: 3})) == pytest.approx(expected)
    with pytest.raises(rs.RelsymError, match="one value"):
        line.importances(0.5, params={k: [2, 3]})


def test_a_wrong_call_on_a_size_is_explained():
    bank = rs.parallel(E(a * r[i]), over=(i, 1, n))
    with pytest.raises(rs.RelsymError, match="the index that over= runs through"):
        bank.subs({a: i})
    with pytest.raises(rs.RelsymError, match=r"r\[1\]"):
        bank.mean(params={a: 1, n: 2, r: [1, 2]})
    with pytest.raises(rs.RelsymError, match=r"by subs\(\)$"):
        rs.best_designs(E(a).named("x"), methods=[rs.Hot()], costs={"x": [1]}, budget=1)
    with pytest.raises(rs.LimitError, match="For a larger size"):
        rs.evaluate(sp.Sum(1 / i, (i, 1, n)), {n: 10**5})
