"""The promise that every file which a release stored opens whole."""

import csv
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest

import deeds
from deeds.analysis.frequency.machines import read_machines
from deeds.analysis.frequency.study import digest, read_study
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.bundles import read_agent_bundle, read_broker_bundle
from deeds.launcher.containers.changes import changes_text, read_changes_file
from deeds.launcher.lab.hosts import read_hosts
from deeds.launcher.traces import Sums, read_trace
from tests.runs import PATIENCE_S, free_address, started

OLD = Path(__file__).parents[1] / "data" / "release-0.1.0"
EXAMPLES = OLD.with_name("formats")
LIVE = OLD.with_name("release-0.2.0") / "live"


def assert_kept(stored, now, place=""):
    """A later release may add keys, and nothing else."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{place}/{key} is lost"
            assert_kept(value, now[key], f"{place}/{key}")
    elif isinstance(stored, list):
        for index, (old, new) in enumerate(zip(stored, now, strict=True)):
            assert_kept(old, new, f"{place}/{index}")
    else:
        assert stored == now, place


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def in_releases(pattern, *others):
    paths = [*sorted(OLD.parent.glob(f"release-*/{pattern}")), *others]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.relative_to(OLD.parent).as_posix())


@in_releases("problems/*", EXAMPLES / "deployment-1/compose/problem.json")
def test_a_problem(path):
    assert problem_to_dict(deeds.load(path)) == stored(path)


@in_releases("results/*")
def test_a_result(path):
    result = deeds.read_result(path)
    assert_kept(stored(path), result.to_dict())
    assert deeds.verify(result.problem, result) == []


@in_releases("bundles*/*")
def test_a_bundle(path):
    bundle = read_broker_bundle(path) if path.name == "broker.json" else read_agent_bundle(path)
    assert_kept(stored(path), json.loads(bundle.to_json()))


def test_a_set_of_bundles_runs_to_the_optimum(problems, tmp_path):
    address = free_address()
    with (
        started("broker", OLD / "bundles", "--listen", address, cwd=tmp_path) as broker,
        started("agent", *OLD.glob("bundles/bus-*"), "--broker", address) as agents,
    ):
        broker.communicate(timeout=PATIENCE_S)
        assert (broker.returncode, agents.wait(PATIENCE_S)) == (0, 0)
    result = deeds.read_result(tmp_path / "result.json")
    assert result.schedule == deeds.read_result(OLD / "results/baseline.json").schedule
    assert (result.status, result.settings["time_limit"]) == ("optimal", 600)
    assert deeds.verify(problems / "ring4.json", result) == []


@pytest.mark.filterwarnings("ignore::deeds.Notice")
def test_an_unfinished_live_run_resumes_with_its_owners_update(tmp_path):
    live = shutil.copytree(LIVE, tmp_path / "live")
    applied = deeds.Owner(live / "feeds/bus-1").setpoints()
    files = {name: live / f"{name}.csv" for name in ("actuals", "events")}
    files |= {"journal": live / "unfinished.journal", "feeds": live / "feeds"}
    with deeds.operate(LIVE.parent / "problems/ring.json", lookahead=2, **files) as run:
        assert [step.number for step in run] == [2, 3]
    first, _, last = run.result.schedule.generators["coal"]
    assert [first] == applied["generators"]["coal"]
    assert last == pytest.approx(100)


def test_the_changes_of_a_live_deployment():
    path = LIVE / "changes.json"
    assert_kept(stored(path), json.loads(changes_text(read_changes_file(path))))


@in_releases("trace.csv")
def test_a_trace(path):
    rows = list(read_trace(path))
    written = csv.DictReader(path.read_text().splitlines())
    for cells, row in zip(written, rows, strict=True):
        assert_kept({k: v if k == "type" else float(v) for k, v in cells.items()}, row._asdict())
    assert Sums(rows).total.bytes == stored(path.parent / "results/p-deeds.json")["messages"]["bytes"]


def test_a_frequency_study_which_still_belongs_to_its_schedule(tmp_path):
    study = read_study(OLD / "frequency.json")
    study.save(tmp_path / "again.json")
    assert_kept(stored(OLD / "frequency.json"), stored(tmp_path / "again.json"))
    assert study.schedule_digest == digest(deeds.read_result(OLD / "results/p-deeds.json").schedule)


def test_machines(problems):
    machines = read_machines(EXAMPLES / "machines-1.json", deeds.load(problems / "ring4.json"))
    given = {"g1": {"droop": 0.04}, "g3": {"droop": 0.06, "inertia_s": 3.5}}
    assert_kept(given, {name: asdict(machine) for name, machine in machines.items()})


def test_hosts():
    hosts = read_hosts(EXAMPLES / "hosts-1.txt")
    assert [(host.name, host.backend, host.deeds) for host in hosts] == [
        ("lab1", None, None),
        ("me@lab2.example.org", "cuda", None),
        ("ssh://lab3:2222", None, "~/my envs/bin/deeds"),
        ("lab4", None, None),
    ]
