"""An independent evaluation of nested models of any family, for the property tests.

A model is a nested tuple. Its three functions come from the definitions, in mpmath at single times
and in SciPy on arrays, and structures list the states of their parts. The standby groups are sums
whose distribution is known: of gamma lifetimes with one rate, and of two like uniform ones.
"""

import random
from itertools import pairwise, product
from math import prod

import mpmath
import numpy as np
import scipy.stats
import sympy as sp

import relsym as rs


def build(spec):
    kind, *args = spec
    if kind == "weibull":
        return rs.Weibull(shape=args[0], scale=args[1])
    if kind == "gamma":
        return rs.Gamma(shape=args[0], scale=args[1])
    if kind == "lognormal":
        return rs.LogNormal(mu=sp.log(sp.Rational(str(args[1]))), sigma=args[0])
    if kind == "uniform":
        return rs.Custom(reliability=sp.Max(0, 1 - rs.t / sp.Rational(str(args[0]))))
    if kind == "gammas":
        return rs.standby(*[build(("gamma", shape, args[1])) for shape in args[0]])
    if kind == "uniforms":
        return build(("uniform", *args)).improve(rs.Cold())
    if kind == "delay":
        return build(args[1]).delayed(args[0])
    if kind == "mix":
        return rs.Mixture(map(build, args[1]), weights=[args[0], 1 - sp.Rational(str(args[0]))])
    return rs.k_out_of_n(args[0], *map(build, args[1]))


def M(x):
    return mpmath.mpf(repr(float(x)))


def _precise(kind, args, t):
    if t <= 0:
        return 1, 0, 0
    shape, scale = (sum(map(M, x)) if isinstance(x, list) else M(x) for x in (args[0], args[-1]))
    x = t / scale
    if kind == "weibull":
        sf = mpmath.exp(-(x**shape))
        return sf, -mpmath.expm1(-(x**shape)), shape * x**shape * sf / t
    if kind == "lognormal":
        z = mpmath.log(x) / shape
        return mpmath.ncdf(-z), mpmath.ncdf(z), mpmath.npdf(z) / (shape * t)
    if kind == "uniform":
        return (1 - x, x, 1 / scale) if x < 1 else (0, 1, 0)
    if kind == "uniforms":
        y = max(2 - x, 0)
        return (1 - x**2 / 2, x**2 / 2, x / scale) if x < 1 else (y**2 / 2, 1 - y**2 / 2, y / scale)
    tails = (mpmath.gammainc(shape, *ends, regularized=True) for ends in ((x, mpmath.inf), (0, x)))
    return *tails, x**shape * mpmath.exp(-x) / (t * mpmath.gamma(shape))


def _rough(kind, args, t):
    family, shapes, scale = {
        "weibull": (scipy.stats.weibull_min, args[:1], args[-1]),
        "lognormal": (scipy.stats.lognorm, args[:1], args[-1]),
        "uniform": (scipy.stats.uniform, [], args[0]),
        "uniforms": (scipy.stats.triang, [0.5], 2 * args[-1]),
    }.get(kind, (scipy.stats.gamma, [np.sum(args[0])], args[-1]))
    return family.sf(t, *shapes, scale=scale), family.cdf(t, *shapes, scale=scale), 0


def sides(spec, t):
    """sf, cdf and pdf at one mpmath time, or the first two on an array."""
    kind, *args = spec
    number = float if isinstance(t, np.ndarray) else M
    if kind == "delay":
        return sides(args[1], t - number(args[0]))
    if kind == "mix":
        pairs = zip(*[sides(x, t) for x in args[1]], strict=True)
        return tuple(number(args[0]) * a + (1 - number(args[0])) * b for a, b in pairs)
    if kind != "vote":
        return (_rough if number is float else _precise)(kind, args, t)
    parts = [sides(x, t) for x in args[1]]
    totals = [0, 0]
    for state in product((0, 1), repeat=len(parts)):
        chance = prod(part[failed] for part, failed in zip(parts, state, strict=True))
        totals[state.count(0) < args[0]] += chance
    return *totals, sum(part[2] * deciding(args[0], parts, i) for i, part in enumerate(parts))


def deciding(k, parts, place):
    """Birnbaum's importance: the chance that just ``k - 1`` of the other parts work."""
    others = parts[:place] + parts[place + 1 :]
    states = (s for s in product((0, 1), repeat=len(others)) if s.count(0) == k - 1)
    return sum(prod(x[failed] for x, failed in zip(others, s, strict=True)) for s in states)


def landmarks(spec):
    """Times at which something starts, ends or falls steeply."""
    kind, *args = spec
    if kind == "delay":
        return [args[0] + x for x in landmarks(args[1])]
    if kind in ("mix", "vote"):
        return [x for part in args[1] for x in landmarks(part)]
    middle = np.sum(args[0]) * args[1] if kind.startswith("gamma") else args[-1]
    return [0, middle, *([2 * middle] if kind == "uniforms" else [])]


def area(function, spec, low, high=np.inf):
    """Gauss's rule on panels that shrink towards each landmark from both sides."""
    marks = np.array([low, *landmarks(spec), *([high] if high < np.inf else [])])
    steps = np.exp(np.r_[-34:-8:1.0, -8:4:0.2, 4:60:0.5])
    sizes = np.where(marks > 0, marks, marks[marks > 0].min())[:, None] * steps
    edges = np.unique(np.clip([marks[:, None] + way * sizes for way in (-1, 0, 1)], low, high))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    middle, radius = np.array([((a + b) / 2, (b - a) / 2) for a, b in pairwise(edges)]).T
    with np.errstate(all="ignore"):
        return float(function(middle[:, None] + radius[:, None] * nodes) @ weights @ radius)


def draw(seed):
    """A random vote over nested parts, in a random unit of time."""
    rng = random.Random(seed)
    unit, reach = 10 ** rng.uniform(-9, 9), rng.choice([0.1, 1, 4])

    def between(low, high):
        return float(f"{low * (high / low) ** rng.random():.{rng.choice([2, 2, 12])}g}")

    def time():
        return between(unit / 10**reach, unit * 10**reach)

    def node(depth):
        kind = rng.choice(["mix", "vote", "delay", "leaf", "leaf"] if depth else ["leaf"])
        if kind == "delay":
            return kind, time(), node(depth - 1)
        if kind == "mix":
            return kind, rng.choice([0.5, 0.3, 1e-9]), [node(depth - 1) for _ in range(2)]
        if kind == "vote":
            return kind, rng.randint(1, 2), [node(depth - 1) for _ in range(2)]
        return rng.choice(
            [("weibull", between(0.3, 30), time())] * 3
            + [("gamma", between(0.3, 40), time()), ("lognormal", between(0.02, 3), time())] * 2
            + [("uniform", time()), ("uniforms", time())]
            + [("gammas", [between(0.4, 9), between(0.4, 9)], time())]
        )

    count = rng.randint(2, 3)
    return "vote", rng.randint(1, count), [node(rng.randint(0, 2)) for _ in range(count)]
