"""The class of every model that a user holds, and its methods that make new ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from sympy import Expr

from relsym.errors import InputError, InputTypeError
from relsym.models.delay import DelayRules
from relsym.models.formula_methods import FormulaMethods
from relsym.models.numeric_methods import NumericMethods
from relsym.numeric.inputs import shown
from relsym.protocol.arguments import Names, Value, by_symbol
from relsym.protocol.parameters import parameter
from relsym.protocol.tags import Tagged
from relsym.protocol.tree import chosen, rewrite, substituted, unnamed


class Lifetime(FormulaMethods, NumericMethods):
    """A distribution, a mixture, a standby group or a whole system.

    Lifetimes are immutable values. The methods with reliability names give SymPy expressions, and
    those with SciPy's names give numbers.

    Attributes
    ----------
    name : str or None
        The name that ``named`` gave it.
    parameters : mapping
        From each parameter's keyword to its value.
    parts : tuple of Lifetime
        The lifetimes directly inside it.

    Examples
    --------
    >>> pair = rs.Weibull(shape=2, scale=900).improve(rs.Warm(0.25))
    >>> dict(pair.parameters)
    {'switch': 1, 'dormancy': 1/4}
    >>> pair.parts[0].parameters["scale"]
    900
    """

    parts: tuple[Lifetime, ...]

    def named(self, name: str) -> Lifetime:
        """The same lifetime under a name. One name used twice is one physical unit.

        Parameters
        ----------
        name : str
            Any text that is not blank.

        Returns
        -------
        Lifetime
        """
        if not isinstance(name, str):
            raise InputTypeError(f"name must be a string, not {shown(name)}")
        if not name.strip():
            raise InputError(f"name must not be blank, but is {name!r}")
        return self._renamed(str(name))

    def delayed(self, delay: Value) -> Lifetime:
        """A lifetime that cannot fail before a delay, and then ages as this one does from 0.

        Parameters
        ----------
        delay : number or expression
            Not negative.

        Returns
        -------
        Lifetime
            It keeps the name.

        Examples
        --------
        >>> rs.Exponential(rate=2).delayed(3).mttf()
        7/2
        """
        time = parameter(delay, "delay")
        return self if time == 0 else Delayed(unnamed(self), time)._renamed(self.name)

    def subs(self, values: Mapping[Expr, Value]) -> Lifetime:
        """The model with numbers or other expressions in place of symbols.

        Parameters
        ----------
        values : dict
            From symbols to what replaces them, all at once.

        Returns
        -------
        Lifetime
            Its formulas are derived afresh, so they hold where the general ones would be 0/0.

        Examples
        --------
        >>> a, b = sympy.symbols("a b")
        >>> pair = rs.standby(rs.Exponential(rate=a), rs.Exponential(rate=b))
        >>> pair.subs({a: 2, b: 2}).reliability()
        (2*t + 1)*exp(-2*t)
        """
        pairs = by_symbol(values, "subs")
        return substituted(self, {s: parameter(v, f"the value of {s}") for s, v in pairs})

    def improve(self, method: Method, on: Names = None) -> Lifetime:
        """The system with some of its parts, or the whole, improved.

        Parameters
        ----------
        method : improvement or function
            ``Hot()``, ``Cold()``, ``Warm(...)``, ``Imperfect(...)``, ``Reduction(...)``, or any
            function from lifetime to lifetime.
        on : str or list of str, optional
            The names of the parts; by default, the whole.

        Returns
        -------
        Lifetime
            Each improved part keeps its name.

        Examples
        --------
        >>> unit = rs.Exponential(rate=1)
        >>> system = rs.series(unit.named("a"), unit.named("b"))
        >>> system.improve(rs.Cold(), on="a").mttf()
        3/4
        """
        names = chosen(self, on, "on")
        if isinstance(method := read_method(method), Improvement):
            return method._apply(self, names)
        return each_improved(self, names, lambda x: lifetime(method(x), "the result of method"))

    def _repr_svg_(self) -> str:
        # The one import that runs up the layers: a notebook asks the value itself for its picture.
        from relsym.present.diagram import svg

        return svg(self)


class Delayed(DelayRules, Lifetime, tag="delayed"):
    """What ``Lifetime.delayed`` makes."""


Method: TypeAlias = Callable[[Lifetime], Lifetime]
"""An ``Improvement``, or any function from lifetime to lifetime."""


class Improvement(Tagged):
    """A method that sees the whole system, and not only the part that it improves."""

    def _apply(self, system: Lifetime, names: frozenset[str] | None) -> Lifetime:
        raise NotImplementedError

    def __call__(self, x: Lifetime) -> Lifetime:
        """Improve a whole lifetime.

        Parameters
        ----------
        x : Lifetime
            A unit or a system.

        Returns
        -------
        Lifetime
            ``x.improve(self)``.
        """
        return self._apply(lifetime(x, "the argument"), None)


def each_improved(system: Lifetime, names: frozenset[str] | None, change: Method) -> Lifetime:
    """Change each named part, or the whole, and give it its name back."""

    def apply(x: Lifetime) -> Lifetime:
        return change(unnamed(x))._renamed(x.name)

    if names is None:
        return apply(system)
    return rewrite(system, lambda x: apply(x) if x.name in names else x)


def lifetime(value: Any, what: str) -> Lifetime:
    """The value, if it is a lifetime."""
    if not isinstance(value, Lifetime):
        hint = "; wrap it in from_scipy()" if type(value).__module__.startswith("scipy") else ""
        raise InputTypeError(
            f"{what} must be a lifetime such as Exponential(rate=1), not {shown(value)}{hint}"
        )
    return value


def read_method(method: Method, what: str = "method") -> Method:
    if isinstance(method, type) or not callable(method):
        hint = f"; write {method.__name__}(...)" if isinstance(method, type) else ""
        raise InputTypeError(
            f"{what} must be an improvement such as Cold(), or a function from lifetime to "
            f"lifetime, not {shown(method)}{hint}"
        )
    return method
