"""What a node is, in words."""

from relsym.models.altered import Altered, Delayed, HazardScaled
from relsym.models.distribution import Distribution
from relsym.models.distributions.custom import Custom
from relsym.models.indexed import IndexedMixture
from relsym.models.lifetime import Lifetime
from relsym.models.mixture import Mixture
from relsym.models.network import Network
from relsym.models.standby import Standby
from relsym.models.voting import Vote

_KINDS = {
    "Exponential": "exponential",
    "Lindley3": "three-parameter Lindley",
    "Gamma": "gamma",
    "LogNormal": "lognormal",
    "ExponentiatedWeibull": "exponentiated Weibull",
    "LinearFailureRate": "linear failure rate",
}


def describe(x: Lifetime) -> str:
    """A clause that follows the name of the node. It holds none of a user's text."""
    n = len(x._parts)
    if isinstance(x, Distribution):
        kind = type(x).__name__
        if kind == "Fixed":
            return "has a constant reliability"
        return f"has the {_KINDS.get(kind, kind)} distribution"
    if isinstance(x, Custom):
        return f"is given by its {x._options[0]}"
    if isinstance(x, Mixture | IndexedMixture):
        return "is a mixture: it follows one of its modes, each with its own probability"
    if isinstance(x, Delayed):
        return "cannot fail before its delay, and then ages from new"
    if isinstance(x, Altered):
        return (
            "has its hazard multiplied" if isinstance(x, HazardScaled) else "runs on a scaled clock"
        )
    if isinstance(x, Standby):
        kind = "cold" if x._values[1] == 0 else "warm"
        switch = " while the switch is alive" if x._switch else ""
        switch = switch or ("" if x._values[0] == 1 else " if the changeover succeeds")
        return (
            f"is a {kind} standby group: it works if its first unit does, or if a unit fails at an "
            f"earlier time and a spare takes over{switch} and lasts the rest"
        )
    shared = " (conditioning on each shared unit)" if x._shares else ""
    if isinstance(x, Network):
        return "works while a path leads from source to sink (conditioning on each link)"
    if isinstance(x, Vote):
        if n <= 2:
            count = (
                "its one part does"
                if n == 1
                else ("either of its parts does", "both its parts do")[x.k - 1]
            )
            return f"works while {count}{shared}"
        count = "all" if x.k == n else "any" if x.k == 1 else f"at least {x.k}"
        return f"works while {count} of its {n} parts {'does' if x.k == 1 else 'do'}{shared}"
    return "is a SciPy distribution, which has no formula here"
