"""Build and rewrite SymPy expressions without the automatic evaluation that can take hours.

Use these in place of ``**``, ``subs`` and ``diff`` wherever an operand may be huge or contain a sum
or an integral. ``Collector`` lets deep code tell a distant caller, say, of a rounded exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import sympy as sp
from sympy import Basic, Expr
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.logic.boolalg import Boolean

from relsym.caching import cached
from relsym.graphs import closure

_T = TypeVar("_T")


class Collector(Generic[_T]):
    """A thread-local log. Calling it opens a block, whose list gets each item added inside."""

    def __init__(self, name: str, passed_on: bool = False) -> None:
        """What is ``passed_on`` also reaches the blocks around the innermost."""
        self._open: ContextVar[list[_T] | None] = ContextVar(name, default=None)
        self._passed_on = passed_on

    @contextmanager
    def __call__(self) -> Iterator[list[_T]]:
        items: list[_T] = []
        token = self._open.set(items)
        try:
            yield items
        finally:
            self._open.reset(token)
            if self._passed_on:
                self.add(*items)

    def add(self, *items: _T) -> None:
        if (log := self._open.get()) is not None:
            log += [item for item in items if item not in log]


_MOST_DENOMINATOR, _MOST_BITS = 1000, 7000
"""An exponent stays a fraction up to this denominator, and this size of integer. Empirical."""

_MOST_POWER_BITS = 50_000
"""The size of a number's power past which its exponent does not stay exact either. Empirical."""

EXPONENT_BITS = 103
"""The precision of an exponent that is not exact: the 30 digits that docs/limits.md states."""

_MOST_EXPONENT = 2**4096
"""``exp(-x)`` is 0 once a float ``x`` is past this. SymPy would work out an exponent that long."""

_RANGED = (sp.Sum, sp.Product)
NOT_FINITE = (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.AccumBounds)

_MOST_DEGREE = 8
"""SymPy finds the sign of a polynomial from the roots of all its derivatives. Empirical."""

_CANCELLED_BITS = 8
"""A sum may be lost at SymPy's first precision once it cancels so far. The margin is empirical."""

_MOST_SPAN_BITS = 2000
"""The most bits between the largest term and the least that SymPy bridges quickly. Empirical."""

_COUNTED = (sp.harmonic, sp.factorial, sp.binomial, sp.gamma, sp.polygamma)
_MOST_COUNTED = 2000
"""SymPy works these out term by term at an integer, so past this one they are left unevaluated."""

_MOST_ORDER = 8
"""Likewise for the order of ``lowergamma``, whose terms cancel near 0. Empirical."""

_MASK = "relsym_standing_"
"""The prefix of a masked call's name. Pickles contain it, so it stays."""

roundings = Collector[Expr]("relsym_rounded")
"""Collects the exponents that become floats. A term that rounds to 1 leaves no other trace."""


def raised(base: Expr, exponent: Expr, bits: int = EXPONENT_BITS) -> Expr:
    """``base ** exponent``, with the exponent as a float if it cannot stay a fraction.

    SymPy moves the denominator of the exponent onto the prime factors of a number in the base. For
    a fitted shape such as 1.2345678901234567 that is an integer of some 10**16 digits.
    """
    if exponent.is_Rational:
        number = base.as_coeff_Mul()[0]
        size = (number.p * number.q).bit_length() - 1 if number.is_Rational else 0
        long = exponent.q > _MOST_DENOMINATOR or exponent.q * (size + 2) > _MOST_BITS
        if (long and exponent.q > 1) or abs(exponent.p) * size > _MOST_POWER_BITS * exponent.q:
            exponent = sp.Float(exponent, precision=bits)
            roundings.add(exponent)
    try:
        return base**exponent
    except OverflowError:
        return _rounded_root(sp.Pow(base, exponent, evaluate=False), bits)


def _multiplied(factors: Sequence[Expr]) -> Expr:
    try:
        return sp.Mul(*factors)
    except OverflowError:
        parts = (x for factor in factors for x in sp.Mul.make_args(factor))
        return sp.Mul(*(_rounded_root(x, EXPONENT_BITS) if x.is_number else x for x in parts))


def _rounded_root(x: Expr, bits: int) -> Expr:
    """With python-flint, SymPy 1.14 overflows on the root of a square of over 2,048 bits."""
    if not (x.is_Pow and x.exp.is_Rational and x.exp.q > 1):
        return x
    roundings.add(exponent := sp.Float(x.exp, precision=bits))
    return x.base**exponent


def has_long_polynomial(expr: Basic) -> bool:
    """Whether SymPy may take minutes over a question of sign, which its constructors ask."""
    long_sums = (x for x in subexpressions(expr) if x.is_Add and len(x.args) > _MOST_DEGREE)
    return any(len(x.free_symbols) == 1 and x.is_polynomial() for x in long_sums)


