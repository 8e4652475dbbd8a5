"""Kernels built from others: mixtures, delays, accelerated time and proportional hazards.

Two more wrap a kernel, to substitute expressions for its symbols or to supply a closed-form mean.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from relsym.numeric.accuracy import USELESS, check_accuracy
from relsym.numeric.arithmetic import PRECISE, SMALLEST_PROMISED, Array
from relsym.numeric.evaluation.formula import Formula, Quantity
from relsym.numeric.kernels.atoms import Atoms
from relsym.numeric.kernels.base import DistributionFunction, Kernel, distinct, split_breakpoints
from relsym.numeric.points import Env, Time, columns, pick, spread
from relsym.numeric.precision import mp
from relsym.numeric.scales import make_scales, merge_scales, scales_of_product, scales_of_sum

_LEAST_WIDTH = 1e-6
"""A scale that is narrower after a delay is left to the breakpoint at the delay. Empirical."""

TAIL_DIGITS = 20
"""The digits of mpmath where only its range is needed: a few more than a float has."""

_GATHERED = 1e-40
"""Under this power, all the mass near the end of a support is an atom, and none a density."""

_SCALE_STEP = 4
"""Widths between the copies of a scale that are laid down the lower tail. Empirical."""


class _MeanOfParts(Kernel):
    """A kernel whose mean follows from the means of its parts."""

    def nested_quadratures_of_mean(self) -> int:
        return max(part.nested_quadratures_of_mean() for part in self.parts)


class MixtureKernel(_MeanOfParts):
    """A finite mixture."""

    def __init__(self, parts: Sequence[Kernel], weights: Sequence[sp.Expr]) -> None:
        self._weights = [Quantity(weight) for weight in weights]
        super().__init__(parts, frozenset().union(*[w.symbols for w in self._weights]))

    def _blend(self, env: Env, value: Callable[[Kernel], Array]) -> Array:
        weights = [weight.at(env) for weight in self._weights]
        pairs = zip(weights, self.parts, strict=True)
        return _sum([np.where(w > 0, w * value(part), w) for w, part in pairs]) / _sum(weights)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        return self._blend(env, lambda part: part.values(which, time, env))

    def mean(self, env: Env, size: int) -> Array:
        return self._blend(env, lambda part: part.mean(env, size))


def _sum(terms: list[Array]) -> Array:
    """In pairs, so that the rounding hardly grows with their number."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]


class _Transformed(Kernel):
    """One kernel and one parameter."""

    def __init__(self, inner: Kernel, amount: sp.Expr) -> None:
        self._inner, self._amount = inner, Quantity(amount)
        super().__init__([inner], self._amount.symbols)


class Delay(_Transformed, _MeanOfParts):
    """The inner lifetime, shifted by a failure-free time."""

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        since = time.since(self._amount.at(env), env.xp)
        result = env.xp.full(time.size, which == "sf")
        started = since.value >= 0
        if started.any():
            result[started] = self._inner.values(which, since.take(started), env.take(started))
        return result

    def scales(self, env: Env) -> Array:
        inner, delays = self._inner.scales(env), np.unique(self._amount.at(env))
        later = scales_of_sum(inner, np.stack([np.log(delays), 0 * delays], axis=1))
        return merge_scales([inner, later[later[:, 1] > _LEAST_WIDTH]])

    def breakpoints(self, env: Env) -> list[Array]:
        delay = self._amount.at(env)
        return distinct([delay, *(delay + time for time in self._inner.breakpoints(env))])

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        delay = self._amount.at(env)
        inner = self._inner.neighbours(t - delay, env.only(self.symbols))
        return [delay, *(delay + time for time in inner)]

    def density_start(self, env: Env) -> Array:
        return self._amount.at(env) + self._inner.density_start(env)

    def mean(self, env: Env, size: int) -> Array:
        return self._amount.at(env) + self._inner.mean(env, size)


