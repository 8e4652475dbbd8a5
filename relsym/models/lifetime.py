"""What every lifetime can do. Each method reads its arguments and hands over to one module."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy import Expr

from relsym.algebra.building import substitute
from relsym.errors import InputError, InputTypeError
from relsym.models import formulas, numbers
from relsym.models.kind import Kind
from relsym.models.node import Names, rewrite, walk
from relsym.models.numbers import Params
from relsym.models.parameters import parameter, t
from relsym.numeric.inputs import shown, whole

if TYPE_CHECKING:
    from relsym.models.improvements import Method


class Lifetime(Kind):
    """A distribution, a mixture, a standby group or a whole system.

    Lifetimes are immutable values. The methods with reliability names give SymPy expressions; those
    with SciPy's names give numbers. The latter take ``params={symbol: value or array}``, which is
    broadcast with the other arguments, and ``digits=n`` for mpmath numbers correct to n digits.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the units, subsystems and modes in it."""
        return tuple(dict.fromkeys(node.name for node in walk(self) if node.name is not None))

    @property
    def free_symbols(self) -> set[Expr]:
        """The symbols that need values before it can give numbers."""
        return set(self._symbols)

    def named(self, name: str) -> Lifetime:
        """The same lifetime under a name. One name used twice is one physical unit."""
        if not isinstance(name, str):
            raise InputTypeError(f"name must be a string, not {shown(name)}")
        if not name.strip():
            raise InputError(f"name must not be blank, but is {name!r}")
        return self._renamed(str(name))

    def delayed(self, delay: Any) -> Lifetime:
        """A lifetime that cannot fail before ``delay``, and then ages as this one does from 0.

        >>> rs.Exponential(rate=2).delayed(3).mttf()
        7/2
        """
        from relsym.models.altered import Delayed

        time = parameter(delay, "delay")
        return self if time == 0 else Delayed(self._renamed(None), time)._renamed(self.name)

    def subs(self, values: Mapping[Any, Any]) -> Lifetime:
        """The model with values or other expressions in place of symbols, derived afresh.

        >>> a, b = sympy.symbols("a b")
        >>> pair = rs.standby(rs.Exponential(rate=a), rs.Exponential(rate=b))
        >>> pair.subs({a: 2, b: 2}).reliability()
        (2*t + 1)*exp(-2*t)
        """
        given = {s: parameter(v, f"the value of {s}") for s, v in numbers.by_symbol(values, "subs")}

        def put(x: Lifetime) -> Lifetime:
            result: Lifetime = x._with([substitute(v, given) for v in x._values])
            # A mixture that has just got its number of modes has new symbols, such as p[1].
            return result if type(result) is type(x) else rewrite(result, put)

        return rewrite(self, put)

    def improve(self, method: Method, on: Names = None) -> Lifetime:
        """The system with the named parts, or the whole, improved. Each keeps its name.

        >>> unit = rs.Exponential(rate=1)
        >>> system = rs.series(unit.named("a"), unit.named("b"))
        >>> system.improve(rs.Cold(), on="a").mttf()
        3/4
        """
        from relsym.models.improvements import improve

        return improve(self, method, on)

    def reliability(self, t: Any = t) -> Expr:
        """The probability of working after time ``t``."""
        return formulas.answer(self, "reliability", t)

    def unreliability(self, t: Any = t) -> Expr:
        """The probability of having failed by time ``t``."""
        return 1 - self.reliability(t)

    def density(self, t: Any = t) -> Expr:
        """Minus the slope of the reliability. Mass at a single time is not part of it."""
        return formulas.answer(self, "density", t)

    def hazard(self, t: Any = t) -> Expr:
        """The density over the reliability."""
        return formulas.answer(self, "hazard", t)

    def mean_residual_life(self, t: Any = t) -> Expr:
        """The mean of the time left, for a system that works at ``t``."""
        return formulas.answer(self, "mean_residual_life", t)

    def mttf(self) -> Expr:
        """The mean time to failure: the integral of the reliability."""
        return formulas.moment(self, 1)

    def moment(self, k: int) -> Expr:
        """The mean of the ``k``-th power of the lifetime, for a whole ``k``."""
        return formulas.moment(self, whole(k, "k", least=0, most=1000))

    def variance(self) -> Expr:
        """The variance of the lifetime; infinite if the second moment is."""
        return formulas.variance(self)

    def conditions(self) -> list[Any]:
        """The relations that the formulas assume and the symbols' assumptions do not ensure.

        >>> a, b = sympy.symbols("a b", positive=True)
        >>> rs.standby(rs.Exponential(rate=a), rs.Exponential(rate=b)).conditions()
        [Ne(a, b)]
        """
        from relsym.models.conditions import conditions

        return conditions(self)

    def sf(self, t: Any, *, digits: int | None = None, params: Params = None) -> Any:
        """The reliability as a number, to a small relative error however far out.

        >>> rs.parallel(rs.Exponential(rate=1), rs.Exponential(rate=1)).sf(300)
        1.029640044482...e-130
        """
        return numbers.side(self, "sf", t, digits, params)

    def cdf(self, t: Any, *, digits: int | None = None, params: Params = None) -> Any:
        """The unreliability as a number; never found as ``1 - sf``."""
        return numbers.side(self, "cdf", t, digits, params)

    def pdf(self, t: Any, *, digits: int | None = None, params: Params = None) -> Any:
        """The density as a number."""
        return numbers.side(self, "pdf", t, digits, params)

    def isf(self, level: Any, *, digits: int | None = None, params: Params = None) -> Any:
        """The first time at which ``sf`` is at most ``level``; 1 gives the start of the support."""
        return numbers.fractile(self, "sf", level, 1, digits, params)

    def ppf(self, level: Any, *, digits: int | None = None, params: Params = None) -> Any:
        """The first time at which ``cdf`` reaches ``level``; 0 gives the start of the support."""
        return numbers.fractile(self, "cdf", level, 1, digits, params)

    def fractile(
        self, level: Any, scale: Any = 1, *, digits: int | None = None, params: Params = None
    ) -> Any:
        """``scale * isf(level)``, as the papers tabulate it. ``scale`` may hold symbols."""
        return numbers.fractile(self, "sf", level, scale, digits, params)

    def mean(self, *, digits: int | None = None, params: Params = None) -> Any:
        """The mean time to failure as a number; ``inf`` where the integral diverges."""
        return numbers.mean(self, digits, params)

    def rvs(self, size: Any = None, rng: Any = None, *, params: Params = None) -> Any:
        """Simulate lifetimes unit by unit and changeover by changeover.

        No derived formula is used, so this checks them. ``rng`` is a seed or a NumPy generator.
        """
        from relsym.models.simulation import simulate

        return simulate(self, size, rng, params)

    def importance(self, name: str, kind: str = "birnbaum", t: Any = t) -> Expr:
        """How much the named component or module matters to the system.

        ``kind`` is ``"birnbaum"``, ``"criticality"``, ``"improvement_potential"``,
        ``"risk_achievement_worth"``, ``"risk_reduction_worth"``, ``"fussell_vesely"``,
        ``"barlow_proschan"`` or ``"structural"``. The last two do not depend on ``t``.
        """
        from relsym.models.importance import importance

        return importance(self, name, kind, t)

    def min_paths(self) -> list[frozenset[str]]:
        """The least sets of components that keep the system working, smallest first."""
        from relsym.models.coherence import minimal_sets

        return minimal_sets(self, working=True)

    def min_cuts(self) -> list[frozenset[str]]:
        """The least sets of components whose failure stops the system, smallest first."""
        from relsym.models.coherence import minimal_sets

        return minimal_sets(self, working=False)

    def signature(self) -> tuple[sp.Rational, ...]:
        """The chance that the i-th failure stops the system, were all components alike.

        >>> unit = rs.Exponential(rate=1)
        >>> rs.series(unit, rs.parallel(unit, unit)).signature()
        (1/3, 2/3, 0)
        """
        from relsym.models.coherence import signature

        return signature(self)

    def survival_signature(
        self, types: Iterable[Iterable[str]]
    ) -> dict[tuple[int, ...], sp.Rational]:
        """The chance that the system works, given how many components of each type do."""
        from relsym.models.coherence import survival_signature

        return survival_signature(self, types)

    def _repr_svg_(self) -> str:
        from relsym.present.diagram import svg

        return svg(self)
