"""Fast arithmetic on the coefficients and rates of exponential polynomials and integrands.

Both are SymPy sums of monomials. A denominator is one more factor of a monomial and is never
multiplied out, so like terms merge by themselves and no greatest common divisor is taken.
"""

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy import Add, Expr, Mul, S

from relsym.symbolic.work_limits import spend

SYMBOLIC_STEP = 8
"""What an operation on symbols costs, in operations on rational numbers. Empirical."""

_BITS_PER_STEP, _MAX_COST = 400, 100 * SYMBOLIC_STEP
"""The bits of denominator that cost one more step, and the cost of a symbolic ``Max``.
Empirical."""


def times(a: Expr, b: Expr) -> Expr:
    """Multiply two sums of monomials."""
    if a.is_Rational and b.is_Rational:
        spend(1 + (a.q.bit_length() + b.q.bit_length()) // _BITS_PER_STEP)
        return a * b
    left, right = Add.make_args(a), Add.make_args(b)
    spend(SYMBOLIC_STEP * len(left) * len(right))
    return total([_product(x, y) for x in left for y in right])


def least_cost(left: Iterable[Expr], right: Iterable[Expr]) -> int:
    """The steps that ``times`` takes at least on every pair from two lists."""
    sizes = [[0 if c.is_Rational else len(Add.make_args(c)) for c in s] for s in (left, right)]
    (a, m), (b, n) = ((sum(side), side.count(0)) for side in sizes)
    return SYMBOLIC_STEP * (a * b + a * n + m * b) + m * n


def _product(x: Expr, y: Expr) -> Expr:
    """Numbers are kept out of ``Mul``, which asks slow questions of each new one."""
    (m, x), (n, y) = x.as_coeff_Mul(rational=True), y.as_coeff_Mul(rational=True)
    k, rest = (y if x is S.One else x if y is S.One else x * y).as_coeff_Mul(rational=True)
    number = m * n * k
    if number is S.One or number is S.Zero or rest.is_Add or rest.as_coeff_Mul()[0] is not S.One:
        return number * rest
    return number if rest is S.One else Mul._from_args((number, *Mul.make_args(rest)), True)


def power(a: Expr, n: int) -> Expr:
    """Raise a sum of monomials to an integer power that is not negative."""
    if a.is_Rational:
        return sp.Rational(a.p**n, a.q**n)
    if not a.is_Add:
        return a**n
    result = S.One
    for _ in range(n):
        result = times(result, a)
    return result


def total(terms: Iterable[Expr]) -> Expr:
    """Add sums of monomials."""
    items = list(terms)
    return items[0] if len(items) == 1 else Add(*items)


def flatten(expr: Expr) -> Expr:
    """Write any expression as a sum of monomials."""
    if expr.is_Atom:
        return expr
    if expr.is_Add:
        return Add(*map(flatten, expr.args))
    if expr.is_Mul:
        result = S.One
        for factor in expr.args:
            result = times(result, flatten(factor))
        return result
    if isinstance(expr, sp.exp):
        return exponential(flatten(expr.exp))
    if expr.is_Pow and expr.exp.is_Integer:
        base = flatten(expr.base)
        return power(base, int(expr.exp)) if expr.exp > 0 else inverse(base) ** -expr.exp
    return expr


def exponential(exponent: Expr) -> Expr:
    """``exp`` of a sum as a product, the form in which equal factors merge."""
    return Mul(*map(sp.exp, Add.make_args(exponent)))


def inverse(a: Expr) -> Expr:
    """``1/a`` as a monomial, with one form for ``1/(x - y)`` and ``1/(2*y - 2*x)``."""
    if not a.is_Add:
        return 1 / a
    content, rest = a.primitive()
    if rest.could_extract_minus_sign():
        content, rest = -content, -rest
    return sp.Pow(rest, -1) / content


def symbols_in(expr: sp.Basic) -> frozenset[Expr]:
    """The free symbols of an expression, with an indexed symbol counted as one."""
    return frozenset() if expr.is_Number else frozenset(_symbols([expr], None))


def _symbols(waiting: list[sp.Basic], free: set[Expr] | None) -> Iterator[Expr]:
    """SymPy's own search is slow, so it is asked what is ``free`` only where a node may bind."""
    seen = set()
    for node in waiting:
        if isinstance(node, sp.Symbol | sp.Indexed) and (free is None or node in free):
            yield node
        elif free is None and type(node).free_symbols is not sp.Basic.free_symbols:
            yield from _symbols([node], node.free_symbols)
        elif node not in seen:
            seen.add(node)
            waiting += node.args


def sign(expr: Expr) -> int | None:
    """The sign of an expression when its symbols are positive, or ``None`` if it depends."""
    unsigned = [s for s in symbols_in(expr) if not (s.is_positive or s.is_nonpositive)]
    expr = expr.xreplace({s: sp.Dummy(positive=True) for s in unsigned})
    if expr.is_zero:
        return 0
    if expr.is_nonnegative:
        return 1
    return -1 if expr.is_nonpositive else None


def later(a: Expr, b: Expr) -> Expr:
    """The larger of two times that are not negative."""
    if a == 0 or b == 0:
        return a + b
    order = sign(a - b)
    if order is None:
        spend(_MAX_COST)
        return sp.Max(a, b)
    return a if order >= 0 else b
