"""A standby group with a symbolic number of identical spares, as ``Cold(spares=n)`` makes.

Where a life is a gamma, or a mixture of two gammas of one rate, the sum of any number of lives has
a formula in ``n``. Other groups have a formula for each number of spares but not for all, so their
reliability and density are unevaluated functions, which expand once ``n`` is a number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from math import comb
from typing import Any, NamedTuple

import sympy as sp
from sympy import Expr, S

from relsym import limits
from relsym.caching import cached
from relsym.core.description import Description, Switched
from relsym.core.node import FunctionProvider, Group, IdenticalCopies, Node, SymbolicSize
from relsym.core.parameters import Requirement, as_typed, t
from relsym.core.tree import Traits, substituted, unnamed, walk
from relsym.distributions.exponential import Exponential
from relsym.distributions.gamma import Gamma
from relsym.errors import NoClosedForm
from relsym.lifetime import formulas
from relsym.lifetime.base import Lifetime
from relsym.lifetime.closed_forms import combined
from relsym.lifetime.compilation import by_size, kernel_of
from relsym.lifetime.exact import deriving, short_exact_sf
from relsym.lifetime.moments import EXPANDED
from relsym.numeric.finite_sums import Pending
from relsym.numeric.inputs import exact
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.by_size import BySize, Sizes
from relsym.numeric.kernels.program import Builder
from relsym.numeric.kernels.transforms import MixtureKernel, SubstitutedKernel
from relsym.pickles import Tagged
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import built, substitute
from relsym.symbolic.factoring import is_zero, tidy
from relsym.symbolic.summation import indices, merged, summed
from relsym.systems.reductions import ScaledClock
from relsym.systems.standby import Standby, StandbyGroup, require_spares

# --- Sums of gamma lives

_SYMBOLS = sp.symbols("p q w v", cls=sp.Dummy, positive=True)


class GammaLife(NamedTuple):
    """A gamma life whose shape is 1 more with the probability ``extra``, as Lindley's is.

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
            norm = _factorial(shape - 1) if self.shape.is_Integer else _gamma(shape)
            return self.rate * _power(x, shape - 1) * sp.exp(-x) / norm

        return self._blended(of_shape, count, [time, *taken])

    def _blended(self, of_shape: Callable[[Expr], Expr], count: Expr, taken: list[Expr]) -> Expr:
        if self.extra == 0:
            return of_shape(count * self.shape)
        j, w = next(iter(indices([count, *self, *taken], "jlrs"))), self.extra
        weight = sp.binomial(count, j) * _power(w, j) * _power(tidy(1 - w), count - j)
        return summed(merged(weight) * of_shape(count * self.shape + j), (j, S.Zero, count))

    def stopped(self, spares: int, success: Expr) -> Kernel:
        """A cold group as a mixture of gammas, by the number of lives and their extra shapes."""
        values = success, 1 - success, self.extra, tidy(1 - self.extra)
        p, q, w, v = (x if x in (0, 1) else name for x, name in zip(values, _SYMBOLS, strict=True))
        weights = defaultdict(list)
        for count in range(1 if p != 1 else spares + 1, spares + 2):
            reached = p ** (count - 1) * (q if count <= spares else 1)
            for j in range(count + 1 if w != 0 else 1):
                share = sp.Mul(reached, comb(count, j), w**j, v ** (count - j))
                weights[count * self.shape + j].append(share)
        modes = [kernel_of(Gamma(shape=shape, rate=self.rate)) for shape in weights]
        mixed = MixtureKernel(modes, [sp.Add(*shares) for shares in weights.values()])
        same = {s: s for s in sp.ordered(mixed.symbols - set(_SYMBOLS))}
        return SubstitutedKernel(mixed, same | dict(zip(_SYMBOLS, values, strict=True)))

    def poisson(self, most: Expr, time: Expr, success: Expr) -> Expr:
        """The probability that at most ``most`` exponential lives end, and no changeover fails."""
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
def gamma_life(unit: Node) -> GammaLife | None:
    if isinstance(unit, Gamma) and not unit._never_fails:
        return GammaLife(unit.parameters["rate"], unit.parameters["shape"], S.Zero)
    function = short_exact_sf(unit)
    if function is None or not function.is_smooth or not len(function):
        return None
    (rate, powers), *others = function.parts[S.Zero].tidied().items()
    if others or rate == 0 or max(powers) > 1 or not is_zero(powers.get(0, S.Zero) - 1):
        return None
    extra = tidy(powers.get(1, S.Zero) / rate)
    return GammaLife(rate, S(2), S.Zero) if extra == 1 else GammaLife(rate, S.One, extra)


# --- Functions that stay unevaluated until the number of spares is known


def pending(group: Node, which: str, time: Expr) -> Expr:
    group = unnamed(group)
    return _StandbyFunction(_ModelAtom(group, which), time, *sp.ordered(group._symbols))


