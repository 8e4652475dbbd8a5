"""Nodes that are equal to SymPy's own, but that relsym evaluates; and the integral that is one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any

import sympy as sp
from mpmath.libmp import dps_to_prec
from sympy import Expr, S
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.evalf import evalf_table

from relsym.algebra.building import has_long_polynomial, masked, subexpressions, unmasked
from relsym.algebra.coefficients import symbols_in
from relsym.algebra.collector import Collector
from relsym.algebra.effort import require_size, tree_size
from relsym.algebra.markov.root_sum import RootSum
from relsym.errors import InputError, RelsymError
from relsym.numeric.inputs import exact
from relsym.numeric.integrals.shrinking import at_point, shrunk
from relsym.protocol.parameters import t
from relsym.queries.results.derivatives import derivative
from relsym.queries.results.evaluation import Point, as_float, as_number
from relsym.tags import Tagged

_MOST_FOLDED = 3
"""The most ``Piecewise`` parts that SymPy may fold together in an integral. Empirical."""

_FLOAT_DIGITS = 15
"""What ``N`` gives by default."""

empty_ranges = Collector[Expr]("relsym_empty_ranges")
"""Collects the places at which an integral is taken as 0 because its ends are equal."""


def recast(node: Expr, kind: Any) -> Any:
    """The same node in another class, with nothing worked out again."""
    twin = object.__new__(kind)
    state: Any = object.__getstate__(node)
    own, slots = state
    for name, value in ((own or {}) | slots).items():
        if name not in ("_formula", "_point", "_meaning", "_renaming"):
            setattr(twin, name, value)
    # SymPy copies a class's own table before it writes to it, but would write to that of another.
    twin._assumptions = node._assumptions if node.is_Symbol else kind.default_assumptions
    return twin


def source(expr: Expr) -> tuple[Expr, Point]:
    """What to evaluate for an expression: a formula, and exact values for some of its symbols."""
    if not isinstance(expr, Evaluated):
        return expr, {}
    return (recast(expr, expr.func), {}) if expr._formula is None else (expr._formula, expr._point)


def real_numbers(pairs: Mapping[Any, Any]) -> dict[Expr, Expr]:
    """Those of the replacements that put a real number for a symbol, with the numbers exact."""
    found: dict[Expr, Expr] = {}
    for symbol, value in pairs.items():
        try:
            number = exact(value, "a value")
        except RelsymError:
            continue
        if isinstance(symbol, sp.Symbol | sp.Indexed) and number.is_number:
            found |= {symbol: number} if number.is_extended_real else {}
    return found


class Evaluated(Expr):  # type: ignore[misc]
    """Comes first among the bases of a subclass of the SymPy class ``_plain``."""

    __slots__ = ()

    _plain: Any
    _formula: Expr | None = None
    _point: Point = MappingProxyType({})
    _meaning: Expr | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        evalf_table[cls] = _evalf

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        plain = recast(other, other._plain) if isinstance(other, Evaluated) else other
        return bool(recast(self, self._plain) == plain)

    def __hash__(self) -> int:
        return int(self._plain.__hash__(self))

    def _closed(self, subs: Any = None) -> tuple[Expr, Point] | None:
        """The formula with a value for each of its symbols, if there is one."""
        formula, point = source(self)
        point = {**real_numbers(subs or {}), **point}
        return (formula, point) if symbols_in(formula) <= point.keys() else None

    def _as_float(self, formula: Expr, point: Point) -> float:
        return as_float(formula, point)

    def _as_number(self, formula: Expr, point: Point, bits: int, insist: bool = False) -> Expr:
        return as_number(formula, point, bits, insist)

    def __float__(self) -> float:
        closed = self._closed()
        return float(super().__float__()) if closed is None else self._as_float(*closed)

    def evalf(self, n: Any = _FLOAT_DIGITS, subs: Any = None, *args: Any, **options: Any) -> Expr:
        n = _FLOAT_DIGITS if n is None else n
        if (closed := self._closed(subs)) is None:
            found = self.subs(subs) if subs else self
            plain = recast(found, found.func) if isinstance(found, Evaluated) else found
            return Expr.evalf(plain, n, None, *args, **options)
        try:
            value = self._as_number(*closed, dps_to_prec(n) + 4, insist=n > _FLOAT_DIGITS)
        except InputError:
            if self._meaning is not None:
                raise
            # It has no real value, so let SymPy give the complex one.
            value = Expr.evalf(recast(self, self._plain), n, subs, *args, **options)
            if value.is_Number and value.is_finite:
                raise
            return value
        shown = Expr.evalf(value, n, None, *args, **options)
        return value if shown.is_Float and value._prec < shown._prec else shown

    n = evalf


def _evalf(node: Evaluated, bits: int, options: dict[str, Any]) -> Any:
    """SymPy's hook for a part. Unlike ``_eval_evalf``, it can own up to fewer bits than asked."""
    if (closed := Evaluated._closed(node, options.get("subs"))) is None:
        raise NotImplementedError
    try:
        value = getattr(node, "_as_number", as_number)(*closed, bits)
    except InputError:
        raise NotImplementedError from None
    if value.is_Float:
        return value._mpf_, None, value._prec, None
    return (None, None, None, None) if value == 0 else (value._as_mpf_val(bits), None, bits, None)


