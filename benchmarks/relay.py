"""The broker beside a bare ZeroMQ proxy.

One client process sends the same frames through each, on loopback TCP and without encryption, as in a local
run. The broker checks, routes and meters each frame. The proxy is libzmq's own C loop on one ROUTER socket,
which returns each frame unread. A sweep of the tree has one message in flight on a link; 64 is a flood.
The two take turns of 25 ms, and each figure is the best of 100, so that other load disturbs it little.
"""

import contextlib
import multiprocessing
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection

import zmq

from benchmarks.findings import Findings, Options, Table
from deeds.broker.configuration import Member, RunConfiguration
from deeds.broker.server import Broker
from deeds.protocol import frames
from deeds.protocol.access import Address, Terms
from deeds.protocol.codec import encode
from deeds.protocol.logs import log
from deeds.protocol.messages.control import Hello

CASES = ((200, 1), (4_000, 1), (100_000, 1), (200, 64), (4_000, 64))
"""Bytes of payload, and messages in flight."""
LOOPBACK = Address("127.0.0.1", 0)


def measure(options: Options) -> Findings:
    repeats, seconds = (1, 0.1) if options.quick else (100, 0.025)
    data = []
    with _relay(bare=True) as proxy, _relay(bare=False) as broker:
        for size, depth in CASES:
            rates = [
                [client.rate(size, depth, seconds) for client in (proxy, broker)] for _ in range(repeats)
            ]
            bare, ours = map(max, zip(*rates, strict=True))
            data.append(
                {"bytes": size, "in_flight": depth, "proxy": bare, "broker": ours, "ratio": bare / ours}
            )
    header = ("payload, bytes", "in flight", "proxy, messages/s", "broker, messages/s", "proxy / broker")
    return Findings([Table("", header, [list(row.values()) for row in data])], data)


class _Client:
    """Buses 1 and 2. The proxy sends each frame back where it came from, and the broker sends it across."""

    def __init__(
        self, context: "zmq.Context[zmq.Socket[bytes]]", port: int, secrets: list[bytes] | None
    ) -> None:
        self._attempt = self._position = self._confirmed = 0
        self._sockets = [context.socket(zmq.DEALER) for _ in range(2)]
        for bus, socket in enumerate(self._sockets, 1):
            socket.routing_id, socket.rcvtimeo, socket.linger = b"%16d" % bus, 60_000, 0
            if secrets:
                socket.plain_username, socket.plain_password = b"bus", secrets[bus]
            socket.connect(f"tcp://{LOOPBACK.host}:{port}")
            socket.send(
                frames.control_frame(frames.HELLO, 0, bus, body=encode(Hello(run="", host="", pid=0)))
            )
            self._attempt = frames.read_header(socket.recv()).attempt
        self._outlets = self._sockets[::-1] if secrets else self._sockets

    def rate(self, size: int, depth: int, seconds: float) -> float:
        start = frames.ADDRESS.pack(frames.VERSION, frames.DATA, self._attempt, 1, 2)
        rest = frames.HEADER.pack(*frames.Header(size=size, heading=b"UTIL"))[len(start) + 8 :] + bytes(size)
        charge = frames.HEADER.size + size + frames.FRAME_CHARGE
        send, receive = self._sockets[0].send, self._outlets[0].recv
        count, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < seconds:
            for position in range(self._position, self._position + depth * charge, charge):
                send(start + position.to_bytes(8, "little") + rest)
            for _ in range(depth):
                receive()
            count, self._position = count + depth, self._position + depth * charge
            if self._position - self._confirmed >= frames.WINDOW_BYTES // 2:
                self._confirmed = self._position
                self._sockets[1].send(
                    frames.control_frame(frames.CREDIT, self._attempt, 2, 1, self._position)
                )
                self._outlets[1].recv()
        return count / elapsed


@contextlib.contextmanager
def _relay(bare: bool) -> Iterator[_Client]:
    public, secrets = map(list, zip(*(zmq.curve_keypair() for _ in range(3)), strict=True))
    terms = Terms(run="", broker=LOOPBACK, timeout_s=3600, encrypted=False)
    members = tuple(Member(bus, public[bus].decode(), (3 - bus,)) for bus in (1, 2))
    configuration = (
        None if bare else RunConfiguration(terms=terms, secret_key=secrets[0].decode(), members=members)
    )
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_serve, args=(configuration, theirs), daemon=True
    )
    process.start()
    theirs.close()
    context = zmq.Context()
    try:
        yield _Client(context, ours.recv(), None if bare else secrets)
    finally:
        process.kill()
        process.join()
        context.destroy(linger=0)


def _serve(configuration: RunConfiguration | None, pipe: Connection) -> None:
    if configuration:
        log.configure("error", "text")
        broker = Broker(configuration, LOOPBACK)
        pipe.send(broker.address.port)
        broker.run()
    else:
        router = zmq.Context().socket(zmq.ROUTER)
        pipe.send(router.bind_to_random_port(f"tcp://{LOOPBACK.host}"))
        zmq.proxy(router, router)
