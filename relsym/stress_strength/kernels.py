"""The stress-strength probability by quadrature, and kernels of distributions on the real line.

Such a distribution is split into two halves, each a function of the distance from a point, so that
the quadrature for lifetimes serves. The probability that the stress is strictly under the strength
is the integral of its density times the strength's ``sf``. Mass past the range of floats is added
as a power law, or integrated in log time with mpmath.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from relsym.caching import cached
from relsym.distributions import scipy_kernels
from relsym.distributions.scipy_kernels import HistogramKernel, SciPyAdapter, call, integrates
from relsym.errors import AccuracyError
from relsym.numeric.accuracy import PROMISE, check_accuracy
from relsym.numeric.arithmetic import EPS, FLOAT, PRECISE, SMALLEST_PROMISED, UNDERFLOW, Array
from relsym.numeric.evaluation.formula import Quantity
from relsym.numeric.kernels.atoms import sum_over_atoms
from relsym.numeric.kernels.base import DistributionFunction, Kernel, chunks
from relsym.numeric.points import Env, Time, columns
from relsym.numeric.precision import mp, within
from relsym.numeric.quadrature import integrate
from relsym.numeric.scales import make_scales, merge_scales, narrow_scales
from relsym.numeric.stable_functions import lambdify, normal_below

# --- Kernels on the real line

_BULK_SIGMAS = 3.3
"""All but a thousandth of a normal distribution lies within so many standard deviations."""

_BULK_LEVEL = 5e-3
"""The share that lies past each end of the bulk of any other, whose tails may be heavy."""

_TOTAL_SLACK = 1e-9
"""How far from 1 the two halves may sum: ten times the promised error."""


class RealLineKernel(Kernel):
    """A kernel that takes values of either sign. Its scales are distances from its ``marks``."""

    def marks(self, env: Env) -> list[Array]:
        """The values at which its density has a peak or changes formula."""
        raise NotImplementedError

    def bulk(self, env: Env) -> tuple[float, float]:
        """The range that a plot should show."""
        raise NotImplementedError

    def error(self, results: Array, env: Env) -> Array:
        """The relative error that the rounding of its parameters leaves in float results."""
        return np.zeros(len(results))


def _from(time: Time, origin: Any) -> Array:
    return time.base - origin + (0 if time.offset is None else time.offset)


@cache
def _normal_below(precise: bool) -> Callable[..., Array]:
    return lambdify([z := sp.Symbol("z")], normal_below(z), precise)


class NormalKernel(RealLineKernel):
    def __init__(self, mu: sp.Expr, sigma: sp.Expr) -> None:
        self._mu, self._sigma = Quantity(mu), Quantity(sigma)
        self._root = Quantity(sp.sqrt(2 * sp.pi))
        super().__init__((), self._mu.symbols | self._sigma.symbols)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        sigma = self._sigma.at(env)
        z = _from(time, self._mu.at(env)) / sigma
        if which == "pdf":
            return env.xp.exp(-z * z / 2) / (sigma * self._root.at(env))
        return _normal_below(env.xp.precise)(z if which == "cdf" else -z)

    def marks(self, env: Env) -> list[Array]:
        return [self._mu.at(env)]

    def scales(self, env: Env) -> Array:
        return make_scales(np.log(self._sigma.at(env)), np.ones(1))

    def bulk(self, env: Env) -> tuple[float, float]:
        mu, reach = self._mu.at(env)[0], _BULK_SIGMAS * self._sigma.at(env)[0]
        return mu - reach, mu + reach

    def error(self, results: Array, env: Env) -> Array:
        # In a tail, a shift by one sigma changes the log by about as many as it lies out.
        depth = np.where(results > SMALLEST_PROMISED, 1 + np.sqrt(2 * abs(np.log(results))), 0)
        return EPS * depth * (depth + 2 * abs(self._mu.at(env)) / self._sigma.at(env))


class _SciPyHalf:
    """One side of a centre, in the interface of SciPy's distributions. The left is mirrored."""

    def __init__(self, whole: Any, centre: float, way: int) -> None:
        self._whole, self._way, self.origin = whole, way, way * centre
        self.integrates, self.mass = integrates(whole), 1.0
        self._alone = centre == whole.support()[way < 0]
        if self.integrates:
            self.mass = SciPyAdapter(self, self.origin).total()
        elif not self._alone:
            self.mass = self.sf(np.array([self.origin]))[0]

    def _at(self, right: str, left: str, x: Array) -> Array:
        return call(self._whole, right if self._way > 0 else left, self._way * x) / self.mass

    def support(self) -> tuple[float, float]:
        return self.origin, self._way * float(self._whole.support()[self._way > 0])

    def pdf(self, x: Array) -> Array:
        return self._at("pdf", "pdf", x)

    def sf(self, x: Array) -> Array:
        return self._at("sf", "cdf", x)

    def cdf(self, x: Array) -> Array:
        return self._at("cdf", "sf", x) if self._alone else 1 - self.sf(x)

    def ppf(self, level: Array) -> Array:
        inverse = "isf" if self._way > 0 else "ppf"
        return self._way * call(self._whole, inverse, (1 - level) * self.mass)


