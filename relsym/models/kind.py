"""What each kind of lifetime defines. The defaults suit a node that only combines its parts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from sympy import Expr

from relsym.algebra.piecewise import PiecewiseExpPoly
from relsym.models.node import Node
from relsym.numeric.arithmetic import Array
from relsym.numeric.kernels.base import Kernel

if TYPE_CHECKING:
    from relsym.models.lifetime import Lifetime
    from relsym.models.numbers import Compiler
    from relsym.models.simulation import Draws


class Laws(Protocol):
    """Supplies the functions of the parts: written out, or folded under a name for display."""

    def sf(self, part: Lifetime, time: Expr) -> Expr: ...

    def pdf(self, part: Lifetime, time: Expr) -> Expr: ...


class Kind(Node):
    _opaque: ClassVar[bool] = False
    """Whether it has no formula, or has one only as a sum over an unknown number of modes."""
    _any_clock: ClassVar[bool] = False
    """Whether its reliability at a time depends only on that of its parts at the same time."""

    def _closed(self) -> PiecewiseExpPoly | None:
        """The reliability in the algebra, given that every part has one there."""
        raise NotImplementedError

    def _reliability(self, time: Expr, of: Laws) -> Expr:
        """The reliability in terms of the functions of the parts."""
        raise NotImplementedError

    def _density(self, time: Expr, of: Laws) -> Expr:
        raise NotImplementedError

    def _moment(self, k: int) -> Expr | None:
        """A moment that follows without integrating the reliability."""
        return None

    def _jumps(self) -> bool:
        """Whether there may be mass at a single time, 0 and infinity included."""
        return any(part._jumps() for part in self._parts)

    def _kinks(self) -> set[Expr]:
        """The positive times at which the formula may change."""
        return set().union(*[part._kinks() for part in self._parts])

    def _emit(self, compiler: Compiler) -> int:
        """Add this node to a numeric program, and return its slot."""
        return compiler.opaque(self)  # type: ignore[arg-type]

    def _kernel(self) -> Kernel:
        """The kernel of a node that is not a gate or a stable leaf."""
        raise NotImplementedError

    def _sample(self, draws: Draws) -> Array:
        raise NotImplementedError

    def _with_rate(self, factor: Expr) -> Any:
        """This node with its own rate multiplied; its parts have been seen to already."""
        return self

    def _with_clock(self, factor: Expr) -> Any:
        """The same for ``R(factor * t)``."""
        return self

    def _improves_as_falls(self, factor: Expr) -> bool:
        """Whether it is sure to last longer as the factor falls, given that its parts do."""
        return True

    def _check_params(self, values: dict[Any, Array]) -> None:
        """Check values of the symbols against more than the requirements can say."""
