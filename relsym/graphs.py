"""Reachability and connected components, by breadth-first search, in graphs of any depth."""

from collections.abc import Callable, Hashable, Iterable, Iterator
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


def connected_components(
    starts: Iterable[_K], neighbours: Callable[[_K], Iterable[_K]]
) -> Iterator[list[_K]]:
    """Those of an undirected graph that hold the starts, each as the ``closure`` of its first."""
    seen: set[_K] = set()
    for x in starts:
        if x not in seen:
            seen.update(component := closure([x], neighbours))
            yield component
