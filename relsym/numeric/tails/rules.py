"""``sf``, ``cdf`` and ``pdf`` of any kernel in extended range, and from them logs and hazards.

``extended`` dispatches on the kernel. One that combines others has a rule here, or registers one in
its own module. A distribution takes the log from its formula, in floats, where that shows it. Any
other kernel goes to ``log_tails`` where it underflows.
"""

from collections.abc import Callable, Iterator
from functools import cache, reduce, singledispatch
from typing import Any

import numpy as np
import sympy as sp

from relsym.caching import cached
from relsym.errors import AccuracyError
from relsym.numeric import stable_functions
from relsym.numeric.accuracy import CLOSED_FORM_PROMISE, check_accuracy
from relsym.numeric.arithmetic import EXACT_INTEGERS, SMALLEST_PROMISED, UNDERFLOW, Array
from relsym.numeric.kernels.base import DistributionFunction, Kernel
from relsym.numeric.kernels.families import Constant, Family, Leaves
from relsym.numeric.kernels.program import Program
from relsym.numeric.kernels.step_functions import ExponentialTail, StepFunction
from relsym.numeric.kernels.transforms import (
    AcceleratedKernel,
    Delay,
    KnownMean,
    MixtureKernel,
    ProportionalHazards,
    SubstitutedKernel,
)
from relsym.numeric.points import Env, Time, spread
from relsym.numeric.scipy_special import scipy_special
from relsym.numeric.stable_functions import gamma_above, gamma_below, lambdify, normal_below
from relsym.numeric.tails.extended_range import EXTENDED
from relsym.numeric.tails.gate_derivatives import Partial, cells, forward_pass
from relsym.numeric.tails.log_tails import (
    STEEP,
    FarTail,
    Functions,
    PreciseTail,
    Wanted,
    precise_hazard,
)

_LogTail = Callable[..., tuple[Array, Array]]
"""Takes the times and the parameters. Gives the log of a tail, or inf where it does not serve,
and the density over that tail."""

_GAMMA_TERMS, _MOST_SHAPE, _LEAST_FAR = 60, 1000, 30
"""The terms for a gamma tail; the shape up to which its log keeps 13 digits; and the argument from
which the continued fraction has converged."""


@cache
def _tail(family: Family, which: DistributionFunction) -> _LogTail | None:
    formulas, t = family.formulas, family.time

    def compiled(*exprs: sp.Expr) -> _LogTail:
        first, second = (lambdify([t, *family.parameters], expr, False) for expr in exprs)
        return lambda *args: (first(*args), second(*args))

    if (formula := getattr(formulas, which)).func == normal_below:
        standard = compiled(formula.args[0], formula.args[0].diff(t))
        return lambda *args: _normal_tail(*standard(*args))
    if formula.func in (gamma_above, gamma_below):
        shapes, speeds = compiled(*formula.args), compiled(formula.args[1].diff(t), t)
        return lambda *args: _gamma_tail(which == "sf", *shapes(*args), speeds(*args)[0])
    if not any(isinstance(factor, sp.exp) for factor in sp.Mul.make_args(formulas.sf)):
        return None
    if which == "sf":
        return compiled(formulas.log_sf, formulas.hazard)
    if (total := -formulas.log_sf).func == stable_functions.scaled_power:
        _, scale, shape = total.args
        return compiled(shape * (sp.log(t) - sp.log(scale)), shape / t)
    return None


def _normal_tail(z: Array, dz_dt: Array) -> tuple[Array, Array]:
    return scipy_special("log_ndtr")(z), abs(dz_dt) * stable_functions.hazard(-z)


def _gamma_tail(above: bool, a: Array, x: Array, speed: Array) -> tuple[Array, Array]:
    """A gamma tail, by Legendre's continued fraction above, and Kummer's series below."""
    ratio = np.zeros(np.broadcast(a, x).shape)
    for n in range(_GAMMA_TERMS, 0, -1):
        ratio = n * (a - n) / (x - a + 2 * n + 1 + ratio) if above else x / (a + n) * (1 + ratio)
    # This is x times the density over the tail.
    ratio = x - a + 1 + ratio if above else a / (1 + ratio)
    usable = (a <= _MOST_SHAPE) & (x > _LEAST_FAR if above else (x < a / 2) & (x > UNDERFLOW))
    logs = a * np.log(x) - x - scipy_special("gammaln")(a) - np.log(ratio)
    return np.where(usable, logs, np.inf), speed * ratio / x