@cached(4096)
def has_unbounded_evaluation(expr: Basic) -> bool:
    """Whether SymPy's evaluation of some constant in it may take any precision, and any time.

    It finds a constant's sign, and whether it is 0, by ``evalf``. Where the large terms of a sum
    cancel at the first precision and leave a tiny one, that tries next with enough digits to hold
    both, whatever ``maxn`` says. Beside ``exp(-10**8)`` those are 43 million.
    """
    if any(map(has_unbounded_evaluation, expr.args)):
        return True
    terms = [term for term in expr.args if term.is_number] if expr.is_Add else []
    if len(terms) < 3:
        return False
    values = [x for term in terms if (x := term.evalf()).is_Float and not x.is_zero]
    sizes = sorted(map(abs, values))
    if not sizes or sizes[0] * 2**_MOST_SPAN_BITS > sizes[-1]:
        return False
    return bool(abs(sp.Add(*values)) * 2**_CANCELLED_BITS < sizes[-1])


def decayed(x: Expr) -> Expr:
    """``exp(-x)``."""
    return sp.S.Zero if x.is_Float and x > _MOST_EXPONENT else sp.exp(-x)


def differentiate(expr: Expr, x: Expr) -> Expr:
    """The derivative. In that of an incomplete gamma function, a rate's power stays exact."""
    calls = expr.atoms(sp.uppergamma, sp.lowergamma)
    orders = {a: sp.Dummy() for a in sp.ordered(f.args[0] for f in calls) if a.is_Rational}
    masks = {f: f.func(orders[f.args[0]], f.args[1]) for f in calls if f.args[0] in orders}
    result = expr.xreplace(masks).diff(x).xreplace({new: old for old, new in masks.items()})
    back = {mask: a for a, mask in orders.items()}
    powers = [p for p in result.atoms(sp.Pow) if p.exp.has(*back)] if back else []
    return substitute(result, back | {p: _by_primes(p.base, p.exp.xreplace(back)) for p in powers})


def _by_primes(base: Expr, n: Expr) -> Expr:
    """A power in which a number is split into primes, whose powers SymPy does not work out."""
    number, rest = base.as_coeff_Mul(rational=True)
    if number <= 0 or not n.is_Rational or abs(n) * (number.p * number.q).bit_length() > _MOST_BITS:
        return raised(base, n)
    factors = sp.factorrat(number, limit=_MOST_DENOMINATOR)
    return sp.Mul(*[sp.Integer(p) ** (m * n) for p, m in factors.items()], raised(rest, n))


def substitute(expr: Basic, values: Mapping[Basic, Basic]) -> Basic:
    """Replace symbols, all at once."""
    done = dict(values)

    def visit(node: Basic) -> Basic:
        if not node.args:
            return values.get(node, node)
        if isinstance(node, _RANGED) and (bound := hidden(node)):
            return ranged(node, bound)
        if (new := done.get(node)) is None:
            args = pieces(node) if node.is_Piecewise else tuple(map(visit, node.args))
            new = done[node] = node if args == node.args else _rebuilt(node, args, values)
        return new

    def hidden(node: Basic) -> set[Basic]:
        """The bound variables that must not take a value meant for a free symbol of one name."""
        return {x for x in node.variables if x in values and not values[x].is_Symbol}

    def ranged(node: Basic, bound: set[Basic]) -> Basic:
        *inner, (x, *ends) = node.limits
        term = built(node.func, node.function, *inner) if inner else node.function
        term = substitute(term, {s: v for s, v in values.items() if s != x or x not in bound})
        return built(node.func, term, (x if x in bound else visit(x), *map(visit, ends)))

    def pieces(node: Basic) -> tuple[Basic, ...]:
        """A piece that does not apply may have no meaning, or take long."""
        new = []
        for piece, condition in node.args:
            if (holds := visit(condition)) is not sp.false:
                new.append(sp.Tuple(visit(piece), holds))
            if holds is sp.true:
                break
        return tuple(new) or (sp.Tuple(sp.nan, True),)

    return visit(expr) if values else expr


