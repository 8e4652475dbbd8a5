"""``fit``: maximum-likelihood estimates of a model's symbols, and ``Fit``, which holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from relsym import views
from relsym.core.arguments import BySymbol, Numbers, Value, by_symbol
from relsym.core.node import Node
from relsym.distributions.base import Distribution
from relsym.errors import InputError, InputTypeError
from relsym.estimation.life_data import read_life_data
from relsym.estimation.likelihood import Likelihood
from relsym.estimation.local_search import SearchResult
from relsym.estimation.maximisation import maximise
from relsym.estimation.nonparametric import SurvivalCurve, ks_distance, survival_curve
from relsym.estimation.parameter_space import Constraint, ParameterSpace, space_of
from relsym.lifetime import numbers
from relsym.lifetime.base import Lifetime, lifetime
from relsym.numeric.accuracy import muted
from relsym.numeric.arithmetic import Array
from relsym.numeric.inputs import exact, shown
from relsym.pickles import Tagged


def fit(
    model: Lifetime | type[Lifetime],
    times: Numbers,
    failed: Numbers | None = None,
    *,
    counts: Numbers | None = None,
    upper: Numbers | None = None,
    entered: Numbers | None = None,
    start: Mapping[Expr | str, Value] | None = None,
) -> Fit:
    """Estimate a model's symbols from life data, by maximum likelihood.

    Data whose likelihood has no maximum are refused, with the cause.

    Parameters
    ----------
    model : Lifetime, or a family such as ``rs.Weibull``
        Any lifetime with symbols; for a system, the data are the system's failures. A family gets
        symbols that no other fit shares.
    times : list, array or Series
        The time of each row, which is not negative.
    failed : list, array or Series, optional
        False or 0 where the unit still worked at that time (it is right-censored). By default all
        have failed.
    counts : list, array or Series, optional
        The number of units in each row.
    upper : list, array or Series, optional
        The failure lies in (``times``, ``upper``]. So a time of 0 is left-censored, an ``upper`` of
        ``inf`` is right-censored, and equal ends are a failure at that time.
    entered : list, array or Series, optional
        The age at which the observation of the unit began (it is left-truncated).
    start : dict, optional
        Starting values, by symbol or by name. If all have one, the maximum is the nearest to them.

    Returns
    -------
    Fit
        It prints as a table. See its attributes.

    Examples
    --------
    >>> result = rs.fit(rs.Exponential, [120, 340, 410, 730], failed=[1, 1, 0, 1])
    >>> round(result.lifetime.mean(), 6), round(result.stderr["rate"], 6)
    (533.333333, 0.001083)
    """
    if isinstance(model, type) and issubclass(model, Distribution) and model._declared:
        # All fits of a family compute with one model, which is compiled once.
        model, computed = _in_new_symbols(model), _shared_model(model)
    elif isinstance(model, Node):
        model = computed = lifetime(model, "model")
    else:
        raise InputTypeError(
            "model must be a lifetime with symbols, or a family of lifetimes such as rs.Weibull or "
            f"rs.TruncatedNormal, not {shown(model)}"
        )
    space, data = space_of(computed), read_life_data(times, failed, counts, upper, entered)
    symbols = space.symbols if model is computed else list(model._values.values())
    with np.errstate(all="ignore"), muted():
        return Fit(model, symbols, maximise(space, data, _read_start(start, symbols, space)))


def _in_new_symbols(family: Any) -> Lifetime:
    signs = {"positive": "positive", "real": "real"}
    symbols = {
        p.keyword: sp.Dummy(p.keyword, **{signs.get(p.range, "nonnegative"): True})
        for p in family._declared
    }
    return lifetime(family(**symbols), "model")


_shared_model = cache(_in_new_symbols)


def _read_start(start: Any, symbols: list[Expr], space: ParameterSpace) -> dict[int, float]:
    """The starting values by the place of their symbol."""
    values = {}
    for symbol, value in by_symbol({} if start is None else start, "start", symbols).items():
        if symbol not in symbols:
            names = ", ".join(s.name for s in symbols)
            raise InputError(
                f"start has {symbol}, which is not one of the model's symbols: {names}"
            )
        i = symbols.index(symbol)
        number = exact(value, f"the start of {symbols[i].name}")
        values[i] = float(number) if number.is_comparable else np.nan
        if not space.lower[i] <= values[i] <= space.upper[i]:
            raise InputError(
                f"the start of {symbols[i].name} must be from {space.lower[i]:g} to "
                f"{space.upper[i]:g}, but is {shown(value)}"
            )
    return values


def require_fits(fits: Sequence[Any]) -> None:
    if not fits or not all(isinstance(x, Fit) for x in fits):
        given = next((f"a {type(x).__name__}" for x in fits if not isinstance(x, Fit)), "none")
        raise InputTypeError(
            f"this needs one or more results of fit(), each as an argument, but was given {given}"
        )


class Fit(views.Tabulated, Tagged, tag="fit"):
    """The maximum-likelihood estimates of a model's symbols.

    Attributes
    ----------
    model, lifetime : Lifetime
        The model in symbols, and with the estimates in it.
    params, stderr : dict
        From each symbol to its estimate, and to its standard error from the observed information.
        A name finds a value too. The first serves as ``params=``.
    cov : ndarray
        The covariances, in the same order.
    boundary : tuple
        The symbols whose estimates lie on a boundary. Their errors and covariances are nan.
    loglik, aic, bic : float
        The log-likelihood and the information criteria. BIC counts all units, censored or not.
    ks : float
        The Kolmogorov-Smirnov distance from the Kaplan-Meier estimate, or from Turnbull's.
    """

    _view = "fit_table"

    def __init__(self, model: Lifetime, symbols: list[Expr], maximum: SearchResult) -> None:
        assert maximum.covariance is not None
        self.model, self.loglik = model, float(maximum.loglik)
        self.symbols, self.data = tuple(symbols), maximum.likelihood.data
        self.point, self.held_covariance = maximum.point, maximum.covariance
        """The estimates as an array, and their covariances with the active constraints held."""
        self.active = maximum.active
        self.likelihood = maximum.likelihood

    def _state(self) -> dict[str, Any]:
        state = {key: vars(self)[key] for key in ("model", "symbols", "data", "point", "loglik")}
        active, atoms = [tuple(c) for c in self.active], list(self.likelihood.atoms)
        return state | {"covariance": self.held_covariance, "active": active, "atoms": atoms}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Fit:
        state["likelihood"] = Likelihood(
            space_of(state["model"]), state["data"], state.pop("atoms")
        )
        state["active"] = tuple(Constraint(*fields) for fields in state["active"])
        state["held_covariance"] = state.pop("covariance")
        return super()._from_state(state)

    @property
    def params(self) -> dict[Expr, float]:
        return BySymbol(zip(self.symbols, self.point.tolist(), strict=True))

    @cached_property
    def lifetime(self) -> Lifetime:
        return self.model.subs(self.params)

    @property
    def boundary(self) -> tuple[Expr, ...]:
        return tuple(s for s, held in zip(self.symbols, self._on_boundary, strict=True) if held)

    @property
    def _on_boundary(self) -> Array:
        held = [c.coefficients for c in self.active if c.kind != "equality"]
        return np.any([*held, self.held_covariance.diagonal() == 0], axis=0)

    @property
    def cov(self) -> Array:
        return np.where(
            self._on_boundary | self._on_boundary[:, None], np.nan, self.held_covariance
        )

    @property
    def stderr(self) -> dict[Expr, float]:
        return BySymbol(zip(self.symbols, np.sqrt(self.cov.diagonal()).tolist(), strict=True))

    @property
    def parameter_count(self) -> int:
        """The symbols, less those that an equality fixes, as it does the last of some weights."""
        return len(self.symbols) - len(self.likelihood.space.equalities)

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(self.parameter_count * np.log(self.data.counts.sum()) - 2 * self.loglik)

    @cached_property
    def nonparametric(self) -> SurvivalCurve:
        return survival_curve(self.data)

    @cached_property
    def ks(self) -> float:
        logsf = partial(numbers.log_function, self.model, "sf", digits=None, params=self.params)
        return ks_distance(self.nonparametric, logsf)
