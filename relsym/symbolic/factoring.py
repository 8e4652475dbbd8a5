"""Cancel and factor a coefficient into the form that a person would print.

``sympy.factor`` and ``sympy.cancel`` can run for minutes. Here FLINT cancels and factors, within
bounds on the size of each polynomial. Whatever would grow past a printable size is left as a sum.
"""

from collections import Counter, defaultdict
from typing import Any

import sympy as sp
from sympy import Add, Expr, Mul, S

from relsym.caching import cached
from relsym.symbolic.rational_functions import Field, Ratio, TooLong, factors_if_short, scaled
from relsym.symbolic.work_limits import tree_size

_MOST_TERMS, _MOST_GENERATORS = 400, 24
"""The terms, and the symbols or other atoms, in a fraction that is still worth printing.
Empirical."""

_SLACK = 1.5
"""How many times longer a coefficient may grow for the sake of being factored. Empirical."""

_LONGEST_ON_THE_WAY = 1000
"""The terms, or the degree, of a polynomial that may yet cancel. At 800 the reliability of a
cold standby group of eight distinct rates is longer, and at 2000 it is slower."""

_MOST_FRACTIONS = 2048
"""The size of the cache of fractions. Empirical."""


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
    divisors: set[Expr] = set()
    for item in expr.atoms(sp.Pow):
        if item.exp.is_negative and not item.base.is_number:
            factored = one_fraction(item.base) or item.base
            pairs = (factor.as_base_exp() for factor in Mul.make_args(factored))
            divisors |= {base for base, n in pairs if not base.is_number and not n.is_negative}
    return divisors


def _shorter(expr: Expr, slack: float) -> Expr:
    if expr.is_Atom:
        return expr
    joined = one_fraction(expr)
    if joined is not None and (not expr.is_Add or tree_size(joined) <= slack * tree_size(expr)):
        return joined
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
    field = Field([expr], longest=_LONGEST_ON_THE_WAY)
    if not field.variables:
        return expr
    if len(field.variables) > _MOST_GENERATORS:
        return None
    pairs = [f.args if f.is_Pow and f.exp.is_Integer else (f, 1) for f in _multiplicands(expr)]
    try:
        ratios = [(field(base), int(n)) for base, n in pairs]
    except (TooLong, ZeroDivisionError):
        return None
    if any(len(ratio.top) > _MOST_TERMS or (n < 0 and not ratio) for ratio, n in ratios):
        return None
    if not all(ratio for ratio, _ in ratios):
        return S.Zero
    below = [field(x.base).top for x in field.parts if x.is_Pow and x.exp.is_Integer and x.exp < 0]
    divisors = [factor for p in below for factor, _ in factors_if_short(p)[1]]
    number, powers = S.One, Counter[Expr]()
    for ratio, n in ratios:
        for p, exponent in ((ratio.top, n), (ratio.bottom, -n)):
            content, factors = _factors(p, divisors)
            number *= S(content) ** exponent
            for factor, count in factors:
                powers[field.expanded(factor)] += count * exponent
    return scaled(number, Mul(*[factor**n for factor, n in powers.items()]))


def _multiplicands(expr: Expr) -> list[Expr]:
    """The factors that all its terms share, which need not be multiplied out, and the rest."""
    terms = [Mul.make_args(term) for term in Add.make_args(expr)]
    shared = [x for x in terms[0] if all(term.count(x) == 1 for term in terms)]
    rest = [Mul(*[x for x in term if x not in shared], evaluate=False) for term in terms]
    return [*shared, Add(*rest, evaluate=False)]


def _factors(p: Any, divisors: list[Any]) -> tuple[int, list[tuple[Any, int]]]:
    """A long product of denominators is taken apart by trial division, which is bounded."""
    divided = []
    for divisor in divisors if p.total_degree() > 1 else ():
        while (quotient := Ratio(p) / Ratio(divisor)).bottom.is_one():
            p = quotient.top
            divided.append((divisor, 1))
    content, factors = factors_if_short(p)
    return content, divided + factors
