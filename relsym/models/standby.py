"""Standby groups. ``numeric.kernels.standby_convolution`` states the model behind their rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import comb
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym import limits
from relsym.algebra.building import integral
from relsym.algebra.coefficients import flatten
from relsym.algebra.piecewise import Measure, PiecewiseExpPoly
from relsym.errors import InputError, InputTypeError, LimitError
from relsym.models import formulas
from relsym.models.altered import Delayed
from relsym.models.distribution import spelt
from relsym.models.formulas import ONE
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.node import lifetime, restore
from relsym.models.numbers import kernel_of
from relsym.models.parameters import Requirement, parameter
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.standby_convolution import StandbyByConvolution, require_few
from relsym.numeric.kernels.standby_exact import ExactStandby, SymbolicExactStandby


def standby(
    primary: Lifetime, *spares: Lifetime, switch: Any = None, dormancy: Any = 0
) -> Lifetime:
    """A unit whose spares take over, in order, as each running unit fails.

    ``switch`` is the probability that a changeover succeeds, or the lifetime of one switch that
    must be alive at every changeover. A failed changeover ends the group. A waiting spare ages at
    ``dormancy`` times the clock; one that has died waiting is passed over without a changeover.

    >>> unit = rs.Exponential(rate=1)
    >>> rs.standby(unit, unit).reliability()
    (t + 1)*exp(-t)
    >>> rs.standby(unit, unit, unit, switch=0.9, dormancy=0.5).mttf()
    101/50
    """
    parts = [lifetime(primary, "primary"), *(lifetime(x, "each spare") for x in spares)]
    if not spares:
        raise InputError("standby needs at least one spare, but has none")
    require_spares(len(spares))
    switch = read_switch(switch)
    timed = isinstance(switch, Lifetime)
    values = S.One if timed else switch, parameter(dormancy, "dormancy")
    return restore(Standby, values, parts + [switch] * timed, (timed,), None)  # type: ignore[no-any-return]


def require_spares(count: int) -> None:
    if count > limits.SPARES:
        raise LimitError(
            f"{count} spares are past the limit of {limits.SPARES} in one standby group. "
            "Cold exponential spares are a Gamma of whole shape."
        )


def read_switch(switch: Any) -> Any:
    """A lifetime, or a probability as an expression."""
    if isinstance(switch, Lifetime):
        return switch
    try:
        chance = parameter(1 if switch is None else switch, "switch")
    except InputTypeError:
        raise InputTypeError(
            f"switch must be a probability or a lifetime, not {shown(switch)}"
        ) from None
    Requirement("switch, as a probability,", chance, "probability").check()
    return chance


class _Law(NamedTuple):
    """A measure of changeover times, outside the algebra."""

    density: Callable[[Expr], Expr]
    atoms: list[tuple[Expr, Expr]]

    def over(self, g: Callable[[Expr], Expr], time: Expr) -> Expr:
        masses = [
            sp.Piecewise((mass * g(x), time >= x), (0, True))
            if x != 0 and time != sp.oo
            else mass * g(x)
            for x, mass in self.atoms
            if (time >= x) != sp.false
        ]
        return sp.Add(integral(lambda x: self.density(x) * g(x), S.Zero, time), *masses)


class Standby(Lifetime):
    """Its values are the chance of a changeover and the dormancy. A timed switch comes last."""

    @property
    def _switch(self) -> Lifetime | None:
        return self._parts[-1] if self._options[0] else None

    @property
    def _spares(self) -> tuple[Lifetime, ...]:
        return self._parts[1:-1] if self._options[0] else self._parts[1:]

    def _requirements(self) -> Iterator[Requirement]:
        yield Requirement("switch, as a probability,", self._values[0], "probability")
        yield Requirement("dormancy", self._values[1], "probability")

    def _validate(self) -> None:
        if self._shares:
            names = [name for part in self._parts for name in part.names if name in self._units]
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"the unit {twice!r} is used twice in one standby group, whose units must be "
                "independent. Leave the spares unnamed, or give each its own name."
            )

    def _call(self) -> str:
        chance, dormancy = self._values
        arguments = [repr(part) for part in (self._parts[0], *self._spares)]
        if self._switch or chance != 1:
            arguments.append(f"switch={self._switch or spelt(chance)}")
        if dormancy != 0:
            arguments.append(f"dormancy={spelt(dormancy)}")
        return f"standby({', '.join(arguments)})"

    def _closed(self) -> PiecewiseExpPoly | None:
        chance, dormancy = map(flatten, self._values)
        first, *others = formulas.parts_closed(self)
        alive = others.pop() if self._switch else ONE
        if dormancy != 0 and not all(spare.is_smooth for spare in others):
            return None
        terms, law = [first], formulas.measure(self._parts[0], first)
        for k, (spare, sf) in enumerate(zip(self._spares, others, strict=True), 1):
            started = law.weighted(PiecewiseExpPoly.constant(chance)) if chance != 1 else law
            terms.append(
                (started.weighted(alive) if self._switch else started).convolve(sf, dormancy)
            )
            if k < len(others):
                own = formulas.measure(spare, sf)
                failing = Measure(started.convolve(own.density, dormancy), {})
                if dormancy != 0 or own.atoms:
                    failing += law.weighted((ONE - sf).faster(dormancy))
                for age, mass in own.atoms.items():
                    if age != 0:
                        failing += started.delayed(age).weighted(PiecewiseExpPoly.constant(mass))
                law = failing
        return PiecewiseExpPoly.sum(terms)

    def _laws(self, of: Laws) -> Iterator[tuple[Lifetime, _Law]]:
        """Each spare, with the times at which it is next in line."""
        require_few(len(self._spares))
        primary = self._parts[0]
        law = _Law(lambda x: of.pdf(primary, x), list(formulas.atoms(primary).items()))
        for spare in self._spares:
            yield spare, law
            law = self._next(spare, law, of)

    def _age(self, time: Expr, x: Expr) -> Expr:
        return time if time == sp.oo else time - (1 - self._values[1]) * x

    def _failing(
        self, spare: Lifetime, law: _Law, weight: Callable[[Expr], Expr], time: Expr, of: Laws
    ) -> Expr:
        """The rate at which a spare fails in service, weighted by when it was switched in."""
        chance, dormancy = self._values
        terms = [law.over(lambda x: weight(x) * of.pdf(spare, self._age(time, x)), time)]
        for age, mass in formulas.atoms(spare).items():
            if age != 0 and dormancy != 1:
                x = (time - age) / (1 - dormancy)
                rate = mass * law.density(x) * weight(x) / (1 - dormancy)
                terms.append(
                    sp.Piecewise((rate, (time > age) & (dormancy * time < age)), (0, True))
                )
        return chance * sp.Add(*terms)

    def _dead(self, spare: Lifetime, time: Expr, of: Laws) -> Expr:
        """The chance that a spare has died waiting."""
        if self._values[1] == 0:
            return 1 - formulas.WRITTEN.sf(spare, S.Zero)
        return 1 - of.sf(spare, self._values[1] * time)

    def _next(self, spare: Lifetime, law: _Law, of: Laws) -> _Law:
        chance, dormancy = self._values

        def density(y: Expr) -> Expr:
            dead = self._dead(spare, y, of)
            failing = self._failing(spare, law, lambda _: S.One, y, of)
            return failing if dead == 0 else failing + dead * law.density(y)

        masses = [(x, mass * self._dead(spare, x, of)) for x, mass in law.atoms]
        masses += [
            (
                age + (1 - dormancy) * x,
                sp.Piecewise((chance * a * b, age > dormancy * x), (0, True)),
            )
            for x, a in law.atoms
            for age, b in formulas.atoms(spare).items()
        ]
        return _Law(density, [pair for pair in masses if pair[1] != 0])

    def _alive(self, time: Expr, of: Laws) -> Expr:
        return of.sf(self._switch, time) if self._switch else S.One

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        terms = [
            law.over(lambda x: self._alive(x, of) * of.sf(spare, self._age(time, x)), time)  # noqa: B023
            for spare, law in self._laws(of)
        ]
        return of.sf(self._parts[0], time) + self._values[0] * sp.Add(*terms)

    def _density(self, time: Expr, of: Laws) -> Expr:
        terms = [of.pdf(self._parts[0], time)]
        for spare, law in self._laws(of):
            starting = self._alive(time, of) * (1 - self._dead(spare, time, of)) * law.density(time)
            terms.append(self._failing(spare, law, lambda x: self._alive(x, of), time, of))
            terms.append(-self._values[0] * starting)
        return sp.Add(*terms)

    def _moment(self, k: int) -> Expr | None:
        """Cold spares add their lives, so this form has no difference of rates to divide by."""
        chance, dormancy = self._values
        if dormancy != 0 or self._jumps():
            return None
        units = (self._parts[0], *self._spares)
        if self._switch:
            if k > 1 or len(units) > 2:
                return None
            chance = formulas.probability_less(units[0], self._switch)
        after = [S.One] + [S.Zero] * k
        for unit in reversed(units[: None if chance != 0 else 1]):
            own = [formulas.moment(unit, j) for j in range(k + 1)]
            if sp.oo in own:
                return sp.oo
            # The moments of "this unit, then with some chance all the later ones".
            after = [
                own[n]
                + chance * sp.Add(*[comb(n, j) * own[n - j] * after[j] for j in range(1, n + 1)])
                for n in range(k + 1)
            ]
        return formulas.gathered(after[k])

    def _kinks(self) -> set[Expr]:
        dormancy = self._values[1]
        found = self._parts[0]._kinks() | (self._switch._kinks() if self._switch else set())
        for spare in self._spares:
            found |= {age + (1 - dormancy) * x for x in (0, *found) for age in spare._kinks()}
        return found

    def _kernel(self) -> Kernel:
        chance, dormancy = self._values
        if (chance, dormancy, self._switch) == (1, 0, None):
            # The delays of a plain sum can all be waited out first, which keeps its formula smooth.
            delays = [part._amount for part in self._parts if isinstance(part, Delayed)]
            if delays:
                bare = [x._inner if isinstance(x, Delayed) else x for x in self._parts]
                return kernel_of(Delayed(self._with(parts=bare), sp.Add(*delays)))
        primary, *others = map(kernel_of, self._parts)
        switch = others.pop() if self._switch else None
        general = StandbyByConvolution(primary, others, switch, chance, dormancy)
        # For many spares quadrature is slow, so the algebra gets longer.
        patient = len(others) > 4 and not self._symbols
        function = formulas.modest(self, limits.ALGEBRA_STEPS) if patient else formulas.modest(self)
        if function is None or any(c.has(sp.Float) for f in function.parts.values() for *_, c in f):
            return general
        if not self._symbols:
            return ExactStandby(function, general)
        return SymbolicExactStandby(
            function, general, lambda values: kernel_of(self.subs(dict(values)))
        )

    def _sample(self, draws: Draws) -> Array:
        chance, dormancy = map(draws.value, self._values)
        clock = draws(self._parts[0])
        switch = draws(self._switch) if self._switch else np.inf
        running = clock < np.inf
        for spare in self._spares:
            left = draws(spare) - dormancy * clock
            usable = running & (left > 0)
            switched = (switch > clock) & (draws.rng.random(draws.size) < chance)
            clock = np.where(usable & switched, clock + left, clock)
            running &= (~usable | switched) & (clock < np.inf)
        return clock

    def _improves_as_falls(self, factor: Expr) -> bool:
        # A unit that lasts longer puts off the next changeover, and the switch may be dead by then.
        chance, dormancy = self._values
        risky = self._switch or (
            chance != 1 and len(self._spares) > 1 and (dormancy or self._jumps())
        )
        earlier = (self._parts[0], *self._spares[:-1])
        return not risky or all(factor not in part._symbols for part in earlier)
