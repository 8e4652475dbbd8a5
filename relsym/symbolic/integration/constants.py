"""The constants of one integral: their signs, and powers and logs in a form in which they merge.

Each symbol is replaced by one that carries what is known of it. A number on which SymPy would spend
too long, or which is a float, is hidden behind a symbol until the end.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce

import sympy as sp
from mpmath.libmp import to_str
from sympy import Add, Basic, Expr, Mul, S

from relsym.symbolic.coefficients import SYMBOLIC_STEP, flatten, inverse, power, times
from relsym.symbolic.expressions import EXPONENT_BITS, held, raised, rewritten, substitute
from relsym.symbolic.factoring import is_zero, one_fraction
from relsym.symbolic.work_limits import spend

_MOST_ROOT = 12
"""A higher root of a number is hidden, as SymPy factors the number in each product. Empirical."""

_MOST_FACTORIAL = 500
"""The argument up to which a gamma function is worked out as a number."""

_SURE_DIGITS = 27
"""The digits of a float exponent that survive the sums that SymPy has done with it."""

_TIE = 1e-20
"""A sum of floats that cancels to this share of its terms has no sure sign."""

_CHAINED = 3
"""The most known facts that one proof of a sign adds up."""


class NoRule(Exception):
    """The way that was tried does not lead to a closed form."""


class Diverges(NoRule):
    """A term has no integral alone, though it may with others."""


def is_integer(n: Expr) -> bool:
    """``n.is_integer``, which is slow, and so is asked only if ``n`` has an integer symbol."""
    return bool(n.is_Integer or (any(s.is_integer for s in n.free_symbols) and n.is_integer))


def cancelled(n: Expr) -> Expr:
    """A sum of monomials in which, say, ``1/(1 + c) + c/(1 + c)`` has become 1."""
    below = (f for term in Add.make_args(n) for f in Mul.make_args(term) if f.is_Pow)
    if not n.is_Add or not any(f.base.is_Add for f in below):
        return n
    return flatten(one_fraction(n) or n) if not is_zero(n) else S.Zero


class Constants:
    def __init__(self, known: Iterable[Expr]) -> None:
        """``known`` are expressions that are positive, but perhaps for single points."""
        known = list(known)
        self._positive = set(known)
        self._read: dict[Expr, Expr] = {}
        self._symbols: dict[Expr, Expr] = {}
        self._numbers: dict[Expr, Callable[[int], Expr]] = {}
        self._roots: dict[tuple[Expr, Expr], Expr] = {}
        self._factors: dict[Expr, list[tuple[Expr, Expr]]] = {}
        self._signs: dict[Expr, int | None] = {}
        self._logs: dict[Expr, Expr] = {}
        self._known: list[Expr] = []
        for fact in known:
            if not fact.is_number and self.sign(amount := self.read(fact)) is None:
                self._know(amount)

    def _know(self, fact: Expr) -> None:
        """A log gets a symbol of its own, so that its sign shows wherever it goes."""
        way, rest = fact.as_coeff_Mul()
        if isinstance(rest, sp.log):
            self._logs[rest] = sp.sign(way) * (inside := sp.Dummy("log", positive=True))
            self._symbols[inside] = sp.sign(way) * self.restored(rest)
            self._read = {key: value for key, value in self._read.items() if not value.has(rest)}
        self._known.append(fact)
        self._signs.clear()

    # --- In and out

    def read(self, expr: Expr) -> Expr:
        """A user's constant as a sum of monomials in our symbols."""
        if expr.is_Rational or expr.is_NumberSymbol or expr in (sp.oo, -sp.oo):
            return expr
        if expr not in self._read:
            self._read[expr] = self._by_kind(expr)
        return self._read[expr]

    def exponent(self, expr: Expr) -> Expr:
        """As ``read``, but a float is taken as the decimal that it stands for."""
        decimals = {x: sp.Rational(to_str(x._mpf_, _SURE_DIGITS)) for x in expr.atoms(sp.Float)}
        return self.read(expr.xreplace(decimals) if expr.is_Atom or expr.is_Add else expr)

    def within(self, expr: Expr, x: Expr) -> Expr:
        """An expression in ``x``, with its constants read and nothing multiplied out."""

        def rule(node: Basic) -> Basic | None:
            if node.is_Pow and node.has(x) and not node.exp.has(x):
                return held(node, [visit(node.base), self.exponent(node.exp)])
            return self.read(node) if isinstance(node, Expr) and not node.has(x) else None

        visit = rewritten(rule)
        return visit(expr)

    def _by_kind(self, expr: Expr) -> Expr:
        if expr.is_Float:
            if not expr.is_positive:
                return -self.read(-expr) if expr.is_negative else S.Zero
            return self._hidden(lambda bits: sp.Float(expr, precision=max(bits, expr._prec)))
        if expr.is_Add:
            return Add(*map(self.read, expr.args))
        if expr.is_Mul:
            return reduce(times, map(self.read, expr.args))
        if expr.is_Pow:
            return self.power(self.read(expr.base), self.exponent(expr.exp))
        if expr.is_Atom and expr.is_number:
            raise NoRule
        if not expr.is_Function or not all(isinstance(arg, Expr) for arg in expr.args):
            return self._symbol(expr)
        args = list(map(self.read, expr.args))
        if isinstance(expr, sp.beta):
            return self.beta(args[0], args[-1])
        method = {sp.exp: self.exp, sp.log: self.log, sp.gamma: self.gamma}.get(expr.func)
        return method(*args) if method else held(expr, args)

    def _symbol(self, expr: Expr) -> Expr:
        if isinstance(expr, sp.Symbol) and expr.is_positive:
            return expr
        plain = isinstance(expr, sp.Symbol | sp.Indexed)
        name, integer = str(expr) if plain else "c", (plain and expr.is_integer) or None
        if plain and (expr in self._positive or expr.is_nonnegative):
            inside = way = sp.Dummy(name, positive=True, integer=integer)
        elif plain and (-expr in self._positive or expr.is_nonpositive):
            way = -(inside := sp.Dummy(name, positive=True, integer=integer))
        else:
            inside = way = sp.Dummy(name, real=True, nonzero=True, integer=integer)
        self._symbols[inside] = expr if way is inside else -expr
        return way

    def _hidden(self, value: Callable[[int], Expr]) -> Expr:
        symbol = sp.Dummy("n", positive=True)
        self._numbers[symbol] = value
        return symbol

    def numbers_in(self, expr: Expr, bits: int = EXPONENT_BITS) -> Expr:
        """With the hidden numbers put back, as floats of so many bits where they are floats."""
        used = expr.free_symbols & self._numbers.keys() if self._numbers else ()
        return substitute(expr, {s: self._numbers[s](bits) for s in used})

    def restored(self, expr: Expr) -> Expr:
        """In the user's symbols. No function is rewritten on the way."""
        # Terms may alternate, so floats need as many more bits as the largest has.
        sizes = ((abs(n.p) // n.q).bit_length() for n in expr.atoms(sp.Rational))
        expr = self.numbers_in(expr, EXPONENT_BITS + max(sizes, default=0))
        if (lead := expr.as_coeff_Mul()[0]).is_Float:
            expr = expr.xreplace({lead: sp.Float(lead, precision=EXPONENT_BITS)})

        def visit(node: Expr) -> Expr:
            if not node.args or node in self._symbols:
                return self._symbols.get(node, node)
            args = list(map(visit, node.args))
            if node.is_Pow:
                return raised(*args)
            if args == list(node.args):
                return node
            kept = node.is_Function and not node.is_Piecewise and not isinstance(node, sp.hyper)
            return held(node, args) if kept else node.func(*args)

        return visit(expr)

    # --- Signs

    def sign(self, expr: Expr) -> int | None:
        """1, 0 or -1; ``None`` if it depends on the symbols."""
        if expr.is_Rational:
            return int(expr.p > 0) - int(expr.p < 0)
        if expr not in self._signs:
            spend(SYMBOLIC_STEP)
            self._signs[expr] = None
            self._signs[expr] = self._sign(expr)
        return self._signs[expr]

    def _sign(self, expr: Expr) -> int | None:
        if expr.has(sp.oo, -sp.oo, sp.nan, sp.zoo):
            return {sp.oo: 1, -sp.oo: -1}.get(expr)
        if expr.is_Mul:
            signs = [self.sign(factor) for factor in expr.args]
            return None if None in signs else (0 not in signs) * (-1) ** signs.count(-1)
        if expr.is_Pow and (base := self.sign(expr.base)) and (base == 1 or expr.exp.is_Integer):
            return base if expr.exp.is_odd else 1
        if isinstance(expr, sp.exp | sp.erfc):
            return 1
        if isinstance(expr, sp.log):
            return self.sign(expr.args[0] - 1)
        if isinstance(expr, sp.gamma | sp.uppergamma | sp.besselk | sp.expint):
            return 1 if self.sign(expr.args[-1]) == 1 else None
        if expr.is_Add and set(map(self.sign, expr.args)) in ({1}, {-1}):
            return self.sign(expr.args[0])
        if expr.is_Add and self._numbers and expr.free_symbols <= self._numbers.keys():
            terms = [self.numbers_in(term).evalf(30) for term in expr.args]
            sure = all(x.is_Number for x in terms) and abs(sum(terms)) > _TIE * abs(terms[0])
            return self.sign(sp.sign(sum(terms))) if sure else None
        if expr.is_extended_positive or self._follows(expr, _CHAINED):
            return 1
        if expr.is_extended_negative or self._follows(-expr, _CHAINED):
            return -1
        other = self.factored(self._with_odds(expr)) if expr.is_Add else expr
        return None if other == expr else self.sign(other)

    def _with_odds(self, expr: Expr) -> Expr:
        """Each exponential that lies under 1 as ``1/(1 + odds)``, whose sums then show a sign."""
        odds_of: dict[Expr, Expr] = {}
        images = {}
        for node in sp.ordered(expr.atoms(sp.exp)):
            n, core = node.exp.as_coeff_Mul()
            if n.is_Integer and abs(n) <= _MOST_ROOT and (way := self.sign(core)):
                odds = odds_of.setdefault(core, sp.Dummy(positive=True))
                images[node] = (1 + odds) ** (way * n)
        return expr.xreplace(images)

    def _follows(self, expr: Expr, depth: int) -> bool:
        """Whether it is a sum of multiples of known facts, and of positive terms."""
        terms = expr.as_coefficients_dict()
        for fact in self._known if depth else ():
            for rest, number in fact.as_coefficients_dict().items():
                if rest in terms and (share := terms[rest] / number) > 0:
                    spend(SYMBOLIC_STEP)
                    left = expr - share * fact
                    plain = all(term.is_nonnegative for term in Add.make_args(left))
                    if plain or self._follows(left, depth - 1):
                        return True
        return False

    def factored(self, expr: Expr) -> Expr:
        """A sum with the powers that its terms share outside, and over one denominator if short."""
        if not expr.is_Add or expr.is_number:
            return expr
        terms = list(map(_powers, expr.args))
        nested = any(base.is_Add and core == 1 for term in terms for base, core in term)
        if nested and (joined := one_fraction(expr)) is not None:
            return joined
        outside = []
        for base, core in dict.fromkeys(key for term in terms for key in term):
            least = min(term.get((base, core), S.Zero) for term in terms)
            everywhere = all((base, core) in term for term in terms)
            if least and (everywhere or (len(terms) == 2 and base is not S.Exp1)):
                outside.append(base ** (least * core))
        content, rest = times(expr, 1 / Mul(*outside)).primitive()
        outside += [content] if content != 1 else []
        return Mul(*outside, rest, evaluate=False) if outside else expr

    # --- Powers

    def ratio(self, above: Expr, below: Expr) -> Expr:
        """A quotient, cancelled."""
        if not below.is_Add:
            return times(above, inverse(below))
        return flatten(one_fraction(above / below) or above / below)

    def power(self, base: Expr, n: Expr | int) -> Expr:
        """``base**n``, for an integer ``n`` or a positive base."""
        n = S(n)
        if n in (0, 1) or base == 1:
            return base if n else S.One
        if base in (0, sp.oo):
            if not (way := self.sign(n)):
                raise NoRule
            return base if way > 0 else sp.oo if base == 0 else S.Zero
        if n.is_Integer and base.is_Add:
            return power(base, int(n)) if n > 0 else flatten(self.factored(base) ** n)
        if is_integer(n) and self.sign(base) != 1:
            return flatten(raised(base, n))
        pairs = self._positive_factors(base)
        parts = [self._single(b, e) for b, m in pairs for e in Add.make_args(times(m, n))]
        return reduce(times, parts, S.One)

    def _single(self, base: Expr, n: Expr) -> Expr:
        if base is S.Exp1:
            return self.exp(n)
        if not (base.is_number and n.is_Rational):
            return flatten(base**n) if n.is_Integer else base**n
        long = abs(n) > _MOST_FACTORIAL and not n.is_Integer
        if n.q <= _MOST_ROOT and not long and not (value := raised(base, n)).has(sp.Float):
            return value
        if (base, n) not in self._roots:
            self._roots[base, n] = self._hidden(partial(raised, base, n))
        return self._roots[base, n]

    def _positive_factors(self, expr: Expr) -> list[tuple[Expr, Expr]]:
        """Positive bases and their powers, for a positive constant."""
        if expr not in self._factors:
            self._factors[expr] = list(self._split(expr))
        return self._factors[expr]

    def _split(self, expr: Expr) -> Iterator[tuple[Expr, Expr]]:
        doubtful = S.One
        for factor in Mul.make_args(self.factored(expr)):
            base, n = (factor, S.One) if factor.is_Rational else factor.as_base_exp()
            way = self.sign(base) if is_integer(n) else 1
            if way is None and n.is_even:
                yield sp.Abs(base, evaluate=False), n
            elif not way:
                doubtful *= factor
            else:
                doubtful *= S(way) ** n
                above, below = (abs(base.p), base.q) if base.is_Rational else (way * base, 1)
                yield from ((S(b), m) for b, m in ((above, n), (below, -n)) if b != 1)
        if doubtful.is_number and doubtful != 1:
            raise NoRule
        if doubtful != 1:
            yield doubtful, S.One

    def put(self, expr: Expr, values: dict[Expr, Expr]) -> Expr:
        """With positive constants in place of symbols. To save time, no sum is factored."""

        def visit(node: Expr) -> Expr:
            if node.is_Pow and node.base in values:
                base = values[node.base]
                return (self._single if base.is_Add else self.power)(base, node.exp)
            if not node.args or not node.has(*values):
                return values.get(node, node)
            args = list(map(visit, node.args))
            return self.power(*args) if node.is_Pow and args[0].is_number else node.func(*args)

        return visit(expr)

    def sqrt(self, x: Expr) -> Expr:
        return self.power(x, S.Half)

    def exp(self, x: Expr) -> Expr:
        if x in (sp.oo, -sp.oo):
            return sp.exp(x)
        result = S.One
        for term in Add.make_args(flatten(x)):
            logs = [f for f in Mul.make_args(term) if f.has(sp.log)]
            if len(logs) == 1 and isinstance(logs[0], sp.log):
                result = times(result, self.power(logs[0].args[0], term / logs[0]))
            elif term != 0:
                result = times(result, sp.exp(term, evaluate=not logs))
        return result

    def log(self, x: Expr) -> Expr:
        if x in (0, sp.oo):
            return -sp.oo if x == 0 else x
        if x.is_Rational and x > 0:
            return sp.log(x)
        logs = [(sp.log(base), n) for base, n in self._positive_factors(x)]
        return Add(*[times(n, self._logs.get(log, log)) for log, n in logs])

    def gamma(self, x: Expr) -> Expr:
        return sp.gamma(x, evaluate=bool(x.is_Rational and abs(x) <= _MOST_FACTORIAL))

    def beta(self, a: Expr, b: Expr) -> Expr:
        for n, other in sorted([(a, b), (b, a)], key=lambda p: p[0] if p[0].is_Integer else 0):
            if n.is_Integer and 0 < n <= _MOST_FACTORIAL:
                return self.gamma(n) * Mul(*[inverse(other + j) for j in range(n)])
        return self.gamma(a) * self.gamma(b) / self.gamma(a + b)


def _powers(term: Expr) -> dict[tuple[Expr, Expr], Expr]:
    """The number ``n`` of each factor ``base ** (n * core)`` that is not a number."""
    pairs = [f.as_base_exp() for f in Mul.make_args(term) if not f.is_number]
    return {(base, n.as_coeff_Mul()[1]): n.as_coeff_Mul()[0] for base, n in pairs}
