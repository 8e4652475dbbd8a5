"""A lifetime written as a formula."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, S
from sympy.core.function import AppliedUndef

from relsym.algebra.building import integral, substitute
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.effort import attempt
from relsym.algebra.piecewise import PiecewiseExpPoly, by_interval
from relsym.algebra.recognise import Pieces, as_piecewise_exppoly
from relsym.caching import cached
from relsym.errors import InputError, InputTypeError
from relsym.models.altered import Rescaled
from relsym.models.distribution import spelt
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.parameters import Requirement, t
from relsym.models.simulation import Draws
from relsym.models.template import Template, template
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import Bound
from relsym.numeric.points import Env

_PROBES = (1.0, 0.5, 3.0, 0.3, 7.0, 1e3, 1e-3, -0.5)
_CHECKED_ROWS = 24


class Custom(Lifetime):
    """A lifetime from its reliability, density or hazard, as an expression in ``rs.t``.

    ``rate`` is the symbol that ``Reduction`` multiplies. An exponential polynomial, piecewise or
    not, is recognised and gets every closed form. What is no lifetime is refused.

    >>> theta = sympy.Symbol("theta")
    >>> unit = rs.Custom(density=theta**2 * rs.t * sympy.exp(-theta * rs.t), rate=theta)
    >>> unit.mttf()
    2/theta
    >>> rs.Custom(reliability=1 / (1 + rs.t)).mean()
    inf
    """

    def __init__(
        self, *, reliability: Any = None, density: Any = None, hazard: Any = None, rate: Any = None
    ) -> None:
        options = {"reliability": reliability, "density": density, "hazard": hazard}
        given = [(key, value) for key, value in options.items() if value is not None]
        if len(given) != 1:
            raise InputTypeError("Custom needs exactly one of reliability=, density= and hazard=")
        ((what, value),) = given
        expr = exact(value, f"{what} of Custom")
        expr = expr.xreplace({s: t for s in expr.free_symbols if getattr(s, "name", "") == "t"})
        if unknown := expr.atoms(AppliedUndef, sp.Integral, sp.Sum, sp.Derivative, sp.DiracDelta):
            raise InputError(f"{what} of Custom must be a plain formula, but holds {unknown.pop()}")
        symbols = tuple(sp.ordered(symbols_in(expr) - {t}))
        if rate is not None and rate not in symbols:
            listed = ", ".join(map(str, symbols)) or "none"
            raise InputError(
                f"rate must be one of the symbols of the formula ({listed}), not {shown(rate)}"
            )
        self._build(symbols, (), (what, expr, symbols, rate))
        if symbols:
            _probe(self._template)

    @property
    def _template(self) -> Template:
        return template(*self._options[:3])

    def _put(self, expr: Expr, time: Expr = t) -> Expr:
        return substitute(expr, dict(zip(self._options[2], self._values, strict=True)) | {t: time})

    def _pieces(self, pieces: Pieces, time: Expr = t) -> Pieces:
        return [(self._put(start), self._put(expr, time)) for start, expr in pieces]

    def _requirements(self) -> Iterator[Requirement]:
        for symbol, value in zip(self._options[2], self._values, strict=True):
            signed = symbol.is_positive or symbol == self._options[3]
            yield Requirement(f"{symbol} of Custom", value, "positive" if signed else "real")
        for (a, _), (b, _) in pairwise(self._template.given):
            yield Requirement(f"{b - a} of Custom", self._put(b - a), "nonnegative")

    def _validate(self) -> None:
        if not self._symbols:
            self._check_params({})

    def _check_params(self, values: dict[Any, Array]) -> None:
        with np.errstate(all="ignore"):
            env = self._kernel().inside(Env(values))
        size = max(map(len, env.columns.values()), default=1)
        rows = set(np.linspace(0, size - 1, min(size, _CHECKED_ROWS)).astype(int).tolist())
        rows |= {int(f(column)) for column in env.columns.values() for f in (np.argmin, np.argmax)}
        for row in sorted(rows):
            point = tuple(float(column[0]) for column in env.take([row]).columns.values())
            if (fault := self._template.fault(point)) is not None:
                raise InputError(fault)

    def _call(self) -> str:
        what, expr, symbols, rate = self._options
        call = f"Custom({what}={expr}{'' if rate is None else f', rate={rate}'})"
        changed = [f"{s}: {spelt(v)}" for s, v in zip(symbols, self._values, strict=True) if s != v]
        return f"{call}.subs({{{', '.join(changed)}}})" if changed else call

    def _closed(self) -> PiecewiseExpPoly | None:
        # From the formula as given, since its integral may divide by a value that is now 0.
        own = self._specific()
        return None if own.reliability is None else as_piecewise_exppoly(own.reliability, t)

    def _specific(self) -> Template:
        what, expr, symbols, _ = self._options
        if self._values == symbols:
            return self._template
        return Template(what, self._pieces(self._template.given), (), self._put(expr))

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        own = self._specific()
        if own.reliability is not None:
            if time == sp.oo:
                last = own.reliability[-1][1]
                found = attempt(lambda: sp.limit(last, t, sp.oo))
                return sp.Limit(last, t, sp.oo) if found is None else found
            return _at(own.reliability, time)
        if own.what == "density":
            return integral(lambda x: _at(own.given, x), time, sp.oo)
        return sp.exp(-integral(lambda x: _at(own.given, x), S.Zero, time))

    def _density(self, time: Expr, of: Laws) -> Expr:
        own = self._specific()
        if own.what == "reliability":
            return _at([(start, -expr.diff(t)) for start, expr in own.given], time)
        given = _at(own.given, time)
        return given if own.what == "density" else given * self._reliability(time, of)

    def _jumps(self) -> bool:
        return self._template.jumps

    def _kinks(self) -> set[Expr]:
        return {self._put(start) for start, _ in self._template.given[1:]}

    def _kernel(self) -> Bound:
        kernel: Kernel = self._template.kernel
        return Bound(kernel, dict(zip(self._options[2], self._values, strict=True)))

    def _sample(self, draws: Draws) -> Array:
        return draws.by_inversion(self)

    def _with_rate(self, factor: Expr) -> Any:
        *_, symbols, rate = self._options
        if rate is None:
            raise InputError(
                f"{shown(self)} has no rate to reduce; build it with rate=, "
                'or reduce with of="hazard" or of="time"'
            )
        pairs = zip(symbols, self._values, strict=True)
        return self._with([value * factor if s == rate else value for s, value in pairs])

    def _with_clock(self, factor: Expr) -> Any:
        return Rescaled(self._renamed(None), factor)._renamed(self.name)

    def _improves_as_falls(self, factor: Expr) -> bool:
        return factor not in self._symbols


def _at(pieces: Pieces, time: Expr) -> Expr:
    return by_interval([(start, substitute(expr, {t: time})) for start, expr in pieces], time)


@cached(128)
def _probe(own: Template) -> None:
    """Refuse a formula in symbols that is a lifetime at none of a spread of values."""
    count, faults = len(own.symbols), []
    points = [(value,) * count for value in _PROBES]
    points += [
        tuple(np.roll(_PROBES * count, -i)[:count][::way]) for i in range(8) for way in (1, -1)
    ]
    points += [tuple(np.linspace(0.2, top, count)[::way]) for top in (0.8, 9) for way in (1, -1)]
    for point in dict.fromkeys(points):
        signs = [-1 if s.is_nonpositive else 1 for s in own.symbols]
        if all(v > 0 or not s.is_nonnegative for s, v in zip(own.symbols, point, strict=True)):
            faults.append(own.fault(tuple(float(v * k) for v, k in zip(point, signs, strict=True))))
            # Values that are all 1 would hide a missing normalising constant.
            if faults[-1] is None and point != points[0]:
                return
    raise InputError(next(fault for fault in faults if fault is not None))
