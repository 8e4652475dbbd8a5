"""What ``lambdify`` gets for a result: a call of relsym's own evaluation.

SymPy's printers let a node print itself, and ``lambdify`` imports each name that a printer lists.
So a root prints as the call of a function, which this module lends under a name of its own.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Mapping
from itertools import count
from types import FrameType
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.printing.numpy import NumPyPrinter, SciPyPrinter
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from relsym.algebra.building import rewritten
from relsym.algebra.coefficients import symbols_in
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import binary_fraction
from relsym.queries import numbers
from relsym.queries.results import values
from relsym.queries.results.scalars import ScalarFormula
from relsym.queries.results.values import Source

_TARGETS = {
    NumPyPrinter: "numpy",
    SciPyPrinter: "numpy",
    PythonCodePrinter: "math",
    MpmathPrinter: "mpmath",
}

_SCALARS = frozenset((float, int, np.float64, np.int64))

_NOT_EVALUATED = (sp.I, sp.Derivative, sp.Subs, sp.Order)
"""What a user may build into a result, and relsym does not evaluate."""

_lent: dict[str, Lambdified] = {}
_names = (f"relsym_formula_{n}" for n in count())


def __getattr__(name: str) -> Lambdified:
    """Hand a function over to the code that imports it, which alone then keeps it alive."""
    if name not in _lent:
        raise AttributeError(name)
    return _lent.pop(name)


def lambdify_frame() -> FrameType | None:
    """That of the ``lambdify`` that is running, which tells its hooks nothing about itself."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code is not sp.lambdify.__code__:
        frame = frame.f_back
    return frame


def _target(printer: Any, modules: list[Any]) -> str | None:
    target = _TARGETS.get(type(printer))
    # The printer for math also serves any module that SymPy does not know.
    return None if target == "math" and "math" not in modules and math not in modules else target


def call(source: Source, renamed: Callable[[Expr], Expr], printer: Any) -> str | None:
    """The code for a result, or ``None`` if it is to go out as printed."""
    if (frame := lambdify_frame()) is None or source.formula.has(*_NOT_EVALUATED):
        return None
    modules, offered = (sp.flatten([frame.f_locals[name]]) for name in ("modules", "args"))
    # A function of the user's is worked out by the caller, and passed like a symbol.
    masks = {x: sp.Dummy() for x in source.formula.atoms(AppliedUndef, MatrixElement)}
    bound = symbols_in(sp.Tuple(*masks)) - symbols_in(source.formula)
    if (target := _target(printer, modules)) is None or bound:
        return None
    masked = rewritten(masks.get)
    formula, meaning = masked(source.formula), source.meaning
    source = Source(formula, source.point, None if meaning is None else masked(meaning))
    free = symbols_in(formula) - source.point.keys()
    # For an entry whose index runs through a sum, the whole table is passed.
    entries = {x for x in formula.atoms(sp.Indexed) if not symbols_in(sp.Tuple(*x.indices)) <= free}
    shown, tables = free - entries, {x.base for x in entries}
    hidden = {s for s in symbols_in(sp.Tuple(*source.answers)) if s in offered}
    symbols, name = list(sp.ordered(shown | hidden | tables)), next(_names)
    _lent[name] = Lambdified(source, symbols, target)
    printer.module_imports[__name__].add(name)
    written = {mask: x for x, mask in masks.items()} | {base: base.label for base in tables}
    return f"{name}({', '.join(printer._print(renamed(written.get(s, s))) for s in symbols)})"


class Lambdified:
    """A result as a function of its symbols, for the numbers of NumPy, ``math`` or mpmath."""

    def __init__(self, source: Source, symbols: list[Expr], target: str) -> None:
        self._source, self._symbols, self._precise = source, symbols, target == "mpmath"
        self._float: Callable[[float], Any] = np.float64 if target == "numpy" else float
        self._scalar = ScalarFormula(source, symbols)

    def __call__(self, *arguments: Any) -> Any:
        if self._precise:
            return self._in_mpmath(arguments)
        if _SCALARS.issuperset(map(type, arguments)):
            value = self._scalar.in_floats(*map(float, arguments))
            if value == value:
                return self._float(value)
        found = values.floats(self._source, self._read(arguments))
        return self._float(found) if isinstance(found, float) else found

    def _in_mpmath(self, arguments: tuple[Any, ...]) -> Any:
        is_scalar = all(type(x) in _SCALARS or type(x) is mpmath.mpf for x in arguments)
        if is_scalar and (value := self._scalar.to_bits(arguments, mpmath.mp.prec)) is not None:
            return mpmath.mpf(value)
        return +values.precise(self._source, self._read(arguments), mpmath.mp.dps + 1)

    def _read(self, arguments: tuple[Any, ...]) -> dict[Hashable, Array]:
        given: dict[Expr, Any] = {}
        for symbol, value in zip(self._symbols, arguments, strict=True):
            if isinstance(symbol, sp.IndexedBase):
                entries = value.items() if isinstance(value, Mapping) else enumerate(value)
                given |= {symbol[i]: entry for i, entry in entries if entry is not None}
            else:
                given[symbol] = value
        return numbers.read_params({s: _real(value) for s, value in given.items()})


def _real(value: Any) -> Any:
    """mpmath's own methods take steps far under a float's last digit, so its numbers are exact
    here. SymPy's plots pass real numbers as complex ones."""
    if isinstance(value, mpmath.mpf) and mpmath.isfinite(value):
        return binary_fraction(value._mpf_)
    return np.real(value) if np.iscomplexobj(value) and not np.imag(value).any() else value
