"""Why a likelihood has no maximum, in the names of the parameters.

Symbols that the data cannot tell apart show as a loss of rank in the matrix of the rows' scores.
The other causes show in the path of the search: what ran away, and whether the likelihood kept up.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from relsym.core.description import listed
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import (
    SAME_LOGLIK,
    SearchResult,
    coordinates_at,
    step_that_changes,
)
from relsym.estimation.parameter_space import Constraint
from relsym.numeric.arithmetic import Array
from relsym.numeric.differences import along, fourth_order

_STEP, _SINGULAR = 1e-4, 1e-6
"""The step of the scores, and the singular value under which their rank is lost: about 100 times
the noise of a quadrature over the step."""

_INVOLVED = 0.1
"""The share of the largest component of a direction from which a symbol is named in it."""

_FAR = 6.0
"""The distance in coordinates, mostly logs, past which a symbol has run away."""


def _names(likelihood: Likelihood, places: Iterable[int]) -> str:
    return listed([likelihood.space.symbols[i].name for i in places])


def _cannot_tell(likelihood: Likelihood, places: Sequence[int], why: str) -> str:
    names = _names(likelihood, places)
    if len(places) == 1:
        return f"the data do not determine {names}: {why}. Give it a value, or simplify the model"
    return f"the data cannot tell {names} apart: {why}. Give one a value, or simplify the model"


def unidentifiable(
    likelihood: Likelihood, active: Sequence[Constraint], points: Iterable[Array]
) -> str | None:
    """The message, if at each of some ordinary points a change of symbols leaves every row as it
    is.

    A threshold at a time of the data is fixed by that time, and not by its score.
    """
    involved: list[int] = []
    for point in points:
        coordinates = coordinates_at(likelihood, point, [c for c in active if c.kind != "range"])
        if not len(coordinates.free):
            return None
        steps = _STEP * along(np.eye(len(coordinates.free)))
        trials = coordinates.point(coordinates.of(point) + steps)
        if not likelihood.space.allows(trials).all():
            continue
        if not np.isfinite(scores := fourth_order(likelihood.rows(trials), _STEP)).all():
            continue
        scores /= np.maximum(np.linalg.norm(scores, axis=0), 1)
        scores /= np.maximum(np.linalg.norm(scores, axis=1), 0.01)[:, None]
        sizes, axes = np.linalg.eigh(scores @ scores.T)
        if sizes[0] > _SINGULAR**2:
            return None
        weights = np.linalg.norm(axes[:, sizes <= _SINGULAR**2], axis=1)
        here = coordinates.free[weights > _INVOLVED**3].tolist()
        involved = min(involved or here, here, key=len)
    why = "different values give each row the same likelihood"
    return _cannot_tell(likelihood, involved, why) if involved else None


def idle_on_boundary(search: SearchResult) -> str | None:
    """The message, if a symbol lies on a boundary only because it has no effect."""
    for constraint, normal in zip(search.active, search.coordinates.normals.T, strict=True):
        if constraint.kind == "range" and not step_that_changes(
            search.likelihood, search.point, normal, 10 * SAME_LOGLIK
        ):
            return _flat(search, np.flatnonzero(constraint.coefficients).tolist())
    return None


def _place(search: SearchResult) -> str:
    pairs = zip(search.likelihood.space.symbols, search.point, strict=True)
    return ", ".join(f"{symbol.name} = {value:.6g}" for symbol, value in pairs)


def _flat(search: SearchResult, places: Sequence[int]) -> str:
    why = f"the likelihood is highest at {_place(search)}, and flat there"
    return _cannot_tell(search.likelihood, places, why)


def no_maximum(search: SearchResult, ordinary: Array) -> str:
    """The message for a search that has failed. What ran away is judged from an ordinary point."""
    likelihood, coordinates = search.likelihood, search.coordinates
    if (likelihood.data.upper == 0).any() and 0 not in likelihood.atoms:
        return AT_TIME_ZERO
    if search.loglik == np.inf:
        moved = _names(likelihood, np.flatnonzero(likelihood.space.in_thresholds))
        return (
            f"the likelihood has no bound: the density at a failure becomes infinite as {moved} "
            "moves a breakpoint to it. Give it a value, or give the failures as intervals"
        )
    end, value = search.ascent.path[-1]
    move = np.nan_to_num(end - coordinates.of(ordinary), posinf=0, neginf=0)
    if search.is_unbounded:
        return (
            f"the likelihood has no bound: it keeps rising as {_trends(search, move)}. The model "
            "can put all of a mode at one time; it needs more distinct failures, or fewer symbols"
        )
    way = search.last_stretch(3)[0]
    way /= max(np.linalg.norm(way), 1e-300)
    ahead, behind = (likelihood.at(coordinates.point(end + step)) - value for step in (way, -way))
    ran = np.linalg.norm(move) > _FAR
    if ran and search.ascent.is_rising and not likelihood.space.fault(coordinates.point(end + way)):
        return (
            f"no maximum of the likelihood was found: at {_place(search)} it still rises as "
            f"{_trends(search, move)}. Give one of them a value, or simplify the model"
        )
    if (ran and ahead > -np.inf) or behind < -SAME_LOGLIK < ahead:
        return (
            f"the likelihood has no maximum: its log rises towards {round(value, 6) + 0:.6g} as "
            f"{_trends(search, move)}. The data favour that limit, which is a simpler model; fit "
            "that instead"
        )
    derivatives = likelihood.by_differences(coordinates, end)
    if derivatives and abs(derivatives.gradient).max() < 1e-3 * np.sqrt(likelihood.failures):
        sizes, axes = np.linalg.eigh(-derivatives.hessian)
        flat = np.linalg.norm(axes[:, sizes <= max(sizes[0], 1e-5 * likelihood.failures)], axis=1)
        return _flat(search, coordinates.free[flat > _INVOLVED].tolist())
    return (
        f"no maximum of the likelihood was found: at {_place(search)} it still rises, but is not "
        "smooth or the model ceases to be a lifetime. Write the model so that each condition "
        "bounds one symbol, or give start="
    )


AT_TIME_ZERO = (
    "the data have a failure at time 0, where the density of this model is 0 or infinite, so the "
    "likelihood has no maximum. Give that row an upper= time by which it had failed, or put a "
    "Fixed unit in series for those that are dead on arrival"
)


def _trends(search: SearchResult, move: Array) -> str:
    """What the symbols do along a change of the coordinates."""
    space, phrases = search.likelihood.space, []
    jacobian = search.coordinates.derivatives(search.ascent.path[-1][0])[0]
    for place, (i, step) in enumerate(zip(search.coordinates.free, move, strict=True)):
        if abs(step) >= 2 * _INVOLVED * abs(move).max():
            rises = step * jacobian[i, place] > 0
            end = space.upper[i] if rises else space.lower[i]
            trend = f"tends to {end:g}" if np.isfinite(end) else "grows" if rises else "falls"
            phrases.append(f"{space.symbols[i].name} {trend}")
    return listed(phrases)
