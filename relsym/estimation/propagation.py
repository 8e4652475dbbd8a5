"""``propagate``: the distribution of any answer, from those of its symbols, by Monte Carlo.

Each symbol is drawn independently, and ``Estimand`` evaluates the quantity on arrays of the draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from sympy import Expr

from relsym.core.arguments import Value
from relsym.distributions.from_scipy import SciPyDistribution, draws_from, is_scipy, read_scipy
from relsym.errors import InputError, InputTypeError, NoEquivalence
from relsym.estimation.estimand import Estimand, FormulaOrFunction
from relsym.lifetime.base import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, shown
from relsym.numeric.samples import DEFAULT_SAMPLES, Sample, Seed, read_rng, read_samples
from relsym.stress_strength.distributions import Normal

Uncertain: TypeAlias = Lifetime | Normal | SciPyDistribution | Value

_TRIALS = 200
"""The draws at which a strict factor is tried, before it is taken to exist at none."""


def propagate(
    quantity: FormulaOrFunction,
    distributions: Mapping[Expr | str, Uncertain],
    *,
    samples: int = DEFAULT_SAMPLES,
    rng: Seed = None,
) -> Sample:
    """Carry the uncertainty of some symbols through to any answer, by Monte Carlo.

    Parameters
    ----------
    quantity : formula or function
        A formula in the symbols, or a function of ``params`` that gives a number, an array, a dict
        or a table. The function gets arrays of draws if it can take them, and else each in turn.
    distributions : dict
        For each symbol or its name a lifetime, a ``Normal``, a SciPy distribution, or a number,
        which stands for itself. They are independent.
    samples : int, default 10000
        The number of draws.
    rng : int or Generator, optional
        A seed, or a NumPy generator.

    Returns
    -------
    Sample
        It has ``mean``, its standard error ``stderr``, ``quantile(q)`` and ``values``.
        ``undefined`` is the share of the draws at which the quantity is nan; none is left out.

    Examples
    --------
    >>> rate = sympy.Symbol("rate", positive=True)
    >>> prior = rs.LogNormal(median=0.001, error_factor=3)
    >>> sample = rs.propagate(rs.Exponential(rate=rate).mttf(), {rate: prior}, rng=1)
    >>> sample.quantile([0.5, 0.95]).round(-2)
    array([1000., 3000.])
    """
    if not isinstance(distributions, Mapping):
        raise InputTypeError(
            f"distributions must be a dict with symbols as keys, not {shown(distributions)}"
        )
    fixed = {key: value for key, value in distributions.items() if _is_number(key, value)}
    random = {key: value for key, value in distributions.items() if key not in fixed}
    count, generator = read_samples(samples, len(random)), read_rng(rng)
    points = np.empty((count, len(random)), order="F")
    for column, (key, distribution) in zip(points.T, random.items(), strict=True):
        column[:] = _draws(distribution, f"the distribution of {key}", count, generator)
    medians = np.quantile(points, 0.5, axis=0, method="lower") if random else points[0]
    estimand = _estimand(quantity, list(random), np.vstack([medians, points[:_TRIALS]]), fixed)
    read_samples(count, len(estimand.value))
    if not random:
        return Sample(np.tile(estimand.value, (count, 1)), estimand.shaped)
    try:
        return Sample(estimand.at(points), estimand.shaped)
    except InputError as error:
        raise _refused_draw(estimand, list(random), points, medians) or error from None


def _is_number(key: Any, value: Any) -> bool:
    if isinstance(value, Lifetime | Normal) or is_scipy(value):
        return False
    with suppress(InputTypeError):
        if exact(value, "").is_number:
            return True
    raise InputTypeError(
        f"the distribution of {key} must be a lifetime such as Gamma(shape=2, rate=1), "
        f"a Normal, a SciPy distribution or one number, not {shown(value)}"
    )


def _draws(distribution: Any, what: str, count: int, rng: np.random.Generator) -> Array:
    if not isinstance(distribution, Lifetime | Normal):
        return draws_from(read_scipy(distribution, what, discrete=True), count, rng)
    if symbols := sorted(map(str, distribution.free_symbols)):
        raise InputError(f"{what} has the symbols {', '.join(symbols)}; give them values by subs()")
    if isinstance(distribution, Normal):
        mu, sigma = (float(distribution.parameters[key]) for key in ("mu", "sigma"))
        return rng.normal(mu, sigma, count)
    return np.asarray(distribution.rvs(count, rng=rng))


def _estimand(
    quantity: FormulaOrFunction, keys: list[Any], trials: Array, fixed: Mapping[Any, Any]
) -> Estimand:
    """The quantity, with its layout at the first point where it gives one."""
    *earlier, last = (dict(zip(keys, row, strict=True)) for row in trials.tolist())
    for point in earlier:
        with suppress(NoEquivalence):
            return Estimand(quantity, point, fixed)
    return Estimand(quantity, last, fixed)


def _refused_draw(
    estimand: Estimand, keys: list[Any], points: Array, medians: Array
) -> InputError | None:
    """The error of the first draw that is refused, found by bisection.

    It names the symbols whose draw is refused even with the others at their medians, or else all.
    """

    def refusal(rows: Array) -> InputError | None:
        try:
            estimand.at(rows)
        except InputError as error:
            return error
        return None

    while half := len(points) // 2:
        points = points[:half] if refusal(points[:half]) else points[half:]
    if (cause := refusal(points)) is None:
        return None
    alone = np.where(np.eye(len(keys)), points, medians)
    blamed = [i for i in range(len(keys)) if refusal(alone[i : i + 1])] or range(len(keys))
    drawn = ", ".join(f"{keys[i]} = {points[0, i]:.6g}" for i in blamed)
    return InputError(
        f"the draw {drawn} is refused: {cause}. Choose distributions that stay within the model's "
        "conditions, such as a TruncatedNormal or a LogNormal for a rate"
    )
