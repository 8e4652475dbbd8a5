"""``Distribution``, the base class of the named families, such as ``Weibull`` and ``Gamma``.

A family declares its parameters and its reliability function. The density, the checks, the
reductions and the kernel are derived from those, and it may add cancellation-free formulas, moments
and a sampler for speed.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cache
from operator import mul, truediv
from typing import Any, ClassVar, NamedTuple

import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.core.arguments import Reducible, Value, one_of
from relsym.core.description import Description, Letter
from relsym.core.node import Draws, ExactProvider, FunctionProvider, Node, Shortcuts
from relsym.core.parameters import Range, Requirement, parameter, t
from relsym.core.tree import substituted
from relsym.distributions.custom import Custom
from relsym.errors import InputError, InputTypeError
from relsym.lifetime.base import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.families import Constant, Family, StableFormulas
from relsym.numeric.kernels.program import Builder
from relsym.symbolic import asymptotics, piecewise, piecewise_exppoly
from relsym.symbolic.expressions import differentiate, substitute
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly

RATE, SCALE = mul, truediv
"""The two usual ways in which a reduction's factor acts on a parameter."""


class Parameter(NamedTuple):
    """A parameter of a family: its keyword, symbol and range, and how a reduction changes it."""

    keyword: str
    letter: str
    """The symbol that stands for it in a document."""
    range: Range = "positive"
    """Or "nonnegative", "real" or "probability"."""
    reduced: Callable[[Expr, Expr], Expr] | None = None
    """Its value once the rate is multiplied by a factor: takes the old value and the factor."""


class Distribution(Lifetime, Shortcuts):
    """A family of lifetimes. ``_declared`` and ``_sf`` are required, and the rest is derived.

    The static methods get the parameters by keyword. A kind with no ``_stable`` formulas is checked
    and evaluated as a ``Custom`` lifetime would be, so its ``_sf`` may have pieces and jumps.
    """

    _title: ClassVar[str | None] = None
    """As in "has the lognormal distribution"; by default, the name of the class."""
    _declared: ClassVar[tuple[Parameter, ...]] = ()
    _zero_rate: ClassVar[bool] = False
    """Whether its rates may all be 0, for a unit that never fails."""
    _kind: ClassVar[Any]
    """The class itself, as the key of the caches below."""

    def __init_subclass__(cls, tag: str | None = None) -> None:
        if not all(isinstance(p, Parameter) for p in cls._declared):
            raise InputTypeError(f"_declared of {cls.__name__} must be a tuple of Parameter")
        for p in cls._declared:
            one_of(p.range, f"the range of {p.keyword}", Range)
        super().__init_subclass__(tag)
        cls._kind = cls

    def __init__(self, **values: Value) -> None:
        kind, keywords = type(self).__name__, [p.keyword for p in self._declared]
        if values.keys() != set(keywords):
            raise InputTypeError(f"{kind} takes the parameters {keywords}, not {list(values)}")
        self._build({key: parameter(values[key], f"{key} of {kind}") for key in keywords})

    @staticmethod
    def _sf(*args: Any, **kwargs: Any) -> Expr:
        """The reliability at the time given first."""
        raise NotImplementedError("a distribution must state _sf")

    @staticmethod
    def _stable(*args: Any, **kwargs: Any) -> StableFormulas:
        """For speed, if ``_sf`` falls smoothly from 1 to 0: formulas that never cancel."""
        raise NotImplementedError

    @staticmethod
    def _moment(*args: Any, **kwargs: Any) -> Expr | None:
        """For a closed form: the moment of the order given first."""
        return None

    @staticmethod
    def _draw(*args: Any, **kwargs: Any) -> Array | None:
        """For speed: lifetimes, from a NumPy generator, a size, and the parameters as arrays."""
        return None

    @property
    def _as_custom(self) -> Custom | None:
        """The same lifetime as a formula of which nothing is known, unless the kind is stable."""
        return None if _is_stable(self._kind) else _custom(self._kind, tuple(self._values.items()))

    @property
    def _never_fails(self) -> bool:
        if not self._zero_rate:
            return False
        for p in self._declared:
            if p.reduced is RATE and self._values[p.keyword] is not sp.S.Zero:
                return False
        return True

    def _requirements(self) -> Iterator[Requirement]:
        for p in self._declared:
            what = f"{p.keyword} of {type(self).__name__}"
            or_zero = self._zero_rate and p.reduced is RATE
            yield Requirement(what, self._values[p.keyword], p.range, or_zero)
        # Only now, as the formula has no meaning outside the ranges.
        yield from custom._requirements() if (custom := self._as_custom) else ()

    def _check_values(self, columns: dict[Hashable, Array]) -> None:
        if custom := self._as_custom:
            custom._check_values(columns)

    def _has_checks(self) -> bool:
        return self._as_custom is not None

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        if of == "hazard" or (of == "time" and not _rate_is_clock(self._kind)):
            return None
        changes = _with_rate(self._kind, self._values, factor)
        if not changes and not _rate_is_clock(self._kind):
            raise InputError(f'{shown(self)} has no rate to reduce; use of="hazard" or of="time"')
        return self._with(changes)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if custom := self._as_custom:
            return custom._sf_formula(time, of)
        if self._never_fails:
            return sp.S.One
        return sp.S.Zero if time == sp.oo else self._sf(time, **self._values)

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        if custom := self._as_custom:
            return custom._pdf_formula(time, of)
        sf = self._sf(t, **self._values)
        density = (-sf.exp).diff(t) * sf if isinstance(sf, sp.exp) else -differentiate(sf, t)
        return asymptotics.limit(density, t, time) if time == 0 else substitute(density, {t: time})

    def _has_atoms(self) -> bool:
        if self._never_fails:
            return True
        custom = self._as_custom
        return custom is not None and custom._has_atoms() and not _falls_from_1_to_0(self._kind)

    def _breakpoints(self) -> set[Expr]:
        return custom._breakpoints() if (custom := self._as_custom) else set()

    def _kernel(self) -> Kernel:
        if self._never_fails:
            return Constant(sp.S.One)
        return _custom(self._kind, tuple(self._values.items()))._kernel()

    def _sample(self, draws: Draws) -> Array | None:
        arrays = {key: draws.value(value) for key, value in self._values.items()}
        return self._draw(draws.rng, draws.size, **arrays)

    def _letters(self) -> dict[str, Letter]:
        title = self._title or type(self).__name__

        def letter(p: Parameter) -> Letter:
            role = p.keyword if p.keyword in ("shape", "scale", "rate", "mean") else "parameter"
            return Letter(p.letter, f"{role} of the {title} distribution", real=p.range == "real")

        return {p.keyword: letter(p) for p in self._declared}

    def _describe(self) -> Description:
        letters = {p.letter: self._values[p.keyword] for p in self._declared}
        notes = (type(self).__name__,), (letters,)
        title = self._title or type(self).__name__
        return Description(f"has the {title} distribution", notes=notes, letters=letters)

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        if custom := self._as_custom:
            return custom._exact_sf(of)
        return piecewise_exppoly.as_piecewise_exppoly([(sp.S.Zero, self._sf(t, **self._values))], t)

    def _moment_formula(self, k: int) -> Expr | None:
        return sp.oo if self._never_fails else self._moment(k, **self._values)

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int | None:
        if not _is_stable(self._kind) or self._never_fails:
            return None
        return program.leaf(_family(self._kind), [self._values[p.keyword] for p in self._declared])