class AcceleratedKernel(_Transformed, _MeanOfParts):
    """Accelerated failure time: the inner lifetime at ``speed * t``."""

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        speed = self._amount.at(env)
        values = self._inner.values(which, time.scaled(speed), env)
        return values * speed if which == "pdf" else values

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array] | None:
        speed = self._amount.at(env)
        logs = self._inner.log_tail(time.scaled(speed), env)
        return logs and (logs[0], logs[1] * speed)

    def scales(self, env: Env) -> Array:
        return scales_of_product(self._inner.scales(env), 1 / self._amount.at(env))

    def breakpoints(self, env: Env) -> list[Array]:
        if not (times := self._inner.breakpoints(env)):
            return []
        return list(columns(times, max(map(len, times))).T / self._amount.at(env))

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        speed = self._amount.at(env)
        return [time / speed for time in self._inner.neighbours(t * speed, env.only(self.symbols))]

    def density_start(self, env: Env) -> Array:
        return self._inner.density_start(env) / self._amount.at(env)

    def mean(self, env: Env, size: int) -> Array:
        return self._inner.mean(env, size) / self._amount.at(env)

    def mean_left(self, age: Array, env: Env) -> Array | None:
        speed = self._amount.at(env)
        left = self._inner.mean_left(age * speed, env)
        return None if left is None else left / speed


class ProportionalHazards(_Transformed):
    """The inner ``sf`` raised to a power, which multiplies the hazard."""

    def __init__(self, inner: Kernel, amount: sp.Expr) -> None:
        super().__init__(inner, amount)
        # As the power falls, the mass gathers at the end of the support until it is one atom.
        if self._amount.symbols or self._amount.number < _GATHERED:
            anywhere = Env(dict.fromkeys(inner.symbols, np.ones(1)))
            with np.errstate(all="ignore"):
                self.has_atoms |= inner.has_breakpoints(anywhere)

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        xp, power, exact = env.xp, self._amount.at(env), env.asking(0.0)
        sf = self._inner.values("sf", time, exact)
        if which == "pdf" and time.offset is not None and not xp.precise:
            gathered = (power < _GATHERED) & (time.offset < 0) & (time.value == time.base)
        else:
            gathered = np.False_
        log_sf = xp.log(sf)
        # Near 1, the digits of the log of sf are in cdf.
        if (early := sf > 0.5).any():
            cdf = self._inner.values("cdf", time.take(early), exact.take(early))
            log_sf[early] = xp.log1p(-cdf)
        hazard: Array = None
        if which == "pdf":
            hazard = xp.divide(self._inner.values("pdf", time, exact), sf)
            hazard = np.where((sf > 0) & ~gathered, hazard, 0 * sf)
        if not xp.precise:
            # A small power brings back into range what has underflowed.
            unseen = SMALLEST_PROMISED**power
            matters = unseen > max(env.floor, SMALLEST_PROMISED)
            lost = (sf < SMALLEST_PROMISED) & matters & (time.base < np.inf) & ~gathered
            if lost.any():
                lost &= ~self._has_ended(time, exact)
            if lost.any():
                log_sf[lost], far = self._far(
                    which, time.take(lost), exact.take(lost), pick(unseen, lost)
                )
                if hazard is not None:
                    hazard[lost] = far
        if which == "cdf":
            return -xp.expm1(power * log_sf)
        return xp.exp(power * log_sf) * (1 if hazard is None else power * hazard)

    def _has_ended(self, time: Time, env: Env) -> Array:
        """Where the inner ``sf`` is known to be a true 0, and not an underflow."""
        env = env.only(self._inner.symbols)
        if self._inner.has_digits and not self._inner.nested_quadratures and not env.varies:
            with mp.workdps(TAIL_DIGITS):
                precise = env.using(PRECISE)
                _, end = split_breakpoints(
                    self._inner,
                    lambda x, _: self._inner.values("sf", Time(x), precise) == 0,
                    precise,
                )
            if end[0] < np.inf:
                return time.since(end.astype(float), env.xp).value >= 0
        return np.full(time.size, False)

    def _far(
        self, which: DistributionFunction, time: Time, env: Env, unseen: Array
    ) -> tuple[Array, Array]:
        """The log of the inner ``sf``, and its hazard, where they underflow in floats.

        This serves where there are only floats. ``tails.rules`` has a subclass for the rest.
        """
        known = self._inner.log_tail(time, env)
        log_sf, hazard = known or (np.full(time.size, -np.inf), np.zeros(time.size))
        points = self._inner.neighbours(time.value, env.only(self.symbols))
        ends = [(time.value >= end) & (end > 0) for end in points]
        unknown = (log_sf == -np.inf) & ~np.any(ends, axis=0)
        # A quadrature loses at most ``unseen``. A value asked for itself gets the gravest warning.
        errors = spread(unseen if env.nested else unseen * 0 + USELESS, time.size)
        check_accuracy("a tail in which SciPy underflows", log_sf, errors[unknown])
        return log_sf, hazard

    def scales(self, env: Env) -> Array:
        # A large power moves the failures into the lower tail of the inner lifetime.
        inner = self._inner.scales(env)
        reach = np.arange(0.0, np.log(max(self._amount.at(env).max(), 1)) + 1, _SCALE_STEP)
        return make_scales(inner[:, :1] - inner[:, 1:] * reach, inner[:, 1:])


