"""A study made ready for its report: in letters, with labels, and with its numbers."""

from __future__ import annotations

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
from relsym.models.lifetime import Improvement, Lifetime
from relsym.numeric.integrals.sums import Pending
from relsym.present.escape import in_text
from relsym.present.formulas.printer import Printer
from relsym.present.report.functions import Functions, Labels, subscript
from relsym.present.report.wording import listed, marks
from relsym.protocol.arguments import Params
from relsym.protocol.parameters import parameter
from relsym.protocol.tree import walk
from relsym.queries.conditions import range_conditions
from relsym.queries.inspection import unit_count
from relsym.queries.letters import lettered

_MOST_UNITS, _STEPS = 12, 60_000
"""The units up to which a closed form is sought, and the algebra spent on one. Empirical."""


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
        symbols = {s for x in models for s in x.free_symbols} | scale.free_symbols
        self.taken = {Printer().tex(y) for s in symbols for y in s.atoms(sp.Symbol)}
        names = {y.name for s in symbols for y in s.atoms(sp.Symbol)} | {"t", "x"}
        owners = _owners(models, Labels(study.system, filter(None, switches)))
        letters = lettered(models, owners, names | {x.removeprefix("\\") for x in self.taken})
        self.meanings, twins = letters.meanings, letters.twins
        self.values = letters.values | {
            s: v for s, v in self.given.items() if s in symbols or s.is_Indexed
        }
        self.taken |= set(map(Printer().tex, letters.values))
        self.system = twins[study.system]
        self.designs = [
            Design(in_text(name), mark, rule, twins[model], switch and twins[switch])
            for name, mark, rule, model, switch in zip(
                study.methods, marks(rules), rules, models[1:], switches, strict=True
            )
        ]
        self.level = self.letter("gamma", "omega", "xi")
        self.factor = Printer().tex(self.letter("rho", "varrho", "kappa"))
        self.index = self.letter("j", "r", "w")
        self.labels = Labels(self.system, (d.switch for d in self.designs if d.switch))
        self.functions = Functions(self.system, self.labels, {RHO: self.factor})
        self.functions.factor, self.printer = self.factor, self.functions.printer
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

    def chosen(self, names: Iterable[str] | None) -> str:
        """A set of parts in words."""
        if names is None:
            return "the whole system"
        labels = {x.name: label for x, label in reversed(self.labels.items())}
        own = [f"${subscript(labels[n])}$" if n in labels else in_text(n) for n in names]
        return f"part{'s' * (len(own) > 1)} {listed(own)}" if own else "no part"


def _divides(formula: Expr, unequal: list[Any]) -> bool:
    """Whether it has a divisor that may vanish."""
    return bool(unequal) and any(
        p.exp.is_negative and p.base.is_Add and not p.base.is_positive
        for p in formula.atoms(sp.Pow)
    )


def _owners(models: list[Lifetime], labels: Labels) -> dict[Lifetime, str]:
    """For each node with a parameter, the label of the part that it belongs to."""
    found = dict(labels)
    for x in reversed(list(walk(models[0]))):
        if x in found and len(x.parts) == 1:
            found.setdefault(x.parts[0], found[x])
    return found