def _with_rate(kind: Any, values: Mapping[str, Expr], factor: Expr) -> dict[str, Expr]:
    """The parameters that change when the rate is multiplied by a factor."""
    return {p.keyword: p.reduced(values[p.keyword], factor) for p in kind._declared if p.reduced}


def _symbols(kind: Any) -> dict[str, Expr]:
    """A symbol for each parameter, known to be positive if the parameter is."""
    return {
        p.keyword: sp.Symbol(p.keyword, real=True, positive=p.range == "positive" or None)
        for p in kind._declared
    }


@cache
def _rate_is_clock(kind: Any) -> bool:
    """Whether multiplying the rate is shown to be no more than a change of the unit of time."""
    time, factor = sp.symbols("t factor", cls=sp.Dummy, positive=True)
    values = _symbols(kind)
    reduced = kind._sf(time, **values | _with_rate(kind, values, factor))
    return bool(sp.expand(reduced - kind._sf(factor * time, **values)) == 0)


def _is_smooth(kind: Any) -> bool:
    return len(piecewise.split(kind._sf(t, **_symbols(kind)), t) or ()) == 1


@cache
def _is_stable(kind: Any) -> bool:
    """Stable formulas have no breakpoints, so they serve only if the reliability has none."""
    return kind._stable is not Distribution._stable and _is_smooth(kind)


@cache
def _falls_from_1_to_0(kind: Any) -> bool:
    """Whether a family is shown to have no mass at any single time, whatever its parameters."""
    sf = kind._sf(t, **_symbols(kind))
    ends = (asymptotics.limit(sf, t, end) for end in (sp.S.Zero, sp.oo))
    return _is_smooth(kind) and tuple(ends) == (1, 0)


@cache
def _family(kind: Any) -> Family:
    # Not dummies, whose order, and with it the last digit, would depend on what SymPy did before.
    time, *symbols = sp.symbols(f"x:{len(kind._declared) + 1}")
    stable = kind._stable(time, **dict(zip(_symbols(kind), symbols, strict=True)))
    return Family(time, symbols, stable)


@cached(256)
def _custom(kind: Any, values: tuple[tuple[str, Expr], ...]) -> Custom:
    symbols = _symbols(kind)
    general = Custom(reliability=kind._sf(t, **symbols))
    return substituted(general, {symbols[key]: value for key, value in values})
