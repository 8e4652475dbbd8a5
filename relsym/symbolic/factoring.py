"""Turn a coefficient into the form that a person would print.

``sympy.factor`` and ``sympy.cancel`` take greatest common divisors and can run for minutes. Here
denominators stay factored, so a common denominator is a union and cancelling is trial division.
Whatever would grow past a printable size is left as a sum.

Factor a polynomial in several symbols, as far as a reader would.

SymPy's method makes random choices, and an unlucky one takes minutes. Here the work is bounded, and
a factor is found if it lacks some symbol, is repeated, or is linear in one. Others stay together.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product
from math import prod
from operator import add
from typing import Any

import sympy as sp
from sympy import Add, Expr, Mul, S
from sympy.polys.factortools import dup_factor_list, dup_zz_factor
from sympy.polys.polyerrors import HeuristicGCDFailed
from sympy.polys.rings import PolyRing

from relsym.caching import cached
from relsym.symbolic.coefficients import SYMBOLIC_STEP
from relsym.symbolic.work_limits import spend, tree_size

_MOST_FACTORED_TERMS, _MOST_SYMBOLS, _MOST_DEGREES = 40, 7, 24
"""A polynomial is searched within these bounds on terms, symbols, and the sum of the degrees.
Empirical."""

_FACTOR_COST, _TEST_COST = 20 * SYMBOLIC_STEP, 2 * SYMBOLIC_STEP
"""The steps charged, by the term, for a search and for the quick test. Empirical."""

_MOST_DIVISORS = 64
"""The divisors of a coefficient that are tried. Empirical."""

_POINTS = ((3, 7, 13, 19, 29, 37, 43), (5, -11, 17, -23, 31, -41, 47))
"""Two arbitrary sets of values for the symbols."""


def factorise(poly: Any) -> tuple[Any, Counter[Any]]:
    """A number, and the factors with their powers. A long one loses just its common monomial."""
    ring = poly.ring
    lowest = tuple(map(min, zip(*poly.itermonoms(), strict=True)))
    factors = Counter({gen: n for gen, n in zip(ring.gens, lowest, strict=True) if n})
    content, rest = poly.quo_term((lowest, ring.domain.one)).primitive()
    if rest.LC < 0:
        content, rest = -content, -rest
    if len(rest) == 1:
        return content, factors
    degrees = [n for n in rest.degrees() if n]
    small = len(degrees) <= _MOST_SYMBOLS and sum(degrees) <= _MOST_DEGREES
    if small and len(rest) <= _MOST_FACTORED_TERMS and not _irreducible(rest):
        spend(_FACTOR_COST * len(rest))
        with suppress(HeuristicGCDFailed):
            if (divisor := next((d for d in _divisors(rest) if not d.is_ground), None)) is not None:
                (a, first), (b, second) = factorise(divisor), factorise(rest.exquo(divisor))
                return content * a * b, factors + first + second
    return content, factors + Counter([rest])


def _divisors(poly: Any) -> Iterator[Any]:
    """Proper divisors, among which there may be constants."""
    used = [gen for gen, n in zip(poly.ring.gens, poly.degrees(), strict=True) if n]
    if len(used) == 1:
        found = [poly.coeff_wrt(used[0], n).LC for n in range(poly.degree(used[0]), -1, -1)]
        for own, _ in dup_factor_list(found, sp.QQ)[1][:1]:
            if len(own) < len(found):
                yield sum(c * used[0] ** n for n, c in enumerate(reversed(own)))
        return
    for x in used:
        parts = (poly.coeff_wrt(x, n) for n in range(poly.degree(x) + 1))
        common, *others = sorted(filter(None, parts), key=len)
        for other in others:
            common = common if common.is_ground else common.gcd(other)
        yield common
    for x in used:
        if poly.degree(x) > 1:
            yield from _linear_in(poly, x, [gen for gen in used if gen != x])
    yield poly.gcd(poly.diff(used[0]))


def _linear_in(poly: Any, x: Any, others: list[Any]) -> Iterator[Any]:
    """In a factor ``a*x + b``, ``a`` divides the first coefficient and ``b`` the last."""
    points = [list(zip(others, values, strict=False)) for values in _POINTS]
    coefficients = [poly.coeff_wrt(x, n) for n in range(poly.degree(x), -1, -1)]
    roots = []
    for point in points:
        along = [c.subs(point).LC for c in coefficients]
        pairs = dup_factor_list(along, sp.QQ)[1] if along[0] and along[-1] else []
        roots.append([-own[1] / own[0] for own, _ in pairs if len(own) == 2])
        if not roots[-1]:
            return

    def candidates(coefficient: Any) -> list[tuple[Any, list[Any]]]:
        powers = [[f**k for k in range(n + 1)] for f, n in factorise(coefficient)[1].items()]
        found = (prod(each, start=poly.ring.one) for each in product(*powers))
        return [(d, [d.subs(p).LC for p in points]) for d in islice(found, _MOST_DIVISORS)]

    ends = candidates(coefficients[0]), candidates(coefficients[-1])
    for (a, (a1, a2)), (b, (b1, b2)), root in product(*ends, roots[0]):
        if (number := root * a1 / b1) * b2 / a2 in roots[1] and not poly % (a * x - number * b):
            yield a * x - number * b


def _irreducible(poly: Any) -> bool:
    """A quick test that settles nearly every irreducible case, given no common monomial.

    Either it is ``a*x + b`` with ``a`` or ``b`` a monomial, or it stays irreducible along a line.
    """
    for i, degree in enumerate(poly.degrees()):
        if degree == 1 and sum(m[i] for m in poly.itermonoms()) in (1, len(poly) - 1):
            return True
    spend(_TEST_COST * len(poly))
    degree = max(map(sum, poly.itermonoms()))
    # The line is arbitrary: symbol i becomes (i*i + 2) * x + (7 - 3*i).
    along = [0] * (degree + 1)
    for monomial, coefficient in poly.iterterms():
        term = [int(coefficient)]
        for i, n in enumerate(monomial):
            for _ in range(n):
                term = [
                    (i * i + 2) * a + (7 - 3 * i) * b
                    for a, b in zip([0, *term], [*term, 0], strict=True)
                ]
        along[: len(term)] = map(add, along, term)
    if not along[-1]:
        return False
    _, pairs = dup_zz_factor(list(map(sp.ZZ, along[::-1])), sp.ZZ)
    return [n for _, n in pairs] == [1]


_Fraction = tuple[Any, Counter[Any]]  # a numerator, and the irreducible factors below the line

_MOST_TERMS, _MOST_GENERATORS = 400, 24
"""The terms, and the symbols or other atoms, in a fraction that is still worth printing.
Empirical."""

_SLACK = 1.5
"""How many times longer a coefficient may grow for the sake of being factored. Empirical."""

_PRODUCTS_PER_STEP = 2
"""The products of terms that are charged as one step. Empirical."""

_MOST_FRACTIONS = 2048
"""The size of the cache of fractions. Empirical."""


class _TooLong(Exception):
    pass


def tidy(expr: Expr, slack: float = _SLACK) -> Expr:
    """Factor a coefficient, unless that makes it over ``slack`` times as long."""
    if expr.is_Atom:
        return expr
    groups = defaultdict(list)
    for term in Add.make_args(expr):
        exponent, rest = [], []
        for factor in Mul.make_args(term):
            if factor is S.Exp1 or isinstance(factor, sp.exp):
                exponent.append(factor.as_base_exp()[1])
            else:
                rest.append(factor)
        groups[Add(*exponent)].append(Mul(*rest) if exponent else term)
    return Add(*[_shorter(Add(*terms), slack) * sp.exp(key) for key, terms in groups.items()])


def is_zero(expr: Expr) -> bool:
    """Whether a coefficient is shown to vanish identically."""
    return bool(expr == 0 or (expr.is_Add and tidy(expr, float("inf")) == 0))


def denominators(expr: Expr) -> set[Expr]:
    """The irreducible factors that an expression divides by."""
    found: set[Expr] = set()
    for item in expr.atoms(sp.Pow):
        if item.exp.is_negative and not item.base.is_number:
            factored = one_fraction(item.base) or item.base
            pairs = (factor.as_base_exp() for factor in Mul.make_args(factored))
            found |= {base for base, n in pairs if not base.is_number and not n.is_negative}
    return found


def _shorter(expr: Expr, slack: float) -> Expr:
    if expr.is_Atom:
        return expr
    whole = one_fraction(expr)
    if whole is not None and (not expr.is_Add or tree_size(whole) <= slack * tree_size(expr)):
        return whole
    groups = defaultdict(list)
    for term in Add.make_args(expr):
        below = frozenset(f.base for f in Mul.make_args(term) if f.is_Pow and f.exp.is_negative)
        groups[below].append(term)
    if len(groups) == 1:
        return expr
    return Add(*[_shorter(Add(*terms), slack) for terms in groups.values()])


@cached(_MOST_FRACTIONS)
def one_fraction(expr: Expr) -> Expr | None:
    """An expression as one factored fraction, or ``None`` where that is too long to print."""
    generators = sorted(_generators(expr, set()), key=sp.default_sort_key)
    if not generators:
        return expr
    if len(generators) > _MOST_GENERATORS:
        return None
    field = _Field(generators)
    try:
        top, below = field.convert(expr)
    except _TooLong:
        return None
    if not top:
        return S.Zero
    powers: Counter[Any] = Counter()
    for factor, count in below.items():
        while count:
            quotient, remainder = divmod(top, factor)
            if remainder:
                break
            top, count = quotient, count - 1
        powers[factor] -= count
    content, factors = factorise(top)
    powers.update(factors)
    product = Mul(*[factor.as_expr(*generators) ** n for factor, n in powers.items()])
    number = sp.QQ.to_sympy(content)
    # Left to itself, SymPy would multiply a number into a lone bracket.
    if product.is_Add and abs(number) != 1:
        return Mul(number, product, evaluate=False)
    return number * product


def _generators(expr: Expr, found: set[Expr]) -> set[Expr]:
    if expr.is_Add or expr.is_Mul:
        for arg in expr.args:
            _generators(arg, found)
    elif expr.is_Pow and expr.exp.is_Integer:
        _generators(expr.base, found)
    elif not expr.is_Rational:
        found.add(expr)
    return found


@cached(_MOST_GENERATORS)
def _ring(size: int) -> Any:
    return PolyRing([f"x{i}" for i in range(size)], sp.QQ)


class _Field:
    """Rational functions whose denominators are kept factored."""

    def __init__(self, generators: list[Expr]) -> None:
        self.ring = _ring(len(generators))
        pairs = zip(generators, self.ring.gens, strict=True)
        self.known: dict[Expr, _Fraction] = {expr: (gen, Counter()) for expr, gen in pairs}

    def convert(self, expr: Expr) -> _Fraction:
        if expr not in self.known:
            self.known[expr] = self._convert(expr)
        return self.known[expr]

    def _convert(self, expr: Expr) -> _Fraction:
        if expr.is_Rational:
            return self.ring(sp.QQ(expr.p, expr.q)), Counter()
        if expr.is_Pow:
            return self._power(self.convert(expr.base), int(expr.exp))
        parts = [self.convert(arg) for arg in expr.args]
        below: Counter[Any] = Counter()
        if expr.is_Mul:
            for _, factors in parts:
                below.update(factors)
            return self._product(Counter(top for top, _ in parts)), below
        for _, factors in parts:
            below |= factors
        top = self.ring.zero
        for numerator, factors in parts:
            top += self._product(below - factors + Counter([numerator]))
        return top, below

    def _power(self, fraction: _Fraction, n: int) -> _Fraction:
        top, below = fraction
        if n < 0:
            if not top:
                raise _TooLong
            content, factors = factorise(top)
            top, below, n = self._product(below).quo_ground(content), factors, -n
        return self._product(Counter({top: n})), Counter({f: k * n for f, k in below.items()})

    def _product(self, factors: Counter[Any]) -> Any:
        result = self.ring.one
        for factor, count in factors.items():
            for piece in [factor**count] if len(factor) == 1 else [factor] * count:
                spend(1 + len(result) * len(piece) // _PRODUCTS_PER_STEP)
                result *= piece
                if len(result) > _MOST_TERMS:
                    raise _TooLong
        return result
