"""An agent's socket to the broker. It reconnects by itself, and may lose frames when it does.

It uses pyzmq's compiled classes directly: their Python wrappers cost time per message and memory per fork.
"""

import os

import zmq
from zmq.backend import Context, Socket, zmq_poll

from deeds.protocol.access import ROUTE_BYTES, Credentials
from deeds.protocol.frames import MAX_FRAME_BYTES

_DONTWAIT = int(zmq.DONTWAIT)


class Connection:
    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._route = b"r" + os.urandom(ROUTE_BYTES - 1)
        self._context = Context()
        self._timeout_ms = 1000
        self._socket = self._connect()

    def _connect(self) -> Socket:
        terms, secret = self._credentials.terms, self._credentials.secret_key.encode()
        socket = Socket(self._context, zmq.DEALER)
        options: dict[int, int | bytes] = {
            zmq.ROUTING_ID: self._route,
            zmq.IPV6: terms.broker.is_ipv6,
            zmq.MAXMSGSIZE: 2 * MAX_FRAME_BYTES,
            # The links' windows bound both queues.
            zmq.SNDHWM: 0,
            zmq.RCVHWM: 0,
            zmq.RCVTIMEO: self._timeout_ms,
            zmq.CONNECT_TIMEOUT: 5000,
        }
        if terms.encrypted:
            options[zmq.CURVE_SERVERKEY] = self._credentials.broker_key.encode()
            options |= {zmq.CURVE_PUBLICKEY: zmq.curve_public(secret), zmq.CURVE_SECRETKEY: secret}
        else:
            options |= {zmq.PLAIN_USERNAME: b"bus", zmq.PLAIN_PASSWORD: secret}
        for option, value in options.items():
            socket.set(option, value)
        socket.connect(f"tcp://{terms.broker}")
        return socket

    def reconnect(self) -> None:
        """For a connection that is dead without TCP knowing it, as when the broker has moved."""
        self._socket.close(linger=0)
        self._socket = self._connect()

    def set_timeout(self, seconds: float) -> None:
        self._timeout_ms = max(1, round(1000 * seconds))
        self._socket.set(zmq.RCVTIMEO, self._timeout_ms)

    def send(self, frame: bytes) -> None:
        try:
            self._socket.send(frame, _DONTWAIT)
        except zmq.Again:
            return  # Only after a refused handshake, which the heartbeat timeout reports.

    def receive(self) -> bytes | None:
        """None after the timeout."""
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def has_frame(self, within_s: float = 0.0) -> bool:
        return bool(zmq_poll([(self._socket, zmq.POLLIN)], round(1000 * within_s)))

    def close(self, linger_s: float = 0.0) -> None:
        self._socket.close(linger=round(1000 * linger_s))
        self._context.term()
