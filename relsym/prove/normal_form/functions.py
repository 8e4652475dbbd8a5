"""The rewrite rules by which ``Reader`` puts each function into the normal form.

Trigonometric functions become exponentials, piecewise ones split into cases, and gamma functions
follow their recurrences. DLMF is the NIST Digital Library of Mathematical Functions.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import ceil, floor, prod
from typing import Any

import sympy as sp
from sympy import Expr, I, exp, log

from relsym.prove.normal_form.polynomial import ONE, ZERO, NoNormalForm, Polynomial, Undefined
from relsym.prove.normal_form.reader import Reader, Rule
from relsym.prove.normal_form.signs import ANY, COMPLEX, NEGATIVE, NIL, NONNEGATIVE, POSITIVE, REAL

HALF = Fraction(1, 2)
_GAMMA = sp.gamma(sp.Dummy())

_DEFINITIONS: dict[Any, Callable[..., Expr]] = {
    sp.sin: lambda x: (exp(I * x) - exp(-I * x)) / (2 * I),
    sp.cos: lambda x: (exp(I * x) + exp(-I * x)) / 2,
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sinh: lambda x: (exp(x) - exp(-x)) / 2,
    sp.cosh: lambda x: (exp(x) + exp(-x)) / 2,
    sp.tanh: lambda x: sp.sinh(x) / sp.cosh(x),
    sp.coth: lambda x: sp.cosh(x) / sp.sinh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.asinh: lambda x: log(x + sp.sqrt(x**2 + 1)),
    sp.atanh: lambda x: (log(1 + x) - log(1 - x)) / 2,
    sp.acos: lambda x: sp.pi / 2 - sp.asin(x),
    sp.erf: lambda x: 1 - sp.erfc(x),
    sp.factorial: lambda x: sp.gamma(x + 1),
    sp.lowergamma: lambda a, x: sp.gamma(a) - sp.uppergamma(a, x),
    sp.expint: lambda n, x: x ** (n - 1) * sp.uppergamma(1 - n, x),
    sp.frac: lambda x: x - sp.floor(x),
    sp.Mod: lambda x, y: x - y * sp.floor(x / y),
    sp.KroneckerDelta: lambda i, j: sp.Piecewise((1, sp.Eq(i, j)), (0, True)),
    sp.Heaviside: lambda x, middle: sp.Piecewise((0, x < 0), (1, x > 0), (middle, True)),
    sp.UnevaluatedExpr: lambda x: x,
}
"""Functions that are written in others. Each holds for all complex arguments."""


@cache
def _definition(func: Any, count: int) -> tuple[list[Expr], Expr]:
    names = [sp.Dummy() for _ in range(count)]
    return names, _DEFINITIONS[func](*names)


def _defined(func: Any) -> Rule:
    def rule(read: Reader, call: Expr) -> Polynomial | None:
        if len(call.args) != _DEFINITIONS[func].__code__.co_argcount:
            return None
        names, body = _definition(func, len(call.args))
        args = list(map(read, call.args))
        try:
            return read.binding(dict(zip(names, args, strict=True)))(body)
        except Undefined:  # the function may have a value where its definition has none
            raise NoNormalForm from None

    return rule


def _piecewise(read: Reader, call: Expr) -> Polynomial:
    return read(read.piece(call))


def _extreme(read: Reader, call: Expr) -> Polynomial:
    best, *others = map(read, call.args)
    for other in others:
        gain = other - best if isinstance(call, sp.Max) else best - other
        if read.facts.surely(gain, NONNEGATIVE) or read.has_sign(gain, POSITIVE):
            best = other
    return best


def _absolute(read: Reader, call: Expr) -> Polynomial:
    x = read(call.args[0])
    if read.facts.signs(x) & COMPLEX:
        return read.call(sp.Abs, x if x.lead > 0 else -x, signs=NONNEGATIVE)
    return x if read.facts.surely(x, NONNEGATIVE) or read.has_sign(x, POSITIVE) else -x


def _sign(read: Reader, call: Expr) -> Polynomial | None:
    x = read(call.args[0])
    if read.facts.signs(x) & COMPLEX:
        return None
    return ONE if read.has_sign(x, POSITIVE) else -ONE if read.has_sign(x, NEGATIVE) else ZERO


def _floor(read: Reader, x: Polynomial) -> Polynomial:
    x = read.ring.reduced(x)
    shift = floor(x.constant)
    if x.number is not None or read.ring.is_integer(x - x.constant):
        return x - x.constant + shift
    real = not read.facts.signs(x) & COMPLEX
    return read.call(sp.floor, x - shift, signs=REAL if real else ANY, integer=real) + shift


def _odd(read: Reader, func: Any, x: Polynomial) -> Polynomial:
    """An odd function. Except for ``asin`` it is real on the reals, with its argument's sign."""
    if not (x := read.ring.reduced(x)):
        return ZERO
    way = 1 if x.lead > 0 else -1
    signs = read.facts.signs(x * way)
    signs = ANY if signs & COMPLEX or func is sp.asin else signs
    return read.call(func, x * way, signs=signs) * way


def _erfc(read: Reader, x: Polynomial) -> Polynomial:
    """erfc. The tail is the atom, so that a tiny difference from 1 is not lost in it."""
    if not (x := read.ring.reduced(x)):
        return ONE
    if x.lead < 0:
        return -_erfc(read, -x) + 2
    return read.call(sp.erfc, x, signs=ANY if read.facts.signs(x) & COMPLEX else POSITIVE)


