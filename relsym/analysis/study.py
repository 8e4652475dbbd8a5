"""Every mean, fractile and factor of a set of designs, each design and reduction compiled once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relsym.analysis.equivalence import Mean, Question, Survival
from relsym.errors import InputError
from relsym.models import numbers
from relsym.models.improvements import Method, improve, one_of, read_method
from relsym.models.lifetime import Lifetime
from relsym.models.node import Names, chosen, lifetime, sequence
from relsym.models.numbers import Params, bind, kernel_of
from relsym.numeric.arithmetic import Array
from relsym.numeric.batch import Batch
from relsym.numeric.inputs import read, shown
from relsym.numeric.points import spread

Progress = Callable[[Sequence[Any]], Iterable[Any]]
"""Wraps a list of tasks, to show how far the work has come."""

_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Axis:
    name: str
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    """Values over labelled axes. ``original`` has the same for the system as it is."""

    title: str
    axes: tuple[Axis, ...]
    values: Array
    original: Any = None
    digits: int | None = None


def labelled(methods: Any) -> dict[str, Method]:
    """Methods under short labels: those given, else their kinds where these differ."""
    if isinstance(methods, Mapping):
        found = {str(label): read_method(m, "each of methods") for label, m in methods.items()}
    else:
        given = [read_method(m, "each of methods") for m in sequence(methods, "methods")]
        kinds = [getattr(m, "__name__", type(m).__name__).strip("<>") for m in given]
        full = [k if kinds.count(k) == 1 or hasattr(m, "__name__") else repr(m) for k, m in zip(kinds, given, strict=True)]  # fmt: skip
        short = [label if len(label) <= 24 else kind for label, kind in zip(full, kinds, strict=True)]
        names = [s if short.count(s) == 1 else f"{s} {short[: i + 1].count(s)}" for i, s in enumerate(short)]  # fmt: skip
        found = dict(zip(names, given, strict=True))
    if not found:
        raise InputError("methods must hold at least one method, but is empty")
    return found


class Designs:
    """A system, with each set of parts in ``duplicate`` improved by each of ``methods``."""

    def __init__(
        self, system: Lifetime, methods: Any, duplicate: Any, reduce: Any, of: str, progress: Progress
    ) -> None:
        self.system = lifetime(system, "system")
        self.methods = labelled(methods)
        self.duplicate, self.reduce = self._sets(duplicate, "duplicate"), self._sets(reduce, "reduce")
        self.of = one_of(of, "of", ("rate", "hazard", "time"))
        self._progress = progress
        self.improved = [
            improve(system, method, names) for names in self.duplicate for method in self.methods.values()
        ]

    def _sets(self, sets: Iterable[Names] | None, what: str) -> list[tuple[str, ...] | None]:
        found = [chosen(self.system, s, what) for s in sequence([None] if sets is None else sets, what)]
        if not found:
            raise InputError(f"{what} must hold at least one set of names, but is empty")
        order = self.system.names
        return [None if names is None else tuple(n for n in order if n in names) for names in found]

    @cached_property
    def _axes(self) -> tuple[Axis, Axis, Axis]:
        def labels(sets: list[tuple[str, ...] | None]) -> tuple[str, ...]:
            return tuple("whole" if s is None else ", ".join(s) or "none" for s in sets)

        return (
            Axis("reduce", labels(self.reduce)),
            Axis("duplicate", labels(self.duplicate)),
            Axis("method", tuple(self.methods)),
        )

    def mttf(self, digits: int | None, params: Params) -> Grid:
        given, swept = self._bind(params)
        found = self._each(lambda x: numbers.mean(x, digits, given), Batch(given).shape)
        values = found[1:].reshape(*self._shape, *found.shape[1:])
        return Grid("Mean time to failure", (*self._axes[1:], *swept), values, found[0], digits)

    def fractiles(self, levels: Any, scale: Any, digits: int | None, params: Params) -> Grid:
        given, swept = self._bind(params)
        heights, axis = _levels(levels, len(swept), ends=True)
        if np.ndim(scale):
            raise InputError(f"scale must be one number or expression, not {shown(scale)}")
        shape = Batch({"sf": heights, **given}).shape
        found = self._each(lambda x: numbers.fractile(x, "sf", heights, scale, digits, given), shape)
        values = np.moveaxis(found[1:].reshape(*self._shape, *shape), 2, 0)
        return Grid("Fractiles", (axis, *self._axes[1:], *swept), values, found[0], digits)

    def sref(self, levels: Any, digits: int | None, params: Params) -> Grid:
        given, swept = self._bind(params)
        heights, axis = _levels(levels, len(swept), ends=False)
        values = np.moveaxis(self._factors(Survival, Batch({"sf": heights, **given}), digits), 3, 0)
        title = "Survival reliability equivalence factors"
        return Grid(title, (axis, *self._axes, *swept), values, None, digits)

    def mref(self, digits: int | None, params: Params) -> Grid:
        given, swept = self._bind(params)
        values = self._factors(Mean, Batch(given), digits)
        title = "Mean reliability equivalence factors"
        return Grid(title, (*self._axes, *swept), values, None, digits)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.duplicate), len(self.methods)

    def _bind(self, params: Params) -> tuple[Any, list[Axis]]:
        """The values of the symbols, and an axis for each dimension along which they vary."""
        given = bind([self.system, *self.improved], params)
        shape = Batch(given).shape
        axes = []
        for i, length in enumerate(shape):
            lines = {s: np.moveaxis(np.broadcast_to(v, shape), i, 0) for s, v in given.items()}
            lines = {s: v.reshape(length, -1) for s, v in lines.items() if v.size}
            own = {str(s): v[:, 0] for s, v in lines.items() if (v == v[:, :1]).all() and (v != v[0]).any()}  # fmt: skip
            labels = [", ".join(f"{float(v[n]):g}" for v in own.values()) or str(n) for n in range(length)]  # fmt: skip
            axes.append(Axis(", ".join(own) or f"case {i + 1}", tuple(labels)))
        return given, axes

    def _each(self, answer: Callable[[Lifetime], Any], shape: tuple[int, ...]) -> Array:
        """An answer for the system and then for each design."""
        designs = self._progress([self.system, *self.improved])
        return np.array([np.broadcast_to(answer(x), shape) for x in designs])

    def _factors(self, kind: type[Question], batch: Batch, digits: int | None) -> Array:
        """Factors with axes (reduce, duplicate, method) and then those of the batch."""
        questions = [kind(self.system, names, self.of) for names in self.reduce]
        count = len(self.improved)
        # Designs are solved together in groups small enough for progress to be seen.
        slow = digits is not None or any(kernel_of(x).depth for x in (self.system, *self.improved))
        step = 1 if digits else 4 if slow else max(1, _CELLS_AT_ONCE // max(batch.size, 1))
        tasks = [(i, q) for i in range(0, count, step) for q in range(len(questions))]
        result = np.empty((len(questions), count, *batch.shape), float if digits is None else object)
        targets: Any = None
        for first, q in self._progress(tasks):
            group = self.improved[first : first + step]
            known: Iterable[Any] = [None] * len(group)
            if digits is None and batch.size:
                with np.errstate(all="ignore"):
                    targets = targets if q else _targets(kind, group, batch)
                    known = _solve_together(questions[q], targets, len(group), batch)
            for n, (better, solved) in enumerate(zip(group, known, strict=True), first):
                result[q, n] = questions[q].answer(better, batch, False, digits, solved)
        return result.reshape(len(questions), *self._shape, *batch.shape)


def _levels(levels: Any, swept: int, ends: bool) -> tuple[Array, Axis]:
    """The levels as a column that broadcasts against the values of the symbols."""
    heights = np.atleast_1d(numbers.levels(read(levels, "levels"), "each of levels", ends))
    if heights.ndim != 1:
        raise InputError(f"levels must be a flat list, but has the shape {heights.shape}")
    axis = Axis("level", tuple(f"{float(level):.15g}" for level in heights))
    return heights.reshape(len(heights), *[1] * swept), axis


def _targets(kind: type[Question], designs: list[Lifetime], batch: Batch) -> Any:
    """One environment that holds the target of every design at every point of the batch."""
    env = batch.env()
    found = [kind.target(kernel_of(x), env, batch.size) for x in designs]
    joined = {key: np.concatenate([spread(f[key], batch.size) for f in found]) for key in found[0]}
    return env.take(np.tile(np.arange(batch.size), len(designs))).adding(joined)


def _solve_together(question: Question, env: Any, count: int, batch: Batch) -> Iterator[Any]:
    values, errors, _ = question.solve(env, count * batch.size)
    return zip(values.reshape(count, -1), errors.reshape(count, -1), strict=True)
