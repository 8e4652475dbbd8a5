"""Names for the functions of a system's parts, so that its formulas stay folded."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from itertools import count
from operator import add, mul
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from relsym.core.description import Mesh
from relsym.core.node import FunctionProvider, Node
from relsym.core.parameters import t
from relsym.core.tree import unnamed, walk
from relsym.errors import NoClosedForm
from relsym.lifetime import formulas
from relsym.lifetime.inspection import (
    describe,
    is_structure,
    pdf_rule,
    sf_rule,
    shared_names,
    summation_index,
)
from relsym.lifetime.results.nodes import integral
from relsym.output.escaping import in_math
from relsym.output.latex.numerals import decimal
from relsym.output.latex.printer import Printer
from relsym.symbolic.expressions import subexpressions

_LONGEST_NAME, _KEPT_OF_NAME = 18, 12
"""A longer name would not do as a subscript, and is cut short and numbered."""


_MOST_KINDS = 3
"""The kinds of part up to which a network is tried as a polynomial."""


class _Alike:
    """Gives each part the functions of the first that is like it."""

    def __init__(self, x: Node, of: FunctionProvider) -> None:
        self._of, self.integral = of, of.integral
        self.firsts = {unnamed(part): part for part in reversed(x.parts)}

    def sf(self, part: Node, time: Expr) -> Expr:
        return self._of.sf(self.firsts.get(unnamed(part), part), time)

    def pdf(self, part: Node, time: Expr) -> Expr:
        return self._of.pdf(self.firsts.get(unnamed(part), part), time)


def is_polynomial(x: Node) -> bool:
    """Whether it is a network whose parts are of so few kinds that each is written as its first."""
    kinds = len(set(map(unnamed, x.parts)))
    few = kinds == 1 or (kinds <= _MOST_KINDS and 2 * kinds <= len(x.parts))
    return few and isinstance(describe(x).figure, Mesh) and not shared_names(x)


def folded(x: Node, letter: str, of: FunctionProvider) -> Expr:
    """The reliability "R" or the density "f" of a node that has parts, in their functions."""
    rule = sf_rule if letter == "R" else pdf_rule
    if not is_polynomial(x):
        return rule(x, t, of)
    nested = rule(x, t, _Alike(x, of))
    calls = [node for node in subexpressions(nested) if isinstance(node, AppliedUndef)]
    ring, *variables = sp.ring([sp.Dummy() for _ in calls], sp.QQ)
    known = dict(zip(calls, variables, strict=True))

    def expanded(node: Expr) -> Any:
        if node not in known:
            if node.is_Pow:
                known[node] = expanded(node.base) ** int(node.exp)
            elif node.args:
                known[node] = reduce(add if node.is_Add else mul, map(expanded, node.args))
            else:
                known[node] = ring(node)
        return known[node]

    plain = all(
        n in known or n.is_Add or n.is_Mul or n.is_Pow or n.is_Rational or n == t
        for n in subexpressions(nested)
    )
    if not (calls and plain):
        return nested
    polynomial = expanded(nested)
    linear = [call for call, n in zip(calls, polynomial.degrees(), strict=True) if n == 1]
    return sp.collect(polynomial.as_expr(*calls), list(sp.ordered(linear)))


def indices_in(part: Node) -> set[Expr]:
    """The indices on which it depends, and which it does not itself run over."""
    own = {summation_index(node) for node in walk(part)}
    return set().union(*[symbol.free_symbols for symbol in part.free_symbols]) - own


class Notation:
    """Stands in for the written-out functions when a node builds its own formula.

    Systems that are shown together share one, so that a part has the same label in each.
    """

    def __init__(self, *systems: Node) -> None:
        self.printer = Printer(spelling := dict[Any, str]())
        self._spelling = spelling
        self._taken = {name for x in systems for name in x.names}
        self.symbols = {self.printer.tex(s) for x in systems for s in x.free_symbols}
        self._stem = "u" if self._taken else ""
        self._labels: dict[Node, str] = {}
        self._functions: dict[tuple[str, Node], Any] = {}
        self._current = systems[0]
        found = (summation_index(node) for x in systems for node in walk(x))
        self._indices = list(dict.fromkeys(index for index in found if index is not None))
        self._told: dict[tuple[str, str], Node] = {}
        self.uses: dict[Node, dict[Node, set[str]]] = defaultdict(dict)
        """For each node, the parts whose functions its formula holds, and which of them."""

    def label(self, part: Node) -> str:
        """The subscript of a part: its name, or else a letter for its role and a number."""
        if part not in self._labels:
            index = summation_index(self._current)
            if index is not None and index.name not in self._taken:
                self._taken.add(index.name)
                self._labels[part] = self.printer.tex(index)
            elif part.name is None:
                switch = describe(self._current).switch
                stem = (
                    "s"
                    if switch is not None and self._current.parts[switch] == part
                    else self._stem
                )
                text = next(s for n in count(1) if (s := f"{stem}{n}") not in self._taken)
                self._taken.add(text)
                text = f"\\mathrm{{{text}}}" if stem else text
                held = [i for i in self._indices if i == index or i in indices_in(part)]
                self._labels[part] = ",".join([text, *map(self.printer.tex, held)])
            else:
                plain = part.name.isascii() and part.name.isalnum() and len(part.name) == 1
                short = (
                    part.name
                    if len(part.name) <= _LONGEST_NAME
                    else f"{part.name[:_KEPT_OF_NAME]}...{len(self._labels)}"
                )
                self._labels[part] = part.name if plain else in_math(short)
        return self._labels[part]

    def function(self, letter: str, part: Node) -> Any:
        if (letter, part) not in self._functions:
            function = self._functions[letter, part] = sp.Function(
                f"{letter}{len(self._functions):05}"
            )
            self._spelling[function] = f"{letter}_{{{self.label(part)}}}"
        return self._functions[letter, part]

    def is_used(self, letter: str, part: Node) -> bool:
        return (letter, part) in self._functions

    def _call(self, letter: str, part: Node, time: Expr) -> Expr:
        self.uses[self._current].setdefault(part, set()).add(letter)
        return self.function(letter, part)(time)

    def _is_inline(self, part: Node) -> bool:
        """An unnamed series or parallel group is written out in the structure that holds it."""
        return part.name is None and is_structure(self._current) and describe(part).inline

    def sf(self, part: Node, time: Expr) -> Expr:
        if self._is_inline(part):
            return sf_rule(part, time, self)
        return self._call("R", part, time)

    def pdf(self, part: Node, time: Expr) -> Expr:
        if self._is_inline(part):
            return pdf_rule(part, time, self)
        return self._call("f", part, time)

    def integral(self, x: Node, integrand: Callable[[Expr], Expr], time: Expr) -> Expr:
        return integral(integrand, sp.S.Zero, time)

    def definition(self, x: Node, letter: str = "R") -> Expr | None:
        """A function of a node in those of its parts; ``None`` if it has no formula."""
        self._current = x
        try:
            if x.parts:
                return folded(x, letter, self)
            return (formulas.reliability if letter == "R" else formulas.density)(x, t)
        except NoClosedForm:
            return None

    def value(self, value: Expr) -> str:
        """A parameter as it was most likely typed."""
        return decimal(value) or self.printer.inline(value)

    def ranks(self) -> dict[Node, int]:
        """For each part, how many were mentioned before it."""
        return {part: n for n, part in enumerate(self._labels)}

    def is_news(self, part: Node, letters: set[str]) -> bool:
        """Note that these functions are being defined, and say if any was not, or as another."""
        entries = {(letter, self.label(part)): part for letter in letters}
        known = entries.items() <= self._told.items()
        self._told |= entries
        return not known

    def order(self, root: Node) -> list[tuple[list[Node], set[str]]]:
        """The parts that the root's formula rests on, each after its own; alike ones together."""
        found: dict[Node, tuple[list[Node], set[str]]] = {}

        def visit(x: Node) -> None:
            for part, letters in list(self.uses[x].items()):
                bare = unnamed(part)
                group, known = found.get(bare, ([], set()))
                if new := letters - known:
                    for letter in sorted(new):
                        self.definition(part, letter)
                    visit(part)
                found[bare] = group if part in group else [*group, part], known | letters

        visit(root)
        return list(found.values())
