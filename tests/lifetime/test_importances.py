"""All the importances at once, against enumeration of the states in mpmath."""

import math
import pickle
from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pytest
import scipy.stats as st
import sympy as sp

import relsym as rs
from relsym.symbolic.work_limits import tree_size
from tests.support.systems import E, W, bridge, close

KINDS = ["birnbaum", "criticality", "improvement_potential", "raw", "rrw", "fussell_vesely"]
RATES = dict(zip("abcdef", (1, 2, 3, 5, 7, 11), strict=True))
a, b, c, d, e, f = (E(rate).named(name) for name, rate in RATES.items())
SYSTEMS = {
    "nested": (
        rs.series(a, rs.parallel(b, rs.series(c, d), e)),
        lambda a, b, c, d, e: a and (b or (c and d) or e),
    ),
    "few needed": (rs.k_out_of_n(2, a, b, c, d, e), lambda *x: sum(x) >= 2),
    "many needed": (
        rs.parallel(rs.k_out_of_n(4, a, b, c, d, e), f),
        lambda *x: sum(x[:5]) >= 4 or x[5],
    ),
    "network": (
        rs.series(bridge([a, b, c, d, e]), f),
        lambda a, b, c, d, e, f: f and ((a and d) or (b and e) or (c and ((a and e) or (b and d)))),
    ),
    "shared": (
        rs.parallel(rs.series(a, rs.parallel(b, c)), rs.series(a, d), rs.series(d, e)),
        lambda a, b, c, d, e: (a and (b or c or d)) or (d and e),
    ),
    "irrelevant": (rs.parallel(a, rs.series(a, b), c), lambda a, b, c: a or c),
}


def enumerated(works, n, time):
    """For each kind, the importance of each component, from the definitions."""
    p = [mp.exp(-rate * mp.mpf(time)) for rate in list(RATES.values())[:n]]
    q = [-mp.expm1(-rate * mp.mpf(time)) for rate in list(RATES.values())[:n]]
    states = list(product((0, 1), repeat=n))
    weights = {x: mp.fprod(p[i] if x[i] else q[i] for i in range(n)) for x in states}

    def chance(event):
        return mp.fsum(weights[x] for x in states if event(x))

    def given(x, i, state):
        return works(*x[:i], state, *x[i + 1 :])

    failed = chance(lambda x: not works(*x))
    cuts = [x for x in states if not works(*x) and all(x[i] or given(x, i, 1) for i in range(n))]

    def measures(i):
        critical = chance(lambda x: given(x, i, 1) and not given(x, i, 0))
        dead, perfect = (chance(lambda x, s=s: not given(x, i, s)) for s in (0, 1))
        own = [cut for cut in cuts if not cut[i]]
        cut = chance(lambda x: any(all(map(int.__le__, x, cut)) for cut in own))
        ratios = [
            critical * q[i] / failed,
            critical * q[i],
            dead / failed,
            failed / perfect if perfect else mp.inf,
        ]
        return [critical, *ratios, cut / failed]

    return dict(zip(KINDS, zip(*map(measures, range(n)), strict=True), strict=True))


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_kind_in_the_bulk_and_in_both_tails(name):
    system, works = SYSTEMS[name]
    names, times = sorted(system.names), [1e-200, 1e-9, 0.2, 20]
    with mp.workdps(40):
        expected = [enumerated(works, len(names), time) for time in times]
        limits = enumerated(works, len(names), "1e-1000")
        for kind in KINDS:
            found = system.importances([0, *times], kind)
            for i, unit in enumerate(names):
                assert found[unit] == close([float(x[kind][i]) for x in (limits, *expected)]), kind
            for time, own in (("0.2", expected[2]), ("0", limits)):
                exact = enumerated(works, len(names), time) if float(time) else own
                value = system.importances(float(time), kind, digits=25)["a"]
                assert value == mp.inf == float(exact[kind][0]) or mp.almosteq(
                    value, exact[kind][0], 1e-25, mp.mpf("1e-900")
                )


@pytest.mark.parametrize("name", ["nested", "network", "shared"])
@pytest.mark.parametrize("kind", ["barlow_proschan", "structural"])
def test_the_kinds_with_no_time_match_their_formulas(name, kind):
    system, _ = SYSTEMS[name]
    expected = {unit: float(system.importance(unit, kind)) for unit in system.names}
    assert dict(system.importances(kind=kind)) == close(expected, 1e-10)


def test_a_component_that_fails_at_one_time_can_be_the_last():
    system = rs.series(a, rs.Fixed(reliability=0).delayed(2).named("timer"))
    expected = {"a": -math.expm1(-2), "timer": math.exp(-2)}
    assert dict(system.importances(kind="barlow_proschan")) == close(expected, 1e-10)


