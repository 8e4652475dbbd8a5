"""A way for deep code to report to a caller far above it, in this thread alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Generic, TypeVar

_T = TypeVar("_T")


class Collector(Generic[_T]):
    """Calling it opens a block, whose list gets each item that is added inside."""

    def __init__(self, name: str, passed_on: bool = False) -> None:
        """What is ``passed_on`` also reaches the blocks around the innermost."""
        self._open: ContextVar[list[_T] | None] = ContextVar(name, default=None)
        self._passed_on = passed_on

    @contextmanager
    def __call__(self) -> Iterator[list[_T]]:
        found: list[_T] = []
        token = self._open.set(found)
        try:
            yield found
        finally:
            self._open.reset(token)
            if self._passed_on:
                self.add(*found)

    def add(self, *items: _T) -> None:
        if (found := self._open.get()) is not None:
            found += [item for item in items if item not in found]
