"""The four papers give their recorded results, and any other result fails the run."""

import contextlib
import csv
import dataclasses
import decimal
import io
import subprocess
import sys

import pytest
import sympy as sp

import relsym as rs
from derivations import recompute, run
from derivations.delay_model import PrintedModel
from derivations.paper import Claim, Ordering, check_cell, check_claim, check_ordering, holds
from tests.support import ROOT
from tests.support.tex import compile_cleanly, needs_tex

RECORD = {
    "mixture-2011": (130, 1, ["Eq. 3.6", "Eq. 3.9 read as the usual switch", "Eq. 4.4"]),
    "delay-2014": (
        22,
        3,
        [
            "Eq. 2.1 read as real delays",
            "Eq. 2.2 read as real delays",
            "Eq. 3.2",
            "Eq. 3.5",
            "Eq. 4.4",
            "Eq. 5.4",
        ],
    ),
    "lindley-2024": (910, 9, ["Section 1, case (iv)", "Eq. 32"]),
    "stress-strength": (280, 1, []),
}


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module", params=RECORD)
def finished(request, tmp_path_factory):
    """One run of a paper: its key, the folder that it wrote to, and what it printed."""
    folder = tmp_path_factory.mktemp("paper")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run.main([request.param, "--out", str(folder), "--report", str(folder)]) == 0
    return request.param, folder, out.getvalue()


@pytest.mark.slow
@needs_tex
def test_the_report_of_each_paper_compiles(finished):
    key, folder, _ = finished
    compile_cleanly(folder / f"{key}.tex")


def test_each_paper(finished):
    key, folder, printed = finished
    count, differing, refuted = RECORD[key]
    cells = read(folder / f"{key}-cells.csv")
    assert len(cells) == count
    for cell in cells:
        if cell["recomputed"] == "NA":
            assert cell["derived"] == "NA"
        else:
            assert float(cell["derived"]) == pytest.approx(
                float(cell["recomputed"]), abs=1e-7, rel=0
            )
    assert printed.count("- Table") == differing
    formulas = read(folder / f"{key}-formulas.csv")
    assert [row["formula"] for row in formulas if row["verdict"] != "proved"] == refuted
    assert all(row["corrected"] for row in formulas if row["verdict"] == "refuted")


def test_the_orderings_are_published(finished):
    key, folder, printed = finished
    recorded = run.PAPERS[key].orderings()
    rows = read(folder / f"{key}-orderings.csv")
    assert [(row["ordering"], row["verdict"], row["proved_if"]) for row in rows] == [
        (x.label, "refuted" if x.case else "proved", x.condition) for x in recorded
    ]
    assert f"{len(rows)} orderings: " in printed
    report = (folder / f"{key}.tex").read_text(encoding="utf-8")
    for row in rows:
        heading = f"{row['ordering']}, {row['verdict']}:"
        assert heading in report
        assert (heading in printed) == (row["verdict"] == "refuted")


def test_an_altered_ordering_fails_the_run(monkeypatch, capsys):
    paper = run.PAPERS["stress-strength"]
    false = [Ordering("Growth", "time stays below 1", [holds(rs.t < 1)])]
    monkeypatch.setitem(run.PAPERS, paper.key, dataclasses.replace(paper, orderings=lambda: false))
    assert run.main([paper.key]) == 1
    assert "NOT AS RECORDED: Growth: step 1: refuted" in capsys.readouterr().out


def test_only_a_proof_or_a_refutation_is_as_recorded():
    true, false = holds(sp.exp(rs.t) > rs.t), holds(rs.t < 1)

    def sampled():
        return rs.check(0.8862, sp.sqrt(sp.pi) / 2, rtol=1e-4)

    def outcome(*record):
        checked = check_ordering(Ordering("label", "statement", *record))
        return checked.verdict, checked.as_recorded, checked.proved_if

    assert sampled().verdict == "numerical"
    assert outcome([true]) == ("proved", True, "")
    assert outcome([true], false, "so") == ("refuted", True, "so")
    assert outcome([], false) == ("refuted", True, "")
    for steps in ([], [true, sampled], [true, false]):
        assert outcome(steps) == ("undecided", False, "")
        assert outcome(steps, false, "so") == ("refuted", False, "")
    for case in (true, sampled):
        assert outcome([], case) == ("undecided", False, "")


def test_an_altered_claim_fails_the_run(monkeypatch, capsys):
    paper = run.PAPERS["stress-strength"]
    first, *others = paper.claims()
    altered = [dataclasses.replace(first, printed=first.printed * 1.000001), *others]
    monkeypatch.setitem(run.PAPERS, paper.key, dataclasses.replace(paper, claims=lambda: altered))
    assert run.main([paper.key]) == 1
    assert "NOT AS RECORDED: Eq. 2: refuted" in capsys.readouterr().out


