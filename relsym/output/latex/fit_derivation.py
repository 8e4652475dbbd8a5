"""The steps of ``derivation`` from a fit's likelihood to its estimates and their information.

The formulas come from ``likelihood_equations``. Where it has none, they are written in the density
f and the reliability R, and in the partial derivatives of those.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, combinations_with_replacement, count
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.estimation.fit import Fit
from relsym.output.latex.equations import FIGURES, Display, Step
from relsym.output.latex.likelihood_equations import (
    COUNTS,
    GROUPS,
    SUMS,
    TIME,
    UPPER,
    Group,
    LikelihoodEquations,
)
from relsym.output.latex.names import name_tex, shielded
from relsym.output.latex.printer import Printer
from relsym.symbolic.expressions import built, rewritten
from relsym.symbolic.work_limits import tree_size

_LONGEST_MATRIX = 700
"""The nodes of an information matrix whose entries get a formula each. Chosen by eye."""

Sentence = tuple[str, ...]


def hat(tex: str) -> str:
    """The estimate of a symbol."""
    letter = re.fullmatch(r"(\\[A-Za-z]+|[A-Za-z])([_^].*)?", tex)
    return f"\\hat{{{letter[1]}}}{letter[2] or ''}" if letter else f"\\widehat{shielded(tex)}"


def _listed(maths: Sequence[str]) -> Sentence:
    """Mathematics and the words between, to stand at an odd place of a sentence."""
    joints = [*[", "] * (len(maths) - 2), " and "][: len(maths) - 1]
    return (*chain(*zip(maths, joints, strict=False)), maths[-1])


def _rounded(value: float) -> Expr:
    return sp.Float(f"{value:.{FIGURES}g}", 15) if value else sp.S.Zero


def _under_one_root(product: Expr) -> Expr:
    """A product of roots of one order, which SymPy keeps apart, as the root of a product."""
    brackets = [factor for factor in sp.Mul.make_args(product) if factor.is_Add]
    if product.is_Mul and product.as_coeff_Mul()[0] < 0 and brackets:
        return -product / brackets[0] * -brackets[0]  # The minus sign goes into a numerator.
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(product)]
    order = next((n for base, n in powers if not base.is_number), sp.S.One)
    order = -order if order.could_extract_minus_sign() else order
    if order.is_Integer or not all(x.is_number or n in (order, -order) for x, n in powers):
        return product
    return sp.UnevaluatedExpr(sp.Mul(*[base ** (n / order) for base, n in powers])) ** order


class FitSteps:
    """``letters`` renames the fit's symbols. No new symbol is written as one of those ``taken``."""

    def __init__(self, fit: Fit, letters: Mapping[Expr, Expr], taken: Iterable[str] = ()) -> None:
        self._spelling: dict[Any, str] = {}
        self._fit, self._printer = fit, Printer(self._spelling)
        names: dict[Expr, str] = {}
        for symbol in fit.symbols:
            name = Printer().tex(symbol) if symbol.is_Indexed else letters.get(symbol, symbol).name
            names[symbol] = name + "'" * sum(x.rstrip("'") == name for x in names.values())
        self._equations = equations = LikelihoodEquations(fit, names)
        self.taken = {*taken, *map(name_tex, names.values())}
        self._index = sp.Symbol(self._letter("i", "j", "h"), integer=True)
        kinds = equations.data.keys()
        sizes: dict[Group, Expr] = {"timed": self._size("n", "N")}
        sizes["exact"] = self._size("r", "d") if "right" in kinds else sizes["timed"]
        self._times: dict[Group, Any] = dict.fromkeys(SUMS, sp.IndexedBase("t")[self._index])
        self._upper = UPPER
        others: dict[Group, str] = {"left": "m", "interval": "q", "entry": "s"}
        for group in (group for group in others if group in kinds):
            sizes[group] = self._size(others[group], *"mqsMQS")
            self._times[group] = self._time()
            self._upper = self._time() if group == "interval" else self._upper
        if "exact" not in kinds:
            sizes["exact"] = sp.S.Zero
        self._sizes = sizes
        self._likelihood_letter, self._information_letter = (
            name_tex(self._letter(*names)) for names in (("L", "Lambda"), ("I", "J"))
        )
        self._generic = [name_tex(self._letter(x, "xi", "zeta", "nu")) for x in ("theta", "varphi")]

    @property
    def is_closed(self) -> bool:
        """Whether the log-likelihood is written out."""
        return self._equations.terms is not None

    def _letter(self, *preferred: str) -> str:
        names = chain(preferred, (f"{preferred[0]}_{n}" for n in count(1)))
        name = next(name for name in names if name_tex(name) not in self.taken)
        self.taken.add(name_tex(name))
        return name

    def _size(self, *preferred: str) -> Expr:
        return sp.Symbol(self._letter(*preferred), integer=True, positive=True)

    def _time(self) -> Expr:
        """The printer takes a dummy of these names for a time."""
        return sp.IndexedBase(sp.Dummy(self._letter(*"uvwxyz")))[self._index]

    def _tex(self, symbol: Expr) -> str:
        return self._printer.tex(symbol)

    def _over(self, kind: Any, group: Group, term: Expr) -> Expr:
        """The sum or the product of a term over a group."""
        first, last = 1, self._sizes["timed" if group == "right" else group]
        first += self._sizes["exact"] if group == "right" else 0
        term = term.xreplace({TIME: self._times[group], UPPER: self._upper})
        return built(kind, term, (self._index, sp.S(first), last))

    def _written(self, formula: Expr) -> Expr:
        """A formula with signs of summation, and the letters of the counts."""

        def rule(node: Expr) -> Expr | None:
            if node.func not in GROUPS:
                return None
            return self._over(sp.Sum, GROUPS[node.func], node.args[0])

        return rewritten(rule)(formula.xreplace({COUNTS[g]: n for g, n in self._sizes.items()}))

    # --- In named functions

    def _probabilities(self, *by: str) -> dict[Group, Expr]:
        """What each kind of observation has as its factor, or a partial derivative of that."""
        mark = "'" * len(by) + f"_{{{' '.join(by)}}}" * bool(by)
        pdf, sf = sp.Function(f"density{mark}"), sp.Function(f"reliability{mark}")
        self._spelling |= {pdf: f"f{mark}", sf: f"R{mark}"}
        factors: dict[Group, Expr] = {"exact": pdf(TIME), "right": sf(TIME), "entry": sf(TIME)}
        factors |= {"left": int(not by) - sf(TIME), "interval": sf(TIME) - sf(UPPER)}
        return {group: factors[group] for group in self._equations.data}

    def _named(self, term: Callable[..., Expr], *derivatives: Sequence[str]) -> Expr:
        """The sum over the data of a function of each factor, and of some of its derivatives."""
        columns = [self._probabilities(*by) for by in ((), *derivatives)]
        sums = []
        for group in self._equations.data:
            sign, body = term(*[column[group] for column in columns]).as_coeff_Mul()
            sums.append((-sign if group == "entry" else sign) * self._over(sp.Sum, group, body))
        return sp.Add(*sums)

    def _display(self, rows: Iterable[tuple[str, Expr]]) -> Display:
        return Display(self._printer, [(left, [right]) for left, right in rows])

    # --- The steps

    def _data(self) -> Iterator[Sentence]:
        counts, tex = self._equations.counts, self._tex
        size: dict[Group, str] = {
            group: f"{tex(x)} = {counts.get(group, 0)}" for group, x in self._sizes.items()
        }
        time = {group: tex(x) for group, x in self._times.items()}

        def there_are(group: Group, what: str) -> Sentence:
            verb, plural = ("is", "") if counts[group] == 1 else ("are", "s")
            return f"There {verb} ", size[group], f" {what.format(plural)} "

        if "exact" in counts and "right" in counts:
            yield (
                *("Of ", size["timed"], " times ", time["timed"], ", the first ", size["exact"]),
                " are failures, and the others are right-censored.",
            )
        elif counts["timed"]:
            what = "time{} of failure," if "exact" in counts else "right-censored time{},"
            yield *there_are("timed", what), time["timed"], "."
        if "left" in counts:
            yield *there_are("left", "failure{0} by the time{0}"), time["left"], "."
        if "interval" in counts:
            ends = f"({time['interval']}, {tex(self._upper)}]"
            yield *there_are("interval", "failure{0} in the interval{0}"), ends, "."
        if len(self._fit.likelihood.atoms):
            yield (
                "A failure at a jump of ",
                "R",
                " counts as one in an interval that shrinks to it.",
            )
        if "entry" in counts:
            yield (
                "Of all these units, ",
                size["entry"],
                " entered late, at the ages ",
                time["entry"],
                ".",
            )

    def likelihood(self) -> list[Step]:
        equations, (opening, *others) = self._equations, self._data()
        words = list(opening)
        for first, *rest in (*others, ("The likelihood is",)):
            words[-1:] = [f"{words[-1]} {first}", *rest]
        products = (
            self._over(sp.Product, group, 1 / factor if group == "entry" else factor)
            for group, factor in self._probabilities().items()
        )
        product = sp.Mul(*products, evaluate=False)
        steps = [Step(tuple(words), self._display([(self._likelihood_letter, product)]))]
        if equations.tied:
            rows = [(self._tex(symbol), value) for symbol, value in equations.tied.items()]
            on_edge = {equations.symbols[s] for s in self._fit.boundary} & equations.tied.keys()
            how = "The estimates lie on a boundary, where" if on_edge else "The constraints give"
            steps.append(Step((how,), self._display(rows)))
        if (loglik := equations.loglik()) is None:
            return [*steps, Step(("Its log is",), self._display([("\\ell", self._named(sp.log))]))]
        where = "While each time stays in its piece of the formula, the" * equations.is_one_piece
        sentence = f"{where or 'The'} log-likelihood is"
        return [*steps, Step((sentence,), self._display([("\\ell", self._written(loglik))]))]

    def equations(self) -> list[Step]:
        equations, steps, theta = self._equations, [], self._generic[0]
        words: Sentence
        if held := [self._tex(s) for s in equations.estimates if s in equations.held]:
            one = len(held) == 1
            rest = " lies on a boundary, and has" if one else " lie on a boundary, and have"
            words = f"The estimate{'s' * (not one)} of ", *_listed(held), f"{rest} no equation."
            steps.append(Step(words))
        left = "0 = \\frac{{\\partial \\ell}}{{\\partial {}}}".format
        scores = {self._tex(symbol): equations.score(symbol) for symbol in equations.free}
        if rows := [(left(s), self._written(x)) for s, x in scores.items() if x is not None]:
            words = (f"The likelihood equation{'s are' if len(rows) > 1 else ' is'}",)
            if len(rows) < len(scores):
                words = ("The likelihood equations include",)
            steps.append(Step(words, self._display(rows)))
        if others := [s for s, x in scores.items() if x is None]:
            theta = theta if others[1:] else others[0]
            named = self._named(lambda factor, slope: slope / factor, [theta])
            among = (" among ", *_listed(others)) if others[1:] else ()
            start = "With a prime for a partial derivative, the likelihood equation for "
            words = (start + "each " * bool(among), theta, *among, " is")
            steps.append(Step(words, self._display([(left(theta), named)])))
        return steps + self._solution()

    def _solution(self) -> list[Step]:
        free, (roots, remaining) = self._equations.free, self._equations.solution()
        these = "these" if len(free) > 1 else "this"
        if not roots:
            return [Step((f"We solve {these} numerically.",))] * bool(free)
        rows = [
            (self._tex(symbol), _under_one_root(self._written(root)))
            for symbol, root in roots.items()
        ]
        if not (unsolved := [self._tex(symbol) for symbol in free if symbol not in roots]):
            return [Step((f"Solving {these} gives",), self._display(rows))]
        given = Step(("For given ", *_listed(unsolved), ", the solution is"), self._display(rows))
        noun = "equations" if len(unsolved) > 1 else "equation"
        words = f"That leaves the {noun} for ", *_listed(unsolved), ", which we solve numerically"
        rows = [("0", self._written(x)) for x in remaining.values()]
        if not rows:
            return [given, Step((*words[:-1], f"{words[-1]}."))]
        return [given, Step((*words[:-1], f"{words[-1]}:"), self._display(rows))]

    def estimates(self) -> list[Step]:
        """The estimates, the information there, and the standard errors."""
        equations = self._equations
        rows = [(hat(self._tex(s)), _rounded(x)) for s, x in equations.estimates.items()]
        rows.append(("\\hat{\\ell}", _rounded(self._fit.loglik)))
        steps = [
            Step((f"To {FIGURES} figures, the estimates and the maximum are",), self._display(rows))
        ]
        if not equations.free:
            return steps
        errors = np.sqrt(equations.covariance.diagonal())
        scales = np.outer(errors, errors)
        numbers = np.linalg.inv(equations.covariance / scales)
        numbers[abs(numbers) < 10.0**-FIGURES] = 0
        matrix = sp.ImmutableMatrix([list(map(_rounded, row)) for row in numbers / scales])
        value = matrix if len(errors) > 1 else matrix[0, 0]
        steps += [
            self._information(),
            Step(("At the estimates it is",), self._display([(self._information_letter, value)])),
        ]
        rows = [
            (f"\\operatorname{{se}}({hat(self._tex(equations.symbols[s]))})", _rounded(error))
            for s, error in self._fit.stderr.items()
            if not np.isnan(error)
        ]
        words = "Its inverse estimates the covariances, and gives the standard errors"
        if len(rows) == 1:
            words = "Its inverse estimates the variance, and gives the standard error"
        return steps + [Step((words,), self._display(rows))] * bool(rows)

    def _information(self) -> Step:
        free, (theta, phi) = self._equations.free, self._generic
        order: Sentence = (
            "The observed information is minus the second derivative of ",
            "\\ell",
            ":",
        )
        if len(free) > 1:
            order = (
                *("The observed information matrix has minus the second derivatives of ", "\\ell"),
                *(" by ", *_listed(list(map(self._tex, free))), ", in that order:"),
            )
        pairs = list(combinations_with_replacement(range(len(free)), 2))
        rows, room, letter = [], _LONGEST_MATRIX, self._information_letter
        letter = shielded(letter) if "_" in letter else letter
        for i, j in pairs:
            entry = self._equations.information(free[i], free[j])
            if entry is None or (room := room - tree_size(entry)) < 0:
                break
            name = f"{letter}_{{{i + 1}{j + 1}}}" if len(free) > 1 else letter
            rows.append((name, self._written(entry)))
        if len(rows) == len(pairs):
            return Step(order, self._display(rows))
        named = self._named(
            lambda factor, first, second, both: first * second / factor**2 - both / factor,
            *([theta], [phi], [theta, phi]),
        )
        words = (
            *order[:-1],
            f"{order[-1][:-1]}. With primes for partial derivatives, its entry for any symbols ",
            *(theta, " and ", phi, " is"),
        )
        return Step(words, self._display([(f"{letter}_{{{theta} {phi}}}", named)]))
