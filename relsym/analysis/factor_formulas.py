"""Equivalence factors, and the hazard ratio of a reduction, as formulas."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.algebra.effort import attempt, tree_size
from relsym.algebra.inverse import invert
from relsym.algebra.tidy import one_fraction
from relsym.analysis import sampling
from relsym.analysis.equivalence import RHO, mref, reduced, sref
from relsym.analysis.sampling import Point
from relsym.errors import InputError, NoClosedForm
from relsym.models.improvements import Reduction, improve
from relsym.models.lifetime import Lifetime
from relsym.models.node import Names, lifetime
from relsym.models.numbers import levels
from relsym.models.parameters import parameter, t

_TIME = sp.Dummy("t", positive=True)


def mref_formula(
    system: Lifetime, better: Lifetime, *, reduce: Names = None, of: str = "rate"
) -> Expr:
    """``mref`` as a SymPy expression. With symbols, it holds wherever it lies in (0, 1].

    >>> a, b = sympy.symbols("a b", positive=True)
    >>> system = rs.series(rs.Exponential(rate=a).named("a"), rs.Exponential(rate=b))
    >>> rs.mref_formula(system, system.improve(rs.Cold(), on="a"), reduce="a")
    a/(2*a + b)
    """
    model, target = reduced(system, reduce, of), lifetime(better, "better").mttf()

    def number(point: Point) -> Any:
        return mref(system, better, reduce=reduce, of=of, params=point, strict=not point)

    mean = model.mttf().replace(lambda e: isinstance(e, sp.Sum), sp.factor_terms)
    return _solve(mean, RHO, target, number, (system, better), [], "the mean factor", "mref")


def sref_formula(
    system: Lifetime, better: Lifetime, *, level: Any = None, reduce: Names = None, of: str = "rate"
) -> Expr:
    """``sref`` as a SymPy expression. With symbols, it holds wherever it lies in (0, 1].

    >>> unit, level = rs.Exponential(rate=2), sympy.Symbol("gamma", positive=True)
    >>> rs.sref_formula(unit, unit.improve(rs.Hot()), level=level)
    log(gamma)/log(1 - sqrt(1 - gamma))

    Without a level, the result is the factor at which the two reliabilities meet at ``rs.t``. That
    often has a formula when the fractile of the better system has none.
    """
    model, goal = reduced(system, reduce, of), lifetime(better, "better").reliability(_TIME)
    models = system, better

    def number(point: Point) -> Any:
        at = better.sf(point[_TIME], params=point) if level is None else substitute(height, point)
        return sref(system, better, level=at, reduce=reduce, of=of, params=point, strict=not point)

    if level is None:
        found = _solve(
            model.reliability(_TIME),
            RHO,
            goal,
            number,
            models,
            [sp.Gt(_TIME, 0, evaluate=False)],
            "the factor",
            "sref",
        )
        return found.xreplace({_TIME: t})
    height = parameter(level, "level")
    if height.is_number:
        levels(height, ends=False)
    inside = [height > 0, height < 1]

    def fractile(point: Point) -> Any:
        return better.isf(substitute(height, point), params=point)

    what = "the time at which the better system falls to the level"
    time = _solve(goal, _TIME, height, fractile, models, inside, what, "sref")
    sf = model.reliability(_TIME)
    return _solve(sf, RHO, height, number, models, inside, "the factor", "sref", {_TIME: time})


def _solve(
    expr: Expr,
    unknown: Expr,
    value: Expr,
    number: Callable[[Point], Any],
    models: Sequence[Lifetime],
    given: list[Any],
    what: str,
    instead: str,
    then: Point | None = None,
) -> Expr:
    """The root of ``expr = value`` that agrees with the numeric answer at a spread of points."""
    mask = value if tree_size(value) < 6 else sp.Dummy()
    roots = attempt(lambda: invert(expr, unknown, mask), 10_000_000) or []
    roots = [_neat(substitute(root, {mask: value, **(then or {})})) for root in roots]
    given = given + [relation for x in models for relation in x.conditions()]
    symbols = [*sp.ordered(set().union(*[x._symbols for x in models])), value]
    informed = False
    for point in (
        [] if value.has(sp.Sum) or expr.has(sp.Sum) else sampling.points(symbols, given, 9)
    ):
        try:
            answer = number(point)
        except InputError:
            continue
        if np.isfinite(answer) and not value.has(sp.Integral):
            informed = True
            roots = [root for root in roots if _matches(root, point, answer)]
    if not roots or value == sp.oo or (len(roots) > 1 and not informed):
        raise NoClosedForm(f"no closed form was found for {what}; use {instead}() for its number")
    return roots[0]


def _matches(root: Expr, point: Point, answer: float) -> bool:
    found = root.xreplace({s: sp.Float(v, 60) for s, v in point.items()}).evalf(30)
    return bool(found.is_number and found.is_finite and abs(found - answer) <= 1e-7 * abs(answer))


def _neat(expr: Expr) -> Expr:
    if tree_size(expr) > 400 or expr.has(sp.Sum, sp.Integral):
        return expr
    return min(one_fraction(expr) or expr, expr, key=tree_size)


def hazard_ratio(
    system: Lifetime, factor: Any, *, reduce: Names = None, of: str = "rate", t: Any = t
) -> Expr:
    """The hazard after a reduction over the hazard before it.

    It is the factor itself only where reducing scales the hazard, as for an exponential unit.

    >>> rho = sympy.Symbol("rho", positive=True)
    >>> rs.hazard_ratio(rs.Lindley(theta=1), rho)
    rho**2*(t + 2)/(rho*t + rho + 1)
    """
    better = improve(lifetime(system, "system"), Reduction(factor, of), reduce, "reduce")
    return _neat(better.hazard(t) / system.hazard(t))
