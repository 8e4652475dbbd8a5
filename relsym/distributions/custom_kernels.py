"""Numeric kernels of a ``Custom`` lifetime, from its reliability, density or hazard rate.

Nothing is known of the formula in advance. It is evaluated piece by piece under an error bound, in
mpmath where floats cancel, and its characteristic scales are found by sampling it. A density or a
hazard rate with no antiderivative is integrated by quadrature, and interpolated where that is
costly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.caching import BoundedCache
from relsym.errors import AccuracyError, InputError
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import FLOAT, NEGLIGIBLE, PRECISE, UNDERFLOW, Array
from relsym.numeric.evaluation.formula import Formula, Quantity, meets
from relsym.numeric.evaluation.stable_rewriting import RewrittenFormula
from relsym.numeric.kernels.base import (
    MANY_INTEGRALS,
    DistributionFunction,
    chunks,
    integrate_outward,
)
from relsym.numeric.kernels.interpolation import InterpolatedKernel
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import charge, mp, within
from relsym.numeric.scales import NARROW, make_scales, merge_scales, scan_scales
from relsym.numeric.tails.log_tails import PreciseTail
from relsym.numeric.tails.rules import far_tail
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.piecewise_exppoly import Pieces

# --- A piecewise formula in time

_T, _SINCE = sp.Dummy("t", nonnegative=True), sp.Dummy("s")
"""The time, whose sign lets powers of its powers cancel; and the time since a breakpoint."""

_MOST_EXPANDED = 30
"""Operations in a polynomial that is still expanded about a breakpoint. Empirical."""

_OFFSET_GAIN = 4
"""Time is counted from a breakpoint where that makes it this many times smaller. Empirical."""

_SHAPE_TOLERANCE = 1e-6
"""The relative error with which a value still shows the shape of a function. Empirical."""

_LATE_LOGS = (1200, 2400, 1e6, 1e30, 1e100, 1e300)
"""The logs of times that stand for infinity. At the first two an exponential still has a value."""

_LIMIT_BITS, _LIMIT_FLOOR = 20, "1e-400"
"""Extra bits for a limit, and an error in it that no float shows. Empirical."""

_VANISHING = 1e-50
"""A function that falls by this factor between the last two late times tends to 0. Empirical."""


class PiecewiseFormula:
    """A formula in time for each interval between breakpoints."""

    def __init__(self, pieces: Pieces, t: Expr) -> None:
        self.starts = [Quantity(start) for start, _ in pieces]
        self.exprs = [expr.xreplace({t: _T}) for _, expr in pieces]
        used = [symbols_in(expr) for piece in pieces for expr in piece]
        self.symbols: frozenset[Expr] = frozenset().union(*used) - {t}
        self._formulas: dict[tuple[int, int], Formula] = {}

    def formula(self, piece: int, origin: int = 0) -> Formula:
        """A piece in the time since a breakpoint, so that ``1 - t`` is exact close to 1."""
        if (piece, origin) not in self._formulas:
            expr = self.exprs[piece]
            if origin:
                expr = expr.xreplace({_T: self.starts[origin].expr + _SINCE})
                expr = expr.replace(_is_short_polynomial, sp.expand)
            self._formulas[piece, origin] = Formula(expr) if origin else RewrittenFormula(expr, _T)
        return self._formulas[piece, origin]

    def __call__(
        self, time: Time, env: Env, run: Callable[[Formula, Env, int], Array] = Formula.__call__
    ) -> Array:
        piece, origin = np.zeros((2, time.size), dtype=int)
        local = time.value
        for i, start in enumerate(self.starts[1:], 1):
            since = time.since(start.at(env), env.xp)
            piece[since.value >= 0] = i
            closer = abs(since.value) < abs(local) / _OFFSET_GAIN
            origin[closer] = i
            local = np.where(closer, since.value, local)
        result = env.xp.full(time.size, 0)
        codes = piece * len(self.starts) + origin
        for code in np.unique(codes).tolist() if len(self.starts) > 1 else [0]:
            rows = np.flatnonzero(codes == code)
            formula = self.formula(*divmod(code, len(self.starts)))
            times = dict.fromkeys((_T, _SINCE), local[rows])
            result[rows] = run(formula, env.take(rows).adding(times), len(rows))
        return result

    def limit(self, env: Env) -> Any:
        """The limit at infinity of a function that falls, for one set of values."""
        formula, tolerance = self.formula(len(self.exprs) - 1), env.xp.eps
        with mp.workprec(mp.prec + _LIMIT_BITS):
            floor = mp.mpf(_LIMIT_FLOOR)
            env = env.using(PRECISE).asking(floor)
            (value,), (error,) = formula.bounded(env.adding({_T: PRECISE.full(1, np.inf)}), 1)
            if error <= value * tolerance + floor < mp.inf:
                return value
            value = mp.nan
            for log in _LATE_LOGS:
                late = env.adding({_T: PRECISE.exp(PRECISE.array(log))})
                before, (value,) = value, formula(late, 1)
                if abs(value) <= floor:
                    return mp.zero
                if abs(before - value) <= value * tolerance:
                    return value
            if value < before * _VANISHING:
                return mp.zero
        raise AccuracyError("the limit of a Custom reliability at infinity could not be found")


def _is_short_polynomial(expr: Expr) -> bool:
    return bool(expr.is_Add and expr.is_polynomial(_SINCE) and sp.count_ops(expr) < _MOST_EXPANDED)


def plain_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """The values that plain floats give, and nan for the rest."""
    values, errors = formula.bounded(env, size)
    return np.where(meets(values, errors, env), values, np.nan)


def float_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """The values that need no mpmath, and nan for the rest."""
    values, doubtful = formula.float_pass(env, size)
    return np.where(doubtful, np.nan, values)


def upper_bounds(formula: Formula, env: Env, size: int) -> Array:
    """What plain floats can say of the size of each value; nan if nothing."""
    values, errors = formula.bounded(env, size)
    return abs(values) + errors


def cheap_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """Values good enough to show the shape, with nan for the rest; mpmath only if none is."""
    values, doubtful = formula.float_pass(env, size)
    if doubtful.any() and not env.xp.precise:
        rough, errors = formula.bounded(env, size)
        shown = doubtful & (errors < abs(rough) * _SHAPE_TOLERANCE)
        values, doubtful = np.where(shown, rough, values), doubtful & ~shown
    if doubtful.all() or (doubtful.any() and not (values[~doubtful] > NEGLIGIBLE).any()):
        return formula(env, size)
    return np.where(doubtful, np.nan, values)


def complement(expr: Expr) -> Expr:
    """``1 - expr``, written so as not to cancel where ``expr`` is an exponential or a power."""
    logs = []
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        if base is not sp.E and not (base.is_Add and 1 in base.args and base.is_positive):
            return 1 - expr
        logs.append(exponent * sp.log(base))
    return 1 - sp.exp(sp.Add(*logs), evaluate=False)


# --- The kernels

MOST_SCANS = 1024
"""Sets of parameter values whose scales one kernel keeps. Empirical."""

_SCANNED_ROWS, _FILL_STEP = 12, 2.0
"""Of more sets of values, about this many are scanned. If no scale is narrow, the range between is
filled at this step in log time. Empirical."""

_COST = 10
"""What a formula with error bounds costs, in plain distributions. Empirical."""

_HINT_RATIOS, _HINT_SHARES = 12, np.linspace(0.02, 0.98, 25)
"""The constants whose ratios are hints, and the shares of each piece that are. Empirical."""

NEARLY_ZERO = 1e-300
"""Stands for 0, as a time or a value, and is still a normal float."""

_LATE = 1e10
"""Before this time, a density that underflows leaves less than is promised."""

_WORTH_INTERPOLATING = 100
"""From so many nodes of a quadrature that need mpmath, an interpolant serves. Empirical."""

_NEAR_ONE = 0.9
"""Up to this, ``1 - integral`` loses at most one digit."""

_ALL_FAILED, _ALL_FAILED_PRECISE = 3000, 1e5
"""Past these rough cumulative hazards ``sf`` is 0. Floats underflow at 745; the margin is
empirical."""

_SKETCH = np.exp(np.r_[np.arange(-690.0, -60, 5), np.arange(-60, 60, 0.05), np.arange(60, 690, 5)])
"""Times for a rough cumulative hazard: close in usual units, sparse elsewhere. Empirical."""

_MOST_SKETCHES, _MOST_SKETCHED = 64, 128
"""The sketches that one kernel keeps, and the times of one that may take mpmath. Empirical."""

_CLOSER = 1e-7
"""A time nearly 0 is still a normal float after this factor."""


class CustomKernel(InterpolatedKernel):
    """The base of these kernels. It finds the characteristic scales by sampling the formula."""

    has_own_breakpoints = True

    def __init__(self, given: PiecewiseFormula) -> None:
        super().__init__((), given.symbols)
        self.given, self.open_tail, self.size = given, True, _COST
        self._scans = BoundedCache[Any, Array](MOST_SCANS)
        self._functions = {"given": given}

    def breakpoints(self, env: Env) -> list[Array]:
        return [start.at(env) for start in self.given.starts[1:]]

    def scales(self, env: Env) -> Array:
        env = env.only(self.symbols)
        size = max(map(len, env.columns.values()), default=1)
        rows = [one for one, _ in env.distinct(size)]
        if len(rows) > _SCANNED_ROWS:
            varying = [c for c in env.columns.values() if len(c) > 1]
            ends = [f(c) for c in varying for f in (np.argmin, np.argmax)]
            some = rows[:: len(rows) // _SCANNED_ROWS] + [env.take([i]) for i in ends]
            scales = merge_scales(map(self._scanned, some))
            if len(scales) and scales[:, 1].min() >= NARROW:
                between = np.arange(scales[0, 0], scales[-1, 0], _FILL_STEP)
                return merge_scales([scales, make_scales(between, 1.0)])
        return merge_scales(map(self._scanned, rows))

    def _scanned(self, env: Env) -> Array:
        key = frozenset(env.key())
        if (scales := self._scans.get(key)) is None:
            scales = self._scans[key] = self._scan(env.asking(0.0), self.hints(env))
        return scales

    def hints(self, env: Env) -> Array:
        """Times that the formula itself suggests: its constants, and points on every piece."""
        constants = sorted({float(n) for expr in self.given.exprs for n in expr.atoms(sp.Rational)})
        numbers = np.abs(constants + [float(column[0]) for column in env.columns.values()] + [1.0])
        ratios = (numbers[:_HINT_RATIOS, None] / numbers[:_HINT_RATIOS]).ravel()
        starts = np.append(0.0, self.breakpoints(env))
        within = starts[:-1, None] + np.diff(starts)[:, None] * _HINT_SHARES
        return np.concatenate([numbers, 1 / numbers, np.exp(numbers), ratios, within.ravel()])

    def _scan(self, env: Env, hints: Array) -> Array:
        raise NotImplementedError

    def cheap_density(self, t: Array, env: Env) -> Array:
        """The density, perhaps with nan where it would take mpmath."""
        return self.values("pdf", Time(t), env)

    def has_ended(self, t: Array, env: Env) -> Array:
        """Whether ``sf`` is 0 in floats at each time."""
        return self.values("sf", Time(t), env) == 0

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        """A formula at finite times, and 0 at infinity. At 0, a probability gets its limit."""
        xp, t, function = env.xp, time.value, self._functions[what]
        values = xp.full(time.size, 0)
        if (rows := t < np.inf).any():
            values[rows] = function(time.take(rows), env.take(rows))
        lost = xp.isnan(values)
        if what in ("sf", "cdf") and (rows := lost & (t == 0)).any():
            tiny = xp.full(int(rows.sum()), NEARLY_ZERO) ** (1 + mp.dps if xp.precise else 1)
            values[rows] = near = function(Time(tiny), env.take(rows))
            if what == "cdf" and (near > 0).any():
                # What still falls on the way to 0 is not mass at 0.
                closer = function(Time(tiny * _CLOSER), env.take(rows))
                values[rows] = np.where(2 * closer < near, xp.full(1, 0), near)
        if (rows := xp.isnan(values) & (t > 0)).any():
            if not (first := float(t[rows][0])):
                raise AccuracyError(
                    "a Custom formula cancels too many digits to be read so close to time 0"
                )
            raise InputError(f"a Custom formula has no real value at t = {first:g}")
        return values

    def _spared(self, what: str, time: Time, env: Env) -> Array:
        """As ``_direct``, but the nodes of a quadrature that would need mpmath are interpolated."""
        env = env.only(self.symbols)
        if not env.nested or env.xp.precise or env.varies:
            return self._direct(what, time, env)
        values = self._functions[what](time, env, float_values_or_nan)
        values[time.value == np.inf] = 0
        if (rows := np.isnan(values)).any():
            work = partial(self._interpolated, what, time.take(rows), env, _WORTH_INTERPOLATING)
            if (fitted := within(limits.SECONDS, work)) is None:
                charge(0)  # it may be a caller's allowance that has run out
                raise AccuracyError(
                    "a Custom formula takes too long to integrate, as it cancels over many digits "
                    "or has a slow special function"
                )
            values[rows] = fitted
        return values

    def _integrand(self, time: Time, env: Env) -> Array:
        return self._spared("given", time, env)

    def _integral(self, time: Time, env: Env, upward: bool) -> Array:
        """Integrate the given function from each time to infinity, or from 0 to it."""
        result = env.xp.full(time.size, 0)
        for rows in chunks(np.arange(time.size), MANY_INTEGRALS):
            t, local = time.value[rows], env.take(rows).asking(0.0, nested=True)

            def given(x: Time, i: Array, local: Env = local) -> Array:
                return self._integrand(x, local.take(i))

            breakpoints, scales = self.breakpoints(local), self.scales(local.using(FLOAT))
            areas = integrate_outward(given, t, upward, breakpoints, scales, env)
            result[rows] = check_accuracy("the integral of a Custom formula", *areas)
        return result


class DensityKernel(CustomKernel):
    """The kernel of a given density, whose ``sf`` and ``cdf`` are found by quadrature."""

    def __init__(self, pieces: Pieces, t: Expr) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self.nested_quadratures, self.moments_by_density = 1, True
        self._weighted = PiecewiseFormula([(start, t * expr) for start, expr in pieces], t)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if which == "pdf":
            return self._spared("given", time, env.asking(0.0))
        return self._interpolated(which, time, env)

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        """Integrate away from the bulk, where the result is smooth and small."""
        if what == "given":
            return super()._direct(what, time, env)
        scales = self.scales(env.using(FLOAT))
        t = time.value
        late = t > (np.exp(np.median(scales[:, 0])) if len(scales) else 1)
        result = env.xp.full(time.size, 0)
        for upward, rows in ((True, late & (t < np.inf)), (False, ~late)):
            if rows.any():
                result[rows] = self._integral(time.take(rows), env.take(rows), upward)
        flip = late != (what == "sf")
        redo = flip & (result > _NEAR_ONE)
        result = np.where(flip, 1 - result, result)
        if redo.any():
            result[redo] = self._integral(time.take(redo), env.take(redo), what == "sf")
        return result

    def nested_quadratures_of_mean(self) -> int:
        return 1

    def _integrand(self, time: Time, env: Env) -> Array:
        """In a heavy tail the density underflows long before its product with the time."""
        values, t = self._spared("given", time, env), time.value
        if env.xp.precise or not (rows := (values < UNDERFLOW) & (t > _LATE) & (t < np.inf)).any():
            return values
        weighted = self._weighted(time.take(rows), env.take(rows), float_values_or_nan)
        values[rows] = np.nan_to_num(weighted)
        return values, np.where(rows, 1 / t, 1)

    def total(self, env: Env, size: int) -> Array:
        return self._integral(Time(np.zeros(size)), env, upward=True)

    def _scan(self, env: Env, hints: Array) -> Array:
        return scan_scales(lambda t: self.given(Time(t), env, cheap_values_or_nan), None, hints)


class HazardKernel(CustomKernel):
    """The kernel of a given hazard rate, whose cumulative hazard is found by quadrature."""

    def __init__(self, pieces: Pieces, t: Expr) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self.nested_quadratures, self.has_atoms = 1, True
        self._sketches = BoundedCache[Any, Array](_MOST_SKETCHES)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp = env.xp
        total = xp.full(time.size, np.inf)
        # Far out, the hazard may overflow or be slow to integrate, and all have long failed.
        rough = env.using(FLOAT).only(self.symbols)
        last = np.full(time.size, np.inf)
        for one, rows in rough.distinct(time.size):
            totals = self._sketch(one)
            failed = totals > (_ALL_FAILED_PRECISE if xp.precise else _ALL_FAILED)
            last[rows] = _SKETCH[failed].min(initial=np.inf)
        rows = time.value <= last
        if xp.precise and not env.nested:
            rows |= time.value < np.inf
        if rows.any():
            total[rows] = self._interpolated("total", time.take(rows), env.take(rows))
        if which == "cdf":
            return -xp.expm1(-total)
        values = xp.exp(-total)
        if which == "pdf" and (rows := values > 0).any():
            values[rows] *= self._spared("given", time.take(rows), env.take(rows))
        return values

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        if what == "given":
            return super()._direct(what, time, env)
        result = env.xp.full(time.size, 0)
        forever = time.value == np.inf
        for rows in (forever, ~forever):
            if rows.any():
                result[rows] = self._integral(time.take(rows), env.take(rows).asking(0.0), False)
        return result

    def _sketch(self, env: Env) -> Array:
        """A rough cumulative hazard at the times ``_SKETCH``, from the lower end of each step."""
        key = frozenset(env.only(self.symbols).key())
        if (totals := self._sketches.get(key)) is None:
            env = env.asking(0.0, nested=False)
            hazard = self.given(Time(_SKETCH), env, cheap_values_or_nan)
            totals = _lower_sums(hazard)
            # Floats may give out, as on a ratio of two tails, before all have failed.
            open_ = np.isnan(hazard) & (totals > 1) & (totals < _ALL_FAILED_PRECISE)
            if len(rows := np.flatnonzero(open_)[:_MOST_SKETCHED]):
                hazard[rows] = self.given(Time(_SKETCH[rows]), env)
            totals = self._sketches[key] = _lower_sums(hazard)
        return totals

    def has_ended(self, t: Array, env: Env) -> Array:
        if self.breakpoints(env):  # the sketch cannot see a hazard that diverges at one
            return super().has_ended(t, env)
        return np.interp(t, _SKETCH, self._sketch(env)) > _ALL_FAILED

    def _scan(self, env: Env, hints: Array) -> Array:
        totals = self._sketch(env)

        def density(t: Array) -> Array:
            hazard = self.given(Time(t), env, cheap_values_or_nan)
            return hazard * np.exp(-np.interp(t, _SKETCH, totals))

        return scan_scales(density, None, hints)


def _lower_sums(hazard: Array) -> Array:
    low = np.nan_to_num(np.minimum(hazard[1:], hazard[:-1]))
    return np.append(0.0, np.cumsum(low * np.diff(_SKETCH)))


_LATE_TIMES = 10.0 ** np.array([-30, -10, -3, 0, 2, 4, 7, 10, 15, 20, 30, 50, 100, 200, 300])
"""Times at which floats may show that ``sf`` has reached 0. Empirical."""

_HORIZONS = np.exp2(np.r_[np.arange(-1000, -60, 20), np.arange(-60, 60), np.arange(60, 1001, 20)])
"""The times among which the first is sought at which ``sf`` has underflowed. Empirical."""

_LATEST = float(np.finfo(float).max)

_SCAN_FLOOR = 1e-13
"""The absolute error of ``sf`` in a scan, well under the falls that a scan looks for."""


class ReliabilityKernel(CustomKernel):
    """The kernel of a reliability that is known as a formula."""

    def __init__(self, pieces: Pieces, t: Expr, density: Pieces | None = None) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self._functions |= {
            "sf": self.given,
            "cdf": PiecewiseFormula([(s, complement(e)) for s, e in pieces], t),
            "pdf": PiecewiseFormula(density or [(s, -e.diff(t)) for s, e in pieces], t),
        }
        self.has_atoms = True
        self._horizons = BoundedCache[Any, float](MOST_SCANS)
        self._starts = BoundedCache[Any, float](MOST_SCANS)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        env = env.only(self.symbols).asking(0.0 if which == "pdf" else env.floor)
        if env.xp.precise or env.varies:
            values = self._direct(which, time, env)
        elif which != "pdf" and not time.value.any():
            values = np.full(time.size, self._at_start(which, env))
        else:
            values = (self._at_nodes if env.nested else self._direct)(which, time, env)
        if which != "pdf" and (forever := time.base == np.inf).any():
            limit = self._limit(env.take(forever), int(forever.sum()))
            values[forever] = limit if which == "sf" else 1 - limit
        return values

    def _at_start(self, which: DistributionFunction, env: Env) -> float:
        """A standby group asks for it at every step, and only mpmath can show that it is 0."""
        key = which, frozenset(env.key())
        if (value := self._starts.get(key)) is None:
            value = self._starts[key] = self._direct(which, Time(np.zeros(1)), env.asking(0.0))[0]
        return float(value)

    def _at_nodes(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        """Many nodes of a quadrature lie where nothing is left, and need no more than that."""
        values = np.full(time.size, float(which == "cdf"))
        key, function = frozenset(env.key()), self._functions[which]
        if (horizon := self._horizons.get(key)) is not None:
            rows = np.flatnonzero(time.value <= horizon)
        else:
            plain = function(time, env, plain_values_or_nan)
            if not (lost := np.isnan(plain)).any():
                return plain
            horizon = self._horizons[key] = self._horizon(env)
            values[~lost] = plain[~lost]
            rows = np.flatnonzero(lost & (time.value <= horizon))
        if len(rows):
            values[rows] = self._spared(which, time.take(rows), env)
        return values

    def _horizon(self, env: Env) -> float:
        """A time from which nothing is left that a float could show, if there is one."""
        env = env.asking(UNDERFLOW, nested=False)
        sf = self.given(Time(_HORIZONS), env, float_values_or_nan)
        high = np.flatnonzero(np.append(sf, 0) <= UNDERFLOW)[0]
        low = np.flatnonzero(np.append(1, sf[:high]) > UNDERFLOW)[-1]
        while low < high:
            middle = (low + high) // 2
            gone = self.given(Time(_HORIZONS[[middle]]), env)[0] <= UNDERFLOW
            low, high = (low, middle) if gone else (middle + 1, high)
        return float(np.append(_HORIZONS, _LATEST)[high])

    def cheap_density(self, t: Array, env: Env) -> Array:
        return self._functions["pdf"](Time(t), env, cheap_values_or_nan)

    def _limit(self, env: Env, size: int) -> Array:
        rows = np.arange(size).repeat(len(_LATE_TIMES))
        times = Time(np.tile(_LATE_TIMES, size))
        bounds = self.given(times, env.take(rows).using(FLOAT).asking(NEARLY_ZERO), upper_bounds)
        result = env.xp.full(size, 0)
        rows = np.flatnonzero(~(bounds < NEARLY_ZERO).reshape(size, -1).any(axis=1))
        for one, some in env.take(rows).distinct(len(rows)) if len(rows) else ():
            result[rows[some]] = self.given.limit(one)
        return result

    def _scan(self, env: Env, hints: Array) -> Array:
        return scan_scales(
            lambda t: self.cheap_density(t, env),
            lambda t: self.given(Time(t), env.asking(_SCAN_FLOOR), cheap_values_or_nan),
            hints,
        )


class _IntegratedHazard(PreciseTail):
    """The far tail of a given hazard rate, whose ``logsf`` is minus its integral."""

    kernel: HazardKernel

    def _log(self, which: DistributionFunction, time: Time, env: Env) -> tuple[Array, Array]:
        if which != "sf":
            return super()._log(which, time, env)
        return -self.kernel._direct("total", time, env), np.zeros(time.size)

    def _hazard(self, time: Time, env: Env) -> tuple[Array, Array]:
        return self.kernel.given(time, env), np.zeros(time.size)


far_tail.register(HazardKernel, _IntegratedHazard)
