"""How much one component matters to a system."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal, TypeAlias, get_args

import sympy as sp
from sympy import Expr, S

from relsym.algebra.bdd import FALSE, at_least
from relsym.algebra.boolean import build
from relsym.algebra.boolean.circuit import Circuit
from relsym.algebra.boolean.sets import Family
from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.errors import InputError, InputTypeError
from relsym.numeric.inputs import shown
from relsym.protocol.arguments import Value, one_of
from relsym.protocol.node import ExactProvider, FunctionProvider, Node, Shortcuts
from relsym.protocol.tree import Traits, rewrite, rewrite_outermost, unnamed, walk
from relsym.queries.censoring import whatever_the_tail
from relsym.queries.chance import Chance
from relsym.queries.closed.expanded import EXPANDED
from relsym.queries.closed.integrals import closed_integral
from relsym.queries.constants import quotient
from relsym.queries.cut_sets import require_component, wired_components
from relsym.queries.exact import ONE, deriving, short_exact_sf
from relsym.queries.formulas import atoms, expectation, jump_at, read_time, reliability
from relsym.queries.sizes import one_of_the_copies, written_out
from relsym.queries.structure_function import Ring, Wiring, blend, by_steps, probability
from relsym.queries.sums import summations

Importance: TypeAlias = Literal[
    "birnbaum",
    "criticality",
    "improvement_potential",
    "risk_achievement_worth",
    "risk_reduction_worth",
    "fussell_vesely",
    "barlow_proschan",
    "structural",
]
_SPELLINGS = {kind.removesuffix("_worth"): kind for kind in get_args(Importance)}
_SPELLINGS |= {"raw": "risk_achievement_worth", "rrw": "risk_reduction_worth"}


def read_kind(kind: Any) -> str:
    """The name of a measure, from any of its usual spellings."""
    if isinstance(kind, str):
        spelt = kind.lower().replace("-", "_").replace(" ", "_")
        kind = spelt if spelt in get_args(Importance) else _SPELLINGS.get(spelt, kind)
    return str(one_of(kind, "kind", Importance))


@whatever_the_tail
def importance(system: Node, name: str, kind: str, time: Value) -> Expr:
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputTypeError(f"name must be the name of one component, not {shown(name)}")
    name, kind = str(name), read_kind(kind)
    if any(name in x._modes for x in walk(system) if x._traits.copies):
        system, name = one_of_the_copies(system, name)
    if kind == "structural" or name not in (system.name, *system._units):
        system = written_out(system, {name} & system._units.keys())
    if name not in system.names:
        raise InputError(f"the name {name!r} is unknown; the names are {shown(list(system.names))}")
    function = wired_components(system, {name})
    variable = require_component(function, name, "name")
    unit = function.variables[variable]

    def failed(x: Node) -> Expr:
        return 1 - reliability(x, read_time(time))

    def given(state: Expr) -> Node:
        return rewrite(system, lambda x: Chance(state)._renamed(name) if x == unit else x)

    if kind == "structural":
        return _structural(function, variable)
    if kind == "fussell_vesely":
        every = Family(function.steps, len(function.variables), FALSE).listed()
        cuts = sorted(sorted(cut) for cut in every if variable in cut)
        return quotient(failed(_Cuts(function, cuts)), failed(system))
    perfect, dead = given(S.One), given(S.Zero)
    if kind == "risk_achievement_worth":
        return quotient(failed(dead), failed(system))
    if kind == "risk_reduction_worth":
        left = failed(perfect)
        # At time 0 it is left as 0/0, whose limit is then taken.
        return sp.oo if left == 0 and read_time(time) != 0 else quotient(failed(system), left)
    worse = system if kind == "improvement_potential" else dead
    with deriving():
        high, low = short_exact_sf(perfect), short_exact_sf(worse)
        gap = None if high is None or low is None else high - low

        def difference(x: Expr) -> Expr:
            if gap is None or x == sp.oo or x.is_negative:
                return reliability(perfect, x) - reliability(worse, x)
            return gap.expression(x)

        def weight(x: Expr, of: FunctionProvider) -> Expr:
            if of is EXPANDED or summations(system):
                return difference(x)
            return of.sf(perfect, x) - of.sf(worse, x)

        if kind == "barlow_proschan":
            ties = [_tie(system, name, instant) for instant in atoms(unit)]
            return sp.Add(expectation(unit, gap, weight, system), *ties)
        result = difference(read_time(time))
    return quotient(result * failed(unit), failed(system)) if kind == "criticality" else result


def _tie(system: Node, name: str, instant: Expr) -> Expr:
    """What a unit gains if the failures at an instant come in random order, and not its own last.

    Each component has a uniform place in the instant, so its reliability falls in a straight line.
    """
    place = sp.Dummy("u", positive=True)

    def falling(x: Node) -> Node | None:
        if x._traits.structure or (x._traits.copies and (x.name is None or written_out(x) != x)):
            return None
        after, mass = jump_at(unnamed(x), instant)
        return Chance(after + (1 - place) * mass)._renamed(x.name)

    def given(state: Expr) -> Expr:
        fixed = rewrite(within, lambda x: Chance(state)._renamed(name) if x.name == name else x)
        return EXPANDED.sf(fixed, S.One)

    within = rewrite_outermost(system, falling)
    if not (birnbaum := given(S.One) - given(S.Zero)).has(place):
        return S.Zero
    density = -EXPANDED.sf(within._units[name], S.One).diff(place)
    gain = (birnbaum - birnbaum.xreplace({place: S.One})) * density
    if (terms := gain.as_poly(place)) is not None:
        return sp.expand_mul(sp.Add(*[c / (k + 1) for (k,), c in terms.terms()]))
    return closed_integral([system], lambda u: gain.xreplace({place: u}), S.Zero, S.One, "u")


def _structural(function: Wiring, variable: int) -> Expr:
    def vote(k: int, chances: Sequence[Ring], one: Ring) -> Ring:
        return at_least(k, chances, one - one, one, lambda p, a, b: blend(p, a, one - p, b))

    def chance(state: int) -> Ring:
        chances = [Fraction(1, 2)] * len(function.variables)
        chances[variable] = Fraction(state)
        return by_steps(function.steps, chances, Fraction(1), vote)

    return sp.Rational(chance(1) - chance(0))


class _Cuts(Shortcuts):
    """The system that fails once all the components of one of the given cuts have failed."""

    _traits = Traits(pointwise=True, linear=True)

    def __init__(self, function: Wiring, cuts: list[list[int]]) -> None:
        places = {v: i for i, v in enumerate(sorted({v for cut in cuts for v in cut}))}
        own = tuple(tuple(places[v] for v in cut) for cut in cuts)
        self._build(parts=[function.variables[v] for v in places], options={"cuts": own})

    def _combine(self, reliabilities: Sequence[Ring], one: Ring) -> Ring:
        circuit = Circuit()
        cuts = [list(map(circuit.variable, cut)) for cut in self._options["cuts"]]
        root = circuit.any_of(map(circuit.all_of, cuts))
        table, order = build.whole(circuit, root, len(reliabilities))
        return one - probability(*table, [one - reliabilities[i] for i in order], one)

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return self._combine([of.sf(part, time) for part in self.parts], S.One)

    def _has_atoms(self) -> bool:
        return True

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly:
        result: PiecewiseExpPoly = self._combine(list(map(of, self.parts)), ONE)
        return result
