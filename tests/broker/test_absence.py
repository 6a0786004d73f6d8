"""What counts as staying away, and what does not."""

import threading
import time

import pytest

from deeds.agents import shell
from deeds.agents.agent import Agent
from deeds.broker.configuration import BrokerError
from deeds.cases.loading import load
from deeds.protocol.channel import Channel
from tests.runs import Threaded, eventually

TIMEOUT_S = 1.5


@pytest.fixture
def run(data, tmp_path):
    return Threaded(load(data / "ring4.json"), tmp_path, timeout=TIMEOUT_S)


def keep_busy(monkeypatch, work):
    """Bus 2 begins with a long call that, like a kernel, does not hold the GIL."""

    class Busy(Agent):
        def __init__(self, view, *rest):
            super().__init__(view, *rest)
            self.is_busy = view.bus == 2

        def start(self):
            if self.is_busy:
                work()
            yield from super().start()

    monkeypatch.setattr(shell, "Agent", Busy)


def test_a_long_join_is_not_a_death(run, monkeypatch):
    keep_busy(monkeypatch, lambda: time.sleep(2 * TIMEOUT_S))
    result = run.finish()
    assert result.status == "optimal"
    assert result.recoveries == []
    assert result.messages["heartbeats"]["count"] > 0
    assert result.timing["simulated_s"] < TIMEOUT_S, "waiting is not CPU time"


def test_a_bus_that_never_comes_is_named_and_all_the_others_are_sent_home(run, monkeypatch):
    released = threading.Event()
    keep_busy(monkeypatch, released.wait)
    run.join(1, 2, 4)
    assert eventually(lambda: run.interruptions.get(2)).status == 4, "even one that is in a join"
    released.set()
    with pytest.raises(BrokerError, match=r"^bus 3 did not join within 1\.5 s") as failure:
        run.finish(without=[3])
    assert failure.value.status == 4
    assert {bus: why.status for bus, why in run.stops.items()} == {1: 4, 2: 4, 4: 4}


def test_a_bus_that_leaves_is_named(run):
    channel = Channel(run.credentials(3), print)
    channel.begin()
    channel.close()
    with pytest.raises(BrokerError, match=r"^bus 3 stayed away for more than 1\.5 s"):
        run.finish(without=[3])


def test_a_crash_inside_an_agent_ends_the_run_with_its_number(run, monkeypatch):
    keep_busy(monkeypatch, lambda: 1 / 0)
    with pytest.raises(BrokerError, match="bus 2 failed: ZeroDivisionError") as failure:
        run.finish()
    assert failure.value.status == 4
