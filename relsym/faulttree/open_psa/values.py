"""The operators of Open-PSA expressions, on SymPy values that stay real and of bounded size.

``expressions`` applies them by tag. Arithmetic is exact until a constant grows long and is rounded.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy import Expr, S

from relsym.core.parameters import Range, Requirement, t
from relsym.distributions.exponential import Exponential
from relsym.distributions.fixed import Fixed
from relsym.errors import InputError, LimitError
from relsym.faulttree.model import Maintenance, Operand, with_share
from relsym.lifetime.base import Lifetime
from relsym.numeric.evaluation.constants import number
from relsym.numeric.inputs import binary_fraction
from relsym.numeric.precision import mp
from relsym.symbolic.expressions import raised
from relsym.symbolic.work_limits import tree_size
from relsym.systems.mixture import Mixture

_BITS, _MOST_BITS = 200, 4000
"""A constant whose fraction is longer than the second is rounded to the first."""

_MOST_NODES, _MOST_CONSTANT_NODES = 1000, 60
"""The size of an expression in the time; and that from which a constant is rounded."""

_MOST_LOG = 2400
"""No value may be larger than the exponential of this, which is over 1e1000."""

_MOST_PLAIN_POWER, _MOST_POWER = 10, 1000
"""An exponent that SymPy is left to work out, and the largest that a formula may keep."""


class MefValue(NamedTuple):
    expr: Expr
    """It may contain the time, and no other symbol."""
    law: Lifetime | None = None
    """The lifetime whose distribution function it is, if that is known."""
    repaired: bool = False
    condition: Any = None
    """If it is 1 or 0 according to the time, the relation that says when it is 1."""
    maintenance: Maintenance = ()
    operation: int | None = None
    """For a random probability, the operation that draws it. The rest is at the deviates' means."""

    @property
    def operand(self) -> Operand:
        return self.expr if self.operation is None else self.operation

    @property
    def truth(self) -> Any:
        return compared(sp.Ne, self.expr, S.Zero) if self.condition is None else self.condition

    def as_law(self) -> Lifetime | None:
        if self.law is not None or self.repaired or self.expr.is_number:
            return self.law
        left = 1 - self.expr
        rate = -left.args[0] / t if isinstance(left, sp.exp) else S.Zero
        return Exponential(rate=rate) if rate.is_number and rational(rate) > 0 else None

    def times(self, share: Expr) -> MefValue:
        """That share of a probability. The rest of the units never fail by this cause."""
        law, is_share = self.as_law(), 0 < rational(share) <= 1
        if law is None or not is_share:
            maintenance = with_share(self.maintenance, share) if is_share else ()
            return MefValue(share * self.expr, repaired=self.repaired, maintenance=maintenance)
        part = law if share == 1 else Mixture([law, Fixed(reliability=1)], [share, 1 - share])
        return MefValue(share * self.expr, part if len(law.parts) < 2 or share == 1 else None)


def rational(x: Expr) -> Expr:
    """A constant as a fraction that is right to sixty digits."""
    if x.is_Rational:
        return x
    with mp.workprec(_BITS):
        value = number(x)
    if not mp.isfinite(value) or mp.im(value):
        raise InputError("the result is not a real number")
    return S.Zero if mp.mag(value) < -_MOST_BITS else binary_fraction(mp.re(value)._mpf_)


def clock_speed(time: Expr, *parameters: Expr) -> Expr | None:
    """The time as a multiple of the mission time, if that and the parameters give a lifetime."""
    is_constant = all(x.is_number for x in (time / t, *parameters))
    return time / t if is_constant and rational(time / t) > 0 else None


def maintenance_of(time: Expr, **parameters: Expr) -> Maintenance:
    """The parameters of a built-in law on the clock of the mission, if they are constant."""
    if (speed := clock_speed(time, *parameters.values())) is None:
        return ()
    scale = dict.fromkeys(("interval", "first", "duration"), 1 / speed)
    scale |= dict.fromkeys(("failure_rate", "repair_rate", "failure_rate_in_test"), speed)
    return tuple((key, value * scale.get(key, 1)) for key, value in parameters.items())


def require(within: Range, **values: Expr) -> None:
    """A value that changes with the time is checked only by the probability that it leads to."""
    for what, value in values.items():
        if value.is_number:
            Requirement(f"the {what.replace('_', ' ')}", rational(value), within).check()


