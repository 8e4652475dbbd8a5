"""Lifetimes made from one other: delayed, on another clock, or with the hazard multiplied."""

from __future__ import annotations

from math import comb
from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.algebra.building import raised
from relsym.algebra.coefficients import flatten, times
from relsym.algebra.exppoly import ExpPoly
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.models import formulas
from relsym.models.formulas import ONE
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.node import walk
from relsym.models.numbers import Compiler, kernel_of
from relsym.models.parameters import Range, Requirement
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import Clock, Delay, ProportionalHazards


class Altered(Lifetime):
    _label: ClassVar[str]
    _range: ClassVar[Range] = "positive"

    def __init__(self, inner: Lifetime, amount: Expr) -> None:
        self._build([amount], [inner])

    @property
    def _inner(self) -> Lifetime:
        return self._parts[0]

    @property
    def _amount(self) -> Expr:
        return self._values[0]

    def _requirements(self) -> list[Requirement]:
        return [Requirement(self._label, self._amount, self._range)]

    def _call(self) -> str:
        return f"{self._inner!r}.improve(Reduction({shown(self._amount)}, of={self._label!r}))"


class Delayed(Altered):
    _label, _range = "delay", "nonnegative"

    def _call(self) -> str:
        return f"{self._inner!r}.delayed({shown(self._amount)})"

    def _closed(self) -> PiecewiseExpPoly:
        return ONE - (ONE - formulas.parts_closed(self)[0]).delayed(self._amount)

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return self._after(time, sp.S.One, of.sf)

    def _density(self, time: Expr, of: Laws) -> Expr:
        return self._after(time, sp.S.Zero, of.pdf)

    def _after(self, time: Expr, before: Expr, function: Any) -> Expr:
        waiting = sp.false if time == sp.oo else time < self._amount
        if waiting == sp.true:
            return before
        since = time if time == sp.oo else time - self._amount
        return sp.Piecewise((before, waiting), (function(self._inner, since), True))

    def _moment(self, k: int) -> Expr:
        moments = [formulas.moment(self._inner, j) for j in range(k + 1)]
        if sp.oo in moments:
            return sp.oo
        terms = (comb(k, j) * self._amount ** (k - j) * m for j, m in enumerate(moments))
        return sp.Add(*terms)

    def _kinks(self) -> set[Expr]:
        return {self._amount + kink for kink in (0, *self._inner._kinks())} - {0}

    def _kernel(self) -> Kernel:
        return Delay(kernel_of(self._inner), self._amount)

    def _sample(self, draws: Draws) -> Array:
        return draws.value(self._amount) + draws(self._inner)

    def _with_clock(self, factor: Expr) -> Any:
        return self._with([self._amount / factor])


class Rescaled(Altered):
    """``R(speed * t)``, for a distribution whose parameters cannot say so."""

    _label = "time"

    def _closed(self) -> PiecewiseExpPoly:
        return formulas.parts_closed(self)[0].faster(self._amount)

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return of.sf(self._inner, time if time == sp.oo else self._amount * time)

    def _density(self, time: Expr, of: Laws) -> Expr:
        return self._amount * of.pdf(self._inner, self._amount * time)

    def _moment(self, k: int) -> Expr:
        inner = formulas.moment(self._inner, k)
        return inner if inner == sp.oo else inner / self._amount**k

    def _kinks(self) -> set[Expr]:
        return {kink / self._amount for kink in self._inner._kinks()}

    def _kernel(self) -> Kernel:
        return Clock(kernel_of(self._inner), self._amount)

    def _sample(self, draws: Draws) -> Array:
        return draws(self._inner) / draws.value(self._amount)


class HazardScaled(Altered):
    """``R(t) ** power``."""

    _label = "hazard"
    _any_clock = True

    def _pushed(self) -> Lifetime | None:
        """The same lifetime with the power moved onto the parts, where it distributes."""
        from relsym.models.voting import Vote

        inner, power = self._inner, self._amount
        if isinstance(inner, HazardScaled):
            return HazardScaled(inner._inner, inner._amount * power)
        in_series = isinstance(inner, Vote) and inner.k == len(inner._parts) and not inner._shares
        if in_series or isinstance(inner, Delayed | Rescaled):
            return inner._with(parts=[HazardScaled(part, power) for part in inner._parts])  # type: ignore[no-any-return]
        return None

    def _closed(self) -> PiecewiseExpPoly | None:
        if (pushed := self._pushed()) is not None:
            return formulas.closed(pushed)
        function, power = formulas.parts_closed(self)[0], self._amount
        terms = list(function.parts.get(sp.S.Zero, ())) if function.is_smooth else []
        if len(terms) == 1 and terms[0][1] == 0:
            rate, _, c = terms[0]
            return PiecewiseExpPoly.of(
                ExpPoly([(times(rate, flatten(power)), 0, raised(c, power))])
            )
        return function ** int(power) if power.is_Integer else None

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        inner = of.sf(self._inner, time)
        if isinstance(inner, sp.exp):
            return sp.exp(inner.exp * self._amount)
        return inner if inner == 0 else raised(inner, self._amount)

    def _density(self, time: Expr, of: Laws) -> Expr:
        sf = of.sf(self._inner, time)
        density = self._amount * of.pdf(self._inner, time) / sf * self._reliability(time, of)
        return sp.Piecewise((density, sf > 0), (0, True)) if sf == 0 or self._ends() else density

    def _ends(self) -> bool:
        """Whether the inner reliability may reach 0."""
        return any(node._kinks() for node in walk(self._inner) if not node._parts)

    def _emit(self, compiler: Compiler) -> int:
        pushed = self._pushed()
        return compiler.opaque(self) if pushed is None else compiler.slot(pushed)

    def _kernel(self) -> Kernel:
        return ProportionalHazards(kernel_of(self._inner), self._amount)

    def _sample(self, draws: Draws) -> Array:
        return draws.by_inversion(self)
