"""Break long formulas into lines that fit a width, for ``Display``.

An expression is cut recursively at its terms, factors and brackets, and the pieces fill the lines
greedily. Lengths are points, estimated from the LaTeX. The widths of signs, and the room left for
signs and brackets, are empirical: the tests compile the results, and fail on a line too long.
"""

import re
from dataclasses import dataclass

import sympy as sp
from sympy import Expr

from relsym.output.escaping import ACCENTS, LETTERS
from relsym.output.latex.names import FONTS, name_tex
from relsym.output.latex.printer import Printer

_TIMES, _FRESH = "\x1c", "\x1d"  # marks inside pieces; both count as white space
_TOKEN = re.compile(r"\\begin\{cases\}|\\end\{cases\}|\\\\(?:\[\w+\])?|\\[A-Za-z]+|\\.|\S")
_WIDTHS = dict.fromkeys(("+", "-", r"\times", r"\pm"), 12.3) | dict.fromkeys("()[]|,.'", 4.0)
_WIDTHS |= dict.fromkeys(
    ("=", "<", ">", r"\leq", r"\geq", r"\neq", r"\approx", r"\vee", r"\wedge"), 13.4
)
_WIDTHS |= {r"\left": 5.5, r"\right": 4.5, r"\int": 12.0, r"\sum": 16.0}
_WIDTHS |= {r"\Bigl": 3.0, r"\Bigr": 3.0, r"\biggl": 3.5, r"\biggr": 3.5}
_WIDTHS |= {r"\,": 1.7, r"\cdot": 7.3, r"\sqrt": 10.0, r"\quad": 10.0, r"\qquad": 20.0, "&": 10.0}
_WIDTHS |= {r"\infty": 10.0, r"\exp": 17.0, r"\ln": 12.0, r"\max": 21.0, r"\min": 19.0, "m": 8.8}
_WIDTHS |= {r"\%": 8.4, r"\&": 7.8, r"\#": 8.4, "w": 7.5, "M": 10.8, "W": 10.9, "t": 3.9, "e": 4.7}
_WIDTHS |= dict.fromkeys((r"\text", r"\operatorname", r"\displaystyle"), 0.0)
_WIDTHS |= {f"\\{name}": 0.0 for name in (*ACCENTS, *FONTS)}
_WIDTHS |= {f"\\{name}": 8.4 for name in LETTERS if name[0].isupper()}
_WIDTHS |= {r"\nabla": 8.4, r"\varpi": 8.6, r"\top": 7.8, r"\prime": 3.5, r"\mid": 8.4}
_WIDTHS |= {r"\le": 13.4, r"\ge": 13.4, r"\to": 15.6, r"\psi": 6.9, r"\omega": 6.6, r"\varphi": 6.6}
_WIDTHS |= dict.fromkeys(("*", r"\ast", r"\star", r"\circ", r"\bullet", r"\dagger"), 6.5)
_STRETCH = {r"\mathbf": 1.2, r"\boldsymbol": 1.2, r"\mathcal": 1.15}
_WORDS = (r"\max", r"\min", r"\exp", r"\ln")
"""In a script these keep their width, while a sign loses the space around it."""


def width(tex: str) -> float:
    """An estimate, on the generous side, of the width in points of a 10-point display formula."""
    spaces = sum(text.count(" ") for text in re.findall(r"\\text\{[^}]*", tex))
    return _row(_TOKEN.findall(tex)[::-1], 1.0) + 3.4 * spaces


def _row(tokens: list[str], scale: float) -> float:
    total = widest = 0.0
    while tokens and (token := tokens.pop()) not in ("}", r"\end{cases}"):
        if token.startswith("\\\\"):
            total, widest = 0.0, max(widest, total)
        else:
            total += _item(token, tokens, scale)
    return max(total, widest)


def _item(token: str, tokens: list[str], scale: float) -> float:
    def argument(size: float) -> float:
        return _item(tokens.pop(), tokens, size) if tokens else 0.0

    if token == "{":
        return _row(tokens, scale)
    if token == r"\begin{cases}":
        # The widest value and the widest condition may be in different rows.
        return _row(tokens, scale) + 45
    if token in _STRETCH:
        return _STRETCH[token] * argument(scale)
    if token == r"\frac":
        return max(argument(scale), argument(scale)) + 2.4
    if token in ("^", "_"):
        first = argument(0.8 * scale)
        if tokens and tokens[-1] in ("^", "_"):
            tokens.pop()
            first = max(first, argument(0.8 * scale))
        return first + 0.5
    size = _WIDTHS.get(token, 5.0 if token.isdigit() else 8.2 if token[-1].isupper() else 6.0)
    return scale * (size if scale == 1 or size < 12 or token in _WORDS else 8.0)


