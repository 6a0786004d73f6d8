"""The buses of one process take turns. Messages between them are encoded and counted, not relayed."""

import time
from collections.abc import Iterator
from typing import Protocol

from deeds.agents import turns
from deeds.agents.backends.interface import Backend
from deeds.agents.endpoint import Process
from deeds.agents.run import run_bus
from deeds.agents.settings import Settings
from deeds.cases.view import AreaView
from deeds.protocol.deadlock import Waits
from deeds.protocol.events import EventLog
from deeds.protocol.frames import HEADER, PIECE_BYTES
from deeds.protocol.logs import log
from deeds.protocol.messages.waiting import Blocked
from deeds.protocol.session import Parcel

LOOK_NS = 2_000_000
"""How long work goes on before a look at what has come from other processes."""
COUNTS_NS = 250_000_000
"""How long counts may wait, so that the broker can show the round."""
_COUNTS_BYTES = PIECE_BYTES // HEADER.size * HEADER.size


class Outside(Protocol):
    """The other processes and the gatherer, as a `Channel` offers them."""

    def send(self, receiver: int, parcel: Parcel) -> None: ...

    def send_counts(self, envelopes: bytes) -> None: ...

    def receive(self, waits: Waits) -> tuple[int, Parcel]:
        """Waits for a message, and returns it with its receiver."""

    def has_arrivals(self) -> bool: ...

    def is_interrupted(self) -> bool: ...


class Area:
    def __init__(
        self,
        view: AreaView,
        settings: Settings,
        backend: Backend,
        outside: Outside,
        programs: turns.Programs | None = None,
        events: EventLog | None = None,
    ) -> None:
        """`programs` are by bus, and by default each is a whole run."""
        self._outside, self._events, self._unreported = outside, events, len(view.buses)
        self._is_shared, is_interrupted = len(view.buses) > 1, outside.is_interrupted
        programs = programs or {
            bus.bus: run_bus(bus, settings, backend, is_interrupted) for bus in view.buses
        }
        # Asking the kernel for CPU time can cost as much as the rest of a hop within a process.
        timer = time.perf_counter if self._is_shared else time.thread_time
        process = Process(settings, backend, is_interrupted, self._send, timer, events)
        is_watched = events or process.network or log.is_verbose
        self._turns = (
            turns.NativeTurns(view, programs, self._send)
            if turns.IS_NATIVE and self._is_shared and not is_watched
            else turns.Turns(view, programs, process)
        )

    @property
    def bus(self) -> int:
        """The one that ran last, which is to blame for an exception."""
        return self._turns.bus

    def run(self) -> None:
        """Returns once every bus has reported."""
        outside, buses, counts_at = self._outside, self._turns, 0
        while True:
            has_work = buses.run((now := time.monotonic_ns()) + LOOK_NS)
            if not self._unreported:
                return
            if self._is_shared and now >= counts_at:
                counts_at = now + COUNTS_NS
                self._send_counts()
            if not has_work:
                buses.deliver(*outside.receive(self._waits))
            while has_work and outside.has_arrivals():
                buses.deliver(*outside.receive(self._waits))

    def _waits(self) -> Iterator[Blocked]:
        return (wait.told(bus) for bus, wait in self._turns.waits().items())

    def _send(self, receiver: int, parcel: Parcel) -> None:
        if receiver == parcel.sender and parcel.name == "Report":
            self._unreported -= 1
            if not self._unreported:  # The last report may end the run.
                self._send_counts()
        self._outside.send(receiver, parcel)

    def _send_counts(self) -> None:
        envelopes = self._turns.take_envelopes()
        for first in range(0, len(envelopes), _COUNTS_BYTES):
            self._outside.send_counts(envelopes[first : first + _COUNTS_BYTES])
        if self._events:
            self._events.flush()
