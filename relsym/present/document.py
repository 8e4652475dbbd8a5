"""Complete LaTeX documents."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import sympy as sp

from relsym.errors import InputError, InputTypeError
from relsym.models.lifetime import Lifetime
from relsym.numeric.inputs import shown
from relsym.present.blocks import layout
from relsym.present.diagram import draw
from relsym.present.escape import in_text
from relsym.present.files import writable, write_all
from relsym.present.formulas.display import Display
from relsym.present.formulas.layout import aligned
from relsym.present.formulas.printer import Printer, name_tex
from relsym.present.formulas.steps import Derivation
from relsym.present.tables import Tabular, extra
from relsym.protocol.arguments import sequence

Sections: TypeAlias = Mapping[str, Iterable[object]]

_WIDTH, _TALLEST_FIGURE = 450.0, 560.0
"""In points: just under the width of the text, and what leaves room on a page for a caption."""

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,booktabs,float,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\emergencystretch}{6em}
\raggedbottom
"""


def new_axes() -> Any:
    """Axes for a report, on a figure that pyplot does not know of."""
    return extra("matplotlib.figure", "plot").Figure((5.2, 3.1), layout="constrained").add_subplot()


def report(path: str | os.PathLike[str], title: str, sections: Sections) -> Path:
    """Write a document that plain ``pdflatex`` compiles. It writes all or nothing.

    Parameters
    ----------
    path : str or path
        The ``.tex`` file. The figures go beside it, as PDF files.
    title : str
        Plain text.
    sections : dict
        From each heading to a list of paragraphs (as plain text), formulas, derivations, tables,
        lifetimes (drawn as diagrams) and Matplotlib axes. A pair ``(item, text)`` gives a figure
        or table its caption, or a formula its left-hand side.

    Returns
    -------
    Path
        The file that was written.
    """
    target = tex_path(path)
    if not isinstance(sections, Mapping):
        raise InputTypeError(
            f"sections must be a dict from headings to lists, not {shown(sections)}"
        )
    files: dict[Path, bytes] = {}
    body = []
    for heading, items in sections.items():
        body.append(f"\\section{{{in_text(str(heading))}}}")
        for item in sequence(items, f"the section {heading!r}"):
            thing, text = item if isinstance(item, tuple) and len(item) == 2 else (item, None)
            body.append(_item(thing, text, target, files))
    top = f"\\begin{{center}}\\LARGE {in_text(str(title))}\\end{{center}}"
    source = "\n\n".join([_PREAMBLE + "\\begin{document}", top, *body, "\\end{document}\n"])
    write_all(files | {target: source.encode()})
    return target


def tex_path(path: Any) -> Path:
    target = writable(path)
    if target.suffix != ".tex":
        raise InputError(f"path must end in .tex, but is {str(path)!r}")
    return target


def _item(item: Any, text: str | None, target: Path, files: dict[Path, bytes]) -> str:
    if isinstance(item, str):
        return in_text(item)
    if isinstance(item, Derivation):
        return (f"\\subsection*{{{in_text(text)}}}\n" if text else "") + item.to_latex(_WIDTH)
    if isinstance(item, Tabular):
        return item.to_latex(text or item.title, width=_WIDTH).replace("[htbp]", "[H]")
    if isinstance(item, sp.Basic):
        lines = Display(Printer(), [(name_tex(text) if text else "", [item])]).lines(_WIDTH)
        return f"{{\\allowdisplaybreaks\n{aligned(lines, 'align*')}}}"
    if isinstance(item, Lifetime):
        draw(layout(item), ax := new_axes(), resize=True)
        item = ax
    if not hasattr(item, "figure"):
        raise InputTypeError(f"a report cannot hold {shown(item)}")
    # Any character that TeX might trip over is spelt by its code, so that names stay distinct.
    stem = re.sub(r"[^A-Za-z0-9-]", lambda m: f"+{ord(m[0]):x}", target.stem)
    name = f"{stem}-figure-{len(files) + 1}.pdf"
    out = io.BytesIO()
    with extra("matplotlib", "plot").rc_context({"pdf.fonttype": 42}):
        item.figure.savefig(out, format="pdf", metadata={"CreationDate": None})
    files[target.with_name(name)] = out.getvalue()
    width, height = item.figure.get_size_inches() * 72
    scale = min(0.9, _WIDTH / 1.01 / width, _TALLEST_FIGURE / height)
    caption = f"\\caption{{{in_text(text)}}}\n" if text else ""
    return (
        f"\\begin{{figure}}[H]\n\\centering\n\\includegraphics[scale={scale:.4f}]{{{name}}}\n"
        f"{caption}\\end{{figure}}"
    )