@dataclass(frozen=True)
class DisplayLine:
    """One line of a display: what stands before the point of alignment, and after it."""

    left: str
    right: str


class LineBreaker:
    """Cuts an expression into pieces, each narrower than ``room``, that may start a line."""

    def __init__(self, printer: Printer, room: float) -> None:
        self._printer, self._room = printer, room

    def lines(self, expr: Expr) -> list[str]:
        rows, used = [""], 0.0
        for piece in self._standalone(expr, self._room):
            size = width(piece)
            if rows[-1] and (
                used + size > self._room or (_FRESH in piece and used > self._room / 4)
            ):
                rows.append("")
                used = 0.0
            starts_row = len(rows) > 1 and not rows[-1]
            # A product that goes on over a break needs its sign.
            piece = piece.replace(_TIMES, r"\times " if starts_row else "").replace(_FRESH, "")
            rows[-1], used = f"{rows[-1]} {piece}".strip(), used + size + (12 if starts_row else 0)
        return rows

    def _standalone(self, expr: Expr, room: float) -> list[str]:
        """The pieces of what stands alone, or in brackets already."""
        if not isinstance(expr, sp.CRootOf):
            return self._pieces(expr, room)
        words, polynomial = self._printer.root(expr)
        terms = self._pieces(polynomial, room)
        return (
            _around(" ".join(words) + " ", terms, "", room)
            if width(" ".join(words)) <= room
            else words + terms
        )

    def _pieces(self, expr: Expr, room: float) -> list[str]:
        if isinstance(expr, sp.UnevaluatedExpr):
            return self._pieces(expr.args[0], room)
        if expr.is_Matrix:
            return self._matrix([list(map(self._printer.tex, row)) for row in expr.tolist()], room)
        printer, tex = self._printer, self._printer.tex(expr)
        if width(tex) <= room:
            return [tex]
        if expr.is_Add:
            pieces, broken = [], False
            for i, (sign, term) in enumerate(printer.terms(expr)):
                part = self._factor(term, room - 13)
                # A term that takes several lines starts on one of its own, as does the next.
                fresh = _FRESH if i > 0 and (len(part) > 1 or broken) else ""
                pieces += _around(fresh + (f"{sign} " if i or sign == "-" else ""), part, "")
                broken = len(part) > 1
            return pieces
        if isinstance(expr, sp.CRootOf):
            return self._inside("", expr, "", room)
        if expr.is_Integer:
            return re.findall(f".{{1,{max(4, int(room // 5))}}}", tex)
        if expr.is_Mul or expr.is_Rational or (expr.is_Pow and expr.exp.is_Number and expr.exp < 0):
            return self._product(expr, room)
        if expr.is_Pow:
            power = f"^{{{printer.exponent(expr.exp)}}}"
            if width(power) > room - 20 and expr.exp.has(sp.CRootOf):
                # A superscript cannot be broken.
                product = sp.Mul(expr.exp, sp.log(expr.base, evaluate=False), evaluate=False)
                return self._inside("\\exp", product, "", room)
            return self._inside("", expr.base, power, room)
        if isinstance(expr, sp.Integral | sp.Sum | sp.Product):
            before, after = printer.operator(expr)
            return self._inside(before, expr.function, after, room)
        if expr.is_Piecewise:
            return self._cases(expr, room)
        if expr.is_Relational:
            sign = printer.tex(expr.func(sp.S.Zero, sp.S.Zero, evaluate=False)).strip("0")
            return self._pieces(expr.lhs, room) + _around(
                sign, self._pieces(expr.rhs, room - 14), ""
            )
        if expr.args and isinstance(expr, sp.Function | sp.Max | sp.Min):
            head = printer.spelling.get(expr.func) or _head(expr)
            parts = [self._standalone(arg, room - width(head) - 14) for arg in expr.args]
            joined = [p for part in parts[:-1] for p in _around("", part, ",")] + parts[-1]
            return _around(f"{head}\\Bigl[", joined, "\\Bigr]")
        return [tex]

    def _matrix(self, rows: list[list[str]], room: float) -> list[str]:
        """A matrix that is too wide is written as the list of its rows."""
        if sum(max(map(width, column)) + 10 for column in zip(*rows, strict=True)) + 10 <= room:
            body = " \\\\ ".join(map(" & ".join, rows))
            return [f"\\begin{{pmatrix}} {body} \\end{{pmatrix}}"]
        pieces = []
        for row in rows:
            pieces += _around(f"{_FRESH}(", [f"{x},\\," for x in row[:-1]] + row[-1:], "),")
        return _around("\\bigl(", [*pieces[:-1], pieces[-1][:-1]], "\\bigr)")

    def _inside(self, before: str, expr: Expr, after: str, room: float) -> list[str]:
        pieces = self._standalone(expr, max(room - max(width(before), width(after)) - 14, 90))
        size = "bigg" if any("\\Bigl" in piece for piece in pieces) else "Big"
        return _around(f"{before} \\{size}l[".lstrip(), pieces, f"\\{size}r]{after}", room)

    def _factor(self, expr: Expr, room: float) -> list[str]:
        if not expr.is_Add:
            return self._pieces(expr, room)
        tex = self._printer.row([expr], True)
        return [tex] if width(tex) <= room else self._inside("", expr, "", room)

    def _product(self, expr: Expr, room: float) -> list[str]:
        printer = self._printer
        sign, expr = printer.signed(expr)
        if sign == "-":
            return _around("-", self._factor(expr, room - 13), "")
        above, below, after = printer.factors(expr)
        room -= 13
        groups = []
        if below and width(bottom := printer.row(below)) <= room - 3:
            fitting = (
                [f for f in above if not f.is_Add]
                if width(printer.row(above)) > room - 3
                else above
            )
            fitting = fitting if width(printer.row(fitting)) <= room - 3 else []
            groups.append([f"\\frac{{{printer.row(fitting)}}}{{{bottom}}}"])
            above, below = [f for f in above if f not in fitting], []
        groups += [self._factor(factor, room) for factor in above + after]
        pieces = groups[0] if groups else ["1"]
        for group in groups[1:]:
            pieces += _around("\\times " if group[0][0].isdigit() else _TIMES, group, "")
        if below:
            pieces += self._inside("\\Big/", sp.Mul(*below, evaluate=False), "", room)
        return pieces

    def _cases(self, expr: Expr, room: float) -> list[str]:
        pieces = []
        for value, condition in expr.args:
            pieces += self._pieces(value, room - 14)
            pieces.append(f"\\quad {self._printer.case(condition)};\\quad")
        pieces[-1] = pieces[-1].removesuffix(";\\quad")
        return _around("\\Bigl\\{", pieces, "\\Bigr\\}")