@pytest.mark.parametrize(
    ("first", "second", "share"),
    [
        (W(2, 1), W(2.001, 0.01), 1),
        (W(0.02, 1), rs.Gamma(shape=0.02, rate=1), 1 / (1 + 1 / math.gamma(1.02))),
        (rs.standby(W(1.5, 1), W(1.5, 1)), W(3, 1), 1 / (1 + 6 / math.gamma(2.5) ** 2)),
        (rs.from_scipy(st.gamma(30)), rs.Gamma(shape=30, rate=1), 0.5),
        (rs.LogNormal(mu=0, sigma=30), W(50, 1), 0),
        (rs.Fixed(reliability=0.9), E(1), 1),
        (E(1).delayed(1), W(9, 1), 0),
    ],
)
def test_the_limit_at_0_goes_by_the_leading_powers(first, second, share):
    found = rs.series(first, second).importances(0, "criticality")
    assert [found["#1"], found["#2"]] == close([share, 1 - share], 1e-10)


def test_before_a_delay_a_ratio_has_no_value():
    found = (
        rs.series(E(1), E(2)).improve(lambda x: x.delayed(1)).importances([0, 0.5], "criticality")
    )
    assert np.isnan(found["#1"]).all()


def test_thousands_of_units():
    rates = 1 + np.arange(1500) / 1000
    wide = rs.parallel(*[E(rate).named(str(i)) for i, rate in enumerate(rates)])
    # The system's chance of failure is about 1e-4000.
    assert list(wide.importances(0.001, "raw").values()) == close(
        -1 / np.expm1(-rates / 1000), 1e-11
    )
    vote = rs.k_out_of_n(1000, *[E(1)] * 2000).importances(0.7)
    assert list(vote.values()) == close([st.binom(1999, math.exp(-0.7)).pmf(999)] * 2000, 1e-11)


def test_unnamed_components_are_labelled_as_in_the_cut_sets():
    pump = rs.parallel(E(1), E(1), a).named("pump")
    system = rs.series(E(3), pump, bridge([E(1), E(2), b, E(4), rs.series(E(5), E(6))]), E(3))
    found = system.importances(0.1)
    assert set(found) == set().union(*system.min_cuts())
    renamed = rs.series(E(3).named("x"), *system.parts[1:-1], E(3))
    assert found["#1"] == close(float(renamed.importance("x", t=0.1)))
    assert found["pump#1"] == close(found["a"])


def test_the_table():
    rate = sp.Symbol("rate", positive=True)
    system = rs.series(E(rate).named("a&b"), E(2).named("c"))
    table = system.importances(1, params={rate: [1, 1.5]})
    assert list(table) == ["c", "a&b"]
    assert table["c"] == close(np.exp([-1, -1.5]))
    assert table.to_pandas().loc["c", "rate = 1.5"] == table["c"][1]
    assert table.to_csv().split()[:2] == [
        "rank,component,rate,importance",
        f"1,c,1.0,{float(table['c'][0])!r}",
    ]
    assert r"a\&b" in table.to_latex() == rs.latex(table)
    assert "a&amp;b" in table._repr_html_()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_bad_input():
    with pytest.raises(rs.RelsymError, match="needs t"):
        a.importances()
    with pytest.raises(rs.RelsymError, match="kind must be one of"):
        a.importances(1, "largest")
    with pytest.raises(rs.RelsymError, match="no single structure"):
        rs.series(rs.Mixture([rs.series(a, b), E(9)]), a).importances(1)


@pytest.fixture
def units(monkeypatch):
    """Twelve unlike Weibull units, while SymPy may evaluate no long constant to learn its sign."""
    evalf = sp.Expr._eval_is_extended_positive_negative

    def brief(self, positive):
        assert tree_size(self) < 300
        return evalf(self, positive)

    monkeypatch.setattr(sp.Expr, "_eval_is_extended_positive_negative", brief)
    return [W((15 + i) / 10, 900 + 37 * i).named(f"u{i}") for i in range(12)]


@cache
def value_of(expr):
    operations = {sp.Add: math.fsum, sp.Mul: math.prod, sp.Pow: lambda x: x[0] ** x[1]}
    if expr.func not in operations:
        return float(expr)
    return operations[expr.func](list(map(value_of, expr.args)))


def values_at_700(system):
    formulas = (
        system.importance("u0", t=700),
        system.reliability(700),
        system.density(700),
        system.hazard(700),
    )
    return list(map(value_of, formulas))


@pytest.mark.parametrize("k", [3, 8])
def test_the_formulas_of_a_large_vote_at_a_given_time(k, units):
    vote, p = rs.k_out_of_n(k, *units), [unit.sf(700) for unit in units]
    counts = st.poisson_binom(p[1:]).pmf(k - 1), st.poisson_binom(p).sf(k - 1)
    assert values_at_700(vote) == close([*counts, vote.pdf(700), vote.hf(700)], 1e-10)


