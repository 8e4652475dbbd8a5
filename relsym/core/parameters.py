"""The time symbol ``t``, and the validation of a model's parameters against their ranges.

A node lists its ranges as ``Requirement`` objects. The same object checks a constructor's argument,
checks the arrays in ``params=``, and gives the SymPy relations that ``conditions()`` reports.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import limits
from relsym.errors import InputError, LimitError
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, integer, shown

t = sp.Symbol("t", nonnegative=True)
"""The time in every formula."""

Range = Literal["positive", "nonnegative", "real", "probability", "factor", "one", "count", "size"]

SLACK = 1e-12
"""How far from 1 weights may sum, since thirds typed as floats do not reach it."""

_STRICT = ("positive", "factor")
_WORDS = {
    "positive": "be positive and finite",
    "nonnegative": "be finite and not negative",
    "real": "be real and finite",
    "probability": "be from 0 to 1",
    "factor": "be above 0 and at most 1",
    "one": "be 1",
    "count": f"be an integer from 0 to {limits.COPIES:.0e}",
    "size": f"be an integer from 1 to {limits.COPIES:.0e}",
}
_LEAST_INTEGER = {"count": 0, "size": 1}

_INTEGER_SLACK = 4e-16
"""The relative error by which a size computed in floats, such as n/49, may miss an integer."""


def parameter(value: Any, what: str, within: Range | None = None) -> Expr:
    """A user's value as an exact expression, checked against a range if one is given."""
    expr = exact(value, what)
    if not expr.is_Number and expr.has(t):
        raise InputError(
            f"{what} must not depend on the time t, but is {expr}; "
            "for a hazard that changes with time use Custom(hazard=...)"
        )
    if within is not None:
        Requirement(what, expr, within).check()
    return expr


def is_symbolic(value: Any) -> bool:
    return isinstance(value, Expr) and not value.is_number


def size(value: Any, what: str, least: int = 0) -> Expr:
    """A number of parts: an integer, or an expression that is checked once it is a number."""
    if is_symbolic(value):
        return parameter(value, what, "count")
    if (number := integer(value, what, least)) > limits.COPIES:
        raise LimitError(f"{what} is past the limit of {limits.COPIES:.0e} copies")
    return sp.Integer(number)


def as_typed(value: Any) -> str:
    """A parameter as a user would type it: a decimal where a float can represent that exactly."""
    if not isinstance(value, Expr):
        return repr(value)
    if value.is_Rational and 1e-300 < abs(value) < 1e300 and sp.Rational(shown(value)) == value:
        return shown(value)
    return str(value)


def _plain(x: Expr, single: bool) -> bool:
    """Whether an expression is built from positive numbers and symbols that may be positive.

    Nothing can be wrong with that, and asking SymPy would take a millisecond.
    """
    if x.is_Symbol:
        facts = x.assumptions0
        possible = facts.get("positive", True) and facts.get("finite", True)
        return possible and not facts.get("integer")
    if x.is_Rational:
        return bool(x.p > 0)
    bases = x.args[:1] if x.is_Pow and x.exp.is_Integer else x.args if x.is_Add or x.is_Mul else ()
    return not single and bool(bases) and all(_plain(arg, False) for arg in bases)


class Requirement(NamedTuple):
    """The range in which an expression of the parameters must lie. Messages call it ``what``."""

    what: str
    expr: Expr
    range: Range
    or_zero: bool = False
    """Whether the number 0 is allowed as well. A formula in symbols still assumes the range."""

    def relations(self) -> list[Any]:
        """The requirement as SymPy relations, which are true or false where SymPy can tell."""
        x = self.expr
        if self.range == "one":
            return [abs(x - 1) <= SLACK if x.is_number else sp.Eq(x, 1)]
        if self.range in _LEAST_INTEGER:
            less = sp.Add(*[-y for y in sp.Add.make_args(x) if y.could_extract_minus_sign()])
            return [x + less >= less + _LEAST_INTEGER[self.range]]
        if self.range == "real" or (self.or_zero and x == 0):
            return []
        low = x > 0 if self.range in _STRICT else x >= 0
        return [low, x <= 1] if self.range in ("probability", "factor") else [low]

    def check(self) -> None:
        """Refuse a number, or a symbol whose assumptions rule it out."""
        x = self.expr
        if self.range in _LEAST_INTEGER:
            if x.is_integer is False or (x.is_number and not (x.is_Integer and x <= limits.COPIES)):
                raise self._error(x)
        elif x.is_Rational:
            within = self.range in ("positive", "nonnegative", "real") or x.p <= x.q
            signed = x.p > 0 or (x.p == 0 and self.range not in _STRICT)
            if signed and within and (self.range != "one" or x.p == x.q):
                return
        elif self.range != "one" and _plain(x, self.range in ("probability", "factor")):
            return
        unreal = x.has(sp.nan, sp.zoo) or x.is_finite is False or x.is_extended_real is False
        if unreal or sp.false in self.relations():
            raise self._error(x)

    def is_met(self, values: Array) -> Array:
        """A mask of the values that lie in the range."""
        if self.range == "real":
            return abs(values) < np.inf
        if self.range == "one":
            return abs(values - 1) <= SLACK
        if self.range in _LEAST_INTEGER:
            integer = abs(values - np.rint(values)) <= np.minimum(values * _INTEGER_SLACK, 1e-3)
            return (values >= _LEAST_INTEGER[self.range]) & (values <= limits.COPIES) & integer
        low = values > 0 if self.range in _STRICT and not self.or_zero else values >= 0
        return low & (values <= 1 if self.range in ("probability", "factor") else values < np.inf)

    def check_values(self, values: Array) -> None:
        """Refuse the values that the expression takes under ``params=``, if any is outside."""
        if not (good := self.is_met(values)).all():
            raise self._error(values[~good][0], f" (as {self.expr}, with these params)")

    def cause(self, value: Any) -> str:
        """Why a value outside the range is refused."""
        return f"{self.what} must {_WORDS[self.range]}, but is {shown(value)}"

    def _error(self, value: Any, origin: str = "") -> InputError:
        return InputError(self.cause(value) + origin + "; 0 is allowed too" * self.or_zero)
