"""The value of a formula at one point, as ``float`` and ``N`` of a result ask for it.

``numeric.formula_values`` computes it, and it is held to the stated accuracy here.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.core.parameters import t
from relsym.errors import AccuracyError
from relsym.numeric.accuracy import PROMISE, check_accuracy
from relsym.numeric.arithmetic import EPS, Array
from relsym.numeric.formula_values import Demand, ValuesWithErrors, depth_of, formula_values
from relsym.numeric.kernels.batch import Batch
from relsym.numeric.precision import mp

Point = Mapping[Expr, Expr]

_PLAIN_BITS = 100
"""The most bits that SymPy asks of a part when the whole is wanted as a float. Empirical."""

_TOLERATED = 1e-8
"""The relative error past which there is no value, as docs/limits.md states."""

_BRIEFLY = 1.5
"""The seconds of work spent on the last digits of an integral that floats already give."""


def columns(point: Point) -> dict[Hashable, Array]:
    return {symbol: np.array(value, dtype=object) for symbol, value in point.items()}


def as_float(formula: Expr, point: Point) -> float:
    demand = Demand(PROMISE if depth_of(formula) else EPS)
    return checked_float(formula_values(formula, Batch(columns(point)), demand, t))


def checked_float(estimate: ValuesWithErrors) -> float:
    """A float within the stated accuracy; a warning if it falls just short, or else an error."""
    _require(estimate.errors[0], _TOLERATED)
    return float(check_accuracy("the formula", *estimate)[0])


def as_number(formula: Expr, point: Point, bits: int, insist: bool = False) -> Expr:
    """A SymPy float of so many bits. An integral may give fewer, unless we ``insist``."""
    return _number(formula, tuple(point.items()), bits, insist)


@cached(256)
def _number(formula: Expr, pairs: tuple[tuple[Expr, Expr], ...], bits: int, insist: bool) -> Expr:
    batch, depth, wanted = Batch(columns(dict(pairs))), depth_of(formula), mp.ldexp(1, -bits)

    def meeting(demand: Demand) -> tuple[Any, float]:
        (value,), (error,) = formula_values(formula, batch, demand, t)
        return value, error

    if not depth or insist or bits > _PLAIN_BITS * depth:
        value, error = meeting(Demand(wanted, False))
        _require(error, wanted)
    else:
        value, error = meeting(Demand(PROMISE, False))
        _require(error, _TOLERATED)
        if depth == 1 and error > wanted:
            closer = meeting(Demand(wanted, False, _BRIEFLY))
            value, error = min((value, error), closer, key=lambda pair: pair[1])
    if not value or not mp.isfinite(value):
        return sp.S.Zero if not value else sp.S(float(value))
    return sp.Float(value._mpf_, precision=min(bits, -mp.mag(error)) if error > wanted else bits)


def _require(error: Any, tolerance: Any) -> None:
    if not error <= tolerance:
        reached = f"its error may be {mp.nstr(mp.mpf(error), 1)}" if error < 1 else "none is sure"
        raise AccuracyError(
            f"the digits of this formula could not be confirmed within the limit on work, and "
            f"{reached}; a numeric call of the model, such as cdf() or mean(), does not cancel"
        )
