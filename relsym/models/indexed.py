"""Mixtures of a symbolic number of modes.

A system is linear in the law of each of its units. So its result is a weighted sum, over the mode
of each such unit, of the result of an ordinary system, which the algebra derives.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.utilities.iterables import multiset_partitions

from relsym.algebra.building import substitute
from relsym.algebra.tidy import denominators
from relsym.errors import InputError, InputTypeError, LimitError
from relsym.models.altered import HazardScaled
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.mixture import Mixture
from relsym.models.node import lifetime, sequence, walk
from relsym.models.parameters import Requirement, parameter
from relsym.numeric.inputs import shown, whole
from relsym.numeric.kernels.base import Kernel

MOST_UNITS = 4
"""Indexed mixtures in one system: the depth of its sums."""


class IndexedMixture(Lifetime):
    """A mixture of ``m`` modes, for a symbol ``m``. Its formulas are SymPy sums.

    ``mode`` and ``weight`` are written with the index, and ``over`` is ``(index, 1, m)``.
    ``subs({m: 3})`` gives an ordinary ``Mixture``, whose modes are named "1", "2" and "3".

    >>> i, m = sympy.symbols("i m", integer=True, positive=True)
    >>> p, rate = sympy.IndexedBase("p"), sympy.IndexedBase("lambda")
    >>> unit = rs.IndexedMixture(rs.Exponential(rate=rate[i]), weight=p[i], over=(i, 1, m))
    >>> unit.improve(rs.Cold()).mttf()
    2*Sum(p[i]/lambda[i], (i, 1, m))
    """

    _opaque = True

    def __init__(self, mode: Lifetime, *, weight: Any, over: tuple[Any, Any, Any]) -> None:
        limits = sequence(over, "over")
        if len(limits) != 3 or not isinstance(limits[0], sp.Symbol) or limits[1] != 1:
            raise InputTypeError(f"over must be (index symbol, 1, m), not {shown(over)}")
        if lifetime(mode, "mode").names:
            raise InputError(f"mode must have no names, but has {mode.names}")
        modes = parameter(limits[2], "the number of modes")
        if modes.is_number:
            raise InputError(f"the number of modes must be a symbol, not {modes}; use Mixture")
        self._build([parameter(weight, "weight"), modes], [mode], (limits[0],))

    def _with(self, values: Any = None, parts: Any = None) -> Any:
        weight, modes = self._values if values is None else values
        if not modes.is_number:
            return super()._with(values, parts)
        mode = self._parts[0] if parts is None else parts[0]
        numbers = range(1, whole(modes, "the number of modes") + 1)
        each = [{self._options[0]: sp.Integer(n)} for n in numbers]
        named = [mode.subs(at).named(str(n)) for n, at in zip(numbers, each, strict=True)]
        return Mixture(named, [substitute(weight, at) for at in each])._renamed(self.name)

    def _requirements(self) -> list[Requirement]:
        return [Requirement("weight", self._values[0], "nonnegative")]

    def condition(self) -> Any:
        return sp.Eq(self.summing(sp.S.One, self._options[0]), 1, evaluate=False)

    def summing(self, term: Expr, index: Expr) -> Expr:
        weight, modes = self._values
        return sp.Sum(weight.xreplace({self._options[0]: index}) * term, (index, 1, modes))

    def _call(self) -> str:
        (weight, modes), (index,) = self._values, self._options
        return f"IndexedMixture({self._parts[0]!r}, weight={weight}, over=({index}, 1, {modes}))"

    def _closed(self) -> None:
        return None

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        return self.summing(of.sf(self._parts[0], time), self._options[0])

    def _density(self, time: Expr, of: Laws) -> Expr:
        return self.summing(of.pdf(self._parts[0], time), self._options[0])

    def _kernel(self) -> Kernel:
        raise InputError(f"a number needs the number of modes, {self._values[1]}, given by subs()")

    def _sample(self, draws: Any) -> Any:
        return self._kernel()


def instances(x: Lifetime) -> tuple[Lifetime, list[tuple[Expr, IndexedMixture]]]:
    """The system with one mode, under an index of its own, in place of each indexed mixture.

    One under a power is left in place, since the system is not linear in it.
    """
    taken = {str(s) for node in walk(x) for value in node._values for s in value.free_symbols}
    names = (n for n in (*"jkl", *(f"i{n}" for n in range(2, 30))) if n not in taken)
    found: list[tuple[Expr, IndexedMixture]] = []
    named: dict[str | None, Lifetime] = {}

    def visit(node: Lifetime) -> Lifetime:
        if node.name in named:
            return named[node.name]
        if isinstance(node, HazardScaled):
            result = node
        elif isinstance(node, IndexedMixture):
            (index,) = node._options
            own = sp.Symbol(next(names), integer=True, positive=True) if found else index
            found.append((own, node._renamed(None)))
            if len(found) > MOST_UNITS:
                raise LimitError(
                    f"this system is past the limit of {MOST_UNITS} indexed mixtures. "
                    "Give the number of modes by subs()."
                )
            result = node._parts[0].subs({index: own})._renamed(node.name)  # type: ignore[assignment]
        else:
            result = node._with(parts=[visit(part) for part in node._parts])
        if node.name in x._units:
            named[node.name] = result
        return result

    return visit(x), found


def summed(x: Lifetime, result: Callable[[Lifetime], Expr]) -> Expr:
    if not x._symbols or not any(isinstance(node, IndexedMixture) for node in walk(x)):
        return result(x)
    model, found = instances(x)
    generic, indices = result(model), [index for index, _ in found]
    if not found or generic == sp.oo:
        return generic
    divisors = denominators(generic)
    if any(d.xreplace({j: i}) == 0 for d in divisors for i in indices for j in indices if i != j):
        return _nested(_with_diagonals(model, indices, result, generic), found)
    # The weights sum to 1, so a term needs only the sums over the indices that it holds.
    alike = len({mixture for _, mixture in found}) == 1
    groups = defaultdict(list)
    for term in sp.Add.make_args(generic):
        own = [pair for pair in found if term.has(pair[0])]
        target = found[: len(own)] if alike else own
        renaming = {a: b for (a, _), (b, _) in zip(own, target, strict=True)}
        groups[tuple(target)].append(term.xreplace(renaming))
    return sp.Add(*[_nested(sp.Add(*terms), list(own)) for own, terms in groups.items()])


def _with_diagonals(
    model: Lifetime, indices: list[Expr], result: Callable[[Lifetime], Expr], generic: Expr
) -> Expr:
    """The summand, derived afresh for each way in which indices can be equal."""
    cases = []
    for blocks in sorted(multiset_partitions(list(range(len(indices)))), key=len)[:-1]:
        equal = {indices[n]: indices[block[0]] for block in blocks for n in block[1:]}
        cases.append((result(model.subs(equal)), sp.And(*[sp.Eq(i, j) for j, i in equal.items()])))
    return sp.Piecewise(*cases, (generic, True))


def _nested(term: Expr, found: list[tuple[Expr, IndexedMixture]]) -> Expr:
    if not found:
        return term
    weights = [mixture._values[0].xreplace({mixture._options[0]: i}) for i, mixture in found]
    limits = [(i, 1, mixture._values[1]) for i, mixture in reversed(found)]
    number, rest = term.as_coeff_Mul()
    return number * sp.Sum(sp.Mul(*weights, rest), *limits)
