"""The depth-first search for the closed form of an integral, which ``engine`` runs.

It tries the ``table``, exact differentials, integration by parts and the changes of variable in
``CHANGES``. A term that converges only for some values of its symbols gets its analytic
continuation, as the record says. A sum of those is right wherever the sum of the terms converges.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from sympy import Add, Expr, S

from relsym.symbolic.asymptotics import limit
from relsym.symbolic.coefficients import SYMBOLIC_STEP, flatten, times
from relsym.symbolic.factoring import is_zero
from relsym.symbolic.integration.constants import Constants, Diverges, NoRule
from relsym.symbolic.integration.convergence import value_at
from relsym.symbolic.integration.integrands import (
    Product,
    Sum,
    Terms,
    X,
    add,
    as_line,
    constant,
    derivative,
    expression,
    in_powers,
    inside,
    is_known,
    joined,
    log_derivative,
    multiply,
    power_of,
    scaled,
    single,
)
from relsym.symbolic.integration.rules import (
    ConvergenceCondition,
    Entry,
    IntegrationRecord,
    IntegrationStep,
    LazyStep,
    Rule,
    Shape,
    is_count,
)
from relsym.symbolic.integration.table import TABLE, partial_fractions
from relsym.symbolic.work_limits import spend

_USEFUL_POWERS = {S.One, S(2), S.NegativeOne}
"""The powers of the variable that the table knows inside an exponential or a bracket."""


class Range(NamedTuple):
    low: Expr
    high: Expr
    positive: bool
    """Whether the variable is known to be positive on it."""


# --- Changes of variable, each suggested by a part of the integrand


class Change(NamedTuple):
    old: Sum
    """The old variable in the new."""
    way: int
    """Whether the new one rises or falls with the old."""
    new: Callable[[Expr], Expr]
    """The new variable in the old."""
    positive: bool


Proposal = Callable[[], Change]
"""A change is worked out only when its turn comes, since it may assume a sign."""


def by_power(a: Sum, span: Range, terms: Terms, record: IntegrationRecord) -> Iterator[Proposal]:
    """``u = x**c``, for a power inside a bracket, an exponential or a function."""
    k = terms.k
    powers = [(outer.head, n) for outer, base, n in inside(a) if base is X]
    inner = [(head, n) for head, n in powers if head is not sp.log]

    def change(c: Expr) -> Change:
        old = single(X, k.power(c, -1))
        return Change(old, record.assumed_sign(c), lambda x: k.power(x, c), True)

    for c in dict.fromkeys(n for _, n in inner if n != 1 and span.positive):
        ratios = [(head, k.ratio(n, c)) for head, n in inner]
        if all(r in _USEFUL_POWERS or (head is sp.erfc and r == S.Half) for head, r in ratios):
            yield lambda c=c: change(c)  # type: ignore[misc]


def by_exp(a: Sum, span: Range, terms: Terms, record: IntegrationRecord) -> Iterator[Proposal]:
    """``u = exp(r*x)``, for an exponential inside something else."""
    k, nested = terms.k, list(inside(a))
    rates = [(outer, n) for outer, b, n in nested if b.kind == "exp" and _is_plain(b.inner)]
    bare = any(base is X and not (o.kind == "exp" and _is_plain(o.inner)) for o, base, _ in nested)
    if bare or not all(power_of(p).is_Integer and power_of(p) >= 0 for p in a):
        return

    def change(rate: Expr, falling: bool) -> Change:
        way = record.assumed_sign(rate)
        rate, way = (-rate, -1) if falling and way > 0 else (rate, way)
        old = scaled(terms.where(True).log(single(X)), k.power(rate, -1))
        return Change(old, way, lambda x: k.exp(way * x if x.is_infinite else rate * x), True)

    for rate, falling in dict.fromkeys((n, outer.kind == "bracket") for outer, n in rates):
        yield lambda rate=rate, falling=falling: change(rate, falling)  # type: ignore[misc]


def by_log(a: Sum, span: Range, terms: Terms, record: IntegrationRecord) -> Iterator[Proposal]:
    """``u = log(x)``, if the log lies inside something else or has a non-integer power."""
    k = terms.k
    odd = [base for p in a for base, n in p if not (n.is_Integer and n > 0)]
    if not any(b.head is sp.log and _is_plain(b.inner) for b in odd + [b for _, b, _ in inside(a)]):
        return
    way = -1 if span.high != sp.oo and k.sign(span.high - 1) in (0, -1) else 1
    old = terms.exp(single(X, 1, S(way)))
    yield lambda: Change(old, way, lambda x: way * k.log(x), False)


def by_line(a: Sum, span: Range, terms: Terms, record: IntegrationRecord) -> Iterator[Proposal]:
    """``u`` is the distance from the root of a line: first of those inside something else."""
    k = terms.k
    powers = [(base, n) for _, base, n in inside(a)] + [pair for p in a for pair in p]
    # A bracket under a non-integer power is positive.
    lines = {
        line: base.kind == "bracket" and not n.is_integer
        for base, n in powers
        if base.kind in ("bracket", "call") and (line := as_line(base.inner)) and line[0] != 0
    }

    def change(start: Expr, slope: Expr, positive: bool) -> Change:
        way, over = record.assumed_sign(slope), k.power(slope, -1)
        old = add(constant(-times(start, over)), single(X, 1, over))

        def new(x: Expr) -> Expr:
            return way * x if x.is_infinite else flatten(start + slope * x)

        return Change(old, way, new, positive)

    for (start, slope), positive in lines.items():
        if k.sign(slope) or span.high == sp.oo:
            yield lambda args=(start, slope, positive): change(*args)  # type: ignore[misc]


def _is_plain(a: Sum) -> bool:
    return a == single(X)


CHANGES = (by_log, by_power, by_exp, by_line)


# --- Guessed antiderivatives, and what each leaves to integrate

Guess = Callable[[Terms, Sum], tuple[str, Sum, Sum]]
"""Gives its name, a function, and the integrand less the derivative of that."""


def _less(a: Sum, b: Sum) -> Sum:
    left = add(a, scaled(b, S.NegativeOne))
    return {p: c for p, c in left.items() if p not in b or p not in a or not is_zero(c)}


def exact_differential(terms: Terms, a: Sum) -> tuple[str, Sum, Sum]:
    """A density times a power of its own reliability, whatever that is, and sums of such."""
    primitive: Sum = {}
    while a:
        for guess in _guesses(terms, a):
            if (left := _less(a, derivative(terms, guess))).keys() < a.keys():
                primitive, a = add(primitive, guess), left
                break
        else:
            raise NoRule
    return "the chain rule", primitive, a


def _guesses(terms: Terms, a: Sum) -> Iterator[Sum]:
    """Each product whose derivative has the first term, with the multiple that matches it."""
    product, c = next(iter(a.items()))
    for base, _ in reversed(product):
        for factor in log_derivative(terms, base) if base is not X else ():
            guess = joined(product, factor, -1)
            derived = derivative(terms, {guess: S.One})
            if product in derived and derived.keys() <= a.keys():
                yield {guess: terms.k.ratio(c, derived[product])}


def by_parts(terms: Terms, a: Sum) -> tuple[str, Sum, Sum]:
    """Differentiate a special function away; or, in a sum, the term that is a bare power."""
    if len(a) > 1:
        bare = [power_of(p) for p in a if all(base is X for base, _ in p)]
        if len(bare) != 1:
            raise NoRule
        (n,) = bare
        front = terms.log(single(X)) if n == -1 else single(X, n + 1, terms.k.power(n + 1, -1))
        primitive = multiply(multiply(a, single(X, -n)), front)
    else:
        primitive = multiply(a, _front(terms, next(iter(a))))
    rest = _less(a, derivative(terms, primitive))
    return "integration by parts", primitive, min(rest, _over_one_denominator(terms, rest), key=len)


def _over_one_denominator(terms: Terms, a: Sum) -> Sum:
    """With each bracket at the lower of the two powers that a derivative leaves."""
    brackets = {base: None for product in a for base, _ in product if base.kind == "bracket"}
    for base in brackets:
        powers = {power_of(product, base) for product in a}
        lower = next((n for n in powers if n + 1 in powers), None)
        if lower is not None and len(powers) == 2:
            high = {p: c for p, c in a.items() if power_of(p, base) != lower}
            opened = multiply(multiply(high, single(base, -1)), base.inner)
            a = _less({p: c for p, c in a.items() if p not in high}, scaled(opened, S.NegativeOne))
    return a


def _front(terms: Terms, product: Product) -> Sum:
    """What integrates the factor beside the functions, or at least its highest power."""
    calls = [(base, n) for base, n in product if base.kind == "call"]
    others = [(base, n) for base, n in product if base.kind != "call" and base is not X]
    m = power_of(product)
    if not calls or not all(is_count(n) and base.head not in _NEVER_SIMPLER for base, n in calls):
        raise NoRule
    if not others and m != -1:
        return single(X, 1, terms.k.power(m + 1, -1))
    rates: dict[Expr, Expr] = {}
    for base, n in others:
        if base.kind != "exp" or (powers := in_powers(base.inner)) is None:
            raise NoRule
        rates[next(iter(powers))] = n
    if not rates or (len(rates) > 1 and rates.keys() != {1, 2}):
        raise NoRule
    top = max(rates) if len(rates) > 1 else next(iter(rates))
    # Going down must end at the derivative of the exponential, or at that of the function.
    goals = [top - 1] + [b.orders[0] for b, _ in calls if b.head is sp.uppergamma and top == 1]
    step = S.One if top == 2 else top
    if not any(is_count(terms.k.ratio(m - goal, step)) for goal in goals):
        raise NoRule
    return single(X, 1 - top, terms.k.power(times(top, rates[top]), -1))


_NEVER_SIMPLER = (sp.sin, sp.cos, sp.besselk, sp.besseli)
"""Functions that no derivative makes simpler."""


def partial_fractions_of(terms: Terms, product: Product) -> Sum | None:
    """A term with the poles of several lines, as terms with one each."""
    below = [(base, n) for base, n in product if base.kind == "bracket" and is_count(-n)]
    poles = {base: (line, n) for base, n in below if (line := as_line(base.inner))}
    if len(poles) < 2:
        return None
    lines, powers = zip(*poles.values(), strict=True)
    rest = tuple(pair for pair in product if pair[0] not in poles)
    return {
        joined(rest, tuple(zip(poles, map(S, ns), strict=True))): c
        for ns, c in partial_fractions(terms.k, lines, tuple(map(int, powers))).items()
    }


# --- The search

_MOST_CHANGES, _MOST_NESTED = 5, 24
"""The changes of variable on one way to the table, and the steps of any kind. Empirical."""

_MOST_FAILURES = 3
"""Once so many terms of a sum have failed with the same bases, the others are not tried."""

_MOST_DEAD_ENDS = 120
"""The ways that may fail in one integral, after which only the table is tried. Empirical."""

_FEW, _MANY = 4, 24
"""The terms of a short sum, and the like terms past which one integral serves. Empirical."""

_LARGEST_ORDER = 200
"""Empirical."""

_WAY_COST = 20 * SYMBOLIC_STEP
"""The steps charged for trying one way. Empirical."""

_NOT_FINITE = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I, sp.Limit)

_LETTERS = [sp.Dummy(name, real=True) for name in "uvwyz"]
_RATE = sp.Dummy("s", positive=True)
_REGULATOR = sp.Dummy("epsilon", real=True, nonzero=True)


class SearchNode(NamedTuple):
    """Where in the search an integral stands."""

    span: Range
    changes: tuple[Any, ...] = ()
    depth: int = 0

    def deeper(self) -> SearchNode:
        return self._replace(depth=self.depth + 1)


class IntegratedPart(NamedTuple):
    terms: Sum
    value: Expr
    entries: list[Entry]


class IntegralSearch:
    def __init__(self, k: Constants, x: Expr, unevaluated: Callable[..., Expr]) -> None:
        self.k, self.record, self.terms = k, IntegrationRecord(k), Terms(k, False, {})
        self._letters, self._unevaluated = [x, *_LETTERS], unevaluated
        self._dead_ends = 0
        self._done: dict[Any, tuple[Expr, list[Entry]] | type[NoRule]] = {}

    def at_once(self, a: Sum, place: SearchNode) -> tuple[list[IntegratedPart], Sum, bool] | None:
        """A short sum that is an exact differential, whose terms alone give special functions."""
        entries = self.record.entries
        try:
            if 1 < len(a) <= _FEW and is_known(a) and any(len(product) > 1 for product in a):
                value = self._by_guess(exact_differential, a, place)
                if not value.has(*_NOT_FINITE):
                    return [IntegratedPart(a, value, entries[:])], {}, False
        except NoRule:
            pass
        finally:
            entries.clear()
        return None

    def each(
        self, a: Sum, place: SearchNode, all_or_none: bool
    ) -> tuple[list[IntegratedPart], Sum, bool]:
        """The parts of a sum that close, the rest, and whether some of that diverges alone."""
        rest, diverging = {}, {}
        failures: Counter[Any] = Counter()
        a = self.terms.where(place.span.positive).expanded(a)
        closed = list(self._in_bulk(a, place)) if len(a) > _MANY else []
        taken = {product for part in closed for product in part.terms}
        for product, c in (item for item in a.items() if item[0] not in taken):
            bases = tuple(base for base, _ in product)
            try:
                if failures[bases] >= _MOST_FAILURES:
                    raise NoRule
                value, entries = self._remembered({product: S.One}, place)
                closed.append(IntegratedPart({product: c}, c * value, entries))
            except Diverges:
                rest[product] = diverging[product] = c
            except NoRule:
                rest[product] = c
                failures[bases] += 1
        for group in (rest, diverging)[: 1 if all_or_none or rest == diverging else 2]:
            if len(group) > 1:
                with suppress(NoRule):
                    closed.append(IntegratedPart(group, *self._remembered(group, place)))
                    return closed, {p: c for p, c in rest.items() if p not in group}, False
        return closed, rest, bool(diverging)

    def _in_bulk(self, a: Sum, place: SearchNode) -> Iterator[IntegratedPart]:
        """Many terms that differ only in the rate of one exponential, from one integral."""
        groups: dict[Product, dict[Product, Expr]] = defaultdict(dict)
        for product in a:
            for base, n in product:
                if base.kind == "exp" and self.k.sign(rate := -n) == 1:
                    groups[joined(product, ((base, rate - _RATE),))][product] = rate
                    break
        for general, rates in groups.items():
            with suppress(NoRule):
                if len(rates) > _MANY:
                    value, entries = self._remembered({general: S.One}, place)
                    values = [a[p] * self.k.put(value, {_RATE: r}) for p, r in rates.items()]
                    plain = all(isinstance(entry, LazyStep) for entry in entries)
                    if plain and not (total := Add(*values)).has(*_NOT_FINITE):
                        yield IntegratedPart({p: a[p] for p in rates}, total, entries)

    def _whole(self, a: Sum, place: SearchNode) -> Expr:
        closed, rest, diverges = self.each(a, place, True)
        if rest:
            raise Diverges if diverges else NoRule
        self.record.entries += [entry for part in closed for entry in part.entries]
        return Add(*[part.value for part in closed])

    def _remembered(self, a: Sum, place: SearchNode) -> tuple[Expr, list[Entry]]:
        """The integral of one term, or of several that fail alone."""
        key = frozenset(a.items()), place.span
        if key not in self._done:
            self._done[key] = NoRule  # which also ends any circle
            self._done[key] = self._first_way(a, place)
        if isinstance(outcome := self._done[key], type):
            raise outcome
        return outcome

    def _first_way(self, a: Sum, place: SearchNode) -> tuple[Expr, list[Entry]] | type[NoRule]:
        failure, entries = NoRule, self.record.entries
        if place.depth > _MOST_NESTED or not is_known(a):
            return failure
        mark = len(entries)
        for way in self._ways(a, place):
            spend(_WAY_COST)
            try:
                value = way()
                if not value.has(*_NOT_FINITE):
                    return value, entries[mark:]
            except Diverges:
                failure = Diverges
                if len(a) == 1:
                    break
            except NoRule:
                self._dead_ends += place.depth > 0
            finally:
                del entries[mark:]
        return failure

    def _ways(self, a: Sum, place: SearchNode) -> Iterator[Callable[[], Expr]]:
        terms, late = self.terms.where(place.span.positive), []
        if len(a) == 1:
            (product,) = a
            shape = Shape(self.k, self.record, *place.span)
            has = shape.features if shape.take(product) else None
            rules = [r for r in TABLE if has is not None and r.required <= has <= r.allowed]
            yield from (partial(self._by_rule, r, shape, a, place) for r in rules if not r.late)
            late = [partial(self._by_rule, r, shape, a, place) for r in rules if r.late]
            if split := partial_fractions_of(terms, product):
                yield partial(self._whole, split, place.deeper())
        if self._dead_ends > _MOST_DEAD_ENDS:
            return
        nested = any(base.kind != "exp" for p in a for base, _ in p if base is not X)
        if nested or len(a) > 1:
            yield partial(self._by_guess, exact_differential, a, place)
        yield partial(self._by_guess, by_parts, a, place)
        # Only with an integer power of x can a shift simplify a hypergeometric integral.
        shift = not late or shape.degree is not None
        for kind in CHANGES if len(place.changes) < _MOST_CHANGES else ():
            if place.changes[-1:] != (kind,) and (shift or kind is not by_line):
                for proposal in kind(a, place.span, terms, self.record):
                    yield partial(self._by_change, kind, proposal, a, place)
        if len(a) == 1 and not nested:
            yield partial(self._by_guess, exact_differential, a, place)
        yield from late
        if len(a) > 1 and place.span.positive and not _is_regulated(a):
            yield partial(self._regulated, a, place)

    def _integral(self, a: Sum, place: SearchNode) -> Expr:
        x = self._letters[len(place.changes)]
        return self._unevaluated(expression(a, x), (x, place.span.low, place.span.high))

    def _note(
        self, title: str, a: Sum, place: SearchNode, rest: Callable[[], Any], source: str = ""
    ) -> None:
        kind = title, place.changes, frozenset(base for p in a for base, _ in p if base is not X)
        step = partial(IntegrationStep, title, source)
        self.record.entries.append(LazyStep(kind, lambda: step(self._integral(a, place), *rest())))

    def _by_rule(self, rule: Rule, shape: Shape, a: Sum, place: SearchNode) -> Expr:
        shape.exclude_poles()
        if (value := rule.value(shape)) is None or any(map(_is_slow, value.atoms(sp.hyper))):
            raise NoRule
        self._note(rule.title, a, place, lambda: (value,), rule.source)
        return value

    def _by_change(self, kind: Any, proposal: Proposal, a: Sum, place: SearchNode) -> Expr:
        change = proposal()
        ends = [change.new(end) for end in place.span[:2]][:: change.way]
        if any(end.has(*_NOT_FINITE) and end not in (sp.oo, -sp.oo) for end in ends):
            raise NoRule
        low, high = (S.Zero if self.k.sign(end) == 0 else end for end in ends)
        terms = self.terms.where(change.positive or self.k.sign(low) in (0, 1))
        jacobian = scaled(derivative(terms, change.old), S(change.way))
        new = multiply(terms.put(a, change.old), jacobian)
        span = Range(low, high, terms.positive)
        later = SearchNode(span, (*place.changes, kind), place.depth + 1)
        x, u = self._letters[len(place.changes) :][:2]

        def written() -> tuple[Any, ...]:
            inner = sp.Dummy(positive=True)
            return self._integral(new, later), (u, change.new(inner).xreplace({inner: x}))

        self._note("a change of variable", a, place, written)
        return self._whole(new, later)

    def _by_guess(self, guess: Guess, a: Sum, place: SearchNode) -> Expr:
        title, primitive, rest = guess(self.terms.where(place.span.positive), a)
        for base, n in (pair for product in a for pair in product if pair[1].is_negative):
            shape = Shape(self.k, self.record, *place.span)
            if shape.take(((base, n),)):
                shape.exclude_poles()
            elif base is X:
                raise NoRule
        ends = zip(place.span[:2], (-1, 1), strict=True)
        edge = Add(*[way * value_at(self.k, self.record, primitive, end, way) for end, way in ends])
        self._note(title, a, place, lambda: (edge + (self._integral(rest, place) if rest else 0),))
        return edge + self._whole(rest, place.deeper())

    def _regulated(self, a: Sum, place: SearchNode) -> Expr:
        """Terms that diverge alone, each continued in a further power of x that then goes to 0."""
        entries, small = self.record.entries, sp.Dummy(positive=True)
        closed, rest, _ = self.each(multiply(a, single(X, _REGULATOR)), place.deeper(), True)
        if rest:
            raise NoRule
        for entry in (entry for part in closed for entry in part.entries):
            if isinstance(entry, ConvergenceCondition):
                entry = ConvergenceCondition(entry.amount.xreplace({_REGULATOR: S.Zero}))
            entries.append(entry)
        total = flatten(Add(*[part.value for part in closed])).xreplace({_REGULATOR: small})
        if (value := limit(total, small, S.Zero)).is_infinite:
            raise Diverges
        self._note("the limit as the added power goes to 0", a, place, lambda: (value,))
        return value


def _is_regulated(a: Sum) -> bool:
    return any(n.has(_REGULATOR) for product in a for _, n in product)


def _is_slow(series: Expr) -> bool:
    """With large parameters a hypergeometric series is harder to sum than its integral."""
    return any(n.is_Rational and abs(n) > _LARGEST_ORDER for n in (*series.ap, *series.bq))
