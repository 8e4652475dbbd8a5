"""Make ``sympy.lambdify`` of a result call relsym's own evaluation, so that it stays accurate.

A result prints itself as the call of a ``Lambdified``, which is put into the namespace of the code
that ``lambdify`` is writing. Arrays go to ``values``. For scalars, as from a root finder, NumPy
takes a microsecond an operation and Python a fiftieth of that. So the formula, its running error
bound and its conditions are compiled to plain Python by tracing, which gives up where any of them
fails.
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import count
from types import FrameType
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.lib.mixins import NDArrayOperatorsMixin
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.printing.numpy import NumPyPrinter, SciPyPrinter
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from relsym.errors import InputError
from relsym.lifetime import numbers
from relsym.lifetime.results import values
from relsym.lifetime.results.point_value import columns
from relsym.lifetime.results.values import ExactForm
from relsym.numeric.accuracy import CLOSED_FORM_PROMISE
from relsym.numeric.arithmetic import PRECISE, UNDERFLOW, Array
from relsym.numeric.evaluation.compiler import compiled
from relsym.numeric.evaluation.constants import GUARD_BITS
from relsym.numeric.evaluation.floats import FloatRules
from relsym.numeric.evaluation.formula import Formula, as_decimal
from relsym.numeric.finite_sums import running_entries, sizes_in, unrolled
from relsym.numeric.inputs import binary_fraction, exact
from relsym.numeric.kernels.batch import Batch
from relsym.numeric.points import Env
from relsym.numeric.precision import mp
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.expressions import rewritten, subexpressions

# --- Which part of SymPy is calling, read from the call stack
# A result must act as the plain expression towards SymPy's algorithms, and as more than that
# towards lambdify and the user. SymPy's hooks do not say who calls them. The tests of lambdify and
# of conditions would show it if one of these checks failed under a later SymPy.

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


# --- Tracing: from a function of NumPy arrays to one of Python floats

_LOGIC = {
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "greater": "({} > {})",
    "greater_equal": "({} >= {})",
    "equal": "({} == {})",
    "not_equal": "({} != {})",
    "bitwise_and": "({} and {})",
    "bitwise_or": "({} or {})",
    "invert": "(not {})",
    "where": "({1} if {0} else {2})",
}
_OPERATORS = _LOGIC | {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "negative": "(-{})",
    "absolute": "abs({})",
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "power": math.pow,
    "rint": round,
    **{name: getattr(math, name) for name in ("exp", "expm1", "log", "log1p", "copysign")},
}

_MOST_NESTED = 12
"""The operations that nest in one statement. Python's parser refuses 200 brackets."""


class Untraceable(Exception):
    """The function does something to an array that has no counterpart for a float."""