def _rebuilt(node: Basic, args: tuple[Basic, ...], values: Mapping[Basic, Basic]) -> Basic:
    if isinstance(node, Expr) and any(arg is sp.zoo for arg in args):
        return sp.nan  # SymPy would take f(zoo) for a number, and its product with 0 for 0
    if node.is_Pow:
        return raised(*args)
    if node.is_Mul and sp.S.Zero in args and not any(arg.has(*NOT_FINITE) for arg in args):
        return sp.S.Zero  # SymPy would ask the sign of each factor, by isolating its roots
    if node.is_Mul:
        return _multiplied(args)
    if isinstance(node, sp.uppergamma | sp.expint) and is_singular(held(node, args)):
        return sp.nan
    if isinstance(node, sp.exp) and args[0].is_Float:
        return decayed(-args[0])
    if isinstance(node, sp.Integral) and any(ends[1:2] == ends[2:] != () for ends in args[1:]):
        return sp.S.Zero
    if isinstance(node, _RANGED):
        return built(node.func, *args)
    if _is_counted(node, args):
        return held(node, args)
    if isinstance(node, sp.binomial) and all(arg.is_Integer and arg >= 0 for arg in args):
        return sp.Integer(math.comb(*map(int, args)))
    new = node.func(*args)
    if is_singular(new):
        return sp.nan
    return values.get(new, new) if isinstance(new, sp.Indexed) else new


def _is_counted(node: Basic, args: Sequence[Basic]) -> bool:
    if isinstance(node, sp.lowergamma):
        return bool(args[0].is_Integer and args[0] > _MOST_ORDER)
    return isinstance(node, _COUNTED) and any(n.is_Integer and n > _MOST_COUNTED for n in args)


def masked(expr: Basic) -> Basic:
    """Each unevaluated call as an undefined function, so that unpickling cannot evaluate it."""

    def rule(node: Basic) -> Basic | None:
        if not _is_counted(node, node.args):
            return None
        return sp.Function(_MASK + node.func.__name__)(*map(masked, node.args))

    return rewritten(rule)(expr)


def unmasked(expr: Basic) -> Basic:
    kinds = {_MASK + kind.__name__: kind for kind in (*_COUNTED, sp.lowergamma)}

    def rule(node: Basic) -> Basic | None:
        kind = kinds.get(type(node).__name__)
        return None if kind is None else kind(*map(unmasked, node.args), evaluate=False)

    return rewritten(rule)(expr)


def is_singular(call: Basic) -> bool:
    """Whether it may be infinite, though SymPy leaves it as it is and takes 0 times it for 0."""
    if isinstance(call, sp.uppergamma | sp.expint):
        order = call.args[0] if isinstance(call, sp.uppergamma) else call.args[0] - 1
        if call.args[1] != 0 or order.is_positive:
            return False
        return bool(order.is_number or order.is_nonpositive)
    if isinstance(call, sp.betainc):
        a, b, low, high = call.args
        return bool((low == 0 and a.is_nonpositive) or (high == 1 and b.is_nonpositive))
    if isinstance(call, sp.hyper):
        pole = any(n.is_Integer and n <= 0 for n in call.bq)
        unit = call.argument == 1 and len(call.ap) > len(call.bq)
        return pole or bool(unit and (sp.Add(*call.bq) - sp.Add(*call.ap)).is_nonpositive)
    return isinstance(call, sp.lowergamma) and bool(call.args[0].is_Integer and call.args[0] <= 0)


def built(kind: Any, term: Expr, *limits: Any) -> Expr:
    """A sum, product or integral. SymPy's constructor would fold its pieces, and could so move a
    condition out of the reach of an inner index."""
    result = Expr.__new__(kind, term, *[sp.Tuple(*limit) for limit in limits])
    result.is_commutative = True
    return result


def held(node: Basic, args: Sequence[Basic]) -> Basic:
    """A node with other arguments, and nothing worked out."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if isinstance(node, _RANGED):
        return built(node.func, *args)
    inert = ExprWithLimits | sp.Limit | sp.betainc_regularized | sp.UnevaluatedExpr
    inert |= sp.Indexed | sp.IndexedBase | sp.Lambda | sp.RootSum
    plain = not isinstance(node, Expr | Boolean) or isinstance(node, inert)
    return node.func(*args) if plain else node.func(*args, evaluate=False)


def rewritten(rule: Callable[[Basic], Basic | None]) -> Callable[[Basic], Basic]:
    """The function that replaces the outermost nodes for which the rule has a result."""
    done: dict[Basic, Basic] = {}

    def visit(node: Basic) -> Basic:
        if node not in done:
            new = rule(node)
            done[node] = held(node, list(map(visit, node.args))) if new is None else new
        return done[node]

    return visit


def subexpressions(expr: Basic) -> list[Basic]:
    """Each different node once, the outer ones first."""
    return closure([expr], lambda node: node.args)


BIG_OPERATORS = (sp.Sum, sp.Product, sp.Integral)


def outermost(operator: Expr) -> tuple[Any, Expr, Any]:
    """The kind of an operator, and the term and the limits of its outermost variable."""
    kind = next(kind for kind in BIG_OPERATORS if isinstance(operator, kind))
    term, *inner, limit = operator.args
    return kind, built(kind, term, *inner) if inner else term, limit
