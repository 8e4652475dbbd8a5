"""Where the answers in a meaning hold: their conditions, tested on arrays of values."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import sympy as sp
from sympy import Expr

from relsym.caching import cached
from relsym.errors import AccuracyError, InputError, LimitError
from relsym.numeric.answers.batch import Batch
from relsym.numeric.answers.formula_values import Demand, formula_values
from relsym.numeric.arithmetic import Array
from relsym.numeric.evaluate.formula import Quantity
from relsym.numeric.evaluate.steps import OPEN_ENDED
from relsym.numeric.integrals.sums import RANGED
from relsym.numeric.kernels.base import CLOSED_FORM_PROMISE, PROMISE, check_accuracy
from relsym.protocol.parameters import Requirement, t
from relsym.queries import numbers
from relsym.queries.results.questions import Answer, answers_in

quantity = cached(4096)(Quantity)


def check(answers: Iterable[Answer], batch: Batch) -> None:
    """Let the models refuse what no condition expresses, such as a ``Custom`` that rises."""
    for answer in (own for own in answers if own.question.has_checks):
        given = {s: quantity(value) for s, value in answer.arguments.items() if s != t}
        if all(own.symbols <= batch.keys for own in given.values()):
            entries = {s: x for s, x in batch.columns().items() if isinstance(s, sp.Indexed)}
            with np.errstate(all="ignore"):
                params = {s: own.at(batch.env()) for s, own in given.items()}
            numbers.bind(answer.question.models, entries | params)


def masks(answers: Iterable[Answer], batch: Batch) -> tuple[Array, Array]:
    """The points at which their formulas hold, and those at which a factor is known not to exist.

    A condition on a symbol that has no value is passed over: the formula does not hold that symbol.
    """
    valid, exists, absent = (np.full(batch.size, start) for start in (True, True, False))
    for answer in answers:
        for condition, column in _measured(answer.conditions, batch):
            valid &= condition.is_met(column)
        for condition, column in _measured(answer.existence, batch):
            exists &= (met := condition.is_met(column))
            absent |= ~met & np.isfinite(column)
    return valid & exists, valid & absent


def may_hold(meaning: Expr) -> bool:
    """Whether no condition fails whose symbols all have values. A model may refuse those values."""
    for answer in answers_in(meaning):
        with suppress(LimitError):
            _ = answer.subjects
    try:
        check([own for own in answers_in(meaning) if not own.question.indices], Batch({}))
    except InputError:  # a model with those values in it exists, but has other formulas
        return False
    return bool(masks(answers_in(meaning), Batch({}))[0].all())


def nan_or_refusal(meaning: Expr) -> Expr:
    """The outcome for a result that does not hold, and cannot be derived afresh."""
    if masks(answers_in(meaning), Batch({}))[1].all():
        return sp.nan
    raise InputError(
        "this derivative does not hold at these values, which are outside the conditions() of its "
        "model; take differences of the model's numeric call"
    )


def is_factor(number: Expr) -> bool:
    try:
        found = formula_values(number, Batch({}), Demand(PROMISE), t)
    except InputError:
        return False
    return bool(0 < check_accuracy("the factor", *found)[0] <= 1 + CLOSED_FORM_PROMISE)


def _measured(conditions: Iterable[Requirement], batch: Batch) -> list[tuple[Requirement, Array]]:
    """Each with the values of its expression, which are nan where it has none."""
    env, found = batch.env(), []
    for own in conditions:
        if quantity(own.expr).symbols <= batch.keys:
            column = np.full(1, np.nan)
            with suppress(InputError, AccuracyError, LimitError), np.errstate(all="ignore"):
                if own.expr.has(*OPEN_ENDED, *RANGED):
                    column = formula_values(own.expr, batch, Demand(PROMISE), t).values
                else:
                    column = quantity(own.expr).at(env)
            found.append((own, column))
    return found
