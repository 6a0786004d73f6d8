"""Counts messages by type, link and round.

Recording only keeps each message's envelope. NumPy sums them later, many at a time.
"""

import re
import time
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deeds.broker.trace import Trace
from deeds.protocol.frames import COUNTS, DATA, ENVELOPE, HEADER, PIECE_BYTES, Header, wire_bytes

BATCH = 50_000
"""Envelopes that may wait to be summed."""
_GROUPS = {
    "by_type": ("heading",),
    "by_link": ("sender", "receiver"),
    "by_round": ("round",),
    "by_kind": ("kind",),
}
Sums = NDArray[np.int64]


class Meter:
    def __init__(self, encrypted: bool, trace: Trace | None) -> None:
        self._encrypted, self._trace = encrypted, trace
        self._origin = time.monotonic()
        self.envelopes, self.times = bytearray(), array("d")
        """The relay appends to both for each whole message, with time.monotonic()."""
        self.is_traced = trace is not None
        self._start_counting()

    def _start_counting(self) -> None:
        self._round = 0
        self._sums = _no_sums()
        self._repeated = {"count": 0, "bytes": 0}
        self._apart = {name: {"count": 0, "wire_bytes": 0} for name in ("control", "heartbeats")}

    def count_unrelayed(self, messages: NDArray[np.void], sent_ns: int) -> None:
        """Messages within a process. Each one's position, and `sent_ns`, are readings of its clock."""
        messages = messages.copy()
        messages["kind"] = COUNTS
        self.envelopes += messages.tobytes()
        ages = (float(sent_ns) - messages["position"]) * 1e-9
        self.times.frombytes(np.maximum(time.monotonic() - ages, self._origin).tobytes())
        if len(self.times) > BATCH:
            self.settle()

    def add_events(self, events: bytes) -> None:
        if self._trace:
            self._trace.add_events(events)

    def latest_round(self) -> int:
        if self.envelopes:
            self._round = Header._make(HEADER.unpack(self.envelopes[-HEADER.size :])).round or self._round
        return self._round

    def count_apart(self, frame: bytes, is_heartbeat: bool = False) -> None:
        """One hop of a frame that is no message between buses."""
        sums = self._apart["heartbeats" if is_heartbeat else "control"]
        sums["count"] += 1
        sums["wire_bytes"] += wire_bytes(len(frame), self._encrypted)

    def count_repeated(self, count: int, size: int) -> None:
        self._repeated["count"] += count
        self._repeated["bytes"] += size

    def abandon(self) -> None:
        """All that was counted so far belongs to an attempt that will be repeated."""
        traffic = self.traffic()
        self.count_repeated(traffic["count"], traffic["bytes"])
        self._sums = _no_sums()
        if self._trace:
            self._trace.abandon()

    def next_solve(self) -> None:
        """Ends a solve. The trace and its clock go on, and all counts begin again."""
        self.settle()
        if self._trace:
            self._trace.close_solve(self._sums["by_link"][:, :3])
        self._start_counting()

    def settle(self) -> None:
        if not self.times:
            return
        messages = np.frombuffer(bytes(self.envelopes), ENVELOPE).copy()
        times = np.array(self.times) - self._origin
        del self.envelopes[:], self.times[:]
        # A heading comes from a peer, and ends up in files. As a big-endian number, it sorts as text does.
        headings = messages["heading"].view(">i8")
        for number in np.unique(headings).tolist():
            if not re.fullmatch(rb"[A-Z][A-Z0-9_]*", _heading(number)):
                messages["heading"][headings == number] = b"OTHER"
        wire, size = self._wire_bytes(messages), messages["size"].astype(np.int64)
        for group, keys in _GROUPS.items():
            columns = (headings if key == "heading" else messages[key] for key in keys)
            new = np.column_stack([*columns, np.ones_like(size), size, size, wire])
            self._sums[group] = _reduced(np.concatenate([self._sums[group], new]), len(keys))
        if self._trace:
            self._trace.add(times, messages, wire)

    def traffic(self) -> dict[str, Any]:
        self.settle()
        types, links, rounds, kinds = (self._sums[group].tolist() for group in _GROUPS)
        count, size, largest, wire = zip((0, 0, 0, 0), *(row[1:] for row in types), strict=True)
        return _named([sum(count), sum(size), max(largest), sum(wire)]) | {
            "crossed": _named(next((row for row in kinds if row[0] == DATA), [0, 0, 0, 0])),
            "by_type": {_heading(row[0]).decode(): _named(row) for row in types},
            "by_link": [{"sender": row[0], "receiver": row[1]} | _named(row) for row in links],
            "by_round": [{"round": row[0]} | _named(row) for row in rounds],
            "repeated": dict(self._repeated),
            **{name: dict(sums) for name, sums in self._apart.items()},
        }

    def _wire_bytes(self, messages: NDArray[np.void]) -> NDArray[np.int64]:
        size = messages["size"].astype(np.int64)
        envelope = HEADER.size + messages["name_bytes"].astype(np.int64)
        full = (size - 1) // PIECE_BYTES
        one_hop: NDArray[np.int64] = full * wire_bytes(envelope + PIECE_BYTES, self._encrypted)
        one_hop += wire_bytes(envelope + size - full * PIECE_BYTES, self._encrypted)
        return 2 * one_hop


def _reduced(table: Sums, keys: int) -> Sums:
    """Each row is `keys` keys and then the four figures. Rows with equal keys become one, in order."""
    if not len(table):
        return table
    table = table[np.lexsort(table[:, keys - 1 :: -1].T)]
    starts = np.flatnonzero(np.append(True, (table[1:, :keys] != table[:-1, :keys]).any(axis=1)))
    sums: Sums = np.add.reduceat(table, starts)
    sums[:, :keys], sums[:, -2] = table[starts, :keys], np.maximum.reduceat(table[:, -2], starts)
    return sums


def _no_sums() -> dict[str, Sums]:
    return {group: np.empty((0, len(keys) + 4), np.int64) for group, keys in _GROUPS.items()}


def _heading(number: int) -> bytes:
    return number.to_bytes(8, signed=True).rstrip(b"\0")


def _named(row: list[int]) -> dict[str, Any]:
    return dict(zip(("count", "bytes", "largest_bytes", "wire_bytes"), row[-4:], strict=True))
