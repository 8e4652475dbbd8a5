"""The result of a check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from relsym.analysis import sampling
from relsym.numeric.inputs import shown
from relsym.numeric.precision import mp


@dataclass(frozen=True)
class Check:
    """The result of ``check``. It is true if "proved", or for an equation if "numerical"."""

    verdict: Literal["proved", "refuted", "numerical", "undecided"]
    counterexample: sampling.Point | None = None
    """If refuted: exact values of the symbols at which the claim fails."""
    difference: Any = None
    """If refuted: claimed minus derived there, which is nan if one of them is undefined. For an
    inequality: the side that should be larger minus the other."""
    points: int = 0
    """If numerical or undecided: at how many points the claim was found to hold."""
    reason: str = ""
    """If undecided: what stood in the way."""
    argument: str = ""
    """If an inequality is proved: by what, such as "signs of coefficients"."""

    def __bool__(self) -> bool:
        return self.verdict in ("proved", "numerical")

    def __str__(self) -> str:
        if self.verdict == "undecided":
            return f"undecided: {self.reason}"
        if self.verdict == "proved":
            return f"proved by {self.argument}" if self.argument else "proved"
        if self.counterexample is None:
            return f"agrees at {self.points} point{'' if self.points == 1 else 's'}"
        if self.difference is None:
            how = "false"
        elif mp.isnan(self.difference):
            how = "undefined"
        else:
            how = f"off by {mp.nstr(self.difference, 6)}" if self.difference else "equal"
        return f"refuted: {how}{at(self.counterexample)}"


NO_POINT = Check("undecided", reason="the given relations never hold")
UNDEFINED = Check("undecided", reason="neither side is defined")


def sampled(points: int) -> Check:
    """The verdict on an inequality or an order that no point refutes, and nothing proves."""
    tried = "the one point" if points == 1 else f"the {points} points"
    reason = f"no proof was found, though it holds at {tried} that could be compared"
    return Check("undecided", points=points, reason=reason)


def at(point: sampling.Point) -> str:
    """Where something happens, as the end of a sentence. Symbols of one name are one."""
    values = {str(symbol): shown(value) for symbol, value in point.items()}
    return (
        " at " + ", ".join(f"{name} = {value}" for name, value in values.items()) if point else ""
    )
