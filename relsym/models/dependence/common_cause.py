"""The beta-factor model: a shock that fails several like units at once."""

from __future__ import annotations

from relsym.errors import InputError
from relsym.models.dependence import shocks
from relsym.models.dependence.pool import identical_units
from relsym.models.lifetime import Lifetime, lifetime
from relsym.protocol.arguments import Names, Value
from relsym.protocol.parameters import parameter
from relsym.protocol.tree import chosen


def common_cause(system: Lifetime, *, on: Names, beta: Value) -> Lifetime:
    """Make a share of the hazard of some like units one shock that fails them all.

    Each keeps its own distribution. Where they are separate components, the shock is one more,
    named as in "CC(a,b)". A reduction of all the units reduces the shock too.

    Parameters
    ----------
    system : Lifetime
        The system with independent units.
    on : str or list of str
        The names of the units, or the one name of a unit that is copied.
    beta : number or expression
        The share, from 0 to 1.

    Returns
    -------
    Lifetime

    References
    ----------
    Fleming, "A reliability model for common mode failures in redundant safety systems", General
    Atomic report GA-A13284 (1974).

    Examples
    --------
    >>> unit = rs.Exponential(rate=1)
    >>> pair = rs.parallel(unit.named("a"), unit.named("b"))
    >>> rs.common_cause(pair, on=["a", "b"], beta=0.5).mttf()
    4/3
    """
    names = chosen(lifetime(system, "system"), on, "on")
    if not names:
        raise InputError("on must name the units that have a common cause")
    share, units = (
        parameter(beta, "beta", "probability"),
        identical_units(system, names, "a common cause"),
    )
    return system if share == 0 else shocks.with_shock(system, names, units[0], share)
