"""Semirings of non-negative arrays: plain numbers, extended-range numbers and leading terms.

A gate only adds and multiplies, so one algorithm serves in the range of floats, past it, and in the
limit at time 0. The last axis of an array is that of the times. Where a number takes two entries,
they lie on the axis before it.
"""

from typing import Any

import numpy as np

from relsym.numeric.arithmetic import FLOAT, Arithmetic, Array

_MANTISSA_RANGE = 1e100
"""A mantissa stays within this factor of 1, so the product of two is far from overflow."""

_MOST_SHIFT = 600
"""The most that one step moves into the level, which keeps its exponential in range."""

_SAME_ORDER = 1e5
"""Powers within this many units of rounding of each other are one power. Empirical."""


class Semiring:
    """Plain floats, or mpmath numbers."""

    def __init__(self, xp: Arithmetic) -> None:
        self.xp = xp

    def of(self, values: Array) -> Array:
        """Plain numbers in this form."""
        return values

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        return self.of(self.xp.full(shape, value))

    def add(self, a: Array, b: Array) -> Array:
        return a + b

    def mul(self, a: Array, b: Array) -> Array:
        return a * b

    def sums(self, a: Array, starts: Any) -> Array:
        """The sums over runs of the first axis, which begin at ``starts``."""
        return np.add.reduceat(a, starts)

    def ratio(self, a: Array, b: Array) -> Array:
        """``a / b`` as plain numbers."""
        return self.xp.divide(a, b)

    def sum(self, a: Array) -> Array:
        return self.sums(a, [0])[0]

    def blend(self, p: Array, a: Array, q: Array, b: Array) -> Array:
        return self.add(self.mul(p, a), self.mul(q, b))


def _halves(a: Array) -> tuple[Array, Array]:
    return a[..., 0, :], a[..., 1, :]


def _pair(first: Array, second: Array) -> Array:
    result = np.empty((*second.shape[:-1], 2, second.shape[-1]), dtype=second.dtype)
    result[..., 0, :], result[..., 1, :] = first, second
    return result


def _run_of(starts: Any, size: int) -> Array:
    return np.searchsorted(starts, np.arange(size), side="right") - 1


class ExtendedRange(Semiring):
    """Floats with no underflow: ``exp(level) * mantissa``, where the level is an integer.

    Logs alone would not do. A density and a reliability of exp(-1e6) share their level, so their
    ratio keeps all its digits, where the difference of their logs would lose six.
    """

    def of(self, values: Array) -> Array:
        return self._normal(np.zeros(values.shape), values)

    def exp(self, logs: Array) -> Array:
        level = np.rint(logs)
        return _pair(level, np.where(level == -np.inf, 0, np.exp(logs - level)))

    def log(self, a: Array) -> Array:
        level, mantissa = _halves(a)
        return level + np.log(mantissa)

    def level(self, a: Array) -> Array:
        return a[..., 0, :]

    def _normal(self, level: Array, mantissa: Array) -> Array:
        result = _pair(level, mantissa)
        odd = (mantissa < 1 / _MANTISSA_RANGE) | (mantissa > _MANTISSA_RANGE)
        if odd.any():
            before, size = level[odd], mantissa[odd]
            after = before + np.clip(np.rint(np.log(size)), -_MOST_SHIFT, _MOST_SHIFT)
            zero = size <= 0
            result[..., 0, :][odd] = np.where(zero, -np.inf, after)
            result[..., 1, :][odd] = np.where(zero, 0, size * np.exp(before - after))
        return result

    def add(self, a: Array, b: Array) -> Array:
        (j, x), (k, y) = _halves(a), _halves(b)
        top = np.maximum(j, k)
        # fmin passes over the nan that comes of two zeros, whose levels are both -inf.
        return _pair(top, x * np.exp(np.fmin(j - top, 0)) + y * np.exp(np.fmin(k - top, 0)))

    def mul(self, a: Array, b: Array) -> Array:
        (j, x), (k, y) = _halves(a), _halves(b)
        return self._normal(j + k, x * y)

    def sums(self, a: Array, starts: Any) -> Array:
        level, mantissa = _halves(a)
        top = np.maximum.reduceat(level, starts)
        shares = np.exp(np.fmin(level - top[_run_of(starts, len(a))], 0))
        return _pair(top, np.add.reduceat(mantissa * shares, starts))

    def ratio(self, a: Array, b: Array) -> Array:
        (j, x), (k, y) = _halves(a), _halves(b)
        root = np.exp((j - k) / 2)
        return x / y * root * root


class LeadingOrder(Semiring):
    """Functions of a small time by their leading terms, ``exp(log) * t**order``."""

    def __init__(self, xp: Arithmetic, doubt: Any = 0) -> None:
        """Orders that differ by no more than ``doubt`` count as equal."""
        super().__init__(xp)
        self._doubt = doubt

    def of(self, values: Array) -> Array:
        xp = self.xp
        return _pair(np.where(values > 0, xp.full(1, 0), xp.full(1, np.inf)), xp.log(values))

    def term(self, order: Array, log: Array) -> Array:
        return _pair(order, log)

    def _slack(self, order: Array) -> Array:
        return (1 + order) * (_SAME_ORDER * self.xp.eps) + self._doubt

    def add(self, a: Array, b: Array) -> Array:
        return self.sum(np.stack(np.broadcast_arrays(a, b)))

    def mul(self, a: Array, b: Array) -> Array:
        return a + b

    def sums(self, a: Array, starts: Any) -> Array:
        xp, (order, log), run = self.xp, _halves(a), _run_of(starts, len(a))
        least = np.minimum.reduceat(order, starts)
        leads = (order <= (least + self._slack(least))[run]) & (order < np.inf)
        top = np.maximum.reduceat(np.where(leads, log, xp.full(1, -np.inf)), starts)
        shares = np.where(leads, xp.exp(log - top[run]), xp.full(1, 0))
        return _pair(least, top + xp.log(np.add.reduceat(shares, starts)))

    def ratio(self, a: Array, b: Array) -> Array:
        """The limit of ``a / b``."""
        xp, (j, x), (k, y) = self.xp, _halves(a), _halves(b)
        limit = np.where(j > k + self._slack(k), xp.full(1, 0), xp.exp(x - y))
        return np.where(k > j + self._slack(j), xp.full(1, np.inf), limit)


EXTENDED = ExtendedRange(FLOAT)
