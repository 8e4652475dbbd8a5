"""Compile a SymPy expression to a straight-line program, with common subexpressions shared.

Its few operations are implemented by the rules of ``floats``, ``double_double`` and ``balls``. No
SymPy expression is built on the way, as building one evaluates what was left unevaluated.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp
from sympy import Expr, S
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from relsym.errors import InputError
from relsym.symbolic.root_sum import coefficients

_MOST_MULTIPLIED = 16
"""The highest integer power that is taken by repeated multiplication. Empirical."""

_ONE_ARGUMENT = {
    "exp": "exp",
    "log": "log",
    "Abs": "absolute",
    "floor": "floor",
    "exp_minus_1": "expm1",
    "log_1_plus": "log1p",
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh"}
_OWN_NAMES = {"gamma_below", "gamma_above", "normal_below"}
"""The functions of ``stable_functions`` that may be evaluated with a bound."""

OPEN_ENDED = (sp.Integral, sp.Sum, sp.Product, sp.Limit)
"""Numbers that take more than a fixed list of steps."""


class Instruction(NamedTuple):
    operation: str
    """The name of a method of the rules. It gets the details, and then the arguments."""
    args: tuple[int, ...]
    """The places of earlier steps."""
    details: tuple[Any, ...]


def compiled(expr: Expr, symbols: frozenset[Expr], fold: bool = True) -> list[Instruction]:
    """The last step gives the value. With ``fold``, a part with no symbols is a single step."""
    compiler = _Compiler(symbols, fold)
    last = compiler.place(expr)
    return compiler.steps[: last + 1]


class _Compiler:
    def __init__(self, symbols: frozenset[Expr], fold: bool) -> None:
        self.steps: list[Instruction] = []
        self._symbols, self._fold = symbols, fold
        self._places: dict[Any, int] = {}

    def place(self, expr: Any) -> int:
        if (index := self._places.get(expr)) is None:
            index = self._places[expr] = self._translate(expr)
        return index

    def _emit(self, operation: str, args: Sequence[int] = (), *details: Any) -> int:
        self.steps.append(Instruction(operation, tuple(args), details))
        return len(self.steps) - 1

    def _on(self, operation: str, exprs: Sequence[Any], *details: Any) -> int:
        return self._emit(operation, [self.place(expr) for expr in exprs], *details)

    def _negated(self, place: int) -> int:
        return self._emit("negative", [place])

    def _translate(self, expr: Any) -> int:
        if expr in self._symbols:
            return self._emit("symbol", (), expr)
        if not isinstance(expr, Expr):
            return self._condition(expr)
        if isinstance(expr, sp.AlgebraicNumber):
            return self.place(expr.as_expr())
        if expr.is_Atom or isinstance(expr, sp.CRootOf) or (self._fold and expr.is_number):
            return self._emit("constant", (), expr)
        if expr.is_Add:
            return self._sum(expr.args)
        if expr.is_Mul:
            if expr.args[0] is S.NegativeOne and len(rest := expr.args[1:]):
                return self._negated(self._on("multiply", rest) if rest[1:] else self.place(*rest))
            return self._on("multiply", expr.args)
        if expr.is_Pow:
            base, n = expr.args
            if n.is_Integer and 0 < abs(n.p) <= _MOST_MULTIPLIED:
                return self._on("integer_power", [base], n.p)
            return self._on("exp", [n]) if base is S.Exp1 else self._on("power", expr.args)
        if isinstance(expr, sp.UnevaluatedExpr):
            return self.place(expr.args[0])
        if isinstance(expr, sp.RootSum):
            return self._over_roots(expr)
        return self._call(expr, type(expr).__name__, expr.args)

    def _over_roots(self, total: Any) -> int:
        given, terms = list(map(self.place, coefficients(total))), []
        for k in range(len(given) - 1):
            outer = dict(self._places)
            self._places = {key: i for key, i in outer.items() if not key.has(*total.fun.variables)}
            self._places[total.fun.variables[0]] = self._emit("root", given, k)
            terms.append(self.place(total.fun.expr))
            self._places = outer
        return self._emit("add", terms)

    def _sum(self, terms: Sequence[Expr]) -> int:
        """``exp(x) - 1`` is the commonest cancellation, and ``log(1 + x)`` the next."""
        if len(terms) == 2:
            one, other = terms
            if one is S.NegativeOne and isinstance(other, sp.exp):
                return self._on("expm1", other.args)
            if one is S.One and other.is_Mul and len(other.args) == 2:
                sign, growth = other.args
                if sign is S.NegativeOne and isinstance(growth, sp.exp):
                    return self._negated(self._on("expm1", growth.args))
        return self._on("add", terms) if len(terms) > 1 else self.place(terms[0])

    def _call(self, expr: Expr, name: str, args: Sequence[Any]) -> int:
        if name == "log" and len(args) == 2:
            top, bottom = (self._on("log", [arg]) for arg in args)
            return self._emit("multiply", [top, self._emit("integer_power", [bottom], -1)])
        if name == "log" and args[0].is_Add and args[0].args[0] is S.One:
            return self._emit("log1p", [self._sum(args[0].args[1:])])
        defined = name in _OWN_NAMES or name in ("exp_minus_1", "log_1_plus")
        if (isinstance(expr, AppliedUndef) and not defined) or isinstance(expr, OPEN_ENDED):
            raise InputError(f"{name} cannot be evaluated numerically here")
        if name in _ONE_ARGUMENT:
            return self._on(_ONE_ARGUMENT[name], args)
        if name in _RECIPROCALS:
            return self._emit("integer_power", [self._on("function", args, _RECIPROCALS[name])], -1)
        if name == "erf2":
            low, high = (self._on("function", [arg], "erfc") for arg in args)
            return self._emit("add", [low, self._negated(high)])
        if name == "factorial":
            return self._emit("function", [self._on("add", [*args, S.One])], "gamma")
        if name in ("hyper", "meijerg"):
            groups = args[:2] if name == "hyper" else [*args[0], *args[1]]
            flat = [*(x for group in groups for x in group), args[2]]
            return self._on("function", flat, (name, *map(len, groups)))
        if (place := self._with_jumps(name, args)) is not None:
            return place
        if not expr.is_Function or not all(isinstance(arg, Expr) for arg in args):
            raise InputError(f"{name} cannot be evaluated numerically here")
        return self._on("function", args, name)

    def _with_jumps(self, name: str, args: Sequence[Any]) -> int | None:
        """Functions with a jump or a bend, in terms of comparisons and ``floor``."""
        if name == "Piecewise":
            pieces = [(self.place(holds), self.place(value)) for value, holds in args]
            last = pieces.pop()[1] if args[-1][1] is sp.true else self.place(S.NaN)
            return reduce(lambda rest, p: self._emit("choose", [*p, rest]), pieces[::-1], last)
        if name in ("Max", "Min"):

            def extreme(a: int, b: int) -> int:
                first = self._emit("compare", [a, b], ">" if name == "Max" else "<")
                return self._emit("choose", [first, a, b])

            return reduce(extreme, map(self.place, args))
        if name in ("sign", "Heaviside", "DiracDelta"):
            levels = {"sign": (-1, 0, 1), "Heaviside": (0, args[-1], 1)}.get(name, (0, S.NaN, 0))
            below, at, above = (self.place(S(level)) for level in levels)
            less, more = (self._on("compare", [args[0], S.Zero], sign) for sign in "<>")
            return self._emit("choose", [less, below, self._emit("choose", [more, above, at])])
        if name == "KroneckerDelta":
            same = self._on("compare", args[:2], "==")
            return self._emit("choose", [same, self.place(S.One), self.place(S.Zero)])
        if name == "ceiling":
            return self._negated(self._emit("floor", [self._negated(self.place(args[0]))]))
        if name in ("frac", "Mod"):
            x, unit = self.place(args[0]), self.place(args[1] if name == "Mod" else S.One)
            ratio = self._emit("multiply", [x, self._emit("integer_power", [unit], -1)])
            multiple = self._emit("multiply", [unit, self._emit("floor", [ratio])])
            return self._emit("add", [x, self._negated(multiple)])
        return None

    def _condition(self, expr: Any) -> int:
        if isinstance(expr, Relational):
            return self._on("compare", expr.args, expr.rel_op)
        if expr is sp.true or expr is sp.false:
            return self._on("compare", [S.Zero, S.Zero], "==" if expr else "!=")
        if isinstance(expr, sp.And | sp.Or):
            operation = "both" if isinstance(expr, sp.And) else "either"
            return reduce(lambda a, b: self._emit(operation, [a, b]), map(self.place, expr.args))
        if isinstance(expr, sp.Not):
            return self._on("opposite", expr.args)
        if isinstance(expr, sp.ITE | sp.Xor | sp.Implies | sp.Equivalent):
            return self.place(expr.to_nnf(simplify=False))
        raise InputError(f"{type(expr).__name__} cannot be evaluated numerically here")
