"""Algorithms on directed graphs. None recurses, so a graph may have any depth."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_K = TypeVar("_K", bound=Hashable)


def closure(starts: Iterable[_K], following: Callable[[_K], Iterable[_K]]) -> list[_K]:
    """The starts and all that can be reached from them, in breadth-first order."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for x in found:
        for y in following(x):
            if y not in seen:
                seen.add(y)
                found.append(y)
    return found
