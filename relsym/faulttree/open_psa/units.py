"""The units of Open-PSA's schema, and the conversion of times and rates, for ``expressions``.

A *span* is a unit of time, as its number of hours. A parameter is worked out in the span that it
states, and is converted where it is used.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from sympy import Expr, Mul, S

from relsym.errors import InputError
from relsym.faulttree.open_psa.document import Unsupported, XmlElement
from relsym.faulttree.open_psa.values import MefValue, bounded, rational
from relsym.numeric.inputs import shown

MISSION_TIME = ("system-mission-time", "mission-time")
SPANS = {
    "seconds": S.One / 3600,
    "minutes": S.One / 60,
    "hours": S.One,
    "days": S(24),
    "years": S(8760),
}
"""The span of each unit that ``time_unit`` may name."""

_TIMED = {
    "hours": (SPANS["hours"], 1),
    "hours-1": (SPANS["hours"], -1),
    "years": (SPANS["years"], 1),
    "years-1": (SPANS["years"], -1),
    "fit": (S(10**9), -1),
}
"""Each is a power of a span."""

_DIMENSIONLESS = ("bool", "int", "float", "demands")

_SAME_FACTOR = 0.002
"""The relative gap within which a number is a span: 8766 and 1/1.14e-4 hours are a year too."""


class _Content(NamedTuple):
    """The spans of the times and rates in an expression, and the numbers that scale them."""

    spans: frozenset[Expr]
    multipliers: frozenset[Expr]


class TimeUnits:
    def __init__(self, elements: Iterable[XmlElement], time_unit: str | None, file: str) -> None:
        self._time_unit = time_unit
        self._contents: dict[XmlElement, _Content] = {}
        stated = {_TIMED[unit][0] for unit in map(_stated, elements) if unit in _TIMED}
        if not stated:
            require_nothing_to_convert(time_unit, file)
        only_years = time_unit == "years" and stated == {SPANS["years"]}
        self.default = SPANS["years" if only_years else "hours"]
        """The span of what states none: the standard's, unless files and user agree on another."""

    def span(self, element: XmlElement) -> Expr:
        return _TIMED[unit][0] if (unit := _stated(element)) in _TIMED else self.default

    def converted(
        self, value: MefValue | None, element: XmlElement, source: XmlElement, span: Expr
    ) -> MefValue | None:
        """A value in a span. ``source`` is a parameter's definition, or else the element."""
        unit = self._unit(source) or self._unit(element)
        if self._unit(element) not in ("", unit):
            raise Unsupported(f"{element.place}: {element} has another unit than its definition")
        given, power = _TIMED.get(unit, (span, 0))
        timed = [x for x in source.children if x in self._contents]
        if timed or power or element.tag in MISSION_TIME:
            self._contents[element] = _Content(
                frozenset({given}).union(*[self._contents[x].spans for x in timed]),
                frozenset().union(*[self._contents[x].multipliers for x in timed]),
            )
        if value is None:
            return None
        if element.tag in MISSION_TIME:
            return MefValue(value.expr * SPANS[self._time_unit or "hours"] / span)
        if timed and source is element:
            self._require_no_guess(element, timed, span)
            return value
        if timed and _stated(source) not in _TIMED:
            if span != self.default:
                raise Unsupported(f"{source.place}: {source} needs a unit, to be used in another")
            return value
        return value if given == span else MefValue(bounded(value.expr * (given / span) ** power))

    def _unit(self, element: XmlElement) -> str:
        if (unit := _stated(element)) not in ("", *_TIMED, *_DIMENSIONLESS):
            raise Unsupported(
                f"{element.place}: the unit {shown(unit)} is none of Open-PSA's, which are "
                f"{', '.join([*_TIMED, *_DIMENSIONLESS])}"
            )
        if self._time_unit is None and self.span(element) != SPANS["hours"]:
            raise Unsupported(
                f"{element.place}: {element} is in {unit}, so the unit of the mission time is "
                'needed; give it with time_unit=, such as "hours"'
            )
        return unit

    def _require_no_guess(self, element: XmlElement, timed: list[XmlElement], span: Expr) -> None:
        first, *others = timed
        is_stated_time = first.tag in MISSION_TIME and _stated(first) in _TIMED
        if is_stated_time and not others and self.span(first) != span:
            raise Unsupported(
                f"{element.place}: the mission time is in {_stated(first)}, but the other numbers "
                f"of {element} have no unit; make them parameters with unit="
            )

    def require_one_conversion(self, element: XmlElement, operands: dict[XmlElement, Expr]) -> None:
        """Refuse an expression that converts its units itself, as for a tool that does not."""
        if element not in self._contents:
            return
        spans, multipliers = self._contents[element]
        if numbers := [rational(x) for y, x in operands.items() if y not in self._contents]:
            multipliers |= {*numbers, Mul(*numbers)}
            self._contents[element] = _Content(spans, multipliers)
        for x, span in product(sorted(multipliers), spans - {1}):
            if min(abs(abs(x) * span - 1), abs(abs(x) / span - 1)) < _SAME_FACTOR:
                raise Unsupported(
                    f"{element.place}: the factor {shown(x)} under {element} seems to convert a "
                    "unit, which would then be converted twice; take out the factor, or the unit"
                )

    def require_probability(self, holder: XmlElement, source: XmlElement) -> None:
        if any(self._unit(x) and self.span(x) != self.default for x in (holder, source)):
            raise Unsupported(f"{holder.place}: {holder} needs a probability, which has no unit")


def _stated(element: XmlElement) -> str:
    return element.get("unit").lower()


def require_nothing_to_convert(time_unit: str | None, file: str) -> None:
    """Refuse a ``time_unit`` other than hours, for a file that states no unit."""
    if time_unit not in (None, "hours"):
        raise InputError(
            f"{file} states no unit of time, so nothing can be converted to {time_unit}; leave "
            "time_unit= out, and give times in the unit of the file's own rates"
        )
