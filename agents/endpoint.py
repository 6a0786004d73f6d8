"""Drives one bus's program: encoded messages in, encoded messages out, and no I/O."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

from deeds.agents.backends.interface import Backend
from deeds.agents.program import Program, Send, Wait
from deeds.agents.run import run_bus
from deeds.agents.settings import Settings
from deeds.agents.timekeeper import Timekeeper
from deeds.cases.errors import InputError
from deeds.cases.view import BusView
from deeds.protocol.codec import decode, encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.events import EventLog
from deeds.protocol.frames import MAX_MESSAGE_BYTES, PIECE_BYTES
from deeds.protocol.logs import log
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Report
from deeds.protocol.network_model import NetworkModel
from deeds.protocol.session import Parcel, parcel_of


@dataclass(slots=True)
class Process:
    """What the endpoints of one process have in common. An agent sees only the first three fields."""

    settings: Settings
    backend: Backend
    is_interrupted: Callable[[], bool]
    post: Callable[[int, Parcel], None]
    """Takes each message with its receiver, before the work that follows it."""
    timer: Callable[[], float] = time.thread_time
    events: EventLog | None = None
    network: NetworkModel | None = field(init=False)
    decoded: dict[str, tuple[bytes, Message]] = field(default_factory=dict)
    """The last message of each name. They are read-only, so one that many buses pass on is decoded once."""

    def __post_init__(self) -> None:
        self.network = self.settings.network()


class Endpoint:
    """Needs each link's messages once and in order; links may interleave in any way.

    `clock` is the working time on the longest chain of work that leads to this bus's present state. A message
    moves it when the agent takes the message, not when it happens to arrive.
    """

    __slots__ = (
        "_clock",
        "_inbox",
        "_keeper",
        "_neighbours",
        "_process",
        "_program",
        "_wait",
        "bus",
        "has_reported",
    )

    def __init__(self, view: BusView, process: Process, program: Program[Report] | None = None) -> None:
        """`program` is by default a whole run of the bus."""
        self.bus, self._neighbours, self._process = view.bus, frozenset(view.neighbours), process
        self._program = program or run_bus(view, process.settings, process.backend, process.is_interrupted)
        self._inbox: dict[int, list[Parcel]] = {}
        self._wait: Wait | None = None
        self._clock = 0.0
        self.has_reported = False
        network, events = process.network, process.events
        self._keeper = Timekeeper(view.bus, process.post, network, events) if network or events else None

    @property
    def wait(self) -> Wait | None:
        """What keeps the program from going on, between two calls of `advance`."""
        return self._wait

    def accept(self, parcel: Parcel) -> bool:
        """Keeps a message for its turn. Returns whether `advance` has work now."""
        sender = parcel[0]
        if sender in self._inbox:
            self._inbox[sender].append(parcel)
            return False
        if sender not in self._neighbours:
            refuse_stranger(sender)
        self._inbox[sender] = [parcel]
        wait = self._wait
        return wait is not None and (wait.sender == sender or wait.sender is None)

    def advance(self) -> None:  # noqa: C901 (a call would cost every message)
        """Starts or resumes the program, until it waits for a message that has not come, or has reported."""
        if self.has_reported:
            return
        bus, inbox, process, resume = self.bus, self._inbox, self._process, self._program.send
        keeper, timer, wait, self._wait = self._keeper, process.timer, self._wait, None
        post = keeper.post if keeper else process.post
        # The clock is `timer() + offset`, and `body` is the encoding of `known`.
        offset, known, body = self._clock - timer(), None, b""
        while True:
            delivery = None
            if wait is not None:
                sender = wait.sender
                if sender is None and inbox:
                    sender = min(inbox)
                if sender not in inbox:
                    self._wait, self._clock = wait, timer() + offset
                    return
                parcel = inbox[sender].pop(0) if len(inbox[sender]) > 1 else inbox.pop(sender)[0]
                if log.is_verbose:
                    _log_arrival(bus, parcel)
                if keeper:
                    keeper.take(parcel, timer() + offset)
                if parcel.clock > self._clock:
                    offset = max(offset, parcel.clock - timer())
                if wait.routes and (receiver := wait.routes.get((sender, parcel.name))) is not None:
                    post(receiver, Parcel(bus, *parcel[1:]))
                    continue
                known, body = _taken(parcel, process.decoded)
                delivery, wait = (sender, known), None
                del parcel
            try:
                request = resume(delivery)
            except StopIteration as end:
                self.has_reported = True
                post(bus, parcel_of(bus, end.value, encoded(bus, end.value), timer() + offset))
                return
            if isinstance(request, Wait):
                wait = request
                continue
            receiver, message = (
                (request.receiver, request.message) if isinstance(request, Send) else (bus, request)
            )
            if message is not known or not body:  # Often one is passed on, or goes to every child.
                known, body = message, encoded(bus, message)
            post(receiver, parcel_of(bus, message, body, timer() + offset))


def refuse_stranger(sender: int) -> NoReturn:
    raise ProtocolError(f"bus {sender} is not a neighbour")


def encoded(sender: int, message: Message) -> bytes:
    try:
        if len(body := encode(message)) <= MAX_MESSAGE_BYTES:
            return body
    except ValueError as error:
        if "too large" not in str(error):  # msgpack's own limit, of 4 GiB for one array.
            raise
    raise InputError(
        f"bus {sender}: a {message.TYPE} message is past the limit of {MAX_MESSAGE_BYTES >> 30} GiB; "
        "use a shorter --window or a coarser --step"
    )


def decoded(sender: int, name: str, body: bytes) -> Message:
    try:
        return decode(name, body)
    except ProtocolError as error:
        raise ProtocolError(f"bus {sender} sent {error}") from None


def _taken(parcel: Parcel, recent: dict[str, tuple[bytes, Message]]) -> tuple[Message, bytes]:
    """The message, and its body for passing on, unless that would hold a large table twice."""
    name, body = parcel.name, parcel.body
    if (last := recent.get(name)) and last[0] is body:
        return last[1], body
    message = decoded(parcel.sender, name, body)
    log.context["phase"] = message.TYPE.lower()
    if len(body) > PIECE_BYTES:
        return message, b""
    recent[name] = body, message
    return message, body


def _log_arrival(bus: int, parcel: Parcel) -> None:
    sender, name, body = parcel[:3]
    log.debug("received", bus=bus, message=name, sender=sender, round=parcel.round, bytes=len(body))
