"""A unit whose reliability does not change with time."""

from __future__ import annotations

from dataclasses import replace

from sympy import Expr

from relsym.models.distributions.base import Distribution, Parameter
from relsym.protocol.arguments import Value
from relsym.protocol.description import Description
from relsym.queries.chance import Chance


class Fixed(Chance, Distribution, tag="fixed"):
    """``R(t) = reliability``: it works for ever with that probability, and is else dead at 0.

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

    _title = "fixed"
    _declared = (Parameter("reliability", "p", "probability"),)

    def __init__(self, *, reliability: Value) -> None:
        Distribution.__init__(self, reliability=reliability)

    @staticmethod
    def _sf(t: Expr, reliability: Expr) -> Expr:
        return reliability

    def _describe(self) -> Description:
        return replace(super()._describe(), clause="has a constant reliability")
