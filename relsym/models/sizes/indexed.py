"""One part for each value of an index, in series, in parallel, or in a vote."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr, S
from sympy.core.function import AppliedUndef

from relsym import limits
from relsym.algebra.building import built, substitute
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.summation.classical import summed
from relsym.algebra.summation.powers import indices, multiplied
from relsym.caching import cached
from relsym.errors import InputError, LimitError, NoClosedForm
from relsym.models.distributions.fixed import Fixed
from relsym.models.lifetime import Lifetime
from relsym.models.sizes.copies import Copies, Grouped, labelled
from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.numeric.kernels.base import Kernel
from relsym.protocol.description import Description
from relsym.protocol.node import FunctionProvider, Group, Rule, SymbolicSize
from relsym.protocol.tree import substituted, walk
from relsym.queries.kernels import by_size


def over_index(part: Lifetime, rule: Rule, index: Expr, n: Expr, k: Expr | None = None) -> Lifetime:
    """The parts for an index from 1 to ``n``."""
    if any(node._options.get("index") == index for node in walk(part)):
        raise InputError(f"the index {index} is already in use inside the part; choose another")
    if sp.Tuple(n, k or 0).has(index):
        raise InputError(f"the size must not depend on its own index {index}")
    if not any(symbol.has(index) for symbol in part._symbols):
        return Copies(part, rule, n, k)
    listed: Lifetime = Indexed(part, Group.of(rule, n, k), index)._with()
    return listed


@cached(4 * limits.INDEXED_PARTS)
def _instance(part: Lifetime, index: Expr, place: int) -> Lifetime:
    return labelled(substituted(part, {index: sp.Integer(place)}))


class Indexed(Grouped, SymbolicSize, tag="indexed"):
    def __init__(self, part: Lifetime, group: Group, index: Expr) -> None:
        self._start(part, group, index=index)

    @property
    def _limit(self) -> tuple[Expr, Expr, Expr]:
        return self._options["index"], S.One, self._group.n

    def _with(self, *changes: Any, **named: Any) -> Any:
        """Once its sizes are numbers, its parts are listed."""
        twin = super()._with(*changes, **named)
        (rule, k, n), (part,), index = twin._group, twin.parts, twin._limit[0]
        if n == 0:
            return Copies(Fixed(reliability=1), rule, n)._renamed(self.name)
        if not any(symbol.has(index) for symbol in part._symbols):
            return Copies(part, rule, n, k)._renamed(self.name)
        if not (k.is_Integer and n.is_Integer):
            return twin
        if n > limits.INDEXED_PARTS:
            raise LimitError(
                f"{int(n):,} parts with an index are past the limit of {limits.INDEXED_PARTS:,}. "
                "Like parts, by n=, have no such limit."
            )
        parts = [_instance(part, index, place) for place in range(1, n + 1)]
        return KOutOfN(int(k), parts)._renamed(self.name)

    def _keywords(self) -> dict[str, Any]:
        return {"k": self._group.k, "over": self._limit}

    def _open_sizes(self) -> frozenset[Expr]:
        return symbols_in(sp.Tuple(*self._group[1:]))

    def _all(self, factor: Expr) -> Expr:
        """The product over the index. A part's function under a name has the index in that name."""
        if self._group.rule == "vote":
            raise NoClosedForm(
                "a vote among a symbolic number of unlike parts has no formula. Give k and n by "
                "subs(), or use a numeric call with params=."
            )
        if factor.has(AppliedUndef):
            return built(sp.Product, factor, self._limit)
        return multiplied(factor, self._limit)

    def _deciding(self, time: Expr, of: FunctionProvider) -> Expr:
        """The chance that a part leaves it to the others: that it works, or in parallel fails."""
        p = of.sf(self.parts[0], time)
        return p if self._group.rule == "series" else 1 - p

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        every = self._all(self._deciding(time, of))
        return every if self._group.rule == "series" else 1 - every

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        (part,), (i, _, n) = self.parts, self._limit
        chance, f = self._deciding(time, of), of.pdf(part, time)
        every = self._all(chance)
        if chance.has(AppliedUndef):
            return every * built(sp.Sum, f / chance, self._limit)
        may_vanish = any(x._has_atoms() or x._breakpoints() for x in walk(part))
        if self._group.rule == "series" and chance != 0 and not may_vanish:
            return every * summed(f / chance, self._limit)
        j = next(iter(indices([chance, f, i, n])))
        other = substitute(chance, {i: j})
        ranges = (j, S.One, i - 1), (j, i + 1, n)
        return built(sp.Sum, f * sp.Mul(*[multiplied(other, own) for own in ranges]), self._limit)

    def _breakpoints(self) -> set[Expr]:
        """Those that move with the index are left out, as only jumps are sought among them."""
        points = super()._breakpoints()
        moving = {point for point in points if point.has(self._limit[0])}
        if moving and any(not x.parts and x._has_atoms() for x in walk(self)):
            raise NoClosedForm(
                "this formula needs the jumps of a symbolic number of parts. Give the size by "
                "subs(), or use a numeric call with params=."
            )
        return points - moving

    def _kernel(self) -> Kernel:
        return by_size(self, self.parts[0])

    def _describe(self) -> Description:
        return self._described("parts", ", ", self._options["index"], " from 1")

    def _call(self) -> str:
        return self._written(f"over={self._limit}")
