"""What the broker does with each frame, without I/O. It reads envelopes, and never a message's payload."""

import os
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from deeds.broker.configuration import AgentReport, BrokerError, Orders, RunConfiguration, Transcript
from deeds.broker.deadlock import note_heartbeat
from deeds.broker.members import Link, MemberState
from deeds.broker.meter import Meter
from deeds.protocol import frames
from deeds.protocol.access import ROUTE_BYTES
from deeds.protocol.codec import encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.events import EVENT, actors
from deeds.protocol.frames import ADDRESS, EXTENT, FRAME_CHARGE, HEADER, PIECE_BYTES, WINDOW_BYTES, Header
from deeds.protocol.logs import log
from deeds.protocol.messages.control import ErrorReport, Fault, Hello, Recovery, Shutdown, Welcome
from deeds.protocol.session import Parcel, data_frames, read_control

MAX_GATHERED_BYTES = 2**28
"""What one bus may send to the gatherer in one attempt."""
MAX_FAULTS = {"agent restarted": 100, "messages lost": 100, "bad message": 3}
"""How often one bus may make one solve begin again, by cause."""
MAX_RECOVERIES = 2000

_ADDRESS_BYTES, _HEADER_BYTES, _read_extent = ADDRESS.size, HEADER.size, EXTENT.unpack_from


class Port(Protocol):
    def transmit(self, route: bytes, frame: bytes) -> None: ...

    def reject(self, reason: str, **fields: object) -> None: ...


def stop_frame(status: int, text: str) -> bytes:
    stop = Shutdown(status=0 if status == 0 else 2 if status == 2 else 4, text=text)
    return frames.control_frame(frames.STOP, 0, body=encode(stop))


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


