"""Compile a function of NumPy arrays to one of Python floats, by tracing its operations.

NumPy takes a microsecond for each operation on a single number, and Python's own arithmetic a
fiftieth of that. So the function is run once on placeholders, which record what is done to them,
and the record is written out as Python. The code holds only numbers and names that are made here.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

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

    def __init__(self, record: list["_Traced"], template: str, *operands: Any) -> None:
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
    """The same function for floats. An operation that Python refuses, such as 1/0, gives nan."""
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
        """Its Python, and how deeply that nests."""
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
