"""Importance measures of all the components of a system, by reverse-mode differentiation.

One pass goes up the gates of a ``Program``, whose roots are the system and then its components, and
one comes down. Each row is the input of one gate at most, so its partials follow from that gate's.
At time 0 a ratio is 0/0, and its limit comes from the leading power of each part's ``cdf``.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.accuracy import check_accuracy
from relsym.numeric.arithmetic import FLOAT, SAME_TIME, SMALLEST_PROMISED, Arithmetic, Array
from relsym.numeric.kernels.base import Kernel, chunks
from relsym.numeric.kernels.distribution_functions import beside_breakpoints, sensitivity
from relsym.numeric.kernels.families import Leaves
from relsym.numeric.kernels.program import Program
from relsym.numeric.points import Env, Time, columns
from relsym.numeric.precision import mp
from relsym.numeric.quadrature import gauss_legendre, integrate
from relsym.numeric.tails.extended_range import EXTENDED, LeadingOrder, Semiring
from relsym.numeric.tails.gate_derivatives import Partial, cells, forward_pass
from relsym.numeric.tails.rules import blocks, extended, extended_inputs, leaf, require_known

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
    program: Program, ring: LeadingOrder, env: Env, size: int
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
    program: Program, ring: LeadingOrder, env: Env, size: int, shares: list[Any]
) -> tuple[Array, Array, Array, Any]:
    """The leading terms, from readings at two shares of the first scale."""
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
    tail = extended(part, ("cdf", "pdf"), Time(t), env)
    log = require_known(EXTENDED.log(tail["cdf"]))
    failed = np.exp(log)
    factor = np.where(failed > FLOAT.eps, -np.log1p(-failed) / failed, 1)
    order = EXTENDED.ratio(EXTENDED.mul(tail["pdf"], EXTENDED.of(t)), tail["cdf"])
    return order / (factor * (1 - failed)), log + np.log(factor)


_RATIOS: dict[str, tuple[Partial, ...]] = {
    "criticality": ("critical",),
    "risk_achievement_worth": ("critical",),
    "risk_reduction_worth": ("critical", "failed"),
    "fussell_vesely": ("cut",),
}
"""The kinds that are ratios of probabilities of failure, and what each needs of the gates."""

_MANY_STEPS = 100
"""With more steps in the data, the nodes of a quadrature are too many to keep."""

_CELLS = 1 << 23
"""The numbers that are stored at once where each component takes a pass."""


class ImportanceMeasure:
    """One kind of importance. Results have a row for each component."""

    def __init__(self, program: Program, kind: str, units: Callable[[], Sequence[Kernel]]) -> None:
        """``units`` gives the components' own kernels, which are seldom needed."""
        self._program, self._kind, self._units = program, kind, units
        self._count = len(program.roots) - 1
        signed = any(gate.negations for gate, _ in program.steps)
        self._by_force = signed and kind in ("risk_achievement_worth", "risk_reduction_worth")
        self._extended = kind in _RATIOS and not signed
        """Whether a ratio is followed past the range of floats, and to its limit at time 0."""

    def __call__(self, t: Array, env: Env) -> tuple[Array, Array]:
        """The importances at some times, and estimates of their relative errors."""
        if self._kind in ("structural", "barlow_proschan"):
            values = env.xp.full((self._count, len(t)), 0)
            for one, rows in env.only(env.columns.keys() - {"t"}).distinct(len(t)):
                timeless = self._structural if self._kind == "structural" else self._final
                values[:, rows] = timeless(one)[:, None]
            return values, np.zeros(values.shape)
        values = self._at(Time(t), env)
        errors = np.zeros(values.shape)
        if self._program.has_digits and not env.xp.precise:
            near = beside_breakpoints(self._program, t, env)
            errors = sensitivity(self._at, t, values, near, env)
        if self._extended and (start := t == 0).any():
            values[:, start], errors[:, start] = self._at_start(env.take(start), int(start.sum()))
        values[:, t != t] = env.xp.full(1, np.nan)
        return values, errors

    def _at_start(self, env: Env, size: int) -> tuple[Array, Array]:
        """The limit of a ratio at time 0, and its relative error."""
        xp = env.xp
        p, q, errors, doubt = leading_terms(self._program, LeadingOrder(xp), env, size)
        rings = [LeadingOrder(xp, d) for d in ([0, doubt] if doubt and xp.precise else [0])]
        limits = [ring.ratio(*self._fraction(p, q, ring)) for ring in rings]
        if (abs(limits[0] - limits[-1]) > 0).any():
            raise AccuracyError(
                "the limit of the importance at time 0 cannot be found, as two causes of failure "
                "start with nearly the same powers of t and of log(t); ask at a time after 0"
            )
        return limits[0], errors

    def _at(self, time: Time, env: Env) -> Array:
        xp, ring = env.xp, Semiring(env.xp)
        values = xp.full((self._count, time.size), 0)
        for rows in blocks(self._program, time.size):
            here, local = time.take(rows), env.take(rows)
            started = here.value >= 0
            since = Time(np.where(started, here.base, xp.full(1, 0)), here.offset)
            p = np.where(started, self._program.inputs("sf", since, local), xp.full(1, 1))
            q = np.where(started, self._program.inputs("cdf", since, local), xp.full(1, 0))
            above, below = self._fraction(p, q, ring)
            values[:, rows] = ring.ratio(above, below)
            # Over a denominator that is not tiny, what underflows is past the promise anyway.
            small = (np.minimum(above, below) < SMALLEST_PROMISED) & (below < FLOAT.eps)
            lost = small.any(axis=0) & (here.value > 0)
            if self._extended and not xp.precise and lost.any():
                far = extended_inputs(
                    self._program, ("sf", "cdf"), here.take(lost), local.take(lost)
                )
                fraction = self._fraction(
                    require_known(far["sf"]), require_known(far["cdf"]), EXTENDED
                )
                values[:, rows][:, lost] = EXTENDED.ratio(*fraction)
        return values

    def _fraction(
        self, sf: Array, cdf: Array, ring: Semiring, components: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """The numerators and denominators, from the table's first rows or the components' own."""
        program, kind, size = self._program, self._kind, sf.shape[-1]
        if self._by_force:
            return self._forced(sf, cdf, ring)
        wanted = _RATIOS.get(kind, ("critical",))
        p, q = (ring.full((program.rows, size), 0) for _ in range(2))
        p[: len(sf)], q[: len(sf)], passed = sf, cdf, []
        for step in forward_pass(program, p, q, ring, wanted):
            if components is not None:
                p[program.roots[1:]], q[program.roots[1:]] = components
            passed.append(step)
        system = {name: ring.full((program.rows, size), name != "failed") for name in wanted}
        for inputs, out, each in reversed(passed):
            for name, table in system.items():
                if name == "failed":
                    through = ring.mul(system["critical"][out], each[name])
                    table[inputs] = ring.add(table[out], through)
                else:
                    table[inputs] = ring.mul(table[out], each[name])
        failed, units = q[program.roots[:1]], program.roots[1:]
        if kind == "risk_reduction_worth":
            return failed, system["failed"][units]
        weight, one = system[wanted[0]][units], ring.full((1, size), 1)
        if kind == "risk_achievement_worth":
            return ring.add(failed, ring.mul(p[units], weight)), failed
        if kind in _RATIOS or kind == "improvement_potential":
            weight = ring.mul(weight, q[units])
        return weight, failed if kind in _RATIOS else one

    def _forced(self, sf: Array, cdf: Array, ring: Semiring) -> tuple[Array, Array]:
        """With negations the pass down would subtract, so each component gets a pass up instead."""
        program, size, perfect = self._program, sf.shape[-1], self._kind == "risk_reduction_worth"
        rows = np.append(program.roots[1:], -1).repeat(size)
        widths = (cells(gate) * inputs.shape[1] for gate, inputs in program.steps)
        width = max(program.rows, *widths)
        results = []
        for some in chunks(np.arange(len(rows)), max(1, _CELLS // width)):
            p, q = (ring.full((program.rows, len(some)), 0) for _ in range(2))
            p[: len(sf)], q[: len(sf)] = sf[:, some % size], cdf[:, some % size]
            for _, out, _ in forward_pass(program, p, q, ring, ()):
                here = np.flatnonzero((rows[some] >= out.start) & (rows[some] < out.stop))
                for table, value in ((p, perfect), (q, not perfect)):
                    table[rows[some][here], here] = ring.full((1,), value)
            results.append(q[program.roots[0]])
        forced, failed = np.split(np.concatenate(results).reshape(-1, size), [self._count])
        return (failed, forced) if perfect else (forced, failed)

    def _structural(self, env: Env) -> Array:
        half = env.xp.full((self._program.first_gate, 1), 0.5)
        return self._fraction(half, half, Semiring(env.xp))[0][:, 0]

    def _final(self, env: Env) -> Array:
        """Barlow-Proschan importance: the probability that a component's failure is fatal."""
        xp, program, inner = env.xp, self._program, env.asking(0.0, nested=True)
        seen: dict[tuple[Array, Array], Array] = {}

        def rates(time: Time) -> Array:
            return self._at(time, inner) * program.at_rows("pdf", program.roots[1:], time, inner)

        def integrand(x: Time, rows: Array) -> Array:
            # The integrals share nearly all their nodes, and one pass at a node serves them all.
            offset = xp.full(x.size, 0) if x.offset is None else x.offset
            codes = [np.unique(part, return_inverse=True)[1] for part in (x.base, offset)]
            _, firsts, places = np.unique(codes[0] * x.size + codes[1], True, True)
            if program.steps_in_data > _MANY_STEPS:
                return rates(x.take(firsts))[rows, places]
            keys = list(zip(x.base[firsts], offset[firsts], strict=True))
            if new := [i for i, key in zip(firsts, keys, strict=True) if key not in seen]:
                each = rates(Time(x.base[new], offset[new])).T
                seen.update(zip(zip(x.base[new], offset[new], strict=True), each, strict=True))
            low, high = rows.min(), rows.max() + 1
            return np.array([seen[key][low:high] for key in keys])[places, rows - low]

        cuts = columns([xp.full(1, 0), xp.full(1, np.inf), *program.breakpoints(env)], self._count)
        areas = integrate(integrand, cuts, program.scales(env.using(FLOAT)), inner)
        total = check_accuracy("the importance", *areas)
        return total + self._at_atoms(env) if program.has_atoms else total

    def _at_atoms(self, env: Env) -> Array:
        """The share of the jumps, in which the failures at one instant come in random order.

        Each has a uniform place within the instant, so a reliability falls through its jump in a
        straight line. Birnbaum's importance is a polynomial in that place, and Gauss's rule exact.
        """
        xp, program, units = env.xp, self._program, self._units()
        total = xp.full(self._count, 0)
        jumps = {unit: unit.atoms(env, 1) for unit in dict.fromkeys(units) if unit.has_atoms}
        if not (every := [atoms.times[:, 0] for atoms in jumps.values() if len(atoms.times)]):
            return total
        times = np.unique(np.concatenate(every))
        times = times[np.append(True, np.diff(times) > times[1:] * (SAME_TIME * xp.eps))]
        masses = xp.full((self._count, len(times)), 0)
        for row, unit in enumerate(units):
            if unit in jumps:
                instants = np.searchsorted(times, jumps[unit].times[:, 0], side="right") - 1
                np.add.at(masses[row], instants, jumps[unit].masses[:, 0])
        places, weights = gauss_legendre(((masses > 0).sum(axis=0).max() + 1) // 2, xp)
        at, node = np.divmod(np.arange(len(times) * len(places)), len(places))
        for rows in blocks(program, len(at)):
            time, fall, u = Time(times[at[rows]]), masses[:, at[rows]], places[node[rows]]
            sf, cdf = (program.at_rows(f, program.roots[1:], time, env) for f in ("sf", "cdf"))
            within = sf + fall * (1 - u), np.maximum(cdf - fall, 0 * fall) + fall * u
            unused = xp.full((program.first_gate, time.size), 0)
            birnbaum, _ = self._fraction(unused, unused, Semiring(xp), within)
            total += (birnbaum * fall * weights[node[rows]]).sum(axis=1)
        return total
