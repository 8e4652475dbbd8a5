"""The text and the figures of a study's report."""

from collections.abc import Sequence
from typing import Any

from relsym.analysis.study import Designs
from relsym.errors import LimitError, NoClosedForm
from relsym.models.lifetime import Lifetime
from relsym.present import plot
from relsym.present.document import Sections, new_axes
from relsym.present.escape import LETTERS
from relsym.present.formulas.notation import Notation
from relsym.present.formulas.steps import Derivation, condition_steps, final_step, reliability_steps
from relsym.present.tables import Table
from relsym.protocol.arguments import Params, Value

_REDUCED = {"rate": "rate parameter", "hazard": "hazard", "time": "speed of the clock"}


def study_sections(
    own: Designs, means: Sequence[Table], factors: Sequence[Table], scale: Value, params: Params
) -> Sections:
    """Derivations and figures are for the first set of parts, and the tables for all."""
    first = dict(zip(own.methods, own.improved, strict=False))
    duplicated, reduced = (_set_words(sets[0]) for sets in (own.duplicate, own.reduce))
    given = ", ".join(
        f"{LETTERS.get(str(s), s)} = {value!s}" for s, value in (params or {}).items()
    )
    options: dict[str, Any] = {"reduce": own.reduce[0], "of": own.of, "params": params}
    notation = Notation(own.system, *first.values())
    return {
        "Model": [(own.system, "The original system."), _derived(notation, own.system, "")],
        "Improved designs": [
            f"Each method is derived here for {duplicated}. Spares are independent copies.",
            *(
                item
                for n, (label, x) in enumerate(first.items(), 1)
                for item in (
                    (_derived(notation, x, f"({n})"), f"Method {n}: {label}"),
                    (x, f"Method {n}: {label}."),
                )
            ),
        ],
        "Mean lives and fractiles": [
            "A fractile is the time at which the reliability falls to the level"
            + ("." if scale == 1 else f", multiplied by {scale}.")
            + (f" All numbers are for {given}." if given else ""),
            *means,
            *(
                (
                    plot.curves(own.system, first, quantity=quantity, params=params, ax=new_axes()),
                    f"The {quantity} of the original system, and with {duplicated} duplicated.",
                )
                for quantity in ("reliability", "density", "hazard")
            ),
        ],
        "Equivalence factors": [
            f"A factor multiplies the {_REDUCED[own.of]} of the reduced parts. The survival "
            "factor makes the reduced system reach the level at the same time as the improved "
            "design, and the mean factor gives it the same mean life. A dash means that no "
            "factor does.",
            *factors,
            (
                plot.factors(own.system, first, ax=new_axes(), **options),
                f"The factor on {reduced} that matches duplicating {duplicated}.",
            ),
        ],
    }


def _set_words(names: tuple[str, ...] | None) -> str:
    return "the whole system" if names is None else "{" + ", ".join(names) + "}"


def _derived(notation: Notation, x: Lifetime, mark: str) -> Derivation:
    script = f"^{{{mark}}}" if mark else ""
    steps = reliability_steps(notation, x, "The system", f"R{script}")
    try:
        result = x.mttf()
    except (LimitError, NoClosedForm):
        result = None
    steps.append(final_step("mttf", result, f"R{script}", f"\\mathrm{{MTTF}}{script}"))
    return Derivation(steps + condition_steps(x), result)
