"""The broker's loop: it relays until every bus has reported, watches for absences, and ends the run.

`run` serves one solve. A live run steers many, within `serving`.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.backend import Socket

from deeds.broker.authenticator import Authenticator
from deeds.broker.configuration import BrokerError, Orders, RunConfiguration, Transcript
from deeds.broker.members import MemberState
from deeds.broker.meter import BATCH, Meter
from deeds.broker.relay import Relay, stop_frame
from deeds.broker.trace import Trace
from deeds.protocol import frames
from deeds.protocol.access import Address
from deeds.protocol.codec import encode
from deeds.protocol.errors import INTERRUPTED, NOTHING_YET
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress
from deeds.protocol.session import Parcel, parcel_of

TICK_S = 0.25
STOP_WAIT_S = 5.0
FIRST_SCHEDULE_WAIT_S = 10.0
"""How long an interrupted run goes on if it has no schedule yet."""
_SNDMORE = int(zmq.SNDMORE)
_send = Socket.send  # Without pyzmq's wrapper, which costs as much as the call.


class Broker:
    """`listener` is a socket that already listens at `address`.

    `on_progress` gets the roots' progress messages, and between them some with a round and an empty phase.
    Once `is_interrupted` holds, the roots are asked for their best schedule so far. A live run, which
    has `orders`, ends at once instead.
    """

    def __init__(
        self,
        configuration: RunConfiguration,
        address: Address,
        *,
        listener: int | None = None,
        trace: Path | None = None,
        on_progress: Callable[[Parcel], None] = lambda parcel: None,
        is_interrupted: Callable[[], bool] = lambda: False,
        orders: Orders | None = None,
    ) -> None:
        self._on_progress, self._is_interrupted = on_progress, is_interrupted
        self._round, self._give_up_at = 0, math.inf
        self._timeout_s = configuration.terms.timeout_s
        self._trace = Trace(trace) if trace else None
        self._meter = Meter(configuration.terms.encrypted, self._trace)
        self._authenticator = Authenticator(configuration, address, listener)
        self.address, self.reject = self._authenticator.address, self._authenticator.reject
        self._router, self.rejections = self._authenticator.router, self._authenticator.rejections
        self._relay = Relay(configuration, self, self._meter, on_progress, orders)
        self._is_live = orders is not None
        self.send_orders, self.interrupt = self._relay.send_orders, self._relay.interrupt
        self._tick_s = min(TICK_S, self._relay.heartbeat_s)
        self._ticked_at = self._arrival_at = time.monotonic()
        self._joined = self._rejected_before = 0

    def transmit(self, route: bytes, frame: bytes) -> None:
        """Never blocks: a ROUTER drops what it cannot queue, and heartbeats then show the loss."""
        _send(self._router, route, _SNDMORE)
        _send(self._router, frame)

    def run(self) -> Transcript:
        """Raises BrokerError if the run breaks. The trace is written either way."""
        with self.serving():
            self.collect()
            return self._transcript()

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        log.info("listening", address=str(self.address), buses=len(self._relay.homes))
        try:
            yield
        finally:
            self._authenticator.expects_departures = True
            if self._trace:
                self._meter.next_solve()
                self._trace.finish()

    def collect(self, until: float = math.inf) -> bool:
        """Relays until every bus has reported, which it returns, or until that time.monotonic()."""
        self._serve(until, stays=False)
        return not self._relay.unreported

    def idle(self, until: float) -> None:
        """Between two solves: answers heartbeats, and admits restarted processes."""
        self._serve(until, stays=True)

    def close_solve(self) -> Transcript:
        """The transcript of one solve of a live run."""
        transcript = self._transcript()
        self._relay.close_solve()
        self._rejected_before = self.rejections.total()
        return transcript

    def _transcript(self) -> Transcript:
        transcript, rejected = self._relay.transcript(), self.rejections.total() - self._rejected_before
        return replace(transcript, traffic=transcript.traffic | {"rejected": rejected})

    def stop(self, status: int = 0, text: str = "") -> None:
        """Tells the buses to exit with `status`, gives them a moment to answer, and closes."""
        stop, waiting = stop_frame(status, text), set(self._relay.routes)
        for route in waiting:
            self.transmit(route, stop)
        # Nobody waits for a bus that has been silent for long.
        recently = time.monotonic() - min(self._timeout_s, 3 * self._relay.heartbeat_s + STOP_WAIT_S)
        waiting = {route for route in waiting if self._relay.routes[route].heard_at > recently}
        self._set_patience(self._tick_s)
        deadline = time.monotonic() + min(STOP_WAIT_S, self._timeout_s)
        while waiting and time.monotonic() < deadline:
            try:
                route, frame, *_ = *self._router.recv_multipart(), b""
            except zmq.Again:
                continue
            if frame[1:2] == bytes([frames.BYE]):
                waiting.discard(route)
            elif frame[1:2] in (bytes([frames.HEARTBEAT]), bytes([frames.HELLO])):
                self.transmit(route, stop)
        self._authenticator.close(linger_s=0.1)

    def _serve(self, until: float, stays: bool) -> None:
        relay, receive, clock = self._relay, self._router.recv, time.monotonic
        routes, take, next_tick = relay.routes, relay.take, self._next_tick(clock(), until)
        unlocated = self._authenticator.unlocated
        while relay.unreported or stays:
            try:
                route = receive()
                now = clock()
                if (member := routes.get(route)) and route not in unlocated:
                    take(member, receive(), now)
                else:
                    self._take_slowly(route, now)
            except zmq.Again:
                now = clock()
            if now >= next_tick:
                self._tick(now)
                if now >= until:
                    return
                next_tick = self._next_tick(now, until)

    def _next_tick(self, now: float, until: float) -> float:
        # A wait for a frame may begin just before a tick, so each takes at most half of the time left.
        half = (until - now) / 2
        self._set_patience(min(self._tick_s, half))
        return min(self._ticked_at + self._tick_s, now + half)

    def _set_patience(self, seconds: float) -> None:
        self._router.set(zmq.RCVTIMEO, max(1, round(1000 * seconds)))

    def _take_slowly(self, route: bytes, now: float) -> None:
        """For a new connection, and for surplus message parts: reading a frame's properties is slow."""
        frame = self._router.recv(copy=False) if self._router.get(zmq.RCVMORE) else None
        if frame is not None and not frame.more:
            if member := self._relay.routes.get(route):
                self._relay.take(member, frame.bytes, now)
            else:
                self._relay.take_from_unjoined(route, int(frame.get("User-Id")), frame.bytes, now)
            if member := self._relay.routes.get(route):
                self._authenticator.locate(int(frame.get(zmq.SRCFD)), route, member)
            return
        if frame is not None:
            self._router.recv_multipart()
        self.reject("malformed frame", detail="in several parts")

    def _tick(self, now: float) -> None:
        if (latest := self._meter.latest_round()) != self._round:
            self._round, progress = latest, Progress(phase="", round=latest)
            self._on_progress(parcel_of(0, progress, encode(progress), 0.0))
        if len(self._meter.times) > BATCH:
            self._meter.settle()
        if self._is_live and self._is_interrupted():
            raise BrokerError(INTERRUPTED, "interrupted")
        if self._relay.unreported:
            self._check_interruption(now)
            self._check_absences(now)
        self._ticked_at = now

    def _check_interruption(self, now: float) -> None:
        relay = self._relay
        if not (relay.is_interrupted or self._is_live) and self._is_interrupted():
            relay.interrupt()
            have_joined = len(relay.routes) == len(relay.members)
            self._give_up_at = now + FIRST_SCHEDULE_WAIT_S * have_joined
        if now >= self._give_up_at:
            if not any(member.has_schedule for member in relay.members.values()):
                raise BrokerError(INTERRUPTED, NOTHING_YET)
            self._give_up_at = math.inf

    def _check_absences(self, now: float) -> None:
        members = self._relay.members.values()
        # Time in which the broker itself stood still does not count towards any timeout.
        if (stall := now - self._ticked_at - 2 * self._tick_s) > 0:
            self._arrival_at += stall
            for member in members:
                member.heard_at = min(now, member.heard_at + stall)
        # Starting many buses takes long, so the rest have time for as long as others keep arriving.
        if len(self._relay.routes) > self._joined:
            self._joined, self._arrival_at = len(self._relay.routes), now
        overdue = now - self._timeout_s
        if lost := [m for m in members if m.route and m.unreported and m.heard_at < overdue]:
            hosts = ", ".join(dict.fromkeys(str(member.host) for member in lost))
            raise BrokerError(
                4, f"{_named(lost)} stayed away for more than {self._timeout_s:g} s (on {hosts})"
            )
        if self._arrival_at < overdue and (missing := [m for m in members if not m.route]):
            text = f"{_named(missing)} did not join within {self._timeout_s:g} s"
            for member in missing:
                if member.foreign_version is not None:
                    text += ": " + frames.mismatch(member.name, member.foreign_version, "the broker")
                    break
            raise BrokerError(4, text)


def _named(members: list[MemberState], most: int = 20) -> str:
    rest = f" and {len(members) - most:,} more" if len(members) > most else ""
    return ", ".join(member.name for member in members[:most]) + rest
