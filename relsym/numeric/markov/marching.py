"""The transient of a large Markov chain, by uniformisation: one sparse product for each jump.

It ends early once the probabilities have reached their limit, which elimination gives beforehand.
That is the steady state or, for an absorbing chain, the quasi-stationary distribution.
"""

import math

import numpy as np

from relsym.algebra.markov.long_run import DOWN, FREQUENCY, UP, Solver, ValuedChain, may_stay_up
from relsym.numeric.arithmetic import FLOAT, PRECISE, UNDERFLOW, Array
from relsym.numeric.markov.settled import likely_state, precise_elimination
from relsym.numeric.markov.sojourn import FloatSojourn
from relsym.numeric.markov.squaring import uniformisation_rates

_SCALE = 2.0**500
"""Floats are held times this, clear of the subnormal ones, which are slow."""

_CONVERGED = 2000
"""Units of rounding within which two shapes are one. Empirical."""

_MOST_ITERATIONS, _LOOK_EVERY = 200, 16
"""Of inverse iteration; and the jumps between looks at the shape."""

_STEP_COST = 2500
"""What a jump costs in floats beyond its edges, counted in edges. Empirical."""


class Uniformisation:
    """For a chain at one point, within ``work`` products."""

    def __init__(self, chain: ValuedChain, work: float) -> None:
        self._chain, graph = chain, chain.graph
        self._xp = xp = PRECISE if chain.start.dtype == object else FLOAT
        self._scale: float = 1 if xp.precise else _SCALE
        self._floor: float = 0 if xp.precise else UNDERFLOW
        (self._rate,), leaving = uniformisation_rates(chain)
        everywhere = np.arange(graph.size)
        order = np.argsort(targets := np.append(graph.targets, everywhere), kind="stable")
        self._sources = np.append(graph.sources, everywhere)[order]
        self._jumps = np.append(chain.rates[:, 0] / self._rate, 1 - leaving[:, 0])[order]
        self._firsts = np.searchsorted(targets[order], everywhere)
        self._most = int(work / (len(order) + 4 * graph.size + (0 if xp.precise else _STEP_COST)))
        self._absorbing = not (~chain.up)[graph.sources].any()
        self._watched = chain.up if self._absorbing else np.ones(graph.size, dtype=bool)
        self._final: list[Array | None] = []
        start = chain.start[:, 0] * self._scale
        self._progress = [chain.rewards[:, :, 0] @ start], start, False
        """The rewards so far, the last probabilities, and whether those have converged."""

    def _limiting_distribution(self) -> Array | None:
        chain = self._chain
        solver: Solver = precise_elimination if self._xp.precise else FloatSojourn
        if not self._absorbing:
            if not (members := chain.graph.classes == 0).all():
                return None
            others, stay, entry = chain.cycle(members, likely_state(chain, members), solver)
            shape = self._xp.full(chain.graph.size, 1)
            shape[others] = stay.times(entry)[:, 0]
            return shape / shape.sum()
        if may_stay_up(chain) or not chain.up.any():
            return None
        stay, shape = chain.among(chain.up, solver), chain.start[chain.up]
        for _ in range(_MOST_ITERATIONS):
            before, shape = shape, stay.times(shape)
            if self._agree(before, shape := shape / shape.sum(), _CONVERGED / 20):
                return shape[:, 0]
        return None

    def _agree(self, a: Array, b: Array, units: float) -> bool:
        return bool((abs(a - b) <= b * (units * self._xp.eps) + self._floor).all())

    def _has_converged(self, vector: Array) -> bool:
        """Each state has its share; or, in a steady state, the total deviation is negligible."""
        if not (total := (watched := vector[self._watched]).sum()) > self._floor:
            return True
        if not self._final:
            self._final = [self._limiting_distribution()]
        if (shape := self._final[0]) is None:
            return False
        if self._agree(watched / total, shape, _CONVERGED):
            return True
        if self._absorbing:
            return False
        # What is amiss never grows, and a state within the rounding is not amiss.
        gaps = abs(watched / total - shape)
        deviation = gaps[gaps > shape * (_CONVERGED * self._xp.eps)].sum()
        least = min(self._chain.rewards[:, :, 0] @ shape / [1, 1, self._rate])
        return bool(deviation <= least * self._xp.eps)

    def _window(self, mean: float) -> float:
        """How far from its mean a Poisson count matters, even to a very small value."""
        tail = (
            750
            if not self._xp.precise
            else 750 + self._chain.graph.size - float(self._xp.log(self._xp.eps))
        )
        return math.sqrt(2 * tail * mean) + tail

    def _up_to(self, mean: float) -> tuple[Array, float] | None:
        """The rewards after each jump, and the mean count past which only the shape's law acts."""
        rewards, (known, vector, converged) = self._chain.rewards[:, :, 0], self._progress
        known = list(known)
        while not converged and len(known) <= mean + self._window(mean):
            if len(known) >= self._most:
                return None
            for _ in range(_LOOK_EVERY):
                vector = np.add.reduceat(vector[self._sources] * self._jumps, self._firsts)
                vector /= vector.sum() / self._scale
                known.append(rewards @ vector)
            converged = self._has_converged(vector)
            if (
                converged
                and self._absorbing
                and self._final
                and (shape := self._final[0]) is not None
            ):
                # Its hazard goes into an exponent, so it must have every digit.
                vector[self._watched] = shape * vector[self._watched].sum()
                known[-1] = rewards @ vector
        self._progress = known, vector, converged
        sequence, last = np.array(known).T, len(known) + 3 * self._window(len(known))
        if not converged:
            return sequence, math.inf
        jumps = np.arange(1, int(last + self._window(last)) - len(known) + 2)
        decay = self._xp.log1p(-self._hazard(known[-1]) / self._rate) * jumps.astype(vector.dtype)
        return np.hstack([sequence, self._decayed(known[-1], decay)]), last

    def _hazard(self, rewards: Array) -> Array:
        return (
            rewards[[FREQUENCY]] / rewards[UP]
            if self._absorbing and rewards[UP]
            else rewards[:1] * 0
        )

    def _decayed(self, rewards: Array, logs: Array) -> Array:
        """The rewards once what is up has been multiplied by some factors."""
        found = rewards[:, None] * self._xp.exp(logs)
        found[DOWN] = rewards[DOWN] - self._xp.expm1(logs) * rewards[UP]
        return found

    def _poisson_mixture(self, sequence: Array, mean: Array) -> Array:
        """The mean of the rewards after a Poisson number of jumps."""
        if not mean:
            return sequence[:, 0] / self._scale
        mode = int(mean)
        counts = np.arange(min(sequence.shape[1], int(mode + self._window(mode)) + 2))
        counts = counts.astype(sequence.dtype)
        above = np.cumprod(np.append(self._scale, mean / counts[mode + 1 :]))
        below = np.cumprod(np.append(self._scale, counts[mode:0:-1] / mean))
        weights = np.append(below[:0:-1], above)
        return sequence[:, : len(weights)] @ weights / weights.sum() / self._scale

    def rewards(self, times: Array) -> Array | None:
        """At finite times; or ``None`` if that is past the work."""
        means, xp = times * self._rate, self._xp
        if (found := self._up_to(float(means.max()))) is None:
            return None
        sequence, last = found
        result, late = xp.full((3, len(times)), 0), means > last
        for i in np.flatnonzero(~late):
            result[:, i] = self._poisson_mixture(sequence, means[i])
        if late.any():
            then, since = (
                self._poisson_mixture(sequence, xp.full(1, last)[0]),
                xp.full(1, last) / self._rate,
            )
            result[:, late] = self._decayed(then, (since - times[late]) * self._hazard(then))
        return result
