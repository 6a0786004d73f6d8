"""A CSV row for each relayed message, with no payload."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from deeds.broker.configuration import BrokerError

VERSION = 1
COLUMNS = "time_s,type,sender,receiver,round,rows,bytes,wire_bytes,clock_s,repeated,version"


class Trace:
    """Rows wait in a nameless file, because only the end shows which of them were repeated."""

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))
        with self._writing():
            self._spool = tempfile.TemporaryFile("w+", encoding="ascii", dir=self._path.parent)  # noqa: SIM115
        self._rows = self._repeated = 0

    def add(self, times: NDArray[Any], messages: NDArray[Any], wire: NDArray[Any]) -> None:
        envelope = (messages[name] for name in ("sender", "receiver", "round", "rows", "size"))
        columns = times, messages["heading"].astype(str), *envelope, wire, messages["clock"]
        row = "{:.6f},{},{},{},{},{},{},{},{:.6f}\n".format
        with self._writing():
            self._spool.writelines(map(row, *(column.tolist() for column in columns)))
        self._rows += len(times)

    def abandon(self) -> None:
        self._repeated = self._rows

    def finish(self) -> None:
        """Puts the file in place, whole."""
        draft = self._path.with_name(f".{self._path.name}.{os.urandom(4).hex()}")
        with self._writing(), self._spool, contextlib.ExitStack() as cleanup:
            cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("x", encoding="ascii", newline="") as file:
                self._spool.seek(0)
                file.write(COLUMNS + "\n")
                for number, row in enumerate(self._spool):
                    file.write(f"{row[:-1]},{number < self._repeated:d},{VERSION}\n")
            with contextlib.suppress(OSError):  # Of the file that it replaces, if there is one.
                draft.chmod(self._path.stat().st_mode & 0o777)
            draft.replace(self._path)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BrokerError(2, f"cannot write {self._path}: {error.strerror}") from None
