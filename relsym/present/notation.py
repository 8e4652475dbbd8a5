"""Names for the functions of a system's parts, so that its formulas stay folded."""

from collections import defaultdict
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.errors import NoClosedForm
from relsym.models.indexed import IndexedMixture
from relsym.models.lifetime import Lifetime
from relsym.models.parameters import t
from relsym.models.standby import Standby
from relsym.models.structure import Structure
from relsym.models.voting import Vote
from relsym.present.escape import in_math
from relsym.present.printer import Printer, decimal


class Notation:
    """Stands in for the written-out functions when a node builds its own formula.

    Systems that are shown together share one, so that a part has the same label in each.
    """

    def __init__(self, *systems: Lifetime) -> None:
        self.printer = Printer(spelling := dict[Any, str]())
        self._spelling = spelling
        self._taken = {name for x in systems for name in x.names}
        self.symbols = {self.printer.tex(s) for x in systems for s in x.free_symbols}
        self._stem = "u" if self._taken else ""
        self._labels: dict[Lifetime, str] = {}
        self._ranks: dict[Lifetime, int] = {}
        self._functions: dict[tuple[str, Lifetime], Any] = {}
        self._current = systems[0]
        self._told: dict[tuple[str, str], Lifetime] = {}
        self.uses: dict[Lifetime, dict[Lifetime, set[str]]] = defaultdict(dict)
        """For each node, the parts whose functions its formula holds, and which of them."""

    def label(self, part: Lifetime) -> str:
        """The subscript of a part: its name, or else a letter for its role and a number."""
        if part not in self._labels:
            self._ranks[part] = len(self._ranks)
            index = self._current._options[0] if isinstance(self._current, IndexedMixture) else None
            if index is not None and index.name not in self._taken:
                self._taken.add(index.name)
                self._labels[part] = self.printer.tex(index)
            elif part.name is None:
                switch = isinstance(self._current, Standby) and self._current._switch == part
                stem = "s" if switch else self._stem
                text = next(s for n in range(1, 10**6) if (s := f"{stem}{n}") not in self._taken)
                self._taken.add(text)
                text = f"\\mathrm{{{text}}}" if stem else text
                self._labels[part] = text if index is None else f"{text},{self.printer.tex(index)}"
            else:
                plain = part.name.isascii() and part.name.isalnum() and len(part.name) == 1
                short = (
                    part.name if len(part.name) <= 18 else f"{part.name[:12]}...{len(self._labels)}"
                )
                self._labels[part] = part.name if plain else in_math(short)
        return self._labels[part]

    def function(self, letter: str, part: Lifetime) -> Any:
        if (letter, part) not in self._functions:
            function = self._functions[letter, part] = sp.Function(
                f"{letter}{len(self._functions):05}"
            )
            self._spelling[function] = f"{letter}_{{{self.label(part)}}}"
        return self._functions[letter, part]

    def is_used(self, letter: str, part: Lifetime) -> bool:
        return (letter, part) in self._functions

    def _call(self, letter: str, part: Lifetime, time: Expr) -> Expr:
        self.uses[self._current].setdefault(part, set()).add(letter)
        return self.function(letter, part)(time)

    def _is_inline(self, part: Lifetime) -> bool:
        """An unnamed series or parallel group is written out in the structure that holds it."""
        plain = isinstance(part, Vote) and part.k in (1, len(part._parts))
        return plain and part.name is None and isinstance(self._current, Structure)

    def sf(self, part: Lifetime, time: Expr) -> Expr:
        if self._is_inline(part):
            return part._reliability(time, self)
        return self._call("R", part, time)

    def pdf(self, part: Lifetime, time: Expr) -> Expr:
        if self._is_inline(part):
            return part._density(time, self)
        return self._call("f", part, time)

    def definition(self, x: Lifetime, letter: str = "R") -> Expr | None:
        """A function of a node in those of its parts; ``None`` if it has no formula."""
        self._current = x
        try:
            if x._parts:
                return x._reliability(t, self) if letter == "R" else x._density(t, self)
            return x.reliability() if letter == "R" else x.density()
        except NoClosedForm:
            return None

    def value(self, value: Expr) -> str:
        """A parameter as it was most likely typed."""
        return decimal(value) or self.printer.inline(value)

    def rank(self, part: Lifetime) -> int:
        """How many parts were mentioned before this one."""
        return self._ranks[part]

    def is_news(self, part: Lifetime, letters: set[str]) -> bool:
        """Note that these functions are being defined, and say if any was not, or as another."""
        entries = {(letter, self.label(part)): part for letter in letters}
        known = entries.items() <= self._told.items()
        self._told |= entries
        return not known

    def order(self, root: Lifetime) -> list[tuple[list[Lifetime], set[str]]]:
        """The parts that the root's formula rests on, each after its own; alike ones together."""
        found: dict[Lifetime, tuple[list[Lifetime], set[str]]] = {}

        def visit(x: Lifetime) -> None:
            for part, letters in list(self.uses[x].items()):
                bare = part._renamed(None)
                group, known = found.get(bare, ([], set()))
                if new := letters - known:
                    for letter in sorted(new):
                        self.definition(part, letter)
                    visit(part)
                found[bare] = group + [part] * (part not in group), known | letters

        visit(root)
        return list(found.values())
