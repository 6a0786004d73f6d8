"""What counts as staying away, and what does not."""

import threading
import time

import pytest

from deeds.agents import shell
from deeds.agents.area import Area
from deeds.broker.configuration import BrokerError
from deeds.cases.loading import load
from deeds.protocol import frames
from deeds.protocol.channel import Channel
from deeds.protocol.messages.control import Shutdown
from deeds.protocol.session import read_control
from tests.runs import Threaded, bare_socket, eventually

TIMEOUT_S = 1.5


@pytest.fixture
def run(data, tmp_path, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "lab7")
    return Threaded(load(data / "ring4.json"), tmp_path, timeout=TIMEOUT_S)


def keep_busy(monkeypatch, work):
    """Bus 2 begins with a long call that, like a kernel, does not hold the GIL."""

    class Busy(Area):
        def run(self):
            if self.bus == 2:
                work()
            super().run()

    monkeypatch.setattr(shell, "Area", Busy)


def test_a_long_join_is_not_a_death(run, monkeypatch):
    keep_busy(monkeypatch, lambda: time.sleep(2 * TIMEOUT_S))
    result = run.finish()
    assert result.status == "optimal"
    assert result.recoveries == []
    assert result.messages["heartbeats"]["count"] > 0
    assert result.timing["simulated_s"] < TIMEOUT_S, "waiting is not CPU time"


def test_a_bus_that_never_comes_is_named_and_all_the_others_are_stopped(run, monkeypatch):
    released = threading.Event()
    keep_busy(monkeypatch, released.wait)
    run.join(1, 2, 4)
    assert eventually(lambda: run.interruptions.get(2)).status == 4, "even one that is in a join"
    released.set()
    with pytest.raises(BrokerError, match=r"^bus 3 did not join within 1\.5 s") as failure:
        run.finish(without=[3])
    assert failure.value.status == 4
    assert {bus: why.status for bus, why in run.stops.items()} == {1: 4, 2: 4, 4: 4}


def test_a_bus_that_leaves_is_named_with_its_host(run, capsys):
    channel = Channel(run.credentials(3), print)
    channel.begin()
    channel.close()
    with pytest.raises(BrokerError, match=r"^bus 3 stayed away for more than 1\.5 s \(on lab7\)"):
        run.finish(without=[3])
    assert "bus 3 on lab7 left" in capsys.readouterr().err


def test_a_bus_is_named_again_after_it_reconnects(run, capsys):
    channel, logs = Channel(run.credentials(3), print), []
    channel.begin()
    with channel._lock:
        channel._connection.reconnect()
    eventually(lambda: logs.append(capsys.readouterr().err) or "bus 3 on lab7 left" in "".join(logs))
    eventually(lambda: not run.broker._authenticator.unlocated)
    channel.close()
    with pytest.raises(BrokerError, match="stayed away"):
        run.finish(without=[3])
    assert "bus 3 on lab7 left" in capsys.readouterr().err


def test_a_bus_of_another_release_is_named_with_both_versions(run):
    both = f"bus 3 speaks protocol 1, but the broker speaks protocol {frames.VERSION}"
    with bare_socket(run.credentials(3)) as peer:
        peer.send(b"\1" + frames.control_frame(frames.HELLO, 0, 3)[1:])
        assert both in read_control(Shutdown, peer.recv()).text
    with pytest.raises(BrokerError, match=f"did not join .*{both}"):
        run.finish(without=[3])


def test_a_bus_tells_both_versions_if_the_broker_is_of_another_release(run, monkeypatch):
    transmit = run.broker._relay._transmit
    monkeypatch.setattr(
        run.broker._relay, "_transmit", lambda route, frame: transmit(route, b"\1" + frame[1:])
    )
    with pytest.raises(BrokerError):
        run.finish()
    assert f"speaks protocol 1, but this bus speaks protocol {frames.VERSION}" in str(run.stops[2])


def test_a_crash_inside_an_agent_ends_the_run_with_its_number(run, monkeypatch):
    keep_busy(monkeypatch, lambda: 1 / 0)
    with pytest.raises(BrokerError, match=r"bus 2 failed: ZeroDivisionError.*on lab7") as failure:
        run.finish()
    assert failure.value.status == 4
