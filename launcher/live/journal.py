"""The file that makes a live run's applied steps durable. Appending an entry is the commit.

A line of JSON names the format and the run. Each entry follows as its length, its CRC-32 and its bytes.
A kill can leave the last entry incomplete. It was then never committed, and is dropped.
"""

import contextlib
import json
import os
import struct
import sys
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from deeds.cases.errors import InputError
from deeds.cases.remarks import some

FORMAT = "deeds-journal/1"
SUFFIX = ".journal"
LOCK_WAIT_S = 3.0
"""The broker of a killed launcher takes a moment to end."""
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_EXTENT = struct.Struct("<QI")
_FRAME = struct.Struct("<QII")
"""The extent and then its own CRC-32, so that a damaged length cannot pass for an incomplete entry."""
_MAX_HEADING_BYTES = 2**16


class Journal:
    """`identity` holds what must be the same for a run to resume, under the names that the user knows."""

    def __init__(self, path: Path, identity: Mapping[str, str]) -> None:
        self.path, self._identity = path, dict(identity)
        self._end = 0
        """Of the last whole entry that was read or written; 0 if there is none."""
        self._file: BinaryIO | None = None

    def read(self) -> Iterator[bytes]:
        """The entries that this object has not seen yet. Another process may be appending."""
        with self._failing("read"), contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            heading = None if self._end else self._heading(file)
            file.seek(self._end or file.tell())
            while (entry := self._entry(file)) is not None:
                if heading is not None:
                    self._require_same(heading)
                heading, self._end = None, file.tell()
                yield entry

    @contextlib.contextmanager
    def locked(self, wait_s: float = LOCK_WAIT_S) -> Iterator[None]:
        """For the one process that appends, after it has read every entry."""
        give_up_at = time.monotonic() + wait_s
        while True:
            with self._failing("write"):
                self._file = open(self.path, "a+b", buffering=0, opener=_private)  # noqa: SIM115
            # The last writer may have removed the file since it was opened.
            if _lock(self._file) and os.fstat(self._file.fileno()).st_nlink:
                break
            self._file.close()
            if time.monotonic() >= give_up_at:
                raise InputError(f"another run is writing {self.path}; stop it, or choose another --out")
            time.sleep(0.05)
        with self._file:
            try:
                yield
            finally:
                if not os.fstat(self._file.fileno()).st_size:
                    self.remove()

    def append(self, entry: bytes) -> None:
        assert self._file
        is_first, extent = not self._end, _EXTENT.pack(len(entry), zlib.crc32(entry))
        heading = json.dumps({"format": FORMAT, "run": self._identity}).encode() + b"\n" if is_first else b""
        data = memoryview(heading + extent + zlib.crc32(extent).to_bytes(4, "little") + entry)
        end = self._end + len(data)
        with self._failing("write"):
            self._file.truncate(self._end)
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        if is_first:
            _sync_folder(self.path.parent)
        self._end = end

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()

    def remove_if_empty(self) -> None:
        """What a writer leaves if it is killed before its first commit."""
        with contextlib.suppress(InputError, OSError):
            if not self.path.stat().st_size:
                with self.locked(wait_s=0):
                    pass

    def _heading(self, file: BinaryIO) -> dict[str, object]:
        line = file.readline(_MAX_HEADING_BYTES)
        if not line.endswith(b"\n") and line[: len(_OPENING)] == _OPENING[: len(line)]:
            return {}  # The first commit was cut short.
        with contextlib.suppress(ValueError):
            if line.startswith(_OPENING) and isinstance(run := json.loads(line).get("run"), dict):
                return run
        raise InputError(f"{self.path} is not a {FORMAT} file, and is in the way; move it")

    def _entry(self, file: BinaryIO) -> bytes | None:
        start, frame = file.tell(), file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return None
        size, checksum, own_checksum = _FRAME.unpack(frame)
        if zlib.crc32(frame[: _EXTENT.size]) == own_checksum:
            entry = file.read(size)
            if len(entry) < size:
                return None
            if zlib.crc32(entry) == checksum:
                return entry
        # After a power cut, the end of a file may hold zeros in place of what was not yet on the disk.
        file.seek(-1, os.SEEK_CUR)
        if not file.read().strip(b"\0"):
            return None
        raise InputError(f"{self.path} is damaged at byte {start:,}; restore it, or delete it to start anew")

    def _require_same(self, theirs: Mapping[str, object]) -> None:
        ours = self._identity
        if differing := [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]:
            raise InputError(
                f"{self.path} holds the steps of a run that differs in {some(differing)}; "
                "repeat that run's command to resume it, or delete the file to start anew"
            )

    @contextlib.contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot {verb} {self.path}: {error.strerror}") from None


def _private(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)


def _lock(file: BinaryIO) -> bool:
    """The kernel releases it however the process ends. Where there are no locks, nothing is refused."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _sync_folder(folder: Path) -> None:
    """So that a new file's name survives a power cut, where the system can do that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
