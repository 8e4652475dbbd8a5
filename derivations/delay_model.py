"""The model of the delay paper as printed, for any weights, rates and delays.

The paper takes ``exp(-rate * (t - delay))`` for all t >= 0, so its R(0) is above 1 and it is no
lifetime. It amounts to an undelayed mixture with the weights ``weight * exp(rate * delay)``, so its
formulas are sums of those that relsym derives for single modes and for pairs of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import sympy as sp

import relsym as rs
from derivations.modes import Modes, i, j

_Curve = Callable[..., float]
_Answer = Callable[..., sp.Expr]
_FACTOR = sp.Dummy("rho", positive=True)


def _exact(value: Any) -> sp.Expr:
    return sp.Rational(repr(value)) if isinstance(value, float) else sp.sympify(value, strict=True)


def _undelayed(weight: sp.Expr, rate: sp.Expr, delay: sp.Expr) -> tuple[sp.Expr, rs.Lifetime]:
    return weight * sp.exp(rate * delay), rs.Exponential(rate=rate)


class _Formulas(ABC):
    """``method`` is "original", "hot", "cold" or "imperfect"."""

    switch_rate: Any

    @abstractmethod
    def _singles(self, answer: _Answer) -> sp.Expr:
        """The weighted sum of an answer for one mode."""

    @abstractmethod
    def _pairs(self, answer: _Answer) -> sp.Expr:
        """The weighted sum of an answer for two."""

    def _sum(self, method: str, answer: Callable[[rs.Lifetime], sp.Expr]) -> sp.Expr:
        if method == "original":
            return self._singles(answer)
        switch = rs.Exponential(rate=self.switch_rate)
        join: Callable[[rs.Lifetime, rs.Lifetime], rs.Lifetime] = {
            "hot": lambda a, b: rs.series(a, b),
            "cold": lambda a, b: rs.standby(a, b),
            "imperfect": lambda a, b: rs.standby(rs.series(a, switch), b),
        }[method]
        pairs = self._pairs(lambda a, b: answer(join(a, b)))
        # Hot is 2R - R**2. The others are the tail integrals of the convolved densities.
        return 2 * self._singles(answer) - pairs if method == "hot" else pairs

    def reliability(self, method: str = "original", t: Any = rs.t) -> sp.Expr:
        return self._sum(method, lambda x: x.reliability(t))

    def mttf(self, method: str = "original") -> sp.Expr:
        return self._sum(method, lambda x: x.mttf())


@dataclass(frozen=True)
class IndexedModel(_Formulas):
    """With a symbolic number of modes. The weight, the rate and the delay are those of mode i."""

    modes: Modes
    weight: sp.Expr
    rate: sp.Expr
    delay: sp.Expr
    switch_rate: Any

    def _mode(self, index: sp.Expr) -> tuple[sp.Expr, rs.Lifetime]:
        return _undelayed(*(x.xreplace({i: index}) for x in (self.weight, self.rate, self.delay)))

    def _singles(self, answer: _Answer) -> sp.Expr:
        weight, mode = self._mode(i)
        return self.modes.all(weight * answer(mode))

    def _pairs(self, answer: _Answer) -> sp.Expr:
        (v, a), (w, b) = self._mode(i), self._mode(j)
        term = sp.Piecewise((answer(a, a), sp.Eq(i, j)), (answer(a, b), True))
        return self.modes.pairs(v * w * term)


@dataclass(frozen=True)
class PrintedModel(_Formulas):
    """With a list of modes, which are numbered from 1."""

    weights: Sequence[Any]
    rates: Sequence[Any]
    delays: Sequence[Any]
    switch_rate: Any

    def reduced(self, factors: Mapping[int, Any]) -> "PrintedModel":
        rates = [_exact(r) * _exact(factors.get(n, 1)) for n, r in enumerate(self.rates, 1)]
        return replace(self, rates=rates)

    def _modes(self) -> list[tuple[sp.Expr, rs.Lifetime]]:
        columns = (map(_exact, column) for column in (self.weights, self.rates, self.delays))
        return [_undelayed(*mode) for mode in zip(*columns, strict=True)]

    def _singles(self, answer: _Answer) -> sp.Expr:
        return sp.Add(*[weight * answer(mode) for weight, mode in self._modes()])

    def _pairs(self, answer: _Answer) -> sp.Expr:
        modes = self._modes()
        return sp.Add(*[v * w * answer(a, b) for v, a in modes for w, b in modes])

    def isf(self, level: float, method: str = "original") -> float:
        if method not in self._curves:
            self._curves[method] = _function(self.reliability(method), rs.t)
        sf, end = self._curves[method], 1 / float(max(self.rates))
        while sf(end) > level:
            end *= 2
        return _root(sf, level, 0, end)

    @cached_property
    def _curves(self) -> dict[str, _Curve]:
        """The reliability under each method that has been asked for."""
        return {}

    def sref(self, level: float, method: str, reduce: Sequence[int]) -> float:
        model = self.reduced(dict.fromkeys(reduce, _FACTOR))
        sf, time = _function(model.reliability(), rs.t, _FACTOR), self.isf(level, method)
        return _root(lambda factor: sf(time, factor), level, 1e-12, 1)

    def mref(self, method: str, reduce: Sequence[int]) -> float:
        model = self.reduced(dict.fromkeys(reduce, _FACTOR))
        return _root(_function(model.mttf(), _FACTOR), float(self.mttf(method)), 1e-12, 1)

    def real(self) -> rs.Lifetime:
        """The same mixture with real delays, during which a mode cannot fail."""
        pairs = enumerate(zip(self.rates, self.delays, strict=True), 1)
        parts = [rs.Exponential(rate=r).delayed(d).named(str(n)) for n, (r, d) in pairs]
        return rs.Mixture(parts, weights=self.weights)


@cache
def _function(expr: sp.Expr, *symbols: sp.Expr) -> _Curve:
    function: _Curve = sp.lambdify(symbols, expr, "math", docstring_limit=0)
    return function


def _root(f: _Curve, level: float, low: float, high: float) -> float:
    """Where a function passes a level, by bisection to the last bit; nan if it does not."""
    if (above := f(low) - level) * (f(high) - level) > 0:
        return math.nan
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if (f(middle) - level) * above > 0 else (low, middle)
    return high
