"""What the wrappers of a reduction share."""

from typing import Any, ClassVar

from sympy import Expr

from relsym.models.lifetime import Lifetime
from relsym.protocol.arguments import Reducible
from relsym.protocol.description import Description, Letter
from relsym.protocol.node import Node, Shortcuts
from relsym.protocol.parameters import Requirement, as_typed
from relsym.queries.inspection import notes


class Reduced(Lifetime, Shortcuts):
    """A part whose own parameters cannot express a reduction, with the factor beside it."""

    _of: ClassVar[Reducible]
    _clause: ClassVar[str]

    def __init__(self, part: Lifetime, factor: Expr) -> None:
        self._build({"factor": factor}, [part])

    @property
    def _factor(self) -> Expr:
        return self._values["factor"]

    def _keywords(self) -> dict[str, Any]:
        return {"factor": self._factor, "of": self._of}

    def _requirements(self) -> list[Requirement]:
        return [Requirement(self._of, self._factor, "positive")]

    def _reduced(self, factor: Expr, of: Reducible) -> Node | None:
        return None if of == "hazard" else self

    def _improves_as_falls(self, factor: Expr) -> bool:
        return True

    def _letters(self) -> dict[str, Letter]:
        return {"factor": Letter("c", f"factor on the {self._of} of a part", (1,))}

    def _describe(self) -> Description:
        own = (f"{self._of} × ", self._factor)
        return Description(self._clause, notes=(*notes(self.parts[0]), own))

    def _call(self) -> str:
        return f"{self.parts[0]!r}.improve(Reduction({as_typed(self._factor)}, of={self._of!r}))"
