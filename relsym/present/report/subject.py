"""A study made ready for its report: in letters, with labels, and with its numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.effort import allowance
from relsym.analysis.equivalence import RHO, reduced
from relsym.analysis.study import Designs
from relsym.errors import LimitError, NoClosedForm
from relsym.models.improvements import Imperfect
from relsym.models.letters import lettered
from relsym.models.lifetime import Improvement, Lifetime
from relsym.numeric.integrals.sums import Pending
from relsym.present.escape import in_text
from relsym.present.formulas.printer import Printer
from relsym.present.formulas.steps import Step, clause
from relsym.present.report.functions import Functions, Labels, subscript
from relsym.present.report.wording import counted, listed, marks
from relsym.protocol.arguments import Params
from relsym.protocol.description import Series
from relsym.protocol.parameters import parameter
from relsym.protocol.tree import walk
from relsym.queries.conditions import range_conditions
from relsym.queries.inspection import (
    bare,
    describe,
    has_copies,
    is_mixture,
    summation_index,
    unit_count,
)

_MOST_UNITS, _STEPS = 12, 60_000
"""The units up to which a closed form is sought, and the algebra spent on one. Empirical."""

_MOST_NAMED, _MOST_IN_HEADING = 6, 10
"""The parts of a group that a sentence lists, and those of a set that a table does."""


@dataclass(frozen=True)
class Design:
    """What one method makes of the first set of parts."""

    name: str
    """As LaTeX."""
    mark: str
    rule: Improvement | None
    model: Lifetime
    """In letters."""
    switch: Lifetime | None


class Subject:
    def __init__(self, study: Designs, params: Params, scale: Any) -> None:
        self.study, self.params = study, params
        self.given = {s: parameter(value, str(s)) for s, value in (params or {}).items()}
        rules = study.rules or (None,) * len(study.methods)
        models = [study.system, *study.improved[: len(rules)]]
        own = [rule.switch if isinstance(rule, Imperfect) else None for rule in rules]
        parts = {part for x in models for part in walk(x)}
        switches = [x if isinstance(x, Lifetime) and x in parts else None for x in own]
        # One that is like a part of the original has that part's function.
        alike = {bare(x): x for x in [*Labels(study.system), study.system]}
        switches = [x and alike.get(bare(x), x) for x in switches]
        symbols = {s for x in models for s in x.free_symbols} | scale.free_symbols
        self.taken = {Printer().tex(y) for s in symbols for y in s.atoms(sp.Symbol)}
        names = {y.name for s in symbols for y in s.atoms(sp.Symbol)} | {"t", "x"}
        owners = _owners(
            study.system, Labels(study.system, (x for x in switches if x and x != study.system))
        )
        letters = lettered(models, owners, names | {x.removeprefix("\\") for x in self.taken})
        self.meanings, twins = letters.meanings, letters.twins
        self.values = letters.values | {
            s: v for s, v in self.given.items() if s in symbols or s.is_Indexed
        }
        self.taken |= set(map(Printer().tex, letters.values))
        self.system = twins[study.system]
        self.designs = [
            Design(
                mark if name.startswith("lambda") else in_text(name),
                mark,
                rule,
                twins[model],
                switch and twins[switch],
            )
            for name, mark, rule, model, switch in zip(
                study.methods, marks(rules), rules, models[1:], switches, strict=True
            )
        ]
        self.level = self.letter("gamma", "omega", "xi")
        self.factor = Printer().tex(self.letter("rho", "varrho", "kappa"))
        self.index = self.letter("j", "r", "w")
        self.method = Printer().tex(self.letter("D", "Z", "Y"))
        self.labels = Labels(
            self.system, (x for d in self.designs if (x := d.switch) and x != self.system)
        )
        self.functions = Functions(self.system, self.labels, {RHO: self.factor})
        self.functions.factor, self.printer = self.factor, self.functions.printer
        self.functions.variable = next((x for x in "xyzuv" if x not in self.taken), "x")
        self._modes = {part for x in walk(self.system) if is_mixture(x) for part in x.parts}
        self.types = [x for x in _repeated(self.system) if x.name is None and x in self.labels]
        """The unnamed parts that occur more than once, whose labels are those of a type."""
        self.reduced = reduced(self.system, study.reduce[0], study.of)

    def letter(self, *wishes: str) -> Expr:
        """A symbol that nothing else in the report is written as."""
        names = chain(wishes, (f"{wishes[0]}_{n}" for n in count(1)))
        symbols = (
            sp.Symbol(name, positive=True) for name in names if name not in self.system.names
        )
        found = next(s for s in symbols if Printer().tex(s) not in self.taken)
        self.taken.add(Printer().tex(found))
        return found

    def closed(
        self, derive: Callable[[], Expr], *models: Lifetime
    ) -> tuple[Expr, list[Any]] | None:
        """A closed form that holds at the stated values, and the rates that must differ in it."""
        if unit_count(self.system) > _MOST_UNITS:
            return None
        with suppress(LimitError, NoClosedForm), allowance(_STEPS):
            found = derive()
            unequal = [r for x in models for r in range_conditions(x) if sp.S(r).has(sp.Ne)]
            there = [substitute(y, self.values) for y in (found, *unequal)]
            undefined = sp.false in there or there[0].has(sp.nan, sp.zoo)
            if not undefined and not found.has(sp.Integral, sp.Limit, Pending):
                return found, list(dict.fromkeys(unequal)) if _divides(found, unequal) else []
        return None

    def part(self, x: Lifetime) -> str:
        return f"${subscript(self.functions.scripts[x][0] or '')}$"

    def is_switch(self, x: Lifetime) -> bool:
        """Whether it is one, and no part of the original as well."""
        return any(x == design.switch for design in self.designs) and x not in walk(self.system)

    def noun(self, parts: Iterable[Lifetime]) -> str:
        origins = [self.functions.origins.get(x, x) for x in parts]
        return "mode" if origins and self._modes.issuperset(origins) else "part"

    def called(self, x: Lifetime) -> str:
        noun = self.noun([x])
        is_type = self.functions.origins.get(x, x) in self.types
        return f"a {noun} of type {self.part(x)}" if is_type else f"{noun} {self.part(x)}"

    def clause(self, x: Lifetime) -> str:
        """What a node is. A short series or parallel group names its parts."""
        if (words := self._arranged(x, 2)) is not None:
            return f"consists of {words}"
        words = Step(tuple(clause(x, self.printer.inline))).words()
        if has_copies(x) and (one := self._one(x.parts[0], 1)) is not None:
            index = summation_index(x)
            each = "" if index is None else f", one for each ${self.printer.tex(index)}$"
            words += f" (each is {one}{each})"
        return words

    def _one(self, x: Lifetime, depth: int) -> str | None:
        if self.functions.scripts.get(x, (None,))[0]:
            return self.called(x)
        inner = self._arranged(x, depth)
        return inner and f"a group ({inner})"

    def _arranged(self, x: Lifetime, depth: int) -> str | None:
        own, scripts = describe(x), self.functions.scripts
        if not (depth and own.inline and 1 < len(x.parts) <= _MOST_NAMED):
            return None
        how = "in series" if isinstance(own.figure, Series) else "in parallel"
        if all(scripts.get(y, (None,))[0] and y not in self.types for y in x.parts):
            return f"parts {listed(map(self.part, x.parts))} {how}"
        if len(set(x.parts)) == 1 and scripts.get(x.parts[0], (None,))[0]:
            return f"{counted(len(x.parts), 'part')} of type {self.part(x.parts[0])} {how}"
        first, *others = (self._one(y, depth - 1) for y in x.parts)
        if first is None or None in others:
            return None
        return f"{first} {how} with {listed(filter(None, others), 'and with')}"

    def heading(self, names: tuple[str, ...] | None) -> str:
        """A set of parts in a table, as plain text."""
        labels = {x.name: label for x, label in reversed(self.labels.items())}
        own = [labels.get(name, name) for name in names or ()]
        if len(own) > _MOST_IN_HEADING:
            own[_MOST_IN_HEADING - 1 : -1] = ["..."]
        return "whole" if names is None else ", ".join(own) or "none"

    def chosen(self, names: Iterable[str] | None) -> str:
        """A set of parts in words."""
        if names is None or (names := list(names)) == [self.system.name]:
            return "the whole system"
        nodes = {x.name: x for x in reversed(self.labels)}
        own = [self.part(nodes[n]) if n in nodes else in_text(n) for n in names]
        noun = self.noun(nodes[n] for n in names if n in nodes)
        return f"{noun}{'s' * (len(own) > 1)} {listed(own)}" if own else "no part"


def _divides(formula: Expr, unequal: list[Any]) -> bool:
    """Whether it has a divisor that may vanish."""
    return bool(unequal) and any(
        p.exp.is_negative and p.base.is_Add and not p.base.is_positive
        for p in formula.atoms(sp.Pow)
    )


def _repeated(system: Lifetime) -> list[Lifetime]:
    times: Counter[Lifetime] = Counter({system: 1})
    for x in reversed(list(walk(system))):
        for part in x.parts:
            times[part] += times[x] * (2 if has_copies(x) else 1)
    return [x for x in walk(system) if times[x] > 1]


def _owners(system: Lifetime, labels: Labels) -> dict[Lifetime, str]:
    """For each node with a parameter, the label of the part that it belongs to."""
    found = dict(labels)
    for x in reversed(list(walk(system))):
        if x in found and len(x.parts) == 1:
            found.setdefault(x.parts[0], found[x])
    return found
