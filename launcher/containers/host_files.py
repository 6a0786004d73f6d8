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
from deeds.launcher.containers import layout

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

    def retire(self, names: Sequence[str]) -> None:
        """Renames an earlier run's files, so that they cannot pass for those of a run that fails."""
        with self._borrowed():
            files = [self._folder / name for name in names if (self._folder / name).exists()]
            for file in (*files, *map(_previous, files)):
                # Only the mode counts: this user never has the right to write the host's files.
                if file.exists() and not file.stat().st_mode & 0o222:
                    raise InputError(f"cannot replace {self._folder.name}/{file.name}: it is read-only")
            try:
                for file in files:
                    file.replace(_previous(file))
            except OSError as error:
                raise InputError(f"cannot rename {self._folder.name}/{file.name}: {error.strerror}") from None

    def deliver(self, source: Path) -> list[str]:
        """Copies each file of `source`, whole or not at all, as the user's and with the last run's mode."""
        names = sorted(file.name for file in source.iterdir())
        with self._borrowed():
            for file in (self._folder / name for name in names):
                write_atomically(file, (source / file.name).read_bytes())
                with contextlib.suppress(OSError):
                    file.chmod(_previous(file).stat().st_mode & 0o777)
                _run("chown", self._user, file)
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


def _previous(file: Path) -> Path:
    return file.with_name(layout.PREVIOUS + file.name)


def _run(tool: str, *words: str | Path) -> bytes | None:
    """Its output, or None if it failed, as it does on a file system that overrules capabilities."""
    try:
        return subprocess.run([TOOLS / tool, *words], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
