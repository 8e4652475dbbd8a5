"""Check that a formula is a lifetime, on a grid laid over its own scales and breakpoints."""

import numpy as np
from sympy import Expr

from relsym.algebra.recognise import Pieces
from relsym.errors import AccuracyError, InputError
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import NEGLIGIBLE, Array
from relsym.numeric.kernels.base import chunks
from relsym.numeric.kernels.custom import CustomKernel, FromDensity
from relsym.numeric.piecewise import PiecewiseFormula, float_values_or_nan, plain_values_or_nan
from relsym.numeric.points import Env, Time
from relsym.numeric.scales import panel_edges

_FLOOR = NEGLIGIBLE
"""Values under this are not checked, and so need no digits."""

_SLACK, _TOTAL_SLACK = 1e-12, 2e-10
"""The promised error of a value, and twice that of a quadrature: no fault is found within them."""

_ORDINARY_TIMES, _USUAL_TIMES = 2.0 ** np.arange(-4, 5), np.exp(np.arange(-25, 28, 0.25))
"""The times of a first look, and those that every full grid has. Empirical."""

_PANEL_STEP, _BESIDE = 0.01, np.array([1 - 1e-9, 1, 1 + 1e-9])
"""The grid has a point at each such share of a panel, and these around a breakpoint. Empirical."""

_SWEEP_STEP, _SWEEP_CELLS = 0.25, 1 << 16
"""That share for the rows of a sweep, and the values that are taken at once: half a megabyte."""

_THINNING = 10
"""Of a formula that only mpmath can evaluate, one time in so many is checked. Empirical."""

_EARLIEST, _LATEST = 1e-30, 1e30
"""The range of the times that are checked. Empirical."""

_NEARLY_ZERO = 1e-300
"""Keeps the log of the time 0 finite."""


def fault(what: str, given: Pieces, t: Expr, kernel: CustomKernel, env: Env) -> str | None:
    """Why the formula is no lifetime, or ``None``."""
    try:
        with np.errstate(all="ignore"), muted():
            return _fault(what, given, t, kernel, env)
    except InputError as error:
        return str(error)
    except AccuracyError:
        return "its integral does not converge"


def suspects(formula: PiecewiseFormula, what: str, kernel: CustomKernel, env: Env) -> Array:
    """The rows of a sweep that fail a quick check in floats, on one coarse grid for all."""
    size, found = max(map(len, env.columns.values())), []
    with np.errstate(all="ignore"), muted():
        times = np.unique(np.append(_spaced(kernel, env, _SWEEP_STEP), _ORDINARY_TIMES))
        for rows in chunks(np.arange(size), _SWEEP_CELLS // len(times)):
            grid = Time(np.tile(times, len(rows)))
            local = env.take(rows.repeat(len(times))).asking(_FLOOR)
            values = formula(grid, local, plain_values_or_nan).reshape(len(rows), -1)
            bad = values < -_FLOOR
            if what == "reliability":
                bad |= (
                    values > np.fmin(np.fmin.accumulate(values, axis=1), 1) * (1 + _SLACK) + _FLOOR
                )
            wrong = bad.any(axis=1)
            if what == "density":
                wrong |= ~(abs(_totals(kernel, env.take(rows), len(rows)) - 1) <= _TOTAL_SLACK)
            found.append(rows[wrong])
    return np.concatenate(found)


def _totals(kernel: CustomKernel, env: Env, size: int) -> Array:
    """The integrals of a density."""
    if isinstance(kernel, FromDensity):
        return kernel.total(env, size)
    return kernel.values("sf", Time(np.zeros(size)), env)


def _fault(what: str, given: Pieces, t: Expr, kernel: CustomKernel, env: Env) -> str | None:
    breakpoints = np.ravel(kernel.breakpoints(env))
    if (np.diff(np.append(0, breakpoints)) < 0).any():
        return "its pieces are out of order"
    # A look at ordinary times spares the search for scales in a plainly wrong formula.
    times, plain = _ORDINARY_TIMES, None
    if what == "reliability":
        plain = _fault_at(what, given, t, kernel, env, times)
    elif len(given) == 1 and np.isnan(kernel.given(Time(times), env)).all():
        plain = "it is not a real number at t = 1"
    return plain or _fault_at(what, given, t, kernel, env, _grid(kernel, breakpoints, env))


def _fault_at(
    what: str, given: Pieces, t: Expr, kernel: CustomKernel, env: Env, times: Array
) -> str | None:
    if what != "reliability":
        formula = PiecewiseFormula(given, t)
        if what == "hazard":
            # What the hazard is once nothing is left matters only if it is plainly negative.
            values = formula(Time(times), env.asking(_FLOOR), float_values_or_nan)
            if len(given) > 1 or np.isnan(values).any():
                negative = (values < -_FLOOR) & (len(given) == 1)
                times = times[negative | ~kernel.has_ended(times, env)]
        values = formula(Time(times), env.asking(_FLOOR))
        for bad, word in ((np.isnan(values), "not a real number"), (values < -_FLOOR, "negative")):
            if bad.any():
                return f"it is {word} at t = {_typical(times[bad]):g}"
    if what == "density":
        (total,) = _totals(kernel, env, 1)
        return None if abs(total - 1) <= _TOTAL_SLACK else f"it integrates to {total:.12g}, not 1"
    if kernel.nested_quadratures:
        start = kernel.values("sf", Time(times[:1]), env)[0]
        return None if start > 0 else "its integral from 0 diverges"
    times = np.append(0.0, times)
    sf = kernel.values("sf", Time(times), env.asking(_FLOOR))
    for bad, word in ((sf > 1 + _SLACK, "above 1"), (sf < -_FLOOR, "negative")):
        if bad.any():
            i = np.searchsorted(times, _typical(times[bad]))
            return f"it is {sf[i]:.6g} at t = {times[i]:g}, which is {word}"
    rising = np.append(False, np.diff(sf) > _SLACK * sf[:-1] + _FLOOR)
    rising[1:] |= kernel.cheap_density(times[1:], env) * times[1:] < -_SLACK * sf[1:]
    return f"it rises at t = {_typical(times[rising]):g}" if rising.any() else None


def _spaced(kernel: CustomKernel, env: Env, step: float) -> Array:
    """Times at each such share of the panels around the kernel's scales."""
    places = np.arange(len(edges := panel_edges(kernel.scales(env))))
    return np.exp(np.interp(np.arange(0, len(edges), step), places, edges) if len(edges) else [])


def _grid(kernel: CustomKernel, breakpoints: Array, env: Env) -> Array:
    hints = kernel.hints(env)
    near = breakpoints[:, None] * _BESIDE
    times = np.concatenate([_spaced(kernel, env, _PANEL_STEP), _USUAL_TIMES, hints, near.ravel()])
    times = np.unique(times[(times > _EARLIEST) & (times < _LATEST)])
    if np.isnan(kernel.given(Time(_ORDINARY_TIMES), env, float_values_or_nan)).all():
        return np.union1d(times[::_THINNING], near[(near > _EARLIEST) & (near < _LATEST)])
    return times


def _typical(times: Array) -> float:
    """Of the times at which something is wrong, the one nearest to 1, which reads best."""
    return float(times[np.argmin(abs(np.log(times + _NEARLY_ZERO)))])
