"""Base integrals that hold a special function: its Laplace and Mellin transforms, and the like."""

import sympy as sp
from sympy import Expr, S

from relsym.algebra.coefficients import flatten
from relsym.algebra.integration.constants import NoRule
from relsym.algebra.integration.table.exponentials import ROOT_PI, decays
from relsym.algebra.integration.table.functions import (
    erfc,
    hyper,
    incomplete_beta,
    is_count,
    upper_gamma,
)
from relsym.algebra.integration.table.shape import Shape, rule


def _multiple(f: Shape, power: Expr) -> Expr:
    """The ``m`` of a call whose argument is ``m * x**power``, on the half-line."""
    assert f.call
    if not f.is_half_line or f.call.argument.keys() != {power}:
        raise NoRule
    f.assumes(f.call.argument[power])
    return f.call.argument[power]


def _line(f: Shape) -> tuple[Expr, Expr]:
    """The intercept and the slope of the argument of the call."""
    assert f.call
    if not f.call.argument.keys() <= {0, 1}:
        raise NoRule
    return f.call.argument.get(S.Zero, S.Zero), f.call.argument[S.One]


def _order(f: Shape) -> Expr:
    assert f.call
    return f.call.orders[0]


def _of_gamma(f: Shape, order: Expr, m: Expr) -> Expr | None:
    k, s, a = f.k, f.s, f.a
    f.needs(s, s + order)
    if a == 0:
        return k.gamma(s + order) * k.power(m, -s) / s
    if k.sign(a) != 1 or (s.is_Integer and order.is_Integer and order <= 0):
        return None
    return k.gamma(s + order) * k.power(a, -s) * incomplete_beta(k, s, order, k.ratio(a, a + m))


@rule("the transform of the incomplete gamma function", "DLMF 8.14.4 and 8.14.6", "uppergamma", "a")
def gamma_tail(f: Shape) -> Expr | None:
    return _of_gamma(f, _order(f), _multiple(f, S.One))


@rule("the transform of the error function", "DLMF 8.4.6 and 8.14.6", has="erfc", may="a")
def error_tail(f: Shape) -> Expr | None:
    value = _of_gamma(f, S.Half, flatten(_multiple(f, S.Half) ** 2))
    return None if value is None else value / ROOT_PI


@rule("the convolution of gamma densities", "DLMF 5.12.1 and 8.2.2", has="uppergamma a")
def gamma_sum(f: Shape) -> Expr | None:
    k, s, order, (z, slope) = f.k, f.s, _order(f), _line(f)
    if f.low != 0 or f.high == sp.oo or k.sign(f.a + slope) != 0 or k.sign(order) != 1:
        return None
    if k.sign(flatten(z + slope * f.high)) != 0:
        return None
    f.needs(s)
    both = k.beta(s, order) * upper_gamma(k, s + order, z)
    return k.power(f.a, -s) * (both - k.gamma(order) * upper_gamma(k, s, z))


@rule("the normal mean of the error function", "Gradshteyn and Ryzhik 8.259.1", "erfc b", "a")
def error_on_line(f: Shape) -> Expr | None:
    k, b, n, (start, slope) = f.k, f.b, f.degree, _line(f)
    if f.low != -sp.oo or f.high != sp.oo or n is None or not is_count(S(n)):
        return None
    decays(f, b)
    a, over = sp.Dummy(), k.power(b, -1)
    z = (start - slope * a * over / 2) * k.power(flatten(1 + slope**2 * over), -S.Half)
    # Each power of x is a derivative in a, of a sum of multiples of erfc(z) and exp(-z**2).
    tail, peak = S.One, S.Zero
    for _ in range(n):
        peak = -peak.diff(a) - peak * a * over / 2 + 2 * z.diff(a) * (z * peak + tail / ROOT_PI)
        tail, peak = flatten(-tail.diff(a) - tail * a * over / 2), flatten(peak)
    tail, peak, z = (part.xreplace({a: f.a}) for part in (tail, peak, z))
    front = ROOT_PI * k.power(b, -S.Half) * k.exp(f.a**2 * over / 4)
    return front * (tail * erfc(z) + (peak * k.exp(-(z**2)) if n else 0))


@rule(
    "the Laplace transform of a wave", "Gradshteyn and Ryzhik 3.944.5 and 3.944.6", "a", "sin cos"
)
def wave(f: Shape) -> Expr | None:
    if not f.call or not f.is_half_line:
        return None
    k, s, a, (phase, m) = f.k, f.s, f.a, _line(f)
    f.assumes(a)
    f.needs(s)
    size = flatten(a**2 + m**2)
    if not is_count(s):
        angle = phase + s * sp.atan(k.ratio(m, a))
        return k.gamma(s) * k.power(size, -s / 2) * f.call.head(angle)
    cos, sin = sp.cos(phase), sp.sin(phase)
    for _ in range(s):
        cos, sin = flatten(a * cos - m * sin), flatten(a * sin + m * cos)
    return k.gamma(s) * k.power(size, -s) * (sin if f.call.head is sp.sin else cos)


@rule("the Mellin transform of the Bessel function K", "DLMF 10.43.19", has="besselk")
def bessel_k(f: Shape) -> Expr:
    k, s, order, m = f.k, f.s, _order(f), _multiple(f, S.One)
    f.needs(s - order, s + order)
    return k.power(m / 2, -s) * k.gamma((s - order) / 2) * k.gamma((s + order) / 2) / 4


@rule("the Gauss transform of the Bessel function I", "DLMF 10.22.54", has="besseli b", late=True)
def bessel_i(f: Shape) -> Expr:
    k, b, order, m = f.k, f.b, _order(f), _multiple(f, S.One)
    decays(f, b)
    f.needs(half := (f.s + order) / 2)
    series = hyper(k, [half], [order + 1], k.ratio(flatten(m**2), 4 * b))
    return (
        k.power(m / 2, order)
        * k.power(b, -half)
        * k.gamma(half)
        / (2 * k.gamma(order + 1))
        * series
    )


RULES = (gamma_tail, error_tail, gamma_sum, error_on_line, wave, bessel_k, bessel_i)
