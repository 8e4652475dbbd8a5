"""Bounded caches of derived results.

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
