"""Whether a formula has a value at every size, as induction and telescoping need.

At fixed sizes, a formula may still have poles at special values of its other symbols, as 1/(i + c)
has. Those do no harm: an identity that holds around them holds, by continuity, wherever its sides
are defined. So a divisor only has to be no identical 0, and nothing may jump with such a symbol.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from relsym.algebra.effort import spend
from relsym.algebra.normal.operators import outermost
from relsym.algebra.normal.polynomial import Polynomial, digits, members
from relsym.algebra.normal.ring import Atom
from relsym.algebra.normal.signs import ANY, NIL, NONNEGATIVE, POSITIVE
from relsym.algebra.normal.sizes.context import SWITCHES, UNREADABLE, Context
from relsym.algebra.normal.sizes.syntax import fresh, minus, nodes, plus, put

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.erfc, sp.UnevaluatedExpr)
_GAMMAS = {sp.gamma: 0, sp.factorial: 1}
"""With what each adds to its argument."""


def is_defined(expr: Expr, context: Context) -> bool:
    with suppress(*UNREADABLE):
        return context.empty or _Domain(context).has(expr)
    return False


class _Domain:
    def __init__(self, context: Context) -> None:
        self._context, self._ring = context, context.read.ring
        self._known: dict[Expr, bool] = {}
        self._tied = 0
        """As bits, the variables that an equation keeps from moving freely."""
        for gap, _ in context.facts:
            with suppress(*UNREADABLE):
                if context.surely(gap, NIL):
                    self._tied |= self._ring.free(context.read(gap))

    def has(self, expr: Expr) -> bool:
        if expr not in self._known:
            spend(2)
            self._known[expr] = self._has(expr)
        return self._known[expr]

    def _has(self, expr: Any) -> bool:
        context, args = self._context, expr.args
        if not args or isinstance(expr, sp.Indexed):
            return expr not in (sp.nan, sp.zoo, sp.oo, -sp.oo)
        if isinstance(expr, sp.Sum | sp.Product):
            return (opened := self._inside(expr)) is not None and opened[0].has(opened[1])
        if isinstance(expr, sp.Piecewise):
            pieces = all(self.has(piece) and _all_whole(test) for piece, test in args)
            return pieces and args[-1][1] is sp.true
        if expr.is_Pow and args[0].func in _GAMMAS and args[1].is_Integer and args[1] < 0:
            return self.has(args[0].args[0])  # the reciprocal is 0 at a pole
        if not all(isinstance(arg, Expr) and self.has(arg) for arg in args):
            return False
        if expr.is_Add or expr.is_Mul or isinstance(expr, (*_ENTIRE, AppliedUndef)):
            return True
        if expr.is_Pow:
            signs = NONNEGATIVE if context.is_whole(args[1]) else POSITIVE
            return context.surely(args[1], signs) or self._not_nil(args[0])
        if isinstance(expr, (*SWITCHES, sp.floor, sp.ceiling)) and _all_whole(expr):
            return True
        # What holds no whole number is the same at every size, and is itself a mere letter.
        return self._of_function(expr) or not any(x.is_integer for x in _symbols(expr))

    def _of_function(self, call: Any) -> bool:
        context, args = self._context, call.args
        if call.func in _GAMMAS:
            return self._off_poles(plus(args[0], _GAMMAS[call.func]))
        if isinstance(call, sp.log):
            return all(map(self._not_nil, args))
        if isinstance(call, sp.binomial):
            return context.is_whole(args[1]) or self._off_poles(plus(args[0], 1))
        if isinstance(call, sp.RisingFactorial | sp.FallingFactorial):
            return context.is_whole(args[1]) and context.surely(args[1], NONNEGATIVE)
        if isinstance(call, sp.harmonic):
            return self._off_poles(plus(args[0], 1))
        if isinstance(call, sp.polygamma):
            return args[0].is_Integer and args[0] >= 0 and self._off_poles(args[1])
        if isinstance(call, sp.beta):
            return all(map(self._off_poles, args))
        if isinstance(call, sp.uppergamma | sp.lowergamma):
            return context.surely(args[0], POSITIVE)
        if isinstance(call, sp.betainc | sp.betainc_regularized):
            return all(context.surely(arg, POSITIVE) for arg in args[:2])
        return False

    def _inside(self, operator: Expr) -> tuple[_Domain, Expr] | None:
        context, index = self._context, fresh()
        _, term, (x, low, high) = outermost(operator)
        whole = all(self.has(end) and context.is_whole(end) for end in (low, high))
        if not (whole and context.surely(plus(minus(high, low), 1), NONNEGATIVE)):
            return None
        return _Domain(context.within((index, low, high))), put(term, {x: index})

    def _not_nil(self, expr: Expr) -> bool:
        """For what is known to be defined."""
        if expr.is_Mul or expr.is_Pow:
            parts = expr.args if expr.is_Mul else expr.args[:1]
            return all(self.has(part) and self._not_nil(part) for part in parts)
        if isinstance(expr, sp.exp) or expr.func in _GAMMAS:
            return True
        if isinstance(expr, sp.Product):
            return (opened := self._inside(expr)) is not None and opened[0]._not_nil(opened[1])
        if isinstance(expr, sp.binomial):
            n, k = expr.args
            return all(self._off_poles(plus(x, 1)) for x in (n, k, minus(n, k)))
        if isinstance(expr, sp.RisingFactorial):
            return self._off_poles(expr.args[0])
        if self._context.surely(expr, ANY & ~NIL):
            return True
        return any(self._coefficients(self._context.read(expr)).values())

    def _off_poles(self, expr: Expr) -> bool:
        """Whether it is positive, or moves with a symbol that is not whole."""
        if self._context.surely(expr, POSITIVE):
            return True
        return any(
            sure and key for key, sure in self._coefficients(self._context.read(expr)).items()
        )

    def _coefficients(self, form: Polynomial) -> dict[tuple[tuple[int, int], ...], bool]:
        """By the monomials in atoms that move independently: whether the coefficient is never 0."""
        atoms = [self._ring.atoms[place] for place in form.held()]
        moving = [atom for atom in atoms if self._moves(atom)]
        # p[i] - p[j] is 0 for i = j.
        held = [self._ring.atoms[v].expr for v in members(self._ring.free(form))]
        bases = [x.base for x in held if isinstance(x, sp.Indexed)]
        if len(set(bases)) < len(bases) or not all(a in moving or self._stays(a) for a in atoms):
            return {}
        places = {atom.index for atom in moving}
        groups = form.grouped(lambda m: tuple(pair for pair in digits(m) if pair[0] in places))
        surely = self._context.read.facts.surely
        return {
            key: surely(part * Polynomial.term(1, key) ** -1, ANY & ~NIL)
            for key, part in groups.items()
        }

    def _moves(self, atom: Atom) -> bool:
        """Whether it is a symbol that is not whole, or the exponential of a product of such."""
        if atom.exponent is not None:
            inner = [self._ring.atoms[place] for place in atom.exponent.held()]
            return bool(inner) and all(a.exponent is None and self._moves(a) for a in inner)
        variable = bool(atom.free >> atom.index & 1)
        return variable and not (atom.integer or atom.signs == NIL or atom.free & self._tied)

    def _stays(self, atom: Atom) -> bool:
        return all(self._ring.atoms[place].integer for place in members(atom.free))


def _symbols(expr: Any) -> list[Expr]:
    labels = {base.label for base in nodes(expr, sp.IndexedBase)}
    return [x for x in nodes(expr, sp.Symbol, sp.Indexed) if x not in labels]


def _all_whole(expr: Any) -> bool:
    return all(x.is_integer for x in _symbols(expr))
