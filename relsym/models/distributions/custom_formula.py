"""The formula of a Custom lifetime: in pieces, integrated where a rule does it, and checked."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp
from sympy import Expr, S

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import flatten, sign, symbols_in
from relsym.algebra.pieces import conditions_of, split
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.algebra.recognise import Pieces, antiderivative, as_piecewise_exppoly
from relsym.algebra.tidy import is_zero, tidy
from relsym.caching import cached
from relsym.errors import InputError
from relsym.numeric.answers.validity import fault, suspects
from relsym.numeric.arithmetic import Array, to_mpf
from relsym.numeric.inputs import exact
from relsym.numeric.kernels.custom import CustomKernel, FromDensity, FromHazard
from relsym.numeric.kernels.custom_reliability import FromReliability
from relsym.numeric.piecewise import PiecewiseFormula
from relsym.numeric.points import Env
from relsym.protocol.parameters import SLACK, t

_TRIAL_VALUES = (1.0, 0.5, 3.0, 0.3, 7.0, 1e3, 1e-3, -0.5)
"""Empirical: values under and over 1, of both signs, since a formula's range is not known."""


@dataclass(frozen=True, eq=False)
class CustomFormula:
    what: str
    """Which function was given: the reliability, the density or the hazard."""
    given: Pieces
    symbols: tuple[Expr, ...]
    expr: Expr

    @cached_property
    def reliability(self) -> Pieces | None:
        """The reliability, if it was given or follows by integrating term by term."""
        if self.what == "reliability":
            return self.given
        if self.what == "density":
            return self._from_density()
        pieces: Pieces = []
        total = S.Zero
        for start, hazard in self.given:
            before = substitute(total, {t: start})
            if before.has(sp.zoo, sp.oo, -sp.oo) or hazard == sp.oo:
                return [*pieces, (start, S.Zero)]
            rise = antiderivative(hazard, t)
            if rise is None:
                return None
            total = before + rise - _at(rise, start)
            if total.has(sp.nan, sp.zoo, sp.oo, sp.I, sp.Float):
                return None
            pieces.append((start, sp.exp(-total)))
        return pieces

    def _from_density(self) -> Pieces | None:
        density = as_piecewise_exppoly(self.given, t)
        if density is None:
            return self._by_powers()
        if len(density.limit()):
            return None
        tail, total = density.tail(), density.area()
        if total.is_number and not is_zero(total - 1) and abs(float(to_mpf(total)) - 1) <= SLACK:
            tail = tail.scaled(1 / total)
        ordered = [flatten(start) for start, _ in self.given]
        pieces = []
        for i, start in enumerate(ordered):
            # The starts are in order here, whatever their symbols.
            parts = [
                tail.parts[s].advanced(start - s) for s in set(ordered[: i + 1]) & set(tail.parts)
            ]
            whole = PiecewiseExpPoly.sum(map(PiecewiseExpPoly.of, parts))
            pieces.append((start, whole.expression(t - start)))
        return pieces

    def _by_powers(self) -> Pieces | None:
        """The tail integral, from the last piece back, where each piece has an antiderivative."""
        pieces: Pieces = []
        end, later = sp.oo, S.Zero
        for start, density in reversed(self.given):
            rise = antiderivative(density, t)
            if rise is None:
                return None
            if end == sp.oo:
                powers = [
                    term.as_independent(t, as_Add=False)[1] for term in sp.Add.make_args(rise)
                ]
                if rise != 0 and not all(p.is_Pow and sign(p.exp) == -1 for p in powers):
                    return None
                sf = -rise
            else:
                sf = later + _at(rise, end) - rise
            end, later = start, _at(sf, start)
            if later.has(sp.nan, sp.zoo, sp.oo, sp.I, sp.Float):
                return None
            pieces.append((start, sf))
        return pieces[::-1]

    @cached_property
    def has_atoms(self) -> bool:
        if self.what == "density":
            return False
        function = as_piecewise_exppoly(self.reliability, t) if self.reliability else None
        if function is None:
            return True
        steps = {s: size for s, size in function.jumps().items() if s != 0}
        return bool(steps or len(function.limit()) or not is_zero(tidy(function.at(S.Zero) - 1)))

    @cached_property
    def kernel(self) -> CustomKernel:
        kernel: CustomKernel
        if self.reliability is None or not self._safe:
            kernel = (FromDensity if self.what == "density" else FromHazard)(self.given, t)
        else:
            density = self.given if self.what == "density" else None
            kernel = FromReliability(self.reliability, t, density)
        kernel.has_atoms = self.has_atoms
        kernel.symbols = frozenset(self.symbols)
        return kernel

    @property
    def _safe(self) -> bool:
        """Whether the reliability that was derived holds for every value of the symbols."""
        if self.what == "reliability":
            return True
        own = {p.base for _, e in self.given for p in e.atoms(sp.Pow) if p.exp.is_negative}
        positive = {s: sp.Dummy(positive=True) for s in self.symbols}
        return all(
            p.base in own or p.base.xreplace(positive).is_nonzero
            for _, expr in self.reliability or []
            for p in expr.atoms(sp.Pow)
            if p.exp.is_negative
        )

    @cached_property
    def deciding(self) -> frozenset[Expr]:
        """The symbols that may decide which pieces there are, and not just where they start."""
        gaps = [own.lhs - own.rhs for own in conditions_of(self.expr, t)]
        return frozenset().union(*[symbols_in(gap) for gap in gaps if not _is_plain(gap)]) - {t}

    def _keeps_its_pieces(self, point: dict[Expr, Expr]) -> bool:
        """Whether the pieces that were found for the symbols are those at some values."""
        own = split(substitute(self.expr, point), t)
        if own is None:
            return False
        general = [(substitute(a, point), substitute(piece, point)) for a, piece in self.given]
        if not all(start.is_real for start, _ in general):
            return False
        starts = sorted({start for start, _ in own + general if start >= 0})
        times = [(a + b) / 2 for a, b in pairwise([*starts, 2 * starts[-1] + 1])]

        def value(pieces: Pieces, time: Expr) -> Expr:
            piece = next(piece for start, piece in reversed(pieces) if start <= time)
            return S.Zero if piece is sp.nan else substitute(piece, {t: time}).evalf()

        pairs = [(value(own, time), value(general, time)) for time in times]
        return all(a == b or abs(a - b) <= SLACK * abs(a) for a, b in pairs)

    def suspects(self, env: Env) -> Array:
        """The rows of a sweep at which it may be no lifetime."""
        return suspects(self._function, self.what, self.kernel, env)

    @cached_property
    def _function(self) -> PiecewiseFormula:
        return PiecewiseFormula(self.given, t)

    @cached(1024)
    def fault(self, point: tuple[float, ...]) -> str | None:
        """Why this is no lifetime at these values of the symbols, or ``None``."""
        env = Env({s: np.array([v]) for s, v in zip(self.symbols, point, strict=True)})
        values = dict(zip(self.symbols, point, strict=True))
        at = ", ".join(f"{s} = {v:g}" for s, v in values.items())
        if self.deciding and not self._keeps_its_pieces(
            {s: exact(v, "") for s, v in values.items()}
        ):
            return (
                f"{self.expr} has other pieces at {at} than in symbols; give the values by subs()"
            )
        if (found := fault(self.what, self.given, t, self.kernel, env)) is None:
            return None
        return f"{self.expr} is not the {self.what} of a lifetime{at and ' at ' + at}: {found}"


