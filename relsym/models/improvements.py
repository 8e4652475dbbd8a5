"""The ways to improve a unit, a mode, a subsystem or the whole."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count as counter
from typing import Any

from sympy import Expr

from relsym import limits
from relsym.errors import InputError, InputTypeError
from relsym.models.altered import HazardScaled
from relsym.models.distribution import spelt
from relsym.models.distributions.exponential import Exponential
from relsym.models.lifetime import Lifetime
from relsym.models.node import Names, chosen, lifetime, rewrite, walk
from relsym.models.parameters import Range, Requirement, parameter
from relsym.models.standby import read_switch, require_spares, standby
from relsym.models.structure import Sharing
from relsym.models.voting import parallel, series
from relsym.numeric.inputs import shown, whole

Method = Callable[[Lifetime], Lifetime]
"""An improvement: one of the classes here, or any function from lifetime to lifetime."""

MEANINGS = ("rate", "hazard", "time")


def one_of(value: Any, what: str, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            f"{what} must be one of {', '.join(map(repr, allowed))}, not {shown(value)}"
        )
    return value


def _within(value: Any, what: str, allowed: Range) -> Expr:
    expr = parameter(value, what)
    Requirement(what, expr, allowed).check()
    return expr


def _set(method: Any, **fields: Any) -> None:
    method.__dict__.update(fields)


@dataclass(frozen=True, repr=False)
class Reduction:
    """Buy a better unit, by a ``factor`` in (0, 1].

    ``of="rate"`` multiplies the rate parameter of every distribution in it, and leaves delays
    alone. ``"hazard"`` multiplies the hazard, giving ``R**factor``. ``"time"`` slows the clock,
    giving ``R(factor * t)``. The three agree for an exponential unit.

    >>> rs.Lindley(theta=1).improve(rs.Reduction(0.5))
    Lindley(theta=0.5)
    """

    factor: Any
    of: str = "rate"

    def __post_init__(self) -> None:
        one_of(self.of, "of", MEANINGS)
        _set(self, factor=_within(self.factor, "factor", "factor"))

    def __call__(self, x: Lifetime) -> Lifetime:
        return improve(x, self, None)

    def __repr__(self) -> str:
        return f"Reduction({spelt(self.factor)}{'' if self.of == 'rate' else f', of={self.of!r}'})"

    def _apply(self, system: Lifetime, names: frozenset[str] | None) -> Lifetime:
        """Reduce each chosen part once, however the choices overlap or its units are shared."""
        targets = [system] if names is None else [x for x in walk(system) if x.name in names]
        if self.of == "hazard":
            return _outermost(system, lambda x: x in targets, self._harden)
        shared = {name for x in targets for name in x._units}

        def change(x: Lifetime) -> Lifetime:
            if self.of == "time":
                return rewrite(x, lambda node: node._with_clock(self.factor))
            return rewrite(x, lambda node: node._with_rate(self.factor))

        chosen_ones = set(targets)
        result = _outermost(system, lambda x: x in chosen_ones or x.name in shared, change)
        if targets and result == system and self.factor != 1:
            raise InputError(
                f'{shown(targets[0])} has no {self.of} to reduce; use of="hazard" for a Fixed unit'
            )
        return result

    def _harden(self, x: Lifetime) -> Lifetime:
        if isinstance(x, Exponential):
            return x._with_rate(self.factor)  # type: ignore[no-any-return]
        return HazardScaled(x._renamed(None), self.factor)._renamed(x.name)


def _outermost(root: Lifetime, wanted: Callable[[Lifetime], bool], change: Method) -> Lifetime:
    done: dict[Lifetime, Lifetime] = {}

    def visit(x: Lifetime) -> Lifetime:
        if x not in done:
            done[x] = change(x) if wanted(x) else x._with(parts=[visit(part) for part in x._parts])
        return done[x]

    return visit(root)


class _Duplication:
    """Adds spares, which are independent copies of the unit."""

    spares: int

    def __post_init__(self) -> None:
        _set(self, spares=whole(self.spares, "spares", most=limits.UNITS))
        if not isinstance(self, Hot):
            require_spares(self.spares)

    def __call__(self, x: Lifetime) -> Lifetime:
        return improve(x, self, None)

    def _join(self, unit: Lifetime, spares: list[Lifetime]) -> Lifetime:
        raise NotImplementedError

    def _arguments(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        spares = [f"spares={self.spares}"] if self.spares > 1 else []
        return f"{type(self).__name__}({', '.join(self._arguments() + spares)})"


@dataclass(frozen=True, repr=False)
class Hot(_Duplication):
    """Add spares that run in parallel from the start."""

    spares: int = 1

    def _join(self, unit: Lifetime, spares: list[Lifetime]) -> Lifetime:
        return parallel(unit, *spares)


@dataclass(frozen=True, repr=False)
class Cold(_Duplication):
    """Add spares that do not age until a perfect switch brings them in."""

    spares: int = 1

    def _join(self, unit: Lifetime, spares: list[Lifetime]) -> Lifetime:
        return standby(unit, *spares)


@dataclass(frozen=True, repr=False)
class Warm(_Duplication):
    """Add spares that age at ``dormancy`` times the clock while they wait: 0 is cold, 1 is hot."""

    dormancy: Any
    spares: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _set(self, dormancy=_within(self.dormancy, "dormancy", "probability"))

    def _arguments(self) -> list[str]:
        return [spelt(self.dormancy)]

    def _join(self, unit: Lifetime, spares: list[Lifetime]) -> Lifetime:
        return standby(unit, *spares, dormancy=self.dormancy)


@dataclass(frozen=True, repr=False)
class Imperfect(_Duplication):
    """Add cold spares behind a switch that can fail; ``switch`` is a lifetime or a probability.

    Under ``"changeover"`` a spare starts only if the switch works when it is needed. Under
    ``"renewal"`` the first failure of the unit or the switch brings in one fresh unit, as in
    Mustafa and El-Faheem (2011). The two agree for an exponential unit and switch.

    >>> unit, switch = rs.Exponential(rate=1), rs.Exponential(rate=0.25)
    >>> unit.improve(rs.Imperfect(switch)).mttf()
    9/5
    """

    switch: Any
    convention: str = "changeover"
    spares: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.convention, "convention", ("changeover", "renewal"))
        if self.switch is None:
            raise InputTypeError("switch must be a probability or a lifetime, not None")
        _set(self, switch=read_switch(self.switch))
        if self.convention == "renewal" and not isinstance(self.switch, Lifetime):
            raise InputTypeError(
                f'switch must be a lifetime under convention="renewal", not {shown(self.switch)}'
            )
        if self.convention == "renewal" and self.spares != 1:
            raise InputError(f'spares must be 1 under convention="renewal", not {self.spares}')

    def _arguments(self) -> list[str]:
        switch = repr(self.switch) if isinstance(self.switch, Lifetime) else spelt(self.switch)
        return [switch] + (["convention='renewal'"] if self.convention == "renewal" else [])

    def _join(self, unit: Lifetime, spares: list[Lifetime]) -> Lifetime:
        if self.convention == "renewal":
            return standby(series(unit, self.switch), *spares)
        return standby(unit, *spares, switch=self.switch)


def _spares(unit: Lifetime, count: int, system: Lifetime, taken: set[str]) -> list[Lifetime]:
    """Independent copies. They keep the labels of modes, but are none of the system's units.

    A unit that is shared inside the original is shared inside each copy, under a new name.
    """
    shared = Sharing(unit).repeated()

    def copy() -> Lifetime:
        names: dict[str | None, str | None] = dict.fromkeys([*system._units, *unit._units])
        for name in shared:
            names[name] = fresh = next(n for i in counter(2) if (n := f"{name}~{i}") not in taken)
            taken.add(fresh)
        return rewrite(unit, lambda node: node._renamed(names.get(node.name, node.name)))

    return [copy() for _ in range(count)] if shared else [copy()] * count


def read_method(method: Any, what: str = "method") -> Method:
    if isinstance(method, type) or not callable(method):
        hint = f"; write {method.__name__}(...)" if isinstance(method, type) else ""
        raise InputTypeError(
            f"{what} must be an improvement such as Cold(), or a function from lifetime to "
            f"lifetime, not {shown(method)}{hint}"
        )
    return method  # type: ignore[no-any-return]


def improve(system: Lifetime, method: Method, on: Names, what: str = "on") -> Lifetime:
    names = chosen(lifetime(system, "the argument"), on, what)
    if isinstance(read_method(method), Reduction):
        return method._apply(system, names)  # type: ignore[attr-defined, no-any-return]

    taken = set(system.names)

    def apply(x: Lifetime) -> Lifetime:
        unit = x._renamed(None)
        if not isinstance(method, _Duplication):
            return lifetime(method(unit), "the result of method")._renamed(x.name)
        return method._join(unit, _spares(unit, method.spares, system, taken))._renamed(x.name)

    if names is None:
        return apply(system)
    return rewrite(system, lambda x: apply(x) if x.name in names else x)
