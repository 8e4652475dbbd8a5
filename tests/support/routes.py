"""The ways from a formula to a number, and the edges of a model's conditions."""

import math

import numpy as np
import pytest
import sympy as sp

import relsym as rs


def printed(formula):
    """The plain expression, which has no way to its model's numeric call."""
    return formula.xreplace({})


def lambdified(formula, point, *modules, **options):
    return sp.lambdify(list(point), formula, *modules, docstring_limit=0, **options)


def in_an_array(formula, point):
    columns = [np.array([value, value]) for value in point.values()]
    return np.broadcast_to(lambdified(formula, point)(*columns), 2)[1]


ROUTES = {
    "evaluate": rs.evaluate,
    "scalars": lambda f, at: lambdified(f, at)(*at.values()),
    "arrays": in_an_array,
    "subs": lambda f, at: f.subs(at),
    "numpy": lambda f, at: lambdified(f, at, "numpy")(*at.values()),
    "math": lambda f, at: lambdified(f, at, "math")(*at.values()),
    "mpmath": lambda f, at: lambdified(f, at, "mpmath")(*at.values()),
    "cse": lambda f, at: lambdified(f, at, cse=True)(*at.values()),
    "dummies in a list": lambda f, at: lambdified([f, 1], at, dummify=True)(*at.values())[0],
    "digits": lambda f, at: rs.evaluate(f, at, digits=16),
    "evalf": lambda f, at: f.evalf(subs=at),
    "subs in turn": lambda f, at: sp.S(f).subs([*at.items()][:1]).subs([*at.items()][1:]),
}
QUICK = ("evaluate", "scalars", "arrays")
REFUSED = "refused"
SHARES = np.array([1e-9, 1e-4, 0.7, 30, 1e3])
"""Times, as multiples of a mean."""


def outcome(call, *args, **options):
    try:
        return float(call(*args, **options))
    except rs.RelsymError:
        return REFUSED


def gives(formula, point, expected, rel=1e-12, routes=ROUTES):
    """Each route gives that number, or nan, or is ``REFUSED``."""
    if expected != REFUSED:
        floor = 1e-290 if abs(expected) < 1e-290 else 0
        expected = pytest.approx(float(expected), rel=rel, abs=floor, nan_ok=True)
    found = {name: outcome(ROUTES[name], formula, point) for name in routes}
    wrong = {name: value for name, value in found.items() if value != expected}
    assert not wrong, (wrong, expected, str(formula)[:200], point)


def edges(conditions, point):
    """Points on and past the edge of each condition, and of each symbol's sign."""
    gaps = [s for s in point if s.is_nonnegative and s != rs.t]
    relations = [r for c in conditions for r in c.atoms(sp.core.relational.Relational)]
    gaps += [r.lhs - r.rhs if r.rel_op in ("==", "!=") else r.gts - r.lts for r in relations]
    for gap in dict.fromkeys(gaps):
        symbol = next(sp.ordered(gap.free_symbols & point.keys()), None)
        line = gap.subs({s: sp.nsimplify(x) for s, x in point.items() if s != symbol})
        if symbol is not None and (slope := line.diff(symbol)).is_Rational and slope:
            for short in (0, 1):
                value = -(line.subs(symbol, 0) + short) / slope
                if value.is_Rational and math.log2(value.q).is_integer():
                    yield point | {symbol: int(value) if value.is_Integer else float(value)}


def follows_at_the_edges(formula, call, conditions, point, rel):
    """On and past each edge the formula does as ``call(params=)``."""
    points = [at for at in edges(conditions, point) if all(map(formula.has, changed(at, point)))]
    for at in points:
        gives(formula, at, outcome(call, params=at), rel, QUICK)


def changed(point, before):
    return [symbol for symbol, value in point.items() if value != before[symbol]]
