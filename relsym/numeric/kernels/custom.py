"""Kernels for a lifetime written as a formula of which nothing is known in advance."""

from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.algebra.recognise import Pieces
from relsym.errors import InputError
from relsym.numeric.arithmetic import FLOAT, PRECISE, Array
from relsym.numeric.cache import BoundedCache
from relsym.numeric.evaluate.formula import Formula, Quantity
from relsym.numeric.evaluate.rewriting import RewrittenFormula
from relsym.numeric.kernels.base import (
    DistributionFunction,
    check_accuracy,
    chunks,
    integrate_outward,
)
from relsym.numeric.kernels.chebyshev import InterpolatedKernel
from relsym.numeric.points import Env, Time
from relsym.numeric.scales import NARROW, make_scales, merge_scales, scan_scales

_T = sp.Dummy("t")
_SCANNED_ROWS = 12

_MOST_SCANS = 1024
"""Sets of parameter values whose scales one kernel keeps. Empirical."""


class PiecewiseFormula:
    """A formula in time for each stretch between breakpoints."""

    def __init__(self, pieces: Pieces, t: Expr) -> None:
        self.starts = [Quantity(start) for start, _ in pieces]
        self.exprs = [expr.xreplace({t: _T}) for _, expr in pieces]
        found = [symbols_in(expr) for piece in pieces for expr in piece]
        self.symbols: frozenset[Expr] = frozenset().union(*found) - {t}
        self._formulas: dict[tuple[int, int], Formula] = {}

    def formula(self, piece: int, origin: int = 0) -> Formula:
        """A piece in the time since a breakpoint, so that ``1 - t`` is exact close to 1."""
        if (piece, origin) not in self._formulas:
            expr = self.exprs[piece]
            if origin:
                expr = expr.xreplace({_T: self.starts[origin].expr + _T}).replace(
                    lambda e: e.is_Add and e.is_polynomial(_T) and sp.count_ops(e) < 30, sp.expand
                )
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
            closer = abs(since.value) < abs(local) / 4
            origin[closer] = i
            local = np.where(closer, since.value, local)
        result = env.xp.full(time.size, 0)
        codes = piece * len(self.starts) + origin
        for code in np.unique(codes).tolist() if len(self.starts) > 1 else [0]:
            rows = np.flatnonzero(codes == code)
            formula = self.formula(*divmod(code, len(self.starts)))
            result[rows] = run(formula, env.take(rows).adding({_T: local[rows]}), len(rows))
        return result


def cheap_values_or_nan(formula: Formula, env: Env, size: int) -> Array:
    """Values good enough to show the shape, with nan for the rest; mpmath only if none is."""
    values, doubtful = formula.float_pass(env, size)
    if doubtful.all() or (doubtful.any() and not (values[~doubtful] > 1e-200).any()):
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


