"""A string in ``params`` or ``subs`` stands for the call's symbol of that name."""

import math

import pytest
import sympy as sp
from matplotlib.figure import Figure

import relsym as rs
from tests.support.systems import E, close

a, b = sp.Symbol("a", positive=True), sp.Dummy("b")
i, n = sp.symbols("i n", integer=True, positive=True)
p = sp.IndexedBase("p")
PAIR, PLANT = rs.series(E(a), E(b)), rs.Repairable(E(a), E(b))
LINE = rs.series(E(p[i]), over=(i, 1, n))
VALUES = {"a": 1, "b": 3}


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (PAIR.mean, 1 / 4),
        (lambda params: PAIR.subs(params).mttf(), 1 / 4),
        (lambda params: E(a).fractile(0.5, scale=b, params=params), 3 * math.log(2)),
        (lambda params: PAIR.importances(1, params=params)["#1"], math.exp(-3)),
        (lambda params: rs.mref(E(b), E(a), params=params), 1 / 3),
        (lambda params: rs.Study(E(a), [rs.Warm(1 / b)]).mttf(params=params).values.item(), 1.75),
        (PLANT.up, 3 / 4),
        (lambda params: PLANT.subs(params).availability(), 3 / 4),
        (lambda params: rs.Normal(mu=a, sigma=b).subs(params).cdf(1), 1 / 2),
        (rs.StressStrength(stress=E(a), strength=E(b)).probability, 1 / 4),
        (lambda params: rs.evaluate(PAIR.reliability(), params | {"t": 1}), math.exp(-4)),
        (lambda params: rs.evaluate(sp.Array([a, b]), params)[1], 3),
        (lambda params: rs.evaluate(PLANT.mean_up_time(), params), 1),
    ],
)
def test_a_name_serves_as_its_symbol(call, expected):
    assert float(call(params=VALUES)) == close(expected)
    assert float(call(params={a: 1, "b": 3})) == close(expected)
    with pytest.raises(
        rs.RelsymError, match=r"'c' in \w+ names no symbol here; the symbols are a, b"
    ):
        call(params=VALUES | {"c": 1})


def test_an_entry_is_named_as_it_prints():
    values = {"n": 2, "p[1]": 1, "p[2]": 3}
    means = LINE.mean(params=values), rs.evaluate(LINE.mttf(), values), LINE.subs(values).mean()
    assert means == close([1 / 4] * 3)
    for name in ("p[ 1]", "p[01]", "p[1+1]", "p", "q[1]", "i"):
        with pytest.raises(rs.RelsymError, match="names no symbol"):
            LINE.mean(params=values | {name: 1})


def test_a_name_must_have_one_meaning():
    with pytest.raises(rs.RelsymError, match="'a' in params is ambiguous, as 2 different symbols"):
        rs.mref(E(a), E(sp.Dummy("a")), params={"a": 1})
    with pytest.raises(rs.RelsymError, match="gives 'a' twice"):
        E(a).mean(params={"a": 1, a: 1})
    assert E(a).mean(params={"a": 2, sp.Dummy("a"): 5, b: 7}) == 1 / 2


def test_a_plot_takes_the_names_of_all_its_models():
    loads = rs.StressStrength(stress=rs.Normal(mu=a, sigma=1), strength=E(b))
    plots = [
        lambda **options: rs.plot.curves(E(b), E(a), **options),
        lambda **options: rs.plot.factors(E(b), [E(a), E(2)], **options),
        lambda **options: rs.plot.equivalence(E(b), E(a), level=0.5, **options),
        lambda **options: rs.plot.stress_strength(loads, **options),
    ]
    for plot in plots:
        named, plain = (plot(params=x, ax=Figure().subplots()) for x in (VALUES, {a: 1, b: 3}))
        assert named.lines[0].get_xydata().tolist() == plain.lines[0].get_xydata().tolist()


@pytest.mark.slow
def test_a_report_takes_names_and_states_an_irrational_parameter(tmp_path):
    c = sp.Symbol("c", positive=True)
    study = rs.Study(rs.series(E(a), rs.LogNormal(median=2, sigma=1)), [rs.Imperfect(c)])
    text = study.report(tmp_path / "paper.tex", params={"a": 1, "c": 0.9}).read_text()
    assert "$a = 1$" in text and "$c = 0.9$" in text and r"= \ln{\left(2 \right)}$" in text
