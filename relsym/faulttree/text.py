"""A file as text, however it was saved. charset-normalizer finds the encoding."""

import os
import unicodedata
from typing import NamedTuple, TypeAlias

from charset_normalizer import from_bytes
from charset_normalizer.utils import any_specified_encoding

from relsym import limits
from relsym.errors import FileError, InputError, InputTypeError, LimitError
from relsym.numeric.inputs import shown

Path: TypeAlias = str | os.PathLike[str]

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]

_SAMPLE_BYTES, _MOST_NOISE = 32, 3
"""The start of a file by which a reading is scored, and the score that rules it out. UTF-16 read as
bytes scores 4, and a row of punctuation less than 3. A longer sample would have a language, by
which the library drops code pages."""

_DECLARATION_BYTES = 250
"""How far into a file its encoding may be declared."""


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
        raise InputError(f"{file}, line {line}: this is binary data, and not a fault tree")
    if not text.strip():
        raise InputError(f"{file}, line 1: the file is empty")
    return Text(file, unicodedata.normalize("NFC", text))


def _characters(data: bytes, file: str) -> str:
    """The library's own ranking takes some short UTF-8 files for Windows-1252, so ours is fixed.

    Editors change the encoding and leave the declaration, which therefore ranks below UTF-8.
    """
    ranked = ["utf_8", any_specified_encoding(data, _DECLARATION_BYTES) or "cp1252", "cp1252"]
    matches = from_bytes(
        data,
        cp_isolation=ranked + _WIDE_ENCODINGS,
        steps=1,
        chunk_size=_SAMPLE_BYTES,
        threshold=_MOST_NOISE,
        preemptive_behaviour=False,
        enable_fallback=False,
    )
    # The library groups readings by their hash, which Latin-1 text shares with its UTF-16 reading.
    readings = [x for match in matches for x in (match, *match.submatch)]
    best = min(readings, key=lambda x: [*ranked, x.encoding].index(x.encoding), default=None)
    # Almost any bytes are valid UTF-16, but then spell no keyword.
    if best is None or not min(str(best)[:1000], default="").isascii():
        raise InputError(
            f"{file}, line 1: this is binary data, or text that is cut short or in an unknown "
            "encoding; save it as UTF-8"
        )
    return str(best)
