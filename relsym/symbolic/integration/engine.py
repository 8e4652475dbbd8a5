"""One definite integral, from its integrand to its closed form and the conditions of that.

Moments and convolutions call ``integrate``. It cuts the range at the breakpoints of the integrand,
in each order that they can have. ``search`` integrates each segment, ``convergence`` tells where
the integral exists, and ``simplification`` tidies the result.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp
from sympy import Add, Expr, Mul, S
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from relsym.caching import cached
from relsym.errors import LimitError
from relsym.symbolic.coefficients import flatten
from relsym.symbolic.expressions import rewritten, substitute
from relsym.symbolic.factoring import one_fraction
from relsym.symbolic.integration.constants import Constants, NoRule
from relsym.symbolic.integration.convergence import convergence
from relsym.symbolic.integration.integrands import Sum, add, expression, is_known, read
from relsym.symbolic.integration.rules import (
    AssumedPositive,
    ConvergenceCondition,
    Entry,
    IntegrationStep,
    LazyStep,
)
from relsym.symbolic.integration.search import IntegralSearch, IntegratedPart, Range, SearchNode
from relsym.symbolic.integration.simplification import Simplifier, relations, strongest
from relsym.symbolic.work_limits import allowance, tree_size

Segment = tuple[Expr, Expr, Expr]
"""An integrand with no pieces, and the ends between which it holds."""

_MOST_CASES, _MOST_SEGMENTS = 12, 200
"""Past these, an integral is shorter than its closed form. Chosen by eye."""


class CutOrder(NamedTuple):
    """One order of the breakpoints, with the conditions for it and the segments that it gives."""

    conditions: tuple[Relational, ...]
    stated: tuple[Relational, ...]
    """Those of the conditions that the failure of the earlier cases does not imply."""
    known: tuple[Expr, ...]
    segments: list[Segment]


class _UndecidedRelation(Exception):
    """A relation among the constants is neither true nor false, and the next step needs it."""

    def __init__(self, relation: Relational) -> None:
        self.relation = relation


def cases(expr: Expr, x: Expr, low: Expr, high: Expr, known: tuple[Expr, ...]) -> list[CutOrder]:
    """Where two cuts meet, the cases on either side have one limit."""
    orders, waiting = [], [CutOrder((), (), known, [])]
    while waiting:
        case = waiting.pop()
        try:
            cutter = _Cutter(Constants(case.known), x, case.conditions, (high, low))
            orders.append(case._replace(segments=list(cutter.cut(expr, low, high))))
        except _UndecidedRelation as fork:
            for relation, new in ((~fork.relation, ()), (fork.relation, (fork.relation,))):
                gap = () if relation.rel_op in ("==", "!=") else (relation.gts - relation.lts,)
                conditions, stated = (*case.conditions, relation), (*case.stated, *new)
                waiting.append(CutOrder(conditions, stated, (*case.known, *gap), []))
        if len(orders) + len(waiting) > _MOST_CASES:
            raise NoRule
    return orders


def _relations(expr: Expr) -> Iterator[Relational]:
    """The conditions of the pieces, outer ones first; but none inside an integral."""
    waiting, seen = [expr], set()
    for node in waiting:
        if isinstance(node, Relational) and not node.has(sp.Piecewise):
            yield node
        elif node not in seen and not isinstance(node, sp.Integral | sp.Sum):
            seen.add(node)
            if node.has(sp.Piecewise, Relational):
                waiting += node.args[::-1] if isinstance(node, sp.Tuple) else node.args


class _Cutter:
    def __init__(
        self, k: Constants, x: Expr, decided: tuple[Relational, ...], ends: tuple[Expr, Expr]
    ) -> None:
        self._k, self._x, self._decided, self._count = k, x, decided, 0
        self._moving = [end for end in ends if end.is_Symbol]

    def cut(self, expr: Expr, low: Expr, high: Expr) -> Iterator[Segment]:
        x = self._x
        relations = list(_relations(expr))
        linear = [r for r in relations if _is_linear(r.lhs - r.rhs, x)]
        if not linear:
            self._count += 1
            if relations or self._count > _MOST_SEGMENTS:
                raise NoRule
            yield from [(expr, low, high)] if expr != 0 else []
            return
        relation = linear[0]
        gap = relation.lhs - relation.rhs
        if not gap.has(x):
            yield from self.cut(_given(expr, relation, self._holds(relation)), low, high)
            return
        slope = gap.diff(x)
        root = sp.expand_mul(-gap.xreplace({x: S.Zero}) / slope)
        way = self._k.sign(self._k.read(slope))
        if not way:
            raise NoRule
        if self._is_before(root, low):
            parts = [(way, low, high)]
        elif self._is_before(high, root):
            parts = [(-way, low, high)]
        else:
            parts = [(-way, low, root), (way, root, high)]
        for sign, start, end in parts:
            yield from self.cut(_given(expr, relation, relation.func(sign, 0)), start, end)

    def _is_before(self, a: Expr, b: Expr) -> bool:
        if a.is_infinite or b.is_infinite:
            return bool(a == -sp.oo or b == sp.oo)
        sign = self._k.sign(self._k.read(b - a))
        if sign is not None:
            return sign >= 0
        gap = sp.expand_mul(b - a)
        for end in self._moving:
            if (slope := gap.diff(end)).is_Rational and slope != 0:
                # The earlier segment of that end comes first.
                root = sp.expand_mul(end - gap / slope)
                return self._holds(sp.Lt(end, root, evaluate=False)) == bool(slope < 0)
        return self._holds(sp.Le(a, b, evaluate=False))

    def _holds(self, relation: Relational) -> bool:
        if relation in self._decided or ~relation in self._decided:
            return relation in self._decided
        sign = self._k.sign(self._k.read(relation.lhs - relation.rhs))
        if sign is None:
            raise _UndecidedRelation(relation)
        return bool(relation.func(sign, 0))


def _is_linear(gap: Expr, x: Expr) -> bool:
    return bool(gap.is_polynomial(x)) and not gap.diff(x).has(x)


def _given(expr: Expr, relation: Relational, holds: object) -> Expr:
    return substitute(expr, {relation: S.true if holds else S.false})


# --- The integral

_STEPS = 400_000
"""The steps spent on one integral. Empirical."""

_MOST_LEFT, _MOST_GROWTH = 400, 3
"""What is left unevaluated may have so many nodes, or be so many times the whole integrand."""


Ends: TypeAlias = Literal["nowhere", "at infinity", "anywhere"]


class DefiniteIntegral(NamedTuple):
    """An integral to find. For the values meant, the integrand is real and finite in the range.

    If the integral may diverge, the integrand must not be negative either.
    """

    integrand: Expr
    x: Expr
    low: Expr
    high: Expr
    positive: tuple[Expr, ...] = ()
    """Constants that are known to be positive."""
    nonnegative: tuple[Expr, ...] = ()
    may_diverge: Ends = "anywhere"
    partly: bool = False
    """Whether to close some terms, if not all can be."""
    unevaluated: Callable[..., Expr] = sp.Integral


class ClosedForm(NamedTuple):
    value: Expr
    exists: Boolean
    """Where this fails the integral is +oo, whatever ``value`` gives."""
    assumed: tuple[Boolean, ...]
    """Where one of these fails, nothing is known."""
    steps: Callable[[], list[IntegrationStep]]
    continued: bool = False
    """Whether some step may hold only by analytic continuation."""
    subtracts: bool = True
    """Whether terms of both signs may have been added."""


@cached(512)
def integrate(problem: DefiniteIntegral) -> ClosedForm | None:
    """The closed form, or ``None`` if none is found in good time."""
    integrand, x, low, high = problem[:4]
    length = () if low.is_infinite or high.is_infinite else (high - low,)
    known = (*problem.positive, *problem.nonnegative, *length)
    with suppress(NoRule, LimitError, RecursionError), allowance(_STEPS, apart=True):
        orders = cases(integrand, x, low, high, known)
        works = [_CaseIntegral(problem, case, len(orders) == 1) for case in orders]
        exists, *others = (work.exists() for work in works)
        if any(s != exists for s in others):
            return None
        if exists == S.false:
            return ClosedForm(sp.oo, exists, (), list)
        with suppress(NoRule):
            solutions = [work.solution(exists) for work in works]
            pairs = zip(solutions, orders, strict=True)
            value = sp.Piecewise(*[(s.value, sp.And(*case.stated)) for s, case in pairs])
            assumed = tuple(dict.fromkeys(r for s in solutions for r in s.assumed))
            subtracts = any(s.subtracts for s in solutions)
            return solutions[0]._replace(value=value, assumed=assumed, subtracts=subtracts)
        if exists not in (None, S.true):
            return ClosedForm(problem.unevaluated(integrand, (x, low, high)), exists, (), list)
    return None


def simplified_closed_form(expr: Expr, known: Iterable[Expr]) -> Expr:
    """Something made of closed forms, in the same style, if that is shorter."""
    if tree_size(expr) <= _MOST_LEFT and not expr.has(sp.Integral, sp.Sum, sp.Piecewise):
        with suppress(NoRule, LimitError), allowance(_STEPS // 4, apart=True):
            k = Constants(known)
            return min(expr, Simplifier(k)(k.read(expr)), key=tree_size)
    return expr


class _Subintegral(NamedTuple):
    integrand: Expr
    ends: tuple[Expr, Expr]
    span: Range
    closed: list[IntegratedPart]
    rest: Sum
    diverges: bool


class _CaseIntegral:
    """The integral for one order of the breakpoints."""

    def __init__(self, problem: DefiniteIntegral, case: CutOrder, alone: bool) -> None:
        self._problem, self._partly = problem, problem.partly and alone
        self._k = Constants(case.known)
        self._search = IntegralSearch(self._k, problem.x, problem.unevaluated)
        self._simplify = Simplifier(self._k)
        self._segments = [self._segment(*segment) for segment in case.segments]

    def _segment(self, integrand: Expr, *ends: Expr) -> _Subintegral:
        k, search = self._k, self._search
        low, high = map(k.read, ends)
        span = Range(low, high, self._problem.x.is_positive or k.sign(low) in (0, 1))
        if integrand.has(sp.nan) or integrand in (sp.oo, sp.zoo):
            raise NoRule
        terms = read(search.terms.where(span.positive), integrand, self._problem.x)
        node = SearchNode(span)
        parts = search.at_once(terms, node) or search.each(terms, node, not self._partly)
        return _Subintegral(integrand, (ends[0], ends[1]), span, *parts)

    def solution(self, exists: Boolean | None) -> ClosedForm:
        segments = self._segments
        if exists is None or any(sub.rest for sub in segments):
            exists = S.true if exists is None else exists
            # A continuation is right only in the sum of all terms, and only where that converges.
            segments = [self._converging(sub, exists) for sub in segments]
        parts = [part for sub in segments for part in sub.closed]
        if any(sub.rest for sub in segments) and not (self._partly and parts):
            raise NoRule
        entries = [entry for part in parts for entry in part.entries]
        total = Add(*[part.value for part in parts])
        subtracts = len(parts) > 1 or _has_minus_sign(total)
        value = self._simplify(total)
        value += Add(*[self._remainder(sub) for sub in segments if sub.rest])
        assumed = relations(self._k, [e.amount for e in entries if isinstance(e, AssumedPositive)])
        needs = [amount for part in parts for amount in _needs(part)]
        continued = bool(needs) and not self._is_implied(needs, sp.And.make_args(exists))
        steps = partial(self._steps, entries)
        return ClosedForm(value, exists, assumed, steps, continued, subtracts)

    def exists(self) -> Boolean | None:
        """The exact condition of convergence, or ``None`` if it is not found."""
        conditions, doubt, k = [], self._problem.may_diverge, self._k
        for sub in self._segments if doubt != "nowhere" else ():
            unsure = sub.rest and tree_size(sub.integrand) <= _MOST_LEFT
            if unsure or sub.diverges or any(map(_needs, sub.closed)):
                for end, way in ((sub.span.high, 1), (sub.span.low, -1)):
                    if end.is_infinite or doubt == "anywhere":
                        if (pairs := self._convergence(sub, end, way)) is None:
                            return None
                        conditions += pairs
        return strongest(
            sp.And(*relations(k, [amount])) | sp.Eq(self._simplify(multiple), 0)
            for amount, multiple in conditions
        )

    def _convergence(
        self, sub: _Subintegral, end: Expr, way: int
    ) -> list[tuple[Expr, Expr]] | None:
        """As it is written nothing cancels in it; multiplied out, fewer powers are in doubt."""
        x = self._problem.x
        terms = add(sub.rest, *(part.terms for part in sub.closed))
        written = partial(_at, self._k.within(sub.integrand, x), x)
        for integrand in (written, partial(expression, terms)) if is_known(terms) else ():
            with suppress(NoRule):
                return convergence(self._k, integrand, end, way, self._is_sure)
        return None

    def _is_sure(self, constant: Expr) -> bool:
        """Whether it has a sign, and no factor that is only known not to be negative."""
        if not self._k.sign(constant):
            return False
        doubtful = [*self._problem.nonnegative]
        doubtful += [s for s in self._problem.integrand.free_symbols if s.is_nonnegative]
        positive = self._problem.positive
        zeros = {self._k.read(e) for e in doubtful if not e.is_positive and e not in positive}
        for factor in Mul.make_args(one_fraction(constant) or constant):
            base, n = factor.as_base_exp()
            if self._k.sign(n) != -1 and base is not S.Exp1:
                if base.is_Add and all(term.has(*zeros) for term in base.args):
                    return False
                if zeros & {base, -base} or (base.is_Add and not base.is_positive and zeros):
                    return False
        return True

    def _converging(self, sub: _Subintegral, exists: Boolean) -> _Subintegral:
        """With each part given back to the rest that may diverge where the whole does not.

        Beside an integral, a hypergeometric part is no gain either.
        """
        sure = tuple(sp.ordered(sp.And.make_args(exists)))
        kept = [part for part in sub.closed if self._is_implied(_needs(part), sure)]
        if any(segment.rest for segment in self._segments):
            kept = [part for part in kept if not part.value.has(sp.hyper)]
        lost = [part.terms for part in sub.closed if not any(part is one for one in kept)]
        return sub._replace(closed=kept, rest=add(sub.rest, *lost))

    def _is_implied(self, amounts: list[Expr], sure: tuple[Boolean, ...]) -> bool:
        gaps = [r.gts - r.lts for r in sure if isinstance(r, sp.Gt | sp.Lt)]
        k = Constants([*self._problem.positive, *gaps])
        needed = relations(self._k, amounts)
        return all(r != S.false and k.sign(k.read(r.gts - r.lts)) == 1 for r in needed)

    def _remainder(self, sub: _Subintegral) -> Expr:
        x, rest = self._problem.x, sub.integrand
        if sub.closed:
            rest = self._k.restored(expression(sub.rest, x))
            if tree_size(rest) > max(_MOST_LEFT, _MOST_GROWTH * tree_size(sub.integrand)):
                raise NoRule
        number, rest = rest.as_coeff_Mul()
        return number * self._problem.unevaluated(rest, (x, *sub.ends))

    def _steps(self, entries: list[Entry]) -> list[IntegrationStep]:
        """The first step of each kind."""
        first: dict[object, LazyStep] = {}
        for entry in entries:
            if isinstance(entry, LazyStep):
                first.setdefault(entry.kind, entry)
        return [self._shown(step.written()) for step in first.values()]

    def _shown(self, step: IntegrationStep) -> IntegrationStep:
        def shown(expr: Expr) -> Expr:
            integrals = [term for term in Add.make_args(expr) if isinstance(term, sp.Integral)]
            return self._simplify(expr - Add(*integrals)) + Add(*map(self._k.restored, integrals))

        change = step.change and (step.change[0], self._k.restored(step.change[1]))
        return step._replace(before=shown(step.before), after=shown(step.after), change=change)


def _has_minus_sign(expr: Expr) -> bool:
    return any(term.could_extract_minus_sign() for term in Add.make_args(flatten(expr)))


def _needs(part: IntegratedPart) -> list[Expr]:
    return [entry.amount for entry in part.entries if isinstance(entry, ConvergenceCondition)]


def _at(expr: Expr, x: Expr, value: Expr) -> Expr:
    return rewritten(lambda node: value if node == x else None)(expr)
