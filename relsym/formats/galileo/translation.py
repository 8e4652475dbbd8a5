"""From Galileo's definitions to static gates, over basic events and dynamic modules."""

from __future__ import annotations

from itertools import count, pairwise

from sympy import Expr, S

from relsym.algebra.graphs import closure
from relsym.errors import LimitError, RelsymError
from relsym.formats.galileo.definitions import Definition, Definitions
from relsym.formats.galileo.modules import Modules
from relsym.formats.galileo.spares import dormant
from relsym.formats.model import Connective, Event, Gate, Key, Model
from relsym.models.dynamic.module import DynamicModule, Undefined
from relsym.models.dynamic.wiring import NONE, Element, Wiring
from relsym.models.lifetime import Lifetime
from relsym.numeric.inputs import shown

MOST_ELEMENTS = 5000
"""Gates and events in one dynamic module."""

_MOST_RETRIED = 100
"""Gates and events in a tree that is tried as one module before it is refused."""

_NAMED = 3
"""The inputs of a gate after which a module that is only some of them is named."""


class Translation:
    """It fills the model."""

    def __init__(self, tree: Definitions, model: Model) -> None:
        self._tree, self._model = tree, model
        self._names: list[str] = []
        elements, top = self._elements(dormant(tree, model))
        with tree.items[tree.top].place.blamed(f"under {shown(tree.top)}"):
            self._wiring = Wiring(elements)
        self._modules, self._top = Modules(self._wiring, top), top
        self._taken = set(tree.items)
        self._keys: dict[int, str] = {}
        for x in self._modules.readers:
            self._require_plain_phases(x)
        model.top = tree.top
        try:
            closure([top], self._define)
        except Undefined as error:
            if not self._define_whole():
                raise tree.items[error.culprit].place.error(str(error)) from None

    def _define_whole(self) -> bool:
        """Try the tree as one module. What is open in a part may never reach the top."""
        if len(self._modules.readers) > _MOST_RETRIED:
            return False
        self._taken, top = set(self._tree.items), self._top
        try:
            whole = Event(self._law(top, [top]), self._item(top).place)
        except RelsymError:
            return False
        self._model.gates, self._model.events = {}, {self._names[top]: whole}
        return True

    def _elements(self, modules: dict[str, str]) -> tuple[list[Element], int]:
        rows = [
            (name, item, inputs)
            for name, item in self._tree.items.items()
            for inputs in (pairwise(item.inputs) if item.kind == "sequence" else [item.inputs])
            if item.chance != 0
        ]
        self._names = [name for name, *_ in rows]
        places = {name: x for x, name in enumerate(self._names)}
        elements = []
        for name, item, inputs in rows:
            waits = item.kind == "spare" or (item.kind == "event" and self._speed(name) != 1)
            module = places[modules[name]] if waits and name in modules else NONE
            elements.append(
                Element(item.kind, tuple(map(places.__getitem__, inputs)), item.k, module)
            )
        return elements, places[self._tree.top]

    def _require_plain_phases(self, x: int) -> None:
        """Storm puts an event's earlier phases outside all gates, which few would mean."""
        wiring = self._wiring
        if wiring.elements[x].kind != "event":
            return
        if self._tree.events[self._names[x]].family != "Erlang":
            return
        guards = [y for y in wiring.guards[x] if x in wiring.restricted(y)]
        wakers = [] if wiring.waker[x] == NONE else wiring.elements[wiring.waker[x]].inputs
        for gate in (*wakers, *guards, *wiring.forcers[x]):
            raise self._item(x).place.error(
                f"{shown(self._names[x])} has phases, and tools differ on whether the gate "
                f"{shown(self._names[gate])} acts on all of them or on the last. Write each phase "
                "as an event, under an and gate and a seq gate"
            )

    def _speed(self, name: str) -> Expr:
        return self._tree.events[name].speed

    def _item(self, x: int) -> Definition:
        return self._tree.items[self._names[x]]

    def _fresh(self, name: str) -> str:
        names = (name + "'" * i for i in count())
        self._taken.add(found := next(own for own in names if own not in self._taken))
        return found

    def _key(self, x: int) -> str:
        """What stands for an element. An event leaves its name to its own failure."""
        if x not in self._keys:
            name, (kind, inputs, *_) = self._names[x], self._wiring.elements[x]
            if self._is_its_trigger(x):
                name = self._key(inputs[0])
            elif kind == "dependency":
                name = self._fresh(f"{name} (triggered)")
            elif kind == "event" and self._wiring.needs[x] and x != self._top:
                name = self._fresh(f"{name} (in effect)")
            self._keys[x] = name
        return self._keys[x]

    def _is_its_trigger(self, x: int) -> bool:
        is_static = x not in self._modules.dynamic_heads
        return is_static and self._item(x).kind == "dependency" and self._item(x).chance == 1

    def _own_name(self, x: int) -> str:
        """That of an event's own failure."""
        is_taken = x == self._top and self._wiring.needs[x]
        return self._fresh(f"{self._names[x]} (own)") if is_taken else self._names[x]

    def _define(self, x: int) -> list[int]:
        """Put an element in the model, and return those that it refers to."""
        (kind, inputs, k, _), needs = self._wiring.elements[x], self._wiring.needs[x]
        name, place, model = self._names[x], self._item(x).place, self._model
        if x in self._modules.dynamic_heads:
            return self._define_dynamic(x)
        if self._is_its_trigger(x):
            return needs
        keys: list[Key] = list(map(self._key, needs if kind != "vote" else inputs))
        if kind == "event":
            model.define(own := self._own_name(x), Event(self._tree.events[name].law, place))
            if not needs:
                return []
            keys, k = [own, *keys], 1
        elif kind == "dependency":
            model.define(name, Event(self._item(x).chance, place))
            keys.append(name)
        k = k or len(keys)
        connective: Connective = "or" if k == 1 else "and" if k == len(keys) else "atleast"
        model.define(self._key(x), Gate(connective, tuple(keys), place, k))
        return needs

    def _define_dynamic(self, head: int) -> list[int]:
        place, lots = self._item(head).place, self._modules.split(head)
        if len(lots) < 2:
            self._model.define(self._key(head), Event(self._law(head, [head]), place))
            return []
        static = [x for lot, is_dynamic in lots if not is_dynamic for x in lot]
        keys: list[Key] = list(map(self._key, static))
        is_or = self._wiring.elements[head].k == 1
        for lot in (lot for lot, is_dynamic in lots if is_dynamic):
            names = [self._names[x] for x in lot[:_NAMED]] + ["..."] * (len(lot) > _NAMED)
            keys.append(name := self._fresh((" or " if is_or else " and ").join(names)))
            self._model.define(name, Event(self._law(head, lot), place))
        self._model.define(self._key(head), Gate("or" if is_or else "and", tuple(keys), place))
        return static

    def _law(self, head: int, roots: list[int]) -> Lifetime:
        """Of a head, or of its gate on only some inputs."""
        wiring, items = self._wiring, self._tree.items
        blamed = f"the dynamic module of {shown(self._names[head])}"
        members = sorted(
            x for x in closure(roots, wiring.needs.__getitem__) if x < len(self._names)
        )
        if len(members) > MOST_ELEMENTS:
            raise LimitError(
                f"{self._item(head).place}: {blamed} is past the limit of {MOST_ELEMENTS:,} "
                "gates and events"
            )
        places = {x: i for i, x in enumerate(members)}
        elements = [self._inside(x, places) for x in members]
        names = [self._names[x] for x in members]
        values = [
            items[name].chance
            if element.module == NONE or element.kind != "event"
            else self._speed(name)
            for name, element in zip(names, elements, strict=True)
        ]
        for name in dict.fromkeys(name for name in names if items[name].kind == "sequence"):
            self._require_possible_order(name)
        if head not in places:
            k = 1 if wiring.elements[head].k == 1 else len(roots)
            places[head] = len(elements)
            elements.append(Element("vote", tuple(places[x] for x in roots), k))
            names.append(self._names[head])
            values.append(S.One)
        events = [self._part(x) for x in members if wiring.elements[x].kind == "event"]
        try:
            law = DynamicModule(elements, places[head], names, values, events)
            law.require_chain()
        except Undefined:
            raise
        except RelsymError as error:
            raise type(error)(f"{self._item(head).place}: {blamed}: {error}") from None
        return law

    def _require_possible_order(self, name: str) -> None:
        items, earlier = self._tree.items, set[str]()
        for x in items[name].inputs:
            if x in earlier:
                raise items[name].place.error(
                    f"{shown(name)} makes {shown(x)} wait for a gate of which it is a part"
                )
            earlier.update(closure([x], lambda y: () if y in earlier else items[y].inputs))

    def _inside(self, x: int, places: dict[int, int]) -> Element:
        """An element of a module. A dependency loses the events outside."""
        kind, inputs, k, module = self._wiring.elements[x]
        inputs = tuple(places[y] for y in inputs if y in places)
        if kind == "spare" and not self._is_switching(x):
            return Element("vote", inputs, len(inputs))
        is_woken = self._wiring.waker[x] in self._modules.readers
        return Element(kind, inputs, k, places[module] if is_woken else NONE)

    def _is_switching(self, x: int) -> bool:
        """Whether it counts which input a spare gate uses."""
        return any(y >= len(self._names) for y in self._modules.readers[x])

    def _part(self, x: int) -> Lifetime:
        name = self._names[x]
        law, family, _ = self._tree.events[name]
        if family in ("Weibull", "lognormal"):
            raise self._item(x).place.error(
                f"{shown(name)} is {family}, and is in a dynamic module, whose Markov chain takes "
                "only lambda=, phases= and prob="
            )
        return law.named(self._own_name(x))
