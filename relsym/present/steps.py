"""Step-by-step derivations.

Nothing is retyped for display. Each definition is the node's own rule run on named functions, each
integral is the same rule run on the parts' formulas, and each result is what the model returns.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import integral
from relsym.algebra.effort import tree_size
from relsym.analysis.equivalence import RHO, mref, reduced, sref
from relsym.analysis.factor_formulas import mref_formula, sref_formula
from relsym.analysis.stress import StressStrength
from relsym.errors import InputError, LimitError, NoClosedForm
from relsym.models import formulas
from relsym.models.distribution import Distribution
from relsym.models.improvements import one_of
from relsym.models.lifetime import Lifetime
from relsym.models.node import Names, lifetime
from relsym.models.parameters import parameter, t
from relsym.models.standby import Standby
from relsym.present.display import Display
from relsym.present.latex import QUANTITIES
from relsym.present.layout import ARTICLE_WIDTH, aligned
from relsym.present.notation import Notation
from relsym.present.printer import Printer, name_tex
from relsym.present.wording import describe

_LONGEST = 1500
"""Nodes in an expanded formula that is still worth showing as a step."""
_MOST_STEPS = 40


@dataclass(frozen=True)
class _Step:
    sentence: tuple[str, ...]
    """Plain words and mathematics by turns. A user's names occur only in the mathematics."""
    display: Display | None = None

    def words(self) -> str:
        return "".join(f"${part}$" if i % 2 else part for i, part in enumerate(self.sentence))


class Derivation:
    """The steps to a result, which is in ``result``. It displays itself in a notebook."""

    def __init__(self, steps: list[_Step], result: Any) -> None:
        self._steps, self.result = steps, result

    def to_latex(self, width: float = ARTICLE_WIDTH) -> str:
        """Paragraphs and ``align*`` displays, no wider than ``width`` points."""
        blocks = [
            step.words()
            + (f"\n{aligned(step.display.lines(width), 'align*')}" if step.display else "")
            for step in self._steps
        ]
        return "{\\allowdisplaybreaks\\raggedright\n" + "\n\n".join(blocks) + "\n\\par}"

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            step.words() + (f"\n\n$${aligned(step.display.lines(480))}$$" if step.display else "")
            for step in self._steps
        )

    def __repr__(self) -> str:
        return f"<Derivation in {len(self._steps)} steps of {self.result}>"


def derivation(
    model: Lifetime | StressStrength,
    quantity: str = "reliability",
    *,
    better: Lifetime | None = None,
    reduce: Names = None,
    level: Any = None,
    of: str = "rate",
    cycles: Any = 1,
) -> Derivation:
    """How a result follows from the definitions.

    ``quantity`` is the name of a formula of the lifetime, or ``"sref"`` or ``"mref"`` with the
    arguments of those functions. A ``StressStrength`` has only a reliability, over ``cycles``.

    >>> rs.derivation(rs.Exponential(rate=2).improve(rs.Cold()), "mttf")
    <Derivation in 3 steps of 1>
    """
    if isinstance(model, StressStrength):
        one_of(quantity, "quantity", ["reliability"])
        return _stress(model, parameter(cycles, "cycles"))
    lifetime(model, "model")
    if one_of(quantity, "quantity", [*QUANTITIES, "sref", "mref"]) not in QUANTITIES:
        return _factor(model, lifetime(better, "better"), quantity, reduce, level, of)
    steps = reliability_steps(Notation(model), model, "The system", "R")
    result = getattr(model, quantity)()
    if quantity != "reliability":
        steps.append(final_step(quantity, result, "R", whole=True))
    return Derivation(steps + condition_steps(model), result)


def _short(x: Lifetime, letter: str = "R", longest: int = _LONGEST) -> list[Expr]:
    """The closed form, if there is one of readable length."""
    if formulas.modest(x) is None and not any(
        node._opaque and node._parts for node in (x, *x._parts)
    ):
        return []
    result = x.reliability() if letter == "R" else x.density()
    return [result] if tree_size(result) * (1 + 4 * result.has(sp.Piecewise)) <= longest else []


def reliability_steps(notation: Notation, model: Lifetime, subject: str, head: str) -> list[_Step]:
    """From the parts up to the reliability of the model, which is written ``head(t)``."""
    with formulas.deriving():
        last = _node_step(notation, model, (subject,), {"R": head})
        steps, repeated = [], False
        for alike, letters in notation.order(model):
            group = [part for part in alike if notation.is_news(part, letters)]
            repeated |= group != alike
            if not group:
                continue
            labels = [notation.label(part) for part in group]
            who = ["Part " if len(group) == 1 else "Each of "]
            for i, label in enumerate(labels[:8], 1):
                who += [
                    label,
                    "" if i == len(labels) else " and " if i == len(labels) - 1 else ", ",
                ]
            who[-1] += f"and {len(labels) - 8} more" if len(labels) > 8 else ""
            heads = {letter: f"{letter}_{{{labels[0]}}}" for letter in sorted(letters)}
            steps.append(_node_step(notation, group[0], tuple(who), heads))
    if len(steps) > _MOST_STEPS:
        steps[_MOST_STEPS:] = [_Step((f"The other {len(steps) - _MOST_STEPS} parts go likewise.",))]
    return [_Step(("Parts that are not listed are as before.",))] * repeated + [*steps, last]


