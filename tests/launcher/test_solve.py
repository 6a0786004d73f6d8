"""`deeds solve` and `solve_locally`, with real processes."""

import contextlib
import json
import os
import pty
import re
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import pytest

from deeds.agents.settings import Settings
from deeds.analysis.result import Schedule, read_result
from deeds.analysis.verify import verify
from deeds.cases.loading import load
from deeds.launcher import cli
from deeds.launcher.commands import run_options
from deeds.launcher.local import solve_locally
from tests.in_process import run_in_process
from tests.runs import EXACT, PATIENCE_S, deeds, is_alive, started


@pytest.mark.parametrize("algorithm", ["p-deeds", "r-deeds"])
def test_processes_give_the_schedule_and_counts_of_one_process(algorithm):
    problem, progress = load("ieee14"), []
    result = solve_locally(problem, Settings(algorithm=algorithm), on_progress=progress.append)
    expected = run_in_process(problem, algorithm=algorithm)
    assert result.schedule == Schedule(**expected.schedule)
    assert {name: sums["count"] for name, sums in result.messages["by_type"].items()} == expected.counts
    assert sum(bool(told.phase) for told in progress) == len(result.history) == len(expected.progress)
    pids = {row["pid"] for row in result.agents}
    assert len(pids - {os.getpid()}) == 14
    assert not any(map(is_alive, pids))
    timing = result.timing
    assert 0 < timing["simulated_s"] < timing["wall_s"] >= timing["startup_s"] + timing["solve_s"]


def test_runs_side_by_side_agree_whether_forked_or_spawned(data, tmp_path):
    def solve(method):
        out, environment = tmp_path / f"{method}.json", os.environ | {"DEEDS_START": method}
        done = deeds("solve", data / "ring4.json", "--algorithm", "deeds", "--out", out, env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        assert "383.1738" in done.stdout
        return read_result(out)

    with ThreadPoolExecutor() as pool:
        forked, spawned = pool.map(solve, ["fork", "spawn"])
    assert verify(load(data / "ring4.json"), forked) == []
    assert forked.schedule == spawned.schedule
    assert forked.messages["by_link"] == spawned.messages["by_link"]


def test_islands_have_a_root_each_and_one_verdict():
    def unit(bus, **fields):
        return {"id": f"unit {bus}", "bus": bus} | fields

    problem = {
        "horizon": 1,
        "buses": [0, 7, 2**40],
        "lines": [{"id": "line", "from": 0, "to": 7, "reactance": 1}],
        "generators": [unit(0, p_min=0, p_max=9, linear=2), unit(2**40, p_min=0, p_max=9, linear=3)],
        "loads": [unit(7, forecast=5) | {"id": "a"}, unit(2**40, forecast=4) | {"id": "b"}],
    }
    result = solve_locally(load(problem), EXACT)
    assert (result.status, result.generation_cost, result.bound) == ("optimal", 22, -22)
    assert [row["parent"] for row in result.agents] == [None, 0, None]
    problem["loads"][1]["forecast"] = 40
    result = solve_locally(load(problem), EXACT)
    assert (result.status, result.schedule, result.welfare) == ("infeasible", None, None)


def test_no_schedule_exits_3_and_still_writes_the_result(problems, tmp_path, capsys):
    assert (
        cli.main(["solve", str(problems / "infeasible-ramps.json"), "--out", str(tmp_path / "r.json")]) == 3
    )
    result = read_result(tmp_path / "r.json")
    assert result.status == "infeasible"
    assert result.cause["text"] in capsys.readouterr().out


def test_an_agents_refusal_reaches_the_user_and_spares_the_old_result(tmp_path):
    (out := tmp_path / "result.json").write_text("earlier")
    done = deeds("solve", "ieee5", "--algorithm", "deeds", "--memory-mb", "1", "--out", out)
    assert done.returncode == 2
    assert re.fullmatch(r"error: .*bus \d.*--memory-mb.*\n", done.stderr)
    assert out.read_text() == "earlier"


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (["--out", "missing/result.json"], "missing/result.json"),
        (["--out", "."], "a folder"),
        (["--out", "problem.json"], "also an input"),
        (["--out", "same", "--trace", "same"], "cannot write same"),
        (["--trace", os.devnull], "not a regular file"),
        (["--window", "0"], "window must be"),
        (["--gap", "nan"], "gap must be"),
    ],
)
def test_bad_usage_is_refused_before_any_process_starts(flags, fault, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(subprocess, "Popen")
    (tmp_path / "problem.json").write_bytes((data / "ring4.json").read_bytes())
    assert cli.main(["solve", "problem.json", *flags]) == 2
    assert fault in capsys.readouterr().err


def test_the_soft_limit_on_open_files_is_raised_and_the_hard_one_respected(tmp_path):
    buses = list(range(40))
    problem = {
        "horizon": 1,
        "buses": buses,
        "lines": [{"id": f"l{b}", "from": 0, "to": b, "reactance": 1} for b in buses[1:]],
    }
    (path := tmp_path / "star.json").write_text(json.dumps(problem))

    def solve(limits, *flags):
        return deeds(
            "solve",
            path,
            "--algorithm",
            "deeds",
            *flags,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limits),
        )

    roomy = solve((32, 200))
    assert (roomy.returncode, "grouped" in roomy.stderr) == (0, False)
    refused = solve((32, 90), "--processes", 39)
    assert refused.returncode == 2
    assert "ulimit -Hn" in refused.stderr


