"""Lifetimes taken from SciPy."""

import io
import pickle
import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import InputError, InputTypeError, NoClosedForm
from relsym.models.kind import Laws
from relsym.models.lifetime import Lifetime
from relsym.models.node import restore
from relsym.models.parameters import Requirement, parameter
from relsym.models.simulation import Draws
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.scipy_adapter import SciPyAdapter
from relsym.numeric.kernels.transforms import Clock, Delay


def from_scipy(distribution: Any) -> Lifetime:
    """A lifetime from a frozen continuous SciPy distribution, or a new-style random variable.

    It gives floats only: no formulas and no ``digits=``. Reducing its rate stretches the time since
    ``loc``, or since the start of the support where ``loc`` is not a delay.

    >>> import scipy.stats
    >>> round(rs.from_scipy(scipy.stats.lomax(3)).mean(), 10)
    0.5
    """
    frozen = hasattr(distribution, "dist") and hasattr(distribution, "kwds")
    if not frozen and not all(hasattr(distribution, n) for n in ("ccdf", "icdf", "support")):
        raise InputTypeError(
            "distribution must be a frozen SciPy distribution, such as scipy.stats.expon(scale=2), "
            f"or a SciPy random variable, not {shown(distribution)}"
        )
    kinds = {kind.__name__ for kind in type(distribution.dist if frozen else distribution).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        raise InputError("distribution must be continuous, but is discrete")
    start, end = distribution.support()
    if np.ndim(start) or np.ndim(distribution.median()):
        raise InputError("distribution must have scalar parameters, but has arrays")
    if not start < end:
        raise InputError("distribution has parameters that SciPy does not allow")
    if start < 0:
        raise InputError(
            f"a lifetime cannot be negative, but the support of distribution starts at {start}; "
            "truncate it at 0"
        )
    source, delay = _from_frozen(distribution) if frozen else _from_variable(distribution)
    return restore(SciPyLifetime, (parameter(delay, "loc"), sp.S.One), (), (source,), None)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Source:
    """A SciPy object, which has no equality of its own, under a key that survives pickling."""

    key: Hashable
    label: str
    distribution: Any = field(compare=False)
    origin: float = field(compare=False)

    def __deepcopy__(self, memo: Any) -> "Source":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        _Pickler(stream := io.BytesIO()).dump(self.distribution)
        return _unpickled, (self.key, self.label, stream.getvalue(), self.origin)


class _Pickler(pickle.Pickler):
    """A plain pickle or deep copy of SciPy's ``Normal(mu=, sigma=)`` is a standard normal."""

    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "icdf"):
            return object.__new__, (type(obj),), obj.__getstate__()
        return NotImplemented


def _unpickled(key: Hashable, label: str, stream: bytes, origin: float) -> Source:
    return Source(key, label, pickle.loads(stream), origin)


def _from_variable(distribution: Any) -> tuple[Source, float]:
    start = float(distribution.support()[0])
    label = " ".join(str(distribution).split())
    return Source(uuid.uuid4().hex, label, distribution, start), start


def _from_frozen(distribution: Any) -> tuple[Source, float]:
    import scipy.stats

    family = distribution.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    values = {name: float(given[name]) for name in names if name in given}
    label = f"{family.name}({', '.join(f'{k}={v:g}' for k, v in values.items())})"
    standard = type(getattr(scipy.stats, family.name, None)) is type(family)
    key = (family.name, *values.items()) if standard else uuid.uuid4().hex
    start, loc = float(distribution.support()[0]), values.get("loc", 0.0)
    if 0 <= loc <= start:
        return Source(key, label, family(**values | {"loc": 0.0}), 0.0), loc
    return Source(key, label, distribution, start), start


class SciPyLifetime(Lifetime):
    """Its values are a delay and a speed."""

    _opaque = True

    def _requirements(self) -> list[Requirement]:
        return [Requirement("the factor on a SciPy lifetime", self._values[1], "positive")]

    def _call(self) -> str:
        return f"from_scipy({self._options[0].label})"

    def _closed(self) -> None:
        return None

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        raise NoClosedForm(
            f"{self._call()} is numeric only and has no formula; use sf(), pdf() or mean(), "
            "or write it with Custom"
        )

    _density = _reliability

    def _kernel(self) -> Kernel:
        (source,), (delay, speed) = self._options, self._values
        kernel = Clock(SciPyAdapter(source.distribution, source.origin), speed)
        return Delay(kernel, delay) if delay != 0 else kernel

    def _sample(self, draws: Draws) -> Array:
        source, (delay, speed) = self._options[0], map(draws.value, self._values)
        if hasattr(source.distribution, "rvs"):
            sample = source.distribution.rvs(size=draws.size, random_state=draws.rng)
        else:
            sample = source.distribution.sample(draws.size, rng=draws.rng)
        return delay + (sample - source.origin) / speed

    def _with_rate(self, factor: Expr) -> Any:
        delay, speed = self._values
        return self._with([delay, speed * factor])

    def _with_clock(self, factor: Expr) -> Any:
        delay, speed = self._values
        return self._with([delay / factor, speed * factor])
