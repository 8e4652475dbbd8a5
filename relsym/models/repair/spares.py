"""Name the spares of a system that was improved before it was given its repair.

Copies lose the names of their units, and so are told by their shape. That is settled once, when a
plant is built. The spares that it gets later are named as they are made.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count, cycle
from typing import Any

from relsym.caching import cached
from relsym.errors import InputError
from relsym.models.lifetime import Lifetime
from relsym.models.sizes.copies import labelled
from relsym.models.structures.k_out_of_n import KOutOfN
from relsym.models.structures.standby import Spared
from relsym.numeric.inputs import shown
from relsym.protocol.node import copies_of, threshold_of
from relsym.protocol.tree import rewrite
from relsym.queries.inspection import unit_names

Repairs = Mapping[str | None, Lifetime]
"""By name. The key ``None`` is for every unit."""


def unlabelled(x: Lifetime) -> Lifetime:
    group = copies_of(x)
    lone = group is not None and group.rule != "spares" and group.n == 1
    return unlabelled(x.parts[0]) if lone else x


@cached(4096)
def shape(x: Lifetime) -> tuple[Any, ...]:
    """All but its names."""
    x = unlabelled(x)
    return type(x), *map(frozenset, (x._values.items(), x._options.items())), *map(shape, x.parts)


def _is_given(name: str | None) -> bool:
    """Whether a user gave it. A copy of a unit has a name such as "pump~2"."""
    return name is not None and "~" not in name


def _unsure(spare: Lifetime, model: Lifetime) -> InputError:
    return InputError(
        f"{shown(spare)} has no names, and may or may not be a spare of {shown(model)}. Name it, "
        "and put it in repair or leave it out; or add the spare by Repairable.improve()."
    )


class _SpareNamer:
    def __init__(self, system: Lifetime, repairs: Repairs) -> None:
        self.repairs, self._taken = dict(repairs), set(system.names)

    def _is_mapped(self, x: Lifetime) -> bool:
        return any(name in self.repairs for name in (x.name, *x._units, *x._modes))

    def _like(self, spare: Lifetime, model: Lifetime) -> Lifetime:
        if not self._is_mapped(model) or _is_given(spare.name) or spare.name in self.repairs:
            return spare
        if model.name is None and unlabelled(model) is not model:
            return self._like(spare, model.parts[0])
        many = spare._traits.copies and model.name is None and not model._traits.copies
        if many or unlabelled(spare) is not spare:
            return spare._with(parts=[self._like(spare.parts[0], model)])
        if any(map(self._is_mapped, model.parts)):
            if (type(spare), len(spare.parts)) == (type(model), len(model.parts)):
                spare = spare._with(parts=map(self._like, spare.parts, model.parts))
            elif not self._is_mapped(spare):
                raise _unsure(spare, model)
        if model.name not in self.repairs:
            return spare
        fresh = (f"{model.name}~{i}" for i in count(2))
        self._taken.add(name := spare.name or next(n for n in fresh if n not in self._taken))
        self.repairs[name] = self.repairs[model.name]
        return spare._renamed(name)

    def rule(self, x: Lifetime) -> Lifetime:
        """In a standby group every unnamed part is a spare. In parallel, only an exact copy is."""
        if len(x.parts) < 2 or not self._is_mapped(x):
            return x
        if isinstance(x, Spared):
            first, end = x.parts[0], len(x.parts) - x._options["timed_switch"]
            spares = [self._like(part, first) for part in x.parts[1:end]]
            spares = list(map(labelled, spares)) if copies_of(x) else spares
            return x._with(parts=[first, *spares, *x.parts[end:]])
        return self._hot(x) if threshold_of(x) == 1 else x

    def _is_bare(self, x: Lifetime) -> bool:
        return not any(_is_given(name) or name in self.repairs for name in unit_names(x))

    def _hot(self, x: Lifetime) -> Lifetime:
        """The copies of a parallel group are merged with it, so the original may be many parts."""
        parts = x.parts
        for size in range(1, len(parts)):
            first, rest = parts[:size], parts[size:]
            if not all(map(self._is_bare, rest)) or (size == 1 and first[0].name is not None):
                continue
            whole = first[0] if size == 1 else KOutOfN(1, first)
            if (
                len(rest) == 1
                and rest[0]._traits.copies
                and shape(rest[0].parts[0]) == shape(whole)
            ):
                return x._with(parts=[*first, self._like(rest[0], whole)])
            if len(rest) % size:
                continue
            pairs = list(zip(rest, cycle(first)))
            if all(shape(copy) == shape(model) for copy, model in pairs):
                return x._with(parts=[*first, *(self._like(*pair) for pair in pairs)])
            if all(map(self._is_mapped, first)) and all(_resembles(*pair) for pair in pairs):
                raise _unsure(*pairs[0])
        return x


def _resembles(copy: Lifetime, model: Lifetime) -> bool:
    """Whether it may have been a copy before the model was changed."""
    return not copy._modes and (model.name is not None or copy._traits.structure)


def with_named_spares(system: Lifetime, repairs: Repairs) -> tuple[Lifetime, Repairs]:
    if None in repairs:
        return system, repairs
    namer = _SpareNamer(system, repairs)
    return rewrite(system, namer.rule), namer.repairs
