"""The last tier of ``Formula``: ball arithmetic in Arb, one real or complex number at a time.

Arb gives nan at infinities, poles and jumps, so the rules add those. An infinite midpoint with a
finite radius is exactly infinite. An infinite radius says that nothing is known, though more
precision may help; a midpoint of nan says that there is no value. Polynomial roots are enclosed
around those that FLINT isolates for the midpoints of the coefficients.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import combinations
from typing import Any

from flint import acb, acb_poly, arb, fmpz_poly

from relsym.caching import cached
from relsym.numeric.evaluation.arb_functions import (
    Ball,
    enclosure,
    from_arb,
    magnitude,
    real_if_exactly,
    to_arb,
)
from relsym.numeric.evaluation.compiler import Instruction
from relsym.numeric.evaluation.probing import NARROW, special_value
from relsym.numeric.precision import MOST_EXPONENT_BITS, charge_arithmetic, mp, with_arb_precision

_MOST_SPAN = 1 << 17
"""The bits from the least coefficient to the greatest, as they become integers. Arbitrary."""


@cached(256)
def roots(coefficients: tuple[Ball, ...], bits: int) -> list[Ball] | None:
    """The roots of a polynomial as balls, or ``None`` unless they are shown to be distinct.

    The coefficients run from the highest power, and ``bits`` is the working precision.
    """
    if not all(mp.isfinite(a + error) and not a.imag for a, error in coefficients):
        return None
    values = [a.real for a, _ in coefficients[::-1]]
    lowest = min(a.exp for a in values if a) if values[-1] else None
    if lowest is None or max(map(mp.mag, values)) - lowest > _MOST_SPAN:
        return None
    middle = fmpz_poly([int(mp.ldexp(a, -lowest)) for a in values])
    return with_arb_precision(bits, _enclosed, middle, coefficients)


def _enclosed(middle: fmpz_poly, coefficients: tuple[Ball, ...]) -> list[Ball] | None:
    """Some root of a polynomial lies within its degree times Newton's step."""
    poly = acb_poly([to_arb(a.real, error) for a, error in coefficients[::-1]])
    derivative, degree = poly.derivative(), middle.degree()
    centres = [z.mid() for z, _ in middle.complex_roots()]
    discs = [(z, arb(0, degree * abs(poly(z) / derivative(z))).rad()) for z in centres]
    apart = all(abs(a - b) > 2 * (da + db) for (a, da), (b, db) in combinations(discs, 2))
    if not apart or len(discs) < degree or not all(radius.is_finite() for _, radius in discs):
        return None
    return [(from_arb(z)[0], from_arb(radius)[0]) for z, radius in discs]


Truth = bool | None
"""``None`` where the errors leave a condition open."""

RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

_NAN, _INF, _ZERO, _ONE = arb.nan(), arb.pos_inf(), arb(0), arb(1)

_PLAIN_BITS = 100
"""Arb's ``exp`` gives up on an argument with more bits before the point than both 128 and twice
the precision."""

_PLAIN, _ASTRONOMICAL = arb((1, _PLAIN_BITS)), arb((1, MOST_EXPONENT_BITS))


def run(
    steps: list[Instruction], leaf: Callable[[Instruction], list[Any]], ties: bool
) -> list[Ball]:
    """The last step's values at the working precision: one, or one for each point.

    ``leaf`` gives Arb's balls for a symbol or a constant.
    """
    rules = _ArbRules(ties)
    results: list[list[Any]] = [[_NAN]] * len(steps)
    for place in _needed(steps, results):
        operation, args, details = steps[place]
        if operation in ("symbol", "constant"):
            results[place] = leaf(steps[place])
            continue
        size = max(len(results[i]) for i in args)
        columns = [results[i] if len(results[i]) == size else results[i] * size for i in args]
        charge_arithmetic(size * len(args))
        lazy = map(partial(getattr(rules, operation), *details), *columns)
        results[place] = with_arb_precision(rules.bits, list, lazy)
    return list(map(from_arb, results[-1]))


