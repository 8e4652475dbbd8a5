"""Exact trial points that satisfy the relations of a case, for the search for counterexamples.

``find`` draws seeded random values, one set for each *turn*. Symbols that the relations tie
together are assigned one at a time: each keeps its value if the relations can still be met, and
else moves onto or between their roots. ``aimed`` moves one symbol of such a point to a boundary of
its range or to a number in the claim, and ``climb`` maximises the error by coordinate search.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, pairwise, product, zip_longest
from math import ceil, floor, prod
from typing import Any, TypeVar

import sympy as sp
from sympy import Expr

from relsym.errors import LimitError
from relsym.numeric.sample_points import SPARE_VALUES, Point, fits
from relsym.prove.cases import Case, EmptyCase, as_fact, reader
from relsym.prove.counterexamples.values import RULES, InvalidRange, PointEvaluator, enclosure
from relsym.prove.indexed_relations import put
from relsym.prove.normal_form.equations import solutions
from relsym.prove.normal_form.facts import Fact
from relsym.prove.normal_form.polynomial import NoNormalForm, Undefined
from relsym.prove.normal_form.reader import Reader, Split
from relsym.prove.normal_form.signs import NIL, NONNEGATIVE
from relsym.prove.statement import Statement
from relsym.symbolic.coefficients import symbols_in
from relsym.symbolic.work_limits import spend

_T = TypeVar("_T")

NEAR_TURNS = 10
"""In so many turns the values are near 1. Later ones are far larger or smaller. Empirical."""

_FAR_POWERS = (1, -1, 2, -2, 3, -4, 6)
_INTEGERS = (3, 2, 1, 4, 0, 5, 7, 6, 2, 9)
"""The powers of ten of the far turns, and the integers of the near ones. Arbitrary."""

_TRIAL_COST = 100
"""The steps that trying one value costs, besides its algebra. Empirical."""

_MOST_INSTANCES = 400
"""The instances of a relation that holds for every index. Empirical."""


PointKey = frozenset[tuple[Expr, Expr]]


class TrialPoint(dict[Expr, Expr]):
    """A point that draws the value of a symbol when it is first asked for."""

    def __init__(self, statement: Statement, turn: int, values: Point) -> None:
        super().__init__(values)
        self._statement, self.turn = statement, turn

    def get(self, key: Any, default: Any = None) -> Any:
        missing = key not in self and _is_plain(key)
        if missing and (not key.is_Dummy or key in self._statement.dummies):
            self[key] = draw(self._statement, key, self.turn)
        return super().get(key, default)

    @property
    def key(self) -> PointKey:
        """The values drawn so far, as the key of a dictionary."""
        return frozenset(self.items())


def draw(statement: Statement, symbol: Expr, turn: int) -> Expr:
    """A value within the symbol's assumptions, which depends only on its name and the turn."""
    name = str(symbol) + str(statement.dummies.index(symbol) if symbol.is_Dummy else "")
    rng, size = random.Random(f"{name} {turn}"), symbol in statement.sizes
    far = turn - NEAR_TURNS
    if symbol.is_integer or size:
        # Every integer meets each of the small values, and at a turn of its own.
        place = turn if turn < 2 and size else turn + random.Random(name).randrange(len(_INTEGERS))
        n = _INTEGERS[place % len(_INTEGERS)] if far < 0 else rng.randint(1, 12 + 3 * far)
        if turn % 3 == 2 and far < 0:
            n = rng.choice(_INTEGERS)
        values = [sp.Integer(n + k) for k in range(4) if n or k or symbol.is_integer]
    else:
        value = sp.Rational(10 * rng.randrange(20) + rng.choice((1, 3, 7, 9)), 100)
        if turn > 1:
            value += sp.Rational(rng.randrange(1, 100), 10**4)
        if far >= 0 and (far % 2 == 0 or rng.random() < 0.5):
            powers = (*_FAR_POWERS, statement.longest_number, -statement.longest_number)
            value *= sp.Integer(10) ** (powers[far // 2 % len(powers)])
        values = [value]
    way = -1 if not size and turn > 1 and (turn == 3 or rng.random() < 0.5) else 1
    options = [way * v for v in values] + [-way * v for v in values] + list(SPARE_VALUES)
    if (chosen := next((v for v in map(sp.S, options) if fits(v, symbol)), None)) is None:
        raise NoNormalForm
    return chosen


def find(statement: Statement, case: Case, turn: int) -> TrialPoint | None:
    """A point that is sure to meet the given relations and the facts of the case."""
    search = _PointSearch(statement, case, turn)
    try:
        if (point := _guess(statement, case, turn)) is not None and search.meets(point):
            return point
        point = TrialPoint(statement, turn, search.run({}))
        return point if search.meets(point) else None
    except (NoNormalForm, Undefined, EmptyCase):
        return None


def moved(statement: Statement, case: Case, base: TrialPoint, changes: Point) -> TrialPoint | None:
    """The point with some values changed, if it is still sure to lie in the case."""
    if not all(_is_plain(x) and _allows(statement, x, value) for x, value in changes.items()):
        return None
    spend(_TRIAL_COST)
    solved = {x: value for x, value in case.values.items() if _is_plain(x)}
    kept = {x: value for x, value in base.items() if x not in solved and _is_plain(x)}
    search = _PointSearch(statement, case, base.turn)
    with suppress(NoNormalForm, Undefined, EmptyCase, InvalidRange, Split):
        point = TrialPoint(statement, base.turn, kept | changes)
        full = _completed(statement, Case(values=solved), point) if solved else point
        if full is None:  # a solution that is not rational
            full = TrialPoint(statement, base.turn, search.run(kept | changes))
        if search.meets(full):
            # An entry such as p[n] is another name for the one that the sizes now pick.
            for x in (x for x in base if x.is_Indexed and not _is_plain(x)):
                full[x] = full.get(PointEvaluator(full).key(x))
            return full
    return None


def meets_every_instance(statement: Statement, point: TrialPoint) -> bool:
    """Whether the entries that were drawn for a point meet the relations for every index."""
    read = Reader(RULES, point, enclose=enclosure)
    with suppress(Split, NoNormalForm, Undefined, LimitError):
        return all(map(read.holds, statement.instances(point)))
    return False


def boundaries(statement: Statement, case: Case, base: TrialPoint, x: Expr) -> dict[Expr, Expr]:
    """Where a symbol may leave the case while the others stay, each with a fraction near it."""
    search = _PointSearch(statement, case, base.turn)
    with suppress(NoNormalForm, Undefined, EmptyCase):
        others = {y: value for y, value in base.items() if y != x and y not in case.values}
        read, facts = search.assuming(others)
        if x in read.variables:
            return {
                root: sp.Rational(near) for root, near in search.roots(read, facts, x)[0].items()
            }
    return {}


def _guess(statement: Statement, case: Case, turn: int) -> TrialPoint | None:
    """The values as drawn, and the solved symbols from them. It spares most searches."""
    point = TrialPoint(statement, turn, {})
    inputs = symbols_in(sp.Tuple(*case.values.values())) - case.values.keys()
    if not all(map(_is_plain, [*inputs, *case.values])):
        return None
    for x in inputs if turn % 2 == 0 else ():
        # Weights that sum to 1 are small.
        if not statement.is_integer(x):
            point[x] = draw(statement, x, turn) / 10 ** len(str(len(inputs)))
    return _completed(statement, case, point)


def _completed(statement: Statement, case: Case, point: TrialPoint) -> TrialPoint | None:
    """The point with values for the symbols for which an equation was solved."""
    for x, value in reversed(list(case.values.items())):
        try:
            number = Reader(RULES, point)(value).number
        except (Split, NoNormalForm, Undefined):
            return None
        if number is None or x in point:
            return None
        point[x] = sp.Rational(number)
    return point if all(_allows(statement, x, value) for x, value in point.items()) else None


def _is_plain(x: Expr) -> bool:
    return bool(x.is_symbol) and all(index.is_Integer for index in getattr(x, "indices", ()))


def _allows(statement: Statement, x: Expr, value: Expr) -> bool:
    """Whether a symbol may have a value. Of one that is not rational only the sign is known."""
    if value.is_Rational:
        return fits(value, x) and bool(value.is_Integer or x not in statement.sizes)
    if x in statement.sizes or x.is_rational is not None or x.is_algebraic is not None:
        return False
    bounds = enclosure(value)
    return fits(sp.Rational(bounds[0]), x) if bounds else x.is_real is not True and fits(value, x)


class _PointSearch:
    """Assigns the symbols of a case one at a time, so that its relations stay satisfiable."""

    def __init__(self, statement: Statement, case: Case, turn: int) -> None:
        self.statement, self.turn, self.rng = statement, turn, random.Random(turn)
        self.last = list(case.values)[::-1]
        # A case may be split on an index of a relation, which is not a symbol of the point.
        indices = statement.ranges
        solved = [(x - value, NIL) for x, value in case.values.items()]
        self.facts = [f for f in (*case.facts, *solved) if not (indices and f[0].has(*indices))]

    def _relations(self, read: Reader) -> Iterator[Any]:
        """The given relations, with one instance for each value of a general index."""
        for relation in self.statement.given:
            indices = self.statement.general_in(relation)
            if not indices:
                yield relation
                continue
            ends = [[read(end).number for end in self.statement.ranges[i]] for i in indices]
            if any(end is None for pair in ends for end in pair):
                continue
            spans = [range(ceil(low or 0), floor(high or 0) + 1) for low, high in ends]
            rows = product(*[span[: _MOST_INSTANCES + 1] for span in spans])
            for count, values in enumerate(rows):
                if count == _MOST_INSTANCES:
                    raise NoNormalForm
                spend(_TRIAL_COST * len(values))
                yield put(relation, dict(zip(indices, map(sp.Integer, values), strict=True)))

    def meets(self, point: TrialPoint) -> bool:
        read = Reader(RULES, point, enclose=enclosure)
        try:
            facts = all(read.facts.surely(read(gap), signs) for gap, signs in self.facts)
            return facts and all(map(read.holds, self._relations(read)))
        except (Split, NoNormalForm, Undefined):
            return False

    def assuming(self, point: Point) -> tuple[Reader, list[Fact]]:
        """Assume all that must hold, choosing at random where there is a choice."""
        spend(_TRIAL_COST)
        relations = list(self._relations(Reader(RULES, point)))
        facts = list(dict.fromkeys([*self.facts, *filter(None, map(as_fact, relations))]))
        waiting = [facts]
        while waiting:
            facts = waiting.pop()
            try:
                read = reader(self.statement, Case(tuple(facts), point))
                if all(read.holds(r) for r in relations if as_fact(r) is None):
                    return read, facts
            except Split as split:
                ways = [way for way in split.ways if (split.gap, way) not in facts]
                waiting += [[*facts, (split.gap, way)] for way in self.rng.sample(ways, len(ways))]
            except EmptyCase:
                continue
        raise EmptyCase

    def run(self, point: Point) -> Point:
        """Give values to the symbols that the point lacks."""
        read, facts = self.assuming(point)
        ends = [end for span in self.statement.ranges.values() for end in span]
        while True:
            for end in ends:
                read(end)
            waiting = [x for x in read.variables if _is_plain(x)]
            if not waiting:
                return point
            self.rng.shuffle(waiting)
            x = min(waiting, key=self._rank)
            for value in self._candidates(read, facts, x):
                with suppress(EmptyCase):
                    if _allows(self.statement, x, value):
                        read, facts = self.assuming(point | {x: value})
                        point[x] = value
                        break
            else:
                raise EmptyCase

    def _rank(self, x: Expr) -> tuple[int, int]:
        """The order of assignment: sizes first, and what an equation was solved for last."""
        solved = x in self.last and not (x.is_integer and self.turn % 2)
        late = self.last.index(x) + 1 if solved else 0
        return late, 0 if x in self.statement.sizes else 1 if x.is_integer else 2

    def roots(
        self, read: Reader, facts: list[Fact], x: Expr
    ) -> tuple[dict[Expr, Fraction], list[Expr]]:
        """Where a fact may change: the real values, each with a fraction near it, and others."""
        (monomial,) = read.variables[x].poly.terms
        roots = {sp.Rational(bound): bound for bound in read.facts.interval(monomial)}
        unreal = []
        for gap, _ in facts:
            with suppress(NoNormalForm, Undefined, Split):
                plain = Reader(RULES, read.values, self.statement.compared, enclosure)
                form = plain(gap)
                for unknown, root in solutions(plain, form) or []:
                    if unknown == x and not symbols_in(root):
                        if root.is_Rational:
                            roots[root] = Fraction(root.p, root.q)
                        elif bounds := enclosure(root):
                            roots[root] = bounds[0]
                        else:
                            unreal.append(root)
        return roots, unreal

    def _candidates(self, read: Reader, facts: list[Fact], x: Expr) -> Iterator[Expr]:
        yield (drawn := draw(self.statement, x, self.turn))
        roots, unreal = self.roots(read, facts, x)
        cuts = sorted({Fraction(0), *roots.values()})
        share = Fraction(self.rng.randrange(5, 96), 100)
        step = abs(Fraction(drawn.p, drawn.q)) if drawn.is_Rational else share
        between = [_short(a + (b - a) * share, (b - a) / 100) for a, b in pairwise(cuts)]
        beyond = [ceil(cuts[-1]) + step, floor(cuts[0]) - step]
        options = between + beyond
        if self.statement.is_integer(x):
            options = [Fraction(round(v)) for v in options]
            options += [Fraction(floor(cut) + k) for cut in cuts for k in (1, 0, -1)]
        inner = list(dict.fromkeys(map(sp.Rational, options)))
        yield from self.rng.sample(inner, len(inner))
        yield from self.rng.sample(list(roots), len(roots))
        yield from unreal


def _short(value: Fraction, slack: Fraction) -> Fraction:
    """A short decimal within the slack of the value."""
    scale = 1
    while scale * slack < 1:
        scale *= 10
    return Fraction(round(value * scale), scale)


# --- Points aimed where the random ones may have missed a difference

_CLOSE = sp.Rational(1, 10**6)
"""The relative distance from a boundary at which a point lies beside it. Arbitrary."""

_BESIDE = sp.Rational(65, 64)
"""The factor to a point beside a number, at which itself the claim may be singular. Arbitrary."""

_DRAWN_FROM, _DRAWN_TO = sp.Rational(1, 10), 4
"""The sizes among which the drawn points lie thickly enough. Empirical."""

_MOST_NUMBERS, _MOST_LISTED = 8, 64
"""The numbers of a claim that suggest points, and the points of a finite case. Arbitrary."""

_LEAST_STEP, _MOST_STEP, _MOST_MOVES, _FLAT = 1e-7, 100.0, 40, 1e-3
"""Of a climb: the relative steps, their number for one symbol, and the relative change in the
error under which it stops. Empirical."""


def aimed(statement: Statement, case: Case, base: TrialPoint) -> Iterator[TrialPoint]:
    """Points at the boundaries, and then at the numbers of the claim. The symbols alternate."""
    free = [x for x in sp.ordered(base) if x not in case.values]
    zeros = {x: sp.S.Zero for x in free if x.is_zero is None}
    if len(zeros) > 1 and (corner := moved(statement, case, base, zeros)) is not None:
        yield corner
    for source in (_at_boundaries, _at_numbers):
        columns = [_moves(x, source(statement, case, base, x), statement) for x in free]
        points = (moved(statement, case, base, change) for change in round_robin(columns))
        yield from filter(None, points)


def round_robin(columns: Iterable[Iterable[_T]]) -> Iterator[_T]:
    """The first of each column, then the second of each, and so on."""
    return filter(None, chain.from_iterable(zip_longest(*columns)))


def beside(bound: Expr, near: Expr) -> tuple[Expr, Expr, Expr]:
    """A boundary, which may itself be excluded, and a value close to it on either side."""
    return bound, near * (1 - _CLOSE), near * (1 + _CLOSE)


def _moves(x: Expr, values: Iterator[Expr], statement: Statement) -> Iterator[Point]:
    for value in values:
        if statement.is_integer(x):
            yield from ({x: n} for n in {sp.floor(value): 0, sp.ceiling(value): 0})
        else:
            yield {x: value}


def _at_boundaries(statement: Statement, case: Case, base: TrialPoint, x: Expr) -> Iterator[Expr]:
    yield sp.S.Zero
    if statement.is_integer(x):
        yield from (sp.S.One, -sp.S.One)
    for bound, near in boundaries(statement, case, base, x).items() if case.facts else ():
        if statement.is_integer(x):
            yield from (near, near - 1, near + 1)
        elif near:
            yield from beside(bound, near)


def _at_numbers(statement: Statement, case: Case, base: TrialPoint, x: Expr) -> Iterator[Expr]:
    """The centres of the sums in the claim, and its numbers that are far from the drawn values."""
    roots = (_centre(node, x, base) for node in statement.of(sp.Add))
    yield from [r for r in dict.fromkeys(roots) if r][:_MOST_NUMBERS]
    numbers = sorted({abs(n) for n in statement.of(sp.Rational) if _is_far(n)}, key=_extremeness)
    for n in numbers[:_MOST_NUMBERS]:
        large = max(n, 1 / n)
        if statement.is_integer(x):
            yield from (large, large + 1, -large)
        else:
            yield from (n, n * _BESIDE, 1 / n, -n)


def _is_far(number: Expr) -> bool:
    return bool(number and not _DRAWN_FROM < abs(number) < _DRAWN_TO)


def _extremeness(number: Expr) -> tuple[Expr, Expr]:
    return -max(number, 1 / number), number


def _centre(total: Expr, x: Expr, base: TrialPoint) -> Expr | None:
    """The root of a sum that is linear in the symbol, or the vertex of one that is quadratic."""
    parts, degrees = [sp.S.Zero] * 3, {x: 1, x**2: 2}
    for term in total.args:
        spend(1)
        factors = sp.Mul.make_args(term)
        values = [dict.get(base, f, f) for f in factors if f not in degrees]
        if not all(value.is_Rational for value in values):
            return None
        parts[max(degrees.get(f, 0) for f in factors)] += sp.Mul(*values)
    if parts[2]:
        return -parts[1] / (2 * parts[2])
    return -parts[0] / parts[1] if parts[1] else None


def climb(
    statement: Statement, case: Case, point: TrialPoint, share: Callable[[TrialPoint], float | None]
) -> None:
    """Move one symbol after another to maximise ``share``, the fraction of ``rtol`` used."""
    free = [x for x in sp.ordered(point) if x not in case.values and point[x].is_Rational]
    for x in free * min(len(free), 2):
        step, best = 0.5, share(point) or 0.0
        for _ in range(_MOST_MOVES):
            seen = []
            for value in _around(point[x], step, statement.is_integer(x)):
                other = moved(statement, case, point, {x: value})
                if other is not None and (used := share(other)) is not None:
                    seen.append((used, other))
            flat = best * min(_FLAT, (1 - best) / 10)
            ended = bool(seen) and all(abs(used - best) <= flat for used, _ in seen)
            top, there = max(seen, key=lambda pair: pair[0], default=(best, point))
            if top > best:
                step, best, point = min(2 * step, _MOST_STEP), top, there
            else:
                step /= 4
                ended |= statement.is_integer(x) and bool(4 * step * abs(point[x]) <= 1)
            if ended or step < _LEAST_STEP:
                break


def _around(value: Expr, step: float, integer: bool) -> list[Expr]:
    """Short decimals on either side of a value, at a relative step."""
    up, down = (value * sp.Rational(1 + step) ** way for way in (1, -1))
    if integer:
        low, high = sorted((up, down))
        return [min(sp.floor(low), value - 1), max(sp.ceiling(high), value + 1)]
    figures = 3 + len(str(round(1 / step)))
    if not value:
        up, down = step, -step
    return [sp.Rational(str(sp.Float(v, figures))) for v in (up, down)]


def listed(statement: Statement, case: Case) -> list[Point] | None:
    """The values of the free symbols in a case that is shown to have only a few."""
    with suppress(NoNormalForm, Undefined, Split, EmptyCase):
        read = reader(statement, case)
        free = read.ring.free(*map(read, statement.symbols))
        spans = {}
        for x, atom in list(read.variables.items()):
            if free >> atom.index & 1:
                bounds = read.facts.interval(*atom.poly.terms)
                if not (bounds and statement.is_integer(x)):
                    return None
                low, high = min(bounds), max(bounds)
                gaps = atom.poly - low, -atom.poly + high
                if high - low > _MOST_LISTED or not all(
                    read.facts.surely(gap, NONNEGATIVE) for gap in gaps
                ):
                    return None
                spans[x] = [sp.Integer(n) for n in range(ceil(low), floor(high) + 1)]
        if prod(map(len, spans.values())) <= _MOST_LISTED:
            points = [dict(zip(spans, row, strict=True)) for row in product(*spans.values())]
            return [point for point in points if _may_hold(statement, case, point)]
    return None


def _may_hold(statement: Statement, case: Case, point: Point) -> bool:
    try:
        with suppress(Split):
            reader(statement, Case(case.facts, {**case.values, **point}))
    except EmptyCase:
        return False
    return True