@pytest.mark.parametrize("key", RECORD)
def test_a_falsified_correction_is_not_as_recorded(key):
    claims = [claim for claim in run.PAPERS[key].claims() if claim.corrected is not None]
    assert [claim.label for claim in claims] == RECORD[key][2]
    for claim in claims:
        falsified = dataclasses.replace(claim, corrected=claim.corrected * 1.000001)
        assert not check_claim(falsified).as_recorded, claim.label


def test_an_undecided_claim_is_not_as_recorded():
    unknown = sp.Function("f")(rs.t)
    assert not check_claim(Claim("printed", unknown, rs.t)).as_recorded
    assert not check_claim(Claim("printed", unknown, rs.t, corrected=rs.t)).as_recorded
    checked = check_claim(Claim("correction", 2 * rs.t, rs.t, corrected=unknown))
    assert not checked.as_recorded
    assert "its correction: undecided" in checked.evidence


def test_cells_do_not_depend_on_the_decimal_context():
    row = {"printed": "0.1234", "recomputed": "0.123454", "verdict": "last-digit"}
    with decimal.localcontext(prec=1, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert check_cell(row, 0.123454).as_recorded


@pytest.mark.parametrize("column", ["printed", "recomputed"])
def test_an_altered_cell_fails_the_run(column, monkeypatch, capsys):
    paper = run.PAPERS["stress-strength"]
    first, *others = paper.rows()
    monkeypatch.setattr(type(paper), "rows", lambda _: [first | {column: "0.166767"}, *others])
    assert run.main([paper.key]) == 1
    assert "NOT AS RECORDED: Table 1" in capsys.readouterr().out


def test_the_printed_delay_model_is_a_plain_mixture_without_delays():
    printed = PrintedModel([0.3, 0.7], [1, 2], [0, 0], switch_rate=0.5)
    real = printed.real()
    better = real.improve(rs.Imperfect(rs.Exponential(rate=0.5), convention="renewal"))
    assert printed.mttf("imperfect") == better.mttf()
    assert printed.sref(0.5, "imperfect", [1, 2]) == pytest.approx(rs.sref(real, better, level=0.5))


@pytest.mark.parametrize("key", RECORD)
def test_the_definitions_regenerate_the_stored_column(key, tmp_path, capsys):
    assert recompute.main([key, "--out", str(tmp_path / "fresh")]) == 0
    assert f"{key}: {RECORD[key][0]} cells, largest" in capsys.readouterr().out
    fresh, stored = read(tmp_path / "fresh" / f"{key}.csv"), run.PAPERS[key].rows()
    for new, old in zip(fresh, stored, strict=True):
        if old["recomputed"] != "NA":
            value = float(old.pop("recomputed"))
            assert float(new.pop("recomputed")) == pytest.approx(value, rel=1e-8, abs=0)
        assert new == old


def test_the_recomputation_loads_neither_relsym_nor_sympy():
    script = "import sys; from derivations import recompute; recompute.main(['delay-2014'])\n"
    script += "print(sorted(x for x in sys.modules if x.startswith(('relsym', 'sympy', 'deriv'))))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.splitlines()[-1] == "['derivations', 'derivations.recompute']"


@pytest.mark.parametrize(
    ("right", "wrong"), [("12.56944444", "12.56944464"), ("12.56944444", "NA"), ("NA", "0.0079")]
)
def test_an_altered_cell_fails_the_recomputation(right, wrong, tmp_path, monkeypatch, capsys):
    name = "mixture-2011.csv"
    text = (recompute.DATA / name).read_text(encoding="utf-8")
    altered = text.replace(f",{right},agrees", f",{wrong},agrees", 1)
    (tmp_path / name).write_text(altered, encoding="utf-8")
    monkeypatch.setattr(recompute, "DATA", tmp_path)
    assert recompute.main(["mixture-2011", "--out", str(tmp_path / "fresh")]) == 1
    assert f"stored {wrong}, recomputed {right}" in capsys.readouterr().out
    fresh = (tmp_path / "fresh" / name).read_text(encoding="utf-8")
    assert fresh.count(f",{right},agrees") == text.count(f",{right},agrees")


def test_several_papers_come_in_the_order_asked_for():
    keys = ["stress-strength", "mixture-2011"]
    command = [sys.executable, "-m", "derivations", *keys]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).split("\n")
    assert [line for line in lines if line in keys] == keys
    assert "Every result is as recorded." in lines
