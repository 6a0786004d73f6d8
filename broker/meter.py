"""Counts relayed messages by type, link and round.

Recording only keeps each message's envelope. NumPy sums them later, many at a time.
"""

import re
import time
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deeds.broker.trace import Trace
from deeds.protocol.frames import HEADER, LAYOUT, PIECE_BYTES, Header, wire_bytes
from deeds.protocol.session import Parcel

BATCH = 50_000
"""Envelopes that may wait to be summed."""
ENVELOPE = np.dtype(
    [(name, f"S{code[:-1]}" if code.endswith("s") else f"<{code}") for name, code in LAYOUT.items()]
)
_GROUPS = {"by_type": ("heading",), "by_link": ("sender", "receiver"), "by_round": ("round",)}
Sums = dict[tuple[Any, ...], list[int]]


class Meter:
    def __init__(self, encrypted: bool, trace: Trace | None) -> None:
        self._encrypted, self._trace = encrypted, trace
        self._origin = time.monotonic()
        self.envelopes, self.times = bytearray(), array("d")
        """The relay appends to both for each whole message, with time.monotonic()."""
        self._round = 0
        self._sums: dict[str, Sums] = {group: {} for group in _GROUPS}
        self._repeated = {"count": 0, "bytes": 0}
        self._apart = {name: {"count": 0, "wire_bytes": 0} for name in ("control", "heartbeats")}

    def count(self, receiver: int, parcel: Parcel) -> None:
        """For a message that came in no frame. The relay appends the frame's own header, which is quicker."""
        label = len(parcel.body), len(parcel.name), parcel.heading, parcel.round, parcel.rows, parcel.clock
        self.envelopes += HEADER.pack(0, 0, 0, parcel.sender, receiver, 0, *label)
        self.times.append(time.monotonic())
        if len(self.times) > BATCH:
            self.settle()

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
        self._sums = {group: {} for group in _GROUPS}
        if self._trace:
            self._trace.abandon()

    def settle(self) -> None:
        if not self.times:
            return
        messages = np.frombuffer(bytes(self.envelopes), ENVELOPE).copy()
        times = np.array(self.times) - self._origin
        del self.envelopes[:], self.times[:]
        # A heading comes from a peer, and ends up in files.
        for heading in set(messages["heading"].tolist()):
            if not re.fullmatch(rb"[A-Z][A-Z0-9_]*", heading):
                messages["heading"][messages["heading"] == heading] = b"OTHER"
        wire = self._wire_bytes(messages)
        for group, keys in _GROUPS.items():
            _add(self._sums[group], [messages[key] for key in keys], messages["size"].astype(np.int64), wire)
        if self._trace:
            self._trace.add(times, messages, wire)

    def traffic(self) -> dict[str, Any]:
        self.settle()
        types, links, rounds = (sorted(self._sums[group].items()) for group in _GROUPS)
        count, size, largest, wire = zip((0, 0, 0, 0), *(sums for _, sums in types), strict=True)
        return _named([sum(count), sum(size), max(largest), sum(wire)]) | {
            "by_type": {key[0].decode(): _named(sums) for key, sums in types},
            "by_link": [{"sender": key[0], "receiver": key[1]} | _named(sums) for key, sums in links],
            "by_round": [{"round": key[0]} | _named(sums) for key, sums in rounds],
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


def _add(sums: Sums, keys: list[NDArray[Any]], size: NDArray[np.int64], wire: NDArray[np.int64]) -> None:
    order = np.lexsort(keys)
    keys, size, wire = [key[order] for key in keys], size[order], wire[order]
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    names = zip(*(key[starts].tolist() for key in keys), strict=True)
    figures = np.column_stack(
        [
            np.diff(starts, append=len(size)),
            np.add.reduceat(size, starts),
            np.maximum.reduceat(size, starts),
            np.add.reduceat(wire, starts),
        ]
    )
    for name, new in zip(names, figures.tolist(), strict=True):
        old = sums.get(name, [0, 0, 0, 0])
        sums[name] = [old[0] + new[0], old[1] + new[1], max(old[2], new[2]), old[3] + new[3]]


def _named(sums: list[int]) -> dict[str, Any]:
    return dict(zip(("count", "bytes", "largest_bytes", "wire_bytes"), sums, strict=True))
