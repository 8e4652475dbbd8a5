"""Plots whose text goes through LaTeX, and plots on a subfigure."""

import io
import pickle
import shutil
import subprocess

import matplotlib
import pytest
from matplotlib.figure import Figure

import relsym as rs
from tests.support.systems import E
from tests.support.tex import compile_cleanly

NAMES = ["pump_1 & 50%", "\\input{x} ^~# 泵 λ$", "Kühler", "_λ₁… 2×3 λ̂ x̄² <a--|b>"]
SYSTEM = rs.parallel(*[E(i).named(name) for i, name in enumerate(NAMES, 1)])
UNIT = E(1)


def needs(*wanted):
    """Skips unless these programs, and these files of TeX, are installed."""

    def found(name):
        if "." not in name:
            return shutil.which(name)
        command = ["kpsewhich", name]
        return (
            found("kpsewhich") and subprocess.run(command, capture_output=True, check=False).stdout
        )

    missing = [name for name in wanted if not found(name)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def sheet():
    figure = Figure((9, 6), layout="constrained")
    (first, second), (third, fourth) = (part.subplots(1, 2) for part in figure.subfigures(2))
    rs.plot.curves(UNIT, dict.fromkeys(NAMES, UNIT), ax=first).legend(loc="upper right")
    rs.plot.equivalence(UNIT, UNIT.improve(rs.Hot()), level=0.5, ax=second)
    rs.plot.stress_strength(rs.StressStrength(stress=E(3), strength=UNIT), ax=third)
    rs.plot.diagram(SYSTEM, ax=fourth)
    for ax in figure.axes:
        ax.set(xticks=[], yticks=[])  # with usetex, each text costs a run of LaTeX
    return figure


def assert_reads_as_typed(pdf):
    text = "".join(subprocess.check_output(["pdftotext", pdf, "-"], text=True).split())
    for part in ("1&50%", "\\input{x}", "#[U+6CF5]λ$", "hler", "2×3", "<a--|b>"):
        assert text.count(part) == 2, part
    assert "stress<strength" in text
    assert "ρ=" in text


@needs("latex", "pdftotext", "type1cm.sty", "type1ec.sty", "underscore.sty")
def test_plots_with_usetex(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        sheet().savefig(tmp_path / "sheet.pdf")
    assert_reads_as_typed(tmp_path / "sheet.pdf")


@needs("pdflatex", "pdftotext", "pgf.sty", "underscore.sty")
@pytest.mark.slow
def test_one_figure_as_pgf_and_then_without_latex(tmp_path):
    figure = sheet()
    with matplotlib.rc_context({"pgf.texsystem": "pdflatex"}):
        figure.savefig(tmp_path / "sheet.pgf")
    (path := tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{pgf}\usepackage[paper=a3paper,margin=1cm]{geometry}"
        r"\begin{document}\noindent\input{sheet.pgf}\end{document}"
    )
    compile_cleanly(path)
    assert_reads_as_typed(path.with_suffix(".pdf"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pickle.loads(pickle.dumps(figure)).savefig(out := io.StringIO(), format="svg")
    assert out.getvalue().count(">pump_1 &amp; 50%<") == 2


def test_a_diagram_is_scaled_to_its_subfigure():
    whole = rs.plot.diagram(SYSTEM, ax=Figure((3, 3)).add_subplot())
    part = rs.plot.diagram(SYSTEM, ax=Figure((6, 6)).subfigures(2, 2)[0, 0].add_subplot())
    assert part.texts[0].get_size() == pytest.approx(whole.texts[0].get_size())