def _centre(distribution: Any) -> float:
    """Where to split a distribution. At 0 the distance from a pole keeps all its digits."""
    start, end = map(float, distribution.support())
    if 0 in (start, end):
        return 0.0
    if not integrates(distribution):
        pole = call(distribution, "pdf", 0.0)[0] == np.inf
        return 0.0 if pole else float(call(distribution, "ppf", 0.5)[0])
    middle = np.nan_to_num((start + end) / 2, posinf=start + 1, neginf=end - 1)
    return 0.0 if start < 0 < end else float(middle)


class SciPyLineKernel(RealLineKernel):
    """A SciPy distribution as two lifetimes, whose breakpoints and tails the adapter finds."""

    def __init__(self, distribution: Any) -> None:
        super().__init__()
        self.has_digits, self.open_tail = False, True
        whole, shift = scipy_kernels.unshifted(distribution)
        centre, ends = _centre(whole), whole.support()
        halves = {way: _SciPyHalf(whole, centre, way) for way in (-1, 1) if centre != ends[way > 0]}
        if not abs((total := sum(half.mass for half in halves.values())) - 1) < _TOTAL_SLACK:
            raise AccuracyError(
                f"the density of this SciPy distribution sums to {total:.10g}, not 1, or has a "
                "peak too narrow to find"
            )
        self._centre = shift + centre
        self._halves = {
            way: (half.mass, SciPyAdapter(half, half.origin))
            for way, half in halves.items()
            if half.mass > 0
        }

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        base = time.base - self._centre
        for way, (_, half) in self._halves.items():
            for (distance,) in half.breakpoints(env):  # undo the rounding of ``marks``
                base[time.base == self._centre + way * distance] = way * distance
        offset = 0 * base if time.offset is None else time.offset
        values = np.where(base + offset >= 0, which == "cdf", which == "sf").astype(float)
        for way, (mass, half) in self._halves.items():
            if (rows := (base + offset >= 0) == (way > 0)).any():
                distance = Time(way * base[rows], way * np.nan_to_num(offset[rows]))
                if which == ("cdf" if way > 0 else "sf"):
                    other = self._halves.get(-way, (0.0,))[0]
                    values[rows] = other + mass * half.values("cdf", distance, env)
                else:
                    side: DistributionFunction = "pdf" if which == "pdf" else "sf"
                    values[rows] = mass * half.values(side, distance, env)
        return values

    def marks(self, env: Env) -> list[Array]:
        marks = [np.array([self._centre])]
        for way, (_, half) in self._halves.items():
            peaks = np.exp(narrow_scales(half.scales(env))[:, :1])
            marks += [self._centre + way * x for x in (*half.breakpoints(env), *peaks)]
        return marks

    def scales(self, env: Env) -> Array:
        both = merge_scales(half.scales(env) for _, half in self._halves.values())
        return make_scales(both[:, 0] + np.log(both[:, 1]), np.ones(1))

    def bulk(self, env: Env) -> tuple[float, float]:
        reach = {way: half.reach(2 * _BULK_LEVEL) for way, (_, half) in self._halves.items()}
        return self._centre - reach.get(-1, 0), self._centre + reach.get(1, 0)


class HistogramLineKernel(HistogramKernel, RealLineKernel):
    def marks(self, env: Env) -> list[Array]:
        return list(self.edges[:, None])

    def bulk(self, env: Env) -> tuple[float, float]:
        return self.edges[0], self.edges[-1]


def scipy_line(distribution: Any) -> RealLineKernel:
    table = scipy_kernels.bins(distribution)
    return HistogramLineKernel(*table) if table else SciPyLineKernel(distribution)


class HalfLine(Kernel):
    """One side of 0, as a function of the distance from 0. ``sf`` is raised to a power."""

    has_own_breakpoints = True

    def __init__(self, line: RealLineKernel, way: int, power: sp.Expr = sp.S.One) -> None:
        self._line, self._way, self._power = line, way, Quantity(power)
        super().__init__([line], self._power.symbols)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, way = env.xp, self._way
        at = Time(way * time.base, None if time.offset is None else way * time.offset)
        values = self._line.values(which, at, env)
        if which != "sf" or self._power.expr == 1:
            return values
        logs = np.where(values > 0.5, xp.log1p(-self._line.values("cdf", at, env)), xp.log(values))
        return xp.exp(self._power.at(env) * logs)

    def breakpoints(self, env: Env) -> list[Array]:
        marks = (self._way * mark for mark in self._line.marks(env))
        return [np.maximum(mark, env.xp.full(1, 0)) for mark in marks if (mark > 0).any()]


