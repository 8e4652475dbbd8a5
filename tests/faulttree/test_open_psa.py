"""What the Open-PSA reader takes, and what it refuses. A seed count runs the fuzz for longer."""

import codecs
import math
import pickle
import random
import re
import sys
import tempfile
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import relsym as rs
from relsym import limits
from relsym.cli import main
from tests.support.trees import TIME, document, event, gate, read, ref, x

pytestmark = pytest.mark.usefixtures("as_printed")

TOP = gate("top", ref("a"))
EITHER = gate("top", x("or", ref("a", "b")))


def close(value):
    return pytest.approx(value, rel=1e-12, abs=0)


def parameter(name, *expression, **attributes):
    return x("define-parameter", *expression, name=name, **attributes)


def use(name):
    return f'<parameter name="{name}"/>'


def down_when_tested(rate, repair, interval, first, time):
    """Step by step, over the states working, failed unseen and in repair."""
    rates = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])
    state, now = np.array([1.0, 0, 0]), 0
    for test in np.arange(first, time, interval):
        up, unseen, mending = state @ expm(rates * (test - now))
        state, now = np.array([up, 0, unseen + mending]), test
    return (state @ expm(rates * (time - now)))[1:].sum()


LATE = x("gt", TIME, 50)
EXPRESSIONS = [
    (x("sub", 1, 0.25, x("mul", 0.5, 0.5, x("int", value=2))), 0.25),
    (x("div", x("neg", -6), 4, x("pi")), 1.5 / math.pi),
    (x("mean", x("min", 0.3, 0.1), x("max", 0.2, 0.4), x("abs", -0.4)), 0.3),
    (x("pow", 0.3, 1.23456789), 0.3**1.23456789),
    (x("div", x("mod", 7, 4), x("add", x("ceil", 1.2), x("floor", 3.9))), 0.6),
    (x("mul", x("log", 2), x("log10", 2), x("sqrt", 2)), math.log(2) * math.log10(2) * 2**0.5),
    *[(x(f, 0.6), getattr(math, f)(0.6)) for f in ("sin", "cos", "tan", "asin", "acos", "atan")],
    (x("div", x("sinh", 1), x("cosh", 1), x("tanh", 2)), math.tanh(1) / math.tanh(2)),
    (x("ite", x("and", x("lt", 1, 2), x("not", x("eq", 1, 2))), 0.1, x("div", 1, 0)), 0.1),
    (x("switch", x("case", x("df", 1, 1), 0.1), x("case", x("geq", 2, 2), 0.2), 0.3), 0.2),
    (x("ite", x("or", LATE, x("leq", TIME, 1)), 0.2, 0.1), 0.2),
    (x("uniform-deviate", 0.1, 0.4), 0.25),
    (x("normal-deviate", 0.1, 0.01), 0.1),
    (x("lognormal-deviate", 0.01, 3, 0.95), 0.01),
    (x("lognormal-deviate", -5, 2), math.exp(-3)),
    (x("gamma-deviate", 2, 0.1), 0.2),
    (x("beta-deviate", 1, 3), 0.25),
    (x("exponential", 1e-20, TIME), 1e-18),
    (x("exponential", 1e-20, 24), 24e-20),
    (x("exponential", 0.01, x("div", TIME, 2)), -math.expm1(-0.5)),
    (x("sub", 1, x("exp", x("mul", -1e-20, TIME))), 1e-18),
    (x("Weibull", 200, 1.7, 20, TIME), -math.expm1(-(0.4**1.7))),
    (x("Weibull", 200, 1.7, 20, 100), -math.expm1(-(0.4**1.7))),
    (x("Weibull", 200, 2, 150, TIME), 0),
    (x("GLM", 0.1, 0.01, 0, TIME), 1 - 0.9 * math.exp(-1)),
    (x("GLM", 0.1, 0.01, 0.03, TIME), 0.25 - 0.15 * math.exp(-4)),
    (x("periodic-test", 1e-15, 30, 5, TIME), 5e-15),
    (x("periodic-test", 0.01, 25, 0, TIME), -math.expm1(-0.25)),
    (x("periodic-test", 0.01, 25, 200, TIME), -math.expm1(-1)),
    *[
        (x("periodic-test", *own, TIME), down_when_tested(*own, 100))
        for own in [(0.01, 0.02, 30, 5), (0.01, 2, 30, 5), (0.01, 2, 19, 5), (0.1, 0.1, 10, 3)]
    ],
]


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS)
def test_an_expression_has_its_value(tmp_path, expression, expected):
    tree = read(tmp_path, TOP, event("a", use("p")), parameter("p", expression))
    assert tree.probability(100) == close(expected)
    assert rs.evaluate(tree.formula(), {rs.t: 100}) == close(expected)
    assert float(tree.formula(100)) == close(expected)


