"""The special functions that are trusted in floats: where, and to what error.

All the others, and these outside their regions, are left to mpmath. The errors are empirical: about
twice the worst that a comparison with mpmath has shown, as the tests repeat.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from relsym.numeric.arithmetic import EPS, TINY, Array
from relsym.numeric.evaluate.mp_functions import ELEMENTARY
from relsym.numeric.scipy_special import quietly

_NUMPY = frozenset(getattr(np, name) for name in ELEMENTARY)


class Trusted(NamedTuple):
    function: Callable[..., Array]
    units: Callable[..., Any]
    """Its relative error in units of rounding, given the value and then the arguments."""
    region: Callable[..., Any] = lambda *_: True

    def __call__(self, *args: Array) -> tuple[Array, Array]:
        """Values and their errors, which are nan outside the region."""
        value = self.function(*args) if self.function in _NUMPY else quietly(self.function, *args)
        # A value that has underflowed has no relative error to speak of.
        error = np.where(value == 0, 0, abs(value) * self.units(value, *args) * EPS) + TINY
        return value, np.where(self.region(*args), error, np.nan)


def _flat(units: float) -> Callable[..., float]:
    return lambda *_: units


def _depth(x: Array) -> Array:
    """What an exponential that gives this value multiplies the rounding of its exponent by."""
    return abs(np.log(abs(x)))


def _between(x: Array, low: float, high: float) -> Array:
    return (x >= low) & (x <= high)


_ELEMENTARY = {(name, 1): Trusted(getattr(np, name), _flat(8)) for name in ELEMENTARY}


def _gamma_units(value: Array, a: Array, x: Array) -> Array:
    """SciPy takes ``x**a * exp(-x) / gamma(a)`` as one exponential."""
    return np.where(x < 1, 150, 200) + 4 * (
        np.minimum(x, 800) * (value < 0.5)
        + a * _depth(x + TINY) * (value < 0.9)
        + a * np.log(a + 1)
    )


def _gamma_region(a: Array, x: Array) -> Array:
    return _between(a, 1e-3, 150) & (x >= 0)


def _whole(n: Array, low: int, high: int) -> Array:
    return _between(n, low, high) & (n == np.rint(n))


@cache
def _special() -> dict[tuple[str, int], Any]:
    import scipy.special as sc

    below = Trusted(sc.gammainc, _gamma_units, _gamma_region)
    above = Trusted(sc.gammaincc, _gamma_units, _gamma_region)
    gamma = Trusted(sc.gamma, _flat(24), lambda x: x > 0)
    beta = Trusted(
        sc.beta,
        lambda v, a, b: 48 + 2 * (a + b) * np.log(a + b + 1),
        lambda a, b: (np.minimum(a, b) > 1e-3) & (a + b < 170),
    )
    share = Trusted(
        lambda a, b, _, x: sc.betainc(a, b, x),
        lambda v, a, b, _, x: 64 + 4 * (a + b) + 2 * _depth(v),
        lambda a, b, low, x: beta.region(a, b) & (low == 0) & ((x == 0) | _between(x, TINY, 1)),
    )

    def times(first: Trusted, second: Trusted, count: int) -> Callable[..., tuple[Array, Array]]:
        """A regularised function, times its whole, which takes the first arguments."""

        def call(*args: Array) -> tuple[Array, Array]:
            (u, du), (v, dv) = first(*args), second(*args[:count])
            return u * v, du * v + u * (dv + v * EPS) + TINY

        return call

    def polygamma(n: Array, x: Array) -> Array:
        return np.where(n == 0, sc.psi(x), (-1) ** (n + 1) * sc.gamma(n + 1) * sc.zeta(n + 1, x))

    def scaled(function: Any, sign: int) -> Callable[..., Array]:
        """SciPy gives up on a Bessel function before it underflows, but not on its scaled form."""
        return lambda n, x: function(n, np.minimum(x, 1e8)) * np.exp(sign * x)

    return {
        ("erf", 1): Trusted(sc.erf, _flat(8)),
        ("erfc", 1): Trusted(sc.erfc, lambda v, x: 32 + 2 * _depth(v)),
        ("erfcx", 1): Trusted(sc.erfcx, _flat(16), lambda x: x >= 0),
        ("erfi", 1): Trusted(sc.erfi, lambda v, x: 400 + 2 * x * x),
        ("erfinv", 1): Trusted(sc.erfinv, _flat(16)),
        ("erfcinv", 1): Trusted(sc.erfcinv, _flat(16), lambda x: x > 2 * TINY),
        ("normal_below", 1): Trusted(sc.ndtr, lambda v, x: 32 + 6 * _depth(v)),
        ("gamma", 1): gamma,
        ("loggamma", 1): Trusted(sc.gammaln, lambda v, x: 8 + 8 / abs(v), lambda x: x > 0),
        ("beta", 2): beta,
        ("gamma_below", 2): below,
        ("gamma_above", 2): above,
        ("lowergamma", 2): times(below, gamma, 1),
        ("uppergamma", 2): times(above, gamma, 1),
        ("betainc_regularized", 4): share,
        ("betainc", 4): times(share, beta, 2),
        ("polygamma", 2): Trusted(
            polygamma,
            lambda v, n, x: 32 + np.where(n == 0, 8 / abs(v), 0),
            lambda n, x: _whole(n, 0, 10) & _between(x, 1e-20, 1e7),
        ),
        ("harmonic", 1): Trusted(
            lambda n: np.where(n == 0, 0, sc.psi(n + 1) + np.euler_gamma),
            _flat(24),
            lambda n: (n == 0) | (n >= 0.5),
        ),
        ("zeta", 2): Trusted(
            sc.zeta,
            lambda v, s, x: 32 + 4 * s,
            lambda s, x: _between(s, 1.01, 12) & _between(x, 1e-20, 1e7),
        ),
        ("expint", 2): Trusted(
            lambda n, x: sc.expn(np.nan_to_num(n).clip(0, 50).astype(int), x),
            _flat(100),
            lambda n, x: _whole(n, 1, 50) & (x >= 0),
        ),
        ("Ei", 1): Trusted(sc.expi, _flat(48), lambda x: (x < 0) | _between(x, 1, 39)),
        ("Si", 1): Trusted(lambda x: sc.sici(x)[0], _flat(16)),
        ("LambertW", 1): Trusted(
            lambda x: sc.lambertw(x, tol=1e-12).real, _flat(16), lambda x: x > -0.3
        ),
        ("besselk", 2): Trusted(
            scaled(sc.kve, -1),
            lambda v, n, x: np.where(n == np.rint(n), 100, 1500) + 4 * _depth(v) * (x < 2),
            lambda n, x: (abs(n) <= 20) & (x > 1e-100),
        ),
        ("besseli", 2): Trusted(
            sc.iv,
            lambda v, n, x: 100 + 4 * _depth(v),
            lambda n, x: _between(n, 0, 20) & (x > 1e-10),
        ),
        ("elliptic_k", 1): Trusted(sc.ellipk, _flat(16), lambda m: _between(m, 0, 1)),
        ("elliptic_e", 1): Trusted(sc.ellipe, _flat(16), lambda m: _between(m, 0, 1)),
    }


def trusted(name: Any, arity: int) -> Callable[..., tuple[Array, Array]] | None:
    """The function with its own error, if floats may be used for it. SciPy loads on first need."""
    table: dict[Any, Any] = _ELEMENTARY if name in ELEMENTARY else _special()
    return table.get((name, arity))
