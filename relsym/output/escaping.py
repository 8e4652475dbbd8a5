"""Escape a user's names and captions for LaTeX, Matplotlib and CSV, so that they stay plain text.

Every writer of output calls it. Tables map the special characters; one that the format cannot set
is written as its code point.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

GREEK = {c: unicodedata.name(c).split()[-1].lower() for c in "αβγδεζηθικλμνξπρστυφχψω"}
GREEK["λ"] = "lambda"  # Unicode spells it "lamda"
GREEK |= {c.upper(): GREEK[c].title() for c in "γδθλξπσυφψω"} | {"µ": "mu"}

LETTERS = {name: letter for letter, name in reversed(GREEK.items())}
VARIANTS = {"varepsilon": "ε", "vartheta": "ϑ", "varphi": "φ", "varrho": "ϱ", "ell": "ℓ"}
VARIANTS |= {"varsigma": "ς", "varpi": "ϖ"}

ACCENTS = {"widehat": "\u0302", "hat": "\u0302", "widetilde": "\u0303", "tilde": "\u0303"}
ACCENTS |= {"bar": "\u0304", "overline": "\u0305", "underline": "\u0332", "vec": "\u20d7"}
ACCENTS |= {"dot": "\u0307", "ddot": "\u0308", "check": "\u030c", "breve": "\u0306"}
ACCENTS |= {"acute": "\u0301", "grave": "\u0300", "mathring": "\u030a"}
"""The accents of mathematics, each with its combining character."""

_SIGNS = {"°": r"{}^{\circ}", "±": r"{\pm}", "×": r"{\times}", "≤": r"{\leq}", "≥": r"{\geq}"}
_SIGNS |= {"<": "{<}", ">": "{>}", "|": "{|}", "\\": r"{\backslash}", "~": r"{\sim}"}
_SIGNS |= {"∞": r"\infty{}", "^": r"\hat{\ }", '"': "{''}", "`": r"\grave{\ }"}
_SIGNS |= {letter: f"\\{name}{{}}" for letter, name in GREEK.items()}
_PLAIN = str.maketrans({"–": "-", "—": "-", "−": "-", "‘": "'", "’": "'", "“": '"', "”": '"'})
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030b\u030c"

_PLOT_TEXT = {c: f"\\{c}" for c in "#%&_{}"} | {"^": r"\^{}", "`": r"\`{}", "…": r"\ldots{}"}
_PLOT_TEXT |= {'"': "''"}
_PLOT_SIGNS = {letter: f"\\{name}" for name, letter in VARIANTS.items()}
_PLOT_SIGNS |= {c: tex for c, tex in _SIGNS.items() if c not in _PLOT_TEXT}
_PLOT_SIGNS |= {"$": r"\mathdollar", "′": r"{}^{\prime}", "∂": r"\partial", "∇": r"\nabla"}
_PLOT_SIGNS |= {"⋆": r"\star", "†": r"\dagger", "∘": r"\circ", "•": r"\bullet", "·": r"\cdot"}
_PLOT_SIGNS |= {"⊤": r"\top", "→": r"\to", "≈": r"\approx", "≠": r"\neq"}
_PLOT_SIGNS |= {c: rf"\mathcal{{{unicodedata.normalize('NFKC', c)}}}" for c in "ℬℰℱℋℐℒℳℛ"}
_MARKS = {mark: name for name, mark in ACCENTS.items()}
_MOST_MARKS = 4


def visible(text: str) -> str:
    """Text on one line, with no control characters."""
    text = unicodedata.normalize("NFC", text)
    return "".join(c if c.isprintable() else " " for c in text)


def code_point(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def _characters(text: str) -> str:
    """Text in which whatever plain pdflatex cannot set is replaced by its code point."""

    def settable(c: str) -> bool:
        base, *marks = list(unicodedata.normalize("NFD", c))
        accented = c <= "\u017f" and base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS
        return c.isascii() or accented or c in _SIGNS or c in "ßøØæÆœŒłŁçÇşŞğĞżŻ"

    return "".join(c if settable(c) else code_point(c) for c in visible(text).translate(_PLAIN))


def in_math(text: str) -> str:
    """Upright text in a formula. Signs stay outside ``\\text``, so that MathJax reads them."""
    special = re.escape("".join(_SIGNS)) + "#$%&_{}"
    runs = re.findall(f"[{special}]|[^{special}]+", _characters(text))
    return "".join(
        _SIGNS.get(run) or (f"\\{run}" if run in "#$%&_{}" else f"\\text{{{run}}}") for run in runs
    )


def in_text(text: str) -> str:
    """Text in a LaTeX paragraph or cell. A long word may break anywhere."""
    special = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    special |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    special |= {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}"} | {c: f"\\{c}" for c in "#$%&_{}"}

    def word(letters: str) -> str:
        pieces = [special.get(c) or (f"${_SIGNS[c]}$" if c in _SIGNS else c) for c in letters]
        return (r"\allowbreak{}" if len(letters) > 16 else "").join(pieces).replace("--", "-{}-")

    return " ".join(map(word, _characters(text).split(" ")))


def _in_fonts() -> Callable[[str], bool]:
    """The test of whether one of Matplotlib's chosen fonts has a character."""
    from matplotlib import font_manager, rcParams

    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return lambda c: any(font.get_char_index(ord(c)) for font in fonts)


