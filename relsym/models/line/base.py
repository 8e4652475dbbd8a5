"""What the distributions on the whole line share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
from sympy import Expr

from relsym.errors import InputTypeError
from relsym.models.lifetime import WHOLE_LINE, Lifetime
from relsym.numeric.answers import batch as batches
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import read
from relsym.numeric.kernels import line
from relsym.numeric.kernels.base import CLOSED_FORM_PROMISE, DistributionFunction
from relsym.numeric.points import Env, Time, spread
from relsym.protocol.arguments import Numbers, Params, Relation, Result, Value, by_symbol
from relsym.protocol.node import Node
from relsym.protocol.parameters import parameter
from relsym.protocol.tree import Traits, substituted
from relsym.queries import conditions, kernels, numbers


class NoLifetime(InputTypeError, AttributeError):
    """A method of lifetimes was asked of something else."""


class OnLine(Node):
    """Its formulas and its kernel take values of either sign."""

    _traits = Traits(whole_line=True)

    def _has_atoms(self) -> bool:
        # Its reliability at 0 is not 1, which is what the formulas ask this for.
        return True

    @property
    def _line(self) -> line.Line:
        kernel = kernels.own_kernel(self)
        assert isinstance(kernel, line.Line)
        return kernel

    def subs(self, values: Mapping[Expr, Value]) -> Self:
        """The distribution with numbers or other expressions in place of symbols.

        Parameters
        ----------
        values : dict
            From symbols to what replaces them, all at once.

        Returns
        -------
        Normal
        """
        pairs = by_symbol(values, "subs")
        return substituted(self, {s: parameter(v, f"the value of {s}") for s, v in pairs})

    def conditions(self) -> list[Relation]:
        """What the formulas assume, and the symbols' own assumptions do not ensure.

        Returns
        -------
        list of SymPy relations
        """
        return conditions.range_conditions(self)

    def sf(self, x: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The probability of a greater value.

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
        """The probability of a value that is no greater.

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
        batch, line = batches.Batch({"x": read(x, "x"), **given}), self._line

        def compute(env: Env, size: int) -> tuple[Array, Array]:
            values = line.values(which, Time(spread(env.columns["x"], size)), env)
            return values, np.zeros(size) if env.xp.precise else line.error(values, env)

        return batch.answer(
            compute, batches.Job(which, (line,), target=CLOSED_FORM_PROMISE), digits
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or not callable(getattr(Lifetime, name, None)):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            raise NoLifetime(f"{self!r} has no {name}(): {WHOLE_LINE}")
