"""Starting points for a fit, at any unit of time.

Each symbol has a *dimension*: it is a pure number, as a shape is, or a power of a typical time, as
a scale or a rate is. That power may be another symbol, as in ``b * t**k``. The combinations of
dimensions are ranked on a few rows of the data, and the best gives the first start. The other
starts keep its dimensions, and draw the numbers and the times at random.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import cycle, product
from math import prod
from typing import NamedTuple

import numpy as np
from sympy import Expr, Pow

from relsym.caching import cached
from relsym.core.parameters import t
from relsym.core.tree import walk
from relsym.distributions.base import Distribution
from relsym.errors import InputError
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.parameter_space import ParameterSpace, directions
from relsym.lifetime.formulas import reliability
from relsym.numeric.arithmetic import Array

# tests/estimation/test_recovery.py and test_systems.py, run on more seeds, fix these figures.

_ROWS = 32
"""The rows on which the combinations are ranked."""

_POWERS = np.array([1, -1, -2, 2, -3])

_MOST_COMBINATIONS = 5000, 200
"""Those tried at once, for closed forms and for quadrature. Past it, few symbols vary at once."""

_NEAR, _SHORTLIST = 3.0, 10
"""Those this near the best log-likelihood per failure are ranked again: at most one in so many."""

_PENALTY, _NUDGE = 0.5, 1e-5
"""The weight of the penalty in that second ranking, and the relative step of its scores."""

_MOST_CHECKED = 200
"""The combinations that are checked against the kernel and the conditions before giving up."""

_SCATTER = 0.8
"""The standard deviation of the log of a pure number in the further starts."""


class Dimensions(NamedTuple):
    """For each symbol, its place among its trial values, which may include negative ones."""

    places: Array
    signed: bool


class Starts:
    """The starts for a likelihood. ``given`` has the user's, by the place of the symbol."""

    def __init__(self, likelihood: Likelihood, given: Mapping[int, float]) -> None:
        self._likelihood = likelihood.on(likelihood.data.thinned(_ROWS))
        self._space, self._given, self._rng = likelihood.space, given, np.random.default_rng(0)
        size = len(self._space.symbols)
        self._free, self._origin, self._basis, _ = directions(self._space.equalities, size)
        self._failures = self._likelihood.data.failure_times(np.linspace(0, 1, _ROWS + 1))
        self._most = _MOST_COMBINATIONS[likelihood.kernel.nested_quadratures > 0]
        self._is_exponent = _exponents(self._space)
        # No two are equal, nor is any 1, where two parts of a model would coincide.
        self._numbers = np.exp(0.45 * np.cos(2.4 * np.arange(size) + 0.7))
        self._times = self._failures[len(self._failures) // 2] * self._numbers[::-1] ** 0.5

    @cached_property
    def _dimensions(self) -> Dimensions:
        fault = None
        # A Custom formula is seldom a lifetime with a negative symbol, and its checks are slow.
        for signed in (False, True):
            values = self._values(self._times, self._numbers, signed)
            choices = self._ranked(values)[:_MOST_CHECKED]
            # Formulas can go on from where the kernel underflows, if nothing better is at hand.
            for must_be_sound, places in product((True, False), choices):
                (point,) = self._points(values, places[None])
                is_usable = not must_be_sound or self._likelihood.is_sound(point)
                if is_usable and not (fault := self._space.fault(point)):
                    return Dimensions(places, signed)
        raise InputError(
            "no values of the symbols were found at which the model could give these data"
            + (f": {fault}" if fault else "")
            + ". Check that each time lies where the model can fail, or give start="
        )

    def _point(self, times: Array, numbers: Array) -> Array:
        places, signed = self._dimensions
        return self._points(self._values(times, numbers, signed), places[None])[0]

    @property
    def first(self) -> Array:
        return self._point(self._times, self._numbers)

    def scattered(self, widths: Sequence[float] = (1,)) -> Iterator[Array]:
        """Further starts without end, at each width in turn; the first if no valid one turns up."""
        for width in cycle(widths):
            trials = (p for spread in width * 0.7 ** np.arange(10) for p in self._scatter(spread))
            valid = (p for p in trials if self._likelihood.is_sound(p) and not self._space.fault(p))
            yield next(valid, self.first)

    def anywhere(self) -> Iterator[Array]:
        """Some valid points of any dimensions, whether or not the data are possible there."""
        values = self._values(self._times, self._numbers, False)
        choices = self._rng.integers(list(map(len, values)), size=(100, len(values)))
        points = self._points(values, choices)
        return (p for p in points[self._space.allows(points)] if not self._space.fault(p))

    def _scatter(self, spread: float) -> Iterator[Array]:
        """A point with any breakpoint among the failures, and then the same without that."""
        failures = self._rng.choice(self._failures, len(self._times))
        times = self._times * (failures / self._times) ** spread
        numbers = self._numbers * np.exp(self._rng.normal(0, _SCATTER * spread, len(times)))
        point = self._point(times, numbers)
        if self._space.in_thresholds.any():
            yield np.where(self._space.in_thresholds, failures, point)
        yield point

    def _values(self, times: Array, numbers: Array, signed: bool) -> list[Array]:
        """For each symbol its value in each dimension, from a time and a pure number of its own."""
        space, values, first = self._space, [], self._failures[0]
        # After a long delay, the typical time is the spread of the failures.
        spread = self._failures[-1] - first
        is_late = space.in_thresholds.any() and 0 < spread < first
        for i, (lower, upper) in enumerate(zip(space.lower, space.upper, strict=True)):
            time, number, exponents = times[i], numbers[i], numbers[self._is_exponent]
            powers = np.concatenate([_POWERS, -exponents, exponents])
            sizes = np.append(number, time**powers)
            sizes = np.append(sizes, (spread * number / 2) ** _POWERS[:2] if is_late else [])
            logs = np.log([time, spread / 2] if is_late else [time])
            if self._is_exponent[i]:  # With the second, that power of the time is of ordinary size.
                sizes = number / np.array([1, 1 + abs(np.log(time)) / 2])
            if space.in_thresholds[i]:
                sizes = np.append(sizes, [first / (1 + number), self._failures[-1] * (1 + number)])
                sizes = np.append(sizes, [first - spread * number / 10] if is_late else [])
            if i in self._given:
                values.append(np.array([self._given[i] * (number / self._numbers[i]) ** 0.5]))
            elif np.isfinite(upper - lower):
                values.append(lower + (upper - lower) / (1 + np.array([1, 4, 20]) / number))
            elif lower > -np.inf or upper < np.inf:
                values.append(lower + sizes if lower > -np.inf else upper - sizes)
            elif signed or not space.in_custom_formula(space.symbols[i]):
                values.append(np.outer([1, -1], [*sizes, *logs]).ravel())
            else:
                values.append(np.append(sizes, [*abs(logs), number / 2]))
        return values

    def _points(self, values: list[Array], choices: Array) -> Array:
        return (
            self._origin
            + np.transpose([values[i][choices[:, i]] for i in self._free]) @ self._basis.T
        )

    def _ranked(self, values: list[Array]) -> Array:
        """The combinations with a finite likelihood, the most promising first."""
        counts = [len(values[i]) if i in self._free else 1 for i in range(len(values))]
        if prod(counts) <= (most := self._most):
            return self._sorted(values, np.array(list(product(*map(range, counts)))))
        choices = self._sorted(values, self._rng.integers(counts, size=(most, len(counts))))
        width = max(int(np.log(most) / np.log(max(counts))), 1)
        for first in 2 * [*range(len(counts) - width + 1)] if len(choices) else []:
            block = [
                range(n) if first <= i < first + width else [choices[0, i]]
                for i, n in enumerate(counts)
            ]
            choices = self._sorted(values, np.array(list(product(*block))))
        return choices

    def _sorted(self, values: list[Array], choices: Array) -> Array:
        logliks = self._likelihood(self._points(values, choices), rough=True)
        finite = np.flatnonzero(np.isfinite(logliks))
        choices = choices[finite[np.argsort(-logliks[finite], kind="stable")]]
        near = (
            logliks[finite]
            > logliks[finite].max(initial=-np.inf) - _NEAR * self._likelihood.failures
        )
        if len(best := choices[: min(near.sum(), self._most // _SHORTLIST)]):
            best[:] = best[np.argsort(-self._penalised(self._points(values, best)), kind="stable")]
        return choices

    def _penalised(self, points: Array) -> Array:
        """The log-likelihood per failure, less a penalty for each symbol or direction that is idle.

        As with Jeffreys's prior, that keeps a start from where a symbol has no effect of its own.
        """
        likelihood = self._likelihood
        nudged = points + _NUDGE * points.T[self._free, :, None] * self._basis.T[:, None]
        rows = likelihood.rows(np.vstack([points, *nudged]), rough=True)
        rows = rows.reshape(1 + len(nudged), len(points), -1)
        scores = np.nan_to_num((rows[1:] - rows[0]) / _NUDGE, nan=0, posinf=0, neginf=0)
        sizes = np.linalg.svd(scores.transpose(1, 0, 2), compute_uv=False)
        sizes = np.hstack([sizes, np.linalg.norm(scores, axis=2).T])
        penalty = -np.log(np.clip(sizes, _NUDGE, 1)).sum(axis=1)
        return rows[0] @ likelihood.weights / likelihood.failures - _PENALTY * penalty


@cached(64)
def _exponents(space: ParameterSpace) -> Array:
    """A mask of the symbols that are alone in an exponent of the time, and so are pure numbers."""
    exprs = []
    for node in walk(space.model):
        exprs += [value for value in node.parameters.values() if isinstance(value, Expr)]
        exprs += [reliability(node, t)] if isinstance(node, Distribution) else []
    powers = [power for expr in exprs for power in expr.atoms(Pow) if power.base.has(t)]
    exponents = [power.exp.free_symbols for power in powers]
    return np.array([{symbol} in exponents for symbol in space.symbols])
