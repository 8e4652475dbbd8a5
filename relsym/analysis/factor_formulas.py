"""Equivalence factors, and the hazard ratio of a reduction, as formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.analysis import solving
from relsym.analysis.equivalence import RHO, mission_factor, mref, reduced, sref
from relsym.errors import AccuracyError, LimitError, NoClosedForm, NoEquivalence
from relsym.models.improvements import Reduction
from relsym.models.lifetime import Lifetime, lifetime
from relsym.protocol.arguments import Names, Reducible, Relation, Value
from relsym.protocol.parameters import parameter, t
from relsym.protocol.tree import chosen
from relsym.queries import conditions, formulas, numbers
from relsym.queries.closed import existence, integrals
from relsym.queries.results import domain, roots
from relsym.queries.results.questions import Answer, Question

_TIME = sp.Dummy("t", positive=True)

FACTOR_FIGURES = 12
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
        Where it would lie outside (0, 1] there is no factor, and its value is nan.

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
    reduce = kept(reduce)
    model, target = reduced(system, reduce, of), formulas.moment(lifetime(better, "better"), 1)
    mean = formulas.moment(model, 1).replace(
        lambda e: isinstance(e, sp.Sum) and e.has(RHO), sp.factor_terms
    )
    (value, exists), given = (
        existence.unguarded(target),
        [*system.conditions(), *better.conditions()],
    )
    if exists != sp.false and (found := solving.solve(mean, RHO, value, given)) is not None:
        # With an infinite mean to match there is no factor, whatever the formula would give.
        question = FactorQuestion("mref", [system, better], {"reduce": reduce, "of": of})
        return question.answered(sp.Piecewise((_neat(found, system), exists)))
    if not system.free_symbols | better.free_symbols:
        require_a_factor(partial(mref, system, better, reduce=reduce, of=of))
    raise no_formula("the mean factor", "mref")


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
        Where it would lie outside (0, 1] there is no factor, and its value is nan.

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
    reduce = kept(reduce)
    if level is None:
        return _sref_in_time(system, better, reduce=reduce, of=of, t=t)
    model, goal = reduced(system, reduce, of), _sf(lifetime(better, "better"))
    given, sf = _conditions(system, better), _sf(model)
    height = parameter(level, "level")
    if height.is_number:
        numbers.read_levels(height, ends=False)
    given += [height > 0, height < 1]
    if (time := solving.solve(goal, _TIME, height, given, factor=False)) is None:
        raise no_formula("the time at which the better system falls to the level", "sref")
    if (found := solving.solve(sf, RHO, height, given, {_TIME: time})) is not None:
        options = {"level": height, "reduce": reduce, "of": of}
        return FactorQuestion("sref", [system, better], options).answered(_neat(found, system))
    if height.is_number and not system.free_symbols | better.free_symbols:
        require_a_factor(partial(sref, system, better, level=height, reduce=reduce, of=of))
    raise no_formula("the factor", "sref")


def _sref_in_time(
    system: Lifetime, better: Lifetime, reduce: Names, of: Reducible, t: Expr
) -> Expr:
    """The factor at which the two reliabilities meet at a time."""
    sf, goal = _sf(reduced(system, reduce, of)), _sf(lifetime(better, "better"))
    given = [*_conditions(system, better), sp.Gt(_TIME, 0, evaluate=False)]
    if (found := solving.solve(sf, RHO, goal, given)) is None:
        raise no_formula("the factor", "sref")
    question = FactorQuestion(
        "sref_in_time", [system, better], {"reduce": reduce, "of": of, "t": t}
    )
    return question.answered(roots.result_at(lambda x: substitute(found, {_TIME: x}), t))


class FactorQuestion(Question, tag="factor_question"):
    """Its subjects are the system and the better design."""

    takes_quadrature = True

    def answered(self, formula: Expr) -> Expr:
        """The result; nan if it is a number that is no factor."""
        if formula.is_number and not domain.is_factor(formula):
            return sp.nan
        self.factor = None if formula.is_number else formula
        return roots.answer(self, lambda: formula)

    def formula(self, *subjects: Any, **options: Any) -> Expr:
        try:
            return self._closed_form(*subjects, **options)
        except NoEquivalence:
            return sp.nan
        except NoClosedForm:
            if any(getattr(x, "free_symbols", ()) for x in (*subjects, *options.values())):
                raise
        number = self.numbers(*subjects, **options)
        return sp.nan if math.isnan(number) else sp.Float(number, FACTOR_FIGURES)

    def _closed_form(self, *subjects: Any, **options: Any) -> Expr:
        return _CALLS[self.name][0](*subjects, **options)

    def numbers(self, *subjects: Any, **options: Any) -> Any:
        return _CALLS[self.name][1](*subjects, **options)


_CALLS: dict[str, tuple[Callable[..., Expr], Callable[..., Any]]] = {
    "mref": (mref_formula, mref),
    "sref": (sref_formula, sref),
    "sref_in_time": (_sref_in_time, mission_factor),
}


def kept(names: Names) -> Names:
    """The names in a list of their own, since a result needs them again."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else names


def may_not_exist(result: sp.Basic) -> bool:
    """Whether this is the formula of a factor, and its symbols decide whether there is one."""
    meaning = roots.meaning_of(result)
    return isinstance(meaning, Answer) and meaning.is_factor and bool(result.free_symbols)


def _sf(x: Lifetime) -> Expr:
    return formulas.reliability(x, _TIME)


def _neat(factor: Expr, system: Lifetime) -> Expr:
    """Special functions leave exponentials that cancel."""
    return (
        integrals.neat_for(system, factor) if factor.has(sp.erfc, sp.erfcinv, sp.gamma) else factor
    )


def _conditions(*models: Lifetime) -> list[Relation]:
    return [relation for x in models for relation in conditions.range_conditions(x)]


def require_a_factor(number: Callable[..., Any]) -> None:
    """That there is no factor at all is the more useful thing to be told."""
    with suppress(AccuracyError, LimitError):
        number(strict=True)


def no_formula(what: str, instead: str) -> NoClosedForm:
    return NoClosedForm(f"no closed form was found for {what}; use {instead}() for its number")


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
    return sp.Float(number, FACTOR_FIGURES), False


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
    time = formulas.read_time(t)
    above, below = (Question("hazard", [x], {"t": time}).answer() for x in (better, system))
    ratio = roots.result_at(
        lambda x: solving.neat(formulas.hazard(better, x) / formulas.hazard(system, x)), time
    )
    return roots.result(ratio, above / below)