class _ModelAtom(sp.AtomicExpr):  # type: ignore[misc]
    """A model as a leaf of an expression, with the name of one of its functions."""

    is_commutative, is_number = True, False
    group: Node
    which: str

    def __new__(cls, group: Node, which: str) -> Any:
        leaf = super().__new__(cls)
        leaf.group, leaf.which = group, which
        return leaf

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.which, repr(self.group), hash(self.group)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.group!r}.{self.which}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _StoredStandbyFunction(self.group, self.which, None).__reduce__()


class _StandbyFunction(Pending):
    """An unevaluated ``sf`` or ``pdf`` of a group, a time, and a value for each of its symbols.

    It turns into the group's own formula as soon as the number of spares is a number.
    """

    is_real = is_nonnegative = True

    @classmethod
    def eval(cls, model: _ModelAtom, time: Expr, *values: Expr) -> Expr | None:
        given = _given(model, values)
        if not substitute(model.group._values["spares"], given).is_number:
            return None
        with deriving():
            return getattr(EXPANDED, model.which)(substituted(model.group, given), exact(time, "t"))

    @classmethod
    def _should_evalf(cls, arg: Expr) -> int:
        return -1

    @property
    def size(self) -> Expr:
        model, _, *values = self.args
        return substitute(model.group._values["spares"], _given(model, tuple(values)))

    def fdiff(self, argindex: int = 1) -> Expr:
        model, *others = self.args
        if (argindex, model.which) == (2, "sf"):
            return -_StandbyFunction(_ModelAtom(model.group, "pdf"), *others)
        return super().fdiff(argindex)

    def _sympystr(self, printer: Any) -> str:
        model, time, *values = self.args
        group = substituted(model.group, _given(model, tuple(values)))
        call = "reliability" if model.which == "sf" else "density"
        return f"{group!r}.{call}({printer._print(time)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        letter = "R" if self.args[0].which == "sf" else "f"
        call = f"{letter}^{{[{printer._print(self.size)}]}}({printer._print(self.args[1])})"
        return call if exp is None else f"{call}^{{{exp}}}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        model = self.args[0]
        return _StoredStandbyFunction(model.group, model.which, self.args[1:]).__reduce__()


def _given(model: _ModelAtom, values: tuple[Expr, ...]) -> dict[Expr, Expr]:
    pairs = zip(sp.ordered(model.group._symbols), values, strict=True)
    return {symbol: exact(value, "a value") for symbol, value in pairs if value != symbol}


class _StoredStandbyFunction(Tagged, tag="spared"):
    def __init__(self, group: Node, which: str, args: tuple[Expr, ...] | None) -> None:
        self.group, self.which, self.args = group, which, args

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model = _ModelAtom(state["group"], state["which"])
        return model if state["args"] is None else _StandbyFunction(model, *state["args"])


# --- The node

_MOST_ORDER = 12
"""A moment of a higher order is left to its integral, since its formula fills pages."""


class IdenticalSpares(StandbyGroup, IdenticalCopies, SymbolicSize, tag="like_spares"):
    """A standby group whose parts are the primary, one spare for all, and any timed switch.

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
    def _lives(self) -> GammaLife | None:
        """The sums of its units' lives, if those are identical and have a formula."""
        first, second = map(gamma_life, self.parts[:2])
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

        full = getattr(EXPANDED, which)
        running = of.integral(self, lambda x: called(x) * full(self.parts[1], time - x), time)
        term = running if which == "sf" else running - called(time)
        return full(self.parts[0], time) + summed(term, (i, S.One, n))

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
        clause = group, self._count, f" identical spares, each of which takes over in turn{proviso}"
        figure = Switched(1, (self._count, " spares, ", *caption), self._count)
        return Description(clause, figure, switch=place)

    def _call(self) -> str:
        count, (primary, spare) = f"spares={self._count}", self.parts[:2]
        if self._switch or self._success != 1:
            method = f"Imperfect({as_typed(self._switch or self._success)}, {count})"
        elif self._dormancy:
            method = f"Warm({as_typed(self._dormancy)}, {count})"
        else:
            method = f"Cold({count})"
        other = "" if primary == spare else f" <each spare: {spare!r}>"
        return f"{primary!r}.improve({method}){other}"

    def _divisors(self) -> set[Expr]:
        return {x for x in (self._dormancy, 1 - self._success) if not x.is_number}

    def _moment_formula(self, k: int) -> Expr | None:
        primary, spare = self.parts[:2]
        n, p, d, i = self._count, self._success, self._dormancy, self._index()
        if k > _MOST_ORDER:
            return None
        if d != 0:
            lives = self._lives
            return lives.warm_moment(k, n, d) if lives and lives.is_exponential else None
        if not self._is_plain_sum and EXPANDED.sf(spare, S.Zero) != 1:
            return None  # a spare that has failed from the start makes no demand on the switch
        first = p
        if self._switch:
            if k > 1 or not ((life := gamma_life(self._switch)) and life.is_exponential):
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
        same = moments[: k + 1] == moments[k + 1 :]
        return combined(total, moments, None if same else [S.One] * (k + 1) + [n * p] * (k + 1))


def _joined(first: list[Expr], second: list[Expr], k: int) -> Expr:
    """A moment of a sum, from those of its two independent terms."""
    return sp.Add(*[comb(k, j) * first[j] * second[k - j] for j in range(k + 1)])