def _head(call: Expr) -> str:
    name = call.func.__name__
    if isinstance(call, sp.core.function.AppliedUndef):
        return name_tex(name)
    return "\\ln" if isinstance(call, sp.log) else f"\\operatorname{{{name}}}"


def _around(before: str, pieces: list[str], after: str, room: float = float("inf")) -> list[str]:
    """Pieces between two texts, each of which joins its neighbour if that fits."""
    first, *rest = pieces
    pieces = [before + first, *rest] if width(before + first) <= room else [before, *pieces]
    *rest, last = pieces
    return [*rest, last + after] if width(last + after) <= room else [*pieces, after]


def equation(
    printer: Printer, left: str, sides: list[Expr], room: float, indent: float
) -> list[DisplayLine]:
    """``left = sides[0] = sides[1] ...``, with the width ``indent`` kept for the left.

    The sides are one formula, in decimals or in fractions. To make one of several equations, call
    them all within ``printer.formula``.
    """
    return printer.formula(lambda: _equation(printer, left, sides, room, indent))


def _equation(
    printer: Printer, left: str, sides: list[Expr], room: float, indent: float
) -> list[DisplayLine]:
    breaker = LineBreaker(printer, room - indent - (14 if left else 0) - 12)
    lines: list[DisplayLine] = []
    for side in sides:
        cases = [(side, None)]
        if side.is_Piecewise and width(printer.tex(side)) > room - indent - 26:
            cases = list(side.args)
        for value, condition in cases:
            first, *others = breaker.lines(value)
            opening = condition is not None or not lines
            lines.append(DisplayLine(left if opening else "", f"= {first}" if left else first))
            lines += [DisplayLine("", f"\\quad {{}}{row}") for row in others]
            if condition is not None:
                case, last = f"\\qquad {printer.case(condition)}", lines[-1]
                if width(last.right + case) <= room - indent:
                    lines[-1] = DisplayLine(last.left, f"{last.right} {case}")
                else:
                    lines.append(DisplayLine("", case))
    return lines


def aligned(lines: list[DisplayLine], environment: str = "aligned") -> str:
    if len(lines) == 1 and environment == "aligned":
        return f"{lines[0].left} {lines[0].right}".strip()
    body = " \\\\\n".join(f"{line.left} &{line.right}".strip() for line in lines)
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"


ARTICLE_WIDTH = 345.0
"""The text width of LaTeX's 10-point article."""

TEXT_WIDTH = 450.0
"""The default text width of a report."""