# --- The interference integral

_EDGES = (1e-280, 1e280)
"""The times between which floats serve, with room for quadrature to probe past them."""

_SPANS, _INWARD = 20, 1e40
"""The scales laid between the edges; and how far inside one a power is read again. Empirical."""

_NO_MASS = 1e-13
"""Mass past the edges that is under this share of the result needs no care of its own."""

_LOG_SCALES = make_scales(np.arange(0.0, 24, 4), np.ones(1))
"""Past an edge the variable is the distance in log time, which may be anything up to 1e9."""

_FARTHEST_LOG, _DIGITS, _MOST_SECONDS = 1e15, 20, 8
"""There mpmath gives the values: as far as this, with these digits, and for about so long."""


def probability_less(first: Kernel, second: Kernel, env: Env, size: int) -> Array:
    result = env.xp.full(size, 0)
    for rows in chunks(np.arange(size)):
        result[rows] = _probability_less(first, second, env.take(rows), len(rows))
    return np.minimum(result, 1)


def probability_under(
    stress: Kernel, strength: Kernel, cycles: sp.Expr, env: Env, size: int
) -> tuple[Array, Array]:
    """P(stress < strength) and its relative error. ``cycles`` acts on a real-line strength."""
    lines = [kernel for kernel in (stress, strength) if isinstance(kernel, RealLineKernel)]

    def sides(way: int) -> tuple[Kernel, Kernel]:
        first = HalfLine(stress, way) if isinstance(stress, RealLineKernel) else stress
        if isinstance(strength, RealLineKernel):
            return first, HalfLine(strength, way, cycles)
        return first, strength

    if env.xp.precise and len(lines) == 2:
        # One side of 0 may contain next to nothing, and then needs no digits of its own.
        rough = probability_under(stress, strength, cycles, env.using(FLOAT), size)[0]
        env = env.asking(rough.min() * env.xp.eps)
    total = probability_less(*sides(1), env, size)
    if len(lines) == 2:
        total += probability_less(*sides(-1), env, size)
    elif isinstance(stress, RealLineKernel):
        total += stress.values("cdf", Time(env.xp.full(size, 0)), env)
    errors = np.zeros(size)
    if not env.xp.precise:
        errors += sum(line.error(total, env) for line in lines)
    return np.minimum(total, 1), errors


def _probability_less(first: Kernel, second: Kernel, env: Env, size: int) -> Array:
    xp, rough = env.xp, env.using(FLOAT)
    total, beyond = xp.full(size, 0), _mass_beyond(first, second, rough, size)
    if len(rows := np.flatnonzero(beyond < _NO_MASS)):
        total[rows] = _between(first, second, (0, np.inf), env.take(rows), len(rows))
    for row in np.flatnonzero(beyond > _NO_MASS * total):
        one = env.take([row])
        edges = _edges(first, second, one)
        low, high = (
            _past_edge(first, second, *end, one) for end in zip(edges, (-1, 1), strict=True)
        )
        total[row] = (low + _between(first, second, edges, one, 1) + high)[0]
    if first.has_atoms:
        total = total + sum_over_atoms(
            first.atoms(env, size),
            lambda time, rows: second.values("sf", Time(time), env.take(rows)),
            xp.full(size, np.inf),
            xp,
        )
    return total


def _between(first: Kernel, second: Kernel, ends: tuple[float, ...], env: Env, size: int) -> Array:
    xp, inner, rough = env.xp, env.asking(0.0, nested=True), env.using(FLOAT)

    def integrand(x: Time, rows: Array) -> Array:
        local = inner.take(rows)
        return first.values("pdf", x, local) * second.values("sf", x, local)

    cuts = [*(xp.array(end) for end in ends), *first.breakpoints(env), *second.breakpoints(env)]
    points, scales = columns(cuts, size), [first.scales(rough), second.scales(rough)]
    if ends[0] > 0:
        points = np.minimum(np.maximum(points, cuts[0]), cuts[1])
        # Without panels all the way, a power law would be summed past the edge.
        scales.append(make_scales(np.log(np.geomspace(ends[0], ends[1], _SPANS)), np.ones(1)))
    area = integrate(integrand, points, merge_scales(scales), env)
    return check_accuracy("the probability", *area)


