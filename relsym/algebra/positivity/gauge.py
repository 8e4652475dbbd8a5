"""Forms in floats at a few points. This only steers the search, and proves nothing."""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np
import sympy as sp

from relsym.algebra.effort import spend
from relsym.algebra.normal.polynomial import UNIT, Polynomial, digits
from relsym.algebra.normal.ring import Atom
from relsym.algebra.positivity.orthant import Orthant, call_of

_SPREADS = np.repeat([0.5, 1.5, 3.0, 6.0], 8)
"""For each point, the most by which the log of a variable differs from 0. Arbitrary."""

_NOISE, _LEAST = 1e-7, 1e-200
"""The share of its terms under which a sum is lost, and the least size that counts. Empirical."""

_FUNCTIONS = {sp.erfc: math.erfc, sp.gamma: math.gamma, sp.atan: math.atan}
_MOST_ARGUMENT = 25
"""Past this, one of those functions leaves the range of floats."""


class Gauge:
    def __init__(self, space: Orthant) -> None:
        self._space = space
        self._values: dict[int, Any] = {}

    def __call__(self, poly: Polynomial) -> Any:
        """The values at the points, which are nan where they are not known."""
        spend(2 + 2 * len(poly))
        total, size = np.zeros(len(_SPREADS)), np.zeros(len(_SPREADS))
        with np.errstate(all="ignore"):
            for m, c in poly.terms.items():
                term = np.full(len(_SPREADS), math.log(abs(c)) - math.log(poly.below))
                sign = 1 if c > 0 else -1
                for index, value in digits(m):
                    logs, signs = self._atom(self._space.ring.atoms[index])
                    term += logs * (value / UNIT)
                    sign = sign * signs ** (value / UNIT)
                term = np.exp(term)
                total += sign * term
                size += term
            return np.where((abs(total) > _NOISE * size) & (size > _LEAST), total, np.nan)

    def is_negative_somewhere(self, poly: Polynomial) -> bool:
        return bool((self(poly) < 0).any())

    def _atom(self, atom: Atom) -> tuple[Any, Any]:
        """The logs of its sizes, and its signs."""
        if atom.free & self._space.frozen:
            return np.nan, 1.0
        if atom.index not in self._values:
            if atom.exponent is not None:
                self._values[atom.index] = self(atom.exponent), 1.0
            else:
                values = self._plain(atom)
                self._values[atom.index] = np.log(abs(values)), np.sign(values)
        found: tuple[Any, Any] = self._values[atom.index]
        return found

    def _plain(self, atom: Atom) -> Any:
        if atom.value is not None:
            return self(atom.value)
        if atom.logarithm_of is not None:
            logs, signs = self._atom(self._space.ring.atoms[atom.logarithm_of])
            return np.where((signs > 0) & (abs(logs) > _NOISE), logs, np.nan)
        if (call := call_of(atom)) is not None and call.func in _FUNCTIONS:
            inner, function = self(self._space.read(call.args[0])), _FUNCTIONS[call.func]
            return np.array([function(x) if _LEAST < x < _MOST_ARGUMENT else np.nan for x in inner])
        if atom.expr in self._space.own:
            rng = random.Random(atom.index)
            logs = _SPREADS * [rng.uniform(-1, 1) for _ in _SPREADS]
            return np.floor(np.exp(abs(logs))) if atom.integer else np.exp(logs)
        return np.pi if atom.expr is sp.pi else np.nan
