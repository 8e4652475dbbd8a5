"""The methods of a lifetime that give numbers, under SciPy's names. Each hands over to a query."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsym.protocol.arguments import Numbers, Params, Result
from relsym.protocol.node import Node
from relsym.queries import numbers, simulation


class NumericMethods(Node):
    def sf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The reliability as a number.

        Parameters
        ----------
        t : number or array
            The times.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            R(t), to a small relative error however far out.

        Examples
        --------
        >>> rs.parallel(rs.Exponential(rate=1), rs.Exponential(rate=1)).sf(300)
        1.029640044482...e-130
        """
        return numbers.distribution_function(self, "sf", t, digits, params)

    def cdf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The unreliability as a number.

        Parameters
        ----------
        t : number or array
            The times.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            F(t), which keeps its digits where it is small: it is never found as ``1 - sf``.
        """
        return numbers.distribution_function(self, "cdf", t, digits, params)

    def pdf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The density as a number.

        Parameters
        ----------
        t : number or array
            The times.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            f(t); at 0 and at a breakpoint, its limit from the right.
        """
        return numbers.distribution_function(self, "pdf", t, digits, params)

    def isf(self, level: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The time at which the reliability falls to a level.

        Parameters
        ----------
        level : number or array
            The reliability, from 0 to 1.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            The first time at which ``sf`` is at most ``level``; 1 gives the start of the support.
        """
        return numbers.fractile(self, "sf", level, 1, digits, params)

    def ppf(self, level: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The time at which the unreliability rises to a level.

        Parameters
        ----------
        level : number or array
            The unreliability, from 0 to 1.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            The first time at which ``cdf`` reaches ``level``; 0 gives the start of the support.
        """
        return numbers.fractile(self, "cdf", level, 1, digits, params)

    def fractile(
        self,
        level: Numbers,
        scale: Numbers = 1,
        *,
        digits: int | None = None,
        params: Params = None,
    ) -> Result:
        """A fractile as the papers tabulate it.

        Parameters
        ----------
        level : number or array
            The reliability, from 0 to 1.
        scale : number, array or expression, default 1
            What the time is multiplied by. It may hold symbols.
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            ``scale * isf(level)``.
        """
        return numbers.fractile(self, "sf", level, scale, digits, params)

    def mean(self, *, digits: int | None = None, params: Params = None) -> Result:
        """The mean time to failure as a number.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            The integral of the reliability; ``inf`` where it diverges.
        """
        return numbers.mean(self, digits, params)

    def rvs(
        self,
        size: int | Sequence[int] | None = None,
        rng: int | np.random.Generator | None = None,
        *,
        params: Params = None,
    ) -> Result:
        """Simulate lifetimes, unit by unit and changeover by changeover.

        No derived formula is used, so this checks them.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; by default, that of ``params``.
        rng : int or numpy.random.Generator, optional
            A seed, or the generator to draw from.
        params : dict, optional
            A number or an array for each symbol, which must broadcast to ``size``.

        Returns
        -------
        float or ndarray
            Independent lifetimes of the whole system.
        """
        return simulation.simulate(numbers.to_sample(self, params), size, rng, params)
