r"""The name of a symbol as LaTeX, for the printer, and as plain text, for diagrams.

A name such as ``lambda_1``, ``\hat{\theta}^*`` or ``R^C(t)`` is parsed by recursive descent and
written anew, so only the commands that are listed here reach LaTeX. Any other name is text.
"""

import re
from typing import NamedTuple

from relsym.output.escaping import ACCENTS, GREEK, LETTERS, VARIANTS, code_point, in_math, visible

_LETTERS = LETTERS | VARIANTS | {"mu": "μ"}
"""What is a letter with or without its backslash."""
_ALIASES = {"lam": "lambda", "lamda": "lambda"}
_LETTERLIKE = {"infty": "∞", "partial": "∂", "nabla": "∇"}
_SIGNS = {"ast": "*", "star": "⋆", "prime": "′", "dagger": "†", "circ": "∘", "bullet": "•"}
_SIGNS |= {"pm": "±", "cdot": "·", "times": "×", "top": "⊤", "mid": "|", "to": "→"}
_SIGNS |= {"le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "max": "max", "min": "min"}
_PUNCTUATION = frozenset(",.:;+-*/|=<> ")
"""Like the signs, allowed in scripts and arguments only: elsewhere it reads as an operation."""

FONTS = ("mathrm", "mathit", "mathsf", "mathtt", "mathbf", "mathcal", "boldsymbol")
_UPRIGHT = ("text", "textrm", "operatorname")

_DEEPEST = 6
"""A name that nests deeper is text. TeX's time doubles with each accent upon an accent."""

_LOW = dict(
    zip("0123456789+-=()aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True)
)
_HIGH = dict(zip("0123456789+-=()ikn∘", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁱᵏⁿ°", strict=True))
_HIGH |= {sign: sign for sign in "*′†⋆"}
_LOWERED = str.maketrans({low: digit for digit, low in _LOW.items() if digit.isdigit()})
_CURLY = dict(zip("BEFHILMR", "ℬℰℱℋℐℒℳℛ", strict=True))
_IN_DEJAVU = re.compile("[ -~¡-\u024fΆΈ-ΊΌΎ-ΡΣ-\u04ff\u1e00-\u1ef9–—‘’“”…−]")
_MATH_CHARACTERS = {
    *"".join([*_LETTERS.values(), *_LETTERLIKE.values(), *_SIGNS.values(), *ACCENTS.values()])
}
_MATH_CHARACTERS |= {*_LOW.values(), *_HIGH.values(), *_CURLY.values()}


class _Written(NamedTuple):
    tex: str
    text: str


class _NotMathematicsError(Exception):
    """The name is outside the grammar."""


def _has_accent_and_script(tex: str) -> bool:
    return any(f"\\{accent}{{" in tex for accent in ACCENTS) and bool(re.search("[_^]", tex))


def shielded(tex: str) -> str:
    """A group that may take scripts, whatever scripts it contains.

    TeX drops the braces around a lone accent, and would then find two subscripts on it.
    """
    return f"{{{tex}{{}}}}" if _has_accent_and_script(tex) else f"{{{tex}}}"


def _joined(parts: list[_Written], between: str = "") -> _Written:
    tex = between.join(
        # A space ends a command before a letter.
        part.tex + " " * bool(re.search(r"\\[A-Za-z]+$", part.tex) and after[:1].isalpha())
        for part, after in zip(parts, [*(between or p.tex for p in parts[1:]), ""], strict=False)
    )
    return _Written(tex, between.join(part.text for part in parts))


def _word(word: str, upright: bool) -> _Written:
    name = _ALIASES.get(word) or GREEK.get(word, word)
    if name in _LETTERS:
        return _Written(f"\\{name}", _LETTERS[name])
    if not word.isascii():
        return _Written(in_math(word), word)
    return _Written(f"\\mathrm{{{word}}}" if upright and not word[0].isdigit() else word, word)


def _script_text(mark: str, text: str) -> str:
    small = _LOW if mark == "_" else _HIGH
    if all(c in small or c in ",." for c in text.replace(" ", "")):
        return "".join(small.get(c, c) for c in text.replace(" ", ""))
    return mark + (text if text.isalnum() or text.startswith("(") else f"({text})")


class _NameParser:
    """A parser of one name. ``inner`` marks a script or an argument, which may have signs."""

    def __init__(self, name: str) -> None:
        self._rest = re.sub("[₀-₉]+", lambda m: f"_{{{m[0].translate(_LOWERED)}}}", name)
        self._depth = 0
        self._styled = False

    def _take(self, pattern: str) -> str:
        text = match[0] if (match := re.match(pattern, self._rest)) else ""
        self._rest = self._rest[len(text) :]
        return text

    def _need(self, pattern: str) -> str:
        if not (text := self._take(pattern)):
            raise _NotMathematicsError
        return text

    def items(self, inner: bool = False, closing: str = "") -> list[_Written]:
        """Up to the closing bracket, or else to the end of the name."""
        items: list[_Written] = []
        parted = True
        while not items or self._rest[:1] != closing:
            if items and not inner:
                self._take(" ")
            # Letters stand side by side, as in "\Delta t", only where a command parts them.
            command = self._rest.startswith("\\")
            if not (inner or parted or command):
                raise _NotMathematicsError
            items.append(self._item(inner))
            parted = command
        self._rest = self._rest[len(closing) :]
        return items

    def _item(self, inner: bool) -> _Written:
        parts = [self._atom(inner)]
        digits = "" if inner else self._take("[0-9]+")
        scripts = {"_": [_Written(digits, digits)] if digits else [], "^": []}
        primes = 0
        while mark := self._take("[_^']"):
            if mark == "'":
                primes += 1
            else:
                scripts[mark].append(self._argument(True))
        for mark, written in scripts.items():
            count = primes if mark == "^" else 0
            if written or count:
                tex, text = _joined(written, ",")
                tex, text = "\\prime " * count + tex, text and _script_text(mark, text)
                parts.append(_Written(f"{mark}{{{tex}}}", "′" * count + text))
        if not inner and self._rest.startswith("("):
            parts.append(self._atom(True))
        return _joined(parts)

    def _argument(self, inner: bool) -> _Written:
        return self._group(inner, "}") if self._take(r"\{") else self._atom(inner)

    def _group(self, inner: bool, closing: str) -> _Written:
        self._deepen(1)
        self._take(" +")
        group = _joined(self.items(inner, closing))
        self._deepen(-1)
        return group

    def _deepen(self, step: int) -> None:
        self._depth += step
        if self._depth > _DEEPEST:
            raise _NotMathematicsError

    def _atom(self, inner: bool) -> _Written:
        if command := self._take(r"\\[A-Za-z]+"):
            return self._command(command[1:], inner)
        if self._take(r"\{"):
            tex, text = self._group(inner, "}")
            return _Written(shielded(tex), text)
        if not inner:
            word = self._need(r"[^\W\d_]+")
            return _word(word, len(word) > 1 and not self._styled)
        if self._take(r"\("):
            tex, text = self._group(True, ")")
            return _Written(f"({tex})", f"({text})")
        if self._rest[:1] in _PUNCTUATION:
            sign = self._need(".")
            # A script after a bare space would fall on what stands before it.
            return _Written("{}" if sign == " " and self._rest[:1] in "_^'" else sign, sign)
        word = self._need(r"[0-9]+\.[0-9]+|[^\W_]+")
        return _word(word, len(word) > 2 and not self._styled)

    def _command(self, name: str, inner: bool) -> _Written:
        if _ALIASES.get(name, name) in _LETTERS:
            return _word(name, False)
        if sign := (_LETTERLIKE | _SIGNS if inner else _LETTERLIKE).get(name):
            return _Written(f"\\{name}", sign)
        if name in _UPRIGHT:
            words = self._need(r"\{[^\\{}]+\}")[1:-1]
            return _Written(shielded(in_math(words)) if "°" in words else in_math(words), words)
        if name not in ACCENTS and name not in FONTS:
            raise _NotMathematicsError
        self._take(" +")
        self._deepen(1)
        before, self._styled = self._styled, self._styled or name in FONTS
        tex, text = self._argument(inner or (name in FONTS and self._rest.startswith("{")))
        self._styled = before
        self._deepen(-1)
        if name == "mathcal":
            if not re.fullmatch("[A-Z]+", tex):  # the font has other signs in the other places
                raise _NotMathematicsError
            text = "".join(_CURLY.get(c, c) for c in text)
        elif name in ACCENTS:
            if _has_accent_and_script(tex):  # amsmath misplaces the scripts of nested accents
                raise _NotMathematicsError
            marked = len(text) if name.endswith("line") else 1
            text = "".join(c + ACCENTS[name] for c in text[:marked]) + text[marked:]
        return _Written(f"\\{name}{shielded(tex)}", text)


def _parsed(name: str) -> list[_Written]:
    try:
        return _NameParser(name).items()
    except _NotMathematicsError:
        return [_Written(in_math(name) or "{}", name)]


def name_tex(name: str) -> str:
    r"""A name such as ``lambda_1``, ``\bar{x}^*`` or ``R^C(t)`` as mathematics; others as text."""
    return _joined(_parsed(name)).tex


def is_compound(name: str) -> bool:
    r"""Whether it is letters side by side, such as ``\Delta t``: a power of it needs brackets."""
    return len(_parsed(name)) > 1


def name_text(name: str) -> str:
    """The nearest plain text, such as ``λ₁``. What DejaVu Sans may lack becomes a code point."""
    text = visible(_joined(_parsed(name)).text)
    return "".join(
        c if c in _MATH_CHARACTERS or _IN_DEJAVU.match(c) else code_point(c) for c in text
    )
