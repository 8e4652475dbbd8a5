"""Open-PSA's operators, failure models and random deviates on arrays of draws, in floats.

``uncertainty`` applies them by tag. ``values`` and ``failure_models`` have their exact forms, which
need constant parameters; tests/faulttree/test_uncertainty.py holds the two together. A draw at
which an operation has no value is nan, since its branch may not be taken.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from sympy import S

from relsym.core.parameters import Range, Requirement
from relsym.faulttree.open_psa.ccf_groups import MODELS, first_level, shares_by_size
from relsym.numeric.arithmetic import EPS, SAME_TIME, Array

REFUSED = "refused"
"""The tag of an expression that has no value at any draw. Its operand says why."""

PROBABILITY = "probability"
"""The tag of a value that is used as a probability."""


class ArrayFunction(NamedTuple):
    """A function of arrays, with the name and the range of each argument that has one."""

    function: Callable[..., Array]
    ranges: dict[str, Range] = {}  # noqa: RUF012

    @property
    def requirements(self) -> list[Requirement]:
        return [Requirement(f"the {what}", S.NaN, within) for what, within in self.ranges.items()]


# --- Failure models


def _failed(rate: Array, time: Array) -> Array:
    return np.where(rate == 0, 0, -np.expm1(-rate * time))


def _repairable(demand: Array, rate: Array, repair: Array, time: Array) -> Array:
    total = rate + repair
    settled = np.where(total > 0, rate / total * _failed(total, time), 0)
    return settled + demand * np.where(total > 0, np.exp(-total * time), 1)


def _weibull(scale: Array, shape: Array, shift: Array, time: Array) -> Array:
    return -np.expm1(-((np.maximum(time - shift, 0) / scale) ** shape))


def _tests_before(interval: Array, first: Array, time: Array) -> tuple[Array, Array, Array]:
    """The tests begun before a time, the time since the last or since 0, and its rounding."""
    rounding = SAME_TIME * EPS * time
    tests = np.maximum(np.ceil((time - rounding - first) / interval), 0)
    return tests, np.where(tests > 0, time - first - (tests - 1) * interval, time), rounding


def _instant_repair(rate: Array, interval: Array, first: Array, time: Array) -> Array:
    return _failed(rate, _tests_before(interval, first, time)[1])


def _instant_test(rate: Array, repair: Array, interval: Array, first: Array, time: Array) -> Array:
    zero, one = np.zeros(1), np.ones(1)
    return _general_test(rate, zero, repair, interval, first, zero, zero, one, one, zero, time)


def _general_test(*arguments: Array) -> Array:
    """A multi-phase Markov process on the states up, in repair, and failed unseen."""
    rate, in_test, repair, interval, first, caused, length, serves, coverage, restart, time = (
        np.broadcast_arrays(*arguments)
    )

    def transitions(age: Array, testing: bool, detected: Array | float = 0.0) -> Array:
        """The matrix of each draw. A unit that is in repair is not tested."""
        gap = abs(repair - rate)
        up_again = repair * np.exp(-np.minimum(rate, repair) * age)
        up_again *= np.where(gap > 0, _failed(gap, age) / gap, age)
        up = (1 - caused) * np.exp(-in_test * age) if testing else np.exp(-rate * age)
        down = caused + (1 - caused) * _failed(in_test, age) if testing else _failed(rate, age)
        rows = [
            *(up, down * detected, down * (1 - detected)),
            *(up_again, np.exp(-repair * age), np.maximum(_failed(repair, age) - up_again, 0)),
            *(0, detected, 1 - detected),
        ]
        return np.stack(np.broadcast_arrays(*rows), axis=-1).reshape(-1, 3, 3)

    tests, since, rounding = _tests_before(interval, first, time)
    test = transitions(length, True, coverage)
    state, period = transitions(first, False)[:, :1], test @ transitions(interval - length, False)
    periods = np.where(np.isfinite(tests), np.maximum(tests - 1, 0), 0)
    while periods.any():  # exponentiation by squaring
        periods, is_odd = np.divmod(periods, 2)
        state, period = np.where(is_odd[:, None, None], state @ period, state), period @ period
    running = (state @ test @ transitions(since - length, False))[:, 0, 1:].sum(axis=1)
    down_from = transitions(since, True)[:, :, 1:].sum(axis=2)
    down_from[serves == 0, 0] = 1
    testing = (state[:, 0] * down_from).sum(axis=1)
    down = np.where(since <= length + rounding, testing, running)
    is_valid = (length <= interval) & (restart == 0) & np.isin(serves, (0, 1)) & np.isfinite(tests)
    return np.where(is_valid, np.where(tests > 0, down, _failed(rate, time)), np.nan)


def _share(model: str, members: Array, size: Array, *factors: Array) -> Array:
    """That of an event that fails ``size`` of the members. The factors end at the last level."""
    n = int(members[0])
    by_level = dict(enumerate(factors, first_level(model, n)))
    return shares_by_size(model, by_level, n)[int(size[0])]


_RATE: dict[str, Range] = {"failure rate": "nonnegative"}
_REPAIR: dict[str, Range] = {"repair rate": "nonnegative"}
_TESTS: dict[str, Range] = {
    "time between tests": "positive",
    "time of the first test": "nonnegative",
}
_GLM = ArrayFunction(_repairable, {"failure on demand": "probability", **_RATE, **_REPAIR})

_BUILT_INS = {
    ("exponential", 2): ArrayFunction(_failed, _RATE),
    ("exponential", 4): _GLM,
    ("glm", 4): _GLM,
    ("weibull", 4): ArrayFunction(
        _weibull, {"scale": "positive", "shape": "positive", "time shift": "nonnegative"}
    ),
    ("periodic-test", 4): ArrayFunction(_instant_repair, _RATE | _TESTS),
    ("periodic-test", 5): ArrayFunction(_instant_test, _RATE | _REPAIR | _TESTS),
    ("periodic-test", 11): ArrayFunction(
        _general_test,
        {
            **_RATE,
            "failure rate in a test": "nonnegative",
            **_REPAIR,
            **_TESTS,
            "failure by a test": "probability",
            "length of a test": "nonnegative",
            "availability in a test": "real",
            "coverage": "probability",
        },
    ),
    (PROBABILITY, 1): ArrayFunction(np.positive, {PROBABILITY: "probability"}),
}

# --- Deviates. Each takes a generator and a number of draws before its arguments.


def _uniform(rng: Generator, size: int, low: Array, high: Array) -> Array:
    return np.where(low <= high, low + (high - low) * rng.random(size), np.nan)


def _normal(rng: Generator, size: int, mean: Array, deviation: Array) -> Array:
    return mean + deviation * rng.standard_normal(size)


def _lognormal(rng: Generator, size: int, mean: Array, error_factor: Array, level: Array) -> Array:
    """The error factor is the quantile at the level, over the median."""
    from scipy.special import ndtri

    is_valid = (error_factor >= 1) & (level > 0.5) & (level < 1)
    sigma = np.where(is_valid, np.log(error_factor) / ndtri(level), np.nan)
    return mean * np.exp(_normal(rng, size, -(sigma**2) / 2, sigma))


def _histogram(rng: Generator, size: int, first: Array, *bins: Array) -> Array:
    """The value of the bin in which a uniform draw over all the bins falls."""
    bounds, point = [first, *bins[::2]], _uniform(rng, size, first, bins[-2])
    value = np.select([point <= bound for bound in bounds[1:]], bins[1::2], bins[-1])
    is_ordered = reduce(np.logical_and, map(np.less, bounds, bounds[1:]))
    return np.where(is_ordered, value, np.nan)


_DEVIATION: dict[str, Range] = {"mean": "real", "standard deviation": "nonnegative"}
_DEVIATES = {
    ("uniform-deviate", 2): ArrayFunction(_uniform),
    ("normal-deviate", 2): ArrayFunction(_normal, _DEVIATION),
    ("lognormal-deviate", 2): ArrayFunction(lambda *given: np.exp(_normal(*given)), _DEVIATION),
    ("lognormal-deviate", 3): ArrayFunction(_lognormal, {"mean": "positive"}),
    ("gamma-deviate", 2): ArrayFunction(
        lambda rng, size, shape, scale: rng.standard_gamma(shape, size) * scale,
        {"shape": "positive", "scale": "positive"},
    ),
    ("beta-deviate", 2): ArrayFunction(
        lambda rng, size, a, b: rng.beta(a, b, size),
        {"first shape": "positive", "second shape": "positive"},
    ),
}
DEVIATES = frozenset({tag for tag, _ in _DEVIATES} | {"histogram"})

# --- Operators


def _chained(function: Any) -> Callable[..., Array]:
    return lambda *terms: reduce(function, terms)


def _switch(*arguments: Array) -> Array:
    """Conditions and values in turn, and the value for when none holds."""
    value = arguments[-1]
    for condition, branch in zip(arguments[-3::-2], arguments[-2::-2], strict=True):
        value = np.where(np.isnan(condition), np.nan, np.where(condition != 0, branch, value))
    return value


_SAME_NAME = "abs ceil floor exp log log10 sqrt cos sin tan cosh sinh tanh"
_CHAINED = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_OPERATORS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("cos", "sin", "tan")},
    **{name: _chained(function) for name, function in _CHAINED.items()},
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "neg": np.negative,
    "eq": np.equal,
    "df": np.not_equal,
    "lt": np.less,
    "gt": np.greater,
    "leq": np.less_equal,
    "geq": np.greater_equal,
    "not": np.logical_not,
    "and": lambda *terms: reduce(np.logical_and, terms, np.True_),
    "or": lambda *terms: reduce(np.logical_or, terms, np.False_),
    "mean": lambda *terms: reduce(np.add, terms) / len(terms),
    "pow": np.power,
    "mod": lambda a, b: np.where((a >= 0) & (b > 0), np.mod(a, b), np.nan),
    "one-less-exp": lambda x: -np.expm1(x),
    "ite": _switch,
    "switch": _switch,
    "histogram": _histogram,
    **{model.lower(): partial(_share, model.lower()) for model in MODELS},
}
_CHOICES = ("ite", "switch", "histogram")


def _function(tag: str, count: int) -> ArrayFunction:
    listed = _BUILT_INS.get((tag, count)) or _DEVIATES.get((tag, count))
    return listed or ArrayFunction(_OPERATORS[tag])


def drawn(
    tag: str, arguments: Sequence[Array], rng: Generator | None, size: int
) -> tuple[Array, Array]:
    """An operation's values, and the draws at which a probability was moved into [0, 1] for it.

    Each array has an entry for each draw, or one for all.
    """
    rule, given = _function(tag, len(arguments)), list(arguments)
    lacking = clipped = np.zeros(1, dtype=bool)
    if tag not in _CHOICES:
        lacking = reduce(np.logical_or, map(np.isnan, given))
    for i, requirement in enumerate(rule.requirements):
        if (is_met := requirement.is_met(given[i])).all():
            continue
        if requirement.range == "probability":
            given[i], clipped = given[i].clip(0, 1), clipped | ~is_met
        else:
            given[i], lacking = np.where(is_met, given[i], 1), lacking | ~is_met
    values = np.asarray(rule.function(*(rng, size) * (rng is not None), *given), dtype=float)
    if tag in ("div", "log", "log10", "pow"):  # A pole is no value, though an overflow is.
        lacking = lacking | (np.isinf(values) & reduce(np.logical_or, [x == 0 for x in given]))
    return np.where(lacking, np.nan, values) if lacking.any() else values, clipped


def culprit(tag: str, arguments: Sequence[float]) -> int | None:
    """The argument that makes an operation nan at one draw, if the fault is not its own."""
    for i, value in enumerate(arguments):
        is_skipped = tag in ("ite", "switch") and i % 2 and arguments[i - 1] == 0
        if np.isnan(value) and not is_skipped:
            return i
    return None


def cause(tag: str, arguments: Sequence[float]) -> str:
    """Why an operation has no value at these arguments."""
    for requirement, value in zip(
        _function(tag, len(arguments)).requirements, arguments, strict=False
    ):
        if requirement.range != "probability" and not requirement.is_met(np.array(value)):
            return f"in <{tag}>, {requirement.cause(value)}"
    return f"<{tag}> has no value for the arguments {', '.join(f'{x:.6g}' for x in arguments)}"
