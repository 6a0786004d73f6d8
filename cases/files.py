"""Writing users' files whole or not at all."""

import contextlib
import os
import secrets
import sys
from pathlib import Path

from deeds.cases.errors import InputError


def write_atomically(path: Path, content: str | bytes, *, private: bool = False) -> None:
    """Replace `path` in one step. It keeps its mode and owner, but a private file is its owner's alone."""
    refuse_read_only(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data, private)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def refuse_read_only(path: Path) -> None:
    """Replacing a file needs only its folder's permission, and root needs none, so the mode is read here."""
    if os.path.isfile(path) and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):  # noqa: PTH113
        raise InputError(f"cannot write {path}: it is read-only")


def _replace(path: Path, data: bytes, private: bool) -> None:
    earlier = path.stat() if path.exists() and not private else None
    mode = 0o600 if private or earlier else 0o666
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if earlier:
            _inherit(draft, earlier)
        draft.replace(path)
    finally:
        if draft.exists():
            draft.unlink()


def _inherit(draft: Path, earlier: os.stat_result) -> None:
    """As far as this user and this file system allow."""
    if sys.platform != "win32":
        for owner in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, *owner)
    with contextlib.suppress(OSError):
        draft.chmod(earlier.st_mode & 0o777)
