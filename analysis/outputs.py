"""Checks on where output goes, made before the work that would be lost."""

import os
from collections.abc import Iterable
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.files import refuse_read_only


def require_writable(path: Path, *, inputs: Iterable[str | Path | None] = ()) -> None:
    if not path.name or os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: its folder is missing or not writable")
    if any(source and os.path.realpath(source) == os.path.realpath(path) for source in inputs):
        raise InputError(f"cannot write {path}: it is also an input, which would be lost")
    refuse_read_only(path)
