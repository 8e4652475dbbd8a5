"""Results for right-censored data, whose reliability is unknown past the last, censored time.

The node itself refuses to be read there. A formula or numeric call runs instead on a few tails that
the data allow (the longest, the shortest and one between), and has a result if they agree. Those
tails fall by jumps, so a call for a density must first ask for the reliability.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import numpy as np
import sympy as sp

from relsym.caching import cached
from relsym.core.node import CensoredTail, Node
from relsym.core.tree import rewrite, walk
from relsym.errors import InputError, RelsymError
from relsym.numeric.accuracy import PROMISE
from relsym.numeric.arithmetic import PRECISE
from relsym.numeric.kernels import step_functions
from relsym.numeric.precision import mp

_P = ParamSpec("_P")
_R = TypeVar("_R")

SOON_AFTER = 1 + sp.Rational(1, 10**11)
"""The multiple of the last time by which the trial tails differ from one another."""


@cached(256)
def completions(x: Node) -> list[Node]:
    """The model with each of the tails in turn; none if its reliability is known throughout."""
    return [_completed(x, i) for i in range(max(len(_tails(node)) for node in walk(x)))]


def _tails(x: Node) -> Sequence[Node]:
    return x._completions() if isinstance(x, CensoredTail) else ()


def _completed(x: Node, i: int) -> Node:
    return rewrite(x, lambda node: tails[i] if (tails := _tails(node)) else node)


def for_any_tail(query: Callable[_P, _R]) -> Callable[_P, _R]:
    """Complete the models among a query's positional arguments, and refuse if that matters."""

    @wraps(query)
    def settled(*args: _P.args, **options: _P.kwargs) -> _R:
        each = [completions(x) if isinstance(x, Node) else [] for x in args]
        if not any(each):
            return query(*args, **options)
        digits = signature(query).bind(*args, **options).arguments.get("digits")
        outcomes: list[Any] = []
        for i in range(max(map(len, each))):
            given: Any = [models[i] if models else x for x, models in zip(args, each, strict=True)]
            try:
                outcomes.append(query(*given, **options))
            except RelsymError as error:
                outcomes.append(error)
            if not _agree(outcomes[0], outcomes[-1], digits):
                raise InputError(step_functions.UNKNOWN_TAIL)
        if isinstance(first := outcomes[0], RelsymError):
            raise first
        result: _R = first
        return result

    return settled


def _agree(a: Any, b: Any, digits: Any) -> bool:
    if isinstance(a, Exception) or isinstance(b, Exception):
        return type(a) is type(b)
    if isinstance(a, sp.Basic):
        return bool(a.as_dummy() == b.as_dummy())
    a, b = np.ma.compressed(a), np.ma.compressed(b)
    if digits is None:
        return bool(np.allclose(a, b, rtol=PROMISE, atol=0, equal_nan=True))
    close = PRECISE.finite(a) & (abs(a - b) <= abs(a) * mp.mpf(10) ** -int(digits))
    return bool((close | (a == b) | (PRECISE.isnan(a) & PRECISE.isnan(b))).all())
