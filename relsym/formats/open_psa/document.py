"""XML as a tree of elements that know their lines. Nothing is expanded, fetched or run."""

from __future__ import annotations

import os
import re
from typing import NoReturn
from xml.parsers import expat

from relsym import limits
from relsym.errors import InputError, LimitError
from relsym.formats.model import Place
from relsym.numeric.inputs import shown

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,500}>", re.IGNORECASE)
_REMARKS = ("label", "attributes")
_CUT_SHORT = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


class Unsupported(InputError):
    """It matters only if the top event depends on it."""


class Element:
    __slots__ = ("attributes", "children", "origin", "place", "tag", "written")

    def __init__(
        self, written: str, attributes: dict[str, str], place: Place, origin: tuple[str, int]
    ) -> None:
        self.written, self.attributes, self.place = written, attributes, place
        self.origin = origin
        """Its file and its offset there, which all included copies of it share."""
        self.tag = written.rpartition(":")[2].lower()
        self.children: list[Element] = []

    def __str__(self) -> str:
        return f"<{shown(self.written)[1:-1]}>"

    def __getitem__(self, key: str) -> str:
        if not (value := self.get(key)):
            raise self.place.error(f"{self} needs the attribute {key}")
        return value

    def get(self, key: str) -> str:
        return self.attributes.get(key, "").strip()

    def require(self, least: int, most: int | None = None) -> list[Element]:
        """Its children, of which there must be so many."""
        if len(self.children) < least or (most is not None and len(self.children) > most):
            count = f"{least} or more" if most is None else f"{least} to {most}"
            raise self.place.error(
                f"{self} must hold {least if least == most else count} "
                f"element{'' if least == most == 1 else 's'}, but holds {len(self.children)}"
            )
        return self.children

    def flag(self) -> bool:
        if (value := self["value"].lower()) not in ("true", "false", "1", "0"):
            raise self.place.error(f"the value of {self} must be true or false, not {shown(value)}")
        return value in ("true", "1")

    def upwards(self) -> list[Element]:
        """It and all that is in it, each after its children, which keep their order."""
        found, stack = [], [self]
        while stack:
            found.append(element := stack.pop())
            stack += element.children
        return found[::-1]


class Parser:
    def __init__(self, file: str, count: int, is_included: bool) -> None:
        self._file, self.count, self._is_included = file, count, is_included
        self._real_path = os.path.realpath(file)
        self._open = [Element("", {}, Place(file, 1), (self._real_path, -1))]
        self._remarks = 0
        """How many of the open elements are labels and the like, or lie in one."""
        self._expat = parser = expat.ParserCreate()
        parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        parser.AttlistDeclHandler = self._default

    @property
    def _place(self) -> Place:
        return Place(self._file, self._expat.CurrentLineNumber)

    def parse(self, text: str) -> Element:
        # The text is already decoded, so the declaration has no more to say, wherever it stands.
        text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
        try:
            self._expat.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            raise self._malformed(error) from None
        return self._open[0].children[0]

    def _malformed(self, error: expat.ExpatError) -> InputError:
        last = self._open[-1]
        unclosed = f": {last} of line {last.place.line} is not closed" if last.tag else ""
        if error.code in _CUT_SHORT:
            cause = f"the file is cut short{unclosed}"
        else:
            cause = f"the XML is not well formed at column {error.offset + 1}: "
            cause += expat.ErrorString(error.code).removeprefix("not well-formed ").strip("()")
            cause += unclosed if "mismatched" in cause else ""
        return Place(self._file, error.lineno).error(cause)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        origin = self._real_path, self._expat.CurrentByteIndex
        element = Element(tag, attributes, self._place, origin)
        self.count += 1
        if self.count > limits.FILE_ELEMENTS or len(self._open) > limits.FILE_DEPTH:
            raise LimitError(
                f"{element.place}: this is past the limit of {limits.FILE_ELEMENTS:,} elements, "
                f"or of {limits.FILE_DEPTH:,} inside one another"
            )
        if self._remarks or (element.tag in _REMARKS and len(self._open) > 1):
            self._remarks += 1
        else:
            self._open[-1].children.append(element)
        self._open.append(element)

    def _end(self, _: str) -> None:
        self._open.pop()
        self._remarks -= bool(self._remarks)

    def _characters(self, text: str) -> None:
        is_model = self._is_included or self._open[1].tag == "opsa-mef"
        if is_model and not self._remarks and not text.isspace():
            raise self._place.error(
                f"{self._open[-1]} holds the text {shown(text.strip())}, where only elements may be"
            )

    def _entity(self, name: str, *_: object) -> NoReturn:
        raise self._place.error(
            f"the entity {shown(name)} is refused, as entities are never expanded; write its text "
            "in place, or give its file as one more path"
        )

    def _default(self, element: str, name: str, kind: str, default: str | None, _: int) -> None:
        if default is not None:
            raise self._place.error(f"a default for the attribute {shown(name)} is not supported")
