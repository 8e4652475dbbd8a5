"""Bounds on symbolic work, so that nothing hangs.

A caller opens an ``allowance`` of steps, and the algebra inside charges it by ``spend``. Steps are
counted and not timed, so a refusal does not depend on the speed of the machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sympy import Basic

from relsym import limits
from relsym.errors import LimitError

_LEFT: ContextVar[list[int] | None] = ContextVar("relsym_allowance", default=None)

WAY_ROUND = (
    "For numbers use mean(), sf(), sref() or mref(), a plant's up() or a tree's probability(), "
    "with params= for any symbols: they never expand the system."
)


@contextmanager
def allowance(steps: int = limits.ALGEBRA_STEPS, apart: bool = False) -> Iterator[None]:
    """Let the algebra inside the block take at most ``steps`` steps.

    They come out of any outer allowance, unless they are ``apart``: work whose failure is cached
    must not fail because its caller had little left.
    """
    outer = None if apart else _LEFT.get()
    granted = steps if outer is None else min(steps, outer[0])
    left = [granted]
    token = _LEFT.set(left)
    try:
        yield
    finally:
        _LEFT.reset(token)
        if outer is not None:
            outer[0] -= granted - max(left[0], 0)


def spend(steps: int) -> None:
    """Charge the current allowance, if there is one, for work about to be done."""
    left = _LEFT.get()
    if left is None:
        return
    if steps > left[0]:
        raise LimitError(
            f"expanding this formula is past the limit of {limits.ALGEBRA_STEPS:,} "
            f"algebra steps. {WAY_ROUND}"
        )
    left[0] -= steps


def afford(steps: int) -> None:
    """Refuse at once, and at no charge, work that would run past the allowance part way."""
    left = _LEFT.get()
    if left is not None and steps > left[0]:
        spend(steps)


def tree_size(expr: Basic) -> int:
    """Count the nodes of an expression as printed, in time linear in its distinct nodes."""
    sizes: dict[int, int] = {}
    stack = [expr]
    while stack:
        node = stack[-1]
        waiting = [arg for arg in node.args if id(arg) not in sizes]
        if waiting:
            stack.extend(waiting)
        else:
            sizes[id(stack.pop())] = 1 + sum(sizes[id(arg)] for arg in node.args)
    return sizes[id(expr)]


def require_size(size: int) -> None:
    """Refuse a formula of ``size`` nodes if SymPy could not print or evaluate it in good time."""
    if size > limits.FORMULA_SIZE:
        raise LimitError(
            f"this formula is past the limit of {limits.FORMULA_SIZE:,} nodes. {WAY_ROUND}"
        )
