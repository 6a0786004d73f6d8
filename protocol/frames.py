"""The envelope around everything on the wire, and the size limits. docs/protocol.md is the specification."""

import struct
from typing import Any, NamedTuple

import numpy as np

from deeds.protocol.errors import ProtocolError

VERSION = 2

# Kinds of frame. Plain integers, because an Enum is slow on the path of every message.
DATA, CREDIT, HELLO, WELCOME, HEARTBEAT, WHO, ERROR, STOP, BYE, INTERRUPT, COUNTS, EVENTS = range(1, 13)

HEADING_BYTES = 8
LAYOUT = {
    "version": "B",
    "kind": "B",
    "attempt": "I",
    "sender": "q",
    "receiver": "q",
    "position": "Q",
    "size": "I",
    "name_bytes": "B",
    "heading": f"{HEADING_BYTES}s",
    "round": "I",
    "rows": "I",
    "clock": "d",
    "lag": "d",
}
DATA_HEADER = struct.Struct("<" + "".join(LAYOUT.values()))
HEADER = struct.Struct(DATA_HEADER.format[:-1] + "8x")
"""The same with a lag of 0, which only the receiver of a data frame reads."""
ENVELOPE = np.dtype(
    [(name, f"S{code[:-1]}" if code.endswith("s") else f"<{code}") for name, code in LAYOUT.items()]
)
"""The header again, for reading many at once."""
PREFIX = struct.Struct("<BBI")
"""The start of the header, which is the same for all the data in one attempt."""
ADDRESS = struct.Struct("<BBIqq")
"""A longer start, which is the same on one link."""
EXTENT = struct.Struct("<QIB")
"""What follows the address: position, size and name_bytes."""

MAX_MESSAGE_BYTES = 2**31
PIECE_BYTES = 2**18
"""A longer message travels in pieces of this size, so that heartbeats pass between them."""
MAX_FRAME_BYTES = HEADER.size + 255 + PIECE_BYTES
WINDOW_BYTES = 2**21
"""A sender waits while this much of a link's traffic is unconfirmed. That bounds the broker's memory."""
FRAME_CHARGE = 512
"""Added to each frame's length in that account, for the memory that even an empty frame takes."""


class Header(NamedTuple):
    version: int = VERSION
    kind: int = DATA
    attempt: int = 0
    sender: int = 0
    receiver: int = 0
    position: int = 0
    size: int = 0
    name_bytes: int = 0
    heading: bytes = b""
    round: int = 0
    rows: int = 0
    clock: float = 0.0


def control_frame(
    kind: int, attempt: int, sender: int = 0, receiver: int = 0, position: int = 0, body: bytes = b""
) -> bytes:
    return HEADER.pack(VERSION, kind, attempt, sender, receiver, position, len(body), 0, b"", 0, 0, 0) + body


def is_foreign(frame: bytes) -> bool:
    """Every version of the protocol begins each frame with its number."""
    return bool(frame) and frame[0] != VERSION


def mismatch(peer: str, version: int, here: str) -> str:
    versions = f"{peer} speaks protocol {version}, but {here} speaks protocol {VERSION}"
    return f"{versions}; install the same DEEDS on both"


def read_header(frame: bytes) -> Header:
    if is_foreign(frame):
        raise ProtocolError(
            f"another protocol version: it speaks protocol {frame[0]}, and we speak {VERSION}"
        )
    if len(frame) > MAX_FRAME_BYTES:
        raise ProtocolError(f"oversized frame: {len(frame)} bytes")
    if len(frame) < HEADER.size:
        raise ProtocolError(f"truncated frame: {len(frame)} bytes")
    return Header._make(HEADER.unpack_from(frame))


def read_content(frame: bytes, name_bytes: int) -> tuple[str, bytes]:
    """A data frame's message name, and its piece of that message."""
    start = HEADER.size + name_bytes
    return frame[HEADER.size : start].decode("ascii", "replace"), frame[start:]


def wire_bytes(frame_bytes: Any, encrypted: bool) -> Any:
    """What TCP carries for a frame, or for an array of them, on one hop: ZMTP's prefix and CURVE's box."""
    boxed = frame_bytes + 33 * encrypted
    return boxed + 2 + 7 * (boxed > 255)
