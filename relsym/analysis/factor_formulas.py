"""Equivalence factors, and the hazard ratio of a reduction, as formulas."""

from __future__ import annotations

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
from relsym.models.improvements import Reduction
from relsym.models.lifetime import Lifetime, lifetime
from relsym.protocol.arguments import Names, Reducible, Value
from relsym.protocol.parameters import parameter, t
from relsym.protocol.tree import chosen
from relsym.queries.numbers import read_levels

_TIME = sp.Dummy("t", positive=True)

_INVERSION_STEPS = 10_000_000
"""The bound on solving one equation: some seconds."""

_MASKED_FROM, _TIDIED_UP_TO = 6, 400
"""Empirical sizes: of a target that is solved for as one symbol, and of a result worth tidying."""

_TRIAL_POINTS, _AGREEMENT = 9, 1e-7
"""At how many points each root is held against the number, and how closely. Empirical."""

_FIGURES = 12
"""The figures kept of a factor that is found numerically."""


def mref_formula(
    system: Lifetime, better: Lifetime, *, reduce: Names = None, of: Reducible = "rate"
) -> Expr:
    """``mref`` as a formula.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    better : Lifetime
        The design that it is to match.
    reduce : str or list of str, optional
        The names of the parts that take the factor; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What the factor multiplies, as in ``Reduction``.

    Returns
    -------
    Expr
        With symbols, it holds wherever it lies in (0, 1].

    Raises
    ------
    NoClosedForm
        If none is found.

    Examples
    --------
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
    system: Lifetime,
    better: Lifetime,
    *,
    level: Value | None = None,
    reduce: Names = None,
    of: Reducible = "rate",
) -> Expr:
    """``sref`` as a formula.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    better : Lifetime
        The design that it is to match.
    level : number or expression, optional
        The reliability. Without it, the result is the factor at which the two reliabilities meet
        at ``rs.t``, which often has a formula when the fractile of ``better`` has none.
    reduce : str or list of str, optional
        The names of the parts that take the factor; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What the factor multiplies, as in ``Reduction``.

    Returns
    -------
    Expr
        With symbols, it holds wherever it lies in (0, 1].

    Raises
    ------
    NoClosedForm
        If none is found.

    Examples
    --------
    >>> unit, level = rs.Exponential(rate=2), sympy.Symbol("gamma", positive=True)
    >>> rs.sref_formula(unit, unit.improve(rs.Hot()), level=level)
    log(gamma)/log(1 - sqrt(1 - gamma))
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
        read_levels(height, ends=False)
    inside = [height > 0, height < 1]

    def fractile(point: Point) -> Any:
        return better.isf(substitute(height, point), params=point)

    what = "the time at which the better system falls to the level"
    time = _solve(goal, _TIME, height, fractile, models, inside, what, "sref")
    sf = model.reliability(_TIME)
    return _solve(sf, RHO, height, number, models, inside, "the factor", "sref", {_TIME: time})


def formula_or_number(
    system: Lifetime, better: Lifetime, level: Value | None, reduce: Names, of: Reducible
) -> tuple[Expr, bool]:
    """The survival factor or, with no level, the mean factor; and whether it is a closed form."""
    options: dict[str, Any] = {"reduce": reduce, "of": of}
    options |= {} if level is None else {"level": level}
    try:
        return (mref_formula if level is None else sref_formula)(system, better, **options), True
    except NoClosedForm:
        if system.free_symbols or better.free_symbols:
            raise
    number = (mref if level is None else sref)(system, better, strict=True, **options)
    return sp.Float(number, _FIGURES), False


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
    mask = value if tree_size(value) < _MASKED_FROM else sp.Dummy()
    roots = attempt(lambda: invert(expr, unknown, mask), _INVERSION_STEPS) or []
    roots = [_neat(substitute(root, {mask: value, **(then or {})})) for root in roots]
    given = given + [relation for x in models for relation in x.conditions()]
    symbols = [*sp.ordered(set().union(*[x.free_symbols for x in models])), value]
    informed = False
    for point in (
        []
        if value.has(sp.Sum) or expr.has(sp.Sum)
        else sampling.points(symbols, given, _TRIAL_POINTS)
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
    return bool(
        found.is_number and found.is_finite and abs(found - answer) <= _AGREEMENT * abs(answer)
    )


def _neat(expr: Expr) -> Expr:
    if tree_size(expr) > _TIDIED_UP_TO or expr.has(sp.Sum, sp.Integral):
        return expr
    return min(one_fraction(expr) or expr, expr, key=tree_size)


def hazard_ratio(
    system: Lifetime, factor: Value, *, reduce: Names = None, of: Reducible = "rate", t: Value = t
) -> Expr:
    """The hazard after a reduction over the hazard before it.

    Parameters
    ----------
    system : Lifetime
        The system as it is.
    factor : number or expression
        Above 0 and at most 1.
    reduce : str or list of str, optional
        The names of the parts that take the factor; by default, the whole.
    of : {"rate", "hazard", "time"}, default "rate"
        What the factor multiplies, as in ``Reduction``.
    t : number or expression, default ``rs.t``
        The time.

    Returns
    -------
    Expr
        The factor itself only where reducing scales the hazard, as for an exponential unit.

    Examples
    --------
    >>> rho = sympy.Symbol("rho", positive=True)
    >>> rs.hazard_ratio(rs.Lindley(theta=1), rho)
    rho**2*(t + 2)/(rho*t + rho + 1)
    """
    better = lifetime(system, "system").improve(
        Reduction(factor, of), chosen(system, reduce, "reduce")
    )
    return _neat(better.hazard(t) / system.hazard(t))