def _node_step(
    notation: Notation, x: Lifetime, who: tuple[str, ...], heads: dict[str, str]
) -> _Step:
    sentence = [*who[:-1], f"{who[-1]} {describe(x)}"]
    if isinstance(x, Distribution):
        given = [
            (name_tex(s), notation.value(v)) for s, v in zip(x._letters, x._values, strict=True)
        ]
        for i, (letter, value) in enumerate(pair for pair in given if pair[0] != pair[1]):
            sentence[-1] += ", " if i else " with "
            taken = letter in notation.symbols
            sentence += (
                [value, " in place of ", letter, ""] if taken else [f"{letter} = {value}", ""]
            )
    display = Display(notation.printer)
    for letter, head in heads.items():
        try:
            definition = notation.definition(x, letter)
        except LimitError:
            definition = None
        if definition is None or tree_size(definition) > 4 * _LONGEST:
            continue
        sides = [definition]
        if isinstance(x, Standby) and letter == "R" and (closed := _short(x)):
            setup = x._reliability(t, formulas.WRITTEN)
            readable = tree_size(setup) <= _LONGEST // 3 and not setup.has(sp.Piecewise)
            sides += [setup] * readable + closed
        elif x._parts:
            sides += _short(x, letter, _LONGEST // 5)
        display.rows.append((f"{head}(t)", sides))
    sentence[-1] += ":" if display.rows else "."
    return _Step(tuple(sentence), display if display.rows else None)


def final_step(
    quantity: str, result: Expr | None, head: str, left: str | None = None, whole: bool = False
) -> _Step:
    """From the reliability ``head(t)`` to another result, which if long needs ``whole``."""
    sf, pdf = sp.Function("R"), sp.Function("f")

    def area(k: int, low: Expr = sp.S.Zero) -> Expr:
        return integral(lambda x: k * x ** (k - 1) * sf(x), low, sp.oo, "t" if low == 0 else "x")

    words, definition = {
        "unreliability": ("The unreliability is its complement", 1 - sf(t)),
        "density": ("The density is minus its slope", -sp.Derivative(sf(t), t)),
        "hazard": ("The hazard is the density over the reliability", pdf(t) / sf(t)),
        "mean_residual_life": (
            "The mean residual life is its tail over its value",
            area(1, t) / sf(t),
        ),
        "mttf": ("The mean time to failure is the area under it", area(1)),
        "variance": ("The variance follows from its first two moments", area(2) - area(1) ** 2),
    }[quantity]
    shown = (
        result is not None
        and not result.has(sp.Integral)
        and (whole or tree_size(result) <= _LONGEST // 5)
    )
    row = left or name_tex(QUANTITIES[quantity]), [definition] + [result] * shown
    words += " (its closed form is too long to show)" * (
        result is not None and not shown and not result.has(sp.Integral)
    )
    return _Step((f"{words}:",), Display(Printer({sf: head}), [row], approximately=True))


def condition_steps(*models: Lifetime) -> list[_Step]:
    found = list(dict.fromkeys(relation for x in models for relation in x.conditions()))
    return [_Step(("These formulas hold",), Display(Printer(), conditions=found))] if found else []


def _stress(model: StressStrength, cycles: Expr) -> Derivation:
    notation = Notation(model.stress, model.strength)
    steps = reliability_steps(notation, model.stress, "The stress", "R_X")
    steps += reliability_steps(notation, model.strength, "The strength", "R_Y")
    pdf, sf, result = sp.Function("f"), sp.Function("R"), model.reliability(cycles)
    general = integral(lambda x: pdf(x) * sf(x) ** cycles, sp.S.Zero, sp.oo)
    sides = [general] if not model.stress._jumps() else []
    sides += [
        integral(
            lambda x: model.stress.density(x) * model.strength.reliability(x) ** cycles,
            sp.S.Zero,
            sp.oo,
        )
    ] * len(sides)
    sides += [result] * (result not in sides)
    display = Display(Printer({pdf: "f_X", sf: "R_Y"}), [("R", sides)], approximately=True)
    steps.append(_Step(("The stress must stay under every one of the strengths:",), display))
    return Derivation(steps + condition_steps(model.stress, model.strength), result)


def _factor(
    system: Lifetime, better: Lifetime, quantity: str, reduce: Names, level: Any, of: str
) -> Derivation:
    model = reduced(system, reduce, of)
    steps, notation = [], Notation(model, better)
    for x, subject, mark in (
        (model, "The reduced system", r"\rho"),
        (better, "The better system", "B"),
    ):
        steps += reliability_steps(notation, x, subject, f"R_{{{mark}}}")
        if quantity == "mref":
            steps.append(
                final_step("mttf", x.mttf(), f"R_{{{mark}}}", f"\\mathrm{{MTTF}}_{{{mark}}}")
            )
    options: dict[str, Any] = {"reduce": reduce, "of": of}
    if quantity == "mref":
        formula, number, equation = mref_formula, mref, r"\mathrm{MTTF}_{\rho} = \mathrm{MTTF}_{B}"
    elif level is None:
        raise InputError('the derivation of "sref" needs level=')
    else:
        options["level"] = level
        formula, number = sref_formula, sref  # type: ignore[assignment]
        equation = rf"R_{{\rho}}(t) = R_{{B}}(t) = {Printer().inline(parameter(level, 'level'))}"
    try:
        result, how = formula(system, better, **options), " gives"
    except NoClosedForm:
        if system._symbols or better._symbols:
            raise
        result, how = (
            sp.Float(number(system, better, strict=True, **options), 12),
            " numerically gives",
        )
    display = Display(
        Printer(), [(Printer().tex(RHO), [result])], approximately=not result.is_Float
    )
    steps.append(_Step(("Solving ", equation, how), display))
    return Derivation(steps + condition_steps(system, better), result)
