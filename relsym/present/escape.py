"""Keep a user's text as text in each format."""

import re
import unicodedata

GREEK = {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"): name
    for name in [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "iota",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
        "pi",
        "rho",
        "sigma",
        "tau",
        "upsilon",
        "phi",
        "chi",
        "psi",
        "omega",
    ]
}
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
_SIGNS |= {
    "<": "{<}",
    ">": "{>}",
    "|": "{|}",
    "\\": r"{\backslash}",
    "~": r"{\sim}",
    "∞": r"\infty{}",
}
_SIGNS |= {"^": r"\hat{\ }", '"': "{''}", "`": r"\grave{\ }"}
_SIGNS |= {letter: f"\\{name}{{}}" for letter, name in GREEK.items()}
_PLAIN = str.maketrans({"–": "-", "—": "-", "−": "-", "‘": "'", "’": "'", "“": '"', "”": '"'})
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030b\u030c"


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
    runs = re.findall(
        f"[{re.escape(''.join(_SIGNS))}#$%&_{{}}]|[^{re.escape(''.join(_SIGNS))}#$%&_{{}}]+",
        _characters(text),
    )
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


def in_plot(text: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that starts with an underscore.

    A character that none of its chosen fonts has is given by its code point.
    """
    from matplotlib import font_manager, rcParams

    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    known = (
        c if any(f.get_char_index(ord(c)) for f in fonts) else code_point(c) for c in visible(text)
    )
    return ("\u200b" if text.startswith("_") else "") + "".join(known).replace("$", r"\$")


def in_csv(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a label as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text) else text
