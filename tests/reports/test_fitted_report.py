"""The report of a study of fitted units, held against closed forms for two exponential units."""

import re

import numpy as np
import pytest
import sympy as sp

import relsym as rs
from tests.output.test_fit_plots import rates
from tests.support import reading
from tests.support.systems import E
from tests.support.tex import compile_cleanly, needs_tex

FIT = rs.fit(rs.Exponential, [1, 2, 2.5, 4, 7, 8], [1, 0, 1, 1, 1, 0])
RATES = np.array([4 / 24.5, *rates(4, 24.5, 0.9)])
"""The estimate of the rate of part a, and the ends of its interval. Part b has the rate C."""
C = 0.25
SYSTEM = rs.series(FIT.model.named("a"), E(sp.Symbol("c", positive=True)).named("b"))
STUDY = rs.Study(SYSTEM, [rs.Cold()], duplicate=["a"], reduce=["a", "b"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("fitted") / "study.tex"
    interval = rs.interval(lambda params: STUDY.mref(params={**params, "c": C}), FIT)
    items = [["See ", FIT, " and ", interval, "."], FIT, interval, rs.compare_fits(FIT)]
    options = {"params": {"c": C}, "levels": [0.5, 0.8], "more": {"More": items}}
    return STUDY.report(path, fits=[FIT], confidence=0.9, **options)


def numbers(text):
    found = re.findall(r"--|\d[\d.]*\d", text)
    return [np.nan if x == "--" else float(x) for x in found]


def spread(values):
    return pytest.approx([values[0], min(values[1:]), max(values[1:])], rel=5e-3)


def test_the_tables_have_the_intervals(path):
    tables = re.findall(r"\\endfoot\n(.*?)\\end\{longtable\}", path.read_text(), re.DOTALL)
    estimates, means, fractiles, survival, factors = (
        re.findall(r"\$[^$]*\(.*?\)\$", table) or table for table in tables[:5]
    )
    assert numbers(estimates) == pytest.approx([RATES[0], RATES[0] / 2, *RATES[1:]], rel=5e-3)
    total = RATES + C
    better = 1 / total + RATES / total**2
    assert [numbers(x) for x in means] == [spread(1 / total), spread(better)]
    originals = [spread(-np.log(level) / total) for level in (0.5, 0.8)]
    assert all(any(numbers(x) == original for x in fractiles) for original in originals)
    for estimate, low, high in map(numbers, [*fractiles, *survival]):
        assert not (estimate < low or high < estimate)
    assert numbers(factors[0]) == spread((1 / better - C) / RATES)
    assert numbers(factors[1]) == spread((1 / better - RATES) / C)


def test_the_text_has_the_data_and_the_intervals(path):
    text = " ".join(path.read_text().split())
    assert "6 units: 4 failed, 2 right-censored" in text
    assert r"two-sided 90\,\% profile-likelihood" in text
    assert r"\lambda = \frac{r}{\sum_{i=1}^{n} t_{i}}" in text
    assert r"\mathrm{rate}" not in text
    assert f"the AIC ${2 - 2 * (4 * np.log(RATES[0]) - 4):.2f}$" in text
    total = RATES + C
    quoted = re.search(r"\\bar\{\\rho\}\^\{C\} \\approx (.*?\))", text)[1]
    assert numbers(quoted) == spread((total**2 / (total + RATES) - C) / RATES)
    gain = re.search(r"improve is part \$b\$, with .*?\\approx (.*?\))", text)[1]
    assert numbers(gain) == spread(1 + C / total)


def test_a_factor_that_ceases_to_exist_is_noted(path):
    """At the highest rate of a, no b is good enough to reach 0.8 when the improved system does."""
    text = " ".join(path.read_text().split())
    assert re.search(r"\d~\(\\mbox\{--\}, 0\.\d+\)", text)
    assert "at the estimates, but not over all of the confidence region" in text
    assert "does not exist over part of the confidence region" not in text.partition("More}")[0]


@needs_tex
def test_it_compiles_and_cites_a_fit_as_a_table(path):
    assert re.search(r"See Table~\\ref\{.*?\} and Table~\\ref", path.read_text())
    assert len(reading.tables(path.read_text())) == 8
    compile_cleanly(path)


def test_a_narrow_interval_keeps_its_spread(tmp_path):
    system = rs.series(FIT.model.named("a"), E(1e-6).named("b"))
    study = rs.Study(system, [rs.Cold()], duplicate=["a"], reduce=["a"])
    text = study.report(tmp_path / "study.tex", fits=FIT, confidence=0.9, levels=[0.5]).read_text()
    total = RATES + 1e-6
    factors = (1 / (1 / total + RATES / total**2) - 1e-6) / RATES
    quoted = re.search(r"approx (0\.4999\d+\$ \(.*?\))", " ".join(text.split()))[1]
    assert numbers(quoted) == pytest.approx(factors, abs=1e-7)


def test_bad_fits_are_refused(tmp_path):
    path, other = tmp_path / "study.tex", rs.fit(rs.Rayleigh, [1, 2])
    for options, message in (
        ({"fits": [FIT, other]}, "scale, which the study does not have"),
        ({"fits": [FIT, FIT]}, "two of the fits"),
        ({"fits": [FIT], "confidence": None}, "confidence"),
    ):
        with pytest.raises(rs.RelsymError, match=message):
            STUDY.report(path, params={"c": C}, **options)
    assert not list(tmp_path.iterdir())
