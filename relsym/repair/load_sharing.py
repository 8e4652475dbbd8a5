"""Load sharing: a k-out-of-n group of identical units that age faster as fewer carry the load.

It is the cumulative exposure model, solved as a Markov chain, or simulated for any lifetime.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.core.arguments import Value, sequence
from relsym.core.description import Description, Parallel
from relsym.core.node import Draws
from relsym.core.parameters import Requirement, as_typed, parameter
from relsym.core.tree import Traits
from relsym.errors import InputError
from relsym.lifetime import simulation
from relsym.lifetime.base import Lifetime, lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import integer
from relsym.repair.markov_lifetimes import MarkovLifetime
from relsym.repair.state_spaces import LoadSharingSpace, StateSpace, StateSpaceProvider
from relsym.systems import copies
from relsym.systems.series_parallel import k_out_of_n


def load_sharing(k: int, unit: Lifetime, *, n: int, loads: Iterable[Value]) -> Lifetime:
    """Identical units, of which ``k`` must work, and which age faster as others fail.

    Parameters
    ----------
    k : int
        How many must work, from 1 to ``n``.
    unit : Lifetime
        One of them under a load of 1. It must be phase-type, except for ``rvs``.
    n : int
        How many there are.
    loads : list of numbers or expressions
        After i failures each survivor ages at ``loads[i]`` times the clock. From ``n - k + 1`` to
        ``n`` of them; under repair, the last holds for any further failures.

    Returns
    -------
    Lifetime

    Examples
    --------
    >>> rs.load_sharing(1, rs.Exponential(rate=1), n=2, loads=[1, 3]).mttf()
    5/6
    """
    count = integer(n, "n", most=limits.UNITS)
    needed = integer(k, "k", most=count)
    speeds = [parameter(load, "each load", "positive") for load in sequence(loads, "loads")]
    if not count - needed < len(speeds) <= count:
        raise InputError(
            f"loads must have an entry for each number of failures from 0 to {count - needed}, and "
            f"at most {count} entries, but has {len(speeds)}"
        )
    if set(speeds) == {1}:
        return k_out_of_n(needed, lifetime(unit, "unit"), n=count)
    return LoadSharing(needed, lifetime(unit, "unit"), count, speeds)


class LoadSharing(MarkovLifetime, tag="load_sharing"):
    _traits = Traits(noun="group that shares a load")

    def __init__(self, k: int, unit: Lifetime, n: int, loads: list[Expr]) -> None:
        self._build({"loads": sp.Tuple(*loads)}, [copies.labelled(unit)], {"k": k, "n": n})

    @property
    def _sizes(self) -> tuple[int, int]:
        return self._options["k"], self._options["n"]

    def _requirements(self) -> Iterator[Requirement]:
        return (Requirement("each load", load, "positive") for load in self._values["loads"])

    def _state_space(self, of: StateSpaceProvider) -> StateSpace:
        units = replace(of.unit(self.parts[0]), count=self._sizes[1])
        return LoadSharingSpace((units,), *self._sizes, self._values["loads"].args)

    def _sample(self, draws: Draws) -> Array:
        """All the survivors have one age, which passes each unit's life in turn."""
        (k, n), loads = self._sizes, self._values["loads"]
        lives = [simulation.draw_copy(draws, self.parts[0]) for _ in range(n)]
        ages = np.sort(lives, axis=0)[: n - k + 1]
        gaps = np.diff(ages, axis=0, prepend=0)
        time: Any = sum(gap / draws.value(load) for gap, load in zip(gaps, loads, strict=False))
        return np.where(ages[-1] < np.inf, time, np.inf)

    def _describe(self) -> Description:
        k, n = self._sizes
        loads = [x for load in self._values["loads"] for x in (", ", load)][1:]
        clause = f"works while at least {k} of its {n} identical units do, and as they fail those"
        caption = (f"{k} of {n}; loads ", *(loads if len(loads) < 8 else [*loads[:4], "…"]))
        phrase = (f"{clause} left age at the speeds ", *loads)
        return Description(phrase, Parallel(caption, sp.Integer(n)))

    def _call(self) -> str:
        (k, n), loads = self._sizes, ", ".join(map(as_typed, self._values["loads"]))
        return f"load_sharing({k}, {self.parts[0]!r}, n={n}, loads=[{loads}])"
