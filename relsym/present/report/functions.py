"""What a report calls the parts of a system, and their functions in each design."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.models.lifetime import Lifetime
from relsym.present.formulas.names import name_tex
from relsym.present.formulas.notation import folded, indices_in
from relsym.present.formulas.printer import Printer
from relsym.protocol.parameters import t
from relsym.protocol.tree import walk
from relsym.queries import formulas
from relsym.queries.inspection import bare, describe, pdf_rule, sf_rule, summation_index
from relsym.queries.results.nodes import integral

_SHORT = re.compile(r"[A-Za-z][A-Za-z0-9]{0,6}|\d{1,4}(\.\d{1,4}){0,2}")
"""A name that can serve as a subscript. Any other part gets a letter."""

_LETTERS = "ABEGJLNPQVX"
"""Those that are no function, method or abbreviation."""


def _is_inline(part: Lifetime, parent: Lifetime) -> bool:
    """Whether its formula stands inside that of its parent, so that it needs no label."""
    wrapped = len(parent.parts) == 1 and describe(parent).figure is None
    return part.name is None and (describe(part).inline or (wrapped and not part.parts))


class Labels(dict[Lifetime, str]):
    """A short label for each part of a system that has a function of its own."""

    def __init__(self, system: Lifetime, switches: Iterable[Lifetime] = ()) -> None:
        self._taken = set(system.names)
        self._visit(system)
        for switch in switches:
            if switch not in self:
                self.add(switch, "S")

    def _visit(self, x: Lifetime) -> None:
        own = describe(x).switch
        for place, part in enumerate(x.parts):
            if part not in self:
                if not _is_inline(part, x):
                    self.add(part, "S" if place == own else None)
                self._visit(part)

    def add(self, part: Lifetime, stem: str | None = None) -> str:
        if part.name and _SHORT.fullmatch(part.name) and part.name not in self.values():
            self[part] = part.name
        else:
            numbers = chain([""], map(str, count(2)))
            wishes = (f"{letter}{n}" for n in numbers for letter in stem or _LETTERS)
            self[part] = next(text for text in wishes if text not in self._taken)
            self._taken.add(self[part])
        return self[part]


class Functions:
    """Stands in for the written-out functions when a node builds its own formula.

    A part of the original keeps its function in every design. A part that a design changes keeps
    its label and takes the design's mark, and a spare has the function of the part that it copies.
    """

    def __init__(self, system: Lifetime, labels: Labels, spelling: dict[Any, str]) -> None:
        self.labels, self.system, self._spelling = labels, system, spelling
        self.printer = Printer(spelling)
        self.scripts: dict[Lifetime, tuple[str | None, str]] = {system: (None, "")}
        """The label and the mark of each node that has functions."""
        self.scripts |= {part: (label, "") for part, label in labels.items()}
        self.origins: dict[Lifetime, Lifetime] = {}
        """For a node that a design has changed, the one in its place in the original."""
        self.used: set[tuple[str, Lifetime]] = set()
        self._original = set(walk(system))
        self._alike: dict[Lifetime, Lifetime] = {}
        """The parts of the present design of which a spare may be a copy."""
        self._functions: dict[str, Any] = {}
        self._current, self._mark = system, ""
        self._indices = [i for i in dict.fromkeys(map(summation_index, walk(system))) if i]
        self.variable, self.factor = "x", ""
        """The variable of integration, and the mark of the reduction, which is a subscript."""

    def enter(self, design: Lifetime, mark: str) -> None:
        """Go on to another design."""
        self._mark = mark
        self.origins |= dict(_changes(self.system, design))
        if design != self.system:
            self.scripts.setdefault(design, (None, mark))
        parts = [self.system, *self.labels, *(x for x in walk(design) if x.name is not None)]
        self._alike = {bare(x): x for x in reversed(parts)}

    def head(self, letter: str, x: Lifetime) -> str:
        label, mark = self.scripts[x]
        below = [] if label is None else [subscript(label)]
        below += [self.printer.tex(i) for i in self._indices if i in indices_in(x)]
        return self.marked(letter, mark, below)

    def marked(self, letter: str, mark: str, below: Iterable[str] = ()) -> str:
        low = ",".join([*below, mark] if mark and mark == self.factor else below)
        high = f"^{{{mark}}}" if mark and mark != self.factor else ""
        return letter + (f"_{{{low}}}" if low else "") + high

    def function(self, letter: str, x: Lifetime) -> Any:
        """Its hidden name makes a formula list the parts in the order of the diagram."""
        if (head := self.head(letter, x)) not in self._functions:
            label = self.scripts[x][0]
            rank = [None, *self.labels.values()].index(label)
            self._functions[head] = sp.Function(f"{letter}{rank:06}{len(self._functions):06}")
            self._spelling[self._functions[head]] = head
        return self._functions[head]

    def _known(self, part: Lifetime) -> Lifetime | None:
        """The node whose functions these are, or ``None`` if the part is to be written out."""
        if part.name is None and part not in self.origins:
            origin = self.origins.get(self._current)
            if origin in self.scripts and bare(origin) == bare(part):
                return origin
            is_new = part not in self.scripts and part not in self._original
            if self._mark and is_new and bare(part) in self._alike:
                like = self._alike[bare(part)]
                return like if like in self.scripts else self._known(like)
        if part not in self.scripts and not _is_inline(part, self._current):
            names = (x for x in self.labels if part.name is not None and x.name == part.name)
            script = self.labels.get(self.origins.get(part) or next(names, part)), self._mark
            if script[0] is None or script in self.scripts.values():
                script = self.labels.add(part), ""
            self.scripts[part] = script
        return part if part in self.scripts and part != self._current else None

    def _call(self, letter: str, part: Lifetime, time: Expr) -> Expr:
        if (known := self._known(part)) is not None:
            self.used.add((letter, known))
            return self.function(letter, known)(time)
        if not part.parts:
            return (formulas.reliability if letter == "R" else formulas.density)(part, time)
        return (sf_rule if letter == "R" else pdf_rule)(part, time, self)

    def sf(self, part: Any, time: Expr) -> Expr:
        return self._call("R", part, time)

    def pdf(self, part: Any, time: Expr) -> Expr:
        return self._call("f", part, time)

    def integral(self, x: Any, integrand: Callable[[Expr], Expr], time: Expr) -> Expr:
        return integral(integrand, sp.S.Zero, time, self.variable)

    def definition(self, x: Lifetime, letter: str = "R") -> Expr:
        """A function of a node, in those of its parts."""
        self._current = x
        if x.parts:
            return folded(x, letter, self)
        return (formulas.reliability if letter == "R" else formulas.density)(x, t)


def subscript(label: str) -> str:
    return name_tex(f"R_{{{label}}}").removeprefix("R_{").removesuffix("}")


def _changes(old: Lifetime, new: Lifetime) -> Iterator[tuple[Lifetime, Lifetime]]:
    if old != new:
        yield new, old
        if is_same_shape(old, new):
            for a, b in zip(old.parts, new.parts, strict=True):
                yield from _changes(a, b)


def is_same_shape(old: Lifetime, new: Lifetime) -> bool:
    """Whether the one is the other with some parts changed, and not wrapped with its spares."""
    if describe(old).clause != describe(new).clause or len(old.parts) != len(new.parts):
        return False
    return all(a.name == b.name for a, b in zip(old.parts, new.parts, strict=True)) and all(
        bare(part) != bare(old) for part in new.parts
    )
