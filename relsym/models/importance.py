"""How much one component matters to a system."""

from fractions import Fraction
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.bdd import FALSE
from relsym.errors import InputError, InputTypeError
from relsym.models import formulas
from relsym.models.coherence import components, members, require_component
from relsym.models.distributions.fixed import Fixed
from relsym.models.improvements import one_of
from relsym.models.lifetime import Lifetime
from relsym.models.node import rewrite
from relsym.models.structure import Logic
from relsym.models.voting import parallel, series
from relsym.numeric.inputs import shown

_KINDS = (
    "birnbaum",
    "criticality",
    "improvement_potential",
    "risk_achievement_worth",
    "risk_reduction_worth",
    "fussell_vesely",
    "barlow_proschan",
    "structural",
)
_SHORT = {"raw": _KINDS[3], "rrw": _KINDS[4]}


def importance(system: Lifetime, name: str, kind: str, time: Any) -> Expr:
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputTypeError(f"name must be the name of one component, not {shown(name)}")
    name = str(name)
    if isinstance(kind, str):
        spelt = kind.lower().replace("-", "_").replace(" ", "_")
        kind = next((k for k in _KINDS if k in (spelt, f"{spelt}_worth")), _SHORT.get(spelt, kind))
    one_of(kind, "kind", _KINDS)
    if name not in system.names:
        raise InputError(f"the name {name!r} is unknown; the names are {shown(list(system.names))}")
    logic = components(system, {name})
    variable = require_component(logic, name, "name")
    unit = logic.variables[variable]
    if kind == "structural":
        return _structural(logic, variable)
    if kind == "fussell_vesely":
        return _cuts_with(logic, variable).unreliability(time) / system.unreliability(time)
    perfect, dead = (
        rewrite(system, lambda x, p=p: Fixed(reliability=p).named(name) if x == unit else x)  # type: ignore[misc]
        for p in (1, 0)
    )
    if kind == "risk_achievement_worth":
        return dead.unreliability(time) / system.unreliability(time)
    if kind == "risk_reduction_worth":
        left = perfect.unreliability(time)
        return sp.oo if left == 0 else system.unreliability(time) / left
    worse = system if kind == "improvement_potential" else dead
    with formulas.deriving():
        high, low = formulas.modest(perfect), formulas.modest(worse)
        gap = None if high is None or low is None else high - low

        def difference(x: Expr) -> Expr:
            if gap is None or x == sp.oo or x.is_negative:
                return perfect.reliability(x) - worse.reliability(x)
            return gap.expression(x)

        if kind == "barlow_proschan":
            return formulas.expectation(unit, gap, difference)
        result = difference(formulas.read_time(time))
    if kind == "criticality":
        return result * unit.unreliability(time) / system.unreliability(time)
    return result


def _structural(logic: Logic, variable: int) -> Expr:
    def chance(state: int) -> Fraction:
        return logic.diagram.fold(
            logic.root,
            Fraction(0),
            Fraction(1),
            lambda v, high, low: (low, high)[state] if v == variable else (high + low) / 2,
        )

    return sp.Rational(chance(1) - chance(0))


def _cuts_with(logic: Logic, variable: int) -> Lifetime:
    """The system that fails when a minimal cut holding the component has failed."""
    units = [
        unit._renamed(label) for unit, label in zip(logic.variables, logic.labels, strict=True)
    ]
    cuts = [m for m in logic.diagram.minimal_sets(logic.root, FALSE) if m >> variable & 1]
    if not cuts:
        return Fixed(reliability=1)
    return series(*[parallel(*[units[i] for i in members(cut)]) for cut in cuts])