def test_those_of_a_network(units):
    ends = ["ab", "ad", "bc", "be", "cf", "de", "dg", "ef", "eh", "fi", "gh", "hi"]
    grid = rs.network([(*e, u) for e, u in zip(ends, units, strict=True)], source="a", sink="i")
    numbers = [grid.importances(700)["u0"], grid.sf(700), grid.pdf(700), grid.hf(700)]
    assert values_at_700(grid) == close(numbers, 1e-10)


def _typed(reliability, name):
    return rs.Custom(reliability=reliability).named(name)


def _log_start(rate):
    """Its density is ``-rate * log(rate * t)``."""
    x = rate * rs.t
    return sp.Piecewise((1 - x + x * sp.log(x), rs.t < sp.Rational(1, rate)), (0, True))


@pytest.mark.parametrize(
    ("kind", "limits"),
    [("criticality", [1, 0]), ("fussell_vesely", [1, 0]), ("raw", [math.inf, math.inf])],
)
def test_a_unit_that_starts_as_t_log_t_outweighs_an_exponential_at_0(kind, limits):
    found = rs.series(_typed(sp.expint(2, rs.t), "x"), a).importances(0, kind)
    assert [found["x"], found["a"]] == close(limits)


def test_the_neighbours_of_a_start_as_t_log_t():
    plain = rs.series(_typed(2 * sp.expint(3, rs.t), "x"), a).importances(0, "criticality")
    assert plain["x"] == close(2 / 3, 1e-10)
    root = rs.Weibull(shape=0.5, scale=1).named("w")
    found = rs.series(_typed(_log_start(1), "x"), root).importances(0, "criticality")
    assert dict(found) == {"w": 1, "x": 0}


def test_a_start_that_cancels_too_much_to_confirm_gives_a_warning():
    unit = _typed(2 * sp.sqrt(rs.t) * sp.besselk(1, 2 * sp.sqrt(rs.t)), "x")
    with pytest.warns(rs.AccuracyWarning, match="the importance"):
        assert dict(rs.series(unit, a).importances(0, "criticality")) == {"x": 1, "a": 0}
    with pytest.raises(rs.AccuracyError, match="cancels too many digits"):
        unit.pdf(sp.Rational(1, 10**3000), digits=20)


@pytest.mark.parametrize("special", [False, True])
def test_a_tie_of_logs_at_0_says_that_it_is_rough(special):
    """The chances of failure tend to the ratio of the rates, but only as 1 / log(t) falls."""
    x, y = (sp.expint(2, rate * rs.t) if special else _log_start(rate) for rate in (1, 3))
    with pytest.warns(rs.AccuracyWarning, match="the importance"):
        found = rs.series(_typed(x, "x"), _typed(y, "y")).importances(0, "criticality")
    assert [found["x"], found["y"]] == close([0.25, 0.75], 2e-3)


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize("mask", [[False, True, False], [False] * 3, [True] * 3], ids=str)
def test_masked_times_keep_their_mask(mask, digits):
    times = np.ma.array([1.0, 2.0, 3.0], mask=mask)
    found = rs.series(a, b).importances(times, digits=digits)
    for name, other in (("a", 2), ("b", 1)):
        assert np.ma.getmaskarray(found[name]).tolist() == mask
        expected = np.exp(-other * times.compressed())
        assert found[name].compressed().astype(float) == close(expected, 1e-10)
    assert repr(found).count("–") == 2 * sum(mask)
    assert found.to_csv().count(",,\n") == 2 * sum(mask)


def test_a_masked_parameter_or_lone_time_keeps_its_mask():
    rate = sp.Symbol("rate", positive=True)
    rates = np.ma.array([-1, 3], mask=[True, False])
    found = rs.series(a, E(rate).named("x")).importances(1, params={rate: rates})
    assert found["a"].tolist() == [None, close(math.exp(-3), 1e-10)]
    assert rs.series(a, b).importances(np.ma.masked)["a"] is np.ma.masked


@pytest.mark.parametrize(("power", "logs"), [(1, sp.sqrt(2) / 3), (1.2345, 1), (sp.sqrt(2), 1)])
def test_a_tie_of_logs_that_no_fractions_fit_is_refused(power, logs):
    def unit(rate, name):
        failed = (rate * rs.t) ** power * (-sp.log(rate * rs.t)) ** logs
        return _typed(sp.Piecewise((1 - failed, 100 * rate * rs.t < 1), (0, True)), name)

    system = rs.series(unit(1, "x"), unit(3, "y"))
    with pytest.raises(rs.AccuracyError, match="nearly the same powers"):
        system.importances(0, "criticality")
    assert system.importances(1e-9, "criticality")["y"] > 0.5
    assert rs.series(unit(1, "x"), W(2, 1)).importances(0, "criticality")["x"] == 1
