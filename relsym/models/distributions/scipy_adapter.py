"""Lifetimes taken from SciPy."""

from __future__ import annotations

import io
import pickle
import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.errors import InputError, InputTypeError, NoClosedForm
from relsym.models.lifetime import Lifetime
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, shown
from relsym.numeric.kernels.base import Kernel
from relsym.numeric.kernels.scipy_adapter import SciPyAdapter
from relsym.numeric.kernels.transforms import Clock, Delay
from relsym.protocol.arguments import Reducible
from relsym.protocol.description import Description
from relsym.protocol.node import Draws, FunctionProvider, Node
from relsym.protocol.parameters import Requirement, parameter
from relsym.protocol.tags import Tagged
from relsym.protocol.tree import Traits


class SciPyDistribution(Protocol):
    """What SciPy's frozen distributions and its random variables have in common."""

    def support(self) -> tuple[Any, Any]: ...

    def median(self) -> Any: ...


def from_scipy(distribution: SciPyDistribution) -> Lifetime:
    """A lifetime from SciPy. It gives floats only: no formulas and no ``digits=``.

    Parameters
    ----------
    distribution : frozen SciPy distribution, or SciPy random variable
        Continuous, with scalar parameters and no mass below 0.

    Returns
    -------
    Lifetime
        Reducing its rate stretches the time since ``loc``, or since the start of the support where
        ``loc`` is not a delay.

    Examples
    --------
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
    kinds = {kind.__name__ for kind in type(getattr(distribution, "dist", distribution)).__mro__}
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
    return SciPyLifetime(source, parameter(delay, "loc"))


@dataclass(frozen=True)
class Source(Tagged, tag="scipy_source"):
    """A SciPy object, which has no equality of its own, under a key that survives pickling."""

    key: Hashable
    label: str
    distribution: Any = field(compare=False)
    origin: float = field(compare=False)
    """The value of the distribution that counts as the end of the delay."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def _state(self) -> dict[str, Any]:
        _Pickler(stream := io.BytesIO()).dump(self.distribution)
        return super()._state() | {"distribution": stream.getvalue()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state | {"distribution": pickle.loads(state["distribution"])})


class _Pickler(pickle.Pickler):
    """A plain pickle or deep copy of SciPy's ``Normal(mu=, sigma=)`` is a standard normal."""

    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "icdf"):
            return object.__new__, (type(obj),), obj.__getstate__()
        return NotImplemented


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


class SciPyLifetime(Lifetime, tag="scipy"):
    """``delay + (X - origin) / speed``, where X follows the SciPy distribution."""

    _traits = Traits(numeric_only=True)

    def __init__(self, source: Source, delay: Expr) -> None:
        self._build({"delay": delay, "speed": sp.S.One}, options={"source": source})

    def _keywords(self) -> dict[str, Any]:
        source, scale = self._options["source"], 1 / self._values["speed"]
        loc = self._values["delay"] - exact(source.origin, "loc") * scale
        return {"distribution": source.distribution, "loc": loc, "scale": scale}

    def _requirements(self) -> list[Requirement]:
        return [Requirement("the factor on a SciPy lifetime", self._values["speed"], "positive")]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        if of == "hazard":
            return None
        delay = self._values["delay"] / factor if of == "time" else self._values["delay"]
        return self._with({"delay": delay, "speed": self._values["speed"] * factor})

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        raise NoClosedForm(
            f"{self._call()} is numeric only and has no formula; use sf(), pdf() or mean(), "
            "or write it with Custom"
        )

    _pdf_formula = _sf_formula

    def _kernel(self) -> Kernel:
        source, delay = self._options["source"], self._values["delay"]
        kernel = Clock(SciPyAdapter(source.distribution, source.origin), self._values["speed"])
        return Delay(kernel, delay) if delay != 0 else kernel

    def _sample(self, draws: Draws) -> Array:
        source = self._options["source"]
        if hasattr(source.distribution, "rvs"):
            sample = source.distribution.rvs(size=draws.size, random_state=draws.rng)
        else:
            sample = source.distribution.sample(draws.size, rng=draws.rng)
        delay, speed = draws.value(self._values["delay"]), draws.value(self._values["speed"])
        return delay + (sample - source.origin) / speed

    def _describe(self) -> Description:
        clause = "is a SciPy distribution, which has no formula here"
        return Description(clause, notes=((self._call(),),))

    def _call(self) -> str:
        return f"from_scipy({self._options['source'].label})"
