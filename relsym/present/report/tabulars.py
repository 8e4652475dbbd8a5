"""Fit a table to the page: whole if any size of type will do, and else in the fewest lines."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from relsym.present.sheet import LINES_ON_A_PAGE, Sheet

_SIZES = (("", 1.0, 12.0), ("", 1.0, 8.0), ("\\small", 0.93, 7.0), ("\\footnotesize", 0.85, 6.0))
"""A size of type, its widths beside those of 10-point type, and the gap between columns."""

_UNBROKEN, _SMALL_BLOCK = 20, 16
"""The lines of a table, and of a block in a longer one, that stay on one page."""

_SPACE = "\\addlinespace"


def _fitted(sheets: Sequence[Sheet], room: float, paged: bool) -> tuple[str, list[str]]:
    """The commands that set the size, and the pieces, of the best of some arrangements."""
    ways = []
    for size, share, gap in _SIZES:
        page = int(LINES_ON_A_PAGE / share) if paged else sys.maxsize
        for sheet in sheets:
            pieces = replace(sheet, gap=gap / share, page=page).tabulars(room / share)
            ways.append((f"{size}\\setlength{{\\tabcolsep}}{{{gap / 2:g}pt}}", pieces))

    def cost(way: tuple[str, list[str]]) -> int:
        pieces = way[1]
        return "".join(pieces).count("\n") if len(pieces) > 1 else 0

    return min(ways, key=cost)


def _continued(label: str) -> str:
    return f"Table~\\ref{{{label}}} (continued)"


def floating(sheets: Sequence[Sheet], caption: str, label: str, room: float) -> list[str]:
    size, pieces = _fitted(sheets, room, paged=True)
    floats: list[list[str]] = [[]]
    for piece in pieces:
        if floats[-1] and "".join([*floats[-1], piece]).count("\n") > LINES_ON_A_PAGE:
            floats.append([])
        floats[-1].append(piece)
    first = f"\\caption{{{caption}}}\\label{{{label}}}"
    return [
        f"\\begin{{table}}[!htbp]\n\\centering\n{_continued(label) if i else first}\n"
        + f"\\par\\smallskip{size}\n"
        + "\n\\par\\medskip\n".join(own)
        + "\n\\end{table}"
        for i, own in enumerate(floats)
    ]


def _kept_together(rows: list[str]) -> list[str]:
    """With no break in a short table, in a small block of a long one, or near either end."""
    if len(rows) <= _UNBROKEN:
        return ["\\noalign{\\nobreak\\vskip0.5em}" if x == _SPACE else f"{x}*" for x in rows]
    small = len(rows) <= _SMALL_BLOCK * (rows.count(_SPACE) + 1)
    return [
        row
        if row == _SPACE or (0 < n < len(rows) - 2 and (not small or rows[n + 1] == _SPACE))
        else f"{row}*"
        for n, row in enumerate(rows)
    ]


def running(sheets: Sequence[Sheet], caption: str, label: str, room: float) -> list[str]:
    """As ``longtable``, which goes on over a page, between its blocks of rows."""
    size, pieces = _fitted(sheets, room, paged=False)
    found = []
    for i, piece in enumerate(pieces):
        start, *lines, _, _ = piece.split("\n")
        cut = lines.index("\\midrule") + 1
        head, rows = "\n".join(lines[:cut]), lines[cut:]
        rows = _kept_together(rows) if "p{" not in start else rows
        again = f"\\caption*{{{_continued(label)}}}\\\\"
        first = again if i else f"\\caption{{{caption}}}\\label{{{label}}}\\\\"
        parts = [
            f"\\begingroup{size}\\setlength{{\\LTcapwidth}}{{\\linewidth}}",
            *(["\\addtocounter{table}{-1}"] if i else []),
            start.replace("tabular", "longtable"),
            *(first, head, "\\endfirsthead", again, head, "\\endhead"),
            *("\\bottomrule", "\\endfoot", *rows, "\\end{longtable}\\endgroup"),
        ]
        found.append("\n".join(parts))
    return found