def bounded(x: Expr) -> Expr:
    """The same value, if it is small enough to go on with. Definitions can double it each time."""
    if x.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        raise InputError("the result is not a real number")
    long = any(max(abs(r.p), r.q).bit_length() > _MOST_BITS for r in x.atoms(sp.Rational))
    if not x.is_number:
        if long or tree_size(x) > _MOST_NODES or _has_high_power(x):
            raise LimitError(f"a formula in the time is past the limit of {_MOST_NODES} nodes")
        return x
    if abs(value := rational(x)) > 2**_MOST_BITS:
        raise LimitError("the result is past the limit of 1e1000")
    if not long and tree_size(x) <= _MOST_CONSTANT_NODES and not _has_high_power(x):
        return x
    with mp.workprec(_BITS):
        short = mp.mpf(value.p) / value.q
    return S.Zero if mp.mag(short) < _BITS - _MOST_BITS else binary_fraction(short._mpf_)


def _has_high_power(x: Expr) -> bool:
    return any(p.exp.is_Rational and abs(p.exp) > _MOST_POWER for p in x.atoms(sp.Pow))


def compared(relation: Any, a: Expr, b: Expr) -> Any:
    if (gap := a - b).is_number:
        return relation(rational(gap), 0)
    if gap.has(sp.Piecewise):
        raise InputError("a test of a value that is itself chosen by the time is not supported")
    return relation(a, b, evaluate=False)


def indicator(condition: Any) -> MefValue:
    return MefValue(piecewise([(S.One, condition)], S.Zero), condition=condition)


def piecewise(cases: Sequence[tuple[Expr, Any]], otherwise: Expr) -> Expr:
    """The value of the first case whose condition holds."""
    pieces = []
    for value, condition in [*cases, (otherwise, sp.true)]:
        if condition is not sp.false:
            pieces.append((value, condition))
        if condition is sp.true:
            break
    return sp.Piecewise(*pieces, evaluate=False) if len(pieces) > 1 else pieces[0][0]


def _growing(function: Any, falls: bool = False) -> Callable[[Expr], Expr]:
    def apply(x: Expr) -> Expr:
        if x.is_number and (rational(x) if falls else abs(rational(x))) > _MOST_LOG:
            raise LimitError("the result is past the limit of 1e1000")
        # SymPy would turn exp(n log x) into a power, and work that out however long it is.
        return function(rational(x) if x.is_number and x.has(sp.log) else x)

    return apply


def _stepped(function: Any) -> Callable[..., Expr]:
    """A function that SymPy can settle for sure only on fractions."""

    def apply(*args: Expr) -> Expr:
        if all(x.is_number for x in args):
            return function(*map(rational, args))
        return function(*args, evaluate=False)

    return apply


def _divided(a: Expr, b: Expr) -> Expr:
    if b.is_number and rational(b) == 0:
        raise InputError("it divides by 0")
    return a / b


def _modulo(a: Expr, b: Expr) -> Expr:
    return a - b * _stepped(sp.floor)(_divided(a, b))


def power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_number or (
        exponent.is_Rational and max(exponent.q, abs(exponent)) <= _MOST_PLAIN_POWER
    ):
        return raised(base, exponent)
    if not base.is_number:
        return sp.Pow(base, exponent, evaluate=False)
    return bounded(_rounded_power(rational(base), rational(exponent)))


def _rounded_power(base: Expr, exponent: Expr) -> Expr:
    """Exact if the power is an integer and its fraction short, and else to sixty digits."""
    length = max(abs(base.p), base.q).bit_length() * abs(exponent)
    if base == 0 or (exponent.is_Integer and length < _MOST_BITS):
        return base**exponent
    if base < 0 and not exponent.is_Integer:
        raise InputError("the result is not a real number")
    log = rational(sp.Mul(exponent, sp.log(abs(base), evaluate=False), evaluate=False))
    return (-1 if base < 0 and exponent.is_odd else 1) * rational(_growing(sp.exp, falls=True)(log))


UNARY: dict[str, Callable[[Expr], Expr]] = {
    "neg": operator.neg,
    "abs": _stepped(sp.Abs),
    "ceil": _stepped(sp.ceiling),
    "floor": _stepped(sp.floor),
    "exp": _growing(sp.exp, falls=True),
    "sinh": _growing(sp.sinh),
    "cosh": _growing(sp.cosh),
    "log10": lambda x: sp.log(x) / sp.log(10),
    **{
        name: getattr(sp, name)
        for name in ("acos", "asin", "atan", "cos", "sin", "tan", "tanh", "log", "sqrt")
    },
}
BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {"pow": power, "mod": _modulo}
CHAINED: dict[str, Callable[[Expr, Expr], Expr]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divided,
    "min": _stepped(sp.Min),
    "max": _stepped(sp.Max),
}
RELATIONS = {"eq": sp.Eq, "df": sp.Ne, "lt": sp.Lt, "gt": sp.Gt, "leq": sp.Le, "geq": sp.Ge}
