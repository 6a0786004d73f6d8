"""Ctrl-C keeps the best schedule so far."""

import os
import signal
import subprocess
import threading
import time

import pytest

import deeds
from deeds.agents import shell
from deeds.agents.area import Area
from deeds.agents.settings import Settings
from deeds.broker import server
from deeds.broker.configuration import BrokerError
from deeds.launcher import cli, interruption
from deeds.launcher.interruption import Interruption
from tests.runs import PATIENCE_S, Threaded, free_address, logged, started

ENDLESS = "--gap", "0", "--time-limit", "100000"
JSON_LOGS = "--log-level", "info", "--log-format", "json"


def interrupt_once_there_is_a_schedule(process):
    while "welfare" not in logged(process, "progress"):
        pass
    os.killpg(process.pid, signal.SIGINT)
    output, _ = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 130
    assert "interrupted" in output.lower()


def assert_sound(problem, path):
    result = deeds.read_result(path)
    assert (result.interrupted, result.status) == (True, "feasible")
    assert deeds.verify(problem, result) == []
    assert result.welfare <= 353726.739072 <= result.bound, "HiGHS's optimum"


def test_solve_writes_the_best_schedule_so_far(problems, tmp_path):
    problem, out = problems / "ieee14-1-peak.json", tmp_path / "result.json"
    with started("solve", problem, *ENDLESS, *JSON_LOGS, "--out", out, process_group=0) as solve:
        interrupt_once_there_is_a_schedule(solve)
    assert_sound(problem, out)


def test_so_does_a_broker_started_by_hand_and_its_agents_end_well(problems, tmp_path):
    problem = problems / "ieee14-1-peak.json"
    assert (
        cli.main(["split", str(problem), *ENDLESS, "--out", str(tmp_path), "--broker", str(free_address())])
        == 0
    )
    with (
        started("broker", tmp_path, *JSON_LOGS, cwd=tmp_path, process_group=0) as broker,
        started("agent", *tmp_path.glob("bus-*"), stderr=subprocess.DEVNULL) as agents,
    ):
        interrupt_once_there_is_a_schedule(broker)
        assert agents.wait(PATIENCE_S) == 0
    assert_sound(problem, tmp_path / "result.json")


def test_without_a_schedule_an_earlier_result_stays(tmp_path, monkeypatch, capsys):
    nothing = deeds.Result(status="not_found", algorithm="p-deeds", interrupted=True)
    monkeypatch.setattr("deeds.launcher.commands.solve.solve_locally", lambda *_, **__: nothing)
    (out := tmp_path / "result.json").write_text("earlier")
    assert cli.main(["solve", "ieee5", "--out", str(out)]) == 130
    assert capsys.readouterr().err == "interrupted before the first schedule\n"
    assert out.read_text() == "earlier"


def test_the_broker_does_not_wait_long_for_a_first_schedule(data, tmp_path, monkeypatch):
    released, busy = threading.Event(), []

    class Stuck(Area):
        def run(self):
            busy.append(self)
            released.wait()
            super().run()

    monkeypatch.setattr(shell, "Area", Stuck)
    monkeypatch.setattr(server, "FIRST_SCHEDULE_WAIT_S", 0.3)
    run = Threaded(deeds.load(data / "ring4.json"), tmp_path, Settings())
    run.broker._is_interrupted = lambda: len(busy) == 4
    run.join(1, 2, 3, 4)
    run._threads["broker"].join(PATIENCE_S)
    released.set()
    with pytest.raises(BrokerError, match="before the first schedule") as failure:
        run.finish()
    assert failure.value.status == 130


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="handles a signal")
def test_a_second_ctrl_c_ends_at_once_but_an_echo_of_the_first_does_not(monkeypatch):
    requests = []
    monkeypatch.setattr(interruption, "SAME_PRESS_S", PATIENCE_S)
    with Interruption("p-deeds") as ctrl_c:
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        ctrl_c.allow(lambda: requests.append(time.monotonic()))
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        monkeypatch.setattr(interruption, "SAME_PRESS_S", 0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert len(requests) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
