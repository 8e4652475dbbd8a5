"""What the statements of Galileo files define, checked name by name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sympy import Expr, S

from relsym.formats.galileo.arithmetic import NAME, SIGNS, value
from relsym.formats.galileo.events import Basic, attributes, basic
from relsym.formats.galileo.statements import Word, statements
from relsym.formats.model import (
    Event,
    Gate,
    Model,
    Place,
    defined_twice,
    inputs_first,
    symbol,
    undefined,
)
from relsym.formats.text import Text
from relsym.models.dynamic.wiring import Kind
from relsym.numeric.inputs import shown
from relsym.protocol.parameters import parameter

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["and", "or"], "vote"),
    **dict.fromkeys(["csp", "wsp", "hsp", "spare"], "spare"),
    **dict.fromkeys(["fdep", "pdep"], "dependency"),
    **dict.fromkeys(["pand", "pand<=", "pand-incl", "pand<", "pand-excl"], "pand"),
    **dict.fromkeys(["por", "por<=", "por-incl", "por<", "por-excl"], "por"),
    "seq": "sequence",
    "mutex": "mutex",
}
_VOTE = re.compile(r"vot(\d{1,9})|(\d{1,9})of(\d{1,9})", re.ASCII)

WITHOUT_OUTPUT = ("dependency", "sequence", "mutex")


class Definition(NamedTuple):
    kind: Kind
    place: Place
    keyword: str = ""
    inputs: tuple[str, ...] = ()
    k: int = 0
    """As in an ``Element``."""
    chance: Expr = S.One
    """That a dependency takes effect."""


class Definitions:
    """``items`` has each name after its inputs. ``model`` gets only warnings."""

    def __init__(self, texts: Sequence[Text], top: str | None, model: Model) -> None:
        self.items: dict[str, Definition] = {}
        self.events: dict[str, Basic] = {}
        self._model = model
        self._parameters: dict[str, Place] = {}
        self._laws: dict[tuple[tuple[str, str], ...], Basic] = {}
        tops: list[Word] = []
        rest: list[list[Word]] = []
        for words in (own for text in texts for own in statements(text)):
            if words[0].keyword == "toplevel":
                tops.append(_only_name(words))
            elif words[0].keyword == "param":
                self._declare(_only_name(words))
            else:
                rest.append(words)
        outline = Model()
        for name, *words in rest:
            self.items[name.text] = item = self._definition(name, words)
            outline.define(name.text, Gate("or", item.inputs, item.place))
        self._check_names()
        order = inputs_first(self.items, lambda x: self.items[x].inputs, lambda x: self.items[x][1])
        self.items = {name: self._connected(name) for name in order}
        self.top = self._top(texts[0].file, top, tops)

    def _declare(self, name: Word) -> None:
        if not NAME.fullmatch(name.text):
            raise name.place.error(
                f"the parameter {shown(name.text)} must be a letter, then letters, digits or _"
            )
        for own in (name.text, *(x for x in ("t", "t_") if symbol(x) == symbol(name.text))):
            first = self._parameters.get(own)
            if first and (first.file == name.place.file or own != name.text):
                raise defined_twice(str(symbol(own)), name.place, first)
        self._parameters[name.text] = name.place

    def _definition(self, name: Word, words: list[Word]) -> Definition:
        if not words:
            raise name.place.error(f"{shown(name.text)} has neither a gate nor attributes after it")
        if words[0].keyword == "pdep" or len(words) < 2 or words[1].keyword != "=":
            return self._gate(name, words[0], words[1:])
        texts = attributes(name, words)
        key = tuple((own, text) for own, (text, _) in texts.items())
        if key not in self._laws:
            self._laws[key] = basic(name, texts, self._parameters)
        self.events[name.text] = self._laws[key]
        return Definition("event", name.place)

    def _gate(self, name: Word, gate: Word, words: list[Word]) -> Definition:
        who, keyword, chance = shown(name.text), gate.keyword, S.One
        vote = _VOTE.fullmatch(keyword)
        if "insp" in keyword:
            raise gate.place.error(f"{who} is an inspection ({gate.text[:20]}); none is supported")
        if not vote and keyword not in _KINDS:
            raise gate.place.error(
                f"{who} has the unknown gate {shown(gate.text)}; those that are read are and, or, "
                "2of3, vot2, pand, por, csp, wsp, hsp, spare, fdep, pdep=, seq and mutex"
            )
        if keyword == "pdep":
            chance, words = self._chance(name, words)
        kind, inputs = _KINDS.get(keyword, "vote"), tuple(word.text for word in words)
        _require_one_statement(name, words)
        if len(inputs) < (least := 2 if kind in WITHOUT_OUTPUT else 1):
            needed = "two inputs" if least > 1 else "an input"
            raise name.place.error(f"{who} must have at least {needed}")
        if keyword not in ("and", "or") and kind != "dependency":
            twice, count = Counter(inputs).most_common(1)[0]
            if count > 1:
                raise name.place.error(f"{who} has the input {shown(twice)} twice")
        if vote and vote[3] and int(vote[3]) != len(inputs):
            raise name.place.error(f"{who} is {gate.text}, but has {len(inputs)} inputs")
        k = int(vote[1] or vote[2]) if vote else int(keyword.endswith(("<", "excl")))
        return Definition(kind, name.place, keyword, inputs, k, chance)

    def _chance(self, name: Word, words: list[Word]) -> tuple[Expr, list[Word]]:
        """That of ``pdep=``, and the words after it."""
        if len(words) < 2 or words[0].keyword != "=":
            raise name.place.error(f"{shown(name.text)} needs a probability, as in pdep=0.5")
        end, depth = 1, 0
        while end < len(words):
            text, end = words[end].text, end + 1
            depth += text.count("(") - text.count(")")
            goes_on = end < len(words) and words[end].keyword.startswith(SIGNS)
            if depth <= 0 and not goes_on and not text.endswith(SIGNS):
                break
        what = f"pdep= of {shown(name.text)}"
        chance = value(" ".join(w.text for w in words[1:end]), self._parameters, name.place, what)
        with name.place.blamed(f"in {shown(name.text)}"):
            return parameter(chance, "the probability", "probability"), words[end:]

    def _check_names(self) -> None:
        for item in self.items.values():
            for name in item.inputs:
                if name not in self.items:
                    raise item.place.error(undefined(name, self.items))

    def _connected(self, name: str) -> Definition:
        """With only the inputs that can fail, and with the threshold of every vote."""
        item, who = self.items[name], shown(name)
        for x in item.inputs[1:] if item.kind == "dependency" else ():
            if x not in self.events:
                raise item.place.error(f"{who} can fail only basic events, and {shown(x)} is none")
        inputs = tuple(x for x in item.inputs if self.items[x].kind not in WITHOUT_OUTPUT)
        for x in (x for x in item.inputs if self.items[x].kind in WITHOUT_OUTPUT):
            cause = f"the {self.items[x].keyword} gate {shown(x)} has no output"
            # Only under these gates is an input that is left out the same as one that never fails.
            is_vote = item.kind == "vote" and item.keyword != "and"
            if self.items[x].kind != "dependency" or not is_vote or not inputs:
                raise item.place.error(
                    f"{cause}, and tools differ on what it means as an input of {who}. Take it "
                    "out of the inputs, as it acts all the same, and put in what is meant to fail"
                )
            self._model.warn(item.place, f"{cause}, so it is left out of the inputs of {who}")
        k = {"and": len(inputs), "or": 1}.get(item.keyword, item.k)
        if item.kind == "vote" and not 1 <= k <= len(inputs):
            raise item.place.error(
                f"the threshold of {who} must be from 1 to {len(inputs)}, not {k}"
            )
        if item.kind in ("pand", "por") and k:
            self._model.warn(
                item.place,
                f"{who} is exclusive, so inputs that fail together are out of order; Storm counts "
                "them as in order even so",
            )
        return item._replace(inputs=inputs, k=k)

    def _top(self, file: str, chosen: str | None, stated: list[Word]) -> str:
        place = stated[0].place if stated and chosen is None else Place(file, 1)
        if chosen is None:
            for other in stated[1:]:
                if other.text != stated[0].text:
                    raise other.place.error(
                        f"the top event is ambiguous: it is {shown(other.text)} here and "
                        f"{shown(stated[0].text)} in {place}; choose one with top="
                    )
            chosen = stated[0].text if stated else self._only_top(file)
        if chosen not in self.items:
            raise place.error(f"the top event {undefined(chosen, self.items)}")
        if (item := self.items[chosen]).kind in WITHOUT_OUTPUT:
            raise item.place.error(
                f"the {item.keyword} gate {shown(chosen)} has no output, so it is no top event"
            )
        return chosen

    def _only_top(self, file: str) -> str:
        outline = Model()
        for name, item in self.items.items():
            if item.kind == "event":
                outline.define(name, Event(S.Zero, item.place))
            elif item.kind in WITHOUT_OUTPUT:
                outline.unnamed(Gate("or", item.inputs, item.place))
            else:
                outline.define(name, Gate("or", item.inputs, item.place))
        return str(outline.under_top(file)[-1])


def _only_name(words: Sequence[Word]) -> Word:
    if len(words) != 2:
        raise words[0].place.error(
            f"{words[0].keyword} must be followed by one name and a semicolon"
        )
    return words[1]


def _require_one_statement(name: Word, inputs: Sequence[Word]) -> None:
    """Refuse a gate that runs on into the next statement."""
    for first, second, third in zip([name, *inputs], inputs, [*inputs[1:], name], strict=False):
        starts_gate = third.keyword in _KINDS or _VOTE.fullmatch(third.keyword)
        if first.place != second.place and third is not name and starts_gate:
            raise first.place.error(f"a semicolon is missing before {shown(second.text)}")
    for i, word in enumerate(inputs):
        if word.keyword == "=":
            *_, last, before = [name, name, *inputs[: max(i - 1, 0)]]
            raise last.place.error(
                f"the inputs of {shown(name.text)} hold an =; is a semicolon missing before "
                f"{shown(before.text)}?"
            )
