"""Whole powers and indexed products, in the form that a paper would print."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, count

import sympy as sp
from sympy import Add, Expr, Mul, S

from relsym.algebra.building import built, raised, subexpressions
from relsym.algebra.summation.classical import Limit, summed


def power(base: Expr, n: Expr) -> Expr:
    """``base ** n`` for a whole ``n``, which goes into each piece and each exponential."""
    if base.is_Piecewise and base.args[-1].cond == S.true:
        return sp.Piecewise(*[(power(piece, n), holds) for piece, holds in base.args])
    factors = Mul.make_args(base)
    rest = Mul(*[f for f in factors if not isinstance(f, sp.exp)])
    return Mul(raised(rest, n), *[sp.exp(f.exp * n) for f in factors if isinstance(f, sp.exp)])


def scattered(expr: Expr) -> Expr:
    """With each whole power of a product as a product of powers, which may then merge."""
    powers = [p for p in expr.atoms(sp.Pow) if p.base.is_Mul and p.exp.is_integer]
    return expr.xreplace({p: Mul(*[factor**p.exp for factor in p.base.args]) for p in powers})


def merged(product: Expr) -> Expr:
    """With ``x * x**n`` as one power, which SymPy leaves as two."""
    exponents = defaultdict(list)
    for factor in Mul.make_args(product):
        base, n = factor.args if factor.is_Pow else (factor, S.One)
        exponents[base].append(n)
    if all(len(own) == 1 for own in exponents.values()):
        return product
    return Mul(*[base ** Add(*own) for base, own in exponents.items()])


def gathered_powers(expr: Expr) -> Expr:
    """A sum of products with their powers merged, and the factors that they all have outside."""
    terms = []
    for term in Add.make_args(expr):
        factors = [gathered_powers(f) if f.is_Add else f for f in Mul.make_args(merged(term))]
        terms.append(Mul.make_args(merged(Mul(*factors))))
    shared = [f for f in terms[0] if not f.is_number and all(f in own for own in terms)]
    return Mul(*shared, Add(*[Mul(*[f for f in own if f not in shared]) for own in terms]))


def multiplied(factor: Expr, limit: Limit) -> Expr:
    """A product over a range. Powers of a fixed base, as of e, become a sum in the exponent."""
    index, low, high = limit
    outside, inside = [], []
    for own in Mul.make_args(factor):
        base, n = own.as_base_exp()
        if not own.has(index):
            outside.append(power(own, high - low + 1))
        elif base.has(index) or base == 0:
            inside.append(own)
        else:
            outside.append(base ** summed(sp.expand_power_base(n), limit))
    return Mul(*outside, *([built(sp.Product, Mul(*inside), limit)] if inside else []))


def indices(taken: Iterable[Expr], letters: str = "ijlrs") -> Iterable[Expr]:
    """Symbols to sum over, whose names occur in none of some expressions."""
    names = {node.name for node in subexpressions(sp.Tuple(*taken)) if isinstance(node, sp.Symbol)}
    free = (name for name in chain(letters, (f"i{n}" for n in count(2))) if name not in names)
    return (sp.Symbol(name, integer=True, nonnegative=True) for name in free)
