"""The gamma distribution in floats at any shape.

For a large shape SciPy cuts short its series of the lower tail, and the terms in the exponent of
the density cancel. Both are written here in the distance from the shape instead.
"""

import numpy as np

from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.mp_functions import temme_term
from relsym.numeric.scipy_special import scipy_special

LARGE_SHAPE = 1000
"""From this shape on, the first term that the expansions below leave out is under 1e-15."""

_CENTRE = 4
"""Within so many standard deviations SciPy has the same expansion, without cancelling."""

_SERIES_REACH, _SERIES_TERMS = 0.5, 18
"""Up to this ``|m|``, ``m - log(1 + m)`` is a series in ``(m / (2 + m))**2``, at most 1/9."""

_TERMS = 4
"""The terms of Temme's expansion that are taken."""


def deviance(a: Array, x: Array) -> tuple[Array, Array]:
    """``m = x/a - 1``, and ``m - log(1 + m)``."""
    m = (x - a) / a
    s = m / (2 + m)
    odd = np.polyval(2 / np.arange(2 * _SERIES_TERMS + 1, 2, -2), s * s)
    return m, np.where(abs(m) < _SERIES_REACH, m * s - s**3 * odd, m - np.log(x / a))


def regularised(a: Array, x: Array, above: bool) -> Array:
    values = scipy_special("gammaincc" if above else "gammainc")(a, x)
    if np.max(a) < LARGE_SHAPE:
        return values
    m, apart = deviance(a, x)
    eta = np.sign(m) * np.sqrt(2 * apart)
    series = sum(
        (c / eta ** (2 * k + 1) + np.polyval(np.array(rest[::-1], float), 1 / m) / m) / a**k
        for k, (c, rest) in enumerate(map(temme_term, range(_TERMS)))
    )
    scaled = scipy_special("erfcx")(np.sqrt(a * apart)) / 2
    smaller = np.exp(-a * apart) * (scaled + np.sign(m) * series / np.sqrt(2 * np.pi * a))
    tail = (a >= LARGE_SHAPE) & (abs(m) * np.sqrt(a) > _CENTRE) & (x > 0) & (x < np.inf)
    return np.where(tail, np.where((m > 0) == above, smaller, 1 - smaller), values)


def density(a: Array, x: Array) -> Array:
    """``x**(a - 1) * exp(-x) / gamma(a)``."""
    values = np.exp(scipy_special("xlogy")(a - 1, x) - x - scipy_special("gammaln")(a))
    if np.max(a) < LARGE_SHAPE:
        return values
    stirling = (1 / 12 - 1 / (360 * a * a)) / a
    centred = np.exp(-a * deviance(a, x)[1] - stirling) * np.sqrt(a / (2 * np.pi)) / x
    return np.where((a >= LARGE_SHAPE) & (x > 0), centred, values)
