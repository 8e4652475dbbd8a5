"""The roots of a polynomial whose coefficients are balls: FLINT isolates those of the midpoints."""

from itertools import combinations

from flint import acb_poly, arb, fmpz_poly

from relsym.caching import cached
from relsym.numeric.evaluate.arb_functions import Ball, from_arb, to_arb
from relsym.numeric.precision import mp, with_arb_precision

_MOST_SPAN = 1 << 17
"""The bits from the least coefficient to the greatest, as they become whole numbers. Arbitrary."""


@cached(256)
def roots(coefficients: tuple[Ball, ...], bits: int) -> list[Ball] | None:
    """Each with a bound on its error; or ``None`` unless they are shown to be distinct.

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
