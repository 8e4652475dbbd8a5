"""The sum of any number of lives, for a unit that is a gamma or a blend of two of one rate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from math import comb
from typing import NamedTuple

import sympy as sp
from sympy import Expr, S

from relsym.algebra.building import built
from relsym.algebra.summation.classical import summed
from relsym.algebra.summation.powers import indices, merged
from relsym.algebra.tidy import is_zero, tidy
from relsym.caching import cached
from relsym.models.distributions.gamma import Gamma
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.transforms import Bound, Mixed
from relsym.protocol.node import Node
from relsym.queries.exact import short_exact_sf
from relsym.queries.kernels import kernel_of

_CHANCES = sp.symbols("p q w v", cls=sp.Dummy, positive=True)


class Lives(NamedTuple):
    """A life is a gamma of some shape or, with the chance ``extra``, of one more: so is Lindley's.

    A sum of such lives is a gamma whose shape has a binomial number added.
    """

    rate: Expr
    shape: Expr
    extra: Expr

    @property
    def is_exponential(self) -> bool:
        return (self.shape, self.extra) == (1, 0)

    def sf(self, count: Expr, time: Expr, taken: list[Expr]) -> Expr:
        def of_shape(shape: Expr) -> Expr:
            if self.shape.is_Integer:
                return self.poisson(shape - 1, time, S.One)
            return sp.uppergamma(shape, self.rate * time, evaluate=False) / sp.gamma(shape)

        return self._blended(of_shape, count, [time, *taken])

    def pdf(self, count: Expr, time: Expr, taken: list[Expr]) -> Expr:
        def of_shape(shape: Expr) -> Expr:
            x = self.rate * time
            whole = _factorial(shape - 1) if self.shape.is_Integer else _gamma(shape)
            return self.rate * _power(x, shape - 1) * sp.exp(-x) / whole

        return self._blended(of_shape, count, [time, *taken])

    def _blended(self, of_shape: Callable[[Expr], Expr], count: Expr, taken: list[Expr]) -> Expr:
        if self.extra == 0:
            return of_shape(count * self.shape)
        j, w = next(iter(indices([count, *self, *taken], "jlrs"))), self.extra
        chance = sp.binomial(count, j) * _power(w, j) * _power(tidy(1 - w), count - j)
        return summed(merged(chance) * of_shape(count * self.shape + j), (j, S.Zero, count))

    def stopped(self, spares: int, success: Expr) -> Kernel:
        """A cold group as a mixture of gammas, by the number of lives and their extra shapes."""
        values = success, 1 - success, self.extra, tidy(1 - self.extra)
        p, q, w, v = (x if x in (0, 1) else name for x, name in zip(values, _CHANCES, strict=True))
        weights = defaultdict(list)
        for count in range(1 if p != 1 else spares + 1, spares + 2):
            reached = p ** (count - 1) * (q if count <= spares else 1)
            for j in range(count + 1 if w != 0 else 1):
                share = sp.Mul(reached, comb(count, j), w**j, v ** (count - j))
                weights[count * self.shape + j].append(share)
        modes = [kernel_of(Gamma(shape=shape, rate=self.rate)) for shape in weights]
        mixed = Mixed(modes, [sp.Add(*own) for own in weights.values()])
        own = {s: s for s in sp.ordered(mixed.symbols - set(_CHANCES))}
        return Bound(mixed, own | dict(zip(_CHANCES, values, strict=True)))

    def poisson(self, most: Expr, time: Expr, success: Expr) -> Expr:
        """That at most so many exponential lives have ended, and each changeover has succeeded."""
        i, x = next(iter(indices([most, time, success, self.rate]))), self.rate * time
        return sp.exp(-x) * built(sp.Sum, _power(success * x, i) / _factorial(i), (i, S.Zero, most))

    def warm(self, which: str, n: Expr, dormancy: Expr, time: Expr) -> Expr:
        """With exponential lives, the number of units lost is negative binomial while one runs."""
        x = self.rate * time

        def lost(i: Expr) -> Expr:
            return sp.binomial(i - 1 + 1 / dormancy, i) * (1 - sp.exp(-dormancy * x)) ** i

        if which == "pdf":
            return self.rate * (1 + n * dormancy) * sp.exp(-x) * lost(n)
        i = next(iter(indices([n, dormancy, x])))
        return sp.exp(-x) * built(sp.Sum, lost(i), (i, S.Zero, n))

    def warm_moment(self, k: int, n: Expr, dormancy: Expr) -> Expr:
        """The times between its losses are independent and exponential, so their cumulants add."""
        i = next(iter(indices([n, dormancy, self.rate])))
        cumulants, moments = [], [S.One]
        for r in range(1, k + 1):
            total = summed((1 + i * dormancy) ** -r, (i, S.Zero, n))
            cumulants.append(sp.factorial(r - 1) * total / self.rate**r)
            terms = [comb(r - 1, j) * c * moments[r - 1 - j] for j, c in enumerate(cumulants)]
            moments.append(sp.Add(*terms))
        return moments[k]


def _power(base: Expr, n: Expr) -> Expr:
    """Left whole, as SymPy would part ``(a*t)**i`` in two."""
    return sp.Pow(base, n, evaluate=not base.is_Mul or n in (0, 1))


def _factorial(n: Expr) -> Expr:
    return sp.factorial(n, evaluate=False)


def _gamma(z: Expr) -> Expr:
    return sp.gamma(z, evaluate=False)


@cached(128)
def lives_of(unit: Node) -> Lives | None:
    if isinstance(unit, Gamma) and not unit._never_fails:
        return Lives(unit.parameters["rate"], unit.parameters["shape"], S.Zero)
    function = short_exact_sf(unit)
    if function is None or not function.is_smooth or not len(function):
        return None
    (rate, powers), *others = function.parts[S.Zero].tidied().items()
    if others or rate == 0 or max(powers) > 1 or not is_zero(powers.get(0, S.Zero) - 1):
        return None
    extra = tidy(powers.get(1, S.Zero) / rate)
    return Lives(rate, S(2), S.Zero) if extra == 1 else Lives(rate, S.One, extra)