class SubstitutedKernel(_MeanOfParts):
    """A kernel in symbols of its own, with an expression put in for each."""

    def __init__(self, inner: Kernel, values: dict[sp.Expr, sp.Expr]) -> None:
        super().__init__([inner])
        self._inner = inner
        self._values = {symbol: Quantity(value) for symbol, value in values.items()}
        self.symbols = frozenset().union(*[value.symbols for value in self._values.values()])

    def inside(self, env: Env) -> Env:
        return env.only(()).adding({s: value.at(env) for s, value in self._values.items()})

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        return self._inner.values(which, time, self.inside(env))

    def scales(self, env: Env) -> Array:
        return self._inner.scales(self.inside(env))

    def breakpoints(self, env: Env) -> list[Array]:
        return self._inner.breakpoints(self.inside(env))

    def neighbours(self, t: Array, env: Env) -> list[Array]:
        return self._inner.neighbours(t, self.inside(env))

    def may_be_defective(self, env: Env) -> bool:
        return self._inner.may_be_defective(self.inside(env))

    def mean(self, env: Env, size: int) -> Array:
        return self._inner.mean(self.inside(env), size)

    def moment(self, order: int, env: Env, size: int) -> Array:
        return self._inner.moment(order, self.inside(env), size)


class KnownMean(Kernel):
    """Another kernel, with a formula for its mean that is derived when first wanted."""

    def __init__(self, inner: Kernel, derive: Callable[[bool], sp.Expr | None]) -> None:
        """``derive`` is told whether many digits are wanted."""
        super().__init__([inner])
        self._inner, self._derive = inner, derive
        self._formulas: dict[bool, Formula | None] = {}

    def _formula(self, precise: bool) -> Formula | None:
        if precise not in self._formulas:
            expr = self._derive(precise)
            self._formulas[precise] = None if expr is None else Formula(expr)
        return self._formulas[precise]

    def values(self, which: DistributionFunction, time: Time, env: Env) -> Array:
        return self._inner.values(which, time, env)

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array] | None:
        return self._inner.log_tail(time, env)

    def moment(self, order: int, env: Env, size: int) -> Array:
        return self._inner.moment(order, env, size)

    def mean_left(self, age: Array, env: Env) -> Array | None:
        return self._inner.mean_left(age, env)

    def atoms(self, env: Env, size: int) -> Atoms:
        return self._inner.atoms(env, size)

    def weighted_area(self, weight: Kernel, order: int, env: Env, calls: int) -> Array | None:
        return self._inner.weighted_area(weight, order, env, calls)

    def density_start(self, env: Env) -> Array:
        return self._inner.density_start(env)

    def nested_quadratures_of_mean(self) -> int:
        return 0 if self._formula(True) else self._inner.nested_quadratures_of_mean()

    def mean(self, env: Env, size: int) -> Array:
        if (formula := self._formula(env.xp.precise)) is None:
            return self._inner.mean(env, size)
        values = formula(env.asking(0.0), size)
        # The formula may be 0/0 where two of its symbols meet.
        if (lost := ~env.xp.finite(values)).any():
            values[lost] = self._inner.mean(env.take(lost), int(lost.sum()))
        return values
