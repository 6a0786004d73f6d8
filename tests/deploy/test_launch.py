"""`deeds launch` with real sshd on three hosts."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from benchmarks import live_jobs
from deeds import Owner
from deeds.launcher.events import announce
from tests.algorithm.packages import RING
from tests.deploy.lab import ADDRESSES, HOSTS, Lab
from tests.deploy.system import DAY, assert_same, run
from tests.runs import PATIENCE_S, eventually

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

THREE = "lab1\nlab2\nlab3\n"
PINNED = "lab1 buses=1-2\nlab2 buses=3-4\nlab3 buses=5\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")).running() as lab:
        yield lab


@pytest.fixture(scope="module")
def local_ieee5(installed, tmp_path_factory):
    out = tmp_path_factory.mktemp("local") / "result.json"
    run(installed, "solve", "ieee5", "--out", out)
    return json.loads(out.read_text())


@pytest.fixture
def launch(lab, installed, tmp_path):
    """Starts a run from the desk. However it ends, nothing may be left on any machine."""

    def start(problem, hosts, *flags, config=lab.config):
        (tmp_path / "hosts").write_text(hosts)
        words = [
            "launch",
            problem,
            "--hosts",
            "hosts",
            "--ssh-config",
            config,
            "--out",
            "result.json",
            *flags,
        ]
        process = subprocess.Popen(
            [*lab.inside("desk"), installed, *words],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(lab.folder / "desk")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return process

    with contextlib.ExitStack() as cleanup:
        yield start
    eventually(lab.is_clean)


@pytest.fixture
def stalled(lab, launch, installed, tmp_path):
    """A run of ieee5 with buses 1 to 4 at work, in which bus 5 starts only on `release`."""
    gate = tmp_path / "gate"
    (tmp_path / "sitecustomize.py").write_text(
        f"import os, sys, time\nwhile 'agent' in sys.orig_argv and not os.path.exists({str(gate)!r}):\n"
        "    time.sleep(0.02)\n"
    )
    gated = script(tmp_path / "gated", f'PYTHONPATH={tmp_path} exec {installed} "$@"')

    def start(*flags):
        process = launch(
            "ieee5", PINNED.replace("buses=5", f"buses=5 deeds={gated}"), "--logs", "logs", *flags
        )
        log = tmp_path / "logs/broker.log"
        eventually(lambda: log.exists() and log.read_text().count("joined") == 4 and lab.files("lab3"))
        process.release = gate.touch
        return process

    yield start
    gate.touch()


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def ending(process, status):
    out, errors = process.communicate(timeout=3 * PATIENCE_S)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return out + errors


def test_three_hosts_give_the_local_schedule(launch, local_ieee14, installed, tmp_path):
    awkward = tmp_path / "a b; touch $TMPDIR`id`'x' \"y\" & deeds"
    awkward.symlink_to(installed)
    hosts = f"lab1 slots=2\nlab2 backend=numpy deeds={shlex.quote(str(awkward))}\nlab3 buses=2,13-14\n"
    said = ending(launch("ieee14", hosts, "--trace", "trace.csv", "--logs", "logs"), 0)
    result = assert_same(tmp_path / "result.json", local_ieee14, tmp_path / "trace.csv")
    assert f"{result['welfare']:,.2f}" in said
    assert Counter((row["host"], row["backend"]) for row in result["agents"]) == {
        ("lab1", "native"): 8,
        ("lab2", "numpy"): 3,
        ("lab3", "native"): 3,
    }
    assert [row["bus"] for row in result["agents"] if row["host"] == "lab3"] == [2, 13, 14]
    assert "bus=13" in (tmp_path / "logs/lab3.log").read_text()


def test_a_live_run_on_three_hosts_takes_an_owners_update(launch, installed, tmp_path):
    problem, *tables = live_jobs.written(tmp_path)
    Owner(tmp_path / "feeds/bus-4").update("village", step=8, forecast=[3])
    feeds = "--feeds", str(tmp_path / "feeds")
    said = ending(launch(problem, THREE, *tables, *feeds, "--lookahead", "4", "--apply", "2"), 0)
    assert "line 3-4 out" in said
    result = json.loads((tmp_path / "result.json").read_text())
    assert {row["host"] for row in result["agents"]} == set(HOSTS)
    assert Owner(tmp_path / "feeds/bus-4").setpoints()["loads"] == {"village": [8, 3]}
    run(installed, "verify", problem, tmp_path / "result.json", *tables, *feeds)


def test_hosts_can_connect_directly_and_their_logs_are_labelled(launch, local_day, tmp_path):
    direct = ("--broker", f"{ADDRESSES['desk']}:5600", "--log-level", "info", "--log-format", "json")
    said = ending(launch(DAY, "lab1\nstrict\nlab3\n", *direct), 0)
    assert_same(tmp_path / "result.json", local_day)
    entries = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
    assert {entry["level"] for entry in entries} == {"info"}
    assert {entry["source"] for entry in entries} - {"launcher"} == {"broker", "lab1", "strict", "lab3"}


def test_areas_go_to_the_hosts_and_pinned_buses_stay_together(launch, local_ieee14, tmp_path):
    ending(launch("ieee14", "lab1\nlab2\nlab3 buses=2,13-14\n", "--processes", "3"), 0)
    result = assert_same(tmp_path / "result.json", local_ieee14)
    assert sorted(host for host, _ in {(row["host"], row["pid"]) for row in result["agents"]}) == [
        "lab1",
        "lab2",
        "lab3",
    ]
    assert [row["bus"] for row in result["agents"] if row["host"] == "lab3"] == [2, 13, 14]


def test_a_shared_connection_keeps_no_tunnel(lab, launch, local_ieee5, tmp_path):
    config, control = tmp_path / "config", lab.folder / "cm"
    config.write_text(f"ControlPath {control}\n" + lab.config.read_text())
    master = [*lab.inside("desk"), "ssh", "-F", config, "-M", "-N", "lab1"]
    with subprocess.Popen(master, stdin=subprocess.DEVNULL) as shared:
        try:
            eventually(control.exists)
            ending(launch("ieee5", "lab1\n", config=config), 0)
            assert_same(tmp_path / "result.json", local_ieee5)
            eventually(lambda: "127.0.0.1:" not in run(*lab.inside("lab1"), "ss", "-Hltn"))
        finally:
            shared.terminate()


def test_every_unfit_host_is_named_before_any_gets_a_bundle(launch, tmp_path, capfd):
    announce("hello", 999)
    future = script(tmp_path / "future", f"printf %s {shlex.quote(capfd.readouterr().out)}; cat >/dev/null")
    hosts = f"lab1 backend=cuda\nlab2 deeds=/nowhere/deeds\nlab3 deeds={future}\nstrict\noff\nroot@lab1\n"
    lines = ending(launch("ieee14", hosts, "--logs", "logs"), 2).splitlines()
    assert lines[0] == "error: 5 of 6 hosts cannot take part:"
    faults = dict(line.strip().split(": ", 1) for line in lines[1:])
    assert "--backend cuda cannot run" in faults["lab1"]
    assert "/nowhere/deeds" in faults["lab2"]
    assert "protocol 999" in faults["lab3"]
    assert "--broker" in faults["strict"]
    assert "Connection refused" in faults["off"]
    assert not (tmp_path / "logs").exists()


def test_a_broker_that_hosts_cannot_reach_is_found_out_first(launch):
    said = ending(launch("ieee5", THREE, "--broker", f"{ADDRESSES['lab2']}:5601"), 2)
    assert said.count("cannot reach") == 3


def test_a_refused_job_is_told_as_in_a_local_run(launch):
    assert "--memory-mb" in ending(launch("ieee5", THREE, "--algorithm", "deeds", "--memory-mb", "1"), 2)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_each_host_holds_only_its_own_buses_until_the_launcher_ends(lab, stalled, tmp_path, number, status):
    process = stalled()
    assert [lab.files(host) for host in HOSTS] == [
        ["bus-1.json", "bus-2.json"],
        ["bus-3.json", "bus-4.json"],
        ["bus-5.json"],
    ]
    os.killpg(process.pid, number)
    ending(process, status)
    assert not (tmp_path / "result.json").exists()


def test_a_lost_session_and_a_dead_broker_are_restarted(lab, stalled, local_ieee5, tmp_path):
    process = stalled()
    log = tmp_path / "logs/broker.log"
    os.kill(next(pid for pid, line in lab.processes("desk").items() if "-- lab2" in line), signal.SIGKILL)
    eventually(lambda: log.read_text().count("joined") == 6)
    os.kill(
        next(pid for pid in lab.processes("desk") if "broker" in Path(f"/proc/{pid}/comm").read_text()),
        signal.SIGKILL,
    )
    process.release()
    ending(process, 0)
    result = assert_same(tmp_path / "result.json", local_ieee5)
    assert {"cause": "broker restarted", "bus": None} in result["recoveries"]


def test_a_host_that_stays_cut_off_ends_the_run_and_clears_itself(lab, stalled):
    process = stalled("--timeout", "15")
    lab.set_link("lab2", "down")
    try:
        process.release()
        said = ending(process, 4)
        assert "bus 3" in said or "bus 4" in said
        eventually(lambda: not lab.files("lab2"))
        assert not [line for line in lab.processes("lab2").values() if "deeds" in line]
    finally:
        lab.set_link("lab2", "up")


def test_an_installed_algorithm_runs_and_a_host_without_it_is_named(
    launch, installed, tutorial, tmp_path, monkeypatch
):
    monkeypatch.setenv("PYTHONPATH", str(tutorial))
    equipped = script(tmp_path / "equipped", f'PYTHONPATH={tutorial} exec {installed} "$@"')
    flags = "--algorithm", "lambda-iteration", "--processes", "2"
    said = ending(launch(RING, f"lab1 deeds={equipped}\nlab2\n", *flags), 2)
    assert "no algorithm 'lambda-iteration' is installed on lab2" in said

    ending(launch(RING, f"lab1 deeds={equipped}\nlab2 deeds={equipped}\n", *flags), 0)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["schedule"]["generators"]["gas"] == pytest.approx([0, 10, 20], abs=1e-6)
    assert {row["host"] for row in result["agents"]} == {"lab1", "lab2"}
