"""Many buses in each process: bundles, faults and endings. test_in_process.py compares the messages."""

import json
import os
import signal

import numpy as np
import pytest

import deeds
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError, RunError
from deeds.cases.split import split
from deeds.launcher import cli
from deeds.launcher.bundles import read_agent_bundle
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.interruption import Interruption
from deeds.launcher.local import LocalRun
from tests.runs import PATIENCE_S, free_address, started


def split_into(folder, problem, *flags):
    return cli.main(["split", str(problem), "--out", str(folder), "--broker", str(free_address()), *flags])


def at_first_progress(action):
    done = []
    return lambda progress: None if done or not progress.phase else done.append(action())


@pytest.mark.parametrize("name", ["ieee14", "battery-day.json"])
def test_an_areas_bundle_holds_the_views_of_its_buses_and_no_other_device(data, tmp_path, name):
    source = data / name if "." in name else name
    views, seen = split(deeds.load(source)), []
    assert split_into(tmp_path, source) == split_into(tmp_path, source, "--processes", "2") == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["area-1.json", "area-2.json", "broker.json"]
    for path in tmp_path.glob("area-*"):
        area = read_agent_bundle(path).area
        for read in area.buses:
            seen.append(read.bus)
            view = views[read.bus]
            assert (read.own, read.neighbours, read.network) == (view.own, view.neighbours, view.network)
            assert list(read.line_ids) == list(view.line_ids)
            for key in ("ptdf", "flow_lower", "flow_upper"):
                assert np.array_equal(getattr(read, key), getattr(view, key))
        own = json.loads(path.read_text())["own"]
        assert {unit["bus"] for unit in own["generators"] + own["loads"]} <= {view.bus for view in area.buses}
    assert sorted(seen) == sorted(views)


@pytest.mark.parametrize("key", ["number", "own", "buses", "neighbours", "gateways", "parts"])
def test_a_damaged_bundle_is_refused_with_its_name(tmp_path, key):
    split_into(tmp_path, "ieee5", "--processes", "2")
    whole = json.loads((path := tmp_path / "area-1.json").read_text())
    for value in (None, "text", [[None]], [{"buses": [99]}]):
        path.write_text(json.dumps(whole | {key: value}))
        with pytest.raises(InputError, match=r"area-1\.json"):
            read_agent_bundle(path)


def test_areas_started_by_hand_give_the_local_schedule(data, tmp_path):
    split_into(tmp_path, day := data / "battery-day.json", "--processes", "2")
    with (
        started("broker", tmp_path, cwd=tmp_path) as broker,
        started("agent", *tmp_path.glob("area-*")) as areas,
    ):
        assert "through broker" in broker.communicate(timeout=PATIENCE_S)[0]
        assert [broker.returncode, areas.wait(PATIENCE_S)] == [0, 0]
    expected = solve_in_process(deeds.load(day), Settings())
    assert deeds.read_result(tmp_path / "result.json").schedule == expected.schedule


@pytest.mark.parametrize(("victim", "cause"), [("area-2", "agent restarted"), ("broker", "broker restarted")])
def test_a_killed_process_changes_nothing_but_the_recoveries(victim, cause):
    problem = deeds.load("ieee14")
    with LocalRun(problem, Settings(), processes=2) as run:
        result = run.solve(at_first_progress(lambda: os.kill(run.pids[victim], signal.SIGKILL)))
    calm = solve_in_process(problem, Settings())
    assert [recovery["cause"] for recovery in result.recoveries] == [cause]
    assert result.messages["repeated"]["count"] > 0
    assert result.schedule == calm.schedule
    assert result.messages["by_link"] == calm.messages["by_link"]


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="freezes a process")
def test_a_frozen_area_is_named_after_the_timeout(data):
    endless = Settings(algorithm="r-deeds", iterations=10**7)
    with (
        LocalRun(deeds.load(data / "ring4.json"), endless, processes=2, timeout=2) as run,
        pytest.raises(RunError, match="area 2 "),
    ):
        run.solve(at_first_progress(lambda: os.kill(run.pids["area-2"], signal.SIGSTOP)))


def test_ctrl_c_reaches_a_process_that_never_waits_for_another(problems):
    problem, endless = deeds.load(problems / "ieee14-1-peak.json"), Settings(gap=0, time_limit=10**5)
    with Interruption("p-deeds") as interruption, LocalRun(problem, endless, processes=1) as run:

        def on_progress(progress):
            if progress.welfare is not None and not interruption.is_requested():
                signal.raise_signal(signal.SIGINT)

        result = run.solve(on_progress, interruption=interruption)
    assert (result.interrupted, result.status) == (True, "feasible")


def test_buses_that_do_not_fit_the_machine_are_grouped(monkeypatch):
    monkeypatch.setattr("deeds.launcher.preflight.available_mb", lambda: 20)
    monkeypatch.setattr("deeds.launcher.preflight.cores", lambda: 2)
    with pytest.warns(UserWarning, match="each of 14 buses needs more memory.*--processes 2"):
        result = deeds.solve("ieee14")
    assert len({agent["pid"] for agent in result.agents}) == 2
    with pytest.raises(InputError, match=r"14 processes need over \d+ MB"):
        deeds.solve("ieee14", processes=99)


@pytest.mark.parametrize("count", [0, 1.5, True, "2"])
def test_the_count_is_a_whole_number(count):
    with pytest.raises(InputError, match="processes must be a whole number from 1 up"):
        deeds.solve("ieee5", processes=count)
