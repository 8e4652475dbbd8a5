"""Names for the functions of a system's parts, so that its formulas stay folded."""

from collections import defaultdict
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.errors import NoClosedForm
from relsym.models.lifetime import Lifetime
from relsym.models.parameters import t
from relsym.models.standby import Standby
from relsym.models.structure import Structure
from relsym.present.escape import in_math
from relsym.present.printer import Printer, decimal


class Notation:
    """Stands in for the written-out functions when a node builds its own formula."""

    def __init__(self, root: Lifetime) -> None:
        self.printer = Printer(spelling := dict[Any, str]())
        self._spelling = spelling
        self._root, self._taken = root, set(root.names)
        self._labels: dict[Lifetime, str] = {}
        self._functions: dict[tuple[str, Lifetime], Any] = {}
        self._current = root
        self.uses: dict[Lifetime, dict[Lifetime, set[str]]] = defaultdict(dict)
        """For each node, the parts whose functions its formula holds, and which of them."""

    def label(self, part: Lifetime) -> str:
        """The subscript of a part: its name, or else a letter for its role and a number."""
        if part not in self._labels:
            if part.name is None:
                switch = isinstance(self._current, Standby) and self._current._switch == part
                stem = "s" if switch else "u" if self._taken else ""
                text = next(s for n in range(1, 10**6) if (s := f"{stem}{n}") not in self._taken)
                self._taken.add(text)
                self._labels[part] = text if not stem else f"\\mathrm{{{text}}}"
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

    def sf(self, part: Lifetime, time: Expr) -> Expr:
        if isinstance(part, Structure) and isinstance(self._current, Structure) and not part.name:
            return part._reliability(time, self)
        return self._call("R", part, time)

    def pdf(self, part: Lifetime, time: Expr) -> Expr:
        if isinstance(part, Structure) and isinstance(self._current, Structure) and not part.name:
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

    def order(self) -> list[tuple[list[Lifetime], set[str]]]:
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

        visit(self._root)
        return list(found.values())
