"""In a traced run, each process tells the broker in which order its buses sent and took messages."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deeds.protocol.frames import PIECE_BYTES

SENT, TAKEN, REPORTED = range(3)
EVENT = np.dtype([("kind", "B"), ("sender", "<q"), ("receiver", "<q"), ("clock", "<d")])
"""`clock` is that of the bus that acts. For TAKEN, it is read before the bus waits."""
_pack = struct.Struct("<Bqqd").pack
_FULL = PIECE_BYTES - EVENT.itemsize


def actors(events: NDArray[Any]) -> NDArray[np.int64]:
    """The bus at which each happened."""
    return np.where(events["kind"] == TAKEN, events["receiver"], events["sender"])


class EventLog:
    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send, self._events = send, bytearray()

    def add(self, kind: int, sender: int, receiver: int, clock: float) -> None:
        self._events += _pack(kind, sender, receiver, clock)
        if len(self._events) > _FULL:
            self.flush()

    def flush(self) -> None:
        if self._events:
            self._send(bytes(self._events))
            self._events.clear()
