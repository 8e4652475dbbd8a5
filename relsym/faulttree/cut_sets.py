"""The minimal cut sets of a ``FaultTree``, ranked by probability, and the command's summary.

``bdd.minimal_sets`` finds them. The probability of a set is the product of those of its events.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from math import prod
from typing import Any

from relsym.bdd.minimal_sets import MinimalSets
from relsym.core.arguments import Params
from relsym.errors import LimitError
from relsym.faulttree.assembly import AssembledTree
from relsym.lifetime.cut_sets import family
from relsym.lifetime.numbers import distribution_function
from relsym.lifetime.structure_function import StructureCircuit
from relsym.numeric.samples import Sample
from relsym.output.escaping import visible
from relsym.output.importance_table import Importances
from relsym.output.table_layout import Sheet
from relsym.output.tables import Tabular, csv_text
from relsym.pickles import Tagged

_FIGURES = 6

_TIED_FIGURES, _CUTOFF_SLACK = 11, 1e-12
"""Products that agree to these figures are tied, and one this close to the cut-off reaches it."""


class CutSets(Tabular, Tagged, list[frozenset[str]], tag="cut_sets"):
    """Minimal cut sets as a list of frozensets of names, which prints as a ranked table.

    ``probabilities`` maps each to the probability that all its events occur, if that is known.
    """

    def __init__(
        self,
        sets: Iterable[frozenset[str]],
        probabilities: Mapping[frozenset[str], float],
        title: str,
    ) -> None:
        super().__init__(sets)
        self.probabilities, self.title = dict(probabilities), title

    def _state(self) -> dict[str, Any]:
        return {"sets": list(self), "probabilities": self.probabilities, "title": self.title}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> CutSets:
        return cls(**state)

    def _labels(self) -> list[tuple[str, str]]:
        return [(str(rank), ", ".join(sorted(cut))) for rank, cut in enumerate(self, 1)]

    def _sheet(self, figures: int | None = None) -> Sheet:
        heads, columns = [("", "order")], [[str(len(cut)) for cut in self]]
        if self.probabilities:
            heads.append(("", "probability"))
            decimals = (figures or _FIGURES) - 1
            columns.append([f"{self.probabilities[cut]:.{decimals}e}" for cut in self])
        cells = list(zip(*columns, strict=True))
        return Sheet(self.title, ("rank", "events"), self._labels(), heads, cells)

    def _records(self) -> list[list[Any]]:
        return [["rank", "events", "order", "probability"]] + [
            [*labels, str(len(cut)), self.probabilities.get(cut, float("nan"))]
            for labels, cut in zip(self._labels(), self, strict=True)
        ]


def cut_set_family(tree: AssembledTree, most: int | None) -> tuple[MinimalSets, StructureCircuit]:
    try:
        return family(tree.structure, False, most)
    except LimitError:
        raise LimitError(
            f"{tree.file}: the decision diagram for the cut sets is past the limit. If the tree "
            "has negations, a low max_order needs a smaller one."
        ) from None


def ranked_cut_sets(
    tree: AssembledTree, most: int | None, least: float, t: Any, params: Params, shows_time: bool
) -> CutSets:
    """The cut sets by probability: at time 1 if none is given; by size if symbols lack values."""
    every, wired = cut_set_family(tree, most)
    known = bool(least or params) or not tree.structure.free_symbols
    time = 1 if t is None else t
    failed = partial(distribution_function, which="cdf", t=time, digits=None, params=params)
    weights = [float(failed(x)) if known else 1.0 for x in wired.variables]
    try:
        listed = every.listed(most, weights, least * (1 - _CUTOFF_SLACK))
    except LimitError as error:
        raise LimitError(f"{error}; give a lower max_order or a higher cutoff") from None
    products = {}
    for places in listed:
        names = frozenset(wired.labels[i] for i in places)
        products[names] = prod(sorted(weights[i] for i in places), start=1.0)
    rounded = {cut: float(f"{p:.{_TIED_FIGURES}g}") for cut, p in products.items()}
    sets = sorted(products, key=lambda cut: (-rounded[cut], len(cut), sorted(cut)))
    title = "Minimal cut sets" + (f" at t = {float(t):.15g}" if shows_time else "")
    return CutSets(sets, products if known and (shows_time or not tree.timed) else {}, title)


def summary(
    top: str,
    t: float | None,
    as_csv: bool,
    probability: float,
    uncertainty: Sample | None = None,
    count: int | None = None,
    importances: Importances | None = None,
    cut_sets: CutSets | None = None,
) -> str:
    """What the command prints. As CSV it is one table, so that any program can read it."""
    if not as_csv:
        when = "" if t is None else f" at t = {t:.15g}"
        head = f"Probability of {visible(top)}{when}: {probability:.12g}"
        head += "" if count is None else f"\nMinimal cut sets: {count:,}"
        tables = [repr(x) for x in (uncertainty, importances, cut_sets) if x is not None]
        return "\n\n".join([head, *tables]) + "\n"
    records: list[list[Any]] = [["quantity", "name", "value"], ["probability", top, probability]]
    if uncertainty is not None:
        records.append(["draws", top, str(len(uncertainty))])
        records += [[name, top, value] for name, value in uncertainty._statistics().items()]
    if count is not None:
        records.append(["cut set count", top, str(count)])
    if importances is not None:
        records += [["importance", name, value] for name, value in importances.items()]
    if cut_sets is not None:
        records += [["cut set", row[1], row[3]] for row in cut_sets._records()[1:]]
    return csv_text(records)
