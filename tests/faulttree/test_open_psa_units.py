"""Units in Open-PSA files are converted, or the file is refused."""

import math

import pytest

import relsym as rs
from relsym.cli import main
from tests.support.systems import close
from tests.support.trees import TIME, event, gate, read, ref, x

A_YEAR = {"hours": 8760, "years": 1, "days": 365}
IN_YEARS = x("system-mission-time", unit="years")


def use(name, **attributes):
    return x("parameter", name=name, **attributes)


def parameter(name, expression, unit):
    return x("define-parameter", expression, name=name, unit=unit)


PARAMETERS = [
    parameter("fit", 100, "fit"),
    parameter("yearly", 0.1, "years-1"),
    parameter("hourly", 1e-5, "hours-1"),
    parameter("life", 4, "years"),
    parameter("interval", 0.3, "years"),
    parameter("doubled", x("mul", 2, use("yearly")), "years-1"),
    parameter("spread", x("uniform-deviate", use("yearly"), 0.3), "years-1"),
    parameter("total", x("add", use("fit"), use("yearly")), "hours-1"),
    parameter("inverse", x("div", 1, use("life")), ""),
    parameter("plain", 0.1, ""),
    parameter("by-hand", x("div", use("yearly"), 365, 24), "hours-1"),
    parameter("mixed", x("mul", 2, use("inverse")), "fit"),
    parameter("daily", 0.1, "days-1"),
]


def tree_of(folder, law, **options):
    return read(folder, gate("top", ref("a")), event("a", law), *PARAMETERS, **options)


def exponential(rate, time=TIME):
    return x("exponential", rate, time)


@pytest.mark.parametrize("time_unit", A_YEAR)
@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        (exponential(use("fit")), 8.76e-4),
        (exponential(use("yearly")), 0.1),
        (exponential(use("yearly", unit="years-1"), IN_YEARS), 0.1),
        (exponential(use("hourly")), 0.0876),
        (exponential(1e-5), 0.0876),
        (exponential(use("fit"), 24), 2.4e-6),
        (exponential(use("doubled")), 0.2),
        (exponential(use("spread")), 0.2),
        (exponential(use("total")), 0.100876),
        (exponential(use("inverse")), 0.25),
        (exponential(use("plain", unit="years-1")), 0.1),
        (x("Weibull", use("life"), 2, use("interval"), TIME), (0.7 / 4) ** 2),
        (x("periodic-test", use("hourly"), use("interval"), 0, TIME), 0.00876),
    ],
)
def test_the_probability_after_a_year(tmp_path, law, hazard, time_unit):
    tree = tree_of(tmp_path, law, time_unit=time_unit)
    assert tree.probability(A_YEAR[time_unit]) == close(-math.expm1(-hazard))


def test_a_lifetime_is_in_the_unit_that_was_asked_for(tmp_path):
    law = x("Weibull", use("life"), 2, 0, TIME)
    system = tree_of(tmp_path, law, time_unit="days").system
    assert system == rs.series(rs.Weibull(shape=2, scale=1460).named("a")).named("top")


def test_a_file_that_is_all_in_years(tmp_path):
    definitions = gate("top", ref("a")), event("a", exponential(0.1, IN_YEARS))
    assert read(tmp_path, *definitions, time_unit="years").system.mttf() == 10


@pytest.mark.parametrize(
    ("law", "time_unit", "cause"),
    [
        (exponential(use("fit")), None, "time_unit="),
        (exponential(use("doubled")), None, "time_unit="),
        (exponential(0.1, IN_YEARS), None, "time_unit="),
        (exponential(0.1, IN_YEARS), "hours", "other numbers of <exponential> have no unit"),
        (exponential(use("daily")), "hours", "'days-1' is none of Open-PSA's"),
        (exponential(use("fit", unit="years-1")), "hours", "another unit than its definition"),
        (exponential(use("mixed")), "hours", "needs a unit"),
        (exponential(use("by-hand")), "hours", "converted twice"),
        (exponential(x("mul", use("fit"), 1e-9)), "hours", "converted twice"),
        (exponential(use("yearly"), x("div", TIME, 8766)), "hours", "converted twice"),
        (use("yearly"), "hours", "a probability, which has no unit"),
        (0.5, "weeks", "time_unit must be one of"),
    ],
)
def test_a_unit_that_is_refused(tmp_path, law, time_unit, cause):
    with pytest.raises(rs.RelsymError, match=cause):
        tree_of(tmp_path, law, time_unit=time_unit)


def test_hours_need_no_time_unit(tmp_path):
    assert tree_of(tmp_path, exponential(use("hourly"))).system.mttf() == 100_000


def test_a_file_with_no_unit_cannot_be_converted(tmp_path):
    (path := tmp_path / "tree.dft").write_text("toplevel A; A lambda=1;")
    with pytest.raises(rs.RelsymError, match="states no unit of time"):
        rs.read(path, time_unit="years")
    with pytest.raises(rs.RelsymError, match="states no unit of time"):
        read(tmp_path, gate("top", ref("a")), event("a", exponential(1)), time_unit="years")


def test_the_command_takes_a_time_unit(tmp_path, capsys):
    tree_of(tmp_path, exponential(use("yearly")), time_unit="hours")
    arguments = [str(tmp_path / "tree.xml"), "--time", "8760"]
    assert main(arguments) == 1
    assert "give it with --time-unit" in capsys.readouterr().err
    assert main([*arguments, "--time-unit", "hours"]) == 0
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(-math.expm1(-0.1), 1e-11)
