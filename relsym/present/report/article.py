"""A study in the shape of a paper. It derives for the first sets, and tabulates for all."""

from __future__ import annotations

from typing import Any

import sympy as sp

from relsym.analysis.study import Designs
from relsym.models.lifetime import Lifetime
from relsym.present.blocks import layout
from relsym.present.report import front
from relsym.present.report.conclusions import conclusions
from relsym.present.report.derived import Deriver
from relsym.present.report.factors import factors
from relsym.present.report.results import Tables, results
from relsym.present.report.subject import Design, Subject
from relsym.present.report.wording import REDUCED, capital, explained, title_of
from relsym.present.report.writer import Figure, Writer
from relsym.protocol.arguments import Params
from relsym.protocol.tree import walk
from relsym.queries.inspection import describe

_MEANS = {
    "rate": "",
    "hazard": ", which raises its reliability to that power",
    "time": ", so that it ages more slowly",
}


def article(writer: Writer, study: Designs, tables: Tables, params: Params) -> None:
    subject = Subject(study, params, tables.scale)
    deriver = Deriver(subject, writer)
    deriver.prepare(subject.system, "")
    deriver.prepare(subject.reduced, subject.factor)
    for design in subject.designs:
        deriver.prepare(design.model, design.mark)

    figure = _diagram(subject, writer, subject.system, "The original system.")
    front.model(subject, writer, figure.label)
    writer.figures([figure])
    # The notation lists the special functions, so it is written after the formulas.
    before, writer.blocks = writer.blocks, []
    writer.section("The original system")
    deriver.reliability(subject.system, "the system")
    deriver.mean(subject.system)
    _designs(subject, writer, deriver)
    equations = factors(subject, writer, deriver)
    after, writer.blocks = writer.blocks, before
    front.notation(subject, writer, deriver.shown)
    writer.blocks += after
    conclusions(subject, writer, tables, results(subject, writer, tables, equations))


def _diagram(subject: Subject, writer: Writer, x: Lifetime, caption: str) -> Figure:
    scripts = subject.functions.scripts
    labels = {y: label for y in walk(x) if y in scripts and (label := scripts[y][0])}
    if x != subject.system:
        # A box that the first diagram opens need not be opened again.
        boxes = [y for y in walk(subject.system) if describe(y).figure is None]
        inside = {z for y in boxes for part in y.parts for z in walk(part)}
        labels = {y: label for y, label in labels.items() if y not in inside}
    return writer.diagram(layout(x, labels), caption, writer.label("figure"))


def _designs(subject: Subject, writer: Writer, deriver: Deriver) -> None:
    study, rho = subject.study, subject.factor
    improved, reduced = (subject.chosen(sets[0]) for sets in (study.duplicate, study.reduce))
    figures = [
        _diagram(subject, writer, design.model, f"{_title(design)}.") for design in subject.designs
    ]
    several = len(study.duplicate) > 1 or len(study.reduce) > 1
    writer.section("The improved systems")
    writer.say(
        f"We derive the formulas for reducing {reduced},",
        f"and for improving {improved} by each method.",
        "The other sets of parts in the tables go the same way." if several else "",
    )
    writer.figures(figures)
    writer.section("Reduction", level="subsection")
    writer.say(
        f"The {REDUCED[study.of]} of {reduced} is multiplied by ${rho}$, with",
        f"$0 < {rho} \\leq 1${_MEANS[study.of]}.",
    )
    deriver.reliability(subject.reduced, "the system", explained=True)
    deriver.mean(subject.reduced)
    for design, figure in zip(subject.designs, figures, strict=True):
        writer.section(_title(design), level="subsection")
        switch = subject.part(design.switch) if design.switch else ""
        if design.switch and not subject.is_switch(design.switch):
            like = "the system" if design.switch == subject.system else switch
            switch = f"(whose life is like that of {like})"
        words = explained(design.rule, lambda value: _value(subject, design, value), switch)  # noqa: B023
        writer.say(words, f"Figure~\\ref{{{figure.label}}} shows the design.")
        if (mark := subject.functions.scripts[design.model][1]) != design.mark:
            same = subject.functions.marked("R", mark)
            writer.go_on(f"It is no new one: $R^{{{design.mark}}}(t) = {same}(t)$.")
            continue
        deriver.reliability(design.model, "the system", explained=bool(words))
        deriver.mean(design.model)


def _title(design: Design) -> str:
    title = title_of(design.rule)
    if title is None:
        return f"The method ``{design.name}''"
    if not design.name.lower().startswith(type(design.rule).__name__.lower()):
        return f"{capital(title)} ({design.name})"
    return capital(title) + (f" ({design.mark})" if len(design.mark) > 1 else "")


def _value(subject: Subject, design: Design, value: Any) -> str:
    """A value of a method, under the letter that it has in the design."""
    own = design.model.free_symbols
    letters = (
        s
        for s, meaning in subject.meanings.items()
        if s in own
        and subject.values.get(s) == value
        and ("changeover" in meaning or "waiting" in meaning)
    )
    return subject.printer.inline(next(letters, sp.S(value)))
