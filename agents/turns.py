"""Which of a process's buses runs next, and the messages between them: in Python, and in C (turns.c).

Buses that have work wait on two stacks. Depth first, a subtree is finished while its data is still in the
cache. Gateways go before the others, so that no other process waits for work.
"""

import functools
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from deeds.agents.endpoint import Endpoint, Process, decoded, encoded, refuse_stranger
from deeds.agents.program import Program, Send, Wait
from deeds.cases.view import AreaView
from deeds.protocol.codec import catalogue, encode
from deeds.protocol.frames import COUNTS, HEADER, MAX_MESSAGE_BYTES, PIECE_BYTES, VERSION
from deeds.protocol.logs import log
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Report
from deeds.protocol.records import codec_of
from deeds.protocol.session import Parcel

try:
    from deeds.agents import _turns
except ImportError:
    IS_NATIVE = False
else:
    IS_NATIVE = True

Programs = Mapping[int, Program[Report]]
Post = Callable[[int, Parcel], None]


class Turns:
    def __init__(self, view: AreaView, programs: Programs, process: Process) -> None:
        """`process.post` takes what leaves the area."""
        self._outside, self._envelopes = process.post, bytearray()
        self._urgent: list[Endpoint] = []
        self._ready: list[Endpoint] = []
        process = replace(process, post=self._post)
        self._buses = {
            bus.bus: (
                Endpoint(bus, process, programs[bus.bus]),
                self._urgent if bus.bus in view.gateways else self._ready,
            )
            for bus in view.buses
        }
        for endpoint, stack in reversed(self._buses.values()):
            stack.append(endpoint)
        self.bus = view.buses[0].bus
        """The one that ran last."""

    def run(self, until: int) -> bool:
        """Until no bus has work, or time.monotonic_ns() has reached `until`. Returns whether one has."""
        urgent, ready = self._urgent, self._ready
        while urgent or ready:
            endpoint = (urgent or ready).pop()
            self.bus = endpoint.bus
            endpoint.advance()
            if (urgent or ready) and time.monotonic_ns() >= until:
                return True
        return False

    def deliver(self, receiver: int, parcel: Parcel) -> None:
        endpoint, stack = self._buses[receiver]
        if endpoint.accept(parcel):
            stack.append(endpoint)

    def take_envelopes(self) -> bytes:
        """The headers of the messages that have stayed in the area since the last call."""
        envelopes, self._envelopes = self._envelopes, bytearray()
        return bytes(envelopes)

    def waits(self) -> dict[int, Wait]:
        return {bus: endpoint.wait for bus, (endpoint, _) in self._buses.items() if endpoint.wait}

    def _post(self, receiver: int, parcel: Parcel) -> None:
        sender, name, body, clock, heading, sweep, rows = parcel[:7]
        if receiver == sender or receiver not in self._buses:
            self._outside(receiver, parcel)
            return
        address = VERSION, COUNTS, 0, sender, receiver, time.monotonic_ns()
        self._envelopes += HEADER.pack(*address, len(body), len(name), heading, sweep, rows, clock)
        self.deliver(receiver, parcel)


class NativeTurns:
    """As `Turns`, without a network model, a trace of events or the log of each message."""

    def __init__(self, view: AreaView, programs: Programs, outside: Post) -> None:
        buses = tuple(
            (bus.bus, frozenset(bus.neighbours), programs[bus.bus], bus.bus in view.gateways)
            for bus in view.buses
        )
        in_python = encoded, decoded, refuse_stranger, time.perf_counter_ns, log.context
        numbers = time.monotonic_ns() - time.perf_counter_ns(), MAX_MESSAGE_BYTES, PIECE_BYTES
        self._outside = outside
        self._area = _turns.new_area(
            buses, Wait, Send, _Writers(), _readers(), *in_python, *numbers, VERSION | COUNTS << 8
        )

    @property
    def bus(self) -> int:
        return _turns.last_bus(self._area)

    def run(self, until: int) -> bool:
        return _turns.run(self._area, self._send, until)

    def deliver(self, receiver: int, parcel: Parcel) -> None:
        _turns.deliver(self._area, receiver, *parcel[:7])

    def take_envelopes(self) -> bytes:
        return _turns.take_envelopes(self._area)

    def waits(self) -> dict[int, Wait]:
        return _turns.waits(self._area)

    def _send(self, receiver: int, fields: tuple[Any, ...]) -> None:
        self._outside(receiver, Parcel(*fields))


class _Writers(dict[type[Message], tuple[Callable[[Any], bytes], str, bytes, bool]]):
    """By class: its encoder, its name, its heading, and whether it may carry rows."""

    def __missing__(self, kind: type[Message]) -> tuple[Callable[[Any], bytes], str, bytes, bool]:
        write = codec_of(cast(type, kind)).write if catalogue().get(kind.__name__) is kind else encode
        return self.setdefault(
            kind, (write, kind.__name__, kind.TYPE.encode(), kind.rows is not Message.rows)
        )


@functools.cache
def _readers() -> dict[str, tuple[Callable[[bytes], Any], str]]:
    """By name: the decoder, and the phase for the log."""
    return {name: (codec_of(cast(type, kind)).read, kind.TYPE.lower()) for name, kind in catalogue().items()}
