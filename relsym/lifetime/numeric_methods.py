"""The numeric calls of ``Lifetime``, under SciPy's names, from ``sf`` to ``rvs``.

This module has their signatures and documentation. ``numbers`` and ``simulation`` do the work.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsym.core.arguments import Numbers, Params, Result
from relsym.core.node import Node
from relsym.lifetime import numbers, simulation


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
        """The inverse survival function: the time at which the reliability falls to a level.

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
        """The quantile function: the time at which the unreliability rises to a level.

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
        """A scaled fractile, as papers on reliability equivalence tabulate it.

        Parameters
        ----------
        level : number or array
            The reliability, from 0 to 1.
        scale : number, array or expression, default 1
            What the time is multiplied by. It may contain symbols.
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
        """Draw lifetimes by Monte Carlo simulation of the units and the changeovers.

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

    def logsf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The log of the reliability.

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
            log R(t), to a small relative error both where R is near 1 and where it underflows.

        Examples
        --------
        >>> rs.Exponential(rate=1).improve(rs.Hot()).logsf([1e-9, 1000]).tolist()
        [-9.99999999...e-19, -999.306852819...]
        """
        return numbers.log_function(self, "sf", t, digits, params)

    def logcdf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The log of the unreliability.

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
            log F(t), to a small relative error both where F is near 1 and where it underflows.
        """
        return numbers.log_function(self, "cdf", t, digits, params)

    def logpdf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The log of the density.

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
            log f(t), also where f underflows. Where f is near 1, its error is absolute.

        Examples
        --------
        >>> rs.Exponential(rate=1).improve(rs.Hot()).logpdf(1000)
        -999.306852819...
        """
        return numbers.log_function(self, "pdf", t, digits, params)

    def hf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The hazard rate as a number.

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
            f(t) / R(t), also where both underflow; nan where nothing survives.

        Examples
        --------
        >>> round(rs.Weibull(shape=3, scale=100).improve(rs.Hot()).hf(10_000), 9)
        300.0
        """
        return numbers.hazard(self, t, digits, params)

    def chf(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The cumulative hazard as a number.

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
            -log R(t), which includes any point masses.
        """
        return numbers.cumulative_hazard(self, t, digits, params)

    def mrl(self, t: Numbers, *, digits: int | None = None, params: Params = None) -> Result:
        """The mean residual life as a number.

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
            The mean time left to one that works at ``t``; ``inf`` where the mean life is infinite,
            and nan where nothing survives.

        Examples
        --------
        >>> round(rs.Exponential(rate=0.5).mrl(10**6), 9)
        2.0
        """
        return numbers.mean_residual_life(self, t, digits, params)

    def var(self, *, digits: int | None = None, params: Params = None) -> Result:
        """The variance as a number.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            Accurate however narrow the distribution is; ``inf`` where it diverges.

        Examples
        --------
        >>> round(rs.Exponential(rate=0.5).delayed(10**12).var(), 9)
        4.0
        """
        return numbers.spread(self, False, digits, params)

    def std(self, *, digits: int | None = None, params: Params = None) -> Result:
        """The standard deviation as a number.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            The square root of ``var``.
        """
        return numbers.spread(self, True, digits, params)

    def median(self, *, digits: int | None = None, params: Params = None) -> Result:
        """The median as a number.

        Parameters
        ----------
        digits : int, optional
            Give mpmath numbers that are correct to this many digits.
        params : dict, optional
            A number or an array for each symbol, broadcast with the other arguments.

        Returns
        -------
        float or ndarray
            ``ppf(0.5)``: the first time by which half have failed.
        """
        return numbers.fractile(self, "cdf", 0.5, 1, digits, params)
