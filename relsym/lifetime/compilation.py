"""Compile a model to the kernel that the numeric calls evaluate.

The tree becomes one straight-line program (``numeric.kernels.program``), in which equal nodes share
a slot and are evaluated once. The kernel takes its mean from an exact formula where that is cheap.
"""

from collections.abc import Callable, Sequence

import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.core.node import Node, Shortcuts, SolvedByChain, open_sizes_of
from relsym.core.tree import unnamed, walk
from relsym.errors import InputError, LimitError
from relsym.lifetime.closed_forms import working
from relsym.lifetime.exact import known_moment
from relsym.lifetime.moments import integrated_moment
from relsym.lifetime.sizes import at_sizes, is_sized, open_sizes
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.by_size import BySize
from relsym.numeric.kernels.program import Builder
from relsym.numeric.kernels.transforms import KnownMean
from relsym.symbolic.work_limits import allowance, tree_size

_MEAN_STEPS, _MEAN_NODES = 60_000, 1000
"""The steps to derive, and the size in symbols, past which a mean is integrated. Empirical."""


def kernel_of(x: Node) -> Kernel:
    return _compiled(unnamed(x))


def kernel_of_each(systems: Sequence[Node]) -> Kernel:
    """One kernel for several systems, chosen by the column ``CHOICE``; common parts are shared."""
    return kernel_of(systems[0]) if len(systems) == 1 else _program(systems)


@cached(256)
def _compiled(x: Node) -> Kernel:
    return KnownMean(_program([x]), lambda precise: moment_formula(x, 1, precise))


def _program(systems: Sequence[Node]) -> Kernel:
    program = Builder()
    return program.finish(list(map(compiler(program), systems)))


def compiler(program: Builder) -> Callable[[Node], int]:
    """A function that adds a node to a program, unless it is there, and gives its slot."""
    slots: dict[Node, int] = {}

    def slot_of(x: Node) -> int:
        if (x := unnamed(x)) not in slots:
            slot = x._compile(program, slot_of) if isinstance(x, Shortcuts) else None
            slots[x] = program.kernel(own_kernel(x)) if slot is None else slot
        return slots[x]

    return slot_of


@cached(256)
def own_kernel(x: Node) -> Kernel:
    return x._kernel()


def by_size(x: Node, typical: Node) -> Kernel:
    """The kernel of a node that becomes another kind once its sizes have values."""
    sizes = open_sizes_of(x)
    return BySize(kernel_of(typical), x._symbols, sizes, lambda at: kernel_of(at_sizes(x, at)))


def require_whole_tail(x: Node) -> None:
    """Refuse moments and samples of a model in which a file splits a probability into causes."""
    if any(node._options.get("split") for node in walk(x)):
        raise InputError(
            "a common-cause group in the file splits a probability, not a rate, so some of its "
            "members would never fail, and a mean or a sample of their lives would be wrong. Take "
            "the group out of the file, and apply common_cause() to the tree's system"
        )


def moment_formula(x: Node, k: int, precise: bool) -> Expr | None:
    """A moment, if it is exact, finite, free of conditions, and worth deriving.

    For floats, that is only a unit's own formula. Many digits are worth a search.
    """
    require_whole_tail(x)
    if (x.parts or isinstance(x, SolvedByChain)) and not precise:
        return None
    if any(node._traits.numeric_only for node in walk(x)) or is_sized(x) or open_sizes(x):
        return None
    try:
        with allowance(_MEAN_STEPS), working() as solutions:
            if (result := known_moment(x, k)) is None and precise:
                result = integrated_moment(x, k)
    except LimitError:
        return None
    if result is None or (x._symbols and tree_size(result) > _MEAN_NODES):
        return None
    doubtful = result.has(sp.Integral, sp.Float, sp.oo, sp.Max, sp.Limit)
    return None if doubtful or any(s.assumed for s in solutions) else result
