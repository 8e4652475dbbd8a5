"""``evaluate`` and lambdified code, beside the model's numeric call and SymPy's plain code."""

import time
import timeit

import mpmath
import numpy as np
import sympy as sp

import relsym as rs
from relsym import t

a, b, c, q = sp.symbols("a b c q", positive=True)
k, n = sp.symbols("k n", positive=True, integer=True)
POINT = {a: 0.5, b: 0.7, c: 0.9, q: 2.5, k: 2, n: 5, t: 1.5}
TIMES = {"body": np.linspace(0.1, 5, 100_000), "tail": np.linspace(1e-7, 5e-4, 100_000)}
MOST_ON_ARRAYS, MOST_ON_SCALARS = 5, 30


def _models():
    first, second, third = (rs.Exponential(rate=rate) for rate in (a, b, c))
    wearing, three = rs.Weibull(shape=q, scale=b), rs.parallel(first, second, third)
    sixty, gamma = rs.parallel(*[first] * 60), rs.Gamma(shape=q, rate=a)
    cold, vote = wearing.improve(rs.Cold()), rs.k_out_of_n(k, first, n=n)
    spare = rs.standby(first, second)
    pair = rs.Repairable(rs.parallel(first, n=2), second, crews=1)
    triple = rs.Repairable(rs.parallel(first, n=3), second, crews=1)
    return {
        "R of an exponential unit": (first.reliability(), first.sf),
        "R of a Weibull unit": (wearing.reliability(), wearing.sf),
        "F of 3 in parallel": (three.unreliability(), three.cdf),
        "1 - R of the same": (1 - three.reliability(), three.cdf),
        "R of 60 in parallel": (sixty.reliability(), sixty.sf),
        "F of a non-identical standby pair": (spare.unreliability(), spare.cdf),
        "hazard of a gamma unit": (gamma.hazard(), gamma.hf),
        "F of a cold Weibull pair, an Integral": (cold.unreliability(), cold.cdf),
        "R of k out of n, a Sum": (vote.reliability(), vote.sf),
        "U of a repaired pair": (pair.unavailability(t), pair.down),
        "U of a repaired triple, a RootSum": (triple.unavailability(t), triple.down),
    }


def _least(call, *args):
    """The CPU time of one call: the least of five runs, of at least 20 ms each."""
    timer = timeit.Timer(lambda: call(*args), timer=time.process_time)
    call(*args)
    count = max(1, int(0.02 / max(timer.timeit(1), 1e-7)))
    return min(timer.repeat(5, count)) / count


def _cell(ratio, most):
    return f"{ratio:.1f}" + " (missed)" * (ratio > most)


def _on_arrays(formula, call, times):
    """The greater ratio of the two routes, and whether they agree with the call."""
    at = POINT | {t: times}
    function, expected = sp.lambdify(list(at), formula), call(times, params=POINT)
    ways = [lambda: rs.evaluate(formula, at), lambda: function(*at.values())]
    agreed = all(np.allclose(way(), expected, 1e-9, 0) for way in ways)
    return max(map(_least, ways)) / _least(lambda: call(times, params=POINT)), agreed


def _on_scalars(formula, module):
    """The ratio, if SymPy's plain code runs and is right."""
    convert = mpmath.mpf if module == "mpmath" else float
    at = {s: x if s.is_integer else convert(x) for s, x in POINT.items() if formula.has(s)}
    function = sp.lambdify(list(at), formula, module)
    try:
        plain = sp.lambdify(list(at), formula.xreplace({}), module)
        if not abs(plain(*at.values()) / function(*at.values()) - 1) < 1e-12:
            return "–"
    except (NameError, NotImplementedError):
        return "–"
    return _cell(_least(function, *at.values()) / _least(plain, *at.values()), MOST_ON_SCALARS)


def compare():
    """Print relsym's time over the other's, and return whether all answers agree."""
    print("\n| formula | body | tail | SciPy | math | mpmath |\n|---|--:|--:|--:|--:|--:|")
    agreed = True
    for name, (formula, call) in _models().items():
        ratios, same = zip(*[_on_arrays(formula, call, x) for x in TIMES.values()], strict=True)
        cells = [_cell(ratio, MOST_ON_ARRAYS) for ratio in ratios]
        cells += [_on_scalars(formula, module) for module in ("scipy", "math", "mpmath")]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        agreed &= all(same)
    return agreed
