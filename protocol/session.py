"""An agent's side of the protocol, without I/O: attempts, pieces, windows and the detection of loss.

Nothing is ever sent again. A loss is detected, by a gap on a link or by the frame counts in heartbeats,
and the broker then opens a new attempt, in which every bus solves from the start.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from deeds.protocol import frames
from deeds.protocol.codec import decode, encode
from deeds.protocol.deadlock import MOST_LISTED
from deeds.protocol.errors import ProtocolError, StoppedError
from deeds.protocol.frames import DATA_HEADER, FRAME_CHARGE, HEADER, PIECE_BYTES, WINDOW_BYTES, Header
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.control import ErrorReport, Hello, Shutdown, Welcome
from deeds.protocol.messages.waiting import Blocked, Waiting

M = TypeVar("M", bound=Message)
_MAX_COUNT = 2**32 - 1


class Parcel(NamedTuple):
    """A whole message, encoded."""

    sender: int
    name: str
    body: bytes
    clock: float
    heading: bytes = b""
    round: int = 0
    rows: int = 0
    """These three are for the meter."""
    lag: float = 0.0
    """How much later than `clock` it would arrive on the modelled network."""


def parcel_of(sender: int, message: Message, body: bytes, clock: float) -> Parcel:
    """`body` is the encoded message."""
    name, heading, rows = type(message).__name__, message.TYPE.encode(), message.rows
    fields = sender, name, body, clock, heading, message.round, rows and min(rows, _MAX_COUNT), 0.0
    return tuple.__new__(Parcel, fields)  # Twice as quick as the class's own constructor.


def data_frames(attempt: int, receiver: int, parcel: Parcel, position: int) -> Iterator[tuple[bytes, int]]:
    """A message's pieces, each with the link's position after it."""
    body, name = parcel.body, parcel.name.encode()
    address = frames.VERSION, frames.DATA, attempt, parcel.sender, receiver
    label = len(body), len(name), parcel.heading, parcel.round, parcel.rows, parcel.clock, parcel.lag
    for start in range(0, len(body), PIECE_BYTES):
        frame = DATA_HEADER.pack(*address, position, *label) + name + body[start : start + PIECE_BYTES]
        position += len(frame) + FRAME_CHARGE
        yield frame, position


@dataclass(slots=True)
class _Link:
    """Positions count the bytes of a link's frames in one direction, each with its charge."""

    sent: int = 0
    confirmed: int = 0
    received: int = 0
    credited: int = 0
    pieces: list[bytes] = field(default_factory=list)


def read_control(kind: type[M], frame: bytes) -> M:
    message = decode(kind.__name__, frame[HEADER.size :])
    assert isinstance(message, kind)
    return message


