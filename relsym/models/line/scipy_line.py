"""A SciPy distribution that may be negative."""

from typing import Any

from sympy import Expr

from relsym.errors import NoClosedForm
from relsym.models.distributions.scipy_adapter import FrozenDistribution
from relsym.models.line.base import OnLine
from relsym.numeric.kernels.line import Line, scipy_line
from relsym.protocol.description import Description
from relsym.protocol.node import FunctionProvider
from relsym.protocol.tree import Traits


class SciPyOnLine(OnLine, tag="scipy_on_line"):
    _traits = Traits(whole_line=True, numeric_only=True)

    def __init__(self, source: FrozenDistribution) -> None:
        self._build(options={"source": source})

    def _keywords(self) -> dict[str, Any]:
        return {"distribution": self._options["source"].distribution}

    def _sf_formula(self, time: Expr, of: FunctionProvider) -> Expr:
        raise NoClosedForm(
            f"SciPy's {self._call()} is numeric only and has no formula; use probability(), or "
            "relsym's own Normal"
        )

    _pdf_formula = _sf_formula

    def _kernel(self) -> Line:
        return scipy_line(self._options["source"].distribution)

    def _describe(self) -> Description:
        clause = f"is {self._call()}, a SciPy distribution that has no formula here"
        return Description(clause, notes=((self._call(),),))

    def _call(self) -> str:
        return str(self._options["source"].label)
