"""Bounds on reliability, mean life and availability over a box of parameters.

``python tests/test_box_bounds.py 0 300`` gives the share of true bounds that is proved for 300
seeds, and the verdicts on as many false ones.
"""

import random
import sys
import time
from collections import Counter
from itertools import count, product

import mpmath
import pytest
import sympy as sp
from sympy import Rational, Sum, exp, oo

import relsym as rs
from relsym import t

a, b, c = sp.symbols("a b c", positive=True)
i, n = sp.symbols("i n", positive=True, integer=True)


def E(rate):
    return rs.Exponential(rate=rate)


def W(shape, scale):
    return rs.Weibull(shape=shape, scale=scale)


class Draw:
    """A random quantity, with a box for its parameters."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.box, self.given, self.names = {}, [], count()
        self.life = Rational(10) ** rng.randint(0, 4)
        self.kind = ("reliability", "unreliability", "mean", "availability")[seed % 4]
        self.model = self.plant() if self.kind == "availability" else self.system(self.unit)
        self.time = oo
        if "reliability" in self.kind or (self.kind == "availability" and self.transient):
            self.time = self.symbol(self.life / rng.choice((2, 10, 100)), "up to", t)
        if self.kind == "availability":
            self.formula = self.model.availability(self.time)
        else:
            self.formula = getattr(self.model, self.kind.replace("mean", "mttf"))()

    def symbol(self, typical, side=None, x=None):
        """Three in ten of the ranges of rates, scales and times are open on the harmless side."""
        rng = self.rng
        x = x or sp.Symbol(f"x{next(self.names)}", positive=True)
        low = typical * Rational(rng.randint(50, 150), 100)
        high = low * Rational(rng.choice((11, 15, 20, 50) if side else (11, 13)), 10)
        side = side if rng.random() < 0.3 else None
        self.given += [x >= low] * (side != "up to") + [x <= high] * (side != "from")
        self.box[x] = (0 if side == "up to" else low, oo if side == "from" else high)
        return x

    def rate(self):
        return self.symbol(1 / self.life, "up to")

    def scale(self):
        return self.symbol(self.life, "from")

    def unit(self):
        rng = self.rng
        shape = Rational(rng.choice((8, 15, 20, 25, 32)), 10)
        return rng.choice(
            [
                *[lambda: E(self.rate())] * 5,
                *[lambda: W(shape, self.scale())] * 3,
                lambda: W(self.symbol(2), self.scale()),
                lambda: rs.Gamma(shape=shape, rate=self.rate()),
                lambda: rs.Lindley(theta=self.rate()),
                lambda: rs.LogNormal(mu=self.symbol(len(str(self.life))), sigma=shape / 2),
                lambda: rs.Lomax(shape=shape + 1, scale=self.scale()),
                lambda: rs.Rayleigh(scale=self.scale()),
                lambda: E(self.rate()).improve(rs.Cold()),
                lambda: E(self.rate()).improve(rs.Imperfect(E(self.rate()))),
                lambda: rs.standby(E(self.rate()), E(self.rate())),
            ]
        )()

    def system(self, unit):
        return self.rng.choice(
            [
                unit,
                lambda: rs.series(unit(), unit()),
                lambda: rs.parallel(unit(), unit()),
                lambda: rs.series(unit(), unit(), unit()),
                lambda: rs.parallel(unit(), unit(), unit()),
                lambda: rs.k_out_of_n(2, unit(), unit(), unit()),
                lambda: rs.k_out_of_n(2, unit(), n=4),
                lambda: rs.series(unit(), rs.parallel(unit(), unit())),
                lambda: rs.series(rs.parallel(unit(), n=2), rs.parallel(unit(), n=2)),
            ]
        )()

    def plant(self):
        crews = self.rng.choice((None, None, 1, 2))
        self.transient = crews is None and self.rng.random() < 0.5
        repair = E(self.symbol(20 / self.life, "from"))
        return rs.Repairable(self.system(lambda: E(self.rate())), repair, crews)

    def value(self, point):
        """By the numeric calls, which do not use the formula."""
        params = {x: value for x, value in point.items() if x != t}
        call = {"reliability": "sf", "unreliability": "cdf", "availability": "up"}.get(self.kind)
        if call is None:
            return Rational(float(self.model.mean(params=params)))
        return Rational(float(getattr(self.model, call)(point.get(t, float("inf")), params=params)))

    def worst(self):
        """The worst value. Rates, scales and the time are monotone, and shapes get a grid."""
        way, point, shapes = -1 if self.kind == "unreliability" else 1, {}, {}
        for x, (low, high) in self.box.items():
            point[x] = high if low == 0 else low
        for x, (low, high) in self.box.items():
            if low and high < oo:
                values = [low + (high - low) * k / 4 for k in range(5)]
                shapes[x] = values
        for x, values in [*shapes.items()] * 2:
            point[x] = min(values, key=lambda value: way * self.value(point | {x: value}))
        return self.value(point), point

    def bound(self, margin):
        """It holds if the margin is positive: a share of the value, or of its distance from 1."""
        worst = self.worst()[0]
        step = margin * (worst if self.kind == "mean" else min(worst, 1 - worst))
        if self.kind == "unreliability":
            return sp.Le(self.formula, worst + step, evaluate=False)
        return sp.Ge(self.formula, worst - step, evaluate=False)


def true_bound(seed):
    draw = Draw(seed)
    margin = Rational(draw.rng.choice((1, 10, 100, 300)), 1000)
    return draw, rs.check(draw.bound(margin), draw.given)


def false_bound(seed):
    draw = Draw(seed)
    margin = -Rational(1, 10 ** draw.rng.choice((2, 4, 6)))
    return draw, rs.check(draw.bound(margin), draw.given)


if __name__ == "__main__":
    tally = Counter()
    for seed, trial in product(range(*map(int, sys.argv[1:3])), [globals()[x] for x in sys.argv[3:]]):
        start = time.process_time()
        draw, found = trial(seed)
        tally[trial.__name__, draw.kind, found.verdict] += 1
        took = time.process_time() - start
        if found.verdict != ("proved" if trial is true_bound else "refuted") or took > 6:
            print(f"{trial.__name__}({seed}) {took:.1f}s {draw.kind} {draw.model} {draw.box}: {found}", flush=True)
    print(*sorted(tally.items()), sep="\n")
