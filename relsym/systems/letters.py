"""Replace the numeric parameters of some models by symbols, so that a report can derive in general.

Each node offers a letter for each parameter (``Node._letters``). Parameters of one kind and one
value get one symbol, with a subscript where several would share a letter.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Generic, TypeVar

import sympy as sp
from sympy import Expr

from relsym.core.description import Letter
from relsym.core.node import Node
from relsym.core.tree import walk

_N = TypeVar("_N", bound=Node)


@dataclass(frozen=True)
class Lettered(Generic[_N]):
    """Some models with symbols for their numbers, and what those symbols stand for."""

    twins: dict[_N, _N]
    """Every node of the models, and the same in letters."""
    values: dict[Expr, Expr]
    """The number that each new letter stands for."""
    meanings: dict[Expr, str]
    """The description of each letter, and of each of the models' symbols that is a parameter."""


def _entries(node: Node) -> Iterator[tuple[str, int | None, Letter, Expr]]:
    """Each value that may have a letter, with its keyword and any place in a list."""
    for key, letter in node._letters().items():
        value = node._values[key]
        if isinstance(value, sp.Tuple):
            yield from ((key, place, letter, x) for place, x in enumerate(value))
        else:
            yield key, None, letter, value


def _slot(node: Node, key: str, place: int | None, letter: Letter) -> Hashable:
    """Parameters of one meaning and one value are one letter."""
    return letter, node._values[key], place


def lettered(models: Sequence[_N], labels: Mapping[_N, str], taken: Iterable[str]) -> Lettered[_N]:
    """The first model has the first choice of letters, and labels serve as their subscripts."""
    slots: dict[str, dict[Hashable, tuple[Letter, Expr, bool]]] = defaultdict(dict)
    owners: dict[Hashable, set[str]] = defaultdict(set)
    meanings: dict[Expr, str] = {}
    for rank, model in enumerate(models):
        for node in walk(model):
            for key, place, letter, value in _entries(node):
                if value.is_Symbol or value.is_Indexed:
                    meanings.setdefault(value, letter.meaning)
                elif value.is_number and value not in letter.kept:
                    owner = labels.get(node if place is None else node.parts[place])  # type: ignore[arg-type]
                    slot = _slot(node, key, place, letter)
                    slots[letter.name].setdefault(slot, (letter, value, rank == 0))
                    owners[slot] |= {owner} if owner else set()
    used, symbols, values = set(taken), {}, {}
    for name, uses in slots.items():
        lone = len(uses) == 1 or sum(first for *_, first in uses.values()) == 1
        for n, (slot, (letter, value, _)) in enumerate(uses.items()):
            wishes = [name] if (lone and n == 0) or len(owners[slot]) > 1 else []
            wishes += [f"{name}_{{{owner}}}" for owner in owners[slot] if len(owners[slot]) == 1]
            numbered = (f"{name}_{{{i}}}" for i in count(1))
            used.add(text := next(s for s in chain(wishes, numbered) if s not in used))
            symbol = symbols[slot] = sp.Symbol(text, real=True, positive=not letter.real or None)
            values[symbol], meanings[symbol] = value, letter.meaning
    twins: dict[_N, _N] = {}
    for node in (node for model in models for node in walk(model)):
        if node not in twins:
            twins[node] = node._with(_changes(node, symbols), [twins[x] for x in node.parts])  # type: ignore[index]
    return Lettered(twins, values, meanings)


def _changes(node: Node, symbols: Mapping[Hashable, Expr]) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for key, place, letter, value in _entries(node):
        new = symbols.get(_slot(node, key, place, letter), value)
        values[key] = new if place is None else sp.Tuple(*values.get(key, ()), new)
    return values