@pytest.mark.parametrize("serves", [0, 1])
@pytest.mark.parametrize("repair", [0, 0.01, 0.3])
def test_a_test_that_takes_time_and_can_miss(tmp_path, repair, serves):
    """Step by step, over the states working, failed, in repair, and the first two under test."""
    rates, state, expected = (
        np.zeros((5, 5)),
        np.array([np.exp(-0.05), -np.expm1(-0.05), 0, 0, 0]),
        [],
    )
    rates[0, 1], rates[3, 4], rates[2, 0] = 0.01, 0.04, repair
    rates -= np.diag(rates.sum(axis=1))
    for _ in range(4):
        state = np.array([0, 0, state[2], 0.8 * state[0], 0.2 * state[0] + state[1]])
        expected.append(1 - state @ expm(rates) @ [1, 0, 0, serves, 0])
        up, failed, mending, passed, caught = state @ expm(rates * 2)
        state = np.array([up + passed, failed + 0.3 * caught, mending + 0.7 * caught, 0, 0])
        state = state @ expm(rates * 28)
        expected.append(1 - state[0])
    law = x("periodic-test", 0.01, 0.04, repair, 30, 5, 0.2, 2, serves, 0.7, 0, TIME)
    tree = read(tmp_path, TOP, event("a", law))
    assert tree.probability([6, 35, 36, 65, 66, 95, 96, 125]) == close(expected)


def test_only_what_is_never_repaired_has_a_lifetime(tmp_path):
    def system(expression):
        return read(tmp_path, TOP, event("a", expression)).system

    assert system(x("Weibull", 200, 2, 20, TIME)).mean() == close(20 + 100 * math.sqrt(math.pi))
    assert system(x("GLM", 0.1, 0.01, 0, TIME)).mttf() == 90
    assert system(x("div", TIME, x("add", TIME, 4))).median() == close(4)
    for expression in (x("GLM", 0, 0.01, 1, TIME), x("periodic-test", 0.01, 30, 0, TIME)):
        with pytest.raises(rs.RelsymError, match="line 4: 'a' is repaired"):
            system(expression)


def test_repaired_events_have_importances(tmp_path):
    tested = [event(n, x("periodic-test", r, 30, 0, TIME)) for n, r in (("a", 0.01), ("b", 0.03))]
    tree = read(tmp_path, EITHER, *tested)
    assert tree.importances(40)["a"] == close(math.exp(-0.3))
    assert tree.importances([0, 30], "raw")["a"][1] == close(-1 / math.expm1(-1.2))
    with pytest.raises(rs.RelsymError, match=r"line 4: .* from 0 to 1, but is 2 at t = 200"):
        read(tmp_path, TOP, event("a", x("mul", 0.01, TIME))).probability([1, 200])


def test_house_events_and_open_values(tmp_path):
    tree = read(
        tmp_path,
        gate("top", x("or", x("and", ref("on", "a")), x("and", x("not", ref("off")), ref("b")))),
        x("define-house-event", x("constant", value="true"), name="on"),
        *(x("define-house-event", name=name) for name in ("off", "unused")),
        event("a"),
        event("b", 0.5),
    )
    a = sp.Symbol("a")
    assert sp.expand(tree.formula()) == (1 + a) / 2
    assert tree.system.cdf(0, params={a: 0.2}) == tree.probability(params={a: 0.2}) == close(0.6)
    assert tree.cut_sets() == [{"a"}, {"b"}]
    assert tree.cut_sets(params={a: 0.2}) == [{"b"}, {"a"}]


def group(model, factors, distribution=0.1):
    listed = x("factors", *(x("factor", value, level=k) for k, value in factors.items()))
    parts = (
        x("members", *(x("basic-event", name=n) for n in "abc")),
        x("distribution", distribution),
    )
    return x("define-CCF-group", *parts, listed, name="pumps", model=model)