def _edges(first: Kernel, second: Kernel, env: Env) -> tuple[float, ...]:
    """The times past which log time serves. In mpmath it does as soon as all is smooth."""
    if not env.xp.precise:
        return _EDGES
    rough, marks = env.using(FLOAT), [np.ones(1)]
    for kernel in (first, second):
        marks += [*kernel.breakpoints(rough), np.exp(narrow_scales(kernel.scales(rough))[:, 0])]
    times = np.concatenate(marks)
    return times[times > 0].min() / 2, times.max() * 2


@cached(256)
def _is_in_range(kernel: Kernel) -> bool:
    low, high = (Time(np.array([edge])) for edge in _EDGES)
    return not (kernel.values("cdf", low, Env())[0] or kernel.values("sf", high, Env())[0])


def _mass_beyond(first: Kernel, second: Kernel, env: Env, size: int) -> Array:
    """A bound on what the times past the edges add, which a quadrature in floats cannot see."""
    if isinstance(first, HalfLine) or (not first.symbols and _is_in_range(first)):
        return np.zeros(size)
    count = size if env.varies else 1
    low, high = (Time(np.full(count, edge)) for edge in _EDGES)
    early, late = first.values("cdf", low, env), first.values("sf", high, env)
    if first.has_atoms and early.any():
        early = early - first.values("cdf", Time(np.zeros(count)), env)
    if late.any():
        late = late - first.values("sf", Time(np.full(count, np.inf)), env)
        late = late * second.values("sf", high, env)
    return np.broadcast_to(np.maximum(early, 0) + np.maximum(late, 0), size)


def _as_power_laws(first: Kernel, second: Kernel, edge: float, way: int, env: Env) -> Array | None:
    """What the times past an edge add, if the two change there as powers of the time."""
    t = np.array([edge, edge * _INWARD**-way, np.inf if way > 0 else 0.0])
    changes, powers = [], []
    for kernel in (first, second):
        values = kernel.values("sf" if way > 0 else "cdf", Time(t), env)
        changes.append(values[:2] - values[2])
        powers.append(kernel.values("pdf", Time(t[:2]), env) * t[:2] / changes[-1])
    (mass, _), (fall, _) = changes
    share = powers[1][0] / (powers[0][0] + powers[1][0])
    result = mass * (second.values("sf", Time(t[:1]), env) - way * fall * share)
    drift = sum(abs(outer / inner - 1) for outer, inner in powers)
    return result if mass * fall * drift < _NO_MASS * result[0] else None


def _past_edge(first: Kernel, second: Kernel, edge: float, way: int, env: Env) -> Array:
    """What the times under an edge add, or with ``way=1`` those over it."""
    xp, precise = env.xp, env.using(PRECISE)
    ends = Time(xp.array([edge, np.inf if way > 0 else 0.0]))
    mass = -np.diff(first.values("sf" if way > 0 else "cdf", ends, env))
    near, far = second.values("sf", ends, env)
    if mass[0] <= 0 or abs(near - far) <= near * (xp.eps if xp.precise else _NO_MASS):
        return np.maximum(mass, 0) * near
    if not xp.precise and (simple := _as_power_laws(first, second, edge, way, env)) is not None:
        return simple
    least = max(mass[0] * min(near, far) * xp.eps, UNDERFLOW)

    def integrand(distance: Time, rows: Array) -> Array:
        """Row 0 is the probability. Row 1 is the mass alone, which shows if any was missed."""
        logs = PRECISE.array(way * np.minimum(distance.value, _FARTHEST_LOG))
        x = Time(PRECISE.exp(logs) * PRECISE.array(edge))
        heights = first.values("pdf", x, precise) * x.base
        if (weighty := (rows == 0) & (heights * distance.value > least)).any():
            heights[weighty] *= second.values("sf", x.take(weighty), precise)
        return heights if xp.precise else heights.astype(float)

    def work() -> tuple[Array, Array]:
        with mp.workdps(mp.dps if xp.precise else _DIGITS):
            return integrate(integrand, xp.array([[0, np.inf]] * 2), _LOG_SCALES, env)

    areas = None
    if first.has_digits and second.has_digits:
        areas = work() if xp.precise else within(_MOST_SECONDS, work)
    if areas is None or not abs(areas[0][1] - mass[0]) <= PROMISE * mass[0]:
        raise AccuracyError(
            f"the probability could not be computed: {float(mass[0]):.2g} of the stress lies "
            f"{'over' if way > 0 else 'under'} {edge:.0e}, where floats end. Raising both stress "
            "and strength to one power leaves the probability as it is"
        )
    return check_accuracy("the probability", *areas)[:1]
