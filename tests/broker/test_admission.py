"""Each intruder meets a run that is under way, with one bus to come. The run must end as it would have."""

import contextlib
import socket
from dataclasses import replace

import msgpack
import pytest
import zmq

from deeds.agents import endpoint
from deeds.analysis.result import Schedule
from deeds.broker.configuration import BrokerError
from deeds.broker.server import Broker
from deeds.cases.loading import load
from deeds.protocol import frames
from deeds.protocol.access import Address
from deeds.protocol.codec import encode
from deeds.protocol.messages.control import Hello, Shutdown
from deeds.protocol.session import read_control
from tests.in_process import run_in_process
from tests.runs import Threaded, bare_socket, eventually


@pytest.fixture(scope="module")
def ring(data):
    problem = load(data / "ring4.json")
    return problem, run_in_process(problem, algorithm="deeds").schedule


@pytest.fixture(params=[True, False], ids=["curve", "loopback"])
def run(request, ring, tmp_path):
    run = Threaded(ring[0], tmp_path, encrypted=request.param)
    run.join(1, 2, 3)
    eventually(lambda: len(run.broker._relay.routes) == 3)
    return run


@pytest.fixture
def harmless(run, ring, capsys):
    def check(reason, recoveries=()):
        logs = []
        eventually(lambda: logs.append(capsys.readouterr().err) or reason in "".join(logs))
        result = run.finish()
        assert result.schedule == Schedule(**ring[1])
        assert [recovery["cause"] for recovery in result.recoveries] == list(recoveries)
        assert {stop.status for stop in run.stops.values()} == {0}
        return result

    return check


def hello(credentials, sender=None, run=None):
    body = encode(Hello(run=run or credentials.terms.run, host="intruder", pid=1))
    return frames.control_frame(frames.HELLO, 0, sender or credentials.bus, body=body)


def test_an_unknown_key(run, harmless):
    credentials = replace(run.credentials(4), secret_key=zmq.curve_keypair()[1].decode())
    with bare_socket(credentials) as peer:
        with contextlib.suppress(zmq.Again):
            peer.send(hello(credentials), zmq.DONTWAIT)
        assert harmless("unknown key").messages["rejected"] >= 1


def test_no_key_at_all(run, harmless):
    with socket.create_connection((run.broker.address.host, run.broker.address.port)) as peer:
        peer.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0"))  # ZMTP's greeting.
        harmless("failed handshake")


def test_one_bus_posing_as_another(run, harmless):
    with bare_socket(run.credentials(4)) as peer:
        peer.send(hello(run.credentials(4), sender=2))
        assert "intruder" not in [row["host"] for row in harmless("posing as another bus").agents]


def test_a_joined_bus_posing_as_another(run, harmless):
    with bare_socket(run.credentials(4)) as peer:
        peer.send(hello(run.credentials(4)))
        attempt = frames.read_header(peer.recv()).attempt
        peer.send(frames.control_frame(frames.DATA, attempt, sender=2, receiver=1, body=b"\x80"))
        harmless("posing as another bus", ["agent restarted"])


def test_a_hello_from_another_run(run, harmless):
    with bare_socket(run.credentials(2)) as peer:
        peer.send(hello(run.credentials(2), run="yesterday's"))
        assert "another run" in read_control(Shutdown, peer.recv()).text
        harmless("another run")


def test_a_message_from_another_run(run, harmless):
    with bare_socket(run.credentials(4)) as peer:
        peer.send(hello(run.credentials(4)))
        attempt = frames.read_header(peer.recv()).attempt
        peer.send(frames.control_frame(frames.DATA, attempt ^ 1, sender=4, receiver=1, body=b"\x80"))
        harmless("another run", ["agent restarted"])


def test_another_protocol_version(run, harmless):
    with bare_socket(run.credentials(2)) as peer:
        peer.send(bytes([frames.VERSION + 1]) + hello(run.credentials(2))[1:])
        assert read_control(Shutdown, peer.recv()).status == 2
        harmless("another protocol version")


def test_a_routing_id_that_could_be_guessed(run, harmless):
    with bare_socket(run.credentials(2), route=b"2") as peer:
        peer.send(hello(run.credentials(2)))
        harmless("short routing id")


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda frame: [frame[:20]], "truncated frame"),
        (lambda frame: [frame[:-3]], "malformed frame"),
        (lambda frame: [frame, frame], "in several parts"),
        (lambda frame: [frame + bytes(frames.MAX_FRAME_BYTES)], "oversized frame"),
    ],
    ids=["header", "body", "parts", "oversized"],
)
def test_a_damaged_frame(run, harmless, damage, reason):
    with bare_socket(run.credentials(2)) as peer:
        peer.send_multipart(damage(hello(run.credentials(2))))
        harmless(reason)


def test_a_frame_too_large_to_be_read_at_all(run, harmless):
    with bare_socket(run.credentials(2)) as peer:
        peer.send(hello(run.credentials(2)) + bytes(8 * frames.MAX_FRAME_BYTES))
        harmless("sent a frame over")


def test_an_array_whose_shape_lies(run, harmless, monkeypatch):
    lies = [True]

    def encode_with_one_lie(message):
        fields = msgpack.unpackb(body := encode(message))
        shapes = [value[1] for value in fields.values() if isinstance(value, list) and value[:1] == ["<i8"]]
        if not (shapes and lies and lies.pop()):
            return body
        shapes[0][0] += 1000
        return msgpack.packb(fields)

    monkeypatch.setattr(endpoint, "encode", encode_with_one_lie)
    run.join(4)
    assert harmless("does not match the data", ["bad message"]).messages["repeated"]["count"] > 0


def test_a_second_process_for_a_bus_sends_the_first_away(run, harmless):
    with bare_socket(run.credentials(4)) as first:
        first.send(hello(run.credentials(4)))
        first.recv()
        with bare_socket(run.credentials(4)) as second:
            second.send(hello(run.credentials(4)))
            second.send(frames.control_frame(frames.HEARTBEAT, frames.read_header(second.recv()).attempt, 4))
            eventually(lambda: run.broker._relay.members[4].settled)
            first.send(hello(run.credentials(4)))
            harmless("replaced", ["agent restarted"] * 2)


def test_only_loopback_may_go_without_encryption(ring, tmp_path):
    run = Threaded(ring[0], tmp_path, encrypted=False)
    with pytest.raises(BrokerError, match="loopback only"):
        Broker(run.bundle.configuration, Address("0.0.0.0", 0))
    run.finish()
