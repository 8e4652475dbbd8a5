"""A unit whose reliability does not change with time."""

from __future__ import annotations

from relsym.core.arguments import Value
from relsym.core.description import Letter
from relsym.core.parameters import Requirement, parameter
from relsym.lifetime.base import Lifetime
from relsym.lifetime.structure_function import ConstantEvent


class Fixed(ConstantEvent, Lifetime, tag="fixed"):
    """A constant reliability: it works for ever with that probability, or else fails at time 0.

    It has no rate, so reduce it with ``of="hazard"``.

    Parameters
    ----------
    reliability : number or expression
        From 0 to 1.

    References
    ----------
    Barlow and Proschan, Statistical Theory of Reliability and Life Testing (1975).

    Examples
    --------
    >>> rs.series(rs.Fixed(reliability=0.9), rs.Exponential(rate=2)).mttf()
    9/20
    >>> rs.Fixed(reliability=0.9).mean()
    inf
    """

    def __init__(self, *, reliability: Value) -> None:
        super().__init__(parameter(reliability, "reliability of Fixed"))

    def _requirements(self) -> list[Requirement]:
        return [Requirement("reliability of Fixed", self._values["reliability"], "probability")]

    def _letters(self) -> dict[str, Letter]:
        return {"reliability": Letter("p", "constant reliability", (0, 1))}
