"""The broker's socket, which admits only a peer whose key is on the allow-list."""

import socket
import struct
import threading
from collections import Counter

import zmq
from zmq.utils import z85

from deeds.broker.configuration import BrokerError, RunConfiguration
from deeds.broker.members import MemberState
from deeds.broker.open_files import reserve_files, shortage
from deeds.protocol.access import Address
from deeds.protocol.frames import MAX_FRAME_BYTES
from deeds.protocol.logs import log

_HARD_FRAME_LIMIT = 2 * MAX_FRAME_BYTES
_EVENTS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_DISCONNECTED | zmq.EVENT_ACCEPTED


class Authenticator:
    """Each frame from `router` has its process's first bus as its User-Id property."""

    def __init__(self, configuration: RunConfiguration, address: Address, listener: int | None) -> None:
        if not configuration.terms.encrypted and not address.is_loopback:
            raise BrokerError(2, f"a broker without encryption listens on loopback only, not on {address}")
        if lack := shortage(len(configuration.processes())):
            raise BrokerError(2, lack)
        reserve_files(len(configuration.processes()))
        self._buses = {member.key.encode(): member.bus for member in configuration.processes()}
        self.rejections: Counter[str] = Counter()
        self.expects_departures, self._departures = False, 0
        self._peers: dict[int, tuple[bytes, MemberState]] = {}
        self.unlocated: set[bytes] = set()
        """Routes whose connection has closed. Their next frame shows the new one."""
        self._context = zmq.Context()
        # With no handler bound first, CURVE would admit anyone who knows the broker's public key.
        requests = self._context.socket(zmq.REP)
        requests.bind("inproc://zeromq.zap.01")
        self.router = self._router(configuration, address)
        events = self.router.get_monitor_socket(_EVENTS)
        threading.Thread(
            target=self._watch, args=(requests, events), name="authenticator", daemon=True
        ).start()
        try:
            if listener is not None:
                self.router.set(zmq.USE_FD, listener)
            host = (
                address.host
                if address.is_ipv6 or listener is not None
                else socket.gethostbyname(address.host)
            )
            self.router.bind(f"tcp://{host}:{address.port}")
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            self.close()
            why = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else "no such host"
            raise BrokerError(2, f"cannot listen on {address}: {why}") from None
        self.address = Address.parse(self.router.get_string(zmq.LAST_ENDPOINT))

    def _router(self, configuration: RunConfiguration, address: Address) -> "zmq.Socket[bytes]":
        router = self._context.socket(zmq.ROUTER)
        options: dict[int, int | bytes] = {
            zmq.IPV6: address.is_ipv6,
            zmq.BACKLOG: len(configuration.processes()) + 128,
            zmq.MAXMSGSIZE: _HARD_FRAME_LIMIT,
            zmq.ROUTER_HANDOVER: True,
            zmq.RCVHWM: 256,
            # Only a peer that ignores its windows gets here. The drop is then detected like any other loss.
            zmq.SNDHWM: 2**18,
        }
        if configuration.terms.encrypted:
            options |= {zmq.CURVE_SERVER: True, zmq.CURVE_SECRETKEY: configuration.secret_key.encode()}
        else:
            options[zmq.PLAIN_SERVER] = True
        for option, value in options.items():
            router.set(option, value)
        return router

    def reject(self, reason: str, **fields: object) -> None:
        self.rejections[reason] += 1
        _warn("rejected", self.rejections[reason], reason=reason, **fields)

    def locate(self, descriptor: int, route: bytes, member: MemberState) -> None:
        """ZeroMQ names a closed connection by its file descriptor alone."""
        self._peers[descriptor] = route, member
        self.unlocated.discard(route)

    def close(self, linger_s: float = 0.0) -> None:
        self.router.disable_monitor()
        self.router.close(linger=round(1000 * linger_s))
        self._context.term()

    def _watch(self, requests: "zmq.Socket[bytes]", events: "zmq.Socket[bytes]") -> None:
        poller = zmq.Poller()
        poller.register(requests, zmq.POLLIN)
        poller.register(events, zmq.POLLIN)
        try:
            while True:
                ready = dict(poller.poll())
                # Events first, so that a descriptor's old peer is forgotten before a new one is let in.
                if events in ready:
                    # Read by hand, because pyzmq's helper imports asyncio, which slows every start.
                    self._note(*struct.unpack("=HI", events.recv_multipart()[0]))
                elif requests in ready:
                    requests.send_multipart(self._answer(requests.recv_multipart()))
        except zmq.ContextTerminated:
            requests.close(linger=0)
            events.close(linger=0)

    def _answer(self, request: list[bytes]) -> list[bytes]:
        """ZAP, the ZeroMQ Authentication Protocol (RFC 27)."""
        version, number, _, peer, _, mechanism, *credentials = request
        bus = self._buses.get(_public_key(mechanism, credentials))
        if bus is None:
            self.reject("unknown key", peer=peer.decode(errors="replace"))
            return [version, number, b"400", b"unknown key", b"", b""]
        return [version, number, b"200", b"OK", b"%d" % bus, b""]

    def _note(self, event: int, descriptor: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self.reject("failed handshake", detail="a bundle from another run, or not an agent at all")
            return
        who, fields = "a peer that had not joined", {}
        if peer := self._peers.pop(descriptor, None):
            route, member = peer
            self.unlocated.add(route)
            who, fields = f"{member.name} on {member.host}", {"bus": member.bus, "host": member.host}
        if event == zmq.EVENT_DISCONNECTED and not self.expects_departures:
            # ZeroMQ does not say which of the two it was.
            self._departures += 1
            why = f"{who} left, or sent a frame over {_HARD_FRAME_LIMIT} bytes"
            _warn("connection closed", self._departures, why=why, **fields)


def _warn(event: str, times: int, **fields: object) -> None:
    """A flood cannot fill the log: after the first few of a kind, the lines grow ever rarer."""
    if times <= 8 or times.bit_count() == 1:
        log.warning(event, times=times, **fields)


def _public_key(mechanism: bytes, credentials: list[bytes]) -> bytes:
    if mechanism == b"CURVE":
        return z85.encode(credentials[0])
    try:
        return zmq.curve_public(credentials[1]) if mechanism == b"PLAIN" else b""
    except (ValueError, zmq.ZMQError):
        return b""