def _needed(steps: list[Instruction], results: list[list[Any]]) -> Iterator[int]:
    """The steps to take, each after its arguments. The caller fills in the results meanwhile.

    A piece that applies at no point is left out: it may be complex there, and so take long.
    """
    done, stack = set(), [len(steps) - 1]
    while stack:
        operation, args, _ = steps[stack[-1]]
        wanted = list(args)
        if operation == "choose":
            holds, *pieces = args
            truths = set(results[holds]) if holds in done else set()
            pairs = zip(pieces, (False, True), strict=True)
            wanted = [holds, *[piece for piece, against in pairs if truths - {against}]]
        if waiting := [i for i in wanted if i not in done]:
            stack.extend(reversed(waiting))
        elif (place := stack.pop()) not in done:
            yield place
            done.add(place)


class BallFunctions:
    """Single functions of balls in mpmath, at the working precision."""

    def exp(self, a: Ball) -> Ball:
        return self._apply(_ArbRules(False).exp, a)

    def log(self, a: Ball) -> Ball:
        return self._apply(_ArbRules(False).log, a)

    def function(self, name: Any, *args: Ball) -> Ball:
        return self._apply(partial(_ArbRules(False).function, name), *args)

    def _apply(self, rule: Callable[..., Any], *args: Ball) -> Ball:
        return from_arb(with_arb_precision(mp.prec, rule, *[to_arb(*a) for a in args]))


def _is_known(x: Any) -> bool:
    """Whether a ball is finite, or exactly infinite."""
    return bool(x.is_finite() or (isinstance(x, arb) and abs(x) > 0))


def _widened(x: Any, radius: Any = _INF) -> Any:
    return arb(x, radius) if isinstance(x, arb) else acb(arb(x.real, radius), arb(x.imag, radius))


