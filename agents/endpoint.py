"""An agent as both transports see it: encoded messages in, encoded messages out, and no I/O."""

import time
from collections import defaultdict, deque
from collections.abc import Iterator

from deeds.agents.agent import Agent, Output
from deeds.agents.program import Send
from deeds.cases.errors import InputError
from deeds.protocol.codec import decode, encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.frames import MAX_MESSAGE_BYTES, PIECE_BYTES
from deeds.protocol.logs import log
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Report
from deeds.protocol.session import Parcel, parcel_of

Outgoing = Iterator[tuple[int, Parcel]]
"""Messages, each with its receiver."""


class Endpoint:
    """`clock` is the CPU time on the longest chain of work that leads to this bus's present state.

    A message moves it when the agent takes the message, not when it happens to arrive.
    """

    def __init__(self, bus: int, agent: Agent) -> None:
        self._bus, self._agent = bus, agent
        self._clock = 0.0
        self._early: dict[int, deque[Parcel]] = defaultdict(deque)
        self.has_reported = False
        self._verbose = log.shows("debug")

    def start(self) -> Outgoing:
        yield from self._emit(self._agent.start(), time.thread_time())
        yield from self._take_wanted()

    def receive(self, parcel: Parcel) -> Outgoing:
        self._early[parcel.sender].append(parcel)
        return self._take_wanted()

    def _take_wanted(self) -> Outgoing:
        while queue := self._wanted():
            yield from self._take(queue.popleft())

    def _wanted(self) -> deque[Parcel] | None:
        for sender, queue in self._early.items():
            if queue and self._agent.wants(sender):
                return queue
        return None

    def _take(self, parcel: Parcel) -> Outgoing:
        sender, name, body = parcel.sender, parcel.name, parcel.body
        if self._verbose:
            log.debug("received", message=name, sender=sender, round=parcel.round, bytes=len(body))
        self._clock = max(self._clock, parcel.clock)
        if (receiver := self._agent.onward(sender, name)) is not None:
            yield receiver, Parcel(self._bus, *parcel[1:])
            return
        try:
            message = decode(name, body)
        except ProtocolError as error:
            raise ProtocolError(f"bus {sender} sent {error}") from None
        log.context["phase"] = message.TYPE.lower()
        del parcel
        if len(body) > PIECE_BYTES:  # It is kept for passing on, unless that holds a large table twice.
            body = b""
        yield from self._emit(self._agent.receive(sender, message), time.thread_time(), message, body)

    def _emit(
        self, outputs: Iterator[Output], since: float, encoded: Message | None = None, body: bytes = b""
    ) -> Outgoing:
        """`body` is the encoding of `encoded`. Often one message is passed on, or goes to every child."""
        for output in outputs:
            receiver, message = (
                (output.receiver, output.message) if type(output) is Send else (self._bus, output)
            )
            assert isinstance(message, Message)
            if message is not encoded or not body:
                encoded, body = message, self._encode(message)
            now = time.thread_time()
            self._clock, since = self._clock + now - since, now
            yield receiver, parcel_of(self._bus, message, body, self._clock)
            self.has_reported = type(message) is Report
        self._clock += time.thread_time() - since

    def _encode(self, message: Message) -> bytes:
        try:
            if len(body := encode(message)) <= MAX_MESSAGE_BYTES:
                return body
        except ValueError as error:
            if "too large" not in str(error):  # msgpack's own limit, of 4 GiB for one array.
                raise
        raise InputError(
            f"bus {self._bus}: a {message.TYPE} message is past the limit of {MAX_MESSAGE_BYTES >> 30} GiB; "
            "use a shorter --window or a coarser --step"
        )
