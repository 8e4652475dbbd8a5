"""Check the papers, print a summary of each, and fail on any result but the recorded one."""

import argparse
import csv
import gc
import io
import os
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

from derivations import delay_2014, lindley_2024, mixture_2011, stress_strength
from derivations.paper import (
    CheckedCell,
    CheckedClaim,
    CheckedOrdering,
    Paper,
    check_cell,
    check_claim,
    check_ordering,
)

PAPERS = {m.PAPER.key: m.PAPER for m in (mixture_2011, delay_2014, lindley_2024, stress_strength)}


class Results(NamedTuple):
    claims: list[CheckedClaim]
    orderings: list[CheckedOrdering]
    cells: list[CheckedCell]

    def as_recorded(self) -> bool:
        return all(item.as_recorded for items in self for item in items)


_GREEK = dict(
    zip(("alpha", "beta", "delta", "theta", "lambda", "mu", "nu", "rho"), "αβδθλμνρ", strict=True)
)


def compare(paper: Paper) -> Results:
    rows = paper.rows()
    cells = [check_cell(row, value) for row, value in zip(rows, paper.cells(rows), strict=True)]
    claims = [check_claim(claim) for claim in paper.claims()]
    return Results(claims, [check_ordering(x) for x in paper.orderings()], cells)


def _tally(items: Sequence[CheckedClaim | CheckedOrdering | CheckedCell], what: str) -> str:
    counts = Counter(item.verdict for item in items)
    words = (f"{n} {x if n == 1 else x.removesuffix('s')}" for x, n in counts.most_common())
    return f"{len(items)} {what}: {', '.join(words)}"


def _summary(paper: Paper, results: Results) -> str:
    claims, orderings, cells = results
    lines = [paper.citation, _tally(claims, "formulas")]
    lines += [_tally(orderings, "orderings"), _tally(cells, "cells")]
    lines += [
        f"- {c.claim.label}, refuted. {c.claim.note}" for c in claims if c.verdict == "refuted"
    ]
    lines += [f"- Ordering: {x}" for x in orderings if x.verdict == "refuted"]
    lines += [f"- {cell}" for cell in cells if cell.verdict == "differs"]
    lines += paper.remarks()
    lines += [
        f"NOT AS RECORDED: {c.claim.label}: {c.evidence}" for c in claims if not c.as_recorded
    ]
    lines += [
        f"NOT AS RECORDED: {x.ordering.label}: {x.evidence}" for x in orderings if not x.as_recorded
    ]
    lines += [f"NOT AS RECORDED: {cell}" for cell in cells if not cell.as_recorded]
    wrapped = (textwrap.fill(x, 100, initial_indent="  ", subsequent_indent="    ") for x in lines)
    return "\n".join([paper.key, *wrapped])


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    path.write_text(out.getvalue(), encoding="utf-8", newline="")


def _write_comparison(folder: Path, key: str, results: Results) -> None:
    claims, orderings, cells = results
    _write_csv(
        folder / f"{key}-cells.csv",
        [
            c.row | {"derived": "NA" if c.value != c.value else c.value, "verdict": c.verdict}
            for c in cells
        ],
    )
    _write_csv(
        folder / f"{key}-formulas.csv",
        [
            {
                "formula": c.claim.label,
                "verdict": c.verdict,
                "evidence": c.evidence,
                "note": c.claim.note,
                "printed": c.claim.printed,
                "corrected": c.claim.corrected,
            }
            for c in claims
        ],
    )
    _write_csv(
        folder / f"{key}-orderings.csv",
        [
            {
                "ordering": x.ordering.label,
                "statement": x.ordering.statement,
                "verdict": x.verdict,
                "proved_if": x.proved_if,
                "evidence": x.evidence,
                "note": x.ordering.note,
            }
            for x in orderings
        ],
    )


def _sections(paper: Paper, results: Results) -> dict[str, list[Any]]:
    claims, orderings, cells = results
    proved = "; ".join(c.claim.label for c in claims if c.verdict == "proved")
    formulas: list[Any] = [
        f"Source: {paper.citation} From here on, the numbers of equations and tables in the text "
        f"are that paper's. {paper.notation}",
        f"Proved equal to the derived formula: {proved}.",
    ]
    for checked in claims:
        claim = checked.claim
        if checked.verdict in ("numerical", "undecided"):
            formulas.append(f"{claim.label} is neither proved nor refuted ({checked.evidence}).")
        elif checked.verdict == "refuted" and claim.corrected is not None:
            formulas += [
                f"{claim.label} is refuted. {claim.note} The corrected form is",
                claim.corrected.xreplace(claim.letters),
            ]
            for part, letter in claim.letters.items():
                formulas += ["where", sp.Eq(letter, part, evaluate=False)]
        elif claim.note:
            formulas.append(f"{claim.label}: {claim.note}")
    differing = [f"{cell}." for cell in cells if cell.verdict == "differs"]
    sections = {
        "The printed formulas": formulas,
        "The claimed orderings": [f"{_tally(orderings, 'orderings')}.", *map(str, orderings)],
        "The printed numbers": [f"{_tally(cells, 'cells')}.", *differing],
    }
    return {heading: list(map(_in_greek, items)) for heading, items in sections.items()}


def _in_greek(item: Any) -> Any:
    """A terminal gets the names of the letters, and a report the letters."""
    if not isinstance(item, str):
        return item
    return re.sub(rf"\b({'|'.join(_GREEK)})\b", lambda word: _GREEK[word[0]], item)


def _run(out: Path | None, report: Path | None, key: str) -> tuple[str, bool]:
    paper = PAPERS[key]
    results = compare(paper)
    if out:
        _write_comparison(out, key, results)
    if report:
        paper.report(report / f"{key}.tex", _sections(paper, results))
    return _summary(paper, results), results.as_recorded()


def _each(run: Callable[[str], tuple[str, bool]], keys: list[str]) -> Iterator[tuple[str, bool]]:
    """The papers in order, each in a process of its own where there are cores for that."""
    keys = list(dict.fromkeys(keys))
    if (workers := min(len(keys), os.cpu_count() or 1)) == 1:
        yield from map(run, keys)
        return
    with ProcessPoolExecutor(workers, None, gc.set_threshold, gc.get_threshold()) as pool:
        yield from pool.map(run, keys)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m derivations", description=__doc__)
    parser.add_argument(
        "papers", nargs="*", metavar="paper", help=f"any of {', '.join(PAPERS)}; all by default"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="write every formula, ordering and cell there as CSV",
    )
    parser.add_argument(
        "--report", type=Path, metavar="FOLDER", help="write a LaTeX report of each paper there"
    )
    options = parser.parse_args(arguments)
    keys = [name.replace("_", "-") for name in options.papers] or list(PAPERS)
    if unknown := [key for key in keys if key not in PAPERS]:
        parser.error(f"unknown paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")
    for folder in filter(None, (options.out, options.report)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {folder}: {error.strerror}")
    failed = False
    for summary, as_recorded in _each(partial(_run, options.out, options.report), keys):
        print(summary, end="\n\n", flush=True)
        failed |= not as_recorded
    print("Some results are NOT as recorded." if failed else "Every result is as recorded.")
    return int(failed)
