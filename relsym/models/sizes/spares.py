"""A standby group with a symbolic number of like spares."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from math import comb
from typing import Any

import sympy as sp
from sympy import Expr, S

from relsym import limits
from relsym.algebra.building import substitute
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.summation.classical import summed
from relsym.algebra.summation.powers import indices
from relsym.errors import NoClosedForm
from relsym.models.distributions.exponential import Exponential
from relsym.models.distributions.gamma import Gamma
from relsym.models.lifetime import Lifetime
from relsym.models.sizes.lives import Lives, lives_of
from relsym.models.sizes.pending import pending
from relsym.models.structures.standby import Spared, Standby, require_spares
from relsym.models.transforms.clock import ScaledClock
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.program import Builder
from relsym.numeric.sizes.by_size import BySize, Sizes
from relsym.protocol.description import Description, Switched
from relsym.protocol.node import FunctionProvider, Group, IdenticalCopies, Node, SymbolicSize
from relsym.protocol.parameters import Requirement, as_typed, t
from relsym.protocol.tree import Traits, walk
from relsym.queries import formulas
from relsym.queries.closed.existence import combined
from relsym.queries.closed.expanded import EXPANDED
from relsym.queries.kernels import by_size, kernel_of

_MOST_ORDER = 12
"""A moment of a higher order is left to its integral, since its formula fills pages."""


class LikeSpares(Spared, IdenticalCopies, SymbolicSize, tag="like_spares"):
    """Its parts are the primary, one spare for all, and the switch if that is a lifetime.

    Its spares are either warm or behind a switch, as an improvement makes them.
    """

    _traits = Traits(noun="standby group", sizes=("spares",))

    def __init__(
        self, units: tuple[Lifetime, Lifetime], switch: Lifetime | Expr, dormancy: Expr, n: Expr
    ) -> None:
        super().__init__(units, switch, dormancy, spares=n)

    @property
    def _count(self) -> Expr:
        return self._values["spares"]

    def _with(self, *changes: Any, **named: Any) -> Any:
        """Once the spares have a number they are listed, unless they are many and need not be."""
        twin = super()._with(*changes, **named)
        n = twin._count
        if not n.is_Integer or (n > limits.SPARES and twin._as_gamma is not None):
            return twin
        require_spares(int(n), simulated=True)
        return twin._listed(int(n))._renamed(self.name)

    def _listed(self, n: int) -> Lifetime:
        primary, spare = self.parts[:2]
        switch = self._switch or self._success
        return Standby([primary, *[spare] * n], switch, self._dormancy) if n else primary

    def _keywords(self) -> dict[str, Any]:
        return {**super()._keywords(), "spares": self._count}

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield Requirement("spares", self._count, "count")

    def _improves_as_falls(self, factor: Expr) -> bool:
        risky = self._switch or (self._success != 1 and self._has_atoms())
        return not risky or all(factor not in part._symbols for part in self.parts[:2])

    def _copies(self) -> Group:
        return Group("spares", S.One, self._count)

    @property
    def _lives(self) -> Lives | None:
        """The sums of its units' lives, if those are alike and have a formula."""
        first, second = map(lives_of, self.parts[:2])
        return first if first == second else None

    @property
    def _as_gamma(self) -> Lifetime | None:
        lives = self._lives
        if lives is None or lives.extra != 0 or not self._is_plain_sum:
            return None
        return Gamma(shape=lives.shape * (self._count + 1), rate=lives.rate)

    def _open_sizes(self) -> frozenset[Expr]:
        return symbols_in(self._count) if self._as_gamma is None else frozenset()

    def _index(self, *others: Expr) -> Expr:
        letter = next(iter(indices([*self._symbols, *others])))
        return sp.Symbol(letter.name, integer=True, positive=True)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._formula("sf", time, of)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._formula("pdf", time, of)

    def _formula(self, which: str, time: Expr, of: FunctionProvider) -> Expr:
        lives, n, p, d = self._lives, self._count, self._success, self._dormancy
        if time in (0, sp.oo) and which == "sf" and not any(x._has_atoms() for x in self.parts[:2]):
            return S.One if time == 0 else S.Zero
        if lives is None or (d != 0 and not lives.is_exponential):
            for part in self.parts:
                of.sf(part, t)  # a derivation defines the parts that are asked for
            return pending(self, which, time)
        if d != 0:
            return lives.warm(which, n, d, time)
        if lives.is_exponential and not self._switch and which == "sf":
            return lives.poisson(n, time, p)
        i, total = self._index(time), partial(getattr(lives, which), taken=[*self._symbols])
        if self._switch is None:
            stopped = (
                (1 - p) * summed(p ** (i - 1) * total(i, time), (i, S.One, n)) if p != 1 else 0
            )
            return stopped + p**n * total(n + 1, time)
        switch = self._switch

        def called(x: Expr) -> Expr:
            return lives.pdf(i, x, [*self._symbols]) * of.sf(switch, x)

        own = getattr(EXPANDED, which)
        running = of.integral(self, lambda x: called(x) * own(self.parts[1], time - x), time)
        term = running if which == "sf" else running - called(time)
        return own(self.parts[0], time) + summed(term, (i, S.One, n))

    def _breakpoints(self) -> set[Expr]:
        """They matter only as the places of jumps, of which there would be a symbolic number."""
        points = super()._breakpoints()
        if points and any(not x.parts and x._has_atoms() for x in walk(self)):
            raise NoClosedForm(
                "this formula needs the jumps of a symbolic number of spares. Give that number by "
                "subs(), or use a numeric call with params=."
            )
        return points

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int | None:
        return None if (gamma := self._as_gamma) is None else slot_of(gamma)

    def _kernel(self) -> Kernel:
        lives, typical = self._lives, self._listed(2)
        if lives is None or self._switch or (self._dormancy != 0 and not lives.is_exponential):
            return by_size(self, typical)

        def of_size(at: Sizes) -> Kernel:
            """A derivation in symbols would grow too long, and none of these needs one."""
            n, dormancy = (substitute(x, dict(at)) for x in (self._count, self._dormancy))
            if self._dormancy == 0:
                return lives.stopped(int(n), self._success)
            unit = Exponential(rate=1)
            group = Standby([unit] * (int(n) + 1), S.One, dormancy) if n else unit
            return kernel_of(ScaledClock(group, lives.rate))

        fixed = symbols_in(sp.Tuple(self._count, self._dormancy))
        return BySize(kernel_of(self.parts[0]), self._symbols, fixed, of_size)

    def _describe(self) -> Description:
        kind, proviso, caption, place = self._words()
        group = f"is a {kind} standby group with "
        clause = group, self._count, f" like spares, each of which takes over in its turn{proviso}"
        figure = Switched(1, (self._count, " spares, ", *caption), self._count)
        return Description(clause, figure, switch=place)

    def _call(self) -> str:
        count, (primary, spare) = f"spares={self._count}", self.parts[:2]
        if self._switch or self._success != 1:
            method = f"Imperfect({as_typed(self._switch or self._success)}, {count})"
        else:
            method = (
                f"Warm({as_typed(self._dormancy)}, {count})" if self._dormancy else f"Cold({count})"
            )
        other = "" if primary == spare else f" <each spare: {spare!r}>"
        return f"{primary!r}.improve({method}){other}"

    def _divisors(self) -> set[Expr]:
        return {x for x in (self._dormancy, 1 - self._success) if not x.is_number}

    def _moment_formula(self, k: int) -> Expr | None:
        primary, spare = self.parts[:2]
        n, p, i = self._count, self._success, self._index()
        if k > _MOST_ORDER:
            return None
        if self._dormancy != 0:
            lives = self._lives
            return (
                lives.warm_moment(k, n, self._dormancy) if lives and lives.is_exponential else None
            )
        if not self._is_plain_sum and EXPANDED.sf(spare, S.Zero) != 1:
            return None  # a spare that is dead from the start takes no chance with the switch
        first = p
        if self._switch:
            if k > 1 or not ((own := lives_of(self._switch)) and own.is_exponential):
                return None
            # Such a switch is as good as new at each changeover.
            first, p = (formulas.probability_less(x, self._switch) for x in (primary, spare))

        def used(r: int) -> Expr:
            """The mean number of ways to choose ``r`` of the spares that come into use."""
            if p == 1:
                return first * sp.Mul(*[n - j for j in range(r)]) / sp.factorial(r)
            ways = sp.Mul(*[i - j for j in range(1, r)]) / sp.factorial(r - 1)
            return first * summed(ways * p ** (i - 1), (i, S.One, n))

        def total(*moments: Expr) -> Expr:
            before, each = moments[: k + 1], moments[k + 1 :]
            if k == 1 and p != 1 and (before, first) == (each, p):
                return each[1] * summed(p ** (i - 1), (i, S.One, n + 1))
            # The moments of a sum of lives, from the ways in which r of them each take a share.
            shares, after = [S.One] + [S.Zero] * k, [S.One] + [S.Zero] * k
            for r in range(1, k + 1):
                shares = [_joined(shares, [S.Zero, *each[1:]], m) for m in range(k + 1)]
                after = [old + used(r) * new for old, new in zip(after, shares, strict=True)]
            return formulas.gathered(_joined(list(before), after, k))

        moments = [formulas.moment(unit, j) for unit in (primary, spare) for j in range(k + 1)]
        alike = moments[: k + 1] == moments[k + 1 :]
        return combined(total, moments, None if alike else [S.One] * (k + 1) + [n * p] * (k + 1))


def _joined(first: list[Expr], second: list[Expr], k: int) -> Expr:
    """A moment of a sum, from those of its two independent terms."""
    return sp.Add(*[comb(k, j) * first[j] * second[k - j] for j in range(k + 1)])
