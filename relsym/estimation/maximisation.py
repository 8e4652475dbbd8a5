"""The maximum of a likelihood: the best of local searches from several starts, or an error.

Large data are searched on a few hundred of their quantiles first. A search in which the likelihood
keeps rising gives way to any local maximum, as is usual for mixtures and thresholds. One that
levels off above that maximum, towards a limit or along a ridge, shows it to be no estimate.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from relsym.core.description import listed
from relsym.errors import InputError
from relsym.estimation import diagnosis
from relsym.estimation.life_data import LifeData
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import SAME_LOGLIK, SearchResult, local_search
from relsym.estimation.parameter_space import ParameterSpace
from relsym.estimation.starts import Starts
from relsym.lifetime.compilation import kernel_of
from relsym.numeric.arithmetic import Array

_SEARCHED_ROWS, _REFINED = 400, 3
"""The rows on which the starts are tried, and the best of them that go on to all the rows."""

_THINNING_ERROR = 0.01
"""By how much for each failure those rows may misjudge the gap between two maxima."""

_STARTS_PER_SYMBOL, _WIDTHS = {"formulas": 8, "differences": 3, "quadrature": 1}, (1, 3)
"""By the cost of a search; and their scatter. Fixed by tests/estimation/test_systems.py."""

_WELL_CONDITIONED = 1e-3
"""The least eigenvalue of the estimates' correlations from which their rank needs no test."""


def maximise(space: ParameterSpace, data: LifeData, start: Mapping[int, float]) -> SearchResult:
    if (data.upper == np.inf).all():
        names = listed([symbol.name for symbol in space.symbols])
        raise InputError(
            f"the data have no failures, so the likelihood has no maximum in {names}: it keeps "
            "rising as the model's lives grow longer"
        )
    last_seen = np.where(data.upper == np.inf, data.lower, data.upper)
    if data.entered.any() and (data.entered == last_seen).all():
        raise InputError(
            "each unit entered at its own time, so none was ever at risk; entered= is the age at "
            "which the observation of a unit began"
        )
    likelihood = Likelihood(space, data, _atoms_hit(space, data))
    if start:
        with suppress(InputError):
            return _from_starts(likelihood, start)
    return _from_starts(likelihood, {})


def _from_starts(likelihood: Likelihood, start: Mapping[int, float]) -> SearchResult:
    space, data = likelihood.space, likelihood.data
    sample = likelihood.on(data.thinned(_SEARCHED_ROWS))
    starts, size = Starts(sample, start), len(space.symbols) - len(space.equalities)
    first = _first_start(starts, sample)
    is_named = not space.model.parts and not any(map(space.in_custom_formula, space.symbols))
    best = None
    # A user's start chooses its maximum, and a named family of two parameters has only one.
    if len(start) == len(space.symbols) or (is_named and size <= 2):
        best = local_search(sample, first, space.equalities)
        best = best if sample is likelihood else _refined(likelihood, best)
    if best is None or best.covariance is None:
        best = _best_of_many(likelihood, sample, chain([first], starts.scattered(_WIDTHS)), size)
    if fault := _fault(best, sample, starts):
        raise InputError(fault)
    return best


def _best_of_many(
    likelihood: Likelihood, sample: Likelihood, points: Iterable[Array], size: int
) -> SearchResult:
    """Formulas explore unconfirmed, so the best of their results are searched again."""
    space, explorer = sample.space, Likelihood(sample.space, sample.data, sample.atoms, True)
    route = (
        "formulas"
        if sample.formulas
        else "quadrature"
        if sample.kernel.nested_quadratures
        else "differences"
    )
    points = islice(points, 1 + size * _STARTS_PER_SYMBOL[route])
    ranked = _ranked([local_search(explorer, point, space.equalities) for point in points])
    if sample is not likelihood or sample.formulas:
        least = _merit(ranked[0]) - (
            0 if sample is likelihood else _THINNING_ERROR * sample.failures
        )
        rivals = [search for search in ranked[:_REFINED] if _merit(search) >= least]
        rivals += islice((x for x in ranked[len(rivals) :] if x.covariance is not None), 1)
        ranked = _ranked([_refined(likelihood, search) for search in rivals])
    maxima = (search for search in ranked if search.covariance is not None)
    return next(maxima, ranked[0]) if ranked[0].ascent.is_rising else ranked[0]


def _first_start(starts: Starts, sample: Likelihood) -> Array:
    try:
        return starts.first
    except InputError:
        if (sample.data.upper == 0).any() and 0 not in sample.atoms:
            raise InputError(diagnosis.AT_TIME_ZERO) from None
        raise


def _ranked(searches: list[SearchResult]) -> list[SearchResult]:
    """One search for each height that was reached, the best first."""
    distinct: list[SearchResult] = []
    for search in searches:
        if all(abs(_merit(search) - _merit(other)) > SAME_LOGLIK for other in distinct):
            distinct.append(search)
    return sorted(distinct, key=_merit, reverse=True)


def _merit(search: SearchResult) -> float:
    """A maximum wins a near tie, and a likelihood without bound comes last."""
    if search.is_unbounded:
        return -np.inf
    return search.loglik + (0 if search.covariance is None else 10 * SAME_LOGLIK)


def _refined(likelihood: Likelihood, search: SearchResult) -> SearchResult:
    if search.covariance is None:
        return local_search(likelihood, search.start, likelihood.space.equalities)
    return local_search(likelihood, search.point, search.active)


def _fault(best: SearchResult, sample: Likelihood, starts: Starts) -> str | None:
    if best.is_unbounded:
        return diagnosis.no_maximum(best, starts.first)
    hessian, is_interior = best.ascent.hessian, len(best.active) == len(sample.space.equalities)
    if hessian is not None and is_interior:
        scale = np.sqrt(-hessian.diagonal())
        if np.linalg.eigvalsh(-hessian / np.outer(scale, scale))[0] > _WELL_CONDITIONED:
            return None
    if fault := diagnosis.unidentifiable(sample, best.active, islice(starts.scattered(), 4)):
        return fault
    return (
        diagnosis.no_maximum(best, starts.first)
        if hessian is None
        else diagnosis.idle_on_boundary(best)
    )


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
