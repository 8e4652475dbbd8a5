"""The numeric answers of a lifetime: compile it once, check the arguments, run a batch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.coefficients import symbols_in
from relsym.algebra.effort import allowance, tree_size
from relsym.caching import cached
from relsym.errors import AccuracyError, InputError, InputTypeError, LimitError
from relsym.models import formulas
from relsym.models.node import walk
from relsym.models.parameters import Requirement
from relsym.numeric.answers.batch import Batch, Job
from relsym.numeric.answers.distribution_functions import evaluate
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.inputs import exact, read, shown
from relsym.numeric.kernels.base import PROMISE, DistributionFunction, Kernel
from relsym.numeric.kernels.program import Builder
from relsym.numeric.kernels.transforms import KnownMean
from relsym.numeric.points import Env
from relsym.numeric.solve.fractiles import fractiles

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime

Params = Mapping[Any, Any] | None
"""A number or an array for each symbol."""

SOLVING = 16
"""About how many evaluations a root takes in mpmath, at two precisions."""

_SCALE = "scale"


class Compiler(Builder):
    """Lays a model out as a numeric program, with equal nodes evaluated once."""

    def __init__(self) -> None:
        super().__init__()
        self._slots: dict[Lifetime, int] = {}

    def slot(self, x: Lifetime) -> int:
        bare = x._renamed(None)
        if bare not in self._slots:
            self._slots[bare] = bare._emit(self)
        return self._slots[bare]

    def opaque(self, x: Lifetime) -> int:
        return self.kernel(_own_kernel(x))


@cached(256)
def _own_kernel(x: Lifetime) -> Kernel:
    return x._kernel()


def kernel_of(x: Lifetime) -> Kernel:
    return _compiled(x._renamed(None))


@cached(256)
def _compiled(x: Lifetime) -> Kernel:
    compiler = Compiler()
    kernel = compiler.finish([compiler.slot(x)])
    return KnownMean(kernel, lambda: _mean_formula(x), always=not x._parts)


def kernel_of_each(systems: Sequence[Lifetime]) -> Kernel:
    """One kernel for several systems, chosen by the column ``CHOICE``; common parts are shared."""
    if len(systems) == 1:
        return kernel_of(systems[0])
    compiler = Compiler()
    return compiler.finish([compiler.slot(x) for x in systems])


def _mean_formula(x: Lifetime) -> Expr | None:
    """The MTTF, if it is exact, finite and quick to derive."""
    if any(node._opaque for node in walk(x)):
        return None
    try:
        with allowance(60_000):
            result = formulas.known_moment(x, 1)
    except LimitError:
        return None
    if result is None or (x._symbols and tree_size(result) > 1000):
        return None
    return None if result.has(sp.Integral, sp.Float, sp.oo, sp.Max) else result


def by_symbol(values: Any, what: str) -> list[tuple[Expr, Any]]:
    if not isinstance(values, Mapping):
        raise InputTypeError(f"{what} must be a dict from symbols to values, not {shown(values)}")
    for key in values:
        if not isinstance(key, sp.Symbol | sp.Indexed):
            raise InputTypeError(
                f"the keys of {what} must be the model's SymPy symbols, not {shown(key)}"
            )
    return list(values.items())


def bind(
    models: Iterable[Lifetime], params: Params, extra: Iterable[Requirement] = ()
) -> dict[Hashable, Array]:
    """The values of the symbols as arrays, checked to be complete and allowed."""
    models, extra = list(models), list(extra)
    pairs = [] if params is None else by_symbol(params, "params")
    given: dict[Hashable, Array] = {s: read(v, f"the value of {s} in params") for s, v in pairs}
    needed = set().union(*[x._symbols for x in models], *[symbols_in(q.expr) for q in extra])
    if missing := sorted(map(str, needed - given.keys())):
        twins = sorted(set(missing) & set(map(str, given)))
        raise InputError(
            f"a number needs values for the free symbols {', '.join(missing)}; give them by subs() "
            "or params="
            + (f". The {twins[0]} given is another symbol of that name" if twins else "")
        )
    if needed and (batch := Batch(given)).size:
        with np.errstate(all="ignore"):
            env = batch.env()
            for x in models:
                for requirement, quantity in _checks(x):
                    requirement.check_values(quantity.at(env))
                for node in walk(x):
                    node._check_params(env.columns)
            for requirement in extra:
                requirement.check_values(Quantity(requirement.expr).at(env))
    return given


@cached(256)
def _checks(x: Lifetime) -> list[tuple[Requirement, Quantity]]:
    found = dict.fromkeys(
        q for node in walk(x) for q in node._requirements() if not q.expr.is_number
    )
    return [(requirement, Quantity(requirement.expr)) for requirement in found]


def levels(value: Any, what: str = "level", ends: bool = True) -> Array:
    """Probabilities, with or without 0 and 1 themselves."""
    array = read(value, what)
    if array.dtype == object:
        good = [x.is_comparable and (0 <= x <= 1 if ends else 0 < x < 1) for x in array.flat]
        bad = array.ravel()[~np.array(good, dtype=bool)]
    else:
        bad = array[~((array >= 0) & (array <= 1) if ends else (array > 0) & (array < 1))]
    if len(bad):
        first = float(bad[0])
        hint = f"; for {first:g} % write {first / 100:g}" if 1 < first < 100 else ""
        allowed = "from 0 to 1" if ends else "strictly between 0 and 1"
        raise InputError(f"{what} must be a probability {allowed}, but is {first:.15g}{hint}")
    return array


def side(
    x: Lifetime, which: DistributionFunction, t: Any, digits: int | None, params: Params
) -> Any:
    batch = Batch({"t": read(t, "t"), **bind([x], params)})
    kernel = kernel_of(x)
    job = Job(which, (kernel,), target=PROMISE if kernel.nested_quadratures else 1e-12)
    return batch.answer(lambda env, size: evaluate(kernel, which, env, size), job, digits)


def read_scale(scale: Any) -> tuple[Requirement, dict[Hashable, Array]]:
    """The scale of a fractile as an expression, and the column that it needs if it is an array."""
    if np.ndim(scale):
        requirement = Requirement(_SCALE, sp.Dummy(_SCALE), "positive")
        values = read(scale, _SCALE)
        requirement.check_values(values.astype(float))
        return requirement, {requirement.expr: values}
    requirement = Requirement(_SCALE, exact(scale, _SCALE), "positive")
    requirement.check()
    return requirement, {}


def fractile(
    x: Lifetime,
    which: DistributionFunction,
    level: Any,
    scale: Any,
    digits: int | None,
    params: Params,
) -> Any:
    unit, column = read_scale(scale)
    batch = Batch({which: levels(level), **column, **bind([x], params, [] if column else [unit])})
    kernel, factor = kernel_of(x), Quantity(unit.expr)

    def compute(env: Env, size: int) -> tuple[Array, Array]:
        found = fractiles(kernel, env, size)
        return found.times * factor.at(env), found.errors

    job = Job("the fractile", (kernel,), evaluations=SOLVING, tolerated=1e-8)
    return batch.answer(compute, job, digits)


def mean(x: Lifetime, digits: int | None, params: Params) -> Any:
    batch, kernel = Batch(bind([x], params)), kernel_of(x)
    job = Job("the mean", (kernel,), means=True)
    return batch.answer(lambda env, size: (kernel.mean(env, size), np.zeros(size)), job, digits)


def moment_diverges(x: Lifetime, k: int) -> bool:
    kernel = kernel_of(x)
    if not kernel.open_tail and not kernel.has_atoms:
        return False
    try:
        with np.errstate(all="ignore"):
            return bool(kernel.moment(k, Env(), 1)[0] == np.inf)
    except AccuracyError:
        return False
