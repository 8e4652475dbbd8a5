"""Special functions and roots of polynomials in LaTeX, as a paper gives them."""

from collections.abc import Iterable
from itertools import count

import sympy as sp
from sympy import Expr
from sympy.printing.latex import LatexPrinter

from relsym.caching import cached

HEADS = {
    sp.gamma: "\\Gamma",
    sp.uppergamma: "\\Gamma",
    sp.lowergamma: "\\gamma",
    sp.beta: "\\mathrm{B}",
    sp.lerchphi: "\\Phi",
}

UNKNOWN = sp.Dummy("the unknown")
"""The variable of a root's polynomial, for which the printer chooses a letter."""

_ROOT_DIGITS = 30


@cached(64)
def _interval(root: Expr) -> tuple[Expr, Expr]:
    """The widest step on a decimal scale that holds this real root and no other."""
    poly = root.poly
    isolated = poly.intervals(sqf=True, fast=True)

    def cell(index: int, step: Expr) -> Expr:
        # The polynomial is irreducible, so it is zero at no fraction, and bisection ends.
        low, high = isolated[index]
        while (n := sp.floor(low / step)) + 1 < high / step:
            middle = (low + high) / 2
            same = (poly.eval(middle) > 0) == (poly.eval(low) > 0)
            low, high = (middle, high) if same else (low, middle)
        return n

    beside = [i for i in (root.index - 1, root.index + 1) if 0 <= i < len(isolated)]
    size, step = abs(cell(root.index, sp.S.One)), sp.S.One
    while size >= 1000 and 10 * step <= size:
        step *= 10
    while (n := cell(root.index, step)) in [cell(i, step) for i in beside]:
        step /= 10
    return n * step, (n + 1) * step


@cached(64)
def _point(root: Expr) -> tuple[Expr, Expr]:
    """The parts of a short number that is much nearer to this complex root than to any other."""
    values = [r.eval_approx(_ROOT_DIGITS) for r in root.poly.all_roots(radicals=False)]
    own = values.pop(root.index)
    gap = min(abs(own - value) for value in values)
    scale = next(10**k for k in count(1) if gap * 10**k > 4 or k == _ROOT_DIGITS)
    real, imaginary = (sp.floor(x * scale + sp.S.Half) / scale for x in own.as_real_imag())
    return real, imaginary


class SpecialFunctions(LatexPrinter):  # type: ignore[misc]
    """A base of ``Printer``, which supplies ``tex``, ``inline``, ``number`` and ``bracket``."""

    def root(self, root: Expr) -> tuple[list[str], Expr]:
        """The words that name a root, in pieces that may each start a line, and its polynomial."""
        if root.is_real:
            low, high = map(self.number, _interval(root))
            place = ["\\text{the root in }", f"({low},", f"{high})"]
        else:
            real, imaginary = _point(root)
            size = f"{'-' if imaginary < 0 else '+'} ({self.number(abs(imaginary))}) i"
            size = size if "/" in size else size.replace("(", "").replace(")", "")
            place = ["\\text{the root near }", self.number(real), size]
        terms = (c * UNKNOWN**k for (k,), c in root.poly.terms())
        return [*place, "\\text{ of }"], sp.Add(*terms)

    def whole(self, expr: Expr) -> str:
        """For a place where nothing stands beside it, so that a root needs no brackets."""
        if not isinstance(expr, sp.CRootOf):
            return str(self._print(expr))
        words, polynomial = self.root(expr)
        return " ".join([*words, self.tex(polynomial)])

    def _print_ComplexRootOf(self, expr: Expr) -> str:
        return str(self.bracket(self.whole(expr)))

    def _print_log(self, expr: Expr, exp: str | None = None) -> str:
        if not isinstance(expr.args[0], sp.CRootOf):
            return str(super()._print_log(expr, exp))
        tex = f"\\ln{self.tex(expr.args[0])}"
        return tex if exp is None else f"{self.bracket(tex)}^{{{exp}}}"

    def _special(self, head: str, args: Iterable[Expr], exp: str | None) -> str:
        call = f"{head}({', '.join(map(self.inline, args))})"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_gamma(self, expr: Expr, exp: str | None = None) -> str:
        return self._special(HEADS[expr.func], expr.args, exp)

    _print_uppergamma = _print_lowergamma = _print_beta = _print_lerchphi = _print_gamma

    def _print_harmonic(self, expr: Expr, exp: str | None = None) -> str:
        order = "".join(f"^{{({self.inline(n)})}}" for n in expr.args[1:])
        tex = f"H_{{{self.inline(expr.args[0])}}}{order}"
        return tex if exp is None else f"{{{tex}}}^{{{exp}}}"

    def _print_polygamma(self, expr: Expr, exp: str | None = None) -> str:
        n = expr.args[0]
        order = "" if n == 0 else "'" if n == 1 else f"^{{({self.inline(n)})}}"
        return self._special(f"\\psi{order}", expr.args[1:], exp)

    def _print_betainc(self, expr: Expr, exp: str | None = None, operator: str = "B") -> str:
        if expr.args[2] != 0:
            return str(super()._print_betainc(expr, exp, operator))
        head = f"\\mathrm{{{operator}}}_{{{self.inline(expr.args[3])}}}"
        return self._special(head, expr.args[:2], exp)

    def _print_hyper(self, expr: Expr, exp: str | None = None) -> str:
        if (len(expr.ap), len(expr.bq)) == (2, 0):
            # A paper has Tricomi's function, which SymPy lacks: DLMF 13.6.21.
            (a, b), z = expr.ap, -1 / expr.argument
            tex = f"{self.tex(sp.Pow(z, a, evaluate=False))} "
            tex += self._special("U", (a, 1 + a - b, z), None)
            return tex if exp is None else f"{self.bracket(tex)}^{{{exp}}}"
        lists = [", ".join(map(self.inline, own)) for own in (expr.ap, expr.bq, [expr.argument])]
        tex = f"{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}({'; '.join(lists)})"
        return tex if exp is None else f"{tex}^{{{exp}}}"
