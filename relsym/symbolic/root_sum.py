"""A sum over the roots of a polynomial, as SymPy's own class but with nothing factored.

The transient of a Markov chain has one for each irreducible factor of degree 3 or more.
"""

from typing import Any

import sympy as sp
from sympy import Expr

from relsym.pickles import Tagged
from relsym.symbolic.expressions import substitute


class RootSum(sp.RootSum):  # type: ignore[misc]
    """A sum over the poles of a chain, which are distinct and have negative real parts.

    Its polynomial is written with a term for each power.
    """

    __slots__ = ()

    def __new__(cls, polynomial: Expr, function: Any, x: Expr) -> Any:
        if function.expr == 0 or function.expr.has(sp.exp(sp.oo * x)):
            return sp.S.Zero
        total = Expr.__new__(cls, polynomial, function, x)
        total.fun, total.auto = function, False
        total.poly = sp.PurePoly.from_list(_by_power(polynomial, x), x, domain=sp.EX)
        return total

    @property
    def args(self) -> tuple[Any, ...]:
        return tuple(self._args)

    @property
    def expr(self) -> Expr:
        return self._args[0]

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.args

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _StoredRootSum(self.args).__reduce__()

    @property
    def free_symbols(self) -> set[Expr]:
        return set(self.expr.free_symbols - {self._args[2]} | self.fun.free_symbols)

    def _eval_derivative(self, s: Expr) -> Expr:
        """A root moves with the coefficients."""
        polynomial, function, x = self.args
        moving = -polynomial.diff(s) / polynomial.diff(x)
        (root,), term = function.variables, function.expr
        derivative = term.diff(s) + term.diff(root) * substitute(moving, {x: root})
        return RootSum(polynomial, sp.Lambda(root, derivative), x)

    def _eval_evalf(self, bits: int) -> None:
        """SymPy's own has no bound on its error. A result evaluates its sums itself."""

    def doit(self, **hints: Any) -> Expr:
        return self

    def _code(self, printer: Any, add: str, roots: str) -> str:
        (root,), name = self.fun.variables, sp.Symbol("root_")
        term = printer._print(substitute(self.fun.expr, {root: name}))
        listed = ", ".join(map(printer._print, coefficients(self)))
        return add.format(f"[{term} for {name} in {roots.format(f'[{listed}]')}]") + ".real"

    def _numpycode(self, printer: Any) -> str:
        add, roots = map(printer._module_format, ("numpy.sum", "numpy.roots"))
        return self._code(printer, add + "({}, axis=0)", roots + "({})")

    def _mpmathcode(self, printer: Any) -> str:
        add, roots = map(printer._module_format, ("mpmath.fsum", "mpmath.polyroots"))
        return self._code(printer, add + "({})", roots + "({}, maxsteps=2000, extraprec=500)")


class _StoredRootSum(Tagged, tag="root_sum"):
    def __init__(self, args: tuple[Any, ...]) -> None:
        self.args = args

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        return RootSum(*state["args"])


def _by_power(polynomial: Expr, x: Expr) -> list[Expr]:
    """The coefficients from the highest power, with nothing multiplied out that need not be."""
    by_degree: dict[int, Expr] = {}
    for term in sp.Add.make_args(polynomial):
        factor, power = term.as_independent(x, as_Add=False)
        if power != 1 and power.as_base_exp()[0] != x:
            return list(sp.Poly(polynomial, x).all_coeffs())
        k = int(power.as_base_exp()[1]) if power != 1 else 0
        by_degree[k] = by_degree.get(k, sp.S.Zero) + factor
    return [by_degree.get(k, sp.S.Zero) for k in range(max(by_degree), -1, -1)]


def coefficients(total: Any) -> list[Expr]:
    """The coefficients of the polynomial of any ``RootSum``, from the highest power."""
    return _by_power(total.args[0], total.args[2])
