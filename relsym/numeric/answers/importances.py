"""The importance of every component of a program, in one pass up its gates and one down.

The program's roots are the system and then its components. Each row is the input of one gate at
most, so what holds for a row follows from what holds for that gate's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric.answers.hazards import beside_breakpoints, sensitivity
from relsym.numeric.arithmetic import FLOAT, SAME_TIME, SMALLEST_PROMISED, Arithmetic, Array
from relsym.numeric.kernels.base import Kernel, atoms, check_accuracy, chunks, columns
from relsym.numeric.kernels.program import Program
from relsym.numeric.points import Env, Time
from relsym.numeric.precision import mp
from relsym.numeric.quadrature.adaptive import integrate
from relsym.numeric.tails.leading import leading_terms
from relsym.numeric.tails.partials import Partial, cells, partials
from relsym.numeric.tails.rings import WIDE, Leading, Ring
from relsym.numeric.tails.wide import blocks, known, wide_inputs

_RATIOS: dict[str, tuple[Partial, ...]] = {
    "criticality": ("critical",),
    "risk_achievement_worth": ("critical",),
    "risk_reduction_worth": ("critical", "failed"),
    "fussell_vesely": ("cut",),
}
"""The kinds that are ratios of chances of failure, and what each needs of the gates."""

_CELLS = 1 << 23
"""The numbers that are held at once where each component takes a pass."""


class Importances:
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
        p, q, errors, doubt = leading_terms(self._program, Leading(xp), env, size)
        rings = [Leading(xp), Leading(xp, doubt)] if doubt and xp.precise else [Leading(xp)]
        found = [ring.ratio(*self._fraction(p, q, ring)) for ring in rings]
        if (abs(found[0] - found[-1]) > 0).any():
            raise AccuracyError(
                "the limit of the importance at time 0 cannot be found, as two causes of failure "
                "start with nearly the same powers of t and of log(t); ask at a time after 0"
            )
        return found[0], errors

    def _at(self, time: Time, env: Env) -> Array:
        xp, ring = env.xp, Ring(env.xp)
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
                own = wide_inputs(self._program, ("sf", "cdf"), here.take(lost), local.take(lost))
                fraction = self._fraction(known(own["sf"]), known(own["cdf"]), WIDE)
                values[:, rows][:, lost] = WIDE.ratio(*fraction)
        return values

    def _fraction(
        self, sf: Array, cdf: Array, ring: Ring, components: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """The numerators and denominators, from the table's first rows or the components' own."""
        program, kind, size = self._program, self._kind, sf.shape[-1]
        if self._by_force:
            return self._forced(sf, cdf, ring)
        wanted = _RATIOS.get(kind, ("critical",))
        p, q = (ring.full((program.rows, size), 0) for _ in range(2))
        p[: len(sf)], q[: len(sf)], row, passed = sf, cdf, len(sf), []
        for gate, inputs in program.steps:
            own = partials(gate, p[inputs], q[inputs], ring, wanted)
            out = slice(row, row := row + inputs.shape[1])
            p[out], q[out] = own.sf, own.cdf
            if components is not None:
                p[program.roots[1:]], q[program.roots[1:]] = components
            passed.append((inputs, out, own.each))
        whole = {name: ring.full((program.rows, size), name != "failed") for name in wanted}
        for inputs, out, each in reversed(passed):
            for name, table in whole.items():
                if name == "failed":
                    through = ring.mul(whole["critical"][out], each[name])
                    table[inputs] = ring.add(table[out], through)
                else:
                    table[inputs] = ring.mul(table[out], each[name])
        failed, units = q[program.roots[:1]], program.roots[1:]
        if kind == "risk_reduction_worth":
            return failed, whole["failed"][units]
        weight, one = whole[wanted[0]][units], ring.full((1, size), 1)
        if kind == "risk_achievement_worth":
            return ring.add(failed, ring.mul(p[units], weight)), failed
        if kind in _RATIOS or kind == "improvement_potential":
            weight = ring.mul(weight, q[units])
        return weight, failed if kind in _RATIOS else one

    def _forced(self, sf: Array, cdf: Array, ring: Ring) -> tuple[Array, Array]:
        """With negations the pass down would subtract, so each component gets a pass up instead."""
        program, size, perfect = self._program, sf.shape[-1], self._kind == "risk_reduction_worth"
        rows = np.append(program.roots[1:], -1).repeat(size)
        width = max(
            program.rows, *(cells(gate) * inputs.shape[1] for gate, inputs in program.steps)
        )
        found = []
        for some in chunks(np.arange(len(rows)), max(1, _CELLS // width)):
            p, q = (ring.full((program.rows, len(some)), 0) for _ in range(2))
            p[: len(sf)], q[: len(sf)], row = sf[:, some % size], cdf[:, some % size], len(sf)
            for gate, inputs in program.steps:
                own = partials(gate, p[inputs], q[inputs], ring, ())
                out = slice(row, row := row + inputs.shape[1])
                p[out], q[out] = own.sf, own.cdf
                here = np.flatnonzero((rows[some] >= out.start) & (rows[some] < out.stop))
                for table, value in ((p, perfect), (q, not perfect)):
                    table[rows[some][here], here] = ring.full((1,), value)
            found.append(q[program.roots[0]])
        forced, failed = np.split(np.concatenate(found).reshape(-1, size), [self._count])
        return (failed, forced) if perfect else (forced, failed)

    def _structural(self, env: Env) -> Array:
        half = env.xp.full((self._program.first_gate, 1), 0.5)
        return self._fraction(half, half, Ring(env.xp))[0][:, 0]

    def _final(self, env: Env) -> Array:
        """For each component, the chance that its failure is the one that stops the system."""
        xp, program, inner = env.xp, self._program, env.asking(0.0, nested=True)
        seen: dict[tuple[Array, Array], Array] = {}

        def integrand(x: Time, rows: Array) -> Array:
            # The integrals share nearly all their nodes, and one pass at a node serves them all.
            offset = xp.full(x.size, 0) if x.offset is None else x.offset
            codes = [np.unique(part, return_inverse=True)[1] for part in (x.base, offset)]
            _, firsts, places = np.unique(codes[0] * x.size + codes[1], True, True)
            keys = list(zip(x.base[firsts], offset[firsts], strict=True))
            if new := [i for i, key in zip(firsts, keys, strict=True) if key not in seen]:
                time = Time(x.base[new], offset[new])
                rates = self._at(time, inner) * program.at_rows(
                    "pdf", program.roots[1:], time, inner
                )
                seen.update(zip(zip(x.base[new], offset[new], strict=True), rates.T, strict=True))
            low, high = rows.min(), rows.max() + 1
            return np.array([seen[key][low:high] for key in keys])[places, rows - low]

        cuts = columns([xp.full(1, 0), xp.full(1, np.inf), *program.breakpoints(env)], self._count)
        found = integrate(integrand, cuts, program.scales(env.using(FLOAT)), inner)
        total = check_accuracy("the importance", *found)
        return total + self._at_atoms(env) if program.has_atoms else total

    def _at_atoms(self, env: Env) -> Array:
        """The share of the jumps, in which the failures at one instant come in random order.

        Each has a uniform place within the instant, so a reliability falls through its jump in a
        straight line. Birnbaum's importance is a polynomial in that place, and Gauss's rule exact.
        """
        xp, program, units = env.xp, self._program, self._units()
        total = xp.full(self._count, 0)
        jumps = {unit: atoms(unit, env, 1) for unit in dict.fromkeys(units) if unit.has_atoms}
        if not (every := [time for own in jumps.values() for time, _ in own]):
            return total
        times = np.unique(np.concatenate(every))
        times = times[np.append(True, np.diff(times) > times[1:] * (SAME_TIME * xp.eps))]
        masses = xp.full((self._count, len(times)), 0)
        for row, unit in enumerate(units):
            for time, mass in jumps.get(unit, ()):
                masses[row, np.searchsorted(times, time, side="right") - 1] += mass
        places, weights = _gauss_legendre(((masses > 0).sum(axis=0).max() + 1) // 2, xp)
        at, node = np.divmod(np.arange(len(times) * len(places)), len(places))
        for rows in blocks(program, len(at)):
            time, fall, u = Time(times[at[rows]]), masses[:, at[rows]], places[node[rows]]
            sf, cdf = (program.at_rows(f, program.roots[1:], time, env) for f in ("sf", "cdf"))
            within = sf + fall * (1 - u), np.maximum(cdf - fall, 0 * fall) + fall * u
            unused = xp.full((program.first_gate, time.size), 0)
            birnbaum, _ = self._fraction(unused, unused, Ring(xp), within)
            total += (birnbaum * fall * weights[node[rows]]).sum(axis=1)
        return total


def _gauss_legendre(count: int, xp: Arithmetic) -> tuple[Array, Array]:
    """The nodes and weights on [0, 1]."""
    rule = mp.gauss_quadrature if xp.precise else np.polynomial.legendre.leggauss
    nodes, weights = (xp.array(list(column)) for column in rule(int(count)))
    return (1 + nodes) / 2, weights / 2