class CustomKernel(InterpolatedKernel):
    """Finds its characteristic scales by sampling the function."""

    def __init__(self, given: PiecewiseFormula) -> None:
        super().__init__((), given.symbols)
        self.given, self.open_tail, self.size = given, True, 10
        self._scans = BoundedCache[Any, Array](_MOST_SCANS)

    def breakpoints(self, env: Env) -> list[Array]:
        return [start.at(env) for start in self.given.starts[1:]]

    def scales(self, env: Env) -> Array:
        env = env.only(self.symbols)
        size = max(map(len, env.columns.values()), default=1)
        rows = [one for one, _ in env.distinct(size)]
        if len(rows) > _SCANNED_ROWS:
            ends = [
                f(c) for c in env.columns.values() if len(c) > 1 for f in (np.argmin, np.argmax)
            ]
            some = rows[:: len(rows) // _SCANNED_ROWS] + [env.take([i]) for i in ends]
            found = merge_scales(map(self._scanned, some))
            if len(found) and found[:, 1].min() >= NARROW:
                between = np.arange(found[0, 0], found[-1, 0], 2.0)
                return merge_scales([found, make_scales(between, 1.0)])
        return merge_scales(map(self._scanned, rows))

    def _scanned(self, env: Env) -> Array:
        key = frozenset(env.key())
        found = self._scans.get(key)
        if found is None:
            found = self._scans[key] = self._scan(env.asking(0.0), self.hints(env))
        return found

    def hints(self, env: Env) -> Array:
        """Times that the formula itself suggests: its constants, and points on every piece."""
        constants = [float(n) for expr in self.given.exprs for n in expr.atoms(sp.Rational)]
        numbers = np.abs(constants + [float(column[0]) for column in env.columns.values()] + [1.0])
        ratios = (numbers[:12, None] / numbers[:12]).ravel()
        starts = np.append(0.0, self.breakpoints(env))
        within = starts[:-1, None] + np.diff(starts)[:, None] * np.linspace(0.02, 0.98, 25)
        return np.concatenate([numbers, 1 / numbers, np.exp(numbers), ratios, within.ravel()])

    def _scan(self, env: Env, hints: Array) -> Array:
        raise NotImplementedError

    def _checked(self, function: PiecewiseFormula, time: Time, env: Env, at_zero: bool) -> Array:
        """The values at finite times, and 0 at infinity. With ``at_zero``, 0 gets the limit."""
        xp, t = env.xp, time.value
        values = xp.full(time.size, 0)
        if (rows := t < np.inf).any():
            values[rows] = function(time.take(rows), env.take(rows))
        lost = xp.isnan(values)
        if at_zero and (rows := lost & (t == 0)).any():
            tiny = xp.full(int(rows.sum()), 1e-300) ** (1 + mp.mp.dps if xp.precise else 1)
            values[rows] = function(Time(tiny), env.take(rows))
        if (rows := xp.isnan(values) & (t > 0)).any():
            raise InputError(f"a Custom formula has no real value at t = {float(t[rows][0]):g}")
        return values

    def _integral(self, time: Time, env: Env, upward: bool) -> Array:
        """Integrate the given function from each time to infinity, or from 0 to it."""
        result = env.xp.full(time.size, 0)
        for rows in chunks(np.arange(time.size), 512):
            t, local = time.value[rows], env.take(rows).asking(0.0, nested=True)

            def given(x: Time, i: Array, local: Env = local) -> Array:
                return self._checked(self.given, x, local.take(i), False)

            breakpoints, scales = self.breakpoints(local), self.scales(local.using(FLOAT))
            found = integrate_outward(given, t, upward, breakpoints, scales, env)
            result[rows] = check_accuracy("the integral of a Custom formula", *found)
        return result


class FromReliability(CustomKernel):
    def __init__(self, pieces: Pieces, t: Expr, density: Pieces | None = None) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self._functions = {
            "sf": self.given,
            "cdf": PiecewiseFormula([(s, complement(e)) for s, e in pieces], t),
            "pdf": PiecewiseFormula(density or [(s, -e.diff(t)) for s, e in pieces], t),
        }
        self.has_atoms = True

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        env = env.asking(0.0) if which == "pdf" else env
        values = self._checked(self._functions[which], time, env, which != "pdf")
        if which != "pdf" and (forever := time.base == np.inf).any():
            limit = self._limit(env.take(forever), int(forever.sum()))
            values[forever] = limit if which == "sf" else 1 - limit
        return values

    def _limit(self, env: Env, size: int) -> Array:
        """The limit at infinity: the value at which two absurdly late times agree, or else 0."""
        result = env.xp.full(size, 0)
        formula = self.given.formula(len(self.given.exprs) - 1)
        with mp.workprec(mp.mp.prec + 20):
            for one, rows in env.only(self.symbols).distinct(size):
                times = np.geomspace(1e300, 1e-30, 34)
                times = times[times > float(self.given.starts[-1].at(one)[0])]
                values, errors = formula.bounded(one.using(FLOAT).adding({_T: times}), len(times))
                if (abs(values) + errors < 1e-300).any():
                    continue
                late = PRECISE.full(2, 10) ** np.array([500, 1000])
                far = one.using(PRECISE).asking(mp.mpf("1e-400")).adding({_T: late})
                first, second = formula(far, 2)
                result[rows] = second if abs(first - second) < second * 1e-9 else 0 * result[0]
        return result

    def _scan(self, env: Env, hints: Array) -> Array:
        return scan_scales(
            lambda t: self._functions["pdf"](Time(t), env, cheap_values_or_nan),
            lambda t: self.given(Time(t), env.asking(1e-13), cheap_values_or_nan),
            hints,
        )


class FromDensity(CustomKernel):
    def __init__(self, pieces: Pieces, t: Expr) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self.nested_quadratures = 1

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if which == "pdf":
            return self._checked(self.given, time, env.asking(0.0), False)
        return self._interpolated(which, time, env)

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        """Integrate away from the bulk, where the result is smooth and small."""
        scales = self.scales(env.using(FLOAT))
        t = time.value
        late = t > (np.exp(np.median(scales[:, 0])) if len(scales) else 1)
        result = env.xp.full(time.size, 0)
        for upward, rows in ((True, late & (t < np.inf)), (False, ~late)):
            if rows.any():
                result[rows] = self._integral(time.take(rows), env.take(rows), upward)
        flip = late != (what == "sf")
        redo = flip & (result > 0.9)
        result = np.where(flip, 1 - result, result)
        if redo.any():
            result[redo] = self._integral(time.take(redo), env.take(redo), what == "sf")
        return result

    def nested_quadratures_of_mean(self) -> int:
        return 1

    def _under_moment(self, order: int, time: Time, env: Env) -> Array:
        """The density itself, which saves a level of quadrature."""
        density = self.values("pdf", time, env)
        return np.where(density > 0, time.value**order * density, density)

    def total(self, env: Env) -> float:
        return float(self._integral(Time(np.zeros(1)), env, upward=True)[0])

    def _scan(self, env: Env, hints: Array) -> Array:
        return scan_scales(lambda t: self.given(Time(t), env, cheap_values_or_nan), None, hints)


class FromHazard(CustomKernel):
    def __init__(self, pieces: Pieces, t: Expr) -> None:
        super().__init__(PiecewiseFormula(pieces, t))
        self.nested_quadratures, self.has_atoms = 1, True

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp = env.xp
        total = xp.full(time.size, np.inf)
        # Far out, the hazard may overflow or be slow to integrate, and all have long failed.
        rough = env.using(FLOAT).only(self.symbols)
        last = np.full(time.size, np.inf)
        for one, rows in rough.distinct(time.size):
            times, _, totals = self._sketch(one)
            last[rows] = times[totals > (1e5 if xp.precise else 3000)].min(initial=np.inf)
        rows = time.value <= last
        if not env.nested:
            rows |= xp.precise & (time.value < np.inf)
        if rows.any():
            total[rows] = self._interpolated("total", time.take(rows), env.take(rows))
        if which == "cdf":
            return -xp.expm1(-total)
        values = xp.exp(-total)
        if which == "pdf" and (rows := values > 0).any():
            values[rows] *= self._checked(self.given, time.take(rows), env.take(rows), False)
        return values

    def _direct(self, what: Any, time: Time, env: Env) -> Array:
        result = env.xp.full(time.size, 0)
        forever = time.value == np.inf
        for rows in (forever, ~forever):
            if rows.any():
                result[rows] = self._integral(time.take(rows), env.take(rows).asking(0.0), False)
        return result

    def _sketch(self, env: Env) -> tuple[Array, Array, Array]:
        """Times, the hazard, and a rough cumulative hazard."""
        z = np.concatenate(
            [np.arange(-690.0, -60, 5), np.arange(-60, 60, 0.05), np.arange(60, 690, 5)]
        )
        hazard = np.nan_to_num(self.given(Time(times := np.exp(z)), env, cheap_values_or_nan))
        low = np.minimum(hazard[1:], hazard[:-1])
        return times, hazard, np.append(0.0, np.cumsum(low * np.diff(times)))

    def _scan(self, env: Env, hints: Array) -> Array:
        times, _, totals = self._sketch(env)
        return scan_scales(
            lambda t: (
                self.given(Time(t), env, cheap_values_or_nan) * np.exp(-np.interp(t, times, totals))
            ),
            None,
            hints,
        )
