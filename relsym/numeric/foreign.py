"""The kernel of a SciPy distribution, which is as accurate as SciPy makes it."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from relsym.errors import AccuracyError
from relsym.numeric import features as feat
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernel import Kernel, Side
from relsym.numeric.points import Env, Time

_NEW_STYLE = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf"}


class Foreign(Kernel):
    """The distribution of ``X - origin``."""

    def __init__(self, distribution: Any, origin: float) -> None:
        super().__init__()
        self._distribution, self._origin = distribution, origin
        self._ends = [float(end) - origin for end in distribution.support()]
        self.has_digits, self.open_tail = False, True

    def _call(self, name: str, *args: Array) -> Array:
        name = name if hasattr(self._distribution, name) else _NEW_STYLE[name]
        with warnings.catch_warnings():
            # Quadrature visits times at which SciPy overflows on its way to a plain 0 or 1.
            warnings.simplefilter("ignore", RuntimeWarning)
            return np.array(getattr(self._distribution, name)(*args), dtype=float, ndmin=1)

    def values(self, side: Side, time: Time, env: Env) -> Array:
        t = time.value
        values = self._call(side, t + self._origin)
        if (lost := np.isnan(values) & (t > 0)).any():
            low, median, high = self._quantiles[[0, 4, -1]]
            if ((t[lost] > low) & (t[lost] < high)).any():
                raise AccuracyError(f"SciPy's {side} is nan at t = {t[lost][0]:g}")
            values[lost] = 0 if side == "pdf" else (t[lost] > median) == (side == "cdf")
        return values

    def log_tail(self, time: Time, env: Env) -> tuple[Array, Array]:
        t = time.value + self._origin
        log_sf = self._call("logsf", t)
        return log_sf, np.nan_to_num(np.exp(self._call("logpdf", t) - log_sf))

    @cached_property
    def _quantiles(self) -> Array:
        levels = np.array([1e-6, 1e-3, 0.1, 0.25, 0.5, 0.75, 0.9, 1 - 1e-3, 1 - 1e-6])
        return self._call("ppf", levels) - self._origin

    @cached_property
    def _scanned(self) -> Array:
        return feat.scan(lambda t: self._call("pdf", t + self._origin), None, self._quantiles)

    def features(self, env: Env) -> Array:
        return self._scanned

    def breaks(self, env: Env) -> list[Array]:
        return [np.array([end]) for end in self._ends if 0 < end < np.inf]

    def mean(self, env: Env, size: int) -> Array:
        if hasattr(self._distribution, "dist") and self._distribution.mean() == np.inf:
            return np.full(size, np.inf)
        return super().mean(env, size)
