"""Inclusion of files, by XInclude 1.0 with XML Base, and by Open-PSA's own <include file=>."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote, urljoin, urlsplit

from relsym import limits
from relsym.errors import FileError, LimitError
from relsym.formats.open_psa.document import Element, Parser
from relsym.formats.text import Text, load
from relsym.numeric.inputs import shown

CONTAINERS = ("define-fault-tree", "define-component")
_ALL_DEFINITIONS = "xpointer(/opsa-mef/*)"


def documents(texts: Sequence[Text]) -> list[Element]:
    """The root of each file, with a copy of what it includes in each place that includes it."""
    loader = _Loader()
    return [loader.whole(text) for text in texts]


class _Loader:
    def __init__(self) -> None:
        self._size = self._count = self._includes = 0

    def whole(self, text: Text) -> Element:
        root = self._parsed(text, is_included=False)
        if root.tag != "opsa-mef":
            raise root.place.error(f"the outermost element must be <opsa-mef>, but is {root}")
        folder = os.path.realpath(os.path.dirname(text.file))
        uri = Path(folder, os.path.basename(text.file)).as_uri()
        # Each element goes with its parent's tag and base URI, and the files that lead to it.
        stack: list[tuple[Element, str, str, tuple[str, ...]]] = [(root, "", uri, (uri,))]
        while stack:
            element, parent, base, files = stack.pop()
            if stated := element.get("xml:base"):
                base = _resolved(element, base, stated)
            if element.tag != "include":
                parent = element.tag
            elif uri := self._fill(element, parent, base, files, folder):
                base, files = uri, (*files, uri)
            stack += [(child, parent, base, files) for child in element.children]
        for element in root.upwards() if self._includes else ():
            element.children = list(_spliced(element.children))
        return root

    def _fill(
        self, include: Element, parent: str, base: str, files: tuple[str, ...], folder: str
    ) -> str:
        """Make what it stands for its children. It returns the URI of the file, if one is read."""
        self._includes += 1
        if self._includes > limits.FILE_INCLUDES:
            raise LimitError(
                f"{include.place}: this is past the limit of {limits.FILE_INCLUDES:,} includes"
            )
        href, pointer = include.get("href"), include.get("xpointer")
        name = href or include["file"]
        uri = name.replace("\\", "/")
        uri = (
            _resolved(include, base, uri)
            if href
            else _resolved(include, files[-1], quote(uri, "/:"))
        )
        is_part = pointer not in ("", _ALL_DEFINITIONS) or "fragid" in include.attributes
        if is_part or "#" in href or include.get("parse") not in ("", "xml"):
            raise include.place.error(f"{include} is supported only for the whole of an XML file")
        if (path := _path(uri)) is None or not Path(path).is_relative_to(folder):
            raise include.place.error(
                f"{include} names {shown(name)}, but only files in the model's own folder, or "
                "under it, are included; give any other file as one more path"
            )
        fallbacks = [child for child in include.children if child.tag == "fallback"]
        include.children = []
        if path in map(_path, files):
            # Open-PSA's include loads definitions into the model, and those are in it already.
            if href or parent not in (*CONTAINERS, "opsa-mef", "model-data"):
                raise include.place.error(f"{include} of {shown(name)} forms an inclusion loop")
            return ""
        if not os.path.isfile(path):
            if len(fallbacks) != 1:
                raise FileError(f"{include.place}: {include} names {shown(path)}, which is no file")
            include.children = fallbacks
            return ""
        include.children = [root := self._parsed(load(path), is_included=True)]
        if pointer and root.tag != "opsa-mef":
            raise include.place.error(f"the xpointer of {include} selects nothing in {shown(name)}")
        return uri

    def _parsed(self, text: Text, is_included: bool) -> Element:
        if (size := self._size + len(text.text)) > limits.FILE_BYTES:
            raise LimitError(
                f"{text.file}: the files are past the limit of {limits.FILE_BYTES:,} bytes"
            )
        parser = Parser(text.file, self._count, is_included)
        root = parser.parse(text.text)
        self._size, self._count = size, parser.count
        return root


def _resolved(element: Element, base: str, reference: str) -> str:
    try:
        return urljoin(base, reference)
    except ValueError:
        raise element.place.error(f"{shown(reference)} in {element} is no valid URI") from None


def _path(uri: str) -> str | None:
    """The local file that a URI names, with its links followed."""
    from urllib.request import url2pathname  # slow to import, and few files include others

    scheme, host, path, query, _ = urlsplit(uri)
    is_local = scheme == "file" and not (host or query or "%00" in path)
    return os.path.realpath(url2pathname(path)) if is_local else None


def _spliced(children: list[Element]) -> Iterator[Element]:
    for child in children:
        if child.tag != "include":
            yield child
            continue
        for own in child.children:
            yield from own.children if own.tag in ("opsa-mef", "fallback") else [own]
