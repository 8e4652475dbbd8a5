"""The numerical results of a study: its values, tables and plots."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr

from relsym.present import plot
from relsym.present.formulas.numerals import decimal
from relsym.present.report.subject import Subject
from relsym.present.report.wording import listed, stated
from relsym.present.report.writer import Figure, Writer
from relsym.present.tables import Table, extra

_TYPE = {"font.size": 8, "lines.linewidth": 1.2, "legend.fontsize": 8}
"""For a plot that is printed at its own size, beside 10-point text."""

_LONGEST_NAME = 10


@dataclass(frozen=True)
class Tables:
    means: Table
    fractiles: Table
    survival: Table
    mean: Table
    levels: Any
    scale: Expr


@dataclass(frozen=True)
class Cited:
    """The labels of the tables."""

    means: str
    fractiles: str
    survival: str
    mean: str


def results(subject: Subject, writer: Writer, tables: Tables, equations: tuple[str, str]) -> Cited:
    study, tex, rho = subject.study, subject.printer.tex, subject.factor
    cited = Cited(*(writer.label("table") for _ in range(4)))
    figures = _plots(subject, writer)
    curves = [f"\\ref{{{figure.label}}}" for figure in figures]
    scale = decimal(tables.scale) or subject.printer.inline(tables.scale)
    scaled = "" if tables.scale == 1 else f", multiplied by ${scale}$"
    values = [f"${tex(s)} {stated(value)}$" for s, value in subject.values.items()]
    writer.section("Numerical results")
    writer.say(
        f"We take {listed(values, most=len(values))}." if values else "",
        f"Table~\\ref{{{cited.means}}} gives the mean time to failure of each design, and",
        f"Table~\\ref{{{cited.fractiles}}} its fractiles{scaled}.",
        "All entries are rounded to the places shown.",
        f"Figures~{curves[0]}, {curves[1]} and~{curves[2]} show the reliability,",
        "density and hazard when",
        f"{subject.chosen(study.duplicate[0])} {_verb(study.duplicate[0])} improved.",
    )
    dashed = any(np.isnan(table.values).any() for table in (tables.survival, tables.mean))
    writer.say(
        f"Table~\\ref{{{cited.survival}}} holds the survival factors, from {equations[0]}, and",
        f"Table~\\ref{{{cited.mean}}} the mean factors, from {equations[1]}.",
        "A dash means that no factor exists." if dashed else "",
        f"Figure~{curves[3]} follows the survival factor over all levels.",
    )
    level = tex(subject.level)
    none = " A dash means that there is none."
    captions = (
        "Mean time to failure.",
        f"Fractiles $t^{{{subject.method}}}$ at each level ${level}${scaled}.",
        f"Survival factors ${rho}^{{{subject.method}}}$ at each level ${level}$."
        + none * bool(np.isnan(tables.survival.values).any()),
        f"Mean factors $\\bar{{{rho}}}^{{{subject.method}}}$."
        + none * bool(np.isnan(tables.mean.values).any()),
    )
    headings = {
        "reduce": tuple(map(subject.heading, study.reduce)),
        "duplicate": tuple(map(subject.heading, study.duplicate)),
        "method": _names(subject),
    }
    every = zip(
        (tables.means, tables.fractiles, tables.survival, tables.mean),
        captions,
        vars(cited).values(),
        strict=True,
    )
    for n, (table, caption, label) in enumerate(every):
        own = copy(table)
        own.axes = {name: headings.get(name, labels) for name, labels in table.axes.items()}
        writer.table([own._sheet(), own._turned()], caption, label)
        if n == 1:
            writer.figures(figures, among_tables=True)
    return cited


def _names(subject: Subject) -> tuple[str, ...]:
    """Of the methods. If one is too long for a heading or a legend, all go by their marks."""
    names = subject.study.methods
    plain = all(len(name) <= _LONGEST_NAME and not name.startswith("lambda") for name in names)
    return names if plain else tuple(design.mark for design in subject.designs)


def _verb(names: tuple[str, ...] | None) -> str:
    return "are" if names and len(names) > 1 else "is"


def _plots(subject: Subject, writer: Writer) -> list[Figure]:
    study, params = subject.study, subject.params
    designs = dict(zip(_names(subject), study.improved, strict=False))
    improved, reduced = (subject.chosen(sets[0]) for sets in (study.duplicate, study.reduce))
    found = []
    with extra("matplotlib", "plot").rc_context(_TYPE):
        for quantity in ("reliability", "density", "hazard"):
            options: dict[str, Any] = {"quantity": quantity, "params": params, "ax": writer.axes()}
            ax = plot.curves(study.system, designs, **options)
            found.append((ax, f"The {quantity}, with {improved} improved."))
        options = {"reduce": study.reduce[0], "of": study.of, "params": params, "ax": writer.axes()}
        ax = plot.factors(study.system, designs, **options)
        ax.set_xlabel(f"Level ${subject.printer.tex(subject.level)}$")
        ax.set_ylabel(f"Survival factor ${subject.factor}^{subject.method}$")
        found.append((ax, f"The factor on {reduced} that matches improving {improved}."))
        for ax, _ in found:
            ax.tick_params(labelsize=_TYPE["font.size"])
    return [Figure(ax, caption, writer.label("figure")) for ax, caption in found]
