"""What is recorded of a paper, and the comparison of that record with a fresh derivation."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import sympy as sp

import relsym as rs

Row = dict[str, str]
Sections = dict[str, list[Any]]
Step = Callable[[], Any]
"""A question for ``rs.check`` or ``rs.compare``, which is asked once however often it is used."""

TOLERANCE = 1e-7
"""How closely a cell must match its independent recomputation."""


@dataclass(frozen=True)
class Claim:
    """A printed formula and the derived one. With ``corrected``, it is recorded as wrong."""

    label: str
    printed: sp.Expr
    derived: sp.Expr
    corrected: sp.Expr | None = None
    note: str = ""
    given: tuple[Any, ...] = ()
    letters: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    """For long parts of the correction, the symbols that stand for them in a report."""


@dataclass(frozen=True)
class Ordering:
    """That one quantity is below another. With ``case``, it is recorded as false."""

    label: str
    statement: str
    proof: Sequence[Step] = ()
    """Steps that together imply it, under the ``condition`` if there is one."""
    case: Step | None = None
    """The ordering or a special case of it, which is to be refuted."""
    condition: str = ""
    note: str = ""


def holds(relation: Any, *given: Any) -> Step:
    return cache(partial(rs.check, relation, given=given))


def equal(left: sp.Expr, right: sp.Expr, *given: Any) -> Step:
    return cache(partial(rs.check, left, right, given))


def outlasts(better: rs.Lifetime, worse: rs.Lifetime, *given: Any, mean: bool = False) -> Step:
    return cache(partial(rs.compare, worse, better, "mean" if mean else "stochastic", given))


def rising(values: Iterable[sp.Expr], *given: Any) -> list[Step]:
    # SymPy's own attempt at a relation between long formulas takes longer than the proof.
    return [holds(sp.Lt(low, high, evaluate=False), *given) for low, high in pairwise(values)]


@dataclass(frozen=True)
class Paper:
    key: str
    citation: str
    claims: Callable[[], list[Claim]]
    orderings: Callable[[], list[Ordering]]
    cells: Callable[[list[Row]], list[float]]
    """Computes the value of each row of the paper's data."""
    report: Callable[[Path, Sections], Any]
    remarks: Callable[[], list[str]] = list
    notation: str = ""
    """For a report: the symbols of the corrected formulas, beyond those of its own study."""

    def rows(self) -> list[Row]:
        with (Path(__file__).parent / "data" / f"{self.key}.csv").open(newline="") as file:
            return list(csv.DictReader(file))


@dataclass(frozen=True)
class CheckedClaim:
    claim: Claim
    verdict: str
    evidence: str
    as_recorded: bool


@dataclass(frozen=True)
class CheckedOrdering:
    ordering: Ordering
    verdict: str
    evidence: str
    as_recorded: bool
    proved_if: str = ""
    """The recorded condition, once it is proved to suffice."""

    def __str__(self) -> str:
        own = self.ordering
        mended = self.proved_if and f"It is proved if {self.proved_if}."
        words = f"{own.label}, {self.verdict}: {own.statement}.", mended, own.note
        return " ".join(filter(None, words))


@dataclass(frozen=True)
class CheckedCell:
    row: Row
    value: float
    verdict: str
    as_recorded: bool

    def __str__(self) -> str:
        hidden = ("table", "printed", "recomputed", "verdict")
        where = ", ".join(f"{k} {v}" for k, v in self.row.items() if v and k not in hidden)
        found = "none exists" if math.isnan(self.value) else f"derived {self.value:.6f}"
        place = where.replace("quantity ", "").replace("method ", "").replace("_", " ")
        return f"Table {self.row['table']}, {place}: printed {self.row['printed']}, {found}"


_check = cache(rs.check)
"""A paper may print one formula twice."""


def check_claim(claim: Claim) -> CheckedClaim:
    result = _check(claim.printed, claim.derived, claim.given)
    if claim.corrected is None:
        return CheckedClaim(claim, result.verdict, str(result), result.verdict == "proved")
    # "undecided" is false too, but is no refutation; and a correction must be proved.
    mended = _check(claim.corrected, claim.derived, claim.given)
    evidence = str(result) + ("" if mended.verdict == "proved" else f"; its correction: {mended}")
    as_recorded = (result.verdict, mended.verdict) == ("refuted", "proved")
    return CheckedClaim(claim, result.verdict, evidence, as_recorded)


def check_ordering(ordering: Ordering) -> CheckedOrdering:
    results = [step() for step in ordering.proof]
    # Agreement at sampled points is true too, but is no proof.
    gaps = [f"step {n}: {x}" for n, x in enumerate(results, 1) if x.verdict != "proved"]
    proved = bool(results) and not gaps
    evidence = "; ".join(dict.fromkeys(map(str, results)) if proved else gaps or ["no steps"])
    if ordering.case is None:
        # A step may say more than the ordering does, so its failure refutes nothing.
        return CheckedOrdering(ordering, "proved" if proved else "undecided", evidence, proved)
    case = ordering.case()
    refuted = case.verdict == "refuted"
    return CheckedOrdering(
        ordering,
        "refuted" if refuted else "undecided",
        f"{case}; under its condition: {evidence}" if ordering.condition else str(case),
        refuted and (proved or not ordering.condition),
        ordering.condition if proved else "",
    )


def check_cell(row: Row, value: float) -> CheckedCell:
    if row["printed"] == "NA" or math.isnan(value):
        verdict = "agrees" if row["printed"] == "NA" and math.isnan(value) else "differs"
    else:
        printed = Decimal(row["printed"])
        last_digit = Fraction(10) ** int(printed.as_tuple().exponent)
        units = (
            abs(Fraction(value) - Fraction(printed)) / last_digit
            if math.isfinite(value)
            else math.inf
        )
        # The margin is for exact ties, such as 0.5 printed as 0.499999 or 0.1234565 as 0.123457.
        verdict = "agrees" if units <= 0.5 + 1e-6 else "last-digit" if units <= 1.5 else "differs"
    if row["recomputed"] == "NA":
        matches = math.isnan(value)
    else:
        matches = abs(value - float(row["recomputed"])) <= TOLERANCE
    return CheckedCell(row, value, verdict, matches and verdict == row["verdict"])


def study_cells(
    study: rs.Study, scale: Any, rows: list[Row], reduced: list[str], duplicated: list[str]
) -> list[float]:
    """Look each row up in the tables of a study whose methods are hot, imperfect and cold."""
    levels = sorted({row["level"] for row in rows if row["level"]})
    heights = [float(level) for level in levels]
    tables = {
        "mttf": study.mttf(),
        "fractile": study.fractiles(heights, scale),
        "sref": study.sref(heights),
        "mref": study.mref(),
    }
    values = []
    for row in rows:
        table = tables[row["quantity"]]
        index = [levels.index(row["level"])] if row["level"] else []
        if row["method"] == "original":
            values.append(table.original[tuple(index)])
            continue
        index += [reduced.index(row["reduced"])] if row["reduced"] else []
        index += [duplicated.index(row["duplicated"]), table.axes["method"].index(row["method"])]
        values.append(table.values[tuple(index)])
    return [float(value) for value in values]