@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", {3: 0.2}, (0.8, 0, 0.2)),
        ("MGL", {3: 0.25, 2: 0.2}, (0.8, 0.075, 0.05)),
        ("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1}, (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
        ("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1}, (0.7, 0.2, 0.1)),
    ],
)
def test_common_causes(tmp_path, model, factors, shares):
    law = x("exponential", 0.1, TIME)
    tree = read(tmp_path, gate("top", x("and", ref(*"abc"))), group(model, factors, law))
    one, two, three = (-share * math.expm1(-0.2) for share in shares)
    # By the number of pairs that have failed: two of them cover all three members.
    covered = (1 - two) ** 3 * one**3 + 3 * two * (1 - two) ** 2 * one + two**2 * (3 - 2 * two)
    assert tree.probability(2) == tree.system.cdf(2) == close(three + (1 - three) * covered)
    assert tree.cut_sets(1) == [{"[a b c]"}]


def pair(*names, distribution=0.1):
    parts = x("members", ref(*names)), x("distribution", distribution), x("factor", 0.1)
    return x("define-CCF-group", *parts, name="pair", model="beta-factor")


BOTH = gate("top", x("and", ref("a", "b")))


@pytest.mark.parametrize("names", [("a", "b"), ("plant.a", "plant.b"), ("plant.a", "b")])
def test_a_member_of_a_group_by_any_of_its_names(tmp_path, names):
    definitions = BOTH, event("a"), event("b"), pair(*names)
    assert read(tmp_path, *definitions).probability() == close(0.01 + 0.99 * 0.09**2)
    member = read(tmp_path, *definitions, top=names[0])
    assert (member.top, member.probability()) == ("a", close(0.0991))
    assert member.cut_sets() == [{"a (own)"}, {"[a b]"}]


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        (pair("plant.a", "plant.b"), "'plant.a' is defined twice"),
        (
            x("define-component", pair("a", "b"), name="c", role="private"),
            "no gate uses the member",
        ),
        (pair("c", "d") + pair("plant.c", "e"), "'plant.c' is defined twice"),
    ],
)
def test_a_group_is_never_ignored(tmp_path, group, cause):
    with pytest.raises(rs.RelsymError, match=f"line 6: {cause}"):
        read(tmp_path, BOTH, event("a", 0.1), event("b", 0.1), group)


@pytest.mark.parametrize(
    ("law", "whole"),
    [
        (x("exponential", 1, TIME), -math.expm1(-1)),
        (x("GLM", 0.5, 1, 0, TIME), 1 - 0.5 / math.e),
        (x("div", TIME, x("add", TIME, 4)), 0.2),
    ],
)
def test_a_split_probability_has_no_mean(tmp_path, law, whole):
    tree = pickle.loads(pickle.dumps(read(tmp_path, BOTH, pair("a", "b", distribution=law))))
    expected = 0.1 * whole + (1 - 0.1 * whole) * (0.9 * whole) ** 2
    assert tree.probability(1) == close(expected)
    assert tree.system.cdf(1) == close(expected)
    system = rs.series(tree.system, rs.Exponential(rate=1))
    for call in (
        *(tree.system.mean, system.mean, system.mttf, system.var, system.rvs),
        lambda: system.mrl(1),
        lambda: tree.system.isf(0.1),
        lambda: rs.mref(system, system.improve(rs.Hot(), on="a"), reduce="a", of="time"),
    ):
        with pytest.raises(rs.RelsymError, match=r"common_cause\(\)"):
            call()


def test_the_way_round_a_split_probability(tmp_path):
    units = [event(name, x("exponential", 1, TIME)) for name in "ab"]
    system = rs.common_cause(read(tmp_path, BOTH, *units).system, on=["a", "b"], beta=0.1)
    assert system.mean() == close(2 - 1 / 1.9)


def test_private_names(tmp_path):
    def train(name, q):
        inside = gate("fails", ref("pump")), event("pump", q)
        return x("define-component", *inside, name=name, role="private")

    top = gate("top", x("and", ref("A.fails", "plant.B.fails", "pump")))
    tree = read(tmp_path, top, train("A", 0.1), train("B", 0.2), event("pump", 0.5))
    assert tree.cut_sets().probabilities == {
        frozenset(["plant.A.pump", "plant.B.pump", "pump"]): close(0.01)
    }