def test_a_script_needs_no_main_guard_and_its_folder_shadows_nothing(data, tmp_path):
    (tmp_path / "scripts").mkdir()
    (tmp_path / "zmq.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "scripts" / "script.py").write_text(
        "from deeds.agents.settings import Settings\n"
        "from deeds.cases.loading import load\n"
        "from deeds.launcher.local import solve_locally\n"
        f"problem = load({str(data / 'ring4.json')!r})\n"
        "print('once', solve_locally(problem, Settings(algorithm='deeds')).status)\n"
    )
    output = subprocess.check_output([sys.executable, "scripts/script.py"], cwd=tmp_path, timeout=PATIENCE_S)
    assert output == b"once optimal\n"


def test_a_terminal_shows_the_gap_and_is_left_clean():
    ours, theirs = pty.openpty()
    with started("solve", "ieee5", stderr=theirs, env=os.environ | {"TERM": "xterm"}) as solve:
        os.close(theirs)
        shown = b""
        with (
            os.fdopen(ours, "rb", buffering=0) as terminal,
            contextlib.suppress(OSError),
        ):  # Linux ends it with EIO.
            while chunk := terminal.read(4096):
                shown += chunk
        assert solve.wait() == 0
    assert b"starting 5 buses" in shown
    assert re.search(rb"gap [\d.]+%", shown)
    assert shown.endswith(b"\r\x1b[K\r")


def test_json_logs_carry_bus_and_phase(data):
    flags = "--algorithm", "deeds", "--log-level", "debug", "--log-format", "json"
    done = deeds("solve", data / "ring4.json", *flags)
    entries = [json.loads(line) for line in done.stderr.splitlines()]
    assert {entry["bus"] for entry in entries} == {"launcher", "broker", 1, 2, 3, 4}
    assert {"join", "elect", "dfs", "relay"} <= {entry["phase"] for entry in entries}


def test_every_setting_has_a_flag_that_gives_it_back():
    changed = {"algorithm": "r-deeds", "backend": "numpy", "window": 2, "iterations": 3, "sums_only": True}
    changed |= {"options": (), "network_table": None}
    settings = Settings(**{field.name: 0.25 for field in fields(Settings)} | changed)
    arguments = cli._parser("solve").parse_args(["solve", "ieee5", *run_options.settings_flags(settings)])
    with pytest.warns(UserWarning, match="no effect on r-deeds"):
        assert run_options.settings_from(arguments) == settings
