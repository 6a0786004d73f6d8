"""Writing users' files whole or not at all."""

import os
import secrets
from pathlib import Path

from deeds.cases.errors import InputError


def write_atomically(path: Path, content: str | bytes, *, private: bool = False) -> None:
    """Replace `path` in one step. A private file is readable by its owner alone."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    mode = 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
