"""English phrases for the sections of a report: counts, numbers and the methods of improvement."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.lifetime.base import Improvement, Lifetime
from relsym.output.latex.equations import FIGURES, has_long_fraction
from relsym.output.latex.numerals import decimal, number_tex
from relsym.output.latex.printer import Printer
from relsym.systems.improvements import Cold, Duplication, Hot, Imperfect, Warm

_MOST_FIGURES = 10
"""The figures of a float result that are sure."""

_KINDS = {Hot: "H", Cold: "C", Warm: "W", Imperfect: "I"}
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")

REDUCED = {"rate": "rate parameter", "hazard": "hazard", "time": "speed of the clock"}


def counted(n: int, noun: str) -> str:
    return f"{_WORDS[n] if n < len(_WORDS) else n} {noun}{'s' * (n != 1)}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _rounded(value: Any, figures: int) -> str:
    text = f"{value:#.{figures}g}".removesuffix(".")
    return number_tex(value, figures) if "e" in text or math.isinf(value) else text


def has_spread(low: float, high: float) -> bool:
    return not math.isclose(low, high, rel_tol=10.0 ** (2 - _MOST_FIGURES))


def figures_for(estimate: float, low: float, high: float, least: int) -> int:
    """So many significant figures that the width of an interval has about two."""
    if not (has_spread(low, high) and 0 < high - low < abs(estimate) < math.inf):
        return least
    return min(max(least, 2 + math.ceil(math.log10(abs(estimate) / (high - low)))), _MOST_FIGURES)


def rounded(
    left: str, value: Any, figures: int = 4, ends: tuple[float, float] | None = None
) -> str:
    """A statement of a computed number, with the ends of any interval. A missing end is nan."""
    sign = "=" if math.isinf(value) else "\\approx"
    figures = figures_for(value, *ends, figures) if ends else figures
    statement = f"${left} {sign} {_rounded(value, figures)}$"
    if ends is None:
        return statement
    low, high = (None if math.isnan(end) else f"${_rounded(end, figures)}$" for end in ends)
    if low and high:
        return f"{statement} ({f'{low} to {high}' if has_spread(*ends) else 'with no spread'})"
    if low or high:
        return f"{statement} ({f'at least {low}' if low else f'at most {high}'}, where it exists)"
    return f"{statement} (with neither end, as it may not exist)"


def stated(value: Expr) -> str:
    """A given number after its sign of relation: exact, unless that would be hard to read."""
    if text := decimal(value):
        digits = str(sp.Float(value, 17)).partition("e")[0].strip("-0.").replace(".", "")
        if len(digits.rstrip("0")) <= 2 * FIGURES:
            return f"= {text}"
    if (value.is_Integer and abs(value) < 10**15) or not has_long_fraction(value):
        return f"= {Printer().inline(value)}"
    exact = value.is_Rational and sp.Rational(f"{float(value):.{FIGURES}g}") == value
    return ("= " if exact else "\\approx ") + number_tex(value, FIGURES)


def marks(rules: Iterable[Improvement | None]) -> list[str]:
    """The superscript of each method, as in the literature."""
    kinds = [_KINDS.get(type(rule), "M") for rule in rules]
    return [
        kind if kinds.count(kind) == 1 else f"{kind}{kinds[: i + 1].count(kind)}"
        for i, kind in enumerate(kinds)
    ]


def title_of(rule: Improvement | None) -> str | None:
    names: dict[Any, str] = {Hot: "hot duplication", Cold: "cold duplication"}
    names |= {Warm: "warm duplication", Imperfect: "duplication with an imperfect switch"}
    return names.get(type(rule))


def explained(rule: Improvement | None, value: Callable[[Any], str], switch: str) -> str:
    """What a method does to a part, given the mathematics of its values and its switch's label."""
    if not isinstance(rule, Duplication):
        return ""
    one = rule.spares == 1
    n = rule.spares
    spares = counted(n, "spare") if isinstance(n, int) else f"${value(n)}$ spares"
    s, turn = "s" * one, "" if one else " in turn"
    if isinstance(rule, Hot):
        return f"A duplicated part gets {spares} that run{s} in parallel with it from time 0."
    start = f"A duplicated part gets {spares} that take{s} over{turn} when it fails."
    if isinstance(rule, Warm) and rule.dormancy != 0:
        how = (
            f"While it waits, a spare ages at ${value(rule.dormancy)}$ times the speed of the clock"
        )
        return f"{start} {how}, and may fail. The switch is perfect."
    start += " A spare does not age while it waits."
    if not isinstance(rule, Imperfect):
        return f"{start} The switch is perfect."
    if not isinstance(rule.switch, Lifetime):
        return f"{start} A changeover succeeds with probability ${value(rule.switch)}$."
    if rule.convention == "renewal":
        return (
            f"A duplicated part runs in series with a switch {switch}. The first failure of either "
            "brings in one fresh spare, which has not aged."
        )
    return f"{start} It starts only if the switch {switch}, which runs from time 0, still works."
