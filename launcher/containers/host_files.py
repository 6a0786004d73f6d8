"""How a container that is not root reads and writes the files of a user whom it does not know.

The image has a `chown` and a `cat` with one capability each. They are tried only where plain access fails.
"""

import contextlib
import os
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically

TOOLS = Path("/opt/capable")


def readable(file: Path, scratch: Path) -> Path:
    """The file, or a copy of it if the user's umask keeps others out."""
    if os.access(file, os.R_OK) or (content := _run("cat", file)) is None:
        return file
    (copy := scratch / file.name).write_bytes(content)
    return copy


def take_over(folders: Sequence[Path]) -> None:
    """The engine makes each volume for root."""
    if _run("chown", str(os.getuid()), *folders) is None:
        raise InputError("this container cannot take over its volumes: it needs the capability CHOWN")


class Outbox:
    """A folder of the host's. Raises InputError at once, not after the run, if it cannot be written."""

    def __init__(self, folder: Path, users_file: Path) -> None:
        self._folder, user, found = folder, users_file.stat(), folder.stat()
        self._user = f"{user.st_uid}:{user.st_gid}"
        # The engine makes a missing folder for root, and a broker killed amid a delivery leaves it ours.
        is_stray = found.st_uid == os.getuid() or (found.st_uid == 0 and found.st_mode & 0o7777 == 0o755)
        self._keeper = self._user if is_stray else str(found.st_uid)
        if is_stray:
            _run("chown", self._keeper, folder)
        with self._borrowed():
            pass

    def deliver(self, source: Path) -> list[str]:
        """Copies each file of `source`, whole or not at all, and makes it the user's."""
        names = sorted(file.name for file in source.iterdir())
        with self._borrowed():
            for name in names:
                write_atomically(self._folder / name, (source / name).read_bytes())
                _run("chown", self._user, self._folder / name)
        return names

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[None]:
        borrowed = not self._is_open() and _run("chown", str(os.getuid()), self._folder) is not None
        try:
            if not self._is_open():
                name = self._folder.name
                raise InputError(f"cannot write to {name}/; on the host, run `chmod a+rwx {name}`")
            yield
        finally:
            if borrowed:
                _run("chown", self._keeper, self._folder)

    def _is_open(self) -> bool:
        return os.access(self._folder, os.W_OK | os.X_OK)


def _run(tool: str, *words: str | Path) -> bytes | None:
    """Its output, or None if it failed, as it does on a file system that overrules capabilities."""
    try:
        return subprocess.run([TOOLS / tool, *words], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
