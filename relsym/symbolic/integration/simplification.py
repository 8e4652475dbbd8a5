"""Simplify a closed form as a paper would print it, and write its conditions as inequalities.

``engine`` calls it last. Like terms are gathered and common factors taken out, and gamma functions
are joined by the recurrence, duplication and reflection formulas.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, combinations_with_replacement
from math import floor

import sympy as sp
from sympy import Add, Basic, Expr, Mul, S
from sympy.logic.boolalg import Boolean

from relsym.symbolic.coefficients import flatten
from relsym.symbolic.expressions import held, subexpressions
from relsym.symbolic.factoring import one_fraction, tidy
from relsym.symbolic.integration.constants import Constants, cancelled
from relsym.symbolic.work_limits import tree_size

_MOST_TERMS = 80
"""A longer sum only has its common factors taken out. Empirical."""

_MOST_SHIFT = 12
"""Gamma functions whose arguments are further apart stay apart. Chosen by eye."""


class Simplifier:
    def __init__(self, k: Constants) -> None:
        self._k = k
        self._arguments: dict[Basic, Basic] = {}

    def __call__(self, value: Expr) -> Expr:
        return self._k.restored(self._sum(value))

    def _sum(self, value: Expr) -> Expr:
        value = flatten(value) if len(Add.make_args(value)) <= _MOST_TERMS else value
        if len(Add.make_args(value)) > _MOST_TERMS:
            return _common([Mul.make_args(term) for term in value.args], lambda cs: Mul(*cs))
        calls = [node for node in subexpressions(value) if node.is_Function]
        if changed := dict(self._related(calls)):
            value = flatten(value.xreplace(changed))
        if value.has(sp.EulerGamma):
            digammas = [f for f in value.atoms(sp.polygamma) if f.args[0] == 0]
            sums = {f: sp.harmonic(f.args[1] - 1, evaluate=False) - sp.EulerGamma for f in digammas}
            value = min(value, flatten(value.xreplace(sums)), key=lambda e: e.has(sp.EulerGamma))
        for tail in sp.ordered(value.atoms(sp.erfc)):
            (z,) = tail.args
            others = 1 - sp.erf(z, evaluate=False), 2 - sp.erfc(-z, evaluate=False)
            ways = [value, *(flatten(value.xreplace({tail: other})) for other in others)]
            value = min(ways, key=tree_size) if len(Add.make_args(value)) > 1 else value
        groups = defaultdict(list)
        for term in Add.make_args(value):
            rational, special = self._parted(term)
            groups[special].append(rational)
        products = []
        for special, cs in groups.items():
            if (multiple := tidy(flatten(Add(*cs)) if len(cs) > 1 else cs[0])) != 0:
                products.append(_with_gammas([*Mul.make_args(multiple), *special]))
        return _common(products, _joined) if products else S.Zero

    def _related(self, calls: list[Expr]) -> Iterator[tuple[Expr, Expr]]:
        """Functions that can be written in another that is there."""
        gammas = [f.args[0] for f in calls if isinstance(f, sp.gamma)]
        for z in gammas:
            if shifts := [n for w in gammas if (n := z - w).is_Integer and 0 < n <= _MOST_SHIFT]:
                start = z - max(shifts)
                rising = Mul(*[start + j for j in range(max(shifts))])
                yield sp.gamma(z, evaluate=False), sp.gamma(start, evaluate=False) * rising
        psis = [f.args for f in calls if isinstance(f, sp.polygamma)]
        for m, z in psis:
            gaps = [z - w for j, w in psis if j == m]
            if shifts := [n for n in gaps if n.is_Integer and 0 < n <= _MOST_SHIFT]:
                start = z - max(shifts)
                steps = Add(*[(start + j) ** (-m - 1) for j in range(max(shifts))])
                lower = sp.polygamma(m, start, evaluate=False) + (-1) ** m * sp.factorial(m) * steps
                yield sp.polygamma(m, z, evaluate=False), lower
        tails = [f for f in calls if isinstance(f, sp.erfc)]
        for f, g in combinations(tails, 2):
            if f.args[0] + g.args[0] == 0:
                yield (f, 2 - g) if f.args[0].could_extract_minus_sign() else (g, 2 - f)

    def _parted(self, term: Expr) -> tuple[Expr, tuple[Expr, ...]]:
        """The rational factor of a term, and its other factors with their arguments tidied."""
        powers: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
        rational, special = [], []
        for factor in Mul.make_args(term):
            base, n = factor.as_base_exp()
            if factor.is_Rational:
                rational.append(factor)
            else:
                powers[base] += n
        exponent = powers.pop(S.Exp1, S.Zero)
        for base, n in ((base, cancelled(n)) for base, n in powers.items()):
            number = n.as_coeff_Add()[0]
            integer = S(floor(number) if n.is_Integer or not base.is_Rational else 0)
            if base.is_Function:
                special.append(self._inner(base) ** n)
            else:
                rational.append(base**integer)
                special += [base ** (n - integer)] if n != integer else []
        if (exponent := self._inner(exponent)) != 0:
            special.append(sp.exp(exponent, evaluate=False))
        return Mul(*rational), tuple(sorted(special, key=sp.default_sort_key))

    def _inner(self, node: Basic) -> Basic:
        if node.is_Atom:
            return node
        if node not in self._arguments:
            if isinstance(node, sp.hyper):
                tidied = sp.hyper(node.ap, node.bq, self._inner(node.argument))
            elif isinstance(node, sp.gamma | sp.polygamma | sp.harmonic):
                tidied = held(node, [*node.args[:-1], _mixed(node.args[-1])])
            elif node.is_Function and not isinstance(node, sp.exp):
                tidied = held(node, [*node.args[:-1], self._inner(node.args[-1])])
            else:
                tidied = self._sum(node)
            self._arguments[node] = tidied
        return self._arguments[node]


def _mixed(z: Expr) -> Expr:
    """An argument such as ``1 + 1/(c + 1)`` in the shorter of its two forms."""
    return z if cancelled(z) is z else min(z, one_fraction(z) or z, key=tree_size)


def _size(expr: Expr) -> float:
    return tree_size(expr) + sum((n.p * n.q).bit_length() for n in expr.atoms(sp.Rational)) / 8


def _with_gammas(factors: list[Expr]) -> tuple[Expr, ...]:
    """A product in the fewest letters that the recurrence, duplication and reflection allow."""
    powers = [(f, S.One) if f.is_Rational else f.as_base_exp() for f in factors]
    gammas: dict[Expr, Expr] = {}
    for f, n in powers:
        if isinstance(f, sp.gamma) and n.is_Integer:
            gammas[f.args[0]] = gammas.get(f.args[0], S.Zero) + n
    if not gammas:
        return tuple(factors)
    rest = Mul(*[f**n for f, n in powers if not (isinstance(f, sp.gamma) and n.is_Integer)])

    def move(n: Expr, away: list[Expr], into: list[Expr]) -> None:
        for z, change in [*((z, -n) for z in away), *((z, n) for z in into)]:
            gammas[z] = gammas.get(z, S.Zero) + change

    for z in list(gammas):
        if (n := gammas.get(2 * z, 0)) * gammas[z] < 0 and not z.is_number:
            move(n, [2 * z], [z, z + S.Half])
            rest *= (2 ** (2 * z) / (2 * sp.sqrt(sp.pi))) ** n
    for z, w in combinations(list(gammas), 2):
        if z + w == 1 and gammas[z] == gammas[w] != 0:
            angle = min(z, w, key=_size) * sp.pi
            rest *= (sp.pi / sp.sin(angle, evaluate=bool(z.is_Rational and z.q < 5))) ** gammas[z]
            gammas[z] = gammas[w] = S.Zero
    for z, n in list(gammas.items()):
        while n and _size(lower := rest * (one_fraction(z) or z) ** -n) < _size(rest):
            move(n, [z], [z + 1])
            rest, z = lower, z + 1
    for z, w in combinations_with_replacement(list(gammas), 2):
        for way in (1, -1):
            counts = [way * gammas[z] - (z == w), way * gammas[w], -way * gammas.get(z + w, 0)]
            if min(counts) >= 1:
                rest *= sp.beta(z, w, evaluate=False) ** way
                move(S(way), [z, w], [z + w])
    left = [sp.gamma(z, evaluate=False) ** n for z, n in gammas.items() if n]
    return (*Mul.make_args(rest), *left)


def _joined(factors: tuple[Expr, ...]) -> Expr:
    """A product in which powers of one base are one, and so are equal powers of several."""
    powers: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    plain = []
    for factor in factors:
        base, n = factor.as_base_exp()
        if factor.is_number or base is S.Exp1:
            plain.append(factor)
        else:
            powers[base] += n
    by_power: dict[Expr, list[tuple[Expr, int, Expr]]] = defaultdict(list)
    for base, n in powers.items():
        number, rest = cancelled(n).as_coeff_Add()
        way = -1 if rest.could_extract_minus_sign() else 1
        by_power[way * rest].append((base, way, number))
    for n, group in by_power.items():
        if n != 0 and len(group) > 1:
            ways = {way for _, way, _ in group}
            sign = ways.pop() if len(ways) == 1 else 1
            plain.append(Mul(*[base ** (sign * way) for base, way, _ in group]) ** (sign * n))
        shared = n if len(group) == 1 else 0
        plain += [base ** (number + way * shared) for base, way, number in group]
    number = Mul(*[f for f in plain if f.is_Rational])
    rest = [f for f in plain if not f.is_Rational]
    for i, factor in enumerate(rest):
        base, n = factor.as_base_exp()
        # 1 - p, and not -(p - 1)
        if number < 0 and n.is_odd and base.is_Add and min(_numbers(base)) < 0:
            number, rest[i] = -number, (-base) ** n
    return number * Mul(*rest)


def _numbers(total: Expr) -> list[Expr]:
    return [term.as_coeff_Mul()[0] for term in total.args]


def _common(products: list[tuple[Expr, ...]], joined: Callable[[tuple[Expr, ...]], Expr]) -> Expr:
    """A sum of products, with what they share outside."""
    if len(products) == 1:
        return joined(products[0])
    symbolic = [f for f in products[0] if not f.is_Rational]
    shared = [f for f in symbolic if all(p.count(f) == 1 for p in products)]
    inner = Add(*[joined(tuple(f for f in fs if f not in shared)) for fs in products])
    if not shared or not inner.is_Add:
        return joined((*shared, inner))
    content, inner = inner.primitive() if len(products) <= _MOST_TERMS else (S.One, inner)
    return joined((content, *shared, inner))


def relations(k: Constants, amounts: Iterable[Expr]) -> tuple[Boolean, ...]:
    """That each amount is positive, in the user's symbols: ``c*k > 1`` for ``k - 1/c``."""
    written = (_relation(k, amount) for amount in dict.fromkeys(amounts))
    return tuple(r for r in dict.fromkeys(written) if r != S.true)