def _rising(start: Polynomial, count: int) -> Polynomial:
    return prod((start + k for k in range(count)), start=ONE)


def gamma_of(read: Reader, z: Polynomial) -> Polynomial:
    """gamma(z) by the recurrence, DLMF 5.5.1, from the argument with a constant term in (0, 1]."""
    z = read.ring.reduced(z)
    steps = ceil(z.constant) - 1
    start = z - steps
    if start.number == 1:
        if steps < 0:  # a pole, whose reciprocal SymPy takes as 0
            raise NoNormalForm
        result = ONE
    elif start.number == HALF:
        result = read.powers.power(read.powers.pi, ONE * HALF)
    else:
        sure = read.facts.surely(start, POSITIVE)
        result = read.call(sp.gamma, start, signs=POSITIVE if sure else ANY, regular=sure)
    for k in range(min(steps, 0), max(steps, 0)):
        result *= read.ring.factored(start + k) ** (1 if steps > 0 else -1)
    return result


def any_gamma(read: Reader, z: Polynomial) -> Polynomial:
    """gamma(z), by whichever rule the reader has for it."""
    return read.binding({_GAMMA.args[0]: z})(_GAMMA)


def _binomial(read: Reader, call: Expr) -> Polynomial | None:
    n, k = map(read, call.args)
    natural = read.facts.surely(n + 1, POSITIVE)
    for count in (k.number, (n - k).number if natural else None):
        if count is not None and count.denominator == 1:
            if count < 0:
                return ZERO  # SymPy's convention, which holds for a negative n too
            return _rising(n - count + 1, int(count)) * _rising(ONE, int(count)) ** -1
    if not natural:
        return None
    below = any_gamma(read, k + 1) * any_gamma(read, n - k + 1)
    return read.ring.quotient(any_gamma(read, n + 1), below)


def _beta(read: Reader, call: Expr) -> Polynomial | None:
    a, b = read(call.args[0]), read(call.args[-1])
    if not (read.facts.surely(a, POSITIVE) and read.facts.surely(b, POSITIVE)):
        return None
    return read.ring.quotient(any_gamma(read, a) * any_gamma(read, b), any_gamma(read, a + b))


def _rising_factorial(read: Reader, call: Expr) -> Polynomial | None:
    x, k = map(read, call.args)
    if isinstance(call, sp.FallingFactorial):
        x = x - k + 1
    if k.number is not None and k.number.denominator == 1 and k.number >= 0:
        return _rising(x, int(k.number))
    if not (read.facts.surely(x, POSITIVE) and read.facts.surely(x + k, POSITIVE)):
        return None
    return read.ring.quotient(any_gamma(read, x + k), any_gamma(read, x))


def upper_gamma_of(read: Reader, a: Polynomial, x: Polynomial) -> Polynomial | None:
    """By G(a + 1, x) = a G(a, x) + x**a exp(-x) upwards, DLMF 8.8.2, and erfc at 1/2, 8.4.6."""
    a, x = read.ring.reduced(a), read.ring.reduced(x)
    if not x:
        return any_gamma(read, a) if read.facts.surely(a, POSITIVE) else None
    steps = max(floor(a.constant) - (a.number is not None and a.number.denominator == 1), 0)
    start, powers = a - steps, read.powers
    if start.number == 1:
        result = powers.exp(-x)
    elif start.number == HALF:
        result = any_gamma(read, start) * _erfc(read, powers.power(x, start))
    else:
        sure = read.facts.surely(start, POSITIVE) and read.facts.surely(x, NONNEGATIVE)
        regular = sure or not read.facts.signs(x) & NIL
        signs = POSITIVE if sure else ANY
        result = read.call(sp.uppergamma, start, x, signs=signs, regular=regular)
    for k in range(steps):
        result = result * (start + k) + powers.power(x, start + k) * powers.exp(-x)
    return result


def _of_argument(rule: Callable[[Reader, Polynomial], Polynomial]) -> Rule:
    return lambda read, call: rule(read, read(call.args[0])) if len(call.args) == 1 else None


FUNCTIONS: dict[type, Rule] = {
    **{func: _defined(func) for func in _DEFINITIONS},
    **dict.fromkeys(
        (sp.erfi, sp.atan, sp.asin),
        lambda read, call: _odd(read, call.func, read(call.args[0])),
    ),
    type(sp.pi): lambda read, _: read.powers.pi,
    type(I): lambda read, _: read.powers.i,
    type(sp.E): lambda read, _: read.powers.exp(ONE),
    type(sp.GoldenRatio): lambda read, _: read((1 + sp.sqrt(5)) / 2),
    exp: _of_argument(lambda read, x: read.powers.exp(x)),
    log: _of_argument(lambda read, x: read.powers.log(x)),
    sp.floor: _of_argument(_floor),
    sp.ceiling: _of_argument(lambda read, x: -_floor(read, -x)),
    sp.erfc: _of_argument(_erfc),
    sp.gamma: _of_argument(gamma_of),
    sp.Piecewise: _piecewise,
    sp.Max: _extreme,
    sp.Min: _extreme,
    sp.Abs: _absolute,
    sp.sign: _sign,
    sp.binomial: _binomial,
    sp.beta: _beta,
    sp.RisingFactorial: _rising_factorial,
    sp.FallingFactorial: _rising_factorial,
    sp.uppergamma: lambda read, call: upper_gamma_of(read, *map(read, call.args)),
}
