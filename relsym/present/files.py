"""Write files whole or not at all."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relsym.errors import InputError, InputTypeError
from relsym.numeric.inputs import shown


def writable(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file name, not {shown(path)}")
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"path must name a file in a folder that exists, but is {str(path)!r}")
    return target


def write_all(contents: Mapping[Any, bytes]) -> None:
    """Write every file beside its target first, and only then move them into place, in order."""
    drafts = {writable(p): Path(p).with_name(f".{uuid.uuid4().hex}.part") for p in contents}
    try:
        for draft, data in zip(drafts.values(), contents.values(), strict=True):
            draft.write_bytes(data)
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
