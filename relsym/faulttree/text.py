"""A file as text, however it was saved."""

import codecs
import os
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from relsym import limits
from relsym.errors import FileError, InputError, InputTypeError, LimitError
from relsym.numeric.inputs import shown

Path: TypeAlias = str | os.PathLike[str]

# The mark of UTF-32 begins with that of UTF-16, and so comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
"""With no mark, the zero bytes of the first characters, which are ASCII, tell the encoding."""

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_NO_CHARACTER_SETS = ("utf-", "unicode-escape", "raw-unicode-escape", "idna", "punycode")
_WINDOWS = {i: bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(0x80, 0xA0)}
"""Where Windows-1252 differs from Latin-1."""


class Text(NamedTuple):
    file: str
    """Its name, as messages give it."""
    text: str
    """With no byte-order mark, with ``\\n`` for every line end, and with accents composed."""


def load(path: Path) -> Text:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"a path must be a string or a Path, not {shown(path)}")
    file = os.fsdecode(path)
    if "\0" in file or "\n" in file:
        raise InputError(f"a path must name a file, but is {shown(file)}")
    try:
        with open(file, "rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise FileError(f"{file}: cannot be read: {error.strerror or error}") from error
    if len(data) > limits.FILE_BYTES:
        raise LimitError(f"{file}: the file is past the limit of {limits.FILE_BYTES:,} bytes")
    return decode(data, file)


def decode(data: bytes, file: str) -> Text:
    text = _characters(data, file).lstrip("\ufeff").rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{file}, line {line}: this is binary data, and no fault tree")
    if not text.strip():
        raise InputError(f"{file}, line 1: the file is empty")
    return Text(file, unicodedata.normalize("NFC", text))


def _characters(data: bytes, file: str) -> str:
    """Editors change the encoding and leave the declaration, so the bytes have the first word."""
    wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if wide := wide or _ZEROS.get("".join("x" if byte else "0" for byte in data[:4])):
        try:
            return data.decode(wide)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(wide, "ignore").count("\n") + 1
            raise InputError(
                f"{file}, line {line}: the file is cut short, or is not {wide.upper()} throughout"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeDecodeError):
        return data.decode()
    if declared := _DECLARED.match(data):
        with suppress(LookupError, ValueError):
            name = codecs.lookup(declared[1].decode()).name
            if not name.startswith(_NO_CHARACTER_SETS):
                return data.decode(name)
    return data.decode("latin-1").translate(_WINDOWS)
