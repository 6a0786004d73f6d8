"""Connects the I/O-free agent to its channel, and keeps the clock of the critical path."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator

from deeds.agents.agent import Agent, Output
from deeds.agents.backends.choice import choose_backend
from deeds.agents.program import Send
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.view import BusView
from deeds.protocol.access import Credentials
from deeds.protocol.channel import Channel
from deeds.protocol.codec import decode, encode
from deeds.protocol.errors import AbandonedError, DismissedError, ProtocolError
from deeds.protocol.frames import MAX_MESSAGE_BYTES, PIECE_BYTES
from deeds.protocol.logs import log
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.control import Complaint
from deeds.protocol.messages.reports import Report
from deeds.protocol.session import Parcel, parcel_of


def serve(
    view: BusView,
    settings: Settings,
    credentials: Credentials,
    slot: int,
    interrupt: Callable[[DismissedError], None],
) -> DismissedError:
    """Solves, again if need be, until the run is over. `interrupt` is called if that happens mid-join."""
    log.context.update(bus=view.bus, phase="join")
    channel = Channel(credentials, interrupt)
    try:
        while True:
            # Even a bus that has reported stays, because another's fault makes all begin again.
            channel.begin()
            log.info("solving", broker=str(credentials.terms.broker))
            if complaint := _try(view, settings, slot, channel):
                channel.complain(complaint)
    except DismissedError as dismissal:
        return dismissal
    finally:
        channel.close()


def _try(view: BusView, settings: Settings, slot: int, channel: Channel) -> Complaint | None:
    try:
        _Attempt(view.bus, Agent(view, settings, choose_backend(settings.backend, slot)), channel).run()
    except AbandonedError:
        log.info("starting over")
    except DismissedError:
        raise
    except ProtocolError as error:
        log.warning("turned away", reason=str(error))
        return Complaint(cause="bad message", text=str(error))
    except InputError as error:
        return Complaint(cause="refused", text=str(error))
    except MemoryError:
        return Complaint(
            cause="crashed", text="it ran out of memory; lower --memory-mb, or use a coarser --step"
        )
    except Exception as error:
        log.error("crashed", exc_info=error)
        return Complaint(cause="crashed", text=f"{type(error).__name__}: {error}")
    return None


class _Attempt:
    """`clock` is the CPU time on the longest chain of work that leads to this bus's present state.

    A message moves it when the agent takes the message, not when it happens to arrive.
    """

    def __init__(self, bus: int, agent: Agent, channel: Channel) -> None:
        self._bus, self._agent, self._channel = bus, agent, channel
        self._clock = 0.0
        self._early: dict[int, deque[Parcel]] = defaultdict(deque)
        self._reported = False
        self._verbose = log.shows("debug")

    def run(self) -> None:
        self._emit(self._agent.start(), time.thread_time())
        while not self._reported:
            self._take(self._next_wanted())
        log.info("reported", phase="done")

    def _next_wanted(self) -> Parcel:
        for sender, queue in self._early.items():
            if queue and self._agent.wants(sender):
                return queue.popleft()
        while not self._agent.wants((parcel := self._channel.receive()).sender):
            self._early[parcel.sender].append(parcel)
        return parcel

    def _take(self, parcel: Parcel) -> None:
        sender, name, body = parcel.sender, parcel.name, parcel.body
        if self._verbose:
            log.debug("received", message=name, sender=sender, round=parcel.round, bytes=len(body))
        self._clock = max(self._clock, parcel.clock)
        if (receiver := self._agent.onward(sender, name)) is not None:
            self._channel.send(receiver, parcel)
            return
        try:
            message = decode(name, body)
        except ProtocolError as error:
            raise ProtocolError(f"bus {sender} sent {error}") from None
        log.context["phase"] = message.TYPE.lower()
        del parcel
        if len(body) > PIECE_BYTES:  # It is kept for passing on, unless that holds a large table twice.
            body = b""
        self._emit(self._agent.receive(sender, message), time.thread_time(), message, body)

    def _emit(
        self, outputs: Iterator[Output], since: float, encoded: Message | None = None, body: bytes = b""
    ) -> None:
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
            self._channel.send(receiver, parcel_of(self._bus, message, body, self._clock))
            self._reported = type(message) is Report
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
