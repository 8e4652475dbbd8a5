"""A result at one point after another, as a root finder or a quadrature calls lambdified code.

Arrays cost more than the whole of such a call. So the formula, its running error bound and its
conditions are compiled to plain Python, which gives up on a point where any of them fails.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.building import rewritten, subexpressions
from relsym.algebra.coefficients import symbols_in
from relsym.errors import InputError
from relsym.numeric.answers.batch import Batch
from relsym.numeric.arithmetic import PRECISE, UNDERFLOW
from relsym.numeric.evaluate.constants import GUARD_BITS
from relsym.numeric.evaluate.formula import Formula, as_decimal
from relsym.numeric.evaluate.operations import Operations
from relsym.numeric.evaluate.steps import compiled
from relsym.numeric.evaluate.tracing import Untraceable, traced
from relsym.numeric.inputs import exact
from relsym.numeric.integrals.sums import sizes_in, unrolled
from relsym.numeric.kernels.base import CLOSED_FORM_PROMISE
from relsym.numeric.points import Env
from relsym.numeric.precision import mp
from relsym.queries.results import domain
from relsym.queries.results.evaluation import columns
from relsym.queries.results.values import Source

_MOST_NODES, _MOST_TERMS = 3000, 100
"""The nodes of a formula, and the terms of its sums, past which the model's numeric call is within
the target of ``python -m benchmarks lambdify``."""


class _Compiled(NamedTuple):
    in_floats: Callable[..., float] = lambda *_: math.nan
    formula: Formula | None = None


class ScalarFormula:
    def __init__(self, source: Source, symbols: list[Expr]) -> None:
        self._source, self._symbols = source, symbols
        self._last: tuple[list[float] | None, _Compiled | None] = None, None

    @cached_property
    def in_floats(self) -> Callable[..., float]:
        """The function of floats. It gives nan where the formula may not hold, or be too rough."""
        if self._fixed:
            return lambda *arguments: self._compiled_for(arguments).in_floats(*arguments)
        return self._general.in_floats

    def to_bits(self, arguments: Sequence[Any], bits: int) -> Any:
        """The value as an mpmath number; or ``None``, as wherever floats give up."""
        floats = list(map(float, arguments))
        exact_floats = all(floats[i] == arguments[i] for i in self._fixed)
        own = self._compiled_for(floats) if self._fixed else self._general
        if own.formula is None or not exact_floats or math.isnan(own.in_floats(*floats)):
            return None
        with mp.workprec(bits + GUARD_BITS):
            given = (mp.mpf(repr(float(x)) if isinstance(x, float) else x) for x in arguments)
            env = Env(
                {s: np.array([x]) for s, x in zip(self._symbols, given, strict=True)}, PRECISE
            )
            (value,), (error,) = own.formula.bounded(env, 1)
            return value if value and error <= mp.ldexp(abs(value), -bits) else None

    @cached_property
    def _fixed(self) -> list[int]:
        """The places of the arguments that the code is compiled for: sizes, the symbols in a
        polynomial whose roots are summed, and parameters that their models must check."""
        formula, answers = self._source.formula, self._source.answers
        inside = [total.expr for total in formula.atoms(sp.RootSum)]
        inside += [x for own in answers if own.question.has_checks for x in own.parameters]
        symbols = sizes_in(formula) | symbols_in(sp.Tuple(*inside))
        return [i for i, symbol in enumerate(self._symbols) if symbol in symbols]

    @cached_property
    def _general(self) -> _Compiled:
        return self._compiled({})

    def _compiled_for(self, arguments: Sequence[float]) -> _Compiled:
        """Compiling pays only if those arguments stay the same, so it waits for a second call."""
        (before, own), now = self._last, [arguments[i] for i in self._fixed]
        if now != before or not all(map(math.isfinite, now)):
            own = None
        elif own is None:
            own = self._compiled({self._symbols[i]: exact(arguments[i], "") for i in self._fixed})
        self._last = now, own
        return own or _Compiled()

    def _compiled(self, fixed: dict[Expr, Expr]) -> _Compiled:
        source, known = self._source, frozenset(self._symbols)
        point = {**source.point, **fixed}
        domain.check(source.answers, Batch(columns(fixed)))
        formula = rewritten(point.get)(unrolled(source.formula, point, _MOST_TERMS))
        conditions = [own for x in source.answers for own in (*x.conditions, *x.existence)]
        conditions = [own for own in conditions if symbols_in(own.expr) <= known]

        def checked(*arguments: Any) -> Any:
            given = dict(zip(self._symbols, arguments, strict=True))
            inputs = {symbol: as_decimal(x) for symbol, x in given.items()}
            value, error = Operations().run(compiled(formula, known), inputs)
            good = (error <= abs(value) * CLOSED_FORM_PROMISE + UNDERFLOW) & (error < np.inf)
            for own in conditions:
                if own.expr in given:
                    good = good & own.is_met(given[own.expr])
                else:
                    x, doubt = Operations().run(compiled(own.expr, known), inputs)
                    good = good & own.is_met(x - doubt) & own.is_met(x + doubt)
            return np.where(good, value, np.nan)

        if len(subexpressions(formula)) > _MOST_NODES:
            return _Compiled()
        try:
            function = traced(checked, len(self._symbols))
        except (Untraceable, InputError):
            return _Compiled()
        # A float in a formula stands for a decimal, which only the other ways read it as.
        return _Compiled(function, None if formula.has(sp.Float) else Formula(formula, True))
