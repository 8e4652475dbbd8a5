"""Bounded caches of derived results: those of functions, and those that belong to one object.

A result is stored only once it is whole, so an interrupt leaves nothing half done.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_CACHES: list[Any] = []


def cached(size: int) -> Callable[[_F], _F]:
    """Keep the last ``size`` results of a function."""

    def decorate(function: _F) -> _F:
        wrapped = lru_cache(maxsize=size)(function)
        _CACHES.append(wrapped)
        return cast(_F, wrapped)

    return decorate


def clear_caches() -> None:
    """Forget every derived result, as a benchmark must between runs."""
    for cache in _CACHES:
        cache.cache_clear()


_K = TypeVar("_K")
_V = TypeVar("_V")


class BoundedCache(dict[_K, _V]):
    """A dictionary that forgets everything when it is full, so that reading costs nothing extra.

    Another thread may empty it at any time, so read it once, and do not read back what was stored.
    """

    def __init__(self, most: int) -> None:
        self._most = most

    def __setitem__(self, key: _K, value: _V) -> None:
        if len(self) >= self._most:
            self.clear()
        super().__setitem__(key, value)