evalf_table[RootSum] = _evalf


class Derivative(sp.Derivative):  # type: ignore[misc]
    """One of an integral that was not found. For its value SymPy would integrate, without end."""

    def _eval_subs(self, old: Expr, new: Expr) -> Expr:
        if old not in self.variables:
            return self.func(self.expr._subs(old, new), *self.variable_count)
        if new.is_Symbol:
            return super()._eval_subs(old, new)
        raise InputError(
            "this Derivative of an integral has no sure value, as the integrand is singular or "
            "jumps at a place that moves; take differences of evaluate() with digits="
        )


class Integral(Evaluated, sp.Integral):  # type: ignore[misc]
    """It keeps this class in whatever is built from it."""

    _plain = sp.Integral

    def __new__(cls, function: Expr, *limits: Any, **assumptions: Any) -> Any:
        # SymPy folds all pieces into one. That grows exponentially, and it would move the
        # conditions of an inner range out to where their variable means nothing.
        function = S(function)
        few = len(function.atoms(sp.Piecewise)) <= _MOST_FOLDED
        if few and not function.has(ExprWithLimits) and not has_long_polynomial(function):
            return sp.Integral.__new__(cls, function, *limits, **assumptions)
        inner = function.args if isinstance(function, sp.Integral) else (function,)
        result = Expr.__new__(cls, *inner, *sp.Integral(S.One, *limits).limits)
        result.is_commutative = True
        return result

    def _eval_derivative(self, s: Expr) -> Expr:
        if any(len(ends) < 3 for ends in self.limits):
            return super()._eval_derivative(s)
        found = derivative(self, s) if s in self.free_symbols else S.Zero
        return Derivative(self, s) if found is None else found

    def _eval_subs(self, old: Expr, new: Expr) -> Expr:
        if old in self.free_symbols and self in shrunk(self, {old: new}):
            return at_point(self, {old: new}, t)
        return super()._eval_subs(old, new)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _StoredIntegral(tuple(map(masked, self.args))).__reduce__()


class _StoredIntegral(Tagged, tag="integral"):
    def __init__(self, args: tuple[Expr, ...]) -> None:
        self.args = args

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        return Integral(*map(unmasked, state["args"]))


@cache
def _variable(name: str) -> Expr:
    return sp.Dummy(name, positive=True)


def set_up(
    integrand: Callable[[Expr], Expr], low: Expr, high: Expr, name: str
) -> tuple[Expr, Expr]:
    """An integrand, which is 0 over no range, and a variable that its limits do not use."""
    used = sp.Tuple(low, high).free_symbols
    free = [v for v in map(_variable, dict.fromkeys(name + "yzuvw")) if v not in used]
    if low == high:
        empty_ranges.add(low)
        return S.Zero, free[0]
    function = S(integrand(free[0]))
    require_size(tree_size(function))
    # In print, a symbol of the user's must not look like the variable.
    names = {s.name for s in subexpressions(sp.Tuple(function, low, high)) if type(s) is sp.Symbol}
    x = next((v for v in free if v.name not in names), free[0])
    return (function if x == free[0] else S(integrand(x))), x


def integral(integrand: Callable[[Expr], Expr], low: Expr, high: Expr, name: str = "x") -> Expr:
    """An unevaluated integral."""
    function, x = set_up(integrand, low, high, name)
    return S.Zero if function == 0 else Integral(function, (x, low, high))
