"""What ``lambdify`` gets for a result: a call of relsym's own evaluation.

SymPy's printers let a node print itself. So a root prints as the call of a function, which is put
into the namespace of the code that ``lambdify`` is writing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from itertools import count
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
from relsym.numeric.integrals.sums import running_entries
from relsym.queries import numbers
from relsym.queries.results import callers, values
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

_names = (f"relsym_formula_{n}" for n in count())


def _target(printer: Any, modules: list[Any]) -> str | None:
    target = _TARGETS.get(type(printer))
    # The printer for math also serves any module that SymPy does not know.
    return None if target == "math" and "math" not in modules and math not in modules else target


def call(source: Source, renamed: Callable[[Expr], Expr], printer: Any) -> str | None:
    """The code for a result, or ``None`` if it is to go out as printed."""
    if (frame := callers.lambdify_frame()) is None or source.formula.has(*_NOT_EVALUATED):
        return None
    modules, offered = (sp.flatten([frame.f_locals[name]]) for name in ("modules", "args"))
    # A function of the user's is worked out by the caller, and passed like a symbol.
    placeholders = {x: sp.Dummy() for x in source.formula.atoms(AppliedUndef, MatrixElement)}
    bound = symbols_in(sp.Tuple(*placeholders)) - symbols_in(source.formula)
    if (target := _target(printer, modules)) is None or bound:
        return None
    masked = rewritten(placeholders.get)
    formula, meaning = masked(source.formula), source.meaning
    source = Source(formula, source.point, None if meaning is None else masked(meaning))
    # For r[i] in a sum, the whole of r is passed, unless the caller offers its entries one by one.
    running = running_entries(formula)
    bases = {x.base for x in running}
    entries = {x for x in offered if isinstance(x, sp.Indexed) and x.base in bases}
    tables = bases - {x.base for x in entries}
    shown = symbols_in(formula) - source.point.keys() - running
    hidden = {s for s in symbols_in(sp.Tuple(*source.answers)) if s in offered}
    symbols, name = list(sp.ordered(shown | hidden | entries | tables)), next(_names)
    frame.f_locals["namespace"][name] = Lambdified(source, symbols, target)
    written = {own: x for x, own in placeholders.items()} | {base: base.label for base in tables}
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