class Session:
    """One for each process. `bus` is the first of those that it runs."""

    def __init__(self, bus: int, hello: Hello, transmit: Callable[[bytes], None]) -> None:
        self._bus, self._hello, self._transmit = bus, hello, transmit
        self._sent_count = self._sent_bytes = 0
        self.heartbeat_s: float | None = None
        self.is_traced = False
        self._open(0)

    def _open(self, attempt: int) -> None:
        self.attempt = attempt
        """0 until the broker has answered."""
        self._data_prefix = frames.PREFIX.pack(frames.VERSION, frames.DATA, attempt)
        self.inbox: deque[tuple[int, Parcel]] = deque()
        """Whole messages, each with its receiver."""
        self._links: dict[tuple[int, int], _Link] = defaultdict(_Link)
        """By the bus here and the bus there."""
        self._frames_out = self._frames_in = 0
        self._error_reported = self.is_interrupted = False

    @property
    def is_receiving(self) -> bool:
        """Whether some message has arrived in part."""
        return any(link.pieces for link in self._links.values())

    def beat(self, blocked: Iterable[Blocked] = ()) -> None:
        """`blocked` are the buses here that have not reported, if none can go on."""
        if self.attempt:
            buses = tuple(islice(blocked, MOST_LISTED))
            body = encode(Waiting(frames_in=self._frames_in, buses=buses)) if buses else b""
            self._control(frames.HEARTBEAT, position=self._frames_out, body=body)
        else:
            self._send_hello()

    def report_error(self, failure: ErrorReport) -> None:
        if not self._error_reported:
            self._error_reported = True
            self._frames_out += 1
            self._control(frames.ERROR, body=encode(replace(failure, text=failure.text[:4000])))

    def leave(self) -> None:
        self._control(frames.BYE)

    def send(self, receiver: int, parcel: Parcel) -> Iterator[None]:
        """Yields for as long as the link's window is full. A bus reaches the gatherer by its own number."""
        sender = parcel.sender
        link = self._links[sender, receiver]
        for frame, position in data_frames(self.attempt, receiver, parcel, link.sent):
            while link.sent - link.confirmed >= WINDOW_BYTES and receiver != sender:
                yield
            link.sent = position
            self._frames_out += 1
            self._transmit(frame)
        if receiver != sender:
            self._sent_count += 1
            self._sent_bytes += len(parcel.body)

    def send_counts(self, envelopes: bytes) -> None:
        """The headers of messages that stayed in this process. Their positions are time.monotonic_ns()."""
        sizes = np.frombuffer(envelopes, frames.ENVELOPE)["size"]
        self._sent_count += len(sizes)
        self._sent_bytes += int(sizes.sum(dtype=np.int64))
        self._frames_out += 1
        self._control(frames.COUNTS, position=time.monotonic_ns(), body=envelopes)

    def send_events(self, events: bytes) -> None:
        self._frames_out += 1
        self._control(frames.EVENTS, body=events)

    def take(self, frame: bytes) -> None:
        """Handles a frame from the broker. Whole messages go to `inbox`."""
        if frame.startswith(self._data_prefix) and HEADER.size <= len(frame) <= frames.MAX_FRAME_BYTES:
            self._take_data(frame)
            return
        header = frames.read_header(frame)
        if header.kind == frames.STOP:
            stop = read_control(Shutdown, frame)
            raise StoppedError(stop.status, stop.text)
        if header.kind == frames.WHO:
            self._send_hello()
        elif header.kind == frames.WELCOME:
            self._take_welcome(header, read_control(Welcome, frame))
        elif header.attempt != self.attempt:
            return
        elif header.kind == frames.INTERRUPT:
            self.is_interrupted = True
        elif header.kind == frames.CREDIT:
            self._frames_in += 1
            self._links[header.receiver, header.sender].confirmed = header.position
        elif header.kind == frames.HEARTBEAT:
            self._check(header.position == self._frames_in)
        else:
            raise ProtocolError(f"a frame of the unknown kind {header.kind}")

    def _take_welcome(self, header: Header, welcome: Welcome) -> None:
        self.heartbeat_s, self.is_traced = welcome.heartbeat_s, welcome.is_traced
        if header.attempt != self.attempt:
            self._hello = replace(self._hello, recoveries=welcome.recoveries)
            if not welcome.recoveries:  # A new solve, and no repetition.
                self._sent_count = self._sent_bytes = 0
            self._open(header.attempt)
        self._check(header.position == self._frames_in)

    def _take_data(self, frame: bytes) -> None:
        header = DATA_HEADER.unpack_from(frame)
        sender, bus, position, size, name_bytes, heading, sweep, rows, clock, lag = header[3:]
        link = self._links[bus, sender]
        self._frames_in += 1
        if position != link.received:
            self._check(False)
            return
        link.received += len(frame) + FRAME_CHARGE
        if link.received - link.credited >= WINDOW_BYTES // 2 and sender != bus:
            link.credited = link.received
            self._frames_out += 1
            self._transmit(frames.control_frame(frames.CREDIT, self.attempt, bus, sender, link.received))
        name, piece = frames.read_content(frame, name_bytes)
        link.pieces.append(piece)
        if len(link.pieces) * PIECE_BYTES >= size:
            body = b"".join(link.pieces)
            self.inbox.append((bus, Parcel(sender, name, body, clock, heading, sweep, rows, lag)))
            link.pieces.clear()

    def _check(self, nothing_lost: bool) -> bool:
        if not nothing_lost:
            self.report_error(ErrorReport(cause="messages lost"))
        return nothing_lost

    def _send_hello(self) -> None:
        hello = replace(self._hello, sent_count=self._sent_count, sent_bytes=self._sent_bytes)
        self._control(frames.HELLO, body=encode(hello))

    def _control(self, kind: int, position: int = 0, body: bytes = b"") -> None:
        self._transmit(frames.control_frame(kind, self.attempt, self._bus, 0, position, body))
