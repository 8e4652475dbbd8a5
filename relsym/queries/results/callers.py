"""Which part of SymPy is calling a result's hook, read from the call stack.

A result must act as the plain expression towards SymPy's algorithms, and as more than that towards
``lambdify`` and the user. SymPy's hooks do not say who calls them. Were one of these tests to fail
under a later SymPy, ``tests/test_lambdify.py`` or ``tests/test_conditions.py`` would show it.
"""

import sys
from collections.abc import Collection
from types import FrameType

import sympy as sp

_SUBSTITUTING = ("subs", "_subs", "_eval_subs", "fallback", "wrapper")
"""SymPy's functions that lie between the caller of ``subs`` and a node deep in the expression."""


def _caller(passing: Collection[str] = ()) -> tuple[str, str]:
    """The module and the function that called the hook, past any functions of these names."""
    frame = sys._getframe(3)
    while frame.f_code.co_name in passing and frame.f_back is not None:
        frame = frame.f_back
    return frame.f_globals.get("__name__", ""), frame.f_code.co_name


def lambdify_frame() -> FrameType | None:
    """The frame of the ``lambdify`` that is running, if one is."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code is not sp.lambdify.__code__:
        frame = frame.f_back
    return frame


def step_of_cse() -> str | None:
    """The calling function, if it belongs to the ``cse=True`` of ``lambdify``."""
    module, function = _caller()
    return function if module == "sympy.simplify.cse_main" and lambdify_frame() else None


def is_cache_lookup() -> bool:
    """Whether ``==`` is asked by SymPy's cache, perhaps through the nodes around this one."""
    return _caller(["__eq__"])[0] == "sympy.core.cache"


def is_equality() -> bool:
    """Whether ``Eq`` or ``Ne`` is trying to settle its relation."""
    return _caller() == ("sympy.core.relational", "is_eq")


def is_algorithm() -> bool:
    """Whether ``subs`` is called by the likes of ``solve`` and ``limit``, which try any values."""
    package, _, rest = _caller(_SUBSTITUTING)[0].partition(".")
    return package == "sympy" and not rest.startswith(("matrices", "tensor"))
