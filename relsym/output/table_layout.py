"""The layout of a table of text cells in a terminal, in HTML and in LaTeX, for every ``Tabular``.

A table that is too wide or too long is split greedily into bands of columns and pages of rows.
Lengths are points. The widths of letters and the heights of rows are empirical.
"""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from relsym.output.escaping import in_text, visible
from relsym.output.latex.line_breaking import width
from relsym.output.latex.numerals import scientific

NONE = "–"
"""Stands where no equivalence exists."""

LINES_ON_A_PAGE, _WIDEST_HEADING = 46, 70


@dataclass(frozen=True)
class Sheet:
    """A table whose numbers are already formatted as text."""

    title: str
    stub: tuple[str, ...]
    """The headings of the columns that label the rows."""
    labels: Sequence[tuple[str, ...]]
    columns: Sequence[tuple[str, str]]
    """The group and the heading of each column of numbers."""
    cells: Sequence[Sequence[str]]
    gap: float = 12.0
    """Between two columns of a LaTeX table: twice ``\\tabcolsep``."""
    page: int = LINES_ON_A_PAGE

    def _groups(self, columns: Sequence[int]) -> list[tuple[str, list[int]]]:
        return [(group, list(run)) for group, run in groupby(columns, lambda j: self.columns[j][0])]

    def _stubs(self, rows: range) -> Iterator[tuple[bool, list[str]]]:
        """Whether a row starts a block, and its labels with the repeated ones left blank."""
        blocks = len({label[0] for label in self.labels}) < len(self.labels)
        for i in rows:
            here, above = self.labels[i], self.labels[i - 1] if i > rows.start else ()
            same = [here[: n + 1] == above[: n + 1] for n in range(len(here) - 1)] + [False]
            labels = ["" if repeated else x for repeated, x in zip(same, here, strict=True)]
            yield bool(above) and blocks and not same[0], labels

    @property
    def _grouped(self) -> bool:
        return any(group for group, _ in self.columns)

    def text(self, room: int = 100) -> str:
        every = range(len(self.labels))
        stubs = [list(self.stub), *([visible(x) for x in run] for _, run in self._stubs(every))]
        lefts = [max(map(len, column)) for column in zip(*stubs, strict=True)]
        stub = ["  ".join(x.ljust(n) for x, n in zip(row, lefts, strict=True)) for row in stubs]
        blocks: list[list[str]] = []
        for group, run in self._groups(range(len(self.columns))):
            rows = [
                [visible(self.columns[j][1]) for j in run],
                *([row[j] for j in run] for row in self.cells),
            ]
            sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ["  ".join(x.rjust(n) for x, n in zip(row, sizes, strict=True)) for row in rows]
            size = max(len(lines[0]), len(group))
            lines = [x.rjust(size) for x in lines]
            if self._grouped:
                lines.insert(0, visible(group).center(size))
            if not blocks or len(blocks[-1][0]) + size + 3 > room:
                blocks.append([" " * len(stub[0]), *stub] if self._grouped else stub)
            blocks[-1] = [
                f"{left}   {right}" for left, right in zip(blocks[-1], lines, strict=True)
            ]
        body = "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)
        return f"{visible(self.title)}\n{body}" if self.title else body

    def html(self) -> str:
        def cell(tag: str, text: str, align: str = "right", span: int = 1) -> str:
            colspan = f' colspan="{span}"' if span > 1 else ""
            return (
                f'<{tag}{colspan} style="text-align:{align}">{html.escape(visible(text))}</{tag}>'
            )

        groups = self._groups(range(len(self.columns)))
        top = [cell("th", "", span=len(self.stub))]
        top += [cell("th", group, "center", len(run)) for group, run in groups]
        heads = [cell("th", x, "left") for x in self.stub]
        heads += [cell("th", x) for _, x in self.columns]
        stubs = self._stubs(range(len(self.labels)))
        rows = [
            [cell("th", x, "left") for x in run] + [cell("td", x) for x in numbers]
            for (_, run), numbers in zip(stubs, self.cells, strict=True)
        ]
        head, body = (
            "".join(f"<tr>{''.join(row)}</tr>\n" for row in part)
            for part in ([top, heads] if self._grouped else [heads], rows)
        )
        return (
            '<table class="tex2jax_ignore mathjax_ignore">\n'
            '<caption style="caption-side:top;white-space:nowrap">'
            f"{html.escape(self.title)}</caption>\n"
            f"<thead>\n{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"
        )

    def tabulars(self, room: float) -> list[str]:
        """Booktabs tables that each fit the width and a page."""
        columns = zip(self.stub, *self.labels, strict=True)
        natural = [max(map(_text_width, column)) for column in columns]
        most = max(0.45 * room, room - sum(self._sizes()) - self.gap * len(self.columns))
        narrow = [n for n in natural if n < 50]
        share = (most - sum(narrow)) / max(1, len(natural) - len(narrow)) - self.gap
        lefts = [n if n < 50 else min(n, share) for n in natural]
        spec = "".join(
            "l" if a == b else f"p{{{a:.0f}pt}}" for a, b in zip(lefts, natural, strict=True)
        )
        bands = self._bands(room - sum(lefts) - self.gap * len(lefts))
        return [self._tabular(spec, rows, band) for band in bands for rows in self._pages(lefts)]

    def _sizes(self) -> list[float]:
        """The width of each column, with its share of any heading that is wider than its group."""
        sizes = self._natural_sizes()
        for group, run in self._groups(range(len(sizes))):
            room = sum(sizes[j] + self.gap for j in run) - self.gap
            for j in run:
                sizes[j] += max(min(_text_width(group), _WIDEST_HEADING) + 0.1 - room, 0) / len(run)
        return sizes

    def _natural_sizes(self) -> list[float]:
        heads = [min(_text_width(heading), _WIDEST_HEADING) for _, heading in self.columns]
        return [
            max([head, *(width(_number(row[j])) for row in self.cells)])
            for j, head in enumerate(heads)
        ]

    def _bands(self, room: float) -> list[list[int]]:
        """The columns of each table: whole groups where they fit."""
        sizes = [size + self.gap for size in self._sizes()]
        bands: list[list[int]] = [[]]
        for _, run in self._groups(range(len(self.columns))):
            fits = sum(sizes[j] for j in run) <= room
            for some in [run] if fits else [[j] for j in run]:
                if bands[-1] and sum(sizes[j] for j in bands[-1] + some) > room:
                    bands.append([])
                bands[-1] += some
        return bands

    def _pages(self, lefts: list[float]) -> list[range]:
        """The rows of each table: whole blocks where they fit."""
        heights = [
            max(
                1 + int(1.15 * _text_width(x) / n) if _text_width(x) > n else 1
                for x, n in zip(label, lefts, strict=True)
            )
            for label in self.labels
        ]
        starts, used = [0], 0.0
        for _, rows in groupby(range(len(heights)), lambda i: self.labels[i][0]):
            block = list(rows)
            for some in (
                [block] if sum(heights[i] for i in block) <= self.page else [[i] for i in block]
            ):
                need = sum(heights[i] for i in some) + (0.45 if len(some) > 1 else 0)
                if used and used + need > self.page + (4 if len(some) > 1 else 0):
                    starts, used = [*starts, some[0]], 0.0
                used += need
        return [range(a, b) for a, b in zip(starts, [*starts[1:], len(heights)], strict=True)]

    def _tabular(self, spec: str, rows: range, band: list[int]) -> str:
        sizes = self._sizes()
        lines = [f"\\begin{{tabular}}{{{spec}{'r' * len(band)}}}", "\\toprule"]
        if self._grouped:
            tops, rules, at = [""] * len(self.stub), "", len(self.stub) + 1
            for group, run in self._groups(band):
                heading = _boxed(group, sum(sizes[j] + self.gap for j in run) - self.gap)
                tops.append(f"\\multicolumn{{{len(run)}}}{{c}}{{{heading}}}")
                rules += f"\\cmidrule(lr){{{at}-{at + len(run) - 1}}}" if group else ""
                at += len(run)
            lines += [" & ".join(tops) + " \\\\", rules]
        heads = [in_text(x) for x in self.stub] + [
            _boxed(self.columns[j][1], sizes[j]) for j in band
        ]
        lines += [" & ".join(heads) + " \\\\", "\\midrule"]
        for i, (new, stub) in zip(rows, self._stubs(rows), strict=True):
            labels = [("\\raggedright " if x and "p" in spec else "") + in_text(x) for x in stub]
            numbers = [_number(self.cells[i][j]) for j in band]
            numbers = [x if re.fullmatch(r"[\d.]+|--", x) else f"${x}$" for x in numbers]
            if new:
                lines.append("\\addlinespace")
            lines.append(" & ".join(labels + numbers) + " \\\\")
        return "\n".join([*lines, "\\bottomrule", "\\end{tabular}"])


def _text_width(text: str) -> float:
    plain = re.sub(
        r"\\[a-zA-Z]+|[{}\\$]", "M", in_text(text).replace(r"\allowbreak{}", "").replace("{}", "")
    )
    return sum(
        3.4 if c in " .,iljtf'" else 9.0 if c.isupper() or c in "mw%&#@+=" else 5.3 for c in plain
    )


def _boxed(text: str, room: float) -> str:
    if _text_width(text) <= room:
        return in_text(text)
    words = " ".join(
        r"\allowbreak{}".join(map(in_text, w)) if _text_width(w) > room else in_text(w)
        for w in text.split(" ")
    )
    return f"\\parbox[b]{{{room:.0f}pt}}{{\\centering {words}}}"


def _number(text: str) -> str:
    """A cell as mathematics: a number, an estimate with its interval, or else LaTeX already."""
    if not re.fullmatch(rf"([-+\d.e(), ]|inf|{NONE})+", text):
        return text
    if text == NONE:
        return "--"
    text = re.sub(
        r"-?(inf|\d[-+\d.e]*)", lambda number: scientific(number[0]), text.replace(" (", "~(")
    )
    return text.replace(NONE, "\\mbox{--}")
