"""The probability that one lifetime ends strictly before another."""

import numpy as np

from relsym.numeric.arithmetic import FLOAT, Array
from relsym.numeric.kernels.base import Kernel, atoms, check_accuracy, chunks, columns
from relsym.numeric.points import Env, Time
from relsym.numeric.quadrature.adaptive import integrate
from relsym.numeric.scales import merge_scales


def probability_less(first: Kernel, second: Kernel, env: Env, size: int) -> Array:
    result = env.xp.full(size, 0)
    for rows in chunks(np.arange(size)):
        result[rows] = _probability_less(first, second, env.take(rows), len(rows))
    return np.minimum(result, 1)


def _probability_less(first: Kernel, second: Kernel, env: Env, size: int) -> Array:
    xp, inner, rough = env.xp, env.asking(0.0, nested=True), env.using(FLOAT)

    def integrand(x: Time, rows: Array) -> Array:
        local = inner.take(rows)
        return first.values("pdf", x, local) * second.values("sf", x, local)

    ends = [xp.full(1, 0), xp.full(1, np.inf), *first.breakpoints(env), *second.breakpoints(env)]
    scales = merge_scales([first.scales(rough), second.scales(rough)])
    total = check_accuracy(
        "the probability", *integrate(integrand, columns(ends, size), scales, env)
    )
    if first.has_atoms:
        for time, mass in atoms(first, env, size):
            total = total + mass * second.values("sf", Time(time), env)
    return total