def _is_plain(gap: Expr) -> bool:
    """Whether a condition only compares the time with a constant."""
    slope = gap.diff(t)
    return not slope.has(t) and bool(slope.is_positive or slope.is_negative)


def _at(antiderivative: Expr, time: Expr) -> Expr:
    """Its value at a time. Were a power of 0 in it not positive, the integral would not exist."""
    value = substitute(antiderivative, {t: time})
    return value.replace(lambda e: e.is_Pow and e.base == 0, lambda _: S.Zero)


@cached(128)
def read_formula(what: str, expr: Expr, symbols: tuple[Expr, ...]) -> CustomFormula:
    pieces = split(expr, t)
    if pieces is None:
        raise InputError(
            f"cannot tell at which times {expr} changes formula; write it as a Piecewise with "
            "conditions such as t < 5"
        )
    # Where no condition applies the support has ended.
    if what != "hazard":
        pieces = [(start, S.Zero if piece is sp.nan else piece) for start, piece in pieces]
    return CustomFormula(what, pieces, symbols, expr)


@cached(128)
def probe(formula: CustomFormula) -> None:
    """Refuse a formula in symbols that is a lifetime at none of a spread of values."""
    count, faults = len(formula.symbols), []
    # All the symbols alike; then each different; then in rising and in falling order.
    points = [(value,) * count for value in _TRIAL_VALUES]
    points += [
        tuple(np.roll(_TRIAL_VALUES * count, -i)[:count][::way])
        for i in range(len(_TRIAL_VALUES))
        for way in (1, -1)
    ]
    points += [tuple(np.linspace(0.2, top, count)[::way]) for top in (0.8, 9) for way in (1, -1)]
    for point in dict.fromkeys(points):
        pairs = list(zip(formula.symbols, point, strict=True))
        if all(value > 0 or not s.is_nonnegative for s, value in pairs):
            faults.append(
                formula.fault(tuple(float(-v if s.is_nonpositive else v) for s, v in pairs))
            )
            # Values that are all 1 would hide a missing normalising constant.
            if faults[-1] is None and point != points[0]:
                return
    raise InputError(next(fault for fault in faults if fault is not None))