def test_a_model_in_several_files(tmp_path):
    (tmp_path / "data").mkdir()
    (data := tmp_path / "data" / "a.xml").write_text(
        x("opsa-mef", x("model-data", event("a", 0.5)))
    )
    (tmp_path / "one.xml").write_text(document(TOP))
    assert rs.read(data, tmp_path / "one.xml").probability() == 0.5
    for tag in ('<include file="data/a.xml"/>', '<xi:include href="data/a.xml"/>'):
        assert read(tmp_path, TOP, tag, '<include file="tree.xml"/>').probability() == 0.5
    with pytest.raises(rs.RelsymError, match=r"line 4: .* own folder"):
        read(tmp_path / "data", TOP, '<include file="../one.xml"/>')
    with pytest.raises(OSError, match=r"none.xml: cannot be read"):
        rs.read(tmp_path / "none.xml")


EXTERN = x("extern-function", name="f")
RULE = x(
    "define-substitution", x("hypothesis", ref("b")), x("target", x("constant", value="false"))
)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([x("define-event-tree", x("fork"), name="e")], "passed over: <define-event-tree>"),
        ([event("b", EXTERN)], "does not use 'b'"),
        ([RULE, event("b", 0.1)], "<define-substitution> is passed over"),
        ([event("b", use("p")) + parameter("p", 1, unit="fit")], "does not use 'b'"),
    ],
)
def test_what_cannot_matter_is_passed_over(tmp_path, extra, message):
    with pytest.warns(rs.FileWarning, match=f"line 5: .*{message}"):
        assert read(tmp_path, TOP, event("a", 0.5), *extra).probability() == 0.5


def test_a_histogram_counts_its_bins_by_their_widths(tmp_path):
    with pytest.warns(rs.FileWarning, match="weight"):
        tree = read(
            tmp_path, TOP, event("a", x("histogram", 1, x("bin", 2, 0.1), x("bin", 5, 0.5)))
        )
    assert tree.probability() == close(0.4)


A = event("a", 0.5)
SQUARES = [parameter(f"p{i}", x("mul", use(f"p{i + 1}"), use(f"p{i + 1}"))) for i in range(40)]
REFUSED = [
    ([A, gate("top", x("or", ref("a", "A")))], 4, "'A' is not defined; is it 'a'"),
    ([TOP, event("a", use("rate"))], 4, "'rate' is not defined"),
    ([A, gate("top", x("gate", name="a"))], 4, "used as a gate, but is defined as a basic-event"),
    ([TOP, gate("a", ref("b")), gate("b", ref("a"))], 5, "cycle: 'a' -> 'b' -> 'a'"),
    ([TOP, A, parameter("p", use("p"))], 5, "cycle: 'p' -> 'p'"),
    ([TOP, A, A], 5, "'a' is defined twice, here and on line 4"),
    ([TOP, event("a", 1.5)], 4, "from 0 to 1, but is 1.5"),
    ([TOP, event("a", x("float", value="0,5"))], 4, "decimal comma"),
    ([TOP, event("a", x("float", value="__import__('os')"))], 4, "must be a number"),
    ([TOP, event("a", "0.5")], 4, "has the text '0.5'"),
    ([TOP, event("a", x("exponential", -1, TIME))], 4, "failure rate must"),
    ([TOP, event("a", x("lognormal-deviate", -5, -1))], 4, "standard deviation must"),
    ([TOP, event("a", x("lognormal-deviate", 0.1, 0.5, 0.95))], 4, "error factor less 1 must"),
    ([TOP, event("a", x("lognormal-deviate", 0.1, 3, 1))], 4, "complement of the level must"),
    ([TOP, event("a", x("periodic-test", 1, 1, 1, 9, 1, 0, 1, 2, 1, 0, TIME))], 4, "0 or 1"),
    ([TOP, event("a", x("periodic-test", 1, 1, 1, 9, 1, 0, 1, 1, 1, 0.1, TIME))], 4, "bad restart"),
    ([TOP, event("a", x("div", x("mod", -7, 3), 10))], 4, "differ on the sign"),
    ([A, gate("top", x("atleast", ref("a", "a"), min=2))], 4, "one input twice"),
    ([TOP, event("a", x("log", -1))], 4, "not a real number"),
    ([TOP, event("a", x("pow", 9, x("pow", 9, x("pow", 9, 9))))], 4, "past the limit"),
    ([TOP, A, *SQUARES, parameter("p40", 3)], 33, "past the limit"),
    ([TOP, A, gate("other", ref("a"))], 5, "ambiguous, as no gate uses 'top', 'other'"),
    ([A, gate("top", x("atleast", ref("a"), min=2))], 4, "min of <atleast>"),
    ([A, gate("top", x("pand", ref("a")))], 4, "<pand> is not a connective"),
    ([TOP, event("a", EXTERN)], 4, "<extern-function> is not supported"),
    ([EITHER, A, event("b", 0.1), RULE], 6, "<define-substitution> is not supported"),
    ([TOP, A, x("define-alignment", name="m")], 5, "<define-alignment>"),
    ([TOP, group("phi-factor", {1: 0.5, 2: 0.1})], 4, "sum to 1"),
    ([TOP, group("MGL", {3: 0.5})], 4, "lacks the factor of level 2"),
    ([TOP, "<define-gate>", A], 6, "mismatched tag: <define-gate> of line 4"),
    ([TOP, A, '<include file="file:///tree.xml"/>'], 5, "own folder"),
]


