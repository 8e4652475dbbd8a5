"""How the chance of failure of each part of a program starts: as a power of a small time."""

from fractions import Fraction
from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.arithmetic import FLOAT, SMALLEST_PROMISED, Arithmetic, Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.leaves import Leaves
from relsym.numeric.kernels.program import Program
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp
from relsym.numeric.tails.leaves import leaf
from relsym.numeric.tails.rings import WIDE, Leading
from relsym.numeric.tails.wide import known, wide

_SOON, _SOONER = (1e-20, 1e-30), (1e-180, 1e-270)
"""Shares of the first scale at which a power is read. The first pair seldom underflows."""

_PRECISE_POWERS = (40, 60)
"""In mpmath the shares are these powers of the rounding unit. Empirical."""

_SHALLOW, _SHALLOW_POWERS = 1e-300, (0.5, 0.75)
"""Where a formula cancels too much for that, these powers of this share of the unit. Empirical."""

_SETTLED = 1e3
"""Two readings of a power within this many units of rounding agree. Empirical."""

_DECIMALS, _TYPED = 4, 1e-11
"""A power this close to a number of so few decimals is that number. Empirical."""

_RISING, _PAST_POWERS = 1.2, 1e3
"""A power that rises so much between the readings has no bound, as for a lognormal lifetime. It is
multiplied by the second, so that it ranks after the true powers. Empirical."""

_MOST_BELOW, _MOST_BELOW_LOG, _LOG_FIT = 1000, 10, 0.05
"""The greatest denominators of a power of the time and of its log, and the share of the log's
effect that they may leave unexplained. Empirical."""

_MOST_SHIFT = 50
"""With the true fractions that share is ``log(scale) / log(t)``. This bounds its numerator: scales
some twenty orders of magnitude apart."""


def leading_terms(
    program: Program, ring: Leading, env: Env, size: int
) -> tuple[Array, Array, Array, Any]:
    """``sf`` and ``cdf`` of the parts just after 0, and for each point a relative error.

    Last comes the doubt in the powers that drift, and that no plain fractions fit.
    """
    if not env.xp.precise:
        return _terms(program, ring, env, size, list(_SOON))
    try:
        return _terms(program, ring, env, size, [env.xp.eps**power for power in _PRECISE_POWERS])
    except AccuracyError:
        # These too move with the precision, or two runs would agree on an unsettled result.
        shares = [(_SHALLOW * env.xp.eps) ** power for power in _SHALLOW_POWERS]
        return _terms(program, ring, env, size, shares)


def _terms(
    program: Program, ring: Leading, env: Env, size: int, shares: list[Any]
) -> tuple[Array, Array, Array, Any]:
    """From readings at two shares of the first scale."""
    xp, zero = env.xp, Time(env.xp.full(size, 0))
    sf, cdf = (program.inputs(name, zero, env) for name in ("sf", "cdf"))
    scales = program.scales(env.using(FLOAT))
    unit = xp.array(np.exp(scales[0, 0]) if len(scales) else 1.0)
    readings = []
    for share in shares:
        time = Time(zero.base + unit * share)
        failed, density = (program.inputs(name, time, env) for name in ("cdf", "pdf"))
        # The cumulative hazard is nearer to a power than cdf is, and the same in the limit.
        total = -xp.log1p(-failed)
        order = xp.divide(density * time.base, total * (1 - failed))
        if not xp.precise:
            order[np.minimum(failed, density) < SMALLEST_PROMISED] = np.nan
        elif (lost := (failed == 0) & (density > 0)).any():
            # ``1 - sf`` has cancelled past any precision, but the density shows the same power.
            later = program.inputs("pdf", Time(2 * time.base), env)
            order = np.where(lost, 1 + xp.log(xp.divide(later, density)) / mp.ln2, order)
            total = np.where(lost, xp.divide(density * time.base, order), total)
        readings.append([order, xp.log(total), xp.full(order.shape, 0) + xp.log(share)])
    (first, _, before), (order, log, at) = readings
    starts = cdf == 0
    if not xp.precise:
        unsettled = starts & ~(abs(order - first) <= _SETTLED * xp.eps * order)
        for row in np.flatnonzero(unsettled.any(axis=1)):
            part = _part(program, int(row))
            first[row], _ = _far_reading(part, zero.base + unit * _SOONER[0], env)
            order[row], log[row] = _far_reading(part, zero.base + unit * _SOONER[1], env)
            before[row], at[row] = np.log(_SOONER)
        # A far reading has fewer digits, but a power is nearly always a short decimal.
        short = np.round(order, _DECIMALS)
        typed = np.maximum(abs(order - short), abs(first - short)) < _TYPED * short
        order, first = np.where(typed, short, order), np.where(typed, short, first)
    live = starts & (log > -np.inf)
    boundless = live & (order > _RISING * first)
    drift = np.where(live & ~boundless, abs((order - first) * at), 0).astype(float)
    doubt = 0
    for place in map(tuple, np.argwhere(drift > np.sqrt(float(xp.eps)))):
        rise = (order[place] - first[place]) / (1 / at[place] - 1 / before[place])
        if (fitted := _with_log(order[place], log[place], at[place], rise, xp)) is None:
            doubt = max(doubt, _LOG_FIT * abs(order[place] - first[place]))
        else:
            order[place], log[place] = fitted
    powers = ring.term(
        np.where(boundless, order * _PAST_POWERS, order), np.where(boundless, log, log - order * at)
    )
    errors = drift.max(axis=0)
    if xp.precise:
        errors = np.where(errors < np.sqrt(float(xp.eps)), 0, np.inf)
    return ring.of(sf), np.where(live[:, None], powers, ring.of(cdf)), errors, doubt


def _with_log(order: Any, log: Any, at: Any, rise: Any, xp: Arithmetic) -> tuple[Any, Any] | None:
    """Take a power that drifts for that of ``t**a * log(1/t)**rise``, if plain fractions fit.

    The log counts as a minute power, so that it decides between equal powers and no others. Its
    coefficient settles too slowly for two precisions to agree on a result that depends on it.
    """
    if not 0 < abs(rise) < _MOST_BELOW:
        return None
    a = Fraction(float(order - rise / at)).limit_denominator(_MOST_BELOW)
    b = Fraction(float(rise)).limit_denominator(_MOST_BELOW_LOG)
    power, logs = (xp.full(1, x.numerator)[0] / x.denominator for x in (a, b))
    if not abs((order - power) * at - logs) < min(_LOG_FIT, _MOST_SHIFT / -at) * abs(logs):
        return None
    minute = logs * xp.eps**0.5
    return power - minute, log - logs * np.log(float(-at)) - minute * at


def _part(program: Program, row: int) -> Kernel:
    for part in program.parts:
        if row < (count := part.count if isinstance(part, Leaves) else 1):
            break
        row -= count
    return leaf(part, row) if isinstance(part, Leaves) else part


def _far_reading(part: Kernel, t: Array, env: Env) -> tuple[Array, Array]:
    """The power, and the log of the cumulative hazard, where they may underflow."""
    found = wide(part, ("cdf", "pdf"), Time(t), env)
    log = known(WIDE.log(found["cdf"]))
    failed = np.exp(log)
    stretch = np.where(failed > FLOAT.eps, -np.log1p(-failed) / failed, 1)
    order = WIDE.ratio(WIDE.mul(found["pdf"], WIDE.of(t)), found["cdf"]) / (stretch * (1 - failed))
    return order, log + np.log(stretch)
