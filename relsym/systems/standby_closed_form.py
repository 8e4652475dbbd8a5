"""Kernels of a standby group whose reliability is an exponential polynomial, free of cancellation.

Terms cancel when their rates differ by less than about ``1/t``: at small times, or for nearly equal
rates. Such a cluster is then summed as one power series times the exponential of its fastest rate,
with the cancellation done once, in high precision, on the coefficients. The clusters are formed
afresh for each band of times: band ``n`` ends at ``4**n``. With symbols, the formula is evaluated
under an error bound, and derived afresh where it cancels.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from relsym.caching import BoundedCache
from relsym.numeric.arithmetic import EPS, PRECISE, SUBNORMAL, UNDERFLOW, Array, to_mpf
from relsym.numeric.evaluation.formula import TOLERANCE, Formula, Quantity, escalate
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp
from relsym.symbolic.exppoly import ExpPoly
from relsym.symbolic.factoring import is_zero
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly

_Group = tuple[float, float, Array, Array]
"""A rate, a unit of time, and a polynomial in that unit with one for its error, highest first."""

_MOST_PRECISIONS = 16
"""Working precisions for which the coefficients are kept. Empirical."""

_PLAIN_BITS = 80
"""The precision of coefficients that are only rounded to floats: any safely over 53."""

_SERIES_BITS, _BITS_PER_TERM = 400, 8
"""The precision in which a series cancels. Empirical; too little shows in the error bound."""

_HUGE = 1e300
"""Stands for a coefficient that has overflowed, so that its log is finite."""

_NO_BAND = -1000
"""A band under that of every float."""

_JOIN_GAP, _JOIN_PER_TERM, _JOIN_TERMS = 6, 3, 100
"""Neighbouring rates share a cluster if their gap times the time is within this, plus so much for
each term up to so many. Empirical."""

_EXTRA_TERMS, _TERMS_PER_WIDTH = 24, 3
"""The further terms in the series of a cluster. Empirical; what is cut off joins the error
bound."""

_WIDEST, _MOST_WORK = 600, 200_000
"""Past this width of a cluster, or length of series times terms, mpmath takes over. Empirical."""

_GONE, _GONE_PER_TERM = 1000, 8
"""A group is 0 once half its exponent is below minus this, less so much for each power.
Empirical."""

_SUM_TOLERANCE = 2 * TOLERANCE
"""The bound that the sum must meet, still under the 1e-12 that is promised."""

_STEP_ROUNDING = 8
"""The units of rounding allowed to each step of a series, which has three operations."""


class ExpPolyEvaluator:
    """Evaluates an exponential polynomial: plainly, then by clustered series, then in mpmath."""

    def __init__(self, poly: ExpPoly) -> None:
        self._poly = poly
        self._series: dict[int, list[_Group] | None] = {}
        self._precise = BoundedCache[int, list[tuple[Any, list[Any]]]](_MOST_PRECISIONS)

    def __call__(self, t: Array, env: Env) -> Array:
        values, rows = env.xp.full(len(t), 0), np.arange(len(t))
        if not env.xp.precise:
            floor = max(env.floor, UNDERFLOW)
            values, good = _sum(self._plain, t, floor)
            if good.all():
                return values
            rows = rows[~good & (t > 0)]
            bands = np.maximum(np.ceil(np.log2(t[rows]) / 2), self._first_band).astype(int)
            for band in np.unique(bands).tolist():
                if (groups := self._clustered(band)) is not None:
                    some = rows[bands == band]
                    values[some], good[some] = _sum(groups, t[some], floor)
            rows = np.flatnonzero(~good)
        start = t[rows] == 0
        if start.any():
            values[rows[start]] = env.xp.array(self._at_zero)
        if len(rows := rows[~start]):
            local = Env({"t": t[rows]}, env.xp, env.floor)
            values[rows] = escalate(self._bounded, local, len(rows))
        return values

    @cached_property
    def _at_zero(self) -> Any:
        value = self._poly.at_zero()
        return 0 if is_zero(value) else value

    def _terms(self) -> list[tuple[Any, list[Any]]]:
        """Rising rates, each with its coefficients from the lowest power, in mpmath."""
        bits = mp.prec
        if (terms := self._precise.get(bits)) is None:
            grouped: dict[Any, dict[int, Any]] = defaultdict(dict)
            for rate, k, coefficient in self._poly:
                grouped[rate][k] = to_mpf(coefficient)
            terms = [
                (to_mpf(rate), [powers.get(k, mp.zero) for k in range(max(powers) + 1)])
                for rate, powers in grouped.items()
            ]
            terms = self._precise[bits] = sorted(terms, key=lambda term: term[0])
        return terms

    @cached_property
    def _plain(self) -> list[_Group]:
        groups = []
        with mp.workprec(_PLAIN_BITS):
            for rate, coefficients in self._terms():
                unit = 1 / rate if rate else mp.one
                scaled = [c * unit**k for k, c in enumerate(coefficients)]
                groups.append(_group(rate, unit, scaled, [0] * len(scaled)))
        return groups

    @cached_property
    def _first_band(self) -> int:
        """The largest band at which all the rates are plainly one cluster."""
        fastest = max(rate for rate, *_ in self._plain)
        return int(np.floor(np.log2(2 / fastest) / 2)) if fastest else _NO_BAND

    def _clustered(self, band: int) -> list[_Group] | None:
        """The groups for times up to ``4**band``; ``None`` if the series would be too long."""
        if band not in self._series:
            largest = max(float(np.max(abs(group[2]))) for group in self._plain)
            bits = _SERIES_BITS + _BITS_PER_TERM * len(self._poly)
            with mp.workprec(bits + int(np.log2(min(largest, _HUGE) + 1))):
                self._series[band] = self._cluster(mp.mpf(4) ** band)
        return self._series[band]

    def _cluster(self, unit: Any) -> list[_Group] | None:
        terms = self._terms()
        count = sum(len(coefficients) for _, coefficients in terms)
        clusters: list[list[tuple[Any, list[Any]]]] = []
        reach = _JOIN_GAP + _JOIN_PER_TERM * min(count, _JOIN_TERMS)
        for term in terms:
            if not clusters or (term[0] - clusters[-1][-1][0]) * unit > reach:
                clusters.append([])
            clusters[-1].append(term)
        groups = []
        for cluster in clusters:
            fastest = cluster[-1][0]
            width = (fastest - cluster[0][0]) * unit
            extra = int(_EXTRA_TERMS + _TERMS_PER_WIDTH * width) if width else 0
            length = sum(len(c) for _, c in cluster) + extra
            if width > _WIDEST or length * count > _MOST_WORK:
                return None
            series, errors = [mp.zero] * (length + 1), [mp.zero] * (length + 1)
            for rate, coefficients in cluster:
                gap = (fastest - rate) * unit
                for k, c in enumerate(coefficients):
                    term = c * unit**k
                    for j in range(k, length):
                        if not term:
                            break
                        series[j] += term
                        errors[j] += abs(term) * mp.eps * _STEP_ROUNDING * length
                        term = term * gap / (j - k + 1)
                    errors[length] += 2 * abs(term)  # bounds what is cut off
            groups.append(_group(fastest, unit, series, errors))
        return groups

    def _bounded(self, env: Env, size: int) -> tuple[Array, Array]:
        t = env.columns["t"]
        values, errors = PRECISE.full(size, 0), PRECISE.full(size, 0)
        for rate, coefficients in self._terms():
            value = magnitude = PRECISE.full(1, 0)
            for c in reversed(coefficients):
                value, magnitude = value * t + c, magnitude * t + abs(c)
            decay = PRECISE.exp(t * -rate)
            values += value * decay
            # The exponent's rounding grows by its size; 3 units are allowed a term, and 4 more.
            errors += magnitude * decay * (t * rate + 3 * len(self._poly) + 4)
        return values, errors * mp.eps


def _group(rate: Any, unit: Any, coefficients: list[Any], errors: list[Any]) -> _Group:
    values = np.array([float(c) for c in coefficients])
    # In Horner's rule the coefficient of x**k passes through 2k roundings; 3 more are allowed.
    bounds = abs(values) * EPS * (3 + 2 * np.arange(len(values))) + np.array(errors, dtype=float)
    bounds[[bool(c) for c in coefficients]] += SUBNORMAL  # a coefficient may have underflowed
    return float(rate), float(unit), values[::-1], bounds[::-1]


def _sum(groups: list[_Group], t: Array, floor: float) -> tuple[Array, Array]:
    """The sum in floats, and where its error bound is met."""
    values = errors = np.zeros(len(t))
    for rate, unit, coefficients, bounds in groups:
        x = t / unit
        value, bound = coefficients[0], bounds[0]
        for c, b in zip(coefficients[1:], bounds[1:], strict=True):
            value, bound = value * x + c, bound * x + b
        # In two halves, as the whole can underflow where its product with the polynomial does not.
        exponent = t * (-rate / 2)
        half = np.exp(exponent)
        value, bound = value * half * half, bound * half * half
        # The rate and its product with t are each rounded, in each of the two halves.
        bound = bound - abs(value) * exponent * (4 * EPS)
        if len(coefficients) > 1 and not np.isfinite(bound.sum()):
            gone = exponent < -_GONE - _GONE_PER_TERM * len(coefficients)
            value, bound = np.where(gone, 0, value), np.where(gone, 0, bound)
        values, errors = values + value, errors + bound
    return values, (errors <= _SUM_TOLERANCE * values + floor) & (values < np.inf)


# --- The kernels

_T = sp.Dummy("t")

_MOST_DERIVATIONS = 32
"""With delays and more sets of values than this, quadrature serves instead. Empirical."""

_WORTH_DERIVING = 12
"""From this many doubtful times with the same values, deriving replaces mpmath. Empirical."""


class _ClosedFormStandby(Kernel):
    """Takes its values from a formula, and all else from the general kernel of the same group."""

    def __init__(self, sf: PiecewiseExpPoly, general: Kernel) -> None:
        super().__init__([general])
        self.nested_quadratures = 0
        self._sf, self._general = sf, general
        self._functions: dict[DistributionFunction, Any] = {}

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        if which not in self._functions:
            function = self._sf
            if which != "sf":
                function = PiecewiseExpPoly.constant(1) - function
            function = function.derivative() if which == "pdf" else function
            self._functions[which] = self._compile(function)
        forever = time.base == np.inf
        if not forever.any():
            # Under the caller's floor, rounding can leave a value just below 0.
            return abs(self._finite(which, time, env))
        result = env.xp.full(time.size, which == "cdf")
        if self.has_atoms and which != "pdf" and not self.symbols:
            limit = self._sf.limit().at_zero()
            result = 0 * result + Quantity(limit if which == "sf" else 1 - limit).at(env)
        elif which != "pdf" and self.may_be_defective(env):
            result[forever] = self._general.values(which, time.take(forever), env.take(forever))
        if (rows := ~forever).any():
            result[rows] = abs(self._finite(which, time.take(rows), env.take(rows)))
        return result

    def _compile(self, function: PiecewiseExpPoly) -> Any:
        raise NotImplementedError

    def _finite(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        raise NotImplementedError


class ExactStandby(_ClosedFormStandby):
    """The kernel of a closed form with no symbols."""

    def _compile(self, function: PiecewiseExpPoly) -> Any:
        return [(Quantity(start), ExpPolyEvaluator(f)) for start, f in function.pieces() or []]

    def _finite(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        pieces = self._functions[which]
        env = env.asking(0.0) if which == "pdf" else env
        if len(pieces) == 1:
            return pieces[0][1](time.value, env)
        result = env.xp.full(time.size, 0)
        waiting = np.full(time.size, True)
        for start, terms in reversed(pieces):
            since = time.since(start.at(env), env.xp).value
            if (rows := waiting & (since >= 0)).any():
                result[rows] = terms(since[rows], env)
                waiting &= ~rows
        return result


class SymbolicExactStandby(_ClosedFormStandby):
    """The kernel of a closed form in symbols, compiled once.

    Where it is 0/0, or cancels at many times for the same values, the group is derived afresh with
    those values in it. So it is with delays, whose order depends on the values.
    """

    def __init__(
        self, sf: PiecewiseExpPoly, general: Kernel, afresh: Callable[[Any], Kernel]
    ) -> None:
        super().__init__(sf, general)
        self._afresh = afresh

    def _compile(self, function: PiecewiseExpPoly) -> Any:
        # Left unevaluated, as SymPy takes longer to tidy this than NumPy takes to compute it.
        add, times = partial(sp.Add, evaluate=False), partial(sp.Mul, evaluate=False)
        polynomials = defaultdict(list)
        for rate, k, c in function.parts.get(sp.S.Zero, ()):
            polynomials[rate].append(times(c, _T**k) if k else c)
        terms = [
            times(add(*polynomial), sp.exp(times(-rate, _T), evaluate=False))
            for rate, polynomial in polynomials.items()
        ]
        return Formula(add(*terms))

    def _finite(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        formula: Formula = self._functions[which]
        env = env.only(self.symbols).asking(0.0 if which == "pdf" else env.floor)
        timed = env.adding({_T: time.value})
        if self._sf.is_smooth:
            values, doubtful = formula.float_pass(timed, time.size)
        elif not env.xp.precise and any(islice(env.distinct(time.size), _MOST_DERIVATIONS, None)):
            return self._general.values(which, time, env)
        else:
            values, doubtful = env.xp.full(time.size, 0), np.full(time.size, True)
        if not doubtful.any():
            return values
        rows = np.flatnonzero(doubtful)
        for one, some in env.take(rows).distinct(len(rows)):
            some = rows[some]
            few = len(some) < _WORTH_DERIVING
            if self._sf.is_smooth and few and (time.take(some).value > 0).all():
                values[some] = formula.multiprecision_pass(timed.take(some), len(some))
                some = some[~env.xp.finite(values[some])]
            if len(some):
                values[some] = self._afresh(one.key()).values(which, time.take(some), one)
        return values