def _relation(k: Constants, amount: Expr) -> Boolean:
    if (sign := k.sign(amount)) is not None:
        return S(sign > 0)
    amount = flatten(Mul(*[k.sign(f) or f for f in Mul.make_args(k.factored(amount))]))
    number, rest = amount.as_coeff_Add()
    if not rest.is_Add:
        multiple, rest = k.restored(rest).as_coeff_Mul()
        return (sp.Gt if multiple > 0 else sp.Lt)(rest, -number / multiple)
    below = Add(*[-x for x in Add.make_args(amount) if x.could_extract_minus_sign()])
    above, below = k.restored(amount + below), k.restored(below)
    return sp.Lt(below, above) if above.is_number else sp.Gt(above, below)


def strongest(conditions: Iterable[Boolean]) -> Boolean:
    """Their conjunction, in which ``q > 2`` stands for ``q > 1`` too."""
    parts = sp.And.make_args(sp.And(*conditions))
    bounds = [r for r in parts if isinstance(r, sp.Gt | sp.Lt) and r.rhs.is_number]
    pairs = ((r, s) for r in bounds for s in bounds if (r.func, r.lhs) == (s.func, s.lhs))
    weaker = {r for r, s in pairs if r.func(s.rhs, r.rhs) == S.true}
    return sp.And(*[r for r in parts if r not in weaker])
