"""Distributions on the whole real line, which can be a stress or a strength but not a lifetime.

They are ``Normal``, and any SciPy distribution that may be negative. Their base class has the few
public methods, and explains the error if a method of lifetimes is called.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.core.arguments import Numbers, Params, Relation, Result, Value, by_symbol
from relsym.core.description import Description
from relsym.core.node import FunctionProvider, Node
from relsym.core.parameters import Requirement, parameter
from relsym.core.tree import Traits, substituted
from relsym.distributions.from_scipy import FrozenDistribution
from relsym.errors import InputTypeError, NoClosedForm
from relsym.lifetime import compilation, conditions, numbers
from relsym.lifetime.base import WHOLE_LINE, Lifetime
from relsym.numeric.accuracy import CLOSED_FORM_PROMISE
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import read
from relsym.numeric.kernels.base import DistributionFunction
from relsym.numeric.kernels.batch import Batch, Job
from relsym.numeric.points import Env, Time, spread
from relsym.stress_strength.kernels import NormalKernel, RealLineKernel, scipy_line


class NoLifetime(InputTypeError, AttributeError):
    """A method of lifetimes was asked of something else."""


class OnRealLine(Node):
    """A distribution on the real line. Its formulas and its kernel take values of either sign."""

    _traits = Traits(whole_line=True)

    def _has_atoms(self) -> bool:
        # Its reliability at 0 is not 1, which is what the formulas ask this for.
        return True

    @property
    def _line(self) -> RealLineKernel:
        kernel = compilation.own_kernel(self)
        assert isinstance(kernel, RealLineKernel)
        return kernel

    def subs(self, values: Mapping[Expr | str, Value]) -> Self:
        """The distribution with numbers or other expressions in place of symbols.

        Parameters
        ----------
        values : dict
            From symbols, or their names, to what replaces them, all at once.

        Returns
        -------
        Normal
        """
        pairs = by_symbol(values, "subs", self.free_symbols).items()
        return substituted(self, {s: parameter(v, f"the value of {s}") for s, v in pairs})

    def conditions(self) -> list[Relation]:
        """The relations that the formulas assume, beyond the assumptions of the symbols.

        Returns
        -------
        list of SymPy relations
        """
        return conditions.range_conditions(self)

    def sf(self, x: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The survival function: the probability of a greater value.

        Parameters
        ----------
        x : number or array
            The values, of either sign.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return self._number("sf", x, digits, params)

    def cdf(self, x: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The distribution function: the probability of a value that is no greater.

        Parameters
        ----------
        x : number or array
            The values, of either sign.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return self._number("cdf", x, digits, params)

    def pdf(self, x: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The density as a number.

        Parameters
        ----------
        x : number or array
            The values, of either sign.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
        """
        return self._number("pdf", x, digits, params)

    def _number(
        self, which: DistributionFunction, x: Numbers, digits: int | None, params: Params
    ) -> Result:
        given = numbers.bind([self], params, x=x)
        batch, line = Batch({"x": read(x, "x"), **given}), self._line

        def compute(env: Env, size: int) -> tuple[Array, Array]:
            values = line.values(which, Time(spread(env.columns["x"], size)), env)
            return values, np.zeros(size) if env.xp.precise else line.error(values, env)

        return batch.answer(compute, Job(which, (line,), target=CLOSED_FORM_PROMISE), digits)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or not callable(getattr(Lifetime, name, None)):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            raise NoLifetime(f"{self!r} has no {name}(): {WHOLE_LINE}")


class Normal(OnRealLine, tag="normal"):
    """The normal distribution: ``R(x) = erfc((x - mu) / (sigma * sqrt(2))) / 2``.

    It may be negative, so it is not a lifetime. It serves as the stress or the strength of a
    ``StressStrength``, and has ``sf``, ``cdf``, ``pdf``, ``subs`` and ``parameters``.

    Parameters
    ----------
    mu : number or expression
        The mean.
    sigma : number or expression
        The standard deviation, which is positive.

    Examples
    --------
    >>> load, strength = rs.Normal(mu=300, sigma=40), rs.Normal(mu=450, sigma=30)
    >>> round(rs.StressStrength(stress=load, strength=strength).probability(), 6)
    0.99865
    """

    def __init__(self, *, mu: Value, sigma: Value) -> None:
        values = {"mu": mu, "sigma": sigma}
        self._build({key: parameter(value, f"{key} of Normal") for key, value in values.items()})

    def _requirements(self) -> list[Requirement]:
        return [
            Requirement("mu of Normal", self._values["mu"], "real"),
            Requirement("sigma of Normal", self._values["sigma"], "positive"),
        ]

    def _standard(self, x: Expr) -> Expr:
        return (x - self._values["mu"]) / self._values["sigma"]

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return sp.S.Zero if time == sp.oo else normal_above(self._standard(time))

    def _pdf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        return normal_density(self._standard(time)) / self._values["sigma"]

    def _kernel(self) -> RealLineKernel:
        return NormalKernel(self._values["mu"], self._values["sigma"])

    def _describe(self) -> Description:
        letters = dict(self._values)
        notes = ("Normal",), (letters,)
        return Description("has the normal distribution", notes=notes, letters=letters)


def normal_above(z: Expr) -> Expr:
    """The standard normal tail. SymPy would put ``erfc(-x)`` as ``2 - erfc(x)``, which cancels."""
    return sp.erfc(z / sp.sqrt(2), evaluate=z == 0) / 2


def normal_density(z: Expr) -> Expr:
    return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)


class SciPyOnRealLine(OnRealLine, tag="scipy_on_line"):
    _traits = Traits(whole_line=True, numeric_only=True)

    def __init__(self, source: FrozenDistribution) -> None:
        self._build(options={"source": source})

    def _keywords(self) -> dict[str, Any]:
        return {"distribution": self._options["source"].distribution}

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        raise NoClosedForm(
            f"SciPy's {self._call()} is numeric only and has no formula; use probability(), or "
            "relsym's own Normal"
        )

    _pdf_formula = _sf_formula

    def _kernel(self) -> RealLineKernel:
        return scipy_line(self._options["source"].distribution)

    def _describe(self) -> Description:
        clause = f"is {self._call()}, a SciPy distribution that has no formula here"
        return Description(clause, notes=((self._call(),),))

    def _call(self) -> str:
        return str(self._options["source"].label)
