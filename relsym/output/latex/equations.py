"""Displayed equations and the steps of a derivation, for ``latex``, ``derivation`` and reports.

A ``Display`` keeps its SymPy expressions until the width is known, and ``line_breaking`` then sets
them. Repeated sums can be abbreviated, by greedy common-subexpression elimination.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from string import ascii_uppercase
from typing import Any, Self

import sympy as sp
from sympy import Expr

from relsym.equivalence.factor_formulas import may_not_exist
from relsym.equivalence.factors import RHO
from relsym.output.latex.line_breaking import DisplayLine, equation, width
from relsym.output.latex.numerals import decimal, number_tex
from relsym.output.latex.printer import OVER_ROOTS, Printer, is_time
from relsym.pickles import Tagged
from relsym.symbolic.expressions import built, rewritten, subexpressions
from relsym.symbolic.work_limits import tree_size

_WORD_WIDTH = 45.0
"""Points of room for "where" or "provided". Like the margins below, it was chosen by eye."""

_LONG, FIGURES, _MOST_FIGURES = 10**6, 6, 15
"""A fraction with a number this large is hard to read; and the figures of rounded values."""


def has_long_fraction(expr: Expr) -> bool:
    """Whether it would be printed with seven digits or more above or below a line."""
    nodes = subexpressions(expr)
    numbers = [x for x in nodes if x.is_Rational]
    divides = any(x.is_Pow and x.exp.is_negative for x in nodes)
    if not divides and all(x.is_Integer or decimal(x) for x in numbers):
        return False
    return any(max(abs(x.p), x.q) >= _LONG for x in numbers)


def _decimals(expr: Expr) -> Expr | None:
    """Fractions rounded to decimals, or ``None`` if floats have too few figures.

    Large coefficients may cancel, so they get more figures.
    """
    if expr.is_number:
        return sp.Float(f"{expr.evalf(20, maxn=2000):.{FIGURES}g}", 20)
    numbers = [x for x in subexpressions(expr) if x.is_Rational]
    sizes = [len(str(abs(x.p) // x.q % 10**20)) for x in numbers if x.q > 1]
    figures = FIGURES + max(sizes, default=1) - 1
    new = {
        x: sp.Float(f"{sp.Float(x, 30):.{_MOST_FIGURES if decimal(x) else figures}g}", 20)
        for x in numbers
        if x.q > 1
    }
    every = {abs(float(new.get(x, x))) for x in numbers}
    if not new or figures > _MOST_FIGURES or len(every) < len(set(map(abs, numbers))):
        return None
    return rewritten(new.get)(expr)


def _provided(expr: Any) -> tuple[Any, tuple[Any, ...]]:
    """A result that is finite, or known, only under conditions: its formula, and those."""
    if not isinstance(expr, sp.Piecewise) or expr.args[1:] not in ((), ((sp.oo, True),)):
        return expr, ()
    value, condition = expr.args[0]
    if any(map(is_time, condition.free_symbols)):
        return expr, ()
    value, more = _provided(value)
    return value, (*more, *sp.ordered(sp.And.make_args(condition)))


def proviso(result: sp.Basic, left: str) -> list[str]:
    """The condition that a factor lies in (0, 1], if its formula needs it. ``left`` names it."""
    words = f"0 < {left} \\leq 1" if left else "\\text{that this lies in } (0, 1]"
    return [words] if may_not_exist(result) else []


@dataclass
class Display(Tagged, tag="display"):
    """Equations that share a point of alignment, and the conditions under which they hold."""

    printer: Printer
    rows: list[tuple[str, list[Expr]]] = field(default_factory=list)
    where: list[tuple[str, list[Expr]]] = field(default_factory=list)
    conditions: Sequence[Any] = ()
    """Relations, or their LaTeX."""
    approximately: bool = False
    """Whether to follow an exact number with its decimal value."""
    rounded: bool = False
    """Whether long fractions are given as decimals, after an approximate sign."""

    def lines(self, room: float) -> list[DisplayLine]:
        rows = [(left, [*sides[:-1], _provided(sides[-1])[0]]) for left, sides in self.rows]
        more = [r for _, sides in self.rows for r in _provided(sides[-1])[1]]
        conditions = list(dict.fromkeys([*self.conditions, *more]))
        display = replace(self, rows=rows, conditions=conditions)._with_named_polynomials()
        return self.printer.formula(lambda: display._lines(room))

    def _with_named_polynomials(self) -> Self:
        """A polynomial over whose roots a sum runs is stated below it."""
        sides = sp.Tuple(*[side for _, item in self.rows + self.where for side in item])
        totals = [node for node in subexpressions(sides) if isinstance(node, sp.RootSum)]
        if not totals:
            return self
        polynomials = list(dict.fromkeys((total.expr, total.args[2]) for total in totals))
        calls = {
            (item, x): sp.Function(f"Delta_{n}" if polynomials[1:] else "Delta")(x)
            for n, (item, x) in enumerate(polynomials, 1)
        }
        sums = {
            total: built(
                sp.Sum,
                total.fun.expr,
                (total.args[2], calls[total.expr, total.args[2]], OVER_ROOTS),
            )
            for total in totals
        }
        rows, where = (
            [(left, list(map(rewritten(sums.get), item))) for left, item in block]
            for block in (self.rows, self.where)
        )
        where += [(self.printer.tex(call), [item]) for (item, _), call in calls.items()]
        return replace(self, rows=rows, where=where)

    def _lines(self, room: float) -> list[DisplayLine]:
        lefts = [left for left, _ in self.rows + self.where if width(left) <= room / 3]
        indent = max([_WORD_WIDTH if self.where or self.conditions else 0.0, *map(width, lefts)])
        lines = self._block(self.rows, room, indent)
        last = self.rows[-1][1][-1] if self.rows else sp.S.One
        if (
            self.approximately
            and last.is_number
            and not last.is_Integer
            and not last.has(sp.Integral, sp.oo)
            and not (self.rounded and has_long_fraction(last))
        ):
            lines.append(DisplayLine("", f"\\approx {number_tex(last.evalf(20, maxn=2000), 7)}"))
        if self.where:
            lines += [DisplayLine("\\text{where}", ""), *self._block(self.where, room, indent)]
        rows: list[str] = []
        for relation in self.conditions:
            lines_of = partial(equation, self.printer, "", [relation], room - 24, indent)
            pieces = [relation] if isinstance(relation, str) else [x.right for x in lines_of()]
            if rows and len(pieces) == 1 and width(rows[-1] + pieces[0]) < room - indent - 40:
                rows[-1] += f"\\quad {pieces[0]},"
            else:
                rows += [*pieces[:-1], f"{pieces[-1]},"]
        if rows:
            rows[-1] = rows[-1][:-1]
        return lines + [
            DisplayLine("" if i else "\\text{provided}", f"\\quad {r}") for i, r in enumerate(rows)
        ]

    def _block(
        self, rows: list[tuple[str, list[Expr]]], room: float, indent: float
    ) -> list[DisplayLine]:
        lines = []
        for left, sides in rows:
            if width(left) > room / 3:
                lines.append(DisplayLine("", left))
                left = "{}"
            short = _decimals(sides[-1]) if self.rounded and has_long_fraction(sides[-1]) else None
            lines += equation(
                self.printer, left, sides if short is None else sides[:-1], room, indent
            )
            if short is not None:
                first, *rest = equation(self.printer, left, [short], room, indent)
                start = "\\approx" + (first.right[1:] if left else f" {first.right}")
                lines += [DisplayLine(left if len(sides) == 1 else "", start), *rest]
        return lines

    def abbreviate(self, name_of: Callable[[Expr], Expr] | None = None) -> None:
        """Name the sums that are repeated, those that save the most first."""
        exprs = sp.Tuple(*[side for _, sides in self.rows + self.where for side in sides])
        name_of = name_of or Abbreviations([self])
        indices = {x for bound in exprs.atoms(sp.Sum, sp.Product) for x in bound.variables}
        for _ in ascii_uppercase:
            counts = Counter(
                node
                for _, sides in self.rows + self.where
                for side in sides
                for node in sp.preorder_traversal(side)
                if node.is_Add
                and node is not side
                and not node.has(sp.Dummy, sp.Indexed, sp.Function, *indices)
            )
            savings = {node: (n - 1) * (tree_size(node) - 3) for node, n in counts.items()}
            best = max(sp.ordered(savings), key=savings.__getitem__, default=None)
            if best is None or savings[best] < 2:
                return
            name = {best: name_of(best)}
            self.rows, self.where = (
                [(left, [side.xreplace(name) for side in sides]) for left, sides in rows]
                for rows in (self.rows, self.where)
            )
            self.where.append((self.printer.tex(name[best]), [best]))


@dataclass(frozen=True)
class Step(Tagged, tag="derivation_step"):
    """A sentence of a derivation, and the display that follows it."""

    sentence: tuple[str, ...]
    """Plain words and mathematics by turns. A user's names occur only in the mathematics."""
    display: Display | None = None

    def words(self) -> str:
        return "".join(f"${part}$" if i % 2 else part for i, part in enumerate(self.sentence))


def factor_step(condition: str, factor: Expr, is_closed: bool) -> Step:
    """The last step to an equivalence factor: the solution of the equation that defines it."""
    rho = Printer().tex(RHO)
    display = Display(Printer(), [(rho, [factor])], conditions=proviso(factor, rho))
    display.approximately = not factor.is_Float
    return Step(("Solving ", condition, " gives" if is_closed else " numerically gives"), display)


class Abbreviations:
    """Gives a sum one letter in all of some displays, which none of them uses otherwise."""

    def __init__(self, displays: Iterable[Display]) -> None:
        sides = [x for d in displays for _, sides in d.rows + d.where for x in sides]
        taken = {Printer().tex(s) for x in sides for s in x.atoms(sp.Symbol)} | set("FR")
        names = (f"{c}{n or ''}" for n in count() for c in ascii_uppercase)
        self._free = (s for s in map(sp.Symbol, names) if Printer().tex(s) not in taken)
        self._names: dict[Expr, Expr] = {}

    def __call__(self, part: Expr) -> Expr:
        if part not in self._names:
            self._names[part] = next(self._free)
        return self._names[part]
