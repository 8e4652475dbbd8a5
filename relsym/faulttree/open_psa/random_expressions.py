"""Record the Open-PSA expressions that contain a random deviate, as a straight-line program.

``expressions`` gives each element its value at the means of the deviates, and passes it here. An
element over a deviate becomes an ``Operation``, which ``drawn_values`` works out on draws. A
parameter is one operation however often it is used, and so is drawn once.
"""

from collections.abc import Callable

from sympy import Expr, S

from relsym.errors import RelsymError
from relsym.faulttree.model import Operand, TreeModel
from relsym.faulttree.open_psa.document import XmlElement
from relsym.faulttree.open_psa.drawn_values import DEVIATES, REFUSED
from relsym.faulttree.open_psa.values import MefValue

_PAIRS = {"switch": "case", "histogram": "bin"}


class RandomExpressions:
    """``value`` gives an element's value at the means, or raises its error."""

    def __init__(self, model: TreeModel, value: Callable[[XmlElement], MefValue]) -> None:
        self._model, self._value = model, value
        self.numbers: dict[XmlElement, int] = {}
        """The operation of each element that is random."""

    def is_random(self, element: XmlElement, source: XmlElement) -> bool:
        """``source`` is a parameter's definition, or else the element."""
        if source is not element:
            return source in self.numbers
        if element.tag in _PAIRS.values():
            return False
        inside = self._arguments(element) if self.numbers else ()
        return element.tag in DEVIATES or any(x in self.numbers for x in inside)

    def record(self, element: XmlElement, source: XmlElement, factor: Expr) -> None:
        """Add a random element, whose unit is converted by a factor."""
        number = self.numbers[source] if source is not element else self._operation(element)
        if factor != 1:
            number = self._model.operation("mul", (number, factor), element.place)
        self.numbers[element] = number

    def refuse(self, element: XmlElement, error: RelsymError) -> int:
        """Like its error at the means, a refusal counts only if a draw takes its branch."""
        cause = str(error).removeprefix(f"{element.place}: ")
        self.numbers[element] = self._model.operation(REFUSED, (cause,), element.place)
        return self.numbers[element]

    def _arguments(self, element: XmlElement) -> list[XmlElement]:
        """The children, with those of each case or bin in its place."""
        pair = _PAIRS.get(element.tag)
        return [y for x in element.children for y in (x.children if x.tag == pair else [x])]

    def _operation(self, element: XmlElement) -> int:
        tag, operands = element.tag, tuple(map(self._operand, self._arguments(element)))
        if tag == "sub" and len(operands) == 2 and operands[0] is S.One:
            inner = self._model.operations[self.numbers[element.children[1]]]
            if inner.tag == "exp":  # 1 - exp(x) would cancel
                tag, operands = "one-less-exp", inner.operands
        return self._model.operation(tag, operands, element.place)

    def _operand(self, element: XmlElement) -> Operand:
        if element in self.numbers:
            return self.numbers[element]
        try:
            return self._value(element).expr
        except RelsymError as error:
            return self.refuse(element, error)