class _ArbRules:
    """A rule for each operation. With ``ties``, what may be equal is taken as equal."""

    def __init__(self, ties: bool) -> None:
        self.bits, self._ties = mp.prec, ties

    def negative(self, a: Any) -> Any:
        return -a  # not a.neg(), which in python-flint may return its argument unchanged

    def root(self, k: int, *coefficients: Any) -> Any:
        balls = roots(tuple(map(from_arb, coefficients)), self.bits)
        return _NAN if balls is None else to_arb(*balls[k])

    def absolute(self, a: Any) -> Any:
        return abs(a)

    def add(self, *terms: Any) -> Any:
        return reduce(operator.add, terms)

    def multiply(self, *factors: Any) -> Any:
        product = reduce(operator.mul, factors)
        # To Arb, 0 times an unbounded ball is 0; but the ball may stand for an infinity.
        if (product.is_finite() and not product.is_zero()) or all(x.is_finite() for x in factors):
            return product
        middle = reduce(operator.mul, [x.mid() for x in factors])
        signed = all(_is_known(x) and abs(x) > 0 for x in factors)
        return middle.mid() if signed else _widened(middle)

    def integer_power(self, n: int, a: Any) -> Any:
        a = a if n > 0 else self._reciprocal(a)
        # Arb's own power of a ball whose midpoint is 0 is nan.
        return self.multiply(*[a] * abs(n))

    def _reciprocal(self, a: Any) -> Any:
        if a.is_finite() and (value := 1 / a).is_finite():
            return value
        if a.is_zero():
            return _INF
        if not a.is_finite() and _is_known(a):
            return _ZERO
        return _NAN if _is_nan(a) else _widened(self._reciprocal(a.mid()))

    def power(self, a: Any, b: Any) -> Any:
        if not (_is_known(a) and _is_known(b)):
            return _NAN
        if b.is_zero():
            return _ONE
        if not (a.is_finite() and b.is_finite() and abs(a) > 0):
            return self._extreme_power(real_if_exactly(a), real_if_exactly(b))
        base = a if isinstance(a, arb) and a > 0 else acb(a)
        # The power loses as many bits as b * log(a) has before the point.
        lost = min(max(magnitude(b), 0) + abs(magnitude(a)).bit_length(), MOST_EXPONENT_BITS)
        if lost < _PLAIN_BITS:
            value = with_arb_precision(self.bits + lost, operator.pow, base, b)
        else:
            value = self.exp(with_arb_precision(self.bits + lost, lambda: b * base.log()))
        if _is_nan(value) and not (a.is_exact() and b.is_exact()):
            return _widened(self.power(a.mid(), b.mid()))
        return real_if_exactly(value)

    def _extreme_power(self, a: Any, b: Any) -> Any:
        """The base may be 0 or is infinite, or the exponent is infinite."""
        if isinstance(b, acb) or not abs(b) > 0:
            return _NAN
        if a.is_finite() and b.is_finite() and not a.is_zero():
            return _widened(_INF) if b < 0 else arb(0, self.power(a.abs_upper(), b))
        size = abs(a)
        grows = (size > 1) == (b > 0)
        if not (size > 1 or size < 1) or (grows and (isinstance(a, acb) or a.mid() < 0)):
            return _NAN
        return _INF if grows else _ZERO

    def exp(self, a: Any) -> Any:
        """It is exactly 0 or infinite at an astronomical argument."""
        if abs(a) < _PLAIN:
            return a.exp()
        if not abs(a.mid()) < _ASTRONOMICAL:
            if _is_nan(a) or not a.imag.is_zero():
                return _NAN
            value = _INF if a.real.mid() > 0 else _ZERO
            return value if 2 * a.rad() < abs(a.mid()) else _widened(value)
        value = with_arb_precision(self.bits + max(magnitude(a.mid()), 0), a.exp)
        return value if value.is_finite() else _widened(self.exp(a.mid()))

    def expm1(self, a: Any) -> Any:
        if abs(a) < arb((1, -self.bits)):  # Arb keeps 30 bits once the exponent is past 2**62
            return _widened(a, abs(a) * abs(a))
        return a.expm1() if abs(a) < 1 else self.exp(a) - 1

    def log(self, a: Any) -> Any:
        if a.is_finite() and abs(a) > 0:
            return a.log() if isinstance(a, arb) and a > 0 else acb(a).log()
        if a.is_zero():
            return -_INF
        if _is_known(a) and not a.is_finite():
            return _INF if a > 0 else _NAN
        return _NAN if _is_nan(a) else _widened(self.log(a.mid()))

    def log1p(self, a: Any) -> Any:
        return a.log1p() if abs(a) < 0.5 else self.log(a + 1)

    def floor(self, a: Any) -> Any:
        if not _is_known(a) or not a.imag.mid().is_zero():
            return _NAN
        x = a.real
        if not x.is_finite() or magnitude(x.mid()) >= self.bits:
            return arb(x, 1)
        if x.is_exact() or not x.contains_integer():
            return with_arb_precision(self.bits + x.bits(), x.mid().floor)
        nearest = (x.mid() + 0.5).mid().floor()
        return nearest if self._ties and x.rad() < NARROW else arb(nearest, x.rad() + 2)

    def compare(self, relation: str, a: Any, b: Any) -> Truth:
        if not (_is_known(a) and _is_known(b)):
            return None
        gap = _ZERO if not a.is_finite() and a.mid() == b.mid() else a - b
        if abs(gap.imag) > 0:
            return {"==": False, "!=": True}.get(relation)
        if gap.is_zero() or abs(gap.real) > 0:
            return bool(RELATIONS[relation](gap.real, 0))
        return bool(RELATIONS[relation](0, 0)) if self._ties and gap.rad() < NARROW else None

    def both(self, a: Truth, b: Truth) -> Truth:
        return False if a is False or b is False else a and b

    def either(self, a: Truth, b: Truth) -> Truth:
        return self.opposite(self.both(self.opposite(a), self.opposite(b)))

    def opposite(self, a: Truth) -> Truth:
        return None if a is None else not a

    def choose(self, holds: Truth, a: Any, b: Any) -> Any:
        if holds is not None:
            return a if holds else b
        return _widened(a, abs(a - b)) if a.is_finite() and b.is_finite() else _NAN

    def function(self, name: Any, *args: Any) -> Any:
        """Arb's ball, unless that has lost half of the arguments' bits and probes do better."""
        if not all(map(_is_known, args)):
            return _NAN
        value = enclosure(name, args, self.bits)
        given = min(self.bits, *[x.rel_accuracy_bits() for x in args])
        if value is not None and value.rel_accuracy_bits() > max(given // 2, 0):
            return value
        probed = to_arb(*special_value(name, *map(list, zip(*map(from_arb, args), strict=True))))
        better = value is None or (probed.is_finite() and probed.rad() < value.rad())
        return probed if better else value


def _is_nan(x: Any) -> bool:
    """Whether a ball has no value. A complex infinity has none."""
    return not _is_known(x.mid())
