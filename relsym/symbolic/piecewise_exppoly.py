"""Piecewise exponential polynomials: the exact reliabilities of systems with delays and jumps.

A function on ``t >= 0`` is stored as the sum over ``s`` of ``P_s(t - s)``, each switched on at
``s``. Unlike a list of intervals, this needs no order among the starts, so they may be symbols.
``as_piecewise_exppoly`` recognises such a function in a SymPy expression.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import chain, combinations
from math import comb, factorial

import sympy as sp
from sympy import Add, Expr, Integer, S

from relsym.symbolic.coefficients import exponential, flatten, inverse, later, power, sign, times
from relsym.symbolic.exppoly import ExpPoly
from relsym.symbolic.factoring import is_zero, tidy

_MOST_JOINED = 4
"""The most groups that are tried over one denominator. Empirical."""


class PiecewiseExpPoly:
    """A sum of exponential polynomials, each with its own start."""

    __slots__ = ("parts",)

    def __init__(self, parts: Iterable[tuple[Expr, ExpPoly]] = ()) -> None:
        gathered = defaultdict(list)
        for start, poly in parts:
            gathered[start].append(poly)
        sums = {s: p[0] if len(p) == 1 else ExpPoly(chain(*p)) for s, p in gathered.items()}
        self.parts: dict[Expr, ExpPoly] = {s: poly for s, poly in sums.items() if len(poly)}

    @classmethod
    def of(cls, poly: ExpPoly) -> PiecewiseExpPoly:
        return cls([(S.Zero, poly)])

    @classmethod
    def constant(cls, value: Expr | int) -> PiecewiseExpPoly:
        return cls.of(ExpPoly.constant(flatten(S(value))))

    @classmethod
    def sum(cls, functions: Iterable[PiecewiseExpPoly]) -> PiecewiseExpPoly:
        return cls(chain.from_iterable(f.parts.items() for f in functions))

    def __len__(self) -> int:
        return sum(map(len, self.parts.values()))

    def __add__(self, other: PiecewiseExpPoly) -> PiecewiseExpPoly:
        return PiecewiseExpPoly.sum((self, other))

    def __sub__(self, other: PiecewiseExpPoly) -> PiecewiseExpPoly:
        return self + other.scaled(S.NegativeOne)

    def __mul__(self, other: PiecewiseExpPoly) -> PiecewiseExpPoly:
        return PiecewiseExpPoly(
            (start := later(a, b), f.advanced(start - a) * g.advanced(start - b))
            for a, f in self.parts.items()
            for b, g in other.parts.items()
        )

    def __pow__(self, n: int) -> PiecewiseExpPoly:
        if n <= 1:
            return self if n else PiecewiseExpPoly.constant(1)
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    @property
    def is_smooth(self) -> bool:
        """Whether everything starts at 0."""
        return all(start == 0 for start in self.parts)

    def scaled(self, factor: Expr) -> PiecewiseExpPoly:
        """``factor * f(t)``."""
        factor = flatten(factor)
        return PiecewiseExpPoly((s, f.scaled(factor)) for s, f in self.parts.items())

    def delayed(self, delay: Expr) -> PiecewiseExpPoly:
        """``f(t - delay)``, and 0 before."""
        return PiecewiseExpPoly((s + flatten(delay), f) for s, f in self.parts.items())

    def faster(self, speed: Expr) -> PiecewiseExpPoly:
        """``f(speed * t)``."""
        if speed == 0:
            return PiecewiseExpPoly.constant(self.at(S.Zero))
        speed = flatten(speed)
        parts = self.parts.items()
        return PiecewiseExpPoly((times(s, inverse(speed)), f.faster(speed)) for s, f in parts)

    def derivative(self) -> PiecewiseExpPoly:
        """The derivative between the jumps."""
        return PiecewiseExpPoly((s, f.derivative()) for s, f in self.parts.items())

    def jumps(self) -> dict[Expr, Expr]:
        """The size of the jump at each start, counting up from 0 before ``t = 0``."""
        return {s: f.at_zero() for s, f in self.parts.items() if not is_zero(f.at_zero())}

    def integral(self) -> PiecewiseExpPoly:
        """The integral from 0 to ``t``."""
        return self.convolve(PiecewiseExpPoly.constant(1))

    def convolve(self, other: PiecewiseExpPoly) -> PiecewiseExpPoly:
        return PiecewiseExpPoly(
            (a + b, f.convolve(g)) for a, f in self.parts.items() for b, g in other.parts.items()
        )

    def at(self, time: Expr) -> Expr:
        """The value at a time, as a coefficient."""
        terms = []
        for start, f in self.parts.items():
            order = sign(time - start)
            if order != -1:
                value = f.advanced(time - start).at_zero()
                on = S.One if order is not None else sp.Piecewise((1, time >= start), (0, True))
                terms.append(times(value, on))
        return Add(*terms)

    def limit(self) -> ExpPoly:
        """The polynomial that is left once everything has started and decayed."""
        still = (ExpPoly(x for x in f if x[0] == 0).advanced(-s) for s, f in self.parts.items())
        return ExpPoly(term for term in ExpPoly(chain(*still)) if not is_zero(term[2]))

    def tail(self) -> PiecewiseExpPoly:
        """The integral from ``t`` to infinity of a function whose limit is 0."""
        running = self.integral()
        return PiecewiseExpPoly.of(running.limit()) - running

    def area(self, order: int = 0) -> Expr:
        """The integral of ``t**order * f(t)`` over all time, tidied; ``oo`` unless ``f`` decays."""
        if len(self.limit()):
            return S.Infinity
        groups = defaultdict(list)
        for start, f in self.parts.items():
            weight = ExpPoly([(S.Zero, order, S.One)]).advanced(start)
            for r, k, c in f * weight if order else f:
                if r == 0:
                    # The parts at infinity cancel, as the limit is 0; those at t = 0 remain.
                    groups[r].append(times(c, power(-start, k + 1) / (k + 1)))
                else:
                    below = inverse(r)
                    piece = times(c, below if k == 0 else factorial(k) * below ** (k + 1))
                    groups[below.as_coeff_Mul()[1]].append(piece)
        return tidy_sum([Add(*terms) for terms in groups.values()])

    def pieces(self) -> list[tuple[Expr, ExpPoly]] | None:
        """Each start with the whole function from there on, in the time since that start.

        ``None`` if the order of the starts depends on their symbols.
        """
        starts = list({S.Zero, *self.parts})
        numbers = all(start.is_number for start in starts)
        if not numbers and any(sign(a - b) is None for a, b in combinations(starts, 2)):
            return None
        starts.sort(key=None if numbers else cmp_to_key(_compare))
        result: list[tuple[Expr, ExpPoly]] = []
        for start in starts:
            before = result[-1][1].advanced(start - result[-1][0]) if result else ExpPoly()
            result.append((start, ExpPoly(chain(before, self.parts.get(start, ())))))
        return result

    def expression(self, t: Expr) -> Expr:
        """The function as SymPy, valid for every order of the starts."""
        pieces = self.pieces()
        if pieces is None:
            terms = ((s, f.expression(t - s)) for s, f in self.parts.items())
            return Add(*[sp.Piecewise((f, t >= s), (0, True)) if s != 0 else f for s, f in terms])
        return by_interval([(start, f.expression(t - start)) for start, f in pieces], t)


def _compare(a: Expr, b: Expr) -> int:
    return sign(a - b) or 0


def by_interval(pieces: list[tuple[Expr, Expr]], t: Expr) -> Expr:
    """One expression from the ordered starts and the formula that holds from each."""
    if len(pieces) == 1:
        return pieces[0][1]
    ends = [t < start for start, _ in pieces[1:]] + [True]
    return sp.Piecewise(*[(expr, end) for (_, expr), end in zip(pieces, ends, strict=True)])


def tidy_sum(groups: list[Expr]) -> Expr:
    """Tidy each group; join them as well if there are few and the result is shorter."""
    lone = [g for g in groups if not g.is_Add]
    apart = Add(*lone, *[tidy(g) for g in groups if g.is_Add])
    return tidy(apart, slack=1) if 1 < len(groups) <= _MOST_JOINED else apart


@dataclass(frozen=True)
class Measure:
    """A density, together with masses at single times."""

    density: PiecewiseExpPoly
    atoms: dict[Expr, Expr]

    def __add__(self, other: Measure) -> Measure:
        atoms = dict(self.atoms)
        for time, mass in other.atoms.items():
            atoms[time] = atoms.get(time, S.Zero) + mass
        return Measure(self.density + other.density, atoms)

    def weighted(self, f: PiecewiseExpPoly) -> Measure:
        atoms = {time: times(mass, f.at(time)) for time, mass in self.atoms.items()}
        return Measure(self.density * f, {time: m for time, m in atoms.items() if m != 0})

    def delayed(self, delay: Expr) -> Measure:
        atoms = {time + delay: mass for time, mass in self.atoms.items()}
        return Measure(self.density.delayed(delay), atoms)

    def total(self) -> Expr:
        return self.density.area() + tidy(Add(*self.atoms.values()))

    def convolve(self, f: PiecewiseExpPoly, head_start: Expr = S.Zero) -> PiecewiseExpPoly:
        """The integral of ``f(t - x + head_start * x)`` over ``x`` from 0 to ``t``.

        With a head start, ``f`` must be smooth: each term then splits, by the binomial theorem,
        into functions of ``t - x`` times functions of ``x``.
        """
        if head_start == 0:
            moved = (f.delayed(time).scaled(mass) for time, mass in self.atoms.items())
            return PiecewiseExpPoly.sum([self.density.convolve(f), *moved])
        results = []
        for r, k, c in f.parts.get(S.Zero, ()):
            for j in range(k + 1):
                early = PiecewiseExpPoly.of(ExpPoly([(r, j, Integer(comb(k, j)))]))
                late = PiecewiseExpPoly.of(ExpPoly([(r, k - j, c)]))
                results.append(self.weighted(early.faster(head_start)).convolve(late))
        return PiecewiseExpPoly.sum(results)


# --- Recognition in a SymPy expression

Pieces = list[tuple[Expr, Expr]]
"""Ordered starts, the first being 0, each with the formula that holds from there."""

_MOST_POWER = 1000
"""The highest power that is multiplied out. Empirical."""


def as_exppoly(expr: Expr, t: Expr) -> ExpPoly | None:
    """The expression as an exponential polynomial that does not grow exponentially, or ``None``."""
    poly = _read(expr, t)
    if poly is None or any(sign(rate) == -1 or rate.has(sp.I) for rate, _, _ in poly):
        return None
    return poly


def _read(expr: Expr, t: Expr) -> ExpPoly | None:
    if not expr.has(t):
        return ExpPoly.constant(flatten(expr))
    if expr == t:
        return ExpPoly([(S.Zero, 1, S.One)])
    if isinstance(expr, sp.sinh | sp.cosh):
        return _read(expr.rewrite(sp.exp), t)
    base, exponent = expr.as_base_exp()
    if not base.has(t):
        line = _read(exponent * sp.log(base), t)
        if line is None or any(r != 0 or k > 1 for r, k, _ in line):
            return None
        rate = -line.terms.get((S.Zero, 1), S.Zero)
        return ExpPoly([(rate, 0, exponential(line.at_zero()))])
    if expr.is_Pow and exponent.is_Integer and 0 < exponent <= _MOST_POWER:
        factors = [_read(base, t)] * int(exponent)
    elif expr.is_Add or expr.is_Mul:
        factors = [_read(arg, t) for arg in expr.args]
    else:
        return None
    polys = [poly for poly in factors if poly is not None]
    if len(polys) < len(factors):
        return None
    if expr.is_Add:
        return ExpPoly(chain(*polys))
    product = polys[0]
    for poly in polys[1:]:
        product *= poly
    return product


def as_piecewise_exppoly(pieces: Pieces, t: Expr) -> PiecewiseExpPoly | None:
    """The pieces as one function, or ``None`` if one is not an exponential polynomial."""
    parts = []
    before = ExpPoly()
    for start, expr in pieces:
        poly = as_exppoly(expr, t)
        if poly is None:
            return None
        start = flatten(start)
        parts.append((start, ExpPoly(chain(poly, before.scaled(S.NegativeOne))).advanced(start)))
        before = poly
    return PiecewiseExpPoly(parts)


def antiderivative(expr: Expr, t: Expr) -> Expr | None:
    """Integrate a sum of exponential polynomials, sinusoids and powers of linear factors."""
    terms = []
    for term in Add.make_args(sp.expand_mul(expr, deep=False)):
        if (poly := _read(term, t)) is not None:
            terms.append(poly.antiderivative().expression(t))
            continue
        constant, rest = term.as_independent(t, as_Add=False)
        sinusoid = isinstance(rest, sp.sin | sp.cos)
        base, exponent = (rest.args[0], S.One) if sinusoid else rest.as_base_exp()
        if exponent.has(t) or not base.is_polynomial(t):
            return None
        if (slope := base.diff(t)).has(t) or slope == 0:
            return None
        if sinusoid:
            terms.append(-constant * rest.fdiff() / slope)
        elif exponent == -1:
            terms.append(constant * sp.log(base) / slope)
        else:
            terms.append(constant * base ** (exponent + 1) / (slope * (exponent + 1)))
    return Add(*terms)
