"""The base of the distributions. A new one states its parameters and its reliability."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from operator import mul, truediv
from typing import Any, ClassVar, NamedTuple

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.effort import attempt
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.algebra.recognise import as_piecewise_exppoly
from relsym.errors import InputError
from relsym.models.lifetime import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.custom import FromReliability
from relsym.numeric.kernels.leaves import Family, StableFormulas
from relsym.numeric.kernels.program import Builder
from relsym.numeric.kernels.transforms import Bound
from relsym.protocol.arguments import Reducible, Value
from relsym.protocol.description import Description
from relsym.protocol.node import Draws, ExactProvider, FunctionProvider, Node
from relsym.protocol.parameters import Range, Requirement, parameter, t

RATE, SCALE = mul, truediv
"""The two usual ways in which a parameter takes a reduction's factor."""


class Parameter(NamedTuple):
    keyword: str
    letter: str
    """The symbol that stands for it in a document."""
    range: Range = "positive"
    reduced: Callable[[Expr, Expr], Expr] | None = None
    """Its value once the rate is multiplied by a factor: takes the old value and the factor."""


class Distribution(Lifetime):
    """A family of lifetimes, smooth on all of (0, oo), with no mass at any single time.

    ``_title``, ``_declared`` and ``_sf`` are required, and the rest is derived. The static methods
    get the parameters by keyword.
    """

    _title: ClassVar[str]
    """As in "has the lognormal distribution"."""
    _declared: ClassVar[tuple[Parameter, ...]]

    def __init__(self, **values: Value) -> None:
        kind = type(self).__name__
        self._build({k: parameter(value, f"{k} of {kind}") for k, value in values.items()})

    @staticmethod
    def _sf(*args: Any, **kwargs: Any) -> Expr:
        """The reliability at the time given first."""
        raise NotImplementedError

    @staticmethod
    def _stable(*args: Any, **kwargs: Any) -> StableFormulas | None:
        """For speed: formulas that never cancel. Else ``_sf`` is evaluated with an error bound."""
        return None

    @staticmethod
    def _moment(*args: Any, **kwargs: Any) -> Expr | None:
        """For a closed form: the moment of the order given first."""
        return None

    @staticmethod
    def _draw(*args: Any, **kwargs: Any) -> Array | None:
        """For speed: lifetimes, from a NumPy generator, a size, and the parameters as arrays."""
        return None

    def _requirements(self) -> Iterator[Requirement]:
        for own in self._declared:
            what = f"{own.keyword} of {type(self).__name__}"
            yield Requirement(what, self._values[own.keyword], own.range)

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        if of == "hazard" or (of == "time" and not _rate_is_clock(self._kind)):
            return None
        changes = _with_rate(self._kind, self._values, factor)
        if not changes and not _rate_is_clock(self._kind):
            raise InputError(f'{shown(self)} has no rate to reduce; use of="hazard" or of="time"')
        return self._with(changes)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return sp.S.Zero if time == sp.oo else self._sf(time, **self._values)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        sf = self._sf(t, **self._values)
        slope = (-sf.exp).diff(t) * sf if isinstance(sf, sp.exp) else -sf.diff(t)
        if time == 0:
            found = None if self._symbols else attempt(lambda: sp.limit(slope, t, 0))
            return sp.Limit(slope, t, 0) if found is None else found
        return substitute(slope, {t: time})

    def _kernel(self) -> Kernel:
        symbols, kernel = _error_bounded(self._kind)
        return Bound(kernel, {symbols[key]: value for key, value in self._values.items()})

    def _sample(self, draws: Draws) -> Array | None:
        arrays = {key: draws.value(value) for key, value in self._values.items()}
        return self._draw(draws.rng, draws.size, **arrays)

    def _describe(self) -> Description:
        letters = {own.letter: self._values[own.keyword] for own in self._declared}
        notes = (type(self).__name__,), (letters,)
        return Description(f"has the {self._title} distribution", notes=notes, letters=letters)

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        return as_piecewise_exppoly([(sp.S.Zero, self._sf(t, **self._values))], t)

    def _moment_formula(self, k: int) -> Expr | None:
        return self._moment(k, **self._values)

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int | None:
        if (family := _family(self._kind)) is None:
            return None
        return program.leaf(family, [self._values[p.keyword] for p in self._declared])

    @property
    def _kind(self) -> Any:
        """The class, which mypy would not take as the key of a cache."""
        return type(self)


def _with_rate(kind: Any, values: Mapping[str, Expr], factor: Expr) -> dict[str, Expr]:
    """The parameters that change when the rate is multiplied by a factor."""
    return {p.keyword: p.reduced(values[p.keyword], factor) for p in kind._declared if p.reduced}


def _dummies(kind: Any, **assumptions: bool) -> dict[str, Expr]:
    return {own.keyword: sp.Dummy(own.keyword, **assumptions) for own in kind._declared}


@cache
def _rate_is_clock(kind: Any) -> bool:
    """Whether multiplying the rate is shown to be no more than a change of the unit of time."""
    time, factor = sp.symbols("t factor", cls=sp.Dummy, positive=True)
    values = _dummies(kind, positive=True)
    reduced = kind._sf(time, **values | _with_rate(kind, values, factor))
    return bool(sp.expand(reduced - kind._sf(factor * time, **values)) == 0)


@cache
def _family(kind: Any) -> Family | None:
    time, values = sp.Dummy("t"), _dummies(kind)
    stable = kind._stable(time, **values)
    return None if stable is None else Family(time, list(values.values()), stable)


@cache
def _error_bounded(kind: Any) -> tuple[dict[str, Expr], Kernel]:
    """One kernel for all the distributions of a kind, and the symbols that it is written in."""
    symbols = _dummies(kind, real=True)
    kernel = FromReliability([(sp.S.Zero, kind._sf(t, **symbols))], t)
    kernel.has_atoms = False
    return symbols, kernel
