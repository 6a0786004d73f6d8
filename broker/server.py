"""The broker's loop: it relays until every bus has reported, watches for absences, and ends the run."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.backend import Socket

from deeds.broker.authenticator import Authenticator
from deeds.broker.configuration import BrokerError, RunConfiguration, Transcript
from deeds.broker.meter import BATCH, Meter
from deeds.broker.switchboard import Switchboard, dismissal_frame
from deeds.broker.trace import Trace
from deeds.protocol import frames
from deeds.protocol.access import Address
from deeds.protocol.logs import log
from deeds.protocol.session import Parcel

TICK_S = 0.25
FAREWELL_S = 5.0
_SNDMORE = int(zmq.SNDMORE)
_send = Socket.send  # Without pyzmq's wrapper, which costs as much as the call.


class Broker:
    """`listener` is a socket that already listens at `address`. `on_note` gets each progress message."""

    def __init__(
        self,
        configuration: RunConfiguration,
        address: Address,
        *,
        listener: int | None = None,
        trace: Path | None = None,
        on_note: Callable[[Parcel], None] = lambda parcel: None,
    ) -> None:
        self._timeout_s = configuration.terms.timeout_s
        self._trace = Trace(trace) if trace else None
        self._meter = Meter(configuration.terms.encrypted, self._trace)
        self._authenticator = Authenticator(configuration, address, listener)
        self.address, self.turn_away = self._authenticator.address, self._authenticator.turn_away
        self._router, self.rejections = self._authenticator.router, self._authenticator.rejections
        self._board = Switchboard(configuration, self, self._meter, on_note)
        self._tick_s = min(TICK_S, self._board.heartbeat_s)
        self._router.set(zmq.RCVTIMEO, max(1, round(1000 * self._tick_s)))
        self._ticked_at = self._arrival_at = time.monotonic()
        self._joined = 0

    def transmit(self, route: bytes, frame: bytes) -> None:
        """Never blocks: a ROUTER drops what it cannot queue, and heartbeats then show the loss."""
        _send(self._router, route, _SNDMORE)
        _send(self._router, frame)

    def run(self) -> Transcript:
        """Raises BrokerError if the run breaks. The trace is written either way."""
        log.info("listening", address=str(self.address), buses=len(self._board.members))
        try:
            self._relay()
            transcript = self._board.transcript()
        finally:
            self._authenticator.expects_departures = True
            if self._trace:
                self._meter.settle()
                self._trace.finish()
        return replace(transcript, traffic=transcript.traffic | {"rejected": self.rejections.total()})

    def dismiss(self, status: int = 0, text: str = "") -> None:
        """Tells the buses to exit with `status`, gives them a moment to answer, and closes."""
        farewell, waiting = dismissal_frame(status, text), set(self._board.routes)
        for route in waiting:
            self.transmit(route, farewell)
        # Nobody waits for a bus that has been silent for long.
        recently = time.monotonic() - min(self._timeout_s, 3 * self._board.heartbeat_s + FAREWELL_S)
        waiting = {route for route in waiting if self._board.routes[route].heard_at > recently}
        deadline = time.monotonic() + min(FAREWELL_S, self._timeout_s)
        while waiting and time.monotonic() < deadline:
            try:
                route, frame, *_ = *self._router.recv_multipart(), b""
            except zmq.Again:
                continue
            if frame[1:2] == bytes([frames.BYE]):
                waiting.discard(route)
            elif frame[1:2] in (bytes([frames.HEARTBEAT]), bytes([frames.HELLO])):
                self.transmit(route, farewell)
        self._authenticator.close(linger_s=0.1)

    def _relay(self) -> None:
        board, receive, clock = self._board, self._router.recv, time.monotonic
        routes, take, next_tick = board.routes, board.take, clock() + self._tick_s
        while board.unreported:
            try:
                route = receive()
                now = clock()
                if member := routes.get(route):
                    take(member, receive(), now)
                else:
                    self._meet(route, now)
            except zmq.Again:
                now = clock()
            if now >= next_tick:
                self._tick(now)
                next_tick = now + self._tick_s

    def _meet(self, route: bytes, now: float) -> None:
        """A member's surplus message parts end up here too, which spares the relay a slow call per frame."""
        frame = self._router.recv(copy=False) if self._router.get(zmq.RCVMORE) else None
        if frame is not None and not frame.more:
            self._board.take_from_stranger(route, int(frame.get("User-Id")), frame.bytes, now)
            return
        if frame is not None:
            self._router.recv_multipart()
        self.turn_away("malformed frame", detail="in several parts")

    def _tick(self, now: float) -> None:
        if len(self._meter.times) > BATCH:
            self._meter.settle()
        members = self._board.members.values()
        # Time in which the broker itself stood still is not held against anyone.
        stall, self._ticked_at = now - self._ticked_at - 2 * self._tick_s, now
        if stall > 0:
            self._arrival_at += stall
            for member in members:
                member.heard_at = min(now, member.heard_at + stall)
        # Starting many buses takes long, so the rest have time for as long as others keep arriving.
        if len(self._board.routes) > self._joined:
            self._joined, self._arrival_at = len(self._board.routes), now
        overdue = now - self._timeout_s
        if lost := [m.bus for m in members if m.route and not m.reported and m.heard_at < overdue]:
            raise BrokerError(4, f"{_named(lost)} stayed away for more than {self._timeout_s:g} s")
        if self._arrival_at < overdue and (missing := [m.bus for m in members if not m.route]):
            raise BrokerError(4, f"{_named(missing)} did not join within {self._timeout_s:g} s")


def _named(buses: list[int], most: int = 20) -> str:
    rest = f" and {len(buses) - most:,} more" if len(buses) > most else ""
    return ", ".join(f"bus {bus}" for bus in buses[:most]) + rest
