"""The atoms (point masses) of a kernel, and sums over them.

An atom is measured as the jump of ``cdf`` or ``sf`` at a breakpoint, less the mass that a singular
density has there. Data give very many, so a sum takes them in blocks.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp

from relsym.numeric.arithmetic import SAME_TIME, Arithmetic, Array
from relsym.numeric.points import Env, Time, columns, pick

_PAIRS = 1 << 15
"""Pairs of an atom and a point in one block, whose arrays then stay in cache."""

_JUMP_SHARE, _JUMP_LEAST = 1e-250, 1e-307
"""A jump is measured over this share of its time, plus the least that is still a normal float."""

_JUMP_NOISE = 1000
"""A jump within this many units of rounding is not an atom. Empirical."""

_LEAST_SINGULAR = 1e-9
"""A density with a smaller power of the distance in its mass is past every quadrature."""

_JUMP_POWER = 3
"""In mpmath the share for a jump is this power of the rounding unit. Empirical."""


class Atoms(NamedTuple):
    """Point masses, a row for each, with one column or with one for each point."""

    times: Array
    masses: Array


class _HasValues(Protocol):
    """What is needed of a kernel, whose own module imports this one."""

    symbols: frozenset[sp.Expr]

    def values(self, which: Any, time: Time, env: Env) -> Array: ...


def measured_atoms(kernel: _HasValues, points: list[Array], env: Env, size: int) -> Atoms:
    """The masses at 0 and at some breakpoints, from the jumps there."""
    xp, env = env.xp, env.only(kernel.symbols).asking(0.0, nested=False)
    count = size if env.varies else 1
    times = zero = xp.full((1, count), 0)
    masses = kernel.values("cdf", Time(zero[0]), env)[None]
    if points:
        # All at once, with a row for each breakpoint. Of those that coincide, the first has it all.
        grid = np.sort(columns(points, count)).T
        apart = np.diff(grid, axis=0, prepend=zero) > grid * (SAME_TIME * xp.eps)
        jumps = _jumps(kernel, grid.ravel(), env.take(np.tile(np.arange(count), len(grid))))
        times = np.vstack([zero, grid])
        masses = np.vstack([masses, np.where(apart, jumps.reshape(grid.shape), zero)])
    kept = (masses > 0).any(axis=1)
    return Atoms(times[kept], masses[kept])


def sum_over_atoms(
    atoms: Atoms, term: Callable[[Array, Array], Array], until: Array, xp: Arithmetic
) -> Array:
    """For each point, the sum of the masses times ``term(times, points)``, in blocks.

    The sum has the atoms up to the time ``until``, and those that miss it by rounding alone.
    """
    total = xp.full(len(until), 0)
    for points, times, masses in atom_blocks(atoms, len(until)):
        used = (times <= until[points, None] * (1 + SAME_TIME * xp.eps)) & (masses > 0)
        if len(rows := points.repeat(used.sum(axis=1))):
            terms = xp.full(used.shape, 0)
            terms[used] = masses[used] * term(times[used], rows)
            total[points] += terms.sum(axis=1)
    return total


def atom_blocks(atoms: Atoms, size: int) -> Iterator[tuple[Array, Array, Array]]:
    """Some of the points, and some times and masses with a row for each, until all have met."""
    for first in range(0, len(atoms.times), _PAIRS):
        block = [column[first : first + _PAIRS].T for column in atoms]
        count = block[0].shape[1]
        for start in range(0, size, step := _PAIRS // count):
            points = np.arange(start, min(start + step, size))
            shape = len(points), count
            times, masses = (np.broadcast_to(pick(column, points), shape) for column in block)
            yield points, times, masses


def _jumps(kernel: _HasValues, time: Array, env: Env) -> Array:
    xp, result = env.xp, env.xp.full(len(time), 0)

    def evaluate(which: str, time: Time) -> Array:
        return kernel.values(which, time, env)

    step = time * xp.eps**_JUMP_POWER if xp.precise else time * _JUMP_SHARE + _JUMP_LEAST
    before, after = Time(time, -step), Time(time, 0 * result)
    low, high = evaluate("cdf", after), evaluate("sf", before)
    # The difference is taken in whichever function is smaller, and so has more digits.
    mass = np.where(low < high, low - evaluate("cdf", before), high - evaluate("sf", after))
    if len(rows := np.flatnonzero(mass > np.minimum(low, high) * (_JUMP_NOISE * xp.eps))):
        singular, noise = _singular_mass(kernel, time[rows], step[rows], mass[rows], env.take(rows))
        left = mass[rows] - singular
        result[rows] = np.where(left > noise, left, result[rows])
    return result


def _singular_mass(
    kernel: _HasValues, time: Array, step: Array, jump: Array, env: Env
) -> tuple[Array, Array]:
    """The mass of a singular density within the step before a time, and the error of that.

    It looks like part of a jump, but a quadrature of the density counts it too.
    """
    xp = env.xp
    near = kernel.values("pdf", Time(time, -step), env) * step
    if not (near > jump * xp.eps).any():
        return 0 * jump, 0 * jump
    further = step / xp.eps
    rise = xp.divide(kernel.values("pdf", Time(time, -further), env) * further, near)
    power = xp.log(rise) / -xp.log(xp.full(1, xp.eps))
    singular = (power > _LEAST_SINGULAR) & xp.finite(power)
    mass = np.where(singular, xp.divide(near, power), 0 * jump)
    return mass, np.where(singular, xp.divide(mass, power) * (_JUMP_NOISE * xp.eps), mass)
