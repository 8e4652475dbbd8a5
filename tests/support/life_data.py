"""Samples and likelihoods from a reliability formula alone, with none of relsym's numerics."""

import numpy as np
import sympy as sp
from scipy import optimize

t = sp.Symbol("t", positive=True)

CENSORINGS = ["none", "right", "left", "interval", "entry"]


class Reference:
    """A family given by its reliability in ``t`` and some symbols."""

    def __init__(self, reliability, symbols):
        self.sf, self.pdf = (
            sp.lambdify([t, *symbols], formula, "scipy")
            for formula in (reliability, -reliability.diff(t))
        )

    def isf(self, levels, values):
        low, high = np.full((2, len(levels)), [[-60.0], [60.0]])
        with np.errstate(all="ignore"):
            for _ in range(60):
                above = self.sf(np.exp(middle := (low + high) / 2), *values) > levels
                low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.exp(low)

    def sample(self, values, censoring, size, rng):
        """The arguments of ``fit``, with every row as an interval."""
        lives = self.isf(rng.random(size), values)
        zero = np.zeros(size)
        if censoring == "right":
            stops = self.isf(rng.uniform(0.001, 0.5, size), values)
            times, upper = np.minimum(lives, stops), np.where(lives <= stops, lives, np.inf)
        elif censoring == "left":
            seen = self.isf(rng.uniform(0.6, 0.999, size), values)
            times, upper = np.where(lives < seen, 0, lives), np.maximum(lives, seen)
        elif censoring == "interval":
            visits = np.concatenate([[0], self.isf(np.linspace(0.97, 0.02, 14), values), [np.inf]])
            after = np.searchsorted(visits, lives)
            times, upper = visits[after - 1], visits[after]
        elif censoring == "entry":
            levels = np.minimum(rng.uniform(0.4, 1.4, size), 1)
            times = self.isf(levels * rng.random(size), values)
            return {
                "times": times,
                "upper": times,
                "entered": np.where(levels < 1, self.isf(levels, values), 0),
            }
        else:
            times = upper = lives
        return {"times": times, "upper": upper, "entered": zero}

    def loglik(self, values, times, upper, entered):
        def sf(x):
            inner = np.clip(x, 1e-30, 1e30)
            return np.where(x == 0, 1, np.where(x == np.inf, 0, self.sf(inner, *values)))

        with np.errstate(all="ignore"):
            rows = np.where(times == upper, self.pdf(times, *values), sf(times) - sf(upper))
            total = np.log(rows / sf(entered)).sum()
        return total if np.isfinite(total) else -np.inf

    def maximum(self, values, data):
        """The log-likelihood that the simplex method reaches from some values."""

        def cost(x):
            return -self.loglik(values * np.exp(np.minimum(x, 100)), **data)

        simplex = 0.03 * np.eye(len(values) + 1, len(values), -1)
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-7}
        return -optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).fun
