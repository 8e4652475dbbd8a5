"""Display hooks: a model's pictures and its table of importances, though it imports no output.

A model asks for a view by name, and the top of the package says which function supplies it.
"""

from pkgutil import resolve_name
from typing import Any, Literal, TypeAlias

View: TypeAlias = Literal["block_diagram", "state_diagram", "importance_table"]

_SUPPLIERS: dict[View, str] = {}


def connect(view: View, supplier: str) -> None:
    """The supplier is given as ``module:function``, and is imported when it is first needed."""
    _SUPPLIERS[view] = supplier


def render(view: View, *arguments: Any) -> Any:
    return resolve_name(_SUPPLIERS[view])(*arguments)
