"""The tree behind every lifetime: an immutable value with parameters, parts and names."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sympy import Expr

from relsym import limits
from relsym.algebra.coefficients import symbols_in
from relsym.errors import InputError, InputTypeError, LimitError
from relsym.models.parameters import Requirement
from relsym.numeric.inputs import shown

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime

Names = str | Iterable[str] | None
"""One name, several, or ``None`` for the whole."""

_NOTHING: Mapping[str, Any] = {}


class Node:
    """Equality, pickling, copying and the bookkeeping of names, the same for every kind."""

    _exclusive: ClassVar[bool] = False
    """Whether only one of the parts is in force, so that their names label modes, not units."""

    name: str | None
    _values: tuple[Expr, ...]
    _parts: tuple[Lifetime, ...]
    _options: tuple[Any, ...]
    _symbols: frozenset[Expr]
    _units: Mapping[str, Lifetime]
    """The named units strictly inside."""
    _modes: Mapping[str, Lifetime]
    _shares: bool
    """Whether two of the parts have a unit in common."""
    _depth: int
    _count: int
    _hash: int

    def _build(
        self,
        values: Iterable[Expr] = (),
        parts: Iterable[Lifetime] = (),
        options: tuple[Hashable, ...] = (),
        name: str | None = None,
    ) -> None:
        values, parts = tuple(values), tuple(parts)
        state = self.__dict__
        state.update(name=name, _values=values, _parts=parts, _options=options)
        state["_hash"] = hash((type(self), name, values, parts, options))
        state["_symbols"] = frozenset().union(
            *map(symbols_in, values), *[p._symbols for p in parts]
        )
        state["_depth"] = 1 + max([p._depth for p in parts], default=0)
        state["_count"] = sum([p._count for p in parts]) or 1
        if self._depth > limits.DEPTH:
            raise LimitError(
                f"this model is past the limit of {limits.DEPTH} levels of nesting. Give series(), "
                "parallel() or standby() all its parts in one call."
            )
        if self._count > limits.UNITS:
            raise LimitError(f"this model is past the limit of {limits.UNITS:,} units")
        self._gather_names()
        for requirement in self._requirements():
            requirement.check()
        self._validate()

    def _gather_names(self) -> None:
        units: dict[str, Lifetime] = {}
        modes: dict[str, Lifetime] = {}
        own_modes: dict[str, Lifetime] = {}
        shares = False
        for part in self._parts:
            found = list(part._units.items())
            if part.name is not None and self._exclusive:
                _agree(part.name, own_modes.setdefault(part.name, part), part)
            elif part.name is not None:
                found.append((part.name, part))
            shares = shares or any(n in units or n in modes for n, _ in found)
            shares = shares or any(name in units for name in part._modes)
            for name, unit in found:
                _agree(name, units.setdefault(name, unit), unit)
            modes.update(part._modes)
        modes.update(own_modes)
        for name in modes.keys() & units.keys():
            _agree(name, modes[name], units[name])
        self.__dict__.update(_units=units or _NOTHING, _modes=modes or _NOTHING, _shares=shares)
        self._check_name(self.name)

    def _check_name(self, name: str | None) -> None:
        if name in self._units or name in self._modes:
            raise InputError(
                f"the name {name!r} is on two different lifetimes: one inside the other"
            )

    def _requirements(self) -> Iterable[Requirement]:
        """What this node asks of its own parameters."""
        return ()

    def _validate(self) -> None:
        """Any further check, run whenever a node is built."""

    def _with(
        self, values: Iterable[Expr] | None = None, parts: Iterable[Lifetime] | None = None
    ) -> Any:
        """The same node with other parameters or parts."""
        values = self._values if values is None else tuple(values)
        parts = self._parts if parts is None else tuple(parts)
        if values == self._values and parts == self._parts:
            return self
        return restore(type(self), values, parts, self._options, self.name)

    def _renamed(self, name: str | None) -> Self:
        if name == self.name:
            return self
        self._check_name(name)
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, name=name)
        twin.__dict__["_hash"] = hash((type(self), name, self._values, self._parts, self._options))
        return twin

    def _key(self) -> tuple[Any, ...]:
        return type(self), self._values, self._parts, self._options, self.name

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        return isinstance(other, Node) and self._hash == other._hash and self._key() == other._key()

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, self._key()

    def __setattr__(self, key: str, value: Any) -> None:
        raise AttributeError("a lifetime is immutable; named() and subs() return new ones")

    def __delattr__(self, key: str) -> None:
        self.__setattr__(key, None)

    def _call(self) -> str:
        """The call that builds this node, without its name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._call() + ("" if self.name is None else f".named({self.name!r})")


def restore(kind: Any, values: Any, parts: Any, options: Any, name: str | None) -> Any:
    """Build a node from its fields. Pickles call this, so its place and arguments are fixed."""
    node = object.__new__(kind)
    node._build(values, parts, options, name)
    return node


def _agree(name: str, first: Lifetime, second: Lifetime) -> None:
    if first != second:
        raise InputError(
            f"the name {name!r} is on two different lifetimes, {shown(first._renamed(None))} and "
            f"{shown(second._renamed(None))}; one name is one physical unit"
        )


def lifetime(value: Any, what: str) -> Lifetime:
    """The value, if it is a lifetime."""
    if not isinstance(value, Node):
        hint = "; wrap it in from_scipy()" if type(value).__module__.startswith("scipy") else ""
        raise InputTypeError(
            f"{what} must be a lifetime such as Exponential(rate=1), not {shown(value)}{hint}"
        )
    return value  # type: ignore[return-value]


def sequence(value: Any, what: str) -> list[Any]:
    """The items of anything that a user would pass as a list."""
    if not isinstance(value, str | bytes | Mapping | Node):
        try:
            return list(value)
        except TypeError:
            pass
    raise InputTypeError(f"{what} must be a list, not {shown(value)}")


def walk(root: Lifetime) -> Iterator[Lifetime]:
    """Each different node once, parts before the whole."""
    seen: set[Lifetime] = set()

    def visit(node: Lifetime) -> Iterator[Lifetime]:
        if node not in seen:
            seen.add(node)
            for part in node._parts:
                yield from visit(part)
            yield node

    return visit(root)


def rewrite(root: Lifetime, rule: Callable[[Lifetime], Lifetime]) -> Lifetime:
    """Apply a rule to every node, after its parts. Equal nodes get the same result."""
    done: dict[Lifetime, Lifetime] = {}
    for node in walk(root):
        done[node] = rule(node._with(parts=[done[part] for part in node._parts]))
    return done[root]


def chosen(root: Lifetime, names: Names, what: str) -> frozenset[str] | None:
    """The names that an argument chooses, checked against those of the model."""
    if names is None:
        return None
    given = [names] if isinstance(names, str | int | Node) else sequence(names, what)
    known = root.names
    found = set()
    for name in given:
        if isinstance(name, Node | bool) or name is None:
            raise InputTypeError(f"{what} must be a name or a list of names, not {shown(name)}")
        if str(name) not in known:
            listed = ", ".join(map(repr, known[:40])) + (", ..." if len(known) > 40 else "")
            raise InputError(
                f"{what} has the unknown name {name!r}; "
                + (f"the names are {listed}" if known else "nothing here is named, see named()")
            )
        found.add(str(name))
    return frozenset(found)
