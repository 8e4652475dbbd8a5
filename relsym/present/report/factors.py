"""The equations that define the equivalence factors, and their solutions in closed form."""

from __future__ import annotations

from functools import partial

from relsym.analysis.factor_formulas import mref_formula, sref_formula
from relsym.present.formulas.layout import Line
from relsym.present.report.derived import MTTF, Deriver
from relsym.present.report.subject import Design, Subject
from relsym.present.report.wording import listed
from relsym.present.report.writer import Writer
from relsym.protocol.parameters import t

_MOST_LINES = 4
"""Of a factor that is still worth printing. Chosen by eye."""


def factors(subject: Subject, writer: Writer, deriver: Deriver) -> tuple[str, str]:
    """Gives the ways to cite the equations of the survival factor and of the mean factor."""
    rho, d, level = subject.factor, subject.method, subject.printer.tex(subject.level)
    writer.section("Equivalence factors")
    source = f" of {deriver.cited[subject.reduced]}" if subject.reduced in deriver.cited else ""
    writer.say(
        f"The survival factor ${rho}^{{{d}}}$ of a method ${d}$ is the ${rho}$ with which the",
        f"reduced system{source} falls to the level ${level}$ at the same time as the",
        "improved one:",
    )
    equation = f"R_{{{rho}}}(t^{{{d}}}) = R^{{{d}}}(t^{{{d}}}) = {level}"
    survival = writer.equation([Line("", equation)])
    _solve(subject, writer, deriver, survival, mean=False)
    writer.say(f"The mean factor $\\bar{{{rho}}}^{{{d}}}$ is the ${rho}$ for which")
    mean = writer.equation([Line("", f"{MTTF}_{{{rho}}} = {MTTF}^{{{d}}}")])
    _solve(subject, writer, deriver, mean, mean=True)
    writer.say(
        f"A factor exists only if its equation has a root with $0 < {rho} \\leq 1$, and of several",
        "we take the largest. The smaller the factor, the harder the design is to match.",
    )
    return survival, mean


def _solve(subject: Subject, writer: Writer, deriver: Deriver, cited: str, mean: bool) -> None:
    d = subject.method
    found = {design.mark: _solved(subject, deriver, mean, design) for design in subject.designs}
    for timed in (False, True):
        own = [solved[0] for solved in found.values() if solved and solved[1] == timed]
        if own:
            start = f"At the fractile $t = t^{{{d}}}$, which we find numerically, {cited} gives"
            writer.go_on(start if timed else f"Solving {cited} gives")
        # Short ones share a number.
        for lines in [[x[0] for x in own]] if {*map(len, own)} == {1} else own:
            writer.equation(lines, "." if lines[-1] is own[-1][-1] else ",")
    unsolved = [f"${mark}$" for mark, solved in found.items() if solved is None]
    if len(unsolved) == len(found):
        writer.go_on(f"We solve {cited} numerically.")
    elif unsolved:
        writer.go_on(f"For {listed(unsolved)} we solve {cited} numerically.")


def _solved(
    subject: Subject, deriver: Deriver, mean: bool, design: Design
) -> tuple[list[Line], bool] | None:
    """The lines of a closed form, and whether it holds the fractile."""
    study, models = subject.study, (subject.system, design.model)
    solve = partial(
        mref_formula if mean else sref_formula, *models, reduce=study.reduce[0], of=study.of
    )
    head = f"\\bar{{{subject.factor}}}" if mean else subject.factor
    for derive in [solve] if mean else [partial(solve, level=subject.level), solve]:
        closed = subject.closed(derive, *models)
        lines = deriver.with_closed_form(f"{head}^{{{design.mark}}}", [], closed, _MOST_LINES)
        if closed is not None and lines is not None:
            return lines, closed[0].has(t)
    return None