def extended_leaves(kernel: Leaves, wanted: Wanted, time: Time, env: Env) -> Functions:
    """The functions in extended range, with a row for each distribution."""
    t, shape = time.value, (kernel.count, time.size)
    names: Wanted = ("sf", "cdf", "pdf") if "pdf" in wanted else wanted
    plain = {name: np.broadcast_to(kernel.matrix(name, time, env), shape) for name in names}
    result = {name: EXTENDED.of(values) for name, values in plain.items()}
    inside = (t > 0) & (t < np.inf)
    lost = {name: (values < SMALLEST_PROMISED) & inside for name, values in plain.items()}
    for which in (name for name in names if name != "pdf"):
        far = (plain[which] < STEEP) & inside if which == "sf" else lost[which].copy()
        if far.any() and (tail := _tail(kernel.family, which)):
            logs, rates = (np.broadcast_to(x, shape) for x in tail(t, *kernel._arguments(env)))
            far &= logs != np.inf
            tails: Functions = {which: EXTENDED.exp(np.fmax(logs, -np.inf))}
            if "pdf" in names:
                tails["pdf"] = EXTENDED.mul(tails[which], EXTENDED.of(np.nan_to_num(rates)))
            for name, values in tails.items():
                result[name] = np.where(far[:, None], values, result[name])
                lost[name] &= ~far
    missing = np.any([lost[name] for name in wanted], axis=0)
    for row in np.flatnonzero(missing.any(axis=1)):
        some = missing[row]
        precise = _precise_tail(kernel, int(row)).extended(wanted, time.take(some), env.take(some))
        for name in wanted:
            result[name][row][:, some] = precise[name]
    return result


def leaf(kernel: Leaves, row: int) -> Leaves:
    """One of the distributions, by itself."""
    return Leaves(kernel.family, [[column[row % len(column)].expr for column in kernel._columns]])


@cached(1024)
def _precise_tail(kernel: Leaves, row: int) -> PreciseTail:
    return PreciseTail(leaf(kernel, row))


ALL: Wanted = ("sf", "cdf", "pdf")

_CELLS = 1 << 21
"""Extended-range numbers that the gates of a program store at once: 32 MB."""


@singledispatch
def far_tail(kernel: Kernel) -> FarTail:
    """What gives the logs of a kernel that has no rule of its own."""
    return PreciseTail(kernel)


@cached(256)
def _tail_of(kernel: Kernel) -> FarTail:
    return far_tail(kernel)


