"""The maximum of a likelihood: the best of local searches from several starts, or an error.

Large data are searched on a few hundred of their quantiles first. A search in which the likelihood
has no bound gives way to any local maximum, as is usual for mixtures and thresholds. One that rises
above that maximum towards a limit, or along a ridge, shows it to be no estimate.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice

import numpy as np

from relsym.core.description import listed
from relsym.errors import InputError
from relsym.estimation import diagnosis
from relsym.estimation.life_data import LifeData
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import SAME_LOGLIK, LocalSearch, local_search
from relsym.estimation.parameter_space import ParameterSpace
from relsym.estimation.starts import Starts
from relsym.lifetime.compilation import kernel_of
from relsym.numeric.arithmetic import Array

_SEARCHED_ROWS, _REFINED = 400, 3
"""The rows on which the starts are tried, and the best of them that go on to all the rows."""

_STARTS_PER_SYMBOL = 3
"""Fixed by tests/estimation/test_systems.py, run on more seeds."""

_WELL_CONDITIONED = 1e-3
"""The least eigenvalue of the estimates' correlations from which their rank needs no test."""


def maximise(space: ParameterSpace, data: LifeData, start: Mapping[int, float]) -> LocalSearch:
    if (data.upper == np.inf).all():
        names = listed([symbol.name for symbol in space.symbols])
        raise InputError(
            f"the data have no failures, so the likelihood has no maximum in {names}: it keeps "
            "rising as the model's lives grow longer"
        )
    likelihood = Likelihood(space, data, _atoms_hit(space, data))
    sample = likelihood.on(data.thinned(_SEARCHED_ROWS))
    starts = Starts(sample, start)
    first = _first_start(starts, sample)
    searches = [local_search(sample, first, space.equalities)]
    for point in islice(starts.scattered(), _further_starts(searches[0], len(start))):
        searches.append(local_search(sample, point, space.equalities))
    if sample is not likelihood:
        searches = [_refined(likelihood, search) for search in _ranked(searches)[:_REFINED]]
    best = _ranked(searches)[0]
    if fault := _fault(best, sample, starts):
        raise InputError(fault)
    return best


def _further_starts(first: LocalSearch, given: int) -> int:
    """A user's start chooses its maximum, and a named family of two parameters has only one."""
    space = first.likelihood.space
    size = len(space.symbols) - len(space.equalities)
    is_named = not space.model.parts and not any(map(space.is_typed, space.symbols))
    if given == len(space.symbols) or (is_named and size <= 2):
        return 0 if first.covariance is not None else size
    return size if first.likelihood.kernel.nested_quadratures else size * _STARTS_PER_SYMBOL


def _first_start(starts: Starts, sample: Likelihood) -> Array:
    try:
        return starts.choose()
    except InputError:
        if (sample.data.upper == 0).any() and 0 not in sample.atoms:
            raise InputError(diagnosis.AT_TIME_ZERO) from None
        raise


def _ranked(searches: list[LocalSearch]) -> list[LocalSearch]:
    """One search for each height that was reached, the best first."""
    distinct: list[LocalSearch] = []
    for search in searches:
        if all(abs(_merit(search) - _merit(other)) > SAME_LOGLIK for other in distinct):
            distinct.append(search)
    return sorted(distinct, key=_merit, reverse=True)


def _merit(search: LocalSearch) -> float:
    """A maximum wins a near tie, and a likelihood without bound comes last."""
    if search.is_unbounded:
        return -np.inf
    return search.loglik + (0 if search.covariance is None else 10 * SAME_LOGLIK)


def _refined(likelihood: Likelihood, search: LocalSearch) -> LocalSearch:
    if search.covariance is None:
        return local_search(likelihood, search.start, likelihood.space.equalities)
    return local_search(likelihood, search.point, search.active)


def _fault(best: LocalSearch, sample: Likelihood, starts: Starts) -> str | None:
    if best.is_unbounded:
        return diagnosis.no_maximum(best)
    hessian, is_interior = best.ascent.hessian, len(best.active) == len(sample.space.equalities)
    if hessian is not None and is_interior:
        scale = np.sqrt(-hessian.diagonal())
        if np.linalg.eigvalsh(-hessian / np.outer(scale, scale))[0] > _WELL_CONDITIONED:
            return None
    if fault := diagnosis.unidentifiable(sample, best.active, islice(starts.scattered(), 4)):
        return fault
    return diagnosis.no_maximum(best) if hessian is None else diagnosis.idle_on_boundary(best)


def _atoms_hit(space: ParameterSpace, data: LifeData) -> list[float]:
    """The times of the model's point masses, if a failure may lie at one."""
    if not (kernel := kernel_of(space.model)).has_atoms:
        return []
    breakpoints = space.model._breakpoints()
    fixed = [0.0, *[float(time) for time in breakpoints if time.is_number]]
    all_fixed = len(fixed) > len(breakpoints)
    if all_fixed and not np.isin(data.lower[data.lower == data.upper], fixed).any():
        return []
    times: set[float] = set()
    for point in islice(Starts(Likelihood(space, data), {}).anywhere(), 8):
        times |= set(kernel.atoms(space.env(point[None]), 1).times[:, 0].tolist())
    if not all(np.isclose(time, fixed, rtol=1e-12, atol=0).any() for time in times):
        moving = sorted({s.name for time in breakpoints for s in time.free_symbols})
        raise InputError(
            f"the model has a point mass at a time that depends on {listed(moving)}, "
            "which no likelihood can estimate; give that time a value"
        )
    return [time for time in fixed if np.isclose(time, list(times), rtol=1e-12, atol=0).any()]
