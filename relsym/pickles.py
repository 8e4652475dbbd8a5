"""Pickles that name a class by a tag, so that the class is free to move or change its name.

A pickle is the call ``relsym._restore(FORMAT, tag, state)``. A released tag, and the keys of its
state, never change within a format.
"""

from typing import Any, ClassVar, Self

from relsym.errors import InputError
from relsym.migrations import load_all_tags, migrated

FORMAT = 4
"""The version of the pickles that are written. ``migrations`` reads the earlier ones."""

_CLASSES: dict[str, type["Tagged"]] = {}


class Tagged:
    """Subclass it as ``class Hot(Tagged, tag="hot")``. With no tag, a class is pickled by name."""

    _tag: ClassVar[str | None] = None

    def __init_subclass__(cls, tag: str | None = None) -> None:
        super().__init_subclass__()
        cls._tag = tag
        if tag is not None:
            # The same class may be defined again, as when a notebook's cell is rerun.
            owner = _CLASSES.get(tag, cls)
            if (owner.__module__, owner.__qualname__) != (cls.__module__, cls.__qualname__):
                raise InputError(f"the tag {tag!r} already belongs to {owner.__qualname__}")
            _CLASSES[tag] = cls

    def _state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        value = object.__new__(cls)
        vars(value).update(state)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, self._tag or type(self), self._state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a value that was pickled by the name of its class, before that had a tag."""
        vars(self).update(vars(restore(3, type(self), state)))


def tagged(tag: str) -> type[Tagged]:
    """The class that has a tag."""
    if tag not in _CLASSES:
        load_all_tags()
    if tag not in _CLASSES:
        raise InputError(
            f"this pickle holds a {tag!r}, which is unknown here; upgrade relsym, or import the "
            "module that defines it first"
        )
    return _CLASSES[tag]


def restore(version: int, kind: str | type[Tagged], state: dict[str, Any]) -> Any:
    if version > FORMAT:
        raise InputError(
            f"this pickle has format {version}, and this relsym reads up to {FORMAT}; upgrade it"
        )
    found = tagged(kind) if isinstance(kind, str) else kind
    return found._from_state(migrated(version, found, state))


# Pickles ask the top of the package for this function, so that this module is free to move.
restore.__module__, restore.__qualname__ = "relsym", "_restore"