@pytest.mark.parametrize(("definitions", "line", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_an_error_has_the_file_the_line_and_the_cause(tmp_path, definitions, line, cause):
    with pytest.raises(rs.RelsymError, match=rf"tree\.xml, line {line}: .*{re.escape(cause)}"):
        read(tmp_path, *definitions)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (document(TOP, A)[:-25], "line 5: the file is cut short"),
        ('<!DOCTYPE a [\n<!ENTITY e "0.5">]>' + document(TOP, A), "line 2: the entity 'e'"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "b.xml">]>' + document("&e;"), "line 1: the entity 'e'"),
        ("<html>page</html>", "must be <opsa-mef>"),
        ("<opsa-mef/>", "no gate is defined"),
        ("<a>" * 20_000, "past the limit"),
        ("\n \n", "empty"),
        ("PK\3\4\0\0x", "binary"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_model(tmp_path, text, cause):
    (tmp_path / "tree.xml").write_text(text)
    with pytest.raises(rs.RelsymError, match=cause):
        rs.read(tmp_path / "tree.xml")


def test_the_limit_on_size_and_deep_nesting(tmp_path, monkeypatch):
    nested = gate("top", "<not>" * 3000 + ref("a") + "</not>" * 3000)
    assert (
        read(tmp_path, nested, event("a", "<neg>" * 2000, 0.5, "</neg>" * 2000)).formula() * 2 == 1
    )
    monkeypatch.setattr(limits, "FILE_BYTES", 50)
    with pytest.raises(rs.LimitError, match="50 bytes"):
        read(tmp_path, TOP, A)


NAME = "pompe à eau €"
SAVED = document(gate("top", x("label", "é <b>x</b>") + ref(f" {NAME} ")), event(NAME, 0.25))


@pytest.mark.parametrize(
    "data",
    [
        *(SAVED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + SAVED.replace("\n", "\r\n").encode("utf-16-be"),
        f'<?xml version="1.0" encoding="ISO-8859-15"?>{SAVED}'.encode("iso-8859-15"),
        f'\n<?xml version="1.0" encoding="UTF-16"?><!DOCTYPE opsa-mef><!-- x -->{SAVED}'.encode(),
        f'<?xml version="1.0" encoding="UTF-8"?>{SAVED}\x1a'.replace("\n", "\r\r").encode("cp1252"),
        SAVED.replace(NAME, unicodedata.normalize("NFD", NAME), 1).encode(),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it(tmp_path, data):
    (tmp_path / "tree.txt").write_bytes(data)
    assert rs.read(tmp_path / "tree.txt").cut_sets().probabilities == {frozenset([NAME]): 0.25}


@pytest.mark.parametrize(
    ("declared", "name"),
    [("windows-1251", "Насос"), ("Shift_JIS", "ポンプ"), ("ISO-8859-2", "łódź")],
)
def test_a_declared_encoding_holds_unless_the_bytes_are_utf8(tmp_path, declared, name):
    body = document(gate("top", ref(name)), event(name, 0.25))
    for encoding in (declared, "utf-8"):
        text = f'<?xml version="1.0" encoding="{declared}"?>{body}'
        (path := tmp_path / "tree.xml").write_text(text, encoding=encoding)
        assert list(rs.read(path).events) == [name]


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "tree.xml").write_text(
        document(
            gate("top", x("or", ref("a", "=b"))), event("a", x("mul", 0.25, TIME)), event("=b")
        )
    )

    def run(*options):
        return main([str(path), *options]), *capsys.readouterr()

    given = "--time", "1", "--set", "=b=0.5"
    assert run(*given) == (0, "Probability of top at t = 1: 0.625\n", "")
    assert run(*given, "-i", "-n", "--cutoff", "0.3", "--csv")[1].splitlines() == [
        "quantity,name,value",
        "probability,top,0.625",
        "cut set count,top,2",
        "importance,'=b,0.75",
        "importance,a,0.5",
        "cut set,'=b,0.5",
    ]
    assert re.search(r"Birnbaum.*\n1 +=b +1 +5.00000e-01\n", run(*given, "-ic")[1], re.DOTALL)
    assert run(*given, "--set", "a=0.5", "--time-unit", "hours")[1].endswith(": 0.75\n")
    for options, cause in [((), "--time is needed"), (given[:2], "--set"), (("--top", "z"), "'z'")]:
        code, out, error = run(*options)
        assert (code, out, error.count("\n"), cause in error) == (1, "", 1, True)


VALUES = ["0", "1", "-1", "2", "0.5", "1e999", "1e-999", "1e300", "nan", "", "a", "top", "9" * 30]


def mutated(rng):
    """A model that has all kinds of element, with a few of its tags, values or bytes changed."""
    (first, _), (second, _) = rng.sample(EXPRESSIONS, 2)
    top = gate("top", x("or", x("atleast", ref(*"abd"), min=2), x("xor", ref("c", "e"))))
    model = rng.choice(["MGL", "alpha-factor"])
    parts = [group(model, {2: 0.2, 3: 0.1} | ({} if model == "MGL" else {1: 0.7}), use("p"))]
    parts += [event("d", second.replace('<float value="0.6"/>', first)), event("e", use("p"))]
    text = document(top, parameter("p", first), *parts)
    tags = sorted(set(re.findall(r"<([\w-]+)", "".join(e for e, _ in EXPRESSIONS) + text)))
    for _ in range(rng.randint(1, 2)):
        kind = rng.random()
        pattern = rng.choice(
            [r'(?<=")[\w.-]+(?=")', r'(?<=value=")[^"]+', "<[^<>]*/>", "<f[^<>]*/>"]
        )
        found = rng.choice(list(re.finditer(pattern, text)))
        if kind < 0.2:
            old, new = rng.choice(re.findall(r"</([\w-]+)>", text)), rng.choice(tags)
            text = re.sub(rf"(?<=[</]){old}(?=[ >])", new, text)
        elif kind < 0.9:
            leaf = rng.choice([TIME, "", found[0] * 2, rng.choice(EXPRESSIONS)[0]])
            new = leaf if found[0].startswith("<") else rng.choice(VALUES)
            text = text[: found.start()] + new + text[found.end() :]
        else:
            cut = rng.randrange(len(text))
            text = text[:cut] + chr(rng.randrange(256)) + text[cut + rng.randrange(9) :]
    return text.encode(rng.choice(["utf-8", "latin-1", "utf-16"]))


def fuzz(path, seeds):
    """How many files gave a probability. Any other must raise a RelsymError."""
    answered = 0
    for seed in seeds:
        path.write_bytes(mutated(random.Random(seed)))
        with warnings.catch_warnings(), suppress(rs.RelsymError):
            warnings.simplefilter("ignore", (rs.FileWarning))
            warnings.simplefilter("ignore", (rs.AccuracyWarning))
            tree = rs.read(path)
            assert 0 <= tree.probability(100) <= 1, seed
            answered += 1
            tree.cut_sets(t=100)
    return answered


def test_a_damaged_file_is_a_model_or_an_error(tmp_path):
    assert 10 < fuzz(tmp_path / "tree.xml", range(120)) < 110


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(fuzz(Path(scratch) / "tree.xml", range(int(sys.argv[1]))), "were answered")
