"""Mixtures of a symbolic number of modes. ``queries.sums`` derives their formulas."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import symbols_in
from relsym.errors import InputError, InputTypeError
from relsym.models.lifetime import Lifetime, lifetime
from relsym.models.structures.mixture import CLAUSE, Mixture
from relsym.numeric.inputs import shown, whole
from relsym.numeric.kernels.base import Kernel
from relsym.protocol import description
from relsym.protocol.arguments import Value, sequence
from relsym.protocol.node import FunctionProvider, Summation, SymbolicSize
from relsym.protocol.parameters import Requirement, parameter
from relsym.protocol.tree import Traits
from relsym.queries import kernels


class IndexedMixture(Lifetime, SymbolicSize, tag="indexed_mixture"):
    """A mixture of ``m`` modes, for a symbol ``m``. Its formulas are SymPy sums.

    ``subs({m: 3})`` gives an ordinary ``Mixture``, whose modes are named "1", "2" and "3".

    Parameters
    ----------
    mode : Lifetime
        The general mode, written with the index. It has no names.
    weight : expression
        Its probability, written with the index.
    over : tuple
        ``(index, 1, m)``.

    Examples
    --------
    >>> i, m = sympy.symbols("i m", integer=True, positive=True)
    >>> p, rate = sympy.IndexedBase("p"), sympy.IndexedBase("lambda")
    >>> unit = rs.IndexedMixture(rs.Exponential(rate=rate[i]), weight=p[i], over=(i, 1, m))
    >>> unit.improve(rs.Cold()).mttf()
    2*Sum(p[i]/lambda[i], (i, 1, m))
    """

    _traits = Traits(pointwise=True)

    def __init__(self, mode: Lifetime, *, weight: Value, over: tuple[sp.Symbol, int, Expr]) -> None:
        ends = sequence(over, "over")
        if len(ends) != 3 or not isinstance(ends[0], sp.Symbol) or ends[1] != 1:
            raise InputTypeError(f"over must be (index symbol, 1, m), not {shown(over)}")
        if lifetime(mode, "mode").names:
            raise InputError(f"mode must have no names, but has {mode.names}")
        count = parameter(ends[2], "the number of modes")
        if count.is_number:
            raise InputError(f"the number of modes must be a symbol, not {count}; use Mixture")
        values = {"weight": parameter(weight, "weight"), "count": count}
        self._build(values, [mode], {"index": ends[0]})

    def _with(self, *changes: Any, **named: Any) -> Any:
        """Once the number of modes is a number, it is an ordinary mixture."""
        twin = super()._with(*changes, **named)
        index, count, weight = twin._summation()
        if not count.is_number:
            return twin
        each = [{index: sp.Integer(n + 1)} for n in range(whole(count, "the number of modes"))]
        modes = [twin.parts[0].subs(at).named(str(at[index])) for at in each]
        return Mixture(modes, [substitute(weight, at) for at in each])._renamed(self.name)

    def _keywords(self) -> dict[str, Any]:
        index, count, weight = self._summation()
        return {"weight": weight, "over": (index, 1, count)}

    def _requirements(self) -> list[Requirement]:
        return [Requirement("weight", self._values["weight"], "nonnegative")]

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        index, count, weight = self._summation()
        return sp.Sum(weight * of.sf(self.parts[0], time), (index, 1, count))

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        index, count, weight = self._summation()
        return sp.Sum(weight * of.pdf(self.parts[0], time), (index, 1, count))

    def _kernel(self) -> Kernel:
        return kernels.by_size(self, self.parts[0])

    def _open_sizes(self) -> frozenset[Expr]:
        return symbols_in(self._values["count"])

    def _describe(self) -> description.Description:
        return description.Description(CLAUSE, notes=(("IndexedMixture",),))

    def _call(self) -> str:
        weight, over = self.parameters.values()
        return f"IndexedMixture({self.parts[0]!r}, weight={weight}, over={over})"

    def _summation(self) -> Summation:
        return Summation(self._options["index"], self._values["count"], self._values["weight"])