def _in_matplotlib(text: str, parse_math: bool) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that starts with an underscore."""
    has = _in_fonts()
    known = "".join(c if has(c) else code_point(c) for c in visible(text))
    return "\u200b" * text.startswith("_") + (known.replace("$", r"\$") if parse_math else known)


def _in_plot_tex(text: str, has: Callable[[str], bool] = lambda _: False) -> str:
    """Text for a plot that LaTeX sets, with no package. ``has`` tells what else its font has.

    Matplotlib escapes nothing reliably, and turns an escaped dollar into a bare one for PGF. So
    the result contains no dollar.
    """

    def letter(c: str) -> str:
        kind, _, code = unicodedata.decomposition(c).partition(" ")
        if kind in ("<sub>", "<super>") and " " not in code:
            small = chr(int(code, 16)).translate(_PLAIN)
            if small.isascii():
                return rf"\ensuremath{{{{}}{'_' if kind == '<sub>' else '^'}{{{small}}}}}"
        if c in _PLOT_SIGNS:
            return rf"\ensuremath{{{_PLOT_SIGNS[c]}}}"
        return _PLOT_TEXT.get(c) or (c if _characters(c) == c or has(c) else code_point(c))

    def cluster(match: re.Match[str]) -> str:
        base, *marks = list(unicodedata.normalize("NFD", glyph := match[0]))
        plain = len(glyph) == 1 and (_characters(glyph) == glyph or has(glyph))
        known = (base.isascii() and base.isalnum()) or base in _PLOT_SIGNS
        if plain or not marks or not known or not set(marks) <= set(_MARKS):
            return "".join(map(letter, glyph))
        tex = _PLOT_SIGNS.get(base, base)
        for mark in marks[:_MOST_MARKS]:
            tex = f"\\{_MARKS[mark]}{{{tex}}}"
        return rf"\ensuremath{{{tex}}}"

    tex = re.sub(f".[{''.join(_MARKS)}]*", cluster, visible(text).translate(_PLAIN))
    return re.sub(r"([-',])(?=\1)", r"\1{}", tex)  # no ligatures


class _PlotText:
    """Spells the user's texts on one axes anew whenever they are measured or drawn.

    Only then is it known whether LaTeX will read them: a figure may be saved as PNG and then as
    PGF. The texts are found by their spelling, so a legend that the user makes again is included.
    """

    def __init__(self, ax: Any) -> None:
        self.ax = ax
        self.given: dict[str, str] = {}
        """The user's text for each first spelling."""
        self._spelt: dict[Any, tuple[str, str]] = {}
        """For each artist, the user's text and its last spelling."""

    def __call__(self, renderer: Any = None) -> None:
        from matplotlib import rcParams
        from matplotlib.backends.backend_pgf import FigureCanvasPgf
        from matplotlib.text import Text

        figure = self.ax.figure
        pgf = isinstance(figure.canvas, FigureCanvasPgf)
        unicode = pgf and rcParams["pgf.rcfonts"] and rcParams["pgf.texsystem"] != "pdflatex"
        legends = [x for x in self.ax.get_children() if hasattr(x, "get_texts")]
        owners = [*self.ax.texts, *legends, *figure.legends, *figure.figure.legends]
        for artist in dict.fromkeys(text for owner in owners for text in owner.findobj(Text)):
            given, last = self._spelt.get(artist, (None, None))
            if artist.get_text() != last:
                given = self.given.get(artist.get_text())
            if given is None:
                continue
            if not pgf and not artist.get_usetex():
                spelt = _in_matplotlib(given, artist.get_parse_math())
            else:
                spelt = _in_plot_tex(given, _in_fonts()) if unicode else _in_plot_tex(given)
                if artist.get_fontweight() == "bold":  # which usetex ignores
                    spelt = rf"\textbf{{{spelt}}}"
            self._spelt[artist] = given, spelt
            artist.set_text(spelt)


def in_plot(text: str, ax: Any) -> str:
    """A label for these axes that stays text in any format, with or without LaTeX.

    A character that cannot be set is given by its code point.
    """
    from matplotlib import rcParams
    from matplotlib.artist import Artist

    keeper = next((x.draw for x in ax.artists if isinstance(x.draw, _PlotText)), None)
    if keeper is None:
        # An artist that shows nothing, and is measured and drawn before any text.
        hook: Any = ax.add_artist(Artist())
        hook.set(zorder=-float("inf"), clip_on=False)
        hook.draw = hook.get_tightbbox = keeper = _PlotText(ax)
    usetex, parse_math = rcParams["text.usetex"], rcParams["text.parse_math"]
    spelt = _in_plot_tex(text) if usetex else _in_matplotlib(text, parse_math)
    keeper.given[spelt] = text
    return spelt


def in_csv(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a label as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text) else text
