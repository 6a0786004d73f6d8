"""The broker's record of each process and each link in the current attempt."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field

from deeds.protocol import frames
from deeds.protocol.codec import decode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.control import Hello
from deeds.protocol.messages.waiting import Waiting
from deeds.protocol.session import Parcel


@dataclass(slots=True, eq=False)
class Link:
    """One direction between neighbours in two processes, or from a bus to the gatherer."""

    receiver: "MemberState"
    sent: int = 0
    confirmed: int = 0
    partial: int = 0
    """The bytes so far of a message that comes in pieces."""


@dataclass(slots=True, eq=False)
class MemberState:
    bus: int
    """The first of its buses."""
    name: str
    """Such as "bus 14" or "area 2"."""
    buses: set[int] = field(default_factory=set)
    route: bytes | None = None
    """The routing id of the process that runs them; None until one has joined."""
    hello: Hello | None = None
    foreign_version: int | None = None
    """The protocol of a process that had this bus's key, and could not join."""
    settled: bool = False
    """Whether that process has answered its welcome."""
    heard_at: float = 0.0
    faults: Counter[str] = field(default_factory=Counter)

    links: dict[bytes, Link] = field(default_factory=dict)
    """By the address that its data frames must begin with. One look-up checks all five of its fields."""
    frames_in: int = 0
    frames_out: int = 0
    frames_at_beat: int | None = None
    waiting: Waiting | None = None
    """`frames_in` at its last heartbeat, and what that told if the process was idle."""
    held: list[bytes] = field(default_factory=list)
    """Frames that came before the bus did."""
    pieces: list[bytes] = field(default_factory=list)
    parcels: dict[int, list[Parcel]] = field(default_factory=dict)
    """By bus: what it has sent to the gatherer."""
    unreported: set[int] = field(default_factory=set)

    @property
    def host(self) -> str | None:
        return "".join(filter(str.isprintable, self.hello.host[:255])) if self.hello else None

    @property
    def has_schedule(self) -> bool:
        """Whether a root here has told of one."""
        for parcel in (parcel for sent in self.parcels.values() for parcel in reversed(sent)):
            with contextlib.suppress(ProtocolError):  # The gatherer will name the sender.
                if getattr(decode(parcel.name, parcel.body), "welfare", None) is not None:
                    return True
        return False

    def start_over(self) -> None:
        self.frames_at_beat = self.waiting = None
        self.links, self.frames_in, self.frames_out, self.unreported = {}, 0, 0, set(self.buses)
        self.held, self.pieces, self.parcels = [], [], {bus: [] for bus in self.buses}

    def collect(self, frame: bytes, is_whole: bool) -> Parcel | None:
        """Keeps a piece of a message for the gatherer, and returns the message once it is whole."""
        header = frames.read_header(frame)
        if header.sender not in self.unreported:
            return None
        name, piece = frames.read_content(frame, header.name_bytes)
        self.pieces.append(piece)
        if not is_whole:
            return None
        clock, lag = frames.DATA_HEADER.unpack_from(frame)[-2:]
        parcel = Parcel(header.sender, name, b"".join(self.pieces), clock, lag=lag)
        self.parcels[header.sender].append(parcel)
        self.pieces.clear()
        if header.heading.rstrip(b"\0") == b"REPORT":
            self.unreported.remove(header.sender)
        return parcel
