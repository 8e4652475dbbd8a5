"""Series, parallel and k-out-of-n groups of one repeated part, whose size may be a symbol.

``Copies`` (from ``n=``) has independent, identical copies, and its formulas are powers and binomial
sums. ``Indexed`` (from ``over=``) has one part for each value of an index; its formulas are
products, and it becomes a listed system once its sizes are numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from sympy import Expr, S
from sympy.core.function import AppliedUndef

from relsym import limits
from relsym.caching import cached
from relsym.core.description import Description, Parallel, Phrase, Series
from relsym.core.node import (
    Draws,
    ExactProvider,
    FunctionProvider,
    Group,
    GroupKind,
    IdenticalCopies,
    Node,
    Shortcuts,
    SymbolicSize,
    shortcut_moment,
)
from relsym.core.parameters import Requirement
from relsym.core.tree import Traits, rewrite, substituted, unnamed, walk
from relsym.distributions.fixed import Fixed
from relsym.errors import InputError, LimitError, NoClosedForm
from relsym.lifetime import simulation
from relsym.lifetime.base import Lifetime
from relsym.lifetime.compilation import by_size, kernel_of
from relsym.lifetime.structure_function import product
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.binomial import BinomialKernel
from relsym.numeric.kernels.program import Builder
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import built, substitute
from relsym.symbolic.piecewise_exppoly import PiecewiseExpPoly
from relsym.symbolic.summation import indices, merged, multiplied, power, summed
from relsym.systems.k_out_of_n import KOutOfN

_N = TypeVar("_N", bound=Node)


class RepeatedPart(Lifetime):
    """The base of both kinds of group: a rule, ``n``, and for a k-out-of-n group ``k``."""

    _traits = Traits(noun="group of copies", pointwise=True, copies=True, sizes=("k", "n"))

    def _start(self, part: Node, group: Group, **options: Any) -> None:
        needed = {"k": group.k} if group.rule == "vote" else {}
        self._build({**needed, "n": group.n}, [part], {"rule": group.rule, **options})

    @property
    def _group(self) -> Group:
        return Group.of(self._options["rule"], self._values["n"], self._values.get("k"))

    @property
    def _may_be_empty(self) -> bool:
        rule, _, n = self._group
        return rule != "vote" and n.is_positive is not True

    def _requirements(self) -> Iterator[Requirement]:
        rule, k, n = self._group
        yield Requirement("n, the number of parts,", n, "size" if rule == "vote" else "count")
        if rule == "vote":
            yield Requirement("k", k, "size")
            yield Requirement("k must be at most n, so n - k", n - k, "count")

    def _has_atoms(self) -> bool:
        return self._may_be_empty or super()._has_atoms()

    def _described(self, noun: str, *more: Any) -> Description:
        rule, k, n = self._group
        if rule == "series":
            clause: Phrase = ("works while all its ", n, f" independent {noun} do")
            return Description(clause, Series((n, " in series", *more), n))
        if rule == "parallel":
            clause = ("works while any of its ", n, f" independent {noun} does")
            return Description(clause, Parallel((n, " in parallel", *more), n))
        clause = ("works while at least ", k, " of its ", n, f" independent {noun} do")
        return Description(clause, Parallel((k, " of ", n, *more), n))

    def _written(self, size: str) -> str:
        rule, k, _ = self._group
        start = f"k_out_of_n({k}, " if rule == "vote" else f"{rule}("
        return f"{start}{self.parts[0]!r}, {size})"


class Copies(RepeatedPart, IdenticalCopies, Shortcuts, tag="copies"):
    """Identical copies. A few are treated as if listed; more, or a symbolic number, give powers."""

    def __init__(self, part: Node, rule: GroupKind, n: Expr, k: Expr | None = None) -> None:
        self._start(part, Group.of(rule, n, k))

    def _keywords(self) -> dict[str, Any]:
        return {"k": self._group.k, "n": self._group.n}

    def _copies(self) -> Group:
        return self._group

    def _listing(self, parts: Sequence[Node]) -> Node:
        return KOutOfN(int(self._group.k), parts)._renamed(self.name)

    def _with_one_apart(self, one: Node) -> Node | None:
        (rule, _, n), (part,) = self._group, self.parts
        if rule == "vote" or n == 0 or any(node._shares for node in walk(part)):
            return None
        rest = Copies(rewrite(part, unnamed), rule, n - 1)
        return KOutOfN(2 if rule == "series" else 1, [one, rest])._renamed(self.name)

    @property
    def _few(self) -> Node | None:
        """The same lifetime with its copies listed, if they are few."""
        _, k, n = self._group
        if not (k.is_Integer and n.is_Integer and 0 < n <= limits.FEW_COPIES):
            return None
        (part,) = self.parts
        return part if n == 1 else self._listing([labelled(part)] * int(n))

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        (rule, k, n), p = self._group, of.sf(self.parts[0], time)
        if rule == "series" or (k == n and n != 0 and rule == "vote"):
            return power(p, n)
        if k == 1:
            return 1 - power(1 - p, n)
        if p in (0, 1):
            return p
        if k.is_Integer and n.is_Integer and n - k >= limits.SUM_TERMS // 2:
            return sp.betainc_regularized(k, n - k + 1, 0, p)
        j = next(iter(indices([p, k, n])))
        ways = sp.binomial(n, j) * power(p, j) * power(1 - p, n - j)
        if (n - k).is_Integer and n - k < limits.FEW_COPIES:
            left = range(int(n - k) + 1)
            return sp.Add(*[_ways(n, i) * power(p, n - i) * power(1 - p, S(i)) for i in left])
        return built(sp.Sum, ways, (j, k, n))

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        """One copy fails while just ``k - 1`` of the others work."""
        (_, k, n), (part,) = self._group, self.parts
        if n == 0:
            return S.Zero
        p, f = of.sf(part, time), of.pdf(part, time)
        if k == n and p != 0 and not any(x._has_atoms() or x._breakpoints() for x in walk(part)):
            return merged(n * (f / p) * power(p, n))
        if k == 1 or k == n:
            ways = n
        elif k.is_Integer and n.is_Integer and n > limits.SUM_TERMS:
            ways = 1 / sp.beta(k, n - k + 1, evaluate=False)
        else:
            ways = k * sp.binomial(n, k)
        return merged(product(f, ways * power(p, k - 1) * power(1 - p, n - k)))

    def _kernel(self) -> Kernel:
        rule, k, n = self._group
        may_be_empty = rule != "vote" and not (n.is_Integer and n > 0)
        return BinomialKernel(kernel_of(self.parts[0]), k, n, may_be_empty)

    def _compile(self, program: Builder, slot_of: Callable[[Node], int]) -> int | None:
        if self._few is None:
            return None
        (_, k, n), slot = self._group, slot_of(self.parts[0])
        return slot if n == 1 else program.k_out_of_n(int(k), [slot] * int(n))

    def _sample(self, draws: Draws) -> Array | None:
        """Many copies are drawn by inverting the reliability."""
        if self._few is None:
            return None
        _, k, n = self._group
        lives = [simulation.draw_copy(draws, self.parts[0]) for _ in range(n)]
        return np.sort(lives, axis=0)[-int(k)]

    def _describe(self) -> Description:
        if self._group.n == 1:
            return Description("works while its one part does", Series(), inline=True)
        if self._group.n == 0:
            state = "always" if self._group.k == 0 else "never"
            return Description(f"has no parts, and so {state} works", notes=((f"{state} works",),))
        return self._described("copies")

    def _call(self) -> str:
        return self._written(f"n={self._group.n}")

    def _exact_sf(self, of: ExactProvider) -> PiecewiseExpPoly | None:
        (_, k, n), function = self._group, of(self.parts[0])
        if n == 0:
            return PiecewiseExpPoly.constant(int(k == 0))
        if (few := self._few) is not None:
            return of(few)
        decay = function.is_smooth and [term[1:] for term in function.parts.get(S.Zero, ())]
        if k == n and n.is_positive and decay == [(0, 1)]:
            return function.faster(n)
        return None

    def _moment_formula(self, k: int) -> Expr | None:
        return shortcut_moment(self.parts[0], k) if self._group.n == 1 else None


def _ways(n: Expr, i: int) -> Expr:
    return sp.Mul(*[n - j for j in range(i)]) / sp.factorial(i)


def labelled(part: _N) -> _N | Lifetime:
    """The same lifetime, with each name in it a label and no unit that another part could share."""
    named = part.name is not None or part._units
    return Copies(part, "series", S.One) if named else part


def over_index(
    part: Lifetime, rule: GroupKind, index: Expr, n: Expr, k: Expr | None = None
) -> Lifetime:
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


class Indexed(RepeatedPart, SymbolicSize, tag="indexed"):
    """A group with one part for each value of an index, from 1 to a symbolic ``n``."""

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
                "Identical parts, by n=, have no such limit."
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
                "a k-out-of-n group of non-identical parts has no formula for a symbolic size. "
                "Give k and n by subs(), or use a numeric call with params=."
            )
        if factor.has(AppliedUndef):
            return built(sp.Product, factor, self._limit)
        return multiplied(factor, self._limit)

    def _deciding(self, time: Expr, of: FunctionProvider) -> Expr:
        """The probability that a part leaves it to the others: it works, or in parallel fails."""
        p = of.sf(self.parts[0], time)
        return p if self._group.rule == "series" else 1 - p

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        every = self._all(self._deciding(time, of))
        return every if self._group.rule == "series" else 1 - every

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        (part,), (i, _, n) = self.parts, self._limit
        p, f = self._deciding(time, of), of.pdf(part, time)
        every = self._all(p)
        if p.has(AppliedUndef):
            return every * built(sp.Sum, f / p, self._limit)
        may_vanish = any(x._has_atoms() or x._breakpoints() for x in walk(part))
        if self._group.rule == "series" and p != 0 and not may_vanish:
            return every * summed(f / p, self._limit)
        j = next(iter(indices([p, f, i, n])))
        other = substitute(p, {i: j})
        ranges = (j, S.One, i - 1), (j, i + 1, n)
        return built(sp.Sum, f * sp.Mul(*[multiplied(other, r) for r in ranges]), self._limit)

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
