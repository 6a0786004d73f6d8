"""A CSV row for each relayed message, with no payload."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from deeds.broker.configuration import BrokerError
from deeds.broker.event_order import ORDER, EventOrder, Ints
from deeds.protocol.events import EVENT

VERSION = 1
COLUMNS = (
    "time_s,type,sender,receiver,round,rows,bytes,wire_bytes,clock_s,repeated,version,"
    "solve,sent_event,taken_event,ready_s,end_s"
)
_LINK = np.dtype([("sender", "<i8"), ("receiver", "<i8")])
_LATE = np.dtype([("repeated", "B"), ("solve", "<u4"), ("order", ORDER)])
"""The columns that only the end of an attempt shows."""
_BATCH = 50_000


class Trace:
    """Rows wait in nameless files, so that memory does not grow with the run."""

    def __init__(self, path: Path) -> None:
        self._path, self._solve = Path(os.path.realpath(path)), 1
        with self._writing():
            self._text, self._late = self._spool(), self._spool()
            # These two hold only the present attempt.
            self._links, self._events = self._spool(), self._spool()

    def add(self, times: NDArray[Any], messages: NDArray[Any], wire: NDArray[Any]) -> None:
        envelope = (messages[name] for name in ("sender", "receiver", "round", "rows", "size"))
        columns = times, messages["heading"].astype(str), *envelope, wire, messages["clock"]
        text = _formatted("%.6f,%s,%d,%d,%d,%d,%d,%d,%.6f\n", [column.tolist() for column in columns])
        with self._writing():
            self._text.write(text.encode())
            self._links.write(messages[["sender", "receiver"]].astype(_LINK).tobytes())

    def add_events(self, events: bytes) -> None:
        with self._writing():
            self._events.write(events)

    def abandon(self) -> None:
        with self._writing():
            self._close_attempt(None, repeated=True)

    def close_solve(self, links: Ints) -> None:
        """`links` has a row of sender, receiver and count for each link of this attempt, in order."""
        with self._writing(), self._spool() as scratch:
            order = EventOrder(links, scratch) if len(links) else None
            if order:
                for events in _batches(self._events, EVENT):
                    order.add(events)
            self._close_attempt(order if order and order.is_complete else None, repeated=False)
        self._solve += 1

    def finish(self) -> None:
        """Puts the file in place, whole."""
        draft = self._path.with_name(f".{self._path.name}.{os.urandom(4).hex()}")
        row = f"%s,%d,{VERSION},%d,%d,%d,%.6f,%.6f\n"
        with self._writing(), contextlib.ExitStack() as cleanup:
            for spool in (self._text, self._late, self._links, self._events):
                cleanup.enter_context(spool)
            self._close_attempt(None, repeated=False)
            cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("x", encoding="ascii", newline="") as file:
                self._text.seek(0)
                file.write(COLUMNS + "\n")
                for late in _batches(self._late, _LATE):
                    starts = b"".join(islice(self._text, len(late))).decode().splitlines()
                    ends = late["repeated"], late["solve"], *(late["order"][key] for key in ORDER.names or ())
                    file.write(_formatted(row, [starts, *(column.tolist() for column in ends)]))
            with contextlib.suppress(OSError):  # Of the file that it replaces, if there is one.
                draft.chmod(self._path.stat().st_mode & 0o777)
            draft.replace(self._path)

    def _close_attempt(self, order: EventOrder | None, repeated: bool) -> None:
        for links in _batches(self._links, _LINK):
            late = np.zeros(len(links), _LATE)
            late["repeated"], late["solve"] = repeated, self._solve
            if order:
                late["order"] = order.of_next(links["sender"], links["receiver"])
            self._late.write(late.tobytes())
        for spool in (self._links, self._events):
            spool.seek(0)
            spool.truncate()

    def _spool(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self._path.parent)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BrokerError(2, f"cannot write {self._path}: {error.strerror}") from None


def _formatted(row: str, columns: list[list[Any]]) -> str:
    """In one call, as the agents wait for the broker meanwhile."""
    return row * len(columns[0]) % tuple(chain.from_iterable(zip(*columns, strict=True)))


def _batches(spool: IO[bytes], dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    spool.seek(0)
    while data := spool.read(_BATCH * dtype.itemsize):
        yield np.frombuffer(data, dtype)
