"""The buses of one process take turns. Messages between them are encoded and counted, not relayed."""

import time
from collections.abc import Mapping
from typing import Protocol

from deeds.agents.backends.interface import Backend
from deeds.agents.endpoint import Endpoint, Process
from deeds.agents.program import Program
from deeds.agents.settings import Settings
from deeds.cases.view import AreaView
from deeds.protocol.events import EventLog
from deeds.protocol.frames import COUNTS, HEADER, PIECE_BYTES, VERSION
from deeds.protocol.messages.reports import Report
from deeds.protocol.session import Parcel

LOOK_S = 0.002
"""How long work goes on before a look at what has come from other processes."""
COUNTS_S = 0.25
"""How long counts may wait, so that the broker can show the round."""
_MOST_COUNTS = PIECE_BYTES // HEADER.size
_pack = HEADER.pack


class Outside(Protocol):
    """The other processes and the gatherer, as a `Channel` offers them."""

    def send(self, receiver: int, parcel: Parcel) -> None: ...

    def send_counts(self, envelopes: bytes) -> None: ...

    def receive(self) -> tuple[int, Parcel]:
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
        programs: Mapping[int, Program[Report]] | None = None,
        events: EventLog | None = None,
    ) -> None:
        """`programs` are by bus, and by default each is a whole run."""
        # Asking the kernel for CPU time can cost as much as the rest of a hop within a process.
        timer = time.thread_time if len(view.buses) == 1 else time.perf_counter
        process = Process(settings, backend, outside.is_interrupted, self._post, timer, events)
        self._outside, self._unreported, self._events = outside, len(view.buses), events
        # Stacks: depth first, a subtree is finished while its data is still in the cache.
        self._urgent: list[Endpoint] = []
        self._ready: list[Endpoint] = []
        self._buses = {
            bus.bus: (
                Endpoint(bus, process, programs[bus.bus] if programs else None),
                self._urgent if bus.bus in view.gateways else self._ready,
            )
            for bus in view.buses
        }
        self._envelopes: list[bytes] = []
        self.bus = view.buses[0].bus
        """The one that ran last, which is to blame for an exception."""

    def run(self) -> None:
        """Returns once every bus has reported."""
        outside, urgent, ready, clock = self._outside, self._urgent, self._ready, time.monotonic
        for endpoint, stack in reversed(self._buses.values()):
            stack.append(endpoint)
        look_at = counts_at = clock()
        while self._unreported:
            if urgent or ready:
                endpoint = (urgent or ready).pop()
                self.bus = endpoint.bus
                endpoint.advance()
            else:
                self._deliver(*outside.receive())
            if (urgent or ready) and (now := clock()) >= look_at:
                look_at = now + LOOK_S
                while len(self._buses) > 1 and outside.has_arrivals():
                    self._deliver(*outside.receive())
                if now >= counts_at:
                    counts_at = now + COUNTS_S
                    self._send_counts()

    def _deliver(self, receiver: int, parcel: Parcel) -> None:
        endpoint, stack = self._buses[receiver]
        if endpoint.accept(parcel):
            stack.append(endpoint)

    def _post(self, receiver: int, parcel: Parcel) -> None:
        sender, name, body, clock, heading, sweep, rows = parcel[:7]
        if receiver != sender and (here := self._buses.get(receiver)):
            now, size, envelopes = time.monotonic_ns(), len(body), self._envelopes
            envelopes.append(
                _pack(VERSION, COUNTS, 0, sender, receiver, now, size, len(name), heading, sweep, rows, clock)
            )
            if here[0].accept(parcel):
                here[1].append(here[0])
            if len(envelopes) == _MOST_COUNTS:
                self._send_counts()
            return
        if receiver == sender and name == "Report":
            self._unreported -= 1
            if not self._unreported:  # The last report may end the run.
                self._send_counts()
        self._outside.send(receiver, parcel)

    def _send_counts(self) -> None:
        if self._envelopes:
            self._outside.send_counts(b"".join(self._envelopes))
            self._envelopes.clear()
        if self._events:
            self._events.flush()