class Relay:
    def __init__(
        self,
        configuration: RunConfiguration,
        port: Port,
        meter: Meter,
        on_progress: Callable[[Parcel], None],
        orders: Orders | None = None,
    ) -> None:
        self._orders = orders
        self._terms, self._meter, self._on_progress = configuration.terms, meter, on_progress
        self._transmit, self._reject = port.transmit, port.reject
        self.members = {
            m.bus: MemberState(m.bus, f"bus {m.bus}" if m.area is None else f"area {m.area}")
            for m in configuration.processes()
        }
        areas = {m.area: self.members[m.bus] for m in configuration.processes() if m.area is not None}
        self.homes = {
            m.bus: self.members[m.bus] if m.area is None else areas[m.area] for m in configuration.members
        }
        """By bus: its process."""
        self._neighbours = {m.bus: m.neighbours for m in configuration.members}
        for bus, member in self.homes.items():
            member.buses.add(bus)
        self.routes: dict[bytes, MemberState] = {}
        # Heartbeats slow down as the processes grow in number, so that together they stay a small load.
        self.heartbeat_s = min(max(1.0, len(self.members) / 100), configuration.terms.timeout_s / 6)
        self.unreported, self.is_interrupted = 0, False
        self._replaced: set[bytes] = set()
        self._attempt = 0
        self._past_attempts: deque[int] = deque(maxlen=2 * MAX_RECOVERIES)
        self._inherited: tuple[Recovery, ...] = ()
        self._recoveries: list[Recovery] = []
        self._ready_at = time.time()
        self._open_attempt(after_fault=False)

    def transcript(self) -> Transcript:
        return Transcript(
            buses={
                bus: AgentReport(member.hello.host, member.hello.pid, member.parcels[bus])
                for bus, member in self.homes.items()
                if member.hello
            },
            traffic=self._meter.traffic(),
            recoveries=(*self._inherited, *self._recoveries),
            ready_at=self._ready_at,
            finished_at=time.time(),
            interrupted=self.is_interrupted,
        )

    def close_solve(self) -> None:
        """In a live run, each solve has counts and faults of its own."""
        self._meter.next_solve()
        self._inherited, self._recoveries = (), []
        for member in self.members.values():
            member.faults.clear()

    def send_orders(self) -> None:
        """Opens the next attempt of a live run. An unfinished one is dropped, and counted as repeated."""
        if self.unreported:
            self._meter.abandon()
        self.is_interrupted, self._ready_at = False, time.time()
        self._open_attempt(after_fault=False)

    def interrupt(self) -> None:
        """Asks the roots for their best schedule so far. The broker does not know which buses they are."""
        self.is_interrupted = True
        for route in self.routes:
            self._send_control(route, frames.control_frame(frames.INTERRUPT, self._attempt))

    def take(self, member: MemberState, frame: bytes, now: float) -> None:
        """A frame from a process that has joined. Every message of a run passes through here."""
        member.heard_at = now
        link = member.links.get(frame[:_ADDRESS_BYTES])
        length = len(frame)
        if link is None or length < _HEADER_BYTES:
            return self._take_control(member, frame)
        position, size, name_bytes = _read_extent(frame, _ADDRESS_BYTES)
        due, piece = size - link.partial, length - _HEADER_BYTES - name_bytes
        if position != link.sent:
            return self._restart(member, "messages lost")
        if piece != (due if due < PIECE_BYTES else PIECE_BYTES) or not 0 < due <= frames.MAX_MESSAGE_BYTES:
            return self._reject("oversized frame" if piece > due else "truncated frame", bus=member.bus)
        receiver = link.receiver
        if position - link.confirmed >= (MAX_GATHERED_BYTES if receiver is member else WINDOW_BYTES):
            return self._reject("window exceeded", bus=member.bus)
        link.sent = position + length + FRAME_CHARGE
        link.partial = 0 if piece == due else link.partial + piece
        member.frames_in += 1
        if receiver is member:
            return self._gather(member, frame, piece == due)
        self._deliver(receiver, frame)
        if piece == due:
            meter = self._meter
            meter.envelopes += frame[:_HEADER_BYTES]
            meter.times.append(now)
        return None

    def take_from_unjoined(self, route: bytes, bus: int, frame: bytes, now: float) -> None:
        """A frame from a process that holds the key of `bus`, but has not joined yet."""
        member = self.members[bus]
        header = self._checked_header(member, frame)
        if frames.is_foreign(frame):
            member.foreign_version = frame[0]
            self._send_control(route, stop_frame(2, frames.mismatch(member.name, frame[0], "the broker")))
        if header is None or header.kind == frames.BYE:
            return
        if header.kind != frames.HELLO:
            self._send_control(route, frames.control_frame(frames.WHO, 0))
            return
        try:
            hello = read_control(Hello, frame)
        except ProtocolError as error:
            self._reject("malformed frame", bus=bus, detail=str(error))
            return
        if hello.run != self._terms.run:
            self._refuse(route, member, "another run", 2, "this bundle belongs to another run")
        elif len(route) < ROUTE_BYTES:
            self._refuse(route, member, "short routing id", 2, "the routing id could be guessed")
        elif route in self._replaced and (member.settled or member.frames_in):
            text = f"another process has taken the place of {member.name}, on {member.host}"
            self._refuse(route, member, "replaced", 4, text)
        else:
            member.heard_at = now
            self._admit(member, route, hello, header.attempt)

    def _checked_header(self, member: MemberState, frame: bytes) -> Header | None:
        try:
            header = frames.read_header(frame)
        except ProtocolError as error:
            reason, _, detail = str(error).partition(": ")
            self._reject(reason, bus=member.bus, detail=detail)
            return None
        self._meter.count_apart(frame, header.kind == frames.HEARTBEAT)
        if header.sender not in member.buses:
            self._reject("posing as another bus", bus=member.bus, claimed=header.sender)
            return None
        return header

    def _refuse(self, route: bytes, member: MemberState, reason: str, status: int, text: str) -> None:
        self._reject(reason, bus=member.bus, detail=text)
        self._send_control(route, stop_frame(status, text))

    def _admit(self, member: MemberState, route: bytes, hello: Hello, last_attempt: int) -> None:
        former, member.route, member.hello, member.settled = member.route, route, hello, False
        self.routes[route] = member
        log.info("joined", bus=member.bus, host=hello.host, pid=hello.pid)
        if former is not None:
            del self.routes[former]
            self._replaced.add(former)
            self._restart(member, "agent restarted")
            return
        self._ready_at = time.time()
        if last_attempt:
            # It ran under an earlier broker, whose counts are lost.
            if last_attempt not in self._past_attempts:
                self._past_attempts.append(last_attempt)
            self._meter.count_repeated(hello.sent_count, hello.sent_bytes)
            if len(hello.recoveries) >= len(self._inherited):
                self._inherited = (*hello.recoveries, Recovery(cause="broker restarted"))
        self._welcome(member)
        held, member.held = member.held, []
        for frame in held:
            self._deliver(member, frame)

    def _take_control(self, member: MemberState, frame: bytes) -> None:
        header = self._checked_header(member, frame)
        if header is None:
            return
        if header.kind == frames.HELLO:
            self._welcome(member)
        elif header.attempt == self._attempt:
            member.settled = True
            self._take_current(member, header, frame)
        elif header.attempt and header.attempt not in reversed(self._past_attempts):
            self._reject("another run", bus=member.bus)
        elif header.kind == frames.HEARTBEAT:
            self._welcome(member)  # The first may have been lost.

    def _take_current(self, member: MemberState, header: Header, frame: bytes) -> None:
        if header.kind == frames.HEARTBEAT and header.position != member.frames_in:
            self._restart(member, "messages lost")
        elif header.kind == frames.HEARTBEAT:
            note_heartbeat(member, frame, self.members.values())
            self._send_control(
                member.route, frames.control_frame(header.kind, self._attempt, 0, 0, member.frames_out)
            )
            if self.is_interrupted:  # The first request may have been lost.
                self._send_control(member.route, frames.control_frame(frames.INTERRUPT, self._attempt))
        elif (
            header.kind == frames.CREDIT and (sender := self.homes.get(header.receiver, member)) is not member
        ):
            link = sender.links.get(self._address(header.receiver, header.sender))
            if not link or not link.confirmed < header.position <= link.sent:
                self._reject("false credit", bus=member.bus)
                return
            link.confirmed = header.position
            member.frames_in += 1
            self._meter.count_apart(frame)
            self._deliver(sender, frame)
        elif header.kind == frames.COUNTS and len(member.buses) > 1:
            self._take_counts(member, header, frame[_HEADER_BYTES:])
        elif header.kind == frames.EVENTS:
            self._take_events(member, header, frame[_HEADER_BYTES:])
        elif header.kind == frames.ERROR:
            self._take_error(member, frame)
        elif header.kind == frames.DATA:
            self._reject("not a neighbour", bus=member.bus, receiver=header.receiver)
        elif header.kind != frames.BYE:
            self._reject("malformed frame", bus=member.bus, detail=f"of kind {header.kind}")

    def _take_counts(self, member: MemberState, header: Header, envelopes: bytes) -> None:
        if len(envelopes) != header.size or header.size % _HEADER_BYTES:
            return self._reject("truncated frame", bus=member.bus)
        messages = np.frombuffer(envelopes, frames.ENVELOPE)
        if not member.buses.issuperset(np.union1d(messages["sender"], messages["receiver"]).tolist()):
            return self._reject("posing as another bus", bus=member.bus)
        member.frames_in += 1
        return self._meter.count_unrelayed(messages, header.position)

    def _take_events(self, member: MemberState, header: Header, events: bytes) -> None:
        if len(events) != header.size or header.size % EVENT.itemsize:
            return self._reject("truncated frame", bus=member.bus)
        if not member.buses.issuperset(np.unique(actors(np.frombuffer(events, EVENT))).tolist()):
            return self._reject("posing as another bus", bus=member.bus)
        member.frames_in += 1
        return self._meter.add_events(events)

    def _take_error(self, member: MemberState, frame: bytes) -> None:
        try:
            failure = read_control(ErrorReport, frame)
        except ProtocolError as error:
            self._reject("malformed frame", bus=member.bus, detail=str(error))
            return
        text = _printable(failure.text)
        if failure.cause == "refused":
            raise BrokerError(2, text)
        if failure.cause == "crashed":
            bus = failure.bus if failure.bus in member.buses else member.bus
            lines = map(_printable, (failure.traceback or "").splitlines())
            raise BrokerError(4, "\n".join([f"bus {bus} failed: {text} (on {member.host})", *lines]))
        self._restart(member, failure.cause, text)

    def _gather(self, member: MemberState, frame: bytes, is_whole: bool) -> None:
        self._meter.count_apart(frame)
        if parcel := member.collect(frame, is_whole):
            if parcel.sender in member.unreported:
                self._on_progress(parcel)
            else:
                self.unreported -= 1

    def _restart(self, member: MemberState, cause: Fault, text: str = "") -> None:
        member.faults[cause] += 1
        if (times := member.faults[cause]) > MAX_FAULTS[cause] or len(self._recoveries) >= MAX_RECOVERIES:
            detail = text and f": {text}"
            raise BrokerError(4, f"{member.name}: {cause}, {times} times{detail} (on {member.host})")
        log.warning(
            "starting over", cause=cause, bus=member.bus, host=member.host, **{"detail": text} if text else {}
        )
        self._recoveries.append(Recovery(cause=cause, bus=member.bus))
        self._meter.abandon()
        self._open_attempt(after_fault=True)

    def _open_attempt(self, after_fault: bool) -> None:
        self._past_attempts.append(last := self._attempt)
        while self._attempt in (0, last):
            # Random, so that a restarted broker does not reuse a number of the one before.
            self._attempt = int.from_bytes(os.urandom(4))
        self.unreported = len(self.homes)
        for member in self.members.values():
            member.start_over()
            for bus in member.buses:
                for other in (*(n for n in self._neighbours[bus] if n not in member.buses), bus):
                    member.links[self._address(bus, other)] = Link(self.homes[other])
            self._welcome(member)
        positions: dict[int, int] = {}
        for parcel in self._orders(after_fault) if self._orders else ():
            bus = parcel.sender
            for frame, position in data_frames(self._attempt, bus, parcel, positions.get(bus, 0)):
                positions[bus] = position
                self._meter.count_apart(frame)
                self._deliver(self.homes[bus], frame)

    def _address(self, sender: int, receiver: int) -> bytes:
        return ADDRESS.pack(frames.VERSION, frames.DATA, self._attempt, sender, receiver)

    def _welcome(self, member: MemberState) -> None:
        if member.route:
            recoveries, is_traced = (*self._inherited, *self._recoveries), self._meter.is_traced
            welcome = Welcome(heartbeat_s=self.heartbeat_s, recoveries=recoveries, is_traced=is_traced)
            body = encode(welcome)
            self._send_control(
                member.route,
                frames.control_frame(frames.WELCOME, self._attempt, 0, 0, member.frames_out, body),
            )

    def _deliver(self, receiver: MemberState, frame: bytes) -> None:
        if receiver.route is None:
            receiver.held.append(frame)
        else:
            receiver.frames_out += 1
            self._transmit(receiver.route, frame)

    def _send_control(self, route: bytes | None, frame: bytes) -> None:
        if route:
            self._meter.count_apart(frame, frame[1] == frames.HEARTBEAT)
            self._transmit(route, frame)
