"""Atomic writing of reports and CSV files: each goes to a temporary file, which is then renamed."""

import os
import shutil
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
    """Write every file beside its target first, and only then move them into place, in order.

    As with ``open``, a symbolic link is followed, and a file that exists keeps its permissions.
    """
    targets = [writable(os.path.realpath(writable(path))) for path in contents]
    drafts: dict[Path, Path] = {}
    try:
        for target, data in zip(targets, contents.values(), strict=True):
            if target.exists():
                # To replace a pipe, or one name of several, would cut it off from its readers.
                if not target.is_file() or target.stat().st_nlink > 1:
                    continue
                target.open("ab").close()  # raises if it is read-only
            draft = drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            draft.touch()
            if target.exists():
                shutil.copymode(target, draft)
            draft.write_bytes(data)
        for path, target, data in zip(contents, targets, contents.values(), strict=True):
            if target in drafts:
                os.replace(drafts[target], target)
            else:
                Path(path).write_bytes(data)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
