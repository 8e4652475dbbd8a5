"""Solve ``f(x) = value`` for the kinds of function that reliabilities and mean lives are.

The results are every branch that algebra offers. The caller picks the one that is meant.
"""

from functools import reduce

import sympy as sp
from sympy import Expr

from relsym.algebra.building import raised
from relsym.algebra.tidy import tidy

_MOST_DEGREE = 60
"""The highest degree of a polynomial whose roots are sought, which bounds the time. Empirical."""


def invert(expr: Expr, x: Expr, value: Expr) -> list[Expr]:
    if expr == x:
        return [value]
    if not expr.has(x):
        return []
    if expr.is_Piecewise:
        return [root for piece, _ in expr.args for root in invert(piece, x, value)]
    shift, rest = expr.as_independent(x, as_Add=True)
    if shift != 0:
        return invert(rest, x, value - shift)
    factor, rest = sp.factor_terms(expr).as_independent(x, as_Add=False)
    if factor != 1 and (factor != -1 or not rest.is_Add):
        return invert(rest, x, value / factor)
    if any(inner.has(x) for inner in expr.atoms(sp.Integral, sp.Sum)):
        return []
    if isinstance(expr, sp.exp):
        return invert(expr.exp, x, sp.log(value))
    if isinstance(expr, sp.log):
        return invert(expr.args[0], x, sp.exp(value))
    if isinstance(expr, sp.erfc):
        return invert(expr.args[0], x, sp.erfcinv(value))
    if expr.is_Pow and not expr.exp.has(x):
        return invert(expr.base, x, raised(value, 1 / expr.exp))
    if expr.is_Pow and not expr.base.has(x):
        return invert(expr.exp, x, sp.log(value) / sp.log(expr.base))
    if expr.is_rational_function(x):
        return _roots(expr, x, value)
    return _through_exponential(expr, x, value)


def _roots(expr: Expr, x: Expr, value: Expr) -> list[Expr]:
    """The roots of a rational function: in radicals up to cubics, beyond that for numbers only."""
    target = value if value.is_Rational else sp.Dummy()
    top, bottom = sp.together(expr).as_numer_denom()
    poly = sp.Poly(top - target * bottom, x)
    if poly.degree() <= 2:
        # Masking the coefficients keeps SymPy from expanding them.
        c = [tidy(coefficient).xreplace({target: value}) for coefficient in poly.all_coeffs()]
        if len(c) < 3:
            return [-c[1] / c[0]] if len(c) == 2 else []
        root = sp.sqrt(sp.factor_terms(sp.expand_mul(c[1] ** 2 - 4 * c[0] * c[2], deep=False)))
        return [sp.factor_terms((-c[1] + sign * root) / (2 * c[0])) for sign in (1, -1)]
    # Units in parallel are a pure power of the unreliability.
    flipped = poly.compose(sp.Poly(1 - x, x))
    if len(flipped.terms()) == 2 and flipped.TC() != 0:
        power = raised(-flipped.TC() / flipped.LC(), sp.Rational(1, poly.degree()))
        return [(1 - power).xreplace({target: value})]
    if poly.domain.is_ZZ or poly.domain.is_QQ:
        return list(poly.real_roots()) if poly.degree() <= _MOST_DEGREE else []
    found = _three_real_roots(poly) if poly.degree() == 3 else []
    return [root.xreplace({target: value}) for root in [*found, *sp.roots(poly, quartics=False)]]


def _three_real_roots(cubic: sp.Poly) -> list[Expr]:
    """Viete's cosines, which stay real where the radicals pass through complex numbers."""
    _, b, c, d = cubic.monic().all_coeffs()
    p, q = tidy(c - b**2 / 3), sp.expand(2 * b**3 / 27 - b * c / 3 + d)
    if p == 0:
        return []
    radius = sp.sqrt(-p / 3)
    angle = sp.acos(tidy(-q / (2 * radius**3)))
    return [2 * radius * sp.cos((angle - 2 * k * sp.pi) / 3) - b / 3 for k in range(3)]


def _through_exponential(expr: Expr, x: Expr, value: Expr) -> list[Expr]:
    """Solve first for the one exponential of which all the others are whole powers."""
    parts = {
        item: sp.expand_mul(item.exp).as_independent(x, as_Add=True)
        for item in expr.atoms(sp.exp)
        if item.has(x)
    }
    if not parts:
        return []
    first = sp.factor_terms(next(iter(sp.ordered(varying for _, varying in parts.values()))))
    ratios = {item: sp.cancel(varying / first) for item, (_, varying) in parts.items()}
    if not all(ratio.is_Rational for ratio in ratios.values()):
        return []
    step, u = reduce(sp.gcd, ratios.values()), sp.Dummy(positive=True)
    if max(map(abs, ratios.values())) > _MOST_DEGREE * step:
        return []
    inner = expr.xreplace({e: sp.exp(parts[e][0]) * u ** (n / step) for e, n in ratios.items()})
    if not inner.has(x):
        return [
            r for root in invert(inner, u, value) for r in invert(step * first, x, sp.log(root))
        ]
    line, rate = sp.expand(inner / u), sp.cancel(step * first / x)
    slope = line.diff(x)
    if slope.has(x, u) or line.has(u) or rate.has(x):
        return []
    # (a + b x) exp(r x) = value
    shift = tidy(line.xreplace({x: 0}) / slope)
    argument = tidy(rate / slope) * value * sp.exp(tidy(rate * shift))
    return [sp.LambertW(argument, branch) / rate - shift for branch in (-1, 0)]
