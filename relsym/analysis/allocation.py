"""Which components to duplicate, and how, within a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import lcm
from typing import Any

import numpy as np
from sympy import Expr

from relsym import limits
from relsym.analysis.equivalence import Mean, Mission
from relsym.analysis.search import Choice, Search
from relsym.analysis.study import labelled
from relsym.errors import InputError, InputTypeError
from relsym.models.lifetime import Lifetime, Method, lifetime
from relsym.numeric.answers.batch import Batch
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, read, require_aligned, require_values, shown, whole
from relsym.numeric.points import Env, Time
from relsym.numeric.quadrature.adaptive import fitted_rule
from relsym.numeric.scales import merge_scales
from relsym.protocol.arguments import Names, Reducible, sequence
from relsym.protocol.parameters import Requirement
from relsym.protocol.tree import chosen
from relsym.queries.cut_sets import require_component
from relsym.queries.kernels import kernel_of
from relsym.queries.numbers import bind
from relsym.queries.structure_function import StructureFunction, interchangeable, structure_function

_Offers = dict[str, list[tuple[str, Expr]]]
"""For each name, the labels of the methods on offer, with their costs."""

_NEGLIGIBLE = 1e-15
"""The share of a mean under which a node of the quadrature is dropped."""

_TIE_FIGURES = 12
"""Designs whose values agree to this many figures count as equal, and the cheaper comes first."""


@dataclass(frozen=True)
class Design:
    spares: dict[str, str]
    """The label of the method used on each improved component."""
    cost: float
    value: float
    """The MTTF, or the reliability at the mission time."""
    factor: float
    """The reduction that would match it; nan if none would."""
    system: Lifetime


def _amount(value: Any, what: str) -> Expr:
    number = exact(value, what)
    Requirement(what, number, "nonnegative").check()
    if not number.is_Rational:
        raise InputTypeError(f"{what} must be a plain number, not {shown(value)}")
    return number


def _offers(system: Lifetime, methods: dict[str, Method], costs: Any) -> _Offers:
    if not isinstance(costs, Mapping):
        raise InputTypeError(f"costs must be a dict from names to costs, not {shown(costs)}")
    chosen(system, list(costs), "costs")
    require_aligned({f"the costs of {name!r}": cost for name, cost in costs.items()})
    offers = {}
    for name, cost in costs.items():
        each = sequence(cost, f"the costs of {name!r}") if np.ndim(cost) else [cost] * len(methods)
        if len(each) != len(methods):
            raise InputError(
                f"{name!r} has {len(each)} costs, but there are {len(methods)} methods"
            )
        pairs = zip(methods, each, strict=True)
        offers[str(name)] = [
            (m, _amount(c, f"a cost of {name!r}")) for m, c in pairs if c is not None
        ]
    return offers


def _require_numbers(models: list[Lifetime]) -> None:
    require_values({s for x in models for s in x.free_symbols}, set(), "subs()")
    bind(models, None)


def rank(
    system: Lifetime,
    methods: Any,
    costs: Any,
    budget: Any,
    mission: Any,
    top: int,
    reduce: Names,
    of: Reducible,
) -> list[Design]:
    _require_numbers([lifetime(system, "system")])
    known = labelled(methods)
    offers = _offers(system, known, costs)
    money, count = _amount(budget, "budget"), whole(top, "top", most=limits.DESIGNS)
    time = None if mission is None else _amount(mission, "mission")
    question = (Mean if time is None else Mission)(system, [reduce], of)
    batch = Batch({} if time is None else {"t": read(time, "mission")})

    def build(spares: dict[str, str]) -> Lifetime:
        design = system
        for name, label in spares.items():
            design = design.improve(known[label], on=name)
        return design

    function = structure_function(
        system, lambda x: x.name in offers or not any(n in offers for n in x.names)
    )
    for name in offers:
        require_component(function, name, "costs")
    boldest = [build({n: m for n in offers if m in dict(offers[n])}) for m in known]
    _require_numbers(boldest)
    # Close to 1 it is the unreliability that has the digits to tell designs apart.
    early = time is not None and float(system.sf(time)) > 0.5
    with np.errstate(all="ignore"):
        times, weights = (
            _rule([system, *boldest])
            if time is None
            else (Time(np.array([float(time)])), np.ones(1))
        )
        picks = _search(system, function, offers, known, money, times, weights, early).best(count)
    finalists = []
    for pick in picks:
        taken = {n: offers[n][i - 1] for n, i in zip(function.labels, pick, strict=True) if i}
        spares = {name: taken[name][0] for name in offers if name in taken}
        design = build(spares)
        value = float(design.mean() if time is None else design.sf(time))
        cost = float(sum(cost for _, cost in taken.values()))
        finalists.append(
            (
                float(f"{design.cdf(time) if early else -value:.{_TIE_FIGURES}g}"),
                cost,
                spares,
                value,
                design,
            )
        )
    finalists.sort(key=lambda row: row[:2])
    return [
        Design(spares, cost, value, question.answer(design, batch, False, None), design)
        for _, cost, spares, value, design in finalists[:count]
    ]


def _rule(systems: list[Lifetime]) -> tuple[Time, Array]:
    """Times and weights that integrate the reliability of every design between these systems."""
    kernels, means = [kernel_of(x) for x in systems], [x.mean() for x in systems]
    if np.inf in means or 0 in means:
        raise InputError(
            "designs cannot be ranked by a mean life that is infinite or 0; give mission="
        )

    def blend(time: Time, _: Array = None) -> Array:
        return sum(k.values("sf", time, Env()) / m for k, m in zip(kernels, means, strict=True))

    breakpoints = np.ravel([[0.0], [np.inf], *(b for k in kernels for b in k.breakpoints(Env()))])
    times, weights = fitted_rule(
        blend, np.unique(breakpoints), merge_scales(k.scales(Env()) for k in kernels)
    )
    matter = blend(times) * weights > _NEGLIGIBLE
    return times.take(matter), weights[matter]


def _search(
    system: Lifetime,
    function: StructureFunction,
    offers: _Offers,
    methods: dict[str, Method],
    budget: Expr,
    times: Time,
    weights: Array,
    early: bool,
) -> Search:
    unit = lcm(budget.q, *[cost.q for options in offers.values() for _, cost in options])

    def choice(x: Lifetime, cost: Any) -> Choice:
        kernel = kernel_of(x)
        return Choice(
            int(cost * unit), kernel.values("sf", times, Env()), kernel.values("cdf", times, Env())
        )

    choices = [
        [choice(x, 0)] + [choice(x.improve(methods[m]), cost) for m, cost in offers.get(label, [])]
        for x, label in zip(function.variables, function.labels, strict=True)
    ]
    twins = [
        ([function.labels.index(n) for n in first], [function.labels.index(n) for n in second])
        for first, second in _twins(system, offers)
    ]
    twins = [(a, b) for a, b in twins if a == sorted(a) and b == sorted(b) and a[-1] < b[0]]
    ends = (-1.0, 0.0) if early else (0.0, 1.0)
    return Search(
        function.diagram, function.root, ends, choices, weights, int(budget * unit), twins
    )


def _twins(system: Lifetime, offers: _Offers) -> list[tuple[list[str], list[str]]]:
    """The names on offer in pairs of sibling subsystems that are alike, prices included."""
    pairs = interchangeable(system, lambda x: tuple(offers[x.name]) if x.name in offers else None)
    named = [[[name for name in part.names if name in offers] for part in pair] for pair in pairs]
    return [(first, second) for first, second in named if first]
