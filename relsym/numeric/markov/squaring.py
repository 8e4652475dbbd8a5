"""The state probabilities of a Markov chain at a time, by scaling and squaring.

The shortest step is a series of uniformisation, whose terms are not negative. Each square has its
rows scaled to sum to 1, as the errors would otherwise double with it. A time is the sum of the
steps of its binary digits, and a rest that the series covers.
"""

import math

import numpy as np
from mpmath.libmp import mpf_mul, mpf_sum

from relsym.algebra.markov.long_run import ValuedChain
from relsym.numeric.arithmetic import FLOAT, PRECISE, Array, elementwise
from relsym.numeric.markov.sojourn import DENSE
from relsym.numeric.precision import charge, mp

_SCALE = 2.0**500
"""Floats are held times this, so that a probability far under their range can still grow."""

_RATE_MARGIN = 1.25
"""Each state keeps a fifth of its probability in a jump, so that nothing cancels."""

_FINER, _CALLS_PER_PRODUCT = 256, 0.1
"""In mpmath the series has so many terms that a shorter step pays. And what a product is charged.
Empirical."""

_SAME = 8
"""Units of rounding within which a square is the matrix itself, so the long run has come."""

_ENDLESS = 4096
"""After so many doublings a time counts as infinite. Floats never get there."""


def uniformisation_rates(chain: ValuedChain) -> tuple[Array, Array]:
    """A power of 2 that is well over each rate of leaving a state, and those over it."""
    leaving = chain.leaving(np.ones(chain.graph.size, dtype=bool))
    if leaving.dtype == object:
        uniform_rate = np.array(
            [mp.ldexp(1, mp.mag(x * _RATE_MARGIN)) if x else mp.one for x in leaving.max(axis=0)]
        )
    else:
        uniform_rate = np.ldexp(1.0, np.frexp(leaving.max(axis=0) * _RATE_MARGIN)[1])
    return uniform_rate, leaving / uniform_rate


def _product(a: Array, b: Array) -> Array:
    """Of rows or matrices with matrices along a first axis, or with one that is sparse."""
    if a.dtype != object:
        return a @ b if b.ndim == 3 else (a[0] @ b)[None]
    # On mpmath's bare tuples, which is several times quicker than on its numbers.
    columns = [[(j, x._mpf_) for j, x in enumerate(column) if x] for column in b[0].T]
    charge(_CALLS_PER_PRODUCT * len(a[0]) * sum(map(len, columns)))
    bits, found = mp.prec, np.empty((1, len(a[0]), len(columns)), dtype=object)
    for i, row in enumerate([x._mpf_ for x in own] for own in a[0]):
        sums = (mpf_sum([mpf_mul(row[j], x) for j, x in own], bits, "n") for own in columns)
        found[0, i] = list(map(mp.make_mpf, sums))
    return found


class ScalingAndSquaring:
    """In mpmath the chain has one point. In floats it may have many, each with its own times."""

    def __init__(self, chain: ValuedChain) -> None:
        self._chain, graph = chain, chain.graph
        self._xp = xp = PRECISE if chain.start.dtype == object else FLOAT
        self._scale = 1 if xp.precise else _SCALE
        self._rate, leaving = uniformisation_rates(chain)
        if xp.precise:
            self._rate, leaving = self._rate * _FINER, leaving / _FINER
        self._jumps = xp.full((len(self._rate), graph.size, graph.size), 0)
        self._jumps[:, graph.sources, graph.targets] = (chain.rates / self._rate).T
        self._jumps[:, range(graph.size), range(graph.size)] = (1 - leaving).T
        if graph.size > DENSE and not xp.precise and len(self._rate) == 1:
            from scipy import sparse

            self._jumps = sparse.csr_array(self._jumps[0])
        self._steps: tuple[list[Array], bool] = [], False

    def _normalised(self, rows: Array) -> Array:
        return rows / (rows.sum(axis=2, keepdims=True) / self._scale)

    def _series(self, start: Array, jumps: Array, share: Array) -> Array:
        """The probabilities after a share of the shortest step. A far state takes many terms."""
        total = term = start * self._scale
        for k in range(1, 1 << 30):
            term = _product(term, jumps) * (share / k)
            total = total + term
            if not (term > total * (self._xp.eps / 4)).any():
                break
        return self._normalised(total)

    def _up_to(self, count: int) -> list[Array]:
        """So many matrices, or fewer if the last holds for all longer steps."""
        steps, settled = list(self._steps[0]), self._steps[1]
        while len(steps) < count and not settled:
            if not steps:
                size = self._chain.graph.size
                one = self._xp.full((len(self._rate), size, size), 0) + np.eye(size, dtype=int)
                steps.append(self._series(one, self._jumps, self._xp.full(1, 1)))
                continue
            steps.append(self._normalised(_product(last := steps[-1], last)))
            settled = not (abs(steps[-1] - last) > last * (_SAME * self._xp.eps)).any()
        self._steps = steps, settled
        return steps[:count]

    def _digits(self, times: Array) -> tuple[Array, Array, Array]:
        """Each time in shortest steps: a whole number, the place of its last digit, and a rest."""
        if self._xp.precise:
            counts = times * self._rate
            counts = np.where(counts > 2**_ENDLESS, mp.mpf(2) ** _ENDLESS, counts)
            integer = elementwise(int)(counts)
            return integer, np.zeros(len(times), dtype=int), counts - integer
        fraction, exponent = np.frexp(times)
        exponent = exponent + np.frexp(self._rate)[1] - 1
        last = np.where(times > 0, np.maximum(exponent - 53, 0), 0)
        rest, integer = np.modf(np.ldexp(fraction, exponent - last))
        return integer.astype(np.int64), last, rest

    def rewards(self, times: Array) -> Array:
        """At finite times: any number for one point, or one for each point."""
        return (self._chain.rewards * self._scaled(times).T).sum(axis=1) / self._scale

    def probabilities(self, times: Array) -> Array:
        """Likewise, with a column for each state."""
        return self._scaled(times) / self._scale

    def _scaled(self, times: Array) -> Array:
        chain, single = self._chain, len(self._rate) == 1
        shape = (1, len(times), -1) if single else (len(times), 1, -1)
        integer, last, rest = self._digits(times)
        start = np.broadcast_to(chain.start.T, (len(times), chain.graph.size)).reshape(shape)
        rows = self._series(start, self._jumps, rest.reshape(shape)).reshape(len(times), -1)
        lengths = last + np.array([int(n).bit_length() for n in integer])
        steps = self._up_to(int(lengths.max()))
        for level, step in enumerate(steps):
            shift = np.clip(level - last, 0, None if self._xp.precise else 62).astype(integer.dtype)
            taken = (level >= last) & ((integer >> shift) % 2 == 1)
            if level == len(steps) - 1:
                taken = lengths > level
            if single and taken.any():
                rows[taken] = self._normalised(_product(rows[None, taken], step))[0]
            elif taken.any():
                rows[taken] = self._normalised(_product(rows[taken, None], step[taken]))[:, 0]
        return rows


def squaring_cost(chain: ValuedChain, longest: float) -> float:
    """About how many products the matrices take. ``longest`` is the log of a time to base 2."""
    levels = longest + math.log2(float(uniformisation_rates(chain)[0].max()) * _FINER)
    size = chain.graph.size
    return (min(max(levels, 0), _ENDLESS) + 1) * size**3 + (size + 30) * size * (
        len(chain.rates) + size
    )