class _Traced(NDArrayOperatorsMixin):
    """A placeholder for one float: the template of its code, and the operands that fill it."""

    __hash__ = object.__hash__

    def __init__(self, record: list[_Traced], template: str, *operands: Any) -> None:
        self.record, self.template, self.operands = record, template, operands
        record.append(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        # An operator such as &= names its own left side as the output, and gets a new placeholder.
        if template := _OPERATORS.get(ufunc.__name__):
            return _Traced(self.record, template, *operands)
        call = "{}(" + ", ".join(["{}"] * len(operands)) + ")"
        if function := _FUNCTIONS.get(ufunc.__name__):
            return _Traced(self.record, call, function, *operands)
        return _Traced(self.record, f"float({call})", ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(*operands[:2]), operands[2])
        if function is not np.where:
            raise Untraceable
        return _Traced(self.record, _OPERATORS["where"], *operands)

    def __bool__(self) -> bool:
        raise Untraceable

    # These two let a function skip work that no point needs. Here that is not known.
    def all(self) -> bool:
        return False

    def any(self) -> bool:
        return True


def traced(function: Callable[..., Any], arity: int) -> Callable[..., Any]:
    """The same function for floats. An operation that Python refuses, such as 1/0, gives nan.

    The function is run once on placeholders, which record what is done to them, and the record is
    written out as Python. That code contains only numbers and names that are made here.
    """
    record: list[_Traced] = []
    arguments = [_Traced(record, f"x{i}") for i in range(arity)]
    with np.errstate(all="ignore"):
        result = _Traced(record, "{}", function(*arguments))
    uses = Counter({id(result): 2})
    for node in reversed(record):
        if uses[id(node)]:
            uses.update(map(id, node.operands))
    namespace: dict[str, Any] = {"inf": math.inf, "nan": math.nan}
    codes: dict[int, tuple[str, int]] = {}

    def code(operand: Any) -> tuple[str, int]:
        """The Python code of an operand, and how deeply that nests."""
        if isinstance(operand, _Traced):
            return codes[id(operand)]
        if callable(operand):
            namespace[name := f"f{len(namespace)}"] = operand
            return name, 0
        return f"({np.asarray(operand, float).item()!r})", 0

    lines = [f"def function({', '.join(node.template for node in arguments)}):"]
    for node in filter(lambda node: uses[id(node)], record):
        parts = list(map(code, node.operands))
        text = node.template.format(*(text for text, _ in parts))
        depth = max((depth + 1 for _, depth in parts), default=0)
        if parts and (uses[id(node)] > 1 or depth > _MOST_NESTED):
            name = f"v{len(lines)}"
            # A condition must not be nan, which counts as true; so there the whole call gives up.
            failing = "return nan" if node.template in _LOGIC.values() else f"{name} = nan"
            lines += [f" try: {name} = {text}", f" except (ArithmeticError, ValueError): {failing}"]
            text, depth = name, 0
        codes[id(node)] = text, depth
    exec("\n".join([*lines, f" return {code(result)[0]}"]), namespace)
    compiled: Callable[..., Any] = namespace["function"]
    return compiled


# --- A result at one point after another

_MOST_NODES, _MOST_TERMS = 3000, 100
"""The nodes of a formula, and the terms of its sums, past which the model's numeric call is within
the target of ``python -m benchmarks lambdify``."""


class _Compiled(NamedTuple):
    in_floats: Callable[..., float] = lambda *_: math.nan
    formula: Formula | None = None


class ScalarFormula:
    def __init__(self, form: ExactForm, symbols: list[Expr]) -> None:
        self._form, self._symbols = form, symbols
        self._last: tuple[list[float] | None, _Compiled | None] = None, None

    @cached_property
    def in_floats(self) -> Callable[..., float]:
        """The function of floats. It gives nan where the formula may not hold, or be too rough."""
        if self._fixed:
            return lambda *arguments: self._compiled_for(arguments).in_floats(*arguments)
        return self._general.in_floats

    def to_bits(self, arguments: Sequence[Any], bits: int) -> Any:
        """The value as an mpmath number; or ``None``, as wherever floats give up."""
        floats = list(map(float, arguments))
        exact_floats = all(floats[i] == arguments[i] for i in self._fixed)
        code = self._compiled_for(floats) if self._fixed else self._general
        if code.formula is None or not exact_floats or math.isnan(code.in_floats(*floats)):
            return None
        with mp.workprec(bits + GUARD_BITS):
            given = (mp.mpf(repr(float(x)) if isinstance(x, float) else x) for x in arguments)
            env = Env(
                {s: np.array([x]) for s, x in zip(self._symbols, given, strict=True)}, PRECISE
            )
            (value,), (error,) = code.formula.bounded(env, 1)
            return value if value and error <= mp.ldexp(abs(value), -bits) else None

    @cached_property
    def _fixed(self) -> list[int]:
        """The places of the arguments that the code is compiled for: sizes, the symbols in a
        polynomial whose roots are summed, and parameters that their models must check."""
        formula, answers = self._form.formula, self._form.answers
        inside = [total.expr for total in formula.atoms(sp.RootSum)]
        inside += [x for a in answers if a.question.has_checks for x in a.parameters]
        symbols = sizes_in(formula) | symbols_in(sp.Tuple(*inside))
        return [i for i, symbol in enumerate(self._symbols) if symbol in symbols]

    @cached_property
    def _general(self) -> _Compiled:
        return self._compiled({})

    def _compiled_for(self, arguments: Sequence[float]) -> _Compiled:
        """Compiling pays only if those arguments stay the same, so it waits for a second call."""
        (before, code), now = self._last, [arguments[i] for i in self._fixed]
        if now != before or not all(map(math.isfinite, now)):
            code = None
        elif code is None:
            code = self._compiled({self._symbols[i]: exact(arguments[i], "") for i in self._fixed})
        self._last = now, code
        return code or _Compiled()

    def _compiled(self, fixed: dict[Expr, Expr]) -> _Compiled:
        form, known = self._form, frozenset(self._symbols)
        point = {**form.point, **fixed}
        values.check(form.answers, Batch(columns(fixed)))
        formula = rewritten(point.get)(unrolled(form.formula, point, _MOST_TERMS))
        conditions = [q for x in form.answers for q in (*x.conditions, *x.existence)]
        conditions = [q for q in conditions if symbols_in(q.expr) <= known]

        def checked(*arguments: Any) -> Any:
            given = dict(zip(self._symbols, arguments, strict=True))
            inputs = {symbol: as_decimal(x) for symbol, x in given.items()}
            value, error = FloatRules().run(compiled(formula, known), inputs)
            good = (error <= abs(value) * CLOSED_FORM_PROMISE + UNDERFLOW) & (error < np.inf)
            for q in conditions:
                if q.expr in given:
                    good = good & q.is_met(given[q.expr])
                else:
                    x, doubt = FloatRules().run(compiled(q.expr, known), inputs)
                    good = good & q.is_met(x - doubt) & q.is_met(x + doubt)
            return np.where(good, value, np.nan)

        if len(subexpressions(formula)) > _MOST_NODES:
            return _Compiled()
        try:
            function = traced(checked, len(self._symbols))
        except (Untraceable, InputError):
            return _Compiled()
        # A float in a formula stands for a decimal, which only the other ways read it as.
        return _Compiled(function, None if formula.has(sp.Float) else Formula(formula, True))


# --- The call that lambdify prints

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


def call(form: ExactForm, renamed: Callable[[Expr], Expr], printer: Any) -> str | None:
    """The code for a result, or ``None`` if it is to go out as printed."""
    if (frame := lambdify_frame()) is None or form.formula.has(*_NOT_EVALUATED):
        return None
    modules, offered = (sp.flatten([frame.f_locals[name]]) for name in ("modules", "args"))
    # A function of the user's is worked out by the caller, and passed like a symbol.
    placeholders = {x: sp.Dummy() for x in form.formula.atoms(AppliedUndef, MatrixElement)}
    bound = symbols_in(sp.Tuple(*placeholders)) - symbols_in(form.formula)
    if (target := _target(printer, modules)) is None or bound:
        return None
    masked = rewritten(placeholders.get)
    formula, answer_expr = masked(form.formula), form.answer_expr
    form = ExactForm(formula, form.point, None if answer_expr is None else masked(answer_expr))
    # For r[i] in a sum, the whole of r is passed, unless the caller offers its entries one by one.
    running = running_entries(formula)
    bases = {x.base for x in running}
    entries = {x for x in offered if isinstance(x, sp.Indexed) and x.base in bases}
    tables = bases - {x.base for x in entries}
    shown = symbols_in(formula) - form.point.keys() - running
    hidden = {s for s in symbols_in(sp.Tuple(*form.answers)) if s in offered}
    symbols, name = list(sp.ordered(shown | hidden | entries | tables)), next(_names)
    frame.f_locals["namespace"][name] = Lambdified(form, symbols, target)
    written = {s: x for x, s in placeholders.items()} | {base: base.label for base in tables}
    return f"{name}({', '.join(printer._print(renamed(written.get(s, s))) for s in symbols)})"


class Lambdified:
    """A result as a function of its symbols, for the numbers of NumPy, ``math`` or mpmath."""

    def __init__(self, form: ExactForm, symbols: list[Expr], target: str) -> None:
        self._form, self._symbols, self._precise = form, symbols, target == "mpmath"
        self._float: Callable[[float], Any] = np.float64 if target == "numpy" else float
        self._scalar = ScalarFormula(form, symbols)

    def __call__(self, *arguments: Any) -> Any:
        if self._precise:
            return self._in_mpmath(arguments)
        if _SCALARS.issuperset(map(type, arguments)):
            value = self._scalar.in_floats(*map(float, arguments))
            if value == value:
                return self._float(value)
        array = values.floats(self._form, self._read(arguments))
        return self._float(array) if isinstance(array, float) else array

    def _in_mpmath(self, arguments: tuple[Any, ...]) -> Any:
        is_scalar = all(type(x) in _SCALARS or type(x) is mpmath.mpf for x in arguments)
        if is_scalar and (value := self._scalar.to_bits(arguments, mpmath.mp.prec)) is not None:
            return mpmath.mpf(value)
        return +values.precise(self._form, self._read(arguments), mpmath.mp.dps + 1)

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
