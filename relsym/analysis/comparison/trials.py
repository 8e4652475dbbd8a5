"""Hold two designs against each other at values of their symbols, by their numeric calls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.coefficients import symbols_in
from relsym.analysis import sampling
from relsym.analysis.claims import Check, check_order
from relsym.analysis.claims.indices import at_entries
from relsym.analysis.claims.order import box
from relsym.analysis.claims.verdict import sampled
from relsym.analysis.comparison.premises import parameters
from relsym.analysis.comparison.times import NEARER, STRETCHES, Order, Race, is_slow
from relsym.analysis.sampling import Point
from relsym.errors import AccuracyWarning, InputError, RelsymError
from relsym.models.lifetime import Lifetime
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.integrals import unrolled
from relsym.numeric.points import Env
from relsym.numeric.precision import exported
from relsym.protocol.parameters import t
from relsym.protocol.tree import walk
from relsym.queries.inspection import size_symbols
from relsym.queries.kernels import kernel_of
from relsym.queries.numbers import bind
from relsym.queries.sizes import open_sizes

_SIZES = (1, 2, 3, 0, 5, 8)
_POINTS, _SLOW_POINTS, _ENOUGH = 12, 6, 4
"""The sizes that are tried; the sets of parameters, without a quadrature and with one; and how many
of them make a verdict. Empirical."""

_LARGE, _LISTED = (40, 1001, 10**6, 10**11 + 1), (13, 30, 100, 400)
"""The sizes that follow: for identical copies, and for parts or spares that are listed one by one.
Of those, only a mean is quick enough for the last two."""

_CORNERS, _SLOW_CORNERS = 32, 16
"""The corners of ``given`` that are tried: all those of five symbols, or four with a quadrature."""

_MOST_LOWERINGS = 50
"""The trials in the search for the least size that refutes. Arbitrary."""

_Trial = tuple[Point, list[Lifetime]]
"""Values for all the symbols, and the two designs at those sizes."""


class Trials:
    def __init__(self, worse: Lifetime, better: Lifetime, order: Order, given: list[Any]) -> None:
        self._pair, self._order, self._given = (worse, better), order, given
        self._waiting, self._slow = self._every_point(), False
        self._count = self._compared = 0
        """The sets of values that were tried, and the points in all, each time being one."""
        self._stretch: int | None = None
        self._listed = {s for x in self._pair for node in walk(x) for s in open_sizes(node)}
        self._listed |= _picking(self._pair)

    def allows(self, point: Point) -> bool:
        """Whether the two are lifetimes at a point. Symbols that it lacks are left open."""
        with suppress(RelsymError):
            return all(x.subs(point) for x in self._pair)
        return False

    def has_a_point(self) -> bool:
        """A proof says nothing unless some values meet the relations."""
        if next(self._points(1), None) is not None:
            return True
        return check_order(0, 1, given=self._given).verdict == "refuted"

    def _points(self, count: int) -> Iterator[_Trial]:
        """Values for the sizes first, since those decide which other symbols there are."""
        if not _ready_sizes(list(self._pair)):
            yield from self._at_sizes({}, 0, 0, count)
            return
        for turn in range(2 * len(_SIZES)):
            yield from self._at_sizes({}, turn, turn // 3, 2 + turn // 3)

    def _at_sizes(self, fixed: Point, turn: int, first: int, count: int) -> Iterator[_Trial]:
        with suppress(RelsymError, TypeError):
            sizes, pair = self._sized(fixed, turn)
            symbols = list(sp.ordered({s for x in pair for s in x.free_symbols}))
            relations = self._relations(sizes, pair)
            if sp.false in relations:
                return
            for point in islice(sampling.points(symbols, relations, count), first, None):
                with suppress(RelsymError):
                    bind(pair, point)
                    yield sizes | point, pair

    def _relations(self, sizes: Point, pair: list[Lifetime]) -> list[Any]:
        """A relation such as ``p[i] < 1`` holds for each entry that the designs have."""
        relations = [substitute(unrolled(r, sizes), sizes) for r in self._given]
        entries = {s for x in pair for s in x.free_symbols}.union(sizes)
        found = at_entries(relations, [s for s in entries if s.is_Indexed], parameters(pair))
        return [substitute(r if r in relations else r.doit(), sizes) for r in found]

    def _sized(self, fixed: Point, turn: int) -> _Trial:
        sizes: Point = {}
        pair = list(self._pair)
        while waiting := _ready_sizes(pair):
            for symbol in waiting:
                place = turn + len(sizes) * (turn // 3) * (-1) ** turn
                value = fixed.get(symbol, sp.Integer(_SIZES[place % len(_SIZES)]))
                sizes[symbol] = value if sampling.fits(value, symbol) else value + 1
                if not sampling.fits(sizes[symbol], symbol):
                    raise InputError(f"{symbol} cannot be {value}")
            pair = [x.subs({s: sizes[s] for s in waiting}) for x in pair]
        return sizes, pair

    def _large_points(self) -> Iterator[_Trial]:
        """Each size large alone, and all at once. A listed part with a quadrature is too slow."""
        symbols = _ready_sizes(list(self._pair))
        listed = _LISTED if self._order == "mean" else _LISTED[:-2]
        for step, large in enumerate(_LARGE):
            sizes = {s: sp.Integer(large) for s in symbols if s not in self._listed}
            if step < len(listed) and not self._slow:
                sizes |= {s: sp.Integer(listed[step]) for s in symbols if s in self._listed}
            for fixed in [{s: n} for s, n in sizes.items()] + [sizes] * (len(sizes) > 1):
                yield from islice(self._at_sizes(fixed, 1, 0, 3), 1)

    def _every_point(self) -> Iterator[_Trial]:
        for turn, trial in enumerate(self._points(_POINTS), 1):
            yield trial
            if turn >= (_SLOW_POINTS if self._slow else _POINTS):
                break
        yield from islice(self._corners(), _SLOW_CORNERS if self._slow else _CORNERS)
        yield from islice(self._large_points(), _SLOW_POINTS // 2 if self._slow else _POINTS)

    def _corners(self) -> Iterator[_Trial]:
        """Those of the box that the relations bound, with the sizes at its corners too."""
        symbols = list(sp.ordered({s for x in self._pair for s in x.free_symbols}))
        bounds = box.box_of(symbols, self._given)
        if bounds == box.box_of(symbols, ()):
            return
        for corner in box.corners(bounds, box.INSETS[:2]):
            with suppress(RelsymError, TypeError):
                if any(corner.get(s, 0) > max(_LISTED) for s in self._listed):
                    continue
                sizes, pair = self._sized(corner, 0)
                point = {s: corner[s] for s in symbols if s not in sizes}
                if sampling.allowed(point, self._relations(sizes, pair)):
                    bind(pair, point)
                    yield sizes | point, pair

    def run(self, most: int | None = None) -> Check:
        """Refuted or undecided. It goes on from where it last stopped."""
        for point, pair in islice(self._waiting, most):
            with suppress(RelsymError, AccuracyWarning):
                self._slow |= is_slow(list(map(kernel_of, pair)))
                stretches = STRETCHES if self._count < _ENOUGH else NEARER
                if (found := self._refutation(point, pair, stretches)) is not None:
                    return self._lowered(found, point)
                self._count += 1
        if self._count >= (_ENOUGH if any(x.free_symbols for x in self._pair) else 1):
            return sampled(self._compared)
        reason = "no proof was found, and too few points could be compared"
        return Check("undecided", points=self._compared, reason=reason)

    def _refutation(
        self, point: Point, pair: list[Lifetime], stretches: Iterable[int]
    ) -> Check | None:
        with np.errstate(all="ignore"):
            env = Env({s: Quantity(value).at(Env()) for s, value in point.items()})
            race = Race(list(map(kernel_of, pair)), self._order, env)
            found = race.shortfall(stretches)
        self._compared += race.compared
        if found is None:
            return None
        (time, difference), self._stretch = found, race.stretch
        return Check("refuted", point if time is None else point | {t: time}, exported(difference))

    def _lowered(self, found: Check, point: Point) -> Check:
        """The same at the least sizes that a short search finds, the other symbols staying."""
        own = [] if self._stretch is None else [self._stretch]
        left = _SLOW_POINTS if self._slow else _MOST_LOWERINGS

        def fails(symbol: Expr, size: int) -> bool:
            nonlocal found, point, left
            if left <= 0 or not sampling.fits(sp.Integer(size), symbol):
                return False
            with suppress(RelsymError, AccuracyWarning, TypeError):
                sizes, pair = self._sized(point | {symbol: sp.Integer(size)}, 0)
                relations = self._relations(sizes, pair)
                used = symbols_in(sp.Tuple(*relations)).union(*[x.free_symbols for x in pair])
                rest = {s: value for s, value in point.items() if s in used}
                if sampling.allowed(rest, relations):
                    bind(pair, rest)
                    left -= 1
                    # What a large size spoils shows first in the early tail, which is slow.
                    stretches = own or [0] * (size > max(_SIZES))
                    if (lower := self._refutation(sizes | rest, pair, stretches)) is not None:
                        found, point = lower, sizes | rest
                        return True
            return False

        for symbol in _ready_sizes(list(self._pair)):
            sampling.least_size(int(point[symbol]), partial(fails, symbol))
        return found


def _ready_sizes(pair: list[Lifetime]) -> list[Expr]:
    """The sizes that can be given values now, and the letters that pick one entry, as in ``r[k]``.

    A size such as ``m[i]`` waits for its index.
    """
    sizes = sp.ordered(_picking(pair).union(*map(size_symbols, pair)))
    return [s for s in sizes if all(index.is_Integer for index in getattr(s, "indices", ()))]


def _picking(pair: Sequence[Lifetime]) -> set[Expr]:
    indices = (i for x in pair for s in x.free_symbols for i in getattr(s, "indices", ()))
    found: set[Expr] = {s for s in sp.Tuple(*indices).free_symbols if s.is_Symbol}
    return found and found & parameters(pair)
