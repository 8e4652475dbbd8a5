"""The normal form in which ``search`` works: a sum of constant multiples of products of powers.

A base is the variable, the exponential of one product, a sum scaled so that one term is 1 or -1, a
call of a function, or anything else as it stands. Equal bases are one object, so that
``(b/(b + t))**q`` and ``exp(-q*log(1 + t/b))`` have the same form.
``read`` takes a SymPy expression to this form, and ``derivative`` differentiates within it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, TypeAlias

import sympy as sp
from sympy import Add, Expr, Mul, S, exp, gamma, uppergamma
from sympy.core.function import AppliedUndef

from relsym.symbolic.coefficients import SYMBOLIC_STEP, least_cost, times, total
from relsym.symbolic.expressions import raised
from relsym.symbolic.integration.constants import Constants, NoRule, cancelled, is_integer
from relsym.symbolic.work_limits import afford, spend

Product: TypeAlias = tuple[tuple["Base", Expr], ...]
Sum: TypeAlias = dict[Product, Expr]

_MOST_PIVOTS = 4
"""The terms of a bracket that are tried as its first."""


@dataclass(eq=False)
class Base:
    kind: Literal["variable", "exp", "bracket", "call", "other"]
    inner: Sum
    """The exponent, the content of the bracket, or the last argument of the call."""
    head: Any = None
    """The function that is called; or, for any other expression, itself."""
    orders: tuple[Expr, ...] = ()
    """The earlier arguments of a call, which are constant."""
    rank: int = 0
    rates: dict[bool, Sum] = field(default_factory=dict)
    """The derivative of its log, by whether the variable is positive, once it is known."""


X = Base("variable", {})
ONE: Sum = {(): S.One}


def single(base: Base, n: Expr | int = 1, multiple: Expr = S.One) -> Sum:
    return {((base, S(n)),) if n else (): multiple}


def constant(value: Expr) -> Sum:
    return {(): value} if value != 0 else {}


def gather(terms: Iterable[tuple[Product, Expr]]) -> Sum:
    groups = defaultdict(list)
    for product, multiple in terms:
        groups[product].append(multiple)
    return {product: c for product, cs in groups.items() if (c := total(cs)) is not S.Zero}


def add(*sums: Sum) -> Sum:
    return gather(item for a in sums for item in a.items())


def joined(a: Product, b: Product, n: Expr | int = 1) -> Product:
    """``a * b**n``."""
    powers = dict(a)
    for base, m in b:
        m = m if n == 1 else times(m, S(n))
        powers[base] = cancelled(powers[base] + m if base in powers else m)
    pairs = ((base, m) for base, m in powers.items() if m is not S.Zero)
    return tuple(sorted(pairs, key=lambda pair: pair[0].rank))


def multiply(a: Sum, b: Sum) -> Sum:
    afford(least_cost(a.values(), b.values()) + SYMBOLIC_STEP * len(a) * len(b))
    spend(SYMBOLIC_STEP * len(a) * len(b) // 2)
    return gather((joined(p, q), times(c, d)) for p, c in a.items() for q, d in b.items())


def scaled(a: Sum, multiple: Expr) -> Sum:
    return gather((product, times(c, multiple)) for product, c in a.items())


def power_of(product: Product, base: Base = X) -> Expr:
    return next((n for b, n in product if b is base), S.Zero)


def in_powers(a: Sum) -> dict[Expr, Expr] | None:
    """The multiple of each power of the variable, if there is nothing else."""
    if any(base is not X for product in a for base, _ in product):
        return None
    return {power_of(product): c for product, c in a.items()}


def as_line(a: Sum) -> tuple[Expr, Expr] | None:
    """The intercept and the slope."""
    powers = in_powers(a)
    if powers is None or 1 not in powers or not powers.keys() <= {0, 1}:
        return None
    return powers.get(S.Zero, S.Zero), powers[S.One]


def inside(a: Sum) -> Iterator[tuple[Base, Base, Expr]]:
    """Each base that lies inside another: the outer one, itself, and its power."""
    outers = list(dict.fromkeys(base for product in a for base, _ in product))
    for outer in outers:
        for base, n in (pair for product in outer.inner for pair in product):
            yield outer, base, n
            if base not in outers:
                outers.append(base)


def is_known(a: Sum) -> bool:
    """Whether all of it was read. What was not is an expression in the first variable."""
    bases = [base for product in a for base, _ in product] + [base for _, base, _ in inside(a)]
    return all(base.kind != "other" for base in bases)


def expression(a: Sum, x: Expr) -> Expr:
    def written(base: Base) -> Expr:
        if base.kind == "call":
            return base.head(*base.orders, expression(base.inner, x), evaluate=False)
        return x if base is X else base.head if base.kind == "other" else expression(base.inner, x)

    def term(product: Product, c: Expr) -> Expr:
        exponent = Add(*[n * written(base) for base, n in product if base.kind == "exp"])
        others = [written(base) ** n for base, n in product if base.kind != "exp"]
        return Mul(c, sp.exp(exponent), *others)

    return Add(*[term(*item) for item in a.items()])


class Terms:
    """Builds normal forms, over a range on which the variable is or is not ``positive``."""

    def __init__(self, k: Constants, positive: bool, bases: dict[Hashable, Base]) -> None:
        self.k, self.positive, self._bases = k, positive, bases

    def where(self, positive: bool) -> Terms:
        return Terms(self.k, positive, self._bases)

    def base(self, kind: Any, inner: Sum, head: Any = None, orders: tuple[Expr, ...] = ()) -> Base:
        key = kind, frozenset(inner.items()), head, orders
        if key not in self._bases:
            self._bases[key] = Base(kind, inner, head, orders, len(self._bases) + 1)
        return self._bases[key]

    def _is_positive(self, base: Base, n: Expr) -> bool:
        """A real integrand has a non-integer power only of what is positive."""
        if base.kind == "exp" or not is_integer(n):
            return True
        if base.kind == "bracket":
            return all(self._splits(*item) for item in base.inner.items())
        return self.positive if base is X else base.head in (sp.erfc, sp.uppergamma)

    def _splits(self, product: Product, multiple: Expr) -> bool:
        return self.k.sign(multiple) == 1 and all(self._is_positive(*pair) for pair in product)

    def factored(self, a: Sum, integer: bool) -> tuple[Expr, Product]:
        """A sum as one term, whose power is that of each factor. Unless ``integer``, it is > 0."""
        if len(a) == 1:
            ((product, multiple),) = a.items()
            doubtful = [n for base, n in product if not self._is_positive(base, n)]
            lone = len(doubtful) == 1 and doubtful[0].is_odd and self.k.sign(multiple) == 1
            if integer or lone or not doubtful:
                return multiple, product
        pivots = [
            (pivot, c if integer else way * c)
            for pivot, c in a.items()
            if (way := self.k.sign(c)) and self._splits(pivot, way * c)
        ][:_MOST_PIVOTS]
        ways = []
        for pivot, c in pivots:
            inner = {joined(p, pivot, -1): self.k.ratio(d, c) for p, d in a.items()}
            new = ("bracket", frozenset(inner.items()), None, ()) not in self._bases
            odd = sum((self.k.sign(n) == -1) != (b.kind == "exp") for p in inner for b, n in p)
            ways.append(((new, odd, self.k.sign(inner[()]) != 1), inner, c, pivot))
        _, inner, c, pivot = min(ways, key=lambda way: way[0], default=(0, a, S.One, ()))
        return c, joined(pivot, ((self.base("bracket", inner), S.One),))

    def power(self, a: Sum, n: Expr) -> Sum:
        if n == 1 or not a:
            return a
        if n.is_Integer and n >= 0 and len(a) > 1:
            afford(SYMBOLIC_STEP * int(n) ** 2)
            return reduce(multiply, [a] * int(n), ONE)
        multiple, product = self.factored(a, is_integer(n))
        return {joined((), product, n): self.k.power(multiple, n)}

    def expanded(self, a: Sum) -> Sum:
        """With each bracket whose power has become an integer multiplied out."""

        def term(product: Product, multiple: Expr) -> Sum:
            sums = [(b, n) for b, n in product if b.kind == "bracket" and n.is_Integer and n > 0]
            rest = {tuple(pair for pair in product if pair not in sums): multiple}
            if not sums:
                return rest
            return self.expanded(reduce(multiply, [self.power(b.inner, n) for b, n in sums], rest))

        return add(*[term(*item) for item in a.items()])

    def exp(self, a: Sum) -> Sum:
        result = ONE
        for product, c in a.items():
            if not product:
                factor = constant(self.k.exp(c))
            elif len(product) == 1 and product[0][0].head is sp.log and product[0][1] == 1:
                factor = self.power(product[0][0].inner, c)
            else:
                factor = single(self.base("exp", {product: S.One}), c)
            result = multiply(result, factor)
        return result

    def log(self, a: Sum) -> Sum:
        multiple, product = self.factored(a, False)
        terms = [constant(self.k.log(multiple))]
        for base, n in product:
            inner = base.inner if base.kind == "bracket" else single(base)
            log = base.inner if base.kind == "exp" else single(self.base("call", inner, sp.log))
            terms.append(scaled(log, n))
        return add(*terms)

    def call(self, head: Any, orders: tuple[Expr, ...], a: Sum) -> Sum:
        if head in (sp.exp, sp.log):
            return self.exp(a) if head is sp.exp else self.log(a)
        if head is sp.erfc and all(self.k.sign(c) == -1 for c in a.values()):
            return add(constant(S(2)), scaled(self.call(head, (), scaled(a, -S.One)), -S.One))
        return single(self.base("call", a, head, orders))

    def put(self, a: Sum, image: Sum, done: dict[Base, Sum] | None = None) -> Sum:
        """With something in place of the variable."""
        images = {X: image} if done is None else done

        def factor(base: Base, n: Expr) -> Sum:
            if base not in images:
                inner = self.put(base.inner, image, images)
                images[base] = self.call(base.head, base.orders, inner) if base.head else inner
            new = images[base]
            return self.exp(scaled(new, n)) if base.kind == "exp" else self.power(new, n)

        terms = ((c, [factor(*pair) for pair in product]) for product, c in a.items())
        return add(*[reduce(multiply, factors, constant(c)) for c, factors in terms])


# --- Reading and differentiating

_REWRITES: dict[Any, Callable[..., Expr]] = {
    sp.sinh: lambda x: (exp(x) - exp(-x)) / 2,
    sp.cosh: lambda x: (exp(x) + exp(-x)) / 2,
    sp.tanh: lambda x: (1 - exp(-2 * x)) / (1 + exp(-2 * x)),
    sp.coth: lambda x: (1 + exp(-2 * x)) / (1 - exp(-2 * x)),
    sp.sech: lambda x: 2 / (exp(x) + exp(-x)),
    sp.csch: lambda x: 2 / (exp(x) - exp(-x)),
    sp.erf: lambda x: 1 - sp.erfc(x, evaluate=False),
    sp.lowergamma: lambda a, x: gamma(a) - uppergamma(a, x, evaluate=False),
    sp.expint: lambda n, x: raised(x, n - 1) * uppergamma(1 - n, x, evaluate=False),
}
"""Functions that are written in others."""

_SMOOTH = (
    *(sp.exp, sp.log, sp.erfc, sp.uppergamma, sp.besselk, sp.besseli),
    *(sp.sin, sp.cos, sp.atan, sp.acot, sp.asin, sp.acos),
)
"""Functions whose last argument may vary. Any other is left as it stands."""

_LONG, _MOST_FACTORS = 200, 5
"""A product is given up past so many terms, if one has more factors than this. Empirical."""

_ARGUMENT = sp.Dummy("y", real=True)


def read(terms: Terms, expr: Expr, x: Expr, image: Sum | None = None) -> Sum:
    """An expression in ``x``, which stands for the variable or for an ``image``."""
    return _IntegrandReader(terms, x, single(X) if image is None else image, terms.k.read).sum(expr)


class _IntegrandReader:
    def __init__(self, terms: Terms, x: Expr, image: Sum, fixed: Callable[[Expr], Expr]) -> None:
        self._terms, self._x, self._fixed, self._done = terms, x, fixed, {x: image}

    def sum(self, expr: Expr) -> Sum:
        if expr not in self._done:
            self._done[expr] = self._by_kind(expr)
        return self._done[expr]

    def _by_kind(self, expr: Expr) -> Sum:
        terms, x = self._terms, self._x
        if not expr.has(x):
            return constant(self._fixed(expr))
        if expr.is_Add:
            return add(*map(self.sum, expr.args))
        if expr.is_Mul:
            return reduce(_times, sorted(map(self.sum, expr.args), key=len))
        if expr.is_Pow and expr.exp.has(x):
            return terms.exp(multiply(self.sum(expr.exp), terms.log(self._term(expr.base, False))))
        if expr.is_Pow:
            n = terms.k.exponent(expr.exp) if expr.exp.has(sp.Float) else self._fixed(expr.exp)
            plain = n.is_Integer and n > 0
            base = self.sum(expr.base) if plain else self._term(expr.base, is_integer(n))
            return terms.power(base, n)
        if expr.is_Function and not any(arg.has(x) for arg in expr.args[:-1]):
            if expr.func in _REWRITES:
                return self.sum(_REWRITES[expr.func](*expr.args))
            if isinstance(expr, _SMOOTH) and not isinstance(expr, AppliedUndef):
                inner = expr.args[-1]
                argument = self._term(inner, False) if expr.func is sp.log else self.sum(inner)
                return terms.call(expr.func, tuple(map(self._fixed, expr.args[:-1])), argument)
        return single(terms.base("other", {}, expr))

    def _term(self, expr: Expr, integer: bool) -> Sum:
        """The base of a power. A product of sums is not multiplied out."""
        if expr.is_Add or not (expr.is_Mul or expr.is_Pow) or not expr.has(self._x):
            return self.sum(expr)
        result = ONE
        for factor in sp.Mul.make_args(expr):
            base, n = factor.as_base_exp()
            if base.is_Add and base.has(self._x) and n.is_Integer and (inner := self.sum(base)):
                multiple, product = self._terms.factored(inner, integer)
                power = {joined((), product, n): self._terms.k.power(multiple, n)}
                result = multiply(result, power)
            else:
                result = multiply(result, self.sum(factor))
        return result


def _times(a: Sum, b: Sum) -> Sum:
    """A long sum of many distinct factors has no closed form, and is not worth multiplying out."""
    if len(a) * len(b) > _LONG and max(map(len, a)) > _MOST_FACTORS:
        raise NoRule
    return multiply(a, b)


def log_derivative(terms: Terms, base: Base) -> Sum:
    """The derivative of the log of a base."""
    if base is X:
        return single(X, -1)
    if terms.positive not in base.rates:
        base.rates[terms.positive] = _log_derivative(terms, base)
    return base.rates[terms.positive]


def _log_derivative(terms: Terms, base: Base) -> Sum:
    if base.kind == "other":
        raise NoRule
    rate = derivative(terms, base.inner)
    if base.kind == "exp":
        return rate
    if base.kind == "call":
        outer = base.head(*base.orders, _ARGUMENT, evaluate=False).fdiff(len(base.orders) + 1)
        reader = _IntegrandReader(terms, _ARGUMENT, base.inner, lambda c: c)
        rate = multiply(rate, reader.sum(outer))
    return multiply(rate, single(base, S.NegativeOne))


def derivative(terms: Terms, a: Sum) -> Sum:
    rates = {base: log_derivative(terms, base) for base in {b: 0 for p in a for b, _ in p}}
    parts = (multiply({p: c}, scaled(rates[b], n)) for p, c in a.items() for b, n in p)
    return add(*parts)