@singledispatch
def extended(kernel: Kernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    """Functions of a kernel in extended range. Ask for a density along with what divides it."""
    return _tail_of(kernel).extended(wanted, time, env)


def log_of(kernel: Kernel, which: DistributionFunction, time: Time, env: Env) -> Array:
    """The log of a function, to a small relative error also where ``sf`` or ``cdf`` is near 1."""
    xp, env = env.xp, env.asking(0.0)
    values = kernel.values(which, time, env)
    logs = xp.log(np.maximum(values, xp.full(1, 0)))
    if which != "pdf" and (high := values > 0.5).any():
        other = kernel.values("cdf" if which == "sf" else "sf", time.take(high), env.take(high))
        logs[high] = xp.log1p(-other)
    least = SMALLEST_PROMISED if kernel.has_digits else STEEP
    if not xp.precise and (lost := values < least).any():
        tail = extended(kernel, (which,), time.take(lost), env.take(lost))
        logs[lost] = EXTENDED.log(tail[which])
    return logs


def hazard_of(kernel: Kernel, time: Time, env: Env) -> Array:
    """``pdf / sf``, and nan where ``sf`` is truly 0."""
    env = env.asking(0.0)
    if env.xp.precise:
        return precise_hazard(kernel, time, env)
    sf, hazards = kernel.values("sf", time, env), np.empty(time.size)
    if (near := sf >= STEEP).any():
        hazards[near] = kernel.values("pdf", time.take(near), env.take(near)) / sf[near]
    if (far := ~near).any():
        hazards[far] = far_hazard(kernel, time.take(far), env.take(far))[0]
    return hazards


def far_hazard(kernel: Kernel, time: Time, env: Env) -> tuple[Array, Array]:
    """The hazard by way of extended range, and the log of ``sf``. Both are nan if unknown."""
    both = extended(kernel, ("sf", "pdf"), time, env)
    sf, pdf = both["sf"], both["pdf"]
    hazards, logs = EXTENDED.ratio(pdf, sf), EXTENDED.log(sf)
    # Levels this large are rounded as they are added, so they no longer cancel in a ratio.
    if (rounded := (logs < -EXACT_INTEGERS / 2) & (logs > -np.inf)).any():
        tail = _RoundedTail(kernel)
        hazards[rounded] = tail.hazards(logs[rounded], time.take(rounded), env.take(rounded))
    return hazards, logs


class _RoundedTail(PreciseTail):
    """Has the logs of a system, which are still right where their differences are not."""

    def _log(self, which: DistributionFunction, time: Time, env: Env) -> tuple[Array, Array]:
        return EXTENDED.log(extended(self.kernel, (which,), time, env)[which]), np.zeros(time.size)

    def hazards(self, log_sf: Array, time: Time, env: Env) -> Array:
        hazards, errors = self._hazard_by_differences(log_sf, time, env)
        if self.has_digits and (rows := ~(errors < CLOSED_FORM_PROMISE)).any():
            hazards[rows], errors[rows] = self._hazard(time.take(rows), env.take(rows))
        return check_accuracy("the hazard in a far tail", hazards, errors)


@extended.register(Constant)
@extended.register(StepFunction)
def without_underflow(kernel: Kernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    return {name: EXTENDED.of(kernel.values(name, time, env)) for name in wanted}


@extended.register
def _exponential_tail(kernel: ExponentialTail, wanted: Wanted, time: Time, env: Env) -> Functions:
    result = without_underflow(kernel, wanted, time, env)
    if (far := kernel.values("sf", time, env) < STEEP).any():
        logs, rates = kernel.log_tail(time.take(far), env)
        sf = EXTENDED.exp(logs)
        tails: Functions = {"sf": sf, "pdf": EXTENDED.mul(sf, EXTENDED.of(rates))}
        for name in tails.keys() & result.keys():
            result[name][:, far] = tails[name]
    return result


@extended.register
def _known_mean(kernel: KnownMean, wanted: Wanted, time: Time, env: Env) -> Functions:
    return extended(kernel.parts[0], wanted, time, env)


@extended.register
def _substituted(kernel: SubstitutedKernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    return extended(kernel.parts[0], wanted, time, kernel.inside(env))


@extended.register
def _delay(kernel: Delay, wanted: Wanted, time: Time, env: Env) -> Functions:
    since = time.since(kernel._amount.at(env), env.xp)
    result = {name: EXTENDED.full((time.size,), name == "sf") for name in wanted}
    if (started := since.value >= 0).any():
        inner = extended(kernel.parts[0], wanted, since.take(started), env.take(started))
        for name in wanted:
            result[name][:, started] = inner[name]
    return result


@extended.register
def _clock(kernel: AcceleratedKernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    speed = kernel._amount.at(env)
    inner = extended(kernel.parts[0], wanted, time.scaled(speed), env)
    if "pdf" in wanted:
        return inner | {"pdf": EXTENDED.mul(inner["pdf"], EXTENDED.of(speed))}
    return inner


@extended.register
def _mixed(kernel: MixtureKernel, wanted: Wanted, time: Time, env: Env) -> Functions:
    weights = [weight.at(env) for weight in kernel._weights]
    shares = [EXTENDED.of(weight / sum(weights)) for weight in weights]
    modes = [extended(part, wanted, time, env) for part in kernel.parts]
    return {
        name: reduce(EXTENDED.add, map(EXTENDED.mul, shares, [mode[name] for mode in modes]))
        for name in wanted
    }


class ExtendedProportionalHazards(ProportionalHazards):
    """Takes a tail that underflows from extended range, which is far quicker than mpmath."""

    def _far(
        self, which: DistributionFunction, time: Time, env: Env, unseen: Array
    ) -> tuple[Array, Array]:
        if not self.has_digits:
            return super()._far(which, time, env, unseen)
        if which != "pdf":
            return EXTENDED.log(extended(self.parts[0], ("sf",), time, env)["sf"]), None
        hazards, logs = far_hazard(self.parts[0], time, env)
        return logs, np.nan_to_num(hazards)


@extended.register
def _powered(kernel: ProportionalHazards, wanted: Wanted, time: Time, env: Env) -> Functions:
    inner, power = kernel.parts[0], kernel._amount.at(env)
    total = -log_of(inner, "sf", time, env)
    result: Functions = {"sf": EXTENDED.exp(-power * total)}
    result["cdf"] = EXTENDED.of(-np.expm1(-power * total))
    if "cdf" in wanted or "pdf" in wanted:
        result["pdf"] = EXTENDED.mul(result["sf"], EXTENDED.of(power * hazard_of(inner, time, env)))
        result["pdf"][:, total == np.inf] = EXTENDED.full((1,), 0)
        # So early, the power only multiplies the probability of failure.
        if (early := total * np.maximum(power, 1) < STEEP).any():
            start = extended(inner, ("cdf", "pdf"), time.take(early), env.take(early))
            for name in ALL[1:]:
                result[name][:, early] = EXTENDED.mul(
                    start[name], EXTENDED.of(spread(power, time.size)[early])
                )
    return result


@extended.register
def _lone_leaf(kernel: Leaves, wanted: Wanted, time: Time, env: Env) -> Functions:
    return {name: rows[0] for name, rows in extended_leaves(kernel, wanted, time, env).items()}


def extended_inputs(program: Program, wanted: Wanted, time: Time, env: Env) -> Functions:
    """The first rows of a program's table: those of its parts."""

    def rows(part: Kernel) -> Functions:
        if isinstance(part, Leaves):
            return extended_leaves(part, wanted, time, env)
        return {name: values[None] for name, values in extended(part, wanted, time, env).items()}

    parts = list(map(rows, program.parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in wanted}


def blocks(program: Program, size: int) -> Iterator[slice]:
    """Slices of the times, short enough for ``forward_pass`` on all the gates of a program."""
    held = program.rows + sum(cells(gate) * inputs.shape[1] for gate, inputs in program.steps)
    step = max(1, _CELLS // held)
    return (slice(first, first + step) for first in range(0, size, step))


@extended.register
def _program(program: Program, wanted: Wanted, time: Time, env: Env) -> Functions:
    names: Wanted = ALL if "pdf" in wanted else ("sf", "cdf")
    partials: tuple[Partial, ...] = ("critical",) if "pdf" in wanted else ()
    result: dict[Any, Array] = {name: np.empty((2, time.size)) for name in names}
    for rows in blocks(program, time.size):
        here, local = time.take(rows), env.take(rows)
        given = extended_inputs(program, names, here, local)
        tables = {name: np.empty((program.rows, 2, here.size)) for name in names}
        for name, table in tables.items():
            table[: program.first_gate] = given[name]
        sf, cdf = tables["sf"], tables["cdf"]
        for inputs, out, each in forward_pass(program, sf, cdf, EXTENDED, partials):
            if partials:
                rates = EXTENDED.mul(each["critical"], tables["pdf"][inputs])
                tables["pdf"][out] = EXTENDED.sum(rates)
        for name, table in tables.items():
            result[name][:, rows] = table[program.roots[0]]
    return result


def require_known(values: Array) -> Array:
    """The values, unless some rest on a tail that could not be computed."""
    if values.dtype == float and np.isnan(values).any():
        raise AccuracyError(
            "this needs a tail past the range of floats, which SciPy cannot supply for this "
            "lifetime; write it with Custom, or use one of relsym's own"
        )
    return values
