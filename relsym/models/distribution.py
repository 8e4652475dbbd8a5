"""The base of the distributions. A new one states its parameters and its reliability."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, ClassVar

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.effort import attempt
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.algebra.recognise import as_piecewise_exppoly
from relsym.models.altered import Rescaled
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.numbers import Compiler
from relsym.models.parameters import Range, Requirement, parameter, t
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.custom import FromReliability
from relsym.numeric.kernels.leaves import Family, StableFormulas
from relsym.numeric.kernels.transforms import Bound


class Distribution(Lifetime):
    """A lifetime with no parts.

    ``_ranges``, ``_sf`` and ``_with_rate`` are required. The rest is derived, and may be supplied
    for speed (``_stable``, ``_sample``) or for a closed form (``_moment``).
    """

    _ranges: ClassVar[dict[str, Range]]
    _letters: ClassVar[tuple[str, ...]]
    """The symbols that stand for the parameters in a document."""
    _rate_is_clock: ClassVar[bool] = True
    """Whether multiplying the rate only changes the unit of time."""

    def __init__(self, *values: Any) -> None:
        kind = type(self).__name__
        self._build(
            parameter(v, f"{k} of {kind}") for k, v in zip(self._ranges, values, strict=True)
        )

    @staticmethod
    def _sf(*time_and_values: Any) -> Expr:
        raise NotImplementedError

    @staticmethod
    def _stable(*time_and_values: Any) -> StableFormulas | None:
        """Formulas that never cancel. Without them ``_sf`` is evaluated with an error bound."""
        return None

    @property
    def _kind(self) -> Any:
        return type(self)

    def _requirements(self) -> Iterator[Requirement]:
        for (key, allowed), value in zip(self._ranges.items(), self._values, strict=True):
            yield Requirement(f"{key} of {type(self).__name__}", value, allowed)

    def _call(self) -> str:
        pairs = zip(self._ranges, self._values, strict=True)
        return f"{type(self).__name__}({', '.join(f'{k}={spelt(v)}' for k, v in pairs)})"

    def _closed(self) -> PiecewiseExpPoly | None:
        return as_piecewise_exppoly([(sp.S.Zero, self._sf(t, *self._values))], t)

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return sp.S.Zero if time == sp.oo else self._sf(time, *self._values)

    def _density(self, time: Expr, of: Laws) -> Expr:
        sf = self._sf(t, *self._values)
        slope = (-sf.exp).diff(t) * sf if isinstance(sf, sp.exp) else -sf.diff(t)
        if time == 0:
            found = None if self._symbols else attempt(lambda: sp.limit(slope, t, 0))
            return sp.Limit(slope, t, 0) if found is None else found
        return substitute(slope, {t: time})

    def _emit(self, compiler: Compiler) -> int:
        family = _family(self._kind)
        return compiler.leaf(family, self._values) if family else compiler.opaque(self)

    def _kernel(self) -> Kernel:
        symbols, kernel = _bounded(self._kind)
        return Bound(kernel, dict(zip(symbols, self._values, strict=True)))

    def _sample(self, draws: Draws) -> Array:
        return draws.by_inversion(self)

    def _with_clock(self, factor: Expr) -> Any:
        if self._rate_is_clock:
            return self._with_rate(factor)
        return Rescaled(self._renamed(None), factor)._renamed(self.name)


def spelt(value: Expr) -> str:
    """A parameter as it would be typed: a decimal where that is exact."""
    if value.is_Rational and 1e-300 < abs(value) < 1e300 and sp.Rational(shown(value)) == value:
        return shown(value)
    return str(value)


@cache
def _family(kind: Any) -> Family | None:
    time, *values = sp.symbols(["t", *kind._ranges], cls=sp.Dummy)
    stable = kind._stable(time, *values)
    return None if stable is None else Family(time, values, stable)


@cache
def _bounded(kind: Any) -> tuple[list[Expr], Kernel]:
    symbols = sp.symbols(list(kind._ranges), cls=sp.Dummy, real=True)
    kernel = FromReliability([(sp.S.Zero, kind._sf(t, *symbols))], t)
    kernel.has_atoms = False
    return symbols, kernel
